# The memories of the adaptive solver: integrals over the past, on steps of any length.

from libc.math cimport M_PI, exp, isnan, pow, sin, tgamma
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t

from .program cimport ARGUMENTS, ATANGANA_BALEANU, CAPUTO_FABRIZIO, IDENTITY, Equations, Evaluator, Status
from .simd cimport LANES, SQUARE, Relaxation, Series
from .special cimport Powers


# ---- The kernels that have a formula: the laws of a time of stay, and the tempered power.

cdef struct Law:
    int kernel
    bint survival           # its survival function, and not its density
    double first, second, third
    double mean, deviation  # where it peaks and how widely; infinite for a kernel with no peak
    double rising_until     # its density rises up to this age
    double exponent         # its integral starts as t^exponent
    double constant
    # Of the Mittag-Leffler function:
    bint is_tied            # its second order is its first
    int plain               # bits of the numbers whose scores are given times the kernel, lest they overflow
    void* terms


# The logarithm of the kernel, which keeps its digits where the kernel itself underflows.
cdef double log_kernel(Law* law, double age) noexcept nogil


# ---- The length of a step. Those on a grid share their tables: see memory/modes.pxi.

cdef struct StepLength:
    double h
    int rung         # h = stretch * 2^(rung / RUNGS)
    double stretch   # 1 on the grid, and otherwise between 1 and 2^(1 / RUNGS)


cdef struct Stretched  # tables for the steps that are off the grid


cdef StepLength step_on_grid(double h) noexcept nogil  # the longest that is at most h
cdef StepLength exact_step(double h) noexcept nogil


# ---- The power kernel as a mixture of decaying exponentials, for an order c in (0, 1):
#
#   t^(c-1) / Gamma(c) = sin(pi c) / pi * integral of exp(-r t) r^(1-c) dlog(r)
#
# This is Euler's integral for Gamma(1 - c), with the reflection formula. `power_quadrature` takes it by the
# trapezoid rule after the substitution log(r * span) = x - exp(-x), which crowds the slow rates into a few
# nodes (McLean 2018, "Exponential sum approximations for t^-beta"). The error is about exp(-pi^2 / spacing).

cdef inline double spectral_density(double order, double rest) noexcept nogil:
    """sin(pi c) / pi. `rest` is 1 - `order`: either may be too small to take from the other."""
    return sin(M_PI * min(order, rest)) / M_PI


cdef inline int power_quadrature(double order, double rest, double span, double spacing, double digits,
                                 double fastest, int capacity, double* rates, double* weights) noexcept nogil:
    """Write ascending `rates`, up to the first that reaches `fastest`, and their `weights`. Gives the count.

    The first rate is 0. It stands for all that decay by less than exp(-digits) within the span.
    """
    rest = max(rest, 1e-100)  # the slowest node that counts is near x = log(rest)
    cdef double density = spacing * spectral_density(order, rest), x, crowding, root, weight = 1, total = 0
    cdef int still = 0, node, count = 1
    while still * spacing - exp(-still * spacing) > -digits:
        still -= 1
    node = still
    while weight > 1e-18 * total:
        x = node * spacing
        weight = (1 + exp(-x)) * exp(rest * (x - exp(-x)))
        total += weight
        node -= 1
    rates[0], weights[0] = 0, density * total * pow(span, -rest)
    while count < capacity and rates[count - 1] < fastest:
        root = exp((still + count) * spacing / 2)  # exp(x) could overflow
        crowding = 1 / (root * root)
        rates[count] = root / span * root * exp(-crowding)
        weights[count] = density * (1 + crowding) * pow(rates[count], rest)
        count += 1
    return count


# ---- A state as a list of doubles. Each part has one function that both writes and reads it, so that the two
# cannot drift apart. See memory/archive.pxi.

cdef struct Archive:
    double* values       # when writing, it grows; the owner frees it
    ptrdiff_t used, size
    bint is_reading
    bint has_failed      # out of memory, or of values that fit. All later calls do nothing


cdef void archive(Archive* a, void* values, ptrdiff_t count) noexcept nogil  # doubles, or a struct of them
cdef void archive_integer(Archive* a, int* value, double least, double most) noexcept nogil


# ---- A memory, as the integrator sees it: over a step, y = known + matrix f at the nodes, where `known` is the
# history term.
#
# Rows with the same kernel and numbers share one. Sensitivities obey the same equation, so a memory serves a
# component for each of its rows in each block: block 0 is the solution, and block b its derivative in direction
# b. Arrays from the integrator are by component, with LANES numbers to each where they are values at the nodes.

cdef enum:
    SEEDS = 5  # the numbers of a kernel: its row's order, and then its ARGUMENTS


