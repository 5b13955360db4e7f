# Sums over the past of samples: on even steps, for the fixed-step schemes, and on uneven ones.

from libc.math cimport expm1, log1p, pow
from libc.stddef cimport ptrdiff_t

from .memory cimport Table
from .program cimport Equations, Status
from .simd cimport LANES, MAX_TERMS, UnevenModes, rounded, simd


# ---- Weights of sums over an evenly spaced past: exactly, and as decaying exponentials. See
# sums/lag_weights.pxi.

# Each discretises the integral of order c, from 0 (the identity) to 1, with a step of 1. A Caputo derivative
# of order a is the integral of order 1 - a of the increments: RECTANGLE then gives the L1 formula.
cpdef enum Rule:
    RECTANGLE   # w(m) = ((m+1)^c - m^c) / Gamma(1+c)
    TRAPEZOID   # w(m) = ((m+1)^(1+c) - 2 m^(1+c) + (m-1)^(1+c)) / Gamma(2+c), for samples that start from 0
    GRUNWALD    # the coefficients of (1 - z)^-c
    DIFFERENCE  # RECTANGLE's w(m) - w(m-1), which is never positive from lag 1 on


cdef enum:
    MAX_MODES = 192     # enough for a horizon of 2^60 at full accuracy
    FLUSH_PERIOD = 1024  # samples between calls of `flush`


cdef struct LagWeights:  # plain data: it owns no memory
    double[MAX_MODES] losses      # ascending; the same for every rule, and every order between 0 and 1
    double[MAX_MODES] amplitudes  # all of one sign
    int used                       # modes that carry weight; none if w(m) = 0 from lag 2 on. The rest are 0
    double newest                  # w(0)
    double previous                # w(1)


cdef double exact_weight(Rule rule, double order, double lag) noexcept nogil

# Every weight up to the lag `horizon` (at most 2^60) gets a relative error of about `tolerance`, or 1e-13 if
# that is larger. Full accuracy takes 78 modes for a horizon of a million, and 129 for 2^40.
cdef void build_lag_weights(LagWeights* weights, Rule rule, double order, double horizon,
                            double tolerance) noexcept nogil


# ---- The weights of a kernel on even steps, and what it makes of the time before the start.
# See sums/even_kernel.pxi.

cdef struct Response:     # of a row over one step
    double mean, end


cdef struct EvenKernel:
    Table table, survival  # the second is for a density, whose tail it is
    int form
    bint is_delay
    double h
    double reach           # the age in steps past which the kernel counts as 0; of a DELAY, its time
    # These three shape a saved stepper, so they depend on the law alone, and not on how it is tabulated.
    ptrdiff_t window       # the steps kept one by one, in whole blocks
    ptrdiff_t gap          # the blocks between two that interact
    int levels
    Response own           # to the step's own f
    ptrdiff_t first, last  # the lags that have any weight
    double* means          # the weights of the lags window, ..., 1
    double* ends
    double* transfers      # by level, a matrix for each distance from gap + 1 to 2 gap + 1 blocks


# The struct starts as zeros. `direct` weighs all the `steps` one by one. Close it whatever the status, which is
# TOO_NOISY for a symbol whose kernel is not smooth over the blocks. The equations are not needed afterwards.
cdef Status open_kernel(EvenKernel* k, const Equations* equations, int kernel, int form, double order,
                        const double* arguments, double h, double steps, bint direct) noexcept nogil
cdef void close_kernel(EvenKernel* k) noexcept nogil

# The response in step `number` to a unit cohort that entered at the start. Step -1 ends at the start.
cdef Response cohort_response(EvenKernel* k, double number) noexcept nogil

# Likewise to an f that was exp(growth * (t - t0)) until the start.
cdef Response growth_response(EvenKernel* k, double number, double growth) noexcept nogil


# ---- The Caputo history of an array. The state is one plane per slot, then the modes of each row of cells.
# See sums/even_sums.pxi.

cdef enum:
    SLOTS = 8  # more would save visits, but each costs a plane of memory


cdef struct ArraySums:  # plain data, which never changes: the caller owns the state
    ptrdiff_t cells
    ptrdiff_t padded                    # cells, rounded up to whole rows
    int modes
    double newest                       # w(0), which the weights below are divided by
    double[SLOTS] recent                # w(SLOTS), ..., w(1)
    double[MAX_MODES] losses           # over a block
    double[MAX_MODES * SLOTS] gains    # by mode: what is left of each increment at the end of the block
    double[SLOTS * MAX_MODES] ahead    # by slot: each mode's weight
    bint skips_modes                    # those that die within a block. Then, by slot:
    double[SLOTS * SLOTS] skipped       # the weight that they give to each increment of the block before


# `rule` is RECTANGLE for the L1 formula, or GRUNWALD. `horizon` counts steps. The order is in (0, 1].
cdef void build_array_sums(ArraySums* sums, ptrdiff_t cells, Rule rule, double order, double horizon,
                           double tolerance, bint skips_modes) noexcept nogil


