"""Gradients of a cost, against forward sensitivities and closed forms."""

import math

import numpy as np
import pytest

import fracsir_fast as fs
from fracsir_fast.function import _prepared

SPAN, Y0 = (2, 40), [0.98, 0.02, 0]
FLOWS = {"S -> I": "beta*(1 - u)*S*I/(S + I + R)", "I -> R": "gamma*I", "R -> S": "mu*R"}
RATES = {"beta": 0.6, "gamma": 0.2, "mu": 0.03, "u": fs.Linear([0, 9, 20, 31], [0.1, 0.5, 0, 0.3])}
NAMES = ["beta", "mu", *(f"u[{k}]" for k in range(4))]
STARTS = ["y0[S]", "y0[R]"]


def declared(flows=None, rates=None, **options):
    return fs.CompartmentModel(list("SIR"), FLOWS | (flows or {}), RATES | (rates or {}), **options)


MODELS = {
    "ordinary": declared(),
    "steps": declared(rates={"u": fs.Steps([5, 11, 30], [0, 0.5, 0.1, 0.3])}, alpha=0.45),
    "near one": declared(alpha=0.9999),
    "mixed orders": declared(alpha=(0.6, 1, 0.85)),
    "Caputo-Fabrizio": declared(alpha=0.8, derivative=fs.CaputoFabrizio()),
    "Atangana-Baleanu": declared(alpha=0.8, derivative=fs.AtanganaBaleanu()),
    "tempered": declared(alpha=0.7, derivative=fs.Tempered(0.1)),
    "tempered at once": declared(alpha=0.9, derivative=fs.Tempered(900)),
    "symbol": declared(derivative=fs.GeneralDerivative(lambda s: s**0.9 + 0.3 * s**0.4)),
    "stay": declared({"I -> R": "after(lognormal(mean=5, sd=1))"}),
    "fading stay": declared({"I -> R": "0.7*after(gamma(mean=5, shape=0.8))", "I ->": "(9*u + S/9)*I"}),
    "lumps": declared({"I -> R": "after(5)", "I ->": "u*I", "R -> S": "mu*after(7.5)", "S ->": "mu*S"}),
    "age of infection": declared({"S -> I": "5*beta*(1 - u)*S*aged(I, weibull(shape=2, scale=4))"}),
    "lag": declared({"S -> I": "beta*S*lagged((1 - u)*I, 2.3)"}, alpha=0.8),
    "lag of a lag": declared({"S -> I": "(1 - u)*lagged(I*lagged(beta*S, 1), gamma(mean=2, shape=3))"}),
    "stiff": declared({"S -> R": "100*S", "R -> S": "900*(1 + u)*R + mu*R"}, alpha=0.9),
    "roots and kinks": declared({"I -> R": "gamma*I**1.2", "R -> S": "mu*min(sqrt(R), 0.5)*R"}, alpha=0.9),
    "switch in time": declared({"R -> S": "where(t > 10, mu*log(t - 9)*R, 0)"}, alpha=0.9),
    "switch that only bends": declared({"R -> S": "mu*R + where(I > 0.05, (I - 0.05)**2, 0)*R"}),
    "function of time": declared(rates={"gamma": lambda t: 0.2 + 0.1 * math.sin(t / 3)}, alpha=0.9),
}


@pytest.fixture
def only_backward(monkeypatch):
    monkeypatch.setattr(_prepared, "_FEWEST_SWEPT", (1, 1))
    monkeypatch.delattr(_prepared.Prepared, "checked")


def assert_matches_sensitivities(model, y0, names, final="R", rows=slice(2, 3)):
    cost, gradient = fs.cost_gradient(model, SPAN, y0, names, final_cost=final)
    sol = model.solve(SPAN, y0, SPAN, rtol=1e-10, sensitivities=names)
    expected = {name: sol.sensitivities[name][rows, -1].sum() for name in names}
    assert cost == pytest.approx(sol.y[rows, -1].sum(), rel=1e-7)
    assert gradient == pytest.approx(expected, rel=1e-6, abs=1e-8 * max(map(abs, expected.values())))


@pytest.mark.usefixtures("only_backward")
@pytest.mark.parametrize("kind", MODELS)
def test_the_pass_back_matches_forward_sensitivities(kind):
    assert_matches_sensitivities(MODELS[kind], Y0, NAMES + STARTS[: 1 if kind == "lumps" else 2])


@pytest.mark.usefixtures("only_backward")
def test_a_built_in_stay():
    model = fs.MittagLefflerSIR(fs.Steps([9], [2, 1.5]), 5, death=0.02, alpha=0.7, alpha_infectivity=0.9)
    assert_matches_sensitivities(model, Y0, ["omega[0]", "omega[1]", "death", *STARTS])


