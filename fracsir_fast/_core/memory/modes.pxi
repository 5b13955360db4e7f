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


cdef void fill_gains(double x, double* gains, ptrdiff_t stride) noexcept nogil:
    """x * integral of exp(-x (1 - u)) P[k](2u - 1) du, which is x exp(-z) i[k](z) with z = x / 2.

    The modified spherical Bessel functions i[k] come from their recurrence, run downwards (Miller's method).
    """
    cdef double z = x / 2, ratio = 0
    cdef int k
    gains[0] = -expm1(-x)
    if z > 200:  # the upward recurrence magnifies errors by exp(k^2 / z)
        gains[stride] = 1 - 1 / z
        for k in range(1, LANES - 1):
            gains[(k + 1) * stride] = gains[(k - 1) * stride] - (2 * k + 1) / z * gains[k * stride]
        return
    for k in range(<int>sqrt(SQUARE + 40 * z) + 6, 0, -1):
        ratio = z / (2 * k + 1 + z * ratio)
        if k < LANES:
            gains[k * stride] = ratio
    for k in range(1, LANES):
        gains[k * stride] *= gains[(k - 1) * stride] if gains[(k - 1) * stride] > 1e-20 * gains[0] else 0


cdef const double* decays(StepLength step, int first, int count, int* still, double* space) noexcept nogil:
    cdef int rung = first + step.rung
    still[0] = min(max(LOWEST - rung, 0), count)
    rung = max(rung, LOWEST)
    if step.stretch == 1:
        return &DECAYS[(rung - LOWEST) * LANES]
    fill_decays(space, rung, step.stretch, count - still[0])
    return space


cdef void find_gains(Gains* gains, StepLength step, int first) noexcept nogil:
    cdef int k, entry = min(max(first + step.rung - LOWEST, 0), ENTRIES - LANES)
    if step.stretch == 1 or entry == 0 or entry == ENTRIES - LANES:
        gains.table, gains.stride = &GAINS[entry], ENTRIES
        return
    for k in range(LANES):
        fill_gains(step.stretch * rung_value(first + k + step.rung), &gains.space[k], LANES)
    gains.table, gains.stride = gains.space, LANES


cdef void build_mode_tables() noexcept nogil:
    cdef int k
    for k in range(DECAY_ROWS):
        fill_decays(&DECAYS[k * LANES], LOWEST + k, 1, 1)
    for k in range(LANES, ENTRIES):
        fill_gains(rung_value(LOWEST + k), &GAINS[k], ENTRIES)


build_mode_tables()
