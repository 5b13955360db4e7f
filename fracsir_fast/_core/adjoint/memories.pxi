# Adjoint memories. A memory takes f at the nodes of a step to x at later nodes. Its transpose takes weights on
# those later x back to weights on that f, and so visits the steps from the last to the first.
#
# Rows share a Memory as they do in the integrator, with a block for each number whose gradient is wanted. Its
# matrix and its state are the transposed ones. Arrays from the caller have LANES numbers to a component.


cdef struct Span:      # one step
    double h
    double later       # the time from its end to that of the solve
    double hazard      # as in a Step
    double kept        # the factor on the past at its end
    const Powers* powers  # as in a Step


cdef struct Transpose:
    Status (*open)(Memory* m) noexcept nogil
    void (*close)(Memory* m) noexcept nogil
    # Set the matrix, and add to `on_f` what the later steps bring.
    Status (*recall)(Memory* m, const Span* step, double* on_f) noexcept nogil
    # Take in the weights on x of the step that was last recalled.
    Status (*absorb)(Memory* m, const Span* step, const double* on_x) noexcept nogil


cdef inline double sum_row(const double* row) noexcept nogil:
    cdef double[4] sums
    cdef int k
    for k in range(4):  # four sums, which the compiler can run side by side
        sums[k] = (row[k] + row[k + 4]) + (row[k + 8] + row[k + 12])
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


cdef void basis_at_shares(double* basis, const double* shares, const Powers* powers) noexcept nogil:
    """As `basis_at`, at any LANES shares of a step, and in its own functions."""
    cdef const Basis* own = <const Basis*>&radau if powers == NULL else powers.basis
    cdef double[SQUARE + LANES] table
    tabulate(table, shares, 0 if powers == NULL else powers.order, own == &muntz)
    apply_to_rows(basis, table, own.to_series, LANES)


# ---- The transpose of a power kernel, by the decaying exponentials of memory/power_modes.pxi. It also serves
# the rows that have no past: an algebraic row is c = 1 and d = 0, and the change of a hazard is a plain
# integral.
#
# The modes that hardly decay within the span add up to a polynomial in the age. So their state is a set of
# masses at the nodes of the whole span.

cdef Transpose POWER_TRANSPOSE

cdef double SPACING = M_LN2 / RUNGS
cdef double REACH = 0.8  # the lowest rate times the span: the series of the slower modes is then cut at 4e-17


cdef struct Power:
    double[3][SQUARE] units   # the transpose of the integral over a step of length 1, in each basis
    double[SQUARE] slow       # the slow modes' kernel between the nodes of the span
    double[SQUARE] basis      # the Lagrange basis of those nodes, at the nodes of the step
    double order, gain, h
    int unit, has_units       # which is in use, and as bits which are known
    int lowest                # rung of the slowest mode
    int alive, capacity       # in blocks of LANES modes
    double* masses            # by component, at the nodes of the span. At order 1 the first is their sum
    double* sums              # by component: scratch for the Legendre coefficients
    double* blocks            # each has the weights of its modes, and then each component's modes


cdef inline double* block_of(const Memory* m, int block) noexcept nogil:
    return (<Power*>m.state).blocks + <ptrdiff_t>block * (1 + m.rows * m.blocks) * LANES


cdef inline double density(const Power* p) noexcept nogil:
    return p.gain * SPACING * sin(M_PI * min(p.order, 1 - p.order)) / M_PI


cdef void sum_slow_modes(Power* p, double span) noexcept nogil:
    """Each power of the age has a geometric series over the rates below the lowest."""
    cdef double[LANES] series
    cdef double rate = rung_value(p.lowest), gap = 1 - p.order, factor = density(p) * pow(rate, gap), x, value
    cdef int early, late, k
    for k in range(LANES):
        series[k] = factor / expm1(SPACING * (k + gap))
        factor /= -(k + 1)
    for late in range(LANES):
        for early in range(LANES):
            x, value = rate * span * (radau.nodes[late] - radau.nodes[early]), 0
            for k in range(LANES - 1, -1, -1):
                value = value * x + series[k]
            p.slow[late * LANES + early] = value


