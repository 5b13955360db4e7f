"""R0, equilibria and stability of any model, found numerically. Closed forms override these."""

import functools
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from .._types import FloatArray
from ..expressions._trees import add
from ..system._evaluation import Evaluator, named_population
from ..system._system import FlowSystem
from ..system._ties import TieError, break_ties, break_ties_at
from . import _next_generation
from ._characteristic import Characteristic
from ._disease_free import ANY_TOTAL, Population, counters_of, infected_of
from ._kernel_stability import judge_with_kernels
from ._laws import Laws
from ._long_run import has_one_memory, near_zero, remembered_start
from ._search import between, scatter, search
from ._slopes import Slopes, total_size
from ._stability import BORDER, Verdict, judge, spectrum, without_jacobian

DISEASE_FREE, ENDEMIC, UNNAMED = "disease-free", "endemic", "equilibrium"
CLOSED = "The population is closed: this is the equilibrium for y0, and another y0 has another."
ONE_OF_MANY = "It is one of a continuum of equilibria; where a solution ends depends on its whole path."
_FAR = 1.5  # the ratio at which two reproduction numbers on one side of 1 tell different stories


def far_apart(one: float, other: float) -> bool:
    """Whether one reproduction number would mislead a reader who wants the other."""
    low, high = sorted((one, other))
    return not math.isclose(low, high, rel_tol=1e-6) and (low <= 1 < high or high > _FAR * low)


class Steady(NamedTuple):
    """An equilibrium whose stability is yet to be judged."""

    name: str
    state: FloatArray
    note: str = ""


