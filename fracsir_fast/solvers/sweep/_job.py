"""Solving the members of a sweep on threads of this process."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._bindings.sweep import ENDING, Adaptive, Batch, Control, FixedStep, Method
from ..._types import FloatArray
from .._adaptive import MAX_STEPS, kernel_settings
from .._errors import failure
from .._fixed_step import lay_grid, scheme_failure
from .._problem import ADAPTIVE, Options, Problem
from .._threads import run_on_threads
from ._measured import Measured
from ._members import Alike, Job
from ._stochastic import Runs

Failures = dict[int, Exception]


class Solved(NamedTuple):
    """What came of a job."""

    y: FloatArray
    failures: Failures
    endings: NDArray[Any]  # of dtype ENDING, and zero for a member that has nothing to report


def result_shape(job: Job) -> tuple[int, int, int]:
    """The shape of the job's ``y``."""
    if isinstance(job, Measured):
        return len(job.members), 1, job.size
    return len(job.members), len(job.compartments), len(job.times)


def choose_method(problem: Problem, options: Options, times: FloatArray) -> Method:
    """The kernel that the options name."""
    if options.method != ADAPTIVE:
        grid = lay_grid(problem, options)
        return FixedStep(grid.rule, grid.t0, grid.dt, grid.steps, grid.places(times), grid.direct)
    if options.t1 - options.t0 > options.max_step * MAX_STEPS:
        raise ValueError(f"max_step = {options.max_step} needs more than the limit of {MAX_STEPS:,} steps")
    tolerances = kernel_settings(options.rtol, options.atol, len(problem.start))
    return Adaptive(options.t0, options.t1, times, *tolerances, options.max_step, MAX_STEPS)


def solve_job(job: Job, workers: int, control: Control, report: Callable[[], None] | None = None) -> Solved:
    """Solve every member. Meanwhile this thread calls ``report`` now and then, if given."""
    y, endings = np.empty(result_shape(job)), np.zeros(len(job.members), ENDING)
    if isinstance(job, Measured):
        return Solved(y, job.fill(y), endings)
    sets = list(job.alike_sets())
    batches = []
    for alike in sets:
        problem, members, sources, targets = alike
        method = job.method(alike) if isinstance(job, Runs) else choose_method(problem, job.options, job.times)
        batches.append(
            Batch(problem.system, problem.start, members, sources, targets, job.table, method, y, endings)
        )
    if any(alike.problem.system.needs_gil for alike in sets):
        workers = 1  # more would only take turns, and the caller's functions need not be thread-safe

    def work() -> None:
        for batch in batches:
            batch.drain(control)

    run_on_threads(work, min(workers, len(y)), control.stop, report)
    return Solved(y, _read_failures(job, sets, endings), endings)


def _read_failures(job: Job, sets: list[Alike], endings: NDArray[Any]) -> Failures:
    failures: Failures = {}
    for alike in sets if endings["status"].any() else ():
        for member in alike.members[endings["status"][alike.members] != 0].tolist():
            ending = _unpack(endings[member])
            if isinstance(job, Runs):
                error = job.failure(ending, alike.problem.guards)
            elif job.options.method == ADAPTIVE:
                error = failure(ending, alike.problem.guards, None)
            else:
                problem = job.problem(member)  # the safe step depends on its own numbers
                grid = lay_grid(problem, job.options)
                error = scheme_failure(ending, problem, grid.rule, grid.dt, None)
            failures[job.members[member]] = error
    return failures


def _unpack(ending: np.void) -> SimpleNamespace:
    return SimpleNamespace(**dict(zip(ENDING.names or (), ending.item(), strict=True)))


def describe_fall(job: Job, row: int, ending: np.void) -> str:
    """Where a member of a fixed-step sweep turned negative, and what to do about it."""
    problem, fall = job.problem(row), _unpack(ending)
    grid = lay_grid(problem, job.options)
    advice = "" if problem.advice is None else f". {problem.advice(grid.rule, grid.dt)}"
    name = problem.names[fall.negative_row]
    return f"{name} fell to {fall.negative_value:.6g} at t = {fall.negative_time:.10g}{advice}"
