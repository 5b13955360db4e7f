/* One step of any length for a bank of exponential modes. uneven_sums.pxd has the mathematics.

   phi_j(x) = sum over i of (-x)^i / (j + i)!. A step needs them at x = rate * step for every mode, so they
   come from Taylor polynomials in vector registers. Going down from the fastest mode, x starts below
   FS_DEAD and falls at least 70-fold with each row of modes, and the degree can fall with it. */
#ifndef FRACSIR_UNEVEN_STEP_H
#define FRACSIR_UNEVEN_STEP_H

#include <stddef.h>

#define FS_DEAD 36.0 /* exp(-36) is the rounding unit */
#define FS_MOST_TERMS 12
#define FS_ROW 16
#define FS_DOUBLINGS 6 /* from x / 64, which is below 0.57 */

#if defined(__GNUC__)
#define FS_INLINE static inline __attribute__((always_inline))
#define FS_ROLLED _Pragma("GCC unroll 1") /* a loop that is unrolled first is not vectorised */
#else
#define FS_INLINE static inline
#define FS_ROLLED
#endif
#define FS_EACH(l) for (int l = 0; l < FS_ROW; l++)

typedef struct {
    const double *rates, *weights;
    double *settled, *recent;
} fs_uneven_modes;

typedef double (*fs_uneven_step)(const fs_uneven_modes *, ptrdiff_t, double, const double *, int);

static const double fs_inverse_factorials[FS_MOST_TERMS + 14] = {
    1., 1., 1 / 2., 1 / 6., 1 / 24., 1 / 120., 1 / 720., 1 / 5040., 1 / 40320., 1 / 362880., 1 / 3628800.,
    1 / 39916800., 1 / 479001600., 1 / 6227020800., 1 / 87178291200., 1 / 1307674368000.,
    1 / 20922789888000., 1 / 355687428096000., 1 / 6402373705728000., 1 / 121645100408832000.,
    1 / 2432902008176640000., 1 / 51090942171709440000., 1 / 1124000727777607680000.,
    1 / 25852016738884976640000., 1 / 620448401733239439360000., 1 / 15511210043330985984000000.,
};

FS_INLINE void fs_step_row(const fs_uneven_modes *modes, ptrdiff_t first, double h, const double *amounts,
                           int terms, int degree, int doublings, double *restrict sums)
{
    const double *inverse = fs_inverse_factorials;
    const double *restrict rates = modes->rates + first, *restrict weights = modes->weights + first;
    const double *restrict settled = modes->settled + first;
    double *restrict recent = modes->recent + first;
    double x[FS_ROW], loss[FS_ROW], gain[FS_ROW], phi[FS_MOST_TERMS + 1][FS_ROW];

    FS_EACH(l) x[l] = rates[l] * h * (1.0 / (1 << doublings));
    FS_EACH(l) phi[terms][l] = inverse[terms + degree];
    for (int i = degree - 1; i >= 0; i--) FS_EACH(l) phi[terms][l] = inverse[terms + i] - x[l] * phi[terms][l];
    for (int j = terms - 1; j >= 1; j--) FS_EACH(l) phi[j][l] = inverse[j] - x[l] * phi[j + 1][l];
    FS_EACH(l) loss[l] = x[l] * phi[1][l];

    /* 2^j phi_j(2x) = (1 + exp(-x)) phi_j(x) + sum over 0 < i < j of phi_i(x) / (j - i)! */
    for (int round = 0; round < doublings; round++) {
        for (int j = terms; j >= 1; j--) {
            FS_EACH(l) phi[j][l] *= 2 - loss[l];
            for (int i = 1; i < j; i++) FS_EACH(l) phi[j][l] += inverse[j - i] * phi[i][l];
            FS_EACH(l) phi[j][l] *= 1.0 / (1 << j);
        }
        FS_EACH(l) loss[l] *= 2 - loss[l];
    }

    FS_EACH(l) gain[l] = amounts[0] * phi[1][l];
    for (int j = 2; j <= terms; j++) FS_EACH(l) gain[l] += amounts[j - 1] * phi[j][l];
    FS_EACH(l) {
        double value = settled[l] + recent[l];
        sums[l] += weights[l] * (value - loss[l] * value);
        recent[l] += gain[l] - loss[l] * value;
    }
}

FS_INLINE double fs_step_rows(const fs_uneven_modes *modes, ptrdiff_t alive, double h, const double *amounts,
                              int terms)
{
    double sums[FS_ROW] = {0};
    fs_step_row(modes, alive -= FS_ROW, h, amounts, terms, 13, FS_DOUBLINGS, sums);
    if (alive >= FS_ROW) fs_step_row(modes, alive -= FS_ROW, h, amounts, terms, 13, 0, sums);
    if (alive >= FS_ROW) fs_step_row(modes, alive -= FS_ROW, h, amounts, terms, 5, 0, sums);
    while (alive >= FS_ROW) fs_step_row(modes, alive -= FS_ROW, h, amounts, terms, 3, 0, sums);
    for (int half = FS_ROW / 2; half > 0; half /= 2)
        for (int l = 0; l < half; l++) sums[l] += sums[l + half];
    return sums[0];
}

/* The usual numbers of terms get code of their own. */
#define FS_DEFINE_STEP(name) \
    static inline double name(const fs_uneven_modes *modes, ptrdiff_t alive, double h, const double *amounts, int terms) \
    { \
        if (terms == 1) return fs_step_rows(modes, alive, h, amounts, 1); \
        if (terms == 2) return fs_step_rows(modes, alive, h, amounts, 2); \
        return fs_step_rows(modes, alive, h, amounts, terms); \
    }

FS_DEFINE_STEP(fs_baseline_uneven_step)
#if defined(__GNUC__) && defined(__x86_64__)
__attribute__((target("avx2,fma"))) FS_DEFINE_STEP(fs_avx2_uneven_step)
#else
#define fs_avx2_uneven_step fs_baseline_uneven_step
#endif

#endif
