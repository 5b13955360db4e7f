"""Symbolic derivatives of trees. A derivative is a tree, to be compiled or differentiated like any other."""

import math
from collections.abc import Mapping
from typing import Any

from ._functions import COMPARISONS
from ._parser import parse
from ._trees import Tree, factors_of, share, shared_in, substitute

_NEUTRAL = {"max": -math.inf, "min": math.inf}

# The derivative of y = f(x), for each smooth function of one argument.
_RULES = {
    "sqrt": "0.5/y",
    "exp": "y",
    "log": "1/x",
    "sin": "cos(x)",
    "cos": "-sin(x)",
    "tan": "1 + y*y",
    "tanh": "cosh(x)**-2",
    "arcsin": "1/sqrt((1 - x)*(1 + x))",
    "arccos": "-1/sqrt((1 - x)*(1 + x))",
    "arctan": "1/(1 + x*x)",
    "sinh": "cosh(x)",
    "cosh": "sinh(x)",
    "erf": f"{2 / math.sqrt(math.pi)!r}*exp(-x*x)",
}
_INFINITE_AT = {"sqrt": 0.0, "log": 0.0, "arcsin": 1.0, "arccos": 1.0}  # where x**2 has this value


def derivative(tree: Tree, seeds: Mapping[str, Tree], two_sided: bool = False) -> Tree:
    """The directional derivative of a tree, when each name in ``seeds`` changes at the rate given there.

    ``{"x": 1.0}`` gives the partial derivative by x. The result is exactly ``0.0`` if no seeded name occurs.
    At a kink of min, max or abs it is the derivative on the side that the seeds point to, and the jump of a
    where, a floor or a remainder is left out. With ``two_sided`` it is NaN at a kink or a jump that they cross.
    A function with an infinite derivative, such as a root at 0, gives 0 while its argument does not move.
    """
    differentiation = _Differentiation(seeds, two_sided)
    for part in shared_in(tree).values():  # from the leaves up, which keeps the recursion shallow
        differentiation.of(part)
    return differentiation.of(tree)


class _Differentiation:
    def __init__(self, seeds: Mapping[str, Tree], two_sided: bool) -> None:
        self._seeds, self._two_sided, self._known = seeds, two_sided, dict[Tree, Tree]()

    def of(self, tree: Tree) -> Tree:
        if not isinstance(tree, tuple):
            return self._seeds.get(tree, 0.0) if isinstance(tree, str) else 0.0
        if tree not in self._known:
            self._known[tree] = share(self._of_operation(tree))
        return self._known[tree]

    def _of_operation(self, tree: Any) -> Tree:
        match tree:
            case ("+", *terms):
                return _sum(*((sign, self.of(term)) for sign, term in terms))
            case ("*", *factors):
                return _sum(*(self._product_rule(factors, k) for k in range(len(factors))))
            case ("**", base, exponent):
                return self._of_power(base, exponent)
            case ("sum", summed):
                return self.of(summed) and ("sum", self.of(summed))
            case ("@", a, b):
                return _sum((1, self.of(a) and ("@", self.of(a), b)), (1, self.of(b) and ("@", a, self.of(b))))
            case ("where", condition, yes, no):
                result = _where(condition, self.of(yes), self.of(no))
                crossings = self._crossings(condition) if self._two_sided else []
                return ("where", ("or", *crossings), math.nan, result) if crossings else result
            case ("abs", x):
                return self.of(("max", x, ("+", (-1, x))))
            case ("min" | "max", *_):
                return self._of_extreme(tree)
            case ("floor" | "ceil", x):
                is_crossed = ("and", ("==", x, tree), ("!=", self.of(x), 0.0))
                return ("where", is_crossed, math.nan, 0.0) if self._two_sided and self.of(x) else 0.0
            case ("mod", a, b):
                return self.of(_sum((1, a), (-1, _product(b, ("floor", ("*", (1, a), (-1, b)))))))
            case ("Gamma", x):
                return _product(tree, ("polygamma", x, 0.0), self.of(x))
            case ("polygamma", x, order):
                return _product(("polygamma", x, order + 1), self.of(x))
        name, x = tree
        if not (dx := self.of(x)):
            return 0.0
        chained = _product(substitute(parse(_RULES[name], name), {"x": x, "y": tree}), dx)
        if name in _INFINITE_AT:
            return _zero_if_still(("==", ("*", (1, x), (1, x)), _INFINITE_AT[name]), dx, chained)
        return chained

    def _product_rule(self, factors: list[tuple[int, Tree]], k: int) -> tuple[int, Tree]:
        """The signed term in which the k-th factor is differentiated."""
        power, factor = factors[k]
        others = factors[:k] + factors[k + 1 :] + ([] if power > 0 else [(-1, factor)] * 2)
        return power, _product(("*", *others), self.of(factor))

    def _of_power(self, x: Tree, p: Tree) -> Tree:
        dx, dp = self.of(x), self.of(p)
        lowered = p - 1 if isinstance(p, float) else _sum((1, p), (-1, 1.0))
        by_base = _product(p, ("**", x, lowered) if lowered else 1.0, dx)
        if not (isinstance(p, float) and p >= 1):
            by_base = _zero_if_still(("==", x, 0.0), _product(p, dx), by_base)
        by_exponent = _product(("**", x, p), ("log", x), dp)
        return _sum((1, by_base), (1, _zero_if_still(("<=", x, 0.0), _product(("**", x, p), dp), by_exponent)))

    def _of_extreme(self, tree: Any) -> Tree:
        """That of max is the largest among those of the arguments that lead."""
        name, *arguments = tree
        if not any(map(self.of, arguments)):
            return 0.0
        one_side, other_side = (
            (word, *(("where", ("==", x, tree), self.of(x), _NEUTRAL[word]) for x in arguments))
            for word in (name, "min" if name == "max" else "max")
        )
        return ("where", ("==", one_side, other_side), one_side, math.nan) if self._two_sided else one_side

    def _crossings(self, condition: Any) -> list[Tree]:
        """Conditions, one of which holds if the least move could change the answer of the given one."""
        word, *parts = condition
        if word in COMPARISONS:
            rates = [*map(self.of, parts)]
            return [("and", ("==", *parts), ("!=", *rates))] if any(rates) else []
        undecided = parts if word == "and" else [("not", part) for part in parts]
        return [("and", *undecided[:k], one) for k, part in enumerate(parts) for one in self._crossings(part)]


def _zero_if_still(is_singular: Tree, motion: Tree, result: Tree) -> Tree:
    """The result, or 0 where the function's derivative is infinite but its argument does not move."""
    return _where(("and", is_singular, ("==", motion, 0.0)), 0.0, result)


def _where(condition: Tree, yes: Tree, no: Tree) -> Tree:
    return yes if yes == no == 0 else ("where", condition, yes, no)


def _sum(*terms: tuple[int, Tree]) -> Tree:
    """Unlike `add`, this drops zeros and folds no numbers, so that one that overflows is no error."""
    return _joined("+", [term for term in terms if term[1]], 0.0)


def _product(*trees: Tree) -> Tree:
    kept = [factor for tree in trees for factor in factors_of(tree) if factor[1] != 1]
    return 0.0 if (1, 0.0) in kept else _joined("*", kept, 1.0)


def _joined(operation: str, parts: list[tuple[int, Tree]], neutral: float) -> Tree:
    match parts:
        case []:
            return neutral
        case [(1, alone)]:
            return alone
    return operation, *parts
