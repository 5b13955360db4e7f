# The past of fractional integrals over steps of any length, at a cost that does not grow with their number.
#
#   t^(a-1) / Gamma(a) = sin(pi a) / pi * integral of exp(-r t) r^(1-a) dlog(r)
#
# The trapezoid rule turns this into a sum over modes u[r] = r * integral of exp(-r (t - s)) f(s) ds. The
# rates are the same for every order. Only a window of them is kept:
#   - slower ones have decayed so little since the start that LANES Taylor moments of f describe them all,
#     and their weights sum in closed form. The window takes modes from the moments as time passes;
#   - faster ones forget a step within the next, and are rebuilt from the last step if the step shrinks.
#
# Near order 1 the plain integral of f is left out, for the caller to carry along with y0. A row that has
# fallen far below y0 then keeps its digits, as it does at order 1.


cdef enum:
    RECALLED = 6  # rows at a time, which the vector loops keep in registers


cdef struct Spectrum:  # one order's weights; the second of each pair is the derivative in the order
    double order
    double[2] density
    double[2][2 * LANES] slow   # of the moments, to be multiplied by rate^-order; padded with zeros
    double[LANES] falls         # of rate^-order, over so many rungs
    double lead                 # the first of those, which is kept apart
    double lowest_power         # rate^-order at the bottom of the window
    double lead_weight          # of moment 0, less the plain integral if that is left out


cdef struct Modes:
    ptrdiff_t rows
    Spectrum spectrum
    Stretched* stretched
    double elapsed
    int lowest                  # rung of the slowest rate in the window
    int alive                   # modes that matter to the step being tried
    int known                   # modes that are up to date
    int weighed                 # modes that have weights
    int capacity
    StepLength step
    StepLength last_step
    double* moments             # a row each
    double* last_step_legendre  # a row each
    double* window              # `capacity` modes per row, then the weights and their slopes
    double* space
    const Powers* basis         # of the step, or NULL
    const double* decays
    int still
    double[2 * LANES] powers    # LANES zeros, then (rate * step)^k / k! at the bottom of the window


cdef double NEAR_ONE = 0.01  # within this of order 1, the series of `lead_excess` reach rounding
cdef double SPACING = M_LN2 / RUNGS
cdef double REACH = 0.8  # largest (lowest rate) * time: the slow modes' series is then cut at 4e-17

# Moment j is r^(j+1) * integral of (t - s)^j / j! f(s) ds, with r the lowest rate in the window.
cdef double[SQUARE] MOMENTS_TO_MODES     # the LANES modes below the window, nearest last
cdef double[SQUARE] LEGENDRE_TO_MOMENTS  # over one step, times j!
cdef double[SQUARE] NODE_POWERS
cdef double[LANES + 1][LANES] RESCALE    # of the moments, when the window drops by so many rungs
cdef double[LANES] COUNTS, INVERSE_FACTORIALS


cdef inline bint is_near_one(double order) noexcept nogil:
    return order > 1 - NEAR_ONE


cdef void build_moment_tables() noexcept nogil:
    cdef int j, k
    cdef double integral
    for j in range(LANES):
        COUNTS[j], INVERSE_FACTORIALS[j] = j, INVERSE_FACTORIALS[j - 1] / j if j else 1
        integral = 1.0 / (j + 1)
        for k in range(LANES):
            RESCALE[k + 1][j] = rung_value(-(k + 1) * (j + 1))
            MOMENTS_TO_MODES[j * LANES + LANES - 1 - k] = RESCALE[k + 1][j] * (-1 if j % 2 else 1)
            NODE_POWERS[j * LANES + k] = radau.nodes[k] ** j
            LEGENDRE_TO_MOMENTS[k * LANES + j] = integral  # of (1 - u)^j P[k](2u - 1)
            integral *= <double>(k - j) / (j + k + 2)


