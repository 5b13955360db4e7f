# The gradients of some numbers that are read from a solution, by one pass back over its steps.
#
# On those steps, sensitivities obey dx = K (J dx + b): K holds all the memories, J is the Jacobian of f, and b
# the change of f with a parameter. A number g . dx is then m . b, where m = K' (g + J' m) and ' transposes.
# So m serves every parameter. As this is the transpose of the steps and not a second approximation, it needs
# no steps of its own at the times that are read, where the adjoint of a power kernel is infinite.

cdef double INSTANT = 1e-302  # a shorter record holds only the start
cdef double NUDGE = 1e-15     # of a time, which keeps the nodes on their own side of a located switch


cdef enum:
    MAX_SEARCHED = 64        # futures, for one that a row can share
    SMALL_ITERATIONS = 40     # after which a direct solve is cheaper
    LARGE_ITERATIONS = 400


cdef struct Pass:
    const Equations* equations
    const Backward* request
    Tape tape
    Evaluator* evaluator  # the tape's
    int rows, future_count
    int active            # numbers that have had a term
    ptrdiff_t term        # the next
    Future* futures
    Future** future_of    # by row, as are the next two
    const double** matrices
    Change* changes
    double* record        # one step's, moved to (0, 1)
    double* known         # by row: the weights on f that do not depend on themselves
    double* on_x          # by line
    double* on_f
    double* on_first_f    # one for each line
    double* factors       # of a stiff step
    int* pivots
    bint is_factorized
    double stiff_length   # from which a step goes straight to the direct solve


cdef bint suits(const Future* f, RowMemory memory, double order, const double* arguments) noexcept nogil:
    return (f.kernel == memory.kernel and f.form == memory.form and f.fade == memory.fade and f.order == order
            and memcmp(f.arguments, arguments, sizeof(f.arguments)) == 0)


cdef Future* future_for(Pass* p, int row) noexcept nogil:
    cdef RowMemory memory = memory_at(p.equations, row)
    cdef double[ARGUMENTS] arguments
    cdef double order = p.equations.orders[row]
    cdef int k
    for k in range(ARGUMENTS):
        arguments[k] = NAN if memory.arguments[k] < 0 else p.evaluator.registers[memory.arguments[k] * LANES]
    for k in range(p.future_count - 1, max(p.future_count - MAX_SEARCHED, 0) - 1, -1):
        if suits(p.futures + k, memory, order, arguments):
            return p.futures + k
    cdef Future* f = p.futures + p.future_count
    p.future_count += 1
    memset(f, 0, sizeof(Future))
    f.equations, f.kernel, f.form, f.fade, f.order = p.equations, memory.kernel, memory.form, memory.fade, order
    f.t0, f.span = p.request.t0, p.request.t1 - p.request.t0
    copy(f.arguments, arguments, ARGUMENTS)
    f.kind = &KERNEL_FUTURE
    if f.kernel in (POWER_LAW, CAPUTO_FABRIZIO, ATANGANA_BALEANU, IDENTITY, HAZARD):
        f.kind = &POWER_FUTURE
    elif f.kernel == TEMPERED_POWER and suits_modes(arguments[0], f.span):
        f.kind = &TEMPERED_FUTURE
    return f


cdef Status open_futures(Pass* p) noexcept nogil:
    cdef Future* f
    cdef int row, number, k
    cdef Status status
    enter_segment(p.evaluator, segment_at(p.equations, p.request.t0, 0))
    for row in range(p.rows):
        p.future_of[row] = future_for(p, row)
        p.future_of[row].rows += 1
        p.matrices[row] = p.future_of[row].matrix
    for k in range(p.future_count):
        p.futures[k].lines = <int*>malloc(<size_t>p.futures[k].rows * p.request.numbers * sizeof(int))
        if p.futures[k].lines == NULL:
            return NO_MEMORY
    for number in range(p.request.numbers):
        for row in range(p.rows):
            f = p.future_of[row]
            f.lines[f.line_count] = number * p.rows + row
            f.line_count += 1
    for k in range(p.future_count):
        status = p.futures[k].kind.open(p.futures + k)
        if status != OK:
            return status
    return OK


