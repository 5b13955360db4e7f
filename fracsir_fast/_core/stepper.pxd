# A run that a host drives: with no end, with changes between steps, and safe to share between threads. It takes
# even steps, or else steps to a tolerance.

from cpython.pythread cimport PyThread_acquire_lock, PyThread_release_lock, PyThread_type_lock
from libc.stddef cimport ptrdiff_t

from .fixed_step cimport Ending, SchemeRun, StepRule
from .integrator cimport Integrator
from .memory cimport Archive
from .program cimport Equations, Inflow, Status


cdef extern from *:
    const double LONGEST_RUN "1e12"  # to a tolerance, in units of time: the kernels' tables end there


cdef struct LiveParameter:  # one that is a plain number, or one for each group, can be changed in place
    const char* name
    int column, count       # among the program's inputs. The count of any other is 0
    double least
    bint is_by_group
    bint is_one_number      # as it was last given


cdef struct Stepper:
    Integrator* integrator  # or NULL, for even steps:
    SchemeRun run
    Equations equations
    double* values          # the stepper's own copy of the program's inputs
    double* inflow          # by row, that of the integrator's last call; and then its atol
    Inflow* terms           # what that inflow adds to the equations
    Archive snapshot        # of the state, to go back to
    PyThread_type_lock lock
    Ending failure          # of the last call that failed
    char[200] complaint
    # The owner supplies the rest, for the C interface.
    LiveParameter* live
    int live_count
    const char* compartments  # their names, one after another
    const char* bar_to_reset  # or an empty text
    bint counts_groups      # whether their labels are their numbers
    void* owner
    bint is_adopted         # whether the C interface holds a reference to the owner


# The struct starts as zeros, and must stay where it is. Close it whatever the status. Without a start, a
# stepper to a tolerance waits for `restore_stepper`. `atol` is by row, or NULL. `horizon` counts steps.
cdef Status open_even_stepper(Stepper* s, const Equations* equations, StepRule scheme, double t0, double dt,
                              const double* start, double horizon, double tolerance) noexcept nogil
cdef Status open_tolerance_stepper(Stepper* s, const Equations* equations, double t0, double rtol,
                                   const double* atol, const double* start) noexcept nogil
cdef void close_stepper(Stepper* s) noexcept nogil


cdef inline bint claim(Stepper* s) noexcept nogil:
    """False if the stepper is in use. All that follows needs the claim."""
    return PyThread_acquire_lock(s.lock, 0)


cdef inline void release(Stepper* s) noexcept nogil:
    PyThread_release_lock(s.lock)


cdef double time_of(const Stepper* s) noexcept nogil
cdef long long steps_of(const Stepper* s) noexcept nogil
cdef const double* state_of(const Stepper* s) noexcept nogil

cdef enum:
    TO_TIME = -1  # in place of a count of steps
    REFUSED = -2


# The count of steps that reach t, or TO_TIME for a stepper to a tolerance; or REFUSED, with the reason in
# `complaint`. Unless it must be `exact`, a t within an even step stands for the start of that step.
cdef long long steps_to(Stepper* s, double t, bint exact) noexcept nogil

# All the steps or none. Only TO_TIME reads t. `inflow` has a finite value for each shown row, or is NULL.
cdef Status take_steps(Stepper* s, long long count, double t, const double* inflow) noexcept nogil

# Go on with other equations, of the same rows and memories.
cdef Status replace_equations(Stepper* s, const Equations* equations) noexcept nogil

cdef LiveParameter* find_parameter(const Stepper* s, const char* name) noexcept nogil  # or NULL
cdef bint are_allowed(const LiveParameter* parameter, const double* values, int count) noexcept nogil

# Set the values of `count` groups from `first` on; or with a `first` of -1, one value for all.
cdef void set_live(Stepper* s, LiveParameter* parameter, int first, int count,
                   const double* values) noexcept nogil

# Start a group afresh from a value for each compartment. The owner knows whether the model allows it.
cdef Status reset_group(Stepper* s, int group, const double* start) noexcept nogil

# Move up to all that one shown row holds to another, with their share of its past. False, with nothing
# changed, if the target cannot hold them.
cdef bint move_people(Stepper* s, int source, int target, double amount) noexcept nogil

# Write the whole state to `snapshot`; or take that of a stepper that was opened alike.
cdef Status save_stepper(Stepper* s) noexcept nogil
cdef Status restore_stepper(Stepper* s, const double* state, ptrdiff_t size) noexcept nogil
