"""R0, the equilibria and their stability for any model. Built-in models override `Theory` with closed forms."""

import functools
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._pickling import pickled_as
from .._types import ComplexArray, FloatArray
from ..expressions._trees import add
from ..memory._variable_order import NO_CRITERION
from ..solvers._errors import warn
from ..system._evaluation import Evaluator, named_population, require_constant_rates
from ..system._system import FlowSystem, State
from ..system._ties import TieError, break_ties, break_ties_at
from ._conservation import (
    ConservationLaws,
    RightHandSide,
    effective_start,
    has_one_memory,
    long_run_terms,
    memories_of,
    total_size,
)
from ._disease_free import ANY_TOTAL, Population, infected_of
from ._infections import counters_in, doubtful_moves
from ._next_generation import endless_stays, r0_at_equilibrium, r0_at_state
from ._search import between, scatter, search
from ._stability import BORDER, Characteristic, Verdict, spectrum, stability, without_jacobian

DISEASE_FREE, ENDEMIC, UNNAMED = "disease-free", "endemic", "equilibrium"
CLOSED = "The population is closed: this is the equilibrium for y0, and another y0 has another."
ONE_OF_MANY = "It is one of a continuum of equilibria; where a solution ends depends on its whole path."
_FAR = 1.5  # two reproduction numbers on one side of 1 are far apart beyond this ratio


def far_apart(one: float, other: float) -> bool:
    """Whether one reproduction number would mislead a reader who wants the other."""
    low, high = sorted((one, other))
    return not math.isclose(low, high, rel_tol=1e-6) and (low <= 1 < high or high > _FAR * low)


