# What a rate program may do between the nodes of a step: no pulse in t is missed, however narrow.
#
# Every register that depends on t gets a Range. A feature can hide only where a function bends, and there the
# function's whole range counts as hidden until the nodes show it. What is hidden is carried through to f.


cdef enum:
    TIME = 1
    STATE = 2
    ZOOMS = 16  # each by LANES, which together pass the 53 bits of a time


cdef Status open_bounds(Bounds* b, const Equations* equations) noexcept nogil:
    cdef const Equations* q = equations
    cdef bint bends = False
    cdef Instruction i
    cdef int k
    memset(b, 0, sizeof(Bounds))
    b.kink_code = -1
    if q.code == NULL:
        return OK
    b.uses = <unsigned char*>calloc(q.registers, 1)
    if b.uses == NULL:
        return NO_MEMORY
    b.uses[0] = TIME
    memset(b.uses + 1, STATE, q.rows)
    memset(b.uses + 1 + 2 * q.rows, TIME, q.varying)
    for k in range(q.time_code, q.code_length):
        i = q.code[k]
        if i.op >= DOT:  # all the registers of a vector use the same
            b.uses[i.target] = b.uses[i.a]
            continue
        b.uses[i.target] = b.uses[i.a] | b.uses[i.b] | b.uses[i.c]
        if i.op > MULTIPLY_SUBTRACT and b.uses[i.b if i.op == DIVIDE else i.target] & TIME:
            bends = True
            b.bends_with_state |= k >= q.state_code
    b.ranges = <Range*>malloc(q.registers * sizeof(Range)) if bends else NULL
    return NO_MEMORY if bends and b.ranges == NULL else OK


cdef void close_bounds(Bounds* b) noexcept nogil:
    free(b.uses)
    free(b.ranges)


cdef inline const double* values_of(const Evaluator* e, int number) noexcept nogil:
    return e.registers + number * LANES


cdef inline Range range_of(const Bounds* b, const Evaluator* e, int number) noexcept nogil:
    cdef const double* values = values_of(e, number)
    if b.uses[number] & TIME:
        return b.ranges[number]
    return sampled(values) if b.uses[number] else Range(values[0], values[0], 0)


cdef inline Range argument(const Bounds* b, const Evaluator* e, int number) noexcept nogil:
    """A register's range, narrowed by its values at the nodes before a function magnifies any excess."""
    cdef Range x = range_of(b, e, number)
    return narrowed(x, values_of(e, number)) if number and b.uses[number] & TIME else x


cdef Range quotient(const Bounds* b, const Evaluator* e, Instruction i) noexcept nogil:
    cdef double[LANES] inverses
    cdef Range inverse
    cdef int node
    for node in range(LANES):
        inverses[node] = 1 / values_of(e, i.b)[node]
    if b.uses[i.b] & TIME:
        inverse = image(POWER, argument(b, e, i.b), -1, inverses)
    else:
        inverse = sampled(inverses) if b.uses[i.b] else Range(inverses[0], inverses[0], 0)
    return product(range_of(b, e, i.a), inverse)


cdef Range varying_power(const Bounds* b, const Evaluator* e, Instruction i) noexcept nogil:
    cdef double[LANES] logs
    cdef int node
    for node in range(LANES):
        logs[node] = log(values_of(e, i.a)[node])
    cdef Range exponent = product(image(LOG, argument(b, e, i.a), 0, logs), range_of(b, e, i.b))
    for node in range(LANES):
        logs[node] *= values_of(e, i.b)[node]
    return image(EXP, narrowed(exponent, logs), 0, values_of(e, i.target))


cdef inline double switch_at(const Evaluator* e, Instruction i, int node) noexcept nogil:
    """What changes sign at a kink. The second operand of abs is 0."""
    return values_of(e, i.a)[node] - values_of(e, i.b)[node]


cdef Range corner(Bounds* b, const Evaluator* e, int place) noexcept nogil:
    """The range of a min, max or abs, each taken as the larger of two values. It notes the first kink in t."""
    cdef Instruction i = e.equations.code[place]
    cdef Range zero = Range(0, 0, 0), x = argument(b, e, i.a), y = argument(b, e, i.b), result
    cdef double[LANES] gaps
    cdef int node, before = -1, after = -1
    for node in range(LANES):
        gaps[node] = switch_at(e, i, node)
        if gaps[node] != 0 and after < 0:
            if before >= 0 and (gaps[node] > 0) != (gaps[before] > 0):
                after = node
            else:
                before = node
    if after >= 0 and place < e.equations.state_code and (b.kink_code < 0 or after < b.kink_after):
        if is_resolved(gaps):  # else the signs may be noise
            b.kink_code, b.kink_before, b.kink_after = place, before, after
    cdef Range gap = narrowed(total(x, -1, y), gaps)
    cdef bint first_leads = before < 0 or (gaps[before] > 0) != (i.op == MINIMUM)
    if i.op == MINIMUM:
        x, y, gap = total(zero, -1, x), total(zero, -1, y), total(zero, -1, gap)
    elif i.op == ABS:
        y, gap = total(zero, -1, x), total(gap, 1, gap)
    result = Range(max(x.low, y.low), max(x.high, y.high), max(x.hidden, y.hidden))
    if i.op == ABS:
        result.low = max(result.low, 0.0)
    if after < 0:  # the other value may lead for a while between two nodes
        result.hidden = x.hidden + max(-gap.low, 0.0) if first_leads else y.hidden + max(gap.high, 0.0)
    return total(zero, -1 if i.op == MINIMUM else 1, result)


