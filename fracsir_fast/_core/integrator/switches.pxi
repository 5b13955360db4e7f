# The switches of a program: its comparisons and floors. Wherever one changes its answer, f may jump, and the
# segment ends.
#
# One of t alone is located before a step is solved. One of the state is held at its answer, so that the step's
# equations stay smooth; it is located on the solved step, which is then taken again to end there.

cdef enum:
    ZOOMS = 300    # of a search, each by 10 or more, which reaches the least double


cdef struct SwitchState:
    double side       # its answer in this segment
    double overshoot  # how far short of the threshold it was changed, which must not count as crossing back
    double wobble     # how far past the threshold the step being searched may stray by its own error
    double flips, counted_at  # the count of its changes, and the time when that was last checked


cdef struct Switch:
    Instruction instruction
    SwitchState s
    # For jump_conditions.pxi:
    double earlier    # its answer as the last segment began
    double target     # and in the one that is beginning
    bint is_waiting   # for its turn to take that


cdef struct Switches:
    Switch* all       # those of t alone come first
    int timed, count
    int due           # the one that has been located at `due_time`, or -1
    int is_due_at_once  # it was located at the very start of a step
    double due_time
    int flips         # of those of the state, in this run


cdef Status open_switches(Switches* s, const Equations* q) noexcept nogil:
    cdef int k, count = 0
    for k in range(q.time_code, q.code_length):
        count += is_switch(q.code[k].op)
    free(s.all)
    s.all, s.timed, s.count, s.due = <Switch*>calloc(count, sizeof(Switch)), 0, 0, -1
    if count and s.all == NULL:
        return NO_MEMORY
    for k in range(q.time_code, q.code_length):
        if is_switch(q.code[k].op):
            s.all[s.count].instruction = q.code[k]
            s.count, s.timed = s.count + 1, s.timed + (k < q.state_code)
    return OK


cdef inline double* answers_of(const Switch* s, const Evaluator* e) noexcept nogil:
    return nodes_of(e.registers, s.instruction.target)


cdef inline double answer(const Switch* s, const Evaluator* e, int node) noexcept nogil:
    """A switch's answer at a node, or -0.5, which matches none, for a NaN."""
    cdef double value = answers_of(s, e)[node]
    return floor(value) if value == value else -0.5


cdef inline void hold(Switch* s, Evaluator* e, double side) noexcept nogil:
    s.s.side = side
    fill(answers_of(s, e), HELD + side, LANES)


cdef void release_switches(Switches* s, Evaluator* e) noexcept nogil:
    cdef int k
    s.flips = 0
    for k in range(s.count):
        memset(&s.all[k].s, 0, sizeof(SwitchState))
        s.all[k].is_waiting = False
        fill(answers_of(s.all + k, e), 0, LANES)


