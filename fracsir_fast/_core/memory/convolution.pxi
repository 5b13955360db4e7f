# The memory of any tabulated kernel: a law of stay, the tempered power, or the inverse of a symbol.
#
# The past is a list of blocks, each with masses at its nodes. A block that the kernel is not smooth over is cut
# up as it is recalled. Neighbours merge once the kernel will be a polynomial over them for ever, so that their
# widths grow with their age (Doelz, Egger and Shashkov 2021). All the sums have terms of one sign if f has, so
# a deep trough keeps its digits.
#
# A stay that nothing fades needs its density for the outflow and its survival for the people in it. By parts,
# the second is the density's sum over all who have entered since each time. So one set of weights serves both.

cdef Kind CONVOLUTION_MEMORY


cdef enum:
    MAX_SIBLINGS = 64  # searched for a partner
    DEEPEST = 40  # of the halvings of a block
    EVERY_NODE = (1 << LANES) - 1


cdef double MAX_TILT = 8      # hazard * width of a piece, which leaves the other half of 16 to the kernel
cdef double MERGED_WIDTH = 0.6  # over the age: a power of the age is then of degree 15 to rounding
cdef double MERGED_REACH = 0.2  # of what a polynomial f allows, as merged masses are exact to half the degree
cdef double SHARED_MATRIX = 8    # step over mean stay, past which that subtraction would cost digits
cdef double FORGOTTEN = 1e-290
cdef double[LANES] ONES
cdef double[LANES] BACK                    # how far each node is from the end of its step
cdef double[2][2][SQUARE] TO_CHILD         # of masses: by split (at a half, at a quarter), then near and far
cdef double[LANES][3][SQUARE] NODE_MOVES   # see `find_matrix`


cdef struct Block:
    double age, width  # from now to its near end, and on to its far end
    double hazard      # by which its masses are yet to be faded to the near end
    double detail      # the shortest step in it


cdef struct Convolution:
    double[LANES] whole    # the kernel's masses over the step
    Table table, survival  # the second for LAGGED, or for the partner
    Memory* partner        # a SURVIVAL whose lines follow the `own` ones, or NULL
    int own
    int* places            # of those lines, among the solver's
    int lines, count, capacity
    Block* blocks          # oldest first
    double* masses         # by block, then by line
    double* sums           # by line, at the nodes
    double* levels         # by line: the start; for LAGGED the first f; for the partner all who have entered
    double* scratch        # by depth: the masses of a near and a far piece, and their sizes
    double h, hazard       # of the matrix
    double negligible      # share of a sum
    double leeway          # on the width of merged blocks, whose error goes as its 16th power
    double elapsed
    double* entered        # by line, as a cohort at the origin of the segment
    double stayed, staying  # the share of it that is left, at the start and the end of the step


cdef inline double* masses_of(const Convolution* c, int block) noexcept nogil:
    return c.masses + <size_t>block * c.lines * LANES


cdef bint reserve_blocks(Convolution* c, int count) noexcept nogil:
    cdef size_t capacity = 2 * <size_t>count + 8
    if count > c.capacity:
        if not (resize(&c.blocks, capacity * sizeof(Block))
                and resize(&c.masses, capacity * sizeof(double) * c.lines * LANES)):
            return False
        c.capacity = <int>capacity
    return True


cdef Status add_block(Convolution* c, Block block, const double* values, int stride) noexcept nogil:
    """With `stride` 1 there is a value for each line, and with LANES one for each node. NULL is zeros."""
    cdef int k, node
    if not reserve_blocks(c, c.count + 1):
        return NO_MEMORY
    c.blocks[c.count] = block
    for k in range(c.lines):
        for node in range(LANES):
            masses_of(c, c.count)[k * LANES + node] = 0 if values == NULL else (
                radau.weights[node] * (block.width or 1) * values[<size_t>c.places[k] * stride + node % stride])
    c.count += 1
    return OK


