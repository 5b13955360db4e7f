"""Fractional operators on checked samples: each row of ``y`` is a series, and is joined by straight lines."""

import math
from typing import NamedTuple

import numpy as np

from .._bindings.operators import even_sums, fading_sums, uneven_sums
from .._core.sums import Rule
from .._types import FloatArray


class SampleTimes(NamedTuple):
    """When the samples were taken."""

    steps: float | FloatArray  # a float if they are all the same
    times: FloatArray | None

    def elapsed(self, count: int) -> FloatArray:
        """The time from the first sample to each later one."""
        return np.arange(1.0, count) * self.steps if self.times is None else self.times[1:] - self.times[0]


def slopes(y: FloatArray, grid: SampleTimes) -> FloatArray:
    """The derivative of order 1: from the left, and at the first sample from the right."""
    out = np.empty_like(y)
    np.divide(np.diff(y), grid.steps, out=out[:, 1:])
    out[:, 0] = out[:, 1]
    return out


def l1(y: FloatArray, grid: SampleTimes, alpha: float) -> FloatArray:
    """The Caputo derivative, which is the integral of order 1 - alpha of the slopes."""
    out = np.zeros_like(y)
    if isinstance(grid.steps, float):
        even_sums(Rule.RECTANGLE, 1 - alpha, np.diff(y), out[:, 1:])
        out *= grid.steps**-alpha
    else:
        uneven_sums(1 - alpha, alpha, grid.steps, np.diff(y)[None], out[:, 1:])
    return out


def grunwald(y: FloatArray, dt: float, alpha: float, *, less_start: bool) -> FloatArray:
    """The Grunwald-Letnikov derivative of y, or of y - y[0]."""
    increments, out = np.empty_like(y), np.empty_like(y)
    increments[:, 0] = 0 if less_start else y[:, 0]
    np.subtract(y[:, 1:], y[:, :-1], out=increments[:, 1:])
    whole = math.ceil(alpha)
    if whole > 1:
        increments = np.diff(increments, whole - 1, prepend=np.zeros((len(y), whole - 1)))
    even_sums(Rule.GRUNWALD, whole - alpha, increments, out)
    out *= np.float64(dt) ** -alpha
    return out


def grunwald_sum(y: FloatArray, dt: float, order: float) -> FloatArray:
    """The Grunwald-Letnikov integral, whose weights are the inverse series of the derivative's."""
    out = np.empty_like(y)
    even_sums(Rule.GRUNWALD, order % 1, y, out)
    for _ in range(int(order)):
        fading_sums(0, out, out)
    out *= np.float64(dt) ** order
    return out


def caputo_fabrizio(y: FloatArray, grid: SampleTimes, alpha: float) -> FloatArray:
    """The Caputo-Fabrizio derivative, with a normalization of 1."""
    out = np.zeros_like(y)
    fading_sums(grid.steps * (alpha / (1 - alpha)), np.diff(y), out[:, 1:])
    out /= 1 - alpha
    return out


def integral(y: FloatArray, grid: SampleTimes, order: float) -> FloatArray:
    """The Riemann-Liouville integral: whole orders exactly, and then the fraction that is left."""
    whole, fraction = int(order), order % 1
    if whole == 0 and isinstance(grid.steps, float):
        return _integrate_evenly(y, grid.steps, fraction)
    out = y
    taylor = [y[:, :-1], np.diff(y)]  # step^j times the j-th derivative, at the start of each step
    for _ in range(whole):
        taylor, out = [term * grid.steps for term in taylor], np.zeros_like(y)
        fading_sums(0, np.add.reduce([t / math.factorial(j + 1) for j, t in enumerate(taylor)]), out[:, 1:])
        taylor.insert(0, out[:, :-1])
    if fraction:
        amounts, out = np.stack(taylor), np.zeros_like(y)
        amounts *= grid.steps
        uneven_sums(fraction, 1 - fraction, np.full(y.shape[1] - 1, grid.steps), amounts, out[:, 1:])
    return out


def _integrate_evenly(y: FloatArray, dt: float, order: float) -> FloatArray:
    # Taking y[0] off every sample and adding its integral back would cancel where y has decayed.
    out = np.zeros_like(y)
    even_sums(Rule.TRAPEZOID, order, y[:, 1:], out[:, 1:])
    if y[:, 0].any():
        out[:, 1:] += y[:, :1] * _first_sample_weights(order, y.shape[1])
    out *= dt**order
    return out


def _first_sample_weights(c: float, count: int) -> FloatArray:
    """((n - 1)^(1 + c) - (n - 1 - c) n^c) / Gamma(2 + c) for 0 < n < count, by its series in 1/n."""
    n = np.arange(1.0, count)
    series = c / math.gamma(1 + c) / 2 * np.cumprod([1, *((k - 1 - c) / (k + 1) for k in range(2, 58))])
    weights = np.empty_like(n)
    weights[0] = c / math.gamma(2 + c)
    for part, terms in ((slice(1, 100), 57), (slice(100, 2**18), 9), (slice(2**18, None), 3)):
        inverse = 1 / n[part]
        weights[part] = np.polyval(series[terms - 1 :: -1], inverse) * inverse * n[part] ** c
    return weights
