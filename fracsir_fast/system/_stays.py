"""Sojourn times (stays) and delays (lags): reading after, aged and lagged out of the flows, and their limits.

A law is the probability distribution of such a time. A hazard is an outflow per head, which competes with it.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._checks import SCALES, as_within, brief
from ..expressions._functions import calculate
from ..expressions._parser import MEMORY_FUNCTIONS
from ..expressions._terms import ROUNDING, is_one
from ..expressions._text import spell
from ..expressions._trees import (
    Tree,
    add,
    difference,
    factors_of,
    holds,
    multiply,
    names_in,
    names_needed,
    operands_of,
    per_head,
    product_of,
    sum_of,
    transform,
)
from ..memory._stay_laws import LIMITS, SPREADS, Law, read_law


class Aged(NamedTuple):
    """Those who entered a compartment and have escaped its hazards, weighted by a density at their age."""

    compartment: str
    law: Law


class Lagged(NamedTuple):
    """An expression's past, weighted by a law."""

    expression: Tree
    law: Law


class Exit(NamedTuple):
    """A share of those who enter a compartment, who leave by a flow when their stay is over."""

    share: Tree
    law: Law
    flow: str
    term: str  # the name of its Aged


class Stay(NamedTuple):
    """The flows of an age-structured compartment: one that after or aged reads."""

    inflow: Tree
    exits: tuple[Exit, ...]
    hazards: tuple[tuple[str, Tree], ...]  # by flow: what leaves at a rate, per head
    remainder: Tree  # the share with no exit; exactly 0.0 if the shares add up to 1 for any parameters

    @property
    def hazard(self) -> Tree:
        return add((1, tree) for _, tree in self.hazards)


class Condition(NamedTuple):
    """A constraint: an expression that must be constant and within limits, with the words for its errors."""

    tree: Tree
    what: str
    remedy: str  # if it varies
    allows_zero: bool = False
    most: float = math.inf
    least: float = 0


_CONSTANT_LAW = (
    "A law takes constant parameters. For a stay that changes, add an outflow at a rate, such as 'k*I'"
)
_CONSTANT_SHARE = (
    "Write a constant share, as in 'p*after(...)'. For one that changes, split the inflow between two "
    "compartments with a stay each"
)


