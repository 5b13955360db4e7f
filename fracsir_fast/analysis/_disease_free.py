"""A declared model's population without the infection: who would be where, and where they settle."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._types import FloatArray, Mask
from ..system._evaluation import Evaluator
from ..system._system import FlowSystem
from ._conservation import ConservationLaws, RightHandSide, effective_start, near_zero, trial_states
from ._infections import counters_in, local_flows, reservoirs_in
from ._search import scatter, search
from ._stability import spectrum

ANY_TOTAL = np.geomspace(1e-2, 1e11, 14)


def infected_of(system: FlowSystem) -> Mask:
    """Which rows of the state carry the infection."""
    return np.isin(system.compartments, system.declaration.infected).repeat(system.group_count)


def counters_of(system: FlowSystem) -> Mask:
    """Which rows no rate depends on."""
    return np.isin(system.compartments, [*counters_in(system.declaration)]).repeat(system.group_count)


class Population:
    """The roles of the compartments, read from the flows.

    A species is a connected set of compartments, such as the hosts or the vectors. The ``naive`` compartments
    are those that one can be in without ever having been infected, and the ``renewed`` ones belong to a
    species with births. A compartment has one role in all groups: the public masks are by row of the state,
    and the private ones by compartment.
    """

    guesses: Sequence[FloatArray] = ()  # where the model settles with other values of its parameters

    def __init__(self, system: FlowSystem) -> None:
        self.system, self.infected, self.counters = system, infected_of(system), counters_of(system)
        groups, flows = system.group_count, local_flows(system.declaration)
        self._infected, self._counters = self.infected[::groups], self.counters[::groups]
        size, healthy = len(self._infected), ~self._infected
        rates = Evaluator(system, [flow.rate for flow in flows])
        if rates.rest:
            rates.rest.forever = 1.0  # any finite length, so that those in an endless stay still infect
        typical = np.nan_to_num(rates(np.ones((1, size * groups)))).reshape(-1, groups).mean(axis=1)
        without_cases = np.abs(rates(trial_states(size, groups) * ~self.infected)) > 0
        runs_without_cases = without_cases.any(axis=0).reshape(-1, groups).any(axis=1)
        self._is_static = groups > 1 and not runs_without_cases.any()
        place: dict[str | None, int] = {None: size} | {name: k for k, name in enumerate(system.compartments)}
        ends = tuple(np.array([(place[f.source], place[f.target]) for f in flows], dtype=int).reshape(-1, 2).T)
        # Adjacency matrices, in which the last row and column are the outside.
        links, running, needs_no_case = np.zeros((3, size + 1, size + 1), dtype=bool)
        weights = np.zeros(links.shape)
        links[ends], running[ends], weights[ends] = True, runs_without_cases, typical
        needs_no_case[ends] = runs_without_cases | (typical == 0)
        np.fill_diagonal(links, False)  # movement between groups
        links[:, [place[name] for name in reservoirs_in(system.declaration)]] = False

        self._moves, self._born = links[:size, :size], links[size, :size] & healthy
        self._sources = self._moves[:, self._infected].any(axis=1) & healthy  # where people are infected from
        self._risks = weights[:size, :size][:, self._infected].sum(axis=1)
        self._distances = _distances(self._moves.tobytes(), size)
        healthy_moves = needs_no_case[:size, :size] & healthy & healthy[:, None]
        self._reaches = np.isfinite(_distances(healthy_moves.tobytes(), size))
        labels = np.isfinite(_distances((self._moves | self._moves.T).tobytes(), size)).argmax(axis=1)
        self._species = [labels == label for label in np.unique(labels)]
        after_contact = self._infected | (self._moves & ~needs_no_case[:size, :size]).any(axis=0)
        self._is_naive = self._naive(np.asarray(np.isinf(self._distances[after_contact]).all(axis=0)))
        self._renewed = np.isin(labels, labels[self._born & running[size, :size]])
        self.naive, self.renewed = self._is_naive.repeat(groups), self._renewed.repeat(groups)
        self._mortal = running[:size, size]

    def _naive(self, untouched: Mask) -> Mask:
        """Where people are born or no case ever gets to, and all that is reached from there uninfected."""
        seeds = untouched | self._born
        for species in self._species:
            sources = np.flatnonzero(species & self._sources)
            if not len(sources) or self._reaches[species & self._born][:, sources].any():
                continue
            # Immunity may wane, so cases reach the susceptible too. They are the ones most at risk,
            # unless those have just recovered: a second infection can be likelier than a first.
            if not self._reaches[species & untouched][:, sources].any():
                seeds[sources] |= (self._reaches[sources] <= self._reaches.T[sources]).all(axis=1)
            likeliest = sources[np.argmax(self._risks[sources])]
            seeds[sources[0] if self._moves[self._infected, likeliest].any() else likeliest] = True
        return np.asarray(self._reaches[seeds].any(axis=0))

    def returns_to(self, place: int) -> bool:
        """Whether people who leave the compartment of a row can come back to it."""
        place //= self.system.group_count
        return bool(np.isfinite(self._distances[self._moves[place], place]).any())

    def made_susceptible(self, start: FloatArray) -> FloatArray:
        """The state with the infected and the recovered back where they were infected from."""
        start = start.reshape(len(self._infected), -1)
        fresh = start * self._is_naive[:, None]
        for species in self._species:
            for k in np.flatnonzero(species & ~self._is_naive & start.any(axis=1)):
                distances = np.where(self._is_naive & self._sources, self._distances[:, k], np.inf)
                homes = species & self._is_naive & ~self._counters & (distances == distances.min())
                protected = self._reaches[homes] & (self._risks[homes, None] > self._risks)  # as by a vaccine
                homes &= ~protected.any(axis=0)
                shares = np.where(start[homes].any(axis=0), start[homes], 1)
                fresh[homes] += start[k] * (shares / shares.sum(axis=0))
        return fresh.ravel()

    def settled(self, start: FloatArray) -> list[FloatArray]:
        """Where a population like ``start`` settles if nobody was ever infected. Counters are left at 0."""
        chosen = self.naive & ~self.counters
        if not chosen.any():
            return [np.zeros(len(chosen))]
        if self._is_static:
            return [self.made_susceptible(start) * chosen]
        (equations, conserved), fresh = self._equations, self.made_susceptible(start)[chosen]
        laws = conserved.in_the_limit(*near_zero(self.system)[:, chosen])
        nobody = self.infected[chosen]
        levels = laws.weights @ effective_start(self.system, equations.embed(fresh))[chosen]

        def reached(starts: FloatArray) -> list[FloatArray]:
            states = []
            for state in search(equations, starts, laws, levels, nobody):
                jacobian = equations.linearize(state[None])[1][0]
                if np.isfinite(jacobian).all() and not _has_growth(spectrum(jacobian, conserved, 0)):
                    states.append(equations.embed(state))
            return states

        if self.guesses and (
            near := [state for state in reached(np.array(self.guesses)[:, chosen]) if state.any()]
        ):
            return near
        closed = len(laws.pivots) == len(fresh)
        totals = np.array([fresh.sum()]) if closed else np.append(fresh.sum(), ANY_TOTAL)
        states = reached(np.vstack([fresh, scatter(len(fresh), totals, nobody, effort=0.25)]))
        return [state for state in states if state.any()] or states  # extinction counts only if it is certain

    @functools.cached_property
    def _equations(self) -> tuple[RightHandSide, ConservationLaws]:
        equations = RightHandSide(self.system, self.naive & ~self.counters)
        return equations, equations.laws()

    @property
    def forgets_start(self) -> bool:
        """Whether `settled` is known to give the same for any start."""
        return bool(self.guesses) and bool(self.renewed.any()) and not self._equations[1].pivots

    def at_steady_size(self, start: FloatArray) -> FloatArray:
        """`made_susceptible`, with each species as large as its births and deaths make it, if they do."""
        fresh = self.made_susceptible(start)
        steady, parts = self.steady_sizes(start)
        for rows in parts:
            shares = fresh[rows] if fresh[rows].any() else steady[rows]
            fresh[rows] = shares / shares.sum() * steady[rows].sum()
        return fresh

    def steady_sizes(self, start: FloatArray) -> tuple[FloatArray, list[NDArray[np.intp]]]:
        """Where a start settles, and the rows of each species and group whose size births and deaths fix."""
        fresh, groups, parts = self.made_susceptible(start), self.system.group_count, []
        if not (self.renewed.any() and (states := self.settled(start))):
            return fresh, []
        steady = min(states, key=lambda state: np.abs(state - fresh).sum())
        for species in self._species:
            part = species & self._renewed & ~self._counters
            # A counter of the living, such as the vaccinated who never die, lets the species grow for ever.
            grows = (
                self._mortal[species].any() and self._reaches[part & self._is_naive][:, self._counters].any()
            )
            for group in () if grows else np.flatnonzero(steady.reshape(-1, groups)[part].any(axis=0)):
                parts.append(np.flatnonzero(part) * groups + group)
        return steady, parts


@functools.lru_cache(maxsize=32)
def _distances(links: bytes, size: int) -> FloatArray:
    """The fewest moves from each compartment to each. A study asks for the same ones thousands of times."""
    from scipy.sparse.csgraph import shortest_path

    return shortest_path(np.frombuffer(links, dtype=bool).reshape(size, size).astype(float), unweighted=True)


def _has_growth(eigenvalues: NDArray[np.complex128]) -> bool:
    """Whether an eigenvalue is real and positive, so that the equilibrium is unstable at every order."""
    return bool(((eigenvalues.real > 0) & (eigenvalues.imag == 0)).any())
