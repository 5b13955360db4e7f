# The Jacobian of f at the nodes of a step, as a sparse matrix whose entries have a value at each node.
#
# A program shows its pattern, and gives the values by tangents. A small function is taken as dense. A large one
# has a Jacobian of the user's, or is differenced on a pattern that is given or surveyed.

cdef enum:
    MAX_DENSE_ROWS = 1000  # of a function's Jacobians, if they are taken whole: 128 MB
    MAX_SURVEYED = 20000   # rows: a survey calls the function once for each, so its time is quadratic
    MAX_ENTRIES = 16777216


# Larger than a dense Jacobian's. On a fine grid the slow modes are small differences of large entries, which
# the entries' rounding errors spoil and their truncation errors do not.
cdef extern from *:
    const double SPARSE_STEP "9.5367431640625e-07"
    const double SURVEY_STEP "1e-3"


cdef struct Jacobian:
    Pattern columns     # no starts, unless there is a pattern that can be held
    Pattern groups      # of columns that share no row
    double* values      # LANES an entry
    double* summary     # one an entry: the mean over the nodes, or the value at the last
    double* points      # for a function: room for four states
    bint has_looked
    bint is_factored    # whether Newton's factors are planned for this pattern
    int misses, patience  # of checks that the pattern has failed, and how many call for a new survey


cdef void close_jacobian(Jacobian* j) noexcept nogil:
    close_pattern(&j.columns)
    close_pattern(&j.groups)
    free_aligned(j.values)
    free(j.points)
    memset(j, 0, sizeof(Jacobian))


cdef inline bint is_large(const Equations* q) noexcept nogil:
    return q.rows > MAX_SMALL_ROWS


cdef inline bint is_differenced(const Jacobian* j, const Equations* q) noexcept nogil:
    """Whether a function is differenced by groups of columns. With many groups, a dense Jacobian is quicker."""
    return (q.code == NULL and is_large(q) and q.sparse_jacobian == NULL
            and (q.rows > MAX_DENSE_ROWS or 2 * j.groups.size < q.rows))


cdef double jacobian_cost(const Evaluator* e, double groups) noexcept nogil:
    """The Jacobians' cost in one step. A program's is taken about twice, a large function's mostly at one node.
    """
    if e.equations.code != NULL:
        return 4 * e.cost * groups
    if e.equations.sparse_jacobian != NULL:
        return e.cost
    return e.cost * groups / (4 if is_large(e.equations) else 1)


cdef Status add_entries(Jacobian* j, const Pattern* more) noexcept nogil:
    """Widen the pattern, and group its columns again. The values are lost."""
    cdef Pattern united = Pattern(0, NULL, NULL)
    cdef bint has_room = unite(more if j.columns.starts == NULL else &j.columns, more, &united)
    close_pattern(&j.columns)
    close_pattern(&j.groups)
    free_aligned(j.values)
    cdef ptrdiff_t entries = united.starts[united.size] if has_room else 0
    j.columns, j.is_factored, j.values = united, False, aligned_zeros(entries * (LANES + 1))
    if not (has_room and j.values != NULL and group_columns(&j.columns, &j.groups)):
        close_jacobian(j)
        return NO_MEMORY
    j.summary = j.values + entries * LANES
    return OK


# ---- Finding the pattern.

cdef inline double uneven(int row) noexcept nogil:
    """A pseudo-random number between 1/2 and 1, so that no symmetry of a model hides an entry."""
    return 1 - (<unsigned int>row * <unsigned int>row * 2654435761U + 12345U) / 8589934592.0


cdef Status survey(Jacobian* j, Evaluator* e, const double* sizes) noexcept nogil:
    """Find entries by changing each value of the state in `points` in turn, and add them to the pattern."""
    cdef int n = e.equations.rows, column, row, count = 0
    cdef double* state = j.points
    cdef double* base = state + n
    cdef double* moved = base + n
    cdef double value
    cdef Pattern found = Pattern(0, NULL, NULL)
    cdef Status status = NO_MEMORY
    if open_pattern(&found, n, min(<size_t>n * n, <size_t>MAX_ENTRIES + n)):
        status = call_function(e, &e.t[LANES - 1], state, base, 1, 1)
    for column in range(n):
        if status != OK or count > MAX_ENTRIES:
            break
        value = state[column]
        state[column] += SURVEY_STEP * (-value or sizes[column])
        status = call_function(e, &e.t[LANES - 1], state, moved, 1, 1)
        state[column] = value
        for row in range(n if status == OK else 0):
            if moved[row] != base[row] or row == column:
                found.places[count] = row
                count += 1
        found.starts[column + 1] = count
    if status == OK and count <= MAX_ENTRIES:
        status = add_entries(j, &found)
    close_pattern(&found)
    return status


