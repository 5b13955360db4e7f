# All the memories of a run: which rows share one, which kind it is, and the calls that go to every one.

cdef struct Traits:  # rows share a memory if these are the same, and their seeds
    int kernel, form, fade, row
    double order
    double[ARGUMENTS] arguments


cdef const Kind* KINDS[6]  # by Family
KINDS[:] = [&POWER_MEMORY, &TEMPERED_MEMORY, &PRESENT_MEMORY, &DELAY_MEMORY, &CONVOLUTION_MEMORY,
            &VARIABLE_MEMORY]
cdef const Kind* ADJOINTS[6]  # a memory that changes has none
ADJOINTS[:] = [&POWER_ADJOINT, &TEMPERED_ADJOINT, &POWER_ADJOINT, &KERNEL_ADJOINT, &KERNEL_ADJOINT, NULL]


cdef Family family_of(const Memory* m) noexcept nogil:
    if m.kernel in (POWER_LAW, CAPUTO_FABRIZIO, ATANGANA_BALEANU):
        return POWER_FAMILY
    if m.kernel == TEMPERED_POWER and m.arguments[0] * m.history.span < MAX_TEMPERING:
        return TEMPERED_FAMILY
    if m.kernel in (IDENTITY, HAZARD):
        return PRESENT_FAMILY
    if m.kernel in (VARIABLE_INTEGRAL, VARIABLE_DERIVATIVE):
        return VARIABLE_FAMILY
    return DELAY_FAMILY if m.kernel == DELAY else TABULATED_FAMILY


cdef Status create_history(History* h, int rows, int blocks) noexcept nogil:
    cdef double* pool = <double*>calloc(<size_t>rows * (3 + ARGUMENTS + 2 * blocks) + 2 * blocks,
                                        sizeof(double))
    if pool == NULL:
        return NO_MEMORY
    h.rows, h.blocks = rows, blocks
    h.arguments = take(&pool, <ptrdiff_t>rows * ARGUMENTS)
    h.velocity = take(&pool, 2 * blocks)
    h.speeds = h.velocity + blocks
    h.of_row = <Memory**>take(&pool, rows)
    h.matrices = <const double**>take(&pool, rows)
    h.places = <int*>take(&pool, rows)
    h.next_owned, h.terms, h.cohorts = h.places + rows, pool, pool + <ptrdiff_t>rows * blocks
    return OK