class Steady(NamedTuple):
    """A steady state, before its stability is known."""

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
    def laws(self) -> ConservationLaws:
        """The totals that no flow changes."""
        return RightHandSide(self.system).laws()

    @property
    def level(self) -> ConservationLaws:
        """The totals that an equilibrium shares with the start."""
        if self.gains is None:
            return self.laws.in_the_limit(long_run_terms(self.system))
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
        return r0_at_equilibrium(self.population)

    def r0_is_long_run(self, r0: float) -> bool:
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
                return far_apart(r0, r0_at_state(self.system, at_first))
        return False

    def r0_at_start(self) -> float:
        """The reproduction number of the start as it is, but for its cases and the immunity from them."""
        return r0_at_state(self.system, self.population.made_susceptible(self.require_start()))

    def reproduction_number(self) -> float:
        """`r0_at_start`, at the size that births and deaths give the population, if they fix one."""
        start = self.require_start()
        number = r0_at_state(self.system, self.population.at_steady_size(start))
        for source, target, rivals in doubtful_moves(self.system.declaration):
            without, rows = start.copy(), self.system.rows_of
            without[rows(source)] += sum(start[rows(name)] for name in rivals)
            for name in (target, *rivals):
                without[rows(name)] = 0
            other = r0_at_state(self.system, self.population.at_steady_size(without))
            if not math.isclose(number, other, rel_tol=1e-9):
                raise ValueError(
                    f"R0 is {number:.6g} if people move from {source} to {target}, and "
                    f"{other:.6g} if {target} is shed by {source}, and rates that are bare numbers do not tell "
                    f"which. Name the rates, as in k*{source}, or write the model as flows"
                )
        return number

    def size_caveat(self, number: float) -> str:
        """What a reader of `reproduction_number` must know, if its size is far from that of the start."""
        if self.system.groups and not self.population.renewed.any():
            return ""
        if not far_apart(number, at_first := self.r0_at_start()):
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

    def stability_of(self, steady: Steady) -> Verdict:
        """The stability of an equilibrium."""
        jacobian, rate = self.linearize(steady.state)
        if self.system.declaration.memory_changes and memories_of(self.system)[0][0].changes:
            return Verdict(None, None, note=NO_CRITERION)
        if self.system.declaration.terms:
            return self._stability_with_lags(steady.state, jacobian, rate)
        return stability(jacobian, memories_of(self.system), self.laws, rate)

    def _stability_with_lags(self, state: FloatArray, jacobian: FloatArray, rate: float) -> Verdict:
        """With stays or lags, the Jacobian tells only whether s = 0 is a zero."""
        characteristic = Characteristic(break_ties(self.system), state)
        if not (characteristic.is_finite and np.isfinite(jacobian).all()):
            return Verdict(None, without_jacobian(jacobian))
        rates = np.abs(spectrum(jacobian, self.laws, rate))
        moving = rates > BORDER * rate
        stable = characteristic.is_stable(rates[moving].min(initial=math.inf))
        return Verdict(None, None if stable and not moving.all() else stable)

    def states(self, guesses: Sequence[FloatArray] = ()) -> list[Steady]:
        """The non-negative equilibria. Given ``guesses``, just those that lie near them."""
        system, level, infected = self.system, self.level, infected_of(self.system)
        start = self.usual_start()
        starts = np.array(guesses) if guesses else self._scattered(start)
        found = search(
            RightHandSide(system), starts, level, level.weights @ effective_start(system, start), infected
        )
        steady = self._one_of_each_continuum(
            [s for s in found if self._balances(s) and not self._drains_by_tail(s)]
        )
        steady.sort(key=lambda each: (each.state[infected].sum(), -each.state.sum()))
        if not guesses and not any(ONE_OF_MANY in each.note for each in steady):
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
        """Whether as many enter as leave. In a vast population the net rates could lose births in rounding."""
        outer = [flow for flow in self.system.declaration.flows.values() if not (flow.source and flow.target)]
        net = add((-1 if flow.source else 1, flow.rate) for flow in outer)
        values, gradients = Evaluator(self.system, [net, total_size(outer)]).linearize(state[None])
        gain, gross_flow = values.reshape(2, -1).sum(axis=1)
        gradient = np.nan_to_num(gradients[0, : self.system.group_count]).sum(axis=0)
        return not abs(gain) > 1e-9 * (gross_flow + np.abs(gradient) @ state)

    def _drains_by_tail(self, state: FloatArray) -> bool:
        """Whether people leave for good by a heavy tail, whose flow tends to 0 but empties all the same."""
        stays = endless_stays(self.system, state).items()
        return any(state[row] and not kept and not self.population.returns_to(row) for row, kept in stays)

    def _one_of_each_continuum(self, states: list[FloatArray]) -> list[Steady]:
        infected, counters = infected_of(self.system), counters_in(self.system.declaration)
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
            if counters and not self.laws.pivots:
                idle = sorted(counters, key=self.system.compartments.index)
                note += (
                    f" Nothing depends on {', '.join(idle)}: a "
                    "state in which it keeps growing is no equilibrium, so leave it out to find those."
                )
            steady.append(Steady(name, state, note.strip()))
        return steady


MAX_ROWS, MAX_ROWS_FOR_R0 = 1_000, 10_000  # the matrices are dense


@pickled_as("Equilibrium")
@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state at which all flows balance, as returned by ``model.equilibria``.

    Attributes
    ----------
    name : str
        ``"disease-free"`` or ``"endemic"``; ``"equilibrium"`` in a model without ``infected``.
    state : ndarray
        The compartments, in order.
    eigenvalues : ndarray or None
        Of the Jacobian, by falling real part. None where there is no Jacobian: for `SqrtSIR` at I = 0,
        for `MittagLefflerSIR`, and with stays or lags, whose characteristic equation has no end of roots.
    stable : bool or None
        Whether nearby solutions return; in a closed population, to the equilibrium of their own total.
        None if the linearisation cannot tell, as at R0 = 1 or on a continuum of equilibria.
    critical_order : float or None
        The equilibrium is stable at orders below this, and unstable above. So 0 means never stable, and
        more than 1 always. None with mixed orders, a zero eigenvalue or another operator than Caputo's.
    note : str
        What else is needed to read the result, if anything.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> endemic = fs.SIR(0.6, 0.3, birth=0.025, death=0.03, alpha=0.9).equilibria()[1]
    >>> endemic.name, endemic.stable, round(endemic.critical_order, 4)
    ('endemic', True, 1.2062)
    """

    name: str
    state: FloatArray
    eigenvalues: ComplexArray | None
    stable: bool | None
    critical_order: float | None
    note: str


def theory_of(system: FlowSystem, purpose: str, y0: State | None, gains: FloatArray | None = None) -> Theory:
    """The model's analysis, after checking that it has one."""
    if len(system.names) > (most := MAX_ROWS_FOR_R0 if purpose == "r0" else MAX_ROWS):
        raise ValueError(
            f"{purpose} takes up to {most:,} compartments in all groups, not {len(system.names):,}"
        )
    require_constant_rates(system, purpose)
    long_run_terms(system)  # it refuses a derivative under which balanced flows are no equilibrium
    theory = system.declaration.closed_forms or Theory
    return theory(system, None if y0 is None else system.read_state(y0), gains)


