# The round-off floor of the error weights. No step is short enough to remove rounding errors, so they are
# estimated and excused: those of a row's own sum, those that f takes from other rows, and those of its terms in
# t.


cdef inline double largest_of_four(const double* series) noexcept nogil:
    return max(max(fabs(series[0]), fabs(series[1])), max(fabs(series[2]), fabs(series[3])))


cdef inline bint is_plateau(const double* series, double last) noexcept nogil:
    """Whether a series has stopped falling, as that of noise has. `last` is the size of its last four terms."""
    return largest_of_four(series + 6) < 4 * last


cdef double rounding_size(const Weights* w, const Collocation* c, int row, int component) noexcept nogil:
    """The size that sets a component's own rounding error. With memory that is its peak, even in a trough."""
    cdef const Memory* m = memory_of(c, row)
    cdef double size = max(fabs(c.y_n[component]), c.history.terms[component]), peak = w.peaks[component]
    size = max(size, m.instant * fabs(c.f_n[component]))  # which its history term may cancel
    if m.lasting and c.rooted[row]:  # near the zero of a root, no iteration resolves more than this
        return peak
    if m.is_tabulated:  # a table has the rounding of its logarithm, and ends where it would underflow
        size *= 4 + m.narrowness + 3 * min(fabs(log(size / (c.history.largest_start or 1))), 700.0)
        size += TABLE_END * peak
    return max(m.lasting * (w.recent[row] if m.forgetting and row == component else peak), size)


cdef inline double response(const Weights* w, const Collocation* c, int row) noexcept nogil:
    """How much a row changes over this step, for a unit change in its f."""
    cdef double undamped = memory_of(c, row).response
    return undamped / (1 + w.damping[row] * undamped)


cdef inline double excusable_noise(const Weights* w, int row) noexcept nogil:
    """The most noise that is excused. More would add up past the tolerance, and is for the diagnosis."""
    return w.s.rtol * (MAX_NOISE_SHARE * max(w.peaks[row], w.s.unit) + w.cancelled[row])


cdef inline double integrated_noise(const Weights* w, const Collocation* c, int row) noexcept nogil:
    """The error that a row gains over this step from the rounding in its f."""
    return min(w.rate_noise[row] * response(w, c, row), excusable_noise(w, row))


cdef inline double round_off_floor(const Weights* w, const Collocation* c, int row) noexcept nogil:
    cdef double noise = TINY + ROUNDING * rounding_size(w, c, row, row)
    if w.s.is_noisy:
        noise += integrated_noise(w, c, row)
    return noise + w.time_noise[row] * response(w, c, row) if w.time_noise[row] > 0 else noise


# ---- The rounding that f takes from the state.

cdef inline void spread_error(const Columns* jacobian, int column, double error, double* out) noexcept nogil:
    """Add what the error of one row does to the others' f."""
    cdef int k
    for k in range(jacobian.starts[column], jacobian.starts[column + 1] if error else 0):
        if jacobian.rows[k] != column:
            out[jacobian.rows[k]] += error * fabs(jacobian.values[k])


cdef void spread_rounding(Weights* w, const Collocation* c, const Columns* jacobian,
                          double* own) noexcept nogil:
    """Each row's rounding goes to the f of those that read it. A row that takes far more than it has of its
    own, as one fed by 1 - x - y does, passes that on in turn; but only once, or a loop would inflate it.
    """
    cdef bint is_spreading = True
    cdef double taken
    cdef int row
    for row in range(c.rows):  # a stiff row is pinned by its own equation, whatever the noise in its past
        own[row] = rounding_size(w, c, row, row) / (1 + w.damping[row] * memory_of(c, row).response)
        own[row] = DBL_EPSILON * (fabs(end_of(c.y, row)) + own[row])
        own[row] += w.time_noise[row] * response(w, c, row)
        spread_error(jacobian, row, own[row], w.rate_noise)
    while is_spreading:
        is_spreading = False
        for row in range(c.rows):
            taken = w.rate_noise[row] * response(w, c, row)
            if taken > INHERITED * own[row]:
                spread_error(jacobian, row, taken, w.rate_noise)
                own[row], is_spreading = INFINITY, True


