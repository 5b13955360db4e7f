"""The solver that chooses its steps to meet a tolerance."""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport (INFINITY, NAN, acosh, ceil, copysign, cosh, exp, exp2, fabs, floor, hypot, isfinite,
                        isnan, ldexp, log, nextafter, pow, sqrt)
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc, realloc
from libc.string cimport memcmp, memset

from .linear cimport back_solve, factorize
from .memory cimport (Echo, Memory, Step, StepLength, exact_step, impulse_length, kind_for, move_past,
                      shift_past, step_on_grid)
from .program cimport (ABS, ARGUMENTS, BAD_RATE, BELOW, BLOWS_UP, CHATTER, CONTINUOUS, DELAY, DENSITY, GROWTH,
                       HAZARD, HELD, IDENTITY, INTERRUPTED, LAGGED, MAXIMUM, MINIMUM, NO_CONVERGENCE, NO_MEMORY,
                       NO_SOLUTION, NOT_FINITE, OK, ORDER_TOO_SMALL, SINGULAR, SLIDES, STEP_TOO_SMALL, STOPPED,
                       SURVIVAL, TOO_MANY_STEPS, TOO_NOISY, TOO_STIFF, UNBOUNDED_JUMP, Bounds, Columns,
                       Equations, Evaluator, RowMemory, Status, bound_rates, bound_times, close_bounds,
                       close_evaluator, differentiate, enter_segment, enter_times, evaluate, evaluate_tangent,
                       hold_of, is_monotone, is_switch, locate_kink, memory_at, open_bounds, open_evaluator,
                       run_tangent, sampled, seed_inputs, segment_at, spend)
from .simd cimport (LANES, SQUARE, ZEROS, Change, Instruction, aligned_zeros, apply, apply_to_rows, copy, fill,
                    free_aligned, simd, take)
from .special cimport radau

include "adaptive/collocation.pxi"
include "adaptive/allowance.pxi"
include "adaptive/dense.pxi"
include "adaptive/jump.pxi"
include "adaptive/newton.pxi"
include "adaptive/probes.pxi"
include "adaptive/controller.pxi"
include "adaptive/iteration.pxi"
include "adaptive/noise.pxi"
include "adaptive/lookahead.pxi"
include "adaptive/run.pxi"
include "adaptive/tolerance.pxi"
include "adaptive/records.pxi"
include "adaptive/switches.pxi"
include "adaptive/features.pxi"
include "adaptive/intervention.pxi"
include "adaptive/adaptive.pxi"
