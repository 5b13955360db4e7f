"""The door to the weights of an evenly spaced past. _core/bank.pxd describes the rules."""

import numpy as np

from ._core.bank cimport Bank, Rule, build_bank, exact_weight

RECTANGLE, TRAPEZOID, GRUNWALD, DIFFERENCE = range(4)  # Rule


def exact_weights(int rule, double order, lags):
    """A rule's weights at whole, non-negative lags."""
    cdef double[::1] values = np.array(lags, dtype=np.float64)
    cdef Py_ssize_t k
    with nogil:
        for k in range(values.shape[0]):
            values[k] = exact_weight(<Rule>rule, order, values[k])
    return np.asarray(values)


def modes(int rule, double order, double horizon, double tolerance=0):
    """The losses and the weights of the modes in use."""
    cdef Bank bank
    build_bank(&bank, <Rule>rule, order, horizon, tolerance)
    return np.array(bank.losses)[:bank.used], np.array(bank.weights)[:bank.used]
