# The inversion contour collapsed onto the cut s = -r.
#
# With p = 1 + alpha - beta > 0 and v = r^alpha / z, the function is its residues plus
#
#     1/(pi z) * integral of  e^-r r^p (v sin(pi beta) - sin(pi p)) / (v^2 - 2 v cos(pi alpha) + 1)  d ln(r).
#
# For z < 0 and alpha <= beta <= 1 nothing in this cancels, and the sines that make the tail small as alpha -> 1
# stand outside the sum: the error is relative to the result. The rule is the trapezoid rule in t, where
# ln(r) = t - e^-t. Poles near the path would ruin it, but their effect is known exactly and is taken off.
#
# z d/dz multiplies the integrand by (1 - beta - r) / alpha, which gives the slope, and gamma = 2.
#


cdef inline void start_cut_integral(CutIntegral* integral) noexcept nogil:
    integral.is_ready = False


cdef enum:
    ORIGIN = 1024  # the entry for t = 0; t = -24 is enough for alpha down to 2e-9
    ENTRIES = 1288


cdef double SPACING = 3 / 128.  # of the table of nodes; its multiples are exact
# The integrand is bounded for |Im t| < STRIP. A pole outside it costs exp(-2 pi STRIP / step), below 1e-18.
cdef double STRIP = 1.25, COS_STRIP = 0.315, SIN_STRIP = 0.949


cdef struct Abscissa:
    double log_r
    double r
    double weight  # e^-r d ln(r)/dt / pi


cdef Abscissa[ENTRIES] ABSCISSAS


cdef enum:
    MAX_POLES = 32


cdef struct Pole:
    double winding
    double side  # of the edge of the cut: 1 towards the positive axis, -1 beyond the cut, 0 on it
    double edge  # 1 for the upper, -1 for the lower
    double complex t


cdef void fill_abscissas() noexcept nogil:
    cdef double t, log_r
    cdef int i
    for i in range(ENTRIES):
        t = (i - ORIGIN) * SPACING
        log_r = t - exp(-t)
        ABSCISSAS[i] = Abscissa(log_r, exp(log_r), exp(-exp(log_r)) * (1 + exp(-t)) / M_PI)


fill_abscissas()


cdef void prepare_cut(CutIntegral* integral, const Parameters* parameters) noexcept nogil:
    cdef double alpha = parameters.alpha
    cdef double peeled = larger(0, ceil((parameters.offset.high - 1) / alpha + 0.75))
    integral.is_ready = True
    integral.is_usable = False
    # Above 16 the denominator can overflow. For gamma = 2, the division by alpha must not cost many digits.
    if alpha > 16 or peeled > 20000 or not (parameters.gamma == 1 or parameters.gamma == 2 and alpha >= 0.01):
        return
    cdef Pair offset = add_product(parameters.offset, -alpha, peeled)
    integral.power = subtract_from(1, offset)
    cdef double power = integral.power.high
    if not 2e-9 < power < 100:
        return
    # e^-r r^power is a peak of width 1 / sqrt(power) in ln(r). These keep the rule's error below 1e-17.
    integral.stride = 8 if power <= 4 else 4 if power <= 30 else 2
    integral.first = ORIGIN - 8 * <int>ceil(log(44 / power) / (8 * SPACING))
    integral.last = ORIGIN + <int>(log(46 + 4 * power) / SPACING) + 1
    if (integral.last - integral.first) // integral.stride >= MAX_NODES:
        return
    integral.peeled = <int>peeled
    integral.sine_of_beta = sin_pi(add_product(offset, alpha, 1))
    integral.sine_of_offset = sin_pi(offset)
    integral.turn = rotation(alpha)
    integral.grids[0].count = integral.grids[1].count = 0
    integral.is_usable = True


cdef void fill_grid(CutIntegral* integral, double alpha, bint shifted) noexcept nogil:
    cdef Grid* grid = &integral.grids[shifted]
    cdef int i = integral.first + shifted * integral.stride // 2
    cdef double r_to_alpha, r_to_power
    while i <= integral.last:
        r_to_alpha = r_to_power = exp(alpha * ABSCISSAS[i].log_r)
        if integral.power.high != alpha:
            r_to_power = exp(integral.power.high * ABSCISSAS[i].log_r)
        grid.nodes[grid.count] = Node(
            ABSCISSAS[i].r, r_to_alpha, integral.stride * SPACING * ABSCISSAS[i].weight * r_to_power
        )
        grid.count += 1
        i += integral.stride


cdef inline double complex invert_map(double complex log_r) noexcept nogil:
    """The t with t - e^-t = log_r, by Halley's method."""
    cdef double complex t = log_r, decay, residual, change
    if log_r.real < 1:
        t = -complex_log(1 - log_r) + 0.7 * reciprocal(1.2 - 0.3 * log_r)
    for _ in range(20):
        decay = complex_exp(-t)
        residual = t - decay - log_r
        change = residual * reciprocal(1 + decay + 0.5 * residual * decay * reciprocal(1 + decay))
        t -= change
        if size(change) < 2e-6:
            return t
    return from_parts(0, INFINITY)  # only next to the branch points, at Im t = pi, far outside the strip


