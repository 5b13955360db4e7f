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
    for k in range((s.modes + LANES - 1) // LANES):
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
        for row in range((count + LANES - 1) // LANES):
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
