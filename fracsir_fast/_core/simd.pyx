"""Loops over rows of 16 doubles, for the baseline and for AVX2."""

from libc.math cimport INFINITY, NAN
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport getenv

include "simd/vector.pxi"
