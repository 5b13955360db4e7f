# The adaptive solver's loop over segments and steps.

cdef double SHORTEST_STEP = 1e-300
cdef double RESOLUTION = 1e-280  # of time near 0: it leaves shorter steps room to make their errors fade
cdef double COLLAPSE = 1e-7      # a step this much shorter than the time into its segment has met a kink
cdef double BEARABLE_WORK = 2e7  # steps times rows: some minutes
cdef double LOOSEST_ERROR = 1e-4  # relative: with more, a step may pass over an outbreak to an unstable state


cdef enum:
    OPENING_ITERATIONS = 300
    FORCED_STEPS = 40      # of the shortest length, to cross a jump that was not declared
    PROGRESS_CHECK = 5000  # steps
    CHATTER_CHECK = 1000   # steps; more than one singularity takes
    NOISY_STEPS = 150      # more than any kink causes
    STEEPENINGS = 4        # more than a jump causes
    ATTEMPTS = 4           # at finding the size of the rows that start at 0


cdef Status start_memories(Run* r) noexcept nogil:
    cdef const Request* q = r.request
    cdef Status status = open_memories(&r.step, q.t0, q.t1 - q.t0, q.rtol)
    if status == OK and r.tolerance.floors == NULL:
        status = open_tolerance(&r.tolerance, &r.step, q.rtol, q.atol, q.t1 - q.t0)
    if status != OK:
        return status
    start_tolerance(&r.tolerance, &r.step)
    open_controller(&r.controller, &r.step, &r.newton)
    return record_start(r) if r.step.jumps else OK


cdef Status cross_jumps(Run* r, bint is_first) noexcept nogil:
    """Under a non-singular derivative. At the very start, f was 0 before unless the row is continuous."""
    cdef Collocation* c = &r.step
    cdef int row
    for row in range(c.rows):
        r.hidden[row] = c.left_f[row] if not is_first or c.memory_of[row].form == CONTINUOUS else 0
    cdef Status status = cross_jump(c, r.hidden, &r.starts_stiff)
    r.controller.easy_limit = 0 if r.starts_stiff else INFINITY
    return status


cdef Status open_segment(Run* r, int segment, double* h) noexcept nogil:
    cdef Collocation* c = &r.step
    cdef bint is_first = c.memories == NULL
    r.offset = r.lost = 0
    r.noisy_steps //= 2
    restart_controller(&r.controller, c)
    enter_segment(&c.evaluator, segment)
    cdef Status status = enter_nodes(r, SHORTEST_STEP)
    if status == OK and is_first:
        status = start_memories(r)
    if status == OK and r.switch_count:
        status = settle_switches(r)
    if status == OK and c.acts_at_once and c.follows_time and not r.impulse:
        status = refuse_unbounded(c, r.origin, r.tolerance.unit)
    if status == OK and c.acts_at_once:
        status = cross_jumps(r, is_first)
    if status == OK:
        status = evaluate_left(c, 0)
    if status != OK:
        return status
    status = begin_segment(&r.tolerance, c, r.impulse)
    if status == OK:
        status = find_foresight(&r.tolerance, c, r.request.t1 - r.request.t0)
    if status == OK and r.tolerance.horizon > 0:
        status = fit_horizon(&r.tolerance, c, r.origin, r.end)
    set_tolerances(&r.tolerance, c, 0, False)
    h[0] = r.kink_step if r.kink_step else opening_step(&r.controller, c, &r.tolerance, r.end - r.origin)
    h[0] *= r.request.opening if r.request.opening else 1
    if r.impulse:
        h[0] = INFINITY
    r.kink_step = 0
    return status


cdef inline Step coming_step(const Run* r, StepLength length) noexcept nogil:
    cdef double offset = r.offset - impulse_length(r.request.t1 - r.request.t0) if r.impulse else r.offset
    return Step(length, r.origin, offset, 0, r.generation, r.impulse)


cdef Status choose_iteration(Run* r, double* h, bint* newton) noexcept nogil:
    """Only fixed-point iteration is sure to find the solution that continues from y0, so it is tried first."""
    cdef Controller* s = &r.controller
    cdef double rest = r.end - r.origin - r.offset
    if rest > 0 and not r.impulse:  # a step that the end cuts short may need no Newton's method
        h[0] = min(h[0], rest)
    newton[0] = choose_newton(s, h, rest) if r.offset > 0 else r.starts_stiff or opens_with_newton(s)
    if not newton[0] or r.newton.cost > 0:
        return OK
    cdef Status status = price_newton(s, &r.step, &r.tolerance, &r.newton)
    return choose_iteration(r, h, newton) if status == OK and r.step.equations.sparse != NULL else status


