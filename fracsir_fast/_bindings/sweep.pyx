"""The entry to sweeps: threads take members from a shared counter and solve them without the GIL."""

import numpy as np

cimport numpy as cnp
from cpython.pythread cimport (WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
                               PyThread_release_lock, PyThread_type_lock)
from libc.math cimport NAN, fabs
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint64_t
from libc.string cimport memset

from .._core.fixed_step cimport (Noise, Output, SchemeRun, StepRule, Wiener, close_run, open_noise, open_run,
                                 run_steps, time_at)
from .._core.integrator cimport (Integrator, Options, Outputs, Progress, advance, aim, create, destroy,
                                 progress, reset)
from .._core.program cimport CALLBACK_FAILED, INTERRUPTED, NO_MEMORY, OK, Equations, Poll
from .._core.simd cimport fill
from .._core.stochastic cimport Exit, Fate, Move, Process, open_stream, simulate
from .system cimport Call, CompiledSystem, data, doubles, writable

cnp.import_array()


cdef struct Ending:
    int status, bad_guard
    double t, size, bad_time, bad_value
    double negative_time, negative_value  # the value is 0 if no row fell below it
    int negative_row


cdef dict blank = Ending(0, 0, 0, 0, 0, 0, 0, 0, 0)
ENDING = np.dtype([(name, np.intc if type(zero) is int else float) for name, zero in blank.items()], align=True)


cdef struct Shared:
    PyThread_type_lock lock
    bint stopped
    ptrdiff_t done


cdef struct Listener:  # what one thread polls
    Shared* shared
    Poll signals
    void* signals_data


cdef struct Worker:  # what one thread keeps from member to member
    const Equations* equations
    Integrator* integrator


cdef class Control:
    """Counts the members that are done, and lets any thread stop the others."""

    cdef Shared shared

    def __cinit__(self):
        self.shared.lock = PyThread_allocate_lock()
        if self.shared.lock == NULL:
            raise MemoryError

    def __dealloc__(self):
        if self.shared.lock != NULL:
            PyThread_free_lock(self.shared.lock)

    def __reduce__(self):
        return Control, ()  # it cannot reach into another process

    def stop(self):
        PyThread_acquire_lock(self.shared.lock, WAIT_LOCK)
        self.shared.stopped = True
        PyThread_release_lock(self.shared.lock)

    @property
    def done(self):
        PyThread_acquire_lock(self.shared.lock, WAIT_LOCK)
        cdef ptrdiff_t done = self.shared.done
        PyThread_release_lock(self.shared.lock)
        return done


cdef int listen(void* pointer) noexcept nogil:
    cdef Listener* listener = <Listener*>pointer
    PyThread_acquire_lock(listener.shared.lock, WAIT_LOCK)
    cdef bint stopped = listener.shared.stopped
    PyThread_release_lock(listener.shared.lock)
    return stopped or (listener.signals != NULL and listener.signals(listener.signals_data))


cdef class Method:
    """How each member is solved, at which times."""

    cdef cnp.ndarray times

    cdef ptrdiff_t run(self, Worker* worker, const double* start, ptrdiff_t member, double* out,
                       Ending* ending) noexcept nogil:
        """Solve into `out`, by shown row and then by time. Returns how many times were reached."""
        return 0


