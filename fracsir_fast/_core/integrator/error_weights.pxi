# Error weights: how much error each component of a step may have.
#
# Without an absolute tolerance, a row is held to rtol of its own current size, however small: one infected
# person in a billion, or in the trough between two waves, decides when the next peak comes. The exceptions:
#   - a row that rises from nothing does so as a power of t, which no first step resolves. Until a `horizon`,
#     too near for anything to magnify an error, it is held to rtol of the size that is predicted for then;
#   - so is the outflow of a stay, which rises more steeply than any power, and so are the rows that it feeds;
#   - rows far down a chain from those are not followed below a floor;
#   - no row is held to less than its round-off floor: see round_off.pxi;
#   - where the steps have collapsed, as when a row reaches 0 in finite time, it is held to rtol of its start.

cdef struct WeightState:
    double rtol
    double rtol_kept    # 0 until there is noise in t
    double unit         # the smallest start that is not 0
    double floor
    double horizon      # from the start of the segment; 0 if no row rises from nothing there
    double pace         # the fastest relative rate of change there
    double lead_time    # how far ahead the outflows of stays are predicted; 0 if they are not
    double is_noisy     # whether rounding in the state matters to f
    double has_time_noise
    double has_tiny_jump  # in f, at the last rough step
    double rough_steps  # lately
    double steps        # accepted


cdef struct Weights:
    WeightState s
    const double* atol  # by row; NULL, or 0 for a row, means automatic
    int limiting        # the row with the largest error over its weight
    double probed_at    # the count of steps when the terms of f were last probed
    # By row. The arrays up to `scales` go on from step to step.
    double* recent      # the peak, faded as its memory forgets
    double* rate_noise  # the rounding error that f takes from the state, while `is_noisy`
    double* time_noise  # the rounding error of its terms in t, as lately seen
    double* excused     # the most error that any step has been allowed for that
    double* terms       # the size of those terms, as far as it is known
    double* damping     # |df/dy| of the row itself
    double* cancelled   # the size of its neighbours, if they cancel and leave it none of its own
    double* predicted   # the size that those in a stay will give it within the lead time
    double* origins     # the magnitude at the start of the segment
    double* peaks       # by component, as are the next seven
    double* scales      # this step's weight, going by the size at its start
    double* sizes       # that size
    double* ahead       # the size expected at the horizon
    double* absolute    # the part of the weight that does not scale with the component
    double* noise       # the round-off floor
    double* errors      # this step's estimates
    double* edges       # the value at the start of the step, found from the nodes if it may have jumped
    double* chebyshev   # LANES a component: this step's dense output
    double* scratch     # by row


cdef Status open_weights(Weights* w, const Collocation* c) noexcept nogil:
    cdef double** arrays[17]
    arrays[:] = [&w.recent, &w.rate_noise, &w.time_noise, &w.excused, &w.terms, &w.damping, &w.cancelled,
                 &w.predicted, &w.origins, &w.peaks, &w.scales, &w.sizes, &w.ahead, &w.absolute, &w.noise,
                 &w.errors, &w.edges]
    cdef double* pool = <double*>malloc((10 * <size_t>c.rows + (8 + LANES) * <size_t>c.components)
                                        * sizeof(double))
    cdef int k
    if pool == NULL:
        return NO_MEMORY
    for k in range(17):
        arrays[k][0] = take(&pool, c.rows if k < 9 else c.components)
    w.chebyshev = take(&pool, <ptrdiff_t>c.components * LANES)
    w.scratch = pool
    return OK


cdef void start_weights(Weights* w, const Collocation* c, double rtol) noexcept nogil:
    cdef double smallest = INFINITY
    cdef int row
    memset(&w.s, 0, sizeof(WeightState))
    fill(w.recent, 0, w.scratch - w.recent)
    for row in range(c.rows):
        w.peaks[row] = w.recent[row] = fabs(c.y_0[row])
        smallest = min(smallest, w.peaks[row] or INFINITY) if is_amount(c, row) else smallest
    w.s.rtol, w.s.unit, w.probed_at = rtol, smallest if isfinite(smallest) else EMPTY_UNIT, -1
    w.s.floor = FLOOR_DEPTH * w.s.unit


