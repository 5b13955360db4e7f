# One collocation step: the equations y = known + M f(y) at the Radau nodes. Each row's memory gives the history
# term `known` and the matrix M.
#
# Sensitivities solve the same equations, linearised. Block 0 of each array below is the solution itself and
# block b its derivative in direction b, so that a component is block * rows + row.
#
# Discontinuities cut time into segments. Below order 1 the solution is singular where each begins, so the first
# step is in fractional powers, with nodes of their own; or else the steps are graded from a tiny one.


cdef struct Segment:      # all doubles, for the archive, as are the other parts' states
    double origin, offset  # the step starts at their sum
    double lost           # to rounding in summing the offset, which would drift over many steps
    double end            # the next discontinuity that is known, or infinity
    double level, end_level  # of those two discontinuities: how many lags have propagated each
    double next_opening   # the first step after the end, or 0 if that is to be worked out
    double mass_time      # when a Dirac mass next comes out of a fixed stay, or infinity
    double impulse        # if the segment is the instant in which it does, its length; or 0
    double has_moved      # whether the caller changed the state at the origin


cdef struct Trial:        # the step being tried
    Step step
    double limit          # the end of the segment, or the caller's stop if that is sooner
    bint is_last          # it reaches the limit
    bint is_shortest, is_retry, uses_newton
    bint has_new_floor    # it is being tried again at the same length, with a higher round-off floor
    bint may_hold_kink    # the series of some f falls off slowly, and enough to matter
    double error          # the largest estimate over its error weight and `slack`: up to 1 passes
    double unseen         # likewise, from what f may do between the nodes
    double slack          # a factor on all the weights
    double damping        # the largest decay over the step that the sweeps have taken implicitly
    double solved_length  # of an earlier try at this step that can serve as a first guess, or 0
    const Powers* solved_powers


cdef struct Collocation:
    const Equations* equations
    const Directions* directions
    Evaluator evaluator
    Jacobian jacobian
    History history
    Segment segment
    Trial trial
    Powers[2] powers      # polynomials in a power of t, and the Muentz system
    double h
    double aimed_from, aim  # when the caller last said how far the run is to go, and how far
    int rows, components
    bint is_opaque        # f calls a function, of which only the values are known
    bint hides_kinks      # f may have a kink or a jump that neither a break nor the program's bounds give
    bint is_rough         # f may have any kink or jump within a step
    bint follows_time     # f may depend on t
    bint has_crossings    # there are sensitivities, and a switch or a varied lag: see jump_conditions.pxi
    bint varies_order     # some sensitivity is by an order, and so starts as t^order log(t)
    bint* rooted          # by row: whether the program takes its root
    # By component:
    double* y_0           # at the very start
    double* y_n           # at the start of the step
    double* f_n
    Change* changes       # at the last iteration
    # LANES numbers a component:
    double* known
    double* y
    double* f


cdef inline const Memory* memory_of(const Collocation* c, int row) noexcept nogil:
    return c.history.of_row[row]


cdef inline bint is_amount(const Collocation* c, int row) noexcept nogil:
    return c.history.of_row[row].is_amount


cdef inline double* nodes_of(const double* values, ptrdiff_t component) noexcept nogil:
    return <double*>values + component * LANES


cdef inline double end_of(const double* values, ptrdiff_t component) noexcept nogil:
    """The last node is the end of the step."""
    return values[component * LANES + LANES - 1]


cdef inline const Basis* basis_of(const Collocation* c) noexcept nogil:
    return <const Basis*>&radau if c.trial.step.powers == NULL else c.trial.step.powers.basis


cdef inline const double* node_shares(const Collocation* c) noexcept nogil:
    """The trial's nodes, as shares of its length."""
    return <const double*>radau.nodes if c.trial.step.powers == NULL else &c.trial.step.powers.nodes[0]


cdef inline void tabulate_in(const Powers* powers, const double* shares, double* table) noexcept nogil:
    tabulate(table, shares, 0 if powers == NULL else powers.order, powers != NULL and powers.basis == &muntz)


cdef inline double power_of(double x, double order) noexcept nogil:
    return x if order == 1 else pow(x, order)


cdef inline double root(double x, double order) noexcept nogil:
    return x if order == 1 else pow(x, 1 / order)


cdef inline double now(const Collocation* c) noexcept nogil:
    return c.segment.origin + c.segment.offset


cdef inline bint has_collapsed(const Collocation* c) noexcept nogil:
    """Whether the step is tiny beside the time since the last discontinuity, as at a root or a pole."""
    return c.h < COLLAPSE * c.segment.offset