class Theory:
    """The analysis of one model with constant rates, for the population of ``start`` if one is given.

    ``gains`` are those of the model's map, if that is what is analysed: with mixed orders it conserves
    other totals than the Caputo equations.
    """

    # Of R0, and of each compartment at the endemic state in terms of the start, where the flows do not tell.
    formulas: ClassVar[dict[str, str]] = {}

    def __init__(self, system: FlowSystem, start: FloatArray | None, gains: FloatArray | None = None) -> None:
        self.system, self.start, self.gains = system, start, gains

    @functools.cached_property
    def laws(self) -> Laws:
        """The totals that no flow changes."""
        return Slopes(self.system).laws()

    @property
    def level(self) -> Laws:
        """The totals that an equilibrium shares with the start."""
        if self.gains is None:
            return self.laws.in_the_limit(*near_zero(self.system))
        return self.laws.per_gain(self.gains)

    def require_start(self) -> FloatArray:
        """The start, for a model that needs one."""
        if self.start is None:
            raise ValueError(
                "the population is closed, so the equilibria form a line and depend on the start: give y0, "
                f"as values for {', '.join(self.system.compartments[:20])}"
            )
        return self.start

    @functools.cached_property
    def population(self) -> Population:
        """The roles of the compartments."""
        return Population(self.system)

    def r0(self) -> float:
        """The basic reproduction number, at the disease-free equilibrium."""
        return _next_generation.at_equilibrium(self.population)

    def r0_is_remote(self, r0: float) -> bool:
        """Whether `r0` holds only once most of the susceptible have left, with no births to replace them."""
        population = self.population
        fresh = population.made_susceptible(population.infected.astype(float))
        homes = (fresh > 0) & ~population.renewed
        if not homes.any():
            return False
        fresh *= (named_population(self.system) or 1) / fresh[homes].sum()
        if not Evaluator(self.system)(fresh[None])[0, homes].any():
            return False
        for state in population.settled(fresh):
            if state[homes].sum() < fresh[homes].sum() / 2:
                at_first = np.where(population.renewed, state, fresh)
                return far_apart(r0, _next_generation.at_state(self.system, at_first))
        return False

    def take_off(self) -> float:
        """The reproduction number of the start as it is, but for its cases and the immunity from them."""
        return _next_generation.at_state(self.system, self.population.made_susceptible(self.require_start()))

    def reproduction_number(self) -> float:
        """`take_off`, at the size that births and deaths give the population, if they fix one."""
        return _next_generation.at_state(self.system, self.population.at_lasting_size(self.require_start()))

    def size_caveat(self, number: float) -> str:
        """What a reader of `reproduction_number` must know, if its size is far from that of the start."""
        if self.system.groups and not self.population.renewed.any():
            return ""
        if not far_apart(number, at_first := self.take_off()):
            return ""
        return (
            f"R0 = {number:.4g} is for the size at which births and deaths hold the population, which is far "
            f"from that of y0; at the size of y0 it is {at_first:.4g}"
        )

    def linearize(self, state: FloatArray) -> tuple[FloatArray, float]:
        """The Jacobian, and a typical rate nearby, which tells a small eigenvalue from rounding."""
        try:
            system = break_ties_at(self.system, state, np.ones(len(state), dtype=bool))
        except TieError:
            return np.full((len(state), len(state)), np.nan), 0.0
        jacobian, nearby = Evaluator(system).linearize(np.array([state, state + state.mean()]))[1]
        rates = np.abs(np.diag(nearby))
        return jacobian, float(rates[np.isfinite(rates)].max(initial=0))

    def judge(self, steady: Steady) -> Verdict:
        """The stability of an equilibrium."""
        jacobian, rate = self.linearize(steady.state)
        if self.system.declaration.terms:
            return self._judge_recalls(steady.state, jacobian, rate)
        if self.system.declaration.derivatives:
            return judge_with_kernels(jacobian, self.system.derivatives, self.system.orders, self.laws, rate)
        return judge(jacobian, self.system.orders, self.laws, rate)

    def _judge_recalls(self, state: FloatArray, jacobian: FloatArray, rate: float) -> Verdict:
        """With stays or lags, the Jacobian at rest tells only whether a mode stands still."""
        characteristic = Characteristic(break_ties(self.system), state)
        if not (characteristic.is_finite and np.isfinite(jacobian).all()):
            return Verdict(None, without_jacobian(jacobian))
        rates = np.abs(spectrum(jacobian, self.laws, rate))
        moving = rates > BORDER * rate
        stable = characteristic.is_stable(rates[moving].min(initial=math.inf))
        return Verdict(None, None if stable and not moving.all() else stable)

    def states(self, hints: Sequence[FloatArray] = ()) -> list[Steady]:
        """The non-negative equilibria. Given ``hints``, just those that lie near them."""
        system, level, infected = self.system, self.level, infected_of(self.system)
        start = self.usual_start()
        starts = np.array(hints) if hints else self._scattered(start)
        found = search(Slopes(system), starts, level, level.weights @ remembered_start(system, start), infected)
        steady = self._one_of_each_continuum([s for s in found if self._balances(s) and not self._trickles(s)])
        steady.sort(key=lambda each: (each.state[infected].sum(), -each.state.sum()))
        if not hints and not any(ONE_OF_MANY in each.note for each in steady):
            known = [each.state for each in steady]
            if gaps := [state for pair in pairwise(known) for state in between(*pair)]:
                return max(steady, self.states(known + gaps), key=len)
        return steady

    def _scattered(self, start: FloatArray) -> FloatArray:
        """Where to search from: mostly populations of a size that the model is known to have."""
        infected = infected_of(self.system)
        free = self.population.settled(start) if infected.any() else []
        known = [total for state in (*free, start) if (total := state.sum()) > 0]
        totals = np.append(np.repeat(known, 3 * len(ANY_TOTAL) // max(len(known), 1) + 1), ANY_TOTAL)
        scattered = scatter(len(start), np.random.default_rng(0).permutation(totals), infected)
        return np.vstack([*free, start * ~infected, np.zeros(len(start)), scattered])

    def usual_start(self) -> FloatArray:
        """The start, or one that has the same equilibria as any."""
        if self.start is not None:
            return self.start
        size, total = len(self.system.names), named_population(self.system)
        if not self.laws.pivots:
            return np.full(size, (total or 1) / size)
        one_total = self.laws.weights.shape == (1, size) and (self.laws.weights == 1).all()
        if total is None or not one_total or not has_one_memory(self.system):
            return self.require_start()
        return np.full(size, total / size)

    def _balances(self, state: FloatArray) -> bool:
        """Whether as many enter as leave. In a vast population the slopes could lose births in rounding."""
        outer = [flow for flow in self.system.declaration.flows.values() if not (flow.source and flow.target)]
        net = add((-1 if flow.source else 1, flow.rate) for flow in outer)
        values, gradients = Evaluator(self.system, [net, total_size(outer)]).linearize(state[None])
        gain, traffic = values.reshape(2, -1).sum(axis=1)
        gradient = np.nan_to_num(gradients[0, : self.system.group_count]).sum(axis=0)
        return not abs(gain) > 1e-9 * (traffic + np.abs(gradient) @ state)

    def _trickles(self, state: FloatArray) -> bool:
        """Whether people leave for good by a heavy tail, which has no flow at rest but empties all the same."""
        for place, kept in _next_generation.endless_stays(self.system, state).items():
            if state[place] and not kept and not self.population.returns_to(place):
                return True
        return False

    def _one_of_each_continuum(self, states: list[FloatArray]) -> list[Steady]:
        infected, counters = infected_of(self.system), counters_of(self.system)
        families: dict[object, list[FloatArray]] = {}
        for number, state in enumerate(states):
            jacobian, rate = self.linearize(state)
            regular = np.isfinite(jacobian).all() and spectrum(jacobian, self.laws, rate).all()
            families.setdefault(number if regular else (state[infected] > 0).tobytes(), []).append(state)
        steady = []
        for state, *others in families.values():
            name = ENDEMIC if state[infected].any() else DISEASE_FREE if infected.any() else UNNAMED
            apart = any(np.abs(other - state).max() > 1e-3 * state.max() for other in others)
            note = ONE_OF_MANY if apart else CLOSED if self.laws.pivots else ""
            if counters.any() and not self.laws.pivots:
                idle = np.compress(counters[:: self.system.group_count], self.system.compartments)
                note += (
                    f" Nothing depends on {', '.join(idle)}: a "
                    "state in which it keeps growing is no equilibrium, so leave it out to find those."
                )
            steady.append(Steady(name, state, note.strip()))
        return steady
