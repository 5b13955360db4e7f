"""The result of a forecast."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._optional import axes_types, pandas_types, require
from .._pickling import pickled_as
from .._types import FloatArray
from . import _figure
from ._counts import Counts
from ._generation import daily_weights, growth_rates
from ._posterior import Draws, draw
from ._renewal import WINDOW_DAYS, Renewal
from ._scores import BANDS, LEVELS, MEDIAN

_LOW_MIDDLE_HIGH = [0.025, 0.5, 0.975]
_DAYS_REMEMBERED = 1000  # before the window: a heavy tail reaches so far
_LATEST = 5  # the counts that would mark a real turn if they were not faulty
_FEW_CASES = 12  # in the last generations; below this R is mostly the prior's (Cori et al. 2013)
_UNFOLLOWED = (
    "The fit does not follow the counts, so do not rely on R or the forecast. They change faster than this "
    "generation time allows: check it, and that these are new cases."
)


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
        question = self._question
        return _figure.draw(question.counts, self._fitted, self.quantiles, self.r, ax)


def make_outlook(question: Question, remarks: list[str]) -> Outlook:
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
        (*remarks, *_assumptions(question, renewal), *_doubts(renewal, fitted)),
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


def _is_unfollowed(values: FloatArray, means: FloatArray) -> bool:
    """Whether the counts stay far to one side of the fit for long spells, which was then taken for noise."""
    errors = np.log((values + 1) / (means + 1))
    errors -= errors.mean()
    correlation = max(0.5, 2 / len(errors) ** 0.5)
    return bool(errors.std() > 0.5 and errors[1:] @ errors[:-1] > correlation * (errors @ errors))


def _doubts(renewal: Renewal, fitted: FloatArray) -> list[str]:
    seen, notes = renewal.counts, []
    if _is_unfollowed(seen.values, renewal.covers @ fitted):
        warnings.warn(_UNFOLLOWED, RuntimeWarning, stacklevel=4)
        return [_UNFOLLOWED]
    values, means = seen.values[-_LATEST:], (renewal.covers @ fitted)[-_LATEST:]
    # Off by a factor of 2, and by far more than Poisson's noise
    wild = np.abs(values - means) > np.maximum(np.maximum(values, means) / 2, 6 * np.sqrt(means + 1))
    if wild.any():
        listed = ", ".join(map(str, seen.label(seen.days[-_LATEST:][wild])))
        notes.append(f"Far from the fit, and given little weight: the counts of {listed}. Check them.")
    recent = seen.values[seen.days > seen.days[-1] - max(3 * renewal.generation, 14)].sum()
    if recent < _FEW_CASES:
        notes.append(
            f"With only {recent:g} counted lately, R rests on these assumptions more than on the data."
        )
    return notes
