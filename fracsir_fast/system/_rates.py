"""The kinds of value that a rate can have, and tables as the inputs of a program."""

import datetime
import math
import re
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import as_number, as_vector, brief
from .._pickling import pickled_as
from .._types import FloatArray
from ..expressions._parser import parse
from ..expressions._trees import Tree
from ..memory._derivative import RATES

MAX_BREAKS = 100_000
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@pickled_as("Steps")
@dataclass(frozen=True, init=False)
class Steps:
    """A rate that is constant between jumps, which the solver steps to exactly.

    Parameters
    ----------
    breaks : array_like
        The times of the jumps, increasing; at most 100,000.
    values : array_like
        One more than ``breaks``: the value before the first jump, then the value from each jump on.
    origin : date or str, optional
        The date of ``t = 0``. With it the times may be dates, and become days since then.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> lockdown = fs.Steps(breaks=[20, 60], values=[0.6, 0.1, 0.4])
    >>> lockdown(19.9), lockdown(20)
    (0.6, 0.1)
    >>> fs.Steps(["2020-03-21", "2020-04-30"], [0.6, 0.1, 0.4], origin="2020-03-01") == lockdown
    True
    >>> model = fs.SIR(beta=lockdown, gamma=0.2, alpha=0.85)
    """

    breaks: tuple[float, ...]
    values: tuple[float, ...]

    def __init__(self, breaks: Any, values: ArrayLike, *, origin: Any = None) -> None:
        times, levels = _as_times("breaks", breaks, origin), tuple(as_vector("values", values).tolist())
        if len(levels) != len(times) + 1:
            raise ValueError(f"{len(times)} breaks need {len(times) + 1} values, not {len(levels)}")
        object.__setattr__(self, "breaks", times)
        object.__setattr__(self, "values", levels)

    def __call__(self, t: float) -> float:
        """The value at time ``t``."""
        return self.values[bisect_right(self.breaks, as_number("t", t))]


@pickled_as("Linear")
@dataclass(frozen=True, init=False)
class Linear:
    """A rate from data, joined by straight lines and level beyond the ends. The solver steps to each time.

    Parameters
    ----------
    times : array_like
        Increasing; at most 100,000.
    values : array_like
        The rate at each time.
    origin : date or str, optional
        The date of ``t = 0``. With it the times may be dates, and become days since then.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> easing = fs.Linear(times=[20, 60], values=[0.1, 0.5])
    >>> easing(0), easing(30), easing(100)
    (0.1, 0.2, 0.5)
    >>> model = fs.SIR(beta=easing, gamma=0.2, alpha=0.85)
    """

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __init__(self, times: Any, values: ArrayLike, *, origin: Any = None) -> None:
        knots, levels = _as_times("times", times, origin), tuple(as_vector("values", values).tolist())
        if len(levels) != len(knots) or not knots:
            raise ValueError(f"there must be a value for each time, not {len(levels)} for {len(knots)} times")
        object.__setattr__(self, "times", knots)
        object.__setattr__(self, "values", levels)

    def __call__(self, t: float) -> float:
        """The value at time ``t``."""
        after = bisect_right(self.times, t := as_number("t", t))
        near = slice(max(after - 1, 0), after + 1)
        return float(np.interp(t, self.times[near], self.values[near]))


RATES.update(steps=Steps, linear=Linear)
Table = Steps | Linear
Rate = float | str | Table | Callable[[float], float]


def _as_times(name: str, given: Any, origin: Any) -> tuple[float, ...]:
    if (isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1) and any(map(_is_date, given)):
        given = [_days(name, time, origin) if _is_date(time) else time for time in given]
    times = tuple(as_vector(name, given, ascending=True).tolist())
    if len(times) > MAX_BREAKS:
        raise ValueError(f"{name} has {len(times):,} times; the limit is {MAX_BREAKS:,}")
    for earlier, later in pairwise(times):
        if earlier == later:
            raise ValueError(f"{name} must increase, but {later} is there twice")
    return times


