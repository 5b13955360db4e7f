"""The Mittag-Leffler distribution of waiting times, for scipy.stats.

The formulas are written in x = t**alpha, in which the survival function is E_alpha(-x).
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

from .special import mittag_leffler

Array = NDArray[np.float64]

_POWER_LAW_FROM = 1e20  # the x beyond which the tail is its first asymptotic term, to rounding
_MOST_NEWTON_STEPS = 60  # a dozen suffice
_FIXED_ALPHA_KEYWORDS = ("f0", "falpha", "fix_alpha")


class _MittagLefflerDistribution(stats.rv_continuous):
    """The Mittag-Leffler distribution, whose survival function is ``E_alpha(-(t / scale)**alpha)``.

    It has the methods of every `scipy.stats.rv_continuous`. The shape `alpha` is in (0, 1]. At 1 it is the
    exponential distribution; below 1 the tail falls like ``t**-alpha`` and the mean is infinite.

    Notes
    -----
    Calling it with a bad `alpha` or `scale` raises ValueError. Methods that are given one directly return
    NaN, as they do throughout `scipy.stats`.

    Examples
    --------
    >>> from fracsir_fast._distribution import mittag_leffler_distribution
    >>> recovery = mittag_leffler_distribution(0.7, scale=7)
    >>> print(f"{recovery.sf(14):.6f} {recovery.median():.6f}")
    0.263190 4.360997
    >>> alpha, _, scale = mittag_leffler_distribution.fit(recovery.rvs(20000, random_state=1))
    >>> print(f"{alpha:.1f} {scale:.0f}")
    0.7 7
    """

    def freeze(self, *args: Any, **kwds: Any) -> Any:
        """The distribution with `alpha`, `loc` and `scale` fixed."""
        frozen = super().freeze(*args, **kwds)
        given = {"scale": 1, **dict(zip(("alpha", "loc", "scale"), args, strict=False)), **kwds}
        if not np.all(self._argcheck(np.asarray(given["alpha"]))):
            raise ValueError(f"alpha must be in (0, 1], got {given['alpha']!r}")
        if not np.all(np.isfinite(given["scale"]) & np.greater(given["scale"], 0)):
            raise ValueError(f"scale must be positive and finite, got {given['scale']!r}")
        return frozen

    def fit(self, data: Any, *args: Any, **kwds: Any) -> Any:
        """Maximum-likelihood estimates of ``(alpha, loc, scale)``, as `scipy.stats.rv_continuous.fit`.

        `loc` is held at `floc`, which is 0 by default: the density is infinite at `loc`, so the likelihood
        has no maximum in it. `data` may be a `scipy.stats.CensoredData`.
        """
        if str(kwds.get("method", "mle")).lower() != "mle":
            raise ValueError(f"method must be 'MLE', as the moments are infinite, got {kwds['method']!r}")
        if "loc" in kwds and kwds.get("floc") is None:
            raise ValueError(f"loc cannot be fitted; fix it with floc={kwds['loc']!r}")
        kwds["loc"] = kwds["floc"] = kwds.get("floc") or 0.0
        alpha, scale = _match_log_moments(_waiting_times(data, kwds["floc"]))
        kwds.setdefault("scale", scale)
        is_alpha_free = all(kwds.get(name) is None for name in _FIXED_ALPHA_KEYWORDS)
        kwds.setdefault("optimizer", partial(_minimise, is_alpha_free=is_alpha_free))
        return super().fit(data, *(args or (alpha,)), **kwds)

    def _argcheck(self, alpha: Any) -> Any:  # type: ignore[override]
        return (alpha > 0) & (alpha <= 1)

    def _shape_info(self) -> list[Any]:
        # scipy.stats.fit and make_distribution ask for this, and SciPy has no public way to give it.
        from scipy.stats._distn_infrastructure import _ShapeInfo

        return [_ShapeInfo("alpha", False, (0, 1), (False, True))]

    def _pdf(self, t: Any, alpha: Any) -> Any:  # type: ignore[override]
        x = t**alpha
        with np.errstate(invalid="ignore", over="ignore"):
            inside = x * mittag_leffler(-x, _shared(alpha), _shared(alpha)) / t
        at_zero = np.where(alpha < 1, np.inf, 1.0)
        return np.select([t == 0, t == np.inf], [at_zero, 0.0], inside)

    def _logpdf(self, t: Any, alpha: Any) -> Any:  # type: ignore[override]
        x = t**alpha
        with np.errstate(divide="ignore", invalid="ignore"):
            body = (alpha - 1) * np.log(t) + np.log(mittag_leffler(-x, _shared(alpha), _shared(alpha)))
            tail = np.log(alpha) - special.gammaln(1 - alpha) - (1 + alpha) * np.log(t)
        return np.select([alpha == 1, x > _POWER_LAW_FROM], [-t, tail], body)

    def _sf(self, t: Any, alpha: Any) -> Any:  # type: ignore[override]
        return _both_tails(t**alpha, alpha)[1]

    def _cdf(self, t: Any, alpha: Any) -> Any:  # type: ignore[override]
        return _both_tails(t**alpha, alpha)[0]

    def _logsf(self, t: Any, alpha: Any) -> Any:  # type: ignore[override]
        x = t**alpha
        below, above = _both_tails(x, alpha)
        tail = -special.gammaln(1 - alpha) - alpha * np.log(t)
        return np.select([alpha == 1, x > _POWER_LAW_FROM], [-t, tail], _log_share(above, below))

    def _logcdf(self, t: Any, alpha: Any) -> Any:  # type: ignore[override]
        x = t**alpha
        head = alpha * np.log(t) - special.gammaln(1 + alpha)
        return np.where(x < 1 / _POWER_LAW_FROM, head, _log_share(*_both_tails(x, alpha)))

    def _ppf(self, q: Any, alpha: Any) -> Any:  # type: ignore[override]
        return _quantile(q, 1 - q, alpha)

    def _isf(self, q: Any, alpha: Any) -> Any:  # type: ignore[override]
        return _quantile(1 - q, q, alpha)

    def _rvs(self, alpha: Any, size: Any = None, random_state: Any = None) -> Any:  # type: ignore[override]
        # An exponential time with a random scale, whose own distribution function inverts in closed form.
        share = 1 - random_state.uniform(size=size)
        ratio = np.sin(np.pi * alpha * (1 - share)) / np.sin(np.pi * alpha * share)
        with np.errstate(over="ignore"):
            return random_state.standard_exponential(size) * np.where(alpha < 1, ratio ** (1 / alpha), 1.0)

    def _munp(self, n: Any, alpha: Any) -> Any:  # type: ignore[override]
        return np.where((alpha == 1) | (n == 0), special.gamma(n + 1), np.inf)

    def _stats(self, alpha: Any) -> Any:  # type: ignore[override]
        moments = ((1.0, np.inf), (1.0, np.inf), (2.0, np.nan), (6.0, np.nan))
        return tuple(np.where(alpha == 1, exponential, heavy) for exponential, heavy in moments)

    def _entropy(self, alpha: Any) -> Any:  # type: ignore[override]
        # The trapezoid rule in ln(x), whose density is smooth and falls exponentially. E ln(t) is -euler_gamma.
        step = 1 / 32
        x = np.exp(np.arange(-45, 45, step))
        density = x * mittag_leffler(-x, alpha, alpha) / alpha
        return step * special.entr(density).sum() - np.log(alpha) - np.euler_gamma


def _shared(alpha: Any) -> Any:
    """SciPy repeats a single alpha for each point, which would hide it from the long-array path."""
    alpha = np.asarray(alpha)
    return alpha.flat[0] if alpha.size and np.all(alpha == alpha.flat[0]) else alpha


def _both_tails(x: Array, alpha: Array) -> tuple[Array, Array]:
    """The probabilities below and above, each with full relative accuracy."""
    alpha = _shared(alpha)
    is_early = x < 0.7  # both are over 0.4 there, so either may be taken from 1
    smaller = np.empty(np.broadcast(x, alpha).shape)
    for chosen, beta in ((is_early, 1 + alpha), (~is_early, 1.0)):
        mittag_leffler(-x, alpha, beta, out=smaller, where=chosen)
    smaller *= np.where(is_early, x, 1.0)
    return np.where(is_early, smaller, 1 - smaller), np.where(is_early, 1 - smaller, smaller)


def _log_share(share: Array, rest: Array) -> Array:
    """ln(share), where share + rest = 1."""
    with np.errstate(divide="ignore"):
        return np.where(share < 0.5, np.log(share), np.log1p(-rest))


def _quantile(below: Array, above: Array, alpha: Array) -> Array:
    """Newton's method on ln E_alpha(-x). That is convex, so from a lower bound it rises to the root."""
    shape = np.broadcast(below, alpha).shape
    below, above, alpha = (np.broadcast_to(values, shape).ravel() for values in (below, above, alpha))
    log_above = _log_share(above, below)
    with np.errstate(over="ignore"):
        # The tangent at 0, and E_alpha(-x) >= 1 / (1 + Gamma(1 - alpha) x), which is exact far out.
        x = np.maximum(-special.gamma(1 + alpha) * log_above, special.rgamma(1 - alpha) * below / above)
    active = np.flatnonzero((x < _POWER_LAW_FROM) & (alpha < 1))
    for _ in range(_MOST_NEWTON_STEPS):
        order = _shared(alpha[active])
        cdf, sf = _both_tails(x[active], order)
        excess = np.where(sf < 0.5, np.log(sf / above[active]), _log_share(sf, cdf) - log_above[active])
        step = excess * order * sf / mittag_leffler(-x[active], order, order)
        x[active] += step
        active = active[np.abs(step) > 1e-9 * x[active]]  # the next step would be about its square
        if active.size == 0:
            with np.errstate(over="ignore"):
                return (x ** (1 / alpha)).reshape(shape)
    raise ArithmeticError(f"no quantile was found for q={below[active[0]]} with alpha={alpha[active[0]]}")


