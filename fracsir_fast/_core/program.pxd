# Equations: running, differentiating and bounding their right-hand sides.

from libc.math cimport floor
from libc.stddef cimport ptrdiff_t

from .simd cimport Instruction, Sweep


# ---- The interpreter of rate programs and of their derivatives. See program/program.pxi.

cpdef enum Op:  # the vector loops know the first three by their numbers
    MULTIPLY_ADD       # c + a * b
    MULTIPLY_SUBTRACT  # c - a * b
    DIVIDE
    POWER
    MINIMUM
    MAXIMUM
    SQRT
    EXP
    LOG
    SIN
    COS
    TAN
    TANH
    ABS
    BELOW              # whether a < b: an answer, or NaN
    SELECT             # b if a is true, and otherwise c
    FLOOR_DIVIDE       # floor(a / b), as an answer
    WHOLE              # the whole number that such an answer gives
    ARCSIN
    ARCCOS
    ARCTAN
    SINH
    COSH
    ERF
    GAMMA_FUNCTION
    POLYGAMMA          # of a, of the constant order b
    # A row of a matrix times the registers from a on. It has c entries, which lie b ints past the instruction.
    DOT = 32           # an entry is a weight, and the registers are consecutive
    SPARSE_DOT = 33    # an entry is a weight and a column


cdef inline const double* entries_of(const Instruction* dot) noexcept nogil:
    return <const double*>(<const int*>dot + dot.b)


cdef inline double weight_of(const Instruction* dot, int k) noexcept nogil:
    return entries_of(dot)[k if dot.op == DOT else 2 * k]


cdef inline int operand_of(const Instruction* dot, int k) noexcept nogil:
    return dot.a + (k if dot.op == DOT else <int>entries_of(dot)[2 * k + 1])


# BELOW and FLOOR_DIVIDE are the switches. Their answer is a whole number, which for BELOW is 0 or 1. The
# adaptive solver holds one over a step by adding HELD to it in the target, where it stays as one of these:
cdef extern from *:
    const double HELD "0.25"
    const double OVERDUE "0.5"     # held, and wrong. If what it selects is not finite, the other is taken
    const double UNDEFINED "0.75"  # held, and of a NaN


cdef inline bint is_switch(int op) noexcept nogil:
    return op == BELOW or op == FLOOR_DIVIDE


cdef inline double hold_of(double answer) noexcept nogil:
    """0 if it is free."""
    return answer - floor(answer)


cdef inline bint is_true(double answer) noexcept nogil:
    return answer >= 1


cdef void run(const Instruction* code, int count, double* registers, int width) noexcept nogil

# Forward-mode derivative of `run`, given the registers that it left.
cdef void run_tangent(const Instruction* code, int count, const double* registers, double* tangents,
                      int width) noexcept nogil


# ---- How a call into the core ended.

cpdef enum Status:
    OK
    NO_MEMORY
    CALLBACK_FAILED   # a callback returned non-zero
    INTERRUPTED       # the poll asked to stop
    BAD_RATE          # a time-varying rate was negative or not finite; with guard -1, an order left (0, 1]
    NOT_FINITE
    NO_CONVERGENCE
    STEP_TOO_SMALL
    ORDER_TOO_SMALL
    TOO_MANY_STEPS
    TOO_NOISY         # rounding in the right-hand side is above the tolerance
    CHATTER           # the state is held at a jump of the right-hand side
    SLIDES            # a comparison of the state changes its answer back and forth without end
    NO_SOLUTION       # the equations of a non-singular derivative have none
    TOO_STIFF         # for fixed-point iteration, and the Jacobian has no pattern that Newton's method can use
    SINGULAR          # a term in t has no bound where a segment begins, and times cannot resolve its integral
    UNBOUNDED_JUMP    # f has no bound where a segment begins, and a non-singular derivative passes that on to x
    BLOWS_UP          # f keeps growing as the steps collapse
    NO_OUTFLOW        # a host takes people from a compartment with stays that has no hazard
    BAD_STATE         # a saved state does not fit the equations
    NO_SENSITIVITY    # across a jump that moves, under a variable order
    # Verdicts on a trial step, which never leave the integrator:
    AGAIN             # the end of the segment or the error weights have changed
    INACCURATE
    UNSEEN            # f may do too much between the nodes


