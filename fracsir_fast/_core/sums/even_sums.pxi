# A Rule's sums at every sample of an evenly spaced series that is known in advance.
#
# Within a block the sum is taken term by term, so an early sample owes nothing to the size of later ones.


cdef void build_even_sums(EvenSums* sums, Rule rule, double order, ptrdiff_t samples) noexcept nogil:
    cdef LagWeights weights
    cdef double kept
    cdef int k, j
    fill(sums.lags, 0, BLOCK)
    for j in range(BLOCK + 1):
        sums.lags[BLOCK + j] = exact_weight(rule, order, j)
    sums.modes = 0
    if samples <= BLOCK:
        return
    build_lag_weights(&weights, rule, order, samples, 0)
    sums.modes = weights.used
    memset(sums.gains, 0, sizeof(sums.gains))
    for k in range(weights.used):
        sums.losses[k] = lost_after(weights.losses[k], BLOCK)
        for j in range(BLOCK):
            kept = kept_after(weights.losses[k], j)
            sums.gains[(BLOCK - 1 - j) * MAX_MODES + k] = kept
            sums.ahead[k * BLOCK + j] = kept * weights.amplitudes[k]


cdef void absorb_block(EvenSums* s, const double* x) noexcept nogil:
    cdef double[MAX_MODES] gained
    cdef double change, value
    cdef int k
    for k in range(rows_for(s.modes)):
        simd.combine(gained + k * LANES, ZEROS, &s.gains[k * LANES], MAX_MODES, x, BLOCK)
    for k in range(s.modes):  # Kahan's summation, as a slow mode adds up millions of like terms
        change = (gained[k] - s.losses[k] * s.values[k]) + s.residues[k]
        value = s.values[k] + change
        s.residues[k] = change - (value - s.values[k])
        s.values[k] = value


cdef void sum_evenly(EvenSums* s, const double* x, ptrdiff_t first, ptrdiff_t stop, double* out) noexcept nogil:
    cdef double[BLOCK + 1] samples  # from the last of the block before, which is too recent for the modes
    cdef double[BLOCK] totals
    cdef ptrdiff_t count
    cdef int row, lane
    if first == 0:
        fill(s.values, 0, s.modes)
        fill(s.residues, 0, s.modes)
    while first < stop:
        count = min(stop - first, <ptrdiff_t>BLOCK)
        samples[0] = x[first - 1] if first else 0
        copy(samples + 1, x + first, count)
        for row in range(rows_for(count)):
            lane = row * LANES
            simd.combine(totals + lane, ZEROS, &s.ahead[lane], BLOCK, s.values, s.modes)
            simd.combine(totals + lane, totals + lane, &s.lags[BLOCK + 1 + lane], -1, samples,
                         1 + min(lane + LANES, count))
        copy(out + first, totals, count)
        first += BLOCK
        if count == BLOCK:
            absorb_block(s, samples)
        if first % FLUSH_PERIOD == 0:
            flush(s.values, s.modes)
            flush(s.residues, s.modes)


# ---- The Caputo history of many cells of one order, on a uniform step h. The derivative at the next step is
#
#   h^-order * newest * (y[n+1] - baseline)
#
# The modes of a large array do not fit in any cache, so they are visited only every SLOTS steps. In between,
# slot j holds first what the modes add to step j of the block, and after that step its increment.


cdef void build_array_sums(ArraySums* sums, ptrdiff_t cells, Rule rule, double order, double horizon,
                           double tolerance, bint skips_modes) noexcept nogil:
    cdef LagWeights weights
    cdef int k, j
    build_lag_weights(&weights, rule, 1 - order, horizon, tolerance)
    sums.cells, sums.padded = cells, rows_for(cells) * LANES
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
    fill(sums.skipped, 0, SLOTS * SLOTS)
    while skips_modes and sums.modes and kept_after(weights.losses[sums.modes - 1], SLOTS) < tolerance / 4:
        sums.modes = k = sums.modes - 1
        for j in range(SLOTS):
            simd.axpy(&sums.skipped[j * SLOTS], sums.ahead[j * MAX_MODES + k], &sums.gains[k * SLOTS], SLOTS)
    sums.skips_modes = sums.modes < weights.used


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
    if sums.skips_modes:
        simd.combine_rows(slots, slots, sums.padded, increments, LANES, sums.skipped, SLOTS, SLOTS, SLOTS)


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
