# Loops over rows of 16 doubles, for the baseline, AVX2 and AVX-512.

from libc.math cimport INFINITY, fabs, isfinite
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc, realloc
from libc.string cimport memcpy


# ---- Allocation. Aligned memory starts on a cache line: a vector that straddles two takes twice as long to
# load.

cdef enum:
    LINE = 64


cdef inline void* aligned_start(void* block) noexcept nogil:
    if block == NULL:
        return NULL
    cdef unsigned char shift = LINE - <size_t>block % LINE
    cdef unsigned char* start = <unsigned char*>block + shift
    (start - 1)[0] = shift
    return start


cdef inline void* allocate_aligned(size_t size) noexcept nogil:
    return aligned_start(malloc(size + LINE))


cdef inline double* aligned_zeros(size_t count) noexcept nogil:
    return <double*>aligned_start(calloc(count * sizeof(double) + LINE, 1))


cdef inline void free_aligned(void* start) noexcept nogil:
    if start != NULL:
        free(<unsigned char*>start - (<unsigned char*>start - 1)[0])


cdef inline bint resize(void* pointer, size_t size) noexcept nogil:
    """Reallocate the unaligned block whose pointer is at `pointer`. On failure it stays as it was."""
    cdef void* block
    memcpy(&block, pointer, sizeof(block))
    block = realloc(block, size)
    if block != NULL:
        memcpy(pointer, &block, sizeof(block))
    return block != NULL


# ---- Vector loops, chosen for the processor at import. A "row" is LANES consecutive doubles.

cdef enum:
    LANES = 16
    BANKS = 4
    SQUARE = 256  # LANES * LANES


cdef extern from "simd/vector.h" nogil:
    ctypedef struct Instruction "fs_instruction":
        int op, target, a, b, c

    # The operations of a sweep, which name a register by the place of its first number. Each leaves its result
    # in the processor, as the last, and also in its target unless that is 0. A multiply-add or a
    # multiply-subtract has any of the first four added to it.
    enum:
        A_IS_LAST "FS_A_IS_LAST"
        B_IS_FIXED "FS_B_IS_FIXED"  # the same in every lane
        C_IS_FIXED "FS_C_IS_FIXED"
        C_IS_LAST "FS_C_IS_LAST"
        QUOTIENT "FS_QUOTIENT"      # a / b, whose register is c
        FETCH "FS_FETCH"            # a
        RELAX "FS_RELAX"            # update row a, which is at b among the rows. Its f is the last
        RUN "FS_RUN"                # the b instructions of the program from a on. With none, the end

    ctypedef struct Change "fs_change":
        double moved, size  # the most that a row has changed (NaN if that is not finite), and its magnitude

    # How a sweep updates a row: x = known + matrix (scale f + damping (x - known)).
    ctypedef struct Relaxation "fs_relaxation":
        const double* matrix       # as `arrange` leaves it
        double scale, damping
        double absolute, relative  # its change is measured against absolute + relative |x|

    ctypedef struct Sweep "fs_sweep":
        const double* registers    # of a program
        const double* known
        double* unknowns           # the same registers, or their tangents
        const Relaxation* rows
        double change              # raised to the largest so measured, or NaN

    # scale * exp(P(x) - fall * (r - 1)) of an age, with r = age * unit = age / centre and x = stretch * log(r).
    ctypedef struct Series "fs_series":
        double[LANES] terms        # of P
        double centre, unit, stretch, fall, scale
        int count                  # of the terms, which is even

    # Exponential modes on steps of any length. A mode's value is settled + recent: adding small gains to a
    # small number keeps rounding from piling up. The rates start with 16 zeros, and then grow at least 70-fold
    # in 16 places.
    ctypedef struct UnevenModes "fs_uneven_modes":
        const double* rates
        const double* weights
        double* settled
        double* recent

    enum:
        MAX_TERMS "FS_MAX_TERMS"  # of a polynomial on such a step

    const double* INVERSE_FACTORIALS "fs_inverse_factorials"

    # The product itself, which the compiler may not fuse with the next sum. So it is the same with AVX2.
    double rounded "FS_ROUNDED"(double product)