cdef void weigh_moments(Spectrum* s, double order) noexcept nogil:
    """Sum the geometric series over the modes below the window, for each power of the age."""
    cdef double gap = 1 - order, series, sign = 1
    cdef int j
    s.order = order
    simd.exp(s.falls, COUNTS, -order * SPACING)
    s.density[0] = SPACING * spectral_density(order, gap)
    s.density[1] = SPACING * cos(M_PI * order)
    for j in range(LANES):
        series = sign / expm1(SPACING * (j + gap))
        s.slow[0][j] = s.density[0] * series
        s.slow[1][j] = series * (s.density[1] + s.density[0] * SPACING * (1 + sign * series))
        sign = -sign
    if gap < 1e-6:  # the first term is 0/0 at order 1, and its slope cancels near it
        s.slow[0][0] = 1 - gap * (SPACING / 2 + gap * (M_PI * M_PI / 6 - SPACING * SPACING / 12))
        s.slow[1][0] = SPACING / 2 + gap * (M_PI * M_PI / 3 - SPACING * SPACING / 6)
    s.lead, s.slow[0][0] = s.slow[0][0], 0


cdef double lead_excess(double gap, int lowest) noexcept nogil:
    """lead * rate^gap - 1, from the series of its logarithm."""
    cdef double x = SPACING * gap, y = M_PI * M_PI * gap * gap
    return expm1(x * (lowest - 0.5 - x * (1 / 24.0 - x * x / 2880))
                 - y * (1 / 6.0 + y * (1 / 180.0 + y / 2835)))


# The struct starts as zeros, or as an earlier run left it.
cdef Status open_modes(Modes* h, History* history, ptrdiff_t rows, double order) noexcept nogil:
    if rows != h.rows:
        close_modes(h)
        memset(h, 0, sizeof(Modes))
        h.moments = <double*>allocate_aligned(2 * rows * LANES * sizeof(double))
    if rows == 0:
        return OK
    h.stretched = stretched_of(history)
    if h.moments == NULL or h.stretched == NULL:
        return NO_MEMORY
    h.rows, h.last_step_legendre = rows, h.moments + rows * LANES
    h.elapsed = h.known = h.weighed = 0
    fill(h.moments, 0, 2 * rows * LANES)
    if h.spectrum.order != order:
        weigh_moments(&h.spectrum, order)
    return OK


cdef void close_modes(Modes* h) noexcept nogil:
    free_aligned(h.moments)
    free_aligned(h.window)


cdef inline double* modes_of(const Modes* h, ptrdiff_t row) noexcept nogil:
    return h.window + row * h.capacity


cdef inline double* weights_of(const Modes* h, int derivative) noexcept nogil:
    return modes_of(h, h.rows + derivative)


cdef inline double last_integral(const Modes* h, ptrdiff_t row) noexcept nogil:
    """The plain one of f, over the step that was last absorbed."""
    return h.step.h * h.last_step_legendre[row * LANES]


