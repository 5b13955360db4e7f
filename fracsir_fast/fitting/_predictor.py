"""From the free numbers to the expected observations and their derivatives.

`Predictor` solves the model with forward sensitivities, which cost a solve for each free number. For a search
in many numbers, `KeptSlopes` reuses the last Jacobian for the curvature, and takes the gradient, which alone
decides where the search ends, from the adjoint.
"""

import dataclasses
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._bindings.adjoint import run_back
from .._bindings.integrator import Integrator
from .._bindings.system import CompiledSystem, Form
from .._checks import brief, check_output_size
from .._types import FloatArray
from ..expressions._compiler import Dual, Formula
from ..expressions._trees import names_in
from ..solvers._differences import fill_differences
from ..solvers._errors import SolverError, failure
from ..solvers._problem import ADAPTIVE, Directions
from ..solvers._systems import follow_growth, make_problem, program_for
from ..system._evaluation import just_after
from ..system._groups import GroupedNames
from ..system._growth import GrowingStart
from ..system._names import split_name, summed
from ..system._rates import Table
from ..system._system import system_of
from ._observed import Quantity, days_of, row_of, with_delays
from ._setup import Setup, plain_numbers

# A search may stray where a solve takes very long. Such a point counts as failed after this many steps,
# and some more for each output time and each jump.
STEPS = 10_000

Indices = NDArray[np.intp]
Request = tuple[Quantity, FloatArray, FloatArray]  # with its times, and the time before each

FEWEST_KNOTS = 40  # from which this is quicker
# The same with a stay or a delay, whose pass back is dear, and in a search with no dispersion to settle.
FEWEST_IF_DEAR = 100
_QUICK_FORMS = Form.INTEGRAL, Form.CONTINUOUS
_AGREEMENT = 1e-2  # of the pass back with a Jacobian, whose solve may be loose
_MAX_GROWTH = 1e3  # of an expected value, up to which its slopes are taken to grow with it

Gradient = Callable[[FloatArray], FloatArray]  # of the sum of the expected values times some weights


class _Reading(NamedTuple):
    """Where a quantity's names are found in the solver's output."""

    formula: Formula
    t: FloatArray
    # A name, its row or those to sum, its columns, and the columns to subtract.
    rows: list[tuple[str, int | slice, Indices, Indices | None]]
    part: slice


def _lines(reading: _Reading, blocks: FloatArray) -> Iterator[tuple[str, FloatArray]]:
    """Each name of a quantity, with its values in each block."""
    for name, row, columns, since in reading.rows:
        curves = blocks[:, row] if isinstance(row, int) else blocks[:, row].sum(axis=1)
        lines = curves.take(columns, axis=1)
        if since is not None:
            lines -= curves.take(since, axis=1)
        yield name, lines


def _knot_places(setup: Setup) -> Indices:
    """The places of the free numbers that are values of a `Linear` or `Steps` rate."""
    values = system_of(setup.model).values
    return np.flatnonzero([isinstance(values.get(split_name(name).parameter), Table) for name in setup.names])


