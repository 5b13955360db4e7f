"""From a user's data to new counts, each with the days that it covers."""

import sys
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import as_vector, brief, has_times, read_values
from .._pickling import pickled_as
from .._types import FloatArray
from ..series import CaseSeries
from ..series._periods import local_date
from ..series._result import looks_cumulative
from ..series._text import choices, counted

Days = NDArray[np.int64]
MIN_COUNTS = 3
_MAX_PERIOD = 14  # days


@pickled_as("Outlook.Counts", 2)
class Counts(NamedTuple):
    """Counts that are known and not negative. Each covers the ``lengths`` days that end with its day."""

    name: str
    days: Days  # since 1970, if dated
    lengths: Days
    values: FloatArray
    step: int  # the days between forecasts: 1 or 7
    dated: bool
    pending: int = 0  # the days at the end of the data that await their report

    @property
    def last_day(self) -> int:
        return int(self.days[-1]) + self.pending

    def select(self, kept: Any) -> "Counts":
        return self._replace(days=self.days[kept], lengths=self.lengths[kept], values=self.values[kept])

    def label(self, days: Any) -> Any:
        """Days as the user knows them."""
        return np.asarray(days).astype("datetime64[D]") if self.dated else np.asarray(days)

    def day_of(self, reference: Any) -> int:
        """The day of a reference date, which is a number if the counts have no dates."""
        with suppress(TypeError, ValueError):
            if not self.dated:
                return int(str(reference))
            if not str(reference).isdigit() and not np.isnat(date := local_date(reference)):
                return int(date.astype(np.int64))
        wanted = "like '2025-01-04'" if self.dated else "a whole day, as the counts have no dates"
        raise ValueError(f"the reference date must be {wanted}, not {brief(reference)}")

    def by_day(self) -> FloatArray:
        """Each day's count, from the first that is covered, with gaps bridged by lines."""
        days = np.arange(self.days[0] - self.lengths[0], self.last_day) + 1
        return np.interp(days, self.days - (self.lengths - 1) / 2, self.values / self.lengths)


def read_counts(data: Any, stated: Any, gaps: Any = None) -> tuple[Counts, list[str]]:
    """The counts, and remarks on what was made of the data."""
    series = _as_series(data)
    ((name, kind),) = series.counts.items()
    if stated not in (None, "new", "cumulative"):
        raise ValueError(f"counts must be 'new' or 'cumulative', not {brief(stated)}")
    if stated and kind and stated != kind:
        raise ValueError(f"counts is {stated!r}, but {name!r} was read as {kind!r}")
    kind, dated = kind or stated, series.dates is not None
    if kind == "current":
        raise ValueError(
            f"a forecast needs new or cumulative counts, and {name!r} is a current number: use fit"
        )
    series = replace(series, counts={name: kind or "new"}, _gaps=series._gaps if gaps is None else gaps)
    known = ~np.isnan(series[name])
    _require_enough(name, known.sum())
    # A period that ends at this time of the series has this last day.
    offset = _as_days(series.t if series.dates is None else series.dates)[0] - series.t[0] - series._from_start
    starts, ends, values, _, notes = series._reports(name)
    days, lengths = np.round([ends + offset, ends - starts]).astype(np.int64)
    remarks = [] if dated else ["Times are taken to be days."]
    if kind == "cumulative":
        days, lengths, values = days[1:], lengths[1:], values[1:]
        remarks.append(f"{name!r} is a running total, so its increases are forecast.")
    _require_enough(name, len(days))
    pending = max(round(series.periods()[1][known][-1] - ends[-1]), 0)
    step = 1 if (np.append(lengths, [*np.diff(days), pending]) % 7).any() or series._calendar.step < 7 else 7
    if (usual := np.quantile(lengths, 0.25)) > _MAX_PERIOD:
        raise ValueError(f"a forecast needs daily or weekly counts, and these are about {usual:g} days apart")
    if kind is None:
        _check_not_cumulative(name, series[name][known])
        each = "day" if (lengths == 1).all() else "week" if step == 7 else "report"
        remarks.append(f"{name!r} is taken to be the new count of each {each}.")
    remarks += [f"{note[0].upper()}{note[1:]}." for note in notes]
    if step == 1 and lengths[-3:].max() > 1:
        remarks.append("The forecast is of each day's cases, on whichever day they are reported.")
    if negative := int((values < 0).sum()):
        remarks.append(f"Left out as corrections: {counted(negative, 'negative count')}.")
    counts = Counts(name, days, lengths, values, step, dated, pending).select(values >= 0)
    _require_enough(name, len(counts.days))
    if not counts.values.any():
        raise ValueError(f"{name!r} has no count above 0, so there is no outbreak to forecast")
    if counts.values.max() < 1:
        raise ValueError(f"{name!r} is always below 1; a forecast needs counts of people, not shares or rates")
    if (counts.values % 1).any():
        remarks.append(
            "Some counts are not whole. Averages and rates hide the noise, so bands may be too narrow."
        )
    return counts, remarks


