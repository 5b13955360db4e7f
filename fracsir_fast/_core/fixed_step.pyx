"""The loop of a fixed-step solve."""

from libc.math cimport INFINITY

from .march cimport advance
from .status cimport OK
from .vector cimport fill


cdef inline void add_share(Output* out, const double* y, int shown, ptrdiff_t column,
                           double share) noexcept nogil:
    cdef int i
    for i in range(shown):
        out.values[i * out.count + column] += share * y[i]


cdef Status run_steps(March* m, long long steps, Output* out) noexcept nogil:
    cdef int shown = m.e.equations.shown, i
    cdef long long number
    cdef ptrdiff_t ahead
    cdef Status status = OK
    fill(out.values, 0, shown * out.count)
    fill(out.peaks, -INFINITY, shown)
    out.written = 0
    for number in range(steps + 1):
        if number:
            status = advance(m)
            if status != OK:
                break
        for i in range(shown):
            if m.y[i] > out.peaks[i]:
                out.peaks[i], out.peak_steps[i] = m.y[i], number
            if out.grid != NULL:
                out.grid[i * (steps + 1) + number] = m.y[i]
        # A state completes the outputs just before it, and begins those just after.
        while out.written < out.count and out.places[out.written] <= number:
            add_share(out, m.y, shown, out.written, 1 - (number - out.places[out.written]))
            out.written += 1
        ahead = out.written
        while ahead < out.count and out.places[ahead] < number + 1:
            add_share(out, m.y, shown, ahead, number + 1 - out.places[ahead])
            ahead += 1
    return status
