# Any kernel that is smooth away from age 0, as polynomials in the logarithm of the age.
#
# A panel holds the kernel's logarithm, so that a far tail keeps its digits; only a kernel that changes sign is
# held itself. Panels overlap, so an interval of ages belongs to the panel of its near end. They are made from
# the horizon down, as younger ages are asked for.


cdef inline bint spans(const Panel* panel, const Part* part, double near, double width) noexcept nogil:
    """A ratio of 4 keeps a singularity at age 0 three widths of Bernstein's ellipse away: 3^-31 is rounding."""
    return near + width <= panel.top and width <= part.reach and (width <= 3.0001 * near or panel.scale == 0)


cdef inline double ceiling_of(Table* t, const Part* part, double far) noexcept nogil:
    """Of the kernel, from an age in that part to the age `far`. Well before its peak, a density only rises."""
    if t.law.survival or t.law.exponent < 1 or not far < t.law.rising_until:
        return part.ceiling
    return part_at(panel_at(t, far), far).own_ceiling


cdef enum:
    OCTAVE = 52          # the bits of a double are nearly its logarithm, in units of 2^-52 octaves
    WIDEST = OCTAVE + 4
    NARROWEST = OCTAVE - 24
    NARROWEST_SYMBOL = OCTAVE - 3
    LADDER_RUNGS = 1030         # powers of 4 among the doubles


cdef double YOUNGEST = 2.0 ** -1005  # leaves the widest panel room above the subnormal numbers
cdef double UNDERFLOW = -660         # of a logarithm
# With 16 points, exp(16 x) on (0, 1) and a bell five deviations wide are both integrated to rounding.
cdef double MAX_SLOPE = 16, MAX_BEND = 25
cdef double[SQUARE] TO_POWERS                # from Legendre coefficients
cdef double[2][2][SQUARE] FROM_CHILD         # by split (at a half, at a quarter), then near and far
cdef Panel NOTHING                           # after a failure


cdef Status open_table(Table* t, const Equations* equations, int kernel, bint survival, double order,
                       const double* arguments) noexcept nogil:
    t.equations, t.lowest_rung = equations, LADDER_RUNGS
    return open_law(&t.law, kernel, survival, order, arguments)


cdef void close_table(Table* t) noexcept nogil:
    close_law(&t.law)
    free(t.panels)
    free(t.ladder)


cdef inline double age_of(int64_t bits) noexcept nogil:
    cdef Bits key
    key.bits = bits
    return key.value


cdef bint fit_series(Panel* p, const double* values, double allowed) noexcept nogil:
    cdef double[LANES] series
    apply(series, ZEROS, radau.to_legendre, values)
    cdef bint fits = max(fabs(series[LANES - 1]), fabs(series[LANES - 2]) / 4) <= allowed
    apply(p.series, ZEROS, TO_POWERS, series)
    return fits


