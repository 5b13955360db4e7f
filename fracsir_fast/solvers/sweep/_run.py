"""Running a sweep: where, with what progress bar, and whether whole or in chunks."""

import contextlib
import os
from collections.abc import Generator
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from ..._bindings.sweep import ENDING, Control
from ..._checks import as_integer, check_output_size
from .._errors import warn
from .._progress import progress_bar, read_progress
from ._executor import Chunk, count_workers, largest_chunk, read_executor, solve_on_executor
from ._job import Solved, describe_fall, result_shape, solve_job
from ._members import Job
from ._result import Sweep

_MAX_WORKERS = 100_000
_MAX_THREADS = 256


class Resources(NamedTuple):
    """The checked arguments that say how a sweep runs. None of them changes its results."""

    workers: int
    executor: Executor | None
    chunk_size: int | None
    progress: bool | None


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def read_resources(workers: Any, executor: Any, chunk_size: Any, progress: Any) -> Resources:
    """Check those arguments."""
    workers, cores = as_integer("workers", workers), usable_cores()
    if workers == 0 or not -cores <= workers <= _MAX_WORKERS:
        raise ValueError(
            f"workers must be from 1 to {_MAX_WORKERS:,}, or count back from -1 for all {cores} cores, "
            f"not {workers}"
        )
    if chunk_size is not None and (chunk_size := as_integer("chunk_size", chunk_size)) < 1:
        raise ValueError(f"chunk_size must be at least 1, not {chunk_size}")
    progress = read_progress(progress)
    executor = None if executor is None else read_executor(executor)
    if workers < 0:
        workers = max((count_workers(executor) or cores) + 1 + workers, 1)
    if executor is None:
        workers = min(workers, max(cores, _MAX_THREADS))
    return Resources(workers, executor, chunk_size, progress)


def solved_chunks(job: Job, resources: Resources, size: int) -> Generator[Chunk, None, None]:
    """Chunks as they finish. Without an executor all threads work on one, of ``size`` members, at a time."""
    with progress_bar(len(job.members), resources.progress, desc="sweep", unit=" members", miniters=1) as show:
        if resources.executor is None:
            control = Control()
            report = None if show is None else lambda: show(control.done)
            for first in range(0, len(job.members), size):
                part = job.part(first, first + size)
                yield part, solve_job(part, resources.workers, control, report)
                if show is not None:
                    show(first + len(part.members))
            return
        done = 0
        chunks = solve_on_executor(job, resources.executor, resources.workers, resources.chunk_size)
        with contextlib.closing(chunks):
            for chunk in chunks:
                done += len(chunk[0].members)
                if show is not None:
                    show(done)
                yield chunk


def _result(job: Job, solved: Solved) -> Sweep:
    """The result, after a warning for each kind of trouble in it."""
    failures, negative = dict(sorted(solved.failures.items())), solved.endings["negative_value"] < 0
    runs = Sweep(
        job.times.copy(), solved.y, job.compartments, job.members, job.parameters(), failures, negative
    )

    def report(count: int, trouble: str, first: int, detail: object) -> None:
        warn(f"{count:,} of {len(runs):,} members {trouble}. The first is member {first}: {detail}")

    if failures:
        report(len(failures), "failed and are NaN from there on; see .failures", *next(iter(failures.items())))
    if negative.any():
        row = int(negative.argmax())
        fall = describe_fall(job, row, solved.endings[row])
        report(int(negative.sum()), "turned negative; see .turned_negative", job.members[row], fall)
    return runs


def sweep_whole(job: Job, resources: Resources) -> Sweep:
    """All the members in one result."""
    shape = result_shape(job)
    check_output_size(np.prod(shape, dtype=float), "ask for fewer times in t_eval, or use sweep_chunks")
    if resources.executor is None:
        [(_, whole)] = solved_chunks(job, resources, shape[0])
    else:
        whole = Solved(np.empty(shape), {}, np.empty(shape[0], ENDING))
        with contextlib.closing(solved_chunks(job, resources, shape[0])) as chunks:
            for part, solved in chunks:
                rows = slice(part.members.start, part.members.stop)
                whole.y[rows], whole.endings[rows] = solved.y, solved.endings
                whole.failures.update(solved.failures)
    return _result(job, whole)


def sweep_in_chunks(job: Job, resources: Resources) -> Generator[Sweep, None, None]:
    """The members a few at a time. Bad arguments are refused here, not at the first chunk."""
    members, rows, times = result_shape(job)
    size = resources.chunk_size or max(largest_chunk(job), resources.workers)
    check_output_size(min(size, members) * rows * times, "lower chunk_size")

    def results() -> Generator[Sweep, None, None]:
        with contextlib.closing(solved_chunks(job, resources, size)) as chunks:
            for chunk in chunks:
                yield _result(*chunk)

    return results()
