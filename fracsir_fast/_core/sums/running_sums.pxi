# The weighted past of several rows of evenly spaced samples, from decaying modes or term by term.
#
# The modes are visited once in a block of LANES samples, which halves their cost. Within a block, each sample
# is added to the block's later sums directly.


cdef inline double* modes_of(const RunningSums* sums, int row) noexcept nogil:
    return <double*>(trace_of(sums, row) + 1)


cdef int TRACE_SIZE = sizeof(Trace) // sizeof(double)
cdef int LOOK_BACK = 32         # rows searched for an equal table; a full search would be quadratic
cdef double LONG_RUN = 8192     # samples, from which proxies for the slow modes repay their setting up


cdef int find_equal(const Weighting* kinds, int place) noexcept nogil:
    """The place of an earlier kind that is the same, or else its own."""
    cdef int other
    for other in range(max(place - LOOK_BACK, 0), place):
        if kinds[other].rule == kinds[place].rule and kinds[other].order == kinds[place].order:
            return other
    return place


cdef inline bint has_proxies(const RunningSums* sums, const WeightTable* table) noexcept nogil:
    return sums.slow != NULL and table.weights.used > FAST_MODES


cdef Status open_proxies(RunningSums* sums, const LagWeights* widest) noexcept nogil:
    cdef int k
    sums.slow = <SlowModes*>allocate_aligned(sizeof(SlowModes))
    if sums.slow == NULL:
        return NO_MEMORY
    plan_slow_modes(sums.slow, widest)
    sums.stride += LANES * (1 + rows_for(sums.slow.count))
    for k in range(sums.distinct_count):
        if has_proxies(sums, sums.distinct + k):
            fold_weights(sums.slow, &sums.distinct[k].weights, sums.distinct[k].slow_amplitudes)
    return OK


cdef Status open_blocks(RunningSums* sums, double horizon, double tolerance) noexcept nogil:
    cdef const LagWeights* widest = &sums.tables[0].weights
    cdef WeightTable* table
    cdef double kept, loss
    cdef int k, j
    for k in range(sums.distinct_count):
        if sums.distinct[k].weights.used > widest.used:
            widest = &sums.distinct[k].weights
    # A stepper's file holds its modes, which must then be up to date after every block.
    if LONG_RUN <= horizon < open_horizon() and tolerance == 0 and widest.used > LANES + FAST_MODES:
        if open_proxies(sums, widest) != OK:
            return NO_MEMORY
    sums.modes = LANES * rows_for(widest.used)
    sums.stride += sums.modes
    sums.decays = <double*>allocate_aligned(sums.modes * (2 + LANES) * sizeof(double))
    if sums.decays == NULL:
        return NO_MEMORY
    sums.losses, sums.kept = sums.decays + sums.modes, sums.decays + 2 * sums.modes
    for k in range(sums.modes):  # by products, as exponentials would cost a short solve more than its steps
        loss, kept = widest.losses[k] if k < widest.used else 1, 1
        sums.decays[k], sums.losses[k] = 1 - loss, 0
        for j in range(LANES):
            sums.kept[k * LANES + j] = kept
            sums.losses[k] += loss * kept
            kept = kept - loss * kept if kept > NEGLIGIBLE else 0
        sums.losses[k] = min(sums.losses[k], 1.0)
    for k in range(sums.distinct_count):
        table = sums.distinct + k
        fill(table.lags, 0, LANES)
        simd.combine(&table.lags[LANES], ZEROS, sums.kept, LANES, table.weights.amplitudes, table.weights.used)
    return OK


cdef Status open_sums(RunningSums* sums, int rows, const Weighting* kinds, int count, double horizon,
                      double tolerance, bint direct) noexcept nogil:
    cdef int row, other, distinct = 0
    cdef ptrdiff_t lag
    cdef WeightTable* table
    sums.rows, sums.stride = rows, TRACE_SIZE
    sums.capacity = <ptrdiff_t>horizon if direct else 0
    for row in range(count):
        distinct += find_equal(kinds, row) == row
    sums.distinct = <WeightTable*>allocate_aligned(distinct * sizeof(WeightTable))
    sums.tables = <WeightTable**>calloc(rows, sizeof(WeightTable*))
    sums.samples = <double*>calloc((<size_t>rows + distinct) * sums.capacity + 1, sizeof(double))
    if sums.distinct == NULL or sums.tables == NULL or sums.samples == NULL:
        return NO_MEMORY
    for row in range(rows):
        other = find_equal(kinds, row % count)
        if other < row:
            sums.tables[row] = sums.tables[other]
            continue
        table = sums.tables[row] = sums.distinct + sums.distinct_count
        table.kind = kinds[row]
        build_lag_weights(&table.weights, table.kind.rule, table.kind.order, horizon, tolerance)
        table.inverse = 1 / table.weights.newest
        table.reversed = sums.samples + (rows + sums.distinct_count) * sums.capacity
        for lag in range(1, sums.capacity + 1):
            table.reversed[sums.capacity - lag] = exact_weight(table.kind.rule, table.kind.order, lag)
        sums.distinct_count += 1
    return OK if direct else open_blocks(sums, horizon, tolerance)


cdef void close_sums(RunningSums* sums) noexcept nogil:
    free_aligned(sums.distinct)
    free_aligned(sums.decays)
    free_aligned(sums.slow)
    free(sums.samples)
    free(sums.tables)


