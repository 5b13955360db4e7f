"""The entry to the papers' three kernels: the Mittag-Leffler function, the L1 and Grunwald-Letnikov sums over
the past, and the schemes that step with them, among them the NSFD update. Callers validate.
"""

from types import SimpleNamespace

import numpy as np

from ._bindings import mittag_leffler as ufuncs

cimport cython
cimport numpy as cnp

from ._bindings.system cimport Call, CompiledSystem, copied, data, doubles, frozen
from ._core.fixed_step cimport (MAX_NEWTON_ROWS, Output, SchemeRun, StepRule, close_run, ending_of, open_run,
                                run_steps)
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
    cdef readonly double newest
    cdef readonly Py_ssize_t state_size

    def __init__(self, Py_ssize_t cells, int rule, double order, double horizon, double tolerance):
        build_array_sums(&self.sums, cells, <Rule>rule, order, horizon, tolerance, False)
        self.newest, self.state_size = self.sums.newest, state_size(&self.sums)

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
        self.claim()
        if self.sums.cells < MIN_CELLS_WITHOUT_GIL:
            commit_step(&self.sums, data(self.state), self.steps, data(self.values), data(y), data(baseline))
        else:
            with nogil:
                commit_step(&self.sums, data(self.state), self.steps, data(self.values), data(y),
                            data(baseline))
        with cython.critical_section(self):
            self.steps += 1
            self.values, self.mean = frozen(y), frozen(baseline)
            self.busy = False


class Run(SimpleNamespace):
    """What one solve gave, with the fields of its Ending. _core/fixed_step.pxd describes them."""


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
        return Run(y=y, grid=grid, outputs=out.written, last=copied(m.y, shown),
                   peaks=copied(m.peaks, shown), peak_steps=copied(m.peak_steps, shown),
                   steps=<long long>m.clock.steps, evaluations=m.e.evaluations, **<dict>ending_of(&m, status))
    finally:
        close_run(&m)
