"""What all plots share, and the figures that the ``plot`` methods of studies and diagrams draw."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._optional import axes_types, require
from .._types import FloatArray

R0 = "$R_0$"
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))  # so that curves differ in grey print too
_SHIELD = "\N{ZERO WIDTH SPACE}"  # a legend leaves out a label that begins with an underscore
_MAX_BARS, _MAX_CURVES = 30, 10
_SIZE = 5.6, 3.8  # inches
_BLUE, _ORANGE, _PALE = "#0072B2", "#D55E00", "#A6CEE3"  # told apart by colour-blind readers too
_VERDICTS: dict[int, Any] = {
    1: ("stable", {"color": _BLUE, "linewidth": 1.8, "zorder": 3}),
    -1: ("unstable", {"color": _ORANGE, "linewidth": 1.5, "linestyle": "--"}),
    0: ("undecided", {"color": "0.4", "linewidth": 1.5, "linestyle": ":"}),
}
_MARKERS = {"transcritical": "s", "fold": "o", "Hopf": "D"}


def bars_size(count: int, paired: bool = False) -> tuple[float, float]:
    """The inches of a figure that holds so many bars."""
    return 5.2, 0.9 + 0.25 * paired + (0.42 if paired else 0.3) * max(min(count, _MAX_BARS), 3)


def new_axes(ax: axes_types.Axes | None, size: tuple[float, float] | None = None) -> axes_types.Axes:
    """The caller's axes, or those of a new figure of so many inches."""
    return _subplots(figsize=size) if ax is None else ax


def new_pair(ax: Any, roles: str, **options: Any) -> tuple[axes_types.Axes, axes_types.Axes]:
    """The caller's two axes, or those of a new figure, one above the other."""
    if ax is None:
        ax = _subplots(nrows=2, sharex=True, **options)
    if np.shape(np.array(ax, dtype=object)) != (2,):
        raise ValueError(f"ax must be a pair of axes, {roles}")
    return ax[0], ax[1]


def _subplots(**options: Any) -> Any:
    return require("matplotlib.pyplot", "plot").subplots(layout="constrained", **options)[1]


def stretches(chosen: Any) -> Any:
    """The first index of each run of true values, and the one after its last."""
    return np.flatnonzero(np.diff(chosen, prepend=0, append=0)).reshape(-1, 2)


def as_text(name: str) -> str:
    """A name from a model or a file, which matplotlib must not take for mathematics between dollar signs."""
    return name.replace("$", r"\$")


def distinct_dashes(k: int) -> dict[str, Any]:
    """The style of the k-th line: each time that the colours start again, the dashes gain a dot."""
    dots = k // len(require("matplotlib", "plot").rcParams["axes.prop_cycle"])
    return {"linestyle": (0, (4, 1) + (1, 1) * dots)} if dots else {}


