"""Locating the bifurcations of a map's fixed points and cycles, as one number changes."""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._pickling import pickled_as
from ..._types import ComplexArray, FloatArray
from ...system._evaluation import Evaluator
from ...system._names import START, split_name
from ...system._system import FlowSystem, State
from .._branches import FOLD, TRANSCRITICAL, Bifurcation, Branches, Node, Slice, even_values
from .._equilibria import Steady, Theory, theory_of
from .._stability import Verdict
from ._fixed_points import excess, gains_of, shifts_of
from ._orbits import OrbitFamily, check_name

FLIP, NEIMARK_SACKER = "flip", "Neimark-Sacker"
_GRID = 101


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


class _MapNode(Node):
    """A fixed point, or a point of a cycle."""

    period, verdict = 1, Verdict(None, None)

    @functools.cached_property
    def shifts(self) -> ComplexArray | None:
        """Its multipliers less 1, if it has a Jacobian."""
        jacobian, rate = self.theory.linearize(self.state)
        assert self.theory.gains is not None
        if not np.isfinite(jacobian).all():
            return None
        return shifts_of(jacobian, self.theory.gains, self.theory.laws, rate)

    @functools.cached_property
    def parity(self) -> int:
        return -1 if self.shifts is None else int((self.shifts.real > 0).sum() % 2)

    @property
    def stability(self) -> int | None:
        """How many multipliers lie outside the unit circle."""
        return None if self.shifts is None else int((excess(self.shifts) > 0).sum())


class _FixedPoints(Branches):
    node_class, apart = _MapNode, 1e-8


class _Cycles(_FixedPoints):
    def at(self, value: float, near: Iterable[Any], afresh: bool = False) -> Slice:
        """The cycle next to a known one, by Newton's method on the repeated map; none if that fails."""
        theory, known = self.theory_at(value), next(iter(near))
        period, state, level = known.period, known.state, theory.level
        family, evaluator, identity = _orbit(theory, state), Evaluator(theory.system), np.eye(len(state))
        for _ in range(30):
            orbit = family.follow(0, period + 1, state[None])[0][:, 0].T
            factors = identity + family.gains.T * evaluator.linearize(orbit[:-1])[1]
            if not (np.abs(factors) < 1e100 ** (1 / period)).all() or not np.isfinite(orbit).all():
                break
            moved = functools.reduce(np.matmul, factors[::-1]) - identity
            matrix, missed = moved.copy(), orbit[-1] - state
            matrix[level.pivots] = level.weights
            missed[level.pivots] = level.weights @ (state - (state if theory.start is None else theory.start))
            step, size = np.linalg.lstsq(matrix, missed)[0], np.abs(state).max()
            if np.abs(step).max() <= 1e-12 * size:
                if np.abs(orbit[period // 2] - state).max() <= 1e-7 * size:  # the cycle that it came from
                    break
                node = _MapNode(theory, known.steady._replace(state=state))
                node.period, node.shifts = period, np.linalg.eigvals(level.restrict(moved)).astype(complex)
                return Slice(value, theory, [node])
            state = state - step
        return Slice(value, theory, [])

    def cascade(self, flip: BifurcationPoint, end: float, max_period: int) -> Iterator[BifurcationPoint]:
        """The bifurcations that follow a flip, on the way to ``end``."""
        stride = math.copysign(min(abs(end - flip.value) / 20, abs(flip.value) / 500), end - flip.value)
        while 2 * flip.period <= max_period and flip.kind == FLIP and stride:
            if (following := self._next_point(flip, stride, end)) is None:
                return
            yield following
            # The gaps of a cascade shrink about 4.7 times each (Feigenbaum).
            flip, stride = following, (following.value - flip.value) / 60

    def _next_point(self, flip: BifurcationPoint, stride: float, end: float) -> BifurcationPoint | None:
        """The first bifurcation of the stable cycle that is born at a flip."""
        value, period = flip.value + min(stride, (end - flip.value) / 2, key=abs), 2 * flip.period
        theory, nudged = self.theory_at(value), flip.state * (1 + 1e-6 * np.sin(1 + np.arange(len(flip.state))))
        tail = _orbit(theory, nudged).tail(50_000 * period, 8 * period)
        if tail.periods[0] != period:
            return None
        seed = _MapNode(theory, Steady(flip.name, tail.states[:, 0, -1]))
        seed.period = period
        here = self.at(value, [seed])
        while here.nodes and here.value != end:
            stride *= 1.05
            there = self.at(here.value + stride if abs(stride) < abs(end - here.value) else end, here.nodes)
            if there.nodes and there.nodes[0].stability != here.nodes[0].stability:
                return _described(self.locate(here, there, here.nodes[0])[0])
            here = there
        return None


def _orbit(theory: Theory, start: FloatArray) -> OrbitFamily:
    family = OrbitFamily(theory.system, 1.0, start)  # the rates are constant, so h enters only by the gains
    family.gains = np.array([theory.gains])
    return family


def _described(point: Bifurcation) -> BifurcationPoint:
    """With its kind from the multiplier that is outside the circle on one side only."""
    sides: Any = point.sides
    inner, outer = sorted(sides, key=lambda node: node.stability)
    shift = outer.shifts[np.argsort(-excess(outer.shifts))[min(inner.stability, len(outer.shifts) - 1)]]
    if abs(shift.imag) > 1e-6 * abs(shift):
        shift = (shift + inner.shifts[np.argmin(np.abs(inner.shifts - shift))]) / 2
        kind, multiplier = NEIMARK_SACKER, complex(1 + shift.real, abs(shift.imag))
    elif shift.real < -1:
        kind, multiplier = FLIP, -1 + 0j
    else:
        kind, multiplier = FOLD if point.kind == FOLD else TRANSCRITICAL, 1 + 0j
    name, period = inner.steady.name, inner.period
    return BifurcationPoint(point.at.value, kind, name, period, point.state, multiplier, inner.stability == 0)


def find_bifurcations(
    system: FlowSystem, h: float, name: str, y0: State | None, low: float, high: float, max_period: int
) -> list[BifurcationPoint]:
    """Those of the fixed points, and of the cycles that their flips lead to, by rising value."""
    is_step = check_name(system, name)
    if split_name(name).parameter == START:
        raise ValueError(f"bifurcation points are sought in a parameter, an order or h, not in {name}")

    def theory_at(value: float) -> Theory:
        changed = system if is_step else system.replace(**{name: value})
        return theory_of(changed, "bifurcation_points", y0, gains_of(value if is_step else h, changed.orders))

    values = even_values(low, high, _GRID)
    if low >= 0 and values[1] > 2 * low:  # rates matter by their magnitude
        values = np.union1d(values, np.geomspace(max(low, 1e-6 * values[1]), values[1], 20))
    fixed, cycles = _FixedPoints(name, theory_at, step := np.diff(values).min()), _Cycles(name, theory_at, step)
    fixed.scan(values)
    points = [*map(_described, fixed.points)]
    for flip in [point for point in points if point.kind == FLIP and point.changes_stability]:
        points += [*cycles.cascade(flip, low, max_period), *cycles.cascade(flip, high, max_period)]
    return sorted(points, key=lambda point: point.value)