def with_reason(note: str, has_jacobian: bool, stable: bool | None) -> str:
    """A note, with why an answer is missing."""
    if not has_jacobian:
        note += " The model has no Jacobian here."
    elif stable is None:
        note += " The linearisation is neutral, and does not decide stability."
    return note.strip()


def find_r0(system: FlowSystem, y0: State | None) -> float:
    """R0 for the population of a start, or else at the disease-free equilibrium. It warns if that misleads."""
    theory = theory_of(system, "r0", y0)
    if y0 is not None:
        if caveat := theory.size_caveat(number := theory.reproduction_number()):
            warn(caveat)
    elif theory.r0_is_long_run(number := theory.r0()):
        warn(
            f"r0 = {number:.4g} is for the disease-free state that is left when most of the susceptible have "
            "gone, as by vaccination or death, which is far from a susceptible start: "
            "reproduction_number(y0), or --y0 on the command line, tells whether an outbreak takes off"
        )
    return number


def find_equilibria(system: FlowSystem, y0: State | None) -> list[Equilibrium]:
    """The equilibria with their stability."""
    theory = theory_of(system, "equilibria", y0)
    found = []
    for steady in theory.states():
        verdict = theory.stability_of(steady)
        is_linearised = verdict.eigenvalues is not None or bool(system.declaration.terms)
        note = f"{steady.note} {verdict.note}".strip()
        note = note if verdict.note == NO_CRITERION else with_reason(note, is_linearised, verdict.stable)
        if y0 is not None and steady.name == DISEASE_FREE and verdict.stable is not False:
            with suppress(ValueError):  # many models have no R0
                if (number := theory.r0_at_start()) > 1 + 1e-6:
                    note = f"{note} An outbreak can come first: R0 is {number:.4g} at y0.".strip()
        found.append(Equilibrium(steady.name, steady.state, *verdict[:3], note))
    return found


_TRIED = 16
_ALIKE = 0.01  # two reproduction numbers this close need no warning


class R0Family:
    """``reproduction_number`` of a start, or without one ``r0``.

    A ``typical`` system raises and warns for all, and its disease-free state starts the search for theirs.
    """

    def __init__(self, typical: FlowSystem, start: FloatArray | None) -> None:
        number = find_r0(typical, start)
        self._has_start, self._guesses = start is not None, list[FloatArray]()
        if typical.declaration.is_built_in:
            return
        population = Population(typical)
        if start is None:
            self._guesses = [next(population.disease_free_states())[1]]
            return
        self._guesses = population.settled(start)
        with suppress(ValueError):  # a start may be all that fixes R0
            lasting = r0_at_equilibrium(population)
            if lasting and not math.isclose(number, lasting, rel_tol=_ALIKE):
                warn(
                    f"R0 is taken for the population of y0, where it is about {number:.3g}. Leave y0 out for "
                    f"that of the disease-free state, about {lasting:.3g}, which counts later vaccination"
                )

    @classmethod
    def among(cls, members: Iterable[tuple[FlowSystem, Any]], has_start: bool) -> Self:
        """From the first system and start with an R0. If the first few have none, the model has none."""
        for system, start in islice(members, _TRIED):
            try:
                return cls(system, start if has_start else None)
            except ValueError as error:
                refusal = error
        raise refusal

    def __call__(self, system: FlowSystem, start: FloatArray | None) -> float:
        theory = theory_of(system, "r0", start if self._has_start else None)
        if self._guesses:
            theory.population.guesses = self._guesses
        return theory.reproduction_number() if self._has_start else theory.r0()
