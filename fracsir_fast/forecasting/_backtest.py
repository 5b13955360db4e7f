"""``backtest``: forecasts from past origins, and their scores on what came next."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import as_count, brief
from .._pickling import pickled_as
from .._types import FloatArray, Indices
from ..fitting import FitResult
from ..fitting._fit import predict_from
from ..series._text import counted
from ..system._names import split_name
from ._forecast import BANDS, LEVELS, Outlook, Question, count_quantiles
from ._renewal import WINDOW_DAYS, memoryless

_ERROR_SEASONS = 12  # the weeks or steps whose errors give the bands of the forecast of no change
_MIN_VALUES = 6  # before an origin, beyond any that the free numbers take
_MAX_ORIGINS = 1000
_MIN_ORIGINS_TO_JUDGE = 4  # whether memory helps


def _logarithm(values: FloatArray) -> FloatArray:
    return np.log1p(np.maximum(values, 0))


def interval_scores(quantiles: FloatArray, seen: FloatArray, of_logs: bool = True) -> FloatArray:
    """The weighted interval score of each row (Bracher et al. 2021).

    It is of the counts, or of log(1 + count) (Bosse et al. 2023).
    """
    misses = _logarithm(seen)[:, None] - _logarithm(quantiles) if of_logs else seen[:, None] - quantiles
    return 2 * np.maximum(LEVELS * misses, (LEVELS - 1) * misses).mean(axis=1)


def no_change(past: FloatArray, ahead: int, season: int) -> FloatArray:
    """Quantiles for a later step: the latest value at its place in the season, spread by this rule's errors.

    ``past`` has a value or NaN for each step, and ends with a value.
    """
    logs = _logarithm(past)
    back = next((k for k in range(-(-ahead // season) * season, len(logs) + ahead, season)
                 if not np.isnan(logs[ahead - k - 1])), ahead)  # fmt: skip
    lag = min(back, len(logs) - 1)
    errors = logs[lag:] - logs[:-lag]
    errors = errors[~np.isnan(errors)][-_ERROR_SEASONS * season :]
    spread = np.quantile(np.append(errors, -errors), LEVELS) if len(errors) else np.zeros(len(LEVELS))
    return np.maximum(np.expm1(logs[ahead - back - 1] + spread), 0)


class Adapter(NamedTuple):
    """What a back-test needs of a forecast or a fit: values by step, and a way to predict later ones."""

    times: NDArray[Any]
    values: FloatArray  # NaN where there is none to score
    lengths: Indices  # the steps that each value covers
    horizon: int
    season: int  # the steps after which reporting repeats itself
    first: int  # the earliest step that can be an origin
    min_values: int  # the values up to an origin
    predict: Callable[[int, Indices], dict[str, FloatArray]]  # quantiles, so many steps after an origin

    def aheads(self, origin: int) -> Indices:
        """The steps after an origin that have a value."""
        return np.flatnonzero(~np.isnan(self.values[origin + 1 : origin + 1 + self.horizon])) + 1


def _adapt_forecast(question: Question, horizon: Any) -> Adapter:
    counts, step = question.counts, question.counts.step
    if horizon is not None:
        question = question._replace(horizon=as_count("horizon", horizon, 1, WINDOW_DAYS[7] // step))
    days = np.arange(counts.days[0], counts.days[-1] + 1, step)
    values, lengths = np.full(len(days), np.nan), np.ones(len(days), np.intp)
    places = (counts.days - days[0]) // step
    values[places], lengths[places] = counts.values, counts.lengths // step
    laws = {"model": question.law, "order 1": memoryless(question.law)}

    def predict(origin: int, aheads: Indices) -> dict[str, FloatArray]:
        past = question._replace(counts=counts.select(counts.days <= days[origin])._replace(pending=0))
        steps, last = np.arange(1, question.horizon + 1), aheads[:, None]
        covers = (steps <= last) & (steps > last - lengths[origin + last])
        return {
            name: count_quantiles(covers @ past._replace(law=law).answer()[2].counts)
            for name, law in laws.items()
            if law is not None
        }

    first = (counts.days[np.flatnonzero(counts.values)[0]] - days[0]) // step
    return Adapter(
        counts.label(days), values, lengths, question.horizon, 7 // step, first, _MIN_VALUES, predict
    )


def _adapt_fit(result: FitResult, horizon: Any) -> Adapter:
    setup, scored = result._setup, result._setup.series[0]
    spacing = float(np.quantile(np.diff(scored.t, prepend=setup.t0)[len(scored.t) > 1 :], 0.5, method="lower"))
    places = (scored.t - scored.t[0]) / (spacing or np.inf)
    if not spacing or np.abs(places - places.round()).max() > 1e-6 or places[-1] > 1e6:
        raise ValueError(
            f"a back-test needs evenly spaced times, with or without gaps; {scored.name!r} has not"
        )
    steps = places.round().astype(int)
    times, values = scored.t[0] + spacing * np.arange(steps[-1] + 1), np.full(steps[-1] + 1, np.nan)
    # A forecast of new counts covers the usual period, so a count of a longer one cannot be scored.
    usual = np.isclose(scored.periods, scored.usual_period) | (not scored.quantity.follows_times)
    times[steps], values[steps[usual]] = scored.t, scored.values[usual]
    horizon = min(max(len(values) // 5, 1), 14) if horizon is None else as_count("horizon", horizon, 1, 1000)

    def predict(origin: int, aheads: Indices) -> dict[str, FloatArray]:
        return predict_from(result, times[origin], times[origin + aheads], LEVELS.tolist())

    # At the first origin, every series must have a value.
    first = int(np.searchsorted(times, max(one.t[0] for one in setup.series)))
    # The penalty determines the values of a smoothed rate, however few the data.
    unknowns = sum(split_name(name).parameter not in dict(setup.smooth) for name in setup.names)
    lengths, season = np.ones(len(values), np.intp), 7 if setup.week else 1
    return Adapter(times, values, lengths, horizon, season, first, unknowns + _MIN_VALUES, predict)


@pickled_as("Backtest", 2)
@dataclass(frozen=True, eq=False)
class Backtest:
    """The scores of `backtest`. Each mapping has ``"model"``, ``"order 1"`` and ``"no change"``.

    ``"order 1"`` is left out if the model has no memory to remove.

    Attributes
    ----------
    origins : ndarray
        The time of the last value that each forecast saw.
    scores : dict of ndarray
        At each origin, the mean weighted interval score of log(1 + count). Lower is better.
    coverage : dict of dict
        The share of the values that fell within the bands, by their level: 50 and 95.
    count_scores : dict of ndarray
        The same score of the counts themselves, as the hubs rank by. It shows an upper band that is too high.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> cases = [12, 9, 17, 15, 24, 19, 31, 28, 41, 37, 55, 49, 70, 66, 93, 90, 121, 118]
    >>> test = fs.backtest(fs.forecast(cases, 1e6, 5, horizon=3), origins=1)
    >>> list(test.scores), test.origins
    (['model', 'order 1', 'no change'], array([14]))
    """

    origins: NDArray[Any]
    scores: Mapping[str, FloatArray]
    coverage: Mapping[str, Mapping[int, float]]
    count_scores: Mapping[str, FloatArray] | None = None  # a pickle of version 1 has none

    def summary(self) -> str:
        """Give a table of the scores and the coverage, and say whether memory helped to predict."""
        scales = {"of logs": self.scores} | ({"of counts": self.count_scores} if self.count_scores else {})
        first, last = (f"{t:g}" if self.origins.dtype.kind == "f" else t for t in self.origins[[0, -1]])
        lines = [
            f"Back-test from {counted(len(self.origins), 'origin')}, {first} to {last}. "
            "These are weighted interval\nscores of log(1 + count) and of the count, and lower is better.\n",
            " " * 10
            + "".join(f"{scale:>11}  over no change" for scale in scales)
            + "  in 50% band  in 95% band",
        ]
        for name, coverage in self.coverage.items():
            line = f"{name:<10}"
            for scores in scales.values():
                score, naive = scores[name].mean(), scores["no change"].mean()
                ratio = f"{score / naive:.2f}" if naive else "-"
                line += f"{score:>11,.{3 if score < 100 else 0}f}{ratio:>16}"
            lines.append(f"{line}{coverage[50]:>13.0%}{coverage[95]:>13.0%}")
        return "\n".join([*lines, "", self._verdict()])

    def _verdict(self) -> str:
        from scipy.special import stdtrit

        if "order 1" not in self.scores:
            return "The model has no memory to remove, so there is no comparison with order 1."
        gains, ordinary = self.scores["order 1"] - self.scores["model"], self.scores["order 1"].mean()
        if len(gains) < _MIN_ORIGINS_TO_JUDGE or not ordinary:
            return "These origins are too few to say whether memory helps to predict."
        gain = gains.mean() / ordinary
        margin = stdtrit(len(gains) - 1, 0.975) * gains.std(ddof=1) / np.sqrt(len(gains)) / ordinary
        # A gain of under 2% is within the Monte Carlo error of the quantiles.
        clear = abs(gain) > max(margin, 0.02)
        effect = "made no clear difference to" if not clear else "improved" if gain > 0 else "worsened"
        return (
            f"Memory {effect} the forecasts: the score of logs is {1 - gain:.2f} times that of order 1 "
            f"(about {max(1 - gain - margin, 0):.2f} to {1 - gain + margin:.2f})."
        )


def backtest(result: Outlook | FitResult, horizon: int | None = None, *, origins: int = 8) -> Backtest:
    """Repeat a forecast or a fit on the data up to earlier times, and score it on the values that came next.

    The same is done without memory, and for the forecast that nothing changes.

    Parameters
    ----------
    result : Outlook or FitResult
        What `forecast` or `fit` gave. A fit starts again from its starting values, and its first series is
        scored.
    horizon : int, optional
        The steps ahead to score. By default the forecast's own, or for a fit a fifth of the data, up to 14.
    origins : int
        How many, spread evenly over the data. Short data give fewer.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> ill = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    >>> model = fs.SIR(1, 0.3, population=763)
    >>> result = fs.fit(model, range(1, 15), {"I": ill}, [762, 1, 0], free=["beta", "gamma"])
    >>> test = fs.backtest(result, horizon=2, origins=2)
    >>> bool(test.scores["model"].mean() < test.scores["no change"].mean())
    True
    """
    origins = as_count("origins", origins, 1, _MAX_ORIGINS)
    if isinstance(result, Outlook):
        adapter = _adapt_forecast(result._question, horizon)
    elif isinstance(result, FitResult):
        adapter = _adapt_fit(result, horizon)
    else:
        raise TypeError(f"result must be what forecast or fit returned, not {brief(result)}")
    chosen = _choose_origins(adapter, origins)
    seen, forecasts = [], []
    for origin in chosen:
        aheads = adapter.aheads(origin)
        lengths, past = adapter.lengths[origin + aheads], (adapter.values / adapter.lengths)[: origin + 1]
        naive = np.array([no_change(past, ahead, adapter.season) for ahead in aheads]) * lengths[:, None]
        seen.append(adapter.values[origin + aheads])
        forecasts.append(adapter.predict(origin, aheads) | {"no change": naive})
    of_logs, of_counts, coverage = {}, {}, {}
    for name in forecasts[0]:
        quantiles = [one[name] for one in forecasts]
        pairs = list(zip(quantiles, seen, strict=True))
        of_logs[name] = np.array([interval_scores(*pair).mean() for pair in pairs])
        of_counts[name] = np.array([interval_scores(*pair, of_logs=False).mean() for pair in pairs])
        coverage[name] = _coverage(np.vstack(quantiles), np.hstack(seen))
    return Backtest(adapter.times[chosen], of_logs, coverage, of_counts)


def _coverage(quantiles: FloatArray, seen: FloatArray) -> dict[int, float]:
    """The share of the values within each band."""
    slack = 1e-9 * np.abs(seen)  # a count on the edge of a band is inside, whatever the rounding
    return {
        level: float(np.mean((quantiles[:, low] - slack <= seen) & (seen <= quantiles[:, high] + slack)))
        for level, (low, high) in BANDS.items()
    }


def _choose_origins(adapter: Adapter, count: int) -> list[int]:
    """The first has twice the horizon behind it, if the data allow that, and the last a whole horizon ahead."""
    known, last = np.flatnonzero(~np.isnan(adapter.values)), len(adapter.values) - 1 - adapter.horizon
    possible = [
        k for k in known[adapter.min_values - 1 :] if adapter.first <= k <= last and len(adapter.aheads(k))
    ]
    if not possible:
        raise ValueError(
            f"the data are too short for a back-test {adapter.horizon} steps ahead: it needs "
            f"{adapter.min_values} values before an origin, and a whole horizon after it"
        )
    roomy = [k for k in possible if k >= adapter.first + 2 * adapter.horizon]
    possible = roomy if len(roomy) >= count else possible[-count:]
    places = np.linspace(len(possible) - 1, 0, min(count, len(possible))).round().astype(int)
    return [possible[place] for place in places[::-1]]