def _as_series(data: Any) -> CaseSeries:
    if isinstance(data, CaseSeries):
        if len(data.values) != 1:
            raise ValueError(f"a forecast takes one column, not {choices(list(data.values))}")
        if data.dates is None or data.dates.dtype == "datetime64[D]":
            return data
        return replace(data, t=_as_days(data.dates).astype(float), dates=data.dates.astype("datetime64[D]"))
    name, times = "cases", None
    if (pandas := sys.modules.get("pandas")) and isinstance(data, pandas.Series):
        name, times = name if data.name is None else str(data.name), data.index
    elif has_times(data):
        times, data = data
    elif isinstance(data, str) or not np.iterable(data):
        raise TypeError(f"data must be counts, or a file as read_series gives it, not {brief(data)}")
    values = read_values("data", data)
    times = np.arange(len(values)) if times is None else np.asarray(times)
    if times.dtype.kind in "OU":
        try:
            times = np.array([local_date(time) for time in times])
        except (TypeError, ValueError):
            raise ValueError(f"times must be days or dates such as '2020-03-31', not {brief(times)}") from None
    days = _as_days(times)
    if values.shape != days.shape:
        raise ValueError(f"there must be one count for each of the {len(days)} times, not shape {values.shape}")
    dates = days.astype("datetime64[D]") if times.dtype.kind == "M" else None
    return CaseSeries(days.astype(float), dates, None, {name: values}, {name: None})


def _as_days(times: NDArray[Any]) -> Days:
    if times.dtype.kind == "M":
        if np.isnat(times).any():
            raise ValueError("a count has no date")
        times = times.astype("datetime64[D]").astype(np.int64)
    days = as_vector("times", times)
    if (days % 1).any() or (np.diff(days) <= 0).any():
        raise ValueError("a forecast needs times in whole days, in order, with at most one count a day")
    if len(days) and (days[-1] - days[0] > 1e5 or abs(days[0]) > 1e15):
        raise ValueError(f"the times run from {days[0]:g} to {days[-1]:g}, so they cannot be days")
    return days.astype(np.int64)


def _require_enough(name: str, count: int) -> None:
    if count < MIN_COUNTS:
        raise ValueError(f"a forecast needs at least {MIN_COUNTS} counts, and {name!r} has {count}")


def _check_not_cumulative(name: str, values: FloatArray) -> None:
    """New counts also rise while an outbreak grows, but their noise makes them fall now and then."""
    changes = np.diff(values)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    # Poisson's noise alone makes this 0.67, and no new counts have less.
    roughness = np.median(np.abs(np.diff(changes)) / np.sqrt(6 * np.maximum(values[1:-1], 1)))
    too_smooth = rises >= 15 and roughness < 0.25
    if looks_cumulative(values) and (too_smooth or falls <= 0.15 * rises):
        doubt = f"{name!r} rises steadily, like a running total; set counts to 'cumulative' or 'new'"
        if too_smooth or (rises >= 30 and falls <= 0.03 * rises):
            raise ValueError(doubt)
        warnings.warn(f"{doubt}. It is taken as new counts", UserWarning, stacklevel=4)
