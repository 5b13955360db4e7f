"""The integrator. Read integrator/driver.pxi first: its step loop joins the other parts."""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport (INFINITY, NAN, acosh, atan2, ceil, copysign, cos, cosh, exp, exp2, fabs, floor, hypot,
                        isfinite, ldexp, log, nextafter, pow, sin, sqrt, tgamma)
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from .linear cimport (SHIFTS, Pattern, SparseFactors, back_solve, close_factors, close_pattern, factorize,
                      factorize_column, group_columns, open_pattern, plan_factors, solve_shifted, transpose,
                      unite)
from .memory cimport (POWER_FAMILY, SEEDS, Archive, Discontinuity, History, Memory, Step, StepLength,
                      absorb_history, add_masses, admit_cohorts, archive, archive_history, archive_integer,
                      begin_history, bring_back, close_history, create_history, exact_step, follow_changes,
                      impulse_length, longest_in_powers, longest_step, move_in_history, next_discontinuity,
                      next_jump, open_pieces,
                      predict_from_history, prepare_history, read_arguments, start_history, step_on_grid,
                      store_jumps, time_derivative, vary_history)
from .program cimport (ABS, AGAIN, BAD_RATE, BAD_STATE, BELOW, BLOWS_UP, CALLBACK_FAILED, CHATTER, DELAY,
                       GROWTH, HELD, INACCURATE, INTERRUPTED, MAX_SMALL_ROWS, MAXIMUM, MINIMUM, NO_CONVERGENCE,
                       NO_MEMORY, NO_SOLUTION, NOT_FINITE, OK, ORDER_TOO_SMALL, OVERDUE, SELECT, SINGULAR,
                       SLIDES, STEP_TOO_SMALL, TOO_MANY_STEPS, TOO_NOISY, TOO_STIFF, UNBOUNDED_JUMP, UNSEEN,
                       Bounds, Columns, Equations, Evaluator, RowMemory, Status, bound_rates, bound_times,
                       call_function, close_bounds, close_evaluator, differentiate, enter_segment, enter_times,
                       evaluate, evaluate_tangent, find_own_slopes, gather, hold_of, is_monotone, is_switch,
                       locate_kink, memory_at, open_bounds, open_evaluator, run_sweep, run_tangent, sampled,
                       seed_inputs, segment_at, spend, trace_program)
from .simd cimport (LANES, SQUARE, ZEROS, Change, Instruction, Relaxation, Sweep, aligned_zeros, all_finite,
                    allocate_aligned, apply, apply_to_rows, copy, fill, free_aligned, resize, simd, take)
from .special cimport Basis, Powers, muntz, radau, set_powers, tabulate

include "integrator/rules.pxi"
include "integrator/jacobian.pxi"
include "integrator/collocation.pxi"
include "integrator/dense_output.pxi"
include "integrator/error_weights.pxi"
include "integrator/newton.pxi"
include "integrator/round_off.pxi"
include "integrator/error_test.pxi"
include "integrator/fixed_point.pxi"
include "integrator/nonlinear_solver.pxi"
include "integrator/jump.pxi"
include "integrator/controller.pxi"
include "integrator/switches.pxi"
include "integrator/discontinuities.pxi"
include "integrator/jump_conditions.pxi"
include "integrator/pieces.pxi"
include "integrator/diagnosis.pxi"
include "integrator/driver.pxi"
