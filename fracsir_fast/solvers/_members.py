"""The members of a sweep: read from the caller's columns, checked, and laid out for the core."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._bindings.sweep import Stochastic
from .._checks import as_floats, as_generator, as_integer, brief, check_output_size, unknown_name
from .._core.program import Status
from .._types import FloatArray
from ..system._groups import GroupedNames, is_matrix
from ..system._names import START, split_name
from ..system._process import flows_of, process_of
from ..system._program import Compiled
from ..system._rates import Table
from ..system._stays import value_of
from ..system._system import FlowSystem, build_system, locate
from ._errors import Ending, RateError, SolverError, failure
from ._problem import Options, Problem
from ._systems import make_problem, program_for

# ---- The members of a sweep: read from the caller's columns, checked, and laid out for the kernel.

_DEFAULT_TIMES = 201

Columns = dict[str, NDArray[Any]]


class Alike(NamedTuple):
    """Members that share a problem but for some numbers. `Batch` describes the arrays."""

    problem: Problem
    members: NDArray[np.intp]
    sources: NDArray[np.intp]
    targets: NDArray[np.intp]


@dataclasses.dataclass
class Job:
    """Consecutive members, which can be pickled.

    Compiled code puts their numbers in place; each distinct set of ``forms`` needs its own system.
    """

    system: FlowSystem
    start: FloatArray  # for the initial values that are not in the table
    names: tuple[str, ...]  # of the table's columns, with entries such as "alpha[I]" after the whole
    table: FloatArray
    forms: Columns  # the parameters that are not all numbers
    members: range  # their numbers in the whole sweep
    breaks: FloatArray
    options: Options
    times: FloatArray

    @property
    def compartments(self) -> Sequence[str]:
        return self.system.names

    def parameters(self) -> Columns:
        return dict(zip(self.names, self.table.T.copy(), strict=True)) | self.forms

    def part(self, first: int, stop: int) -> Self:
        forms = {name: column[first:stop] for name, column in self.forms.items()}
        return dataclasses.replace(
            self, table=self.table[first:stop], forms=forms, members=self.members[first:stop]
        )

    def member(self, row: int) -> tuple[FlowSystem, FloatArray]:
        """One member's model and start, checked as for a single solve."""
        changes = {name: column[row] for name, column in self.forms.items()}
        system, start = self.system, self.start.copy()
        entries: dict[str, float] = {}
        for name, value in zip(self.names, self.table[row].tolist(), strict=True):
            parameter, entry = split_name(name)
            if parameter == START:
                start[self.compartments.index(entry)] = value
            else:
                (changes if entry is None else entries)[name] = value
        try:
            system = system.replace(**changes) if changes else system
            system = system.replace(**entries) if entries else system
            return system, system.read_state(start)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"member {self.members[row]}: {error}") from None

    def problem(self, row: int) -> Problem:
        return self.lay_out(*self.member(row))[0]

    def lay_out(self, system: FlowSystem, start: FloatArray) -> tuple[Problem, Compiled]:
        """What the kernel takes for a member, and the program in it."""
        method = self.options.method
        problem = make_problem(system, start, self.breaks, method=method, t0=self.options.t0)
        return problem, program_for(system, method)

    def _rows_by_form(self) -> list[NDArray[np.intp]]:
        if not self.forms:
            return [np.arange(len(self.members))]
        rows: dict[tuple[Any, ...], list[int]] = {}
        for row, values in enumerate(zip(*self.forms.values(), strict=True)):
            key = tuple(v if isinstance(v, str | Table | float) else id(v) for v in values)
            rows.setdefault(key, []).append(row)
        return [np.array(same, dtype=np.intp) for same in rows.values()]

    def alike_sets(self) -> Iterator[Alike]:
        if self.system.declaration.growth:  # the ages at the start follow from all of a member's numbers
            nothing = np.empty(0, np.intp)
            for row in range(len(self.members)):
                yield Alike(self.problem(row), np.array([row], np.intp), nothing, nothing)
            return
        for rows in self._rows_by_form():
            system, start = self.member(rows[0])
            problem, compiled = self.lay_out(system, start)
            places = [
                np.flatnonzero(np.concatenate(locate(system, compiled, problem.system, name), axis=None))
                for name in self.names
            ]
            sources = np.repeat(np.arange(len(places)), [len(place) for place in places])
            yield Alike(problem, rows, sources, np.concatenate([np.empty(0, np.intp), *places]))

    def check(self) -> None:
        """Refuse an invalid member. Every rule is a bound, so only the members at the extremes are built."""
        columns = dict(zip(self.names, self.table.T, strict=True))
        if self.system.groups and self.system.compiled.conditions:  # each group has its own extremes
            for row in range(len(self.members)):
                self.member(row)
            return
        starts = (
            []
            if self.system.groups
            else [columns.get(f"y0[{name}]", y) for name, y in zip(self.compartments, self.start, strict=True)]
        )
        suspects = {*self.table.argmin(axis=0).tolist(), *self.table.argmax(axis=0).tolist()}  # NaN wins both
        with np.errstate(all="ignore"):
            suspects.add(int(np.argmin(sum(starts))))
            for rows in self._rows_by_form():
                system = self.member(rows[0])[0]
                own = {name: column[rows] for name, column in columns.items()} if self.forms else columns
                suspects.update(
                    int(rows[np.argmin(m)]) for m in system.declaration.margins(system.values | own)
                )
                for condition, formulas in system.compiled.conditions:
                    values = value_of(condition, formulas, system.values | own)
                    suspects.update(int(rows[extreme(values)]) for extreme in (np.argmin, np.argmax))
        for row in sorted(suspects):
            self.member(row)


