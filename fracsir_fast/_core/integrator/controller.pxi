# The step controller: the length of the next step, from the verdict on the last.
#
# Near the start of a segment the solution is singular, and the error depends on the ratio of a step to the time
# since then. Later it is smooth, and the error goes as the power LANES of the step.

cdef struct Controller:
    double h             # the next
    double growth        # the most that a step may grow by; less for a while after growing too far
    double accepted      # the length of the last step accepted
    double failed_length, failed_error  # of the last try at a first step, if there was one


cdef void start_controller(Controller* s) noexcept nogil:
    s[0] = Controller(0, MAX_GROWTH, INFINITY, 0, 0)


cdef double opening_step(const Collocation* c, const Weights* w) noexcept nogil:
    """For the first step of a segment."""
    # y starts as f t^a. The polynomial misses that by about (1 - a) c^a of its rise, c being the first node.
    cdef double h = OPENING_SHARE * (c.aim - c.history.t0), order, miss
    cdef int row
    if w.s.lead_time > 0:  # the laws of measured stays make the first error about the fourth power of the step
        h = min(h, STAY_OPENING * w.s.lead_time * sqrt(sqrt(w.s.rtol)))
    for row in range(c.rows):
        order = integral_order(c, row)
        if is_amount(c, row) and c.f_n[row] != 0:
            if order < 1:
                miss = 2 * (1 - order) * pow(radau.nodes[0], order) * fabs(c.f_n[row])
                h = min(h, root(TARGET * w.scales[row] / miss, order))
            if order < 1 or w.ahead[row] < fabs(c.y_n[row]):  # a polynomial can follow a rise from nothing
                h = min(h, root(w.sizes[row] / fabs(c.f_n[row]), order))
    return h


cdef inline double decay_rate(double ratio) noexcept nogil:
    """Of the Chebyshev coefficients of a step `ratio` times as long as its distance from a singularity."""
    return acosh(1 + 2 / ratio)


cdef bint start_still_limits(const Weights* w, double rate) noexcept nogil:
    """Whether the last coefficients fall off as the singularity at the start of the segment makes them."""
    cdef const double* series = nodes_of(w.chebyshev, w.limiting)
    cdef double last = fabs(series[LANES - 2]) + fabs(series[LANES - 3])
    cdef double earlier = fabs(series[LANES - 6]) + fabs(series[LANES - 7])
    cdef double noise = 4 * w.noise[w.limiting] + 2 * ITERATION_SHARE * w.scales[w.limiting]
    return last <= noise or log(earlier / last) > 4 * rate


cdef double own_time(const Collocation* c, const Weights* w) noexcept nogil:
    """In which the present rates would change a row by twice its size: its own course then limits the steps."""
    cdef double pace = 0
    cdef int row
    for row in range(c.rows):
        if c.y_0[row] != 0 and is_amount(c, row):
            pace = max(pace, fabs(nodes_of(c.f, row)[LANES - 1])
                       / (w.peaks[row] + fabs(nodes_of(c.y, row)[LANES - 1])))
    return OWN_TIME * root(1 / pace, c.history.exponent)


cdef inline double smooth_factor(double error) noexcept nogil:
    return max(sqrt(sqrt(sqrt(sqrt(TARGET / max(error, 1e-12))))), MIN_FACTOR)  # the root of degree LANES


cdef double after_inaccurate(Controller* s, const Collocation* c) noexcept nogil:
    cdef double h = c.h, offset = c.segment.offset, error = c.trial.error, power = c.history.exponent, shorter
    if offset == 0:  # the error is a power of h. At order 1 that is found from the last two tries
        if power == 1:
            power = OPENING_POWER
            if s.failed_length > h:
                power = min(max(log(s.failed_error / error) / log(s.failed_length / h), 1.0), <double>LANES)
        s.failed_length, s.failed_error = h, error
        return h * max(min(pow(TARGET / error, 1 / power), 0.5), 1e-30)
    if h > OVERGROWN * s.accepted:
        s.growth = max(sqrt(h / s.accepted) / 1.2, GRID_RATIO)
    shorter = h * smooth_factor(error)
    if h > offset:
        shorter = min(shorter, offset * 2 / (cosh(decay_rate(h / offset) + log(error / TARGET) / LANES) - 1))
    return min(max(shorter, MIN_FACTOR * h), h / GRID_RATIO)


cdef void shorten_step(Controller* s, const Collocation* c, Status verdict) noexcept nogil:
    cdef bint is_first = c.segment.offset == 0
    if verdict == INACCURATE:
        s.h = after_inaccurate(s, c)
    elif verdict == UNSEEN:
        s.h = c.h * (MIN_FACTOR if is_first and c.trial.unseen > 1e3 else 1) * FAILURE_FACTOR
    else:  # the iteration contracts as h^a
        s.h = c.h * (0.25 ** min(1 / c.history.exponent, 50.0) if is_first else FAILURE_FACTOR)


cdef double after_accepted(Controller* s, const Collocation* c, const Weights* w) noexcept nogil:
    cdef double h = c.h, offset = c.segment.offset, error = min(c.trial.error, 1.0), order = c.history.exponent
    if offset == 0:
        s.failed_length = 0
        return h * (MAX_GROWTH if order == 1 else SECOND_GROWTH)
    s.accepted, s.growth = h, min(GROWTH_RECOVERY * s.growth, MAX_GROWTH)
    cdef double longer = h * min(smooth_factor(error), s.growth)
    if c.trial.is_retry and h < NEAR_START * offset:
        return min(longer, RETRY_GROWTH * h)
    if order == 1 or h < NEAR_START * offset or s.growth < MAX_GROWTH / 2:
        return longer
    cdef double rate = decay_rate(h / offset)
    if not start_still_limits(w, rate):
        return longer
    # The error is amplitude * exp(-LANES * rate), and the amplitude grows as t^a.
    rate = max(rate - (log(TARGET / max(error, 1e-12)) - order * log(1 + h / offset)) / LANES, 0.0)
    return max(longer, min((offset + h) * min(2 / (cosh(rate) - 1), MAX_RATIO), own_time(c, w)))


cdef void lengthen_step(Controller* s, const Collocation* c, const Weights* w) noexcept nogil:
    """After an accepted step. One that only the caller's stop has cut short says little of the next."""
    if c.trial.is_last and c.trial.limit < c.segment.end and c.h < s.h:
        s.h = max(s.h, c.h * min(smooth_factor(min(c.trial.error, 1.0)), s.growth))
    else:
        s.h = after_accepted(s, c, w)


cdef void set_length(Collocation* c, double h, double rest) noexcept nogil:
    """Of the trial: on the grid of the memories' tables, unless it reaches its limit."""
    cdef double shortest = max(4 * DBL_EPSILON * c.segment.offset, SHORTEST_STEP)
    c.trial.is_shortest, c.trial.is_last = h <= shortest, max(h, shortest) >= rest - shortest
    if c.trial.is_last:
        c.trial.step = coming_step(c, exact_step(rest if rest > 0 else shortest))
    else:
        c.trial.step = coming_step(c, step_on_grid(max(h, shortest)))
    c.h, c.trial.error, c.trial.unseen, c.trial.may_hold_kink = c.trial.step.length.h, 0, 0, False
