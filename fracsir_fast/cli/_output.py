"""What the subcommands write: warnings and errors, and files, whole or not at all."""

import csv
import io
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .._files import atomic_writer, check_target, text_writer
from .._optional import require
from ._flags import with_flags

_FORMULA = re.compile(r"\s*[=+\-@]")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def complain(kind: str, message: object) -> None:
    """Print a "warning" or an "error"."""
    print(f"fracsir: {kind}: {with_flags(str(message))}", file=sys.stderr, flush=True)


def check_writable(*paths: str | None, inputs: Sequence[str] = ()) -> None:
    """Refuse, before any work is done, a path that cannot take a file, or is an input or an earlier path."""
    taken = [Path(path).resolve() for path in inputs]
    for path in paths:
        if path is None or path == "-":
            continue
        target = Path(path)
        if target.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        check_target(target)
        if target.resolve() in taken:
            raise ValueError(f"cannot write {path}: it would overwrite another file of this command")
        taken.append(target.resolve())


def write_csv(path: str | None, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a table, if a path was given; "-" is standard output. Floats keep all their digits."""
    if path is not None:
        with text_writer(path) as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(map(_inert, header))
            writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def write_columns(path: str | None, header: Iterable[str], columns: Iterable[Any]) -> None:
    """`write_csv` for arrays, which become Python's numbers a block at a time."""
    arrays = list(columns)
    blocks = (
        [array[first : first + 10_000].tolist() for array in arrays]
        for first in range(0, len(arrays[0]), 10_000)
    )
    write_csv(path, header, (row for block in blocks for row in zip(*block, strict=True)))


def _inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. The apostrophe is its own mark for that."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def new_figure(path: str | None, **options: Any) -> Any:
    """A figure that needs no display, after checking that it can be saved as ``path``. None without a path."""
    if path is None:
        return None
    figures = require("matplotlib.figure", "plot")
    trial = figures.Figure(figsize=(0.2, 0.2))
    formats = trial.canvas.get_supported_filetypes()
    if _format(path) not in formats or path == "-":
        raise ValueError(f"cannot draw to {path}: the file must end in one of {', '.join(sorted(formats))}")
    trial.text(0.5, 0.5, "t", ha="center")  # some formats and styles need TeX, but only to set text
    _render(trial, path)
    return figures.Figure(layout="constrained", **options)


def save_figure(figure: Any, path: str) -> None:
    """Save in the format that the path's ending names."""
    picture = _render(figure, path)  # in memory first: some backends hide a failed write behind another error
    with atomic_writer(path) as stream:
        stream.write(picture)


def _render(figure: Any, path: str) -> bytes:
    try:
        figure.savefig(stream := io.BytesIO(), format=_format(path), dpi=150)
    except Exception as error:  # each backend has its own kinds, for a program or a codec that it lacks
        advice = ". A .pgf file needs TeX; .pdf, .svg and .png do not" if _format(path) == "pgf" else ""
        raise ValueError(f"cannot draw to {path}: {str(error).rstrip('.')}{advice}") from error
    return stream.getvalue()


def _format(path: str) -> str:
    return Path(path).suffix.lower().lstrip(".") or "png"
