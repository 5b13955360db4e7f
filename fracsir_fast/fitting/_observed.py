"""What was observed: the data of each series, and the weekly pattern of their reports."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import brief, has_axes, has_times, read_values, with_gaps
from .._pickling import pickled_as
from .._types import FloatArray
from ..function._series import Quantity, in_group, read_quantity, read_times
from ..series import CaseSeries
from ..series._periods import local_date
from ..system._groups import Groups
from ..system._system import FlowSystem

MAX_OBSERVATIONS = 1_000_000

_DAYS = ("Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed")  # from NumPy's day 0
_MIN_FACTOR = 0.05  # as a starting value, so that the search can move the factor of a day without reports


@pickled_as("FitResult.Series")
class Series(NamedTuple):
    """A quantity at the times where it has a value, each with the time listed before it."""

    quantity: Quantity
    t: FloatArray
    previous: FloatArray
    values: FloatArray
    weights: FloatArray

    @property
    def name(self) -> str:
        return self.quantity.text

    @property
    def periods(self) -> FloatArray:
        return self.t - self.previous

    @property
    def usual_period(self) -> float:
        """The median time that a value covers, or the shorter of two. Repeated times do not count."""
        periods = self.periods[self.periods > 0]
        return float(np.quantile(periods, 0.5, method="lower")) if len(periods) else 1.0


def read_observed(
    system: FlowSystem,
    t: Any,
    observed: Any,
    t0: float,
    fractions: Collection[str],
    weights: Any,
    gaps: Any,
    weekday: bool,
) -> tuple[Series, ...]:
    """Check the data of a fit."""
    for argument, value in (("observed", observed), ("weights", {} if weights is None else weights)):
        if not hasattr(value, "keys"):
            raise TypeError(f"{argument} must be a dict by series, such as {{'I': ...}}, not {brief(value)}")
    observed, weights = dict(observed), {} if weights is None else dict(weights)
    if not observed:
        raise ValueError("observed must hold at least one series, such as {'I': counts}")
    for name in weights.keys() - observed.keys():
        raise ValueError(f"weights names {brief(name)}, which is not among the series {brief([*observed])}")
    given = [(name, data, weights.get(name)) for name, data in observed.items()]
    if system.groups:
        given = [one for each in given for one in _each_group(*each, system.groups)]
    series = tuple(
        _read_series(read_quantity(name, system, fractions), t, data, t0, weight, gaps, weekday)
        for name, data, weight in given
    )
    if len({one.name for one in series}) < len(series):
        raise ValueError("observed has a group's series twice: alone, and among all the groups")
    if (total := sum(len(one.t) for one in series)) > MAX_OBSERVATIONS:
        raise ValueError(f"observed holds {total:,} values; the limit is {MAX_OBSERVATIONS:,}")
    if max(one.t[-1] for one in series) == t0:
        raise ValueError(f"every value is at t0 = {t0:g}; a fit needs later ones")
    return series


def _read_series(
    quantity: Quantity, t: Any, data: Any, t0: float, weight: Any, gaps: Any, weekday: bool
) -> Series:
    name = f"series {brief(quantity.text)}"
    # Zeros stay as written where the period is stated, or where weekday factors explain them.
    find_pauses = quantity.follows_times and not weekday
    if isinstance(data, CaseSeries):
        t, data = replace(data, _gaps=gaps or data._gaps)._observed(quantity.kind, t0, find_pauses)
        gaps = None
    elif has_times(data):
        t, data = data
    elif t is None:
        raise ValueError(f"t is None, so {name} must be a pair (times, values)")
    times, values = read_times(t, t0), read_values(name, data)
    if values.shape != times.shape:
        raise ValueError(f"{name} must have one value for each of {len(times)} times, not shape {values.shape}")
    if gaps is not None and quantity.kind == "new" and not np.isnan(values).all():
        if (np.diff(times) == 0).any():
            raise ValueError(f"{name} lists a time twice, so gaps cannot apply to it")
        rows = CaseSeries(times, None, None, {name: values}, {name: "new"}, _gaps=gaps)
        times, values = rows._observed("new", t0, find_pauses)
    weights = np.ones(len(times)) if weight is None else _read_weights(name, weight, values)
    previous = np.concatenate(([t0], times[:-1]))
    kept = ~np.isnan(values)
    if any(count.new for count in quantity.counts.values()):
        empty = kept & (times == (previous if quantity.follows_times else t0))
        if values[empty].any():
            when = times[empty][np.flatnonzero(values[empty])[0]]
            remedy = "set t0 to when its interval starts" if when == t0 else "that time is listed twice"
            raise ValueError(f"{name}: the new count at t = {when:g} covers no time; {remedy}")
        kept &= ~empty
    if not kept.any():
        raise ValueError(f"{name} has no values")
    return Series(quantity, times[kept], previous[kept], values[kept], weights[kept])


def _read_weights(name: str, weight: Any, values: FloatArray) -> FloatArray:
    weights = with_gaps(f"the weights of {name}", weight)
    if weights.shape not in ((), values.shape):
        raise ValueError(f"{name} takes one weight or {len(values)} of them, not shape {weights.shape}")
    if not ((weights > 0) & np.isfinite(weights) | np.isnan(values)).all():
        raise ValueError(f"the weights of {name} must be positive and finite, not {brief(weight)}")
    return np.broadcast_to(weights, values.shape)


def _each_group(name: Any, data: Any, weight: Any, groups: Groups) -> Iterator[tuple[Any, Any, Any]]:
    """A series with its data and its weights; or one for each group, if the data are by group."""
    is_pair = has_times(data)
    columns = _by_place(name, data[1] if is_pair else data, groups)
    if columns is None or not isinstance(name, str):
        yield name, data, weight
        return
    weights = _by_place(f"the weights of {name}", weight, groups)
    for place, values in columns.items():
        if weights is not None and place not in weights:
            raise ValueError(f"the weights of {name} leave out the group {groups.texts[place]!r}")
        text = in_group(name, groups.texts[place])
        yield text, (data[0], values) if is_pair else values, weight if weights is None else weights[place]


def _by_place(name: Any, data: Any, groups: Groups) -> dict[int, Any] | None:
    """The data by the index of their group, or None if they are not given by group."""
    if isinstance(data, dict) or hasattr(data, "columns"):
        columns = {groups.place(label, f"series {brief(name)}"): values for label, values in data.items()}
        if len(columns) < len(data.keys()):
            raise ValueError(f"series {brief(name)} has a group twice")
        return columns
    if not has_axes(data, 2):
        return None
    if len(data) != len(groups):
        raise ValueError(
            f"series {brief(name)} must have shape (groups, times), with {len(groups)} rows, not {len(data)}"
        )
    return dict(enumerate(data))


@pickled_as("FitResult.Week")
class Week(NamedTuple):
    """Day-of-week effects on daily counts. Six factors are free, and the ``busiest`` day's makes the mean 1."""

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
    def jacobian(self) -> FloatArray:
        """The derivatives of the seven factors, with a row for each of the six free ones."""
        return np.insert(np.eye(6), self.busiest, -1, axis=1)


def days_of(t: FloatArray) -> Any:
    """The place in the week of each time."""
    return np.floor(t + 0.5).astype(int) % 7


def read_week(weekday: Any, series: Sequence[Series]) -> tuple[Week, list[float]]:
    """Check the argument ``weekday``, and give the starting values of the free factors."""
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
    shares = np.maximum(means / (means.mean() or 1), _MIN_FACTOR)
    week = Week(given, labels, int(means.argmax()), tuple(one.name for one in daily))
    return week, np.delete(shares / shares.mean(), week.busiest).tolist()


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
    if one.quantity.follows_times and not np.allclose(one.periods, 1):
        return False
    return one.quantity.kind == "new" and all(math.isclose(count.period or 1, 1) for count in counts)
