"""The schemes with even steps, for solves and steppers."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, expm1, fabs, isfinite, isnan, log1p, nextafter, pow
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcmp, memcpy, memset, strcmp

from .linear cimport back_solve, factorize
from .memory cimport default_normalization
from .program cimport (ARGUMENTS, ATANGANA_BALEANU, CAPUTO_FABRIZIO, CONTINUOUS, DENSITY, DERIVATIVE, GROWTH,
                       HAZARD, IDENTITY, INTEGRAL, LAGGED, NO_CONVERGENCE, NO_MEMORY, NO_SOLUTION, NOT_FINITE,
                       OK, POWER_LAW, SURVIVAL, TOO_MANY_STEPS, Equations, Evaluator, RowMemory, Status,
                       close_evaluator, differentiate, enter_segment, enter_times, evaluate, memory_at,
                       open_evaluator, run, segment_at, spend)
from .simd cimport LANES, Instruction, aligned_zeros, all_finite, copy, fill, free_aligned, simd, take
from .sums cimport (DIFFERENCE, GRUNWALD, RECTANGLE, TRAPEZOID, EvenKernel, Response, Rule, RunningSums, Trace,
                    WeightTable, amend, close_kernel, close_sums, cohort_response, convex_history, extend_past,
                    growth_response, open_horizon, open_kernel, open_sums, origin_weight, past_size, push,
                    recall_past, rescale, shift, trace_of)

include "fixed_step/implicit.pxi"
include "fixed_step/product.pxi"
include "fixed_step/schemes.pxi"
include "fixed_step/driver.pxi"