def legend(ax: axes_types.Axes, lines: Sequence[Any], labels: Iterable[str], **options: Any) -> None:
    """Label the lines, and list them with those that the axes already had."""
    for line, label in zip(lines, labels, strict=True):
        line.set_label(_SHIELD * label.startswith("_") + label)
    count = len(ax.get_legend_handles_labels()[0])
    if count > 10:
        options |= {"ncols": -(-count // 15), "handlelength": 3}
    for text in ax.legend(frameon=False, **options).get_texts():
        text.set_text(text.get_text().removeprefix(_SHIELD))


def bars(
    names: Sequence[str], series: Mapping[str, tuple[Any, Any]], label: str, ax: axes_types.Axes | None
) -> axes_types.Axes:
    """Bars by name, the longest on top. Each of one or two ``series`` has values, and intervals or None."""
    ax = new_axes(ax, bars_size(len(names), len(series) > 1))
    sizes = np.abs(np.array([*series.values()][-1][0], dtype=float))
    order = np.argsort(-sizes.round(12), kind="stable")[:_MAX_BARS]
    height = 0.7 / len(series)
    for k, (title, (numbers, intervals)) in enumerate(series.items()):
        values = np.array(numbers, dtype=float)[order]
        places = np.arange(len(order)) + (k - (len(series) - 1) / 2) * height
        colours = (_PALE, _BLUE)[k] if len(series) > 1 else [_ORANGE if v < 0 else _BLUE for v in values]
        drawn = ax.barh(places, values, height, color=colours, label=title or None)
        if intervals is None:
            texts = [f"{value:.3g}".replace("-", "\N{MINUS SIGN}") for value in values]
            ax.bar_label(drawn, texts, padding=3, fontsize="small")
        else:
            low, high = np.array(intervals, dtype=float)[order].T
            middle, reach = (low + high) / 2, (high - low) / 2
            ax.errorbar(middle, places, xerr=reach, fmt="none", color="black", linewidth=0.9, capsize=2)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(range(len(order)), [as_text(names[k]) for k in order])
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.use_sticky_edges = False
    ax.margins(x=0.16 if intervals is None else 0.04)
    shown = f" (the largest {len(order)} of {len(names):,})" if len(order) < len(names) else ""
    ax.set(xlabel=label + shown, ylim=(len(order) - 0.4, -0.6))
    if len(series) > 1:
        ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)
    return ax


def bands(
    t: FloatArray,
    names: Sequence[str],
    values: FloatArray,
    intervals: FloatArray,
    label: str,
    ax: axes_types.Axes | None,
) -> axes_types.Axes:
    """A curve for each name, within its interval (names, 2, times)."""
    ax = new_axes(ax, (6.4, 3.8))
    shown = np.sort(np.argsort(-np.abs(values).max(axis=1), kind="stable")[:_MAX_CURVES])
    ax.axhline(0, color="0.6", linewidth=0.6)
    lines = []
    for place, k in enumerate(shown):
        lines += ax.plot(t, values[k], linestyle=DASHES[place % len(DASHES)])
        ax.fill_between(t, *intervals[k], color=lines[-1].get_color(), alpha=0.18, linewidth=0)
    title = f"largest {len(shown)} of {len(names):,}" if len(shown) < len(names) else None
    labels = (as_text(names[k]) for k in shown)
    legend(ax, lines, labels, title=title, loc="center left", bbox_to_anchor=(1, 0.5))
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel="t", ylabel=label, xmargin=0)
    return ax


def branches(
    x: FloatArray,
    y: FloatArray,
    branch: Any,
    verdicts: Any,
    marks: Sequence[tuple[str, float, float]],
    labels: tuple[str, str],
    ax: axes_types.Axes | None,
) -> axes_types.Axes:
    """Curves whose points are stable (1), unstable (-1) or undecided (0), with marks of a kind at (x, y)."""
    ax, keys = new_axes(ax, _SIZE), {}
    steps = np.where(np.diff(branch) == 0, np.where(verdicts[:-1] == 0, verdicts[1:], verdicts[:-1]), 2)
    for verdict, (title, style) in _VERDICTS.items():
        for first, last in stretches(steps == verdict):
            (keys[title],) = ax.plot(x[first : last + 1], y[first : last + 1], **style)
    for kind, across, up in marks:
        (keys[kind],) = ax.plot(across, up, _MARKERS[kind], color="black", mfc="white", ms=5.5, zorder=4)
    ax.legend(keys.values(), keys.keys(), frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=labels[0], ylabel=labels[1], xmargin=0)
    return ax


