# What the memories keep for sensitivities when a lag is varied, or a discontinuity moves.
# integrator/jump_conditions.pxi has the method.
#
# A lag d brings f(t - d), whose derivative is that of f less d' times its derivative in time. That term is
# added to the sensitivities of f as they enter the memory. Where f jumps it is a Dirac mass. So each jump has a
# piece of its own, which like a cohort's holds a velocity: the derivative of the time at which it comes back.

cdef double[SQUARE] DERIVATIVE  # rises from the left end of a step of length 1 -> derivatives at the nodes


cdef void build_derivative() noexcept nogil:
    """By the barycentric formula, on the left end and the nodes."""
    cdef double[LANES] products, sums
    cdef double gap
    cdef int j, n
    for j in range(LANES):
        products[j], sums[j] = 1, 0
        for n in range(LANES):
            gap = radau.nodes[j] - (0 if n == j else radau.nodes[n])
            products[j], sums[j] = products[j] * gap, sums[j] + 1 / gap
    for j in range(LANES):
        for n in range(LANES):
            gap = radau.nodes[n] - radau.nodes[j]
            DERIVATIVE[j * LANES + n] = products[n] / (products[j] * gap) if gap else sums[j]


cdef void time_derivative(const double* values, double left, double h, double* out) noexcept nogil:
    cdef double[LANES] rises
    cdef int node
    for node in range(LANES):
        rises[node] = (values[node] - left) / h
    apply(out, ZEROS, DERIVATIVE, rises)


# ---- Fixed lags and stays.

cdef inline double lag_seed(const Memory* m, int block) noexcept nogil:
    return m.seeds[SEEDS * block + 1]


cdef void shift_rates(const Memory* m, int block, int row, const double* f, double* out) noexcept nogil:
    """Add the term in d' to a row's sensitivity of f. A stay's f is held without the step's own fading."""
    cdef const Delay* d = <Delay*>m.state
    cdef double[LANES] slopes
    f = own_nodes(m, f, row)
    time_derivative(f, d.lefts[row], d.step.length.h, slopes)
    simd.add_row(slopes, d.step.hazard, f)
    simd.add_row(out, -lag_seed(m, block), slopes)


cdef void vary_delay(Memory* m, int block, const double* f, double* known) noexcept nogil:
    cdef const Delay* d = <Delay*>m.state
    cdef double[LANES] rates
    cdef double* out
    cdef int row, node
    for row in range(m.rows if lag_seed(m, block) and not d.step.impulse else 0):
        out = own_nodes(m, known, block * m.rows + row)
        fill(rates, 0, LANES)
        shift_rates(m, block, row, f, rates)
        apply(out, out, m.matrix, rates)
        for node in range(LANES if m.form == SURVIVAL else 0):
            out[node] += lag_seed(m, block) * (own_nodes(m, f, row)[node] - d.lefts[row]
                                               * exp(-d.step.hazard * d.step.length.h * radau.nodes[node]))


