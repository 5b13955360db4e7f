"""The Mittag-Leffler function."""

from libc.float cimport DBL_MAX
from libc.math cimport (INFINITY, M_LN2, M_LOG2E, M_PI, M_SQRT1_2, NAN, atan2, ceil, cos, exp, exp2, expm1,
                        fabs, floor, fma, frexp, hypot, isinf, isnan, ldexp, log, log1p, pow, sin, sqrt)
from libc.string cimport memset, strcmp

from .simd cimport simd
from .special cimport Pair, exact_sum

include "mittag_leffler/arithmetic.pxi"
include "mittag_leffler/series.pxi"
include "mittag_leffler/inversion.pxi"


# ---- What every method is given (Parameters and a Point) and what it gives back (an Estimate).
#
# The function is the inverse Laplace transform, at time 1, of s^-offset / (s^alpha - z)^gamma. That has a cut
# along the negative axis and is singular wherever s^alpha = z.


cdef struct Point:
    double complex z
    double modulus
    double angle   # arg(z) / pi
    double radius  # |z|^(1/alpha), the distance of the singularities from 0


cdef struct Estimate:
    double complex value
    double complex slope  # z times the derivative, roughly
    double noise          # the likely error of value, in units of ROUNDOFF
    double exponent       # all three are to be multiplied by 2^exponent


cdef inline Parameters make_parameters(double alpha, Pair beta, double gamma) noexcept nogil:
    cdef Pair offset = add_product(beta, -alpha, gamma)
    cdef bint has_cut = alpha != floor(alpha) or offset.high != floor(offset.high) or offset.low != 0
    return Parameters(alpha, beta, gamma, offset, has_cut)


cdef inline Point make_point(double complex z, double alpha) noexcept nogil:
    cdef double length = modulus(z), root = 1 / alpha
    cdef double radius = pow(length, root), angle = z.real < 0
    if z.imag != 0:
        angle = atan2(z.imag, z.real) / M_PI
    if 4 < radius < DBL_MAX:  # exp(radius) magnifies the rounding of 1 / alpha
        radius += radius * (fma(-root, alpha, 1) * log(radius))
    return Point(z, length, angle, min(radius, DBL_MAX))


cdef inline double past_the_cut(double angle, double turns, double alpha) noexcept nogil:
    """angle + 2 turns - alpha, summed so that its sign is exact: a singularity must count once only."""
    return angle + (2 * turns - alpha)


cdef inline Estimate zero_estimate() noexcept nogil:
    return Estimate(0, 0, 0, 0)


cdef inline Estimate no_estimate() noexcept nogil:
    return Estimate(0, 0, INFINITY, 0)


cdef inline Estimate multiplied(Estimate a, Scaled factor, double complex phase) noexcept nogil:
    phase = times(phase, factor.mantissa)
    return Estimate(
        a.value * phase, a.slope * phase, a.noise * fabs(factor.mantissa), a.exponent + factor.exponent
    )


cdef inline Estimate added(Estimate a, Estimate b) noexcept nogil:
    if a.noise == 0 or b.noise == INFINITY:
        return b
    if b.noise == 0 or a.noise == INFINITY:
        return a
    if a.exponent < b.exponent:
        a, b = b, a
    cdef double shrink = times_power_of_two(1, b.exponent - a.exponent)
    return Estimate(
        a.value + times(b.value, shrink), a.slope + times(b.slope, shrink), a.noise + b.noise * shrink,
        a.exponent,
    )


cdef inline double relative_error(Estimate a) noexcept nogil:
    """The likely relative error over the larger of 1 and the condition number."""
    if a.noise == 0:
        return 0
    cdef double scale = larger(size(a.value), size(a.slope))
    if not (a.noise < INFINITY and size(a.value) + size(a.slope) < INFINITY):
        return INFINITY
    if a.exponent > 500 and a.value.imag == 0:
        if times_power_of_two(size(a.value) - 16 * ROUNDOFF * a.noise, a.exponent) == INFINITY:
            return 0  # it overflows for certain
    return ROUNDOFF * a.noise / scale


cdef inline bint is_closer(Estimate a, Estimate b) noexcept nogil:
    """Absolute errors are compared, or a wildly wrong value could win by its size alone."""
    if not relative_error(a) < INFINITY:
        return False
    return b.noise == INFINITY or times_power_of_two(a.noise, a.exponent - b.exponent) < b.noise


cdef inline double complex unscaled(Estimate a) noexcept nogil:
    return from_parts(
        times_power_of_two(a.value.real, a.exponent), times_power_of_two(a.value.imag, a.exponent)
    )


# ---- E(z) = sum over k of (gamma)_k z^k / (k! Gamma(alpha k + beta)), at one point.
#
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
    plan.exponentials.is_ready = plan.integral.is_ready = False


cdef inline bint offer(Best* best, Estimate estimate, double good_enough) noexcept nogil:
    if is_closer(estimate, best.estimate):
        best.estimate, best.error = estimate, relative_error(estimate)
    return best.error <= good_enough


