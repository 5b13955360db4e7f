# The features in t of a right-hand side. A program is bounded over each step, and a function is probed.

cdef double SMOOTH_ENOUGH = 10    # derivatives, that make a repeated break no concern of the steps
cdef double UNBOUNDED = 1e-12    # of a segment's first step, left out of its bounds: f may be singular there
cdef int PROBES = 200             # of a function over the span, at the least: the default output times


cdef inline void end_segment(Run* r, double end, double h, int generation) noexcept nogil:
    r.end, r.kink_step, r.next_generation = end, h, generation


cdef bint end_at_echo(Run* r, double h) noexcept nogil:
    """A lag repeats each break, smoother each time. One that a failed step has met ends the segment."""
    cdef Echo echo = next_echo(&r.step, &r.step.step, False)
    cdef double generations = SMOOTH_ENOUGH / r.step.exponent + r.step.memory_count  # a stay smooths nothing
    if r.impulse or echo.time >= r.end or echo.generation > generations:
        return False
    if not 8 * DBL_EPSILON * r.offset < echo.time - r.origin - r.offset <= r.step.h:
        return False
    end_segment(r, echo.time, h, echo.generation)
    return True


# These two may bring the end of the segment forward. The next segment then opens with a step of h.
cdef Status end_at_kink(Run* r, double h, bint* found) noexcept nogil:
    """Enter the nodes of a step, unless they show a kink or a switch: then the segment ends there."""
    cdef Evaluator* e = &r.step.evaluator
    cdef double kink
    cdef Status status = enter_nodes(r, h)
    found[0] = False
    if status != OK or r.bounds.ranges == NULL or r.impulse:
        return status
    if r.timed_switches:
        status = end_at_time_switch(r, found)
        status = status if status != OK or found[0] else enter_nodes(r, h)
        if status != OK or found[0]:
            return status
    bound_times(&r.bounds, e, max(r.origin + (r.offset or UNBOUNDED * h), nextafter(r.origin, INFINITY)))
    if r.bounds.kink_code < 0:
        return OK
    status = locate_kink(&r.bounds, e, &kink)
    if status != OK:
        return status
    if kink - r.origin - r.offset > 8 * DBL_EPSILON * max(r.offset, fabs(kink)) and kink < r.end:
        end_segment(r, kink, max(r.kink_step, h), 0)
        found[0] = True
        return OK
    return enter_nodes(r, h)


cdef Status probe_step(Run* r, bint last) noexcept nogil:
    """A function cannot be bounded, so it is called at the output times, or on a finer even grid."""
    cdef const Request* q = r.request
    cdef double h = r.step.h, start = r.origin + r.offset
    cdef ptrdiff_t outputs = outputs_by(r, r.offset + h, last) - r.outcome.outputs, count = 0, k
    cdef ptrdiff_t pieces = <ptrdiff_t>ceil(h * (PROBES / (q.t1 - q.t0)))
    cdef double[LANES] nodes
    cdef double* times = <double*>malloc((outputs + pieces + 1) * sizeof(double))
    if times == NULL:
        return NO_MEMORY
    for k in range(outputs):
        if k or r.offset > 0 or q.times[r.outcome.outputs] > r.origin:
            times[count], count = q.times[r.outcome.outputs + k], count + 1
    for k in range(1, pieces if outputs < pieces - 1 else 0):
        times[count], count = start + h * k / pieces, count + 1
    if start < r.suspect < start + h:
        times[count], count = r.suspect, count + 1
    place_nodes(r, h, nodes)
    cdef Status status = OK if count == 0 else probe_times(
        &r.step, start, nextafter(r.origin, INFINITY), nodes, times, <int>count, r.tolerance.scales, r.hidden,
        &r.suspect)
    free(times)
    return status


cdef Status look_between_nodes(Run* r, bint last, double* error) noexcept nogil:
    """The error over tolerance from what f may do between the nodes of a solved step."""
    cdef const Equations* q = r.step.equations
    cdef bint hides = not r.impulse and bound_rates(&r.bounds, &r.step.evaluator, r.hidden)
    cdef Status status = OK
    if (q.code == NULL or q.varying) and not r.impulse:
        fill(r.hidden, 0, 0 if hides else q.rows)
        status, hides = probe_step(r, last), True
    error[0] = measure_hidden(&r.tolerance, &r.step, r.hidden) if hides else 0
    return status


cdef Status pass_noise_on(Run* r) noexcept nogil:
    cdef Status status = enter_nodes(r, r.step.h)
    copy(r.step.evaluator.x, r.step.y, r.step.rows * LANES)
    return measure_noise(&r.tolerance, &r.step) if status == OK else status


cdef Status probe_rounding(Run* r) noexcept nogil:
    cdef Tolerance* t = &r.tolerance
    cdef Status status = OK
    cdef double earliest = nextafter(r.origin, INFINITY), latest = nextafter(r.end, -INFINITY), h = r.step.h
    cdef int node
    if r.probed_at != r.outcome.steps:
        r.probed_at = r.outcome.steps
        fill(t.terms, 0, r.step.rows)
        status = probe_terms(&r.step, earliest, r.origin + (r.offset + h), latest, t.terms)
    cdef double before = min(h / 32, r.offset)  # to take in a jump before the first node
    for node in range(LANES):
        r.step.evaluator.t[node] = min(max(r.origin + (r.offset - before + (h + before) * radau.nodes[node]),
                                           earliest), latest)
    if status == OK:
        status = evaluate_held(&r.step)
    find_rough_terms(t, &r.step, r.hidden)
    return status


# Whether the roughness of the step just solved is newly taken for the rounding of terms in t.
cdef Status excuse_rounding(Run* r, bint* excused) noexcept nogil:
    cdef Status status = OK
    if r.step.equations.code == NULL or r.step.equations.varying:
        status = probe_rounding(r)
    else:
        find_program_rounding(&r.step, r.hidden)
    excused[0] = status == OK and take_time_noise(&r.tolerance, &r.step, r.hidden)
    return pass_noise_on(r) if status == OK and r.tolerance.has_time_noise else status
