"""What a Solution offers, events included."""

import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import fracsir_fast as fs

MODEL, START = fs.SIR(0.6, 0.3, alpha=0.85), [0.99, 0.01, 0]


def event(function, **attributes):
    vars(function).update(attributes)
    return function


def test_the_layout_is_that_of_solve_ivp():
    solution = MODEL.solve((2, 50), START, [2, 7, 7, 50])
    assert solution.t.tolist() == [2, 7, 7, 50]
    assert solution.y.shape == (3, 4)
    assert solution.y[:, 0] == pytest.approx(START, abs=1e-17)
    np.testing.assert_array_equal(solution["I"], solution.y[1])
    np.testing.assert_array_equal(solution[-1], solution.y[2])
    np.testing.assert_allclose(solution(7), solution.y[:, 1], rtol=1e-15)
    assert solution([[50, 3]]).shape == (3, 1, 2)


def test_without_t_eval_the_times_cover_the_span_smoothly():
    solution = MODEL.solve((0, 100), START)
    assert (solution.t[0], solution.t[-1]) == (0, 100)
    assert (np.diff(solution.t) > 0).all()
    assert solution["I"].max() == pytest.approx(solution.peak("I").value, rel=1e-2)


def test_the_classical_peak_matches_its_closed_form():
    t, value = MODEL.replace(alpha=1).solve((0, 100), START, [0, 100], 1e-12).peak("I")
    assert value == pytest.approx(1 - 0.5 * (1 + math.log(1.98)), rel=1e-11)
    assert MODEL.replace(alpha=1).solve((0, t), START, rtol=1e-12)["S"][-1] == pytest.approx(0.5, rel=1e-9)


def test_rounding_does_not_move_a_peak_off_the_start():
    model = fs.SIR(0.6, 0.2, alpha=0.7, derivative=fs.AtanganaBaleanu(start="continuous"))
    assert model.solve((0, 60), [0.99, 0.01, 0]).peak("S") == (0, 0.99)


def test_a_peak_may_be_at_either_end():
    solution = MODEL.solve((0, 30), START)
    assert solution.peak("S") == pytest.approx((0, 0.99))
    assert solution.peak("R").t == 30


@pytest.mark.parametrize("alpha", [1, 0.6, (0.9, 0.6, 0.7)])
def test_a_flows_total_is_the_fall_of_its_source(alpha):
    solution = MODEL.replace(alpha=alpha).solve((0, 60), START, rtol=1e-11)
    np.testing.assert_allclose(solution.cumulative("S->I"), 0.99 - solution["S"], atol=1e-10)


def test_a_flows_total_is_a_fractional_integral():
    solution = fs.SIR(0.6, 0.3, birth=2, alpha=0.6).solve((0, 9), START, [0, 4, 9])
    assert solution.cumulative("-> S") == pytest.approx(2 * solution.t**0.6 / math.gamma(1.6), rel=1e-8, abs=0)


def test_a_table_and_a_plot():
    solution = MODEL.solve((0, 100), START, [0, 100])
    table = solution.to_pandas()
    assert (table.index.name, table.loc[100, "R"]) == ("t", solution["R"][-1])
    (line,) = solution.plot("I", ax=Figure().subplots()).lines
    assert line.get_ydata().max() == pytest.approx(solution.peak("I").value, rel=1e-3)


def test_a_solution_survives_pickling():
    solution = MODEL.solve((0, 100), START)
    twin = pickle.loads(pickle.dumps(solution))
    np.testing.assert_array_equal(twin(3.7), solution(3.7))
    np.testing.assert_array_equal(twin.cumulative("I -> R"), solution.cumulative("I -> R"))


@pytest.mark.parametrize(
    ("use", "error", "message"),
    [
        (lambda s: s(100.1), ValueError, "within the span"),
        (lambda s: s(math.nan), ValueError, "within the span"),
        (lambda s: s["i"], KeyError, "Did you mean 'I'"),
        (lambda s: s[3], IndexError, "no row 3"),
        (lambda s: s.cumulative("S -> R"), ValueError, "unknown flow"),
    ],
)
def test_bad_requests(use, error, message):
    with pytest.raises(error, match=message):
        use(MODEL.solve((0, 100), START))


def test_an_event_is_found_to_the_tolerance():
    half = fs.mittag_leffler(-(2**0.7), 0.7)
    solution = fs.solve_fde(lambda t, y: -y, (0, 5), [1], 0.7, events=lambda t, y: y[0] - half, rtol=1e-12)
    assert solution.t_events[0] == pytest.approx([2], rel=1e-11)
    assert solution.y_events[0].shape == (1, 1)
    assert (solution.t[-1], solution.terminated) == (5, False)


@pytest.mark.parametrize(("direction", "turns"), [(0, [1, 2, 3, 4]), (1, [2, 4]), (-1, [1, 3])])
def test_events_have_a_direction(direction, turns):
    zero = event(lambda t, y: y[0], direction=direction)
    solution = fs.solve_fde(lambda t, y: [y[1], -y[0]], (0, 13), [0, 1], 1, events=[zero])
    assert solution.t_events[0] == pytest.approx(math.pi * np.array(turns), rel=1e-8)


def test_a_terminal_event_ends_the_solve_and_hides_later_ones():
    events = [event(lambda t, y: y[1] - 0.05, terminal=True), lambda t, y: y[1] - 0.0501]
    solution = MODEL.solve((0, 100), START, np.arange(101), events=events)
    (end,) = solution.t_events[0]
    assert solution.terminated
    assert solution.t_span == (0, end)
    assert solution.t[-1] == math.floor(end)
    assert solution(end)[1] == pytest.approx(0.05, rel=1e-12, abs=0)
    assert solution.peak("I") == pytest.approx((end, 0.05))
    assert len(solution.t_events[1]) == 0
    np.testing.assert_allclose(solution.cumulative("S -> I"), 0.99 - solution["S"], atol=1e-8)


def test_terminal_may_count_occurrences():
    solution = MODEL.solve((0, 100), START, events=event(lambda t, y: y[1] - 0.05, terminal=2))
    rising, falling = solution.t_events[0]
    assert rising < solution.peak("I").t < falling == solution.t[-1]


def test_args_reach_the_function_and_the_events():
    solution = fs.solve_fde(
        lambda t, y, k: -k * y, (0, 1), 1, 1, args=(3,), events=lambda t, y, k: k * y[0] - 1
    )
    assert solution.t_events[0] == pytest.approx([math.log(3) / 3])
