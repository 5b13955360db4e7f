"""Tables, dates and the plot of a fit."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from .._checks import brief
from .._optional import require
from .._types import FloatArray
from ..models._model import Model
from ..plotting._figures import as_text
from ..system._rates import Steps, Table, knots_of
from ._forecast import Curves, Forecast
from ._observed import Series
from ._setup import Setup

_TIME_ZONE = re.compile(r"(?<=:\d\d)(\.\d+)?(Z|[+-][\d:]+)$")
_WIDTH = 100

_POINTS = 300  # of a curve: about one for every two pixels
_HEADROOM = 2.5  # the most that a band may stretch the axis, beyond the data and the curves


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lines with the first column to the left and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["   ".join([label.ljust(first), *map(str.rjust, cells, widths)]).rstrip() for label, *cells in rows]


def read_origin(origin: Any) -> np.datetime64 | None:
    """The date of t = 0, if one is given, on the clock of its own time zone. NumPy would move it to UTC."""
    if origin is None:
        return None
    with suppress(TypeError, ValueError):
        date = np.datetime64(_TIME_ZONE.sub("", str(origin)), "s")
        if not (isinstance(origin, Real) or np.isnat(date)):
            return date
    raise ValueError(f"origin must be a date such as '2020-03-01', not {brief(origin)}")


def as_dates(days: FloatArray, origin: np.datetime64 | None) -> Any:
    """Dates, with the time of day only where it is needed. Without an origin they stay days."""
    if origin is None:
        return days
    if (days % 1 == 0).all():
        return origin + days.astype("timedelta64[D]")
    return origin + (days * 86400).round().astype("timedelta64[s]")


def dates_of_entries(model: Model, origin: np.datetime64 | None) -> dict[str, str]:
    """The date that each value of a rate in time belongs to."""
    found: dict[str, str] = {}
    for name, rate in model.parameters.items():
        if origin is not None and isinstance(rate, Table):
            first, word = (1, "from") if isinstance(rate, Steps) else (0, "on")
            dates = as_dates(np.floor(knots_of(rate)), origin).astype("datetime64[D]")
            found |= {f"{name}[{k}]": f" {word} {date}" for k, date in enumerate(dates, first)}
    return found


def digits_for(value: float, width: float) -> int:
    """The significant digits that tell the ends of an interval apart."""
    if not (value and 0 < width < math.inf):
        return 4
    return min(max(4, 2 + math.ceil(math.log10(abs(value) / width))), 9)


def wrap(text: str, subsequent_indent: str = "") -> list[str]:
    """The lines of a paragraph in a report."""
    return textwrap.wrap(text, _WIDTH, subsequent_indent=subsequent_indent, break_on_hyphens=False)


def plot_times(setup: Setup, end: float) -> FloatArray:
    """The times of the curves. A weekday pattern has one value a day."""
    if setup.week:
        return np.arange(math.ceil(setup.t0), math.floor(end) + 1.0)
    return np.linspace(setup.t0, end, _POINTS)


def draw(
    setup: Setup,
    end: float,
    curves: Mapping[str, Curves],
    bands: Forecast | None,
    origin: np.datetime64 | None,
    ax: Any,
) -> Any:
    """Draw the data, and labelled curves at the `plot_times`. It gives an array of axes."""
    times = plot_times(setup, end)
    axes = _read_axes(ax, len(setup.series))
    for one, panel in zip(setup.series, axes, strict=True):
        periods = [count.period or one.usual_period for count in one.quantity.counts.values() if count.new]
        whole = times >= min(setup.t0 + max(periods, default=0), one.t[0])  # earlier periods are cut short
        where = as_dates(times[whole], origin)
        values, label = _per_usual_period(one)
        size = 3 if len(values) < _POINTS else 1.2  # or they would hide the curve
        panel.plot(as_dates(one.t, origin), values, "o", color="0.15", ms=size, label="data", zorder=3)
        for (name, curve), style in zip(curves.items(), ("C0-", "C1--"), strict=False):
            panel.plot(where, curve[one.name][whole], style, label=name)
        if bands is not None:
            for kind, shade in ("confidence", 0.35), ("prediction", 0.15):
                limits, name = getattr(bands, kind)[one.name][:, whole], f"{100 * bands.level:g}% {kind}"
                panel.fill_between(where, *limits, color="C0", alpha=shade, lw=0, label=name)
        top = _HEADROOM * max(values.max(), *(curve[one.name].max() for curve in curves.values()))
        if 0 < top < panel.get_ylim()[1] and values.min() >= 0:
            panel.set_ylim(-0.03 * top, top)
        if end > setup.end:
            panel.axvline(as_dates(np.array(setup.end), origin), color="0.6", linewidth=0.8, linestyle=":")
        panel.set_ylabel(as_text(label))
        if origin is not None:
            dates = require("matplotlib.dates", "plot")
            panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(panel.xaxis.get_major_locator()))
    axes[0].legend(frameon=False)
    axes[-1].set_xlabel("t" if origin is None else "date")
    return axes


def figure_size(panels: int) -> tuple[float, float]:
    """The width and the height, in inches."""
    return 7.0, min(1.8 + 2.6 * panels, 60)


def _read_axes(ax: Any, count: int) -> Any:
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(count, sharex=True, layout="constrained", figsize=figure_size(count))[1]
    axes = np.ravel(ax)
    if len(axes) != count:
        raise ValueError(f"ax must be one Axes for each of the {count} series, not {len(axes)}")
    return axes


def _per_usual_period(series: Series) -> tuple[FloatArray, str]:
    """Counts over uneven intervals are scaled to the one that the curve shows."""
    if not series.quantity.follows_times or np.allclose(series.periods, series.usual_period):
        return series.values, series.name
    label = f"{series.name}\nscaled to periods of {series.usual_period:g}"
    return series.values * series.usual_period / series.periods, label
