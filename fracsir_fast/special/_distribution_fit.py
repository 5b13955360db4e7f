"""What SciPy's maximum-likelihood fit needs for the Mittag-Leffler distribution: a start and a search."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, stats

from .._checks import as_floats, as_number, as_order, as_positive
from .._types import FloatArray

_FIXING_ALPHA = ("f0", "falpha", "fix_alpha")
_CHECKS: dict[str, Callable[[str, Any], float]] = {
    **dict.fromkeys(_FIXING_ALPHA, as_order),
    "floc": as_number,
    "scale": as_positive,
    "fscale": as_positive,
}
_REACH = 500  # of the search from its start; further on, data / scale overflows
_MIN_RISE = 1e-9  # of the cost, a unit step from a true minimum; less is a plateau


def fit_arguments(
    data: Any, guesses: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple[tuple[float, ...], dict[str, Any]]:
    """The arguments for `rv_continuous.fit`, checked and completed."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if str(given.get("method", "mle")).lower() != "mle":
        raise ValueError(f"method must be 'MLE', as the moments are infinite, not {given['method']!r}")
    if "loc" in given and "floc" not in given:
        raise ValueError(f"loc cannot be fitted; fix it with floc={given['loc']!r}")
    given |= {name: check(name, given[name]) for name, check in _CHECKS.items() if name in given}
    loc = given.get("floc", 0.0)
    alpha, scale = _match_log_moments(_waiting_times(data, loc))
    search = partial(_minimise, is_alpha_free=given.keys().isdisjoint(_FIXING_ALPHA))
    starts = tuple(as_order("alpha", guess) for guess in guesses) or (alpha,)
    return starts, {"scale": scale, "optimizer": search, **given, "loc": loc, "floc": loc}


def informative(data: Any, loc: Any) -> Any:
    """The data without bounds that every waiting time meets, as a right-censored 0 is."""
    if not isinstance(data, stats.CensoredData):
        return data
    start = 0.0 if loc is None else as_number("floc", loc)
    parts = vars(data)  # it has no public view of its values
    exact, left, right, interval = (parts[f"_{name}"] for name in ("uncensored", "left", "right", "interval"))
    return stats.CensoredData(exact, left=left, right=right[right > start], interval=interval)


def _waiting_times(data: Any, loc: float) -> FloatArray:
    if isinstance(data, stats.CensoredData):
        data = data._uncensor()  # type: ignore[attr-defined]  # it has no public view of its values
    values = as_floats("data", data).ravel()
    if values.size == 0:
        raise ValueError("data must hold at least one waiting time, but is empty")
    is_bad = ~np.isfinite(values) | (values <= loc)
    if is_bad.any():
        raise ValueError(f"data must be finite and greater than loc={loc!r}, but holds {values[is_bad][0]}")
    return values - loc


def _match_log_moments(times: FloatArray) -> tuple[float, float]:
    """ln(t / scale) has mean -euler_gamma and variance (2 / alpha**2 - 1) pi**2 / 6."""
    logs = np.log(times)
    alpha = np.sqrt(2 / (1 + 6 * logs.var() / np.pi**2))
    return min(alpha, 0.99), np.exp(logs.mean() + np.euler_gamma)


def _minimise(
    cost: Callable[..., float], start: Any, args: tuple[Any, ...] = (), disp: int = 0, *, is_alpha_free: bool
) -> FloatArray:
    """Search in ln(scale), so that units do not matter, and in a variable that folds alpha back at 1."""

    def parameters(point: FloatArray) -> FloatArray:
        values = np.exp(point)
        if is_alpha_free:
            values[0] = 1 / (1 + point[0] ** 2)
        return values

    first, steps = np.log(start), np.eye(len(start))
    if is_alpha_free:
        first[0] = np.sqrt(1 / start[0] - 1)
    simplex = np.vstack([first, first + 0.1 * steps])

    def cost_at(point: FloatArray) -> float:
        return cost(parameters(point), *args) if np.all(abs(point - first) < _REACH) else np.inf

    with np.errstate(all="ignore"):  # without a maximum, the search runs to the end of its reach
        found = optimize.minimize(
            cost_at,
            first,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 1e-8, "fatol": np.inf, "maxfev": 2000},
        )
        # Only the outward step is taken in alpha, as the inward one could land on the mirror image.
        around = [found.x + steps[-1], found.x - steps[-1]] if len(start) > is_alpha_free else []
        if is_alpha_free:
            around.append(found.x + np.copysign(steps[0], found.x[0]))
        is_minimum = all(found.fun + _MIN_RISE < cost_at(point) < np.inf for point in around)
        values = parameters(found.x)
    if not (found.success and is_minimum):
        raise stats.FitError(
            "the likelihood has no maximum that could be found, as when every value is censored on one side; "
            f"the search stopped with the free parameters at {values}"
        )
    return values
