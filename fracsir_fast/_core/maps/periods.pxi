# Finds the period of the end of an orbit.

cdef double SETTLED = 1e-8  # half the digits: above what rounding piles up, and below any cycle that shows
# An orbit that closes in on a short cycle from alternate sides repeats after two rounds long before it does
# after one. So a divisor of the period wins if it comes this close.
cdef double NEARLY_SETTLED = 1e-5


cdef double largest(const double* values, ptrdiff_t count) noexcept nogil:
    cdef double most = 0
    cdef ptrdiff_t k
    for k in range(count):
        most = max(most, fabs(values[k]))
    return most


cdef bint repeats(const double* states, int rows, ptrdiff_t stride, ptrdiff_t count, const double* scales,
                  ptrdiff_t period, double tolerance) noexcept nogil:
    """Whether every round equals the last. Comparing neighbours would miss a slow drift."""
    cdef ptrdiff_t i, last, k
    for last in range(count - period, count):
        for i in range(rows):
            k = last - period
            while k >= 0:
                if fabs(states[i * stride + k] - states[i * stride + last]) > tolerance * scales[i]:
                    return False
                k -= period
    return True


cdef ptrdiff_t period_of(const double* states, int rows, ptrdiff_t stride, ptrdiff_t count, double size,
                         double* scales) noexcept nogil:
    cdef ptrdiff_t i, period, divisor, half = count // 2
    cdef double early, late
    for i in range(rows):
        size = max(size, fabs(states[i * stride + count - 1]))
    # Each compartment is held to its own size, as one case in a billion may yet grow, unless it is dying out.
    for i in range(rows):
        early, late = largest(states + i * stride, half), largest(states + i * stride + half, count - half)
        scales[i] = INFINITY if late < early * (1 - SETTLED) and early < SETTLED * size else max(early, late)
    for period in range(1, half + 1):
        if repeats(states, rows, stride, count, scales, period, SETTLED):
            for divisor in range(1, period):
                if period % divisor == 0 and repeats(states, rows, stride, count, scales, divisor,
                                                     NEARLY_SETTLED):
                    return divisor
            return period
    return 0
