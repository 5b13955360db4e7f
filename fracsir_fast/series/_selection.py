"""Picking the rows and columns that were asked for, and reading their numbers."""

import math
import re

import numpy as np
import pandas as pd

from ._layout import LIST_OF_CASES, Table
from ._numbers import is_blank, is_number, number_readings, without_footnote
from ._periods import DAY, Calendar, is_first_of_month
from ._table_file import check_shape, column_letter
from ._text import (
    TIME,
    choices,
    counted,
    describes_a_person,
    fold,
    is_total,
    listing,
    matches,
    mentions,
    names_only,
    quoted,
    tidy,
)
from ._times import DAY_SECONDS, Times, as_dates, unreadable_time

_FOOTNOTE = re.compile(r"[*†‡(\[]|\d\)|\w+:\s")


def select(table: Table, times: Times) -> dict[str, pd.DataFrame]:
    """The cells of each series that was asked for, by its name, in the order of the file.

    A cell has a line, a column, a time, a stamp (the time as written) and a text.
    """
    options, lines = table.options, _matching_lines(table, times)
    if options.repeated == "count":
        return {"cases": _count_cases(times, _lines_of_cases(table, times, lines), table.notes)}
    if table.date_columns:
        return _rows_as_series(table, times, lines)
    names = [table.find(name, "column") for name in options.columns] or [_only_count_column(table, times)]
    if set(names) & set(times.columns):
        raise ValueError(f"{choices(times.columns)} holds the time; set column to the counts, or set time")
    lines = _observed_lines(table, times, lines, names)
    if options.repeated is None and not options.where:
        _note_changing_labels(table, times, lines)
    frame = pd.DataFrame({"line": lines, "time": times.values[lines], "stamp": times.texts[lines]})
    return {name: frame.assign(column=name, text=table.column(name)[lines]) for name in names}


def _matching_lines(table: Table, times: Times) -> pd.Index:
    """The lines that ``where`` keeps."""
    lines, notes = table.cells.index, table.notes
    for wanted, values in table.options.where.items():
        name = table.find(wanted, "where")
        labels = table.column(name)
        if "" not in values and _heads_blocks(labels, times, table):
            labels = labels.mask(labels == "").ffill()
            notes.append(f"Each label in {quoted(name)} was carried down over the empty cells below it.")
        labels = labels[lines]
        present = labels.unique()
        accepted = []
        for value in values:
            found = [label for label in present if _same_label(label, value)]
            if not found:
                among = "" if len(lines) == len(table.cells) else " among those chosen so far"
                raise ValueError(
                    f"no row{among} has {quoted(value)} in the column {quoted(name)}; "
                    f"where can ask for {choices(present, value)}"
                )
            if len(found) > 1:
                notes.append(f"{choices(found)} were all taken for {quoted(value)}.")
            accepted += found
        lines = lines[labels.isin(accepted)]
    return lines


def _heads_blocks(labels: pd.Series, times: Times, table: Table) -> bool:
    """Tell whether each label is written once, at the top of its rows, as merged cells leave it."""
    written = labels != ""
    if table.date_columns or written.all() or not written.iloc[0] or not labels[written].is_unique:
        return False
    blocks = written.cumsum()
    dated = blocks.to_frame("block").assign(time=times.values).dropna()
    return bool(blocks.value_counts().median() > 1) and not dated.duplicated().any()


def _same_label(label: str, value: str) -> bool:
    """Compare names loosely and codes by value: 5 finds 05 and 5.0."""
    codes = set(number_readings(value).values())
    return fold(label) == fold(value) or (bool(codes) and codes == set(number_readings(label).values()))


def _only_count_column(table: Table, times: Times) -> str:
    taken = {*times.columns, *(table.find(name, "where") for name in table.options.where)}
    names = [name for name in table.names if name not in taken and table.is_numeric(name)]
    names = [name for name in names if not names_only(name, TIME - {"data"})]
    names = [name for name in names if not _numbers_the_rows(table, name)]
    personal = [name for name in names if describes_a_person(name)]
    if len(names) == len(personal):
        raise ValueError(
            f"no column holds counts beside the time; the columns are {choices(table.names)}; {LIST_OF_CASES}"
        )
    if len(names) > 1:
        raise ValueError(
            f"several columns hold numbers; set column to one or more of {choices(names)}"
            + (f"; or, {LIST_OF_CASES}" if personal else "")
        )
    return names[0]


