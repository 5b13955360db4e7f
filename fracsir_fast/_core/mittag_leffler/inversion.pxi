# The two ways to invert the Laplace transform: along its cut, and along a parabola.


# ---- The transform that the parabola inverts, and elementary transforms that resemble it.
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
        expansion.is_ready = False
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


# ---- The inversion contour collapsed onto the cut s = -r.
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
cdef Estimate cut_integral(Plan* plan, const Point* point) noexcept nogil:
    cdef CutIntegral* integral = &plan.integral
    cdef const Parameters* parameters = &plan.parameters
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
        term = exponential_term(&plan.exponentials, parameters, point, poles[i].winding)
        # The nodes next to a pole see it moved by the rounding of r^alpha / z.
        term.noise = size(share) * (term.noise + size(term.value) * (1 + size(share)) / parameters.alpha)
        missed = added(missed, multiplied(term, Scaled(2 if is_real else 1, 0), share))
    if is_real:
        missed.value.imag = 0
        missed.slope.imag = 0
    total = added(added(total, missed), exponential_terms(&plan.exponentials, parameters, point))
    if integral.peeled == 0:
        return total
    term = sum_inverse_powers(&plan.algebraic, point, Stopping(0, integral.peeled, 0, 0), zero_estimate())
    return added(total, term)


# ---- Laplace inversion by the trapezoid rule on s = vertex + i t - bend t^2, halving the step until it
# settles.
#
# The transform is s^-beta (1 - z s^-alpha)^-gamma. On the principal branch its cuts are the negative axis and
# the straight lines from 0 to the singularities, so any convex curve around those points will do. The parabola
# is that of Weideman and Trefethen (2007), which Garrappa (2015) applied to this function.
#
# A curve round distant singularities is long, and the integral along it cancels. So a short one round the
# negative axis alone is tried first, with the singularities left outside and taken from their expansions.

cdef int MAX_CONTOUR_NODES = 200000  # a side; about 50 ms in all
cdef double DISTANT_RADIUS = 15  # nearer than this, the expansions of the singularities are no use


cdef struct Path:
    const Parameters* parameters
    const Point* point
    double vertex
    double bend
    double log_peak  # of the integrand's size, which is divided out
    Likeness likeness
    bint is_short    # it leaves the singularities outside


cdef inline double complex position(const Path* path, double t) noexcept nogil:
    return from_parts(path.vertex - path.bend * t * t, t)


cdef inline double log_height(const Path* path, double t) noexcept nogil:
    return sample(path.parameters, path.point, position(path, t), path.is_short).log_value.real


cdef int list_singularities(const Path* path, double complex* found) noexcept nogil:
    """At most 66, for alpha <= 64."""
    cdef double alpha = path.parameters.alpha, winding
    cdef int count = 0
    if path.likeness == EXP_LIKE:
        found[0] = path.point.z
        count = 1
    winding = path.point.angle + 2 * ceil((-alpha - path.point.angle) / 2)
    while winding <= alpha:
        found[count] = times(rotation(winding / alpha), path.point.radius)
        count += 1
        winding += 2
    return count


cdef void lay_path(Path* path, const double complex* singular, int count, double margin) noexcept nogil:
    """Pass `margin` to the right of everything enclosed, and well clear of each singularity."""
    cdef double rightmost = 0, bend, depth = 0.5
    cdef int i
    for i in range(0 if path.is_short else count):
        rightmost = larger(rightmost, singular[i].real)
    path.vertex = rightmost + margin
    path.bend = 0.25 / path.vertex
    for i in range(count):
        bend = (path.vertex - singular[i].real) / (2 * singular[i].imag * singular[i].imag)
        if path.is_short:
            path.bend = larger(6 * bend, path.bend)
        elif bend < path.bend:
            path.bend = bend
    path.log_peak = log_height(path, 0)
    for i in range(count):
        path.log_peak = larger(log_height(path, singular[i].imag), path.log_peak)
    while depth < 2000:
        for i in range(-1, 2, 2):
            path.log_peak = larger(log_height(path, i * sqrt(depth / path.bend)), path.log_peak)
        depth *= 2


cdef double choose_path(Path* path) noexcept nogil:
    """Widen the margin while that lowers the integrand, and with it the cancellation. Return a first step."""
    cdef double complex[68] singular
    cdef int count = list_singularities(path, singular)
    cdef double margin = 1
    cdef Path wider = path[0]
    lay_path(path, singular, count, margin)
    while margin < 4000:
        lay_path(&wider, singular, count, 1.25 * margin)
        if not wider.log_peak < path.log_peak:
            break
        path[0] = wider
        margin *= 1.25
    return 0.5 if margin < 4 else 1


