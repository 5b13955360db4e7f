"""The commonest arguments of a solve are read by compiled code, which must name faults as the rest does."""

import math

import numpy as np
import pytest

import fracsir_fast as fs

MODEL, START = fs.SIR(0.6, 0.3, alpha=0.9), [0.99, 0.01, 0]


@pytest.mark.parametrize(
    ("span", "start", "times", "message"),
    [
        ((0, math.inf), START, None, "finite"),
        ((0, 10**400), START, None, "finite"),
        ((False, 5), START, None, "real number"),
        ((5, 0), START, None, "end after"),
        ((0, 5), [1, -1e-9, 0], None, "negative"),
        ((0, 5), [1, math.nan, 0], None, "finite"),
        ((0, 5), [1, "0", 0], None, "real numbers"),
        ((0, 5), [1, 0], None, "3 values"),
        ((0, 5), START, [math.nan], "finite"),
        ((0, 5), START, [2, 1], "sorted"),
        ((0, 5), START, [6], "within the span"),
        ((0, 5), START, np.zeros((2, 2)), "one-dimensional"),
    ],
)
def test_faults_are_still_named(span, start, times, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MODEL.solve(span, start, times)


@pytest.mark.parametrize("form", [np.dtype(float).newbyteorder(), np.float32, int, float])
def test_arrays_are_read_in_any_form_and_copied(form):
    times = np.arange(12).astype(form)
    for given in (times, times[::2]):
        solution = MODEL.solve((0, 12), START, given)
        assert solution.t.tolist() == given.tolist()
        assert not np.shares_memory(solution.t, given)
