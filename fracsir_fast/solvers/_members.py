"""The members of a sweep: read from the caller's columns, checked, and laid out for the core."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._bindings.sweep import Adaptive, FixedStep, Method, Stochastic
from .._checks import as_count, as_floats, as_generator, brief, check_output_size, has_axes
from .._core.program import Status
from .._types import FloatArray, Indices
from ..system._groups import GroupedNames, is_matrix
from ..system._names import START, split_name
from ..system._process import flows_of, process_of
from ..system._rates import Table
from ..system._stays import value_of
from ..system._system import FlowSystem, build_system, in_order, locate
from ._adaptive import MAX_STEPS, check_max_step, kernel_settings
from ._errors import RateError, SolverError, failure
from ._fixed_step import SchemeEnding, lay_grid, scheme_failure
from ._problem import ADAPTIVE, Options, Problem
from ._systems import make_problem

_DEFAULT_TIMES = 201

Columns = dict[str, NDArray[Any]]
Failures = dict[int, Exception]  # by member


class Alike(NamedTuple):
    """Members that share a problem but for some numbers. `Batch` describes ``places``."""

    problem: Problem
    members: Indices
    places: dict[int, int]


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

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of the result."""
        return len(self.members), len(self.compartments), len(self.times)

    @property
    def columns(self) -> Columns:
        """The table, by name."""
        return dict(zip(self.names, self.table.T, strict=True))

    def starts(self) -> dict[str, Any]:
        """Each initial value by its name: one number, or a column."""
        columns, names = self.columns, (f"y0[{name}]" for name in self.compartments)
        return {name: columns.get(name, shared) for name, shared in zip(names, self.start, strict=True)}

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

    def lay_out(self, system: FlowSystem, start: FloatArray) -> Problem:
        """What compiled code takes for a member."""
        return make_problem(system, start, self.breaks, method=self.options.method, t0=self.options.t0)

    def method(self, alike: Alike) -> Method:
        """How compiled code solves some of the members."""
        options = self.options
        if options.method != ADAPTIVE:
            grid = lay_grid(alike.problem, options)
            return FixedStep(grid, grid.places(self.times))
        check_max_step(options, MAX_STEPS)
        tolerances = kernel_settings(options.rtol, options.atol, len(alike.problem.start))
        return Adaptive(options.t0, options.t1, self.times, *tolerances, options.max_step, MAX_STEPS)

    def failure(self, row: int, ending: SchemeEnding, guards: tuple[str, ...]) -> Exception:
        """The exception for a member that did not reach the end."""
        if self.options.method == ADAPTIVE:
            return failure(ending, guards, None)
        problem = self.lay_out(*self.member(row))  # the safe step depends on its own numbers
        grid = lay_grid(problem, self.options)
        return scheme_failure(ending, problem, grid.rule, grid.dt, None)

    def _rows_by_form(self) -> list[Indices]:
        if not self.forms:
            return [np.arange(len(self.members))]
        rows: dict[tuple[Any, ...], list[int]] = {}
        for row, values in enumerate(zip(*self.forms.values(), strict=True)):
            key = tuple(v if isinstance(v, str | Table | float) else id(v) for v in values)
            rows.setdefault(key, []).append(row)
        return [np.array(same) for same in rows.values()]

    def alike_sets(self) -> Iterator[Alike]:
        """The members, in sets that one problem serves."""
        grows = self.system.declaration.growth  # the ages at the start then follow from all a member's numbers
        for rows in np.arange(len(self.members))[:, None] if grows else self._rows_by_form():
            system, start = self.member(rows[0])
            problem, places = self.lay_out(system, start), dict[int, int]()
            assert problem.compiled is not None
            for column, name in enumerate(() if grows else self.names):
                masks = locate(system, problem.compiled, problem.system, name)
                places |= dict.fromkeys(np.flatnonzero(np.concatenate(masks, axis=None)), column)
            yield Alike(problem, rows, places)

    def check(self) -> None:
        """Refuse an invalid member. Every rule is a bound, so only the members at the extremes are built."""
        if self.system.groups and self.system.compiled.conditions:  # each group has its own extremes
            for row in range(len(self.members)):
                self.member(row)
            return
        suspects = {*self.table.argmin(axis=0), *self.table.argmax(axis=0)}  # NaN wins both
        with np.errstate(all="ignore"):
            if not self.system.groups:
                suspects.add(np.argmin(sum(self.starts().values())))
            for rows in self._rows_by_form():
                system = self.member(rows[0])[0]
                values = system.values | {name: column[rows] for name, column in self.columns.items()}
                suspects.update(rows[np.argmin(margin)] for margin in system.declaration.margins(values))
                for condition, formulas in system.compiled.conditions:
                    sizes = value_of(condition, formulas, values)
                    suspects |= {rows[np.argmin(sizes)], rows[np.argmax(sizes)]}
        for row in sorted(suspects):
            self.member(row)


