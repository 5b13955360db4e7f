"""Solving a sweep in chunks on a ``concurrent.futures.Executor``."""

import contextlib
import math
import queue
import time
from collections.abc import Generator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, NamedTuple

import numpy as np

from ..._bindings.sweep import ENDING, Control
from ..._checks import brief
from .._errors import SolverError
from .._threads import WAKE_SECONDS
from ._job import Solved, result_shape, solve_job
from ._members import Job

_CHUNK_SECONDS = 0.15  # hides a scheduler's overhead, yet what is under way ends soon after Ctrl-C
_CHUNK_VALUES = 2**21  # 16 MiB
_GROWTH = 8  # of a chunk over the one that was timed
_CHUNKS_PER_WORKER = 2  # one running and one waiting

Chunk = tuple[Job, Solved]


class _Answer(NamedTuple):
    solved: Solved
    seconds: float


def read_executor(executor: Any) -> Executor:
    """An executor, which a Dask client can stand for."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor or None, not {brief(executor)}")
    return executor


def count_workers(executor: Any) -> int:
    """How many tasks an executor runs at once, or 0 if that is unknown. The interface has no way to ask."""
    if hasattr(getattr(executor, "_client", None), "nthreads"):
        return sum(executor._client.nthreads().values())
    count = getattr(executor, "_max_workers", None)
    return count if isinstance(count, int) else 0


def largest_chunk(job: Job) -> int:
    """The most members in a chunk whose size the caller has left open."""
    return max(_CHUNK_VALUES // math.prod(result_shape(job)[1:]), 1)


def _solve_chunk(job: Job, control: Control) -> _Answer | Exception:
    start = time.perf_counter()
    try:
        solved = solve_job(job, 1, control)
    except Exception as error:  # returned, to tell a fault in the caller's function from a lost worker
        return error
    return _Answer(solved, time.perf_counter() - start)


def _submit(executor: Executor, job: Job, control: Control) -> Future[Any]:
    try:
        return executor.submit(_solve_chunk, job, control)
    except Exception as error:  # it is broken or shut down, or it pickles at once and cannot
        future: Future[Any] = Future()
        future.set_exception(error)
        return future


def _next_finished(finished: queue.SimpleQueue[Future[Any]]) -> Future[Any]:
    while True:
        with contextlib.suppress(queue.Empty):
            return finished.get(timeout=WAKE_SECONDS)  # not every system interrupts an endless wait


def _lost(job: Job, cause: BaseException) -> Chunk:
    error = SolverError(f"the executor lost this member: {type(cause).__name__}: {cause}", job.options.t0)
    error.__cause__ = cause
    y = np.full(result_shape(job), np.nan)
    return job, Solved(y, dict.fromkeys(job.members, error), np.zeros(len(y), ENDING))


def _halves(job: Job, cause: BaseException) -> list[Job]:
    """What to try in place of a lost chunk, if one member may be to blame, as by failing to pickle."""
    count = len(job.members)
    if count == 1 or isinstance(cause, BrokenExecutor | CancelledError):
        return []
    if all(column.dtype != object for column in job.parameters().values()):  # numbers all travel alike
        return []
    return [job.part(count // 2, count), job.part(0, count // 2)]


def solve_on_executor(
    job: Job, executor: Executor, workers: int, chunk_size: int | None
) -> Generator[Chunk, None, None]:
    """Chunks in the order in which they finish. Only a few are under way or unread at any time."""
    control, total, size = Control(), len(job.members), chunk_size or 1
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    pending: dict[Future[Any], Job] = {}
    retries: list[Job] = []
    sent = lost = 0
    try:
        while pending or retries or sent < total:
            while (retries or sent < total) and len(pending) < _CHUNKS_PER_WORKER * workers:
                if retries:
                    part = retries.pop()
                else:
                    # Chunks shrink towards the end, so that the workers finish together.
                    share = chunk_size or min(size, max((total - sent) // workers, size // _GROWTH, 1))
                    part = job.part(sent, sent + share)
                    sent += len(part.members)
                future = _submit(executor, part, control)
                pending[future] = part
                future.add_done_callback(finished.put)
            future = _next_finished(finished)
            part = pending.pop(future)
            cause = CancelledError("its chunk was cancelled") if future.cancelled() else future.exception()
            if isinstance(cause, KeyboardInterrupt):
                raise cause
            if cause is not None:
                if halves := _halves(part, cause):
                    retries += halves
                    continue
                lost += len(part.members)
                if lost == total:
                    raise cause
                size = min(2 * size, largest_chunk(job))  # a broken executor gives nothing to time
                yield _lost(part, cause)
                continue
            answer = future.result()
            if isinstance(answer, Exception):
                raise answer
            factor = min(_CHUNK_SECONDS / max(answer.seconds, 1e-9), _GROWTH)
            size = min(math.ceil(factor * len(part.members)), largest_chunk(job))
            yield part, answer.solved
    finally:
        for future in pending:
            future.cancel()
        control.stop()