# FS_LOOPS in simd/instruction_sets.h lists them in the same order.
cdef struct VectorLoops "fs_vector_loops":
    const char* name
    # out = base + sum over k < count of factors[k] * (the row at table + k * stride); out may be base.
    void (*combine)(double* out, const double* base, const double* table, ptrdiff_t stride,
                    const double* factors, int count) noexcept nogil
    # The same for several rows, whose results and bases lie `out_apart`, and whose factors lie `apart`.
    # A NULL base is 0. It is faster than `combine` from two rows on.
    void (*combine_rows)(double* out, const double* base, ptrdiff_t out_apart, const double* table,
                         ptrdiff_t stride, const double* factors, ptrdiff_t apart, int count,
                         int rows) noexcept nogil
    # Copy a row over another.
    void (*replace)(double* old, const double* fresh, Change* change) noexcept nogil
    # Replace each row of x by known + its matrix times f. `changes` may be NULL.
    void (*iterate)(double* x, const double* known, const double** matrices, const double* f, int rows,
                    Change* changes) noexcept nogil
    # out = a * b, for whole rows.
    void (*multiply)(double* out, const double* a, const double* b, ptrdiff_t count) noexcept nogil
    void (*divide)(double* out, const double* a, const double* b) noexcept nogil  # for one row
    # A sum of rows of the table. Each of the `count` entries is a factor and the number of a row.
    void (*combine_columns)(double* out, const double* table, const double* entries,
                            int count) noexcept nogil
    # modes += gains - losses * modes, for rows of modes that lie `apart` and share one row of losses.
    void (*relax)(double* modes, ptrdiff_t apart, const double* gains, const double* losses,
                  int rows) noexcept nogil
    # out = exp(factor * values), for a row. Exponents below -700 count as that, and none may pass 700.
    void (*exp)(double* out, const double* values, double factor) noexcept nogil
    # out = factor * values, for whole rows.
    void (*scale)(double* out, const double* values, double factor, ptrdiff_t count) noexcept nogil
    # x += gains * f for `count` rows. The row `lowest` keeps the least x of each lane, NaN aside.
    void (*advance)(double* x, const double* gains, const double* f, double* lowest,
                    int count) noexcept nogil
    # Row 0 of the table becomes 1, and row k becomes T[k](x) - T[k](-1), for k up to LANES.
    void (*chebyshev)(double* table, const double* x) noexcept nogil
    # Run the leading multiply-add instructions, or their derivatives, on rows; return how many.
    int (*multiply_adds)(double* registers, const Instruction* code, int count) noexcept nogil
    int (*multiply_add_tangents)(const double* registers, double* tangents, const Instruction* code,
                                 int count) noexcept nogil
    void (*axpy)(double* y, double factor, const double* x, ptrdiff_t count) noexcept nogil
    double (*dot)(const double* a, const double* b, ptrdiff_t count) noexcept nogil
    # `axpy` for one row.
    void (*add_row)(double* y, double factor, const double* x) noexcept nogil
    # Take a row of samples into rows of modes, which keep `decays` over one sample and lose `losses` over
    # them all. Then weighted = weights * modes.
    void (*absorb)(double* modes, double* weighted, const double* decays, const double* losses,
                   const double* weights, const double* samples, int rows) noexcept nogil

    # Row k is series k at the ages nears[k] + widths[k] * places, times exp(-fade * age). Each r must be a
    # normal number, and `logs` take their x.
    void (*exp_of_series)(double* out, double* logs, const Series** series, const double* places,
                          const double* nears, const double* widths, int rows, double fade) noexcept nogil
    # out = factors * P(x), for a row. P has an even `count` of terms.
    void (*polynomial)(double* out, const double* terms, int count, const double* x,
                       const double* factors) noexcept nogil
    void (*log)(double* out, const double* values) noexcept nogil  # of a row of normal numbers
    # out[k] += the dot product of a row with row k of a table, for k < count; and so for `lines` rows, each
    # with a row of outputs. Half a row past the last output gains zeros.
    void (*dots)(double* out, const double* table, int count, const double* rows, int lines) noexcept nogil
    # The sum of Re (a + b z) / ((p + z) (q + z)) for a row of z. A term is those four complex numbers.
    void (*fractions)(double* out, const double* terms, int count, const double* z) noexcept nogil

    # Row j becomes scales[j] times the product over k != j of (start + width * nodes - nodes[k]).
    void (*lagrange)(double* table, const double* nodes, const double* scales, double start,
                     double width) noexcept nogil
    # Run the operations of a sweep up to the first RUN; return how many.
    int (*sweep)(Sweep* s, const Instruction* code) noexcept nogil
    # out = (1 + z matrix)^-1 matrix.
    void (*resolvent)(double* out, const double* matrix, double z) noexcept nogil
    # Row k becomes i[k](x / 2) / i[k - 1](x / 2), for k from 1, by a recurrence that starts at `top`.
    void (*bessel_ratios)(double* out, const double* x, int top) noexcept nogil
    # Row places[k] of `out` loses x times row k of `values`, for k < count.
    void (*subtract_products)(double* out, const double* x, const double* values, const int* places,
                              int count) noexcept nogil
    # The same for rows of 8 complex numbers, real parts first. It sets x = a * b before, and x may be a.
    void (*eliminate)(double* out, double* x, const double* a, const double* b, const double* values,
                      const int* places, int count) noexcept nogil
    void (*arrange)(double* out, const double* matrix) noexcept nogil  # for a Relaxation; in place too
    # Advance the first `alive` modes over a step h, on which their input is a polynomial, as in
    # sums/uneven_sums.pxi. Gives their weighted sum without the step's own share.
    double (*uneven_step)(const UnevenModes* modes, ptrdiff_t alive, double h, const double* amounts,
                          int terms) noexcept nogil
    # `dots` for one row and a square table.
    void (*row_dots)(double* out, const double* table, const double* row) noexcept nogil
    # `multiply_adds` on BANKS sets of registers, so that no instruction waits for the one before it.
    int (*multiply_adds_in_banks)(double** banks, const Instruction* code, int count) noexcept nogil


