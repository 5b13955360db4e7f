# An order a(t) that is taken at the present time, in two forms:
#
#   VARIABLE_INTEGRAL     y = start + J^a f
#   VARIABLE_DERIVATIVE   J^(1 - a) y' = f, which is solved for y' at the nodes
#
# Both hold one fractional integral, whose order differs from node to node. The rates of the power kernel's
# modes do not depend on the order, so its past serves: only the weights and the step's matrix are made anew.
#
# A jump that moves puts a Dirac mass into a sensitivity of f, which no polynomial y' answers. So the derivative
# form takes Caputo's answer of the order c at that time, age^(c - 1) / Gamma(c), and solves for the rest.

cdef double ORDER_JUMP = 1e-9  # a change of the order across a discontinuity that is more than its rounding
cdef double LEAST_GAP = 1e-150  # from order 1, where the weights have limits; its square is still a double
cdef double SMALL_GAP = 1e-4    # below it, the derivative of the first slow weight is taken from its series


cdef struct Variable:
    Power power                   # its `packed` holds what the past adds to the integral, until `absorb`
    double[LANES] orders, gaps    # of the integral at the nodes, and 1 less those
    double[LANES] sums            # the integral of 1 over the step
    double[SQUARE] within, slope  # the integral over the step and its derivative in the order, over `sums`
    double[SQUARE] inverse        # of the first
    double* masses                # for each: its age, c, and its size by component
    int count


cdef Status read_in_time(const History* h, int row, int argument, double* out) noexcept nogil:
    """At the evaluator's times."""
    cdef ptrdiff_t at = memory_at(h.equations, row).arguments[argument]
    if at >= 0:
        copy(out, h.evaluator.registers + at * LANES, LANES)
    elif h.equations.symbol(<int>(-2 - at), h.evaluator.t, out, h.equations.symbol_data):
        return CALLBACK_FAILED
    return OK


cdef Status refuse_order(const History* h, int node, double order) noexcept nogil:
    cdef Evaluator* e = h.evaluator
    e.bad_guard, e.bad_time, e.bad_value = -1, e.t[node], order
    return BAD_RATE


cdef Status read_exponent(Memory* m) noexcept nogil:
    """Where a segment begins. A step will refuse an order that is out of range, but none would get past NaN."""
    cdef double[LANES] orders
    if read_in_time(m.history, m.components[0], 0, orders) != OK:
        return CALLBACK_FAILED
    m.exponent = orders[0] if 0 < orders[0] < 1 else 1
    return refuse_order(m.history, 0, orders[0]) if isnan(orders[0]) else OK


cdef Status open_variable(Memory* m, const double* starts) noexcept nogil:
    """From here on the memory's `order` is the one at the end of the last step."""
    cdef Power* p = <Power*>m.state
    m.order = 0.5  # any that needs modes
    if open_power(m, starts) != OK or unit_of(p, NULL) == NULL:
        return NO_MEMORY
    cdef Status status = read_exponent(m)
    p.unit, m.order, m.lasting, m.jumps = p.units[0], m.exponent, 0, m.kernel == VARIABLE_INTEGRAL
    return status


cdef void close_variable(Memory* m) noexcept nogil:
    free((<Variable*>m.state).masses)
    close_power(m)


