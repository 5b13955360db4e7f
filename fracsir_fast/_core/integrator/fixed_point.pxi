# Fixed-point iteration on a step's equations, and the measure of convergence that Newton's method shares.

cdef enum:
    LOOK_BACK = 8  # iterations, over which the changes must fall


cdef inline double largest_change(const Collocation* c, const Weights* w, int block,
                                  double wild) noexcept nogil:
    """The last iteration's change over what is allowed. It is NaN if any is, or infinity if y is wild."""
    cdef double most = 0, total = 0, size, allowed, ratio
    cdef int row, k
    for row in range(c.rows):
        k = block * c.rows + row
        size = c.changes[k].size
        allowed = ITERATION_SHARE * weight(w, k, fabs(c.y_n[k]), size)
        ratio = c.changes[k].moved / (allowed + w.noise[k] / 2 + 2 * DBL_EPSILON * size)
        if size > wild and is_amount(c, row):
            ratio = INFINITY
        most, total = max(most, ratio), total + ratio
    return most if total == total else NAN


cdef inline double wild_size(const Collocation* c, const Weights* w, int block) noexcept nogil:
    """The size at which an iterate has diverged. A user's function might raise or warn further out."""
    cdef double largest = 0
    cdef int row
    if block or c.equations.code != NULL:
        return INFINITY
    for row in range(c.rows):
        if is_amount(c, row):
            largest = max(largest, max(w.sizes[row], max(w.peaks[row], w.s.unit)))
    return WILD * largest


cdef inline Status evaluate_block(Evaluator* e, int block) noexcept nogil:
    if block == 0:
        return evaluate(e)
    evaluate_tangent(e)
    return OK


cdef inline bint can_sweep(const Collocation* c) noexcept nogil:
    return c.equations.sweep != NULL and c.equations.inflow_count == 0


cdef bint guess_from_last_try(const Collocation* c, const Weights* w, int block, double* y) noexcept nogil:
    """Start from a try that failed its error test, if there is one: it is far nearer than any other guess."""
    cdef double[LANES] shares
    if not c.h <= c.trial.solved_length:
        return False
    simd.scale(shares, node_shares(c), c.h / c.trial.solved_length, LANES)
    interpolate_solved(w, c, block, c.trial.solved_powers, shares, y)
    return True


cdef Status plan_sweeps(Relaxation* rows, Collocation* c, const Weights* w, int block) noexcept nogil:
    """Set each row's convergence test, and how much of its own decay it takes implicitly.

    f must have been evaluated at the first guess. NO_CONVERGENCE if a decay is too fast for sweeps.
    """
    cdef Memory* m
    cdef Relaxation* one
    cdef double share
    cdef bint is_noisy
    cdef int row, k
    if block == 0:
        find_own_slopes(&c.evaluator, w.scratch)
    for row in range(c.rows):
        k, m, one = block * c.rows + row, c.history.of_row[row], rows + row
        if block == 0:
            if c.history.places[row] == 0:
                simd.arrange(m.arranged, m.matrix)
            one.matrix, one.scale, one.damping = m.arranged, 1, 0
            if m.kind.damp != NULL and -w.scratch[row] * m.response > LEAST_DAMPING and m.kind.damp(
                    m, -w.scratch[row], one) != OK:
                return NO_MEMORY
            c.trial.damping = max(c.trial.damping, one.damping)
        share = ITERATION_SHARE / max(one.damping / MILD_DAMPING, 1.0)  # the last pass magnifies what is left
        one.absolute = share * weight(w, k, fabs(c.y_n[k]), 0)
        is_noisy = c.rooted[row] or one.damping * w.noise[row] > NOTABLE_NOISE * w.scales[row]
        if one.damping > (MILD_DAMPING if is_noisy else MAX_DAMPING):  # rounding included
            c.changes[k].moved = INFINITY
            return NO_CONVERGENCE
        one.absolute += w.noise[k] / 2
        one.relative = share * STEP_RANGE * w.s.rtol + 2 * DBL_EPSILON
    return OK


cdef Status iterate_fixed_point(Relaxation* rows, Collocation* c, const Weights* w, int block,
                                int* count) noexcept nogil:
    """Iterate by Gauss-Seidel sweeps over a program, and otherwise on all rows at once (Picard).

    On entry `count` is the most iterations allowed, and on return the number taken.
    """
    cdef Evaluator* e = &c.evaluator
    cdef double* y = e.dx if block else e.x
    cdef double* f = e.df if block else e.f
    cdef Change* changes = c.changes + block * c.rows
    cdef Sweep sweep
    cdef double[LOOK_BACK] earlier
    cdef double change = INFINITY, before, wild = wild_size(c, w, block)
    cdef double whole = 1 / (ITERATION_SHARE * STEP_RANGE * w.s.rtol)  # the change of a row that has been empty
    cdef bint sweeps = can_sweep(c)
    cdef Status status = OK, verdict = NO_CONVERGENCE
    cdef int k
    sweep.registers, sweep.known, sweep.rows = e.registers, nodes_of(c.known, block * c.rows), rows
    sweep.unknowns = e.tangents if block else e.registers
    cdef bint has_guess = guess_from_last_try(c, w, block, y)
    if sweeps:
        spread_over_nodes(y, c.y_n + block * c.rows, 0 if has_guess else c.rows)
        status = evaluate_block(e, block)
        status = plan_sweeps(rows, c, w, block) if status == OK else status
    elif not has_guess:
        spread_over_nodes(f, c.f_n + block * c.rows, c.rows)
        simd.iterate(y, sweep.known, c.history.matrices, f, c.rows, NULL)
    count[0] *= status == OK
    for k in range(count[0]):
        count[0], before = k + 1, change
        status = run_sweep(e, &sweep) if sweeps else evaluate_block(e, block)
        if not sweeps and status == OK:
            simd.iterate(y, sweep.known, c.history.matrices, f, c.rows, changes)
        change = min(sweep.change, whole) if sweeps else largest_change(c, w, block, wild)
        if status != OK or not change < INFINITY:
            return status if status != OK else NOT_FINITE if k == 0 and change != change else NO_CONVERGENCE
        if change <= 1 or (sweeps and k > 1 and change * change <= NEXT_SWEEP * before):
            verdict = OK
            break
        if k >= LOOK_BACK and change >= earlier[k % LOOK_BACK]:
            verdict = OK if change <= STALLED_BUT_CLOSE else verdict
            if verdict == OK or k >= 2 * LOOK_BACK:  # changes may grow at first, as the terms of exp(x) do
                break
        earlier[k % LOOK_BACK] = change
    # A plain pass makes y the integral of f, so that flows keep their totals. It takes more if a row with a
    # tiny weight has yet to follow the last change of one with a large weight.
    change = INFINITY
    while sweeps and status == OK:
        status = evaluate_block(e, block)
        simd.iterate(y, sweep.known, c.history.matrices, f, c.rows, changes)
        for k in range(c.rows):
            if c.equations.lanes[k] < 0:  # no row reads it, so the sweeps have left it out
                changes[k].moved = 0
        before, change = change, largest_change(c, w, block, wild)
        if change <= STALLED_BUT_CLOSE:
            break
        if verdict != OK or not change < before / 2:  # the predicted convergence was not so
            return NO_CONVERGENCE if status == OK else status
    return verdict if status == OK else status
