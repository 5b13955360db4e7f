# The equations of an implicit step:  x = base + gains * f(t, x),  solved to rounding.
#
# The cheapest method that works is taken: fixed point, then Newton's method with factors that are kept while
# they serve, then pseudo-transient continuation (Kelley and Keyes 1998). A limit on iterations or on a rate of
# contraction only decides when the next is tried.

cdef double ITERATION_ROUNDING = 1e-15     # a few units in the last place
cdef double NOISY = 1e-7         # the accuracy accepted from a function that cannot give more
cdef double UNDERFLOW = 1e-305   # near the subnormal numbers, where rounding stops being relative
cdef double RUNAWAY = 1e30       # growth within one step that shows there is no root
cdef int MAX_DAMPED = 4000      # each may only double a value, and there are 1,000 octaves below 1


cdef inline Status check_finite(Status status, const double* values, int count) noexcept nogil:
    return NOT_FINITE if status == OK and not all_finite(values, count) else status


cdef inline bint any_negative(const double* values, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        if values[i] < 0:
            return True
    return False


cdef Status fixed_point(Implicit* s) noexcept nogil:
    """It gives up once it contracts slowly, unless the system is too large for Newton's method."""
    cdef double* x = s.e.x
    cdef bint only_way = s.rows > MAX_NEWTON_ROWS and not goes_by_group(s), exact, close, settled = False
    cdef double before = INFINITY, moved, size, value, change, scale
    cdef int i, iteration
    cdef Status status
    for iteration in range(2000 if only_way else 40):
        status = evaluate(s.e)
        if status != OK:
            return status
        moved, size, exact, close = 0, 0, True, True
        for i in range(s.rows):
            value = s.base[i] + s.gains[i] * s.e.f[i]
            change, scale = fabs(value - x[i]), fabs(value) + fabs(s.base[i]) + UNDERFLOW
            exact &= change <= 0.5 * ITERATION_ROUNDING * scale
            close &= change <= 100 * ITERATION_ROUNDING * scale
            x[i] = value
            moved += change
            size += scale
        if not isfinite(moved):
            return NO_CONVERGENCE
        if exact or (close and moved >= before):
            return OK
        settled = moved <= 10 * ITERATION_ROUNDING * size  # though the small components may still be moving
        if not settled and moved > (2 if only_way else 1 if iteration < 2 else 0.4) * before:
            return NO_CONVERGENCE
        before = moved
    return OK if settled and only_way else NO_CONVERGENCE


cdef bint allocate(Implicit* s) noexcept nogil:
    cdef ptrdiff_t n = s.rows
    cdef double* pool = <double*>malloc((2 * n + 10) * n * sizeof(double))
    if pool == NULL:
        return False
    s.matrix, s.factors, s.scales = take(&pool, n * n), take(&pool, n * n), take(&pool, n)
    s.residual, s.trial_residual, s.change = take(&pool, n), take(&pool, n), take(&pool, n)
    s.rounding, s.point, s.fallback = take(&pool, n), take(&pool, n), take(&pool, n)
    s.pivots, s.reached, s.empty = <int*>take(&pool, n), <int*>take(&pool, n), <bint*>pool
    return True


cdef void close_implicit(Implicit* s) noexcept nogil:
    close_groups(s)
    free(s.matrix)


cdef Status find_residual(Implicit* s, double* residual) noexcept nogil:
    cdef Status status = evaluate(s.e)
    cdef int i
    for i in range(s.rows):
        residual[i] = (s.e.x[i] - s.base[i]) - s.gains[i] * s.e.f[i]
    return check_finite(status, residual, s.rows)


cdef void isolate_empty_rows(Implicit* s) noexcept nogil:
    """Cut out the rows that are 0 and that nothing feeds, lest pivoting seed an epidemic from rounding."""
    cdef ptrdiff_t n = s.rows, i, j, done = 0, found = 0
    cdef bint* empty = s.empty
    for i in range(n):
        empty[i] = s.e.x[i] == 0 and s.residual[i] == 0
        if not empty[i]:
            s.reached[found] = <int>i
            found += 1
    while done < found < n:
        j = s.reached[done]
        done += 1
        for i in range(n):
            if empty[i] and s.matrix[j * n + i] != 0:
                empty[i], s.reached[found] = False, <int>i
                found += 1
    for j in range(n):
        for i in range(n if empty[j] else 0):
            s.matrix[j * n + i] = i == j


cdef Status linearize(Implicit* s) noexcept nogil:
    """Build the matrix at the point whose residual was found last."""
    cdef ptrdiff_t n = s.rows, i, j
    cdef double slope, size = largest(s.e.x, s.rows)
    for i in range(n):
        s.rounding[i] = max(fabs(s.base[i]), 1e-6 * size)
    cdef Status status = differentiate(s.e, 0, s.rounding, s.matrix)
    if status != OK:
        return status
    for j in range(n):
        for i in range(n):
            slope = s.gains[i] * s.matrix[j * n + i]
            s.matrix[j * n + i] = (i == j) - (slope if isfinite(slope) else 0)  # as for sqrt at 0
    isolate_empty_rows(s)
    return OK


cdef void find_rounding(Implicit* s) noexcept nogil:
    """Of each residual: that of the terms that make it up."""
    cdef ptrdiff_t n = s.rows, i, j
    for i in range(n):
        s.rounding[i] = fabs(s.e.x[i]) + fabs(s.base[i])
    for j in range(n):
        for i in range(n):
            s.rounding[i] += fabs(s.matrix[j * n + i] * s.e.x[j])
    for i in range(n):
        s.rounding[i] = ITERATION_ROUNDING * s.rounding[i] + UNDERFLOW


cdef bint is_solved(Implicit* s) noexcept nogil:
    cdef int i
    find_rounding(s)
    for i in range(s.rows):
        if not fabs(s.residual[i]) <= s.rounding[i]:
            return False
    return True


cdef Status factor(Implicit* s, double damping) noexcept nogil:
    """After `find_rounding`. Small rows are scaled up, so that they are their own pivots: the rounding of a
    large row would swamp a compartment that is dying out. The square root keeps the entries within range."""
    cdef ptrdiff_t n = s.rows, i, j
    for i in range(n):
        s.scales[i] = 1 / sqrt(s.rounding[i])
    for j in range(n):
        for i in range(n):
            s.factors[j * n + i] = s.scales[i] * s.matrix[j * n + i]
        s.factors[j * n + j] += s.scales[j] * damping
    s.factored = factorize(s.factors, s.pivots, s.rows)
    return spend(s.e, <double>n * n * n / 3) if s.factored else NO_CONVERGENCE


cdef Status renew_factors(Implicit* s) noexcept nogil:
    cdef Status status = linearize(s)
    find_rounding(s)
    return factor(s, 0) if status == OK else status


cdef double find_change(Implicit* s) noexcept nogil:
    cdef int i
    for i in range(s.rows):
        s.change[i] = s.scales[i] * s.residual[i]
    back_solve(s.factors, s.pivots, s.rows, s.change)
    s.e.work += 2.0 * s.rows * s.rows
    return largest(s.change, s.rows)


cdef Status newton(Implicit* s, const double* last, bint inherited) noexcept nogil:
    """With `inherited` factors, from an earlier step, it gives up rather than renew them."""
    cdef double before = INFINITY, moved = INFINITY, first = 0
    cdef int iteration, i, renewals = 0
    cdef bint solved
    cdef Status status
    copy(s.e.x, last, s.rows)
    for iteration in range(40):
        status = find_residual(s, s.residual)
        if status != OK:
            return status
        if iteration == 0:
            first = largest(s.residual, s.rows)
        solved = False
        if inherited or iteration:
            moved = find_change(s)
            # An inherited matrix overstates the rounding if the stiffness has passed, so ask for progress too.
            solved = is_solved(s) and not (inherited and largest(s.residual, s.rows) > 0.1 * first)
        if not solved and not moved < 0.1 * before:
            if inherited:
                return NO_CONVERGENCE
            if renewals == 12:
                break
            renewals += 1
            status = renew_factors(s)
            if status != OK:
                return status
            moved = find_change(s)
            if not moved <= 4 * before and not moved <= NOISY * largest(s.e.x, s.rows):
                return NO_CONVERGENCE
        for i in range(s.rows):
            if not (solved and s.e.x[i] >= 0 and s.change[i] > s.e.x[i]):
                s.e.x[i] -= s.change[i]
        if solved:
            return OK
        before = moved
    if s.e.equations.code == NULL and moved <= NOISY * largest(s.e.x, s.rows):
        return OK
    return NO_CONVERGENCE


cdef Status try_damped(Implicit* s, double damping, bint keep_sign) noexcept nogil:
    """Step from s.point, unless that leaves the region or the range of the linear model."""
    cdef double surprise = 0
    cdef int i
    cdef Status status = factor(s, damping)
    if status != OK:
        return status
    if find_change(s) == INFINITY:
        return NO_CONVERGENCE
    copy(s.e.x, s.point, s.rows)
    simd.axpy(s.e.x, -1, s.change, s.rows)
    if keep_sign and any_negative(s.e.x, s.rows):
        return NO_CONVERGENCE
    status = find_residual(s, s.trial_residual)
    if status != OK:
        return status
    for i in range(s.rows):
        surprise = max(surprise, fabs(s.trial_residual[i] - damping * s.change[i]) - 4 * s.rounding[i])
    return OK if surprise <= 0.5 * largest(s.residual, s.rows) else NO_CONVERGENCE


cdef inline bint is_stuck(Status status) noexcept nogil:
    return status == NO_CONVERGENCE or status == NOT_FINITE


cdef Status damped_newton(Implicit* s, const double* last, bint keep_sign) noexcept nogil:
    """Pseudo-transient continuation: follow x' = -residual, which ends at a root that is stable."""
    cdef double damping = 1, limit
    cdef ptrdiff_t n = s.rows, i
    cdef bint moved = True
    copy(s.e.x, last, n)
    cdef Status status = find_residual(s, s.residual)
    if status != OK:
        return status
    limit = RUNAWAY * max(largest(last, s.rows), largest(s.residual, s.rows))
    for _ in range(MAX_DAMPED):
        if moved:
            status = linearize(s)
            if status != OK or is_solved(s):
                return status
            copy(s.point, s.e.x, n)
            for i in range(n):
                damping = max(damping, -2 * s.matrix[i * n + i])
        status = try_damped(s, damping, keep_sign)
        moved = status == OK
        if moved:
            copy(s.residual, s.trial_residual, n)
        elif not is_stuck(status):
            return status
        damping = damping / 3 if moved else max(4 * damping, 1e-3)
        if damping > 1e300 or (moved and largest(s.e.x, s.rows) > limit):
            break
    return NO_CONVERGENCE


cdef bint is_reversed(const Implicit* s) noexcept nogil:
    """Whether the determinant is negative, which it is not on the branch that starts at a step of 0."""
    cdef bint negative = False
    cdef ptrdiff_t i
    for i in range(s.rows):
        negative ^= (s.pivots[i] != i) ^ (s.factors[i * s.rows + i] < 0)
    return negative


# NO_SOLUTION if e.x is past a fold of the branch that starts at gains of 0. Large systems are checked group
# by group, or not at all.
cdef Status check_branch(Implicit* s) noexcept nogil:
    if goes_by_group(s):
        return check_groups(s)
    if s.rows > MAX_NEWTON_ROWS:
        return OK
    if s.matrix == NULL and not allocate(s):
        return NO_MEMORY
    cdef Status status = find_residual(s, s.residual)
    if status == OK:
        status = renew_factors(s)
    s.factored = False
    return NO_SOLUTION if status == NO_CONVERGENCE or (status == OK and is_reversed(s)) else status


cdef Status solve_stiff(Implicit* s, const double* last) noexcept nogil:
    cdef bint keep_sign = not any_negative(last, s.rows) and not any_negative(s.base, s.rows), found
    cdef Status status = newton(s, last, True) if s.factored else NO_CONVERGENCE
    if is_stuck(status):
        status = newton(s, last, False)
    found = status == OK
    if found:
        # A long step through an outbreak has a second root, with fewer than no infected.
        if not (keep_sign and any_negative(s.e.x, s.rows) and (not s.e.equations.is_signed or is_reversed(s))):
            return OK
        copy(s.fallback, s.e.x, s.rows)
    elif not is_stuck(status):
        return status
    status = damped_newton(s, last, keep_sign)
    if is_stuck(status) and found:
        copy(s.e.x, s.fallback, s.rows)
        status = OK
    elif is_stuck(status) and keep_sign:
        status = damped_newton(s, last, False)
    s.factored = False
    return status


# e.x holds a guess, and then the solution. Of several, a non-negative one is preferred if `last`, the
# state before the step, is non-negative.
cdef Status solve_implicit(Implicit* s, const double* last) noexcept nogil:
    cdef bint are_independent = goes_by_group(s) and not s.e.equations.is_coupled
    cdef Status status = NO_CONVERGENCE if s.factored or are_independent else fixed_point(s)
    s.was_stiff, s.e.bad_guard = status == NO_CONVERGENCE, 0
    if s.was_stiff and goes_by_group(s) and not s.factored:
        status = solve_groups(s, last)
    if not is_stuck(status) or are_independent or s.rows > MAX_NEWTON_ROWS:
        return status
    if s.matrix == NULL and not allocate(s):
        return NO_MEMORY
    return solve_stiff(s, last)
