"""Derivatives by the numbers of a law or a tempered kernel, against mpmath, closed forms and complex steps."""

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fracsir_fast as fs

TIMES = [0.01, 3.0, 5.5, 40.0]


def lognormal(t, mean, sd):
    variance = mpmath.log(1 + (sd / mean) ** 2)
    return mpmath.erfc((mpmath.log(t / mean) + variance / 2) / mpmath.sqrt(2 * variance)) / 2


def mittag_leffler(t, order, scale):
    return mpmath.invertlaplace(lambda s: 1 / (s + s * (scale * s) ** -order), t, degree=48)


SURVIVALS = {
    "gamma(mean=a, shape=b)": lambda t, a, b: mpmath.gammainc(b, t * b / a, regularized=True),
    "gamma(shape=a, scale=b)": lambda t, a, b: mpmath.gammainc(a, t / b, regularized=True),
    "weibull(shape=a, scale=b)": lambda t, a, b: mpmath.exp(-((t / b) ** a)),
    "lognormal(mean=a, sd=b)": lognormal,
    "mittag_leffler(order=a, scale=b)": mittag_leffler,
}
GAMMA, BY_SCALE, WEIBULL, LOGNORMAL, HEAVY = SURVIVALS
CASES = [
    (GAMMA, 5, 0.3),
    (GAMMA, 5, 1),
    (GAMMA, 5, 400),
    (BY_SCALE, 2.5, 2),
    (WEIBULL, 0.5, 4),
    (WEIBULL, 9, 5),
]
CASES += [(LOGNORMAL, 5, 0.4), (LOGNORMAL, 5, 12), (HEAVY, 0.3, 4), (HEAVY, 0.8, 4), (HEAVY, 0.999, 4)]
CASES += [(HEAVY, 1, 4)]


def derivatives(function, *numbers):
    """By each number, at TIMES."""
    with mpmath.workdps(30):
        point, step = np.array([*map(mpmath.mpf, numbers)]), 1e-10 * np.eye(len(numbers))
        moved = [[function(t, *(point + d)) - function(t, *(point - d)) for t in TIMES] for d in step]
        return np.array(moved, float) / 2e-10


@pytest.mark.parametrize(("law", "a", "b"), CASES)
def test_a_cohort_follows_the_derivative_of_the_survival_function(law, a, b):
    flows = {"A -> B": f"after({law})", "C ->": f"after({law}) + 0.3*C"}
    model = fs.CompartmentModel(list("ABC"), flows, {"a": a, "b": b})
    want = derivatives(SURVIVALS[law], a, b)
    for rtol in (1e-6, 1e-11):
        got = model.solve((0, 40), [1, 0, 1], TIMES, rtol=rtol, sensitivities=["a", "b"]).sensitivities
        for name, slope in zip("ab", want, strict=True):
            rows = [slope, -slope, slope * np.exp(-0.3 * np.array(TIMES))]
            assert got[name] == pytest.approx(np.array(rows), abs=3 * rtol * max(*np.abs(slope), 1))


def test_the_narrowest_law_at_the_tightest_tolerance():
    model = fs.CompartmentModel(["A", "B"], {"A -> B": f"after({LOGNORMAL})", "B ->": "B"}, {"a": 5, "b": 6e-4})
    sol = model.solve((0, 6), [1, 0], [6], rtol=1e-13, sensitivities=["a"])
    assert sol.sensitivities["a"][1] == pytest.approx(sol["B"], rel=1e-7)  # a later exit has had less time
    assert sol.steps < 200


def test_a_distributed_lag_of_a_decay():
    flows = {"A ->": "A", "-> X": "lagged(A, gamma(shape=a, scale=b))"}
    model = fs.CompartmentModel(["A", "X"], flows, {"a": 1.7, "b": 2.0})
    got = model.solve((0, 40), [1, 0], TIMES, rtol=1e-11, sensitivities=["a", "b"]).sensitivities

    def exact(t, a, b):
        return mpmath.invertlaplace(lambda s: (1 - (1 + b * s) ** -a / (s + 1)) / s**2, t, degree=48)

    assert np.array([got["a"][1], got["b"][1]]) == pytest.approx(derivatives(exact, 1.7, 2), abs=1e-10)


@pytest.mark.parametrize(("rate", "order"), [(0, 0.8), (0.3, 0.6), (0.3, 1), (700, 0.7)])
def test_a_tempered_decay(rate, order):
    model = fs.CompartmentModel(["y"], {"y ->": "0.02*y"}, alpha=order, derivative=fs.Tempered(rate))
    got = model.solve((0, 40), [1], TIMES, rtol=1e-11, sensitivities=["derivative.rate", "alpha"])

    def exact(t, rate, order):
        return mpmath.invertlaplace(lambda s: 1 / (s + 0.02 * (s + rate) ** (1 - order)), t, degree=48)

    assert np.vstack([*got.sensitivities.values()]) == pytest.approx(derivatives(exact, rate, order), abs=1e-10)


