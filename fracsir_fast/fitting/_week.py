"""A factor on daily counts for each day of the week."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import brief
from .._pickling import pickled_as
from .._types import FloatArray
from ..series._periods import local_date
from ._observed import Series
from ._unknowns import Unknown

_DAYS = ("Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed")  # from NumPy's day 0
_LEAST_START = 0.05  # of a factor, so that a day with no reports starts within reach of the others


@pickled_as("FitResult.Week")
class Week(NamedTuple):
    """The factors average 1: six are free, and that of the ``busiest`` day is what they leave of 7."""

    given: bool | str  # True, or the date of t = 0
    labels: tuple[str, ...]  # by t modulo 7
    busiest: int
    series: tuple[str, ...]  # those that have the pattern

    @property
    def names(self) -> list[str]:
        return [f"weekday[{label}]" for day, label in enumerate(self.labels) if day != self.busiest]

    def factors(self, free: FloatArray) -> FloatArray:
        """All seven, from the six."""
        return np.insert(free, self.busiest, 7 - free.sum())

    @property
    def slopes(self) -> FloatArray:
        """Of the seven factors, with a row for each of the six."""
        return np.insert(np.eye(6), self.busiest, -1, axis=1)


def days_of(t: FloatArray) -> Any:
    """The place in the week of each time."""
    return np.floor(t + 0.5).astype(int) % 7


def read_week(weekday: Any, series: Sequence[Series]) -> tuple[Week, tuple[Unknown, ...]]:
    """Check the argument ``weekday``, and give the free factors."""
    given, labels = _read_labels(weekday)
    daily = [one for one in series if _is_daily(one)]
    if not daily:
        raise ValueError("weekday needs a series of new counts that each cover one day, as 'new(S -> I, 1)'")
    days = np.concatenate([days_of(one.t) for one in daily])
    seen = np.bincount(days, minlength=7)
    if seen.min() < 2:
        raise ValueError(
            f"weekday needs two values or more for every day of the week; day {labels[seen.argmin()]} has "
            f"{seen.min()}"
        )
    means = np.bincount(days, np.concatenate([one.values for one in daily])) / seen
    shares = np.maximum(means / (means.mean() or 1), _LEAST_START)
    week = Week(given, labels, int(means.argmax()), tuple(one.name for one in daily))
    starts = np.delete(shares / shares.mean(), week.busiest).tolist()
    return week, tuple(Unknown(n, x, 0.0, 7.0, 1.0, False) for n, x in zip(week.names, starts, strict=True))


def _read_labels(weekday: Any) -> tuple[bool | str, tuple[str, ...]]:
    if isinstance(weekday, bool | np.bool_):
        return True, tuple(map(str, range(7)))
    try:
        if isinstance(weekday, int | float) or np.isnat(date := local_date(weekday)):
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(f"weekday must be True, or the date of t = 0, not {brief(weekday)}") from None
    return str(date), tuple(_DAYS[(date.astype(int) + day) % 7] for day in range(7))


def _is_daily(one: Series) -> bool:
    counts = one.quantity.counts.values()
    if not counts or not all(count.new for count in counts):
        return False
    if one.quantity.follows_times and not np.allclose(one.t - one.previous, 1):
        return False
    return all(math.isclose(count.period or 1, 1) for count in counts)
