# Reverse-mode derivatives of a rate program, at LANES points.
#
# The program is turned into another, of multiply-adds alone, which takes weights on f to weights on x and then
# to weights on the inputs. Its factors are the first program's registers, or slopes that are computed for it.


cdef struct Slope:          # of an instruction that is no multiply-add, by one operand
    const Instruction* instruction
    int operand, place      # the register that holds it


cdef struct Tape:
    Equations equations     # with more registers: a weight for each of the program's, and the slopes
    Evaluator evaluator
    Instruction* code       # a DOT in it stands for the transpose of instruction `a` of the program
    int state_length, length  # what leads to x comes first
    Slope* slopes
    int slope_count
    int registers           # of the program
    bint selects
    double* on_x
    double* on_f            # set by the caller
    double* on_inputs


cdef enum:  # what a register depends on
    NOTHING = 0
    INPUTS = 1
    STATE = 2
    REACHED = 4  # added once the reverse program writes its weight


cdef enum:  # the registers that follow the weights
    ZERO = 0
    ONE = 1
    SLOPES = 2


cdef inline int count_operands(const Instruction* i) noexcept nogil:
    return i.c if i.op >= DOT else 0 if is_switch(i.op) else 3


cdef int operand_at(const Instruction* i, int k) noexcept nogil:
    """The register of operand k, or -1 if it is unused or repeats an earlier operand."""
    if i.op >= DOT:
        return operand_of(i, k)
    if i.op > MULTIPLY_SUBTRACT and (i.b == i.a if k == 1 else k == 2 and (i.op != SELECT or i.c == i.b)):
        return -1
    return i.a if k == 0 else i.b if k == 1 else i.c


cdef inline void add_instruction(Tape* t, int op, int target, int a, int b, int c) noexcept nogil:
    cdef Instruction* i = t.code + t.length
    i.op, i.target, i.a, i.b, i.c = op, target, a, b, c
    t.length += 1


cdef void reverse_product(Tape* t, int number, char* marks, int kind) noexcept nogil:
    """The weights of a matrix's operands are cleared first, so that all its rows can add to them."""
    cdef const Instruction* i = t.equations.code + number
    cdef int k, source, zero = 2 * t.registers + ZERO
    if not marks[i.target] & kind:
        return
    for k in range(i.c):
        source = operand_of(i, k)
        if not marks[source] & REACHED:
            add_instruction(t, MULTIPLY_ADD, t.registers + source, zero, zero, zero)
            marks[source] |= REACHED
    add_instruction(t, DOT, 0, number, 0, 0)


cdef void reverse(Tape* t, int number, char* marks, int kind) noexcept nogil:
    """Add what takes the weight of an instruction's result to its operands of that kind."""
    cdef const Instruction* i = t.equations.code + number
    cdef int k, source, factor, spare = 2 * t.registers
    if i.op >= DOT:
        reverse_product(t, number, marks, kind)
        return
    for k in range(count_operands(i)):
        source = operand_at(i, k)
        if source < 0 or not marks[source] & kind:
            continue
        if i.op > MULTIPLY_SUBTRACT:
            factor = spare + SLOPES + t.slope_count
            t.slopes[t.slope_count] = Slope(i, source, factor)
            t.slope_count += 1
        else:
            factor = spare + ONE if k == 2 else i.a + i.b - source
        add_instruction(t, MULTIPLY_SUBTRACT if i.op == MULTIPLY_SUBTRACT and k < 2 else MULTIPLY_ADD,
                        t.registers + source, factor, t.registers + i.target,
                        t.registers + source if marks[source] & REACHED else spare + ZERO)
        marks[source] |= REACHED


cdef Status write_code(Tape* t, char* marks) noexcept nogil:
    cdef const Instruction* i
    cdef int number, k, source, count = t.equations.code_length
    t.code = <Instruction*>malloc((3 * <size_t>count + t.registers) * sizeof(Instruction))
    t.slopes = <Slope*>malloc((3 * <size_t>count + 1) * sizeof(Slope))
    if t.code == NULL or t.slopes == NULL:
        return NO_MEMORY
    for number in range(count):
        i = t.equations.code + number
        t.selects |= i.op == SELECT
        for k in range(count_operands(i)):
            source = operand_at(i, k)
            marks[i.target] = max(marks[i.target], marks[source] if source >= 0 else 0)
    for number in range(count - 1, -1, -1):
        reverse(t, number, marks, STATE)
    t.state_length = t.length
    for number in range(count - 1, -1, -1):
        reverse(t, number, marks, INPUTS)
    return OK


