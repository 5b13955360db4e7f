from ._core.stepper cimport Knob, Stepper
from ._kernels cimport Call


cdef class StepperCore:
    cdef Stepper core
    cdef bint is_open
    cdef bint has_warned
    cdef Call call
    cdef Knob* knobs
    cdef tuple knob_names  # owns the knobs' strings

    cdef int enter(self) except -1
    cdef int run(self, long long count, inflow) except -1
    cdef int install(self, Call call, tuple knobs) except -1
