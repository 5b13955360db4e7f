"""The search for a control: optimise on some knots with SciPy, add more where they would gain, and repeat."""

import functools
import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import Bounds, lsq_linear, minimize

from .._types import FloatArray
from ..solvers._errors import RateError, SolverError
from ..system._evaluation import read_parameter
from ..system._rates import Steps, Table, knots_of
from ._problem import Constraints, ControlProblem, Plan, Precision, Trial
from ._refinement import ErrorEstimate, estimate_error, halved, min_hessians

_MAX_ITERATIONS = 150
_MEMORY = 30  # of L-BFGS-B, in steps
_FAILED = 10.0  # the penalty for a failed solve, in units of the cost
_ACTIVE = 1e-5  # a constraint is active if it is met with less relative room than this
FIRST_INTERVALS = 16
MAX_VALUES = 4000  # of all the controls
MAX_LIMITED_VALUES = 600  # with limits, as an iteration of SLSQP takes the cube of that
_MAX_ROUNDS = 60
_MAX_JUMPS = 20  # of the model's own rates, at which the first knots let the controls jump too
# The constant controls that are tried first, as shares of the ranges. Round ones might lie on a kink.
_LEVELS = (0, 0.0011, 0.0113, 0.1031, 0.2537, 0.5081, 0.7529, 1)
_NEAR = 0.05  # a cap is imposed only where the state comes within this share of it


