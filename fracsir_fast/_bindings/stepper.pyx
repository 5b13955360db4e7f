# cython: binding=True
"""The entry to steppers: the calls that a host makes at every step. solvers/_stepper.py adds the rest."""

from types import SimpleNamespace

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport NAN
from libc.string cimport strlen

from .._core.fixed_step cimport SchemeRun, StepRule, ending_of
from .._core.program cimport CALLBACK_FAILED, INTERRUPTED, NO_MEMORY, OK, Status
from .._core.integrator cimport progress
from .._core.simd cimport all_finite
from .._core.stepper cimport (LONGEST_RUN, REFUSED, LiveParameter, Stepper, are_allowed, claim, close_stepper,
                              find_parameter, move_people, open_even_stepper, open_tolerance_stepper, release,
                              replace_equations, reset_group, restore_stepper, save_stepper, set_live, state_of,
                              steps_of, steps_to, take_steps, time_of)
from .system cimport CompiledSystem, copied, data, doubles, frozen

cnp.import_array()

MAX_RUN = LONGEST_RUN
cdef double LONG_WORK = 3e4  # multiply-adds; for less, giving up the GIL costs more than it gains


cdef inline bint is_plain_vector(values, Py_ssize_t size) noexcept:
    return (cnp.PyArray_CheckExact(values) and cnp.PyArray_TYPE(values) == cnp.NPY_DOUBLE
            and cnp.PyArray_NDIM(values) == 1 and cnp.PyArray_SIZE(values) == size
            and cnp.PyArray_ISCARRAY_RO(values))


