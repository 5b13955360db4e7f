# How much error each line of a collocation step may have, and how much it has.
#
# Without an absolute tolerance, a row is held to rtol of its own current size, however small: one infected
# person in a billion, or in the trough between two waves, decides when the next peak comes. The exceptions:
#   - a row that starts at 0 is held to rtol of a floor until it has reached that floor;
#   - no row is held to less than its rounding noise;
#   - where the steps have collapsed, as when a row reaches 0 in finite time, the floors hold again.

from .collocation cimport Collocation
from .status cimport Status


cdef struct Tolerance:
    double rtol
    const double* atol  # by row; NULL, or 0 for a row, means automatic
    double* floors      # by row
    double* rate_noise  # by row: the rounding error of f, while `noisy`
    double* damping     # by row: |df/dy| of the row itself
    bint noisy
    # By line:
    double* peaks
    double* worst       # the largest error estimate accepted
    double* errors      # the estimates for this step
    double* absolute    # the part of this step's tolerance that does not scale with the line
    double* noise
    double* scales      # this step's tolerance, going by the size at its start
    double* sizes       # that size
    double* chebyshev   # a row a line: this step's dense output
    int limiting        # the line with the largest error over tolerance


cdef Status open_tolerance(Tolerance* t, const Collocation* c, double rtol, const double* atol) noexcept nogil
cdef void close_tolerance(Tolerance* t) noexcept nogil

cdef void set_tolerances(Tolerance* t, const Collocation* c, bint collapsed) noexcept nogil

# The largest error over tolerance in a solved block. `first`: the step opens a segment.
cdef double measure_error(Tolerance* t, const Collocation* c, int block, bint first) noexcept nogil

cdef void note_accepted(Tolerance* t, const Collocation* c, bint resolved) noexcept nogil

# Estimate the rounding noise of f from the Jacobian at the end of the step just solved.
cdef Status measure_noise(Tolerance* t, Collocation* c) noexcept nogil

# Whether the step just measured shows noise in f that is near the tolerance, and that nothing excuses.
cdef bint shows_noise(const Tolerance* t, const Collocation* c) noexcept nogil

# Lower the floors of rows that stayed so far below them as to miss rtol of their peak. False if none did.
cdef bint lower_floors(Tolerance* t, const Collocation* c) noexcept nogil


cdef inline double iteration_share() noexcept nogil:
    """Iteration errors add up over the steps, while truncation errors mostly cancel: they get a small share."""
    return 3e-3


cdef inline double allowance(const Tolerance* t, int line, double least, double largest) noexcept nogil:
    """The tolerance of a line whose magnitude runs from `least` to `largest` within the step."""
    return t.absolute[line] + t.rtol * max(least, largest / 16)
