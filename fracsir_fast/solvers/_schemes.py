"""The fixed-step schemes by name, and the grid of a span."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._core.fixed_step import StepRule
from .._pickling import pickled_as

MAX_FIXED_STEPS = 10**9
MAX_DIRECT_STEPS = 10**6  # the work grows with the square

pickled_as("StepRule")(StepRule)


class Scheme(NamedTuple):
    """A rule, and the power of dt in its error at a fixed time, given the order that limits it."""

    rule: StepRule
    convergence: Callable[[float], float] = lambda order: 1.0


CAPUTO_SCHEMES = {
    "glm": Scheme(StepRule.EXPLICIT_L1),
    "l1": Scheme(StepRule.IMPLICIT_L1),
    "grunwald": Scheme(StepRule.GRUNWALD_LETNIKOV),
    "pece": Scheme(StepRule.PECE, lambda order: 1 + order),
}
PRODUCT = "product"
SCHEMES = CAPUTO_SCHEMES | {PRODUCT: Scheme(StepRule.PRODUCT, lambda order: 1 + order)}
OWN_SCHEMES = {  # a built-in model may declare one of these
    "mass-action NSFD": Scheme(StepRule.NSFD_MASS_ACTION),
    "square-root NSFD": Scheme(StepRule.NSFD_SQUARE_ROOT),
    "tempered L1": Scheme(StepRule.TEMPERED, lambda order: min(1.0, 2 * order)),
}


def rounding_in_steps(t0: float, t: float, dt: float) -> float:
    """How far from a whole number ``(t - t0) / dt`` may be, if t is meant to be a time of the grid."""
    return min(1e-9 * max(abs(t - t0) / dt, 1) + 4 * math.ulp(max(abs(t0), abs(t))) / dt, 0.01)


def check_resolution(dt: float, t: float) -> None:
    """Refuse a step that the times near t cannot show."""
    if dt < 4 * math.ulp(t):
        raise ValueError(f"dt = {dt} is lost in the rounding of times near {t:g}: count time from the start")


def divide_span(t0: float, t1: float, dt: float, history: str) -> tuple[int, float]:
    """The number of steps, and the longest step up to ``dt`` that divides the span evenly."""
    ratio, limit = (t1 - t0) / dt, MAX_DIRECT_STEPS if history == "direct" else MAX_FIXED_STEPS
    if ratio > limit + 0.01:
        remedy = " with history='direct': raise dt, or use 'auto'" if history == "direct" else ": raise dt"
        raise ValueError(f"dt = {dt} needs {ratio:.4g} steps, and the limit is {limit:,}{remedy}")
    steps = max(math.ceil(ratio - rounding_in_steps(t0, t1, dt)), 1)
    check_resolution(min(dt, t1 - t0), max(abs(t0), abs(t1)))
    return steps, dt if abs(ratio - steps) <= 1e-15 * steps else (t1 - t0) / steps
