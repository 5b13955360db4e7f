# Chooses the length of the next step, and whether it takes fixed-point or Newton iterations.


cdef struct Controller:
    double lowest_order
    double newton_price  # of a Newton step, in fixed-point iterations; infinite if it is not available
    double easy_limit    # the longest step for which fixed-point iteration is believed to be quick
    double debt          # iterations spent on steps that were held to that limit
    double last_newton   # the length of the last step if it was a Newton step, and otherwise infinite
    double growth        # the most that a step may grow by; less for a while after growing too far
    double accepted      # the length of the last step accepted
    double failed_length, failed_error  # of the last try at a first step, if there was one
    int level_steps      # in a row, that have not grown
    double opening_debt  # iterations lost on this segment's first step; -infinity forbids it Newton's method
    bint is_untried      # that method, on a large system in this segment
    double held_length   # the length near which steps have lately been held for want of that method,
    int held_steps       # and how many
    int quick            # iterations that count as quick


cdef double FEW_STEPS = 100     # a large system that fixed-point steps finish so soon is not stiff
cdef double TARGET = 0.4        # error over tolerance that a step aims at
cdef double MOST_GROWTH = 4.01
cdef double RUNG = 1.27         # steps lie on a grid, and a smaller factor leaves them as they were
cdef double MOST_SPREAD = 33    # of a step over the time since the segment began
cdef double HOPED_PRICE = 250   # of a sparse Newton step, until its pattern has been looked for
cdef double TRIAL_SHARE = 0.03  # of the work that is left, that a first try of such a step may take
cdef int HELD_STEPS = 6         # at one length, that show that stiffness sets it and not a passing kink


cdef inline double price_of(const Collocation* c, double cost) noexcept nogil:
    return 5 + cost / (c.evaluator.cost + 2.0 * SQUARE * c.rows)


cdef void open_controller(Controller* s, const Collocation* c, const Newton* newton) noexcept nogil:
    s.lowest_order, s.easy_limit, s.debt, s.last_newton = c.exponent, INFINITY, 0, INFINITY
    s.growth, s.accepted, s.level_steps = MOST_GROWTH, INFINITY, 0
    s.failed_length = s.held_length = s.held_steps = 0
    s.newton_price = price_of(c, newton.cost or dense_cost(&c.evaluator))
    if newton.cost == 0 and c.equations.sparse != NULL:
        s.newton_price = min(s.newton_price, HOPED_PRICE)
    s.quick = <int>min(s.newton_price, 56.0)


# When that method is first chosen: find what it costs, and then choose again.
cdef Status price_newton(Controller* s, Collocation* c, const Tolerance* t, Newton* newton) noexcept nogil:
    cdef Status status = plan_newton(newton, c, t.sizes)
    s.newton_price = price_of(c, newton.cost)
    s.is_untried = c.equations.sparse != NULL
    s.quick = <int>min(s.newton_price, 56.0)
    return status


# At each segment.
cdef void restart_controller(Controller* s, const Collocation* c) noexcept nogil:
    s.opening_debt, s.is_untried = 0, c.equations.sparse != NULL


# A length for the first step of a segment, from c.left_f.
cdef double opening_step(const Controller* s, const Collocation* c, const Tolerance* t,
                         double span) noexcept nogil:
    # y starts as f t^a. The polynomial misses that by about (1 - a) c^a of its rise, c being the first node.
    cdef double h = span / 16, order, miss
    cdef int row
    if t.foresight > 0:  # the laws of measured stays make the first error about the fourth power of the step
        h = min(h, 2 * t.foresight * sqrt(sqrt(t.rtol)))
    for row in range(c.rows):
        order = c.memory_of[row].exponent if c.memory_of[row].lasting else 1
        if is_amount(c, row) and c.left_f[row] != 0:
            if order < 1:
                miss = 2 * (1 - order) * pow(0.0056, order) * fabs(c.left_f[row])
                h = min(h, pow(TARGET * t.scales[row] / miss, 1 / order))
            h = min(h, pow(t.sizes[row] / fabs(c.left_f[row]), 1 / order))
    return h


cdef inline double decay_rate(double spread) noexcept nogil:
    """Of the Chebyshev coefficients of a step `spread` times as long as its distance from a singularity."""
    return acosh(1 + 2 / spread)


cdef bint start_still_limits(const Tolerance* t, double rate) noexcept nogil:
    """Whether the last coefficients fall off as the singularity at the start of the segment makes them."""
    cdef const double* c = t.chebyshev + t.limiting * LANES
    cdef double last = fabs(c[LANES - 2]) + fabs(c[LANES - 3])
    cdef double earlier = fabs(c[LANES - 6]) + fabs(c[LANES - 7])
    cdef double noise = 4 * t.noise[t.limiting] + 2 * iteration_share() * t.scales[t.limiting]
    return last <= noise or log(earlier / last) > 4 * rate


