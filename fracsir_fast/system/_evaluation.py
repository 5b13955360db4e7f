"""Evaluating a model's expressions: at many states, with memory terms at equilibrium, or along a solution."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from .._bindings.analysis import evaluate_states
from .._checks import as_number, check_output_size
from .._types import ComplexArray, FloatArray
from ..expressions._compiler import evaluate
from ..expressions._functions import calculate
from ..expressions._terms import ROUNDING
from ..expressions._trees import Tree, dependents_of, names_in
from ..memory._stay_laws import Distribution
from ._declaration import Declaration, Row, net_flow
from ._program import BY_GROUP, compile_with, formulas_behind
from ._stays import Aged
from ._system import FlowSystem, build_system

Linearize = Callable[[FloatArray, float, bool], tuple[FloatArray, Any]]
_NEWTON_STEPS = 40
_JACOBIAN_VALUES = 2**24  # held at once
_COMPLEX_STEP = 1e-8  # relative to a hazard; the derivative errs by its square (Squire and Trapp 1998)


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
    """The `Memories` of each group. Those whose laws and shares are the same get the same object."""
    conditions = system.compiled.conditions
    trees = [tree for condition, formulas in conditions for tree in (condition.tree, *dict(formulas).values())]
    used = {name for tree in trees for name in names_in(tree)}
    differing = [system.values[name] for name, kind in system.shape if kind == BY_GROUP and name in used]
    keys = [*zip(*differing, strict=True)] or [()] * system.group_count
    made = {key: Memories(system, group) for key, group in {key: k for k, key in enumerate(keys)}.items()}
    return [made[key] for key in keys]


class StationaryTerms:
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

    def settle(self, states: FloatArray, t: float, with_slopes: bool = True) -> tuple[FloatArray, Any]:
        """The states followed by their terms, and if asked for, the derivatives of the terms by the states.

        Each turn settles at least one more term, unless they form a loop. That is left to Newton's method.
        """
        size, count = states.shape[1], len(self._declaration.terms)
        whole = np.hstack([states, np.zeros((len(states), count * len(self.memories)))])
        can_halve = not with_slopes and len(whole) > 1 and whole.size * whole.shape[1] > _JACOBIAN_VALUES
        with np.errstate(all="ignore"):
            for turn in range(count + _NEWTON_STEPS):
                if (is_loop := turn > count) and can_halve:
                    return np.vstack(
                        [self.settle(half, t, False)[0] for half in np.array_split(states, 2)]
                    ), None
                terms, slopes = self._terms(whole, t, with_slopes or is_loop)
                change = terms - whole[:, size:]
                unsettled = np.abs(change) > 1e-14 * np.abs(terms)
                if is_loop:
                    terms = whole[:, size:] + _through_terms(slopes, change[..., None])[..., 0]
                whole[:, size:] = terms
                if not unsettled.any():
                    break
            else:
                whole[unsettled.any(axis=1), size:] = np.nan
            return whole, _through_terms(slopes, slopes[:, :, :size]) if with_slopes else None

    def _terms(self, whole: FloatArray, t: float, with_slopes: bool) -> tuple[FloatArray, Any]:
        """The terms that follow from the states and the terms given, and their derivatives by both."""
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


def _through_terms(slopes: FloatArray, changes: FloatArray) -> Any:
    """Direct changes in the terms, with all that they cause in one another."""
    count = slopes.shape[1]
    loops = np.nan_to_num(slopes[:, :, -count:], posinf=0, neginf=0)
    if not loops.any():
        return changes
    matrix = np.eye(count) - loops
    try:
        return np.linalg.solve(matrix, changes)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrix) @ changes


# ---- A system's right-hand side, and other expressions in its names, as functions of many states.


class Evaluator:
    """Expressions in a model's compartments and parameters; by default, its right-hand sides.

    With groups, each expression has a column for each. Memory terms are as at equilibrium: see
    `StationaryTerms`.
    """

    def __init__(
        self, system: FlowSystem, trees: Sequence[Tree] | None = None, forever: float = math.inf
    ) -> None:
        compiled, declaration = system.compiled, system.declaration
        self.stationary: StationaryTerms | None = None
        self._terms = len(declaration.terms) * system.group_count
        if declaration.terms:
            own = (
                [net_flow(name, declaration.flows) for name in system.compartments] if trees is None else trees
            )
            trees = [*own, *drivers_of(declaration)]
            self.stationary = StationaryTerms(system, self._linearize_drivers)
            self.stationary.forever = forever
        if trees is not None:
            compiled = compile_with(_with_slopes(declaration, tuple(trees)), system.shape, (), system.values)
        self._equations, self._guards = build_system(system, compiled), compiled.guards
        self._count = len(declaration.rows if trees is None else trees) * system.group_count - self._terms

    def _evaluate(self, states: FloatArray, t: float, with_jacobians: bool) -> tuple[FloatArray, FloatArray]:
        if with_jacobians:
            check_output_size(len(states) * self._equations.rows**2, "the analysis needs fewer groups")
        padded = np.zeros((len(states), self._equations.rows))
        padded[:, : states.shape[1]] = states
        return evaluate_states(self._equations, self._guards, t, padded, with_jacobians)

    def __call__(self, states: FloatArray, t: float = 0) -> FloatArray:
        """The values, with shape (states, expressions)."""
        if self.stationary is not None:
            states = self.stationary.settle(states, t, False)[0]
        return self.directly(states, t)

    def directly(self, states: FloatArray, t: float) -> FloatArray:
        """The values for states that are followed by any memory terms that the expressions hold."""
        return self._evaluate(states, t, False)[0][:, : self._count]

    def off_equilibrium(self, states: FloatArray, t: float = 0) -> FloatArray:
        """The values with each memory term at a random multiple of its equilibrium value."""
        if self.stationary is not None:
            self.stationary.forever = 1.0
            states, self.stationary.forever = self.stationary.settle(states, t, False)[0], math.inf
            states[:, -self._terms :] *= np.random.default_rng(0).uniform(0.5, 1.5, (len(states), self._terms))
        return self.directly(states, t)

    def linearize(self, states: FloatArray, t: float = 0) -> tuple[FloatArray, FloatArray]:
        """The values and their Jacobians."""
        if self.stationary is None:
            return self.linearize_directly(states, t)
        whole, by_states = self.stationary.settle(states, t)
        values, jacobians = self.linearize_directly(whole, t)
        direct, by_terms = np.split(jacobians, [states.shape[1]], axis=2)
        with np.errstate(invalid="ignore"):
            return values, direct + by_terms @ by_states

    def _linearize_drivers(self, whole: FloatArray, t: float, with_jacobians: bool) -> tuple[FloatArray, Any]:
        values, jacobians = self._evaluate(whole, t, with_jacobians)
        rows = slice(self._count, self._count + self._terms)
        return values[:, rows], jacobians[:, rows, : whole.shape[1]].copy() if with_jacobians else None

    def linearize_directly(self, states: FloatArray, t: float) -> tuple[FloatArray, FloatArray]:
        """`linearize` for states that are followed by the values of any memory terms."""
        values, jacobians = self._evaluate(states, t, True)
        return values[:, : self._count], jacobians[:, : self._count, : states.shape[1]]

    def jacobian(self, state: FloatArray, t: float = 0) -> FloatArray:
        """The Jacobian at one state. It is not finite where there is no derivative."""
        return self.linearize(state[None], t)[1][0]


@functools.lru_cache(maxsize=256)
def _with_slopes(declaration: Declaration, trees: tuple[Tree, ...]) -> Declaration:
    names = [*declaration.compartments, *declaration.terms]
    names += [f"#{k}" for k in range(len(trees) - len(names))]
    rows = tuple(Row(name, trees[k] if k < len(trees) else 0.0) for k, name in enumerate(names))
    return dataclasses.replace(declaration, rows=rows, flows={}, readings={}, derived=(), past=None)


def varying_rate(system: FlowSystem) -> str | None:
    """The name of a parameter or a flow that makes the equations depend on time, if any does."""
    tables = [name for name, _ in system.shape if callable(system.values[name])]
    varying = dependents_of(["t", *tables], formulas_behind(system.shape, dict(system.shape)))
    for flow, (_, _, rate, _) in system.declaration.flows.items():
        for name in filter(varying.__contains__, system.declaration.names_behind(rate)):
            return f"flow {flow!r}" if name == "t" else name
    return None


def require_constant_rates(system: FlowSystem, purpose: str) -> None:
    """Refuse a model whose equations depend on time."""
    if name := varying_rate(system):
        remedy = "write it without t"
        if name in system.values:
            remedy = f"fix it at a value of interest, as in model.replace({name}=...)"
        raise ValueError(f"{purpose} needs constant rates, but {name} varies in time: {remedy}")


def constants(system: FlowSystem, *names: str) -> list[float]:
    """The values of constant parameters, which may be expressions in other parameters."""
    values = [system.values[name] for name in names]
    if all(isinstance(value, float) for value in values):
        return values
    values = Evaluator(system, names)(np.zeros((1, len(system.names))))[0].tolist()
    for name, value in zip(names, values, strict=True):
        if value == 0 and name in system.declaration.positive:
            raise ValueError(f"{name} must be positive, but is 0")
    return values


def population_name(system: FlowSystem) -> str | None:
    """A constant parameter called population, N or size that some flow is divided by."""
    for name in () if system.groups else ("population", "N", "size"):
        if name in system.declaration.positive and not callable(system.values.get(name)):
            return name
    return None


def named_population(system: FlowSystem) -> float | None:
    """The value of that parameter."""
    return constants(system, name)[0] if (name := population_name(system)) else None


# ---- The values of a model's definitions along a trajectory.

_INSTANT = 1e-300  # longer than the solver's step across a jump; added to any time but 0, it rounds away


def looks_back(declaration: Declaration, name: str) -> bool:
    """Whether a definition holds aged or lagged, so that the present state does not tell its value."""
    return not declaration.terms.keys().isdisjoint(names_in(declaration.definitions[name].tree))


def just_after(times: FloatArray, end: float) -> FloatArray:
    """Times for reading a definition's row, which is continuous from the left at the start and at jumps."""
    return np.minimum(np.nextafter(times + _INSTANT, np.inf), end)


