"""Crossings that lie between the samples of a step."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fracsir_fast as fs

START = [0.99, 0.01, 0]


def quiet_times(event, end=1000, **options):
    """The crossings along a constant solution, whose steps are as long as can be."""
    return fs.solve_fde(lambda t, y: 0 * y, (0, end), [1], 1, events=event, **options).t_events[0]


@pytest.mark.parametrize("shape", [lambda x: x, math.log, lambda x: x**3, lambda x: min(x, 2 - x) + x])
@pytest.mark.parametrize("gap", [1e-4, 1e-6, 1e-10, -1e-10])
def test_a_level_is_crossed_twice_just_under_a_peak_and_never_just_over(shape, gap):
    for beta, alpha in np.random.default_rng(0).uniform(0.5, [1.5, 1], (5, 2)):
        model = fs.SIR(beta, 0.3, alpha=alpha)
        peak = model.solve((0, 100), START).peak("I")
        level = shape((1 - gap) * peak.value)
        (times,) = model.solve((0, 100), START, events=lambda t, y, c=level: shape(y[1]) - c).t_events
        assert np.sign(times - peak.t).tolist() == ([-1, 1] if gap > 0 else [])


@pytest.mark.parametrize("breakpoints", [[], [math.pi, 3 * math.pi + 1e-4]])
def test_every_trough_of_a_cosine_is_found_also_at_the_edge_of_a_step(breakpoints):
    def near_trough(t, y):
        return y[0] + math.cos(1e-3)

    options = {"events": near_trough, "rtol": 1e-12, "breakpoints": breakpoints}
    solution = fs.solve_fde(lambda t, y: [y[1], -y[0]], (0, 30), [1, 0], 1, **options)
    want = np.add.outer(math.pi * np.arange(1, 10, 2), [-1e-3, 1e-3]).ravel()
    assert_allclose(solution.t_events[0], want, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("event", "want"),
    [
        (lambda t, y: (t - 400) * (t - 400.01) * (t - 400.02), [400, 400.01, 400.02]),
        (lambda t, y: abs(t - 333.3) - 1e-6, [333.3 - 1e-6, 333.3 + 1e-6]),
        (lambda t, y: math.exp(-((t - 617) ** 2)) - 1 / math.e, [616, 618]),
        (lambda t, y: 1 if 500 < t < 505 else -1, [500, 505]),
        (lambda t, y: math.cos(math.pi * t), np.arange(1000) + 0.5),
    ],
)
def test_features_of_the_function_itself_are_resolved(event, want):
    assert_allclose(quiet_times(event), want, rtol=1e-12)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-11])
def test_a_compartment_that_leaves_a_level_slowly_does_not_cross_it(rtol):
    events = [lambda t, y: y[3], lambda t, y: y[0] - 0.99]
    for alpha in np.linspace(0.4, 1, 25):
        model = fs.SEIR(beta=1, sigma=0.3, gamma=0.3, alpha=alpha)
        solution = model.solve((0, 30), [0.99, 0.01, 0, 0], events=events, rtol=rtol)
        assert [len(times) for times in solution.t_events] == [0, 0]


def test_a_breakpoint_reveals_a_pulse_of_any_width():
    times = quiet_times(lambda t, y: max(0, 1 - abs(t - 700) / 1e-4) - 0.5, breakpoints=[700])
    assert_allclose(times, [700 - 5e-5, 700 + 5e-5], rtol=1e-14)


def test_a_function_need_not_exist_after_a_terminal_event():
    def stop(t, y):
        return t - 500

    def root(t, y):
        return math.sqrt(510 - t) + 1

    with pytest.raises(ValueError, match="domain|nonnegative"):
        quiet_times([stop, root])
    stop.terminal = True
    assert_allclose(quiet_times([stop, root]), [500])


def test_rounding_is_not_refined_and_a_function_too_fast_to_follow_is_reported():
    calls = []
    solution = fs.SIR(0.6, 0.3).solve((0, 100), START, events=lambda t, y: calls.append(t) or y.sum() - 1)
    assert solution.t[-1] == 100
    assert len(calls) < 20_000
    with pytest.warns(RuntimeWarning, match="crossings may be missed"):
        quiet_times(lambda t, y: 2 + math.sin(1e8 * t), end=1)
