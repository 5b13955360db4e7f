# Adjoint memories. A memory takes f at the nodes of a step to y at later nodes. Its transpose takes weights on
# those later y back to weights on that f, and so visits the steps from the last to the first.
#
# That is a convolution with the same kernel, of point masses and in reversed time. So each adjoint keeps those
# masses in the state of a forward memory, and is a Kind with a block for each number whose gradient is wanted:
#
#   prepare   sets the transposed matrix, and adds to the weights on f what the later steps bring;
#   absorb    takes in the step's weights on y.


# ---- The power kernel. This also serves the rows that have no past: an algebraic row is c = 1 and d = 0, and
# the change of a hazard is a plain integral. Of a component's `Sums`, `carried` is the sum of its masses.

cdef Status recall_polynomial(Memory* m, double h, const double* to_legendre, double* on_f) noexcept nogil:
    """Move back over a part of a step on which f is a polynomial, with this map to its Legendre series."""
    cdef Power* p = <Power*>m.state
    cdef double[LANES] means
    cdef ptrdiff_t k
    if is_near_one(p.order):
        for k in range(LANES):
            means[k] = to_legendre[k * LANES]
        for k in range(m.active):
            simd.add_row(own_nodes(m, on_f, k), p.gain * h * p.sums[k].carried, means)
    if p.modes.weighed == 0:  # they hold no masses
        return OK
    if recall_masses(&p.modes, exact_step(h), m.active, p.packed) != OK:
        return NO_MEMORY
    simd.scale(p.packed, p.packed, p.gain, m.active * LANES)
    for k in range(m.active):
        simd.row_dots(own_nodes(m, on_f, k), to_legendre, p.packed + k * LANES)
    return OK


cdef Status prepare_power_adjoint(Memory* m, const Step* step, double* on_f) noexcept nogil:
    cdef double h = step.length.h
    cdef Unit* unit = unit_of(<Power*>m.state, step.powers)
    if unit == NULL:
        return NO_MEMORY
    if renew_power_matrix(m, unit, h):
        transpose(m.matrix)
    if step.powers == NULL:
        return recall_polynomial(m, h, radau.to_legendre, on_f)
    return (recall_polynomial(m, h / 2, step.powers.to_halves[1], on_f)  # the memory took it in as two
            or recall_polynomial(m, h / 2, step.powers.to_halves[0], on_f))


cdef Status absorb_packed(Memory* m, const Step* step) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef ptrdiff_t k
    for k in range(m.active):
        p.sums[k].carried += simd.dot(p.packed + k * LANES, ONES, LANES)
    return OK if p.order == 1 else absorb_masses(&p.modes, step, m.active, p.packed)


cdef Status absorb_power_adjoint(Memory* m, const Step* step, const double* on_y,
                                 const double* on_f) noexcept nogil:
    cdef ptrdiff_t k
    for k in range(m.active):
        copy((<Power*>m.state).packed + k * LANES, own_nodes(m, on_y, k), LANES)
    return absorb_packed(m, step)


# ---- The tempered power. A component's `level` is the sum of its later weights on y.

cdef Status prepare_tempered_adjoint(Memory* m, const Step* step, double* on_f) noexcept nogil:
    cdef Tempered* t = <Tempered*>m.state
    cdef double[SQUARE] to_legendre  # of f / kept
    cdef int k
    if renew_tempered_matrix(m, step.length.h):
        transpose(m.matrix)
    for k in range(m.active):
        simd.add_row(own_nodes(m, on_f, k), t.power.sums[k].level, t.last_row)
    for k in range(LANES):
        simd.scale(&to_legendre[k * LANES], &radau.to_legendre[k * LANES], 1 / t.kept[k], LANES)
    fade_power(&t.power, t.kept[LANES - 1])
    return recall_polynomial(m, step.length.h, to_legendre, on_f)


cdef Status absorb_tempered_adjoint(Memory* m, const Step* step, const double* on_y,
                                    const double* on_f) noexcept nogil:
    """The transpose of `add_integral` gives the weights on z before it was faded."""
    cdef Tempered* t = <Tempered*>m.state
    cdef const double* weights
    cdef double* on_z
    cdef ptrdiff_t k
    for k in range(m.active):
        weights, on_z = own_nodes(m, on_y, k), t.power.packed + k * LANES
        simd.scale(on_z, radau.weights, t.power.sums[k].level, LANES)
        simd.row_dots(on_z, radau.integral, weights)
        simd.scale(on_z, on_z, m.arguments[0] * step.length.h, LANES)
        simd.add_row(on_z, 1, weights)
        simd.multiply(on_z, on_z, t.kept, LANES)
        t.power.sums[k].level += simd.dot(weights, ONES, LANES)
    return absorb_packed(m, step)


