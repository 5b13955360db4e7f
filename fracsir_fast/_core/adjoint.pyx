"""Gradients by the transpose of the adaptive solver's steps."""

from libc.math cimport INFINITY, exp, fabs, isfinite, nextafter
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from .integrator cimport IS_MUNTZ, LENGTH, OFFSET, ORDER, ORIGIN, interpolate_records, record_size
from .linear cimport back_solve, factorize
from .memory cimport (History, Memory, Step, close_history, create_history, exact_step, read_arguments,
                      start_adjoints)
from .program cimport (CONTINUOUS, DOT, LAGGED, MAX_SMALL_ROWS, MULTIPLY_ADD, MULTIPLY_SUBTRACT,
                       NO_CONVERGENCE, NO_MEMORY, OK, SELECT, Equations, Evaluator, Status, close_evaluator,
                       enter_segment, enter_times, evaluate, is_switch, open_evaluator, operand_of, run_tangent,
                       segment_at, spend, weight_of)
from .simd cimport (LANES, SQUARE, Change, Instruction, aligned_zeros, apply_to_rows, copy, fill, free_aligned,
                    simd, take)
from .special cimport Basis, Powers, muntz, radau, set_powers, tabulate

include "adjoint/tape.pxi"


# ---- The gradients of some numbers that are read from a solution, by one reverse sweep over its steps.
#
# On those steps, sensitivities obey dx = K (J dx + b): K holds all the memories, J is the Jacobian of f, and b
# the change of f with a parameter. A number g . dx is then m . b, where m = K' (g + J' m) and ' transposes.
# So m serves every parameter. As this is the transpose of the steps and not a second approximation, it needs
# no steps of its own at the times that are read, where the adjoint of a power kernel is infinite.

cdef double INSTANT = 1e-302  # a shorter record holds only the start
cdef double NUDGE = 1e-15     # of a time, which keeps the nodes on their own side of a located switch


cdef enum:
    SMALL_ITERATIONS = 40     # after which a direct solve is cheaper
    LARGE_ITERATIONS = 400


cdef inline double sum_row(const double* row) noexcept nogil:
    cdef double[4] sums
    cdef int k
    for k in range(4):  # four sums, which the compiler can run side by side
        sums[k] = (row[k] + row[k + 4]) + (row[k + 8] + row[k + 12])
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


cdef void basis_at_shares(double* basis, const double* shares, const Powers* powers) noexcept nogil:
    """As `basis_at`, at any LANES shares of a step, and in its own functions."""
    cdef const Basis* own = <const Basis*>&radau if powers == NULL else powers.basis
    cdef double[SQUARE + LANES] table
    tabulate(table, shares, 0 if powers == NULL else powers.order, own == &muntz)
    apply_to_rows(basis, table, own.to_series, LANES)


cdef struct Sweep:
    const Equations* equations
    const Backward* request
    Tape tape
    Evaluator* evaluator  # the tape's
    ptrdiff_t rows
    int active            # the leading numbers, whose first term has been passed
    ptrdiff_t term        # the next to take in
    History history
    Powers[2] bases       # as in the integrator
    const Powers* powers  # of the step, or NULL
    Change* changes       # by row
    double* record        # a copy of one step's, with the interval (0, 1)
    double* known         # by row: the weights on f that do not depend on themselves
    double* on_x          # by component
    double* on_f
    double* on_first_f    # one for each component
    double* factors       # of a stiff step
    int* pivots
    bint is_factorized
    double stiff_length   # from which a step goes straight to the direct solve


