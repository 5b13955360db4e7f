"""Finding the table in a file's rows: its header, its body and the names of its columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

from .._optional import require
from ._dates import is_date, lacks_year, no_year, with_years
from ._numbers import is_blank, is_number
from ._options import Options
from ._table_file import Grid, column_letter, holds_data, is_comment, is_datum, uncommented
from ._text import (
    TIME,
    TIME_LABEL,
    choices,
    counted,
    fold,
    is_unit,
    listing,
    matches,
    mentions,
    names_only,
    quoted,
    tidy,
)

if TYPE_CHECKING:
    import pandas as pd

_SAMPLE_CELLS = 200


@dataclass
class Table:
    cells: pd.DataFrame  # the texts as written, indexed by line
    separator: str
    date_columns: dict[str, str]  # where dates run across the header: each column's name and its date
    header_line: int
    notes: list[str]
    _samples: dict[str, list[str]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The columns, without those that are headed by a date."""
        return [name for name in self.cells.columns if name not in self.date_columns]

    def find(self, wanted: str, option: str) -> str:
        found = matches(wanted, self.names)
        if len(found) != 1:
            cause = "several columns are" if found else "no column is"
            raise ValueError(
                f"{cause} called {quoted(wanted)}; "
                f"{option} must name one of {choices(found or self.names, wanted)}"
            )
        return found[0]

    def column(self, name: str) -> pd.Series:
        texts = self.cells[name]
        return texts.map({text: tidy(text) for text in texts.unique()})

    def row(self, line: int) -> dict[str, str]:
        return {name: tidy(str(self.cells.at[line, name])) for name in self.cells.columns}

    def row_text(self, line: int) -> str:
        return (self.separator or " ").join(filter(None, self.row(line).values()))

    def sample(self, name: str) -> list[str]:
        """Give distinct texts from all over a column, without blanks."""
        if name not in self._samples:
            texts = self.cells[name].unique()
            spread = map(tidy, texts[:: len(texts) // _SAMPLE_CELLS + 1])
            self._samples[name] = [text for text in spread if not is_blank(text)]
        return self._samples[name]

    def is_numeric(self, name: str) -> bool:
        """Tell a column of numbers, even a faulty one, from one of labels."""
        texts = self.sample(name)
        return bool(texts) and sum(map(is_number, texts)) >= len(texts) / 3

    def numeric_texts(self) -> Iterator[str]:
        for name in filter(self.is_numeric, self.names):
            yield from self.sample(name)


# From rows of texts to named columns

_SEARCHED_ROWS = 2000


def find_table(grid: Grid, options: Options) -> Table:
    top = [[tidy(cell) for cell in row] for row in grid.rows[:_SEARCHED_ROWS]]
    header: int | None
    notes = _complete_dates_across(top, options)
    if options.header:
        if options.header not in grid.lines[: len(top) - 1]:
            raise ValueError(f"header is {options.header}, but that line is empty or has no rows below it")
        header = grid.lines.index(options.header)
        first = header + 1
    else:
        header, first = _locate(top, grid.separator, options)

    body = [index for index in range(first, len(grid.rows)) if not is_comment(grid.rows[index])]
    if not body:
        raise NoTableError("there are no rows below the header")
    titles = [] if header is None else _titles(top, header, first)
    if header is not None and _has_row_names(titles, [grid.rows[index] for index in body[:50]]):
        titles.insert(0, "")
    width = _check_widths(grid, body, titles, options.date_format)
    titles += [""] * (width - len(titles))
    across = header is not None and _heads_times(top, header, options.date_format)
    names = _distinct_names(titles, top[header - 1] if header and not across else [])

    rows = [(grid.rows[index] + [""] * width)[:width] for index in body]
    lines = [grid.lines[index] for index in body]
    cells = require("pandas", "data").DataFrame(rows, index=lines, columns=names, dtype=object)
    dated = _dated_columns(names, titles, options.date_format) if across else {}
    passed = [str(grid.lines[index]) for index in range(first) if index != header]
    if passed:
        notes.append(f"Left out above the data: {counted(len(passed), 'line')} ({listing(passed)}).")
    if short := _short_lines(grid, body, options.date_format):
        notes.append(f"Cells are missing from line {listing(short)}; the last columns were taken as blank.")
    return Table(cells, grid.separator, dated, 0 if header is None else grid.lines[header], notes)


def _complete_dates_across(top: list[list[str]], options: Options) -> list[str]:
    """Add ``year`` to dates that run across a header, so that it is found as one. Return the notes."""
    notes: list[str] = []
    for row in top[:20] if options.year else ():
        places = [place for place, cell in enumerate(row) if lacks_year(cell)]
        if options.year and len(places) > max(2, len(row) / 2 - 1):
            cells = [(row[place], f"column {column_letter(place)}") for place in places]
            for place, text in zip(
                places, with_years(cells, "", options.year, options.date_format, notes), strict=True
            ):
                row[place] = text
    return notes


def _titles(top: list[list[str]], header: int, first: int) -> list[str]:
    """Give the header's cells; one left empty takes the text above or below it, as in a merged cell."""
    titles = uncommented(top[header])
    for index in (header - 1, header + 1):
        if 0 <= index < first and sum(map(bool, top[index])) > 1 and not any(map(is_number, top[index])):
            titles = [title or _cell_at(top[index], place) for place, title in enumerate(titles)]
    return titles


def _has_row_names(titles: list[str], rows: list[list[str]]) -> bool:
    """Recognise R's ``write.table``, which numbers the rows and gives that column no title."""
    return not names_only(titles[0], TIME - {"date"}) and all(
        len(row) == len(titles) + 1 and row[0] == str(number) and row[-1] for number, row in enumerate(rows, 1)
    )


def _check_widths(grid: Grid, body: list[int], titles: list[str], date_format: str | None) -> int:
    """Return the table's width, and refuse a row whose cells may have slipped into other columns."""
    if not grid.separator:
        return grid.width
    usual = _usual_width(grid, body)
    width = len(titles) or usual
    for index in body:
        row = grid.rows[index]
        if len(row) > width:
            slipped = any(map(tidy, row[width:])) or (len(row) > usual and _has_split_number(row))
            advice = "put quotes around any cell that holds the separator, or set separator or header"
        else:
            slipped = len(row) < width and grid.separator == " "
            advice = "write NA for a missing value"
        if slipped and _is_observation(row, grid.separator, date_format):
            raise ValueError(
                f"line {grid.lines[index]} has {len(row)} cells, "
                f"but the table has {counted(width, 'column')}: "
                f"{quoted(grid.separator.join(row))}; {advice}"
            )
    return width


def _short_lines(grid: Grid, body: list[int], date_format: str | None) -> list[str]:
    usual = _usual_width(grid, body) if grid.separator.strip(" ") else 0
    short = (index for index in body if len(grid.rows[index]) < usual)
    return [str(grid.lines[index]) for index in short if holds_data(grid.rows[index], date_format)]


def _usual_width(grid: Grid, body: list[int]) -> int:
    return Counter(len(grid.rows[index]) for index in body).most_common(1)[0][0]


def _is_observation(row: list[str], separator: str, date_format: str | None) -> bool:
    # Split at spaces, a footnote has many cells and may well have two numbers.
    data = sum(is_datum(tidy(cell), date_format) for cell in row)
    if separator == " " and not is_datum(tidy(row[0]), date_format):
        return data >= max(2, len(row) / 2)
    return data >= 2


def _has_split_number(row: list[str]) -> bool:
    return any(re.fullmatch(r"\d{1,3},\d{3}", f"{left},{right}") for left, right in pairwise(row))


def _distinct_names(titles: list[str], above: list[str]) -> list[str]:
    """Tell equal titles apart by the group name above them, or else by their letters."""
    groups: list[str] = []
    for place in range(len(titles)):
        groups.append(_cell_at(above, place) or (groups[-1] if groups else ""))
    names = [title or column_letter(place) for place, title in enumerate(titles)]
    uses = Counter(names)
    if len(set(groups)) > 1:
        names = [
            f"{group} {name}".strip() if uses[name] > 1 else name
            for group, name in zip(groups, names, strict=True)
        ]
        uses = Counter(names)
    return [f"{name} ({column_letter(place)})" if uses[name] > 1 else name for place, name in enumerate(names)]


def _dated_columns(names: list[str], titles: list[str], date_format: str | None) -> dict[str, str]:
    """The columns headed by dates. A mistyped date counts too, so that it is refused and not dropped."""
    places = [place for place, title in enumerate(titles) if is_date(title, date_format)]
    places = places or [place for place, title in enumerate(titles) if is_number(TIME_LABEL.sub("", title))]
    first, last = places[0], places[-1]
    return {
        name: title
        for place, (name, title) in enumerate(zip(names, titles, strict=True))
        if (first <= place <= last and re.search(r"\d", title)) or re.fullmatch(r"\d+([-/.])\d+\1\d+", title)
    }


# The header and the first row of data, among titles, units and comments

_HEADER_ROWS = 5
LIST_OF_CASES = "if this is a list of single cases, set repeated to 'count' to count its rows by date"


class NoTableError(ValueError):
    """Nothing in a file or a sheet looks like observations."""


def _locate(top: list[list[str]], separator: str, options: Options) -> tuple[int | None, int]:
    """Return the positions of the header, if there is one, and of the first row of the body."""
    anchor = None
    for index, row in enumerate(top):
        if _heads_times(top, index, options.date_format):
            return index, index + 1
        if not is_comment(row) and _starts_data(top, index, options.date_format):
            anchor = index
            break
    if anchor is None and (options.repeated == "count" or options.year):
        # A row of a line list may hold only a date, and with ``year`` a month's name is a date.
        timed = (i for i, row in enumerate(top) if not is_comment(row) and _holds_datum(row, options))
        anchor = next(timed, None)
    if anchor is None or (len(top) == 1 and sum(map(is_date, top[0])) > 2):
        raise NoTableError(_why_no_table(top))

    # Rows just above may be data too, with their counts left blank.
    row = top[anchor]
    dates = [place for place, cell in enumerate(row) if is_date(cell, options.date_format)]
    key = dates[0] if dates else next((place for place, cell in enumerate(row) if is_number(cell)), 0)
    first = anchor
    while (
        first
        and not is_comment(top[first - 1])
        and is_datum(_cell_at(top[first - 1], key), options.date_format)
    ):
        first -= 1
    if options.header == 0:
        return None, first
    header = _best_header(top, first, row, separator, options)
    if header is None:
        return None, first
    # Below the header, a row with any figure in it is data, however faulty.
    below = range(header + 1, first)
    return header, next((index for index in below if any(cell[:1].isdigit() for cell in top[index])), first)


def _holds_datum(row: list[str], options: Options) -> bool:
    return any(is_datum(cell, options.date_format) for cell in row)


def _starts_data(top: list[list[str]], index: int, date_format: str | None) -> bool:
    row, after = top[index], top[index + 1 : index + 1 + _HEADER_ROWS]
    if not holds_data(row, date_format) and not _is_labelled_time(row):
        return False
    if not after:
        return True
    if any(
        names_only(cell, TIME) and is_datum(_cell_at(after[0], place), date_format)
        for place, cell in enumerate(row)
    ):
        return False  # a header such as: date, 2019, 2020
    # This row is a title with figures in it if a header follows, above rows with numbers in other places.
    for header, data in pairwise(after):
        is_text = sum(map(bool, header)) > 1 and not any(is_datum(cell, date_format) for cell in header)
        if is_text and any(mentions(cell, TIME) for cell in header) and holds_data(data, date_format):
            return is_comment(header) or all(
                is_datum(own, date_format) == is_datum(other, date_format)
                for own, other in zip(row, data, strict=False)
                if not (is_blank(own) or is_blank(other))
            )
    return True


def _is_labelled_time(row: list[str]) -> bool:
    return any(map(TIME_LABEL.match, row)) and any(map(is_number, row))


def _heads_times(top: list[list[str]], index: int, date_format: str | None) -> bool:
    """Tell whether a row is a header with a date over each column of counts."""
    row = top[index]
    if _heads_numbered_times(top, index):
        return True
    places = [place for place, cell in enumerate(row) if is_date(cell, date_format)]
    if len(places) < 2 or any(map(is_number, row[places[0] : places[-1]])):
        return False
    under = [_cell_at(later, place) for later in top[index + 1 : index + 6] for place in places[:50]]
    numbers = sum(is_number(cell) and not is_date(cell) for cell in under)
    return numbers > sum(not is_blank(cell) for cell in under) / 2


def _heads_numbered_times(top: list[list[str]], index: int) -> bool:
    """Recognise ``place, Day 1, Day 2`` and ``day, 1, 2, 3`` above a labelled row of counts."""
    row, below = top[index], top[min(index + 1, len(top) - 1)]
    if sum(map(is_number, below)) < 2:
        return False
    if sum(bool(TIME_LABEL.match(cell)) for cell in row) > 1:
        return True
    labels_differ = below[0] != row[0] and not (
        is_number(below[0]) or is_date(below[0]) or TIME_LABEL.match(below[0])
    )
    return labels_differ and names_only(row[0], TIME) and len(row) > 3 and all(map(is_number, row[1:]))


def _best_header(
    top: list[list[str]], first: int, data: list[str], separator: str, options: Options
) -> int | None:
    wanted = {fold(name) for name in (*options.columns, *options.time, *options.where)}
    filled = [place for place, cell in enumerate(data) if cell]
    ranks = []
    for index in range(first):
        row = uncommented(top[index])
        named = [cell for cell in row if cell]
        timed = any(mentions(cell, TIME) for cell in named)
        covered = sum(bool(_cell_at(row, place)) for place in filled)
        figures = any(is_datum(cell, options.date_format) for cell in named)
        if figures and not (timed and not any(is_date(cell) for cell in named)):
            continue
        if separator == " " and len(data) - len(row) not in (
            0,
            int(data[0] == "1" and not is_comment(top[index])),
        ):
            if index == first - 1 and not is_comment(top[index]) and names_only(row[0], TIME):
                raise ValueError(
                    f"the header {quoted(' '.join(row))} has {len(row)} words for {len(data)} columns; "
                    "quote the "
                    "names that hold spaces, or set header to 0 to call the columns A, B, ..."
                )
            continue
        if 2 * covered >= len(filled) and len(row) > 1 and (len(named) > 1 or not row[0]):
            is_near = first - index <= _HEADER_ROWS
            asked = not wanted.isdisjoint(map(fold, named))
            is_name = timed or not all(map(is_unit, named))
            plain = not all(map(is_unit, named))
            ranks.append((asked, is_near, is_name, covered, timed, plain, not is_comment(top[index]), index))
    return max(ranks)[-1] if ranks else None


def _why_no_table(top: list[list[str]]) -> str:
    if not top:
        return "there are no rows"
    if len(top) == 1:
        return f"there is only one row, and it holds no observation: {listing(map(quoted, top[0]))}"
    row = top[min(len(top) - 1, max(1, len(top) // 2))]
    if yearless := next((cell for cell in row if lacks_year(cell.replace("-", "/"))), None):
        return no_year(yearless)
    if any(map(is_date, row)) and any(map(is_date, top[-1])):
        return f"the rows hold dates but no counts; {LIST_OF_CASES}, or else set separator"
    return (
        f"no row holds both a time and a number; one reads {listing(map(quoted, row))}. "
        "If the file has both, set separator or date_format"
    )


def _cell_at(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""
