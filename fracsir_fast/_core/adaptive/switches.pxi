# The comparisons of a program. Wherever one changes its answer, f may jump, and the segment ends.
#
# One of t alone is located before a step is solved. One of the state is held at its answer, so that the step's
# equations stay smooth; it is located on the solved step, which is then taken again to end there.

cdef double MARGIN_ROUNDING = 64 * DBL_EPSILON
cdef double DOUBT = 0.01     # of rtol: how much of its size over a step a margin may wobble by
cdef double SHORTFALL = 10   # tolerances, by which a step may end short of a crossing
cdef double SLIDING = 1e-5   # of the span: at FLIPS in that time, the span would take over a million


cdef enum:
    FLIPS = 16
    ZOOMS = 300    # each by 10 or more, which reaches the least double
    PIECES = 200   # of a step, in the search for a brief crossing


# For each program, and each attempt.
cdef Status open_switches(Run* r) noexcept nogil:
    cdef const Equations* q = r.step.equations
    cdef int k, count = 0
    for k in range(q.time_code, q.code_length):
        count += is_switch(q.code[k].op)
    free(r.switches)
    r.switches, r.timed_switches, r.switch_count, r.due = NULL, 0, 0, -1
    if count == 0:
        return OK
    r.switches = <Switch*>calloc(count, sizeof(Switch))
    if r.switches == NULL:
        return NO_MEMORY
    for k in range(q.time_code, q.code_length):
        if is_switch(q.code[k].op):
            r.switches[r.switch_count].instruction = q.code[k]
            r.switch_count += 1
            r.timed_switches += k < q.state_code
    return OK


cdef inline double* lanes_of(const Run* r, int number) noexcept nogil:
    return r.step.evaluator.registers + number * LANES


cdef inline double answer(const Run* r, int k, int node) noexcept nogil:
    cdef double value = lanes_of(r, r.switches[k].instruction.target)[node]
    return floor(value) if value == value else -0.5


cdef inline void hold(Run* r, int k, double side) noexcept nogil:
    r.switches[k].side = side
    fill(lanes_of(r, r.switches[k].instruction.target), HELD + side, LANES)


cdef struct Threshold:  # at which a held answer gives way: it is right while below < above
    double below, above
    double beyond       # the answer past it
    bint is_strict      # whether it is wrong when they are equal


cdef inline Threshold nearest_threshold(const Run* r, int k, int node) noexcept nogil:
    cdef Instruction i = r.switches[k].instruction
    cdef double a = lanes_of(r, i.a)[node], b = lanes_of(r, i.b)[node], side = r.switches[k].side
    if i.op == BELOW:
        return Threshold(a, b, 0, True) if side else Threshold(b, a, 1, False)
    if a / b < side + 0.5:
        return Threshold(side, a / b, min(side - 1, floor(a / b)), False)
    return Threshold(a / b, side + 1, max(side + 1, floor(a / b)), True)


cdef inline double margin(const Run* r, int k, int node) noexcept nogil:
    """By how much a held answer is still right, with what it is excused."""
    cdef Threshold edge = nearest_threshold(r, k, node)
    cdef double rounding = MARGIN_ROUNDING * min(fabs(edge.below), fabs(edge.above))
    cdef double room = (edge.above - edge.below) + (rounding + r.switches[k].excused)
    return -5e-324 if room == 0 and edge.is_strict else room


# At the start of a segment, with its first times entered.
cdef Status settle_switches(Run* r) noexcept nogil:
    cdef Evaluator* e = &r.step.evaluator
    cdef int k, row, _
    cdef bint changed
    cdef Status status
    r.due = -1
    for k in range(r.timed_switches):
        r.switches[k].side = answer(r, k, 0)
    for _ in range(r.switch_count - r.timed_switches):  # one may compare what another selects
        for row in range(r.step.rows):
            fill(e.x + row * LANES, r.step.left[row], LANES)
        status, changed = evaluate(e), False
        if status != OK:
            return status
        for k in range(r.timed_switches, r.switch_count):
            if not hold_of(lanes_of(r, r.switches[k].instruction.target)[0]) > 0:
                hold(r, k, ceil(answer(r, k, 0)))
            elif margin(r, k, 0) < 0:
                hold(r, k, nearest_threshold(r, k, 0).beyond)
                changed = True
        if not changed:
            break
    return OK


cdef int first_changed(const Run* r, int* which) noexcept nogil:
    """The first node at which a comparison of t has changed, or LANES."""
    cdef int node, k
    for node in range(LANES):
        for k in range(r.timed_switches):
            if answer(r, k, node) != r.switches[k].side:
                which[0] = k
                return node
    return LANES


# With the nodes of a step entered. They are lost if a switch is found.
cdef Status end_at_time_switch(Run* r, bint* found) noexcept nogil:
    cdef Evaluator* e = &r.step.evaluator
    cdef int k = 0, node = first_changed(r, &k), _
    cdef double before = min(max(r.origin + r.offset, nextafter(r.origin, INFINITY)), e.t[0]), after = before
    cdef Status status = OK
    found[0] = False
    if node == LANES:
        return OK
    for _ in range(ZOOMS):
        before, after = e.t[node - 1] if node else before, e.t[node]
        if nextafter(before, INFINITY) >= after:
            break
        for node in range(LANES):
            e.t[node] = after - (after - before) * (LANES - 1 - node) / LANES
        status = enter_times(e)
        if status != OK:
            return status
        node = min(first_changed(r, &k), LANES - 1)
    fill(e.t, before, LANES)
    status = enter_times(e)
    # Of two neighbouring times, take the one at which both sides are equal: 30, for t > 30 too.
    cdef Threshold edge = nearest_threshold(r, k, 0)
    found[0] = status == OK and end_early(r, before if edge.below == edge.above else after)
    return status


