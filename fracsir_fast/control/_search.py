"""The search for a control: optimise on some knots, add more where they would gain, and repeat."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, lsq_linear, minimize

from .._types import FloatArray
from ..solvers._errors import RateError, SolverError
from ..system._evaluation import read_parameter
from ..system._rates import Steps, Table, knots_of
from ._problem import Checks, ControlProblem, Plan, Precision, Trial
from ._refinement import Survey, halved, least_bends, survey

_MOST_ITERATIONS = 150
_MEMORY = 30  # of L-BFGS-B, in steps
_FAILED = 10.0  # what a failed solve adds to the cost, in its own size
_ACTIVE = 1e-5  # of a limit or a range
FIRST_INTERVALS = 16
MOST_VALUES = 4000  # of all the controls
MOST_LIMITED_VALUES = 600  # with limits, as an iteration of SLSQP takes the cube of that
_MOST_ROUNDS = 60
_MOST_JUMPS = 20  # of the model's own rates, at which the first knots let the controls jump too
# Of the ranges: the constants that are tried first. A round number might lie on a kink of the cost.
_LEVELS = (0, 0.0011, 0.0113, 0.1031, 0.2537, 0.5081, 0.7529, 1)
_NEAR = 0.05  # of a cap: further below, it is not watched unless it comes to be broken
_NO_CHECKS = Checks(np.empty(0, np.intp), np.empty(0))


class Descent:
    """The variables are changes from a first trial, in units that make the cost's curvature about 1.

    ``curvatures`` are by the values of its plan.
    """

    def __init__(self, first: Trial, curvatures: FloatArray, precision: Precision) -> None:
        self._first, self._precision, self._scale = first, precision, precision.scale
        self._units = np.sqrt(self._scale / curvatures).ravel()
        problem, values = first.problem, first.plan.values
        self._low, self._high = ((end - values).ravel() / self._units for end in (problem.low, problem.high))
        self._origin = np.zeros(values.size)
        self._last: tuple[FloatArray, Trial | None] = self._origin, first

    def _trial(self, z: FloatArray) -> Trial | None:
        if not np.array_equal(z, self._last[0]):
            problem, (knots, values) = self._first.problem, self._first.plan
            values = values + (z * self._units).reshape(values.shape)
            near = 1e-12 * (problem.high - problem.low)
            values = np.where(values < problem.low + near, problem.low, values)
            values = np.where(values > problem.high - near, problem.high, values)
            try:
                trial = Trial(problem, Plan(knots, values), self._precision) if np.isfinite(z).all() else None
            except SolverError:
                trial = None
            self._last = z.copy(), trial
        return self._last[1]

    def _within_bounds(self, objective: Callable[[Trial], tuple[float, FloatArray]], accuracy: float) -> Trial:
        best, least = self._first, np.inf

        def evaluate(z: FloatArray) -> tuple[float, FloatArray]:
            nonlocal best, least
            try:
                if (trial := self._trial(z)) is None:
                    return least + _FAILED, self._origin
                value, gradient = objective(trial)
            except SolverError:
                return least + _FAILED, self._origin
            if value < least:
                best, least = trial, value
            return value, gradient.ravel() * self._units

        options: Any = {"ftol": accuracy, "gtol": 0, "maxcor": _MEMORY, "maxfun": 2 * _MOST_ITERATIONS}
        bounds = Bounds(self._low, self._high)
        minimize(evaluate, self._origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return best

    def lower_cost(self, checks: Checks, accuracy: float) -> Trial:
        """Until a step gains less than that share of the cost. It may end over a limit."""
        if len(checks.times):
            return self._within_limits(checks, accuracy)
        first, scale = self._first.cost, self._scale
        return self._within_bounds(
            lambda trial: ((trial.cost - first) / scale, trial.gradient(checks, checks.times) / scale), accuracy
        )

    def meet_limits(self, checks: Checks) -> Trial:
        """Lower the sum of the squared excesses, whatever the cost."""
        size = float(np.sum(np.maximum(_tamed(self._first.excess(checks)), 0) ** 2))

        def objective(trial: Trial) -> tuple[float, FloatArray]:
            excess = np.maximum(trial.excess(checks), 0)
            weights = 2 * _tamed(excess) / (1 + excess) / size
            return float(np.sum(_tamed(excess) ** 2)) / size, trial.gradient(checks, weights, of_cost=0)

        return self._within_bounds(objective, 1e-10)

    def _within_limits(self, checks: Checks, accuracy: float) -> Trial:
        first, best = self._first, self._first
        slopes: dict[bytes, FloatArray] = {}

        def cost(z: FloatArray) -> float:
            trial = self._trial(z)
            return 1e3 * _FAILED if trial is None else (trial.cost - first.cost) / self._scale

        def room(z: FloatArray) -> FloatArray:
            trial = self._trial(z)
            return np.full(len(checks.times), -_FAILED) if trial is None else -_tamed(trial.excess(checks))

        def gradients(z: FloatArray) -> FloatArray:
            nonlocal best
            if z.tobytes() not in slopes:
                best = self._trial(z) or best
                factors = np.append(1 / self._scale, -1 / (1 + np.maximum(best.excess(checks), 0)))
                slopes.clear()
                slopes[z.tobytes()] = best.gradients(checks) * factors[:, None] * self._units
            return slopes[z.tobytes()]

        options: dict[str, Any] = {
            "jac": lambda z: gradients(z)[0].copy(),
            "bounds": Bounds(self._low, self._high),
            "constraints": {"type": "ineq", "fun": room, "jac": lambda z: gradients(z)[1:]},
            "options": {"ftol": accuracy, "maxiter": _MOST_ITERATIONS},
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(cost, self._origin, method="SLSQP", **options)
        return self._trial(found.x) or best


def _tamed(excess: FloatArray) -> FloatArray:
    """An outbreak grows exponentially with too weak a control, so far over a limit its logarithm serves."""
    return np.minimum(excess, 0) + np.log1p(np.maximum(excess, 0))


def multipliers(trial: Trial, checks: Checks, curvatures: FloatArray) -> tuple[Checks, FloatArray]:
    """The checks that bind, and Lagrange's multipliers: those that come nearest to balancing the gradient."""
    binding = checks.select(trial.excess(checks) > -_ACTIVE)
    if not len(binding.times):
        return binding, binding.times
    problem, values = trial.problem, trial.plan.values
    slopes = trial.gradients(binding) / np.sqrt(curvatures).ravel()
    place = ((values - problem.low) / (problem.high - problem.low)).ravel()
    sides = (place > 1 - 1e-9) * 1.0 - (place < 1e-9)
    lengths = np.linalg.norm(slopes[1:], axis=1) + 1e-300
    columns = np.hstack([slopes[1:].T / lengths, np.diag(sides)[:, sides != 0]])
    # The nnls of SciPy 1.13 and 1.14 cycles on nearly parallel columns, such as neighbouring checks give.
    balance = lsq_linear(columns, -slopes[0], (0, np.inf), "bvls", 1e-14)
    return binding, balance.x[: len(lengths)] / lengths


