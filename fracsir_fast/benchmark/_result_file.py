"""Reading a solution from a text table, as R, MATLAB, Octave, Julia, Fortran or NumPy would write it."""

import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from .._checks import brief
from .._files import decode, read_within
from .._types import ComplexArray, FloatArray
from ..series._table_file import read_csv
from ._problem import SET_FORMAT, Problem

MOST_BYTES = 2**27
_TIME_NAMES = ("t", "time", "times", "timestamp")
_BLANKS = ("", "na", "missing", "nothing", "null")
_VERSION_LINE = re.compile(r"[#%]\s*format\W*(\d+)\s*", re.IGNORECASE)
_JULIA_IMAGINARY = re.compile(r" ([-+]) ([\d.e+-]+)im\b")
_OCTAVE_PAIR = re.compile(r"\(([\d.e+-]+),(?:(-)|\+?)([\d.e+-]+)\)")
_ROUNDING = 1e-8  # the largest imaginary part that is dropped, over the largest value of its column


def read_result(path: Path, problem: Problem) -> tuple[FloatArray, FloatArray]:
    """The times and the (components, times) values. A blank becomes NaN."""
    try:
        header, table = _read_table(path)
        values = _real_parts(_wanted_columns(header, table, problem.components))
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    return values[:, 0], values[:, 1:].T


def _real_parts(table: ComplexArray) -> FloatArray:
    """A solver that works in complex numbers leaves imaginary parts of 0, or of the size of its rounding."""
    sizes = np.fmax.reduce(np.abs(table.real), axis=0)
    if (stray := (table.imag != 0) & ~(np.abs(table.imag) <= _ROUNDING * sizes)).any():
        raise ValueError(f"{table[stray][0]:g} is not a real number")
    return table.real


def _read_table(path: Path) -> tuple[list[str], ComplexArray]:
    lines, comments = _read_lines(path)
    if not lines:
        raise ValueError("there is no table in it")
    separator = next((mark for mark in ";\t," if mark in lines[-1]), " ")
    if separator == "," and re.search(r"[^\s,]\s+[^\s,]", lines[-1]):  # spaces, with decimal commas
        separator = " "
    rows = [_split(line, separator) for line in lines]
    if all(len(row) > 1 and not row[-1] for row in rows[1:] or rows):  # a separator ends each line
        rows = [row if row[-1] or len(row) == 1 else row[:-1] for row in rows]
    header = rows.pop(0) if not rows[0][0] or None in map(_number, rows[0]) else []
    if not rows:
        raise ValueError("there are no numbers in it")
    width = len(rows[0])
    if not header and comments:  # numpy.savetxt writes the header as a comment
        words = _split(comments[-1].lstrip("#% "), separator)
        header = words if len(words) == width else []
    if len(header) == width - 1:  # R's write.table gives the row names no heading
        header = ["", *header]
    if header and len(header) != width:
        raise ValueError(f"the header has {len(header)} columns, and the first row {width}")
    return header, np.array([_numbers(row, width) for row in rows])


def _read_lines(path: Path) -> tuple[list[str], list[str]]:
    content = read_within(path, MOST_BYTES, "write only the scored times")
    lines: list[str] = []
    comments: list[str] = []
    for line in decode(content)[0].splitlines():
        if line.strip():
            if "(" in line or "im" in line:  # a complex number is to be one cell
                line = _OCTAVE_PAIR.sub(_as_sum, _JULIA_IMAGINARY.sub(r"\1\2i", line))
            (comments if line.lstrip().startswith(("#", "%")) else lines).append(line.strip(" "))
    for comment in comments:
        if (version := _VERSION_LINE.fullmatch(comment)) and not 1 <= int(version[1]) <= SET_FORMAT:
            raise ValueError(f"it is in format {version[1]}, and this version reads formats 1 to {SET_FORMAT}")
    return lines, comments


def _as_sum(pair: re.Match[str]) -> str:
    return f"{pair[1]}{pair[2] or '+'}{pair[3]}i"


def _split(line: str, separator: str) -> list[str]:
    return [cell.strip() for _, _, row in read_csv([line], separator) for cell in row]


def _number(cell: str) -> complex | None:
    text = cell.lower()
    if text in _BLANKS:
        return math.nan
    # A decimal comma, and the exponents of Fortran's doubles and Julia's singles.
    text = re.sub(r"(?<=[\d.])[df](?=[-+\d])", "e", text.replace(",", "."))
    try:  # a lone i or j is a name
        return complex(text.replace("i", "j")) if re.search(r"\d[ij]\)?$", text) else float(text)
    except ValueError:
        return None


def _numbers(row: list[str], width: int) -> list[complex | None]:
    if len(row) != width:
        raise ValueError(f"the row {brief(row)} has {len(row)} columns, and the first row {width}")
    numbers = [_number(cell) for cell in row]
    if None in numbers:
        raise ValueError(f"{brief(row[numbers.index(None)])} is not a number")
    return numbers


def _wanted_columns(header: list[str], table: ComplexArray, components: tuple[str, ...]) -> ComplexArray:
    """The time and the components: by name if all are named, and otherwise by position."""
    names, wanted = [name.lower() for name in header], [name.lower() for name in components]
    width = 1 + len(wanted)
    time = next((name for name in _TIME_NAMES if name in names), "t")
    counts = Counter(names)
    if all(counts[name] == 1 for name in (time, *wanted)):
        return table[:, [names.index(name) for name in (time, *wanted)]]
    if len(table) == width and table.shape[1] not in (width, width + 1):  # a row for each component
        return table.T
    columns = list(range(table.shape[1]))
    if len(columns) == width + 1 and _counts_rows(table[:, 0]) and names[:1] != [time]:
        del columns[0]
    if len(columns) != width:
        listed = ", ".join(components if width < 10 else (components[0], "...", components[-1]))
        raise ValueError(f"it has {table.shape[1]} columns, but needs {width}: t, {listed}")
    if time in names:
        columns.sort(key=lambda column: names[column] != time)
    for column, name in zip(columns[1:], components, strict=True):
        if names and names[column] in wanted and names[column] != name.lower():
            raise ValueError(f"the column {header[column]} stands where {name} should")
    return table[:, columns]


def _counts_rows(column: ComplexArray) -> bool:
    return any(np.array_equal(column, first + np.arange(len(column))) for first in (0, 1))
