"""Checking what a function is of: its start, its reporting fractions, and the names of its free numbers."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_positive, brief, unknown_name
from .._pickling import pickled_as
from .._types import FloatArray
from ..expressions._compiler import evaluate
from ..expressions._parser import check_names, parse
from ..expressions._trees import Tree, names_in
from ..system._declaring import check_declared_names
from ..system._names import START, Name, split_name
from ..system._rates import Table
from ..system._stays import ORDER_ONE_ONLY
from ..system._system import FlowSystem, in_order

Address = tuple[str, int | None]  # a parameter, a fraction or the start; and which entry, if it has several


@pickled_as("FitResult.Start")
class Start(NamedTuple):
    """The state for the starting values, and by compartment the text and the tree of each expression."""

    state: FloatArray
    formulas: Mapping[str, tuple[str, Tree]]


def read_start(system: FlowSystem, y0: Any, fractions: Mapping[str, float]) -> Start:
    """Check ``y0``."""
    names = system.compartments
    if hasattr(y0, "keys"):
        if not system.groups:
            y0 = in_order("y0", y0, names, missing=0)
        elif any(isinstance(entry, str) for _, entry in y0.items()):
            raise ValueError(
                "with groups, y0 takes numbers and no expressions; to fit a start, free 'y0[I[label]]'"
            )
    if system.groups or not isinstance(y0, list | tuple) or not any(isinstance(entry, str) for entry in y0):
        return Start(system.read_state(y0), {})
    state = system.read_state([1 if isinstance(entry, str) else entry for entry in y0])
    formulas = {
        name: (text, parse(text, f"y0[{name}]"))
        for name, text in zip(names, y0, strict=True)
        if isinstance(text, str)
    }
    numbers = {k: v for k, v in system.values.items() if isinstance(v, float)}
    numbers |= {**fractions, **dict(zip(names, state, strict=True))}
    known = {name: value for name, value in numbers.items() if name not in formulas}
    for name, (text, tree) in formulas.items():
        where = f"y0[{name}] = {brief(text)}"
        for used in {"t", *formulas, *system.values}.difference(known).intersection(names_in(tree)):
            raise ValueError(f"{where} may use only names that stand for plain numbers, and {used} does not")
        check_names(tree, known, where)
        state[names.index(name)] = value = evaluate(tree, known, names)[0]
        if np.isnan(value):
            raise ValueError(f"{where} has no value at the starting numbers: it leaves a function's domain")
        if not 0 <= value < np.inf:
            raise ValueError(f"{where} must be finite and not negative, but is {value:g}")
    return Start(system.read_state(state), formulas)


def read_fractions(system: FlowSystem, reporting: Any) -> dict[str, float]:
    """Check ``reporting``: numbers that only series use."""
    if reporting is None:
        return {}
    if not hasattr(reporting, "keys"):
        raise TypeError(
            f"reporting must be a dict such as {{'rho': 0.5}}, for a series 'rho*I', not {brief(reporting)}"
        )
    fractions = {name: as_positive(f"reporting[{brief(name)}]", reporting[name]) for name in reporting}
    check_declared_names(
        system.compartments,
        (*(name for name in system.values if name != "alpha" and name.isidentifier()), *fractions),
    )
    return fractions


def addresses_of(system: FlowSystem, name: Any, fractions: Collection[str] = ()) -> list[Address]:
    """A named number, or all the entries of a parameter that has several, or of the start."""
    parameter, entry = split_name(name)
    value = system.values.get(parameter)
    if name in fractions:
        return [(name, None)]
    if name in system.compartments:
        raise ValueError(f"{name} is a compartment; its initial value is called 'y0[{name}]'")
    if entry is None and (name == START or isinstance(value, Table | tuple)):
        return [(name, k) for k in range(len(system.entries(name)))]
    if entry is None and fractions and value is None:
        raise ValueError(unknown_name("parameter", name, [*system.values, *fractions]))
    if isinstance(value, Table) and str(entry).isdecimal() and int(str(entry)) < len(value.values):
        return [(parameter, int(str(entry)))]  # without listing all the labels for each
    return [system.address(name)]


def name_of(system: FlowSystem, address: Address) -> str:
    """The standard spelling."""
    parameter, k = address
    if k is None or isinstance(system.values.get(parameter), Table):
        return str(Name(parameter, None if k is None else str(k)))
    return str(Name(parameter, system.entries(parameter)[k]))


def read_free(system: FlowSystem, start: Start, fractions: Collection[str], free: Any) -> list[Address]:
    """Check ``free``."""
    if isinstance(free, Mapping) or not hasattr(free, "__iter__"):
        raise TypeError(f"free must be a list of names such as ['beta', 'alpha'], not {brief(free)}")
    listed = [free] if isinstance(free, str) else sorted(free) if isinstance(free, set) else free
    addresses = [one for name in listed for one in addresses_of(system, name, fractions)]
    counts = Counter(addresses)
    for address in addresses:
        parameter, k = address
        if counts[address] > 1 or (k is not None and (parameter, None) in counts):
            raise ValueError(f"free names {name_of(system, address)} twice: {brief(free)}")
        if parameter == START and (formula := start.formulas.get(system.names[k or 0])):
            raise ValueError(f"{name_of(system, address)} cannot be free, as y0 gives it as {formula[0]!r}")
        if parameter == "alpha" and system.declaration.stays:
            raise ValueError(f"{name_of(system, address)} cannot be free: {ORDER_ONE_ONLY}")
    return addresses
