"""The flags that say how to read a file of counts."""

import argparse
import re
from typing import Any

_FLAGS = {
    "time": ("COLUMN", "the column of times; repeat it for a date split over columns"),
    "where": ("COLUMN=VALUE", "the rows to keep; may be repeated"),
    "missing": ("TEXT", "a text that means a blank; may be repeated"),
    "start": ("DATE", "the first time to keep"),
    "end": ("DATE", "the last time to keep"),
    "origin": ("DATE", "the time of t = 0 (default: the first date kept)"),
    "repeated": ("HOW", "merge the rows of one date: sum, mean, first, last, or count for a list of cases"),
    "date_format": ("FORMAT", "day-first, month-first, iso-week, ... or a strptime pattern"),
    "decimal": ("MARK", "the decimal mark"),
    "header": ("LINE", "the line of the column names, or 0 for none"),
    "separator": ("CHARACTER", "or tab, or space"),
    "encoding": ("NAME", "such as cp1250"),
    "sheet": ("NAME", "of a workbook, or the key of a table in JSON"),
    "year": ("YEAR", "of the earliest date, if the dates have none"),
    "dated_by": ("END", "start or end: which end of its week or month a date is"),
    "gaps": ("HOW", "since: a count after a gap covers it too; unknown or zero: it covers only its own day"),
}


def add_reader_arguments(group: argparse._ArgumentGroup) -> None:
    for name, (metavar, description) in _FLAGS.items():
        group.add_argument(
            f"--{name.replace('_', '-')}",
            action="append" if name in ("time", "where", "missing") else "store",
            type=int if name in ("header", "year") else str,
            metavar=metavar,
            help=description,
        )


def reader_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keywords of `read_series`."""
    return {name: getattr(arguments, name) for name in _FLAGS}


def with_flags(message: str) -> str:
    """A message of the reader, with its options spelled as flags."""
    options = "|".join(["t0", "column", "counts", *_FLAGS])
    return re.sub(rf"\b([Ss]et\s+)({options})\b", lambda m: f"{m[1]}--{m[2].replace('_', '-')}", message)