cdef struct Step:
    StepLength length
    double origin, offset  # it starts at their sum. The offset keeps digits that the time cannot
    double hazard          # constant over the step, that fades the memory
    int level              # of the discontinuity at the origin: how many lags have propagated it
    bint impulse           # the instant in which a Dirac mass of people moves; the offset is then negative
    const Powers* powers   # in which a first step is solved, or NULL for polynomials


cdef struct Discontinuity:
    double time
    int level


cdef enum Family:          # of kernels that one Kind serves
    POWER_FAMILY
    TEMPERED_FAMILY
    PRESENT_FAMILY
    DELAY_FAMILY
    TABULATED_FAMILY
    VARIABLE_FAMILY


# Set the matrix, the response and `known`. The step may be tried again with another length.
ctypedef Status (*Prepare)(Memory* m, const Step* step, double* known) noexcept nogil
# Take the step that was last prepared into the past, and then multiply the past by the memory's `kept`.
ctypedef Status (*Absorb)(Memory* m, const Step* step, const double* y, const double* f) noexcept nogil


cdef struct Kind:          # what is optional may be NULL
    size_t size            # of a memory's state, which it gets as zeros
    Status (*open)(Memory* m, const double* starts) noexcept nogil
    void (*close)(Memory* m) noexcept nogil  # whatever the status of that; it frees what the state points to
    Prepare prepare
    Absorb absorb

    # Between steps, and without sensitivities. Rows are counted among the memory's own.
    # Give a share of a row's whole past to another row, or to none (-1).
    void (*transfer)(Memory* m, int source, int target, double share) noexcept nogil
    # Add newcomers at this time: with a constant past, or to a stay at age 0.
    Status (*admit)(Memory* m, int row, double amount, double time) noexcept nogil
    # The past. It is read into a memory that has just been opened with starts of 0.
    void (*archive)(Memory* m, Archive* a) noexcept nogil

    # Optional: take f at the very start, in place of any that it took before.
    void (*begin)(Memory* m, const double* rates) noexcept nogil
    # Optional: add to a block of `known` the derivative by the memory's own numbers, given block 0 of f.
    void (*vary)(Memory* m, int block, const double* f, double* known) noexcept nogil
    # Optional, after `prepare`: set a row's matrix, scale and damping so as to take its own decay at about this
    # rate implicitly. They are left alone if that is not worth it.
    Status (*damp)(Memory* m, double rate, Relaxation* row) noexcept nogil
    # Optional: the longest step whose nodes would show all that the past brings.
    double (*longest)(const Memory* m) noexcept nogil
    # Optional: lower `first` to the next discontinuity that the past brings, or with `masses` the next Dirac
    # mass.
    void (*propagate)(const Memory* m, const Step* step, bint masses, Discontinuity* first) noexcept nogil
    # Optional: set `scales`, in block 0, to the least that y will reach within that time, given f now.
    void (*predict)(Memory* m, double time, const double* rates, double* scales) noexcept nogil
    # The longest that this first step may be in fractional powers. NULL if it takes none.
    double (*reach)(const Memory* m, const Step* step) noexcept nogil


cdef struct Memory:              # a whole number of cache lines, which keeps the next matrix aligned
    double[SQUARE] matrix
    double[SQUARE] arranged      # room for the same, as a sweep takes it
    # What it is, which only memory/ and the adjoint read:
    const Kind* kind
    History* history
    int family, kernel, form, fade
    int rows, blocks
    ptrdiff_t size               # its count of components, rows * blocks
    ptrdiff_t active             # in an adjoint: the leading ones, which have had a weight
    double kept                  # the share of its past that the hazard's change over the step leaves
    double order
    double[ARGUMENTS] arguments  # NaN where left out
    int* components              # by block, then by row
    double* seeds                # by block: the derivatives of its SEEDS numbers
    void* state
    # How its rows behave, which is all that the integrator knows:
    double exponent              # a solution starts as t^exponent; at most 1
    double instant               # c
    double lasting               # the share of a row's peak whose rounding error stays in it
    double forgetting            # the rate at which that error fades
    double response              # of y over the step, to a unit change in f
    double mean                  # of its law, if it has one
    double narrowness            # by which that law magnifies the rounding of ages
    bint is_tabulated            # its kernel has the rounding error of its logarithm
    bint jumps                   # y can jump where a segment begins
    bint is_amount               # y builds up over time, as a compartment does and a rate need not
    bint is_outflow              # y is the rate at which stays end
    bint is_replayed             # y is f at an earlier time
    bint is_algebraic            # y is f
    bint is_logarithm            # y is an exponent, so its absolute error is a relative one of other rows
    bint starts_at_rate          # y is f at the very start
    bint is_continuous           # c f causes no jump at the very start
    bint has_ended               # it is a piece, and the next has yet to open
    double since                 # when that piece began
    int[6] padding


