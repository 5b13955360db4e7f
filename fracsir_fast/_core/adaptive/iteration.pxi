# Solves one block of a collocation step: by fixed-point iteration, or by Newton's method when stiff.

cdef double STALLED_BUT_CLOSE = 0.3 / iteration_share()  # rounding may stop an iteration short of its share
cdef double FAR_OFF = 30  # shares of the tolerance, from which one iteration seldom gets below 1
cdef double WILD = 1e3  # times the largest row: a diverging iteration stops before it overflows a user's f


cdef enum:
    NEWTON_ITERATIONS = 14
    JACOBIANS = 4
    LOOK_BACK = 8


cdef inline double largest_change(const Collocation* c, const Tolerance* t, int block,
                                  double wild) noexcept nogil:
    """Of the last iteration, over its share of the tolerance. It is NaN if any is, or infinity if x is wild."""
    cdef double most = 0, total = 0, size, allowed, ratio
    cdef int row, line
    for row in range(c.rows):
        line = block * c.rows + row
        size = c.changes[line].size
        allowed = iteration_share() * allowance(t, line, fabs(c.left[line]), size)
        ratio = c.changes[line].moved / (allowed + t.noise[line] / 2 + 2 * DBL_EPSILON * size)
        if size > wild and is_amount(c, row):
            ratio = INFINITY
        most, total = max(most, ratio), total + ratio
    return most if total == total else NAN


cdef inline double wild_size(const Collocation* c, const Tolerance* t, int block) noexcept nogil:
    cdef double largest = 0
    cdef int row
    for row in range(c.rows):
        if is_amount(c, row):
            largest = max(largest, max(t.sizes[row], max(t.peaks[row], t.unit)))
    return INFINITY if block else WILD * largest


cdef inline Status evaluate_block(Evaluator* e, int block) noexcept nogil:
    if block == 0:
        return evaluate(e)
    evaluate_tangent(e)
    return OK


# On entry `count` is the most iterations allowed, and on return the number taken.
cdef Status iterate_fixed_point(Collocation* c, const Tolerance* t, int block, int* count) noexcept nogil:
    cdef Evaluator* e = &c.evaluator
    cdef double* x = e.dx if block else e.x
    cdef double* f = e.df if block else e.f
    cdef const double* known = c.known + block * c.rows * LANES
    cdef Change* changes = c.changes + block * c.rows
    cdef double[LOOK_BACK] earlier
    cdef double change = INFINITY, before = INFINITY, wild = wild_size(c, t, block)
    cdef int row, k, most = count[0]
    cdef bint is_program = c.equations.code != NULL
    cdef Status status
    if block:
        choose_direction(c, block)
    for row in range(c.rows):
        fill(f + row * LANES, c.left_f[block * c.rows + row], LANES)
    simd.iterate(x, known, c.matrices, f, c.rows, NULL)
    for k in range(most):
        count[0] = k + 1
        status = evaluate_block(e, block)
        if status != OK:
            return status
        # Far from the end, every other change goes unmeasured. A function must never see a wild state.
        if k % 2 and is_program and k + 1 < most and change > FAR_OFF and change * change > before:
            simd.iterate(x, known, c.matrices, f, c.rows, NULL)
            earlier[k % LOOK_BACK] = change
            continue
        simd.iterate(x, known, c.matrices, f, c.rows, changes)
        before, change = change, largest_change(c, t, block, wild)
        if not change < INFINITY:
            return NOT_FINITE if k == 0 and change != change else NO_CONVERGENCE
        if change <= 1:
            break
        if k >= LOOK_BACK and change >= earlier[k % LOOK_BACK]:
            if change <= STALLED_BUT_CLOSE:
                break
            if k >= 2 * LOOK_BACK:  # changes may grow at first, as the terms of exp(x) do
                return NO_CONVERGENCE
        earlier[k % LOOK_BACK] = change
    else:
        return NO_CONVERGENCE
    end_block(c, block, x, f)
    return OK


cdef bint bend_at_roots(const Collocation* c, const double* x, double* step) noexcept nogil:
    """Newton's method overshoots the zero of a square root, so there it steps in the root instead.

    True if a row is near such a zero, where the Jacobian changes at every iteration.
    """
    cdef bint near = False
    cdef int row, k
    for row in range(c.rows):
        for k in range(row * LANES, (row + 1) * LANES if c.rooted[row] else 0):
            if x[k] <= 0:
                near |= x[k] + step[k] > 0
            elif step[k] < -x[k] / 2:
                near = True
                if step[k] > -2 * x[k]:
                    step[k] = max(step[k] + step[k] * (step[k] / (4 * x[k])), -(1 - 1e-6) * x[k])
    return near


cdef bint is_consistent(const Collocation* c, const Tolerance* t, const double* x,
                        const double* f) noexcept nogil:
    """Whether x is the integral of the corrected f. Rounding in a nearly infinite Jacobian can undo that."""
    cdef double[LANES] integral
    cdef Change gap
    cdef int row
    for row in range(c.rows):
        apply(integral, c.known + row * LANES, c.matrices[row], f + row * LANES)
        simd.replace(integral, x + row * LANES, &gap)
        if not gap.moved <= (
                allowance(t, row, fabs(c.left[row]), gap.size) + 64 * t.noise[row] + 1e-13 * gap.size):
            return False
    return True


cdef Status iterate_newton(Collocation* c, const Tolerance* t, Newton* newton, int block) noexcept nogil:
    cdef Evaluator* e = &c.evaluator
    cdef double* x = e.dx if block else e.x
    cdef double* f = e.df if block else e.f
    cdef const double* known = c.known + block * c.rows * LANES
    cdef double* residual = c.y + block * c.rows * LANES
    cdef double change, previous = INFINITY, ratio, wild = wild_size(c, t, block)
    cdef int row, k, jacobians = 0
    cdef bint stale = block == 0, bent, ever_bent = False
    cdef Status status = OK
    if block == 1:  # the exact Jacobian solves every direction at once
        status = linearize(newton, e, c.matrices, t.scales, t.sizes, True)
    if block:
        choose_direction(c, block)
    for row in range(c.rows):
        fill(x + row * LANES, c.left[block * c.rows + row], LANES)
    for k in range(NEWTON_ITERATIONS):
        if status == OK:
            status = evaluate_block(e, block)
        if status == OK and stale:
            status = linearize(newton, e, c.matrices, t.scales, t.sizes, k > 0 or c.equations.code != NULL)
            jacobians += 1
        if status != OK:
            return status
        for row in range(c.rows):
            apply(residual + row * LANES, known + row * LANES, c.matrices[row], f + row * LANES)
        simd.axpy(residual, -1, x, c.rows * LANES)
        status = correct(newton, e, residual, f)
        if status != OK:
            return status
        bent = block == 0 and bend_at_roots(c, x, residual)
        ever_bent |= bent
        simd.axpy(residual, 1, x, c.rows * LANES)
        for row in range(c.rows):
            simd.replace(x + row * LANES, residual + row * LANES, c.changes + block * c.rows + row)
        change = largest_change(c, t, block, wild)
        if not change < INFINITY:
            return NO_CONVERGENCE
        ratio = change / previous
        if (change <= 1 or (k > 1 and change * ratio <= 0.1 and not bent)
                or (ratio > 0.5 and change <= STALLED_BUT_CLOSE)):
            if not ever_bent or is_consistent(c, t, x, f):
                end_block(c, block, x, f)
                return OK
        if ratio > 1 and jacobians > 2 and not bent:
            break
        stale = bent or (block == 0 and jacobians < JACOBIANS and ratio > 0.03)
        previous = change
    return NO_CONVERGENCE
