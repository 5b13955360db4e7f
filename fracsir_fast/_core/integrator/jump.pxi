# Under a non-singular derivative x has the term c f, so it jumps where f does: by c (f(x + jump) - f before).
# Diethelm, Garrappa, Giusti and Stynes (2020) show why such an equation has no regular solution otherwise.
#
# That equation may have several solutions or none. The right one is followed from c = 0, and it ends where
# c times a growth rate reaches 1.


cdef enum:
    MAX_JUMP_ROWS = 64


cdef struct Jump:
    double* matrix  # c times the Jacobian, by columns; then the factors of 1 - share * that
    double* origin
    double* reached
    double* change
    double* sizes
    int[MAX_JUMP_ROWS] pivots


cdef Status linearize_jump(Collocation* c, Jump* j) noexcept nogil:
    """Evaluate f at y_n, and c times its Jacobian there."""
    cdef int n = c.rows, row, k
    cdef double largest = 0
    for row in range(n):
        largest = max(largest, fabs(c.y_n[row]))
    for row in range(n):
        j.sizes[row] = fabs(c.y_n[row]) or 1e-6 * largest
    cdef Status status = evaluate_start(c, 0)
    if status == OK:
        status = differentiate(&c.evaluator, LANES - 1, j.sizes, j.matrix)
    for k in range(n * n):
        j.matrix[k] = j.matrix[k] * memory_of(c, k % n).instant if isfinite(j.matrix[k]) else 0
    return status


cdef bint has_positive_determinant(Jump* j, int n, double share) noexcept nogil:
    """Factorise I - share * matrix. The determinant changes sign at a fold of the solution."""
    cdef bint positive = True
    cdef int k
    for k in range(n * n):
        j.matrix[k] = (k % (n + 1) == 0) - share * j.matrix[k]
    if not factorize(j.matrix, j.pivots, n):
        return False
    for k in range(n):
        positive ^= (j.matrix[k * (n + 1)] < 0) != (j.pivots[k] != k)
    return positive


cdef double radius(Jump* j, int n) noexcept nogil:
    """A bound on the matrix's spectral radius, by a few powers of its magnitudes (Collatz and Wielandt)."""
    cdef double most = 0
    cdef int row, k, _
    fill(j.sizes, 1, n)
    for _ in range(6):
        most = 0
        for row in range(n):
            j.change[row] = 0
            for k in range(n):
                j.change[row] += fabs(j.matrix[k * n + row]) * j.sizes[k]
            most = max(most, j.change[row] / j.sizes[row])
        for row in range(n):
            j.sizes[row] = j.change[row] + 0.01 * j.sizes[row]
    return most


cdef Status solve_share(Collocation* c, Jump* j, const double* before, double share) noexcept nogil:
    """Solve for the jump by Newton's method, with that share of each c. The next step gives the last digits."""
    cdef int n = c.rows, row, _
    cdef bint settled
    cdef Status status
    for _ in range(8):
        status = linearize_jump(c, j)
        if status != OK:
            return NO_CONVERGENCE if status == NOT_FINITE else status
        if not has_positive_determinant(j, n, share):
            return NO_CONVERGENCE
        for row in range(n):
            j.change[row] = j.origin[row] - c.y_n[row]
            j.change[row] += share * memory_of(c, row).instant * (c.f_n[row] - before[row])
        back_solve(j.matrix, j.pivots, n, j.change)
        settled = True
        for row in range(n):
            c.y_n[row] += j.change[row]
            settled &= fabs(j.change[row]) <= 1e-6 * (fabs(c.y_n[row]) + fabs(j.origin[row]) + 1e-6
                                                      * j.sizes[row])
        if settled:
            return OK
    return NO_CONVERGENCE


cdef bint open_jump(Jump* j, int n) noexcept nogil:
    cdef double* pool = <double*>malloc(n * (n + 4) * sizeof(double))
    j.matrix = take(&pool, n * n)
    j.origin, j.reached, j.change, j.sizes = pool, pool + n, pool + 2 * n, pool + 3 * n
    return j.matrix != NULL


cdef Status follow_jump(Collocation* c, const double* before, bint* stiff) noexcept nogil:
    """Move y_n across a jump of f from the rates `before`, by continuation in c.

    `stiff` says whether fixed-point iteration would fail after it. A large system is left to its first step.
    """
    cdef double share = 0
    cdef Jump j
    stiff[0] = False
    if c.rows > MAX_JUMP_ROWS:
        return OK
    if not open_jump(&j, c.rows):
        return NO_MEMORY
    copy(j.origin, c.y_n, c.rows)
    cdef Status status = linearize_jump(c, &j)
    cdef double stride = min(0.5 / radius(&j, c.rows), 1.0)
    while status == OK and share < 1:
        copy(j.reached, c.y_n, c.rows)
        status = solve_share(c, &j, before, min(share + stride, 1.0))
        if status == OK:
            share, stride = share + stride, min(1.5 * stride, 0.25 + share)
        elif status == NO_CONVERGENCE:
            copy(c.y_n, j.reached, c.rows)
            stride /= 3
            status = OK if stride > 1e-10 * share + 1e-200 else NO_SOLUTION
    if status == OK:
        status = linearize_jump(c, &j)
        stiff[0] = radius(&j, c.rows) > 0.5
    free(j.matrix)
    return status


cdef Status refuse_unbounded(Collocation* c, double unit) noexcept nogil:
    """UNBOUNDED_JUMP if f falls even over the first few floating-point times: then c f has no bound."""
    cdef Evaluator* e = &c.evaluator
    cdef double origin = c.segment.origin, first = e.t[LANES - 1], fall
    cdef int row
    fill(e.t, first, LANES)
    e.t[1] = origin + 4 * (first - origin)
    spread_over_nodes(e.x, c.y_n, c.rows)
    e.points = 2
    cdef Status status = evaluate_at_times(e)
    e.points = LANES
    if status != OK:
        return status
    for row in range(c.rows):
        fall = fabs(e.f[row * LANES]) - fabs(e.f[row * LANES + 1])
        if memory_of(c, row).instant * fall > 1e-6 * max(fabs(c.y_n[row]), unit):
            return UNBOUNDED_JUMP
    fill(e.t, first, LANES)
    return enter_times(e)


cdef Status cross_jump(Collocation* c, Stiffness* s, double unit, double* scratch) noexcept nogil:
    """Follow the jump at a segment's start, whose first times are entered. `unit` is an empty row's size."""
    cdef bint is_stiff = False
    cdef Status status = refuse_unbounded(c, unit) if c.follows_time and not c.segment.impulse else OK
    copy(scratch, c.f_n, c.rows)
    if status == OK:
        status = follow_jump(c, scratch, &is_stiff)
    s.opening, s.limit = BY_NEWTON if is_stiff else BY_EITHER, 0 if is_stiff else INFINITY
    return status


# Whether a failed solve has come to where the solution ends.
cdef bint has_reached_fold(Collocation* c) noexcept nogil:
    cdef Jump j
    if c.rows > MAX_JUMP_ROWS or not open_jump(&j, c.rows):
        return False
    cdef bint reached = linearize_jump(c, &j) == OK and not has_positive_determinant(&j, c.rows, 1.05)
    free(j.matrix)
    return reached
