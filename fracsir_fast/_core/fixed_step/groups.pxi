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
cdef int MAX_ROUNDS_OF_GROUPS = 3000
cdef int DEPTH = 16               # rounds of Anderson's acceleration between restarts
cdef double FAINT = 1e-30         # of the largest value. Coupled groups resolve nothing smaller


cdef struct Groups:
    Evaluator lanes, single  # of one group's program
    Implicit one             # on `single`
    double* matrix           # 1 - gains * Jacobian by columns, with a row of lanes for each entry; then its LU
    char* is_nonzero         # by entry, in any lane
    double* base             # these have a row of lanes for each row of a group,
    double* gains
    double* change
    double* weights          # 1 / the rounding error of the residual
    double* last             # and this a number
    double* rounds           # room for `relax_groups`, once it is needed


cdef Status open_groups(Implicit* s) noexcept nogil:
    cdef const Equations* q = s.e.equations.group
    cdef ptrdiff_t n = q.rows
    cdef Groups* g = <Groups*>calloc(1, sizeof(Groups))
    s.groups = g
    if g != NULL:
        g.matrix, g.is_nonzero = aligned_zeros((n + 4) * n * LANES + 3 * n), <char*>malloc(n * n)
    if (g == NULL or g.matrix == NULL or g.is_nonzero == NULL or open_evaluator(&g.lanes, q, LANES) != OK
            or open_evaluator(&g.single, q, 1) != OK):
        close_groups(s)
        return NO_MEMORY
    cdef double* pool = g.matrix + n * n * LANES
    g.base, g.gains = take(&pool, n * LANES), take(&pool, n * LANES)
    g.change, g.weights, g.last = take(&pool, n * LANES), take(&pool, n * LANES), take(&pool, n)
    g.one.e, g.one.rows, g.one.base, g.one.gains = &g.single, q.rows, take(&pool, n), take(&pool, n)
    return OK


cdef void close_groups(Implicit* s) noexcept nogil:
    cdef Groups* g = s.groups
    if g != NULL:
        close_evaluator(&g.lanes)
        close_evaluator(&g.single)
        close_implicit(&g.one)
        free_aligned(g.matrix)
        free(g.is_nonzero)
        free(g.rounds)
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
        g.single.x[k], (<double*>g.one.base)[k], (<double*>g.one.gains)[k] = s.e.x[row], s.base[row], s.gains[row]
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
    cdef Status status = open_groups(s) if s.groups == NULL else OK
    cdef int group
    if status == OK:
        status = evaluate(s.e)
    for group in range(s.e.equations.groups):
        if status != OK:
            break
        pose_group(s, group)
        status = check_branch(&s.groups.one)
    return status


# ---- A group in each lane.


cdef inline void load_lanes(double* row, const double* values, int count) noexcept nogil:
    """Spare lanes repeat the last group."""
    cdef int lane
    if count == LANES:
        memcpy(row, values, LANES * sizeof(double))
        return
    for lane in range(LANES):
        row[lane] = values[min(lane, count - 1)]


cdef inline void subtract_product(double* row, const double* a, const double* b) noexcept nogil:
    cdef double[LANES] result
    cdef int lane
    for lane in range(LANES):
        result[lane] = row[lane] - a[lane] * b[lane]
    memcpy(row, result, sizeof(result))


cdef void linearize_lanes(Groups* g) noexcept nogil:
    cdef Evaluator* e = &g.lanes
    cdef ptrdiff_t n = g.one.rows, i, j, lane
    cdef double[LANES] entry, noise
    for i in range(n * LANES):
        g.weights[i] = fabs(e.x[i]) + fabs(g.base[i])
    for j in range(n):
        fill(e.dx + j * LANES, 1, LANES)
        evaluate_tangent(e)
        for i in range(n):
            g.is_nonzero[j * n + i] = i == j or memcmp(e.df + i * LANES, ZEROS, sizeof(entry)) != 0
            for lane in range(LANES):
                entry[lane] = e.dx[i * LANES + lane] - g.gains[i * LANES + lane] * e.df[i * LANES + lane]
                noise[lane] = g.weights[i * LANES + lane] + fabs(entry[lane] * e.x[j * LANES + lane])
            memcpy(g.matrix + (j * n + i) * LANES, entry, sizeof(entry))
            memcpy(g.weights + i * LANES, noise, sizeof(noise))
        fill(e.dx + j * LANES, 0, LANES)
    for i in range(n * LANES):
        g.weights[i] = 1 / (ITERATION_ROUNDING * g.weights[i] + UNDERFLOW)


cdef void factor_lanes(Groups* g) noexcept nogil:
    """Without pivoting, which a step that is short beside the rate of growth does not need. In any other lane
    a pivot is not positive, and its factors become NaN. The diagonal holds the inverses of the pivots."""
    cdef ptrdiff_t n = g.one.rows, i, j, k, lane
    cdef double* pivot
    for k in range(n):
        pivot = g.matrix + (k * n + k) * LANES
        for lane in range(LANES):
            pivot[lane] = 1 / pivot[lane] + (0.0 if pivot[lane] > 0 else NAN)
        for i in range(k + 1, n):
            if not g.is_nonzero[k * n + i]:
                continue
            simd.multiply(pivot + (i - k) * LANES, pivot + (i - k) * LANES, pivot, LANES)
            for j in range(k + 1, n):
                if g.is_nonzero[j * n + k]:
                    subtract_product(g.matrix + (j * n + i) * LANES, pivot + (i - k) * LANES,
                                     g.matrix + (j * n + k) * LANES)
                    g.is_nonzero[j * n + i] = True


