"""Elasticities against closed forms differentiated by mpmath, and against differences of R0 itself."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy.sparse import csr_array

import fracsir_fast as fs
from fracsir_fast.expressions._functions import FUNCTIONS

VITAL = {"beta": 0.9, "gamma": 0.3, "birth": 0.025, "death": 0.03}


def check(found, formula, values, tolerance=2e-13):
    with mp.workdps(30):
        values = {name: mp.mpf(value) for name, value in values.items()}
        assert found.value == pytest.approx(float(formula(**values)), rel=1e-11)
        for name, value in values.items():
            slope = mp.diff(lambda x, name=name: formula(**values | {name: x}), value, h=value * 1e-10)
            assert found[name] == pytest.approx(float(value * slope / formula(**values)), abs=tolerance), name


def by_differences(model, name, quantity):
    old = model.__system__.number_at(name, None)
    near = [np.log(quantity(model.replace(**{name: old * np.exp(k * 1e-3)}))) for k in (-2, -1, 1, 2)]
    return np.dot(near, [1, -8, 8, -1]) / 12e-3


def declared(flows, values, infected=("I",), **options):
    names = list(dict.fromkeys(end.strip() for flow in flows for end in flow.split("->") if end.strip()))
    return fs.CompartmentModel(names, flows, values, infected=infected, **options)


@pytest.mark.parametrize("memory", [{}, {"alpha": (0.7, 0.8, 0.9, 1)}, {"derivative": fs.Tempered(0.1)}])
def test_seir(memory):
    values = VITAL | {"sigma": 0.2, "population": 1.2}
    model = fs.SEIR(**values, **{"alpha": 0.8} | memory)

    def r0(beta, gamma, birth, death, sigma, population):
        return beta * birth / death / population * sigma / (sigma + death) / (gamma + death)

    check(model.elasticities(), r0, values)
    check(model.elasticities(y0=[0.8, 0, 0.01, 0]), r0, values)
    check(model.elasticities("S"), lambda **v: v["birth"] / v["death"] / r0(**v), values)
    assert model.elasticities().keys() == values.keys()


def test_a_closed_population_is_as_large_as_its_parameter_or_its_start():
    model = fs.SIR(0.6, 0.3, population=1000)
    assert model.elasticities() == pytest.approx(
        {"beta": 1, "gamma": -1, "birth": 0, "death": 0, "population": 0}
    )
    assert model.elasticities("R0", [990, 10, 0])["population"] == pytest.approx(-1)
    values = {"b": 0.7, "g": 0.2, "w": 0.05, "N": 500}
    sirs = declared({"S -> I": "b*S*I/N", "I -> R": "g*I", "R -> S": "w*R"}, values)
    check(sirs.elasticities("I"), lambda b, g, w, N: N * (1 - g / b) * w / (w + g), values)
    check(sirs.elasticities("I/N", [590, 10, 0]), lambda b, g, w, N: (600 / N - g / b) * w / (w + g), values)


def test_vectors_vaccination_and_an_incidence_that_cancels():
    values = {"a": 0.3, "b": 0.5, "k": 2, "g": 0.1, "mu": 0.01, "L": 10, "v": 0.02, "M": 500, "d": 0.1}
    flows = {"-> S": "L", "S -> I": "S*k*log(1 + a*b*Z/(k*H))", "S -> V": "v*S", "I -> V": "g*I"}
    flows |= {"-> X": "M", "X -> Z": "X*(1 - exp(-a*I/H))", "X ->": "d*X", "Z ->": "d*Z"}
    flows |= {f"{x} ->": f"mu*{x}" for x in "SIV"}
    model = declared(flows, values, ["I", "Z"], definitions={"H": "S + I + V"})

    def r0(a, b, k, g, mu, L, v, M, d):
        return mp.sqrt(a * a * b * mu / (mu + v) * (M / d) / (L / mu) / d / (g + mu))

    check(model.elasticities(), r0, values)


TRANSFORMS = {
    "gamma(mean=a, sd=b)": lambda s, a, b: (1 + s * b * b / a) ** -((a / b) ** 2),
    "a + b": lambda s, a, b: mp.exp(-s * (a + b)),
    "mittag_leffler(order=b/4, scale=a)": lambda s, a, b: 1 / (1 + (a * s) ** (b / 4)),
    "weibull(shape=b, scale=a)": lambda s, a, b: mp.nsum(
        lambda n: (-s * a) ** n * mp.gamma(1 + n / b) / mp.factorial(n), [0, 40]
    ),
    "lognormal(mean=a, sd=b)": lambda s, a, b: mp.fsum(
        mp.npdf(z) * mp.exp(-s * a * mp.exp(z * mp.sqrt(v := mp.log(1 + (b / a) ** 2)) - v / 2)) / 4
        for z in mp.linspace(-10, 10, 81)
    ),
}


@pytest.mark.parametrize("law", TRANSFORMS)
def test_the_numbers_of_a_stay(law):
    values = {"beta": 0.9, "mu": 0.03, "p": 0.9, "a": 5, "b": 2.5}
    flows = {"-> S": "mu", "S -> I": "beta*S*lagged(I, a)", "I -> R": f"p*after({law})"}
    model = declared(flows | {f"{x} ->": f"mu*{x}" for x in "SIR"}, values)

    def r0(beta, mu, p, a, b):
        return beta * (1 - p * TRANSFORMS[law](mu, a, b)) / mu

    check(model.elasticities(), r0, values)
    check(model.elasticities("I"), lambda **v: v["mu"] * (r0(**v) - 1) / v["beta"], values)


@pytest.mark.parametrize("function", sorted(FUNCTIONS))
def test_every_function_of_the_language(function):
    takes_two = FUNCTIONS[function].selects or FUNCTIONS[function].arguments > 1
    call = f"{function}(a*(1 + I){', 0.6' * takes_two})"
    model = declared(
        {"-> I": f"a*I + I*{call}**2 + {call}**2 - {call.replace('I', '0')}**2", "I ->": "I"}, {"a": 0.7}
    )
    assert model.elasticities()["a"] == pytest.approx(by_differences(model, "a", lambda m: m.r0), abs=1e-8)


def test_stays_without_deaths():
    values = {"beta": 0.9, "p": 0.7, "a": 5, "b": 2.5}
    flows = {"S -> E": "beta*S*I/(S + I)", "E -> I": "p*after(a)", "I -> R": "after(weibull(shape=b, scale=a))"}
    model = declared(flows, values, ["E", "I"])
    check(model.elasticities(), lambda beta, p, a, b: beta * p * a * mp.gamma(1 + 1 / b), values)


def test_a_hazard_that_depends_on_the_term_that_it_fades():
    values = {"b": 0.2, "a": 3, "k": 0.4}
    model = declared({"-> I": "b", "I ->": "after(a) + k*I*aged(I, a)"}, values, infected=[])

    def infected(b, a, k):
        hazard = mp.findroot(lambda m: m - k * b * mp.exp(-m * a), 0.1)
        return b * (1 - mp.exp(-hazard * a)) / hazard

    check(model.elasticities("I"), infected, values)


def test_orders_count_where_they_enter():
    values = {"omega": 4.5, "tau": 7, "death": 0.01, "alpha": 0.7, "alpha_infectivity": 0.9}
    model = fs.MittagLefflerSIR(**values)
    for of, quantity in {"R0": lambda m: m.r0, "I": lambda m: m.equilibria([9, 1, 0])[1].state[1]}.items():
        exact = {name: by_differences(model, name, quantity) for name in values}
        assert model.elasticities(of, [9, 1, 0]) == pytest.approx(exact, abs=1e-8)
    powered = fs.SIS("b**alpha", "g**alpha", alpha=0.8, parameters={"b": 0.7, "g": 0.2})
    check(powered.elasticities(), lambda b, g, alpha: (b / g) ** alpha, {"b": 0.7, "g": 0.2, "alpha": 0.8})
    assert powered.elasticities()["beta"] == pytest.approx(1)


@pytest.mark.parametrize(
    "model",
    [
        fs.CaputoFabrizioSIS(0.7, 0.2, alpha=0.5, normalization=1.2),
        fs.SIS(0.7, 0.2, alpha=0.8, derivative=(fs.AtanganaBaleanu(start="continuous"), fs.Caputo())),
        fs.SIS(0.7, 0.2, alpha=(0.6, 0.8), derivative=(fs.Tempered(0.3), fs.CaputoFabrizio(2))),
    ],
)
def test_mixed_memories_move_the_total_of_a_closed_population(model):
    found = model.elasticities("I", [6, 4])
    assert "alpha" in found
    for name in found.keys() - {"alpha"} if isinstance(model.alpha, tuple) else found:
        exact = by_differences(model, name, lambda m: m.equilibria([6, 4])[-1].state[1])
        assert found[name] == pytest.approx(exact, abs=1e-9), name


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_groups(form):
    flows = {"-> S": "mu*n", "S -> I": "beta*S*(C @ (I/n))", "I ->": "(gamma + mu)*I", "S ->": "mu*S"}
    values = {"beta": 0.4, "gamma": [0.2, 0.3], "mu": 0.02, "n": [3, 5], "C": form([[2, 0.5], [1, 1.5]])}
    model = declared(flows | {"S -> S": "0.01*(S @ C)"}, values, groups=["young", "old"])
    for of, quantity in {"R0": lambda m: m.r0, "I[old]": lambda m: m.equilibria()[-1].state[3]}.items():
        for name, found in model.elasticities(of, parameters=["beta[old]", "gamma[young]", "n[old]"]).items():
            assert found == pytest.approx(by_differences(model, name, quantity), abs=1e-9)
    found = model.elasticities("sum(I)")
    assert found["gamma"] == pytest.approx(found["gamma[young]"] + found["gamma[old]"])
    assert found["n"] == pytest.approx(1)
    with pytest.raises(ValueError, match="I differs by group"):
        model.elasticities("I")


@pytest.mark.parametrize(
    ("flows", "values", "missing"),
    [
        ({"S -> I": "b*S*I**q/(S + I)", "I -> S": "g*I"}, {"q": 1}, "q"),
        ({"S -> I": "b*S*I/(S + I)", "I -> S": "g*I*min(q, 2)"}, {"q": 2}, "q"),
        ({"S -> I": "b*S*I/(S + I)", "I -> S": "where(q < 2, 1, 2)*g*I"}, {"q": 2}, "q"),
        ({"S -> I": "b*S*I/N", "I ->": "g*I", "-> S": "q*S", "S ->": "d*S"}, {"q": 1, "d": 1, "N": 9}, "q, d"),
    ],
)
def test_a_parameter_without_a_derivative_is_named(flows, values, missing):
    model = declared(flows, {"b": 0.6, "g": 0.2} | values)
    with pytest.warns(RuntimeWarning, match=f"no derivative by {missing}:"):
        found = model.elasticities()
    assert "q" not in found
    assert (found["b"], found["g"]) == pytest.approx((1, -1))
    with pytest.raises(ValueError, match="no derivative by q"):
        model.elasticities(parameters=["q"])


TWINS = {"S -> I": "b*S*I/N", "S -> J": "c*S*J/N", "I -> S": "I", "J -> S": "J"}


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (fs.SIR(0, 0.3), {}, "R0 is 0"),
        (fs.SIR(1, 0), {}, "R0 is inf"),
        (declared(TWINS, {"b": 2, "c": 2, "N": 1}, ["I", "J"]), {}, "repeated eigenvalue"),
        (declared(TWINS, {"b": 2, "c": 3, "N": 1}, ["I", "J"]), {"of": "I"}, "I is 0 at the endemic"),
        (fs.SIR(0.1, 0.3, birth=0.1, death=0.1), {"of": "I"}, "no endemic equilibrium"),
        (fs.SIS(1, 0.3), {"of": "I"}, "give y0"),
        (fs.SIR("exp(-t)", 0.3), {}, "varies in time"),
        (fs.SIR(**VITAL), {"of": "endemic"}, "Known: S, I, R"),
        (fs.SIR(**VITAL), {"of": "I*t"}, "vary in time"),
        (fs.SIR(**VITAL), {"parameters": ["bta"]}, "Did you mean 'beta'"),
        (fs.SIR(**VITAL), {"parameters": ["y0[I]"]}, "not by y0"),
    ],
)
def test_what_has_none_is_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.elasticities(**arguments)


def test_the_result_pickles_and_draws():
    from matplotlib.figure import Figure

    found = pickle.loads(pickle.dumps(fs.SIR(**VITAL).elasticities()))
    ax = found.plot(ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()][::4] == ["death", "gamma"]
    assert ax.patches[0].get_width() == pytest.approx(-1 - 0.03 / 0.33)


def test_a_long_chain_of_parameters_that_are_expressions():
    chain = {"p0": 0.7, "g": 0.2} | {f"p{k + 1}": f"p{k}**1.001" for k in range(150)}
    found = declared({"-> I": "p150*I", "I ->": "g*I"}, chain).elasticities(parameters=["p0", "p50"])
    assert found == pytest.approx({"p0": 1.001**150, "p50": 1.001**100}, rel=1e-12)
