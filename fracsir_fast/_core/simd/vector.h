/* The table of the few loops that need vector instructions. simd.pxd documents them. */
#ifndef FRACSIR_VECTOR_H
#define FRACSIR_VECTOR_H

#include <stddef.h>

#define FS_LANES 16
#define FS_BANKS 4

typedef struct {
    int op, target, a, b, c;
} fs_instruction;

enum { FS_A_IS_LAST = 2, FS_B_IS_FIXED = 4, FS_C_IS_FIXED = 8, FS_C_IS_LAST = 16, FS_QUOTIENT = 24, FS_FETCH, FS_RELAX, FS_RUN };

typedef struct {
    double moved, size;
} fs_change;

typedef struct {
    const double *matrix;
    double scale, damping, absolute, relative;
} fs_relaxation;

typedef struct {
    const double *registers, *known;
    double *unknowns;
    const fs_relaxation *rows;
    double change;
} fs_sweep;

typedef struct {
    double terms[FS_LANES], centre, unit, stretch, fall, scale;
    int count;
} fs_series;

typedef struct {
    const char *name;
    void (*combine)(double *, const double *, const double *, ptrdiff_t, const double *, int);
    void (*combine_rows)(double *, const double *, ptrdiff_t, const double *, ptrdiff_t, const double *, ptrdiff_t,
                         int, int);
    void (*replace)(double *, const double *, fs_change *);
    void (*iterate)(double *, const double *, const double *const *, const double *, int, fs_change *);
    void (*multiply)(double *, const double *, const double *, ptrdiff_t);
    void (*divide)(double *, const double *, const double *);
    void (*combine_columns)(double *, const double *, const double *, int);
    void (*relax)(double *, ptrdiff_t, const double *, const double *, int);
    void (*exp)(double *, const double *, double);
    void (*scale)(double *, const double *, double, ptrdiff_t);
    int (*multiply_adds_in_banks)(double *const *, const fs_instruction *, int);
    void (*advance)(double *, const double *, const double *, double *, int);
    void (*chebyshev)(double *, const double *);
    int (*multiply_adds)(double *, const fs_instruction *, int);
    int (*multiply_add_tangents)(const double *, double *, const fs_instruction *, int);
    void (*axpy)(double *, double, const double *, ptrdiff_t);
    double (*dot)(const double *, const double *, ptrdiff_t);
    void (*add_row)(double *, double, const double *);
    void (*absorb)(double *, double *, const double *, const double *, const double *, const double *, int);
    void (*exp_of_series)(double *, double *, const fs_series *const *, const double *, const double *,
                          const double *, int, double);
    void (*polynomial)(double *, const double *, int, const double *, const double *);
    void (*log)(double *, const double *);
    void (*dots)(double *, const double *, int, const double *, int);
    void (*fractions)(double *, const double *, int, const double *);
    void (*row_dots)(double *, const double *, const double *);
    void (*lagrange)(double *, const double *, const double *, double, double);
    int (*sweep)(fs_sweep *, const fs_instruction *);
    void (*resolvent)(double *, const double *, double);
    void (*bessel_ratios)(double *, const double *, int);
    void (*subtract_products)(double *, const double *, const double *, const int *, int);
    void (*eliminate)(double *, double *, const double *, const double *, const double *, const int *, int);
    void (*arrange)(double *, const double *);
} fs_vector_loops;

#endif
