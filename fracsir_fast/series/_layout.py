"""Finding the table in a file's rows: its header, its body and the names of its columns."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import mode

import pandas as pd

from ._dates import is_date, lacks_year, no_year, with_years
from ._numbers import decimal_mark, is_blank, is_number
from ._options import Options
from ._table_file import Grid, column_letter, holds_data, is_comment, uncommented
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

Rows = list[list[str]]

_SAMPLE_CELLS = 200


@dataclass
class Table:
    """A file's table, with the options by which it is read and the notes that reading it has given so far."""

    cells: pd.DataFrame  # the texts as written, indexed by line
    separator: str
    date_columns: dict[str, str]  # where dates run across the header: each column's name and its date
    header_line: int
    options: Options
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

    def decimal_mark(self, places: dict[str, str]) -> str:
        """The mark of some texts, each given with its place in the file."""
        return self.options.decimal or decimal_mark(places, self._numeric_texts(), self.separator, self.notes)

    def _numeric_texts(self) -> Iterator[str]:
        for name in [*filter(self.is_numeric, self.names), *list(self.date_columns)[-20:]]:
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

    body = {
        line: row
        for line, row in zip(grid.lines[first:], grid.rows[first:], strict=True)
        if not is_comment(row)
    }
    if not body:
        raise NoTableError("there are no rows below the header")
    titles, above, header_line, across = [], [], 0, False
    if header is not None:
        titles, header_line = _titles(top, header, first), grid.lines[header]
        if _has_row_names(titles, list(body.values())[:50]):
            titles.insert(0, "")
        across = _heads_times(top, header, options)
        above = top[header - 1] if header and not across else []
    if passed := [line for line in grid.lines[:first] if line != header_line]:
        notes.append(f"Left out above the data: {counted(len(passed), 'line')} ({listing(passed)}).")
    width = _check_widths(body, len(titles), grid.separator, options, notes) if grid.separator else grid.width
    titles += [""] * (width - len(titles))
    names = _distinct_names(titles, above)
    rows = [(row + [""] * width)[:width] for row in body.values()]
    cells = pd.DataFrame(rows, index=list(body), columns=names, dtype=object)
    dated = _dated_columns(names, titles, options) if across else {}
    return Table(cells, grid.separator, dated, header_line, options, notes)


def _complete_dates_across(top: Rows, options: Options) -> list[str]:
    """Add ``year`` to dates that run across a header, so that it is found as one. Return the notes."""
    notes: list[str] = []
    for row in top[:20] if options.year else ():
        places = _places(row, lacks_year)
        if options.year and len(places) > max(2, len(row) / 2 - 1):
            cells = [(row[place], f"column {column_letter(place)}") for place in places]
            dates = with_years(cells, "", options.year, options.date_format, notes)
            for place, date in zip(places, dates, strict=True):
                row[place] = date
    return notes


def _titles(top: Rows, header: int, first: int) -> list[str]:
    """Give the header's cells; one left empty takes the text above or below it, as in a merged cell."""
    titles = uncommented(top[header])
    for index in (header - 1, header + 1):
        if 0 <= index < first and sum(map(bool, top[index])) > 1 and not any(map(is_number, top[index])):
            titles = [title or _cell_at(top[index], place) for place, title in enumerate(titles)]
    return titles


def _has_row_names(titles: list[str], rows: Rows) -> bool:
    """Recognise R's ``write.table``, which numbers the rows and gives that column no title."""
    return not names_only(titles[0], TIME - {"date"}) and all(
        len(row) == len(titles) + 1 and row[0] == str(number) and row[-1] for number, row in enumerate(rows, 1)
    )


