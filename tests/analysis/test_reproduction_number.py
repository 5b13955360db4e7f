"""R0 for a start, and the flows that count as new infections."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fracsir_fast as fs
from fracsir_fast.cli import main
from fracsir_fast.models._model_file import read_model

TESTS = Path(__file__).parents[1]
MODEL_FILE = TESTS / "models" / "samples" / "version2.toml"
SIR = {"S -> I": "0.6*S*I/N", "I -> R": "0.2*I"}
BITES = {"S -> I": "bite*S*V/N", "I -> S": "0.01*I", "-> V": "0.15*(M - V)*I/N", "V ->": "0.1*V"}


def declare(compartments, flows, **options):
    return fs.CompartmentModel(list(compartments), flows, {"N": 1000}, infected=["I"], **options)


def malaria(**options):
    numbers = {"bite": 0.3, "N": 1000, "M": 5000}
    return fs.CompartmentModel(list("SIV"), BITES, numbers, infected=["I", "V"], **options)


def random_case(rng):
    """Groups of SEIRV with optional flows, a start, that start without immunity, and its R0."""
    groups = range(rng.integers(1, 3))
    contacts = rng.uniform(0.05, 0.9, (len(groups), len(groups)))
    reinfection, leak, waning, uptake, lapse, mu = rng.uniform(0, [1, 0.6, 0.05, 1e-4, 1e-4, 1e-4]) * (
        rng.random(6) < 0.5
    )
    onset, recovery = rng.uniform(0.1, 0.5, 2)
    flows, y0, fresh, exposed = {}, {}, {}, []
    for g in groups:
        force = " + ".join(f"{contacts[g, h]}*I{h}/1000" for h in groups)
        risks = {"S": 1, "R": reinfection, "V": leak}
        flows |= {f"{x}{g} -> E{g}": f"{risk}*{x}{g}*({force})" for x, risk in risks.items() if risk}
        rates = {"EI": onset, "IR": recovery, "RS": waning, "SV": uptake, "VS": lapse}
        flows |= {f"{x}{g} -> {y}{g}": f"{rate}*{x}{g}" for (x, y), rate in rates.items() if rate}
        if mu:
            flows |= {f"-> S{g}": 1000 * mu} | {f"{x}{g} ->": f"{mu}*{x}{g}" for x in "SEIRV"}
        s, e, r, v = 1000 * rng.dirichlet([2, 0.1, 1, 2])
        if not (leak or uptake):
            s, v = s + v, 0
        y0 |= {f"S{g}": s, f"E{g}": e, f"I{g}": 0, f"R{g}": r, f"V{g}": v}
        s, v = (1000 - v, v) if uptake else (1000 * s / (s + v), 1000 * v / (s + v))
        fresh |= {f"S{g}": s, f"V{g}": v, f"I{g}": 1e-6}
        exposed.append((s + leak * v) / 1000)
    matrix = np.array(exposed)[:, None] * contacts * onset / (onset + mu) / (recovery + mu)
    infected = [name for name in y0 if name[0] in "EI"]
    model = fs.CompartmentModel(rng.permutation(list(y0)), flows, infected=infected)
    return model, y0, fresh, np.abs(np.linalg.eigvals(matrix)).max()


def check_random_case(seed):
    model, y0, fresh, want = random_case(np.random.default_rng(seed))
    assert model.reproduction_number(y0) == pytest.approx(want, rel=1e-9)
    if abs(want - 1) > 0.1:
        solution = model.solve((0, 30), fresh, [25, 30], atol=1e-16)
        before, after = sum(solution[name] for name in model.infected)
        assert (after > before) == (want > 1)


@pytest.mark.parametrize("seed", range(40))
def test_random_models_match_their_matrix_and_take_off_above_one(seed):
    check_random_case(seed)


@pytest.mark.parametrize("risk", [0.12, 0.9])
@pytest.mark.parametrize("more", [{}, {"R -> S": "0.01*R"}])
def test_the_recovered_count_as_susceptible_although_they_can_be_reinfected(risk, more):
    model = declare("SIR", SIR | {"R -> I": f"{risk}*R*I/N"} | more)
    assert [model.reproduction_number([590, 10, 400]), model.r0] == pytest.approx([3, 3])


def test_the_recovered_return_to_their_own_age_group():
    flows = {"S -> I": "0.6*S*I/N", "I -> R": "0.2*I", "A -> J": "0.9*A*J/N", "J -> Q": "0.1*J"}
    flows |= {"S -> A": "1e-4*S", "R -> Q": "1e-4*R"}
    model = fs.CompartmentModel(list("SIRAJQ"), flows, {"N": 1000}, infected=["I", "J"])
    assert model.reproduction_number([100, 0, 0, 100, 0, 800]) == pytest.approx(8.1)


@pytest.mark.parametrize(("more", "settled"), [({}, 0), ({"V -> I": "0.06*V*I/N"}, 0.3)])
def test_slow_vaccination_comes_too_late(more, settled):
    model = declare("SIRV", SIR | {"S -> V": "0.001*S"} | more)
    assert model.reproduction_number([990, 10, 0, 0]) == pytest.approx(3)
    with pytest.warns(RuntimeWarning, match="far from a susceptible start"):
        assert model.r0 == pytest.approx(settled)
    assert "outbreak can come first: R0 is 3" in model.equilibria([990, 10, 0, 0])[0].note


@pytest.mark.parametrize("mortal", ["SIRV", "SIR"])
def test_slow_vaccination_with_births_and_deaths(mortal):
    vital = {"-> S": "1e-4*N"} | {f"{name} ->": f"1e-4*{name}" for name in mortal}
    model = declare("SIRV", SIR | vital | {"S -> V": "9e-4*S"})
    assert model.reproduction_number([990, 10, 0, 0]) == pytest.approx(0.6 / 0.2001)
    assert model.r0 == pytest.approx(0.06 / 0.2001)


def test_a_start_far_from_the_lasting_size_gives_both_numbers():
    built_in = fs.SIR(0.6, 0.29, birth=0.001, death=0.01)
    declared = fs.CompartmentModel(list("SIR"), built_in.flows, built_in.parameters, infected=["I"])
    for model in (built_in, declared):
        assert model.reproduction_number([0.1, 0.01, 0]) == pytest.approx(0.2)
        with pytest.warns(RuntimeWarning, match="R0 = 0.2 .* at the size of y0 it is 2$"):
            assert model.reproduction_number([0.99, 0.01, 0]) == pytest.approx(0.2)
    cases = built_in.solve((0, 20), [0.99, 0.01, 0], np.arange(1, 21))
    summary = fs.fit(built_in, cases.t, {"I": cases["I"]}, y0=[0.99, 0.01, 0], free=["beta"]).summary()
    assert "at the size of y0 it is 2." in " ".join(summary.split())


def test_the_flows_that_are_counted_can_be_named():
    assert (malaria().infections, malaria().r0) == (("S -> I",), pytest.approx(225))
    named = malaria(infections=["->V", "S->I"])
    assert (named.infections, named.r0) == (("S -> I", "-> V"), pytest.approx(15))
    assert named != malaria()
    assert named == named.replace(N=1).replace(N=1000) == pickle.loads(pickle.dumps(named))


def test_a_named_flow_still_drains_an_infected_source():
    flows = {"S -> E": "0.6*S*I/N", "E -> I": "0.3*E", "E -> S": "0.1*E", "I -> S": "0.2*I"}
    model = fs.CompartmentModel(list("SEI"), flows, {"N": 1}, infected=["E", "I"], infections=["E -> I"])
    assert model.r0 == pytest.approx(3 * 0.75)


@pytest.mark.parametrize(
    ("infections", "message"),
    [("S -> I", "a list of flows"), ([], "at least one"), (["S -> R"], "unknown flow"), (["I -> R"], "into")],
)
def test_bad_infections_are_refused(infections, message):
    with pytest.raises((TypeError, ValueError), match=f"infections.*{message}"):
        declare("SIR", SIR, infections=infections)


def test_a_parameter_may_be_called_infections(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text('compartments = ["I"]\n[flows]\n"-> I" = "infections"\n[parameters]\ninfections = 2')
    assert read_model(path)[0].infections == 2


def test_analyze_shows_the_flows(capsys):
    assert main(["analyze", str(MODEL_FILE)]) == 0
    assert "R0: 15\ncounted as new infections: S -> I, -> V\n" in capsys.readouterr().out


def test_files_of_version_2_keep_the_flows(tmp_path):
    named = malaria(infections=["S -> I", "-> V"])
    assert read_model(MODEL_FILE)[0] == named
    stepper = fs.Stepper.load(TESTS / "embedding" / "samples" / "version2.stepper")
    result = fs.FitResult.from_json(TESTS / "fitting" / "samples" / "version2.json")
    assert stepper.model == result.model.replace(bite=0.3) == named
    assert json.loads(result.to_json())["format_version"] == 2
    for model, version in ((named, 2), (malaria(), 1)):
        model.stepper([999, 1, 0], dt=0.1).save(tmp_path / "saved")
        assert (tmp_path / "saved").read_bytes()[20] == version
        assert fs.Stepper.load(tmp_path / "saved").model == model
