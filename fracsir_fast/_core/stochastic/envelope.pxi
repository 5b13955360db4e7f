# Bounds on a program's registers over a window of time in which the state stands still.
#
# Thinning needs a rate's true upper bound, so these are plain intervals, which no samples narrow.


cdef struct Envelope:
    const Evaluator* e
    Range* ranges          # by register
    unsigned char* varies  # by register: whether it depends on t. The others have no range


cdef inline Range range_of(const Envelope* v, int number) noexcept nogil:
    return v.ranges[number] if v.varies[number] else Range(v.e.registers[number], v.e.registers[number], 0)


# False if there is no memory.
cdef bint open_envelope(Envelope* v, const Evaluator* e) noexcept nogil:
    cdef const Equations* q = e.equations
    cdef Instruction i
    v.e, v.ranges = e, <Range*>malloc(q.registers * sizeof(Range))
    v.varies = <unsigned char*>calloc(q.registers, 1)
    if v.ranges == NULL or v.varies == NULL:
        return False
    v.varies[0] = True
    for i in q.code[q.time_code:q.code_length]:
        v.varies[i.target] = v.varies[i.a] | v.varies[i.b] | v.varies[i.c]
    return True


cdef void close_envelope(Envelope* v) noexcept nogil:
    free(v.ranges)
    free(v.varies)


cdef inline Range inverse(Range x) noexcept nogil:
    if x.low == 0:
        return Range(1 / x.high, INFINITY, 0)
    return Range(1 / x.high, 1 / x.low, 0) if x.low > 0 or x.high < 0 else Range(-INFINITY, INFINITY, 0)


cdef Range result_of(const Envelope* v, Instruction i) noexcept nogil:
    cdef Range a = range_of(v, i.a), b = range_of(v, i.b), x
    if i.op == MULTIPLY_ADD or i.op == MULTIPLY_SUBTRACT:
        x = product(a, b)
        if i.a == i.b:
            x.low = max(x.low, 0.0)
        return total(range_of(v, i.c), 1 if i.op == MULTIPLY_ADD else -1, x)
    if i.op == DIVIDE:
        return product(a, inverse(b))
    if i.op == MINIMUM:
        return Range(min(a.low, b.low), min(a.high, b.high), 0)
    if i.op == MAXIMUM:
        return Range(max(a.low, b.low), max(a.high, b.high), 0)
    if i.op == ABS:
        return Range(max(a.low, -a.high, 0.0), max(-a.low, a.high), 0)
    if i.op == BELOW:
        return Range(a.high < b.low, not a.low >= b.high, 0)
    if i.op == SELECT:
        return b if a.low == 1 else range_of(v, i.c) if a.high == 0 else either(b, range_of(v, i.c))
    if i.op == SQRT:
        return plain_image(POWER, a, 0.5)
    if i.op == POWER and v.varies[i.b]:
        return plain_image(EXP, product(plain_image(LOG, a, 0), b), 0)
    if i.op == FLOOR_DIVIDE:  # the answer may be one less than the floor of a rounded quotient
        x = product(a, inverse(b))
        return Range(floor(x.low - 4 * DBL_EPSILON * fabs(x.low)),
                     floor(x.high + 4 * DBL_EPSILON * fabs(x.high)), 0)
    return a if i.op == WHOLE else plain_image(i.op, a, b.low)


cdef inline void bound_code(Envelope* v, int first, int stop) noexcept nogil:
    """The range of t must be set, the code before this bounded, and the registers without t up to date."""
    cdef Instruction i
    for i in v.e.equations.code[first:stop]:
        if v.varies[i.target]:
            v.ranges[i.target] = result_of(v, i)
            v.ranges[i.target].hidden = 0
