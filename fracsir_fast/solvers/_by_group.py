"""Reading results by name, with groups or without, and handing them to pandas and xarray."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._optional import require
from .._types import FloatArray
from ..system._groups import GroupedNames
from ..system._names import split_name, summed

MAX_LINES = 10  # of one compartment's groups in a plot: the colours repeat beyond that


def pick(names: GroupedNames, name: str, whole_of: Callable[[str], FloatArray]) -> FloatArray:
    """The values of "I", "I[65+]" or "sum(I)". ``whole_of`` gives an array that ends in (groups, times)."""
    if total := summed(name):
        return whole_of(total).sum(axis=-2)
    whole, label = split_name(name)
    if label is None:
        return whole_of(whole)
    try:
        return whole_of(whole)[..., names.groups.place(label, name), :]
    except ValueError as error:
        raise KeyError(str(error)) from None


def drawn(names: Sequence[str], asked: str | Sequence[str] | None) -> list[str]:
    """The names of a plot's lines. One compartment is shown by group, if they are few, and several as sums."""
    if not isinstance(names, GroupedNames):
        return list(names) if asked is None else [asked] if isinstance(asked, str) else list(asked)
    chosen = names.wholes if asked is None else [asked] if isinstance(asked, str) else list(asked)
    if len(chosen) == 1 and chosen[0] in names.wholes and len(names.groups) <= MAX_LINES:
        return list(names[names.block(chosen[0])])
    return [f"sum({name})" if name in names.wholes else name for name in chosen]


def _labelled(
    names: Sequence[str], y: FloatArray, before: Mapping[str, Any], t: FloatArray
) -> tuple[dict[str, FloatArray], dict[str, Any]]:
    """Each compartment's values, and the labels of their axes. ``y`` ends in (rows, times)."""
    if not isinstance(names, GroupedNames):
        return {name: y[..., row, :] for row, name in enumerate(names)}, {**before, "t": t}
    axes = {**before, "group": list(names.groups.labels), "t": t}
    return {name: y[..., names.block(name), :] for name in names.wholes}, axes


def as_table(names: Sequence[str], y: FloatArray, before: Mapping[str, Any], t: FloatArray) -> Any:
    """A DataFrame with a column for each compartment, and a level of its index for each axis."""
    pd = require("pandas", "data")
    columns, axes = _labelled(names, y, before, t)
    levels = [*axes.values()]
    index = pd.MultiIndex.from_product(levels, names=[*axes]) if len(axes) > 1 else pd.Index(t, name="t")
    return pd.DataFrame({name: values.flatten() for name, values in columns.items()}, index)


def as_dataset(names: Sequence[str], y: FloatArray, before: Mapping[str, Any], t: FloatArray) -> Any:
    """A Dataset with a variable for each compartment."""
    xr = require("xarray", "xarray")
    columns, axes = _labelled(names, y, before, t)
    for name in axes.keys() & columns.keys():
        raise ValueError(f"to_xarray has a dimension called {name}, so a compartment cannot have that name")
    variables = {name: (tuple(axes), values.copy()) for name, values in columns.items()}
    return xr.Dataset(variables, {name: np.array(labels) for name, labels in axes.items()})
