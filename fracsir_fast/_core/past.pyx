"""Setting up and altering the past of evenly spaced samples."""

from libc.stdlib cimport calloc, free
from libc.string cimport memset

from .aligned cimport allocate_aligned, free_aligned
from .bank cimport FLUSH_PERIOD, MOST_MODES, build_bank, exact_weight, flush
from .blocks cimport lost_after
from .status cimport NO_MEMORY, OK
from .vector cimport ZEROS, fill

cdef int LOOK_BACK = 32         # rows searched for an equal kernel; a full search would be quadratic
cdef double NEGLIGIBLE = 1e-30  # of a sample, in a mode: tables that stop here breed no subnormal numbers


cdef int equal_row(int row, const Rule* rules, const double* orders) noexcept nogil:
    cdef int other
    for other in range(row - 1, max(row - LOOK_BACK, 0) - 1, -1):
        if rules[other] == rules[row] and orders[other] == orders[row]:
            return other
    return -1


cdef Status open_blocks(Past* past) noexcept nogil:
    cdef const Bank* widest = &past.kernels[0].bank
    cdef Kernel* kernel
    cdef double kept, loss
    cdef int k, j
    for k in range(past.distinct_count):
        if past.distinct[k].bank.used > widest.used:
            widest = &past.distinct[k].bank
    past.modes = (widest.used + LANES - 1) // LANES * LANES
    past.stride += past.modes
    past.decays = <double*>allocate_aligned(past.modes * (2 + LANES) * sizeof(double))
    if past.decays == NULL:
        return NO_MEMORY
    past.losses, past.kept = past.decays + past.modes, past.decays + 2 * past.modes
    for k in range(past.modes):  # by products, as exponentials would cost a short solve more than its steps
        loss, kept = widest.losses[k] if k < widest.used else 1, 1
        past.decays[k], past.losses[k] = 1 - loss, 0
        for j in range(LANES):
            past.kept[k * LANES + j] = kept
            past.losses[k] += loss * kept
            kept = kept - loss * kept if kept > NEGLIGIBLE else 0
        past.losses[k] = min(past.losses[k], 1.0)
    for k in range(past.distinct_count):
        kernel = past.distinct + k
        fill(kernel.lags, 0, LANES)
        simd.combine(&kernel.lags[LANES], ZEROS, past.kept, LANES, kernel.bank.weights, kernel.bank.used)
    return OK


cdef Status open_past(Past* past, int rows, const Rule* rules, const double* orders, double horizon,
                      bint direct) noexcept nogil:
    cdef int row, count = 0
    cdef ptrdiff_t lag
    cdef Kernel* kernel
    memset(past, 0, sizeof(Past))
    past.rows, past.stride = rows, sizeof(Trace) // sizeof(double)
    past.capacity = <ptrdiff_t>horizon if direct else 0
    for row in range(rows):
        count += equal_row(row, rules, orders) < 0
    past.distinct = <Kernel*>allocate_aligned(count * sizeof(Kernel) + rows * sizeof(Kernel*))
    if direct:
        past.samples = <double*>calloc((<size_t>rows + count) * past.capacity, sizeof(double))
    if past.distinct == NULL or (direct and past.samples == NULL):
        return NO_MEMORY
    past.kernels = <Kernel**>(past.distinct + count)
    for row in range(rows):
        if equal_row(row, rules, orders) >= 0:
            past.kernels[row] = past.kernels[equal_row(row, rules, orders)]
            continue
        kernel = past.kernels[row] = past.distinct + past.distinct_count
        kernel.rule, kernel.order = rules[row], orders[row]
        build_bank(&kernel.bank, kernel.rule, kernel.order, horizon, 0)
        kernel.inverse = 1 / kernel.bank.newest
        if direct:
            kernel.reversed = past.samples + (rows + past.distinct_count) * past.capacity
            for lag in range(1, past.capacity + 1):
                kernel.reversed[past.capacity - lag] = exact_weight(kernel.rule, kernel.order, lag)
        past.distinct_count += 1
    return OK if direct else open_blocks(past)


cdef void close_past(Past* past) noexcept nogil:
    free_aligned(past.distinct)
    free_aligned(past.decays)
    free(past.samples)
    past.distinct = NULL
    past.decays = past.samples = NULL


cdef void end_block(Past* past, int row, long long number) noexcept nogil:
    cdef const Bank* bank = &past.kernels[row].bank
    cdef Trace* trace = trace_of(past, row)
    cdef double[MOST_MODES] weighted
    if number % FLUSH_PERIOD == 0:
        flush(modes_of(past, row), past.modes)
    simd.absorb(modes_of(past, row), weighted, past.decays, past.losses, bank.weights, trace.recent,
                (bank.used + LANES - 1) // LANES)
    simd.combine(trace.pending, ZEROS, past.kept, LANES, weighted, bank.used)


cdef void rescale(Past* past, int row, long long count, double change) noexcept nogil:
    cdef double* values = <double*>trace_of(past, row)
    simd.axpy(values, change, values, past.stride)
    if past.capacity:
        values = past.samples + row * past.capacity
        simd.axpy(values, change, values, count)
        if count & (FLUSH_PERIOD - 1) == 0:
            flush(values, count)


cdef void shift(Past* past, int row, long long count, double value) noexcept nogil:
    cdef const Kernel* kernel = past.kernels[row]
    cdef Trace* trace = trace_of(past, row)
    cdef int phase = (count - 1) % LANES, k
    cdef double absorbed = count - 1 - phase, loss, gain
    if count == 0:
        return
    for k in range(kernel.bank.used if absorbed else 0):
        loss = kernel.bank.losses[k]
        gain = value * (lost_after(loss, absorbed) / loss if loss else absorbed)
        modes_of(past, row)[k] += gain
        simd.add_row(trace.pending, kernel.bank.weights[k] * gain, past.kept + k * LANES)
    for k in range(phase):
        trace.recent[k] += value
        simd.add_row(trace.pending, value, &kernel.lags[LANES - 1 - k])
    trace.latest += value
    trace.sum = trace.pending[phase] + kernel.bank.previous * trace.latest