# The struct starts as zeros. Close it whatever the status.
cdef Status open_collocation(Collocation* c, int rows, const Directions* directions) noexcept nogil:
    cdef ptrdiff_t count = <ptrdiff_t>rows * (1 + directions.count)
    cdef double* pool = aligned_zeros(count * (5 + 3 * LANES) + rows)
    if pool == NULL:
        return NO_MEMORY
    c.directions, c.rows, c.components = directions, rows, <int>count
    c.known = take(&pool, count * LANES)
    c.y = take(&pool, count * LANES)
    c.f = take(&pool, count * LANES)
    c.changes = <Change*>take(&pool, 2 * count)
    c.y_0 = take(&pool, count)
    c.history.y_n = c.y_n = take(&pool, count)
    c.f_n = take(&pool, count)
    c.rooted = <bint*>pool
    return create_history(&c.history, rows, 1 + directions.count)


cdef void close_collocation(Collocation* c) noexcept nogil:
    close_history(&c.history)
    close_evaluator(&c.evaluator)
    close_jacobian(&c.jacobian)
    free_aligned(c.known)


cdef Status take_equations(Collocation* c, const Equations* q) noexcept nogil:
    """Adopt equations, and read from their program what kinds of roughness f may have."""
    cdef Instruction i
    cdef int k
    c.equations = c.history.equations = q
    c.is_rough = c.hides_kinks = c.is_opaque = q.code == NULL or q.varying > 0
    c.follows_time = c.is_opaque or q.state_code > q.time_code
    memset(c.rooted, 0, c.rows * sizeof(bint))
    for k in range(q.time_code, q.code_length):
        i = q.code[k]
        c.is_rough |= i.op in (MINIMUM, MAXIMUM, ABS) or is_switch(i.op)
        c.follows_time |= i.a == 0 or i.b == 0 or i.c == 0
        if i.op == MAXIMUM and 1 <= i.a <= c.rows and i.b == i.c:  # the compiler's clamp at 0 before a root
            c.rooted[i.a - 1] = True
        else:
            c.hides_kinks |= k >= q.state_code and i.op in (MINIMUM, MAXIMUM, ABS)
    close_evaluator(&c.evaluator)
    close_jacobian(&c.jacobian)
    return open_evaluator(&c.evaluator, q, LANES)


cdef inline double inside(const Collocation* c, double time) noexcept nogil:
    """Clamp a time strictly inside the segment, so that f is seen on the right side of each jump."""
    if c.segment.origin < time < c.trial.limit:
        return time
    return min(max(time, nextafter(c.segment.origin, INFINITY)), nextafter(c.trial.limit, -INFINITY))


cdef inline void place_nodes(const Collocation* c, double h, double* times) noexcept nogil:
    cdef double origin = c.segment.origin, offset = c.segment.offset
    cdef const double* shares = node_shares(c)
    cdef int node
    for node in range(LANES):
        times[node] = origin + (offset + h * shares[node])
    for node in range(0 if origin < times[0] and times[LANES - 1] < c.trial.limit else LANES):
        times[node] = inside(c, times[node])


cdef inline Status enter_nodes(Collocation* c, double h) noexcept nogil:
    place_nodes(c, h, c.evaluator.t)
    return enter_times(&c.evaluator)


cdef bint end_segment(Collocation* c, double time, double next_opening, double level) noexcept nogil:
    """End the segment at a discontinuity, or at once if that has passed. False if the trial ends sooner."""
    time = max(time, max(now(c), nextafter(c.segment.origin, INFINITY)))
    if time >= c.segment.end or time > c.trial.limit:
        return False
    c.segment.end, c.segment.next_opening, c.segment.end_level = time, next_opening, level
    return True


cdef void choose_direction(Collocation* c, int block) noexcept nogil:
    """Seed the program's inputs with their derivatives, for the sensitivities of a block."""
    seed_inputs(&c.evaluator, c.directions.inputs
                + (<ptrdiff_t>c.evaluator.segment * c.directions.count + block - 1) * c.equations.inputs)


cdef inline void spread_over_nodes(double* out, const double* values, int rows) noexcept nogil:
    cdef int row
    for row in range(rows):
        fill(nodes_of(out, row), values[row], LANES)


cdef Status evaluate_start(Collocation* c, int block) noexcept nogil:
    """Set f_n for a block, at the times entered. Block 0 comes first."""
    cdef Evaluator* e = &c.evaluator
    cdef Status status = OK
    spread_over_nodes(e.dx if block else e.x, c.y_n + block * c.rows, c.rows)
    if block:
        choose_direction(c, block)
        evaluate_tangent(e)
    else:
        status = evaluate(e)
    if status != OK:
        return status
    gather(c.f_n + block * c.rows, (e.df if block else e.f) + LANES - 1, LANES, c.rows)
    return OK if block or all_finite(c.f_n, c.rows) else NOT_FINITE


