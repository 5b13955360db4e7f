"""Finding the header and the first row of data among titles, units and comments."""

from itertools import pairwise

from ._dates import is_date, lacks_year
from ._numbers import is_blank, is_number
from ._options import Options
from ._table_file import holds_data, is_comment, is_datum, uncommented
from ._text import fold, listing, quoted
from ._vocabulary import TIME, TIME_LABEL, is_unit, mentions, names_only
from ._years import no_year

_HEADER_ROWS = 5
LIST_OF_CASES = "if this is a list of single cases, set repeated to 'count' to count its rows by date"


class NoTableError(ValueError):
    """Nothing in a file or a sheet looks like observations."""


def locate(top: list[list[str]], separator: str, options: Options) -> tuple[int | None, int]:
    """Return the positions of the header, if there is one, and of the first row of the body."""
    anchor = None
    for index, row in enumerate(top):
        if heads_times(top, index, options.date_format):
            return index, index + 1
        if not is_comment(row) and _starts_data(top, index, options.date_format):
            anchor = index
            break
    if anchor is None and (options.repeated == "count" or options.year):
        # A case needs no more than its time, and a month's name is a time once it has a year.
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
        first and not is_comment(top[first - 1]) and is_datum(cell_at(top[first - 1], key), options.date_format)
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
        names_only(cell, TIME) and is_datum(cell_at(after[0], place), date_format)
        for place, cell in enumerate(row)
    ):
        return False  # a header such as: date, 2019, 2020
    # A title that happens to hold figures has the header below it, and then rows of another make.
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


def heads_times(top: list[list[str]], index: int, date_format: str | None) -> bool:
    """Tell whether a row is a header with a date over each column of counts."""
    row = top[index]
    if _heads_numbered_times(top, index):
        return True
    places = [place for place, cell in enumerate(row) if is_date(cell, date_format)]
    if len(places) < 2 or any(map(is_number, row[places[0] : places[-1]])):
        return False
    under = [cell_at(later, place) for later in top[index + 1 : index + 6] for place in places[:50]]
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
        covered = sum(bool(cell_at(row, place)) for place in filled)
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


def cell_at(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""
