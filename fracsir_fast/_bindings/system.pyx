"""Equations for the core, their callbacks, and interrupts. Callers validate; this trusts them."""

import threading

import numpy as np

from .._core.program import Form as Form, Kernel as Kernel  # no-cython-lint

from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from cpython.pythread cimport PyThread_get_thread_ident
from libc.math cimport NAN
from libc.stdlib cimport free
from libc.string cimport memcpy
from libc.time cimport CLOCKS_PER_SEC, clock

from .._core.linear cimport LAPACK_ROWS, Dgemm, Dgetf2, use_lapack
from .._core.program cimport (DECLINED, DOT, MAX_SMALL_ROWS, STATUS_AND_DATA, Callback, Columns, Load,
                              RowMemory, Signature, external_batch, external_function, external_jacobian,
                              schedule_sweep)
from .._core.simd cimport LANES, Instruction, simd

cnp.import_array()

SIGNATURES = {
    "int (double, double *, double *, void *)": Signature.STATUS_AND_DATA,
    "int (double, double *, double *)": Signature.STATUS_ONLY,
    "void (double, double *, double *, void *)": Signature.DATA_ONLY,
    "void (double, double *, double *)": Signature.NEITHER,
}
INSTRUCTION_SET = simd.name.decode()

cdef object LOADING = threading.Lock()
cdef unsigned long MAIN_THREAD = threading.main_thread().ident
cdef double POLL_SECONDS = 0.1  # Ctrl-C feels prompt, and other threads are seldom asked for the GIL


cdef cnp.ndarray doubles(object values):
    return cnp.PyArray_FROMANY(values, cnp.NPY_DOUBLE, 0, 0, cnp.NPY_ARRAY_IN_ARRAY)


cdef inline const int* integers(cnp.ndarray array) noexcept:
    return <const int*>cnp.PyArray_DATA(array)


cdef cnp.ndarray with_entries(code, entries):
    """The code, and behind it the entries of its matrices. A DOT's b has been the place of its first entry."""
    dots, padding = np.flatnonzero(code[:, 0] >= <int>DOT), np.zeros(code.size % 2, np.intc)
    code[dots, 3] = code.size + len(padding) + 2 * code[dots, 3] - code.shape[1] * dots
    return np.concatenate([code.ravel(), padding, doubles(entries).view(np.intc)])


cdef class Program:
    """Compiled rate expressions. _core/program.pxd describes the arguments."""

    def __init__(self, code, memories, guards, *, int rows, int shown, int registers, int time_code,
                 int state_code, int inputs, int varying, entries=(), bint is_signed=False):
        cdef Equations* q = &self.equations
        self.buffers = tuple([np.array(part, dtype=np.intc) for part in (code, memories, guards)])
        if len(entries):
            self.buffers = with_entries(self.buffers[0], entries), *self.buffers[1:]
        q.code, q.code_length = <const Instruction*>integers(self.buffers[0]), len(code)
        q.memories, q.rows = <const RowMemory*>integers(self.buffers[1]) if len(memories) else NULL, rows
        q.guards, q.guarded = integers(self.buffers[2]), len(guards)
        q.shown, q.registers, q.time_code, q.state_code = shown, registers, time_code, state_code
        q.inputs, q.varying, q.is_signed = inputs, varying, is_signed
        self.switching_inputs, self.workspaces = (), []
        if not schedule_sweep(q):
            raise MemoryError

    def set_groups(self, int count, Program group not None, loads, bint is_coupled):
        cdef Equations* q = &self.equations
        cdef cnp.ndarray table = np.array(loads, dtype=np.intc)
        self.buffers += group, table
        q.groups, q.group, q.is_coupled = count, &group.equations, is_coupled
        q.load_count, q.loads = len(table), <const Load*>integers(table)

    def __dealloc__(self):
        free(<void*>self.equations.sweep)


cdef int load_lapack() except -1:
    """Lend SciPy's LU to the core, which cannot take the GIL to load it. A cimport would always load it."""
    from scipy.linalg import cython_blas, cython_lapack

    dgetf2, dgemm = cython_lapack.__pyx_capi__["dgetf2"], cython_blas.__pyx_capi__["dgemm"]
    if (<bytes>PyCapsule_GetName(dgetf2)).startswith(b"void (int *, int *, "):  # not 64-bit indices
        with LOADING:
            use_lapack(<Dgetf2>PyCapsule_GetPointer(dgetf2, PyCapsule_GetName(dgetf2)),
                       <Dgemm>PyCapsule_GetPointer(dgemm, PyCapsule_GetName(dgemm)))
    return 0