@pytest.mark.usefixtures("only_backward")
@pytest.mark.parametrize("count", [3, 20])
def test_groups(count):
    random = np.random.default_rng(count)
    contacts = random.uniform(0, 1, (count, count)) * (random.random((count, count)) < 3 / count)
    rates = {"contacts": contacts, "gamma": random.uniform(0.1, 0.3, count)}
    model = declared({"S -> I": "beta*(1 - u)*S*(contacts @ I)"}, rates, groups=count, alpha=0.9)
    names, rows = [*NAMES, "gamma[2]", "y0[I[1]]"], slice(2 * count, None)
    assert_matches_sensitivities(model, {"S": 0.98, "I": 0.02}, names, "sum(R)", rows)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (declared(alpha=0.7, derivative=fs.Tempered(0.1)), ["alpha", "derivative.rate"]),
        (declared(alpha=0.8, derivative=fs.AtanganaBaleanu(1.2)), ["derivative.normalization"]),
        (declared({"I -> R": "after(gamma(mean=1/gamma, shape=2))"}), ["gamma", "y0[I]"]),
        (declared({"I -> R": "after(5)", "I ->": "u*I"}, initial_growth="auto", infected=["I"]), STARTS),
        (declared({"R -> S": "where(I > 0.05, 2, 1)*mu*R"}), []),
        (declared({"R -> S": "where(t > 50*gamma, 2, 1)*mu*R"}), ["gamma"]),
    ],
)
def test_numbers_that_shape_a_memory_or_move_a_jump(monkeypatch, model, names):
    monkeypatch.setattr(_prepared, "_FEWEST_SWEPT", (1, 1))
    assert_matches_sensitivities(model, Y0, NAMES + names)


def test_a_pass_that_fails_its_check_is_not_used(monkeypatch):
    """The check sees the derivative along the mixture, which is spoiled here."""
    pull, found = _prepared.Trajectory.pull, []

    def spoiled(self, weights):
        self._out[-1] *= 1.001
        found.append(pull(self, weights))

    monkeypatch.setattr(_prepared.Trajectory, "pull", spoiled)
    assert_matches_sensitivities(MODELS["steps"], Y0, NAMES)
    assert found == [None]


@pytest.mark.usefixtures("only_backward")
@pytest.mark.parametrize("alpha", [0.3, 0.8, 1])
def test_a_model_at_rest_has_the_closed_form(alpha):
    """Its solution alone would take one long step."""
    model = fs.CompartmentModel(["X"], {"-> X": "b", "X ->": "k*X"}, {"b": 6, "k": 3}, alpha=alpha)
    cost, gradient = fs.cost_gradient(model, (0, 50), [2], ["b", "k", "y0"], "X + b*t")
    remains = 50 * fs.mittag_leffler(-3 * 50**alpha, alpha, 2)
    assert cost == pytest.approx(100 + 7500, rel=1e-9)
    assert gradient["y0"] == pytest.approx([remains], rel=1e-6)
    assert [gradient["b"] - 1250, gradient["k"]] == pytest.approx(
        np.array([1, -2]) * (50 - remains) / 3, rel=1e-6
    )


def test_a_deep_trough_keeps_the_digits_of_both_kinds_of_derivative():
    """I falls to 1e-34 and comes back, which would magnify an error that is small only beside its peak."""

    def model(rate):
        return fs.SIR(fs.Steps([5, 400], [0.5, rate, 0.36]), 0.2)

    above, below = (model(0.01 + shift).solve((0, 900), Y0, [900], 1e-12)["I"][0] for shift in (1e-7, -1e-7))
    forward = model(0.01).solve((0, 900), Y0, [900], sensitivities="beta[1]").sensitivities["beta[1]"][1, 0]
    backward = fs.cost_gradient(model(0.01), (0, 900), Y0, "beta[1]", final_cost="I")[1]["beta[1]"]
    assert [forward, backward] == pytest.approx([(above - below) / 2e-7] * 2, rel=1e-5)


def test_a_name_with_several_values_gives_an_array():
    model = MODELS["mixed orders"]
    _, gradient = fs.cost_gradient(
        model, SPAN, Y0, ["u", "u[2]", "alpha", "alpha[R]"], "I", final_cost="log(R)"
    )
    assert (gradient["u"].shape, gradient["alpha"].shape) == ((4,), (3,))
    assert [gradient["u[2]"], gradient["alpha[R]"]] == pytest.approx([gradient["u"][2], gradient["alpha"][2]])


@pytest.mark.parametrize(
    ("names", "cost", "message"),
    [
        ("betta", "I", "Did you mean 'beta'"),
        ("beta", "J", "unknown name 'J'"),
        ("beta", None, "give a cost"),
        ("gamma", "I", "not a number"),
    ],
)
def test_bad_input(names, cost, message):
    with pytest.raises(ValueError, match=message):
        fs.cost_gradient(MODELS["function of time"], SPAN, Y0, names, cost)
