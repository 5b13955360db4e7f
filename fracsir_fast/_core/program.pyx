"""Equations: running, differentiating and bounding their right-hand sides."""

from libc.float cimport DBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport (INFINITY, M_2_SQRTPI, M_PI, NAN, acos, asin, atan, ceil, cos, cosh, erf, exp, fabs,
                        floor, fma, fmax, fmin, isfinite, log, pow, sin, sinh, sqrt, tan, tanh, tgamma)
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc, qsort
from libc.string cimport memset

from .simd cimport (A_IS_LAST, B_IS_FIXED, C_IS_FIXED, C_IS_LAST, FETCH, LANES, QUOTIENT, RELAX, RUN, ZEROS,
                    Instruction, Sweep, aligned_zeros, apply, fill, free_aligned, resize, simd, take)
from .special cimport digamma, polygamma, radau

include "program/program.pxi"
include "program/ranges.pxi"
include "program/equations.pxi"
include "program/sweep.pxi"
include "program/bounds.pxi"
include "program/external.pxi"
include "program/pattern.pxi"
