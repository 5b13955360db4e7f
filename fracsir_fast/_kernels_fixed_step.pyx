"""The door to the fixed-step schemes."""

import numpy as np

cimport numpy as cnp
from libc.string cimport memcpy, memset

from ._core.fixed_step cimport Output, run_steps
from ._core.implicit cimport MOST_NEWTON_ROWS
from ._core.march cimport TEMPERED, March, Scheme, close_march, open_march, time_at
from ._core.status cimport OK, Status
from ._kernels cimport Call, System, data, doubles

cnp.import_array()

NEWTON_LIMIT = MOST_NEWTON_ROWS


cdef class Run:
    """What one solve gave. _core/march.pxd and _core/fixed_step.pxd describe the fields."""

    cdef readonly int status, bad_guard, negative_row
    cdef readonly double t, size, bad_time, bad_value, negative_time, negative_value
    cdef readonly long long steps, evaluations, outputs
    cdef readonly cnp.ndarray y, grid, peaks, peak_steps, last


cdef cnp.ndarray as_array(const double* values, cnp.npy_intp count):
    cdef cnp.ndarray array = cnp.PyArray_SimpleNew(1, &count, cnp.NPY_DOUBLE)
    memcpy(data(array), values, count * sizeof(double))
    return array


def march(System system not None, int scheme, double t0, double dt, long long steps, start, places,
          bint direct, bint keep_grid):
    """Take `steps` steps, giving the state at `places`, which are ascending times counted in steps."""
    cdef Run run = Run.__new__(Run)
    cdef Call call = Call(system)
    cdef cnp.ndarray first = doubles(start), where = doubles(places)
    cdef int shown = system.equations.shown
    cdef March m
    cdef Output out
    cdef Status status
    if system.equations.kinds != NULL and scheme != TEMPERED:
        raise ValueError("the equations were not posed for this scheme")
    memset(&out, 0, sizeof(Output))
    run.y = np.empty((shown, len(where)))
    out.count, out.places, out.values = len(where), data(where), data(run.y)
    if keep_grid:
        run.grid = np.empty((shown, steps + 1))
        out.grid = data(run.grid)
    cdef const double* values = data(first)
    try:
        with nogil:
            status = open_march(&m, &call.equations, <Scheme>scheme, t0, dt, values, steps, direct)
        if status != OK:
            raise MemoryError(f"there is not enough memory for the past of {system.rows:,} equations")
        m.keeps_factors = True
        if system.needs_gil:
            status = run_steps(&m, steps, &out)
        else:
            with nogil:
                status = run_steps(&m, steps, &out)
        call.finish()
        run.last, run.peaks = as_array(m.y, shown), as_array(m.peaks, shown)
        run.peak_steps = as_array(m.peak_steps, shown)
        run.status, run.steps, run.t = status, <long long>m.clock.steps, time_at(&m, m.clock.steps)
    finally:
        close_march(&m)
    run.size, run.outputs, run.evaluations = np.abs(run.last).max(), out.written, m.e.evaluations
    run.bad_guard, run.bad_time, run.bad_value = m.e.bad_guard, m.e.bad_time, m.e.bad_value
    run.negative_row, run.negative_time, run.negative_value = m.negative_row, m.negative_time, m.negative_value
    return run