def read_job(system: FlowSystem, y0: Any, parameters: Any, breaks: FloatArray, options: Options) -> Job:
    """The checked members."""
    if options.t_eval is None:
        options.t_eval = np.linspace(options.t0, options.t1, _DEFAULT_TIMES)
    elif not len(options.t_eval):
        raise ValueError("t_eval must hold at least one time")
    start, columns = _read_starts(system, y0)
    columns |= _read_parameters(system, parameters, taken=columns)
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
    names = tuple(
        sorted((name for name in columns if name not in forms), key=lambda name: bool(split_name(name).entry))
    )
    table = np.empty((count, len(names)))
    for k, name in enumerate(names):
        table[:, k] = columns[name]
    members = Job(system, start, names, table, forms, range(count), breaks, options, options.t_eval)
    members.check()
    return members


def _read_starts(system: FlowSystem, y0: Any) -> tuple[FloatArray, Columns]:
    """The initial values that all members share, and columns for the others."""
    names = system.compartments
    if isinstance(y0, list | tuple) and y0 and all(isinstance(item, Mapping) for item in y0):
        y0 = {key: [item.get(key, 0) for item in y0] for key in {key: 0 for item in y0 for key in item}}
    if isinstance(system.names, GroupedNames):
        return _read_grouped_starts(system, system.names, y0)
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


def _read_grouped_starts(system: FlowSystem, names: GroupedNames, y0: Any) -> tuple[FloatArray, Columns]:
    if not hasattr(y0, "keys"):
        if not _has_axes(y0, 3):
            return system.read_state(y0), {}
        if (states := as_floats("y0", y0)).shape[1] != len(names.wholes):
            raise ValueError(f"y0 must have shape (members, {len(names.wholes)}, groups), not {states.shape}")
        y0 = dict(zip(names.wholes, states.swapaxes(0, 1), strict=True))
    shared, columns = {}, Columns()
    for key, given in sorted(y0.items(), key=lambda item: item[0] not in names.wholes):
        if key in names.wholes and _has_axes(given, 2):
            table = _by_member(system, f"y0[{key}]", given, complete=False)
            columns |= {f"y0[{name}]": one for name, one in zip(names[names.block(key)], table.T, strict=True)}
        elif key in names and (np.iterable(given) or f"y0[{key}]" in columns):
            columns[f"y0[{names[names.index(key)]}]"] = _as_numbers(f"y0[{key}]", given)
        else:
            shared[key] = given
    return system.read_state(shared), columns


