# Dense LU with partial pivoting, on column-major matrices (Golub and Van Loan, Matrix Computations, 3.4).
#
# Our own elimination skips zeros, which most models have many of, and has no overhead at the usual sizes. What
# is left of a large matrix goes to LAPACK once it has filled in. As in LINPACK, a swap of rows leaves the
# earlier columns alone. The diagonal holds the inverses of the pivots.
#
# LAPACK gets panels and tiles too small for OpenBLAS to start threads on. Its threaded dgetrf can be a hundred
# times slower when every core is busy, as in a sweep.

cdef int SPARSE = 3     # LAPACK is about so many times faster, so skipping pays while fewer entries are nonzero
cdef int FILLED_IN = 3  # dense rows in succession; one alone may be a total that feeds nothing
cdef int PANEL = 32, TILE_ROWS = 128, TILE_COLUMNS = 64  # OpenBLAS uses one thread up to a product of 2^18
cdef Dgetf2 factorize_panel = NULL
cdef Dgemm multiply = NULL


cdef void use_lapack(Dgetf2 dgetf2, Dgemm dgemm) noexcept nogil:
    global factorize_panel, multiply
    if multiply == NULL:  # once, so that threads which are solving never see a write
        factorize_panel, multiply = dgetf2, dgemm


cdef bint eliminate_panel(double* corner, int* pivots, int left, int stride) noexcept nogil:
    """Eliminate up to PANEL of the `left` columns from `corner` on. The pivots count from there."""
    cdef int width = min(left, PANEL), rows, columns, info, k
    cdef ptrdiff_t i, j
    cdef double one = 1, minus_one = -1
    cdef double* column
    factorize_panel(&left, &width, corner, &stride, pivots, &info)
    for k in range(width):
        pivots[k] -= 1
    for j in range(width, left):
        column = corner + j * stride
        for k in range(width):
            column[k], column[pivots[k]] = column[pivots[k]], column[k]
        for i in range(width - 1):
            simd.axpy(column + i + 1, -column[i], corner + i * stride + i + 1, width - i - 1)
    j = width
    while j < left:
        i, columns = width, min(left - j, TILE_COLUMNS)
        while i < left:
            rows = min(left - i, TILE_ROWS)
            multiply("N", "N", &rows, &columns, &width, &minus_one, corner + i, &stride, corner + j * stride,
                     &stride, &one, corner + j * stride + i, &stride)
            i += rows
        j += columns
    for j in range(width):
        column = corner + j * stride
        if column[j] == 0 or not isfinite(column[j]):
            return False
        column[j] = 1 / column[j]
        for k in range(width - 1, j, -1):  # LAPACK swaps whole rows
            column[k], column[pivots[k]] = column[pivots[k]], column[k]
    return True


cdef bint finish_by_lapack(double* matrix, int* pivots, int size, int done) noexcept nogil:
    cdef int k
    while done < size:
        if not eliminate_panel(matrix + <ptrdiff_t>done * (size + 1), pivots + done, size - done, size):
            return False
        for k in range(done, min(done + PANEL, size)):
            pivots[k] += done
        done += PANEL
    return True


cdef bint factorize(double* matrix, int* pivots, int size) noexcept nogil:
    cdef ptrdiff_t i, j, k, best, nonzero, dense_rows = 0
    cdef double* column
    cdef double* other
    cdef double largest, inverse
    for k in range(size):
        if dense_rows >= FILLED_IN and size - k >= LAPACK_ROWS - FILLED_IN and multiply != NULL:
            return finish_by_lapack(matrix, pivots, size, <int>k)
        column = matrix + k * size
        best, largest = k, fabs(column[k])
        for i in range(k + 1, size):
            if fabs(column[i]) > largest:
                best, largest = i, fabs(column[i])
        if largest == 0 or not isfinite(largest):
            return False
        pivots[k] = <int>best
        inverse = 1 / column[best]
        column[best] = column[k]
        column[k] = inverse
        for i in range(k + 1, size):
            column[i] *= inverse
        nonzero = 0
        for j in range(k + 1, size):
            other = matrix + j * size
            other[k], other[best] = other[best], other[k]
            if other[k] != 0:
                simd.axpy(other + k + 1, -other[k], column + k + 1, size - k - 1)
                nonzero += 1
        dense_rows = dense_rows + 1 if SPARSE * nonzero > size - k else 0
    return True


cdef void back_solve(const double* factors, const int* pivots, int size, double* vector) noexcept nogil:
    cdef ptrdiff_t k
    for k in range(size):
        vector[k], vector[pivots[k]] = vector[pivots[k]], vector[k]
        simd.axpy(vector + k + 1, -vector[k], factors + k * size + k + 1, size - k - 1)
    for k in range(size - 1, -1, -1):
        vector[k] *= factors[k * size + k]
        simd.axpy(vector, -vector[k], factors + k * size, k)
