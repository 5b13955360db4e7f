"""Laplace inversion by the trapezoid rule on s = vertex + i t - bend t^2, halving the step until it settles.

The transform is s^-beta (1 - z s^-alpha)^-gamma. On the principal branch its cuts are the negative axis and the
straight lines from 0 to the singularities, so any convex curve around those points will do.
"""

from libc.math cimport INFINITY, M_PI, atan2, ceil, cos, exp, expm1, fabs, floor, log, log1p, sin, sqrt

from .arithmetic cimport (
    ROUNDOFF, Scaled, complex_exp, complex_log, exact_sum, from_parts, larger, reciprocal, rotation,
    scaled_exp, scaled_product, size, times,
)
from .exponentials cimport Exponentials, exponential_terms, start_exponentials
from .gamma cimport reciprocal_gamma
from .problem cimport added, make_parameters, make_point, multiplied, no_estimate, zero_estimate

cdef int MOST_NODES = 200000  # a side; about 50 ms in all
cdef double NEARLY = 0.03     # how close to an elementary case the difference from it is integrated instead

# The integrand can be far larger than the result. Then a like transform, whose inverse is elementary, is
# taken off it.
cdef enum Likeness:
    NOTHING
    SMALL_GAMMA  # s^-beta
    SMALL_ALPHA  # s^-beta (1 - z)^-gamma
    EXP_LIKE     # s^degree / (s - z)^gamma, near alpha = 1 and offset = -degree

cdef struct Path:
    const Parameters* parameters
    const Point* point
    double vertex
    double bend
    double log_peak  # of the integrand's size, which is divided out
    Likeness likeness
    double degree

cdef struct Sample:
    double complex log_value
    double complex log_s
    double complex log_gap  # ln(1 - z s^-alpha)
    double complex pull  # z s^-alpha / (1 - z s^-alpha): the slope over gamma times the value
    double noise


cdef inline double complex complex_expm1(double complex z) noexcept nogil:
    cdef double half_sine = sin(z.imag / 2)
    return from_parts(expm1(z.real) * cos(z.imag) - 2 * half_sine * half_sine, exp(z.real) * sin(z.imag))


cdef inline double complex complex_log1p(double complex z) noexcept nogil:
    return from_parts(log1p(z.real * (2 + z.real) + z.imag * z.imag) / 2, atan2(z.imag, 1 + z.real))


cdef inline double complex position(const Path* path, double t) noexcept nogil:
    return from_parts(path.vertex - path.bend * t * t, t)


cdef Sample sample(const Path* path, double complex s) noexcept nogil:
    """e^s times the transform."""
    cdef const Parameters* parameters = path.parameters
    cdef double complex log_s = complex_log(s)
    cdef double complex ratio = path.point.z * complex_exp(times(log_s, -parameters.alpha))
    cdef double complex log_gap = complex_log(1 - ratio)
    cdef double complex pull = ratio * reciprocal(1 - ratio) if size(ratio) < 1e100 else -1
    cdef double complex powers = times(log_s, parameters.beta.high), gaps = times(log_gap, parameters.gamma)
    cdef double noise = 2 + (size(s) + size(powers) + size(gaps) + fabs(parameters.gamma) * size(pull)) / 2
    return Sample(s - powers - gaps, log_s, log_gap, pull, noise)


cdef double complex unmatched_share(const Path* path, double complex s, const Sample* at) noexcept nogil:
    """1 - (the elementary transform) / (the transform)."""
    cdef const Parameters* parameters = path.parameters
    cdef double complex z = path.point.z, log_ratio, excess
    if path.likeness == SMALL_GAMMA:
        return -complex_expm1(times(at.log_gap, parameters.gamma))
    if path.likeness == SMALL_ALPHA:
        excess = z * complex_expm1(times(at.log_s, -parameters.alpha)) * reciprocal(z - 1)
        return -complex_expm1(times(complex_log1p(excess), parameters.gamma))
    excess = s * complex_expm1(times(at.log_s, parameters.alpha - 1)) * reciprocal(s - z)
    if size(excess) < 0.5:
        log_ratio = times(complex_log1p(excess), parameters.gamma) + times(
            at.log_s, (parameters.offset.high + path.degree) + parameters.offset.low
        )
    else:
        log_ratio = (
            s + times(at.log_s, path.degree - parameters.gamma)
            - times(complex_log(1 - z * reciprocal(s)), parameters.gamma) - at.log_value
        )
    return -complex_expm1(log_ratio)


