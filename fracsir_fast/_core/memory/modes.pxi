# What one step does to an exponential mode. It depends only on x = rate * step.
#
# Rates lie on the grid 2^(k / RUNGS), and so do most steps. Their x then lies on it too, and comes from a
# table; any other step length is computed when asked for.


cdef enum:
    LOWEST = -192   # below x = 2^-59, the first LANES entries, a step changes nothing
    ENTRIES = 416   # above x = 2^69, the last LANES entries, a mode is the last value of f
    DECAY_ROWS = LAST_ALIVE - LOWEST + 1


cdef double[RUNGS] OCTAVE_STEPS = [1.0, 1.2599210498948732, 1.5874010519681996]
cdef double[DECAY_ROWS * LANES] DECAYS
cdef double[LANES * ENTRIES] GAINS


cdef double rung_value(int rung) noexcept nogil:
    cdef int octave = (rung + 3000 * RUNGS) // RUNGS - 3000  # rounded down
    cdef Bits bits
    bits.value = OCTAVE_STEPS[rung - octave * RUNGS]
    if not -1000 < octave < 1000:
        return ldexp(bits.value, octave)
    bits.bits += octave * (<int64_t>1 << 52)
    return bits.value


cdef StepLength exact_step(double h) noexcept nogil:
    cdef int exponent
    cdef double mantissa = 2 * frexp(h, &exponent)
    cdef int within = (mantissa >= OCTAVE_STEPS[1]) + (mantissa >= OCTAVE_STEPS[2])
    return StepLength(h, (exponent - 1) * RUNGS + within, mantissa / OCTAVE_STEPS[within])


cdef StepLength step_on_grid(double h) noexcept nogil:
    cdef int rung = exact_step(h).rung
    return StepLength(rung_value(rung), rung, 1)


cdef void fill_decays(double* rows, int rung, double stretch, int count) noexcept nogil:
    cdef double* row
    cdef int k, i
    for k in range(count):
        # An octave up is the square. That doubles the rounding error, so every third octave starts afresh.
        row = rows + k * LANES
        if k % (3 * RUNGS) < RUNGS:
            simd.exp(row, radau.nodes, -stretch * rung_value(rung + k))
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
    cdef int rung = first + step.rung
    still[0] = min(max(LOWEST - rung, 0), count)
    rung = max(rung, LOWEST)
    if step.stretch == 1:
        return &DECAYS[(rung - LOWEST) * LANES]
    fill_decays(space, rung, step.stretch, count - still[0])
    return space


cdef void find_gains(Gains* gains, StepLength step, int first) noexcept nogil:
    cdef int entry = min(max(first + step.rung - LOWEST, 0), ENTRIES - LANES)
    if step.stretch == 1 or entry == 0 or entry == ENTRIES - LANES:
        gains.table, gains.stride = &GAINS[entry], ENTRIES
        return
    fill_gains(gains.space, first + step.rung, step.stretch)
    gains.table, gains.stride = gains.space, LANES


cdef void build_mode_tables() noexcept nogil:
    cdef double[SQUARE] block
    cdef int k, entry
    for k in range(DECAY_ROWS):
        fill_decays(&DECAYS[k * LANES], LOWEST + k, 1, 1)
    for entry in range(1, ENTRIES // LANES):
        fill_gains(block, LOWEST + entry * LANES, 1)
        for k in range(LANES):
            copy(&GAINS[k * ENTRIES + entry * LANES], &block[k * LANES], LANES)


build_mode_tables()
