"""The set as CSV files, for solvers in other languages."""

import csv
import math
import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._files import text_writer
from ..memory._general import GeneralDerivative
from ._problem import SET_FORMAT, Problem
from ._problems import problems
from ._result_file import read_result
from ._scoring import Score, judge

_COLUMNS = (
    *("format", "problem", "component", "caputo", "order", "y0", "dy0", "rhs"),
    *("t_start", "t_end", "intervals", "breakpoints", "uncertainty", "description", "source"),
    *("derivative", "lag"),
)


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
    _write(Path(folder, "problems.csv"), [_COLUMNS, *rows])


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
    absent = Score(math.inf, math.nan, "skipped", "no file")
    return {
        name: judge(name, partial(read_result, files[name]), at_end, from_text=True)
        if name in files
        else absent
        for name in chosen
    }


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


def _statement(problem: Problem, row: int) -> list[Any]:
    return [
        SET_FORMAT,
        problem.name,
        problem.components[row],
        int(problem.is_caputo),
        float(problem.alpha[row]),
        float(problem.y0[row]),
        "" if problem.dy0 is None else float(problem.dy0[row]),
        problem.equations[row],
        *problem.t_span,
        len(problem.t) - 1,
        " ".join(map(str, problem.breakpoints)),
        problem.uncertainty,
        problem.description,
        problem.source,
        "general" if isinstance(problem.derivative, GeneralDerivative) else problem.derivative.spell(),
        "" if problem.lag is None else problem.lag,
    ]


def _write(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    with text_writer(path) as stream:
        csv.writer(stream, lineterminator="\n").writerows(rows)
