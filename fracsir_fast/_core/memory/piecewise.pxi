# A PIECEWISE row has one memory after another. Each is of an ordinary kind, and opens at the state reached.

cdef Status read_piece(const History* h, int row, double* piece) noexcept nogil:
    """The ARGUMENTS of the piece that holds the first of the evaluator's times."""
    cdef double[LANES] values
    cdef int k
    for k in range(ARGUMENTS):
        if read_in_time(h, row, k, values) != OK:
            return CALLBACK_FAILED
        piece[k] = values[0]
    return refuse_order(h, 0, NAN) if isnan(piece[0]) else OK  # only an order can be that


cdef Status describe_piece(Memory* m, int row) noexcept nogil:
    """Make the memory that of the row's present piece. Its seeds must have been copied in."""
    cdef double[ARGUMENTS] piece
    cdef int block
    cdef Status status = read_piece(m.history, row, piece)
    if status != OK:
        return status
    m.kernel, m.form, m.since = <int>piece[1] % PIECEWISE, <int>piece[1] // PIECEWISE, piece[3]
    m.order = piece[2] or m.history.equations.orders[row]
    fill(m.arguments, NAN, ARGUMENTS)
    m.arguments[0] = piece[0] if piece[0] >= 0 else NAN
    for block in range(m.blocks):
        m.seeds[SEEDS * block] *= piece[2] == 0
        m.seeds[SEEDS * block + ARGUMENTS] = 0
    return OK


cdef Status follow_changes(History* h) noexcept nogil:
    cdef double[ARGUMENTS] piece
    cdef Memory* m
    cdef Status status = OK
    for m in h.memories[:h.count]:
        if status == OK and memory_at(h.equations, m.components[0]).kernel == PIECEWISE:
            status = read_piece(h, m.components[0], piece)
            m.has_ended = status == OK and piece[3] != m.since
        if m.has_ended:
            h.has_ended, m.instant = True, 0  # the next piece takes any jump of f at this time
        elif status == OK and m.family == VARIABLE_FAMILY:
            status = read_exponent(m)
    summarize(h)
    return status


cdef Status open_pieces(History* h, const double* seeds, const double* y) noexcept nogil:
    cdef Memory* m
    cdef Status status = OK
    for m in h.memories[:h.count]:
        if status == OK and m.has_ended:
            close_state(m)
            m.lasting, m.forgetting, m.mean, m.is_tabulated, m.jumps = 0, 0, 0, False, False
            status = describe(h, m, m.components[0], seeds) or open_state(m, y)
    summarize(h)
    return status