cdef double own_time(const Controller* s, const Collocation* c, const Tolerance* t) noexcept nogil:
    """In which the present rates would change a row by twice its size: its own course then limits the steps."""
    cdef double pace = 0
    cdef int row, last
    for row in range(c.rows):
        last = row * LANES + LANES - 1
        if c.start[row] != 0 and is_amount(c, row):
            pace = max(pace, fabs(c.f[last]) / (t.peaks[row] + fabs(c.y[last])))
    return pow(pace, -1 / s.lowest_order)


cdef double regular_factor(Controller* s, double h, double error) noexcept nogil:
    """By how much to change a step where the solution is smooth."""
    cdef double factor = max(pow(TARGET / max(error, 1e-12), 1.0 / LANES), 0.1)
    if error > 1:
        if h > 1.5 * s.accepted:
            s.growth = max(sqrt(h / s.accepted) / 1.2, RUNG)
        return factor
    s.level_steps = s.level_steps + 1 if h <= s.accepted else 0
    s.accepted, s.growth = h, min(1.15 * s.growth, MOST_GROWTH)
    if s.level_steps % 16 == 15 and error < TARGET:  # the estimate may be noise that no step would lower
        return max(min(factor, s.growth), RUNG)
    return min(factor, s.growth)


cdef double starting_power(Controller* s, double h, double error) noexcept nogil:
    """Of h, in the error of a segment's first step. At order 1 that is found from the last two tries."""
    cdef double power = s.lowest_order
    if s.lowest_order == 1:
        power = min(max(log(s.failed_error / error) / log(s.failed_length / h), 1.0),
                    16.0) if s.failed_length > h else 4
    s.failed_length, s.failed_error = h, error
    return power


# The next length, after a step that began `offset` into its segment and had this error over tolerance.
cdef double next_step(Controller* s, const Collocation* c, const Tolerance* t, double offset,
                      double error) noexcept nogil:
    cdef double h = c.h, room = TARGET / max(error, 1e-12), rate, regular
    if offset == 0:
        if error > 1:
            return h * max(min(pow(room, 1 / starting_power(s, h, error)), 0.5), 1e-30)
        s.failed_length = 0
        return h * (MOST_GROWTH if s.lowest_order == 1 else 4 * MOST_GROWTH)
    regular = h * regular_factor(s, h, error)
    if error > 1:
        if h > offset:
            regular = min(regular, offset * 2 / (cosh(decay_rate(h / offset) - log(room) / LANES) - 1))
        return min(max(regular, h / 10), 0.79 * h)
    if s.lowest_order == 1 or h < offset / 8 or s.growth < MOST_GROWTH / 2:
        return regular
    rate = decay_rate(h / offset)
    if not start_still_limits(t, rate):
        return regular
    # The error is amplitude * exp(-LANES * rate), and the amplitude grows as t^a.
    rate = max(rate - (log(room) - s.lowest_order * log(1 + h / offset)) / LANES, 0.0)
    return max(regular, min((offset + h) * min(2 / (cosh(rate) - 1), MOST_SPREAD), own_time(s, c, t)))


# Whether to use Newton's method. If not, the step may be shortened. `rest` is the time to the segment's end.
cdef bint choose_newton(Controller* s, double* h, double rest) noexcept nogil:
    cdef bint growing = h[0] > 1.5 * s.last_newton
    cdef bint is_worth_a_try = s.is_untried and TRIAL_SHARE * rest * s.quick > s.easy_limit * s.newton_price
    s.last_newton = INFINITY
    if h[0] <= s.easy_limit:
        return False
    if s.newton_price == INFINITY or (s.is_untried and rest < FEW_STEPS * s.easy_limit):
        h[0] = s.easy_limit
        return False
    if not growing and not is_worth_a_try and h[0] * s.quick <= s.easy_limit * s.newton_price:
        if s.debt < s.newton_price:
            h[0] = s.easy_limit
            s.debt += s.quick
            return False
        s.debt -= s.newton_price  # try whether Newton steps grow enough to pay for themselves
    s.last_newton, s.is_untried = h[0], False
    return True


# Likewise for a segment's first step.
cdef bint opens_with_newton(const Controller* s) noexcept nogil:
    return s.opening_debt >= s.newton_price


# After each accepted step: whether, for want of that method, the rest of the span needs too many.
cdef bint is_too_stiff(Controller* s, double h, double rest, double most_steps) noexcept nogil:
    if s.newton_price < INFINITY:
        return False
    if 2 * h < s.easy_limit or not h / 4 < s.held_length < 4 * h:
        s.held_length, s.held_steps = h, 0
    s.held_steps += 1
    return s.held_steps > HELD_STEPS and rest > most_steps * s.easy_limit


cdef void note_fixed_point(Controller* s, double h, int iterations, bint converged) noexcept nogil:
    if not converged:
        s.easy_limit = h / 2
        s.debt += iterations
    elif iterations > s.quick:
        s.easy_limit = h
    elif 4 * iterations < 3 * s.quick:
        s.easy_limit = max(s.easy_limit, 1.3 * h)
