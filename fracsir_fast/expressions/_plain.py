"""Trees of constant parameters without a program: their value, and their text."""

import functools
import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._functions import ACROSS_GROUPS, COMPARISONS, CONSTANTS, FUNCTIONS
from ._trees import Tree

_NUMPY_NAMES = {"min": "minimum", "max": "maximum", "**": "power", "Gamma": "gamma"}
_NUMPY_NAMES |= {word: f"logical_{word}" for word in ("and", "or", "not")}


def calculate(tree: Tree, values: Mapping[str, Any]) -> Any:
    """The value for numbers or arrays. It is not finite outside a domain.

    This checks parameters before there is a program, and takes well under a microsecond for a name.
    """
    if not isinstance(tree, tuple):
        return (values[tree] if tree in values else CONSTANTS[tree]) if isinstance(tree, str) else tree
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
            else:
                product = (
                    product / value if type(value) is float and value else _apply("divide", [product, value])
                )
        return product
    parts = [calculate(operand, values) for operand in operands]
    if name == "where":
        return np.where(*parts)[()]
    return (
        COMPARISONS[name](*parts) if name in COMPARISONS else _apply(_NUMPY_NAMES.get(name, str(name)), parts)
    )


def _apply(name: str, parts: list[Any]) -> Any:
    function = getattr(importlib.import_module("scipy.special") if name in ("gamma", "erf") else np, name)
    with np.errstate(all="ignore"):
        return functools.reduce(function, parts) if parts[1:] else function(parts[0])


def spell(tree: Tree) -> str:
    """Text that parses to the tree."""
    if not isinstance(tree, tuple):
        return tree if isinstance(tree, str) else repr(tree).removesuffix(".0")
    name, *operands = tree
    if name == "+":
        text = "".join(f" {'+-'[sign < 0]} {_bracketed(term, '+')}" for sign, term in operands)
        return text[3:] if operands[0][0] > 0 else "-" + text[3:]
    if name == "*":
        text = "".join("*/"[power < 0] + _bracketed(factor, "+", "*", "@") for power, factor in operands)
        return text[1:] if operands[0][0] > 0 else "1" + text
    if name == "**":
        return "**".join(_bracketed(operand, "+", "*", "**", "@") for operand in operands)
    if name == "@":
        return " @ ".join(_bracketed(operand, "+", "*", "@") for operand in operands)
    if name in COMPARISONS or name in ("and", "or"):
        return f" {name} ".join(_bracketed(operand, "and", "or") for operand in operands)
    parts = [spell(operand) for operand in operands]
    if name not in FUNCTIONS and "(" in name:  # a law, with its keywords
        name, keywords = name.rstrip(")").split("(")
        parts = [f"{key}={part}".lstrip("=") for key, part in zip(keywords.split(","), parts, strict=False)]
    return f"{name}({', '.join(parts)})"


def _bracketed(tree: Tree, *operations: str) -> str:
    needed = tree[0] in operations if isinstance(tree, tuple) else isinstance(tree, float) and tree < 0
    return f"({spell(tree)})" if needed else spell(tree)
