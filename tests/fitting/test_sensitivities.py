"""The derivatives that the solver carries, against finite differences of plain solves."""

import math

import numpy as np
import pytest
from scipy.special import digamma, factorial

import fracsir_fast as fs

TIMES = np.array([0, 0.01, 0.5, 3, 9, 10, 10.01, 17, 30])
RATES = {"birth": 0.02, "death": 0.03}
LOCKDOWN = fs.Steps([10, 20], [0.9, 0.2, 0.5])
EVERY_FUNCTION = fs.CompartmentModel(
    ["S", "I"],
    {
        "S -> I": "beta*S*I**power/(1 + tanh(crowding*I))",
        "I -> S": "gamma**alpha*I*exp(-abs(phase)*S) + log(1 + crowding*I)*sqrt(gamma)/9",
        "I ->": "min(gamma, 5)*max(I, -1)*(2 + sin(phase*t) + cos(phase + S) + tan(phase))/50",
    },
    {"beta": "b0*exp(-k*t)", "b0": 1.1, "k": 0.02, "power": 0.9, "crowding": 0.7, "gamma": 0.2, "phase": -0.4},
)
# A model at any order, its start, and the numbers to vary beside the order and the start.
CASES = {
    "SIR": (fs.SIR(0.9, 0.3, population=2, **RATES), [1.9, 0.05, 0], "beta gamma birth death population"),
    "zero rates": (fs.SIR(0.9, 0.3), [0.95, 0.05, 0], "birth death"),
    "one in a million": (fs.SIR(1.4, 0.3, population=1e6), [1e6 - 1, 1, 0], "beta population"),
    "stiff": (fs.SEIR(0.9, 500, 0.3), [0.9, 0.05, 0.05, 0], "beta sigma"),
    "SEIR": (fs.SEIR(0.9, 0.5, 0.3, **RATES), [0.95, 0, 0.05, 0], "beta sigma gamma"),
    "SqrtSIR": (fs.SqrtSIR(0.05, 0.03, birth=1, death=0.04), [10, 1, 0], "beta gamma birth death"),
    "SIS": (fs.SIS(0.7, 0.2), [8, 2], "beta gamma"),
    "Steps": (fs.SIR(LOCKDOWN, 0.3), [0.99, 0.01, 0], "beta[0] beta[1] beta[2] gamma"),
    "callable": (fs.SIR(lambda t: 0.7 + 0.2 * math.sin(t), 0.3), [0.99, 0.01, 0], "gamma"),
    "expressions": (EVERY_FUNCTION, [0.9, 0.1], "b0 k power crowding gamma phase"),
    "CaputoFabrizioSIS": (
        fs.CaputoFabrizioSIS(0.7, 0.2, normalization=1.1),
        [6, 4],
        "beta gamma normalization",
    ),
    "MittagLefflerSIR": (fs.MittagLefflerSIR(4.5, 7, death=0.02), [990, 10, 0], "omega tau death"),
    "MittagLefflerSIR with Steps": (fs.MittagLefflerSIR(LOCKDOWN, 2), [900, 100, 0], "omega[1] death"),
}


def value_of(model, y0, name):
    parameter, _, entry = name.rstrip("]").partition("[")
    value = y0 if parameter == "y0" else getattr(model, parameter)
    if isinstance(value, fs.Steps):
        return value.values[int(entry)]
    return value[model.compartments.index(entry)] if np.iterable(value) else value


def solve_with(model, y0, name, value):
    if name.startswith("y0"):
        y0 = dict(zip(model.compartments, y0, strict=True)) | {name[3:-1]: value}
    else:
        model = model.replace(**{name: value})
    return model.solve((0, 30), y0, TIMES, rtol=1e-13).y


def difference(model, y0, name):
    """Of fourth order and one-sided, so that it also serves at order 1 and at a rate of 0."""
    value = value_of(model, y0, name)
    step = 1e-4 * abs(value) or 1e-5
    if name == "y0[R]":  # it changes little, so a small step would drown in the rounding of the others
        step = 1e-4 * sum(y0)
    if name.startswith("alpha") and (name != "alpha_infectivity" or value == 1):
        step = -step
    runs = [solve_with(model, y0, name, value + k * step) for k in range(5)]
    return np.tensordot([-25, 48, -36, 16, -3], runs, 1) / (12 * step)


def assert_sensitivities(model, y0, names):
    solution = model.solve((0, 30), y0, TIMES, rtol=1e-10, sensitivities=names)
    assert solution.y == pytest.approx(model.solve((0, 30), y0, TIMES, rtol=1e-10).y, rel=1e-7, abs=1e-12)
    for name in names:
        expected = difference(model, y0, name)
        assert np.abs(solution.sensitivities[name] - expected).max() <= 1e-6 * np.abs(expected).max(), name


@pytest.mark.parametrize("order", [1.0, 0.999, 0.8, 0.45])
@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_number(case, order):
    model, y0, names = CASES[case]
    starts = [f"y0[{name}]" for name in model.compartments]
    assert_sensitivities(model.replace(alpha=order), y0, [*names.split(), "alpha", *starts])


@pytest.mark.parametrize("alpha", [1.0, 0.8, (0.6, 0.9, 1.0), (1.0, 0.7, 0.7)])
def test_the_order_of_one_compartment(alpha):
    model = fs.SIR(LOCKDOWN, 0.3, alpha=alpha, **RATES)
    assert_sensitivities(model, [0.95, 0.05, 0], ["alpha[S]", "alpha[I]", "alpha[R]", "beta[1]"])


@pytest.mark.parametrize("orders", [(0.7, 0.9), (0.8, 0.8), (0.8, 1.0), (0.4, 0.5)])
@pytest.mark.parametrize("death", [0, 0.05])
def test_both_orders_of_the_mittag_leffler_model(orders, death):
    model = fs.MittagLefflerSIR(3, 5, alpha=orders[0], alpha_infectivity=orders[1], death=death)
    assert_sensitivities(model, [990, 10, 0], ["alpha", "alpha_infectivity", "omega", "tau", "death", "y0[I]"])


def test_both_mittag_leffler_orders_falling_from_one():
    def solve(order, **options):
        model = fs.MittagLefflerSIR(3, 5, alpha=order, alpha_infectivity=order, death=0.01)
        return model.solve((0, 30), [990, 10, 0], TIMES, rtol=1e-12, **options)

    expected = (3 * solve(1).y - 4 * solve(1 - 1e-4).y + solve(1 - 2e-4).y) / 2e-4
    got = sum(solve(1, sensitivities=["alpha", "alpha_infectivity"]).sensitivities.values())
    assert np.abs(got - expected).max() < 1e-6 * np.abs(expected).max()


def test_the_order_of_pure_recovery_at_one_has_its_closed_form():
    # The derivative of E_a(-t^a) at a = 1, term by term.
    t, k = np.array([0.1, 1, 4]), np.arange(1, 60)[:, None]
    expected = ((-t) ** k / factorial(k) * k * (np.log(t) - digamma(k + 1))).sum(axis=0)
    solution = fs.SIR(0, 1).solve((0, 4), [0, 1, 0], t, rtol=1e-12, sensitivities="alpha")
    assert solution.sensitivities["alpha"][1] == pytest.approx(expected, abs=1e-10)