class Outcome(NamedTuple):
    """The best plan found, and why the search fell short, if it did."""

    plan: Plan
    shortfall: str = ""


class Search:
    """It raises ValueError if the limits cannot be met."""

    _survey: Survey  # the latest
    _refusal = ""  # of a control that turns a rate negative

    def __init__(self, problem: ControlProblem, rtol: float) -> None:
        self.problem, self.rtol, self._solve_rtol = problem, rtol, min(max(rtol / 100, 1e-12), 1e-7)
        self._most_knots = (MOST_LIMITED_VALUES if problem.limits else MOST_VALUES) // len(problem.names)
        self.trial = self._first_trial()
        if not problem.bounds.all():
            self.trial.size_zero_limits()
        self._steps = self.trial.steps
        self._least_scale = 1e-6 * self.trial.size or 1e-100  # a cost that falls to 0 has no share of itself
        self._checks = self._regular_checks()

    @property
    def scale(self) -> float:
        return max(self.trial.size, self._least_scale)

    @property
    def _precision(self) -> Precision:
        return Precision(self._solve_rtol, self.scale, self._steps)

    def _first_trial(self) -> Trial:
        """The model's own rates if they vary in time, and otherwise the best of some constants."""
        problem, (t0, t1) = self.problem, self.problem.span
        values, knots = problem.system.values, np.linspace(t0, t1, FIRST_INTERVALS + 1)
        jumps = np.unique([t for rate in values.values() if isinstance(rate, Steps) for t in rate.breaks])
        jumps = jumps[(jumps > t0) & (jumps < t1)]
        extra = [t for name in problem.names if isinstance(values[name], Table) for t in knots_of(values[name])]
        extra = extra if len(extra) * len(problem.names) < MOST_LIMITED_VALUES / 2 else []
        if len(jumps) <= _MOST_JUMPS:
            extra += [*jumps, *(jumps - problem.instant_at(jumps) * (8 if problem.acts_at_once else 1))]
        extra += [t1 - problem.instant_at(t1)] if problem.ends_on_a_value else []
        knots = np.union1d(knots, np.clip(extra, t0, t1))
        knots = knots[np.diff(knots, prepend=-np.inf) > problem.instant_at(knots) / 2]
        knots[-1] = t1
        own = np.array([read_parameter(problem.system, name, knots) for name in problem.names])
        own = np.clip(own, problem.low, problem.high)
        varies = np.ptp(own, axis=1, keepdims=True) > 0
        levels = [np.where(varies, own, problem.low + k * (problem.high - problem.low)) for k in _LEVELS]
        trials, error = [], None
        for level in [own] if varies.all() else [*levels, own]:
            try:
                trials.append(Trial(problem, Plan(knots, level), Precision(self._solve_rtol)))
            except SolverError as failed:
                error = failed
                self._refusal = (
                    f". Within the ranges, {failed}" if isinstance(failed, RateError) else self._refusal
                )
        if not trials:
            assert error is not None
            raise error
        return min(trials, key=lambda trial: (max(_overshoot(trial), 0), trial.cost))

    def _regular_checks(self) -> Checks:
        """Each budget, and each cap at and between the knots."""
        times, checks = halved(self.trial.plan.knots), _NO_CHECKS
        for number, limit in enumerate(self.problem.limits):
            own = times[-1:] if limit.is_budget else times[1:]
            checks = checks.join(Checks(np.full(len(own), number), own))
        return checks

    def _descent(self) -> Descent:
        return Descent(self.trial, self._curvatures(), self._precision)

    def _curvatures(self) -> FloatArray:
        return self._survey.curvatures(self.trial.plan, least_bends(self.trial, self.scale))

    def _watch(self) -> None:
        """Check the limits wherever they are near, and at the peaks that pass them."""
        trial, peaks = self.trial, self.trial.peaks()
        regular = self._regular_checks()
        is_budget = np.array([limit.is_budget for limit in self.problem.limits], bool)[regular.limits]
        kept = self._checks.select(trial.excess(self._checks) > -10 * max(_overshoot(trial), self.rtol))
        near = regular.select(is_budget | (trial.excess(regular) > -_NEAR))
        self._checks = kept.join(near).join(peaks.select(trial.excess(peaks) > self.rtol / 2))

    def _is_within_checks(self) -> bool:
        return bool(self.trial.excess(self._checks).max(initial=0) <= max(self.rtol, 1e-5))

    def _optimize(self, accuracy: float) -> bool:
        """On the present knots. False if they cannot meet the limits."""
        before = self.trial
        self.trial = self._descent().lower_cost(self._checks, accuracy)
        if self._is_within_checks():
            return True
        self.trial = min(before, self.trial, key=lambda trial: trial.excess(self._checks).max())
        if not self._is_within_checks():
            self.trial = self._descent().meet_limits(self._checks)
        if not self._is_within_checks():
            return False
        within, self.trial = self.trial, self._descent().lower_cost(self._checks, accuracy)
        self.trial = self.trial if self._is_within_checks() else within
        return True

    def _move_to(self, knots: FloatArray) -> None:
        self.trial = Trial(self.problem, self.trial.plan.on(knots), self._precision)

    def _halved_where(self, chosen: Any) -> FloatArray:
        knots = self.trial.plan.knots
        is_wide = np.diff(knots) > 1.5 * self.problem.instant_at(knots[1:])
        return np.union1d(knots, halved(knots)[1::2][chosen & is_wide])

    def _settle(self, accuracy: float) -> None:
        """Optimise, with more knots for as long as the limits are unmet and those bring them nearer."""
        unmet = math.inf
        while not self._optimize(accuracy):
            knots, last, unmet = self.trial.plan.knots, unmet, _overshoot(self.trial)
            if unmet > 0.8 * last or 2 * len(knots) > self._most_knots:
                raise ValueError(_unmet(self.trial))
            self._move_to(self._halved_where(True))
            self._watch()

    def run(self) -> Outcome:
        rtol, changes = self.rtol, [math.inf, math.inf]
        error = overshoot = 1.0
        try:
            self._move_to(self.trial.plan.knots)
            self._survey = survey(self.trial, _NO_CHECKS, np.empty(0), self._precision)
            for _ in range(_MOST_ROUNDS):
                before = self.trial.cost
                self._settle(1e-3 * max(rtol, min(error, 1e-2) / 10))
                changes.append(abs(self.trial.cost - before) / self.scale)
                overshoot = _overshoot(self.trial)
                binding, weights = multipliers(self.trial, self._checks, self._curvatures())
                self._survey = survey(self.trial, binding, weights, self._precision)
                error = _error(self._survey.gains.sum() / self.scale, changes, rtol)
                if error <= rtol and overshoot <= rtol:
                    return Outcome(self.trial.plan)
                if error > rtol:
                    gains = self._survey.gains
                    knots = self._halved_where(
                        gains > max(rtol * self.scale / (2 * len(gains)), 1e-3 * gains.max())
                    )
                    if len(knots) > self._most_knots or max(changes[-4:]) < rtol / 100:
                        break
                    self._move_to(knots)
                self._watch()
        except SolverError as failure:
            return Outcome(
                self.trial.plan,
                f"near the best control so far, a solve or its gradient failed at t = {failure.t:.6g}",
            )
        shortfall = f"a limit is passed by {overshoot:.1e} of itself" if overshoot > rtol else ""
        shortfall = shortfall or f"the cost may yet fall by {min(error, 1):.1e} of itself"
        return Outcome(self.trial.plan, shortfall + self._refusal)