cdef inline double weight(const Weights* w, int component, double least, double largest) noexcept nogil:
    """The error weight of a component whose magnitude runs from `least` to `largest` within the step."""
    return w.absolute[component] + w.s.rtol * max(max(least, w.ahead[component]), STEP_RANGE * largest)


cdef void interpolate_solved(const Weights* w, const Collocation* c, int block, const Powers* powers,
                             const double* shares, double* y) noexcept nogil:
    """Evaluate the dense output of the last step that was solved, at LANES shares of its length."""
    cdef double[SQUARE + LANES] table
    tabulate_in(powers, shares, table)
    spread_over_nodes(y, w.edges + block * c.rows, c.rows)
    simd.combine_rows(y, y, LANES, &table[LANES], LANES, nodes_of(w.chebyshev, block * c.rows), LANES, LANES,
                      c.rows)


cdef inline double integral_order(const Collocation* c, int row) noexcept nogil:
    """The power of t by which a row answers a constant f."""
    return memory_of(c, row).exponent if memory_of(c, row).lasting else 1


cdef double gain(const Collocation* c, int row, double time) noexcept nogil:
    """What the present f would add to a row in that time."""
    return fabs(c.f_n[row]) * power_of(time, integral_order(c, row)) if c.f_n[row] and is_amount(c, row) else 0


cdef double size_ahead(const Weights* w, const Collocation* c, int row, double value,
                       double elapsed) noexcept nogil:
    """The predicted scale of a row: its rise so far, carried on to the horizon at its slowest power of t."""
    if c.history.cohorts[row] > 0:  # a rate at which a cohort leaves matters by the share of it that has gone
        return c.history.cohorts[row] / elapsed
    if elapsed >= w.s.horizon or fabs(value) <= w.origins[row] or memory_of(c, row).is_outflow:
        return w.predicted[row]
    cdef double power = integral_order(c, row) if c.history.is_caputo else c.history.exponent
    return max((fabs(value) - w.origins[row]) * power_of(w.s.horizon / elapsed, power), w.predicted[row])


cdef void set_weights(Weights* w, const Collocation* c, bint is_collapsed) noexcept nogil:
    cdef double offset = c.segment.offset
    cdef int row
    for row in range(c.rows):
        w.absolute[row] = w.noise[row] = round_off_floor(w, c, row)
        if memory_of(c, row).is_logarithm:
            w.absolute[row] = w.s.rtol
        elif w.atol != NULL and w.atol[row] != 0:
            w.absolute[row] += w.atol[row]
        elif c.y_0[row] == 0 and w.peaks[row] < w.s.floor:
            w.absolute[row] += w.s.rtol * w.s.floor
        elif is_collapsed:
            w.absolute[row] += w.s.rtol * (fabs(c.y_0[row]) or min(w.peaks[row], w.s.unit))
        if offset > 0:
            w.ahead[row] = size_ahead(w, c, row, c.y_n[row], offset)
        else:
            w.ahead[row] = max(gain(c, row, w.s.horizon) if w.s.horizon > 0 else 0, w.predicted[row])
        w.scales[row] = weight(w, row, fabs(c.y_n[row]), 0)
        w.sizes[row] = max(w.scales[row] / w.s.rtol, w.cancelled[row])


