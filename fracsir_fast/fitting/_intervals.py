"""Profile-likelihood intervals.

The square root of the rise in -2 log L is nearly linear in the distance from the estimate (Bates and Watts,
"Nonlinear regression analysis and its applications", 1988). So each end is found by the secant method, with
bisection when that is slow.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import FloatArray
from ..solvers._errors import SolverError
from ._marquardt import REFIT, descend, with_loose_solves
from ._objective import Objective, Optimum, Space

_ACCURACY = 1e-3  # of an end, as a share of its distance: about the digits that are printed
_FAR = math.log(1e4)  # a number that can grow this many times over counts as unlimited
_MAX_REFITS = 80  # room to cross the whole range, and then to bisect down to rounding
_MARGIN = 0.1  # of -2 log L, so that a point at the very end of an interval is not taken for another minimum


class IntervalEnd(NamedTuple):
    """One end of an interval. ``kind`` is "found", "bound", "open", or "failed" if it was not reached."""

    value: float
    kind: str
    min_neg2ll: float  # the best of the refits on the way


Interval = tuple[IntervalEnd, IntervalEnd]


class _ProfilePoint(NamedTuple):
    """A refit at some distance from the estimate, whose height is the square root of its rise in -2 log L."""

    distance: float
    height: float
    optimum: Optimum | None
    stride: float = 0  # how far away the refit began


def allowed_rise(objective: Objective, level: float) -> float:
    """How far -2 log L may rise within an interval.

    Where the size of the noise is estimated, this is the limit of the F test, which is exact for a linear
    model and matters in short series.
    """
    if not objective.loss.noise_parameters:
        return float(special.chdtri(1, 1 - level))
    count = len(objective.loss.y)
    freedom = count - len(objective.given)
    return count * math.log1p(special.stdtrit(freedom, (1 + level) / 2) ** 2 / freedom)


def local_interval(objective: Objective, best: Optimum, place: int, level: float) -> Interval:
    """How far one number can move from ``best``, down and up, before a refit is significantly worse."""
    target = math.sqrt(allowed_rise(objective, level))
    if objective.loss.penalty is not None:
        return _wald_interval(objective, best, place, target)
    return _Profile(objective, best, place, -1).to(target), _Profile(objective, best, place, 1).to(target)


def _wald_interval(objective: Objective, best: Optimum, place: int, target: float) -> Interval:
    """The Wald interval in the search's coordinates. A smoothed fit has too many numbers to profile each."""
    space, x, unknown = objective.space, best.x[place], objective.setup.unknowns[place]
    scale = space.scale[place]
    reach = target * math.sqrt(objective.covariance(best)[place, place]) / math.hypot(x, scale)

    def end(sign: int, bound: float) -> IntervalEnd:
        value = scale * math.sinh(math.asinh(x / scale) + sign * min(reach, _FAR))
        if reach < _FAR and sign * value < sign * bound:
            return IntervalEnd(float(value), "found", best.neg2ll)
        return IntervalEnd(bound, "open" if math.isinf(bound) else "bound", best.neg2ll)

    return end(-1, unknown.low), end(1, unknown.high)


def contenders(objective: Objective, ends: Sequence[Optimum], level: float) -> list[Optimum]:
    """The ends of the other searches that are not significantly worse than the first."""
    limit = ends[0].neg2ll + allowed_rise(objective, level) - _MARGIN
    return [end for end in ends[1:] if end.neg2ll < limit]


def widened(
    objective: Objective, ends: Sequence[Optimum], place: int, level: float, near: Interval
) -> Interval:
    """The interval ``near`` the best end, stretched over any other minimum that is about as good."""
    low, high = near
    for end in contenders(objective, ends, level) if objective.loss.penalty is None else ():
        target = math.sqrt(allowed_rise(objective, level) - (end.neg2ll - ends[0].neg2ll))
        if end.x[place] < low.value:
            low = _Profile(objective, end, place, -1).to(target)
        elif end.x[place] > high.value:
            high = _Profile(objective, end, place, 1).to(target)
    return low, high


