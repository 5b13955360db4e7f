"""An order that changes with the time, in its two forms."""

import math
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gamma

import fracsir_fast as fs
from fracsir_fast.cli import main

FORMS = pytest.mark.parametrize("form", ["derivative", "integral"])
Y0, DAYS = [0.99, 0.01, 0], np.arange(1.0, 61)
FADING = "0.7 + 0.25*exp(-k*t)"
ORDERS = [
    "0.9 - 0.4*sin(t)**2",
    "1 - t/4",
    "0.2 + 0.8*min(t, 1)",
    "where(t < 1.25, 0.9, 0.6)",
    "0.9 - 0.3*exp(-(30*(t - 1.5))**2)",
    fs.Steps([1.25, 2.25], [1, 0.5, 0.8]),
    fs.Linear([0.5, 2], [0.4, 1]),
    lambda t: 0.6 + 0.3 * math.cos(2 * t),
]


def sir(form, order=FADING, **more):
    return fs.SIR(0.6, 0.2, derivative=fs.VariableOrder(order, form), parameters={"k": 0.05}, **more)


def values_of(order, times):
    if callable(order):
        return np.array([order(t) for t in times])
    return fs.CompartmentModel(["X"], {"X ->": "X"}, definitions={"a": order}).solve((0, 3), [1], times)["a"]


@settings(max_examples=25)
@given(st.floats(0.15, 1), st.floats(0.1, 2), st.sampled_from(["derivative", "integral"]))
def test_a_constant_order_is_caputo_s(order, beta, form):
    caputo = fs.SIR(beta, 0.2, birth=0.02, death=0.02, alpha=order)
    model = caputo.replace(alpha=1, derivative=fs.VariableOrder(order, form))
    want = caputo.solve((0, 60), Y0, DAYS, rtol=1e-12).y
    np.testing.assert_allclose(model.solve((0, 60), Y0, DAYS, rtol=1e-9).y, want, rtol=1e-8)


def test_the_form_has_no_default():
    with pytest.raises(TypeError, match="form"):
        fs.VariableOrder(0.5)


@FORMS
def test_at_order_one_a_deep_trough_keeps_its_digits(form):
    model = fs.CompartmentModel(["X"], {"X ->": "X"}, derivative=fs.VariableOrder("min(1, 2 - t/99)", form))
    assert model.solve((0, 80), [1]).y[0, -1] == pytest.approx(math.exp(-80), rel=1e-6)


@pytest.mark.parametrize("order", ORDERS)
def test_the_derivative_form_of_a_square(order):
    source = "2*t**(2 - a)/Gamma(3 - a) + (1 + t**2)**2 - X**2"
    model = fs.CompartmentModel.from_equations(
        {"X": source}, {"a": order}, derivative=fs.VariableOrder("a", "derivative")
    )
    t = np.linspace(0, 3, 31)
    np.testing.assert_allclose(model.solve((0, 3), [1], t, rtol=1e-10).y[0], 1 + t**2, rtol=1e-9)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("way", ["model", "function", "traced"])
def test_the_integral_form_of_a_ramp(order, way):
    t, derivative = np.linspace(0.1, 3, 30), fs.VariableOrder(order, "integral")
    if way == "model":
        sol = fs.CompartmentModel(["X"], {"-> X": "1 + t"}, derivative=derivative).solve((0, 3), [0], t, 1e-10)
    else:
        how = {"derivative": derivative, "t_eval": t, "rtol": 1e-10, "trace": way == "traced"}
        sol = fs.solve_fde(lambda t, y: [1 + t], (0, 3), [0], **how)
    a = values_of(order, t)
    np.testing.assert_allclose(sol.y[0], t**a / gamma(1 + a) + t ** (1 + a) / gamma(2 + a), rtol=1e-9)


@FORMS
def test_a_stiff_equation(form):
    order = "0.8 + 0.15*sin(t)"
    flows = {"A -> B": "1e5*A", "B -> A": "2e5*B", "B ->": "B"}
    fast = fs.CompartmentModel(["A", "B"], flows, derivative=fs.VariableOrder(order, form))
    slow = fs.solve_fde(lambda t, y: -y / 3, (0, 9), [1], derivative=fs.VariableOrder(order, form))
    assert fast.solve((0, 9), [1, 0]).y[:, -1].sum() == pytest.approx(slow.y[0, -1], rel=1e-4)


@FORMS
@pytest.mark.parametrize(
    ("order", "name", "value"),
    [
        (FADING, "k", 0.05),
        (FADING, "beta", 0.6),
        (0.8, "derivative.order", 0.8),
        (fs.Steps([20.5], [0.9, 0.7]), "derivative.order[1]", 0.7),
        ("where(t < 100*k, 1, 1 - (t - 100*k)/300)", "k", 0.05),
    ],
)
def test_sensitivities_are_the_limit_of_differences(form, order, name, value):
    model, step = sir(form, order), 1e-3 * value
    runs = model.sweep(
        (0, 60), Y0, {name: value + step * np.array([-2, -1, 1, 2])}, DAYS + 0.25 - 1, rtol=1e-12
    ).y
    want = np.tensordot([1, -8, 8, -1], runs, 1) / (12 * step)
    found = model.solve((0, 60), Y0, DAYS + 0.25 - 1, rtol=1e-8, sensitivities=[name]).sensitivities[name]
    assert np.abs(found - want).max() < 1e-7 * np.abs(want).max()


