"""Bounds on an expression, by interval arithmetic."""

import functools
import math
from collections.abc import Callable

from ._expression import FUNCTIONS, Tree

Interval = tuple[float, float]
ANYTHING = (-math.inf, math.inf)


def bounds(tree: Tree, of_name: Callable[[str], Interval]) -> Interval:
    """An interval that holds every value of a tree, given those of its names."""
    if not isinstance(tree, tuple):
        return of_name(tree) if isinstance(tree, str) else (tree, tree)
    name, *operands = tree
    if name == "*":
        return _product(operands, of_name)
    if name == "+":
        terms = [_times((sign, sign), bounds(term, of_name)) for sign, term in operands]
        low, high = sum(term[0] for term in terms), sum(term[1] for term in terms)
        return ANYTHING if math.isnan(low) or math.isnan(high) else (low, high)
    parts = [bounds(operand, of_name) for operand in operands]
    low, high = parts[0]
    if name in ("min", "max"):
        return FUNCTIONS[name](part[0] for part in parts), FUNCTIONS[name](part[1] for part in parts)
    if name in ("sin", "cos"):
        return -1, 1
    if name == "abs" or (name == "**" and isinstance(operands[1], float) and operands[1] % 2 == 0):
        low, high = max(low, -high, 0), max(-low, high)
    if name == "abs":
        return low, high
    if name == "**" and low >= 0:
        return _rising("exp", _times(parts[1], _rising("log", (low, high))))
    return _rising(name, (low, high)) if name in ("exp", "tanh") or low >= 0 else ANYTHING


def _rising(name: str, interval: Interval) -> Interval:
    def at(x: float) -> float:
        if name == "log" and x == 0:
            return -math.inf
        return math.inf if name == "exp" and x > 709 else FUNCTIONS[name](x)

    return ANYTHING if name == "tan" else (at(interval[0]), at(interval[1]))


def _times(one: Interval, other: Interval) -> Interval:
    corners = [a * b if a and b else 0.0 for a in one for b in other]
    return min(corners), max(corners)


def _product(factors: list[tuple[int, Tree]], of_name: Callable[[str], Interval]) -> Interval:
    parts = []
    for divisor in [tree for power, tree in factors if power < 0]:
        # A part of a non-negative sum over that sum, as in I/(S + I), is a share.
        terms = divisor[1:] if isinstance(divisor, tuple) and divisor[0] == "+" else ()
        shared = next((term for term in terms if term in factors), None)
        if shared and all(sign > 0 and bounds(term, of_name)[0] >= 0 for sign, term in terms):
            factors.remove(shared)
            parts.append((0.0, 1.0))
            continue
        low, high = bounds(divisor, of_name)
        parts.append(ANYTHING if low < 0 or high == 0 else (1 / high, 1 / low if low else math.inf))
    parts += [bounds(tree, of_name) for power, tree in factors if power > 0]
    return functools.reduce(_times, parts, (1.0, 1.0))
