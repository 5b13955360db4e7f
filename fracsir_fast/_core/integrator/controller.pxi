# The step controller: the length of the next step, from the verdict on the last.
#
# Near the start of a segment the solution is singular, and the error depends on the ratio of a step to the time
# since then. Later it is smooth, and the error goes as the power LANES of the step.

cdef struct Controller:
    double h             # the length proposed for the next try
    double failed_length, failed_error  # of the last try at a first step, if there was one
    double tries         # that are left for it in fractional powers
    double pace          # at which the last such step would have been of the right length; or 0


cdef void start_controller(Controller* s) noexcept nogil:
    s[0] = Controller(0, 0, 0, 0, 0)


cdef enum:  # the powers of h^order that model the error of a first step. The two reaches were tuned with them
    ERROR_POWER = 12        # in polynomials of t^order, whose series is cut after LANES terms
    MUNTZ_ERROR_POWER = 6   # in the Muentz system, which only comes near the powers that the solution holds


cdef inline bint needs_muntz(const Collocation* c) noexcept nogil:
    """Whether a first step may hold other powers of t than the multiples of one order."""
    return c.history.exponent < 1 and (c.segment.origin > c.history.t0 or c.follows_time or c.varies_order
                                       or not c.history.has_one_order)


cdef inline double error_power(const Collocation* c) noexcept nogil:
    """The power of h^order in the error of a first step whose basis holds the singularity."""
    return MUNTZ_ERROR_POWER if needs_muntz(c) else ERROR_POWER


cdef inline double reach(const Collocation* c, const Weights* w) noexcept nogil:
    """The value of pace * h^order at which such a step about meets the tolerance."""
    return (MUNTZ_REACH if needs_muntz(c) else OPENING_REACH) * pow(
        w.s.rtol * (RISING_RTOL if w.s.horizon > 0 else 1), 1 / error_power(c))


cdef double opening_step(const Collocation* c, const Weights* w) noexcept nogil:
    """The length of a segment's first step in polynomials."""
    # y starts as f t^a. The polynomial misses that by about (1 - a) c^a of its rise, c being the first node.
    cdef double h = max(OPENING_SHARE * (c.aim - c.history.t0), c.segment.origin - c.history.t0), order, miss
    cdef int row
    if w.s.lead_time > 0:  # the laws of measured stays make the first error about the fourth power of the step
        h = min(h, STAY_OPENING * w.s.lead_time * sqrt(sqrt(w.s.rtol)))
    if c.history.exponent == 1:
        return min(h, reach(c, w) / w.s.pace)
    for row in range(c.rows):
        order = integral_order(c, row)
        if is_amount(c, row) and c.f_n[row] != 0:
            if order < 1:
                miss = 2 * (1 - order) * pow(radau.nodes[0], order) * fabs(c.f_n[row])
                h = min(h, root(TARGET * w.scales[row] / miss, order))
            if order < 1 or w.ahead[row] < fabs(c.y_n[row]):  # a polynomial can follow a rise from nothing
                h = min(h, root(w.sizes[row] / fabs(c.f_n[row]), order))
    return h


cdef void open_controller(Controller* s, const Collocation* c, const Weights* w, double h,
                          bint allows_powers) noexcept nogil:
    """Propose a segment's first step. `h` is one in polynomials that the locator suggests, or 0."""
    s.tries = -1
    if c.segment.impulse:
        s.h = c.segment.impulse
    elif h and c.segment.level > 0:  # a propagated discontinuity that was not foreseen is a weak one
        s.h = h
    elif allows_powers and c.history.exponent < 1 and longest_in_powers(&c.history,
                                                                        coming_step(c, exact_step(1))):
        s.h = min(root(reach(c, w) / (s.pace or w.s.pace), c.history.exponent), c.aim - c.history.t0)
        s.tries = POWERS_TRIES
    else:
        s.h = h or opening_step(c, w)


cdef const Powers* choose_powers(Controller* s, Collocation* c, const Weights* w, double* h) noexcept nogil:
    """The basis of fractional powers for a first step, or NULL for polynomials. It may shorten `h`."""
    if c.segment.offset > 0 or s.tries < 0:
        return NULL
    cdef Powers* powers = &c.powers[needs_muntz(c)]
    cdef double longest = min(h[0], longest_in_powers(&c.history, coming_step(c, exact_step(1))))
    if s.tries > 0 and not c.trial.uses_newton:
        set_powers(powers, needs_muntz(c), c.history.exponent)
        if min(longest, 1.0) * powers.nodes[0] > RESOLUTION:
            h[0] = longest
            return powers
    s.tries, h[0] = -1, min(h[0], opening_step(c, w))
    return NULL


cdef inline double factor_in_powers(const Collocation* c) noexcept nogil:
    """The factor on a step in powers that would meet the target. A tiny error is only the iteration's."""
    return pow(TARGET / max(c.trial.error, 1e-4), 1 / (c.history.exponent * error_power(c)))


cdef inline double decay_rate(double ratio) noexcept nogil:
    """How fast the Chebyshev coefficients fall on a step `ratio` times as long as its distance from a
    singularity.
    """
    return acosh(1 + 2 / ratio)


cdef bint start_still_limits(const Weights* w, double rate) noexcept nogil:
    """Whether the last coefficients fall off as the singularity at the start of the segment makes them."""
    cdef const double* series = nodes_of(w.chebyshev, w.limiting)
    cdef double last = fabs(series[LANES - 2]) + fabs(series[LANES - 3])
    cdef double earlier = fabs(series[LANES - 6]) + fabs(series[LANES - 7])
    cdef double noise = 4 * w.noise[w.limiting] + 2 * ITERATION_SHARE * w.scales[w.limiting]
    return last <= noise or log(earlier / last) > 4 * rate


