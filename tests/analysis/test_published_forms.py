"""Models typed as papers print them, with names and with bare numbers, against formulas worked by hand."""

import re

import numpy as np
import pytest

import fracsir_fast as fs

NUMBERS = {"L": 0.04, "m": 0.02, "b": 0.45, "c": 0.35, "g": 0.2, "s": 0.3, "x": 0.1, "d": 0.5, "v": 0.03}
NUMBERS |= {"p": 0.25, "T": 2.0, "K": 3.0}
SIR = {"S": "L - b*S*I - m*S", "I": "b*S*I - (g + m)*I", "R": "g*I - m*R"}
WATER = {"S": "L - b*S*W - m*S", "I": "b*S*W - (g + m)*I", "R": "g*I - m*R", "W": "x*I - d*W"}

# The equations, the infected, R0, and one compartment at the stable equilibrium.
MODELS = {
    "SEIR": (
        SIR | {"E": "b*S*I - (s + m)*E", "I": "s*E - (g + m)*I"},
        "EI", "b*L/m*s/(s + m)/(g + m)", ("S", "L/m/R0"),
    ),
    "vector-host": (
        SIR | {"S": "L - b*S*V - m*S", "I": "b*S*V - (g + m)*I", "U": "s - c*U*I - x*U", "V": "c*U*I - x*V"},
        "IV", "(b*L/m*c*s/x/x/(g + m))**0.5", ("I", "(R0**2 - 1)*m*x/(c*(m + b*s/x))"),
    ),
    "water": (WATER, "IW", "b*L/m*x/d/(g + m)", ("S", "L/m/max(R0, 1)")),
    "water and contact": (
        WATER | {"S": "L - S*(c*I + b*W) - m*S", "I": "S*(c*I + b*W) - (g + m)*I"},
        "IW", "L/m*(c + b*x/d)/(g + m)", ("S", "L/m/R0"),
    ),
    "cholera": (
        WATER | {"S": "L - K*S*W/(p + W) - m*S", "I": "K*S*W/(p + W) - (g + m)*I"},
        "IW", "K/p*L/m*x/d/(g + m)", ("W", "p*m*(R0 - 1)/(K + m)"),
    ),
    "two strains": (
        {"S": "L - b*S*I - c*S*J - m*S", "I": SIR["I"], "J": "c*S*J - (x + m)*J", "R": "g*I + x*J - m*R"},
        "IJ", "c*L/m/(x + m)", ("J", "(R0 - 1)*m/c"),
    ),
    "vaccination": (
        SIR | {"S": "L - b*S*I - (v + m)*S", "V": "v*S - m*V"},
        "I", "b*L/(v + m)/(g + m)", ("S", "(g + m)/b"),
    ),
    "vaccination at birth": (
        SIR | {"S": "(1 - p)*L - b*S*I - m*S", "V": "p*L - m*V"},
        "I", "b*(1 - p)*L/m/(g + m)", ("I", "(R0 - 1)*m/b"),
    ),
    "treatment": (
        {"S": "L - b*S*(I + p*H) - m*S", "I": "b*S*(I + p*H) - (g + x + m)*I", "H": "x*I - (d + m)*H",
         "R": "g*I + d*H - m*R"},
        "IH", "b*L/m*(1 + p*x/(d + m))/(g + x + m)", ("S", "L/m/R0"),
    ),
    "relapse": (
        SIR | {"I": "b*S*I + v*R - (g + m)*I", "R": "g*I - (v + m)*R"},
        "IR", "b*L/m/(g + m - g*v/(v + m))", ("S", "L/m/R0"),
    ),
    "latency as a delay": (
        SIR | {"I": "b*exp(-m*T)*S(t - T)*I(t - T) - (g + m)*I"},
        "I", "b*L/m*2.718281828459045**(-m*T)/(g + m)", ("S", "L/m/R0"),
    ),
    "virus in a host": (
        {"S": "L - K*S*V - m*S", "I": "K*S*V - g*I", "V": "x*I - d*V"},
        "IV", "K*L/m*x/g/d", ("S", "L/m/R0"),
    ),
}  # fmt: skip


def by_hand(formula, **more):
    return eval(formula, NUMBERS | more)  # the formulas above


def spelt(equations, bare, **options):
    if bare:
        number = lambda found: str(NUMBERS.get(found[0], found[0]))  # noqa: E731
        equations = {name: re.sub(r"\w+", number, text) for name, text in equations.items()}
    used = set(re.findall(r"\w+", " ".join(equations.values())))
    return fs.CompartmentModel.from_equations(equations, {k: NUMBERS[k] for k in used & {*NUMBERS}}, **options)


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_thresholds_and_equilibria(name, bare):
    equations, infected, r0, (compartment, level) = MODELS[name]
    model, r0 = spelt(equations, bare, infected=list(infected)), by_hand(r0)
    assert model.r0 == pytest.approx(r0)
    free, *endemic = model.equilibria()
    assert (free.stable, not endemic) == (r0 < 1, r0 < 1)
    (stable,) = [each for each in (free, *endemic) if each.stable]
    assert stable.state[model.compartments.index(compartment)] == pytest.approx(by_hand(level, R0=r0))
    start = dict(zip(model.compartments, free.state, strict=True))
    start |= {"S": start["S"] - 0.1, "I": 0.1} | ({"W": 5} if "W" in start else {})
    assert model.reproduction_number(start) == pytest.approx(r0)


