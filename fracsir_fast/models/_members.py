"""The members of a sweep: read from the caller's columns, checked, and laid out for the kernel."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from .._checks import as_floats, brief, unknown_name
from .._types import FloatArray
from ..solvers._problem import Options, Problem
from ..solvers._sweep._job import Group
from ._numbers import address, locate
from ._rates import Steps
from ._schemes import program_for
from ._solving import pose

if TYPE_CHECKING:
    from ._base import Model

Columns = dict[str, NDArray[Any]]


@dataclasses.dataclass
class Members:
    """A `Job`. Numbers are put in place by the kernel; each distinct set of ``forms`` needs its own model."""

    model: Model
    start: FloatArray  # for the initial values that are not in the table
    names: tuple[str, ...]  # of the table's columns, with entries such as "alpha[I]" after the whole
    table: FloatArray
    forms: Columns  # the parameters that are not all numbers
    members: range
    breaks: FloatArray
    options: Options
    times: FloatArray

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.model.compartments

    def parameters(self) -> Columns:
        return dict(zip(self.names, self.table.T.copy(), strict=True)) | self.forms

    def part(self, first: int, stop: int) -> Self:
        forms = {name: column[first:stop] for name, column in self.forms.items()}
        return dataclasses.replace(
            self, table=self.table[first:stop], forms=forms, members=self.members[first:stop]
        )

    def member(self, row: int) -> tuple[Model, FloatArray]:
        """One member's model and start, checked as for a single solve."""
        changes = {name: column[row] for name, column in self.forms.items()}
        model, start = self.model, self.start.copy()
        entries: dict[str, float] = {}
        for name, value in zip(self.names, self.table[row].tolist(), strict=True):
            if name.startswith("y0["):
                start[self.compartments.index(name[3:-1])] = value
            else:
                (entries if name.endswith("]") else changes)[name] = value
        try:
            model = model.replace(**changes) if changes else model
            model = model.replace(**entries) if entries else model
            return model, model._read_state(start)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"member {self.members[row]}: {error}") from None

    def problem(self, row: int) -> Problem:
        return pose(*self.member(row), self.breaks, method=self.options.method)

    def _rows_by_form(self) -> list[NDArray[np.intp]]:
        if not self.forms:
            return [np.arange(len(self.members))]
        rows: dict[tuple[Any, ...], list[int]] = {}
        for row, values in enumerate(zip(*self.forms.values(), strict=True)):
            key = tuple(v if isinstance(v, str | Steps | float) else id(v) for v in values)
            rows.setdefault(key, []).append(row)
        return [np.array(group, dtype=np.intp) for group in rows.values()]

    def groups(self) -> Iterator[Group]:
        for rows in self._rows_by_form():
            model, start = self.member(rows[0])
            problem = pose(model, start, self.breaks, method=self.options.method)
            compiled = program_for(model, self.options.method)
            places = [
                np.flatnonzero(np.concatenate(locate(model, compiled, problem.system, name), axis=None))
                for name in self.names
            ]
            sources = np.repeat(np.arange(len(places)), [len(place) for place in places])
            yield Group(problem, rows, sources, np.concatenate([np.empty(0, np.intp), *places]))

    def check(self) -> None:
        """Refuse an invalid member. Every rule is a bound, so only the members at the extremes are built."""
        columns = dict(zip(self.names, self.table.T, strict=True))
        starts = [columns.get(f"y0[{name}]", y) for name, y in zip(self.compartments, self.start, strict=True)]
        suspects = {*self.table.argmin(axis=0).tolist(), *self.table.argmax(axis=0).tolist()}  # NaN wins both
        with np.errstate(all="ignore"):
            suspects.add(int(np.argmin(sum(starts))))
            for rows in self._rows_by_form():
                model = self.member(rows[0])[0]
                own = {name: column[rows] for name, column in columns.items()} if self.forms else columns
                suspects.update(int(rows[np.argmin(m)]) for m in model._margins(model._arguments | own))
        for row in sorted(suspects):
            self.member(row)


def read_members(model: Model, y0: Any, parameters: Any, breaks: FloatArray, options: Options) -> Members:
    """The checked members. The options have their ``t_eval``."""
    assert options.t_eval is not None
    start, columns = _read_starts(model, y0)
    columns |= _read_parameters(model, parameters, taken=columns)
    lengths = {name: len(column) for name, column in columns.items() if column.ndim}
    count = max(lengths.values(), default=1)
    for name, length in lengths.items():
        if length == 0:
            raise ValueError(f"a sweep needs at least one member, but {name} has no values")
        if length != count:
            raise ValueError(
                f"every column needs one value per member, but {max(lengths, key=lengths.__getitem__)} has "
                f"{count:,} and {name} has {length:,}. For all combinations, ravel a numpy.meshgrid of them"
            )
    forms = {name: np.broadcast_to(c, count) for name, c in columns.items() if c.dtype == object}
    names = tuple(sorted((name for name in columns if name not in forms), key=lambda name: "[" in name))
    table = np.empty((count, len(names)))
    for k, name in enumerate(names):
        table[:, k] = columns[name]
    members = Members(model, start, names, table, forms, range(count), breaks, options, options.t_eval)
    members.check()
    return members


