# What a host can do to a run between its steps.

cdef extern from "pythread.h" nogil:
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock lock)


cdef Status open_stepper(Stepper* s, const Equations* equations, StepRule scheme, double t0, double dt,
                         const double* start) noexcept nogil:
    s.lock = PyThread_allocate_lock()
    if s.lock == NULL or open_run(&s.run, equations, scheme, t0, dt, start, open_horizon(), False) != OK:
        return NO_MEMORY
    s.snapshot = <double*>malloc(s.run.state_size * sizeof(double))
    return NO_MEMORY if s.snapshot == NULL else replace_equations(s, equations)


cdef void close_stepper(Stepper* s) noexcept nogil:
    close_run(&s.run)
    free(s.values)
    free(s.snapshot)
    if s.lock != NULL:
        PyThread_free_lock(s.lock)
    s.values = s.snapshot = NULL
    s.lock = NULL


cdef Status replace_equations(Stepper* s, const Equations* equations) noexcept nogil:
    cdef size_t size = <size_t>equations.segments * equations.inputs * sizeof(double)
    cdef double* values = <double*>malloc(size)
    cdef Evaluator e
    if values == NULL or open_evaluator(&e, equations, 1) != OK:
        free(values)
        return NO_MEMORY
    memcpy(values, equations.values, size)
    free(s.values)
    close_evaluator(&s.run.e)
    s.equations, s.run.e = equations[0], e
    s.equations.values = s.values = values
    s.equations.poll = NULL
    s.run.e.equations = &s.equations
    s.run.clock.jumped = True
    return OK


cdef bint is_valid_inflow(const Stepper* s, const double* inflow) noexcept nogil:
    return inflow == NULL or all_finite(inflow, s.equations.shown)


cdef Status take_steps(Stepper* s, long long count, const double* inflow) noexcept nogil:
    cdef SchemeRun* m = &s.run
    cdef bint changed = False
    cdef int i, negative_row = m.negative_row
    if count == 0 or m.clock.steps + count > open_horizon():
        s.failed_time = time_at(m, m.clock.steps)
        return TOO_MANY_STEPS if count else OK
    for i in range(s.equations.shown):
        changed |= m.inflow[i] != (0 if inflow == NULL else inflow[i])
    # One step that fails changes nothing anyway, but for the outflows that it has taken from a stay.
    cdef bint saved = changed or count > 1 or (inflow != NULL and m.scheme == PRODUCT)
    if saved:
        memcpy(s.snapshot, m.state, m.state_size * sizeof(double))
    for i in range(s.equations.shown if changed else 0):
        m.inflow[i], m.clock.jumped = 0 if inflow == NULL else inflow[i], True
    cdef Status status = advance(m, count)
    if status == OK:
        return OK
    s.failed_time, s.failed_size = time_at(m, m.clock.steps), 0
    for i in range(s.equations.shown):
        s.failed_size = max(s.failed_size, fabs(m.y[i]))
    if saved:
        memcpy(m.state, s.snapshot, m.state_size * sizeof(double))
    m.e.segment, m.negative_row = -1, negative_row
    return status


cdef const LiveParameter* find_parameter(const Stepper* s, const char* name, double value) noexcept nogil:
    cdef int k
    for k in range(s.live_count):
        if strcmp(s.live[k].name, name) == 0:
            return s.live + k if isfinite(value) and value >= s.live[k].least else NULL
    return NULL


cdef void set_live(Stepper* s, const LiveParameter* parameter, double value) noexcept nogil:
    cdef ptrdiff_t segment
    for segment in range(s.equations.segments):
        s.values[segment * s.equations.inputs + parameter.column] = value
    s.run.e.segment, s.run.clock.jumped = -1, True


cdef bint move_people(Stepper* s, int source, int target, double amount) noexcept nogil:
    cdef SchemeRun* m = &s.run
    cdef int shown = s.equations.shown, block, i
    cdef long long steps = <long long>m.clock.steps
    if not (0 <= source < shown and 0 <= target < shown and source != target):
        return False
    if amount == 0:
        return True
    if not (0 < amount <= m.y[source] and isfinite(m.y[target] + amount)):
        return False
    m.clock.jumped = True
    if m.scheme == PRODUCT:
        move_between(&m.product, m.y, source, target, amount)
        return True
    cdef double share = amount / m.y[source]
    cdef bint alike = s.equations.orders[source] == s.equations.orders[target]
    for block in range(2 if m.scheme == PECE else 1):
        if alike:
            simd.axpy(<double*>trace_of(&m.sums, block * m.rows + target), share,
                      <double*>trace_of(&m.sums, block * m.rows + source), m.sums.stride)
        rescale(&m.sums, block * m.rows + source, steps, -share)
    if not alike:  # a memory of another order does not fit, so they arrive with a constant past
        trace_of(&m.sums, target).origin += amount
        if is_nsfd(m.scheme):
            shift(&m.sums, target, steps, amount)
    for i in range(m.rows):
        if memory_at(&s.equations, i).source == source:
            rescale(&m.sums, i, steps, -share)
    m.y[source] -= amount
    m.y[target] += amount
    return True