cdef Status evaluate_within(Run* r, double low, double high, double* shares) noexcept nogil:
    """On the solved step's polynomial, at the nodes of a part of it. `shares` gets their places in the step."""
    cdef Evaluator* e = &r.step.evaluator
    cdef double earliest = nextafter(r.origin, INFINITY), latest = nextafter(r.end, -INFINITY)
    cdef double[SQUARE + LANES] table
    cdef double[LANES] places
    cdef int node, row
    for node in range(LANES):
        shares[node] = high - (high - low) * (1 - radau.nodes[node]) if low else high * radau.nodes[node]
        places[node] = 2 * shares[node] - 1
        e.t[node] = min(max(r.origin + (r.offset + r.step.h * shares[node]), earliest), latest)
    simd.chebyshev(table, places)
    for row in range(r.step.rows):
        fill(places, r.tolerance.edges[row], LANES)
        apply(e.x + row * LANES, places, &table[LANES], r.tolerance.chebyshev + row * LANES)
    cdef Status status = enter_times(e)
    return evaluate(e) if status == OK else status


cdef inline int first_beyond(const Run* r, int k, double doubt) noexcept nogil:
    cdef int node
    for node in range(LANES):
        if margin(r, k, node) < -doubt:
            return node
    return LANES


cdef struct Crossing:
    int which          # switch, or -1
    double low, high   # shares of the step
    int pieces         # left to look at


cdef bint may_dip(const Run* r, int k) noexcept nogil:
    """Whether a margin may turn negative between two nodes."""
    cdef double[LANES] margins
    cdef int node
    for node in range(LANES):
        margins[node] = margin(r, k, node)
        if not isfinite(margins[node]):
            return False
    return sampled(margins).low < -r.switches[k].doubt and not is_monotone(margins)


cdef Status search(Run* r, double low, double high, Crossing* crossing) noexcept nogil:
    cdef double[LANES] shares
    cdef int k, node, first = LANES
    cdef bint dips = False
    cdef Status status = evaluate_within(r, low, high, shares)
    if status != OK:
        return status
    for k in range(r.timed_switches, r.switch_count):
        if high - low == 1:
            r.switches[k].doubt = 0
            for node in range(LANES):
                if isfinite(margin(r, k, node)):
                    r.switches[k].doubt = max(r.switches[k].doubt, DOUBT * r.request.rtol * margin(r, k, node))
        if first_beyond(r, k, r.switches[k].doubt) < LANES and first_beyond(r, k, 0) < first:
            crossing.which, first = k, first_beyond(r, k, 0)
        dips = dips or may_dip(r, k)
    crossing.pieces -= 1
    if first < LANES:
        crossing.low, crossing.high = shares[first - 1] if first else low, shares[first]
    elif dips and crossing.pieces > 0 and high - low > 1e-7:  # a parabola dips by the square of that
        status = search(r, low, (low + high) / 2, crossing)
        if status == OK and crossing.which < 0:
            status = search(r, (low + high) / 2, high, crossing)
    return status


# For a step that is solved and within the tolerance.
cdef Status end_at_state_switch(Run* r, bint* found) noexcept nogil:
    cdef Crossing c = Crossing(-1, 0, 0, PIECES)
    cdef double[LANES] shares
    cdef int node, _
    found[0] = False
    if r.timed_switches == r.switch_count or r.impulse:
        return OK
    cdef Status status = search(r, 0, 1, &c)
    if status != OK or c.which < 0:
        return status
    for _ in range(ZOOMS):
        if c.high - c.low <= DBL_EPSILON:
            break
        status = evaluate_within(r, c.low, c.high, shares)
        if status != OK:
            return status
        node = min(first_beyond(r, c.which, 0), LANES - 1)
        c.low, c.high = shares[node - 1] if node else c.low, shares[node]
    # One that leaves its threshold at once does so in every shorter step too, down to underflow.
    if c.low > 0 or not (r.is_due_at_once and r.due == c.which and r.due_time == r.end):
        found[0] = end_early(r, r.origin + (r.offset + r.step.h * c.high))
    r.due, r.due_time, r.is_due_at_once = c.which, r.end, c.low == 0
    return OK


# Once that step is kept: if it has come to the switch that was located, change the answer.
cdef Status pass_switch(Run* r, bint last) noexcept nogil:
    cdef double[LANES] shares
    cdef Switch* s
    cdef int k
    cdef bint is_due = last and r.due >= 0 and r.due_time == r.end, is_excused = False
    for k in range(r.timed_switches, r.switch_count):
        is_excused |= r.switches[k].excused > 0
    if r.impulse or not (is_due or is_excused):
        return OK
    cdef Status status = evaluate_within(r, 0, 1, shares)
    for k in range(r.timed_switches, r.switch_count):
        if margin(r, k, LANES - 1) > 2 * r.switches[k].excused:
            r.switches[k].excused = 0
    if status != OK or not is_due:
        return status
    # The step may have ended short of the crossing, by its own error. That must not count as crossing back.
    s = r.switches + r.due
    cdef Threshold edge = nearest_threshold(r, r.due, LANES - 1)
    cdef double left = edge.above - edge.below
    if left > SHORTFALL * (r.request.rtol * max(fabs(edge.below), fabs(edge.above)) + s.doubt / DOUBT):
        return OK  # a false alarm, or a jump that is still to come: the next segment will tell
    hold(r, r.due, edge.beyond)
    s.excused = 2 * left if left > 0 else 0
    s.flips += 1
    if s.flips % FLIPS == 1:
        if s.flips > 1 and r.end - s.counted_at < SLIDING * (r.request.t1 - r.request.t0):
            return SLIDES
        s.counted_at = r.end
    return OK
