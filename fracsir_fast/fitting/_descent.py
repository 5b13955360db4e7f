"""One search for a minimum: MINPACK's Levenberg-Marquardt method, kept within a box.

SciPy's own bounded methods cost more a step than a solve does, and its default never reaches a bound, where
order 1 lies. So a trial point is moved onto the box, a number that presses on a bound is hidden from MINPACK,
and MINPACK is started afresh whenever it has left the box.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from .._types import FloatArray
from ..solvers._errors import SolverError
from ._losses import Loss
from ._predictor import Predictor
from ._space import Space

# A search ends when the next step would gain less than this share of one mean squared residual.
# That step is the root of this many standard errors long.
PRECISE, ROUGH = 1e-8, 1e-3
_SETTLED = 1e-3  # the gain that may be left in any one number of a search that has stalled
_LEAST_STEP = 1e-10
_HUGE = 1e140  # the residuals of a failed solve
_DISPERSION_ROUNDS = 30


@dataclass(eq=False)
class Optimum:
    """Where a search ended."""

    x: FloatArray
    mean: FloatArray
    gradients: FloatArray  # of the mean: (numbers, observations)
    spread: FloatArray
    misfit: float
    converged: bool


class _Point(NamedTuple):
    u: FloatArray
    x: FloatArray
    expected: FloatArray
    residuals: FloatArray
    jacobian: FloatArray  # (coordinates, observations)
    squares: float


class _Stop(Exception):
    """Leaves MINPACK."""


def optimum_at(x: FloatArray, expected: FloatArray, loss: Loss, converged: bool) -> Optimum:
    """Describe a point, given what the predictor returns there."""
    spread = loss.best_spread(expected[0])
    return Optimum(x, expected[0], expected[1:], spread, loss.misfit(expected[0], spread), converged)


def descend(
    predict: Predictor,
    loss: Loss,
    space: Space,
    x: FloatArray,
    spread: FloatArray | None = None,
    tolerance: float = PRECISE,
    *,
    hold_spread: bool = False,
) -> Optimum:
    """Search downhill from ``x``. Raises SolverError if the model cannot be solved there."""
    u, misfit = space.coordinates(x), math.inf
    spread = loss.first_spread if spread is None else spread
    with np.errstate(all="ignore"):
        # The dispersion hardly moves the other estimates, so fitting them in turn settles quickly.
        for _ in range(_DISPERSION_ROUNDS):
            search = _Search(predict, loss, space, spread, tolerance, u)
            converged = search.run()
            optimum = optimum_at(search.best.x, search.best.expected, loss, converged)
            if hold_spread or not loss.spread_moves_optimum or misfit - optimum.misfit < max(tolerance, 1e-6):
                break
            u, spread, misfit = search.best.u, optimum.spread, optimum.misfit
    return optimum


class _Search:
    def __init__(
        self, predict: Predictor, loss: Loss, space: Space, spread: FloatArray, tolerance: float, u: FloatArray
    ) -> None:
        self.predict, self.loss, self.space, self.spread = predict, loss, space, spread
        self.tolerance = tolerance / len(loss.y)
        self.budget = (100 if tolerance < ROUGH else 20) * (2 + len(u))
        self.best = self._evaluate(u)
        self.origin = u - 1
        self.finished = len(u) == 0
        self._seen: dict[bytes, _Point] = {}
        self._steering: tuple[_Point, FloatArray] | None = None

    def _evaluate(self, u: FloatArray) -> _Point:
        self.budget -= 1
        x, slopes = self.space.numbers(u)
        expected = self.predict(x)
        residuals, weights = self.loss.residuals(expected[0], self.spread)
        jacobian, squares = slopes @ expected[1:] * weights, float(residuals @ residuals)
        if not (squares < _HUGE**2 and math.isfinite(jacobian.sum())):
            raise SolverError("the model's values are too far from the data to be compared")
        return _Point(u, x, expected, residuals, jacobian, squares)

    def run(self) -> bool:
        """Move ``best`` to the minimum, and say whether it got there."""
        ones = np.ones(len(self.origin))
        while not self.finished and self.budget > 0:
            # MINPACK measures steps against the size of its point, so it always starts from ones.
            self.origin, self._seen, before = self.best.u - 1, {ones.tobytes(): self.best}, self.best.squares
            try:
                leastsq(
                    self._residuals, ones, Dfun=self._jacobian, full_output=True, col_deriv=True, diag=ones,
                    ftol=max(self.tolerance / 10, 1e-14), xtol=_LEAST_STEP, factor=len(ones) ** -0.5, maxfev=10**6,
                )  # fmt: skip
            except _Stop:
                continue
            if before - self.best.squares <= self.tolerance * before or self._is_stationary():
                return self._is_stationary()
        return self.finished

    def _residuals(self, shifted: FloatArray) -> FloatArray:
        key = shifted.tobytes()
        if key not in self._seen:
            if self.budget <= 0:
                raise _Stop
            try:
                point = self._evaluate((self.origin + shifted).clip(self.space.lower, self.space.upper))
            except SolverError:
                return np.full(len(self.loss.y), _HUGE)
            self._seen, self._steering = {key: point}, None
            if point.squares < self.best.squares:
                self.best = point
        return self._seen[key].residuals.copy()

    def _jacobian(self, shifted: FloatArray) -> FloatArray:
        point = self._seen[shifted.tobytes()]
        if self._steering is not None and self._steering[0] is point:  # SciPy asks twice at the start
            return self._steering[1].copy()
        if np.abs(self.origin + shifted - point.u).max() > 1e-12:
            raise _Stop
        jacobian, step = self._gauss_newton(point)
        gain = step @ jacobian
        if gain @ gain <= self.tolerance * point.squares or np.abs(step).max() < _LEAST_STEP:
            self.finished = True
            raise _Stop
        self._steering = point, jacobian
        return jacobian.copy()

    def _outward(self, point: _Point) -> FloatArray:
        """For each coordinate 1 on its upper bound, -1 on its lower one, and 0 between them."""
        return (point.u >= self.space.upper) * 1.0 - (point.u <= self.space.lower)

    def _gauss_newton(self, point: _Point) -> tuple[FloatArray, FloatArray]:
        """The Jacobian without the coordinates that press on a bound, and the step that it asks for."""
        outward, jacobian = self._outward(point), point.jacobian
        pressing = outward * (jacobian @ point.residuals) < 0
        while True:
            jacobian = jacobian * ~pressing[:, None]
            step = np.linalg.lstsq(jacobian.T, -point.residuals, rcond=1e-11)[0] * ~pressing
            leaving = outward * step > 0
            if not leaving.any():
                return jacobian, step
            pressing |= leaving

    def _is_stationary(self) -> bool:
        point = self.best
        if np.abs(point.expected[0] - self.loss.y).max() <= self.loss.resolution:
            return True
        gradient = point.jacobian @ point.residuals
        gradient[self._outward(point) * gradient < 0] = 0
        # What a step in each coordinate would gain, if it is at most 1 long.
        gains = np.fmin(gradient**2 / (point.jacobian**2).sum(axis=1), 2 * np.abs(gradient))
        return bool(gains.max() <= _SETTLED * point.squares / len(point.residuals))
