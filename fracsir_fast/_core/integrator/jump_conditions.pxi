# Sensitivities across discontinuities that move.
#
# Let f jump at a time whose derivative in some direction is v, its velocity. The sensitivity of f then holds a
# Dirac mass, -v times the jump, which goes into each row's memory. At order 1 that is the usual jump condition,
# and below it a term in (t - T)^(a - 1).
#
# Several causes may fall on one time, each with its own velocity. So they act one by one, each with all that
# follows from it at once:
#   - a switch that has come to its threshold, at the velocity that keeps it there;
#   - a break, which does not move;
#   - the cohorts, and then the jumps, that a fixed lag brings back. memory/moving.pxi keeps their velocities.

cdef struct Crossings:
    Switches* switches
    Nonlinear* nonlinear
    Weights* weights
    int segment         # of the equations, in which the last step lay; -1 before the first
    bint was_impulse    # the last segment
    double elapsed      # in it
    double* masses      # by component: those that have yet to enter the memories
    double* velocities  # by switch, then by block
    double* latest      # by block: the velocity of the last cause that made f jump
    double* seeds       # by input: its derivative in time
    double* forcing     # LANES a row: see `solve_in_impulse`
    # By row:
    double* before      # f, before the cause that is acting
    double* slopes      # dy/dt
    double* cohorts       # the integral of f over the impulse
    double* aside       # y before it
    double* jumps       # of f


cdef Status start_crossings(Crossings* x, Collocation* c, Switches* s, Nonlinear* n, Weights* w) noexcept nogil:
    cdef ptrdiff_t blocks = c.history.blocks, rows = c.rows
    free(x.masses)
    x.switches, x.nonlinear, x.weights = s, n, w
    c.has_crossings, x.masses = blocks > 1 and (s.count > 0 or c.history.is_moving), NULL
    if not c.has_crossings:
        return OK
    cdef double* pool = <double*>calloc(c.components + (s.count + 1) * blocks + c.equations.inputs
                                        + (LANES + 5) * rows, sizeof(double))
    x.segment, x.was_impulse, x.masses = -1, False, take(&pool, c.components)
    x.velocities = take(&pool, s.count * blocks)
    x.latest = take(&pool, blocks)
    x.seeds = take(&pool, c.equations.inputs)
    x.forcing = take(&pool, LANES * rows)
    x.before, x.slopes, x.cohorts = pool, pool + rows, pool + 2 * rows
    x.aside, x.jumps = pool + 3 * rows, pool + 4 * rows
    return NO_MEMORY if x.masses == NULL else OK


cdef inline double tightened(double rtol, double factor) noexcept nogil:
    """rtol over a factor, but not down into the rounding."""
    return max(rtol / factor, min(rtol, 1e-13))


cdef bint has_fixed_lag(const Equations* q) noexcept nogil:
    cdef int row
    for row in range(q.rows):
        if memory_at(q, row).kernel == DELAY:
            return True
    return False


cdef inline bint is_ordinary(const Memory* m) noexcept nogil:
    """Whether f is the row's derivative."""
    return m.is_logarithm or (m.family == POWER_FAMILY and m.exponent == 1 and not m.instant)


