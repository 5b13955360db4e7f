"""Plots: arrays in, matplotlib axes out. Needs the ``plot`` extra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ._optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["time_series"]


def _axes(ax: Axes | None) -> Axes:
    return require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1] if ax is None else ax


def time_series(
    t: ArrayLike, y: ArrayLike, *, labels: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw curves against time.

    Parameters
    ----------
    t : array_like, shape (times,)
    y : array_like, shape (times,) or (curves, times)
    labels : sequence of str, optional
        One per curve, for a legend.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from fracsir_fast import plotting
    >>> plotting.time_series([0, 1, 2], [1, 3, 2], labels=["I"]).get_xlabel()
    't'
    """
    ax = _axes(ax)
    curves = np.atleast_2d(y)
    for curve, label in zip(curves, [None] * len(curves) if labels is None else labels, strict=True):
        ax.plot(t, curve, label=label)
    ax.set_xlabel("t")
    if labels is not None:
        ax.legend(frameon=False)
    return ax
