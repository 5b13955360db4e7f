/* Included by instruction_sets.h once per instruction set, with LOOP, TARGET and WIDTH defined.
   simd.pxd documents each loop.

   A PACK is the WIDTH doubles of one vector register, and a row is PACKS of them. Within EACH(v), PART(row) is
   pack v of a row, and OF(table, k) is pack v of row k of a table. */

#if WIDTH > 1
typedef double LOOP(pack) __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef long long LOOP(mask) __attribute__((vector_size(8 * WIDTH), aligned(8)));
#define SELECT(test, a, b) ((PACK)(((LOOP(mask))(test) & (LOOP(mask))(a)) | (~(LOOP(mask))(test) & (LOOP(mask))(b))))
#define ABSOLUTE(a) ((PACK)((LOOP(mask))(a) & 0x7fffffffffffffffLL))
#define ITEM(pack, i) (pack)[i]
#else
typedef double LOOP(pack);
#define SELECT(test, a, b) ((test) ? (a) : (b))
#define ABSOLUTE(a) fabs(a)
#define ITEM(pack, i) (pack)
#endif
#define PACK LOOP(pack)
#define AT(pointer) (*(PACK *)(pointer))
#define PACKS (FS_LANES / WIDTH)
#define EACH(v) for (int v = 0; v < PACKS; v++)
#define PART(row) AT((row) + v * WIDTH)
#define ROW(table, k) ((PACK *)((table) + (ptrdiff_t)(k) * FS_LANES))
#define OF(table, k) ROW(table, k)[v]
#if WIDTH == 8
#define LARGER(a, b) _mm512_max_pd(a, b)
#define ADD_PRODUCT(sum, number, pack) sum += (number) * (pack)
#elif WIDTH == 4
#define LARGER(a, b) _mm256_max_pd(a, b)
/* Left to choose, GCC overwrites a factor and not the sum, and then runs out of registers. */
#define ADD_PRODUCT(sum, number, pack) \
    __asm__("vfmadd231pd %2, %1, %0" : "+x"(sum) : "x"(_mm256_set1_pd(number)), "x"(pack))
#else
#define LARGER(a, b) SELECT((a) > (b), a, b)
#define ADD_PRODUCT(sum, number, pack) sum += (number) * (pack)
#endif
#if defined(__GNUC__)
#define INLINE TARGET static inline __attribute__((always_inline))
#define ALIGNED __attribute__((aligned(64)))
#define IN_MEMORY(array) __asm__("" : "+m"(array)) /* a broadcast from there is cheaper than a shuffle */
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define INLINE TARGET static inline
#define ALIGNED
#define IN_MEMORY(array)
#define UNROLLED
#endif
#if defined(__GNUC__) && !defined(__clang__)
#define OPAQUE static __attribute__((noipa))
#else
#define OPAQUE static
#endif

TARGET static inline double LOOP(total)(const PACK *sums, int count)
{
    PACK sum = sums[0];
    for (int v = 1; v < count; v++) sum += sums[v];
#if WIDTH == 8
    return _mm512_reduce_add_pd(sum);
#else
    double total = ITEM(sum, 0);
    for (int i = 1; i < WIDTH; i++) total += ITEM(sum, i);
    return total;
#endif
}

/* Or NaN, if any of `poison` is not finite: a maximum drops NaN, where a sum keeps it. */
INLINE double LOOP(largest)(PACK values, PACK poison)
{
#if WIDTH == 8
    return _mm512_cmp_pd_mask(poison, _mm512_set1_pd(INFINITY), _CMP_NLT_UQ) ? NAN : _mm512_reduce_max_pd(values);
#elif WIDTH == 4
    __m128d half = _mm_max_pd(_mm256_castpd256_pd128(values), _mm256_extractf128_pd(values, 1));
    return _mm256_movemask_pd(_mm256_cmp_pd(poison, _mm256_set1_pd(INFINITY), _CMP_NLT_UQ))
               ? NAN : _mm_max_pd(half, _mm_unpackhi_pd(half, half))[0];
#else
    double most = ITEM(values, 0);
    for (int i = 1; i < WIDTH; i++) most = ITEM(values, i) > most ? ITEM(values, i) : most;
    return most + 0 * LOOP(total)(&poison, 1);
#endif
}

TARGET static void LOOP(combine)(double *out, const double *base, const double *table, ptrdiff_t stride,
                                 const double *factors, int count)
{
    /* Two sets of sums hide the latency of the multiply-add; the base comes last, as it is usually largest. */
    PACK even[PACKS], odd[PACKS], zero = {0};
    EACH(v) even[v] = odd[v] = zero;
    int k = 0;
    for (; WIDTH > 2 && k + 1 < count; k += 2) {
        EACH(v) even[v] += factors[k] * PART(table + k * stride);
        EACH(v) odd[v] += factors[k + 1] * PART(table + (k + 1) * stride);
    }
    for (; k < count; k++) EACH(v) even[v] += factors[k] * PART(table + k * stride);
    EACH(v) PART(out) = PART(base) + (even[v] + odd[v]);
}

