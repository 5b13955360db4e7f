# The integrator: collocation steps to a tolerance, in a run that the caller may pause, change, save and resume.

from libc.stddef cimport ptrdiff_t

from .memory cimport Archive
from .program cimport Equations, Status
from .simd cimport LANES


cdef extern from *:
    const double LOOSEST_RTOL "1e-4"  # looser saves no time, and steps grow long enough to miss a feature


cdef struct Integrator  # integrator/driver.pxi has its fields, and the step loop


cdef struct Directions:   # in which sensitivities are wanted
    int count
    const double* inputs  # the derivative of the program's inputs: by segment, then by direction
    const double* orders  # by direction, then by row
    const double* starts  # likewise
    const double* units   # 1 / (a typical size of each direction's parameter)


cdef struct Options:      # what these point to must outlive the integrator
    double rtol
    const double* atol    # by row, or NULL
    double max_step
    ptrdiff_t max_steps   # towards one aim
    double span           # the length of the run, or a guess at it,
    double horizon        # and the most that it may be
    double opening        # 0, or a factor on the first step of each segment, to get other steps
    Directions directions
    bint may_loosen       # rtol, tenfold at a time, where f is too noisy for it
    bint keeps_records    # of every step, and not only of the last
    bint shows_all        # the auxiliary rows too, for an adjoint


cdef struct Outputs:      # values to write on the way
    ptrdiff_t count
    const double* times   # ascending
    double* values        # by block, then by shown row, then by time


cdef struct Progress:
    double t0, t          # the start, and the time reached
    double rtol           # that has been kept: above the one asked for, if f is too noisy
    const double* y       # by row. After `settle` it is the state at t, and otherwise at the last step's start
    ptrdiff_t outputs     # written
    ptrdiff_t steps
    ptrdiff_t newton_tries  # each of which costs as much as a hundred evaluations or more
    long long evaluations
    const double* records  # of every block's shown rows
    int bad_guard         # with BAD_RATE
    double bad_time, bad_value
    bint has_flipped      # a switch of the state has changed its answer, at a time that any number may move


# NULL if there is no memory. The equations must outlive it, but their numbers may change before a `reset`.
cdef Integrator* create(const Equations* equations, const Options* options) noexcept nogil
cdef void destroy(Integrator* it) noexcept nogil

# Before a `reset`. The count of directions and `shows_all` must stay as they were.
cdef void set_options(Integrator* it, const Options* options) noexcept nogil

cdef Status reset(Integrator* it, double t0, const double* y0, Outputs outputs) noexcept nogil

# Say how far the caller means to go. That sets the scale of what counts as early, and as hopeless.
cdef void aim(Integrator* it, double t_end) noexcept nogil

# One step, which does not pass `stop`. It is recorded, but enters the memories only when the next call needs
# that. Until then `retract` undoes it.
cdef Status step(Integrator* it, double stop) noexcept nogil
cdef void retract(Integrator* it) noexcept nogil
cdef Status settle(Integrator* it) noexcept nogil

cdef bint has_reached(const Integrator* it, double stop) noexcept nogil
cdef Status advance(Integrator* it, double stop) noexcept nogil  # steps until it has
cdef Progress progress(const Integrator* it) noexcept nogil

# The rest need a settled run without sensitivities. These three end the segment, and keep the past.
# The equations' values or inflows have changed in place.
cdef void change_numbers(Integrator* it) noexcept nogil
cdef Status change_equations(Integrator* it, const Equations* equations) noexcept nogil  # of the same memories
cdef Status move(Integrator* it, int source, int target, double size) noexcept nogil  # as `move_in_history`

# Before the first step, let such changes count as the start: lags and continuous starts read f there.
cdef Status revise_start(Integrator* it) noexcept nogil

# Write all that the run needs to go on; or read it, in place of a `reset`, with the equations that it had.
cdef Status save_or_restore(Integrator* it, Archive* a) noexcept nogil


# ---- Dense output: a series of LANES terms for each step and row. See integrator/dense_output.pxi.
#
# A step's record is the start of its segment, its offset from there, its length, and its basis as `tabulate`
# takes it; then, for each row, the value at its start and the series: Chebyshev's, but for a first step.
# The offset keeps apart steps that follow a jump by less than the spacing of floating-point times.

cdef enum:
    ORIGIN = 0
    OFFSET = 1
    LENGTH = 2
    ORDER = 3
    IS_MUNTZ = 4
    HEADER = 5


cdef inline ptrdiff_t record_size(ptrdiff_t rows) noexcept nogil:
    return HEADER + rows * (1 + LANES)


# Evaluate the leading rows of records `size` apart at times in any order, into out[row * count + k].
cdef void interpolate_records(const double* records, ptrdiff_t steps, ptrdiff_t size, int rows,
                              const double* times, ptrdiff_t count, double* out) noexcept nogil

# Rising times up to `end` that cut the whole into `pieces` or more, and each step evenly into at least `least`.
# Returns their count; `times` may be NULL.
cdef ptrdiff_t divide_records(const double* records, ptrdiff_t steps, ptrdiff_t size, double end, int pieces,
                              int least, double* times) noexcept nogil
