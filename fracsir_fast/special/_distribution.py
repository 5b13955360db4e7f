"""The Mittag-Leffler distribution of waiting times, for scipy.stats.

The formulas are written in x = t**alpha, in which the survival function is E_alpha(-x).
"""

from typing import Any

import numpy as np
from scipy import special, stats

from .._checks import as_floats, brief
from .._pickling import pickled_as
from .._types import FloatArray
from . import mittag_leffler
from ._distribution_fit import fit_arguments, informative

_POWER_LAW_FROM = 1e20  # the x beyond which the tail is its first asymptotic term, to rounding
_MAX_NEWTON_STEPS = 60  # a dozen suffice
_LARGEST = np.finfo(float).max
_ALLOWED = {  # above the first number, and up to the second
    "alpha": (0, 1, "in (0, 1]"),
    "loc": (-np.inf, _LARGEST, "finite"),
    "scale": (0, _LARGEST, "positive and finite"),
}


@pickled_as("mittag_leffler_distribution")
class _MittagLefflerDistribution(stats.rv_continuous):
    """The Mittag-Leffler distribution, whose survival function is ``E_alpha(-(t / scale)**alpha)``.

    It has the methods of every `scipy.stats.rv_continuous`. The shape `alpha` is in (0, 1]. At 1 it is the
    exponential distribution; below 1 the tail falls like ``t**-alpha`` and the mean is infinite.

    Notes
    -----
    Calling it with a bad `alpha`, `loc` or `scale` raises ValueError. Methods that are given one directly
    return NaN, as they do throughout `scipy.stats`.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> recovery = fs.mittag_leffler_distribution(0.7, scale=7)
    >>> print(f"{recovery.sf(14):.6f} {recovery.median():.6f}")
    0.263190 4.360997
    >>> alpha, _, scale = fs.mittag_leffler_distribution.fit(recovery.rvs(20000, random_state=1))
    >>> print(f"{alpha:.1f} {scale:.0f}")
    0.7 7
    """

    def freeze(self, *args: Any, **kwds: Any) -> Any:
        """The distribution with `alpha`, `loc` and `scale` fixed."""
        given = {**dict(zip(_ALLOWED, args, strict=False)), **kwds}
        for name, (low, high, wording) in _ALLOWED.items():
            values = as_floats(name, given.get(name, high))
            if not np.all((values > low) & (values <= high)):
                raise ValueError(f"{name} must be {wording}, not {brief(given[name])}")
        return super().freeze(*args, **kwds)

    def fit(self, data: Any, *args: Any, **kwds: Any) -> Any:
        """Maximum-likelihood estimates of ``(alpha, loc, scale)``, as `scipy.stats.rv_continuous.fit`.

        `loc` is held at `floc`, which is 0 by default: the density is infinite at `loc`, so the likelihood
        has no maximum in it. `data` may be a `scipy.stats.CensoredData`. If the censoring leaves the
        likelihood without a maximum, `scipy.stats.FitError` is raised.
        """
        data = informative(data, kwds.get("floc"))
        args, kwds = fit_arguments(data, args, kwds)
        return super().fit(data, *args, **kwds)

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
        orders = np.expand_dims(alpha, -1)
        density = x * mittag_leffler(-x, orders, orders) / orders
        return step * special.entr(density).sum(axis=-1) - np.log(alpha) - np.euler_gamma


def _shared(alpha: Any) -> Any:
    """SciPy repeats a single alpha for each point, which would hide it from the long-array path."""
    alpha = np.asarray(alpha)
    return alpha.flat[0] if alpha.size and np.all(alpha == alpha.flat[0]) else alpha


def _both_tails(x: FloatArray, alpha: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The probabilities below and above, each with full relative accuracy."""
    alpha = _shared(alpha)
    is_early = x < 0.7  # both are over 0.4 there, so either may be taken from 1
    smaller = np.empty(np.broadcast(x, alpha).shape)
    for chosen, beta in ((is_early, 1 + alpha), (~is_early, 1.0)):
        mittag_leffler(-x, alpha, beta, out=smaller, where=chosen)
    smaller *= np.where(is_early, x, 1.0)
    return np.where(is_early, smaller, 1 - smaller), np.where(is_early, 1 - smaller, smaller)


def _log_share(share: FloatArray, rest: FloatArray) -> FloatArray:
    """ln(share), where share + rest = 1."""
    with np.errstate(divide="ignore"):
        return np.where(share < 0.5, np.log(share), np.log1p(-rest))


def _quantile(below: FloatArray, above: FloatArray, alpha: FloatArray) -> FloatArray:
    """Newton's method on ln E_alpha(-x). That is convex, so from a lower bound it rises to the root."""
    shape = np.broadcast(below, alpha).shape
    below, above, alpha = (np.broadcast_to(values, shape).ravel() for values in (below, above, alpha))
    log_above = _log_share(above, below)
    with np.errstate(over="ignore"):
        # The tangent at 0, and E_alpha(-x) >= 1 / (1 + Gamma(1 - alpha) x), which is exact far out.
        x = np.maximum(-special.gamma(1 + alpha) * log_above, special.rgamma(1 - alpha) * below / above)
    active = np.flatnonzero((x < _POWER_LAW_FROM) & (alpha < 1))
    for _ in range(_MAX_NEWTON_STEPS):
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


mittag_leffler_distribution = _MittagLefflerDistribution(a=0.0, name="mittag_leffler", shapes="alpha")
