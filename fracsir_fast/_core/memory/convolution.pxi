# The memory of any tabulated kernel: a law of stay, the tempered power, or the inverse of a symbol.
#
# The past is a list of blocks, each with masses at its nodes. A block that the kernel is not smooth over is cut
# up as it is recalled. Neighbours merge once the kernel will be a polynomial over them for ever, so that their
# widths grow with their age (Doelz, Egger and Shashkov 2021). All the sums have terms of one sign if f has, so
# a deep trough keeps its digits.
#
# A stay needs its density for the outflow and its survival for the people in it. By parts, the second is the
# density's sum over all who have entered since each time, and have escaped the hazards. So one set of weights
# serves both.
#
# A derivative by a number of the kernel is forced by the same sums over the solution's own past, with the
# kernel's derivative as the weights.


cdef enum:
    MAX_SIBLINGS = 64  # searched for a partner
    DEEPEST = 40  # of the halvings of a block
    EVERY_NODE = (1 << LANES) - 1
    FEW = 4  # points of a step, or twice as many, at which a block may be recalled if the step is short for it


cdef double MAX_TILT = 8      # hazard * width of a piece, which leaves the other half of 16 to the kernel
cdef double MERGED_WIDTH = 0.6  # over the age: a power of the age is then of degree 15 to rounding
cdef double MERGED_REACH = 0.2  # of what a polynomial f allows, as merged masses are exact to half the degree
cdef double POINTS_A_REACH = 2.2  # n points interpolate a kernel to (this * step / reach)^n
cdef double LEAST_EXPONENT = 0.1  # of a law whose mean says when its outflow comes
cdef double MAX_FADE = 2      # hazard * width, over which f times its fading is still a polynomial
cdef double LEAST_REMAINING = 1 / 16.0  # of those who enter in a step: fewer would lose digits as a difference
cdef double NEGLIGIBLE = 5e-4  # of the tolerance: what may be left out of a sum
cdef double TABLE_SHARE = 1 / 16.0  # of that: the error of a table
cdef double FORGOTTEN = 1e-290  # a block that adds less is dropped, before its sums turn subnormal
cdef double FULL_DEGREE = 1e-12  # the rtol up to which merged blocks are held to rounding
cdef double FOOT_SHARE = 1e-3  # of a rising density's mass in a step: as small as a sum is assumed to be
cdef double SPARE_AGES = 1.1  # a table's oldest age over the horizon, which rounding and a last step may pass
# An inflow before the start:
cdef double STEADY_REACH = 1e6  # means and deviations: how far back a steady one counts, for heavy tails,
cdef double FALLING_REACH = 300  # and deviations past the mean for one that was larger, whose weights rise
cdef double MAX_RISE = 600  # of the logarithm of those weights, short of overflow
cdef double EARLIER_RATIO = 256  # of the ages in one block, if its growth is varied: that loses two digits
# The longest step with a narrow law, in its deviations:
cdef double PEAK_STEP = 10  # the widest gap of the nodes is a tenth of a step, so they cannot miss the peak
cdef double BEFORE_PEAK = 6, AFTER_PEAK = 3  # the ages around the mean at which a block holds steps to that
cdef double[LANES] BACK                    # how far each node is from the end of its step
cdef double[2][2][SQUARE] TO_CHILD         # of masses: by split (at a half, at a quarter), then near and far
cdef double[LANES][3][SQUARE] NODE_MOVES   # see `find_matrix`
cdef double[LANES] FEW_POINTS              # FEW Chebyshev points, and then twice as many
cdef double[SQUARE] FROM_FEW               # the sum of the two polynomials through them, at the nodes


cdef struct Block:
    double age, width  # from now to its near end, and on to its far end
    double hazard      # by which its masses are yet to be faded to the near end
    double detail      # the shortest step in it


cdef struct Convolution:
    double[KERNELS * LANES] whole  # the masses of the table's kernels over the step
    double[LANES] ages     # of the step's start, at its nodes
    Table table, survival  # the second for LAGGED, or for the partner
    # The memory of the same law in the other form, or NULL. The DENSITY serves both: the SURVIVAL's components
    # follow its `own`, and that memory does nothing.
    Memory* partner
    ptrdiff_t own
    bint is_reversed       # in an adjoint, whose older blocks come later in time
    bint has_few           # whether `few_sums` hold anything
    int* places            # of all its components, among the integrator's
    ptrdiff_t size         # its components, with the partner's
    int count, capacity
    Block* blocks          # oldest first
    double* masses         # by block, then by component
    double* sums           # by kernel, then by component, at the nodes
    double* few_sums       # likewise at FEW_POINTS
    double* slopes         # the matrices of the kernel's derivatives, and then those of the partner's
    double* sizes          # by component: |y|, beside which a term of its sums may be negligible
    double* levels         # by component: the start, or for LAGGED the first f, or a partner's total inflow
    double* scratch        # by depth: the masses of a near and a far piece
    double h, hazard       # of the matrix
    double negligible      # share of a sum
    double leeway          # on the width of merged blocks, whose error goes as its 16th power
    double elapsed
    double* entered        # by component, as a cohort at the origin of the segment
    double stayed, staying  # the share of it that is left, at the start and the end of the step


