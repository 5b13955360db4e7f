# The future of any other kernel: a tabulated one, or a fixed time.
#
# The weights on later nodes are point masses, in blocks that merge as they recede, as the past's do in
# memory/convolution.pxi. They hold their own fading, so that merging needs only the kernel to be smooth.

cdef Transpose KERNEL_FUTURE

cdef double MAX_TILT = 3       # hazard * width of a piece, whose fading then takes few of the 16 degrees
cdef double FADED = 45          # hazard * age, past which nothing is left
cdef double MERGED_WIDTH = 0.9  # over the age: a power of the age is then of degree 15 to 1e-13
cdef double MERGED_REACH = 0.3  # of the width that LANES points integrate
cdef double NEGLIGIBLE = 1e-22  # of a law's mass
cdef double LAG_NUDGE = 1e-13       # of the times: the echo of a break must not fall on either side by rounding


cdef struct Block:
    double age, width  # from the end of the step to its near end, and on to its far end


cdef struct Kernel:
    Table table
    double lag, negligible
    double h, hazard   # of the matrix
    int count, capacity
    Block* blocks      # farthest first
    double* masses     # by block, then by line
    double* sums       # by line


cdef inline double* masses_of(const Future* f, int block) noexcept nogil:
    return (<Kernel*>f.state).masses + <ptrdiff_t>block * f.line_count * LANES