cdef Estimate elementary_part(const Path* path) noexcept nogil:
    cdef double gamma = path.parameters.gamma, sine
    cdef double complex log_factor = 0
    cdef Scaled envelope
    if path.likeness == SMALL_ALPHA:
        log_factor = times(complex_log(1 - path.point.z), -gamma)
    if path.likeness != EXP_LIKE:
        envelope = scaled_product(reciprocal_gamma(path.parameters.beta, &sine), scaled_exp(log_factor.real))
        return multiplied(
            Estimate(sine, 0, fabs(sine) * (3 + size(log_factor)), 0), envelope,
            rotation(log_factor.imag / M_PI),
        )
    cdef Parameters whole = make_parameters(1, exact_sum(gamma, -path.degree), gamma)
    cdef Point point = make_point(path.point.z, 1)
    cdef Exponentials expansion
    start_exponentials(&expansion)
    return exponential_terms(&expansion, &whole, &point)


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
    """Pass `margin` to the right of everything, and half way between that line and each singularity."""
    cdef double rightmost = 0, bend, depth = 0.5
    cdef int i
    for i in range(count):
        rightmost = larger(rightmost, singular[i].real)
    path.vertex = rightmost + margin
    path.bend = 0.25 / path.vertex
    for i in range(count):
        bend = (path.vertex - singular[i].real) / (2 * singular[i].imag * singular[i].imag)
        if bend < path.bend:
            path.bend = bend
    path.log_peak = sample(path, path.vertex).log_value.real
    for i in range(count):
        path.log_peak = larger(sample(path, position(path, singular[i].imag)).log_value.real, path.log_peak)
    while depth < 2000:
        for i in range(-1, 2, 2):
            path.log_peak = larger(
                sample(path, position(path, i * sqrt(depth / path.bend))).log_value.real, path.log_peak
            )
        depth *= 2


cdef double choose_path(Path* path) noexcept nogil:
    """Widen the margin while that lowers the integrand, and with it the cancellation. Return the margin."""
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
    return margin


cdef bint add_nodes(const Path* path, double start, double step, Estimate* total, double* mass) noexcept nogil:
    """Add the nodes start, start + step, ... until they no longer matter. Return whether that happened."""
    # A strong singularity can lift the integrand again after e^s has made it small.
    cdef double deep_enough = 42 + 3 * fabs(path.parameters.gamma), t, fullest
    cdef double complex s, term, updated, lost = 0
    cdef Sample at
    cdef int k
    for k in range(MOST_NODES):
        t = start + k * step
        s = position(path, t)
        at = sample(path, s)
        term = complex_exp(at.log_value - path.log_peak) * from_parts(1, 2 * path.bend * t)
        if t == 0:  # each side has half of it
            term = times(term, 0.5)
        total.slope += times(term * at.pull, path.parameters.gamma)
        fullest = size(term)
        if path.likeness != NOTHING:
            term = term * unmatched_share(path, s, &at)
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
        if not sqrt(42 / path.bend) < MOST_NODES * stride:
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


cdef Likeness find_likeness(const Parameters* parameters, const Point* point, double degree) noexcept nogil:
    cdef double alpha = parameters.alpha, gamma = fabs(parameters.gamma)
    if fabs(alpha - 1) < NEARLY and fabs(parameters.offset.high + degree) < NEARLY and 0 <= degree < 40:
        if point.z.real < -1 and point.modulus < 1e4:
            return EXP_LIKE
    if alpha * larger(gamma, 1) * point.modulus < NEARLY * size(1 - point.z):
        if fabs(point.angle) > alpha and point.modulus < 1e4:
            return SMALL_ALPHA
    return SMALL_GAMMA if gamma * log(3 + point.modulus) < 0.5 else NOTHING


cdef Estimate contour_integral(const Parameters* parameters, const Point* point) noexcept nogil:
    if parameters.alpha > 64:
        return no_estimate()
    cdef double degree = floor(0.5 - parameters.offset.high)
    cdef Path path = Path(parameters, point, 0, 0, 0, find_likeness(parameters, point, degree), degree)
    cdef double margin = choose_path(&path)
    cdef Estimate total = integrate(&path, 0.5 if margin < 4 else 1)
    if path.likeness == NOTHING:
        return total
    cdef Estimate elementary = elementary_part(&path)
    elementary.slope = 0  # the integral's slope is that of the whole transform
    return added(total, elementary)
