"""One search for a minimum: MINPACK's Levenberg-Marquardt method, kept within a box.

SciPy's own bounded methods cost more a step than a solve does, and its default never reaches a bound, where
order 1 lies. So a trial point is moved onto the box, a number that presses on a bound is hidden from MINPACK,
and MINPACK is started afresh whenever it has left the box.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import leastsq

from .._types import FloatArray
from ..solvers._errors import SolverError
from ._curvature import QUICK, Curvature, Point, across, newton_step
from ._losses import Loss
from ._predictor import Predictor
from ._space import Space

_SETTLED = 1e-3  # the gain that may be left in any one number of a search that has stalled
_HUGE = 1e140  # the residuals of a failed solve
_CORRECTIONS = 3  # of one step


class Effort(NamedTuple):
    """How hard a search tries."""

    gain: float  # it ends when a step would gain less than this share of one mean squared residual
    step: float  # or would be shorter than this
    rtol: float  # of the solves, if the fit's own is tighter
    evaluations: int  # at most, for each coordinate


class _Stop(Exception):
    """Leaves MINPACK."""


class Marquardt:
    """A search from ``u``, with the spread of the noise held."""

    def __init__(
        self, predict: Predictor, loss: Loss, space: Space, spread: FloatArray, effort: Effort, u: FloatArray
    ) -> None:
        self.predict, self.loss, self.space, self.spread, self.effort = predict, loss, space, spread, effort
        self.tolerance = effort.gain / len(loss.y)
        self.budget = effort.evaluations * (2 + len(u))
        self.best = self._evaluate(u)
        self._curvature = Curvature(self.best)
        self.last_step: FloatArray | None = None  # the one not worth taking
        self._origin, self._radius, self._left_box = u, 1.0, False
        self._held = np.zeros(len(u), dtype=bool)  # on their bounds, until the others have settled
        self._released_at: Point | None = None
        self._latest = b"", self.best  # under MINPACK's name for it
        self._steering: FloatArray | None = None  # the Jacobian that MINPACK is shown there

    def _evaluate(self, u: FloatArray) -> Point:
        self.budget -= 1
        x, slopes = self.space.numbers(u)
        expected = self.predict(x, rtol=self.effort.rtol)
        residuals, weights = self.loss.residuals(expected[0], self.spread)
        jacobian, squares = slopes.dot(expected[1:]) * weights, float(residuals.dot(residuals))
        if not (squares < _HUGE**2 and np.vdot(jacobian, jacobian) < math.inf):
            raise SolverError("the model's values are too far from the data to be compared")
        return Point(u, x, expected, residuals, jacobian, jacobian.dot(residuals), squares)

    def run(self) -> bool:
        """Move ``best`` to the minimum, and say whether it got there."""
        ones = np.ones(len(self.best.u))
        if not len(ones):
            return True
        while self.last_step is None and self.budget > 0:
            # MINPACK measures steps against the size of its point, so it always starts from ones.
            before = self.best
            self._origin, self._latest, self._steering = before.u - 1, (ones.tobytes(), before), None
            radius, self._radius, self._left_box = self._radius, 1.0, False
            try:
                leastsq(
                    self._residuals, ones, Dfun=self._jacobian, full_output=True, col_deriv=True, diag=ones,
                    ftol=max(self.tolerance / 10, 1e-14), xtol=self.effort.step, maxfev=10**6,
                    factor=radius / len(ones) ** 0.5,
                )  # fmt: skip
            except _Stop:
                continue
            if self._release():
                continue
            settled = self._is_stationary()
            if settled or self.best.squares >= before.squares * (1 - self.tolerance):
                return settled
        return self.last_step is not None or self._is_stationary()

    def _release(self) -> bool:
        """Let go of the held coordinates, and say whether that may help."""
        helps = bool(self._held.any()) and self.best is not self._released_at
        self._held[:], self._released_at = False, self.best
        return helps

    def _residuals(self, shifted: FloatArray) -> FloatArray:
        if shifted.tobytes() != self._latest[0]:
            if self.budget <= 0:
                raise _Stop
            wanted = self._origin + shifted
            u, base = self._boxed(wanted), self._curvature.at
            beyond = np.abs(wanted - u) > 1e-12
            self._left_box = bool(beyond.any())
            if self._left_box:
                self._radius = min(2 * math.dist(wanted, base.u), 1)
                if (pressing := beyond & (np.abs(u - base.u) <= 1e-12) & ~self._held).any():
                    self._held |= pressing  # this step was shaped by a move that cannot be made
                    raise _Stop
            try:
                point = self._back_to_valley(self._evaluate(u))
            except SolverError:
                return np.full(len(self.loss.y) + len(u), _HUGE)
            self._latest, self._steering = (shifted.tobytes(), point), None
            if point.squares < self.best.squares:
                self.best = point
        return np.concatenate((self._latest[1].residuals, np.zeros(len(shifted))))  # 0 for extra columns

    def _boxed(self, u: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(u, self.space.lower), self.space.upper)

    def _back_to_valley(self, point: Point) -> Point:
        """Correct a step that has climbed the side of a curved valley. Straight steps would have to creep."""
        base = self._curvature.at
        if point.squares < QUICK * base.squares:
            return point
        step = point.u - base.u
        change = step.dot(base.jacobian)
        slope, bend = -step.dot(base.gradient), change.dot(change)
        promised = 2 * slope - bend
        for _ in range(_CORRECTIONS if promised > 0 else 0):
            gained = base.squares - point.squares
            if gained >= 0.75 * promised:  # MINPACK will lengthen its steps
                break
            damping = max(slope - bend, 0) / step.dot(step)  # what it gave this one
            shift, gain = across(point, step, damping, self._outward(point) == 0)
            if not (
                gain > 0.1 * promised and gained + gain > 0.25 * promised and shift.dot(shift) < step.dot(step)
            ):
                break
            try:
                corrected = self._evaluate(self._boxed(point.u + shift))
            except SolverError:
                break
            if corrected.squares >= point.squares:
                break
            point = corrected
        return point

    def _jacobian(self, shifted: FloatArray) -> FloatArray:
        """MINPACK asks for it only at the point that it evaluated last."""
        point = self._latest[1]
        if self._steering is None:
            if self._left_box:
                raise _Stop
            moving, step, gain = self._gauss_newton(point)
            if gain <= self.tolerance * point.squares or step.dot(step) < self.effort.step**2:
                self.best, self.last_step = point, None if self._release() else step
                raise _Stop
            self._origin = point.u - shifted  # the point may have been corrected
            self._curvature.move_to(point)
            columns = np.concatenate((point.jacobian, self._curvature.extra_columns()), axis=1)
            self._steering = columns * moving[:, None]
        return self._steering.copy()

    def _outward(self, point: Point) -> FloatArray:
        """For each coordinate 1 on its upper bound, -1 on its lower one, and 0 between them."""
        return np.subtract(point.u >= self.space.upper, point.u <= self.space.lower, dtype=float)

    def _gauss_newton(self, point: Point) -> tuple[NDArray[np.bool_], FloatArray, float]:
        """Which coordinates do not press on a bound, the step that they ask for, and its gain."""
        outward, jacobian = self._outward(point), point.jacobian
        moving = (outward * point.gradient >= 0) & ~self._held
        while True:
            jacobian = jacobian * moving[:, None]
            downhill = -point.gradient * moving
            step = newton_step(jacobian, downhill)
            if not math.isfinite(gain := step.dot(downhill)):
                return moving, np.ones(len(step)), math.inf
            staying = outward * step <= 0
            if all(staying):
                return moving, step, gain
            moving &= staying

    def _is_stationary(self) -> bool:
        point = self.best
        if np.abs(point.expected[0] - self.loss.y).max() <= self.loss.resolution:
            return True
        gradient = np.where(self._outward(point) * point.gradient < 0, 0, point.gradient)
        # What a step in each coordinate would gain, if it is at most 1 long.
        gains = np.fmin(gradient**2 / (point.jacobian**2).sum(axis=1), 2 * np.abs(gradient))
        return bool(gains.max() <= _SETTLED * point.squares / len(point.residuals))
