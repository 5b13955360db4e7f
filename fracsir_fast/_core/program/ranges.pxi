# Interval arithmetic (Moore 1966) that also knows what a step's nodes show of each quantity.
#
# Plain intervals overstate the range of an expression that names t twice. So where the nodes show a quantity,
# its range is narrowed to that of their polynomial. Rounding is not directed: the bounds steer steps, and
# need not hold to the last bit.

cdef double ROUNDING = 32 * DBL_EPSILON  # of a Legendre coefficient, relative to the values
# A feature need only be seen: the step's error estimate then has it resolved to the tolerance.
cdef double ROUGH_TAIL = 0.01            # the last coefficients over the spread of the values
cdef double OVERSHOOT = 0.25             # of that spread, by which the true range may exceed it
cdef double BULGE = 0.005                # of P[k] between two nodes, over k^2: (pi / LANES)^2 / 8


cdef struct Shape:
    double low, high  # of the values, and of their extrapolation to the start of the step
    double tail
    double bulge      # how far the polynomial may pass them
    double rounding


cdef Shape shape_of(const double* values) noexcept nogil:
    cdef double[LANES] series
    cdef double bending = 0
    cdef Shape s
    cdef int k
    for k in range(LANES):  # so that a constant has no spread, not even of rounding
        series[k] = values[k] - values[0]
    s.low = s.high = values[0] + simd.dot(radau.to_left, series, LANES)
    apply(series, ZEROS, radau.to_legendre, series)
    for k in range(LANES):
        s.low, s.high = min(s.low, values[k]), max(s.high, values[k])
    for k in range(2, LANES):
        bending += k * k * fabs(series[k])
    s.tail = max(fabs(series[LANES - 1]), max(fabs(series[LANES - 2]), fabs(series[LANES - 3])))
    # The slope of P[k] is at most k^2, so a large first coefficient makes the polynomial monotone.
    s.bulge = 0 if fabs(series[1]) > bending else BULGE * (bending + fabs(series[1]))
    s.rounding = ROUNDING * max(fabs(s.low), fabs(s.high))
    return s


cdef inline bint has_small_tail(Shape s) noexcept nogil:
    return isfinite(s.tail) and s.tail <= ROUGH_TAIL * (s.high - s.low) + s.rounding


cdef bint is_resolved(const double* values) noexcept nogil:
    cdef Shape s = shape_of(values)
    return has_small_tail(s) and ROUGH_TAIL * (s.high - s.low) > s.rounding


cdef bint is_monotone(const double* values) noexcept nogil:
    cdef Shape s = shape_of(values)
    return has_small_tail(s) and s.bulge == 0


cdef inline Range bounded(double low, double high, double hidden) noexcept nogil:
    if not low <= high:
        return Range(-INFINITY, INFINITY, hidden)
    return Range(low, high, min(hidden, high - low) if low < high else 0)


cdef Range sampled(const double* values) noexcept nogil:
    cdef Shape s = shape_of(values)
    return bounded(s.low - s.bulge, s.high + s.bulge, 0)


cdef Range narrowed(Range x, const double* values) noexcept nogil:
    """Cut a range down to what the polynomial through the nodes allows, if that is resolved."""
    cdef Shape s = shape_of(values)
    cdef double margin = s.bulge + 8 * s.tail + x.hidden
    if not (has_small_tail(s) and s.low - margin <= x.high and s.high + margin >= x.low):
        return x
    return Range(max(x.low, s.low - margin), min(x.high, s.high + margin), x.hidden)


cdef inline double times(double a, double b) noexcept nogil:
    return a * b if a != 0 and b != 0 else 0  # 0 times an overflow is 0


cdef inline double magnitude(Range x) noexcept nogil:
    return max(fabs(x.low), fabs(x.high))


cdef Range either(Range a, Range b) noexcept nogil:
    return bounded(fmin(a.low, b.low), fmax(a.high, b.high), max(a.hidden, b.hidden))


cdef Range total(Range a, double sign, Range b) noexcept nogil:
    if sign < 0:
        b.low, b.high = -b.high, -b.low
    return bounded(a.low + b.low, a.high + b.high, a.hidden + b.hidden)


cdef Range product(Range a, Range b) noexcept nogil:
    cdef double p = times(a.low, b.low), q = times(a.low, b.high)
    cdef double r = times(a.high, b.low), s = times(a.high, b.high)
    return bounded(min(min(p, q), min(r, s)), max(max(p, q), max(r, s)),
                   times(magnitude(a), b.hidden) + times(magnitude(b), a.hidden))