cdef Status note_step(Crossings* x, Collocation* c) noexcept nogil:
    """Keep from an accepted step what a discontinuity at its end will need: dy/dt, and an impulse's cohorts."""
    cdef const Weights* w = x.weights
    cdef Evaluator* e = &c.evaluator
    cdef double[LANES] slopes
    cdef const Memory* m
    cdef const double* values
    cdef double kept, hazard, width = min(c.segment.offset + c.h, c.history.span / 1000)
    cdef int row, k
    x.segment, x.was_impulse, x.elapsed = e.segment, c.segment.impulse != 0, c.segment.offset + c.h
    for row in range(c.rows):
        m, values = memory_of(c, row), nodes_of(c.y, row)
        kept = exp(-end_of(c.y, m.fade)) if m.fade >= 0 else 1
        hazard = c.f_n[m.fade] if m.fade >= 0 else 0
        if x.was_impulse:  # which may hold a Dirac mass of hazard
            kept *= exp(-hazard * c.h)
            for k in range(LANES):
                x.cohorts[row] += (c.h * radau.weights[k] * nodes_of(c.f, row)[k]
                                   * exp(hazard * c.h * radau.nodes[k]))
            for k in range(4):
                x.before[k * c.rows + row] *= kept  # and the next three arrays
        elif is_ordinary(m):
            x.slopes[row] = end_of(c.f, row)
        elif c.h > LEAST_RISE * c.history.span or fabs(values[LANES - 1] - w.edges[row]) > LEAST_RISE * fabs(
                w.edges[row]):
            time_derivative(values, w.edges[row], c.h, slopes)
            simd.add_row(slopes, hazard, values)  # the hazard's row has that part
            x.slopes[row] = kept * slopes[LANES - 1]
    if x.was_impulse or not (c.trial.is_last and c.equations.varying and width > LEAST_RISE * c.history.span):
        return OK
    for k in range(LANES):  # a function's values need not be resolved by the step, if they are only compared
        e.t[k] = inside(c, c.trial.limit - width * (1 - radau.nodes[k]))
    cdef Status status = enter_times(e)
    for k in range(c.equations.varying):
        values = nodes_of(e.registers, 1 + 2 * c.rows + k)
        time_derivative(values, simd.dot(radau.to_left, values, LANES), width, slopes)
        x.seeds[k] = slopes[LANES - 1]
    return status


cdef void differentiate_in_time(const Crossings* x, Collocation* c, double h) noexcept nogil:
    """After `evaluate`, set the tangents of all registers to their derivatives in time. The caller clears t's.

    Over a step of length h, the derivatives fade as their rows do.
    """
    cdef Evaluator* e = &c.evaluator
    cdef int row, fade
    fill(e.tangents, 1, LANES)
    seed_inputs(e, x.seeds)
    for row in range(c.rows):
        fade = memory_of(c, row).fade
        simd.exp(nodes_of(e.dx, row), radau.nodes, -h * c.f_n[fade] if fade >= 0 else 0)
        simd.scale(nodes_of(e.dx, row), nodes_of(e.dx, row), x.slopes[row], LANES)
    evaluate_tangent(e)


cdef Status solve_in_impulse(Crossings* x, Collocation* c, int block) noexcept nogil:
    """Solve a sensitivity within an impulse. A Dirac mass that comes later meets a later state and rates."""
    cdef double[LANES] forcing
    cdef double velocity = c.history.velocity[block]
    cdef double* out
    cdef int row
    if block == 1:
        differentiate_in_time(x, c, c.h)
        fill(c.evaluator.tangents, 0, LANES)
        copy(x.forcing, c.evaluator.df, <ptrdiff_t>c.rows * LANES)
    for row in range(c.rows):
        fill(forcing, x.slopes[row], LANES)
        simd.add_row(nodes_of(x.forcing, row), -(block == 1 and memory_of(c, row).is_algebraic), forcing)
        simd.scale(forcing, nodes_of(x.forcing, row), velocity, LANES)
        out = nodes_of(c.known, block * c.rows + row)
        apply(out, out, c.history.matrices[row], forcing)
    cdef Status status = solve_block(x.nonlinear, c, x.weights, block)
    simd.axpy(nodes_of(c.f, block * c.rows), velocity, x.forcing, <ptrdiff_t>c.rows * LANES)
    return status


# ---- The velocities of switches.

cdef inline double unresolved_time(const Collocation* c) noexcept nogil:
    return UNRESOLVED * c.history.span + 4 * DBL_EPSILON * fabs(c.segment.origin)


cdef Status evaluate_before(Crossings* x, Collocation* c, double time) noexcept nogil:
    """Evaluate f at a time, with all switches held, into `before`. A rate may then be just outside its range.
    """
    fill(c.evaluator.t, time, LANES)
    cdef Status status = enter_times(&c.evaluator)
    status = evaluate_start(c, 0) if status in (OK, BAD_RATE) else status
    copy(x.before, c.f_n, c.rows)
    return status


cdef bint has_lost_branch(const Evaluator* e) noexcept nogil:
    """Whether a held switch is past its threshold, where its branch is not finite."""
    cdef const Instruction* i
    cdef double held
    cdef int k
    for k in range(e.equations.state_code, e.equations.code_length):
        i = e.equations.code + k
        held = nodes_of(e.registers, i.a)[0] if i.op == SELECT else 0
        if hold_of(held) == OVERDUE and not isfinite(nodes_of(e.registers, i.b if held > 1 else i.c)[0]):
            return True
    return False