# ---- All the memories of a run. See memory/history.pxi.

cdef struct Dipole  # memory/moving.pxi has its fields


cdef struct History:
    const Equations* equations
    Evaluator* evaluator         # with the times of the step, for the arguments that depend on them
    int rows, blocks
    double t0, rtol
    double span                  # the length of time that is expected,
    double horizon               # and the longest that there may be
    double largest_start         # of any row
    const double* y_n            # the integrator's, by which a memory may judge what is negligible
    Memory* memories
    int count
    Stretched* stretched         # tables of the modes for steps off their grid
    # Of them all:
    double exponent              # the least
    double lead_time             # half the shortest mean of a stay or a lag; 0 if no stay has a law with a mean
    double score_noise           # the relative rounding of the derivatives by the laws' numbers
    bint jumps, acts_at_once     # whether any row may jump, and any has a c
    bint has_lags
    bint changes                 # with the time
    bint has_ended               # whether any piece has
    bint has_one_order           # in all their integrals
    bint is_caputo               # there is no other kind
    # For sensitivities:
    bint is_moving               # a lag is varied, or a jump has moved
    double* velocity             # by block: the derivative of the time of the discontinuity at hand
    double* speeds               # and the largest magnitude so far of that, or of a lag's derivative
    Dipole* dipoles
    double rounding              # the relative error that those may leave
    # By row:
    Memory** of_row
    const double** matrices
    double* arguments            # ARGUMENTS each
    int* places                  # among the rows of its memory
    int* next_owned              # the next row that holds people of the same compartment, or -1
    # By component, for the step last prepared:
    double* terms                # the size of what its history term is summed from, if that may be far larger
    double* cohorts              # those who entered at the origin of the segment and have yet to leave


# The struct starts as zeros, and must not move. Close it whatever the status.
cdef Status create_history(History* h, int rows, int blocks) noexcept nogil
cdef void close_history(History* h) noexcept nogil

# Take the kernels' arguments from an evaluator of LANES points, which has entered a segment.
cdef void read_arguments(History* h, Evaluator* e) noexcept nogil

# After that, for a reverse sweep: open the adjoints of the memories. See memory/adjoints.pxi.
cdef Status start_adjoints(History* h) noexcept nogil

# Or else: forget any past, and start from `y`, which is completed for the rows of stays. `seeds` are by row,
# and then as in a Memory. `scratch` has LANES numbers a component.
cdef Status start_history(History* h, const double* seeds, double* y, double* scratch) noexcept nogil
cdef void begin_history(History* h, const double* f) noexcept nogil  # with f at the very start

# With a segment's first times entered: read the orders there, and mark the pieces that have ended. Then open
# those that follow them at `y`. See memory/piecewise.pxi.
cdef Status follow_changes(History* h) noexcept nogil
cdef Status open_pieces(History* h, const double* seeds, const double* y) noexcept nogil

# These call every memory's Kind. `y_n` and `f_n` are at the start of the step, and `absorb` moves them on.
cdef Status prepare_history(History* h, Step step, const double* f_n, double* known) noexcept nogil
cdef void vary_history(History* h, int block, const double* f, double* known) noexcept nogil
cdef Status absorb_history(History* h, Step step, const double* y, const double* f, double* y_n,
                           double* f_n) noexcept nogil
cdef double longest_step(const History* h) noexcept nogil
cdef double longest_in_powers(const History* h, Step step) noexcept nogil
cdef Discontinuity next_discontinuity(const History* h, Step step, bint masses) noexcept nogil
cdef void predict_from_history(History* h, double time, const double* f_n, double* scales) noexcept nogil

# Move a share of one compartment to another, or with no source (-1) an amount. The target may be -1 too.
cdef Status move_in_history(History* h, int source, int target, double size, double time, double* y_n,
                            double* f_n) noexcept nogil

# Reading follows `read_arguments`, and takes the place of `start_history`.
cdef Status archive_history(History* h, Archive* a, double* scratch) noexcept nogil


# ---- Discontinuities that move, at the history's `velocity`. See memory/moving.pxi.

# At the nodes of a step, of the polynomial through `values` and the one at its `left` end.
cdef void time_derivative(const double* values, double left, double h, double* out) noexcept nogil