def _numbers_the_rows(table: Table, name: str) -> bool:
    """Recognise the untitled index that pandas and R write."""
    if name != table.names[0] or name not in (column_letter(0), "Unnamed: 0") or not table.header_line:
        return False
    return all(map(str.isdecimal, table.sample(name))) and table.column(name).is_unique


def _observed_lines(table: Table, times: Times, lines: pd.Index, names: list[str]) -> pd.Index:
    """Leave out totals, footnotes and repeated headers, and refuse any other row that has no time."""
    timed = times.values.notna()
    last = timed[timed].index.max() if timed.any() else np.inf
    passed = []  # each as a message would quote it
    bare_figures = 0
    for line in lines[~timed[lines]]:
        row = {name: tidy(text) for name, text in table.cells.loc[line].items()}
        stamp = times.texts[line]
        filled = [text for text in row.values() if not is_blank(text)]
        has_count = any(is_number(row[name]) for name in names)
        like_a_time = bool(re.match(r"\d+(?:[-/.]\w|$)", stamp)) or (
            has_count and any(map(str.isdigit, stamp)) and not _FOOTNOTE.match(stamp)
        )
        if is_total(stamp) or (not stamp and any(map(is_total, filled))):
            aside = True
        elif line > last:
            # One bare figure below the table is its total; more are rows that lost their times.
            bare_figures += has_count and not stamp
            aside = not like_a_time and bare_figures < 2
        else:
            repeats_header = all(
                fold(row[name]).lstrip("# ") == fold(name) for name in (*names, *times.columns)
            )
            is_remark = len(filled) <= 1 or all(re.fullmatch("[-:=+]+", text) for text in filled)
            aside = repeats_header or (is_remark and not has_count and not like_a_time)
        if not aside:
            raise unreadable_time(table, stamp, line, times.dated)
        text = (table.separator or " ").join(filter(None, row.values()))
        passed.append(f"line {line} ({quoted(text)})")
    if passed:
        table.notes.append(
            f"Left out for having no time: {counted(len(passed), 'row')}, from {listing(passed[:3])}."
        )
    lines = lines[timed[lines]]
    if lines.empty:
        raise ValueError(f"none of the rows chosen has a time in {choices(times.columns)}; set time or where")
    return lines


def _note_changing_labels(table: Table, times: Times, lines: pd.Index) -> None:
    """Regions that share no date would otherwise pass for one series."""
    if not times.values[lines].is_unique:
        return
    for name in table.names:
        if name in times.columns or table.is_numeric(name) or mentions(name, TIME | {"weekday"}):
            continue
        labels = table.column(name)[lines].unique()
        if 1 < len(labels) <= len(lines) / 2 and all(labels):
            table.notes.append(
                f"The rows differ in {quoted(name)} ({choices(labels)}); set where to keep one kind."
            )


def _rows_as_series(table: Table, times: Times, lines: pd.Index) -> dict[str, pd.DataFrame]:
    """Where dates run across the header, a series is a row, and ``column`` names it by any of its labels."""
    if not (unread := times.texts[times.values.isna()]).empty:
        raise unreadable_time(table, unread.iloc[0], table.header_line, True)
    counts = table.cells.loc[lines, list(table.date_columns)]
    labelled = table.cells.loc[lines, table.names].map(tidy)
    # A footnote has no number under any date.
    has_counts = np.array([any(is_number(tidy(text)) for text in row) for row in counts.to_numpy()])
    if not has_counts.any():
        raise ValueError(f"line {lines[0]} has no numbers under the dates")
    lines, labelled = lines[has_counts], labelled[has_counts]

    labels = [label for label in dict.fromkeys(labelled.to_numpy().ravel()) if label]
    names = [label for label in labels if not is_number(label)]
    chosen = {}
    for wanted in table.options.columns:
        if not (found := matches(wanted, labels)):
            raise ValueError(
                "the dates run across the header, so column names a row, "
                f"but none is labelled {quoted(wanted)}; "
                + (f"the labels are {choices(names, wanted)}" if names else "the rows have no names")
            )
        chosen[found[0]] = lines[labelled.isin(found).any(axis=1)]
    if not chosen:
        asked = [value for values in table.options.where.values() for value in values if value]
        own = names[:1] if len(lines) == 1 else []
        chosen[", ".join(asked or own) or "count"] = lines
    return {name: _unfolded(counts.loc[rows], times) for name, rows in chosen.items()}


