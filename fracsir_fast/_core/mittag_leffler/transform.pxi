# The Laplace transform that the contour inverts, and elementary transforms that resemble it.
#
# The integrand can be far larger than the result. Then a like transform, whose inverse is known, is taken off
# it, and only the difference is integrated.


cdef enum Likeness:  # in the order that they are tried
    EXP_LIKE     # s^degree / (s - z)^gamma, near alpha = 1 and offset = -degree
    SMALL_ALPHA  # s^-beta (1 - z)^-gamma
    LARGE_Z      # s^-offset (-z)^-gamma
    SMALL_GAMMA  # s^-beta
    NOTHING


cdef struct Sample:
    double complex log_value
    double complex log_s
    double complex log_gap  # ln(1 - z s^-alpha)
    double complex pull     # z s^-alpha / (1 - z s^-alpha): the slope over gamma times the value
    double noise


cdef inline Sample sample(
    const Parameters* parameters, const Point* point, double complex s, bint cuts_run_outwards
) noexcept nogil:
    """e^s times the transform. The cut from each singularity runs straight to 0, or straight away from it."""
    cdef double complex log_s = complex_log(s)
    cdef double complex ratio = point.z * complex_exp(times(log_s, -parameters.alpha))
    cdef double complex log_gap
    if cuts_run_outwards:
        log_gap = complex_log(-point.z) - times(log_s, parameters.alpha)
        log_gap += complex_log1p(complex_exp(-log_gap))
    else:
        log_gap = complex_log1p(-ratio) if size(ratio) < 0.5 else complex_log(1 - ratio)
    cdef double complex pull = ratio * reciprocal(1 - ratio) if size(ratio) < 1e100 else -1
    cdef double complex powers = times(log_s, parameters.beta.high), gaps = times(log_gap, parameters.gamma)
    cdef double noise = 2 + (size(s) + size(powers) + size(gaps) + fabs(parameters.gamma) * size(pull)) / 2
    return Sample(s - powers - gaps, log_s, log_gap, pull, noise)


cdef inline double nearest_degree(const Parameters* parameters) noexcept nogil:
    return floor(0.5 - parameters.offset.high)


cdef inline bint is_alike(Likeness likeness, const Parameters* parameters, const Point* point) noexcept nogil:
    """Whether the likeness is worth a try. The error estimate, not these bounds, decides if it is kept."""
    cdef double alpha = parameters.alpha, gamma = fabs(parameters.gamma), degree = nearest_degree(parameters)
    if likeness == EXP_LIKE:
        return (
            fabs(alpha - 1) < 0.1 and fabs(parameters.offset.high + degree) < 0.1 and 0 <= degree < 40
            and point.z.real < -1 and point.modulus < 1e4
        )
    if likeness == SMALL_ALPHA:
        return (
            alpha * larger(gamma, 1) * point.modulus < 0.03 * size(1 - point.z)
            and fabs(point.angle) > alpha and point.modulus < 1e4
        )
    if likeness == LARGE_Z:
        return point.modulus > 4 * larger(gamma, 1) and point.z.real < 0 and fabs(parameters.offset.high) < 10
    return likeness == NOTHING or gamma * log(3 + point.modulus) < 0.5


cdef inline double complex unmatched_share(
    Likeness likeness, const Parameters* parameters, const Point* point, double complex s, const Sample* at
) noexcept nogil:
    """1 - (the elementary transform) / (the transform)."""
    cdef double complex z = point.z, excess, log_base = at.log_gap
    cdef double alpha = parameters.alpha, spare_power = 0
    if likeness == SMALL_ALPHA:
        log_base = complex_log1p(z * complex_expm1(times(at.log_s, -alpha)) * reciprocal(z - 1))
    elif likeness != SMALL_GAMMA:
        if likeness == LARGE_Z:
            log_base += times(at.log_s, alpha) - complex_log(-z)
            excess = -complex_exp(times(at.log_s, alpha)) * reciprocal(z)
        else:
            log_base += times(at.log_s, alpha - 1) - complex_log(1 - z * reciprocal(s))
            excess = s * complex_expm1(times(at.log_s, alpha - 1)) * reciprocal(s - z)
            spare_power = (parameters.offset.high + nearest_degree(parameters)) + parameters.offset.low
        if size(excess) < 0.5 and fabs(log_base.imag) < 1:  # the same branch, without the cancellation
            log_base = complex_log1p(excess)
    return -complex_expm1(times(log_base, parameters.gamma) + times(at.log_s, spare_power))


cdef inline Estimate elementary_part(
    Likeness likeness, const Parameters* parameters, const Point* point
) noexcept nogil:
    """The inverse of the elementary transform. Its slope is 0, as the integral has that of the whole."""
    cdef double gamma = parameters.gamma, sine
    cdef Parameters whole
    cdef Point unit_point
    cdef Exponentials expansion
    cdef Estimate part
    if likeness == EXP_LIKE:
        whole = make_parameters(1, exact_sum(gamma, -nearest_degree(parameters)), gamma)
        unit_point = make_point(point.z, 1)
        start_exponentials(&expansion)
        part = exponential_terms(&expansion, &whole, &unit_point)
        part.slope = 0
        return part
    cdef double complex log_factor = 0
    if likeness != SMALL_GAMMA:
        log_factor = times(complex_log(-point.z if likeness == LARGE_Z else 1 - point.z), -gamma)
    cdef Pair power = parameters.offset if likeness == LARGE_Z else parameters.beta
    cdef Scaled envelope = scaled_product(reciprocal_gamma(power, &sine), scaled_exp(log_factor.real))
    part = Estimate(sine, 0, fabs(sine) * (3 + size(log_factor)), 0)
    return multiplied(part, envelope, rotation(log_factor.imag / M_PI))
