"""The nonlinear iterations of a collocation step."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs

from .collocation cimport end_block
from .equations cimport DERIVATIVE, Evaluator, evaluate, evaluate_tangent, kind_of, seed_inputs
from .newton cimport correct, linearize
from .status cimport NO_CONVERGENCE, NOT_FINITE, OK
from .tolerance cimport allowance
from .vector cimport LANES, apply, fill, simd

# Iteration errors add up over the steps, while truncation errors mostly cancel: they get a small share.
cdef double SHARE = 3e-3
cdef double STALLED_BUT_CLOSE = 0.3 / SHARE  # rounding may stop an iteration short of that share


cdef enum:
    NEWTON_ITERATIONS = 14
    JACOBIANS = 4
    LOOK_BACK = 8


cdef inline double move(Collocation* c, const Tolerance* t, int block, int row, double* x,
                        const double* fresh) noexcept nogil:
    """Replace one row of x, and return the change over its share of the tolerance."""
    cdef double change, size
    cdef int line = block * c.rows + row
    simd.replace(x + row * LANES, fresh, &change, &size)
    if kind_of(c.equations, row) == DERIVATIVE:
        change, size = change * c.h / LANES, size * c.h
    return change / (SHARE * allowance(t, line, fabs(c.left[line]), size) + t.noise[line] / 2
                     + 2 * DBL_EPSILON * size)


cdef inline void choose_direction(Collocation* c, int block) noexcept nogil:
    seed_inputs(&c.evaluator, c.directions.inputs
                + (<Py_ssize_t>c.evaluator.segment * c.directions.count + block - 1) * c.equations.inputs)


cdef inline Status evaluate_block(Evaluator* e, int block) noexcept nogil:
    if block == 0:
        return evaluate(e)
    evaluate_tangent(e)
    return OK


cdef inline double larger(double most, double change) noexcept nogil:
    return NAN if change != change else change if change > most else most


cdef Status iterate_fixed_point(Collocation* c, const Tolerance* t, int block, int* count) noexcept nogil:
    cdef Evaluator* e = &c.evaluator
    cdef double* x = e.dx if block else e.x
    cdef double* f = e.df if block else e.f
    cdef const double* known = c.known + block * c.rows * LANES
    cdef double[LANES] fresh
    cdef double[LOOK_BACK] earlier
    cdef double change
    cdef int row, k, most = count[0]
    cdef Status status
    if block:
        choose_direction(c, block)
    for row in range(c.rows):
        fill(fresh, c.left_f[block * c.rows + row], LANES)
        apply(x + row * LANES, known + row * LANES, c.matrices[row], fresh)
    for k in range(most):
        count[0] = k + 1
        status = evaluate_block(e, block)
        if status != OK:
            return status
        change = 0
        for row in range(c.rows):
            apply(fresh, known + row * LANES, c.matrices[row], f + row * LANES)
            change = larger(change, move(c, t, block, row, x, fresh))
        if change != change:
            return NOT_FINITE if k == 0 else NO_CONVERGENCE
        if change <= 1:
            break
        if k >= LOOK_BACK and change >= earlier[k % LOOK_BACK]:
            if change <= STALLED_BUT_CLOSE:
                break
            if k >= 2 * LOOK_BACK:  # changes may grow at first, as the terms of exp(x) do
                return NO_CONVERGENCE
        earlier[k % LOOK_BACK] = change
    else:
        return NO_CONVERGENCE
    end_block(c, block, x, f)
    return OK


cdef Status iterate_newton(Collocation* c, const Tolerance* t, Newton* newton, int block) noexcept nogil:
    cdef Evaluator* e = &c.evaluator
    cdef double* x = e.dx if block else e.x
    cdef double* f = e.df if block else e.f
    cdef const double* known = c.known + block * c.rows * LANES
    cdef double* residual = c.y + block * c.rows * LANES
    cdef double change, previous = INFINITY, ratio
    cdef int row, k, jacobians = 0
    cdef bint stale = block == 0
    cdef Status status = OK
    if block == 1:  # the exact Jacobian solves every direction at once
        status = linearize(newton, e, c.matrices, t.scales, t.sizes, True)
    if block:
        choose_direction(c, block)
    for row in range(c.rows):
        fill(x + row * LANES, c.left_x[block * c.rows + row], LANES)
    for k in range(NEWTON_ITERATIONS):
        if status == OK:
            status = evaluate_block(e, block)
        if status == OK and stale:
            status = linearize(newton, e, c.matrices, t.scales, t.sizes, k > 0 or c.equations.code != NULL)
            jacobians += 1
        if status != OK:
            return status
        for row in range(c.rows):
            apply(residual + row * LANES, known + row * LANES, c.matrices[row], f + row * LANES)
        simd.axpy(residual, -1, x, c.rows * LANES)
        status = correct(newton, e, residual, f)
        if status != OK:
            return status
        simd.axpy(residual, 1, x, c.rows * LANES)
        change = 0
        for row in range(c.rows):
            change = larger(change, move(c, t, block, row, x, residual + row * LANES))
        if change != change:
            return NO_CONVERGENCE
        ratio = change / previous
        if change <= 1 or (k > 1 and change * ratio <= 0.1) or (ratio > 0.5 and change <= STALLED_BUT_CLOSE):
            end_block(c, block, x, f)
            return OK
        if ratio > 1 and jacobians > 2:
            break
        stale = block == 0 and jacobians < JACOBIANS and ratio > 0.03
        previous = change
    return NO_CONVERGENCE