cdef void weigh_step(Weights* w, Collocation* c) noexcept nogil:
    """Set the weights and their slack for a trial whose equations have been posed."""
    # An error made at time t into a segment fades like t / t' by time t'. So steps shorter than the spacing
    # of floating-point times, which small orders need, may err in proportion.
    # That is so for power kernels only: a stay of small order moves people within that spacing.
    cdef double resolution = max(DBL_EPSILON * fabs(c.segment.origin) / 2 if c.history.is_caputo else 0,
                                 RESOLUTION)
    c.trial.slack = max(min(resolution / (c.segment.offset + c.h), LOOSEST_RTOL / w.s.rtol), 1.0)
    if w.s.lead_time > 0:
        predict_outflows(w, c)
    set_weights(w, c, has_collapsed(c))


cdef inline double slope_noise(const Weights* w, const Collocation* c, int row, int block) noexcept nogil:
    """More allowed error for a sensitivity to a lag. It holds dy/dt, which a step knows less well than y."""
    cdef const Memory* m = memory_of(c, row)
    cdef double share = min(m.response / power_of(c.history.span / 100, m.exponent), 1.0)
    return (WITHIN_STEP / c.h * (share if m.is_amount and not m.instant else 1) * c.history.speeds[block]
            * (weight(w, row, fabs(c.y_n[row]), 0) + SQUARE * w.noise[row]))


cdef inline double sensitivity_unit(const Weights* w, const Collocation* c, int block) noexcept nogil:
    """1 over the size of a direction's number, but no more than has been seen if that is nearly 0."""
    cdef double unit = c.directions.units[block - 1], seen = LARGEST_UNIT
    cdef int row
    for row in range(c.rows if unit > seen else 0):
        seen = max(seen, w.peaks[block * c.rows + row] / w.peaks[row] if w.peaks[row] else 0)
    return min(unit, seen)


