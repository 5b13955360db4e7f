"""Forecasts, with bands from the parametric bootstrap (Efron and Tibshirani 1993)."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_floats, as_names, check_output_size
from .._optional import pandas_types, require
from .._pickling import pickled_as
from .._types import FloatArray
from ..expressions._functions import keeps_sign
from ..function._series import Request, read_quantity, read_times
from ..solvers._adaptive import MAX_STEPS
from ..solvers._errors import SolverError, warn
from ..system._rates import Linear, Steps, knots_of
from ._marquardt import ROUGH, approach, with_loose_solves
from ._objective import Objective, Optimum
from ._predictor import KeptJacobian, Predictor
from ._setup import Setup

_MAX_SIMULATED = 10**7  # values held at once
_NOISY_SAMPLES = 8000  # at each time, for the band of a future observation: 200 in each tail at 95%

_FINER = 4  # times as dense as the rate's own knots, since interpolation understates a random walk's variance
_MAX_KNOTS = 60  # that are added beyond the data

Curves = dict[str, FloatArray]  # by series


@pickled_as("Forecast")
@dataclass(frozen=True, eq=False)
class Forecast:
    """Expected values with bands, as given by `FitResult.forecast`. Each mapping is by series.

    Attributes
    ----------
    t : ndarray
        The times.
    level : float
        The probability of each band at each time.
    expected : dict of ndarray
        The fitted model's values.
    confidence : dict of ndarray, shape (2, times)
        The lower and upper limits of the expected value, from the uncertainty of the parameters.
    prediction : dict of ndarray, shape (2, times)
        Those of an observation, with its noise too. Only fitted series have them. A band of counts is cut
        off at 0.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> ill = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128]
    >>> model = fs.SIR(1, 0.3, population=763)
    >>> result = fs.fit(model, range(1, 11), {"I": ill}, y0=[762, 1, 0], free=["beta", "gamma"])
    >>> result.forecast([11, 12]).expected["I"].round()
    array([87., 60.])
    """

    t: FloatArray
    level: float
    expected: Curves
    confidence: Curves
    prediction: Curves

    def to_pandas(self) -> pandas_types.DataFrame:
        """Give a table indexed by time, with a column for each series and each limit of its bands."""
        pd = require("pandas", "data")
        columns = band_columns(self.expected, self.confidence, self.prediction)
        return pd.DataFrame(columns, pd.Index(self.t, name="t"), copy=True)


class Bootstrap(NamedTuple):
    """A fit, and its refits to simulated data, each with the factor on the dispersion that made its data."""

    objective: Objective
    best: Optimum
    seed: int
    numbers: FloatArray
    factors: FloatArray

    def extrapolated(self, end: float) -> Bootstrap:
        """With smoothed rates carried on to ``end``: constant for the fit, and a random walk in each refit."""
        setup, numbers = self.objective.setup, np.vstack([self.best.x, self.numbers])
        for count, (name, drift) in enumerate(setup.smooth):
            rate = setup.system.values[name]
            knots, size = knots_of(rate), len(rate.values)
            if end <= (since := max(setup.end, knots[-1])):
                continue
            gap = max(float(np.median(np.diff(knots))) / _FINER, (end - since) / _MAX_KNOTS)
            times = since + gap * np.arange(math.ceil((end - since) / gap) + 1)
            times = times[times > knots[-1]]
            elapsed = times - since + gap / 2 * isinstance(rate, Steps)  # a step has the value of its middle
            shocks = np.random.default_rng([self.seed, 2, count]).standard_normal((len(times), len(numbers))).T
            shocks[0] = 0
            walks = np.exp(drift * np.cumsum(shocks * np.sqrt(np.diff(elapsed, prepend=0)), axis=1))
            place = setup.names.index(f"{name}[{size - 1}]")
            unknown = setup.unknowns[place]
            added = np.clip(numbers[:, place, None] * walks, *unknown.reach)
            numbers = np.hstack([numbers[:, : place + 1], added, numbers[:, place + 1 :]])
            more = (unknown._replace(name=f"{name}[{size + k}]") for k in range(len(times)))
            kind = Steps if isinstance(rate, Steps) else Linear
            longer = kind([*knots, *times], [*rate.values, *[rate.values[-1]] * len(times)])
            unknowns = (*setup.unknowns[: place + 1], *more, *setup.unknowns[place + 1 :])
            setup = replace(setup, model=setup.model.replace(**{name: longer}), unknowns=unknowns)
        if setup is self.objective.setup:
            return self
        objective = Objective(setup, self.objective.resources)
        return self._replace(objective=objective, best=replace(self.best, x=numbers[0]), numbers=numbers[1:])

    def evaluate(self, what: str, work: Callable[[FloatArray], Any], tail: float, lack: str) -> dict[int, Any]:
        """A function's value by refit, without the refits where it fails. Those must be fewer than a tail."""

        def attempt(x: FloatArray) -> Any:
            with np.errstate(all="ignore"), suppress(SolverError, ValueError):
                return work(x)

        tried = self.objective.map(what, attempt, self.numbers, self.best)
        done = {k: one for k, one in enumerate(tried) if one is not None}
        if (failed := len(tried) - len(done)) > len(tried) * tail:
            raise SolverError(f"there are no {what}, as {failed} plausible fits {lack}")
        return done

    def quantiles(self, requests: list[Request], levels: Sequence[float]) -> tuple[Curves, Curves]:
        """The quantiles of the expected value and those of an observation, with a row for each rising level."""
        objective, times = self.objective, requests[0][1]
        predict = curves_for(objective.setup, requests)
        runs = self.evaluate("bands", predict, levels[0], f"cannot be solved to t = {times[-1]:g}")
        by_name = stacked(runs)
        confidence = {name: bootstrap_quantiles(curves, levels) for name, curves in by_name.items()}
        prediction = {}
        picks = np.arange(max(_NOISY_SAMPLES, len(runs))) % len(runs)
        inflations = self.factors[list(runs)][picks]
        for one, fitted in objective.by_series(self.best.dispersion):
            if one.name in by_name:
                prediction[one.name] = limits = np.empty((len(levels), len(times)))
                for column, dispersion in enumerate(np.interp(times, one.t, fitted)):
                    rng = np.random.default_rng([self.seed, 1])  # common random numbers keep a band smooth
                    noisy = objective.loss.draw(rng, by_name[one.name][picks, column], dispersion * inflations)
                    limits[:, column] = np.quantile(noisy, levels, method="inverted_cdf")  # counts stay whole
        signed = {one.name for one in objective.setup.series if one.values.min() < 0}
        for quantity, _, _ in requests:
            name = quantity.text
            if keeps_sign(quantity.tree) and (quantity.counts or name not in signed):
                confidence[name] = np.maximum(confidence[name], 0)
                if name in prediction:
                    prediction[name] = np.maximum(prediction[name], 0)
        return confidence, prediction

    def forecast(self, requests: list[Request], level: float) -> Forecast:
        """Run the fit and its refits on to the requested times."""
        expected = curves_for(self.objective.setup, requests)(self.best.x)
        for quantity, times, _ in requests:
            curve = expected[quantity.text]
            below = curve < -1e-4 * max(np.abs(curve).max(), np.abs(self.best.mean).max())
            if quantity.kind and below.any():
                warn(negative_count(quantity.text, times[below][0]))
        return Forecast(times, level, expected, *self.quantiles(requests, [(1 - level) / 2, (1 + level) / 2]))


