"""The local search: the Levenberg-Marquardt method with a trust region, kept within a box.

The rules for the radius are those of Moré, "The Levenberg-Marquardt algorithm: implementation and theory"
(1978). A coordinate that presses on a bound is held there, and a step that crosses one is projected onto the
box. SciPy's bounded methods cost more a step than a solve does, and its default never reaches a bound, where
order 1 lies.

Real counts leave large residuals, and then Gauss-Newton steps overshoot and zigzag for hundreds of solves. The
second-order term of the Hessian is therefore learnt from the steps taken, by the secant update of Dennis, Gay
and Welsch, "An adaptive nonlinear least-squares algorithm" (1981).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from .._types import FloatArray
from ..solvers._errors import SolverError
from ._objective import Objective, Optimum
from ._predictor import KeptJacobian

# Gauss-Newton is doing well while each step cuts the squares to this share. The test is that of Fletcher and
# Xu, "Hybrid methods for nonlinear least squares" (1987).
_QUICK = 0.8
_DAMPING_ROUNDS = 10  # as in MINPACK; two are usual

_FIRST_RADIUS = 1.0  # a rate may change by a factor of e
_POOR, _GOOD = 0.25, 0.75  # shares of the predicted gain at which the radius shrinks and grows, after Moré
_MIN_SHRINK = 0.1  # the least factor on the radius, after Moré too
_STALLED_GAIN = 1e-3  # a stalled search has converged if no number can gain more: 0.03 standard errors
_MAX_SQUARES = 1e280  # leaves room below overflow
_MAX_CORRECTIONS = 3  # second-order corrections of one step; each costs a solve
_MAX_ESTIMATES = 8  # steps in a row with an estimated Jacobian

_DISPERSION_ROUNDS = 30  # a guard against cycling
_PATIENCE = 8  # solves a coordinate between checks for early stopping; most searches take under half as many
_TRUSTED_STEP = 0.03  # a last step this short is taken unchecked: its linearisation errs by about a thousandth


class Effort(NamedTuple):
    """How hard a search tries."""

    gain: float  # it ends when a step would gain less than this share of one mean squared residual
    step: float  # or would be shorter than this
    rtol: float  # of the solves, unless the fit's own is looser
    evaluations: int  # at most, for each coordinate


# A step whose gain is g is about sqrt(g) standard errors long.
PRECISE = Effort(1e-8, 1e-10, 0, 100)  # for estimates: beyond the digits that are printed
REFIT = Effort(1e-5, 1e-10, 0, 30)  # for the ends of intervals, which are sought to a thousandth
ROUGH = Effort(1e-3, 1e-10, 0, 20)  # for simulated data, whose estimates scatter by a whole standard error
SCOUTING = Effort(1e-3, 1e-5, 1e-5, 20)  # enough to rank the ends of random starts
APPROACH = Effort(0.1, 1e-3, 1e-4, 10)  # cheap solves, while the minimum is far


class Point(NamedTuple):
    """A trial point ``u`` of a search, and the numbers ``x`` that it stands for."""

    u: FloatArray
    x: FloatArray
    expected: FloatArray
    residuals: FloatArray
    jacobian: FloatArray  # (coordinates, observations)
    gradient: FloatArray  # of half the squares
    squares: float
    is_exact: bool = True  # or else the Jacobian is an estimate, which gives the right gradient


def _newton_step(hessian: FloatArray, downhill: FloatArray, damping: float) -> FloatArray:
    """Solve the damped normal equations. The result is NaN if that fails."""
    damped = hessian.copy()
    diagonal = damped.reshape(-1)[:: len(damped) + 1]
    # A little more than rounding keeps the matrix definite where numbers are collinear or have no effect.
    diagonal += 1e-13 * diagonal + (damping + 1e-22 * max(diagonal) + 1e-300)
    _, step, failed = dposv(damped, downhill)
    return step * np.nan if failed else step


def _step_within(hessian: FloatArray, downhill: FloatArray, radius: float) -> tuple[FloatArray, float]:
    """The best step that is at most a tenth longer than ``radius``, and the damping that gives it."""
    damping = 0.0
    for _ in range(_DAMPING_ROUNDS):
        step = _newton_step(hessian, downhill, damping)
        if (length := math.sqrt(step.dot(step))) <= 1.1 * radius:
            return step, damping
        # Newton's method on 1/length, which is nearly linear in the damping (Moré 1978).
        damping += (length / radius - 1) * length**2 / step.dot(_newton_step(hessian, step, damping))
    damping = math.hypot(*downhill) / radius  # enough for any matrix
    return _newton_step(hessian, downhill, damping), damping


def _orthogonal_step(
    point: Point, step: FloatArray, damping: float, moving: FloatArray
) -> tuple[FloatArray, float]:
    """The best move of the ``moving`` coordinates at right angles to a step, and about what it gains."""
    downhill, along = -point.gradient * moving, step * moving
    jacobian = point.jacobian * moving[:, None]
    free, forced = _newton_step(jacobian.dot(jacobian.T), np.array([downhill, along]).T, damping).T
    shift = free - forced * (along.dot(free) / along.dot(forced) if along.any() else 0)
    return shift, shift.dot(downhill) + damping * shift.dot(shift)


class Curvature:
    """The secant estimate of the Hessian's second-order term, which Gauss-Newton leaves out."""

    def __init__(self, size: int) -> None:
        self._term = np.zeros((size, size))
        self._trusted = False  # whether it made the last step's prediction better

    def learn(self, before: Point, point: Point) -> None:
        """Update the estimate by a step that was taken."""
        self._trusted = False
        if not _QUICK * before.squares < point.squares < before.squares:
            return
        step, gradient_change = point.u - before.u, point.gradient - before.gradient
        linear, image = before.residuals + step.dot(before.jacobian), self._term.dot(step)
        actual, predicted = point.squares - linear.dot(linear), step.dot(image)  # beyond the linear model
        self._trusted = abs(actual - predicted) < abs(actual)
        if (curvature := step.dot(gradient_change)) <= 0:
            return
        wanted = point.gradient - before.jacobian.dot(point.residuals)  # the image, by the secant condition
        sizing = min(1, abs(step.dot(wanted) / predicted)) if predicted else 1
        error, direction = wanted - sizing * image, gradient_change / curvature
        change = np.outer(error - step.dot(error) / 2 * direction, direction)
        self._term = sizing * self._term + change + change.T

    def added_to(self, normal: FloatArray) -> FloatArray:
        """The Gauss-Newton matrix plus the estimate, without its negative eigenvalues, which are unreliable."""
        if not (self._trusted and np.isfinite(self._term).all()):
            return normal
        values, vectors = np.linalg.eigh(self._term)
        return normal + (vectors * np.maximum(values, 0)).dot(vectors.T)


