"""Ordinary input that can stall a step loop or mislead it: kinks that nothing declares, rounding that passes
from row to row, and what lags bring back.
"""

import contextlib
import math
import re
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import error_over_peak

import fracsir_fast as fs

TOLERANCES = np.geomspace(1e-10, 1e-6, 9)


def by_scipy(field, edges, y0, method="DOP853", atol=1e-30):
    """Daily states, with a new start at every edge."""
    parts, y = [np.array(y0, float)[:, None]], y0
    for start, stop in pairwise(edges):
        piece = solve_ivp(field, (start, stop), y, method, dense_output=True, rtol=1e-13, atol=atol)
        y, days = piece.y[:, -1], np.arange(np.floor(start) + 1, np.floor(stop) + 1)
        parts += [piece.sol(days)] if len(days) else []
    return np.hstack(parts)


SHAPES = {
    "kinks": lambda x: max(0, 1 - abs(x)),
    "jumps": lambda x: 0.5 * (abs(x) < 1),
    "bends": lambda x: max(0, 1 - x * x) ** 2,
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", SHAPES)
def test_a_campaign_that_a_function_does_not_declare(shape, seed):
    """An endemic state magnifies an error a hundredfold."""
    day, width = np.random.default_rng(seed).uniform([500, 15], [2500, 45])

    def field(t, y):
        jabs = 0.002 * SHAPES[shape]((t - day) / width)
        return [4e-5 * (1 - y[0]) - 0.3 * y[0] * y[1] - jabs * y[0], 0.3 * y[0] * y[1] - 0.10004 * y[1]]

    start, days, edges = [1 / 3, 2.6e-4], np.arange(3651.0), [day - width, day, day + width]
    exact = fs.solve_fde(field, (0, 3650), start, 1, t_eval=days, rtol=1e-13, breakpoints=edges).y
    assert error_over_peak(exact, by_scipy(field, [0, *edges, 3650], start)) < 1e-9
    for rtol in TOLERANCES:
        solution = fs.solve_fde(field, (0, 3650), start, 1, t_eval=days, rtol=rtol)
        assert error_over_peak(solution.y, exact) < 10 * rtol
        assert solution.steps < 45


@pytest.mark.parametrize("alpha", [1, 0.9])
def test_a_kink_in_the_state_is_located(alpha):
    flows = {"-> S": "4e-5*(1 - S)", "S -> I": "0.3*S*I", "I ->": "0.1*I + 0.02*EXCESS"}
    kinked, switched = (
        fs.CompartmentModel(list("SI"), flows, definitions={"EXCESS": text}, alpha=alpha)
        for text in ("max(I - 3e-4, 0)", "where(I > 3e-4, I - 3e-4, 0)")
    )
    days = np.arange(0, 3651.0, 5)
    exact = switched.solve((0, 3650), [0.36, 1e-4], days, 1e-13).y
    for rtol in TOLERANCES:
        assert error_over_peak(kinked.solve((0, 3650), [0.36, 1e-4], days, rtol).y, exact) < 10 * rtol


@pytest.mark.parametrize("first", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("as_function", [False, True])
def test_a_compartment_that_is_fed_by_a_difference(first, as_function):
    def field(t, y):
        healthy, infected, resistant, signal = y
        dead = 1 - healthy - infected - resistant
        growth = 40 * dead * (healthy + resistant) - 2 * healthy * infected - signal * healthy + resistant
        return [growth, (2 * healthy - 3) * infected, signal * healthy - resistant, dead - signal]

    flows = {"H -> I": "2*H*I", "I ->": "3*I", "-> H": "40*D*(H + R)", "H -> R": "M*H", "R -> H": "R"}
    model = fs.CompartmentModel(
        list("HIRM"), flows | {"-> M": "D", "M ->": "M"}, definitions={"D": "1 - H - I - R"}
    )
    start, days = [1 - first, first, 0, 0], np.arange(366.0)
    exact = by_scipy(field, [0, 365], start, "LSODA", 1e-17)
    for rtol in (1e-5, 1e-6, 1e-7):
        if as_function:
            solution = fs.solve_fde(field, (0, 365), start, 1, t_eval=days, rtol=rtol)
        else:
            solution = model.solve((0, 365), start, days, rtol)
        assert error_over_peak(solution.y, exact) < 10 * rtol
        assert solution.steps < 300


@pytest.mark.parametrize("alpha", [1, 0.8])
@pytest.mark.parametrize("first", [1e-16, 1e-8, 0])
def test_a_switch_on_lagged_states_that_start_near_nothing(first, alpha):
    flows = {"-> P": "0.5*F/(0.3 + F)", "-> C": "0.025/(0.1 + F)", "P ->": "0.5*P", "C ->": "0.5*C"}
    gap = "lagged(C, 10) - lagged(P, 10)"
    switched, kinked = (
        fs.CompartmentModel(["P", "C"], flows, definitions={"F": text}, alpha=alpha)
        for text in (f"where({gap} < 0, 0, {gap})", f"max({gap}, 0)")
    )
    days = np.arange(61.0)
    exact = kinked.solve((0, 60), [first, 0], days, 1e-12).y
    for rtol in TOLERANCES[::2]:
        assert error_over_peak(switched.solve((0, 60), [first, 0], days, rtol).y, exact) < 10 * rtol


@pytest.mark.parametrize("recovery", ["after(4)", "0.25*lagged(I, 0.6)"])
def test_a_guard_that_never_switches_costs_no_steps(recovery):
    def steps(share):
        flows = {"S -> E": f"0.62*S*{share}", "E -> I": "0.55*E", "I -> R": recovery}
        model = fs.CompartmentModel(list("SEIR"), flows, definitions={"N": "S + E + I + R"})
        return model.solve((0, 40), [1, 0, 0.006, 0], rtol=1e-10).steps

    assert steps("where(N > 0, I/N, 0)") <= 1.2 * steps("I/N")


@pytest.mark.parametrize("alpha", [1, 0.6])
@pytest.mark.parametrize("power", [1, 2, 5])
def test_a_lagged_power_of_time_fills_an_empty_compartment(power, alpha):
    model = fs.CompartmentModel(["C"], {"-> C": f"lagged(t**{power}, 2)"}, alpha=alpha)
    exact = (
        8 ** (power + alpha) * fs.mittag_leffler(0, 1, power + alpha + 1) / fs.mittag_leffler(0, 1, power + 1)
    )
    assert model.solve((0, 10), [0]).y[0, -1] == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("start", ["jump", "continuous"])
@pytest.mark.parametrize("infectious", ["I", "lagged(I, 2)"])
def test_a_non_singular_derivative_with_a_group_that_starts_empty(infectious, start):
    flows = {"S -> E": f"0.5*S*(C @ {infectious})", "E -> I": "0.4*E", "I -> R": "0.25*I"}
    for alpha in np.arange(0.5, 0.99, 0.06):
        model = fs.CompartmentModel(
            list("SEIR"),
            flows,
            {"C": [[0.8, 0.2], [0.2, 0.8]]},
            groups=2,
            alpha=alpha,
            derivative=fs.AtanganaBaleanu(start=start),
        )
        given = (0, 30), {"S": 1, "I": [1e-3, 0]}, [7.5, 15.5, 29.5]
        assert error_over_peak(model.solve(*given).y, model.solve(*given, method="product", dt=0.01).y) < 1e-3


def one_rate(rate, start, days, rtol, alpha=1, t0=0):
    return fs.CompartmentModel(["X"], {"-> X": rate}, alpha=alpha).solve((t0, t0 + days), [start], rtol=rtol)


def test_a_first_rate_that_falls_at_once_excuses_no_error():
    solution, times = one_rate("1/(1 + 1e9*t)", 0, 1000, 1e-9), np.linspace(0, 1000, 41)
    assert error_over_peak(solution(times), np.log1p(1e9 * times)[None] / 1e9) < 1e-8


def test_a_pulse_of_a_function_is_found_between_two_outputs():
    solution = fs.solve_fde(lambda t, y: [max(0, 1 - abs(t - 61.3) / 0.4)], (0, 100), [1], 1, t_eval=[100])
    assert solution.y[0, 0] == pytest.approx(1.4, rel=1e-7)


def test_the_rounding_of_late_times_is_no_cause_for_a_warning():
    late = one_rate("max(0, sin(t))", 0, 2 * np.pi, 1e-12, t0=1e5)
    assert late.y[0, -1] == pytest.approx(2, rel=1e-10)


def test_bounds_on_a_rate_that_is_only_rounding_show_no_pulse():
    solution = one_rate("max(0, exp(t) - 1 - t) - X", 0, 3, 1e-9)
    assert solution.y[0, -1] == pytest.approx(np.sinh(3) - 3, rel=1e-8)


@pytest.mark.parametrize("alpha", [1, 0.8])
def test_a_total_that_is_at_a_threshold_does_not_cross_it_by_rounding(alpha):
    flows = {"A -> B": "where(A + B >= 1, 1, 2)*A", "B -> A": "0.3*B"}
    solution = fs.CompartmentModel(["A", "B"], flows, alpha=alpha).solve((0, 50), [0.7, 0.3], rtol=1e-6)
    exact = 3 / 13 + (0.7 - 3 / 13) * fs.mittag_leffler(-1.3 * 50**alpha, alpha)
    assert solution.y[0, -1] == pytest.approx(exact, rel=1e-5)


def test_a_huge_cohort_leaves_past_the_end_of_its_table():
    model = fs.CompartmentModel(["A", "B"], {"A -> B": "after(weibull(scale=1, shape=2))"})
    assert model.solve((0, 2000), [1e100, 0]).y[1, -1] == pytest.approx(1e100, rel=1e-7)


def test_a_huge_jump_is_not_taken_for_a_pole():
    solution = fs.solve_fde(lambda t, y: [1e12 * (t > 3.1)], (0, 5), [1], 1, rtol=1e-6)
    assert solution.y[0, -1] == pytest.approx(1.9e12, rel=1e-5)


@pytest.mark.parametrize("rtol", [1e-6, 1e-10])
@pytest.mark.parametrize("alpha", [1, 0.8])
def test_a_pole_of_a_function_is_not_taken_for_a_kink(alpha, rtol):
    with pytest.raises(fs.SolverError, match="End the span earlier"):
        fs.solve_fde(lambda t, y: [1 / abs(t - 3.1)], (0, 5), [1], alpha, rtol=rtol)


@pytest.mark.parametrize("alpha", [1, 0.8, 0.5])
@pytest.mark.parametrize("pole", [0.77, 2.37, 3.1])
def test_the_rounding_of_times_near_a_pole_does_not_hide_it(pole, alpha):
    for rtol in np.geomspace(1e-4, 1e-11, 15):
        with pytest.raises(fs.SolverError):
            fs.solve_fde(lambda t, y: [1 / abs(t - pole)], (0, 5), [1], alpha, rtol=rtol)


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-9])
@pytest.mark.parametrize("alpha", [1, 0.8, 0.5])
def test_a_wall_that_no_step_resolves_is_refused_or_holds(alpha, rtol):
    with contextlib.suppress(fs.SolverError):
        solution = one_rate("1 - 1e20*max(0, min(1, (X - 2)*1e20))", 1, 3, rtol, alpha)
        assert solution.y[0, -1] == pytest.approx(2, rel=10 * rtol)


