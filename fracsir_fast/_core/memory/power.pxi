# The memory of a power kernel, with or without a part that acts at once.

cdef Kind POWER_MEMORY


cdef enum:
    DAMPINGS = 24  # 1/4, 3/8, 1/2, 3/4, 1, 1.5 and so on: the z for which (1 + z unit)^-1 unit may be needed
    FIRST_DAMPING = 2 * (1023 - 2)  # the leading bits of that double


cdef double* ORDINARY_RESOLVENTS = aligned_zeros(DAMPINGS * SQUARE)  # those of order 1


cdef struct Line:
    double level     # x less what the modes hold and c f
    double carried   # the plain integral of f, where the modes leave that out
    double ordinary  # x less c f, at the end of the last step
    double first     # f0
    double varied    # what the changes of c and d add to the end of this step


cdef struct Unit:  # the integral over a step of length 1, in one basis
    double[SQUARE] matrix, slope     # and its derivative in the order
    double* resolvents[DAMPINGS]
    unsigned int has_resolvent       # as bits
    double order, basis_order        # for which all that holds
    bint has_slope


cdef struct Power:
    Unit* units[3]                   # for polynomials in x and in x^order, and for the Muentz system
    Unit* unit                       # of the step
    bint varies                      # some sensitivity needs the slope
    Modes modes
    double order                     # of the integral
    double gain                      # d
    double[2] instant_slopes, gain_slopes  # by the row's order, and by the normalization
    double h, power
    Line* lines
    double* packed                   # f, by the memory's own count of lines


cdef void differentiate_parts(Memory* m, Power* p, double scale) noexcept nogil:
    cdef double a = m.order, slope = 0  # of the normalization, by the order
    if isnan(m.arguments[0]) and m.kernel != CAPUTO_FABRIZIO:
        slope = (1 - a * digamma(a)) / tgamma(a) - 1
    p.instant_slopes[0], p.gain_slopes[0] = (-1 - m.instant * slope) / scale, (1 - p.gain * slope) / scale
    p.instant_slopes[1], p.gain_slopes[1] = -m.instant / scale, -p.gain / scale


cdef inline bint varies_integral(const Memory* m, int block) noexcept nogil:
    return m.seeds[SEEDS * block] != 0 and m.kernel != CAPUTO_FABRIZIO


