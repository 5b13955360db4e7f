# The Mittag-Leffler function  E(z) = sum over k of (gamma)_k z^k / (k! Gamma(alpha k + beta))  at one point.
# Nothing here allocates, keeps global state or needs the GIL.

# Estimated errors, over the condition number. True ones are several times smaller.
cdef double GOOD_FOR_A_SERIES = 16 * ROUNDOFF      # what the cut integral would do no better than
cdef double GOOD_FOR_THE_REST = 200 * ROUNDOFF     # not worth the slow contour
cdef double WORST_ACCEPTED = 1e-12                 # the accuracy that the documentation promises
cdef double ASYMPTOTIC_RADIUS = 36                 # the smallest term is about exp(-radius)
cdef double PHASE_BOUND_RADIUS = 400               # beyond it, rounding the phase costs every method alike
cdef int LONG_SERIES = 100000                      # a few milliseconds


cdef struct Best:
    Estimate estimate
    double error


cdef void start_plan(Plan* plan, double alpha, double beta, double gamma, bint derivative) noexcept nogil:
    plan.has_nan = isnan(alpha) or isnan(beta) or isnan(gamma)
    plan.status = EVALUATED
    if alpha <= 0 or alpha == INFINITY:
        plan.status = BAD_ALPHA
    elif fabs(beta) > LARGEST_PARAMETER:
        plan.status = BAD_BETA
    elif fabs(gamma) > LARGEST_PARAMETER:
        plan.status = BAD_GAMMA
    plan.parameters = make_parameters(alpha, Pair(beta, 0), gamma)
    plan.multiplier = 1
    if derivative:  # gamma times the function with beta + alpha and gamma + 1, which has the same offset
        plan.parameters.beta = exact_sum(beta, alpha)
        plan.parameters.gamma = gamma + 1
        plan.multiplier = gamma
    start_power_series(&plan.taylor, plan.parameters.beta, alpha, plan.parameters.gamma)
    start_power_series(&plan.algebraic, plan.parameters.offset, -alpha, plan.parameters.gamma)
    start_exponentials(&plan.exponentials)
    start_cut_integral(&plan.integral)


cdef inline bint offer(Best* best, Estimate estimate, double good_enough) noexcept nogil:
    if is_closer(estimate, best.estimate):
        best.estimate, best.error = estimate, relative_error(estimate)
    return best.error <= good_enough


cdef inline Estimate asymptotic(Plan* plan, const Point* point, int most_terms) noexcept nogil:
    cdef Estimate exponentials = exponential_terms(&plan.exponentials, &plan.parameters, point)
    return asymptotic_series(&plan.algebraic, &plan.parameters, point, exponentials, most_terms)


cdef void try_methods(Plan* plan, const Point* point, Best* best) noexcept nogil:
    cdef const Parameters* parameters = &plan.parameters
    cdef double alpha = parameters.alpha
    # Inside this radius the Taylor terms fall from the start, or a large alpha keeps them from cancelling.
    cdef bint is_near = point.modulus <= 0.6 or point.radius <= larger(parameters.beta.high - 1, alpha * alpha)
    # With |z| close to 1 the series in 1/z is long, however large the radius.
    cdef bint is_far = point.radius >= ASYMPTOTIC_RADIUS and point.modulus >= 2 or not parameters.has_cut
    if is_near and offer(best, taylor_series(&plan.taylor, point, KEPT_COEFFICIENTS), GOOD_FOR_A_SERIES):
        return
    if is_far and offer(best, asymptotic(plan, point, KEPT_COEFFICIENTS), GOOD_FOR_A_SERIES):
        return
    if offer(
        best, cut_integral(&plan.integral, &plan.algebraic, &plan.exponentials, parameters, point),
        GOOD_FOR_THE_REST,
    ):
        return
    if point.modulus > 1 and offer(best, asymptotic(plan, point, LONG_SERIES), GOOD_FOR_THE_REST):
        return
    if point.radius > PHASE_BOUND_RADIUS and best.error <= WORST_ACCEPTED:
        return
    if offer(best, taylor_series(&plan.taylor, point, LONG_SERIES), GOOD_FOR_THE_REST):
        return
    offer(best, contour_integral(&plan.exponentials, parameters, point, GOOD_FOR_THE_REST), 0)


cdef Status limit_at_infinity(const Plan* plan, double complex z, double complex* result) noexcept nogil:
    cdef const Parameters* parameters = &plan.parameters
    cdef double angle = fabs(atan2(z.imag, z.real)) / M_PI
    # On the ray angle = alpha / 2 the exponential term only oscillates, with amplitude radius^(gamma - beta).
    cdef bint fades = angle == parameters.alpha / 2 and parameters.beta.high > parameters.gamma
    if parameters.gamma <= 0:
        return INACCURATE
    if z.real > 0 and z.imag == 0:
        result[0] = from_parts(plan.multiplier * INFINITY, 0)
    elif angle > parameters.alpha / 2 or fades:
        result[0] = 0
    else:
        return NO_LIMIT
    return EVALUATED


cdef Status evaluate(Plan* plan, double complex z, double complex* result) noexcept nogil:
    cdef const Parameters* parameters = &plan.parameters
    result[0] = from_parts(NAN, NAN)
    if plan.status != EVALUATED or plan.has_nan or isnan(z.real) or isnan(z.imag):
        return plan.status
    if plan.multiplier == 0:
        result[0] = 0
        return EVALUATED
    if parameters.gamma == 0:  # a constant
        z = 0
    if isinf(z.real) or isinf(z.imag):
        return limit_at_infinity(plan, z, result)
    if z.imag == 0 and parameters.alpha == 1 and parameters.beta.high == 1 and parameters.gamma == 1:
        if parameters.beta.low == 0 and plan.multiplier == 1:
            result[0] = exp(z.real)
            return EVALUATED

    cdef Point point = make_point(z, parameters.alpha)
    cdef Best best
    best.estimate, best.error = no_estimate(), INFINITY
    if point.modulus == 0:
        offer(&best, taylor_series(&plan.taylor, &point, 2), 0)
    elif point.modulus < INFINITY:
        try_methods(plan, &point, &best)
    if not best.error <= WORST_ACCEPTED:
        return INACCURATE
    if plan.multiplier != 1:
        best.estimate = multiplied(best.estimate, Scaled(plan.multiplier, 0), 1)
    result[0] = unscaled(best.estimate)
    if z.imag == 0:
        result[0] = from_parts(result[0].real, 0)
    return EVALUATED


cdef double complex mittag_leffler_complex(
    double complex z, double alpha, double beta, double gamma
) noexcept nogil:
    cdef Plan plan
    cdef double complex result
    start_plan(&plan, alpha, beta, gamma, False)
    evaluate(&plan, z, &result)
    return result


cdef double mittag_leffler_real(double z, double alpha, double beta, double gamma) noexcept nogil:
    return mittag_leffler_complex(from_parts(z, 0), alpha, beta, gamma).real