cdef Status open_by_newton(Run* r) noexcept nogil:
    """Once that method has solved the first step of a large system."""
    cdef bint is_sure = True
    cdef Status status = is_short_of_fold(&r.step, r.tolerance.sizes, &is_sure) if r.step.acts_at_once else OK
    if status == OK and not is_sure:
        r.controller.opening_debt = -INFINITY
        return NO_CONVERGENCE
    r.controller.easy_limit = 0 if r.step.acts_at_once else min(r.controller.easy_limit, r.step.h / 2)
    return status


cdef Status try_step(Run* r, StepLength length, bint newton, double* error) noexcept nogil:
    cdef Collocation* c = &r.step
    cdef bint first = r.offset == 0
    cdef int block, iterations
    cdef Status status = begin_step(c, coming_step(r, length))
    if status == OK:
        status = spend(&c.evaluator, 40.0 * SQUARE * c.lines)
    if status != OK:
        return status
    if r.tolerance.foresight > 0:
        foresee(&r.tolerance, c)
    set_tolerances(&r.tolerance, c, r.offset, length.h < COLLAPSE * r.offset)
    error[0] = 0
    for block in range(1 + r.request.directions.count):
        begin_block(c, block)
        if newton:
            status = iterate_newton(c, &r.tolerance, &r.newton, block)
            if status == OK and first and block == 0 and not r.starts_stiff:
                status = open_by_newton(r)
        else:
            iterations = OPENING_ITERATIONS if first else 3 * r.controller.quick // 2 + 8
            status = iterate_fixed_point(c, &r.tolerance, block, &iterations)
            if not first and (status == NO_CONVERGENCE or block == 0):
                note_fixed_point(&r.controller, length.h, iterations, status == OK)
            elif first and status == NO_CONVERGENCE and c.equations.sparse != NULL:
                r.controller.opening_debt += OPENING_ITERATIONS
        if status != OK:
            return status
        error[0] = max(error[0], measure_error(&r.tolerance, c, block, r.offset))
    return OK if isfinite(error[0]) else NOT_FINITE


cdef bint out_of_steps(Run* r) noexcept nogil:
    """Whether the steps are used up, or at the present pace would be a hundred times over."""
    cdef Outcome* o = r.outcome
    cdef double progress = o.t - r.checked_at
    if o.steps >= r.request.max_steps:
        return True
    if o.steps % PROGRESS_CHECK:
        return False
    r.checked_at = o.t
    return (progress < (o.t - r.request.t0) / 2 and r.offset > 1e-6 * (r.end - r.origin) * DBL_EPSILON
            and (r.request.t1 - o.t) * PROGRESS_CHECK > 100 * progress * r.request.max_steps)


cdef inline double bearable_steps(const Run* r) noexcept nogil:
    """Without Newton's method. Whoever wrote a function can give its pattern, and is soon asked to."""
    if r.step.equations.code != NULL:
        return r.request.max_steps
    return min(r.request.max_steps, max(BEARABLE_WORK / r.step.rows, 500.0))


cdef bint chatters(Run* r) noexcept nogil:
    """Whether a user's function holds the state at a jump: Newton's method keeps failing, the pace has
    collapsed, and the end is far off. Hard but smooth problems fail as often, but keep their pace.
    """
    cdef Outcome* o = r.outcome
    if o.steps % CHATTER_CHECK or r.step.equations.code != NULL:
        return False
    cdef double progress = o.t - r.chatter_checked_at
    cdef bint is_failing = 8 * r.failures > CHATTER_CHECK
    r.chatter_checked_at, r.failures = o.t, 0
    return (is_failing and 10 * progress * o.steps < (o.t - r.request.t0) * CHATTER_CHECK
            and r.request.t1 - o.t > 100 * progress)


cdef bint held_back_by_noise(Run* r) noexcept nogil:
    """Ever shorter steps would get through noise, but their errors would add up past the tolerance."""
    if r.outcome.steps > 32 and 2 * r.step.h < r.request.max_step and shows_noise(&r.tolerance, &r.step):
        r.noisy_steps += 1
    else:
        r.noisy_steps = max(r.noisy_steps - 1, 0)
    return r.noisy_steps > NOISY_STEPS


cdef bint nears_singularity(Run* r) noexcept nogil:
    """Whether f keeps growing as the steps collapse, until its integral between two times counts."""
    cdef Collocation* c = &r.step
    cdef double steepest = 0, spacing = DBL_EPSILON * (fabs(r.origin) + r.offset)
    cdef int row
    if not (c.follows_time and c.h < COLLAPSE * r.offset):
        r.steepenings = 0
        return False
    for row in range(c.rows):
        if is_amount(c, row) and r.tolerance.peaks[row] > 0:
            steepest = max(steepest, fabs(c.left_f[row]) * r.offset ** (c.memory_of[row].exponent - 1)
                           / max(r.tolerance.peaks[row], r.tolerance.unit))
    r.steepenings += 1.2 * r.steepest < steepest and c.h < 1e6 * spacing
    r.steepest = steepest
    return r.steepenings > STEEPENINGS and steepest * spacing > r.request.rtol