# ---- Any other kernel: a tabulated one, or a fixed time.
#
# The masses lie in the blocks of a Convolution, whose ages run forward from the end of the step. They hold
# their own fading, so that merging needs only the kernel to be smooth. With these kernels, a solve for a
# reverse sweep takes no step in fractional powers.

cdef double MAX_ADJOINT_TILT = 3     # hazard * width of a piece, whose fading then takes few of the 16 degrees
cdef double ADJOINT_LEEWAY = 1.5     # on merged blocks: a power of the age is then of degree 15 to 1e-13
cdef double NEGLIGIBLE_MASS = 1e-22  # of a law's: far below the rounding of a gradient, even in a trough
cdef double LAG_NUDGE = 1e-13        # of the times: rounding must not choose the side of a propagated break


cdef Status open_kernel_adjoint(Memory* m, const double* starts) noexcept nogil:
    cdef Convolution* c = <Convolution*>m.state
    cdef const History* h = m.history
    c.size = c.own = m.size
    c.scratch, c.is_reversed = aligned_zeros(m.size * LANES), True
    if c.scratch == NULL:
        return NO_MEMORY
    if m.kernel == DELAY:  # with no leeway, its blocks never merge
        m.mean = m.arguments[0] + LAG_NUDGE * (h.span + fabs(h.t0))
        return OK
    c.table.horizon, c.leeway = SPARE_AGES * h.span, ADJOINT_LEEWAY
    c.table.tolerance = TABLE_SHARE * NEGLIGIBLE * h.rtol
    cdef Status status = open_table(&c.table, h.equations, m.kernel, m.form == SURVIVAL, m.order, m.arguments)
    if m.form != INTEGRAL:
        c.negligible = NEGLIGIBLE_MASS * (min(c.table.law.mean, h.span) if m.form == SURVIVAL else 1)
    return status


cdef inline void masses_on(Memory* m, double near, double width, double* out) noexcept nogil:
    """Quadrature weights for the kernel on an interval of ages, at its nodes."""
    cdef Convolution* c = <Convolution*>m.state
    cdef double[SQUARE] basis
    cdef double[LANES] masses
    if m.kernel != DELAY:
        find_masses(&c.table, near, width, 0, c.negligible, out)
        return
    cdef double share = (m.mean - near) / width
    if m.form == SURVIVAL and share >= 1:
        simd.scale(out, radau.weights, width, LANES)
        return
    fill(out, 0, LANES)
    if 0 <= share < 1:
        basis_at(0 if m.form == SURVIVAL else share, share if m.form == SURVIVAL else 0, basis)
        simd.scale(masses, radau.weights, m.mean - near if m.form == SURVIVAL else 1, LANES)
        add_moved(out, basis, masses)


cdef inline int count_pieces(double length, double hazard, double* width) noexcept nogil:
    """Into how many pieces to cut the ages up to `length`, for exp(-hazard * age) to be smooth on each."""
    length = min(length, FADED / hazard) if hazard > 0 else length
    cdef int count = <int>min(max(ceil(fabs(hazard) * length / MAX_ADJOINT_TILT), 1.0), 1000.0)
    width[0] = length / count
    return count


cdef void fading_basis(const Step* step, double end, double near, double width, double* basis) noexcept nogil:
    """For `add_moved`: from the nodes of those ages before `end`, a share of the step, to the step's nodes."""
    cdef double fade
    cdef int node, j
    basis_at(end - near / step.length.h, -width / step.length.h, basis)
    for node in range(LANES if step.hazard else 0):
        fade = exp(-step.hazard * (near + width * radau.nodes[node]))
        for j in range(LANES):
            basis[j * LANES + node] *= fade


cdef void find_transposed_matrix(Memory* m, const Step* step) noexcept nogil:
    cdef double[SQUARE] basis
    cdef double[LANES] masses
    cdef double width
    cdef int node, piece
    fill(m.matrix, 0, SQUARE)
    for node in range(LANES):
        for piece in range(count_pieces(step.length.h * radau.nodes[node], step.hazard, &width)):
            masses_on(m, piece * width, width, masses)
            fading_basis(step, radau.nodes[node], piece * width, width, basis)
            add_moved(&m.matrix[node * LANES], basis, masses)


