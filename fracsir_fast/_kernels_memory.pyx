"""The door to the Caputo history of an array. Callers validate."""

import numpy as np

cimport numpy as cnp

from ._core.bank cimport Rule
from ._core.field cimport Field, build_field, commit_field, state_size
from ._kernels cimport data

cnp.import_array()

cdef Py_ssize_t FEWEST_CELLS_WITHOUT_GIL = 512  # below this, getting the GIL back may take longer than the work


cdef cnp.ndarray frozen(cnp.ndarray array):
    cnp.PyArray_CLEARFLAGS(array, cnp.NPY_ARRAY_WRITEABLE)
    return array


cdef class History:
    """A Field with its state. A commit happens here as a whole, so that no interrupt can split it.

    It takes over the arrays that it is given, which are contiguous doubles.
    """

    cdef Field field
    cdef cnp.ndarray state
    cdef bint busy
    cdef readonly cnp.ndarray y, baseline
    cdef readonly long long steps

    def __init__(self, Py_ssize_t cells, int rule, double order, double horizon, double tolerance):
        build_field(&self.field, cells, <Rule>rule, order, horizon, tolerance)

    @property
    def newest(self):
        return self.field.newest

    @property
    def state_size(self):
        return state_size(&self.field)

    cpdef check_idle(self):
        if self.busy:
            raise RuntimeError("another thread is using this memory; give each thread its own, or take turns")

    def restore(self, cnp.ndarray state not None, long long steps, cnp.ndarray y not None,
                cnp.ndarray baseline not None):
        if steps < 0 or state.size != self.state_size or not y.size == baseline.size == self.field.cells:
            raise ValueError("the saved state does not fit this memory")
        self.state, self.steps, self.y, self.baseline = state, steps, frozen(y), frozen(baseline)

    def snapshot(self):
        """The arguments of `restore`."""
        self.check_idle()
        self.busy = True  # copying lets other threads run
        try:
            return self.state.copy(), self.steps, self.y, self.baseline
        finally:
            self.busy = False

    def commit(self, cnp.ndarray y not None):
        cdef cnp.ndarray baseline = np.empty_like(y)
        if self.state is None or cnp.PyArray_SIZE(y) != self.field.cells:
            raise ValueError("the array does not fit this memory")
        self.check_idle()
        cdef double* state = data(self.state)
        cdef double* old = data(self.y)
        cdef double* new = data(y)
        cdef double* out = data(baseline)
        self.busy = True
        if self.field.cells < FEWEST_CELLS_WITHOUT_GIL:
            commit_field(&self.field, state, self.steps, old, new, out)
        else:
            with nogil:
                commit_field(&self.field, state, self.steps, old, new, out)
        self.steps += 1
        self.y, self.baseline = frozen(y), frozen(baseline)
        self.busy = False
