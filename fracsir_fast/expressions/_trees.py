"""An expression as a tree.

A tree is a float, a name, or a tuple of an operation and its operands:
``("+", (sign, tree), ...)``, ``("*", (exponent of 1 or -1, tree), ...)``, ``("**", base, exponent)``
or ``(function, tree, ...)``, where "@" and "sum" count as functions.
A law, in after, aged or lagged, is ``("gamma(mean,sd)", tree, tree)``.
In ``("where", condition, tree, tree)``, a condition is ``("<", tree, tree)`` or the like, or joins others
by "and", "or" or "not".
"""

import functools
import graphlib
import hashlib
import math
import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

Tree = float | str | tuple[Any, ...]
_SMALL = 40  # nodes: a tree that has no more is cheaper to walk again than to share


class Shared(tuple[Any, ...]):
    """A tree that is used in many places, as the parts of a derivative are.

    Written out, such trees can double with each level of nesting. So this one is hashed, compared and searched
    for names without a walk, and other walks visit it once, in the order of `shared_in`.
    """

    def __init__(self, tree: tuple[Any, ...]) -> None:
        self._hash, self._digest = hash(tree), hashlib.sha256(repr(tree).encode()).hexdigest()
        self.names: tuple[str, ...] = tuple(dict.fromkeys(names_in(tree)))
        self.below: dict[str, Shared] = shared_in(tree)

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return self._digest

    def __eq__(self, other: object) -> bool:
        return self._digest == other._digest if isinstance(other, Shared) else super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return self is not other and (self == other) is False


def share(tree: Tree) -> Tree:
    """An equal tree that is cheap to repeat. It must be a value, and not a condition."""
    return Shared(tree) if type(tree) is tuple and not fits_within(tree, _SMALL, _SMALL) else tree


def shared_in(tree: Tree) -> dict[str, Shared]:
    """The shared parts by their digests, each after those that it holds."""
    if isinstance(tree, Shared):
        return tree.below | {repr(tree): tree}
    return functools.reduce(operator.ior, map(shared_in, operands_of(tree)), {})


def fold(function: Callable[..., float], *numbers: Any) -> float:
    """A function of numbers, which must be finite."""
    try:
        value = float(function(*numbers))
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise ValueError("a number in it is not finite: it overflows, divides by zero or leaves a domain")
    return value


def add(terms: Iterable[tuple[int, Tree]]) -> Tree:
    """The sum of (sign, tree) pairs."""
    parts = list(terms)
    if all(isinstance(tree, float) for _, tree in parts):
        return fold(sum, [operator.mul(*part) for part in parts], 0.0)
    return parts[0][1] if len(parts) == 1 and parts[0][0] == 1 else ("+", *parts)


def multiply(factors: Iterable[tuple[int, Tree]]) -> Tree:
    """The product of (exponent, tree) pairs, each exponent 1 or -1."""
    parts = [(outer * inner, factor) for outer, tree in factors for inner, factor in factors_of(tree)]
    if (-1, 0.0) in parts:
        raise ValueError("it divides by zero")
    if all(isinstance(tree, float) for _, tree in parts):
        value = 1.0
        for exponent, number in parts:
            value = fold(operator.mul if exponent == 1 else operator.truediv, value, number)
        return value
    return parts[0][1] if len(parts) == 1 and parts[0][0] == 1 else ("*", *parts)


def sum_of(*trees: Tree) -> Tree:
    """a + b + ..."""
    return add((1, tree) for tree in trees)


def difference(first: Tree, second: Tree) -> Tree:
    """a - b"""
    return add([(1, first), (-1, second)])


def product_of(*trees: Tree) -> Tree:
    """a * b * ..."""
    return multiply((1, tree) for tree in trees)


def operation_of(tree: Tree) -> str:
    """That at the top of a tree; empty for a number or a name."""
    return tree[0] if isinstance(tree, tuple) else ""


def factors_of(tree: Tree) -> tuple[tuple[int, Tree], ...]:
    """A tree as (exponent, factor) pairs."""
    return tree[1:] if isinstance(tree, tuple) and tree[0] == "*" else ((1, tree),)


def terms_of(tree: Tree) -> tuple[tuple[int, Tree], ...]:
    """A tree as (sign, term) pairs."""
    return tree[1:] if isinstance(tree, tuple) and tree[0] == "+" else ((1, tree),)


