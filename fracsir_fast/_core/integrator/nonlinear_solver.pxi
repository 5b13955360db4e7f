# The nonlinear solver: fixed-point iteration while that is cheap, and Newton's method when the step is stiff.
#
# The switching between the two counts work in fixed-point iterations. While stiffness holds the steps short,
# their iterations add up in `excess`; when that would have paid for a Newton step, one is tried.

cdef struct Stiffness:
    double newton_cost     # of a Newton step; infinite if there can be none
    double quick           # iterations that count as quick
    double limit           # the longest step for which fixed-point iteration is believed to be quick
    double excess
    double last_newton     # the length of the last step if it was a Newton step, and otherwise infinite
    double opening_excess  # lost on this segment's first step; -infinity forbids it Newton's method
    double is_untried      # that method, on a large system in this segment
    double starts_stiff    # c f responds so strongly that no step is short enough for fixed-point iteration


cdef struct Nonlinear:
    Stiffness s
    Newton newton
    Relaxation* rows       # for sweeps


cdef void set_newton_cost(Stiffness* s, const Collocation* c, double cost, double most) noexcept nogil:
    s.newton_cost = min(NEWTON_ITERATION_COST + cost / (c.evaluator.cost + 2.0 * SQUARE * c.rows), most)
    s.quick = floor(min(s.newton_cost, MAX_QUICK))


cdef void start_nonlinear(Nonlinear* n, const Collocation* c) noexcept nogil:
    n.s, n.newton.cost = Stiffness(0, 0, INFINITY, 0, INFINITY, 0, 0, 0), 0
    set_newton_cost(&n.s, c, dense_cost(&c.evaluator), INFINITY if c.equations.sparse == NULL else SPARSE_COST)


cdef inline bint opens_with_newton(const Stiffness* s) noexcept nogil:
    return s.starts_stiff or s.opening_excess >= s.newton_cost


cdef bint prefers_newton(Stiffness* s, double* h, double rest) noexcept nogil:
    """If not, the step may be shortened. `rest` is the time that is left to go."""
    cdef bint is_growing = h[0] > NEWTON_GROWTH * s.last_newton
    cdef bint is_worth_a_try = s.is_untried and TRIAL_SHARE * rest * s.quick > s.limit * s.newton_cost
    s.last_newton = INFINITY
    if h[0] <= s.limit:
        return False
    if s.newton_cost == INFINITY or (s.is_untried and rest < FEW_STEPS * s.limit):
        h[0] = s.limit
        return False
    if not is_growing and not is_worth_a_try and h[0] * s.quick <= s.limit * s.newton_cost:
        if s.excess < s.newton_cost:
            h[0] = s.limit
            s.excess += s.quick
            return False
        s.excess -= s.newton_cost  # try whether Newton steps grow enough to pay for themselves
    s.last_newton, s.is_untried = h[0], False
    return True


cdef Status choose_iteration(Nonlinear* n, Collocation* c, const Weights* w, double* h,
                             double rest) noexcept nogil:
    """Only fixed-point iteration is sure to find the solution that continues from y_n, so it comes first."""
    c.trial.uses_newton = prefers_newton(&n.s, h, rest) if c.segment.offset > 0 else opens_with_newton(&n.s)
    if not c.trial.uses_newton or n.newton.cost > 0:
        return OK
    cdef Status status = plan_newton(&n.newton, c, w.sizes)  # its true cost may change the choice
    set_newton_cost(&n.s, c, n.newton.cost, INFINITY)
    n.s.is_untried = c.equations.sparse != NULL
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
                if correction[k] > -2 * y[k]:
                    correction[k] = max(correction[k] * (1 + correction[k] / (4 * y[k])), -(1 - 1e-6) * y[k])
    return is_near


cdef bint is_consistent(const Collocation* c, const Weights* w, const double* y,
                        const double* f) noexcept nogil:
    """Whether y is the integral of the corrected f. Rounding in a nearly infinite Jacobian can undo that."""
    cdef double[LANES] integral
    cdef Change gap
    cdef int row
    for row in range(c.rows):
        apply(integral, nodes_of(c.known, row), c.history.matrices[row], nodes_of(f, row))
        simd.replace(integral, nodes_of(y, row), &gap)
        if not gap.moved <= weight(w, row, fabs(c.y_n[row]),
                                   gap.size) + 64 * (w.noise[row] + 2 * ROUNDING * gap.size):
            return False
    return True


