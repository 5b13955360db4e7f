# What every method is given (Parameters and a Point) and what it gives back (an Estimate).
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
    cdef Parameters made
    made.alpha, made.beta, made.gamma, made.offset = alpha, beta, gamma, offset
    made.has_cut = alpha != floor(alpha) or offset.high != floor(offset.high) or offset.low != 0
    return made


cdef inline Point make_point(double complex z, double alpha) noexcept nogil:
    cdef double length = modulus(z), root = 1 / alpha
    cdef double radius = pow(length, root), angle = z.real < 0
    if z.imag != 0:
        angle = atan2(z.imag, z.real) / M_PI
    if 4 < radius < DBL_MAX:  # exp(radius) magnifies the rounding of 1 / alpha
        radius += radius * (fma(-root, alpha, 1) * log(radius))
    return Point(z, length, angle, radius if radius < DBL_MAX else DBL_MAX)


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
