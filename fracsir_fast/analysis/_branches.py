"""Following equilibria, or a map's fixed points, as one number changes, and locating their bifurcations.

The equilibria are found at many values, each search helped by its neighbours, and bisection narrows down
each change. Unlike continuation along an arc, that needs no Jacobian, and finds branches that touch no other.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._types import FloatArray
from ._disease_free import infected_of
from ._equilibria import ONE_OF_MANY, Steady, Theory
from ._search import between
from ._stability import NO_SOLUTION, Verdict, spectrum

FOLD, TRANSCRITICAL, HOPF = "fold", "transcritical", "Hopf"
_FRESH_SEARCHES = 13  # at about this many of the values, the search starts from scratch too
_OFF_ROUND = 0.0137  # of a step: thresholds lie at round numbers, where stability is undecided
_SAME = 1e-6  # relative distance of two states that may differ by rounding alone
_LOCATED = 1e-12  # relative width at which bisection ends
_SMOOTH, _JUMP = 0.025, 0.25  # moves of a compartment from one value to the next, beside its largest
_UNLIKE = 1e-3  # neighbours this far apart may be on two branches
_FINEST = 1 / 32  # of a step: below it, only moves that are twice as large are smoothed
_MAX_CHANGES = 12  # within one step


class Node:
    """One equilibrium at one value of the number."""

    def __init__(self, theory: Theory, steady: Steady) -> None:
        self.theory, self.steady, self.state = theory, steady, steady.state

    @functools.cached_property
    def verdict(self) -> Verdict:
        return self.theory.stability_of(self.steady)

    @functools.cached_property
    def parity(self) -> int:
        """1 if an odd number of eigenvalues have a positive real part, else 0; -1 without a Jacobian.

        It changes when a real eigenvalue passes 0, which under any memory is a fold or a crossing of branches.
        """
        if self.theory.system.declaration.is_built_in:
            if (values := self.verdict.eigenvalues) is None:
                return int(self.verdict.stable is False)
        else:
            jacobian, rate = self.theory.linearize(self.state)
            if not np.isfinite(jacobian).all():
                return -1
            values = spectrum(jacobian, self.theory.laws, rate)
        return int((values.real > 0).sum() % 2)

    @property
    def stability(self) -> int | None:
        """What a bifurcation changes, or None if that is undecided."""
        return None if self.verdict.note == NO_SOLUTION else self.verdict.stable

    def repeats(self, other: "Node") -> bool:
        """Whether only rounding sets the two apart, which near a threshold it can do by a lot."""
        is_near = np.abs(self.state - other.state).max() <= _SAME * self.state.max()
        return is_near and ((self.state > 0) == (other.state > 0)).all() and self.parity == other.parity

    def distance(self, other: "Node") -> float:
        """A squared distance, in which a rare compartment counts as much as a common one."""
        sums = self.state + other.state
        return float((((self.state - other.state) / np.where(sums > 0, sums, 1)) ** 2).sum())


class Slice:
    """All the equilibria at one value."""

    def __init__(self, value: float, theory: Theory, nodes: Iterable[Node]) -> None:
        self.value, self.theory, self.nodes = value, theory, list[Node]()
        for node in nodes:
            if not any(map(node.repeats, self.nodes)):
                self.nodes.append(node)

    @functools.cached_property
    def signature(self) -> list[tuple[bytes, int]]:
        """What stays the same between one fold or crossing and the next."""
        infected = infected_of(self.theory.system)
        return sorted(((node.state[infected] > 0).tobytes(), node.parity) for node in self.nodes)

    def nearest(self, node: Node) -> Node:
        return min(self.nodes, key=node.distance, default=node)


class Bifurcation(NamedTuple):
    """A point at which the equilibria change. Its kind is HOPF whenever no real mode passes 0."""

    kind: str
    at: Slice
    state: FloatArray
    sides: tuple[Node, Node]  # just before and after it, or the two that meet at a fold


def _pairs(left: Slice, right: Slice) -> list[tuple[Node, Node]]:
    """The equilibria of two slices, matched by the least total distance."""
    from scipy.optimize import linear_sum_assignment

    costs = np.array([[*map(node.distance, right.nodes)] for node in left.nodes], ndmin=2)
    return [(left.nodes[i], right.nodes[j]) for i, j in zip(*linear_sum_assignment(costs), strict=True)]


def _change_of_order(one: Node, other: Node) -> float:
    """In the critical order, as far as a model's own order could show it."""
    first, second = one.verdict.critical_order, other.verdict.critical_order
    return 0 if first is None or second is None else abs(min(first, 1) - min(second, 1))


def even_values(low: float, high: float, count: int) -> FloatArray:
    """A nearly even grid, whose inner values avoid round numbers."""
    values = np.linspace(low, high, count)
    values[1:-1] += _OFF_ROUND * (high - low) / (count - 1)
    return values


