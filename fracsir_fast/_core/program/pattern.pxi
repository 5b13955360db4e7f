# Where a Jacobian may have entries. A pattern is in compressed form: line k, a row or a column, has the places
# from places[starts[k]] up to places[starts[k + 1]].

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
                if places != NULL:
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


cdef void group_columns(int size, const int* column_starts, const int* rows, const int* row_starts,
                        const int* columns, int* groups, int* marks) noexcept nogil:
    cdef int column, entry, k, group
    for column in range(size):
        marks[column] = -1
    for column in range(size):
        for entry in range(column_starts[column], column_starts[column + 1]):
            for k in range(row_starts[rows[entry]], row_starts[rows[entry] + 1]):
                if columns[k] < column:
                    marks[groups[columns[k]]] = column
        group = 0
        while marks[group] == column:
            group += 1
        groups[column] = group


cdef bint count_fill(int size, const int* starts, const int* places, long long most, int* counts,
                     int* scratch) noexcept nogil:
    cdef int* parents = scratch
    cdef int* marks = scratch + size
    cdef int row, entry, column
    for row in range(size):
        parents[row], marks[row], counts[row] = -1, row, 0
        for entry in range(starts[row], starts[row + 1]):
            column = places[entry]
            while column < row and marks[column] != row:
                if parents[column] < 0:
                    parents[column] = row
                marks[column] = row
                counts[column] += 1
                most -= 1
                column = parents[column]
        if most < 0:
            return False
    return True
