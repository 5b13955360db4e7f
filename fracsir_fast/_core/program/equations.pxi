# The equations that every solver sees, and the workspace in which their right-hand side is evaluated.
#
# Each row has a right-hand side f, and a memory that makes x of it: see program.pxd.

cdef double WORK_PER_POLL = 1e6
cdef double CALLBACK_COST = 1e4      # a Python call, in multiply-adds
cdef double DIFFERENCE_STEP = 2e-8   # near the square root of the rounding unit
cdef int BATCH_VALUES = 4096         # of the states in one call for differences: they stay in the cache
cdef double RATE_ROUNDING = 1e-14    # a rate that touches zero may round to just below it


cdef Status open_evaluator(Evaluator* e, const Equations* equations, int width) noexcept nogil:
    cdef int n = equations.rows
    cdef ptrdiff_t size = (equations.registers if equations.code != NULL else 1 + 2 * n
                           + equations.inputs) * width
    cdef ptrdiff_t scratch = 2 * n + equations.varying
    memset(e, 0, sizeof(Evaluator))
    cdef double* pool = aligned_zeros(2 * size + scratch + equations.guarded)
    if pool == NULL:
        return NO_MEMORY
    e.equations, e.width, e.points, e.segment = equations, width, width, -1
    e.registers = e.t = take(&pool, size)
    e.tangents = take(&pool, size)
    e.scratch = take(&pool, scratch)
    e.guard_sizes = pool
    e.x, e.f = e.registers + width, e.registers + (1 + n) * width
    e.dx, e.df = e.tangents + width, e.tangents + (1 + n) * width
    if equations.code != NULL:
        e.cost = 4.0 * width * (1 + equations.code_length - equations.state_code)
    else:
        e.cost = width * (CALLBACK_COST + 10.0 * n)
    return OK


cdef void close_evaluator(Evaluator* e) noexcept nogil:
    free_aligned(e.registers)
    e.registers = NULL


cdef inline double* first_input(const Evaluator* e, double* registers) noexcept nogil:
    return registers + (1 + 2 * e.equations.rows) * e.width


cdef Status spend(Evaluator* e, double work) noexcept nogil:
    e.work += work
    if e.work < WORK_PER_POLL:
        return OK
    e.work = 0
    return INTERRUPTED if e.equations.poll != NULL and e.equations.poll(e.equations.poll_data) else OK


cdef void enter_segment(Evaluator* e, int segment) noexcept nogil:
    cdef const Equations* q = e.equations
    cdef int k
    e.segment = segment
    cdef const double* values = q.values + (<ptrdiff_t>segment * q.inputs if q.code != NULL else 0)
    for k in range(q.inputs):
        fill(first_input(e, e.registers) + k * e.width, values[k], e.width)
    run(q.code, q.time_code, e.registers, e.width)


cdef Status enter_times(Evaluator* e) noexcept nogil:
    cdef const Equations* q = e.equations
    cdef int k, lane
    cdef double value
    if q.code == NULL:
        return OK
    if q.varying:
        for lane in range(e.width):
            if lane < e.points and q.function(e.t[lane], NULL, e.scratch, q.function_data):
                return CALLBACK_FAILED
            for k in range(q.varying):
                first_input(e, e.registers)[k * e.width + lane] = e.scratch[k]
        e.work += e.width * CALLBACK_COST
    if q.state_code > q.time_code:
        run(q.code + q.time_code, q.state_code - q.time_code, e.registers, e.width)
    for k in range(q.guarded):
        for lane in range(e.width):
            value = e.registers[q.guards[k] * e.width + lane]
            e.guard_sizes[k] = max(e.guard_sizes[k], value)
            if not isfinite(value) or value < -RATE_ROUNDING * e.guard_sizes[k]:
                e.bad_guard, e.bad_time, e.bad_value = k, e.t[lane], value
                return BAD_RATE
    return OK


cdef void add_inflow(Evaluator* e, Inflow term) noexcept nogil:
    cdef ptrdiff_t lane, width = e.width
    cdef double value
    for lane in range(width):
        value = term.rate if term.fade < 0 else term.rate * exp(e.x[term.fade * width + lane])
        value = value if term.times < 0 else value * e.x[term.times * width + lane]
        e.f[term.row * width + lane] += (value if term.over < 0
                                         else value / max(e.x[term.over * width + lane], 0.0))


