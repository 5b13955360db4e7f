# What all the schemes share: the arrays of a run, its clock, and the end of a step.

cdef double ROUNDING = 1e-13   # of a sum over the past
cdef int FACTOR_LIFE = 64      # steps, after which Newton's factors are renewed even if they still serve


cdef inline bint is_nsfd(StepRule scheme) noexcept nogil:
    return scheme == NSFD_MASS_ACTION or scheme == NSFD_SQUARE_ROOT


cdef Weighting weighting_of(const SchemeRun* m, int place) noexcept nogil:
    """Of a row of the running sums."""
    cdef double order = m.e.equations.orders[place % m.rows]
    cdef RowMemory memory = memory_at(m.e.equations, place % m.rows)
    cdef Weighting kind
    if m.scheme in (PECE, PRODUCT):
        kind.rule = TRAPEZOID if place < m.rows else RECTANGLE
        kind.order = order if m.scheme == PECE else summed_order(&memory, order)
    elif m.scheme == TEMPERED or is_nsfd(m.scheme):
        kind.rule, kind.order = DIFFERENCE, order if m.scheme == TEMPERED else 1 - order
    else:
        kind.rule, kind.order = GRUNWALD if m.scheme == GRUNWALD_LETNIKOV else RECTANGLE, 1 - order
    return kind


cdef Status open_rows(SchemeRun* m, double tolerance, bint direct) noexcept nogil:
    cdef int count = 2 * m.rows if m.scheme in (PECE, PRODUCT) else m.rows, i
    cdef Weighting* kinds = <Weighting*>malloc(count * sizeof(Weighting))
    if kinds == NULL:
        return NO_MEMORY
    for i in range(count):
        kinds[i] = weighting_of(m, i)
    cdef Status status = open_sums(&m.sums, count, kinds, count, m.horizon, tolerance, direct)
    free(kinds)
    return status


cdef Status open_arrays(SchemeRun* m, const Equations* q, double tolerance) noexcept nogil:
    cdef int k
    m.arrays = <ArrayPast*>malloc(q.group.rows * sizeof(ArrayPast))
    if m.arrays == NULL:
        return NO_MEMORY
    m.state_size = 2 * m.rows
    for k in range(q.group.rows):
        build_array_sums(&m.arrays[k].sums, m.groups, RECTANGLE, q.orders[k * m.groups], m.horizon, tolerance,
                         True)
        m.state_size += state_size(&m.arrays[k].sums)
    return OK


