# The solver that chooses its steps to meet a tolerance.

from libc.stddef cimport ptrdiff_t

from .program cimport Equations, Status
from .simd cimport LANES


# ---- Sets up the equations of a collocation step, and carries their solution into the memories.
# See adaptive/collocation.pxi.

cdef struct Directions:   # in which derivatives of the solution are wanted
    int count
    const double* inputs  # the derivative of the program's inputs: by segment, then by direction
    const double* orders  # by direction, then by row
    const double* starts  # likewise
    const double* units   # 1 / (a typical size of each direction's parameter)


# ---- Evaluates the adaptive solver's dense output. See adaptive/dense.pxi.

cdef enum:
    ORIGIN = 0
    OFFSET = 1
    LENGTH = 2
    HEADER = 3


cdef inline ptrdiff_t record_size(ptrdiff_t rows) noexcept nogil:
    return HEADER + rows * (1 + LANES)


# Evaluate the leading rows of records `size` apart at times in any order, into out[row * count + k].
cdef void interpolate_records(const double* records, ptrdiff_t steps, ptrdiff_t size, int rows,
                              const double* times, ptrdiff_t count, double* out) noexcept nogil

# Rising times up to `end` that cut the whole into `pieces` or more, and each step evenly into at least `least`.
# Returns their count; `times` may be NULL.
cdef ptrdiff_t divide_records(const double* records, ptrdiff_t steps, ptrdiff_t size, double end, int pieces,
                              int least, double* times) noexcept nogil


# ---- One adaptive solve: what is asked, what comes of it, and its state on the way. See adaptive/run.pxi.

cdef struct Move:         # between rows with a power kernel; either end may be -1
    int source, target
    double size           # the share of the source, or without one an amount


cdef struct Intervention:
    const Equations* equations  # from here on, or NULL for the same
    int move_count
    const Move* moves
    double pause          # the next, if it is known


# Sees the dense record of each step that is about to be kept, numbered from 0. The numbers start again if the
# solve does. It may set `pause` to a time within the step, and then sees no more until the intervener has been
# called there.
ctypedef Status (*Watcher)(const double* record, ptrdiff_t number, double* pause, void* data) noexcept nogil
ctypedef Status (*Intervener)(double t, const double* state, Intervention* change, void* data) noexcept nogil


cdef struct Request:
    double t0, t1
    const double* start   # y0, by row
    double rtol
    const double* atol    # by row, or NULL
    double max_step
    double opening        # 0, or a factor on the first step of each segment, to get other steps
    ptrdiff_t max_steps
    Directions directions
    ptrdiff_t outputs
    const double* times   # ascending
    double* out           # by block, then by shown row, then by time
    bint keep_records
    bint shows_all        # for an adjoint: the auxiliary rows too, and a record of each impulse
    Watcher watcher       # or NULL
    Intervener intervener  # or NULL
    double pause          # the first time to call it, or infinity
    void* watcher_data    # for both


cdef struct Outcome:
    Status status
    double t              # reached
    double size           # the largest magnitude in y there
    ptrdiff_t outputs     # written
    ptrdiff_t steps
    ptrdiff_t rejected
    ptrdiff_t newton_steps
    long long evaluations
    double* records       # of every block's shown rows. The caller frees them.
    int bad_guard         # with BAD_RATE
    double bad_time, bad_value


# ---- The adaptive solver: collocation steps from the start of a span to its end.

cdef void solve(const Equations* equations, const Request* request, Outcome* outcome) noexcept nogil
