# Sets a step's tolerances, and estimates its errors.

cdef double SENSITIVITY_SLACK = 30    # derivatives steer a search, and need fewer digits than the solution
cdef double SLOW_TAIL = 150           # brings the error at a kink or a jump to about the tolerance
cdef double HIDDEN_KINK = 9           # a kink under a smooth series errs by this much more than it shows
cdef double KINK_MARGIN = 15         # a smooth step errs far less than its estimate, and a rough one should too
cdef double HIGHEST_PLATEAU = 4e-14   # of rounding noise, relative to the row
cdef double NOISE_RANGE = 300         # over its rounding noise: the nodes cannot show a term with less range
cdef double SINGULAR_START = 16       # t^a converges slowly: its error is this many times its last coefficient


cdef Status open_tolerance(Tolerance* t, const Collocation* c, double rtol, const double* atol,
                           double span) noexcept nogil:
    cdef double smallest = INFINITY
    cdef int row, k
    memset(t, 0, sizeof(Tolerance))
    cdef double** by_row[8]
    cdef double** by_line[10]
    by_row[:] = [&t.floors, &t.rate_noise, &t.time_noise, &t.foreseen, &t.recent, &t.terms, &t.damping,
                 &t.cancelled]
    by_line[:] = [&t.edges, &t.origins, &t.ahead, &t.peaks, &t.worst, &t.errors, &t.absolute, &t.noise,
                  &t.scales, &t.sizes]
    cdef ptrdiff_t of_rows = sizeof(by_row) // sizeof(double**), of_lines = sizeof(by_line) // sizeof(double**)
    cdef double* pool = <double*>calloc(of_rows * c.rows + (of_lines + LANES) * c.lines, sizeof(double))
    if pool == NULL:
        return NO_MEMORY
    t.rtol, t.atol = rtol, atol
    for k in range(of_rows):
        by_row[k][0] = take(&pool, c.rows)
    for k in range(of_lines):
        by_line[k][0] = take(&pool, c.lines)
    t.chebyshev = pool
    for row in range(c.rows):
        if c.start[row] != 0:
            smallest = min(smallest, fabs(c.start[row]))
    t.unit = smallest if isfinite(smallest) else 1e-3
    open_lookahead(t, c, span)
    return OK


# At each attempt.
cdef void start_tolerance(Tolerance* t, const Collocation* c) noexcept nogil:
    cdef int row
    fill(t.peaks, 0, c.lines)
    fill(t.worst, 0, c.lines)
    fill(t.time_noise, 0, c.rows)
    t.has_time_noise = False
    for row in range(c.rows):
        t.peaks[row] = t.recent[row] = fabs(c.start[row])


cdef void close_tolerance(Tolerance* t) noexcept nogil:
    free(t.floors)


# For a step that starts `offset` into its segment.
cdef void set_tolerances(Tolerance* t, const Collocation* c, double offset, bint collapsed) noexcept nogil:
    cdef int row
    set_noise(t, c)
    for row in range(c.rows):
        t.absolute[row] = t.noise[row]
        if c.memory_of[row].kernel == HAZARD:
            t.absolute[row] = t.rtol
        elif not is_automatic(t, row):
            t.absolute[row] += t.atol[row]
        elif c.start[row] != 0:
            t.absolute[row] += t.rtol * fabs(c.start[row]) if collapsed else 0
        elif t.peaks[row] < t.floors[row]:
            t.absolute[row] += t.rtol * t.floors[row]
        elif collapsed:
            t.absolute[row] += t.rtol * min(t.peaks[row], t.unit)
        if offset > 0:
            t.ahead[row] = size_ahead(t, c, row, c.left[row], offset)
        else:
            t.ahead[row] = max(gain(c, row, t.horizon) if t.horizon > 0 else 0, t.foreseen[row])
        t.scales[row] = allowance(t, row, fabs(c.left[row]), 0)
        t.sizes[row] = t.scales[row] / t.rtol


