# The future of a power kernel, by the decaying exponentials of memory/power_modes.pxi. It also serves the rows
# that have no past: an algebraic row is c = 1 and d = 0, and the change of a hazard is a plain integral.
#
# The modes that hardly decay within the span add up to a polynomial in the age. So their part of the future is
# a set of masses at the nodes of the whole span.

cdef Transpose POWER_FUTURE

cdef double SPACING = M_LN2 / RUNGS
cdef double REACH = 0.8  # the lowest rate times the span: the series of the slower modes is then cut at 4e-17


cdef struct Power:
    double[SQUARE] unit       # the transpose of the integral over a step of length 1
    double[SQUARE] slow       # the slow modes' kernel between the nodes of the span
    double[SQUARE] basis      # of those nodes, at the step's
    double order, gain, h
    int lowest                # rung of the slowest mode
    int alive, capacity       # in blocks of LANES modes
    double* masses            # by line, at the nodes of the span. At order 1 the first is their sum
    double* sums              # by line: scratch for the Legendre coefficients
    double* blocks            # each has the weights of its modes, and then each line's modes


cdef inline double* block_of(const Future* f, int block) noexcept nogil:
    return (<Power*>f.state).blocks + <ptrdiff_t>block * (1 + f.line_count) * LANES


cdef inline double density(const Power* p) noexcept nogil:
    return p.gain * SPACING * sin(M_PI * min(p.order, 1 - p.order)) / M_PI


cdef void sum_slow_modes(Power* p, double span) noexcept nogil:
    """Each power of the age has a geometric series over the rates below the lowest."""
    cdef double[LANES] series
    cdef double rate = rung_value(p.lowest), gap = 1 - p.order, factor = density(p) * pow(rate, gap), x, value
    cdef int early, late, k
    for k in range(LANES):
        series[k] = factor / expm1(SPACING * (k + gap))
        factor /= -(k + 1)
    for late in range(LANES):
        for early in range(LANES):
            x, value = rate * span * (radau.nodes[late] - radau.nodes[early]), 0
            for k in range(LANES - 1, -1, -1):
                value = value * x + series[k]
            p.slow[late * LANES + early] = value


