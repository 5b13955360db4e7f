"""The default method: a solve to a tolerance, which drives the integrator across a span."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._bindings.integrator import LOOSEST_RTOL, Integrator, interpolate
from .._checks import MAX_OUTPUT_VALUES, check_output_size
from .._core.program import Status
from .._pickling import pickled_as
from .._types import FloatArray
from ..system._evaluation import just_after
from ._changes import Actor
from ._errors import SolverError, failure, trial_failure, warn_of_noise
from ._events import EventWatcher
from ._problem import ADAPTIVE, MIN_RTOL, Options, Problem, action_of
from ._solution import PiecewisePolynomial, Solution, record_size, search_peak

MAX_STEPS = 2_000_000
_STUCK = (Status.NOT_FINITE, Status.NO_CONVERGENCE, Status.STEP_TOO_SMALL, Status.ORDER_TOO_SMALL)
_MAX_RECORDED_ROWS = 4096  # a step of that many takes half a megabyte
_EVEN_TIMES = 201
_NO_TIMES = np.empty(0)

# Of the second solve, which estimates the error of the first:
_TIGHTER = 100
_OPENING = 0.3  # on each first step, which moves the ends of all that follow
_MIN_STEPS = 23  # over the span, so that a feature that the first solve stepped over gets another chance
_FIXED_STEP_RTOL = 1e-11


def kernel_settings(rtol: float, atol: FloatArray | None, rows: int) -> tuple[float, FloatArray | None]:
    """The tolerances to give the integrator for ``rows`` rows."""
    if atol is not None and len(atol) < rows:
        atol = np.append(atol, np.zeros(rows - len(atol)))
    return rtol if rtol < LOOSEST_RTOL else LOOSEST_RTOL, atol


def check_max_step(options: Options, limit: int) -> None:
    """Refuse a ``max_step`` that cannot cross the span within a limit on the steps."""
    if options.t1 - options.t0 > options.max_step * limit:
        raise ValueError(f"max_step = {options.max_step} needs more than the limit of {limit:,} steps")


def solve_adaptive(problem: Problem, options: Options, opening: float = 0) -> Solution:
    """Solve, or raise a SolverError that holds the solution so far. ``opening`` scales each first step."""
    t0, t1, t, rows = options.t0, options.t1, options.t_eval, len(problem.names)
    components = rows * (1 + len(problem.varied))
    max_steps = MAX_OUTPUT_VALUES // record_size(components)
    keeps_records = rows <= _MAX_RECORDED_ROWS or problem.recipe is None or bool(options.events)
    if not keeps_records:
        t = np.linspace(t0, t1, _EVEN_TIMES) if t is None else t
        check_output_size(components * len(t), "ask for fewer times in t_eval")
        options = dataclasses.replace(options, t_eval=t)
    if max_steps > MAX_STEPS or not keeps_records:
        max_steps = MAX_STEPS
    check_max_step(options, max_steps)
    rtol, atol = kernel_settings(options.rtol, options.atol, len(problem.start))
    times = _NO_TIMES if t is None else t
    run = Integrator(
        problem.system, t0, t1, problem.start, times, rtol, atol, options.max_step, max_steps,
        problem.directions, keeps_records, opening, False, True,
    )  # fmt: skip
    for time, model, moves in problem.replayed:
        assert problem.remake is not None
        if time < t1:
            run.advance(time).settle()
            run.change(None if model is None else problem.remake(model).system, moves)
    if options.events or problem.progress is not None:
        return _solve_watched(run, problem, options)
    solution = _solution(run.advance(t1), problem, options, run.t, not run.status)
    if run.status:
        raise _failure(run, problem.guards, solution)
    return solution


def _solve_watched(run: Integrator, problem: Problem, options: Options) -> Solution:
    """Step by step. One that holds an event with an action is taken again, to end there."""
    t0, t1 = options.t0, options.t1
    watcher = EventWatcher(options.events, problem.args, len(problem.names), t0, t1)
    actor = Actor(problem, t1 - t0) if any(map(action_of, options.events)) else None
    before, record = t0, run.last_record if run.steps else run.step(t1)
    while record is not None and not watcher.look(record):
        if problem.progress is not None:
            problem.progress(run.t - t0)
        if actor is not None and watcher.pause < t1:
            if actor.piles_up(watcher):
                watcher.end = watcher.pause
                break
            pause = max(watcher.pause, math.nextafter(before, math.inf))
            if pause < run.t or run.status:
                run.retract()
            state = run.advance(pause).settle()
            if not run.status:
                run.change(*actor.act(watcher, run.t, state))
        before, record = run.t, run.step(t1)
    is_done = watcher.stopped or not run.status
    solution = _solution(run, problem, options, min(run.t, watcher.end), is_done)
    if options.events:
        solution.t_events = [np.array(times) for times in watcher.times]
        solution.y_events = [solution(times).T for times in solution.t_events]
        solution.terminated = watcher.stopped
    if actor is not None:
        solution._pauses = tuple(actor.pauses)
        if options.t_eval is None and (moved := [t for t, _, moves in actor.pauses if moves]):
            solution.t = np.union1d(solution.t, just_after(np.array(moved), solution.t_span[1]))
            solution.y = solution(solution.t)
        if watcher.end < t1 and not watcher.stopped:
            raise SolverError(
                f"the solve stopped at t = {watcher.end:.10g}: the actions of an event pile up, as each brings "
                "the next at once. Begin and end a measure at different thresholds, or limit the occurrences "
                "with terminal",
                watcher.end,
                solution,
            )
    if not is_done:
        raise _failure(run, problem.guards if actor is None else actor.guards, solution)
    return solution


def _failure(run: Integrator, guards: tuple[str, ...], solution: Solution) -> Exception:
    """A run that is stuck where the user's function has raised an exception reports that."""
    if run.last_failure is not None and run.status in _STUCK and run.last_failure[1] >= run.t:
        return trial_failure(*run.last_failure, solution)
    return failure(run, guards, solution)


