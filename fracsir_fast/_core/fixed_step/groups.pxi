# The implicit step of a model with groups, solved group by group.
#
# Independent groups, such as agents, go through the lanes of one group's program, with Newton's method in each
# lane. A group that this does not settle is solved alone, just as a model without groups is. Coupled groups are
# solved so again and again, with the sums over groups held each time: block Jacobi iteration, whose cost is
# that of the matrices' entries.

cdef int DENSE_ROWS = 200         # of coupled groups: up to here, Newton's method on the whole is as quick
cdef int MAX_LANE_ITERATIONS = 12
cdef double SETTLED = 16          # roundings of the residual. The correction that follows takes off the rest
cdef double NEAR = 1e9            # likewise: nearer to the root, factors that still serve are kept
cdef int MAX_ROUNDS_OF_GROUPS = 5000
cdef int DEPTH = 16               # rounds of Anderson's acceleration between restarts
cdef double FAINT = 1e-30         # of the largest value. Coupled groups resolve nothing smaller


cdef struct Groups:
    Evaluator lanes, single  # of one group's program
    Implicit one             # on `single`
    Pack* matrix             # 1 - gains * Jacobian by columns, with a row of lanes for each entry; then its LU
    char* is_nonzero         # by entry: whether it may be
    Pack* base               # these have a row of lanes for each row of a group,
    Pack* gains
    Pack* change
    Pack* weights            # 1 / the rounding error of the residual
    double* last             # and this a number
    double* rounds           # room for `relax_groups`


cdef void find_pattern(Groups* g) noexcept nogil:
    """Of the Jacobian, by marking the registers that each x reaches; and then of its factors."""
    cdef const Equations* q = g.single.equations
    cdef double* marks = g.single.tangents
    cdef ptrdiff_t n = q.rows, i, j, k
    for j in range(n):
        marks[1 + j] = 1
        for k in range(q.code_length):
            marks[q.code[k].target] = marks[q.code[k].a] or marks[q.code[k].b] or marks[q.code[k].c]
        for i in range(n):
            g.is_nonzero[j * n + i] = i == j or marks[1 + n + i] != 0
        fill(marks, 0, q.registers)
    for k in range(n):
        for j in range(k + 1, n):
            for i in range(k + 1, n if g.is_nonzero[j * n + k] else 0):
                g.is_nonzero[j * n + i] |= g.is_nonzero[k * n + i]


cdef Status open_groups(Implicit* s) noexcept nogil:
    """Unless that has been done."""
    cdef const Equations* q = s.e.equations.group
    cdef ptrdiff_t n = q.rows
    cdef ptrdiff_t rounds = (2 * DEPTH + 4) * <ptrdiff_t>s.rows if s.e.equations.is_coupled else 0
    if s.groups != NULL:
        return OK
    cdef Groups* g = <Groups*>calloc(1, sizeof(Groups))
    if g == NULL:
        return NO_MEMORY
    s.groups = g
    g.matrix, g.is_nonzero = <Pack*>aligned_zeros((n + 4) * n * LANES + 3 * n + rounds), <char*>calloc(n, n)
    if (g.matrix == NULL or g.is_nonzero == NULL or open_evaluator(&g.lanes, q, LANES) != OK
            or open_evaluator(&g.single, q, 1) != OK):
        close_groups(s)
        return NO_MEMORY
    g.base = g.matrix + n * n * PACKS
    g.gains, g.change, g.weights = g.base + n * PACKS, g.base + 2 * n * PACKS, g.base + 3 * n * PACKS
    g.last = <double*>(g.weights + n * PACKS)
    g.one.e, g.one.rows, g.one.base, g.one.gains = &g.single, q.rows, g.last + n, g.last + 2 * n
    g.rounds = g.last + 3 * n
    find_pattern(g)
    return OK


cdef void close_groups(Implicit* s) noexcept nogil:
    cdef Groups* g = s.groups
    if g != NULL:
        close_evaluator(&g.lanes)
        close_evaluator(&g.single)
        close_implicit(&g.one)
        free_aligned(g.matrix)
        free(g.is_nonzero)
        free(g)
    s.groups = NULL


cdef inline bint goes_by_group(const Implicit* s) noexcept nogil:
    return s.e.equations.groups > 1 and (s.rows > DENSE_ROWS or not s.e.equations.is_coupled)


# ---- One group alone.