/* Rows are taken GROUP at a time, which fills the registers and loads the table once for them all. */
#define GROUP (WIDTH == 8 ? 4 : WIDTH == 4 ? 3 : 1)
#define IN_GROUP(r) for (int r = 0; r < rows; r++)
#define BY_SIZE(size, loop, ...) \
    (size == GROUP ? loop(GROUP, __VA_ARGS__) : size == 3 ? loop(GROUP > 3 ? 3 : 1, __VA_ARGS__) \
     : size == 2 ? loop(GROUP > 1 ? 2 : 1, __VA_ARGS__) : loop(1, __VA_ARGS__))

/* The last terms come first, as they are the smallest in a series. */
INLINE void LOOP(products)(int rows, PACK sums[GROUP][PACKS], const double *table, ptrdiff_t stride,
                           const double *factors, ptrdiff_t apart, int count)
{
    PACK zero = {0};
    IN_GROUP(r) EACH(v) sums[r][v] = zero;
    for (ptrdiff_t k = count - 1; k >= 0; k--) EACH(v) {
        PACK column = PART(table + k * stride);
        IN_GROUP(r) ADD_PRODUCT(sums[r][v], factors[r * apart + k], column);
    }
}

INLINE void LOOP(combine_group)(int rows, double *out, const double *base, ptrdiff_t out_apart,
                                const double *table, ptrdiff_t stride, const double *factors,
                                ptrdiff_t apart, int count)
{
    PACK sums[GROUP][PACKS];
    LOOP(products)(rows, sums, table, stride, factors, apart, count);
    if (base) IN_GROUP(r) EACH(v) sums[r][v] += PART(base + r * out_apart);
    IN_GROUP(r) EACH(v) PART(out + r * out_apart) = sums[r][v];
}

/* Inlined or specialised, it would lose registers to its caller. */
TARGET OPAQUE void LOOP(combine_rows)(double *out, const double *base, ptrdiff_t out_apart, const double *table,
                                      ptrdiff_t stride, const double *factors, ptrdiff_t apart, int count, int rows)
{
    for (int size; rows > 0; rows -= size, out += size * out_apart, factors += size * apart) {
        size = GROUP == 3 && rows == 4 ? 2 : rows < GROUP ? rows : GROUP;
        BY_SIZE(size, LOOP(combine_group), out, base, out_apart, table, stride, factors, apart, count);
        if (base) base += size * out_apart;
    }
}

INLINE void LOOP(replace_by)(double *old, const PACK *fresh, fs_change *change)
{
    PACK moved = ABSOLUTE(fresh[0] - AT(old)), size = ABSOLUTE(fresh[0]), poison = moved;
    for (int v = 1; v < PACKS; v++) {
        PACK step = ABSOLUTE(fresh[v] - PART(old));
        moved = LARGER(step, moved);
        size = LARGER(ABSOLUTE(fresh[v]), size);
        poison += step;
    }
    EACH(v) PART(old) = fresh[v];
    PACK zero = {0};
    change->moved = LOOP(largest)(moved, poison);
    change->size = LOOP(largest)(size, zero);
}

TARGET static void LOOP(replace)(double *old, const double *fresh, fs_change *change)
{
    LOOP(replace_by)(old, (const PACK *)fresh, change);
}

TARGET static void LOOP(iterate)(double *x, const double *known, const double **matrices, const double *f,
                                 int rows, fs_change *changes)
{
    ALIGNED PACK fresh[GROUP * PACKS];
    for (ptrdiff_t row = 0, size; row < rows; row += size) {
        ptrdiff_t at = row * FS_LANES;
        for (size = 1; size < GROUP && row + size < rows && matrices[row + size] == matrices[row];) size++;
        if (GROUP == 3 && size > 2 && row + 4 == rows && matrices[row + 3] == matrices[row]) size = 2;
        double *out = changes ? (double *)fresh : x + at;
        LOOP(combine_rows)(out, known + at, FS_LANES, matrices[row], FS_LANES, f + at, FS_LANES, FS_LANES, (int)size);
        for (ptrdiff_t r = 0; changes && r < size; r++)
            LOOP(replace_by)(x + at + r * FS_LANES, fresh + r * PACKS, changes + row + r);
    }
}

TARGET static void LOOP(multiply)(double *out, const double *a, const double *b, ptrdiff_t count)
{
    for (ptrdiff_t i = 0; i < count; i += FS_LANES)
        EACH(v) PART(out + i) = PART(a + i) * PART(b + i);
}

