"""The entry to the papers' three kernels: the Mittag-Leffler function, the L1 and Grunwald-Letnikov sums over
the past, and the schemes that step with them, among them the NSFD update. Callers validate.
"""

from types import SimpleNamespace

import numpy as np

from ._bindings import mittag_leffler as ufuncs

cimport cython
cimport numpy as cnp
from libc.string cimport memcpy

from ._bindings.system cimport Call, CompiledSystem, data, doubles
from ._core.fixed_step cimport (MAX_NEWTON_ROWS, PRODUCT, TEMPERED, Output, SchemeRun, StepRule, close_run,
                                ending_of, open_run, run_steps)
from ._core.program cimport OK, Status
from ._core.sums cimport (ArraySums, LagWeights, Rule, build_array_sums, build_lag_weights, commit_step,
                          exact_weight, state_size)

cnp.import_array()

NEWTON_LIMIT = MAX_NEWTON_ROWS
mittag_leffler, mittag_leffler_derivative = ufuncs.mittag_leffler, ufuncs.mittag_leffler_derivative
at_plain_numbers = ufuncs.at_plain_numbers


def exact_weights(int rule, double order, lags):
    """A rule's weights at whole, non-negative lags."""
    return np.array([exact_weight(<Rule>rule, order, lag) for lag in lags])


def modes(int rule, double order, double horizon, double tolerance=0):
    """The losses and the amplitudes of the modes in use."""
    cdef LagWeights weights
    build_lag_weights(&weights, <Rule>rule, order, horizon, tolerance)
    return np.array(weights.losses)[:weights.used], np.array(weights.amplitudes)[:weights.used]


cdef Py_ssize_t MIN_CELLS_WITHOUT_GIL = 512  # below this, getting the GIL back may take longer than the work


cdef cnp.ndarray frozen(cnp.ndarray array):
    cnp.PyArray_CLEARFLAGS(array, cnp.NPY_ARRAY_WRITEABLE)
    return array


cdef class ArrayHistory:
    """ArraySums with their state. A commit happens here as a whole, so that no interrupt can split it.

    It takes over the arrays that it is given, which are contiguous doubles.
    """

    cdef ArraySums sums
    cdef cnp.ndarray state
    cdef bint busy
    cdef cnp.ndarray values, mean
    cdef readonly long long steps
    cdef readonly tuple shape

    def __init__(self, Py_ssize_t cells, int rule, double order, double horizon, double tolerance):
        build_array_sums(&self.sums, cells, <Rule>rule, order, horizon, tolerance, False)

    @property
    def newest(self):
        return self.sums.newest

    @property
    def state_size(self):
        return state_size(&self.sums)

    @property
    def y(self):
        with cython.critical_section(self):
            self.check_idle()
            return self.values

    @property
    def baseline(self):
        with cython.critical_section(self):
            self.check_idle()
            return self.mean

    cdef check_idle(self):
        if self.busy:
            raise RuntimeError("another thread is using this memory; give each thread its own, or take turns")

    cdef int claim(self) except -1:
        with cython.critical_section(self):
            self.check_idle()
            self.busy = True
        return 0

    def restore(self, cnp.ndarray state not None, long long steps, cnp.ndarray y not None,
                cnp.ndarray baseline not None):
        if steps < 0 or state.size != self.state_size or not y.size == baseline.size == self.sums.cells:
            raise ValueError("the saved state does not fit this memory")
        self.state, self.steps, self.values, self.mean = state, steps, frozen(y), frozen(baseline)
        self.shape = np.shape(y)

    def snapshot(self):
        """The arguments of `restore`."""
        self.claim()  # copying lets other threads run
        try:
            return self.state.copy(), self.steps, self.values, self.mean
        finally:
            self.busy = False

    def commit(self, cnp.ndarray y not None):
        cdef cnp.ndarray baseline = np.empty_like(y)
        if self.state is None or cnp.PyArray_SIZE(y) != self.sums.cells:
            raise ValueError("the array does not fit this memory")
        self.claim()
        cdef double* state = data(self.state)
        cdef double* old = data(self.values)
        cdef double* new = data(y)
        cdef double* out = data(baseline)
        if self.sums.cells < MIN_CELLS_WITHOUT_GIL:
            commit_step(&self.sums, state, self.steps, old, new, out)
        else:
            with nogil:
                commit_step(&self.sums, state, self.steps, old, new, out)
        with cython.critical_section(self):
            self.steps += 1
            self.values, self.mean = frozen(y), frozen(baseline)
            self.busy = False


class Run(SimpleNamespace):
    """What one solve gave, with the fields of its Ending. _core/fixed_step.pxd describes them."""


cdef cnp.ndarray as_array(const double* values, cnp.npy_intp count):
    cdef cnp.ndarray array = cnp.PyArray_SimpleNew(1, &count, cnp.NPY_DOUBLE)
    memcpy(data(array), values, count * sizeof(double))
    return array


def run_scheme(CompiledSystem system not None, int scheme, double t0, double dt, long long steps, start, places,
               bint direct, bint keep_grid):
    """Take `steps` steps, giving the state at `places`, which are ascending times counted in steps."""
    cdef Call call = Call(system)
    cdef int shown = system.equations.shown
    cdef cnp.ndarray first = doubles(start), where = doubles(places), y = np.empty((shown, len(where)))
    cdef cnp.ndarray grid = None
    cdef Output out = Output(NULL, len(where), data(where), data(y), 0)
    cdef SchemeRun m
    cdef Status status
    if system.equations.memories != NULL and scheme not in (TEMPERED, PRODUCT):
        raise ValueError("the equations were not written for this scheme")
    if keep_grid:
        grid = np.empty((shown, steps + 1))
        out.grid = data(grid)
    try:
        with nogil:
            status = open_run(&m, &call.equations, <StepRule>scheme, t0, dt, data(first), steps, 0, direct)
        if status != OK:
            raise MemoryError(f"there is not enough memory for the past of {system.rows:,} equations")
        if system.needs_gil:
            status = run_steps(&m, steps, &out)
        else:
            with nogil:
                status = run_steps(&m, steps, &out)
        call.finish()
        return Run(y=y, grid=grid, outputs=out.written, last=as_array(m.y, shown),
                   peaks=as_array(m.peaks, shown), peak_steps=as_array(m.peak_steps, shown),
                   steps=<long long>m.clock.steps, evaluations=m.e.evaluations, **<dict>ending_of(&m, status))
    finally:
        close_run(&m)
