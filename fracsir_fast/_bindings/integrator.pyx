"""The entry to the integrator and its dense output."""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs
from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy

from .._core cimport integrator as core
from .._core.integrator cimport (HEADER, Directions, Options, Outputs, Progress, divide_records,
                                 interpolate_records, record_size)
from .._core.program cimport OK, Equations, Status
from .system cimport Call, CompiledSystem, data, doubles

cnp.import_array()

LOOSEST_RTOL = core.LOOSEST_RTOL

cdef ptrdiff_t MAX_KEPT = 10_000  # rows by steps of a run whose workspace is kept: a megabyte or two


cdef cnp.ndarray matrix(cnp.npy_intp rows, cnp.npy_intp columns, const double* values=NULL):
    cdef cnp.ndarray out = cnp.PyArray_SimpleNew(2, [rows, columns], cnp.NPY_DOUBLE)
    if values != NULL:
        memcpy(data(out), values, rows * columns * sizeof(double))
    return out


@cython.no_gc
cdef class Workspace:
    """The core's integrator. A small program keeps it for its next solve, with the tables of its orders."""

    cdef core.Integrator* it
    cdef Equations equations

    def __dealloc__(self):
        core.destroy(self.it)


cdef Workspace spare_from(list workspaces):
    try:
        return workspaces.pop() if workspaces else Workspace()
    except IndexError:  # another thread came first
        return Workspace()


