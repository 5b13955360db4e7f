"""The schemes with even steps, for solves and steppers."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, expm1, fabs, floor, isfinite, isnan, log1p, nextafter, pow, sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcmp, memcpy, memset, strcmp

from .linear cimport back_solve, factorize
from .memory cimport PowerKernel, find_masses, kernel_at, power_kernel
from .program cimport (ATANGANA_BALEANU, CAPUTO_FABRIZIO, CONTINUOUS, DENSITY, DERIVATIVE, DIVIDE, GROWTH,
                       HAZARD, HELD, IDENTITY, INTEGRAL, LAGGED, MULTIPLY_SUBTRACT, NO_CONVERGENCE, NO_MEMORY,
                       NO_SOLUTION, NOT_FINITE, OK, POWER_LAW, SURVIVAL, TOO_MANY_STEPS, Load, close_evaluator,
                       differentiate, enter_segment, enter_times, evaluate, evaluate_tangent, is_switch,
                       memory_at, open_evaluator, run, segment_at, spend)
from .simd cimport LANES, Instruction, aligned_zeros, all_finite, copy, fill, free_aligned, largest, simd, take
from .special cimport radau
from .stochastic cimport draw_normal
from .sums cimport (DIFFERENCE, GRUNWALD, RECTANGLE, SLOTS, TRAPEZOID, Trace, Weighting, WeightTable, add_past,
                    amend, build_array_sums, cell_value, close_kernel, close_sums, cohort_response, commit_step,
                    convex_history, exact_weight, extend_past, growth_response, open_kernel, open_sums,
                    origin_weight, past_size, push, recall_past, rescale, shift, state_size, trace_of)

include "fixed_step/packs.pxi"
include "fixed_step/implicit.pxi"
include "fixed_step/groups.pxi"
include "fixed_step/product.pxi"
include "fixed_step/run.pxi"
include "fixed_step/schemes.pxi"
include "fixed_step/explicit.pxi"
include "fixed_step/noise.pxi"
include "fixed_step/moves.pxi"


# ---- Driving a run of even steps: from the start of a span to its end, or as a host asks.


cdef inline Status take_step(SchemeRun* m) noexcept nogil:
    """By any scheme but the two explicit ones. It leaves the coming state in `fresh`, or with arrays in y."""
    if m.scheme == IMPLICIT_L1:
        return implicit_step(m) if m.arrays == NULL else step_arrays(m)
    if m.scheme == PECE:
        return pece_step(m)
    if m.scheme == TEMPERED:
        return tempered_step(m)
    return product_step(m) if m.scheme == PRODUCT else nsfd_step(m)


cdef Status advance(SchemeRun* m, long long count) noexcept nogil:
    """Take `count` steps, or those before one that fails. That one leaves the state untouched."""
    cdef Status status
    cdef int i
    if m.scheme in (EXPLICIT_L1, GRUNWALD_LETNIKOV):
        if not HAS_AVX2:
            return explicit_steps(m, count)
        wide_explicit_steps(m, count, &status)
        return status
    for _ in range(count):
        begin_step(m)
        if not m.keeps_factors or <long long>m.clock.steps % FACTOR_LIFE == 0:
            m.implicit.factored = False
        status = take_step(m)
        if status != OK:
            return status
        m.clock.steps += 1
        for i in range(m.rows if m.arrays == NULL else 0):
            accept(m, i, m.fresh[i])
        if any_negative(m.y, m.rows):
            note_negative(m)
    return OK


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


cdef Ending ending_of(const SchemeRun* m, Status status) noexcept nogil:
    return Ending(<int>status, m.e.bad_guard, time_at(m, m.clock.steps), largest(m.y, m.e.equations.shown),
                  m.e.bad_time, m.e.bad_value, m.negative_time, m.negative_value, m.negative_row,
                  m.safe_dt if m.safe_dt < m.dt else 0)


cdef Status run_steps(SchemeRun* m, long long steps, Output* out) noexcept nogil:
    cdef long long number = 0, stop
    cdef Status status
    fill(out.values, 0, m.e.equations.shown * out.count)
    m.keeps_factors = True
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
                            Ending* failure) noexcept nogil:
    cdef bint changed = False
    cdef ptrdiff_t size = m.state_size - (0 if m.arrays == NULL else m.rows)  # arrays need no earlier inflow
    cdef int i, negative_row = m.negative_row
    if m.clock.steps + count > m.horizon:
        failure[0] = ending_of(m, TOO_MANY_STEPS)
        return TOO_MANY_STEPS
    m.has_inflow = inflow != NULL
    for i in range(m.e.equations.shown if m.arrays == NULL or m.has_inflow else 0):
        changed |= m.inflow[i] != (0 if inflow == NULL else inflow[i])
    # One step that fails changes nothing anyway, but for the outflows that it has taken from a stay.
    cdef bint saved = (changed and m.arrays == NULL) or count > 1 or (inflow != NULL and m.scheme == PRODUCT)
    if saved:
        memcpy(snapshot, m.state, size * sizeof(double))
    for i in range(m.e.equations.shown if changed else 0):
        m.inflow[i], m.clock.jumped = 0 if inflow == NULL else inflow[i], True
    cdef Status status = advance(m, count)
    if status == OK:
        return OK
    failure[0] = ending_of(m, status)
    if saved:
        memcpy(m.state, snapshot, size * sizeof(double))
    m.e.segment, m.negative_row = -1, negative_row
    return status
