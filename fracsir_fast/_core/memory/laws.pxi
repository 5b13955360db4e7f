# Formulas for kernels, as logarithms, at a row of ascending ages.
#
# Each can also give its `scores`: the derivatives of that logarithm by the logarithms of its numbers, a row
# each. But a lognormal law's first number is a logarithm already, and a gamma law's shape moves at a fixed
# mean, or the two scores of a narrow law would cancel.

cdef enum:
    CONTOUR = 30  # points, of which the last has fallen by exp(-41)


cdef double FAR = 100  # in the logarithm of the Mittag-Leffler function's argument
cdef double complex[CONTOUR] POINTS, LOG_POINTS, POINT_WEIGHTS


# A point s of the contour adds Re (a + b z) / ((p + z) (q + z)) to the Mittag-Leffler function of -z.
cdef struct Term:
    double complex a, b, p, q


cdef double gamma_constant(double shape) noexcept nogil:
    """log(shape^shape exp(-shape) / Gamma(shape)), without the cancellation of its three terms."""
    if shape < STIRLING_FROM:
        return log(pow(shape, shape) * exp(-shape) / tgamma(shape))
    return log(shape / (2 * M_PI)) / 2 - stirling_rest(shape)


cdef double gamma_constant_slope(double shape) noexcept nogil:
    cdef double q = 1 / (shape * shape)
    if shape < STIRLING_FROM:
        return log(shape) - digamma(shape)
    return 0.5 / shape + q * (1 / 12.0 - q * (1 / 120.0 - q * (1 / 252.0 - q / 240.0)))


# `order` is the row's, and `varied` is as in a Table. Close it whatever the status.
cdef Status open_law(Law* law, int kernel, bint survival, double order, const double* arguments,
                     int varied) noexcept nogil:
    cdef double a = arguments[0], b = arguments[1], c = 1 if survival else arguments[2]
    cdef bint is_tied = isnan(c)
    c = a if is_tied else c
    if kernel == MITTAG_LEFFLER and a == c == 1 and not varied & ORDERS:
        kernel = GAMMA
    law[0] = Law(kernel, survival, a, b, c, INFINITY, INFINITY, 0, a, 0, is_tied, 0, NULL)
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
        law.plain, law.terms = ORDERS if is_near_one(a) else 0, malloc(CONTOUR * sizeof(Term))
        if law.terms == NULL:
            return NO_MEMORY
        weigh_contour(<Term*>law.terms, a, c)
    else:
        law.exponent = order
    return OK


cdef void close_law(Law* law) noexcept nogil:
    free(law.terms)
    law.terms = NULL


cdef double score_weight(const Memory* m, int block, int number) noexcept nogil:
    """How much of a score there is in the derivative of a memory's kernel in one direction."""
    cdef const double* seeds = m.seeds + SEEDS * block
    cdef int place = number if m.kernel == TEMPERED_POWER else number + 1
    cdef double weight = seeds[place]
    if weight != 0 and not (m.kernel == LOGNORMAL and number == 0):
        weight /= m.arguments[place - 1] if place else m.order
    return weight + score_weight(m, block, 0) if m.kernel == GAMMA and number == 1 else weight


cdef void log_ratios(double* out, const double* ages, double scale) noexcept nogil:
    """log(ages / scale), even where the ratio is out of range."""
    cdef int k
    for k in range(LANES):
        out[k] = ages[k] / scale
    if 1e-300 < out[0] and out[LANES - 1] < 1e300:
        simd.log(out, out)
    else:
        for k in range(LANES):
            out[k] = log(ages[k]) - log(scale)


cdef int incomplete_gamma(double a, const double* x, double split, double* out, double* slopes) noexcept nogil:
    """P(a, x) for the x below `split`, whose count it returns, and Q(a, x) for the rest, both over
    x^a exp(-x) / Gamma(a). Unless NULL, `slopes` are their derivatives by a.

    They are a series (DLMF 8.7.1), and Legendre's continued fraction, summed backwards.
    """
    cdef double[LANES] terms
    cdef double shifted = a, harmonic = 1 / a, inverse
    cdef int lower = 0, k, n
    while lower < LANES and x[lower] < split:
        lower += 1
    for k in range(LANES):
        out[k] = terms[k] = harmonic if k < lower else 0
    for k in range(LANES if slopes != NULL else 0):
        slopes[k] = -harmonic * out[k]
    while lower and terms[lower - 1] > DBL_EPSILON / 4 * out[lower - 1]:
        shifted += 1
        inverse = 1 / shifted
        harmonic += inverse
        for k in range(LANES):
            terms[k] *= x[k] * inverse
            out[k] += terms[k]
        for k in range(LANES if slopes != NULL else 0):
            slopes[k] -= harmonic * terms[k]
    for n in range(<int>(12 + (120 + 6 * sqrt(a) * a) / x[lower]) if lower < LANES else -1, -1, -1):
        shifted = n * (a - n) if n else 1
        for k in range(lower, LANES):
            terms[k] = 1 / (x[k] - a + (2 * n + 1) + out[k])
            out[k] = shifted * terms[k]
        for k in range(lower, LANES if slopes != NULL else 0):
            slopes[k] = (n + out[k] * (1 - slopes[k])) * terms[k]
    return lower


