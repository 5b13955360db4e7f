# The fractional integral, of an order c in (0, 1), of a function that is a polynomial on each step of any grid.
#
# At the share s of a step of length h, the function is the sum over j from 0 of amounts[j] s^j / (j! h).
# The latest step is integrated exactly. The earlier ones come from modes, as the kernel is the sum of
# weights[k] exp(-rates[k] t). A mode that dies within a step is skipped, and rebuilt from that step alone if
# the next is shorter. So a sample costs in proportion to log(span / h), however strongly the grid is graded.

cdef enum:
    SETTLE_PERIOD = 64  # steps: few enough that `recent` stays small, and enough that settling costs little


cdef bint open_uneven_sums(UnevenSums* s, double order, double rest, double shortest, double span, int terms,
                           ptrdiff_t stride) noexcept nogil:
    cdef int j, padding = LANES - 1  # a row of modes may overhang the slowest
    fill(s.rates, 0, padding)
    fill(s.weights, 0, padding)
    cdef int count = power_quadrature(order, rest, span, mode_spacing(), DEAD, 1.05 * DEAD / shortest,
                                      MAX_UNEVEN_MODES - padding, &s.rates[padding], &s.weights[padding])
    s.modes = UnevenModes(&s.rates[0], &s.weights[0], &s.settled[0], &s.recent[0])
    s.count, s.rest, s.terms, s.stride = padding + count, rest, terms, stride
    for j in range(terms):
        s.local[j] = 1 / tgamma(2 + j - rest)
    return s.rates[s.count - 1] * shortest >= DEAD


cdef inline double after_long_step(const UnevenSums* s, double x, const double* amounts) noexcept nogil:
    """What a step leaves in a mode for which exp(-x) is negligible."""
    cdef double inverse = 1 / x, phi = 0, value = 0
    cdef int j
    for j in range(s.terms):
        phi = (INVERSE_FACTORIALS[j] - phi) * inverse
        value += amounts[j * s.stride] * phi
    return value


cdef void settle(const UnevenModes* modes, ptrdiff_t count) noexcept nogil:
    cdef double value
    cdef ptrdiff_t k
    for k in range(count):
        value = modes.settled[k] + modes.recent[k]
        modes.recent[k] -= value - modes.settled[k]
        modes.settled[k] = value
    flush(modes.settled, count)
    flush(modes.recent, count)


cdef void sum_unevenly(UnevenSums* s, const double* steps, const double* amounts, ptrdiff_t first,
                       ptrdiff_t stop, double* out) noexcept nogil:
    cdef const double* rates = s.modes.rates
    cdef double[MAX_TERMS] own
    cdef double h, latest
    cdef ptrdiff_t n, alive = s.alive
    cdef int j
    if first == 0:
        alive = LANES
        fill(s.modes.settled, 0, alive)
        fill(s.modes.recent, 0, alive)
    for n in range(first, stop):
        h = steps[n]
        while rates[alive - 1] * h >= DEAD:
            alive -= 1
        while rates[alive] * h < DEAD:
            s.modes.settled[alive] = s.modes.recent[alive] = 0
            if n:
                s.modes.settled[alive] = after_long_step(s, rates[alive] * steps[n - 1], amounts + n - 1)
            alive += 1
        latest = 0
        for j in range(s.terms):
            own[j] = amounts[j * s.stride + n]
            latest += own[j] * s.local[j]
        out[n] = latest * pow(h, -s.rest) + simd.uneven_step(&s.modes, alive, h, own, s.terms)
        if (n + 1) % SETTLE_PERIOD == 0:
            settle(&s.modes, alive)
    s.alive = alive


cdef void sum_fading(FadingSum* s, const double* x, ptrdiff_t first, ptrdiff_t stop,
                     double* out) noexcept nogil:
    cdef double value = s.value if first else 0, residue = s.residue if first else 0
    cdef double exponent = -1, loss = 0, kept = 0, mean = 0, change
    cdef ptrdiff_t n
    for n in range(first, stop):
        if s.exponents[n * s.stride] != exponent:
            exponent = s.exponents[n * s.stride]
            loss = -expm1(-exponent)
            kept = exp(-exponent) if loss > 0.5 else 0
            mean = loss / exponent if exponent else 1
        if loss > 0.5:  # 1 - loss would lose the digits of what is kept
            value, residue = kept * value + mean * x[n], 0
        else:  # Kahan's summation
            change = (mean * x[n] - loss * value) + residue
            value, residue = value + change, change - ((value + change) - value)
        if fabs(value) < DBL_MIN:
            value = residue = 0
        out[n] = value
    s.value, s.residue = value, residue
