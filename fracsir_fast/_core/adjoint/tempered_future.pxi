# The future of the tempered power, in the form that memory/tempered.pxi gives it, and on steps as short.

cdef Transpose TEMPERED_FUTURE


cdef struct Tempered:
    double[SQUARE] lift     # from weights on x to weights on z / kept
    double[LANES] lasting   # likewise from a weight on a later step, which the integral of z reaches
    double[LANES] kept      # at the nodes
    Future power            # takes those to weights on f / kept
    double* weights         # by its lines
    double* totals          # of the later weights on x, by line


cdef Status open_tempered(Future* f) noexcept nogil:
    cdef Tempered* p = <Tempered*>aligned_zeros(sizeof(Tempered) // sizeof(double) + 1)
    cdef int line
    f.state = p
    if p == NULL:
        return NO_MEMORY
    p.power = f[0]
    p.power.kernel, p.power.state, p.power.lines = POWER_LAW, NULL, <int*>malloc(f.line_count * sizeof(int))
    p.weights = aligned_zeros(<size_t>f.line_count * (LANES + 1))
    if p.power.lines == NULL or p.weights == NULL:
        return NO_MEMORY
    p.totals = p.weights + <ptrdiff_t>f.line_count * LANES
    for line in range(f.line_count):
        p.power.lines[line] = line
    return POWER_FUTURE.open(&p.power)


cdef void close_tempered(Future* f) noexcept nogil:
    cdef Tempered* p = <Tempered*>f.state
    if p.power.state != NULL:
        POWER_FUTURE.close(&p.power)
    free(p.power.lines)
    free_aligned(p.weights)
    free_aligned(p)


cdef Status recall_tempered(Future* f, const Span* step, double* on_f) noexcept nogil:
    cdef Tempered* p = <Tempered*>f.state
    cdef double decay = f.arguments[0] * step.h
    cdef Span faded = Span(step.h, step.later, 0, exp(-decay))
    cdef double[LANES] grown, lasting
    cdef double* weights
    cdef int line, node, k
    p.power.active = f.active
    fill(p.weights, 0, <ptrdiff_t>f.active * LANES)
    cdef Status status = POWER_FUTURE.recall(&p.power, &faded, p.weights)
    for k in range(LANES):
        p.kept[k] = exp(-decay * radau.nodes[k])
        grown[k], p.lasting[k] = 1 / p.kept[k], decay * radau.weights[k] * p.kept[k]
    for node in range(LANES):
        for k in range(LANES):
            p.lift[node * LANES + k] = p.kept[k] * ((k == node) + decay * radau.integral[k * LANES + node])
        apply(&f.matrix[node * LANES], ZEROS, p.power.matrix, &p.lift[node * LANES])
        simd.multiply(&f.matrix[node * LANES], &f.matrix[node * LANES], grown, LANES)
    apply(lasting, ZEROS, p.power.matrix, p.lasting)
    for line in range(f.active):
        weights = p.weights + <ptrdiff_t>line * LANES
        for k in range(LANES):
            on_f[<ptrdiff_t>f.lines[line] * LANES + k] += grown[k] * (weights[k] + p.totals[line] * lasting[k])
    return status


cdef Status absorb_tempered(Future* f, const Span* step, const double* on_x) noexcept nogil:
    cdef Tempered* p = <Tempered*>f.state
    cdef double* weights
    cdef int line
    for line in range(f.active):
        weights = p.weights + <ptrdiff_t>line * LANES
        simd.scale(weights, p.lasting, p.totals[line], LANES)
        apply(weights, weights, p.lift, on_x + <ptrdiff_t>f.lines[line] * LANES)
        p.totals[line] += sum_row(on_x + <ptrdiff_t>f.lines[line] * LANES)
    return POWER_FUTURE.absorb(&p.power, step, p.weights)


TEMPERED_FUTURE = Transpose(open_tempered, close_tempered, recall_tempered, absorb_tempered)
