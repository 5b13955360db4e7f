"""``step_map.bifurcation_points``: following equilibria and cycles as one number changes."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_positive, as_vector, brief
from .._types import FloatArray
from ..analysis._crossings import FLIP, BifurcationPoint, Branch, Slice, locate_all, locate_between
from ..analysis._multipliers import gains_of, shifts_of
from ._equilibria import Start, theory_of
from ._field import Probe, orders_of
from ._orbits import STEP, Family, as_count, as_name, check_name
from ._theory import Theory

if TYPE_CHECKING:
    from ._base import Model
    from ._step_map import StepMap


def bifurcation_points(
    self: StepMap, parameter: str, span: ArrayLike, y0: Start | None = None, *, max_period: int = 1
) -> list[BifurcationPoint]:
    """Locate the values of a parameter at which an equilibrium changes its nature.

    Two crossings that undo each other within a hundredth of the span can be missed.

    Parameters
    ----------
    parameter : str
        A parameter, ``"h"``, ``"alpha"``, or one compartment's order such as ``"alpha[I]"``.
    span : pair of float
        The lowest and the highest value.
    y0 : array_like or mapping, optional
        The start, which a closed population needs.
    max_period : int
        Above 1, the stable cycles that flips give rise to are followed too, up to this period
        (at most 64).

    Returns
    -------
    list of BifurcationPoint
        By rising ``value``. The ``kind`` is "flip", "Neimark-Sacker", "transcritical" or "fold".

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> step_map = fs.SIR(0.7, 0.1, birth=0.8, death=0.2, alpha=0.5).discretize(1)
    >>> [(p.kind, round(p.value, 9)) for p in step_map.bifurcation_points("beta", (0, 0.9), max_period=2)]
    [('transcritical', 0.075), ('flip', 0.784810501), ('flip', 0.897701979)]
    """
    ends = as_vector("span", span).tolist()
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError(f"span must be a pair (low, high) with low < high, not {brief(span)}")
    if parameter == STEP:
        as_positive(STEP, ends[0])
    scan = _Scan(self.model, self.h, as_name(parameter), y0)
    return scan.points(ends[0], ends[1], as_count("max_period", max_period, 1, 64))


class _Scan:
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
