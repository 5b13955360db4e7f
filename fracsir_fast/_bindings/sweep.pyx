"""The entry to sweeps: threads take members from a shared counter and solve them without the GIL."""

import numpy as np

cimport cython
cimport numpy as cnp
from libc.math cimport NAN
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint64_t

from .._core.fixed_step cimport (Ending, Noise, Output, SchemeRun, StepRule, Wiener, close_run, ending_of,
                                 open_noise, open_run, run_steps)
from .._core.integrator cimport (Integrator, Options, Outputs, Progress, advance, aim, create, destroy,
                                 progress, reset)
from .._core.program cimport CALLBACK_FAILED, INTERRUPTED, NO_MEMORY, OK, Equations, Poll
from .._core.simd cimport fill, largest
from .._core.stochastic cimport Exit, Fate, Move, Process, open_stream, simulate
from .system cimport Call, CompiledSystem, data, doubles, writable

cnp.import_array()


cdef dict blank = Ending(0, 0, 0, 0, 0, 0, 0, 0, 0, 0)
ENDING = np.dtype([(name, np.intc if type(zero) is int else float) for name, zero in blank.items()], align=True)


cdef class Control:
    """Counts the members that are done, and lets any thread stop the others."""

    cdef cython.pymutex lock
    cdef bint is_stopped
    cdef ptrdiff_t finished

    def __reduce__(self):
        return Control, ()  # it cannot reach into another process

    def stop(self):
        with self.lock:
            self.is_stopped = True

    cdef bint has_stopped(self) noexcept nogil:
        with self.lock:
            return self.is_stopped

    @property
    def done(self):
        with self.lock:
            return self.finished


cdef struct Worker:  # what one thread keeps from member to member
    void* control
    Poll signals     # how it learns of Ctrl-C, if it is the main thread
    void* signals_data
    const Equations* equations
    Integrator* integrator


cdef int must_stop(void* pointer) noexcept nogil:
    cdef Worker* worker = <Worker*>pointer
    return (<Control>worker.control).has_stopped() or (
        worker.signals != NULL and worker.signals(worker.signals_data))


cdef inline ptrdiff_t length(cnp.ndarray array) noexcept nogil:
    return cnp.PyArray_DIM(array, 0)


cdef inline cnp.npy_intp entry(cnp.ndarray indices, ptrdiff_t k) noexcept nogil:
    return (<cnp.npy_intp*>cnp.PyArray_DATA(indices))[k]


cdef class Method:
    """How each member is solved, at which times."""

    cdef cnp.ndarray times
    cdef double t0

    cdef ptrdiff_t run(self, Worker* worker, const double* start, ptrdiff_t member, double* out,
                       Ending* ending) noexcept nogil:
        """Solve into `out`, by shown row and then by time. Returns how many times were reached.

        `ending` comes as that of a run that had no memory to start.
        """
        return 0


cdef class Adaptive(Method):
    cdef Options options
    cdef cnp.ndarray atol
    cdef double t1

    def __init__(self, double t0, double t1, times, double rtol, atol, double max_step, Py_ssize_t max_steps):
        self.times, self.t0, self.t1 = doubles(times), t0, t1
        if atol is not None:
            self.atol = doubles(atol)
            self.options.atol = data(self.atol)
        self.options.rtol, self.options.max_step, self.options.max_steps = rtol, max_step, max_steps
        self.options.span = self.options.horizon = t1 - t0

    cdef ptrdiff_t run(self, Worker* worker, const double* start, ptrdiff_t member, double* out,
                       Ending* ending) noexcept nogil:
        if worker.integrator == NULL:
            worker.integrator = create(worker.equations, &self.options)
        if worker.integrator == NULL:
            return 0
        ending.status = reset(worker.integrator, self.t0, start,
                              Outputs(length(self.times), data(self.times), out))
        aim(worker.integrator, self.t1)
        if ending.status == OK:
            ending.status = advance(worker.integrator, self.t1)
        cdef Progress p = progress(worker.integrator)
        ending.t, ending.size = p.t, largest(p.y, worker.equations.shown)
        ending.bad_guard, ending.bad_time, ending.bad_value = p.bad_guard, p.bad_time, p.bad_value
        return p.outputs


cdef class FixedStep(Method):
    """Its times are counted in steps from the start. Runs with the `processes` of noise count from `first`."""

    cdef StepRule scheme
    cdef double dt
    cdef long long steps, first
    cdef bint direct
    cdef cnp.ndarray processes
    cdef uint64_t[4] key

    def __init__(self, grid, places, processes=(), key=(0, 0, 0, 0), long long first=0):
        self.scheme, self.t0, self.dt = grid.rule, grid.t0, grid.dt
        self.steps, self.direct = grid.steps, grid.direct
        self.times, self.processes = doubles(places), np.array(processes, dtype=np.intc)
        self.key, self.first = key, first

    cdef ptrdiff_t run(self, Worker* worker, const double* start, ptrdiff_t member, double* out,
                       Ending* ending) noexcept nogil:
        cdef Output output = Output(NULL, length(self.times), data(self.times), out, 0)
        cdef SchemeRun m
        cdef Noise noise = Noise(length(self.processes), <Wiener*>cnp.PyArray_DATA(self.processes),
                                 open_stream(self.key, self.first + member), False)
        if open_run(&m, worker.equations, self.scheme, self.t0, self.dt, start, self.steps, 0,
                    self.direct) == OK:
            if noise.count:
                open_noise(&m, &noise)
            ending[0] = ending_of(&m, run_steps(&m, self.steps, &output))
            if ending.status != OK:  # its failure says all
                ending.negative_value = ending.safe_dt = 0
        close_run(&m)
        return output.written


