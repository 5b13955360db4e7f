# Modes can skip a block of samples at once, if the sums within the block are taken term by term.


cdef inline double kept_after(double loss, int samples) noexcept nogil:
    """(1 - loss)^samples, or 0 where that is negligible: tables of these breed no subnormal numbers."""
    cdef double kept = exp(samples * log1p(-loss)) if samples else 1
    return kept if kept > 1e-30 else 0


cdef inline double lost_after(double loss, double samples) noexcept nogil:
    return -expm1(samples * log1p(-loss))
