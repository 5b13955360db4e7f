"""Local stability of a model with stays or lags, from the zeros of its characteristic function.

The unknowns are small changes in the compartments and in the memory terms. A lagged term changes by G(s)
times the change in its expression, where G is the Laplace transform of its law. A quantity that remembers an
inflow through a kernel with the transform K, under a hazard m, changes by K(s + m) times the change in the
inflow, plus inflow*(K(s + m) - K(m))/s times that in the hazard. K is G for an aged term, and the transform
of the survival function for a compartment that people leave by stays.
"""

import math

import numpy as np

from .._types import ComplexArray, FloatArray, Mask
from ..expressions._trees import Tree
from ..system._declaration import net_flow
from ..system._evaluation import Evaluator, memories_by_group
from ..system._stays import Aged
from ..system._system import FlowSystem
from ._winding import count_growing_modes

_SLOWEST = 1e-5  # beside the slowest rate at rest; any slower mode is that of a total, which stands still
_LEAST_DIFFERENCE = 1e-4  # beside a compartment's turnover; modes at that rate move by its square
_DOUBLINGS = 200
# Of a radius: the edge of the region beyond it, on which an analytic function is largest.
_EDGE: ComplexArray = np.append(np.exp(0.125j * math.pi * np.arange(4)), 1j * np.geomspace(1, 16, 13))


class Characteristic:
    """The matrix ``I - K(s) J`` at an equilibrium. Rows of the state that are not ``free`` are held fixed."""

    def __init__(self, system: FlowSystem, state: FloatArray, free: Mask | bool = True) -> None:
        declaration, self._system, self._memories = system.declaration, system, memories_by_group(system)
        stays, terms = declaration.stays, declaration.terms
        # For each unknown, the compartment whose inflow it remembers, if any.
        self._homes = {
            name: name if name in stays and stays[name].exits else None for name in system.compartments
        }
        self._homes |= {
            name: term.compartment if isinstance(term, Aged) else None for name, term in terms.items()
        }
        feeds = [self._feed(name, home) for name, home in self._homes.items()]
        evaluator = Evaluator(
            system, feeds + [stays[home].hazard if home else 0.0 for home in self._homes.values()]
        )
        assert evaluator.rest is not None
        values, jacobian = evaluator.linearize_directly(evaluator.rest.settle(state[None], 0)[0], 0)
        jacobian[..., : len(state)] = np.where(free, jacobian[..., : len(state)], 0)
        self.is_finite = bool(np.isfinite(jacobian).all())
        self._fed, self._faded = np.split(jacobian[0], 2)
        self._hazards = np.maximum(values[0, len(self._fed) :], 0)
        self._integrates = np.array([[not home and name not in terms] for name, home in self._homes.items()])
        self._integrates = self._integrates.repeat(system.group_count, axis=0)
        self._derivatives = list(zip(system.derivatives, system.orders.tolist(), strict=True))
        shares = [one.instant_share(order) for one, order in self._derivatives] + [0.0] * (
            len(self._fed) - len(state)
        )
        self._shares = np.array(shares)[:, None]  # the limits of K(s) for large s
        self._people = state
        scales = (one.number(term.law.time_scale) for term in terms.values() for one in set(self._memories))
        self._times = [time for time in scales if time > 0]

    def _feed(self, name: str, home: str | None) -> Tree:
        declaration = self._system.declaration
        if home:
            return declaration.stays[home].inflow
        term = declaration.terms.get(name)
        return net_flow(name, declaration.flows) if term is None or isinstance(term, Aged) else term.expression

    def _kernels(self, row: int, name: str, s: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """What multiplies the change in an unknown's feed, and that in its hazard.

        They are written so that a conserved total is kept to rounding, however small s is.
        """
        memories = self._memories[group := row % len(self._memories)]
        home, hazard, law = self._homes[name], self._hazards[row], memories.laws.get(name)
        if home is None:
            if law:
                return law.transforms(s)[0], 0 * s
            derivative, order = self._derivatives[row]
            return derivative.transform(s, order), 0 * s
        people = self._people[self._system.rows_of(home)][group]
        turnover = 1 / memories.time_in(home, hazard).real
        inflow, least = people * turnover, _LEAST_DIFFERENCE * turnover
        apart = s + least**2 / (s + least)  # s, but for where a difference over it would be all rounding
        if law is None:
            time, later = memories.time_in(home, np.array([s, apart]) + hazard)
            return time, (inflow * later - people) / apart
        (density, _), (time, later) = law.transforms(np.array([s, apart]) + hazard)
        thinned = hazard * (later - law.transforms(hazard)[1]) / apart if hazard else 0
        return density, -inflow * (time + thinned)

    def _all_kernels(self, s: ComplexArray) -> ComplexArray:
        """With shape (2, points, unknowns, 1)."""
        names = (name for name in self._homes for _ in self._memories)
        return np.stack([self._kernels(row, name, s) for row, name in enumerate(names)], axis=2)[..., None]

    def __call__(self, s: ComplexArray) -> ComplexArray:
        feeding, fading = self._all_kernels(s)
        # An integral's row grows without bound near 0. This factor holds it back, and has no zero or pole.
        sizes = 1 + feeding * self._integrates * np.abs(self._fed).max(axis=1, keepdims=True)
        return (np.eye(len(self._fed)) - feeding * self._fed - fading * self._faded) / sizes

    def _gain_beyond(self, radius: float) -> float:
        """How far the matrix can be from its limit, in relative terms. Below 1 it has no zero."""
        kernels = self._all_kernels(complex(radius) * _EDGE)
        kernels[0] -= self._shares
        sizes = np.abs(kernels).max(axis=1)
        is_term = np.arange(len(self._fed))[:, None] >= len(self._people)
        # What falls like (1 - exp(-s*time))/s may be twice as large between the samples.
        bound = np.where(is_term, 1, 2) * sizes[0] * np.abs(self._fed) + 2 * sizes[1] * np.abs(self._faded)
        limit = np.eye(len(bound)) - self._shares * self._fed
        return float(np.abs(np.linalg.eigvals(np.abs(np.linalg.inv(limit)) @ bound)).max())

    def _longest_delay(self) -> float:
        """The sum of the means of the laws that are narrow enough to turn the phase round and round."""
        timed = [law for one in self._memories for law in one.laws.values() if 0 < law.mean < math.inf]
        return sum(law.mean for law in timed if abs(law.transforms(4j * math.pi / law.mean)[0]) > 0.2)

    def is_stable(self, rate: float) -> bool | None:
        """Whether no mode grows, apart from any that stand still. ``rate`` is the slowest at rest, or inf."""
        at_once = np.linalg.eigvals(self._shares * self._fed)
        if ((at_once.real >= 1) & (at_once.imag == 0)).any():  # a non-singular derivative has no solution
            return False
        power = min(one.near_zero(order)[0] for one, order in self._derivatives)
        times = self._times or [1 / min(rate, 1)]
        low = min(_SLOWEST / max(times), (_SLOWEST * rate) ** (1 / max(power, 0.05)) + 1e-100)
        radii = 2.0 ** np.arange(_DOUBLINGS) * min(1 / max(times), rate)
        high = next((radius for radius in radii if self._gain_beyond(radius) < 1 - 1e-9), None)
        # Fixed times in a loop of their own have zeros without end, of which the first few are looked for.
        count = count_growing_modes(self, low, high or 50 / min(times), self._longest_delay())
        return False if count else None if count is None or high is None else True