cdef class Adaptive(Method):
    cdef Options options
    cdef cnp.ndarray atol
    cdef double t0, t1

    def __init__(self, double t0, double t1, times, double rtol, atol, double max_step, Py_ssize_t max_steps):
        self.times, self.t0, self.t1 = doubles(times), t0, t1
        if atol is not None:
            self.atol = doubles(atol)
            self.options.atol = data(self.atol)
        self.options.rtol, self.options.max_step, self.options.max_steps = rtol, max_step, max_steps
        self.options.span = self.options.horizon = t1 - t0

    cdef ptrdiff_t run(self, Worker* worker, const double* start, ptrdiff_t member, double* out,
                       Ending* ending) noexcept nogil:
        cdef int status, row
        ending[0] = Ending(<int>NO_MEMORY, 0, self.t0, 0, 0, 0, 0, 0, 0)
        if worker.integrator == NULL:
            worker.integrator = create(worker.equations, &self.options)
        if worker.integrator == NULL:
            return 0
        status = reset(worker.integrator, self.t0, start,
                       Outputs(cnp.PyArray_DIM(self.times, 0), data(self.times), out))
        aim(worker.integrator, self.t1)
        status = advance(worker.integrator, self.t1) if status == OK else status
        cdef Progress p = progress(worker.integrator)
        ending[0] = Ending(status, p.bad_guard, p.t, 0, p.bad_time, p.bad_value, 0, 0, 0)
        for row in range(worker.equations.shown):
            ending.size = max(ending.size, fabs(p.y[row]))
        return p.outputs


cdef class FixedStep(Method):
    """Its times are counted in steps from the start. Runs with the `processes` of noise count from `first`."""

    cdef StepRule scheme
    cdef double t0, dt
    cdef long long steps, first
    cdef bint direct
    cdef cnp.ndarray processes
    cdef uint64_t[4] key

    def __init__(self, int scheme, double t0, double dt, long long steps, places, bint direct, processes=(),
                 key=(0, 0, 0, 0), long long first=0):
        self.scheme, self.t0, self.dt, self.steps, self.direct = <StepRule>scheme, t0, dt, steps, direct
        self.times, self.processes = doubles(places), np.array(processes, dtype=np.intc)
        self.key, self.first = key, first

    cdef ptrdiff_t run(self, Worker* worker, const double* start, ptrdiff_t member, double* out,
                       Ending* ending) noexcept nogil:
        cdef Output output
        cdef SchemeRun m
        cdef Noise noise = Noise(cnp.PyArray_DIM(self.processes, 0), <Wiener*>cnp.PyArray_DATA(self.processes),
                                 open_stream(self.key, self.first + member), False)
        cdef int status, row
        memset(&output, 0, sizeof(Output))
        ending[0] = Ending(<int>NO_MEMORY, 0, self.t0, 0, 0, 0, 0, 0, 0)
        status = open_run(&m, worker.equations, self.scheme, self.t0, self.dt, start, self.steps, 0,
                          self.direct)
        if status == OK:
            if noise.count:
                open_noise(&m, &noise)
            m.keeps_factors = True
            output.count, output.places = cnp.PyArray_DIM(self.times, 0), <double*>cnp.PyArray_DATA(self.times)
            output.values = out
            ending.status = run_steps(&m, self.steps, &output)
            ending.t = time_at(&m, m.clock.steps)
            ending.bad_guard, ending.bad_time, ending.bad_value = m.e.bad_guard, m.e.bad_time, m.e.bad_value
            for row in range(worker.equations.shown):
                ending.size = max(ending.size, fabs(m.y[row]))
            if ending.status == OK and m.negative_row >= 0:
                ending.negative_row, ending.negative_time = m.negative_row, m.negative_time
                ending.negative_value = m.negative_value
        close_run(&m)
        return output.written


cdef class Stochastic(Method):
    """Runs with whole people, numbered from `first`. _core/stochastic.pxd describes the rest."""

    cdef Process process
    cdef cnp.ndarray moves, exits
    cdef long long first

    def __init__(self, double t0, double t1, times, moves, exits, long long most_events, key, long long first):
        cdef Process* p = &self.process
        self.times, self.first = doubles(times), first
        self.moves, self.exits = np.array(moves, dtype=np.intc), np.array(exits, dtype=np.intc)
        p.move_count, p.moves = len(moves), <Move*>cnp.PyArray_DATA(self.moves)
        p.exit_count, p.exits = len(exits), <Exit*>cnp.PyArray_DATA(self.exits)
        p.t0, p.t1, p.outputs, p.times = t0, t1, len(self.times), data(self.times)
        p.most_events = most_events
        p.key[0], p.key[1], p.key[2], p.key[3] = key

    cdef ptrdiff_t run(self, Worker* worker, const double* start, ptrdiff_t member, double* out,
                       Ending* ending) noexcept nogil:
        cdef Fate fate = simulate(worker.equations, &self.process, start, self.first + member, out)
        ending[0] = Ending(<int>fate.status, fate.move, fate.t, fate.largest, fate.t, fate.rate, 0, 0, 0)
        return fate.outputs


