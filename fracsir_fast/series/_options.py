"""The options of `read_series`, checked before any file is opened, and what they make of a cell."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from ._dates import NAMED_FORMATS, is_date
from ._numbers import is_blank
from ._periods import GAPS
from ._table_file import is_datum
from ._text import check_choice, choices, tidy

Moment = str | float | dt.date | np.datetime64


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
        """Texts that the user expects in the file."""
        stated = map(str, self.counts) if isinstance(self.counts, Mapping) else ()
        labels = chain.from_iterable(self.where.values())
        return [*self.columns, *self.time, *self.where, *labels, *stated, *self.missing]

    def is_date(self, text: str) -> bool:
        return is_date(text, self.date_format)

    def is_datum(self, text: str) -> bool:
        return is_datum(text, self.date_format)

    def is_blank(self, text: str) -> bool:
        return is_blank(text) or text in map(tidy, self.missing)

    def __post_init__(self) -> None:
        for kind in self.counts.values() if isinstance(self.counts, Mapping) else [self.counts]:
            check_choice("counts", kind, ("cumulative", "new", "current"))
        check_choice("repeated", self.repeated, ("sum", "mean", "first", "last", "count"))
        check_choice("dated_by", self.dated_by, ("start", "end"))
        check_choice("gaps", self.gaps, GAPS)
        check_choice("decimal", self.decimal, (".", ","))
        for option in ("date_format", "separator", "encoding", "sheet"):
            if not isinstance(value := getattr(self, option), str | None):
                raise TypeError(f"{option} must be text, not {value!r}")
        if self.date_format is not None and self.date_format not in NAMED_FORMATS:
            _check_pattern(self.date_format, self.year is not None)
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


def _check_pattern(date_format: str, has_year: bool) -> None:
    if not (has_year and "%" in date_format) and not re.search("%[YyG]", date_format):
        raise ValueError(
            f"date_format must be one of {choices(NAMED_FORMATS)} or a pattern with a year, "
            f"such as '%d/%m/%Y', not {date_format!r}; for dates without one, set year"
        )
    # strptime passes over a week without a weekday, and every date becomes 1 January.
    if re.search("%[UWV]", date_format) and not re.search("%[aAuw]", date_format):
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