cdef void log_gamma(const Law* law, const double* ages, double* logs, double* scores) noexcept nogil:
    cdef double[LANES] x, ratios, weights, sums
    cdef double a = law.first, slope = gamma_constant_slope(a) if scores != NULL else 0, share
    cdef int k, lower
    log_ratios(ratios, ages, law.mean)
    for k in range(LANES):
        x[k] = min(ages[k] / law.mean, 1e290)
        logs[k] = law.constant + a * (ratios[k] - (x[k] - 1))  # of x^a exp(-x) / Gamma(a)
        x[k] *= a
    if not law.survival:
        log_ratios(sums, ages, 1)
        for k in range(LANES if scores != NULL else 0):
            scores[k], scores[LANES + k] = (logs[k] - law.constant) + a * slope, a * (ages[k] / law.mean - 1)
        simd.add_row(logs, -1, sums)
        return
    lower = incomplete_gamma(a, x, a + 1, sums, scores)
    simd.exp(weights, logs, 1)
    for k in range(LANES):
        x[k] = 1 - weights[k] * sums[k] if k < lower else sums[k]
    for k in range(LANES if scores != NULL else 0):
        share = scores[LANES + k] = (weights[k] if k < lower else 1) / x[k]
        scores[k] = (-a if k < lower else a) * share * ((ratios[k] + slope) * sums[k] + scores[k]) - share
    simd.log(x, x)
    for k in range(LANES):
        logs[k] = x[k] if k < lower else x[k] + logs[k]


cdef void log_tempered(const Law* law, const double* ages, double* logs, double* scores) noexcept nogil:
    """exp(-rate t) t^(a-1) / Gamma(a) + rate^(1-a) P(a, rate t)."""
    cdef double[LANES] x, sums, slopes
    cdef double a = law.first, rate = law.second, psi = digamma(a), weight, rest, by_order, by_rate
    simd.scale(x, ages, rate, LANES)
    cdef int k, lower = incomplete_gamma(a, x, 4, sums, slopes)
    for k in range(LANES):
        if k < lower:
            rest = x[k] * sums[k]
            logs[k] = (a - 1) * log(ages[k]) + law.constant + a * (1 - log(a)) + log1p(rest) - x[k]
            by_order, by_rate = log(ages[k]) - psi + x[k] * slopes[k] / (1 + rest), rest
        else:
            weight = exp(law.constant + a * log(x[k] / a) - (x[k] - a))
            rest = weight * (1 / x[k] - sums[k])
            logs[k] = (1 - a) * log(rate) + log1p(rest)
            by_order = ((log(x[k]) - psi) * rest - weight * slopes[k]) / (1 + rest) - log(rate)
            by_rate = 1 - weight * sums[k]
        if scores != NULL:
            scores[k], scores[LANES + k] = a * by_order, (1 - a) * by_rate / (1 + rest)


cdef void log_weibull(const Law* law, const double* ages, double* logs, double* scores) noexcept nogil:
    cdef double[LANES] x, powers
    cdef double a = law.first, density = not law.survival
    cdef int k
    log_ratios(x, ages, law.second)
    for k in range(LANES):
        x[k] = min(a * x[k], 600.0)
    simd.exp(powers, x, 1)
    log_ratios(logs, ages, 1)
    for k in range(LANES):
        logs[k] = density * (law.constant + x[k] - logs[k]) - powers[k]
    for k in range(LANES if scores != NULL else 0):
        scores[k], scores[LANES + k] = density * (1 + x[k]) - powers[k] * x[k], a * (powers[k] - density)


cdef void log_lognormal(const Law* law, const double* ages, double* logs, double* scores) noexcept nogil:
    cdef double[LANES] z
    cdef double q
    cdef int k
    log_ratios(z, ages, law.mean)
    simd.scale(z, z, 1 / law.second, LANES)
    if law.survival:
        for k in range(LANES):
            logs[k] = erfc(z[k] * M_SQRT1_2) / 2 if z[k] < 37 else 1
        simd.log(logs, logs)
        for k in range(LANES if z[LANES - 1] >= 37 else 0):
            q = 1 / (z[k] * z[k])
            if z[k] >= 37:
                logs[k] = (log1p(-q * (1 - 3 * q * (1 - 5 * q * (1 - 7 * q)))) - z[k] * z[k] / 2
                           - log(z[k] * sqrt(2 * M_PI)))
    else:
        log_ratios(logs, ages, 1)
        for k in range(LANES):
            logs[k] = law.constant - z[k] * z[k] / 2 - logs[k]
    for k in range(LANES if scores != NULL else 0):
        q = exp(-z[k] * z[k] / 2 - logs[k]) / sqrt(2 * M_PI) if law.survival else z[k]
        scores[k], scores[LANES + k] = q / law.second, q * z[k] - (not law.survival)


