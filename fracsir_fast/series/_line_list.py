"""Counting the rows of a list of single cases."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._optional import require
from ._periods import DAY, Calendar, is_first_of_month
from ._table_file import check_shape
from ._text import counted, quoted
from ._times import DAY_SECONDS, Times

if TYPE_CHECKING:
    import pandas as pd

_MOST_WHOLE = 1e15


def count_cases(times: Times, lines: pd.Index, notes: list[str]) -> pd.DataFrame:
    """The cells of a series with the number of rows in each period, from the first case to the last."""
    own = times.values[lines].to_numpy(float)
    if times.dated:
        days = (own // DAY_SECONDS).astype(np.int64).astype("datetime64[D]")
        check_shape(int(np.ptp(own) // DAY_SECONDS), 1)
        distinct = np.unique(days)
        unit = times.unit or (Calendar(distinct.astype(float), distinct).unit if len(distinct) > 4 else None)
        axis = np.arange(distinct[0], distinct[-1] + DAY, DAY)
        periods = axis[is_first_of_month(axis)] if unit == "month" else axis[:: 7 if unit == "week" else 1]
        axis = periods if np.isin(distinct, periods).all() else axis
        rows, stamps, grid = axis.searchsorted(days), axis.astype(str), axis.astype(float) * DAY_SECONDS
    else:
        if (own % 1).any():
            raise ValueError(
                f"cases are counted by date or by whole times, and {own[own % 1 > 0][0]:g} is neither"
            )
        check_shape(int(np.ptp(own)), 1)
        if abs(own[0]) > _MOST_WHOLE:
            raise ValueError(f"cases are counted by whole times, and {own[0]:g} has too many digits")
        grid = np.arange(own.min(), own.max() + 1)
        rows, stamps = (own - own.min()).astype(int), np.char.mod("%g", grid)
    numbers = np.bincount(rows)
    notes.append(f"{counted(len(lines), 'row')} counted as one case each; a time with no row has 0.")
    filled = np.flatnonzero(numbers)
    if len(filled) > 1 and (gaps := np.diff(filled)).max() > max(180, len(grid) / 2):
        before, after = (quoted(str(stamps[filled[gaps.argmax() + side]])) for side in (0, 1))
        notes.append(
            f"No case lies between {before} and {after}; if one is mistyped, correct it or set start or end."
        )
    cells = {"line": lines[0], "column": "cases", "time": grid, "stamp": stamps, "text": numbers.astype(str)}
    return require("pandas", "data").DataFrame(cells)
