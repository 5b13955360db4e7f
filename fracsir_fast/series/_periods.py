"""The stretch of time that each row of a series stands for."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import FloatArray
from ._text import check_choice, counted, listing

Dates = NDArray[np.datetime64]

DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_MEAN_MONTH = 365.25 / 12
_REGULAR_SHARE = 0.7  # of the steps; in such a series a missing row is a missing report
GAPS = ("since", "unknown", "zero")
_IMPLAUSIBLE_ZEROS = 10  # the cases expected in a run of zeros, from which it is a pause in reporting
_USUAL_READING_LOG_ODDS = 3.0  # what the counts must outweigh to change the reading of gaps
_MAX_FILLED = 1_000_000


class Reports(NamedTuple):
    """New counts, each with the period that it covers."""

    starts: FloatArray
    ends: FloatArray
    values: FloatArray
    gaps: str  # the reading that was stated or found
    notes: list[str]


@dataclass(frozen=True)
class Calendar:
    """The times of a series, with what its file says of them."""

    t: FloatArray
    dates: Dates | None
    named_unit: str | None = None  # "week" or "month", where the file writes 2020-W12 or Mar 2020
    from_start: bool = False  # a row is dated by the start of its period
    gaps: str | None = None  # one of GAPS, if stated

    def __post_init__(self) -> None:
        check_choice("gaps", self.gaps, GAPS)

    @property
    def unit(self) -> str | None:
        """The word "day", "week" or "month", if each row stands for one."""
        if self.named_unit or (days := self._days) is None or len(days) < 2:
            return self.named_unit
        if _are_month_edges(days):
            return "month" if np.median(np.diff(days.astype("datetime64[M]")).astype(int)) < 2 else None
        if _is_weekly(self.t + self._days_to_weekday()):
            return "week"
        return "day" if self._is_regular and self._usual_step == 1 else None

    @property
    def step(self) -> float:
        """The usual length of a period."""
        return {"week": 7.0, "month": _MEAN_MONTH}.get(self.unit or "") or self._usual_step

    def periods(self) -> tuple[FloatArray, FloatArray]:
        """The start and the end of each row's period."""
        unit, t = self.unit, self.t
        since = self.gaps == "since" or not (self.gaps or self._misses_reports)
        if unit == "month" and self.dates is not None:
            lengths = _days_in((self.dates + (DAY if self.from_start else -DAY)).astype("datetime64[M]"))
        elif unit == "week":
            t, lengths = t + self._days_to_weekday(), np.full(len(t), 7.0)
        else:
            steps = np.append(np.diff(t), self._usual_step) if self.from_start else self._steps_before()
            lengths = steps if since else np.minimum(steps, self._own_length)
        starts, ends = (t, t + lengths) if self.from_start else (t - lengths, t)
        return np.append(starts[0], ends[:-1]) if since else starts, ends

    def reports(self, values: FloatArray, find_pauses: bool = True) -> Reports:
        """A column of new counts by period. This is the one reading of gaps, for fits and forecasts alike.

        A gap is a missing row, a blank or, with ``find_pauses``, a run of zeros that cannot be real.
        """
        starts, ends = replace(self, gaps="unknown").periods()
        if self.gaps == "zero":
            return Reports(*_with_zeros(starts, ends, values), "zero", [])
        paused = _pauses(values) if find_pauses else np.zeros(len(values), bool)
        kept = ~np.isnan(values) & ~paused
        starts, ends, values = starts[kept], ends[kept], values[kept]
        if not kept.any():
            return Reports(starts, ends, values, self.gaps or "unknown", [])
        # Read as "since", each count starts where the last one that is kept ends.
        since_starts, since_ends = (edges[kept] for edges in replace(self, gaps="since").periods())
        since_starts[1:] = since_ends[:-1]
        if kept.sum() > 2 and not kept[np.flatnonzero(kept)[:2] + 1].any():
            since_starts[0] = 2 * since_ends[0] - since_ends[1]  # all are batches: the first is like the second
        spans = (since_ends - since_starts) / (ends - starts)
        gaps = self.gaps or read_gaps(spans, values, self._misses_reports and not paused.any())
        notes = []
        if paused.any():
            notes.append(
                f"{counted(paused.sum(), 'zero')} among large counts taken as no report; "
                "if they are real, set gaps to 'zero'"
            )
        if not self.gaps and (spans > 1.01).any():
            reading, other = (
                ("all the time since the report before", "'unknown' or 'zero'")
                if gaps == "since"
                else ("its own period, and the gap is unknown", "'since' or 'zero'")
            )
            notes.append(f"a count after a gap is taken to cover {reading}; if not, set gaps to {other}")
        if gaps == "since":
            starts, ends = since_starts, since_ends
        return Reports(starts, ends, values, gaps, notes)

    def ahead(self, horizon: float) -> FloatArray:
        """The ends of the periods that follow the last, as many as reach ``horizon``."""
        if self.unit == "month" and self.dates is not None:
            is_next = self.from_start or not is_first_of_month(self.dates).all()
            first = self.dates[-1].astype("datetime64[M]") + MONTH * int(is_next)
            ends = np.cumsum(_days_in(first + MONTH * np.arange(math.ceil(horizon / 28))))
            ends = ends[: ends.searchsorted(horizon) + 1]
        else:
            ends = self.step * np.arange(1, np.ceil(horizon / self.step - 1e-9) + 1)
        return self.periods()[1][-1] + ends

    def notes(self) -> list[str]:
        """Missing periods, and dates that are out of step."""
        if len(self.t) < 2:
            return []
        if (days := self._days) is None:
            return self._gaps_in_numbers()
        if _are_month_edges(days):
            return _missing("month", MONTH, days.astype("datetime64[M]"))
        if self.unit != "week" and (np.diff(self.t) % 7).any():
            return _missing("day", DAY, days)
        due = days + DAY * self._days_to_weekday()
        odd = listing(f"{days[row]} for {due[row]}" for row in np.flatnonzero(due != days))
        notes = [f"The series is weekly, with a date out of step that stands in for its week: {odd}."]
        return (notes if odd else []) + _missing("week", 7 * DAY, due)

    @property
    def _days(self) -> Dates | None:
        """The dates, unless there are none or they have a time of day."""
        return self.dates if self.dates is not None and self.dates.dtype == "datetime64[D]" else None

    @property
    def _usual_step(self) -> float:
        return float(np.quantile(np.diff(self.t), 0.5, method="lower")) if len(self.t) > 1 else 1.0

    @property
    def _is_regular(self) -> bool:
        return len(self.t) < 2 or np.isclose(np.diff(self.t), self._usual_step).mean() > _REGULAR_SHARE

    @property
    def _misses_reports(self) -> bool:
        """Whether the times alone suggest that a gap is a lost report, and not part of a schedule."""
        return self._is_regular or self.unit is not None

    @property
    def _own_length(self) -> float:
        """What a row covers if it takes in no gap."""
        steps = np.diff(self.t)
        if self._is_regular:
            return self._usual_step
        return float(steps.min() if (steps % 1).any() else np.gcd.reduce(steps.astype(np.int64)))

    def _steps_before(self) -> FloatArray:
        """The time since the row before. For the first row it is that of the row a week later, if any."""
        steps = np.diff(self.t)
        week_later = steps[self.t[1:] == self.t[0] + 7]
        if week_later.size and self._days is not None and not self._is_regular:
            return np.append(week_later, steps)
        return np.append(steps[:1].min(initial=self._usual_step), steps)

    def _days_to_weekday(self) -> np.ndarray:
        """How far each date is from its place in a weekly series; zeros unless nearly all keep one weekday."""
        none = np.zeros(len(self.t), int)
        if (days := self._days) is None:
            return none
        weekdays = days.astype(int) % 7
        later = (np.bincount(weekdays).argmax() - weekdays) % 7
        if np.mean(later == 0) < 0.8:
            return none
        nearest = np.where(later > 3, later - 7, later)
        # The nearest place may be taken, and the one on the other side free.
        taken = np.isin(days + DAY * nearest, days[later == 0])
        shifts = np.where(taken, nearest - 7 * np.sign(nearest), nearest)
        return shifts if _is_weekly(self.t + shifts) else none

    def _gaps_in_numbers(self) -> list[str]:
        t, usual = self.t, self._usual_step
        gaps = np.flatnonzero(np.diff(t) > 1.5 * usual)
        if not gaps.size:
            return []
        shown = listing(f"{t[index]:g} to {t[index + 1]:g}" for index in gaps)
        return [f"{counted(gaps.size, 'gap')} longer than the usual step of {usual:g}: t = {shown}."]


