"""Rows that share a time: explaining them, or merging them as asked."""

import numpy as np
import pandas as pd

from .._types import FloatArray
from ._layout import LIST_OF_CASES, Table
from ._text import choices, counted, describes_a_person, listing, names_a_whole, quoted

_EXAMINED_CELLS = 50_000


def grouping_columns(cells: pd.DataFrame, table: Table) -> list[str]:
    """Find the label columns that tell rows of one time apart, such as a region; the best comes first."""
    ranks = []
    if len(cells) > _EXAMINED_CELLS:
        times = cells["time"].unique()
        cells = cells[cells["time"].isin(times[-max(3, len(times) * _EXAMINED_CELLS // len(cells)) :])]
    repeats = cells.duplicated("time").sum()
    for place, name in enumerate(table.names):
        labels = table.cells[name][cells["line"]].to_numpy()
        left = cells.assign(label=labels).duplicated(["time", "label"]).sum()
        distinct = len(set(labels))
        # A group's label comes back at other times, while a count or a remark keeps changing.
        recurs = distinct <= (cells["time"].value_counts().max() if table.is_numeric(name) else len(cells) / 2)
        if left < repeats and recurs and name not in set(cells["column"]):
            ranks.append((table.is_numeric(name), left, place, name))
    return [name for *_, name in sorted(ranks)]


def refuse_repeats(cells: pd.DataFrame, table: Table) -> None:
    shared = cells[cells.duplicated("time", keep=False)]
    if shared.empty:
        return
    clash = shared[shared["time"] == shared["time"].iloc[0]]
    lines = listing(clash["line"].unique(), 3)
    cause = f"the time {quoted(clash['stamp'].iloc[0])} comes {len(clash)} times (line {lines})"
    merge = "set repeated to 'sum', 'mean', 'first' or 'last'"
    if describes_a_person(cells["column"].iloc[0]):
        raise ValueError(f"{cause}; {LIST_OF_CASES}")
    if not (groups := grouping_columns(cells, table)):
        raise ValueError(f"{cause}; {merge}; or, {LIST_OF_CASES}")
    labels = table.column(groups[0])[cells["line"]].unique()
    others = f" (or by {choices(groups[1:4])})" if groups[1:] else ""
    raise ValueError(
        f"{cause}, told apart by {quoted(groups[0])}{others}: {choices(labels)}. "
        f"Pick one by setting where, as in {f'{groups[0]}={labels[0]}'!r}, or {merge}"
    )


def merge_repeats(name: str, cells: pd.DataFrame, table: Table) -> pd.Series:
    """Give one value a time, oldest first. A sum or a mean over a blank is blank."""
    how, notes = table.options.repeated, table.notes
    groups = cells.groupby("time")["value"]
    sizes = groups.size()
    if sizes.max() == 1:
        return groups.first()
    notes.append(
        f"{quoted(name)}: took the {how} of the rows at {counted((sizes > 1).sum(), 'repeated time')}."
    )
    if how in ("first", "last"):
        kept = cells.drop_duplicates("time", keep="first" if how == "first" else "last")
        return kept.set_index("time")["value"].sort_index()
    if sizes.min() != sizes.max():
        notes.append(
            f"{quoted(name)}: the {how} is over {sizes.min()} to {sizes.max()} rows, depending on the time."
        )
    if how == "sum":
        _refuse_totals(name, cells, table)
    return (groups.sum() if how == "sum" else groups.mean()).where(groups.count() == sizes)


# Rows that already add up others, which a sum would count again

_MAX_GROUPS, _MAX_TIMES, _CANDIDATES = 400, 600, 8


def _refuse_totals(name: str, cells: pd.DataFrame, table: Table) -> None:
    """Look for a total by its label, by being a sum of other groups, and by being half of all at its time."""
    columns = grouping_columns(cells, table)
    columns = [column for column in columns if not table.is_numeric(column)] or columns
    for column in columns[:4]:
        label = cells["line"].map(table.column(column))
        groups = cells["value"].groupby([cells["time"], label]).sum().unstack(fill_value=0)
        groups = groups[groups.sum().nlargest(_MAX_GROUPS).index].tail(_MAX_TIMES)
        names, values = list(groups.columns), groups.to_numpy(float)
        totals = [
            one
            for place, one in enumerate(names)
            if (names_a_whole(one) and values[:, place].sum() >= 0.5 * values[:, 0].sum() > 0)
            or (place < _CANDIDATES and _is_sum_of_others(values, place))
        ]
        if totals and len(names) > 1:
            line = cells["line"][label == totals[0]].iloc[0]
            raise _refusal(name, line, f"other rows ({quoted(column)} is {choices(totals)})")
        if len(names) > 3 and _is_near_the_rest(values):
            table.notes.append(
                f"{quoted(names[0])} is about the sum of the other rows. If it is their total, the sum counts "
                "everything twice; set where to pick the total or its parts."
            )
    cells = cells[cells["value"] > 0]
    by_time = cells.groupby("time")["value"]
    telling = by_time.size() > 2
    halves = np.isclose(2 * by_time.max(), by_time.sum(), rtol=1e-9)[telling]
    # With small counts a row may equal the sum of the rest by chance, so it must do so at most times.
    if len(halves) >= 3 and halves.mean() > 0.9:
        raise _refusal(
            name, cells["line"][by_time.idxmax()[telling][halves].iloc[0]], "the other rows of its time"
        )


def _refusal(name: str, line: int, parts: str) -> ValueError:
    return ValueError(
        f"line {line} already holds the total of {quoted(name)} over {parts}, so a sum would count cases "
        "twice; set where to pick the total or its parts"
    )


def _is_sum_of_others(values: FloatArray, place: int) -> bool:
    from scipy.optimize import linprog  # only a sum needs SciPy, which is slow to load

    total = values[:, place]
    parts = values[:, (values.sum(axis=0) < total.sum()) & values.any(axis=0)]
    if parts.shape[1] < 2 or np.count_nonzero(total) < 3:
        return False
    sizes = np.abs(values).max(axis=1).clip(1e-300)
    matrix, target = parts / sizes[:, None], total / sizes
    if not np.allclose(matrix @ np.linalg.lstsq(matrix, target)[0], target, atol=1e-7):  # far cheaper
        return False
    # Where subtotals leave many solutions, the simplex method ends on a vertex, whose weights are 0 or 1.
    weights = linprog(np.ones(parts.shape[1]), A_eq=matrix, b_eq=target, bounds=(0, 1), method="highs-ds").x
    if weights is None:
        return False
    chosen = weights > 0.5
    # One of the 2^n subsets may match by chance. Accept the match if the odds are 500 to 1 against that.
    distinct = np.unique(np.column_stack([total, parts[:, chosen]]), axis=0)[:, 0]
    is_telling = np.log1p(np.abs(distinct)).sum() > np.log(500) + parts.shape[1] * np.log(2)
    return bool(is_telling and np.allclose(parts[:, chosen].sum(axis=1), total, rtol=1e-9))


def _is_near_the_rest(values: FloatArray) -> bool:
    largest, rest = values[:, 0], values[:, 1:].sum(axis=1)
    near = ((largest >= rest) & (largest <= 1.15 * rest))[largest > 0]
    return len(near) >= 3 and bool(near.mean() > 0.9)