cdef double find_crossers(Switches* s, const Collocation* c, double rtol) noexcept nogil:
    """Mark the switches of the state that have come to their thresholds, or would within the uncertainty of
    that time. Gives the time by which any has gone past.
    """
    cdef const Evaluator* e = &c.evaluator
    cdef Threshold edge
    cdef Switch* one
    cdef double window = 0, past = 0, room, pace
    cdef int stage, k
    for stage in range(2):
        for k in range(s.timed, s.count):
            one = s.all + k
            edge, pace = nearest_threshold(one, e, 0), -margin_tangent(one, e)
            room = edge.above - edge.below
            if stage == 0 and (one.target != one.s.side or margin(one, e, 0) < 0):
                if one.target == one.s.side:
                    one.target, s.flips = edge.beyond, s.flips + 1
                if 0 < pace < INFINITY:
                    window = max(window, (2 * max(room, 0.0) + WOBBLE * rtol * fabs(edge.below)) / pace)
                    past = max(past, -room / pace)
            elif stage and one.target == one.s.side and pace * window > max(room, 0.0):
                one.target, one.s.overshoot = edge.beyond, 2 * max(room, 0.0)
        window = min(window, rtol * c.history.span)
    return past


cdef Status step_back(Crossings* x, Collocation* c, double earlier) noexcept nogil:
    """Go back to just before the segment. Each switch that crosses there gets its old answer, and a target."""
    cdef Evaluator* e = &c.evaluator
    cdef Switches* s = x.switches
    cdef double past
    cdef int k
    enter_segment(e, x.segment)
    for k in range(s.count):
        s.all[k].target = s.all[k].s.side
        hold(s.all + k, e, s.all[k].earlier)
    cdef Status status = evaluate_before(x, c, e.t[0]) if s.timed else OK
    for k in range(s.timed):
        if hold_of(answers_of(s.all + k, e)[0]) == OVERDUE:
            s.all[k].target = nearest_threshold(s.all + k, e, 0).beyond
    status = evaluate_before(x, c, earlier) if status == OK else status
    differentiate_in_time(x, c, 0)
    past = find_crossers(s, c, x.weights.s.rtol)
    if status != OK or not has_lost_branch(e):
        return status
    copy(x.aside, c.y_n, c.rows)
    simd.axpy(c.y_n, -2 * past, x.slopes, c.rows)
    status = evaluate_before(x, c, earlier)
    copy(c.y_n, x.aside, c.rows)
    for k in range(c.rows):
        x.slopes[k] = c.f_n[k] if is_ordinary(memory_of(c, k)) else x.slopes[k]
    differentiate_in_time(x, c, 0)
    return status


cdef void find_velocities(Crossings* x, Collocation* c) noexcept nogil:
    """Find the derivative of each switch's time in each direction. The tangents in time must be at hand."""
    cdef Evaluator* e = &c.evaluator
    cdef const Switches* s = x.switches
    cdef int blocks = c.history.blocks, k, block
    cdef double velocity
    for k in range(s.count):
        x.velocities[k * blocks] = margin_tangent(s.all + k, e)
    fill(e.tangents, 0, LANES)
    for block in range(1, blocks):
        spread_over_nodes(e.dx, c.y_n + block * c.rows, c.rows)
        choose_direction(c, block)
        evaluate_tangent(e)
        for k in range(s.count):
            velocity = -margin_tangent(s.all + k, e) / x.velocities[k * blocks]
            if k >= s.timed and x.elapsed < unresolved_time(c):  # the last cause has set it off
                velocity = x.latest[block]
            if not isfinite(velocity) or (velocity < 0 and c.segment.origin == c.history.t0):
                velocity = 0
            x.velocities[k * blocks + block] = velocity


# ---- The causes, one by one.

cdef inline Step instant_step(const Collocation* c) noexcept nogil:
    """A step so short that f has no time to answer a mass within it, however small the order."""
    cdef double length = c.history.span * max(exp2(-max(100, 60 / c.history.exponent)), 1e-250)
    cdef Step step = coming_step(c, step_on_grid(length))
    step.offset, step.impulse = -step.length.h, True
    return step


cdef inline bint is_rate(const Memory* m) noexcept nogil:
    """Whether the row is its own f."""
    return m.is_algebraic or (m.is_replayed and m.mean == 0)


