"""Making a table with named columns out of rows of texts."""

import re
from collections import Counter
from itertools import pairwise

from .._optional import require
from ._dates import is_date, lacks_year
from ._header import NoTableError, cell_at, heads_times, locate
from ._numbers import is_number
from ._options import Options
from ._table import Table
from ._table_file import Grid, column_letter, holds_data, is_comment, is_datum, uncommented
from ._text import counted, listing, quoted, tidy
from ._vocabulary import TIME, TIME_LABEL, names_only
from ._years import with_years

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
        header, first = locate(top, grid.separator, options)

    body = [index for index in range(first, len(grid.rows)) if not is_comment(grid.rows[index])]
    if not body:
        raise NoTableError("there are no rows below the header")
    titles = [] if header is None else _titles(top, header, first)
    if header is not None and _has_row_names(titles, [grid.rows[index] for index in body[:50]]):
        titles.insert(0, "")
    width = _check_widths(grid, body, titles, options.date_format)
    titles += [""] * (width - len(titles))
    across = header is not None and heads_times(top, header, options.date_format)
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
    """Give their years to the dates of a header, which is known by them; return the notes."""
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
            titles = [title or cell_at(top[index], place) for place, title in enumerate(titles)]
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
        groups.append(cell_at(above, place) or (groups[-1] if groups else ""))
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
    """Take in titles that start like a date too, so that a mistyped one is refused and not lost."""
    places = [place for place, title in enumerate(titles) if is_date(title, date_format)]
    places = places or [place for place, title in enumerate(titles) if is_number(TIME_LABEL.sub("", title))]
    first, last = places[0], places[-1]
    return {
        name: title
        for place, (name, title) in enumerate(zip(names, titles, strict=True))
        if (first <= place <= last and re.search(r"\d", title)) or re.fullmatch(r"\d+([-/.])\d+\1\d+", title)
    }
