"""Building models: expressions, kinds of rate, and what is refused."""

import copy
import math
import pickle
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import fracsir_fast as fs

START, DAYS = [0.99, 0.01, 0], np.arange(0, 101, 10)
FLOWS = {"S -> I": "beta*S*I", "I -> R": "gamma*I"}
MODELS = [
    fs.SIR(fs.Steps([20], [0.6, 0.1]), 0.3, alpha=(0.9, 0.8, 0.7)),
    fs.SEIR("0.8 + cos(t)/4", 0.25, 0.2),
    fs.SqrtSIR(0.05, 0.03),
    fs.SIS(math.exp, 0.2),
    fs.CaputoFabrizioSIS(0.7, 0.2, alpha=0.5),
    fs.MittagLefflerSIR(4.5, 7, alpha=0.7),
    fs.CompartmentModel(list("SIR"), FLOWS, {"beta": 0.6, "gamma": 0.3}, infected=["I"]),
]


def declare(rate, **parameters):
    return fs.CompartmentModel(["X", "Y"], {"-> Y": rate}, parameters)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_models_are_values(model):
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model), model.replace()):
        assert (twin, hash(twin), repr(twin)) == (model, hash(model), repr(model))
    changed = model.replace(alpha=0.6)
    assert changed != model
    assert changed.alpha == 0.6 != model.alpha
    with pytest.raises(AttributeError, match="replace"):
        model.alpha = 0.6


def test_a_users_model_is_the_built_in_one():
    rates = {"gamma": 0.3, "beta": 0.6}
    declared = fs.CompartmentModel(list("SIR"), FLOWS, rates, alpha={"I": 0.6, "R": 0.7, "S": 0.9})
    rates["beta"] = 9
    expected = fs.SIR(0.6, 0.3, alpha=(0.9, 0.6, 0.7)).solve((0, 100), START, DAYS, 1e-12).y
    np.testing.assert_allclose(declared.solve((0, 100), {"I": 0.01, "S": 0.99}, DAYS, 1e-12).y, expected, 1e-11)


def test_every_kind_of_rate_gives_the_same_solution():
    def solve(beta, **options):
        return fs.SIR(beta, 0.2, alpha=0.85).solve((0, 100), START, DAYS, 1e-11, **options).y

    steps = fs.Steps([-5, 20, 60, 200], [9, 0.6, 0.1, 0.4, 9])
    np.testing.assert_allclose(solve(lambda t: steps(t), breakpoints=[60, 20]), solve(steps), atol=1e-10)
    seasonal = solve(lambda t: 0.8 * (1 + 0.3 * math.cos(2 * math.pi * t / 50)))
    np.testing.assert_allclose(solve("0.8*(1 + 0.3*cos(2*pi*t/50))"), seasonal, atol=1e-10)
    np.testing.assert_allclose(solve("3*gamma"), solve(0.6), atol=1e-10)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("2 - -t**2/4*X", lambda t: 2 + t**2 / 2),
        ("X**t + t**1.5 + X**-3 + 2**-t**2", lambda t: 2**t + t**1.5 + 0.125 + 2 ** -(t**2)),
        ("k/X/(1 + t) - (t - X - k)", lambda t: 1.5 / (1 + t) - t + 5),
        ("sqrt(X + t) + exp(-t) + log(k + t)", lambda t: math.sqrt(2 + t) + math.exp(-t) + math.log(3 + t)),
        ("4 + sin(t) + cos(pi*t)/e", lambda t: 4 + math.sin(t) + math.cos(math.pi * t) / math.e),
        ("tan(t/4) + tanh(t*X)", lambda t: math.tan(t / 4) + math.tanh(2 * t)),
        ("abs(t - 1) + min(t, X, k) * max(t, 1)", lambda t: abs(t - 1) + min(t, 2) * max(t, 1)),
        ("\n  k**alpha\n * 1_0e-1 ", lambda t: 3),
        (" + ".join(["t*X"] * 900), lambda t: 1800 * t),
    ],
    ids=range(9),
)
def test_expressions_mean_what_they_do_in_python(text, function):
    total = declare(text, k=3).solve((0, 3), [2, 0], [3], 1e-12)["Y"][0]
    assert total == pytest.approx(quad(function, 0, 3, points=[1, 2], epsabs=1e-12, epsrel=1e-12)[0], rel=1e-11)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("betta*X", "Did you mean 'beta'"),
        ("sine(t)", "Did you mean 'sin'"),
        ("X +", "cannot be read"),
        ("", "cannot be read"),
        ("X.real", "not arithmetic"),
        ("X[0]", "not arithmetic"),
        ("X if t else Y", "not arithmetic"),
        ("X > 1", "not arithmetic"),
        ("X // 2", "not arithmetic"),
        ("X # half", "not arithmetic"),
        ("True", "not arithmetic"),
        ("2j", "not arithmetic"),
        ("open('made', 'w')", "not arithmetic"),
        ("exp(x=1)", "not arithmetic"),
        ("exp(1, 2)", "exp takes one"),
        ("X/0", "divides by zero"),
        ("9**9**9**9", "not finite"),
        ("1e999", "not finite"),
        ("X+" * 5000 + "X", "the limit is 10,000"),
        ("exp(" * 60 + "t" + ")" * 60, "deeper than the limit of 50"),
        ("(" * 3000 + "t" + ")" * 3000, "deeper than the limit of 50"),
        ("-" * 9000 + "t", "deeper than the limit of 50"),
    ],
    ids=lambda text: text[:12],
)
def test_anything_but_arithmetic_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        declare(text, beta=1)


