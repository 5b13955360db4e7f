"""``initial_growth``: a start with the stable age distribution of exponential growth."""

import math
import warnings
from collections.abc import Callable
from itertools import product

import numpy as np

from .._types import FloatArray
from ._declaration import Declaration
from ._evaluation import Evaluator
from ._lowering import growth_input, remainder_row
from ._program import Compiled
from ._system import FlowSystem
from ._ties import TieError, break_ties_at

_SLOWEST = 1e-9  # growth below this, relative to 1 over the longest time scale of a law, counts as none
_STEP = 2e-3  # the first step of a finite difference, relative to the number
_LEVELS = 14  # the most steps, each a quarter of the last
_ENOUGH, _DOUBTFUL = 1e-11, 1e-7  # a derivative's relative error: to stop at, and to warn above


class GrowingStart:
    """The inputs of a program, and the starts of its rows, that follow from ``initial_growth``."""

    def __init__(self, declaration: Declaration, compiled: Compiled, t0: float) -> None:
        self._t0 = t0
        blocks = [compiled.columns(growth_input(name)) for name in declaration.growth]
        count = compiled.group_count
        self.columns = [column for block in blocks for column in range(block.start, block.stop)]
        # By row: the place of its compartment and group in `columns`, and whether the row is a remainder.
        owners: dict[int, tuple[int, bool]] = {}
        for place, name in enumerate(declaration.growth):
            for k, row in enumerate(compiled.rows):
                if row.memory.growth == growth_input(name):
                    is_remainder = row.name == remainder_row(name)
                    owners |= {k * count + g: (place * count + g, is_remainder) for g in range(count)}
        self.rows, self._owners = list(owners), list(owners.values())

    def numbers(self, system: FlowSystem, start: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The values for `columns` and for `rows`."""
        decay_rates, inflows = _steady_inflows(system, start, self._t0)
        starts = [
            inflows[k] / (decay_rates[k] or 1) if is_remainder else inflows[k]
            for k, is_remainder in self._owners
        ]
        return np.array(decay_rates), np.array(starts)

    def slopes(
        self, system: FlowSystem, start: FloatArray, name: str | None, start_slopes: FloatArray, size: float
    ) -> tuple[FloatArray, FloatArray]:
        """The derivatives of `numbers` by a named parameter, or else by the start. ``size`` scales the step."""

        def moved(shift: float) -> FloatArray:
            changes = {} if name is None else {name: system.number_at(name, start) + shift}
            return np.concatenate(self.numbers(system.replace(**changes), start + shift * start_slopes))

        try:
            slopes, error = _extrapolate(moved, _STEP * size)
        except ValueError:  # it is near its upper limit
            slopes, error = _extrapolate(moved, -_STEP * size)
        if error > _DOUBTFUL:
            warnings.warn(
                f"initial_growth's derivative by {name or 'the start'} has a relative error of {error:.0e}",
                RuntimeWarning,
                stacklevel=2,
            )
        return slopes[: len(self.columns)], slopes[len(self.columns) :]


def _extrapolate(moved: Callable[[float], FloatArray], step: float) -> tuple[FloatArray, float]:
    """The derivative at 0, by Richardson's extrapolation of one-sided differences, and its relative error."""
    first, row = moved(0), list[FloatArray]()
    best, least, sizes = first, math.inf, np.abs(first * _STEP / step) + 1e-300
    for level in range(_LEVELS):
        row, above = [(moved(step / 4**level) - first) / (step / 4**level)], row
        for order, earlier in enumerate(above, 1):
            row.append(row[-1] + (row[-1] - earlier) / (4**order - 1))
            error = float(np.max(np.abs(row[-1] - earlier) / (np.abs(row[-1]) + sizes)))
            best, least = (row[-1], error) if error < least else (best, least)
        if least < _ENOUGH * 4**level:  # rounding grows as the step shrinks
            break
    return best, least


def _steady_inflows(system: FlowSystem, start: FloatArray, t0: float) -> tuple[list[float], list[float]]:
    """For each growing compartment, the decay rate of its age distribution, and its inflow at t0."""
    declaration = system.declaration
    evaluator = Evaluator(system, [declaration.stays[name].hazard for name in declaration.growth])
    assert evaluator.stationary is not None
    memories = evaluator.stationary.memories
    own = own_growth(system, start, t0) if None in declaration.growth.values() else 0.0
    evaluator.stationary.growth = rates = {
        name: np.array([own if tree is None else one.number(tree) for one in memories])
        for name, tree in declaration.growth.items()
    }
    decay_rates, inflows, hazards = [], [], evaluator(start[None], t0)[0].tolist()
    for (name, group), hazard in zip(product(rates, range(len(memories))), hazards, strict=True):
        rate, people = float(rates[name][group]), start[system.rows_of(name)][group]
        if not math.isfinite(hazard):
            raise ValueError(f"initial_growth needs the rates out of {name} to be finite at the start")
        decay_rates.append(rate + max(hazard, 0))
        time = float(memories[group].time_in(name, decay_rates[-1]).real)
        if people and time == math.inf:
            why = "the model does not grow at y0" if declaration.growth[name] is None else f"it is {rate:g}"
            raise ValueError(
                f"initial_growth must be positive for {name}, whose mean stay is infinite, but {why}"
            )
        inflows.append(people / time)
    return decay_rates, inflows


def own_growth(system: FlowSystem, start: FloatArray, t0: float) -> float:
    """The rate at which a few cases multiply among the others of a start; 0 if they do not.

    Steady growth thins the older ages as a hazard would. So it is the rate r at which the infected, with r
    added to their hazards, have r as their leading eigenvalue. This is the equation of Euler and Lotka.
    """
    from scipy.optimize import brentq

    infected = np.isin(system.compartments, system.declaration.infected).repeat(system.group_count)
    try:
        slopes = Evaluator(break_ties_at(system, start * ~infected, infected, t0))
    except TieError as error:
        raise ValueError(f"initial_growth='auto' finds no one rate, as {error}: give a number") from None
    stationary = slopes.stationary
    assert stationary is not None

    def jacobian(rate: float) -> FloatArray:
        stationary.growth, stationary.lag_growth = dict.fromkeys(system.declaration.infected, rate), rate
        matrix = slopes.jacobian(start * ~infected, t0)[np.ix_(infected, infected)]
        if not np.isfinite(matrix).all():
            raise ValueError("initial_growth='auto' needs flows with a derivative at no cases: give a number")
        return matrix

    def excess(rate: float) -> float:
        return float(np.linalg.eigvals(jacobian(rate)).real.max() / rate - 1)

    laws = system.declaration.terms.values()
    high = 1 / max(one.number(term.law.time_scale) for term in laws for one in set(stationary.memories))
    low = _SLOWEST * high
    if excess(low) <= 0:
        return 0.0
    while excess(high) > 0:
        low, high = high, 4 * high
        if high > 1e100:
            raise ValueError("initial_growth='auto' finds that cases multiply without any delay: give a number")
    return float(brentq(excess, low, high, xtol=1e-300, rtol=1e-15))
