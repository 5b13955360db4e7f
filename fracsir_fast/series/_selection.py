"""Picking the rows and columns that were asked for."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._optional import require
from ._header import LIST_OF_CASES
from ._line_list import count_cases
from ._numbers import is_blank, is_number, number_readings
from ._options import Options
from ._table import Table
from ._table_file import column_letter
from ._text import choices, counted, fold, listing, matches, quoted, tidy
from ._times import Times, unreadable_time
from ._values import stands_for_blank
from ._vocabulary import TIME, describes_a_person, is_total, mentions, names_only

if TYPE_CHECKING:
    import pandas as pd

_FOOTNOTE = re.compile(r"[*†‡(\[]|\d\)|\w+:\s")


@dataclass(frozen=True)
class Track:
    """The cells of one series in the order of the file."""

    name: str
    cells: pd.DataFrame  # with the columns line, column, time, stamp (the time as written) and text


def select(table: Table, times: Times, options: Options, notes: list[str]) -> list[Track]:
    lines = _matching_lines(table, times, options, notes)
    if options.repeated == "count":
        return [Track("cases", count_cases(times, _lines_of_cases(table, times, lines, options, notes), notes))]
    if table.date_columns:
        return _rows_as_tracks(table, times, lines, options)
    names = list(dict.fromkeys(table.find(name, "column") for name in options.columns))
    names = names or [_only_count_column(table, times, options)]
    if set(names) & set(times.columns):
        raise ValueError(f"{choices(times.columns)} holds the time; set column to the counts, or set time")
    lines = _observed_lines(table, times, lines, names, options, notes)
    if options.repeated is None and not options.where:
        _note_changing_labels(table, times, lines, notes)
    frame = require("pandas", "data").DataFrame(
        {"line": lines, "time": times.values[lines], "stamp": times.texts[lines]}
    )
    return [
        Track(name, frame.assign(column=name, text=table.column(name)[lines]).reset_index(drop=True))
        for name in names
    ]


def _lines_of_cases(
    table: Table, times: Times, lines: pd.Index, options: Options, notes: list[str]
) -> pd.Index:
    if table.date_columns:
        raise ValueError("the dates run across the header, so a row is no single case; set repeated to 'sum'")
    undated = np.array([stands_for_blank(text, options) for text in times.texts[lines]], dtype=bool)
    if undated.any():
        shown = listing(map(str, lines[undated]))
        notes.append(f"Not counted, for having no time: {counted(int(undated.sum()), 'row')} (line {shown}).")
    for line in lines[~undated & times.values[lines].isna().to_numpy()]:
        if any(map(str.isdigit, times.texts[line])) and len(times.texts[line]) < 25:
            raise unreadable_time(times.texts[line], f"line {line}", times.dated, options.date_format)
    return _observed_lines(table, times, lines[~undated], [], options, notes)


def _matching_lines(table: Table, times: Times, options: Options, notes: list[str]) -> pd.Index:
    lines = table.cells.index
    for wanted, values in options.where.items():
        name = table.find(wanted, "where")
        labels = table.column(name)
        if "" not in values and _heads_blocks(labels, times, table):
            labels = labels.mask(labels == "").ffill()
            notes.append(f"Each label in {quoted(name)} was carried down over the empty cells below it.")
        labels = labels[lines]
        present = list(labels.unique())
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
        lines = lines[labels.isin(accepted).to_numpy()]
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


def _only_count_column(table: Table, times: Times, options: Options) -> str:
    taken = {*times.columns, *(table.find(name, "where") for name in options.where)}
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


def _observed_lines(
    table: Table, times: Times, lines: pd.Index, names: list[str], options: Options, notes: list[str]
) -> pd.Index:
    """Leave out totals, footnotes and repeated headers, and refuse any other row that has no time."""
    timed = times.values.notna()
    last = timed[timed].index.max() if timed.any() else np.inf
    passed = []
    bare_figures = 0
    for line in lines[~timed[lines].to_numpy()]:
        row = table.row(line)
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
            raise unreadable_time(stamp, f"line {line}", times.dated, options.date_format)
        passed.append(line)
    if passed:
        shown = listing([f"line {line} ({quoted(table.row_text(line))})" for line in passed[:3]])
        notes.append(f"Left out for having no time: {counted(len(passed), 'row')}, from {shown}.")
    lines = lines[timed[lines].to_numpy()]
    if lines.empty:
        raise ValueError(f"none of the rows chosen has a time in {choices(times.columns)}; set time or where")
    return lines


def _note_changing_labels(table: Table, times: Times, lines: pd.Index, notes: list[str]) -> None:
    """Regions that share no date would otherwise pass for one series."""
    if not times.values[lines].is_unique:
        return
    for name in table.names:
        if name in times.columns or table.is_numeric(name) or mentions(name, TIME | {"weekday"}):
            continue
        labels = list(table.column(name)[lines].unique())
        if 1 < len(labels) <= len(lines) / 2 and all(labels):
            notes.append(f"The rows differ in {quoted(name)} ({choices(labels)}); set where to keep one kind.")


def _rows_as_tracks(table: Table, times: Times, lines: pd.Index, options: Options) -> list[Track]:
    """Where dates run across the header, a series is a row, and ``column`` names it by any of its labels."""
    if not (unread := times.texts[times.values.isna()]).empty:
        raise unreadable_time(unread.iloc[0], f"line {table.header_line}", True, options.date_format)
    counts = table.cells.loc[lines, list(table.date_columns)]
    labelled = table.cells.loc[lines, table.names].map(tidy)
    # A footnote has no number under any date.
    has_counts = np.array([any(is_number(tidy(text)) for text in row) for row in counts.to_numpy()])
    if not has_counts.any():
        raise ValueError(f"line {lines[0]} has no numbers under the dates")
    lines, labelled = lines[has_counts], labelled[has_counts]

    labels = [label for label in dict.fromkeys(labelled.to_numpy().ravel()) if label]
    chosen = {}
    for wanted in options.columns:
        if not (found := matches(wanted, labels)):
            names = choices([label for label in labels if not is_number(label)], wanted)
            raise ValueError(
                "the dates run across the header, so column names a row, "
                f"but none is labelled {quoted(wanted)}; "
                + (f"the labels are {names}" if names else "the rows have no names")
            )
        chosen[found[0]] = lines[labelled.isin(found).any(axis=1).to_numpy()]
    if not chosen:
        asked = [value for values in options.where.values() for value in values if value]
        own = [label for label in labels if not is_number(label)][:1] if len(lines) == 1 else []
        chosen[", ".join(asked or own) or "count"] = lines
    return [_unfolded(name, counts.loc[rows], times) for name, rows in chosen.items()]


def _unfolded(name: str, counts: pd.DataFrame, times: Times) -> Track:
    rows, columns = counts.shape
    cells = {
        "line": np.repeat(counts.index, columns),
        "column": np.tile(counts.columns.to_numpy(), rows),
        "time": np.tile(times.values.to_numpy(), rows),
        "stamp": np.tile(times.texts.to_numpy(), rows),
        "text": [tidy(text) for text in counts.to_numpy().ravel()],
    }
    return Track(name, require("pandas", "data").DataFrame(cells))
