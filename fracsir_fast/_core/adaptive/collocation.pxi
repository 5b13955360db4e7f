# One collocation step: the equations x = known + M f(x) at the Radau nodes. Each row's memory gives `known` and
# M.
#
# Sensitivities solve the same equations, linearised. Block 0 of each array below is the solution itself and
# block b its derivative in direction b; a "line" is block * rows + row.


cdef struct Collocation:
    const Equations* equations
    const Directions* directions
    Evaluator evaluator
    Step step             # the one being tried
    double h              # its length
    int rows, lines
    int memory_count
    Memory* memories
    double exponent       # the least of theirs
    bint jumps            # whether any row may jump
    bint acts_at_once     # whether any derivative has a c
    bint rough            # whether f may have a kink or a jump that no break declares
    bint follows_time     # whether it may depend on t
    # By row:
    Memory** memory_of
    const double** matrices
    bint* rooted          # whether the program takes its root
    # By line:
    double* start         # x at the very start
    double* left          # where the step begins
    double* left_f
    double* cohorts       # those who entered at the origin of the segment, and have yet to leave
    Change* changes       # at the last iteration
    # A row of LANES numbers a line:
    double* known
    double* y
    double* f


cdef inline bint is_amount(const Collocation* c, int row) noexcept nogil:
    """Whether a row builds up over time, as a compartment does and a rate need not."""
    return c.memory_of[row].form not in (DENSITY, LAGGED) and c.memory_of[row].kernel not in (HAZARD, IDENTITY)


cdef struct Traits:  # rows share a memory if these are the same, and their seeds
    int kernel, form, fade, row
    double order
    double[ARGUMENTS] arguments


cdef void find_kinks(Collocation* c) noexcept nogil:
    cdef const Equations* q = c.equations
    cdef Instruction i
    cdef int k
    c.rough = q.code == NULL or q.varying > 0
    c.follows_time = c.rough or q.state_code > q.time_code
    for k in range(q.time_code, q.code_length):
        i = q.code[k]
        c.rough |= i.op in (MINIMUM, MAXIMUM, ABS) or is_switch(i.op)
        c.follows_time |= i.a == 0 or i.b == 0 or i.c == 0
        if i.op == MAXIMUM and 1 <= i.a <= c.rows and i.b == i.c:  # the compiler's clamp at 0 before a root
            c.rooted[i.a - 1] = True


# Close it whatever the status.
cdef Status open_collocation(Collocation* c, const Equations* equations, const double* start,
                             const Directions* directions) noexcept nogil:
    cdef ptrdiff_t n = equations.rows, lines = n * (1 + directions.count), line
    cdef RowMemory memory
    memset(c, 0, sizeof(Collocation))
    c.equations, c.directions, c.rows, c.lines = equations, directions, <int>n, <int>lines
    cdef double* pool = aligned_zeros(lines * (6 + 3 * LANES))
    c.memory_of, c.matrices = <Memory**>malloc(n * sizeof(Memory*)), <const double**>malloc(n * sizeof(double*))
    c.rooted, c.known = <bint*>calloc(n, sizeof(bint)), pool
    if pool == NULL or c.memory_of == NULL or c.matrices == NULL or c.rooted == NULL:
        return NO_MEMORY
    c.known = take(&pool, lines * LANES)
    c.y = take(&pool, lines * LANES)
    c.f = take(&pool, lines * LANES)
    c.changes = <Change*>take(&pool, 2 * lines)
    c.start = take(&pool, lines)
    c.left = take(&pool, lines)
    c.left_f = take(&pool, lines)
    c.cohorts = pool
    find_kinks(c)
    copy(c.start, start, n)
    copy(c.start + n, directions.starts, lines - n)
    for line in range(lines if equations.memories != NULL else 0):
        memory = equations.memories[line % n]
        if memory.source >= 0 and memory.arguments[GROWTH] < 0:
            c.start[line] = c.start[line - line % n + memory.source]
    copy(c.left, c.start, lines)
    return open_evaluator(&c.evaluator, equations, LANES)


