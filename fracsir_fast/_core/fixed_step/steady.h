/* Explicit steps within one block of the sums, compiled once for the baseline and once for AVX2 with FMA.
   fixed_step.pxd documents them. */
#ifndef FRACSIR_STEADY_H
#define FRACSIR_STEADY_H

#include <float.h>

#include "simd/vector.h"

typedef struct {
    double *trace;
    const double *lags;
    double gain, inverse, previous;
} fs_steady_row;

typedef struct {
    const fs_steady_row *rows;
    const fs_instruction *code, *code_end;
    void (*run)(const fs_instruction *, int, double *, int);
    double *registers, *y, *peaks, *peak_steps;
    const double *inflow;
    double t0, dt, lowest;
    ptrdiff_t size;
} fs_steady;

/* Places in a Trace, whose layout saved steppers fix. */
enum { FS_SUM = 0, FS_LATEST = 1, FS_RECENT = 4, FS_PENDING = 4 + FS_LANES };

#if defined(__GNUC__)
#define USUALLY(test) __builtin_expect(test, 1)
#define WIDTH 2
#else
#define USUALLY(test) (test)
#define WIDTH 1
#endif

#define LOOP(name) fs_baseline_##name
#define TARGET
#define TIMES(a, b) ((a) * (b))
#include "steady_loops.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define LOOP(name) fs_avx2_##name
#define TARGET __attribute__((target("avx2,fma")))
#define WIDTH 4
/* A product that is not fused with the next sum, just as in a step that is taken alone. */
#define TIMES(a, b) __extension__({ double product = (a) * (b); __asm__("" : "+x"(product)); product; })
#include "steady_loops.h"
#else
#define fs_avx2_steady_steps fs_baseline_steady_steps
#endif
#undef USUALLY

#endif