class Marquardt:
    """A search from ``u``, with the dispersion held fixed.

    With a ``kept`` Jacobian it computes a new one only after a poor step, unless it must be ``exact``.
    """

    def __init__(
        self,
        objective: Objective,
        dispersion: FloatArray | None,
        effort: Effort,
        u: FloatArray,
        kept: KeptJacobian | None = None,
        exact: bool = False,
    ) -> None:
        self.predict, self.loss, self.space = objective.predict, objective.loss, objective.space
        self.effort = effort
        self.dispersion = self.loss.first_dispersion if dispersion is None else dispersion
        self.budget = effort.evaluations * (2 + len(u))
        self._kept, self._always_exact, self._estimates = kept, exact, 0
        self.best = self._evaluate(u)
        self.last_step: FloatArray | None = None  # the step at convergence, too small to be worth a solve

    def _evaluate(self, u: FloatArray, exact: bool = False) -> Point:
        self.budget -= 1
        x, chain = self.space.numbers(u)
        if self._kept is None:
            expected, gradient_of = self.predict(x, rtol=self.effort.rtol), None
        else:
            expected, gradient_of = self._kept.predict(
                self.predict, x, self.effort.rtol, exact or self._always_exact
            )
        self._estimates = 0 if gradient_of is None else self._estimates + 1
        residuals, weights = self.loss.residuals(expected[0], self.dispersion)
        jacobian = chain.dot(expected[1:]) * weights
        if gradient_of is not None and residuals.any():
            try:
                error = chain.dot(gradient_of(residuals * weights)) - jacobian.dot(residuals)
            except SolverError:
                self._always_exact = True
                return self._evaluate(u)
            jacobian += np.outer(error, residuals / residuals.dot(residuals))  # to match the gradient
        if (penalty := self.loss.penalty) is not None:
            unit = self.loss.unit(self.dispersion)
            residuals = np.append(residuals, unit * penalty.residuals(x))
            jacobian = np.hstack([jacobian, unit * chain.dot(penalty.gradients(x))])
        squares = float(residuals.dot(residuals))
        if not (squares < _MAX_SQUARES and np.vdot(jacobian, jacobian) < math.inf):
            raise SolverError("the model's values are too far from the data to be compared")
        return Point(u, x, expected, residuals, jacobian, jacobian.dot(residuals), squares, gradient_of is None)

    def run(self, interrupts: Callable[["Marquardt"], bool] | None = None) -> bool:
        """Move ``best`` to the minimum, and say whether it got there. ``interrupts`` is asked at each step."""
        curvature, radius = Curvature(len(self.best.u)), _FIRST_RADIUS
        while len(self.best.u):
            base = self.best
            least_gain = self.effort.gain * base.squares / len(base.residuals)
            normal = base.jacobian.dot(base.jacobian.T)
            step, _ = self._step(normal, math.inf)
            if -step.dot(base.gradient) <= least_gain or step.dot(step) < self.effort.step**2:
                self.last_step = step
                break
            if interrupts is not None and interrupts(self):
                self.budget = 0
                return False
            hessian = curvature.added_to(normal)
            while self.best is base:
                if self.budget <= 0 or not radius > self.effort.step:
                    return self._is_stationary()
                before, (radius, predicted) = radius, self._try_step(hessian, radius)
                is_poor = not base.squares - self.best.squares > _POOR * predicted
                is_stale = (is_poor and not base.is_exact) or self._estimates >= _MAX_ESTIMATES
                if is_stale and not self.best.is_exact:
                    base = self.best = self._evaluate(self.best.u, exact=True)
                    curvature, radius = Curvature(len(base.u)), max(radius, before / 2)
                    break
                # A flat valley, or the solver's errors, can leave next to nothing to gain within the radius.
                stalled = max(predicted, base.squares - self.best.squares) < least_gain / 10
                if stalled and ((settled := self._is_stationary()) or self.best is base):
                    return settled
            curvature.learn(base, self.best)
        return True

    def _step(self, hessian: FloatArray, radius: float) -> tuple[FloatArray, float]:
        """The best step from ``best`` of the coordinates that do not press on a bound, and its damping."""
        outward, gradient = self._outward(self.best), self.best.gradient
        if not outward.any():
            return _step_within(hessian, -gradient, radius)
        moving = outward * gradient >= 0
        while True:
            step, damping = _step_within(hessian * moving * moving[:, None], -gradient * moving, radius)
            if not (pressing := outward * step > 0).any():
                return step, damping
            moving &= ~pressing

    def _try_step(self, hessian: FloatArray, radius: float) -> tuple[float, float]:
        """Take a step if it leads downhill. Return the next radius, and the gain that was predicted."""
        base, (step, damping) = self.best, self._step(hessian, radius)
        length, slope = math.sqrt(step.dot(step)), -step.dot(base.gradient)
        predicted, wanted = 2 * slope - step.dot(hessian).dot(step), base.u + step
        u = self.space.boxed(wanted)
        try:
            point = self._back_to_valley(self._evaluate(u))
        except SolverError:
            return _MIN_SHRINK * min(radius, length), predicted
        if (gained := base.squares - point.squares) > 0:
            self.best = point
            if (u != wanted).any():  # the predicted gain was that of the step before projection
                return min(2 * length, _FIRST_RADIUS), predicted
        if gained > _POOR * predicted:
            return 2 * length if gained >= _GOOD * predicted or not damping else radius, predicted
        share = slope / (2 * slope - gained) if gained < 0 else 0.5  # the minimum of a parabola along the step
        return max(share, _MIN_SHRINK) * min(radius, length), predicted

    def _back_to_valley(self, point: Point) -> Point:
        """Second-order corrections of a step that left a curved valley, where straight steps must be short."""
        base = self.best
        if point.squares < _QUICK * base.squares:
            return point
        step = point.u - base.u
        change = step.dot(base.jacobian)
        slope, curvature = -step.dot(base.gradient), change.dot(change)
        predicted = 2 * slope - curvature
        for _ in range(_MAX_CORRECTIONS if predicted > 0 else 0):
            gained = base.squares - point.squares
            if gained >= _GOOD * predicted:
                break
            damping = max(slope - curvature, 0) / step.dot(step)  # the damping that would give this step
            shift, gain = _orthogonal_step(point, step, damping, self._outward(point) == 0)
            worth_a_solve = gain > 0.1 * predicted and gained + gain > _POOR * predicted
            if not (worth_a_solve and shift.dot(shift) < step.dot(step)):
                break
            try:
                corrected = self._evaluate(self.space.boxed(point.u + shift))
            except SolverError:
                break
            if corrected.squares >= point.squares:
                break
            point = corrected
        return point

    def _outward(self, point: Point) -> FloatArray:
        """For each coordinate 1 on its upper bound, -1 on its lower one, and 0 between them."""
        return np.subtract(point.u >= self.space.upper, point.u <= self.space.lower, dtype=float)

    def _is_stationary(self) -> bool:
        point = self.best
        if self.loss.is_met_by(point.expected[0]):
            return True
        gradient = np.where(self._outward(point) * point.gradient < 0, 0, point.gradient)
        # What a step in each coordinate would gain, if it is at most 1 long.
        gains = np.fmin(gradient**2 / (point.jacobian**2).sum(axis=1), 2 * np.abs(gradient))
        return bool(gains.max() <= _STALLED_GAIN * point.squares / len(point.residuals))


