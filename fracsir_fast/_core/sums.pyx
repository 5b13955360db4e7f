"""Sums over the past of samples: on even steps, for the fixed-step schemes, and on uneven ones."""

from libc.float cimport DBL_MIN
from libc.math cimport (INFINITY, M_LN2, M_PI, ceil, exp, expm1, fabs, floor, isnan, ldexp, log, log1p, pow,
                        rint, sin, sqrt, tgamma)
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from .memory cimport (Law, Panel, close_table, find_masses, kernel_at, log_kernel, open_table, panel_at,
                      power_quadrature, weigh)
from .program cimport (DELAY, DENSITY, GAMMA, GROWTH, LAGGED, LOGNORMAL, MITTAG_LEFFLER, NO_MEMORY, OK,
                       SURVIVAL, SYMBOL, TEMPERED_POWER, TOO_NOISY, WEIBULL, Equations, Status)
from .simd cimport (INVERSE_FACTORIALS, LANES, SQUARE, ZEROS, UnevenModes, allocate_aligned, apply,
                    copy, fill, free_aligned, largest, simd)
from .special cimport STIRLING_FROM, basis_at, moving_matrix, radau, stirling_rest

include "sums/lag_weights.pxi"
include "sums/even_kernel.pxi"
include "sums/even_sums.pxi"
include "sums/uneven_sums.pxi"
include "sums/running_sums.pxi"
