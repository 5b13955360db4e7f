# The linear system of a Newton iteration on a collocation step: (I - M J) z = r, with one LANES x LANES
# matrix M per row and one Jacobian J per node. Rows are scaled by their tolerance.
#
# A few rows are solved by LU of the whole system. That grows as (LANES * rows)^3, so more rows go through
# GMRES (Saad and Schultz 1986), preconditioned with the lower factor L of M = L U, which leaves one small LU
# per node (van der Houwen and de Swart 1997). A large system goes to its SparseAlgebra wherever that is
# cheaper.


cdef enum:
    MAX_NEWTON_ROWS = 1000  # with dense Jacobians, which with their factors then take 256 MB


cdef struct Newton:
    int rows
    double cost              # of a step with its Jacobians, in multiply-adds; 0 until it is planned
    bint is_sparse, is_planned
    const double** matrices  # M, by row
    double* scales
    double* jacobians        # by node, column-major, scaled
    double* factors
    int* pivots
    double* lower            # L, by row
    double* basis            # of the Krylov space
    double* scratch


cdef inline int column_start(const Columns* matrix, int size, int column) noexcept nogil:
    return column * size if matrix.starts == NULL else matrix.starts[column]


cdef inline int row_of(const Columns* matrix, int size, int entry) noexcept nogil:
    return entry % size if matrix.starts == NULL else matrix.rows[entry]


cdef enum:
    MAX_DENSE_ROWS = 8  # about where the two costs of `dense_cost` cross
    KRYLOV_STEPS = 64    # with no restart: a step that needs more is better shortened


cdef double KRYLOV_TOLERANCE = 1e-7  # two iterations of Newton's method then reach rounding


# As in a Newton; infinite past MAX_NEWTON_ROWS.
cdef double dense_cost(const Evaluator* e) noexcept nogil:
    # Fitted to timings, in the time that a multiply-add of a fixed-point iteration takes.
    cdef double n = e.equations.rows
    if n <= MAX_DENSE_ROWS:
        return n * e.cost + LANES * SQUARE * n * (2 * n * n + 8 * n + 24)
    return n * e.cost + LANES * n * (n * n + 400 * n + 1e4) if n <= MAX_NEWTON_ROWS else INFINITY


# Choose between dense and sparse Jacobians, at the start of a step whose times are entered.
cdef Status plan_newton(Newton* s, Collocation* c, const double* sizes) noexcept nogil:
    cdef const Equations* q = c.equations
    cdef double cost = INFINITY
    cdef Status status = OK
    if q.sparse != NULL:
        status = q.sparse.plan(q.sparse_data, &c.evaluator, c.y_n, sizes, &cost)
    s.cost = min(cost, dense_cost(&c.evaluator))
    s.is_planned, s.is_sparse = True, cost < dense_cost(&c.evaluator)
    return status


# The Jacobian at the evaluator's last point, in whichever form is at hand; if none is, `values` are NULL.
# A dense one has no `starts`.
cdef Status last_jacobian(Evaluator* e, const double* sizes, Columns* out) noexcept nogil:
    cdef const Equations* q = e.equations
    out[0] = Columns(NULL, NULL, NULL)
    cdef Status status = evaluate(e)
    if status == OK and q.sparse != NULL:
        status = q.sparse.differentiate(q.sparse_data, e, sizes, out)
    if status != OK or out.starts != NULL or q.rows > MAX_NEWTON_ROWS:
        return status
    out.values = <double*>malloc(q.rows * q.rows * sizeof(double))
    return NO_MEMORY if out.values == NULL else differentiate(e, LANES - 1, sizes, <double*>out.values)


cdef void free_jacobian(Columns* jacobian) noexcept nogil:
    if jacobian.starts == NULL:
        free(<double*>jacobian.values)


# Whether c times every growth rate is surely below 1 at the evaluator's state. If so, a state that Newton's
# method finds just after a jump is not on a branch beyond a fold.
cdef Status is_short_of_fold(Collocation* c, const double* sizes, bint* sure) noexcept nogil:
    """By Gershgorin's discs, of the rows or of the columns."""
    cdef double* by_row = <double*>calloc(c.rows, sizeof(double))
    cdef double entry, by_column, most_by_row = 0, most_by_column = 0
    cdef Columns jacobian
    cdef int i, j, k
    if by_row == NULL:
        return NO_MEMORY
    cdef Status status = last_jacobian(&c.evaluator, sizes, &jacobian)
    sure[0] = status == OK and jacobian.values != NULL
    for j in range(c.rows if sure[0] else 0):
        by_column = 0
        for k in range(column_start(&jacobian, c.rows, j), column_start(&jacobian, c.rows, j + 1)):
            i = row_of(&jacobian, c.rows, k)
            entry = memory_of(c, i).instant * jacobian.values[k] if isfinite(jacobian.values[k]) else 0
            by_column += entry if i == j else fabs(entry)
            by_row[i] += entry if i == j else fabs(entry)
        most_by_column = max(most_by_column, by_column)
    for i in range(c.rows):
        most_by_row = max(most_by_row, by_row[i])
    sure[0] &= min(most_by_row, most_by_column) < 1
    free_jacobian(&jacobian)
    free(by_row)
    return status