@pytest.mark.parametrize("shedding", ["x", "0.1", "0.25", "7"])
@pytest.mark.parametrize("order", ["SIRW", "WSIR", "SWRI"])
@pytest.mark.parametrize("waning", ["", " + v*R"])
def test_what_is_shed_is_not_people(shedding, order, waning):
    equations = {"S": f"-b*S*W{waning}", "I": "b*S*W - g*I", "R": "g*I" + waning.replace("+", "-")}
    equations["W"] = f"{shedding}*I - d*W"
    model = spelt({name: equations[name] for name in order}, shedding != "x", infected=["I", "W"])
    assert "I -> W" not in model.flows
    start = {"S": 0.7, "I": 0.1, "R": 0.2, "W": 0.5}
    assert model.reproduction_number(start) == pytest.approx(by_hand(f"b*{shedding}/g/d"))


@pytest.mark.parametrize("shedding", [0.1, 0.3])
def test_a_reservoir_in_two_stages(shedding):
    equations = {"S": "-b*S*W", "I": "b*S*W - g*I", "H": f"{shedding}*I - s*H", "W": "s*H - d*W", "R": "g*I"}
    number = spelt(equations, True, infected=["I", "H", "W"]).reproduction_number([0.7, 0.1, 3, 4, 0.2])
    assert number == pytest.approx(by_hand(f"b*{shedding}/g/d"))


def test_a_move_that_could_be_shedding_is_refused_where_that_matters():
    equations = {"S": "-b*S*W", "I": "b*S*W - g*I", "W": "x*I - d*W"}
    model, want = spelt(equations, True, infected=["I", "W"]), by_hand("b*x/g/d")
    assert model.reproduction_number([0.9, 0.1, 0]) == pytest.approx(want)
    for ask in (model.reproduction_number, lambda y0: model.elasticities(y0=y0)):
        with pytest.raises(
            ValueError, match=r"0\.675 if people move from I to W.*0\.45 if W is shed.*Name the"
        ):
            ask([0.9, 0.1, 0.5])
    with pytest.raises(ValueError, match="bare numbers"):
        spelt(equations | {"W": "g*I - d*W"}, True, infected=["I", "W"]).reproduction_number([0.9, 0.1, 0.5])
    deadly = spelt(equations | {"I": "b*S*W - (g + v)*I", "R": "g*I"}, True, infected=["I", "W"])
    with pytest.raises(ValueError, match="bare numbers"):  # R may be the recovered, or count cases
        deadly.reproduction_number({"S": 0.7, "R": 0.3})
    named = spelt(equations, False, infected=["I", "W"])
    assert named.reproduction_number([0.9, 0.1, 0.5]) == pytest.approx(want)


@pytest.mark.parametrize(
    "more",
    [
        {"R": "d*I"},
        {"R": "d*I", "C": "x*E"},
        {"R": "d*I", "C": "g*E"},
        {"S": "-b*S*I/(S + E + I)", "E": "b*S*I/(S + E + I) - g*E"},
    ],
)
def test_a_stage_that_some_do_not_reach_holds_people(more):
    model = spelt({"S": "-b*S*I", "E": "b*S*I - g*E", "I": "x*E - d*I"} | more, True, infected=["E", "I"])
    assert model.reproduction_number({"S": 0.5, "E": 0.1, "I": 0.4}) == pytest.approx(by_hand("b*x/g/d"))


@pytest.mark.parametrize("births", [False, True])
@pytest.mark.parametrize("travel", ["{0} @ M - out*{0}", "{0} @ Q"])
def test_travel_as_equations(births, travel):
    rates, b = np.array([[0, 0.1], [0.03, 0]]), np.array([0.6, 0.3])
    values = {"M": rates, "out": rates.sum(axis=1), "Q": rates - np.diag(rates.sum(axis=1)), "b": b}
    mu = 0.01 * births
    flows = {"S -> E": "b*S*I", "E -> I": "0.5*E", "I -> R": "0.2*I"} | {
        f"{x} -> {x}": f"{x} @ M" for x in "SEIR"
    }
    equations = {"S": "-b*S*I", "E": "b*S*I - 0.5*E", "I": "0.5*E - 0.2*I", "R": "0.2*I"}
    equations = {x: f"{text} + {travel.format(x)}" for x, text in equations.items()}
    if births:
        flows |= {"-> S": "0.01"} | {f"{x} ->": f"0.01*{x}" for x in "SEIR"}
        equations = {x: f"{text} - 0.01*{x}" + " + 0.01" * (x == "S") for x, text in equations.items()}
    moves = values["Q"].T - mu * np.eye(2)
    size = np.linalg.solve(-moves, [mu, mu]) if births else [1, 2]
    stays = np.linalg.inv(0.2 * np.eye(2) - moves) @ np.linalg.inv(0.5 * np.eye(2) - moves) * 0.5
    want = np.linalg.eigvals(np.diag(b * size) @ stays).max()
    options = {"infected": ["E", "I"], "groups": 2}
    used = {name: x for name, x in values.items() if name in equations["S"]}
    for model in (
        fs.CompartmentModel(list("SEIR"), flows, {"M": rates, "b": b}, **options),
        fs.CompartmentModel.from_equations(equations, used, **options),
    ):
        start = {"S": [0.7, 1.5], "I": [0.1, 0.2], "R": [0.2, 0.3]}
        assert model.reproduction_number(start) == pytest.approx(want)
