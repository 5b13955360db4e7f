# The tempered power, as y = start + z + rate * integral of z, where z is the power integral faded at that rate.
#
# The power kernel's modes hold z, which is several times faster than a table, and keeps the digits of a deep
# trough. But a step must then resolve exp(rate t), so the table serves spans that would take too many steps.
#
# Of a component's `Sums`, `level` is y - z, `carried` the part of z that the modes leave out, and `pending`
# what the past adds to y - z over the step.

cdef double MAX_STEP_TEMPERING = 2.5  # rate * step, up to which f exp(rate t) is as smooth as f
cdef double MAX_TEMPERING = 2e4       # rate * span, from which the table serves


cdef struct Tempered:
    Power power             # its modes take f / kept
    double[LANES] kept      # exp(-rate t) at the nodes, from the start of the step
    double[LANES] last_row  # f at the nodes -> what it adds to y - z over the step


cdef Status open_tempered(Memory* m, const double* starts) noexcept nogil:
    cdef Power* p = <Power*>m.state
    if open_power(m, starts) != OK:
        return NO_MEMORY
    p.unit, m.lasting, m.forgetting = unit_of(p, NULL), 1, m.arguments[0]
    return NO_MEMORY if p.unit == NULL else OK


cdef inline double add_integral(const Memory* m, double* z, double* out) noexcept nogil:
    """Fade z, and write what it makes of y. Gives what it adds to y - z."""
    cdef const Tempered* t = <Tempered*>m.state
    cdef double[LANES] scaled
    cdef int node
    for node in range(LANES):
        z[node] *= t.kept[node]
        scaled[node] = m.arguments[0] * t.power.h * z[node]
    apply(out, z, radau.integral, scaled)
    return simd.dot(radau.weights, scaled, LANES)


cdef bint renew_tempered_matrix(Memory* m, double h) noexcept nogil:
    """For a step of that length. False if the last step's serves."""
    cdef Tempered* t = <Tempered*>m.state
    cdef double[LANES] z
    cdef int k
    if t.power.h == h:
        return False
    t.power.h, m.response = h, pow(h, m.order)
    for k in range(LANES):
        t.kept[k] = exp(-m.arguments[0] * h * radau.nodes[k])
    for k in range(LANES):
        simd.scale(z, &t.power.unit.matrix[k * LANES], m.response / t.kept[k], LANES)
        t.last_row[k] = add_integral(m, z, &m.matrix[k * LANES])
    return True


cdef Status prepare_tempered(Memory* m, const Step* step, double* known) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef double[LANES] z
    cdef double[RECALLED * LANES] past
    cdef double* out
    cdef int k, node
    renew_tempered_matrix(m, step.length.h)
    if prepare_step(&p.modes, step) != OK:
        return NO_MEMORY
    for k in range(m.size):
        out = own_nodes(m, known, k)
        if k % RECALLED == 0:
            recall(&p.modes, k, min(m.size - k, RECALLED), 0, past)
        for node in range(LANES):
            z[node] = p.sums[k].carried + past[k % RECALLED * LANES + node]
        p.sums[k].pending = add_integral(m, z, out)
        simd.add_row(out, p.sums[k].level, ONES)
    return OK


cdef void vary_tempered(Memory* m, int block, const double* f, double* known) noexcept nogil:
    """The transform (s + rate)^(1 - order) / s makes the derivative by the rate (1 - order) * integral of z.

    Integrals over earlier steps are in the levels.
    """
    cdef Power* p = <Power*>m.state
    cdef const double* kept = (<Tempered*>m.state).kept
    cdef double by_order = m.seeds[SEEDS * block], by_rate = m.seeds[SEEDS * block + 1] * (1 - m.order) * p.h
    cdef double[LANES] rates, local, z, forcing
    cdef double* out
    cdef Sums* sums
    cdef int k, node
    for k in range(m.rows if by_order or by_rate else 0):
        out, sums = own_nodes(m, known, block * m.rows + k), p.sums + block * m.rows + k
        simd.scale(rates, own_nodes(m, f, k), m.response, LANES)
        simd.divide(rates, rates, kept)
        apply(local, ZEROS, p.unit.matrix, rates)
        if by_rate:
            recall(&p.modes, k, 1, 0, z)
            for node in range(LANES):
                z[node] = by_rate * kept[node] * (p.sums[k].carried + z[node] + local[node])
            apply(out, out, radau.integral, z)
            sums.pending += simd.dot(radau.weights, z, LANES)
        if by_order:
            recall(&p.modes, k, 1, 1, z)
            apply(z, z, p.unit.slope, rates)
            simd.add_row(z, log(p.h), local)
            sums.pending += by_order * add_integral(m, z, forcing)
            simd.add_row(out, by_order, forcing)


cdef void fade_power(Power* p, double kept) noexcept nogil:
    cdef int k
    scale_past(&p.modes, kept)
    for k in range(p.modes.rows):
        p.sums[k].carried *= kept


cdef Status absorb_tempered(Memory* m, const Step* step, const double* y, const double* f) noexcept nogil:
    """The level is summed, and not taken from y, as z may be far larger than it."""
    cdef Tempered* t = <Tempered*>m.state
    cdef Power* p = &t.power
    cdef ptrdiff_t k
    for k in range(m.size):
        p.sums[k].level += p.sums[k].pending + simd.dot(t.last_row, own_nodes(m, f, k), LANES)
        simd.divide(p.packed + k * LANES, own_nodes(m, f, k), t.kept)
    absorb_step(&p.modes, p.packed, radau.to_legendre)
    for k in range(m.size if is_near_one(m.order) else 0):
        p.sums[k].carried += last_integral(&p.modes, k)
    fade_power(p, t.kept[LANES - 1])
    return OK


cdef double longest_tempered(const Memory* m) noexcept nogil:
    return MAX_STEP_TEMPERING / m.arguments[0]


cdef Kind TEMPERED_MEMORY = Kind(
    sizeof(Tempered), open_tempered, close_power, prepare_tempered, absorb_tempered, transfer_power,
    admit_power, archive_power, NULL, vary_tempered, NULL, longest_tempered, NULL, NULL, NULL)
