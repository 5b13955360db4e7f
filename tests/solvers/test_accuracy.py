"""The default method holds its tolerance, against closed forms and an independent slow solver."""

import functools
import math

import collocation
import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_ivp
from support import error_over_peak, run_python

import fracsir_fast as fs

ORDERS = [0.05, 0.2, 0.5, 0.8, 0.995, 1 - 1e-9, 1]
TOLERANCES = np.geomspace(1e-12, 1e-4, 17).tolist()
TIMES = np.concatenate([[0], np.geomspace(1e-12, 0.1, 12), np.linspace(0.3, 20, 40)])


def relaxation(order, rate, t=TIMES):
    return fs.mittag_leffler(-rate * t**order, order)


def ordinary(fun, y0, t):
    return solve_ivp(fun, (t[0], t[-1]), y0, "DOP853", t, rtol=3e-14, atol=1e-100).y


@functools.cache
def slow_endemic(orders):
    def fun(t, y):
        new = 0.6 * y[0] * y[1]
        return [0.025 - new - 0.03 * y[0], new - 0.33 * y[1], 0.3 * y[1] - 0.03 * y[2]]

    resolution = collocation.Resolution(nodes=12, steps=1, halvings=44)
    return collocation.solve(fun, orders, [0.95, 0.03, 0.02], np.linspace(0, 60, 16), resolution)


@pytest.mark.parametrize("orders", [*((order,) * 3 for order in ORDERS), (0.05, 1, 0.6)])
def test_the_endemic_model_at_any_order(orders):
    model = fs.SIR(0.6, 0.3, birth=0.025, death=0.03, alpha=orders)
    for rtol in TOLERANCES:
        solution = model.solve((0, 60), [0.95, 0.03, 0.02], np.linspace(0, 60, 16), rtol)
        assert error_over_peak(solution.y, slow_endemic(orders)) < 3 * rtol


@pytest.mark.parametrize("order", ORDERS)
def test_the_dense_output_holds_from_the_very_start(order):
    for rtol in TOLERANCES:
        solution = fs.solve_fde(lambda t, y: -2 * y, (0, 20), [1], order, rtol=rtol)
        assert error_over_peak(solution(TIMES), relaxation(order, 2)) < 3 * rtol


