# Laplace inversion by the trapezoid rule on s = vertex + i t - bend t^2, halving the step until it settles.
#
# The transform is s^-beta (1 - z s^-alpha)^-gamma. On the principal branch its cuts are the negative axis and
# the straight lines from 0 to the singularities, so any convex curve around those points will do. The parabola
# is that of Weideman and Trefethen (2007), which Garrappa (2015) applied to this function.
#
# A curve round distant singularities is long, and the integral along it cancels. So a short one round the
# negative axis alone is tried first, with the singularities left outside and taken from their expansions.
#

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


cdef Estimate along_short_path(
    Exponentials* exponentials, const Parameters* parameters, const Point* point
) noexcept nogil:
    # With no singularity the long path is the same. For z > 0 the two sides would not mirror each other.
    if point.radius < DISTANT_RADIUS or fabs(point.angle) > parameters.alpha or point.angle == 0:
        return no_estimate()
    cdef Path path = Path(parameters, point, 0, 0, 0, NOTHING, True)
    cdef double step = choose_path(&path)
    if not (path.bend * path.vertex < 2 and point.radius > 2 * path.vertex):  # squeezed by a singularity
        return no_estimate()
    return added(integrate(&path, step), exponential_terms(exponentials, parameters, point))


# Laplace inversion along a parabola. It takes any parameters, and is slow.
cdef Estimate contour_integral(
    Exponentials* exponentials, const Parameters* parameters, const Point* point, double good_enough
) noexcept nogil:
    cdef Estimate best, total
    cdef Path path
    cdef int likeness
    if parameters.alpha > 64:
        return no_estimate()
    best = along_short_path(exponentials, parameters, point)
    if not relative_error(best) < INFINITY:
        best = no_estimate()
    for likeness in range(NOTHING + 1):
        if relative_error(best) <= good_enough:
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
