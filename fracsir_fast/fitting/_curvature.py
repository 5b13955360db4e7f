"""The curvature of a sum of squares, with the part that Gauss-Newton leaves out.

Real counts leave large residuals, and then Gauss-Newton steps overshoot and zigzag for hundreds of solves. The
missing part is learnt from the steps taken, by the secant update of Dennis, Gay and Welsch.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from .._types import FloatArray

QUICK = 0.8  # Gauss-Newton is doing well while each step cuts the squares to this share


class Point(NamedTuple):
    """A trial point ``u`` of a search, and the numbers ``x`` that it stands for."""

    u: FloatArray
    x: FloatArray
    expected: FloatArray
    residuals: FloatArray
    jacobian: FloatArray  # (coordinates, observations)
    gradient: FloatArray  # of half the squares
    squares: float


def newton_step(jacobian: FloatArray, downhill: FloatArray, damping: float = 0) -> FloatArray:
    """Solve the normal equations. The result is NaN if that fails."""
    normal = jacobian.dot(jacobian.T)
    diagonal = normal.reshape(-1)[:: len(normal) + 1]
    diagonal += 1e-13 * diagonal + (damping + 1e-22 * max(diagonal) + 1e-300)  # some may be undetermined
    _, step, failed = dposv(normal, downhill)
    return step * np.nan if failed else step


def across(point: Point, step: FloatArray, damping: float, moving: FloatArray) -> tuple[FloatArray, float]:
    """The best move of the ``moving`` coordinates at right angles to a step, and about what it gains."""
    downhill, along = -point.gradient * moving, step * moving
    free, forced = newton_step(point.jacobian * moving[:, None], np.array([downhill, along]).T, damping).T
    shift = free - forced * (along.dot(free) / along.dot(forced) if along.any() else 0)
    return shift, shift.dot(downhill) + damping * shift.dot(shift)


class Curvature:
    """Follows a search from point to point."""

    def __init__(self, start: Point) -> None:
        self.at = start
        self._missing = np.zeros((len(start.u), len(start.u)))
        self._trusted = False

    def move_to(self, point: Point) -> None:
        """Learn from a step."""
        if point is self.at:
            return
        before, self.at, self._trusted = self.at, point, False
        if not QUICK * before.squares < point.squares < before.squares:
            return
        step, turn = point.u - before.u, point.gradient - before.gradient
        linear, pushed = before.residuals + step.dot(before.jacobian), self._missing.dot(step)
        surprise, foreseen = point.squares - linear.dot(linear), step.dot(pushed)
        self._trusted = abs(surprise - foreseen) < abs(surprise)
        if (bend := step.dot(turn)) <= 0:
            return
        wanted = point.gradient - before.jacobian.dot(point.residuals)
        shrink = min(1, abs(step.dot(wanted) / foreseen)) if foreseen else 1
        error, turn = wanted - shrink * pushed, turn / bend
        change = np.outer(error - step.dot(error) / 2 * turn, turn)
        self._missing = shrink * self._missing + change + change.T

    def extra_columns(self) -> FloatArray:
        """Columns that add the missing curvature to a Jacobian. Its negative part is too unsure to use."""
        if not (self._trusted and np.isfinite(self._missing).all()):
            return np.zeros(self._missing.shape)
        values, vectors = np.linalg.eigh(self._missing)
        return vectors * np.sqrt(np.maximum(values, 0))
