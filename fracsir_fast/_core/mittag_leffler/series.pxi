# The series in z and the series in 1/z, which differ only in the direction that Gamma's argument moves.


cdef inline void start_power_series(
    PowerSeries* series, Pair start, double stride, double gamma
) noexcept nogil:
    series.start, series.stride, series.gamma, series.cursor = start, stride, gamma, Cursor(0, Scaled(1, 0), 0)


cdef double RESCALE_ABOVE = 2.0 ** 200  # exact to divide by, and a product of a few such numbers is finite


cdef struct Stopping:
    double fewest     # terms to take however small they look
    int most
    double remainder  # what is left after `most` terms, as a multiple of the last
    double floor      # the size of what the sum will be added to


cdef Coefficient advance(PowerSeries* series, Cursor* cursor) noexcept nogil:
    cdef double sine
    cdef Scaled term = reciprocal_gamma(add_product(series.start, series.stride, cursor.index), &sine)
    term = normalised(term.mantissa * cursor.weight.mantissa, term.exponent + cursor.weight.exponent)
    if cursor.index == 0:
        series.first_exponent = cursor.exponent = term.exponent
    # A step must not underflow, as z may be large enough to undo it.
    cdef double exponent = larger(term.exponent, cursor.exponent - 1000)
    cdef double mantissa = times_power_of_two(term.mantissa, term.exponent - exponent)
    cdef double step = times_power_of_two(1, exponent - cursor.exponent)
    if series.gamma != 1:
        cursor.weight = normalised(
            cursor.weight.mantissa * (series.gamma + cursor.index) / (cursor.index + 1),
            cursor.weight.exponent,
        )
    cursor.exponent = exponent
    cursor.index += 1
    return Coefficient(step, mantissa * sine, fabs(mantissa))


cdef inline void keep_next(PowerSeries* series) noexcept nogil:
    cdef int index = series.cursor.index
    series.kept[index] = advance(series, &series.cursor)


cdef inline double first_exponent(PowerSeries* series) noexcept nogil:
    if series.cursor.index == 0:
        keep_next(series)
    return series.first_exponent


cdef Estimate sum_terms(PowerSeries* series, number x, Stopping stop) noexcept nogil:
    cdef double exponent = first_exponent(series)
    cdef number power = 1, term, total = series.kept[0].mantissa, lost = 0, slope = 0, updated
    cdef double noise = 2 * size(total), bound = series.kept[0].envelope, previous, negligible
    cdef Coefficient coefficient
    cdef Cursor beyond = series.cursor
    cdef int k
    for k in range(1, stop.most):
        if k < KEPT_COEFFICIENTS:
            if k == series.cursor.index:
                keep_next(series)
            coefficient = series.kept[k]
        else:
            if k == KEPT_COEFFICIENTS:
                beyond = series.cursor
            coefficient = advance(series, &beyond)
        power = power * times(x, coefficient.step)
        term = times(power, coefficient.mantissa)
        updated = total + term
        lost += (total - updated) + term
        total = updated
        slope += times(term, k)
        noise += size(term) * (2 + 0.25 * k)
        previous, bound = bound, size(power) * coefficient.envelope
        negligible = ROUNDOFF / 4 * (size(total) + stop.floor)
        # The tail is about geometric, with ratio bound / previous.
        if bound <= negligible and k >= stop.fewest:
            if bound == 0 or bound <= negligible * (1 - bound / previous):
                stop.remainder = 0
                break
        if size(power) > RESCALE_ABOVE:
            power, total = times(power, 1 / RESCALE_ABOVE), times(total, 1 / RESCALE_ABOVE)
            lost, slope = times(lost, 1 / RESCALE_ABOVE), times(slope, 1 / RESCALE_ABOVE)
            noise, bound, stop.floor = noise / RESCALE_ABOVE, bound / RESCALE_ABOVE, stop.floor / RESCALE_ABOVE
            exponent += 200
    if stop.remainder > 0:
        noise += bound * stop.remainder / ROUNDOFF
    return Estimate(total + lost, slope, noise, exponent)


cdef inline Estimate sum_at(PowerSeries* series, double complex x, Stopping stop) noexcept nogil:
    if x.imag == 0:
        return sum_terms[double](series, x.real, stop)
    return sum_terms(series, x, stop)


cdef inline double polynomial_terms(double gamma) noexcept nogil:
    """(gamma)_k vanishes from this k on."""
    return 1 - gamma if gamma <= 0 and gamma == floor(gamma) else INFINITY


# The defining series. `series` starts at beta with stride alpha.
cdef Estimate taylor_series(PowerSeries* series, const Point* point, int max_terms) noexcept nogil:
    # Terms can fall and rise again until Gamma's argument has passed the radius.
    cdef double fewest = 0, terms = polynomial_terms(series.gamma)
    if point.radius > 0.25:
        fewest = (point.radius + 1 - series.start.high) / series.stride
    if terms <= max_terms:
        return sum_at(series, point.z, Stopping(fewest, <int>terms, 0, 0))
    if fewest > max_terms:
        return no_estimate()
    return sum_at(series, point.z, Stopping(fewest, max_terms, INFINITY, 0))


# `beside` plus (-z)^-gamma times the series in 1/z, which starts at offset with stride -alpha.
cdef Estimate sum_inverse_powers(
    PowerSeries* series, const Point* point, Stopping stop, Estimate beside
) noexcept nogil:
    cdef Scaled factor = scaled_power(point.modulus, -series.gamma)
    cdef double complex direction = from_parts(point.z.real / point.modulus, -point.z.imag / point.modulus)
    cdef double complex phase = -direction
    if series.gamma != 1:
        phase = rotation(-series.gamma * (point.angle - 1 if point.angle > 0 else point.angle + 1))
    stop.floor = times_power_of_two(
        size(beside.value) / factor.mantissa, beside.exponent - factor.exponent - first_exponent(series)
    )
    stop.floor = min(stop.floor, 1e300)
    cdef Estimate result = sum_at(series, times(direction, 1 / point.modulus), stop)
    result.slope = -(result.slope + times(result.value, series.gamma))
    return added(beside, multiplied(result, factor, phase))


# The asymptotic expansion: the exponential terms plus that series, cut where it stops mattering or falling.
cdef Estimate asymptotic_series(Plan* plan, const Point* point, int max_terms) noexcept nogil:
    cdef const Parameters* parameters = &plan.parameters
    cdef Estimate exponentials = exponential_terms(&plan.exponentials, parameters, point)
    cdef double terms = polynomial_terms(parameters.gamma), remainder = 0
    if not parameters.has_cut:  # all later coefficients are zeros of 1/Gamma
        terms = min(terms, larger(0, ceil(parameters.offset.high / parameters.alpha)))
    if terms == 0:
        return exponentials
    if terms > max_terms:
        terms = remainder = (parameters.offset.high + point.radius) / parameters.alpha + 1  # up to the smallest
        if terms < 2:
            return no_estimate()
        if not terms < max_terms:
            terms, remainder = max_terms, INFINITY
    return sum_inverse_powers(&plan.algebraic, point, Stopping(0, <int>terms, remainder, 0), exponentials)


# ---- The exponentially growing, oscillating or decaying terms, one for each solution of s^alpha = z.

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
    cdef double reach = min(point.radius, 1e100)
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
