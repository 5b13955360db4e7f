"""The generation time, and the renewal equation by days: cases = R * (earlier cases, weighted by that time).

R is ``exp(drift)`` times the share of the window's first susceptibles who are left. The drift has a negative
feedback from the burden, which is the sum of the counts so far, each fading with its age. That stands for
immunity and caution, whose strength the population alone does not tell.

Arrays called ``logs`` (of each day's cases) and ``drift`` start with one more entry: the logarithm of a factor
on all the cases before the window.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._checks import as_positive
from .._types import FloatArray
from ..expressions._functions import calculate
from ..memory._stay_laws import GAMMA, MITTAG_LEFFLER, Distribution
from ..models._compartment import CompartmentModel
from ..system._system import system_of
from ._counts import MIN_COUNTS, Counts

_NOISE = 1e-8  # smaller weights are the error of the solve
WINDOW_DAYS = {1: 112, 7: 182}  # by step. Older counts still infect, and have used up susceptibles
_BURDEN_DAYS = 60  # in which a case's effect on transmission falls by a factor e
_MAX_CAPACITY = 5  # in units of the record burden


def read_generation_time(value: Any) -> str:
    """The law as a model's flows spell it. A mean alone gets the spread that is usual for infections."""
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            return value.strip()
    mean = as_positive("generation_time", value)
    return f"gamma(mean={mean:.12g}, sd={mean / 2:.12g})"


def daily_weights(law: str, days: int) -> FloatArray:
    """The share of a case's infections that come 0, 1, ... ``days`` days later. The first is 0.

    Each time is split between the two days around it, which keeps the mean. That is the second difference of
    the time that a cohort has waited, which the solver gives for any law.
    """
    try:
        waited = _cohort(law).solve((0, days + 1), [1, 0], np.arange(days + 2), rtol=1e-10)["waited"]
    except ValueError as error:
        raise ValueError(
            f"generation_time must be days or a law such as 'gamma(mean=5, sd=2)': {error}"
        ) from None
    weights = -np.diff(np.diff(waited), prepend=1)
    if weights[0] > 0.4:
        raise ValueError(f"the generation time {law} is too short for a model that steps by days")
    if weights.sum() < 0.5:
        raise ValueError(f"the generation time {law} is too long for these counts; it is in days")
    # Infections of the same day move to the next, and as many from the day after, so the mean stays.
    moved = min(weights[0], weights[2])
    weights[:3] += -weights[0], weights[0] + moved, -moved
    return np.where(weights > _NOISE, weights, 0)


def memoryless(law: str) -> str | None:
    """Ordinary SIR's exponential law, with this law's mean or else its scale. None if it is that."""
    (term,) = system_of(_cohort(law)).declaration.terms.values()
    numbers = Distribution(term.law.kernel, tuple(calculate(tree, {}) for tree in term.law.arguments))
    if term.law.kernel in (GAMMA, MITTAG_LEFFLER) and numbers.arguments[0] == 1:
        return None
    mean = numbers.mean if np.isfinite(numbers.mean) else calculate(term.law.time_scale, {})
    return f"exponential(mean={mean:.12g})"


def _cohort(law: str) -> CompartmentModel:
    return CompartmentModel(["waiting", "waited"], {"waiting ->": f"after({law})", "-> waited": "waiting"})


def growth_rates(weights: FloatArray, reproduction: FloatArray) -> FloatArray:
    """The daily rate of growth that each R would settle at (Wallinga and Lipsitch 2007)."""
    rates, lags = np.sinh(np.linspace(-7, 7, 561)) / 200, np.flatnonzero(weights)
    terms = np.log(weights[lags]) - np.outer(rates, lags)
    return np.interp(np.log(reproduction), -np.logaddexp.reduce(terms, axis=1), rates)


def toeplitz(values: FloatArray) -> FloatArray:
    """The symmetric Toeplitz matrix, with ``values[k]`` wherever the row and the column are k apart."""
    return sliding_window_view(np.append(values[:0:-1], values), len(values))[::-1].copy()


class Linearization(NamedTuple):
    """The logarithms of the cases and of the counts near one path: intercepts, and Jacobians by the drift."""

    logs: FloatArray
    logs_by_drift: FloatArray
    counts: FloatArray
    counts_by_drift: FloatArray