cdef inline bint holds_multiple(double low, double high, double period) noexcept nogil:
    return ceil(low / period) <= floor(high / period)


cdef inline Range between(double a, double b, double hidden) noexcept nogil:
    return bounded(a, b, hidden) if a <= b else bounded(b, a, hidden)


cdef Range cosine(double low, double high, double hidden) noexcept nogil:
    cdef double a = cos(low), b = cos(high)
    return bounded(-1 if holds_multiple(low - M_PI, high - M_PI, 2 * M_PI) else min(a, b),
                   1 if holds_multiple(low, high, 2 * M_PI) else max(a, b), hidden)


cdef Range power(Range x, double exponent) noexcept nogil:
    if exponent != floor(exponent):
        x.low, x.high = max(x.low, 0.0), max(x.high, 0.0)
    cdef bint crosses = x.low < 0 < x.high
    cdef double a = pow(x.low, exponent), b = pow(x.high, exponent), steepest, hidden = 0
    if exponent < 0 and (crosses or x.high == 0):
        return Range(-INFINITY, INFINITY, INFINITY)
    if x.hidden > 0:
        steepest = magnitude(x) if exponent > 1 else min(fabs(x.low), fabs(x.high))
        hidden = times(fabs(exponent) * pow(steepest, exponent - 1), x.hidden)
    if crosses and a > 0 and exponent > 0:
        return bounded(0, max(a, b), hidden)
    return between(a, b, hidden)


cdef Range special_image(int op, Range x, double order) noexcept nogil:
    """The range of a special function. Between poles each has one extremum at most, and is steepest at an end
    or at 0.
    """
    cdef int _
    if op == ARCSIN or op == ARCCOS:
        x.low, x.high = max(x.low, -1.0), min(x.high, 1.0)
    if op >= GAMMA_FUNCTION and holds_multiple(x.low, min(x.high, 0.0), 1):
        return Range(-INFINITY, INFINITY, INFINITY)
    cdef double a = special_value(op, x.low, order), b = special_value(op, x.high, order), middle
    cdef double left = special_slope(op, a, x.low, order), right = special_slope(op, b, x.high, order)
    cdef Range y = between(a, b, times(max(fabs(left), fabs(right), 1.2 * (x.low < 0 < x.high)), x.hidden))
    if not left * right < 0:
        return y
    for _ in range(30):  # bisection, to an error in the extremum of the square of 2^-30
        middle = (x.low + x.high) / 2
        a = special_value(op, middle, order)
        x.low, x.high = (middle, x.high) if special_slope(op, a, middle, order) * left > 0 else (x.low, middle)
    return Range(min(y.low, a), max(y.high, a), y.hidden)


cdef Range plain_image(int op, Range x, double exponent) noexcept nogil:
    cdef double a, b
    if op == POWER:
        return power(x, exponent)
    if op == EXP:
        b = exp(x.high)
        return bounded(exp(x.low), b, times(b, x.hidden))
    if op == LOG:
        a = max(x.low, 0.0)
        return bounded(log(a), log(x.high), times(1 / a, x.hidden))
    if op == COS:
        return cosine(x.low, x.high, x.hidden)
    if op == SIN:
        return cosine(x.low - M_PI / 2, x.high - M_PI / 2, x.hidden)
    if op == TANH:
        return bounded(tanh(x.low), tanh(x.high), x.hidden)
    if op != TAN:
        return special_image(op, x, exponent)
    if holds_multiple(x.low - M_PI / 2, x.high - M_PI / 2, M_PI):
        return Range(-INFINITY, INFINITY, INFINITY)
    a, b = tan(x.low), tan(x.high)
    return bounded(a, b, (1 + max(a * a, b * b)) * x.hidden)


# A smooth function of x, by its Op. POWER raises it to `exponent`.
cdef Range image(int op, Range x, double exponent, const double* values) noexcept nogil:
    cdef Range y = plain_image(op, x, exponent)
    cdef Shape s = shape_of(values)
    cdef double margin = OVERSHOOT * (s.high - s.low) + s.rounding
    if has_small_tail(s) and s.low - margin <= y.low and y.high <= s.high + margin:
        return y
    return bounded(y.low, y.high, INFINITY)
