# Any kernel that is smooth away from age 0, as polynomials in the logarithm of the age.
#
# A panel holds the kernel's logarithm, so that a far tail keeps its digits; only a kernel that changes sign is
# held itself. Its derivative by a number is the kernel times a score, which is a polynomial too. Panels
# overlap, so an interval of ages belongs to the panel of its near end. They are made from the horizon down, as
# younger ages are asked for.


cdef inline double leeway_for(const Table* t, double error, double ceiling) noexcept nogil:
    """How much wider an interval may be than for rounding, as the error of LANES points is of the power 32."""
    cdef int64_t share = max(bits_of(error) - bits_of(ceiling), bits_of(t.tolerance) - bits_of(4))
    cdef int64_t octave = <int64_t>1 << OCTAVE  # the relative error is taken between 2^-53 and 2^-13
    return from_bits(bits_of(1) + (min(max(share + 53 * octave, 0), 40 * octave) >> 5))


cdef inline bint spans(const Panel* panel, const Part* part, double near, double width,
                       double leeway) noexcept nogil:
    """Whether LANES points integrate the kernel over an interval of ages.

    A ratio of 4 between its ends keeps a singularity at age 0 outside Bernstein's ellipse of size 3, and 3^-31
    is rounding.
    """
    return near + width <= panel.top and width <= leeway * min(part.reach, 3.0001 * near)


cdef inline const Panel* older_panel(const Panel* panel, double age) noexcept nogil:
    """The panel of an age, found from that of a younger age."""
    while bits_of(age) >= panel.high:
        panel -= 1
    return panel


cdef inline const Part* part_at(const Panel* panel, double age) noexcept nogil:
    return &panel.parts[min(max((bits_of(age) - panel.low) >> panel.shift, 0), PARTS - 1)]


cdef inline const Part* part_of(Table* t, double age) noexcept nogil:
    return part_at(panel_at(t, age), age)


cdef inline double ceiling_of(const Table* t, const Panel* panel, const Part* part, double far) noexcept nogil:
    """A bound on the kernel, from an age in that part to the age `far`. Before its peak, a density rises."""
    if not far < t.law.rising_until or t.law.survival:
        return part.ceiling
    return part_at(older_panel(panel, far), far).own_ceiling


cdef enum:
    WIDEST = OCTAVE + 4
    NARROWEST = OCTAVE - 24
    NARROWEST_SYMBOL = OCTAVE - 3
    SPARE_TERMS = 12
    LADDER_RUNGS = 1030  # powers of 4 among the doubles
    LOWEST_RUNG = -502


cdef double YOUNGEST = 2.0 ** -1005  # leaves the widest panel room above the subnormal numbers
cdef double UNDERFLOW = -660         # of a logarithm
# With 16 points, exp(16 x) on (0, 1) and a bell five deviations wide are both integrated to rounding.
cdef double MAX_SLOPE = 16, MAX_BEND = 25
cdef double STEEP = 4                # a density whose integral starts as a higher power needs no ladder
cdef double POINT = 1e-9             # width over age, below which an interval is never cut: ages are too coarse
cdef double USUAL_SCORE = 64         # a derivative raises the ceiling if it is more times the kernel
cdef double[LANES] CENTRED                   # the nodes on (-1, 1)
cdef double[SQUARE] TO_POWERS                # from Legendre coefficients
cdef double[2][2][SQUARE] FROM_CHILD         # by split (at a half, at a quarter), then near and far
cdef Panel NOTHING                           # after a failure


cdef Status open_table(Table* t, const Equations* equations, int kernel, bint survival, double order,
                       const double* arguments) noexcept nogil:
    cdef int number
    t.equations, t.lowest_rung, t.kernels = equations, LADDER_RUNGS, 1
    for number in range(KERNELS - 1):
        if t.varied >> number & 1:
            t.numbers[t.kernels] = number
            t.kernels += 1
    return open_law(&t.law, kernel, survival, order, arguments, t.varied)


cdef void close_table(Table* t) noexcept nogil:
    close_law(&t.law)
    free(t.panels)
    free(t.ladder)


