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
    """A bound on the spectral radius, from a few powers of the magnitudes (Collatz and Wielandt)."""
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
    """Newton's method, with that share of each c. The step that follows gives the last digits."""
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
    """Move y_n across it, from the rates `before`. Large systems are left to the first step."""
    cdef double share = 0, stride = 1, bound
    cdef Jump j
    stiff[0] = False
    if c.rows > MAX_JUMP_ROWS:
        return OK
    if not open_jump(&j, c.rows):
        return NO_MEMORY
    copy(j.origin, c.y_n, c.rows)
    cdef Status status = linearize_jump(c, &j)
    bound = radius(&j, c.rows)
    stride = min(0.5 / bound, 1.0)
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
    """If f falls even over the first few floating-point times, it has no bound there, and neither has c f."""
    cdef Evaluator* e = &c.evaluator
    cdef double origin = c.segment.origin, first = e.t[LANES - 1], fall
    cdef int row
    fill(e.t, first, LANES)
    e.t[1] = origin + 4 * (first - origin)
    spread_over_nodes(e.x, c.y_n, c.rows)
    e.points = 2
    cdef Status status = enter_times(e)
    status = evaluate(e) if status == OK else status
    e.points = LANES
    for row in range(c.rows if status == OK else 0):
        fall = fabs(e.f[row * LANES]) - fabs(e.f[row * LANES + 1])
        if memory_of(c, row).instant * fall > 1e-6 * max(fabs(c.y_n[row]), unit):
            return UNBOUNDED_JUMP
    fill(e.t, first, LANES)
    return enter_times(e) if status == OK else status


cdef Status cross_jump(Collocation* c, Stiffness* s, double unit, double* scratch) noexcept nogil:
    """With a segment's first times entered. `unit` is the size of an empty row, and `scratch` is by row."""
    cdef bint is_stiff = False
    cdef Status status = refuse_unbounded(c, unit) if c.follows_time and not c.segment.impulse else OK
    copy(scratch, c.f_n, c.rows)
    if status == OK:
        status = follow_jump(c, scratch, &is_stiff)
    s.opening_excess, s.limit = INFINITY if is_stiff else 0, 0 if is_stiff else INFINITY
    return status


# Whether a failed solve has come to where the solution ends.
cdef bint has_reached_fold(Collocation* c) noexcept nogil:
    cdef Jump j
    if c.rows > MAX_JUMP_ROWS or not open_jump(&j, c.rows):
        return False
    cdef bint reached = linearize_jump(c, &j) == OK and not has_positive_determinant(&j, c.rows, 1.05)
    free(j.matrix)
    return reached
