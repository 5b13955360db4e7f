"""The best values on given knots, by SciPy's optimisers."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, lsq_linear, minimize

from ..._types import FloatArray
from ...solvers._errors import SolverError
from ._problem import Checks, Plan, Precision, Trial

_MOST_ITERATIONS = 150
_MEMORY = 30  # of L-BFGS-B, in steps
_FAILED = 10.0  # what a failed solve adds to the cost, in its own size
_ACTIVE = 1e-5  # of a limit or a range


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
