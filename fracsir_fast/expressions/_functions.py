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

    instruction: Op
    calculate: Callable[..., float]
    bounds: Callable[..., Interval]  # of its value, given those of its arguments
    never_negative: bool = False
    selects: bool = False  # gives one of two or more arguments, where the others take just one


def _rising(at: Callable[[float], float], least: float = -math.inf) -> Callable[[Interval], Interval]:
    return lambda x: (at(x[0]), at(x[1])) if x[0] >= least else ANYTHING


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