def operands_of(tree: Tree) -> tuple[Tree, ...]:
    """The trees one level down."""
    if not isinstance(tree, tuple):
        return ()
    return tuple(part for _, part in tree[1:]) if tree[0] in ("+", "*") else tree[1:]


def names_in(tree: Tree) -> Iterator[str]:
    """Every name that occurs, with repeats except within a shared part."""
    if isinstance(tree, str):
        yield tree
    for operand in tree.names if isinstance(tree, Shared) else operands_of(tree):
        yield from names_in(operand)


def holds(tree: Tree, operations: Collection[str]) -> bool:
    """Whether any of these operations occurs."""
    return isinstance(tree, tuple) and (
        tree[0] in operations or any(holds(part, operations) for part in operands_of(tree))
    )


def fits_within(tree: Tree, max_parts: int, max_depth: int) -> bool:
    """Whether a walk over the tree stays within these. A part that is repeated counts each time."""
    level, parts = [tree], 0
    for _ in range(max_depth):
        level = [operand for part in level for operand in operands_of(part)]
        parts += len(level)
        if not level or parts > max_parts:
            break
    return not level


def per_head(rate: Tree, name: str) -> Tree | None:
    """The per-capita rate: a rate divided by a compartment, if that is a factor of every term."""
    match rate:
        case ("+", *terms):
            parts = [(sign, part) for sign, term in terms if (part := per_head(term, name)) is not None]
            return add(parts) if len(parts) == len(terms) else None
        case ("*", *factors):
            for k, (power, factor) in enumerate(factors):
                if power == 1 and (part := per_head(factor, name)) is not None:
                    factors[k : k + 1] = [] if part == 1 else [(1, part)]
                    return multiply(factors)
        case ("where", condition, *branches):
            branches = [per_head(branch, name) for branch in branches]
            return None if None in branches else ("where", condition, *branches)
        case ("**", base, float(exponent)) if base == name and exponent >= 1:
            return "**", name, exponent - 1
    if rate == name:
        return 1.0
    return 0.0 if rate == 0 else None


def substitute(tree: Tree, replacements: Mapping[str, Tree]) -> Tree:
    """The tree with some names replaced."""
    return transform(tree, lambda part: replacements.get(part, part) if isinstance(part, str) else part)


def transform(tree: Tree, change: Callable[[Tree], Tree]) -> Tree:
    """The tree with ``change`` applied to every part, from the leaves up."""
    return _transform(tree, change, {})


def _transform(tree: Tree, change: Callable[[Tree], Tree], done: dict[str, Tree]) -> Tree:
    if not isinstance(tree, tuple):
        return change(tree)
    if isinstance(tree, Shared):
        for digest, part in () if repr(tree) in done else shared_in(tree).items():
            if digest not in done:
                done[digest] = share(_transform(tuple(part), change, done))
        return done[repr(tree)]
    if tree[0] in ("+", "*"):
        return change((tree[0], *((sign, _transform(part, change, done)) for sign, part in tree[1:])))
    return change((tree[0], *(_transform(part, change, done) for part in tree[1:])))


def in_dependency_order(trees: Mapping[str, Tree], complaint: str) -> dict[str, Tree]:
    """Named trees, each after those that it uses. ``complaint`` begins the error for a circle."""
    graph = {name: [used for used in names_in(tree) if used in trees] for name, tree in trees.items()}
    try:
        return {name: trees[name] for name in graphlib.TopologicalSorter(graph).static_order()}
    except graphlib.CycleError as error:
        raise ValueError(f"{complaint} in a circle: {' uses '.join(error.args[1][::-1])}") from None


def names_needed(tree: Tree, formulas: Mapping[str, Tree]) -> set[str]:
    """The names in a tree and in all the formulas that it leads to, which are in dependency order."""
    needed = set(names_in(tree))
    for name, formula in reversed([*formulas.items()]):
        if name in needed:
            needed.update(names_in(formula))
    return needed


def dependents_of(names: Iterable[str], formulas: Mapping[str, Tree]) -> set[str]:
    """These names and all the formulas that lead to one of them, which are in dependency order."""
    found = set(names)
    for name, formula in formulas.items():
        if not found.isdisjoint(names_in(formula)):
            found.add(name)
    return found
