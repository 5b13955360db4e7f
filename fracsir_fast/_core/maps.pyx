"""Iterates a map on all lanes at once, with its tangent if asked."""

from libc.float cimport DBL_MIN
from libc.math cimport fabs, log, sin
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from .equations cimport Evaluator, close_evaluator, enter_times, open_evaluator, segment_at, spend
from .program cimport MULTIPLY_ADD, run, run_tangent
from .status cimport NO_MEMORY, OK
from .vector cimport LANES, Instruction, fill


cdef enum:
    STEPS_PER_SWEEP = 64    # between polls, and between removals of subnormal numbers
    STEPS_PER_RESCALE = 4   # few enough that a displacement cannot overflow or drown in rounding


cdef struct Batch:
    Evaluator e
    Instruction* code       # the program's state code, then the update of x
    int length              # of the state code
    bint timed
    double* gains           # in registers of their own
    ptrdiff_t[LANES] members
    int[LANES] segments
    double[LANES] lowest
    double[LANES] stretch   # growth that has not yet gone into the logarithm
    double[LANES] growth


cdef void load_inputs(Batch* b, const Orbits* o) noexcept nogil:
    cdef const Equations* q = b.e.equations
    cdef double* inputs = b.e.f + q.rows * b.e.width
    cdef ptrdiff_t k, at
    cdef int lane
    for lane in range(b.e.width):
        for k in range(q.inputs):
            at = <ptrdiff_t>b.segments[lane] * q.inputs + k
            inputs[k * b.e.width + lane] = o.numbers[b.members[lane]] if o.places[at] else q.values[at]
    run(q.code, q.time_code, b.e.registers, b.e.width)


cdef Status enter_step(Batch* b, const Orbits* o, long long step) noexcept nogil:
    cdef int lane, segment
    cdef bint jumped = False
    for lane in range(b.e.width):
        b.e.t[lane] = (o.first + step) * o.spacings[b.members[lane]]
        segment = segment_at(b.e.equations, b.e.t[lane], max(b.segments[lane], 0))
        jumped |= segment != b.segments[lane]
        b.segments[lane] = segment
    if jumped:
        load_inputs(b, o)
    return enter_times(&b.e)


cdef void load_members(Batch* b, const Orbits* o, ptrdiff_t first) noexcept nogil:
    cdef int lane, i, rows = b.e.equations.rows, width = b.e.width
    for lane in range(width):
        b.members[lane] = min(first + lane, o.members - 1)  # spare lanes repeat the last member
        b.segments[lane], b.lowest[lane], b.stretch[lane], b.growth[lane] = -1, 0, 1, 0
        for i in range(rows):
            b.e.x[i * width + lane] = o.starts[b.members[lane] * rows + i]
            b.gains[i * width + lane] = o.gains[b.members[lane] * rows + i]
            b.e.dx[i * width + lane] = sin(1.0 + i * i)  # a direction with nothing special about it


cdef inline void note_lowest(double* lowest, const double* x, int rows, int width) noexcept nogil:
    cdef double[LANES] low
    cdef int i, lane
    if width == 1:
        for i in range(rows):
            lowest[0] = x[i] if x[i] < lowest[0] else lowest[0]
        return
    memcpy(low, lowest, sizeof(low))  # a local copy cannot alias x, so the loop vectorises
    for i in range(rows):
        for lane in range(LANES):
            low[lane] = low[lane] if low[lane] < x[lane] else x[lane]
        x += LANES
    memcpy(lowest, low, sizeof(low))


cdef void rescale(Batch* b, const Orbits* o) noexcept nogil:
    """Bring the displacement back to the conserved totals, and to size 1."""
    cdef int i, law, lane, pivot, rows = b.e.equations.rows, width = b.e.width
    cdef double[LANES] sums
    cdef double* dx = b.e.dx
    for law in range(o.laws):
        fill(sums, 0, width)
        for i in range(rows):
            for lane in range(width):
                sums[lane] += o.weights[law * rows + i] * dx[i * width + lane] / b.gains[i * width + lane]
        pivot = o.pivots[law] * width
        for lane in range(width):
            dx[pivot + lane] -= sums[lane] * b.gains[pivot + lane]
    fill(sums, 0, width)
    for i in range(rows):
        for lane in range(width):
            sums[lane] += fabs(dx[i * width + lane])
    for lane in range(width):
        b.stretch[lane] *= sums[lane]
        sums[lane] = 1 / (sums[lane] + DBL_MIN)
    for i in range(rows):
        for lane in range(width):
            dx[i * width + lane] *= sums[lane]
    for lane in range(width):
        if b.stretch[lane] < 1e-100 or b.stretch[lane] > 1e100:
            b.growth[lane] += log(b.stretch[lane])
            b.stretch[lane] = 1


