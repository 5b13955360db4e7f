# Gradients by the transpose of the adaptive solver's steps.

from libc.stddef cimport ptrdiff_t

from .program cimport Equations, Status


# ---- The reverse sweep over the steps of a solve.

cdef struct Backward:
    double t0, t1, rtol
    const double* records  # of a solve that `shows_all`
    ptrdiff_t steps, size
    # Each number is a sum of terms, each a weight times a row at a time. The latest term comes first, and the
    # numbers are counted in the order of their first terms.
    int numbers
    ptrdiff_t terms
    const double* times
    const double* weights
    const int* components  # number * rows + row
    # The gradients are by `count` parameters, each of which is some inputs in some segments.
    int count, column_count
    const int* columns     # those inputs
    const int* owners      # by segment, then by input: its parameter, or -1
    double* gradients      # OUT, given as zeros: by number, then by parameter
    double* by_starts      # likewise by component. Only for rows whose start is a plain term of x


# NO_CONVERGENCE if a large system is too stiff.
cdef Status run_backward(const Equations* equations, const Backward* request) noexcept nogil
