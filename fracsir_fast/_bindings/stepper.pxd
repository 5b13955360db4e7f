from .._core.stepper cimport Stepper
from .system cimport Call


cdef class StepperCore:
    cdef Stepper core
    cdef bint is_open
    cdef bint has_warned
    cdef Call call
    cdef tuple live_names  # owns the names of the live parameters
    cdef tuple texts       # and the core's other texts

    cdef int enter(self) except -1
    cdef int run(self, long long count, double t, inflow) except -1
    cdef int install(self, Call call, tuple live) except -1
