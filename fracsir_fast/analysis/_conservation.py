"""Conservation laws: the weighted totals that no flow changes, and what each memory keeps of them."""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._bindings.system import Form
from .._types import FloatArray, Mask
from ..expressions._trees import Tree, add
from ..memory._derivative import Derivative
from ..system._declaration import Declaration, Flow
from ..system._evaluation import Evaluator
from ..system._system import FlowSystem

Memories = Sequence[tuple[Derivative, float]]
_ROUNDING = 1e-13  # of a net rate, beside its gross flow
_NEGLIGIBLE_WEIGHT = 1e-9


class ConservationLaws(NamedTuple):
    """Rows w with ``w @ f = 0``. Each has a 1 at its pivot, where the others have 0."""

    weights: FloatArray
    pivots: list[int]

    def per_gain(self, gains: FloatArray) -> "ConservationLaws":
        """What the map ``x + gains * f`` conserves."""
        return ConservationLaws(self.weights * gains[self.pivots, None] / gains, self.pivots)

    def in_the_limit(self, terms: FloatArray) -> "ConservationLaws":
        """The totals that have their first value again once a solution has settled, under mixed memories.

        As s -> 0 the law says ``sum(w * factors * s**orders * transform(y - y0)) = 0``, in which only its
        lowest order counts. ``terms`` are those of `long_run_terms`.
        """
        orders, factors, _ = terms
        weights, pivots = self.ranked(orders)
        return ConservationLaws(
            np.where(orders == orders[pivots, None], weights * factors / factors[pivots, None], 0), pivots
        )

    def ranked(self, orders: FloatArray) -> "ConservationLaws":
        """The same laws, each with its pivot at its lowest order."""
        return _echelon(self.weights, orders.argsort(kind="stable").tolist())

    def restrict(self, matrix: FloatArray) -> FloatArray:
        """A linear map that keeps these totals, as it acts on the displacements that have none."""
        if not self.pivots:
            return matrix
        free = np.delete(np.arange(len(matrix)), self.pivots)
        rows = matrix[free]
        return rows[:, free] - rows[:, self.pivots] @ self.weights[:, free]


def no_laws(size: int) -> ConservationLaws:
    """The laws of an open population."""
    return ConservationLaws(np.empty((0, size)), [])


def trial_states(size: int, groups: int = 1) -> FloatArray:
    """States of every magnitude, so that a flow that is negligible at one is seen at another.

    There are enough to tell ``size`` compartments apart, which have that many ``groups`` each.
    """
    count, size = 3 * size + 24, size * groups
    return np.geomspace(1e-9, 1e12, count)[:, None] * np.random.default_rng(0).uniform(0.1, 1, (count, size))


def find_laws(rates: FloatArray, gross_flow: FloatArray) -> ConservationLaws:
    """The null space of sampled net rates (samples, size). ``gross_flow`` sets the scale of rounding."""
    usable = np.isfinite(gross_flow).all(axis=1) & gross_flow.any(axis=1)
    size = rates.shape[1]
    scaled = rates[usable] / gross_flow[usable].max(axis=1, keepdims=True, initial=0)
    _, values, directions = np.linalg.svd(np.vstack([scaled, np.zeros((size, size))]), full_matrices=False)
    return _echelon(directions[values < _ROUNDING], range(size))


def _echelon(rows: FloatArray, columns: Iterable[int]) -> ConservationLaws:
    """The reduced row echelon form, with pivots sought in this order of the columns."""
    weights = rows.copy()
    pivots: list[int] = []
    for column in columns:
        done = len(pivots)
        if done == len(weights):
            break
        best = done + int(np.argmax(np.abs(weights[done:, column])))
        if abs(weights[best, column]) > 1e3 * _NEGLIGIBLE_WEIGHT:
            weights[[done, best]] = weights[[best, done]]
            pivot_row = weights[done] / weights[done, column]
            weights -= np.outer(weights[:, column], pivot_row)
            weights[done] = pivot_row
            pivots.append(column)
    whole = np.round(weights)
    return ConservationLaws(
        np.where(np.abs(weights - whole) < _NEGLIGIBLE_WEIGHT, whole, weights) + 0.0, pivots
    )


