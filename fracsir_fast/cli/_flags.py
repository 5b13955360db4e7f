"""Declaring flags and reading their text, with the flags that several subcommands share."""

import argparse
import math
import re
from collections.abc import Iterable
from typing import Any

from .._checks import check_output_size

Group = argparse._ActionsContainer  # a parser, or a section of its help


def add_flag(group: Group, usage: str, description: str, kind: Any = str, **options: Any) -> None:
    """Add a flag that takes a value. ``usage`` has its names and a word for the value: "--output -o FILE"."""
    *names, metavar = usage.split()
    group.add_argument(*names, metavar=metavar, help=description, type=kind, **options)


def add_repeated(group: Group, usage: str, description: str, **options: Any) -> None:
    """Add a flag whose values are gathered in a list."""
    add_flag(group, usage, description, action="append", default=[], **options)


def add_switch(group: Group, name: str, description: str) -> None:
    group.add_argument(name, action="store_true", help=description)


# Usage, description, type and default. With None, the default is the library's.
_SHARED_FLAGS = (
    ("--t-end T", "the end of the span", float, None),
    ("--t-start T", "its start (default: 0)", float, 0.0),
    ("--rtol RTOL", "relative tolerance (default: 1e-8)", float, None),
    ("--atol ATOL", "absolute tolerance (default: none)", float, None),
    ("--max-step H", "the solver's longest step", float, None),
    ("--breakpoints T,...", "times at which an expression has a kink", str, None),
    ("--points N", "evenly spaced times (default: 201)", int, 201),
    ("--seed N", "of the random draws (default: 0)", int, 0),
    ("--level LEVEL", "of intervals and bands (default: 0.95)", float, 0.95),
    ("--output -o FILE", "write the numbers as CSV; - is standard output", str, None),
    ("--plot FILE", "draw to a PNG, PDF or SVG file", str, None),
)


def add_shared(group: Group, flags: str, **options: Any) -> None:
    """Add those of the flags that mean the same in several subcommands."""
    for usage, description, kind, default in _SHARED_FLAGS:
        if usage.split()[0] in flags.split():
            add_flag(group, usage, description, kind, default=default, **options)


def flag_for(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named flags that have a value, as keywords. The rest keep the library's defaults."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


# The text of a flag


def read_numbers(flag: str, text: str) -> list[float]:
    """Numbers separated by commas."""
    try:
        return [float(part) for part in text.strip().strip("[]()").split(",")]
    except ValueError:
        raise ValueError(f"{flag} must be numbers separated by commas, not {text!r}") from None


def one_number(flag: str, text: str) -> float:
    number, *more = read_numbers(flag, text)
    if more:
        raise ValueError(f"{flag} takes one number, not {text!r}")
    return number


def read_breakpoints(arguments: argparse.Namespace) -> list[float] | None:
    return arguments.breakpoints and read_numbers("--breakpoints", arguments.breakpoints)


def read_range(flag: str, name: str, text: str) -> list[float]:
    ends = read_numbers(f"the range of {name}", text)
    if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
        raise ValueError(f"{flag} takes NAME=LOW,HIGH with LOW below HIGH, not '{name}={text}'")
    return ends


def check_points(points: int, numbers_each: int) -> None:
    if points < 2:
        raise ValueError(f"--points must be at least 2, not {points}")
    check_output_size(points * numbers_each, "lower --points")


def split_setting(
    flag: str, setting: str, form: str = "NAME=VALUE", split: Any = str.partition
) -> tuple[str, str]:
    """The two sides of the first "=", or with `str.rpartition` of the last."""
    name, equals, text = split(setting, "=")
    if not equals:
        raise ValueError(f"{flag} takes {form}, not {setting!r}")
    return name.strip(), text


def read_settings(
    flag: str, settings: Iterable[str], form: str = "NAME=VALUE", split: Any = str.partition
) -> dict[str, str]:
    """The text of each NAME=VALUE, by name."""
    texts: dict[str, str] = {}
    for setting in settings:
        name, text = split_setting(flag, setting, form, split)
        if name in texts:
            raise ValueError(f"{flag} names {name} twice")
        texts[name] = text
    return texts


# The options of `read_series`

_READER_FLAGS = {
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


def add_reader_flags(group: Group) -> None:
    for name, (metavar, description) in _READER_FLAGS.items():
        add = add_repeated if name in ("time", "where", "missing") else add_flag
        add(group, f"{flag_for(name)} {metavar}", description, kind=int if name in ("header", "year") else str)


def reader_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return given(arguments, *_READER_FLAGS)


def with_flags(message: str) -> str:
    """A message of the library, with advice such as "set header" spelled with the flag."""
    options = "|".join(["t0", "column", "counts", *_READER_FLAGS])
    message = re.sub("^generation_time", "--generation-time", message)
    return re.sub(rf"\b([Ss]et\s+)({options})\b", lambda found: found[1] + flag_for(found[2]), message)
