"""The gradients of a few numbers that are read from a solve, by many of a model's numbers.

Most come from one reverse sweep over the steps: see _core/adjoint.pxd. The solve carries one sensitivity,
in a direction that mixes all those numbers. That makes its steps resolve what the numbers would set off, and
it checks the pass. Forward sensitivities serve whatever shapes a memory or moves a jump, and all if that fails.
"""

import math
from collections.abc import Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._bindings.adjoint import run_back
from .._bindings.integrator import Integrator, interpolate
from .._bindings.system import Form
from .._checks import MAX_OUTPUT_VALUES, check_output_size
from .._types import FloatArray
from ..expressions._trees import names_in
from ..system._declaration import Row
from ..system._names import START, Name, split_name
from ..system._rates import Table, entries_at, entries_read
from ..system._system import FlowSystem
from ._adaptive import MAX_STEPS
from ._differences import Settings, fill_differences
from ._errors import SolverError, failure
from ._problem import Directions
from ._solution import PiecewisePolynomial, record_size
from ._systems import make_problem

Indices = NDArray[np.intp]
Asked = tuple[str, int | range | None]  # a parameter or the start, and which of its entries, if it has any

WHOLE_SEGMENT = 16  # the `opening` at which a first step tries one, as suits a gentle break
_AGREEMENT = 100  # times rtol, between the reverse sweep and the sensitivity that checks it
_NO_TIMES = np.empty(0)


class Terms(NamedTuple):
    """Numbers, counted from 0, that are each a sum of weights times rows at times."""

    numbers: Indices
    rows: Indices
    times: FloatArray
    weights: FloatArray

    def join(self, other: "Terms") -> "Terms":
        parts: list[Any] = [np.concatenate(pair) for pair in zip(self, other, strict=True)]
        return Terms(*parts)


def read_number(system: FlowSystem, name: str) -> Asked:
    """What a name asks for: one entry or number, or all of a table, a value by group or the start."""
    parameter, entry = split_name(name)
    if entry is None and (name == START or isinstance(system.values.get(name), Table | tuple)):
        return name, range(len(system.entries(name)))
    value = system.values.get(parameter)
    if isinstance(value, Table) and str(entry).isdecimal() and int(str(entry)) < len(value.values):
        return parameter, int(str(entry))  # without listing all the labels for each
    return system.address(name)


