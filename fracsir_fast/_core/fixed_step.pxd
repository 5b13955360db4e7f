# The schemes with even steps, for solves and steppers.

from libc.math cimport expm1, hypot, pow, sqrt
from libc.stddef cimport ptrdiff_t

from .program cimport ARGUMENTS, Equations, Evaluator, RowMemory, Status
from .simd cimport rounded
from .stochastic cimport Stream
from .sums cimport ArraySums, EvenKernel, Response, RunningSums


# ---- Solves an implicit step. See fixed_step/implicit.pxi.

cdef enum:
    MAX_NEWTON_ROWS = 4000  # the matrices are dense


cdef struct Groups  # fixed_step/groups.pxi has its fields


cdef struct Implicit:
    Evaluator* e          # with its time entered
    int rows
    double* gains
    double* base
    bint was_stiff        # whether the last solve needed more than fixed-point iteration
    bint factored         # the next step may start from these factors; clear it to forbid that
    # The rest is allocated when it is first needed.
    Groups* groups
    double* matrix        # 1 - gains * Jacobian, by columns
    double* factors       # of that matrix, with its rows times
    double* scales
    double* residual
    double* trial_residual
    double* change
    double* rounding      # the rounding error of the residual
    double* point         # from which a damped step starts
    double* fallback      # a root with a negative value, in case there is no other
    int* pivots
    bint* empty           # the rows that are 0 and that nothing feeds,
    int* reached          # and a queue of the others


# ---- The non-standard finite-difference update of Seo, Zeb, Zaman and Jung, for any order:
#
#   (S+ - H[S]) / phi = birth - incidence(S+, I) - death S+
#   (I+ - H[I]) / phi = incidence(S+, I) - (gamma + death) I+
#   (R+ - H[R]) / phi = gamma I+ - death R+
#
# H is the L1 history, a convex combination of past values; at order 1 it is the last value. Only sums,
# products and quotients of non-negative numbers occur, so that rounding cannot break positivity.

cdef inline double inverse_denominator(double gain, double order, double death) noexcept nogil:
    """1 / phi, where gain = Gamma(2 - order) dt^order. At order 1, phi = (exp(death dt) - 1) / death.

    The correction is weighted by the order: in full it would wipe out the slow tail of a low order.
    """
    cdef double x = pow(death * gain, 1 / order)
    cdef double correction = 0 if x > 700 else x / expm1(x) if x > 0 else 1
    return (1 - order + order * correction) / gain


cdef inline void update_sir(double* y, const double* supply, const double* inverse, double beta, double gamma,
                            double death, bint square_root) noexcept nogil:
    """Replace S, I and R. By compartment, `inverse` is 1 / phi, and `supply` is H / phi plus the inflow."""
    cdef double hold = inverse[0] + death, force, root, incidence
    if square_root:  # the positive root of hold u^2 + force u = supply, in the form that does not cancel
        force = beta * sqrt(y[1])
        root = 2 * supply[0] / (force + hypot(force, 2 * sqrt(hold) * sqrt(supply[0]))) if supply[0] else 0
        y[0], incidence = root * root, force * root
    else:
        force = beta * y[1]
        y[0] = supply[0] / (hold + force)
        incidence = force * y[0]
    y[1] = (supply[1] + incidence) / (inverse[1] + death + gamma)
    y[2] = (supply[2] + gamma * y[1]) / (inverse[2] + death)


# ---- The steps of product integration, and the moves of people between them. See fixed_step/product.pxi.

cdef struct RowState:  # doubles. The past of a row with an EvenKernel follows it
    double start       # its value, cohort or inflow; for LAGGED its first f
    double first       # f, for CONTINUOUS
    double settled     # x, less the parts with c
    double entering    # people who have been moved in, and join the past over the coming step
    double sample      # f over the last step
    double unit        # of the past, so that fading it takes one product
    double growth      # kept here, as it may depend on a start that a resumed run does not know
    double born        # the number of the step at which its group last started


cdef struct ProductRow:
    RowMemory memory
    double order
    double[ARGUMENTS] arguments
    EvenKernel* kernel  # or NULL
    bint sums           # whether it has a power kernel below order 1, which is in the running sums
    bint has_ages       # whether it is a compartment whose people are told apart by their time in it
    int owner           # the compartment whose people it holds, or -1
    double instant      # c
    double gain         # of the running sums
    Response own        # to the step's own f
    Response lost       # the deviation that white noise of size 1 has beyond its mean over each step
    RowState* state
    # In the coming step:
    Response history    # what the start and the earlier steps give
    double added        # to f, from outside
    double roughness    # added to its end, by noise
    double sample, settled
    double hazard       # of a HAZARD row


cdef struct Product:
    int count, shown
    int groups          # or 1. The rows of a group lie so far apart
    ProductRow* rows
    double h
    Status status       # of making the kernels; the first step reports it
    bint acts_at_once   # whether any row has a c
    bint solves_ends    # whether a shown row depends on f at the end of a step
    EvenKernel* kernels
    int kernel_count
    ptrdiff_t state_size
    double cost         # of a step's history, in multiply-adds
    Implicit* means     # the caller's
    Implicit ends
    RunningSums* sums   # the caller's: the rows' means, then their ends
    double* last        # a state for the implicit solver to start from


# ---- White noise in product integration. See fixed_step/noise.pxi.