# ---- What kind of memory a row has. Every row is
#
#   x(t) = given(t) + c f(t, x) + integral of k(t - s) fade(t, s) f(s, x(s)) ds
#
# and its Kernel supplies c and k. A kernel's arguments are registers, which the program fills from parameters.

cpdef enum Kernel:
    POWER_LAW         # Caputo's, of the row's order
    CAPUTO_FABRIZIO   # normalization, which may be left out
    ATANGANA_BALEANU  # likewise
    TEMPERED_POWER    # rate
    SYMBOL            # the number of a function that gives k
    GAMMA             # shape, scale
    WEIBULL           # shape, scale
    LOGNORMAL         # mean and standard deviation of the logarithm
    MITTAG_LEFFLER    # order, scale, and for a DENSITY perhaps a second order
    DELAY             # time
    IDENTITY          # x = f
    # The integral of a hazard f over the present step, less that of its value at the start of the step. A row
    # that it fades takes f * exp(x) and is read times exp(-x); the kernel takes the rest of the fading.
    HAZARD
    # The arguments of the rest depend on t.
    VARIABLE_INTEGRAL    # order
    VARIABLE_DERIVATIVE  # order
    # Those of the present piece: its argument or -1; kernel + PIECEWISE * form; its order, or 0 for the row's;
    # and the time at which it began.
    PIECEWISE


cpdef enum Form:
    INTEGRAL    # given is the start
    CONTINUOUS  # the start, less c times the first f
    DENSITY     # k is a law's density, and the start is a cohort that enters at once
    SURVIVAL    # likewise with its survival function
    LAGGED      # k is its density, and f has had its first value for ever
    DERIVATIVE  # of the fractional integral of f, in time. Only the scheme of Monteiro and Mazorche has it


cdef enum:
    ARGUMENTS = 4
    GROWTH = 3  # the last argument. With it, the start is an inflow that has grown at this rate for ever


cdef struct RowMemory:
    int kernel, form
    int[ARGUMENTS] arguments  # or -1; or -2 - k for one that function k of `symbol` gives at the times
    int fade                  # a HAZARD row, or -1
    int source                # the compartment whose people it holds, or -1. Without GROWTH it has that start


# ---- The ranges of sums, products and smooth functions over one step. See program/ranges.pxi.

cdef struct Range:
    double low, high
    double hidden  # how far the quantity may stray, between the nodes, from what they show


# `values` are the quantity at the nodes, here and below.
cdef Range sampled(const double* values) noexcept nogil
cdef bint is_monotone(const double* values) noexcept nogil

cdef Range either(Range a, Range b) noexcept nogil
cdef Range total(Range a, double sign, Range b) noexcept nogil
cdef Range product(Range a, Range b) noexcept nogil
cdef Range plain_image(int op, Range x, double exponent) noexcept nogil  # without nodes


# ---- Evaluates a right-hand side, whether a rate program or a callback, and its derivatives.
# See program/equations.pxi.

# Callbacks return 0 for success.
ctypedef int (*Function)(double t, double* y, double* out, void* data) noexcept nogil
# At `count` points, whose values are consecutive in rows that lie `stride` apart. It may also give DECLINED.
ctypedef int (*Batch)(const double* t, const double* y, double* out, int count, int stride,
                      void* data) noexcept nogil
ctypedef int (*Symbol)(int number, const double* ages, double* out, void* data) noexcept nogil  # at LANES ages
ctypedef int (*Poll)(void* data) noexcept nogil


cdef enum:
    MAX_SMALL_ROWS = 40  # up to here a function's Jacobian is taken as dense
    DECLINED = -1         # by a Batch, whose points must then be taken one by one


cdef struct Columns:      # a matrix in compressed columns
    const int* starts
    const int* rows
    const double* values


# The Jacobian of a large function, until the next call. Returns as a Function does.
ctypedef int (*SparseJacobian)(double t, const double* y, Columns* out, void* data) noexcept nogil