cdef Status open_pass(Pass* p) noexcept nogil:
    cdef ptrdiff_t lines = <ptrdiff_t>p.rows * p.request.numbers
    cdef double* pool = aligned_zeros((p.rows + 2 * lines) * LANES + lines + record_size(p.rows))
    p.known, p.futures = pool, <Future*>allocate_aligned(p.rows * sizeof(Future))
    p.future_of = <Future**>malloc(p.rows * sizeof(Future*))
    p.matrices = <const double**>malloc(p.rows * sizeof(double*))
    p.changes = <Change*>malloc(p.rows * sizeof(Change))
    if pool == NULL or p.futures == NULL or p.future_of == NULL or p.matrices == NULL or p.changes == NULL:
        return NO_MEMORY
    p.known = take(&pool, <ptrdiff_t>p.rows * LANES)
    p.on_x = take(&pool, lines * LANES)
    p.on_f = take(&pool, lines * LANES)
    p.on_first_f = take(&pool, lines)
    p.record = pool
    p.record[LENGTH], p.stiff_length = 1, INFINITY
    p.evaluator = &p.tape.evaluator
    cdef Status status = open_tape(&p.tape, p.equations, p.request.columns, p.request.column_count)
    return open_futures(p) if status == OK else status


cdef void close_pass(Pass* p) noexcept nogil:
    cdef int k
    for k in range(p.future_count):
        if p.futures[k].state != NULL:
            p.futures[k].kind.close(p.futures + k)
        free(p.futures[k].lines)
    close_tape(&p.tape)
    free_aligned(p.known)
    free_aligned(p.futures)
    free(p.future_of)
    free(p.matrices)
    free(p.changes)
    free(p.factors)
    free(p.pivots)


cdef Status linearize_at(Pass* p, double origin, double offset, double h, double end) noexcept nogil:
    """With x entered. As in the solve, the times stay strictly inside the segment."""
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
        e.t[node] = min(max(origin + (offset + h * radau.nodes[node]), earliest), latest)
    cdef Status status = enter_times(e)
    if status == OK:
        status = evaluate(e)
    if status == OK:
        linearize(&p.tape)
    return status