cdef int find_poles(double alpha, const Point* point, Pole* poles) noexcept nogil:
    """List the poles in the strip. For real z the lower edge mirrors the upper and is left out."""
    if point.radius > 4000:  # e^-r has underflowed throughout the strip
        return 0
    cdef double log_radius = log(point.modulus) / alpha, edge, turns, gap
    # The strip's image reaches this far in arg(r), at this ln|r|, or less.
    cdef double decay = 1 / point.radius if log_radius > -1 else -log_radius / COS_STRIP
    cdef double widest = (STRIP + SIN_STRIP * decay) * alpha / M_PI
    cdef double complex t
    cdef int count = 0, is_lower
    for is_lower in range(1 if point.z.imag == 0 else 2):
        edge = 1 - 2 * is_lower
        turns = ceil((alpha - widest - edge * point.angle) / 2)
        while count < MAX_POLES:
            gap = past_the_cut(edge * point.angle, turns, alpha)
            if gap > widest:
                break
            t = invert_map(from_parts(log_radius, M_PI * gap / alpha))
            if fabs(t.imag) < STRIP:
                poles[count] = Pole(point.angle + 2 * edge * turns, (gap < 0) - (gap > 0), edge, t)
                count += 1
            turns += 1
    return count


cdef inline bint needs_shift(const Pole* poles, int count, double step) noexcept nogil:
    """Whether the pole nearest to the path is within a quarter of a step of an unshifted node."""
    cdef int i, nearest = 0
    if count == 0:
        return False
    for i in range(1, count):
        if fabs(poles[i].t.imag) < fabs(poles[nearest].t.imag):
            nearest = i
    cdef double position = poles[nearest].t.real / step
    return fabs(position - floor(position + 0.5)) < 0.25


cdef inline double complex pole_share(const Pole* pole, double step, bint shifted) noexcept nogil:
    """The multiple of its residue that the trapezoid rule misses."""
    cdef double sign = -1 if pole.side > 0 else 1
    cdef double complex q = times(
        rotation(sign * (2 * pole.t.real / step - shifted)), exp(-2 * M_PI * fabs(pole.t.imag) / step)
    )
    cdef double complex share = times(q * reciprocal(1 - q), -sign)
    if pole.side == 0:  # half of the residue is counted already
        share -= 0.5
    return share if pole.edge > 0 else share.conjugate()


cdef Estimate sum_nodes(
    const CutIntegral* integral, const Grid* grid, const Parameters* parameters, number inverse
) noexcept nogil:
    cdef double alpha = parameters.alpha, cosine = integral.turn.real, sine = integral.turn.imag
    cdef double shift = 1 - (parameters.offset.high + alpha), r, factor, noise = 0
    cdef number v, weight, term, value = 0, slope = 0
    cdef int i
    for i in range(grid.count):
        r = grid.nodes[i].r
        v = times(inverse, grid.nodes[i].r_to_alpha)
        weight = times(reciprocal((v - cosine) * (v - cosine) + sine * sine), grid.nodes[i].weight)
        v = times(v, integral.sine_of_beta)
        term = weight * (v - integral.sine_of_offset)
        factor = shift - r
        if parameters.gamma == 1:
            value += term
            slope += times(term, factor)
            noise += size(weight) * (size(v) + fabs(integral.sine_of_offset))
        else:
            value += times(term, factor / alpha)
            slope += times(term, (factor * factor - r) / alpha - factor)
            noise += size(weight) * (size(v) + fabs(integral.sine_of_offset)) * (fabs(shift) + r) / alpha
    return Estimate(value, times(slope, 1 / alpha), (3 + integral.power.high) * noise, 0)


# For gamma = 1 or 2 and |z| >= 1/4: residues, a few algebraic terms, and the integral along the cut.
cdef Estimate cut_integral(
    CutIntegral* integral, PowerSeries* algebraic, Exponentials* exponentials, const Parameters* parameters,
    const Point* point,
) noexcept nogil:
    if not integral.is_ready:
        prepare_cut(integral, parameters)
    if not integral.is_usable or point.modulus < 0.25:
        return no_estimate()
    cdef Pole[MAX_POLES] poles
    cdef int i, count = find_poles(parameters.alpha, point, poles)
    cdef double step = integral.stride * SPACING
    cdef bint shifted = needs_shift(poles, count, step), is_real = point.z.imag == 0
    if count == MAX_POLES:
        return no_estimate()
    if integral.grids[shifted].count == 0:
        fill_grid(integral, parameters.alpha, shifted)

    cdef Estimate total, term, missed = zero_estimate()
    if is_real:
        total = sum_nodes[double](integral, &integral.grids[shifted], parameters, 1 / point.z.real)
    else:
        total = sum_nodes(integral, &integral.grids[shifted], parameters, reciprocal(point.z))
    cdef double degree = -(integral.peeled + parameters.gamma)
    total = multiplied(total, scaled_power(point.modulus, degree), rotation(degree * point.angle))

    cdef double complex share
    for i in range(count):
        share = pole_share(&poles[i], step, shifted)
        term = exponential_term(exponentials, parameters, point, poles[i].winding)
        # The nodes next to a pole see it moved by the rounding of r^alpha / z.
        term.noise = size(share) * (term.noise + size(term.value) * (1 + size(share)) / parameters.alpha)
        missed = added(missed, multiplied(term, Scaled(2 if is_real else 1, 0), share))
    if is_real:
        missed.value.imag = 0
        missed.slope.imag = 0
    total = added(added(total, missed), exponential_terms(exponentials, parameters, point))
    return added(total, algebraic_terms(algebraic, point, integral.peeled))