cdef void correct_lanes(Groups* g) noexcept nogil:
    """Take Newton's step for the residual in `change`."""
    cdef ptrdiff_t n = g.one.rows, i, k
    cdef double* change = g.change
    for k in range(n):
        for i in range(k + 1, n):
            if g.is_nonzero[k * n + i]:
                subtract_product(change + i * LANES, g.matrix + (k * n + i) * LANES, change + k * LANES)
    for k in range(n - 1, -1, -1):
        simd.multiply(change + k * LANES, change + k * LANES, g.matrix + (k * n + k) * LANES, LANES)
        for i in range(k):
            if g.is_nonzero[k * n + i]:
                subtract_product(change + i * LANES, g.matrix + (k * n + i) * LANES, change + k * LANES)
    simd.axpy(g.lanes.x, -1, change, n * LANES)


cdef inline double weigh_residuals(const Groups* g, double* errors) noexcept nogil:
    """Sum each lane's, in units of their rounding. Gives the largest that is not NaN."""
    cdef double[LANES] sums
    cdef double worst = 0
    cdef ptrdiff_t i, lane
    fill(sums, 0, LANES)
    for i in range(g.one.rows):
        for lane in range(LANES):
            sums[lane] += fabs(g.change[i * LANES + lane]) * g.weights[i * LANES + lane]
    for lane in range(LANES):
        errors[lane], worst = sums[lane], sums[lane] if sums[lane] > worst else worst
    return worst


cdef void solve_lanes(Groups* g, double* errors) noexcept nogil:
    cdef Evaluator* e = &g.lanes
    cdef double worst = INFINITY, before
    cdef ptrdiff_t i
    cdef int iteration
    for iteration in range(MAX_LANE_ITERATIONS):
        evaluate(e)
        for i in range(g.one.rows * LANES):
            g.change[i] = (e.x[i] - g.base[i]) - g.gains[i] * e.f[i]
        before, worst = worst, weigh_residuals(g, errors) if iteration else INFINITY
        if worst > SETTLED and (worst > NEAR or worst > 0.01 * before):
            linearize_lanes(g)
            factor_lanes(g)
        correct_lanes(g)
        if worst <= SETTLED:
            return


cdef Status solve_each_group(Implicit* s, const double* last) noexcept nogil:
    """With any sums over the groups held at the values in their registers."""
    cdef const Equations* q = s.e.equations
    cdef const Load* load
    cdef Groups* g = s.groups
    cdef double[LANES] errors
    cdef double value
    cdef ptrdiff_t first = 0, row, k, lane
    cdef int count
    cdef Status status = OK
    while first < q.groups and status == OK:
        count = <int>min(q.groups - first, <ptrdiff_t>LANES)
        for k in range(q.load_count):
            load = q.loads + k
            if load.stride or first == 0:
                load_lanes(g.lanes.registers + load.target * LANES, s.e.registers + load.source + first,
                           count if load.stride else 1)
        for k in range(g.one.rows):
            row = k * q.groups + first
            load_lanes(g.lanes.x + k * LANES, s.e.x + row, count)
            load_lanes(g.base + k * LANES, s.base + row, count)
            load_lanes(g.gains + k * LANES, s.gains + row, count)
        solve_lanes(g, errors)
        for k in range(g.one.rows):  # a change of sign may be a leap to the wrong root
            for lane in range(count):
                value = g.lanes.x[k * LANES + lane]
                if not 0 <= value <= DBL_MAX and not (isfinite(value) and last[k * q.groups + first + lane] < 0):
                    errors[lane] = NAN
        for lane in range(count):
            if errors[lane] <= SETTLED:
                for k in range(g.one.rows):
                    s.e.x[k * q.groups + first + lane] = g.lanes.x[k * LANES + lane]
            elif status == OK:
                status = solve_group(s, last, <int>(first + lane))
        if status == OK:
            status = spend(s.e, 10 * g.lanes.cost)
        first += LANES
    s.e.evaluations += g.lanes.evaluations // first
    g.lanes.evaluations = 0
    return status


# ---- Coupled groups.


cdef Status relax_groups(Implicit* s, const double* last) noexcept nogil:
    """Anderson's acceleration takes from each round's result the combination of the changes between earlier
    results that leaves the least residual. It may not change a sign, so the root keeps those of a group's."""
    cdef ptrdiff_t n = s.rows, i
    if s.groups.rounds == NULL:
        s.groups.rounds = <double*>malloc((2 * DEPTH + 4) * n * sizeof(double))
        if s.groups.rounds == NULL:
            return NO_MEMORY
    cdef double* pool = s.groups.rounds
    cdef double* x = s.e.x
    cdef double* residual = take(&pool, n)
    cdef double* weights = take(&pool, n)
    cdef double* residuals = take(&pool, (DEPTH + 1) * n)  # their changes, orthonormal; then the latest one
    cdef double* results = take(&pool, (DEPTH + 1) * n)    # likewise, combined as those are
    cdef double faint, worst, loose, share, before = INFINITY
    cdef int number, depth, k
    cdef Status status
    copy(x, last, n)
    for number in range(MAX_ROUNDS_OF_GROUPS):
        copy(residual, x, n)
        status = evaluate(s.e)
        if status == OK:
            status = solve_each_group(s, last)
        if status != OK:
            return status
        faint, worst, loose, depth = FAINT * largest(x, s.rows) + UNDERFLOW, 0, 0, number % (DEPTH + 1)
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
        for i in range(n):
            if not x[i] * results[depth * n + i] > 0:
                x[i] = results[depth * n + i]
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
    if s.groups == NULL and open_groups(s) != OK:
        return NO_MEMORY
    return relax_groups(s, last) if s.e.equations.is_coupled else solve_each_group(s, last)