cdef inline double* masses_of(const Convolution* c, int block) noexcept nogil:
    return c.masses + block * c.size * LANES


cdef bint reserve_blocks(Convolution* c, int count) noexcept nogil:
    cdef size_t capacity = 2 * <size_t>count + 8
    if count > c.capacity:
        if not (resize(&c.blocks, capacity * sizeof(Block))
                and resize(&c.masses, capacity * sizeof(double) * c.size * LANES)):
            return False
        c.capacity = <int>capacity
    return True


cdef Status add_block(Convolution* c, Block block, const double* values) noexcept nogil:
    """Append the newest block, with a constant inflow for each component, or a cohort if it has no width.

    `values` are by the integrator's components, and NULL is zeros.
    """
    cdef int k
    if not reserve_blocks(c, c.count + 1):
        return NO_MEMORY
    c.blocks[c.count] = block
    for k in range(c.size):
        simd.scale(masses_of(c, c.count) + k * LANES, radau.weights,
                   0 if values == NULL else (block.width or 1) * values[c.places[k]], LANES)
    c.count += 1
    return OK


cdef double earlier_span(const Convolution* c, double growth) noexcept nogil:
    """How far back an inflow that has grown at this rate still counts."""
    if growth > 0:
        return FADED / growth
    if growth == 0:
        return STEADY_REACH * (c.table.law.mean + c.table.law.deviation)
    return min(c.table.law.mean + FALLING_REACH * c.table.law.deviation, -MAX_RISE / growth)


cdef Memory* other_form(const Memory* m) noexcept nogil:
    """The first memory of the same law that gives the density for its survival, or the reverse."""
    cdef Memory* other
    cdef int k
    for k in range(min(m.history.count, MAX_SIBLINGS) if m.form in (DENSITY, SURVIVAL) else 0):
        other = m.history.memories + k
        if (other.form == DENSITY + SURVIVAL - m.form and other.kernel == m.kernel and other.fade == m.fade
                and memcmp(other.arguments, m.arguments, sizeof(m.arguments)) == 0
                and memcmp(other.seeds, m.seeds, SEEDS * m.blocks * sizeof(double)) == 0):
            return other
    return NULL


cdef inline Memory* partner_of(const Memory* m) noexcept nogil:
    """The memory that shares this one's sums: of the same law in the other form, with no earlier inflow."""
    cdef Memory* other = other_form(m) if isnan(m.arguments[GROWTH]) and isnan(m.arguments[2]) else NULL
    return other if other != NULL and other_form(other) == m else NULL


cdef inline bint is_served(const Memory* m) noexcept nogil:
    """Whether its partner does all its work."""
    return m.form == SURVIVAL and (<Convolution*>m.state).partner != NULL