cdef Status cross_segment(Run* r, double h) noexcept nogil:
    # An error made at time t into a segment fades like t / t' by time t'. So steps shorter than the spacing
    # of floating-point times, which small orders need, may err in proportion.
    # That is so for power kernels only: a lump, or a stay of small order, moves people within that spacing.
    cdef double spacing = DBL_EPSILON * fabs(r.origin) / 2
    cdef double resolution = max(spacing if r.step.equations.memories == NULL else 0, RESOLUTION)
    cdef double error = 0, span, shortest, slack, hidden
    cdef int forced = 0
    cdef bint newton, last, at_kink, excused, retried = False
    cdef StepLength length
    cdef Status status
    while True:
        span = impulse_length(r.request.t1 - r.request.t0) if r.impulse else r.end - r.origin
        h = min(h, min(r.request.max_step, longest_step(&r.step)))
        status = choose_iteration(r, &h, &newton)
        if status != OK:
            return status
        shortest = max(4 * DBL_EPSILON * r.offset, SHORTEST_STEP)
        h = max(h, shortest)
        last = h >= span - r.offset - shortest
        length = exact_step(span - r.offset) if last else step_on_grid(h)
        status = end_at_kink(r, length.h, &at_kink)
        if at_kink:
            continue
        if status == OK:
            status = try_step(r, length, newton, &error)
        if status == NO_CONVERGENCE or status == NOT_FINITE:
            if h <= shortest:
                return ORDER_TOO_SMALL if r.offset == 0 and status == NO_CONVERGENCE else status
            r.outcome.rejected += 1
            r.failures += newton and status == NO_CONVERGENCE
            r.tolerance.noisy |= newton and r.newton.is_sparse  # so it is measured: noise may be the cause
            if r.step.acts_at_once and not newton and status == NO_CONVERGENCE and r.offset > 0:
                r.controller.easy_limit = 0  # the term c f does not shrink with the step
            if r.offset == 0 and not newton and opens_with_newton(&r.controller):
                h = length.h
            elif r.offset == 0:
                h = length.h * 0.25 ** min(1 / r.controller.lowest_order, 50.0)
            elif newton or status == NOT_FINITE or length.h <= r.controller.easy_limit:
                h = length.h / 2.5
            else:
                h = length.h
            retried = True
            continue
        if status != OK:
            return status
        slack = max(min(resolution / (r.offset + length.h), LOOSEST_ERROR / r.request.rtol), 1.0)
        error /= slack
        hidden = 0
        if error <= 1:
            status = look_between_nodes(r, last, &hidden)
            if status != OK:
                return status
            hidden /= slack
        if r.tolerance.noisy or (error > 1 and retried and r.offset > 0) or r.outcome.steps % 64 == 63:
            status = measure_noise(&r.tolerance, &r.step)
            if status != OK:
                return status
        if r.step.follows_time and (r.offset > 0 or r.step.equations.code != NULL) and (
                r.tolerance.has_time_noise or hidden > 1 or (error > 0.1 and is_rough(&r.tolerance, &r.step))
                or (error > 1 and length.h < 1e3 * spacing)):
            status = excuse_rounding(r, &excused)
            if status != OK:
                return status
            if excused and max(error, hidden) > 1:
                continue
        if hidden > 1 and h > shortest:
            r.outcome.rejected += 1
            h, retried = length.h / (3 if r.offset > 0 or hidden < 1e3 else 30), True
            continue
        if error > 1 and h > shortest:
            r.outcome.rejected += 1
            h, retried = next_step(&r.controller, &r.step, &r.tolerance, r.offset, error), True
            h = length.h if end_at_echo(r, h) else h
            continue
        # A lag may bring back a window too narrow for the nodes, and a comparison of it would miss that.
        if r.switch_count > r.timed_switches and end_at_echo(r, h):
            continue
        status = end_at_state_switch(r, &at_kink)
        if status != OK:
            return status
        if at_kink:
            continue
        forced = forced + 1 if max(error, hidden) > 1 else forced if h < 1e3 * shortest else 0
        if forced > FORCED_STEPS:
            return STEP_TOO_SMALL
        h = next_step(&r.controller, &r.step, &r.tolerance, r.offset, min(error, 1.0))
        if retried and 8 * length.h < r.offset:
            h = min(h, 1.3 * length.h)
        note_accepted(&r.tolerance, &r.step, slack == 1 and error <= 1)
        if r.offset == 0:
            lower_floors_to_seeds(&r.tolerance, &r.step)
        r.outcome.newton_steps += newton
        retried = False
        status = keep_step(r, last, &at_kink)
        if at_kink:
            continue
        if status == OK and r.switch_count:
            status = pass_switch(r, last)
        if status == OK and nears_singularity(r):
            return BLOWS_UP
        if status != OK or (last and (r.impulse or r.end == r.request.t1)):
            return status
        if out_of_steps(r):
            return TOO_MANY_STEPS
        if is_too_stiff(&r.controller, length.h, r.request.t1 - r.outcome.t, bearable_steps(r)):
            return TOO_STIFF
        if chatters(r):
            return CHATTER
        if last:
            return OK
        if held_back_by_noise(r):
            return TOO_NOISY


