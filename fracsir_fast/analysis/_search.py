"""A search for the non-negative zeros of a right-hand side, by Newton's method from many starts."""

import numpy as np

from .._types import FloatArray, Mask
from ._conservation import ConservationLaws, RightHandSide

_ITERATIONS = 70
_RESIDUAL = 1e-13  # beside the flows through a compartment
_EMPTY = 1e-17  # a compartment this small beside the largest is taken to be heading for 0
_MAX_FALL, _MAX_RISE = 0.05, 100.0  # factors in one iteration
_DAMPING = 1e-14  # keeps the equations solvable on a line of zeros


def scatter(size: int, totals: FloatArray, infected: Mask, effort: float = 1) -> FloatArray:
    """Starts with about these totals, in which infection ranges from rare to common."""
    count = max(8, int(effort * min(240, 3e4 / size**1.5)))
    random = np.random.default_rng(0)
    depth = random.uniform(0, 1, (count, 1)) * random.uniform(0, 4, (count, size))
    shares = 10 ** -(depth + infected * random.uniform(0, 6, (count, 1)) * random.integers(0, 2, (count, 1)))
    return shares / shares.sum(axis=1, keepdims=True) * np.resize(totals, count)[:, None]


def between(one: FloatArray, other: FloatArray) -> list[FloatArray]:
    """Starts on the line between two zeros with the same empty compartments, where a saddle often lies."""
    return list(np.linspace(one, other, 14)[1:-1]) if ((one > 0) == (other > 0)).all() else []


def search(
    equations: RightHandSide, starts: FloatArray, laws: ConservationLaws, totals: FloatArray, infected: Mask
) -> list[FloatArray]:
    """The distinct zeros reached that have ``laws.weights @ x == totals``; earlier starts come first.

    Every start is also tried on the rates per head of the ``infected``, which do not vanish where the
    infection does, so that a disease-free state cannot attract them all.
    """
    states = np.repeat(starts, 2 if infected.any() else 1, axis=0)
    per_head = infected & (np.arange(len(states)) % 2 == 1)[:, None]
    found = np.zeros(len(states), dtype=bool)
    active = np.arange(len(states))
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            moved, error = _newton_step(equations, states[active], laws, totals, per_head[active])
            arrived = error <= _RESIDUAL
            # The last step polishes a regular zero, but could slide along a line of them.
            slid = arrived & ~(np.abs(moved - states[active]) <= 1e-7 * moved).all(axis=1)
            states[active[~slid]] = moved[~slid]
            found[active[arrived]] = True
            active = active[~arrived & np.isfinite(moved).all(axis=1)]
            if not len(active):
                break
    return _distinct(states[found])


def _newton_step(
    equations: RightHandSide, states: FloatArray, laws: ConservationLaws, totals: FloatArray, per_head: Mask
) -> tuple[FloatArray, FloatArray]:
    """The next states, and the relative residuals of these."""
    rates, jacobians = equations.linearize(states)
    jacobians = np.where(np.isfinite(jacobians), jacobians, 0)  # as of a square root at 0
    scales = equations.gross_flow(states) + (np.abs(jacobians) @ states[..., None])[..., 0]
    missed, sums = states @ laws.weights.T - totals, states @ np.abs(laws.weights.T)
    error = np.where(rates == 0, 0, np.abs(rates) / scales).max(axis=1)
    error = np.maximum(error, np.where(missed == 0, 0, np.abs(missed) / sums).max(axis=1, initial=0))

    diagonal = np.einsum("kii->ki", jacobians)
    diagonal -= np.where(per_head & (states > 0), rates / states, 0)
    diagonal -= _DAMPING * np.where(states > 0, scales / states, 0)
    # An empty compartment that nothing enters stays empty.
    idle = (scales == 0) & (rates == 0)
    jacobians[idle], scales[idle] = 0, 1
    diagonal[idle] = 1
    jacobians[:, laws.pivots], rates[:, laws.pivots] = laws.weights, missed
    scales[:, laws.pivots] = np.where(sums > 0, sums, 1)
    matrices, sides = jacobians / scales[..., None], (rates / scales)[..., None]
    try:
        steps = np.linalg.solve(matrices, sides)[..., 0]
    except np.linalg.LinAlgError:
        steps = (np.linalg.pinv(np.nan_to_num(matrices, posinf=0, neginf=0)) @ sides)[..., 0]
    size = states.max(axis=1, keepdims=True)
    moved = np.clip(states - steps, _MAX_FALL * states, np.where(size > 0, _MAX_RISE * size, np.inf))
    # A step that lands on 0 but for rounding is meant to land there.
    moved[(moved < _EMPTY * size) | (np.abs(states - steps) < 1e-12 * states)] = 0
    return moved, error


def _distinct(states: FloatArray) -> list[FloatArray]:
    """One of each cluster of states: that with the most empty compartments."""
    kept = []
    while len(states):
        near = np.abs(states - states[0]) <= 1e-6 * states[0] + 1e-12 * states[0].max()
        same = near.all(axis=1)
        kept.append(states[same][np.argmin(np.count_nonzero(states[same], axis=1))])
        states = states[~same]
    return kept
