# The rows that remember nothing before the present step: IDENTITY and HAZARD.

cdef Kind PRESENT_MEMORY


cdef Status open_present(Memory* m, const double* starts) noexcept nogil:
    cdef int node
    m.state = calloc(m.rows * m.blocks, sizeof(double))  # where each line of a hazard begins its step
    m.jumps, m.response, m.forgetting = m.kernel != HAZARD, 1, INFINITY
    for node in range(LANES):
        m.matrix[node * (LANES + 1)] = 1
    return NO_MEMORY if m.state == NULL else OK


cdef void close_present(Memory* m) noexcept nogil:
    free(m.state)


cdef Status prepare_present(Memory* m, const Step* step, double* known) noexcept nogil:
    cdef int k
    for k in range(m.rows * m.blocks):
        fill(known + <size_t>m.components[k] * LANES, (<double*>m.state)[k], LANES)
    if m.kernel == HAZARD:  # it has one row
        m.response = step.length.h
        simd.scale(m.matrix, radau.integral, step.length.h, SQUARE)
        simd.scale(known + <size_t>m.components[0] * LANES, radau.nodes, -step.hazard * step.length.h, LANES)
    return OK


cdef Status absorb_present(Memory* m, const Step* step, const double* x, const double* f,
                           double kept) noexcept nogil:
    # Starting a hazard from 0 again is a change of units, not a function of the parameters: its derivatives
    # stay.
    cdef int block
    for block in range(1, m.blocks if m.kernel == HAZARD else 0):
        (<double*>m.state)[block] = x[<size_t>m.components[block] * LANES + LANES - 1]
    return OK


cdef double reach_of_present(const Memory* m, const Step* step) noexcept nogil:
    return 0 if m.kernel == HAZARD else INFINITY


cdef void transfer_nothing(Memory* m, int source, int target, double share) noexcept nogil:
    pass


cdef Status admit_nothing(Memory* m, int row, double amount, double time) noexcept nogil:
    return OK


cdef void archive_nothing(Memory* m, Archive* a) noexcept nogil:
    pass


PRESENT_MEMORY = Kind(open_present, close_present, prepare_present, absorb_present, transfer_nothing,
                      admit_nothing, archive_nothing, NULL, NULL, NULL, NULL, NULL, NULL, reach_of_present)
