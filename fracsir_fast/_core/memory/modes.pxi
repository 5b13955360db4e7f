# What one step does to an exponential mode. It depends only on x = rate * step.
#
# Rates lie on the grid 2^(k / RUNGS), and so do most steps. Their x then lies on it too, and comes from a
# table. Any other step length is computed when asked for, and the last one is kept: breaks are often evenly
# spaced. So are the decays at the nodes of fractional powers.


cdef enum:
    RUNGS = 3        # per octave; with three, the sum of modes matches the power kernel to rounding
    LAST_ALIVE = 38  # past x = 2^(38 / 3), a mode has fallen by 1e-16 before the first node
    ENTRIES = 416    # of the table of gains. Above x = 2^69, its last LANES, a mode is the last value of f
    LOWEST = -192    # below x = 2^-59, the first LANES entries, a step changes nothing
    DECAY_ROWS = LAST_ALIVE - LOWEST + 1


cdef double[RUNGS] OCTAVE_STEPS = [1.0, 1.2599210498948732, 1.5874010519681996]
cdef double[DECAY_ROWS * LANES] DECAYS
cdef double[LANES * ENTRIES] GAINS


cdef double rung_value(int rung) noexcept nogil:
    cdef int octave = (rung + 3000 * RUNGS) // RUNGS - 3000  # rounded down
    cdef double within = OCTAVE_STEPS[rung - octave * RUNGS]
    if not -1000 < octave < 1000:
        return ldexp(within, octave)
    return from_bits(bits_of(within) + octave * (<int64_t>1 << OCTAVE))  # the same, without a call


cdef StepLength exact_step(double h) noexcept nogil:
    cdef int exponent
    cdef double mantissa = 2 * frexp(h, &exponent)
    cdef int within = (mantissa >= OCTAVE_STEPS[1]) + (mantissa >= OCTAVE_STEPS[2])
    return StepLength(h, (exponent - 1) * RUNGS + within, mantissa / OCTAVE_STEPS[within])


cdef StepLength step_on_grid(double h) noexcept nogil:
    cdef int rung = exact_step(h).rung
    return StepLength(rung_value(rung), rung, 1)


cdef void fill_decays(double* rows, const double* nodes, int rung, double stretch, int count) noexcept nogil:
    cdef double* row
    cdef int k, i
    for k in range(count):
        # An octave up is the square. That doubles the rounding error, so every third octave starts afresh.
        row = rows + k * LANES
        if k % (3 * RUNGS) < RUNGS:
            simd.exp(row, nodes, -stretch * rung_value(rung + k))
        else:
            simd.multiply(row, row - RUNGS * LANES, row - RUNGS * LANES, LANES)
        for i in range(LANES if row[LANES - 1] <= 1e-30 else 0):
            row[i] = row[i] if row[i] > 1e-30 else 0  # keeps subnormal numbers out


cdef void fill_gains(double* gains, int rung, double stretch) noexcept nogil:
    """For LANES modes, row k is x * integral of exp(-x (1 - u)) P[k](2u - 1) du, which is x exp(-z) i[k](z)
    with z = x / 2. For large z the recurrence of the i[k] runs upwards, and magnifies errors by exp(k^2 / z).
    """
    cdef double[LANES] x, inverses
    cdef double before
    cdef int k, mode, small = 0
    for mode in range(LANES):
        x[mode] = stretch * rung_value(rung + mode)
        gains[mode], inverses[mode], small = (-expm1(-x[mode]) if x[mode] < 40 else 1, 2 / x[mode],
                                              small + (x[mode] <= 400))
    if small:
        simd.bessel_ratios(gains, x, <int>sqrt(SQUARE + 20 * x[small - 1]) + 6)
    for k in range(LANES - 1):
        for mode in range(small):  # with no subnormal numbers
            before = gains[k * LANES + mode]
            gains[(k + 1) * LANES + mode] *= before if before > 1e-20 * gains[mode] else 0
    for mode in range(small, LANES):
        gains[LANES + mode] = 1 - inverses[mode]
    for k in range(1, LANES - 1):
        for mode in range(small, LANES):
            gains[(k + 1) * LANES + mode] = (gains[(k - 1) * LANES + mode]
                                             - (2 * k + 1) * inverses[mode] * gains[k * LANES + mode])


