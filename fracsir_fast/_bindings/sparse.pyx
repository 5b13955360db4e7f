"""Joins the core to the sparse linear algebra in _sparse/, whose Probe describes the methods here."""

import numpy as np

cimport numpy as cnp

from .._core.program cimport (CALLBACK_FAILED, INTERRUPTED, NO_CONVERGENCE, NO_MEMORY, OK, Columns,
                              SparseAlgebra, Status, count_fill, evaluate_tangent, group_columns, seed_inputs,
                              spend, trace_program)
from .._core.simd cimport LANES, SQUARE

cnp.import_array()

cdef int CHEAP_DENSE_ROWS = 200  # one dense Jacobian takes less time than the search for a pattern


class _Stopped(Exception):
    """Unwinds the Python code with a status, whose cause the core already holds."""


cdef object view(const double* values, cnp.npy_intp count):
    return cnp.PyArray_SimpleNewFromData(1, &count, cnp.NPY_DOUBLE, <void*>values)


cdef object at_nodes(const double* values, Evaluator* e):
    return view(values, <cnp.npy_intp>e.equations.rows * LANES).reshape(-1, LANES)


cdef int* integers(cnp.ndarray array) except NULL:
    if array.dtype != np.intc or not cnp.PyArray_IS_C_CONTIGUOUS(array):
        raise TypeError("a pattern needs contiguous arrays of C's int")
    return <int*>cnp.PyArray_DATA(array)


cdef int count_work(Evaluator* e, double work) except -1:
    if spend(e, work) != OK:
        raise _Stopped(INTERRUPTED)
    return 0


cdef class SparseWork:
    def __cinit__(self, hint):
        self.hint = hint

    cdef void serve(self, Equations* equations) noexcept:
        equations.sparse, equations.sparse_data = &ALGEBRA, <void*>self

    @property
    def is_program(self):
        return self.evaluator.equations.code != NULL

    @property
    def cost(self):
        return self.evaluator.cost

    @property
    def t(self):
        return view(self.evaluator.t, LANES)

    @property
    def x(self):
        return at_nodes(self.evaluator.x, self.evaluator)

    @property
    def f(self):
        return at_nodes(self.evaluator.f, self.evaluator)

    def call(self, int node, state):
        cdef Evaluator* e = self.evaluator
        cdef cnp.ndarray point = np.array(state, np.float64), out = np.empty(e.equations.rows)
        e.evaluations += 1
        if e.equations.function(e.t[node], <double*>cnp.PyArray_DATA(point), <double*>cnp.PyArray_DATA(out),
                                e.equations.function_data):
            raise _Stopped(CALLBACK_FAILED)
        count_work(e, e.cost / LANES)
        return out

    def tangent(self, direction):
        cdef Evaluator* e = self.evaluator
        at_nodes(e.dx, e)[:] = direction[:, None]
        seed_inputs(e, NULL)
        evaluate_tangent(e)
        count_work(e, 0)
        return at_nodes(e.df, e)

    def trace(self, long long most):
        cdef const Equations* q = self.evaluator.equations
        starts = np.empty(q.rows + 1, np.intc)
        count = trace_program(q, integers(starts), NULL, most)
        if count < 0:
            return None
        places = np.empty(count + 1, np.intc)
        if trace_program(q, integers(starts), integers(places), most) < 0:
            raise MemoryError
        return places[:count], starts

    def group_columns(self, columns, rows):
        groups, marks = np.empty((2, columns.shape[0]), np.intc)
        group_columns(len(groups), integers(columns.indptr), integers(columns.indices),
                      integers(rows.indptr), integers(rows.indices), integers(groups), integers(marks))
        return groups

    def count_fill(self, symmetric, long long most):
        counts, scratch = np.empty(symmetric.shape[0], np.intc), np.empty(2 * symmetric.shape[0], np.intc)
        fits = count_fill(len(counts), integers(symmetric.indptr), integers(symmetric.indices), most,
                          integers(counts), integers(scratch))
        return counts if fits else None


cdef object newton_of(SparseWork work, Evaluator* e):
    work.evaluator = e
    if work.newton is None:
        from .._sparse._newton import SparseNewton

        work.newton = SparseNewton(e.equations.rows, work.hint)
    return work.newton


cdef Status status_of(SparseWork work, error) noexcept:
    if type(error) is _Stopped:
        return <Status><int>error.args[0]
    if isinstance(error, MemoryError):
        return NO_MEMORY
    work.error = error
    return CALLBACK_FAILED


cdef Status plan(void* data, Evaluator* e, const double* state, const double* sizes,
                 double* cost) noexcept with gil:
    cdef SparseWork work = <SparseWork>data
    try:
        cost[0] = newton_of(work, e).plan(work, view(state, e.equations.rows), view(sizes, e.equations.rows))
        return OK
    except BaseException as error:
        return status_of(work, error)


cdef Status differentiate(void* data, Evaluator* e, const double* sizes, Columns* out) noexcept with gil:
    cdef SparseWork work = <SparseWork>data
    # A survey calls the function once a row, so it waits until the solve has taken a few times as long.
    cdef bint waits = work.hint is None and e.equations.code == NULL and e.evaluations < 3 * e.equations.rows
    if work.newton is None and (waits or e.equations.rows <= CHEAP_DENSE_ROWS):
        return OK
    try:
        work.columns = newton_of(work, e).last_jacobian(work, view(sizes, e.equations.rows))
        if work.columns is not None:
            starts, rows, values = work.columns
            out[0] = Columns(integers(starts), integers(rows), <double*>cnp.PyArray_DATA(values))
        return OK
    except BaseException as error:
        return status_of(work, error)


cdef Status linearize(void* data, Evaluator* e, const double** matrices, const double* scales,
                      const double* sizes, bint every_node) noexcept with gil:
    cdef SparseWork work = <SparseWork>data
    cdef cnp.npy_intp rows = e.equations.rows
    try:
        addresses = cnp.PyArray_SimpleNewFromData(1, &rows, cnp.NPY_INTP, <void*>matrices)
        _, firsts, kinds = np.unique(addresses, return_index=True, return_inverse=True)
        distinct = np.array([view(matrices[row], SQUARE).reshape(LANES, LANES).T for row in firsts.tolist()])
        is_regular = newton_of(work, e).linearize(
            work, distinct, kinds, view(scales, rows).copy(), view(sizes, rows), every_node)
        return OK if is_regular else NO_CONVERGENCE
    except BaseException as error:
        return status_of(work, error)


cdef Status correct(void* data, double* residual, double* rates) noexcept with gil:
    cdef SparseWork work = <SparseWork>data
    try:
        is_solved = work.newton.correct(at_nodes(residual, work.evaluator), at_nodes(rates, work.evaluator))
        return OK if is_solved else NO_CONVERGENCE
    except BaseException as error:
        return status_of(work, error)


cdef SparseAlgebra ALGEBRA = SparseAlgebra(plan, differentiate, linearize, correct)
