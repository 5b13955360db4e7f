"""The entry to the adaptive solver and its dense output."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .._core.adaptive cimport (HEADER, Directions, Intervention, Move, Outcome, Request, divide_records,
                               interpolate_records, record_size, solve)
from .._core.program cimport CALLBACK_FAILED, OK, STOPPED, Equations, Status
from .system cimport Call, CompiledSystem, data, doubles

cnp.import_array()


cdef cnp.ndarray matrix(cnp.npy_intp rows, cnp.npy_intp columns):
    return cnp.PyArray_SimpleNew(2, [rows, columns], cnp.NPY_DOUBLE)


cdef cnp.ndarray copy_records(const double* records, ptrdiff_t count, ptrdiff_t lines):
    cdef cnp.ndarray out = matrix(count, record_size(lines))
    if count:
        memcpy(data(out), records, count * record_size(lines) * sizeof(double))
    return out


cdef class Run:
    """What one solve gave. _core/adaptive.pxd describes the fields."""

    cdef readonly int status, bad_guard
    cdef readonly double t, size, bad_time, bad_value
    cdef readonly Py_ssize_t outputs, steps, rejected, newton_steps
    cdef readonly long long evaluations
    cdef readonly object y, records, last_failure
    cdef Call call
    cdef object watcher
    cdef list later_calls  # of the systems that a watcher has changed to
    cdef cnp.ndarray moves
    cdef ptrdiff_t lines


cdef Status watch(const double* record, ptrdiff_t number, double* pause, void* pointer) noexcept with gil:
    cdef Run run = <Run>pointer
    try:
        if run.watcher(copy_records(record, 1, run.lines), number):
            return STOPPED
        pause[0] = getattr(run.watcher, "pause", INFINITY)
        return OK
    except BaseException as error:
        run.call.error = error
        return CALLBACK_FAILED


cdef Status intervene(double t, const double* state, Intervention* change, void* pointer) noexcept with gil:
    cdef Run run = <Run>pointer
    cdef cnp.ndarray y
    cdef Call call
    cdef Move* table
    try:
        y = matrix(1, run.lines)
        memcpy(data(y), state, run.lines * sizeof(double))
        system, moves, change.pause = run.watcher.intervene(t, y[0])
        run.moves = matrix(len(moves), sizeof(Move) // sizeof(double) + 1)
        table = <Move*>data(run.moves)
        for k, (source, target, size) in enumerate(moves):
            table[<int>k] = Move(source, target, size)
        change.move_count, change.moves = len(moves), table
        if system is not None:
            call = Call(system)
            run.later_calls.append(call)
            change.equations = &call.equations
        return OK
    except BaseException as error:
        run.call.error = error
        return CALLBACK_FAILED


def integrate(CompiledSystem system not None, double t0, double t1, start, times, double rtol, atol,
              double max_step,
              Py_ssize_t max_steps, directions=None, watcher=None, bint keep_records=True, double opening=0,
              bint shows_all=False):
    """Solve adaptively. `directions` holds the four arrays of a Directions; a true `watcher` stops the run.

    A watcher with the method `intervene` may ask for a `pause`, as solvers/_actions.py describes.
    """
    cdef Run run = Run.__new__(Run)
    cdef Request request
    cdef Outcome outcome
    cdef Equations* equations
    cdef cnp.ndarray first = doubles(start), when = doubles(times), floors, inputs, orders, starts, units
    memset(&request, 0, sizeof(Request))
    if atol is not None:
        floors = doubles(atol)
        request.atol = data(floors)
    if directions is not None:
        inputs, orders, starts, units = [doubles(part) for part in directions]
        request.directions = Directions(len(units), data(inputs), data(orders), data(starts), data(units))
    run.call, run.watcher = Call(system), watcher
    run.call.tries_states, request.opening, request.shows_all = True, opening, shows_all
    run.lines = system.equations.rows if shows_all else system.equations.shown
    run.lines *= 1 + request.directions.count
    run.y = matrix(run.lines, len(when))
    request.t0, request.t1, request.start, request.rtol = t0, t1, data(first), rtol
    request.max_step, request.max_steps, request.keep_records = max_step, max_steps, keep_records
    request.outputs, request.times, request.out = len(when), data(when), data(run.y)
    if watcher is not None:
        request.watcher, request.watcher_data = watch, <void*>run
        if hasattr(watcher, "intervene"):
            request.intervener, request.pause, run.later_calls = intervene, watcher.first_pause, []
    equations = &run.call.equations
    if system.needs_gil:
        solve(equations, &request, &outcome)
    else:
        with nogil:
            solve(equations, &request, &outcome)
    try:
        run.call.finish()
        for call in run.later_calls or ():
            (<Call>call).finish()
        if keep_records:
            run.records = copy_records(outcome.records, outcome.steps, run.lines)
    finally:
        free(outcome.records)
    run.status, run.t, run.size, run.outputs = outcome.status, outcome.t, outcome.size, outcome.outputs
    run.steps, run.rejected, run.newton_steps = outcome.steps, outcome.rejected, outcome.newton_steps
    run.evaluations, run.last_failure = outcome.evaluations, run.call.last_failure
    run.bad_guard, run.bad_time, run.bad_value = outcome.bad_guard, outcome.bad_time, outcome.bad_value
    return run


def interpolate(records, int lines, times):
    """The first `lines` lines of dense output at `times`, as (lines, times)."""
    cdef cnp.ndarray table = doubles(records), when = doubles(times)
    cdef ptrdiff_t count = cnp.PyArray_SIZE(when), steps = len(table), size = cnp.PyArray_DIM(table, 1)
    if steps == 0 or size < record_size(lines):
        raise ValueError("the records do not hold that many lines")
    cdef cnp.ndarray out = matrix(lines, count)
    cdef double* source = data(table)
    cdef double* at = data(when)
    cdef double* target = data(out)
    with nogil:
        interpolate_records(source, steps, size, lines, at, count, target)
    return out


def divide_steps(records, double end, int pieces, int least):
    """Times that cut the steps up to `end` into `pieces` or more in all, and each into at least `least`."""
    cdef cnp.ndarray table = doubles(records)
    cdef ptrdiff_t steps = len(table), size = cnp.PyArray_DIM(table, 1)
    if steps == 0 or size < HEADER:
        raise ValueError("there are no records")
    cdef cnp.npy_intp count = divide_records(data(table), steps, size, end, pieces, least, NULL)
    cdef cnp.ndarray times = cnp.PyArray_SimpleNew(1, &count, cnp.NPY_DOUBLE)
    divide_records(data(table), steps, size, end, pieces, least, data(times))
    return times