def _read_starts(model: Model, y0: Any) -> tuple[FloatArray, Columns]:
    """The initial values that all members share, and columns for the others."""
    names = model.compartments
    if isinstance(y0, list | tuple) and y0 and all(isinstance(item, Mapping) for item in y0):
        y0 = {key: [item.get(key, 0) for item in y0] for key in {key: 0 for item in y0 for key in item}}
    if isinstance(y0, Mapping) or (hasattr(y0, "keys") and any(isinstance(key, str) for key in y0.keys())):  # noqa: SIM118
        given = dict(y0.items())
        for key in given:
            if key not in names:
                raise ValueError(f"y0: {unknown_name('compartment', key, names)}")
        values = [_as_numbers(f"y0[{name}]", given.get(name, 0)) for name in names]
    else:
        states = as_floats("y0", y0)
        if states.ndim not in (1, 2) or states.shape[-1] != len(names):
            raise ValueError(
                f"y0 must have shape ({len(names)},) or (members, {len(names)}), for {brief(names)}, "
                f"not {states.shape}"
            )
        values = [states[..., k] for k in range(len(names))]
    start = np.array([0 if value.ndim else value for value in values], dtype=float)
    return start, {f"y0[{name}]": value for name, value in zip(names, values, strict=True) if value.ndim}


def _as_numbers(name: str, values: Any) -> FloatArray:
    numbers = as_floats(name, values)
    if numbers.ndim > 1:
        raise ValueError(f"{name} must be one value, or one per member, not of shape {numbers.shape}: ravel it")
    return numbers


def _as_column(name: str, values: Any) -> NDArray[Any]:
    """Floats, or objects if any value is another kind of rate."""
    if isinstance(values, str) or callable(values):
        return np.array(values, dtype=object)
    try:
        return _as_numbers(name, values)
    except TypeError:
        if not np.iterable(values) or not any(isinstance(value, str) or callable(value) for value in values):
            raise
    return np.fromiter(values, dtype=object)


def _by_name(parameters: Any) -> dict[Any, Any]:
    if parameters is None:
        return {}
    if hasattr(parameters, "keys"):
        return dict(parameters)
    if isinstance(parameters, np.ndarray) and parameters.dtype.names:
        return {name: parameters[name] for name in parameters.dtype.names}
    if not isinstance(parameters, list | tuple) or not all(isinstance(item, Mapping) for item in parameters):
        raise TypeError(f"parameters must be a dict such as {{'beta': [0.5, 0.6]}}, not {brief(parameters)}")
    if not parameters:
        raise ValueError("a sweep needs at least one member, but parameters is an empty list")
    for member, item in enumerate(parameters):
        if item.keys() != parameters[0].keys():
            raise ValueError(f"member {member} names {list(item)}, but member 0 names {list(parameters[0])}")
    return {name: [item[name] for item in parameters] for name in parameters[0]}


def _read_parameters(model: Model, parameters: Any, taken: Columns) -> Columns:
    given = _by_name(parameters)
    columns: Columns = {}

    def add(name: str, column: NDArray[Any]) -> None:
        if name in columns or name in taken:
            raise ValueError(f"{name} is swept twice")
        columns[name] = column

    for name, values in given.items():
        if name == "alpha" and model._order_per_compartment and _is_matrix(values):
            orders = as_floats(name, values)
            if orders.shape[1:] != (len(model.compartments),):
                raise ValueError(
                    f"alpha must have shape (members,) or (members, {len(model.compartments)}), "
                    f"not {orders.shape}"
                )
            for compartment, column in zip(model.compartments, orders.T, strict=True):
                add(f"alpha[{compartment}]", column)
        elif name in model._arguments:
            add(name, _as_numbers(name, values) if name in model._order_names else _as_column(name, values))
        else:
            whole = name.partition("[")[0] if isinstance(name, str) else None
            if whole not in given or whole not in model._arguments:  # else each member has its own entries
                address(model, name)
            add("".join(name.split()), _as_numbers(name, values))
    return columns


def _is_matrix(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return bool(values) and np.iterable(values[0]) and not isinstance(values[0], str)
    return getattr(values, "ndim", 0) > 1