cdef void integrate_within(Variable* v, double h, bint has_slope) noexcept nogil:
    """The recurrence of `integral_matrix`, with an order for each node."""
    cdef double[SQUARE + LANES] q, dq
    cdef double[LANES] logs
    cdef double length = log(h), a, x
    cdef int i, k, at
    for i in range(LANES):
        logs[i] = v.orders[i] * (radau.logarithms[i] + length)
        dq[LANES + i] = radau.logarithms[i] + length - digamma(1 + v.orders[i]) if has_slope else 0
        q[LANES + i], q[i], dq[i] = 1, -1, -dq[LANES + i]
    simd.exp(v.sums, logs, 1)
    for i in range(LANES):
        v.sums[i] /= tgamma(1 + v.orders[i])
    for k in range(LANES - 1):
        for i in range(LANES):
            at, a, x = (k + 1) * LANES + i, v.orders[i], (2 * k + 1) * (2 * radau.nodes[i] - 1)
            q[at + LANES] = (x * q[at] - (k - a) * q[at - LANES]) / (k + 1 + a)
        for i in range(LANES if has_slope else 0):
            at, a, x = (k + 1) * LANES + i, v.orders[i], (2 * k + 1) * (2 * radau.nodes[i] - 1)
            dq[at + LANES] = (x * dq[at] - (k - a) * dq[at - LANES]
                              + q[at - LANES] - q[at + LANES]) / (k + 1 + a)
    apply_to_rows(v.within, &q[LANES], radau.to_legendre, LANES)
    apply_to_rows(v.slope, &dq[LANES], radau.to_legendre, LANES * has_slope)


cdef void recall_by_node(const Variable* v, ptrdiff_t first, ptrdiff_t rows, bint is_slope,
                         double* out) noexcept nogil:
    """As `recall`. A weight's derivative is the weight times that of its logarithm."""
    cdef const Modes* h = &v.power.modes
    cdef double[SQUARE] slow, table
    cdef double[LANES] density, cotangent, excess, weights, falls, sums
    cdef double rung, series
    cdef int i, j, k, mode = 0
    fill(out, 0, rows * LANES)
    if h.elapsed == 0:
        return
    for i in range(LANES):
        density[i], excess[i] = SPACING * spectral_density(v.orders[i], v.gaps[i]), expm1(SPACING * v.gaps[i])
        if is_slope:
            cotangent[i] = SPACING * cos(M_PI * v.orders[i]) / density[i]
    simd.exp(falls, v.orders, -SPACING)
    while mode < h.alive:
        simd.exp(weights, v.orders, -SPACING * (h.lowest + mode))
        simd.multiply(weights, weights, density, LANES)
        for k in range(LANES):
            if mode + k < h.still or mode + k >= h.alive:
                copy(&table[k * LANES], weights, LANES)
            else:
                simd.multiply(&table[k * LANES], weights, h.decays + (mode + k - h.still) * LANES, LANES)
            for i in range(LANES if is_slope else 0):
                table[k * LANES + i] *= cotangent[i] - SPACING * (h.lowest + mode + k)
            simd.multiply(weights, weights, falls, LANES)
        simd.combine_rows(out, out, LANES, table, LANES, modes_of(h, first) + mode, h.capacity,
                          min(h.alive - mode, LANES), rows)
        mode += LANES
    simd.exp(weights, v.orders, -SPACING * h.lowest)
    for k in range(LANES):  # the geometric series of the modes below the window
        rung = rung_value(k)
        for i in range(LANES):
            sums[i] = 1 / (rung * excess[i] + (rung - 1))
            slow[k * LANES + i] = (-1 if k % 2 else 1) * density[i] * weights[i] * sums[i]
        for i in range(LANES if is_slope else 0):
            series = cotangent[i] + SPACING * (1 + sums[i])
            if k == 0 and v.gaps[i] < SMALL_GAP:  # two poles cancel
                series = SPACING / 2 + v.gaps[i] * (M_PI * M_PI / 3 + SPACING * SPACING / 12)
            slow[k * LANES + i] *= series - SPACING * h.lowest
    fill(table, 0, SQUARE)
    for k in range(LANES):
        simd.scale(weights, &NODE_POWERS[k * LANES], h.powers[LANES + k], LANES)
        for j in range(LANES - k):
            for i in range(LANES):
                table[j * LANES + i] += slow[(j + k) * LANES + i] * weights[i]
    simd.combine_rows(out, out, LANES, table, LANES, h.moments + first * LANES, LANES, LANES, rows)


