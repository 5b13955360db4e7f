# The step loop, and the calls of integrator.pxd around it.

cdef struct Integrator:
    Options options
    Collocation c         # the equations of a step, which the five parts work on:
    Nonlinear nonlinear
    Weights weights
    Controller controller
    Locator locator
    Crossings crossings
    Diagnosis diagnosis
    Recorder recorder
    double t              # the time reached
    double settled_t      # the same, but before a step that is pending
    bint is_pending       # the last step has not yet entered the memories
    int is_between        # the run stands between two segments, so the next step must open one
    long long evaluations  # of f, before the equations were last changed


cdef Status try_step(Integrator* it) noexcept nogil:
    """Choose, solve and judge one step. Each part gives a verdict, and any but OK ends the trial."""
    cdef Collocation* c = &it.c
    cdef Weights* w = &it.weights
    cdef bint tests_lags = c.history.acts_at_once  # a row with a c takes a lag's values, not its integrals
    cdef int block
    cdef Status verdict = choose_step(it)
    if verdict == OK:
        verdict = locate_before(&it.locator, c)
    if verdict == OK:
        verdict = pose_step(c)
    if verdict != OK:
        return verdict
    weigh_step(w, c)
    if c.has_crossings and it.locator.switches.due >= 0:
        c.trial.slack *= tightened(w.s.rtol, SWITCH_TIGHTENING) / w.s.rtol
    for block in range(1 + c.directions.count):  # the solution, and then each sensitivity
        if verdict == OK and block and c.segment.impulse and c.has_crossings:
            verdict = solve_in_impulse(&it.crossings, c, block)
        elif verdict == OK:
            verdict = solve_block(&it.nonlinear, c, w, block)
        if verdict == OK:
            tests_lags = tests_lags or has_unresolved_margin(&it.locator.switches, c, w)
            verdict = estimate_error(w, c, block, tests_lags)
    c.trial.solved_length = c.h if verdict == OK and c.trial.error * w.s.rtol < 1 else 0
    c.trial.solved_powers = c.trial.step.powers
    if verdict == OK:
        verdict = look_between_nodes(&it.locator, c, w, &it.recorder)
    if verdict == OK:
        verdict = test_error(w, c)
    return locate_after(&it.locator, c, w, verdict, tests_lags) if verdict in (OK, INACCURATE) else verdict


cdef Status find_step(Integrator* it, double stop) noexcept nogil:
    """Try steps from the present time, each shorter than the last or by another method, until one passes."""
    cdef Collocation* c = &it.c
    cdef Status verdict
    c.trial.is_retry = c.trial.has_new_floor = False
    c.trial.solved_length = 0
    while True:
        c.trial.limit = min(c.segment.end, stop)
        verdict = try_step(it)
        if verdict == AGAIN:
            continue
        if verdict not in (INACCURATE, UNSEEN, NO_CONVERGENCE, NOT_FINITE) or c.trial.is_shortest:
            return verdict
        c.trial.is_retry, c.trial.has_new_floor = True, False
        it.diagnosis.newton_failures += c.trial.uses_newton and verdict == NO_CONVERGENCE
        if verdict in (NO_CONVERGENCE, NOT_FINITE) and has_another_way(&it.nonlinear.s, c, verdict):
            it.controller.h = c.h
        else:
            shorten_step(&it.controller, c, verdict)


cdef Status step(Integrator* it, double stop) noexcept nogil:
    cdef Collocation* c = &it.c
    cdef Status status = settle(it)
    if status == OK and it.is_between:
        status = open_segment(it, stop)
    if status == OK:
        status = find_step(it, stop)
    if status == OK:
        status = record_step(&it.recorder, c, it.weights.edges, it.weights.chebyshev)
    if status == OK:
        it.is_pending = True
        it.t = c.segment.origin if c.segment.impulse else c.trial.limit if c.trial.is_last else max(
            c.segment.origin + (c.segment.offset + c.h), it.t)
        status = diagnose_step(&it.diagnosis, c, &it.weights, &it.nonlinear.s, &it.options, it.t)
    if status == TOO_NOISY and 9 * it.weights.s.rtol <= (LOOSEST_RTOL if it.options.may_loosen
                                                         else it.options.rtol):
        it.weights.s.rtol, it.diagnosis.noisy_steps = 10 * it.weights.s.rtol, 0
        return OK
    return status if status == OK else diagnose_failure(c, status)