def test_a_fast_decay_does_not_magnify_rounding_into_noise():
    flows = {"A -> B": "2039*A", "B -> A": "0.6*B*C", "C -> D": "2273*C", "D -> B": "0.08*D", "-> A": "0.005"}
    model = fs.CompartmentModel(list("ABCD"), flows, alpha=0.992)
    solution = model.solve((0, 250), [1, 0, 0.26, 0], rtol=1.5e-11)
    assert solution["C"][-1] == pytest.approx(0.26 * fs.mittag_leffler(-2273 * 250**0.992, 0.992), rel=1e-5)
    assert solution.steps < 200


def test_a_non_singular_derivative_follows_the_values_of_a_lag():
    flows = {"A -> C": "0.1353*A*B/(0.03436 + B)", "B -> C": "994.2*B", "C ->": "0.0305*C", "-> A": "0.03"}
    model = fs.CompartmentModel(
        list("ABC"), flows | {"A ->": "0.1073*A*C(t - 4.091)"}, alpha=0.8122, derivative=fs.AtanganaBaleanu()
    )
    given = (0, 123), [1, 0.6687, 0.4743], np.linspace(0.01, 20, 2000)
    exact = model.solve(*given, rtol=1e-13).y
    for rtol in np.geomspace(1e-10, 1e-7, 20):
        assert error_over_peak(model.solve(*given, rtol=rtol).y, exact) < 2 * rtol