TARGET static void LOOP(divide)(double *out, const double *a, const double *b)
{
    EACH(v) PART(out) = PART(a) / PART(b);
}

TARGET static void LOOP(combine_columns)(double *out, const double *table, const double *entries, int count)
{
    PACK sums[PACKS], zero = {0};
    EACH(v) sums[v] = zero;
    for (; count > 0; count--, entries += 2)
        EACH(v) sums[v] += entries[0] * PART(table + (ptrdiff_t)entries[1] * FS_LANES);
    EACH(v) PART(out) = sums[v];
}

TARGET static void LOOP(relax)(double *modes, ptrdiff_t apart, const double *gains, const double *losses, int rows)
{
    for (; rows > 0; rows--, modes += apart, gains += FS_LANES)
        EACH(v) PART(modes) += PART(gains) - PART(losses) * PART(modes);
}

TARGET static void LOOP(scale)(double *out, const double *values, double factor, ptrdiff_t count)
{
    for (ptrdiff_t i = 0; i < count; i += FS_LANES)
        EACH(v) PART(out + i) = factor * PART(values + i);
}

TARGET static void LOOP(chebyshev)(double *table, const double *x)
{
    PACK before[PACKS], now[PACKS], twice[PACKS], zero = {0};
    EACH(v) before[v] = zero + 1.0, now[v] = PART(x), twice[v] = 2.0 * now[v];
    EACH(v) PART(table) = before[v];
    for (int k = 1; k < FS_LANES; k += 2) EACH(v) {
        before[v] = twice[v] * now[v] - before[v];
        PART(table + k * FS_LANES) = now[v] + 1.0;
        PART(table + (k + 1) * FS_LANES) = before[v] - 1.0;
        now[v] = twice[v] * before[v] - now[v];
    }
}

/* The two signs share no product, which the compiler would hoist out of the branch and not fuse. */
TARGET static inline void LOOP(multiply_add)(double *r, const fs_instruction i, int subtract)
{
    const PACK *a = ROW(r, i.a), *b = ROW(r, i.b), *c = ROW(r, i.c);
    PACK *target = ROW(r, i.target);
    if (subtract)
        EACH(v) target[v] = c[v] + -a[v] * b[v];
    else
        EACH(v) target[v] = c[v] + a[v] * b[v];
}

TARGET static int LOOP(multiply_adds)(double *r, const fs_instruction *code, int count)
{
    int k = 0;
    for (; k < count && code[k].op <= 1; k++) LOOP(multiply_add)(r, code[k], code[k].op);
    return k;
}

TARGET static int LOOP(multiply_adds_in_banks)(double **banks, const fs_instruction *code, int count)
{
    int k = 0;
    for (; k < count && code[k].op <= 1; k++) {
        const fs_instruction i = code[k];
        if (i.op)
            for (int bank = 0; bank < FS_BANKS; bank++) LOOP(multiply_add)(banks[bank], i, 1);
        else
            for (int bank = 0; bank < FS_BANKS; bank++) LOOP(multiply_add)(banks[bank], i, 0);
    }
    return k;
}

TARGET static void LOOP(advance)(double *x, const double *gains, const double *f, double *lowest, int count)
{
    for (; count > 0; count--, x += FS_LANES, gains += FS_LANES, f += FS_LANES) EACH(v) {
        PACK moved = PART(x) + PART(gains) * PART(f), low = PART(lowest);
        PART(x) = moved;
        PART(lowest) = SELECT(moved < low, moved, low);
    }
}

TARGET static int LOOP(multiply_add_tangents)(const double *r, double *d, const fs_instruction *code, int count)
{
    int k = 0;
    for (; k < count && code[k].op <= 1; k++) {
        const fs_instruction i = code[k];
        double sign = 1 - 2 * i.op;
        EACH(v) OF(d, i.target) = OF(d, i.c) + sign * (OF(d, i.a) * OF(r, i.b) + OF(r, i.a) * OF(d, i.b));
    }
    return k;
}

TARGET static void LOOP(axpy)(double *y, double factor, const double *x, ptrdiff_t count)
{
    ptrdiff_t i = 0;
    for (; i + WIDTH <= count; i += WIDTH) AT(y + i) += factor * AT(x + i);
    for (; i < count; i++) y[i] += factor * x[i];
}