cdef Status solve_jump(Crossings* x, Collocation* c, double* counted) noexcept nogil:
    """Move y_n by c times the change of f from `counted`, as the first step would."""
    cdef bint is_stiff
    cdef double value
    cdef int row
    cdef Status status = follow_jump(c, counted, &is_stiff)
    c.trial.step, c.trial.has_new_floor = instant_step(c), True
    c.h, c.trial.uses_newton = c.trial.step.length.h, is_stiff
    status = pose_step(c) if status == OK else status
    for row in range(c.rows):
        fill(nodes_of(c.known, row), (c.y_n[row] - memory_of(c, row).instant * c.f_n[row])
             * (not is_rate(memory_of(c, row))), LANES)
    set_weights(x.weights, c, True)
    status = solve_block(x.nonlinear, c, x.weights, 0) if status == OK else status
    if status in (NO_CONVERGENCE, NOT_FINITE) and not is_stiff:
        c.trial.uses_newton = True
        status = solve_block(x.nonlinear, c, x.weights, 0)
    for row in range(c.rows if status == OK else 0):
        c.f_n[row], value = end_of(c.f, row), end_of(c.y, row)
        if fabs(value - c.y_n[row]) > ROUNDING * (memory_of(c, row).instant * fabs(c.f_n[row]) + fabs(value)):
            c.y_n[row] = value  # an empty row must stay so
    return status


cdef Status follow_state(Crossings* x, Collocation* c) noexcept nogil:
    """Bring y_n and f_n up to date in all that follows f at once: switches, algebraic rows and c f."""
    cdef Switches* s = x.switches
    cdef bint has_changed
    cdef int flips = 0, row, _
    cdef Status status = enter_times(&c.evaluator)
    status = settle_switches(s, c) if status in (OK, BAD_RATE) else status
    for _ in range(s.count + c.rows + 1):
        copy(x.jumps, c.f_n, c.rows)
        if status == OK:
            status = solve_jump(x, c, x.jumps) if c.history.acts_at_once else evaluate_start(c, 0)
        flips, has_changed = s.flips, False
        for row in range(0 if c.history.acts_at_once else c.rows):
            if is_rate(memory_of(c, row)) and c.y_n[row] != c.f_n[row]:
                c.y_n[row], has_changed = c.f_n[row], True
        status = settle_switches(s, c) if status == OK else status
        if status != OK or (s.flips == flips and not has_changed):
            return status
    return OK if s.flips == flips else SLIDES


cdef Status act(Crossings* x, Collocation* c) noexcept nogil:
    """Follow a cause whose velocity is in the history, and gather the Dirac masses from the jump that it makes.
    """
    cdef History* h = &c.history
    cdef Status status = follow_state(x, c)
    cdef bint has_jump = False
    cdef int row, block
    for row in range(c.rows):
        x.jumps[row] = c.f_n[row] - x.before[row]
        x.jumps[row] *= fabs(x.jumps[row]) > LEAST_JUMP * x.weights.s.rtol * fabs(c.f_n[row])
        x.slopes[row] += x.jumps[row] * is_ordinary(memory_of(c, row))
        x.before[row], has_jump = c.f_n[row], has_jump or x.jumps[row] != 0
    for block in range(1, h.blocks if has_jump else 0):
        x.latest[block], h.speeds[block] = h.velocity[block], max(h.speeds[block], fabs(h.velocity[block]))
        h.is_moving |= h.velocity[block] != 0
        simd.axpy(x.masses + block * c.rows, -h.velocity[block], x.jumps, c.rows)
    if status != OK:
        return status
    return store_jumps(h, instant_step(c), NULL if x.segment < 0 else x.jumps, c.f_n)


