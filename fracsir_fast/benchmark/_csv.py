"""Exporting the problems as CSV, and scoring the solutions that other programs write."""

import csv
import math
import os
import re
from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import brief
from .._files import decode, read_within, text_writer
from .._types import ComplexArray, FloatArray
from ..memory._general import GeneralDerivative
from ..series._table_file import split_text
from ._problems import SET_FORMAT, Problem, problems
from ._scoring import Score, judge, no_score


def export_csv(folder: str | os.PathLike[str], names: str | Iterable[str] | None = None) -> None:
    """Write the reference problems as CSV files.

    ``problems.csv`` has a row for each equation, and ``reference/NAME.csv`` holds a problem's solution.

    Parameters
    ----------
    folder : path
        It is made if need be. Files of those names in it are replaced.
    names : str or sequence of str, optional
        Which problems; all by default.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from fracsir_fast import benchmark
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     benchmark.export_csv(folder)
    ...     print(pathlib.Path(folder, "reference", "relaxation.csv").read_text())
    t,y
    0.0,1.0
    0.25,0.09953405165793...
    """
    chosen = problems(names).values()
    references = Path(folder, "reference")
    references.mkdir(parents=True, exist_ok=True)
    for problem in chosen:
        table = np.vstack([problem.t, problem.y]).T.tolist()
        _write(references / f"{problem.name}.csv", [("t", *problem.components), *table])
    rows = [_statement(problem, row) for problem in chosen for row in range(len(problem.y0))]
    _write(Path(folder, "problems.csv"), [rows[0].keys(), *map(dict.values, rows)])


def score_csv(
    path: str | os.PathLike[str], names: str | Iterable[str] | None = None, *, at_end: bool = False
) -> dict[str, Score]:
    """Score solutions that another program has written as text tables.

    A file ``NAME.csv`` holds the times, then a column for each component, as the exported references
    do. What R, MATLAB, Octave and Julia write by default is understood. Further times are allowed.

    Parameters
    ----------
    path : path
        A folder of such files, or one file. Each is named after its problem.
    names : str or sequence of str, optional
        Which problems. By default all for a folder, and for a file the one that it is named after.
    at_end : bool
        Score only the end of the span, as in `score`.

    Returns
    -------
    dict of Score
        A problem without a file is skipped. It fails if its file cannot be understood, lacks one of
        the problem's times, or holds a value that is not finite. If a file has too few digits
        to show its solver's error, the ``reason`` says so.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from fracsir_fast import benchmark
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     benchmark.export_csv(folder)
    ...     print(benchmark.score_csv(pathlib.Path(folder, "reference"))["stiff"])
    Score(error=0.0, seconds=nan, status='ok', reason='')
    """
    given = Path(path)
    if not given.exists():
        raise FileNotFoundError(f"cannot score {given}: there is no such file or folder")
    if given.is_dir():
        chosen = problems(names)
        files = _files_by_problem(given, chosen)
    else:
        chosen = problems(_problem_name(given) if names is None else names)
        if len(chosen) > 1:
            raise ValueError(f"{given} is one file, so names must be one problem, not {len(chosen)}")
        files = dict.fromkeys(chosen, given)
    scores = dict.fromkeys(chosen, no_score("skipped", "no file"))
    for name, file in files.items():
        scores[name] = judge(name, partial(_read_result, file), at_end, from_text=True)
    return scores


