# The discontinuity locator: where a segment must end.
#
#   - Breaks are listed with the equations, and the memories know when a Dirac mass is due.
#   - A program's switches are in switches.pxi. Its kinks in t come from its bounds, before a step is solved.
#   - A lag propagates every discontinuity, a little smoother each time. One ends a segment if it is sure to
#     spoil a step, or has done so.
#   - Any other kink or jump shows in the values of f on a solved step, and is closed in on by their
#     differences.
#
# A pulse narrower than the gap between two nodes shows in none of these ways. A program's bounds reveal it; a
# function is called at more points.

cdef struct Locator:
    Switches switches
    Bounds bounds
    double pulse_time  # where a probe last found a pulse


cdef enum:
    SCAN_POINTS = 4 * LANES  # over a whole step; narrower scans have LANES
    STENCIL = 8              # the order of their differences


cdef Status open_locator(Locator* l, const Equations* q) noexcept nogil:
    close_bounds(&l.bounds)
    cdef Status status = open_bounds(&l.bounds, q)
    return open_switches(&l.switches, q) if status == OK else status


cdef void close_locator(Locator* l) noexcept nogil:
    close_bounds(&l.bounds)
    free(l.switches.all)


cdef void find_segment_end(Collocation* c) noexcept nogil:
    """Set the end of a new segment: the next break or Dirac mass. Its origin must be set and entered."""
    cdef const Equations* q = c.equations
    cdef Segment* s = &c.segment
    s.impulse = impulse_length(c.history.span) if s.origin == s.mass_time else 0
    s.level, s.end_level = s.end_level, s.end_level if s.impulse else 0
    s.mass_time = (INFINITY if s.impulse
                   else next_discontinuity(&c.history, coming_step(c, exact_step(1)), True).time)
    s.end = min(q.breaks[c.evaluator.segment] if c.evaluator.segment + 1 < q.segments else INFINITY,
                s.mass_time)


cdef Status locate_before(Locator* l, Collocation* c) noexcept nogil:
    """Enter the nodes of a step. AGAIN if they show a switch or a kink in t, where the segment now ends."""
    cdef Evaluator* e = &c.evaluator
    cdef double kink
    cdef Status status = enter_nodes(c, c.h)
    if status != OK or l.bounds.ranges == NULL or c.segment.impulse:
        return status
    status = locate_time_switch(&l.switches, c) if l.switches.timed else OK
    if status != OK:
        return status
    bound_times(&l.bounds, e, inside(c, now(c)))
    if l.bounds.kink_code < 0:
        return OK
    status = locate_kink(&l.bounds, e, &kink)
    if status == OK and is_ahead(c, kink) and end_segment(c, kink, max(c.segment.next_opening, c.h), 0):
        return AGAIN
    return enter_nodes(c, c.h) if status == OK else status


cdef inline bint is_ahead(const Collocation* c, double time) noexcept nogil:
    """Whether a time lies after the start of the step by more than rounding."""
    return time - c.segment.origin - c.segment.offset > 8 * DBL_EPSILON * max(c.segment.offset, fabs(time))


cdef bint ends_at_propagated(Collocation* c) noexcept nogil:
    """End the segment at a discontinuity that a lag propagates into the trial, if there is a sharp one."""
    cdef Discontinuity first = next_discontinuity(&c.history, c.trial.step, False)
    cdef double ahead = first.time - c.segment.origin - c.segment.offset
    if first.level > SMOOTH_ENOUGH / c.history.exponent + c.history.count:  # a stay smooths nothing
        return False
    return 8 * DBL_EPSILON * c.segment.offset < ahead <= c.h and end_segment(
        c, first.time, PROPAGATED_OPENING * c.h, first.level)


cdef void plan_for_propagated(Collocation* c, double h, double rtol) noexcept nogil:
    """End a new segment at the next propagated discontinuity, if that is sure to spoil a step of about h."""
    if not c.history.has_lags:
        return
    cdef Discontinuity first = next_discontinuity(&c.history, coming_step(c, exact_step(1)), False)
    if first.time - c.segment.origin > CANCELLING * h and pow(SMOOTHING, -first.level
                                                              * c.history.exponent) > rtol:
        end_segment(c, first.time, 0, first.level)


cdef struct Scan:      # of f, at even points on a solved step
    int row            # the one that is least smooth, by its error weight,
    double low, high   # and the shares of the step between which it is so
    double cell        # the spacing of the points
    double signal      # the largest difference
    double size        # of f
    double time        # just after the steepest change