cdef Status act_on_arrival(Crossings* x, Collocation* c, double earlier) noexcept nogil:
    """Let the switches and the break at the present time act. At `earlier`, f is as it was before them."""
    cdef Evaluator* e = &c.evaluator
    cdef History* h = &c.history
    cdef Switches* s = x.switches
    cdef double time = e.t[0]
    cdef int segment = e.segment, k
    cdef Status status = step_back(x, c, earlier)
    find_velocities(x, c)
    fill(e.t, time, LANES)
    fill(x.latest, 0, 0 if x.elapsed < unresolved_time(c) else h.blocks)
    for k in range(s.count):
        s.all[k].is_waiting = s.all[k].target != s.all[k].s.side
        fill(answers_of(s.all + k, e), 0, LANES if k < s.timed and not s.all[k].is_waiting else 0)
    for k in range(s.count):
        if status == OK and s.all[k].is_waiting:
            hold(s.all + k, e, s.all[k].target)
            fill(answers_of(s.all + k, e), 0, LANES if k < s.timed else 0)
            s.all[k].is_waiting = False
            copy(h.velocity + 1, x.velocities + k * h.blocks + 1, h.blocks - 1)
            status = act(x, c)
    enter_segment(e, segment)
    fill(h.velocity, 0, h.blocks)
    return act(x, c) if status == OK else status


cdef Status act_on_cohorts(Crossings* x, Collocation* c) noexcept nogil:
    """Let the Dirac masses of the impulse that has just ended act."""
    cdef int row
    for row in range(c.rows):
        if memory_of(c, row).is_outflow or memory_of(c, row).starts_at_rate:
            c.y_n[row] = x.aside[row]
        # What an ordinary rate adds in an impulse is far less.
        x.cohorts[row] *= fabs(x.cohorts[row]) > sqrt(impulse_length(1)) * c.history.largest_start
    cdef Status status = admit_cohorts(&c.history, x.cohorts, c.y_n)
    return act(x, c) if status == OK else status


cdef Status act_on_start(Crossings* x, Collocation* c) noexcept nogil:
    """Let the first cohorts enter. A switch in t that stands on its threshold is taken to move later."""
    cdef Evaluator* e = &c.evaluator
    cdef Switches* s = x.switches
    cdef double time = e.t[0]
    cdef bint has_tie = False
    cdef RowMemory given
    cdef Threshold edge
    cdef int k
    for k in range(c.rows):
        given = memory_at(c.equations, k)
        x.cohorts[k] = c.y_0[given.source] if given.source >= 0 and given.arguments[GROWTH] < 0 else 0
    cdef Status status = admit_cohorts(&c.history, x.cohorts, c.y_n)
    status = settle_switches(s, c) if status == OK else status
    fill(e.t, c.history.t0, LANES)
    if status == OK and s.timed and enter_times(e) == OK:
        for k in range(s.timed):
            edge = nearest_threshold(s.all + k, e, 0)
            if edge.below == edge.above and s.all[k].instruction.op == BELOW:
                hold(s.all + k, e, edge.beyond)
                has_tie = True
    fill(e.t, time, LANES)
    status = act(x, c) if status == OK else status
    x.segment, x.elapsed = e.segment, 0
    for k in range(s.count):
        s.all[k].earlier = s.all[k].s.side
    return act_on_arrival(x, c, time) if status == OK and has_tie else status


cdef Status cross_discontinuity(Crossings* x, Collocation* c) noexcept nogil:
    """Apply the jump conditions at the start of a segment, whose first times are entered."""
    cdef History* h = &c.history
    cdef Segment* segment = &c.segment
    cdef bint has_mass = False
    cdef int k
    cdef Status status = (act_on_start(x, c) if x.segment < 0 else act_on_cohorts(x, c) if x.was_impulse
                          else act_on_arrival(x, c, nextafter(segment.origin, -INFINITY)))
    if bring_back(h, segment.origin, NULL) > 1:  # cohorts of another velocity get an impulse of their own
        segment.mass_time = segment.origin
    while status == OK and not segment.impulse and bring_back(h, segment.origin, c.y_n):
        status = act(x, c)
    if status == OK and h.has_ended:
        status = begin_pieces(x, c)
    fill(x.cohorts, 0, c.rows)
    copy(x.aside, c.y_n, c.rows)
    for k in range(x.switches.count):
        x.switches.all[k].earlier = x.switches.all[k].s.side
    for k in range(c.components):
        has_mass |= x.masses[k] != 0
    if has_mass and status == OK:
        status = add_masses(h, instant_step(c), x.masses, c.y_n, c.f_n, c.y, c.f)
        fill(x.masses, 0, c.components)
    segment.has_moved = h.is_moving
    segment.end = segment.end if segment.impulse else min(segment.end, next_jump(h))
    c.trial.limit = min(c.trial.limit, segment.end)
    return enter_nodes(c, SHORTEST_STEP) if status == OK else status
