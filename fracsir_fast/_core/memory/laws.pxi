# Formulas for kernels, as logarithms.

cdef double FAR = 100  # in the logarithm of the Mittag-Leffler function's argument


cdef double gamma_constant(double shape) noexcept nogil:
    """log(shape^shape exp(-shape) / Gamma(shape)), without the cancellation of its three terms."""
    if shape < STIRLING_FROM:
        return log(pow(shape, shape) * exp(-shape) / tgamma(shape))
    return log(shape / (2 * M_PI)) / 2 - stirling_rest(shape)


# `order` is the row's. Close it whatever the status.
cdef Status open_law(Law* law, int kernel, bint survival, double order, const double* arguments) noexcept nogil:
    cdef double a = arguments[0], b = arguments[1], c = 1 if survival else arguments[2]
    c = a if isnan(c) else c
    if kernel == MITTAG_LEFFLER and a == c == 1:
        kernel = GAMMA
    law[0] = Law(kernel, survival, a, b, c, INFINITY, INFINITY, 0, a, 0, NULL)
    if kernel == GAMMA:
        law.mean, law.deviation, law.constant = a * b, sqrt(a) * b, gamma_constant(a)
        law.rising_until = (a - 1) * b
    elif kernel == WEIBULL:  # near enough
        law.mean, law.deviation, law.constant = b, b / a, log(a)
        law.rising_until = b * pow(max(1 - 1 / a, 0.0), 1 / a)
    elif kernel == LOGNORMAL:
        law.mean, law.exponent, law.constant = exp(a), 1, -log(b * sqrt(2 * M_PI))
        law.deviation, law.rising_until = law.mean * sqrt(expm1(b * b)), exp(a - b * b)
    elif kernel == TEMPERED_POWER:
        law.first, law.second, law.exponent, law.constant = order, a, order, gamma_constant(order)
    elif kernel == MITTAG_LEFFLER:
        law.plan = malloc(sizeof(Plan))
        if law.plan == NULL:
            return NO_MEMORY
        start_plan(<Plan*>law.plan, a, c, 1, False)
    else:
        law.exponent = order
    return OK


cdef void close_law(Law* law) noexcept nogil:
    free(law.plan)
    law.plan = NULL


cdef inline double gamma_weight(const Law* law, double x) noexcept nogil:
    """log(x^shape exp(-x) / Gamma(shape))."""
    cdef double ratio = x / law.first
    return law.constant + law.first * (log(ratio) - (ratio - 1))


cdef double lower_series(double shape, double x) noexcept nogil:
    """P(shape, x) over the weight (DLMF 8.7.1), for x up to about the shape."""
    cdef double term = 1 / shape, total = term
    while term > DBL_EPSILON / 4 * total:
        shape += 1
        term *= x / shape
        total += term
    return total


cdef double upper_fraction(double shape, double x) noexcept nogil:
    """Q(shape, x) over the weight, by Legendre's continued fraction, summed backwards, for larger x."""
    cdef double rest = 0
    cdef int k
    for k in range(<int>(12 + 120 / x + 6 * sqrt(shape) * shape / x), 0, -1):
        rest = k * (shape - k) / (x - shape + 2 * k + 1 + rest)
    return 1 / (x - shape + 1 + rest)


cdef double log_normal_tail(double z) noexcept nogil:
    cdef double q = 1 / (z * z)
    if z < 0:
        return log1p(-erfc(-z * M_SQRT1_2) / 2)
    if z < 37:
        return log(erfc(z * M_SQRT1_2) / 2)
    return -z * z / 2 - log(z * sqrt(2 * M_PI)) + log1p(-q * (1 - 3 * q * (1 - 5 * q * (1 - 7 * q))))


cdef double log_tempered(const Law* law, double age) noexcept nogil:
    """exp(-rate t) t^(a-1) / Gamma(a) + rate^(1-a) P(a, rate t)."""
    cdef double a = law.first, x = law.second * age
    if x < 4:
        return (a - 1) * log(age) + law.constant + a * (1 - log(a)) + log1p(x * lower_series(a, x)) - x
    return (1 - a) * log(law.second) + log1p(exp(gamma_weight(law, x)) * (1 / x - upper_fraction(a, x)))


cdef double log_mittag_leffler(Law* law, double age) noexcept nogil:
    """Far from the scale, where the age over it may overflow, the first term of a series is exact."""
    cdef double a = law.first, c = law.third, x = age / law.second, size
    cdef double log_x = log(x) if 1e-300 < x < 1e300 else log(age) - log(law.second)
    cdef double complex value
    if a * log_x > FAR:
        size = -a * log_x - log(fabs(tgamma(c - a))) if c != a else -2 * a * log_x - log(-tgamma(-a))
    elif a * log_x < -FAR:
        size = -log(tgamma(c))
    else:
        evaluate(<Plan*>law.plan, -(pow(x, a) if 1e-300 < x < 1e300 else exp(a * log_x)), &value)
        size = log(fabs(value.real))
    return size + (0 if law.survival else c * log_x - log(age))


cdef double log_kernel(Law* law, double age) noexcept nogil:
    cdef double a = law.first, x = age / law.second
    if law.kernel == TEMPERED_POWER:
        return log_tempered(law, age)
    if law.kernel == LOGNORMAL:
        x = log(age / law.mean) / law.second
        return log_normal_tail(x) if law.survival else law.constant - x * x / 2 - log(age)
    if law.kernel == WEIBULL:
        return -pow(x, a) if law.survival else law.constant + a * log(x) - log(age) - pow(x, a)
    if law.kernel == MITTAG_LEFFLER:
        return log_mittag_leffler(law, age)
    if not law.survival:
        return gamma_weight(law, x) - log(age)
    if a == 1:
        return -x
    if x < a + 1:
        return log1p(-exp(gamma_weight(law, x)) * lower_series(a, x))
    return gamma_weight(law, x) + log(upper_fraction(a, x))
