# Dense linear systems.


# ---- Dense linear systems.

cdef enum:
    LAPACK_ROWS = 200  # below this, LAPACK gains too little to be worth loading


ctypedef void (*Dgetf2)(int* m, int* n, double* a, int* lda, int* pivots, int* info) noexcept nogil
ctypedef void (*Dgemm)(const char* transa, const char* transb, int* m, int* n, int* k, double* alpha, double* a,
                       int* lda, double* b, int* ldb, double* beta, double* c, int* ldc) noexcept nogil

cdef void use_lapack(Dgetf2 dgetf2, Dgemm dgemm) noexcept nogil  # before the first matrix of LAPACK_ROWS

cdef bint factorize(double* matrix, int* pivots, int size) noexcept nogil  # in place; False if singular
cdef void back_solve(const double* factors, const int* pivots, int size, double* vector) noexcept nogil
