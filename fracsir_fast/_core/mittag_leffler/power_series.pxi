# The series in z and the series in 1/z, which differ only in the direction that Gamma's argument moves.


cdef inline void start_power_series(
    PowerSeries* series, Pair start, double stride, double gamma
) noexcept nogil:
    series.start = start
    series.stride = stride
    series.gamma = gamma
    series.cursor.index = 0
    series.cursor.weight = Scaled(1, 0)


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
cdef Estimate taylor_series(PowerSeries* series, const Point* point, int most_terms) noexcept nogil:
    # Terms can fall and rise again until Gamma's argument has passed the radius.
    cdef double fewest = 0, terms = polynomial_terms(series.gamma)
    if point.radius > 0.25:
        fewest = (point.radius + 1 - series.start.high) / series.stride
    if terms <= most_terms:
        return sum_at(series, point.z, Stopping(fewest, <int>terms, 0, 0))
    if fewest > most_terms:
        return no_estimate()
    return sum_at(series, point.z, Stopping(fewest, most_terms, INFINITY, 0))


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
    if stop.floor > 1e300:
        stop.floor = 1e300
    cdef Estimate result = sum_at(series, times(direction, 1 / point.modulus), stop)
    result.slope = -(result.slope + times(result.value, series.gamma))
    return added(beside, multiplied(result, factor, phase))


# The next two take the series in 1/z, which starts at offset with stride -alpha, and multiply by (-z)^-gamma.
# Exactly `terms` terms, or as many of them as matter.
cdef Estimate algebraic_terms(PowerSeries* series, const Point* point, int terms) noexcept nogil:
    if terms == 0:
        return zero_estimate()
    return sum_inverse_powers(series, point, Stopping(0, terms, 0, 0), zero_estimate())


# The asymptotic expansion: `exponentials` plus the series, cut where its terms stop mattering or falling.
cdef Estimate asymptotic_series(
    PowerSeries* series, const Parameters* parameters, const Point* point, Estimate exponentials,
    int most_terms,
) noexcept nogil:
    cdef double terms = polynomial_terms(parameters.gamma), before_zeros
    if not parameters.has_cut:
        before_zeros = larger(0, ceil(parameters.offset.high / parameters.alpha))
        terms = before_zeros if before_zeros < terms else terms
    if terms == 0:
        return exponentials
    if terms <= most_terms:
        return sum_inverse_powers(series, point, Stopping(0, <int>terms, 0, 0), exponentials)
    terms = (parameters.offset.high + point.radius) / parameters.alpha + 1  # up to the smallest
    if terms < 2:
        return no_estimate()
    if terms < most_terms:
        return sum_inverse_powers(series, point, Stopping(0, <int>terms, terms, 0), exponentials)
    return sum_inverse_powers(series, point, Stopping(0, most_terms, INFINITY, 0), exponentials)