cdef CompiledSystem new_system(orders, breaks):
    cdef CompiledSystem system = CompiledSystem.__new__(CompiledSystem)
    system.orders, system.breaks = doubles(orders), doubles(breaks)
    if cnp.PyArray_SIZE(system.orders) >= LAPACK_ROWS:
        load_lapack()
    return system


cdef void point_at_buffers(CompiledSystem system) noexcept:
    system.equations.orders = data(system.orders)
    system.equations.breaks = data(system.breaks)
    system.equations.segments = <int>cnp.PyArray_SIZE(system.breaks) + 1


cdef bint unpack(Callback* callback, function) except -1:
    """Take the address of a (capsule, signature number) pair. False for anything else."""
    if type(function) is not tuple:
        return False
    callback.address = PyCapsule_GetPointer(function[0], PyCapsule_GetName(function[0]))
    callback.data = PyCapsule_GetContext(function[0])
    callback.signature = <Signature><int>function[1]
    return True


cdef class CompiledSystem:
    """Equations with all their numbers. It never changes, so threads may share it."""

    @staticmethod
    def from_program(Program program not None, orders, values, breaks, tuple callables, tuple symbols=()):
        """`values` holds the program's inputs, by segment; `callables` of t give its varying inputs."""
        cdef CompiledSystem system = new_system(orders, breaks)
        system.program, system.values, system.callables = program, doubles(values), callables
        system.equations, system.symbols = program.equations, symbols
        system.equations.values = data(system.values)
        system.needs_gil = len(callables) > 0
        point_at_buffers(system)
        if (cnp.PyArray_SIZE(system.values) != <Py_ssize_t>system.equations.segments * program.equations.inputs
                or cnp.PyArray_SIZE(system.orders) != program.equations.rows
                or len(callables) != program.equations.varying):
            raise ValueError("the numbers do not fit the program")
        return system

    @staticmethod
    def from_function(function, jacobian, tuple args, orders, breaks, split_rows, drifts, memories=None,
                      tuple symbols=(), hint=None, batch=None):
        """Each function is Python's, or a pair of a capsule and its value in SIGNATURES.

        `memories` has for each row a Kernel, a Form and a tuple of arguments: floats, or ints as a RowMemory
        has them. `batch(t, y)` is the function at many points, which are the columns of y; it gives None if it
        fails at one.
        """
        cdef CompiledSystem system = new_system(orders, breaks)
        cdef External* e = &system.external
        system.function, system.jacobian, system.args, system.hint = function, jacobian, args, hint
        system.batch, system.equations.is_signed = batch, True
        table, places = [], {}
        for kernel, form, arguments in memories or ():
            registers = [x if type(x) is int else places.setdefault(x, 1 + 2 * len(orders) + len(places))
                         for x in arguments]
            table.append([kernel, form, *registers, *[-1] * (6 - len(registers))])
        system.buffers = np.array(split_rows, dtype=np.intc), doubles(drifts), np.array(table, dtype=np.intc)
        system.values, system.symbols = doubles(list(places)), symbols
        system.equations.inputs, system.equations.values = len(places), data(system.values)
        system.equations.memories = <const RowMemory*>integers(system.buffers[2]) if table else NULL
        point_at_buffers(system)
        system.equations.rows = len(system.orders)
        system.equations.shown = e.size = len(system.orders) - len(split_rows)
        e.split, e.split_rows, e.drifts = len(split_rows), integers(system.buffers[0]), data(system.buffers[1])
        system.needs_gil = not unpack(&e.function, function)
        if jacobian is not None and not unpack(&e.jacobian, jacobian):
            system.needs_gil = True
        return system

    def with_inputs(self, dict numbers not None, dict columns not None):
        """A program's equations with other numbers for some inputs, both by name, in all segments."""
        cdef CompiledSystem system = CompiledSystem.__new__(CompiledSystem)
        cdef Py_ssize_t segment, column, inputs = self.equations.inputs
        system.program, system.orders, system.breaks = self.program, self.orders, self.breaks
        system.callables, system.symbols, system.needs_gil = self.callables, self.symbols, self.needs_gil
        system.values = cnp.PyArray_SimpleNew(
            cnp.PyArray_NDIM(self.values), cnp.PyArray_DIMS(self.values), cnp.NPY_DOUBLE)
        memcpy(data(system.values), data(self.values), cnp.PyArray_NBYTES(self.values))
        system.equations = self.equations
        system.equations.values = data(system.values)
        for name, value in numbers.items():
            column = columns[name]
            for segment in range(self.equations.segments if 0 <= column < inputs else 0):
                data(system.values)[segment * inputs + column] = value
        return system

    @property
    def rows(self):
        return self.equations.rows

    @property
    def shown(self):
        return self.equations.shown