cdef bint fit_series(double* terms, int* count, const double* values, double allowed,
                     double slack) noexcept nogil:
    """Interpolate values at the nodes by as few powers as will do, and say if the error is `allowed`.

    The `slack` excuses noise in the values, but no term that is left out.
    """
    cdef double[LANES] series
    cdef int kept = LANES
    apply(series, ZEROS, radau.to_legendre, values)
    while kept > 2 and fabs(series[kept - 1]) + fabs(series[kept - 2]) <= allowed / 4:
        kept -= 2
    count[0] = kept
    simd.combine(terms, ZEROS, TO_POWERS, LANES, series, kept)
    return max(fabs(series[LANES - 1]), fabs(series[LANES - 2]) / 4) <= allowed + slack


cdef bint fit_symbol(Table* t, Panel* p, const double* ages, double slack) noexcept nogil:
    """As `fit`. A symbol's kernel may change sign, and the panel then holds it without the logarithm."""
    cdef double[LANES] values, logs
    cdef Series* s = &p.series
    cdef int k
    if t.equations.symbol(<int>t.law.first, ages, values, t.equations.symbol_data):
        t.status = CALLBACK_FAILED
        return True
    s.scale = values[LANES // 2]
    for k in range(LANES):
        logs[k] = log(values[k] / s.scale)
    if s.scale > 0 and fit_series(s.terms, &s.count, logs, 0, 80 * slack) and largest_of(logs) < 60:
        return True
    s.scale, s.count, s.terms[0], s.terms[1] = 1, 2, 0, 0
    return (fit_series(p.factors[0], p.counts, values, 0, 80 * slack * largest_of(values))
            and p.shift <= OCTAVE - 2)


cdef bint fit(Table* t, Panel* p, double low, int shift) noexcept nogil:
    """Fill a panel for the ages from `low` to its top, and say whether it is accurate."""
    cdef double[LANES] ages, logs
    cdef double[(KERNELS - 1) * LANES] scores
    cdef Series* s = &p.series
    cdef double highest = -INFINITY, least = INFINITY, chance = -INFINITY, middle, allowed, size
    cdef double half = log(p.top / low) / 2
    cdef double slack = ldexp(DBL_EPSILON, max(OCTAVE - 1 - shift, 0))  # the rounding of a narrow panel's ages
    cdef const double* score
    cdef bint fits, is_plain
    cdef int k
    s.centre, s.stretch, s.count = low * sqrt(p.top / low), 1 / half, 2
    s.unit, p.kernels = 1 / s.centre, t.kernels
    simd.exp(ages, CENTRED, half)
    simd.scale(ages, ages, s.centre, LANES)
    if t.law.kernel == SYMBOL:
        return fit_symbol(t, p, ages, slack)
    log_kernels(&t.law, ages, logs, &scores[0] if t.varied else NULL)
    for k in range(LANES):
        highest, least = max(highest, logs[k]), min(least, logs[k])
        chance = max(chance, logs[k] + half * CENTRED[k])
    chance = highest if t.law.survival else chance + log(s.centre)
    fits = t.law.kernel != TEMPERED_POWER and not low <= t.law.mean <= p.top and chance < UNDERFLOW
    allowed = slack * (16 + 4 * max(fabs(highest), fabs(least)) * (not fits))
    if not fits:
        middle = logs[LANES // 2] if highest - least < 100 else highest
        s.scale = exp(middle)
        # Without its exponential, a gamma law needs few terms. But the two parts cancel, by its shape.
        if (t.law.kernel == GAMMA and (low > t.law.mean or not t.law.survival)
                and DBL_EPSILON * t.law.first < 4 * t.tolerance):
            s.fall = s.centre / t.law.second
        for k in range(LANES):
            logs[k] = (logs[k] - middle) + s.fall * (ages[k] * s.unit - 1)
        allowed += 4 * slack * s.fall * half
        fits = (fit_series(s.terms, &s.count, logs, t.tolerance + 16 * DBL_EPSILON, allowed)
                and highest - least < 60 + 2 * max(-chance, 0.0))  # more would cost the digits of the peak
    for k in range(1, t.kernels):
        score, is_plain, p.counts[k] = &scores[t.numbers[k] * LANES], t.law.plain >> t.numbers[k] & 1, 2
        p.plain |= is_plain << k
        if is_plain or s.scale > 0:
            size = largest_of(score) + (not is_plain)
            fits &= fit_series(p.factors[k], p.counts + k, score, (t.tolerance + 16 * DBL_EPSILON) * size,
                               4 * allowed * size)
    return fits and not (p.plain and shift > OCTAVE + 1)  # a plain factor has only the digits of its largest


cdef void survey(Table* t, Panel* p) noexcept nogil:
    """Find the reach and the ceiling of each part, from the series at the edges of the parts and beyond."""
    cdef double[LANES] ages, x, terms, slopes, bends, reaches
    cdef double[KERNELS * LANES] sizes
    cdef const Series* s = &p.series
    cdef double reach, ratio
    cdef Part later = t.panels[t.count - 1].parts[0] if t.count else Part(INFINITY, INFINITY, 0, 0)
    cdef int k, j
    for k in range(LANES):
        ages[k] = min(from_bits(p.low + (<int64_t>k << p.shift)), p.top)
    ages[LANES - 1] = p.top
    weigh(p, 0, 1, ages, 0, sizes)
    for k in range(LANES, LANES * t.kernels):
        sizes[k % LANES] = max(sizes[k % LANES], fabs(sizes[k]) / USUAL_SCORE)
    simd.scale(x, ages, s.unit, LANES)
    simd.log(x, x)
    simd.scale(x, x, s.stretch, LANES)
    for k in range(LANES):
        terms[k] = s.stretch * (k + 1) * s.terms[k + 1] if k < LANES - 1 else 0
    simd.polynomial(slopes, terms, s.count, x, ONES)
    for k in range(LANES - 1):
        terms[k] = s.stretch * (k + 1) * terms[k + 1]
    simd.polynomial(bends, terms, s.count, x, ONES)
    for k in range(LANES):
        reach = MAX_SLOPE / fabs(slopes[k] - s.fall * (ages[k] * s.unit))
        ratio = sqrt(MAX_BEND / fabs(bends[k] - slopes[k]))
        reaches[k] = min(reach, ratio)
    for k in range(LANES):  # where the kernel is nearly a power of the age, the ratio of the ends is the limit
        reaches[k] = reaches[k] * ages[k] if reaches[k] < 3 else INFINITY
    for k in range(PARTS - 1, -1, -1):
        later.reach = min(reaches[k], reaches[k + 1])
        for j in range(k + 2, LANES):
            later.reach = min(later.reach, max(reaches[j], ages[j - 1] - ages[k + 1]))
        later.own_ceiling = 2 * max(fabs(sizes[k]), fabs(sizes[k + 1]))
        later.ceiling = max(later.ceiling, later.own_ceiling)
        if s.scale > 0 or p.plain:
            later.least_reach = min(later.least_reach, min(later.reach, p.top - ages[k + 1]))
        p.parts[k] = later


cdef void add_panel(Table* t) noexcept nogil:
    """The widest that is accurate, below the last one. It is twice as wide if that had terms to spare."""
    cdef int shift = OCTAVE + 1
    cdef int narrowest = NARROWEST_SYMBOL if t.law.kernel == SYMBOL else NARROWEST
    cdef Panel* p
    if t.count:
        p = t.panels + t.count - 1
        shift = min(p.shift + 3 + (p.series.count <= SPARE_TERMS), WIDEST)
    if t.count == t.capacity:
        t.capacity = 2 * t.count + 16
        if not resize(&t.panels, t.capacity * sizeof(Panel)):
            t.status = NO_MEMORY
            return
    p = t.panels + t.count
    while True:
        memset(p, 0, sizeof(Panel))
        p.low, p.shift = t.low - (<int64_t>1 << shift), shift - 3
        p.top = from_bits(t.low + (<int64_t>1 << min(shift, OCTAVE + 1)))
        p.high = t.low if t.count else INT64_MAX
        if fit(t, p, from_bits(p.low), shift) or shift == narrowest:
            break
        shift -= 1
    survey(t, p)
    t.count, t.low = t.count + 1, p.low


cdef const Panel* panel_at(Table* t, double age) noexcept nogil:
    """It searches from the last one found, and makes those that are missing."""
    cdef int64_t bits = bits_of(min(max(age, YOUNGEST), t.horizon))
    if t.count == 0:
        t.low = ((bits_of(t.horizon) >> OCTAVE) + 1) << OCTAVE
    while bits < t.low and t.status == OK:
        add_panel(t)
    if t.status != OK:
        return &NOTHING
    while bits < t.panels[t.last].low:
        t.last += 1
    while bits >= t.panels[t.last].high:
        t.last -= 1
    return t.panels + t.last


cdef void weigh_rows(const Panel** panels, const double* nears, const double* widths, int rows,
                     const double* places, double hazard, double* out) noexcept nogil:
    """As `weigh`, for an interval in each row. The result is by kernel, then by row."""
    cdef double[SQUARE] logs
    cdef double[LANES] fades
    cdef const Panel* p
    cdef int row, k
    simd.exp_of_series(out, logs, <const Series**>panels, places, nears, widths, rows, hazard)
    for row in range(rows):
        p = panels[row]
        for k in range(LANES if p.plain else 0):
            fades[k] = exp(-hazard * (nears[row] + widths[row] * places[k])) if hazard else 1
        for k in range(p.counts[0] == 0, p.kernels):
            simd.polynomial(out + (k * rows + row) * LANES, p.factors[k], p.counts[k], &logs[row * LANES],
                            &fades[0] if p.plain >> k & 1 else out + row * LANES)


cdef void weigh(const Panel* panel, double near, double width, const double* places, double hazard,
                double* out) noexcept nogil:
    weigh_rows(&panel, &near, &width, 1, places, hazard, out)


cdef inline void kernels_at(Table* t, double age, double* values) noexcept nogil:
    weigh(panel_at(t, age), max(age, YOUNGEST), 0, ZEROS, 0, values)


cdef double kernel_at(Table* t, double age) noexcept nogil:
    cdef double[KERNELS * LANES] values
    kernels_at(t, age, values)
    return values[0]


cdef inline void join(const Table* t, double* out, bint quarter, const double* near,
                      const double* far) noexcept nogil:
    """The masses on an interval, from those on its two parts."""
    cdef int k
    for k in range(t.kernels):
        apply(out + k * LANES, ZEROS, FROM_CHILD[quarter][0], near + k * LANES)
        apply(out + k * LANES, out + k * LANES, FROM_CHILD[quarter][1], far + k * LANES)


cdef void masses_away_from_zero(Table* t, double near, double width, double hazard, double negligible,
                                double* out) noexcept nogil:
    """As `find_masses`, for `near` > 0. An interval that one rule cannot integrate is cut in two."""
    cdef const Panel* panel = panel_at(t, near)
    cdef const Part* part = part_at(panel, near)
    cdef double[KERNELS * LANES] first, second
    cdef double most = ceiling_of(t, panel, part, near + width) * width, cut
    cdef int k, quarter
    most *= exp(-hazard * near) if hazard else 1
    if most <= negligible:
        fill(out, 0, t.kernels * LANES)
    elif width < POINT * near or (spans(panel, part, near, width, leeway_for(t, negligible, most))
                                  and fabs(hazard) * width <= MAX_SLOPE / 2):
        weigh(panel, near, width, radau.nodes, hazard, out)
        simd.scale(first, radau.weights, width, LANES)
        for k in range(t.kernels):
            simd.multiply(out + k * LANES, out + k * LANES, first, LANES)
    else:
        quarter = width > 6 * near
        cut = width / 4 if quarter else width / 2
        masses_away_from_zero(t, near, cut, hazard, negligible, first)
        masses_away_from_zero(t, near + cut, width - cut, hazard, negligible, second)
        join(t, out, quarter, first, second)


cdef void masses_on_foot(Table* t, double width, double hazard, double negligible, double* out) noexcept nogil:
    """From age 0, for a density that rises so steeply that its youngest ages soon count for nothing."""
    cdef double[KERNELS * LANES] near, far
    if width < YOUNGEST or (width < t.law.rising_until
                            and part_of(t, width).own_ceiling * width <= negligible):
        fill(out, 0, t.kernels * LANES)
        return
    masses_away_from_zero(t, width / 4, 0.75 * width, hazard, negligible, far)
    masses_on_foot(t, width / 4, hazard, max(negligible, 1e-17 * largest_of(far)), near)
    join(t, out, True, near, far)


cdef void start_ladder(Table* t) noexcept nogil:
    """With one mass, that of the power of the age which passes through two values of the kernel."""
    cdef double[KERNELS * LANES] whole, half
    cdef double age = ldexp(1, 2 * t.lowest_rung)
    cdef int k
    kernels_at(t, age, whole)
    kernels_at(t, age / 2, half)
    cdef double exponent = 1 + log(whole[0] / half[0]) / M_LN2, by_exponent
    exponent, t.rungs = max(exponent, 1e-3) if isfinite(exponent) else 1, 1
    fill(t.ladder, 0, t.kernels * LANES)
    for k in range(t.kernels if whole[0] != 0 else 0):
        by_exponent = (whole[k * LANES] - whole[0] / half[0] * half[k * LANES]) / (M_LN2 * exponent) if k else 0
        t.ladder[k * LANES] = (whole[k * LANES] - by_exponent) * age / exponent


cdef const double* masses_to_rung(Table* t, int rung) noexcept nogil:
    """The masses on (0, 4^rung), or NULL if there is no memory.

    The *ladder* holds them for every rung. Each comes from the one below, which takes the rule down to the
    singularity at age 0.
    """
    cdef double[KERNELS * LANES] child
    cdef double age = ldexp(1, 2 * rung), digits = (1023 - (bits_of(t.tolerance + 1e-19) >> OCTAVE)) / 4.0 + 1
    cdef int lowest, size = t.kernels * LANES
    # Each rung down has at most 4^-exponent of the mass, and the first is right to about its own share of that.
    # That holds only below a law's own scale.
    frexp(min(age, t.law.second if t.law.kernel == MITTAG_LEFFLER else t.law.mean), &lowest)
    lowest = ((lowest - 1) >> 1) - <int>min(2 + digits / (1 if t.law.survival else t.law.exponent), 1000.0)
    if max(lowest, LOWEST_RUNG) < t.lowest_rung:
        t.lowest_rung, t.rungs = max(lowest - 2, LOWEST_RUNG), 0
    rung = max(rung - t.lowest_rung, 0)
    if rung >= t.room:
        if not resize(&t.ladder, (rung + 32) * size * sizeof(double)):
            return NULL
        t.room = rung + 32
    if t.rungs == 0:
        start_ladder(t)
    while t.rungs <= rung:
        age = ldexp(1, 2 * (t.lowest_rung + t.rungs - 1))
        masses_away_from_zero(t, age, 3 * age, 0, 0, child)
        join(t, t.ladder + t.rungs * size, True, t.ladder + (t.rungs - 1) * size, child)
        t.rungs += 1
    return t.ladder + rung * size


cdef void find_masses(Table* t, double near, double width, double hazard, double negligible,
                      double* out) noexcept nogil:
    cdef double[SQUARE] basis
    cdef double[KERNELS * LANES] child
    cdef double[LANES] fades
    cdef int exponent, k
    if near > 0:
        masses_away_from_zero(t, near, width, hazard, negligible, out)
        return
    if not t.law.survival and t.law.rising_until > 0 and (t.law.exponent > STEEP or t.law.kernel == LOGNORMAL):
        masses_on_foot(t, width, hazard, negligible, out)
        return
    fill(out, 0, t.kernels * LANES)
    frexp(min(width, 0.5 / fabs(hazard)), &exponent)  # the ladder serves any hazard that is smooth over a rung
    cdef int rung = max((exponent - 1) >> 1, LOWEST_RUNG)
    cdef const double* masses = masses_to_rung(t, rung)
    cdef double cut = min(ldexp(1, 2 * rung), width)
    if masses == NULL:
        t.status = NO_MEMORY
        return
    if hazard:
        simd.exp(fades, radau.nodes, -hazard * cut)
        for k in range(t.kernels):
            simd.multiply(&child[k * LANES], masses + k * LANES, fades, LANES)
        masses = child
    basis_at(0, cut / width, basis)
    for k in range(t.kernels):
        add_moved(out + k * LANES, basis, masses + k * LANES)
    if cut < width:
        masses_away_from_zero(t, cut, width - cut, hazard, negligible, child)
        basis_at(cut / width, 1 - cut / width, basis)
        for k in range(t.kernels):
            add_moved(out + k * LANES, basis, &child[k * LANES])


cdef void build_panel_tables() noexcept nogil:
    cdef int k, j
    TO_POWERS[0] = TO_POWERS[LANES + 1] = 1
    for k in range(1, LANES - 1):
        for j in range(LANES):
            TO_POWERS[(k + 1) * LANES + j] = ((2 * k + 1) * (TO_POWERS[k * LANES + j - 1] if j else 0)
                                              - k * TO_POWERS[(k - 1) * LANES + j]) / (k + 1)
    for k in range(2):
        moving_matrix(0, 0.5 / (k + 1), FROM_CHILD[k][0])
        moving_matrix(0.5 / (k + 1), 1 - 0.5 / (k + 1), FROM_CHILD[k][1])
    for k in range(LANES):
        CENTRED[k] = 2 * radau.nodes[k] - 1
    NOTHING.top, NOTHING.high, NOTHING.series.unit, NOTHING.series.count = INFINITY, INT64_MAX, 1, 2
    for k in range(PARTS):
        NOTHING.parts[k] = Part(INFINITY, INFINITY, 0, 0)


build_panel_tables()