@np.errstate(all="ignore")
def descend(
    objective: Objective,
    x: FloatArray,
    effort: Effort,
    dispersion: FloatArray | None = None,
    stops_early: Callable[[Optimum], bool] | None = None,
    kept: KeptJacobian | None = None,
) -> Optimum:
    """Search downhill from ``x``. Raises SolverError if the model cannot be solved there.

    A long search asks ``stops_early`` now and then whether to end where it is. A ``kept`` Jacobian serves only
    on the way: the end is judged and described by its own.
    """
    u, held, neg2ll, exact = objective.space.coordinates(x), dispersion, math.inf, False
    budget, between_checks = effort.evaluations * (2 + len(u)), _PATIENCE * (2 + len(u))
    next_check = budget - between_checks

    def interrupts(search: Marquardt) -> bool:
        nonlocal next_check
        if stops_early is None or search.budget > next_check:
            return False
        next_check -= between_checks
        return stops_early(objective.optimum_at(search.best.x, search.best.expected))

    try:
        # The dispersion hardly moves the other estimates, so fitting them in turn converges quickly.
        for left in reversed(range(_DISPERSION_ROUNDS)):
            search = Marquardt(objective, held, effort, u, kept, exact or not left)
            search.budget = min(search.budget, budget)  # the rounds share one
            converged = search.run(interrupts)
            optimum = objective.optimum_at(search.best.x, search.best.expected, converged)
            moves = objective.loss.dispersion_moves_optimum
            if (budget := search.budget) <= 0 or not moves or neg2ll - optimum.neg2ll < max(effort.gain, 1e-6):
                if search.best.is_exact:
                    break
                exact = True
            u, held, neg2ll = search.best.u, optimum.dispersion, optimum.neg2ll
    except SolverError:
        if kept is None:
            raise
        # An estimated Jacobian can lead to where the sensitivities fail, which exact steps avoid.
        return descend(objective, x, effort, dispersion, stops_early)
    return optimum


@np.errstate(all="ignore")
def approach(
    objective: Objective,
    x: FloatArray,
    effort: Effort,
    dispersion: FloatArray | None = None,
    kept: KeptJacobian | None = None,
) -> FloatArray:
    """A cheaper `descend`, which holds the dispersion and gives only the numbers, with no solve at the end."""
    space = objective.space
    try:
        search = Marquardt(objective, dispersion, effort, space.coordinates(x), kept)
        search.run()
    except SolverError:
        if kept is None:
            raise
        return approach(objective, x, effort, dispersion)
    if search.last_step is None or np.abs(search.last_step).max() > _TRUSTED_STEP:
        return search.best.x
    return space.numbers(space.boxed(search.best.u + search.last_step))[0]


def with_loose_solves(effort: Effort, objective: Objective, best: Optimum) -> Effort:
    """The effort for refits, with solves just accurate enough that their errors are lost in the noise."""
    signal = float(np.linalg.norm(best.mean / objective.deviations(best)))
    return effort._replace(rtol=min(0.3 * effort.gain**0.5 / max(signal, 1), SCOUTING.rtol))
