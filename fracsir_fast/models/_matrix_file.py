"""Reading a matrix between groups from a table, as R, pandas or a spreadsheet saves it."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._checks import unknown_name
from .._types import FloatArray
from ..series._numbers import is_number, number_readings
from ..series._table_file import column_letter, is_comment, read_grids, uncommented
from ..series._text import choices, counted, fold, quoted, tidy, words
from ..system._groups import Groups

MAX_BYTES = 2**28
# What pandas, R, MATLAB and Julia call a row or a column that has no name: 0, X1, V1, [,1], Var1, x1.
_NUMBERED = re.compile(r"(?:x|v|var|col|column|row|unnamed:|\[,?|\.\.\.)? ?(\d{1,7})(?:\.0+)?(?:,?\])?", re.I)
_COLUMN_WORDS = {"contact", "contactee", "col", "column"}


class Row(NamedTuple):
    line: int
    cells: list[str]
    columns: Sequence[int] = ()  # of the cells in the file, if they were rearranged

    def cell(self, place: int) -> tuple[str, str]:
        """A cell's text, and where it stands."""
        column = (self.columns or range(len(self.cells)))[place]
        return self.cells[place], f"line {self.line}, column {column_letter(column)}"

    def only(self, columns: list[int]) -> "Row":
        return Row(self.line, [self.cells[k] if k < len(self.cells) else "" for k in columns], columns)


