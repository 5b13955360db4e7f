# Which kind of memory serves each kernel. A new kind needs one line here.

cdef const Kind* kind_for(int kernel, const double* arguments, double span) noexcept nogil:
    if kernel in (POWER_LAW, CAPUTO_FABRIZIO, ATANGANA_BALEANU):
        return &POWER_MEMORY
    if kernel == TEMPERED_POWER and suits_modes(arguments[0], span):
        return &TEMPERED_MEMORY
    if kernel in (IDENTITY, HAZARD):
        return &PRESENT_MEMORY
    return &DELAY_MEMORY if kernel == DELAY else &CONVOLUTION_MEMORY