class Trajectory:
    """A solve, with ``added`` rows after the compartments, that gives gradients by the numbers ``asked`` for.

    ``atol`` is by row. It raises SolverError if the solve fails.
    """

    def __init__(
        self,
        system: FlowSystem,
        start: FloatArray,
        span: tuple[float, float],
        added: tuple[Row, ...],
        asked: Sequence[Asked],
        rtol: float,
        atol: Mapping[int, float] | None = None,
        opening: float = 1,
        most_steps: int = MAX_STEPS,
    ) -> None:
        self._system, self._start, self._span, self._added, self._rtol = system, start, span, added, rtol
        problem = make_problem(system, start, totals=added, t0=span[0])
        assert problem.compiled is not None
        self._compiled, self._equations = problem.compiled, problem.system
        self._asked = [
            (name, k) for name, which in asked for k in (which if type(which) is range else (which,))
        ]
        rows, segments = problem.system.rows, len(problem.system.breaks) + 1
        # For each input in each segment, and each start: its place among those asked for, or -1 if the reverse
        # sweep does not serve it.
        self._by_input = np.full((segments, problem.system.values.size // segments), -1, np.intc)
        self._by_start = np.full(rows, -1, np.intc)
        self._columns: list[int] = []
        self._mixture = np.zeros(len(self._asked) + 1)  # in the sensitivity that is carried. The last is for -1
        self._place_numbers()
        floors = np.bincount([*atol], [*atol.values()], rows).astype(float) if atol else None
        most_steps = min(most_steps, MAX_STEPS, MAX_OUTPUT_VALUES // record_size(2 * rows))
        self._settings: Settings = rtol, floors, math.inf, most_steps

        def solve(directions: Directions | None) -> Integrator:
            first = problem.system, span[0], span[1], problem.start, _NO_TIMES
            return Integrator(*first, *self._settings, directions, opening=opening, shows_all=True).advance(
                span[1]
            )

        mixed = self._mixture[self._by_input], np.zeros(rows), self._mixture[self._by_start], np.ones(1)
        self._mixed, self._first, self._is_carried = (
            Directions(*mixed),
            problem.start,
            bool(self._mixture.any()),
        )
        run = solve(self._mixed if self._is_carried else None)
        if run.status and self._is_carried:  # the fault may be the sensitivity's alone
            self._is_carried, run = False, solve(None)
        if run.status:
            raise failure(run, problem.guards, None)
        self.dense = PiecewisePolynomial(run.records, len(problem.names), span[1])

    def _place_numbers(self) -> None:
        places: dict[str, dict[int | None, int]] = {}  # of a number that is asked for twice, the last
        for place, (parameter, entry) in enumerate(self._asked):
            places.setdefault(parameter, {})[entry] = place
        for parameter, own in places.items():
            values = self._values_of(parameter, own.keys())
            if values is None:
                continue
            owners = np.full(len(values), -1)
            owners[[entry or 0 for entry in own]] = [*own.values()]
            sizes: Any = max(map(abs, values)) or 1.0
            if parameter == START:
                self._place_starts(owners)
                sizes = np.where(self._start != 0, self._start, sizes)
            else:
                self._place_inputs(parameter, owners)
            self._mixture[owners] = sizes * (1.5 + np.sin(owners * owners))  # uneven, so that none cancel
        self._mixture[-1] = 0

    def _values_of(self, parameter: str, entries: Set[int | None]) -> Sequence[float] | None:
        """All of a parameter's, or None if the reverse sweep does not serve it."""
        value = self._system.values.get(parameter)
        if parameter == START:
            return self._start.tolist()
        rows = self._compiled.rows
        if parameter in self._system.declaration.order_names or any(
            parameter in names_in(tree) for row in rows for tree in row.memory.arguments
        ):
            return None
        if isinstance(value, Table | tuple) and None not in entries:
            return value.values if isinstance(value, Table) else value
        return [value] if isinstance(value, float) and entries == {None} else None

    def _place_starts(self, owners: Indices) -> None:
        """It takes from ``owners`` those that are not served, as does the next."""
        system, rows = self._system, self._compiled.rows
        held = {row.start_of for row in rows}
        held |= {row.name for row in rows if row.memory.form not in (Form.INTEGRAL, Form.CONTINUOUS)}
        for name in system.compartments:
            if name in held or system.declaration.growth:
                owners[system.rows_of(name)] = -1
        self._by_start[: len(owners)] = owners

    def _place_inputs(self, parameter: str, owners: Indices) -> None:
        compiled, equations, value = self._compiled, self._equations, self._system.values[parameter]
        entries: dict[int, Any]  # by column: which it holds, in each segment or in all
        if isinstance(value, Table):
            read = entries_read(parameter, value, equations.breaks)
            entries = {compiled.inputs.index(name): places for name, places in read.items()}
        else:
            first = compiled.columns(parameter).start
            entries = {first + k: k for k in range(len(owners))}
        assert equations.program is not None
        if entries.keys() & {*equations.program.shaping_inputs, *equations.program.switching_inputs}:
            owners[:] = -1
            return
        if self._system.declaration.growth:  # the ages at the start follow from the rates then
            owners[entries_at(value, self._span[0]) if isinstance(value, Table) else slice(None)] = -1
        for column, places in entries.items():
            self._by_input[:, column] = owners[places]
        self._columns += entries

    def gradients(self, terms: Terms) -> FloatArray:
        """With a row for each of the terms' numbers, and a column for each that was asked for."""
        count = int(terms.numbers.max()) + 1
        check_output_size(count * len(self._asked), "ask for fewer gradients")
        gradients = self._backward(terms, count) if self._is_carried else None
        rest = np.arange(len(self._asked)) if gradients is None else np.flatnonzero(self._mixture[:-1] == 0)
        if gradients is None:
            gradients = np.zeros((count, len(self._asked)))
        if len(rest):
            gradients[:, rest] = self._forward(terms, count, rest)
        return gradients

    def _backward(self, terms: Terms, count: int) -> FloatArray | None:
        equations, records, mixture = self._equations, self.dense.records, self._mixture[:-1]
        latest_first = (-terms.times).argsort(kind="stable")
        numbers, rows, times, weights = Terms._make(part[latest_first] for part in terms)
        ranks = np.array([*dict.fromkeys(numbers.tolist())]).argsort()
        read = times, weights, ranks[numbers] * equations.rows + rows
        wanted = len(mixture), self._columns, self._by_input
        found = run_back(equations, records, self._span[0], self._span[1], self._rtol, count, *read, *wanted)
        if found is None:
            return None
        gradients, by_starts = found
        is_start = self._by_start >= 0
        gradients[:, self._by_start[is_start]] = by_starts[:, is_start]
        gradients = gradients[ranks]
        values, carried = self._read_with_mixture(rows, times) * weights
        sizes = np.abs(gradients).dot(mixture) + np.bincount(numbers, np.abs(values))
        errors = np.abs(gradients.dot(mixture) - np.bincount(numbers, carried))
        is_sound = (errors <= _AGREEMENT * max(self._rtol, 1e-12) * sizes) & (sizes < math.inf)
        return gradients if is_sound.all() else None

    def _read_with_mixture(self, rows: Indices, times: FloatArray) -> FloatArray:
        """Rows at times, and their sensitivity in the mixed direction.

        Neither that nor the sweep sees a jump move. So with a switch on the state, differences of solves
        take its place, and the pass is used if they show that nothing jumps.
        """
        equations, (times, columns) = self._equations, np.unique(times, return_inverse=True)
        y: FloatArray = interpolate(self.dense.records, 2 * equations.rows, times).reshape(
            2, equations.rows, -1
        )
        assert equations.program is not None
        if equations.program.switches_on_state:
            y = y[:, : equations.shown].reshape(-1, len(times))
            try:
                fill_differences(y, equations, self._first, self._mixed, self._span, times, self._settings)
            except SolverError:  # the direction leads out of a range
                y[:] = np.nan
        return y.reshape(2, -1, len(times))[:, rows, columns]

    def _forward(self, terms: Terms, count: int, chosen: Indices) -> FloatArray:
        system, asked = self._system, [self._asked[k] for k in chosen]
        labels = {parameter: system.entries(parameter) for parameter in dict(asked)}
        names = tuple(str(Name(name, None if k is None else labels[name][k])) for name, k in asked)
        problem = make_problem(system, self._start, totals=self._added, varied=names, t0=self._span[0])
        assert problem.directions is not None
        times, columns = np.unique(terms.times, return_inverse=True)
        check_output_size((1 + len(names)) * len(problem.names) * len(times), "ask for fewer gradients")
        (t0, t1), settings = self._span, self._settings
        run = Integrator(
            problem.system, t0, t1, problem.start, times, *settings, problem.directions, False
        ).advance(t1)
        if run.status:
            raise failure(run, problem.guards, None)
        fill_differences(run.y, problem.system, problem.start, problem.directions, self._span, times, settings)
        parts = run.y.reshape(-1, len(problem.names), len(times))[1:, terms.rows, columns] * terms.weights
        return np.array([np.bincount(terms.numbers, part, count) for part in parts], float).T