@pytest.mark.parametrize("death", [0, 0.02])
def test_waves_by_the_mean_of_a_chain(death):
    def chain(t, y):
        out, lost = 12 / (60 + 1e-30j) * y[2:], death * y[1] * 20 * y[2:]
        new = 0.5 * y[0] * y[1]
        return np.r_[out[-1] + lost.sum() - new, new - 0.2 * y[1], np.r_[0.2 * y[1], out[:-1]] - out - lost]

    t, start = np.linspace(0, 500, 26), np.r_[0.79, 0.01, 0.2, np.zeros(11)]
    y = solve_ivp(chain, (0, 500), start + 0j, "DOP853", t, rtol=1e-12, atol=1e-18).y.imag / 1e-30
    flows = {"S -> I": "0.5*S*I", "I -> R": "0.2*I", "R -> S": "after(gamma(mean=m, shape=12))"}
    flows["R -> S"] += f" + {20 * death}*I*R" if death else ""
    model = fs.CompartmentModel(list("SIR"), flows, {"m": 60})
    for rtol in (1e-5, 1e-9):
        got = model.solve((0, 500), start[:3], t, rtol=rtol, sensitivities=["m"]).sensitivities["m"]
        assert got == pytest.approx(np.array([y[0], y[1], y[2:].sum(axis=0)]), abs=3 * rtol * abs(y).max())


def test_a_start_in_growth_follows_the_root_of_euler_and_lotka():
    flows = {"-> I": "r*aged(I, gamma(shape=a, scale=b))"}
    model = fs.CompartmentModel(["I"], flows, {"r": 2, "a": 2.5, "b": 3}, infected=["I"], initial_growth="auto")
    got = model.solve((0, 40), [1], TIMES, rtol=1e-11, sensitivities=["r", "a", "b"]).sensitivities
    want = derivatives(lambda t, r, a, b: mpmath.exp(t * (r ** (1 / a) - 1) / b), 2, 2.5, 3)
    assert np.vstack([*got.values()]) == pytest.approx(want, rel=1e-9)


@pytest.mark.parametrize("growth", [0, 0.1])
def test_those_who_entered_before_the_start(growth):
    flows = {"I ->": "after(gamma(shape=2, scale=b))"}
    model = fs.CompartmentModel(["I"], flows, {"b": 4, "g": growth}, initial_growth={"I": "g"})
    got = model.solve((0, 40), [1], TIMES, rtol=1e-11, sensitivities=["b", "g"]).sensitivities
    want = derivatives(lambda t, b, g: mpmath.exp(-t / b) * (1 + t * (g + 1 / b) / (2 + b * g)), 4, growth)
    assert np.vstack([*got.values()]) == pytest.approx(want, abs=1e-10)


def test_each_group_has_its_own_law():
    flows = {"A -> B": "after(weibull(shape=a, scale=b))"}
    model = fs.CompartmentModel(["A", "B"], flows, {"a": 1.5, "b": [4, 4, 7]}, groups=["x", "y", "z"])
    got = model.solve((0, 40), {"A": [1, 1, 1]}, TIMES, rtol=1e-11, sensitivities=["a", "b[y]"]).sensitivities
    short, long = (derivatives(SURVIVALS[WEIBULL], 1.5, b) for b in (4, 7))
    assert got["a"].reshape(6, -1)[:3] == pytest.approx(np.array([short[0], short[0], long[0]]), abs=1e-10)
    assert got["b[y]"].reshape(6, -1)[:3] == pytest.approx(np.outer([0, 1, 0], short[1]), abs=1e-10)


@pytest.mark.parametrize("orders", [(0.6, 0.8), (0.995, 0.998)])
def test_both_orders_of_the_built_in_model(orders):
    values = {"tau": 6.0, "alpha": orders[0], "alpha_infectivity": orders[1]}
    model, start = fs.MittagLefflerSIR(2.5, death=0.01, **values), [0.99, 0.01, 0]
    got = model.solve((0, 40), start, TIMES, rtol=1e-10, sensitivities=[*values]).sensitivities
    for name, value in values.items():
        y = model.sweep((0, 40), start, {name: value + 2e-4 * np.array([-2, -1, 1, 2])}, TIMES, rtol=1e-13).y
        assert got[name] == pytest.approx(np.tensordot([1, -8, 8, -1], y, 1) / 24e-4, abs=2e-9)


def test_a_gradient_follows_a_formula_into_a_law():
    flows = {"A ->": "after(weibull(shape=1.5, scale=b))", "-> B": "u"}
    model = fs.CompartmentModel(["A", "B"], flows, {"b": "2*k", "k": 2, "u": fs.Steps(range(1, 9), [1] * 9)})
    _, gradient = fs.cost_gradient(model, (0, 3), [1, 0], ["k", "u"], final_cost="A + B", rtol=1e-10)
    assert gradient["k"] == pytest.approx(2 * derivatives(SURVIVALS[WEIBULL], 1.5, 4)[1, 1], rel=1e-9)