# ---- The Mittag-Leffler function of orders a <= c <= 1 at -z, as the inverse Laplace transform of
# s^(a-c) / (s^a + z) on a parabola (Weideman and Trefethen 2007). It is taken less 1 / (s + z), whose inverse
# is exp(-z), or for small orders less 1 / (1 + z), which has none. Nothing then cancels, even in a far tail.

cdef double complex complex_expm1(double complex x) noexcept nogil:
    cdef double rise = expm1(x.real), sine = sin(x.imag / 2), cosine = cos(x.imag / 2)
    return (rise - 2 * (rise + 1) * sine * sine) + 2j * (rise + 1) * sine * cosine


cdef void weigh_contour(Term* terms, double a, double c) noexcept nogil:
    cdef double complex weight, power
    cdef double whole = a > 0.5
    cdef int n
    for n in range(CONTOUR):
        weight, power = POINT_WEIGHTS[n], 1 + complex_expm1(a * LOG_POINTS[n])
        terms[n].a = weight * power * complex_expm1((whole - c) * LOG_POINTS[n]) if c != whole else 0
        terms[n].b = weight * complex_expm1((a - c) * LOG_POINTS[n]) if c != a else 0
        terms[n].p, terms[n].q = power, POINTS[n] if whole else 1


cdef inline double complex reciprocal(double complex x) noexcept nogil:
    return x.conjugate() * (1 / (x.real * x.real + x.imag * x.imag))


cdef void sum_contour_slopes(const Law* law, double z, double* out) noexcept nogil:
    """The derivatives of the sum by a, by log z and by c. The first has the last in it if c is tied to a."""
    cdef double complex near, other, by_c
    cdef Term t
    cdef int n
    fill(out, 0, 3)
    for n in range(CONTOUR):
        t = (<const Term*>law.terms)[n]
        near, other = reciprocal(t.p + z), reciprocal(t.q + z)
        by_c = -LOG_POINTS[n] * (t.b + POINT_WEIGHTS[n]) * near
        out[0] += (by_c * near * (t.p if law.is_tied else -z)).real
        out[1] += z * ((t.b - (t.a + z * t.b) * (near + other)) * near * other).real
        out[2] += by_c.real


cdef void log_mittag_leffler(const Law* law, const double* ages, double* logs, double* scores) noexcept nogil:
    """Past FAR, the function is a power of z to rounding."""
    cdef double[LANES] x, z, sums, decays, fronts
    cdef double[3] slopes
    cdef double a = law.first, c = law.third, density = not law.survival, total, factor
    cdef int k
    log_ratios(x, ages, law.second)
    log_ratios(fronts, ages, 1)
    for k in range(LANES):
        z[k] = min(a * x[k], FAR)
        fronts[k] = density * (c * x[k] - fronts[k]) - (1 + (c == a)) * (a * x[k] - z[k])
    simd.exp(z, z, 1)
    simd.fractions(sums, <const double*>law.terms, CONTOUR, z)
    simd.exp(decays, z, -1)
    simd.add_row(sums, a > 0.5, decays)
    simd.log(logs, sums)
    for k in range(LANES):
        logs[k] = fronts[k] + (logs[k] if a < 1 else -z[k])
    for k in range(LANES if scores != NULL else 0):
        sum_contour_slopes(law, z[k], slopes)
        total, factor = sums[k], exp(fronts[k]) if law.plain else 1 / sums[k]
        slopes[1] -= z[k] * decays[k] if a > 0.5 and z[k] < 700 else 0
        scores[k] = factor * a * (slopes[0] + x[k] * (slopes[1] + law.is_tied * total))
        scores[LANES + k] = (z[k] if a == 1 else -a * slopes[1] / total) - density * c
        scores[2 * LANES + k] = factor * c * (slopes[2] + x[k] * total)


cdef void build_contour() noexcept nogil:
    cdef double spacing = 2 * M_PI / 39, u  # the error is exp(-39)
    cdef int n
    for n in range(CONTOUR):
        u = n * spacing
        POINTS[n], LOG_POINTS[n] = 2 * (1 + 1j * u) * (1 + 1j * u), log(2 + 2 * u * u) + 2j * atan(u)
        POINT_WEIGHTS[n] = ((4 if n else 2) * spacing / M_PI * exp(2 - 2 * u * u) * (1 + 1j * u)
                            * (cos(4 * u) + 1j * sin(4 * u)))


cdef void log_kernels(const Law* law, const double* ages, double* logs, double* scores) noexcept nogil:
    """`scores` may be NULL."""
    if law.kernel == GAMMA:
        log_gamma(law, ages, logs, scores)
    elif law.kernel == LOGNORMAL:
        log_lognormal(law, ages, logs, scores)
    elif law.kernel == WEIBULL:
        log_weibull(law, ages, logs, scores)
    elif law.kernel == MITTAG_LEFFLER:
        log_mittag_leffler(law, ages, logs, scores)
    else:
        log_tempered(law, ages, logs, scores)


cdef double log_kernel(Law* law, double age) noexcept nogil:
    cdef double[LANES] ages, logs
    fill(ages, age, LANES)
    log_kernels(law, ages, logs, NULL)
    return logs[0]


build_contour()
