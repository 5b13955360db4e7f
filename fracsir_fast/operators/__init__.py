"""Fractional derivatives and integrals of samples, with memory from the first sample."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import Range, as_integer, as_order, as_positive, as_real_or_complex, as_within, brief
from .._types import FloatArray
from . import _mixtures as mixtures
from . import _splines as splines
from . import _sums as sums
from ._sums import SampleTimes
from ._times import even_step, labels_along, read_grid, time_axis

__all__ = [
    "atangana_baleanu_derivative",
    "caputo_derivative",
    "caputo_fabrizio_derivative",
    "fractional_integral",
    "riemann_liouville_derivative",
    "tempered_derivative",
]

_HIGHEST_ORDER = 10
_MAX_ROUNDING = 1e-3  # of a derivative, without a warning


def caputo_derivative(
    y: ArrayLike,
    alpha: float,
    dt: float | None = None,
    t: ArrayLike | None = None,
    axis: int | None = None,
    *,
    method: str = "l1",
) -> NDArray[Any]:
    """Compute the Caputo derivative at every sample.

    Parameters
    ----------
    y : array_like
        Finite samples, real or complex; at least two along ``axis``. The index of a pandas or xarray
        object gives their times, in days if it holds dates, durations or periods.
    alpha : float
        The order, in (0, 10]. Order 1 gives backward differences, and the first slope at the first sample.
    dt : float, optional
        The spacing of the samples: 1 if there is no index. With an index, it sets the unit of time.
    t : array_like, optional
        In place of ``dt``, their increasing times or dates, spaced in any way.
    axis : int, optional
        The axis of time. By default it runs down the rows of a table, and along an array's last axis.
    method : {"l1", "grunwald"}
        The L1 formula is exact for the straight lines through the samples, and so of order 2 - alpha. Above
        order 1 a spline takes their place: a cubic up to order 2, a quintic up to 4, and so on.
        Grunwald-Letnikov's, applied to ``y`` less its Taylor polynomial at the start (``y[0]`` below
        order 1), is of order 1 and needs evenly spaced samples.

    Returns
    -------
    ndarray
        Of the shape of ``y``. Below order 1 it is 0 at the first sample.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> t = [0, 0.1, 0.25, 0.6]
    >>> fs.caputo_derivative(t, 0.9, t=t).round(8)
    array([0.        , 0.8349478 , 0.91506791, 0.99879061])
    >>> print(f"{fs.caputo_derivative([0, 1 / 27, 8 / 27, 1], 1.5, dt=1 / 3)[-1]:.10f}")  # of t**3
    4.5135166684
    """
    return _derivative(y, alpha, dt, t, axis, method, less_start=True)


def riemann_liouville_derivative(
    y: ArrayLike,
    alpha: float,
    dt: float | None = None,
    t: ArrayLike | None = None,
    axis: int | None = None,
    *,
    method: str = "l1",
) -> NDArray[Any]:
    """Compute the Riemann-Liouville derivative at every sample.

    It is the Caputo derivative plus ``y[0] * (t - t[0])**-alpha / Gamma(1 - alpha)``, and above order 1 a like
    term for each derivative at the start that is of lower order than ``alpha``.

    Parameters
    ----------
    y, alpha, dt, t, axis
        As for `caputo_derivative`.
    method : {"l1", "grunwald"}
        The L1 formula with that term added, or Grunwald-Letnikov's, which needs evenly spaced samples.

    Returns
    -------
    ndarray
        Of the shape of ``y``. Below order 1 the derivative is infinite at the first sample unless
        ``y[0]`` is 0. The L1 formula says so, and Grunwald-Letnikov's gives ``y[0] / dt**alpha``.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.riemann_liouville_derivative([1, 1, 1], 0.5).round(6)
    array([     inf, 0.56419 , 0.398942])
    >>> fs.riemann_liouville_derivative([1, 1, 1], 0.5, method="grunwald")
    array([1.   , 0.5  , 0.375])
    """
    return _derivative(y, alpha, dt, t, axis, method, less_start=False)


def caputo_fabrizio_derivative(
    y: ArrayLike,
    alpha: float,
    dt: float | None = None,
    t: ArrayLike | None = None,
    axis: int | None = None,
    *,
    normalization: float = 1,
) -> NDArray[Any]:
    """Compute the Caputo-Fabrizio derivative at every sample, exactly for the straight lines through them.

    It is ``M / (1 - alpha)`` times the integral of ``y'(s) * exp(-alpha * (t - s) / (1 - alpha))``.

    Parameters
    ----------
    y, dt, t, axis
        As for `caputo_derivative`.
    alpha : float
        The order, in (0, 1].
    normalization : float
        M(alpha).

    Returns
    -------
    ndarray
        Of the shape of ``y``. Below order 1 it is 0 at the first sample.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.caputo_fabrizio_derivative([0, 1, 2], 0.5).round(6)  # 2 * (1 - exp(-t))
    array([0.      , 1.264241, 1.729329])
    """
    order, scale = as_order("alpha", alpha), as_positive("normalization", normalization)

    def operator(rows: FloatArray, grid: SampleTimes) -> FloatArray:
        out = sums.slopes(rows, grid) if order == 1 else sums.caputo_fabrizio(rows, grid, order)
        return np.multiply(out, scale, out=out)

    return _apply(operator, y, dt, t, axis)


def atangana_baleanu_derivative(
    y: ArrayLike,
    alpha: float,
    dt: float | None = None,
    t: ArrayLike | None = None,
    axis: int | None = None,
    *,
    normalization: float | None = None,
) -> NDArray[Any]:
    """Compute the Atangana-Baleanu derivative at every sample, exactly for the straight lines through them.

    It is ``B / (1 - alpha)`` times the integral of ``y'(s) * E_alpha(-alpha * (t - s)**alpha / (1 - alpha))``.

    Parameters
    ----------
    y, dt, t, axis
        As for `caputo_derivative`.
    alpha : float
        The order, in (0, 1].
    normalization : float, optional
        B; by default ``1 - alpha + alpha / Gamma(alpha)``.

    Returns
    -------
    ndarray
        Of the shape of ``y``. Below order 1 it is 0 at the first sample.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.atangana_baleanu_derivative([0, 1], 0.5, normalization=1).round(6)  # 2 * E_{1/2,2}(-1)
    array([0.      , 1.111925])
    """
    order = as_order("alpha", alpha)
    scale = (
        mixtures.usual_normalization(order)
        if normalization is None
        else as_positive("normalization", normalization)
    )

    def operator(rows: FloatArray, grid: SampleTimes) -> FloatArray:
        return scale * (sums.slopes(rows, grid) if order == 1 else mixtures.atangana_baleanu(rows, grid, order))

    return _apply(operator, y, dt, t, axis)


def tempered_derivative(
    y: ArrayLike,
    alpha: float,
    dt: float | None = None,
    t: ArrayLike | None = None,
    axis: int | None = None,
    *,
    rate: float,
) -> NDArray[Any]:
    """Compute the tempered derivative at every sample, exactly for the straight lines through them.

    It is the integral of ``y'(s) * exp(-rate * (t - s)) * (t - s)**-alpha / Gamma(1 - alpha)``.

    Parameters
    ----------
    y, dt, t, axis
        As for `caputo_derivative`.
    alpha : float
        The order, in (0, 1].
    rate : float
        Not negative. 0 gives Caputo's derivative.

    Returns
    -------
    ndarray
        Of the shape of ``y``. Below order 1 it is 0 at the first sample.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.tempered_derivative([0, 1, 2], 0.5, rate=1).round(6)  # erf(sqrt(t))
    array([0.      , 0.842701, 0.9545  ])
    """
    order, decay = as_order("alpha", alpha), as_within("rate", rate, Range(0.0))

    def operator(rows: FloatArray, grid: SampleTimes) -> FloatArray:
        return sums.slopes(rows, grid) if order == 1 else mixtures.tempered(rows, grid, order, decay)

    return _apply(operator, y, dt, t, axis)


def fractional_integral(
    y: ArrayLike,
    alpha: float,
    dt: float | None = None,
    t: ArrayLike | None = None,
    axis: int | None = None,
    *,
    method: str = "trapezoid",
) -> NDArray[Any]:
    """Compute the Riemann-Liouville integral at every sample.

    Parameters
    ----------
    y, dt, t, axis
        As for `caputo_derivative`.
    alpha : float
        The order, in (0, 10]. Order 1 is the cumulative trapezoid rule.
    method : {"trapezoid", "grunwald"}
        The first is exact for the straight lines through the samples. The Grunwald-Letnikov sum is of order 1,
        needs evenly spaced samples, and undoes `riemann_liouville_derivative` by the same method.

    Returns
    -------
    ndarray
        Of the shape of ``y``, and 0 at the first sample, where the Grunwald sum is ``y[0] * dt**alpha``.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.fractional_integral([1, 1, 1], 0.5, t=[0, 1, 4]).round(6)  # 2 * sqrt(t / pi)
    array([0.      , 1.128379, 2.256758])
    """
    order = as_order("alpha", alpha, _HIGHEST_ORDER)
    if _is_grunwald(method, "trapezoid"):
        return _apply(lambda rows, grid: sums.grunwald_sum(rows, even_step(grid), order), y, dt, t, axis)
    return _apply(lambda rows, grid: sums.integral(rows, grid, order), y, dt, t, axis)


def _is_grunwald(method: Any, default: str) -> bool:
    if not isinstance(method, str) or method not in (default, "grunwald"):
        raise ValueError(f"method must be {default!r} or 'grunwald', not {brief(method)}")
    return method == "grunwald"


def _derivative(
    y: Any, alpha: Any, dt: Any, t: Any, axis: Any, method: Any, *, less_start: bool
) -> NDArray[Any]:
    order, is_grunwald = as_order("alpha", alpha, _HIGHEST_ORDER), _is_grunwald(method, "l1")
    if order > 1:
        return _high_derivative(y, order, dt, t, axis, is_grunwald=is_grunwald, less_start=less_start)

    def operator(rows: FloatArray, grid: SampleTimes) -> FloatArray:
        if order == 1:
            return sums.slopes(rows, grid)
        if is_grunwald:
            return sums.grunwald(rows, even_step(grid), order, less_start=less_start)
        out, start = sums.l1(rows, grid, order), rows[:, :1]
        if not less_start and start.any():
            out[:, 1:] += start / math.gamma(1 - order) * grid.elapsed(rows.shape[1]) ** -order
            out[:, :1] = np.copysign(np.where(start == 0, 0, np.inf), start)
        return out

    return _apply(operator, y, dt, t, axis)


def _high_derivative(
    y: Any, order: float, dt: Any, t: Any, axis: Any, *, is_grunwald: bool, less_start: bool
) -> NDArray[Any]:
    shares = [0.0]

    def operator(rows: FloatArray, grid: SampleTimes) -> FloatArray:
        def differentiate(values: FloatArray) -> FloatArray:
            if not is_grunwald:
                return splines.derivative(values, grid, order, less_start=less_start)
            step = even_step(grid)
            rest = splines.less_taylor_polynomial(values, grid, order) if less_start else values
            return sums.grunwald(np.ascontiguousarray(rest), step, order, less_start=False)

        out = differentiate(rows)
        shares.append(splines.rounding_error(differentiate, rows, out, grid, order, _rounding(y)))
        return out

    result = _apply(operator, y, dt, t, axis)
    if max(shares) > _MAX_ROUNDING:
        warnings.warn(
            f"the samples are too close for a derivative of order {order:g}: their rounding alone may make up "
            f"{min(max(shares), 1):.1%} of a value. Use fewer of them",
            RuntimeWarning,
            stacklevel=4,
        )
    return result


def _rounding(y: Any) -> float:
    """The relative error of storing a sample, which is worked on in double precision."""
    dtype = np.asarray(y).dtype
    return max(float(np.finfo(dtype).eps) / 2 if dtype.kind in "fc" else 0, 2.0**-53)


def _apply(
    operator: Callable[[FloatArray, SampleTimes], FloatArray], y: Any, dt: Any, t: Any, axis: Any
) -> NDArray[Any]:
    """Check the samples and their grid, and give them to the operator as rows."""
    samples = _read_samples(y)
    if axis is None:
        axis = time_axis(y, t)
    if not -samples.ndim <= as_integer("axis", axis) < samples.ndim:
        raise np.exceptions.AxisError(f"y has shape {samples.shape}, and so no axis {axis}")
    samples = np.moveaxis(samples, axis, -1)
    count = samples.shape[-1]
    if count < 2:
        raise ValueError(f"y needs at least 2 samples along axis {axis}, not {count}")
    grid = read_grid(dt, t, labels_along(y, axis), count)

    def on_real(values: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            out = operator(np.ascontiguousarray(values).reshape(-1, count), grid)
        if not np.isfinite(out[:, 1:]).all():
            raise ValueError("the result overflows: give y, or the time, in other units")
        return out.reshape(values.shape)

    result = on_real(samples.real)
    if np.iscomplexobj(samples):
        result = result.astype(complex)
        result.imag = on_real(samples.imag)
    return np.moveaxis(result, -1, axis)


def _read_samples(y: Any) -> NDArray[Any]:
    samples = as_real_or_complex("y", y)
    if samples.ndim == 0:
        raise ValueError(f"y must be an array of samples, not the one number {samples}")
    finite = np.isfinite(samples)
    if not finite.all():
        at = np.unravel_index(np.argmin(finite), samples.shape)
        raise ValueError(
            f"y must be finite, as every later result depends on it, but y[{', '.join(map(str, at))}] is "
            f"{samples[at]}. To skip missing samples, leave them out and give the others' times as t"
        )
    return samples