class RightHandSide:
    """The net rates of the ``chosen`` rows, while the others are empty."""

    def __init__(self, system: FlowSystem, chosen: Mask | None = None) -> None:
        self.chosen = np.ones(len(system.names), dtype=bool) if chosen is None else chosen
        self._rates, self._gross_flow = Evaluator(system), Evaluator(system, _gross_flow(system.declaration))

    def embed(self, states: FloatArray) -> FloatArray:
        """The states with the empty compartments put back."""
        whole = np.zeros((*states.shape[:-1], len(self.chosen)))
        whole[..., self.chosen] = states
        return whole

    def linearize(self, states: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The rates and their Jacobians."""
        rates, jacobians = self._rates.linearize(self.embed(states))
        return rates[:, self.chosen], jacobians[:, self.chosen][:, :, self.chosen]

    def gross_flow(self, states: FloatArray) -> FloatArray:
        """The sum of the sizes of each compartment's flows."""
        return self._gross_flow(self.embed(states))[:, self.chosen]

    def samples(self, t: float = 0) -> tuple[FloatArray, FloatArray]:
        """The rates and the gross flows at states of every magnitude."""
        states = trial_states(int(self.chosen.sum()))
        # Flows that cancel only at an equilibrium, as I and lagged(I, 1) do, conserve nothing.
        rates, gross_flow = (
            each.off_equilibrium(self.embed(states), t) for each in (self._rates, self._gross_flow)
        )
        return rates[:, self.chosen], gross_flow[:, self.chosen]

    def laws(self) -> ConservationLaws:
        """The totals that are conserved, with constant rates."""
        return find_laws(*self.samples())


def total_size(flows: Iterable[Flow]) -> Tree:
    """The sum of the absolute values of some flows."""
    return add((1, ("abs", flow.rate)) for flow in flows)


@functools.lru_cache(maxsize=256)
def _gross_flow(declaration: Declaration) -> tuple[Tree, ...]:
    flows = declaration.flows.values()
    return tuple(total_size(f for f in flows if c in (f.source, f.target)) for c in declaration.compartments)


def memories_of(system: FlowSystem) -> Memories:
    """The derivative and the order of each row of the state, in the long run."""
    pairs = list(zip(system.derivatives, system.orders.tolist(), strict=True))
    if system.declaration.memory_changes and len(set(pairs)) > 1:
        raise ValueError(
            "R0 and equilibria need one derivative and order for all compartments, if the memory changes in "
            "time: otherwise the totals that a model comes to rest with depend on its whole course"
        )
    return [one.in_long_run(order) for one, order in pairs]


def long_run_terms_of(memory: Derivative, order: float) -> tuple[float, float, float]:
    """The power and the factor of `Derivative.near_zero`, and the share of f whose jump the start omits."""
    return *memory.near_zero(order), memory.instant_share(order) * (memory.row_form == Form.CONTINUOUS)


def long_run_terms(system: FlowSystem) -> FloatArray:
    """Those of each row of the state, with shape (3, rows)."""
    step = system.group_count
    return np.array([long_run_terms_of(*pair) for pair in memories_of(system)[::step]]).T.repeat(step, axis=1)


def has_one_memory(system: FlowSystem) -> bool:
    """Whether all compartments remember alike, so that a total that no flow changes is conserved."""
    return len(set(memories_of(system))) == 1


def effective_start(system: FlowSystem, start: FloatArray) -> FloatArray:
    """The state whose totals count in the long run: y0, less the jump that a continuous start leaves out."""
    if not system.declaration.derivatives or has_one_memory(system):
        return start
    shares = long_run_terms(system)[2]
    return start - shares * Evaluator(system)(start[None])[0] if shares.any() else start