TARGET static double LOOP(dot)(const double *a, const double *b, ptrdiff_t count)
{
    PACK sums[8], zero = {0};
    ptrdiff_t i = 0;
    if (count == FS_LANES) { /* one row, whose time is all latency */
        for (int v = 0; v < PACKS / 2; v++)
            sums[v] = PART(a) * PART(b) + PART(a + 8) * PART(b + 8);
        return LOOP(total)(sums, PACKS / 2);
    }
    for (int v = 0; v < 8; v++) sums[v] = zero;
    for (; i + 8 * WIDTH <= count; i += 8 * WIDTH)
        for (int v = 0; v < 8; v++) sums[v] += PART(a + i) * PART(b + i);
    for (; i + WIDTH <= count; i += WIDTH) sums[0] += AT(a + i) * AT(b + i);
    double total = LOOP(total)(sums, 8);
    for (; i < count; i++) total += a[i] * b[i];
    return total;
}

TARGET static void LOOP(add_row)(double *y, double factor, const double *x)
{
    EACH(v) PART(y) += factor * PART(x);
}

TARGET static void LOOP(absorb)(double *modes, double *weighted, const double *decays, const double *losses,
                                const double *weights, const double *samples, int rows)
{
    for (int row = 0; row < rows; row++) {
        PACK gain[PACKS], decay[PACKS], zero = {0};
        EACH(v) gain[v] = zero + samples[0], decay[v] = OF(decays, row);
        for (int j = 1; j < FS_LANES; j++) EACH(v) gain[v] = gain[v] * decay[v] + samples[j];
        EACH(v) {
            PACK mode = OF(modes, row);
            OF(modes, row) = mode += gain[v] - OF(losses, row) * mode;
            OF(weighted, row) = OF(weights, row) * mode;
        }
    }
}

#if WIDTH > 1
typedef unsigned long long LOOP(bits) __attribute__((vector_size(8 * WIDTH), aligned(8)));

/* x = 2^k m with m near 1, and log m = 2 atanh(z). Adding 2^52 turns an integer into a double. */
INLINE PACK LOOP(reduce_log)(PACK x, PACK *octaves)
{
    LOOP(bits) k = ((LOOP(bits))x + 0x00095f619980c433ULL) & 0xfff0000000000000ULL;
    PACK m = (PACK)((LOOP(bits))x - k + 0x3ff0000000000000ULL);
    *octaves = (PACK)(k >> 52 | 0x4330000000000000ULL) - (0x1p52 + 1023);
    return (m - 1.0) / (m + 1.0);
}

/* This polynomial and the next interpolate at Chebyshev points, to 2e-17. */
INLINE PACK LOOP(finish_log)(PACK z, PACK octaves)
{
    PACK q = z * z, q2 = q * q;
    PACK even = 0.666666666666667 + q2 * (0.2857142862600327 + q2 * (0.18182889455674947 + q2 * 0.14616585424888623));
    PACK odd = 0.39999999999899444 + q2 * (0.22222211130259878 + q2 * 0.15331710618210773);
    return z * (2.0 + q * (even + q * odd)) + octaves * 0.6931471805599453;
}

/* x = k log 2 + r, with log 2 in two parts (Cody and Waite 1980). */
INLINE PACK LOOP(reduce_exp)(PACK x, PACK *power)
{
    PACK least = {0};
    least -= 700.0;
    x = LARGER(x, least);
    PACK shifted = x * 1.4426950408889634 + (0x1.8p52 + 1023), k = shifted - (0x1.8p52 + 1023);
    *power = (PACK)((LOOP(bits))shifted << 52);
    return (x - k * 0x1.62e42fee00000p-1) - k * 0x1.a39ef35793c76p-33;
}

INLINE PACK LOOP(finish_exp)(PACK r, PACK power)
{
    PACK q = r * r, even = 2.4801521322368692e-05 + q * 2.7620075879983367e-07;
    PACK odd = 2.7557268480310024e-06 + q * 2.5100375832561234e-08;
    even = 0.5000000000000001 + q * (0.041666666666624164 + q * (0.0013888888917196719 + q * even));
    odd = 0.16666666666666669 + q * (0.008333333333330065 + q * (0.00019841269863040545 + q * odd));
    return (1.0 + (r + q * (even + r * odd))) * power;
}
#else
#define fs_baseline_reduce_log(x, octaves) (*(octaves) = 0, x)
#define fs_baseline_finish_log(z, octaves) (log(z) + (octaves))
#define fs_baseline_reduce_exp(x, power) (*(power) = 1, x)
#define fs_baseline_finish_exp(r, power) (exp(r) * (power))
#endif

TARGET static void LOOP(exp)(double *out, const double *values, double factor)
{
    EACH(v) {
        PACK power, r = LOOP(reduce_exp)(factor * PART(values), &power);
        PART(out) = LOOP(finish_exp)(r, power);
    }
}

TARGET static void LOOP(log)(double *out, const double *values)
{
    EACH(v) {
        PACK octaves, z = LOOP(reduce_log)(PART(values), &octaves);
        PART(out) = LOOP(finish_log)(z, octaves);
    }
}

