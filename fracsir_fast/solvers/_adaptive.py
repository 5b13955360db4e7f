"""The default method: adaptive collocation to a tolerance."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._bindings.adaptive import Run, integrate, interpolate
from .._checks import MOST_OUTPUT_VALUES, check_output_size
from .._core.program import Status
from .._pickling import pickled_as
from .._types import FloatArray
from ..system._evaluation import just_after
from ._actions import ActingWatcher, RepeatedActions
from ._dense import HEADER, PiecewisePolynomial, record_size
from ._differences import Settings, fill_differences
from ._errors import SolverError, failure, trial_failure, warn
from ._events import EventWatcher
from ._problem import Options, Problem, action_of
from ._solution import Solution, search_peak

MOST_STEPS = 2_000_000
LOOSEST_RTOL = 1e-4  # looser saves no time, and steps grow long enough to miss a feature
_TOO_NOISY = int(Status.TOO_NOISY)
_STUCK = (Status.NOT_FINITE, Status.NO_CONVERGENCE, Status.STEP_TOO_SMALL, Status.ORDER_TOO_SMALL)
_MOST_RECORDED_ROWS = 4096  # a step of that many takes half a megabyte
_EVEN_TIMES = 201
NO_TIMES = np.empty(0)
_PILED_UP = (
    "the actions of an event pile up, as each brings the next at once. Begin and end a measure at different "
    "thresholds, or limit the occurrences with terminal"
)


def kernel_settings(options: Options, rows: int) -> tuple[float, np.ndarray | None, float]:
    """The rtol, atol and max_step to give the kernel for ``rows`` rows."""
    atol = options.atol
    if atol is not None and len(atol) < rows:
        atol = np.append(atol, np.zeros(rows - len(atol)))
    return min(options.rtol, LOOSEST_RTOL), atol, options.max_step


def step_limit(lines: int) -> int:
    """The most steps of a solve that keeps its dense output."""
    return min(MOST_STEPS, MOST_OUTPUT_VALUES // record_size(lines))


def solve_adaptive(problem: Problem, options: Options, opening: float = 1) -> Solution:
    """Solve, or raise a SolverError that holds the solution so far. ``opening`` scales each first step."""
    rows = len(problem.names)
    most_steps = step_limit(rows * (1 + len(problem.varied)))
    keeps_records = rows <= _MOST_RECORDED_ROWS or problem.recipe is None or bool(options.events)
    if not keeps_records:
        times = np.linspace(options.t0, options.t1, _EVEN_TIMES) if options.t_eval is None else options.t_eval
        check_output_size(rows * (1 + len(problem.varied)) * len(times), "ask for fewer times in t_eval")
        options, most_steps = dataclasses.replace(options, t_eval=times), MOST_STEPS
    if options.t1 - options.t0 > options.max_step * most_steps:
        raise ValueError(f"max_step = {options.max_step} needs more than the limit of {most_steps:,} steps")
    watcher = _watcher(problem, options)
    watching: Any = RepeatedActions(problem) if problem.replayed else watcher
    if problem.progress is not None:
        watching = _WithProgress(watching, problem.progress, options.t0)
    times = NO_TIMES if options.t_eval is None else options.t_eval
    rtol, atol, max_step = kernel_settings(options, len(problem.start))
    while True:
        run = integrate(
            problem.system,
            options.t0,
            options.t1,
            problem.start,
            times,
            rtol,
            atol,
            max_step,
            most_steps,
            problem.directions,
            watching,
            keeps_records,
            opening,
        )
        if run.status != _TOO_NOISY or rtol > LOOSEST_RTOL / 9:
            break
        rtol *= 10
    if rtol > options.rtol and run.status in (Status.OK, Status.STOPPED):
        warn(f"the right-hand side is too noisy for rtol = {options.rtol:g}, so {rtol:g} was used instead")
    settings = rtol, atol, max_step, most_steps
    if run.status == 0 and watcher is None:
        return _solution(problem, options, run, run.t, settings)
    solution = _solution(problem, options, run, run.t if watcher is None else min(run.t, watcher.end), settings)
    if watcher is not None:
        solution.t_events = [np.array(times) for times in watcher.times]
        solution.y_events = [solution(times).T for times in solution.t_events]
        solution.terminated = watcher.stopped
    guards = problem.guards
    if isinstance(watcher, ActingWatcher):
        solution._pauses, guards = tuple(watcher.pauses), watcher.guards
        if options.t_eval is None and (moved := [t for t, _, moves in watcher.pauses if moves]):
            solution.t = np.union1d(solution.t, just_after(np.array(moved), solution.t_span[1]))
            solution.y = solution(solution.t)
        if watcher.piled_up:
            raise SolverError(
                f"the solve stopped at t = {watcher.end:.10g}: {_PILED_UP}", watcher.end, solution
            )
    if run.status in (Status.OK, Status.STOPPED):
        return solution
    if run.last_failure is not None and run.status in _STUCK and run.last_failure[1] >= run.t:
        raise trial_failure(*run.last_failure, solution)
    raise failure(run, guards, solution)


def _watcher(problem: Problem, options: Options) -> EventWatcher | None:
    if not options.events:
        return None
    if not any(map(action_of, options.events)):
        return EventWatcher(options.events, problem.args, len(problem.names), options.t1)
    if problem.varied:
        raise ValueError(
            "sensitivities do not follow the action of an event. Write the measure with where(...), or take "
            "differences of two solves"
        )
    return ActingWatcher(options.events, problem, options.t0, options.t1)


@dataclasses.dataclass
class _WithProgress:
    """Stands in for a watcher, or for none."""

    watcher: Any
    show: Callable[[float], None]
    t0: float

    def __call__(self, record: FloatArray, number: int) -> bool:
        self.show(float(record[0, :HEADER].sum()) - self.t0)
        return self.watcher is not None and self.watcher(record, number)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.watcher, name)


@pickled_as("Replay")
class Replay:
    """The states of a solve too large to keep. Solving again gives them, as outputs do not steer the steps."""

    def __init__(self, recipe: Callable[[], Problem], options: Options, end: float) -> None:
        self.recipe, self.options, self.end = recipe, options, end

    def __call__(self, times: FloatArray) -> FloatArray:
        order = np.argsort(times)
        try:
            y = solve_adaptive(self.recipe(), dataclasses.replace(self.options, t_eval=times[order])).y
        except SolverError as error:  # as the first solve did
            if error.solution is None or len(error.solution.t) < len(times):
                raise
            y = error.solution.y
        return y[:, np.argsort(order)]

    def peak(self, row: int) -> tuple[float, float]:
        """The time and the value of a row's maximum."""
        return search_peak(lambda times: self(times)[row], self.drawing_times())

    def drawing_times(self) -> FloatArray:
        """Times close enough for a plot."""
        return np.linspace(self.options.t0, self.end, _EVEN_TIMES)