class Subproblem:
    """The nonlinear program on fixed knots: L-BFGS-B solves it, or SLSQP if there are constraints.

    Its variables are changes from a first trial, scaled by ``curvatures`` so that the Hessian's diagonal is 1.
    """

    def __init__(self, first: Trial, curvatures: FloatArray, precision: Precision) -> None:
        self._first, self._precision, self._scale = first, precision, precision.scale
        self._units = np.sqrt(self._scale / curvatures).ravel()
        problem, values = first.problem, first.plan.values
        self._bounds = Bounds(*((end - values).ravel() / self._units for end in (problem.low, problem.high)))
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
            with suppress(SolverError):
                if trial := self._trial(z):
                    value, gradient = objective(trial)
                    if value < least:
                        best, least = trial, value
                    return value, gradient.ravel() * self._units
            return least + _FAILED, self._origin

        options: Any = {"ftol": accuracy, "gtol": 0, "maxcor": _MEMORY, "maxfun": 2 * _MAX_ITERATIONS}
        minimize(evaluate, self._origin, jac=True, method="L-BFGS-B", bounds=self._bounds, options=options)
        return best

    def lower_cost(self, constraints: Constraints, accuracy: float) -> Trial:
        """Minimise until a step gains less than that share of the cost. The result may be infeasible."""
        if len(constraints.times):
            return self._within_limits(constraints, accuracy)

        def objective(trial: Trial) -> tuple[float, FloatArray]:
            return self._change(trial), trial.gradient(constraints, np.empty(0)) / self._scale

        return self._within_bounds(objective, accuracy)

    def _change(self, trial: Trial) -> float:
        return (trial.cost - self._first.cost) / self._scale

    def meet_limits(self, constraints: Constraints) -> Trial:
        """Restore feasibility: minimise the squares of the violations' logarithms, whatever the cost."""
        size = float(np.sum(np.log1p(np.maximum(self._first.violation(constraints), 0)) ** 2))

        def objective(trial: Trial) -> tuple[float, FloatArray]:
            violation = np.maximum(trial.violation(constraints), 0)
            logs = np.log1p(violation)
            weights = 2 * logs / (1 + violation) / size
            return float(np.sum(logs**2)) / size, trial.gradient(constraints, weights, of_cost=0)

        return self._within_bounds(objective, 1e-10)

    def _within_limits(self, constraints: Constraints, accuracy: float) -> Trial:
        best = self._first

        def cost(z: FloatArray) -> float:
            return self._change(trial) if (trial := self._trial(z)) else 1e3 * _FAILED

        def room(z: FloatArray) -> FloatArray:
            """An outbreak grows exponentially with too weak a control, so over a limit this is a logarithm."""
            if (trial := self._trial(z)) is None:
                return np.full(len(constraints.times), -_FAILED)
            violation = trial.violation(constraints)
            return -np.minimum(violation, 0) - np.log1p(np.maximum(violation, 0))

        @functools.lru_cache(maxsize=1)
        def gradients_of(trial: Trial) -> FloatArray:
            factors = np.append(1 / self._scale, -1 / (1 + np.maximum(trial.violation(constraints), 0)))
            return trial.gradients(constraints) * factors[:, None] * self._units

        def gradients(z: FloatArray) -> FloatArray:
            nonlocal best
            return gradients_of(best := self._trial(z) or best)

        options: dict[str, Any] = {
            "jac": lambda z: gradients(z)[0].copy(),
            "bounds": self._bounds,
            "constraints": {"type": "ineq", "fun": room, "jac": lambda z: gradients(z)[1:]},
            "options": {"ftol": accuracy, "maxiter": _MAX_ITERATIONS},
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(cost, self._origin, method="SLSQP", **options)
        return self._trial(found.x) or best


def multipliers(
    trial: Trial, constraints: Constraints, curvatures: FloatArray
) -> tuple[Constraints, FloatArray]:
    """The active constraints, and least-squares estimates of their Lagrange multipliers."""
    active = constraints.select(trial.violation(constraints) > -_ACTIVE)
    if not len(active.times):
        return active, active.times
    problem, values = trial.problem, trial.plan.values
    derivatives = trial.gradients(active) / np.sqrt(curvatures).ravel()
    place = ((values - problem.low) / (problem.high - problem.low)).ravel()
    sides = (place > 1 - 1e-9) * 1.0 - (place < 1e-9)
    lengths = np.linalg.norm(derivatives[1:], axis=1) + 1e-300
    columns = np.hstack([derivatives[1:].T / lengths, np.diag(sides)[:, sides != 0]])
    # The nnls of SciPy 1.13 and 1.14 cycles on nearly parallel columns, such as neighbouring checks give.
    balance = lsq_linear(columns, -derivatives[0], (0, np.inf), "bvls", 1e-14)
    return active, balance.x[: len(lengths)] / lengths


class Search:
    """The loop over meshes. It raises ValueError if the limits cannot be met."""

    _estimate: ErrorEstimate  # the latest
    _refusal = ""  # for the message, if some control in the ranges turns a rate negative

    def __init__(self, problem: ControlProblem, rtol: float) -> None:
        self.problem, self.rtol, self._solve_rtol = problem, rtol, min(max(rtol / 100, 1e-12), 1e-7)
        self._max_knots = (MAX_LIMITED_VALUES if problem.limits else MAX_VALUES) // len(problem.names)
        self.trial = self._first_trial()
        if not problem.bounds.all():
            self.trial.size_zero_limits()
        self._steps = self.trial.steps
        self._min_scale = 1e-6 * self.trial.size or 1e-100  # a floor, for a cost that falls to 0
        self._constraints = self._regular_constraints()

    @property
    def scale(self) -> float:
        return max(self.trial.size, self._min_scale)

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
        extra = extra if len(extra) * len(problem.names) < MAX_LIMITED_VALUES / 2 else []
        if len(jumps) <= _MAX_JUMPS:
            extra += [*jumps, *(jumps - problem.jump_width(jumps) * (8 if problem.acts_at_once else 1))]
        extra += [t1 - problem.jump_width(t1)] if problem.ends_on_a_value else []
        knots = np.union1d(knots, np.clip(extra, t0, t1))
        knots = knots[np.diff(knots, prepend=-np.inf) > problem.jump_width(knots) / 2]
        knots[-1] = t1
        own = np.array([read_parameter(problem.system, name, knots) for name in problem.names])
        own = np.clip(own, problem.low, problem.high)
        varies = np.ptp(own, axis=1, keepdims=True) > 0
        levels = [np.where(varies, own, problem.low + k * (problem.high - problem.low)) for k in _LEVELS]
        trials, failures = [], []
        for level in [own] if varies.all() else [*levels, own]:
            try:
                trials.append(Trial(problem, Plan(knots, level), Precision(self._solve_rtol)))
            except SolverError as failure:
                failures.append(failure)
                if isinstance(failure, RateError):
                    self._refusal = f". Within the ranges, {failure}"
        if not trials:
            raise failures[-1]
        return min(trials, key=lambda trial: (max(_max_violation(trial), 0), trial.cost))

    def _regular_constraints(self) -> Constraints:
        """Each budget, and each cap at and between the knots."""
        return self.problem.constraints(lambda limit: halved(self.trial.plan.knots)[1:])

    def _subproblem(self) -> Subproblem:
        return Subproblem(self.trial, self._curvatures(), self._precision)

    def _curvatures(self) -> FloatArray:
        return self._estimate.curvatures(self.trial.plan, min_hessians(self.trial, self.scale))

    def _update_constraints(self) -> None:
        """Impose the limits wherever they are nearly active, and at the peaks that violate them."""
        trial, peaks = self.trial, self.trial.peaks()
        regular = self._regular_constraints()
        kept = self._constraints.select(
            trial.violation(self._constraints) > -10 * max(_max_violation(trial), self.rtol)
        )
        near = regular.select(self.problem.is_budget[regular.limits] | (trial.violation(regular) > -_NEAR))
        self._constraints = kept.join(near).join(peaks.select(trial.violation(peaks) > self.rtol / 2))

    def _is_feasible(self) -> bool:
        return bool(self.trial.violation(self._constraints).max(initial=0) <= max(self.rtol, 1e-5))

    def _optimize(self, accuracy: float) -> bool:
        """On the present knots. False if they cannot meet the limits."""
        before = self.trial
        self.trial = self._subproblem().lower_cost(self._constraints, accuracy)
        if self._is_feasible():
            return True
        self.trial = min(before, self.trial, key=lambda trial: trial.violation(self._constraints).max())
        if not self._is_feasible():
            self.trial = self._subproblem().meet_limits(self._constraints)
        if not self._is_feasible():
            return False
        within, self.trial = self.trial, self._subproblem().lower_cost(self._constraints, accuracy)
        self.trial = self.trial if self._is_feasible() else within
        return True

    def _move_to(self, knots: FloatArray) -> None:
        self.trial = Trial(self.problem, self.trial.plan.on(knots), self._precision)

    def _halved_where(self, chosen: Any) -> FloatArray:
        knots = self.trial.plan.knots
        is_wide = np.diff(knots) > 1.5 * self.problem.jump_width(knots[1:])
        return np.union1d(knots, halved(knots)[1::2][chosen & is_wide])

    def _optimize_until_feasible(self, accuracy: float) -> None:
        """Optimise, with more knots for as long as the limits are unmet and those bring them nearer."""
        unmet = math.inf
        while not self._optimize(accuracy):
            knots, last, unmet = self.trial.plan.knots, unmet, _max_violation(self.trial)
            if unmet > 0.8 * last or 2 * len(knots) > self._max_knots:
                raise ValueError(_unmet(self.trial))
            self._move_to(self._halved_where(True))
            self._update_constraints()

    def run(self) -> tuple[Plan, str]:
        """The best plan found, and why the search fell short, if it did."""
        rtol, changes = self.rtol, [math.inf, math.inf]
        error = violation = 1.0
        try:
            self._move_to(self.trial.plan.knots)
            self._estimate = estimate_error(
                self.trial, self._constraints.select([]), np.empty(0), self._precision
            )
            for _ in range(_MAX_ROUNDS):
                before = self.trial.cost
                self._optimize_until_feasible(1e-3 * max(rtol, min(error, 1e-2) / 10))
                changes.append(abs(self.trial.cost - before) / self.scale)
                violation = _max_violation(self.trial)
                active, weights = multipliers(self.trial, self._constraints, self._curvatures())
                self._estimate = estimate_error(self.trial, active, weights, self._precision)
                error = _error(self._estimate.gains.sum() / self.scale, changes, rtol)
                if error <= rtol and violation <= rtol:
                    return self.trial.plan, ""
                if error > rtol:
                    gains = self._estimate.gains
                    knots = self._halved_where(
                        gains > max(rtol * self.scale / (2 * len(gains)), 1e-3 * gains.max())
                    )
                    if len(knots) > self._max_knots or max(changes[-4:]) < rtol / 100:
                        break
                    self._move_to(knots)
                self._update_constraints()
        except SolverError as failure:
            cause = f"near the best control so far, a solve or its gradient failed at t = {failure.t:.6g}"
            return self.trial.plan, cause
        shortfall = f"the cost may yet fall by {min(error, 1):.1e} of itself"
        if violation > rtol:
            shortfall = f"a limit is passed by {violation:.1e} of itself"
        return self.trial.plan, shortfall + self._refusal


def _error(predicted: float, changes: list[float], rtol: float) -> float:
    """The relative error of the cost, from the predicted gain and the actual gains of the last two rounds.

    Where the cost is linear in a control the prediction is only of first order: about the square root of the
    true error. So below the root of rtol the actual gains may overrule it. Above, it shows a stalled optimiser.
    """
    return min(predicted, max(2 * changes[-1], changes[-2] / 2)) if predicted**2 <= rtol else predicted


def _max_violation(trial: Trial) -> float:
    """The most by which a limit is passed, as a share of it."""
    return float(trial.violation(trial.peaks()).max(initial=-math.inf))


def _unmet(trial: Trial) -> str:
    problem, peaks = trial.problem, trial.peaks()
    violation, parts = trial.violation(peaks), []
    for number in np.unique(peaks.limits[violation > 0])[:5]:
        text, is_budget, _, bound = problem.limits[number]
        value = bound + violation[peaks.limits == number].max() * problem.sizes[number]
        what = f"the integral of {text} is" if is_budget else f"{text} reaches"
        parts.append(f"{what} {value:.6g}, over its {'budget' if is_budget else 'cap'} of {bound:.6g}")
    return (
        f"the limits cannot be met by any control that was found. With the nearest, {' and '.join(parts)}. "
        "Raise a limit, or widen the range of a control"
    )
