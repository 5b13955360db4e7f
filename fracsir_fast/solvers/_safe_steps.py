"""Advice on a fixed-step run that turned negative or unstable."""

import math

from .._types import FloatArray
from ..system._rates import extremes
from ..system._system import FlowSystem, row_orders
from ._schemes import StepRule


def advise(system: FlowSystem, start: FloatArray, rule: StepRule, dt: float) -> str:
    """What to do about a run that turned negative or unstable."""
    if rule == StepRule.IMPLICIT_L1:
        return "Check for an outflow that goes on when its compartment is empty"
    if rule == StepRule.PRODUCT:
        return "Lower dt, and check for an outflow that goes on when its compartment is empty"
    if rule == StepRule.TEMPERED:
        limit = _tempered_limit(system)
        if 0 < limit < dt:
            return f"Lower dt: even without infection, I stays non-negative only for dt <= {_floor(limit)}"
        return "Lower dt, or use method 'radau'"
    others = " or ".join(
        repr(name) for name in ("nsfd", "l1") if name in (system.declaration.methods or ("l1",))
    )
    limit = _explicit_limit(system, start, rule)
    if 0 < limit < dt:
        return f"Any dt <= {_floor(limit)} is safe, as is method {others} at any step"
    return f"Lower dt, or use method {others}"


def _explicit_limit(system: FlowSystem, start: FloatArray, rule: StepRule) -> float:
    """A step up to which each new value is a sum of non-negative terms; 0 if none is known."""
    losses = system.declaration.loss_rates(system.values, start)
    if rule == StepRule.PECE or not losses or not all(map(math.isfinite, losses)):
        return 0
    logarithms = [700.0]
    for order, loss in zip(row_orders(system, system.compiled), losses, strict=True):
        # The weight of the last value in the history, over the scheme's factor of dt^order.
        room = -2 * math.expm1(-order * math.log(2)) / math.gamma(2 - order)
        if loss:
            logarithms.append(
                (math.log(room if rule == StepRule.EXPLICIT_L1 else order) - math.log(loss)) / order
            )
    return math.exp(min(logarithms))


def _tempered_limit(system: FlowSystem) -> float:
    """The root of (dt / tau)^alpha / Gamma(1 + alpha) + death * dt = 1, or 0 if the deaths are unbounded."""
    from scipy.optimize import brentq

    tau, alpha = system.values["tau"], system.values["alpha"]
    death, scale = extremes(system.values["death"])[1] * tau, math.gamma(1 + alpha)
    if not math.isfinite(death):
        return 0
    return tau * brentq(lambda x: x**alpha / scale + death * x - 1, 0, 2, xtol=1e-300, maxiter=2000)


def _floor(step: float) -> str:
    """Three digits, rounded down so that the step named is safe too."""
    unit = 10.0 ** (math.floor(math.log10(step)) - 2)
    return f"{math.floor(step / unit) * unit if unit else step:.3g}"