cdef Status open_sweep(Sweep* p) noexcept nogil:
    cdef ptrdiff_t components = p.rows * p.request.numbers
    cdef double* pool = aligned_zeros((p.rows + 2 * components) * LANES + components + record_size(p.rows))
    p.known, p.changes = pool, <Change*>malloc(p.rows * sizeof(Change))
    if pool == NULL or p.changes == NULL:
        return NO_MEMORY
    p.known = take(&pool, p.rows * LANES)
    p.on_x = take(&pool, components * LANES)
    p.on_f = take(&pool, components * LANES)
    p.on_first_f = take(&pool, components)
    p.record = pool
    p.record[LENGTH], p.stiff_length = 1, INFINITY
    p.evaluator = &p.tape.evaluator
    cdef Status status = (open_tape(&p.tape, p.equations, p.request.columns, p.request.column_count)
                          or create_history(&p.history, p.rows, p.request.numbers))
    if status != OK:
        return status
    p.history.t0, p.history.span, p.history.rtol = p.request.t0, p.request.t1 - p.request.t0, p.request.rtol
    enter_segment(p.evaluator, segment_at(p.equations, p.request.t0, 0))
    read_arguments(&p.history, p.evaluator)
    return start_adjoints(&p.history)


cdef void close_sweep(Sweep* p) noexcept nogil:
    close_history(&p.history)
    close_tape(&p.tape)
    free_aligned(p.known)
    free(p.changes)
    free(p.factors)
    free(p.pivots)


cdef inline const double* node_shares(const Sweep* p) noexcept nogil:
    return <const double*>radau.nodes if p.powers == NULL else &p.powers.nodes[0]


cdef Status linearize_at(Sweep* p, double origin, double offset, double h, double end) noexcept nogil:
    """Linearize f about the evaluator's x. As in the solve, the times stay strictly inside the segment."""
    cdef Evaluator* e = p.evaluator
    cdef double margin = min(NUDGE * max(fabs(origin), fabs(end)), (end - origin) / 4)
    cdef double earliest = nextafter(origin + margin, INFINITY), latest = nextafter(end - margin, -INFINITY)
    cdef int node, segment = e.segment
    while segment > 0 and p.equations.breaks[segment - 1] > origin:
        segment -= 1
    segment = segment_at(p.equations, origin, segment)
    if segment != e.segment or p.tape.selects:
        enter_segment(e, segment)
    for node in range(LANES):
        e.t[node] = min(max(origin + (offset + h * node_shares(p)[node]), earliest), latest)
    cdef Status status = enter_times(e) or evaluate(e)
    if status == OK:
        linearize(&p.tape)
    return status


