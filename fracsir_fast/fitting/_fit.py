"""``fit``, and its repetition on earlier data for a back-test."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._types import FloatArray
from ..models._model import Model
from ..solvers._errors import warn
from ..solvers._problem import DEFAULT_RTOL
from ..solvers._sweeps import Resources, read_resources
from ._diagnostics import not_converged
from ._forecast import read_requests
from ._memory import has_order_below_one
from ._objective import Objective
from ._predictor import KeptJacobian
from ._result import FitResult
from ._search import EarlyStopping, choose_drifts, search
from ._setup import Setup, read_setup

_REFITS = 100  # for the bands: the fewest that reach the 1% quantile


def fit(
    model: Model,
    t: ArrayLike | None,
    observed: Mapping[str, Any],
    y0: ArrayLike | Mapping[str, float | str],
    *,
    free: Sequence[str],
    t0: float = 0,
    loss: str = "squares",
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    reporting: Mapping[str, float] | None = None,
    weights: Mapping[str, ArrayLike] | None = None,
    starts: int | None = None,
    seed: int = 0,
    rtol: float = DEFAULT_RTOL,
    breakpoints: ArrayLike | None = None,
    max_step: float | None = None,
    weekday: Any = False,
    smooth: Sequence[str] | Mapping[str, float | None] | None = None,
    gaps: str | None = None,
    strict: bool = False,
    workers: int = -1,
    progress: bool | None = None,
) -> FitResult:
    """Estimate a model's parameters, orders and initial values from observed series, by maximum likelihood.

    Parameters
    ----------
    model : model
        It gives the starting values of the free numbers, and the values of the rest.
    t : array_like or None
        The sorted times of the observations, from ``t0`` on. They need not be evenly spaced.
    observed : mapping
        For each series its values at ``t``, with NaN for a gap, a tuple ``(times, values)``, or a
        `CaseSeries` of one column, which knows the period of each count; at most a million values in all.
        The key says what was observed, as arithmetic on compartments, parameters, ``t``
        and counts of flows: ``"I"``, ``"I + H"``, ``"cumulative(S -> I)"`` since ``t0``, ``"new(S -> I)"``
        since the time listed before (``t0`` for the first), or ``"new(S -> I, 7)"`` in the 7 units up to each.
        A count may be reported late: ``"lagged(new(S -> I), gamma(mean=5, sd=2))"``.
    y0 : array_like or mapping
        The state at ``t0``. An entry may be an expression of parameters and of the other entries, as in
        ``{"S": "population - I", "I": 1}``, and then follows them during the fit.
    free : sequence of str
        What to estimate, at most 200 numbers: ``"beta"``, ``"alpha"``, one compartment's order ``"alpha[I]"``,
        one value of `Steps` ``"beta[1]"``, an initial value ``"y0[I]"`` or a reporting fraction. A parameter
        that has several values in ``model`` stands for each of them.
    t0 : float
        The time of ``y0``, when memory starts.
    loss : {"squares", "poisson", "negative-binomial"}
        The noise: normal with one variance, Poisson, or with an estimated dispersion for each series.
    bounds : mapping, optional
        ``(low, high)`` by name, with None for the usual end. Rates and initial values are not negative, orders
        are from 0.05 to 1 and reporting fractions from 0 to 1. The model's own conditions always hold.
    reporting : mapping, optional
        Names and values of reporting fractions, such as ``{"rho": 0.5}`` for the series ``"rho*new(S -> I)"``.
    weights : mapping, optional
        For the loss "squares": by series, a factor on its squared errors, or one for each value.
    starts : int, optional
        How many searches to run: one from the given values and the rest from random ones. By default 16, unless
        the first leaves nothing but slight noise and either the orders are fixed or a prevalence is fitted.
        Unless this is given, a search that stays doubtful is cut short.
    seed : int
        Of the random starts. The same arguments always give the same result.
    rtol, breakpoints, max_step
        As for ``model.solve``.
    weekday : bool or date
        Whether to estimate a factor on daily counts for each day of the week. The date of ``t = 0`` does so
        too, and gives the days their names.
    smooth : sequence of str or mapping, optional
        Free `Linear` or `Steps` rates whose logarithm is taken to be a random walk. A mapping gives the
        standard deviation of its change in a unit of time, which is otherwise estimated.
    gaps : {"since", "unknown", "zero"}, optional
        What a new count covers after missing times or NaN, as for `read_series`.
    strict : bool
        Whether to raise ValueError if the fit is doubtful: the data do not determine the free numbers, those
        are implausible, or the curve misses the shape of the data. By default the first searches log that.
    workers, progress
        As for ``model.sweep``. They also hold for the result's intervals and bands.

    Returns
    -------
    FitResult

    Raises
    ------
    SolverError
        If the model cannot be solved from any start.
    ValueError
        If the data leave an order or a stay open beside a smoothed rate, unless ``starts`` is given.

    Warns
    -----
    RuntimeWarning
        If the search did not converge. Other cautions are in the result's ``warnings``.

    Examples
    --------
    Influenza in a boarding school (BMJ 1978;1:587):

    >>> import fracsir_fast as fs
    >>> ill = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    >>> model = fs.SIR(beta=1, gamma=0.3, population=763, alpha=0.9)
    >>> result = fs.fit(model, range(1, 15), {"I": ill}, y0=[762, 1, 0], free=["beta", "gamma", "alpha"])
    >>> result.parameters
    {'beta': 1.6692..., 'gamma': 0.4434..., 'alpha': 1.0}
    """
    setup = read_setup(
        model, t, observed, y0=y0, free=free, t0=t0, loss=loss, bounds=bounds, reporting=reporting,
        weights=weights, starts=starts, seed=seed, rtol=rtol, breakpoints=breakpoints, max_step=max_step,
        weekday=weekday, smooth=smooth, gaps=gaps,
    )  # fmt: skip
    if not setup.unknowns:
        raise ValueError("free must name at least one number to estimate")
    result = _solve(setup, read_resources(workers, None, None, progress), strict=strict)
    if not result.converged:
        warn(not_converged(setup, result.is_doubtful))
    return result


def _solve(setup: Setup, resources: Resources, *, strict: bool = False, quiet: bool = False) -> FitResult:
    """The work of `fit`, once its arguments are checked."""
    kept = KeptJacobian.if_quicker(setup)
    setup, near = choose_drifts(setup, kept) if setup.smooth else (setup, None)
    objective = Objective(setup, resources)
    stopping = EarlyStopping(objective, strict, quiet)
    ends = search(objective, [objective.given if near is None else near], setup.starts, stopping, kept)
    if strict:
        stopping.report(ends[0])
    return FitResult(objective, ends)


def predict_from(
    result: FitResult, end: float, times: FloatArray, levels: Sequence[float]
) -> dict[str, FloatArray]:
    """Fit again to the data up to ``end``, and give quantiles of the first series, with a row for each time.

    They are those of the ``"model"`` and, if it has memory, of the fit at ``"order 1"``.
    """
    setup, fields = result._setup, ("t", "previous", "values", "weights")
    known = (one._replace(**{key: getattr(one, key)[one.t <= end] for key in fields}) for one in setup.series)
    earlier = _solve(replace(setup, series=tuple(known)), result._objective.resources, quiet=True)
    name, quantiles = setup.series[0].name, {}
    for label, refit in ("model", earlier), ("order 1", _without_memory(earlier)):
        if refit is not None:
            requests = read_requests(refit._setup, times, name, _REFITS)
            _, prediction = (
                refit._bootstrap(_REFITS, setup.seed).extrapolated(times[-1]).quantiles(requests, levels)
            )
            quantiles[label] = prediction[name].T
    return quantiles


def _without_memory(result: FitResult) -> FitResult | None:
    """The refit of the test for memory or, if orders are held below 1, the fit with all of them at 1."""
    if result.memory is not None:
        return result.memory.ordinary
    setup, declaration = result._setup, result._setup.system.declaration
    if declaration.symbols or declaration.memory_changes or not has_order_below_one(setup):
        return None
    model = setup.model.replace(**dict.fromkeys(declaration.order_names, 1.0))
    others = tuple(unknown for unknown in setup.unknowns if not unknown.is_order)
    return _solve(replace(setup, model=model, unknowns=others), result._objective.resources, quiet=True)
