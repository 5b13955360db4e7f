"""Values and derivatives of some formulas in a solve, at any free numbers p.

Forward sensitivities give the derivatives by any number, and cost most of a solve each. One reverse sweep over
the steps (_core/adjoint.pxd) gives a gradient by all those that shape no memory and move no jump. Its solve
carries a sensitivity along a *mixture* of them. That makes the steps resolve what the numbers would set off,
and it checks the sweep. So it also shows where a switch of the state makes a jump, which the sweep cannot see.
"""

import functools
import itertools
import math
import threading
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .._bindings.function import Fault, Run
from .._bindings.integrator import interpolate
from .._bindings.system import Kernel
from .._checks import MAX_OUTPUT_VALUES, check_output_size
from .._types import FloatArray, Indices
from ..solvers._adaptive import MAX_STEPS
from ..solvers._errors import SolverError, failure
from ..solvers._problem import Directions
from ..solvers._solution import PiecewisePolynomial, record_size
from ..solvers._systems import follow_growth
from ..system._growth import GrowingStart
from ._formulas import NO_FORMULAS, Formulas, sums
from ._layout import Layout

# The fewest numbers whose sensitivities cost more than a sweep: without a tabulated kernel, and with one.
_FEWEST_SWEPT = 6, 20
_TABULATED = Kernel.SYMBOL, Kernel.GAMMA, Kernel.WEIBULL, Kernel.LOGNORMAL, Kernel.MITTAG_LEFFLER
_MAX_IDLE = 4  # runs that are kept with their records
_NO_TIMES = np.empty(0)

Places = tuple[int, ...] | range  # of some free numbers


class Settings(NamedTuple):
    """Of the integrator. ``atol`` is by row, and ``opening`` scales the first step of each segment."""

    rtol: float
    atol: FloatArray | None = None
    max_step: float = math.inf
    max_steps: int = MAX_STEPS
    opening: float = 0


class Terms(NamedTuple):
    """Numbers, counted from 0, that are each a sum of weights times rows at times."""

    numbers: Indices
    rows: Indices
    times: FloatArray
    weights: FloatArray

    def join(self, other: "Terms") -> "Terms":
        parts: list[Any] = [np.concatenate(pair) for pair in zip(self, other, strict=True)]
        return Terms(*parts)


