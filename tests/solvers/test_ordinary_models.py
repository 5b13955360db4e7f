"""The default tolerance holds on random models that start from no cases, or have pulses."""

import math
import pickle

import collocation
import numpy as np
import pytest
import random_models
from support import error_over_peak

import fracsir_fast as fs

FAMILIES = [random_models.imported, random_models.mutation, random_models.campaign]


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("family", FAMILIES)
def test_random_models_against_scipy(family, seed):
    case = family(np.random.default_rng(seed))
    t = np.arange(case.end + 1.0)
    exact = random_models.by_scipy(case, t)
    is_sampled = family is not random_models.campaign or case.marks[6] - case.marks[5] > 1
    for k, rtol in enumerate(np.geomspace(1e-10, 1e-5, 41)):  # one tolerance may pass by the luck of its steps
        assert error_over_peak(case.model.solve((0, case.end), case.y0, t, rtol).y, exact) < 10 * rtol
        if is_sampled and k % 8 == seed % 8:
            function = fs.solve_fde(case.field, (0, case.end), case.y0, 1, t_eval=t, rtol=rtol)
            assert error_over_peak(function.y, exact) < 10 * rtol


@pytest.mark.parametrize("order", [0.6, 0.9])
def test_imports_into_a_nation_below_order_one(order):
    def field(t, y):
        new = (0.6 * y[1] + 0.01 * np.sin(t / 30) ** 2) * y[0] / 1e9
        return [-new, new - 0.2 * y[1]]

    t = np.linspace(0, 150, 31)
    exact = collocation.solve(field, [order] * 2, [1e9, 0], t, collocation.Resolution(12, 1, 20))
    flows = {"S -> I": "(0.6*I + seed*sin(t/30)**2)*S/1e9", "I ->": "0.2*I"}
    model = fs.CompartmentModel(["S", "I"], flows, {"seed": 0.01}, alpha=order)
    assert error_over_peak(model.solve((0, 150), [1e9, 0], t).y, exact) < 1e-7
    assert error_over_peak(model.sweep((0, 150), [1e9, 0], {"seed": [0.01]}, t).y[0], exact) < 1e-7
    assert error_over_peak(fs.solve_fde(field, (0, 150), [1e9, 0], order, t_eval=t).y, exact) < 1e-7


@pytest.mark.parametrize("width", [30, 1e-2, 1e-6])
@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("exp(-x**2)", math.sqrt(math.pi)),
        ("exp(-x*x)", math.sqrt(math.pi)),
        ("max(0, 1 - abs(x))", 1),
        ("max(0, 1 - x*x)", 4 / 3),
        ("sqrt(max(0, 1 - x*x))", math.pi / 2),
        ("tanh(x + 1) - tanh(x - 1)", 4),
        ("1/(1 + exp(-x - 1)) - 1/(1 + exp(1 - x))", 2),
        ("(1 + x*x)**-9", math.pi * math.comb(16, 8) / 4**8),
        ("max(1, 2 - abs(x)) - 1", 1),
    ],
)
def test_no_pulse_is_too_narrow(shape, area, width):
    pulse = f"({shape})/{width}"
    for rate in (f"1 + {pulse}", f"1 + min({pulse}*Y, 1e12)"):
        model = fs.CompartmentModel(["X", "Y"], {"-> X": rate}, {"x": f"(t - 2000.5)/{width}"})
        total = model.solve((0, 3650), [1, 1], [3650], rtol=1e-10)["X"][0]
        assert total - 3651 == pytest.approx(area, abs=1e-5)


def test_a_train_of_narrow_pulses():
    model = fs.CompartmentModel(["X"], {"-> X": "max(0, cos(t) - 0.999999)"})
    edge = math.acos(0.999999)
    total = model.solve((1, 100), [0], [100])["X"][0]
    assert total == pytest.approx(15 * 2 * (math.sin(edge) - 0.999999 * edge), rel=1e-6)


@pytest.mark.parametrize(
    "rate", ["max(t, t)/9", "sin(t + 1)/(t + 1) + 1", "max(0, t*t - 2*t + 1)", "abs(t - t) + 1"]
)
def test_loose_intervals_cost_few_steps(rate):
    assert fs.CompartmentModel(["X"], {"-> X": rate}).solve((0, 20), [1], rtol=1e-11).steps < 30


def test_a_kink_in_an_expression_is_stepped_to():
    solution = fs.CompartmentModel(["X"], {"-> X": "abs(sin(t))"}).solve((0, 10 * math.pi), [1], rtol=1e-12)
    assert solution["X"][-1] == pytest.approx(21, rel=1e-12)
    assert solution.steps < 40


def test_a_function_is_sampled_at_the_output_times():
    def box(t):
        return 100.0 * (abs(t - 2000) < 0.005)

    days = np.arange(3651.0)
    assert fs.solve_fde(lambda t, y: box(t), (0, 3650), [1], 1, t_eval=days).y[0, -1] == pytest.approx(2)
    model = fs.CompartmentModel(["X"], {"-> X": "u"}, {"u": box})
    assert model.solve((0, 3650), [1], days)["X"][-1] == pytest.approx(2)


def test_a_long_chain_from_zero_takes_few_steps():
    names = [f"X{k}" for k in range(100)]
    flows = {f"{a} -> {b}": a for a, b in zip(names, [*names[1:], ""], strict=True)}
    solution = fs.CompartmentModel(names, flows).solve((0, 200), {"X0": 1}, [100])
    assert solution["X99"][0] == pytest.approx(math.exp(99 * math.log(100) - 100 - math.lgamma(100)), rel=1e-8)
    assert solution.steps < 150