cdef Status choose_step(Integrator* it) noexcept nogil:
    """Set the trial's length, basis and nonlinear solver, from the controller's proposal and all limits."""
    cdef Collocation* c = &it.c
    cdef double rest = (c.segment.impulse or c.trial.limit - c.segment.origin) - c.segment.offset
    cdef double h = it.controller.h
    h = rest if h < rest < LAST_STRETCH * h and not c.trial.is_retry else h
    h = min(h, min(it.options.max_step, longest_step(&c.history)))
    h = min(h, rest) if rest > 0 else h  # a step that the limit cuts short may need no Newton's method
    cdef Status status = choose_iteration(&it.nonlinear, c, &it.weights, &h, rest)
    cdef const Powers* powers = choose_powers(&it.controller, c, &it.weights, &h)
    set_length(c, h, rest)
    c.trial.step.powers = powers
    return status


cdef Status open_segment(Integrator* it, double stop) noexcept nogil:
    """Cross the discontinuity at the present time, and prepare a first step after it."""
    cdef Collocation* c = &it.c
    cdef Stiffness* stiffness = &it.nonlinear.s
    cdef double opening = c.segment.next_opening
    c.segment.origin, it.is_between, c.trial.step.powers = it.t, False, NULL
    c.segment.offset = c.segment.lost = c.segment.next_opening = 0
    enter_segment(&c.evaluator, segment_at(c.equations, it.t, max(c.evaluator.segment, 0)))
    find_segment_end(c)
    c.trial.limit = min(c.segment.end, stop)
    stiffness.opening, stiffness.opening_excess, stiffness.is_untried = BY_EITHER, 0, is_large(c.equations)
    it.diagnosis.noisy_steps /= 2
    cdef Status status = enter_nodes(c, SHORTEST_STEP)
    if status == OK and c.history.changes:
        status = follow_changes(&c.history)
    if status == OK and c.has_crossings:
        status = cross_discontinuity(&it.crossings, c)
    if status == OK:
        status = settle_switches(&it.locator.switches, c)
    if status == OK and c.history.has_ended:
        status = begin_pieces(&it.crossings, c)
    if status == OK and c.history.acts_at_once:
        status = cross_jump(c, stiffness, it.weights.s.unit, it.weights.scratch)
    if status == OK:
        status = evaluate_start(c, 0)
    if status == OK:
        status = weigh_segment(&it.weights, c)
    if status == OK:
        # The jump conditions read steps as polynomials, and so does the adjoint of a lag.
        open_controller(&it.controller, c, &it.weights, opening,
                        not (c.has_crossings or (it.options.shows_all and c.history.has_lags)))
    if status == OK and not c.segment.impulse:
        it.controller.h *= it.options.opening or 1
        plan_for_propagated(c, it.controller.h, it.weights.s.rtol)
    return status


cdef Status settle(Integrator* it) noexcept nogil:
    cdef Collocation* c = &it.c
    if not it.is_pending:
        return OK
    c.trial.solved_length = 0
    lengthen_step(&it.controller, c, &it.weights)
    note_roughness(&it.weights, c)
    note_sizes(&it.weights, c)
    note_lost_digits(&it.weights, c)
    cdef Status status = pass_switch(&it.locator.switches, c, &it.weights)
    if status == OK and c.has_crossings:
        status = note_step(&it.crossings, c)
    if status == OK:
        status = absorb_step(c)
    it.is_pending, it.settled_t = False, it.t
    it.is_between = c.trial.is_last and (c.segment.impulse > 0 or c.trial.limit == c.segment.end)
    c.segment.has_moved = c.segment.has_moved and c.segment.impulse
    if c.segment.impulse and it.is_between:
        forget_impulse(c)
    return status


cdef void retract(Integrator* it) noexcept nogil:
    if it.is_pending:
        it.is_pending, it.t = False, it.settled_t
        it.recorder.steps, it.recorder.written = it.recorder.steps - 1, it.recorder.written_before


cdef bint has_reached(const Integrator* it, double stop) noexcept nogil:
    """Whether the run is at `stop`. A Dirac mass that is due at that very time must have moved too."""
    cdef const Collocation* c = &it.c
    if it.is_pending and not c.trial.is_last:  # its end may round to the stop
        return False
    if c.segment.impulse and not (it.is_pending or it.is_between):
        return False
    return it.t >= stop and it.t != c.segment.mass_time


