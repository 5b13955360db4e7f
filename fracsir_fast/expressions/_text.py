"""Writing a tree as text that parses again, or as LaTeX."""

import re
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any

from ._functions import COMPARISONS
from ._trees import Tree, operation_of


def spell(tree: Tree) -> str:
    """Text that parses to the tree."""
    if not isinstance(tree, tuple):
        return str(tree).removesuffix(".0")
    name, *operands = tree
    if name == "+":
        return _signed_sum(operands, _bracketed, "-")
    if name == "*":
        if positive := _without_minus(tree):
            return "-" + spell(positive)
        text = "".join("*/"[power < 0] + _bracketed(factor, "+", "*", "@") for power, factor in operands)
        return text[1:] if operands[0][0] > 0 else "1" + text
    if name == "**":
        return "**".join(_bracketed(operand, "+", "*", "**", "@") for operand in operands)
    if name == "@":
        return " @ ".join(_bracketed(operand, "+", "*", "@") for operand in operands)
    if name in COMPARISONS or name in ("and", "or"):
        return f" {name} ".join(_bracketed(operand, "and", "or") for operand in operands)
    name, arguments = _call(tree, spell, "{}=")
    return f"{name}({arguments})"


def _signed_sum(terms: list[tuple[int, Tree]], bracketed: Callable[..., str], first_minus: str) -> str:
    text = "".join(f" {'+-'[sign < 0]} {bracketed(term, '+')}" for sign, term in terms)
    return first_minus * (terms[0][0] < 0) + text[3:]


def _call(tree: Any, write: Callable[[Tree], str], keyword: str) -> tuple[str, str]:
    """The name of a function or a law, and its arguments. ``keyword`` is the template for that of one."""
    name, _, listed = tree[0].rstrip(")").partition("(")
    arguments = zip_longest(listed.split(","), tree[1:], fillvalue="")
    return name, ", ".join((keyword.format(key) if key else "") + write(x) for key, x in arguments)


def _without_minus(product: Any) -> Tree | None:
    """For the parser's (-a)*b, the product a*b, so that it can be written -a*b."""
    match product:
        case ("*", (1, ("+", (-1, first))), *others):
            return "*", (1, first), *others
    return None


def _needs_brackets(tree: Tree, operations: Sequence[str]) -> bool:
    return tree < 0 if isinstance(tree, float) else operation_of(tree) in operations


def _bracketed(tree: Tree, *operations: str) -> str:
    """In brackets if it is a negative number, or one of these operations."""
    return f"({spell(tree)})" if _needs_brackets(tree, operations) else spell(tree)


# ---- Trees as LaTeX, in the part of it that notebooks draw.

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|upsilon|phi|"
    "chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_BETWEEN = {"<": "<", "<=": r"\le", ">": ">", ">=": r"\ge", "==": "=", "!=": r"\ne", "@": r"\cdot"}
_BETWEEN |= {word: rf"\text{{ {word} }}" for word in ("and", "or")}
_SIGNS = {"\\": r"\backslash", "^": r"\hat{\ }", "~": r"\sim", "<": "<", ">": ">", "|": "|"}


def latex(tree: Tree) -> str:
    """The mathematics of a tree."""
    if not isinstance(tree, tuple):
        return _name(tree) if isinstance(tree, str) else _number(tree)
    name, *operands = tree
    match name:
        case "+":
            return _signed_sum(operands, _latex_within, "- ")
        case "*" if positive := _without_minus(tree):
            return "- " + latex(positive)
        case "*":
            above, below = ([factor for power, factor in operands if power == side] for side in (1, -1))
            return rf"\frac{{{_product(above)}}}{{{_product(below)}}}" if below else _product(above)
        case "**":
            base = latex(operands[0])
            base = base if isinstance(operands[0], str) or base.isdigit() else _round(base)
            return f"{{{base}}}^{{{latex(operands[1])}}}"
        case "sqrt":
            return rf"\sqrt{{{latex(operands[0])}}}"
        case "abs":
            return rf"\left|{latex(operands[0])}\right|"
        case "floor" | "ceil":
            return rf"\left\l{name} {latex(operands[0])} \right\r{name}"
        case "Gamma":
            return rf"\Gamma{_round(latex(operands[0]))}"
        case "where":
            condition, yes, no = map(latex, operands)
            cases = rf"{yes} & \text{{if }} {condition} \\ {no} & \text{{otherwise}}"
            return rf"\begin{{cases}} {cases} \end{{cases}}"
        case "sum":
            return rf"\sum_{{\text{{groups}}}} {_latex_within(operands[0], '+', '*', '@')}"
    if name in _BETWEEN:
        loose = ("+", "*", "@", "where") if name == "@" else ("and", "or", "where")
        return f" {_BETWEEN[name]} ".join(_latex_within(operand, *loose) for operand in operands)
    name, arguments = _call(tree, latex, r"\text{{{}}} = ")
    return rf"\operatorname{{{_escaped(name)}}}{_round(arguments)}"


def _latex_within(tree: Tree, *operations: str) -> str:
    return _round(latex(tree)) if _needs_brackets(tree, operations) else latex(tree)


def words(text: str) -> str:
    """Plain text, such as a user's labels."""
    parts = re.split(r"([\\{}#$%&^_~<>|])", text.replace("\n", " "))
    # The signs are set as mathematics, where TeX, MathJax and KaTeX spell them alike.
    return "".join(
        "{" + _SIGNS.get(part, "\\" + part) + "}" if k % 2 else rf"\text{{{part}}}"
        for k, part in enumerate(parts)
        if part
    )


def _round(text: str) -> str:
    return rf"\left({text}\right)"


def _escaped(name: str) -> str:
    return name.replace("_", r"\_")


def _product(factors: Sequence[Tree]) -> str:
    if len(factors) == 1:
        return latex(factors[0])
    parts = [_latex_within(factor, "+", "*", "@", "where") for factor in factors] or ["1"]
    return parts[0] + "".join(
        (r" \cdot " if part.lstrip("{")[0].isdigit() else r"\,") + part for part in parts[1:]
    )


def _number(value: float) -> str:
    digits, _, power = spell(value).partition("e")
    return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits


def _name(name: str) -> str:
    """beta_1 and beta1 have a subscript, and a memory term such as aged#1 has a curly letter."""
    if "#" in name:
        return rf"\mathcal{{{name[0].upper()}}}_{{{name.partition('#')[2]}}}"
    if split := re.fullmatch(r"([^\W_]+)_(\w+)", name) or re.fullmatch(r"([^\W\d_]+)(\d+)", name):
        return f"{_word(split[1])}_{{{_word(split[2])}}}"
    return _word(name)


def _word(word: str) -> str:
    if _GREEK.fullmatch(word):
        return "\\" + word
    return word if word.isdigit() or (len(word) == 1 and word != "_") else rf"\mathrm{{{_escaped(word)}}}"
