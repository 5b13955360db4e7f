"""A model's numbers: laid out for the kernels, and addressed one at a time by name.

A number is named like "beta", "alpha", "alpha[I]" (one compartment's order), "beta[1]" (one value of
Steps) or "y0[I]" (one initial value). Sensitivities, sweeps and fits all use these names.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import brief, unknown_name
from .._kernels import System
from .._types import FloatArray
from ..solvers._problem import Directions
from ._declaration import SEVERAL, Compiled, compile_model
from ._rates import Steps

if TYPE_CHECKING:
    from ._base import Model

_MOST_TABLE_VALUES = 2**26
_NO_BREAKS = np.empty(0)


class Address(NamedTuple):
    """A parameter or "y0", and which of its entries, if not the whole."""

    parameter: str
    entry: int | None


class Location(NamedTuple):
    """Where one number sits in a System and its start."""

    inputs: NDArray[np.bool_]  # (segments, inputs)
    orders: NDArray[np.bool_]  # (rows,)
    starts: NDArray[np.bool_]  # (rows,)


def build_system(model: Model, compiled: Compiled, breaks: FloatArray = _NO_BREAKS) -> System:
    """The model's equations, with jumps at its Steps and at ``breaks``."""
    given = model._arguments
    orders = [1.0 if row.order is None else given[row.order] for row in compiled.rows]
    values = [given[name] for name in compiled.inputs]
    values += compiled.constants
    if not model._shape and not len(breaks):
        return System.from_program(compiled.program, orders, values, breaks, ())
    orders = [o[row.entry] if isinstance(o, tuple) else o for o, row in zip(orders, compiled.rows, strict=True)]
    for value in values:
        if isinstance(value, Steps):
            breaks = np.union1d(breaks, value.breaks)
    if (len(breaks) + 1) * len(values) > _MOST_TABLE_VALUES:
        raise ValueError(f"{len(breaks):,} jumps are too many for a model with {len(values):,} numbers")
    table = np.zeros((len(breaks) + 1, len(values)))
    for column, value in enumerate(values):
        if isinstance(value, Steps):
            table[:, column] = np.array(value.values)[_pieces(value, breaks)]
        elif column >= compiled.varying:
            table[:, column] = value
    return System.from_program(compiled.program, orders, table, breaks, tuple(values[: compiled.varying]))


def _pieces(steps: Steps, breaks: FloatArray) -> NDArray[np.intp]:
    """Which of its values a Steps has in each segment."""
    return np.searchsorted(steps.breaks, np.append(-np.inf, breaks), side="right")


def address(model: Model, name: Any) -> Address:
    """Read the name of a parameter, or of one of its entries."""
    if not isinstance(name, str):
        raise TypeError(f"a parameter is named by text such as 'beta', not {brief(name)}")
    if name in model._arguments:
        return Address(name, None)
    match = re.fullmatch(r"(\w+)\[\s*(\w+)\s*\]", name)
    if not match or match[1] not in (*model._arguments, "y0"):
        starts = [f"y0[{compartment}]" for compartment in model.compartments]
        raise ValueError(unknown_name("parameter", name, [*model._arguments, *starts]))
    parameter, entry = match.groups()
    value = model._arguments.get(parameter)
    if isinstance(value, Steps):
        entries = [str(k) for k in range(len(value.values))]
    elif parameter == "y0" or (parameter == "alpha" and model._order_per_compartment):
        entries = list(model.compartments)
    else:
        raise ValueError(f"{name!r}: {parameter} has no entries in this model")
    if entry not in entries:
        raise ValueError(unknown_name("parameter", name, [f"{parameter}[{known}]" for known in entries]))
    return Address(parameter, entries.index(entry))


def number_at(model: Model, name: str, start: FloatArray) -> float:
    """The value of a named number, given the initial state."""
    parameter, index = address(model, name)
    value = start if parameter == "y0" else model._arguments[parameter]
    if isinstance(value, float):
        return value
    entries = value.values if isinstance(value, Steps) else value
    if index is not None:
        return float(entries[index])
    if isinstance(value, tuple) and len(set(value)) == 1:
        return value[0]
    if isinstance(value, Steps | tuple):
        example = f"{name}[{0 if isinstance(value, Steps) else model.compartments[0]}]"
        raise ValueError(f"{name} has several values in this model; name one, as in {example!r}")
    raise ValueError(f"{name} is {brief(value)} in this model, and not a number")


def with_entry(model: Model, value: Any, index: int, entry: Any) -> Any:
    """A parameter's value with one entry changed."""
    if isinstance(value, Steps):
        return Steps(value.breaks, (*value.values[:index], entry, *value.values[index + 1 :]))
    entries = list(value) if np.iterable(value) else [value] * len(model.compartments)
    return (*entries[:index], entry, *entries[index + 1 :])


def locate(model: Model, compiled: Compiled, system: System, name: str) -> Location:
    """Every place that a named number takes in the model's system."""
    parameter, index = address(model, name)
    segments, rows = len(system.breaks) + 1, len(compiled.rows)
    inputs = np.zeros((segments, system.values.size // segments), dtype=bool)
    orders = np.array([row.order == parameter and index in (None, row.entry) for row in compiled.rows])
    starts = np.arange(rows) == (index if parameter == "y0" else -1)
    value = model._arguments.get(parameter)
    if parameter == "alpha" and index is not None and isinstance(value, float):
        # Compiling for several orders refuses a model whose rates use the one order.
        compile_model(model._declaration, (*model._shape, ("alpha", SEVERAL)), ())
    elif parameter in compiled.inputs[compiled.varying :]:
        one_piece = index is not None and isinstance(value, Steps)
        chosen = _pieces(model._arguments[parameter], system.breaks) == index if one_piece else slice(None)
        inputs[chosen, compiled.inputs.index(parameter)] = True
    return Location(inputs, orders, starts)


def directions(
    model: Model, compiled: Compiled, system: System, names: Sequence[str], start: FloatArray
) -> Directions:
    """What the solver needs to carry derivatives with respect to the named numbers."""
    sizes = [abs(number_at(model, name, start)) for name in names]
    places = [locate(model, compiled, system, name) for name in names]
    return Directions(
        np.stack([place.inputs for place in places], axis=1).astype(float),
        np.array([place.orders for place in places], dtype=float),
        np.array([place.starts for place in places], dtype=float),
        np.array([1 / size if size > 1e-100 else 1.0 for size in sizes]),
    )
