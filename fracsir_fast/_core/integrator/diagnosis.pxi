# Diagnosis: why a run cannot go on. A hopeless one is given up long before it has used up its steps.

cdef struct Diagnosis:
    double steps              # taken towards the present aim
    double checked_at         # the time at the last check of the pace
    double chatter_checked_at
    double newton_failures    # since then
    double noisy_steps        # lately
    double steepest           # while the steps have collapsed: the last measure of f, in `blows_up`
    double growth             # the relative rate at which it last grew,
    double steepenings        # and the steps that have raised that rate, less those that have lowered it
    double held_length        # near which steps have lately been held for want of Newton's method,
    double held_steps         # and how many


cdef void start_diagnosis(Diagnosis* d, double t) noexcept nogil:
    memset(d, 0, sizeof(Diagnosis))
    d.checked_at = d.chatter_checked_at = t


cdef bint is_out_of_steps(Diagnosis* d, const Collocation* c, double t, double max_steps) noexcept nogil:
    """Whether the steps are used up, or at the present pace would be many times over."""
    cdef double progress = t - d.checked_at
    if d.steps >= max_steps or <long long>d.steps % <long long>PACE_PERIOD:
        return d.steps >= max_steps
    d.checked_at = t
    return (progress < (t - c.aimed_from) / 2  # not still speeding up, as after a singular start
            and c.segment.offset > 1e-6 * DBL_EPSILON * (c.trial.limit - c.segment.origin)
            and (c.aim - t) * PACE_PERIOD > HOPELESS * progress * max_steps)


cdef bint is_too_stiff(Diagnosis* d, const Collocation* c, const Stiffness* s, double t,
                       double max_steps) noexcept nogil:
    """Whether stiffness holds the steps too short to finish, and Newton's method cannot be used.

    Whoever wrote a function can give its pattern, so is soon asked to.
    """
    if s.newton_cost < INFINITY:
        return False
    if 2 * c.h < s.limit or not c.h / 4 < d.held_length < 4 * c.h:
        d.held_length, d.held_steps = c.h, 0
    d.held_steps += 1
    if c.equations.code == NULL:
        max_steps = min(max_steps, max(BEARABLE_WORK / c.rows, 500.0))
    return d.held_steps > HELD_STEPS and c.aim - t > max_steps * s.limit


cdef bint chatters(Diagnosis* d, const Collocation* c, double t) noexcept nogil:
    """Whether a user's function holds the state at a jump: Newton's method keeps failing, the pace has
    collapsed, and the end is far off. Hard but smooth problems fail as often, but keep their pace.
    """
    if c.equations.code != NULL or <long long>d.steps % <long long>CHATTER_PERIOD:
        return False
    cdef double progress = t - d.chatter_checked_at
    cdef bint is_failing = 8 * d.newton_failures > CHATTER_PERIOD
    d.chatter_checked_at, d.newton_failures = t, 0
    return (is_failing and 10 * progress * d.steps < (t - c.aimed_from) * CHATTER_PERIOD
            and c.aim - t > HOPELESS * progress)


cdef Status count_flip(SwitchState* s, const Collocation* c) noexcept nogil:
    """SLIDES if a switch flips back and forth so often that the state is held at its threshold."""
    s.flips += 1
    if <long long>s.flips % <long long>FLIPS != 1:
        return OK
    cdef bint slides = s.flips > 1 and c.segment.end - s.counted_at < SLIDING * (c.aim - c.history.t0)
    s.counted_at = c.segment.end
    return SLIDES if slides else OK


cdef inline bint is_at_one_end(const double* series) noexcept nogil:
    """Whether the last coefficients keep or alternate their sign, as a steep rise or fall makes them."""
    cdef int k, changes = 0
    for k in range(8, LANES - 1):
        changes += (series[k] > 0) != (series[k - 1] > 0)
    return changes == 0 or changes == LANES - 9


cdef bint shows_noise(const Weights* w, const Collocation* c) noexcept nogil:
    """Whether the step shows noise in f that is near the tolerance, and above the round-off floor."""
    cdef const double* series
    cdef double last
    cdef int row
    for row in range(c.rows):
        series = nodes_of(w.chebyshev, row)
        last = largest_of_four(series + 12)
        if (w.errors[row] > 0 and last > w.noise[row] / 2 + ITERATION_SHARE * w.scales[row] / 4
                and is_plateau(series, last) and not is_at_one_end(series)):
            return True
    # Coarse rounding is a staircase, with a tiny jump in step after step.
    return w.time_noise[w.limiting] == 0 and w.s.rough_steps >= KINK_STEPS and w.s.has_tiny_jump


