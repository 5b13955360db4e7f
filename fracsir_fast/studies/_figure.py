"""A forecast in a picture."""

from typing import Any

import numpy as np

from .._optional import require
from .._types import FloatArray
from ._counts import Counts
from ._scores import BANDS, MEDIAN

SIZE = 8.0, 6.0  # inches
HEIGHTS = 2, 1
_HEADROOM = 2.5  # the most that the bands may stretch a linear axis beyond the data


def draw(counts: Counts, fitted: FloatArray, quantiles: FloatArray, r: FloatArray, axes: Any) -> Any:
    if axes is None:
        figure = require("matplotlib.pyplot", "plot").figure(figsize=SIZE, layout="constrained")
        axes = figure.subplots(2, sharex=True, height_ratios=HEIGHTS)
    if np.shape(axes) != (2,):
        raise ValueError("ax must be two axes: one for the counts, and one for R")
    days = counts.last_day - len(fitted) + 1 + np.arange(r.shape[1])
    _draw_counts(axes[0], counts.select(counts.days >= days[0]), days, fitted, quantiles)
    _draw_reproduction(axes[1], counts.label(days), r, len(fitted))
    for panel in axes:
        panel.axvline(counts.label(counts.last_day), color="0.5", linewidth=0.8, linestyle=":")
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", color="0.92")
        panel.set_axisbelow(True)
        panel.margins(x=0.01)
    if counts.dated:
        dates = require("matplotlib.dates", "plot")
        locator = dates.AutoDateLocator(minticks=4, maxticks=9)
        axes[1].xaxis.set_major_locator(locator)
        axes[1].xaxis.set_major_formatter(dates.DateFormatter("%d %b\n%Y"))
    else:
        axes[1].set_xlabel("Day")
    return axes


def _draw_counts(panel: Any, counts: Counts, days: Any, fitted: FloatArray, quantiles: FloatArray) -> None:
    step, known = counts.step, len(fitted)
    values = counts.values * step / counts.lengths
    panel.plot(counts.label(counts.days), values, "o", color="0.15", markersize=3, label="Reported", zorder=3)
    fitted = fitted.reshape(-1, step).sum(axis=1)
    panel.plot(counts.label(days[step - 1 : known : step]), fitted, color="C0", linewidth=1, label="Fitted")
    ahead = counts.label(days[known - 1 :: step])
    quantiles = np.vstack([np.full(quantiles.shape[1], fitted[-1]), quantiles])
    panel.plot(ahead, quantiles[:, MEDIAN], color="C1", linewidth=1.8, label="Forecast")
    for level, shade in ((50, 0.4), (95, 0.17)):
        band = quantiles[:, BANDS[level]].T
        panel.fill_between(ahead, *band, color="C1", alpha=shade, linewidth=0, label=f"{level}% band")
    room = _HEADROOM * max(values.max(), 1)
    inner, outer = (max(values.max(), quantiles[:, BANDS[level]].max(), 1) for level in (50, 95))
    if inner > room:  # a linear axis would hide either the data or the forecast
        panel.set_yscale("symlog", linthresh=1, linscale=0.3)
        panel.set_ylim(0.7 * min(values.min(), quantiles.min()), min(outer, _HEADROOM * inner))
    else:
        panel.set_ylim(np.array([-0.02, 1.05]) * min(outer, room))
        panel.yaxis.get_major_locator().set_params(integer=True)
    panel.set_ylabel(f"New each {'day' if step == 1 else 'week'}")
    panel.yaxis.set_major_formatter("{x:,.0f}")
    when = f"{'' if counts.dated else 'day '}{counts.label(counts.last_day)}"
    panel.set_title(f"{counts.name}: forecast from {when}", loc="left", pad=24, parse_math=False)
    panel.legend(
        frameon=False, ncols=5, loc="lower left", bbox_to_anchor=(0, 1), borderpad=0, borderaxespad=0.3
    )


def _draw_reproduction(panel: Any, times: Any, r: FloatArray, known: int) -> None:
    for part, color in ((slice(known), "C0"), (slice(known - 1, None), "C1")):
        panel.plot(times[part], r[1, part], color=color)
        panel.fill_between(times[part], r[0, part], r[2, part], color=color, alpha=0.17, linewidth=0)
    panel.axhline(1, color="0.3", linewidth=0.8)
    low, middle, high = r[:, known - 1]
    title = f"Reproduction number: {middle:.2f} on the last day (95% interval {low:.2f} to {high:.2f})"
    panel.set_title(title, loc="left", fontsize="medium")
    panel.set_ylabel("R")
