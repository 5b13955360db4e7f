"""The Caputo history of an array. The state is one plane per slot, then the modes of each row of cells."""

from .bank cimport FLUSH_PERIOD, Bank, build_bank, flush
from .blocks cimport kept_after, lost_after
from .vector cimport LANES, ZEROS, copy, simd


cdef void build_field(Field* field, ptrdiff_t cells, Rule rule, double order, double horizon,
                      double tolerance) noexcept nogil:
    cdef Bank bank
    cdef int k, j
    build_bank(&bank, rule, 1 - order, horizon, tolerance)
    field.cells, field.padded = cells, (cells + LANES - 1) // LANES * LANES
    field.modes, field.newest = bank.used, bank.newest
    for k in range(bank.used):
        field.losses[k] = lost_after(bank.losses[k], SLOTS)
        for j in range(SLOTS):
            field.gains[k * SLOTS + j] = kept_after(bank.losses[k], SLOTS - 1 - j)
            field.ahead[j * MOST_MODES + k] = kept_after(bank.losses[k], j) * bank.weights[k] / bank.newest
    # These come from the modes too, so that a lag has one weight wherever it falls in a block.
    field.recent[SLOTS - 1] = bank.previous / bank.newest
    for j in range(SLOTS - 1):
        field.recent[SLOTS - 2 - j] = 0
        for k in range(bank.used):
            field.recent[SLOTS - 2 - j] += field.ahead[j * MOST_MODES + k]


cdef void end_block(const Field* field, double* slots, double* modes, bint flushing) noexcept nogil:
    """Move one row of cells' increments into its modes, and fill its slots for the next block."""
    cdef double[SLOTS * LANES] increments
    cdef double* mode
    cdef int k, j
    for j in range(SLOTS):
        copy(increments + j * LANES, slots + j * field.padded, LANES)
    for k in range(field.modes):
        mode = modes + k * LANES
        simd.axpy(mode, -field.losses[k], mode, LANES)
        simd.combine(mode, mode, increments, LANES, &field.gains[k * SLOTS], SLOTS)
    if flushing:
        flush(modes, field.modes * LANES)
    for j in range(SLOTS):
        simd.combine(slots + j * field.padded, ZEROS, modes, LANES, &field.ahead[j * MOST_MODES], field.modes)


cdef void commit_field(const Field* field, double* state, long long steps, const double* old, const double* new,
                       double* baseline) noexcept nogil:
    cdef int phase = steps % SLOTS
    cdef double* modes = state + SLOTS * field.padded
    cdef double* slot
    cdef double[LANES] past
    cdef ptrdiff_t row, first, count, i
    for row in range(field.padded // LANES):
        first = row * LANES
        count = min(field.cells - first, <ptrdiff_t>LANES)
        slot = state + phase * field.padded + first
        copy(past, slot, LANES)
        for i in range(count):
            slot[i] = new[first + i] - old[first + i]
        simd.combine(past, past, state + first, field.padded, &field.recent[SLOTS - 1 - phase], phase + 1)
        for i in range(count):
            baseline[first + i] = new[first + i] - past[i]
        if phase == SLOTS - 1:
            end_block(field, state + first, modes + first * field.modes, (steps + 1) % FLUSH_PERIOD == 0)
