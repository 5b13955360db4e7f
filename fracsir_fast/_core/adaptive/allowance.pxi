# How much error each line of a collocation step may have, and how much it has.
#
# Without an absolute tolerance, a row is held to rtol of its own current size, however small: one infected
# person in a billion, or in the trough between two waves, decides when the next peak comes. The exceptions:
#   - a row that rises from nothing does so as a power of t, which no first step resolves. Until a `horizon`,
#     too near for anything to magnify an error, it is held to rtol of the size that it will have by then;
#   - rows far down a chain from those are not followed below a floor, unless they never pass it;
#   - no row is held to less than its rounding noise;
#   - where the steps have collapsed, as when a row reaches 0 in finite time, it is held to rtol of its start.

cdef extern from *:
    const double TINY "1e-290"                       # nothing smaller is resolved
    const double ROUNDING "8.881784197001252e-16"    # four times that of a double


cdef enum:
    KINK_STEPS = 10  # a higher count of rough steps means noise, and not a kink


cdef struct Tolerance:
    double rtol
    const double* atol  # by row; NULL, or 0 for a row, means automatic
    double unit         # the smallest start that is not 0
    double reach        # the furthest that the horizon may lie
    double horizon      # from the start of the segment; 0 if no row rises from nothing there
    double foresight    # how far ahead to look in the laws of stays; 0 if there are none
    bint noisy, has_time_noise
    bint has_tiny_jump  # in f, at the last rough step
    int rough_steps     # lately
    # By row:
    double* floors
    double* recent      # the peak, faded as its memory forgets
    double* rate_noise  # the rounding error that f takes from the state, while `noisy`
    double* time_noise  # the rounding error of its terms in t, as lately seen
    double* foreseen    # the size that those in a stay will give it by then
    double* terms       # the size of those terms, as far as it is known
    double* damping     # |df/dy| of the row itself
    double* cancelled   # the size of its neighbours, if they cancel and leave it none of its own
    # By line:
    double* edges       # the value at the start of the step, found from the nodes if it may have jumped
    double* origins     # the magnitude at the start of the segment
    double* ahead       # the size expected at the horizon
    double* peaks
    double* worst       # the largest error estimate accepted
    double* errors      # the estimates for this step
    double* absolute    # the part of this step's tolerance that does not scale with the line
    double* noise
    double* scales      # this step's tolerance, going by the size at its start
    double* sizes       # that size
    double* chebyshev   # a row a line: this step's dense output
    int limiting        # the line with the largest error over tolerance


cdef inline double iteration_share() noexcept nogil:
    """Iteration errors add up over the steps, while truncation errors mostly cancel: they get a small share."""
    return 3e-3


cdef inline double allowance(const Tolerance* t, int line, double least, double largest) noexcept nogil:
    """The tolerance of a line whose magnitude runs from `least` to `largest` within the step."""
    return t.absolute[line] + t.rtol * max(max(least, t.ahead[line]), largest / 16)


cdef inline bint is_automatic(const Tolerance* t, int row) noexcept nogil:
    return t.atol == NULL or t.atol[row] == 0


cdef inline double largest_of_four(const double* c) noexcept nogil:
    return max(max(fabs(c[0]), fabs(c[1])), max(fabs(c[2]), fabs(c[3])))


cdef inline bint is_plateau(const double* c, double last) noexcept nogil:
    return largest_of_four(c + 6) < 4 * last


cdef inline bint has_few_rough_steps(const Tolerance* t) noexcept nogil:
    return t.rough_steps < KINK_STEPS