cdef inline void drop_subnormals(double* values, int count) noexcept nogil:
    """A compartment that dies out would otherwise stay subnormal for ever, which is slow."""
    cdef int i
    for i in range(count):
        values[i] = 0 if fabs(values[i]) < DBL_MIN else values[i]


cdef Status follow_batch(Batch* b, Orbits* o, ptrdiff_t first) noexcept nogil:
    cdef int i, lane, rows = b.e.equations.rows, width = b.e.width
    cdef int lanes = <int>min(<ptrdiff_t>width, o.members - first)
    cdef long long step, last = o.skip + o.keep - 1
    cdef Status status
    load_members(b, o, first)
    for step in range(last + 1):
        if step >= o.skip:
            for i in range(rows):
                for lane in range(lanes):
                    o.states[(i * o.members + first + lane) * o.keep + step - o.skip] = b.e.x[i * width + lane]
        if o.growth != NULL and (step % STEPS_PER_RESCALE == 0 or step == o.settle or step == last):
            rescale(b, o)
            if step == o.settle:
                fill(b.stretch, 1, width)
                fill(b.growth, 0, width)
        if step == last:
            break
        if b.timed or step == 0:
            status = enter_step(b, o, step)
            if status != OK:
                return status
        if o.growth == NULL:
            run(b.code, b.length + rows, b.e.registers, width)
        else:
            run(b.code, b.length, b.e.registers, width)
            run_tangent(b.code, b.length + rows, b.e.registers, b.e.tangents, width)
            run(b.code + b.length, rows, b.e.registers, width)
        note_lowest(b.lowest, b.e.x, rows, width)
        if step % STEPS_PER_SWEEP == STEPS_PER_SWEEP - 1:
            drop_subnormals(b.e.x, rows * width)
            drop_subnormals(b.e.dx, rows * width)
            status = spend(&b.e, STEPS_PER_SWEEP * b.e.cost)
            if status != OK:
                return status
    for lane in range(lanes):
        o.lowest[first + lane] = b.lowest[lane]
        if o.growth != NULL:
            o.growth[first + lane] = b.growth[lane] + log(b.stretch[lane])
    return spend(&b.e, STEPS_PER_SWEEP * b.e.cost)


cdef Status follow(const Equations* equations, Orbits* orbits) noexcept nogil:
    cdef Equations q = equations[0]
    cdef Batch b
    cdef int i
    cdef ptrdiff_t first = 0
    q.registers += q.rows
    cdef Status status = open_evaluator(&b.e, &q, 1 if orbits.members == 1 else LANES)
    b.length = q.code_length - q.state_code
    b.code = <Instruction*>malloc((b.length + q.rows) * sizeof(Instruction))
    if status == OK and b.code != NULL:
        memcpy(b.code, q.code + q.state_code, b.length * sizeof(Instruction))
        for i in range(q.rows):
            b.code[b.length + i] = Instruction(MULTIPLY_ADD, 1 + i, equations.registers + i, 1 + q.rows + i,
                                               1 + i)
        b.gains = b.e.registers + equations.registers * b.e.width
        b.timed = q.segments > 1 or q.varying > 0 or q.state_code > q.time_code or reads_time(&b)
        while status == OK and first < orbits.members:
            status = follow_batch(&b, orbits, first)
            first += b.e.width
        orbits.bad_guard, orbits.bad_time, orbits.bad_value = b.e.bad_guard, b.e.bad_time, b.e.bad_value
    else:
        status = NO_MEMORY
    free(b.code)
    close_evaluator(&b.e)
    return status


cdef bint reads_time(const Batch* b) noexcept nogil:
    cdef int k
    for k in range(b.length):
        if b.code[k].a == 0 or b.code[k].b == 0 or b.code[k].c == 0:
            return True
    return False
