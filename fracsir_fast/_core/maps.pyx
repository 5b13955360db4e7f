"""Orbits of the discrete maps, and their periods."""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, log, sin
from libc.stddef cimport ptrdiff_t
from libc.string cimport memset

from .program cimport (MULTIPLY_SUBTRACT, OK, Equations, Evaluator, Status, close_evaluator, enter_times,
                       open_evaluator, run, run_tangent, segment_at, spend)
from .simd cimport BANKS, LANES, Instruction, fill, largest, simd


# ---- Orbits of the memoryless map x <- x + gain * f(step * spacing, x), for a rate program.
# The members of a batch differ in their start, their gains, their spacing and one number of the program.
# The Lyapunov exponent is the growth of a tangent that is rescaled as it goes (Benettin et al. 1980).


cdef enum:
    STEPS_PER_SWEEP = 64    # between polls, and between removals of subnormal numbers
    STEPS_PER_RESCALE = 4   # few enough that a displacement cannot overflow or drown in rounding


cdef struct Batch:
    Evaluator e
    int lanes               # that hold members; the others repeat the last one
    double* gains           # these two are in registers of their own
    double* lowest
    ptrdiff_t[LANES] members
    int[LANES] segments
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
    b.lanes = <int>min(<ptrdiff_t>width, o.members - first)
    for lane in range(width):
        b.members[lane] = min(first + lane, o.members - 1)
        b.segments[lane], b.lowest[lane], b.stretch[lane], b.growth[lane] = -1, 0, 1, 0
        for i in range(rows):
            b.e.x[i * width + lane] = o.starts[b.members[lane] * rows + i]
            b.gains[i * width + lane] = o.gains[b.members[lane] * rows + i]
            b.e.dx[i * width + lane] = sin(1.0 + i * i)  # a direction with nothing special about it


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


cdef void record(const Batch* b, Orbits* o, ptrdiff_t column) noexcept nogil:
    cdef int i, lane
    for i in range(b.e.equations.rows):
        for lane in range(b.lanes):
            o.states[(i * o.members + b.members[lane]) * o.keep + column] = b.e.x[i * b.e.width + lane]


cdef inline void evaluate_banks(const Instruction* code, int count, double** registers) noexcept nogil:
    cdef int bank, done = 0
    while done < count:
        if code[done].op <= MULTIPLY_SUBTRACT:
            done += simd.multiply_adds_in_banks(registers, code + done, count - done)
            continue
        for bank in range(BANKS):
            run(code + done, 1, registers[bank], LANES)
        done += 1


cdef inline void advance(Batch* b, double* x, const double* f, double* lowest) noexcept nogil:
    cdef int i
    if b.e.width == LANES:
        simd.advance(x, b.gains, f, lowest, b.e.equations.rows)
        return
    for i in range(b.e.equations.rows):
        x[i] += b.gains[i] * f[i]
        lowest[0] = x[i] if x[i] < lowest[0] else lowest[0]


cdef Status follow_batches(Batch* batches, int banks, Orbits* o, bint timed) noexcept nogil:
    cdef const Equations* q = batches.e.equations
    cdef const Instruction* code = q.code + q.state_code
    cdef int k, count = q.code_length - q.state_code, width = batches.e.width
    cdef long long step, last = o.skip + o.keep - 1
    cdef (double*)[BANKS] registers
    cdef double[LANES] unused
    cdef Status status
    fill(unused, 0, LANES)
    for k in range(banks):
        registers[k] = batches[k].e.registers
    for step in range(last + 1):
        if step >= o.skip:
            for k in range(banks):
                record(batches + k, o, step - o.skip)
        if o.growth != NULL and (step % STEPS_PER_RESCALE == 0 or step == o.settle or step == last):
            for k in range(banks):
                rescale(batches + k, o)
                if step == o.settle:
                    fill(batches[k].stretch, 1, width)
                    fill(batches[k].growth, 0, width)
        if step == last:
            break
        if timed or step == 0:
            for k in range(banks):
                status = enter_step(batches + k, o, step)
                if status != OK:
                    o.bad_guard, o.bad_time = batches[k].e.bad_guard, batches[k].e.bad_time
                    o.bad_value = batches[k].e.bad_value
                    return status
        if banks == BANKS:
            evaluate_banks(code, count, registers)
        else:
            run(code, count, registers[0], width)
        for k in range(banks):
            if o.growth != NULL:
                run_tangent(code, count, registers[k], batches[k].e.tangents, width)
                advance(batches + k, batches[k].e.dx, batches[k].e.df, unused)
            advance(batches + k, batches[k].e.x, batches[k].e.f, batches[k].lowest)
        if step % STEPS_PER_SWEEP == STEPS_PER_SWEEP - 1 or step == last - 1:
            for k in range(banks):
                drop_subnormals(batches[k].e.x, q.rows * width)
                if o.growth != NULL:
                    drop_subnormals(batches[k].e.dx, q.rows * width)
            status = spend(&batches.e, STEPS_PER_SWEEP * banks * batches.e.cost)
            if status != OK:
                return status
    return OK