def read_gaps(spans: FloatArray, values: FloatArray, usually_unknown: bool) -> str:
    """Whether the counts after gaps are as large as "since" implies, or as "unknown" does.

    ``spans`` is the time since the report before, in units of a row's own period. Where it changes from one
    report to the next, the logarithm of the count should change with its logarithm, or not at all. The two
    are weighed by their likelihood ratio, with the variance that the better reading leaves.
    """
    logs, counts = np.log(spans[1:]), np.maximum(values[1:], 0) + 0.5  # the first span is only a guess
    changes, expected = np.diff(np.log(counts)), np.diff(logs)
    log_odds = -_USUAL_READING_LOG_ODDS if usually_unknown else _USUAL_READING_LOG_ODDS
    # An uneven series is not one with lost reports unless some reports follow each other with no gap.
    if len(changes) > 3 and (usually_unknown or np.mean(logs < 0.01) > 0.1):
        scatter = min(np.mean(changes**2), np.mean((changes - expected) ** 2))
        variances = np.maximum(scatter, 1 / counts[1:] + 1 / counts[:-1])  # at least Poisson's
        log_odds += np.sum((changes**2 - (changes - expected) ** 2) / (2 * variances))
    return "since" if log_odds > 0 else "unknown"


def _pauses(values: FloatArray) -> NDArray[np.bool_]:
    """The zeros that stand for no report: the counts on both sides make them all but impossible."""
    paused, rows = np.zeros(len(values), bool), np.flatnonzero(np.nan_to_num(values))
    if len(rows):
        steps = np.diff(rows, prepend=rows[0] - 1)
        rates, zeros = values[rows] / steps, np.cumsum(values == 0)
        runs = np.diff(zeros[rows])
        found = runs * np.minimum(rates[:-1], rates[1:]) >= _IMPLAUSIBLE_ZEROS
        paused[rows[0] : rows[-1]] = np.repeat(found, steps[1:])
        paused[: rows[0]] = found[:1].any()
        # Zeros at the end await their report only if the series has paused for as long before.
        last = zeros[-1] - zeros[rows[-1]]
        paused[rows[-1] :] = last <= runs[found].max(initial=0) and last * rates[-1] >= _IMPLAUSIBLE_ZEROS
    return paused & (values == 0)


