"""The entry to the maps, and to a rate program at many states."""

import numpy as np

cimport numpy as cnp
from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy, memset

from .._core.maps cimport Orbits, follow, period_of
from .._core.program cimport (BAD_RATE, NO_MEMORY, OK, Evaluator, Status, close_evaluator, differentiate,
                              enter_segment, enter_times, evaluate, open_evaluator, segment_at)
from .system cimport Call, CompiledSystem, data, doubles

cnp.import_array()


cdef int check(Status status, tuple guards, int guard, double time, double value) except -1:
    if status == NO_MEMORY:
        raise MemoryError
    if status == BAD_RATE:
        raise ValueError(f"{guards[guard]} is {value:.6g} at t = {time:.6g}; "
                         "it must be finite and not negative")
    return 0


def evaluate_states(CompiledSystem system not None, tuple guards, double t, states, bint with_jacobians):
    """A program's right-hand side at each row of `states`, and its Jacobians or None."""
    cdef Call call = Call(system)
    cdef Evaluator e
    cdef cnp.ndarray x = doubles(states)
    cdef ptrdiff_t k, n = system.equations.rows, count = len(x)
    if system.program is None or np.shape(x) != (count, n):
        raise ValueError("the states do not fit the program")
    cdef cnp.ndarray f = np.empty((count, n)), transposed = np.empty((count if with_jacobians else 0, n, n))
    cdef Status status = open_evaluator(&e, &call.equations, 1)
    if status == OK:
        enter_segment(&e, segment_at(&call.equations, t, 0))
        e.t[0] = t
        status = enter_times(&e)
    for k in range(count):
        if status == OK:
            memcpy(e.x, data(x) + k * n, n * sizeof(double))
            status = evaluate(&e)
            memcpy(data(f) + k * n, e.f, n * sizeof(double))
        if status == OK and with_jacobians:
            status = differentiate(&e, 0, NULL, data(transposed) + k * n * n)
    close_evaluator(&e)
    call.finish()
    check(status, guards, e.bad_guard, e.bad_time, e.bad_value)
    return f, transposed.transpose(0, 2, 1) if with_jacobians else None


def follow_orbits(CompiledSystem system not None, tuple guards, starts, gains, spacings, numbers, places,
                  long long first, long long skip, Py_ssize_t keep, laws=None, long long settle=0):
    """The states, the lowest values and, given `laws` as (weights, pivots), the growth. See maps.pxd."""
    cdef Call call = Call(system)
    cdef Orbits o
    cdef Status status
    cdef cnp.ndarray x = doubles(starts), k = doubles(gains), h = doubles(spacings), v = doubles(numbers)
    cdef cnp.ndarray where = doubles(places), weights, pivots, growth = None
    cdef Py_ssize_t members = len(h), rows = system.equations.rows
    if (system.program is None or keep < 1 or skip < 0 or len(v) != members or where.size != system.values.size
            or not np.shape(x) == np.shape(k) == (members, rows)):
        raise ValueError("the orbits do not fit the program")
    cdef cnp.ndarray states = np.empty((rows, members, keep)), lowest = np.empty(members)
    memset(&o, 0, sizeof(Orbits))
    o.members, o.first, o.skip, o.keep, o.settle = members, first, skip, keep, settle
    o.starts, o.gains, o.spacings, o.numbers, o.places = data(x), data(k), data(h), data(v), data(where)
    o.states, o.lowest = data(states), data(lowest)
    if laws is not None:
        growth, weights, pivots = np.empty(members), doubles(laws[0]), np.array(laws[1], dtype=np.intc)
        o.growth, o.laws = data(growth), len(pivots)
        o.weights, o.pivots = data(weights), <const int*>cnp.PyArray_DATA(pivots)
    if system.needs_gil:
        status = follow(&call.equations, &o)
    else:
        with nogil:
            status = follow(&call.equations, &o)
    call.finish()
    check(status, guards, o.bad_guard, o.bad_time, o.bad_value)
    return states, lowest, growth


def find_periods(states, sizes):
    """The period of each member of states (rows, members, count), or 0, given the sizes of the starts."""
    cdef cnp.ndarray x = doubles(states), starts = doubles(sizes)
    cdef Py_ssize_t m, rows, members, count
    rows, members, count = np.shape(x)
    if len(starts) != members:
        raise ValueError("the sizes do not fit the states")
    cdef cnp.ndarray scales = np.empty(rows), periods = np.zeros(members, dtype=np.intp)
    cdef cnp.npy_intp* out = <cnp.npy_intp*>cnp.PyArray_DATA(periods)
    with nogil:
        for m in range(members):
            out[m] = period_of(data(x) + m * count, <int>rows, members * count, count, data(starts)[m],
                               data(scales))
    return periods