cdef Status open_state(Memory* m, const double* starts) noexcept nogil:
    if m.state == NULL:  # or else it is that of an earlier run
        m.state = aligned_zeros(m.kind.size // sizeof(double) + 1)
    return NO_MEMORY if m.state == NULL else m.kind.open(m, starts)


cdef void close_state(Memory* m) noexcept nogil:
    if m.state != NULL:
        m.kind.close(m)
    free_aligned(m.state)
    m.state = NULL


cdef void close_memories(Memory* memories, int count) noexcept nogil:
    cdef Memory* m
    for m in memories[:count]:
        close_state(m)
        free(m.seeds)
    free_aligned(memories)


cdef void close_history(History* h) noexcept nogil:
    close_memories(h.memories, h.count)
    close_stretched(h.stretched)
    close_dipoles(h)
    free(h.arguments)


cdef void read_arguments(History* h, Evaluator* e) noexcept nogil:
    cdef RowMemory given
    cdef ptrdiff_t row, k
    h.equations, h.evaluator = e.equations, e
    for row in range(h.rows):
        given = memory_at(e.equations, <int>row)
        h.changes |= given.kernel >= VARIABLE_INTEGRAL
        for k in range(ARGUMENTS):  # those that change are told apart by their places
            h.arguments[row * ARGUMENTS + k] = (given.arguments[k] if given.kernel >= VARIABLE_INTEGRAL
                                                else NAN if given.arguments[k] < 0
                                                else e.registers[<ptrdiff_t>given.arguments[k] * LANES])


cdef inline void read_traits(const History* h, int row, Traits* traits) noexcept nogil:
    cdef RowMemory given = memory_at(h.equations, row)
    traits.kernel, traits.form, traits.fade = given.kernel, given.form, given.fade
    traits.row, traits.order = row if given.kernel == HAZARD else -1, h.equations.orders[row]
    copy(traits.arguments, h.arguments + <ptrdiff_t>row * ARGUMENTS, ARGUMENTS)


cdef inline uint64_t mixed(uint64_t key, const void* values, size_t size) noexcept nogil:
    """Add some bytes to a hash."""
    cdef uint64_t word
    cdef size_t k
    for k in range(size // 8):
        memcpy(&word, <const char*>values + 8 * k, 8)
        key = (key ^ word ^ (key >> 32)) * 0x9E3779B97F4A7C15ULL  # 2^64 over the golden ratio
    return key


cdef int number_memories(History* h, const double* seeds, int* slots) noexcept nogil:
    """Give each row the number of its memory, in `places`, and return the count. `slots` are 2 * rows zeros."""
    cdef size_t stride = SEEDS * h.blocks, size = stride * sizeof(double), slot
    cdef Traits own, other
    cdef int row, count = 0
    for row in range(h.rows):
        read_traits(h, row, &own)
        slot = (mixed(mixed(0, &own, sizeof(Traits)), seeds + row * stride, size) >> 32) * (2 * h.rows) >> 32
        while slots[slot]:  # a hash table of each memory's first row, plus 1
            read_traits(h, slots[slot] - 1, &other)
            if memcmp(&own, &other, sizeof(Traits)) == 0 and memcmp(
                    seeds + row * stride, seeds + (slots[slot] - 1) * stride, size) == 0:
                break
            slot = (slot + 1) % (2 * h.rows)
        h.places[row] = h.places[slots[slot] - 1] if slots[slot] else count
        count, slots[slot] = count + (slots[slot] == 0), slots[slot] or row + 1
    return count


cdef Status describe(History* h, Memory* m, int row, const double* seeds) noexcept nogil:
    """Fill in what a memory is, from the first of its rows."""
    cdef Traits traits
    read_traits(h, row, &traits)
    m.kernel, m.form, m.fade, m.order = traits.kernel, traits.form, traits.fade, traits.order
    m.history, m.blocks, m.size, m.exponent = h, h.blocks, m.rows * h.blocks, 1
    copy(m.arguments, traits.arguments, ARGUMENTS)
    if m.seeds == NULL:
        m.seeds = <double*>malloc(h.blocks * (SEEDS * sizeof(double) + m.rows * sizeof(int)))
    if m.seeds == NULL:
        return NO_MEMORY
    m.components = <int*>(m.seeds + SEEDS * h.blocks)
    copy(m.seeds, seeds + SEEDS * <ptrdiff_t>row * h.blocks, SEEDS * h.blocks)
    cdef Status status = describe_piece(m, row) if m.kernel == PIECEWISE else OK
    m.family = family_of(m)
    m.kind = KINDS[m.family]
    m.is_algebraic, m.is_logarithm, m.is_outflow = m.kernel == IDENTITY, m.kernel == HAZARD, m.form == DENSITY
    m.is_replayed, m.is_continuous = m.kernel == DELAY and m.form != SURVIVAL, m.form == CONTINUOUS
    m.starts_at_rate = m.is_algebraic or m.form == LAGGED
    m.is_amount = not (m.starts_at_rate or m.is_outflow or m.is_logarithm)
    return status


cdef Status share_memories(History* h, const double* seeds) noexcept nogil:
    """Group the rows into memories, and describe each."""
    cdef int* slots = <int*>calloc(2 * <size_t>h.rows, sizeof(int))
    cdef int row, block, owner, count = 0 if slots == NULL else number_memories(h, seeds, slots)
    cdef Memory* m
    cdef Status status
    free(slots)
    h.memories = <Memory*>aligned_zeros(count * (sizeof(Memory) // sizeof(double))) if count else NULL
    if h.memories == NULL:
        return NO_MEMORY
    h.count = count
    for row in range(h.rows):
        m = h.of_row[row] = h.memories + h.places[row]
        h.matrices[row], h.places[row], h.next_owned[row] = m.matrix, m.rows, -1
        m.rows += 1
    for row in range(h.rows):
        m, owner = h.of_row[row], memory_at(h.equations, row).source
        status = describe(h, m, row, seeds) if h.places[row] == 0 else OK
        if status != OK:
            return status
        for block in range(h.blocks):
            m.components[block * m.rows + h.places[row]] = block * h.rows + row
        if owner >= 0:
            h.next_owned[row], h.next_owned[owner] = h.next_owned[owner], row
    return OK


cdef void summarize(History* h) noexcept nogil:
    """Renew what the history says of all its memories, which may change with the pieces and the orders."""
    cdef Memory* m
    h.exponent, h.jumps, h.acts_at_once, h.has_one_order = 1, False, False, True
    for m in h.memories[:h.count]:
        h.exponent = min(h.exponent, m.exponent)
    for m in h.memories[:h.count]:
        h.jumps |= m.jumps
        h.acts_at_once |= m.instant != 0
        h.has_one_order &= m.exponent == h.exponent or m.is_algebraic or m.form == LAGGED


cdef Status open_memories(History* h, const double* seeds, const double* starts) noexcept nogil:
    cdef bint has_law = False
    cdef Memory* m
    cdef Memory* earlier = h.memories
    cdef int k, count = h.count
    h.memories, h.count = NULL, 0
    fill(h.terms, 0, 2 * <ptrdiff_t>h.rows * h.blocks)
    h.lead_time, h.is_caputo = INFINITY, h.equations.memories == NULL
    h.has_ended = h.has_lags = h.is_moving = False
    fill(h.velocity, 0, 2 * h.blocks)
    h.rounding = h.score_noise = 0
    close_dipoles(h)
    cdef Status status = share_memories(h, seeds)
    for k in range(min(count, h.count) if status == OK else 0):  # the tables of an order serve the next run
        m = h.memories + k
        if m.kind == earlier[k].kind == &POWER_MEMORY and m.rows == earlier[k].rows:
            m.state, earlier[k].state = earlier[k].state, NULL
    close_memories(earlier, count)
    for m in h.memories[:h.count]:
        status = status or open_state(m, starts)
        h.has_lags |= m.kernel == DELAY
        if m.is_outflow or m.kernel == DELAY:
            h.lead_time = min(h.lead_time, m.mean / 2)
            has_law |= m.is_tabulated and m.mean < INFINITY
    h.lead_time = h.lead_time if has_law else 0  # after half its mean, any law has begun to let people go
    summarize(h)
    return status


cdef Status start_history(History* h, const double* seeds, double* y, double* scratch) noexcept nogil:
    cdef Step step = Step(exact_step(impulse_length(h.span)), h.t0, 0, 0, 0, False, NULL)
    cdef RowMemory given
    cdef Memory* m
    cdef bint has_grown
    cdef int k
    h.largest_start = 0
    for k in range(h.rows * h.blocks):
        given = memory_at(h.equations, k % h.rows)
        if given.source >= 0 and given.arguments[GROWTH] < 0:
            y[k] = y[k - k % h.rows + given.source]
        h.largest_start = max(h.largest_start, fabs(y[k]) if k < h.rows else 0)
    cdef Status status = open_memories(h, seeds, y)
    if status != OK:
        return status
    for m in h.memories[:h.count]:  # the start of a stay was a cohort or an inflow, and not its value
        has_grown = m.form in (DENSITY, SURVIVAL) and not isnan(m.arguments[GROWTH])
        if has_grown:
            status = status or m.kind.prepare(m, &step, scratch)
        for k in range(m.size if has_grown or m.is_outflow else 0):
            y[m.components[k]] = own_nodes(m, scratch, k)[LANES - 1] if has_grown else 0
    return status


cdef Status start_adjoints(History* h) noexcept nogil:
    cdef double* zeros = <double*>calloc(SEEDS * <size_t>h.rows * h.blocks, sizeof(double))
    cdef Status status = NO_MEMORY if zeros == NULL else share_memories(h, zeros)
    cdef Memory* m
    for m in h.memories[:h.count]:
        m.kind = ADJOINTS[m.family]
        status = status or open_state(m, zeros)
        if status == OK and m.kind != &KERNEL_ADJOINT:
            reverse_modes(&(<Power*>m.state).modes, h.span)
    free(zeros)
    return status


cdef void begin_history(History* h, const double* f) noexcept nogil:
    cdef Memory* m
    for m in h.memories[:h.count]:
        if m.kind.begin != NULL:
            m.kind.begin(m, f)


cdef Status prepare_history(History* h, Step step, const double* f_n, double* known) noexcept nogil:
    cdef Memory* m
    cdef Status status = OK
    for m in h.memories[:h.count]:
        step.hazard = f_n[m.components[0]] if m.kernel == HAZARD else f_n[m.fade] if m.fade >= 0 else 0
        status = status or m.kind.prepare(m, &step, known)
    prepare_dipoles(h, &step, f_n)
    return status


cdef void vary_history(History* h, int block, const double* f, double* known) noexcept nogil:
    cdef Memory* m
    for m in h.memories[:h.count]:
        if m.kind.vary != NULL:
            m.kind.vary(m, block, f, known)
    add_dipoles(h, block, known)


cdef Status absorb_history(History* h, Step step, const double* y, const double* f, double* y_n,
                           double* f_n) noexcept nogil:
    cdef Memory* m
    cdef Status status = OK
    cdef ptrdiff_t at
    for m in h.memories[:h.count]:
        step.hazard = f_n[m.fade] if m.fade >= 0 else 0
        m.kept = exp(-y[<ptrdiff_t>m.fade * LANES + LANES - 1]) if m.fade >= 0 else 1
        status = status or m.kind.absorb(m, &step, y, f)
    absorb_dipoles(h, &step, f_n)
    if status != OK:
        return status
    for m in h.memories[:h.count]:  # only now, as all that took the hazards at the start of the step
        for at in m.components[:m.size]:
            y_n[at] = m.kept * y[at * LANES + LANES - 1]
            f_n[at] = m.kept * f[at * LANES + LANES - 1]
        if m.kernel == HAZARD:
            y_n[m.components[0]] = 0
    return OK


cdef double longest_step(const History* h) noexcept nogil:
    cdef double longest = INFINITY
    cdef Memory* m
    for m in h.memories[:h.count]:
        if m.kind.longest != NULL:
            longest = min(longest, m.kind.longest(m))
    return longest


cdef double longest_in_powers(const History* h, Step step) noexcept nogil:
    cdef double longest = INFINITY
    cdef Memory* m
    for m in h.memories[:h.count]:
        if m.kind.reach == NULL:
            return 0
        longest = min(longest, m.kind.reach(m, &step))
    return longest


cdef Discontinuity next_discontinuity(const History* h, Step step, bint masses) noexcept nogil:
    cdef Discontinuity first = Discontinuity(INFINITY, 0)
    cdef Memory* m
    for m in h.memories[:h.count]:
        if m.kind.propagate != NULL:
            m.kind.propagate(m, &step, masses, &first)
    return first


cdef void predict_from_history(History* h, double time, const double* f_n, double* scales) noexcept nogil:
    cdef Memory* m
    for m in h.memories[:h.count]:
        if m.kind.predict != NULL:
            m.kind.predict(m, time, f_n, scales)


cdef Status move_in_history(History* h, int source, int target, double size, double time, double* y_n,
                            double* f_n) noexcept nogil:
    """People take their share of the past along. Where it does not fit the target, they arrive without."""
    cdef double amount = size if source < 0 else size * y_n[source]
    cdef bint is_alike = (source >= 0 and target >= 0 and h.of_row[source] == h.of_row[target]
                          and h.next_owned[source] < 0 and h.next_owned[target] < 0)
    cdef Status status = OK
    if is_alike:  # a non-singular derivative jumps from f
        y_n[target], f_n[target] = y_n[target] + amount, f_n[target] + size * f_n[source]
    while source >= 0:
        h.of_row[source].kind.transfer(h.of_row[source], h.places[source], h.places[target] if is_alike else -1,
                                       size)
        y_n[source] -= size * y_n[source]
        f_n[source] *= 1 - size
        source = h.next_owned[source]
    while target >= 0 and not is_alike and status == OK:
        status = h.of_row[target].kind.admit(h.of_row[target], h.places[target], amount, time)
        y_n[target] += 0 if h.of_row[target].is_outflow else amount
        target = h.next_owned[target]
    return status


cdef Status archive_history(History* h, Archive* a, double* scratch) noexcept nogil:
    cdef ptrdiff_t k
    archive(a, &h.largest_start, 1)
    a.has_failed |= not 0 <= h.largest_start < INFINITY
    for k in range(h.rows):  # these came from the start, which the equations no longer show
        if memory_at(h.equations, <int>k).arguments[GROWTH] >= 0:
            archive(a, h.arguments + k * ARGUMENTS + GROWTH, 1)
    if a.is_reading:
        fill(scratch, 0, SEEDS * <ptrdiff_t>h.rows)
        if open_memories(h, scratch, scratch) != OK:
            return NO_MEMORY
    for k in range(h.count):
        h.memories[k].kind.archive(h.memories + k, a)
    return OK
