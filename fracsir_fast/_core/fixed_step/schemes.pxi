# The fixed-step schemes. docs/fixed-step.md gives their formulas.
#
# Each is a weighted sum over the past and a local update. The L1 formula is Oldham and Spanier's (1974), and
# PECE is the fractional Adams method of Diethelm, Ford and Freed (2002).


cdef inline bint is_nsfd(StepRule scheme) noexcept nogil:
    return scheme == NSFD_MASS_ACTION or scheme == NSFD_SQUARE_ROOT


cdef double ROUNDING = 1e-13   # of a sum over the past
cdef double VANISHED = 1e-150  # its square underflows, and so does the next root of a square-root rate
cdef int FACTOR_LIFE = 64      # steps, after which Newton's factors are renewed even if they still serve
# The Gauss-Legendre rule on [0, 1], for the deaths within a step.
cdef double[4] GAUSS_NODES = [0.06943184420297371, 0.33000947820757187, 0.6699905217924281, 0.9305681557970263]
cdef double[4] GAUSS_WEIGHTS = [0.1739274225687269, 0.3260725774312731, 0.3260725774312731, 0.1739274225687269]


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
    if open_evaluator(&m.e, equations, 1) != OK or OK != (
            open_arrays(m, equations, tolerance) if in_arrays else open_rows(m, tolerance, direct)):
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


cdef Status solve_l1(SchemeRun* m) noexcept nogil:
    """The implicit L1 step, from a guess in e.x."""
    cdef Status status = enter(m, 1)
    cdef double* x = m.e.x
    cdef bint is_usual = True
    cdef ptrdiff_t i
    if status == OK:
        status = solve_implicit(&m.implicit, m.y)
    for i in range(m.rows):
        is_usual &= 0 <= x[i] <= DBL_MAX
    if is_usual:
        return status
    for i in range(m.rows):
        if -VANISHED < x[i] < 0 <= m.implicit.base[i] and not m.e.equations.is_signed:
            x[i] = 0  # a model's root is not negative, but too small to be told from 0
    return check_finite(status, x, m.rows)


cdef Status implicit_step(SchemeRun* m) noexcept nogil:
    cdef double guess
    cdef int i
    for i in range(m.rows):
        m.base[i] = m.y[i] + (m.gains[i] * m.inflow[i] - memory_term(&m.sums, i))
        guess = m.y[i] + trace_of(&m.sums, i).latest
        m.e.x[i] = m.y[i] if guess < 0 <= m.y[i] else guess
    cdef Status status = solve_l1(m)
    if status != OK:
        return status
    for i in range(m.rows):
        m.fresh[i] = m.e.x[i]
        push(&m.sums, i, <long long>m.clock.steps, m.fresh[i] - m.y[i])
    return OK