cdef class StepperCore:
    """The compiled half of a Stepper. Methods with an underscore need `with self._claim()` around them."""

    def __dealloc__(self):
        PyMem_Free(self.core.live)
        close_stepper(&self.core)

    def _open(self, CompiledSystem system not None, int scheme, double t0, dt, rtol, atol, start, tuple live,
              double horizon, double tolerance):
        """For `horizon` even steps of `dt`, or else to `rtol`. That has no start if a state is to follow.

        Gives None, or how the start failed.
        """
        cdef cnp.ndarray first = None if start is None else doubles(start)
        cdef cnp.ndarray floors = None if atol is None else doubles(atol)
        cdef Status status
        if self.core.lock != NULL:
            raise RuntimeError("a stepper cannot be started again: make a new one")
        self.call = Call(system)
        if dt is not None:
            status = open_even_stepper(&self.core, &self.call.equations, <StepRule>scheme, t0, dt, data(first),
                                       horizon, tolerance)
        else:
            status = open_tolerance_stepper(&self.core, &self.call.equations, t0, rtol,
                                            NULL if floors is None else data(floors),
                                            NULL if first is None else data(first))
        self.call.finish()
        if status != OK and dt is not None:
            raise MemoryError("there is not enough memory for this stepper: raise dt, or give a horizon")
        if status != OK:
            return ending(self, status)
        self.install(self.call, live)

    def _describe(self, bytes compartments not None, bytes bar_to_reset not None, bint counts_groups):
        """The last part of opening."""
        self.texts, self.core.owner, self.is_open = (compartments, bar_to_reset), <void*>self, True
        self.core.compartments, self.core.bar_to_reset = compartments, bar_to_reset
        self.core.counts_groups = counts_groups

    cdef int install(self, Call call, tuple live) except -1:
        """Take new equations, and their live parameters: each as the fields of a LiveParameter."""
        cdef LiveParameter* table = <LiveParameter*>PyMem_Malloc(len(live) * sizeof(LiveParameter))
        cdef Py_ssize_t k
        if table == NULL or (call is not self.call and replace_equations(&self.core, &call.equations) != OK):
            PyMem_Free(table)
            raise MemoryError
        PyMem_Free(self.core.live)
        self.call, self.live_names = call, live
        self.core.live, self.core.live_count = table, len(live)
        for k in range(len(live)):
            name, table[k].column, table[k].count, table[k].least, table[k].is_by_group = live[k]
            table[k].name, table[k].is_one_number = <bytes>name, not table[k].is_by_group
        return 0

    cdef int enter(self) except -1:
        if not self.is_open:
            raise RuntimeError("this stepper was never started: get one from model.stepper")
        if not claim(&self.core):
            raise RuntimeError("this stepper is in use by another thread or call: give each thread its own")
        return 0

    def _claim(self):
        return Claim(self)

    cdef int run(self, long long count, double t, inflow) except -1:
        """`take_steps`, with its errors and warnings."""
        cdef Stepper* s = &self.core
        cdef const double* rates = NULL if inflow is None else data(inflow)
        cdef double rtol = 0 if s.integrator == NULL else progress(s.integrator).rtol
        cdef Status status
        if s.integrator == NULL and count * (s.run.cost + s.run.rows * s.run.e.cost) < LONG_WORK:
            status = take_steps(s, count, t, rates)
        else:
            self.call.listen(&s.equations)
            if self.call.system.needs_gil:
                status = take_steps(s, count, t, rates)
            else:
                with nogil:
                    status = take_steps(s, count, t, rates)
            s.equations.poll = NULL
        if status == CALLBACK_FAILED or status == INTERRUPTED:
            self.call.finish()
        if status != OK:
            self._fail(ending(self, status), inflow)
        elif s.integrator != NULL and progress(s.integrator).rtol > rtol:
            self._warn_of_noise(progress(s.integrator).rtol)
        elif s.integrator == NULL and s.run.negative_row >= 0 and not self.has_warned:
            self.has_warned = True
            self._warn_of_negative(SimpleNamespace(**<dict>ending_of(&s.run, OK)))
        return 0

    def step(self, n=1, inflow=None):
        """Advance by ``n`` steps, of ``dt`` or of the lengths that meet the tolerance.

        If one fails or is interrupted, none is taken.

        Parameters
        ----------
        n : int
            From 0 to a billion.
        inflow : array_like or mapping, optional
            Rates added to the compartments' equations during these steps, in order or by name.
            A negative one is an outflow.

        Raises
        ------
        SolverError
            If a step has no finite result.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> stepper = fs.SIR(0.6, 0.3, alpha=0.9).stepper([1, 0, 0], dt=0.125)
        >>> stepper.step(8, inflow={"I": 0.001})
        >>> stepper.t, stepper["I"] > 0.001
        (1.0, True)
        """
        if type(n) is not int or not 0 <= n <= 1000:
            n = self._read_count(n)
        self.enter()
        try:
            if inflow is not None and not (is_plain_vector(inflow, self.core.equations.shown)
                                           and all_finite(data(inflow), self.core.equations.shown)):
                inflow = self._read_inflow(inflow)
            self.run(n, NAN, inflow)
        finally:
            release(&self.core)

    def _advance(self, double t, inflow, bint exact):
        cdef long long count = steps_to(&self.core, t, exact)
        if count == REFUSED:
            raise ValueError(self.core.complaint.decode())
        self.run(count, t, None if inflow is None else self._read_inflow(inflow))

    def set(self, /, **changes):
        """Change parameters from now on. The memory of the past is kept.

        Parameters
        ----------
        **changes
            New values by name, as for ``model.replace``. What shapes the memory cannot change: orders, laws
            of stays and lags. Floats are quickest, and with groups so are arrays of floats.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> stepper = fs.SIR(0.6, 0.3, alpha=0.9).stepper([0.99, 0.01, 0])
        >>> stepper.set(beta=0.2)
        >>> stepper.model.beta
        0.2
        """
        self.enter()
        try:
            for name, value in changes.items():
                if not set_plainly(&self.core, name, -1, value, False):
                    self._set_slowly(changes)
                    return
            for name, value in changes.items():
                set_plainly(&self.core, name, -1, value, True)
        finally:
            release(&self.core)

    @property
    def t(self):
        """The time reached."""
        self.enter()
        cdef double t = time_of(&self.core)
        release(&self.core)
        return t

    @property
    def steps(self):
        """The number of steps taken."""
        self.enter()
        cdef long long steps = steps_of(&self.core)
        release(&self.core)
        return steps

    @property
    def y(self):
        """The compartments at time ``t``, as a read-only copy."""
        self.enter()
        try:
            return frozen(copied(state_of(&self.core), self.core.equations.shown))
        finally:
            release(&self.core)

    def _now(self):
        """The time, and a view of the compartments that must not outlast the claim."""
        return time_of(&self.core), view(state_of(&self.core), self.core.equations.shown)

    def _set_plainly(self, str name, int group, value, bint acts):
        return set_plainly(&self.core, name, group, value, acts)

    def _reset(self, list groups, cnp.ndarray starts not None):
        """`starts` has a line for each of the groups."""
        cdef Py_ssize_t k, width = self.core.equations.shown // self.core.equations.groups
        for k in range(len(groups)):
            if reset_group(&self.core, groups[k], data(starts) + k * width) != OK:
                raise MemoryError

    def _install(self, CompiledSystem system not None, tuple live):
        self.install(Call(system), live)

    def _live_values(self):
        cdef const LiveParameter* live
        cdef int k
        values = {}
        for k in range(self.core.live_count):
            live = self.core.live + k
            if live.count:
                numbers = view(self.core.values + live.column, 1 if live.is_one_number else live.count).tolist()
                values[live.name.decode()] = numbers[0] if live.is_one_number else tuple(numbers)
        return values

    def _move(self, int source, int target, double amount):
        return move_people(&self.core, source, target, amount)

    def _state(self):
        if self.core.integrator == NULL:
            return copied(self.core.run.state, self.core.run.state_size)
        if save_stepper(&self.core) != OK:
            raise MemoryError
        return copied(self.core.snapshot.values, self.core.snapshot.used)

    def _restore(self, state):
        """Take the state of a stepper that was opened alike."""
        cdef SchemeRun* m = &self.core.run
        cdef cnp.ndarray values = doubles(state)
        cdef Py_ssize_t size = cnp.PyArray_SIZE(values)
        if self.core.integrator == NULL:
            if size != m.state_size:
                raise ValueError(f"the state has {size} numbers, and this model and method need {m.state_size}")
            if not all_finite(data(values), size):
                raise ValueError("the state is not finite")
            steps = data(values)[<double*>m.clock - m.state]
            if not 0 <= steps <= 2.0 ** 53 or steps != <long long>steps:
                raise ValueError(f"the state has {steps} as its count of steps")
        cdef Status status = restore_stepper(&self.core, data(values), size)
        if status != OK:
            raise MemoryError if status == NO_MEMORY else ValueError("the state is not that of this model")


