# Polynomial pieces that stand in for a Plan on the negative axis. A piece is fitted when a point first falls
# in it, and is used only if it is as accurate as the values that it was fitted to.

cdef extern from "mittag_leffler/table_lookup.h" nogil:
    enum:
        TABLE_PIECES_PER_OCTAVE
        TABLE_LOWEST_OCTAVE
    size_t table_piece(double z)
    Py_ssize_t table_lookup_baseline(const double*, const double*, Py_ssize_t, double*, Py_ssize_t, Py_ssize_t)
    Py_ssize_t table_lookup_avx2(const double*, const double*, Py_ssize_t, double*, Py_ssize_t, Py_ssize_t)


cdef bint USES_AVX2 = strcmp(simd.name, "avx2") == 0
cdef double[TERMS][TERMS] AT_NODES   # [k][j]: the Chebyshev polynomial T_k at node j
cdef double[TERMS][TERMS] IN_POWERS  # [k][j]: its coefficient of t^j


cdef void fill_chebyshev() noexcept nogil:
    cdef int j, k
    IN_POWERS[0][0] = IN_POWERS[1][1] = 1
    for k in range(TERMS):
        for j in range(TERMS):
            AT_NODES[k][j] = cos(M_PI * (k * (2 * j + 1) % (4 * TERMS)) / (2 * TERMS))
            if k >= 2:
                IN_POWERS[k][j] = (2 * IN_POWERS[k - 1][j - 1] if j else 0) - IN_POWERS[k - 2][j]


fill_chebyshev()


cdef void clear_table(Table* table) noexcept nogil:
    memset(table.rows, 0xff, sizeof(table.rows))  # NaN
    memset(table.is_tried, 0, sizeof(table.is_tried))
    table.is_tried[PIECES] = True


cdef bint sample_piece(Plan* plan, int piece, double* values, double* scale) noexcept nogil:
    """`scale` is the least over the piece of max(|E|, |z E'|), which errors are measured against."""
    cdef double centre = 2 * (TABLE_PIECES_PER_OCTAVE + piece % TABLE_PIECES_PER_OCTAVE) + 1, local
    cdef double half_width = ldexp(
        0.5 / TABLE_PIECES_PER_OCTAVE, TABLE_LOWEST_OCTAVE + piece // TABLE_PIECES_PER_OCTAVE
    )
    cdef double complex value
    cdef int j
    scale[0] = INFINITY
    for j in range(TERMS):
        if evaluate(plan, -half_width * (centre + AT_NODES[1][j]), &value) != EVALUATED:
            return False
        values[j] = value.real
        if not fabs(values[j]) < 1e290:  # or the powers could overflow
            return False
        if j > 0:
            local = centre * (values[j] - values[j - 1]) / (AT_NODES[1][j] - AT_NODES[1][j - 1])
            local = larger(fabs(values[j]), fabs(local))
            if local < scale[0]:
                scale[0] = local
    return True


cdef void fit_piece(Plan* plan, int piece, double* row) noexcept nogil:
    """Fill the row, or leave it alone if a polynomial will not do."""
    cdef double[TERMS] values, chebyshev
    cdef double scale, total
    cdef int j, k
    if not sample_piece(plan, piece, values, &scale):
        return
    cdef double middle = values[TERMS // 2]  # taken out, so that the sums round only the variation
    for k in range(TERMS):
        total = 0
        for j in range(TERMS):
            total += (values[j] - middle) * AT_NODES[k][j]
        chebyshev[k] = total * (2 if k else 1) / TERMS
    # The first coefficient left out is the error. Once they fall this low, each is under a tenth of the last.
    if fabs(chebyshev[TERMS - 1]) + fabs(chebyshev[TERMS - 2]) / 50 > 32 * ROUNDOFF * scale:
        return
    for j in range(TERMS):
        total = 0
        for k in range(TERMS - 1, j - 1, -1):
            total += chebyshev[k] * IN_POWERS[k][j]
        row[j] = total
    row[0] += middle


cdef Py_ssize_t look_up(
    Table* table, Plan* plan, const double* z, Py_ssize_t z_stride, double* out, Py_ssize_t out_stride,
    Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t done = 0
    cdef size_t piece
    while done < count:
        piece = table_piece(z[done * z_stride])
        if not table.is_tried[piece]:
            table.is_tried[piece] = True
            fit_piece(plan, <int>piece, &table.rows[piece * TERMS])
        if isnan(table.rows[piece * TERMS]):
            break
        if USES_AVX2:
            done += table_lookup_avx2(
                table.rows, z + done * z_stride, z_stride, out + done * out_stride, out_stride, count - done
            )
        else:
            done += table_lookup_baseline(
                table.rows, z + done * z_stride, z_stride, out + done * out_stride, out_stride, count - done
            )
    return done