def test_a_comparison_that_passes_through_a_pole():
    pole, plain = (
        fs.CompartmentModel(["X", "Z"], {"-> X": "cos(t)", "-> Z": f"where({test}, 1, 0)"}, alpha=0.8)
        for test in ("1/(X - 1/3) > 0.5", "X > 1/3")
    )
    assert pole.solve((0, 10), [0, 1]).y[1, -1] == pytest.approx(
        plain.solve((0, 10), [0, 1]).y[1, -1], rel=1e-7
    )


@pytest.mark.parametrize("alpha", [0.01, 0.005])
def test_an_order_whose_start_is_lost_to_underflow(alpha):
    exact = 1 - fs.mittag_leffler(-(100**alpha), alpha)
    assert one_rate("1 - X", 0, 100, 1e-9, alpha).y[0, -1] == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("imports", [1, 1e-14])
def test_a_chain_that_rises_from_nothing_keeps_its_digits_from_early_on(imports):
    flows = {"-> A": f"{imports}*t", "-> B": "A", "-> C": "B"}
    t = np.geomspace(0.1, 100, 10)
    solution = fs.CompartmentModel(list("ABC"), flows, alpha=0.9).solve((0, 100), [0, 0, 0], t, 1e-8)
    assert solution["C"] == pytest.approx(imports * t**3.7 / math.gamma(4.7), rel=1e-7)


