"""Polynomials on the Radau nodes, and the derivatives of log Gamma."""

from libc.math cimport M_PI, NAN, cos, fma, log, pow, tgamma

from .simd cimport LANES, SQUARE, apply_to_rows, copy, simd

include "special/radau.pxi"