cdef void archive_switches(Switches* s, Evaluator* e, Archive* a) noexcept nogil:
    cdef int k
    archive_integer(a, &s.due, -1, s.count - 1)
    archive_integer(a, &s.is_due_at_once, 0, 1)
    archive(a, &s.due_time, 1)
    for k in range(s.count):
        archive(a, &s.all[k].s, sizeof(SwitchState) // sizeof(double))
        archive(a, answers_of(s.all + k, e), 1)
        fill(answers_of(s.all + k, e), answers_of(s.all + k, e)[0], LANES)


cdef struct Threshold:  # at which a held answer gives way: it is right while below < above
    double below, above
    double beyond       # the answer past it
    bint is_strict      # whether it is wrong when they are equal


cdef inline Threshold nearest_threshold(const Switch* s, const Evaluator* e, int node) noexcept nogil:
    """The threshold that a held answer is nearest to crossing, at a node."""
    cdef double a = nodes_of(e.registers, s.instruction.a)[node], b = nodes_of(e.registers,
                                                                               s.instruction.b)[node]
    cdef double side = s.s.side
    if s.instruction.op == BELOW:
        return Threshold(a, b, 0, True) if side else Threshold(b, a, 1, False)
    if a / b < side + 0.5:
        return Threshold(side, a / b, min(side - 1, floor(a / b)), False)
    return Threshold(a / b, side + 1, max(side + 1, floor(a / b)), True)


cdef inline double margin(const Switch* s, const Evaluator* e, int node) noexcept nogil:
    """The distance to the threshold, widened by rounding and any overshoot. It is negative past it."""
    cdef Threshold edge = nearest_threshold(s, e, node)
    cdef double rounding = MARGIN_ROUNDING * min(fabs(edge.below), fabs(edge.above))
    cdef double room = (edge.above - edge.below) + (rounding + s.s.overshoot)
    return -5e-324 if room == 0 and edge.is_strict else room


cdef double margin_tangent(const Switch* s, const Evaluator* e) noexcept nogil:
    """The derivative of the margin at the first node, in the direction of the evaluator's tangents."""
    cdef double a = nodes_of(e.registers, s.instruction.a)[0], b = nodes_of(e.registers, s.instruction.b)[0]
    cdef double da = nodes_of(e.tangents, s.instruction.a)[0], db = nodes_of(e.tangents, s.instruction.b)[0]
    if s.instruction.op == BELOW:
        return db - da if s.s.side else da - db
    return (da - a / b * db) / (b if a / b < s.s.side + 0.5 else -b)


cdef Status settle_switches(Switches* s, Collocation* c) noexcept nogil:
    """Hold each switch at its answer for a new segment, whose first times are entered."""
    cdef Evaluator* e = &c.evaluator
    cdef bint has_changed = True
    cdef Status status = OK
    cdef int k, _
    s.due = -1
    for k in range(s.timed):
        s.all[k].s.side = answer(s.all + k, e, 0)
    for _ in range(s.count - s.timed):  # one may compare what another selects
        spread_over_nodes(e.x, c.y_n, c.rows)
        status, has_changed = evaluate(e), False
        for k in range(s.timed, s.count if status == OK else 0):
            if not hold_of(answers_of(s.all + k, e)[0]) > 0:
                hold(s.all + k, e, ceil(answer(s.all + k, e, 0)))
            elif margin(s.all + k, e, 0) < 0 and not s.all[k].is_waiting:
                hold(s.all + k, e, nearest_threshold(s.all + k, e, 0).beyond)
                has_changed, s.flips = True, s.flips + 1
        if not has_changed:
            break
    return status


cdef int first_changed(const Switches* s, const Evaluator* e, int* which) noexcept nogil:
    """The first node at which a switch of t has changed, or LANES."""
    cdef int node, k
    for node in range(LANES):
        for k in range(s.timed):
            if answer(s.all + k, e, node) != s.all[k].s.side:
                which[0] = k
                return node
    return LANES


cdef Status locate_time_switch(const Switches* s, Collocation* c) noexcept nogil:
    """AGAIN if a switch of t changes within the nodes entered. The segment then ends there."""
    cdef Evaluator* e = &c.evaluator
    cdef int k = 0, node = first_changed(s, e, &k), _
    cdef double before = min(inside(c, now(c)), e.t[0]), after = before
    cdef Status status = OK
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
        node = min(first_changed(s, e, &k), LANES - 1)
    fill(e.t, before, LANES)
    status = enter_times(e)
    # Of two neighbouring times, take the one at which both sides are equal: 30, for t > 30 too.
    cdef Threshold edge = nearest_threshold(s.all + k, e, 0)
    if status == OK and end_segment(c, before if edge.below == edge.above else after, 0, 0):
        return AGAIN
    return enter_nodes(c, c.h) if status == OK else status


cdef Status evaluate_at(Collocation* c, const Weights* w, const double* shares) noexcept nogil:
    """Evaluate f on the solved step's dense output, at LANES shares of its length."""
    cdef Evaluator* e = &c.evaluator
    cdef int node
    for node in range(LANES):
        e.t[node] = inside(c, c.segment.origin + (c.segment.offset + c.h * shares[node]))
    interpolate_solved(w, c, 0, c.trial.step.powers, shares, e.x)
    return evaluate_at_times(e)


cdef Status evaluate_within(Collocation* c, const Weights* w, double low, double high,
                            double* shares) noexcept nogil:
    """The same at the nodes of a part of the step, whose places `shares` receives."""
    cdef int node
    for node in range(LANES):
        shares[node] = high - (high - low) * (1 - radau.nodes[node]) if low else high * node_shares(c)[node]
    return evaluate_at(c, w, shares)


cdef inline int first_beyond(const Switch* s, const Evaluator* e, double wobble) noexcept nogil:
    cdef int node
    for node in range(LANES):
        if margin(s, e, node) < -wobble:
            return node
    return LANES


cdef bint read_margins(const Switch* s, const Evaluator* e, double* margins) noexcept nogil:
    cdef int node
    for node in range(LANES):
        margins[node] = margin(s, e, node)
    return all_finite(margins, LANES)


cdef bint has_unresolved_margin(const Switches* s, const Collocation* c, const Weights* w) noexcept nogil:
    """Whether the step just solved may be too rough to tell if a switch is crossed.

    If not, the polynomials of lagged rows need only have the right integrals.
    """
    cdef double[LANES] margins, series
    cdef double size, tail
    cdef Threshold edge
    cdef int k, node
    for k in range(s.timed, s.count if c.history.has_lags else 0):
        if not read_margins(s.all + k, &c.evaluator, margins):
            continue
        apply(series, ZEROS, radau.to_legendre, margins)
        size, tail = 0, largest_of_four(&series[12])
        for node in range(LANES):
            edge = nearest_threshold(s.all + k, &c.evaluator, node)
            size = max(size, max(fabs(edge.below), fabs(edge.above)))
        if tail > max(w.s.rtol, MARGIN_ROUNDING) * size:
            return True
    return False


cdef struct Crossing:
    int which          # switch, or -1
    double low, high   # shares of the step
    int pieces         # left to look at


cdef Status search(Switches* s, Collocation* c, const Weights* w, double low, double high,
                   Crossing* crossing) noexcept nogil:
    """Bracket the first crossing. A part of the step is halved while a margin may dip between its nodes."""
    cdef const Evaluator* e = &c.evaluator
    cdef double[LANES] shares, margins
    cdef int k, node, first = LANES
    cdef bint may_dip = False, is_finite
    cdef Switch* one
    cdef Status status = evaluate_within(c, w, low, high, shares)
    for k in range(s.timed, s.count if status == OK else 0):
        one = s.all + k
        is_finite = read_margins(one, e, margins)
        if high - low == 1:
            one.s.wobble = 0
            for node in range(LANES):
                one.s.wobble = max(one.s.wobble, WOBBLE * w.s.rtol * margins[node] if isfinite(margins[node])
                                   else 0)
        if first_beyond(one, e, one.s.wobble) < LANES and first_beyond(one, e, 0) < first:
            crossing.which, first = k, first_beyond(one, e, 0)
        may_dip = may_dip or (is_finite and sampled(margins).low < -one.s.wobble and not is_monotone(margins))
    crossing.pieces -= 1
    if first < LANES:
        crossing.low, crossing.high = shares[first - 1] if first else low, shares[first]
    elif may_dip and crossing.pieces > 0 and high - low > 1e-7:  # a parabola dips by the square of that
        status = search(s, c, w, low, (low + high) / 2, crossing)
        if status == OK and crossing.which < 0:
            status = search(s, c, w, (low + high) / 2, high, crossing)
    return status


cdef Status locate_state_switch(Switches* s, Collocation* c, const Weights* w) noexcept nogil:
    """AGAIN if a switch of the state is crossed within an accurate step. The segment then ends there."""
    cdef Crossing at = Crossing(-1, 0, 0, <int>DIP_PIECES)
    cdef double[LANES] shares
    cdef bint is_cut = False
    cdef int node, _
    cdef Status status = OK if s.timed == s.count else search(s, c, w, 0, 1, &at)
    for _ in range(ZOOMS if at.which >= 0 else 0):
        if at.high - at.low <= DBL_EPSILON or status != OK:
            break
        status = evaluate_within(c, w, at.low, at.high, shares)
        node = min(first_beyond(s.all + at.which, &c.evaluator, 0), LANES - 1)
        at.low, at.high = shares[node - 1] if node else at.low, shares[node]
    if status != OK or at.which < 0:
        return status
    if c.trial.step.powers != NULL and at.high < EARLY_CROSSING:
        return UNSEEN
    # One that leaves its threshold at once does so in every shorter step too, down to underflow.
    if at.low > 0 or not (s.is_due_at_once and s.due == at.which and s.due_time == c.segment.end):
        is_cut = end_segment(c, min(c.segment.origin + (c.segment.offset + c.h * at.high), c.trial.limit), 0, 0)
    s.due, s.due_time, s.is_due_at_once = at.which, c.segment.end, at.low == 0
    return AGAIN if is_cut else OK


cdef Status pass_switch(Switches* s, Collocation* c, const Weights* w) noexcept nogil:
    """Change the answer of the switch that an accepted step has come to, before the step is absorbed."""
    cdef Evaluator* e = &c.evaluator
    cdef double[LANES] shares
    cdef bint is_due = c.trial.is_last and s.due >= 0 and s.due_time == c.trial.limit, has_overshoot = False
    cdef int k
    for k in range(s.timed, s.count):
        has_overshoot |= s.all[k].s.overshoot > 0
    if c.segment.impulse or not (is_due or has_overshoot):
        return OK
    cdef Status status = evaluate_within(c, w, 0, 1, shares)
    for k in range(s.timed, s.count):
        if margin(s.all + k, e, LANES - 1) > 2 * s.all[k].s.overshoot:
            s.all[k].s.overshoot = 0
    if status != OK or not is_due:
        return status
    # The step may have ended short of the crossing, by its own error. That must not count as crossing back.
    cdef Switch* one = s.all + s.due
    cdef Threshold edge = nearest_threshold(one, e, LANES - 1)
    cdef double left = edge.above - edge.below
    if left > SHORTFALL * (w.s.rtol * max(fabs(edge.below), fabs(edge.above)) + one.s.wobble / WOBBLE):
        return OK  # a false alarm, or a jump that is still to come: the next segment will tell
    hold(one, e, edge.beyond)
    one.s.overshoot, s.flips = 2 * left if left > 0 else 0, s.flips + 1
    return count_flip(&one.s, c)
