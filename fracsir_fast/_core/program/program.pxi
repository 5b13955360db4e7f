# Rate programs: straight-line code in which every register is written once.
# A register is `width` consecutive doubles, and the width is 1 or LANES.


cdef inline double value_of(int op, double a, double b, double c) noexcept nogil:
    if op == MULTIPLY_ADD:
        return c + a * b
    elif op == MULTIPLY_SUBTRACT:
        return c - a * b
    elif op == DIVIDE:
        return a / b
    elif op == POWER:
        return pow(a, b)
    elif op == MINIMUM:
        return a if a <= b or a != a else b
    elif op == MAXIMUM:
        return a if a >= b or a != a else b
    elif op == SQRT:
        return sqrt(a)
    elif op == EXP:
        return exp(a)
    elif op == LOG:
        return log(a)
    elif op == SIN:
        return sin(a)
    elif op == COS:
        return cos(a)
    elif op == TAN:
        return tan(a)
    elif op == TANH:
        return tanh(a)
    elif op == ABS:
        return fabs(a)
    return special_value(op, a, b)


cdef double special_value(int op, double a, double b) noexcept nogil:
    if op == WHOLE:
        return NAN if hold_of(a) == UNDEFINED else floor(a)
    elif op == ARCSIN:
        return asin(a)
    elif op == ARCCOS:
        return acos(a)
    elif op == ARCTAN:
        return atan(a)
    elif op == SINH:
        return sinh(a)
    elif op == COSH:
        return cosh(a)
    elif op == ERF:
        return erf(a)
    elif op == GAMMA_FUNCTION:
        return tgamma(a)
    return polygamma(<int>b, a)


cdef double special_slope(int op, double value, double a, double b) noexcept nogil:
    if op == WHOLE:
        return 0
    elif op == ARCSIN or op == ARCCOS:
        return (1 if op == ARCSIN else -1) / sqrt((1 - a) * (1 + a))
    elif op == ARCTAN:
        return 1 / (1 + a * a)
    elif op == SINH:
        return cosh(a)
    elif op == COSH:
        return sinh(a)
    elif op == ERF:
        return M_2_SQRTPI * exp(-a * a)
    elif op == GAMMA_FUNCTION:
        return value * digamma(a)
    return polygamma(<int>b + 1, a)


cdef inline double floor_divide(double a, double b) noexcept nogil:
    """As Python's //, whose remainder has the sign of b even if a / b rounds up to a whole number."""
    cdef double whole = floor(a / b)
    return whole - (fma(-whole, b, a) * b < 0)


cdef inline double answer_of(int op, double a, double b, double earlier) noexcept nogil:
    """A switch's answer. If the `earlier` one is held it stays, and is marked as right, wrong or undefined."""
    cdef double answer = floor_divide(a, b) if op == FLOOR_DIVIDE else a < b if a == a and b == b else NAN
    cdef double held = floor(earlier)
    if not earlier > held:
        return answer
    return held + (UNDEFINED if answer != answer else HELD if answer == held else OVERDUE)


cdef inline bint takes_first(double answer, double first, double second) noexcept nogil:
    """Which branch an answer selects. One that is held too long gives way if its branch is not finite."""
    cdef bint side = is_true(answer)
    return side if answer - side < OVERDUE or isfinite(first if side else second) else not side


cdef inline bint decides(int op) noexcept nogil:
    return BELOW <= op <= FLOOR_DIVIDE


cdef void decide(const Instruction* i, double* registers, int width) noexcept nogil:
    cdef double a, b, c
    cdef double* target = registers + i.target * width
    cdef int lane
    for lane in range(width):
        a, b, c = registers[i.a * width + lane], registers[i.b * width + lane], registers[i.c * width + lane]
        if i.op != SELECT:
            target[lane] = answer_of(i.op, a, b, target[lane])
        else:
            target[lane] = NAN if not a - is_true(a) < UNDEFINED else b if takes_first(a, b, c) else c


cdef void decide_tangent(const Instruction* i, const double* registers, double* tangents,
                         int width) noexcept nogil:
    """On a threshold at which both branches agree, the direction chooses. An answer's tangent says so."""
    cdef int lane, a, b, c, target
    cdef bint is_first
    for lane in range(width):
        a, b, c, target = i.a * width + lane, i.b * width + lane, i.c * width + lane, i.target * width + lane
        if i.op == BELOW:
            tangents[target] = registers[a] == registers[b] and tangents[a] < tangents[b]
        elif i.op == SELECT:
            is_first = takes_first(registers[a], registers[b], registers[c])
            tangents[target] = tangents[b if is_first or (tangents[a] and registers[b] == registers[c]) else c]