INLINE void LOOP(horner)(PACK *sums, const double *terms, int count, const double *x)
{
    PACK q[PACKS], even[PACKS], odd[PACKS], zero = {0};
    EACH(v) q[v] = PART(x) * PART(x), even[v] = terms[count - 2] - zero, odd[v] = terms[count - 1] - zero;
    for (int k = count - 4; k >= 0; k -= 2)
        EACH(v) even[v] = even[v] * q[v] + terms[k], odd[v] = odd[v] * q[v] + terms[k + 1];
    EACH(v) sums[v] = even[v] + PART(x) * odd[v];
}

TARGET static void LOOP(polynomial)(double *out, const double *terms, int count, const double *x, const double *factors)
{
    PACK sums[PACKS];
    LOOP(horner)(sums, terms, count, x);
    EACH(v) PART(out) = PART(factors) * sums[v];
}

/* Each stage takes all the rows, so that the processor can overlap their long chains of operations. */
TARGET static void LOOP(exp_of_series)(double *out, double *logs, const fs_series **series, const double *places,
                                       const double *nears, const double *widths, int rows, double fade)
{
    ALIGNED double rest[FS_LANES * FS_LANES];
    IN_GROUP(r) {
        const double unit = series[r]->unit, near = nears[r] * unit, width = widths[r] * unit;
        EACH(v) OF(logs, r) = LOOP(reduce_log)(OF(out, r) = near + width * PART(places), &OF(rest, r));
    }
    IN_GROUP(r) {
        const double stretch = series[r]->stretch;
        EACH(v) OF(logs, r) = stretch * LOOP(finish_log)(OF(logs, r), OF(rest, r));
    }
    IN_GROUP(r) {
        PACK sums[PACKS];
        const double fall = series[r]->fall, tilt = fade * series[r]->centre;
        LOOP(horner)(sums, series[r]->terms, series[r]->count, logs + r * FS_LANES);
        EACH(v) OF(out, r) = LOOP(reduce_exp)(sums[v] - (fall + tilt) * (OF(out, r) - 1.0) - tilt, &OF(rest, r));
    }
    IN_GROUP(r) {
        const double scale = series[r]->scale;
        EACH(v) OF(out, r) = scale * LOOP(finish_exp)(OF(out, r), OF(rest, r));
    }
}

TARGET static void LOOP(fractions)(double *out, const double *terms, int count, const double *z)
{
    PACK sums[PACKS], zero = {0};
    EACH(v) sums[v] = zero;
    for (const double *t = terms; t < terms + 8 * count; t += 8) EACH(v) {
        PACK p = t[4] + PART(z), q = t[6] + PART(z), real = p * q - t[5] * t[7], imaginary = p * t[7] + q * t[5];
        sums[v] += ((t[0] + PART(z) * t[2]) * real + (t[1] + PART(z) * t[3]) * imaginary)
                   / (real * real + imaginary * imaginary);
    }
    EACH(v) PART(out) = sums[v];
}

/* The dot products of a row with WIDTH rows of a table, of which only the first `count` are there. */
INLINE void LOOP(add_dots)(double *out, const double *table, int count, const double *row)
{
    PACK sums[WIDTH], zero = {0};
    for (int i = 0; i < WIDTH; i++) {
        sums[i] = zero;
        if (i >= count) continue;
        sums[i] = AT(table + i * FS_LANES) * AT(row);
        for (int v = 1; v < PACKS; v++) sums[i] += OF(table, i) * PART(row);
    }
#if WIDTH == 8 /* three rounds, each of which adds the halves of two packs */
    for (int i = 0; i < 4; i++)
        sums[i] = _mm512_unpacklo_pd(sums[2 * i], sums[2 * i + 1]) + _mm512_unpackhi_pd(sums[2 * i], sums[2 * i + 1]);
    for (int i = 0; i < 3; i++)
        sums[i == 2 ? 0 : i] = _mm512_shuffle_f64x2(sums[2 * i % 4], sums[2 * i % 4 + 1], 0x88)
                               + _mm512_shuffle_f64x2(sums[2 * i % 4], sums[2 * i % 4 + 1], 0xdd);
    AT(out) += sums[0];
#elif WIDTH == 4
    PACK low = __builtin_ia32_haddpd256(sums[0], sums[1]), high = __builtin_ia32_haddpd256(sums[2], sums[3]);
    AT(out) += (PACK){low[0], low[1], high[0], high[1]} + (PACK){low[2], low[3], high[2], high[3]};
#else
    for (int i = 0; i < WIDTH; i++) out[i] += LOOP(total)(sums + i, 1);
#endif
}

