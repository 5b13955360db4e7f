# The error test. A step's error is read from the tail of each component's Chebyshev series, which is also its
# dense output.


cdef inline double truncation(const double* series, double noise, double size) noexcept nogil:
    """The error of a Chebyshev series, from how its four blocks of coefficients fall off."""
    cdef double last = largest_of_four(series + 12), third = largest_of_four(series + 8)
    cdef double second = largest_of_four(series + 4), fall
    cdef double error = max(fabs(series[LANES - 1]), fabs(series[LANES - 2]) / 3)
    if last < HIGHEST_PLATEAU * size and is_plateau(series, last):
        noise = max(noise, 4 * last)  # a low plateau: f is a small difference of large terms
    if last > noise:  # at a kink the fall is slow, and the very last coefficients may be small by luck
        fall = last / max(third, last)
        return max(error, (last - noise) * fall * (1 + SLOW_TAIL * fall * fall))
    # The end is lost in noise, which no shorter step would lower: go by what stands above it.
    if third > noise:
        fall = third / max(second, third)
        return min(error, third * fall * fall)
    if second > noise:
        fall = second / max(largest_of_four(series), second)
        return min(error, second * fall * fall * fall)
    return 0


cdef inline double jump_in_rate(const Collocation* c, int component) noexcept nogil:
    """How far f fails to join the last step's. A jump before the first node shows only there, not in y."""
    return fabs(simd.dot(basis_of(c).to_left, nodes_of(c.f, component), LANES) - c.f_n[component])


cdef double roughness(const Collocation* c, int row, double least_fall) noexcept nogil:
    """The size of the noise, the jumps or the kinks in a row's f over this step; 0 if its series falls fast."""
    cdef double[LANES] series
    apply(series, ZEROS, basis_of(c).to_legendre, nodes_of(c.f, row))
    cdef double last = largest_of_four(&series[12])
    return last if last > least_fall * largest_of_four(&series[8]) else 0


cdef inline bint has_loose_edge(const Collocation* c, const Memory* m) noexcept nogil:
    """Whether a row may jump at the start of the step, so that y_n is no point of its polynomial."""
    return m.is_outflow or m.is_replayed or (m.jumps and c.segment.offset == 0)


cdef void find_series(Weights* w, const Collocation* c, int block) noexcept nogil:
    """Find each component's value at the start of the step, its edge, and the series of its rise from there."""
    cdef double* series = nodes_of(w.chebyshev, block * c.rows)
    cdef const double* y
    cdef const Memory* m
    cdef double edge, before
    cdef int row, k, node
    for row in range(c.rows):
        k = block * c.rows + row
        y, m, edge = nodes_of(c.y, k), memory_of(c, row), c.y_n[k]
        # A row that follows f at once, or is summed afresh from its past, jumps by the errors of the last step,
        # which no step can mend. They go by its size then, from which it may have fallen far.
        before = w.recent[row] * w.peaks[k] / (w.peaks[row] + TINY) if m.forgetting == INFINITY else 0
        if block and c.history.is_moving and c.segment.offset == 0:  # any sensitivity may have jumped
            edge = simd.dot(basis_of(c).to_left, y, LANES)
        elif m.jumps or m.is_replayed or STEP_RANGE * before > fabs(edge):
            edge = simd.dot(basis_of(c).to_left, y, LANES)
            if not (has_loose_edge(c, m) or fabs(edge - c.y_n[k]) <= weight(w, k, fabs(edge), before)):
                edge = c.y_n[k]
        w.edges[k] = edge
        for node in range(LANES):
            nodes_of(series, row)[node] = y[node] - edge
    apply_to_rows(series, basis_of(c).to_chebyshev, series, c.rows)


cdef inline double opening_error(const Collocation* c, int row, int k, const double* series,
                                 double largest) noexcept nogil:
    """The error of a segment's first step, on which the solution may start as a power of t."""
    cdef const Memory* m = memory_of(c, row)
    # Without its left end, a polynomial has one coefficient fewer.
    cdef int top = LANES - 1 - has_loose_edge(c, m)
    cdef double error = SINGULAR_START * max(fabs(series[top]), fabs(series[top - 1]) / 3)
    # An empty row may fill, and change f, before the first node. In an impulse f jumps by design.
    if k == row and m.is_amount and not c.segment.impulse:
        error = max(error, basis_of(c).nodes[0] * (m.response - m.instant) * jump_in_rate(c, k))
    return max(error - SINGULAR_START * ROUNDING * largest, 0.0)