cdef Status open_power(Memory* m) noexcept nogil:
    cdef Power* p = <Power*>aligned_zeros(sizeof(Power) // sizeof(double) + 1)
    cdef PowerKernel parts = power_kernel(m.kernel, m.order, m.arguments[0])
    m.state = p
    if p == NULL:
        return NO_MEMORY
    p.order, m.instant, p.gain = parts.order, parts.instant, parts.gain
    if p.order < 1:
        p.lowest = exact_step(REACH / m.history.span).rung
        sum_slow_modes(p, m.history.span)
    p.masses = aligned_zeros(2 * <size_t>m.rows * m.blocks * LANES)
    if p.masses == NULL or (p.order < 1 and stretched_of(m.history) == NULL):
        return NO_MEMORY
    p.sums = p.masses + <ptrdiff_t>m.rows * m.blocks * LANES
    return OK


cdef void close_power(Memory* m) noexcept nogil:
    cdef Power* p = <Power*>m.state
    free_aligned(p.masses)
    free(p.blocks)
    free_aligned(p)


cdef void recall_modes(Memory* m, StepLength step) noexcept nogil:
    """Add the modes' part to `sums`, and decay them to the start of the step."""
    cdef Power* p = <Power*>m.state
    cdef double[SQUARE] table
    cdef double[LANES] weighed
    cdef const double* gains
    cdef const double* weights
    cdef double* modes
    cdef int block, component, k
    for block in range(p.alive):
        gains, weights = gains_of(m.history.stretched, step, p.lowest + block * LANES), block_of(m, block)
        for k in range(LANES):
            copy(&table[k * LANES], gains + k * ENTRIES, LANES)
        for component in range(m.active):
            modes = block_of(m, block) + <ptrdiff_t>(1 + component) * LANES
            for k in range(LANES):
                weighed[k] = weights[k] * modes[k]
                modes[k] -= table[k] * modes[k]
            simd.row_dots(p.sums + <ptrdiff_t>component * LANES, table, weighed)


cdef void recall_polynomial(Memory* m, double h, double later, const double* to_legendre,
                            double* on_f) noexcept nogil:
    """What the later steps bring to a piece on which f is a polynomial, with this map to its series."""
    cdef Power* p = <Power*>m.state
    cdef double[LANES] values, local
    cdef double* sums
    cdef int component, k
    if p.order == 1:
        for k in range(LANES):
            values[k] = p.gain * h * to_legendre[k * LANES]
        for component in range(m.active):
            simd.add_row(on_f + <ptrdiff_t>m.components[component] * LANES, p.masses[component], values)
        return
    basis_at(1 - (later + h) / m.history.span, h / m.history.span, p.basis)
    for component in range(m.active):
        sums = p.sums + <ptrdiff_t>component * LANES
        apply(values, ZEROS, p.slow, p.masses + <ptrdiff_t>component * LANES)
        apply(local, ZEROS, p.basis, values)
        apply(sums, ZEROS, radau.to_legendre, local)
        for k in range(LANES):
            sums[k] *= h * (1.0 / (2 * k + 1))
    recall_modes(m, exact_step(h))
    for component in range(m.active):
        simd.row_dots(on_f + <ptrdiff_t>m.components[component] * LANES, to_legendre,
                      p.sums + <ptrdiff_t>component * LANES)


cdef void scale_weights(Memory* m, double factor) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef int block
    simd.scale(p.masses, p.masses, factor, <ptrdiff_t>m.active * LANES)
    for block in range(p.alive):
        simd.scale(block_of(m, block) + LANES, block_of(m, block) + LANES, factor, <ptrdiff_t>m.active * LANES)


cdef void set_matrix(Memory* m, const Span* step) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef int k, unit = 0 if step.powers == NULL else 1 + (step.powers.basis == &muntz)
    if not p.has_units >> unit & 1:
        if unit:
            integral_of_powers(step.powers, p.order, m.matrix, NULL)
        else:
            integral_matrix(p.order, m.matrix, NULL)
        for k in range(SQUARE):
            p.units[unit][k] = m.matrix[k % LANES * LANES + k // LANES]
        p.has_units |= 1 << unit
    if p.h != step.h or p.unit != unit:
        p.h, p.unit = step.h, unit
        power_matrix(m, p.units[unit], p.gain * (p.h if p.order == 1 else pow(p.h, p.order)))


cdef Status recall_power(Memory* m, const Span* step, double* on_f) noexcept nogil:
    if step.kept != 1:
        scale_weights(m, step.kept)
    set_matrix(m, step)
    if step.powers == NULL:
        recall_polynomial(m, step.h, step.later, radau.to_legendre, on_f)
    else:  # the memory took it in as two
        recall_polynomial(m, step.h / 2, step.later, step.powers.to_halves[1], on_f)
        recall_polynomial(m, step.h / 2, step.later + step.h / 2, step.powers.to_halves[0], on_f)
    return OK


cdef Status wake_modes(Memory* m, int count) noexcept nogil:
    """Keep `count` blocks of modes. Faster ones decay to nothing before the first node of the step."""
    cdef Power* p = <Power*>m.state
    cdef int block, k
    cdef void* grown
    if count > p.capacity:
        grown = realloc(p.blocks, <size_t>count * (1 + m.rows * m.blocks) * LANES * sizeof(double))
        if grown == NULL:
            return NO_MEMORY
        p.blocks = <double*>grown
        for block in range(p.capacity, count):
            for k in range(LANES):
                block_of(m, block)[k] = density(p) * exp2(-p.order * (p.lowest + block * LANES + k) / RUNGS)
        p.capacity = count
    for block in range(p.alive, count):
        fill(block_of(m, block) + LANES, 0, <ptrdiff_t>m.rows * m.blocks * LANES)
    p.alive = count
    return OK


cdef Status absorb_power(Memory* m, const Span* step, const double* on_x) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef StepLength length = exact_step(step.h)
    cdef const double* weights
    cdef const double* found
    cdef double[SQUARE] table
    cdef double[LANES] shares
    cdef int block, component, still, count, k, modes = LAST_ALIVE + 1 - length.rung - p.lowest
    if step.powers != NULL and p.order < 1:  # its first node is earlier, so faster modes reach it
        modes += <int>ceil((radau.logarithms[0] - step.powers.logarithms[0]) / SPACING)
        for k in range(LANES):
            shares[k] = 1 - (step.later + step.h * (1 - step.powers.nodes[k])) / m.history.span
        basis_at_shares(p.basis, shares, NULL)
    for component in range(m.active):
        weights = on_x + <ptrdiff_t>m.components[component] * LANES
        if p.order < 1:
            add_moved(p.masses + <ptrdiff_t>component * LANES, p.basis, weights)
        else:
            p.masses[component] += sum_row(weights)
    if p.order == 1:
        return OK
    if wake_modes(m, (modes + LANES - 1) // LANES) != OK:
        return NO_MEMORY
    for block in range(p.alive):
        count = min(modes - block * LANES, LANES)
        k = p.lowest + block * LANES
        found = (decays(length, k, count, &still, table) if step.powers == NULL
                 else decays_in_powers(m.history.stretched, step.powers, length, k, count, &still))
        if found == NULL:
            return NO_MEMORY
        if still or count < LANES:
            memmove(&table[0] + still * LANES, found, (count - still) * LANES * sizeof(double))
            fill(table, 1, still * LANES)
            fill(&table[0] + count * LANES, 0, (LANES - count) * LANES)
            found = table
        for component in range(m.active):
            simd.row_dots(block_of(m, block) + <ptrdiff_t>(1 + component) * LANES, found,
                          on_x + <ptrdiff_t>m.components[component] * LANES)
    return OK


POWER_TRANSPOSE = Transpose(open_power, close_power, recall_power, absorb_power)


# ---- The transpose of the tempered power, in the form that memory/tempered.pxi gives it, and on steps as
# short.

cdef Transpose TEMPERED_TRANSPOSE


cdef struct Tempered:
    double[SQUARE] lift     # from weights on x to weights on z / kept
    double[LANES] lasting   # likewise from a weight on a later step, which the integral of z reaches
    double[LANES] kept      # at the nodes
    Memory power            # takes those to weights on f / kept
    double* weights         # by its components
    double* totals          # of the later weights on x, by component


cdef Status open_tempered(Memory* m) noexcept nogil:
    cdef Tempered* p = <Tempered*>aligned_zeros(sizeof(Tempered) // sizeof(double) + 1)
    cdef int component
    m.state = p
    if p == NULL:
        return NO_MEMORY
    p.power = m[0]
    p.power.kernel, p.power.state, p.power.components = POWER_LAW, NULL, <int*>malloc(m.rows * m.blocks
                                                                                      * sizeof(int))
    p.weights = aligned_zeros(<size_t>m.rows * m.blocks * (LANES + 1))
    if p.power.components == NULL or p.weights == NULL:
        return NO_MEMORY
    p.totals = p.weights + <ptrdiff_t>m.rows * m.blocks * LANES
    for component in range(m.rows * m.blocks):
        p.power.components[component] = component
    return POWER_TRANSPOSE.open(&p.power)


cdef void close_tempered(Memory* m) noexcept nogil:
    cdef Tempered* p = <Tempered*>m.state
    if p.power.state != NULL:
        POWER_TRANSPOSE.close(&p.power)
    free(p.power.components)
    free_aligned(p.weights)
    free_aligned(p)


cdef Status recall_tempered(Memory* m, const Span* step, double* on_f) noexcept nogil:
    cdef Tempered* p = <Tempered*>m.state
    cdef double decay = m.arguments[0] * step.h
    cdef Span faded = Span(step.h, step.later, 0, exp(-decay), NULL)
    cdef double[LANES] grown, lasting
    cdef double* weights
    cdef int component, node, k
    p.power.active = m.active
    fill(p.weights, 0, <ptrdiff_t>m.active * LANES)
    cdef Status status = POWER_TRANSPOSE.recall(&p.power, &faded, p.weights)
    for k in range(LANES):
        p.kept[k] = exp(-decay * radau.nodes[k])
        grown[k], p.lasting[k] = 1 / p.kept[k], decay * radau.weights[k] * p.kept[k]
    for node in range(LANES):
        for k in range(LANES):
            p.lift[node * LANES + k] = p.kept[k] * ((k == node) + decay * radau.integral[k * LANES + node])
        apply(&m.matrix[node * LANES], ZEROS, p.power.matrix, &p.lift[node * LANES])
        simd.multiply(&m.matrix[node * LANES], &m.matrix[node * LANES], grown, LANES)
    apply(lasting, ZEROS, p.power.matrix, p.lasting)
    for component in range(m.active):
        weights = p.weights + <ptrdiff_t>component * LANES
        for k in range(LANES):
            on_f[<ptrdiff_t>m.components[component] * LANES
                 + k] += grown[k] * (weights[k] + p.totals[component] * lasting[k])
    return status


cdef Status absorb_tempered(Memory* m, const Span* step, const double* on_x) noexcept nogil:
    cdef Tempered* p = <Tempered*>m.state
    cdef double* weights
    cdef int component
    for component in range(m.active):
        weights = p.weights + <ptrdiff_t>component * LANES
        simd.scale(weights, p.lasting, p.totals[component], LANES)
        apply(weights, weights, p.lift, on_x + <ptrdiff_t>m.components[component] * LANES)
        p.totals[component] += sum_row(on_x + <ptrdiff_t>m.components[component] * LANES)
    return POWER_TRANSPOSE.absorb(&p.power, step, p.weights)


TEMPERED_TRANSPOSE = Transpose(open_tempered, close_tempered, recall_tempered, absorb_tempered)


# ---- The transpose of any other kernel: a tabulated one, or a fixed time.
#
# The weights on later nodes are point masses, in blocks that merge as they recede, as the past's do in
# memory/convolution.pxi. They hold their own fading, so that merging needs only the kernel to be smooth.

cdef Transpose KERNEL_TRANSPOSE

cdef double MAX_TILT = 3       # hazard * width of a piece, whose fading then takes few of the 16 degrees
cdef double FADED = 45          # hazard * age, past which nothing is left
cdef double MERGED_WIDTH = 0.9  # over the age: a power of the age is then of degree 15 to 1e-13
cdef double MERGED_REACH = 0.3  # of the width that LANES points integrate
cdef double NEGLIGIBLE = 1e-22  # of a law's mass
cdef double LAG_NUDGE = 1e-13       # of the times: rounding must not choose the side of a propagated break


cdef struct Block:
    double age, width  # from the end of the step to its near end, and on to its far end


cdef struct Kernel:
    Table table
    double lag, negligible
    double h, hazard   # of the matrix
    int count, capacity
    Block* blocks      # farthest first
    double* masses     # by block, then by component
    double* sums       # by component


cdef inline double* masses_of(const Memory* m, int block) noexcept nogil:
    return (<Kernel*>m.state).masses + <ptrdiff_t>block * m.rows * m.blocks * LANES


cdef Status open_kernel(Memory* m) noexcept nogil:
    cdef Kernel* k = <Kernel*>aligned_zeros(sizeof(Kernel) // sizeof(double) + 1)
    m.state = k
    if k == NULL:
        return NO_MEMORY
    k.sums = aligned_zeros(<size_t>m.rows * m.blocks * LANES)
    if k.sums == NULL:
        return NO_MEMORY
    if m.kernel == DELAY:
        k.lag = m.arguments[0] + LAG_NUDGE * (m.history.span + fabs(m.history.t0))
        return OK
    k.table.horizon = 1.1 * m.history.span
    cdef Status status = open_table(&k.table, m.history.equations, m.kernel, m.form == SURVIVAL, m.order,
                                    m.arguments)
    if m.form != INTEGRAL:
        k.negligible = NEGLIGIBLE * (min(k.table.law.mean, m.history.span) if m.form == SURVIVAL else 1)
    return status


cdef void close_kernel(Memory* m) noexcept nogil:
    cdef Kernel* k = <Kernel*>m.state
    close_table(&k.table)
    free(k.blocks)
    free(k.masses)
    free_aligned(k.sums)
    free_aligned(k)


cdef void masses_on(Memory* m, double near, double width, double* out) noexcept nogil:
    """Quadrature weights for the kernel on an interval of ages, at its nodes."""
    cdef Kernel* k = <Kernel*>m.state
    cdef double[SQUARE] basis
    cdef double[LANES] masses
    if m.kernel != DELAY:
        find_masses(&k.table, near, width, 0, k.negligible, out)
        return
    cdef double share = (k.lag - near) / width
    if m.form == SURVIVAL and share >= 1:
        simd.scale(out, radau.weights, width, LANES)
        return
    fill(out, 0, LANES)
    if 0 <= share < 1:
        basis_at(0 if m.form == SURVIVAL else share, share if m.form == SURVIVAL else 0, basis)
        simd.scale(masses, radau.weights, k.lag - near if m.form == SURVIVAL else 1, LANES)
        add_moved(out, basis, masses)


cdef inline int count_pieces(double length, double hazard, double* width) noexcept nogil:
    """Into how many pieces to cut the ages up to `length`, for exp(-hazard * age) to be smooth on each."""
    length = min(length, FADED / hazard) if hazard > 0 else length
    cdef int count = <int>min(max(ceil(fabs(hazard) * length / MAX_TILT), 1.0), 1000.0)
    width[0] = length / count
    return count


cdef void fading_basis(const Span* step, double end, double near, double width, double* basis) noexcept nogil:
    """For `add_moved`: from the nodes of those ages before `end`, a share of the step, to the step's nodes."""
    cdef double fade
    cdef int node, j
    basis_at(end - near / step.h, -width / step.h, basis)
    for node in range(LANES if step.hazard else 0):
        fade = exp(-step.hazard * (near + width * radau.nodes[node]))
        for j in range(LANES):
            basis[j * LANES + node] *= fade


cdef void find_matrix(Memory* m, const Span* step) noexcept nogil:
    cdef double[SQUARE] basis
    cdef double[LANES] masses
    cdef double width
    cdef int node, piece
    fill(m.matrix, 0, SQUARE)
    for node in range(LANES):
        for piece in range(count_pieces(step.h * radau.nodes[node], step.hazard, &width)):
            masses_on(m, piece * width, width, masses)
            fading_basis(step, radau.nodes[node], piece * width, width, basis)
            add_moved(&m.matrix[node * LANES], basis, masses)


cdef void sum_blocks(Memory* m, double near, double width) noexcept nogil:
    """Set `sums` to the later blocks' weights on f, at the nodes of the ages from `near` to `near + width`."""
    cdef Kernel* k = <Kernel*>m.state
    cdef double[SQUARE] table
    cdef Block b
    cdef int block, node
    cdef ptrdiff_t component
    fill(k.sums, 0, <ptrdiff_t>m.active * LANES)
    for block in range(k.count):
        b = k.blocks[block]
        if m.kernel == DELAY and m.form != SURVIVAL and near + width + b.age + b.width < k.lag:
            break
        for node in range(LANES):
            masses_on(m, near + (b.age + b.width * radau.nodes[node]), width, &table[node * LANES])
        for component in range(m.active):
            apply(k.sums + component * LANES, k.sums + component * LANES, table,
                  masses_of(m, block) + component * LANES)


cdef void recall_dirac_mass(Memory* m, double* on_f) noexcept nogil:
    """A Dirac mass enters in one impulse and leaves in another. Ages are too coarse to pair the two."""
    cdef Kernel* k = <Kernel*>m.state
    cdef double instant = impulse_length(m.history.span), lag = m.arguments[0]
    cdef ptrdiff_t component
    cdef int block
    for block in range(k.count):
        if k.blocks[block].width == instant and fabs(k.blocks[block].age - lag) <= k.lag - lag:
            for component in range(m.active):
                simd.add_row(on_f + <ptrdiff_t>m.components[component] * LANES, 1,
                             masses_of(m, block) + component * LANES)


cdef Status recall_kernel(Memory* m, const Span* step, double* on_f) noexcept nogil:
    cdef Kernel* k = <Kernel*>m.state
    cdef double[SQUARE] basis
    cdef double width
    cdef int piece, component
    if k.h != step.h or k.hazard != step.hazard:
        k.h, k.hazard = step.h, step.hazard
        find_matrix(m, step)
    if m.kernel == DELAY and m.form == DENSITY and step.h == impulse_length(m.history.span):
        recall_dirac_mass(m, on_f)
    for piece in range(count_pieces(step.h, step.hazard, &width) if k.count else 0):
        sum_blocks(m, piece * width, width)
        fading_basis(step, 1, piece * width, width, basis)
        simd.scale(basis, basis, step.kept, SQUARE)
        for component in range(m.active):
            add_moved(on_f + <ptrdiff_t>m.components[component] * LANES, basis,
                      k.sums + <ptrdiff_t>component * LANES)
    return k.table.status


cdef bint is_out_of_reach(Memory* m, double age) noexcept nogil:
    cdef Kernel* k = <Kernel*>m.state
    if m.kernel == DELAY:
        return age > k.lag
    return part_at(panel_at(&k.table, age), age).ceiling * m.history.span < k.negligible


cdef bint can_merge(Memory* m, Block far, Block near) noexcept nogil:
    cdef Table* table = &(<Kernel*>m.state).table
    cdef double width = far.width + near.width
    return (m.kernel != DELAY and width <= MERGED_WIDTH * near.age
            and width <= MERGED_REACH * part_at(panel_at(table, near.age), near.age).least_reach)


cdef void merge(Memory* m, int far, int near) noexcept nogil:
    cdef Kernel* k = <Kernel*>m.state
    cdef double[SQUARE] basis
    cdef double first = k.blocks[near].width, width = first + k.blocks[far].width
    cdef ptrdiff_t component, size = <ptrdiff_t>m.active * LANES
    cdef int side
    fill(k.sums, 0, size)
    for side in range(2):
        basis_at(side * first / width, k.blocks[far if side else near].width / width, basis)
        for component in range(m.active):
            add_moved(k.sums + component * LANES, basis,
                      masses_of(m, far if side else near) + component * LANES)
    copy(masses_of(m, far), k.sums, size)
    k.blocks[far] = Block(k.blocks[near].age, width)


cdef Status add_block(Memory* m, const Span* step, const double* on_x) noexcept nogil:
    cdef Kernel* k = <Kernel*>m.state
    cdef size_t capacity = 2 * k.count + 8
    cdef void* grown
    cdef double fade
    cdef ptrdiff_t component
    cdef int node
    if k.count == k.capacity:
        grown = realloc(k.blocks, capacity * sizeof(Block))
        k.blocks = k.blocks if grown == NULL else <Block*>grown
        grown = (realloc(k.masses, capacity * m.rows * m.blocks * LANES * sizeof(double)) if grown != NULL
                 else NULL)
        if grown == NULL:
            return NO_MEMORY
        k.masses, k.capacity = <double*>grown, <int>capacity
    cdef double* masses = masses_of(m, k.count)
    k.blocks[k.count] = Block(0, step.h)
    k.count += 1
    fill(masses, 0, <ptrdiff_t>m.rows * m.blocks * LANES)
    for node in range(LANES):
        fade = exp(-step.hazard * step.h * radau.nodes[node]) if step.hazard else 1
        for component in range(m.active):
            masses[component * LANES + node] = fade * on_x[<ptrdiff_t>m.components[component] * LANES + node]
    return OK


cdef Status absorb_kernel(Memory* m, const Span* step, const double* on_x) noexcept nogil:
    cdef Kernel* k = <Kernel*>m.state
    cdef double fade = step.kept * exp(-step.hazard * step.h)
    cdef size_t size = <size_t>m.active * LANES
    cdef int block, count = 0
    for block in range(k.count):
        k.blocks[block].age += step.h
        if count == 0 and is_out_of_reach(m, k.blocks[block].age):
            continue
        if fade != 1:
            simd.scale(masses_of(m, block), masses_of(m, block), fade, size)
        if count and can_merge(m, k.blocks[count - 1], k.blocks[block]):
            merge(m, count - 1, block)
            continue
        k.blocks[count] = k.blocks[block]
        memmove(masses_of(m, count), masses_of(m, block), (count != block) * size * sizeof(double))
        count += 1
    k.count = count
    return add_block(m, step, on_x) if k.table.status == OK else k.table.status


KERNEL_TRANSPOSE = Transpose(open_kernel, close_kernel, recall_kernel, absorb_kernel)