class MemoryTerms:
    """Collects the memory terms of a model's flows. Each gets a name that no user's name can equal."""

    def __init__(self, compartments: Collection[str]) -> None:
        self.compartments = compartments
        self.terms: dict[str, Aged | Lagged] = {}  # each after those that it uses
        self.conditions: dict[Condition, None] = {}
        self._names: dict[tuple[str, Aged | Lagged], str] = {}
        self._exits: dict[str, list[Exit]] = {}
        self._rest: dict[str, Tree] = {}  # by flow, the part without after

    def read(self, flow: str, source: str | None, rate: Tree) -> Tree:
        """A flow's rate, with a name in place of each memory term."""
        if not holds(rate, MEMORY_FUNCTIONS):
            self._rest[flow] = rate
            return rate
        stays, rest = [], []
        for share, part in _split(rate):
            if share is None:
                rest.append(transform(part, self._named))
                continue
            if source is None:
                raise ValueError("after needs a compartment to leave; for an inflow write aged(X, law)")
            law = self._law(part)
            self.require(Condition(share, f"the share of flow {flow!r}", _CONSTANT_SHARE, True, 1 + ROUNDING))
            term = self._name(Aged(source, law))
            self._exits.setdefault(source, []).append(Exit(share, law, flow, term))
            stays.append(term if share == 1 else product_of(share, term))
        self._rest[flow] = sum_of(*rest)
        return sum_of(*stays, *rest)

    def read_definition(self, tree: Tree) -> Tree:
        """A definition, with a name in place of each memory term."""
        if holds(tree, ["after"]):
            raise ValueError("after can stand only in a flow, whose source it leaves; write aged(X, law)")
        return transform(tree, self._named)

    def hazard(self, flow: str, source: str) -> Tree:
        """The part of a flow without after, per head of its source."""
        rest = self._rest[flow]
        return multiply([(1, rest), (-1, source)]) if (share := per_head(rest, source)) is None else share

    def _named(self, tree: Tree) -> Tree:
        match tree:
            case ("aged", compartment, law):
                if compartment not in self.compartments:
                    raise ValueError(
                        f"aged takes a compartment first, as in aged(I, law), not {brief(spell(compartment))}"
                    )
                return self._name(Aged(compartment, self._law(law)))
            case ("lagged", expression, law):
                return self._name(Lagged(expression, self._law(law, is_lag=True)))
        return tree

    def _name(self, term: Aged | Lagged) -> str:
        kind = type(term).__name__.lower()  # as tuples, aged(I, 2) and lagged(I, 2) are equal
        name = self._names.setdefault((kind, term), f"{kind}#{len(self.terms) + 1}")
        self.terms[name] = term
        return name

    def _law(self, tree: Tree, is_lag: bool = False) -> Law:
        law = read_law(tree)
        for key, value in law.given:
            what = f"the {key} of {law}" if law.name else f"the {'lag' if is_lag else 'stay'} {law}"
            least, most = LIMITS.get((law.name, key), (0, math.inf))
            self.require(Condition(value, what, _CONSTANT_LAW, is_lag and not law.name, most, least))
        if "sd" in (given := dict(law.given)):
            spread = ("*", (1, given["sd"]), (-1, given["mean"]))
            self.require(Condition(spread, f"the spread of {law}", _CONSTANT_LAW, False, *SPREADS[::-1]))
        return law

    def require(self, condition: Condition) -> None:
        """Keep a condition, which must be free of the state, to be checked for each set of values."""
        names = [*names_in(condition.tree)]
        if holds(condition.tree, MEMORY_FUNCTIONS) or self.terms.keys() & names:
            raise ValueError(f"a share or a law depends on the past of the state. {condition.remedy}")
        for name in names:
            if name in self.compartments:
                raise ValueError(f"{condition.what} depends on the compartment {name}. {condition.remedy}")
        self.conditions[condition] = None

    def stays(self, flows: Mapping[str, Any]) -> dict[str, Stay]:
        """For each age-structured compartment, its stay. Each `Flow` has the rate that `read` gave."""
        aging = {term.compartment for term in self.terms.values() if isinstance(term, Aged)}
        return {name: self._stay(name, flows) for name in self.compartments if name in aging}

    def _stay(self, name: str, flows: Mapping[str, Any]) -> Stay:
        hazards = []
        for flow, (source, target, _, text) in flows.items():
            if source == target == name:
                raise ValueError(
                    f"flow {flow!r} moves people between groups, but their age of stay in {name} cannot go "
                    f"with them. Leave that flow out, or let people leave {name} at rates"
                )
            if source == name and self._rest[flow] != 0:
                if (hazard := per_head(self._rest[flow], name)) is None:
                    raise ValueError(
                        f"flow {flow!r} = {brief(text)} must be proportional to {name}, so that it can take "
                        f"evenly from all ages of stay: write it as '{name}*(a rate per head)'"
                    )
                hazards.append((flow, hazard))
        exits = tuple(self._exits.get(name, ()))
        total = add((1, one.share) for one in exits)
        if len(exits) > 1:
            what = f"the sum of the shares that leave {name}"
            self.require(Condition(total, what, _CONSTANT_SHARE, True, 1 + ROUNDING))
        inflow = add((1, rate) for _, target, rate, _ in flows.values() if target == name)
        return Stay(inflow, exits, tuple(hazards), 0.0 if is_one(total) else difference(1.0, total))


def _split(tree: Any) -> Iterator[tuple[Tree | None, Tree]]:
    """The terms of a rate: a share and the law of its after, or None and anything else."""
    holders = [factor for factor in factors_of(tree) if holds(factor[1], ["after"])]
    if not holders:
        yield None, tree
    elif tree[0] == "after":
        yield 1.0, tree[1]
    elif tree[0] == "+" and all(sign > 0 or not holds(term, ["after"]) for sign, term in tree[1:]):
        for term in tree[1:]:
            yield from _split(add([term]))
    elif tree[0] == "*" and len(holders) == 1 and holders[0][0] == 1:
        others = [factor for factor in tree[1:] if factor != holders[0]]
        for share, part in _split(holders[0][1]):
            if share is None:
                yield None, multiply([*others, (1, part)])
            else:
                yield multiply(others if share == 1 else [*others, (1, share)]), part
    else:
        raise ValueError(
            "after may only be multiplied by a constant share and added, as in 'p*after(law) + mu*I'. "
            "To use it in another way, write aged(X, law)"
        )