cdef VectorLoops simd
cdef double[LANES] ZEROS

# Both are NaN if any value is. True if the values never fall.
cdef bint find_extremes(const double* values, ptrdiff_t count, double* least, double* largest) noexcept nogil


cdef inline void fill(double* out, double value, ptrdiff_t count) noexcept nogil:
    cdef ptrdiff_t i
    for i in range(count):
        out[i] = value


cdef inline void copy(double* out, const double* values, ptrdiff_t count) noexcept nogil:
    cdef ptrdiff_t i
    for i in range(count):
        out[i] = values[i]


cdef inline bint all_finite(const double* values, ptrdiff_t count) noexcept nogil:
    cdef ptrdiff_t i
    for i in range(count):  # the early exit keeps it scalar: a vector load of values just stored would stall
        if not isfinite(values[i]):
            return False
    return True


cdef inline double largest(const double* values, ptrdiff_t count) noexcept nogil:
    """Of their magnitudes; infinite if any is not finite."""
    cdef double most = 0
    cdef ptrdiff_t i
    for i in range(count):
        if not isfinite(values[i]):
            return INFINITY
        most = max(most, fabs(values[i]))
    return most


cdef inline void apply(double* out, const double* base, const double* matrix,
                       const double* row) noexcept nogil:
    """out = base + matrix @ row. Square matrices are stored by columns."""
    simd.combine(out, base, matrix, LANES, row, LANES)


cdef inline void apply_to_rows(double* out, const double* matrix, const double* rows, int count) noexcept nogil:
    """Each row of `out` becomes matrix @ that of `rows`."""
    simd.combine_rows(out, NULL, LANES, matrix, LANES, rows, LANES, LANES, count)


cdef inline double* take(double** pool, ptrdiff_t count) noexcept nogil:
    """Cut the next `count` doubles off one allocation."""
    pool[0] += count
    return pool[0] - count