def test_order_one_half_is_the_scaled_complementary_error_function():
    t = np.geomspace(1e-6, 1e12, 50)
    solution = fs.solve_fde(lambda t, y: -y, (0, 1e12), [1], 0.5, t_eval=t, rtol=1e-12)
    np.testing.assert_allclose(solution.y[0], special.erfcx(np.sqrt(t)), rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize("t0", [-7.5, 2020, 1e6])
def test_memory_counts_from_any_start_time(t0):
    elapsed = np.arange(0, 20.5, 0.5)
    solution = fs.solve_fde(lambda t, y: -y, (t0, t0 + 20), [1], 0.4, t_eval=t0 + elapsed, rtol=1e-11)
    assert error_over_peak(solution.y, relaxation(0.4, 1, elapsed)) < 3e-11


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("order", [0.3, 0.9, 1])
@pytest.mark.parametrize("power", [0, 1])
def test_a_jump_or_a_kink_in_the_forcing(power, order, declared):
    def fun(t, y):
        return (t > 3.3) * abs(t - 3.3) ** power - y

    since = np.maximum(TIMES - 3.3, 0)
    exact = relaxation(order, 1)
    exact += since ** (order + power) * fs.mittag_leffler(-(since**order), order, order + power + 1)
    solution = fs.solve_fde(fun, (0, 20), [1], order, t_eval=TIMES, breakpoints=[3.3] * declared, rtol=1e-9)
    assert error_over_peak(solution.y, exact) < 1e-8


@pytest.mark.parametrize("order", [0.3, 0.9, 1])
def test_steps_of_a_rate_are_met_exactly(order):
    inflow = fs.Steps([2, 2 + 1e-6, 11], [0, 1e3, 1, 0])
    model = fs.CompartmentModel(["X"], {"-> X": "inflow"}, {"inflow": inflow}, alpha=order)
    rises = zip(inflow.breaks, np.diff(inflow.values), strict=True)
    exact = 1 + sum(rise * np.maximum(TIMES - at, 0) ** order for at, rise in rises) / math.gamma(1 + order)
    assert error_over_peak(model.solve((0, 20), [1], TIMES, 1e-11).y, exact) < 3e-11


@pytest.mark.parametrize("order", [0.4, 0.9, 1])
@pytest.mark.parametrize("count", [2, 12])
def test_rates_a_million_apart_need_no_tiny_steps(count, order):
    names, rates = [f"X{k}" for k in range(count)], np.geomspace(1e6, 1, count)
    flows = {f"{a} -> {b}": f"{rate}*{a}" for a, b, rate in zip(names, [*names[1:], ""], rates, strict=True)}
    values, vectors = map(np.real, np.linalg.eig(np.diag(-rates) + np.diag(rates[:-1], -1)))
    modes = relaxation(order, -values[:, None]) * np.linalg.solve(vectors, np.ones(count))[:, None]
    solution = fs.CompartmentModel(names, flows, alpha=order).solve((0, 20), np.ones(count), TIMES, 1e-10)
    assert error_over_peak(solution.y, vectors @ modes) < 1e-9
    assert solution.steps < (400 if order < 1 else 130 * count)  # each decay is followed down to 1e-290


@pytest.mark.parametrize("jacobian", [None, "function", "matrix"])
def test_a_stiff_function_with_or_without_its_jacobian(jacobian):
    matrix = np.array([[-1e6, 1e6 - 1], [0, -1]])
    jac = {None: None, "function": lambda t, y: matrix, "matrix": matrix}[jacobian]
    solution = fs.solve_fde(lambda t, y: matrix @ y, (0, 20), [2, 1], 0.7, t_eval=TIMES, jac=jac)
    slow, fast = relaxation(0.7, 1), relaxation(0.7, 1e6)
    assert error_over_peak(solution.y, [slow + fast, slow]) < 3e-8
    assert solution.steps < 100


def test_a_fast_exchange_neither_stalls_nor_loses_people():
    flows = {"A -> B": "1e7*A", "B -> A": "1e7*B", "A ->": "A", "B ->": "B"}
    solution = fs.CompartmentModel(["A", "B"], flows, alpha=0.8).solve((0, 20), [2, 1], TIMES, 1e-12)
    assert error_over_peak(solution.y.sum(axis=0), 3 * relaxation(0.8, 1)) < 3e-12
    assert solution.steps < 200


@pytest.mark.parametrize("seed", [1, 1e-6])
def test_one_case_in_a_billion_decides_the_timing_of_the_peak(seed):
    t, y0 = np.linspace(0, 200, 101), [1e9, seed, 0]

    def fun(t, y):
        return [-0.6e-9 * y[0] * y[1], (0.6e-9 * y[0] - 0.3) * y[1], 0.3 * y[1]]

    solution = fs.SIR(0.6, 0.3, population=1e9).solve((0, 200), y0, t)
    assert error_over_peak(solution.y, ordinary(fun, y0, t)) < 3e-8


@pytest.mark.parametrize("order", [1 - 1e-16, 1])
def test_a_second_wave_rises_from_a_deep_trough_on_time(order):
    t = np.linspace(0, 400, 81)

    def fun(t, y):
        s, log_i = y
        return [0.002 * (1 - s) - 1.5 * s * math.exp(log_i), 1.5 * s - 0.502]

    exact = np.exp(ordinary(fun, [0.99, math.log(0.01)], t)[1])
    assert exact.min() < 1e-12
    solution = fs.SIR(1.5, 0.5, birth=0.002, death=0.002, alpha=order).solve((0, 400), [0.99, 0.01, 0], t)
    assert error_over_peak(solution["I"], exact) < (1e-7 if order == 1 else 1e-2)


def test_a_compartment_that_stays_tiny_is_held_to_its_own_peak():
    model = fs.CompartmentModel(["A", "B"], {"A ->": "A", "-> B": "1e-20*cos(5*t)**2"})
    solution = model.solve((0, 20), [1, 0], TIMES, 1e-10)
    assert error_over_peak(solution["B"], 1e-20 * (TIMES / 2 + np.sin(10 * TIMES) / 20)) < 1e-9


def test_a_root_that_empties_its_compartment_in_finite_time():
    solution = fs.CompartmentModel(["X"], {"X ->": "sqrt(X)/4"}).solve((0, 20), [1], TIMES, 1e-10)
    assert error_over_peak(solution.y, np.maximum(1 - TIMES / 8, 0) ** 2) < 1e-9


def test_time_does_not_drift_over_many_steps():
    solution = fs.solve_fde(lambda t, y: [y[1], -y[0]], (0, 1000), [0, 1], 1, t_eval=[1000], rtol=1e-12)
    assert solution.y[:, 0] == pytest.approx([math.sin(1000), math.cos(1000)], abs=1e-11)


def test_max_step_finds_a_brief_pulse_in_a_function():
    def fun(t, y):
        return math.exp(-(((t - 701.3) / 0.1) ** 2))

    total = fs.solve_fde(fun, (0, 1000), [1], 1, t_eval=[1000], max_step=0.5).y[0, 0]
    assert total == pytest.approx(1 + 0.1 * math.sqrt(math.pi), rel=1e-8)


def test_an_absolute_tolerance_saves_steps_on_a_vanishing_solution():
    strict, loose = (fs.solve_fde(lambda t, y: -y, (0, 500), [1], 1, atol=atol) for atol in (None, 1e-9))
    assert strict(500)[0] == pytest.approx(math.exp(-500), rel=1e-6, abs=0)
    assert loose.steps < strict.steps / 2
    assert abs(loose.y[0] - np.exp(-loose.t)).max() < 1e-8


def test_ten_times_the_horizon_takes_at_most_ten_times_the_steps():
    model = fs.SEIR("0.8*(1 + 0.3*cos(2*pi*t/50))", 0.25, 0.2, birth=0.01, death=0.01, alpha=0.9)
    short, long = (model.solve((0, end), [0.99, 0.005, 0.005, 0]).steps for end in (2000, 20000))
    assert long < 11 * short


@pytest.mark.parametrize("most", ["baseline", "avx2"])
def test_narrower_instructions_are_as_accurate(most):
    script = """
import fracsir_fast as fs
print(fs._bindings.system.INSTRUCTION_SET)
for p in fs.benchmark.problems().values():
    if p.model:
        solution = p.model.solve(p.t_span, p.y0, p.t, 1e-12)
    else:
        options = {"t_eval": p.t, "dy0": p.dy0, "breakpoints": p.breakpoints, "rtol": 1e-12}
        solution = fs.solve_fde(p.fun, p.t_span, p.y0, p.alpha, **options)
    print(fs.benchmark.score(lambda _: solution, p.name)[p.name].error)
"""
    instructions, *errors = run_python("-c", script, FRACSIR_FAST_SIMD=most).split()
    assert instructions in ("baseline", most)
    assert max(map(float, errors)) < 3e-12