cdef void take_terms(Sweep* p, const double* record) noexcept nogil:
    """Turn the terms within a step into weights on x. A time at its very start belongs to the step before."""
    cdef const Backward* q = p.request
    cdef double[SQUARE] basis
    cdef double[LANES] shares
    cdef const double* times
    cdef double* on_x
    cdef int count = LANES, k, node
    fill(p.on_x, 0, p.active * p.rows * LANES)
    while count == LANES:
        count = 0
        fill(shares, 1, LANES)
        times = q.times + p.term
        while count < min(LANES, q.terms - p.term) and times[count] - record[ORIGIN] > record[OFFSET]:
            shares[count] = min(((times[count] - record[ORIGIN]) - record[OFFSET]) / record[LENGTH], 1.0)
            count += 1
        if count:
            basis_at_shares(basis, shares, p.powers)
        for k in range(count):
            on_x = p.on_x + <ptrdiff_t>q.components[p.term] * LANES
            for node in range(LANES):
                on_x[node] += q.weights[p.term] * basis[node * LANES + k]
            p.active = max(p.active, q.components[p.term] // p.rows + 1)
            p.term += 1


cdef double recover_hazard(const Sweep* p, Memory* m, double h) noexcept nogil:
    """The step's constant hazard, and the memory's `kept`. A hazard's row is the integral of f less that."""
    m.kept = 1
    if m.fade < 0:
        return 0
    cdef double rest = p.evaluator.x[m.fade * LANES + LANES - 1]
    m.kept = exp(-rest)
    return simd.dot(radau.weights, p.evaluator.f + m.fade * LANES, LANES) - rest / h


cdef bint iterate(Sweep* p) noexcept nogil:
    """Solve on_f = known + M' J' on_f, from `known`. False if that is too slow."""
    cdef double moved = 0, largest = 0, first = 0, tolerance = max(1e-2 * p.request.rtol, 1e-14)
    cdef int _, row, most = SMALL_ITERATIONS if p.rows <= MAX_SMALL_ROWS else LARGE_ITERATIONS
    cdef bint has_settled
    copy(p.tape.on_f, p.known, p.rows * LANES)
    for _ in range(most):
        pull_to_state(&p.tape)
        simd.iterate(p.tape.on_f, p.known, p.history.matrices, p.tape.on_x, p.rows, p.changes)
        has_settled, moved, largest = True, 0, 0
        for row in range(p.rows):
            has_settled &= p.changes[row].moved <= tolerance * p.changes[row].size
            moved, largest = moved + p.changes[row].moved, largest + p.changes[row].size
        first = first or largest
        if has_settled or not moved <= 1e4 * first:
            return has_settled
    return moved <= 1e-14 * largest  # a row whose terms cancel is all rounding


cdef Status factorize_step(Sweep* p) noexcept nogil:
    """The matrix I - M' J'."""
    cdef int size = p.rows * LANES, row, other, node, k
    cdef const double* matrix
    cdef double* column
    cdef double slope
    if p.factors == NULL:
        p.factors, p.pivots = <double*>malloc(size * size * sizeof(double)), <int*>calloc(size, sizeof(int))
    if p.factors == NULL or p.pivots == NULL:
        return NO_MEMORY
    for row in range(p.rows):
        fill(p.tape.on_f, 0, size)
        fill(p.tape.on_f + row * LANES, 1, LANES)
        pull_to_state(&p.tape)
        for node in range(LANES):
            column = p.factors + (row * LANES + node) * size
            for other in range(p.rows):
                matrix, slope = p.history.matrices[other], p.tape.on_x[other * LANES + node]
                for k in range(LANES):
                    column[other * LANES + k] = -slope * matrix[node * LANES + k]
            column[row * LANES + node] += 1
    p.is_factorized = factorize(p.factors, p.pivots, size)
    return OK if p.is_factorized else NO_CONVERGENCE


cdef void add_to_inputs(Sweep* p, int number) noexcept nogil:
    cdef const Backward* q = p.request
    cdef const int* owners = q.owners + <ptrdiff_t>p.evaluator.segment * p.equations.inputs
    cdef double* out = q.gradients + <ptrdiff_t>number * q.count
    cdef ptrdiff_t column
    cdef int k
    pull_to_inputs(&p.tape)
    for k in range(q.column_count):
        column = q.columns[k]
        if owners[column] >= 0:
            out[owners[column]] += sum_row(p.tape.on_inputs + column * LANES)


cdef Status solve_number(Sweep* p, int number, double h) noexcept nogil:
    """Solve for one number's weights on x, and add the step's part of its gradients."""
    cdef ptrdiff_t size = p.rows * LANES, component
    cdef double* on_x = p.on_x + number * size
    cdef const Memory* m
    cdef double total
    cdef int row
    cdef Status status
    simd.iterate(p.known, p.on_f + number * size, p.history.matrices, on_x, p.rows, NULL)
    if p.is_factorized or h >= p.stiff_length or not iterate(p):
        if p.rows > MAX_SMALL_ROWS:
            return NO_CONVERGENCE
        status = OK if p.is_factorized else factorize_step(p)
        if status != OK:
            return status
        p.stiff_length = min(p.stiff_length, h)
        copy(p.tape.on_f, p.known, size)
        back_solve(p.factors, p.pivots, <int>size, p.tape.on_f)
    pull_to_state(&p.tape)
    simd.axpy(on_x, 1, p.tape.on_x, size)
    add_to_inputs(p, number)
    for row in range(p.rows):
        m, component, total = p.history.of_row[row], number * p.rows + row, sum_row(on_x + row * LANES)
        if m.form == LAGGED:  # x = f0 + K (f - f0)
            p.on_first_f[component] += total - sum_row(p.tape.on_f + row * LANES)
        p.on_first_f[component] -= m.instant * total if m.form == CONTINUOUS else 0
        p.request.by_starts[component] += total if not m.is_algebraic else 0
    return spend(p.evaluator, 20 * (p.evaluator.cost + SQUARE * p.rows))


cdef Status cross_step(Sweep* p, const double* record, double end) noexcept nogil:
    cdef double h = record[LENGTH]
    cdef Memory* m
    cdef int k = record[IS_MUNTZ] != 0
    p.powers = &p.bases[k] if record[ORDER] else NULL
    if p.powers != NULL:
        set_powers(&p.bases[k], k, record[ORDER])
    take_terms(p, record)
    if p.active == 0:
        return OK
    copy(p.record + ORDER, record + ORDER, record_size(p.rows) - ORDER)
    interpolate_records(p.record, 1, record_size(p.rows), p.rows, node_shares(p), LANES, p.evaluator.x)
    cdef Status status = linearize_at(p, record[ORIGIN], record[OFFSET], h, end)
    fill(p.on_f, 0, p.active * p.rows * LANES)
    cdef Step step = Step(exact_step(h), 0, 0, 0, 0, False, p.powers)
    for m in p.history.memories[:p.history.count]:
        m.active, step.hazard = p.active * m.rows, recover_hazard(p, m, h)
        status = status or m.kind.prepare(m, &step, p.on_f)
    p.is_factorized = False
    p.stiff_length *= 1.1  # so that iteration is tried again now and then
    for k in range(p.active):
        status = status or solve_number(p, k, h)
    for m in p.history.memories[:p.history.count]:
        status = status or m.kind.absorb(m, &step, p.on_x, p.on_f)
    return status


cdef Status cross_start(Sweep* p, double end) noexcept nogil:
    """Some rows remember f at the very start, and a lagged row starts at its f, which may use another."""
    cdef const Backward* q = p.request
    cdef ptrdiff_t k, components = p.rows * q.numbers
    cdef double weight
    cdef ptrdiff_t row
    cdef int number, _
    cdef bint has_moved = False
    for k in range(p.term, q.terms):
        q.by_starts[q.components[k]] += q.weights[k]
    for k in range(components):
        has_moved |= p.on_first_f[k] != 0
    if not has_moved:
        return OK
    for row in range(p.rows):
        fill(p.evaluator.x + row * LANES, q.records[record_size(row)], LANES)
    cdef Status status = linearize_at(p, q.t0, 0, 0, end)
    for number in range(q.numbers if status == OK else 0):
        fill(p.tape.on_x, 0, 2 * p.rows * LANES)
        for _ in range(p.rows + 1):
            has_moved = False
            for row in range(p.rows):
                weight = p.on_first_f[number * p.rows + row]
                weight += p.tape.on_x[row * LANES] if p.history.of_row[row].form == LAGGED else 0
                has_moved |= weight != p.tape.on_f[row * LANES]
                p.tape.on_f[row * LANES] = weight
            pull_to_state(&p.tape)
            if not has_moved:
                break
        add_to_inputs(p, number)
        for row in range(p.rows):
            q.by_starts[number * p.rows + row] += p.tape.on_x[row * LANES]
    return status


cdef Status run_backward(const Equations* equations, const Backward* request) noexcept nogil:
    cdef Sweep p
    cdef const double* record
    cdef double origin = request.t1, end = request.t1
    cdef ptrdiff_t step = request.steps
    memset(&p, 0, sizeof(Sweep))
    p.equations, p.request, p.rows = equations, request, equations.rows
    cdef Status status = open_sweep(&p)
    while status == OK and step > 0:
        step -= 1
        record = request.records + step * request.size
        if record[ORIGIN] != origin:
            origin, end = record[ORIGIN], origin
        if record[LENGTH] > INSTANT:
            status = cross_step(&p, record, end)
    if status == OK:
        status = cross_start(&p, end)
    close_sweep(&p)
    return status
