# A row that rises from nothing is held to the size that it will have a little later: see allowance.pxi.

cdef double FURTHEST_HORIZON = 1e-3   # of the span, as rates may be faster later than at its start
cdef double SHALLOW = 3.5             # a row that rises as a higher power of t is far down a chain
cdef double DEPTH = 1e-24             # of a floor under the smallest row that seeds the others


cdef void open_lookahead(Tolerance* t, const Collocation* c, double span) noexcept nogil:
    t.reach = FURTHEST_HORIZON * span
    fill(t.floors, DEPTH * t.unit, c.rows)


cdef inline double integral_order(const Collocation* c, int row) noexcept nogil:
    return c.memory_of[row].exponent if c.memory_of[row].lasting else 1


cdef double gain(const Collocation* c, int row, double time) noexcept nogil:
    """What the present f would add to a row in that time."""
    return fabs(c.left_f[row]) * pow(time, integral_order(c, row)) if is_amount(c, row) else 0


# Once c.left_f is known and the segment's first times are entered.
cdef Status begin_segment(Tolerance* t, Collocation* c, bint impulse) noexcept nogil:
    cdef double* nudges = t.sizes  # not yet set for this segment
    cdef double rate = 0, largest = 0, seed = INFINITY
    cdef bint rising = False
    cdef int row, line
    t.noisy, t.horizon = False, 0
    for line in range(c.lines):
        t.origins[line] = fabs(c.left[line])
    for row in range(c.rows):
        nudges[row] = is_amount(c, row) and c.left[row] * c.left_f[row] >= 0 and (
            c.left[row] == 0 or 1e3 * t.origins[row] < fabs(c.left_f[row]) * max(t.reach, 1.0)
            and 1e3 * t.origins[row] < gain(c, row, t.reach))
        if c.follows_time and is_amount(c, row) and 1e3 * t.origins[row] < t.peaks[row]:
            nudges[row] = True  # a term in t may be about to fill it again
        if nudges[row]:
            rising, largest = True, max(largest, gain(c, row, t.reach))
        elif is_amount(c, row):
            rate = max(rate, fabs(c.left_f[row] / c.left[row]))
        else:
            rising |= c.left[row] == 0
    if not rising or impulse:
        return OK
    for row in range(c.rows):  # unequal, so that a fast exchange does not cancel
        nudges[row] *= (1e-6 * max(largest, t.origins[row]) + DEPTH * t.unit) * (1 + 0.25 * (row % 3))
    cdef Status status = probe_response(c, nudges, &rate)
    t.horizon = t.reach
    for row in range(c.rows if rate > 0 else 0):
        t.horizon = min(t.horizon, pow(0.25 / rate, 1 / integral_order(c, row)))
    for row in range(c.rows):
        if nudges[row] != 0 and c.left_f[row] != 0:
            seed = min(seed, gain(c, row, t.horizon))
    for row in range(c.rows):
        t.floors[row] = min(t.floors[row], DEPTH * seed)
    return status


cdef bint is_unresolved(const Tolerance* t, const Collocation* c, int row, double first) noexcept nogil:
    """Whether f falls as a power from the `first` time on, with too much of its integral before then."""
    cdef const double* rates = c.evaluator.f + row * LANES
    cdef double order = integral_order(c, row), rate = fabs(c.left_f[row])
    cdef double power = log(rate / fabs(rates[LANES - 1])) / log(4.0)
    cdef double size = max(t.origins[row], fabs(rates[0]) * pow(t.horizon, order))
    if not (power > 0.01 and size > 0):
        return False
    # What is missed fades by the horizon, but its rounding does not.
    return power >= order or (rate * first / (1 - power) * pow(t.horizon, order - 1) > t.rtol * size
                              or rate * pow(first, order) > size)


cdef Status probe_horizon(Tolerance* t, Collocation* c, double origin, double first, double latest,
                          bint moves) noexcept nogil:
    """At times that fall by 8 from the horizon, with the state held or carried on. The last is 4 * `first`."""
    cdef Evaluator* e = &c.evaluator
    cdef double rise, fall
    cdef int row, lane, fallen = 0
    for lane in range(LANES):
        e.t[lane] = origin + (4 * first if lane == LANES - 1 else max(t.horizon / (1LL << 3 * lane), first))
        e.t[lane] = min(e.t[lane], latest)
    for row in range(c.rows):
        rise = copysign(gain(c, row, t.horizon), c.left_f[row]) if moves else 0
        fall = exp2(-3 * integral_order(c, row)) if rise else 0
        for lane in range(LANES):
            e.x[row * LANES + lane], rise = c.left[row] + rise, rise * fall
    cdef Status status = enter_times(e)
    status = evaluate(e) if status == OK else status
    if status != OK:
        return OK if status == BAD_RATE else status  # for the solve to report, if it gets that far
    for row in range(c.rows):
        if not gain(c, row, t.horizon) > t.origins[row]:
            continue
        if not moves and is_unresolved(t, c, row, first):
            return SINGULAR
        for lane in range(fallen, LANES - 1):
            if e.f[row * LANES + lane] / c.left_f[row] < 0.25:
                fallen = lane + 1
    t.horizon = t.horizon / (1LL << 3 * fallen) if fallen < LANES - 1 else 0
    return OK


