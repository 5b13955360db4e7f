"""``forecast``, its result, and their picture."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import as_count, as_positive, as_seed
from .._optional import axes_types, pandas_types, require
from .._pickling import pickled_as
from .._types import FloatArray
from ..solvers._errors import warn
from ._counts import Counts, read_counts
from ._posterior import Draws, draw
from ._renewal import WINDOW_DAYS, Renewal, daily_weights, growth_rates, read_generation_time

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])  # the forecast hubs' quantiles
MEDIAN = len(LEVELS) // 2
BANDS = {95: [1, -2], 50: [6, -7]}  # the places of their ends in LEVELS
_LOW_MIDDLE_HIGH = [0.025, 0.5, 0.975]
_DAYS_REMEMBERED = 1000  # the days before the window that can still infect, for a heavy tail
_LATEST = 5  # how many of the last counts are checked for outliers, which might hide a real turn
_FEW_CASES = 12  # in the last generations; below this R is mostly the prior's (Cori et al. 2013)
_LACK_OF_FIT = (
    "The fit does not follow the counts, so do not rely on R or the forecast. They change faster than this "
    "generation time allows: check it, and that these are new cases."
)
_USUAL_HORIZONS = {1: 14, 7: 4}  # by step
_MAX_DAYS_AHEAD = 182
FIGURE_SIZE = 8.0, 6.0  # inches
PANEL_HEIGHTS = 2, 1
_HEADROOM = 2.5  # the most that the bands may stretch a linear axis beyond the data


@pickled_as("Outlook.Question")
class Question(NamedTuple):
    """The checked arguments of a forecast."""

    counts: Counts
    population: float
    reporting: float
    law: str
    horizon: int
    seed: int

    def answer(self) -> tuple[Renewal, FloatArray, Draws]:
        """The equation, the generation time's weights, and the draws."""
        ahead = self.horizon * self.counts.step
        weights = daily_weights(self.law, _DAYS_REMEMBERED + WINDOW_DAYS[self.counts.step] + ahead)
        renewal = Renewal(self.counts, weights, self.population * self.reporting, ahead)
        return renewal, weights, draw(renewal, self.seed)


def count_quantiles(draws: FloatArray) -> FloatArray:
    """The hubs' quantiles of each row."""
    return np.quantile(draws, LEVELS, axis=1, method="inverted_cdf").T  # counts stay whole


