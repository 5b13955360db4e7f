# No step is short enough to remove rounding errors, so they are measured and excused.

cdef double TABLE_END = 1e-255        # of the peak; with ROUNDING, well above the last value in a table
cdef double MOST_NOISE = 1e-12        # of its peak, that a row is excused for noise in f
cdef double CANCELLED = 1e-11         # times the rows: the share of its neighbours' size that is rounding
cdef double ROUGH_FALL = 0.4          # over four coefficients: it is 0.54 at a kink, and near 1 for noise
cdef double TERM_ROUNDING = 64 * DBL_EPSILON  # a few probes may catch only the foot of a pulse


cdef double rounding_size(const Tolerance* t, const Collocation* c, int row, int line) noexcept nogil:
    """A fractional row is a sum of terms that scale with its peak, even when it is small."""
    cdef double lasting = c.memory_of[row].lasting
    if lasting and c.rooted[row]:  # near the zero of a root, no iteration resolves more than this
        return t.peaks[line]
    cdef double size = fabs(c.left[line])
    if c.memory_of[row].is_tabulated:  # which ends where it would underflow
        size *= 4 + 3 * min(fabs(log(size / (c.memory_of[row].largest_start or 1))), 700.0)
        size += TABLE_END * t.peaks[line]
    return max(lasting * (t.recent[row] if c.memory_of[row].forgetting and row == line else t.peaks[line]),
               size)


cdef inline double response(const Tolerance* t, const Collocation* c, int row) noexcept nogil:
    """Of a row, over this step, to a unit change in its f."""
    cdef double power = c.memory_of[row].response
    return power / (1 + t.damping[row] * power)


cdef inline double integrated_noise(const Tolerance* t, const Collocation* c, int row) noexcept nogil:
    # On a fine grid every f is a small difference of large terms.
    cdef double share = MOST_NOISE if c.equations.sparse == NULL else max(MOST_NOISE, t.rtol / 10)
    return min(t.rate_noise[row] * response(t, c, row),
               share * max(t.peaks[row], t.unit) + t.rtol * t.cancelled[row])


# For the coming step.
cdef void set_noise(Tolerance* t, const Collocation* c) noexcept nogil:
    cdef int row
    for row in range(c.rows):
        t.noise[row] = TINY + ROUNDING * rounding_size(t, c, row, row)
        if t.noisy:
            t.noise[row] += integrated_noise(t, c, row)
        if t.time_noise[row] > 0:
            t.noise[row] += t.time_noise[row] * response(t, c, row)


cdef double roughness(const Collocation* c, int row) noexcept nogil:
    """The size of the noise, the jumps or the kinks in a row's f over this step; 0 if it is smooth."""
    cdef double[LANES] series
    apply(series, ZEROS, radau.to_legendre, c.f + row * LANES)
    cdef double last = largest_of_four(&series[12])
    cdef double jump = fabs(simd.dot(radau.to_left, c.f + row * LANES, LANES) - c.left_f[row])
    if jump > 30 * last:
        return jump
    return last if last > ROUGH_FALL * largest_of_four(&series[8]) else 0


# Whether the line with the largest error owes it to an f that is not smooth.
cdef bint is_rough(const Tolerance* t, const Collocation* c) noexcept nogil:
    cdef int row = t.limiting
    return roughness(c, row) > max(t.time_noise[row] / 4, TERM_ROUNDING * fabs(c.left_f[row]))


# Of an accepted step.
cdef void note_roughness(Tolerance* t, const Collocation* c) noexcept nogil:
    cdef double rough
    if c.rough:
        rough = roughness(c, t.limiting)
        t.rough_steps = min(max(t.rough_steps + (2 if rough else -1), 0), 2 * KINK_STEPS)
        if rough:
            t.has_tiny_jump = (rough < 4 * FLT_EPSILON * fabs(c.left_f[t.limiting])
                               and rough * c.memory_of[t.limiting].response > 0.01 * t.scales[t.limiting])


cdef double time_roughness(const double* values) noexcept nogil:
    """Likewise of f with the state held. A steep exponential has a slow tail too, but it bends one way."""
    cdef double[LANES] series
    cdef double slope, before = 0
    cdef int node, rises = 0, falls = 0
    for node in range(1, LANES):
        slope = (values[node] - values[node - 1]) / (radau.nodes[node] - radau.nodes[node - 1])
        if node > 1:
            rises, falls = rises + (slope > before), falls + (slope < before)
        before = slope
    apply(series, ZEROS, radau.to_legendre, values)
    cdef double last = largest_of_four(&series[12])
    return last if max(rises, falls) < LANES - 2 and last > ROUGH_FALL * largest_of_four(&series[8]) else 0