cdef Status reserve(Modes* h, int modes) noexcept nogil:
    cdef ptrdiff_t row, rows = h.rows + 2
    if modes <= h.capacity:
        return OK
    cdef int capacity = LANES * max((modes + modes // 2) // LANES + 1, 6)
    cdef double* pool = <double*>allocate_aligned((rows + RECALLED + LANES) * capacity * sizeof(double))
    if pool == NULL:
        return NO_MEMORY
    fill(pool, 0, rows * capacity)  # whole rows are multiplied, past the last mode
    cdef double* window = take(&pool, rows * capacity)
    for row in range(rows if h.window != NULL else 0):
        copy(window + row * capacity, modes_of(h, row), h.known if row < h.rows else h.weighed)
    free_aligned(h.window)
    h.window, h.capacity, h.space = window, capacity, pool
    return OK


cdef void weigh_modes(Modes* h, int first, int stop) noexcept nogil:
    cdef Spectrum* s = &h.spectrum
    cdef double* weights = weights_of(h, 0)
    cdef double* slopes = weights_of(h, 1)
    cdef double power, density = s.density[0], slope = s.density[1]
    cdef int k, lowest = h.lowest
    while first < stop:
        power = exp2(-s.order * (lowest + first) / RUNGS)
        if first == 0:
            s.lowest_power, s.lead_weight = power, s.lead * power
            if is_near_one(s.order):
                s.lead_weight = lead_excess(1 - s.order, lowest) / rung_value(lowest)
        for k in range(min(stop - first, LANES)):
            weights[first + k] = density * (power * s.falls[k])
            slopes[first + k] = (slope - density * SPACING * (lowest + first + k)) * (power * s.falls[k])
        first += LANES


cdef void lower_window(Modes* h, int drop) noexcept nogil:
    """Take `drop` (at most LANES) modes from the moments."""
    cdef double[RECALLED * LANES] fresh
    cdef double* moments
    cdef ptrdiff_t row
    for row in range(h.rows + 2):
        memmove(modes_of(h, row) + drop, modes_of(h, row),
                (h.known if row < h.rows else h.weighed) * sizeof(double))
    for row in range(h.rows):
        moments = h.moments + row * LANES
        if row % RECALLED == 0:
            apply_to_rows(fresh, MOMENTS_TO_MODES, moments, min(h.rows - row, RECALLED))
        copy(modes_of(h, row), &fresh[(row % RECALLED + 1) * LANES - drop], drop)
        simd.multiply(moments, moments, RESCALE[drop], LANES)
    h.lowest -= drop
    h.known += drop
    h.weighed += drop
    weigh_modes(h, 0, drop)


cdef void rebuild_fast_modes(Modes* h) noexcept nogil:
    """A shorter step needs modes that were dropped. They remember only the last step."""
    while h.known < h.alive:
        simd.combine_rows(h.window + h.known, NULL, h.capacity,
                          gains_of(h.stretched, h.last_step, h.lowest + h.known), ENTRIES, h.last_step_legendre,
                          LANES, LANES, h.rows)
        h.known += LANES


cdef inline void find_powers(double* out, double x) noexcept nogil:
    """x^k / k!, by doubling the count of powers."""
    cdef double[LANES] powers
    cdef int level, k
    powers[0] = 1
    for level in range(4):
        for k in range(1 << level):
            powers[(1 << level) + k] = powers[k] * x
        x = x * x if x > 1e-18 else 0  # keeps subnormal numbers out
    for k in range(LANES):
        out[k] = powers[k] * INVERSE_FACTORIALS[k]


cdef Status place_window(Modes* h, StepLength step, int fastest) noexcept nogil:
    """For a step that needs the modes up to that rung of rate * step."""
    cdef int lowest = exact_step(REACH / (h.elapsed + step.h)).rung
    h.step = step
    if h.elapsed == 0:
        h.lowest, h.known, h.weighed, h.last_step = lowest, 0, 0, step
    lowest = min(lowest, h.lowest)
    h.alive = fastest + 1 - step.rung - lowest
    if reserve(h, max(h.alive, max(h.known, h.weighed) + h.lowest - lowest) + 2 * LANES) != OK:
        return NO_MEMORY
    while h.lowest > lowest:
        lower_window(h, min(h.lowest - lowest, LANES))
    if h.elapsed > 0:
        rebuild_fast_modes(h)
    find_powers(&h.powers[LANES], step.stretch * rung_value(h.lowest + step.rung))
    return OK


# Get ready for a step; it may be tried again with another length.
cdef Status prepare_step(Modes* h, const Step* step) noexcept nogil:
    cdef int fastest = LAST_ALIVE
    if h.rows == 0:
        return OK
    h.basis = step.powers
    if step.powers != NULL and h.elapsed > 0:
        fastest += <int>ceil((radau.logarithms[0] - step.powers.logarithms[0]) / SPACING)
    if place_window(h, step.length, fastest) != OK:
        return NO_MEMORY
    if h.elapsed == 0:
        return OK
    if h.weighed < h.alive:
        weigh_modes(h, h.weighed, h.alive)
    h.weighed = min(max(h.weighed, h.alive), h.alive + LANES)
    if step.powers == NULL:
        h.decays = decays(step.length, h.lowest, h.alive, &h.still, h.space + RECALLED * h.capacity)
    else:
        h.decays = decays_in_powers(h.stretched, step.powers, step.length, h.lowest, h.alive, &h.still)
    return NO_MEMORY if h.decays == NULL else OK


cdef inline void sum_slow_modes(const Modes* h, ptrdiff_t first, int rows, bint derivative,
                                double* series) noexcept nogil:
    """For each row, the modes below the window as a power series in the share of the step."""
    cdef const Spectrum* s = &h.spectrum
    cdef const double* moments = h.moments + first * LANES
    cdef double[LANES] powers
    cdef ptrdiff_t row
    simd.combine_rows(series, NULL, LANES, s.slow[0], 1, moments, LANES, LANES, rows)
    if derivative:
        for row in range(rows):
            series[row * LANES] += s.lead * moments[row * LANES]
        simd.scale(series, series, -SPACING * h.lowest, rows * LANES)
        simd.combine_rows(series, series, LANES, s.slow[1], 1, moments, LANES, LANES, rows)
    simd.scale(powers, &h.powers[LANES], s.lowest_power, LANES)
    for row in range(rows):
        simd.multiply(series + row * LANES, series + row * LANES, powers, LANES)
        if not derivative:
            series[row * LANES] += s.lead_weight * moments[row * LANES]


cdef inline const double* node_powers(const Modes* h) noexcept nogil:
    return <const double*>NODE_POWERS if h.basis == NULL else &h.basis.node_powers[0]


cdef void recall(Modes* h, int first, int rows, bint derivative, double* out) noexcept nogil:
    """What earlier steps add at the nodes to the integrals of at most RECALLED rows, or its `derivative`."""
    cdef double* terms = h.space
    cdef double[RECALLED * LANES] series
    cdef int row, k
    if h.elapsed == 0:
        fill(out, 0, rows * LANES)
        return
    sum_slow_modes(h, first, rows, derivative, series)
    for row in range(rows):
        simd.multiply(terms + row * h.capacity, weights_of(h, derivative), modes_of(h, first + row), h.alive)
        for k in range(h.still):
            series[row * LANES] += terms[row * h.capacity + k]
    simd.combine_rows(out, NULL, LANES, h.decays, LANES, terms + h.still, h.capacity, h.alive - h.still, rows)
    simd.combine_rows(out, out, LANES, node_powers(h), LANES, series, LANES, LANES, rows)


cdef inline void age_moments(const Modes* h, int rows) noexcept nogil:
    """Over the step, by the binomial theorem."""
    simd.combine_rows(h.moments, NULL, LANES, &h.powers[LANES], -1, h.moments, LANES, LANES, rows)


cdef void absorb_step(Modes* h, const double* rates, const double* to_legendre) noexcept nogil:
    """Accept the step, given f at the nodes of every row and the map from those to its Legendre series."""
    cdef const double* gains
    cdef double[RECALLED * LANES] gained
    cdef double[LANES] powers
    cdef ptrdiff_t row
    cdef int batch, batches = (h.rows + RECALLED - 1) // RECALLED, rows, k, first = 0
    simd.scale(powers, &h.powers[LANES], h.step.stretch * rung_value(h.lowest + h.step.rung), LANES)
    apply_to_rows(h.last_step_legendre, to_legendre, rates, h.rows)
    age_moments(h, h.rows)
    for batch in range(batches):
        row, rows = batch * RECALLED, min(h.rows - batch * RECALLED, RECALLED)
        apply_to_rows(gained, LEGENDRE_TO_MOMENTS, h.last_step_legendre + row * LANES, rows)
        for k in range(rows):
            simd.multiply(&gained[k * LANES], &gained[k * LANES], powers, LANES)
        simd.axpy(h.moments + row * LANES, 1, gained, rows * LANES)
    # The last block runs past the known modes, into ones that forget all.
    for row in range(h.rows if h.known < h.alive + LANES else 0):
        fill(modes_of(h, row) + h.known, 0, h.alive + LANES - h.known)
    while first < h.alive:
        gains = gains_of(h.stretched, h.step, h.lowest + first)
        for batch in range(batches):
            row, rows = batch * RECALLED, min(h.rows - batch * RECALLED, RECALLED)
            simd.combine_rows(gained, NULL, LANES, gains, ENTRIES, h.last_step_legendre + row * LANES, LANES,
                              LANES, rows)
            simd.relax(modes_of(h, row) + first, h.capacity, gained, gains, rows)
        first += LANES
    for k in range(LOWEST + LANES - h.step.rung - h.lowest):  # the table's gains are 0, but f may be huge
        for row in range(h.rows):
            modes_of(h, row)[k] += last_integral(h, row) * rung_value(h.lowest + k)
    h.known, h.last_step = first, h.step
    h.elapsed += h.step.h


cdef void scale_past(Modes* h, double factor) noexcept nogil:
    cdef int row
    simd.scale(h.moments, h.moments, factor, 2 * h.rows * LANES)  # and the last step, which follows
    for row in range(h.rows):
        simd.scale(modes_of(h, row), modes_of(h, row), factor, h.known)


# The target may be -1.
cdef void move_modes(Modes* h, int source, int target, double share) noexcept nogil:
    if h.rows:
        move_share(h.moments, LANES, LANES, source, target, share)
        move_share(h.last_step_legendre, LANES, LANES, source, target, share)
        move_share(h.window, h.capacity, h.known, source, target, share)


cdef void archive_modes(Modes* h, Archive* a) noexcept nogil:
    cdef int row
    if h.rows == 0:
        return
    archive(a, &h.elapsed, 1)
    archive(a, &h.last_step.h, 1)
    archive_integer(a, &h.lowest, -4000, 4000)  # the rungs of all doubles
    archive_integer(a, &h.known, 0, 8000)
    archive(a, h.moments, 2 * h.rows * LANES)
    h.last_step, h.weighed = exact_step(h.last_step.h), 0  # the weights' rounding depends on when they are made
    if a.is_reading and not (0 <= h.elapsed < INFINITY and reserve(h, h.known + 1) == OK):
        a.has_failed, h.known = True, 0
    for row in range(h.rows):
        archive(a, modes_of(h, row), h.known)


# ---- The transposes of `absorb_step` and `recall`, for the leading `rows`, in a sweep from the last step back.
#
# A mode is then the sum of the later masses times exp(-r age), without the factor r. So it cannot be taken from
# the moments, and the window reaches down far enough for the whole span from the start.

cdef void reverse_modes(Modes* h, double span) noexcept nogil:
    """After `open_modes`. With some time elapsed, only a step beyond the span would move the window."""
    h.last_step, h.elapsed = step_on_grid(span), impulse_length(span)  # fast modes are rebuilt as zeros
    h.lowest = exact_step(REACH / (1.001 * span)).rung


cdef Status recall_masses(Modes* h, StepLength step, int rows, double* on_series) noexcept nogil:
    """Write what the later masses make of each Legendre coefficient of f, and move back over the step."""
    cdef double[SQUARE] gains
    cdef double[LANES] terms
    cdef const double* table
    cdef double* modes
    cdef ptrdiff_t row
    cdef int first = 0, k
    fill(on_series, 0, rows * LANES)
    if place_window(h, step, LAST_ALIVE) != OK:
        return NO_MEMORY
    for row in range(rows):
        sum_slow_modes(h, row, 1, False, terms)
        simd.scale(terms, terms, step.h, LANES)
        simd.row_dots(on_series + row * LANES, LEGENDRE_TO_MOMENTS, terms)
    age_moments(h, rows)
    while first < h.known:
        table = gains_of(h.stretched, step, h.lowest + first)
        for k in range(LANES):
            copy(&gains[k * LANES], table + k * ENTRIES, LANES)
        for row in range(rows):
            modes = modes_of(h, row) + first
            simd.multiply(terms, weights_of(h, 0) + first, modes, LANES)
            simd.row_dots(on_series + row * LANES, gains, terms)
            simd.relax(modes, 0, ZEROS, gains, 1)
        first += LANES
    return OK


cdef Status absorb_masses(Modes* h, const Step* step, int rows, const double* masses) noexcept nogil:
    """Add those at the nodes of the step that `recall_masses` has just crossed."""
    cdef double[LANES] sums
    cdef double* modes
    cdef ptrdiff_t row
    cdef int k
    if prepare_step(h, step) != OK:
        return NO_MEMORY
    for row in range(rows):
        modes = modes_of(h, row)
        fill(sums, 0, LANES)
        simd.row_dots(sums, node_powers(h), masses + row * LANES)
        for k in range(h.still):
            modes[k] += sums[0]
        simd.dots(modes + h.still, h.decays, h.alive - h.still, masses + row * LANES, 1)
        simd.multiply(sums, sums, &h.powers[LANES], LANES)
        simd.add_row(h.moments + row * LANES, rung_value(h.lowest), sums)
    h.known = (h.alive + LANES - 1) // LANES * LANES  # faster modes have died within the step
    return OK


build_moment_tables()
