"""The fixed points and the cycles of a model's map, and their bifurcations."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .._types import FloatArray
from ..analysis._crossings import FLIP, BifurcationPoint, Branch, Slice, locate_all, locate_between
from ..analysis._jury import Jury, jury_test
from ..analysis._multipliers import attracts, gains_of, kind_of, largest_step, shifts_of
from ..analysis._stability import ComplexArray, with_neutral, without_jacobian
from ._equilibria import Start, theory_of, with_reason
from ._field import Probe, orders_of
from ._orbits import Family, check_name
from ._theory import Theory

if TYPE_CHECKING:
    from ._base import Model


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """An equilibrium of a map, as returned by ``step_map.equilibria``.

    Where there is no Jacobian, what depends on it is None.

    Attributes
    ----------
    name, state, note
        As for `Equilibrium`.
    eigenvalues : ndarray
        Of the map's Jacobian, by falling modulus.
    kind : str
        ``"sink"``, ``"source"``, ``"saddle"``, or ``"non-hyperbolic"`` if any eigenvalue has modulus 1,
        as one always has in a closed population.
    stable : bool or None
        Whether nearby orbits return; in a closed population, those with the same total. None if the
        eigenvalues cannot tell.
    largest_step : float or None
        The h at which it stops being stable; 0 if no h makes it stable.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> endemic = fs.SIR(0.6, 0.3, birth=0.025, death=0.03, alpha=0.9).discretize(0.1).equilibria()[1]
    >>> endemic.kind, f"{endemic.jury.at_one:.6e}"
    ('sink', '3.431495e-07')
    """

    name: str
    state: FloatArray
    eigenvalues: ComplexArray | None
    kind: str | None
    stable: bool | None
    largest_step: float | None
    note: str
    _shifts: ComplexArray | None = field(default=None, repr=False)

    @functools.cached_property
    def jury(self) -> Jury | None:
        """The Jury test: ``at_one``, ``at_minus_one``, ``constant``, ``margins`` and ``stable``."""
        if self._shifts is None:
            return None
        test = jury_test(self._shifts)
        return test._replace(stable=False) if self.kind == "non-hyperbolic" else test


def fixed_points(model: Model, gains: FloatArray, y0: Start | None) -> list[FixedPoint]:
    """The equilibria of the map with these gains."""
    theory = theory_of(model, "equilibria", y0, gains)
    points = []
    for name, state, note in theory.states():
        jacobian, rate = theory.linearize(state)
        if not np.isfinite(jacobian).all():
            stable = without_jacobian(jacobian)
            note = with_reason(note, False, stable)
            points.append(FixedPoint(name, state, None, None, stable, None if stable is None else 0.0, note))
            continue
        within = shifts_of(jacobian, gains, theory.laws, rate)
        shifts, stable = with_neutral(within, theory.laws), attracts(within)
        eigenvalues = 1 + shifts[np.argsort(-np.abs(1 + shifts), kind="stable")]
        step, note = (
            largest_step(jacobian, orders_of(model), theory.laws, rate),
            with_reason(note, True, stable),
        )
        points.append(FixedPoint(name, state, eigenvalues, kind_of(shifts), stable, step, note, shifts))
    return points


class Scan:
    """A model's map as one of its numbers changes."""

    def __init__(self, model: Model, h: float, name: str, y0: Start | None) -> None:
        self.model, self.h, self.name, self.y0 = model, h, name, y0
        self.is_step = check_name(model, name)
        if name.startswith("y0["):
            raise ValueError(f"bifurcation points are sought in a parameter, an order or h, not in {name}")

    def at(self, value: float) -> tuple[Theory, float, FloatArray]:
        """The analysis, the step and the gains at one value."""
        model, h = (self.model, value) if self.is_step else (self.model.replace(**{self.name: value}), self.h)
        gains = gains_of(h, orders_of(model))
        return theory_of(model, "bifurcation_points", self.y0, gains), h, gains

    def points(self, low: float, high: float, max_period: int) -> list[BifurcationPoint]:
        """The bifurcations of the equilibria, and of the cycles that their flips lead to."""
        for value in (low, high):
            self.at(value)
        points = locate_all(self._equilibria, low, high)
        for point in [point for point in points if point.kind == FLIP and point.changes_stability]:
            for end in (low, high):
                points += self._cascade(point, end, max_period)
        return sorted(points, key=lambda point: point.value)

    def _equilibria(self, value: float, nearby: Sequence[Branch]) -> list[Branch]:
        theory, _, gains = self.at(value)
        branches = []
        for name, state, _ in theory.states([branch.state for branch in nearby]):
            jacobian, rate = theory.linearize(state)
            if np.isfinite(jacobian).all():
                branches.append(Branch(name, 1, state, shifts_of(jacobian, gains, theory.laws, rate)))
        return branches

    def _cycle(self, value: float, nearby: Sequence[Branch]) -> list[Branch]:
        """The cycle next to a known one, by Newton's method on the repeated map; none if that fails."""
        theory, h, gains = self.at(value)
        name, period, state, _ = nearby[0]
        family, probe, identity = Family(theory.model, h, state), Probe(theory.model), np.eye(len(state))
        level = theory.level
        for _ in range(30):
            orbit = family.follow(0, period + 1, state[None])[0][:, 0].T
            factors = identity + gains[:, None] * probe.linearize(orbit[:-1])[1]
            if not (np.abs(factors) < 1e100 ** (1 / period)).all() or not np.isfinite(orbit).all():
                break
            moved = functools.reduce(np.matmul, factors[::-1]) - identity
            matrix, missed = moved.copy(), orbit[-1] - state
            matrix[level.pivots] = level.weights
            missed[level.pivots] = level.weights @ (state - (state if theory.start is None else theory.start))
            step = np.linalg.lstsq(matrix, missed)[0]
            size = np.abs(state).max()
            if np.abs(step).max() <= 1e-12 * size:
                if np.abs(orbit[period // 2] - state).max() <= 1e-7 * size:  # the cycle that it came from
                    break
                return [Branch(name, period, state, np.linalg.eigvals(level.restrict(moved)).astype(complex))]
            state = state - step
        return []

    def _cascade(self, flip: BifurcationPoint, end: float, max_period: int) -> Iterator[BifurcationPoint]:
        """The flips that follow one, on the way to ``end``."""
        stride = math.copysign(min(abs(end - flip.value) / 20, abs(flip.value) / 500), end - flip.value)
        while 2 * flip.period <= max_period and flip.kind == FLIP and stride:
            following = self._next_point(flip, stride, end)
            if following is None:
                return
            yield following
            # The gaps of a cascade shrink about 4.7 times each.
            flip, stride = following, (following.value - flip.value) / 60

    def _next_point(self, flip: BifurcationPoint, stride: float, end: float) -> BifurcationPoint | None:
        """The first bifurcation of the stable cycle that is born at a flip."""
        value, period = flip.value + min(stride, (end - flip.value) / 2, key=abs), 2 * flip.period
        theory, h, _ = self.at(value)
        nudged = flip.state * (1 + 1e-6 * np.sin(1 + np.arange(len(flip.state))))
        tail = Family(theory.model, h, nudged).tail(50_000 * period, 8 * period)
        if tail.periods[0] != period:
            return None
        seed = Branch(flip.name, period, tail.states[:, 0, -1], np.empty(0, dtype=complex))
        here = Slice(value, self._cycle(value, [seed]))
        while here.branches and here.value != end:
            stride *= 1.05
            value = here.value + stride if abs(stride) < abs(end - here.value) else end
            there = Slice(value, self._cycle(value, here.branches))
            if there.branches and (point := next(locate_between(self._cycle, here, there), None)):
                return point
            here = there
        return None