cdef void sum_blocks(Memory* m, double near, double width) noexcept nogil:
    """Into the scratch: the later blocks' weights on f, at the nodes of the ages from `near` on."""
    cdef Convolution* c = <Convolution*>m.state
    cdef double[SQUARE] table
    cdef Block b
    cdef int block, node
    fill(c.scratch, 0, m.active * LANES)
    for block in range(c.count):
        b = c.blocks[block]
        if m.is_replayed and near + width + b.age + b.width < m.mean:
            break
        for node in range(LANES):
            masses_on(m, near + (b.age + b.width * radau.nodes[node]), width, &table[node * LANES])
        simd.combine_rows(c.scratch, c.scratch, LANES, table, LANES, masses_of(c, block), LANES, LANES,
                          m.active)


cdef void recall_dirac_mass(Memory* m, double* on_f) noexcept nogil:
    """A Dirac mass enters in one impulse and leaves in another. Ages are too coarse to pair the two."""
    cdef Convolution* c = <Convolution*>m.state
    cdef double lag = m.arguments[0]
    cdef ptrdiff_t k
    cdef int block
    for block in range(c.count):
        if c.blocks[block].width == c.h and fabs(c.blocks[block].age - lag) <= m.mean - lag:
            for k in range(m.active):
                simd.add_row(own_nodes(m, on_f, k), 1, masses_of(c, block) + k * LANES)


cdef Status prepare_kernel_adjoint(Memory* m, const Step* step, double* on_f) noexcept nogil:
    cdef Convolution* c = <Convolution*>m.state
    cdef double[SQUARE] basis
    cdef double width
    cdef ptrdiff_t k
    cdef int piece
    if c.h != step.length.h or c.hazard != step.hazard:
        c.h, c.hazard = step.length.h, step.hazard
        find_transposed_matrix(m, step)
    if m.is_replayed and m.is_outflow and c.h == impulse_length(m.history.span):
        recall_dirac_mass(m, on_f)
    for piece in range(count_pieces(c.h, c.hazard, &width) if c.count else 0):
        sum_blocks(m, piece * width, width)
        fading_basis(step, 1, piece * width, width, basis)
        simd.scale(basis, basis, m.kept, SQUARE)
        for k in range(m.active):
            add_moved(own_nodes(m, on_f, k), basis, c.scratch + k * LANES)
    return c.table.status


cdef bint is_out_of_reach(Memory* m, double age) noexcept nogil:
    cdef Convolution* c = <Convolution*>m.state
    if m.kernel == DELAY:
        return age > m.mean
    return part_of(&c.table, age).ceiling * m.history.span < c.negligible


cdef Status absorb_kernel_adjoint(Memory* m, const Step* step, const double* on_y,
                                  const double* on_f) noexcept nogil:
    cdef Convolution* c = <Convolution*>m.state
    cdef double[LANES] fades
    cdef ptrdiff_t k
    cdef int block, count = 0
    for block in range(c.count):
        c.blocks[block].age += c.h
        if count or not is_out_of_reach(m, c.blocks[block].age):
            count = keep_block(c, block, count)
    c.count = count
    fade_past(c, m.kept * exp(-c.hazard * c.h))
    if add_block(c, Block(0, c.h, 0, 0), NULL) != OK:
        return NO_MEMORY
    simd.exp(fades, radau.nodes, -c.hazard * c.h)
    for k in range(m.active):
        simd.multiply(masses_of(c, count) + k * LANES, own_nodes(m, on_y, k), fades, LANES)
    return c.table.status


cdef inline Kind adjoint_of(Kind forward, Prepare prepare, Absorb absorb) noexcept nogil:
    forward.prepare, forward.absorb = prepare, absorb
    return forward


cdef Kind POWER_ADJOINT = adjoint_of(POWER_MEMORY, prepare_power_adjoint, absorb_power_adjoint)
cdef Kind TEMPERED_ADJOINT = adjoint_of(TEMPERED_MEMORY, prepare_tempered_adjoint, absorb_tempered_adjoint)
cdef Kind KERNEL_ADJOINT = adjoint_of(CONVOLUTION_MEMORY, prepare_kernel_adjoint, absorb_kernel_adjoint)
KERNEL_ADJOINT.open = open_kernel_adjoint
