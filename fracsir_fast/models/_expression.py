"""Parsing arithmetic into trees. The text is never executed.

A tree is a float, a name, or a tuple of an operation and its operands:
``("+", (sign, tree), ...)``, ``("*", (exponent of 1 or -1, tree), ...)``, ``("**", base, exponent)``
or ``(function, tree, ...)``.
"""

import ast
import functools
import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from .._checks import brief, unknown_name

Tree = float | str | tuple[Any, ...]

MOST_CHARACTERS = 10_000
MOST_DEPTH = 50
CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS: dict[str, Callable[..., float]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "tanh": math.tanh,
    "abs": abs,
    "min": min,
    "max": max,
}
_CHAINS = {ast.Add: ("+", 1), ast.Sub: ("+", -1), ast.Mult: ("*", 1), ast.Div: ("*", -1)}
_ALLOWED = f"numbers, names, + - * / **, brackets and {', '.join(FUNCTIONS)}"


def parse(text: str, where: str) -> Tree:
    """The tree of an expression. ``where`` says in an error whose expression it is."""
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"{where} has {len(text):,} characters; the limit is {MOST_CHARACTERS:,}")
    try:
        return _parse(text)
    except ValueError as error:
        raise ValueError(f"{where} = {brief(text)}: {error}") from None


@functools.lru_cache(maxsize=1024)
def _parse(text: str) -> Tree:
    if "^" in text:
        raise ValueError("write a power as **, not ^")
    if re.search(r"\blambda\b", text):
        raise ValueError("'lambda' is a reserved word; use a name such as lam")
    # Python would skip a comment, and warn about an odd string or a number that runs into a word.
    stray = re.search(r"[#'\"\\\0]|(?<![\w.])[\d.]+(?:and|else|for|if|in|is|not|or)", text)
    if stray:
        raise ValueError(f"{stray.group()!r} is not arithmetic. Allowed: {_ALLOWED}")
    try:
        return _convert(ast.parse(" ".join(text.split()), mode="eval").body, 0)
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise ValueError(f"it is nested deeper than the limit of {MOST_DEPTH}") from None
        raise ValueError(f"it cannot be read ({error.msg}). Allowed: {_ALLOWED}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"it has too many terms, or is nested deeper than the limit of {MOST_DEPTH}") from None


def _convert(node: ast.expr, depth: int) -> Tree:
    if depth > MOST_DEPTH:
        raise ValueError(f"it is nested deeper than the limit of {MOST_DEPTH}")
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _calculate(float, value)
        case ast.Name(id=name):
            return name
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
            return add([(1 if isinstance(sign, ast.UAdd) else -1, _convert(operand, depth + 1))])
        case ast.BinOp(op=ast.Pow(), left=left, right=right):
            return _apply("**", math.pow, [_convert(left, depth + 1), _convert(right, depth + 1)])
        case ast.BinOp(op=op) if type(op) in _CHAINS:
            return _convert_chain(node, _CHAINS[type(op)][0], depth)
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
            if name not in FUNCTIONS:
                raise ValueError(unknown_name("function", name, FUNCTIONS))
            if len(args) < 2 if name in ("min", "max") else len(args) != 1:
                raise ValueError(f"{name} takes {'two or more' if name in ('min', 'max') else 'one'} argument")
            return _apply(name, FUNCTIONS[name], [_convert(arg, depth + 1) for arg in args])
    raise ValueError(f"{brief(ast.unparse(node))} is not arithmetic. Allowed: {_ALLOWED}")


def _convert_chain(node: ast.expr, symbol: str, depth: int) -> Tree:
    """A run of + and -, or of * and /, counts as one level however long it is."""
    parts = []
    while isinstance(node, ast.BinOp) and _CHAINS.get(type(node.op), "?")[0] == symbol:
        parts.append((_CHAINS[type(node.op)][1], _convert(node.right, depth + 1)))
        node = node.left
    parts.append((1, _convert(node, depth + 1)))
    return add(parts[::-1]) if symbol == "+" else multiply(parts[::-1])


def _calculate(function: Callable[..., float], *numbers: Any) -> float:
    try:
        value = function(*numbers)
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise ValueError("a number in it is not finite: it overflows, divides by zero or leaves a domain")
    return value


def _apply(name: str, function: Callable[..., float], operands: list[Tree]) -> Tree:
    if all(isinstance(operand, float) for operand in operands):
        return _calculate(function, *operands)
    return (name, *operands)


def add(terms: Iterable[tuple[int, Tree]]) -> Tree:
    """The sum of (sign, tree) pairs."""
    parts = list(terms)
    if all(isinstance(tree, float) for _, tree in parts):
        return _calculate(sum, [operator.mul(*part) for part in parts], 0.0)
    return parts[0][1] if len(parts) == 1 and parts[0][0] == 1 else ("+", *parts)


def multiply(factors: Iterable[tuple[int, Tree]]) -> Tree:
    """The product of (exponent, tree) pairs, each exponent 1 or -1."""
    parts = [(outer * inner, factor) for outer, tree in factors for inner, factor in factors_of(tree)]
    if (-1, 0.0) in parts:
        raise ValueError("it divides by zero")
    if all(isinstance(tree, float) for _, tree in parts):
        value = 1.0
        for exponent, number in parts:
            value = _calculate(operator.mul if exponent == 1 else operator.truediv, value, number)
        return value
    return parts[0][1] if len(parts) == 1 and parts[0][0] == 1 else ("*", *parts)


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
    """Every name that occurs, with repeats."""
    if isinstance(tree, str):
        yield tree
    for operand in operands_of(tree):
        yield from names_in(operand)


def substitute(tree: Tree, replacements: dict[str, Tree]) -> Tree:
    """The tree with some names replaced."""
    if not isinstance(tree, tuple):
        return replacements.get(tree, tree) if isinstance(tree, str) else tree
    if tree[0] in ("+", "*"):
        return (tree[0], *((sign, substitute(part, replacements)) for sign, part in tree[1:]))
    return (tree[0], *(substitute(part, replacements) for part in tree[1:]))


def check_names(tree: Tree, known: Iterable[str], where: str) -> None:
    """Refuse a name that is not known, nor t, nor a constant."""
    allowed = dict.fromkeys([*known, "t", *CONSTANTS])
    for name in names_in(tree):
        if name not in allowed:
            raise ValueError(f"{where}: {unknown_name('name', name, allowed)}")