cdef void find_rough_terms(const Tolerance* t, const Collocation* c, double* levels) noexcept nogil:
    cdef const double* values
    cdef double time = fabs(c.step.origin + c.step.offset), slope
    cdef int row
    for row in range(c.rows):
        values = c.evaluator.f + row * LANES
        levels[row], slope = time_roughness(values), fabs(values[LANES - 1] - values[0]) / c.h
        if not levels[row] <= TERM_ROUNDING * t.terms[row] + ROUNDING * time * slope:
            levels[row] = 0


cdef inline void add_rounding(Evaluator* e, int number, unsigned int* signs) noexcept nogil:
    """A value that is the same at every node may be off, but it is not rough. That is never so of t."""
    cdef const double* values = e.registers + <ptrdiff_t>number * LANES
    cdef int lane = 1
    while lane < LANES and values[lane] == values[0]:
        lane += 1
    signs[0] = signs[0] * 1664525 + 1013904223  # any bits would do
    for lane in range(LANES if lane < LANES or number == 0 else 0):
        e.tangents[<ptrdiff_t>number * LANES
                   + lane] += (0.5 - (signs[0] >> (16 + lane) & 1)) * DBL_EPSILON * values[lane]


cdef inline double third_largest(const double* values) noexcept nogil:
    """A node or two may lie next to a root, whose slope has no bound."""
    cdef double first = 0, second = 0, third = 0, size
    cdef int lane
    for lane in range(LANES):
        size = fabs(values[lane]) if isfinite(values[lane]) else 0
        first, second, third = max(first, size), max(second, min(first, size)), max(third, min(second, size))
    return third


# The rounding error that each row's f takes from its terms in t, as in 1 - cos(t) near 0. A program's is found
# by giving each such term a rounding error of random sign, in each lane (Vignes 1993). A function's is whatever
# roughness it shows with the state held, if that is no more than the rounding of t or of `terms`.
cdef void find_program_rounding(Collocation* c, double* levels) noexcept nogil:
    cdef Evaluator* e = &c.evaluator
    cdef const Equations* q = c.equations
    cdef unsigned int signs = 0
    cdef int k
    seed_inputs(e, NULL)
    fill(e.dx, 0, <ptrdiff_t>c.rows * LANES)
    add_rounding(e, 0, &signs)
    for k in range(q.time_code, q.state_code):
        run_tangent(q.code + k, 1, e.registers, e.tangents, LANES)
        add_rounding(e, q.code[k].target, &signs)
    evaluate_tangent(e)
    fill(e.tangents, 0, LANES)
    for k in range(c.rows):
        levels[k] = third_largest(e.df + <ptrdiff_t>k * LANES)


# Excuse those errors, and forget earlier ones. False if none is new.
cdef bint take_time_noise(Tolerance* t, const Collocation* c, const double* levels) noexcept nogil:
    cdef bint raised = False
    cdef int row
    t.has_time_noise = False
    for row in range(c.rows):
        raised |= levels[row] > t.time_noise[row] and levels[row] * response(t, c, row) > 1e-4 * t.scales[row]
        t.time_noise[row] = max(4 * levels[row], t.time_noise[row] / 8)
        if t.time_noise[row] * response(t, c, row) <= 1e-4 * t.scales[row]:
            t.time_noise[row] = 0
        t.has_time_noise |= t.time_noise[row] > 0
    return raised


cdef inline void spread_blur(const Columns* jacobian, int size, int column, double blur,
                             double* out) noexcept nogil:
    """Add what the error of one row does to the others' f."""
    cdef int k, row
    if blur == 0:
        return
    for k in range(column_start(jacobian, size, column), column_start(jacobian, size, column + 1)):
        row = row_of(jacobian, size, k)
        if row != column and isfinite(jacobian.values[k]):
            out[row] += blur * fabs(jacobian.values[k])


cdef Status pass_time_noise_on(Tolerance* t, const Collocation* c, const Columns* jacobian) noexcept nogil:
    """Down the chain of rows that a noisy one feeds. Each takes it once, or a loop would inflate it."""
    cdef double* blurs = <double*>calloc(2 * <size_t>c.rows, sizeof(double))
    cdef double* taken = blurs + c.rows
    cdef bint spreading = False
    cdef int row
    if blurs == NULL:
        return NO_MEMORY
    for row in range(c.rows):
        blurs[row] = t.time_noise[row] * response(t, c, row)
        spreading |= blurs[row] > 0
        spread_blur(jacobian, c.rows, row, blurs[row], taken)
    while spreading:
        spreading = False
        for row in range(c.rows):
            if blurs[row] == 0 and taken[row] * response(t, c, row) > 0:
                t.rate_noise[row] += taken[row]
                blurs[row], spreading = taken[row] * response(t, c, row), True
                spread_blur(jacobian, c.rows, row, blurs[row], taken)
    free(blurs)
    return OK


