"""Many solves at once, on threads or in chunks on an executor, and their result."""

from __future__ import annotations

import contextlib
import math
import os
import queue
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import plotting
from .._bindings.sweep import ENDING, Batch, Control
from .._checks import as_count, as_floats, as_integer, brief, check_output_size
from .._optional import axes_types, pandas_types
from .._pickling import pickled_as
from .._types import FloatArray
from ..plotting._figures import as_text
from ..system._groups import GroupedNames
from ._errors import SolverError, warn
from ._fixed_step import lay_grid, round_down
from ._members import Failures, Job, Measured
from ._solution import as_dataset, as_table, drawn, pick
from ._threads import WAKE_SECONDS, progress_bar, read_progress, run_on_threads

# ---- The result of a sweep.


@pickled_as("Sweep")
class Sweep:
    """Many trajectories at the same times, from ``model.sweep``, ``sweep_chunks`` or ``simulate``.

    ``runs["I"]`` is one compartment, with shape ``(members, times)``, and ``len(runs)`` counts the members.
    With groups it is ``(members, groups, times)``, and ``"I[65+]"`` and ``"sum(I)"`` are names too.

    Attributes
    ----------
    t : ndarray, shape (times,)
    y : ndarray, shape (members, compartments, times)
        The states. A member that failed is NaN from there on.
    compartments : sequence of str
        As in a `Solution`.
    members : range
        The members' numbers in the whole sweep.
    parameters : dict of ndarray
        What was swept, with a value per member. Initial values are named like ``"y0[I]"``.
    success : ndarray of bool, shape (members,)
        Which members reached the end.
    failures : dict of int to SolverError
        Why each of the others did not, by its number in the whole sweep.
    turned_negative : ndarray of bool, shape (members,)
        Which members reached the end, but fell below 0 at some step of a fixed-step method.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> runs = fs.SIR(0.6, 0.3).sweep((0, 100), [0.99, 0.01, 0], {"alpha": [0.8, 0.9, 1]}, t_eval=[50, 100])
    >>> runs["I"][1].round(5)
    array([0.01326, 0.00166])
    """

    __iter__ = None  # or Python would iterate through __getitem__

    def __init__(
        self,
        t: FloatArray,
        y: FloatArray,
        compartments: Sequence[str],
        members: range,
        parameters: dict[str, NDArray[Any]],
        failures: Failures,
        turned_negative: NDArray[np.bool_],
    ) -> None:
        self.t, self.y, self.compartments, self.members = t, y, compartments, members
        self.parameters, self.failures, self.turned_negative = parameters, failures, turned_negative
        self.success = np.ones(len(members), dtype=bool)
        self.success[[member - members.start for member in failures]] = False

    def __len__(self) -> int:
        return len(self.members)

    def __repr__(self) -> str:
        failed = f", {len(self.failures):,} failed" if self.failures else ""
        return f"<Sweep of {len(self):,} members at {len(self.t):,} times{failed}>"

    def __getitem__(self, compartment: str) -> FloatArray:
        if not isinstance(compartment, str):
            raise TypeError(f"a sweep is indexed by a compartment, not {brief(compartment)}; members are in .y")
        return pick(self.compartments, compartment, self.y)

    def quantiles(self, q: ArrayLike = (0.025, 0.5, 0.975), compartment: str | None = None) -> FloatArray:
        """Compute quantiles across the members that succeeded, at each time.

        Parameters
        ----------
        q : float or array_like
            Probabilities from 0 to 1. The default gives the median within a 95% band.
        compartment : str, optional
            Only this one; all by default.

        Returns
        -------
        ndarray, shape (len(q), compartments, times)
            Without the first axis for a single ``q``, and without the second for one compartment.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> runs = fs.SIR(0.6, 0.3).sweep((0, 100), [0.99, 0.01, 0], {"beta": [0.5, 0.6, 0.7]})
        >>> low, median, high = runs.quantiles([0.05, 0.5, 0.95], "I")
        >>> bool((median[:20] == runs["I"][1, :20]).all())
        True
        """
        levels = as_floats("q", q)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"q must be from 0 to 1, not {brief(q)}")
        if not self.success.any():
            raise ValueError("every member failed, so there are no quantiles; see .failures")
        if compartment is None:
            if isinstance(names := self.compartments, GroupedNames):
                return np.concatenate([self.quantiles(levels, name) for name in names.wholes], axis=-2)
            return np.stack([self.quantiles(levels, name) for name in names], axis=-2)
        # NumPy sorts contiguous rows several times faster than it selects along the first axis.
        by_time = np.ascontiguousarray(np.moveaxis(self[compartment][self.success], 0, -1))
        by_time.sort()
        return np.quantile(by_time, levels, axis=-1, overwrite_input=True)

    def to_pandas(self) -> pandas_types.DataFrame:
        """Give a table with a column per compartment, indexed by member, by any group, and by time.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIS(0.7, 0.2).sweep((0, 10), [[8, 2], [9, 1]], t_eval=[0]).to_pandas()
                      S    I
        member t
        0      0.0  8.0  2.0
        1      0.0  9.0  1.0
        """
        return as_table(self.compartments, self.y, {"member": self.members}, self.t)

    def to_xarray(self) -> Any:
        """Give a dataset with a variable per compartment, over ``member``, any ``group``, and ``t``.

        Returns
        -------
        xarray.Dataset
            What was swept is among its coordinates.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> runs = fs.SIS(0.7, 0.2).sweep((0, 10), [8, 2], {"beta": [0.5, 0.7]}).to_xarray()
        >>> runs["I"].dims, runs["beta"].values
        (('member', 't'), array([0.5, 0.7]))
        """
        dataset = as_dataset(self.compartments, self.y, {"member": self.members}, self.t)
        swept = {name: ("member", column) for name, column in self.parameters.items()}
        return dataset.assign_coords({name: one for name, one in swept.items() if name not in dataset.dims})

    def plot(
        self,
        compartments: str | Sequence[str] | None = None,
        *,
        bands: ArrayLike = (0.5, 0.95),
        ax: axes_types.Axes | None = None,
    ) -> axes_types.Axes:
        """Draw the median of compartments against time, within quantile bands.

        Parameters
        ----------
        compartments : str or sequence of str, optional
            Which to draw; all by default. Groups are shown as by `Solution.plot`.
        bands : float or array_like
            The share of the members within each central band.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> runs = fs.SIR(0.6, 0.3).sweep((0, 100), [0.99, 0.01, 0], {"beta": [0.5, 0.6, 0.7]})
        >>> len(runs.plot("I").collections)
        2
        """
        shares = as_floats("bands", bands).ravel()
        if not ((shares > 0) & (shares <= 1)).all():
            raise ValueError(f"bands must be in (0, 1], not {brief(bands)}")
        names = drawn(self.compartments, compartments)
        curves = [self.quantiles([0.5, *(1 - shares) / 2, *(1 + shares) / 2], name) for name in names]
        ax = plotting.time_series(self.t, [curve[0] for curve in curves], labels=[*map(as_text, names)], ax=ax)
        for line, curve in zip(ax.lines[-len(names) :], curves, strict=True):
            for low, high in zip(*np.split(curve[1:], 2), strict=True):
                ax.fill_between(self.t, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        return ax


# ---- Solving the members of a sweep on threads of this process.


class Solved(NamedTuple):
    """What came of a job."""

    y: FloatArray
    failures: Failures
    endings: NDArray[Any]  # of dtype ENDING, and zero for a member that has nothing to report


def solve_job(job: Job, workers: int, control: Control, report: Callable[[], None] | None = None) -> Solved:
    """Solve every member. Meanwhile this thread calls ``report`` now and then, if given."""
    y, endings = np.empty(job.shape), np.zeros(len(job.members), ENDING)
    if isinstance(job, Measured):
        return Solved(y, job.fill(y), endings)
    sets = list(job.alike_sets())
    batches = []
    for alike in sets:
        problem, rows, places = alike
        method = job.method(alike)
        batches.append(Batch(problem.system, problem.start, rows, places, job.table, method, y, endings))
    if any(alike.problem.system.needs_gil for alike in sets):
        workers = 1  # more would only take turns, and the caller's functions need not be thread-safe

    def work() -> None:
        for batch in batches:
            batch.drain(control)

    run_on_threads(work, min(workers, len(y)), control.stop, report)
    failures = {}
    for problem, rows, _ in sets:
        for row in rows[endings["status"][rows] != 0].tolist():
            failures[job.members[row]] = job.failure(row, _unpack(endings[row]), problem.guards)
    return Solved(y, failures, endings)


def _unpack(ending: np.void) -> SimpleNamespace:
    return SimpleNamespace(**dict(zip(ENDING.names or (), ending.item(), strict=True)))


def _describe_fall(job: Job, row: int, ending: np.void) -> str:
    """Where a member of a fixed-step sweep turned negative, and what to do about it."""
    problem, fall = job.lay_out(*job.member(row)), _unpack(ending)
    grid = lay_grid(problem, job.options)
    advice = "" if problem.advice is None else f". {problem.advice(grid.rule, grid.dt)}"
    name = problem.names[fall.negative_row]
    return f"{name} fell to {fall.negative_value:.6g} at t = {fall.negative_time:.10g}{advice}"


# ---- Solving a sweep in chunks on a ``concurrent.futures.Executor``.

_CHUNK_SECONDS = 0.15  # hides a scheduler's overhead, yet what is under way ends soon after Ctrl-C
_CHUNK_VALUES = 2**21  # 16 MiB
_GROWTH = 8  # of a chunk over the one that was timed
_CHUNKS_PER_WORKER = 2  # one running and one waiting

Chunk = tuple[Job, Solved]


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
    return max(_CHUNK_VALUES // math.prod(job.shape[1:]), 1)


def _solve_chunk(job: Job, control: Control) -> tuple[Solved, float] | Exception:
    """The task that an executor runs. It also gives the seconds that it took."""
    start = time.perf_counter()
    try:
        solved = solve_job(job, 1, control)
    except Exception as error:  # returned, to tell a fault in the caller's function from a lost worker
        return error
    return solved, time.perf_counter() - start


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
    y = np.full(job.shape, np.nan)
    return job, Solved(y, dict.fromkeys(job.members, error), np.zeros(len(y), ENDING))


def _halves(job: Job, cause: BaseException) -> list[Job]:
    """What to try in place of a lost chunk, if one member may be to blame: its rate may fail to pickle."""
    count = len(job.members)
    if count == 1 or not job.forms or isinstance(cause, BrokenExecutor | CancelledError):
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
            solved, seconds = answer
            factor = min(_CHUNK_SECONDS / max(seconds, 1e-9), _GROWTH)
            size = min(math.ceil(factor * len(part.members)), largest_chunk(job))
            yield part, solved
    finally:
        for future in pending:
            future.cancel()
        control.stop()


# ---- Running a sweep: where, with what progress bar, and whether whole or in chunks.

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
    chunk_size = None if chunk_size is None else as_count("chunk_size", chunk_size, 1)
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
            parts = (job.part(first, first + size) for first in range(0, len(job.members), size))
            chunks = ((part, solve_job(part, resources.workers, control, report)) for part in parts)
        else:
            chunks = solve_on_executor(job, resources.executor, resources.workers, resources.chunk_size)
        done = 0
        with contextlib.closing(chunks):
            for part, solved in chunks:
                done += len(part.members)
                if show is not None:
                    show(done)
                yield part, solved


def _result(job: Job, solved: Solved) -> Sweep:
    """The result, after a warning for each kind of trouble in it."""
    failures, negative = dict(sorted(solved.failures.items())), solved.endings["negative_value"] < 0
    swept = {name: column.copy() for name, column in job.columns.items()} | job.forms
    runs = Sweep(job.times.copy(), solved.y, job.compartments, job.members, swept, failures, negative)

    def report(count: int, trouble: str, first: int, detail: object) -> None:
        warn(f"{count:,} of {len(runs):,} members {trouble}. The first is member {first}: {detail}")

    if failures:
        report(len(failures), "failed and are NaN from there on; see .failures", *next(iter(failures.items())))
    if negative.any():
        row = int(negative.argmax())
        fall = _describe_fall(job, row, solved.endings[row])
        report(int(negative.sum()), "turned negative; see .turned_negative", job.members[row], fall)
    if len(safe := solved.endings["safe_dt"][solved.endings["safe_dt"] > 0]):
        warn(
            f"dt = {job.options.dt:g} is too long for the model's fastest rate in {len(safe):,} of "
            f"{len(runs):,} runs, so their variance may be far off. Use dt <= {round_down(safe.min())}"
        )
    return runs


def sweep_whole(job: Job, resources: Resources) -> Sweep:
    """All the members in one result."""
    shape = job.shape
    check_output_size(math.prod(shape), "ask for fewer times in t_eval, or use sweep_chunks")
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
    members, rows, times = job.shape
    size = resources.chunk_size or max(largest_chunk(job), resources.workers)
    check_output_size(min(size, members) * rows * times, "lower chunk_size")

    def results() -> Generator[Sweep, None, None]:
        with contextlib.closing(solved_chunks(job, resources, size)) as chunks:
            for chunk in chunks:
                yield _result(*chunk)

    return results()
