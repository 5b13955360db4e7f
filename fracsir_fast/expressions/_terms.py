"""Expanding right-hand sides into signed terms, and matching losses with gains to find the flows."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ._functions import ACROSS_GROUPS, bounds, calculate
from ._trees import (
    Shared,
    Tree,
    add,
    difference,
    factors_of,
    holds,
    multiply,
    names_in,
    operands_of,
    sum_of,
    terms_of,
)

Monomial = frozenset[tuple[Tree, int]]  # factors and their powers
Polynomial = dict[Monomial, float]
Ends = tuple[str | None, str | None]  # a flow's source and target; None is outside the model

MAX_TERMS = 1000  # a product that would have more is not multiplied out
MAX_WORK = 200_000  # nor is any, once a model has taken this many multiplications of terms
ROUNDING = 1e-14  # of shares that are meant to add up to 1
_ONE: Monomial = frozenset()
_NOT_LOCAL = (*ACROSS_GROUPS, "lagged", "aged", "after")
_NOT_ANALYTIC = (*_NOT_LOCAL, "min", "max", "abs", "where", "floor", "ceil", "mod")


def signed_terms(tree: Tree, state: Collection[str]) -> list[tuple[int, Tree]]:
    """A tree multiplied out, as (sign, term) pairs. ``state`` names what is not a parameter or the time."""
    algebra = _Algebra(state)
    terms = algebra.expand(tree).items()
    return [(1 if number > 0 else -1, algebra.tree({term: abs(number)})) for term, number in terms]


def find_flows(slopes: Mapping[str, Tree], state: Collection[str] = ()) -> dict[Ends, Tree]:
    """Flows that add up to each compartment's right-hand side, whatever the parameters are.

    A term that one compartment loses and others gain, whole or in shares, is a flow between them. Any other
    term enters or leaves the model. Factors count as shares if they add up to 1, as p and 1 - p do, or if their
    sum lies in [0, 1] for any parameters that are not negative. ``state`` has any further names that depend on
    the compartments.
    """
    algebra = _Algebra({*slopes, *state})
    gains: dict[Monomial, dict[str, float]] = defaultdict(dict)
    losses: dict[Monomial, dict[str, float]] = defaultdict(dict)
    for name, slope in slopes.items():
        for term, number in algebra.with_shares(algebra.expand(slope), name).items():
            (gains if number > 0 else losses)[term][name] = abs(number)
    flows: dict[Ends, Polynomial] = defaultdict(dict)

    # First the terms that are the same in a loss and a gain.
    read = {name for slope in slopes.values() for name in names_in(slope)}
    reservoirs = _possible_reservoirs(gains, losses, {*slopes})
    for term, sources in losses.items():
        targets = gains.get(term, {})
        takers = _in_order_of_claim(targets, sum(sources.values()), read, reservoirs)
        for source in sorted(sources, key=lambda name: (name, 1) not in term):
            for target in filter(targets.__contains__, takers):
                if source in sources:
                    flows[source, target][term] = moved = min(sources[source], targets[target])
                    _add_to(sources, source, -moved)
                    _add_to(targets, target, -moved)

    # Then the gains that are shares of a loss. What is left of the loss leaves the model.
    gains_over = _multiples_among(gains)
    for term in sorted(losses, key=len, reverse=True):  # p*s*E is a share of s*E sooner than of E
        for source, lost in losses[term].items():
            shares = {
                (target, gain): algebra.tree({gain - term: gained / lost})
                for gain in (gains_over(term) if term else ())
                for target, gained in gains[gain].items()
                if target != source
            }
            if not is_one(sum_of(*shares.values())):
                shares = {key: share for key, share in shares.items() if algebra.is_share(share)}
            total = sum_of(*shares.values())
            is_whole = is_one(total)
            if not (is_whole or algebra.is_share(total)):
                shares = {}
            for target, gain in shares:
                _add_to(flows[source, target], gain, gains[gain].pop(target))
            if not is_whole:
                rest = add([(1, 1.0), *((-1, share) for share in shares.values())])
                left = _times(term, algebra.factor(rest)) if shares else term
                _add_to(flows[source, None], left, lost)

    # All other gains come from outside.
    for term, targets in gains.items():
        for target, gained in targets.items():
            flows[None, target][term] = gained
    place = {name: k for k, name in enumerate([None, *slopes])}
    order = sorted(
        flows, key=lambda ends: (place[ends[0] or ends[1]], place[ends[0]], not ends[1], place[ends[1]])
    )
    return {ends: algebra.tree(flows[ends]) for ends in order}


def _possible_reservoirs(
    gains: Mapping[Monomial, Mapping[str, float]],
    losses: Mapping[Monomial, Mapping[str, float]],
    compartments: set[Tree],
) -> set[Tree]:
    """The compartments that drive a loss of others or lead to one that does, and lead nowhere else."""
    moves = {(source, target) for term in losses for source in losses[term] for target in gains.get(term, ())}
    drivers = {term: {x for x, power in term if power > 0} - {*losses[term]} for term in losses}
    found = set().union(*drivers.values()) & compartments
    while more := {source for source, target in moves if target in found} - found:
        found |= more
    found.difference_update(*(losses[x] for x in losses if drivers[x] & compartments and gains.get(x)))  # hosts
    while fewer := {source for source, target in moves if target not in found} & found:
        found -= fewer
    return found


def _in_order_of_claim(
    gains: Mapping[str, float], loss: float, read: Collection[str], reservoirs: Collection[Tree]
) -> list[str]:
    """Who gets the people of a loss, if the gains of that term add up to more.

    A counter of cases, which no equation reads, and a reservoir that is shed into gain without taking anyone.
    """
    shed = [gain for name, gain in gains.items() if name in reservoirs]
    others = [gain for name, gain in gains.items() if name not in reservoirs]
    is_counted = any(math.isclose(gain, total) for gain in others for total in (*shed, sum(shed)))
    is_shed = sum(shed) > loss * (1 + ROUNDING) or (math.isclose(sum(others), loss) and not is_counted)
    is_shed |= all(name in read for name in gains)
    return sorted(gains, key=lambda name: (is_shed and name in reservoirs, name not in read))


def is_one(tree: Tree) -> bool:
    """Whether arithmetic such as p + (1 - p) is 1 for any parameters, as it is if it is for random ones."""
    if isinstance(tree, float):
        return abs(tree - 1) <= ROUNDING
    if holds(tree, _NOT_ANALYTIC):
        return False
    random = np.random.default_rng(0)
    values = {name: random.uniform(0.1, 0.9, 4) for name in names_in(tree)}
    with np.errstate(all="ignore"):
        return bool(np.all(np.abs(calculate(tree, values) - 1) <= ROUNDING))


def are_equal(one: Tree, other: Tree) -> bool:
    """Whether two trees have the same terms when they are multiplied out."""
    return not _Algebra(()).expand(difference(one, other))


def _multiples_among(terms: Collection[Monomial]) -> Callable[[Monomial], list[Monomial]]:
    """A search for the terms that have all the factors of a given one, and more."""
    having = defaultdict(list)
    for term in terms:
        for factor in term:
            having[factor].append(term)
    return lambda term: [x for x in min(map(having.__getitem__, term), key=len, default=terms) if term < x]


class _Algebra:
    """Polynomials whose factors are trees. A factor keeps its first spelling, and its place in the order."""

    def __init__(self, state: Collection[str]) -> None:
        self.state = frozenset(state)
        self._work = 0
        self._spellings: dict[str, Tree] = {}
        self._places: dict[Tree, tuple[bool, int]] = {}

    def has_state(self, tree: Tree) -> bool:
        return not self.state.isdisjoint(names_in(tree))

    def factor(self, tree: Tree, power: int = 1) -> Monomial:
        tree = self._spellings.setdefault(_sorted_text(tree), tree)
        self._places.setdefault(tree, (self.has_state(tree), len(self._places)))
        return frozenset([(tree, power)])

    def expand(self, tree: Tree) -> Polynomial:
        """A tree multiplied out, but for factors such as 1 - p and N - I - R."""
        total: Polynomial = {}
        for sign, term in terms_of(tree):
            product = {_ONE: float(sign)}
            for power, factor in factors_of(term):
                if isinstance(factor, float):
                    parts = {_ONE: factor if power > 0 else 1 / factor}
                elif isinstance(factor, str):
                    parts = {self.factor(factor, power): 1.0}
                elif factor[0] == "**" and isinstance(factor[1], str) and factor[2] in (2, 3, 4):
                    parts = {self.factor(factor[1], power * int(factor[2])): 1.0}
                else:
                    opens = factor[0] == "+" and power > 0 and not self._is_remainder(factor)
                    opens &= self._work < MAX_WORK
                    if not opens or len(parts := self.expand(factor)) * len(product) > MAX_TERMS:
                        parts = {self.factor(factor, power): 1.0}
                earlier, product = product, {}
                self._work += len(earlier) * len(parts) - 1
                for one, a in earlier.items():
                    for other, b in parts.items():
                        _add_to(product, _times(one, other), a * b)
            for monomial, number in product.items():
                _add_to(total, monomial, number)
        return total

    def _is_remainder(self, tree: Tree) -> bool:
        """Whether a sum is what is left of a whole: of a number, or of a population less some compartments."""
        whole = [term for sign, term in terms_of(tree) if sign > 0]
        taken = [term for sign, term in terms_of(tree) if sign < 0]
        if len(whole) != 1 or not taken:
            return False
        is_population = isinstance(whole[0], str) and whole[0] not in self.state
        return isinstance(whole[0], float) or (is_population and self.state.issuperset(taken))

    def with_shares(self, terms: Polynomial, own: str) -> Polynomial:
        """The terms of a compartment's equation, with s*E - p*s*E put back together as (1 - p)*s*E.

        Terms in that compartment alone stay apart, since p*mu*I - mu*I is births less deaths.
        """
        alike = defaultdict(list)
        for term in sorted(terms, key=len):
            alike[frozenset(factor for factor in term if self._places[factor[0]][0])].append(term)
        for people, group in alike.items():
            multiples = _multiples_among(group)
            for whole in group if people != {(own, 1)} else ():
                parts = [term for term in multiples(whole) if term in terms]
                if whole in terms and any(terms[part] * terms[whole] < 0 for part in parts):
                    number = terms.pop(whole)
                    rest = self._sum({_ONE: 1.0} | {part - whole: terms.pop(part) / number for part in parts})
                    _add_to(terms, _times(whole, self.factor(rest)), number)
        return terms

    def is_share(self, tree: Tree) -> bool:
        if self.has_state(tree) or holds(tree, _NOT_LOCAL):
            return False
        low, high = bounds(tree, lambda name: (0, math.inf))
        return low >= 0 and high <= 1 + ROUNDING

    def tree(self, terms: Polynomial) -> Tree:
        """The terms as a tree, with their common factors taken out."""
        common = frozenset.intersection(*terms) if len(terms) > 1 else _ONE
        if not common:
            return self._sum(terms)
        return self._sum(
            {_times(common, self.factor(self._sum({t - common: n for t, n in terms.items()}))): 1.0}
        )

    def _sum(self, terms: Polynomial) -> Tree:
        return add(
            (1 if number > 0 else -1, self._product(term, abs(number))) for term, number in terms.items()
        )

    def _product(self, term: Monomial, number: float) -> Tree:
        ordered = sorted(term, key=lambda factor: (factor[1] < 0, self._places[factor[0]]))
        factors = [(1 if n > 0 else -1, x if abs(n) == 1 else ("**", x, float(abs(n)))) for x, n in ordered]
        if number == 1:
            return multiply(factors)
        times, over = f"{number:.15g}", f"{1 / (number or 1):.15g}"
        if not math.isfinite(float(times)):
            raise ValueError("the numbers in a term overflow when it is multiplied out: use other units")
        is_quotient = len(times) > 12 > len(over) and factors and over != "inf"  # I/7, not 0.142857142857143*I
        return multiply([*factors, (-1, float(over))] if is_quotient else [(1, float(times)), *factors])


def _times(one: Monomial, other: Monomial) -> Monomial:
    powers = Counter(dict(one))
    powers.update(dict(other))
    return frozenset(factor for factor in powers.items() if factor[1])


def _add_to(totals: dict[Any, float], key: object, number: float) -> None:
    """Add to an entry, and drop it if it cancels."""
    totals[key] = totals.get(key, 0.0) + number
    if abs(totals[key]) <= ROUNDING * abs(number) < math.inf:
        del totals[key]


def _sorted_text(tree: Tree) -> str:
    """Text that is the same for trees that differ only in the order of their terms and factors."""
    if isinstance(tree, Shared) or not isinstance(tree, tuple):
        return repr(tree)
    if tree[0] not in ("+", "*"):
        return f"{tree[0]}({','.join(map(_sorted_text, operands_of(tree)))})"
    terms = []
    for sign, term in terms_of(tree):
        factors = []
        for power, factor in factors_of(term):
            if len(inner := terms_of(factor)) == 1:  # (-a)*b is -(a*b)
                sign, factor = sign * inner[0][0], inner[0][1]
            factors.append(f"{_sorted_text(factor)}^{power}")
        terms.append(f"{sign}*{'*'.join(sorted(factors))}")
    return f"({'+'.join(sorted(terms))})"
