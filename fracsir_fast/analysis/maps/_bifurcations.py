"""Locating the bifurcations of a map's fixed points and cycles, as one number changes."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._pickling import pickled_as
from ..._types import ComplexArray, FloatArray
from ...system._evaluation import Evaluator
from ...system._names import START, split_name
from ...system._system import FlowSystem, State
from .._equilibria import Theory, theory_of
from ._fixed_points import excess, gains_of, shifts_of
from ._orbits import OrbitFamily, check_name

FLIP, NEIMARK_SACKER, TRANSCRITICAL, FOLD = "flip", "Neimark-Sacker", "transcritical", "fold"
_GRID = 101
_APART = 1e-8  # changes closer than this, in relative terms, are one point


@pickled_as("BifurcationPoint")
class BifurcationPoint(NamedTuple):
    """A parameter value at which a multiplier crosses the unit circle.

    Attributes
    ----------
    value : float
        Of the parameter.
    kind : str
        ``"flip"`` (a multiplier passes -1), ``"Neimark-Sacker"`` (a complex pair crosses),
        ``"transcritical"`` (two branches cross at +1) or ``"fold"`` (two meet at +1 and vanish).
    name : str
        Of the equilibrium that it happens to, or that the cycle came from.
    period : int
        1 for an equilibrium; otherwise that of the cycle.
    state : ndarray
        The equilibrium, or a point of the cycle.
    multiplier : complex
        The one that crosses.
    changes_stability : bool
        Whether all the other multipliers lie inside the circle, so that the orbits show the change.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.SIS(3, 0.5).discretize(1).bifurcation_points("h", (0.5, 0.9), [0.9, 0.1])[0].kind
    'flip'
    """

    value: float
    kind: str
    name: str
    period: int
    state: FloatArray
    multiplier: complex
    changes_stability: bool


class Branch(NamedTuple):
    """A fixed point or a cycle at one value of the parameter."""

    name: str
    period: int
    state: FloatArray
    shifts: ComplexArray  # its multipliers less 1

    @property
    def unstable(self) -> int:
        """How many multipliers lie outside the circle."""
        return int((excess(self.shifts) > 0).sum())


class Slice(NamedTuple):
    """All the branches at one value."""

    value: float
    branches: list[Branch]

    @property
    def signature(self) -> list[tuple[str, int]]:
        """What stays the same between two bifurcations."""
        return sorted((branch.name, branch.unstable) for branch in self.branches)


# Gives the branches at a value, helped by those at values nearby. With none to help, it searches afresh.
Finder = Callable[[float, Sequence[Branch]], list[Branch]]


def locate_all(find: Finder, low: float, high: float) -> list[BifurcationPoint]:
    """The points in a range, by rising value. Two that undo each other within 1% of it can be missed."""
    values = np.linspace(low, high, _GRID)
    if low >= 0 and values[1] > 2 * low:  # rates matter by their magnitude
        values = np.union1d(values, np.geomspace(max(low, 1e-6 * values[1]), values[1], 20))
    slices: list[Slice] = []
    for number, value in enumerate(values.tolist()):
        slices.append(Slice(value, find(value, slices[-1].branches if number % 5 else ())))
    for k in reversed(range(len(slices) - 1)):  # a branch that was found late is followed back
        if len(slices[k].branches) < len(slices[k + 1].branches):
            value = slices[k].value
            slices[k] = Slice(value, find(value, slices[k].branches + slices[k + 1].branches))
    return [point for left, right in pairwise(slices) for point in locate_between(find, left, right)]


def locate_between(find: Finder, left: Slice, right: Slice) -> Iterator[BifurcationPoint]:
    """The points between two slices, from the first to the second."""
    span = right.value - left.value
    for _ in range(20):
        if left.signature == right.signature:
            return
        before, after = left, right
        while abs(after.value - before.value) > 2e-15 * max(abs(before.value), 1e-9 * abs(span)):
            value = (before.value + after.value) / 2
            middle = Slice(value, find(value, before.branches + after.branches))
            before, after = (middle, after) if middle.signature == left.signature else (before, middle)
        # Right at the point, branches are too close to tell apart: look a little to each side.
        gap = math.copysign(_APART * max(abs(after.value), 1e-3 * abs(span)), span)
        near = before.branches + after.branches + left.branches + right.branches
        low, high = sorted((left.value, right.value))
        sides = np.clip([before.value - gap, after.value + gap], low, high).tolist()
        earlier, left = (Slice(value, find(value, near)) for value in sides)
        yield from _describe(after.value, earlier.branches, left.branches)


def _distance(one: Branch, other: Branch) -> float:
    size = max(np.abs(one.state).max(), np.abs(other.state).max())
    return float(np.abs(one.state - other.state).max() / size) if size else 0.0


def _describe(value: float, earlier: list[Branch], later: list[Branch]) -> list[BifurcationPoint]:
    fewer, more = sorted((list(earlier), list(later)), key=len)
    points: dict[tuple[str, str], BifurcationPoint] = {}
    for branch in fewer:
        _, distance, index = min((b.name != branch.name, _distance(branch, b), k) for k, b in enumerate(more))
        twin = more.pop(index)
        if twin.name == branch.name and twin.unstable != branch.unstable and distance < 1e-3:
            point = _point(value, branch, twin, TRANSCRITICAL)
            points.setdefault((point.kind, "" if point.kind == TRANSCRITICAL else point.name), point)
    if len(more) == 2 and more[0].unstable != more[1].unstable and _distance(*more) < 1e-2:
        points[FOLD, ""] = _point(value, more[0], more[1], FOLD)
    return list(points.values())


def _point(value: float, one: Branch, other: Branch, kind_at_one: str) -> BifurcationPoint:
    """The point between two nearly equal branches, one of which has more multipliers outside."""
    calmer, wilder = sorted((one, other), key=lambda branch: branch.unstable)
    shift = wilder.shifts[np.argsort(-excess(wilder.shifts))[calmer.unstable]]
    kind = FLIP if shift.real < -1 else kind_at_one
    multiplier = complex(-1 if kind == FLIP else 1)
    if abs(shift.imag) > 1e-6 * abs(shift):
        shift = (shift + calmer.shifts[np.argmin(np.abs(calmer.shifts - shift))]) / 2
        kind, multiplier = NEIMARK_SACKER, complex(1 + shift.real, abs(shift.imag))
    state = (one.state + other.state) / 2
    return BifurcationPoint(value, kind, one.name, one.period, state, multiplier, calmer.unstable == 0)


class Scan:
    """A model's map as one of its numbers changes."""

    def __init__(self, system: FlowSystem, h: float, name: str, y0: State | None) -> None:
        self.system, self.h, self.name, self.y0 = system, h, name, y0
        self.is_step = check_name(system, name)
        if split_name(name).parameter == START:
            raise ValueError(f"bifurcation points are sought in a parameter, an order or h, not in {name}")

    def at(self, value: float) -> tuple[Theory, float, FloatArray]:
        """The analysis, the step and the gains at one value."""
        system, h = (
            (self.system, value) if self.is_step else (self.system.replace(**{self.name: value}), self.h)
        )
        gains = gains_of(h, system.orders)
        return theory_of(system, "bifurcation_points", self.y0, gains), h, gains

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
        family, evaluator = OrbitFamily(theory.system, h, state), Evaluator(theory.system)
        identity, level = np.eye(len(state)), theory.level
        for _ in range(30):
            orbit = family.follow(0, period + 1, state[None])[0][:, 0].T
            factors = identity + gains[:, None] * evaluator.linearize(orbit[:-1])[1]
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
        tail = OrbitFamily(theory.system, h, nudged).tail(50_000 * period, 8 * period)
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
