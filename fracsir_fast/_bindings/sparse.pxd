from .._core.program cimport Equations, Evaluator


# The SparseAlgebra of one thread's equations. To the Python code that does the work, it is their Probe.
cdef class SparseWork:
    cdef Evaluator* evaluator
    cdef object hint
    cdef object newton   # made when it is first needed, as it imports SciPy
    cdef tuple columns   # the arrays last lent to the core
    cdef object error    # that the Python code raised

    cdef void serve(self, Equations* equations) noexcept
