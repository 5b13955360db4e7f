"""Linear systems, dense and sparse."""

from libc.math cimport fabs, isfinite, sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from .simd cimport LANES, ZEROS, allocate_aligned, free_aligned, resize, simd

include "linear/dense.pxi"
include "linear/patterns.pxi"
include "linear/ordering.pxi"
include "linear/sparse.pxi"
