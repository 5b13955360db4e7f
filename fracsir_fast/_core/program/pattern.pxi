# Where a program's Jacobian may have entries.

cdef long long VISITS_PER_ENTRY = 16  # of registers, on average, before the search is given up


cdef struct Search:
    int* writers  # by register: 1 + the place of the instruction, or 0 if the state has no part in it
    int* marks    # by register: 1 + the last row that reached it
    int* stack
    int depth
    int mark


cdef inline void reach(Search* s, int found) noexcept nogil:
    if s.marks[found] != s.mark:
        s.marks[found], s.stack[s.depth] = s.mark, found
        s.depth += 1


cdef inline int reach_operands(Search* s, const Instruction* instruction) noexcept nogil:
    cdef int k
    if instruction.op < DOT:
        reach(s, instruction.a)
        reach(s, instruction.b)
        reach(s, instruction.c)
        return 1
    for k in range(instruction.c):
        if weight_of(instruction, k) != 0:
            reach(s, operand_of(instruction, k))
    return 1 + instruction.c // VISITS_PER_ENTRY


cdef long long trace_program(const Equations* q, int* starts, int* places, long long most) noexcept nogil:
    cdef int* pool = <int*>calloc(3 * <size_t>q.registers, sizeof(int))
    cdef long long count = 0, visits = 0
    cdef int row, k, found
    if pool == NULL:
        return -1
    cdef Search s = Search(pool, pool + q.registers, pool + 2 * <size_t>q.registers, 0, 0)
    for k in range(q.state_code, q.code_length):
        s.writers[q.code[k].target] = k + 1
    starts[0] = 0
    for row in range(q.rows):
        s.mark = row + 1
        reach(&s, 1 + q.rows + row)
        while s.depth:
            s.depth -= 1
            found = s.stack[s.depth]
            if 1 <= found <= q.rows:
                places[count] = found - 1
                count += 1
            elif s.writers[found]:
                visits += reach_operands(&s, q.code + s.writers[found] - 1)
        if count > most or visits > VISITS_PER_ENTRY * most:
            count = -1
            break
        starts[row + 1] = <int>count
    free(pool)
    return count
