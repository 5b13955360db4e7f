# The nonlinear solver: fixed-point iteration while that is cheap, and Newton's method when the step is stiff.
#
# The switching between the two counts work in fixed-point iterations. While stiffness holds the steps short,
# their iterations add up in `excess`; when that would have paid for a Newton step, one is tried.

cdef enum:  # how a segment's first step may be solved
    BY_EITHER
    BY_NEWTON       # c f responds so strongly that no step is short enough for fixed-point iteration
    BY_FIXED_POINT  # Newton's method might find a branch beyond a fold


cdef struct Stiffness:
    double newton_cost     # of a Newton step, in iterations; infinite if there can be none
    double quick           # iterations that count as quick
    double limit           # the longest step for which fixed-point iteration is believed to be quick
    double excess          # the iterations spent on steps that stiffness held short
    double last_newton     # the length of the last step if it was a Newton step, and otherwise infinite
    double opening         # one of the above
    double opening_excess  # the iterations lost on this segment's first step
    double is_untried      # the system is large, and has had no Newton step in this segment
    double reach           # the longest step on which that method is believed to converge, or 0 if not known


cdef struct Nonlinear:
    Stiffness s
    Newton newton
    Relaxation* rows       # for sweeps
    ptrdiff_t newton_tries  # in this run


cdef void set_newton_cost(Stiffness* s, const Collocation* c, double cost, double most) noexcept nogil:
    """Convert a Newton step's cost from multiply-adds to fixed-point iterations, up to `most`."""
    s.newton_cost = min(NEWTON_ITERATION_COST + cost / (c.evaluator.cost + 2.0 * SQUARE * c.rows), most)
    s.quick = floor(min(s.newton_cost, MAX_QUICK))


cdef void start_nonlinear(Nonlinear* n, const Collocation* c) noexcept nogil:
    memset(&n.s, 0, sizeof(Stiffness))
    n.s.limit = n.s.last_newton = INFINITY
    n.newton.cost = n.newton.length = n.newton_tries = 0
    set_newton_cost(&n.s, c, unplanned_cost(&c.evaluator), SPARSE_COST)


cdef inline bint opens_with_newton(const Stiffness* s) noexcept nogil:
    return s.opening_excess >= s.newton_cost if s.opening == BY_EITHER else s.opening == BY_NEWTON


cdef bint prefers_newton(Stiffness* s, double* h, double rest) noexcept nogil:
    """Choose the method for a step that is not a segment's first. Fixed-point iteration may shorten `h`.

    `rest` is the time left to the trial's limit.
    """
    if h[0] > max(s.reach or INFINITY, s.limit):
        h[0] = max(s.reach, s.limit)
        s.reach = GRID_RATIO * h[0]  # unless a Newton step shows better
    cdef bint is_growing = h[0] > NEWTON_GROWTH * s.last_newton
    s.last_newton = INFINITY
    if h[0] <= s.limit:
        return False
    if s.newton_cost == INFINITY or (s.is_untried and rest < FEW_STEPS * s.limit):
        h[0] = s.limit
        return False
    if not is_growing and h[0] * s.quick <= s.limit * s.newton_cost:
        if s.excess < s.newton_cost:
            h[0] = s.limit
            s.excess += s.quick
            return False
        s.excess -= s.newton_cost  # try whether Newton steps grow enough to pay for themselves
    s.last_newton, s.is_untried = h[0], False
    return True


cdef Status choose_iteration(Nonlinear* n, Collocation* c, const Weights* w, double* h,
                             double rest) noexcept nogil:
    """Choose the trial's method. A first step prefers fixed-point iteration, which alone is sure to find the
    solution that continues from y_n.
    """
    c.trial.uses_newton = prefers_newton(&n.s, h, rest) if c.segment.offset > 0 else opens_with_newton(&n.s)
    if not c.trial.uses_newton or n.newton.cost > 0:
        return OK
    cdef Status status = plan_newton(&n.newton, c, w.sizes)  # its true cost may change the choice
    set_newton_cost(&n.s, c, n.newton.cost, INFINITY)
    n.s.is_untried = is_large(c.equations)
    return choose_iteration(n, c, w, h, rest) if status == OK and n.s.is_untried else status


cdef bint bend_at_roots(const Collocation* c, const double* y, double* correction) noexcept nogil:
    """Newton's method overshoots the zero of a square root, so there it steps in the root instead.

    True if a row is near such a zero, where the Jacobian changes at every iteration.
    """
    cdef bint is_near = False
    cdef int row, k
    for row in range(c.rows):
        for k in range(row * LANES, (row + 1) * LANES if c.rooted[row] else 0):
            if y[k] <= 0:
                is_near |= y[k] + correction[k] > 0
            elif correction[k] < -y[k] / 2:
                is_near = True
                if correction[k] > -(2 - 1e-6) * y[k]:  # further, it is at 0 for all that the solve can tell
                    correction[k] = max(correction[k] * (1 + correction[k] / (4 * y[k])), -(1 - 1e-6) * y[k])
    return is_near