cdef void try_methods(Plan* plan, const Point* point, Best* best) noexcept nogil:
    cdef const Parameters* parameters = &plan.parameters
    cdef double alpha = parameters.alpha
    # Inside this radius the Taylor terms fall from the start, or a large alpha keeps them from cancelling.
    cdef bint is_near = point.modulus <= 0.6 or point.radius <= larger(parameters.beta.high - 1, alpha * alpha)
    # With |z| close to 1 the series in 1/z is long, however large the radius.
    cdef bint is_far = point.radius >= ASYMPTOTIC_RADIUS and point.modulus >= 2 or not parameters.has_cut
    if is_near and offer(best, taylor_series(&plan.taylor, point, KEPT_COEFFICIENTS), GOOD_FOR_A_SERIES):
        return
    if is_far and offer(best, asymptotic_series(plan, point, KEPT_COEFFICIENTS), GOOD_FOR_A_SERIES):
        return
    if offer(best, cut_integral(plan, point), GOOD_FOR_THE_REST):
        return
    if point.modulus > 1 and offer(best, asymptotic_series(plan, point, LONG_SERIES), GOOD_FOR_THE_REST):
        return
    if point.radius > PHASE_BOUND_RADIUS and best.error <= WORST_ACCEPTED:
        return
    if offer(best, taylor_series(&plan.taylor, point, LONG_SERIES), GOOD_FOR_THE_REST):
        return
    offer(best, contour_integral(plan, point), 0)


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
    cdef Best best = Best(no_estimate(), INFINITY)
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


# ---- Polynomial pieces that stand in for a Plan on the negative axis. A piece is fitted when a point first
# falls in it, and is used only if it is as accurate as the values that it was fitted to.

cdef extern from "mittag_leffler/table_lookup.h" nogil:
    enum:
        TABLE_PIECES_PER_OCTAVE
        TABLE_LOWEST_OCTAVE
    size_t table_piece(double z)
    Py_ssize_t table_lookup_baseline(const double*, const double*, Py_ssize_t, double*, Py_ssize_t, Py_ssize_t)
    Py_ssize_t table_lookup_avx2(const double*, const double*, Py_ssize_t, double*, Py_ssize_t, Py_ssize_t)


cdef bint USES_AVX2 = strcmp(simd.name, "baseline") != 0
cdef double[TERMS][TERMS] AT_NODES   # [k][j]: the Chebyshev polynomial T_k at node j
cdef double[TERMS][TERMS] IN_POWERS  # [k][j]: its coefficient of t^j


cdef void fill_chebyshev() noexcept nogil:
    cdef int j, k
    IN_POWERS[0][0] = IN_POWERS[1][1] = 1
    for k in range(TERMS):
        for j in range(TERMS):
            AT_NODES[k][j] = cos(M_PI * (k * (2 * j + 1) % (4 * TERMS)) / (2 * TERMS))
            if k >= 2:
                IN_POWERS[k][j] = (2 * IN_POWERS[k - 1][j - 1] if j else 0) - IN_POWERS[k - 2][j]


fill_chebyshev()


cdef void clear_table(Table* table) noexcept nogil:
    memset(table.rows, 0xff, sizeof(table.rows))  # NaN
    memset(table.is_tried, 0, sizeof(table.is_tried))
    table.is_tried[PIECES] = True


cdef bint sample_piece(Plan* plan, int piece, double* values, double* scale) noexcept nogil:
    """`scale` is the least over the piece of max(|E|, |z E'|), which errors are measured against."""
    cdef double centre = 2 * (TABLE_PIECES_PER_OCTAVE + piece % TABLE_PIECES_PER_OCTAVE) + 1, local
    cdef double half_width = ldexp(
        0.5 / TABLE_PIECES_PER_OCTAVE, TABLE_LOWEST_OCTAVE + piece // TABLE_PIECES_PER_OCTAVE
    )
    cdef double complex value
    cdef int j
    scale[0] = INFINITY
    for j in range(TERMS):
        if evaluate(plan, -half_width * (centre + AT_NODES[1][j]), &value) != EVALUATED:
            return False
        values[j] = value.real
        if not fabs(values[j]) < 1e290:  # or the powers could overflow
            return False
        if j > 0:
            local = centre * (values[j] - values[j - 1]) / (AT_NODES[1][j] - AT_NODES[1][j - 1])
            scale[0] = min(scale[0], larger(fabs(values[j]), fabs(local)))
    return True


cdef void fit_piece(Plan* plan, int piece, double* row) noexcept nogil:
    """Fill the row, or leave it alone if a polynomial will not do."""
    cdef double[TERMS] values, chebyshev
    cdef double scale, total
    cdef int j, k
    if not sample_piece(plan, piece, values, &scale):
        return
    cdef double middle = values[TERMS // 2]  # taken out, so that the sums round only the variation
    for k in range(TERMS):
        total = 0
        for j in range(TERMS):
            total += (values[j] - middle) * AT_NODES[k][j]
        chebyshev[k] = total * (2 if k else 1) / TERMS
    # The first coefficient left out is the error. Once they fall this low, each is under a tenth of the last.
    if fabs(chebyshev[TERMS - 1]) + fabs(chebyshev[TERMS - 2]) / 50 > 32 * ROUNDOFF * scale:
        return
    for j in range(TERMS):
        total = 0
        for k in range(TERMS - 1, j - 1, -1):
            total += chebyshev[k] * IN_POWERS[k][j]
        row[j] = total
    row[0] += middle


cdef Py_ssize_t look_up(
    Table* table, Plan* plan, const double* z, Py_ssize_t z_stride, double* out, Py_ssize_t out_stride,
    Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t done = 0
    cdef size_t piece
    while done < count:
        piece = table_piece(z[done * z_stride])
        if not table.is_tried[piece]:
            table.is_tried[piece] = True
            fit_piece(plan, <int>piece, &table.rows[piece * TERMS])
        if isnan(table.rows[piece * TERMS]):
            break
        done += (table_lookup_avx2 if USES_AVX2 else table_lookup_baseline)(
            table.rows, z + done * z_stride, z_stride, out + done * out_stride, out_stride, count - done)
    return done
