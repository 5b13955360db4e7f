"""The functions and the constants that an expression may use."""

import math
import operator
from collections.abc import Callable
from typing import NamedTuple

from .._core.program import Op

Interval = tuple[float, float]
ANYTHING = (-math.inf, math.inf)


class Function(NamedTuple):
    """All that Python knows of a function."""

    instruction: Op | None  # None if the compiler writes it with others
    calculate: Callable[..., float]
    bounds: Callable[..., Interval]  # of its value, given those of its arguments
    never_negative: bool = False
    selects: bool = False  # gives one of two or more arguments
    arguments: int = 1  # how many it takes otherwise


def _rising(at: Callable[[float], float], least: float = -math.inf) -> Callable[[Interval], Interval]:
    return lambda x: (at(x[0]), at(x[1])) if x[0] >= least else ANYTHING


def _whole(rounded: Callable[[float], int]) -> Callable[[float], float]:
    return lambda x: float(rounded(x)) if math.isfinite(x) else x


def _remainders(_: Interval, divisor: Interval) -> Interval:
    return min(divisor[0], 0), max(divisor[1], 0)


FUNCTIONS = {
    "min": Function(Op.MINIMUM, min, lambda *parts: tuple(map(min, *parts)), selects=True),
    "max": Function(Op.MAXIMUM, max, lambda *parts: tuple(map(max, *parts)), selects=True),
    "sqrt": Function(Op.SQRT, math.sqrt, _rising(math.sqrt, least=0), never_negative=True),
    "exp": Function(
        Op.EXP, math.exp, _rising(lambda x: math.inf if x > 709 else math.exp(x)), never_negative=True
    ),
    "log": Function(Op.LOG, math.log, _rising(lambda x: math.log(x) if x else -math.inf, least=0)),
    "sin": Function(Op.SIN, math.sin, lambda x: (-1, 1)),
    "cos": Function(Op.COS, math.cos, lambda x: (-1, 1)),
    "tan": Function(Op.TAN, math.tan, lambda x: ANYTHING),
    "tanh": Function(Op.TANH, math.tanh, _rising(math.tanh)),
    "abs": Function(Op.ABS, abs, lambda x: (max(x[0], -x[1], 0), max(-x[0], x[1])), never_negative=True),
    "arcsin": Function(Op.ARCSIN, math.asin, lambda x: (0 if x[0] >= 0 else -math.pi / 2, math.pi / 2)),
    "arccos": Function(Op.ARCCOS, math.acos, lambda x: (0, math.pi), never_negative=True),
    "arctan": Function(Op.ARCTAN, math.atan, _rising(math.atan)),
    "sinh": Function(Op.SINH, math.sinh, lambda x: (0 if x[0] >= 0 else -math.inf, math.inf)),
    "cosh": Function(Op.COSH, math.cosh, lambda x: (1, math.inf), never_negative=True),
    "erf": Function(Op.ERF, math.erf, _rising(math.erf)),
    "Gamma": Function(Op.GAMMA_FUNCTION, math.gamma, lambda x: (0.88, math.inf) if x[0] >= 0 else ANYTHING),
    "floor": Function(None, _whole(math.floor), _rising(_whole(math.floor))),
    "ceil": Function(None, _whole(math.ceil), _rising(_whole(math.ceil))),
    "mod": Function(None, operator.mod, _remainders, arguments=2),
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