cdef inline double later_error(const Weights* w, const Collocation* c, int row, int k, double allowed,
                               double largest) noexcept nogil:
    """The error of any other step, with a margin if f may have a kink within it."""
    cdef double noise = (w.noise[k] + ROUNDING * largest) / 2 + ITERATION_SHARE * allowed / 4
    cdef double error = truncation(nodes_of(w.chebyshev, k), noise, max(largest, rounding_size(w, c, row, k)))
    if is_amount(c, row):
        error = max(error, basis_of(c).nodes[0] * memory_of(c, row).response * jump_in_rate(c, k) - 4 * noise)
    if (c.is_rough or c.history.has_lags) and error > noise:
        error += HIDDEN_KINK * (error - noise)
        if (k == row and error * KINK_MARGIN > allowed and w.s.rough_steps < KINK_STEPS
                and roughness(c, row, ROUGH_FALL)):
            error += KINK_MARGIN * max(error - 100 * noise, 0.0)
    return error


cdef Status estimate_error(Weights* w, Collocation* c, int block, bint tests_lags) noexcept nogil:
    """Raise the trial's error to that of a solved block.

    A lagged row is tested only on request, as the rows that it feeds show its errors.
    """
    cdef const Memory* m
    cdef double edge, end, largest, allowed, ratio, most = 0
    cdef bint is_tested
    cdef int row, k, early = LANES - 1  # a first step may pass the horizon, and then a node before it serves
    while c.segment.offset == 0 and early > 0 and c.h * node_shares(c)[early] > w.s.horizon > 0:
        early -= 1
    cdef double elapsed = c.segment.offset + c.h * node_shares(c)[early]
    find_series(w, c, block)
    for row in range(c.rows):
        k, m = block * c.rows + row, memory_of(c, row)
        edge, end = fabs(w.edges[k]), fabs(end_of(c.y, k))
        largest = max(edge, c.changes[k].size)
        if block == 0:
            w.ahead[k] = size_ahead(w, c, row, nodes_of(c.y, k)[early], elapsed)
        allowed = weight(w, k, min(edge, end), largest) + ROUNDING * largest
        if block == 0 and not m.is_outflow:  # an error made before steep growth grows with it
            allowed = min(allowed, weight(w, k, MAX_RISE * edge, 0) + MAX_RISE * ROUNDING * largest)
        if block and c.history.is_moving and c.history.has_lags and not c.segment.impulse:
            allowed += slope_noise(w, c, row, block)
        is_tested = tests_lags or (c.has_crossings and block == 0 and not m.is_outflow)
        if (m.is_replayed and not is_tested) or (c.segment.offset == 0 and c.history.cohorts[k] > 0):
            w.errors[k] = 0
        elif c.segment.offset == 0:
            w.errors[k] = opening_error(c, row, k, nodes_of(w.chebyshev, k), largest)
            if c.trial.step.powers != NULL and c.is_rough:
                w.errors[k] = max(w.errors[k], later_error(w, c, row, k, allowed, largest))
        else:
            w.errors[k] = later_error(w, c, row, k, allowed, largest)
        ratio = w.errors[k] / allowed
        if not (isfinite(ratio) and isfinite(nodes_of(w.chebyshev, k)[0])):
            return NOT_FINITE
        if ratio > most:
            most, w.limiting = ratio, row if block == 0 else w.limiting
        if c.hides_kinks and block == 0 and ratio > SUSPECT_ERROR and not c.trial.may_hold_kink:
            c.trial.may_hold_kink = roughness(c, row, SUSPECT_FALL) > 0
    c.trial.error = max(c.trial.error, most / c.trial.slack)
    if block == 0:
        weigh_sensitivities(w, c)
    return OK