class ComplexResult(TypeError):
    """A function left the real numbers, as a Python power of a negative number does."""


cdef int read_result(result, str name, double* out, Py_ssize_t size, int dimensions) except -1:
    """Copy what a Python callback returned: `size` numbers along each of `dimensions` axes."""
    cdef Py_ssize_t i, count = size ** dimensions
    if dimensions == 1 and type(result) is list and len(<list>result) == size:
        for i in range(size):
            if not isinstance((<list>result)[i], float):
                break
            out[i] = (<list>result)[i]
        else:
            return 0
    cdef cnp.ndarray array = cnp.PyArray_FROM_O(result.toarray() if dimensions == 2 and hasattr(
        result, "toarray") else result)
    if not cnp.PyArray_ISNUMBER(array) or cnp.PyArray_ISCOMPLEX(array):
        kind = ComplexResult if cnp.PyArray_ISCOMPLEX(array) else TypeError
        raise kind(f"{name} must return real numbers, not {result!r}")
    if cnp.PyArray_SIZE(array) != count or (dimensions == 2 and size > 1 and cnp.PyArray_NDIM(array) != 2):
        raise ValueError(f"{name} must return shape {(size,) * dimensions}, not {np.shape(array)}")
    if cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE:
        array = array.astype(np.float64)
    array = doubles(array)
    memcpy(out, data(array), count * sizeof(double))
    return 0


cdef cnp.ndarray state_for(Call call, const double* y):
    """A fresh array: the callback may keep or change it."""
    cdef cnp.npy_intp size = call.external.size
    cdef cnp.ndarray state = cnp.PyArray_SimpleNew(1, &size, cnp.NPY_DOUBLE)
    memcpy(data(state), y, size * sizeof(double))
    return state


cdef inline object result_at(Call call, function, double t, const double* y):
    state = state_for(call, y)
    return function(t, state, *call.system.args) if call.system.args else function(t, state)


cdef bint fails_again(Call call, function, double t, const double* y) except -1:
    """An exception that does not recur, such as a timeout, is not the state's fault."""
    try:
        result_at(call, function, t, y)
    except Exception:
        return True
    return False


cdef int call_python(Call call, function, str name, double t, double* y, double* out, int dimensions) noexcept:
    cdef Py_ssize_t size = call.external.size, i
    cdef bint returned = False
    try:
        try:
            result = result_at(call, function, t, y)
            returned = True
            return read_result(result, name, out, size, dimensions)
        except Exception as error:
            if not call.tries_states or dimensions == 2 or not (
                    type(error) is ComplexResult if returned else fails_again(call, function, t, y)):
                raise
            call.last_failure = error, t, state_for(call, y)
        for i in range(size):
            out[i] = NAN
        return 0
    except BaseException as error:
        call.error = error
        return 1


cdef int python_function(double t, double* y, double* out, void* call) noexcept with gil:
    return call_python(<Call>call, (<Call>call).system.function, "fun", t, y, out, 1)


cdef int python_batch(const double* t, const double* y, double* out, int count, int stride,
                      void* call) noexcept with gil:
    cdef cnp.npy_intp[2] shape = [(<Call>call).external.size, count]
    cdef cnp.ndarray times, states, slopes
    cdef Py_ssize_t row
    try:
        times = cnp.PyArray_SimpleNew(1, &shape[1], cnp.NPY_DOUBLE)
        states = cnp.PyArray_SimpleNew(2, shape, cnp.NPY_DOUBLE)
        memcpy(data(times), t, count * sizeof(double))
        for row in range(shape[0]):
            memcpy(data(states) + row * count, y + row * stride, count * sizeof(double))
        result = (<Call>call).system.batch(times, states)
        if result is None:
            return DECLINED
        slopes = doubles(result)
        if cnp.PyArray_SIZE(slopes) != shape[0] * count:
            raise ValueError("the slopes do not fit the points")
        for row in range(shape[0]):
            memcpy(out + row * stride, data(slopes) + row * count, count * sizeof(double))
        return 0
    except BaseException as error:
        (<Call>call).error = error
        return 1