TARGET static void LOOP(row_dots)(double *out, const double *table, const double *row)
{
    for (int k = 0; k < FS_LANES; k += WIDTH) LOOP(add_dots)(out + k, table + k * FS_LANES, WIDTH, row);
}

TARGET static void LOOP(dots)(double *out, const double *table, int count, const double *rows, int lines)
{
    for (; lines > 0; lines--, out += FS_LANES, rows += FS_LANES) {
        int k = 0;
        for (; k + WIDTH <= count; k += WIDTH) LOOP(add_dots)(out + k, table + k * FS_LANES, WIDTH, rows);
        if (k < count) LOOP(add_dots)(out + k, table + k * FS_LANES, count - k, rows);
    }
}

TARGET static void LOOP(lagrange)(double *table, const double *nodes, const double *scales, double start, double width)
{
    PACK points[PACKS], product[PACKS], zero = {0};
    EACH(v) points[v] = start + width * PART(nodes), product[v] = zero + 1.0;
    for (int j = 0; j < FS_LANES; j++)
        EACH(v) OF(table, j) = scales[j] * product[v], product[v] *= points[v] - nodes[j];
    EACH(v) product[v] = zero + 1.0;
    for (int j = FS_LANES - 1; j >= 0; j--)
        EACH(v) OF(table, j) *= product[v], product[v] *= points[v] - nodes[j];
}

#if WIDTH == 4
/* In a sweep each row waits for the one before it, and a broadcast would go through memory. So a pack is multiplied
   in its four arrangements: lane l of arrangement s is lane l ^ s. */
TARGET static void LOOP(arrange)(double *out, const double *matrix)
{
    for (int k = 0; k < FS_LANES; k += 4) EACH(v) {
        PACK a = OF(matrix, k), b = OF(matrix, k + 1), c = OF(matrix, k + 2), d = OF(matrix, k + 3);
        PACK ab = _mm256_blend_pd(a, b, 10), ba = _mm256_blend_pd(b, a, 10);
        PACK cd = _mm256_blend_pd(c, d, 10), dc = _mm256_blend_pd(d, c, 10);
        OF(out, k) = _mm256_blend_pd(ab, cd, 12), OF(out, k + 1) = _mm256_blend_pd(ba, dc, 12);
        OF(out, k + 2) = _mm256_blend_pd(cd, ab, 12), OF(out, k + 3) = _mm256_blend_pd(dc, ba, 12);
    }
}

INLINE void LOOP(times_arranged)(PACK *row, const double *matrix)
{
    PACK sums[2][PACKS];
    UNROLLED for (int k = 0; k < FS_LANES; k++) {
        PACK factors = row[k % 4];
        if (k & 8) factors = _mm256_permute2f128_pd(factors, factors, 1);
        if (k & 4) factors = _mm256_permute_pd(factors, 5);
        const PACK *column = ROW(matrix, k % 4 * 4 + k / 4);
        if (k < 2) EACH(v) sums[k][v] = factors * column[v];
        else EACH(v) __asm__("vfmadd231pd %2, %1, %0" : "+x"(sums[k % 2][v]) : "x"(factors), "m"(column[v]));
    }
    EACH(v) row[v] = sums[0][v] + sums[1][v];
}
#else
TARGET static void LOOP(arrange)(double *out, const double *matrix)
{
    memmove(out, matrix, FS_LANES * FS_LANES * sizeof(double));
}

INLINE void LOOP(times_arranged)(PACK *row, const double *matrix)
{
    enum { CHAINS = WIDTH < 4 ? 1 : 4 };
    ALIGNED double factors[FS_LANES];
    PACK sums[CHAINS][PACKS];
    EACH(v) PART(factors) = row[v];
    IN_MEMORY(factors);
    for (int c = 0; c < CHAINS; c++) EACH(v) sums[c][v] = factors[c] * OF(matrix, c);
    UNROLLED for (int k = CHAINS; k < FS_LANES; k++) EACH(v) sums[k % CHAINS][v] += factors[k] * OF(matrix, k);
    for (int half = CHAINS / 2; half; half /= 2)
        for (int c = 0; c < half; c++) EACH(v) sums[c][v] += sums[c + half][v];
    EACH(v) row[v] = sums[0][v];
}
#endif

/* `last` is f, and becomes x = known + matrix (scale f + damping (x - known)). The change is measured at the last
   four nodes, which converge last and which any NaN reaches. */