@cython.no_gc_clear
cdef class Integrator:
    """A run over a span, which writes its values at `times` to `y`. _core/integrator.pxd describes the rest.

    A call that fails leaves its `status`, and later ones do nothing.
    """

    cdef core.Integrator* it
    cdef Workspace workspace
    cdef list spares  # where that goes afterwards, or None
    cdef Call call
    cdef tuple arrays  # that the core reads
    cdef ptrdiff_t components
    cdef bint keeps_records
    cdef Progress progress
    cdef readonly int status
    cdef readonly object y

    def __cinit__(self, CompiledSystem system not None, double t0, double t1, start, times, double rtol, atol,
                  double max_step, Py_ssize_t max_steps, directions=None, bint keeps_records=True,
                  double opening=0, bint shows_all=False, bint may_loosen=False):
        cdef cnp.ndarray first = doubles(start), when = doubles(times), inputs, orders, starts, units
        cdef Options options = Options(rtol, NULL, max_step, max_steps, t1 - t0, t1 - t0, opening,
                                       Directions(0, NULL, NULL, NULL, NULL), may_loosen, keeps_records,
                                       shows_all)
        if atol is not None:
            atol = doubles(atol)
            options.atol = data(atol)
        if directions is not None:
            inputs, orders, starts, units = directions = [doubles(part) for part in directions]
            options.directions = Directions(len(units), data(inputs), data(orders), data(starts), data(units))
        self.arrays, self.keeps_records = (when, atol, directions), keeps_records
        self.components = (system.equations.rows if shows_all else system.equations.shown) * (
            1 + options.directions.count)
        self.y = matrix(self.components, len(when))
        if system.program is not None and directions is None and not shows_all:
            self.spares = system.program.workspaces
        self.workspace = spare_from(self.spares)
        self.lend(system)
        if self.workspace.it == NULL:
            self.workspace.it = core.create(&self.workspace.equations, &options)
        else:
            core.set_options(self.workspace.it, &options)
        self.it = self.workspace.it
        if self.it == NULL:
            raise MemoryError
        self.finish(core.reset(self.it, t0, data(first), Outputs(len(when), data(when), data(self.y))))
        core.aim(self.it, t1)

    def __dealloc__(self):
        if self.spares is not None and self.it and self.components * (1 + self.progress.steps) <= MAX_KEPT:
            self.spares.append(self.workspace)

    cdef int lend(self, CompiledSystem system) except -1:
        self.call = Call(system)
        self.workspace.equations, self.call.tries_states = self.call.equations, True
        return 0

    cdef int finish(self, Status status) except -1:
        self.status, self.progress = status, core.progress(self.it)
        return self.call.finish()

    cdef int run(self, double stop, bint is_one_step) except -1:
        cdef Status status = <Status>self.status
        go = core.step if is_one_step else core.advance
        if status == OK and self.call.system.needs_gil:
            status = go(self.it, stop)
        elif status == OK:
            with nogil:
                status = go(self.it, stop)
        return self.finish(status)

    def advance(self, double stop):
        self.run(stop, False)
        return self

    def step(self, double stop):
        """Its record, or None if there is no step to take or it cannot be taken."""
        cdef ptrdiff_t before = self.progress.steps
        if not core.has_reached(self.it, stop):
            self.run(stop, True)
        return self.last_record if self.progress.steps > before else None

    def retract(self):
        core.retract(self.it)
        self.finish(OK)

    def settle(self):
        """The state that has been reached."""
        self.finish(<Status>self.status or core.settle(self.it))
        return matrix(1, self.workspace.equations.shown, self.progress.y)[0]

    def change(self, CompiledSystem system, moves):
        """Once settled: go on with another system, unless that is None, and after some moves."""
        if system is not None and self.status == OK:
            self.spares = None
            self.lend(system)
            self.finish(core.change_equations(self.it, &self.workspace.equations))
        for source, target, size in moves:
            self.finish(<Status>self.status or core.move(self.it, source, target, size))

    @property
    def records(self):
        if self.keeps_records:
            return matrix(self.progress.steps, record_size(self.components), self.progress.records)

    @property
    def last_record(self):
        cdef ptrdiff_t size = record_size(self.components)
        if self.progress.steps:
            return matrix(1, size,
                          self.progress.records + size * (self.progress.steps - 1) * self.keeps_records)

    @property
    def size(self):
        return max([fabs(self.progress.y[row]) for row in range(self.workspace.equations.shown)])

    @property
    def last_failure(self):
        return self.call.last_failure

    @property
    def t(self):
        return self.progress.t

    @property
    def rtol(self):
        return self.progress.rtol

    @property
    def outputs(self):
        return self.progress.outputs

    @property
    def steps(self):
        return self.progress.steps

    @property
    def newton_tries(self):
        return self.progress.newton_tries

    @property
    def evaluations(self):
        return self.progress.evaluations

    @property
    def has_flipped(self):
        return self.progress.has_flipped

    @property
    def bad_guard(self):
        return self.progress.bad_guard

    @property
    def bad_time(self):
        return self.progress.bad_time

    @property
    def bad_value(self):
        return self.progress.bad_value


def interpolate(records, int components, times):
    """The first so many components of dense output, as (components, times)."""
    cdef cnp.ndarray table = doubles(records), when = doubles(times)
    cdef ptrdiff_t count = cnp.PyArray_SIZE(when), steps = len(table), size = cnp.PyArray_DIM(table, 1)
    if steps == 0 or size < record_size(components):
        raise ValueError("the records do not hold that many components")
    cdef cnp.ndarray out = matrix(components, count)
    cdef double* source = data(table)
    cdef double* at = data(when)
    cdef double* target = data(out)
    with nogil:
        interpolate_records(source, steps, size, components, at, count, target)
    return out


def divide_steps(records, double end, int pieces, int least):
    """Times that cut the steps up to `end` into `pieces` or more in all, and each into at least `least`."""
    cdef cnp.ndarray table = doubles(records)
    cdef ptrdiff_t steps = len(table), size = cnp.PyArray_DIM(table, 1)
    if steps == 0 or size < HEADER:
        raise ValueError("there are no records")
    cdef cnp.npy_intp count = divide_records(data(table), steps, size, end, pieces, least, NULL)
    cdef cnp.ndarray times = cnp.PyArray_SimpleNew(1, &count, cnp.NPY_DOUBLE)
    divide_records(data(table), steps, size, end, pieces, least, data(times))
    return times
