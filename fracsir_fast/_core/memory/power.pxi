# The memory of a power kernel, y = start + c (f - f0) + d J^a f: Caputo's derivative and the non-singular ones.
#
# The tempered power, the variable orders and the adjoints of all these keep their past in the same `Power`.

cdef enum:
    DAMPINGS = 24  # 1/4, 3/8, 1/2, 3/4, 1, 1.5 and so on: the z for which (1 + z unit)^-1 unit may be needed
    FIRST_DAMPING = 2 * (1023 - 2)  # the leading bits of that double
    SUMS = 5       # the doubles in a `Sums`


cdef double* ORDINARY_RESOLVENTS = aligned_zeros(DAMPINGS * SQUARE)  # those of order 1


cdef struct Sums:    # what a component keeps beside its modes
    double level     # y, less what the modes hold and c f
    double carried   # the plain integral of f, where the modes leave that out
    double ordinary  # y less c f, at the end of the last step
    double first     # f0
    double pending   # of the step being tried: a part of its last y that `absorb` treats apart


cdef struct Unit:  # the fractional integral over a step of length 1, in one basis
    double[SQUARE] matrix, slope     # and its derivative in the order
    double* resolvents[DAMPINGS]
    unsigned int has_resolvent       # as bits
    double order, basis_order        # for which all that holds
    bint has_slope


cdef struct Power:
    Unit* units[3]                   # for polynomials in t and in t^order, and for the Muentz system
    Unit* unit                       # of the step
    bint varies                      # some sensitivity is by the order of the integral
    Modes modes
    double order                     # of the integral
    double gain                      # d
    double[2] instant_slopes, gain_slopes  # of c and d: by the row's order, and by the normalization
    double h, power                  # of the step: its length, and h^order
    Sums* sums                       # by component
    double* packed                   # LANES numbers for each, side by side as the modes take them


cdef inline double lasting_share(double order) noexcept nogil:
    """Of a row's peak, whose rounding stays in it. Near order 1 the modes hold only a small correction."""
    return (1 - order) / NEAR_ONE if is_near_one(order) else 1


cdef void differentiate_parts(Memory* m, Power* p, double normalization) noexcept nogil:
    cdef double a = m.order, slope = 0  # of the normalization, by the order
    if isnan(m.arguments[0]) and m.kernel != CAPUTO_FABRIZIO:
        slope = (1 - a * digamma(a)) / tgamma(a) - 1
    p.instant_slopes[:] = [(-1 - m.instant * slope) / normalization, -m.instant / normalization]
    p.gain_slopes[:] = [(1 - p.gain * slope) / normalization, -p.gain / normalization]


cdef inline bint varies_integral(const Memory* m, int block) noexcept nogil:
    return m.seeds[SEEDS * block] != 0 and m.kernel != CAPUTO_FABRIZIO


cdef Status open_power(Memory* m, const double* starts) noexcept nogil:
    """The state is zeros, or as an earlier run of the same size left it."""
    cdef Power* p = <Power*>m.state
    cdef PowerKernel parts = power_kernel(m.kernel, m.order, m.arguments[0])
    cdef int k
    if p.packed == NULL:
        p.packed = aligned_zeros(m.size * (LANES + SUMS))
    if p.packed == NULL:
        return NO_MEMORY
    p.sums, p.unit, p.varies = <Sums*>(p.packed + m.size * LANES), NULL, False
    p.order, m.instant, p.gain = parts.order, parts.instant, parts.gain
    if m.kernel in (CAPUTO_FABRIZIO, ATANGANA_BALEANU):
        differentiate_parts(m, p, parts.normalization)
    m.exponent, m.jumps, m.lasting = p.order, m.instant > 0, lasting_share(p.order)
    for k in range(m.blocks):
        p.varies |= varies_integral(m, k)
    for k in range(m.size):
        p.sums[k] = Sums(starts[m.components[k]], 0, starts[m.components[k]], 0, 0)
    cdef bint has_modes = p.order < 1 or p.varies or m.family == TEMPERED_FAMILY
    return open_modes(&p.modes, m.history, m.size if has_modes else 0, p.order)


cdef void close_power(Memory* m) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef Unit* unit
    cdef int k
    for unit in p.units:
        for k in range(0 if unit == NULL else DAMPINGS):
            free_aligned(unit.resolvents[k])
        free_aligned(unit)
    close_modes(&p.modes)
    free_aligned(p.packed)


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
    cdef double* slope = &unit.slope[0] if p.varies else NULL
    if basis:
        integral_of_powers(powers, p.order, unit.matrix, slope)
    else:
        integral_matrix(p.order, unit.matrix, slope)
    return unit


cdef inline bint renew_power_matrix(Memory* m, Unit* unit, double h) noexcept nogil:
    """For a step of that length. False if the last step's serves."""
    cdef Power* p = <Power*>m.state
    if p.h == h and p.unit == unit:
        return False
    p.h, p.unit, p.power = h, unit, h if p.order == 1 else pow(h, p.order)
    simd.scale(m.matrix, unit.matrix, p.gain * p.power, SQUARE)
    if m.instant:
        add_to_diagonal(m.matrix, m.instant)
    m.response = m.instant + p.gain * p.power
    return True


cdef void begin_power(Memory* m, const double* rates) noexcept nogil:
    cdef Sums* sums = (<Power*>m.state).sums
    cdef int k
    for k in range(m.size if m.form == CONTINUOUS else 0):
        sums[k].level -= m.instant * (rates[m.components[k]] - sums[k].first)
        sums[k].ordinary, sums[k].first = sums[k].level, rates[m.components[k]]


