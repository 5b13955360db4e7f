# The rows that remember nothing before the present step: IDENTITY and HAZARD.

cdef Status open_present(Memory* m, const double* starts) noexcept nogil:
    m.jumps, m.response, m.forgetting = m.is_algebraic, 1, INFINITY
    add_to_diagonal(m.matrix, 1)
    return OK


cdef Status prepare_present(Memory* m, const Step* step, double* known) noexcept nogil:
    """A hazard's integral starts from 0 in each step. That is a change of units, so its sensitivities go on."""
    cdef int k
    for k in range(m.size):
        fill(own_nodes(m, known, k), 0 if m.is_algebraic else m.history.y_n[m.components[k]], LANES)
    if m.kernel == HAZARD:  # it has one row
        m.response = step.length.h
        simd.scale(m.matrix, radau.integral, step.length.h, SQUARE)
        simd.scale(own_nodes(m, known, 0), radau.nodes, -step.hazard * step.length.h, LANES)
    return OK


cdef double reach_of_present(const Memory* m, const Step* step) noexcept nogil:
    return INFINITY if m.is_algebraic else 0


cdef void close_nothing(Memory* m) noexcept nogil:
    pass


cdef Status absorb_nothing(Memory* m, const Step* step, const double* y, const double* f) noexcept nogil:
    return OK


cdef void transfer_nothing(Memory* m, int source, int target, double share) noexcept nogil:
    pass


cdef Status admit_nothing(Memory* m, int row, double amount, double time) noexcept nogil:
    return OK


cdef void archive_nothing(Memory* m, Archive* a) noexcept nogil:
    pass


cdef Kind PRESENT_MEMORY = Kind(
    0, open_present, close_nothing, prepare_present, absorb_nothing, transfer_nothing, admit_nothing,
    archive_nothing, NULL, NULL, NULL, NULL, NULL, NULL, reach_of_present)
