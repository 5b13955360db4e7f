"""Error against time for one solver on one problem, and the time that it needs for a given error."""

import math
import warnings
from functools import partial
from typing import NamedTuple

from ._contenders import Contender, Entry
from ._problems import Problem
from ._scoring import attempt
from ._timing import best_seconds, cpu_clock

_ASYMPTOTIC_ERROR = 0.1  # larger errors say little about a method's order
_LOWEST_ORDER = 0.3
_FARTHEST = 1000  # the most that an extrapolation may multiply the steps by


class Effort(NamedTuple):
    """How far to follow a curve."""

    quick: bool
    long_run: float  # no more steps are tried after a run of so many seconds
    timing: float  # seconds spent repeating a short run
    least_error: float = 1e-12


class Point(NamedTuple):
    level: float
    error: float
    seconds: float


class Curve(NamedTuple):
    settings: str
    knob: str
    sums_directly: bool
    points: list[Point]
    failure: str  # why the last level tried gave no answer, if it gave none


class Cost(NamedTuple):
    seconds: float
    extrapolated: bool


def measure_curve(contender: Contender, problem: Problem, effort: Effort) -> Curve | None:
    """Raise the accuracy until a run would take too long. None if the contender cannot take the problem."""
    with warnings.catch_warnings(action="ignore"):  # a coarse step may overflow, which its score shows
        entry = contender.enter(problem, effort.quick)
        return None if entry is None else _climb(entry, problem, effort)


def _climb(entry: Entry, problem: Problem, effort: Effort) -> Curve:
    points: list[Point] = []
    failure = ""
    for level in entry.levels:
        if entry.knob == "steps":
            level = min(level, _steps_needed(points, effort.least_error, entry.levels[0]))
        score = attempt(partial(entry.solve, level), problem, cpu_clock)
        seconds, failure = score.seconds, score.reason
        if score.error < 1:
            if seconds < 5 * effort.timing:
                again = partial(entry.solve, level, problem)
                seconds = min(seconds, best_seconds(again, effort.timing, cpu_clock))
            points.append(Point(level, score.error, seconds))
        elif score.status == "ok":
            failure = f"the error is {score.error:.1g}"
        ended = entry.knob == "steps" and level >= entry.levels[2] and seconds > effort.long_run
        if ended or score.error <= effort.least_error:
            break
    return Curve(entry.settings, entry.knob, entry.sums_directly, points, failure)


def _steps_needed(points: list[Point], error: float, unit: float) -> float:
    """A multiple of `unit` that should just pass the error. Doubling could reach a peer's round-off floor."""
    if len(points) < 2:
        return math.inf
    before, last = points[-2:]
    order = math.log(before.error / last.error) / math.log(last.level / before.level)
    if order < _LOWEST_ORDER:
        return math.inf
    return unit * math.ceil(1.05 * last.level * (last.error / error) ** (1 / order) / unit)


def cost_at(curve: Curve, error: float) -> Cost | None:
    """The time to reach an error, or None if the curve gives no ground for a figure.

    Between two runs it is interpolated on logarithmic scales. If even the cheapest run is more
    accurate than asked, that run's time counts.
    """
    enough = [point for point in curve.points if point.error <= error]
    if not enough:
        return _extrapolate(curve, error)
    after = min(enough, key=lambda point: point.seconds)
    cheaper = [point for point in curve.points if point.seconds < after.seconds]
    if not cheaper or after.error == 0:
        return Cost(after.seconds, False)
    before = min(cheaper, key=lambda point: point.error)
    share = math.log(before.error / error) / math.log(before.error / after.error)
    return Cost(before.seconds * (after.seconds / before.seconds) ** share, False)


def _extrapolate(curve: Curve, error: float) -> Cost | None:
    """Carry on the order and the growth in time of the last three runs.

    The time of a direct sum grows ever more nearly as steps^2, so this favours those who use one.
    """
    if curve.knob != "steps" or curve.failure or len(curve.points) < 3:
        return None
    first, middle, last = curve.points[-3:]
    refinement = math.log(last.level / first.level)
    order = math.log(first.error / last.error) / refinement
    if not (first.error > middle.error > last.error < _ASYMPTOTIC_ERROR and order >= _LOWEST_ORDER):
        return None
    more_steps = (last.error / error) ** (1 / order)
    growth = min(max(math.log(last.seconds / first.seconds) / refinement, 1), 2) if curve.sums_directly else 1
    return Cost(last.seconds * more_steps**growth, True) if more_steps <= _FARTHEST else None
