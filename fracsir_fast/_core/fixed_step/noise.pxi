# White noise in product integration: f gains g dW/dt, in Ito's sense. docs/stochastic.md gives the formulas.
#
# g is taken at the start of a step, and g dW/h is an inflow over the step. Below order 1 that alone would leave
# out a variance of order h^(2 order - 1), since the kernel is far from constant near age 0. A second normal
# number, the roughness, restores it at the end of the step. It is gone a step later, so it has no past.

cdef int ROUGH_LAGS = 8  # older steps lose under 1e-3 of what these do
# A step resolves a rate while the rate times the step's gain is below this, and a variance is then within 3%.
# It is also where fixed-point iteration gives up, so a step that is not stiff needs no test.
cdef double RESOLVED = 0.4
cdef int POWER_ITERATIONS = 16


cdef double squared_kernel(ProductRow* row, double h, double steps) noexcept nogil:
    """The integral of k^2 over so many steps. Any kernel starts like the power of its row's order."""
    cdef double power = 2 * row.order - 1, age = steps * h, total = 0
    cdef double[LANES] masses
    cdef int node
    if row.kernel == NULL:
        return (row.own.end * row.order) ** 2 * pow(steps, power) / (power * h)
    for _ in range(6):
        age /= 16
        find_masses(&row.kernel.table, age, 15 * age, 0, 0, masses)
        for node in range(LANES):
            total += masses[node] ** 2 / (15 * age * radau.weights[node])
    return total + age * kernel_at(&row.kernel.table, age) ** 2 / power


cdef Response lost_deviation(ProductRow* row, double h) noexcept nogil:
    """Of the integral of k dW, the part that the row's weights miss, for an inflow dW/h of deviation 1."""
    cdef double mean = h * squared_kernel(row, h, ROUGH_LAGS - 0.5) - row.own.mean ** 2
    cdef double end = h * squared_kernel(row, h, ROUGH_LAGS) - row.own.end ** 2
    cdef int lag
    for lag in range(1, ROUGH_LAGS):
        if row.kernel == NULL:
            mean -= (row.gain * exact_weight(TRAPEZOID, row.order, lag)) ** 2
            end -= (row.gain * exact_weight(RECTANGLE, row.order, lag)) ** 2
        else:
            mean -= row.kernel.means[row.kernel.window - lag] ** 2
            end -= row.kernel.ends[row.kernel.window - lag] ** 2
    return Response(sqrt(max(mean, 0.0)), sqrt(max(end, 0.0)))


cdef void open_noise(SchemeRun* m, Noise* noise) noexcept nogil:
    cdef ProductRow* row
    cdef int i
    m.noise, m.safe_dt = noise, m.dt
    for i in range(m.product.shown if m.product.status == OK else 0):
        row = m.product.rows + i
        m.slopes[i] = row.own.mean
        if row.order > 0.5 and (row.sums or (row.kernel != NULL and row.memory.form == INTEGRAL)):
            row.lost = (row - 1).lost if i and are_alike(row, row - 1) else lost_deviation(row, m.dt)
            noise.is_rough = True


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


cdef double stiffness(SchemeRun* m) noexcept nogil:
    """The fastest rate at the step just solved, times the gain of a step of `safe_dt`, over RESOLVED.

    It is a spectral radius, by power iteration from a random vector. It is 0 if that soon shows it to be small.
    """
    cdef unsigned int word = <unsigned int>m.noise.stream.a  # the run's own stream must not depend on this
    cdef int shown = m.product.shown, i, iteration
    cdef double growth = 1, halfway = 1, size = 1
    fill(m.e.dx, 0, m.rows)
    for i in range(shown):
        word = 1664525 * word + 1013904223
        m.e.dx[i] = <int>word / 1e9
    for iteration in range(2 * POWER_ITERATIONS):
        evaluate_tangent(&m.e)
        for i in range(shown):
            m.e.dx[i] = m.slopes[i] / RESOLVED * m.e.df[i] / size
        size = largest(m.e.dx, shown)
        growth *= pow(size, 1.0 / POWER_ITERATIONS)
        if not 0.75 < growth < INFINITY:  # a hundredth is left; or there is no derivative, as for sqrt at 0
            return 0
        if iteration < POWER_ITERATIONS:  # by then the slower rates have faded
            halfway = growth
    return growth / halfway


cdef void shorten_safe_dt(SchemeRun* m) noexcept nogil:
    """Until it resolves the fastest rate. `slopes` holds the gains of such a step."""
    cdef double excess, share
    cdef int i
    while m.safe_dt > 1e-9 * m.dt:
        excess = stiffness(m)
        if excess <= 1:
            return
        share = 0.9 / excess
        m.safe_dt *= share
        for i in range(m.product.shown):
            m.slopes[i] *= pow(share, m.product.rows[i].order)
