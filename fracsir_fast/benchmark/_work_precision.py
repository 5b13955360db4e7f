"""Error against time for one solver on one problem, and the time that it needs for a given error."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from ._contenders import Contender, Entry
from ._problem import Problem
from ._scoring import attempt
from ._timing import best_seconds

_ASYMPTOTIC_ERROR = 0.1  # larger errors say little about a method's order
_LOWEST_ORDER = 0.3
_LEVEL_COST = 4  # the most that the next level multiplies the time by


class Effort(NamedTuple):
    """How far to follow a curve."""

    quick: bool
    longest_run: float  # in seconds
    timing: float  # seconds spent repeating a short run
    least_error: float = 1e-12


class Point(NamedTuple):
    level: float
    error: float
    seconds: float


class Curve(NamedTuple):
    settings: str
    knob: str
    points: list[Point]
    failure: str  # why the last level tried gave no answer, if it gave none


class Cost(NamedTuple):
    seconds: float
    extrapolated: bool


def trace(contender: Contender, problem: Problem, effort: Effort) -> Curve | None:
    """Raise the accuracy until a run would take too long. None if the contender cannot take the problem."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a coarse step may overflow, which its score shows
        entry = contender.enter(problem, effort.quick)
        return None if entry is None else _climb(entry, problem, effort)


def _climb(entry: Entry, problem: Problem, effort: Effort) -> Curve:
    points, failure, previous = [], "", math.inf
    for index, level in enumerate(entry.levels):
        run = partial(entry.solve, level)
        score = attempt(lambda _, run=run: run(), problem)  # type: ignore[misc]
        seconds, failure = score.seconds, score.reason
        if score.status == "ok":
            if index == 0 or seconds < 10 * effort.timing:  # a first call may have imported something
                seconds = min(seconds, *best_seconds(run, rounds=2, burst=effort.timing / 2))
            if score.error < 1:
                points.append(Point(level, score.error, seconds))
            else:
                failure = f"the error is {score.error:.1g}"
        if score.error <= effort.least_error:
            break
        # Judging by the level before too keeps one slow spell of the machine from ending the curve.
        if entry.knob == "steps" and index >= 2 and min(seconds, _LEVEL_COST * previous) > effort.longest_run / 2:
            break
        previous = seconds
    return Curve(entry.settings, entry.knob, points, failure)


def cost_at(curve: Curve, error: float) -> Cost | None:
    """The time to reach an error, or None if the curve gives no ground for a figure.

    Between two runs it is interpolated on logarithmic scales. If even the cheapest run is more
    accurate than asked, that run's time counts.
    """
    enough = [point for point in curve.points if point.error <= error]
    if not enough:
        return _extrapolate(curve.points, error) if curve.knob == "steps" and not curve.failure else None
    after = min(enough, key=lambda point: point.seconds)
    cheaper = [point for point in curve.points if point.seconds < after.seconds]
    if not cheaper or after.error == 0:
        return Cost(after.seconds, False)
    before = min(cheaper, key=lambda point: point.error)
    share = math.log(before.error / error) / math.log(before.error / after.error)
    return Cost(before.seconds * (after.seconds / before.seconds) ** share, False)


def _extrapolate(points: Sequence[Point], error: float) -> Cost | None:
    """Carry on the order and the growth in time of the last three runs.

    The time of a direct sum grows ever more nearly as steps^2, so this favours those who use one.
    """
    if len(points) < 3:
        return None
    first, middle, last = points[-3:]
    refinement = math.log(last.level / first.level)
    order = math.log(first.error / last.error) / refinement
    if not (first.error > middle.error > last.error < _ASYMPTOTIC_ERROR and order >= _LOWEST_ORDER):
        return None
    growth = min(max(math.log(last.seconds / first.seconds) / refinement, 1), 2)
    return Cost(last.seconds * (last.error / error) ** (growth / order), True)
