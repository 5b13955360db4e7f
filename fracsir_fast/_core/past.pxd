# The weighted past of several rows of evenly spaced samples, from a bank of modes or term by term.
#
# The modes are visited once in a block of LANES samples, which halves their cost. Within a block, each sample
# is added to the block's later sums directly.

from libc.math cimport expm1, log1p, pow
from libc.stddef cimport ptrdiff_t

from .bank cimport Bank, Rule
from .status cimport Status
from .vector cimport LANES, simd


cdef struct Kernel:
    Bank bank
    double[2 * LANES] lags  # LANES zeros, then w(2), w(3), ...
    double order
    Rule rule
    double* reversed        # for direct sums: w(capacity), ..., w(1)
    double inverse          # 1 / w(0)
    double padding          # to a multiple of 32 bytes, which keeps every bank aligned


cdef struct Trace:          # all that a row remembers, and linear in its past. Its modes follow it.
    double sum              # the coming sample's sum, without that sample's own term
    double latest           # sample
    double origin           # for the caller: the row's first value,
    double first_slope      # and its first right-hand side
    double[LANES] recent    # the samples before the latest, which the modes have yet to take in
    double[LANES] pending   # this block's sums from lag 2 on, as far as they are known


cdef struct Past:
    int rows
    ptrdiff_t stride    # doubles from one trace to the next
    double* traces      # rows * stride zeros, which the caller supplies after `open_past`
    Kernel** kernels    # by row
    Kernel* distinct
    int distinct_count
    int modes           # in a trace, in whole rows. Every kernel has the same rates, and so shares:
    double* decays      # what each mode keeps over a sample,
    double* losses      # what it loses over a block,
    double* kept        # and a row of the powers of its decay, from 0
    ptrdiff_t capacity  # for direct sums, the samples that a row can hold; otherwise 0
    double* samples


# With `direct`, no more than `horizon` samples may come. Close it whatever the status.
cdef Status open_past(Past* past, int rows, const Rule* rules, const double* orders, double horizon,
                      bint direct) noexcept nogil
cdef void close_past(Past* past) noexcept nogil

# For `push`: move a row's recent samples into its modes, and begin the next block's sums.
cdef void end_block(Past* past, int row, long long number) noexcept nogil

# Multiply a row's `count` samples by 1 + change.
cdef void rescale(Past* past, int row, long long count, double change) noexcept nogil

# Add `value` to each of a row's `count` samples. Not for direct sums.
cdef void shift(Past* past, int row, long long count, double value) noexcept nogil


cdef inline double open_horizon() noexcept nogil:
    """The steps allowed to a run with no set end. It shapes the state, and so the format of saved steppers."""
    return 2.0 ** 40


cdef inline Trace* trace_of(const Past* past, int row) noexcept nogil:
    return <Trace*>(past.traces + row * past.stride)


cdef inline double* modes_of(const Past* past, int row) noexcept nogil:
    return <double*>(trace_of(past, row) + 1)


cdef inline void push(Past* past, int row, long long number, double sample) noexcept nogil:
    """Append a row's sample. They are numbered from 0."""
    cdef Trace* trace = trace_of(past, row)
    cdef const Kernel* kernel = past.kernels[row]
    cdef size_t phase = <size_t>number % LANES
    cdef double* samples
    if past.capacity:
        samples = past.samples + row * past.capacity
        samples[number] = sample
        trace.sum = simd.dot(samples, kernel.reversed + past.capacity - number - 1, number + 1)
    else:
        if kernel.bank.used:
            trace.recent[(phase - 1) % LANES] = trace.latest
            if phase:
                simd.add_row(trace.pending, trace.latest, &kernel.lags[LANES - phase])
            else:
                end_block(past, row, number)
        trace.sum = trace.pending[phase] + kernel.bank.previous * sample
    trace.latest = sample


cdef inline double origin_weight(const Past* past, int row, double count) noexcept nogil:
    """The share of a DIFFERENCE row's origin in its L1 history, after `count` samples."""
    cdef double order = past.kernels[row].order
    return pow(count, order) * expm1(order * log1p(1 / count)) if count else 1


cdef inline double convex_history(const Past* past, int row, double oldest) noexcept nogil:
    """The L1 history of a DIFFERENCE row whose samples are the states after its origin, given the
    `origin_weight`. No term is negative unless a state was."""
    return oldest * trace_of(past, row).origin - trace_of(past, row).sum * past.kernels[row].inverse


cdef inline void amend(Past* past, int row, long long number, double change) noexcept nogil:
    """Add to the latest sample, whose number is given. The sum is out of date until the next `push`."""
    trace_of(past, row).latest += change
    if past.capacity:
        past.samples[row * past.capacity + number] += change