cdef Status allocate(Newton* s, ptrdiff_t n) noexcept nogil:
    cdef bint dense = n <= MAX_DENSE_ROWS
    cdef ptrdiff_t size = n * LANES, factors = size * size if dense else size * n
    cdef ptrdiff_t krylov = 0 if dense else n * SQUARE + (KRYLOV_STEPS + 1) * size
    cdef double* pool = <double*>malloc((n + size * n + factors + 3 * size + krylov) * sizeof(double))
    cdef int* pivots = <int*>malloc(size * sizeof(int))
    if pool == NULL or pivots == NULL:
        free(pool)
        free(pivots)
        return NO_MEMORY
    s.rows, s.pivots = <int>n, pivots
    s.scales = take(&pool, n)
    s.jacobians = take(&pool, size * n)
    s.factors = take(&pool, factors)
    s.scratch = take(&pool, 3 * size)
    if not dense:
        s.lower = take(&pool, n * SQUARE)
        s.basis = pool
    return OK


cdef void close_newton(Newton* s) noexcept nogil:
    free(s.scales)
    free(s.pivots)


cdef Status factorize_whole(Newton* s) noexcept nogil:
    cdef ptrdiff_t n = s.rows, size = n * LANES, i, j, node
    cdef double* column
    for j in range(n):
        for node in range(LANES):
            column = s.factors + (j * LANES + node) * size
            for i in range(n):
                simd.scale(column + i * LANES, s.matrices[i] + node * LANES,
                           -s.jacobians[(node * n + j) * n + i], LANES)
            column[j * LANES + node] += 1
    return OK if factorize(s.factors, s.pivots, <int>size) else NO_CONVERGENCE


cdef void lower_factor(const double* matrix, double* lower) noexcept nogil:
    """It is 0 for a row that responds only later, as a lag does: that leaves the row to GMRES."""
    cdef int j, k
    copy(lower, matrix, SQUARE)
    for k in range(LANES):
        if not lower[k * LANES + k] > 0:
            fill(lower, 0, SQUARE)
            return
        for j in range(k + 1, LANES):
            simd.axpy(lower + j * LANES, -lower[j * LANES + k] / lower[k * LANES + k], lower + k * LANES, LANES)


cdef Status factorize_nodes(Newton* s, Evaluator* e) noexcept nogil:
    cdef ptrdiff_t n = s.rows, i, j, node
    cdef double* block
    for i in range(n):
        if i and s.matrices[i] == s.matrices[i - 1]:
            copy(s.lower + i * SQUARE, s.lower + (i - 1) * SQUARE, SQUARE)
        else:
            lower_factor(s.matrices[i], s.lower + i * SQUARE)
    for node in range(LANES):
        block = s.factors + node * n * n
        for i in range(n):
            s.scratch[i] = -s.lower[i * SQUARE + node * (LANES + 1)]
        for j in range(n):
            for i in range(n):
                block[j * n + i] = s.scratch[i] * s.jacobians[(node * n + j) * n + i]
            block[j * n + j] += 1
        if not factorize(block, s.pivots + node * n, <int>n):
            return NO_CONVERGENCE
        if spend(e, n * n * n) != OK:
            return INTERRUPTED
    return OK


# Allocates on the first call. Takes the Jacobians at e.x: at every node, or else only at the last.
cdef Status linearize(Newton* s, Evaluator* e, const double** matrices, const double* scales,
                      const double* sizes, bint every_node) noexcept nogil:
    cdef ptrdiff_t n = e.equations.rows, i, j, node
    cdef double* column
    if s.is_sparse:
        return e.equations.sparse.linearize(e.equations.sparse_data, e, matrices, scales, sizes, every_node)
    cdef Status status = OK if s.scales != NULL else allocate(s, n)
    if status == OK:
        status = differentiate(e, 0 if every_node else LANES - 1, sizes, s.jacobians)
    if status != OK:
        return status
    s.matrices = matrices
    copy(s.scales, scales, n)
    for node in range(LANES):
        if node and not every_node:
            copy(s.jacobians + node * n * n, s.jacobians, n * n)
            continue
        for j in range(n):
            column = s.jacobians + (node * n + j) * n
            for i in range(n):
                column[i] = column[i] * scales[j] / scales[i]
                if not isfinite(column[i]):  # sqrt at 0: leave that entry to the fixed-point part
                    column[i] = 0
    return factorize_whole(s) if n <= MAX_DENSE_ROWS else factorize_nodes(s, e)


