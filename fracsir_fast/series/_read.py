"""From a path to a series."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._optional import require
from ._layout import NoTableError, Table, find_table
from ._options import Moment, Options, as_conditions, as_names
from ._periods import Calendar, is_first_of_month
from ._repeats import grouping_columns, merge_repeats, refuse_repeats
from ._result import CaseSeries
from ._selection import Track, read_values, select, stands_for_blank
from ._table_file import Grid, read_grids
from ._text import PERIOD_END, PERIOD_START, choices, matches, mentions, quoted
from ._times import DAY_SECONDS, Times, moment_on_axis, read_times

if TYPE_CHECKING:
    import pandas as pd


def read_series(
    path: str | os.PathLike[str],
    column: str | Sequence[str] | None = None,
    *,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, object] | str | Sequence[str] | None = None,
    counts: str | Mapping[str, str] | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    origin: Moment | None = None,
    repeated: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    missing: str | Sequence[str] | None = None,
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    dated_by: str | None = None,
    year: int | None = None,
    gaps: str | None = None,
) -> CaseSeries:
    """Read counts over time from a text table, JSON or an xlsx workbook, as it was published.

    The layout is worked out from the content. Where it is ambiguous, the error names the option that
    settles it. No value is corrected or filled in: see the result's ``notes``. Needs the ``data`` extra.

    Parameters
    ----------
    path : str or path
        A local file of at most 50 MB (unpacked), 1,000,000 rows and 20,000,000 cells.
    column : str or list of str, optional
        The columns to read; needed if several hold numbers. Where dates run across the header, the labels
        of the rows to read. Columns without a title are called "A", "B", ... by position.
    time : str or list of str, optional
        The column of dates or times, or the columns that make a date together, year first.
    where : dict, str or list of str, optional
        The rows to keep: ``{"Region": "Wien"}``, ``{"Region": ["Wien", "Tirol"]}`` or ``"Region=Wien"``.
    counts : {"cumulative", "new", "current"} or dict, optional
        What the values are, for all columns or by name. It changes no value, and allows conversion.
    start, end : date, str or float, optional
        The first and last time to keep, such as "2020-03-31".
    origin : date, str or float, optional
        The time at which ``t`` is 0. By default the first date kept; numeric times stay as they are.
    repeated : {"sum", "mean", "first", "last", "count"}, optional
        How to merge rows of one date. "first" and "last" follow the order of the file. "count" takes each
        row for one case, and gives the column "cases".
    date_format : str, optional
        "day-first", "month-first", "year-first", "iso-week", "mmwr-week", "month", "spreadsheet", "unix",
        "number" (not dates), or a `datetime.strptime` pattern.
    decimal : {".", ","}, optional
        The decimal mark. The other one may group thousands.
    missing : str or list of str, optional
        Texts to read as blank, such as "<5" or "-999", beside the usual "NA", "-" and the like.
    header : int, optional
        The line of the column names, counted from 1, or 0 if there is none.
    separator : str, optional
        One character, "tab" or "space".
    encoding : str, optional
        The encoding of a text file, such as "cp1250".
    sheet : str, optional
        The name of a workbook's sheet, or the key of a table in JSON; needed if several hold tables.
    dated_by : {"start", "end"}, optional
        Which end of its period a row's date is. By default the end, unless the column's title says "start"
        or the like, or the dates are the first days of months.
    year : int, optional
        The year of the earliest date, where the file's dates, weeks or months have none.
    gaps : {"since", "unknown", "zero"}, optional
        What a new count covers after missing rows or blanks: all the time since the report before, or its own
        period with the gap unknown, or with none in the gap. By default the first or the second, whichever
        the times and the sizes of the counts suggest, with a note.

    Returns
    -------
    CaseSeries

    Raises
    ------
    ValueError
        If the file is ambiguous, faulty or past a limit.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "cases.csv")
    ...     _ = path.write_text("Date;Cases\\n19/10/2015;1\\n21/10/2015;2\\n22/10/2015;6\\n")
    ...     series = read_series(path)
    >>> series.t, series["Cases"]
    (array([0., 2., 3.]), array([1., 2., 6.]))
    >>> series.notes
    ('1 missing day: 2015-10-20.',)
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not a {type(path).__name__}")
    if "://" in str(path):
        raise ValueError(f"path must be a local file, not {path!r}; download it first")
    options = Options(
        columns=as_names("column", column),
        time=as_names("time", time),
        where=as_conditions(where),
        counts=counts,
        start=start,
        end=end,
        origin=origin,
        repeated=repeated,
        date_format=date_format,
        decimal=decimal,
        missing=as_names("missing", missing),
        header=header,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        dated_by=dated_by,
        year=year,
        gaps=gaps,
    )
    require("pandas", "data")
    guess: list[str] = []
    try:
        grids = read_grids(
            Path(path).expanduser(),
            guess,
            options.names_asked_for,
            encoding=encoding,
            sheet=sheet,
            separator=separator,
            date_format=date_format,
        )
        table = _only_table(grids, options)
        notes = [*guess, *table.notes]
        times = read_times(table, options, notes)
        return _assemble(select(table, times, options, notes), table, times, options, notes)
    except ValueError as error:
        raise ValueError(". ".join([f"{path}: {error}", *guess])) from error.__cause__


def _only_table(grids: dict[str, Grid], options: Options) -> Table:
    if len(grids) == 1:
        return find_table(grids.popitem()[1], options)
    tables = {}
    for title, grid in grids.items():
        with suppress(NoTableError):
            tables[title] = find_table(grid, options)
    if len(tables) != 1:
        cause = "several sheets hold tables" if tables else "no sheet holds both times and numbers"
        raise ValueError(f"{cause}; set sheet to one of {choices(list(tables or grids))}")
    title, table = tables.popitem()
    table.notes.insert(0, f"The table is on the sheet {quoted(title)}.")
    return table


# Putting the chosen cells on one axis of time


def _assemble(tracks: list[Track], table: Table, axis: Times, options: Options, notes: list[str]) -> CaseSeries:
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
    """The cells from start to end. A running total also keeps its last earlier value, and those at origin."""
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
