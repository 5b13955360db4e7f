# A Gauss-Seidel sweep updates the rows in turn, each from the latest values of the others. So it passes a
# change down a whole chain of compartments, where evaluating all of f at once passes it on by one.
#
# Its code has, before each row's RELAX, the instructions that the row's f needs and that earlier updates have
# put out of date. A costly value that several use, such as a force of infection, is worked out only as a sweep
# begins. Most results go straight on to the next operation, and never to memory: see simd.pxd.

cdef enum:
    SHARED_COST = 6   # in instructions: a shared value that costs more is such a one
    DIVISION_COST = 2
    FUNCTION_COST = 40


cdef struct Use:      # of a register
    int writer        # 1 + the place of its instruction, if it depends on the state; or 0
    int readers
    int cost          # of bringing it up to date within a sweep
    int mark          # 1 + the last row that has needed it
    int time          # when it was last written
    int taken         # for a row: the lanes that those coupled to it have, as bits
    bint is_early     # it is worked out as a sweep begins,
    bint is_kept      # and not again
    bint is_fixed     # within a segment
    bint is_fetched   # from memory, by some operation of the sweep


cdef struct Schedule:
    const Equations* q
    Use* uses
    int* needed       # places of instructions
    Instruction* code
    int length, time
    int last          # the register whose value the last operation has left at hand, or -1


cdef inline int count_operands(const Instruction* i) noexcept nogil:
    return i.c if i.op >= DOT else 3


cdef inline int operand_at(const Instruction* i, int k) noexcept nogil:
    return operand_of(i, k) if i.op >= DOT else i.a if k == 0 else i.b if k == 1 else i.c


cdef void find_early_values(const Equations* q, Use* uses) noexcept nogil:
    """Mark the costly shared values, which a sweep works out once as it begins, and all that they need."""
    cdef const Instruction* i
    cdef Use* use
    cdef int place, k
    for k in range(q.varying, q.inputs):
        uses[1 + 2 * q.rows + k].is_fixed = True
    for place in range(q.time_code):
        uses[q.code[place].target].is_fixed = True
    for place in range(q.state_code, q.code_length):
        i = q.code + place
        uses[i.target].writer = place + 1
        for k in range(count_operands(i)):
            uses[operand_at(i, k)].readers += 1
    for place in range(q.state_code, q.code_length):
        i, use = q.code + place, uses + q.code[place].target
        use.cost = 1 if i.op < DIVIDE else DIVISION_COST if i.op in (DIVIDE, SQRT) else FUNCTION_COST
        for k in range(0 if i.op >= DOT else 3):
            use.cost = min(use.cost + uses[operand_at(i, k)].cost, 1 << 20)
        use.is_early = use.is_kept = i.op >= DOT or (
            use.cost > SHARED_COST and (use.readers > 1 or i.op > DIVIDE))
        use.cost *= not use.is_kept
    for place in range(q.code_length - 1, q.state_code - 1, -1):
        i = q.code + place
        for k in range(count_operands(i) if uses[i.target].is_early else 0):
            uses[operand_at(i, k)].is_early = True


cdef inline void append(Schedule* s, int op, int target, int a, int b, int c) noexcept nogil:
    s.code[s.length] = Instruction(op, target, a, b, c)
    s.length, s.last = s.length + 1, target or -1


cdef void emit(Schedule* s, int place) noexcept nogil:
    """Append an instruction of the program, in the form that reuses the last result and fixed operands."""
    cdef Instruction i = s.q.code[place]
    cdef Use* uses = s.uses
    cdef int k
    s.time += 1
    uses[i.target].time = s.time
    if i.op <= MULTIPLY_SUBTRACT:
        if i.b == s.last or (uses[i.a].is_fixed and not uses[i.b].is_fixed):
            i.a, i.b = i.b, i.a
        uses[i.a].is_fetched |= i.a != s.last
        uses[i.b].is_fetched = True
        uses[i.c].is_fetched |= i.c != s.last
        i.op += A_IS_LAST * (i.a == s.last) + B_IS_FIXED * uses[i.b].is_fixed
        append(s, i.op + C_IS_FIXED * uses[i.c].is_fixed + C_IS_LAST * (i.c == s.last), i.target, i.a, i.b, i.c)
        return
    for k in range(count_operands(s.q.code + place)):
        uses[operand_at(s.q.code + place, k)].is_fetched = True
    if i.op == DIVIDE:
        append(s, QUOTIENT, i.target, i.a, i.b, i.target)
    elif s.length and s.code[s.length - 1].op == RUN and s.code[s.length - 1].a + s.code[s.length
                                                                                         - 1].b == place:
        s.code[s.length - 1].b += 1
    else:
        append(s, RUN, 0, place, 1, 0)


cdef void emit_update(Schedule* s, int row) noexcept nogil:
    cdef int f = 1 + s.q.rows + row
    s.time += 1
    s.uses[1 + row].time = s.time
    if s.last != f:
        s.uses[f].is_fetched = True
        append(s, FETCH, 0, f, 0, 0)
    append(s, RELAX, 0, row, row, 0)
    s.last = 1 + row


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return (<const int*>a)[0] - (<const int*>b)[0]


