"""What a model brings to the fixed-step schemes: equations in their form, and steps that are safe."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, NamedTuple

from .._checks import brief
from .._types import FloatArray
from ..solvers._schemes import CAPUTO_SCHEMES, Kernel, Scheme
from ._declaration import Compiled, Declaration, Row, compile_model
from ._expression import parse
from ._rates import Steps

if TYPE_CHECKING:
    from ._base import Model


class OwnScheme(NamedTuple):
    """A scheme that belongs to one model, and the equations as its kernel takes them."""

    scheme: Scheme
    declaration: Declaration


def nsfd(kernel: Kernel, declaration: Declaration, beta: str, incidence: str) -> OwnScheme:
    """An SIR model for NSFD: see _core/march.pxd. The ``incidence`` is in terms of S and last_I."""
    rates = {"last_I": beta, "recovery": "gamma", "inflow": "birth", "outflow": "death"}
    rows = (
        *(row._replace(slope=0.0) for row in declaration.rows),
        *(Row(name, parse(rate, name)) for name, rate in rates.items()),
    )
    flows = dict(declaration.flows)
    flows["S -> I"] = flows["S -> I"]._replace(rate=parse(incidence, "the incidence"))
    return OwnScheme(Scheme(kernel), dataclasses.replace(declaration, rows=rows, flows=flows))


def program_for(model: Model, method: str, totals: tuple[str, ...] = ()) -> Compiled:
    """The model's program for a method, with a row for the running total of each flow in ``totals``."""
    if method in model._own_schemes:
        return compile_model(model._own_schemes[method].declaration, model._shape, totals)
    return compile_model(model._declaration, model._shape, totals) if totals else model._compiled


def scheme_of(model: Model, method: str) -> Scheme:
    """The fixed-step scheme that a name stands for in this model."""
    if not isinstance(method, str) or method not in model.methods[1:]:
        known = ", ".join(model.methods[1:])
        raise ValueError(f"method {brief(method)} is not a fixed-step method of this model; these are: {known}")
    return model._own_schemes[method].scheme if method in model._own_schemes else CAPUTO_SCHEMES[method]


def convergence_order(self: Model, method: str) -> float:
    """Give the power of ``dt`` in a fixed-step method's error, at a fixed time after the start.

    Parameters
    ----------
    method : str
        One of ``model.methods``, other than the adaptive one.

    Returns
    -------
    float

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.SIS(0.7, 0.2, alpha=(0.5, 0.8))
    >>> model.convergence_order("glm"), model.convergence_order("pece")
    (1.0, 1.5)
    """
    scheme = scheme_of(self, method)
    orders = _orders(self, program_for(self, method))
    return scheme.convergence(orders[3] if scheme.kernel == Kernel.TEMPERED else min(orders))


def _orders(model: Model, compiled: Compiled) -> list[float]:
    given = [1.0 if row.order is None else model._arguments[row.order] for row in compiled.rows]
    return [o[row.entry] if isinstance(o, tuple) else o for o, row in zip(given, compiled.rows, strict=True)]


def extremes(model: Model, name: str) -> tuple[float, float]:
    """Bounds on a parameter over all time."""
    value = model._arguments[name]
    if isinstance(value, Steps):
        return min(value.values), max(value.values)
    return (value, value) if isinstance(value, float) else (0.0, math.inf)


def mass_action_losses(model: Model, start: FloatArray, *exits: str) -> list[float]:
    """`Model._loss_rates` for a chain of compartments from S, where ``exits`` lead out of the middle ones."""
    if isinstance(model.alpha, tuple) and len(set(model.alpha)) > 1:  # nothing bounds the population
        return []
    birth, (least_death, death) = extremes(model, "birth")[1], extremes(model, "death")
    smallest = extremes(model, "population")[0]
    if not smallest or (birth and not least_death):
        return []
    force = extremes(model, "beta")[1] * max(float(start.sum()), birth and birth / least_death) / smallest
    return [force + death, *(extremes(model, name)[1] + death for name in exits), death]


def advise(model: Model, start: FloatArray, kernel: Kernel, dt: float) -> str:
    """What to do about a run that turned negative or unstable."""
    if kernel == Kernel.IMPLICIT_L1:
        return "Check for an outflow that goes on when its compartment is empty"
    if kernel == Kernel.TEMPERED:
        limit = _tempered_limit(model)
        if 0 < limit < dt:
            return f"Lower dt: even without infection, I stays non-negative only for dt <= {_floor(limit)}"
        return "Lower dt, or use method 'radau'"
    others = " or ".join(repr(name) for name in ("nsfd", "l1") if name in model.methods)
    limit = _explicit_limit(model, start, kernel)
    if 0 < limit < dt:
        return f"Any dt <= {_floor(limit)} is safe, as is method {others} at any step"
    return f"Lower dt, or use method {others}"


def _explicit_limit(model: Model, start: FloatArray, kernel: Kernel) -> float:
    """A step up to which each new value is a sum of non-negative terms; 0 if none is known."""
    losses = model._loss_rates(start)
    if kernel == Kernel.PECE or not losses or not all(map(math.isfinite, losses)):
        return 0
    logarithms = [700.0]
    for order, loss in zip(_orders(model, model._compiled), losses, strict=True):
        # The weight of the last value in the history, over the scheme's factor of dt^order.
        room = -2 * math.expm1(-order * math.log(2)) / math.gamma(2 - order)
        if loss:
            logarithms.append(
                (math.log(room if kernel == Kernel.EXPLICIT_L1 else order) - math.log(loss)) / order
            )
    return math.exp(min(logarithms))


def _tempered_limit(model: Model) -> float:
    """The root of (dt / tau)^alpha / Gamma(1 + alpha) + death * dt = 1, or 0 if the deaths are unbounded."""
    from scipy.optimize import brentq

    death, scale = extremes(model, "death")[1] * model.tau, math.gamma(1 + model.alpha)
    if not math.isfinite(death):
        return 0
    return model.tau * brentq(lambda x: x**model.alpha / scale + death * x - 1, 0, 2, xtol=1e-300, maxiter=2000)


def _floor(step: float) -> str:
    """Three digits, rounded down so that the step named is safe too."""
    unit = 10.0 ** (math.floor(math.log10(step)) - 2)
    return f"{math.floor(step / unit) * unit if unit else step:.3g}"