def _unfolded(counts: pd.DataFrame, times: Times) -> pd.DataFrame:
    rows, columns = counts.shape
    cells = {
        "line": np.repeat(counts.index, columns),
        "column": np.tile(counts.columns, rows),
        "time": np.tile(times.values, rows),
        "stamp": np.tile(times.texts, rows),
        "text": [tidy(text) for text in counts.to_numpy().ravel()],
    }
    return pd.DataFrame(cells)


# Line lists, with a row for each case

_MAX_WHOLE = 1e15


def _lines_of_cases(table: Table, times: Times, lines: pd.Index) -> pd.Index:
    if table.date_columns:
        raise ValueError("the dates run across the header, so a row is no single case; set repeated to 'sum'")
    undated = times.texts[lines].map(table.options.is_blank)
    if undated.any():
        shown = listing(lines[undated])
        table.notes.append(f"Not counted, for having no time: {counted(undated.sum(), 'row')} (line {shown}).")
    for line in lines[~undated & times.values[lines].isna()]:
        if any(map(str.isdigit, stamp := times.texts[line])) and len(stamp) < 25:
            raise unreadable_time(table, stamp, line, times.dated)
    return _observed_lines(table, times, lines[~undated], [])


def _count_cases(times: Times, lines: pd.Index, notes: list[str]) -> pd.DataFrame:
    """The cells of a series with the number of rows in each period, from the first case to the last."""
    own = times.values[lines].to_numpy(float)
    if times.dated:
        days = as_dates(own)
        check_shape(int(np.ptp(own) // DAY_SECONDS), 1)
        distinct = np.unique(days)
        unit = times.unit or (Calendar(distinct.astype(float), distinct).unit if len(distinct) > 4 else None)
        axis = np.arange(distinct[0], distinct[-1] + DAY, DAY)
        periods = axis[is_first_of_month(axis)] if unit == "month" else axis[:: 7 if unit == "week" else 1]
        axis = periods if np.isin(distinct, periods).all() else axis
        rows, stamps, grid = axis.searchsorted(days), axis.astype(str), axis.astype(float) * DAY_SECONDS
    else:
        if (own % 1).any():
            raise ValueError(
                f"cases are counted by date or by whole times, and {own[own % 1 > 0][0]:g} is neither"
            )
        check_shape(int(np.ptp(own)), 1)
        if abs(own[0]) > _MAX_WHOLE:
            raise ValueError(f"cases are counted by whole times, and {own[0]:g} has too many digits")
        grid = np.arange(own.min(), own.max() + 1)
        rows, stamps = (own - own.min()).astype(int), np.char.mod("%g", grid)
    numbers = np.bincount(rows)
    notes.append(f"{counted(len(lines), 'row')} counted as one case each; a time with no row has 0.")
    filled = np.flatnonzero(numbers)
    if len(filled) > 1 and (gaps := np.diff(filled)).max() > max(180, len(grid) / 2):
        before, after = (quoted(str(stamps[filled[gaps.argmax() + side]])) for side in (0, 1))
        notes.append(
            f"No case lies between {before} and {after}; if one is mistyped, correct it or set start or end."
        )
    cells = {"line": lines[0], "column": "cases", "time": grid, "stamp": stamps, "text": numbers.astype(str)}
    return pd.DataFrame(cells)


# Values


def read_values(name: str, cells: pd.DataFrame, table: Table) -> pd.Series:
    """The number in each cell, or NaN for a blank."""
    blanks, places = [], {}
    for text, line, column in cells.drop_duplicates("text")[["text", "line", "column"]].to_numpy():
        if table.options.is_blank(text):
            blanks.append(text)
        else:
            places[text] = f"line {line}, column {quoted(column)}"
    if not places:
        raise ValueError(f"{quoted(name)} has no values in the rows chosen; set column, where, start or end")
    mark = table.decimal_mark(places)
    numbers = dict.fromkeys(blanks, math.nan)
    for text, place in places.items():
        readings = number_readings(text)
        if not readings:
            raise ValueError(
                f"{quoted(text)} ({place}) is not a finite number; correct it, "
                f"or set missing to {quoted(text)} to read it as a blank"
            )
        if mark not in readings:
            raise ValueError(f"{quoted(text)} ({place}) is not a number when decimal is {mark!r}")
        numbers[text] = readings[mark]
    if any(blanks):
        table.notes.append(f"{quoted(name)}: read as blank: {choices(filter(None, blanks))}.")
    if marked := [text for text in places if without_footnote(text) != text]:
        table.notes.append(f"{quoted(name)}: read without the footnote mark: {choices(marked)}.")
    return cells["text"].map(numbers).astype(float)