cdef bint fit(Table* t, Panel* p, double low, int shift) noexcept nogil:
    """Whether the panel that it makes is accurate."""
    cdef double[LANES] ages, values, logs
    cdef double highest = -INFINITY, least = INFINITY, size = 0, chance = -INFINITY, middle
    cdef double half = log(p.top / low) / 2, slack = ldexp(DBL_EPSILON, max(OCTAVE - 1 - shift, 0))
    cdef bint is_symbol = t.law.kernel == SYMBOL, is_law = not is_symbol and t.law.kernel != TEMPERED_POWER
    cdef int k
    p.centre, p.stretch, p.is_logarithm = low * exp(half), 1 / half, True
    p.inverse = 1 / p.centre
    for k in range(LANES):
        ages[k] = p.centre * exp(half * (2 * radau.nodes[k] - 1))
    if is_symbol and t.equations.symbol(<int>t.law.first, ages, values, t.equations.symbol_data):
        t.status = CALLBACK_FAILED
        return True
    for k in range(LANES):
        logs[k] = log(values[k]) if is_symbol else log_kernel(&t.law, ages[k])
        highest, least = max(highest, logs[k]), min(least, logs[k])
        size = max(size, fabs(values[k]) if is_symbol else 0)
        chance = max(chance, logs[k]
                     + (0 if t.law.survival else log(p.centre) + half * (2 * radau.nodes[k] - 1)))
    if is_law and not low <= t.law.mean <= p.top and chance < UNDERFLOW:
        p.scale = 0
        return True
    middle = logs[LANES // 2] if is_symbol or highest - least < 100 else highest
    p.scale = exp(middle)
    for k in range(LANES):
        logs[k] = log(values[k] / p.scale) if is_symbol else logs[k] - middle
    if (fit_series(p, logs, slack * (16 + (64 if is_symbol else 4 * max(fabs(highest), fabs(least)))))
            and highest - least < 60 + 2 * max(-chance, 0.0)):  # more would cost the digits of the peak
        return True
    if not is_symbol:
        return False
    p.is_logarithm, p.scale = False, 1
    return fit_series(p, values, 80 * slack * size) and shift <= OCTAVE + 1


cdef void survey(Table* t, Panel* p) noexcept nogil:
    """Find the reach and the ceiling of each part, from the series at the edges of the parts and beyond."""
    cdef double[2 * PARTS + 1] ages, reaches, sizes
    cdef double x, value, slope, bend, reach
    cdef Part later = t.panels[t.count - 1].parts[0] if t.count else Part(INFINITY, INFINITY, 0, 0)
    cdef int k, j, edges = 0
    while edges <= 2 * PARTS and (edges == 0 or ages[edges - 1] < p.top):
        ages[edges] = min(age_of(p.low + (<int64_t>edges << p.shift)), p.top)
        x, value, slope, bend = log(ages[edges] / p.centre) * p.stretch, 0, 0, 0
        for j in range(LANES - 1, -1, -1):
            value, slope, bend = value * x + p.series[j], slope * x + value, bend * x + 2 * slope
        slope *= p.stretch
        reach = ages[edges] * min(MAX_SLOPE / fabs(slope), sqrt(MAX_BEND / fabs(bend * p.stretch**2 - slope)))
        # Where the kernel is nearly a power of the age, the ratio of the ends is the only limit.
        reaches[edges] = reach if p.is_logarithm and p.scale > 0 and reach < 3 * ages[edges] else INFINITY
        sizes[edges] = p.scale * (exp(value) if p.is_logarithm else fabs(value)) if p.scale > 0 else 0
        edges += 1
    for k in range(PARTS - 1, -1, -1):
        later.reach = min(reaches[k], reaches[k + 1])
        for j in range(k + 2, edges):
            later.reach = min(later.reach, max(reaches[j], ages[j - 1] - ages[k + 1]))
        later.own_ceiling = 2 * max(sizes[k], sizes[k + 1])
        later.ceiling = max(later.ceiling, later.own_ceiling)
        if p.scale > 0:
            later.least_reach = min(later.least_reach, min(later.reach, p.top - ages[k + 1]))
        p.parts[k] = later


cdef void add_panel(Table* t) noexcept nogil:
    """The widest that is accurate, below the last one and at most twice as wide."""
    cdef int shift = min(t.panels[t.count - 1].shift + 4, WIDEST) if t.count else OCTAVE + 1
    cdef int narrowest = NARROWEST_SYMBOL if t.law.kernel == SYMBOL else NARROWEST
    cdef Panel* p
    if t.count == t.capacity:
        p = <Panel*>realloc(t.panels, (2 * t.count + 16) * sizeof(Panel))
        if p == NULL:
            t.status = NO_MEMORY
            return
        t.panels, t.capacity = p, 2 * t.count + 16
    p = t.panels + t.count
    while True:
        memset(p, 0, sizeof(Panel))
        p.low, p.shift = t.low - (<int64_t>1 << shift), shift - 3
        p.top, p.high = age_of(t.low + (<int64_t>1 << min(shift, OCTAVE + 1))), t.low
        if fit(t, p, age_of(p.low), shift) or shift == narrowest:
            break
        shift -= 1
    survey(t, p)
    t.count, t.low = t.count + 1, p.low


cdef const Panel* find_panel(Table* t, double age) noexcept nogil:
    cdef Bits key
    if t.count == 0:
        key.value = t.horizon
        t.low = ((key.bits >> OCTAVE) + 1) << OCTAVE
    key.value = min(max(age, YOUNGEST), t.horizon)
    while key.bits < t.low and t.status == OK:
        add_panel(t)
    if t.status != OK:
        return &NOTHING
    while key.bits < t.panels[t.last].low:
        t.last += 1
    while t.last > 0 and key.bits >= t.panels[t.last - 1].low:
        t.last -= 1
    return t.panels + t.last


cdef void weigh_rows(const Panel* panel, const double* nears, int rows, double width, const double* places,
                     double tilt, double* out) noexcept nogil:
    cdef double x
    cdef int at, k
    if panel.scale == 0:
        fill(out, 0, rows * LANES)
    elif panel.is_logarithm:
        simd.exp_of_series(out, panel.series, places, nears, rows, panel.inverse, width, panel.stretch, tilt,
                           panel.scale)
    else:
        for at in range(rows * LANES):
            x = log((nears[at // LANES] + width * places[at % LANES]) / panel.centre) * panel.stretch
            out[at] = 0
            for k in range(LANES - 1, -1, -1):
                out[at] = out[at] * x + panel.series[k]
            out[at] *= exp(-tilt * places[at % LANES])


cdef double kernel_at(Table* t, double age) noexcept nogil:
    cdef double[LANES] values
    weigh(panel_at(t, age), max(age, YOUNGEST), 0, ZEROS, 0, values)
    return values[0]


cdef void masses_away_from_zero(Table* t, double near, double width, double hazard, double negligible,
                                double* out) noexcept nogil:
    cdef const Panel* panel = panel_at(t, near)
    cdef const Part* part = part_at(panel, near)
    cdef double[LANES] child
    cdef double factor = width * exp(-hazard * near) if hazard else width, cut
    cdef int node, quarter
    if ceiling_of(t, part, near + width) * factor <= negligible:
        fill(out, 0, LANES)
    elif (spans(panel, part, near, width) and fabs(hazard) * width <= MAX_SLOPE / 2) or width < 1e-9 * near:
        weigh(panel, near, width, radau.nodes, hazard * width, out)
        for node in range(LANES):
            out[node] *= factor * radau.weights[node]
    else:
        quarter = width > 6 * near
        cut = width / 4 if quarter else width / 2
        masses_away_from_zero(t, near, cut, hazard, negligible, child)
        apply(out, ZEROS, FROM_CHILD[quarter][0], child)
        masses_away_from_zero(t, near + cut, width - cut, hazard, negligible, child)
        apply(out, out, FROM_CHILD[quarter][1], child)


cdef const double* masses_to_rung(Table* t, int rung) noexcept nogil:
    """On (0, 4^rung). The ladder starts so low that its first rung may be one mass, as if of a pure power."""
    cdef double[LANES] child
    cdef double age = ldexp(1, 2 * rung), mass
    cdef double* top
    cdef int lowest, k
    # Each rung down has at most 4^-exponent of the mass, and the first is right to about its own share of that.
    # That holds only below a law's own scale.
    frexp(min(age, t.law.second if t.law.kernel == MITTAG_LEFFLER else t.law.mean), &k)
    lowest = max(((k - 1) >> 1) - <int>min(2 + 17 / (1 if t.law.survival else t.law.exponent), 1000.0), -502)
    if age < t.law.rising_until:  # a rising density has far less
        mass = kernel_at(t, age)
        for k in range(rung - 1, lowest, -1):
            if ldexp(kernel_at(t, ldexp(1, 2 * k)), 2 * (k - rung)) <= 1e-17 * mass:
                lowest = k
                break
    if lowest < t.lowest_rung:
        t.lowest_rung, t.rungs = max(lowest - (0 if age < t.law.rising_until else 8), -502), 0
    if t.rungs == 0:
        age, t.rungs = ldexp(1, 2 * t.lowest_rung), 1
        mass = kernel_at(t, age) * age
        fill(t.ladder, 0, LANES)
        if mass != 0:
            t.ladder[0] = mass / max(log(mass / (kernel_at(t, age / 2) * age / 2)) / log(2), 1e-3)
            t.ladder[0] = t.ladder[0] if isfinite(t.ladder[0]) else mass
    while t.lowest_rung + t.rungs <= rung:
        age, top = ldexp(1, 2 * (t.lowest_rung + t.rungs - 1)), t.ladder + t.rungs * LANES
        masses_away_from_zero(t, age, 3 * age, 0, 0, child)
        apply(top, ZEROS, FROM_CHILD[1][0], top - LANES)
        apply(top, top, FROM_CHILD[1][1], child)
        t.rungs += 1
    return t.ladder + max(rung - t.lowest_rung, 0) * LANES


cdef void find_masses(Table* t, double near, double width, double hazard, double negligible,
                      double* out) noexcept nogil:
    cdef double[SQUARE] basis
    cdef double[LANES] child
    cdef int exponent, node
    if near > 0:
        masses_away_from_zero(t, near, width, hazard, negligible, out)
        return
    fill(out, 0, LANES)
    if t.ladder == NULL:
        t.ladder = <double*>malloc(LADDER_RUNGS * LANES * sizeof(double))
        if t.ladder == NULL:
            t.status = NO_MEMORY
            return
    if ceiling_of(t, part_at(panel_at(t, width), width),
                  width) * width <= negligible and width < t.law.rising_until:
        return
    frexp(min(width, 0.5 / fabs(hazard)), &exponent)  # the ladder serves any hazard that is smooth over a rung
    cdef int rung = max((exponent - 1) >> 1, -502)
    cdef const double* masses = masses_to_rung(t, rung)
    cdef double cut = min(ldexp(1, 2 * rung), width)
    for node in range(LANES):
        child[node] = masses[node] * exp(-hazard * cut * radau.nodes[node]) if hazard else masses[node]
    basis_at(0, cut / width, basis)
    add_moved(out, basis, child)
    if cut < width:
        masses_away_from_zero(t, cut, width - cut, hazard, negligible, child)
        basis_at(cut / width, 1 - cut / width, basis)
        add_moved(out, basis, child)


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
    NOTHING.top = INFINITY
    for k in range(PARTS):
        NOTHING.parts[k] = Part(INFINITY, INFINITY, 0, 0)


build_panel_tables()
