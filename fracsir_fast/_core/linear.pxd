# Linear systems, dense and sparse.


# ---- Dense ones. See linear/dense.pxi.

cdef enum:
    LAPACK_ROWS = 200  # below this, LAPACK gains too little to be worth loading


ctypedef void (*Dgetf2)(int* m, int* n, double* a, int* lda, int* pivots, int* info) noexcept nogil
ctypedef void (*Dgemm)(const char* transa, const char* transb, int* m, int* n, int* k, double* alpha, double* a,
                       int* lda, double* b, int* ldb, double* beta, double* c, int* ldc) noexcept nogil

cdef void use_lapack(Dgetf2 dgetf2, Dgemm dgemm) noexcept nogil  # before the first matrix of LAPACK_ROWS

cdef bint factorize(double* matrix, int* pivots, int size) noexcept nogil  # in place; False if singular
cdef void back_solve(const double* factors, const int* pivots, int size, double* vector) noexcept nogil


# ---- Where a sparse square matrix has entries. See linear/patterns.pxi.
#
# Line k, a row or a column, has the places from places[starts[k]] up to places[starts[k + 1]], in any order.
# A result starts as zeros, and is closed whatever happens. False means that there is no memory.

cdef struct Pattern:
    int size
    int* starts
    int* places


cdef bint open_pattern(Pattern* p, int size, size_t entries) noexcept nogil  # its starts are all 0
cdef void close_pattern(Pattern* p) noexcept nogil                           # it is zeros again
cdef bint transpose(const Pattern* p, Pattern* out) noexcept nogil           # its places ascend
cdef bint unite(const Pattern* a, const Pattern* b, Pattern* out) noexcept nogil

# Put columns that share no row in one group, so that one difference gives them all (Curtis, Powell and Reid
# 1974). Line k of `groups` has the columns of group k, and its size is their count.
cdef bint group_columns(const Pattern* columns, Pattern* groups) noexcept nogil


# ---- Sparse factors of I - diag(shifts) J, for a real J and SHIFTS sets of complex shifts at once.
# See linear/ordering.pxi and linear/sparse.pxi. A row of numbers has their real parts, and then the imaginary.

cdef enum:
    SHIFTS = 8


cdef struct SparseFactors:  # (D + L) D^-1 (D + U)
    Pattern lower, upper    # the columns of L and U in the order of elimination, with the rows' own numbers
    int* order              # the row that is eliminated at each position,
    int* positions          # and the inverse of that
    double work             # multiply-adds of rows, in a factorisation; 0 if even incomplete ones are too large
    double* inverses        # of D, by position
    double* lower_values
    double* upper_values


# Choose the order and the fill, once for a pattern. The struct starts as zeros. False if there is no memory.
cdef bint plan_factors(SparseFactors* f, const Pattern* columns) noexcept nogil
cdef void close_factors(SparseFactors* f) noexcept nogil

# For each position in turn. `shifts` and `scratch` have a row of numbers for each row of J. Gives the work
# done, which is 0 if the pivot is 0 or not finite.
cdef int factorize_column(SparseFactors* f, int position, const Pattern* columns, const double* values,
                          const double* shifts, double* scratch) noexcept nogil
cdef void solve_shifted(const SparseFactors* f, double* vector) noexcept nogil