cdef Status prepare_power(Memory* m, const Step* step, double* known) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef double[RECALLED * LANES] past
    cdef const double* own
    cdef double* out
    cdef double level, gain = p.gain
    cdef int k, node
    cdef Unit* unit = unit_of(p, step.powers)
    if unit == NULL or prepare_step(&p.modes, step) != OK:
        return NO_MEMORY
    renew_power_matrix(m, unit, step.length.h)
    for k in range(m.size):
        out = own_nodes(m, known, k)
        if p.modes.rows and k % RECALLED == 0:
            recall(&p.modes, k, min(m.size - k, RECALLED), 0, past)
        if p.order == 1 and not varies_integral(m, k // m.rows):  # going on from y keeps a tiny y's digits
            fill(out, p.sums[k].ordinary, LANES)
        else:
            level, own = p.sums[k].level, &past[k % RECALLED * LANES]
            for node in range(LANES):
                out[node] = level + gain * own[node]
    return OK


cdef inline double damping_at(int k) noexcept nogil:
    return from_bits(<int64_t>(FIRST_DAMPING + k) << (OCTAVE - 1))


cdef void find_resolvent(double* out, const double* unit, int k) noexcept nogil:
    simd.resolvent(out, unit, damping_at(k))
    simd.arrange(out, out)


cdef void build_ordinary_resolvents() noexcept nogil:
    cdef int k
    for k in range(DAMPINGS):
        find_resolvent(ORDINARY_RESOLVENTS + k * SQUARE, radau.integral, k)


cdef Status damp_power(Memory* m, double rate, Relaxation* row) noexcept nogil:
    """Let a sweep take a row's decay implicitly, by the nearest of the DAMPINGS."""
    cdef Power* p = <Power*>m.state
    cdef double z = rate * p.gain * p.power
    cdef int k = <int>min((((bits_of(z) >> (OCTAVE - 2)) + 1) >> 1) - FIRST_DAMPING, DAMPINGS - 1)
    if not z > 0 or k < 0 or m.instant:
        return OK
    cdef Unit* unit = p.unit
    cdef bint is_ordinary = p.order == 1 and unit == p.units[0]
    if not (is_ordinary or unit.has_resolvent >> k & 1):
        if unit.resolvents[k] == NULL:
            unit.resolvents[k] = <double*>allocate_aligned(SQUARE * sizeof(double))
        if unit.resolvents[k] == NULL:
            return NO_MEMORY
        find_resolvent(unit.resolvents[k], unit.matrix, k)
        unit.has_resolvent |= 1 << k
    row.matrix = ORDINARY_RESOLVENTS + k * SQUARE if is_ordinary else unit.resolvents[k]
    row.scale, row.damping = p.gain * p.power, damping_at(k)
    return OK


cdef void vary_power(Memory* m, int block, const double* f, double* known) noexcept nogil:
    """The order changes the integral. It and the normalization also change c and d."""
    cdef Power* p = <Power*>m.state
    cdef const double* seeds = m.seeds + SEEDS * block
    cdef double instant = seeds[0] * p.instant_slopes[0] + seeds[1] * p.instant_slopes[1]
    cdef double gain = seeds[0] * p.gain_slopes[0] + seeds[1] * p.gain_slopes[1]
    cdef double[LANES] local, slope, past
    cdef double varied = 0
    cdef const double* rates
    cdef double* out
    cdef int k, node
    for k in range(m.rows if seeds[0] or seeds[1] else 0):
        rates, out = own_nodes(m, f, k), own_nodes(m, known, block * m.rows + k)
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
            varied = (instant * (rates[node] - p.sums[k].first)
                      + gain * (p.sums[k].carried + p.power * local[node]))
            out[node] += varied
        p.sums[block * m.rows + k].pending = varied


cdef void absorb_polynomial(Power* p, const double* to_legendre) noexcept nogil:
    cdef double integral
    cdef int k
    absorb_step(&p.modes, p.packed, to_legendre)
    for k in range(p.modes.rows if is_near_one(p.order) else 0):
        integral = last_integral(&p.modes, k)
        p.sums[k].carried += integral
        p.sums[k].level += p.gain * integral


cdef Status absorb_power(Memory* m, const Step* step, const double* y, const double* f) noexcept nogil:
    cdef Power* p = <Power*>m.state
    cdef const double* rates
    cdef double ordinary
    cdef ptrdiff_t k
    for k in range(m.size):
        rates = own_nodes(m, f, k)
        ordinary = own_nodes(m, y, k)[LANES - 1] - m.instant * rates[LANES - 1] - p.sums[k].pending
        if p.modes.rows:
            copy(p.packed + k * LANES, rates, LANES)
        else:
            p.sums[k].carried += (ordinary - p.sums[k].ordinary) / p.gain
        p.sums[k].ordinary = ordinary
    if p.modes.rows == 0:
        return OK
    if step.powers == NULL:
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
    move_share(<double*>p.sums, SUMS, SUMS, source, target, share)
    move_modes(&p.modes, source, target, share)


cdef Status admit_power(Memory* m, int row, double amount, double time) noexcept nogil:
    cdef Sums* sums = (<Power*>m.state).sums + row
    sums.level += amount
    sums.ordinary += amount
    return OK


cdef void archive_power(Memory* m, Archive* a) noexcept nogil:
    cdef Power* p = <Power*>m.state
    archive(a, p.sums, m.size * SUMS)
    archive_modes(&p.modes, a)


cdef Kind POWER_MEMORY = Kind(
    sizeof(Power), open_power, close_power, prepare_power, absorb_power, transfer_power, admit_power,
    archive_power, begin_power, vary_power, damp_power, NULL, NULL, NULL, reach_of_power)
build_ordinary_resolvents()
