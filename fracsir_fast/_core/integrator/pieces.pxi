# Where a piecewise memory starts afresh.
#
# From a time T on, x = x(T) + c (f - f0) + the integral from T of k f. If T moves at the velocity v, the
# sensitivities of x(T) and of f0 gain v times their derivatives in time, and that of f a Dirac mass of -v f.

cdef void move_pieces(Crossings* x, Collocation* c, const double* seeds) noexcept nogil:
    """Add to the sensitivities what the new pieces' start gains by moving. f_n must be known in every block."""
    cdef History* h = &c.history
    cdef double v
    cdef int row, block, k
    differentiate_in_time(x, c, 0)
    fill(c.evaluator.tangents, 0, LANES)
    for row in range(c.rows):
        for block in range(1, h.blocks if memory_of(c, row).has_ended else 0):
            k, v = block * c.rows + row, seeds[SEEDS * (row * h.blocks + block + 1) - 1]
            c.y_n[k] += v * x.slopes[row]
            c.f_n[k] += v * end_of(c.evaluator.df, row)
            x.masses[k] -= v * c.f_n[row]
            h.velocity[block], h.speeds[block] = v, max(h.speeds[block], fabs(v))
            h.is_moving |= v != 0


cdef Status begin_pieces(Crossings* x, Collocation* c) noexcept nogil:
    """Open the next piece of each memory that has ended, after all else that happens at the segment's origin.
    """
    cdef History* h = &c.history
    cdef double* seeds = c.f      # which have served
    cdef double* counted = c.known
    cdef Memory* m
    cdef Status status = OK
    cdef int k
    copy(counted, c.f_n, c.components)
    read_seeds(c, seeds)
    for k in range(h.blocks):
        status = evaluate_start(c, k) if status == OK else status
    if status == OK and c.has_crossings:
        move_pieces(x, c, seeds)
    status = open_pieces(h, seeds, c.y_n) if status == OK else status
    for k in range(c.components):  # c f jumps from this
        m = h.of_row[k % c.rows]
        c.f_n[k] = c.f_n[k] * m.is_continuous if m.has_ended else counted[k]
    for k in range(h.count):
        m = h.memories + k
        if status == OK and m.has_ended and m.kind.begin != NULL:
            m.kind.begin(m, c.f_n)
        m.has_ended = h.has_ended = False
    return act(x, c) if status == OK and c.has_crossings else status