cdef void pose_group(Implicit* s, int group) noexcept nogil:
    cdef const Equations* q = s.e.equations
    cdef Groups* g = s.groups
    cdef int k, row
    for k in range(q.load_count):
        g.single.registers[q.loads[k].target] = s.e.registers[q.loads[k].source + q.loads[k].stride * group]
    for k in range(g.one.rows):
        row = k * q.groups + group
        g.single.x[k] = s.e.x[row]
        g.one.base[k], g.one.gains[k] = s.base[row], s.gains[row]
    g.one.factored, g.single.evaluations = False, 0


cdef Status solve_group(Implicit* s, const double* last, int group) noexcept nogil:
    cdef Groups* g = s.groups
    cdef int count = s.e.equations.groups, k
    pose_group(s, group)
    for k in range(g.one.rows):
        g.last[k] = last[k * count + group]
    cdef Status status = solve_implicit(&g.one, g.last)
    for k in range(g.one.rows):
        s.e.x[k * count + group] = g.single.x[k]
    s.e.bad_guard = 0 if status == OK else 1 + group
    return spend(s.e, g.single.evaluations * g.single.cost) if status == OK else status


cdef Status check_groups(Implicit* s) noexcept nogil:
    """`check_branch` for each."""
    cdef Status status = evaluate(s.e) if open_groups(s) == OK else NO_MEMORY
    cdef int group = 0
    while status == OK and group < s.e.equations.groups:
        pose_group(s, group)
        status = check_branch(&s.groups.one)
        group += 1
    return status


# ---- A group in each lane.


cdef inline void load_lanes(void* row, const double* values, int count) noexcept nogil:
    """Spare lanes repeat the last group."""
    cdef int k
    if count == LANES:
        for k in range(PACKS):
            (<Pack*>row)[k] = (<const Pack*>values)[k]
    else:
        for k in range(LANES):
            (<double*>row)[k] = values[min(k, count - 1)]


cdef inline Pack* entry_at(const Groups* g, ptrdiff_t i, ptrdiff_t j) noexcept nogil:
    return g.matrix + (j * g.one.rows + i) * PACKS


cdef inline void subtract_product(Pack* row, const Pack* a, const Pack* b) noexcept nogil:
    cdef int v
    for v in range(PACKS):
        row[v] -= a[v] * b[v]


cdef inline void multiply_lanes(Pack* row, const Pack* factors) noexcept nogil:
    cdef int v
    for v in range(PACKS):
        row[v] *= factors[v]


cdef void linearize_lanes(Groups* g) noexcept nogil:
    cdef ptrdiff_t n = g.one.rows, i, j, v, at
    cdef const Pack* x = <Pack*>g.lanes.x
    cdef const Pack* dx = <Pack*>g.lanes.dx
    cdef const Pack* df = <Pack*>g.lanes.df
    cdef const Pack* gains = g.gains
    cdef Pack* weights = g.weights
    cdef Pack* entry
    for at in range(n * PACKS):
        weights[at] = size_of(x[at]) + size_of(g.base[at])
    for j in range(n):
        fill(g.lanes.dx + j * LANES, 1, LANES)
        evaluate_tangent(&g.lanes)
        for i in range(n):
            entry = entry_at(g, i, j)
            for v in range(PACKS if g.is_nonzero[j * n + i] else 0):
                at = i * PACKS + v
                entry[v] = dx[at] - gains[at] * df[at]
                weights[at] += size_of(entry[v] * x[j * PACKS + v])
        fill(g.lanes.dx + j * LANES, 0, LANES)
    for at in range(n * PACKS):
        weights[at] = 1 / (ITERATION_ROUNDING * weights[at] + UNDERFLOW)


cdef void factor_lanes(Groups* g) noexcept nogil:
    """Without pivoting, which a step that is short beside the rate of growth does not need. In any other lane
    a pivot is not positive, and the factors become NaN. The diagonal holds the inverses of the pivots."""
    cdef ptrdiff_t n = g.one.rows, i, j, k, v
    cdef Pack* pivot
    for k in range(n):
        pivot = entry_at(g, k, k)
        for v in range(PACKS):
            pivot[v] = 1 / if_positive(pivot[v])
        for i in range(k + 1, n):
            if g.is_nonzero[k * n + i]:
                multiply_lanes(entry_at(g, i, k), pivot)
                for j in range(k + 1, n):
                    if g.is_nonzero[j * n + k]:
                        subtract_product(entry_at(g, i, j), entry_at(g, i, k), entry_at(g, k, j))


