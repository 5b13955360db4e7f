"""Fractional derivatives and integrals of samples, with memory from the first sample."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _sample_sums as sums
from ._checks import as_floats, as_integer, as_order, as_positive, as_vector, brief
from ._sample_sums import Grid
from ._types import FloatArray

__all__ = [
    "caputo_derivative",
    "caputo_fabrizio_derivative",
    "fractional_integral",
    "riemann_liouville_derivative",
]

_HIGHEST_INTEGRAL = 10
_SHORTEST_STEP, _LONGEST_SPAN = 1e-305, 1e280  # the rates of the memory's modes stay within range
_EVEN_ENOUGH = 1e-6  # of a step: how far a time may be from its place in an even grid


def caputo_derivative(
    y: ArrayLike,
    alpha: float,
    dt: float = 1.0,
    t: ArrayLike | None = None,
    axis: int = -1,
    *,
    method: str = "l1",
) -> NDArray[Any]:
    """Compute the Caputo derivative at every sample.

    Parameters
    ----------
    y : array_like
        Finite samples, real or complex; at least two along ``axis``.
    alpha : float
        The order, in (0, 1]. Order 1 gives backward differences, and the first slope at the first sample.
    dt : float
        The spacing of the samples.
    t : array_like, optional
        In place of ``dt``, their increasing times, spaced in any way.
    axis : int
        The axis of time.
    method : {"l1", "grunwald"}
        The L1 formula is exact for the straight lines through the samples, and so of order 2 - alpha.
        Grunwald-Letnikov's, applied to ``y - y[0]``, is of order 1 and needs evenly spaced samples.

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
    """
    return _derivative(y, alpha, dt, t, axis, method, less_start=True)


def riemann_liouville_derivative(
    y: ArrayLike,
    alpha: float,
    dt: float = 1.0,
    t: ArrayLike | None = None,
    axis: int = -1,
    *,
    method: str = "l1",
) -> NDArray[Any]:
    """Compute the Riemann-Liouville derivative at every sample.

    It is the Caputo derivative plus ``y[0] * (t - t[0])**-alpha / Gamma(1 - alpha)``.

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
    dt: float = 1.0,
    t: ArrayLike | None = None,
    axis: int = -1,
    *,
    normalization: float = 1,
) -> NDArray[Any]:
    """Compute the Caputo-Fabrizio derivative at every sample, exactly for the straight lines through them.

    It is ``M / (1 - alpha)`` times the integral of ``y'(s) * exp(-alpha * (t - s) / (1 - alpha))``.

    Parameters
    ----------
    y, alpha, dt, t, axis
        As for `caputo_derivative`.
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

    def operator(rows: FloatArray, grid: Grid) -> FloatArray:
        out = sums.slopes(rows, grid) if order == 1 else sums.caputo_fabrizio(rows, grid, order)
        return np.multiply(out, scale, out=out)

    return _apply(operator, y, dt, t, axis)


def fractional_integral(
    y: ArrayLike, alpha: float, dt: float = 1.0, t: ArrayLike | None = None, axis: int = -1
) -> NDArray[Any]:
    """Compute the Riemann-Liouville integral at every sample, exactly for the straight lines through them.

    Parameters
    ----------
    y, dt, t, axis
        As for `caputo_derivative`.
    alpha : float
        The order, in (0, 10]. Order 1 is the cumulative trapezoid rule.

    Returns
    -------
    ndarray
        Of the shape of ``y``, and 0 at the first sample.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.fractional_integral([1, 1, 1], 0.5, t=[0, 1, 4]).round(6)  # 2 * sqrt(t / pi)
    array([0.      , 1.128379, 2.256758])
    """
    order = as_order("alpha", alpha, _HIGHEST_INTEGRAL)
    return _apply(lambda rows, grid: sums.integral(rows, grid, order), y, dt, t, axis)


def _derivative(
    y: Any, alpha: Any, dt: Any, t: Any, axis: Any, method: Any, *, less_start: bool
) -> NDArray[Any]:
    order = as_order("alpha", alpha)
    if not isinstance(method, str) or method not in ("l1", "grunwald"):
        raise ValueError(f"method must be 'l1' or 'grunwald', not {brief(method)}")

    def operator(rows: FloatArray, grid: Grid) -> FloatArray:
        if order == 1:
            return sums.slopes(rows, grid)
        if method == "grunwald":
            return sums.grunwald(rows, _even_step(grid), order, less_start=less_start)
        out, start = sums.l1(rows, grid, order), rows[:, :1]
        if not less_start and start.any():
            out[:, 1:] += start / math.gamma(1 - order) * grid.elapsed(rows.shape[1]) ** -order
            out[:, :1] = np.copysign(np.where(start == 0, 0, np.inf), start)
        return out

    return _apply(operator, y, dt, t, axis)


def _apply(
    operator: Callable[[FloatArray, Grid], FloatArray], y: Any, dt: Any, t: Any, axis: Any
) -> NDArray[Any]:
    """Check the samples and their grid, and give them to the operator as rows."""
    samples = _read_samples(y)
    if not -samples.ndim <= as_integer("axis", axis) < samples.ndim:
        raise np.exceptions.AxisError(f"y has shape {samples.shape}, and so no axis {axis}")
    samples = np.moveaxis(samples, axis, -1)
    count = samples.shape[-1]
    if count < 2:
        raise ValueError(f"y needs at least 2 samples along axis {axis}, not {count}")
    grid = _read_grid(dt, t, count)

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
    try:
        samples: NDArray[Any] = as_floats("y", y)
    except TypeError:
        if not np.iscomplexobj(y):
            raise
        samples = np.asarray(y, dtype=complex)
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


def _read_grid(dt: Any, t: Any, count: int) -> Grid:
    if np.iterable(dt) and not isinstance(dt, str):
        raise TypeError(f"dt must be one number, not {brief(dt)}; the times of the samples go in t")
    step = as_positive("dt", dt)
    if t is None:
        grid, shortest, span = Grid(step, None), step, step * (count - 1)
    else:
        if step != 1:
            raise ValueError(f"give dt or t, not both; dt is {step}")
        times = as_vector("t", t, ascending=True)
        if len(times) != count:
            raise ValueError(f"t has {len(times):,} times, but y has {count:,} samples along its axis of time")
        with np.errstate(over="ignore"):
            steps, span = np.diff(times), times[-1] - times[0]
        shortest = float(steps.min())
        if shortest == 0:
            raise ValueError(f"t must increase, but {times[steps.argmin()]} is there twice")
        grid = Grid(shortest if shortest == steps.max() else steps, times)
    if shortest < _SHORTEST_STEP or span > _LONGEST_SPAN:
        raise ValueError(
            f"{'dt' if t is None else 't'} must give steps of at least {_SHORTEST_STEP} and a span of at most "
            f"{_LONGEST_SPAN}, not {shortest:g} and {span:g}"
        )
    return grid


def _even_step(grid: Grid) -> float:
    if isinstance(grid.steps, float):
        return grid.steps
    count = len(grid.steps)
    elapsed = grid.elapsed(count + 1)
    step = float(elapsed[-1]) / count
    if abs(elapsed - step * np.arange(1, count + 1)).max() > _EVEN_ENOUGH * step:
        raise ValueError(
            f"method 'grunwald' needs evenly spaced samples, but t has steps from {grid.steps.min():.9g} "
            f"to {grid.steps.max():.9g}: use method 'l1', or give dt"
        )
    return step