cdef void end_impulse(Run* r) noexcept nogil:
    """Its rates were of no ordinary size, and would mislead the first guesses and the tolerances."""
    cdef const Memory* m
    cdef int line
    for line in range(r.step.lines):
        m = r.step.memory_of[line % r.step.rows]
        r.step.left_f[line] = 0
        if m.kernel == DELAY and m.form == DENSITY:
            r.step.left[line] = r.tolerance.peaks[line] = 0


cdef Status cross_span(Run* r) noexcept nogil:
    cdef const Equations* q = r.step.equations
    cdef int segment = 0
    cdef double h = 0, lump = INFINITY
    cdef Step here
    cdef Status status = OK
    r.end = r.checked_at = r.chatter_checked_at = r.outcome.t = r.request.t0
    r.outcome.outputs = r.outcome.steps = r.noisy_steps = r.failures = r.steepenings = 0
    r.kink_step, r.probed_at = 0, -1
    r.generation = r.next_generation = 0
    r.impulse = r.starts_stiff = False
    r.pause = INFINITY if r.request.intervener == NULL else r.request.pause
    while status == OK and r.end < r.request.t1:
        r.origin, r.has_moved = r.end, False
        if r.origin == r.pause:
            status = intervene(r)
            if status != OK:
                return status
            q, segment = r.step.equations, 0
        segment = segment_at(q, r.origin, segment)
        r.end = min(q.breaks[segment], r.request.t1) if segment + 1 < q.segments else r.request.t1
        r.end = min(r.end, r.pause)
        r.generation, r.next_generation, r.impulse = r.next_generation, 0, r.origin == lump
        status = open_segment(r, segment, &h)
        if status == OK and r.impulse:
            status, r.impulse = cross_segment(r, h), False
            end_impulse(r)
            status = open_segment(r, segment, &h) if status == OK else status
        if status == OK:
            here = coming_step(r, exact_step(h))
            lump = next_echo(&r.step, &here, True).time
            r.end = min(r.end, lump)
            status = cross_segment(r, h)
    cdef bint is_stuck = status in (NOT_FINITE, NO_CONVERGENCE, STEP_TOO_SMALL, TOO_MANY_STEPS, TOO_NOISY)
    return NO_SOLUTION if is_stuck and r.step.acts_at_once and has_reached_fold(&r.step) else status


cdef Status start_again(Run* r, const Equations* equations) noexcept nogil:
    r.outcome.evaluations += r.step.evaluator.evaluations
    close_collocation(&r.step)
    return open_collocation(&r.step, equations, r.request.start, &r.request.directions)


cdef void solve(const Equations* equations, const Request* request, Outcome* outcome) noexcept nogil:
    cdef Run r
    cdef int attempt = 1, row
    memset(&r, 0, sizeof(Run))
    memset(outcome, 0, sizeof(Outcome))
    r.request, r.outcome, outcome.t = request, outcome, request.t0
    cdef Status status = open_collocation(&r.step, equations, request.start, &request.directions)
    if status == OK:
        r.hidden, r.suspect = <double*>malloc(equations.rows * sizeof(double)), request.t0
        status = NO_MEMORY if r.hidden == NULL else OK
    while status == OK:
        status = study_program(&r)
        if status == OK:
            status = cross_span(&r)
        if status not in (OK, STOPPED) or attempt == ATTEMPTS or not tighten(&r.tolerance, &r.step):
            break
        status = start_again(&r, equations)
        attempt += 1
    outcome.status = status
    outcome.evaluations += r.step.evaluator.evaluations
    outcome.bad_guard = r.step.evaluator.bad_guard
    outcome.bad_time, outcome.bad_value = r.step.evaluator.bad_time, r.step.evaluator.bad_value
    for row in range(equations.shown if r.step.left != NULL else 0):
        outcome.size = max(outcome.size, fabs(r.step.left[row]))
    if not request.keep_records:
        free(outcome.records)
        outcome.records = NULL
    free(r.hidden)
    free(r.switches)
    close_bounds(&r.bounds)
    close_newton(&r.newton)
    close_tolerance(&r.tolerance)
    close_collocation(&r.step)
