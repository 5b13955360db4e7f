"""The entry to the reverse sweep over a solve."""

import numpy as np

cimport numpy as cnp

from .._core.integrator cimport record_size
from .._core.adjoint cimport Backward, run_backward
from .._core.program cimport NO_MEMORY, OK, Equations, Status
from .system cimport Call, CompiledSystem, data, doubles

cnp.import_array()


cdef cnp.ndarray integers(values):
    return np.ascontiguousarray(values, np.intc)


def run_back(CompiledSystem system not None, records, double t0, double t1, double rtol, int numbers, times,
             weights, components, int count, columns, owners):
    """The gradients by parameters and by starts, or None. _core/adjoint.pxd has the arguments."""
    cdef Call call = Call(system)
    cdef Equations* equations = &call.equations
    cdef cnp.ndarray table = doubles(records), when = doubles(times), sizes = doubles(weights)
    cdef cnp.ndarray places = integers(components), inputs = integers(columns), holders = integers(owners)
    cdef cnp.ndarray gradients = np.zeros((numbers, count)), by_starts = np.zeros((numbers, equations.rows))
    cdef Status status
    if len(table) == 0 or cnp.PyArray_DIM(table, 1) < record_size(equations.rows):
        raise ValueError("the records do not hold every row")
    cdef Backward request = Backward(
        t0, t1, rtol, data(table), len(table), cnp.PyArray_DIM(table, 1), numbers, len(when), data(when),
        data(sizes), <const int*>data(places), count, len(inputs), <const int*>data(inputs),
        <const int*>data(holders), data(gradients), data(by_starts))
    if system.needs_gil:
        status = run_backward(equations, &request)
    else:
        with nogil:
            status = run_backward(equations, &request)
    call.finish()
    if status == NO_MEMORY:
        raise MemoryError
    return (gradients, by_starts) if status == OK else None