class Renewal:
    """The equation over a window of ``known`` days with data, and ``ahead`` days more.

    ``reach`` is the population times the share that is reported, so cases are in the units of the counts.
    """

    def __init__(self, counts: Counts, weights: FloatArray, reach: float, ahead: int) -> None:
        daily, end = counts.by_day(), counts.last_day
        first_case = min(np.flatnonzero(counts.values)[0], len(counts.days) - MIN_COUNTS)
        recent = counts.days - counts.lengths >= end - WINDOW_DAYS[counts.step]
        self.counts = seen = counts.select(recent & (counts.days >= counts.days[first_case]))
        if len(seen.days) < MIN_COUNTS:
            raise ValueError(
                f"a forecast needs {MIN_COUNTS} counts in the last {WINDOW_DAYS[counts.step]} days of the "
                f"data, which have {len(seen.days)}"
            )
        self.days = np.arange(seen.days[0] - seen.lengths[0], end + ahead) + 1
        self.known = known = len(self.days) - ahead
        # The median, which a law with a heavy tail has too
        self.generation = float(np.interp(0.5, np.cumsum(weights), np.arange(len(weights)) + 0.5))
        # The drift's unit of time is a generation, but no less than the data resolve. Where it is longer,
        # changes of log R shrink in proportion, so that the growth over one unit has the same prior.
        self.time_unit = max(self.generation, counts.step)
        self.amplitude = self.generation / self.time_unit
        burden = np.append(0, np.convolve(daily, np.exp(-np.arange(len(daily)) / _BURDEN_DAYS))[: len(daily)])
        record = burden.max()
        # The feedback's scale is the record burden, times the factor by which that has lately risen: a wave
        # that is still breaking records says little of how large it will be.
        self.capacity = record**2 / max(burden[:-_BURDEN_DAYS].max(initial=0), record / _MAX_CAPACITY)
        self.burden, self.mean_burden = burden[-known - 1 :], burden.mean()  # at the start of each day
        last = seen.days[:, None]
        self.covers = (self.days[:known] <= last) & (self.days[:known] > last - seen.lengths[:, None])
        left = reach - np.cumsum(np.append(0, daily))[-known - 1 :]
        self.susceptible, self.left = left[0], left[-1]
        self.log_shares = np.log(left[:-1] / left[0])
        padded = np.pad(daily[-known:], 3, mode="reflect")
        smooth = np.convolve(padded, np.full(7, 1 / 7), "valid") + 0.5 / counts.step
        self.guess = np.append(0, np.log(smooth))
        size = len(self.days)
        earlier = _earlier_cases(daily[:-known], smooth, self.generation, len(weights) - size)
        from_earlier = np.convolve(earlier, weights)[len(earlier) :][:size]
        self.infectiousness = np.column_stack([from_earlier, np.tril(toeplitz(weights[:size]))])

    def feedback_effect(self, burden: FloatArray) -> FloatArray:
        """The change of log R that a burden brings, for a feedback of 1."""
        return self.amplitude * (self.mean_burden - burden) / self.capacity

    def linearize(self, logs: FloatArray) -> Linearization:
        """About a path, given as the logarithms of its cases."""
        cases, known = np.exp(logs), self.known
        sources = self.infectiousness[:known, : known + 1] * cases
        infectiousness = sources.sum(axis=1)
        drift = logs - np.append(0, np.log(infectiousness) + self.log_shares)
        by_drift = np.linalg.inv(
            np.eye(known + 1) - np.pad(sources / infectiousness[:, None], ((1, 0), (0, 0)))
        )
        parts = self.covers * cases[1:]
        totals = parts.sum(axis=1)
        counts_by_drift = parts / totals[:, None] @ by_drift[1:]
        return Linearization(
            logs - by_drift @ drift, by_drift, np.log(totals) - counts_by_drift @ drift, counts_by_drift
        )

    def simulate(
        self, logs: FloatArray, drift: FloatArray, reporting: FloatArray, feedback: Any
    ) -> tuple[FloatArray, FloatArray]:
        """R and the expected count on every day, with a column for each draw. The future is not linearised."""
        cases = np.zeros_like(drift)
        cases[: self.known + 1] = np.exp(np.minimum(logs, np.log(self.susceptible)))
        reproduction, reported = np.exp(drift[1:]), np.exp(reporting)
        reproduction[: self.known] *= np.exp(self.log_shares)[:, None]
        left, burden = np.full(drift.shape[1], self.left), self.burden[-1]
        for day in range(self.known, len(self.days)):
            reproduction[day] *= left / self.susceptible * np.exp(feedback * self.feedback_effect(burden))
            cases[day + 1] = np.minimum(
                reproduction[day] * (self.infectiousness[day] @ cases), left / reported[day]
            )
            counted = cases[day + 1] * reported[day]
            burden, left = burden * np.exp(-1 / _BURDEN_DAYS) + counted, np.maximum(left - counted, 0)
        return reproduction, cases[1:] * reported


def _earlier_cases(counted: FloatArray, smooth: FloatArray, generation: float, days: int) -> FloatArray:
    """The days before the window: their counts, and before those a steady rise as at the start of the data."""
    start = np.append(counted + 0.01, smooth)
    span = min(max(round(2 * generation), 7), len(start) // 2)
    level = start[:span].mean()
    rate = max(np.log(start[span : 2 * span].mean() / level) / span, 0)
    rise = level * np.exp(rate * (np.arange(-days, 0) - span / 2))
    return np.append(rise, start[: len(counted)])[-days:]