def joined(operands):
    """Expressions as (text, function of t). All are positive and smooth, but for the kinks of min and max."""

    def join(form, left, right):
        return form.format(left[0], right[0]), lambda t: FORMS[form](left[1](t), right[1](t))

    return st.builds(join, st.sampled_from(list(FORMS)), operands, operands)


FORMS = {
    "({} + {})": lambda a, b: a + b,
    "{}*{}": lambda a, b: a * b,
    "{}/({})": lambda a, b: a / b,
    "({})**tanh({})": lambda a, b: a ** math.tanh(b),
    "(2 - sin({} - {}))": lambda a, b: 2 - math.sin(a - b),
    "(2 + cos({})*exp(-{}))": lambda a, b: 2 + math.cos(a) * math.exp(-b),
    "sqrt({} + log(1 + {}))": lambda a, b: math.sqrt(a + math.log(1 + b)),
    "min({}, {})": min,
    "max({}, {})": max,
}
ATOMS = st.sampled_from(
    [("(1 + t)", lambda t: 1 + t), ("X", lambda t: 1.5), ("k", lambda t: 2), (".3", lambda t: 0.3)]
)
EXPRESSIONS = joined(st.recursive(ATOMS, joined, max_leaves=4))


@given(EXPRESSIONS)
def test_a_random_expression_has_the_integral_that_python_gives(expression):
    text, function = expression
    total = declare(text, k=2).solve((0, 1), [1.5, 0], [1], 1e-10)["Y"][0]
    assert total == pytest.approx(quad(function, 0, 1, epsabs=0, epsrel=1e-10, limit=200)[0], rel=1e-8)