cdef Range weighted_sum(const Bounds* b, const Evaluator* e, const Instruction* dot) noexcept nogil:
    cdef Range result = Range(0, 0, 0), weight = result
    cdef int k
    for k in range(dot.c):
        weight.low = weight.high = weight_of(dot, k)
        result = total(result, 1, product(weight, range_of(b, e, operand_of(dot, k))))
    return result


cdef Range answers(const Bounds* b, const Evaluator* e, int place) noexcept nogil:
    """The range of a switch. All of it is hidden if the answer may change between two nodes, and change back.
    """
    cdef Instruction i = e.equations.code[place]
    cdef Range time = b.ranges[0], x, result = Range(0, 1, 0)
    cdef double[LANES] values
    cdef bint may_change
    cdef int node
    for node in range(LANES):
        values[node] = (switch_at(e, i, node) if i.op == BELOW
                        else values_of(e, i.a)[node] / values_of(e, i.b)[node])
    if i.op == BELOW:
        x = narrowed(total(argument(b, e, i.a), -1, argument(b, e, i.b)), values)
        may_change = x.low < 0 <= x.high
    else:
        x = narrowed(quotient(b, e, i), values)
        result = Range(floor(x.low), floor(x.high), 0)
        may_change = result.low < result.high
    # What the nodes of the state show, the solver searches itself.
    if may_change and time.high - time.low > 16 * DBL_EPSILON * fabs(time.high) and (
            x.hidden > 0 or (place < e.equations.state_code and not is_monotone(values))):
        result.hidden = result.high - result.low
    return result


cdef Range selection(const Bounds* b, const Evaluator* e, Instruction i) noexcept nogil:
    cdef const double* sides = values_of(e, i.a)
    cdef Range both = either(range_of(b, e, i.b), range_of(b, e, i.c))
    cdef int node
    if b.uses[i.a] & TIME and b.ranges[i.a].hidden > 0:
        return Range(both.low, both.high, both.high - both.low if both.low < both.high else 0)
    for node in range(LANES):
        if is_true(sides[node]) != is_true(sides[0]):
            return both
    return range_of(b, e, i.b if is_true(sides[0]) else i.c)


cdef Range result_of(Bounds* b, const Evaluator* e, int place) noexcept nogil:
    cdef Instruction i = e.equations.code[place]
    cdef Range x
    if i.op <= MULTIPLY_SUBTRACT:
        x = product(range_of(b, e, i.a), range_of(b, e, i.b))
        if i.a == i.b:
            x.low = max(x.low, 0.0)
        return total(range_of(b, e, i.c), 1 if i.op == MULTIPLY_ADD else -1, x)
    if i.op >= DOT:
        return weighted_sum(b, e, e.equations.code + place)
    if i.op == DIVIDE:
        return quotient(b, e, i)
    if i.op in (MINIMUM, MAXIMUM, ABS):
        return corner(b, e, place)
    if is_switch(i.op):
        return answers(b, e, place)
    if i.op == WHOLE:
        x = range_of(b, e, i.a)
        return x if x.hidden > 0 else sampled(values_of(e, i.target))
    if i.op == SELECT:
        return selection(b, e, i)
    if i.op == POWER and b.uses[i.b]:
        return varying_power(b, e, i)
    if i.op == SQRT:
        return image(POWER, argument(b, e, i.a), 0.5, values_of(e, i.target))
    return image(i.op, argument(b, e, i.a), values_of(e, i.b)[0], values_of(e, i.target))


cdef void bound_times(Bounds* b, const Evaluator* e, double start) noexcept nogil:
    cdef const Equations* q = e.equations
    cdef int k
    if b.ranges == NULL:
        return
    b.kink_code, b.hides = -1, False
    b.ranges[0] = Range(min(start, e.t[0]), e.t[LANES - 1], 0)
    for k in range(1 + 2 * q.rows, 1 + 2 * q.rows + q.varying):
        b.ranges[k] = sampled(values_of(e, k))
    for k in range(q.time_code, q.state_code):
        b.ranges[q.code[k].target] = result_of(b, e, k)
        b.hides |= b.ranges[q.code[k].target].hidden > 0


cdef Status locate_kink(const Bounds* b, Evaluator* e, double* time) noexcept nogil:
    cdef Instruction i = e.equations.code[b.kink_code]
    cdef double before = e.t[b.kink_before], after = e.t[b.kink_after]
    cdef double side = 1 if switch_at(e, i, b.kink_before) > 0 else -1
    cdef int node, _
    cdef Status status
    for _ in range(ZOOMS):
        for node in range(LANES):
            e.t[node] = after - (after - before) * (LANES - 1 - node) / LANES
        status = enter_times(e)
        if status != OK:
            return status
        for node in range(LANES):
            if side * switch_at(e, i, node) <= 0:
                after = e.t[node]
                break
            before = e.t[node]
    time[0] = after
    return OK


cdef bint bound_rates(Bounds* b, const Evaluator* e, double* hidden) noexcept nogil:
    cdef const Equations* q = e.equations
    cdef int k
    if not (b.hides or b.bends_with_state):
        return False
    for k in range(q.state_code, q.code_length):
        if b.uses[q.code[k].target] & TIME:
            b.ranges[q.code[k].target] = result_of(b, e, k)
    for k in range(q.rows):
        hidden[k] = b.ranges[1 + q.rows + k].hidden if b.uses[1 + q.rows + k] & TIME else 0
    return True