cdef Status step_arrays(SchemeRun* m) noexcept nogil:
    """The same, with the past in arrays. It leaves its result in y, and keeps no peaks."""
    cdef double* x = m.e.x
    cdef double* y = m.y
    cdef double* latest = m.latest
    cdef double value, guess
    cdef ptrdiff_t i, k
    for i in range(m.rows):
        value, guess = y[i], y[i] + latest[i]
        x[i] = guess if guess >= 0 else value
    for i in range(m.rows if m.has_inflow else 0):
        m.base[i] = m.baseline[i] + m.gains[i] * m.inflow[i]
    m.implicit.base = m.base if m.has_inflow else m.baseline
    cdef Status status = solve_l1(m)
    if status != OK:
        return status
    for k in range(m.rows // m.groups):
        i = k * m.groups
        commit_step(&m.arrays[k].sums, m.arrays[k].state, <long long>m.clock.steps, y + i, x + i,
                    m.baseline + i)
    for i in range(m.rows):
        latest[i], y[i] = x[i] - y[i], x[i]
    return OK


cdef inline bint has_jumped(const SchemeRun* m) noexcept nogil:
    """Whether f may not go on from its value in the last step."""
    return m.clock.steps == 0 or m.clock.jumped != 0 or (
        m.e.segment > 0 and m.e.equations.breaks[m.e.segment - 1] > time_at(m, m.clock.steps - 0.5))


cdef inline double* pece_birth(const SchemeRun* m, int row) noexcept nogil:
    """The number of the step at which a row last started. The trace of its rectangles has room for it."""
    return &trace_of(&m.sums, m.rows + row).origin


cdef Status pece_step(SchemeRun* m) noexcept nogil:
    """The samples are f less its first value, whose own integral is exact and spares the end correction."""
    cdef const Equations* q = m.e.equations
    cdef long long number = <long long>m.clock.steps
    cdef bint jumped = has_jumped(m)
    cdef Status status = evaluate_at(m, 0, m.y) if jumped else OK
    cdef double ramp = 0, first, sample, age
    cdef Trace* trace
    cdef int n = m.rows, i
    if status != OK:
        return status
    m.cancelled = 0
    for i in range(n):
        trace, age = trace_of(&m.sums, i), number - pece_birth(m, i)[0]
        first = m.slopes[i] = trace.first_slope if age else m.e.f[i] + m.inflow[i]
        m.jumps[i] = m.e.f[i] + m.inflow[i] - first - trace.latest if jumped else 0
        if i == 0 or q.orders[i] != q.orders[i - 1] or age != number - pece_birth(m, i - 1)[0]:
            ramp = pow((age + 1) * m.dt, q.orders[i]) * m.sums.tables[n + i].weights.newest
        m.base[i] = trace.origin + first * ramp
        m.cancelled = max(m.cancelled, fabs(first * ramp))
        sample = m.sums.tables[n + i].weights.newest * (trace.latest + m.jumps[i])
        m.fresh[i] = m.base[i] + m.gains[i] * (sample + trace_of(&m.sums, n + i).sum)
    status = evaluate_at(m, 1, m.fresh) if all_finite(m.fresh, n) else NOT_FINITE
    if status != OK:
        return status
    for i in range(n):  # at a jump the trapezoid rule takes the mean of both sides, which keeps its order
        sample = (m.sums.tables[i].weights.newest * (m.e.f[i] + m.inflow[i] - m.slopes[i])
                  + m.sums.tables[i].weights.previous * m.jumps[i] / 2)
        m.fresh[i] = m.base[i] + m.gains[i] * (sample + trace_of(&m.sums, i).sum)
    copy(m.e.x, m.fresh, n)
    status = check_finite(evaluate(&m.e), m.e.f, n) if all_finite(m.fresh, n) else NOT_FINITE
    if status != OK:
        return status
    for i in range(n):
        trace = trace_of(&m.sums, i)
        trace.first_slope = m.slopes[i]
        push(&m.sums, n + i, number, trace.latest + m.jumps[i])
        if jumped and number:
            amend(&m.sums, i, number - 1, m.jumps[i] / 2)
        push(&m.sums, i, number, m.e.f[i] + m.inflow[i] - m.slopes[i])
    m.clock.jumped = False
    return OK


cdef Status nsfd_step(SchemeRun* m) noexcept nogil:
    """The samples are the states after the first, and every term of their sum has the same sign."""
    cdef const double* orders = m.e.equations.orders
    cdef const double* rates = m.e.f + m.rows  # beta, gamma, birth, death
    cdef double[3] supply
    cdef double oldest = 0
    cdef int i
    cdef Status status = evaluate_at(m, 0, m.y)
    if status != OK:
        return status
    for i in range(m.rows):
        if i == 0 or orders[i] != orders[i - 1]:
            oldest = origin_weight(&m.sums, i, m.clock.steps)
        m.base[i] = convex_history(&m.sums, i, oldest)
        if rates[3] != m.death:
            m.slopes[i] = inverse_denominator(m.gains[i], orders[i], rates[3])
    m.death = rates[3]
    for i in range(3):
        supply[i] = m.slopes[i] * m.base[i] + (0 if i else rates[2]) + m.inflow[i]
        if supply[i] < 0:  # only an outflow from outside can do that
            return NOT_FINITE
    copy(m.fresh, m.y, 3)
    update_sir(m.fresh, supply, m.slopes, rates[0], rates[1], rates[3], m.scheme == NSFD_SQUARE_ROOT)
    if m.rows > 3:  # totals of flows
        copy(m.e.x, m.fresh, 3)
        m.e.x[m.rows] = m.y[1]
        status = evaluate(&m.e)
        for i in range(3, m.rows):
            m.fresh[i] = m.base[i] + m.e.f[i] / m.slopes[i]
    status = check_finite(status, m.fresh, m.rows)
    if status != OK:
        return status
    for i in range(m.rows):
        push(&m.sums, i, <long long>m.clock.steps, m.fresh[i])
    return OK


cdef Status tempered_step(SchemeRun* m) noexcept nogil:
    cdef const Equations* q = m.e.equations
    cdef long long number = <long long>m.clock.steps
    cdef double death
    cdef int i, fade = 0
    cdef Status status = evaluate_at(m, 0, m.y)
    if status != OK:
        return status
    for i in range(m.rows):
        if memory_at(q, i).form == DERIVATIVE:
            m.slopes[i] = m.e.f[i]
            m.e.x[i] = m.sums.tables[i].weights.newest * m.slopes[i] + trace_of(&m.sums, i).sum
            m.e.x[i] *= m.gains[i] / m.dt
        elif memory_at(q, i).kernel == HAZARD:
            fade = i
    status = evaluate(&m.e)
    for i in range(m.rows):
        m.fresh[i] = m.y[i] + m.dt * (m.e.f[i] + m.inflow[i]) if i < q.shown else 0
    death = m.e.f[fade]
    if has_timed_rates(q):
        death = 0
        for i in range(4):
            if status == OK:
                status = evaluate_at(m, GAUSS_NODES[i], m.y)
                death += GAUSS_WEIGHTS[i] * m.e.f[fade]
    status = check_finite(status, m.fresh, m.rows)
    if status != OK:
        return status
    death = expm1(-death * m.dt)
    for i in range(m.rows):
        if memory_at(q, i).form == DERIVATIVE:
            push(&m.sums, i, number, m.slopes[i])
            rescale(&m.sums, i, number + 1, death)
    return OK


cdef Status product_step(SchemeRun* m) noexcept nogil:
    cdef long long number = <long long>m.clock.steps
    cdef Status status = m.product.status
    if status == OK and has_newborns(&m.product, number):
        status = enter(m, 0)
        if status == OK:
            status = take_first_rates(&m.product, number, m.y)
    if status == OK and m.noise != NULL:
        status = draw_noise(m)
    if status == OK:
        status = enter(m, 0.5) if take_outflows(&m.product, m.y, m.inflow) else NOT_FINITE
    if status == OK:
        status = solve_means(&m.product, number, m.y, m.inflow)
    if status == OK and m.noise != NULL and m.implicit.was_stiff:
        shorten_safe_dt(m)
    if status == OK and m.product.solves_ends:
        status = enter(m, 1)
    if status == OK:
        status = solve_ends(&m.product, m.y, not has_jumped(m), m.fresh)
    if status == OK:
        commit_product(&m.product, number)
        m.clock.jumped = False
    return status
