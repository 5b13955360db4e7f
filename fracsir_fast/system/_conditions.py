"""Holding the shares and the arguments of laws to their limits."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from .._checks import SCALES, as_within
from ..expressions._plain import calculate, spell
from ..expressions._trees import Tree, add, names_in, names_needed, operands_of
from ._stays import Condition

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
        if not allows_zero:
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
    if least and most > 1 and value > 0:
        hint = ". For a stay of a fixed length, write that time in place of the law"
    found = f"{value:.15g}" if isinstance(tree, float) else f"{spell(tree)} = {value:.15g}"
    raise ValueError(f"{what} must {wanted}, but is {found}{hint}")


def margins_of(conditions: Iterable[Condition]) -> list[Tree]:
    """Expressions that must not be negative, for the limits that a fit can keep to exactly."""
    margins: list[Tree] = []
    for tree, _, _, allows_zero, most, _ in conditions:
        if allows_zero and isinstance(tree, tuple) and _is_linear_in_each(tree):
            margins += [tree] if most == math.inf else [tree, add([(1, 1.0), (-1, tree)])]
    return margins


def margin_at(margin: Tree, values: Mapping[str, Any]) -> Any:
    """A margin's value. One that uses a formula or a value by group sets no limit here: `check` tests it."""
    if any(isinstance(values.get(name), str | tuple) for name in names_in(margin)):
        return 1.0
    return calculate(margin, values)


def _is_linear_in_each(tree: Tree) -> bool:
    if not isinstance(tree, tuple):
        return True
    if tree[0] == "*":
        names = [name for _, factor in tree[1:] for name in set(names_in(factor))]
        if len(set(names)) < len(names) or any(p < 0 and not isinstance(f, float) for p, f in tree[1:]):
            return False
    return tree[0] in ("+", "*") and all(map(_is_linear_in_each, operands_of(tree)))