def critical_orders(
    x: FloatArray, orders: FloatArray, branch: Any, label: str, ax: axes_types.Axes | None
) -> axes_types.Axes:
    """The order above which each branch is unstable, with the orders up to 1 that lie above it shaded."""
    ax, keys = new_axes(ax, _SIZE), {}
    # A curve comes down to 0, but does not run along it.
    is_near = np.convolve(orders > 0, np.ones(3))[1:-1] > 0
    orders = np.where(is_near, orders, np.nan)
    turning = (orders > 0) & (orders < 2)  # 2 is that of a state which nothing circles
    for chosen in (branch == number for number in np.unique(branch[turning if turning.any() else orders > 0])):
        across, up = x[chosen], orders[chosen]
        ax.plot(across, up, color="black", linewidth=1.4)
        if (up < 1).any():
            keys["oscillation grows"] = ax.fill_between(
                across, up, 1, where=(up < 1).tolist(), interpolate=True, color=_ORANGE, alpha=0.3, linewidth=0
            )
    ax.axhline(1, color="0.5", linewidth=0.7)
    if keys:
        ax.legend(keys.values(), keys.keys(), frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    if (least := min(np.nanmin(line.get_ydata()) for line in ax.lines)) < 1:  # a model's order is at most 1
        ax.set_ylim(max(least - 0.15 * (1 - least), 0), 1 + 0.35 * (1 - least))
    ends = x[np.isfinite(x)]
    ax.set(xlabel=label, ylabel="critical order", xlim=(ends.min(), ends.max()))
    return ax


def r0_contours(
    x: FloatArray,
    y: FloatArray,
    r0: FloatArray,
    labels: Sequence[str],
    own: Sequence[float] | None,
    ax: axes_types.Axes | None,
) -> axes_types.Axes:
    """Filled contours, blue below 1 and orange above."""
    ax, maps = new_axes(ax, (5.4, 4.0)), require("matplotlib", "plot").colormaps
    levels = _levels(r0[np.isfinite(r0)])
    below = int((levels[:-1] < 1).sum())
    colours = [*maps["Blues"](np.linspace(0.15, 0.6, below)[::-1])]
    colours += [*maps["Oranges"](np.linspace(0.12, 0.75, len(levels) - 1 - below))]
    heights = np.minimum(r0, 2 * levels[-1])  # R0 may be infinite at an edge
    if is_cut := bool((r0 > levels[-1]).any()):
        colours.append(maps["Oranges"](0.88))
    filled = ax.contourf(x, y, heights, levels, colors=colours, extend="max" if is_cut else "neither")
    ax.contour(x, y, heights, levels, colors="white", linewidths=0.4)
    if np.nanmin(r0) < 1 < np.nanmax(r0):
        line = ax.contour(x, y, heights, [1], colors="black", linewidths=1.6)
        ax.clabel(line, fmt={1: f"{R0} = 1"})
    if own is not None and x[0] <= own[0] <= x[-1] and y[0] <= own[1] <= y[-1]:
        ax.plot(*own, "o", color="black", markerfacecolor="white", clip_on=False)
    ax.figure.colorbar(filled, ax=ax, label=R0, ticks=levels, format="%g")
    ax.set(xlabel=as_text(labels[0]), ylabel=as_text(labels[1]))
    return ax


def _levels(values: FloatArray) -> FloatArray:
    """Round numbers, with 1 among them if it is in range. They are uneven if a few values tower."""
    low, middle, most, high = np.quantile(values, [0, 0.5, 0.98, 1]) if len(values) else (0, 1, 1, 1)
    if high > 5 * middle > 0:
        powers = 10.0 ** np.arange(np.floor(np.log10(min(middle, 1) / 5)), np.log10(most) + 1)
        steps = np.outer(powers, (1, 2, 5) if len(powers) <= 6 else (1,)).ravel()
        first = max(steps.searchsorted(max(low, min(middle, 1) / 5), side="right") - 1, 0)
        levels = steps[first : steps.searchsorted(most) + 1]
        return np.append(0, levels) if low < levels[0] or len(levels) < 2 else levels
    if high - low < 1e-9 * max(high, 1e-9):
        low, high = 0.9 * low, 1.1 * high or 1
    ticks = (
        require("matplotlib.ticker", "plot").MaxNLocator(10, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    )
    return np.union1d(ticks.round(14), [1] if low < 1 < high else [])