cdef int list_needed(Schedule* s, int row, int mark) noexcept nogil:
    """List the instructions of a row's f, down to those that are kept, in the program's order."""
    cdef const Instruction* i
    cdef Use* use
    cdef int count = s.uses[1 + s.q.rows + row].writer > 0, done = 0, k  # a stochastic run's program has no f
    s.needed[0] = s.uses[1 + s.q.rows + row].writer - 1
    while done < count:
        i, done = s.q.code + s.needed[done], done + 1
        for k in range(0 if s.uses[i.target].is_kept else 3):
            use = s.uses + operand_at(i, k)
            if use.writer and use.mark != mark:
                use.mark, s.needed[count], count = mark, use.writer - 1, count + 1
    qsort(s.needed, count, sizeof(int), ascending)
    return count


cdef void emit_sweep(Schedule* s, int first_mark) noexcept nogil:
    cdef const Instruction* i
    cdef const Use* uses = s.uses
    cdef int place, row, k
    s.length, s.last = 0, -1
    for place in range(s.q.state_code, s.q.code_length):
        if uses[s.q.code[place].target].is_early:
            emit(s, place)
    for row in range(s.q.rows):
        for k in range(list_needed(s, row, first_mark + row) if uses[1 + row].readers else 0):
            i = s.q.code + s.needed[k]
            if not uses[i.target].is_kept and uses[i.target].time <= max(
                    max(uses[i.a].time, uses[i.b].time), uses[i.c].time):
                emit(s, s.needed[k])
        if uses[1 + row].readers:
            emit_update(s, row)


cdef void place_operands(Schedule* s) noexcept nogil:
    """Turn the numbers of registers into places in memory, and end the code."""
    cdef Instruction* i
    cdef int k
    for k in range(s.length):
        i = s.code + k
        if i.op != RUN:
            i[0] = Instruction(i.op, LANES * i.target * s.uses[i.target].is_fetched,
                               i.a if i.op == RELAX else LANES * i.a, LANES * i.b, LANES * i.c)
    append(s, RUN, 0, 0, 0, 0)


cdef void choose_lanes(Schedule* s, int first_mark, signed char* lanes) noexcept nogil:
    """Give rows that are coupled different lanes, so that one tangent yields every row's own derivative."""
    cdef const Instruction* i
    cdef int rows = s.q.rows, row, count, k, j, other, lane, stage
    for row in range(rows):
        count, lane = list_needed(s, row, first_mark + row), LANES - 1 - row % LANES
        # Avoid the lanes of earlier rows, then tell the later ones.
        for stage in range(2 if rows > LANES else 0):
            while stage and lane > 0 and s.uses[1 + row].taken >> lane & 1:
                lane -= 1
            lane = lane if stage else LANES - 1
            for k in range(count):
                i = s.q.code + s.needed[k]
                for j in range(count_operands(i)):
                    other = operand_at(i, j) - 1
                    if stage == 0 and 0 <= other < row and lanes[other] >= 0:
                        s.uses[1 + row].taken |= 1 << lanes[other]
                    elif stage and row < other < rows:
                        s.uses[1 + other].taken |= 1 << lane
        lanes[row] = lane if s.uses[1 + row].readers else -1


cdef bint schedule_sweep(Equations* q) noexcept nogil:
    # Each operand of an instruction brings at most a shared value's cost with it.
    cdef size_t most = (3 * SHARED_COST + 2) * <size_t>(q.code_length - q.state_code) + 2 * q.rows + 1
    cdef Schedule s = Schedule(q, <Use*>calloc(q.registers, sizeof(Use)),
                               <int*>malloc((q.code_length + 1) * sizeof(int)),
                               <Instruction*>malloc(most * sizeof(Instruction)), 0, 0, -1)
    cdef bint is_made = s.uses != NULL and s.needed != NULL and s.code != NULL
    is_made &= q.registers < INT_MAX // LANES  # their places must fit in an instruction
    cdef int k
    if is_made:
        find_early_values(q, s.uses)
        emit_sweep(&s, 1)  # which leaves the times as every later sweep finds them
        for k in range(q.registers):
            s.uses[k].is_fetched = False
        emit_sweep(&s, 1 + q.rows)
        place_operands(&s)
        is_made = resize(&s.code, s.length * sizeof(Instruction) + q.rows)
    q.sweep = s.code
    if is_made:
        q.lanes = <signed char*>(s.code + s.length)
        choose_lanes(&s, 1 + 2 * q.rows, <signed char*>q.lanes)
    free(s.uses)
    free(s.needed)
    return is_made


cdef void find_own_slopes(Evaluator* e, double* out) noexcept nogil:
    cdef const signed char* lanes = e.equations.lanes
    cdef ptrdiff_t row, rows = e.equations.rows
    seed_inputs(e, NULL)
    simd.scale(e.dx, e.x, 0, rows * LANES)
    for row in range(rows):
        e.dx[row * LANES + max(lanes[row], 0)] = 1
    evaluate_tangent(e)
    for row in range(rows):
        out[row] = e.df[row * LANES + max(lanes[row], 0)]
        out[row] = out[row] if isfinite(out[row]) else 0


cdef Status run_sweep(Evaluator* e, Sweep* s) noexcept nogil:
    cdef const Equations* q = e.equations
    cdef const Instruction* i = q.sweep
    s.change = 0
    while True:
        i += simd.sweep(s, i)
        if i.b == 0:
            break
        if s.unknowns == e.registers:
            run(q.code + i.a, i.b, e.registers, LANES)
        else:
            run_tangent(q.code + i.a, i.b, e.registers, e.tangents, LANES)
        i += 1
    e.evaluations += LANES * (s.unknowns == e.registers)
    return spend(e, e.cost)
