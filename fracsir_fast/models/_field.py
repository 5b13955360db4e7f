"""A model's right-hand side, and other expressions in its names, as functions of many states."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._kernels_analysis import evaluate_states
from .._types import FloatArray
from ..analysis._laws import Laws, find_laws, trial_states
from ._declaration import Declaration, Flow, Row, compile_model
from ._expression import Tree, add, names_in, parse
from ._numbers import build_system

if TYPE_CHECKING:
    from ._base import Model


class Probe:
    """Expressions in a model's compartments and parameters; by default, its slopes."""

    def __init__(self, model: Model, trees: Sequence[Tree] | None = None) -> None:
        compiled = model._compiled
        if trees is not None:
            compiled = compile_model(_with_slopes(model._declaration, tuple(trees)), model._shape, ())
        self._system, self._guards = build_system(model, compiled), compiled.guards
        self._count = len(compiled.rows if trees is None else trees)

    def _evaluate(self, states: FloatArray, t: float, with_jacobians: bool) -> tuple[FloatArray, FloatArray]:
        padded = np.zeros((len(states), self._system.rows))
        padded[:, : states.shape[1]] = states
        return evaluate_states(self._system, self._guards, t, padded, with_jacobians)

    def __call__(self, states: FloatArray, t: float = 0) -> FloatArray:
        """The values, with shape (states, expressions)."""
        return self._evaluate(states, t, False)[0][:, : self._count]

    def linearize(self, states: FloatArray, t: float = 0) -> tuple[FloatArray, FloatArray]:
        """The values and their Jacobians."""
        values, jacobians = self._evaluate(states, t, True)
        return values[:, : self._count], jacobians[:, : self._count, : states.shape[1]]

    def jacobian(self, state: FloatArray, t: float = 0) -> FloatArray:
        """The Jacobian at one state. It is not finite where there is no derivative."""
        return self.linearize(state[None], t)[1][0]


@functools.lru_cache(maxsize=256)
def _with_slopes(declaration: Declaration, trees: tuple[Tree, ...]) -> Declaration:
    names = [*declaration.compartments, *(f"#{k}" for k in range(len(trees) - len(declaration.compartments)))]
    rows = tuple(Row(name, trees[k] if k < len(trees) else 0.0) for k, name in enumerate(names))
    return dataclasses.replace(declaration, rows=rows, flows={})


class ModelField:
    """The slopes of the ``chosen`` compartments of a Caputo model, while the others are empty."""

    def __init__(self, model: Model, chosen: NDArray[np.bool_] | None = None) -> None:
        self.chosen = np.ones(len(model.compartments), dtype=bool) if chosen is None else chosen
        self._slopes, self._traffic = Probe(model), Probe(model, _traffic(model._declaration))

    def embed(self, states: FloatArray) -> FloatArray:
        """The states with the empty compartments put back."""
        whole = np.zeros((*states.shape[:-1], len(self.chosen)))
        whole[..., self.chosen] = states
        return whole

    def linearize(self, states: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The slopes and their Jacobians."""
        slopes, jacobians = self._slopes.linearize(self.embed(states))
        return slopes[:, self.chosen], jacobians[:, self.chosen][:, :, self.chosen]

    def traffic(self, states: FloatArray, t: float = 0) -> FloatArray:
        """The sum of the sizes of each compartment's flows."""
        return self._traffic(self.embed(states), t)[:, self.chosen]

    def samples(self, t: float = 0) -> tuple[FloatArray, FloatArray]:
        """The slopes and the traffic at states of every magnitude."""
        states = trial_states(int(self.chosen.sum()))
        return self._slopes(self.embed(states), t)[:, self.chosen], self.traffic(states, t)

    def laws(self) -> Laws:
        """The totals that are conserved, with constant rates."""
        return find_laws(*self.samples())


def total_size(flows: Iterable[Flow]) -> Tree:
    """The sum of the absolute values of some flows."""
    return add((1, ("abs", flow.rate)) for flow in flows)


@functools.lru_cache(maxsize=256)
def _traffic(declaration: Declaration) -> tuple[Tree, ...]:
    flows = declaration.flows.values()
    return tuple(total_size(f for f in flows if c in (f.source, f.target)) for c in declaration.compartments)


def orders_of(model: Model) -> FloatArray:
    """The order of each compartment."""
    return np.full(len(model.compartments), model._arguments["alpha"])


def varying_rate(model: Model) -> str | None:
    """The name of a parameter or a flow that makes the equations depend on time, if any does."""

    def varies(name: str) -> bool:
        value = model._arguments.get(name)
        if isinstance(value, str) and name not in seen:
            seen.add(name)
            return any(map(varies, names_in(parse(value, name))))
        return name == "t" or callable(value)

    seen: set[str] = set()
    for flow, (_, _, rate, _) in model._declaration.flows.items():
        for name in filter(varies, names_in(rate)):
            return f"flow {flow!r}" if name == "t" else name
    return None


def require_constant_rates(model: Model, purpose: str) -> None:
    """Refuse a model whose equations depend on time."""
    if name := varying_rate(model):
        remedy = "write it without t"
        if name in model._arguments:
            remedy = f"fix it at a value of interest, as in model.replace({name}=...)"
        raise ValueError(f"{purpose} needs constant rates, but {name} varies in time: {remedy}")


def constants(model: Model, *names: str) -> list[float]:
    """The values of constant parameters, which may be expressions in other parameters."""
    values = [model._arguments[name] for name in names]
    if all(isinstance(value, float) for value in values):
        return values
    values = Probe(model, names)(np.zeros((1, len(model.compartments))))[0].tolist()
    for name, value in zip(names, values, strict=True):
        if value == 0 and name in model._declaration.positive:
            raise ValueError(f"{name} must be positive, but is 0")
    return values


def named_population(model: Model) -> float | None:
    """The value of a constant parameter called population, N or size that some flow is divided by."""
    for name in ("population", "N", "size"):
        value = model._arguments.get(name)
        if name in model._declaration.positive and not callable(value):
            return constants(model, name)[0]
    return None
