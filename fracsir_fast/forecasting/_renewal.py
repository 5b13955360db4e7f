"""The renewal equation by days: cases = R * (earlier cases, weighted by the generation time).

R is ``exp(drift)`` times the share of the window's first susceptibles who are left. Arrays called ``logs``
and ``drift`` start with one more entry, the logarithm of a factor on all the cases before the window.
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
from ._counts import FEWEST_COUNTS, Counts

_NOISE = 1e-8  # of a weight, from the solve
WINDOW_DAYS = {1: 112, 7: 182}  # by step. Older counts still infect, and have used up susceptibles
_BURDEN_DAYS = 60  # in which a case's effect on transmission falls by a factor e
_MOST_CAPACITY = 5  # times the record burden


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


def typical_time(weights: FloatArray) -> float:
    """The median, which a heavy tail has too."""
    return float(np.interp(0.5, np.cumsum(weights), np.arange(len(weights)) + 0.5))


def growth_rates(weights: FloatArray, reproduction: FloatArray) -> FloatArray:
    """The daily rate of growth that each R would settle at (Wallinga and Lipsitch 2007)."""
    rates, lags = np.sinh(np.linspace(-7, 7, 561)) / 200, np.flatnonzero(weights)
    terms = np.log(weights[lags]) - np.outer(rates, lags)
    return np.interp(np.log(reproduction), -np.logaddexp.reduce(terms, axis=1), rates)


def by_lag(values: FloatArray) -> FloatArray:
    """The matrix that has ``values[k]`` wherever the row and the column are k apart."""
    return sliding_window_view(np.append(values[:0:-1], values), len(values))[::-1].copy()


class Tangent(NamedTuple):
    """The equation near one path of cases: logs, and those of the counts, as linear functions of the drift."""

    logs: FloatArray
    logs_by_drift: FloatArray
    counts: FloatArray
    counts_by_drift: FloatArray


class Renewal:
    """The equation over the latest counts and ``ahead`` days more. ``reach`` is all who could be counted."""

    def __init__(self, counts: Counts, weights: FloatArray, reach: float, ahead: int) -> None:
        daily, end = counts.by_day(), counts.last_day
        first_case = min(np.flatnonzero(counts.values)[0], len(counts.days) - FEWEST_COUNTS)
        recent = counts.days - counts.lengths >= end - WINDOW_DAYS[counts.step]
        self.counts = seen = counts.select(recent & (counts.days >= counts.days[first_case]))
        if len(seen.days) < FEWEST_COUNTS:
            raise ValueError(
                f"a forecast needs {FEWEST_COUNTS} counts in the last {WINDOW_DAYS[counts.step]} days of the "
                f"data, which have {len(seen.days)}"
            )
        self.days = np.arange(seen.days[0] - seen.lengths[0], end + ahead) + 1
        self.known = known = len(self.days) - ahead
        self.generation = typical_time(weights)
        # The drift's unit of time. Counts cannot show, or teach the scales of, what is quicker than their step.
        self.clock = max(self.generation, counts.step)
        self.pace = self.generation / self.clock  # a change of log R by this moves growth by 1/clock a day
        burden = np.append(0, np.convolve(daily, np.exp(-np.arange(len(daily)) / _BURDEN_DAYS))[: len(daily)])
        record = burden.max()
        # A record that is still being broken says little of how large a wave can be: allow as much again.
        self.capacity = record**2 / max(burden[:-_BURDEN_DAYS].max(initial=0), record / _MOST_CAPACITY)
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
        self.pressure = np.column_stack([from_earlier, np.tril(by_lag(weights[:size]))])

    def relief(self, burden: FloatArray) -> FloatArray:
        """The change of log R that a burden brings, for a feedback of 1."""
        return self.pace * (self.mean_burden - burden) / self.capacity

    def tangent(self, logs: FloatArray) -> Tangent:
        cases, known = np.exp(logs), self.known
        sources = self.pressure[:known, : known + 1] * cases
        pressure = sources.sum(axis=1)
        drift = logs - np.append(0, np.log(pressure) + self.log_shares)
        slopes = np.eye(known + 1) - np.vstack([np.zeros(known + 1), sources / pressure[:, None]])
        by_drift = np.asarray(np.linalg.inv(slopes), dtype=float)
        parts = self.covers * cases[1:]
        totals = parts.sum(axis=1)
        counts_by_drift = parts / totals[:, None] @ by_drift[1:]
        return Tangent(
            logs - by_drift @ drift, by_drift, np.log(totals) - counts_by_drift @ drift, counts_by_drift
        )

    def run_on(
        self, logs: FloatArray, drift: FloatArray, reporting: FloatArray, feedback: Any
    ) -> tuple[FloatArray, FloatArray]:
        """R and the expected count on every day, with a column for each draw. The future is not linearised."""
        cases = np.zeros_like(drift)
        cases[: self.known + 1] = np.exp(np.minimum(logs, np.log(self.susceptible)))
        reproduction, reported = np.exp(drift[1:]), np.exp(reporting)
        reproduction[: self.known] *= np.exp(self.log_shares)[:, None]
        left, burden = np.full(drift.shape[1], self.left), self.burden[-1]
        for day in range(self.known, len(self.days)):
            reproduction[day] *= left / self.susceptible * np.exp(feedback * self.relief(burden))
            cases[day + 1] = np.minimum(reproduction[day] * (self.pressure[day] @ cases), left / reported[day])
            burden = burden * np.exp(-1 / _BURDEN_DAYS) + cases[day + 1] * reported[day]
            left = np.maximum(left - cases[day + 1] * reported[day], 0)
        return reproduction, cases[1:] * reported


def _earlier_cases(counted: FloatArray, smooth: FloatArray, generation: float, days: int) -> FloatArray:
    """The days before the window: their counts, and before those a steady rise as at the start of the data."""
    start = np.append(counted + 0.01, smooth)
    span = min(max(round(2 * generation), 7), len(start) // 2)
    level = start[:span].mean()
    rate = max(np.log(start[span : 2 * span].mean() / level) / span, 0)
    rise = level * np.exp(rate * (np.arange(-days, 0) - span / 2))
    return np.append(rise, start[: len(counted)])[-days:]
