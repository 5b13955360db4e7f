/* Evaluation of a table of polynomial pieces on the negative axis, indexed by the leading bits of the argument. */
#ifndef FRACSIR_FAST_TABLE_LOOKUP_H
#define FRACSIR_FAST_TABLE_LOOKUP_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    TABLE_TERMS = 12,
    TABLE_PIECES_PER_OCTAVE = 16, /* the leading four bits of the mantissa */
    TABLE_LOWEST_OCTAVE = -48,
    TABLE_PIECES = 96 * TABLE_PIECES_PER_OCTAVE /* one more row follows, for arguments out of range */
};

#define TABLE_POSITION_BITS UINT64_C(0x0000ffffffffffff)
#define TABLE_BITS_OF_32 UINT64_C(0x4040000000000000)

static inline uint64_t table_bits(double z) {
    uint64_t bits;
    memcpy(&bits, &z, sizeof bits);
    return bits;
}

static inline size_t table_piece(double z) {
    const uint64_t first = (2048 + 1023 + TABLE_LOWEST_OCTAVE) * TABLE_PIECES_PER_OCTAVE; /* 2048: the sign */
    uint64_t piece = (table_bits(z) >> 48) - first;
    return (size_t)(piece < TABLE_PIECES ? piece : TABLE_PIECES);
}

/* Both look-ups stop at the first point whose row starts with NaN, and return how many points they wrote.
 * A row holds the coefficients of 1, t, t^2, ..., where t runs from -1 to 1 as |z| grows across the piece.
 * Strides count doubles. z and out may be the same array. */
static ptrdiff_t table_lookup_baseline(
    const double *rows, const double *z, ptrdiff_t z_stride, double *out, ptrdiff_t out_stride, ptrdiff_t count
) {
    ptrdiff_t i;
    for (i = 0; i < count; i++) {
        const double *c = rows + TABLE_TERMS * table_piece(z[i * z_stride]);
        uint64_t bits = (table_bits(z[i * z_stride]) & TABLE_POSITION_BITS) | TABLE_BITS_OF_32;
        double t, t4, sums[4];
        if (c[0] != c[0]) break;
        memcpy(&t, &bits, sizeof t);
        t -= 33;
        t4 = (t * t) * (t * t);
        for (int k = 0; k < 4; k++) sums[k] = c[k] + t4 * (c[k + 4] + t4 * c[k + 8]);
        out[i * out_stride] = sums[0] + t * (sums[1] + t * (sums[2] + t * sums[3]));
    }
    return i;
}

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#define TABLE_AVX2 __attribute__((target("avx2,fma")))

TABLE_AVX2 static inline __m256d table_four_sums(const double *rows, double z, __m256d t4) {
    const double *c = rows + TABLE_TERMS * table_piece(z);
    __m256d upper = _mm256_fmadd_pd(_mm256_loadu_pd(c + 8), t4, _mm256_loadu_pd(c + 4));
    return _mm256_fmadd_pd(upper, t4, _mm256_loadu_pd(c));
}

TABLE_AVX2 static inline __m256d table_four_points(const double *rows, const double *z, ptrdiff_t stride) {
    __m256d t = _mm256_setr_pd(z[0], z[stride], z[2 * stride], z[3 * stride]);
    t = _mm256_and_pd(t, _mm256_castsi256_pd(_mm256_set1_epi64x(TABLE_POSITION_BITS)));
    t = _mm256_sub_pd(_mm256_or_pd(t, _mm256_set1_pd(32)), _mm256_set1_pd(33));
    __m256d t2 = _mm256_mul_pd(t, t), t4 = _mm256_mul_pd(t2, t2);
    __m256d a = table_four_sums(rows, z[0], _mm256_permute4x64_pd(t4, 0x00));
    __m256d b = table_four_sums(rows, z[stride], _mm256_permute4x64_pd(t4, 0x55));
    __m256d c = table_four_sums(rows, z[2 * stride], _mm256_permute4x64_pd(t4, 0xaa));
    __m256d d = table_four_sums(rows, z[3 * stride], _mm256_permute4x64_pd(t4, 0xff));
    /* Transpose, from a vector a point to a vector a power of t. */
    __m256d ab_even = _mm256_unpacklo_pd(a, b), ab_odd = _mm256_unpackhi_pd(a, b);
    __m256d cd_even = _mm256_unpacklo_pd(c, d), cd_odd = _mm256_unpackhi_pd(c, d);
    __m256d sum = _mm256_permute2f128_pd(ab_odd, cd_odd, 0x31);
    sum = _mm256_fmadd_pd(sum, t, _mm256_permute2f128_pd(ab_even, cd_even, 0x31));
    sum = _mm256_fmadd_pd(sum, t, _mm256_permute2f128_pd(ab_odd, cd_odd, 0x20));
    return _mm256_fmadd_pd(sum, t, _mm256_permute2f128_pd(ab_even, cd_even, 0x20));
}

TABLE_AVX2 static ptrdiff_t table_lookup_avx2(
    const double *rows, const double *z, ptrdiff_t z_stride, double *out, ptrdiff_t out_stride, ptrdiff_t count
) {
    ptrdiff_t i = 0;
    for (; i + 4 <= count; i += 4) {
        __m256d values = table_four_points(rows, z + i * z_stride, z_stride);
        if (_mm256_movemask_pd(_mm256_cmp_pd(values, values, _CMP_UNORD_Q))) break;
        for (int k = 0; k < 4; k++) out[(i + k) * out_stride] = values[k];
    }
    for (; i < count; i++) { /* the same arithmetic, so that a value does not depend on its place */
        double value = table_four_points(rows, z + i * z_stride, 0)[0];
        if (value != value) break;
        out[i * out_stride] = value;
    }
    return i;
}
#else
#define table_lookup_avx2 table_lookup_baseline
#endif

#endif
