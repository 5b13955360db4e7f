"""R0, R(t), the peak and the final size of a fit, with intervals from the bootstrap."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._pickling import pickled_as
from .._types import FloatArray
from ..analysis._disease_free import infected_of
from ..analysis._equilibria import Theory, theory_of
from ..analysis._infections import counted_infections, new_infections
from ..analysis._next_generation import NextGeneration
from ..expressions._functions import CONSTANTS
from ..expressions._trees import names_in
from ..function._series import read_quantity
from ..models._model import Model
from ..solvers._adaptive import MAX_STEPS
from ..solvers._errors import SolverError
from ..system._evaluation import Evaluator
from ..system._system import system_of
from ._display import as_dates, read_origin, table
from ._forecast import Bootstrap, bootstrap_quantiles, stacked
from ._objective import Objective
from ._predictor import Predictor

_RTOL = 1e-6  # of the solves: far below the width of any interval
_DOUBLINGS = 6  # of the data's span, within which an outbreak must end to have a final size
_OVER = 1e-3  # an outbreak is over once all but this share of its infections have happened
_POINTS = 2000  # on which a peak is sought within twice the data's span, and as many beyond


@pickled_as("Derived")
@dataclass(frozen=True, eq=False)
class Derived:
    """Numbers that follow from a fit, as given by `FitResult.derived`. Each mapping is by name.

    The names are those of ``"R0"``, ``"R(t)"``, ``"peak time"``, ``"peak size"`` and ``"final size"`` that the
    model has. ``"R(t)"`` has a value for each of ``t``.

    Attributes
    ----------
    t : ndarray
        The times of R(t).
    level : float
        The probability of each interval.
    series : str
        What the peak is of.
    until : float
        The time up to which the peak was sought and infections were counted.
    estimates : dict
        The values for the fitted model.
    intervals : dict of ndarray
        The lower and the upper limit.
    draws : dict of ndarray
        The value in each refit, and also that of each free number.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> ill = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128]
    >>> model = fs.SIR(1, 0.3, population=763)
    >>> result = fs.fit(model, range(1, 11), {"I": ill}, y0=[762, 1, 0], free=["beta", "gamma"])
    >>> derived = result.derived()
    >>> derived.intervals["R0"].round()
    array([4., 4.])
    >>> print(derived.describe(origin="1978-01-21"))
    Derived numbers...1978-01-27...
    """

    t: FloatArray
    level: float
    series: str
    until: float
    estimates: Mapping[str, Any]
    intervals: Mapping[str, FloatArray]
    draws: Mapping[str, FloatArray]
    _is_whole: bool = field(default=True, repr=False)  # whether ``until`` is the end of the outbreak

    def describe(self, origin: Any = None) -> str:
        """Give a table. With ``origin``, the date of ``t = 0``, it shows days as dates."""
        date = read_origin(origin)
        at = "t = " if date is None else ""

        def when(t: float) -> str:
            return f"{t:.4g}" if date is None else str(as_dates(np.array([round(t)]), date)[0].astype("M8[D]"))

        rows = [("Derived numbers", "estimate", f"{100 * self.level:g}% interval")]
        for name, estimate in self.estimates.items():
            labels = {
                "R(t)": [f"R at {at}{when(t)}" for t in self.t],
                "peak time": [f"peak time of {self.series}"],
                "final size": [name if self._is_whole else f"infections up to {at}{when(self.until)}"],
            }.get(name, [name])
            spell = when if name == "peak time" else _spell
            lows, highs = self.intervals[name].reshape(2, -1)
            for label, value, low, high in zip(labels, np.ravel(estimate), lows, highs, strict=True):
                rows.append((label, spell(value), f"{spell(low)} to {spell(high)}"))
        return "\n".join(table(rows))

    def __str__(self) -> str:
        return self.describe()


def _spell(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e12 else f"{value:.4g}"


class _Outbreak:
    """Computes the derived numbers for any values of the free ones."""

    def __init__(self, objective: Objective, series: str | None) -> None:
        self.objective = objective
        self.setup = setup = objective.setup.without_week()  # a peak is that of the curve without the pattern
        first, system = setup.series[0], setup.system
        self.series, self.period = series or first.name, first.usual_period
        if series is None and first.quantity.is_total:
            self.series = first.name.replace("cumulative", "new")
        self.quantity = read_quantity(self.series, system, setup.fractions)
        self._predictors: dict[Any, Predictor] = {}  # by the series and the times
        self.infections = ""  # the series that counts them all
        with suppress(ValueError):
            total = "sum(cumulative({}))" if system.groups else "cumulative({})"
            self.infections = " + ".join(map(total.format, counted_infections(system.declaration)))

    @np.errstate(all="ignore")
    def values(self, x: FloatArray, t: FloatArray, *names: str) -> FloatArray:
        """A row for each series."""
        setup, key = self.setup, (names, t.tobytes())
        if key not in self._predictors:
            requests = [
                (read_quantity(name, setup.system, setup.fractions), t, t - self.period) for name in names
            ]
            self._predictors[key] = Predictor(setup, requests, MAX_STEPS)
        return self._predictors[key](x, False, _RTOL).reshape(-1, len(t))

    def end(self, x: FloatArray) -> tuple[float, bool]:
        """A time by which the outbreak is over and True, or else the last time tried and False."""
        t0 = self.setup.t0
        t = t0 + (self.setup.end - t0) * 2.0 ** np.arange(_DOUBLINGS + 1)
        if self.infections:
            with suppress(SolverError):
                [totals] = self.values(x, t, self.infections)
                if (over := np.abs(totals[-1] - totals[:-1]) < _OVER * totals[-1]).any():
                    return float(t[over.argmax() + 1]), True
        return float(t[-1]), False

    def has_effective_number(self, x: FloatArray) -> bool:
        """Whether R(t) can be read from the flows: without cases it must agree with the analysis."""
        declaration = self.setup.system.declaration
        known = {*declaration.compartments, *declaration.parameters, *declaration.terms, *CONSTANTS, "t"}
        if not declaration.groups and all(
            known.issuperset(names_in(f.rate)) for f in declaration.flows.values()
        ):
            with suppress(ValueError):
                theory = theory_at_start(self.objective, x)
                fresh = theory.population.made_susceptible(theory.require_start())
                own = _effective_numbers(self.setup.model_at(x), np.array([self.setup.t0]), fresh[None])[0]
                return math.isclose(own, theory.r0_at_start(), rel_tol=1e-6)
        return False

    def peak(self, x: FloatArray, until: float) -> tuple[float, float]:
        """The time and the size of the series' maximum, on a grid that thins out far beyond the data."""
        t0 = self.setup.t0
        near = min(until, 2 * self.setup.end - t0)
        later = t0 + np.geomspace(near - t0, until - t0, _POINTS)[1:-1] if until > near else np.empty(0)
        t = np.union1d(np.linspace(t0, near, _POINTS), np.append(later, until))
        curve = self.values(x, t, self.series)[0]
        return float(t[curve.argmax()]), float(curve.max())