@FORMS
def test_a_fit_finds_a_parameter_of_the_order(form):
    cases = sir(form).solve((0, 60), Y0, DAYS, rtol=1e-10)["I"]
    fit = fs.fit(sir(form).replace(k=0.08), DAYS, {"I": cases}, Y0, free=["k", "beta"], starts=1)
    assert fit.parameters["k"] == pytest.approx(0.05, rel=1e-5)


@FORMS
def test_a_stepper_is_saved_and_goes_on(form):
    stepper = sir(form).stepper(Y0, rtol=1e-10)
    stepper.advance_to(17.5)
    stepper = pickle.loads(pickle.dumps(stepper))
    stepper.advance_to(60)
    np.testing.assert_allclose(stepper.y, sir(form).solve((0, 60), Y0, rtol=1e-12).y[:, -1], rtol=1e-9)


@pytest.mark.parametrize("order", [0.8, FADING, *ORDERS[:-1]])
def test_files_and_pickles_hold_the_order(order, tmp_path):
    model = sir("integral", order)
    model.to_toml(tmp_path / "model.toml")
    assert fs.read_model(tmp_path / "model.toml")[0] == model == pickle.loads(pickle.dumps(model))


def test_the_command_takes_it(tmp_path):
    flags = "solve sir --beta 0.6 --gamma 0.2 --y0 0.99,0.01,0 --t-end 60 --output"
    assert not main(
        [
            *flags.split(),
            str(tmp_path / "run.csv"),
            "--derivative",
            "variable-order(max(0.7, 1 - (t/99)^(1 + 1)), form=integral)",
        ]
    )
    last = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)[-1]
    want = sir("integral", "max(0.7, 1 - (t/99)**2)").solve((0, 60), Y0).y[:, -1]
    np.testing.assert_allclose(last[1:], want, rtol=1e-7)


def test_the_command_fits_the_rates_and_no_alpha(tmp_path, capsys):
    cases = sir("integral", "0.9 - t/500").solve((0, 60), Y0, DAYS)["I"]
    np.savetxt(tmp_path / "cases.csv", np.c_[DAYS, cases], delimiter=",", header="t,I", comments="")
    flags = "--observe I=I --y0 0.99,0.01,0 --population 1 --loss squares --no-intervals --derivative"
    main(["fit", "sir", str(tmp_path / "cases.csv"), *flags.split(), "variable-order(0.9 - t/500, integral)"])
    assert re.search(r"beta +0\.6\s", capsys.readouterr().out)


@FORMS
def test_r0_and_equilibria_are_the_ordinary_ones_without_a_verdict(form):
    model = sir(form, birth=0.02, death=0.02)
    endemic = model.equilibria()[1]
    assert model.r0 == pytest.approx(0.6 / 0.22)
    assert endemic.state[0] == pytest.approx(0.22 / 0.6)
    assert model.elasticities(of="S")["beta"] == pytest.approx(-1)
    assert endemic.stable is None
    assert "keeps changing" in endemic.note
    assert sir(form, 0.8, birth=0.02, death=0.02).equilibria()[1].stable


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fs.VariableOrder(1.2, "integral"), r"in \(0, 1\], not 1.2"),
        (lambda: fs.VariableOrder(fs.Steps([1], [0.5, 0]), "integral"), r"in \(0, 1\], not 0"),
        (lambda: fs.VariableOrder(0.5, "Scarpi"), "form must be"),
        (lambda: sir("integral", "0.9 + t/100").solve((0, 60), Y0), r"the order is 1\.\d+ at t = 1\d"),
        (lambda: sir("derivative", "0.5 - t").solve((1, 60), Y0), "the order is -0.5"),
        (lambda: sir("integral", "log(t - 5)").solve((0, 60), Y0), "the order is nan at t = 0"),
        (lambda: sir("derivative", lambda t: math.nan).solve((0, 60), Y0), "the order is nan at t = 0"),
        (lambda: sir("integral", "1 - I"), "cannot depend on the compartment"),
        (lambda: sir("integral", alpha=0.9), "leave alpha at 1"),
        (lambda: sir("integral").solve((0, 9), Y0, method="product", dt=0.1), "these do: radau"),
        (lambda: sir("integral").stepper(Y0, 0.1), "takes no fixed step"),
        (lambda: sir("integral").simulate((0, 9), Y0, noise={"I": "I"}, dt=0.1), "noise needs even steps"),
        (
            lambda: fs.SIR(0.6, 0.2, derivative=[sir("integral", 0.5).derivative, "caputo", "caputo"]).r0,
            "one der",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@FORMS
@pytest.mark.parametrize("beta", ["where(t < 200*k, 0.6, 0.3)", "where(mod(t, 130*k) < 3, 0.6, 0.3)"])
def test_sensitivities_follow_a_jump_that_moves(form, beta):
    model = sir(form).replace(beta=beta)
    runs = model.sweep((0, 30), Y0, {"k": 0.05 + 1e-5 * np.array([-2, -1, 1, 2])}, [30], rtol=1e-13).y
    found = model.solve((0, 30), Y0, [30], sensitivities="k").sensitivities["k"]
    np.testing.assert_allclose(found, np.tensordot([1, -8, 8, -1], runs, 1) / 12e-5, rtol=1e-6)
    with pytest.raises(fs.SolverError, match="if its order jumps too"):
        sir(form, "where(t < 200*k, 0.9, 0.7)").solve((0, 30), Y0, sensitivities="k")
