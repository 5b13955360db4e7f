"""Turning the cells of one series into numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ._numbers import decimal_mark, is_blank, number_readings, without_footnote
from ._options import Options
from ._table import Table
from ._text import choices, quoted, tidy

if TYPE_CHECKING:
    import pandas as pd


def stands_for_blank(text: str, options: Options) -> bool:
    return is_blank(text) or text in map(tidy, options.missing)


def read_values(name: str, cells: pd.DataFrame, table: Table, options: Options, notes: list[str]) -> pd.Series:
    first = cells.drop_duplicates("text")
    places = {
        text: f"line {line}, column {quoted(column)}"
        for text, line, column in zip(first["text"], first["line"], first["column"], strict=True)
    }
    blanks = [text for text in places if stands_for_blank(text, options)]
    for text in blanks:
        del places[text]
    if not places:
        raise ValueError(f"{quoted(name)} has no values in the rows chosen; set column, where, start or end")

    def elsewhere() -> Iterator[str]:
        yield from table.numeric_texts()
        for column in list(table.date_columns)[-20:]:
            yield from table.sample(column)

    mark = options.decimal or decimal_mark(places, elsewhere, table.separator, notes)
    numbers = dict.fromkeys(blanks, math.nan)
    for text, place in places.items():
        readings = number_readings(text)
        if not readings:
            raise ValueError(
                f"{quoted(text)} ({place}) is not a finite number; correct it, "
                f"or set missing to {quoted(text)} "
                "to read it as a blank"
            )
        if mark not in readings:
            raise ValueError(f"{quoted(text)} ({place}) is not a number when decimal is {mark!r}")
        numbers[text] = readings[mark]
    if any(blanks):
        notes.append(f"{quoted(name)}: read as blank: {choices(list(filter(None, blanks)))}.")
    if marked := [text for text in places if without_footnote(text) != text]:
        notes.append(f"{quoted(name)}: read without the footnote mark: {choices(marked)}.")
    return cells["text"].map(numbers).astype(float)