cdef void multiply_at_node(Newton* s, ptrdiff_t node, const double* vector, double* out) noexcept nogil:
    cdef ptrdiff_t n = s.rows, i, j
    cdef double* product = s.scratch
    fill(product, 0, n)
    for j in range(n):
        simd.axpy(product, vector[j * LANES + node], s.jacobians + (node * n + j) * n, n)
    for i in range(n):
        out[i * LANES + node] = product[i]


cdef void precondition(Newton* s, double* vector) noexcept nogil:
    cdef ptrdiff_t n = s.rows, i, node, later
    cdef double* point = s.scratch
    cdef const double* column
    cdef double rate
    for node in range(LANES):
        for i in range(n):
            point[i] = vector[i * LANES + node]
        back_solve(s.factors + node * n * n, s.pivots + node * n, <int>n, point)
        for i in range(n):
            column = s.lower + i * SQUARE + node * LANES
            rate = (point[i] - vector[i * LANES + node]) / (column[node] or 1)  # J z, by the equation solved
            vector[i * LANES + node] = point[i]
            for later in range(node + 1, LANES):
                vector[i * LANES + later] += column[later] * rate


cdef void extend_basis(Newton* s, int k, double* column) noexcept nogil:
    """One Arnoldi step; `column` receives k + 2 entries of the Hessenberg matrix."""
    cdef ptrdiff_t size = s.rows * LANES, i
    cdef double* rates = s.scratch + size
    cdef double* last = s.basis + k * size
    cdef double* fresh = last + size
    for i in range(LANES):
        multiply_at_node(s, i, last, rates)
    for i in range(s.rows):
        apply(fresh + i * LANES, ZEROS, s.matrices[i], rates + i * LANES)
    for i in range(size):
        fresh[i] = last[i] - fresh[i]
    precondition(s, fresh)
    for i in range(k + 1):
        column[i] = simd.dot(s.basis + i * size, fresh, size)
        simd.axpy(fresh, -column[i], s.basis + i * size, size)
    column[k + 1] = sqrt(simd.dot(fresh, fresh, size))
    if column[k + 1] > 0:
        simd.scale(fresh, fresh, 1 / column[k + 1], size)


cdef Status gmres(Newton* s, Evaluator* e, double* vector) noexcept nogil:
    cdef ptrdiff_t size = s.rows * LANES
    cdef double[KRYLOV_STEPS][KRYLOV_STEPS + 1] upper
    cdef double[KRYLOV_STEPS + 1] cosines, sines, right
    cdef double* column
    cdef double length, start
    cdef int i, k = 0
    precondition(s, vector)
    start = right[0] = sqrt(simd.dot(vector, vector, size))
    if start == 0:
        return OK
    simd.scale(s.basis, vector, 1 / start, size)
    while k < KRYLOV_STEPS and fabs(right[k]) > KRYLOV_TOLERANCE * start:
        column = upper[k]
        extend_basis(s, k, column)
        for i in range(k):
            column[i], column[i + 1] = (cosines[i] * column[i] + sines[i] * column[i + 1],
                                        cosines[i] * column[i + 1] - sines[i] * column[i])
        length = hypot(column[k], column[k + 1])
        cosines[k], sines[k] = column[k] / length, column[k + 1] / length
        column[k] = length
        right[k], right[k + 1] = cosines[k] * right[k], -sines[k] * right[k]
        k += 1
        if spend(e, 2.0 * size * (s.rows + k)) != OK:
            return INTERRUPTED
    if k == 0 or not fabs(right[k]) <= 1e-3 * start:
        return NO_CONVERGENCE
    fill(vector, 0, size)
    for i in range(k - 1, -1, -1):
        right[i] /= upper[i][i]
        simd.axpy(right, -right[i], upper[i], i)
        simd.axpy(vector, right[i], s.basis + i * size, size)
    return OK


# Turn the residual into the correction z, and add J z to the rates.
cdef Status correct(Newton* s, Evaluator* e, double* residual, double* rates) noexcept nogil:
    if s.is_sparse:
        return e.equations.sparse.correct(e.equations.sparse_data, residual, rates)
    cdef ptrdiff_t size = s.rows * LANES, i
    cdef double* change = s.scratch + size
    cdef Status status = OK
    for i in range(s.rows):
        simd.scale(residual + i * LANES, residual + i * LANES, 1 / s.scales[i], LANES)
    if s.rows <= MAX_DENSE_ROWS:
        back_solve(s.factors, s.pivots, <int>size, residual)
    else:
        status = gmres(s, e, residual)
    for i in range(LANES):
        multiply_at_node(s, i, residual, change)
    for i in range(s.rows):
        simd.axpy(rates + i * LANES, s.scales[i], change + i * LANES, LANES)
        simd.scale(residual + i * LANES, residual + i * LANES, s.scales[i], LANES)
    return status
