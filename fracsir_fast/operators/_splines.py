"""Derivatives of order above 1, for which straight lines are too rough: each row is joined by a spline.

The spline has the least odd degree k above the order a. Its derivative k - 1 is made of straight lines, so

    D^a y = J^(k-1-a) y^(k-1) + sum over j < k - 1 of y^(j)(0) t^(j-a) / Gamma(j + 1 - a)

is exact for it. That is the Riemann-Liouville derivative; Caputo's leaves out the terms with j < a.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import FloatArray
from . import _sums as sums
from ._sums import SampleTimes


def derivative(y: FloatArray, grid: SampleTimes, order: float, *, less_start: bool) -> FloatArray:
    """Caputo's derivative, or without ``less_start`` Riemann and Liouville's."""
    spline, times, unit = _spline(y, grid, order)
    if order % 1 == 0:
        return spline.derivative(int(order))(times) * unit**-order
    top = spline.k - 1
    # Differencing the coefficients rounds far less than evaluating a derivative, as in spline(times, top).
    lines = np.ascontiguousarray(spline.derivative(top)(times))
    out = sums.integral(lines, SampleTimes(grid.steps / unit, times), top - order)
    rise = y[:, 1] - y[:, 0]
    for j in reversed(range(math.ceil(order) if less_start else 0, top)):
        start = spline.derivative(j)(0) if j else y[:, 0]
        weight = start / math.gamma(j + 1 - order)
        out[:, 1:] += weight[:, None] * times[1:] ** (j - order)
        if j < order:  # a derivative that explains little of the first step is the spline's error, and so 0
            counts = start * times[1] ** j / math.factorial(j) / rise > 0.5 if j else start != 0
            out[:, 0] = np.where(counts, np.copysign(np.inf, weight), out[:, 0])
    return out * unit**-order


def less_taylor_polynomial(y: FloatArray, grid: SampleTimes, order: float) -> FloatArray:
    """What is left of y without the terms at the start that a Caputo derivative of this order ignores."""
    spline, times, _ = _spline(y, grid, order)
    rest = y - y[:, :1]
    for j in range(1, math.ceil(order)):
        rest -= spline.derivative(j)(0)[:, None] * times**j / math.factorial(j)
    return rest


def rounding_error(
    operator: Callable[[FloatArray], FloatArray],
    y: FloatArray,
    out: FloatArray,
    grid: SampleTimes,
    order: float,
    rounding: float,
) -> float:
    """The largest relative error that the rounding of y leaves in its derivative ``out``."""
    # A zigzag is the worst for an even grid, and a pattern without a period serves the others.
    count, noise = y.shape[1], 2 * rounding * np.abs(y)
    patterns = np.resize([1, -1], count), np.sin(np.arange(count) ** 2.0)
    changes = np.maximum(*(np.abs(operator(y + noise * pattern) - out) for pattern in patterns))
    sizes = np.abs(out[:, 1:])
    natural = np.abs(y).max(axis=1) * grid.elapsed(count)[-1] ** -order  # for a derivative that is 0
    typical = np.maximum(np.quantile(sizes, 0.9, axis=1), natural)
    shares = changes[:, 1:] / np.maximum(sizes, typical[:, None])
    return float(shares[np.ptp(y, axis=1) > 0].max(initial=0))


def _spline(y: FloatArray, grid: SampleTimes, order: float) -> tuple[Any, FloatArray, np.float64]:
    """The not-a-knot spline through y - y[0], its times, and their unit, which keeps powers within range."""
    from scipy.interpolate import make_interp_spline

    count, degree = y.shape[1], 2 * math.ceil(order / 2) + 1
    if count <= degree:
        raise ValueError(f"a derivative of order {order:g} needs at least {degree + 1} samples, not {count}")
    if isinstance(grid.steps, float):
        times, unit = np.arange(float(count)), np.float64(grid.steps)
    else:
        unit = np.exp2(np.round(np.log2(grid.steps.mean())))  # dividing by it rounds nothing
        times = np.append(0, grid.elapsed(count)) / unit
    try:
        return make_interp_spline(times, y - y[:, :1], degree, axis=1, check_finite=False), times, unit
    except ValueError as error:
        raise ValueError(f"the times are too uneven for a derivative of order {order:g}") from error