# The struct starts as zeros, and must not move. Only the inputs in `columns` get weights.
cdef Status open_tape(Tape* t, const Equations* equations, const int* columns, int count) noexcept nogil:
    cdef char* marks = <char*>calloc(equations.registers, 1)
    cdef int k, rows = equations.rows
    if marks == NULL:
        return NO_MEMORY
    t.equations, t.registers = equations[0], equations.registers
    for k in range(rows):
        marks[1 + k] = STATE
    for k in range(count):
        marks[1 + 2 * rows + columns[k]] = INPUTS
    cdef Status status = write_code(t, marks)
    free(marks)
    t.equations.registers = 2 * t.registers + SLOPES + t.slope_count
    if status != OK or open_evaluator(&t.evaluator, &t.equations, LANES) != OK:
        return NO_MEMORY
    fill(t.evaluator.registers + (2 * <ptrdiff_t>t.registers + ONE) * LANES, 1, LANES)
    t.on_x = t.evaluator.x + <ptrdiff_t>t.registers * LANES
    t.on_f = t.on_x + <ptrdiff_t>rows * LANES
    t.on_inputs = t.on_f + <ptrdiff_t>rows * LANES
    return OK


cdef void close_tape(Tape* t) noexcept nogil:
    free(t.code)
    free(t.slopes)
    close_evaluator(&t.evaluator)


# Call `evaluate`, then this, then `pull_to_state` and `pull_to_inputs`. If the tape `selects`, this overwrites
# registers that are not finite.
cdef void linearize(Tape* t) noexcept nogil:
    """The slopes are those of forward mode, with a tangent of 1 in one operand.

    As there, an operand with no slope counts as fixed, such as an empty compartment under a root.
    """
    cdef Evaluator* e = &t.evaluator
    cdef Slope slope
    cdef double* tangent
    cdef double* values
    cdef ptrdiff_t k
    cdef int lane
    for k in range(t.slope_count):
        slope = t.slopes[k]
        tangent = e.tangents + <ptrdiff_t>slope.instruction.target * LANES
        values = e.registers + <ptrdiff_t>slope.place * LANES
        fill(e.tangents + <ptrdiff_t>slope.operand * LANES, 1, LANES)
        run_tangent(slope.instruction, 1, e.registers, e.tangents, LANES)
        for lane in range(LANES):
            values[lane] = tangent[lane] if isfinite(tangent[lane]) else 0
        fill(e.tangents + <ptrdiff_t>slope.operand * LANES, 0, LANES)
        fill(tangent, 0, LANES)
    # What is not selected has no weight, but may not be finite.
    for k in range(<ptrdiff_t>t.registers * LANES if t.selects else 0):
        e.registers[k] = e.registers[k] if isfinite(e.registers[k]) else 0


cdef void pull(Tape* t, const Instruction* code, const Instruction* end) noexcept nogil:
    cdef double* weights = t.evaluator.registers + <ptrdiff_t>t.registers * LANES
    cdef const Instruction* dot
    cdef int k
    while code < end:
        if code.op != DOT:
            code += simd.multiply_adds(t.evaluator.registers, code, <int>(end - code))
            continue
        dot = t.equations.code + code.a
        for k in range(dot.c):
            simd.add_row(weights + <ptrdiff_t>operand_of(dot, k) * LANES, weight_of(dot, k),
                         weights + <ptrdiff_t>dot.target * LANES)
        code += 1


cdef void pull_to_state(Tape* t) noexcept nogil:
    pull(t, t.code, t.code + t.state_length)


cdef void pull_to_inputs(Tape* t) noexcept nogil:
    pull(t, t.code + t.state_length, t.code + t.length)