# Between two segments, to equations with the same rows and memories.
cdef Status change_equations(Collocation* c, const Equations* equations) noexcept nogil:
    cdef bint was_rough = c.rough
    close_evaluator(&c.evaluator)
    c.equations = equations
    find_kinks(c)
    c.rough |= was_rough
    return open_evaluator(&c.evaluator, equations, LANES)


cdef void close_collocation(Collocation* c) noexcept nogil:
    cdef int k
    for k in range(c.memory_count):
        if c.memories[k].state != NULL:
            c.memories[k].kind.close(c.memories + k)
        free(c.memories[k].lines)
        free(c.memories[k].seeds)
    close_evaluator(&c.evaluator)
    free_aligned(c.memories)
    free_aligned(c.known)
    free(c.memory_of)
    free(c.matrices)
    free(c.rooted)


cdef void choose_direction(Collocation* c, int block) noexcept nogil:
    seed_inputs(&c.evaluator, c.directions.inputs
                + (<ptrdiff_t>c.evaluator.segment * c.directions.count + block - 1) * c.equations.inputs)


# Set left_f for a block, at the times entered. Block 0 comes first.
cdef Status evaluate_left(Collocation* c, int block) noexcept nogil:
    cdef double* x = c.evaluator.dx if block else c.evaluator.x
    cdef double* f = c.evaluator.df if block else c.evaluator.f
    cdef Status status = OK
    cdef int row
    for row in range(c.rows):
        fill(x + row * LANES, c.left[block * c.rows + row], LANES)
    if block:
        choose_direction(c, block)
        evaluate_tangent(&c.evaluator)
    else:
        status = evaluate(&c.evaluator)
    for row in range(c.rows if status == OK else 0):
        c.left_f[block * c.rows + row] = f[row * LANES + LANES - 1]
        if block == 0 and not isfinite(c.left_f[row]):
            return NOT_FINITE
    return status


cdef void read_traits(const Collocation* c, int row, Traits* traits) noexcept nogil:
    cdef RowMemory given = memory_at(c.equations, row)
    cdef int k
    traits.kernel, traits.form, traits.fade = given.kernel, given.form, given.fade
    traits.row, traits.order = row if given.kernel == HAZARD else -1, c.equations.orders[row]
    for k in range(ARGUMENTS):
        traits.arguments[k] = NAN if given.arguments[k] < 0 else c.evaluator.registers[given.arguments[k]
                                                                                       * LANES]


cdef void read_seeds(Collocation* c, double* seeds) noexcept nogil:
    """By row, then as in a Memory."""
    cdef int blocks = 1 + c.directions.count, block, row, first
    for block in range(1, blocks):
        choose_direction(c, block)
        for row in range(c.rows):
            first = memory_at(c.equations, row).arguments[0]
            seeds[2 * (row * blocks + block)] = c.directions.orders[(block - 1) * c.rows + row]
            seeds[2 * (row * blocks + block) + 1] = 0 if first < 0 else c.evaluator.tangents[first * LANES]


cdef int number_memories(const Collocation* c, const double* seeds, int* numbers, int* firsts) noexcept nogil:
    """Give each row the number of its memory, and each memory its first row. Returns how many there are."""
    cdef ptrdiff_t stride = 2 * (1 + c.directions.count)
    cdef Traits own, other
    cdef int row, k, count = 0
    for row in range(c.rows):
        read_traits(c, row, &own)
        numbers[row] = count
        for k in range(count - 1, max(count - 64, 0) - 1, -1):  # a full search would be quadratic
            read_traits(c, firsts[k], &other)
            if memcmp(&own, &other, sizeof(Traits)) == 0 and memcmp(
                    seeds + row * stride, seeds + firsts[k] * stride, stride * sizeof(double)) == 0:
                numbers[row] = k
                break
        if numbers[row] == count:
            firsts[count], count = row, count + 1
    return count