cdef void estimate_unseen(const Weights* w, Collocation* c, const double* unseen) noexcept nogil:
    """Set the trial's error from what f may do between the nodes, given the most for each row."""
    cdef double size, end
    cdef int row
    for row in range(c.rows):
        if unseen[row] > NOISE_RANGE * w.time_noise[row]:
            size, end = fabs(c.y_n[row]), fabs(end_of(c.y, row))
            c.trial.unseen = max(c.trial.unseen, unseen[row] * memory_of(c, row).response / c.trial.slack
                                 / (weight(w, row, size, max(size, end)) + ROUNDING * end))


cdef inline bint suspects_noise(const Weights* w, const Collocation* c) noexcept nogil:
    """Whether rounding in the state may explain the error. It takes a Jacobian to be sure."""
    cdef double largest = 0
    cdef int row
    if w.s.is_noisy:
        return True
    if not (c.trial.error > 1 or c.trial.may_hold_kink):
        return False
    for row in range(c.rows):
        largest = max(largest, w.noise[row])
    return w.scales[w.limiting] < largest or (c.trial.is_retry and c.segment.offset > 0)


cdef inline bint suspects_time_noise(const Weights* w, const Collocation* c) noexcept nogil:
    """Whether rounding in t, or in terms of it, may explain the error."""
    cdef int row = w.limiting
    if not c.follows_time or (c.segment.offset == 0 and c.equations.code == NULL):
        return False
    if w.s.has_time_noise or c.trial.unseen > 1:
        return True
    return roughness(c, row, ROUGH_FALL) > max(w.time_noise[row] / TIME_NOISE_MARGIN,
                                               TERM_ROUNDING * fabs(c.f_n[row]))


cdef bint is_within_peaks(const Weights* w, const Collocation* c) noexcept nogil:
    """The test for a step that cannot be shorter: each amount that cannot jump is within rtol of its peak."""
    cdef double allowed
    cdef int row
    for row in range(c.rows):
        allowed = max(w.scales[row], w.s.rtol * max(w.peaks[row], w.s.unit)) * c.trial.slack
        if is_amount(c, row) and not memory_of(c, row).jumps and w.errors[row] > allowed:
            return False
    return True


cdef bint has_floor_fallen(const Weights* w, Collocation* c) noexcept nogil:
    """Whether the step was weighed with a round-off floor, from a longer try, that is far too high for it."""
    cdef bint has_fallen = False
    cdef int row
    for row in range(0 if c.trial.has_new_floor else c.rows):
        has_fallen |= w.noise[row] > 4 * round_off_floor(w, c, row) + w.s.rtol * c.changes[row].size
    c.trial.has_new_floor |= has_fallen
    return has_fallen


cdef Status test_error(Weights* w, Collocation* c) noexcept nogil:
    """Give the verdict on a step's estimates, after revising the round-off floor if it may explain them."""
    cdef const Trial* t = &c.trial
    cdef bint has_risen = False
    cdef Status status = measure_noise(w, c, &has_risen) if suspects_noise(w, c) else OK
    if status == OK and suspects_time_noise(w, c):
        status = measure_time_noise(w, c, &has_risen)
    if status != OK or max(t.error, t.unseen) <= 1:
        return AGAIN if status == OK and t.is_retry and has_floor_fallen(w, c) else status
    if t.is_shortest and not has_risen and (c.segment.offset < RESOLUTION or is_within_peaks(w, c)):
        return OK
    return AGAIN if has_risen else UNSEEN if t.unseen > 1 else INACCURATE


cdef void note_roughness(Weights* w, const Collocation* c) noexcept nogil:
    """Keep count of the accepted steps that are rough: a run of them is noise, and one alone a kink."""
    cdef int row = w.limiting
    cdef double rough = roughness(c, row, ROUGH_FALL) if c.is_rough or c.history.has_lags else 0
    w.s.rough_steps = min(max(w.s.rough_steps + (2 if rough else -1), 0), 2 * KINK_STEPS)
    if rough:
        w.s.has_tiny_jump = (rough < TINY_JUMP * fabs(c.f_n[row])
                             and rough * memory_of(c, row).response > NOTABLE_NOISE * w.scales[row])
