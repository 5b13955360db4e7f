"""Error estimates and tolerances of the adaptive solver."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from .equations cimport DERIVATIVE, FADE, differentiate, evaluate, kind_of
from .newton cimport MOST_NEWTON_ROWS
from .radau cimport radau
from .status cimport NO_MEMORY, OK
from .vector cimport LANES, ZEROS, apply, fill, simd, take

cdef double TINY = 1e-290             # nothing smaller is resolved
cdef double ROUNDING = 4 * DBL_EPSILON
cdef double SENSITIVITY_SLACK = 30    # derivatives steer a search, and need fewer digits than the solution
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


cdef inline double rounding_size(const Tolerance* t, const Collocation* c, int row) noexcept nogil:
    """A fractional row is a sum of terms as large as its peak, even when it is small."""
    return t.peaks[row] if c.equations.orders[row] < 1 else fabs(c.left[row])


cdef void set_tolerances(Tolerance* t, const Collocation* c, bint collapsed) noexcept nogil:
    cdef double shared_noise = 0, power
    cdef int row, line
    for row in range(c.rows if c.equations.kinds != NULL else 0):
        if c.equations.kinds[row] == DERIVATIVE and c.equations.orders[row] < 1:
            shared_noise = max(shared_noise, 8 * ROUNDING * t.peaks[row])  # differentiated, then integrated
    for row in range(c.rows):
        t.noise[row] = TINY + shared_noise + ROUNDING * rounding_size(t, c, row)
        if t.noisy:
            power = c.kernel_of[row].power
            t.noise[row] += t.rate_noise[row] * power / (1 + t.damping[row] * power)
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


cdef double measure_error(Tolerance* t, const Collocation* c, int block, bint first) noexcept nogil:
    cdef double[LANES] rises
    cdef const double* y
    cdef double* coefficients
    cdef double error, largest, ratio, most = 0
    cdef int row, line, node
    for row in range(c.rows):
        line = block * c.rows + row
        y, coefficients, largest = c.y + line * LANES, t.chebyshev + line * LANES, fabs(c.left[line])
        for node in range(LANES):
            rises[node] = y[node] - c.left[line]
            largest = max(largest, fabs(y[node]))
        apply(coefficients, ZEROS, radau.to_chebyshev, rises)
        error = max(fabs(coefficients[LANES - 1]), fabs(coefficients[LANES - 2]) / 3)
        if first:
            error *= SINGULAR_START
        else:  # a jump in f before the first node leaves y smooth, but not f across the start of the step
            error = max(error, radau.nodes[0] * c.kernel_of[row].power
                        * fabs(simd.dot(radau.to_left, c.f + line * LANES, LANES) - c.left_f[line]))
        t.errors[line] = error
        ratio = error / (allowance(t, line, min(fabs(c.left[line]), fabs(y[LANES - 1])), largest)
                         + ROUNDING * largest)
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
    cdef ptrdiff_t n = c.rows, i, j
    cdef double power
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
    for i in range(n if status == OK else 0):
        for j in range(n):
            if i != j and isfinite(jacobian[j * n + i]) and kind_of(c.equations, <int>j) != DERIVATIVE:
                t.rate_noise[i] += DBL_EPSILON * fabs(jacobian[j * n + i]) * rounding_size(t, c, <int>j)
        t.damping[i] = fabs(jacobian[i * n + i]) if isfinite(jacobian[i * n + i]) else 0
        power = c.kernel_of[i].power
        t.noisy |= t.rate_noise[i] * power / (1 + t.damping[i] * power) > 0.01 * t.scales[i]
    free(jacobian)
    return status


cdef bint lower_floors(Tolerance* t, const Collocation* c) noexcept nogil:
    cdef bint lowered = False
    cdef int row
    for row in range(c.equations.shown):
        if is_automatic(t, row) and 0 < t.peaks[row] < t.floors[row]:
            lowered |= t.worst[row] > 3 * t.rtol * t.peaks[row]
            t.floors[row] = t.peaks[row] / 4
    return lowered
