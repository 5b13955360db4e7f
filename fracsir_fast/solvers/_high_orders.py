"""Equations of order above 1, as chains of rows of lower order. See _core/program.pxd."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import FloatArray

HIGHEST_ORDER = 10


class ExtraRow(NamedTuple):
    """A row that the user does not see, whose value is part of the right-hand side of the row it feeds."""

    feeds: int
    order: float
    start: float = 0
    drift: float = 0


def arrange_derivatives(dy0: NDArray[Any] | None, orders: FloatArray) -> NDArray[Any]:
    """The derivatives at the start, from the first on, with shape (derivatives, equations)."""
    size, highest = len(orders), orders.max()
    needed = math.ceil(highest) - 1
    wanted = "the initial slope is" if needed == 1 else f"the first {needed} derivatives at the start are"
    if dy0 is None:
        if needed:
            raise ValueError(f"alpha = {highest} is above 1, so {wanted} needed: give dy0 (0 for all zero)")
        return np.empty((0, size))
    if not needed:
        raise ValueError("dy0 is for orders above 1; at lower orders the equation sets the slope")
    if dy0.shape in ((), (size,)) and not dy0.any():
        return np.zeros((needed, size))
    is_flat = 1 in (needed, size) and dy0.size == max(dy0.shape, default=1) == needed * size
    if is_flat or dy0.shape == (needed, size):
        return dy0.reshape(needed, size)
    if needed == 1:
        form = f"{size} values, like y0"
    else:
        form = f"{needed} values" if size == 1 else f"shape ({needed}, {size}), a row for each derivative"
    raise ValueError(f"dy0 must have {form}, not shape {dy0.shape}: at order {highest} {wanted} needed")


def split_orders(orders: FloatArray, derivatives: FloatArray) -> tuple[list[float], list[ExtraRow]]:
    """The orders of all rows, none above 1, and the rows that this adds. No new order is below 1/4."""
    lowered: list[float] = orders.tolist()
    forced, drifting = [], []
    for equation in np.flatnonzero(orders > 1).tolist():
        row = equation
        for slope in derivatives[: math.ceil(orders[equation]) - 1, equation]:
            order = lowered[row]
            lowered[row] = 1 if order >= 1.5 else order / 2
            forced.append(ExtraRow(row, order - lowered[row], start=slope if order >= 1.5 else 0))
            if order < 1.5 and slope != 0:
                drifting.append(ExtraRow(row, 1 - lowered[row], drift=slope))
            row = len(lowered)
            lowered.append(forced[-1].order)
    return lowered + [row.order for row in drifting], forced + drifting