cdef int python_jacobian(double t, double* y, double* out, void* call) noexcept with gil:
    return call_python(<Call>call, (<Call>call).system.jacobian, "jac", t, y, out, 2)


cdef int lend_columns(Call call, matrix, Columns* out) except -1:
    """Of a matrix in compressed columns, with no duplicates."""
    call.columns = matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc), doubles(matrix.data)
    out[0] = Columns(integers(call.columns[0]), integers(call.columns[1]), data(call.columns[2]))
    return 0


cdef int python_sparse_jacobian(double t, const double* y, Columns* out, void* call) noexcept with gil:
    try:
        state = np.empty((<Call>call).equations.rows)
        memcpy(data(state), y, len(state) * sizeof(double))
        return lend_columns(<Call>call, (<Call>call).system.hint(t, state), out)
    except BaseException as error:
        (<Call>call).error = error
        return 1


cdef int python_rates(double t, double* _, double* out, void* call) noexcept with gil:
    cdef Py_ssize_t k
    try:
        for k, rate in enumerate((<Call>call).system.callables):
            value = rate(t)
            if isinstance(value, float):
                out[k] = value
            else:
                read_result(value, "a callable rate", out + k, 1, 0)
        return 0
    except BaseException as error:
        (<Call>call).error = error
        return 1


cdef int python_symbol(int number, const double* ages, double* out, void* call) noexcept with gil:
    try:
        kernel = (<Call>call).system.symbols[number](np.array([ages[k] for k in range(LANES)]))
        return read_result(kernel, "the kernel of a symbol", out, LANES, 1)
    except BaseException as error:
        (<Call>call).error = error
        return 1


cdef int check_signals(void* call) noexcept with gil:
    try:
        return PyErr_CheckSignals()
    except BaseException as error:
        (<Call>call).error = error
        return 1


cdef int poll(void* call) noexcept nogil:
    cdef clock_t now = clock()
    if (<Call>call).polled == 0:  # a short call never asks for the GIL
        (<Call>call).polled = now
    if 0 <= <double>(now - (<Call>call).polled) < POLL_SECONDS * CLOCKS_PER_SEC:
        return 0
    (<Call>call).polled = now
    return check_signals(call)


cdef class Call:
    def __cinit__(self, CompiledSystem system not None):
        cdef Equations* q = &self.equations
        self.system, self.equations, self.external = system, system.equations, system.external
        self.listen(q)
        q.symbol, q.symbol_data = python_symbol, <void*>self
        if q.rows > MAX_SMALL_ROWS and callable(system.hint):
            q.sparse_jacobian, q.sparse_data = python_sparse_jacobian, <void*>self
        elif q.rows > MAX_SMALL_ROWS and system.hint is not None:
            lend_columns(self, system.hint, &q.sparsity)
        if system.program is not None:
            q.function, q.function_data = python_rates, <void*>self
            return
        q.function, q.function_data = external_function, &self.external
        if self.external.function.address == NULL:
            self.external.function = Callback(<void*>python_function, <void*>self, STATUS_AND_DATA)
        if system.batch is not None:
            q.batch, self.external.batch = external_batch, python_batch
        if system.jacobian is not None:
            q.jacobian, q.jacobian_data = external_jacobian, &self.external
            if self.external.jacobian.address == NULL:
                self.external.jacobian = Callback(<void*>python_jacobian, <void*>self, STATUS_AND_DATA)

    cdef void listen(self, Equations* equations) noexcept:
        equations.poll, equations.poll_data, self.polled = NULL, <void*>self, 0
        if <unsigned long>PyThread_get_thread_ident() == MAIN_THREAD:
            equations.poll = poll

    cdef int finish(self) except -1:
        error, self.error = self.error, None
        if error is not None:
            raise error
        return 0