# ---- Holding the shares and the arguments of laws to their limits.

ORDER_ONE_ONLY = (
    "after and aged are for ordinary derivatives, as their memory takes the place of a fractional one. Leave "
    "alpha at 1; for a heavy tail write after(mittag_leffler(order=0.8, scale=5)). lagged works at any order"
)


def in_numbers(
    conditions: Iterable[Condition], formulas: Mapping[str, Tree], varying: Collection[str]
) -> tuple[tuple[Condition, tuple[tuple[str, Tree], ...]], ...]:
    """The conditions left to check for each set of values, with the formulas that each needs, in order."""
    checked = []
    for condition in conditions:
        used = names_needed(condition.tree, formulas)
        for name in sorted(used.intersection(["t", *varying])):
            raise ValueError(f"{condition.what} varies in time, through {name}. {condition.remedy}")
        if not used:
            check(condition, calculate(condition.tree, {}))
        else:
            checked.append((condition, tuple(item for item in formulas.items() if item[0] in used)))
    return tuple(checked)


def value_of(condition: Condition, formulas: Iterable[tuple[str, Tree]], values: Mapping[str, Any]) -> Any:
    """The value of a condition's expression, for numbers or for columns of them."""
    known = dict(values)
    for name, tree in formulas:
        known[name] = calculate(tree, known)
    return calculate(condition.tree, known)


def as_columns(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values, with an array for each that differs by group."""
    return {name: np.array(value) if isinstance(value, tuple) else value for name, value in values.items()}


def check(condition: Condition, value: float) -> None:
    """Refuse a value beyond the limits."""
    tree, what, _, allows_zero, most, least = condition
    if (value > least or (value == least and (allows_zero or least))) and value <= most and value < math.inf:
        if not (allows_zero or SCALES.low <= value <= SCALES.high):
            as_within(what, value, SCALES)
        return
    wanted, hint = "not be negative" if allows_zero else "be positive", ""
    if value > most:
        wanted = f"be at most {most:g}"
        hint = (
            ". Those who leave each way are shares, as in 'p*after(...)' and '(1 - p)*after(...)'" * allows_zero
        )
    elif least and value < least:
        wanted = f"be at least {least:g}"
    elif not value <= 0:
        wanted = "be a finite number"
    is_too_narrow = (value > most) == what.startswith("the shape")
    if least and most > 1 and value > 0 and is_too_narrow:
        hint = ". For a stay of a fixed length, write that time in place of the law"
    found = f"{value:.15g}" if isinstance(tree, float) else f"{spell(tree)} = {value:.15g}"
    raise ValueError(f"{what} must {wanted}, but is {found}{hint}")


def margins_of(conditions: Iterable[Condition]) -> list[Tree]:
    """Expressions that must not be negative, for the limits that a fit can keep to exactly."""
    margins: list[Tree] = []
    for tree, _, _, allows_zero, most, _ in conditions:
        if allows_zero and isinstance(tree, tuple) and _is_linear_in_each(tree):
            margins += [tree] if most == math.inf else [tree, difference(1.0, tree)]
    return margins


def margin_at(margin: Tree, values: Mapping[str, Any]) -> Any:
    """A margin's value. One that uses a formula or a value by group sets no limit here: `check` tests it."""
    if any(isinstance(values.get(name), str | tuple) for name in names_in(margin)):
        return 1.0
    return calculate(margin, values)


def _is_linear_in_each(tree: Tree) -> bool:
    """Whether a tree is linear in each of its names, taken alone."""
    if not isinstance(tree, tuple):
        return True
    if tree[0] == "*":
        names = [name for _, factor in tree[1:] for name in set(names_in(factor))]
        if len(set(names)) < len(names) or any(p < 0 and not isinstance(f, float) for p, f in tree[1:]):
            return False
    return tree[0] in ("+", "*") and all(map(_is_linear_in_each, operands_of(tree)))