def read_job(system: FlowSystem, y0: Any, parameters: Any, breaks: FloatArray, options: Options) -> Job:
    """The checked members."""
    if options.t_eval is None:
        options.t_eval = np.linspace(options.t0, options.t1, _DEFAULT_TIMES)
    elif not len(options.t_eval):
        raise ValueError("t_eval must hold at least one time")
    start, columns = _read_starts(system, y0)
    for name, column in _read_parameters(system, _by_name(parameters)):
        if name in columns:
            raise ValueError(f"{name} is swept twice")
        columns[name] = column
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
    names = sorted((name for name in columns if name not in forms), key=lambda n: bool(split_name(n).entry))
    table = np.empty((count, len(names)))
    for k, name in enumerate(names):
        table[:, k] = columns[name]
    members = Job(system, start, tuple(names), table, forms, range(count), breaks, options, options.t_eval)
    members.check()
    return members


def _read_starts(system: FlowSystem, y0: Any) -> tuple[FloatArray, Columns]:
    """The initial values that all members share, and columns for the others."""
    names = system.compartments
    if isinstance(y0, list | tuple) and y0 and all(isinstance(item, Mapping) for item in y0):
        y0 = {key: [item.get(key, 0) for item in y0] for key in {key: 0 for item in y0 for key in item}}
    if isinstance(system.names, GroupedNames):
        return _read_grouped_starts(system, system.names, y0)
    if hasattr(y0, "keys") and (given := in_order("y0", y0, names, missing=0)) is not y0:
        values = [_as_numbers(f"y0[{name}]", one) for name, one in zip(names, given, strict=True)]
    else:
        states = as_floats("y0", y0)
        if states.ndim not in (1, 2) or states.shape[-1] != len(names):
            raise ValueError(
                f"y0 must have shape ({len(names)},) or (members, {len(names)}), for {brief(names)}, "
                f"not {states.shape}"
            )
        values = list(states.T)
    start = np.array([0 if value.ndim else value for value in values], dtype=float)
    return start, {f"y0[{name}]": value for name, value in zip(names, values, strict=True) if value.ndim}


def _read_grouped_starts(system: FlowSystem, names: GroupedNames, y0: Any) -> tuple[FloatArray, Columns]:
    if not hasattr(y0, "keys"):
        if not has_axes(y0, 3):
            return system.read_state(y0), {}
        if (states := as_floats("y0", y0)).shape[1] != len(names.wholes):
            raise ValueError(f"y0 must have shape (members, {len(names.wholes)}, groups), not {states.shape}")
        y0 = dict(zip(names.wholes, states.swapaxes(0, 1), strict=True))
    shared, columns = {}, Columns()
    for key, given in sorted(y0.items(), key=lambda item: item[0] not in names.wholes):
        if key in names.wholes and has_axes(given, 2):
            table = _by_member(system, f"y0[{key}]", given, complete=False)
            columns |= {f"y0[{name}]": one for name, one in zip(names[names.block(key)], table.T, strict=True)}
        elif key in names and (np.iterable(given) or f"y0[{key}]" in columns):
            columns[f"y0[{names[names.index(key)]}]"] = _as_numbers(f"y0[{key}]", given)
        else:
            shared[key] = given
    return system.read_state(shared), columns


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
    if not has_axes(values, 3):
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
        is_column = np.iterable(values) and not isinstance(values, Mapping | Iterator)
        if not is_column or not any(isinstance(value, str) or callable(value) for value in values):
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