class Predictor:
    """A model's problem, made once. Each call only refills its numbers, and raises SolverError if it fails."""

    def __init__(self, setup: Setup, requests: Sequence[Request], steps: int = STEPS) -> None:
        self._setup, self._requests, self.knots = setup, requests, _knot_places(setup)
        self.steps, self._counting = 0, threading.Lock()  # of all its solves
        model, names = setup.model, setup.names
        flows = tuple({count.flow: 0 for quantity, _, _ in requests for count in quantity.counts.values()})
        named = {name for quantity, _, _ in requests for name in names_in(quantity.tree)}
        named = {summed(name) or split_name(name).parameter for name in named}
        flows += tuple(name for name in system_of(model).declaration.definitions if name in named)
        varied = tuple(name for name in names if name not in setup.fractions)
        problem = make_problem(
            system_of(model), setup.start.state, setup.breakpoints, totals=flows, varied=varied, t0=setup.t0
        )
        self._growing = GrowingStart(
            system_of(model).declaration, program_for(system_of(model), ADAPTIVE, flows), setup.t0
        )
        self._problem, system = problem, problem.system
        values = system.values.reshape(len(system.breaks) + 1, -1)

        # Each free number is written wherever its direction is 1.
        self._inputs = np.zeros((len(values), len(names), values.shape[1]))
        self._orders, self._starts = np.zeros((2, len(names), len(problem.start)))
        if problem.directions is not None:
            own = [names.index(name) for name in varied]
            self._inputs[:, own], self._orders[own], self._starts[own], _ = problem.directions
        self._fixed_inputs = values * (1 - self._inputs.sum(axis=1))
        self._fixed_orders = system.orders * (1 - self._orders.sum(axis=0))
        self._fixed_starts = problem.start * (1 - self._starts.sum(axis=0))
        self._least_sizes = np.array([1e-3 * unknown.typical for unknown in setup.unknowns])

        numbers = plain_numbers(model, setup.fractions)
        self._locate(requests, {"t", *numbers, *names})
        self._start_formulas = {
            name: Formula(tree, {*numbers, *names, *model.compartments}, model.compartments)
            for name, (_, tree) in setup.start.formulas.items()
        }
        check_output_size((1 + len(names)) * max(len(problem.names) * len(self._times), self.size), "use less")
        self._most_steps = steps + 20 * len(self._times) + 200 * len(system.breaks)
        self._most_steps += int(min(2 * (self._times[-1] - setup.t0) / setup.max_step, 1e6))
        self._seeds = np.eye(len(names))[:, :, None]
        trees = [
            *(quantity.tree for quantity, _, _ in requests),
            *(f[1] for f in setup.start.formulas.values()),
        ]
        used = {name for tree in trees for name in names_in(tree)}
        self._constants = {name: (np.float64(numbers[name]), 0.0) for name in used & numbers.keys()}
        self._used_unknowns = [(name, k) for k, name in enumerate(names) if name in used]

    def _locate(self, requests: Sequence[Request], numbers: set[str]) -> None:
        t0, names = self._setup.t0, self._problem.names
        shown = names.wholes if isinstance(names, GroupedNames) else names
        definitions = system_of(self._setup.model).declaration.definitions.keys()
        since = [
            {
                name: np.maximum(previous if count.period is None else t - count.period, t0)
                for name, count in quantity.counts.items()
                if count.new
            }
            for quantity, t, previous in requests
        ]
        wanted = [t for _, t, _ in requests] + [times for starts in since for times in starts.values()]
        times = np.unique(np.concatenate(wanted))
        self._end = times[-1] if times[-1] > t0 else self._setup.end
        if not definitions.isdisjoint(shown):
            times = np.union1d(times, just_after(times, self._end))
        self._times = times
        self._readings: list[_Reading] = []
        self.size = 0
        for (quantity, t, _), starts in zip(requests, since, strict=True):
            wholes = {name: summed(name) or split_name(name).parameter for name in names_in(quantity.tree)}
            sources = {name: whole for name, whole in wholes.items() if whole in shown}
            sources |= {
                name: quantity.counts[whole].flow for name, whole in wholes.items() if whole in quantity.counts
            }
            rows = [
                (
                    name,
                    self._rows(name, source),
                    times.searchsorted(just_after(t, self._end) if source in definitions else t),
                    times.searchsorted(starts[wholes[name]]) if wholes[name] in starts else None,
                )
                for name, source in sources.items()
            ]
            part = slice(self.size, self.size + len(t))
            people = [name for name, source in sources.items() if source not in definitions]
            formula = Formula(quantity.tree, numbers.union(sources), people)
            self._readings.append(_Reading(formula, t, rows, part))
            self.size = part.stop

    def _rows(self, name: str, source: str) -> int | slice:
        """Of a compartment, a total or a definition: its row, that of the group in the name, or all to sum."""
        if not isinstance(names := self._problem.names, GroupedNames):
            return names.index(source)
        rows = names.block(source)
        return rows if summed(name) else rows.start + names.groups.place(split_name(name).entry, name)

    def __call__(self, x: FloatArray, derivatives: bool = True, rtol: float = 0) -> FloatArray:
        """A row of expected values, followed if asked by a row of derivatives for each free number."""
        return self._read(
            self._parameters(x, derivatives), self._solve(x, slice(None) if derivatives else None, rtol)[0]
        )

    @functools.cached_property
    def _owners(self) -> Indices:
        """Which free number each input is in each segment, or -1."""
        return np.where(self._inputs.any(axis=1), self._inputs.argmax(axis=1), -1)

    def pull_back(
        self, x: FloatArray, forward: Indices, rtol: float = 0
    ) -> tuple[FloatArray, Callable[[FloatArray], FloatArray]]:
        """What a call returns, and a function that gives the gradient of the values' sum with any weights.

        Of the rows of derivatives only those of the numbers in ``forward`` are whole. The gradient costs a few
        solves. It is wrong by any other number that shapes a memory or moves a jump: the caller must check.
        """
        solved, system, records = self._solve(x, forward if len(forward) else None, rtol, keeps_records=True)
        blocks, known = np.zeros((1 + len(x), *solved.shape[1:])), self._parameters(x, True)
        blocks[np.append(0, 1 + forward)] = solved
        out, (rows, columns, observations, slopes) = self._read(known, blocks), self._terms(x, solved[:1])
        is_served = np.ones(len(x), bool)
        is_served[forward] = False
        owners = np.where(is_served[self._owners], self._owners, -1)
        wanted = len(x), np.flatnonzero((owners >= 0).any(axis=0)), owners
        t0, tolerance = self._setup.t0, max(rtol, self._setup.rtol)

        def gradient_of(weights: FloatArray) -> FloatArray:
            read = self._times[columns], slopes * weights[observations], rows
            found = run_back(system, records, t0, self._end, tolerance, 1, *read, *wanted)
            if found is None:
                raise SolverError("the system is too stiff for a pass back over its steps", t0)
            return out[1:] @ weights + found[0][0] + is_served * (self.initial_state(x)[1] @ found[1][0])

        return out.copy(), gradient_of

    def _terms(self, x: FloatArray, block: FloatArray) -> list[Any]:
        """Each row and column of the solver's output that an observation reads, latest first, and its slope."""
        known, terms = self._parameters(x, False), []
        for reading in self._readings:
            count, observations = len(reading.rows), np.arange(reading.part.start, reading.part.stop)
            seeds = np.eye(count)[:, :, None]
            lines = zip(_lines(reading, block), seeds, strict=True)
            known |= {"t": (reading.t, 0.0)} | {name: (line[0], seed) for (name, line), seed in lines}
            slopes = reading.formula(known, len(reading.t), count)[1] + np.zeros((count, len(reading.t)))
            for (_, rows, columns, since), slope in zip(reading.rows, slopes, strict=True):
                for row in np.atleast_1d(np.arange(block.shape[1])[rows]):
                    terms.append((np.full(len(columns), row), columns, observations, slope))
                    terms += [] if since is None else [(terms[-1][0], since, observations, -slope)]
        parts = [np.concatenate(part) for part in zip(*terms, strict=True)]
        order = np.argsort(-parts[1])
        return [part[order] for part in parts]

    def _solve(
        self, x: FloatArray, chosen: Indices | slice | None, rtol: float, keeps_records: bool = False
    ) -> tuple[FloatArray, CompiledSystem, FloatArray]:
        """The rows, then their derivatives by the chosen numbers; and the equations and any records."""
        setup, problem = self._setup, self._problem
        start, start_slopes = self.initial_state(x)
        equations = problem.system
        assert equations.program is not None
        orders, values = self._fixed_orders + x.dot(self._orders), self._fixed_inputs + x.dot(self._inputs)
        directions = None
        if chosen is not None:
            units = 1 / np.hypot(x, self._least_sizes)
            directions = Directions(self._inputs, self._orders, start_slopes, units)
        if system_of(setup.model).declaration.conditions:
            directions = self._follow_stays(x, values, start, directions)
        if directions is not None and isinstance(chosen, np.ndarray):
            directions = Directions(directions.inputs[:, chosen], *(part[chosen] for part in directions[1:]))
        system = CompiledSystem.from_program(
            equations.program, orders, values, equations.breaks, equations.callables, equations.symbols
        )
        span, settings = (setup.t0, self._end), (max(rtol, setup.rtol), None, setup.max_step, self._most_steps)
        given = system, setup.t0, self._end, start, self._times
        run = Integrator(*given, *settings, directions, keeps_records, 0, keeps_records).advance(self._end)
        with self._counting:
            self.steps += run.steps
        if run.status != 0:
            raise failure(run, problem.guards, None)
        y, shape = run.y, (-1, len(problem.names), len(self._times))
        if keeps_records:  # the auxiliary rows are there too
            y = y.reshape(-1, system.rows, shape[2])[:, : shape[1]].reshape(-1, shape[2])
        if directions is not None:
            fill_differences(y, system, start, directions, span, self._times, settings)
        return y.reshape(shape), system, run.records

    def _read(self, known: dict[str, Dual], blocks: FloatArray) -> FloatArray:
        out = np.empty((len(blocks), self.size))
        for reading in self._readings:
            known["t"] = reading.t, 0.0
            for name, lines in _lines(reading, blocks):
                known[name] = lines[0], lines[1:]
            out[0, reading.part], out[1:, reading.part] = reading.formula(known, len(reading.t), len(out) - 1)
        if not np.isfinite(out).all():
            raise self._not_finite(out)
        return out

    def _follow_stays(
        self, x: FloatArray, values: FloatArray, start: FloatArray, directions: Directions | None
    ) -> Directions | None:
        """Check the shares and the laws, and put the ages at the start into ``values`` and ``start``."""
        setup, growing = self._setup, self._growing
        try:
            system = system_of(setup.model_at(x))
            if growing.columns:
                state = start[: len(system.names)]
                values[:, growing.columns], start[growing.rows] = growing.numbers(system, state)
                if directions is not None:
                    directions = Directions(*(part.copy() for part in directions))
                    follow_growth(growing, system, state, setup.names, directions)
        except ValueError as error:
            raise SolverError(str(error), setup.t0) from None
        return directions

    def _parameters(self, x: FloatArray, derivatives: bool) -> dict[str, Dual]:
        known: dict[str, Dual] = dict(self._constants)
        for name, k in self._used_unknowns:
            known[name] = x[k], self._seeds[k] if derivatives else 0.0
        return known

    def initial_state(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The start of every row, and its derivatives."""
        start, slopes = self._fixed_starts + x.dot(self._starts), self._starts
        if not self._setup.start.formulas:
            return start, slopes
        compartments, slopes = self._setup.model.compartments, slopes.copy()
        known = self._parameters(x, True)
        known |= {name: (start[row], slopes[:, row, None]) for row, name in enumerate(compartments)}
        for name, (text, _) in self._setup.start.formulas.items():
            row = compartments.index(name)
            start[row, None], slopes[:, row, None] = self._start_formulas[name](known, 1, len(x))
            if not 0 <= start[row] < np.inf:
                raise SolverError(f"y0[{name}] = {brief(text)} is {start[row]:g}", self._setup.t0)
            if not np.isfinite(slopes).all():
                raise SolverError(f"y0[{name}] = {brief(text)} has no finite derivative", self._setup.t0)
        return start, slopes

    def _not_finite(self, out: FloatArray) -> SolverError:
        column = int(np.argmin(np.isfinite(out).all(axis=0)))
        place = next(k for k, reading in enumerate(self._readings) if column < reading.part.stop)
        quantity, times, _ = self._requests[place]
        when = times[column - self._readings[place].part.start]
        return SolverError(
            f"series {brief(quantity.text)} or its derivative is not finite at t = {when:g}", when
        )


def predictor_for(setup: Setup, requests: Sequence[Request], steps: int = STEPS) -> Predictor:
    """The predictor of some quantities as they are observed."""
    model = with_delays(setup.model, (c for quantity, _, _ in requests for c in quantity.counts.values()))
    if model is not setup.model:
        setup = dataclasses.replace(setup, model=model)
        requests = [
            (one._replace(counts={k: c._replace(flow=row_of(c)) for k, c in one.counts.items()}), t, previous)
            for one, t, previous in requests
        ]
    return (Predictor if setup.week is None else _Weekly)(setup, requests, steps)


class _Weekly(Predictor):
    """The six free factors are the last numbers, and the solver never sees them."""

    def __init__(self, setup: Setup, requests: Sequence[Request], steps: int) -> None:
        assert setup.week is not None
        super().__init__(setup.without_week(), requests, steps)
        self._week = week = setup.week
        # An eighth day, with the factor 1, is for the series without the pattern.
        days = [days_of(t) if one.text in week.series else np.full(len(t), 7) for one, t, _ in requests]
        self._days = np.concatenate(days)
        self._factor_slopes = np.column_stack([week.jacobian, np.zeros(6)])[:, self._days]

    def __call__(self, x: FloatArray, derivatives: bool = True, rtol: float = 0) -> FloatArray:
        plain = super().__call__(x[:-6], derivatives, rtol)
        reported = plain * np.append(self._week.factors(x[-6:]), 1)[self._days]
        return np.vstack([reported, self._factor_slopes * plain[0]]) if derivatives else reported

    def pull_back(
        self, x: FloatArray, forward: Indices, rtol: float = 0
    ) -> tuple[FloatArray, Callable[[FloatArray], FloatArray]]:
        plain, gradient_of = super().pull_back(x[:-6], forward[forward < len(x) - 6], rtol)
        factors = np.append(self._week.factors(x[-6:]), 1)[self._days]
        by_factors = self._factor_slopes * plain[0]
        return np.vstack([plain * factors, by_factors]), lambda w: np.append(
            gradient_of(w * factors), by_factors @ w
        )

    def initial_state(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return super().initial_state(x[: len(self._setup.unknowns)])


class KeptSlopes:
    """The Jacobian that searches of one model and one set of times hand on. It is for one thread."""

    def __init__(self, fewest: int) -> None:
        self._fewest = fewest
        self._x, self._expected, self._rtol = np.empty(0), np.empty(0), 0.0
        self._forward: Indices | None = None  # the numbers that need their sensitivities, such as an order

    @staticmethod
    def if_quicker(setup: Setup, *, for_refits: bool = False) -> "KeptSlopes | None":
        """None with few knots, or with no penalty: then valleys are flat, and the curvature changes fast."""
        if not setup.smooth or (for_refits and setup.loss == "squares"):  # whose draws move the troughs far
            return None
        is_dear = (
            (setup.loss == "poisson" and not for_refits)
            or any(count.delay is not None for one in setup.series for count in one.quantity.counts.values())
            or any(row.memory.form not in _QUICK_FORMS for row in system_of(setup.model).declaration.rows)
        )
        fewest = FEWEST_IF_DEAR if is_dear else FEWEST_KNOTS
        return KeptSlopes(fewest) if len(_knot_places(setup)) >= fewest else None

    def start_from(self, predict: Predictor, x: FloatArray, expected: FloatArray) -> None:
        """Keep what the predictor has returned at its full accuracy. Copies can then search side by side."""
        self._x, self._expected, self._rtol = x, expected, 0.0
        with np.errstate(all="ignore"):
            self._forward = self._not_served(predict)

    def predict(
        self, predict: Predictor, x: FloatArray, rtol: float, exact: bool
    ) -> tuple[FloatArray, Gradient | None]:
        """What the predictor returns. If a gradient comes with it, the derivatives are only estimates."""
        if len(self._x):
            if rtol >= self._rtol and np.allclose(x, self._x, rtol=1e-14, atol=0):
                return self._expected, None
            if self._forward is None:
                self._forward = self._not_served(predict)
            if not exact and len(x) - len(self._forward) >= self._fewest:
                expected, gradient_of = predict.pull_back(x, self._forward, rtol)
                # The logarithm of a count is nearly linear in the rates.
                growth = expected[0] / self._expected[0]
                growth[~((growth > 1 / _MAX_GROWTH) & (growth < _MAX_GROWTH))] = 1
                rows = 1 + np.delete(np.arange(len(x)), self._forward)
                expected[rows] = self._expected[rows] * growth
                return expected, gradient_of
        self._x, self._expected, self._rtol = x, predict(x, rtol=rtol), rtol
        return self._expected, None

    def _not_served(self, predict: Predictor) -> Indices:
        """All but the knots by which the pass back agrees with the Jacobian.

        The slopes by another number, such as an initial value, change too fast to be kept.
        """
        slopes = self._expected[1:]
        sizes = np.abs(self._expected[0])
        weights = np.random.default_rng(0).normal(size=len(sizes)) / (sizes + 1e-3 * sizes.max())
        errors = np.full(len(slopes), np.inf)
        with suppress(SolverError):
            errors = predict.pull_back(self._x, np.arange(0), self._rtol)[1](weights) - slopes @ weights
        agrees = np.abs(errors) <= _AGREEMENT * np.linalg.norm(slopes * weights, axis=1)
        return np.setdiff1d(np.arange(len(slopes)), predict.knots[agrees[predict.knots]])