cdef Status add_earlier(Memory* m, Convolution* c, const double* starts, double before) noexcept nogil:
    """The inflow before the start. Its derivative by its growth is linear in the age, so that one wide block
    would lose the youngest ages in rounding.
    """
    cdef double growth = m.arguments[GROWTH], near = before, far, seed
    cdef double* masses
    cdef bint is_varied = False
    cdef int k, node
    for k in range(m.blocks):
        is_varied |= m.seeds[SEEDS * k + 1 + GROWTH] != 0
    while near > 0:
        far = near
        near = far / EARLIER_RATIO
        near = near if is_varied and near > min(c.table.law.mean, m.history.span) else 0
        if add_block(c, Block(near, far - near, growth, before), starts) != OK:
            return NO_MEMORY
        masses = masses_of(c, c.count - 1)
        for k in range(m.rows, c.size):
            seed = m.seeds[SEEDS * (k // m.rows) + 1 + GROWTH]
            for node in range(LANES if seed else 0):
                masses[k * LANES + node] -= (seed * (near + (far - near) * BACK[node])
                                             * masses[k % m.rows * LANES + node])
        simd.scale(masses, masses, exp(-growth * near), c.size * LANES)
    return OK


cdef Status open_convolution(Memory* m, const double* starts) noexcept nogil:
    cdef Convolution* c = <Convolution*>m.state
    cdef double growth = m.arguments[GROWTH], before = 0
    cdef int k
    c.partner, c.own, c.negligible = partner_of(m), m.size, max(NEGLIGIBLE * m.history.rtol, 1e-17)
    c.size = c.own + (c.partner.rows * m.blocks if c.partner != NULL and m.form == DENSITY else 0)
    c.leeway = max(pow(m.history.rtol / FULL_DEGREE, 1.0 / LANES), 1.0)
    for k in range(m.blocks * (KERNELS - 1)):
        c.table.varied |= (score_weight(m, k // (KERNELS - 1), k % (KERNELS - 1)) != 0) << k % (KERNELS - 1)
    c.survival.varied = c.table.varied
    c.table.tolerance = c.survival.tolerance = TABLE_SHARE * c.negligible
    if open_table(&c.table, m.history.equations, m.kernel, m.form == SURVIVAL, m.order, m.arguments) != OK:
        return NO_MEMORY
    c.places = <int*>malloc(c.size * sizeof(int))
    cdef ptrdiff_t sums = c.size * c.table.kernels * LANES, slopes = 2 * (c.table.kernels - 1) * SQUARE
    c.sums = aligned_zeros(2 * sums + LANES + slopes + 3 * c.size)  # `dots` run past the last row of sums
    c.scratch = <double*>allocate_aligned(c.size * (2 * DEEPEST + 1) * LANES * sizeof(double))
    if c.sums == NULL or c.scratch == NULL or c.places == NULL:
        return NO_MEMORY
    for k in range(c.size):
        c.places[k] = m.components[k] if k < c.own else c.partner.components[k - c.own]
    c.few_sums, c.slopes = c.sums + sums, c.sums + 2 * sums + LANES
    c.levels = c.slopes + slopes
    c.entered, c.sizes = c.levels + c.size, c.levels + 2 * c.size
    m.exponent, m.lasting = min(c.table.law.exponent, 1.0), m.form == INTEGRAL
    m.mean, m.is_tabulated, m.forgetting = c.table.law.mean, True, 0 if m.lasting else INFINITY
    if m.kernel == MITTAG_LEFFLER and c.table.law.second < m.history.horizon:
        m.mean = c.table.law.second  # its scale serves as well for predicting the outflow
    if m.exponent < LEAST_EXPONENT:
        m.mean = INFINITY
    # A few deviations from its peak, the slope of a law's logarithm is that many over the deviation.
    m.narrowness = 4 * m.mean / c.table.law.deviation if isfinite(m.mean) else 0
    if c.table.varied:  # a score magnifies that rounding again
        m.history.score_noise = max(m.history.score_noise, 2 * DBL_EPSILON * m.narrowness * m.narrowness)
    m.jumps = m.form == DENSITY or not isnan(growth)
    if m.form in (DENSITY, SURVIVAL) and not isnan(growth):
        before = min(earlier_span(c, growth), 1e250)
    c.table.horizon = c.survival.horizon = SPARE_AGES * m.history.horizon + before
    if m.form == LAGGED or c.size > c.own:
        if open_table(&c.survival, m.history.equations, m.kernel, True, m.order, m.arguments) != OK:
            return NO_MEMORY
    for k in range(0 if m.form == INTEGRAL else c.own, c.size):
        c.levels[k] = starts[c.places[k]]
    if m.form in (INTEGRAL, LAGGED) or is_served(m):
        return OK
    if before:
        return add_earlier(m, c, starts, before)
    if add_block(c, Block(0, 0, 0, 0), starts) != OK:
        return NO_MEMORY
    fill(c.masses + c.own * LANES, 0, (c.size - c.own) * LANES)
    return OK


cdef void close_convolution(Memory* m) noexcept nogil:
    cdef Convolution* c = <Convolution*>m.state
    close_table(&c.table)
    close_table(&c.survival)
    free(c.places)
    free(c.blocks)
    free(c.masses)
    free_aligned(c.scratch)
    free_aligned(c.sums)


cdef void begin_convolution(Memory* m, const double* rates) noexcept nogil:
    cdef Convolution* c = <Convolution*>m.state
    cdef int k
    for k in range(c.size if m.form == LAGGED else 0):
        c.levels[k] = rates[m.components[k]]


cdef inline double* matrix_of(Memory* m, const Convolution* c, bint of_partner, int kernel) noexcept nogil:
    if kernel == 0:
        return (c.partner if of_partner else m).matrix
    return c.slopes + (2 * (kernel - 1) + of_partner) * SQUARE


cdef inline double size_of(const double* masses) noexcept nogil:
    """The sum of their magnitudes."""
    cdef double[4] sums
    cdef int node
    for node in range(4):  # four sums, which the compiler can run side by side
        sums[node] = ((fabs(masses[node]) + fabs(masses[node + 4]))
                      + (fabs(masses[node + 8]) + fabs(masses[node + 12])))
    return (sums[0] + sums[2]) + (sums[1] + sums[3])


cdef void find_matrix(Memory* m, Convolution* c, bint of_partner, double* whole) noexcept nogil:
    """Set the step's matrix and response, for the memory or for its partner, and the masses over the step.

    The kernel's masses up to a node's age are those up to the last node's and those between, moved to new nodes
    by the first two NODE_MOVES. The third takes them from ages to the times at which f is given.
    """
    cdef Table* t = &c.survival if of_partner else &c.table
    cdef double[KERNELS * SQUARE] values
    cdef double[KERNELS * LANES] between
    cdef double[LANES] nears, widths, moved
    cdef const Panel* panels[LANES]
    cdef const Panel* panel
    cdef double bulk = 0, leeway = leeway_for(t, 0, 1)
    cdef int node, k, j, count = 0, at = 0, spanned = 0
    if not t.law.survival and t.law.rising_until > 0:  # the foot of a rising density hardly counts
        bulk = min(c.h, t.law.rising_until) / 2
        bulk *= FOOT_SHARE * kernel_at(t, bulk) * (exp(-c.hazard * bulk) if c.hazard else 1)
    panel = panel_at(t, c.ages[0])
    for node in range(1, LANES):  # most gaps need one row each, and those are faster together
        nears[count], widths[count] = c.ages[node - 1], c.ages[node] - c.ages[node - 1]
        panels[count] = panel = older_panel(panel, nears[count])
        if (spans(panel, part_at(panel, nears[count]), nears[count], widths[count], leeway)
                and fabs(c.hazard) * widths[count] <= MAX_TILT):
            count, spanned = count + 1, spanned | 1 << node
    weigh_rows(panels, nears, widths, count, radau.nodes, c.hazard, values)
    find_masses(t, 0, c.ages[0], c.hazard, c.negligible * bulk, whole)
    for node in range(LANES):
        if node and not spanned >> node & 1:
            find_masses(t, c.ages[node - 1], c.ages[node] - c.ages[node - 1], c.hazard,
                        c.negligible * max(size_of(whole), bulk), between)
        elif node:
            for k in range(t.kernels):
                for j in range(LANES):
                    between[k * LANES + j] = (widths[at] * radau.weights[j]
                                              * values[(k * count + at) * LANES + j])
            at += 1
        for k in range(t.kernels):
            if node:
                apply(moved, ZEROS, NODE_MOVES[node][1], &between[k * LANES])
                apply(whole + k * LANES, moved, NODE_MOVES[node][0], whole + k * LANES)
            apply(matrix_of(m, c, of_partner, k) + node * LANES, ZEROS, NODE_MOVES[node][2], whole + k * LANES)
    (c.partner if of_partner else m).response = size_of(matrix_of(m, c, of_partner, 0) + SQUARE - LANES)
    for k in range(t.kernels):
        transpose(matrix_of(m, c, of_partner, k))


cdef bint subtract_outflow(Memory* m, Convolution* c, const double* kept) noexcept nogil:
    """The partner's matrix: of those who enter within a step, as many remain as the density has not taken.

    False if that is not accurate.
    """
    cdef double[SQUARE] entered
    cdef double remaining = 0, total = 0
    cdef int k
    if fabs(c.hazard) * c.h > MAX_FADE or c.table.lowest_rung == LOWEST_RUNG:  # then its first mass is rough
        return False
    simd.scale(entered, radau.integral, -c.h, SQUARE)
    for k in range(LANES if c.hazard else 0):
        simd.scale(&entered[k * LANES], &entered[k * LANES], 1 / kept[k], LANES)
        simd.multiply(&entered[k * LANES], &entered[k * LANES], kept, LANES)
    for k in range(c.table.kernels):
        apply_to_rows(matrix_of(m, c, True, k), matrix_of(m, c, False, k), entered, LANES)
    simd.axpy(c.partner.matrix, -1, entered, SQUARE)
    for k in range(LANES):
        remaining += c.partner.matrix[k * LANES + LANES - 1]
        total -= entered[k * LANES + LANES - 1]
    c.partner.response = remaining
    return remaining >= LEAST_REMAINING * total


cdef inline double negligible_kernel(const Convolution* c, const double* masses, Block b) noexcept nogil:
    """The largest that would leave a piece of the past negligible in every component."""
    cdef double least = INFINITY, size, so_far
    cdef int k
    for k in range(c.size):
        size = size_of(masses + k * LANES)
        if size > 0:
            so_far = c.sums[k * LANES] + c.few_sums[k * LANES] + c.few_sums[k * LANES + FEW]
            least = min(least, max(c.sizes[k], fabs(so_far)) / size)
    return c.negligible * least * (exp(b.hazard * b.width) if b.hazard < 0 else 1)


cdef void add_rows(Memory* m, Convolution* c, const double* masses, const Panel** panels, const double* nears,
                   Block b, int count, double* sums) noexcept nogil:
    """Add a piece of the past to the sums at some consecutive points."""
    cdef double[KERNELS * SQUARE] weights
    cdef double[LANES] widths
    cdef double* faded = c.scratch + 2 * DEEPEST * c.size * LANES
    cdef int k
    if b.hazard:
        simd.exp(widths, BACK, -b.hazard * b.width)
        for k in range(c.size):
            simd.multiply(faded + k * LANES, masses + k * LANES, &widths[0] if k < c.own else &ONES[0], LANES)
        masses = faded
    fill(widths, b.width, LANES)
    weigh_rows(panels, nears, widths, count, BACK, 0, weights)
    simd.dots(sums, weights, count, masses, c.size)
    for k in range(1, c.table.kernels):
        sums += c.size * LANES
        simd.dots(sums, &weights[k * count * LANES], count, masses, m.rows)
        simd.dots(sums + c.own * LANES, &weights[k * count * LANES], count, masses + c.own * LANES,
                  (c.size - c.own) // m.blocks)


cdef inline int count_points(const Convolution* c, const Panel* panel, Block b,
                             double negligible) noexcept nogil:
    """How many would give a piece's effect over the step, if fewer than its nodes; or 0."""
    cdef double near = b.age + c.ages[0], width = b.width + c.h
    cdef const Part* part = part_at(panel, near)
    if not (c.h < near / 2 and part.ceiling > negligible):
        return 0
    cdef double pace = c.h * max(POINTS_A_REACH / part.reach, 1 / near)
    cdef double ceiling = ceiling_of(&c.table, panel, part, near + width)
    cdef double error = pace * pace * pace * pace, allowed = max(negligible / ceiling, c.table.tolerance)
    if not (ceiling > negligible and error * error <= allowed
            and spans(panel, part, near, width, leeway_for(&c.table, negligible, ceiling))):
        return 0
    return FEW if error <= allowed else 2 * FEW


cdef int add_piece(Memory* m, Convolution* c, const double* masses, Block b, int nodes,
                   bint forced) noexcept nogil:
    """Add it at those `nodes` for which it is narrow enough. Gives the rest."""
    cdef double[LANES] nears
    cdef const Panel* panels[LANES]
    cdef double negligible = negligible_kernel(c, masses, b), ceiling, near
    cdef bint is_level = fabs(b.hazard) * b.width <= MAX_TILT
    cdef int node = 0, used = 0, first, k
    while not nodes >> node & 1:
        node += 1
    cdef const Panel* panel = panel_at(&c.table, b.age + c.ages[node])  # after which the table will not move
    cdef const Part* part
    k = count_points(c, panel, b, negligible) if nodes == EVERY_NODE and is_level else 0
    if k:
        for node in range(k):
            nears[node], panels[node] = b.age + c.h * FEW_POINTS[k - FEW + node], panel
        add_rows(m, c, masses, panels, nears, b, k, c.few_sums + k - FEW)
        c.has_few = True
        return 0
    first = node
    while nodes >> node:
        nears[node] = near = b.age + c.ages[node]
        panels[node] = panel = older_panel(panel, near)
        part = part_at(panel, near)
        if part.ceiling <= negligible:
            nodes &= (1 << node) - 1
        elif nodes >> node & 1:
            ceiling = ceiling_of(&c.table, panel, part, near + b.width)
            if ceiling <= negligible:
                nodes ^= 1 << node
            elif forced or (is_level and spans(panel, part, near, b.width,
                                               leeway_for(&c.table, negligible, ceiling))):
                used |= 1 << node
        node += 1
    while used >> first:
        node = first
        while used >> node & 1:
            node += 1
        if node > first:
            add_rows(m, c, masses, &panels[first], &nears[first], b, node - first, c.sums + first)
        first = node + 1
    return nodes ^ used


cdef void recall_block(Memory* m, Convolution* c, const double* masses, Block b, int nodes,
                       int depth) noexcept nogil:
    """Add a block to the sums at the `nodes`, which are bits. Cut it up for those at which it is too wide."""
    cdef double* near = c.scratch + 2 * depth * c.size * LANES
    cdef double* far = near + c.size * LANES
    cdef double cut
    cdef int k, quarter
    while True:
        nodes = add_piece(m, c, masses, b, nodes, depth == DEEPEST - 1 or b.width < POINT * b.age)
        if nodes == 0:
            return
        k = 0
        while not nodes >> k & 1:
            k += 1
        quarter = b.width > 3 * (b.age + c.ages[k])
        cut = b.width / 4 if quarter else b.width / 2
        apply_to_rows(far, TO_CHILD[quarter][1], masses, c.size)
        apply_to_rows(near, TO_CHILD[quarter][0], masses, c.size)
        if b.hazard != 0:
            simd.scale(far, far, exp(-b.hazard * cut), c.own * LANES)
        recall_block(m, c, far, Block(b.age + cut, b.width - cut, b.hazard, 0), nodes, depth + 1)
        masses, b.width = near, cut


cdef void find_survival(const Convolution* c, double* out) noexcept nogil:
    """At the nodes, of those who were there at the start; and its derivatives."""
    cdef double[LANES] ages, logs
    cdef double[(KERNELS - 1) * LANES] scores
    cdef const Table* t = &c.survival
    cdef int k
    for k in range(LANES):
        ages[k] = c.elapsed + c.ages[k]
    log_kernels(&t.law, ages, logs, &scores[0] if t.varied else NULL)
    simd.exp(out, logs, 1)
    for k in range(LANES):
        out[k] = out[k] if logs[k] > UNDERFLOW else 0
    for k in range(1, t.kernels):
        simd.multiply(out + k * LANES, &scores[t.numbers[k] * LANES],
                      &ONES[0] if t.law.plain >> t.numbers[k] & 1 else out, LANES)


cdef inline int component_of(const Memory* m, const Convolution* c, int row, int block) noexcept nogil:
    """The partner's rows are counted after the memory's own."""
    return block * m.rows + row if row < m.rows else c.own + block * c.partner.rows + row - m.rows


cdef void add_slopes(Memory* m, Convolution* c, int block, const double* f, double* known) noexcept nogil:
    """Force a block by the derivative of the kernel: over the step if given f, and otherwise over the past."""
    cdef double[LANES] slope
    cdef double weight
    cdef int k, row, component, varied
    for k in range(1, c.table.kernels):
        weight = score_weight(m, block, c.table.numbers[k])
        for row in range(c.size // m.blocks if weight else 0):
            component, varied = component_of(m, c, row, 0), component_of(m, c, row, block)
            if f != NULL:
                apply(slope, ZEROS, matrix_of(m, c, row >= m.rows, k), f + <size_t>c.places[component] * LANES)
            else:
                m.history.cohorts[c.places[varied]] += fabs(weight) * m.history.cohorts[c.places[component]]
            simd.add_row(known + <size_t>c.places[varied] * LANES, weight,
                         &slope[0] if f != NULL else c.sums + (k * c.size + component) * LANES)


cdef void vary_convolution(Memory* m, int block, const double* f, double* known) noexcept nogil:
    if not is_served(m):
        add_slopes(m, <Convolution*>m.state, block, f, known)


cdef Status prepare_convolution(Memory* m, const Step* step, double* known) noexcept nogil:
    """The history term is the sum over the blocks, plus what is left of the start, faded by the hazard."""
    cdef Convolution* c = <Convolution*>m.state
    cdef double[KERNELS * LANES] given, unused
    cdef double[LANES] kept
    cdef double* sums
    cdef double entered
    cdef int block = c.count, k, kernel, node
    if is_served(m):
        return OK
    simd.exp(kept, radau.nodes, -step.hazard * step.length.h)
    if c.h != step.length.h or c.hazard != step.hazard:
        c.h, c.hazard = step.length.h, step.hazard
        simd.scale(c.ages, radau.nodes, c.h, LANES)
        find_matrix(m, c, False, c.whole)
        if c.partner != NULL and not subtract_outflow(m, c, kept):
            find_matrix(m, c, True, unused)
    fill(c.sums, 0, 2 * c.table.kernels * c.size * LANES)
    for k in range(c.size):  # where a segment begins, y may have been far larger an instant ago
        c.sizes[k] = fabs(m.history.y_n[c.places[k]]) if step.offset > 0 else 0
    # A cohort that has just entered may leave at a rate with no bound. Its masses give that rate's integrals.
    while m.form == DENSITY and block and c.blocks[block - 1].age + c.blocks[block - 1].width < POINT * c.h:
        block -= 1
    for k in range(block - 1, -1, -1):
        recall_block(m, c, masses_of(c, k), c.blocks[k], EVERY_NODE, 0)
    if c.has_few:
        simd.combine_rows(c.sums, c.sums, LANES, FROM_FEW, LANES, c.few_sums, LANES, 3 * FEW,
                          c.table.kernels * c.size)
        c.has_few = False
    if m.form == LAGGED or c.partner != NULL:
        find_survival(c, given)
    else:
        fill(given, 0, c.table.kernels * LANES)
        fill(given, 1, LANES)
    c.staying = (1 if step.offset == 0 else c.stayed) - simd.dot(c.whole, ONES, LANES)
    for k in range(c.size):
        entered = 0
        for node in range(block, c.count if k < c.own else 0):
            entered += simd.dot(masses_of(c, node) + k * LANES, ONES, LANES)
        for kernel in range(c.table.kernels):
            sums = c.sums + (kernel * c.size + k) * LANES
            for node in range(LANES):
                sums[node] = kept[node] * (sums[node] + c.levels[k] * given[kernel * LANES + node])
            for node in range(LANES if entered else 0):
                sums[node] += entered * (c.whole[kernel * LANES + node] / c.h) / radau.weights[node]
        copy(known + <size_t>c.places[k] * LANES, c.sums + <size_t>k * LANES, LANES)
        if step.offset == 0:
            c.entered[k] = fabs(entered)
        m.history.cohorts[c.places[k]] = c.entered[k] * max(c.staying, 0.0)
    for k in range(1, m.blocks):
        add_slopes(m, c, k, NULL, known)
    return c.table.status if c.table.status != OK else c.survival.status


cdef bint can_merge(Convolution* c, Block older, Block newer) noexcept nogil:
    """Whether the kernel is a polynomial over both blocks, now and at all later ages."""
    cdef double width = (older.width + newer.width) / c.leeway
    return (0 < width <= MERGED_WIDTH * newer.age
            and fabs(older.hazard) * older.width + fabs(newer.hazard) * newer.width <= MERGED_REACH * MAX_TILT
            and width <= MERGED_REACH * part_of(&c.table, newer.age).least_reach)


cdef void merge(Convolution* c, int older, int newer) noexcept nogil:
    """Replace the older block by one that has the moments of both."""
    cdef double[SQUARE] basis
    cdef double[LANES] fades, faded
    cdef const double* masses
    cdef Block a = c.blocks[older], b = c.blocks[newer], part
    cdef double width = a.width + b.width, start = 0
    cdef int[2] in_time = [older, newer]
    cdef int side, block, k
    fill(c.scratch, 0, c.size * LANES)
    for side in range(2):
        block = in_time[side != c.is_reversed]
        part = c.blocks[block]
        basis_at(start, part.width / width, basis)
        start = part.width / width
        if part.hazard:
            simd.exp(fades, BACK, -part.hazard * part.width)
        for k in range(c.size):
            masses = masses_of(c, block) + k * LANES
            if part.hazard and k < c.own:
                simd.multiply(faded, masses, fades, LANES)
                masses = faded
            add_moved(c.scratch + k * LANES, basis, masses)
    copy(masses_of(c, older), c.scratch, c.size * LANES)
    c.blocks[older] = Block(b.age, width, 0, min(a.detail, b.detail))


cdef int keep_block(Convolution* c, int block, int count) noexcept nogil:
    """Put it after the `count` older ones that are kept, or merge it into the last. Gives their new count."""
    if count and can_merge(c, c.blocks[count - 1], c.blocks[block]):
        merge(c, count - 1, block)
        return count
    if count != block:
        c.blocks[count] = c.blocks[block]
        copy(masses_of(c, count), masses_of(c, block), c.size * LANES)
    return count + 1


cdef bint has_faded(const Convolution* c, int block, int components, double ceiling) noexcept nogil:
    """Whether a block's leading components add nothing, under a kernel that is at most `ceiling`."""
    cdef int k
    for k in range(components):
        if size_of(masses_of(c, block) + k * LANES) * min(ceiling, 1.0) > FORGOTTEN:
            return False
    return True


cdef bint is_forgotten(Convolution* c, int block) noexcept nogil:
    """An empty block with a partner still gains all who enter later."""
    cdef Block b = c.blocks[block]
    cdef double ceiling = part_of(&c.table, b.age).ceiling
    return (c.size == c.own or ceiling <= FORGOTTEN) and has_faded(
        c, block, c.size, ceiling * exp(-b.hazard * b.width) if b.hazard < 0 else ceiling)


cdef void add_entries(Convolution* c, int component, double total) noexcept nogil:
    """To a partner's component, which holds the inflow since each time, in all but the newest block."""
    cdef int block
    c.levels[component] += total
    for block in range(c.count - 1):
        simd.axpy(masses_of(c, block) + component * LANES, total * c.blocks[block].width, radau.weights, LANES)


cdef void fade_past(Convolution* c, double kept) noexcept nogil:
    cdef int k
    if kept == 1:
        return
    simd.scale(c.masses, c.masses, kept, c.count * c.size * LANES)
    for k in range(c.own, c.size):
        c.levels[k] *= kept


cdef Status add_part_of_step(Convolution* c, const double* f, double near, double width) noexcept nogil:
    """Fade the past over it, and add its block. The ages are shares of the step."""
    cdef double[SQUARE] basis
    cdef double[LANES] fades, values, entered
    cdef double length = width * c.h
    cdef const double* inflow
    cdef double* masses
    cdef int k, node
    if c.hazard:
        fade_past(c, exp(-c.hazard * length))
        simd.exp(fades, BACK, -c.hazard * length)
    if add_block(c, Block(near * c.h, length, c.hazard, c.h), NULL) != OK:
        return NO_MEMORY
    if width < 1:
        basis_at(1 - near - width, width, basis)
    for k in range(c.size):
        inflow, masses = f + <size_t>c.places[k] * LANES, masses_of(c, c.count - 1) + k * LANES
        if width < 1:
            apply(values, ZEROS, basis, inflow)
            inflow = values
        if k >= c.own:  # all who have entered since each node
            simd.multiply(values, inflow, &fades[0] if c.hazard else &ONES[0], LANES)
            apply(entered, ZEROS, radau.integral, values)
            add_entries(c, k, length * entered[LANES - 1])
            for node in range(LANES):
                values[node] = length * (entered[LANES - 1] - entered[node])
            inflow = values
        for node in range(LANES):
            masses[node] = radau.weights[node] * length * inflow[node]
    return OK


cdef Status absorb_convolution(Memory* m, const Step* step, const double* y, const double* f) noexcept nogil:
    """Age the blocks, drop or merge those that allow it, and add the step as the newest."""
    cdef Convolution* c = <Convolution*>m.state
    cdef Block* b
    cdef double rest = 1
    cdef int block, count = 0
    if is_served(m):
        return OK
    for block in range(c.count):
        b = c.blocks + block
        b.age += c.h
        if count == 0 and is_forgotten(c, block):
            continue
        if b.hazard * b.age > -UNDERFLOW and has_faded(c, block, c.own, 1):  # so that the partner's may merge
            b.hazard = 0
        count = keep_block(c, block, count)
    c.count, c.elapsed, c.stayed = count, c.elapsed + c.h, c.staying
    # The partner's entries are faded at once. Halves suffice: each loses as many digits as it then fades by.
    while c.size > c.own and c.hazard * c.h * rest > MAX_FADE:
        rest /= 2
        if add_part_of_step(c, f, rest, rest) != OK:
            return NO_MEMORY
    if add_part_of_step(c, f, 0, rest) != OK:
        return NO_MEMORY
    fade_past(c, m.kept)
    return c.table.status


cdef inline Convolution* holder_of(const Memory* m, int* row) noexcept nogil:
    """Where the past of a row is. The row becomes its component there."""
    cdef Convolution* c = <Convolution*>m.state
    if is_served(m):
        c = <Convolution*>c.partner.state
        row[0] += c.own
    return c


cdef void transfer_convolution(Memory* m, int source, int target, double share) noexcept nogil:
    cdef Convolution* c = holder_of(m, &source)  # a row of a stay has no target
    cdef int block
    move_share(c.levels, 1, 1, source, target, share)
    for block in range(c.count):
        move_share(masses_of(c, block), LANES, LANES, source, target, share)


cdef Status admit_convolution(Memory* m, int row, double amount, double time) noexcept nogil:
    cdef Convolution* c = holder_of(m, &row)
    if m.form == INTEGRAL:
        c.levels[row] += amount
        return OK
    if (c.count == 0 or c.blocks[c.count - 1].width > 0) and add_block(c, Block(0, 0, 0, 0), NULL) != OK:
        return NO_MEMORY
    if row >= c.own:
        add_entries(c, row, amount)
    else:
        simd.axpy(masses_of(c, c.count - 1) + row * LANES, amount, radau.weights, LANES)
    return OK


cdef void archive_convolution(Memory* m, Archive* a) noexcept nogil:
    cdef Convolution* c = <Convolution*>m.state
    cdef int k
    archive_count(a, &c.count)
    if not reserve_blocks(c, c.count):
        a.has_failed, c.count = True, 0
    archive(a, c.blocks, c.count * (sizeof(Block) // sizeof(double)))
    for k in range(c.count if a.is_reading else 0):  # a damaged block could be halved without end
        a.has_failed |= not (0 <= c.blocks[k].age <= 2 * m.history.horizon and 0 <= c.blocks[k].width < INFINITY
                             and fabs(c.blocks[k].hazard) * c.blocks[k].width < 1e7)
    archive(a, c.masses, c.count * c.size * LANES)
    archive(a, c.levels, 2 * c.size)  # and `entered`
    archive(a, &c.elapsed, 1)
    archive(a, &c.stayed, 1)
    archive_integer(a, &c.table.lowest_rung, LOWEST_RUNG, LADDER_RUNGS)  # the matrix depends on these
    archive_integer(a, &c.survival.lowest_rung, LOWEST_RUNG, LADDER_RUNGS)
    c.h = 0  # so the next matrix is made afresh, as in a copy


cdef double longest_convolution(const Memory* m) noexcept nogil:
    """A narrow law passes on a brief inflow as a brief outflow, which the nodes must meet."""
    cdef const Convolution* c = <Convolution*>m.state
    cdef double mean = c.table.law.mean, deviation = c.table.law.deviation, longest = INFINITY
    cdef int k
    for k in range(c.count if isfinite(deviation) else 0):
        if c.blocks[k].age < mean + AFTER_PEAK * deviation:
            longest = min(longest, max(PEAK_STEP * max(c.blocks[k].detail, deviation),
                                       mean - BEFORE_PEAK * deviation - c.blocks[k].age - c.blocks[k].width))
    return longest


cdef void predict_convolution(Memory* m, double time, const double* rates, double* ahead) noexcept nogil:
    """From those who have yet to reach the peak of the law, and from the present inflow."""
    cdef Convolution* c = <Convolution*>m.state
    cdef double peak = m.mean, density
    cdef int block, k
    if m.form != DENSITY or not isfinite(peak):
        return
    density = kernel_at(&c.table, min(time, peak) / 2) * min(time, peak) / 2
    for k in range(m.rows):
        ahead[m.components[k]] = fabs(rates[m.components[k]]) * density
    for block in range(c.count - 1, -1, -1):
        if c.blocks[block].age + c.blocks[block].width + c.h > peak:
            break
        density = kernel_at(&c.table, min(c.blocks[block].age + time, peak))
        for k in range(m.rows):
            ahead[m.components[k]] += density * fabs(simd.dot(masses_of(c, block) + k * LANES, ONES, LANES))


cdef void build_block_tables() noexcept nogil:
    cdef double start, width, before = 0, node
    cdef int split, far, j, n, other, at
    for j in range(LANES):
        node = radau.nodes[j]
        BACK[j] = 1 - node
        moving_matrix(0, before / node, NODE_MOVES[j][0])
        moving_matrix(before / node, 1 - before / node, NODE_MOVES[j][1])
        moving_matrix(node, -node, NODE_MOVES[j][2])
        before = node
    for split in range(2):
        n = FEW << split
        for j in range(n):
            FEW_POINTS[n - FEW + j] = 1 - BACK[0] * (1 + cos(M_PI * (j + 0.5) / n)) / 2
        for j in range(n - FEW, 2 * n - FEW):
            copy(&FROM_FEW[j * LANES], ONES, LANES)
            for other in range(n - FEW, 2 * n - FEW):
                for at in range(LANES if other != j else 0):
                    FROM_FEW[j * LANES + at] *= ((radau.nodes[at] - FEW_POINTS[other])
                                                 / (FEW_POINTS[j] - FEW_POINTS[other]))
    for split in range(2):
        for far in range(2):
            width = 1 - 0.5 / (split + 1) if far else 0.5 / (split + 1)
            start = 0 if far else 1 - width
            basis_at(start, width, TO_CHILD[split][far])
            for j in range(LANES):
                for n in range(LANES):
                    TO_CHILD[split][far][j * LANES + n] *= width * radau.weights[n] / radau.weights[j]


build_block_tables()
cdef Kind CONVOLUTION_MEMORY = Kind(
    sizeof(Convolution), open_convolution, close_convolution, prepare_convolution, absorb_convolution,
    transfer_convolution, admit_convolution, archive_convolution, begin_convolution, vary_convolution, NULL,
    longest_convolution, NULL, predict_convolution, NULL)
