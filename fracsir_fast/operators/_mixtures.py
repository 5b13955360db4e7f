"""Derivatives of samples whose kernels are mixtures of decaying exponentials.

Each exponential is convolved exactly with the piecewise linear interpolant. Their sum matches the kernel only
at ages beyond the shortest step, so the latest step takes the kernel's own integral.
"""

import math

import numpy as np

from .._bindings.operators import DEAD_EXPONENT, SPACING, fading_sums, power_modes
from .._types import FloatArray
from ..special import mittag_leffler
from ._sums import SampleTimes

_NO_DECAY = 1e-16  # a rate times the span, below which a mode does not decay
_LINEAR = 60  # from here on asinh(width*sinh(v)) is v + log(width), to rounding


def usual_normalization(order: float) -> float:
    """B of Atangana and Baleanu. A complex order serves to differentiate it."""
    if isinstance(order, complex):
        from scipy.special import gamma

        return 1 - order + order**2 / gamma(1 + order)
    return 1 - order + order**2 / math.gamma(1 + order)


def atangana_baleanu(y: FloatArray, grid: SampleTimes, alpha: float) -> FloatArray:
    """The Atangana-Baleanu derivative, with a normalization of 1."""
    steps, span, speed = np.asarray(grid.steps), grid.elapsed(y.shape[1])[-1], alpha / (1 - alpha)
    rates, weights = _relaxation_modes(alpha, speed, steps.min(), span)
    constant = mittag_leffler(-speed * span**alpha, alpha) - weights @ np.exp(-rates * span)
    latest = mittag_leffler(-speed * steps**alpha, alpha, 2)
    return _mix(y, steps, np.append(0, rates), np.append(constant, weights), latest) / (1 - alpha)


def tempered(y: FloatArray, grid: SampleTimes, alpha: float, rate: float) -> FloatArray:
    """The tempered derivative."""
    from scipy.special import gammainc

    steps = np.asarray(grid.steps)
    rates, weights = power_modes(1 - alpha, alpha, steps.min(), grid.elapsed(y.shape[1])[-1])
    decay = np.maximum(rate * steps, _NO_DECAY)
    latest = gammainc(1 - alpha, decay) * decay ** (alpha - 1) * steps**-alpha
    return _mix(y, steps, rates[weights > 0] + rate, weights[weights > 0], latest)


def _mix(
    y: FloatArray, steps: FloatArray, rates: FloatArray, weights: FloatArray, latest: FloatArray
) -> FloatArray:
    """The convolution of the slopes with the modes. ``latest`` is the kernel's mean over each step's ages."""
    rises, out = np.diff(y), np.zeros_like(y)
    mode, later_steps = np.empty_like(rises), steps[1:] if steps.ndim else steps
    out[:, 1:] = rises * latest
    for rate, weight in zip(rates, weights, strict=True):
        fading_sums(rate * steps, rises, mode)
        out[:, 2:] += mode[:, :-1] * (weight * np.exp(-rate * later_steps))
    return out


def _relaxation_modes(
    alpha: float, speed: float, shortest: float, span: float
) -> tuple[FloatArray, FloatArray]:
    """The exponentials of E_alpha(-speed*t^alpha) that decay within the span, and outlive the shortest step.

    In x = log(rate) - log(speed)/alpha, the spectrum has a peak at 0 that narrows as the order nears 1. The
    nodes are even in v, where sinh(x) = width*sinh(v), which keeps its poles a fixed distance from them.
    """
    lowest, highest = math.log(_NO_DECAY) - math.log(span), math.log(DEAD_EXPONENT) - math.log(shortest)
    if alpha <= 2 / 3:  # the peak is broad
        logs = SPACING * np.arange(math.floor(lowest / SPACING), highest / SPACING + 1)
        scaled, stretch = alpha * logs - math.log(speed), np.ones(len(logs))
    else:
        centre, width = math.log(speed) / alpha, math.sin(math.pi / speed)
        first, last = min(lowest - centre, 0) + math.log(width), max(highest - centre, 0) - math.log(width)
        v = SPACING * np.arange(math.floor(first / SPACING) - 4, last / SPACING + 4)
        near = np.clip(v, -_LINEAR, _LINEAR)
        x = np.arcsinh(width * np.sinh(near))
        stretch, x = width * np.cosh(near) / np.cosh(x), x + (v - near)
        logs, scaled = x + centre, alpha * x
    apart = np.sinh(scaled / 2) ** 2 + math.sin(math.pi * (1 - alpha) / 2) ** 2
    weights = SPACING * stretch * math.sin(math.pi * min(alpha, 1 - alpha)) / (4 * math.pi * apart)
    kept = (logs >= lowest) & (logs <= highest + SPACING)
    return np.exp(logs[kept]), weights[kept]