cdef Status survey_nearby(Jacobian* j, Evaluator* e, const double* state, const double* sizes) noexcept nogil:
    """Survey at a state near this one with no zeros or equal values, which would hide entries.

    If the function is not finite there, the state itself must do.
    """
    cdef int n = e.equations.rows, row
    cdef double small = 0
    for row in range(n):
        small = max(small, SURVEY_STEP * fabs(state[row]))
    small = small or SURVEY_STEP
    for row in range(n):
        j.points[row] = state[row] + uneven(row) * (-SURVEY_STEP * state[row] if fabs(state[row]) > small
                                                    else -small if state[row] < 0 else small)
    copy(j.points + 2 * n, state, n)  # which may lie in the evaluator's scratch
    cdef Status status = call_function(e, &e.t[LANES - 1], j.points, j.points + n, 1, 1)
    if status == OK and not all_finite(j.points + n, n):
        copy(j.points, j.points + 2 * n, n)
    return survey(j, e, sizes) if status == OK else status


cdef Status list_entries(Jacobian* j, const Equations* q) noexcept nogil:
    """Set the pattern of a program, or a full one for a small function."""
    cdef Pattern rows = Pattern(0, NULL, NULL), columns = rows
    cdef int n = q.rows, k
    cdef Status status = NO_MEMORY
    if open_pattern(&rows, n, min(<size_t>n * n, <size_t>MAX_ENTRIES + n)):
        for k in range(n * n if q.code == NULL else 0):
            rows.places[k], rows.starts[k // n + 1] = k % n, k + 1
        if q.code != NULL and trace_program(q, rows.starts, rows.places, MAX_ENTRIES) < 0:
            status = OK
        elif transpose(&rows, &columns):
            status = add_entries(j, &columns)
    close_pattern(&rows)
    close_pattern(&columns)
    return status


cdef Status find_pattern(Jacobian* j, Evaluator* e, const double* state, const double* sizes) noexcept nogil:
    """Find the pattern, unless that has been tried, near a state at the time of the last node."""
    cdef const Equations* q = e.equations
    cdef Pattern given = Pattern(q.rows, <int*>q.sparsity.starts, <int*>q.sparsity.rows)
    cdef Columns matrix
    cdef Status status = OK
    if j.has_looked:
        return OK
    if q.code != NULL or not is_large(q):
        status = list_entries(j, q)
    elif not resize(&j.points, 4 * <size_t>q.rows * sizeof(double)):
        status = NO_MEMORY
    elif q.sparse_jacobian != NULL:
        if q.sparse_jacobian(e.t[LANES - 1], state, &matrix, q.sparse_data):
            return CALLBACK_FAILED
        given.starts, given.places = <int*>matrix.starts, <int*>matrix.rows
        status = add_entries(j, &given)
    elif given.starts != NULL:
        status = add_entries(j, &given)
    elif q.rows <= MAX_SURVEYED:
        status = survey_nearby(j, e, state, sizes)
    j.has_looked = status == OK
    return status


# ---- The values, after `evaluate`.

cdef Status take_tangents(Jacobian* j, Evaluator* e) noexcept nogil:
    """Fill in a program's values, by one tangent for each group of columns."""
    cdef const int* places = j.columns.places
    cdef ptrdiff_t group, k, entry, column
    seed_inputs(e, NULL)
    fill(e.dx, 0, <ptrdiff_t>j.columns.size * LANES)
    for group in range(j.groups.size):
        for k in range(j.groups.starts[group], j.groups.starts[group + 1]):
            fill(e.dx + <ptrdiff_t>j.groups.places[k] * LANES, 1, LANES)
        evaluate_tangent(e)
        for k in range(j.groups.starts[group], j.groups.starts[group + 1]):
            column = j.groups.places[k]
            for entry in range(j.columns.starts[column], j.columns.starts[column + 1]):
                simd.scale(j.values + entry * LANES, e.df + places[entry] * <ptrdiff_t>LANES, 1, LANES)
            fill(e.dx + column * LANES, 0, LANES)
        if spend(e, 0) != OK:
            return INTERRUPTED
    return OK


cdef Status take_whole(Jacobian* j, Evaluator* e, const double* sizes, int first) noexcept nogil:
    """Fill in the values from dense Jacobians, at the nodes from `first` on."""
    cdef ptrdiff_t n = j.columns.size, node, column, entry, place
    cdef double* whole = <double*>malloc((LANES - first) * n * n * sizeof(double))
    cdef Status status = NO_MEMORY if whole == NULL else differentiate(e, first, sizes, whole)
    for column in range(n if status == OK else 0):
        for entry in range(j.columns.starts[column], j.columns.starts[column + 1]):
            place = column * n + j.columns.places[entry]
            for node in range(first, LANES):
                j.values[entry * LANES + node] = whole[(node - first) * n * n + place]
    free(whole)
    return status


cdef Status take_differences(Jacobian* j, Evaluator* e, const double* sizes, int node) noexcept nogil:
    """Fill in one node's values, by one difference for each group of columns."""
    cdef ptrdiff_t n = j.columns.size, group, k, column, entry, row
    cdef double* state = j.points
    cdef double* base = state + n
    cdef double* moved = base + n
    cdef double* before = moved + n
    cdef Status status
    gather(before, e.x + node, LANES, n)
    gather(base, e.f + node, LANES, n)
    for group in range(j.groups.size):
        copy(state, before, n)
        for k in range(j.groups.starts[group], j.groups.starts[group + 1]):
            column = j.groups.places[k]
            state[column] += SPARSE_STEP * max(fabs(state[column]), sizes[column])
        status = call_function(e, &e.t[node], state, moved, 1, 1)
        if status != OK:
            return status
        for k in range(j.groups.starts[group], j.groups.starts[group + 1]):
            column = j.groups.places[k]
            for entry in range(j.columns.starts[column], j.columns.starts[column + 1]):
                row = j.columns.places[entry]
                j.values[entry * LANES + node] = (moved[row] - base[row]) / (state[column] - before[column])
    return OK


cdef Status take_given(Jacobian* j, Evaluator* e, int node) noexcept nogil:
    """Fill in one node's values from the user's matrix. AGAIN if the pattern grew, as when a front spreads."""
    cdef ptrdiff_t n = j.columns.size, column, k, found = 0
    cdef double* spread = j.points + n
    cdef Columns matrix
    gather(j.points, e.x + node, LANES, n)
    if e.equations.sparse_jacobian(e.t[node], j.points, &matrix, e.equations.sparse_data):
        return CALLBACK_FAILED
    fill(spread, 0, n)
    for column in range(n):
        for k in range(matrix.starts[column], matrix.starts[column + 1]):
            spread[matrix.rows[k]] = matrix.values[k]
            found -= matrix.values[k] != 0
        for k in range(j.columns.starts[column], j.columns.starts[column + 1]):
            j.values[k * LANES + node], spread[j.columns.places[k]] = spread[j.columns.places[k]], 0
            found += j.values[k * LANES + node] != 0
        if found:
            break
    cdef Pattern given = Pattern(<int>n, <int*>matrix.starts, <int*>matrix.rows)
    if found:
        return AGAIN if add_entries(j, &given) == OK else NO_MEMORY
    return spend(e, e.cost)


cdef Status check_pattern(Jacobian* j, Evaluator* e, const double* sizes) noexcept nogil:
    """Test the values against one more difference, and survey again if they keep missing it: AGAIN."""
    cdef ptrdiff_t n = j.columns.size, row, column, k
    cdef double* state = j.points
    cdef double* gaps = state + n
    cdef double* terms = gaps + n
    cdef double term
    cdef bint has_missed = False
    gather(state, e.x + LANES - 1, LANES, n)
    for row in range(n):
        state[row] += SPARSE_STEP * uneven(<int>row) * max(fabs(state[row]), sizes[row])
    cdef Status status = call_function(e, &e.t[LANES - 1], state, gaps, 1, 1)
    if status != OK:
        return status
    fill(terms, 0, n)
    for column in range(n):
        for k in range(j.columns.starts[column], j.columns.starts[column + 1]):
            term = j.values[k * LANES + LANES - 1] * (state[column] - e.x[column * LANES + LANES - 1])
            gaps[j.columns.places[k]] -= term
            terms[j.columns.places[k]] += fabs(term)
    for row in range(n):
        term = e.f[row * LANES + LANES - 1]
        has_missed |= fabs(gaps[row] - term) > 1e-3 * terms[row] + 1e-13 * fabs(term)
    j.misses += has_missed
    if j.misses <= j.patience:
        return OK
    j.misses, j.patience = 0, 4 * j.patience + 3
    gather(state, e.x + LANES - 1, LANES, n)
    status = survey(j, e, sizes)
    return AGAIN if status == OK else status


cdef Status take_values(Jacobian* j, Evaluator* e, const double* sizes, int first) noexcept nogil:
    cdef const Equations* q = e.equations
    cdef bint is_given = q.sparse_jacobian != NULL
    cdef Status status = OK
    cdef int node = LANES - 1
    if q.code != NULL:
        return take_tangents(j, e)
    if is_given or is_differenced(j, q):
        while status == OK and node >= first:
            status = take_given(j, e, node) if is_given else take_differences(j, e, sizes, node)
            node -= 1
    else:
        status = take_whole(j, e, sizes, first)
    if status == OK and first == 0 and not is_given and is_large(q) and q.rows <= MAX_SURVEYED:
        status = check_pattern(j, e, sizes)
    return status


cdef Status evaluate_jacobian(Jacobian* j, Evaluator* e, const double* sizes, bint every_node) noexcept nogil:
    """Fill in the values at every node, or else give all nodes the last one's.

    What is not finite, as the derivative of a root at 0, becomes 0. `sizes` are typical magnitudes of x.
    """
    cdef Status status = AGAIN
    cdef double* values
    cdef ptrdiff_t entry, node
    while status == AGAIN:
        status = take_values(j, e, sizes, 0 if every_node else LANES - 1)
    for entry in range(j.columns.starts[j.columns.size] if status == OK else 0):
        values = j.values + entry * LANES
        if not every_node:
            j.summary[entry] = values[LANES - 1] if isfinite(values[LANES - 1]) else 0
            fill(values, j.summary[entry], LANES)
            continue
        j.summary[entry] = simd.dot(values, radau.weights, LANES)
        if not isfinite(j.summary[entry]):
            for node in range(LANES):
                values[node] = values[node] if isfinite(values[node]) else 0
            j.summary[entry] = simd.dot(values, radau.weights, LANES)
    return status


cdef Status last_jacobian(Jacobian* j, Evaluator* e, const double* sizes, Columns* out) noexcept nogil:
    """The Jacobian at the evaluator's last point. Its `values` are NULL if it would be dear to get."""
    cdef const Equations* q = e.equations
    cdef bint may_be_dear = q.rows > MAX_DENSE_ROWS and not j.is_factored
    # A survey calls the function once a row, so it waits until the solve has taken a few times as long.
    cdef bint waits = (q.code == NULL and q.sparse_jacobian == NULL and q.sparsity.starts == NULL
                       and e.evaluations < 3 * q.rows)
    out[0] = Columns(NULL, NULL, NULL)
    cdef Status status = evaluate(e)
    if status != OK or may_be_dear and waits:
        return status
    if not j.has_looked:
        gather(e.scratch, e.x + LANES - 1, LANES, q.rows)
        status = find_pattern(j, e, e.scratch, sizes)
    if status != OK or j.columns.starts == NULL or may_be_dear and j.groups.size > MAX_DENSE_ROWS:
        return status
    status = evaluate_jacobian(j, e, sizes, False)
    out[0] = Columns(j.columns.starts, j.columns.places, j.summary)
    return status