cdef struct Inflow:       # a term that a host adds to a row's f: rate * exp(x[fade]) * x[times] / x[over]
    int row, fade, times, over  # each of the last three may be -1, for no such factor
    double rate


cdef struct Load:         # a register of one group's program, which group g takes from source + stride * g
    int target, source, stride


cdef struct Equations:
    int rows
    int shown                  # leading rows that belong in the result
    const RowMemory* memories  # by row, or NULL if all are Caputo's
    const double* orders
    bint is_signed             # the rows are not people: a negative value is as good as any

    # Jumps cut time into segments; segment s starts at breaks[s - 1].
    int segments
    const double* breaks

    # Either a program. Its registers are t, then x, then f, then the inputs, then intermediate values.
    const Instruction* code
    int registers
    int time_code              # where the code that depends on t starts; before it, only on the inputs
    int state_code             # where the code that depends on x starts
    int code_length
    int inputs
    const double* values       # of the inputs, by segment
    int varying                # leading inputs whose values come from `function` instead
    int guarded
    const int* guards          # registers that must stay non-negative

    const Instruction* sweep   # see program/sweep.pxi; or NULL
    const signed char* lanes   # by row: where its own derivative can be read, or -1 if nothing reads the row
    int inflow_count
    const Inflow* inflows      # derivatives leave them out, which can only slow Newton's method

    # With groups, row r of group g is row r * groups + g. See fixed_step/groups.pxi.
    int groups                 # or 0
    const Equations* group     # one group's code that depends on x, without any sums over the groups
    bint is_coupled            # whether it had such sums
    int load_count
    const Load* loads          # all that it reads but x

    # Or, if code is NULL, a function for f and perhaps one for its Jacobian (row-major). Its inputs
    # are just the arguments of its memories, and the same in every segment.
    Function function
    Batch batch                # the same f, or NULL
    void* function_data
    Function jacobian
    void* jacobian_data

    Symbol symbol              # gives the kernels of the SYMBOL rows
    void* symbol_data

    # What may be known of a function of over MAX_SMALL_ROWS: that, or else a pattern. Either may be NULL.
    SparseJacobian sparse_jacobian
    void* sparse_data
    Columns sparsity

    Poll poll                  # called now and then, if not NULL
    void* poll_data


cdef struct Evaluator:
    const Equations* equations
    int width                  # points evaluated at once: 1 or LANES
    int points                 # how many of them a function is called at; the rest of f is left as it was
    int segment
    double* registers
    double* t
    double* x                  # rows * width, set by the caller
    double* f                  # rows * width
    double* tangents           # the registers' derivatives, and within them:
    double* dx
    double* df
    double* scratch
    double* guard_sizes
    bint is_seeded             # the tangents of the inputs, and of what depends on t, may not be 0
    double cost                # of one evaluation, in multiply-adds
    double work                # done since the last poll
    long long evaluations
    int bad_guard              # with BAD_RATE: which, when and what
    double bad_time
    double bad_value


cdef Status open_evaluator(Evaluator* e, const Equations* equations, int width) noexcept nogil
cdef void close_evaluator(Evaluator* e) noexcept nogil

# Each of the next three must follow the one before it.
cdef void enter_segment(Evaluator* e, int segment) noexcept nogil
cdef Status enter_times(Evaluator* e) noexcept nogil  # takes e.t
cdef Status evaluate(Evaluator* e) noexcept nogil     # takes e.x, gives e.f

# Functions only: f at `count` points, whose values are consecutive in rows that lie `stride` apart.
cdef Status call_function(Evaluator* e, const double* t, const double* x, double* f, int count,
                          int stride) noexcept nogil

# Programs only, after `evaluate`: choose the inputs' derivatives (NULL for none), then map e.dx to e.df.
cdef void seed_inputs(Evaluator* e, const double* seeds) noexcept nogil
cdef void evaluate_tangent(Evaluator* e) noexcept nogil

# After `evaluate`: one column-major Jacobian for each point from `first` on. `sizes` are typical magnitudes
# of x, for finite differences. A program's entries are exact, and not finite where no derivative exists.
cdef Status differentiate(Evaluator* e, int first, const double* sizes, double* out) noexcept nogil