def test_growth_from_imports_does_not_magnify_early_errors_in_a_long_span():
    growth = fs.Steps([0.2], [100, -100])
    model = fs.CompartmentModel(["I"], {"-> I": "1e-9*sqrt(t) + r*I"}, {"r": growth})
    exact = 1e-9 * math.gamma(1.5) * 0.16**1.5 * fs.mittag_leffler(16, 1, 2.5)
    assert model.solve((0, 1e6), [0], [0.16], 1e-8)["I"] == pytest.approx([exact], rel=1e-7)


@pytest.mark.parametrize("trace", [False, True])
@pytest.mark.parametrize("t0", [1e7, 1.7e9])
def test_digits_that_the_rounding_of_late_times_costs_are_reported(t0, trace):
    t = t0 + np.arange(1.0, 40)
    with pytest.warns(RuntimeWarning, match="too noisy for rtol = 1e-11.*times far from 0") as caught:
        solution = fs.solve_fde(
            lambda t, y: [np.sin(t - t0) - y[0]], (t0, t[-1]), [0], 1, t_eval=t, rtol=1e-11, trace=trace
        )
    kept = float(re.search(r"so (\S+) was used", str(caught[0].message))[1])
    exact = (np.sin(t - t0) - np.cos(t - t0) + np.exp(t0 - t)) / 2
    assert np.abs(solution.y[0] - exact).max() < 10 * kept <= 1e-5


@pytest.mark.usefixtures("recwarn")  # the tightest may lose digits
@pytest.mark.parametrize(("t0", "rtol"), [(7e5, 4e-7), (1e7, 1e-6), (1.7e9, 1e-7), (1.7e9, 4e-10)])
@pytest.mark.parametrize(("start", "delay", "power"), [(1e-6, 0, 0.5), (0, 2, 4)])
def test_a_rate_that_rises_from_nothing_at_a_late_time_is_no_pole(t0, rtol, start, delay, power):
    solution = fs.solve_fde(
        lambda t, y: [max(0, t - t0 - delay) ** power], (t0, t0 + 10), [start], 1, rtol=rtol
    )
    exact = start + (10 - delay) ** (power + 1) / (power + 1)
    assert solution.y[0, -1] == pytest.approx(exact, rel=1e-5)
