"""Putting the chosen cells on one axis of time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._optional import require
from ._options import Options
from ._periods import Calendar, is_first_of_month
from ._repeats import grouping_columns, merge_repeats, refuse_repeats
from ._result import CaseSeries
from ._selection import Track
from ._table import Table
from ._text import choices, matches, quoted
from ._times import DAY_SECONDS, Times, moment_on_axis
from ._values import read_values, stands_for_blank
from ._vocabulary import PERIOD_END, PERIOD_START, mentions

if TYPE_CHECKING:
    import pandas as pd


def assemble(tracks: list[Track], table: Table, axis: Times, options: Options, notes: list[str]) -> CaseSeries:
    dated = axis.dated
    counts = _kinds([track.name for track in tracks], "new" if options.repeated == "count" else options.counts)
    by_day = dated and not _has_several_times_a_day(tracks[0].cells, table, options)
    if dated and not by_day:
        notes.append(
            "Some days have several rows, so the time of day is kept; set repeated to merge each day's."
        )
    start, end = _window(options, axis, by_day)
    origin = None if options.origin is None else moment_on_axis("origin", options.origin, axis)

    columns, earlier_totals = {}, {}
    for track in tracks:
        cells = track.cells.assign(time=_midnight(track.cells["time"])) if by_day else track.cells
        cells = _within(cells, start, end, origin, counts[track.name] == "cumulative", options)
        if options.repeated is None:
            refuse_repeats(cells, table)
        _note_order(cells, notes)
        cells = cells.assign(value=read_values(track.name, cells, table, options, notes))
        column = merge_repeats(track.name, cells, table, options.repeated, notes)
        if not (earlier := column[column.index < start].dropna()).empty:
            earlier_totals[track.name] = earlier
        columns[track.name] = column[column.index >= start]
        if columns[track.name].isna().all():
            raise ValueError(
                f"{quoted(track.name)} is blank at every time chosen; set column, where, start or end"
            )

    frame = require("pandas", "data").DataFrame(columns).sort_index()
    times = frame.index.to_numpy(float, copy=True)
    values = {name: frame[name].to_numpy(float, copy=True) for name in columns}
    dates = zero = None
    if dated:
        origin = times[0] if origin is None else origin
        dates = times.astype(np.int64).astype("datetime64[s]").astype(f"datetime64[{'D' if by_day else 's'}]")
        zero = np.datetime64(int(origin), "s")
        zero = zero if origin % DAY_SECONDS else zero.astype("datetime64[D]")
    shift, scale = origin or 0.0, DAY_SECONDS if dated else 1
    t = (times - shift) / scale
    before = {
        name: tuple(
            ((time - shift) / scale, float(total)) for time, total in zip(totals.index, totals, strict=True)
        )
        for name, totals in earlier_totals.items()
    }
    from_start = _is_dated_by_start(Calendar(t, dates, axis.unit), axis, set(counts.values()), options, notes)
    history, last = tuple(dict.fromkeys(notes)), {name: rows[-1][1] for name, rows in before.items()}
    return CaseSeries(
        t, dates, zero, values, counts, history, last, before, axis.unit, from_start, (), options.gaps
    )


def _is_dated_by_start(
    calendar: Calendar, axis: Times, kinds: set[str | None], options: Options, notes: list[str]
) -> bool:
    if axis.unit and options.dated_by == "end":
        raise ValueError(f"the file names each {axis.unit}, which leaves nothing for dated_by to settle")
    if axis.unit or options.dated_by:
        return options.dated_by != "end"
    title, unit = " ".join(axis.columns), calendar.unit
    if calendar.dates is None or unit not in ("week", "month") or mentions(title, PERIOD_END):
        return False
    if mentions(title, PERIOD_START):
        return True
    if unit == "month" and not is_first_of_month(calendar.dates).all():
        return False
    from_start = unit == "month" and kinds.isdisjoint({"cumulative", "current"})
    if "new" in kinds:
        taken, other = ("starts", "end") if from_start else ("ends", "start")
        notes.append(
            f"Each count is taken to cover the {unit} that {taken} on its date; "
            f"if not, set dated_by to {other!r}."
        )
    return from_start


def _kinds(names: list[str], counts: str | Mapping[str, str] | None) -> dict[str, str | None]:
    if not isinstance(counts, Mapping):
        return dict.fromkeys(names, counts)
    kinds: dict[str, str | None] = dict.fromkeys(names)
    for wanted, kind in counts.items():
        if not (found := matches(str(wanted), names)):
            raise ValueError(f"counts names {wanted!r}, but the columns read are {choices(names)}")
        kinds[found[0]] = kind
    return kinds


def _midnight(seconds: pd.Series) -> pd.Series:
    return seconds // DAY_SECONDS * DAY_SECONDS


def _has_several_times_a_day(cells: pd.DataFrame, table: Table, options: Options) -> bool:
    """Tell one series measured through the day from daily reports, whose hour means nothing."""
    days = cells.assign(time=_midnight(cells["time"]))
    if options.repeated or days["time"].nunique() == cells["time"].nunique():
        return False
    return cells["time"].is_unique and all(map(table.is_numeric, grouping_columns(days, table)))


def _window(options: Options, axis: Times, by_day: bool) -> tuple[float, float]:
    start = -np.inf if options.start is None else moment_on_axis("start", options.start, axis)
    end = np.inf if options.end is None else moment_on_axis("end", options.end, axis)
    if by_day and options.start is not None:
        start -= start % DAY_SECONDS
    if axis.dated and options.end is not None and end % DAY_SECONDS == 0:
        end += DAY_SECONDS - 1
    if start > end:
        raise ValueError(f"start ({options.start}) is after end ({options.end})")
    return start, end


def _within(
    cells: pd.DataFrame, start: float, end: float, origin: float | None, cumulative: bool, options: Options
) -> pd.DataFrame:
    """Keep the cells from start to end and, of a total, the last value before them and those around origin."""
    time = cells["time"]
    keep = time.between(start, end)
    if not keep.any():
        first, last = cells["stamp"].to_numpy()[[time.argmin(), time.argmax()]]
        raise ValueError(
            f"no row lies between start and end; the times run from {quoted(first)} to {quoted(last)}"
        )
    if cumulative:
        earlier = cells[time < start]
        filled = np.array([not stands_for_blank(text, options) for text in earlier["text"]], dtype=bool)
        known = earlier["time"][filled]
        keep |= time == known.max()
        if origin is not None:
            keep |= time.isin([known[known < origin].max(), known[known >= origin].min()])
    return cells[keep]


def _note_order(cells: pd.DataFrame, notes: list[str]) -> None:
    """Point at a row that breaks the order, since a mistyped date shows in no other way."""
    if not cells["time"].is_unique:
        return
    steps = np.sign(np.diff(cells["time"]))
    if (breaks := np.flatnonzero(steps != (1 if steps.sum() >= 0 else -1))).size:
        before, after = cells.iloc[breaks[0]], cells.iloc[breaks[0] + 1]
        notes.append(
            "The times were out of order and are now sorted: "
            f"{quoted(after['stamp'])} (line {after['line']}) "
            f"follows {quoted(before['stamp'])}."
        )
