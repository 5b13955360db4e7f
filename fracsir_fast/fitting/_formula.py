"""Evaluating a parsed expression on arrays, together with its derivatives."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..models._expression import CONSTANTS, Tree

# A value, and its derivatives with one row for each free number. A plain 0.0 stands for none.
Dual = tuple[Any, Any]

_FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "sqrt": (lambda x: np.sqrt(np.maximum(x, 0)), lambda x: np.where(x > 0, 0.5 / np.sqrt(x), 0)),
    "exp": (np.exp, np.exp),
    "log": (np.log, np.reciprocal),
    "sin": (np.sin, np.cos),
    "cos": (np.cos, lambda x: -np.sin(x)),
    "tan": (np.tan, lambda x: np.cos(x) ** -2),
    "tanh": (np.tanh, lambda x: 1 - np.tanh(x) ** 2),
    "abs": (np.abs, np.sign),
}


def evaluate(tree: Tree, known: Mapping[str, Dual]) -> Dual:
    """The value of a tree. Outside a function's domain it is not finite, and NumPy may warn."""
    if isinstance(tree, str):
        return known[tree] if tree in known else (np.float64(CONSTANTS[tree]), 0.0)
    if isinstance(tree, float):
        return np.float64(tree), 0.0
    name, *parts = tree
    if name == "+":
        terms = [(sign, *evaluate(part, known)) for sign, part in parts]
        return sum(sign * x for sign, x, _ in terms), sum(sign * dx for sign, _, dx in terms)
    if name == "*":
        return _product([(exponent, *evaluate(part, known)) for exponent, part in parts])
    (x, dx), *others = [evaluate(part, known) for part in parts]
    if name == "**":
        y, dy = others[0]
        by_base = np.where((x == 0) & (y < 1), 0, y * x ** (y - 1))
        return x**y, by_base * dx + x**y * np.log(np.where(x > 0, x, 1)) * dy
    if name in _FUNCTIONS:
        function, derivative = _FUNCTIONS[name]
        return function(x), derivative(x) * dx
    for y, dy in others:
        taken = y < x if name == "min" else y > x
        x, dx = np.where(taken, y, x), np.where(taken, dy, dx)
    return x, dx


def _product(factors: list[tuple[int, Any, Any]]) -> Dual:
    value, slope = np.float64(1), 0.0
    for exponent, x, dx in factors:
        if exponent == 1:
            value, slope = value * x, slope * x + value * dx
        else:
            value, slope = value / x, (slope - value / x * dx) / x
    return value, slope
