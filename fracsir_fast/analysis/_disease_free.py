"""A declared model's population without the infection: who would be where, and where they settle."""

import functools
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from .._types import FloatArray, Indices, Mask
from ..system._evaluation import Evaluator, named_population
from ..system._system import FlowSystem
from ._conservation import ConservationLaws, RightHandSide, effective_start, long_run_terms, trial_states
from ._infections import counters_in, local_flows, reservoirs_in
from ._search import scatter, search
from ._stability import spectrum

ANY_TOTAL = np.geomspace(1e-2, 1e11, 14)


def rows_in(system: FlowSystem, compartments: Collection[str]) -> Mask:
    """Which rows of the state belong to these compartments."""
    return np.array([name in compartments for name in system.compartments]).repeat(system.group_count)


def infected_of(system: FlowSystem) -> Mask:
    """Which rows of the state carry the infection."""
    return rows_in(system, system.declaration.infected)


class Population:
    """The roles of the compartments, read from the flows.

    A species is a connected set of compartments, such as the hosts or the vectors. The ``naive`` compartments
    are those that one can be in without ever having been infected, and the ``renewed`` ones belong to a
    species with births. The naive ones, less the counters, are ``occupied`` in a disease-free state. A
    compartment has one role in all groups: the public masks are by row of the state, and the private ones by
    compartment.
    """

    guesses: Sequence[FloatArray] = ()  # where the model settles with other values of its parameters

    def __init__(self, system: FlowSystem) -> None:
        self.system, self.infected = system, infected_of(system)
        groups, flows = system.group_count, local_flows(system.declaration)
        self._infected = self.infected[::groups]
        self._counters = rows_in(system, counters_in(system.declaration))[::groups]
        size, healthy = len(self._infected), ~self._infected
        # Any finite length will do, so that those in an endless stay still infect.
        rates = Evaluator(system, [flow.rate for flow in flows], forever=1.0)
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
        self._naive = self._find_naive(np.asarray(np.isinf(self._distances[after_contact]).all(axis=0)))
        self._renewed = np.isin(labels, labels[self._born & running[size, :size]])
        self.occupied, self.renewed = (
            (self._naive & ~self._counters).repeat(groups),
            self._renewed.repeat(groups),
        )
        self._mortal = running[:size, size]

    def _find_naive(self, untouched: Mask) -> Mask:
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
        fresh = start * self._naive[:, None]
        for species in self._species:
            for k in np.flatnonzero(species & ~self._naive & start.any(axis=1)):
                distances = np.where(self._naive & self._sources, self._distances[:, k], np.inf)
                homes = species & self._naive & ~self._counters & (distances == distances.min())
                protected = self._reaches[homes] & (self._risks[homes, None] > self._risks)  # as by a vaccine
                homes &= ~protected.any(axis=0)
                shares = np.where(start[homes].any(axis=0), start[homes], 1)
                fresh[homes] += start[k] * (shares / shares.sum(axis=0))
        return fresh.ravel()

    def settled(self, start: FloatArray) -> list[FloatArray]:
        """Where a population like ``start`` settles if nobody was ever infected. Counters are left at 0."""
        chosen, fresh = self.occupied, self.made_susceptible(start) * self.occupied
        if self._is_static or not chosen.any():
            return [fresh]
        equations, conserved = self._equations
        laws, nobody = conserved.in_the_limit(long_run_terms(self.system)[:, chosen]), self.infected[chosen]
        levels = laws.weights @ effective_start(self.system, fresh)[chosen]

        def reached(starts: FloatArray) -> list[FloatArray]:
            """The equilibria that Newton's method finds, less those that are unstable at every order."""
            states = []
            for state in search(equations, starts, laws, levels, nobody):
                if np.isfinite(jacobian := equations.linearize(state[None])[1][0]).all():
                    values = spectrum(jacobian, conserved, 0)
                    if not (values.real[values.imag == 0] > 0).any():
                        states.append(equations.embed(state))
            return states

        if self.guesses and (near := [*filter(np.any, reached(np.array(self.guesses)[:, chosen]))]):
            return near
        is_closed = len(laws.pivots) == len(nobody)
        totals = np.append(fresh.sum(), () if is_closed else ANY_TOTAL)
        states = reached(np.vstack([fresh[chosen], scatter(len(nobody), totals, nobody, effort=0.25)]))
        return [*filter(np.any, states)] or states  # extinction counts only if it is certain

    def disease_free_states(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Starts that differ in all that the model leaves open, each with a state at which it settles."""
        shares = np.random.default_rng(0).uniform(0.1, 1, (2, len(self.occupied)))
        shares *= self.occupied if self.occupied.any() else 1
        total = named_population(self.system)
        starts = shares / shares.sum(axis=1, keepdims=True) * ([[1], [1e3]] if total is None else total)
        # A model of the same structure has settled, and conserves no total: so the start does not matter.
        forgets_start = self.guesses and self.renewed.any() and not self._equations[1].pivots
        return (
            (start, state) for start in starts[: 1 if forgets_start else 2] for state in self.settled(start)
        )

    @functools.cached_property
    def _equations(self) -> tuple[RightHandSide, ConservationLaws]:
        equations = RightHandSide(self.system, self.occupied)
        return equations, equations.laws()

    def at_steady_size(self, start: FloatArray) -> FloatArray:
        """`made_susceptible`, with each species as large as its births and deaths make it, if they do."""
        fresh = self.made_susceptible(start)
        steady, parts = self.steady_sizes(start)
        for rows in parts:
            shares = fresh[rows] if fresh[rows].any() else steady[rows]
            fresh[rows] = shares / shares.sum() * steady[rows].sum()
        return fresh

    def steady_sizes(self, start: FloatArray) -> tuple[FloatArray, list[Indices]]:
        """Where a start settles, and the rows of each species and group whose size births and deaths fix."""
        fresh, groups, parts = self.made_susceptible(start), self.system.group_count, []
        if not (self.renewed.any() and (states := self.settled(start))):
            return fresh, []
        steady = min(states, key=lambda state: np.abs(state - fresh).sum())
        for species in self._species:
            part = species & self._renewed & ~self._counters
            # A counter of the living, such as the vaccinated who never die, lets the species grow for ever.
            fills_counter = self._reaches[part & self._naive][:, self._counters].any()
            grows = fills_counter and self._mortal[species].any()
            for group in () if grows else np.flatnonzero(steady.reshape(-1, groups)[part].any(axis=0)):
                parts.append(np.flatnonzero(part) * groups + group)
        return steady, parts


@functools.lru_cache(maxsize=32)
def _distances(links: bytes, size: int) -> FloatArray:
    """The fewest moves from each compartment to each. A study asks for the same ones thousands of times."""
    from scipy.sparse.csgraph import shortest_path

    return shortest_path(np.frombuffer(links, dtype=bool).reshape(size, size).astype(float), unweighted=True)
