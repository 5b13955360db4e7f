"""Plots: arrays in, matplotlib axes out. Needs the ``plot`` extra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats, as_vector
from .._optional import axes_types, require
from .._types import FloatArray
from ._figures import DASHES, as_text, distinct_dashes, legend, new_axes, new_pair, stretches

__all__ = ["bifurcation_diagram", "order_series", "phase_portrait", "time_series"]


def _curves(name: str, values: ArrayLike, length: int | None = None) -> FloatArray:
    curves = np.atleast_2d(as_floats(name, values))
    if curves.ndim != 2 or length not in (None, curves.shape[1]):
        points = "points" if length is None else length
        raise ValueError(f"{name} must have shape ({points},) or (curves, {points}), not {np.shape(values)}")
    return curves


def _draw(
    ax: axes_types.Axes, x: FloatArray, y: FloatArray, labels: Sequence[str] | None, graded: bool
) -> None:
    """One line a row. Graded ones run from dark to light, for a family of values."""
    if labels is not None and (isinstance(labels, str) or len(labels) != len(y)):
        raise ValueError(f"labels must be a list of {len(y)}, one for each curve, not {labels!r}")
    shades = require("matplotlib", "plot").colormaps["viridis"](np.linspace(0, 0.8, len(y)))
    lines = []
    for k, (across, up) in enumerate(zip(np.broadcast_to(x, y.shape), y, strict=True)):
        style = {"color": shades[k], "linestyle": DASHES[k % len(DASHES)]} if graded else distinct_dashes(k)
        lines += ax.plot(across, up, **style)
    if labels is not None:
        legend(ax, lines, map(_math_or_text, labels))


def _math_or_text(label: Any) -> str:
    """A caller's own label may hold matplotlib's mathematics. Dollar signs that make none are text."""
    try:
        if "$" in str(label) and not require("matplotlib", "plot").rcParams["text.usetex"]:
            require("matplotlib.mathtext", "plot").MathTextParser("path").parse(str(label))
    except ValueError:
        return as_text(str(label).replace(r"\$", "$"))
    return str(label)


def time_series(
    t: ArrayLike, y: ArrayLike, *, labels: Sequence[str] | None = None, ax: axes_types.Axes | None = None
) -> axes_types.Axes:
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
    times = _curves("t", t)
    curves, ax = _curves("y", y, times.shape[1]), new_axes(ax)
    _draw(ax, times, curves, labels, graded=False)
    ax.set_xlabel("t")
    return ax


def order_series(
    t: ArrayLike,
    y: ArrayLike,
    orders: Sequence[Any],
    *,
    name: str = "",
    symbol: str = r"$\alpha$",
    ax: axes_types.Axes | None = None,
) -> axes_types.Axes:
    """Draw one compartment against time for several orders, or several values of anything else.

    Parameters
    ----------
    t : array_like, shape (times,)
    y : array_like, shape (orders, times)
    orders : sequence
        One per curve: a number, or a tuple for mixed orders.
    name : str
        The compartment's, for the axis.
    symbol : str
        What the legend calls the order.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> days, orders = range(101), [0.7, 0.85, 1]
    >>> curves = [fs.SIR(0.6, 0.3, alpha=a).solve((0, 100), [0.99, 0.01, 0], days)["I"] for a in orders]
    >>> fs.plotting.order_series(days, curves, orders, name="I").get_ylabel()
    'I'
    """
    times = _curves("t", t)
    curves = _curves("y", y, times.shape[1])
    if len(orders) != len(curves):
        raise ValueError(f"orders must have {len(curves)} entries, one for each curve, not {len(orders)}")
    entries = [as_floats("orders", order).ravel() for order in orders]
    labels = [f"{symbol} = {', '.join(f'{part:g}' for part in entry)}" for entry in entries]
    ax = new_axes(ax)
    _draw(ax, times, curves, labels, graded=True)
    ax.set(xlabel="t", ylabel=_math_or_text(name))
    return ax


def phase_portrait(
    x: ArrayLike,
    y: ArrayLike,
    *,
    labels: Sequence[str] | None = None,
    names: tuple[str, str] = ("S", "I"),
    equilibria: ArrayLike | None = None,
    ax: axes_types.Axes | None = None,
) -> axes_types.Axes:
    """Draw one compartment against another, with a ring at each start.

    Parameters
    ----------
    x, y : array_like, shape (times,) or (curves, times)
    labels : sequence of str, optional
        One per curve, for a legend.
    names : pair of str
        Of the two compartments, for the axes.
    equilibria : array_like, shape (2,) or (points, 2), optional
        Points (x, y) to mark with a star.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.SIR(0.6, 0.3, birth=0.025, death=0.03, alpha=0.95)
    >>> sol, rest = model.solve((0, 400), [0.95, 0.03, 0.02]), model.equilibria()[1].state
    >>> fs.plotting.phase_portrait(sol["S"], sol["I"], equilibria=rest[:2]).get_xlabel()
    'S'
    """
    across, up = _curves("x", x), _curves("y", y)
    if across.shape != up.shape or not across.size:
        raise ValueError(f"x and y must have the same shape and not be empty, not {np.shape(x)}, {np.shape(y)}")
    points = None if equilibria is None else _curves("equilibria", equilibria, 2)
    ax = new_axes(ax)
    _draw(ax, across, up, labels, graded=True)
    ax.scatter(across[:, 0], up[:, 0], s=25, facecolor="white", edgecolor="black", zorder=3)
    if points is not None:
        ax.scatter(points[:, 0], points[:, 1], s=60, marker="*", color="crimson", linewidth=0, zorder=3)
    ax.set(xlabel=_math_or_text(names[0]), ylabel=_math_or_text(names[1]))
    return ax


def bifurcation_diagram(
    values: ArrayLike,
    states: ArrayLike,
    exponents: ArrayLike,
    *,
    negative: ArrayLike | None = None,
    names: tuple[str, str] = ("", ""),
    ax: Sequence[axes_types.Axes] | None = None,
) -> tuple[axes_types.Axes, axes_types.Axes]:
    """Draw where orbits end up against a parameter, with their Lyapunov exponents underneath.

    Parameters
    ----------
    values : array_like, shape (values,)
        Of the parameter.
    states : array_like, shape (values, points)
        One compartment's last values. A row of NaN is an orbit that diverged, and is shaded.
    exponents : array_like, shape (values,)
    negative : array_like of bool, shape (values,), optional
        The orbits that turned negative, which get another colour.
    names : pair of str
        Of the parameter and of the compartment, for the axes.
    ax : pair of matplotlib.axes.Axes, optional
        Where to draw the two; a new figure by default.

    Returns
    -------
    pair of matplotlib.axes.Axes

    Examples
    --------
    >>> from fracsir_fast import plotting
    >>> top, bottom = plotting.bifurcation_diagram([1, 2], [[3, 3], [2, 4]], [-0.5, -0.1], names=("h", "I"))
    >>> top.get_ylabel(), bottom.get_xlabel()
    ('I', 'h')
    """
    numbers, points = as_vector("values", values), _curves("states", states)
    growth = as_floats("exponents", exponents)
    marked = np.zeros(len(numbers), dtype=bool) if negative is None else np.asarray(negative, dtype=bool)
    if not (len(points),) == growth.shape == marked.shape == numbers.shape:
        raise ValueError(
            f"states, exponents and negative must each have {len(numbers)} rows, one for each value"
        )
    top, bottom = new_pair(ax, "for the diagram and for the exponent", height_ratios=(3, 1))
    rising = np.argsort(numbers)
    numbers, points, growth, marked = numbers[rising], points[rising], growth[rising], marked[rising]
    diverged = ~np.isfinite(points).all(axis=1)
    size = float(np.clip(40 / np.sqrt(max(len(numbers), 1)), 0.8, 6))
    for chosen, colour in ((~marked & ~diverged, "black"), (marked & ~diverged, "tab:red")):
        across = np.repeat(numbers[chosen], points.shape[1])
        top.plot(across, points[chosen].ravel(), ".", color=colour, markersize=size, mew=0, rasterized=True)
    if (marked & ~diverged).any():
        top.plot([], [], ".", color="tab:red", label="orbit turns negative")
    # Each value owns the stretch up to halfway to its neighbours.
    edges = np.concatenate([numbers[:1], (numbers[1:] + numbers[:-1]) / 2, numbers[-1:]])
    for k, (first, last) in enumerate(stretches(diverged)):
        top.axvspan(edges[first], edges[last], color="0.88", linewidth=0, label=None if k else "orbit diverges")
        bottom.axvspan(edges[first], edges[last], color="0.88", linewidth=0)
    if (marked | diverged).any():
        top.legend(frameon=False, loc="upper left")
    bottom.axhline(0, color="0.6", linewidth=0.6)
    bottom.plot(numbers, np.where(np.isfinite(growth), growth, np.nan), color="tab:blue", linewidth=0.8)
    top.set(ylabel=_math_or_text(names[1]), xmargin=0)
    bottom.set(xlabel=_math_or_text(names[0]), ylabel="Lyapunov\nexponent", xmargin=0)
    return top, bottom