def _waiting_times(data: Any, loc: float) -> Array:
    values = data._uncensor() if isinstance(data, stats.CensoredData) else data  # type: ignore[attr-defined]
    values = np.asarray(values, dtype=float).ravel()
    if values.size == 0:
        raise ValueError("data must hold at least one waiting time, got none")
    is_bad = ~np.isfinite(values) | (values <= loc)
    if is_bad.any():
        raise ValueError(f"data must be finite and greater than loc={loc!r}, got {values[is_bad][0]}")
    return values - loc


def _match_log_moments(times: Array) -> tuple[float, float]:
    """ln(t / scale) has mean -euler_gamma and variance (2 / alpha**2 - 1) pi**2 / 6."""
    logs = np.log(times)
    alpha = np.sqrt(2 / (1 + 6 * logs.var() / np.pi**2))
    return min(alpha, 0.99), np.exp(logs.mean() + np.euler_gamma)


def _minimise(
    cost: Callable[..., float], start: Any, args: tuple[Any, ...] = (), disp: int = 0, *, is_alpha_free: bool
) -> Array:
    """Search in ln(scale), so that units do not matter, and in a variable that folds alpha back at 1."""

    def parameters(point: Array) -> Array:
        values = np.exp(point)
        if is_alpha_free:
            values[0] = 1 / (1 + point[0] ** 2)
        return values

    first = np.log(start)
    if is_alpha_free:
        first[0] = np.sqrt(max(1 / start[0] - 1, 0))
    simplex = np.vstack([first, first + 0.1 * np.eye(len(first))])
    found = optimize.minimize(
        lambda point: cost(parameters(point), *args),
        first,
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 1e-8, "fatol": np.inf, "maxfev": 2000, "maxiter": 2000},
    )
    if not found.success:
        raise stats.FitError(f"the likelihood has no maximum that could be found: {found.message}")
    return parameters(found.x)


mittag_leffler_distribution = _MittagLefflerDistribution(a=0.0, name="mittag_leffler", shapes="alpha")