# After that, if there is a horizon: bring it in to where no rate has yet fallen far, as the rise of a row
# is carried on at its first pace. It leaves other times entered.
cdef Status fit_horizon(Tolerance* t, Collocation* c, double origin, double end) noexcept nogil:
    cdef double first = c.evaluator.t[LANES - 1] - origin, latest = nextafter(end, -INFINITY)
    cdef Status status = probe_horizon(t, c, origin, first, latest, False) if c.follows_time else OK
    return probe_horizon(t, c, origin, first, latest, True) if status == OK and t.horizon > 0 else status


# After a segment's first step: a row that is fed directly, however little, may be what seeds the others.
cdef void lower_floors_to_seeds(Tolerance* t, const Collocation* c) noexcept nogil:
    cdef double seed = INFINITY, end, power
    cdef int row
    for row in range(c.rows if t.horizon > 0 else 0):
        end = fabs(c.y[row * LANES + LANES - 1])
        if 0 < end < t.floors[row] and is_amount(c, row):
            power = log(end / fabs(c.y[row * LANES + LANES // 2])) / -log(radau.nodes[LANES // 2])
            if 0 < power < SHALLOW:
                seed = min(seed, end * pow(max(t.horizon / c.h, 1.0), power))
    for row in range(c.rows if seed < INFINITY else 0):
        t.floors[row] = min(t.floors[row], seed / 1e12)


# With `begin_segment`. The outflow of a stay rises from nothing far more steeply than any power. So it is held
# to the size that it will have a little later, and the rows that it feeds to what that does to them.
cdef Status find_foresight(Tolerance* t, Collocation* c, double span) noexcept nogil:
    """A time in which nothing magnifies an error much."""
    cdef double rate = 0
    cdef int row, k
    cdef bint has_law = False
    t.foresight = INFINITY
    for k in range(c.memory_count):
        if c.memories[k].form == DENSITY or c.memories[k].kernel == DELAY:
            t.foresight = min(t.foresight, c.memories[k].mean / 2)
            has_law |= c.memories[k].is_tabulated and c.memories[k].mean < INFINITY
    if not has_law or c.equations.code == NULL:
        t.foresight = 0
        return OK
    for row in range(c.rows):
        t.sizes[row] = 1e-6 * t.unit * (1 + 0.25 * (row % 3)) if is_amount(c, row) else 0
    cdef Status status = probe_response(c, t.sizes, &rate)
    t.foresight = min(min(t.foresight, 1 / rate), span / 50)
    return status


# For each step, if there is a foresight.
cdef void foresee(Tolerance* t, Collocation* c) noexcept nogil:
    cdef Evaluator* e = &c.evaluator
    cdef bint spreading = False
    cdef double reached
    cdef int row, k
    fill(t.foreseen, 0, c.rows)
    for k in range(c.memory_count):
        if c.memories[k].kind.foresee != NULL:
            c.memories[k].kind.foresee(c.memories + k, t.foresight, c.left_f, t.foreseen)
    for row in range(c.rows):
        spreading |= t.foreseen[row] > 2 * fabs(c.left[row])
    if spreading:
        seed_inputs(e, NULL)
    for _ in range(c.memory_count if spreading else 0):
        for row in range(c.rows):
            fill(e.dx + row * LANES, t.foreseen[row] if t.foreseen[row] > 2 * fabs(c.left[row]) else 0, LANES)
        evaluate_tangent(e)
        spreading = False
        for row in range(c.rows):
            reached = fabs(e.df[row * LANES + LANES - 1]) * t.foresight / 4
            if c.memory_of[row].form == DENSITY:
                reached /= 16 * (c.memory_of[row].mean or INFINITY)
            elif c.memory_of[row].kernel == IDENTITY:
                reached = fabs(e.df[row * LANES + LANES - 1])
            if 2 * max(t.foreseen[row], fabs(c.left[row])) < reached < INFINITY and (
                    t.foreseen[row] == 0 or c.memory_of[row].form == DENSITY):
                t.foreseen[row], spreading = reached, True
        if not spreading:
            return


cdef double size_ahead(const Tolerance* t, const Collocation* c, int line, double value,
                       double elapsed) noexcept nogil:
    """A line's rise so far, carried on to the horizon at the slowest power of t that it can have."""
    if c.cohorts[line] > 0:  # a rate at which a cohort leaves matters by the share of it that has gone
        return c.cohorts[line] / elapsed
    cdef double foreseen = t.foreseen[line] if line < c.rows else 0
    if elapsed >= t.horizon or fabs(value) <= t.origins[line] or c.memory_of[line % c.rows].form == DENSITY:
        return foreseen
    cdef double power = integral_order(c, line % c.rows) if c.equations.memories == NULL else c.exponent
    return max((fabs(value) - t.origins[line]) * pow(t.horizon / elapsed, power), foreseen)
