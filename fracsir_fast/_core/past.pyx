"""Setting up and altering the past of evenly spaced samples."""

from libc.math cimport expm1, log1p
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from .bank cimport build_bank, exact_weight
from .status cimport NO_MEMORY, OK

cdef int LOOK_BACK = 32  # rows searched for an equal kernel; a full search would be quadratic


cdef int equal_row(int row, const Rule* rules, const double* orders) noexcept nogil:
    cdef int other
    for other in range(row - 1, max(row - LOOK_BACK, 0) - 1, -1):
        if rules[other] == rules[row] and orders[other] == orders[row]:
            return other
    return -1


cdef Status open_past(Past* past, int rows, const Rule* rules, const double* orders, double horizon,
                      bint direct) noexcept nogil:
    cdef int row, count = 0
    cdef ptrdiff_t lag
    cdef Kernel* kernel
    memset(past, 0, sizeof(Past))
    past.rows, past.stride, past.capacity = rows, TRACE_HEAD, <ptrdiff_t>horizon if direct else 0
    for row in range(rows):
        count += equal_row(row, rules, orders) < 0
    past.allocation = malloc(64 + count * sizeof(Kernel) + rows * sizeof(Kernel*))
    if direct:
        past.samples = <double*>calloc((<size_t>rows + count) * past.capacity, sizeof(double))
    if past.allocation == NULL or (direct and past.samples == NULL):
        return NO_MEMORY
    past.distinct = <Kernel*>aligned(past.allocation)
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
        else:
            past.stride = max(past.stride, TRACE_HEAD + kernel.bank.count)
        past.distinct_count += 1
    return OK


cdef void close_past(Past* past) noexcept nogil:
    free(past.allocation)
    free(past.samples)
    past.allocation = past.samples = NULL


cdef void rescale(Past* past, int row, long long count, double change) noexcept nogil:
    cdef double* values = <double*>trace_of(past, row)
    simd.axpy(values, change, values, past.stride)
    if past.capacity:
        values = past.samples + row * past.capacity
        simd.axpy(values, change, values, count)
        if count & (FLUSH_PERIOD - 1) == 0:
            flush(values, count)


cdef void shift(Past* past, int row, long long count, double value) noexcept nogil:
    cdef const Bank* bank = &past.kernels[row].bank
    cdef Trace* trace = trace_of(past, row)
    cdef double loss, gain
    cdef int k
    if count == 0:
        return
    trace.latest += value
    trace.sum += bank.previous * value
    for k in range(bank.used if count > 1 else 0):
        loss = bank.losses[k]
        gain = value * (-expm1((count - 1) * log1p(-loss)) / loss if loss else count - 1)
        modes_of(past, row)[k] += gain
        trace.sum += bank.weights[k] * gain