def _check_widths(
    body: dict[int, list[str]], titles: int, separator: str, options: Options, notes: list[str]
) -> int:
    """Return the table's width, and refuse a row whose cells may have slipped into other columns."""
    usual = mode(map(len, body.values()))
    width = titles or usual
    for line, row in body.items():
        if len(row) > width:
            slipped = any(map(tidy, row[width:])) or (len(row) > usual and _has_split_number(row))
            advice = "put quotes around any cell that holds the separator, or set separator or header"
        else:
            slipped = len(row) < width and separator == " "
            advice = "write NA for a missing value"
        if slipped and _is_observation(row, separator, options):
            raise ValueError(
                f"line {line} has {len(row)} cells, but the table has {counted(width, 'column')}: "
                f"{quoted(separator.join(row))}; {advice}"
            )
    short = [line for line, row in body.items() if len(row) < usual and holds_data(row, options.date_format)]
    if short and separator != " ":
        notes.append(f"Cells are missing from line {listing(short)}; the last columns were taken as blank.")
    return width


def _is_observation(row: list[str], separator: str, options: Options) -> bool:
    data = [options.is_datum(tidy(cell)) for cell in row]
    # Split at spaces, a footnote has many cells and may well have two numbers.
    may_be_footnote = separator == " " and not data[0]
    return sum(data) >= (max(2, len(row) / 2) if may_be_footnote else 2)


def _has_split_number(row: list[str]) -> bool:
    return any(re.fullmatch(r"\d{1,3},\d{3}", f"{left},{right}") for left, right in pairwise(row))


def _distinct_names(titles: list[str], above: list[str]) -> list[str]:
    """Tell equal titles apart by the group name above them, or else by their letters."""
    groups, group = [], ""
    for place in range(len(titles)):
        groups.append(group := _cell_at(above, place) or group)  # a merged cell has its text at the left
    names = [title or column_letter(place) for place, title in enumerate(titles)]
    uses = Counter(names)
    if len(set(groups)) > 1:
        names = [
            f"{group} {name}".strip() if uses[name] > 1 else name
            for group, name in zip(groups, names, strict=True)
        ]
        uses = Counter(names)
    return [f"{name} ({column_letter(place)})" if uses[name] > 1 else name for place, name in enumerate(names)]


def _dated_columns(names: list[str], titles: list[str], options: Options) -> dict[str, str]:
    """The columns headed by dates. A mistyped date counts too, so that it is refused and not dropped."""
    places = _places(titles, options.is_date) or _places(
        titles, lambda title: is_number(TIME_LABEL.sub("", title))
    )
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


def _locate(top: Rows, separator: str, options: Options) -> tuple[int | None, int]:
    """Return the positions of the header, if there is one, and of the first row of the body."""
    anchor = None
    for index, row in enumerate(top):
        if _heads_times(top, index, options):
            return index, index + 1
        if not is_comment(row) and _starts_data(top, index, options):
            anchor = index
            break
    if anchor is None and (options.repeated == "count" or options.year):
        # A row of a line list may hold only a date, and with ``year`` a month's name is a date.
        timed = (
            index for index, row in enumerate(top) if not is_comment(row) and any(map(options.is_datum, row))
        )
        anchor = next(timed, None)
    if anchor is None or (len(top) == 1 and sum(map(is_date, top[0])) > 2):
        raise NoTableError(_why_no_table(top))

    # Rows just above may be data too, with their counts left blank.
    first, row = anchor, top[anchor]
    key = (_places(row, options.is_date) or _places(row, is_number) or [0])[0]
    while first and not is_comment(top[first - 1]) and options.is_datum(_cell_at(top[first - 1], key)):
        first -= 1
    header = None if options.header == 0 else _best_header(top[:first], row, separator, options)
    if header is None:
        return None, first
    # Below the header, a row with any figure in it is data, however faulty.
    below = range(header + 1, first)
    return header, next((index for index in below if any(cell[:1].isdigit() for cell in top[index])), first)


def _starts_data(top: Rows, index: int, options: Options) -> bool:
    row, after = top[index], top[index + 1 : index + 1 + _HEADER_ROWS]
    is_labelled_time = any(map(TIME_LABEL.match, row)) and any(map(is_number, row))
    if not holds_data(row, options.date_format) and not is_labelled_time:
        return False
    if not after:
        return True
    if any(
        names_only(cell, TIME) and options.is_datum(below) for cell, below in zip(row, after[0], strict=False)
    ):
        return False  # a header such as: date, 2019, 2020
    # This row is a title with figures in it if a header follows, above rows with numbers in other places.
    for header, data in pairwise(after):
        is_text = sum(map(bool, header)) > 1 and not any(map(options.is_datum, header))
        if is_text and any(mentions(cell, TIME) for cell in header) and holds_data(data, options.date_format):
            return is_comment(header) or all(
                options.is_datum(own) == options.is_datum(other)
                for own, other in zip(row, data, strict=False)
                if not (is_blank(own) or is_blank(other))
            )
    return True