class Branches:
    """`scan` gives ``slices`` by rising value, and the ``points`` at which the equilibria change.

    ``theory_at`` gives the analysis at a value of the number, and ``step`` is the finest of the grid.
    """

    node_class = Node
    apart = 1e-6  # changes closer than this, in relative terms, are one point

    def __init__(self, name: str, theory_at: Callable[[float], Theory], step: float) -> None:
        self.name, self.theory_at, self._step, self.points = name, theory_at, step, list[Bifurcation]()

    def scan(self, values: FloatArray) -> None:
        """Find the equilibria on a grid, and then add slices at the bifurcations and along steep branches."""
        self._ends = values[0], values[-1]
        self.theory_at(values[-1].item())  # a range that the model refuses is refused at once
        self.slices = self._on_grid(values.tolist())
        states = [node.state for each in self.slices for node in each.nodes]
        self._sizes = np.max(states, axis=0) if states else 0
        for refine in (self._changes, self._smoothing, self._oscillations):
            added = [each for pair in pairwise(self.slices) for each in refine(*pair)]
            by_value = {each.value: each for each in self.slices + added}
            self.slices = [by_value[value] for value in sorted(by_value)]
        self.points.sort(key=lambda point: point.at.value)

    def curves(self) -> list[list[tuple[Slice, Node]]]:
        """The equilibria, joined into branches."""
        curves = [[(self.slices[0], node)] for node in self.slices[0].nodes]
        for left, right in pairwise(self.slices):
            ends = {curve[-1][1]: curve for curve in curves}
            before = {b: a for a, b in self._links(left, right)}
            for node in right.nodes:
                if node in before:
                    ends[before[node]].append((right, node))
                else:
                    curves.append([(right, node)])
        return curves

    def at(self, value: float, near: Iterable[Node], afresh: bool = False) -> Slice:
        """The equilibria at a value, sought from those ``near`` it and, if ``afresh``, from scratch too."""
        theory, near = self.theory_at(value), list(near)
        guesses = [node.state for node in near]

        def found(states: list[Steady]) -> Slice:
            return Slice(value, theory, (self.node_class(theory, steady) for steady in states))

        try:
            if afresh or not guesses or any(ONE_OF_MANY in node.steady.note for node in near):
                states = theory.states()
                if not guesses or any(ONE_OF_MANY in steady.note for steady in states):
                    return found(states)
                guesses = [steady.state for steady in states] + guesses
            here = found(theory.states(guesses))
            # Two neighbours of one parity have a third between them.
            gaps = [
                x for a, b in pairwise(here.nodes) if a.parity == b.parity for x in between(a.state, b.state)
            ]
            return found(theory.states([node.state for node in here.nodes] + gaps)) if gaps else here
        except ValueError as error:
            raise ValueError(f"at {self.name} = {value:.6g}, {error}") from None

    def _on_grid(self, values: list[float]) -> list[Slice]:
        slices, spacing = [self.at(values[0], ())], math.ceil(len(values) / _FRESH_SEARCHES)
        for number, value in enumerate(values[1:], start=1):
            last = slices[-1]
            here = self.at(value, last.nodes, afresh=(len(values) - 1 - number) % spacing == 0)
            if here.signature != last.signature:
                here = self.at(value, last.nodes + here.nodes, afresh=True)
            slices.append(here)
        for k in reversed(range(len(slices) - 1)):  # a branch that was found late is followed back
            here, later = slices[k : k + 2]
            differs = here.signature != later.signature
            if differs or any(one.distance(other) > _UNLIKE for one, other in _pairs(here, later)):
                slices[k] = self.at(values[k], here.nodes + later.nodes, afresh=differs)
        return slices

    def _gap(self, value: float, share: float) -> float:
        """A share of a value, which does not shrink to nothing near 0."""
        return share * max(abs(value), self._step / 10)

    def _bisect(
        self, left: Slice, right: Slice, is_past: Callable[[Slice], bool], only: Node | None = None
    ) -> Slice:
        """The last slice before a change. Given ``only``, just that equilibrium is followed."""
        while abs(right.value - left.value) > self._gap(left.value, _LOCATED):
            near = [left.nearest(only)] if only else left.nodes + right.nodes
            middle = self.at((left.value + right.value) / 2, near)
            left, right = (left, middle) if is_past(middle) else (middle, right)
        return left

    def _turn(self, left: Slice, right: Slice, node: Node, trait: Callable[[Node], Any]) -> tuple[Slice, Node]:
        """Where something about one equilibrium of the left slice changes, and that equilibrium there."""
        at = self._bisect(left, right, lambda each: trait(each.nearest(node)) != trait(node), node)
        return self.at(at.value, at.nodes + left.nodes), at.nearest(node)

    def _sides(self, at: Slice, left: Slice, right: Slice, widening: int = 1) -> tuple[Slice, Slice]:
        """The slices just before and after a point. Right at it, the branches are too close to tell apart."""
        gap, near = self._gap(at.value, widening * self.apart), at.nodes + left.nodes + right.nodes
        return (
            self.at(at.value - gap, near, afresh=True) if at.value - gap > left.value else left,
            self.at(at.value + gap, near, afresh=True) if at.value + gap < right.value else right,
        )

    def _changes(self, left: Slice, right: Slice, tries: int = _MAX_CHANGES) -> Iterator[Slice]:
        """Note the folds and the crossings between two slices, and give the slices beside them."""
        if left.signature == right.signature or not tries:
            return
        if crossing := self._crossing(left, right):
            before, after, points = crossing
        else:
            at = self._bisect(left, right, lambda each: each.signature != left.signature)
            before, after = self._sides(at, left, right)
            points = [*self._folds(at, before, after)]
        yield from self._changes(left, before, tries - 1 if crossing else tries // 2)
        if points and self._ends[0] < before.value and after.value < self._ends[1]:
            self.points += points
            yield from (before, after)
        yield from self._changes(after, right, tries - 1)

    def _crossing(self, left: Slice, right: Slice) -> tuple[Slice, Slice, list[Bifurcation]] | None:
        """The slices beside a value at which a real mode passes 0, and the point if anything else changes."""
        for one in (one for one, other in _pairs(left, right) if one.parity + other.parity == 1):
            at, host = self._turn(left, right, one, lambda node: node.parity)
            # Rounding hides a branch of very few cases if a rate cancels, as 1 - exp(-I/N) does.
            for widening in (1, 10, 100, 1000):
                before, after = self._sides(at, left, right, widening)
                if is_met := len(before.nodes) != len(after.nodes):
                    break
            if not is_met:
                before, after = self._sides(at, left, right)
            old, new = before.nearest(host), after.nearest(host)
            goes_on = (old, new) in _pairs(before, after) and self._move(old, new) < _JUMP
            if goes_on and old.parity + new.parity == 1:
                shows = is_met or old.stability != new.stability
                return before, after, [Bifurcation(TRANSCRITICAL, at, host.state, (old, new))] if shows else []
        return None

    def _folds(self, at: Slice, before: Slice, after: Slice) -> Iterator[Bifurcation]:
        """The pairs of opposite parity that exist on one side only."""
        kept = {node for pair in _pairs(before, after) for node in pair}
        lone = [node for node in before.nodes + after.nodes if node not in kept]
        for one in (node for node in lone if node.parity == 0):
            twin = min((node for node in lone if node.parity == 1), key=one.distance, default=None)
            if twin and self._move(one, twin) < _JUMP:
                yield Bifurcation(FOLD, at, (one.state + twin.state) / 2, (one, twin))

    def _move(self, one: Node, other: Node) -> float:
        """The largest change in a compartment, relative to its largest value in the diagram."""
        sizes = np.maximum(self._sizes, np.maximum(one.state, other.state))
        return float((np.abs(one.state - other.state) / np.where(sizes > 0, sizes, 1)).max())

    def _links(self, left: Slice, right: Slice) -> list[tuple[Node, Node]]:
        """The pairs that are on one branch."""
        return [(one, other) for one, other in _pairs(left, right) if self._move(one, other) < _JUMP]

    def _smoothing(self, left: Slice, right: Slice) -> Iterator[Slice]:
        """More slices where a branch is steep, or may jump."""
        width, pairs = right.value - left.value, _pairs(left, right)
        if left.signature != right.signature or width < self._gap(left.value, self.apart):
            return
        move = max((max(self._move(*pair), _change_of_order(*pair)) for pair in pairs), default=0)
        if move > (_SMOOTH if width > _FINEST * self._step else 2 * _SMOOTH):
            middle = self.at(left.value + width / 2, left.nodes + right.nodes)
            if middle.signature != left.signature:
                middle = self.at(middle.value, left.nodes + middle.nodes + right.nodes, afresh=True)
            if middle.signature == left.signature:
                yield from (*self._smoothing(left, middle), middle, *self._smoothing(middle, right))

    def _oscillations(self, left: Slice, right: Slice) -> Iterator[Slice]:
        """Note where stability changes while no real mode passes 0, and give the slices beside that."""
        for node, last in self._links(left, right):
            after = left
            for _ in range(_MAX_CHANGES):
                if node.parity != last.parity or len({node.stability, last.stability} - {None}) < 2:
                    break
                point, before, after = self.locate(after, right, node)
                self.points.append(point)
                yield from (before, after)
                node = point.sides[1]

    def locate(self, left: Slice, right: Slice, node: Node) -> tuple[Bifurcation, Slice, Slice]:
        """Where the stability of a node of the first slice changes, and the slices beside that."""
        at, node = self._turn(left, right, node, lambda each: each.stability)
        if left.value > right.value:  # a cycle may be followed downwards
            left, right = right, left
        before, after = self._sides(at, left, right)
        return Bifurcation(HOPF, at, node.state, (before.nearest(node), after.nearest(node))), before, after
