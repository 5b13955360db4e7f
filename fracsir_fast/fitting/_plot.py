"""A fit in a picture."""

import math
from typing import Any

import numpy as np

from .._checks import as_level, as_number
from .._optional import require
from .._types import FloatArray
from ..plotting._figures import as_text
from ._estimate import Estimate
from ._observed import Series
from ._setup import Setup
from ._summary import refit_label
from ._tables import as_dates, read_origin

_POINTS = 300  # of a curve: about one for every two pixels
_HEADROOM = 2.5  # the most that a band may stretch the axis, beyond the data and the curves


def draw(
    setup: Setup,
    result: Estimate,
    ordinary: Estimate | None,
    until: Any,
    level: Any,
    seed: Any,
    origin: Any,
    ax: Any,
) -> Any:
    """The work of ``result.plot``. It gives an array of axes."""
    last = max(one.t[-1] for one in setup.series)
    end = last if until is None else as_number("until", until)
    if end < last:
        raise ValueError(f"until must not be before the last observation, at t = {last:g}, but is {until}")
    level, origin = None if level is None else as_level(level), read_origin(origin)
    times = np.linspace(setup.t0, end, _POINTS)
    if setup.week is not None:  # the pattern has one value a day
        times = np.arange(math.ceil(setup.t0), math.floor(end) + 1.0)
    curves = {"fit": result.expected(times)}
    if ordinary is not None:
        curves[refit_label(setup.model)] = ordinary.expected(times)
    bands = None if level is None else result.forecast(times, level=level, draws=draws_for(level), seed=seed)
    axes = _read_axes(ax, len(setup.series))
    for one, panel in zip(setup.series, axes, strict=True):
        periods = [count.period or one.usual_period for count in one.quantity.counts.values() if count.new]
        whole = times >= min(setup.t0 + max(periods, default=0), one.t[0])  # earlier periods are cut short
        where = _positions(times[whole], origin)
        values, label = _per_usual_period(one)
        size = 3 if len(values) < _POINTS else 1.2  # or they would hide the curve
        panel.plot(_positions(one.t, origin), values, "o", color="0.15", ms=size, label="data", zorder=3)
        for (name, curve), style in zip(curves.items(), ("C0-", "C1--"), strict=False):
            panel.plot(where, curve[one.name][whole], style, label=name)
        if bands is not None:
            for kind, limits, shade in (
                ("confidence", bands.confidence, 0.35),
                ("prediction", bands.prediction, 0.15),
            ):
                name = f"{100 * bands.level:g}% {kind}"
                panel.fill_between(
                    where, *limits[one.name][:, whole], color="C0", alpha=shade, lw=0, label=name
                )
        top = _HEADROOM * max(values.max(), *(curve[one.name].max() for curve in curves.values()))
        if 0 < top < panel.get_ylim()[1] and values.min() >= 0:
            panel.set_ylim(-0.03 * top, top)
        if end > last:
            panel.axvline(_positions(np.array(last), origin), color="0.6", linewidth=0.8, linestyle=":")
        panel.set_ylabel(as_text(label))
        if origin is not None:
            dates = require("matplotlib.dates", "plot")
            panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(panel.xaxis.get_major_locator()))
    axes[0].legend(frameon=False)
    axes[-1].set_xlabel("t" if origin is None else "date")
    return axes


def draws_for(level: float) -> int:
    """Enough refits to put five outside each end of a band, within reason."""
    return max(200, min(round(10 / (1 - level)), 2000), math.ceil(2 / (1 - level)))


def figure_size(panels: int) -> tuple[float, float]:
    """In inches."""
    return 7.0, min(1.8 + 2.6 * panels, 60)


def _read_axes(ax: Any, count: int) -> Any:
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(count, sharex=True, layout="constrained", figsize=figure_size(count))[1]
    axes = np.ravel(ax)
    if len(axes) != count:
        raise ValueError(f"ax must be one Axes for each of the {count} series, not {len(axes)}")
    return axes


def _positions(times: FloatArray, origin: np.datetime64 | None) -> Any:
    return times if origin is None else as_dates(times, origin)


def _per_usual_period(series: Series) -> tuple[FloatArray, str]:
    """Counts over uneven intervals are scaled to the one that the curve shows."""
    periods = series.t - series.previous
    if not series.quantity.follows_times or np.allclose(periods, series.usual_period):
        return series.values, series.name
    return (
        series.values * series.usual_period / periods,
        f"{series.name}\nscaled to periods of {series.usual_period:g}",
    )
