# The exponentially growing, oscillating or decaying terms, one for each solution of s^alpha = z.


cdef inline void start_exponentials(Exponentials* expansion) noexcept nogil:
    expansion.is_ready = False


cdef double LARGEST_ALPHA = 1000  # bounds the work; the Taylor series converges at once long before this


cdef void prepare(Exponentials* expansion, const Parameters* parameters) noexcept nogil:
    cdef double sine, gamma = parameters.gamma
    expansion.factor = scaled_product(
        scaled_power(parameters.alpha, -gamma), reciprocal_gamma(Pair(gamma, 0), &sine)
    )
    expansion.factor.mantissa *= sine
    expansion.growth = subtract_from(gamma, parameters.beta)
    expansion.is_finite = gamma == floor(gamma) or (
        parameters.alpha == 1 and not parameters.has_cut and parameters.offset.high <= 0
    )
    expansion.binomial[0] = expansion.quotient[0] = expansion.power[0] = expansion.falling = 1
    expansion.known = 1
    expansion.is_ready = True


cdef void extend(Exponentials* expansion, const Parameters* parameters) noexcept nogil:
    cdef int j, k = expansion.known
    cdef double power = 0, product = 0, envelope = 0
    cdef double exponent = (1 - k - parameters.offset.high) - parameters.offset.low
    expansion.binomial[k] = expansion.binomial[k - 1] * exponent / k
    expansion.quotient[k] = expansion.quotient[k - 1] * (parameters.alpha - k) / (k + 1)
    for j in range(1, k + 1):  # J. C. P. Miller's recurrence for a power of a series
        power -= (parameters.gamma * j + (k - j)) * expansion.quotient[j] * expansion.power[k - j]
    expansion.power[k] = power / k
    for j in range(k + 1):
        product += expansion.binomial[j] * expansion.power[k - j]
        envelope += fabs(expansion.binomial[j] * expansion.power[k - j])
    expansion.falling *= parameters.gamma - k
    expansion.coefficient[k] = product * expansion.falling
    expansion.envelope[k] = envelope * fabs(expansion.falling)
    expansion.known += 1


cdef Estimate sum_expansion(
    Exponentials* expansion, const Parameters* parameters, double complex inverse, double radius
) noexcept nogil:
    """The sum in powers of 1/s, with its derivative in ln(s) as the slope."""
    cdef Estimate total = Estimate(1, 0, 1, 0)
    cdef double complex power = 1, term
    cdef double last = 1, last_two = 1
    cdef int k
    for k in range(1, EXPANSION_TERMS):
        if k == parameters.gamma:
            return total
        if k > radius and not expansion.is_finite:
            break
        if k == expansion.known:
            extend(expansion, parameters)
        power = power * inverse
        term = times(power, expansion.coefficient[k])
        total.value += term
        total.slope -= times(term, k)
        total.noise += size(power) * expansion.envelope[k]
        last_two, last = last + size(term), size(term)
        if last_two <= ROUNDOFF / 4 * size(total.value):
            return total
    # The terms left out can still be growing, at worst like those of a binomial series.
    cdef double degree = fabs(parameters.gamma) * (1 + parameters.alpha) + fabs(parameters.offset.high)
    if last_two >= 1:
        last_two *= pow(1 + degree / radius, degree)
    total.noise += 4 * last_two / ROUNDOFF
    return total


cdef inline Scaled algebraic_growth(Pair growth, const Point* point, double alpha) noexcept nogil:
    """radius^growth."""
    if growth.high == 0:
        return Scaled(1, 0)
    if not 1e-300 < point.radius < DBL_MAX:
        return scaled_exp(growth.high * log(point.modulus) / alpha)
    cdef Scaled result = scaled_power(point.radius, growth.high)
    if growth.low != 0:
        result.mantissa += result.mantissa * growth.low * log(point.radius)
    return result


# The contribution of the singularity at arg(s) = pi * winding / alpha. The winding is point.angle plus an
# even number.
cdef Estimate exponential_term(
    Exponentials* expansion, const Parameters* parameters, const Point* point, double winding
) noexcept nogil:
    if not expansion.is_ready:
        prepare(expansion, parameters)
    if expansion.factor.mantissa == 0:
        return zero_estimate()
    cdef double angle = winding / parameters.alpha, growth = expansion.growth.high
    cdef double complex direction = rotation(angle)
    # Real z gives a wave. Its height is kept as exact as its phase allows, since at a crest the condition
    # number is small however fast it oscillates.
    cdef bint is_wave = point.z.imag == 0 and 0 < angle < 0.59
    if is_wave:
        direction.real = sin(M_PI * (0.5 * parameters.alpha - winding) / parameters.alpha)
    cdef double complex s = times(direction, point.radius)
    if parameters.alpha == 1:
        s = point.z
    elif point.radius > 1e15 and fabs(direction.real) < 1e-15 and fabs(winding) <= 1 and not is_wave:
        return no_estimate()  # the rounding of the angle decides between 0 and overflow
    cdef Estimate term = Estimate(1, 0, 1, 0)
    if parameters.gamma != 1:
        term = sum_expansion(
            expansion, parameters, times(direction.conjugate(), 1 / point.radius), point.radius
        )
    # A condition number past 1e100 is as good as infinite, and must not overflow.
    cdef double reach = point.radius if point.radius < 1e100 else 1e100
    term.slope = times(term.slope + term.value * (times(direction, reach) + growth), 1 / parameters.alpha)
    cdef double drift = fabs(growth) if is_wave else reach + fabs(growth)
    term.noise = 3 * term.noise + size(term.value) * drift * (1 + M_PI * fabs(angle)) / 2

    cdef Scaled magnitude = scaled_product(
        scaled_product(expansion.factor, scaled_exp(s.real)),
        algebraic_growth(expansion.growth, point, parameters.alpha),
    )
    cdef double complex phase = rotation(growth * angle)
    if s.imag != 0:
        phase = phase * from_parts(cos(s.imag), sin(s.imag))
    term = multiplied(term, magnitude, phase)
    if is_wave:
        term.noise += 2 * reach * (fabs(term.value.real * direction.real) + fabs(term.value.imag))
    return term


# The sum over the singularities with |arg(s)| <= pi. One that lies on the cut counts half on each side.
cdef Estimate exponential_terms(
    Exponentials* expansion, const Parameters* parameters, const Point* point
) noexcept nogil:
    cdef double alpha = parameters.alpha, winding, gap, weight
    cdef bint is_real = point.z.imag == 0
    cdef Estimate total = zero_estimate(), term
    cdef int j
    if alpha > LARGEST_ALPHA:
        return no_estimate()
    for j in range(0 if is_real else -<int>ceil((alpha + 1) / 2), <int>((alpha + 1) / 2) + 1):
        winding = point.angle + 2 * j
        gap = larger(past_the_cut(point.angle, j, alpha), past_the_cut(-point.angle, -j, alpha))
        if gap > 0:
            continue
        weight = 0.5 if gap == 0 else 1
        if is_real and winding != 0:  # it stands for its mirror image too
            weight *= 2
        term = exponential_term(expansion, parameters, point, winding)
        total = added(total, multiplied(term, Scaled(weight, 0), 1))
    if is_real:
        total.value.imag = 0
        total.slope.imag = 0
    return total
