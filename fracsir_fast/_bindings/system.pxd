# What the entries to compiled code share: equations that own their buffers, and one call into the core.
#
# Arrays come in through NumPy's C interface. Typed memoryviews would add seconds to each module's build.

cimport numpy as cnp
from libc.string cimport memcpy
from libc.time cimport clock_t

from .._core.program cimport Equations, External


cdef class Program:
    # The inputs that move a switch in t, which the reverse sweep does not follow.
    cdef public tuple switching_inputs
    cdef Equations equations
    cdef tuple buffers
    cdef list workspaces  # that solves have finished with


cdef class CompiledSystem:
    cdef Equations equations       # without callbacks: a Call adds those
    cdef External external
    cdef readonly Program program  # None for a function
    cdef readonly cnp.ndarray orders, values, breaks
    cdef readonly tuple callables, args, symbols
    cdef readonly object function, jacobian, batch
    cdef readonly object hint      # for a large function: its sparse Jacobian, its pattern, or None
    cdef readonly bint needs_gil
    cdef tuple buffers


# Lends a CompiledSystem to one thread, and carries a Python exception across the nogil code.
cdef class Call:
    cdef Equations equations
    cdef External external
    cdef CompiledSystem system
    cdef tuple columns       # of the sparse matrix last lent to the core
    cdef object error
    cdef clock_t polled
    cdef bint tries_states   # the solver can go back from a state at which the function fails
    cdef tuple last_failure  # there: the exception, the time and the state

    cdef void listen(self, Equations* equations) noexcept  # let them poll for Ctrl-C, if this thread handles it
    cdef int finish(self) except -1  # raises the exception that a callback or a signal left


cdef cnp.ndarray doubles(object values)  # as a contiguous array of doubles, copied only if need be


cdef inline cnp.ndarray writable(cnp.ndarray array, dtype):
    if array is None or array.dtype != dtype or not cnp.PyArray_ISCARRAY(array):
        raise ValueError(f"the results need a contiguous, writable array of {dtype}")
    return array


cdef inline cnp.ndarray copied(const double* values, cnp.npy_intp size):
    cdef cnp.ndarray array = cnp.PyArray_SimpleNew(1, &size, cnp.NPY_DOUBLE)
    memcpy(data(array), values, size * sizeof(double))
    return array


cdef inline cnp.ndarray frozen(cnp.ndarray array):
    """Read-only, so that a change made to it is not lost in silence."""
    cnp.PyArray_CLEARFLAGS(array, cnp.NPY_ARRAY_WRITEABLE)
    return array


cdef inline double* data(cnp.ndarray array) noexcept nogil:
    return <double*>cnp.PyArray_DATA(array)