cdef double find_residual(Collocation* c, const Weights* w, int block, const double* y,
                          const double* f) noexcept nogil:
    """Put known + M f - y into c.y. Gives its largest entry above rounding, over the error weight."""
    cdef double* residual = nodes_of(c.y, block * c.rows)
    cdef double most = 0, size
    cdef int row, k
    simd.iterate(residual, nodes_of(c.known, block * c.rows), c.history.matrices, f, c.rows, NULL)
    simd.axpy(residual, -1, y, <ptrdiff_t>c.rows * LANES)
    for row in range(c.rows):
        k = block * c.rows + row
        size = largest_in(nodes_of(y, row))
        most = max(most, (largest_in(nodes_of(residual, row)) - 64 * (w.noise[k] + 2 * ROUNDING * size))
                   / weight(w, k, fabs(c.y_n[k]), size))
    return most


cdef Status refine(Collocation* c, const Weights* w, Newton* newton, int block) noexcept nogil:
    """Iterative refinement of the last correction, until y is the integral of the corrected f.

    A large Jacobian carries the least error of a correction into f, and so into the past. With a nearly
    infinite one, as of a root, rounding may keep it from settling.
    """
    cdef double* y = c.evaluator.dx if block else c.evaluator.x
    cdef double gap, before = INFINITY
    cdef Status status = OK
    while status == OK:
        gap = find_residual(c, w, block, y, c.evaluator.df if block else c.evaluator.f)
        if gap <= ITERATION_SHARE or not gap < LOOSEST_SOLVE * before:
            return OK if gap <= 1 else NO_CONVERGENCE
        status, before = correct(newton, c, w, block, gap), gap
        simd.axpy(y, 1, nodes_of(c.y, block * c.rows), <ptrdiff_t>c.rows * LANES)
    return status


cdef Status iterate_newton(Collocation* c, const Weights* w, Newton* newton, int block) noexcept nogil:
    """Simplified Newton iteration on one block, with a new Jacobian whenever convergence is slow."""
    cdef Evaluator* e = &c.evaluator
    cdef double* y = e.dx if block else e.x
    cdef double* f = e.df if block else e.f
    cdef double* residual = nodes_of(c.y, block * c.rows)
    cdef double change, previous = INFINITY, rate, wild = wild_size(c, w, block)
    cdef int row, k, jacobians = 0
    cdef bint is_program = c.equations.code != NULL, is_stale = block == 0, is_bent
    cdef Status status = OK
    if block == 1:  # the exact Jacobian solves every direction at once
        status = linearize(newton, c, w.sizes, True)
    if block:
        choose_direction(c, block)
    if block == 0 and c.trial.has_new_floor and newton.length == c.h:  # only the weights have changed
        copy(y, c.y, <ptrdiff_t>c.rows * LANES)
    else:
        spread_over_nodes(y, c.y_n + block * c.rows, c.rows)
    newton.length, newton.searching = c.h, 1
    for k in range(<int>NEWTON_ITERATIONS):
        if status == OK:
            status = evaluate_block(e, block)
        if status == OK and is_stale:
            status = linearize(newton, c, w.sizes, k > 0 or is_program)
            jacobians += 1
        if status == OK:
            status = correct(newton, c, w, block, find_residual(c, w, block, y, f))
        if status != OK:
            return status
        is_bent = block == 0 and bend_at_roots(c, y, residual)
        simd.axpy(residual, 1, y, c.rows * LANES)
        for row in range(c.rows):
            simd.replace(nodes_of(y, row), nodes_of(residual, row), c.changes + block * c.rows + row)
        change = largest_change(c, w, block, wild)
        if not change < INFINITY:
            break
        if change * ITERATION_SHARE * w.s.rtol > FAR_CHANGE:
            newton.searching = k + 1
        rate = change / previous
        if change <= (STALLED_BUT_CLOSE if rate > 0.5 else 1):
            status = refine(c, w, newton, block)
            if status != NO_CONVERGENCE:
                return status
            status = OK
        if rate > 1 and jacobians > 2 and not is_bent:
            break
        is_stale = is_bent or (block == 0 and rate > STALE_RATE and (jacobians < JACOBIANS or is_program))
        previous = change
    return NO_CONVERGENCE


cdef Status explain_stall(Collocation* c, Weights* w) noexcept nogil:
    """After a failed iteration: AGAIN if it had only come down to a round-off floor not yet known."""
    cdef bint has_risen = False
    cdef int row
    for row in range(c.rows):
        if c.trial.has_new_floor or not c.changes[row].moved <= w.scales[row] + excusable_noise(w, row):
            return NO_CONVERGENCE
    copy(c.y, c.evaluator.x, <ptrdiff_t>c.rows * LANES)
    cdef Status status = measure_noise(w, c, &has_risen)
    return status if status != OK else AGAIN if has_risen else NO_CONVERGENCE