cdef Status iterate_newton(Collocation* c, const Weights* w, Newton* newton, int block) noexcept nogil:
    cdef Evaluator* e = &c.evaluator
    cdef double* y = e.dx if block else e.x
    cdef double* f = e.df if block else e.f
    cdef const double* known = nodes_of(c.known, block * c.rows)
    cdef const double** matrices = c.history.matrices
    cdef double* residual = nodes_of(c.y, block * c.rows)
    cdef double change, previous = INFINITY, rate, wild = wild_size(c, w, block)
    cdef int row, k, jacobians = 0
    cdef bint is_stale = block == 0, is_bent, was_bent = False
    cdef Status status = OK
    if block == 1:  # the exact Jacobian solves every direction at once
        status = linearize(newton, e, matrices, w.scales, w.sizes, True)
    if block:
        choose_direction(c, block)
    spread_over_nodes(y, c.y_n + block * c.rows, c.rows)
    for k in range(<int>NEWTON_ITERATIONS):
        if status == OK:
            status = evaluate_block(e, block)
        if status == OK and is_stale:
            status = linearize(newton, e, matrices, w.scales, w.sizes, k > 0 or c.equations.code != NULL)
            jacobians += 1
        if status != OK:
            return status
        for row in range(c.rows):
            apply(nodes_of(residual, row), nodes_of(known, row), matrices[row], nodes_of(f, row))
        simd.axpy(residual, -1, y, c.rows * LANES)
        status = correct(newton, e, residual, f)
        if status != OK:
            return status
        is_bent = block == 0 and bend_at_roots(c, y, residual)
        was_bent |= is_bent
        simd.axpy(residual, 1, y, c.rows * LANES)
        for row in range(c.rows):
            simd.replace(nodes_of(y, row), nodes_of(residual, row), c.changes + block * c.rows + row)
        change = largest_change(c, w, block, wild)
        if not change < INFINITY:
            break
        rate = change / previous
        if change <= (STALLED_BUT_CLOSE if rate > 0.5 else 1) and (not was_bent or is_consistent(c, w, y, f)):
            return OK
        if rate > 1 and jacobians > 2 and not is_bent:
            break
        is_stale = is_bent or (block == 0 and jacobians < JACOBIANS and rate > STALE_RATE)
        previous = change
    return NO_CONVERGENCE


cdef Status explain_stall(Collocation* c, Weights* w) noexcept nogil:
    """AGAIN if an iteration that failed has come down to a round-off floor that was not yet known."""
    cdef bint has_risen = False
    cdef int row
    for row in range(c.rows):
        if c.trial.has_new_floor or not c.changes[row].moved <= w.scales[row] + excusable_noise(w, row):
            return NO_CONVERGENCE
    copy(c.y, c.evaluator.x, <ptrdiff_t>c.rows * LANES)
    cdef Status status = measure_noise(w, c, &has_risen)
    return status if status != OK else AGAIN if has_risen else NO_CONVERGENCE


cdef Status solve_by_fixed_point(Nonlinear* n, Collocation* c, Weights* w, int block) noexcept nogil:
    """And learn from it how long a step that method can take."""
    cdef Stiffness* s = &n.s
    cdef bint is_first = c.segment.offset == 0
    cdef int count = <int>(OPENING_ITERATIONS if is_first else PATIENCE * s.quick + LOOK_BACK)
    if block:
        choose_direction(c, block)
    cdef Status status = iterate_fixed_point(n.rows, c, w, block, &count)
    if status == NO_CONVERGENCE and block == 0:
        status = explain_stall(c, w)
    if is_first or status == AGAIN:
        s.opening_excess += OPENING_ITERATIONS if status == NO_CONVERGENCE and c.equations.sparse != NULL else 0
    elif status == NO_CONVERGENCE or (status != OK and block == 0):
        s.limit = 0 if c.history.acts_at_once and status == NO_CONVERGENCE else c.h / 2  # c f does not shrink
        s.excess += count
    elif block == 0 and count > s.quick:
        s.limit = c.h
    elif block == 0 and count < EASY * s.quick:
        s.limit = max(s.limit, GRID_RATIO * c.h)
    return status


cdef Status solve_by_newton(Nonlinear* n, Collocation* c, Weights* w, int block) noexcept nogil:
    cdef bint is_sure = True
    cdef Status status = OK if n.newton.is_planned else plan_newton(&n.newton, c, w.sizes)  # as after a restore
    if status == OK:
        status = iterate_newton(c, w, &n.newton, block)
    if status == NO_CONVERGENCE and block == 0:
        status = explain_stall(c, w)
    if status != OK or block or c.segment.offset > 0 or n.s.starts_stiff:
        return status
    # It has opened a segment of a large system, whose jump was not followed.
    if c.history.acts_at_once:
        status = is_short_of_fold(c, w.sizes, &is_sure)
    if status == OK and not is_sure:
        n.s.opening_excess = -INFINITY
        return NO_CONVERGENCE
    n.s.limit = 0 if c.history.acts_at_once else min(n.s.limit, c.h / 2)
    return status


cdef Status solve_block(Nonlinear* n, Collocation* c, Weights* w, int block) noexcept nogil:
    """Into c.y and c.f. Block 0 must be solved before the others."""
    cdef Evaluator* e = &c.evaluator
    if block:
        vary_history(&c.history, block, c.f, c.known)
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