cdef Status share_memories(Collocation* c, const double* seeds, int* numbers) noexcept nogil:
    cdef int* firsts = numbers + c.rows
    cdef int count = number_memories(c, seeds, numbers, firsts), blocks = 1 + c.directions.count, row, k, block
    cdef Traits traits
    cdef Memory* m
    c.memories = <Memory*>aligned_zeros(count * (sizeof(Memory) // sizeof(double)))
    if c.memories == NULL:
        return NO_MEMORY
    c.memory_count = count
    for row in range(c.rows):
        m = c.memory_of[row] = c.memories + numbers[row]
        c.matrices[row], numbers[row] = m.matrix, m.rows
        m.rows += 1
    for k in range(count):
        m = c.memories + k
        read_traits(c, firsts[k], &traits)
        m.kernel, m.form, m.fade = traits.kernel, traits.form, traits.fade
        m.equations, m.order, m.blocks, m.exponent, m.cohorts = c.equations, traits.order, blocks, 1, c.cohorts
        m.siblings, m.sibling_count = c.memories, count
        m.lines = <int*>malloc(<size_t>m.rows * blocks * sizeof(int))
        m.seeds = <double*>malloc(2 * blocks * sizeof(double))
        if m.lines == NULL or m.seeds == NULL:
            return NO_MEMORY
        copy(m.arguments, traits.arguments, ARGUMENTS)
        copy(m.seeds, seeds + 2 * <ptrdiff_t>firsts[k] * blocks, 2 * blocks)
    for row in range(c.rows):
        for block in range(blocks):
            c.memory_of[row].lines[block * c.memory_of[row].rows + numbers[row]] = block * c.rows + row
    return OK


cdef Status start_stays(Collocation* c, Memory* m) noexcept nogil:
    """The start of such a row was a cohort or an inflow, and not its value."""
    cdef Step step = Step(exact_step(impulse_length(m.span)), m.t0, 0, 0, 0, False)
    cdef bint has_grown = not isnan(m.arguments[GROWTH])
    cdef Status status = m.kind.prepare(m, &step, c.known) if has_grown else OK
    cdef int k
    for k in range(m.rows * m.blocks if has_grown or m.form == DENSITY else 0):
        c.left[m.lines[k]] = c.known[<ptrdiff_t>m.lines[k] * LANES + LANES - 1]
    return status


cdef Status start_from_rates(Collocation* c) noexcept nogil:
    """An algebraic or a lagged row starts at its f, which may use other such rows."""
    cdef int block, row, _
    cdef bint moved
    cdef double value
    cdef const Memory* m
    cdef Status status
    for block in range(1 + c.directions.count):
        for _ in range(c.rows + 1):
            status, moved = evaluate_left(c, block), False
            if status != OK and status != NOT_FINITE:
                return status
            for row in range(c.equations.shown, c.rows):
                m = c.memory_of[row]
                if m.kernel == IDENTITY or m.form == LAGGED:
                    value = (c.evaluator.df if block else c.evaluator.f)[row * LANES + LANES - 1]
                    if isfinite(value) and value != c.left[block * c.rows + row]:
                        c.left[block * c.rows + row], moved = value, True
            if not moved:
                break
        if status != OK:
            return status
    return OK


# With the first segment and its first times entered: open the memories, and start the rows that follow from
# others.
cdef Status open_memories(Collocation* c, double t0, double span, double rtol) noexcept nogil:
    cdef double* seeds = <double*>calloc(2 * <size_t>c.lines, sizeof(double))
    cdef int* numbers = <int*>malloc(2 * <size_t>c.rows * sizeof(int))
    cdef Status status = NO_MEMORY
    cdef bint needs_rates = False
    cdef double largest = 0
    cdef Memory* m
    cdef int k
    if seeds != NULL and numbers != NULL:
        read_seeds(c, seeds)
        status = share_memories(c, seeds, numbers)
    free(seeds)
    free(numbers)
    c.exponent = 1
    for k in range(c.rows):
        largest = max(largest, fabs(c.start[k]))
    for k in range(c.memory_count if status == OK else 0):
        m = c.memories + k
        m.t0, m.span, m.rtol, m.largest_start = t0, span, rtol, largest
        m.kind = kind_for(m.kernel, m.arguments, span)
        status = m.kind.open(m, c.start)
        if status == OK and m.form in (DENSITY, SURVIVAL):
            status = start_stays(c, m)
        if status != OK:
            return status
        c.exponent, c.jumps, c.acts_at_once = min(c.exponent,
                                                  m.exponent), c.jumps or m.jumps, c.acts_at_once or m.instant
        c.rough |= m.kernel == DELAY
        needs_rates |= m.form in (CONTINUOUS, LAGGED) or m.kernel == IDENTITY
    if status == OK and needs_rates:
        status = start_from_rates(c)
    for k in range(c.memory_count if status == OK and needs_rates else 0):
        if c.memories[k].kind.begin != NULL:
            c.memories[k].kind.begin(c.memories + k, c.left_f)
    copy(c.start, c.left, c.lines)
    return status


# The step's hazard is left to this.
cdef Status begin_step(Collocation* c, Step step) noexcept nogil:
    cdef Memory* m
    cdef Status status
    cdef int k
    c.step, c.h = step, step.length.h
    for k in range(c.memory_count):
        m = c.memories + k
        step.hazard = c.left_f[m.lines[0]] if m.kernel == HAZARD else c.left_f[m.fade] if m.fade >= 0 else 0
        status = m.kind.prepare(m, &step, c.known)
        if status != OK:
            return status
    return OK


# Complete `known` for one block. Block 0 must be solved before the others begin.
cdef void begin_block(Collocation* c, int block) noexcept nogil:
    cdef int k
    for k in range(c.memory_count if block else 0):
        if c.memories[k].kind.vary != NULL:
            c.memories[k].kind.vary(c.memories + k, block, c.f, c.known)


# Keep the solution x, f of one block's equations.
cdef void end_block(Collocation* c, int block, const double* x, const double* f) noexcept nogil:
    copy(c.y + <ptrdiff_t>block * c.rows * LANES, x, c.rows * LANES)
    copy(c.f + <ptrdiff_t>block * c.rows * LANES, f, c.rows * LANES)


# Move to the end of the step.
cdef Status accept_step(Collocation* c) noexcept nogil:
    cdef Step step = c.step
    cdef Memory* m
    cdef Status status
    cdef double kept
    cdef int k, j, line, hazards
    for hazards in range(2):  # last, as the others need their old values
        for k in range(c.memory_count):
            m = c.memories + k
            if (m.kernel == HAZARD) != hazards:
                continue
            step.hazard = c.left_f[m.fade] if m.fade >= 0 else 0
            kept = exp(-c.y[m.fade * LANES + LANES - 1]) if m.fade >= 0 else 1
            status = m.kind.absorb(m, &step, c.y, c.f, kept)
            if status != OK:
                return status
            for j in range(m.rows * m.blocks):
                line = m.lines[j]
                c.left[line] = 0 if hazards and j == 0 else kept * c.y[<ptrdiff_t>line * LANES + LANES - 1]
                c.left_f[line] = kept * c.f[<ptrdiff_t>line * LANES + LANES - 1]
    return OK


# What the memories say of the coming step: see their Kind.
cdef double longest_step(const Collocation* c) noexcept nogil:
    cdef double longest = INFINITY
    cdef int k
    for k in range(c.memory_count):
        if c.memories[k].kind.longest != NULL:
            longest = min(longest, c.memories[k].kind.longest(c.memories + k))
    return longest


cdef Echo next_echo(const Collocation* c, const Step* step, bint lumps) noexcept nogil:
    cdef Echo echo = Echo(INFINITY, 0)
    cdef int k
    for k in range(c.memory_count):
        if c.memories[k].kind.echo != NULL:
            c.memories[k].kind.echo(c.memories + k, step, lumps, &echo)
    return echo
