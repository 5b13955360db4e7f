# The fixed-step schemes. docs/fixed-step.md gives their formulas.
#
# Each is a weighted sum over the past and a local update. The L1 formula is Oldham and Spanier's (1974), and
# PECE is the fractional Adams method of Diethelm, Ford and Freed (2002).

cdef double VANISHED = 1e-150  # its square underflows, and so does the next root of a square-root rate
# The Gauss-Legendre rule on [0, 1], for the deaths within a step.
cdef double[4] GAUSS_NODES = [0.06943184420297371, 0.33000947820757187, 0.6699905217924281, 0.9305681557970263]
cdef double[4] GAUSS_WEIGHTS = [0.1739274225687269, 0.3260725774312731, 0.3260725774312731, 0.1739274225687269]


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
