"""The result of a fit, and that of its test for memory. Each holds the other."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_count, as_level, as_number, as_seed, unknown_name
from .._optional import axes_types
from .._pickling import pickled_as
from .._types import FloatArray
from ..function._series import read_times
from ..models._model import Model
from . import _json
from ._derived import Derived, derive, frozen, theory_at_start
from ._diagnostics import (
    NoiseFault,
    about_data,
    about_numbers,
    about_search,
    about_start,
    diagnose,
    noise_faults,
)
from ._display import dates_of_entries, digits_for, draw, plot_times, read_origin, table, wrap
from ._forecast import Curves, Forecast, bootstrap, curves_for, draws_for, read_requests
from ._intervals import Interval, contenders, local_interval, widened
from ._memory import likelihood_ratio_test, null_fit
from ._objective import Objective, Optimum
from ._setup import Setup


class _Words(NamedTuple):
    """How reports speak of the test for memory."""

    label: str  # of the null model, in tables and legends
    null: str
    alternative: str
    needs: str


_ORDERS = _Words("order 1", "order 1", "an order below 1", "every order below 1 free, and 1 allowed")
_STAYS = _Words(
    "exponential",
    "an exponential stay",
    "the fitted law",
    "a free number in a law other than the exponential one",
)


def _words_for(setup: Setup) -> _Words:
    return _STAYS if setup.system.declaration.stays else _ORDERS


@pickled_as("MemoryTest")
@dataclass(frozen=True)
class MemoryTest:
    """The likelihood-ratio test of a fit against its refit at order 1, as given by ``result.memory``.

    For a model with stays, the refit has an exponential law in place of each law that has a free number.

    Attributes
    ----------
    verdict : str
        ``"no evidence"`` if ``p_value`` is 0.05 or more. ``"evidence"`` if it is less. ``"inconclusive"`` if
        it is less, but the residuals break the test's assumptions enough to explain that, and
        whatever ``p_value`` is if there is a ``reason``.
    p_value : float
        It allows for order 1 being the edge of the range. With several free orders it is an upper bound.
    statistic : float
        Twice the gain in log-likelihood over the refit.
    ordinary : FitResult
        The best fit with every order at 1, or with exponential stays.
    reason : str
        Why the test gives no verdict, as for a fit that the data do not determine; or empty.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> ill = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    >>> model = fs.SIR(1, 0.3, population=763, alpha=0.9)
    >>> result = fs.fit(model, range(1, 15), {"I": ill}, y0=[762, 1, 0], free=["beta", "gamma", "alpha"])
    >>> result.memory.verdict, result.memory.p_value
    ('no evidence', 1.0)
    """

    verdict: str
    p_value: float
    statistic: float
    ordinary: FitResult
    reason: str = ""

    def __str__(self) -> str:
        if self.reason:
            return f"The test for memory is inconclusive, as {self.reason}: see the warnings."
        _, without, fitted, _ = _words_for(self.ordinary._setup)
        chance = "p < 1e-12" if self.p_value < 1e-12 else f"p = {self.p_value:.2g}"
        if self.verdict == "no evidence":
            return f"The data give no evidence of memory: {without} fits about as well or better ({chance})."
        if self.verdict == "inconclusive":
            return (
                f"The test for memory is inconclusive. {fitted.capitalize()} fits better (nominally {chance}), "
                "but the residuals are not the noise that the test assumes: see the warnings."
            )
        return (
            f"The data give evidence of memory: {fitted} fits better than {without} ({chance}). "
            "Something else that the model lacks, such as a changing contact rate, can look the same."
        )


@pickled_as("FitResult")
class FitResult:
    """A fitted model, as returned by `fit`.

    Intervals, ``memory`` and ``warnings`` need refits, which are made on first use.

    Attributes
    ----------
    parameters : dict of float
        The estimate of each free number.
    converged : bool
        Whether the search reached a minimum.
    sse, rmse : float
        The sum and the root mean of the squared residuals, unweighted, whatever the loss.
    log_likelihood, aic : float
        The AIC counts the free numbers and any variance or dispersion that was estimated.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> ill = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    >>> model = fs.SIR(beta=1, gamma=0.3, population=763, alpha=0.9)
    >>> result = fs.fit(model, range(1, 15), {"I": ill}, y0=[762, 1, 0], free=["beta", "gamma", "alpha"])
    >>> result.interval("alpha")
    (0.9..., 1.0)
    >>> print(result.memory)
    The data give no evidence of memory: ...
    >>> fs.FitResult.from_json(result.to_json()).parameters == result.parameters
    True
    """

    def __init__(self, objective: Objective, ends: Sequence[Optimum]) -> None:
        setup, loss, best = objective.setup, objective.loss, ends[0]
        self._objective, self._setup, self._ends, self._best = objective, setup, ends, best
        self._intervals: dict[tuple[str, float], Interval] = {}
        self._local_interval = cache(partial(local_interval, objective, best))
        self._bootstrap = cache(partial(bootstrap, objective, best))
        errors, neg2ll = loss.y - best.mean, loss.neg2ll(best.mean, best.dispersion)
        self.parameters: dict[str, float] = setup.by_name(best.x)
        self.converged = best.converged
        self.sse = float(errors @ errors)
        self.rmse = (self.sse / len(errors)) ** 0.5
        self.log_likelihood = -neg2ll / 2
        self.aic = neg2ll + 2 * (objective.effective_count(best) + loss.noise_parameters)

    def _by_series(self, values: FloatArray) -> Curves:
        return {one.name: part.copy() for one, part in self._objective.by_series(values)}

    @cached_property
    def model(self) -> Model:
        """The model with the estimates."""
        return self._setup.model_at(self._best.x)

    @property
    def y0(self) -> FloatArray:
        """The initial state with the estimates."""
        return self._objective.predict.initial_state(self._best.x)

    @property
    def times(self) -> dict[str, FloatArray]:
        """For each series the times of its values, without the gaps."""
        return {one.name: one.t.copy() for one in self._setup.series}

    @property
    def fitted(self) -> dict[str, FloatArray]:
        """For each series the model's values at its `times`."""
        return self._by_series(self._best.mean)

    @property
    def residuals(self) -> dict[str, FloatArray]:
        """For each series the observed values less the `fitted` ones."""
        return self._by_series(self._objective.loss.y - self._best.mean)

    @property
    def dispersion(self) -> dict[str, float]:
        """By series, the k of a negative-binomial variance ``mean + mean**2/k``; inf is Poisson."""
        dispersions = self._by_series(self._best.dispersion) if self._setup.loss == "negative-binomial" else {}
        return {
            name: float(1 / dispersion[0]) if dispersion[0] else np.inf
            for name, dispersion in dispersions.items()
        }

    @property
    def weekday(self) -> dict[str, float]:
        """By day of the week, the factor on daily counts. It is empty unless the fit has that pattern."""
        week = self._setup.week
        return dict(zip(week.labels, week.factors(self._best.x[-6:]).tolist(), strict=True)) if week else {}

    @property
    def drift(self) -> dict[str, float]:
        """By smoothed rate, the standard deviation of the change of its logarithm in one unit of time."""
        return dict(self._setup.smooth)

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """Find the profile-likelihood interval of a free number.

        It holds the values at which a refit of the other numbers is not significantly worse. If the
        searches found several minima that are about as good, it spans them all.

        Parameters
        ----------
        name : str
            One of ``parameters``.
        level : float
            The confidence.

        Returns
        -------
        low, high : float
            Where the data set no limit, an end is the number's bound, which may be infinite.
        """
        low, high = self._interval(name, as_level(level))
        return low.value, high.value

    def _interval(self, name: str, level: float) -> Interval:
        names = self._setup.names
        if name not in names:
            raise ValueError(unknown_name("free number", name, names))
        if (name, level) not in self._intervals:
            place = names.index(name)
            near = self._local_interval(place, level)
            self._intervals[name, level] = widened(self._objective, self._ends, place, level, near)
        return self._intervals[name, level]

    def _all_intervals(self, level: float = 0.95) -> dict[str, Interval]:
        if left := [name for name in self._setup.names if (name, level) not in self._intervals]:
            self._objective.map("intervals", partial(self._interval, level=level), left, self._best)
        return {name: self._intervals[name, level] for name in self._setup.names}

    def forecast(
        self,
        t: ArrayLike,
        series: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        draws: int = 200,
        seed: int = 0,
        period: ArrayLike | None = None,
    ) -> Forecast:
        """Run the fitted model to any times, with bands from refits to data simulated from it.

        The bands take the model and its noise to be right. In them a smoothed rate goes on drifting.

        Parameters
        ----------
        t : array_like
            Sorted times, from ``t0`` on.
        series : str or sequence of str, optional
            What to forecast, written as for `fit`; the fitted series by default.
        level : float
            The probability of the bands.
        draws : int
            The number of refits, at least ``2/(1 - level)``.
        seed : int
            Of the simulated data.
        period : float or array_like, optional
            How long a time, up to each of ``t``, a ``new`` count covers if it has no period of its own. By
            default the data's median one.

        Returns
        -------
        Forecast
        """
        level, draws, seed = _read_draws(level, draws, seed)
        requests = read_requests(self._setup, t, series, draws, period)
        return self._bootstrap(draws, seed).extrapolated(requests[0][1][-1]).forecast(requests, level)

    def expected(
        self, t: ArrayLike, series: str | Sequence[str] | None = None, *, period: ArrayLike | None = None
    ) -> dict[str, FloatArray]:
        """Run the fitted model to any times, as `forecast` does, but with no bands and so no refits."""
        return curves_for(self._setup, read_requests(self._setup, t, series, 1, period))(self._best.x)

    def derived(
        self,
        t: ArrayLike | None = None,
        series: str | None = None,
        *,
        until: float | None = None,
        level: float = 0.95,
        draws: int = 200,
        seed: int = 0,
    ) -> Derived:
        """Find R0, R(t), the peak and the final size, with intervals from the refits that give the bands.

        Parameters
        ----------
        t : array_like, optional
            Sorted times for R(t); that of the last observation by default.
        series : str, optional
            What the peak is of. By default the first series, with new counts in place of a running total.
        until : float, optional
            The time up to which the peak is sought and infections are counted. By default the end of the
            outbreak; one that has no end has no final size. With a smoothed rate it is the end of the data.
        level, draws, seed
            As for `forecast`.

        Returns
        -------
        Derived
        """
        level, draws, seed = _read_draws(level, draws, seed)
        t0, last = self._setup.t0, self._setup.end
        times = read_times(np.atleast_1d(last if t is None else t), t0)
        if not len(times):
            raise ValueError("t must hold at least one time")
        if until is not None and (until := as_number("until", until)) <= t0:
            raise ValueError(f"until must be after t0 = {t0:g}, not {until:g}")
        if until is None and self._setup.smooth:  # with a random walk in a rate, the end cannot be predicted
            until = float(last)
        refits = self._bootstrap(draws, seed).extrapolated(
            times[-1] if until is None else max(times[-1], until)
        )
        return derive(refits, self._setup.names, times, series, until, level)

    def __repr__(self) -> str:
        estimates = "".join(f"{name}={value:.6g}, " for name, value in self.parameters.items())
        return f"<FitResult of {type(self._setup.model).__name__}: {estimates}AIC {self.aic:.2f}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self.__restore__, (self._setup, self._ends)

    @classmethod
    def __restore__(cls, setup: Any, ends: Sequence[Optimum]) -> FitResult:
        return cls(Objective(setup), ends)

    @cached_property
    def _noise_faults(self) -> list[NoiseFault]:
        return noise_faults(self._objective, self._best)

    @cached_property
    def memory(self) -> MemoryTest | None:
        """The test against the refit at order 1, or with exponential stays.

        None unless the orders are free and may all be 1, or a law other than the exponential has a free number.
        A fit with a smoothed rate has none.
        """
        if not (null := null_fit(self._objective, self._best)):
            return None
        refit, faults, reason = FitResult(*null), self._noise_faults, ""
        verdict, p_value, statistic = likelihood_ratio_test(self._objective, self._best, refit._best, faults)
        if self.is_doubtful:
            reason = "the estimates are open or implausible, or the fit misses the shape of the data"
        elif any(fault.is_wrong_loss for fault in faults):
            reason = "the loss does not describe the scatter of these data"
        return MemoryTest("inconclusive" if reason else verdict, p_value, statistic, refit, reason)

    @cached_property
    def _findings(self) -> list[str]:
        return diagnose(self._objective, self._best)

    @property
    def is_doubtful(self) -> bool:
        """Whether the estimates are unidentifiable or implausible, or miss the data's shape. No refits run."""
        return bool(self._findings)

    @cached_property
    def _rival(self) -> Optimum | None:
        """Where another search ended about as well, yet outside the intervals of the best end."""
        for end in contenders(self._objective, self._ends, 0.95):
            for place, value in enumerate(end.x):
                low, high = self._local_interval(place, 0.95)
                if not low.value <= value <= high.value:
                    return end
        return None

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Numbers at a bound or not identifiable, and diagnostics of the residuals and the search."""
        intervals = self._all_intervals()
        met = [self._best.neg2ll, *(end.min_neg2ll for ends in intervals.values() for end in ends)]
        orders = [unknown for unknown in self._setup.unknowns if unknown.is_order]
        if self.memory is not None and orders and all(unknown.high == 1 for unknown in orders):
            met.append(self.memory.ordinary._best.neg2ll)
        return self._warn(intervals, self._rival, min(met))

    @property
    def first_warnings(self) -> tuple[str, ...]:
        """Those of the ``warnings`` that need no refits."""
        return self._warn({}, None, self._best.neg2ll)

    def _warn(
        self, intervals: dict[str, Interval], rival: Optimum | None, min_neg2ll: float
    ) -> tuple[str, ...]:
        return (
            *self._findings,
            *about_search(self._objective, self._best, rival, min_neg2ll, self.is_doubtful),
            *about_numbers(self._objective, self._best, intervals),
            *(fault.text for fault in self._noise_faults),
            *about_start(self.model, self.y0),
            *about_data(self._objective, self._best),
        )

    def summary(self, level: float = 0.95, *, intervals: bool = True, origin: Any = None) -> str:
        """Describe the estimates, their intervals, the test for memory and the warnings.

        Parameters
        ----------
        level : float
            The confidence of the intervals.
        intervals : bool
            False leaves out all that needs refits, and returns at once.
        origin : date or str, optional
            The date of ``t = 0``, to show when the values of `Steps` and `Linear` apply.
        """
        level, date, setup, words = as_level(level), read_origin(origin), self._setup, _words_for(self._setup)
        series = " and ".join(f"{len(one.t):,} values of {one.name!r}" for one in setup.series)
        lines = [*wrap(f"{type(setup.model).__name__} fitted to {series}, loss {setup.loss!r}"), ""]
        lines += self._table_of_estimates(self._all_intervals(level) if intervals else {}, level, date)
        fits, verdict = {"this fit": self}, f"Memory was not tested: that needs {words.needs}."
        if setup.smooth:
            verdict = "Memory was not tested: a smoothed rate can follow the data at any order."
        elif setup.system.declaration.memory_changes:
            verdict = "Memory was not tested: there is no test for one that changes in time."
        elif intervals and self.memory:
            fits[words.label], verdict = self.memory.ordinary, str(self.memory)
        scores = [
            (name, f"{f.rmse:.5g}", f"{f.log_likelihood:.2f}", f"{f.aic:.2f}") for name, f in fits.items()
        ]
        lines += ["", *table([("", "RMS error", "log-likelihood", "AIC"), *scores])]
        if intervals:
            lines += ["", *wrap(verdict)]
        if warnings := self.warnings if intervals else self.first_warnings:
            lines += ["", "Warnings:", *(line for warning in warnings for line in wrap(f"- {warning}", "  "))]
        return "\n".join(lines)

    def _table_of_estimates(
        self, intervals: dict[str, Interval], level: float, origin: np.datetime64 | None
    ) -> list[str]:
        setup, caveat = self._setup, ""
        rows = [("", "estimate", f"{100 * level:g}% interval" if intervals else "")]
        dates = dates_of_entries(setup.model, origin)
        for name, value in setup.by_name(self._best.x).items():
            low, high = (end.value for end in intervals[name]) if intervals else (value, value)
            digits = digits_for(value, high - low)
            interval = f"{low:.{digits}g} to {high:.{digits}g}" if intervals else ""
            rows.append((name + dates.get(name, ""), f"{value:.{digits + 1}g}", interval))
        for day, factor in self.weekday.items():
            if f"weekday[{day}]" not in setup.names:
                rows.append((f"weekday[{day}] (derived)", f"{factor:.5g}", ""))
        for what, sizes in ("drift", self.drift), ("dispersion", self.dispersion):
            rows += [(f"{what} of {name}", f"{size:.4g}", "") for name, size in sizes.items()]
        with suppress(ValueError):  # many models have no R0
            label = "R0" if frozen(self.model, setup.t0) == self.model else f"R0 at t = {setup.t0:g}"
            theory = theory_at_start(self._objective, self._best.x)
            number = theory.reproduction_number()
            rows.append((f"{label} (derived)", f"{number:.4g}", ""))
            caveat = theory.size_caveat(number)
        return [*table(rows), *wrap(caveat and f"{caveat}.")]

    def plot(
        self,
        until: float | None = None,
        *,
        level: float | None = 0.95,
        seed: int = 0,
        origin: Any = None,
        ax: axes_types.Axes | Sequence[axes_types.Axes] | None = None,
        memory: bool = True,
    ) -> Any:
        """Draw the data, the fit with its bands, and any other fit at order 1. Needs the ``plot`` extra.

        Parameters
        ----------
        until : float, optional
            The time to forecast to; the last observation by default.
        level : float or None
            The probability of the bands, or None for no bands, which is quicker.
        seed : int
            As for `forecast`.
        origin : date or str, optional
            The date of ``t = 0``, to show days as dates.
        ax : matplotlib.axes.Axes or a sequence of them, optional
            One for each series; a new figure by default.
        memory : bool
            Whether to draw the fit at order 1 too, which needs a refit.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, for several series.
        """
        setup, date = self._setup, read_origin(origin)
        end = setup.end if until is None else as_number("until", until)
        level = None if level is None else as_level(level)
        if end < setup.end:
            raise ValueError(
                f"until must not be before the last observation, at t = {setup.end:g}, but is {until}"
            )
        times = plot_times(setup, end)
        curves = {"fit": self.expected(times)}
        if memory and self.memory and self.memory.statistic > 0:
            curves[_words_for(setup).label] = self.memory.ordinary.expected(times)
        bands = None if level is None else self.forecast(times, level=level, draws=draws_for(level), seed=seed)
        axes = draw(setup, end, curves, bands, date, ax)
        if self.is_doubtful:  # a plot is often shared without the summary
            axes[0].set_title("A doubtful fit: see its warnings", loc="left", color="C3")
        return axes[0] if len(axes) == 1 else axes

    def to_json(self, path: str | os.PathLike[str] | None = None, *, intervals: bool = True) -> str:
        """Give the results, the model and the data as JSON text, and write it to ``path`` if given.

        Without ``intervals`` it makes no refits, and so holds no test for memory and only ``first_warnings``.
        """
        results = self._scores() | dict.fromkeys(["intervals", "memory", "warnings", "rival"])
        results["warnings"] = self.warnings if intervals else self.first_warnings
        if intervals:
            results["intervals"] = {name: self.interval(name) for name in self._setup.names}
            results["rival"] = self._rival and self._setup.by_name(self._rival.x)
            if test := self.memory:
                fields = vars(test) | {"ordinary": test.ordinary._scores()}
                # Version 1 has no empty reason.
                results["memory"] = {k: v for k, v in fields.items() if v != ""}
        return _json.write(self._setup, results, path)

    def _scores(self) -> dict[str, Any]:
        names = "converged", "sse", "rmse", "log_likelihood", "aic", "dispersion"
        return {"parameters": self._setup.by_name(self._best.x)} | {name: getattr(self, name) for name in names}

    @classmethod
    def from_json(cls, source: str | os.PathLike[str]) -> FitResult:
        """Restore a result, without a search, from the text of `to_json` or the path of its file."""
        return cls(*_json.read(source))


def _read_draws(level: float, draws: int, seed: int) -> tuple[float, int, int]:
    level, seed, draws = as_level(level), as_seed(seed), as_count("draws", draws, 2, 100_000)
    if (draws + 1) * (1 - level) < 2:
        raise ValueError(f"draws must be at least {2 / (1 - level):.0f} for level {level}, not {draws}")
    return level, draws, seed


_restore = FitResult.__restore__  # the name in released pickles
