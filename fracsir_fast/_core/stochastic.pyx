"""Exact stochastic runs, one person at a time."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, M_PI, exp, fabs, floor, isnan, log, nextafter, pow, sin, sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free, malloc, realloc
from libc.string cimport memcpy, memset

from .program cimport (ABS, BAD_RATE, BELOW, DIVIDE, EXP, FLOOR_DIVIDE, GAMMA, LOG, LOGNORMAL, MAXIMUM, MINIMUM,
                       MITTAG_LEFFLER, MULTIPLY_ADD, MULTIPLY_SUBTRACT, NO_MEMORY, OK, POWER, SELECT, SQRT,
                       STEP_TOO_SMALL, TOO_MANY_STEPS, WEIBULL, WHOLE, Equations, Evaluator, Range, Status,
                       close_evaluator, either, enter_segment, open_evaluator, plain_image, product, run,
                       segment_at, spend, total)
from .simd cimport Instruction

include "stochastic/departures.pxi"
include "stochastic/draws.pxi"
include "stochastic/envelope.pxi"
include "stochastic/process.pxi"