cdef double earlier_span(const Convolution* c, double growth) noexcept nogil:
    """How far back an inflow that has grown at this rate still counts."""
    if growth > 0:
        return 45 / growth
    if growth == 0:
        return 1e6 * (c.table.law.mean + c.table.law.deviation)
    return min(c.table.law.mean + 300 * c.table.law.deviation, -600 / growth)


cdef Memory* other_form(const Memory* m) noexcept nogil:
    """The first memory of the same law that gives the density for its survival, or the reverse."""
    cdef Memory* other
    cdef int k
    for k in range(min(m.history.count, MAX_SIBLINGS) if m.form in (DENSITY, SURVIVAL) else 0):
        other = m.history.memories + k
        if (other.form == DENSITY + SURVIVAL - m.form and other.kernel == m.kernel and other.fade < 0
                and memcmp(other.arguments, m.arguments, sizeof(m.arguments)) == 0):
            return other
    return NULL


cdef inline Memory* partner_of(const Memory* m) noexcept nogil:
    cdef Memory* other = other_form(m) if isnan(m.arguments[GROWTH]) and isnan(m.arguments[2]) else NULL
    return other if other != NULL and other_form(other) == m else NULL


cdef inline bint is_served(const Memory* m) noexcept nogil:
    return m.form == SURVIVAL and (<Convolution*>m.state).partner != NULL