@pickled_as("Outlook")
@dataclass(frozen=True, eq=False, repr=False)
class Outlook:
    """R and the counts to come, as returned by `forecast`.

    Attributes
    ----------
    times : ndarray
        The date of each forecast, or its day if the data have no dates.
    levels : ndarray
        The forecast hubs' 23 probabilities, from 0.01 to 0.99.
    quantiles : ndarray, shape (times, levels)
        Of the count that will be reported.
    r_now, growth_rate : tuple of float
        The 2.5%, 50% and 97.5% quantiles of R on the last day of the data, and of the daily growth it gives.
    r_times, r : ndarray
        Each day that was fitted or forecast, and those three quantiles of R, with shape (3, days).
    notes : tuple of str
        What was assumed.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> outlook = fs.forecast([90, 71, 78, 60, 52, 57, 41, 44, 30, 33], population=1e6, generation_time=4)
    >>> print(outlook.summary())
    R on day 9 is 0.6...
    >>> outlook.doubling_time < 0
    True
    """

    times: NDArray[Any]
    levels: FloatArray
    quantiles: FloatArray
    r_now: tuple[float, ...]
    growth_rate: tuple[float, ...]
    r_times: NDArray[Any]
    r: FloatArray
    notes: tuple[str, ...]
    _question: Question
    _fitted: FloatArray  # the median expected count of each day of the window
    _chance_of_growth: float

    @property
    def doubling_time(self) -> float:
        """The days in which counts double at the median R now. If negative, they halve in that time."""
        return math.log(2) / self.growth_rate[1] if self.growth_rate[1] else math.inf

    def __repr__(self) -> str:
        name = self._question.counts.name
        return f"<Outlook of {name!r}: R {self.r_now[1]:.2f}, {self.times[0]} to {self.times[-1]}>"

    def summary(self) -> str:
        """Describe R, the doubling or halving time, the forecast and what was assumed."""
        counts, (low, middle, high) = self._question.counts, self.r_now
        prefix, chance = "" if counts.dated else "day ", round(100 * self._chance_of_growth)
        odds = "over 99" if chance > 99 else "under 1" if chance < 1 else chance
        rows = [("week to" if counts.step == 7 else "date" if counts.dated else "day", "median", "50%", "95%")]
        for time, row in zip(self.times, self.quantiles, strict=True):
            bands = ("{:,.0f} to {:,.0f}".format(*row[BANDS[level]]) for level in (50, 95))
            rows.append((str(time), f"{row[MEDIAN]:,.0f}", *bands))  # type: ignore[arg-type]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join([
            f"R on {prefix}{counts.label(counts.last_day)} is {middle:.2f} (95% interval {low:.2f} to "
            f"{high:.2f}). The chance that it is above 1 is {odds}%.",
            _describe_growth(*self.growth_rate),
            f"\nForecast of {counts.name!r}, with the bands that should hold the count",
            *("   ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows),
            "\nAssumed",
            *(textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  ") for note in self.notes),
        ])  # fmt: skip

    def _columns(self, location: Any, target: Any, reference_date: Any) -> dict[str, NDArray[Any]]:
        counts = self._question.counts
        for name, text in (("location", location), ("target", target)):
            if not isinstance(text, str | None):
                raise TypeError(
                    f"{name} must be text, which keeps the zero of a code such as '06', not {text!r}"
                )
        reference = counts.last_day if reference_date is None else counts.day_of(reference_date)
        horizons, rest = np.divmod(self.times.astype(np.int64) - reference, counts.step)
        if rest.any():
            raise ValueError(
                f"the weeks end on dates such as {self.times[0]}, so the reference date must be a whole number "
                f"of weeks from that, and {counts.label(reference)} is not"
            )
        columns = {
            "reference_date": counts.label(reference),
            "target": counts.name if target is None else target,
            "horizon": horizons[:, None],
            "target_end_date": self.times[:, None],
            **({} if location is None else {"location": location}),
            "output_type": "quantile",
            "output_type_id": self.levels,
            "value": self.quantiles.astype(np.int64),
        }
        return {name: np.broadcast_to(cells, self.quantiles.shape).ravel() for name, cells in columns.items()}

    def to_pandas(
        self, *, location: str | None = None, target: str | None = None, reference_date: Any = None
    ) -> pandas_types.DataFrame:
        """Give the quantiles in the forecast hubs' long format, ready for ``to_csv(path, index=False)``.

        Parameters
        ----------
        location : str, optional
            The hub's code for the place, such as "06". Without it there is no such column.
        target : str, optional
            The hub's name for what is counted, such as "wk inc flu hosp". By default the name of the data.
        reference_date : date or str, optional
            Horizons count from it, in days or weeks. By default the last date of the data.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> weeks = ["2025-01-04", "2025-01-11", "2025-01-18", "2025-01-25"]
        >>> outlook = fs.forecast((weeks, [310, 420, 390, 350]), 1e7, 3)
        >>> outlook.to_pandas(location="06", reference_date="2025-02-01").horizon.unique()
        array([0, 1, 2, 3])
        """
        return require("pandas", "data").DataFrame(self._columns(location, target, reference_date))

    def plot(self, ax: Sequence[axes_types.Axes] | None = None) -> Any:
        """Draw the counts and the forecast, and R below, on two axes that are returned. Needs ``plot``."""
        return _draw_figure(self._question.counts, self._fitted, self.quantiles, self.r, ax)


def _make_outlook(question: Question, remarks: list[str]) -> Outlook:
    renewal, weights, draws = question.answer()
    counts, known = question.counts, renewal.known
    r = np.quantile(draws.reproduction, _LOW_MIDDLE_HIGH, axis=1)
    fitted = np.median(draws.expected[:known], axis=1)
    return Outlook(
        counts.label(renewal.days[known - 1 :: counts.step][1:]),
        LEVELS.copy(),
        count_quantiles(draws.counts),
        tuple(r[:, known - 1].tolist()),
        tuple(growth_rates(weights, r[:, known - 1]).tolist()),
        counts.label(renewal.days),
        r,
        (*remarks, *_assumptions(question, renewal), *_diagnostics(renewal, fitted)),
        question,
        fitted,
        float(np.mean(draws.reproduction[known - 1] > 1)),
    )


def _describe_growth(low: float, middle: float, high: float) -> str:
    def days(rate: float) -> str:
        time = math.log(2) / max(abs(rate), 1e-9)
        return "over 365" if time > 365 else f"{time:.{int(time < 10)}f}"

    if low < 0 < high:
        interval = f"from halving in {days(low)} days to doubling in {days(high)}"
    else:
        interval = " to ".join(map(days, sorted([low, high], key=abs, reverse=True)))
    return f"At that R, counts {'double' if middle > 0 else 'halve'} in {days(middle)} days (95%: {interval})."


def _assumptions(question: Question, renewal: Renewal) -> list[str]:
    seen, share = renewal.counts, renewal.left / (question.population * question.reporting)
    first, last = seen.label(seen.days[[0, -1]])
    return [
        f"Cases cause cases after a generation time of {question.law} days (the renewal equation).",
        f"The {len(seen.days)} counts from {first} to {last} are fitted, with negative binomial noise"
        + (", a weekday pattern" if seen.step == 1 else "")
        + " and a few wild reports.",
        "Transmission drifts, and goes on drifting, with a rare jump. Its trend fades, and it falls as recent "
        "cases mount up, on the scale of the largest wave so far.",
        f"{100 * question.reporting:.3g}% of infections are counted, which leaves {100 * share:.3g}% of "
        f"{question.population:,.0f} people susceptible.",
        "The latest counts are complete. R is dated by the counts, so it lags infection by the time to report.",
    ]


