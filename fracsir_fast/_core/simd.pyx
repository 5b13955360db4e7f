"""Loops over rows of 16 doubles, for the widest instruction set that the processor has."""

from libc.math cimport INFINITY, NAN
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport getenv


cdef extern from "simd/instruction_sets.h":
    VectorLoops choose_loops "FS_CHOOSE_LOOPS"(const char* wish)


cdef const char* wish = getenv("FRACSIR_FAST_SIMD")  # baseline or avx2 forces a narrower set
simd = choose_loops(<const char*>"" if wish == NULL else wish)


cdef bint find_extremes(const double* values, ptrdiff_t count, double* least, double* largest) noexcept nogil:
    cdef double low = INFINITY, high = -INFINITY
    cdef ptrdiff_t i
    for i in range(1, count):  # the commonest case is a sorted array, which needs no search
        if not values[i] >= values[i - 1]:
            break
    else:
        least[0], largest[0] = values[0] if count else low, values[count - 1] if count else high
        return least[0] == least[0]
    for i in range(count):
        if values[i] != values[i]:
            least[0] = largest[0] = NAN
            return False
        low, high = min(low, values[i]), max(high, values[i])
    least[0], largest[0] = low, high
    return False