cdef class Stochastic(Method):
    """Runs with whole people, numbered from `first`. _core/stochastic.pxd describes the rest."""

    cdef Process process
    cdef cnp.ndarray moves, exits
    cdef long long first

    def __init__(self, double t0, double t1, times, moves, exits, long long max_events, key, long long first):
        cdef Process* p = &self.process
        self.times, self.first = doubles(times), first
        self.moves, self.exits = np.array(moves, dtype=np.intc), np.array(exits, dtype=np.intc)
        p.move_count, p.moves = len(moves), <Move*>cnp.PyArray_DATA(self.moves)
        p.exit_count, p.exits = len(exits), <Exit*>cnp.PyArray_DATA(self.exits)
        p.t0, p.t1, p.outputs, p.times = t0, t1, len(self.times), data(self.times)
        p.max_events, p.key = max_events, key

    cdef ptrdiff_t run(self, Worker* worker, const double* start, ptrdiff_t member, double* out,
                       Ending* ending) noexcept nogil:
        cdef Fate fate = simulate(worker.equations, &self.process, start, self.first + member, out)
        ending[0] = Ending(<int>fate.status, fate.move, fate.t, fate.largest, fate.t, fate.rate, 0, 0, 0, 0)
        return fate.outputs


cdef class Batch:
    """The members of a sweep that share a system but for some numbers. Many threads may drain it at once.

    A member's numbers are the system's values, its orders and `start`, end to end. `places` maps those that
    differ by member to their columns in `table`. Its results go to its rows of `y` and `endings`.
    """

    cdef CompiledSystem system
    cdef Method method
    cdef cnp.ndarray numbers, members, sources, targets, table, y, endings
    cdef ptrdiff_t taken

    def __init__(self, CompiledSystem system not None, start, members, places, table, Method method not None,
                 y, endings):
        self.system, self.method = system, method
        self.numbers = np.concatenate((system.values.ravel(), system.orders, start))
        self.members = np.ascontiguousarray(members, np.intp)
        self.targets, self.sources = np.fromiter(places, np.intp), np.fromiter(places.values(), np.intp)
        self.table, self.y, self.endings = doubles(table), writable(y, np.float64), writable(endings, ENDING)
        if y.shape != (len(table), system.shown, len(method.times)) or len(start) != system.rows:
            raise ValueError("the arrays do not fit the system")

    def drain(self, Control control not None):
        """Solve members until none is left or the control is stopped."""
        cdef Call call = Call(self.system)
        cdef Equations* equations = &call.equations
        cdef Worker worker = Worker(<void*>control, equations.poll, equations.poll_data, equations, NULL)
        cdef cnp.ndarray own = self.numbers.copy()
        cdef double* numbers = data(own)
        equations.poll, equations.poll_data = must_stop, &worker
        equations.values, equations.orders = numbers, numbers + cnp.PyArray_SIZE(self.system.values)
        if self.system.needs_gil:
            self.solve_members(control, &worker, numbers)
        else:
            with nogil:
                self.solve_members(control, &worker, numbers)
        destroy(worker.integrator)
        call.finish()

    cdef ptrdiff_t take(self, Control control, bint finished_one) noexcept nogil:
        """The next member, or -1."""
        with control.lock:
            control.finished += finished_one
            if self.taken == length(self.members):
                return -1
            self.taken += 1
            return entry(self.members, self.taken - 1)

    cdef void solve_members(self, Control control, Worker* worker, double* numbers) noexcept nogil:
        cdef const Equations* equations = worker.equations
        cdef ptrdiff_t member = self.take(control, False), reached, k
        cdef ptrdiff_t times = length(self.method.times), columns = cnp.PyArray_DIM(self.table, 1)
        cdef Ending ending
        cdef double* out
        while member >= 0 and not must_stop(worker):
            for k in range(length(self.targets)):
                numbers[entry(self.targets, k)] = data(self.table)[member * columns + entry(self.sources, k)]
            ending = Ending(<int>NO_MEMORY, 0, self.method.t0, 0, 0, 0, 0, 0, 0, 0)
            out = data(self.y) + member * equations.shown * times
            reached = self.method.run(worker, equations.orders + equations.rows, member, out, &ending)
            if ending.status == INTERRUPTED or ending.status == CALLBACK_FAILED:
                break
            if ending.status != OK or ending.negative_value < 0 or ending.safe_dt:
                (<Ending*>cnp.PyArray_DATA(self.endings))[member] = ending
                for k in range(equations.shown):
                    fill(out + k * times + reached, NAN, times - reached)
            member = self.take(control, True)