cdef Status open_run(SchemeRun* m, const Equations* equations, StepRule scheme, double t0, double dt,
                     const double* start, double horizon, double tolerance, bint direct) noexcept nogil:
    cdef int n = equations.shown if is_nsfd(scheme) else equations.rows, i
    memset(m, 0, sizeof(SchemeRun))
    m.scheme, m.rows, m.t0, m.dt, m.death, m.negative_row = scheme, n, t0, dt, NAN, -1
    m.groups, m.horizon = max(equations.groups, 1), horizon
    cdef bint in_arrays = scheme == IMPLICIT_L1 and m.groups >= LANES and tolerance > 0
    if open_evaluator(&m.e, equations, 1) != OK:
        return NO_MEMORY
    if (open_arrays(m, equations, tolerance) if in_arrays else open_rows(m, tolerance, direct)) != OK:
        return NO_MEMORY
    m.implicit.e = &m.e
    if scheme == PRODUCT and open_product(&m.product, &m.implicit, &m.sums, dt, horizon, direct) != OK:
        return NO_MEMORY
    m.cost = 2.0 * (m.state_size + m.sums.rows * m.sums.stride) + m.product.cost
    m.state_size += m.sums.rows * m.sums.stride + m.product.state_size + 2 * n + 2
    cdef double* pool = aligned_zeros(m.state_size + 7 * n)
    if pool == NULL:
        return NO_MEMORY
    m.state = m.sums.traces = take(&pool, m.sums.rows * m.sums.stride)
    cdef double* product_state = take(&pool, m.product.state_size)
    if in_arrays:
        for i in range(n // m.groups):
            m.arrays[i].state = take(&pool, state_size(&m.arrays[i].sums))
        m.baseline, m.latest = take(&pool, n), take(&pool, n)
    m.clock = <Clock*>take(&pool, 2)
    m.y, m.inflow = take(&pool, n), take(&pool, n)  # the state ends here
    m.gains, m.fresh, m.base, m.slopes = take(&pool, n), take(&pool, n), take(&pool, n), take(&pool, n)
    m.jumps, m.peaks, m.peak_steps = take(&pool, n), take(&pool, n), take(&pool, n)
    for i in range(n):
        m.gains[i] = pow(dt, equations.orders[i])
        if in_arrays:  # only a solve reads the peaks
            m.y[i] = m.baseline[i] = start[i]
            m.gains[i] /= m.arrays[i // m.groups].sums.newest
            continue
        m.y[i] = m.peaks[i] = trace_of(&m.sums, i).origin = start[i]
        if scheme not in (PECE, TEMPERED, PRODUCT):
            m.gains[i] /= m.sums.tables[i].weights.newest
    m.implicit.rows, m.implicit.gains, m.implicit.base = n, m.gains, m.base
    if scheme == PRODUCT:
        start_product(&m.product, product_state, m.y)
    return OK


cdef void close_run(SchemeRun* m) noexcept nogil:
    close_evaluator(&m.e)
    close_implicit(&m.implicit)
    close_product(&m.product)
    close_sums(&m.sums)
    free_aligned(m.state)
    free(m.arrays)


cdef void forget_program(SchemeRun* m) noexcept nogil:
    close_groups(&m.implicit)
    close_groups(&m.product.ends)


cdef inline bint has_timed_rates(const Equations* q) noexcept nogil:
    return q.varying or q.guarded or q.state_code > q.time_code


cdef inline void begin_step(SchemeRun* m) noexcept nogil:
    """A step belongs to the segment of its midpoint, so a jump acts from the nearest grid time."""
    cdef const Equations* q = m.e.equations
    cdef int segment = 0
    m.e.work += m.sums.rows * m.clock.steps if m.sums.capacity else m.cost  # the next evaluation polls
    if q.segments > 1:
        segment = segment_at(q, time_at(m, m.clock.steps + 0.5), max(m.e.segment, 0))
    if segment != m.e.segment:
        enter_segment(&m.e, segment)
        m.implicit.factored = False


cdef inline Status enter(SchemeRun* m, double fraction) noexcept nogil:
    """Go to a time in the coming step. One that is a jump's, to rounding, goes to the step's side of it."""
    cdef const Equations* q = m.e.equations
    cdef double t = time_at(m, m.clock.steps + fraction), slack
    if q.segments > 1:
        slack = 1e-15 * (fabs(t) + fabs(m.t0))
        if m.e.segment > 0 and fabs(t - q.breaks[m.e.segment - 1]) <= slack:
            t = nextafter(q.breaks[m.e.segment - 1], INFINITY)
        elif m.e.segment + 1 < q.segments and fabs(t - q.breaks[m.e.segment]) <= slack:
            t = nextafter(q.breaks[m.e.segment], -INFINITY)
    m.e.t[0] = t
    return enter_times(&m.e) if has_timed_rates(q) else OK


cdef inline Status evaluate_at(SchemeRun* m, double fraction, const double* y) noexcept nogil:
    cdef Status status = enter(m, fraction)
    copy(m.e.x, y, m.rows)
    return evaluate(&m.e) if status == OK else status


cdef inline double memory_term(const RunningSums* sums, int row) noexcept nogil:
    return trace_of(sums, row).sum * sums.tables[row].inverse


cdef void note_negative(SchemeRun* m) noexcept nogil:
    """After a step: the first row of the run to be below 0 by more than the rounding of its group's values."""
    cdef double size
    cdef int row, i
    if m.negative_row >= 0 or m.e.equations.is_signed:
        return
    for row in range(m.e.equations.shown):
        if m.y[row] >= 0:
            continue
        size = m.cancelled
        for i in range(m.rows // m.groups):
            size += fabs(m.y[i * m.groups + row % m.groups])
        if m.y[row] < -ROUNDING * size:
            m.negative_row, m.negative_time, m.negative_value = row, time_at(m, m.clock.steps), m.y[row]
            return


cdef inline void accept(SchemeRun* m, ptrdiff_t row, double value) noexcept nogil:
    """End a row's step, after the clock has moved."""
    m.y[row] = value
    if not usually(value <= m.peaks[row]):
        m.peaks[row], m.peak_steps[row] = value, m.clock.steps