cdef void correct_lanes(Groups* g) noexcept nogil:
    """Take Newton's step for the residual in `change`."""
    cdef ptrdiff_t n = g.one.rows, i, k, v
    cdef Pack* x = <Pack*>g.lanes.x
    cdef Pack* change = g.change
    for k in range(n):
        for i in range(k + 1, n):
            if g.is_nonzero[k * n + i]:
                subtract_product(change + i * PACKS, entry_at(g, i, k), change + k * PACKS)
    for k in range(n - 1, -1, -1):
        multiply_lanes(change + k * PACKS, entry_at(g, k, k))
        for i in range(k):
            if g.is_nonzero[k * n + i]:
                subtract_product(change + i * PACKS, entry_at(g, i, k), change + k * PACKS)
        for v in range(PACKS):
            x[k * PACKS + v] -= change[k * PACKS + v]


cdef inline double weigh_residuals(const Groups* g, double* errors) noexcept nogil:
    """Sum each lane's, in units of their rounding. Gives the largest that is not NaN."""
    cdef double worst = 0
    cdef ptrdiff_t i, v
    fill(errors, 0, LANES)
    for i in range(g.one.rows):
        for v in range(PACKS):
            (<Pack*>errors)[v] += size_of(g.change[i * PACKS + v]) * g.weights[i * PACKS + v]
    for v in range(LANES):
        worst = errors[v] if errors[v] > worst else worst
    return worst


cdef void solve_lanes(Groups* g, double* errors) noexcept nogil:
    cdef const Pack* x = <Pack*>g.lanes.x
    cdef const Pack* f = <Pack*>g.lanes.f
    cdef const Pack* base = g.base
    cdef const Pack* gains = g.gains
    cdef Pack* change = g.change
    cdef double worst = INFINITY, before
    cdef ptrdiff_t at
    cdef int iteration
    for iteration in range(MAX_LANE_ITERATIONS):
        evaluate(&g.lanes)
        for at in range(g.one.rows * PACKS):
            change[at] = (x[at] - base[at]) - gains[at] * f[at]
        before, worst = worst, weigh_residuals(g, errors) if iteration else INFINITY
        if worst > SETTLED and (worst > NEAR or worst > 0.01 * before):
            linearize_lanes(g)
            factor_lanes(g)
        correct_lanes(g)
        if worst <= SETTLED:
            return


cdef void try_lanes(Implicit* s, const double* last, ptrdiff_t first, int count, double* errors) noexcept nogil:
    """Solve those of `count` groups whose `errors` come out as at most SETTLED."""
    cdef const Equations* q = s.e.equations
    cdef const Load* load
    cdef Groups* g = s.groups
    cdef ptrdiff_t row, k, v
    cdef bint is_whole = count == LANES
    for k in range(q.load_count):
        load = q.loads + k
        if load.stride or first == 0:
            load_lanes(g.lanes.registers + load.target * LANES,
                       s.e.registers + load.source + first * load.stride, count if load.stride else 1)
    for k in range(g.one.rows):
        row = k * q.groups + first
        load_lanes(g.lanes.x + k * LANES, s.e.x + row, count)
        load_lanes(g.base + k * PACKS, s.base + row, count)
        load_lanes(g.gains + k * PACKS, s.gains + row, count)
    solve_lanes(g, errors)
    for k in range(g.one.rows):  # a change of sign may be a leap to the wrong root
        load_lanes(g.change, last + k * q.groups + first, count)
        for v in range(PACKS):
            (<Pack*>errors)[v] += if_sign_kept((<Pack*>g.lanes.x)[k * PACKS + v], g.change[v])
    for v in range(LANES):
        is_whole &= errors[v] <= SETTLED
    for k in range(g.one.rows):
        row = k * q.groups + first
        if is_whole:
            load_lanes(s.e.x + row, g.lanes.x + k * LANES, LANES)
            continue
        for v in range(count):
            if errors[v] <= SETTLED:
                s.e.x[row + v] = g.lanes.x[k * LANES + v]


cdef for_avx2 try_wide_lanes(Implicit* s, const double* last, ptrdiff_t first, int count,
                             double* errors) noexcept nogil:
    try_lanes(s, last, first, count, errors)