cdef void set_sensitivity_tolerances(Tolerance* t, const Collocation* c) noexcept nogil:
    """Where a row is followed into a trough, so are its sensitivities: their errors grow again as it does."""
    cdef double allowed, ratio
    cdef int row, line
    for line in range(c.rows, c.lines):
        row = line % c.rows
        allowed, ratio = allowance(t, row, fabs(c.left[row]), 0), t.peaks[line] / (t.peaks[row] + TINY)
        t.absolute[line] = SENSITIVITY_SLACK * (min(t.rtol * t.peaks[line], allowed * ratio)
                                                + allowed * c.directions.units[line // c.rows - 1])
        t.noise[line], t.ahead[line] = TINY + min(ROUNDING * t.peaks[line], t.noise[row] * ratio), 0


cdef inline double truncation(const double* c, double noise, double size) noexcept nogil:
    """The error of a Chebyshev series, from how its four blocks of coefficients fall off."""
    cdef double last = largest_of_four(c + 12), third = largest_of_four(c + 8), second = largest_of_four(c + 4)
    cdef double error = max(fabs(c[LANES - 1]), fabs(c[LANES - 2]) / 3), fall
    if last < HIGHEST_PLATEAU * size and is_plateau(c, last):
        noise = max(noise, 4 * last)  # a low plateau: f is a small difference of large terms
    if last > noise:  # at a kink the fall is slow, and the very last coefficients may be small by luck
        fall = last / max(third, last)
        return max(error, (last - noise) * fall * (1 + SLOW_TAIL * fall * fall))
    # The end is lost in noise, which no shorter step would lower: go by what stands above it.
    if third > noise:
        fall = third / max(second, third)
        return min(error, third * fall * fall)
    if second > noise:
        fall = second / max(largest_of_four(c), second)
        return min(error, second * fall * fall * fall)
    return 0


cdef inline double jump_error(const Collocation* c, int row, int line) noexcept nogil:
    """A jump in f before the first node leaves y smooth, but not f across the start of the step."""
    cdef double jump = simd.dot(radau.to_left, c.f + line * LANES, LANES) - c.left_f[line]
    return radau.nodes[0] * c.memory_of[row].response * fabs(jump)


cdef bint compares_state(const Collocation* c) noexcept nogil:
    """Then a row's polynomial tells when to switch, though no rate shows its errors."""
    cdef int k
    for k in range(c.equations.state_code, c.equations.code_length):
        if is_switch(c.equations.code[k].op):
            return True
    return False


cdef inline bint is_replayed(const Memory* m) noexcept nogil:
    """The rows that it feeds show its errors."""
    return m.kernel == DELAY and m.form != SURVIVAL


cdef void find_series(Tolerance* t, const Collocation* c, int block, double offset) noexcept nogil:
    """Each line's edge, and the Chebyshev series of its rise from there."""
    cdef double* series = t.chebyshev + <ptrdiff_t>block * c.rows * LANES
    cdef const double* y
    cdef const Memory* m
    cdef double edge
    cdef bint is_loose
    cdef int row, line, node
    for row in range(c.rows):
        line = block * c.rows + row
        y, m = c.y + <ptrdiff_t>line * LANES, c.memory_of[row]
        is_loose = m.form == DENSITY or is_replayed(m) or (offset == 0 and m.jumps)
        edge = simd.dot(radau.to_left, y, LANES) if is_loose or m.jumps else 0
        # A row that follows f at once also jumps by the last step's iteration error, which no step can mend.
        is_loose |= m.jumps and fabs(edge - c.left[line]) <= allowance(t, line, fabs(edge), 0)
        edge = t.edges[line] = edge if is_loose else c.left[line]
        for node in range(LANES):
            series[row * LANES + node] = y[node] - edge
    apply_to_rows(series, radau.to_chebyshev, series, c.rows)


# The largest error over tolerance in a solved block.
cdef double measure_error(Tolerance* t, const Collocation* c, int block, double offset) noexcept nogil:
    cdef const double* y
    cdef const double* coefficients
    cdef const Memory* m
    cdef bint is_loose, is_compared = c.jumps and compares_state(c)
    cdef double edge, error, largest, allowed, noise, ratio, most = 0
    cdef int row, line
    find_series(t, c, block, offset)
    for row in range(c.rows):
        line = block * c.rows + row
        y, coefficients, m = c.y + line * LANES, t.chebyshev + line * LANES, c.memory_of[row]
        edge = t.edges[line]
        largest = max(fabs(edge), c.changes[line].size)
        if not isfinite(coefficients[0]):
            return INFINITY
        t.ahead[line] = size_ahead(t, c, line, y[LANES - 1], offset + c.h)
        allowed = allowance(t, line, min(fabs(edge), fabs(y[LANES - 1])), largest) + ROUNDING * largest
        if block == 0 and m.form != DENSITY:  # an error made before steep growth grows with it
            allowed = min(allowed, allowance(t, line, 8 * fabs(edge), 0) + 8 * ROUNDING * largest)
        if (is_replayed(m) and not is_compared) or (offset == 0 and c.cohorts[line] > 0):
            error = 0
        elif offset == 0:  # without its left end, a polynomial has one coefficient fewer
            is_loose = m.form == DENSITY or is_replayed(m) or m.jumps
            error = SINGULAR_START * max(fabs(coefficients[LANES - 1 - is_loose]),
                                         fabs(coefficients[LANES - 2 - is_loose]) / 3)
            # An empty row may fill, and change f, before the first node. In an impulse f jumps by design.
            if block == 0 and is_amount(c, row) and not c.step.impulse:
                error = max(error, jump_error(c, row, line) * (1 - m.instant / m.response))
            error = max(error - SINGULAR_START * ROUNDING * largest, 0.0)
        else:
            noise = (t.noise[line] + ROUNDING * largest) / 2 + iteration_share() * allowed / 4
            error = truncation(coefficients, noise, max(largest, rounding_size(t, c, row, line)))
            if is_amount(c, row):
                error = max(error, jump_error(c, row, line) - 4 * noise)
            if c.rough and error > noise:
                error += HIDDEN_KINK * (error - noise)
                if (block == 0 and error * KINK_MARGIN > allowed and has_few_rough_steps(t)
                        and roughness(c, row)):
                    error += KINK_MARGIN * max(error - 100 * noise, 0.0)
        t.errors[line] = error
        ratio = error / allowed
        if not isfinite(ratio):
            return INFINITY
        if ratio > most:
            most = ratio
            if block == 0:
                t.limiting = line
    if block == 0:
        set_sensitivity_tolerances(t, c)
    return most


# Likewise for what f may do between the nodes, given the most for each row.
cdef double measure_hidden(const Tolerance* t, const Collocation* c, const double* hidden) noexcept nogil:
    cdef double most = 0, size, end
    cdef int row
    for row in range(c.rows):
        if hidden[row] > NOISE_RANGE * t.time_noise[row]:
            size, end = fabs(c.left[row]), fabs(c.y[row * LANES + LANES - 1])
            most = max(most, hidden[row] * c.memory_of[row].response
                       / (allowance(t, row, size, max(size, end)) + ROUNDING * end))
    return most


cdef void note_accepted(Tolerance* t, const Collocation* c, bint resolved) noexcept nogil:
    cdef int line
    note_roughness(t, c)
    for line in range(c.rows if c.equations.memories != NULL else 0):
        t.recent[line] = max(t.recent[line] * exp(-c.memory_of[line].forgetting * c.h), fabs(c.left[line]))
    for line in range(c.lines):
        t.peaks[line] = max(t.peaks[line], c.changes[line].size)
        if resolved:
            t.worst[line] = max(t.worst[line], t.errors[line] - t.noise[line])


# Lower the floors, or draw in the horizon, for rows that missed rtol of their peak. False if none did.
cdef bint tighten(Tolerance* t, const Collocation* c) noexcept nogil:
    cdef bint missed = False
    cdef double excess, reach = t.reach
    cdef int row
    for row in range(c.equations.shown):
        if is_automatic(t, row) and t.peaks[row] > 0:
            excess = t.worst[row] / (t.rtol * max(t.peaks[row], t.cancelled[row]))
            missed |= excess > 3
            if t.peaks[row] < t.floors[row]:
                t.floors[row] = t.peaks[row] / 4
            elif excess > 3:
                reach = min(reach, t.reach * pow(16 * excess, -1 / c.exponent))
    t.reach = reach
    return missed