def solve_again(problem: Problem, options: Options, t1: float, times: FloatArray) -> Solution:
    """A more accurate solution up to ``t1``, which shares no steps with the one that the options give."""
    rtol = min(options.rtol, LOOSEST_RTOL) / _TIGHTER if options.method == ADAPTIVE else _FIXED_STEP_RTOL
    tighter = dataclasses.replace(
        options,
        t1=t1,
        t_eval=times,
        method=ADAPTIVE,
        rtol=max(rtol, MIN_RTOL),
        atol=None if options.atol is None else options.atol / _TIGHTER,
        max_step=min(options.max_step, (t1 - options.t0) / _MIN_STEPS),
        events=(),
    )
    try:
        return solve_adaptive(problem, tighter, _OPENING)
    except SolverError as error:
        raise SolverError(f"there is no estimate, as the second solve failed: {error}", error.t) from error


def states_at(times: FloatArray, problem: Problem, options: Options, solve: Any = solve_adaptive) -> FloatArray:
    """Repeat a solve for other times. It may fail after them, as the first one did."""
    try:
        return solve(problem, dataclasses.replace(options, t_eval=times)).y
    except SolverError as error:
        if error.solution is None or len(error.solution.t) < len(times):
            raise
        return error.solution.y


@pickled_as("Replay")
class Replay:
    """The states of a solve too large to keep. Solving again gives them, as outputs do not steer the steps."""

    def __init__(self, recipe: Callable[[], Problem], options: Options, end: float) -> None:
        self.recipe, self.options, self.end = recipe, options, end

    def __call__(self, times: FloatArray) -> FloatArray:
        order = np.argsort(times)
        return states_at(times[order], self.recipe(), self.options)[:, np.argsort(order)]

    def peak(self, row: int) -> tuple[float, float]:
        """The time and the value of a row's maximum."""
        return search_peak(lambda times: self(times)[row], self.drawing_times())

    def drawing_times(self) -> FloatArray:
        """Times close enough for a plot."""
        return np.linspace(self.options.t0, self.end, _EVEN_TIMES)


def _solution(run: Integrator, problem: Problem, options: Options, end: float, is_done: bool) -> Solution:
    """What a run has given up to the time ``end``."""
    rows, t, y, records = len(problem.names), options.t_eval, run.y, run.records
    if is_done and run.rtol > options.rtol:
        warn_of_noise(options.rtol, run.rtol)
    dense: PiecewisePolynomial | Replay
    if records is None and problem.recipe is not None and t is not None:
        t, y, dense = t[: run.outputs], y[:, : run.outputs], Replay(problem.recipe, options, end)
    else:
        records = records if len(records) else _standstill(problem, options.t0, len(y))
        dense = PiecewisePolynomial(records, rows, end)
        if t is None or end < options.t1 or not is_done:
            t = dense.output_times() if t is None else t[t <= end]
            y = interpolate(records, len(y), t)
    solution = Solution(t, y, problem.names, (options.t0, end), dense, run.steps, run.evaluations)
    if problem.directions is not None:
        solution.y, *blocks = np.split(y, 1 + len(problem.varied))
        solution.sensitivities = dict(zip(problem.varied, blocks, strict=True))
    return solution


def _standstill(problem: Problem, t0: float, components: int) -> np.ndarray:
    """A record that stays at the start, for a run that failed in its first step."""
    record = np.zeros((1, record_size(components)))
    record[0, :3] = t0, 0, 1
    for row in range(len(problem.names)):
        record[0, record_size(row)] = problem.start[row]
    return record