def bootstrap(objective: Objective, best: Optimum, draws: int, seed: int) -> Bootstrap:
    """Refit data simulated from the fit. Unlike a normal approximation, this allows for bounds and skew."""
    rng, count = np.random.default_rng(seed), len(objective.loss.y)
    # The estimated dispersion is uncertain, and biased low by the degrees of freedom that the fit took.
    factors = count / rng.chisquare(count - objective.effective_count(best), draws)
    effort = with_loose_solves(ROUGH, objective, best)

    if kept := KeptJacobian.if_quicker(objective.setup, for_refits=True):
        kept.start_from(best.x, np.vstack([best.mean, best.gradients]))

    def simulate(factor: float) -> Objective:
        loss = copy.copy(objective.loss)
        loss.y = loss.draw(rng, best.mean, factor * best.dispersion)
        loss.penalty = loss.penalty and loss.penalty.drawn(rng, best.x)
        return objective.replace(loss=loss)

    def refit(simulated: Objective) -> FloatArray:
        return approach(simulated, best.x, effort, best.dispersion, copy.copy(kept))

    numbers = []
    for batch in np.array_split(factors, 1 + draws * count // _MAX_SIMULATED):
        numbers += objective.map("refits for bands", refit, map(simulate, batch), best)
    return Bootstrap(objective, best, seed, np.array(numbers), factors)


def stacked(runs: Mapping[int, Mapping[str, Any]]) -> Curves:
    """By name, an array with a row for each refit."""
    return {name: np.array([run[name] for run in runs.values()]) for name in next(iter(runs.values()))}


def bootstrap_quantiles(draws: FloatArray, levels: Sequence[float]) -> FloatArray:
    """At Weibull's plotting positions, a further draw falls inside with just the stated probability."""
    return np.quantile(draws, levels, axis=0, method="weibull")


def read_requests(
    setup: Setup, t: Any, names: str | Sequence[str] | None, draws: int, period: Any = None
) -> list[Request]:
    """What to forecast. A new count without a period of its own covers ``period``, or the data's usual one."""
    times = read_times(t if np.iterable(t) else [t], setup.t0)
    fitted = {one.name: one for one in setup.series}
    wanted = as_names(names, fitted)
    if not len(times) or not wanted:
        raise ValueError("a forecast needs at least one time in t and one series")
    check_output_size(draws * len(wanted) * len(times), "ask for fewer times or draws")
    if period is not None:
        period = as_floats("period", period)
        if period.shape not in ((), times.shape) or not (np.isfinite(period) & (period > 0)).all():
            raise ValueError(f"period must be a positive number, or one for each of the {len(times)} times")
    requests = []
    for name in wanted:
        quantity = read_quantity(name, setup.system, setup.fractions)
        covered = fitted.get(name, setup.series[0]).usual_period if period is None else period
        requests.append((quantity, times, times - covered))
    return requests


def curves_for(setup: Setup, requests: list[Request]) -> Callable[[FloatArray], Curves]:
    """A function from the free numbers to the expected values of the requests, which share their times."""
    predict, names = Predictor(setup, requests, MAX_STEPS), [quantity.text for quantity, _, _ in requests]

    @np.errstate(all="ignore")
    def curves(x: FloatArray) -> Curves:
        return dict(zip(names, predict(x, derivatives=False).reshape(len(names), -1), strict=True))

    return curves


def band_columns(expected: Curves, confidence: Curves, prediction: Curves) -> Curves:
    """A column for each series, followed by one for each limit of its bands."""
    columns = {}
    for name, values in expected.items():
        columns[name] = values
        for kind, bands in (("confidence", confidence), ("prediction", prediction)):
            if name in bands:
                columns[f"{name} {kind} low"], columns[f"{name} {kind} high"] = bands[name]
    return columns


def draws_for(level: float) -> int:
    """Enough refits to put five outside each end of a band, within reason."""
    return max(200, min(round(10 / (1 - level)), 2000), math.ceil(2 / (1 - level)))


def negative_count(name: str, time: float) -> str:
    """The warning about a count that the model expects to be negative."""
    return (
        f"The model's {name!r} is negative at t = {time:g}. Below order 1 a flow's total can fall, as its "
        "memory fades; MittagLefflerSIR has memory without that."
    )