def _has_axes(values: Any, count: int) -> bool:
    if count and isinstance(values, list | tuple):
        return bool(values) and _has_axes(values[0], count - 1)
    return getattr(values, "ndim", isinstance(values, Mapping)) >= count


def _by_member(system: FlowSystem, name: str, values: Any, complete: bool = True) -> FloatArray:
    """A value for each member and group. The columns of a DataFrame are the groups."""
    assert system.groups is not None
    rows = (row for _, row in values.iterrows()) if hasattr(values, "iterrows") else values
    vectors = [system.groups.vector(name, row, complete=complete) for row in rows]
    return np.reshape(vectors, (-1, system.group_count))


def _as_grouped_column(system: FlowSystem, name: str, values: Any) -> NDArray[Any]:
    """For each member, a matrix or a value for each group."""
    assert system.groups is not None
    if not is_matrix(system.values[name]):
        return np.fromiter(map(tuple, _by_member(system, name, values).tolist()), dtype=object)
    if not _has_axes(values, 3):
        raise ValueError(f"{name} is a matrix, so a sweep takes a list with a matrix for each member")
    return np.fromiter((system.groups.matrix(name, one) for one in values), dtype=object)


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


def _read_parameters(system: FlowSystem, parameters: Any, taken: Columns) -> Columns:
    given = _by_name(parameters)
    for name, values in given.items() if system.groups else ():
        labels = [*values.keys()] if hasattr(values, "keys") and not _has_rows(values) else []
        if labels and set(labels) == set(system.entries(name)):
            raise ValueError(
                f"{name} is labelled by group, but a sweep takes one for each member: put it in a list"
            )
    columns: Columns = {}

    def add(name: str, column: NDArray[Any]) -> None:
        if name in columns or name in taken:
            raise ValueError(f"{name} is swept twice")
        columns[name] = column

    for name, values in given.items():
        if name == "alpha" and system.declaration.order_per_compartment and _has_rows(values):
            orders = as_floats(name, values)
            if orders.shape[1:] != (len(system.compartments),):
                raise ValueError(
                    f"alpha must have shape (members,) or (members, {len(system.compartments)}), "
                    f"not {orders.shape}"
                )
            for compartment, column in zip(system.compartments, orders.T, strict=True):
                add(f"alpha[{compartment}]", column)
        elif system.groups and name in system.values and (_has_rows(values) or is_matrix(system.values[name])):
            add(name, _as_grouped_column(system, name, values))
        elif name in system.values:
            add(
                name,
                _as_numbers(name, values)
                if name in system.declaration.order_names
                else _as_column(name, values),
            )
        else:
            whole = split_name(name).parameter
            if whole not in given or whole not in system.values:  # else each member has its own entries
                system.address(name)
            add(str(split_name(name)), _as_numbers(name, values))
    return columns