cdef inline ptrdiff_t state_size(const ArraySums* sums) noexcept nogil:
    """In doubles. The state starts as zeros, and the baseline as y[0]."""
    return sums.padded * (SLOTS + sums.modes)


# Take in the step from y[n] (`old`) to y[n+1] (`new`), where n is `steps`, and write the next baseline.
cdef void commit_step(const ArraySums* sums, double* state, long long steps, const double* old,
                      const double* new, double* baseline) noexcept nogil


cdef inline double* cell_value(const ArraySums* sums, double* state, ptrdiff_t cell, int k) noexcept nogil:
    """One of the SLOTS + modes numbers of a cell, which are linear in its increments."""
    if k < SLOTS:
        return state + k * sums.padded + cell
    return state + SLOTS * sums.padded + (cell // LANES * sums.modes + k - SLOTS) * LANES + cell % LANES


# ---- Sums over the past of a whole evenly spaced series, a block of samples at a time. See sums/even_sums.pxi.

cdef enum:
    BLOCK = 32  # a sample costs BLOCK / 2 direct terms, and the modes' own update is spread over as many


cdef struct EvenSums:
    int modes
    double[2 * BLOCK + 1] lags          # BLOCK zeros, then w(0), ..., w(BLOCK)
    double[MAX_MODES] losses           # over a block
    double[BLOCK * MAX_MODES] gains    # by sample: what each mode keeps of it to the end of the block
    double[MAX_MODES * BLOCK] ahead    # by mode: its weight at each sample of the next block
    double[MAX_MODES] values           # of the modes, within a series
    double[MAX_MODES] residues         # what rounding has taken from them


cdef void build_even_sums(EvenSums* sums, Rule rule, double order, ptrdiff_t samples) noexcept nogil

# Write out[n] = w(0) x[n] + ... + w(n) x[0] for n from `first` to before `stop`. A series starts with
# first = 0 and may go on in further calls, each from a multiple of BLOCK.
cdef void sum_evenly(EvenSums* sums, const double* x, ptrdiff_t first, ptrdiff_t stop,
                     double* out) noexcept nogil


# ---- Proxies for the slow modes of a long run. See sums/running_sums.pxi.

cdef struct SlowModes:
    double[LANES] losses              # of the proxies. The first is 0, as is that of the first mode
    double[MAX_MODES] lost           # by each slow mode over a period
    double[MAX_MODES * LANES] basis  # a row for each slow mode: its share of each proxy
    int count


# ---- Fractional integrals along a grid with steps of any length. See sums/uneven_sums.pxi.

cdef enum:
    DEAD = 36  # rate * step from which a mode is skipped, as exp(-36) is the rounding unit
    MAX_UNEVEN_MODES = 5600  # enough for the whole range of doubles


cdef struct UnevenSums:  # it must stay where it is once opened
    UnevenModes modes          # points at the next four. The last rate is dead within every step
    double[MAX_UNEVEN_MODES] rates, weights, settled, recent
    int count
    ptrdiff_t alive      # leading modes that the last step left up to date
    double rest          # 1 - c
    int terms
    ptrdiff_t stride     # from a step's amount to its next one
    double[MAX_TERMS] local  # 1 / Gamma(1 + j + c)


cdef struct FadingSum:   # one mode alone, which is the kernel of Caputo and Fabrizio
    const double* exponents  # rate * step, by step
    ptrdiff_t stride     # between them; 0 if they are all the same
    double value, residue


cdef inline double mode_spacing() noexcept nogil:
    """In log(rate). It is fine enough for the rounding unit, and its multiples are exact."""
    return 17 / 64.


# For steps from `shortest` that add up to `span`. False if the modes cannot cover that range.
cdef bint open_uneven_sums(UnevenSums* sums, double order, double rest, double shortest, double span, int terms,
                           ptrdiff_t stride) noexcept nogil

# Write the integral at the end of each step from `first` to before `stop`. A series starts with first = 0,
# and may go on in further calls.
cdef void sum_unevenly(UnevenSums* sums, const double* steps, const double* amounts, ptrdiff_t first,
                       ptrdiff_t stop, double* out) noexcept nogil

# Likewise, where x[n] is spread evenly over step n.
cdef void sum_fading(FadingSum* s, const double* x, ptrdiff_t first, ptrdiff_t stop, double* out) noexcept nogil


# ---- Convolution on even steps, at a cost for each that does not grow. See sums/even_kernel.pxi.

cdef inline ptrdiff_t level_size(const EvenKernel* k) noexcept nogil:
    return (2 * k.gap + 3) * LANES


cdef inline ptrdiff_t past_size(const EvenKernel* k) noexcept nogil:
    return k.window + k.levels * level_size(k)


# The response in step `number` to all the steps before it. They are numbered from 0.
cdef Response recall_past(const EvenKernel* k, const double* past, long long number) noexcept nogil
cdef void extend_past(const EvenKernel* k, double* past, long long number, double sample) noexcept nogil


# ---- Setting up and altering the past of evenly spaced samples. See sums/running_sums.pxi.

cdef struct Weighting:
    Rule rule
    double order


cdef struct WeightTable:    # of one Weighting
    LagWeights weights
    double[2 * LANES] lags  # LANES zeros, then w(2), w(3), ...
    double[MAX_MODES] slow_amplitudes  # of the modes for which `weights` has proxies
    Weighting kind
    double* reversed        # for direct sums: w(capacity), ..., w(1)
    double inverse          # 1 / w(0)
    double padding          # to a multiple of 32 bytes, which keeps every table aligned


cdef struct Trace:          # all that a row remembers, and linear in its past. Its modes follow it.
    double sum              # the coming sample's sum, without that sample's own term
    double latest           # sample
    double origin           # for the caller: the row's first value,
    double first_slope      # and its first right-hand side
    double[LANES] recent    # the samples before the latest, which the modes have yet to take in
    double[LANES] pending   # this block's sums from lag 2 on, as far as they are known


cdef struct RunningSums:
    int rows
    ptrdiff_t stride    # doubles from one trace to the next
    double* traces      # rows * stride zeros, which the caller supplies after `open_sums`
    WeightTable** tables  # by row
    WeightTable* distinct  # the tables that differ
    int distinct_count
    int modes           # in a trace, in whole rows. Every table has the same rates, and so shares:
    double* decays      # what each mode keeps over a sample,
    double* losses      # what it loses over a block,
    double* kept        # and a row of the powers of its decay, from 0
    SlowModes* slow     # or NULL. With it, a trace's modes are followed by a carried row and the slow modes
    ptrdiff_t capacity  # for direct sums, the samples that a row can hold; otherwise 0
    double* samples


# The rows take the `count` kinds in turn. With `direct`, no more than `horizon` samples may come. `tolerance`
# is that of the weights, or 0. The struct starts as zeros. Close it whatever the status.
cdef Status open_sums(RunningSums* sums, int rows, const Weighting* kinds, int count, double horizon,
                      double tolerance, bint direct) noexcept nogil
cdef void close_sums(RunningSums* sums) noexcept nogil

# For `push`: move a row's recent samples into its modes, and begin the next block's sums.
cdef void end_running_block(RunningSums* sums, int row, long long number) noexcept nogil

# Multiply a row's `count` samples by 1 + change.
cdef void rescale(RunningSums* sums, int row, long long count, double change) noexcept nogil

# Add `value` to each of a row's `count` samples. Only without proxies.
cdef void shift(RunningSums* sums, int row, long long count, double value) noexcept nogil


cdef inline double open_horizon() noexcept nogil:
    """The steps allowed to a run with no set end. It shapes the state, and so the format of saved steppers."""
    return 2.0 ** 40


cdef inline Trace* trace_of(const RunningSums* sums, int row) noexcept nogil:
    return <Trace*>(sums.traces + row * sums.stride)


cdef inline void add_past(RunningSums* sums, int target, double share, int source) noexcept nogil:
    """Add a share of one row's samples to those of another, which has the same weights. Not for direct sums."""
    simd.axpy(<double*>trace_of(sums, target), share, <double*>trace_of(sums, source), sums.stride)


cdef inline void push(RunningSums* sums, int row, long long number, double sample) noexcept nogil:
    """Append a row's sample. They are numbered from 0."""
    cdef Trace* trace = trace_of(sums, row)
    cdef const WeightTable* table = sums.tables[row]
    cdef size_t phase = <size_t>number % LANES
    cdef double* samples
    if sums.capacity:
        samples = sums.samples + row * sums.capacity
        samples[number] = sample
        trace.sum = simd.dot(samples, table.reversed + sums.capacity - number - 1, number + 1)
    else:
        if table.weights.used:
            trace.recent[(phase - 1) % LANES] = trace.latest
            if phase:
                simd.add_row(trace.pending, trace.latest, &table.lags[LANES - phase])
            else:
                end_running_block(sums, row, number)
        trace.sum = trace.pending[phase] + rounded(table.weights.previous * sample)
    trace.latest = sample


cdef inline double origin_weight(const RunningSums* sums, int row, double count) noexcept nogil:
    """The share of a DIFFERENCE row's origin in its L1 history, after `count` samples."""
    cdef double order = sums.tables[row].kind.order
    return pow(count, order) * expm1(order * log1p(1 / count)) if count else 1


cdef inline double convex_history(const RunningSums* sums, int row, double oldest) noexcept nogil:
    """The L1 history of a DIFFERENCE row whose samples are the states after its origin, given the
    `origin_weight`. No term is negative unless a state was."""
    return oldest * trace_of(sums, row).origin - trace_of(sums, row).sum * sums.tables[row].inverse


cdef inline void amend(RunningSums* sums, int row, long long number, double change) noexcept nogil:
    """Add to the latest sample, whose number is given. The sum is out of date until the next `push`."""
    trace_of(sums, row).latest += change
    if sums.capacity:
        sums.samples[row * sums.capacity + number] += change
