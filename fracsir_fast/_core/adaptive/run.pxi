# One adaptive solve: what is asked, what comes of it, and its state on the way.
#
# Breaks cut the span into segments. Each begins with tiny steps, as the solution may be singular there.


cdef struct Switch:       # a comparison: see switches.pxi
    Instruction instruction
    double side           # its answer in this segment
    double excused        # how wrong that may be, just after it has changed
    double doubt          # and over the step being searched
    int flips
    double counted_at


cdef struct Run:
    const Request* request
    Outcome* outcome
    Collocation step
    Tolerance tolerance
    Controller controller
    Newton newton
    Bounds bounds
    Switch* switches    # those of t alone come first
    int timed_switches, switch_count
    int due             # the switch that has been located at due_time, or -1
    double due_time
    bint is_due_at_once  # it was located at the very start of a step
    double pause
    bint has_moved      # the caller has changed the state at the origin
    double* hidden      # by row: the most that f may do between the nodes
    double suspect      # the time at which a probe last found a pulse
    double kink_step    # the step that met the kink that ends this segment, or 0
    ptrdiff_t probed_at  # the count of steps when the terms of f were last probed
    ptrdiff_t capacity  # of the records
    double origin, end  # of the segment
    double offset
    bint impulse        # the segment is an instant in which a lump of people moves
    bint starts_stiff
    int generation, next_generation  # of its origin and its end: how many lags have repeated that break
    double lost         # to rounding in summing the offset, which would drift over many steps
    double checked_at
    double steepest     # the last |f| over a row's peak, while the steps have collapsed
    int steepenings     # steps since then in which it has grown
    int noisy_steps     # lately
    int failures        # of Newton's method, since the check for chatter
    double chatter_checked_at


cdef inline void place_nodes(const Run* r, double h, double* times) noexcept nogil:
    # Times stay strictly inside the segment, so that a callback sees the right side of each jump.
    cdef double origin = r.origin, offset = r.offset, earliest, latest
    cdef int node
    for node in range(LANES):
        times[node] = origin + (offset + h * radau.nodes[node])
    if not (origin < times[0] and times[LANES - 1] < r.end):
        earliest, latest = nextafter(origin, INFINITY), nextafter(r.end, -INFINITY)
        for node in range(LANES):
            times[node] = min(max(times[node], earliest), latest)


cdef inline Status enter_nodes(Run* r, double h) noexcept nogil:
    place_nodes(r, h, r.step.evaluator.t)
    return enter_times(&r.step.evaluator)


cdef inline bint end_early(Run* r, double time) noexcept nogil:
    """End the segment at a jump, or just after the present if that is later. False if it ends by then."""
    while not time - r.origin - r.offset > 0:
        time = nextafter(max(time, r.origin + r.offset), INFINITY)
    if time >= r.end:
        return False
    r.end, r.kink_step, r.next_generation = time, 0, 0
    return True


cdef inline ptrdiff_t outputs_by(const Run* r, double offset, bint last) noexcept nogil:
    """How many output times have come by the end of a step."""
    cdef const Request* q = r.request
    cdef ptrdiff_t stop = r.outcome.outputs
    if last:
        while stop < q.outputs and q.times[stop] <= r.end:
            stop += 1
        return stop
    while stop + 8 < q.outputs and q.times[stop + 8] - r.origin < offset:
        stop += 8
    while stop < q.outputs and q.times[stop] - r.origin < offset:
        stop += 1
    return stop