cdef object ending(StepperCore stepper, Status status):
    return SimpleNamespace(**<dict>stepper.core.failure | {"status": status})


cdef bint set_plainly(Stepper* s, str name, int group, value, bint acts) except -1:
    """Whether a live parameter takes this in place: a float for one group or, at -1, for all; or an array."""
    cdef bytes text = name.encode(errors="replace")
    cdef LiveParameter* parameter = find_parameter(s, text) if <Py_ssize_t>strlen(text) == len(text) else NULL
    cdef double number
    cdef const double* values = &number
    cdef int count = 1
    if parameter == NULL or parameter.count == 0:
        return False
    if isinstance(value, float) and (group < 0 or parameter.is_by_group):
        number = value
    elif group < 0 and parameter.is_by_group and is_plain_vector(value, parameter.count):
        values, group, count = data(value), 0, parameter.count
    else:
        return False
    if not acts:
        return are_allowed(parameter, values, count)
    set_live(s, parameter, group, count, values)
    return True


cdef inline cnp.ndarray view(const double* values, cnp.npy_intp size):
    return cnp.PyArray_SimpleNewFromData(1, &size, cnp.NPY_DOUBLE, <void*>values)


@cython.internal
cdef class Claim:
    cdef StepperCore stepper

    def __cinit__(self, StepperCore stepper not None):
        self.stepper = stepper

    def __enter__(self):
        self.stepper.enter()

    def __exit__(self, *_):
        release(&self.stepper.core)
