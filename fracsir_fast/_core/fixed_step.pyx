"""The schemes with even steps, for solves and steppers."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, expm1, fabs, isfinite, isnan, log1p, nextafter, pow
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcmp, memcpy, memset, strcmp

from .linear cimport back_solve, factorize
from .memory cimport PowerKernel, power_kernel
from .program cimport (ARGUMENTS, ATANGANA_BALEANU, CAPUTO_FABRIZIO, CONTINUOUS, DENSITY, DERIVATIVE, GROWTH,
                       HAZARD, IDENTITY, INTEGRAL, LAGGED, NO_CONVERGENCE, NO_MEMORY, NO_SOLUTION, NOT_FINITE,
                       OK, POWER_LAW, SURVIVAL, TOO_MANY_STEPS, Equations, Evaluator, RowMemory, Status,
                       close_evaluator, differentiate, enter_segment, enter_times, evaluate, memory_at,
                       open_evaluator, run, segment_at, spend)
from .simd cimport LANES, Instruction, aligned_zeros, all_finite, copy, fill, free_aligned, simd, take
from .sums cimport (DIFFERENCE, GRUNWALD, RECTANGLE, TRAPEZOID, EvenKernel, Response, Rule, RunningSums, Trace,
                    WeightTable, amend, close_kernel, close_sums, cohort_response, convex_history, extend_past,
                    growth_response, open_horizon, open_kernel, open_sums, origin_weight, past_size, push,
                    recall_past, rescale, shift, trace_of)

include "fixed_step/implicit.pxi"
include "fixed_step/product.pxi"
include "fixed_step/schemes.pxi"


# ---- Driving a run of even steps: from the start of a span to its end, or as a host asks.


cdef inline void add_to_output(Output* out, const double* y, int shown, ptrdiff_t column,
                               double share) noexcept nogil:
    cdef int i
    for i in range(shown):
        out.values[i * out.count + column] += share * y[i]


cdef void record(Output* out, const SchemeRun* m, long long number, long long steps) noexcept nogil:
    """A state completes the outputs just before it, and begins those just after."""
    cdef int shown = m.e.equations.shown, i
    cdef ptrdiff_t ahead
    for i in range(shown if out.grid != NULL else 0):
        out.grid[i * (steps + 1) + number] = m.y[i]
    while out.written < out.count and out.places[out.written] <= number:
        add_to_output(out, m.y, shown, out.written, 1 - (number - out.places[out.written]))
        out.written += 1
    ahead = out.written
    while ahead < out.count and out.places[ahead] < number + 1:
        add_to_output(out, m.y, shown, ahead, number + 1 - out.places[ahead])
        ahead += 1


cdef Status run_steps(SchemeRun* m, long long steps, Output* out) noexcept nogil:
    cdef long long number = 0, stop
    cdef Status status
    fill(out.values, 0, m.e.equations.shown * out.count)
    out.written = 0
    record(out, m, 0, steps)
    while number < steps:
        stop = <long long>out.places[out.written] if out.written < out.count else steps
        stop = number + 1 if out.grid != NULL else max(stop, number + 1)
        status = advance(m, stop - number)
        if status != OK:
            return status
        number = stop
        record(out, m, number, steps)
    return OK


cdef Status take_even_steps(SchemeRun* m, long long count, const double* inflow, double* snapshot,
                            double* reached) noexcept nogil:
    cdef bint changed = False
    cdef int i, negative_row = m.negative_row
    if count == 0 or m.clock.steps + count > open_horizon():
        reached[0] = time_at(m, m.clock.steps)
        return TOO_MANY_STEPS if count else OK
    for i in range(m.e.equations.shown):
        changed |= m.inflow[i] != (0 if inflow == NULL else inflow[i])
    # One step that fails changes nothing anyway, but for the outflows that it has taken from a stay.
    cdef bint saved = changed or count > 1 or (inflow != NULL and m.scheme == PRODUCT)
    if saved:
        memcpy(snapshot, m.state, m.state_size * sizeof(double))
    for i in range(m.e.equations.shown if changed else 0):
        m.inflow[i], m.clock.jumped = 0 if inflow == NULL else inflow[i], True
    cdef Status status = advance(m, count)
    if status == OK:
        return OK
    reached[0], reached[1] = time_at(m, m.clock.steps), 0
    for i in range(m.e.equations.shown):
        reached[1] = max(reached[1], fabs(m.y[i]))
    if saved:
        memcpy(m.state, snapshot, m.state_size * sizeof(double))
    m.e.segment, m.negative_row = -1, negative_row
    return status


cdef void move_in_scheme(SchemeRun* m, int source, int target, double amount) noexcept nogil:
    cdef long long steps = <long long>m.clock.steps
    cdef int block, i
    m.clock.jumped = True
    if m.scheme == PRODUCT:
        move_between(&m.product, m.y, source, target, amount)
        return
    cdef double share = amount / m.y[source]
    cdef bint alike = m.e.equations.orders[source] == m.e.equations.orders[target]
    for block in range(2 if m.scheme == PECE else 1):
        if alike:
            simd.axpy(<double*>trace_of(&m.sums, block * m.rows + target), share,
                      <double*>trace_of(&m.sums, block * m.rows + source), m.sums.stride)
        rescale(&m.sums, block * m.rows + source, steps, -share)
    if not alike:  # a memory of another order does not fit, so they arrive with a constant past
        trace_of(&m.sums, target).origin += amount
        if is_nsfd(m.scheme):
            shift(&m.sums, target, steps, amount)
    for i in range(m.rows):
        if memory_at(m.e.equations, i).source == source:
            rescale(&m.sums, i, steps, -share)
    m.y[source] -= amount
    m.y[target] += amount
