"""The functions and constants of the rate language, and a tree's value, bounds and sign."""

import functools
import importlib
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._trees import Tree, operands_of, operation_of, terms_of

Interval = tuple[float, float]
ANYTHING = (-math.inf, math.inf)


class Function(NamedTuple):
    """A function of the language. Its instruction in the core has the same name: see `OPERATIONS`."""

    calculate: Callable[..., float]  # for the parser, which folds constants
    bounds: Callable[..., Interval] | None = None  # given those of its arguments; None if it never falls
    never_negative: bool = False
    selects: bool = False  # gives one of two or more arguments
    arguments: int = 1  # how many it takes otherwise


FUNCTIONS = {
    "min": Function(min, selects=True),
    "max": Function(max, selects=True),
    "sqrt": Function(math.sqrt, never_negative=True),
    "exp": Function(math.exp, never_negative=True),
    "log": Function(math.log),
    "sin": Function(math.sin, lambda x: (-1, 1)),
    "cos": Function(math.cos, lambda x: (-1, 1)),
    "tan": Function(math.tan, lambda x: ANYTHING),
    "tanh": Function(math.tanh),
    "abs": Function(abs, lambda x: (max(x[0], -x[1], 0), max(-x[0], x[1])), never_negative=True),
    "arcsin": Function(math.asin, lambda x: (0 if x[0] >= 0 else -math.pi / 2, math.pi / 2)),
    "arccos": Function(math.acos, lambda x: (0, math.pi), never_negative=True),
    "arctan": Function(math.atan),
    "sinh": Function(math.sinh),
    "cosh": Function(math.cosh, lambda x: (1, math.inf), never_negative=True),
    "erf": Function(math.erf),
    "Gamma": Function(math.gamma, lambda x: (0.88, math.inf) if x[0] >= 0 else ANYTHING),
    "floor": Function(math.floor),
    "ceil": Function(math.ceil),
    "mod": Function(operator.mod, lambda _, by: (min(by[0], 0), max(by[1], 0)), arguments=2),
}
ACROSS_GROUPS = ("@", "sum")  # the operations that read more than one group
COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
CONSTANTS = {"pi": math.pi, "e": math.e}


# ---- A tree without a program: its value, its bounds by interval arithmetic, and its sign.


_NUMPY_NAMES = {"min": "minimum", "max": "maximum", "**": "power", "Gamma": "gamma"}
_NUMPY_NAMES |= {word: f"logical_{word}" for word in ("and", "or", "not")}


def calculate(tree: Tree, values: Mapping[str, Any]) -> Any:
    """The value for numbers or arrays. It is not finite outside a domain.

    This checks parameters before there is a program, and takes well under a microsecond for a name.
    """
    if isinstance(tree, str):
        return values[tree] if tree in values else CONSTANTS[tree]
    if not isinstance(tree, tuple):
        return tree
    name, *operands = tree
    if name in ACROSS_GROUPS:
        raise ValueError(f"{name} cannot stand in a law or a share: give that as a value for each group")
    if name == "+":
        return sum(sign * calculate(term, values) for sign, term in operands)
    if name == "*":
        product = 1.0
        for exponent, factor in operands:
            value = calculate(factor, values)
            if exponent == 1:
                product = product * value
            elif type(value) is float and value:
                product = product / value
            else:
                product = _apply("divide", [product, value])
        return product
    parts = [calculate(operand, values) for operand in operands]
    if name == "where":
        return np.where(*parts)[()]
    return COMPARISONS[name](*parts) if name in COMPARISONS else _apply(name, parts)


def _apply(name: str, parts: Sequence[Any]) -> Any:
    name = _NUMPY_NAMES.get(name, name)
    function = getattr(importlib.import_module("scipy.special") if name in ("gamma", "erf") else np, name)
    with np.errstate(all="ignore"):
        return functools.reduce(function, parts) if parts[1:] else function(parts[0])


def bounds(tree: Tree, of_name: Callable[[str], Interval]) -> Interval:
    """An interval that holds every value of a tree, given those of its names."""
    if not isinstance(tree, tuple):
        return of_name(tree) if isinstance(tree, str) else (tree, tree)
    name, *operands = tree
    if name == "*":
        return _product(operands, of_name)
    if name == "+":
        return _sum([_times((sign, sign), bounds(term, of_name)) for sign, term in operands])
    if name == "where":
        yes, no = bounds(operands[1], of_name), bounds(operands[2], of_name)
        return min(yes[0], no[0]), max(yes[1], no[1])
    parts = [bounds(operand, of_name) for operand in operands]
    if name != "**":
        return _image(name, *parts)
    base, exponent = parts
    if isinstance(operands[1], float) and operands[1] % 2 == 0:
        base = _image("abs", base)
    return _image("exp", _times(exponent, _image("log", base))) if base[0] >= 0 else ANYTHING


def _image(name: str, *arguments: Interval) -> Interval:
    if own := FUNCTIONS[name].bounds:
        return own(*arguments)
    low, high = (float(_apply(name, ends)) for ends in zip(*arguments, strict=True))
    return ANYTHING if math.isnan(low) else (low, high)


def _sum(terms: list[Interval]) -> Interval:
    low, high = sum(term[0] for term in terms), sum(term[1] for term in terms)
    return ANYTHING if math.isnan(low) or math.isnan(high) else (low, high)


def _times(one: Interval, other: Interval) -> Interval:
    corners = [a * b if a and b else 0.0 for a in one for b in other]
    return min(corners), max(corners)


def _product(factors: list[tuple[int, Tree]], of_name: Callable[[str], Interval]) -> Interval:
    parts = []
    for divisor in [tree for power, tree in factors if power < 0]:
        # A part of a non-negative sum over that sum, as in I/(S + I), is a share.
        terms = terms_of(divisor)
        ranges = [_times((sign, sign), bounds(term, of_name)) for sign, term in terms]
        shared = next((term for term in terms if term in factors), None)
        if shared and all(sign > 0 for sign, _ in terms) and min(ranges)[0] >= 0:
            factors.remove(shared)
            parts.append((0.0, 1.0))
            continue
        low, high = _sum(ranges)
        parts.append(ANYTHING if low < 0 or high == 0 else (1 / high, 1 / low if low else math.inf))
    parts += [bounds(tree, of_name) for power, tree in factors if power > 0]
    return functools.reduce(_times, parts, (1.0, 1.0))


def keeps_sign(tree: Tree) -> bool:
    """Whether a tree is non-negative wherever all its names are."""
    match tree:
        case float():
            return tree >= 0
        case ("**", base, _):
            return keeps_sign(base)
        case ("where", _, yes, no):
            return keeps_sign(yes) and keeps_sign(no)
        case ("+", *terms) if any(sign < 0 for sign, _ in terms):
            return False
        case (name, *_) if name in FUNCTIONS and not FUNCTIONS[name].selects:
            return FUNCTIONS[name].never_negative
    return all(map(keeps_sign, operands_of(tree)))


def rates_in(tree: Tree) -> Iterator[str]:
    """The names that scale a flow or a positive term of it, as opposed to phases, exponents and the like."""
    operation = operation_of(tree)
    if isinstance(tree, str):
        yield tree
    elif operation in ("*", "where", *ACROSS_GROUPS) or (operation == "+" and keeps_sign(tree)):
        for operand in operands_of(tree):  # a condition has none
            yield from rates_in(operand)