cdef bint depends_on_time(const Equations* q) noexcept nogil:
    cdef int k
    for k in range(q.state_code, q.code_length):
        if q.code[k].a == 0 or q.code[k].b == 0 or q.code[k].c == 0:  # the register of t
            return True
    return q.segments > 1 or q.varying > 0 or q.state_code > q.time_code


cdef Status follow(const Equations* equations, Orbits* o) noexcept nogil:
    cdef Equations q = equations[0]
    cdef Batch[BANKS] batches
    cdef int k, lane, width = 1 if o.members == 1 else LANES, banks = BANKS if o.members > LANES else 1
    cdef ptrdiff_t first = 0
    cdef Status status = OK
    memset(batches, 0, sizeof(batches))
    q.registers += q.rows + 1
    for k in range(banks):
        if status == OK:
            status = open_evaluator(&batches[k].e, &q, width)
            batches[k].gains = batches[k].e.registers + equations.registers * width
            batches[k].lowest = batches[k].gains + q.rows * width
    while status == OK and first < o.members:
        for k in range(banks):
            load_members(batches + k, o, first + k * width)
        status = follow_batches(batches, banks, o, depends_on_time(&q))
        for k in range(banks):
            for lane in range(batches[k].lanes):
                o.lowest[first] = batches[k].lowest[lane]
                if o.growth != NULL:
                    o.growth[first] = batches[k].growth[lane] + log(batches[k].stretch[lane])
                first += 1
    for k in range(banks):
        close_evaluator(&batches[k].e)
    return status


# ---- Finds the period of the end of an orbit.

cdef double SETTLED = 1e-8  # half the digits: above what rounding piles up, and below any cycle that shows
# An orbit that closes in on a short cycle from alternate sides repeats after two rounds long before it does
# after one. So a divisor of the period wins if it comes this close.
cdef double NEARLY_SETTLED = 1e-5


cdef bint repeats(const double* states, int rows, ptrdiff_t stride, ptrdiff_t count, const double* scales,
                  ptrdiff_t period, double tolerance) noexcept nogil:
    """Whether every round equals the last. Comparing neighbours would miss a slow drift."""
    cdef ptrdiff_t i, last, k
    for last in range(count - period, count):
        for i in range(rows):
            k = last - period
            while k >= 0:
                if fabs(states[i * stride + k] - states[i * stride + last]) > tolerance * scales[i]:
                    return False
                k -= period
    return True


cdef ptrdiff_t period_of(const double* states, int rows, ptrdiff_t stride, ptrdiff_t count, double size,
                         double* scales) noexcept nogil:
    cdef ptrdiff_t i, period, divisor, half = count // 2
    cdef double early, late
    for i in range(rows):
        size = max(size, fabs(states[i * stride + count - 1]))
    # Each compartment is held to its own size, as one case in a billion may yet grow, unless it is dying out.
    for i in range(rows):
        early, late = largest(states + i * stride, half), largest(states + i * stride + half, count - half)
        scales[i] = INFINITY if late < early * (1 - SETTLED) and early < SETTLED * size else max(early, late)
    for period in range(1, half + 1):
        if repeats(states, rows, stride, count, scales, period, SETTLED):
            for divisor in range(1, period):
                if period % divisor == 0 and repeats(states, rows, stride, count, scales, divisor,
                                                     NEARLY_SETTLED):
                    return divisor
            return period
    return 0