cdef Status open_power(Memory* m, const double* starts) noexcept nogil:
    cdef int lines = m.rows * m.blocks, k
    if m.state == NULL:  # or else it is that of an earlier run, or part of a larger one
        m.state = calloc(1, sizeof(Power))
    cdef Power* p = <Power*>m.state
    if p != NULL and p.packed == NULL:
        p.packed = aligned_zeros(<size_t>lines * (LANES + sizeof(Line) // sizeof(double)))
    if p == NULL or p.packed == NULL:
        return NO_MEMORY
    p.lines, p.unit, p.varies = <Line*>(p.packed + <size_t>lines * LANES), NULL, False
    p.instant_slopes[0] = p.instant_slopes[1] = p.gain_slopes[0] = p.gain_slopes[1] = 0
    cdef PowerKernel parts = power_kernel(m.kernel, m.order, m.arguments[0])
    p.order, m.instant, p.gain = parts.order, parts.instant, parts.gain
    if m.kernel != POWER_LAW:
        differentiate_parts(m, p, parts.normalization)
    m.exponent, m.jumps = p.order, m.instant > 0
    m.lasting = 100 * (1 - p.order) if is_near_one(p.order) else 1
    for k in range(m.blocks):
        p.varies |= varies_integral(m, k)
    for k in range(lines):
        p.lines[k] = Line(starts[m.components[k]], 0, starts[m.components[k]], 0, 0)
    return open_modes(&p.modes, m.history, lines if p.order < 1 or p.varies else 0, p.order)


cdef void close_power(Memory* m) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef int basis, k
    for basis in range(3):
        for k in range(0 if p.units[basis] == NULL else DAMPINGS):
            free_aligned(p.units[basis].resolvents[k])
        free_aligned(p.units[basis])
    close_modes(&p.modes)
    free_aligned(p.packed)
    free(p)


cdef Unit* unit_of(Power* p, const Powers* powers) noexcept nogil:
    """NULL if there is no memory."""
    cdef int basis = 0 if powers == NULL else 1 + (powers.basis == &muntz)
    cdef double basis_order = powers.order if basis else 1
    if p.units[basis] == NULL:
        p.units[basis] = <Unit*>aligned_zeros(sizeof(Unit) // sizeof(double))
    cdef Unit* unit = p.units[basis]
    if unit == NULL or (unit.order == p.order and unit.basis_order == basis_order
                        and unit.has_slope == p.varies):
        return unit
    unit.order, unit.basis_order, unit.has_slope, unit.has_resolvent = p.order, basis_order, p.varies, 0
    p.unit = NULL  # the step's matrix is out of date, though its length may be the same
    if basis:
        integral_of_powers(powers, p.order, unit.matrix, &unit.slope[0] if p.varies else NULL)
    else:
        integral_matrix(p.order, unit.matrix, &unit.slope[0] if p.varies else NULL)
    return unit


cdef void begin_power(Memory* m, const double* rates) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef int k
    for k in range(m.rows * m.blocks if m.form == CONTINUOUS else 0):
        p.lines[k].level -= m.instant * (rates[m.components[k]] - p.lines[k].first)
        p.lines[k].ordinary, p.lines[k].first = p.lines[k].level, rates[m.components[k]]


cdef Status prepare_power(Memory* m, const Step* step, double* known) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef double[RECALLED * LANES] past
    cdef const double* own
    cdef double* out
    cdef double level, gain
    cdef int k, node
    cdef Unit* unit = unit_of(p, step.powers)
    if unit == NULL or prepare_step(&p.modes, step) != OK:
        return NO_MEMORY
    if p.h != step.length.h or p.unit != unit:
        p.h, p.unit = step.length.h, unit
        p.power = p.h if p.order == 1 else pow(p.h, p.order)
        power_matrix(m, unit.matrix, p.gain * p.power)
        m.response = m.instant + p.gain * p.power
    for k in range(m.rows * m.blocks):
        out = known + <size_t>m.components[k] * LANES
        if p.modes.rows and k % RECALLED == 0:
            recall(&p.modes, k, min(p.modes.rows - k, RECALLED), 0, past)
        if p.order == 1 and not varies_integral(m, k // m.rows):  # going on from x keeps a tiny x's digits
            fill(out, p.lines[k].ordinary, LANES)
        else:
            level, gain, own = p.lines[k].level, p.gain, &past[k % RECALLED * LANES]
            for node in range(LANES):
                out[node] = level + gain * own[node]
    return OK


cdef inline double damping_at(int k) noexcept nogil:
    cdef Bits z
    z.bits = <int64_t>(FIRST_DAMPING + k) << 51
    return z.value


cdef void build_ordinary_resolvents() noexcept nogil:
    cdef int k
    for k in range(DAMPINGS):
        simd.resolvent(ORDINARY_RESOLVENTS + k * SQUARE, radau.integral, damping_at(k))
        simd.arrange(ORDINARY_RESOLVENTS + k * SQUARE, ORDINARY_RESOLVENTS + k * SQUARE)


cdef Status damp_power(Memory* m, double rate, Relaxation* row) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef Bits z
    z.value = rate * p.gain * p.power
    cdef int k = <int>min(((z.bits + (<int64_t>1 << 50)) >> 51) - FIRST_DAMPING, DAMPINGS - 1)  # the nearest
    if not z.value > 0 or k < 0 or m.instant:
        return OK
    cdef Unit* unit = p.unit
    cdef bint is_ordinary = p.order == 1 and unit == p.units[0]
    if not (is_ordinary or unit.has_resolvent >> k & 1):
        if unit.resolvents[k] == NULL:
            unit.resolvents[k] = <double*>allocate_aligned(SQUARE * sizeof(double))
        if unit.resolvents[k] == NULL:
            return NO_MEMORY
        simd.resolvent(unit.resolvents[k], unit.matrix, damping_at(k))
        simd.arrange(unit.resolvents[k], unit.resolvents[k])
        unit.has_resolvent |= 1 << k
    row.matrix = ORDINARY_RESOLVENTS + k * SQUARE if is_ordinary else unit.resolvents[k]
    row.scale, row.damping = p.gain * p.power, damping_at(k)
    return OK


cdef void vary_power(Memory* m, int block, const double* f, double* known) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef const double* seeds = m.seeds + SEEDS * block
    cdef double instant = seeds[0] * p.instant_slopes[0] + seeds[1] * p.instant_slopes[1]
    cdef double gain = seeds[0] * p.gain_slopes[0] + seeds[1] * p.gain_slopes[1]
    cdef double[LANES] local, slope, past
    cdef double varied = 0
    cdef const double* rates
    cdef double* out
    cdef int k, node
    for k in range(m.rows if seeds[0] != 0 or seeds[1] != 0 else 0):
        rates, out = f + <size_t>m.components[k] * LANES, known + <size_t>m.components[block * m.rows
                                                                                       + k] * LANES
        apply(local, ZEROS, p.unit.matrix, rates)
        if varies_integral(m, block):
            recall(&p.modes, k, 1, 1, past)
            simd.add_row(out, seeds[0] * p.gain, past)
            simd.scale(slope, local, log(p.h), LANES)
            apply(slope, slope, p.unit.slope, rates)
            simd.axpy(out, seeds[0] * p.gain * p.power, slope, LANES)
        if m.kernel == POWER_LAW:
            continue
        if p.order < 1:
            recall(&p.modes, k, 1, 0, past)
            simd.add_row(out, gain, past)
        for node in range(LANES):
            varied = instant * (rates[node] - p.lines[k].first) + gain * (p.lines[k].carried + p.power
                                                                          * local[node])
            out[node] += varied
        p.lines[block * m.rows + k].varied = varied


cdef void absorb_polynomial(Power* p, const double* to_legendre) noexcept nogil:
    cdef double integral
    cdef int k
    absorb_step(&p.modes, p.packed, to_legendre)
    for k in range(p.modes.rows if is_near_one(p.order) else 0):
        integral = p.modes.step.h * p.modes.last_step_legendre[<size_t>k * LANES]
        p.lines[k].carried += integral
        p.lines[k].level += p.gain * integral


cdef Status absorb_power(Memory* m, const Step* step, const double* x, const double* f,
                         double kept) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef double ordinary
    cdef size_t at
    cdef int k
    for k in range(m.rows * m.blocks):
        at = <size_t>m.components[k] * LANES
        ordinary = x[at + LANES - 1] - m.instant * f[at + LANES - 1] - p.lines[k].varied
        if p.modes.rows:
            copy(p.packed + <size_t>k * LANES, f + at, LANES)
        else:
            p.lines[k].carried += (ordinary - p.lines[k].ordinary) / p.gain
        p.lines[k].ordinary = ordinary
    if step.powers == NULL or p.modes.rows == 0:
        absorb_polynomial(p, radau.to_legendre)
        return OK
    # As two polynomials. The first half has the right moments, which is all that is felt of it from so far.
    for k in range(2):
        if place_window(&p.modes, exact_step(step.length.h / 2), LAST_ALIVE) != OK:
            return NO_MEMORY
        absorb_polynomial(p, step.powers.to_halves[k])
    return OK


cdef double reach_of_power(const Memory* m, const Step* step) noexcept nogil:
    return INFINITY


cdef void transfer_power(Memory* m, int source, int target, double share) noexcept nogil:
    cdef Power* p = <Power*>m.state
    move_share(<double*>p.lines, sizeof(Line) // sizeof(double), sizeof(Line) // sizeof(double), source, target,
               share)
    move_modes(&p.modes, source, target, share)


cdef Status admit_power(Memory* m, int row, double amount, double time) noexcept nogil:
    cdef Line* line = (<Power*>m.state).lines + row
    line.level += amount
    line.ordinary += amount
    return OK


cdef void archive_power(Memory* m, Archive* a) noexcept nogil:
    cdef Power* p = <Power*>m.state
    archive(a, p.lines, m.rows * (sizeof(Line) // sizeof(double)))
    archive_modes(&p.modes, a)


POWER_MEMORY = Kind(open_power, close_power, prepare_power, absorb_power, transfer_power, admit_power,
                    archive_power, begin_power, vary_power, damp_power, NULL, NULL, NULL, reach_of_power)
build_ordinary_resolvents()
