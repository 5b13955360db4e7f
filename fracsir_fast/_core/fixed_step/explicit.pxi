# The explicit L1 and Grunwald-Letnikov steps. One takes so few nanoseconds that a call or a test counts, so a
# program whose rates do not depend on t runs in line, and jumps and signals are looked for only now and then.
# Products are `rounded`, so that the result does not depend on how the steps are divided among calls.

cdef int STEPS_PER_LOOK = 64
cdef double[2] SIGNS = [1, -1]  # of a multiply-add and a multiply-subtract


cdef inline void run_in_line(const Instruction* code, const Instruction* end, double* r) noexcept nogil:
    while code < end:
        if usually(code.op <= MULTIPLY_SUBTRACT):
            r[code.target] = r[code.c] + SIGNS[code.op] * rounded(r[code.a] * r[code.b])
        elif code.op == DIVIDE:
            r[code.target] = r[code.a] / r[code.b]
        else:
            run(code, 1, r, 1)
        code += 1


cdef inline void push_in_line(Trace* trace, const WeightTable* table, ptrdiff_t phase,
                              double sample) noexcept nogil:
    """`push`, for a sample that is not the first of its block."""
    cdef const double* lags = &table.lags[LANES - phase]
    cdef double older = trace.pending[phase], latest = trace.latest
    cdef int v
    if usually(table.weights.used):
        trace.recent[phase - 1] = latest
        older += latest * lags[phase]  # sooner than by reading it back
        for v in range(PACKS):
            if phase < (v + 1) * (LANES // PACKS):  # the block has passed the others
                (<Pack*>trace.pending)[v] += latest * (<const Pack*>lags)[v]
    trace.sum = older + rounded(table.weights.previous * sample)
    trace.latest = sample


cdef inline Status explicit_steps(SchemeRun* m, long long count) noexcept nogil:
    cdef const Equations* q = m.e.equations
    cdef bint is_steady = q.code != NULL and q.segments == 1 and not has_timed_rates(q) and not m.sums.capacity
    cdef const Instruction* code = q.code + q.state_code if is_steady else NULL
    cdef const Instruction* end = q.code + q.code_length if is_steady else NULL
    cdef long long number = <long long>m.clock.steps, stop = number + count, look = number
    cdef double* x = m.e.x
    cdef double* y = m.y
    cdef const double* f = m.e.f
    cdef const double* inflow = m.inflow
    cdef const double* gains = m.gains
    cdef RunningSums sums = m.sums  # a copy stays in registers, which a store through a Pack cannot change
    cdef double lowest = -DBL_MAX if q.is_signed else 0, sample
    cdef ptrdiff_t rows = m.rows, phase, i
    cdef bint is_usual
    cdef Status status
    while number < stop:
        if usually(number < look):
            m.e.t[0] = time_at(m, m.clock.steps)
            run_in_line(code, end, m.e.registers)
        else:
            look = min(number + (STEPS_PER_LOOK if is_steady else 1), stop)
            m.e.work += (look - number - 1) * (m.cost + m.e.cost)
            m.e.evaluations += look - number - 1
            begin_step(m)
            status = evaluate_at(m, 0, y)
            if status != OK:
                return status
        is_usual = True
        for i in range(rows):
            x[i] = y[i] + (rounded(gains[i] * (f[i] + inflow[i])) - rounded(memory_term(&sums, i)))
            if not usually(lowest <= x[i] <= DBL_MAX):
                is_usual = False
        if not usually(is_usual) and not all_finite(x, rows):
            m.e.evaluations -= look - number - 1
            return NOT_FINITE
        m.clock.steps += 1
        phase = 0 if sums.capacity else number & (LANES - 1)
        for i in range(rows):
            sample = x[i] - y[i]
            accept(m, i, x[i])
            if usually(phase):
                push_in_line(trace_of(&sums, i), sums.tables[i], phase, sample)
            else:
                push(&m.sums, i, number, sample)
        if not usually(is_usual):
            note_negative(m)
        number += 1
    return OK


cdef for_avx2 wide_explicit_steps(SchemeRun* m, long long count, Status* status) noexcept nogil:
    status[0] = explicit_steps(m, count)
