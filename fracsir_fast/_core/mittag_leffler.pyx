"""The Mittag-Leffler function."""

from libc.float cimport DBL_MAX
from libc.math cimport (INFINITY, M_LN2, M_LOG2E, M_PI, M_SQRT1_2, NAN, atan2, ceil, cos, exp, exp2, expm1,
                        fabs, floor, fma, frexp, hypot, isinf, isnan, ldexp, log, log1p, pow, sin, sqrt)
from libc.string cimport memset, strcmp

from .simd cimport simd
from .special cimport Pair, exact_sum

include "mittag_leffler/arithmetic.pxi"
include "mittag_leffler/gamma.pxi"
include "mittag_leffler/problem.pxi"
include "mittag_leffler/exponentials.pxi"
include "mittag_leffler/power_series.pxi"
include "mittag_leffler/transform.pxi"
include "mittag_leffler/cut_integral.pxi"
include "mittag_leffler/contour.pxi"
include "mittag_leffler/evaluate.pxi"
include "mittag_leffler/table.pxi"
