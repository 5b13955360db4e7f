"""The values of after, aged and lagged at an equilibrium, or under steady exponential growth."""

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from .._types import ComplexArray, FloatArray
from ..expressions._plain import calculate
from ..expressions._trees import Tree, names_in
from ..memory._stay_laws import Distribution
from ._declaration import Declaration
from ._program import BY_GROUP
from ._stays import ROUNDING, Aged
from ._system import FlowSystem

Linearize = Callable[[FloatArray, float, bool], tuple[FloatArray, Any]]
_NEWTON_STEPS = 40
_JACOBIAN_VALUES = 2**24  # held at once
_COMPLEX_STEP = 1e-8  # beside a hazard; the derivative errs by its square (Squire and Trapp 1998)


def drivers_of(declaration: Declaration) -> list[Tree]:
    """What each memory term depends on: the hazard in its compartment, or the expression that it lags."""
    return [
        declaration.stays[term.compartment].hazard if isinstance(term, Aged) else term.expression
        for term in declaration.terms.values()
    ]


class Memories:
    """A system's laws and shares, as numbers; with groups, those of one."""

    def __init__(self, system: FlowSystem, group: int = 0) -> None:
        self.declaration, self.values = system.declaration, dict(system.values)
        self.values.update(
            (name, system.values[name][group]) for name, kind in system.shape if kind == BY_GROUP
        )
        for _, formulas in system.compiled.conditions:
            self.values.update((name, calculate(tree, self.values)) for name, tree in formulas)
        self.laws = {
            name: Distribution(term.law.kernel, tuple(map(self.number, term.law.arguments)))
            for name, term in self.declaration.terms.items()
        }

    def number(self, tree: Tree) -> float:
        """The value of a share, or of another expression that a condition holds constant."""
        return float(calculate(tree, self.values))

    def remainder(self, compartment: str) -> float:
        """The share of those entering a compartment who have no exit by after."""
        share = self.number(self.declaration.stays[compartment].remainder)
        return share if share > ROUNDING else 0.0

    def time_in(self, compartment: str, hazard: Any) -> ComplexArray:
        """The mean time spent in a compartment under a hazard, which may be infinite."""
        hazard = np.asarray(hazard, dtype=complex)
        total, endless = np.zeros_like(hazard), False
        with np.errstate(all="ignore"):
            for share, _, _, term in self.declaration.stays[compartment].exits:
                if (weight := self.number(share)) > 0:
                    total += weight * self.laws[term].transforms(hazard)[1]
                    endless |= self.laws[term].mean == math.inf
            if remainder := self.remainder(compartment):
                total, endless = total + remainder / hazard, True
        return np.where(endless & (hazard == 0), math.inf, total)


def memories_by_group(system: FlowSystem) -> list[Memories]:
    """Groups whose laws and shares are the same get the same object."""
    conditions = system.compiled.conditions
    trees = [tree for condition, formulas in conditions for tree in (condition.tree, *dict(formulas).values())]
    used = {name for tree in trees for name in names_in(tree)}
    differing = [system.values[name] for name, kind in system.shape if kind == BY_GROUP and name in used]
    keys = [*zip(*differing, strict=True)] or [()] * system.group_count
    made = {key: Memories(system, group) for key, group in {key: k for k, key in enumerate(keys)}.items()}
    return [made[key] for key in keys]