def _heads_times(top: Rows, index: int, options: Options) -> bool:
    """Tell whether a row is a header with a date over each column of counts."""
    row = top[index]
    if _heads_numbered_times(row, top[min(index + 1, len(top) - 1)]):
        return True
    places = _places(row, options.is_date)
    if len(places) < 2 or any(map(is_number, row[places[0] : places[-1]])):
        return False
    under = [_cell_at(later, place) for later in top[index + 1 : index + 6] for place in places[:50]]
    numbers = sum(is_number(cell) and not is_date(cell) for cell in under)
    return numbers > sum(not is_blank(cell) for cell in under) / 2


def _heads_numbered_times(row: list[str], below: list[str]) -> bool:
    """Recognise ``place, Day 1, Day 2`` and ``day, 1, 2, 3`` above a labelled row of counts."""
    if sum(map(is_number, below)) < 2:
        return False
    if len(_places(row, TIME_LABEL.match)) > 1:
        return True
    labels_differ = below[0] != row[0] and not (
        is_number(below[0]) or is_date(below[0]) or TIME_LABEL.match(below[0])
    )
    return labels_differ and names_only(row[0], TIME) and len(row) > 3 and all(map(is_number, row[1:]))


def _best_header(above: Rows, data: list[str], separator: str, options: Options) -> int | None:
    """The position of the row ``above`` the first row of ``data`` that names its columns best, if any does."""
    wanted = set(map(fold, (*options.columns, *options.time, *options.where)))
    filled = _places(data, bool)
    ranks = []
    for index, written in enumerate(above):
        row, is_live = uncommented(written), not is_comment(written)
        named = [*filter(None, row)]
        timed = any(mentions(cell, TIME) for cell in named)
        if any(map(options.is_datum, named)) and (not timed or any(map(is_date, named))):
            continue
        untitled = int(data[0] == "1" and is_live)  # R gives its column of row numbers no title
        if separator == " " and len(data) - len(row) not in (0, untitled):
            if index == len(above) - 1 and is_live and names_only(row[0], TIME):
                raise ValueError(
                    f"the header {quoted(' '.join(row))} has {len(row)} words for {len(data)} columns; "
                    "quote the names that hold spaces, or set header to 0 to call the columns A, B, ..."
                )
            continue
        covered = sum(bool(_cell_at(row, place)) for place in filled)
        if 2 * covered >= len(filled) and len(row) > 1 and (len(named) > 1 or not row[0]):
            asked = not wanted.isdisjoint(map(fold, named))
            is_near = len(above) - index <= _HEADER_ROWS
            has_names = not all(map(is_unit, named))
            ranks.append((asked, is_near, timed or has_names, covered, timed, has_names, is_live, index))
    return max(ranks)[-1] if ranks else None


def _why_no_table(top: Rows) -> str:
    if not top:
        return "there are no rows"
    if len(top) == 1:
        return f"there is only one row, and it holds no observation: {listing(map(quoted, top[0]))}"
    row = top[len(top) // 2]
    if yearless := next((cell for cell in row if lacks_year(cell.replace("-", "/"))), None):
        return no_year(yearless)
    if any(map(is_date, row)) and any(map(is_date, top[-1])):
        return f"the rows hold dates but no counts; {LIST_OF_CASES}, or else set separator"
    return (
        f"no row holds both a time and a number; one reads {listing(map(quoted, row))}. "
        "If the file has both, set separator or date_format"
    )


def _places(row: list[str], test: Callable[[str], object]) -> list[int]:
    return [place for place, cell in enumerate(row) if test(cell)]


def _cell_at(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""