cdef Status solve_each_group(Implicit* s, const double* last) noexcept nogil:
    """With any sums over the groups held at the values in their registers."""
    cdef Evaluator* lanes = &s.groups.lanes
    cdef double[LANES] errors
    cdef int groups = s.e.equations.groups, first = 0, count, lane
    cdef Status status = OK
    lanes.evaluations = 0
    while first < groups and status == OK:
        count = min(groups - first, <int>LANES)
        if HAS_AVX2:
            try_wide_lanes(s, last, first, count, errors)
        else:
            try_lanes(s, last, first, count, errors)
        status = spend(s.e, 10 * lanes.cost)
        for lane in range(count):
            if status == OK and not errors[lane] <= SETTLED:
                status = solve_group(s, last, first + lane)
        first += LANES
    s.e.evaluations += lanes.evaluations // first
    return status


# ---- Coupled groups.


cdef Status relax_groups(Implicit* s, const double* last) noexcept nogil:
    """Anderson's acceleration takes from each round's result the combination of the changes between earlier
    results that leaves the least residual. It may not change a sign. A step against the residual makes for an
    unstable root, with fewer than no infected, so that step is reversed."""
    cdef ptrdiff_t n = s.rows, i
    cdef double* pool = s.groups.rounds
    cdef double* x = s.e.x
    cdef double* residual = take(&pool, n)
    cdef double* weights = take(&pool, n)
    cdef double* residuals = take(&pool, (DEPTH + 1) * n)  # their changes, orthonormal; then the latest one
    cdef double* results = take(&pool, (DEPTH + 1) * n)    # likewise, combined as those are
    cdef double faint, worst, loose, share, ahead, before = INFINITY
    cdef const double* result
    cdef int depth = 0, k
    cdef Status status
    copy(x, last, n)
    for _ in range(MAX_ROUNDS_OF_GROUPS):
        copy(residual, x, n)
        status = evaluate(s.e)
        if status == OK:
            status = solve_each_group(s, last)
        if status != OK:
            return status
        faint, worst, loose = FAINT * largest(x, n) + UNDERFLOW, 0, 0
        for i in range(n):
            residual[i] = x[i] - residual[i]
            share = fabs(residual[i]) / (ITERATION_ROUNDING * (fabs(x[i]) + fabs(s.base[i])) + faint)
            worst, loose = max(worst, share), max(loose, fabs(residual[i]) if share > 100 else 0)
        if worst <= 4 or (worst <= 100 and worst >= before):
            return OK
        before = worst
        for i in range(n):  # relative errors, down to the size of the rows that still move the most
            if depth == 0:
                weights[i] = 1 / (fabs(x[i]) + fabs(s.base[i]) + max(1e6 * loose, faint / ITERATION_ROUNDING))
            residual[i] *= weights[i]
        copy(residuals + depth * n, residual, n)
        copy(results + depth * n, x, n)
        if depth:
            extend_basis(residuals, results, depth - 1, n)
        for k in range(depth):
            simd.axpy(x, -simd.dot(residuals + k * n, residual, n), results + k * n, n)
        result, ahead = results + depth * n, 0
        for i in range(n):
            ahead += ((x[i] - result[i]) * weights[i] + residual[i]) * residual[i]
        for i in range(n):
            if ahead < 0:
                x[i] = 2 * result[i] - x[i] - residual[i] / weights[i]
            if not (x[i] > 0 if result[i] > 0 else x[i] < 0 and result[i] < 0):
                x[i] = result[i]
        depth = 0 if ahead < 0 else (depth + 1) % (DEPTH + 1)
    return NO_CONVERGENCE


cdef void extend_basis(double* residuals, double* results, int place, ptrdiff_t n) noexcept nogil:
    """Make the pair at `place` its difference from the next, orthonormal to those before it, or else 0."""
    cdef double* residual = residuals + place * n
    cdef double* result = results + place * n
    cdef double share
    cdef ptrdiff_t i
    cdef int k
    simd.axpy(residual, -1, residual + n, n)
    simd.axpy(result, -1, result + n, n)
    cdef double whole = simd.dot(residual, residual, n)
    for k in range(place):
        share = simd.dot(residuals + k * n, residual, n)
        simd.axpy(residual, -share, residuals + k * n, n)
        simd.axpy(result, -share, results + k * n, n)
    share = simd.dot(residual, residual, n)
    share = 1 / sqrt(share) if share > 1e-16 * whole else 0
    for i in range(n):
        residual[i], result[i] = share * residual[i], share * result[i]


cdef Status solve_groups(Implicit* s, const double* last) noexcept nogil:
    if open_groups(s) != OK:
        return NO_MEMORY
    return relax_groups(s, last) if s.e.equations.is_coupled else solve_each_group(s, last)