def _read_parameters(system: FlowSystem, given: dict[Any, Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each swept name in its standard spelling, with its column."""
    for name, values in given.items():
        has_rows = has_axes(values, 2)
        labels = set(values.keys()) if system.groups and hasattr(values, "keys") and not has_rows else None
        if labels and labels == set(system.entries(name)):
            raise ValueError(
                f"{name} is labelled by group, but a sweep takes one for each member: put it in a list"
            )
        if name not in system.values:
            whole = split_name(name).parameter
            if whole not in given or whole not in system.values:  # else each member has its own entries
                system.address(name)
            yield str(split_name(name)), _as_numbers(name, values)
        elif name == "alpha" and system.declaration.order_per_compartment and has_rows:
            orders, count = as_floats(name, values), len(system.compartments)
            if orders.shape[1:] != (count,):
                raise ValueError(f"alpha must have shape (members,) or (members, {count}), not {orders.shape}")
            yield from zip((f"alpha[{one}]" for one in system.compartments), orders.T, strict=True)
        elif system.groups and (has_rows or is_matrix(system.values[name])):
            yield name, _as_grouped_column(system, name, values)
        elif name in system.declaration.order_names:
            yield name, _as_numbers(name, values)
        else:
            yield name, _as_column(name, values)


# ---- Members that a Python function turns into a few numbers each, in place of the compiled sweep.


@dataclasses.dataclass
class Measured(Job):
    """``measure`` takes a member's system and start. It gives ``size`` numbers, or raises SolverError."""

    measure: Callable[[FlowSystem, FloatArray], Any]
    size: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.members), 1, self.size

    def fill(self, y: FloatArray) -> Failures:
        """Put each member's numbers in its row, or NaN if it fails, and give the failures."""
        failures: Failures = {}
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
    max_events: int

    def member(self, row: int) -> tuple[FlowSystem, FloatArray]:
        system, start = super().member(row)
        flows_of(system)
        return system, start

    def lay_out(self, system: FlowSystem, start: FloatArray) -> Problem:
        compiled = process_of(system, self.names).compiled
        equations = build_system(system, compiled)
        return Problem(equations, start, self.compartments, compiled.guards, compiled)

    def method(self, alike: Alike) -> Stochastic:
        _, moves, exits = process_of(self.member(alike.members[0])[0], self.names)
        span = self.options.t0, self.options.t1
        return Stochastic(*span, self.times, moves, exits, self.max_events, self.key, self.members.start)

    def failure(self, row: int, ending: SchemeEnding, guards: tuple[str, ...]) -> Exception:
        when = f"t = {ending.t:.10g}"
        if ending.status == Status.NO_MEMORY:
            return failure(ending, guards, None)
        if ending.status == Status.TOO_MANY_STEPS:
            return SolverError(
                f"the run passed max_events = {self.max_events:,} at {when}, with {ending.size:,.0f} people "
                "in its largest compartment. If it does not explode, raise max_events, or use solve",
                ending.t,
            )
        flow, rate = guards[ending.bad_guard], ending.bad_value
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
    checked = Runs(**vars(job), key=(), max_events=min(as_count("max_events", max_events, 1), 2**62))
    checked.check()
    for name, people in job.starts().items():
        if len(wrong := people[(people % 1 != 0) | (people > _MAX_PEOPLE)]):
            raise ValueError(
                f"simulate counts whole people, up to {_MAX_PEOPLE:g}, but {name} is {float(wrong[0])}. Give "
                "counts such as [990, 10, 0], and divide the incidence by their total, as population=1000 does"
            )
    return checked


def repeat_runs(job: Any, runs: Any, seed: Any) -> Job:
    """As many ``runs`` of members that have a ``key``, which the seed gives."""
    count = len(job.members) if runs is None else as_count("runs", runs, 1)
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