cdef inline cnp.npy_intp entry(cnp.ndarray indices, ptrdiff_t k) noexcept nogil:
    return (<cnp.npy_intp*>cnp.PyArray_DATA(indices))[k]


cdef class Batch:
    """The members of a sweep that share a system but for some numbers. Many threads may drain it at once.

    A member's numbers are the system's values, its orders and `start`, end to end, after column `sources[k]`
    of its row in `table` has been put at `targets[k]`. Its results go to its rows of `y` and `endings`.
    """

    cdef CompiledSystem system
    cdef Method method
    cdef cnp.ndarray numbers, members, sources, targets, table, y, endings
    cdef ptrdiff_t taken

    def __init__(self, CompiledSystem system not None, start, members, sources, targets, table,
                 Method method not None, y, endings):
        self.system, self.method = system, method
        self.numbers = np.concatenate((system.values.ravel(), system.orders, start))
        self.members, self.sources, self.targets = [
            np.ascontiguousarray(indices, np.intp) for indices in (members, sources, targets)]
        self.table, self.y, self.endings = doubles(table), writable(y, np.float64), writable(endings, ENDING)
        if y.shape != (len(table), system.shown, len(method.times)) or len(start) != system.rows:
            raise ValueError("the arrays do not fit the system")

    def drain(self, Control control not None):
        """Solve members until none is left or the control is stopped."""
        cdef Call call = Call(self.system)
        cdef Equations* equations = &call.equations
        cdef Listener listener = Listener(&control.shared, equations.poll, equations.poll_data)
        cdef cnp.ndarray own = self.numbers.copy()
        cdef double* numbers = data(own)
        equations.poll, equations.poll_data = listen, &listener
        equations.values, equations.orders = numbers, numbers + cnp.PyArray_SIZE(self.system.values)
        if self.system.needs_gil:
            self.solve_members(equations, numbers, &listener)
        else:
            with nogil:
                self.solve_members(equations, numbers, &listener)
        call.finish()

    cdef ptrdiff_t take(self, Shared* shared, bint finished_one) noexcept nogil:
        """The next member, or -1."""
        cdef ptrdiff_t member = -1
        PyThread_acquire_lock(shared.lock, WAIT_LOCK)
        shared.done += finished_one
        if self.taken < cnp.PyArray_DIM(self.members, 0):
            member = entry(self.members, self.taken)
            self.taken += 1
        PyThread_release_lock(shared.lock)
        return member

    cdef void solve_members(self, const Equations* equations, double* numbers,
                            Listener* listener) noexcept nogil:
        cdef ptrdiff_t member = self.take(listener.shared, False), reached, k
        cdef ptrdiff_t times = cnp.PyArray_DIM(self.y, 2), columns = cnp.PyArray_DIM(self.table, 1)
        cdef Worker worker = Worker(equations, NULL)
        cdef Ending ending
        cdef double* out
        while member >= 0 and not listen(listener):
            for k in range(cnp.PyArray_DIM(self.targets, 0)):
                numbers[entry(self.targets, k)] = data(self.table)[member * columns + entry(self.sources, k)]
            out = data(self.y) + member * equations.shown * times
            reached = self.method.run(&worker, equations.orders + equations.rows, member, out, &ending)
            if ending.status == INTERRUPTED or ending.status == CALLBACK_FAILED:
                break
            if ending.status != OK or ending.negative_value < 0:
                (<Ending*>cnp.PyArray_DATA(self.endings))[member] = ending
                for k in range(equations.shown):
                    fill(out + k * times + reached, NAN, times - reached)
            member = self.take(listener.shared, True)
        destroy(worker.integrator)