cdef struct Wiener:     # one W
    int guard           # whose register holds |g|
    int source, target  # the rows that lose and gain g dW, or -1


cdef struct Noise:
    int count
    const Wiener* processes
    Stream stream
    bint is_rough       # whether any row's kernel varies within a step. It starts as false


# ---- The fixed-step schemes, one step at a time. Solves and steppers both run on this.

cpdef enum StepRule:  # pickles hold these numbers, so new ones go last
    EXPLICIT_L1
    IMPLICIT_L1
    GRUNWALD_LETNIKOV
    PECE
    # The two NSFD schemes take a program whose rows after the shown ones give, as f, the rates beta, gamma,
    # birth and death. The first of these rows shows, as x, the I that the incidence uses.
    NSFD_MASS_ACTION
    NSFD_SQUARE_ROOT
    TEMPERED       # Monteiro and Mazorche's: forward Euler, with DERIVATIVE and HAZARD rows
    PRODUCT        # for rows of every kind


cdef struct Clock:  # doubles, like the rest of the state
    double steps
    double jumped   # whether f has been changed from outside since the last step


cdef struct ArrayPast:  # the L1 history of one compartment in all groups
    ArraySums sums
    double* state


cdef struct SchemeRun:
    StepRule scheme
    int rows
    int groups            # or 1
    double t0, dt
    double horizon        # in steps
    # All that a step depends on is in one buffer, so that copying it copies the run (direct sums aside).
    # A stepper's file holds it as it is: the past, the clock, y and the inflow.
    double* state
    ptrdiff_t state_size
    Clock* clock
    double* y
    double* inflow        # added to f
    bint has_inflow       # in this call
    RunningSums sums      # a row each; PECE and PRODUCT have two: trapezoids, then rectangles
    ArrayPast* arrays     # or NULL. For many groups they take the place of the sums, in a fifth of the time:
    double* baseline      # y, less the memory's term
    double* latest        # change of y

    Evaluator e
    Implicit implicit
    Product product
    Noise* noise          # or NULL
    double safe_dt        # with noise: a step, up to dt, that resolves the fastest rate so far
    bint keeps_factors    # between steps: faster when stiff, but then the buffer is not the whole state
    double* gains         # what turns f into a change of y
    double* fresh         # the coming y
    double* base          # what the past gives to it
    double* slopes        # these two are for each scheme's own use
    double* jumps
    double death          # NSFD: the rate that `slopes` holds 1 / phi for
    double cost           # of a step's history, in multiply-adds
    double cancelled      # the size of terms that cancel in y

    double* peaks         # the largest values,
    double* peak_steps    # and when they were first reached
    int negative_row      # the first to fall below 0 by more than rounding, or -1
    double negative_time, negative_value


# The struct must stay where it is from here on. Close it whatever the status. `tolerance` is that of a
# stepper's weights; at 0 the state is as in the files of versions up to 3.
cdef Status open_run(SchemeRun* m, const Equations* equations, StepRule scheme, double t0, double dt,
                     const double* start, double horizon, double tolerance, bint direct) noexcept nogil
cdef void open_noise(SchemeRun* m, Noise* noise) noexcept nogil  # then this, for PRODUCT alone
cdef void close_run(SchemeRun* m) noexcept nogil
cdef void forget_program(SchemeRun* m) noexcept nogil  # before the evaluator gets another


cdef inline double time_at(const SchemeRun* m, double steps) noexcept nogil:
    return m.t0 + rounded(steps * m.dt)


cdef struct Ending:  # how a run ended, for the words of its error or its warnings
    int status
    # With BAD_RATE, as in an Evaluator; with NO_OUTFLOW, the compartment; and with NO_CONVERGENCE in even
    # steps, 1 + the group that failed, or 0.
    int bad_guard
    double t, size   # how far it had come, and its largest value there
    double bad_time, bad_value
    double negative_time, negative_value  # as in a SchemeRun. The value is 0 if no row fell below it
    int negative_row
    double safe_dt   # if dt was too long for a run with noise; or 0


cdef Ending ending_of(const SchemeRun* m, Status status) noexcept nogil


# ---- A fixed-step solve, from the start of a span to its end.

cdef struct Output:       # each array is by shown row, and then by time
    double* grid          # all steps + 1 states; or NULL
    ptrdiff_t count
    const double* places  # ascending times, counted in steps from the start
    double* values        # the states there, by linear interpolation
    ptrdiff_t written


# Take `steps` steps with a newly opened SchemeRun, or as many as succeed.
cdef Status run_steps(SchemeRun* m, long long steps, Output* out) noexcept nogil


# ---- What a host can do to a SchemeRun.

# All the steps, at least one, or none. `inflow` has a finite value for each shown row, or is NULL.
# `snapshot` has room for the state. A failure is described in `failure`.
cdef Status take_even_steps(SchemeRun* m, long long count, const double* inflow, double* snapshot,
                            Ending* failure) noexcept nogil

# Move a positive amount of people, with their share of the source's past.
cdef void move_in_scheme(SchemeRun* m, int source, int target, double amount) noexcept nogil

# Start a group afresh, with no past, from a value for each of its shown rows. No row may have a GROWTH.
cdef void reset_in_scheme(SchemeRun* m, int group, const double* start) noexcept nogil
