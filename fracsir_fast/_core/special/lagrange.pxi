# Interpolation at the Radau nodes, by the product form of Lagrange's polynomials.

cdef double[LANES] SCALES  # 1 / the product of a node's distances from the others


cdef void basis_at(double start, double width, double* basis) noexcept nogil:
    simd.lagrange(basis, radau.nodes, SCALES, start, width)


cdef void add_moved(double* out, const double* basis, const double* masses) noexcept nogil:
    simd.row_dots(out, basis, masses)


cdef void moving_matrix(double start, double width, double* matrix) noexcept nogil:
    cdef double[SQUARE] basis
    cdef int j, n
    basis_at(start, width, basis)
    for j in range(LANES):
        for n in range(LANES):
            matrix[n * LANES + j] = basis[j * LANES + n]


cdef void build_scales() noexcept nogil:
    cdef long double product
    cdef int j, k
    for j in range(LANES):
        product = 1
        for k in range(LANES):
            product *= <long double>radau.nodes[j] - radau.nodes[k] if k != j else 1
        SCALES[j] = <double>(1 / product)


build_scales()
