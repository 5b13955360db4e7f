"""Writing the subcommands' files, whole or not at all."""

import csv
import io
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO

from .._files import atomic_writer
from .._optional import require


def check_writable(path: str | None, *, inputs: Sequence[str] = ()) -> None:
    """Refuse, before any work is done, a path that cannot take a file or that is one of the inputs."""
    if path in (None, "-"):
        return
    target = Path(str(path))
    if target.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if not target.resolve().parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {target.parent} does not exist")
    if any(target.resolve() == Path(other).resolve() for other in inputs):
        raise ValueError(f"cannot write {path}: it would overwrite another file of this command")


def write_csv(path: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table to a file, or to standard output for "-". Floats keep all their digits."""

    def write(stream: TextIO) -> None:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)

    if path == "-":
        write(sys.stdout)
        return
    with atomic_writer(path) as binary:
        text = io.TextIOWrapper(binary, encoding="utf-8", newline="")
        write(text)
        text.detach()


def new_figure(path: str, **options: Any) -> Any:
    """A figure that needs no display, after checking that it can be saved as ``path``."""
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained", **options)
    formats = figure.canvas.get_supported_filetypes()
    if _format(path) not in formats or path == "-":
        raise ValueError(f"cannot draw to {path}: the file must end in one of {', '.join(sorted(formats))}")
    return figure


def save_figure(figure: Any, path: str) -> None:
    """Save in the format that the path's ending names."""
    with atomic_writer(path) as stream:
        figure.savefig(stream, format=_format(path), dpi=150)


def _format(path: str) -> str:
    return Path(path).suffix.lower().lstrip(".") or "png"