def _solution(problem: Problem, options: Options, run: Run, end: float, settings: Settings) -> Solution:
    rows, lines = len(problem.names), len(run.y)
    t, y = options.t_eval, run.y
    dense: PiecewisePolynomial | Replay
    if run.records is None and problem.recipe is not None and t is not None:
        t, y, dense = t[: run.outputs], y[:, : run.outputs], Replay(problem.recipe, options, end)
    else:
        records = run.records if run.steps else _standstill(problem, options.t0, lines)
        dense = PiecewisePolynomial(records, rows, end)
        if t is None or run.status != 0:
            t = dense.output_times() if t is None else t[t <= end]
            y = interpolate(records, lines, t)
    if problem.directions is not None and end > options.t0 and run.status in (Status.OK, Status.STOPPED):
        fill_differences(y, problem.system, problem.start, problem.directions, (options.t0, end), t, settings)
    solution = Solution(
        t,
        y if lines == rows else y[:rows],
        problem.names,
        (options.t0, end),
        dense,
        run.steps,
        run.evaluations,
    )
    for block, name in enumerate(problem.varied, start=1):
        solution.sensitivities[name] = y[block * rows : (block + 1) * rows]
    return solution


def _standstill(problem: Problem, t0: float, lines: int) -> np.ndarray:
    """A record that stays at the start, for a run that failed in its first step."""
    record = np.zeros((1, record_size(lines)))
    record[0, :3] = t0, 0, 1
    for row in range(len(problem.names)):
        record[0, record_size(row)] = problem.start[row]
    return record