cdef void find_cancelled(Weights* w, const Collocation* c, const Columns* jacobian,
                         double* gains) noexcept nogil:
    """Find the rows that are only the rounding of neighbours of both signs, as at a standing wave's node.

    Such a row cannot be held to its own size, as it takes on what their iterations leave.
    """
    cdef double* losses = gains + c.rows
    cdef double* couplings = losses + c.rows
    cdef double term, size
    cdef bint is_their_mean, is_nothing
    cdef int row, column, k
    fill(gains, 0, 3 * <ptrdiff_t>c.rows)
    for column in range(c.rows):
        for k in range(jacobian.starts[column], jacobian.starts[column + 1]):
            row, term = jacobian.rows[k], jacobian.values[k] * end_of(c.y, column)
            if isfinite(term):
                (gains if term > 0 else losses)[row] += fabs(term)
                couplings[row] += fabs(jacobian.values[k])
    for row in range(c.rows):
        size = min(gains[row], losses[row]) / (couplings[row] or 1)
        # A finite difference at such a row's own size is lost in rounding, and shows no damping.
        is_their_mean = (8 * w.damping[row] > couplings[row]
                         or (w.damping[row] == 0 and c.equations.code == NULL))
        is_nothing = w.peaks[row] < CANCELLED * c.rows * size or (
            w.cancelled[row] > 0 and fabs(end_of(c.y, row)) < w.s.rtol * size)  # but their errors
        w.cancelled[row] = size if is_their_mean and is_nothing else 0
        w.rate_noise[row] += ITERATION_SHARE * w.s.rtol * w.cancelled[row] * couplings[row]


cdef Status measure_noise(Weights* w, Collocation* c, bint* has_risen) noexcept nogil:
    """Estimate the rounding in f from the Jacobian at the end of the step just solved.

    `has_risen` is set if a round-off floor has risen enough to try the step again.
    """
    cdef Columns jacobian
    cdef int row, k
    cdef Status status = enter_nodes(c, c.h) if c.follows_time else OK  # probes have left other points
    if status != OK:
        return status
    copy(c.evaluator.x, c.y, <ptrdiff_t>c.rows * LANES)
    status = last_jacobian(&c.jacobian, &c.evaluator, w.sizes, &jacobian)
    cdef bint is_known = status == OK and jacobian.values != NULL
    fill(w.rate_noise, 0, c.rows)
    for row in range(c.rows if is_known else 0):
        for k in range(jacobian.starts[row], jacobian.starts[row + 1]):
            if jacobian.rows[k] == row:
                w.damping[row] = fabs(jacobian.values[k])
    if is_known:  # the history term has served, and is room to work in
        spread_rounding(w, c, &jacobian, c.known)
        find_cancelled(w, c, &jacobian, c.known)
    w.s.is_noisy = False
    for row in range(c.rows):
        w.s.is_noisy = w.s.is_noisy or integrated_noise(w, c, row) > NOTABLE_NOISE * w.scales[row]
    for row in range(c.rows if w.s.is_noisy and not c.trial.has_new_floor else 0):
        has_risen[0] |= round_off_floor(w, c, row) > 2 * w.noise[row] + ITERATION_SHARE * w.scales[row]
    c.trial.has_new_floor |= has_risen[0]
    return status


# ---- The rounding of terms in t, as of 1 - cos(t) near 0.

cdef inline void add_rounding(Evaluator* e, int number, unsigned int* signs) noexcept nogil:
    """Add rounding errors of random sign to a register's tangent, unless it is constant over the step."""
    cdef const double* values = nodes_of(e.registers, number)
    cdef int lane = 1
    while lane < LANES and values[lane] == values[0]:
        lane += 1
    signs[0] = signs[0] * 1664525 + 1013904223  # any bits would do
    for lane in range(LANES if lane < LANES or number == 0 else 0):
        nodes_of(e.tangents, number)[lane] += (0.5 - (signs[0] >> (16 + lane) & 1)) * DBL_EPSILON * values[lane]


cdef inline double third_largest(const double* values) noexcept nogil:
    """A size that ignores two nodes, which may lie next to a root, whose derivative has no bound."""
    cdef double first = 0, second = 0, third = 0, size
    cdef int lane
    for lane in range(LANES):
        size = fabs(values[lane]) if isfinite(values[lane]) else 0
        first, second, third = max(first, size), max(second, min(first, size)), max(third, min(second, size))
    return third