cdef Status advance(Integrator* it, double stop) noexcept nogil:
    cdef Status status = OK
    while status == OK and not has_reached(it, stop):
        status = step(it, stop)
    return status


cdef Integrator* create(const Equations* equations, const Options* options) noexcept nogil:
    cdef Integrator* it = <Integrator*>calloc(1, sizeof(Integrator))
    if it == NULL:
        return NULL
    set_options(it, options)
    it.recorder.shown = equations.rows if options.shows_all else equations.shown
    it.nonlinear.rows = <Relaxation*>malloc(equations.rows * sizeof(Relaxation))
    if (it.nonlinear.rows == NULL or open_collocation(&it.c, equations.rows, &it.options.directions) != OK
            or open_weights(&it.weights, &it.c) != OK or take_equations(&it.c, equations) != OK
            or open_locator(&it.locator, equations) != OK):
        destroy(it)
        return NULL
    return it


cdef void set_options(Integrator* it, const Options* options) noexcept nogil:
    it.options, it.weights.atol, it.recorder.keeps_all = options[0], options.atol, options.keeps_records
    it.options.rtol = min(options.rtol, LOOSEST_RTOL)
    it.c.history.span, it.c.history.horizon, it.c.history.rtol = options.span, options.horizon, it.options.rtol


cdef void destroy(Integrator* it) noexcept nogil:
    if it != NULL:
        close_collocation(&it.c)
        close_newton(&it.nonlinear.newton)
        close_locator(&it.locator)
        free(it.nonlinear.rows)
        free(it.crossings.masses)
        free(it.weights.recent)
        free(it.recorder.records)
        free(it)


cdef Status reset(Integrator* it, double t0, const double* y0, Outputs outputs) noexcept nogil:
    cdef Collocation* c = &it.c
    it.t = it.settled_t = c.history.t0 = it.locator.pulse_time = t0
    it.is_pending, it.is_between, it.weights.limiting, c.trial.solved_length = False, True, 0, 0
    it.evaluations = c.evaluator.evaluations = it.recorder.steps = it.recorder.written = 0
    it.recorder.outputs, c.trial.limit, c.trial.step.powers = outputs, INFINITY, NULL
    c.segment = Segment(t0, 0, 0, INFINITY, 0, 0, 0, INFINITY, 0, 0)
    aim(it, t0 + it.options.span)
    start_controller(&it.controller)
    start_nonlinear(&it.nonlinear, c)
    release_switches(&it.locator.switches, &c.evaluator)
    fill(c.evaluator.guard_sizes, 0, c.equations.guarded)
    copy(c.y_n, y0, c.rows)
    if c.directions.count and has_fixed_lag(c.equations):  # before the memories choose their tables
        c.history.rtol = tightened(it.options.rtol, LAG_TIGHTENING)
    enter_segment(&c.evaluator, segment_at(c.equations, t0, 0))
    cdef Status status = enter_nodes(c, SHORTEST_STEP)
    if status == OK:
        status = start_collocation(c)
    if status == OK:
        status = start_crossings(&it.crossings, c, &it.locator.switches, &it.nonlinear, &it.weights)
    if status != OK:
        return status
    start_weights(&it.weights, c, c.history.rtol if c.has_crossings else it.options.rtol)
    cdef bint is_watched = it.options.keeps_records or outputs.count > 0
    return record_start(&it.recorder, c, it.weights.chebyshev) if c.history.jumps and is_watched else OK


cdef void aim(Integrator* it, double t_end) noexcept nogil:
    it.c.aimed_from, it.c.aim = it.t, t_end
    start_diagnosis(&it.diagnosis, it.t)


cdef Progress progress(const Integrator* it) noexcept nogil:
    cdef const Evaluator* e = &it.c.evaluator
    cdef double rtol = max(it.weights.s.rtol, it.weights.s.rtol_kept)
    return Progress(it.c.history.t0, it.t, rtol, it.c.y_n, it.recorder.written, it.recorder.steps,
                    it.nonlinear.newton_tries, it.evaluations + e.evaluations, it.recorder.records, e.bad_guard,
                    e.bad_time, e.bad_value, it.locator.switches.flips > 0)


