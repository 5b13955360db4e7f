"""The entry to sums over the past of whole series. Each row is a contiguous series. Callers validate."""

import numpy as np

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals

from .._core.sums cimport (DEAD, EvenSums, FadingSum, Rule, UnevenSums, build_even_sums,
                           mode_spacing, open_uneven_sums, sum_evenly, sum_fading, sum_unevenly)
from .system cimport data, doubles

cnp.import_array()

DEAD_EXPONENT, SPACING = DEAD, mode_spacing()

cdef Py_ssize_t STRETCH = 2**16  # samples between looks at signals; a multiple of even_sums' BLOCK


cdef inline double* row_of(cnp.ndarray array, Py_ssize_t row) noexcept nogil:
    return <double*>cnp.PyArray_GETPTR1(array, row)


cdef class Walk:
    """Goes through rows without the GIL, stopping now and then for Ctrl-C."""

    cdef cnp.ndarray x, out

    cdef void visit(self, Py_ssize_t row, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        pass

    cdef int fill(self, x, out) except -1:
        cdef Py_ssize_t row, first, stop, done = 0, rows = out.shape[0], count = out.shape[1]
        if x.shape != out.shape or (x.size and count > 1 and not x.strides[1] == out.strides[1] == 8):
            raise ValueError("the rows must be contiguous doubles, and of one shape")
        self.x, self.out = x, out
        with nogil:
            for row in range(rows):
                first = 0
                while first < count:
                    stop = min(first + STRETCH, count)
                    self.visit(row, first, stop)
                    done, first = done + stop - first, stop
                    if done >= STRETCH:
                        done = 0
                        with gil:
                            PyErr_CheckSignals()
        return 0


@cython.final
cdef class Even(Walk):
    cdef EvenSums sums

    cdef void visit(self, Py_ssize_t row, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        sum_evenly(&self.sums, row_of(self.x, row), first, stop, row_of(self.out, row))


def even_sums(int rule, double order, x, out):
    """Fill `out` with the sums of `x` under a Rule."""
    cdef Even walk = Even()
    build_even_sums(&walk.sums, <Rule>rule, order, x.shape[1])
    walk.fill(x, out)


@cython.final
cdef class Uneven(Walk):
    cdef UnevenSums sums
    cdef cnp.ndarray steps

    cdef void visit(self, Py_ssize_t row, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        sum_unevenly(&self.sums, data(self.steps), row_of(self.x, row), first, stop, row_of(self.out, row))


def power_modes(double order, double rest, double shortest, double span):
    """The rates and weights of exponentials that sum to t^(order - 1) / Gamma(order) from shortest to span."""
    cdef Uneven walk = Uneven()
    if not open_uneven_sums(&walk.sums, order, rest, shortest, span, 0, 0):
        raise ValueError("the modes do not reach the shortest step")
    return tuple(np.transpose([(walk.sums.rates[k], walk.sums.weights[k]) for k in range(walk.sums.count)]))


def uneven_sums(double order, double rest, steps, amounts, out):
    """Fill `out` from `amounts`, by term (at most 12), row and step. See _core/sums/uneven_sums.pxi."""
    cdef Uneven walk = Uneven()
    walk.steps, amounts = doubles(steps), doubles(amounts)
    if not open_uneven_sums(&walk.sums, order, rest, steps.min(), steps.sum(), len(amounts), out.size):
        raise ValueError("the modes do not reach the shortest step")
    walk.fill(amounts[0], out)


@cython.final
cdef class Fading(Walk):
    cdef FadingSum sum

    cdef void visit(self, Py_ssize_t row, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        sum_fading(&self.sum, row_of(self.x, row), first, stop, row_of(self.out, row))


def fading_sums(exponents, x, out):
    """Fill `out` with running sums of `x`, each spread over a step that fades the past by exp(-exponent).

    There is an exponent for each step, or one for all.
    """
    cdef Fading walk = Fading()
    exponents = doubles(exponents)
    walk.sum.exponents, walk.sum.stride = data(exponents), exponents.ndim
    walk.fill(x, out)
