"""Gradients by the transpose of the adaptive solver's steps."""

from libc.math cimport (INFINITY, M_LN2, M_PI, NAN, ceil, exp, exp2, expm1, fabs, isfinite, isnan, nextafter,
                        pow, sin)
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc, realloc
from libc.string cimport memcmp, memmove, memset

from .integrator cimport HEADER, LENGTH, OFFSET, ORIGIN, interpolate_records, record_size
from .linear cimport back_solve, factorize
from .memory cimport (LAST_ALIVE, RUNGS, Gains, StepLength, Table, close_table, decays, default_normalization,
                      exact_step, find_gains, find_masses, impulse_length, open_table, panel_at, part_at,
                      rung_value, suits_modes)
from .program cimport (ARGUMENTS, ATANGANA_BALEANU, CAPUTO_FABRIZIO, CONTINUOUS, DELAY, DENSITY, DOT, HAZARD,
                       IDENTITY, INTEGRAL, LAGGED, MAX_SMALL_ROWS, MULTIPLY_ADD, MULTIPLY_SUBTRACT,
                       NO_CONVERGENCE, NO_MEMORY, OK, POWER_LAW, SELECT, SURVIVAL, TEMPERED_POWER, Equations,
                       Evaluator, RowMemory, Status, close_evaluator, enter_segment, enter_times, evaluate,
                       is_switch, memory_at, open_evaluator, operand_of, run_tangent, segment_at, spend,
                       weight_of)
from .simd cimport (LANES, SQUARE, ZEROS, Change, Instruction, aligned_zeros, allocate_aligned, apply, copy,
                    fill, free_aligned, simd, take)
from .special cimport add_moved, basis_at, integral_matrix, radau

include "adjoint/future.pxi"
include "adjoint/tape.pxi"
include "adjoint/kernel_future.pxi"
include "adjoint/power_future.pxi"
include "adjoint/tempered_future.pxi"
include "adjoint/backward.pxi"
