"""Orbits of the discrete maps, and their periods."""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, log, sin
from libc.stddef cimport ptrdiff_t
from libc.string cimport memset

from .program cimport (MULTIPLY_SUBTRACT, OK, Equations, Evaluator, Status, close_evaluator, enter_times,
                       open_evaluator, run, run_tangent, segment_at, spend)
from .simd cimport BANKS, LANES, Instruction, fill, simd

include "maps/maps.pxi"
include "maps/periods.pxi"
