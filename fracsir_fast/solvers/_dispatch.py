"""Choosing the solver for a method's name."""

from ._adaptive import solve_adaptive
from ._problem import ADAPTIVE, Options, Problem
from ._solution import Solution

CAPUTO_METHODS: tuple[str, ...] = (ADAPTIVE,)


def solve(problem: Problem, options: Options) -> Solution:
    """Solve by the method that the options name."""
    return solve_adaptive(problem, options)
