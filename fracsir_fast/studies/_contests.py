"""A forecast or a fit, as a back-test sees it: values by step, and a way to predict later ones."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import as_count
from .._types import FloatArray
from ..fitting._replay import Replay
from ._generation import memoryless
from ._outlook import Question, count_quantiles
from ._renewal import WINDOW_DAYS
from ._scores import LEVELS

Steps = NDArray[np.intp]
_FEWEST_VALUES = 6  # before an origin, beyond any that the free numbers take


class Contest(NamedTuple):
    times: NDArray[Any]
    values: FloatArray  # NaN where there is none to score
    lengths: Steps  # the steps that each value covers
    horizon: int
    season: int  # the steps after which reporting repeats itself
    first: int  # the earliest step that can be an origin
    fewest: int  # the values up to an origin
    predict: Callable[[int, Steps], dict[str, FloatArray]]  # quantiles, so many steps after an origin

    def aheads(self, origin: int) -> Steps:
        """The steps after an origin that have a value."""
        return np.flatnonzero(~np.isnan(self.values[origin + 1 : origin + 1 + self.horizon])) + 1


def outlook_contest(question: Question, horizon: Any) -> Contest:
    counts, step = question.counts, question.counts.step
    if horizon is not None:
        question = question._replace(horizon=as_count("horizon", horizon, 1, WINDOW_DAYS[7] // step))
    days = np.arange(counts.days[0], counts.days[-1] + 1, step)
    values, lengths = np.full(len(days), np.nan), np.ones(len(days), np.intp)
    places = (counts.days - days[0]) // step
    values[places], lengths[places] = counts.values, counts.lengths // step
    laws = {"model": question.law, "order 1": memoryless(question.law)}

    def predict(origin: int, aheads: Steps) -> dict[str, FloatArray]:
        past = question._replace(counts=counts.select(counts.days <= days[origin])._replace(pending=0))
        steps, last = np.arange(1, question.horizon + 1), aheads[:, None]
        covers = (steps <= last) & (steps > last - lengths[origin + last])
        return {
            name: count_quantiles(covers @ past._replace(law=law).answer()[2].counts)
            for name, law in laws.items()
            if law is not None
        }

    first = (counts.days[np.flatnonzero(counts.values)[0]] - days[0]) // step
    return Contest(
        counts.label(days), values, lengths, question.horizon, 7 // step, first, _FEWEST_VALUES, predict
    )


def fit_contest(replay: Replay, horizon: Any) -> Contest:
    scored = replay.scored
    spacing = float(np.quantile(np.diff(scored.t, prepend=replay.t0)[len(scored.t) > 1 :], 0.5, method="lower"))
    places = (scored.t - scored.t[0]) / (spacing or np.inf)
    if not spacing or np.abs(places - places.round()).max() > 1e-6 or places[-1] > 1e6:
        raise ValueError(
            f"a back-test needs evenly spaced times, with or without gaps; {scored.name!r} has not"
        )
    steps = places.round().astype(int)
    times, values = scored.t[0] + spacing * np.arange(steps[-1] + 1), np.full(steps[-1] + 1, np.nan)
    # A forecast of new counts covers the usual period, so a count of a longer one cannot be scored.
    usual = np.isclose(scored.t - scored.previous, scored.usual_period) | (not scored.quantity.follows_times)
    times[steps], values[steps[usual]] = scored.t, scored.values[usual]
    horizon = min(max(len(values) // 5, 1), 14) if horizon is None else as_count("horizon", horizon, 1, 1000)

    def predict(origin: int, aheads: Steps) -> dict[str, FloatArray]:
        return replay.quantiles(times[origin], times[origin + aheads], LEVELS.tolist())

    first, season = int(np.searchsorted(times, replay.earliest)), 7 if replay.has_weekdays else 1
    return Contest(
        times,
        values,
        np.ones(len(values), np.intp),
        horizon,
        season,
        first,
        replay.unknowns + _FEWEST_VALUES,
        predict,
    )
