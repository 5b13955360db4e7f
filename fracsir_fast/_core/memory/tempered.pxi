# The tempered power, as x = start + z + rate * integral of z, where z is the power integral faded at that rate.
#
# The power kernel's modes hold z, which is several times faster than a table, and keeps the digits of a deep
# trough. But a step must then resolve exp(rate t), so the table serves spans that would take too many steps.

cdef Kind TEMPERED_MEMORY

cdef double LONGEST = 2.5  # rate * step
cdef double MAX_TEMPERING = 2e4  # rate * span, from which the table serves


cdef struct Tempered:
    double[SQUARE] unit, unit_slope  # the integral over a step of length 1, and its derivative in the order
    double[LANES] kept          # at the nodes
    double[LANES] last_row      # of the matrix that gives x - z
    Modes modes
    double h
    double* packed              # f / kept, by the memory's own count of lines; then for each of them:
    double* levels              # x - z,
    double* carried             # the part of z that the modes leave out,
    double* ends                # and what the past adds to x - z over the step


cdef Status open_tempered(Memory* m, const double* starts) noexcept nogil:
    cdef size_t lines = m.rows * m.blocks, k
    cdef Tempered* p = <Tempered*>aligned_zeros(sizeof(Tempered) // sizeof(double) + 1)
    m.state = p
    if p == NULL:
        return NO_MEMORY
    p.packed = aligned_zeros(lines * (LANES + 3))
    if p.packed == NULL:
        return NO_MEMORY
    p.levels = p.packed + lines * LANES
    p.carried, p.ends = p.levels + lines, p.levels + 2 * lines
    for k in range(lines):
        p.levels[k] = starts[m.components[k]]
    m.exponent, m.lasting, m.forgetting = min(m.order, 1.0), 1, m.arguments[0]
    integral_matrix(m.order, p.unit, &p.unit_slope[0] if m.blocks > 1 else NULL)
    return open_modes(&p.modes, m.history, <int>lines, m.order)


cdef void close_tempered(Memory* m) noexcept nogil:
    cdef Tempered* p = <Tempered*>m.state
    close_modes(&p.modes)
    free_aligned(p.packed)
    free_aligned(p)


cdef inline double add_integral(const Memory* m, const Tempered* p, double* z, double* out) noexcept nogil:
    """Fade z, and write what it makes of x. Gives what it adds to x - z."""
    cdef double[LANES] scaled
    cdef int node
    for node in range(LANES):
        z[node] *= p.kept[node]
        scaled[node] = m.arguments[0] * p.h * z[node]
    apply(out, z, radau.integral, scaled)
    return simd.dot(radau.weights, scaled, LANES)


cdef Status prepare_tempered(Memory* m, const Step* step, double* known) noexcept nogil:
    cdef Tempered* p = <Tempered*>m.state
    cdef double[LANES] z
    cdef double[RECALLED * LANES] past
    cdef double* out
    cdef int k, node
    if p.h != step.length.h:
        p.h = step.length.h
        m.response = pow(p.h, m.order)
        for k in range(LANES):
            p.kept[k] = exp(-m.arguments[0] * p.h * radau.nodes[k])
        for k in range(LANES):
            simd.scale(z, &p.unit[k * LANES], m.response / p.kept[k], LANES)
            p.last_row[k] = add_integral(m, p, z, &m.matrix[k * LANES])
    if prepare_step(&p.modes, step) != OK:
        return NO_MEMORY
    for k in range(m.rows * m.blocks):
        out = known + <size_t>m.components[k] * LANES
        if k % RECALLED == 0:
            recall(&p.modes, k, min(m.rows * m.blocks - k, RECALLED), 0, past)
        for node in range(LANES):
            z[node] = p.carried[k] + past[k % RECALLED * LANES + node]
        p.ends[k] = add_integral(m, p, z, out)
        for node in range(LANES):
            out[node] += p.levels[k]
    return OK


cdef void vary_tempered(Memory* m, int block, const double* f, double* known) noexcept nogil:
    """The transform (s + rate)^(1 - order) / s makes the derivative by the rate (1 - order) * integral of z.

    Integrals over earlier steps are in the levels.
    """
    cdef Tempered* p = <Tempered*>m.state
    cdef double by_order = m.seeds[SEEDS * block], by_rate = m.seeds[SEEDS * block + 1] * (1 - m.order) * p.h
    cdef double[LANES] rates, local, z, forcing
    cdef double* out
    cdef int k, node
    for k in range(m.rows if by_order or by_rate else 0):
        out = known + <size_t>m.components[block * m.rows + k] * LANES
        for node in range(LANES):
            rates[node] = m.response * f[<size_t>m.components[k] * LANES + node] / p.kept[node]
        apply(local, ZEROS, p.unit, rates)
        if by_rate:
            recall(&p.modes, k, 1, 0, z)
            for node in range(LANES):
                z[node] = by_rate * p.kept[node] * (p.carried[k] + z[node] + local[node])
            apply(out, out, radau.integral, z)
            p.ends[block * m.rows + k] += simd.dot(radau.weights, z, LANES)
        if by_order:
            recall(&p.modes, k, 1, 1, z)
            apply(z, z, p.unit_slope, rates)
            simd.add_row(z, log(p.h), local)
            p.ends[block * m.rows + k] += by_order * add_integral(m, p, z, forcing)
            simd.add_row(out, by_order, forcing)


cdef Status absorb_tempered(Memory* m, const Step* step, const double* x, const double* f,
                            double kept) noexcept nogil:
    cdef Tempered* p = <Tempered*>m.state
    cdef size_t at, k
    cdef int node
    for k in range(<size_t>(m.rows * m.blocks)):
        at = <size_t>m.components[k] * LANES
        p.levels[k] += p.ends[k] + simd.dot(p.last_row, f + at, LANES)  # z may be too large to take from x
        for node in range(LANES):
            p.packed[k * LANES + node] = f[at + node] / p.kept[node]
    absorb_step(&p.modes, p.packed, radau.to_legendre)
    for k in range(<size_t>p.modes.rows if is_near_one(m.order) else 0):
        p.carried[k] = p.kept[LANES - 1] * (p.carried[k] + p.h * p.modes.last_step_legendre[k * LANES])
    scale_past(&p.modes, p.kept[LANES - 1])
    return OK


cdef double longest_tempered(const Memory* m) noexcept nogil:
    return LONGEST / m.arguments[0]


cdef void transfer_tempered(Memory* m, int source, int target, double share) noexcept nogil:
    cdef Tempered* p = <Tempered*>m.state
    move_share(p.levels, 1, 1, source, target, share)
    move_share(p.carried, 1, 1, source, target, share)
    move_modes(&p.modes, source, target, share)


cdef Status admit_tempered(Memory* m, int row, double amount, double time) noexcept nogil:
    (<Tempered*>m.state).levels[row] += amount
    return OK


cdef void archive_tempered(Memory* m, Archive* a) noexcept nogil:
    archive(a, (<Tempered*>m.state).levels, 2 * m.rows)  # and `carried`
    archive_modes(&(<Tempered*>m.state).modes, a)


TEMPERED_MEMORY = Kind(open_tempered, close_tempered, prepare_tempered, absorb_tempered, transfer_tempered,
                       admit_tempered, archive_tempered, NULL, vary_tempered, NULL, longest_tempered,
                       NULL, NULL, NULL)
