"""From a file to a series: finding its table and times, and putting the chosen cells on one axis of time."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from ._layout import NoTableError, Table, find_table
from ._options import Options
from ._periods import Calendar, is_first_of_month
from ._repeats import grouping_columns, merge_repeats, refuse_repeats
from ._result import CaseSeries
from ._selection import read_values, select
from ._table_file import Grid, read_grids
from ._text import PERIOD_END, PERIOD_START, choices, matches, mentions, quoted
from ._times import DAY_SECONDS, Times, as_dates, moment_on_axis, read_times


def read_file(path: Path, options: Options, guess: list[str]) -> CaseSeries:
    grids = read_grids(
        path,
        guess,
        options.names_asked_for,
        encoding=options.encoding,
        sheet=options.sheet,
        separator=options.separator,
        date_format=options.date_format,
    )
    table = _only_table(grids, options)
    table.notes[:0] = guess
    return _assemble(table, read_times(table))


def _only_table(grids: dict[str, Grid], options: Options) -> Table:
    if len(grids) == 1:
        return find_table(grids.popitem()[1], options)
    tables = {}
    for title, grid in grids.items():
        with suppress(NoTableError):
            tables[title] = find_table(grid, options)
    if len(tables) != 1:
        cause = "several sheets hold tables" if tables else "no sheet holds both times and numbers"
        raise ValueError(f"{cause}; set sheet to one of {choices(tables or grids)}")
    title, table = tables.popitem()
    table.notes.insert(0, f"The table is on the sheet {quoted(title)}.")
    return table


def _assemble(table: Table, axis: Times) -> CaseSeries:
    options, notes, chosen = table.options, table.notes, select(table, axis)
    counts = _kinds(chosen, "new" if options.repeated == "count" else options.counts)
    by_day = axis.dated and not _has_several_times_a_day(next(iter(chosen.values())), table)
    if axis.dated and not by_day:
        notes.append(
            "Some days have several rows, so the time of day is kept; set repeated to merge each day's."
        )
    start, end = _window(options, axis, by_day)
    origin = None if options.origin is None else moment_on_axis("origin", options.origin, axis)

    columns, earlier_totals = {}, {}
    for name, cells in chosen.items():
        cells = _within(_at_midnight(cells) if by_day else cells, start, end, origin, counts[name], options)
        if options.repeated is None:
            refuse_repeats(cells, table)
        _note_order(cells, notes)
        column = merge_repeats(name, cells.assign(value=read_values(name, cells, table)), table)
        if not (earlier := column[column.index < start].dropna()).empty:
            earlier_totals[name] = earlier
        columns[name] = column[column.index >= start]
        if columns[name].isna().all():
            raise ValueError(f"{quoted(name)} is blank at every time chosen; set column, where, start or end")

    frame = pd.DataFrame(columns).sort_index()
    times = frame.index.to_numpy(float)
    values = {name: frame[name].to_numpy(float, copy=True) for name in columns}
    dates = zero = None
    if axis.dated:
        origin = times[0] if origin is None else origin
        dates, zero = as_dates(times, by_day), as_dates(origin, origin % DAY_SECONDS == 0)
    shift, scale = origin or 0.0, DAY_SECONDS if axis.dated else 1
    t = (times - shift) / scale
    before = {
        name: tuple(zip((totals.index - shift) / scale, totals, strict=True))
        for name, totals in earlier_totals.items()
    }
    from_start = _is_dated_by_start(Calendar(t, dates, axis.unit), axis, set(counts.values()), table)
    history, last = tuple(dict.fromkeys(notes)), {name: rows[-1][1] for name, rows in before.items()}
    return CaseSeries(
        t, dates, zero, values, counts, history, last, before, axis.unit, from_start, (), options.gaps
    )


def _is_dated_by_start(calendar: Calendar, axis: Times, kinds: set[str | None], table: Table) -> bool:
    dated_by = table.options.dated_by
    if axis.unit and dated_by == "end":
        raise ValueError(f"the file names each {axis.unit}, which leaves nothing for dated_by to settle")
    if axis.unit or dated_by:
        return dated_by != "end"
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
        table.notes.append(
            f"Each count is taken to cover the {unit} that {taken} on its date; "
            f"if not, set dated_by to {other!r}."
        )
    return from_start


def _kinds(names: Collection[str], counts: str | Mapping[str, str] | None) -> dict[str, str | None]:
    if not isinstance(counts, Mapping):
        return dict.fromkeys(names, counts)
    kinds: dict[str, str | None] = dict.fromkeys(names)
    for wanted, kind in counts.items():
        if not (found := matches(str(wanted), names)):
            raise ValueError(f"counts names {wanted!r}, but the columns read are {choices(names)}")
        kinds[found[0]] = kind
    return kinds


def _at_midnight(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.assign(time=cells["time"] // DAY_SECONDS * DAY_SECONDS)


def _has_several_times_a_day(cells: pd.DataFrame, table: Table) -> bool:
    """Tell one series measured through the day from daily reports, whose hour means nothing."""
    days = _at_midnight(cells)
    if table.options.repeated or days["time"].nunique() == cells["time"].nunique():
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
    cells: pd.DataFrame, start: float, end: float, origin: float | None, kind: str | None, options: Options
) -> pd.DataFrame:
    """The cells from start to end. A running total also keeps its last earlier value, and those at origin."""
    time = cells["time"]
    keep = time.between(start, end)
    if not keep.any():
        first, last = cells["stamp"].to_numpy()[[time.argmin(), time.argmax()]]
        raise ValueError(
            f"no row lies between start and end; the times run from {quoted(first)} to {quoted(last)}"
        )
    if kind == "cumulative":
        earlier = cells[time < start]
        known = earlier["time"][~earlier["text"].map(options.is_blank).astype(bool)]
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
            f"{quoted(after['stamp'])} (line {after['line']}) follows {quoted(before['stamp'])}."
        )