# Count work, and poll if enough has been done.
cdef Status spend(Evaluator* e, double work) noexcept nogil


cdef inline void gather(double* point, const double* values, ptrdiff_t stride, ptrdiff_t rows) noexcept nogil:
    """Copy one value from each of some rows."""
    cdef ptrdiff_t row
    for row in range(rows):
        point[row] = values[row * stride]


cdef inline RowMemory memory_at(const Equations* equations, int row) noexcept nogil:
    cdef RowMemory caputo
    if equations.memories != NULL:
        return equations.memories[row]
    caputo.kernel, caputo.form, caputo.fade, caputo.source = POWER_LAW, INTEGRAL, -1, -1
    caputo.arguments[:] = [-1, -1, -1, -1]
    return caputo


cdef inline int segment_at(const Equations* equations, double t, int start) noexcept nogil:
    """The segment that holds t, looking from `start` on. A jump belongs to the segment that it opens."""
    while start + 1 < equations.segments and equations.breaks[start] <= t:
        start += 1
    return start


# ---- Gauss-Seidel sweeps over a program's rows. See program/sweep.pxi.

# Set `sweep` and `lanes`, which share one block that the owner frees. False if there is no memory.
cdef bint schedule_sweep(Equations* q) noexcept nogil

# After `evaluate`: df/dx of each row by itself, at one of the points; 0 where it has none.
cdef void find_own_slopes(Evaluator* e, double* out) noexcept nogil

# One sweep over x, or over dx if those are its unknowns. The first follows `evaluate`, or `evaluate_tangent`.
cdef Status run_sweep(Evaluator* e, Sweep* s) noexcept nogil


# ---- Bounds a rate program over a step, and locates its kinks. See program/bounds.pxi.

cdef struct Bounds:
    Range* ranges         # by register; NULL if nothing in the program bends with t
    unsigned char* uses   # by register: whether it depends on t, and on x
    bint bends_with_state  # some function takes both t and x
    bint hides            # the code that depends on t alone may hide something in this step
    int kink_code         # the min, max or abs that switches first in this step, or -1,
    int kink_before, kink_after  # and the nodes on either side


cdef Status open_bounds(Bounds* b, const Equations* equations) noexcept nogil
cdef void close_bounds(Bounds* b) noexcept nogil

# After `enter_times`: bound the code that depends on t alone, from the time `start` to the last node.
cdef void bound_times(Bounds* b, const Evaluator* e, double start) noexcept nogil

# If that found a kink: its time, to rounding. The evaluator's times are lost.
cdef Status locate_kink(const Bounds* b, Evaluator* e, double* time) noexcept nogil

# After `evaluate`: whether f may hide anything. If so, `hidden` has the most for each row.
cdef bint bound_rates(Bounds* b, const Evaluator* e, double* hidden) noexcept nogil


# ---- Calls a user's right-hand side and Jacobian. See program/external.pxi.

cdef enum Signature:  # all start with (double t, double* y, double* out)
    STATUS_AND_DATA
    STATUS_ONLY
    DATA_ONLY
    NEITHER


cdef struct Callback:
    void* address
    void* data
    Signature signature


cdef struct External:
    Callback function
    Callback jacobian
    Batch batch            # of y alone, with the function's data; or NULL
    int size               # of the y that the callbacks see
    int split              # rows after y: every w, then every z
    const int* split_rows  # the y that each belongs to
    const double* drifts   # y'(t0) for a z, and 0 for a w


cdef int external_function(double t, double* y, double* out, void* external) noexcept nogil
cdef int external_batch(const double* t, const double* y, double* out, int count, int stride,
                        void* external) noexcept nogil
cdef int external_jacobian(double t, double* y, double* out, void* external) noexcept nogil


# ---- Where a program's Jacobian may have entries. See program/pattern.pxi.

# The rows of a Pattern, from the registers that each f reads. `places` has room for a row more than `most`.
# Returns the count of entries, or -1 if that passes `most` or memory runs out.
cdef long long trace_program(const Equations* q, int* starts, int* places, long long most) noexcept nogil