cdef Status open_power(Future* f) noexcept nogil:
    cdef Power* p = <Power*>aligned_zeros(sizeof(Power) // sizeof(double) + 1)
    cdef double scale = f.arguments[0]
    cdef int k
    f.state = p
    if p == NULL:
        return NO_MEMORY
    p.order, p.gain = 1 if f.kernel == CAPUTO_FABRIZIO else f.order, 1
    if f.kernel in (CAPUTO_FABRIZIO, ATANGANA_BALEANU):
        scale = default_normalization(f.kernel, f.order) if isnan(scale) else scale
        f.instant, p.gain = (1 - f.order) / scale, f.order / scale
    elif f.kernel == IDENTITY:
        f.instant, p.gain = 1, 0
    integral_matrix(p.order, f.matrix, NULL)
    for k in range(SQUARE):
        p.unit[k] = f.matrix[k % LANES * LANES + k // LANES]
    if p.order < 1:
        p.lowest = exact_step(REACH / f.span).rung
        sum_slow_modes(p, f.span)
    p.masses = aligned_zeros(2 * <size_t>f.line_count * LANES)
    if p.masses == NULL:
        return NO_MEMORY
    p.sums = p.masses + <ptrdiff_t>f.line_count * LANES
    return OK


cdef void close_power(Future* f) noexcept nogil:
    cdef Power* p = <Power*>f.state
    free_aligned(p.masses)
    free(p.blocks)
    free_aligned(p)


cdef void recall_modes(Future* f, StepLength step, double* on_f) noexcept nogil:
    """And move them to the start of the step."""
    cdef Power* p = <Power*>f.state
    cdef Gains gains
    cdef double[SQUARE] table
    cdef double[LANES] weighed
    cdef const double* weights
    cdef double* modes
    cdef int block, line, k
    fill(p.sums, 0, <ptrdiff_t>f.active * LANES)
    for block in range(p.alive):
        find_gains(&gains, step, p.lowest + block * LANES)
        for k in range(LANES):
            copy(&table[k * LANES], gains.table + k * gains.stride, LANES)
        weights = block_of(f, block)
        for line in range(f.active):
            modes = block_of(f, block) + <ptrdiff_t>(1 + line) * LANES
            for k in range(LANES):
                weighed[k] = weights[k] * modes[k]
                modes[k] -= table[k] * modes[k]
            simd.row_dots(p.sums + <ptrdiff_t>line * LANES, table, weighed)
    for line in range(f.active):
        simd.row_dots(on_f + <ptrdiff_t>f.lines[line] * LANES, radau.to_legendre,
                      p.sums + <ptrdiff_t>line * LANES)


cdef void scale_future(Future* f, double factor) noexcept nogil:
    cdef Power* p = <Power*>f.state
    cdef int block
    simd.scale(p.masses, p.masses, factor, <ptrdiff_t>f.active * LANES)
    for block in range(p.alive):
        simd.scale(block_of(f, block) + LANES, block_of(f, block) + LANES, factor, <ptrdiff_t>f.active * LANES)


cdef Status recall_power(Future* f, const Span* step, double* on_f) noexcept nogil:
    cdef Power* p = <Power*>f.state
    cdef double[LANES] values, local
    cdef double* out
    cdef int line, k
    if step.kept != 1:
        scale_future(f, step.kept)
    if p.h != step.h:
        p.h = step.h
        simd.scale(f.matrix, p.unit, p.gain * (p.h if p.order == 1 else pow(p.h, p.order)), SQUARE)
        for k in range(LANES if f.instant else 0):
            f.matrix[k * (LANES + 1)] += f.instant
    if p.order == 1:
        for line in range(f.active):
            simd.add_row(on_f + <ptrdiff_t>f.lines[line] * LANES, p.gain * p.h * p.masses[line], radau.weights)
        return OK
    basis_at(1 - (step.later + p.h) / f.span, p.h / f.span, p.basis)
    for line in range(f.active):
        apply(values, ZEROS, p.slow, p.masses + <ptrdiff_t>line * LANES)
        apply(local, ZEROS, p.basis, values)
        out = on_f + <ptrdiff_t>f.lines[line] * LANES
        for k in range(LANES):
            out[k] += p.h * radau.weights[k] * local[k]
    recall_modes(f, exact_step(p.h), on_f)
    return OK


cdef Status wake_modes(Future* f, int count) noexcept nogil:
    """Keep that many blocks. A faster mode has forgotten even the first node of the step."""
    cdef Power* p = <Power*>f.state
    cdef int block, k
    cdef void* grown
    if count > p.capacity:
        grown = realloc(p.blocks, <size_t>count * (1 + f.line_count) * LANES * sizeof(double))
        if grown == NULL:
            return NO_MEMORY
        p.blocks = <double*>grown
        for block in range(p.capacity, count):
            for k in range(LANES):
                block_of(f, block)[k] = density(p) * exp2(-p.order * (p.lowest + block * LANES + k) / RUNGS)
        p.capacity = count
    for block in range(p.alive, count):
        fill(block_of(f, block) + LANES, 0, <ptrdiff_t>f.line_count * LANES)
    p.alive = count
    return OK


cdef Status absorb_power(Future* f, const Span* step, const double* on_x) noexcept nogil:
    cdef Power* p = <Power*>f.state
    cdef StepLength length = exact_step(step.h)
    cdef const double* weights
    cdef const double* found
    cdef double[SQUARE] table
    cdef int block, line, still, count, modes = LAST_ALIVE + 1 - length.rung - p.lowest
    for line in range(f.active):
        weights = on_x + <ptrdiff_t>f.lines[line] * LANES
        if p.order < 1:
            add_moved(p.masses + <ptrdiff_t>line * LANES, p.basis, weights)
        else:
            p.masses[line] += sum_row(weights)
    if p.order == 1:
        return OK
    if wake_modes(f, (modes + LANES - 1) // LANES) != OK:
        return NO_MEMORY
    for block in range(p.alive):
        count = min(modes - block * LANES, LANES)
        found = decays(length, p.lowest + block * LANES, count, &still, table)
        if still or count < LANES:
            memmove(&table[0] + still * LANES, found, (count - still) * LANES * sizeof(double))
            fill(table, 1, still * LANES)
            fill(&table[0] + count * LANES, 0, (LANES - count) * LANES)
            found = table
        for line in range(f.active):
            simd.row_dots(block_of(f, block) + <ptrdiff_t>(1 + line) * LANES, found,
                          on_x + <ptrdiff_t>f.lines[line] * LANES)
    return OK


POWER_FUTURE = Transpose(open_power, close_power, recall_power, absorb_power)
