"""Polynomials on the Radau nodes, and the remainder of Stirling's series."""

from libc.math cimport M_PI, cos, cosl, log, tgamma

from .simd cimport LANES, SQUARE, apply_to_rows, copy, simd

include "special/radau.pxi"
include "special/lagrange.pxi"