def _files_by_problem(folder: Path, chosen: dict[str, Problem]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for file in sorted(folder.iterdir()):
        name = _problem_name(file)
        if name in chosen and file.suffix.lower() in (".csv", ".tsv", ".txt", ".dat") and file.is_file():
            if name in files:
                raise ValueError(f"{folder} has two files for {name}: {files[name].name} and {file.name}")
            files[name] = file
    if not files:
        raise ValueError(f"{folder} has no file named after a problem, such as {next(iter(chosen))}.csv")
    return files


def _problem_name(file: Path) -> str:
    """A hyphen cannot be in a variable's name, so R and MATLAB turn it into a dot or an underscore."""
    return file.stem.lower().replace("_", "-").replace(".", "-")


def _statement(problem: Problem, row: int) -> dict[str, Any]:
    """One equation's row of problems.csv, by column. None is written as an empty cell."""
    derivative = problem.derivative
    return {
        "format": SET_FORMAT,
        "problem": problem.name,
        "component": problem.components[row],
        "caputo": int(problem.is_caputo),
        "order": problem.alpha.item(row),
        "y0": problem.y0.item(row),
        "dy0": None if problem.dy0 is None else problem.dy0.item(row),
        "rhs": problem.equations[row],
        "t_start": problem.t_span[0],
        "t_end": problem.t_span[1],
        "intervals": len(problem.t) - 1,
        "breakpoints": " ".join(map(str, problem.breakpoints)),
        "uncertainty": problem.uncertainty,
        "description": problem.description,
        "source": problem.source,
        "derivative": "general" if isinstance(derivative, GeneralDerivative) else derivative.spell(),
        "lag": problem.lag,
    }


def _write(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    with text_writer(path) as stream:
        csv.writer(stream, lineterminator="\n").writerows(rows)


# A solution as R, MATLAB, Octave, Julia, Fortran or NumPy writes it

MAX_BYTES = 2**27
_TIME_NAMES = ("t", "time", "times", "timestamp")
_BLANKS = ("", "na", "missing", "nothing", "null")
_COMMENT = re.compile(r"^[ \t]*[#%]+[ \t]*(.*)", re.MULTILINE)
_VERSION_LINE = re.compile(r"format\W*(\d+)\s*", re.IGNORECASE)
_JULIA_IMAGINARY = re.compile(r" ([-+]) ([\d.e+-]+)im\b")
_OCTAVE_PAIR = re.compile(r"\(([\d.e+-]+),(?:(-)|\+?)([\d.e+-]+)\)")
_ROUNDING = 1e-8  # the largest imaginary part that is dropped, over the largest value of its column


def _read_result(path: Path, problem: Problem) -> tuple[FloatArray, FloatArray]:
    """The times and the (components, times) values. A blank becomes NaN."""
    try:
        table = _wanted_columns(*_read_table(path), problem.components)
        # A solver that works in complex numbers leaves imaginary parts of 0, or of the size of its rounding.
        sizes = np.fmax.reduce(np.abs(table.real))
        if (stray := (table.imag != 0) & ~(np.abs(table.imag) <= _ROUNDING * sizes)).any():
            raise ValueError(f"{table[stray][0]:g} is not a real number")
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    return table.real[:, 0], table.real[:, 1:].T


def _read_table(path: Path) -> tuple[list[str], ComplexArray]:
    text, _ = decode(read_within(path, MAX_BYTES, "write only the scored times"))
    if "(" in text or "im" in text:  # a complex number is to be one cell
        text = _OCTAVE_PAIR.sub(lambda pair: f"{pair[1]}{pair[2] or '+'}{pair[3]}i", text)
        text = _JULIA_IMAGINARY.sub(r"\1\2i", text)
    comments, text = _COMMENT.findall(text), _COMMENT.sub("", text).rstrip("\n ")
    for comment in comments:
        if (version := _VERSION_LINE.fullmatch(comment)) and not 1 <= int(version[1]) <= SET_FORMAT:
            raise ValueError(f"it is in format {version[1]}, and this version reads formats 1 to {SET_FORMAT}")
    if not (last := text.rstrip().rpartition("\n")[2]):
        raise ValueError("there is no table in it")
    # Every cell of the last line is a number, so it shows the separator even beside decimal commas.
    separator = next((mark for mark in ";\t," if mark in last), " ")
    if separator == "," and re.search(r"[^\s,]\s+[^\s,]", last):
        separator = " "

    def split(text: str) -> list[list[str]]:
        return [[*map(str.strip, row)] for row in split_text(text, separator, None, (), MAX_BYTES).rows]

    rows = split(text)
    if all(len(row) > 1 and not row[-1] for row in rows[1:] or rows):  # a separator ends each line
        rows = [row if row[-1] or len(row) == 1 else row[:-1] for row in rows]
    header = rows.pop(0) if rows and (not rows[0][0] or None in map(_number, rows[0])) else []
    if not rows:
        raise ValueError("there are no numbers in it")
    width = len(rows[0])
    if not header and comments and comments[-1]:  # numpy.savetxt writes the header as a comment
        words = next(iter(split(comments[-1])), [])
        header = words if len(words) == width else []
    if len(header) == width - 1:  # R's write.table gives the row names no heading
        header = ["", *header]
    if header and len(header) != width:
        raise ValueError(f"the header has {len(header)} columns, and the first row {width}")
    return header, np.array([_numbers(row, width) for row in rows])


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
    numbers_rows = table[0, 0] in (0, 1) and (np.diff(table[:, 0]) == 1).all()
    if len(columns) == width + 1 and numbers_rows and names[:1] != [time]:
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
