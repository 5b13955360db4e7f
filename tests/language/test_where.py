"""where: its switches in time and on the state."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fracsir_fast as fs
from fracsir_fast._bindings.integrator import Integrator
from fracsir_fast.system._system import system_of

START = [0.99, 0.01, 0]


def inflow(rate, parameters=None, **more):
    return fs.CompartmentModel(["X"], {"-> X": rate}, parameters, **more)


def outbreak(contact, parameters=None, **more):
    flows = {"S -> I": f"{contact}*S*I", "I -> R": "gamma*I"}
    return fs.CompartmentModel(list("SIR"), flows, {"gamma": 0.2} | (parameters or {}), **more)


@pytest.mark.parametrize(
    ("condition", "time"),
    [
        ("t < 3", 3),
        ("t <= 3 or t >= 9", 4),
        ("2 < t < 5", 3),
        ("(t > 2) & (t < 5)", 3),
        ("not (t > 2 and t < 5)", 7),
        ("t == 3", 0),
        ("k != 1", 10),
        ("sin(pi*t) > 0.5", 10 / 3),
        ("X < 2", 2),
        ("X < 2 or X < 2*(t - 5)", 6),
        ("t > 4 and log(t - 4) < 0", 1),
    ],
)
def test_the_time_for_which_a_condition_holds(condition, time):
    sol = inflow(f"where({condition}, 1, 0)", {"k": 2}).solve((0, 10), [0], rtol=1e-11)
    assert sol["X"][-1] == pytest.approx(time, rel=1e-10)


@pytest.mark.parametrize("condition", ["c - w < t < c + w", "abs(t - c) < w", "(t - c)^2 < w^2"])
@pytest.mark.parametrize("order", [1, 0.6])
def test_no_window_is_missed(condition, order):
    random = np.random.default_rng(0)
    for centre, power in zip(random.integers(1, 360, 6).tolist(), (1, 8, 16, 24, 30, 36), strict=True):
        half = 2.0**-power
        model = inflow(f"where({condition}, 0.5/w, 0)", {"c": centre, "w": half}, alpha=order)
        age = 365 - centre - half
        gain = age**order * math.expm1(order * math.log1p(2 * half / age)) / (2 * half * math.gamma(1 + order))
        assert model.solve((0, 365), [1])["X"][-1] == pytest.approx(1 + gain, rel=1e-7 + 1e-13 / half)


@pytest.mark.parametrize("derivative", [None, fs.CaputoFabrizio(), fs.Tempered(0.1)])
def test_a_switch_in_time_is_a_jump_of_steps(derivative):
    written = fs.SIR("where(20 <= t < 45.5, 0.1, 0.6)", 0.2, alpha=0.8, derivative=derivative)
    table = written.replace(beta=fs.Steps([20, 45.5], [0.6, 0.1, 0.6]))
    one, other = (model.solve((0, 90), START, np.arange(91.0), rtol=1e-10) for model in (written, table))
    assert one.y == pytest.approx(other.y, rel=1e-9)
    assert one.steps <= other.steps + 10


def test_the_other_branch_need_not_be_finite():
    assert inflow("where(t < 4, sqrt(4 - t), 1/(t - 2))").solve((0, 6), [0])["X"][-1] == pytest.approx(
        16 / 3 + math.log(2), rel=1e-7
    )
    model = inflow("where(X < 2, 1 + 0*sqrt(2 - X), k + 0*log(X - 1))", {"k": 3})
    sol = model.solve((0, 5), [0], [5], sensitivities="k")
    assert (sol["X"][0], sol.sensitivities["k"][0, 0]) == pytest.approx((11, 3), rel=1e-6)
    with pytest.raises(fs.SolverError, match="not finite"):
        inflow("where(log(X - 1) > 0, 1, 2)").solve((0, 1), [0])


def test_switches_on_the_state_against_restarted_solves():
    random = np.random.default_rng(1)
    for _ in range(8):
        high, low, level = random.uniform(0.5, 0.9), random.uniform(0.3, 0.5), random.uniform(0.05, 0.6)

        def reached(t, y, beta, level=level):
            return y[2] - level

        def rates(t, y, beta):
            return [-beta * y[0] * y[1], (beta * y[0] - 0.2) * y[1], 0.2 * y[1]]

        reached.terminal, tight = True, {"method": "DOP853", "rtol": 1e-13, "atol": 1e-16}
        first = solve_ivp(rates, (0, 80), START, events=reached, args=(high,), **tight)
        second = solve_ivp(rates, (first.t[-1], 80), first.y[:, -1], args=(low,), **tight)
        sol = outbreak(f"where(R > {level}, {low}, {high})").solve((0, 80), START, rtol=1e-10)
        assert sol.y[:, -1] == pytest.approx(second.y[:, -1], rel=1e-9)


def test_a_fractional_switch_on_the_state():
    order, times = 0.6, np.linspace(0, 9, 19)
    switch = (2 * math.gamma(1 + order)) ** (1 / order)
    sol = inflow("where(X < 2, 1, 3)", alpha=order).solve((0, 9), [0], times, rtol=1e-10)
    exact = (times**order + 2 * np.maximum(times - switch, 0) ** order) / math.gamma(1 + order)
    assert sol["X"] == pytest.approx(exact, rel=1e-9)


def test_a_peak_that_just_passes_the_threshold():
    flows = {"-> X": "10", "X ->": "2*t", "-> T": "where(X > 25 - 1e-6, 1, 0)"}
    assert fs.CompartmentModel(["X", "T"], flows).solve((0, 9), [0, 0])["T"][-1] == pytest.approx(
        2e-3, rel=1e-5
    )


@pytest.mark.parametrize(("low", "order"), [(0.05, 1), (0.05, 0.9), (0.4, 0.5)])
def test_sliding_is_refused(low, order):
    with pytest.raises(fs.SolverError, match="back and forth") as caught:
        outbreak(f"where(I > 0.05, {low}, 0.6)", alpha=order).solve((0, 100), START)
    assert caught.value.solution["I"][-1] == pytest.approx(0.05, rel=1e-6)


@pytest.mark.parametrize("order", [1, 0.7])
def test_sensitivities_to_a_switching_time(order):
    times = np.array([10, 29.99, 30.02, 30.5, 60])
    model = inflow("where(t < start, 1, k)", {"start": 30, "k": 3}, alpha=order)
    slopes = model.solve((0, 60), [1], times, sensitivities=["start", "k"]).sensitivities
    since, after = np.abs(times - 30), times > 30
    assert slopes["start"][0] == pytest.approx(-2 * after * since ** (order - 1) / math.gamma(order), abs=1e-4)
    assert slopes["k"][0] == pytest.approx(after * since**order / math.gamma(1 + order), abs=1e-7)


def test_sensitivities_through_a_switch_on_the_state():
    model = inflow("where(X < level, a, b)", {"level": 5, "a": 2, "b": 0.5})
    names = ["level", "a", "b", "y0[X]"]
    slopes = model.solve((0, 6), [1], [2.001, 6], sensitivities=names).sensitivities
    assert np.array([slopes[name][0] for name in names]) == pytest.approx(
        np.array([[0.75, 0.75], [0.5, 0.5], [0.001, 4], [0.25, 0.25]]), abs=1e-5
    )


def test_a_fit_finds_a_switching_time():
    model, days = outbreak("where(t < start, 0.6, low)", {"start": 9.3, "low": 0.25}), np.arange(1.0, 40)
    data = {"I": model.solve((0, 40), START, days)["I"]}
    found = fs.fit(model.replace(start=7, low=0.3), days, data, START, free=["start", "low"], starts=1)
    assert list(found.parameters.values()) == pytest.approx([9.3, 0.25], rel=1e-5)


def test_everything_else_takes_where():
    model = outbreak("where(R > level, 0.3, 0.6)", {"level": 0.1}, infected=["I"])
    exact = model.solve((0, 40), START, [40]).y[:, 0]
    assert np.array_equal(model.sweep((0, 40), START, {"level": [0.1, 0.2]}, [40]).y[0, :, 0], exact)
    assert model.solve((0, 40), START, [40], method="pece", dt=0.002).y[:, 0] == pytest.approx(exact, rel=2e-3)
    assert model.discretize(0.002).iterate(START, 20000)[:, -1] == pytest.approx(exact, rel=5e-3)
    assert model.reproduction_number([1, 0, 0]) == pytest.approx(3, rel=1e-12)
    window = inflow("where(5 < t < 5.001, 40000, 0) + where(X < 0, log(X - t), 0)")
    assert window.simulate((0, 9), [0], runs=400, seed=0)["X"][:, -1].mean() == pytest.approx(40, abs=1.3)


def test_where_in_a_stay():
    flows = {"I -> R": "where(k > 1, 1, 0.5)*after(5)", "I -> Q": "where(t > 2, I/3, 0)"}
    sol = fs.CompartmentModel(list("IRQ"), flows, {"k": 2}).solve((0, 9), [1, 0, 0])
    assert sol["R"][-1] == pytest.approx(math.exp(-1), rel=1e-7)


@pytest.mark.parametrize("text", ["where(X, 1, 2)", "where(t < 1, 2)", "where(t in X, 1, 2)", "(t < 1)*2"])
def test_bad_conditions_are_refused(text):
    with pytest.raises(ValueError, match=r"where\(.*<"):
        inflow(text)


def test_where_may_name_a_parameter():
    assert inflow("where(t < 1, where, 0)", {"where": 3}).solve((0, 2), [0])["X"][-1] == pytest.approx(3)


@pytest.mark.parametrize("order", [1, 0.8])
def test_a_switch_on_a_lag_comes_that_long_after_each_crossing(order):
    days = np.arange(10.0, 101, 10)
    sol = outbreak("where(lagged(I, 4) > 0.05, 0.1, 0.6)", alpha=order).solve(
        (0, 100), START, days, events=lambda t, y: y[1] - 0.05
    )
    contact = fs.Steps(sol.t_events[0] + 4, np.resize([0.6, 0.1], len(sol.t_events[0]) + 1))
    assert sol.y == pytest.approx(fs.SIR(contact, 0.2, alpha=order).solve((0, 100), START, days).y, rel=1e-7)


def test_a_comparison_sees_a_narrow_window_that_a_lag_brings_back():
    model = inflow("where(lagged(u, 30) > 0.5, 1000, 0)", {"u": fs.Steps([20, 20.001], [0, 1, 0])})
    assert model.solve((0, 100), [1])["X"][-1] == pytest.approx(2, rel=1e-9)
    model = outbreak("where(aged(I, 3.3) > 0.0056032, 0.3, 0.6)")
    assert model.solve((0, 100), START).error_estimate().max() < 1e-8


def test_the_echo_of_a_cusp_does_not_set_off_a_switch():
    random = np.random.default_rng(38)
    _, order, level, lag = random.integers(7), *map(random.uniform, (0.3, 0.015, 2), (1, 0.1, 9))
    flows = {"S -> I": f"where(lagged(I, {lag}) > {level}, 0.1, 0.6)*S*I", "I -> R": "I/5"}
    model = fs.CompartmentModel(list("SIR"), flows, alpha=order)
    one, other = (model.solve((0, 101), START, [40], rtol).y for rtol in (1e-10, 1e-11))
    assert one == pytest.approx(other, rel=1e-8)


@pytest.mark.parametrize(("level", "flips"), [(0.5, True), (0.0, False)])
def test_a_run_tells_whether_a_switch_of_the_state_has_flipped(level, flips):
    model = fs.CompartmentModel(["X"], {"X ->": f"where(X > {level}, 1, 2)*where(t > 1, 1, 3)*X"})
    run = Integrator(system_of(model).equations(), 0, 3, [1.0], [], 1e-8, None, np.inf, 1000).advance(3)
    assert (run.status, run.has_flipped) == (0, flips)