def derive(
    refits: Bootstrap, free: list[str], t: FloatArray, series: str | None, until: float | None, level: float
) -> Derived:
    """The work of ``result.derived``. ``free`` has the fit's own numbers, without knots beyond the data."""
    objective, best, setup = refits.objective, refits.best.x, refits.objective.setup
    outbreak = _Outbreak(objective, series)
    end, is_over = outbreak.end(best) if until is None else (until, bool(outbreak.infections))
    if until is None and not is_over:
        end = until = setup.end + 3 * (setup.end - setup.t0)
    has_r0, has_effective = False, outbreak.has_effective_number(best)
    with suppress(ValueError):  # many models have none
        has_r0 = theory_at_start(objective, best).reproduction_number() >= 0
    has_peak = not outbreak.quantity.is_total and outbreak.peak(best, end)[0] < end

    def numbers(x: FloatArray) -> dict[str, Any]:
        found: dict[str, Any] = {}
        own_end = end if until is not None else max(end, outbreak.end(x)[0])
        if has_r0:
            found["R0"] = theory_at_start(objective, x).reproduction_number()
        if has_effective:
            states = outbreak.values(x, t, *setup.model.compartments).T
            found["R(t)"] = _effective_numbers(setup.model_at(x), t, states)
        if has_peak:
            found["peak time"], found["peak size"] = outbreak.peak(x, own_end)
        if is_over:
            found["final size"] = float(outbreak.values(x, np.array([own_end]), outbreak.infections)[0, 0])
        return found

    def with_free(x: FloatArray) -> dict[str, Any]:
        return numbers(x) | {name: value for name, value in setup.by_name(x).items() if name in free}

    estimates, tails = numbers(best), [(1 - level) / 2, (1 + level) / 2]
    draws = stacked(refits.evaluate("intervals of derived numbers", with_free, tails[0], "have none"))
    with np.errstate(invalid="ignore"):  # a quantile between two infinite draws is NaN
        limits = {name: bootstrap_quantiles(draws[name], tails) for name in estimates}
    intervals = {name: np.where(np.isnan(ends), np.inf, ends) for name, ends in limits.items()}
    return Derived(t, level, outbreak.series, end, estimates, intervals, draws, until is None)


def frozen(model: Model, t: float) -> Model:
    """The model with each rate held at the value that it has at one time."""
    names = [name for name, value in model.parameters.items() if isinstance(value, str) or callable(value)]
    if not names:
        return model
    system = system_of(model)
    values = Evaluator(system, names)(np.zeros((1, len(system.names))), t)[0]
    values = values.reshape(len(names), -1) if system.groups else values
    return model.replace(**dict(zip(names, values.tolist(), strict=True)))


def theory_at_start(objective: Objective, x: FloatArray) -> Theory:
    """The analysis of the model with its rates as they are at t0. Raises ValueError if it has no R0."""
    system = system_of(frozen(objective.setup.model_at(x), objective.setup.t0))
    return theory_of(system, "r0", objective.predict.initial_state(x))


def _effective_numbers(model: Model, times: FloatArray, states: FloatArray) -> FloatArray:
    """R(t): the spectral radius of the next-generation matrix, with the rates and the state at each time."""
    system = system_of(model)
    generation, infected = NextGeneration(system), infected_of(system)
    # Cases count as removed, which keeps the size of the population, if there is a compartment for that.
    sources = {flow.source for flow in new_infections(system.declaration).values()}
    removed = [k for k, name in enumerate(system.compartments) if not infected[k] and name not in sources]
    if removed:
        states = states.copy()
        states[:, removed[-1]] += states[:, generation.spreading].sum(axis=1)
        states[:, generation.spreading] = 0
    pairs = [generation.matrices(state, t)[:2] for t, state in zip(times, states, strict=True)]
    try:
        return np.array([np.abs(np.linalg.eigvals(np.linalg.solve(v, f))).max(initial=0) for f, v in pairs])
    except np.linalg.LinAlgError:
        raise ValueError("there is no R(t), as some infected compartment never empties") from None