cdef void find_program_rounding(Collocation* c, double* levels) noexcept nogil:
    """Estimate the rounding in each f by perturbing every term in t, at every node, by a rounding error."""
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
    e.is_seeded = True
    for k in range(c.rows):
        levels[k] = third_largest(nodes_of(e.df, k))


cdef Status probe_terms(Collocation* c, double* sizes) noexcept nogil:
    """Raise the size of the terms that make up each row's f to what it reaches over the whole segment."""
    cdef double end = now(c) + c.h, reach, size
    cdef int side, row, lane
    cdef Status status = OK
    for side in range(2):
        reach = (c.trial.limit if side else c.segment.origin) - end
        for lane in range(LANES):
            c.evaluator.t[lane] = inside(c, end + ldexp(reach, -lane))
        status = evaluate_held(c)
        if status not in (OK, BAD_RATE):  # that is for a step to report, if the run gets that far
            return status
        for row in range(c.rows if status == OK else 0):
            for lane in range(LANES):
                size = fabs(nodes_of(c.evaluator.f, row)[lane])
                sizes[row] = max(sizes[row], size if isfinite(size) else 0)
    return OK


cdef double time_roughness(const double* values) noexcept nogil:
    """The noise in values of f taken with the state held, or 0.

    A steep exponential or a cusp has a slow tail too. But it bends one way, and its tail is not far below its
    bend.
    """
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
    cdef bint is_steep = max(rises, falls) == LANES - 2 and last > 1e-3 * fabs(series[2])
    return last if not is_steep and last > ROUGH_FALL * largest_of_four(&series[8]) else 0


cdef Status find_function_rounding(Weights* w, Collocation* c, double* levels) noexcept nogil:
    """Estimate the rounding in each f as its roughness with the state held, if t or its terms can explain that.
    """
    cdef double before = min(c.h / 32, c.segment.offset), slope  # to take in a jump before the first node
    cdef const double* values
    cdef Status status = OK if w.probed_at == w.s.steps else probe_terms(c, w.terms)
    cdef int k
    w.probed_at = w.s.steps
    for k in range(LANES):
        c.evaluator.t[k] = inside(c, c.segment.origin
                                  + (c.segment.offset - before + (c.h + before) * radau.nodes[k]))
    status = evaluate_held(c) if status == OK else status
    for k in range(c.rows):
        values = nodes_of(c.evaluator.f, k)
        levels[k], slope = time_roughness(values), fabs(values[LANES - 1] - values[0]) / c.h
        if not levels[k] <= TERM_ROUNDING * w.terms[k] + ROUNDING * fabs(now(c)) * slope:
            levels[k] = 0
    return status


cdef Status measure_time_noise(Weights* w, Collocation* c, bint* has_risen) noexcept nogil:
    """Estimate the rounding of terms in t on the step just solved. Earlier estimates fade."""
    cdef double* levels = w.scratch
    cdef double least
    cdef Status status = OK
    cdef int row
    if c.is_opaque:
        status = find_function_rounding(w, c, levels)
    else:
        find_program_rounding(c, levels)
    w.s.has_time_noise = False
    for row in range(c.rows if status == OK else 0):
        least = NOTABLE_TIME_NOISE * w.scales[row] / response(w, c, row)
        has_risen[0] |= levels[row] > max(w.time_noise[row], least)
        w.time_noise[row] = max(TIME_NOISE_MARGIN * levels[row], TIME_NOISE_KEPT * w.time_noise[row])
        w.time_noise[row] *= w.time_noise[row] > least
        w.s.has_time_noise = w.s.has_time_noise or w.time_noise[row] > 0
    return measure_noise(w, c, has_risen) if status == OK and w.s.has_time_noise else status


cdef void note_lost_digits(Weights* w, const Collocation* c) noexcept nogil:
    """Find the tenfold multiple of rtol, if any, that the rounding of terms in t has cost the peaks."""
    cdef double lost
    cdef int row
    if not (w.s.has_time_noise or w.s.rtol_kept):
        return
    w.s.rtol_kept = w.s.rtol
    for row in range(c.rows):
        w.excused[row] = max(w.excused[row], w.time_noise[row] * response(w, c, row))
        lost = w.excused[row] / max(w.peaks[row], w.s.unit) / 10  # the floor is about tenfold the error
        while is_amount(c, row) and lost > max(EXCUSED_ERROR * w.s.rtol, w.s.rtol_kept):
            w.s.rtol_kept *= 10