# Give the fixed lags the jumps of f by row, in the instant `step`. At the start, NULL and f itself.
cdef Status store_jumps(History* h, Step step, const double* jumps, const double* f) noexcept nogil
cdef double next_jump(const History* h) noexcept nogil  # when one comes back

# Of those that are due, take the first's velocity, and add to y all that have it. Without y, choose the Dirac
# masses of the next impulse likewise. Gives 0 if none is due, and 2 if some have another velocity.
cdef int bring_back(History* h, double time, double* y) noexcept nogil

# Cohorts (Dirac masses of people) have entered the rows: follow them in the laws of stay, and add to y the
# jumps in their outflows.
cdef Status admit_cohorts(History* h, const double* cohorts, double* y) noexcept nogil

# Add Dirac masses to the sensitivities of f, in an instant. Fixed lags have their own. `y` and `f` are scratch.
cdef Status add_masses(History* h, Step step, const double* masses, double* y_n, const double* f_n,
                       double* y, double* f) noexcept nogil


cdef inline double impulse_length(double span) noexcept nogil:
    """Too short for any rate to act in, or for a time to show."""
    return span * 2.0 ** -100


# ---- Tabulating a kernel, and integrating it against polynomials. See memory/table.pxi.

cdef enum:
    PARTS = 8    # of a panel
    KERNELS = 4  # the most in a table: the kernel itself, and its derivatives by three numbers
    ORDERS = 5   # the bits of the Mittag-Leffler function's two, among its numbers


cdef struct Part:      # for intervals whose near end is in it
    double reach       # the widest that LANES points integrate, against a polynomial of falling coefficients
    double least_reach  # at this age or any later one that matters
    double ceiling     # of the kernel, likewise
    double own_ceiling  # within the part


cdef struct Panel:
    Series series
    double[KERNELS][LANES] factors  # polynomials in its x, by which the series is multiplied for each kernel
    int[KERNELS] counts   # of their terms. The first is 0 unless the kernel changes sign
    int kernels, plain    # bits of those that are their factor alone
    double top            # the age up to which it holds
    int64_t low, high     # its youngest age and that of the next older one, as the bits of the doubles
    int shift             # its parts are 2^shift of those apart
    Part[PARTS] parts


cdef struct Table:
    Law law
    const Equations* equations  # for a SYMBOL
    double horizon
    double tolerance            # relative; 0 for rounding
    int varied                  # bits of the law's numbers by which derivatives are wanted, set before opening
    int kernels                 # the kernel and those derivatives. Values and masses come as a row for each
    int[KERNELS] numbers        # of the derivatives, from 1 on
    Panel* panels               # oldest first
    int count, capacity, last
    int64_t low
    Status status               # of making panels. After a failure the kernel is 0
    # ladder[k] has the masses on (0, 4^(lowest_rung + k)), for `rungs` of them so far.
    double* ladder
    int lowest_rung, rungs, room


# The struct starts as zeros. Close it whatever the status.
cdef Status open_table(Table* t, const Equations* equations, int kernel, bint survival, double order,
                       const double* arguments) noexcept nogil
cdef void close_table(Table* t) noexcept nogil

# Set t.horizon, the oldest age that will be asked for, before any of the rest.
cdef const Panel* panel_at(Table* t, double age) noexcept nogil

cdef double kernel_at(Table* t, double age) noexcept nogil

# By kernel: at the ages near + width * places, which the panel must hold, and times exp(-hazard * age).
cdef void weigh(const Panel* panel, double near, double width, const double* places, double hazard,
                double* out) noexcept nogil

# Masses at the nodes of an interval of ages, that integrate polynomials as kernel * exp(-hazard * age) does.
# `near` may be 0. Whatever is below `negligible` is left out.
cdef void find_masses(Table* t, double near, double width, double hazard, double negligible,
                      double* out) noexcept nogil


# ---- y = start + c (f - f0) + d J^a f: Caputo's derivative (c = 0, d = 1), and the two non-singular ones.

cdef struct PowerKernel:
    double order          # of the integral
    double instant, gain  # c and d
    double normalization


cdef inline PowerKernel power_kernel(int kernel, double order, double normalization) noexcept nogil:
    """The default normalizations are those of Caputo and Fabrizio (2015), and Atangana and Baleanu (2016)."""
    if kernel != CAPUTO_FABRIZIO and kernel != ATANGANA_BALEANU:
        return PowerKernel(order, kernel == IDENTITY, kernel != IDENTITY, 1)
    if isnan(normalization):
        normalization = 1 if kernel == CAPUTO_FABRIZIO else 1 - order + order / tgamma(order)
    return PowerKernel(1 if kernel == CAPUTO_FABRIZIO else order, (1 - order) / normalization,
                       order / normalization, normalization)
