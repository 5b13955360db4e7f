"""Error estimates and tolerances of the adaptive solver."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from .equations cimport DERIVATIVE, FADE, differentiate, evaluate, kind_of
from .history cimport is_near_one
from .newton cimport MOST_NEWTON_ROWS
from .radau cimport radau
from .status cimport NO_MEMORY, OK
from .vector cimport LANES, ZEROS, apply, fill, simd, take

cdef double TINY = 1e-290             # nothing smaller is resolved
cdef double ROUNDING = 4 * DBL_EPSILON
cdef double SENSITIVITY_SLACK = 30    # derivatives steer a search, and need fewer digits than the solution
cdef double SLOW_TAIL = 150           # brings the error at a kink or a jump to about the tolerance
cdef double HIDDEN_KINK = 9           # a kink under a smooth series errs by this much more than it shows
cdef double MOST_NOISE = 1e-12        # of its peak, that a row is excused for noise in f
cdef double HIGHEST_PLATEAU = 4e-14   # of rounding noise, relative to the row
cdef double SINGULAR_START = 16       # t^a converges slowly: its error is this many times its last coefficient


cdef Status open_tolerance(Tolerance* t, const Collocation* c, double rtol, const double* atol) noexcept nogil:
    cdef double smallest = INFINITY
    cdef int row
    memset(t, 0, sizeof(Tolerance))
    cdef double* pool = <double*>calloc(3 * c.rows + (7 + LANES) * <ptrdiff_t>c.lines, sizeof(double))
    if pool == NULL:
        return NO_MEMORY
    t.rtol, t.atol = rtol, atol
    t.floors = take(&pool, c.rows)
    t.rate_noise = take(&pool, c.rows)
    t.damping = take(&pool, c.rows)
    t.peaks = take(&pool, c.lines)
    t.worst = take(&pool, c.lines)
    t.errors = take(&pool, c.lines)
    t.absolute = take(&pool, c.lines)
    t.noise = take(&pool, c.lines)
    t.scales = take(&pool, c.lines)
    t.sizes = take(&pool, c.lines)
    t.chebyshev = pool
    for row in range(c.rows):
        t.floors[row] = t.peaks[row] = fabs(c.start[row])
        if c.start[row] != 0:
            smallest = min(smallest, t.floors[row])
    for row in range(c.rows):
        if c.start[row] == 0:
            t.floors[row] = smallest if isfinite(smallest) else 1e-3
    return OK


cdef void close_tolerance(Tolerance* t) noexcept nogil:
    free(t.floors)


cdef inline bint is_automatic(const Tolerance* t, int row) noexcept nogil:
    return t.atol == NULL or t.atol[row] == 0


cdef inline double rounding_size(const Tolerance* t, const Collocation* c, int row, int line) noexcept nogil:
    """A fractional row is a sum of terms that scale with its peak, even when it is small."""
    cdef double order = c.equations.orders[row]
    if order < 1 and c.rooted[row]:  # near the zero of a root, no iteration resolves more than this
        return t.peaks[line]
    cdef double remembered = t.peaks[line] * (100 * (1 - order) if is_near_one(order) else 1)
    return remembered if kind_of(c.equations, row) == DERIVATIVE else max(remembered, fabs(c.left[line]))


cdef inline double integrated_noise(const Tolerance* t, const Collocation* c, int row) noexcept nogil:
    cdef double power = c.kernel_of[row].power
    return min(t.rate_noise[row] * power / (1 + t.damping[row] * power), MOST_NOISE * t.peaks[row])


cdef void set_tolerances(Tolerance* t, const Collocation* c, bint collapsed) noexcept nogil:
    cdef double shared_noise = 0
    cdef int row, line
    for row in range(c.rows if c.equations.kinds != NULL else 0):
        if c.equations.kinds[row] == DERIVATIVE:  # its noise is differentiated, then integrated
            shared_noise = max(shared_noise, 8 * ROUNDING * rounding_size(t, c, row, row))
    for row in range(c.rows):
        t.noise[row] = TINY + shared_noise + ROUNDING * rounding_size(t, c, row, row)
        if t.noisy:
            t.noise[row] += integrated_noise(t, c, row)
        t.absolute[row] = t.noise[row]
        if kind_of(c.equations, row) == FADE:
            t.absolute[row] = t.rtol
        elif not is_automatic(t, row):
            t.absolute[row] += t.atol[row]
        elif collapsed or t.peaks[row] < t.floors[row]:
            t.absolute[row] += t.rtol * t.floors[row]
        t.scales[row] = allowance(t, row, fabs(c.left[row]), 0)
        t.sizes[row] = t.scales[row] / t.rtol
    for line in range(c.rows, c.lines):
        row = line % c.rows
        t.absolute[line] = SENSITIVITY_SLACK * (t.rtol * t.peaks[line]
                                                + t.scales[row] * c.directions.units[line // c.rows - 1])
        t.noise[line] = TINY + ROUNDING * t.peaks[line]


cdef inline double largest_of_four(const double* c) noexcept nogil:
    return max(max(fabs(c[0]), fabs(c[1])), max(fabs(c[2]), fabs(c[3])))


cdef inline bint is_plateau(const double* c, double last) noexcept nogil:
    return largest_of_four(c + 6) < 4 * last


cdef inline double truncation(const double* c, double noise, double size) noexcept nogil:
    """The error of a Chebyshev series, from how its four blocks of coefficients fall off."""
    cdef double last = largest_of_four(c + 12), third = largest_of_four(c + 8), second = largest_of_four(c + 4)
    cdef double error = max(fabs(c[LANES - 1]), fabs(c[LANES - 2]) / 3), fall
    if last < HIGHEST_PLATEAU * size and is_plateau(c, last):
        noise = max(noise, 4 * last)  # a low plateau: f is a small difference of large terms
    if last > noise:  # at a kink the fall is slow, and the very last coefficients may be small by luck
        fall = last / max(third, last)
        return max(error, (last - noise) * fall * (1 + SLOW_TAIL * fall * fall))
    # The end is lost in noise, which no shorter step would lower: go by what stands above it.
    if third > noise:
        fall = third / max(second, third)
        return min(error, third * fall * fall)
    if second > noise:
        fall = second / max(largest_of_four(c), second)
        return min(error, second * fall * fall * fall)
    return 0


cdef inline double jump_error(const Collocation* c, int row, int line) noexcept nogil:
    """A jump in f before the first node leaves y smooth, but not f across the start of the step."""
    cdef double jump = simd.dot(radau.to_left, c.f + line * LANES, LANES) - c.left_f[line]
    return radau.nodes[0] * c.kernel_of[row].power * fabs(jump)


cdef double measure_error(Tolerance* t, const Collocation* c, int block, bint first) noexcept nogil:
    cdef double[LANES] rises
    cdef const double* y
    cdef double* coefficients
    cdef double error, largest, allowed, noise, ratio, most = 0
    cdef int row, line, node
    for row in range(c.rows):
        line = block * c.rows + row
        y, coefficients, largest = c.y + line * LANES, t.chebyshev + line * LANES, fabs(c.left[line])
        for node in range(LANES):
            rises[node] = y[node] - c.left[line]
            largest = max(largest, fabs(y[node]))
        apply(coefficients, ZEROS, radau.to_chebyshev, rises)
        if not isfinite(coefficients[0]):
            return INFINITY
        allowed = allowance(t, line, min(fabs(c.left[line]), fabs(y[LANES - 1])), largest) + ROUNDING * largest
        if block == 0:  # an error made before steep growth grows with it
            allowed = min(allowed, t.absolute[line] + 8 * t.rtol * fabs(c.left[line]) + 8 * ROUNDING * largest)
        if first:
            error = SINGULAR_START * max(fabs(coefficients[LANES - 1]), fabs(coefficients[LANES - 2]) / 3)
        else:
            noise = (t.noise[line] + ROUNDING * largest) / 2 + iteration_share() * allowed / 4
            error = max(truncation(coefficients, noise, max(largest, rounding_size(t, c, row, line))),
                        jump_error(c, row, line) - 4 * noise)
            if c.rough and error > noise:
                error += HIDDEN_KINK * (error - noise)
        t.errors[line] = error
        ratio = error / allowed
        if not isfinite(ratio):
            return INFINITY
        if ratio > most:
            most = ratio
            if block == 0:
                t.limiting = line
    return most


cdef void note_accepted(Tolerance* t, const Collocation* c, bint resolved) noexcept nogil:
    cdef int line, node
    for line in range(c.lines):
        for node in range(LANES):
            t.peaks[line] = max(t.peaks[line], fabs(c.y[line * LANES + node]))
        if resolved:
            t.worst[line] = max(t.worst[line], t.errors[line] - t.noise[line])


cdef Status measure_noise(Tolerance* t, Collocation* c) noexcept nogil:
    cdef ptrdiff_t n = c.rows
    cdef int i, j
    cdef double blur
    if n > MOST_NEWTON_ROWS:
        return OK
    cdef double* jacobian = <double*>malloc(n * n * sizeof(double))
    if jacobian == NULL:
        return NO_MEMORY
    cdef Status status = evaluate(&c.evaluator)
    if status == OK:
        status = differentiate(&c.evaluator, LANES - 1, t.sizes, jacobian)
    fill(t.rate_noise, 0, n)
    t.noisy = False
    for j in range(n if status == OK else 0):
        t.damping[j] = fabs(jacobian[j * n + j]) if isfinite(jacobian[j * n + j]) else 0
        # A stiff row is pinned by its own equation, whatever the noise in its past.
        blur = DBL_EPSILON * (fabs(c.y[j * LANES + LANES - 1])
                              + rounding_size(t, c, j, j) / (1 + t.damping[j] * c.kernel_of[j].power))
        for i in range(n if kind_of(c.equations, j) != DERIVATIVE else 0):
            if i != j and isfinite(jacobian[j * n + i]):
                t.rate_noise[i] += blur * fabs(jacobian[j * n + i])
    for i in range(n):
        t.noisy |= integrated_noise(t, c, i) > 0.01 * t.scales[i]
    free(jacobian)
    return status


cdef bint shows_noise(const Tolerance* t, const Collocation* c) noexcept nogil:
    cdef const double* series
    cdef double last
    cdef int row
    for row in range(c.rows):
        series = t.chebyshev + row * LANES
        last = largest_of_four(series + 12)
        if last > t.noise[row] / 2 + iteration_share() * t.scales[row] / 4 and is_plateau(series, last):
            return True
    return False


cdef bint lower_floors(Tolerance* t, const Collocation* c) noexcept nogil:
    cdef bint lowered = False
    cdef int row
    for row in range(c.equations.shown):
        if is_automatic(t, row) and 0 < t.peaks[row] < t.floors[row]:
            lowered |= t.worst[row] > 3 * t.rtol * t.peaks[row]
            t.floors[row] = t.peaks[row] / 4
    return lowered