def read_matrix(path: Path, groups: Groups) -> tuple[FloatArray, list[str]]:
    """The matrix, in the order of the groups, and a note on each thing that was assumed."""
    guess: list[str] = []
    try:
        grids = read_grids(path, guess, groups.texts, max_bytes=MAX_BYTES, max_cells=MAX_BYTES // 2)
        tables = {title: grid for title, grid in grids.items() if grid.rows}
        if len(tables) != 1:
            raise ValueError(f"it must hold one table, not {len(tables)} ({choices([*tables])})")
        (grid,) = tables.values()
        reader = _Reader(groups, grid.separator)
        matrix = reader.read([Row(*pair) for pair in zip(grid.lines, map(_trimmed, grid.rows), strict=True)])
    except ValueError as error:
        advice = (note.partition(";")[0] + "; if names look wrong, save it as UTF-8" for note in guess)
        raise ValueError(". ".join([f"{path.name}: {error}", *advice])) from None
    return matrix, [f"{path.name}: {note}" for note in reader.notes]


def _trimmed(cells: list[str]) -> list[str]:
    cells = [*map(tidy, cells)]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


class _Reader:
    """Finds the matrix among titles and notes: as a grid (wide), or with a line for each pair (long)."""

    def __init__(self, groups: Groups, separator: str) -> None:
        self.groups, self.count, self.separator = groups, len(groups), separator
        self.notes: list[str] = []
        # Other spellings of the labels, each kept if it stands for one group. R turns 65+ into X65.
        spellings = [
            (spelling, place)
            for place, label in enumerate(groups.texts)
            for r_name in [re.sub(r"^(?=[^\w.]|[\d_])", "X", label)]
            for spelling in {_key(label), _key(re.sub(r"\W", ".", r_name))}
        ]
        uses = Counter(spelling for spelling, _ in spellings)
        self.spellings = {spelling: place for spelling, place in spellings if uses[spelling] == 1}

    def read(self, rows: list[Row]) -> FloatArray:
        above, body = self._split(rows)
        count, header = self.count, self._header(above)
        if columns := self._wanted_columns(header, body):
            body, header = [row.only(columns) for row in body], header and header.only(columns)
            if above and len(titles := above[-1].cells) >= max(columns):  # R gives its index no title
                above = [Row(0, [""] * (len(titles) == max(columns)) + titles).only(columns)]
        is_long = len(body) > count + 1 and self._lists_pairs(body)
        if len(body) == count + 1 and not (header and self._names_groups(header.cells)):
            header = body.pop(0)  # one of numbers
        if len(body) != count and not is_long:
            raise ValueError(
                f"it must have a row for each of {count:,} groups, but has {counted(len(body), 'row')} "
                f"(lines {body[0].line} to {body[-1].line})"
            )
        widths = Counter(len(row.cells) for row in body)
        width = max(max(widths, key=lambda width: (widths[width], width)), 3 if is_long else count)
        for row in body:
            if len(row.cells) != width:
                raise ValueError(
                    f"line {row.line} must have {width:,} cells, not {len(row.cells):,}: "
                    f"{quoted((self.separator or ' ').join(row.cells))}"
                )
        return self._long(above, body) if is_long else self._wide(header, body)

    def _split(self, rows: list[Row]) -> tuple[list[Row], list[Row]]:
        """The titles and the header, and the rows from the first of numbers to the last."""
        data = [k for k, row in enumerate(rows) if not is_comment(row.cells) and self._is_data(row.cells)]
        if not data:
            raise ValueError(f"no row holds a number for each of {self.count:,} groups")
        width = len(rows[data[len(data) // 2]].cells)
        while (
            len(data) > self.count and len(top := rows[data[0]].cells) < width and self._place(top[0]) is None
        ):
            data.pop(0)  # a title with a figure in it
        body = rows[data[0] : data[-1] + 1]
        return rows[: data[0]], [row for row in body if not is_comment(row.cells)]

    def _is_data(self, cells: list[str]) -> bool:
        """Whether a row holds a number, or is the line of a group with itself whose number is missing."""
        if len(cells) < min(self.count, 2):
            return False
        is_pair = [self._place(cell) is not None for cell in [*cells, "", ""][:3]] == [True, True, False]
        return any(map(is_number, cells[-3:] + cells[1:4])) or (is_pair and cells[0] == cells[1])

    def _wanted_columns(self, header: Row | None, body: list[Row]) -> list[int] | None:
        """The columns of labels and then those of values, if the labels show which they are among others."""
        rows = [row.cells for row in body[:: len(body) // 50 + 1]]
        columns = list(zip_longest(*rows, fillvalue=""))

        def holding(test: Callable[[str], bool]) -> list[int]:
            return [k for k, texts in enumerate(columns) if sum(map(test, texts)) > len(rows) / 2]

        labels = holding(lambda text: not is_number(text) and self._place(text) is not None)
        numeric, values = holding(is_number), []
        if len(labels) == 2:
            values = [k for k in numeric if not _count_up(columns[k])]
        elif len(labels) == 1 and header and len(header.cells) > self.count:
            values = [k for k, title in enumerate(header.cells) if self._place(title) is not None]
        if len(values) != (1 if len(labels) == 2 else self.count) or labels[0] in values:
            return None
        # A number in any other column has slipped there, and so have those before it.
        known = {*labels, *values, *numeric}
        stray = (text for row in body for k, text in enumerate(row.cells) if k not in known)
        return None if any(map(is_number, stray)) else labels + values

    def _header(self, above: list[Row]) -> Row | None:
        """The last row that names most of the groups, or else the last that has a cell for each."""
        for line, cells, _ in reversed(above):
            if self._names_groups(uncommented(cells)):
                return Row(line, uncommented(cells))
        wide = (row for row in reversed(above) if sum(map(bool, row.cells)) >= max(self.count, 2))
        return next((row for row in wide if not is_comment(row.cells)), None)

    def _names_groups(self, cells: list[str]) -> bool:
        """Whether a row names most of the groups, or half of them and nothing else."""
        are_names = [self._place(cell) is not None for cell in cells if cell]
        return sum(are_names) >= self.count / 2 if all(are_names) else sum(are_names) > self.count / 2

    def _wide(self, header: Row | None, body: list[Row]) -> FloatArray:
        count = self.count
        _refuse_other_columns(body, count + 1)
        text = self.separator.join(body[0].cells)
        if count == 1 and "," in text and is_number(text) and not (header and header.cells[1:]):
            raise ValueError(f"{quoted(text)} may be one number, or a label and a number: use a decimal point")
        columns = rows = None
        if header:
            if len(header.cells) > max(len(body[0].cells), count + 1):
                raise ValueError(f"the header, line {header.line}, has more cells than the rows below it")
            places = range(max(len(header.cells) - count, 0), len(header.cells))
            columns = self._order("columns", [*map(header.cell, places)])
        if any(row.cells[-count - 1 : -count] not in ([], [""]) for row in body):
            rows = self._order("rows", [row.cell(-count - 1) for row in body])
        matrix = np.empty((count, count))
        # With labels on one side only, the other is taken to be in the same order.
        order = np.ix_(rows or columns or range(count), columns or rows or range(count))
        matrix[order] = self._numbers(body, count)
        return matrix

    def _lists_pairs(self, body: list[Row]) -> bool:
        """Tell the long form, with two labels and a number in each row, from a matrix of too many rows."""
        texts = [text for row in body for text in row.cells[-3:-1]]
        return len(set(texts)) < len(texts) / 2 + 1

    def _long(self, above: list[Row], body: list[Row]) -> FloatArray:
        if not any(body[0].cells[-3:-1]):  # pandas heads a stacked frame with ",,0"
            body = body[1:]
        sides = []
        for side, place in (("rows", -3), ("columns", -2)):
            keys: list[Any] = [self._place(row.cells[place]) for row in body]
            keys = [row.cells[place] for row in body] if None in keys else keys
            cells = {key: row.cell(place) for key, row in zip(keys[::-1], body[::-1], strict=True)}
            ranked = sorted(cells, key=lambda key: (len(str(key)), key))
            order = self._order(side, [cells[key] for key in ranked]) or range(self.count)
            sides.append([*map(dict(zip(ranked, order, strict=True)).__getitem__, keys)])
        lines: dict[tuple[int, int], int] = {}
        for row, pair in zip(body, zip(*sides, strict=True), strict=True):
            if lines.setdefault(pair, row.line) != row.line:
                raise ValueError(f"lines {lines[pair]} and {row.line} are for the same pair of groups")
        for pair in np.ndindex(self.count, self.count):
            if pair not in lines:
                first, second = (self.groups.texts[k] for k in pair)
                raise ValueError(f"no line has the pair {first!r}, {second!r}; add one, with 0 for none")
        titles = above[-1].cells[-3:-1] if above else []
        if [not _COLUMN_WORDS.isdisjoint(words(title)) for title in titles] == [True, False]:
            sides.reverse()
            self.notes.append(
                f"{quoted(titles[1])} gives the row of the matrix, and {quoted(titles[0])} its column"
            )
        matrix = np.empty((self.count, self.count))
        matrix[sides[0], sides[1]] = self._numbers(body, 1)[:, 0]
        return matrix

    def _place(self, text: str) -> int | None:
        """The number of the group that a cell names, if any."""
        places = self.groups.places
        return places[text] if text in places else self.spellings.get(_key(text))

    def _order(self, side: str, cells: Sequence[tuple[str, str]]) -> list[int] | None:
        """The group of each label, or None if the labels only count from 0 or 1."""
        found = [self._place(text) for text, _ in cells]
        if None in found and len(cells) == self.count and _count_up([text for text, _ in cells]):
            self.notes.append(f"the {side} are numbered, and were taken to be in the order of the groups")
            return None
        places: dict[int, str] = {}
        for place, (text, where) in zip(found, cells, strict=True):
            if place is None:
                raise ValueError(f"{where}: {unknown_name('group', text, self.groups.texts[:1000])}")
            if places.setdefault(place, where) != where:
                raise ValueError(f"the group {quoted(text)} comes twice ({places[place]} and {where})")
        for place in sorted(set(range(self.count)) - places.keys()):
            raise ValueError(f"the {side} lack the group {self.groups.texts[place]!r}")
        return [*places]

    def _numbers(self, body: list[Row], width: int) -> FloatArray:
        """The last cells of each row."""
        texts = [row.cells[-width:] for row in body]
        with suppress(ValueError):  # the usual case, many times faster
            if self.separator in ", " and np.isfinite(numbers := np.array(texts, dtype=float)).all():
                return numbers
        readings = {text: number_readings(text) for row in texts for text in row}
        marks = {mark for found in readings.values() if len(found) == 1 for mark in found}
        numbers, doubts = np.empty((len(body), width)), []
        for k, place in np.ndindex(numbers.shape):
            text = texts[k][place]
            if not (found := readings[text]):
                where = body[k].cell(place - width)[1]
                raise ValueError(f"{where} holds {quoted(text)} where a number belongs")
            # 1,234 is read by the mark that other cells show. Failing that, its own sign is the decimal mark.
            if len(marks) == 1 or len(set(found.values())) == 1:
                numbers[k, place] = found[min(marks & found.keys() or found)]
            else:
                numbers[k, place] = min(found.values(), key=abs)
                doubts.append((k, place))
        for k, place in doubts[:1]:
            text, where = body[k].cell(place - width)
            self.notes.append(
                f"{quoted(text)} ({where}) was read as {numbers[k, place]:g}, and others like it in the same "
                "way; if the sign groups thousands, delete it"
            )
        return numbers


def _key(label: str) -> str:
    """The form in which labels are compared: without case, spaces, the kind of dash or a final ".0"."""
    return re.sub("[\u2013\u2014]", "-", fold(re.sub(r"^(\d+)\.0+$", r"\1", label))).replace(" ", "")


def _count_up(texts: Sequence[str]) -> bool:
    """Whether labels only number the rows or columns, from 0 or from 1."""
    numbers = [int(found[1]) if (found := _NUMBERED.fullmatch(text)) else -1 for text in texts]
    return numbers[0] in (0, 1) and numbers == [*range(numbers[0], numbers[0] + len(texts))]


def _refuse_other_columns(body: list[Row], width: int) -> None:
    """To the left of the labels there may only be empty cells, or the index that R and pandas write."""
    for place in range(len(body[0].cells) - width):
        texts = [row.cells[place] for row in body]
        if any(texts) and not _count_up(texts):
            raise ValueError(
                f"line {body[0].line} has {len(body[0].cells):,} cells, but a label and a number for each "
                f"group make {width:,}"
            )