cdef const double* decays(StepLength step, int first, int count, int* still, double* space) noexcept nogil:
    """exp(-x * nodes), one row per mode, for `count` modes from the rate's rung `first` on.

    Modes too slow to decay at all are left out, and counted in `still`. Off the grid the rows go to `space`.
    """
    cdef int rung = first + step.rung
    still[0] = min(max(LOWEST - rung, 0), count)
    rung = max(rung, LOWEST)
    if step.stretch == 1:
        return &DECAYS[(rung - LOWEST) * LANES]
    fill_decays(space, radau.nodes, rung, step.stretch, count - still[0])
    return space


cdef void fill_block_of_gains(double* table, int block, double stretch) noexcept nogil:
    cdef double[SQUARE] gains
    cdef int k
    fill_gains(gains, LOWEST + block * LANES, stretch)
    for k in range(LANES):
        copy(table + k * ENTRIES + block * LANES, &gains[k * LANES], LANES)


cdef void build_mode_tables() noexcept nogil:
    cdef int k
    for k in range(DECAY_ROWS):
        fill_decays(&DECAYS[k * LANES], radau.nodes, LOWEST + k, 1, 1)
    for k in range(1, ENTRIES // LANES):
        fill_block_of_gains(GAINS, k, 1)


# ---- Tables that are filled as they are needed, in whole blocks, so that no entry depends on what came before.

cdef enum:
    DECAY_BLOCK = 3 * RUNGS


cdef struct Stretched:
    double[LANES * ENTRIES] gains
    double stretch               # of those
    unsigned int has_gains       # by block, as bits
    double* decays               # at the nodes of fractional powers, from the rung LOWEST on
    double decay_stretch, first_node
    int low, high, capacity      # the blocks of those that are filled, and that there is room for


cdef Stretched* stretched_of(History* h) noexcept nogil:
    cdef Stretched* s = h.stretched
    if s == NULL:
        h.stretched = s = <Stretched*>allocate_aligned(sizeof(Stretched))
        if s != NULL:
            memset(&s.stretch, 0, sizeof(Stretched) - sizeof(s.gains))
    return s


cdef void close_stretched(Stretched* s) noexcept nogil:
    if s != NULL:
        free_aligned(s.decays)
    free_aligned(s)


cdef const double* gains_of(Stretched* s, StepLength step, int first) noexcept nogil:
    """For LANES modes, in rows ENTRIES apart: Legendre coefficients of f -> what each gains.

    Row 0 is 1 - exp(-x), which is also the share that a mode loses.
    """
    cdef int entry = min(max(first + step.rung - LOWEST, 0), ENTRIES - LANES), block
    if step.stretch == 1 or entry < LANES or entry == ENTRIES - LANES:
        return &GAINS[entry]
    if s.stretch != step.stretch:
        s.stretch, s.has_gains = step.stretch, 0
    for block in range(entry // LANES, (entry + LANES - 1) // LANES + 1):
        if not s.has_gains >> block & 1:
            fill_block_of_gains(s.gains, block, step.stretch)
            s.has_gains |= 1 << block
    return &s.gains[entry]


cdef const double* decays_in_powers(Stretched* s, const Powers* powers, StepLength step, int first, int count,
                                    int* still) noexcept nogil:
    """As `decays`, at the nodes of fractional powers; NULL if there is no memory."""
    cdef int row = max(first + step.rung - LOWEST, 0), block
    still[0] = min(max(LOWEST - first - step.rung, 0), count)
    cdef int low = row // DECAY_BLOCK, high = (row + count - still[0]) // DECAY_BLOCK + 1
    if high > s.capacity:
        free_aligned(s.decays)
        s.decays = <double*>allocate_aligned(high * DECAY_BLOCK * LANES * sizeof(double))
        s.capacity, s.first_node = 0 if s.decays == NULL else high, 0
        if s.decays == NULL:
            return NULL
    if s.decay_stretch != step.stretch or s.first_node != powers.nodes[0]:
        s.decay_stretch, s.first_node, s.low, s.high = step.stretch, powers.nodes[0], low, low
    for block in range(min(low, s.high), max(high, s.low)):
        if not s.low <= block < s.high:
            fill_decays(s.decays + block * DECAY_BLOCK * LANES, powers.nodes, LOWEST + block * DECAY_BLOCK,
                        step.stretch, DECAY_BLOCK)
    s.low, s.high = min(s.low, low), max(s.high, high)
    return s.decays + row * LANES


build_mode_tables()