cdef Status open_convolution(Memory* m, const double* starts) noexcept nogil:
    cdef Convolution* c = <Convolution*>aligned_zeros(sizeof(Convolution) // sizeof(double) + 1)
    cdef double growth = m.arguments[GROWTH], before = 0
    cdef int k
    m.state = c
    if c == NULL:
        return NO_MEMORY
    c.partner, c.own, c.negligible = partner_of(m), m.rows * m.blocks, max(5e-4 * m.history.rtol, 1e-17)
    c.lines = c.own + (c.partner.rows * m.blocks if c.partner != NULL and m.form == DENSITY else 0)
    c.leeway = max(pow(m.history.rtol / 1e-12, 1.0 / LANES), 1.0)
    c.places = <int*>malloc(c.lines * sizeof(int))
    c.sums = aligned_zeros(<size_t>c.lines * (LANES + 2))
    c.scratch = <double*>malloc(<size_t>c.lines * DEEPEST * (2 * LANES + 1) * sizeof(double))
    if c.sums == NULL or c.scratch == NULL or c.places == NULL:
        return NO_MEMORY
    for k in range(c.lines):
        c.places[k] = m.components[k] if k < c.own else c.partner.components[k - c.own]
    if open_table(&c.table, m.history.equations, m.kernel, m.form == SURVIVAL, m.order, m.arguments) != OK:
        return NO_MEMORY
    c.levels = c.sums + <size_t>c.lines * LANES
    c.entered = c.levels + c.lines
    m.exponent, m.lasting = min(c.table.law.exponent, 1.0), m.form == INTEGRAL
    m.mean, m.is_tabulated = c.table.law.mean, True
    m.jumps = m.form == DENSITY or not isnan(growth)
    if m.form in (DENSITY, SURVIVAL) and not isnan(growth):
        before = min(earlier_span(c, growth), 1e250)
    c.table.horizon = c.survival.horizon = 1.1 * m.history.horizon + before
    if m.form == LAGGED or c.lines > c.own:
        if open_table(&c.survival, m.history.equations, m.kernel, True, m.order, m.arguments) != OK:
            return NO_MEMORY
    for k in range(0 if m.form == INTEGRAL else c.own, c.lines):
        c.levels[k] = starts[c.places[k]]
    if m.form in (INTEGRAL, LAGGED) or is_served(m):
        return OK
    if add_block(c, Block(0, before, growth if before else 0, before), starts, 1) != OK:
        return NO_MEMORY
    fill(c.masses + c.own * LANES, 0, (c.lines - c.own) * LANES)
    return OK


cdef void close_convolution(Memory* m) noexcept nogil:
    cdef Convolution* c = <Convolution*>m.state
    close_table(&c.table)
    close_table(&c.survival)
    free(c.places)
    free(c.blocks)
    free(c.masses)
    free(c.scratch)
    free_aligned(c.sums)
    free_aligned(c)


cdef void begin_convolution(Memory* m, const double* rates) noexcept nogil:
    cdef Convolution* c = <Convolution*>m.state
    cdef int k
    for k in range(c.lines if m.form == LAGGED else 0):
        c.levels[k] = rates[m.components[k]]


cdef void find_matrix(Memory* m, Convolution* c, Table* table, double* whole) noexcept nogil:
    """The masses up to a node's age are those up to the last node's and those between, moved to new nodes.

    The third move takes them from ages to the times at which f is given.
    """
    cdef double[LANES] between, moved
    cdef double near = 0, total = 0, bulk = 0
    cdef int node, k
    fill(whole, 0, LANES)
    if m.form != SURVIVAL and table.law.rising_until > 0:  # the foot of a rising density hardly counts
        bulk = min(c.h, table.law.rising_until) / 2
        bulk *= 1e-3 * kernel_at(table, bulk) * exp(-c.hazard * bulk)
    for node in range(LANES):
        find_masses(table, near, c.h * radau.nodes[node] - near, c.hazard, c.negligible * max(total, bulk),
                    between)
        near = c.h * radau.nodes[node]
        apply(moved, ZEROS, NODE_MOVES[node][0], whole)
        apply(whole, moved, NODE_MOVES[node][1], between)
        apply(moved, ZEROS, NODE_MOVES[node][2], whole)
        total = 0
        for k in range(LANES):
            m.matrix[k * LANES + node] = moved[k]
            total += fabs(moved[k])
    m.response = total


cdef void subtract_outflow(Memory* m, Convolution* c) noexcept nogil:
    """The partner's matrix: of those who enter within a step, as many remain as the density has not taken."""
    cdef double[LANES] entered
    cdef int k
    for k in range(LANES):
        simd.scale(entered, &radau.integral[k * LANES], -c.h, LANES)
        apply(&c.partner.matrix[k * LANES], ZEROS, m.matrix, entered)
        simd.axpy(&c.partner.matrix[k * LANES], -1, entered, LANES)
    c.partner.response = min(c.h, c.table.law.mean)


cdef inline bint is_negligible(const Convolution* c, const double* sizes, double ceiling,
                               int node) noexcept nogil:
    cdef int k
    for k in range(c.lines):
        if sizes[k] * ceiling > c.negligible * fabs(c.sums[k * LANES + node]):
            return False
    return True


cdef inline void measure(const Convolution* c, const double* masses, Block b, double* sizes) noexcept nogil:
    cdef double factor = exp(-b.hazard * b.width) if b.hazard < 0 else 1
    cdef double[4] sums
    cdef int k, node
    for k in range(c.lines):
        for node in range(4):  # four sums, which the compiler can run side by side
            sums[node] = ((fabs(masses[node]) + fabs(masses[node + 4]))
                          + (fabs(masses[node + 8]) + fabs(masses[node + 12])))
        sizes[k] = factor * ((sums[0] + sums[1]) + (sums[2] + sums[3]))
        masses += LANES


cdef int add_piece(Convolution* c, const double* masses, const double* sizes, Block b, int nodes,
                   bint forced) noexcept nogil:
    """Add a piece of the past to the sums at those `nodes` for which it is narrow enough. Gives the rest."""
    cdef double[SQUARE] weights
    cdef double[LANES] nears
    cdef int[LANES] places  # of each node's panel among the table's, which may move as it grows; or -1
    cdef const Panel* panel
    cdef const Part* part
    cdef bint is_used = False, is_level = fabs(b.hazard) * b.width <= MAX_TILT
    cdef int node, k, first = 0
    for node in range(LANES):
        nears[node], places[node] = b.age + c.h * radau.nodes[node], -1
        if not nodes >> node & 1:
            continue
        panel = panel_at(&c.table, nears[node])
        part, k = part_at(panel, nears[node]), c.table.last
        if not is_negligible(c, sizes, ceiling_of(&c.table, part, nears[node] + b.width), node):
            if not (forced or (is_level and spans(panel, part, nears[node], b.width))):
                continue
            places[node], is_used = k, True
        nodes ^= 1 << node
    if not is_used or c.table.status != OK:
        return nodes
    for node in range(1, LANES + 1):
        if node < LANES and places[node] == places[first]:
            continue
        if places[first] < 0:
            fill(&weights[first * LANES], 0, (node - first) * LANES)
        else:
            k = 1 if nears[first] == nears[node - 1] else node - first  # a step may not change the age
            weigh_rows(c.table.panels + places[first], &nears[first], k, b.width, BACK, b.hazard * b.width,
                       &weights[first * LANES])
            for k in range(first + k, node):
                copy(&weights[k * LANES], &weights[first * LANES], LANES)
        first = node
    for k in range(c.lines):
        simd.row_dots(c.sums + k * LANES, weights, masses + k * LANES)
    return nodes


cdef void recall_block(Convolution* c, const double* masses, Block b, int nodes, int depth) noexcept nogil:
    cdef double* near = c.scratch + <size_t>depth * c.lines * (2 * LANES + 1)
    cdef double* far = near + c.lines * LANES
    cdef double* sizes = far + c.lines * LANES
    cdef double cut
    cdef int k, quarter
    while True:
        measure(c, masses, b, sizes)
        nodes = add_piece(c, masses, sizes, b, nodes, depth == DEEPEST - 1 or b.width < 1e-9 * b.age)
        if nodes == 0:
            return
        k = 0
        while not nodes >> k & 1:
            k += 1
        quarter = b.width > 3 * (b.age + c.h * radau.nodes[k])
        cut = b.width / 4 if quarter else b.width / 2
        apply_to_rows(far, TO_CHILD[quarter][1], masses, c.lines)
        apply_to_rows(near, TO_CHILD[quarter][0], masses, c.lines)
        if b.hazard != 0:
            simd.scale(far, far, exp(-b.hazard * cut), c.lines * LANES)
        recall_block(c, far, Block(b.age + cut, b.width - cut, b.hazard, 0), nodes, depth + 1)
        masses, b.width = near, cut


cdef Status prepare_convolution(Memory* m, const Step* step, double* known) noexcept nogil:
    cdef Convolution* c = <Convolution*>m.state
    cdef double[LANES] kept, given
    cdef double entered
    cdef int block = c.count, k, node
    if is_served(m):
        return OK
    cdef bint shares_matrix = c.table.law.exponent >= 1 and step.length.h <= SHARED_MATRIX * c.table.law.mean
    if c.h != step.length.h or c.hazard != step.hazard:
        c.h, c.hazard = step.length.h, step.hazard
        if c.partner != NULL and not shares_matrix:
            find_matrix(c.partner, c, &c.survival, kept)
        find_matrix(m, c, &c.table, c.whole)
        if c.partner != NULL and shares_matrix:
            subtract_outflow(m, c)
    fill(c.sums, 0, c.lines * LANES)
    # A cohort that has just entered may leave at a rate with no bound. Its masses give that rate's integrals.
    while m.form == DENSITY and block and c.blocks[block - 1].age + c.blocks[block - 1].width < 1e-9 * c.h:
        block -= 1
    for k in range(block - 1, -1, -1):
        recall_block(c, masses_of(c, k), c.blocks[k], EVERY_NODE, 0)
    for node in range(LANES):
        kept[node] = exp(-c.hazard * c.h * radau.nodes[node]) if c.hazard else 1
        given[node] = 1
        if m.form == LAGGED or c.partner != NULL:
            given[node] = exp(log_kernel(&c.survival.law, c.elapsed + c.h * radau.nodes[node]))
    c.staying = 1 if step.offset == 0 else c.stayed
    for node in range(LANES):
        c.staying -= c.whole[node]
    for k in range(c.lines):
        entered = 0
        for node in range((c.count - block) * LANES if k < c.own else 0):
            entered += masses_of(c, block + node // LANES)[k * LANES + node % LANES]
        for node in range(LANES):
            known[<size_t>c.places[k] * LANES
                  + node] = c.levels[k] * given[node] + kept[node] * c.sums[k * LANES + node]
        if step.offset == 0:
            c.entered[k] = fabs(entered)
        m.history.cohorts[c.places[k]] = c.entered[k] * max(c.staying, 0.0)
        for node in range(LANES if entered else 0):
            known[<size_t>c.places[k] * LANES + node] += entered * (c.whole[node] / c.h) / radau.weights[node]
    return c.table.status if c.table.status != OK else c.survival.status


cdef bint can_merge(Convolution* c, Block older, Block newer) noexcept nogil:
    cdef double width = (older.width + newer.width) / c.leeway
    return (0 < width <= MERGED_WIDTH * newer.age
            and fabs(older.hazard) * older.width + fabs(newer.hazard) * newer.width <= MERGED_REACH * MAX_TILT
            and width <= MERGED_REACH * part_at(panel_at(&c.table, newer.age), newer.age).least_reach)


cdef void merge(Convolution* c, int older, int newer) noexcept nogil:
    cdef double[SQUARE] basis
    cdef double[LANES] fades, faded
    cdef Block a = c.blocks[older], b = c.blocks[newer], part
    cdef double width = a.width + b.width
    cdef int side, k, node
    fill(c.scratch, 0, c.lines * LANES)
    for side in range(2):
        part = b if side else a
        basis_at(side * a.width / width, part.width / width, basis)
        for node in range(LANES):
            fades[node] = exp(-part.hazard * part.width * BACK[node]) if part.hazard else 1
        for k in range(c.lines):
            for node in range(LANES):
                faded[node] = fades[node] * masses_of(c, newer if side else older)[k * LANES + node]
            add_moved(c.scratch + k * LANES, basis, faded)
    copy(masses_of(c, older), c.scratch, c.lines * LANES)
    c.blocks[older] = Block(b.age, width, 0, min(a.detail, b.detail))


cdef bint is_forgotten(Convolution* c, int block) noexcept nogil:
    cdef double age = c.blocks[block].age, ceiling = part_at(panel_at(&c.table, age), age).ceiling
    cdef int k
    if c.lines > c.own and ceiling > FORGOTTEN:  # an empty block still gains all who enter later
        return False
    measure(c, masses_of(c, block), c.blocks[block], c.scratch)
    for k in range(c.lines):
        if c.scratch[k] > FORGOTTEN and c.scratch[k] * ceiling > FORGOTTEN:
            return False
    return True


cdef void add_entries(Convolution* c, int line, double total) noexcept nogil:
    """To a partner's line, which holds all who have entered since each time, in all but the newest block."""
    cdef int block
    c.levels[line] += total
    for block in range(c.count - 1):
        simd.axpy(masses_of(c, block) + line * LANES, total * c.blocks[block].width, radau.weights, LANES)


cdef void count_entries(Convolution* c, int line, const double* f) noexcept nogil:
    """Those of the newest block."""
    cdef double[LANES] entered
    cdef double* masses = masses_of(c, c.count - 1) + line * LANES
    cdef int node
    apply(entered, ZEROS, radau.integral, f)
    cdef double total = c.h * entered[LANES - 1]
    add_entries(c, line, total)
    for node in range(LANES):
        masses[node] = radau.weights[node] * c.h * (total - c.h * entered[node])


cdef Status absorb_convolution(Memory* m, const Step* step, const double* x, const double* f,
                               double kept) noexcept nogil:
    cdef Convolution* c = <Convolution*>m.state
    cdef int block, count = 0
    if is_served(m):
        return OK
    if c.hazard:
        simd.scale(c.masses, c.masses, exp(-c.hazard * c.h), <size_t>c.count * c.lines * LANES)
    for block in range(c.count):
        c.blocks[block].age += c.h
        if count == 0 and is_forgotten(c, block):
            continue
        if count and can_merge(c, c.blocks[count - 1], c.blocks[block]):
            merge(c, count - 1, block)
            continue
        c.blocks[count] = c.blocks[block]
        memmove(masses_of(c, count), masses_of(c, block), (count != block) * sizeof(double) * c.lines * LANES)
        count += 1
    c.count, c.elapsed, c.stayed = count, c.elapsed + c.h, c.staying
    if add_block(c, Block(0, c.h, c.hazard, c.h), f, LANES) != OK:
        return NO_MEMORY
    for block in range(c.own, c.lines):
        count_entries(c, block, f + <size_t>c.places[block] * LANES)
    if kept != 1:
        simd.scale(c.masses, c.masses, kept, <size_t>c.count * c.lines * LANES)
    return c.table.status


cdef inline Convolution* holder_of(const Memory* m, int* row) noexcept nogil:
    """Where the past of a row is. The row becomes its line there."""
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
    if (c.count == 0 or c.blocks[c.count - 1].width > 0) and add_block(c, Block(0, 0, 0, 0), NULL, 1) != OK:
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
                             and isfinite(c.blocks[k].hazard))
    archive(a, c.masses, <ptrdiff_t>c.count * c.lines * LANES)
    archive(a, c.levels, 2 * c.lines)  # and `entered`
    archive(a, &c.elapsed, 1)
    archive(a, &c.stayed, 1)
    archive_integer(a, &c.table.lowest_rung, -502, LADDER_RUNGS)  # the rounding of the matrix depends on these
    archive_integer(a, &c.survival.lowest_rung, -502, LADDER_RUNGS)
    c.h = 0  # so the next matrix is made afresh, as in a copy


cdef double longest_convolution(const Memory* m) noexcept nogil:
    """A narrow law passes on a brief inflow as a brief outflow, which the nodes must meet."""
    cdef const Convolution* c = <Convolution*>m.state
    cdef double mean = c.table.law.mean, deviation = c.table.law.deviation, longest = INFINITY
    cdef int k
    for k in range(c.count if isfinite(deviation) else 0):
        if c.blocks[k].age < mean + 3 * deviation:
            longest = min(longest, max(10 * max(c.blocks[k].detail, deviation),
                                       mean - 6 * deviation - c.blocks[k].age - c.blocks[k].width))
    return longest


cdef void predict_convolution(Memory* m, double time, const double* rates, double* ahead) noexcept nogil:
    """From those who have yet to reach the peak of the law, and from the present inflow."""
    cdef Convolution* c = <Convolution*>m.state
    cdef double peak = c.table.law.mean, density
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
    cdef int split, far, j, n
    for j in range(LANES):
        node = radau.nodes[j]
        BACK[j], ONES[j] = 1 - node, 1
        moving_matrix(0, before / node, NODE_MOVES[j][0])
        moving_matrix(before / node, 1 - before / node, NODE_MOVES[j][1])
        moving_matrix(node, -node, NODE_MOVES[j][2])
        before = node
    for split in range(2):
        for far in range(2):
            width = 1 - 0.5 / (split + 1) if far else 0.5 / (split + 1)
            start = 0 if far else 1 - width
            basis_at(start, width, TO_CHILD[split][far])
            for j in range(LANES):
                for n in range(LANES):
                    TO_CHILD[split][far][j * LANES + n] *= width * radau.weights[n] / radau.weights[j]


build_block_tables()
CONVOLUTION_MEMORY = Kind(open_convolution, close_convolution, prepare_convolution, absorb_convolution,
                          transfer_convolution, admit_convolution, archive_convolution, begin_convolution, NULL,
                          NULL, longest_convolution, NULL, predict_convolution)