def _with_zeros(
    starts: FloatArray, ends: FloatArray, values: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Blanks as zeros, and a zero for each period that has no row."""
    absent = np.round((starts[1:] - ends[:-1]) / np.median(ends - starts))
    if absent.sum() > _MAX_FILLED:
        raise ValueError(
            f"gaps is 'zero', which would add {absent.sum():,.0f} rows; the limit is {_MAX_FILLED:,}"
        )
    rows = np.arange(len(ends)) + np.append(0, np.cumsum(absent)).astype(int)
    filled = np.zeros(rows[-1] + 1)
    filled[rows] = np.nan_to_num(values)
    places, first = np.unique(np.append(rows, rows + 1), return_index=True)
    edges = np.interp(np.arange(len(filled) + 1), places, np.append(starts, ends)[first])
    return edges[:-1], edges[1:], filled


def local_date(moment: Any) -> np.datetime64:
    """The date on the calendar of the moment's own time zone. NumPy would give the date in UTC."""
    is_zoned = isinstance(moment, str) or getattr(moment, "tzinfo", None)
    return np.datetime64(str(moment).strip()[:10] if is_zoned else moment).astype("datetime64[D]")


def is_first_of_month(dates: Dates) -> NDArray[np.bool_]:
    return np.asarray(dates.astype("datetime64[M]") == dates)


def _are_month_edges(days: Dates) -> bool:
    """Whether all are first days of months, or all last days."""
    return bool(is_first_of_month(days).all() or is_first_of_month(days + DAY).all())


def _is_weekly(t: FloatArray) -> bool:
    steps = np.diff(t)
    return bool(steps.size and steps.min() == 7 and np.median(steps) < 14)


def _days_in(months: Dates) -> FloatArray:
    return np.asarray(((months + MONTH).astype("datetime64[D]") - months.astype("datetime64[D]")) / DAY)


def _missing(unit: str, step: np.timedelta64, axis: Dates) -> list[str]:
    absent = np.diff(axis) // step - 1
    if not absent.any():
        return []
    runs = (
        f"{axis[index] + step}" + (f" to {axis[index + 1] - step}" if absent[index] > 1 else "")
        for index in np.flatnonzero(absent)
    )
    return [f"{counted(absent.sum(), f'missing {unit}')}: {listing(runs)}."]