@pytest.mark.parametrize("power", [math.pow, lambda base, exponent: float(base) ** exponent])
def test_the_problem_of_xue_and_bai_leaves_the_domain_at_trial_states(power):
    def fun(t, y):
        first = (power((y[1] - 0.5) * (y[2] - 0.3), 1 / 6) + math.sqrt(t)) / math.sqrt(math.pi)
        return [first, math.gamma(2.2) * (y[0] - 1), math.gamma(2.8) / math.gamma(2.2) * (y[1] - 0.5)]

    sol = fs.solve_fde(fun, (0, 5), [1, 0.5, 0.3], [0.5, 0.2, 0.6])
    assert error_over_peak(sol.y, [sol.t + 1, sol.t**1.2 + 0.5, sol.t**1.8 + 0.3]) < 1e-8


def test_a_failure_that_persists_names_the_trial_state():
    with pytest.raises(fs.SolverError, match="ValueError .* is a trial") as caught:
        fs.solve_fde(lambda t, y: -1 + 0 * math.sqrt(y[0]), (0, 2), [1], 1)
    assert isinstance(caught.value, ValueError)
    assert type(caught.value.__cause__) is ValueError
    assert pickle.loads(pickle.dumps(caught.value)).t == pytest.approx(1)


def test_an_exception_that_does_not_recur_is_not_swallowed():
    calls = iter(range(10**6))

    def fun(t, y):
        if next(calls) == 100:
            raise TimeoutError
        return -y

    with pytest.raises(TimeoutError):
        fs.solve_fde(fun, (0, 2), [1], 0.5)


@pytest.mark.parametrize("options", [{"rtol": 1e-4}, {"rtol": 1e-7}, {"method": "l1", "dt": 0.1}])
@pytest.mark.parametrize("rate", [-1, -1 + 3j])
def test_the_error_estimate_is_near_the_true_error(options, rate):
    solution = fs.solve_fde(lambda t, y: rate * y, (0, 10), [1 + 0 * rate], 0.6, **options)
    t = np.append(np.geomspace(1e-14, 1, 3000), np.linspace(0, 10, 3000))
    true = abs(solution(t) - fs.mittag_leffler(rate * t**0.6, 0.6)).max()
    assert solution.error_estimate() == pytest.approx([true], rel=0.3)


def test_the_error_estimate_shows_what_atol_lets_through():
    flows = {"S -> I": "(0.6*I + 0.1/(1 + exp(-(t - 60)/7)))*S/3.3e8", "I -> R": "0.2*I"}
    model = fs.CompartmentModel(list("SIR"), flows)
    good, loose = (model.solve((0, 300), [3.3e8, 0, 0], atol=atol) for atol in (None, 0.1))
    assert good.peak("I").t == pytest.approx(75, abs=0.6)
    assert good.error_estimate().max() < 3
    true = abs(good(loose.t) - loose.y).max(axis=1)
    assert (pickle.loads(pickle.dumps(loose)).error_estimate() > true / 3).all()


def test_a_pickled_solution_of_a_function_cannot_be_solved_again():
    solution = pickle.loads(pickle.dumps(fs.solve_fde(lambda t, y: -y, (0, 1), [1], 0.5)))
    with pytest.raises(ValueError, match="leaves the function"):
        solution.error_estimate()


@pytest.mark.parametrize("order", [0.05, 0.06, 0.2])
def test_an_outbreak_too_quick_for_the_clock_follows_a_jump_up(order):
    rate = fs.Steps([70, 140], [14, 2.8, 14])
    model = fs.MittagLefflerSIR(rate, 10, alpha=order, alpha_infectivity=order, death=0.015)
    settled = model.replace(omega=14).equilibria([1e5, 1, 0])[-1].state
    assert model.solve((0, 700), [1e5, 1, 0]).y[:, -1] == pytest.approx(settled, rel=1e-4)


def test_a_century_at_rest_is_not_tied_to_the_death_rate():
    model = fs.MittagLefflerSIR(4.5, 7, alpha=0.7, alpha_infectivity=0.9, death=0.02)
    solution = model.solve((0, 36500), [999, 1, 0])
    assert solution.y[:, -1] == pytest.approx(model.equilibria([999, 1, 0])[-1].state, rel=1e-8)
    assert solution.steps < 150  # rounding decides between 40 and 120; steps of 1/death would be 730


@pytest.mark.parametrize(
    "ramp", ["min(1, max(0, t - 2400))", "exp(-abs(t - 2400)/3)", "log(1 + exp(t - 2400))"]
)
def test_later_imports_do_not_excuse_errors_in_a_deep_trough(ramp):
    flows = {"S -> I": "(beta*I + imports)*S/1e6", "I -> R": "0.2*I"}
    beta = fs.Steps([1200], [0.05, 0.6])
    model, alone = (fs.CompartmentModel(list("SIR"), flows, {"beta": beta, "imports": x}) for x in (ramp, 0))
    t = np.linspace(0, 2000, 401)
    exact = alone.solve((0, 2000), [1e6, 1, 0], t, 1e-12).y
    assert exact[1].min() < 1e-70 < 1e5 < exact[1].max()
    assert error_over_peak(model.solve((0, 3000), [1e6, 1, 0], t).y, exact) < 1e-7


@pytest.mark.parametrize("rtol", [1e-8, 1e-11])
def test_a_soft_ramp_that_rises_out_of_rounding_noise(rtol):
    model = fs.CompartmentModel(["X", "Y"], {"-> X": "log(1 + exp(t - 200))", "X -> Y": "X"})
    total = model.solve((0, 300), [0, 0], [300], rtol).y.sum()
    assert total == pytest.approx(100**2 / 2 + math.pi**2 / 6, rel=10 * rtol)