cdef void pin_entries(const Memory* m, double* known) noexcept nogil:
    """Only the far end of a stay moves, so take back d' f at the near end. `vary_delay` adds the rise of f."""
    cdef const Delay* d = <Delay*>m.state
    cdef int k
    for k in range(m.rows, m.size):
        simd.add_row(own_nodes(m, known, k), lag_seed(m, k // m.rows) * d.lefts[k % m.rows], ONES)


cdef void vary_piece(Memory* m, const double* f) noexcept nogil:
    """Complete the newest piece's sensitivities by the term in d', before its integrals are taken.

    Without f, it is the piece for the time before the start.
    """
    cdef Delay* d = <Delay*>m.state
    cdef const Piece* piece = d.pieces + d.count - 1
    cdef double* stored = values_of(d, d.count - 1)
    cdef double* out
    cdef double age
    cdef int block, row, node
    for block in range(1, m.blocks):
        velocity_of(d, d.count - 1)[block - 1] = m.history.velocity[block] + lag_seed(m, block)
        for row in range(0 if piece.impulse else m.rows):
            out = stored + (block * m.rows + row) * LANES
            if f != NULL and lag_seed(m, block):
                shift_rates(m, block, row, f, out)
            for node in range(LANES if f == NULL and m.form != LAGGED else 0):  # the inflow has grown steadily
                age = piece.length * (1 - radau.nodes[node])
                out[node] -= stored[row * LANES] * (lag_seed(m, block) * piece.hazard
                                                    + age * m.seeds[SEEDS * block + 1 + GROWTH])
    for row in range(0 if piece.impulse else m.rows):
        d.lefts[row] = piece.weight * stored[row * LANES + LANES - 1]


cdef Status store_jump(Memory* m, const Step* step, const double* jumps, const double* f) noexcept nogil:
    """Its piece's values are the jumps of f, and its integrals the Dirac masses of the sensitivities."""
    cdef Delay* d = <Delay*>m.state
    cdef double* stored = NULL
    cdef double jump
    cdef int row, block
    for row in range(m.rows if d.lag else 0):
        jump = f[m.components[row]] - d.lefts[row] if jumps == NULL else jumps[m.components[row]]
        if jump and stored == NULL:
            if store_piece(m, Piece(step.origin, step.offset, step.length.h, 0, 1, step.level, JUMP, 0, 0),
                           NULL, 1) != OK:
                return NO_MEMORY
            stored = values_of(d, d.count - 1)
        for block in range(1, m.blocks if jump else 0):
            stored[row * LANES] = jump
            stored[d.size * LANES + block * m.rows + row] = -jump * velocity_of(d, d.count - 1)[block - 1]
        d.lefts[row] += jump
    return OK


cdef Status store_jumps(History* h, Step step, const double* jumps, const double* f) noexcept nogil:
    cdef Memory* m
    for m in h.memories[:h.count]:
        if m.kernel == DELAY and store_jump(m, &step, jumps, f) != OK:
            return NO_MEMORY
    return OK


cdef inline int next_due(const Memory* m, int after, double time) noexcept nogil:
    """The next cohort or jump that is due by then and has yet to come back, or -1."""
    cdef const Delay* d = <Delay*>m.state
    cdef int k
    if m.kernel != DELAY:
        return -1
    for k in range(max(after + 1, d.first), d.count):
        if due(d, d.pieces[k].origin) > time:
            break
        if d.pieces[k].impulse and d.pieces[k].weight:
            return k
    return -1


cdef double next_jump(const History* h) noexcept nogil:
    cdef Memory* m
    cdef const Delay* d
    cdef double time = INFINITY
    cdef int number
    for m in h.memories[:h.count]:
        d, number = <Delay*>m.state, next_due(m, -1, time)
        while number >= 0 and d.pieces[number].impulse != JUMP:
            number = next_due(m, number, time)
        time = time if number < 0 else due(d, d.pieces[number].origin)
    return time


cdef int bring_back(History* h, double time, double* y) noexcept nogil:
    cdef Memory* m
    cdef Delay* d
    cdef Piece* piece
    cdef int number, row, found = 0
    cdef bint is_alike
    for m in h.memories[:h.count]:
        d, number = <Delay*>m.state, next_due(m, -1, time)
        while number >= 0:
            piece = d.pieces + number
            if piece.impulse == PLAYED:
                piece.weight = 0
            elif (piece.impulse == JUMP) == (y != NULL):
                if not found:
                    copy(h.velocity + 1, velocity_of(d, number), h.blocks - 1)
                is_alike = memcmp(h.velocity + 1, velocity_of(d, number), (h.blocks - 1) * sizeof(double)) == 0
                found = max(found, 1 if is_alike else 2)
                if y == NULL:
                    piece.impulse = PLAYED if is_alike else WAITING
                elif is_alike:
                    for row in range(m.rows if m.is_replayed else 0):
                        y[m.components[row]] += piece.weight * values_of(d, number)[row * LANES]
                    piece.weight = 0
            number = next_due(m, number, time)
    return found


# ---- The other kernels.

cdef double BOUNDED = 0.99  # the least exponent of a law whose density counts as bounded at age 0
cdef double NARROW = 0.1    # deviation over mean, below which a law's slope magnifies the rounding of ages


cdef Status add_masses(History* h, Step step, const double* masses, double* y_n, const double* f_n,
                       double* y, double* f) noexcept nogil:
    """Each mass is spread over the step so as to vanish at its end, where c f would pass it on to y."""
    cdef double[LANES] shape, response
    cdef Memory* m
    cdef Status status = OK
    cdef ptrdiff_t at
    cdef int k
    for k in range(LANES):
        shape[k] = 2 * (1 - radau.nodes[k]) / step.length.h
    for at in range(<ptrdiff_t>h.rows * h.blocks):
        fill(f + at * LANES, f_n[at], LANES)
        simd.add_row(f + at * LANES, masses[at], shape)
    for m in h.memories[:h.count]:  # all before any is absorbed, as one may serve another
        if m.kernel != DELAY:
            status = status or m.kind.prepare(m, &step, y)
    for m in h.memories[:h.count]:
        if status != OK or m.kernel == DELAY:
            continue
        apply(response, ZEROS, m.matrix, shape)
        for at in m.components[:m.size]:
            y_n[at] += masses[at] * response[LANES - 1] if m.exponent == 1 else 0  # or else it has no bound
            fill(y + at * LANES, y_n[at], LANES)
        m.kept = 1
        status = m.kind.absorb(m, &step, y, f)
    return status


# A cohort whose time moves adds the derivative of a Dirac mass to the sensitivity of f. A law of stay answers
# that with the derivative of its kernel.
cdef struct Dipole:
    Dipole* next
    const Memory* memory
    Law law              # the density
    double age, weight   # at the start of the step
    double left, right   # the density at the two ends of the step
    double[LANES] response  # at its nodes, to a unit cohort at unit velocity
    # And then the velocity by block, and the cohort by row.


cdef Status admit_cohorts(History* h, const double* cohorts, double* y) noexcept nogil:
    cdef Memory* m
    cdef Dipole* d
    cdef double* numbers
    cdef bint has_cohort, moves = False
    cdef int k, row
    for k in range(h.blocks):
        moves |= h.velocity[k] != 0
    for m in h.memories[:h.count]:
        has_cohort = False
        for row in range(m.rows if m.is_tabulated and m.form != INTEGRAL else 0):
            has_cohort |= cohorts[m.components[row]] != 0
        if not has_cohort:
            continue
        d = <Dipole*>calloc(1, sizeof(Dipole) + (h.blocks + m.rows) * sizeof(double))
        if d == NULL:
            return NO_MEMORY
        d.next, h.dipoles, numbers = h.dipoles, d, <double*>(d + 1)
        if open_law(&d.law, m.kernel, False, m.order, m.arguments, 0) != OK:
            return NO_MEMORY
        d.memory, d.weight = m, moves
        if d.law.exponent > BOUNDED:
            d.left = exp(log_kernel(&d.law, DBL_EPSILON * h.span))
        elif moves and m.form != SURVIVAL:
            h.rounding = max(h.rounding, pow(DBL_EPSILON, d.law.exponent))
        if moves and d.law.deviation < NARROW * d.law.mean:
            h.rounding = max(h.rounding, SQUARE * DBL_EPSILON * d.law.mean / d.law.deviation)
        copy(numbers, h.velocity, h.blocks)
        for row in range(m.rows):
            numbers[h.blocks + row] = cohorts[m.components[row]]
            y[m.components[row]] += 0 if m.form == SURVIVAL else d.left * cohorts[m.components[row]]
    return OK


cdef void close_dipoles(History* h) noexcept nogil:
    cdef Dipole* d
    while h.dipoles != NULL:
        d = h.dipoles
        h.dipoles = d.next
        close_law(&d.law)
        free(d)


cdef void prepare_dipoles(History* h, const Step* step, const double* f_n) noexcept nogil:
    """Find each dipole's response over the step.

    The derivative of the polynomial through the density has the right integral, however steep that is. A
    density without bound would cancel in that, so it is made to rise from 0 over the rounding of the time.
    """
    cdef Dipole* d = h.dipoles
    cdef double[LANES] ages
    cdef double hazard, least = DBL_EPSILON * h.span
    cdef int node
    while d != NULL:
        hazard = f_n[d.memory.fade] if d.memory.fade >= 0 else 0
        for node in range(LANES):
            ages[node] = least + (d.age + step.length.h * radau.nodes[node])
        log_kernels(&d.law, ages, d.response, NULL)
        for node in range(LANES):
            d.response[node] = exp(d.response[node]) * (
                1 if d.law.exponent > BOUNDED else -expm1(-(d.age + step.length.h * radau.nodes[node]) / least))
        d.right = d.response[LANES - 1]
        if d.memory.form != SURVIVAL:
            time_derivative(d.response, d.left, -step.length.h, d.response)
        for node in range(LANES):
            d.response[node] *= d.weight * exp(-hazard * step.length.h * radau.nodes[node])
        d = d.next


cdef void add_dipoles(const History* h, int block, double* known) noexcept nogil:
    cdef const Dipole* d = h.dipoles
    cdef const double* numbers
    cdef int row
    while d != NULL:
        numbers = <const double*>(d + 1)
        for row in range(d.memory.rows):
            simd.add_row(own_nodes(d.memory, known, block * d.memory.rows + row),
                         numbers[block] * numbers[h.blocks + row], d.response)
        d = d.next


cdef void absorb_dipoles(History* h, const Step* step, const double* f_n) noexcept nogil:
    cdef Dipole* d = h.dipoles
    while d != NULL:
        d.age, d.left = d.age + step.length.h, d.right
        if d.memory.fade >= 0:
            d.weight *= d.memory.kept * exp(-f_n[d.memory.fade] * step.length.h)
        d = d.next


build_derivative()