class Rest:
    """Finds the memory terms of a stationary age distribution, given the compartments.

    ``drivers`` linearises `drivers_of` in the compartments and the terms. By compartment, ``growth`` is the
    rate at which its inflow has grown. ``lag_growth`` is that of a small disturbance, as lags see it.
    ``forever`` stands in for an infinite mean time in a compartment.
    """

    def __init__(self, system: FlowSystem, drivers: Linearize) -> None:
        self.memories, self._drivers = memories_by_group(system), drivers
        self._declaration, self._alike = system.declaration, dict[Memories, list[int]]()
        for group, memories in enumerate(self.memories):
            self._alike.setdefault(memories, []).append(group)
        self.growth: Mapping[str, float | FloatArray] = {}
        self.lag_growth, self.forever = 0.0, math.inf
        self._known: dict[tuple[str, Memories], tuple[Any, FloatArray, FloatArray]] = {}

    def settle(self, states: FloatArray, t: float) -> tuple[FloatArray, FloatArray]:
        """The states followed by their terms, and the derivatives of the terms by the states."""
        size, count = states.shape[1], len(self._declaration.terms) * len(self.memories)
        whole = np.hstack([states, np.zeros((len(states), count))])
        with np.errstate(all="ignore"):
            for turn in range(len(self._declaration.terms) + _NEWTON_STEPS):
                terms, slopes = self._terms(whole, t)
                change = terms - whole[:, size:]
                unsettled = (np.abs(change) > 1e-14 * np.abs(terms)).any(axis=1)
                if turn > len(self._declaration.terms):  # the terms form a loop: go on by Newton's method
                    terms = whole[:, size:] + _through_terms(slopes, change[..., None])[..., 0]
                whole[:, size:] = terms
                if not unsettled.any():
                    break
            whole[unsettled, size:] = np.nan
            return whole, _through_terms(slopes, slopes[:, :, :size])

    def settled(self, states: FloatArray, t: float) -> FloatArray:
        """Just the states followed by their terms. That takes no Jacobian, unless the terms form a loop."""
        size, count = states.shape[1], len(self._declaration.terms)
        whole = np.hstack([states, np.zeros((len(states), count * len(self.memories)))])
        with np.errstate(all="ignore"):
            for _ in range(count + 1):
                terms = self._terms(whole, t, with_slopes=False)[0]
                unsettled = np.abs(terms - whole[:, size:]) > 1e-14 * np.abs(terms)
                whole[:, size:] = terms
                if not unsettled.any():
                    return whole
        parts = min(1 + len(whole) * whole.shape[1] ** 2 // _JACOBIAN_VALUES, len(whole))
        return np.concatenate([self.settle(part, t)[0] for part in np.array_split(states, parts)])

    def through_terms(self, whole: FloatArray, changes: FloatArray) -> FloatArray:
        """Direct changes (terms, directions) at one settled state, with all that they cause in one another."""
        return _through_terms(self._terms(whole[None], 0)[1], changes[None])[0]

    def _terms(self, whole: FloatArray, t: float, with_slopes: bool = True) -> tuple[FloatArray, Any]:
        values, slopes = self._drivers(whole, t, with_slopes)
        declaration, count = self._declaration, len(self.memories)
        for (k, (name, term)), (memories, groups) in product(
            enumerate(declaration.terms.items()), self._alike.items()
        ):
            rows = np.add(k * count, groups)
            if isinstance(term, Aged):
                columns = np.add(declaration.compartments.index(term.compartment) * count, groups)
                growth = np.broadcast_to(self.growth.get(term.compartment, 0), count)[groups]
                rate, rate_slope = self._per_head(
                    memories, name, term.compartment, np.maximum(values[:, rows], 0) + growth
                )
                values[:, rows] = rate * whole[:, columns]
                if with_slopes:
                    slopes[:, rows] *= (rate_slope * whole[:, columns])[..., None]
                    slopes[:, rows, columns] += rate
            elif self.lag_growth and with_slopes:
                slopes[:, rows] *= memories.laws[name].transforms(self.lag_growth)[0].real
        return values, slopes

    def _per_head(
        self, memories: Memories, name: str, compartment: str, hazards: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """An aged term over its compartment, and the derivative of that by the hazard."""
        distinct, places = np.unique(hazards, return_inverse=True)
        key = distinct.tobytes(), self.forever
        if (name, memories) not in self._known or self._known[name, memories][0] != key:
            law = memories.laws[name]
            step = _COMPLEX_STEP * (distinct + 1 / law.mean + 1e-100)
            points = np.array([distinct, distinct + 1j * step])
            density, time = law.transforms(points)[0], memories.time_in(compartment, points)
            rates = density[0].real / np.where(np.isinf(time[0]), self.forever, time[0].real)
            self._known[name, memories] = key, rates, (density[1] / time[1]).imag / step
        _, rates, rate_slopes = self._known[name, memories]
        return rates[places].reshape(hazards.shape), rate_slopes[places].reshape(hazards.shape)


def _through_terms(slopes: FloatArray, changes: FloatArray) -> FloatArray:
    """Direct changes in the terms, with all that they cause in one another."""
    count = slopes.shape[1]
    loops = np.nan_to_num(slopes[:, :, -count:], posinf=0, neginf=0)
    if not loops.any():
        return changes
    try:
        return np.asarray(np.linalg.solve(np.eye(count) - loops, changes), dtype=float)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.pinv(np.eye(count) - loops) @ changes, dtype=float)
