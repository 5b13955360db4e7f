"""The memories of the adaptive solver: integrals over the past, on steps of any length."""

from libc.float cimport DBL_EPSILON
from libc.math cimport (INFINITY, M_LN2, M_PI, M_SQRT1_2, NAN, atan, ceil, cos, erfc, exp, exp2, expm1, fabs,
                        frexp, isfinite, isnan, ldexp, log, log1p, nextafter, pow, sin, sqrt, tgamma)
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport INT64_MAX, int64_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcmp, memcpy, memmove, memset

from .program cimport (ARGUMENTS, ATANGANA_BALEANU, BAD_RATE, CALLBACK_FAILED, CAPUTO_FABRIZIO, CONTINUOUS,
                       DELAY, DENSITY, GAMMA, GROWTH, HAZARD, IDENTITY, INTEGRAL, LAGGED, LOGNORMAL,
                       MITTAG_LEFFLER, NO_MEMORY, NO_SENSITIVITY, OK, PIECEWISE, POWER_LAW,
                       SURVIVAL, SYMBOL, TEMPERED_POWER, VARIABLE_DERIVATIVE, VARIABLE_INTEGRAL, WEIBULL,
                       Equations, Evaluator, RowMemory, Status, memory_at)
from .simd cimport (LANES, SQUARE, ZEROS, Relaxation, Series, aligned_zeros, allocate_aligned, apply,
                    apply_to_rows, copy, fill, free_aligned, resize, simd, take)
from .special cimport (STIRLING_FROM, Powers, add_moved, basis_at, digamma, integral_matrix, integral_of_powers,
                       moving_matrix, muntz, radau, stirling_rest, tabulate)

include "memory/arrays.pxi"
include "memory/archive.pxi"
include "memory/laws.pxi"
include "memory/modes.pxi"
include "memory/table.pxi"
include "memory/power_modes.pxi"
include "memory/delay.pxi"
include "memory/moving.pxi"
include "memory/present.pxi"
include "memory/convolution.pxi"
include "memory/power.pxi"
include "memory/tempered.pxi"
include "memory/variable_order.pxi"
include "memory/adjoints.pxi"
include "memory/piecewise.pxi"
include "memory/history.pxi"