INLINE void LOOP(relax_row)(PACK *x, PACK *last, const PACK *known, const fs_relaxation *row, PACK *worst,
                            PACK *poison)
{
    enum { MEASURED = (FS_LANES - 4) / WIDTH };
    PACK inverses[PACKS];
    for (int v = MEASURED; v < PACKS; v++) inverses[v] = 1 / (row->absolute + row->relative * ABSOLUTE(x[v]));
    EACH(v) {
        PACK source = row->damping * (x[v] - known[v]);
        ADD_PRODUCT(source, row->scale, last[v]);
        last[v] = source;
    }
    LOOP(times_arranged)(last, row->matrix);
    EACH(v) {
        last[v] += known[v];
        PACK step = ABSOLUTE(last[v] - x[v]);
        x[v] = last[v];
        if (v >= MEASURED) *worst = LARGER(step * inverses[v], *worst), *poison += step;
    }
}

/* A register that is the same in every lane takes a single load for them all. */
INLINE PACK LOOP(operand)(const double *row, int v, int is_fixed)
{
    PACK zero = {0};
    if (is_fixed) return row[0] - zero;
    return PART(row);
}

/* One multiply-add of a sweep, whose result replaces `last`. With `r`, the registers, `d` are their tangents. */
INLINE void LOOP(accumulate)(PACK *last, const double *r, const double *d, const fs_instruction *i, int op)
{
    EACH(v) {
        PACK a = last[v], b = LOOP(operand)((r ? r : d) + i->b, v, op & FS_B_IS_FIXED), c = last[v];
        if (!(op & FS_A_IS_LAST)) a = PART(d + i->a);
        if (!(op & FS_C_IS_LAST)) c = LOOP(operand)(d + i->c, v, op & FS_C_IS_FIXED);
        if (r) c += (op & 1 ? -1.0 : 1.0) * PART(r + i->a) * LOOP(operand)(d + i->b, v, op & FS_B_IS_FIXED);
        last[v] = c + (op & 1 ? -1.0 : 1.0) * a * b;
    }
}

#define FORM(op) case op: LOOP(accumulate)(last, r, d, i, op); break;
#define FOUR_FORMS(op) FORM(op) FORM(op + 1) FORM(op + 2) FORM(op + 3)

INLINE int LOOP(sweep_over)(fs_sweep *s, const double *r, const fs_instruction *code)
{
    PACK worst = {0}, poison = worst, last[PACKS];
    double *d = s->unknowns;
    const double *known = s->known;
    const fs_relaxation *rows = s->rows;
    const fs_instruction *i = code;
    EACH(v) last[v] = worst;
    for (;; i++) {
        if (i->op == FS_RELAX) {
            LOOP(relax_row)((PACK *)(d + FS_LANES + i->b), last, (const PACK *)(known + i->b), rows + i->a, &worst, &poison);
            continue;
        }
        switch (i->op) {
            FOUR_FORMS(0) FOUR_FORMS(4) FOUR_FORMS(8) FOUR_FORMS(12) FOUR_FORMS(16) FOUR_FORMS(20)
        case FS_QUOTIENT:
            EACH(v) last[v] = PART(d + i->a);
            EACH(v) if (r) last[v] -= PART(r + i->c) * PART(d + i->b);
            EACH(v) last[v] /= PART((r ? r : d) + i->b);
            break;
        case FS_FETCH:
            EACH(v) last[v] = PART(d + i->a);
            break;
        default:
            goto leave;
        }
        if (i->target) EACH(v) PART(d + i->target) = last[v];
    }
leave:;
    double change = LOOP(largest)(worst, poison);
    s->change = change > s->change || change != change ? change : s->change;
    return (int)(i - code);
}

TARGET static int LOOP(sweep)(fs_sweep *s, const fs_instruction *code)
{
    const double *r = s->registers;
    return r == s->unknowns || !r ? LOOP(sweep_over)(s, NULL, code) : LOOP(sweep_over)(s, r, code);
}

/* The ratios of neighbouring modified spherical Bessel functions i[k](x / 2) come from their recurrence, run
   downwards (Miller's method) from `top`. */
TARGET static void LOOP(bessel_ratios)(double *out, const double *x, int top)
{
    PACK ratios[PACKS], zero = {0};
    EACH(v) ratios[v] = zero;
    for (int k = top; k > 0; k--) EACH(v) {
        ratios[v] = PART(x) / (4.0 * k + 2 + PART(x) * ratios[v]);
        if (k < FS_LANES) OF(out, k) = ratios[v];
    }
}