cdef Status open_kernel(Future* f) noexcept nogil:
    cdef Kernel* k = <Kernel*>aligned_zeros(sizeof(Kernel) // sizeof(double) + 1)
    f.state = k
    if k == NULL:
        return NO_MEMORY
    k.sums = aligned_zeros(<size_t>f.line_count * LANES)
    if k.sums == NULL:
        return NO_MEMORY
    if f.kernel == DELAY:
        k.lag = f.arguments[0] + LAG_NUDGE * (f.span + fabs(f.t0))
        return OK
    k.table.horizon = 1.1 * f.span
    cdef Status status = open_table(&k.table, f.equations, f.kernel, f.form == SURVIVAL, f.order, f.arguments)
    if f.form != INTEGRAL:
        k.negligible = NEGLIGIBLE * (min(k.table.law.mean, f.span) if f.form == SURVIVAL else 1)
    return status


cdef void close_kernel(Future* f) noexcept nogil:
    cdef Kernel* k = <Kernel*>f.state
    close_table(&k.table)
    free(k.blocks)
    free(k.masses)
    free_aligned(k.sums)
    free_aligned(k)


cdef void masses_on(Future* f, double near, double width, double* out) noexcept nogil:
    """At the nodes of an interval of ages: those that integrate polynomials as the kernel does."""
    cdef Kernel* k = <Kernel*>f.state
    cdef double[SQUARE] basis
    cdef double[LANES] masses
    if f.kernel != DELAY:
        find_masses(&k.table, near, width, 0, k.negligible, out)
        return
    cdef double share = (k.lag - near) / width
    if f.form == SURVIVAL and share >= 1:
        simd.scale(out, radau.weights, width, LANES)
        return
    fill(out, 0, LANES)
    if 0 <= share < 1:
        basis_at(0 if f.form == SURVIVAL else share, share if f.form == SURVIVAL else 0, basis)
        simd.scale(masses, radau.weights, k.lag - near if f.form == SURVIVAL else 1, LANES)
        add_moved(out, basis, masses)


cdef inline int count_pieces(double length, double hazard, double* width) noexcept nogil:
    """Of the ages up to that length, so that their fading is smooth over each."""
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


cdef void find_matrix(Future* f, const Span* step) noexcept nogil:
    cdef double[SQUARE] basis
    cdef double[LANES] masses
    cdef double width
    cdef int node, piece
    fill(f.matrix, 0, SQUARE)
    for node in range(LANES):
        for piece in range(count_pieces(step.h * radau.nodes[node], step.hazard, &width)):
            masses_on(f, piece * width, width, masses)
            fading_basis(step, radau.nodes[node], piece * width, width, basis)
            add_moved(&f.matrix[node * LANES], basis, masses)


cdef void sum_blocks(Future* f, double near, double width) noexcept nogil:
    """Into `sums`, at the nodes of those ages before the end of the step."""
    cdef Kernel* k = <Kernel*>f.state
    cdef double[SQUARE] table
    cdef Block b
    cdef int block, node
    cdef ptrdiff_t line
    fill(k.sums, 0, <ptrdiff_t>f.active * LANES)
    for block in range(k.count):
        b = k.blocks[block]
        if f.kernel == DELAY and f.form != SURVIVAL and near + width + b.age + b.width < k.lag:
            break
        for node in range(LANES):
            masses_on(f, near + (b.age + b.width * radau.nodes[node]), width, &table[node * LANES])
        for line in range(f.active):
            apply(k.sums + line * LANES, k.sums + line * LANES, table, masses_of(f, block) + line * LANES)


cdef void recall_lump(Future* f, double* on_f) noexcept nogil:
    """Those who enter in an impulse leave in another. No age is fine enough to pair the two."""
    cdef Kernel* k = <Kernel*>f.state
    cdef double instant = impulse_length(f.span), lag = f.arguments[0]
    cdef ptrdiff_t line
    cdef int block
    for block in range(k.count):
        if k.blocks[block].width == instant and fabs(k.blocks[block].age - lag) <= k.lag - lag:
            for line in range(f.active):
                simd.add_row(on_f + <ptrdiff_t>f.lines[line] * LANES, 1, masses_of(f, block) + line * LANES)


cdef Status recall_kernel(Future* f, const Span* step, double* on_f) noexcept nogil:
    cdef Kernel* k = <Kernel*>f.state
    cdef double[SQUARE] basis
    cdef double width
    cdef int piece, line
    if k.h != step.h or k.hazard != step.hazard:
        k.h, k.hazard = step.h, step.hazard
        find_matrix(f, step)
    if f.kernel == DELAY and f.form == DENSITY and step.h == impulse_length(f.span):
        recall_lump(f, on_f)
    for piece in range(count_pieces(step.h, step.hazard, &width) if k.count else 0):
        sum_blocks(f, piece * width, width)
        fading_basis(step, 1, piece * width, width, basis)
        simd.scale(basis, basis, step.kept, SQUARE)
        for line in range(f.active):
            add_moved(on_f + <ptrdiff_t>f.lines[line] * LANES, basis, k.sums + <ptrdiff_t>line * LANES)
    return k.table.status


cdef bint is_out_of_reach(Future* f, double age) noexcept nogil:
    cdef Kernel* k = <Kernel*>f.state
    if f.kernel == DELAY:
        return age > k.lag
    return part_at(panel_at(&k.table, age), age).ceiling * f.span < k.negligible


cdef bint can_merge(Future* f, Block far, Block near) noexcept nogil:
    cdef Table* table = &(<Kernel*>f.state).table
    cdef double width = far.width + near.width
    return (f.kernel != DELAY and width <= MERGED_WIDTH * near.age
            and width <= MERGED_REACH * part_at(panel_at(table, near.age), near.age).least_reach)


cdef void merge(Future* f, int far, int near) noexcept nogil:
    cdef Kernel* k = <Kernel*>f.state
    cdef double[SQUARE] basis
    cdef double first = k.blocks[near].width, width = first + k.blocks[far].width
    cdef ptrdiff_t line, size = <ptrdiff_t>f.active * LANES
    cdef int side
    fill(k.sums, 0, size)
    for side in range(2):
        basis_at(side * first / width, k.blocks[far if side else near].width / width, basis)
        for line in range(f.active):
            add_moved(k.sums + line * LANES, basis, masses_of(f, far if side else near) + line * LANES)
    copy(masses_of(f, far), k.sums, size)
    k.blocks[far] = Block(k.blocks[near].age, width)


cdef Status add_block(Future* f, const Span* step, const double* on_x) noexcept nogil:
    cdef Kernel* k = <Kernel*>f.state
    cdef size_t capacity = 2 * k.count + 8
    cdef void* grown
    cdef double fade
    cdef ptrdiff_t line
    cdef int node
    if k.count == k.capacity:
        grown = realloc(k.blocks, capacity * sizeof(Block))
        k.blocks = k.blocks if grown == NULL else <Block*>grown
        grown = realloc(k.masses, capacity * f.line_count * LANES * sizeof(double)) if grown != NULL else NULL
        if grown == NULL:
            return NO_MEMORY
        k.masses, k.capacity = <double*>grown, <int>capacity
    cdef double* masses = masses_of(f, k.count)
    k.blocks[k.count] = Block(0, step.h)
    k.count += 1
    fill(masses, 0, <ptrdiff_t>f.line_count * LANES)
    for node in range(LANES):
        fade = exp(-step.hazard * step.h * radau.nodes[node]) if step.hazard else 1
        for line in range(f.active):
            masses[line * LANES + node] = fade * on_x[<ptrdiff_t>f.lines[line] * LANES + node]
    return OK


cdef Status absorb_kernel(Future* f, const Span* step, const double* on_x) noexcept nogil:
    cdef Kernel* k = <Kernel*>f.state
    cdef double fade = step.kept * exp(-step.hazard * step.h)
    cdef size_t size = <size_t>f.active * LANES
    cdef int block, count = 0
    for block in range(k.count):
        k.blocks[block].age += step.h
        if count == 0 and is_out_of_reach(f, k.blocks[block].age):
            continue
        if fade != 1:
            simd.scale(masses_of(f, block), masses_of(f, block), fade, size)
        if count and can_merge(f, k.blocks[count - 1], k.blocks[block]):
            merge(f, count - 1, block)
            continue
        k.blocks[count] = k.blocks[block]
        memmove(masses_of(f, count), masses_of(f, block), (count != block) * size * sizeof(double))
        count += 1
    k.count = count
    return add_block(f, step, on_x) if k.table.status == OK else k.table.status


KERNEL_FUTURE = Transpose(open_kernel, close_kernel, recall_kernel, absorb_kernel)