cdef inline void add_carried(RunningSums* sums, int row, long long number, double* weighted) noexcept nogil:
    """To the weighted proxies, which hold this period's samples, add all the earlier ones."""
    cdef double* carried = modes_of(sums, row) + sums.modes
    cdef int k
    if number % PERIOD == 0:
        end_period(sums.slow, sums.tables[row].slow_amplitudes, modes_of(sums, row), carried, carried + LANES)
        copy(weighted, carried, LANES)
        return
    for k in range(LANES):
        carried[k] -= sums.losses[k] * carried[k]
        weighted[k] += carried[k]


cdef void end_running_block(RunningSums* sums, int row, long long number) noexcept nogil:
    cdef const LagWeights* weights = &sums.tables[row].weights
    cdef Trace* trace = trace_of(sums, row)
    cdef double[MAX_MODES] weighted
    if number % FLUSH_PERIOD == 0:
        flush(modes_of(sums, row), sums.stride - TRACE_SIZE)
    simd.absorb(modes_of(sums, row), weighted, sums.decays, sums.losses, weights.amplitudes, trace.recent,
                rows_for(weights.used))
    if has_proxies(sums, sums.tables[row]):
        add_carried(sums, row, number, weighted)
    simd.combine(trace.pending, ZEROS, sums.kept, LANES, weighted, weights.used)


cdef void rescale(RunningSums* sums, int row, long long count, double change) noexcept nogil:
    cdef double* values = <double*>trace_of(sums, row)
    simd.axpy(values, change, values, sums.stride)
    if sums.capacity:
        values = sums.samples + row * sums.capacity
        simd.axpy(values, change, values, count)
        if count & (FLUSH_PERIOD - 1) == 0:
            flush(values, count)


cdef void shift(RunningSums* sums, int row, long long count, double value) noexcept nogil:
    cdef const WeightTable* table = sums.tables[row]
    cdef Trace* trace = trace_of(sums, row)
    cdef int phase = (count - 1) % LANES, k
    cdef double absorbed = count - 1 - phase, loss, gain
    if count == 0:
        return
    for k in range(table.weights.used if absorbed else 0):
        loss = table.weights.losses[k]
        gain = value * (lost_after(loss, absorbed) / loss if loss else absorbed)
        modes_of(sums, row)[k] += gain
        simd.add_row(trace.pending, table.weights.amplitudes[k] * gain, sums.kept + k * LANES)
    for k in range(phase):
        trace.recent[k] += value
        simd.add_row(trace.pending, value, &table.lags[LANES - 1 - k])
    trace.latest += value
    trace.sum = trace.pending[phase] + table.weights.previous * trace.latest


# ---- All but the fastest modes of a LagWeights, replaced by one row of proxies for PERIOD samples at a time.
#
# Over so few lags, (1 - loss)^lag is to rounding a polynomial in a slow mode's loss. So each slow mode is a
# fixed combination of LANES proxy modes, whose losses are Chebyshev points. The proxies take the samples, and
# hand them to the slow modes once a period. A sample then costs the same however long the run is.


cdef enum:
    PERIOD = 256     # the fastest slow mode loses under 0.007 a sample, and is then interpolated to 1e-17
    FAST_MODES = 32


cdef void plan_slow_modes(SlowModes* slow, const LagWeights* weights) noexcept nogil:
    cdef int k, proxy, other
    cdef double share, loss
    slow.count = weights.used - FAST_MODES
    fill(slow.basis, 0, MAX_MODES * LANES)
    for proxy in range(LANES):
        slow.losses[proxy] = weights.losses[slow.count - 1] * sin(M_PI / 2 * proxy / (LANES - 1)) ** 2
    for k in range(slow.count):
        loss = weights.losses[k]
        slow.lost[k] = lost_after(loss, PERIOD)
        for proxy in range(LANES):
            share = 1
            for other in range(LANES):
                if other != proxy:
                    share *= (loss - slow.losses[other]) / (slow.losses[proxy] - slow.losses[other])
            slow.basis[k * LANES + proxy] = share


# Leave `weights` with the proxies and then the fast modes. The slow ones' go to `amplitudes`.
cdef void fold_weights(const SlowModes* slow, LagWeights* weights, double* amplitudes) noexcept nogil:
    copy(amplitudes, weights.amplitudes, slow.count)
    simd.combine(weights.amplitudes, ZEROS, slow.basis, LANES, amplitudes, slow.count)
    copy(weights.losses, slow.losses, LANES)
    copy(&weights.amplitudes[LANES], &weights.amplitudes[slow.count], FAST_MODES)
    copy(&weights.losses[LANES], &weights.losses[slow.count], FAST_MODES)
    weights.used = LANES + FAST_MODES
    fill(&weights.amplitudes[weights.used], 0, MAX_MODES - weights.used)
    fill(&weights.losses[weights.used], 0, MAX_MODES - weights.used)


# At the end of a period, empty the `proxies` into the `modes`. `carried` becomes the modes' weighted sum, as
# amounts that decay like the proxies.
cdef void end_period(const SlowModes* slow, const double* amplitudes, double* proxies, double* carried,
                     double* modes) noexcept nogil:
    cdef double[MAX_MODES] gains, weighted
    cdef int k
    for k in range(rows_for(slow.count)):
        fill(&gains[k * LANES], 0, LANES)
        simd.row_dots(&gains[k * LANES], &slow.basis[k * LANES * LANES], proxies)
    for k in range(slow.count):
        modes[k] += gains[k] - slow.lost[k] * modes[k]
        weighted[k] = amplitudes[k] * modes[k]
    fill(proxies, 0, LANES)
    simd.combine(carried, ZEROS, slow.basis, LANES, weighted, slow.count)
