# Small operations on the arrays that all the memories use.

cdef double[LANES] ONES
fill(ONES, 1, LANES)


cdef inline double* own_nodes(const Memory* m, const double* values, ptrdiff_t k) noexcept nogil:
    """In an array of the integrator's, the LANES values of a memory's k-th component."""
    return <double*>values + <ptrdiff_t>m.components[k] * LANES


cdef inline double largest_of(const double* row) noexcept nogil:
    cdef double largest = 0
    cdef int k
    for k in range(LANES):
        largest = max(largest, fabs(row[k]))
    return largest


cdef inline void add_to_diagonal(double* matrix, double value) noexcept nogil:
    cdef int k
    for k in range(LANES):
        matrix[k * (LANES + 1)] += value


cdef inline void transpose(double* matrix) noexcept nogil:
    cdef int j, k
    for j in range(LANES):
        for k in range(j):
            matrix[j * LANES + k], matrix[k * LANES + j] = matrix[k * LANES + j], matrix[j * LANES + k]


cdef inline void move_share(double* rows, ptrdiff_t stride, int count, int source, int target,
                            double share) noexcept nogil:
    """For a Kind's `transfer`: between two rows of `count` numbers. The target may be -1."""
    if target >= 0:
        simd.axpy(rows + target * stride, share, rows + source * stride, count)
    simd.axpy(rows + source * stride, -share, rows + source * stride, count)


# ---- The bits of a positive double, read as an integer, are nearly its logarithm, in units of 2^-52 octaves.

cdef enum:
    OCTAVE = 52


cdef inline int64_t bits_of(double value) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &value, sizeof(bits))
    return bits


cdef inline double from_bits(int64_t bits) noexcept nogil:
    cdef double value
    memcpy(&value, &bits, sizeof(bits))
    return value
