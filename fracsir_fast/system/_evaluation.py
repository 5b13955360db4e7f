"""A system's right-hand side, and other expressions in its names, as functions of many states."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._bindings.analysis import evaluate_states
from .._checks import check_output_size
from .._types import FloatArray
from ..expressions._trees import Tree, names_in
from ._declaration import Declaration, Row, net_flow
from ._layout import build_system
from ._program import compile_with, formulas_behind
from ._rest import Rest, drivers_of
from ._system import FlowSystem


class Evaluator:
    """Expressions in a model's compartments and parameters; by default, its slopes.

    With groups, each expression has a column for each. Memory terms are as at equilibrium: see `Rest`.
    """

    def __init__(self, system: FlowSystem, trees: Sequence[Tree] | None = None) -> None:
        compiled, declaration = system.compiled, system.declaration
        self.rest: Rest | None = None
        self._terms = len(declaration.terms) * system.group_count
        if declaration.terms:
            own = (
                [net_flow(name, declaration.flows) for name in system.compartments] if trees is None else trees
            )
            trees = [*own, *drivers_of(declaration)]
            self.rest = Rest(system, self._linearize_drivers)
        if trees is not None:
            compiled = compile_with(_with_slopes(declaration, tuple(trees)), system.shape, (), system.values)
        self._equations, self._guards = build_system(system, compiled), compiled.guards
        self._count = len(compiled.rows if trees is None else trees) * system.group_count - self._terms

    def _evaluate(self, states: FloatArray, t: float, with_jacobians: bool) -> tuple[FloatArray, FloatArray]:
        if with_jacobians:
            check_output_size(len(states) * self._equations.rows**2, "the analysis needs fewer groups")
        padded = np.zeros((len(states), self._equations.rows))
        padded[:, : states.shape[1]] = states
        return evaluate_states(self._equations, self._guards, t, padded, with_jacobians)

    def __call__(self, states: FloatArray, t: float = 0) -> FloatArray:
        """The values, with shape (states, expressions)."""
        if self.rest is not None:
            states = self.rest.settled(states, t)
        return self._evaluate(states, t, False)[0][:, : self._count]

    def directly(self, states: FloatArray, t: float) -> FloatArray:
        """The values of expressions that hold no memory term."""
        return self._evaluate(states, t, False)[0][:, : self._count]

    def off_rest(self, states: FloatArray, t: float = 0) -> FloatArray:
        """The values with each memory term at a random multiple of its equilibrium value."""
        if self.rest is not None:
            self.rest.forever = 1.0
            states, self.rest.forever = self.rest.settled(states, t), math.inf
            states[:, -self._terms :] *= np.random.default_rng(0).uniform(0.5, 1.5, (len(states), self._terms))
        return self._evaluate(states, t, False)[0][:, : self._count]

    def linearize(self, states: FloatArray, t: float = 0) -> tuple[FloatArray, FloatArray]:
        """The values and their Jacobians."""
        if self.rest is None:
            return self.linearize_directly(states, t)
        whole, by_states = self.rest.settle(states, t)
        values, jacobians = self.linearize_directly(whole, t)
        direct, by_terms = np.split(jacobians, [states.shape[1]], axis=2)
        with np.errstate(invalid="ignore"):
            return values, direct + by_terms @ by_states

    def _linearize_drivers(self, whole: FloatArray, t: float, with_jacobians: bool) -> tuple[FloatArray, Any]:
        values, jacobians = self._evaluate(whole, t, with_jacobians)
        rows = slice(self._count, self._count + self._terms)
        return values[:, rows], jacobians[:, rows, : whole.shape[1]].copy() if with_jacobians else None

    def linearize_directly(self, states: FloatArray, t: float) -> tuple[FloatArray, FloatArray]:
        """Likewise for states that are followed by the values of any memory terms."""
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
    varying = {"t", *(name for name, _ in system.shape if callable(system.values[name]))}
    for name, tree in formulas_behind(system.shape, dict(system.shape)).items():
        if not varying.isdisjoint(names_in(tree)):
            varying.add(name)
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