class Prepared:
    """Formulas in the output at ``times`` of a solve up to ``end``. Many threads may use it at once."""

    def __init__(
        self,
        layout: Layout,
        end: float,
        settings: Settings,
        formulas: Formulas = NO_FORMULAS,
        times: FloatArray = _NO_TIMES,
        describe: Callable[[int], tuple[str, float]] | None = None,  # a value: its name and its time
    ) -> None:
        self.layout, self.end, self.settings, self.formulas, self.times = layout, end, settings, formulas, times
        self.everything, self._describe = range(len(layout.free)), describe
        self._idle: dict[tuple[Places, bool | None, float], list[Run]] = {}
        self.steps, self._counting = 0, threading.Lock()  # of all its solves
        declaration = layout.system.declaration
        self._needs_model = bool(declaration.growth or declaration.check)

    @classmethod
    def of_terms(cls, layout: Layout, end: float, settings: Settings, terms: Terms) -> "Prepared":
        """For the numbers that some terms make."""
        times, columns = np.unique(terms.times, return_inverse=True)
        count = int(terms.numbers.max()) + 1
        formulas = sums(terms.rows * len(times) + columns, terms.numbers, terms.weights, count)
        return cls(layout, end, settings, formulas, times)

    def __call__(self, p: Any, forward: Places = (), rtol: float = 0) -> tuple[FloatArray, Exception | None]:
        """For a point, or each row of ``p``: the values, then their derivatives by each number in ``forward``.

        A point that fails gives NaN, and the last such also an error. ``rtol`` may loosen the tolerance.
        """
        idle, run = self.take_run(forward, None, rtol)
        found = self.solve(run, p, forward)
        idle.append(run)
        return found

    def checked(self, p: Any, forward: Places = (), rtol: float = 0) -> FloatArray:
        """As a call does, but a failure is raised."""
        out, error = self(p, forward, rtol)
        if error is not None:
            raise error
        return out

    @functools.cached_property
    def unswept(self) -> Places:
        """The numbers whose part of a gradient comes from forward sensitivities: all, if that is cheaper."""
        is_swept, compiled = self.layout.is_swept, self.layout.problem.compiled
        assert compiled is not None
        is_tabulated = any(row.memory.kernel in _TABULATED for row in compiled.rows)
        if np.count_nonzero(is_swept) - len(self.layout.fractions) < _FEWEST_SWEPT[is_tabulated]:
            return self.everything
        return tuple((~is_swept).nonzero()[0].tolist())

    def vjp(self, p: FloatArray) -> tuple[FloatArray, Callable[[FloatArray], FloatArray]]:
        """The values at a point, and the gradient of their sum with any weights. Each raises a failure."""
        if self.unswept == self.everything:
            out = self.checked(p, self.everything)
            return out[0], out[1:].dot
        solve = Trajectory(self, p, self.unswept)

        def pull(weights: FloatArray) -> FloatArray:
            gradient = solve.pull(weights)
            return self.checked(p, self.everything)[1:].dot(weights) if gradient is None else gradient

        return solve.out[0].copy(), pull

    def start_at(self, p: FloatArray) -> FloatArray:
        """The initial state."""
        idle, run = self.take_run((), None, 0)
        start = self.layout.split(run.lay_out(p))[1]
        idle.append(run)
        return start[: len(self.layout.start.state)]

    def take_run(self, forward: Places, is_mixed: bool | None, rtol: float) -> tuple[list[Run], Run]:
        """An idle or a new run, and the list to give it back to.

        Unless ``is_mixed`` is None it keeps its records. If that is true, it also carries the mixture that a
        reverse sweep needs.
        """
        idle = self._idle.setdefault((forward, is_mixed, rtol), [])
        try:
            return idle, idle.pop()
        except IndexError:
            pass
        layout, formulas = self.layout, self.formulas
        settings = self.settings._replace(rtol=max(rtol, self.settings.rtol))
        rows, swept = layout.problem.system.rows, None
        is_carried = [*map(layout.is_solved_with, forward)] + [True] * bool(is_mixed)
        size = (1 + len(is_carried)) * max(rows * len(self.times), formulas.size)
        check_output_size(size, "ask for fewer numbers, series or times")
        blocks = [count * own for count, own in zip(itertools.accumulate(is_carried), is_carried, strict=True)]
        if is_mixed is not None:
            most = MAX_OUTPUT_VALUES // record_size((1 + sum(is_carried)) * rows)
            settings = settings._replace(max_steps=min(settings.max_steps, most))
        if is_mixed:
            swept, formulas = layout.is_swept.copy(), formulas.latest_first(len(self.times))
            swept[[*forward]] = False
        keeps_records = is_mixed is not None
        return idle, Run(
            layout, formulas, self.times, self.end, settings, forward, blocks, swept, keeps_records
        )

    def solve(self, run: Run, p: Any, forward: Places) -> tuple[FloatArray, Exception | None]:
        """As a call does, on a run that has been taken."""
        before = functools.partial(self._consult_model, forward) if self._needs_model else None
        out, ending = run.solve(p, before)
        with self._counting:
            self.steps += run.steps
        if ending is None:
            return out, None
        status, place, layout = ending["status"], ending["place"], self.layout
        if status == Fault.OUT_OF_RANGE:
            point = np.array(p, float, ndmin=2)[ending["point"]]
            return out, SolverError(layout.why_outside(point, place, ending["bad_value"]), layout.t0)
        if status == Fault.UNREADABLE:
            name, t = self._describe(place) if self._describe else ("the cost", self.end)
            return out, SolverError(f"{name} or its derivative is not finite at t = {t:g}", t)
        if status == Fault.REFUSED:
            return out, run.refusal
        return out, failure(SimpleNamespace(**ending), layout.problem.guards, None)

    def _directions(self, run: Run) -> Directions:
        equations, count = self.layout.problem.system, len(run.units)
        by_inputs = run.by_inputs.reshape(len(equations.breaks) + 1, count, -1)
        return Directions(
            by_inputs, run.by_orders.reshape(count, -1), run.by_starts.reshape(count, -1), run.units
        )

    def _consult_model(self, forward: Places, run: Run, p: FloatArray) -> SolverError | None:
        """What only Python can do: a built-in model's own conditions, and the ages at a growing start."""
        layout = self.layout
        try:
            system = layout.system_at(p)
            if system.declaration.growth:
                assert layout.problem.compiled is not None
                growing = GrowingStart(system.declaration, layout.problem.compiled, layout.t0)
                equations, start = layout.split(run.numbers)
                values = equations.values.reshape(len(equations.breaks) + 1, -1)
                state = start[: len(system.names)]
                values[:, growing.columns], start[growing.rows] = growing.numbers(system, state)
                names = [*layout.names]
                if varied := [names[k] for k in forward if layout.is_solved_with(k)]:
                    follow_growth(growing, system, state, varied, self._directions(run))
        except ValueError as error:
            return SolverError(str(error), layout.t0)
        return None


