"""Solving by a scheme with a fixed step."""

from typing import Protocol

import numpy as np

from .._checks import check_output_size
from .._core.program import Status
from .._kernels import NEWTON_LIMIT
from ._errors import Ending, SolverError, failure, warn
from ._grid import PiecewiseLinear, StepGrid
from ._problem import ADAPTIVE, Options, Problem
from ._schemes import SCHEMES, StepRule, divide_span
from ._solution import Solution

_KEPT_UNASKED = 2**16  # values; with t_eval, a longer run keeps only what was asked for


class SchemeEnding(Ending, Protocol):
    """How some steps of a scheme ended, and where a compartment first turned negative."""

    negative_row: int
    negative_time: float
    negative_value: float


def lay_grid(problem: Problem, options: Options) -> StepGrid:
    """The grid of a solve, if it is within the limits."""
    assert options.dt is not None
    steps, dt = divide_span(options.t0, options.t1, options.dt, options.history)
    if options.t_eval is None:
        check_output_size((len(problem.names) + 1) * (steps + 1), "raise dt, or give t_eval")
    if options.history == "direct":
        check_output_size(2 * len(problem.start) * steps, "history='direct' keeps every step, so use 'auto'")
    rule = SCHEMES[options.method].rule if problem.rule is None else problem.rule
    return StepGrid(options.t0, options.t1, steps, dt, rule, options.history == "direct")


def solve_fixed_step(problem: Problem, options: Options) -> Solution:
    """Solve, or raise a SolverError that holds the solution so far."""
    grid, t = lay_grid(problem, options), options.t_eval
    small = len(problem.names) * grid.steps <= _KEPT_UNASKED
    run = grid.run(problem, keep=True) if t is None else grid.run(problem, grid.places(t), keep=small)
    states = None if run.grid is None else run.grid[:, : run.steps + 1]
    if t is not None:
        t, y = t[: run.outputs], run.y[:, : run.outputs]
    else:
        assert states is not None
        t, y = grid.times(np.arange(run.steps + 1.0)), states
        # The caller may scale sol.y in place, so the interpolant cannot share it.
        states = states.copy() if small or problem.system.needs_gil else None
    end = options.t1 if run.status == Status.OK else run.t
    dense = PiecewiseLinear(problem, grid, run, states)
    solution = Solution(t, y, problem.names, (options.t0, end), dense, run.steps, run.evaluations)
    if run.status != Status.OK:
        raise scheme_failure(run, problem, grid.rule, grid.dt, solution)
    if run.negative_row >= 0:
        warn_of_negative(run, problem, grid.rule, grid.dt)
    return solution


def scheme_failure(
    ending: SchemeEnding, problem: Problem, rule: StepRule, dt: float, solution: Solution | None
) -> Exception:
    """The exception for a step that failed."""
    if ending.status == Status.TOO_NOISY:
        cause = "the kernel of the symbol oscillates or is rough at long ages, which a fixed step cannot follow"
        return SolverError(f"{cause}: use solve, by {ADAPTIVE!r}", ending.t, solution)
    if ending.status not in (Status.NOT_FINITE, Status.NO_CONVERGENCE):
        return failure(ending, problem.guards, solution)
    if rule in (StepRule.NSFD_MASS_ACTION, StepRule.NSFD_SQUARE_ROOT):
        cause = "an outflow would take more than a compartment holds, or a value overflows"
    elif ending.status == Status.NO_CONVERGENCE:
        cause = f"the equations of a step of {dt:g} have no solution that the iteration can find. "
        if len(problem.start) > NEWTON_LIMIT:
            cause += f"Newton's method, for stiff steps, takes up to {NEWTON_LIMIT:,} equations: lower dt"
        else:
            cause += "Lower dt, unless the solution blows up here or the right-hand side is not finite"
    elif rule == StepRule.PRODUCT:
        cause = "an outflow would take more than a compartment with stays holds, the solution blows up here, "
        cause += "or the right-hand side is not finite"
    else:
        cause = f"the next value is not finite. Either a step of {dt:g} is unstable, the solution blows up "
        cause += "here, or the right-hand side is not finite. " + _advice(problem, rule, dt)
    where = f"the solve stopped at t = {ending.t:.10g}, where the largest value is {ending.size:.3g}"
    return SolverError(f"{where}: {cause}", ending.t, solution)


def warn_of_negative(ending: SchemeEnding, problem: Problem, rule: StepRule, dt: float) -> None:
    """Tell the caller that a compartment has fallen below 0."""
    if problem.advice is None:
        return
    fall = f"fell to {ending.negative_value:.6g} at t = {ending.negative_time:.10g} with dt = {dt:g}"
    warn(f"{problem.names[ending.negative_row]} {fall}. {_advice(problem, rule, dt)}")


def _advice(problem: Problem, rule: StepRule, dt: float) -> str:
    if problem.advice is not None:
        return problem.advice(rule, dt)
    return "Lower dt, or use method " + ("'radau'" if rule == StepRule.IMPLICIT_L1 else "'l1' or 'radau'")