cdef Status scan(Collocation* c, const Weights* w, const Scan* within, int count, Scan* s) noexcept nogil:
    """Find the largest difference of f at `count` points of a window, in its row or in all if that is -1."""
    cdef int first = max(within.row, 0), rows = c.rows if within.row < 0 else 1, row, k, order, top
    cdef double[SCAN_POINTS] shares, times
    cdef double* table = <double*>malloc(<size_t>rows * count * sizeof(double))
    cdef double* values
    cdef double most = -1, size, steepest, time, cell = (within.high - within.low) / (count - 1)
    cdef Status status = NO_MEMORY if table == NULL else OK
    for k in range(count):
        shares[k] = within.low + k * cell
    for k in range(count // LANES):
        status = evaluate_at(c, w, &shares[k * LANES]) if status == OK else status
        copy(&times[k * LANES], c.evaluator.t, LANES)
        for row in range(rows if status == OK else 0):
            copy(table + <ptrdiff_t>row * count + k * LANES, nodes_of(c.evaluator.f, first + row), LANES)
    s[0] = Scan(first, within.low, within.high, cell, 0, 0, within.time)
    for row in range(first, first + rows if status == OK else 0):
        values, size, steepest, time, top = table + <ptrdiff_t>(row - first) * count, 0, 0, 0, 0
        for k in range(1, count):
            size = max(size, fabs(values[k]))
            if fabs(values[k] - values[k - 1]) >= steepest:
                steepest, time = fabs(values[k] - values[k - 1]), times[k]
        for order in range(1, STENCIL + 1):
            for k in range(count - order):
                values[k] = values[k + 1] - values[k]
        for k in range(count - STENCIL):
            top = k if fabs(values[k]) > fabs(values[top]) else top
        if all_finite(values, count) and fabs(values[top]) * memory_of(c, row).response > most * w.scales[row]:
            most = fabs(values[top]) * memory_of(c, row).response / w.scales[row]
            # A kink lies within two cells of the middle of that stencil, or else near an end of the scan.
            s[0] = Scan(row, shares[top + STENCIL // 2 - 2 if top else 0],
                        shares[top + STENCIL // 2 + 2 if top < count - STENCIL - 1 else count - 1], cell,
                        fabs(values[top]), size, time)
    free(table)
    return status


cdef Status is_isolated(Collocation* c, const Weights* w, const Scan* found, bint* isolated) noexcept nogil:
    """Whether f is far smoother elsewhere in the step, as it is with a kink and is not with noise."""
    cdef Scan elsewhere = found[0], seen
    elsewhere.low = 0.25 if found.low > 0.5 else 0.75
    elsewhere.high = elsewhere.low + (LANES - 1) * found.cell
    cdef Status status = scan(c, w, &elsewhere, LANES, &seen)
    isolated[0] = seen.signal <= ISOLATED * found.signal
    return status


cdef Status locate_kink_in_values(Collocation* c, const Weights* w) noexcept nogil:
    """End the segment at a kink or a jump in f, if zooming in on the largest difference finds one.

    That falls as the power STENCIL of the cell where f is smooth, as the cell itself at a kink, and not at all
    at a jump.
    """
    cdef Scan found, closer = Scan(-1, 0, 1, 1, 0, 0, 0)
    cdef bint isolated = True
    cdef int zooms = 0
    cdef Status status = scan(c, w, &closer, SCAN_POINTS, &found)
    cdef double first = found.signal
    while status == OK and found.cell > DBL_EPSILON / 4 * (fabs(now(c)) / c.h + found.high) and (
            found.signal > 2.0 ** STENCIL * (ROUNDING * found.size + w.rate_noise[found.row]
                                             + w.time_noise[found.row])):
        status = scan(c, w, &found, LANES, &closer)
        if closer.signal < found.signal * pow(closer.cell / found.cell, SMOOTH_ORDER):
            break
        found, zooms = closer, zooms + 1
        if status == OK and zooms == SURE_ZOOMS:
            status = is_isolated(c, w, &found, &isolated)
        # Neither the start of the step nor a pole is a place to end it.
        if not isolated or (zooms >= SURE_ZOOMS and found.low == 0) or found.signal > POLE_GROWTH * first:
            return status
    cdef bint is_jump = POLE_GROWTH * found.signal > first
    if status != OK or zooms < SURE_ZOOMS or (is_jump and found.signal < 35 * TINY_JUMP * found.size):
        return status  # coarse rounding is a staircase of tiny jumps, whose differences are 35 times as large
    if is_ahead(c, found.time) and c.trial.limit - found.time > NEAR_LIMIT * c.h:
        return AGAIN if end_segment(c, found.time, 0 if is_jump else c.h, 0) else OK
    return OK


cdef Status locate_after(Locator* l, Collocation* c, const Weights* w, Status verdict,
                         bint tests_lags) noexcept nogil:
    """Search a step that the error test has found OK or INACCURATE. AGAIN if the segment now ends within it."""
    if c.segment.impulse:
        return verdict
    # A lag may bring back a window too narrow for the nodes, and a comparison of it would miss that.
    if (verdict == INACCURATE or tests_lags) and ends_at_propagated(c):
        return AGAIN
    cdef Status status = locate_state_switch(&l.switches, c, w) if verdict == OK else OK
    # Then it is no kink, but a pole or a root.
    if status == OK and c.trial.may_hold_kink and not has_collapsed(c):
        status = locate_kink_in_values(c, w)
    return verdict if status == OK else status


# ---- Pulses between the nodes.

cdef inline double unexplained(const double* series, double expected, double value) noexcept nogil:
    """The gap between a value and a series, if that is more than the series' own error."""
    cdef double gap = fabs(value - expected)
    cdef double tail = fabs(series[LANES - 1]) + fabs(series[LANES - 2]) + DBL_EPSILON * fabs(value)
    return gap if gap > SURPRISE * tail and isfinite(gap) else 0


cdef Status probe_times(Locator* l, Collocation* c, const Weights* w, const double* times, ptrdiff_t count,
                        double* unseen) noexcept nogil:
    """Raise `unseen` to how far f at these times, with the state held, is from what the nodes show."""
    cdef Evaluator* e = &c.evaluator
    cdef double* series = c.known  # which has served
    cdef double[SQUARE + LANES] table
    cdef double[LANES] shares, expected
    cdef double gap, most = 0
    cdef ptrdiff_t done = 0
    cdef int row, lane
    place_nodes(c, c.h, e.t)
    cdef double latest = e.t[LANES - 1]
    cdef Status status = evaluate_held(c)
    apply_to_rows(series, basis_of(c).to_series, e.f, c.rows)
    while status == OK and done < count:
        e.points = <int>min(count - done, LANES)
        for lane in range(LANES):
            e.t[lane] = min(inside(c, times[done + min(lane, e.points - 1)]), latest)
            shares[lane] = (e.t[lane] - now(c)) / c.h
        tabulate_in(c.trial.step.powers, shares, table)
        status = evaluate_held(c)
        for row in range(c.rows if status == OK else 0):
            apply(expected, ZEROS, table, nodes_of(series, row))
            for lane in range(e.points):
                gap = unexplained(nodes_of(series, row), expected[lane], nodes_of(e.f, row)[lane])
                unseen[row] = max(unseen[row], gap)
                if gap > most * w.scales[row]:
                    most, l.pulse_time = gap / w.scales[row], e.t[lane]
        done += e.points
    e.points = LANES
    return status


cdef Status probe_function(Locator* l, Collocation* c, const Weights* w, const Recorder* r,
                           double* unseen) noexcept nogil:
    """Look for a pulse at the output times within the step, or on an even grid if they are too few."""
    cdef double start = now(c)
    cdef ptrdiff_t outputs = outputs_within(r, c) - r.written, count = 0, k
    cdef ptrdiff_t pieces = <ptrdiff_t>min(ceil(c.h * (PROBES / (c.aim - c.history.t0))), PROBES)
    cdef double* times = <double*>malloc((outputs + pieces + 1) * sizeof(double))
    if times == NULL:
        return NO_MEMORY
    for k in range(r.written, r.written + outputs):
        times[count] = r.outputs.times[k]
        count += c.segment.offset > 0 or times[count] > c.segment.origin
    for k in range(1, pieces if outputs < pieces - 1 else 0):
        times[count], count = start + c.h * k / pieces, count + 1
    if start < l.pulse_time < start + c.h:
        times[count], count = l.pulse_time, count + 1
    cdef Status status = OK if count == 0 else probe_times(l, c, w, times, count, unseen)
    free(times)
    return status


cdef Status look_between_nodes(Locator* l, Collocation* c, Weights* w, const Recorder* r) noexcept nogil:
    """Set the trial's unseen error, unless it fails anyway."""
    if c.trial.error > 1 or c.segment.impulse:
        return OK
    cdef bint is_bounded = bound_rates(&l.bounds, &c.evaluator, w.scratch)
    cdef Status status = OK
    if c.is_opaque:
        fill(w.scratch, 0, 0 if is_bounded else c.rows)
        status = probe_function(l, c, w, r, w.scratch)
    if is_bounded or c.is_opaque:
        estimate_unseen(w, c, w.scratch)
    return status