class Trajectory:
    """One solve with all its steps, from which gradients can be taken. It raises an error if that fails.

    ``out`` has the values, and then their derivatives by the numbers in ``forward``. The sweep serves the other
    numbers that it can, unless ``sweeps`` is false.
    """

    _idle: list[Run] | None = None

    def __init__(
        self, prepared: Prepared, p: FloatArray, forward: Places = (), rtol: float = 0, sweeps: bool = True
    ) -> None:
        self._prepared, self._p, self._is_mixed = prepared, p, sweeps and prepared.layout.has_swept
        while True:
            self._idle, self._run = prepared.take_run(forward, self._is_mixed, rtol)
            self._out, error = prepared.solve(self._run, p, forward)
            if error is None:
                break
            if not self._is_mixed:
                raise error
            self._is_mixed = False  # the fault may be the mixture's alone
        self.out = self._out[: 1 + len(forward)]

    def __del__(self) -> None:
        if self._idle is not None and len(self._idle) < _MAX_IDLE:
            self._idle.append(self._run)

    @functools.cached_property
    def dense(self) -> PiecewisePolynomial:
        """The rows that the problem names, at any times."""
        return PiecewisePolynomial(
            self._run.records, len(self._prepared.layout.problem.names), self._prepared.end
        )

    def pull(self, weights: FloatArray) -> FloatArray | None:
        """The gradient of a weighted sum of the values, or None if the sweep fails.

        All the numbers that it cannot serve must be in ``forward``.
        """
        return self._run.pull(self._out, weights)

    def gradients(self, terms: Terms) -> FloatArray:
        """By all the free numbers, with a row for each of the terms' numbers. None may be in ``forward``."""
        prepared, count = self._prepared, int(terms.numbers.max()) + 1
        check_output_size(count * len(self._p), "ask for fewer gradients")
        gradients = self._sweep(terms) if self._is_mixed else None
        rest = np.flatnonzero(~prepared.layout.is_swept)
        if gradients is None:
            gradients, rest = np.zeros((count, len(self._p))), np.arange(len(self._p))
        if len(rest):
            again = Prepared.of_terms(prepared.layout, prepared.end, prepared.settings, terms)
            gradients[:, rest] = again.checked(self._p, tuple(rest.tolist()))[1:].T
        return gradients

    def _sweep(self, terms: Terms) -> FloatArray | None:
        equations = self._prepared.layout.problem.system
        latest_first = (-terms.times).argsort(kind="stable")
        numbers, rows, times, weights = Terms._make(part[latest_first] for part in terms)
        order = np.array([*dict.fromkeys(numbers.tolist())])  # the sweep counts them as it meets them
        ranks, (unique, columns) = order.argsort(), np.unique(times, return_inverse=True)
        y = interpolate(self.dense.records, 2 * equations.rows, unique).reshape(2, equations.rows, -1)
        values, changes = y[:, rows, columns] * weights
        along: Any = np.bincount(numbers, changes)
        sizes = np.bincount(numbers, np.abs(values))
        found = self._run.sweep(
            times, weights, ranks[numbers] * equations.rows + rows, along[order], sizes[order]
        )
        return None if found is None else found[ranks]
