# Picks the vector instruction set. FRACSIR_FAST_SIMD=baseline or avx2 forces a narrower one.

cdef extern from "simd/instruction_sets.h":
    VectorLoops fs_choose_loops(const char* wish)


simd = fs_choose_loops(getenv("FRACSIR_FAST_SIMD"))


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