def _has_rows(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return bool(values) and np.iterable(values[0]) and not isinstance(values[0], str)
    return getattr(values, "ndim", 0) > 1


# ---- Members that a Python function turns into a few numbers each, in place of the compiled sweep.


@dataclasses.dataclass
class Measured(Job):
    """``measure`` takes a member's system and start. It gives ``size`` numbers, or raises SolverError."""

    measure: Callable[[FlowSystem, FloatArray], Any]
    size: int

    def fill(self, y: FloatArray) -> dict[int, Exception]:
        """Put each member's numbers in its row, or NaN if it fails, and give the failures."""
        failures: dict[int, Exception] = {}
        for row, member in enumerate(self.members):
            try:
                numbers = np.ravel(self.measure(*self.member(row)))
                if len(numbers) != self.size:
                    raise ValueError(
                        f"the output of member {member} has {len(numbers)} values, not {self.size}"
                    )
                if not np.isfinite(numbers).all():
                    raise SolverError(f"its output is not finite: {brief(numbers.tolist())}")
                y[row] = numbers
            except SolverError as error:
                y[row], failures[member] = np.nan, SolverError(str(error), error.t)  # without its solution
        return failures


# ---- Stochastic runs as the members of a sweep.

MAX_EVENTS = 10_000_000  # by default: a run that explodes is given up in about a second
_MAX_PEOPLE = 1e15  # in a compartment; floats count exactly up to 9e15

Seed = int | np.random.SeedSequence | np.random.Generator | None


@dataclasses.dataclass
class Runs(Job):
    """Consecutive runs. Each draws from the stream that the key and its own number open."""

    key: tuple[int, ...]
    most_events: int

    def member(self, row: int) -> tuple[FlowSystem, FloatArray]:
        system, start = super().member(row)
        flows_of(system)
        return system, start

    def lay_out(self, system: FlowSystem, start: FloatArray) -> tuple[Problem, Compiled]:
        compiled = process_of(system, self.names).compiled
        return Problem(build_system(system, compiled), start, self.compartments, compiled.guards), compiled

    def method(self, alike: Alike) -> Stochastic:
        """The kernel for some of these runs."""
        _, moves, exits = process_of(self.member(alike.members[0])[0], self.names)
        span = self.options.t0, self.options.t1
        return Stochastic(*span, self.times, moves, exits, self.most_events, self.key, self.members.start)

    def failure(self, ending: Ending, flows: tuple[str, ...]) -> Exception:
        """The exception for a run that did not reach the end."""
        when = f"t = {ending.t:.10g}"
        if ending.status == Status.NO_MEMORY:
            return failure(ending, flows, None)
        if ending.status == Status.TOO_MANY_STEPS:
            return SolverError(
                f"the run passed max_events = {self.most_events:,} at {when}, with {ending.size:,.0f} people "
                "in its largest compartment. If it does not explode, raise max_events, or use solve",
                ending.t,
            )
        flow, rate = flows[ending.bad_guard], ending.bad_value
        subject = f"the rate of flow {flow!r}"
        if ending.status == Status.STEP_TOO_SMALL:
            return RateError(f"{subject} has no bound just after {when}; cap it with min", ending.t)
        if 0 < rate < math.inf and (source := flow.split("->")[0].strip()):
            cause = f"though {source} is empty. Make it vanish with {source}, as by a factor min({source}, 1)"
        else:
            cause = "but must be finite and not negative" + ". A move back needs its own flow" * (rate < 0)
        return RateError(f"{subject} is {rate:.6g} at {when}, {cause}", ending.t)


def count_people(job: Job, max_events: Any) -> Runs:
    """The checked members, as runs with whole people."""
    checked = Runs(**vars(job), key=(), most_events=min(_as_count("max_events", max_events), 2**62))
    checked.check()
    for name, people in _starts(job):
        if len(wrong := people[(people != np.floor(people)) | (people > _MAX_PEOPLE)]):
            raise ValueError(
                f"simulate counts whole people, up to {_MAX_PEOPLE:g}, but {name} is {float(wrong[0])}. Give "
                "counts such as [990, 10, 0], and divide the incidence by their total, as population=1000 does"
            )
    return checked


def repeat_runs(job: Any, runs: Any, seed: Any) -> Job:
    """As many ``runs`` of members that have a ``key``, which the seed gives."""
    count = len(job.members) if runs is None else _as_count("runs", runs)
    if len(job.members) not in (1, count):
        raise ValueError(
            f"runs is {count:,}, but y0 or parameters has {len(job.members):,} values. Give one for each run; "
            "numpy.repeat makes several runs of each"
        )
    check_output_size(count * len(job.compartments) * len(job.times), "ask for fewer runs, or times in t_eval")
    return dataclasses.replace(
        job,
        table=np.repeat(job.table, count // len(job.members), axis=0),
        forms={name: np.broadcast_to(column, count) for name, column in job.forms.items()},
        members=range(count),
        key=tuple(as_generator(seed).integers(2**64, size=4, dtype=np.uint64).tolist()),
    )


def _starts(job: Job) -> Iterator[tuple[str, FloatArray]]:
    yield from ((f"y0[{name}]", job.start[k : k + 1]) for k, name in enumerate(job.compartments))
    yield from (item for item in zip(job.names, job.table.T, strict=True) if split_name(item[0])[0] == START)


def _as_count(name: str, value: Any) -> int:
    if (count := as_integer(name, value)) < 1:
        raise ValueError(f"{name} must be at least 1, not {count}")
    return count