cdef inline Status evaluate_at_times(Evaluator* e) noexcept nogil:
    cdef Status status = enter_times(e)
    return evaluate(e) if status == OK else status


cdef Status evaluate_held(Collocation* c) noexcept nogil:
    """Evaluate f at the evaluator's times, with the state frozen at the end of the step just solved."""
    cdef int row
    for row in range(c.rows):
        fill(nodes_of(c.evaluator.x, row), end_of(c.y, row), LANES)
    return evaluate_at_times(&c.evaluator)


cdef void read_seeds(Collocation* c, double* seeds) noexcept nogil:
    """Collect the derivatives of each row's order and kernel arguments, as `start_history` takes them."""
    cdef ptrdiff_t blocks = 1 + c.directions.count, block, row, k, at
    cdef double* own
    fill(seeds, 0, SEEDS * <ptrdiff_t>c.components)
    for block in range(1, blocks):
        choose_direction(c, <int>block)
        for row in range(c.rows):
            own = seeds + SEEDS * (row * blocks + block)
            own[0] = c.directions.orders[(block - 1) * c.rows + row]
            for k in range(1, SEEDS):
                at = memory_at(c.equations, <int>row).arguments[k - 1]
                own[k] = 0 if at < 0 else c.evaluator.tangents[at * LANES]


cdef Status start_from_rates(Collocation* c, int block) noexcept nogil:
    """Start each algebraic or lagged row at its f. That may use other such rows, so repeat to a fixed point."""
    cdef double* y = c.y_n + block * c.rows
    cdef const double* f = c.f_n + block * c.rows
    cdef bint has_changed = True
    cdef Status status = OK
    cdef int row, passes = 0
    while has_changed and passes <= c.rows and status in (OK, NOT_FINITE):
        status, has_changed, passes = evaluate_start(c, block), False, passes + 1
        for row in range(c.equations.shown, c.rows):
            if memory_of(c, row).starts_at_rate and isfinite(f[row]) and f[row] != y[row]:
                y[row], has_changed = f[row], True
    return status


cdef Status take_first_rates(Collocation* c) noexcept nogil:
    """Give f at the start to the memories that need it. The first times must have been entered."""
    cdef bint needs_rates = False
    cdef Status status
    cdef int k
    for k in range(c.history.count):
        needs_rates |= c.history.memories[k].starts_at_rate or c.history.memories[k].is_continuous
    if needs_rates:
        for k in range(c.history.blocks):
            status = start_from_rates(c, k)
            if status != OK:
                return status
        begin_history(&c.history, c.f_n)
    for k in range(c.rows):  # the term c f jumps at the start from 0, unless the row is to be continuous
        c.f_n[k] *= memory_of(c, k).is_continuous
    return OK


cdef Status start_collocation(Collocation* c) noexcept nogil:
    copy(c.y_n + c.rows, c.directions.starts, c.components - c.rows)
    fill(c.f_n, 0, c.components)
    c.varies_order = c.directions.count and simd.dot(c.directions.orders, c.directions.orders,
                                                     c.components - c.rows) > 0
    read_arguments(&c.history, &c.evaluator)
    read_seeds(c, c.f)
    cdef Status status = start_history(&c.history, c.f, c.y_n, c.known)
    if status == OK:
        status = take_first_rates(c)
    copy(c.y_0, c.y_n, c.components)
    return status


cdef inline Step coming_step(const Collocation* c, StepLength length) noexcept nogil:
    """Describe to the memories a step of that length from the present time."""
    cdef const Segment* s = &c.segment
    return Step(length, s.origin, s.offset - s.impulse, 0, <int>s.level, s.impulse != 0, NULL)


cdef Status pose_step(Collocation* c) noexcept nogil:
    """Have the memories give the trial's history term and matrices."""
    cdef Status status = prepare_history(&c.history, c.trial.step, c.f_n, c.known)
    return spend(&c.evaluator, 40.0 * SQUARE * c.components) if status == OK else status


cdef Status absorb_step(Collocation* c) noexcept nogil:
    """Add the accepted step to the memories, and move to its end. The offset is a compensated sum."""
    cdef Segment* s = &c.segment
    cdef double before = s.offset, h = c.h + s.lost
    s.offset = before + h
    s.lost = h - (s.offset - before) if before >= h else 0
    return absorb_history(&c.history, c.trial.step, c.y, c.f, c.y_n, c.f_n)


cdef void forget_impulse(Collocation* c) noexcept nogil:
    """The rates within an impulse are huge, and say nothing of the segment that follows."""
    cdef const Memory* m
    cdef int k
    for k in range(c.components):
        m, c.f_n[k] = memory_of(c, k % c.rows), 0
        if m.is_replayed and m.is_outflow:
            c.y_n[k] = 0
