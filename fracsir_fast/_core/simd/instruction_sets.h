/* Compiles the vector loops for the baseline, for AVX2 with FMA and for AVX-512, and picks one. */
#include <math.h>
#include <string.h>

#include "vector.h"

/* The table of one instruction set. simd.pxd declares the struct, and so this can only be a macro. */
#define FS_LOOPS(label, LOOP) (struct fs_vector_loops){ \
    label, LOOP(combine), LOOP(combine_rows), LOOP(replace), LOOP(iterate), LOOP(multiply), LOOP(divide), \
    LOOP(combine_columns), LOOP(relax), LOOP(exp), LOOP(scale), LOOP(advance), LOOP(chebyshev), \
    LOOP(multiply_adds), LOOP(multiply_add_tangents), LOOP(axpy), LOOP(dot), LOOP(add_row), LOOP(absorb), \
    LOOP(exp_of_series), LOOP(polynomial), LOOP(log), LOOP(dots), LOOP(fractions), LOOP(lagrange), \
    LOOP(sweep), LOOP(resolvent), LOOP(bessel_ratios), LOOP(subtract_products), LOOP(eliminate), \
    LOOP(arrange), LOOP(uneven_step), \
    LOOP(row_dots), LOOP(multiply_adds_in_banks)}

#define FS_BASELINE(name) fs_baseline_##name
#define LOOP FS_BASELINE
#define TARGET
#if defined(__GNUC__)
#define WIDTH 2
#else
#define WIDTH 1
#endif
#include "vector_loops.h"

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>
#define FS_AVX2(name) fs_avx2_##name
#define LOOP FS_AVX2
#define TARGET __attribute__((target("avx2,fma")))
#define WIDTH 4
#include "vector_loops.h"

#define FS_AVX512(name) fs_avx512_##name
#define LOOP FS_AVX512
#define TARGET __attribute__((target("avx512f,avx2,fma")))
#define WIDTH 8
#include "vector_loops.h"

/* The widest that the processor has, or those that `wish` names if they are narrower. */
#define FS_CHOOSE_LOOPS(wish) ( \
    !strcmp(wish, "baseline") || !__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") \
        ? FS_LOOPS("baseline", FS_BASELINE) \
    : !strcmp(wish, "avx2") || !__builtin_cpu_supports("avx512f") ? FS_LOOPS("avx2", FS_AVX2) \
                                                                  : FS_LOOPS("avx512", FS_AVX512))
#else
#define FS_CHOOSE_LOOPS(wish) FS_LOOPS("baseline", FS_BASELINE)
#endif