cdef Status read_orders(Memory* m, Variable* v, const Step* step) noexcept nogil:
    cdef double a
    cdef int i
    fill(v.orders, m.exponent, LANES)
    if not step.impulse and read_in_time(m.history, m.components[0], 0, v.orders) != OK:
        return CALLBACK_FAILED
    for i in range(LANES):
        a = v.orders[i]
        if not 0 < a <= 1 + 4 * DBL_EPSILON:
            return refuse_order(m.history, i, a)
        if a < 1:
            m.lasting = 1 if m.kernel == VARIABLE_INTEGRAL else max(m.lasting, lasting_share(a))
        v.orders[i], v.gaps[i] = min(a, 1.0), max(1 - a, LEAST_GAP)
        if m.kernel == VARIABLE_DERIVATIVE:
            v.orders[i], v.gaps[i] = v.gaps[i], v.orders[i]
    return OK


cdef Status prepare_variable(Memory* m, const Step* step, double* known) noexcept nogil:
    cdef Variable* v = <Variable*>m.state
    cdef Power* p = &v.power
    cdef bint is_integral = m.kernel == VARIABLE_INTEGRAL, goes_on
    cdef double* out
    cdef ptrdiff_t k
    # A jump of the order is no Dirac mass of f. Below order 1/2, the rest of the answer to one has no bound.
    if step.impulse and m.history.is_moving and (fabs(m.exponent - m.order) > ORDER_JUMP
                                                 or (m.exponent < 0.5 and not is_integral)):
        return NO_SENSITIVITY
    cdef Status status = read_orders(m, v, step) or prepare_step(&p.modes, step)
    if status != OK:
        return status
    integrate_within(v, step.length.h, m.blocks > 1)
    if is_integral:
        for k in range(LANES):
            simd.multiply(&m.matrix[k * LANES], &v.within[k * LANES], v.sums, LANES)
    else:  # the resolvent of A - 1 is 1 - A^-1
        copy(m.matrix, v.within, SQUARE)
        add_to_diagonal(m.matrix, -1)
        simd.resolvent(v.inverse, m.matrix, 1)
        add_to_diagonal(v.inverse, -1)
        for k in range(LANES):
            simd.scale(&v.inverse[k * LANES], &v.inverse[k * LANES], -1 / v.sums[k], LANES)
        apply_to_rows(m.matrix, radau.integral, v.inverse, LANES)
        simd.scale(m.matrix, m.matrix, step.length.h, SQUARE)
    m.response = p.power = pow(step.length.h, v.orders[LANES - 1] if is_integral else v.gaps[LANES - 1])
    simd.scale(p.unit.matrix, m.matrix, 1 / p.power, SQUARE)
    p.unit.has_resolvent = 0
    recall_by_node(v, 0, m.size, False, p.packed)
    for k in range(m.size):
        out = own_nodes(m, known, k)
        # Going on from y keeps its digits. The integral form can while the order has been 1.
        goes_on = k < m.rows and not (is_integral and m.lasting)
        fill(out, m.history.y_n[m.components[k]] if goes_on else p.sums[k].level, LANES)
        if not (goes_on and is_integral):
            add_history(m, p.packed + k * LANES, out)
    for k in range(v.count):
        answer_mass(m, v.masses + k * (2 + m.size), step.length.h, known)
    return OK


cdef void answer_mass(Memory* m, const double* mass, double h, double* known) noexcept nogil:
    """Add Caputo's answer to a Dirac mass, and what that leaves over in the integral of the present order."""
    cdef Variable* v = <Variable*>m.state
    cdef double[LANES] answer, residual
    cdef double age, gap
    cdef ptrdiff_t k
    for k in range(LANES):
        age, gap = mass[0] + h * radau.nodes[k], mass[1] - v.gaps[k]
        answer[k] = pow(age, mass[1] - 1) / tgamma(mass[1])
        residual[k] = gap * pow(age, gap - 1) / tgamma(1 + gap)
    add_history(m, residual, answer)
    for k in range(m.rows, m.size):
        simd.add_row(v.power.packed + k * LANES, mass[2 + k], residual)
        simd.add_row(own_nodes(m, known, k), mass[2 + k], answer)