cdef Status call_function(Evaluator* e, const double* t, const double* x, double* f, int count,
                          int stride) noexcept nogil:
    cdef const Equations* q = e.equations
    cdef double* out = e.scratch + q.rows
    cdef ptrdiff_t row, point
    cdef int outcome = DECLINED
    e.evaluations += count
    if q.batch != NULL and count > 1:
        outcome = q.batch(t, x, f, count, stride, q.function_data)
    if outcome != DECLINED:
        return CALLBACK_FAILED if outcome else spend(e, e.cost)
    for point in range(count):
        gather(e.scratch, x + point, stride, q.rows)
        if q.function(t[point], e.scratch, out, q.function_data):
            return CALLBACK_FAILED
        for row in range(q.rows):
            f[row * stride + point] = out[row]
        if spend(e, e.cost / e.width) != OK:
            return INTERRUPTED
    return OK


cdef Status evaluate(Evaluator* e) noexcept nogil:
    cdef const Equations* q = e.equations
    cdef int k
    if q.code == NULL:
        return call_function(e, e.t, e.x, e.f, e.points, e.width)
    e.evaluations += e.points
    run(q.code + q.state_code, q.code_length - q.state_code, e.registers, e.width)
    for k in range(q.inflow_count):
        add_inflow(e, q.inflows[k])
    return spend(e, e.cost)


cdef void seed_inputs(Evaluator* e, const double* seeds) noexcept nogil:
    cdef const Equations* q = e.equations
    cdef int k
    if seeds == NULL and not e.is_seeded:
        return
    e.is_seeded = seeds != NULL
    for k in range(q.inputs):
        fill(first_input(e, e.tangents) + k * e.width, 0 if seeds == NULL else seeds[k], e.width)
    run_tangent(q.code, q.state_code, e.registers, e.tangents, e.width)


cdef void evaluate_tangent(Evaluator* e) noexcept nogil:
    cdef const Equations* q = e.equations
    run_tangent(q.code + q.state_code, q.code_length - q.state_code, e.registers, e.tangents, e.width)
    e.work += 2 * e.cost


cdef Status differentiate_program(Evaluator* e, int first, double* out) noexcept nogil:
    cdef ptrdiff_t n = e.equations.rows, i, j, lane
    seed_inputs(e, NULL)
    fill(e.dx, 0, n * e.width)
    for j in range(n):
        fill(e.dx + j * e.width, 1, e.width)
        evaluate_tangent(e)
        fill(e.dx + j * e.width, 0, e.width)
        for lane in range(first, e.width):
            for i in range(n):
                out[((lane - first) * n + j) * n + i] = e.df[i * e.width + lane]
        if spend(e, 0) != OK:
            return INTERRUPTED
    return OK


cdef Status difference_function(Evaluator* e, int first, const double* sizes, double* out) noexcept nogil:
    """Forward differences. Each column of each Jacobian is one point of a call."""
    cdef ptrdiff_t n = e.equations.rows, columns = n * (e.width - first), done = 0, i, j, k, lane
    cdef int stride = <int>min(columns, max(BATCH_VALUES // n, e.width)), count
    cdef double* t = <double*>malloc((1 + 2 * n) * stride * sizeof(double))
    if t == NULL:
        return NO_MEMORY
    cdef double* x = t + stride
    cdef double* f = x + n * stride
    cdef double step
    cdef Status status = OK
    while done < columns and status == OK:
        count = <int>min(columns - done, stride)
        for k in range(count):
            lane, j = first + (done + k) // n, (done + k) % n
            t[k] = e.t[lane]
            for i in range(n):
                x[i * stride + k] = e.x[i * e.width + lane]
            x[j * stride + k] += DIFFERENCE_STEP * max(fabs(x[j * stride + k]), sizes[j]) or DIFFERENCE_STEP
        status = call_function(e, t, x, f, count, stride)
        for k in range(count):
            lane, j = first + (done + k) // n, (done + k) % n
            step = x[j * stride + k] - e.x[j * e.width + lane]
            for i in range(n):
                out[(done + k) * n + i] = (f[i * stride + k] - e.f[i * e.width + lane]) / step
        done += count
    free(t)
    return status


cdef Status differentiate(Evaluator* e, int first, const double* sizes, double* out) noexcept nogil:
    cdef const Equations* q = e.equations
    cdef ptrdiff_t n = q.rows, lane, i, j
    if q.code != NULL:
        return differentiate_program(e, first, out)
    if q.jacobian == NULL:
        return difference_function(e, first, sizes, out)
    for lane in range(first, e.width):
        gather(e.scratch, e.x + lane, e.width, n)
        if q.jacobian(e.t[lane], e.scratch, out, q.jacobian_data):
            return CALLBACK_FAILED
        for j in range(n):  # the user's is row-major
            for i in range(j):
                out[i * n + j], out[j * n + i] = out[j * n + i], out[i * n + j]
        out += n * n
    return spend(e, e.cost)
