"""The result of reading a file."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from .._optional import pandas_types, require
from .._pickling import pickled_as
from .._types import FloatArray
from ._periods import Calendar, Dates, Reports
from ._text import choices, counted, listing, matches, quoted

EarlierRows = dict[str, tuple[tuple[float, float], ...]]  # by column, (t, total) before `start`


@pickled_as("CaseSeries", 3)
@dataclass(frozen=True, eq=False, repr=False)
class CaseSeries:
    """Counts over time, oldest first, as returned by `read_series`.

    ``series[name]`` gives one column's values, and iterating gives the names.

    Attributes
    ----------
    t : ndarray
        Days since `origin`, or the file's own numeric times. Strictly increasing.
    dates : ndarray of datetime64, or None
        The date of each time; None if the file's times are numbers.
    origin : datetime64 or None
        The date at which ``t`` is 0.
    values : dict of str to ndarray
        Each column's values under its name in the file. A blank is NaN.
    counts : dict of str to str or None
        For each column "cumulative", "new" or "current", or None where that was not stated.
    period : {"day", "week", "month"} or None
        What a row stands for; None if the times are numbers or uneven. See `periods`.
    notes : tuple of str
        Missing days, blanks, negative values and falling cumulative counts, after whatever the reader
        left out or assumed.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from fracsir_fast.series import read_series
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "cases.csv")
    ...     _ = path.write_text("day,total\\n1,0\\n2,5\\n3,4\\n")
    ...     series = read_series(path, counts="cumulative")
    >>> series.notes
    ("'total': the cumulative count falls 1 time, kept as written: 5 to 4 at t = 3.",)
    >>> series.to_new()["total"]
    array([ 0.,  5., -1.])
    """

    t: FloatArray
    dates: Dates | None
    origin: np.datetime64 | None
    values: dict[str, FloatArray]
    counts: dict[str, str | None]
    _history: tuple[str, ...] = ()
    _earlier_totals: dict[str, float] = field(default_factory=dict)  # the last before `start`
    _earlier_rows: EarlierRows | None = None
    _named_unit: str | None = None
    _from_start: bool = False
    _differenced: tuple[str, ...] = ()  # the columns of new counts that were totals
    _gaps: str | None = None

    @property
    def _earlier(self) -> EarlierRows:
        if self._earlier_rows is not None:
            return self._earlier_rows
        before = self.t[0] - self._calendar.step  # a pickle of version 1 has no time with its totals
        return {name: ((before, total),) for name, total in self._earlier_totals.items()}

    @property
    def notes(self) -> tuple[str, ...]:
        new = [name for name, kind in self.counts.items() if kind == "new" and name not in self._differenced]
        readings = [f"{quoted(name)}: {note}." for name in new for note in self._reports(name).notes]
        remarks = [f"{quoted(name)}: {remark}." for name in self for remark in _remarks(self, name)]
        return (*self._history, *self._calendar.notes(), *remarks, *readings)

    @property
    def period(self) -> str | None:
        return self._calendar.unit

    @property
    def _calendar(self) -> Calendar:
        return Calendar(self.t, self.dates, self._named_unit, self._from_start, self._gaps)

    def _reports(self, name: str, find_pauses: bool = True) -> Reports:
        """A column as new counts, each with its period. The first of a running total is the total so far."""
        calendar, values = self._calendar, self.values[name].copy()
        if self.counts[name] == "cumulative":
            known = ~np.isnan(values)
            values[known] = np.diff(values[known], prepend=0)
        if (self.counts[name] == "cumulative" or name in self._differenced) and self._gaps != "zero":
            calendar = replace(calendar, gaps="since")  # a total loses nothing in a gap
        return calendar.reports(values, find_pauses)

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def __contains__(self, name: str) -> bool:
        return len(matches(name, self.values)) == 1

    def __getitem__(self, name: str) -> FloatArray:
        if not isinstance(name, str) or name not in self:
            raise KeyError(f"no column {name!r} was read; there is {choices(self)}")
        return self.values[matches(name, self.values)[0]]

    def __repr__(self) -> str:
        span = (
            f"t = {self.t[0]:g} to {self.t[-1]:g}"
            if self.dates is None
            else f"{self.dates[0]} to {self.dates[-1]}"
        )
        return (
            f"<CaseSeries of {choices(self)}: {counted(len(self.t), 'time')}, {span}, "
            f"{counted(len(self.notes), 'note')}>"
        )

    def only(self, name: str) -> CaseSeries:
        """Return the series of one column, which `fit` takes as a value of ``observed``."""
        values, name = self[name], matches(name, self.values)[0]
        return replace(self, values={name: values}, counts={name: self.counts[name]})

    def periods(self, ahead: float = 0) -> tuple[FloatArray, FloatArray]:
        """Give the start and the end of each row's period, on the axis of `t`.

        A named week or month runs from its date on, and any other period up to its date. What a row covers
        after missing rows is set by ``gaps`` in `read_series`, or else judged from the times and the counts.
        ``ahead`` adds the periods of that much time after the last, for a forecast.
        """
        new = next((name for name, kind in self.counts.items() if kind == "new"), None)
        gaps = self._gaps if new is None else self._reports(new).gaps
        starts, ends = replace(self._calendar, gaps=gaps).periods()
        later = np.append(ends[-1], self._calendar.ahead(ahead))
        return np.append(starts, later[:-1]), np.append(ends, later[1:])

    def observed(self, counts: str | None = None, t0: float | None = None) -> tuple[FloatArray, FloatArray]:
        """Give a single column as the times and values that a model which starts at ``t0`` should match.

        ``counts`` is "new" or "cumulative" to convert it. A count stands at the end of its period, and a NaN
        marks the start of one that does not follow the last. A total is less what was counted before ``t0``,
        which is by default `usual_start`.
        """
        return self._observed(counts, t0, find_pauses=True)

    def _observed(
        self, counts: str | None, t0: float | None, find_pauses: bool
    ) -> tuple[FloatArray, FloatArray]:
        if len(self.values) != 1:
            raise ValueError(f"the series has the columns {choices(self)}; pick one with only(name)")
        ((name, values),) = self.values.items()
        held = self.counts[name] or counts
        if held not in ("new", "cumulative"):
            return self.t, values
        t0 = self.usual_start() if t0 is None else t0
        if name in self._differenced and held == "new":
            return self.to_cumulative()._observed(counts or "new", t0, find_pauses)
        if held == "cumulative" and counts != "new":
            return self.periods()[1], values - self._total_at(name, t0)
        starts, ends, values, *_ = self._reports(name, find_pauses and counts != "cumulative")
        if held == "cumulative":
            values[:1] -= self._total_at(name, t0)
            return ends, values
        if ends[0] <= t0 and values[0]:
            raise ValueError(
                f"the first count of {quoted(name)} covers t = {starts[0]:g} to {ends[0]:g}, "
                f"but the model starts at t0 = {t0:g}; set t0 to {starts[0]:g} or less"
            )
        if counts == "cumulative":
            return ends, np.cumsum(values)
        opens = np.flatnonzero(starts - np.append(t0, ends[:-1]) > 1e-6 * (ends - starts))
        return np.insert(ends, opens, starts[opens]), np.insert(values, opens, np.nan)

    def usual_start(self) -> float:
        """Give the time from which the first row counts: the natural ``t0`` of a model of these counts."""
        starts, ends = self.periods()
        before = [rows[-1][0] for rows in self._earlier.values()]
        if not before or self._from_start:
            new = (self._reports(name).starts[:1] for name, kind in self.counts.items() if kind == "new")
            return float(np.concatenate([starts[:1], *new]).min())
        # After a long silence, nothing says when the increase came.
        return float(min(before) if ends[0] - min(before) <= 1.5 * self._calendar.step else ends[0])

    def _total_at(self, name: str, time: float) -> float:
        """The running total at a time before the first row, as far as the rows before ``start`` tell it."""
        if name not in self._earlier:
            return 0.0
        times, totals = np.transpose(self._earlier[name])
        times = times + (self._calendar.step if self._from_start else 0)
        first, (starts, ends) = np.flatnonzero(~np.isnan(self.values[name]))[0], self.periods()
        if self._from_start and abs(times[-1] - starts[0]) < 0.2 * self._calendar.step:
            times[-1] = starts[0]  # months differ in length
        return float(np.interp(time, [*times, ends[first]], [*totals, self.values[name][first]], left=0))

    def to_new(self) -> CaseSeries:
        """Return a copy in which each cumulative column holds the increase since its previous value.

        A fall becomes a negative count. The first value is the increase since the last row before ``start``
        or, if there is none, the whole count so far. Other columns are unchanged.
        """
        values, history, names = deepcopy(self.values), list(self._history), self._columns_of_kind("cumulative")
        for name in names:
            known = ~np.isnan(values[name])
            totals = values[name][known]
            values[name][known] = np.diff(totals, prepend=self._earlier_totals.get(name, 0.0))
            if totals[0] and name not in self._earlier:
                history.append(
                    f"{quoted(name)}: the first new count, {totals[0]:.10g}, is the whole count so far."
                )
            if np.any(np.diff(np.flatnonzero(known)) > 1):
                history.append(f"{quoted(name)}: a new count that follows blanks covers their times too.")
        return replace(
            self._converted(values, history, names, "new"), _differenced=(*self._differenced, *names)
        )

    def to_cumulative(self) -> CaseSeries:
        """Return a copy in which each column of new counts holds its running total from the first time.

        A blank stays NaN and adds nothing. Other columns are unchanged.
        """
        values, history, names = deepcopy(self.values), list(self._history), self._columns_of_kind("new")
        for name in names:
            known = ~np.isnan(values[name])
            values[name][known] = self._earlier_totals.get(name, 0.0) + np.cumsum(values[name][known])
            if not known.all():
                history.append(f"{quoted(name)}: blanks add nothing to the running total.")
        return self._converted(values, history, names, "cumulative")

    def to_pandas(self) -> pandas_types.DataFrame:
        """Return the values as a data frame, indexed by date, or by ``t`` if there are no dates."""
        pandas = require("pandas", "data")
        index = (
            pandas.Index(self.t, name="t")
            if self.dates is None
            else pandas.DatetimeIndex(self.dates, name="date")
        )
        return pandas.DataFrame(self.values, index=index, copy=True)

    def _columns_of_kind(self, kind: str) -> list[str]:
        # The daily counts of a growing outbreak rise just as a total does, so the shape cannot decide.
        for name, stated in self.counts.items():
            if stated is None:
                look = "looks" if looks_cumulative(self.values[name]) else "does not look"
                raise ValueError(
                    f"it is not stated what {quoted(name)} counts (it {look} cumulative); "
                    "set counts to 'cumulative', 'new' or 'current' when reading the file"
                )
        return [name for name, stated in self.counts.items() if stated == kind]

    def _converted(
        self, values: dict[str, FloatArray], history: list[str], names: list[str], kind: str
    ) -> CaseSeries:
        counts = self.counts | dict.fromkeys(names, kind)
        return replace(self, values=values, counts=counts, _history=tuple(dict.fromkeys(history)))


# What a user should know about a series before fitting it


def looks_cumulative(column: FloatArray) -> bool:
    """Tell whether a series rises with no more than small or rare corrections."""
    steps = np.diff(column[~np.isnan(column)])
    rises, falls = steps[steps > 0], steps[steps < 0]
    return bool(rises.size >= 3 * max(falls.size, 1) and -falls.sum() < 0.2 * rises.sum())


def _remarks(series: CaseSeries, name: str) -> list[str]:
    column, kind = series.values[name], series.counts[name]

    def when(index: np.integer) -> str:
        return f"t = {series.t[index]:g}" if series.dates is None else str(series.dates[index])

    remarks = []
    if (blank := np.flatnonzero(np.isnan(column))).size:
        remarks.append(f"{counted(blank.size, 'blank')}, kept as NaN: {listing(map(when, blank))}")
    if (negative := np.flatnonzero(column < 0)).size:
        shown = listing(f"{column[index]:.10g} at {when(index)}" for index in negative)
        remarks.append(f"{counted(negative.size, 'negative value')}, kept as written: {shown}")
    known = np.flatnonzero(~np.isnan(column))
    values = column[known]
    falls = np.flatnonzero(np.diff(values) < 0) + 1
    if falls.size and (kind == "cumulative" or (kind is None and looks_cumulative(column))):
        shown = listing(
            f"{values[fall - 1]:.10g} to {values[fall]:.10g} at {when(known[fall])}" for fall in falls
        )
        subject = "the cumulative count" if kind else "the count looks cumulative but"
        remarks.append(f"{subject} falls {counted(falls.size, 'time')}, kept as written: {shown}")
    if kind == "new" and _looks_like_a_total(values):
        remarks.append(
            "stated to be new counts, but it hardly ever falls and looks like a running total; "
            "if it is one, set counts to 'cumulative'"
        )
    return remarks


def _looks_like_a_total(values: FloatArray) -> bool:
    """New counts of a growing outbreak rise too, but not without a fall while their growth dies away."""
    steps = np.diff(values)
    if steps.size < 7 or not looks_cumulative(values) or np.mean(steps < 0) > 0.05:
        return False
    return bool(steps.size >= 30 or steps[-max(3, steps.size // 5) :].mean() < steps.max() / 4)
