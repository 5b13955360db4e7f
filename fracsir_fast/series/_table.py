"""A table with named columns, whose rows remember their lines in the file."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ._numbers import is_blank, is_number
from ._text import choices, matches, quoted, tidy

if TYPE_CHECKING:
    import pandas as pd

_SAMPLE_CELLS = 200


@dataclass
class Table:
    cells: pd.DataFrame  # untidied texts, indexed by line
    separator: str
    date_columns: dict[str, str]  # where dates run across the header: each column's name and its date
    header_line: int
    notes: list[str]
    _samples: dict[str, list[str]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The columns, without those that are headed by a date."""
        return [name for name in self.cells.columns if name not in self.date_columns]

    def find(self, wanted: str, option: str) -> str:
        found = matches(wanted, self.names)
        if len(found) != 1:
            cause = "several columns are" if found else "no column is"
            raise ValueError(
                f"{cause} called {quoted(wanted)}; "
                f"{option} must name one of {choices(found or self.names, wanted)}"
            )
        return found[0]

    def column(self, name: str) -> pd.Series:
        texts = self.cells[name]
        return texts.map({text: tidy(text) for text in texts.unique()})

    def row(self, line: int) -> dict[str, str]:
        return {name: tidy(str(self.cells.at[line, name])) for name in self.cells.columns}

    def row_text(self, line: int) -> str:
        return (self.separator or " ").join(filter(None, self.row(line).values()))

    def sample(self, name: str) -> list[str]:
        """Give distinct texts from all over a column, without blanks."""
        if name not in self._samples:
            texts = self.cells[name].unique()
            spread = map(tidy, texts[:: len(texts) // _SAMPLE_CELLS + 1])
            self._samples[name] = [text for text in spread if not is_blank(text)]
        return self._samples[name]

    def is_numeric(self, name: str) -> bool:
        """Tell a column of numbers, even a faulty one, from one of labels."""
        texts = self.sample(name)
        return bool(texts) and sum(map(is_number, texts)) >= len(texts) / 3

    def numeric_texts(self) -> Iterator[str]:
        for name in filter(self.is_numeric, self.names):
            yield from self.sample(name)
