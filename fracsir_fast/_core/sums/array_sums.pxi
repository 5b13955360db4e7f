# The Caputo history of many cells of one order, on a uniform step h. The derivative at the next step is
#
#   h^-order * newest * (y[n+1] - baseline)
#
# The modes of a large array do not fit in any cache, so they are visited only every SLOTS steps. In between,
# slot j holds first what the modes add to step j of the block, and after that step its increment.


cdef void build_array_sums(ArraySums* sums, ptrdiff_t cells, Rule rule, double order, double horizon,
                           double tolerance) noexcept nogil:
    cdef LagWeights weights
    cdef int k, j
    build_lag_weights(&weights, rule, 1 - order, horizon, tolerance)
    sums.cells, sums.padded = cells, (cells + LANES - 1) // LANES * LANES
    sums.modes, sums.newest = weights.used, weights.newest
    for k in range(weights.used):
        sums.losses[k] = lost_after(weights.losses[k], SLOTS)
        for j in range(SLOTS):
            sums.gains[k * SLOTS + j] = kept_after(weights.losses[k], SLOTS - 1 - j)
            sums.ahead[j * MAX_MODES + k] = (
                kept_after(weights.losses[k], j) * weights.amplitudes[k] / weights.newest)
    # These come from the modes too, so that a lag has one weight wherever it falls in a block.
    sums.recent[SLOTS - 1] = weights.previous / weights.newest
    for j in range(SLOTS - 1):
        sums.recent[SLOTS - 2 - j] = 0
        for k in range(weights.used):
            sums.recent[SLOTS - 2 - j] += sums.ahead[j * MAX_MODES + k]


cdef void end_block(const ArraySums* sums, double* slots, double* modes, bint flushing) noexcept nogil:
    """Move one row of cells' increments into its modes, and fill its slots for the next block."""
    cdef double[SLOTS * LANES] increments
    cdef double* mode
    cdef int k, j
    for j in range(SLOTS):
        copy(increments + j * LANES, slots + j * sums.padded, LANES)
    for k in range(sums.modes):
        mode = modes + k * LANES
        simd.axpy(mode, -sums.losses[k], mode, LANES)
        simd.combine(mode, mode, increments, LANES, &sums.gains[k * SLOTS], SLOTS)
    if flushing:
        flush(modes, sums.modes * LANES)
    for j in range(SLOTS):
        simd.combine(slots + j * sums.padded, ZEROS, modes, LANES, &sums.ahead[j * MAX_MODES], sums.modes)


cdef void commit_step(const ArraySums* sums, double* state, long long steps, const double* old,
                      const double* new, double* baseline) noexcept nogil:
    cdef int phase = steps % SLOTS
    cdef double* modes = state + SLOTS * sums.padded
    cdef double* slot
    cdef double[LANES] past
    cdef ptrdiff_t row, first, count, i
    for row in range(sums.padded // LANES):
        first = row * LANES
        count = min(sums.cells - first, <ptrdiff_t>LANES)
        slot = state + phase * sums.padded + first
        copy(past, slot, LANES)
        for i in range(count):
            slot[i] = new[first + i] - old[first + i]
        simd.combine(past, past, state + first, sums.padded, &sums.recent[SLOTS - 1 - phase], phase + 1)
        for i in range(count):
            baseline[first + i] = new[first + i] - past[i]
        if phase == SLOTS - 1:
            end_block(sums, state + first, modes + first * sums.modes, (steps + 1) % FLUSH_PERIOD == 0)
