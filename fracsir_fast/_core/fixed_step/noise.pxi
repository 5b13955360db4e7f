# White noise in product integration: f gains g dW/dt, in Ito's sense. docs/stochastic.md gives the formulas.
#
# g is taken at the start of a step, and g dW/h is an inflow over the step. Below order 1 that alone would leave
# out a variance of order h^(2 order - 1), since the kernel is far from constant near age 0. A second normal
# number, the roughness, restores it at the end of the step. It is gone a step later, so it has no past.

cdef int ROUGH_LAGS = 8  # older steps lose under 1e-3 of what these do


cdef double lost_deviation(Rule rule, double order, double reach) noexcept nogil:
    """Of the integral of k dW up to the age `reach`, that a rule's weights miss. It is in units of the
    response at the end of a step, to that step's own noise."""
    cdef double variance = pow(reach, 2 * order - 1) / (2 * order - 1) / tgamma(order) ** 2
    cdef int lag
    for lag in range(ROUGH_LAGS):
        variance -= exact_weight(rule, order, lag) ** 2
    return sqrt(max(variance, 0.0)) * tgamma(1 + order)


cdef void open_noise(SchemeRun* m, Noise* noise) noexcept nogil:
    """Any kernel starts like the power of its row's order."""
    cdef ProductRow* row
    cdef Response unit = Response(0, 0)
    cdef double order = 0
    cdef int i
    m.noise = noise
    for i in range(m.product.shown):
        row = m.product.rows + i
        if not 0.5 < row.order < 1:
            continue
        if row.order != order:
            order, noise.is_rough = row.order, True
            unit = Response(lost_deviation(TRAPEZOID, order, ROUGH_LAGS - 0.5),
                            lost_deviation(RECTANGLE, order, ROUGH_LAGS))
        row.lost = Response(unit.mean * row.own.end, unit.end * row.own.end)


cdef inline void move_along(const Wiener* w, double amount, double* rows) noexcept nogil:
    if w.source >= 0:
        rows[w.source] -= amount
    if w.target >= 0:
        rows[w.target] += amount


cdef Status add_roughness(SchemeRun* m, const double* draws) noexcept nogil:
    """The step takes f at the rows' means, which lack variance too. What that does to the mean of f is a
    second difference. Shaking the means themselves would also feed the noise to stiff linear terms."""
    cdef ProductRow* rows = m.product.rows
    cdef Status status = OK
    cdef int shown = m.product.shown, i, side
    simd.axpy(m.inflow, -1, m.e.f, shown)
    for side in range(2):
        for i in range(shown):
            m.e.x[i] += (-2 if side else 1) * rows[i].lost.mean * draws[i]
            rows[i].roughness = rows[i].lost.end * draws[i]
        status = evaluate(&m.e) if status == OK else status
        simd.axpy(m.inflow, 0.5, m.e.f, shown)
    return status


cdef void hold_switches(SchemeRun* m, double hold) noexcept nogil:
    """Or free them, with 0. Noise keeps crossing a switch, and an implicit step across one may have no root."""
    cdef const Equations* q = m.e.equations
    cdef int k
    for k in range(q.state_code, q.code_length):
        if is_switch(q.code[k].op):
            m.e.registers[q.code[k].target] = floor(m.e.registers[q.code[k].target]) + hold


cdef Status draw_noise(SchemeRun* m) noexcept nogil:
    """For the coming step. Before the first, `take_first_rates` has evaluated the program, and set the lags."""
    hold_switches(m, 0)
    cdef Status status = evaluate_at(m, 0, m.y) if m.clock.steps else OK
    cdef Noise* noise = m.noise
    cdef const Wiener* w
    cdef double size
    cdef int k
    if status == OK:
        status = enter_times(&m.e)  # again, as it checks the guards
    hold_switches(m, HELD)
    fill(m.inflow, 0, m.rows)
    fill(m.jumps, 0, m.rows)
    for k in range(noise.count):
        w = noise.processes + k
        size = m.e.registers[m.e.equations.guards[w.guard]] / sqrt(m.dt)
        move_along(w, size * draw_normal(&noise.stream), m.inflow)
        if noise.is_rough:
            move_along(w, size * draw_normal(&noise.stream), m.jumps)
    return add_roughness(m, m.jumps) if noise.is_rough and status == OK else status
