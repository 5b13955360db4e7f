/* Included by uneven_step.h once per instruction set, with LOOP, TARGET and WIDTH defined.

   A step needs phi_j(x) = sum over i of (-x)^i / (j + i)! at x = rate * step, for every mode. They come from
   Taylor polynomials. Going down from the fastest mode, x starts below FS_DEAD and falls at least 70-fold with
   each row of modes, so the degree can fall too. The first row starts from x / 64 and doubles it. */

#if defined(__GNUC__)
typedef double LOOP(pack) __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
#define INLINE TARGET static inline __attribute__((always_inline))
#else
typedef double LOOP(pack);
#define INLINE static inline
#undef WIDTH
#define WIDTH 1
#endif
#define PACK LOOP(pack)
#define PACKS (FS_ROW / WIDTH)
#define EACH(v) for (int v = 0; v < PACKS; v++)
#define OF(array) ((PACK *)(modes->array + first))[v]

INLINE void LOOP(row)(const fs_uneven_modes *modes, ptrdiff_t first, double h, const double *amounts, int terms,
                      int degree, int doublings, PACK *sums)
{
    const double *inverse = fs_inverse_factorials;
    PACK x[PACKS], last[PACKS], loss[PACKS], gain[PACKS], phi[FS_MAX_TERMS + 1][PACKS], zero = {0};

    EACH(v) x[v] = OF(rates) * (h / (1 << doublings)), last[v] = zero + inverse[terms + degree];
    for (int i = degree - 1; i >= 0; i--) EACH(v) last[v] = inverse[terms + i] - x[v] * last[v];
    EACH(v) phi[terms][v] = last[v];
    for (int j = terms - 1; j >= 1; j--) EACH(v) phi[j][v] = last[v] = inverse[j] - x[v] * last[v];
    EACH(v) loss[v] = x[v] * last[v];

    /* 2^j phi_j(2x) = (1 + exp(-x)) phi_j(x) + sum over 0 < i < j of phi_i(x) / (j - i)! */
    for (int round = 0; round < doublings; round++) {
        for (int j = terms; j >= 1; j--) {
            EACH(v) last[v] = phi[j][v] * (2.0 - loss[v]);
            for (int i = 1; i < j; i++) EACH(v) last[v] += inverse[j - i] * phi[i][v];
            EACH(v) phi[j][v] = last[v] * (1.0 / (1 << j));
        }
        EACH(v) loss[v] *= 2.0 - loss[v];
    }

    EACH(v) gain[v] = amounts[0] * phi[1][v];
    for (int j = 2; j <= terms; j++) EACH(v) gain[v] += amounts[j - 1] * phi[j][v];
    EACH(v) {
        PACK recent = OF(recent), value = OF(settled) + recent;
        sums[v] += OF(weights) * (value - loss[v] * value);
        OF(recent) = recent + (gain[v] - loss[v] * value);
    }
}

INLINE double LOOP(rows)(const fs_uneven_modes *shared, ptrdiff_t alive, double h, const double *amounts, int terms)
{
    const fs_uneven_modes modes = *shared; /* a store through a pack could otherwise change its pointers */
    PACK sums[PACKS] = {0};
    double lanes[WIDTH], total = 0;
    LOOP(row)(&modes, alive -= FS_ROW, h, amounts, terms, 13, 6, sums);
    if (alive >= FS_ROW) LOOP(row)(&modes, alive -= FS_ROW, h, amounts, terms, 13, 0, sums);
    if (alive >= FS_ROW) LOOP(row)(&modes, alive -= FS_ROW, h, amounts, terms, 5, 0, sums);
    while (alive >= FS_ROW) LOOP(row)(&modes, alive -= FS_ROW, h, amounts, terms, 3, 0, sums);
    for (int v = 1; v < PACKS; v++) sums[0] += sums[v];
    memcpy(lanes, sums, sizeof(lanes));
    for (int i = 0; i < WIDTH; i++) total += lanes[i];
    return total;
}

TARGET static inline double LOOP(step)(const fs_uneven_modes *modes, ptrdiff_t alive, double h,
                                       const double *amounts, int terms)
{
    switch (terms) { /* the usual numbers of terms get code of their own */
    case 1: return LOOP(rows)(modes, alive, h, amounts, 1);
    case 2: return LOOP(rows)(modes, alive, h, amounts, 2);
    case 3: return LOOP(rows)(modes, alive, h, amounts, 3);
    default: return LOOP(rows)(modes, alive, h, amounts, terms);
    }
}

#undef INLINE
#undef PACK
#undef PACKS
#undef EACH
#undef OF
#undef LOOP
#undef TARGET
#undef WIDTH
