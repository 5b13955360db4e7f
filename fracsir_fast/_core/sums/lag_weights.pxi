# Sums over the past of evenly spaced samples, at a constant cost a sample:
#
#   w(0) x[n] + w(1) x[n-1] + w(2) x[n-2] + ... + w(n) x[0]
#
# w(0) and w(1) are kept exactly. From lag 2 on, w(m) is the sum over k of amplitudes[k] (1 - losses[k])^(m-2),
# so that mode k needs only the update u += x - losses[k] * u, for each sample as it reaches lag 2.

# The first two fix the rates of a stepper's modes, and so belong to the format of its file.
cdef double FINEST_SPACING = 0.27   # exp(-pi^2 / spacing) is then the rounding unit
cdef double FINEST_TOLERANCE = 1e-15
cdef double TINY = 1e-280           # far enough above the subnormal numbers for products with weights
cdef double NEGLIGIBLE = 1e-30      # of a sample, in a mode: tables that stop here breed no subnormal numbers


cdef inline ptrdiff_t rows_for(ptrdiff_t count) noexcept nogil:
    """The rows of LANES that hold so many numbers."""
    return (count + LANES - 1) // LANES


cdef double second_difference(double power, double excess, double m) noexcept nogil:
    """(m+1)^power - 2 m^power + (m-1)^power, without cancellation. `excess` is power - 1."""
    if m == 1:
        return 2 * expm1(excess * M_LN2)
    cdef double term = power * excess / (m * m), total = 0, k = 2
    while fabs(term) > 1e-17 * fabs(total):
        total += term
        term *= (power - k) * (power - k - 1) / ((k + 1) * (k + 2) * m * m)
        k += 2
    return total * pow(m, excess) * m


cdef double binomial_weight(double c, double m) noexcept nogil:
    """Gamma(m + c) / (Gamma(c) m!)."""
    cdef double product = 1
    cdef int k
    if m < STIRLING_FROM:
        for k in range(<int>m):
            product *= (k + c) / (k + 1)
        return product
    product = exp((m + c - 0.5) * log1p(c / m) - c + stirling_rest(m + c) - stirling_rest(m))
    return product * pow(m, c) / m * c / tgamma(1 + c)


cdef double exact_weight(Rule rule, double order, double lag) noexcept nogil:
    if rule == GRUNWALD:
        return binomial_weight(order, lag)
    if rule == TRAPEZOID:
        return (second_difference(1 + order, order, lag) if lag else 1) / tgamma(2 + order)
    if lag == 0:
        return 1 / tgamma(1 + order)
    if rule == RECTANGLE:
        return pow(lag, order) * expm1(order * log1p(1 / lag)) / tgamma(1 + order)
    return second_difference(order, order - 1, lag) / tgamma(1 + order)


cdef double shape(Rule rule, double order, double rate) noexcept nogil:
    """What a rule makes of exp(-rate * t) at lag 2."""
    cdef double loss = -expm1(-rate), mean = loss / rate
    if rule == RECTANGLE:
        return mean * exp(-2 * rate)
    if rule == TRAPEZOID:
        return mean * mean * exp(-rate)
    if rule == GRUNWALD:
        return pow(mean, -order) * exp(-(2 + order) * rate)
    return -mean * loss * exp(-rate)


cdef void build_lag_weights(LagWeights* weights, Rule rule, double order, double horizon,
                            double tolerance) noexcept nogil:
    cdef double digits = -log(min(max(tolerance / 4, FINEST_TOLERANCE), 0.01))
    cdef double spacing = max(M_PI * M_PI / (digits + 1.5 * log(digits) + 2), FINEST_SPACING)
    cdef double[MAX_MODES + 1] rates, plain
    cdef int k
    memset(weights, 0, sizeof(LagWeights))
    weights.newest, weights.previous = exact_weight(rule, order, 0), exact_weight(rule, order, 1)
    if order == 0 or (order == 1 and rule == DIFFERENCE):
        return
    if order == 1:  # the plain sum
        weights.used, weights.amplitudes[0] = 1, 1
        return
    # A rate above `digits`, as the last one is, has died out by lag 2.
    weights.used = power_quadrature(order, 1 - order, max(horizon, 8.0), spacing, digits, digits,
                                    MAX_MODES + 1, rates, plain) - 1
    weights.amplitudes[0] = 0 if rule == DIFFERENCE else plain[0]
    for k in range(1, weights.used):
        weights.losses[k] = -expm1(-rates[k])
        weights.amplitudes[k] = plain[k] * shape(rule, order, rates[k])


# Zero the modes that have all but decayed, before they turn subnormal and slow.
cdef void flush(double* modes, ptrdiff_t count) noexcept nogil:
    cdef double floor = max(min(TINY, 1e-30 * largest(modes, count)), DBL_MIN)  # a tiny past still counts
    cdef ptrdiff_t k
    for k in range(count):
        if fabs(modes[k]) < floor:
            modes[k] = 0


# ---- Modes can skip a block of samples at once, if the sums within the block are taken term by term.


cdef inline double kept_after(double loss, int samples) noexcept nogil:
    """(1 - loss)^samples, or 0 where that is negligible."""
    cdef double kept = exp(samples * log1p(-loss)) if samples else 1
    return kept if kept > NEGLIGIBLE else 0


cdef inline double lost_after(double loss, double samples) noexcept nogil:
    return -expm1(samples * log1p(-loss))