cdef Status solve_by_fixed_point(Nonlinear* n, Collocation* c, Weights* w, int block) noexcept nogil:
    """Iterate, and learn from the count of iterations how long a step this method can take."""
    cdef Stiffness* s = &n.s
    cdef bint is_first = c.segment.offset == 0
    cdef int count = <int>(OPENING_ITERATIONS if is_first else PATIENCE * s.quick + LOOK_BACK)
    if block:
        choose_direction(c, block)
    cdef Status status = iterate_fixed_point(n.rows, c, w, block, &count)
    if status == NO_CONVERGENCE and block == 0:
        status = explain_stall(c, w)
    if is_first or status == AGAIN:
        s.opening_excess += OPENING_ITERATIONS if status == NO_CONVERGENCE and is_large(c.equations) else 0
    elif status == NO_CONVERGENCE or (status != OK and block == 0):
        s.limit = 0 if c.history.acts_at_once and status == NO_CONVERGENCE else c.h / 2  # c f does not shrink
        s.excess += count
    elif block == 0 and c.trial.damping > MILD_DAMPING:
        # Quick or not, the noise of the last pass may hold the steps short. Mostly it does not, so trying
        # Newton's method pays only if many steps are left.
        s.excess += count * min((c.aim - now(c)) / (MANY_STEPS * c.h), 1.0)
        s.limit = c.h / 2 if s.excess >= s.newton_cost else max(s.limit, GRID_RATIO * c.h)
    elif block == 0 and count > s.quick:
        s.limit = c.h
    elif block == 0 and count < EASY * s.quick:
        s.limit, s.excess = max(s.limit, GRID_RATIO * c.h), max(s.excess - (s.quick - count), 0.0)
    return status


cdef Status is_short_of_fold(Collocation* c, const double* sizes, bint* sure) noexcept nogil:
    """Whether c times every growth rate is surely below 1, by Gershgorin's discs of the rows or the columns.

    If so, a state that Newton's method finds just after a jump is not on a branch beyond a fold.
    """
    cdef double* by_row = c.evaluator.scratch
    cdef double entry, by_column, most_by_row = 0, most_by_column = 0
    cdef Columns jacobian
    cdef int i, j, k
    cdef Status status = last_jacobian(&c.jacobian, &c.evaluator, sizes, &jacobian)
    sure[0] = status == OK and jacobian.values != NULL
    fill(by_row, 0, c.rows)
    for j in range(c.rows if sure[0] else 0):
        by_column = 0
        for k in range(jacobian.starts[j], jacobian.starts[j + 1]):
            i = jacobian.rows[k]
            entry = memory_of(c, i).instant * jacobian.values[k]
            by_column += entry if i == j else fabs(entry)
            by_row[i] += entry if i == j else fabs(entry)
        most_by_column = max(most_by_column, by_column)
    for i in range(c.rows):
        most_by_row = max(most_by_row, by_row[i])
    sure[0] &= min(most_by_row, most_by_column) < 1
    return status


cdef Status solve_by_newton(Nonlinear* n, Collocation* c, Weights* w, int block) noexcept nogil:
    """Iterate, and learn from the search how long a step this method can take."""
    cdef bint is_sure = True, is_later = block == 0 and c.segment.offset > 0
    cdef Status status = iterate_newton(c, w, &n.newton, block)
    n.newton_tries += block == 0
    if status == NO_CONVERGENCE and block == 0:
        status = explain_stall(c, w)
    if is_later and status == NO_CONVERGENCE:
        n.s.reach = c.h / 2
    elif is_later and status == OK and not (c.trial.has_new_floor or c.trial.is_last):
        n.s.reach = c.h * max(pow(REACH_GROWTH, LONG_SEARCH - n.newton.searching), GRID_RATIO)
    if status != OK or block or c.segment.offset > 0 or n.s.opening == BY_NEWTON:
        return status
    # It has opened a segment of a large system, whose jump was not followed.
    if c.history.acts_at_once:
        status = is_short_of_fold(c, w.sizes, &is_sure)
    if status == OK and not is_sure:
        n.s.opening = BY_FIXED_POINT
        return NO_CONVERGENCE
    n.s.limit = 0 if c.history.acts_at_once else min(n.s.limit, c.h / 2)
    return status


cdef Status solve_block(Nonlinear* n, Collocation* c, Weights* w, int block) noexcept nogil:
    """Solve the step's equations for a block, into c.y and c.f. Block 0 must come first."""
    cdef Evaluator* e = &c.evaluator
    if block and c.history.changes:  # for the derivatives of the orders
        choose_direction(c, block)
    if block:
        vary_history(&c.history, block, c.f, c.known)
    else:  # an iteration that breaks off must not pass for one that has stalled
        c.changes[0].moved = INFINITY
    cdef Status status = (solve_by_newton(n, c, w, block) if c.trial.uses_newton
                          else solve_by_fixed_point(n, c, w, block))
    if status == OK:
        copy(nodes_of(c.y, block * c.rows), e.dx if block else e.x, <ptrdiff_t>c.rows * LANES)
        copy(nodes_of(c.f, block * c.rows), e.df if block else e.f, <ptrdiff_t>c.rows * LANES)
    return status


cdef inline bint has_another_way(const Stiffness* s, const Collocation* c, Status verdict) noexcept nogil:
    """Whether a step that did not converge may be tried again as it is."""
    if c.trial.uses_newton:
        return False
    return opens_with_newton(s) if c.segment.offset == 0 else verdict == NO_CONVERGENCE and c.h > s.limit