@given(EXPRESSIONS, st.integers(0, 200), st.sampled_from([*"Xtk+-*/(),.019 e_", "**", "min", "if", ""]))
def test_a_mistyped_expression_is_refused_or_solved_to_finite_numbers(expression, place, typo):
    text = expression[0]
    place %= len(text)
    with suppress(ValueError, fs.SolverError):
        model = declare(text[:place] + typo + text[place + 1 :], k=2)
        assert np.isfinite(model.solve((0, 1), [1.5, 0]).y).all()


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: fs.SIR(-0.6, 0.3), ValueError, "beta must not be negative, but is -0.6"),
        (lambda: fs.SIR(0.6, math.nan), ValueError, "gamma must be finite"),
        (lambda: fs.SIR(0.6, 0.3, death=math.inf), ValueError, "death must be finite"),
        (lambda: fs.SIR(0.6, 0.3, population=0), ValueError, "population must be positive"),
        (lambda: fs.SIR(None, 0.3), TypeError, "beta must be a number, an expression"),
        (lambda: fs.SIR([0.6], 0.3), TypeError, "beta must be a number"),
        (lambda: fs.SIR("0.6*I", 0.3), ValueError, "cannot depend on the compartment I"),
        (lambda: fs.SIR("gamma", "beta"), ValueError, "in a circle"),
        (lambda: fs.SIR(fs.Steps([1], [1, -1]), 0.3), ValueError, "beta must not be negative"),
        (lambda: fs.SIR(0.6, 0.3, alpha=0), ValueError, r"alpha must be in \(0, 1\]"),
        (lambda: fs.SIR(0.6, 0.3, alpha=(1, 1.1, 1)), ValueError, r"alpha\[1\] must be in"),
        (lambda: fs.SIR(0.6, 0.3, alpha=(1, 1)), ValueError, "one order or 3"),
        (lambda: fs.SIR(0.6, 0.3).replace(gama=1), ValueError, "Did you mean 'gamma'"),
        (lambda: fs.SIS(0.7, 0.2).solve((0, 1), [0, 0]), ValueError, "all zero"),
        (lambda: fs.Steps([2, 1], [1, 2, 3]), ValueError, "sorted"),
        (lambda: fs.Steps([1, 1], [1, 2, 3]), ValueError, "twice"),
        (lambda: fs.Steps([1], [1]), ValueError, "need 2 values"),
        (lambda: fs.CaputoFabrizioSIS(0.7, 0.2, alpha=0.16), ValueError, r"condition \(14\)"),
        (lambda: fs.CaputoFabrizioSIS(0.7, 0.2, normalization=0.9), ValueError, r"condition \(15\)"),
        (lambda: fs.CaputoFabrizioSIS("t", 0.2), ValueError, "must be constant"),
        (
            lambda: fs.MittagLefflerSIR(4, 7, alpha_infectivity=0.5),
            ValueError,
            "infectivity would turn negative",
        ),
        (lambda: fs.MittagLefflerSIR(4, 0), ValueError, "tau must be positive"),
        (lambda: fs.CompartmentModel("SIR", FLOWS), TypeError, "a list of names"),
        (lambda: fs.CompartmentModel(["S", "S"], {}), ValueError, "used twice"),
        (lambda: fs.CompartmentModel(["t"], {}), ValueError, "reserved"),
        (lambda: fs.CompartmentModel(["in bed"], {}), ValueError, "cannot stand in an expression"),
        (lambda: fs.CompartmentModel([f"X{k}" for k in range(501)], {}), ValueError, "the limit is 500"),
        (lambda: fs.CompartmentModel(["S"], {"S -> I": "S"}), ValueError, "unknown compartment 'I'"),
        (lambda: fs.CompartmentModel(["S"], {"S": "S"}), ValueError, "must be like"),
        (lambda: fs.CompartmentModel(["S"], {"S ->": "S", "S->": "1"}), ValueError, "given twice"),
        (lambda: fs.CompartmentModel(["S"], {"S ->": -1}), ValueError, "must not be negative"),
        (lambda: fs.CompartmentModel(["S"], {}, infected=["I"]), ValueError, "infected: unknown compartment"),
    ],
)
def test_bad_models_are_refused(build, error, message):
    with pytest.raises(error, match=message):
        build()


def test_a_parameter_that_is_not_a_rate_may_be_negative():
    total = declare("exp(growth*t)", growth=-1).solve((0, 1), [1, 0])["Y"][-1]
    assert total == pytest.approx(1 - 1 / math.e)