cdef bint is_held_back_by_noise(Diagnosis* d, const Collocation* c, const Weights* w,
                                double max_step) noexcept nogil:
    """Whether noise keeps showing. Ever shorter steps would get through, but their errors would add up."""
    cdef bint is_noisy = w.s.steps > 32 and 2 * c.h < max_step and shows_noise(w, c)  # few solves get that far
    d.noisy_steps = max(d.noisy_steps + (1 if is_noisy else -1), 0)
    return d.noisy_steps > NOISY_STEPS


cdef bint blows_up(Diagnosis* d, const Collocation* c, const Weights* w) noexcept nogil:
    """Whether f grows ever faster as the steps collapse, until what it adds between two adjacent times counts.

    Below order 1 that fades. It counts if it is above the tolerance even so, or much of the row at the time.
    An f that rises from nothing grows too, but ever more slowly.
    """
    cdef double offset = c.segment.offset + c.h, steepest = 0, unresolved = 0, rate, order
    cdef double spacing = DBL_EPSILON * (fabs(c.segment.origin) + offset)
    cdef bint is_brief = c.h < POLE_SPACINGS * spacing
    cdef int row
    # Near a function's pole the rounding of t looks like jumps, at which segments begin.
    if not (c.follows_time and (has_collapsed(c) or (c.is_opaque and is_brief))):
        d.steepenings = d.growth = 0
        return False
    for row in range(c.rows):
        if is_amount(c, row) and w.peaks[row] > 0:
            rate = largest_in(nodes_of(c.f, row)) / max(w.peaks[row], w.s.unit)
            order = memory_of(c, row).exponent
            steepest = max(steepest, rate)
            unresolved = max(unresolved, rate * spacing * offset ** (order - 1) / w.s.rtol,
                             rate * spacing ** order / POLE_SHARE)
    if steepest > 1.2 * d.steepest > 0:
        rate = log(steepest / d.steepest) / max(c.h, spacing)
        d.steepenings, d.growth = max(d.steepenings + (1 if rate > d.growth else -1), 0.0), rate
    d.steepest = steepest
    return d.steepenings > STEEPENINGS and unresolved > 1 and is_brief


cdef bint is_unresolved(const Weights* w, const Collocation* c, int row, double first) noexcept nogil:
    """Whether f falls as a power from the `first` time of a segment on, with too much of its integral before.

    The evaluator holds the probes of `shorten_horizon`.
    """
    cdef const double* rates = nodes_of(c.evaluator.f, row)
    cdef double order = integral_order(c, row), rate = fabs(c.f_n[row]), horizon = w.s.horizon
    cdef double power = log(rate / fabs(rates[LANES - 1])) / log(4.0)
    cdef double size = max(w.origins[row], fabs(rates[0]) * pow(horizon, order))
    if not (power > 0.01 and size > 0):
        return False
    # What is missed fades by the horizon, but its rounding does not.
    return power >= order or (rate * first / (1 - power) * pow(horizon, order - 1) > w.s.rtol * size
                              or rate * pow(first, order) > size)


cdef Status diagnose_step(Diagnosis* d, const Collocation* c, const Weights* w, const Stiffness* s,
                          const Options* o, double t) noexcept nogil:
    """Whether the run can go on after an accepted step, which has reached t."""
    d.steps += 1
    if blows_up(d, c, w):
        return BLOWS_UP
    if c.history.rounding > max(o.rtol, w.s.rtol):
        return TOO_NOISY
    if t >= c.aim or c.segment.impulse:
        return TOO_MANY_STEPS if c.segment.impulse and d.steps > 2 * o.max_steps else OK
    if is_out_of_steps(d, c, t, o.max_steps):
        return TOO_MANY_STEPS
    if is_too_stiff(d, c, s, t, o.max_steps):
        return TOO_STIFF
    if chatters(d, c, t):
        return CHATTER
    return TOO_NOISY if not c.trial.is_last and is_held_back_by_noise(d, c, w, o.max_step) else OK


cdef Status diagnose_failure(Collocation* c, Status status) noexcept nogil:
    """The cause behind the status with which a step has ended the run."""
    if status in (INACCURATE, UNSEEN):
        status = STEP_TOO_SMALL
    if status == NO_CONVERGENCE and c.segment.offset == 0:
        return ORDER_TOO_SMALL
    if status in (NOT_FINITE, NO_CONVERGENCE, STEP_TOO_SMALL, TOO_MANY_STEPS, TOO_NOISY):
        return NO_SOLUTION if c.history.acts_at_once and has_reached_fold(c) else status
    return status