cdef double own_time(const Collocation* c, const Weights* w) noexcept nogil:
    """The time in which the present rates would change some row wholly. It limits graded steps."""
    cdef double pace = 0
    cdef int row
    for row in range(c.rows):
        if c.y_0[row] != 0 and is_amount(c, row):
            pace = max(pace, fabs(end_of(c.f, row))
                       / (w.peaks[row] + fabs(end_of(c.y, row))))
    return OWN_TIME * root(1 / pace, c.history.exponent)


cdef inline double smooth_factor(double error) noexcept nogil:
    """The factor on a smooth step that would meet the target."""
    return max(sqrt(sqrt(sqrt(sqrt(TARGET / max(error, 1e-12))))), MIN_FACTOR)  # the root of degree LANES


cdef double after_inaccurate(Controller* s, const Collocation* c) noexcept nogil:
    """The length to try after a step has failed its error test."""
    cdef double h = c.h, offset = c.segment.offset, error = c.trial.error, power = c.history.exponent, shorter
    cdef bint in_powers = c.trial.step.powers != NULL
    if offset == 0:  # the error is a power of h. Unless that is the singularity's, the last two tries show it
        if s.failed_length > h and (in_powers or power == 1):
            power = min(max(log(s.failed_error / error) / log(s.failed_length / h), power), <double>LANES)
        elif in_powers:  # no basis holds t^order log(t), so a sensitivity by an order errs as h^order
            power *= 1 if c.varies_order else error_power(c)
        elif power == 1:
            power = OPENING_POWER
        s.failed_length, s.failed_error = h, error
        return h * max(min(pow(TARGET / error, 1 / power), 1 / GRID_RATIO if in_powers else 0.5), 1e-30)
    shorter = h * smooth_factor(error)
    if h > offset:
        shorter = min(shorter, offset * 2 / (cosh(decay_rate(h / offset) + log(error / TARGET) / LANES) - 1))
    return min(max(shorter, MIN_FACTOR * h), h / GRID_RATIO)


cdef void shorten_step(Controller* s, const Collocation* c, Status verdict) noexcept nogil:
    """Propose the next try after a failure."""
    cdef bint is_first = c.segment.offset == 0
    s.tries -= c.trial.step.powers != NULL
    if verdict == INACCURATE:
        s.h = after_inaccurate(s, c)
    elif verdict == UNSEEN:
        s.h = c.h * (MIN_FACTOR if is_first and c.trial.unseen > 1e3 else 1) * FAILURE_FACTOR
    else:  # the iteration contracts as h^a
        s.h = c.h * (0.25 ** min(1 / c.history.exponent, 50.0) if is_first else FAILURE_FACTOR)


cdef double after_accepted(Controller* s, const Collocation* c, const Weights* w) noexcept nogil:
    """The length to try after an accepted step."""
    cdef double h = c.h, offset = c.segment.offset, error = min(c.trial.error, 1.0), order = c.history.exponent
    s.failed_length = 0
    if c.trial.step.powers != NULL:
        return h * min(AFTER_POWERS * factor_in_powers(c), MAX_RATIO)
    if offset == 0:
        return h * (MAX_GROWTH if order == 1 else SECOND_GROWTH)
    cdef double longer = h * min(smooth_factor(error), MAX_GROWTH)
    if c.trial.is_retry and h < NEAR_START * offset:
        return min(longer, RETRY_GROWTH * h)
    if order == 1 or h < NEAR_START * offset:
        return longer
    cdef double rate = decay_rate(h / offset)
    if not start_still_limits(w, rate):
        return longer
    # The error is amplitude * exp(-LANES * rate), and the amplitude grows as t^a.
    rate = max(rate - (log(TARGET / max(error, 1e-12)) - order * log(1 + h / offset)) / LANES, 0.0)
    return max(longer, min((offset + h) * min(2 / (cosh(rate) - 1), MAX_RATIO), own_time(c, w)))


cdef void lengthen_step(Controller* s, const Collocation* c, const Weights* w) noexcept nogil:
    """Propose the step after an accepted one. One that the caller's stop cut short says little of the next."""
    cdef double pace
    if c.trial.step.powers != NULL:  # one that was cut short can only show that the pace is slower
        pace = reach(c, w) / pow(c.h * factor_in_powers(c), c.history.exponent)
        s.pace = min(pace, s.pace or w.s.pace) if GRID_RATIO * c.h < s.h else pace
    elif c.trial.is_last and c.trial.limit < c.segment.end and c.h < s.h:
        s.h = max(s.h, c.h * min(smooth_factor(min(c.trial.error, 1.0)), MAX_GROWTH))
        return
    s.h = after_accepted(s, c, w)


cdef void set_length(Collocation* c, double h, double rest) noexcept nogil:
    """Set the trial's length: on the grid of the memories' tables, unless it reaches its limit."""
    cdef double shortest = max(4 * DBL_EPSILON * c.segment.offset, SHORTEST_STEP)
    c.trial.is_shortest, c.trial.is_last = h <= shortest, max(h, shortest) >= rest - shortest
    if c.trial.is_last:
        c.trial.step = coming_step(c, exact_step(rest if rest > 0 else shortest))
    else:
        c.trial.step = coming_step(c, step_on_grid(max(h, shortest)))
    c.h, c.trial.may_hold_kink = c.trial.step.length.h, False
    c.trial.error = c.trial.unseen = c.trial.damping = 0