def _error(promised: float, changes: list[float], rtol: float) -> float:
    """The share of the cost that is left to gain, from what more knots promise and what the last ones brought.

    Where the cost is linear in a control the promise is of first order, so about the root of the truth. A
    larger one that brings nothing shows that the optimiser is stuck.
    """
    return min(promised, max(2 * changes[-1], changes[-2] / 2)) if promised**2 <= rtol else promised


def _overshoot(trial: Trial) -> float:
    """The most by which a limit is passed, as a share of it."""
    return float(trial.excess(trial.peaks()).max(initial=-math.inf))


def _unmet(trial: Trial) -> str:
    problem, peaks = trial.problem, trial.peaks()
    excess, parts = trial.excess(peaks), []
    for number in np.unique(peaks.limits[excess > 0])[:5]:
        text, is_budget, _, bound = problem.limits[number]
        value = bound + excess[peaks.limits == number].max() * problem.sizes[number]
        what = f"the integral of {text} is" if is_budget else f"{text} reaches"
        parts.append(f"{what} {value:.6g}, over its {'budget' if is_budget else 'cap'} of {bound:.6g}")
    return (
        f"the limits cannot be met by any control that was found. With the nearest, {' and '.join(parts)}. "
        "Raise a limit, or widen the range of a control"
    )
