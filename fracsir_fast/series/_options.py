"""Checking the options of ``read_series`` before any file is opened."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from ._dates import NAMED_FORMATS
from ._periods import GAPS
from ._text import listing

Moment = str | float | dt.date | np.datetime64

COUNTS = ("cumulative", "new", "current")
REPEATED = ("sum", "mean", "first", "last", "count")


@dataclass(frozen=True)
class Options:
    columns: tuple[str, ...]
    time: tuple[str, ...]
    where: Mapping[str, tuple[str, ...]]
    counts: str | Mapping[str, str] | None
    start: Moment | None
    end: Moment | None
    origin: Moment | None
    repeated: str | None
    date_format: str | None
    decimal: str | None
    missing: tuple[str, ...]
    header: int | None
    separator: str | None
    encoding: str | None
    sheet: str | None
    dated_by: str | None
    year: int | None
    gaps: str | None

    @property
    def names_asked_for(self) -> list[str]:
        stated = map(str, self.counts) if isinstance(self.counts, Mapping) else ()
        labels = chain.from_iterable(self.where.values())
        return [*self.columns, *self.time, *self.where, *labels, *stated, *self.missing]

    def __post_init__(self) -> None:
        for kind in self.counts.values() if isinstance(self.counts, Mapping) else [self.counts]:
            _check_choice("counts", kind, COUNTS)
        _check_choice("repeated", self.repeated, REPEATED)
        _check_choice("dated_by", self.dated_by, ("start", "end"))
        _check_choice("gaps", self.gaps, GAPS)
        _check_choice("decimal", self.decimal, (".", ","))
        for option in ("date_format", "separator", "encoding", "sheet"):
            if not isinstance(value := getattr(self, option), str | None):
                raise TypeError(f"{option} must be text, not {value!r}")
        if self.date_format is not None:
            _check_date_format(self.date_format, self.year is not None)
        if self.year is not None and not (isinstance(self.year, int | np.integer) and 1600 <= self.year < 2100):
            raise ValueError(f"year must be a whole number such as 2020, not {self.year!r}")
        if self.repeated == "count" and (self.columns or self.counts not in (None, "new")):
            raise ValueError(
                "repeated is 'count', which takes each row for one new case; leave out column and counts"
            )
        if self.separator not in (None, "tab", "space") and (
            len(self.separator or "") != 1 or self.separator in ('"', "\n", "\r")
        ):
            raise ValueError(f"separator must be one character, 'tab' or 'space', not {self.separator!r}")
        if self.header is not None and (type(self.header) is not int or self.header < 0):
            raise ValueError(
                f"header must be a line number, counted from 1, or 0 for no header, not {self.header!r}"
            )


def _check_choice(option: str, value: object, allowed: tuple[str, ...]) -> None:
    if value is not None and value not in allowed:
        raise ValueError(f"{option} must be one of {listing(map(repr, allowed))}, not {value!r}")


def _check_date_format(date_format: str, has_year: bool) -> None:
    if date_format in NAMED_FORMATS:
        return
    if not (has_year and "%" in date_format) and not any(year in date_format for year in ("%Y", "%y", "%G")):
        raise ValueError(
            f"date_format must be one of {listing(map(repr, NAMED_FORMATS), 9)} or a pattern with a year, "
            f"such as '%d/%m/%Y', not {date_format!r}; for dates without one, set year"
        )
    # strptime passes over a week without a weekday, and every date becomes 1 January.
    if any(week in date_format for week in ("%U", "%W", "%V")) and not any(
        day in date_format for day in ("%a", "%A", "%u", "%w")
    ):
        raise ValueError(
            f"date_format {date_format!r} has a week but no weekday; use 'iso-week' or 'mmwr-week'"
        )


def as_names(option: str, value: Any) -> tuple[str, ...]:
    """Turn nothing, one text or several into a tuple."""
    if value is None:
        return ()
    names = _as_tuple(value)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"{option} must be text or a list of texts, not {value!r}")
    return tuple(dict.fromkeys(names))


def as_conditions(where: Any) -> dict[str, tuple[str, ...]]:
    """Turn a mapping, or texts of the form ``COLUMN=VALUE``, into the values allowed in each column."""
    if isinstance(where, Mapping):
        conditions = {
            str(name): tuple("" if value is None else str(value) for value in _as_tuple(values))
            for name, values in where.items()
        }
        if not all(conditions.values()):
            raise ValueError(f"where must give each column at least one value, not {where!r}")
        return conditions
    conditions = {}
    for condition in as_names("where", where):
        name, equals, value = condition.partition("=")
        if not equals:
            raise ValueError(f"where must have the form 'COLUMN=VALUE', not {condition!r}")
        conditions[name] = (*conditions.get(name, ()), value)
    return conditions


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else (value,)