def _is_date(time: Any) -> bool:
    return isinstance(time, datetime.date | np.datetime64) or (
        isinstance(time, str) and bool(_DATE.match(time))
    )


def _days(name: str, date: Any, origin: Any) -> float:
    if not _is_date(origin):
        raise TypeError(
            f"{name} holds the date {date}, so give the date of t = 0 too, as in origin='2020-03-01'"
            + ("" if origin is None else f", and not {brief(origin)}")
        )
    return float((np.datetime64(date) - np.datetime64(origin)) / np.timedelta64(1, "D"))


def knots_of(table: Table) -> tuple[float, ...]:
    """The times at which a table jumps or bends."""
    return table.breaks if isinstance(table, Steps) else table.times


def as_rate(name: str, value: Any) -> Rate:
    """A float, an expression that is more than a number, a table or a function. The sign is not checked."""
    if isinstance(value, str):
        tree = parse(value, name)
        return tree if isinstance(tree, float) else str(value)
    if callable(value):
        return value
    try:
        return as_number(name, value)
    except TypeError:
        raise TypeError(
            f"{name} must be a number, an expression of t, Steps, Linear or a function of t, not {brief(value)}"
        ) from None


def check_sign(name: str, rate: Rate, *, positive: bool) -> None:
    """Refuse a negative rate, or also zero. Rates that vary smoothly are watched during the solve."""
    least = rate if isinstance(rate, float) else min(rate.values) if isinstance(rate, Table) else 1
    if least < 0 or (positive and least == 0):
        raise ValueError(f"{name} must {'be positive' if positive else 'not be negative'}, but is {least}")


def extremes(rate: Rate) -> tuple[float, float]:
    """Bounds over all time on a rate that cannot be negative."""
    if isinstance(rate, Table):
        return min(rate.values), max(rate.values)
    return (rate, rate) if isinstance(rate, float) else (0.0, math.inf)


# ---- Steps and Linear as inputs of a program, which are constant between two breaks.


def line_inputs(name: str) -> tuple[str, str, str, str]:
    """The inputs of a Linear: its values at the ends of a piece, where that starts, and 1 over its length."""
    return f"{name}#first", f"{name}#last", f"{name}#from", f"{name}#pace"


def line_formula(name: str) -> Tree:
    """A Linear in terms of its inputs. As a weighted mean it stays between the two values."""
    first, last, start, pace = line_inputs(name)
    share = ("*", (1, ("+", (1, "t"), (-1, start))), (1, pace))
    return ("+", (1, ("*", (1, first), (1, ("+", (1, 1.0), (-1, share))))), (1, ("*", (1, last), (1, share))))


def entries_read(name: str, table: Table, breaks: FloatArray) -> dict[str, NDArray[np.intp]]:
    """For each input that holds a table's values, which of them it has in each segment."""
    pieces = np.searchsorted(knots_of(table), np.append(-np.inf, breaks), side="right")
    if isinstance(table, Steps):
        return {name: pieces}
    first, last, _, _ = line_inputs(name)
    return {first: np.maximum(pieces - 1, 0), last: np.minimum(pieces, len(table.values) - 1)}


def entries_at(table: Table, t: float) -> slice:
    """The values that make up a table at one time."""
    after = bisect_right(knots_of(table), t)
    if isinstance(table, Steps):
        return slice(after, after + 1)
    return slice(max(after - 1, 0), after if t in table.times else after + 1)


def inputs_by_segment(name: str, table: Table, breaks: FloatArray) -> dict[str, FloatArray]:
    """All the inputs of a table. ``breaks`` hold its own."""
    entries = entries_read(name, table, breaks)
    inputs = {key: np.array(table.values)[places] for key, places in entries.items()}
    if not isinstance(table, Steps):
        first, last, start, pace = line_inputs(name)
        inputs[start], ends = np.array(table.times)[[entries[first], entries[last]]]
        inputs[pace] = 1 / np.where(ends > inputs[start], ends - inputs[start], np.inf)
    return inputs
