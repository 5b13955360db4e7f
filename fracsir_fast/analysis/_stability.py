"""Local stability of an equilibrium.

With one Caputo order the eigenvalues decide, by Matignon's criterion. Otherwise the characteristic equation
``det(I - K(s) J) = 0``, where K is the Laplace transform of each row's memory, must have no zero with
Re s >= 0. `count_growing_modes` counts those by the argument principle, so orders need not be rational.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._types import ComplexArray, FloatArray, Mask
from ..expressions._trees import Tree
from ..memory._derivative import Caputo
from ..system._declaration import net_flow
from ..system._evaluation import Evaluator, memories_by_group
from ..system._stays import Aged
from ..system._system import FlowSystem
from ._conservation import ConservationLaws, Memories, memories_of, no_laws

ROUNDING = 1e-13  # of an eigenvalue, beside the fastest rate
BORDER = 1e-10  # how near the edge of stability, in relative terms, is on it
NO_SOLUTION = (
    "The equations have no sound solution near it: (1 - alpha)/normalization times a growth rate reaches 1."
)

# In log |s|. K is evaluated up to _REACH, and follows a power beyond, where only its logarithm is finite.
# Small orders, and orders that differ little, have zeros that far out.
_REACH = 138.0
_FAR = np.geomspace(_REACH, 1e5, 150)
_AXIS = np.concatenate([-_FAR[:0:-1], np.linspace(-_REACH, _REACH, 553), _FAR[1:]])

# For stays and lags.
_SLOWEST = 1e-5  # beside the slowest rate; any slower mode is taken for the zero of a conserved total
_MIN_DIFFERENCE = 1e-4  # of s in a difference quotient, beside a compartment's turnover
_DOUBLINGS = 200
# For a radius of 1, the edge of the region beyond it, on which an analytic function is largest.
_EDGE: ComplexArray = np.append(np.exp(0.125j * math.pi * np.arange(4)), 1j * np.geomspace(1, 16, 13))

# For the path round the right half plane.
_SAFE_CHANGE = 0.4  # of an eigenvalue of M(a)^-1 M(b) from 1, so that it turns by less than 24 degrees
_FIRST_STEP = 0.5  # in log s, along the axis; the arcs take pi/16
_SHORTEST_STEP = 1e-10  # a shorter one means a zero on the path
_MAX_POINTS = 1_000_000
_MAX_VALUES = 2**21  # of the matrices held at once


class Verdict(NamedTuple):
    """What the linearisation says. None stands for what it cannot decide."""

    eigenvalues: ComplexArray | None
    stable: bool | None
    critical_order: float | None = None
    note: str = ""


def spectrum(matrix: FloatArray, laws: ConservationLaws, rate: float) -> ComplexArray:
    """The eigenvalues, less the 0 that each law gives. What is mere rounding beside ``rate`` becomes 0."""
    values = np.linalg.eigvals(laws.restrict(matrix)).astype(complex)
    values[np.abs(values) <= ROUNDING * np.abs(values).max(initial=rate)] = 0
    return values


def with_neutral(values: ComplexArray, laws: ConservationLaws) -> ComplexArray:
    """All the eigenvalues, by falling real part."""
    return np.sort(np.append(values, np.zeros(len(laws.pivots), dtype=np.complex128)))[::-1]


def without_jacobian(jacobian: FloatArray) -> bool | None:
    """Stability where the Jacobian is not finite: a compartment that outgrows every exponential escapes."""
    return False if (np.diag(jacobian) == math.inf).any() else None


def stability(jacobian: FloatArray, memories: Memories, laws: ConservationLaws, rate: float) -> Verdict:
    """Stability against displacements that keep the conserved totals. ``rate`` is as for `spectrum`."""
    from scipy.sparse.csgraph import connected_components

    if not np.isfinite(jacobian).all():
        return Verdict(None, without_jacobian(jacobian))
    values = spectrum(jacobian, laws, rate)
    eigenvalues, moving, is_singular = with_neutral(values, laws), values[values != 0], not values.all()
    (first, order), is_uniform = memories[0], len(set(memories)) == 1
    if is_uniform and isinstance(first, Caputo):  # every eigenvalue must have |arg| > order*pi/2
        critical = float(np.abs(np.angle(moving)).min(initial=math.pi)) * 2 / math.pi
        if critical < order * (1 - BORDER):
            return Verdict(eigenvalues, False, None if is_singular and critical > 0 else critical)
        if is_singular:
            return Verdict(eigenvalues, None)
        return Verdict(eigenvalues, critical > order * (1 + BORDER) or None, critical)
    if _has_no_solution(_instant_shares(memories) * jacobian):
        return Verdict(eigenvalues, False, note=NO_SOLUTION)
    if is_uniform:
        counts = []  # I - K J is diagonal in the eigenvectors of J
        if len(moving):
            counts = [_count(lambda z: _rows(_log_transforms(memories[:1], z), 1, moving), _AXIS)]
    elif laws.pivots and not is_singular and (count := count_zeros(jacobian, memories, laws)) is not None:
        counts = [count]
    else:  # the determinant is a product over the blocks of compartments that all act on each other
        labels, counts = connected_components(jacobian != 0, connection="strong")[1], []
        for rows in (np.flatnonzero(labels == label) for label in np.unique(labels)):
            block, own = jacobian[np.ix_(rows, rows)], [memories[row] for row in rows.tolist()]
            vanishes = np.abs(np.linalg.eigvals(block)).min() <= ROUNDING * rate
            counts.append(None if vanishes else count_zeros(block, own, no_laws(len(rows))))
    if any(counts):
        return Verdict(eigenvalues, False)
    return Verdict(eigenvalues, None if is_singular or None in counts else True)


def count_zeros(jacobian: FloatArray, memories: Memories, laws: ConservationLaws) -> int | None:
    """How many zeros of ``det(I - K J)`` have Re s > 0; None if one lies on the axis."""
    weights, pivots = laws.ranked(np.array([one.near_zero(order)[0] for one, order in memories]))

    def matrices(z: ComplexArray) -> ComplexArray:
        logs = _log_transforms(memories, z)
        values = _rows(logs[:, :, None], np.eye(len(jacobian)), jacobian)
        # A pivot's row takes multiples of the others, which keeps the determinant. Up to |s| = 1 they cancel J,
        # which would otherwise leave rounding errors times a huge K. Beyond, they are damped to stay bounded.
        ratios = np.where(weights != 0, logs[:, pivots, None] - logs[:, None, :], -np.inf)
        damping = np.clip(ratios.real, 0, 2 * np.maximum(z.real, 0)[:, None, None])
        left_over = (weights * np.expm1(-damping)) @ jacobian
        kernels = np.exp(np.where(z.real[:, None] > 0, logs[:, pivots], 0))[..., None]
        values[:, pivots] = weights * np.exp(ratios - damping) - kernels * left_over
        return values

    return _count(matrices, _AXIS)


def _rows(logs: ComplexArray, identity: Any, jacobian: Any) -> ComplexArray:
    """``I - K J`` from log K. Where |K| > 1 it is divided by that, so it stays finite."""
    excess = np.maximum(logs.real, 0)
    return identity * np.exp(-excess) - np.exp(logs - excess) * jacobian


def _log_transforms(memories: Memories, z: ComplexArray) -> ComplexArray:
    """log K at s = exp(z), with shape (points, compartments)."""
    beyond, columns = z.real - np.clip(z.real, -_REACH, _REACH), {}
    for one, order in set(memories):
        share, falls_like = one.instant_share(order), order if isinstance(one, Caputo) else 1
        rest = one.transform(np.exp(z - beyond), order) - share
        high = share + rest * np.exp(-np.clip(falls_like * beyond, 0, _REACH))
        columns[one, order] = np.log(high) - max(one.near_zero(order)[0], 1e-3) * np.minimum(beyond, 0)
    return np.column_stack([columns[memory] for memory in memories])


def _instant_shares(memories: Memories) -> FloatArray:
    """The limits of K(s) for large s, as a column."""
    return np.array([[one.instant_share(order)] for one, order in memories])


def _has_no_solution(instant: FloatArray) -> bool:
    """Whether what a non-singular derivative passes on at once feeds back with a gain of 1 or more."""
    gains = np.linalg.eigvals(instant)
    return bool(((np.abs(gains.imag) <= 1e-7 * gains.real) & (gains.real >= 1)).any())  # a double one splits


class Characteristic:
    """The matrix ``I - K(s) J`` of a model with stays or lags. Rows that are not ``free`` are held fixed.

    The unknowns are small changes in the compartments and in the memory terms. A lagged term changes by G(s)
    times the change in its expression, where G is the Laplace transform of its law. A quantity that remembers
    an inflow through a kernel with the transform K, under a hazard m, changes by K(s + m) times the change in
    the inflow, plus inflow*(K(s + m) - K(m))/s times that in the hazard. K is G for an aged term, and the
    transform of the survival function for a compartment that people leave by stays.
    """

    def __init__(self, system: FlowSystem, state: FloatArray, free: Mask | bool = True) -> None:
        declaration, self._system, self._stays = system.declaration, system, memories_by_group(system)
        stays, terms = declaration.stays, declaration.terms
        # For each unknown, the compartment whose inflow it remembers, if any.
        self._homes = {
            name: name if name in stays and stays[name].exits else None for name in system.compartments
        }
        self._homes |= {
            name: term.compartment if isinstance(term, Aged) else None for name, term in terms.items()
        }
        inflows = [self._inflow(name, home) for name, home in self._homes.items()]
        hazards = [stays[home].hazard if home else 0.0 for home in self._homes.values()]
        evaluator = Evaluator(system, inflows + hazards)
        assert evaluator.stationary is not None
        values, (jacobian,) = evaluator.linearize_directly(evaluator.stationary.settle(state[None], 0)[0], 0)
        jacobian[:, : len(state)] = np.where(free, jacobian[:, : len(state)], 0)
        self.is_finite = bool(np.isfinite(jacobian).all())
        self._by_inflow, self._by_hazard = np.split(jacobian, 2)
        self._identity = np.eye(size := len(self._by_inflow))
        self._hazards = np.maximum(values[0, size:], 0)
        integrates = [[not home and name not in terms] for name, home in self._homes.items()]
        self._integrates = np.repeat(integrates, system.group_count, axis=0)
        self._people, self._memories, self._shares = state, memories_of(system), np.zeros((size, 1))
        self._shares[: len(state)] = _instant_shares(self._memories)
        scales = (one.number(term.law.time_scale) for term in terms.values() for one in set(self._stays))
        self._times = [time for time in scales if time > 0]

    def _inflow(self, name: str, home: str | None) -> Tree:
        """What an unknown remembers: the inflow to its stay, the expression that it lags, or its net flow."""
        declaration = self._system.declaration
        if home:
            return declaration.stays[home].inflow
        term = declaration.terms.get(name)
        return net_flow(name, declaration.flows) if term is None or isinstance(term, Aged) else term.expression

    def _kernels(self, row: int, name: str, s: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """What multiplies the change in an unknown's inflow, and that in its hazard.

        They are written so that a conserved total is kept to rounding, however small s is.
        """
        stays = self._stays[group := row % len(self._stays)]
        home, hazard, law = self._homes[name], self._hazards[row], stays.laws.get(name)
        if home is None:
            if law:
                return law.transforms(s)[0], 0 * s
            derivative, order = self._memories[row]
            return derivative.transform(s, order), 0 * s
        people = self._people[self._system.rows_of(home)][group]
        turnover = 1 / stays.time_in(home, hazard).real
        inflow, least = people * turnover, _MIN_DIFFERENCE * turnover
        apart = s + least**2 / (s + least)  # s, but for where a difference over it would be all rounding
        if law is None:
            time, later = stays.time_in(home, np.array([s, apart]) + hazard)
            return time, (inflow * later - people) / apart
        (density, _), (time, later) = law.transforms(np.array([s, apart]) + hazard)
        thinned = hazard * (later - law.transforms(hazard)[1]) / apart if hazard else 0
        return density, -inflow * (time + thinned)

    def _all_kernels(self, s: ComplexArray) -> ComplexArray:
        """With shape (2, points, unknowns, 1)."""
        names = (name for name in self._homes for _ in self._stays)
        return np.stack([self._kernels(row, name, s) for row, name in enumerate(names)], axis=2)[..., None]

    def __call__(self, s: ComplexArray) -> ComplexArray:
        of_inflow, of_hazard = self._all_kernels(s)
        # An integral's row grows without bound near 0. This factor holds it back, and has no zero or pole.
        sizes = 1 + of_inflow * self._integrates * np.abs(self._by_inflow).max(axis=1, keepdims=True)
        return np.asarray((self._identity - of_inflow * self._by_inflow - of_hazard * self._by_hazard) / sizes)

    def _gain_beyond(self, radius: float) -> float:
        """How far the matrix can be from its limit, in relative terms. Below 1 it has no zero."""
        kernels = self._all_kernels(complex(radius) * _EDGE)
        kernels[0] -= self._shares
        of_inflow, of_hazard = np.abs(kernels).max(axis=1)
        # What falls like (1 - exp(-s*time))/s may be twice as large between the samples.
        of_inflow[: len(self._people)] *= 2
        bound = of_inflow * np.abs(self._by_inflow) + 2 * of_hazard * np.abs(self._by_hazard)
        limit = self._identity - self._shares * self._by_inflow
        return float(np.abs(np.linalg.eigvals(np.abs(np.linalg.inv(limit)) @ bound)).max())

    def _longest_delay(self) -> float:
        """The sum of the means of the laws that are narrow enough to turn the phase round and round."""
        timed = [law for one in self._stays for law in one.laws.values() if 0 < law.mean < math.inf]
        return sum(law.mean for law in timed if abs(law.transforms(4j * math.pi / law.mean)[0]) > 0.2)

    def is_stable(self, rate: float) -> bool | None:
        """Whether no mode grows, apart from any at s = 0. ``rate`` is the slowest in the model, or inf."""
        if _has_no_solution(self._shares * self._by_inflow):
            return False
        power = min(one.near_zero(order)[0] for one, order in self._memories)
        times = self._times or [1 / min(rate, 1)]
        low = min(_SLOWEST / max(times), (_SLOWEST * rate) ** (1 / max(power, 0.05)) + 1e-100)
        radii = 2.0 ** np.arange(_DOUBLINGS) * min(1 / max(times), rate)
        high = next((radius for radius in radii if self._gain_beyond(radius) < 1 - 1e-9), None)
        # A loop of fixed lags alone (a neutral equation) has zeros without end: the first few are sought.
        count = count_growing_modes(self, low, high or 50 / min(times), self._longest_delay())
        if count:
            return False
        return None if count is None or high is None else True


def count_growing_modes(
    matrices: Callable[[ComplexArray], ComplexArray], low: float, high: float, delay: float = 0
) -> int | None:
    """How many zeros have Re s > 0 and ``low < |s| < high``; None if one is on the edge of that region.

    The equation is ``det M(s) = 0``, with M real on the real axis and analytic for Re s > 0. Its determinant
    is followed from the real axis along the outer arc, down the imaginary axis, and along the inner arc.

    ``matrices`` gives M at k values of s, with shape (k, n, n), or (k, n) if M is diagonal. Its rows may be
    scaled by positive numbers that vary continuously. If M holds ``exp(-s*delay)``, or a law that is nearly
    such a delay, give the longest, so that no turn is stepped over.
    """
    if high * delay > _MAX_POINTS / 4:
        return None
    axis = np.linspace(math.log(low), math.log(high), math.ceil(math.log(high / low) / _FIRST_STEP) + 1)
    if delay:
        axis = np.union1d(axis, np.log(np.arange(low, high, 0.5 / delay)[1:]))
    return _count(lambda z: matrices(np.exp(z)), axis, 8 + int(4 * high * delay))


def _count(matrices: Callable[[ComplexArray], ComplexArray], axis: FloatArray, arc: int = 8) -> int | None:
    """`count_growing_modes` for M as a function of log s, by the argument principle.

    The path starts with these points on the imaginary axis and so many on the outer arc. A step is halved until
    the phase can be followed over it.
    """
    outer, inner = (np.linspace(0, math.pi / 2, count, endpoint=False) for count in (arc, 8))
    path: Any = np.concatenate((axis[-1] + 1j * outer, axis[::-1] + 0.5j * math.pi, axis[0] + 1j * inner[::-1]))
    batch = max(_MAX_VALUES // matrices(path[:1]).size, 1)
    starts, ends, turned, points = path[:-1], path[1:], 0.0, 0
    while len(starts):
        points += len(starts)
        pieces = [(starts[k : k + batch], ends[k : k + batch]) for k in range(0, len(starts), batch)]
        turns = np.concatenate([_turns(matrices(a), matrices(b)) for a, b in pieces])
        turned += np.nansum(turns)
        starts, ends = starts[np.isnan(turns)], ends[np.isnan(turns)]
        if points > _MAX_POINTS or (np.abs(ends - starts) < _SHORTEST_STEP).any():
            return None
        middles = (starts + ends) / 2
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    return count if (count := round(turned / math.pi)) >= 0 else None


def _turns(before: ComplexArray, after: ComplexArray) -> FloatArray:
    """The change in arg det M over each step, or NaN where the step is too long to tell.

    Eigenvalues are followed one by one, as two zeros side by side would turn the determinant a full circle.
    """
    ratios = np.ones(before.shape[:2], dtype=complex)
    with np.errstate(all="ignore"):
        if before.ndim == 2:
            ratios = after / before
        elif (moved := (before != after).any(axis=(1, 2))).any():
            try:
                ratios[moved] = np.linalg.eigvals(np.linalg.solve(before[moved], after[moved]))
            except np.linalg.LinAlgError:
                ratios[moved] = np.nan
        return np.where((np.abs(ratios - 1) < _SAFE_CHANGE).all(axis=1), np.angle(ratios).sum(axis=1), np.nan)