def _lacks_fit(values: FloatArray, means: FloatArray) -> bool:
    """Whether the residuals are large and autocorrelated: the outbreak's shape was then taken for noise."""
    errors = np.log((values + 1) / (means + 1))
    errors -= errors.mean()
    correlation = max(0.5, 2 / len(errors) ** 0.5)
    return bool(errors.std() > 0.5 and errors[1:] @ errors[:-1] > correlation * (errors @ errors))


def _diagnostics(renewal: Renewal, fitted: FloatArray) -> list[str]:
    seen, means, notes = renewal.counts, renewal.covers @ fitted, []
    if _lacks_fit(seen.values, means):
        warn(_LACK_OF_FIT)
        return [_LACK_OF_FIT]
    values, means = seen.values[-_LATEST:], means[-_LATEST:]
    # Off by a factor of 2, and by far more than Poisson's noise
    outlying = np.abs(values - means) > np.maximum(np.maximum(values, means) / 2, 6 * np.sqrt(means + 1))
    if outlying.any():
        listed = ", ".join(map(str, seen.label(seen.days[-_LATEST:][outlying])))
        notes.append(f"Far from the fit, and given little weight: the counts of {listed}. Check them.")
    recent = seen.values[seen.days > seen.days[-1] - max(3 * renewal.generation, 14)].sum()
    if recent < _FEW_CASES:
        notes.append(
            f"With only {recent:g} counted lately, R rests on these assumptions more than on the data."
        )
    return notes


def forecast(
    data: Any,
    population: float,
    generation_time: float | str,
    horizon: int | None = None,
    *,
    counts: str | None = None,
    gaps: str | None = None,
    reporting: float = 1,
    seed: int = 0,
) -> Outlook:
    """Estimate R and forecast daily or weekly counts, with a renewal equation whose transmission drifts.

    Parameters
    ----------
    data : CaseSeries, pandas.Series, array_like or tuple
        One column from `read_series`, counts indexed by date, those of consecutive days, or a pair
        ``(dates or days, counts)``. NaN is a gap, and a negative count is left out.
    population : float
        Those who were susceptible when the data begin.
    generation_time : float or str
        The mean days from one infection to the next, for a gamma law whose sd is half of that. Or any law of
        a stay, such as ``"lognormal(mean=5, sd=2)"`` or ``"mittag_leffler(order=0.8, scale=5)"``.
    horizon : int, optional
        The days ahead, or the weeks for weekly counts: 14 or 4 by default, and at most half a year.
    counts : {"new", "cumulative"}, optional
        What the data are, if `read_series` was not told. New by default, unless they look like a total.
    gaps : {"since", "unknown", "zero"}, optional
        What a count covers after missing days or NaN, as for `read_series`, if that was not told.
    reporting : float
        The share of infections that are counted. It sets how fast the susceptible run out.
    seed : int
        The same arguments and seed give the same result.

    Returns
    -------
    Outlook

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> cases = [12, 9, 17, 15, 24, 19, 31, 28, 41, 37, 55, 49, 70, 66]
    >>> outlook = fs.forecast(cases, population=1e6, generation_time=5, horizon=7)
    >>> low, middle, high = outlook.r_now
    >>> 1 < low < middle < high < 3, outlook.quantiles.shape
    (True, (7, 23))
    """
    seen, remarks = read_counts(data, counts, gaps)
    horizon = _USUAL_HORIZONS[seen.step] if horizon is None else horizon
    question = Question(
        seen,
        as_positive("population", population),
        as_positive("reporting", reporting),
        read_generation_time(generation_time),
        as_count("horizon", horizon, 1, _MAX_DAYS_AHEAD // seen.step),
        as_seed(seed),
    )
    if question.reporting > 1:
        raise ValueError(f"reporting is a share, so it must be at most 1, not {reporting}")
    if (infections := seen.by_day().sum() / question.reporting) >= question.population:
        raise ValueError(
            f"the counts imply {infections:,.0f} infections, and the population is {population:,.0f}. Check "
            "it, and that these are new cases, not a running total or the number who are ill. If people are "
            "infected again, start later"
        )
    return _make_outlook(question, remarks)


def _draw_figure(counts: Counts, fitted: FloatArray, quantiles: FloatArray, r: FloatArray, axes: Any) -> Any:
    if axes is None:
        figure = require("matplotlib.pyplot", "plot").figure(figsize=FIGURE_SIZE, layout="constrained")
        axes = figure.subplots(2, sharex=True, height_ratios=PANEL_HEIGHTS)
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
