"""What a host can do to a run."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs, floor, isfinite, nextafter
from libc.stddef cimport ptrdiff_t
from libc.stdio cimport snprintf
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset, strcmp

from .fixed_step cimport (StepRule, close_run, forget_program, move_in_scheme, open_run, reset_in_scheme,
                          take_even_steps, time_at)
from .integrator cimport (Options, Outputs, Progress, advance, aim, change_equations, change_numbers, create,
                          destroy, move, progress, reset, revise_start, save_or_restore, settle, step)
from .memory cimport Archive, archive
from .program cimport (BAD_STATE, IDENTITY, NO_MEMORY, NO_OUTFLOW, OK, POWER_LAW, TOO_MANY_STEPS, Equations,
                       Evaluator, Inflow, RowMemory, Status, close_evaluator, memory_at, open_evaluator)
from .simd cimport copy, largest


cdef extern from "pythread.h" nogil:
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock lock)


cdef ptrdiff_t MAX_STEPS = 2_000_000  # of one call
cdef double MAX_EVEN_STEPS = 1e9        # likewise
cdef const char* PAST = "t = %.15g is in the past: the stepper is at %.15g"
cdef double USUAL_RUN = 1000  # units of time, which stand in for the span of a solve


cdef Status copy_equations(Stepper* s, const Equations* equations) noexcept nogil:
    cdef size_t count = <size_t>equations.segments * equations.inputs
    cdef double* values = <double*>malloc(count * sizeof(double))
    cdef int inflow_count = s.equations.inflow_count
    if values == NULL:
        return NO_MEMORY
    copy(values, equations.values, count)
    free(s.values)
    s.equations = equations[0]
    s.equations.values = s.values = values
    s.equations.poll, s.equations.inflows, s.equations.inflow_count = NULL, s.terms, inflow_count
    return OK


cdef Status open_even_stepper(Stepper* s, const Equations* equations, StepRule scheme, double t0, double dt,
                              const double* start, double horizon, double tolerance) noexcept nogil:
    s.lock = PyThread_allocate_lock()
    if s.lock == NULL or open_run(&s.run, equations, scheme, t0, dt, start, horizon, tolerance, False) != OK:
        return NO_MEMORY
    s.snapshot.values, s.snapshot.size = <double*>malloc(s.run.state_size * sizeof(double)), s.run.state_size
    if s.snapshot.values == NULL or copy_equations(s, equations) != OK:
        return NO_MEMORY
    s.run.e.equations, s.run.e.segment, s.run.clock.jumped = &s.equations, -1, True
    return OK


cdef Status open_tolerance_stepper(Stepper* s, const Equations* equations, double t0, double rtol,
                                   const double* atol, const double* start) noexcept nogil:
    cdef Options options
    s.lock, s.inflow = PyThread_allocate_lock(), <double*>calloc(2 * <size_t>equations.rows, sizeof(double))
    s.terms = <Inflow*>malloc(equations.rows * sizeof(Inflow))
    if s.lock == NULL or s.inflow == NULL or s.terms == NULL or copy_equations(s, equations) != OK:
        return NO_MEMORY
    memset(&options, 0, sizeof(Options))
    options.rtol, options.max_step, options.span, options.horizon = rtol, INFINITY, USUAL_RUN, LONGEST_RUN
    options.atol, options.max_steps, options.may_loosen = s.inflow + equations.rows, MAX_STEPS, True
    copy(s.inflow + equations.rows, atol, 0 if atol == NULL else equations.rows)
    s.integrator = create(&s.equations, &options)
    if s.integrator == NULL:
        return NO_MEMORY
    return OK if start == NULL else note_failure(s, reset(s.integrator, t0, start, Outputs(0, NULL, NULL)))


cdef void close_stepper(Stepper* s) noexcept nogil:
    close_run(&s.run)
    destroy(s.integrator)
    free(s.values)
    free(s.inflow)
    free(s.terms)
    free(s.snapshot.values)
    if s.lock != NULL:
        PyThread_free_lock(s.lock)
    memset(s, 0, sizeof(Stepper))


cdef double time_of(const Stepper* s) noexcept nogil:
    return time_at(&s.run, s.run.clock.steps) if s.integrator == NULL else progress(s.integrator).t


cdef long long steps_of(const Stepper* s) noexcept nogil:
    return <long long>s.run.clock.steps if s.integrator == NULL else progress(s.integrator).steps


cdef const double* state_of(const Stepper* s) noexcept nogil:
    if s.integrator == NULL:
        return s.run.y
    return progress(s.integrator).y


cdef Status replace_equations(Stepper* s, const Equations* equations) noexcept nogil:
    cdef Evaluator e
    if s.integrator != NULL:
        return change_equations(s.integrator, &s.equations) if copy_equations(s, equations) == OK else NO_MEMORY
    if open_evaluator(&e, equations, 1) != OK or copy_equations(s, equations) != OK:
        close_evaluator(&e)
        return NO_MEMORY
    close_evaluator(&s.run.e)
    forget_program(&s.run)
    s.run.e, s.run.clock.jumped = e, True
    s.run.e.equations = &s.equations
    return OK


cdef Status list_inflow_terms(Stepper* s) noexcept nogil:
    """An inflow enters every row of its compartment. An outflow from one whose ages count takes evenly from
    them all, as a hazard does, so it needs the row of a hazard.
    """
    cdef const Equations* q = &s.equations
    cdef char* has_ages = <char*>calloc(q.rows, 1)  # for a hazard: whether it has its term
    cdef RowMemory memory
    cdef int row, owner, count = 0
    cdef Status status = OK
    if has_ages == NULL:
        return NO_MEMORY
    for row in range(q.shown, q.rows):
        if memory_at(q, row).source >= 0:
            has_ages[memory_at(q, row).source] = True
    for row in range(q.rows):
        memory = memory_at(q, row)
        owner = row if row < q.shown else memory.source
        if owner < 0 or s.inflow[owner] == 0 or memory.kernel == IDENTITY:
            continue
        if s.inflow[owner] > 0 or not has_ages[owner]:
            s.terms[count] = Inflow(row, memory.fade, -1, -1, s.inflow[owner])
        elif memory.kernel == POWER_LAW:
            s.terms[count] = Inflow(row, -1, row, owner, s.inflow[owner])
        elif memory.fade < 0:
            s.failure.bad_guard, status = owner, NO_OUTFLOW
        elif has_ages[memory.fade]:
            continue
        else:
            s.terms[count], has_ages[memory.fade] = Inflow(memory.fade, -1, -1, owner, -s.inflow[owner]), True
        count += status == OK
    free(has_ages)
    s.equations.inflow_count = count
    return status


cdef Status note_failure(Stepper* s, Status status) noexcept nogil:
    cdef Progress p = progress(s.integrator)
    if status != OK:
        s.failure = Ending(<int>status, p.bad_guard, p.t, largest(p.y, s.equations.shown), p.bad_time,
                           p.bad_value, 0, 0, 0, 0)
    return status


cdef Status run_integrator(Stepper* s, double t, long long count, const double* inflow) noexcept nogil:
    """To the time t, or else for so many steps, each of which may at most double the time that has run."""
    cdef bint has_changed = False
    cdef double stop, t0 = progress(s.integrator).t0
    cdef int row
    cdef Status status = save_stepper(s)
    if status != OK:
        return status
    status = note_failure(s, revise_start(s.integrator))
    for row in range(s.equations.shown):
        has_changed |= s.inflow[row] != (0 if inflow == NULL else inflow[row])
        s.inflow[row] = 0 if inflow == NULL else inflow[row]
    if has_changed and status == OK:
        change_numbers(s.integrator)
        status = list_inflow_terms(s)
    while status == OK and count > 0:
        stop = t if t < INFINITY else min(time_of(s) + max(time_of(s) - t0, 1.0), t0 + LONGEST_RUN)
        aim(s.integrator, stop)
        status = TOO_MANY_STEPS if stop <= time_of(s) else (
            advance(s.integrator, stop) if t < INFINITY else step(s.integrator, stop))
        status, count = note_failure(s, settle(s.integrator) if status == OK else status), count - 1
    if status != OK and restore_stepper(s, s.snapshot.values, s.snapshot.used) != OK:
        return NO_MEMORY
    return status


cdef inline double rounding_of(double t) noexcept nogil:
    return 4 * (nextafter(fabs(t), INFINITY) - fabs(t))


cdef long long complain(Stepper* s, const char* format, double t, double first, double second) noexcept nogil:
    snprintf(s.complaint, sizeof(s.complaint), format, t, first, second)
    return REFUSED


cdef long long steps_to(Stepper* s, double t, bint exact) noexcept nogil:
    """It allows for rounding in t as `rounding_in_steps` does for a solve."""
    cdef const SchemeRun* m = &s.run
    cdef double now = time_of(s)
    if s.integrator != NULL:
        if t < now - rounding_of(now):
            return complain(s, PAST, t, now, 0)
        if t > progress(s.integrator).t0 + LONGEST_RUN:
            return complain(s, "t = %g is more than the limit of %g after the start", t, LONGEST_RUN, 0)
        return TO_TIME
    cdef double place = (t - m.t0) / m.dt
    cdef double slack = min(1e-9 * max(fabs(place), 1.0) + max(rounding_of(t), rounding_of(m.t0)) / m.dt, 0.01)
    cdef double last = floor(place + slack)
    if last < m.clock.steps:
        return complain(s, PAST, t, now, 0)
    if last - m.clock.steps > MAX_EVEN_STEPS:
        return complain(s, "t = %g is too far ahead, by more than the limit of %g steps", t, MAX_EVEN_STEPS, 0)
    if exact and place - last > slack:
        return complain(s, "t = %.15g falls within a step, from %.15g to %.15g: give one of those, or from "
                        "Python exact=False to stop at the first", t, time_at(m, last), time_at(m, last + 1))
    return <long long>(last - m.clock.steps)


cdef Status take_steps(Stepper* s, long long count, double t, const double* inflow) noexcept nogil:
    if count == 0 or (count == TO_TIME and t <= time_of(s)):
        return OK
    if s.integrator == NULL:
        return take_even_steps(&s.run, count, inflow, s.snapshot.values, &s.failure)
    return run_integrator(s, t, 1, inflow) if count == TO_TIME else run_integrator(s, INFINITY, count, inflow)


cdef LiveParameter* find_parameter(const Stepper* s, const char* name) noexcept nogil:
    cdef int k
    for k in range(s.live_count):
        if strcmp(s.live[k].name, name) == 0:
            return s.live + k
    return NULL


cdef bint are_allowed(const LiveParameter* parameter, const double* values, int count) noexcept nogil:
    cdef double least = max(parameter.least, -DBL_MAX)
    cdef int k
    for k in range(count):
        if not least <= values[k] <= DBL_MAX:
            return False
    return True


cdef void set_live(Stepper* s, LiveParameter* parameter, int first, int count,
                   const double* values) noexcept nogil:
    cdef double* column = s.values + parameter.column + max(first, 0)
    cdef ptrdiff_t segment, k, stride = first >= 0
    parameter.is_one_number, count = first < 0, parameter.count if first < 0 else count
    if s.integrator == NULL:
        s.run.e.segment, s.run.clock.jumped = -1, True
    for k in range(0 if s.integrator == NULL else count):
        if column[k] != values[k * stride]:
            change_numbers(s.integrator)
    for segment in range(s.equations.segments):
        for k in range(count):
            column[segment * s.equations.inputs + k] = values[k * stride]


cdef Status reset_group(Stepper* s, int group, const double* start) noexcept nogil:
    """To a tolerance, all leave with their past, and others arrive without one."""
    cdef Status status = OK
    cdef int place, row
    if s.integrator == NULL:
        reset_in_scheme(&s.run, group, start)
        return OK
    for place in range(s.equations.shown // s.equations.groups):
        row = place * s.equations.groups + group
        if status == OK:
            status = move(s.integrator, row, -1, 1)
        if status == OK and start[place] != 0:
            status = move(s.integrator, -1, row, start[place])
    return status


cdef bint move_people(Stepper* s, int source, int target, double amount) noexcept nogil:
    cdef const double* y = state_of(s)
    if amount == 0 or not isfinite(y[target] + amount):
        return amount == 0
    if s.integrator != NULL:
        return move(s.integrator, source, target, amount / y[source]) == OK
    move_in_scheme(&s.run, source, target, amount)
    return True


cdef Status archive_stepper(Stepper* s, Archive* a) noexcept nogil:
    if s.integrator == NULL:
        archive(a, s.run.state, s.run.state_size)
        return NO_MEMORY if a.has_failed else OK
    archive(a, s.inflow, s.equations.shown)
    return save_or_restore(s.integrator, a)


cdef Status save_stepper(Stepper* s) noexcept nogil:
    s.snapshot.used, s.snapshot.has_failed = 0, False
    return archive_stepper(s, &s.snapshot)


cdef Status restore_stepper(Stepper* s, const double* state, ptrdiff_t size) noexcept nogil:
    cdef Archive a = Archive(<double*>state, 0, size, True, False)
    cdef Status status = archive_stepper(s, &a)
    if a.has_failed or (status == OK and a.used < size):
        return BAD_STATE
    return list_inflow_terms(s) if status == OK and s.integrator != NULL else status
