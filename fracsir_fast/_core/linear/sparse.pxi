# Sparse LU by columns, for all the shifts at once, so that every operation is a vector one.
#
# Pivots stay on the diagonal, which keeps one pattern for all. A complex shift cannot cancel the 1 there, and
# the factors only precondition an iteration.


cdef inline double* row_at(const double* rows, ptrdiff_t number) noexcept nogil:
    return <double*>rows + number * LANES


cdef inline void subtract_column(const SparseFactors* f, const Pattern* part, const double* values,
                                 int position, double* vector, double* quotient) noexcept nogil:
    cdef int first = part.starts[position]
    simd.eliminate(vector, quotient, row_at(vector, f.order[position]), row_at(f.inverses, position),
                   row_at(values, first), part.places + first, part.starts[position + 1] - first)


cdef inline void clear_column(const Pattern* part, int position, double* vector) noexcept nogil:
    cdef int k
    for k in range(part.starts[position], part.starts[position + 1]):
        simd.scale(row_at(vector, part.places[k]), ZEROS, 0, LANES)


cdef inline void keep_column(const Pattern* part, double* values, int position, double* vector) noexcept nogil:
    cdef int k
    for k in range(part.starts[position], part.starts[position + 1]):
        memcpy(row_at(values, k), row_at(vector, part.places[k]), LANES * sizeof(double))


cdef inline bint invert(double* out, const double* pivot) noexcept nogil:
    cdef double[SHIFTS] checks
    cdef double unit, real, imaginary, total = 0
    cdef int k
    for k in range(SHIFTS):
        unit = 1 / (fabs(pivot[k]) + fabs(pivot[SHIFTS + k]))  # the squares could overflow
        real, imaginary = pivot[k] * unit, pivot[SHIFTS + k] * unit
        checks[k] = unit / (real * real + imaginary * imaginary)
        out[k], out[SHIFTS + k] = real * checks[k], -imaginary * checks[k]
    for k in range(SHIFTS):
        total += checks[k]
    return isfinite(total)


cdef int factorize_column(SparseFactors* f, int position, const Pattern* columns, const double* values,
                          const double* shifts, double* scratch) noexcept nogil:
    cdef double[LANES] quotient
    cdef int column = f.order[position], work = 1, k, earlier
    cdef double* pivot = row_at(scratch, column)
    clear_column(&f.lower, position, scratch)
    clear_column(&f.upper, position, scratch)
    for k in range(LANES):
        pivot[k] = k < SHIFTS
    for k in range(columns.starts[column], columns.starts[column + 1]):
        simd.add_row(row_at(scratch, columns.places[k]), -values[k], row_at(shifts, columns.places[k]))
    for k in range(f.upper.starts[position], f.upper.starts[position + 1]):
        earlier = f.positions[f.upper.places[k]]
        subtract_column(f, &f.lower, f.lower_values, earlier, scratch, quotient)
        work += f.lower.starts[earlier + 1] - f.lower.starts[earlier]
    keep_column(&f.lower, f.lower_values, position, scratch)
    keep_column(&f.upper, f.upper_values, position, scratch)
    return work if invert(row_at(f.inverses, position), pivot) else 0


cdef void solve_shifted(const SparseFactors* f, double* vector) noexcept nogil:
    cdef double[LANES] quotient
    cdef int position
    for position in range(f.lower.size):
        subtract_column(f, &f.lower, f.lower_values, position, vector, quotient)
    for position in range(f.lower.size - 1, -1, -1):
        subtract_column(f, &f.upper, f.upper_values, position, vector, row_at(vector, f.order[position]))