cdef void add_history(const Memory* m, const double* part, double* known) noexcept nogil:
    """What a part of the integral does to y."""
    cdef double[LANES] effect
    if m.kernel == VARIABLE_INTEGRAL:
        simd.add_row(known, 1, part)
    else:
        apply(effect, ZEROS, m.matrix, part)
        simd.add_row(known, -1, effect)


cdef void find_integrand(const Memory* m, ptrdiff_t component, const double* f, double* out) noexcept nogil:
    """What the modes take: f in the integral form, and y' in the other."""
    cdef const Variable* v = <Variable*>m.state
    cdef double[LANES] rest
    copy(rest, own_nodes(m, f, component), LANES)
    if m.kernel == VARIABLE_INTEGRAL:
        copy(out, rest, LANES)
    else:
        simd.add_row(rest, -1, v.power.packed + component * LANES)
        apply(out, ZEROS, v.inverse, rest)


cdef void vary_variable(Memory* m, int block, const double* f, double* known) noexcept nogil:
    cdef Variable* v = <Variable*>m.state
    cdef const History* h = m.history
    cdef const double* seeds = h.evaluator.tangents + <ptrdiff_t>LANES * memory_at(
        h.equations, m.components[0]).arguments[0]
    cdef double[RECALLED * LANES] past
    cdef double[LANES] integrand, part
    cdef double sign = 1 if m.kernel == VARIABLE_INTEGRAL else -1
    cdef ptrdiff_t k, node, component
    for k in range(m.rows if simd.dot(seeds, seeds, LANES) != 0 else 0):
        if k % RECALLED == 0:
            recall_by_node(v, k, min(m.rows - k, RECALLED), True, past)
        find_integrand(m, k, f, integrand)
        apply(part, ZEROS, v.slope, integrand)
        component = block * m.rows + k
        for node in range(LANES):
            part[node] = sign * seeds[node] * (past[k % RECALLED * LANES + node] + v.sums[node] * part[node])
        simd.add_row(v.power.packed + component * LANES, 1, part)
        add_history(m, part, own_nodes(m, known, component))


cdef Status absorb_variable(Memory* m, const Step* step, const double* y, const double* f) noexcept nogil:
    cdef Variable* v = <Variable*>m.state
    cdef Power* p = &v.power
    cdef ptrdiff_t k
    cdef double h = step.length.h
    cdef double* mass
    if step.impulse and m.kernel == VARIABLE_DERIVATIVE:
        if not resize(&v.masses, (v.count + 1) * (2 + m.size) * sizeof(double)):
            return NO_MEMORY
        mass, v.count = v.masses + v.count * (2 + m.size), v.count + 1
        mass[0], mass[1] = 0, m.exponent
        for k in range(m.size):
            mass[2 + k] = h * simd.dot(radau.weights, own_nodes(m, f, k), LANES)
        return OK
    for k in range(m.size):
        find_integrand(m, k, f, p.packed + k * LANES)
    absorb_step(&p.modes, p.packed, radau.to_legendre)
    for k in range(m.size if m.kernel == VARIABLE_DERIVATIVE else 0):
        p.sums[k].level += last_integral(&p.modes, k)
    for k in range(v.count):
        v.masses[k * (2 + m.size)] += h
    m.order = v.orders[LANES - 1] if m.kernel == VARIABLE_INTEGRAL else v.gaps[LANES - 1]
    return OK


cdef void archive_variable(Memory* m, Archive* a) noexcept nogil:
    archive(a, &m.lasting, 1)
    archive_power(m, a)


cdef Kind VARIABLE_MEMORY = Kind(
    sizeof(Variable), open_variable, close_variable, prepare_variable, absorb_variable, transfer_power,
    admit_power, archive_variable, NULL, vary_variable, damp_power, NULL, NULL, NULL, NULL)
