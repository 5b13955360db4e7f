"""Polynomials and fractional powers on collocation nodes, and the derivatives of log Gamma."""

from libc.float cimport DBL_MIN
from libc.math cimport M_PI, NAN, cos, exp2, fabs, fma, log, pow, tgamma

from .simd cimport LANES, SQUARE, apply_to_rows, copy, fill, simd

include "special/radau.pxi"
include "special/powers.pxi"
