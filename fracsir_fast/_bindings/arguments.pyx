"""Reads the commonest forms of arguments, where Python and NumPy would take longer than a solve.

None means that a value is unusual or wrong. The caller then checks it in full, and names any fault.
"""

cimport numpy as cnp
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.long cimport PyLong_AsLongAndOverflow
from libc.float cimport DBL_MAX
from libc.math cimport NAN
from libc.string cimport memcpy

from .._core.simd cimport find_extremes
from .system cimport data, doubles

cnp.import_array()

cdef Py_ssize_t MAX_PLAIN_VALUES = 100_000


def scan(values):
    """The least and the largest value (both NaN if any is), and whether the values never fall."""
    cdef cnp.ndarray array = doubles(values)
    cdef double least, largest
    cdef bint ascending = find_extremes(data(array), cnp.PyArray_SIZE(array), &least, &largest)
    return least, largest, ascending


cdef inline double number(value) noexcept:
    cdef int overflow
    cdef long whole
    if isinstance(value, float):
        return PyFloat_AS_DOUBLE(value)
    if type(value) is not int:
        return NAN
    whole = PyLong_AsLongAndOverflow(value, &overflow)
    return NAN if overflow else <double>whole


cdef inline bint is_sequence(values) noexcept:
    return type(values) is list or type(values) is tuple


cdef inline bint is_vector(values) noexcept:
    return (type(values) is cnp.ndarray and cnp.PyArray_NDIM(values) == 1 and cnp.PyArray_ISCARRAY_RO(values)
            and cnp.PyArray_TYPE(values) == cnp.NPY_DOUBLE)


cdef cnp.ndarray copy_of(values, double low, double high, bint ascending):
    if not (is_sequence(values) or is_vector(values)):
        return None
    cdef cnp.npy_intp count = len(values), k
    if count > MAX_PLAIN_VALUES:
        return None
    cdef cnp.ndarray array = cnp.PyArray_SimpleNew(1, &count, cnp.NPY_DOUBLE)
    cdef double* out = data(array)
    cdef double least, largest
    if is_sequence(values):
        for k in range(count):
            out[k] = number(values[k])
    else:
        memcpy(out, data(values), count * sizeof(double))
    cdef bint is_sorted = find_extremes(out, count, &least, &largest)
    return array if least >= low and largest <= high and (is_sorted or not ascending) else None


def plain_vector(values, double least, bint ascending):
    """A new array of finite numbers from `least` up, or None."""
    return copy_of(values, max(least, -DBL_MAX), DBL_MAX, ascending)


def plain_numbers(dict changes not None, dict known not None):
    """As floats, if all are positive and have known names."""
    cdef dict numbers = {}
    for name, value in changes.items():
        if not 0 < number(value) < 1e300 or name not in known:
            return None
        numbers[name] = number(value)
    return numbers


def plain_span(t_span):
    """The two ends, or None."""
    if not is_sequence(t_span) or len(t_span) != 2:
        return None
    cdef double t0 = number(t_span[0]), t1 = number(t_span[1])
    return (t0, t1) if 1e-100 < t1 - t0 < 1e100 else None