/* By Gauss-Jordan elimination in place. The matrices of a step need no pivoting. */
TARGET static void LOOP(resolvent)(double *out, const double *matrix, double z)
{
    ALIGNED double unit[2 * FS_LANES] = {0};
    unit[FS_LANES] = 1;
    for (int j = 0; j < FS_LANES; j++) EACH(v) OF(out, j) = z * OF(matrix, j) + PART(unit + FS_LANES - j);
    for (int k = 0; k < FS_LANES; k++) {
        PACK column[PACKS];
        double inverse = 1 / out[k * (FS_LANES + 1)];
        EACH(v) column[v] = (OF(out, k) + PART(unit + FS_LANES - k)) * inverse;
        UNROLLED for (int j = 0; j < FS_LANES; j++) {
            double factor = out[j * FS_LANES + k];
            EACH(v) OF(out, j) -= factor * column[v];
        }
        EACH(v) OF(out, k) = column[v] - PART(unit + FS_LANES - k);
    }
    for (int j = 0; j < FS_LANES; j++) EACH(v) OF(out, j) = (PART(unit + FS_LANES - j) - OF(out, j)) * (1 / z);
}

TARGET static void LOOP(subtract_products)(double *out, const double *x, const double *values, const int *places,
                                           int count)
{
    PACK factor[PACKS];
    EACH(v) factor[v] = PART(x);
    for (int k = 0; k < count; k++) {
        PACK *target = ROW(out, places[k]);
        EACH(v) target[v] -= factor[v] * OF(values, k);
    }
}

TARGET static void LOOP(eliminate)(double *out, double *x, const double *a, const double *b, const double *values,
                                   const int *places, int count)
{
    enum { HALF = PACKS / 2 };
    PACK real[HALF], imaginary[HALF];
    for (int v = 0; v < HALF; v++) {
        real[v] = PART(a) * PART(b) - PART(a + 8) * PART(b + 8);
        imaginary[v] = PART(a) * PART(b + 8) + PART(a + 8) * PART(b);
        PART(x) = real[v], PART(x + 8) = imaginary[v];
    }
    for (int k = 0; k < count; k++) {
        PACK *target = ROW(out, places[k]);
        for (int v = 0; v < HALF; v++) {
            PACK first = OF(values, k), second = OF(values + 8, k);
            target[v] = target[v] - first * real[v] + second * imaginary[v];
            target[HALF + v] = target[HALF + v] - first * imaginary[v] - second * real[v];
        }
    }
}

/* An uneven step needs phi_j(x) = sum over i of (-x)^i / (j + i)! at x = rate * step, for every mode. They come
   from Taylor polynomials. Going down from the fastest mode, x starts below 36 and falls at least 70-fold with
   each row of modes, so the degree can fall too. The first row starts from x / 64 and doubles it. */
INLINE void LOOP(uneven_row)(const fs_uneven_modes *modes, ptrdiff_t first, double h, const double *amounts, int terms,
                             int degree, int doublings, PACK *sums)
{
    const double *inverse = fs_inverse_factorials;
    PACK x[PACKS], last[PACKS], loss[PACKS], gain[PACKS], phi[FS_MAX_TERMS + 1][PACKS], zero = {0};

    EACH(v) x[v] = PART(modes->rates + first) * (h / (1 << doublings)), last[v] = zero + inverse[terms + degree];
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
        PACK recent = PART(modes->recent + first), value = PART(modes->settled + first) + recent;
        sums[v] += PART(modes->weights + first) * (value - loss[v] * value);
        PART(modes->recent + first) = recent + (gain[v] - loss[v] * value);
    }
}

INLINE double LOOP(uneven_rows)(const fs_uneven_modes *shared, ptrdiff_t alive, double h, const double *amounts, int terms)
{
    const fs_uneven_modes modes = *shared; /* a store through a pack could otherwise change its pointers */
    PACK sums[PACKS] = {0};
    LOOP(uneven_row)(&modes, alive -= FS_LANES, h, amounts, terms, 13, 6, sums);
    if (alive >= FS_LANES) LOOP(uneven_row)(&modes, alive -= FS_LANES, h, amounts, terms, 13, 0, sums);
    if (alive >= FS_LANES) LOOP(uneven_row)(&modes, alive -= FS_LANES, h, amounts, terms, 5, 0, sums);
    while (alive >= FS_LANES) LOOP(uneven_row)(&modes, alive -= FS_LANES, h, amounts, terms, 3, 0, sums);
    return LOOP(total)(sums, PACKS);
}

TARGET static double LOOP(uneven_step)(const fs_uneven_modes *modes, ptrdiff_t alive, double h,
                                       const double *amounts, int terms)
{
    switch (terms) { /* the usual numbers of terms get code of their own */
    case 1: return LOOP(uneven_rows)(modes, alive, h, amounts, 1);
    case 2: return LOOP(uneven_rows)(modes, alive, h, amounts, 2);
    case 3: return LOOP(uneven_rows)(modes, alive, h, amounts, 3);
    default: return LOOP(uneven_rows)(modes, alive, h, amounts, terms);
    }
}

/* The other macros are the same for every instruction set, so they may be defined again. */
#undef LARGER
#undef ADD_PRODUCT
#undef LOOP
#undef TARGET
#undef WIDTH