cdef inline double tangent_of(int op, double value, double a, double b, double da, double db,
                              double dc) noexcept nogil:
    if op == MULTIPLY_ADD:
        return dc + (da * b + a * db)
    if op == MULTIPLY_SUBTRACT:
        return dc - (da * b + a * db)
    if da == 0 and db == 0:  # also keeps an infinite slope, as of sqrt at 0, from turning into NaN
        return 0
    if op == DIVIDE:
        return (da - value * db) / b
    elif op == POWER:
        return ((da * b * pow(a, b - 1) if da != 0 and b != 0 else 0)
                + (db * value * log(a) if db != 0 and value != 0 else 0))
    elif op == MINIMUM:  # not value == a: an iteration may have moved x since the value was computed
        return da if a <= b else db
    elif op == MAXIMUM:
        return da if a >= b else db
    elif op == SQRT:
        return da / (2 * value)
    elif op == EXP:
        return da * value
    elif op == LOG:
        return da / a
    elif op == SIN:
        return da * cos(a)
    elif op == COS:
        return -da * sin(a)
    elif op == TAN:
        return da * (1 + value * value)
    elif op == TANH:
        return da * (1 - value * value)
    elif op == ABS:
        return da if a >= 0 else -da
    return da * special_slope(op, value, a, b)


cdef inline void run_on_lanes(int op, double* target, const double* a, const double* b) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        target[lane] = value_of(op, a[lane], b[lane], 0)


cdef inline bint continues(const Instruction* dot) noexcept nogil:
    """Whether the next instruction is the next row of the same dense matrix."""
    return (dot[1].op == DOT and dot[1].a == dot.a and dot[1].c == dot.c and dot[1].target == dot.target + 1
            and entries_of(dot + 1) == entries_of(dot) + dot.c)


cdef int run_dots(const Instruction* dot, const Instruction* end, double* registers, int width) noexcept nogil:
    """Run one row of a matrix or more, and give the count. It is linear, so it serves for tangents too."""
    cdef double* target = registers + dot.target * width
    cdef double total = 0
    cdef int k, rows = 1
    if dot.op == DOT and width == LANES:
        while dot + rows < end and continues(dot + rows - 1):
            rows += 1
        simd.combine_rows(target, NULL, LANES, registers + dot.a * LANES, LANES, entries_of(dot), dot.c, dot.c,
                          rows)
    elif dot.op == DOT:
        target[0] = simd.dot(entries_of(dot), registers + dot.a, dot.c)
    elif width == LANES:
        simd.combine_columns(target, registers + dot.a * LANES, entries_of(dot), dot.c)
    else:
        for k in range(dot.c):
            total += weight_of(dot, k) * registers[operand_of(dot, k)]
        target[0] = total
    return rows


cdef void run(const Instruction* code, int count, double* registers, int width) noexcept nogil:
    cdef const Instruction* end = code + count
    cdef double* target
    cdef const double* a
    cdef const double* b
    if width == 1:
        while code < end:
            if code.op == MULTIPLY_ADD:
                registers[code.target] = registers[code.c] + registers[code.a] * registers[code.b]
            elif code.op == MULTIPLY_SUBTRACT:
                registers[code.target] = registers[code.c] - registers[code.a] * registers[code.b]
            elif code.op >= DOT:
                run_dots(code, end, registers, 1)
            elif decides(code.op):
                decide(code, registers, 1)
            else:
                registers[code.target] = value_of(code.op, registers[code.a], registers[code.b], 0)
            code += 1
        return
    while code < end:
        if code.op <= MULTIPLY_SUBTRACT:
            code += simd.multiply_adds(registers, code, <int>(end - code))
            continue
        if code.op >= DOT:
            code += run_dots(code, end, registers, LANES)
            continue
        target, a, b = registers + code.target * LANES, registers + code.a * LANES, registers + code.b * LANES
        # A constant operation lets the compiler vectorise the common ones.
        if code.op == DIVIDE:
            simd.divide(target, a, b)
        elif code.op == SQRT:
            run_on_lanes(SQRT, target, a, b)
        elif code.op == MAXIMUM:
            run_on_lanes(MAXIMUM, target, a, b)
        elif decides(code.op):
            decide(code, registers, LANES)
        else:
            run_on_lanes(code.op, target, a, b)
        code += 1


cdef void run_tangent(const Instruction* code, int count, const double* registers, double* tangents,
                      int width) noexcept nogil:
    cdef const Instruction* end = code + count
    cdef int lane, target, a, b
    while code < end:
        if width == LANES and code.op <= MULTIPLY_SUBTRACT:
            code += simd.multiply_add_tangents(registers, tangents, code, <int>(end - code))
            continue
        if code.op >= DOT:
            code += run_dots(code, end, tangents, width)
            continue
        if decides(code.op):
            decide_tangent(code, registers, tangents, width)
            code += 1
            continue
        for lane in range(width):
            target, a, b = code.target * width + lane, code.a * width + lane, code.b * width + lane
            tangents[target] = tangent_of(code.op, registers[target], registers[a], registers[b],
                                          tangents[a], tangents[b], tangents[code.c * width + lane])
        code += 1
