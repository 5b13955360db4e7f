"""Conditions under which a model's map keeps every compartment non-negative.

A step takes from a compartment at most K times its greatest outflow per head, so that must not pass 1.
For the SIR model on the unit simplex this is the pair of conditions of McCollum and Tai.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._pickling import pickled_as
from ..._types import FloatArray
from ...expressions._functions import ANYTHING, CONSTANTS, Interval, bounds
from ...expressions._trees import per_head
from ...system._declaration import Flow
from ...system._evaluation import named_population, varying_rate
from ...system._program import formulas_behind
from ...system._rates import Table, extremes
from ...system._system import FlowSystem, State
from .._conservation import RightHandSide
from ._fixed_points import step_of


@pickled_as("Positivity")
class Positivity(NamedTuple):
    """Sufficient conditions for a map to stay non-negative.

    Attributes
    ----------
    holds : bool
        Whether they are met. If not, an orbit may still happen to stay non-negative.
    losses : dict
        For each compartment, the largest share of it that one step can remove, which must be at most 1.
        It is infinite where no bound is known, as for a square-root incidence.
    population : float
        A bound on the population, on which the losses rest.
    largest_step : float or None
        The h up to which the conditions hold; None with mixed orders.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.SIR(3, 1, birth=1, death=1).discretize(0.5).positivity().holds
    False
    """

    holds: bool
    losses: dict[str, float]
    population: float
    largest_step: float | None


class _Limits:
    """The range of a model's flows while each compartment lies between 0 and its ceiling."""

    def __init__(self, system: FlowSystem, ceilings: FloatArray) -> None:
        self._system, self._ceilings = system, dict(zip(system.compartments, ceilings.tolist(), strict=True))
        self._formulas = formulas_behind(system.shape, system.values)
        self._of_name = functools.cache(self._look_up)
        for name in self._formulas:  # in this order, none has to wait for another
            self._of_name(name)

    def _look_up(self, name: str) -> Interval:
        if name in self._ceilings or name == "t":
            return 0.0, self._ceilings.get(name, math.inf)
        value = self._system.values.get(name, CONSTANTS.get(name))
        if isinstance(value, Table | float):
            return extremes(value)
        low, high = bounds(self._formulas[name], self._of_name) if isinstance(value, str) else ANYTHING
        return max(low, 0.0) if name in self._system.declaration.non_negative else low, high

    def rate(self, flow: Flow) -> Interval:
        return bounds(flow.rate, self._of_name)

    def per_head(self, flow: Flow) -> Interval:
        if flow.source and (share := per_head(flow.rate, flow.source)) is not None:
            return bounds(share, self._of_name)
        return (0.0, 0.0) if self.rate(flow) == (0, 0) else (0.0, math.inf)


def check_positivity(system: FlowSystem, gains: FloatArray, y0: State | None) -> Positivity:
    """The conditions for the map with these gains."""
    start = None if y0 is None else system.read_state(y0)
    ceilings = gains * _largest_total(system, gains, start)
    limits = _Limits(system, ceilings)
    rates = dict.fromkeys(system.compartments, 0.0)
    for flow in system.declaration.flows.values():
        if flow.source:
            rates[flow.source] += max(limits.per_head(flow)[1], 0)
        if flow.target and limits.rate(flow)[0] < 0:  # it may run backwards
            rates[flow.target] = math.inf
    losses = {name: float(gain) * rate for gain, (name, rate) in zip(gains, rates.items(), strict=True)}
    orders, fastest = system.orders, max(rates.values())
    step = None if np.ptp(orders) else step_of(1 / fastest if fastest else math.inf, orders[0])
    return Positivity(max(losses.values()) <= 1 + 4 * math.ulp(1), losses, float(ceilings.max()), step)


def _largest_total(system: FlowSystem, gains: FloatArray, start: FloatArray | None) -> float:
    """A bound on sum(x / gains), which flows between compartments do not change."""
    limits = _Limits(system, np.full(len(gains), math.inf))
    flows = system.declaration.flows.values()
    inflow = sum(max(limits.rate(flow)[1], 0) for flow in flows if not flow.source)
    deaths = dict.fromkeys(system.compartments, 0.0)
    for flow in flows:
        if flow.source and not flow.target:
            deaths[flow.source] = limits.per_head(flow)[0]
    least = float((gains * list(deaths.values())).min())
    if least < 0:
        return math.inf
    total = 0.0 if start is None else float((start / gains).sum())
    if inflow > 0 and not _is_closed(system):
        return max(total, inflow / least) if least else math.inf
    return (named_population(system) or math.inf) / gains.min() if start is None else total


def _is_closed(system: FlowSystem) -> bool:
    """Whether births replace deaths exactly."""
    return not varying_rate(system) and (RightHandSide(system).laws().weights.sum(axis=0) == 1).all()