cdef void take_terms(Pass* p, const double* record) noexcept nogil:
    """Those within a step become its weights on x. A time at its very start belongs to the step before."""
    cdef const Backward* q = p.request
    cdef double[SQUARE] basis
    cdef double[LANES] masses
    cdef double place
    fill(p.on_x, 0, <ptrdiff_t>p.active * p.rows * LANES)
    fill(masses, 0, LANES)
    while p.term < q.terms and q.times[p.term] - record[ORIGIN] > record[OFFSET]:
        place = ((q.times[p.term] - record[ORIGIN]) - record[OFFSET]) / record[LENGTH]
        basis_at(min(place, 1.0), 0, basis)
        masses[0] = q.weights[p.term]
        add_moved(p.on_x + <ptrdiff_t>q.lines[p.term] * LANES, basis, masses)
        p.active = max(p.active, q.lines[p.term] // p.rows + 1)
        p.term += 1


cdef Span span_of(const Pass* p, const Future* f, double h, double later) noexcept nogil:
    """A hazard's row is the integral of its f, less that of the constant which the kernel has taken."""
    if f.fade < 0:
        return Span(h, later, 0, 1)
    cdef double rest = p.evaluator.x[f.fade * LANES + LANES - 1]
    return Span(h, later, simd.dot(radau.weights, p.evaluator.f + f.fade * LANES, LANES) - rest / h, exp(-rest))


cdef bint iterate(Pass* p) noexcept nogil:
    """Solve on_f = known + M' J' on_f, from `known`. False if that is too slow."""
    cdef double moved = 0, largest = 0, first = 0, tolerance = max(1e-2 * p.request.rtol, 1e-14)
    cdef int _, row, most = SMALL_ITERATIONS if p.rows <= MAX_SMALL_ROWS else LARGE_ITERATIONS
    cdef bint has_settled
    copy(p.tape.on_f, p.known, <ptrdiff_t>p.rows * LANES)
    for _ in range(most):
        pull_to_state(&p.tape)
        simd.iterate(p.tape.on_f, p.known, p.matrices, p.tape.on_x, p.rows, p.changes)
        has_settled, moved, largest = True, 0, 0
        for row in range(p.rows):
            has_settled &= p.changes[row].moved <= tolerance * p.changes[row].size
            moved, largest = moved + p.changes[row].moved, largest + p.changes[row].size
        first = first or largest
        if has_settled or not moved <= 1e4 * first:
            return has_settled
    return moved <= 1e-14 * largest  # a row whose terms cancel is all rounding


cdef Status factorize_step(Pass* p) noexcept nogil:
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
                matrix, slope = p.matrices[other], p.tape.on_x[other * LANES + node]
                for k in range(LANES):
                    column[other * LANES + k] = -slope * matrix[node * LANES + k]
            column[row * LANES + node] += 1
    p.is_factorized = factorize(p.factors, p.pivots, size)
    return OK if p.is_factorized else NO_CONVERGENCE


cdef void add_to_inputs(Pass* p, int number) noexcept nogil:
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


cdef Status solve_number(Pass* p, int number, double h) noexcept nogil:
    """Complete its weights on x, and add the step's part of its gradients."""
    cdef ptrdiff_t size = <ptrdiff_t>p.rows * LANES, line
    cdef double* on_x = p.on_x + number * size
    cdef const Future* f
    cdef double total
    cdef int row
    cdef Status status
    simd.iterate(p.known, p.on_f + number * size, p.matrices, on_x, p.rows, NULL)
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
        f, line, total = p.future_of[row], <ptrdiff_t>number * p.rows + row, sum_row(on_x + row * LANES)
        if f.form == LAGGED:  # x = f0 + K (f - f0)
            p.on_first_f[line] += total - sum_row(p.tape.on_f + row * LANES)
        p.on_first_f[line] -= f.instant * total if f.form == CONTINUOUS else 0
        p.request.by_starts[line] += total if f.kernel != IDENTITY else 0
    return spend(p.evaluator, 20 * (p.evaluator.cost + SQUARE * p.rows))


cdef Status cross_step(Pass* p, const double* record, double end) noexcept nogil:
    cdef double h = record[LENGTH], later = max((p.request.t1 - record[ORIGIN]) - record[OFFSET] - h, 0.0)
    cdef Future* f
    cdef Span step
    cdef int k
    take_terms(p, record)
    if p.active == 0:
        return OK
    copy(p.record + HEADER, record + HEADER, record_size(p.rows) - HEADER)
    interpolate_records(p.record, 1, record_size(p.rows), p.rows, radau.nodes, LANES, p.evaluator.x)
    cdef Status status = linearize_at(p, record[ORIGIN], record[OFFSET], h, end)
    fill(p.on_f, 0, <ptrdiff_t>p.active * p.rows * LANES)
    for k in range(p.future_count):
        f = p.futures + k
        f.active, step = p.active * f.rows, span_of(p, f, h, later)
        status = f.kind.recall(f, &step, p.on_f) if status == OK else status
    p.is_factorized = False
    p.stiff_length *= 1.1  # so that iteration is tried again now and then
    for k in range(p.active):
        status = solve_number(p, k, h) if status == OK else status
    for k in range(p.future_count):
        f = p.futures + k
        step = span_of(p, f, h, later)
        status = f.kind.absorb(f, &step, p.on_x) if status == OK else status
    return status


cdef Status cross_start(Pass* p, double end) noexcept nogil:
    """Some rows remember f at the very start, and a lagged row starts at its f, which may use another."""
    cdef const Backward* q = p.request
    cdef ptrdiff_t k, lines = <ptrdiff_t>p.rows * q.numbers
    cdef double weight
    cdef int number, row, _
    cdef bint has_moved = False
    for k in range(p.term, q.terms):
        q.by_starts[q.lines[k]] += q.weights[k]
    for k in range(lines):
        has_moved |= p.on_first_f[k] != 0
    if not has_moved:
        return OK
    for row in range(p.rows):
        fill(p.evaluator.x + <ptrdiff_t>row * LANES, q.records[record_size(row)], LANES)
    cdef Status status = linearize_at(p, q.t0, 0, 0, end)
    for number in range(q.numbers if status == OK else 0):
        fill(p.tape.on_x, 0, 2 * <ptrdiff_t>p.rows * LANES)
        for _ in range(p.rows + 1):
            has_moved = False
            for row in range(p.rows):
                weight = p.on_first_f[<ptrdiff_t>number * p.rows + row]
                weight += p.tape.on_x[<ptrdiff_t>row * LANES] if p.future_of[row].form == LAGGED else 0
                has_moved |= weight != p.tape.on_f[<ptrdiff_t>row * LANES]
                p.tape.on_f[<ptrdiff_t>row * LANES] = weight
            pull_to_state(&p.tape)
            if not has_moved:
                break
        add_to_inputs(p, number)
        for row in range(p.rows):
            q.by_starts[<ptrdiff_t>number * p.rows + row] += p.tape.on_x[<ptrdiff_t>row * LANES]
    return status


cdef Status run_backward(const Equations* equations, const Backward* request) noexcept nogil:
    cdef Pass p
    cdef const double* record
    cdef double origin = request.t1, end = request.t1
    cdef ptrdiff_t step = request.steps
    memset(&p, 0, sizeof(Pass))
    p.equations, p.request, p.rows = equations, request, equations.rows
    cdef Status status = open_pass(&p)
    while status == OK and step > 0:
        step -= 1
        record = request.records + step * request.size
        if record[ORIGIN] != origin:
            origin, end = record[ORIGIN], origin
        if record[LENGTH] > INSTANT:
            status = cross_step(&p, record, end)
    if status == OK:
        status = cross_start(&p, end)
    close_pass(&p)
    return status