cdef bint add_nodes(const Path* path, double start, double step, Estimate* total, double* mass) noexcept nogil:
    """Add the nodes start, start + step, ... until they no longer matter. Return whether that happened."""
    # A strong singularity can lift the integrand again after e^s has made it small.
    cdef double deep_enough = 42 + 3 * fabs(path.parameters.gamma), t, fullest
    cdef double complex s, term, updated, lost = 0
    cdef Sample at
    cdef int k
    for k in range(MAX_CONTOUR_NODES):
        t = start + k * step
        s = position(path, t)
        at = sample(path.parameters, path.point, s, path.is_short)
        term = complex_exp(at.log_value - path.log_peak) * from_parts(1, 2 * path.bend * t)
        if t == 0:  # each side has half of it
            term = times(term, 0.5)
        total.slope += times(term * at.pull, path.parameters.gamma)
        fullest = size(term)
        if path.likeness != NOTHING:
            term = term * unmatched_share(path.likeness, path.parameters, path.point, s, &at)
        updated = total.value + term
        lost += (total.value - updated) + term
        total.value = updated
        total.noise += size(term) * at.noise
        mass[0] += size(term)
        if not fullest < INFINITY:
            return False
        if path.vertex - s.real > deep_enough and size(term) <= ROUNDOFF / 1000 * mass[0]:
            total.value += lost
            return True
    return False


cdef Estimate integrate(const Path* path, double step) noexcept nogil:
    cdef Estimate total = zero_estimate()
    cdef double complex coarse
    cdef double mass = 0, start = 0, stride = step, change = INFINITY
    cdef bint is_real = path.point.z.imag == 0
    # Halving the step squares the error, so agreement to 1e-10 leaves nothing but rounding.
    while not change <= 1e-10 * mass:
        if not sqrt(42 / path.bend) < MAX_CONTOUR_NODES * stride:
            return no_estimate()
        coarse = total.value
        if not add_nodes(path, start, stride, &total, &mass):
            return no_estimate()
        if is_real:
            total.value.imag = 0
            total.slope.imag = 0
        elif not add_nodes(path, -start, -stride, &total, &mass):
            return no_estimate()
        if start > 0:
            change = size(total.value - times(coarse, 2))
            step = start
        start, stride = step / 2, step
    total = multiplied(total, scaled_exp(path.log_peak), 1)
    return multiplied(total, Scaled(step / M_PI, 0 if is_real else -1), 1)


cdef Estimate along_short_path(Plan* plan, const Point* point) noexcept nogil:
    # With no singularity the long path is the same. For z > 0 the two sides would not mirror each other.
    if point.radius < DISTANT_RADIUS or fabs(point.angle) > plan.parameters.alpha or point.angle == 0:
        return no_estimate()
    cdef Path path = Path(&plan.parameters, point, 0, 0, 0, NOTHING, True)
    cdef double step = choose_path(&path)
    if not (path.bend * path.vertex < 2 and point.radius > 2 * path.vertex):  # squeezed by a singularity
        return no_estimate()
    return added(integrate(&path, step), exponential_terms(&plan.exponentials, &plan.parameters, point))


# Laplace inversion along a parabola. It takes any parameters, and is slow.
cdef Estimate contour_integral(Plan* plan, const Point* point) noexcept nogil:
    cdef const Parameters* parameters = &plan.parameters
    cdef Estimate best, total
    cdef Path path
    cdef int likeness
    if parameters.alpha > 64:
        return no_estimate()
    best = along_short_path(plan, point)
    if not relative_error(best) < INFINITY:
        best = no_estimate()
    for likeness in range(NOTHING + 1):
        if relative_error(best) <= GOOD_FOR_THE_REST:
            break
        if not is_alike(<Likeness>likeness, parameters, point):
            continue
        path = Path(parameters, point, 0, 0, 0, <Likeness>likeness, False)
        total = integrate(&path, choose_path(&path))
        if total.noise == INFINITY and likeness != EXP_LIKE:  # the rest share its path
            break
        if likeness != NOTHING:
            total = added(total, elementary_part(path.likeness, parameters, point))
        if is_closer(total, best):
            best = total
    return best