cdef Status find_cancelled(Tolerance* t, const Collocation* c, const Columns* jacobian) noexcept nogil:
    """A row may be nothing but the rounding of neighbours of both signs, as at the node of a standing wave.

    It cannot be held to its own size, as it takes on what their iterations leave.
    """
    cdef double* gains = <double*>calloc(3 * <size_t>c.rows, sizeof(double))
    cdef double* losses = gains + c.rows
    cdef double* weights = losses + c.rows
    cdef double term, size
    cdef bint is_their_mean
    cdef int row, column, k
    if gains == NULL:
        return NO_MEMORY
    for column in range(c.rows):
        for k in range(column_start(jacobian, c.rows, column), column_start(jacobian, c.rows, column + 1)):
            row, term = row_of(jacobian, c.rows, k), jacobian.values[k] * c.y[column * LANES + LANES - 1]
            if isfinite(term):
                (gains if term > 0 else losses)[row] += fabs(term)
                weights[row] += fabs(jacobian.values[k])
    for row in range(c.rows):
        size = min(gains[row], losses[row]) / (weights[row] or 1)
        # A finite difference at such a row's own size is lost in rounding, and shows no damping.
        is_their_mean = 8 * t.damping[row] > weights[row] or (t.damping[row] == 0 and c.equations.code == NULL)
        t.cancelled[row] = size if is_their_mean and t.peaks[row] < CANCELLED * c.rows * size else 0
        t.rate_noise[row] += iteration_share() * t.rtol * t.cancelled[row] * weights[row]
    free(gains)
    return OK


# Estimate the rounding noise of f from the Jacobian at the end of the step just solved.
cdef Status measure_noise(Tolerance* t, Collocation* c) noexcept nogil:
    cdef Columns jacobian
    cdef int row, k
    cdef double blur
    cdef Status status = last_jacobian(&c.evaluator, t.sizes, &jacobian)
    cdef bint is_known = status == OK and jacobian.values != NULL
    fill(t.rate_noise, 0, c.rows)
    t.noisy = False
    for row in range(c.rows if is_known else 0):
        for k in range(column_start(&jacobian, c.rows, row), column_start(&jacobian, c.rows, row + 1)):
            if row_of(&jacobian, c.rows, k) == row:
                t.damping[row] = fabs(jacobian.values[k]) if isfinite(jacobian.values[k]) else 0
        # A stiff row is pinned by its own equation, whatever the noise in its past.
        blur = rounding_size(t, c, row, row) / (1 + t.damping[row] * c.memory_of[row].response)
        blur = DBL_EPSILON * (fabs(c.y[row * LANES + LANES - 1]) + blur)
        spread_blur(&jacobian, c.rows, row, blur, t.rate_noise)
    if is_known:
        status = find_cancelled(t, c, &jacobian)
    if is_known and status == OK:
        status = pass_time_noise_on(t, c, &jacobian)
    for row in range(c.rows):
        t.noisy |= integrated_noise(t, c, row) > 0.01 * t.scales[row]
    free_jacobian(&jacobian)
    return status


cdef inline bint is_at_one_end(const double* series) noexcept nogil:
    """Whether the last coefficients keep or alternate their sign, as a steep rise or fall makes them."""
    cdef int k, changes = 0
    for k in range(8, LANES - 1):
        changes += (series[k] > 0) != (series[k - 1] > 0)
    return changes == 0 or changes == LANES - 9


# Whether the step just measured shows noise in f that is near the tolerance, and that nothing excuses.
cdef bint shows_noise(const Tolerance* t, const Collocation* c) noexcept nogil:
    cdef const double* series
    cdef double last
    cdef int row
    for row in range(c.rows):
        series = t.chebyshev + row * LANES
        last = largest_of_four(series + 12)
        if (t.errors[row] > 0 and last > t.noise[row] / 2 + iteration_share() * t.scales[row] / 4
                and is_plateau(series, last) and not is_at_one_end(series)):
            return True
    # Coarse rounding is a staircase, with a tiny jump in step after step.
    return t.time_noise[t.limiting] == 0 and t.rough_steps >= KINK_STEPS and t.has_tiny_jump