cdef void weigh_sensitivities(Weights* w, const Collocation* c) noexcept nogil:
    """Set the sensitivities' weights from their rows'. They are followed into a trough too, as their errors
    grow again when the row does.
    """
    cdef double allowed, ratio, unit = 0
    cdef int row, k
    for k in range(c.rows, c.components):
        row = k % c.rows
        if row == 0:
            unit = sensitivity_unit(w, c, k // c.rows)
        allowed, ratio = weight(w, row, fabs(c.y_n[row]), 0), w.peaks[k] / (w.peaks[row] + TINY)
        w.absolute[k] = SENSITIVITY_SLACK * (min(w.s.rtol * w.peaks[k], allowed * ratio) + allowed * unit)
        w.absolute[k] += c.history.score_noise * allowed / w.s.rtol * unit
        if c.history.is_moving and not c.segment.impulse:  # it may have no bound where the segment begins
            w.absolute[k] += allowed * c.history.speeds[k // c.rows] * SINCE_JUMP / (c.segment.offset + c.h)
        w.noise[k] = TINY + min(ROUNDING * w.peaks[k], w.noise[row] * ratio)
        w.ahead[k] = c.history.cohorts[k] / (c.segment.offset + c.h)


cdef void note_sizes(Weights* w, const Collocation* c) noexcept nogil:
    """Update the peaks with an accepted step, before it is absorbed."""
    cdef double share = 1
    cdef int k
    if c.history.is_moving:  # a sensitivity may have no bound where a segment begins
        share = min((c.segment.offset + c.h) / (FURTHEST_HORIZON * c.history.span), 1.0)
    w.s.steps += 1
    for k in range(0 if c.history.is_caputo else c.rows):
        w.recent[k] = max(w.recent[k] * exp(-memory_of(c, k).forgetting * c.h), fabs(c.y_n[k]))
    for k in range(c.components):
        if not (c.segment.impulse and memory_of(c, k % c.rows).is_replayed):  # that is no ordinary size
            w.peaks[k] = max(w.peaks[k], c.changes[k].size * (1 if k < c.rows else share))


# ---- The predicted scale of rows that rise from nothing.

cdef Status fastest_response(Collocation* c, double* nudges, double* rate) noexcept nogil:
    """Raise `rate` to that at which the rows with a non-zero nudge respond to being moved by it."""
    cdef Evaluator* e = &c.evaluator
    cdef double response
    cdef int row
    for row in range(c.rows):
        nudges[row] *= 1 + 0.25 * (row % 3)  # unequal, so that a fast exchange does not cancel
        fill(nodes_of(e.x, row), c.y_n[row] + nudges[row], LANES)
    e.t[0], e.points = e.t[LANES - 1], 1
    cdef Status status = evaluate(e)
    e.points = LANES
    for row in range(c.rows if status == OK else 0):
        response = fabs((nodes_of(e.f, row)[0] - c.f_n[row]) / nudges[row]) if nudges[row] != 0 else 0
        rate[0] = max(rate[0], response if isfinite(response) else 0)
    return status


cdef inline bint rises_from_nothing(const Weights* w, const Collocation* c, int row,
                                    double reach) noexcept nogil:
    """Whether a row starts a segment at a size that is nothing beside what it will gain within `reach`."""
    cdef double size = w.origins[row] / NOTHING
    if c.follows_time and size < w.peaks[row]:  # a term in t may be about to fill it again
        return True
    if w.origins[row] < ROUNDING * memory_of(c, row).instant * fabs(c.f_n[row]):  # what a jump left of 0
        return True
    return c.y_n[row] * c.f_n[row] >= 0 and (
        # Spares the power.
        size == 0 or size < fabs(c.f_n[row]) * max(reach, 1.0) and size < gain(c, row, reach))


cdef Status find_horizon(Weights* w, Collocation* c) noexcept nogil:
    """Set the segment's pace. If a row rises from nothing, set a horizon well within any rate's time scale."""
    cdef double* nudges = w.scratch
    cdef double reach = FURTHEST_HORIZON * (c.aim - c.aimed_from), rate = 0, largest = 0
    cdef bint is_rising = False
    cdef int row
    for row in range(c.rows):
        nudges[row] = is_amount(c, row) and rises_from_nothing(w, c, row, reach)
        if nudges[row]:
            is_rising, largest = True, max(largest, gain(c, row, reach))
        elif is_amount(c, row):
            rate = max(rate, fabs(c.f_n[row] / c.y_n[row]))
        else:
            is_rising |= c.y_n[row] == 0
    w.s.pace = rate
    if not is_rising:
        return OK
    for row in range(c.rows):
        nudges[row] *= 1e-6 * max(largest, w.origins[row]) + FLOOR_DEPTH * w.s.unit
    cdef Status status = fastest_response(c, nudges, &rate)
    w.s.horizon, w.s.pace = reach, rate
    for row in range(c.rows if rate > 0 else 0):
        if c.history.places[row] == 0:  # once for each memory
            w.s.horizon = min(w.s.horizon, root(HORIZON_CHANGE / rate, integral_order(c, row)))
    for row in range(c.rows):
        if nudges[row] != 0 and c.f_n[row] != 0:
            w.s.floor = min(w.s.floor, FLOOR_DEPTH * gain(c, row, w.s.horizon))
    return status


cdef Status shorten_horizon(Weights* w, Collocation* c, double first, bint moves) noexcept nogil:
    """Bring the horizon in to where no rate has yet fallen far, as a rise is predicted at its first pace.

    f is probed at times that fall by 8 from the horizon to the `first`, with the state held, or carried on if
    it `moves`. The last probe is at 4 times the first.
    """
    cdef Evaluator* e = &c.evaluator
    cdef double rise, fall
    cdef int row, lane, fallen = 0
    for lane in range(LANES):
        e.t[lane] = 4 * first if lane == LANES - 1 else max(w.s.horizon / (1LL << 3 * lane), first)
        e.t[lane] = inside(c, c.segment.origin + e.t[lane])
    for row in range(c.rows):
        rise = copysign(gain(c, row, w.s.horizon), c.f_n[row]) if moves else 0
        fall = exp2(-3 * integral_order(c, row)) if rise else 0
        for lane in range(LANES):
            nodes_of(e.x, row)[lane], rise = c.y_n[row] + rise, rise * fall
    cdef Status status = evaluate_at_times(e)
    if status != OK:
        return OK if status == BAD_RATE else status  # for a step to report, if the run gets that far
    for row in range(c.rows):
        if not gain(c, row, w.s.horizon) > w.origins[row]:
            continue
        if not moves and is_unresolved(w, c, row, first):
            return SINGULAR
        for lane in range(fallen, LANES - 1):
            if nodes_of(e.f, row)[lane] / c.f_n[row] < FALLEN_RATE:
                fallen = lane + 1
    w.s.horizon = w.s.horizon / (1LL << 3 * fallen) if fallen < LANES - 1 else 0
    return OK


cdef Status find_lead_time(Weights* w, Collocation* c) noexcept nogil:
    """Set how far ahead the outflows of stays are predicted: a time in which no error is magnified much."""
    cdef double rate = 0
    cdef int row
    w.s.lead_time = 0 if c.equations.code == NULL else c.history.lead_time
    if w.s.lead_time == 0:
        return OK
    for row in range(c.rows):
        w.scratch[row] = 1e-6 * w.s.unit * is_amount(c, row)
    cdef Status status = fastest_response(c, w.scratch, &rate)
    w.s.lead_time = min(min(w.s.lead_time, 1 / rate), FURTHEST_LEAD * (c.aim - c.history.t0))
    return status


cdef void predict_outflows(Weights* w, Collocation* c) noexcept nogil:
    """Predict the outflows of stays over the lead time and, by the program's derivatives, the rows they feed.
    """
    cdef Evaluator* e = &c.evaluator
    cdef const Memory* m
    cdef bint is_spreading = False
    cdef double reached
    cdef int row, _
    fill(w.predicted, 0, c.rows)
    predict_from_history(&c.history, w.s.lead_time, c.f_n, w.predicted)
    for row in range(c.rows):
        is_spreading |= w.predicted[row] > 2 * fabs(c.y_n[row])
    if is_spreading:
        seed_inputs(e, NULL)
    for _ in range(c.history.count):
        if not is_spreading:
            return
        for row in range(c.rows):
            fill(nodes_of(e.dx, row), w.predicted[row] if w.predicted[row] > 2 * fabs(c.y_n[row]) else 0, LANES)
        evaluate_tangent(e)
        is_spreading = False
        for row in range(c.rows):
            m, reached = memory_of(c, row), fabs(end_of(e.df, row))
            reached *= 1 if m.is_algebraic else PASSED_ON * w.s.lead_time
            reached *= PASSED_ON * PASSED_ON / (m.mean or INFINITY) if m.is_outflow else 1
            if 2 * max(w.predicted[row], fabs(c.y_n[row])) < reached < INFINITY and (
                    w.predicted[row] == 0 or m.is_outflow):
                w.predicted[row], is_spreading = reached, True


cdef Status weigh_segment(Weights* w, Collocation* c) noexcept nogil:
    """Set the predicted scales of a new segment, once f_n is known. It leaves other times entered."""
    cdef double first = c.evaluator.t[LANES - 1] - c.segment.origin
    cdef int row
    w.s.is_noisy = w.s.horizon = 0
    for row in range(c.rows):
        w.origins[row], w.time_noise[row] = fabs(c.y_n[row]), 0  # the jump itself may have looked like noise
    cdef Status status = OK if c.segment.impulse else find_horizon(w, c)
    if status == OK:
        status = find_lead_time(w, c)
    if status == OK and w.s.horizon > 0 and c.follows_time:
        status = shorten_horizon(w, c, first, False)
    if status == OK and w.s.horizon > 0:
        status = shorten_horizon(w, c, first, True)
    set_weights(w, c, False)
    return status