cdef void change_numbers(Integrator* it) noexcept nogil:
    it.is_between, it.c.segment.end_level, it.c.segment.next_opening = True, 0, 0


cdef Status change_equations(Integrator* it, const Equations* equations) noexcept nogil:
    change_numbers(it)
    it.evaluations += it.c.evaluator.evaluations
    it.nonlinear.newton.cost = 0
    cdef Status status = take_equations(&it.c, equations)
    return open_locator(&it.locator, equations) if status == OK else status


cdef Status move(Integrator* it, int source, int target, double size) noexcept nogil:
    change_numbers(it)
    it.c.segment.has_moved = True
    return move_in_history(&it.c.history, source, target, size, it.t, it.c.y_n, it.c.f_n)


cdef Status revise_start(Integrator* it) noexcept nogil:
    cdef Collocation* c = &it.c
    if it.weights.s.steps > 0:
        return OK
    c.trial.limit = INFINITY
    enter_segment(&c.evaluator, segment_at(c.equations, it.t, 0))
    cdef Status status = enter_nodes(c, SHORTEST_STEP)
    return take_first_rates(c) if status == OK else status


cdef bint is_plausible(const Integrator* it) noexcept nogil:
    """Whether a restored state makes sense. A damaged clock, tolerance or hazard could hang the loop."""
    cdef const Segment* s = &it.c.segment
    cdef double t0 = it.c.history.t0, rounding = 64 * DBL_EPSILON * (fabs(t0) + fabs(it.t)) + SHORTEST_STEP
    cdef int row
    for row in range(it.c.rows):
        if memory_of(&it.c, row).is_logarithm and it.c.f_n[row] * max(it.t - t0, 1.0) < -1e6:
            return False
    return (t0 <= s.origin <= it.t <= min(s.end, t0 + 2 * it.options.horizon) and it.t <= s.mass_time
            and s.impulse in (0, impulse_length(it.options.span)) and s.offset >= 0 and isfinite(rounding)
            and fabs(now(&it.c) - it.t) + fabs(s.lost) <= rounding + 2 * s.impulse
            and it.options.rtol <= it.weights.s.rtol <= 2 * LOOSEST_RTOL and all_finite(it.c.y_n, it.c.rows))


cdef Status save_or_restore(Integrator* it, Archive* a) noexcept nogil:
    cdef Collocation* c = &it.c
    cdef Newton* newton = &it.nonlinear.newton
    cdef double steps = it.recorder.steps
    archive(a, &c.history.t0, 1)
    archive(a, &it.t, 1)
    archive(a, &steps, 1)
    archive(a, &c.segment, sizeof(Segment) // sizeof(double))
    archive_integer(a, &it.is_between, 0, 1)
    archive(a, c.y_0, 3 * <ptrdiff_t>c.rows)  # and y_n and f_n
    if a.is_reading:
        it.is_pending, it.settled_t, it.recorder.steps = False, it.t, <ptrdiff_t>min(max(steps, 0), 2.0 ** 53)
        enter_segment(&c.evaluator, segment_at(c.equations, c.segment.origin, 0))
        read_arguments(&c.history, &c.evaluator)
    if a.is_reading and c.history.changes:  # the memories are those that the segment began with
        fill(c.evaluator.t, nextafter(c.segment.origin, INFINITY), LANES)
        enter_times(&c.evaluator)
    cdef Status status = archive_history(&c.history, a, c.known)
    # The rest only steers the steps.
    archive(a, &it.weights.s, sizeof(WeightState) // sizeof(double))
    archive(a, it.weights.recent, it.weights.ahead - it.weights.recent)
    archive(a, &it.controller, sizeof(Controller) // sizeof(double))
    archive(a, &it.nonlinear.s, sizeof(Stiffness) // sizeof(double))
    archive(a, &newton.cost, 1)
    archive(a, c.evaluator.guard_sizes, c.equations.guarded)
    archive_switches(&it.locator.switches, &c.evaluator, a)
    it.locator.pulse_time, it.weights.probed_at, it.weights.limiting = it.t, -1, 0
    if a.is_reading:
        a.has_failed |= status == OK and not is_plausible(it)
    if status == OK and a.has_failed:
        return BAD_STATE if a.is_reading else NO_MEMORY
    return status
