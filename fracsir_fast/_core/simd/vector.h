/* What the vector loops share with their callers. simd.pxd documents it. */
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

#define FS_MAX_TERMS 12

typedef struct {
    const double *rates, *weights;
    double *settled, *recent;
} fs_uneven_modes;

static const double fs_inverse_factorials[FS_MAX_TERMS + 14] = {
    1., 1., 1 / 2., 1 / 6., 1 / 24., 1 / 120., 1 / 720., 1 / 5040., 1 / 40320., 1 / 362880., 1 / 3628800.,
    1 / 39916800., 1 / 479001600., 1 / 6227020800., 1 / 87178291200., 1 / 1307674368000.,
    1 / 20922789888000., 1 / 355687428096000., 1 / 6402373705728000., 1 / 121645100408832000.,
    1 / 2432902008176640000., 1 / 51090942171709440000., 1 / 1124000727777607680000.,
    1 / 25852016738884976640000., 1 / 620448401733239439360000., 1 / 15511210043330985984000000.,
};

#if defined(__GNUC__) && defined(__x86_64__)
#define FS_ROUNDED(product) __extension__({ double value = (product); __asm__("" : "+x"(value)); value; })
#else
#define FS_ROUNDED(product) (product)
#endif

#endif