def read_definition(system: FlowSystem, name: str, times: FloatArray, states: FloatArray) -> FloatArray:
    """A definition that does not look back, given the states at some times as (compartments, times)."""
    tree = system.declaration.definitions[name].tree
    if not system.groups:
        return _along(system, tree, times, dict(zip(system.compartments, states, strict=True)))
    evaluator, values = Evaluator(system, [tree]), np.empty_like(states[: system.group_count])
    for column, t in enumerate(times.tolist()):
        values[:, column] = evaluator.directly(states[None, :, column], t)[0]
    return values


def read_parameter(system: FlowSystem, name: str, times: FloatArray) -> FloatArray:
    """A parameter that is one rate, at some times."""
    return _along(system, name, times, {})


def _along(system: FlowSystem, tree: Tree, times: FloatArray, known: dict[str, Any]) -> FloatArray:
    """A tree's values at some times, after those of the formulas that it needs."""
    known["t"] = times
    for target, formula in [*formulas_behind(system.shape, names_in(tree)).items(), ("", tree)]:
        for name in set(names_in(formula)).intersection(system.values).difference(known):
            if callable(value := system.values[name]):
                known[name] = [as_number(name, value(t)) for t in times.tolist()]
            else:
                known[name] = system.plain_numbers("a definition", name)[0]
        known[target] = values = evaluate(formula, known, system.compartments, len(times))
    return values
