/* Compiles the vector loops for the baseline, for AVX2 with FMA and for AVX-512, and picks one. */
#include <math.h>
#include <string.h>

#include "vector.h"

#define LOOP(name) fs_baseline_##name
#define LABEL "baseline"
#define TARGET
#if defined(__GNUC__)
#define WIDTH 2
#else
#define WIDTH 1
#endif
#include "vector_loops.h"

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>
#define LOOP(name) fs_avx2_##name
#define LABEL "avx2"
#define TARGET __attribute__((target("avx2,fma")))
#define WIDTH 4
#include "vector_loops.h"
#define LOOP(name) fs_avx512_##name
#define LABEL "avx512"
#define TARGET __attribute__((target("avx512f,avx2,fma")))
#define WIDTH 8
#include "vector_loops.h"
#endif

/* The widest that the processor has, or those that `wish` names if they are narrower. */
static inline fs_vector_loops fs_choose_loops(const char *wish)
{
#if defined(__GNUC__) && defined(__x86_64__)
    wish = wish ? wish : "";
    if (strcmp(wish, "baseline") && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return strcmp(wish, "avx2") && __builtin_cpu_supports("avx512f") ? fs_avx512_loops : fs_avx2_loops;
#endif
    return fs_baseline_loops;
}
