"""What a user should know about a series before fitting it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ._text import counted, listing, quoted

Floats = NDArray[np.float64]
Dates = NDArray[np.datetime64]


def review(
    t: Floats, dates: Dates | None, values: Mapping[str, Floats], counts: Mapping[str, str | None]
) -> list[str]:
    notes = _gaps(t, dates)
    for name, column in values.items():
        notes += [f"{quoted(name)}: {remark}." for remark in _remarks(column, counts[name], t, dates)]
    return notes


def looks_cumulative(column: Floats) -> bool:
    """Tell whether a series rises with no more than small or rare corrections."""
    steps = np.diff(column[~np.isnan(column)])
    rises, falls = steps[steps > 0], steps[steps < 0]
    return bool(rises.size >= 3 * max(falls.size, 1) and -falls.sum() < 0.2 * rises.sum())


def _remarks(column: Floats, kind: str | None, t: Floats, dates: Dates | None) -> list[str]:
    def when(index: np.integer) -> str:
        return f"t = {t[index]:g}" if dates is None else str(dates[index])

    remarks = []
    if (blank := np.flatnonzero(np.isnan(column))).size:
        remarks.append(f"{counted(blank.size, 'blank')}, kept as NaN: {listing(map(when, blank))}")
    if (negative := np.flatnonzero(column < 0)).size:
        shown = listing(f"{column[index]:.10g} at {when(index)}" for index in negative)
        remarks.append(f"{counted(negative.size, 'negative value')}, kept as written: {shown}")
    known = np.flatnonzero(~np.isnan(column))
    falls = np.flatnonzero(np.diff(column[known]) < 0)
    if falls.size and (kind == "cumulative" or (kind is None and looks_cumulative(column))):
        shown = listing(
            f"{column[known[fall]]:.10g} to {column[known[fall + 1]]:.10g} at {when(known[fall + 1])}"
            for fall in falls
        )
        subject = "the cumulative count" if kind else "the count looks cumulative but"
        remarks.append(f"{subject} falls {counted(falls.size, 'time')}, kept as written: {shown}")
    return remarks


def _gaps(t: Floats, dates: Dates | None) -> list[str]:
    if t.size < 2:
        return []
    if dates is None or dates.dtype != np.dtype("datetime64[D]"):
        return _gaps_in_numbers(t)
    months = dates.astype("datetime64[M]")
    if np.all(months == dates) or np.all((dates + 1).astype("datetime64[M]") != months):
        unit, step, axis = "month", 1, months
    elif np.all(np.diff(dates).astype(int) % 7 == 0):
        unit, step, axis = "week", 7, dates
    else:
        unit, step, axis = "day", 1, dates
    absent = np.diff(axis).astype(int) // step - 1
    if not absent.any():
        return []
    runs = (
        f"{axis[index] + step}" + (f" to {axis[index + 1] - step}" if absent[index] > 1 else "")
        for index in np.flatnonzero(absent)
    )
    return [f"{counted(int(absent.sum()), f'missing {unit}')}: {listing(runs)}."]


def _gaps_in_numbers(t: Floats) -> list[str]:
    steps = np.diff(t)
    usual = np.sort(steps)[(steps.size - 1) // 2]
    gaps = np.flatnonzero(steps > 1.5 * usual)
    if not gaps.size:
        return []
    shown = listing(f"{t[index]:g} to {t[index + 1]:g}" for index in gaps)
    return [f"{counted(gaps.size, 'gap')} longer than the usual step of {usual:g}: t = {shown}."]
