# The loop of a fixed-step solve.


cdef inline void add_to_output(Output* out, const double* y, int shown, ptrdiff_t column,
                               double share) noexcept nogil:
    cdef int i
    for i in range(shown):
        out.values[i * out.count + column] += share * y[i]


cdef void record(Output* out, const SchemeRun* m, long long number, long long steps) noexcept nogil:
    """A state completes the outputs just before it, and begins those just after."""
    cdef int shown = m.e.equations.shown, i
    cdef ptrdiff_t ahead
    for i in range(shown if out.grid != NULL else 0):
        out.grid[i * (steps + 1) + number] = m.y[i]
    while out.written < out.count and out.places[out.written] <= number:
        add_to_output(out, m.y, shown, out.written, 1 - (number - out.places[out.written]))
        out.written += 1
    ahead = out.written
    while ahead < out.count and out.places[ahead] < number + 1:
        add_to_output(out, m.y, shown, ahead, number + 1 - out.places[ahead])
        ahead += 1


cdef Status run_steps(SchemeRun* m, long long steps, Output* out) noexcept nogil:
    cdef long long number = 0, stop
    cdef Status status
    fill(out.values, 0, m.e.equations.shown * out.count)
    out.written = 0
    record(out, m, 0, steps)
    while number < steps:
        stop = <long long>out.places[out.written] if out.written < out.count else steps
        stop = number + 1 if out.grid != NULL else max(stop, number + 1)
        status = advance(m, stop - number)
        if status != OK:
            return status
        number = stop
        record(out, m, number, steps)
    return OK
