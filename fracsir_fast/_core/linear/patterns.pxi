# Patterns of sparse matrices.

cdef double MAX_GROUPING = 1e9  # the sum of the rows' squared lengths, which the search for groups takes


cdef bint open_pattern(Pattern* p, int size, size_t entries) noexcept nogil:
    p.size, p.starts = size, <int*>calloc(size + 2, sizeof(int))
    p.places = <int*>malloc((entries + 1) * sizeof(int))
    return p.starts != NULL and p.places != NULL


cdef void close_pattern(Pattern* p) noexcept nogil:
    free(p.starts)
    free(p.places)
    p[0] = Pattern(0, NULL, NULL)


cdef bint transpose(const Pattern* p, Pattern* out) noexcept nogil:
    cdef int line, k
    if not open_pattern(out, p.size, p.starts[p.size]):
        return False
    cdef int* ends = out.starts + 1  # each is first its line's start, and moves on as the line fills
    for k in range(p.starts[p.size]):
        ends[p.places[k] + 1] += 1
    for line in range(p.size):
        ends[line + 1] += ends[line]
    for line in range(p.size):
        for k in range(p.starts[line], p.starts[line + 1]):
            out.places[ends[p.places[k]]] = line
            ends[p.places[k]] += 1
    return True


cdef bint unite(const Pattern* a, const Pattern* b, Pattern* out) noexcept nogil:
    cdef int* marks = <int*>calloc(a.size, sizeof(int))
    cdef size_t most = <size_t>a.starts[a.size] + b.starts[b.size]
    cdef bint has_room = marks != NULL and open_pattern(out, a.size, most)
    cdef const Pattern* part
    cdef int line, side, k, count = 0
    for line in range(a.size if has_room else 0):
        for side in range(2):
            part = b if side else a
            for k in range(part.starts[line], part.starts[line + 1]):
                if marks[part.places[k]] <= line:
                    marks[part.places[k]], out.places[count] = line + 1, part.places[k]
                    count += 1
        out.starts[line + 1] = count
    free(marks)
    return has_room


cdef int choose_groups(const Pattern* columns, const Pattern* rows, int* groups, int* marks) noexcept nogil:
    """Each column takes the first group that it can. Gives their count."""
    cdef double work = 0
    cdef int column, row, entry, k, group, count = 0
    for row in range(rows.size):
        work += <double>(rows.starts[row + 1] - rows.starts[row]) ** 2
    for column in range(columns.size):
        for entry in range(columns.starts[column], columns.starts[column + 1] if work <= MAX_GROUPING else 0):
            row = columns.places[entry]
            for k in range(rows.starts[row], rows.starts[row + 1]):
                if rows.places[k] >= column:
                    break
                marks[groups[rows.places[k]]] = column + 1
        group = 0 if work <= MAX_GROUPING else column
        while marks[group] > column:
            group += 1
        groups[column], count = group, max(count, group + 1)
    return count


cdef bint group_columns(const Pattern* columns, Pattern* groups) noexcept nogil:
    cdef Pattern rows = Pattern(0, NULL, NULL), chosen = rows  # the one group of each column
    cdef bint has_room = transpose(columns, &rows) and open_pattern(&chosen, columns.size, columns.size)
    cdef int count, column
    if has_room:
        count = choose_groups(columns, &rows, chosen.places, chosen.starts)
        for column in range(columns.size + 1):
            chosen.starts[column] = column
        has_room = transpose(&chosen, groups)
        groups.size = count
    close_pattern(&rows)
    close_pattern(&chosen)
    return has_room
