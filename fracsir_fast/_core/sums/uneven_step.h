/* One step of any length for exponential modes, compiled once for the baseline and once for AVX2. */
#ifndef FRACSIR_UNEVEN_STEP_H
#define FRACSIR_UNEVEN_STEP_H

#include <stddef.h>
#include <string.h>

#define FS_DEAD 36.0 /* exp(-36) is the rounding unit */
#define FS_MAX_TERMS 12
#define FS_ROW 16

typedef struct {
    const double *rates, *weights;
    double *settled, *recent;
} fs_uneven_modes;

typedef double (*fs_uneven_step)(const fs_uneven_modes *, ptrdiff_t, double, const double *, int);

static const double fs_inverse_factorials[FS_MAX_TERMS + 14] = {
    1., 1., 1 / 2., 1 / 6., 1 / 24., 1 / 120., 1 / 720., 1 / 5040., 1 / 40320., 1 / 362880., 1 / 3628800.,
    1 / 39916800., 1 / 479001600., 1 / 6227020800., 1 / 87178291200., 1 / 1307674368000.,
    1 / 20922789888000., 1 / 355687428096000., 1 / 6402373705728000., 1 / 121645100408832000.,
    1 / 2432902008176640000., 1 / 51090942171709440000., 1 / 1124000727777607680000.,
    1 / 25852016738884976640000., 1 / 620448401733239439360000., 1 / 15511210043330985984000000.,
};

#define LOOP(name) fs_baseline_uneven_##name
#define TARGET
#define WIDTH 2
#include "uneven_step_loops.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define LOOP(name) fs_avx2_uneven_##name
#define TARGET __attribute__((target("avx2,fma")))
#define WIDTH 4
#include "uneven_step_loops.h"
#else
#define fs_avx2_uneven_step fs_baseline_uneven_step
#endif

#endif
