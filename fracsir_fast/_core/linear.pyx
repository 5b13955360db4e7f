"""Dense linear systems."""

from libc.math cimport fabs, isfinite
from libc.stddef cimport ptrdiff_t

from .simd cimport simd

include "linear/lu.pxi"