class _Profile:
    """Moves one number away from its estimate, refitting the others from the last acceptable point."""

    def __init__(self, objective: Objective, best: Optimum, place: int, sign: int) -> None:
        self.objective, self.best, self.place, self.sign = objective, best, place, sign
        space, unknown = objective.space, objective.setup.unknowns[place]
        self.scale, self.min_neg2ll = space.scale, best.neg2ll
        self.effort = with_loose_solves(REFIT, objective, best)
        self.bound = float((space.high if sign > 0 else space.low)[place])
        self.unlimited = abs(self.bound) >= abs(unknown.reach[sign > 0]) and math.isinf(
            unknown.high if sign > 0 else unknown.low
        )
        self.origin = math.asinh(best.x[place] / self.scale[place])
        self.room = abs(math.asinh(self.bound / self.scale[place]) - self.origin)
        if self.unlimited:
            self.room = min(self.room, _FAR + max(math.log(1e3) - sign * self.origin, 0))

    def to(self, target: float) -> IntervalEnd:
        """The end at a height, which ``inner`` and ``outer`` come to bracket."""
        inner, outer = _ProfilePoint(0, 0, self.best), None
        slope = max(self._tangent(self.best)[1], target)
        is_slow = False
        for _ in range(_MAX_REFITS):
            assert inner.optimum is not None
            if inner.distance >= self.room:
                end = self.sign * math.inf if self.unlimited else self.bound
                return IntervalEnd(end, "open" if self.unlimited else "bound", self.min_neg2ll)
            gap = math.inf if outer is None else outer.distance - inner.distance
            narrow = gap <= _ACCURACY * inner.distance + 1e-13
            # A refit that began far away may have ended in a local minimum, so it is made again from nearby.
            suspect = narrow or (outer is not None and gap < outer.stride / 3 and inner.height < target / 2)
            if outer is None:
                step = min((target - inner.height) / slope, max(2 * inner.distance, 1), 3)
            elif suspect:
                step = gap
            elif is_slow or outer.height > 4 * target:
                step = gap / 2
            else:
                step = gap * (target - inner.height) / (outer.height - inner.height)
            new = self._refit(min(inner.distance + step, self.room), inner)
            if abs(new.height - target) <= _ACCURACY * target:
                return IntervalEnd(self._value(new.distance * target / new.height), "found", self.min_neg2ll)
            if new.height < target:
                slope = max((new.height - inner.height) / (new.distance - inner.distance), 1e-9)
                inner, outer = new, None if suspect else outer
            elif narrow:
                kind = "failed" if new.optimum is None else "found"
                return IntervalEnd(self._value(new.distance), kind, self.min_neg2ll)
            else:
                outer = new
            is_slow = outer is not None and outer.distance - inner.distance > 0.75 * gap
        return IntervalEnd(self._value(inner.distance), "failed", self.min_neg2ll)

    def _value(self, distance: float) -> float:
        if distance >= self.room and not self.unlimited:
            return self.bound
        return float(self.scale[self.place] * math.sinh(self.origin + self.sign * distance))

    def _tangent(self, at: Optimum) -> tuple[FloatArray, float]:
        """The tangent of the profile path, on which the others follow this number, and the height's slope."""
        space, rows = self.objective.space, self.objective.sensitivities(at)
        others = (space.low < at.x) & (at.x < space.high)
        others[self.place] = False
        tangent = np.zeros(len(rows))
        tangent[others] = -np.linalg.lstsq(rows[others].T, rows[self.place], rcond=1e-6)[0]
        tangent[self.place] = 1
        return tangent, float(np.linalg.norm(tangent @ rows))

    def _refit(self, distance: float, inner: _ProfilePoint) -> _ProfilePoint:
        objective, near = self.objective, inner.optimum
        assert near is not None
        shift = np.clip(self._tangent(near)[0] * self.sign * (distance - inner.distance), -4, 4)
        guess = self.scale * np.sinh(np.arcsinh(near.x / self.scale) + shift)
        try:
            space = Space(objective.setup, {self.place: self._value(distance)})
        except ValueError:  # the model's conditions rule this value out
            return _ProfilePoint(distance, math.inf, None)
        for x in (guess, near.x):
            try:
                optimum = descend(objective.replace(space=space), x, self.effort, near.dispersion)
            except SolverError:
                continue
            self.min_neg2ll = min(self.min_neg2ll, optimum.neg2ll)
            height = math.sqrt(max(optimum.neg2ll - self.best.neg2ll, 0))
            return _ProfilePoint(distance, height, optimum, distance - inner.distance)
        return _ProfilePoint(distance, math.inf, None)
