"""Models typed as papers print them: against the same model as flows, `solve_fde`, and closed forms."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import fracsir_fast as fs

from_equations = fs.CompartmentModel.from_equations
SAMPLES = Path(__file__).parent / "samples"
DERIVATIVES = [None, "caputo-fabrizio", "atangana-baleanu", "tempered(0.1)"]
HUTCHINSON = {"X": "r*X*(1 - X(t - tau))", "Y": "X(t - tau)*Y(t - 0.5) - Y"}


def random_flows(rng):
    """An epidemic with stages, shares, waning and deaths, as (source, target, coefficient, people)."""
    stages = [f"I{k}" for k in range(rng.integers(1, 5))]
    flows = [("", "S", "mu", "1"), *((x, "", "mu", x) for x in ["S", *stages, "R"])]
    flows += [("S", "I0", f"b{k}", f"S*{x}") for k, x in enumerate(stages) if k == 0 or rng.random() < 0.6]
    for k, (x, following) in enumerate(zip(stages, [*stages[1:], "R"], strict=True)):
        if following != "R" and rng.random() < 0.5:
            flows += [(x, following, f"p{k}*g{k}", x), (x, "R", f"(1 - p{k})*g{k}", x)]
        else:
            flows.append((x, following, f"g{k}", x))
        flows += [(x, "", f"d{k}", x)] * (rng.random() < 0.3)
    flows += [("R", "S", "0.05", "R")] * (rng.random() < 0.5)
    values = {f"{letter}{k}": rng.uniform(0.1, 0.9) for letter in "bgpd" for k in range(len(stages))}
    return ["S", *stages, "R"], flows, values | {"mu": 0.03}


def as_printed(rng, names, flows):
    """Equations and definitions, with the terms in any order and the losses perhaps gathered."""
    equations, definitions = {}, {}
    for name in names:
        terms = [f"+ {'*'.join(rng.permutation([k, x]))}" for _, target, k, x in flows if target == name]
        losses = [(k, x) for source, _, k, x in flows if source == name]
        rates = [k if x == name else f"{k}*{x.removeprefix('S*')}" for k, x in losses]
        if rng.random() < 0.7:  # papers add the shares up
            rates = [rate.rpartition("*")[2] if rate[0] == "p" else rate for rate in rates if rate[0] != "("]
        if (style := rng.integers(3)) == 0:
            terms += [f"- {rate}*{name}" for rate in rates]
        elif style == 1:
            terms.append(f"- ({' + '.join(rates)})*{name}(t)")
        else:
            definitions[f"k_{name}"] = " + ".join(rates)
            terms.append(f"- {name}*k_{name}")
        equations[name] = " ".join(rng.permutation(terms))
    return equations, definitions


def check_random_model(seed):
    rng = np.random.default_rng(seed)
    names, parts, values = random_flows(rng)
    flows = {}
    for source, target, k, x in parts:
        name = f"{source} -> {target}".strip()
        flows[name] = f"{flows.get(name, 0)} + {k}*{x}"
    options = {"alpha": rng.uniform(0.8, 1), "derivative": DERIVATIVES[seed % 4], "infected": names[1:-1]}
    equations, definitions = as_printed(rng, names, parts)
    typed = from_equations(equations, values, definitions=definitions, **options)
    wanted = fs.CompartmentModel(names, flows, values, **options)
    found = fs.CompartmentModel(names, typed.flows, values, definitions=definitions, **options)
    assert typed.flows.keys() == wanted.flows.keys()
    point = values | dict(zip(names, rng.random(len(names)), strict=True))
    point |= {name: eval(text, {}, point) for name, text in definitions.items()}
    for name, rate in typed.flows.items():
        assert eval(rate, {}, point) == pytest.approx(eval(flows[name], {}, point), rel=1e-13)
    run = (0, 30), {"S": 0.9, "I0": 0.1}, [5, 30], 1e-10
    for model in (typed, found):
        assert model.solve(*run).y == pytest.approx(wanted.solve(*run).y, rel=1e-8)
    assert typed.r0 == pytest.approx(wanted.r0, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_random_models_equal_their_flows(seed):
    check_random_model(seed)


def check_random_lags(seed):
    rng = np.random.default_rng(seed)
    a, b, w, tau, lag, x0, y0 = rng.uniform(0.2, 1.5, 7).tolist()
    t0, alpha = [0, rng.uniform(-5, 5)][seed % 2], [1, rng.uniform(0.6, 1)][seed // 2 % 2]
    lagged = ["f(t - tau)*X(t - tau)*Y(t - tau)", "lagged(f*X*Y, tau)", "both(t - tau)"][seed % 3]
    model = from_equations(
        {"X": f"a - {lagged}/(1 + Y^2) - X", "Y": "X(t - tau - lag)*cos(t) - b*Y"},
        {"a": a, "b": b, "tau": tau, "lag": lag, "w": w, "f": "sin(w*t)"},
        definitions={"both": "f*X*Y"} if seed % 3 == 2 else None,
        past={"X": "1 + a*cos(t)"},
        alpha=alpha,
    )

    def slopes(t, y, then):
        both = math.sin(w * (t - tau)) * then[0, 0] * then[1, 0]
        return [a - both / (1 + y[1] ** 2) - y[0], then[0, 1] * math.cos(t) - b * y[1]]

    span, t = (t0, t0 + 5), t0 + np.linspace(0.1, 4.9, 7)
    past = lambda t: [1 + a * math.cos(t), y0]  # noqa: E731
    wanted = fs.solve_fde(slopes, span, [x0, y0], alpha, t_eval=t, lags=[tau, tau + lag], past=past, rtol=1e-10)
    assert model.solve(span, [x0, y0], t, 1e-10).y == pytest.approx(wanted.y, abs=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_random_lags_equal_solve_fde(seed):
    check_random_lags(seed)


@pytest.mark.parametrize(
    ("equations", "flows"),
    [
        ({"S": "-S/7", "R": "S/7"}, {"S -> R": "S/7"}),
        ({"C": "p*E", "E": "-p*E", "I": "p*E - I"}, {"-> C": "p*E", "E -> I": "p*E", "I ->": "I"}),
        ({"E": "-E", "I": "0.3*E", "A": "0.7*E"}, {"E -> I": "0.3*E", "E -> A": "0.7*E"}),
        ({"E": "-2*E", "I": "2*p*E", "A": "2*E - 2*p*E"}, {"E -> I": "2*p*E", "E -> A": "2*(1 - p)*E"}),
        ({"S": "-lambda*S", "I": "S*lambda"}, {"S -> I": "lambda*S"}),
        ({"E": "-E", "I": "E/(1 + p)", "A": "p*E/(1 + p)"}, {"E -> I": "E/(1 + p)", "E -> A": "p*E/(1 + p)"}),
        ({"S": 0, "I": -1}, {"I ->": "1"}),
    ],
)
def test_the_flows_found(equations, flows):
    definitions = {"lambda": "p*I/(S + I)"} if "lambda" in str(equations) else None
    assert dict(from_equations(equations, {"p": 0.4}, definitions=definitions).flows) == flows


def test_groups_with_a_past():
    contacts, gamma = np.array([[2, 1], [0.5, 3]]), np.array([0.3, 0.5])
    model = from_equations(
        {"S": "-lagged(0.2*S*(C @ I), 1)", "I": "lagged(0.2*S*(C @ I), 1) - gamma*I"},
        {"C": contacts, "gamma": gamma, "seed": [0.01, 0.03]},
        groups=2,
        past={"I": "seed*exp(t)"},
        alpha=0.9,
    )

    def slopes(t, y, then):
        new = 0.2 * then[:2] * (contacts @ then[2:])
        return [*-new, *(new - gamma * y[2:])]

    y0, past = [0.9, 0.8, 0.1, 0.2], lambda t: [0.9, 0.8, 0.01 * math.exp(t), 0.03 * math.exp(t)]
    wanted = fs.solve_fde(slopes, (0, 6), y0, 0.9, t_eval=[6], lags=1, past=past, rtol=1e-10)
    assert model.solve((0, 6), y0, [6], 1e-10).y == pytest.approx(wanted.y, rel=1e-8)
    assert list(model.flows) == ["S -> I", "I ->"]


def test_travel_in_an_equation_is_no_infection():
    rates, gamma = np.array([[0, 0.1], [0.3, 0]]), np.array([0.2, 0.4])
    values = {"T": rates, "out": rates.sum(axis=1), "gamma": gamma}
    equations = {"S": "-0.6*S*I", "I": "0.6*S*I - gamma*I + I @ T - out*I"}
    model = from_equations(equations, values, groups=2, infected=["I"])
    matrix = np.diag([0.6, 0.3]) @ np.linalg.inv(np.diag(gamma + values["out"]) - rates.T)
    assert model.reproduction_number([1, 0.5, 0, 0]) == pytest.approx(max(np.linalg.eigvals(matrix)), rel=1e-9)


def test_a_file_with_a_new_function_has_version_4(tmp_path):
    fs.CompartmentModel(["X"], {"X ->": "k*X"}, {"k": "t % 7"}).to_toml(tmp_path / "model.toml")
    assert "format_version = 4" in (tmp_path / "model.toml").read_text()


@pytest.mark.parametrize("derivative", DERIVATIVES)
def test_a_past_is_a_forcing_until_the_lag_ends(derivative):
    options = {"alpha": 0.7, "derivative": derivative}
    lagging = fs.CompartmentModel(["X"], {"X ->": "X(t - 2)"}, past={"X": "0.1*t^2"}, **options)
    forced = fs.CompartmentModel(["X"], {"X ->": "0.1*(t - 2)^2"}, **options)
    run = (0, 2), [1], [1, 2], 1e-10
    assert lagging.solve(*run).y == pytest.approx(forced.solve(*run).y, rel=1e-8)


def test_nested_and_distributed_lags_read_the_past():
    flows = {"-> A": "lagged(lagged(X, 1), 2)", "-> B": "lagged(k*X, exponential(mean=1))"}
    model = fs.CompartmentModel(["X", "A", "B"], flows, {"k": 2}, past={"X": 5})
    exact = [1, 5 * 3 + 1, 2 * (4 + 4 * (1 - math.exp(-4)))]
    assert model.solve((1, 5), [1, 0, 0], rtol=1e-11).y[:, -1] == pytest.approx(exact, rel=1e-9)
    assert model.solve((1, 5), [1, 0, 0], method="product", dt=0.002).y[:, -1] == pytest.approx(exact, rel=1e-3)


def test_every_way_to_solve_knows_where_the_past_ends():
    model = from_equations({"X": "-k*X(t - tau)"}, {"k": 1, "tau": 1, "a": 1}, past={"X": "a + t"})
    exact = 3 - 2.5  # the past is read over (1, 2)
    solution = model.solve((2, 3), [3], rtol=1e-11, sensitivities=["k", "a"])
    assert solution.y[0, -1] == pytest.approx(exact, rel=1e-9)
    assert [solution.sensitivities[name][0, -1] for name in "ka"] == pytest.approx([-2.5, -1], rel=1e-7)
    assert solution.cumulative("X ->")[-1] == pytest.approx(2.5, rel=1e-9)
    assert model.sweep((2, 3), [3], {"a": [1, 0]}).y[:, 0, -1] == pytest.approx([exact, 1.5], rel=1e-7)
    stepper = model.stepper([3], 0.001, t0=2)
    stepper.advance_to(2.5)
    stepper = pickle.loads(pickle.dumps(stepper))
    stepper.set(k=fs.Steps([9], [1, 2]))
    stepper.advance_to(3)
    assert stepper["X"] == pytest.approx(exact, abs=2e-3)

    def event(t, y):
        return t - 2.5

    event.action = lambda run: run.set(k=2)
    assert model.solve((2, 3), [3], events=event).y[0, -1] == pytest.approx(3 - 1.125 - 2 * 1.375, rel=1e-7)


def test_a_fit_finds_the_past():
    model, t = from_equations(HUTCHINSON, {"r": 1, "tau": 1, "a": 0.3}, past={"X": "a*exp(t)"}), np.arange(1, 9)
    observed = {"X": model.solve((0, 8), [0.5, 1], t)["X"]}
    start = model.replace(a=0.5, r=0.8)
    result = fs.fit(start, t, observed, y0=[0.5, 1], free=["a", "r"], starts=1)
    assert [result.model.a, result.model.r] == pytest.approx([0.3, 1], rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "values", "exact"),
    [
        ("-0.1*S", {}, math.exp(-1)),
        ("r*S", {"r": -0.1}, math.exp(-1)),
        ("(b - d)*S", {"b": 0.1, "d": 0.2}, math.exp(-1)),
        ("r*S", {"r": "cos(t)"}, math.exp(math.sin(10))),
        (-0.05, {}, 0.5),
    ],
)
def test_an_inflow_is_a_net_rate(rate, values, exact):
    for model in (fs.CompartmentModel(["S"], {"-> S": rate}, values), from_equations({"S": rate}, values)):
        assert model.solve((0, 10), [1], rtol=1e-11).y[0, -1] == pytest.approx(exact, rel=1e-9)


def test_an_outflow_with_a_minus_sign_is_reported_at_the_start():
    with pytest.raises(fs.SolverError, match=r"flow 'S ->' is -0\.1 at t = 0;"):
        fs.CompartmentModel(["S"], {"S ->": "-0.1*S"}).solve((0, 1), [1])


def test_equations_hold_where_the_state_is_negative():
    model = from_equations({"X": "-Y*sqrt(X^2 + Y^2)", "Y": "X*(X^2 + Y^2)^0.3"})
    assert model.solve((0, 4), [1, 0], rtol=1e-11).y[:, -1] == pytest.approx(
        [math.cos(4), math.sin(4)], rel=1e-8
    )


def test_a_fit_keeps_a_rate_in_an_equation_from_turning_negative():
    result = fs.fit(
        from_equations({"X": "-k*X"}, {"k": 0.5}), [1, 2, 3], {"X": [1.1, 1.2, 1.3]}, y0=[1], free=["k"]
    )
    assert result.model.k == pytest.approx(0, abs=1e-9)


def test_equations_print_as_they_were_typed():
    model = from_equations({"X": "-r*X*(1 - X(t - 2))"}, {"r": 1}, past={"X": "1 + t"})
    lines = [line.strip() for line in model.equations().splitlines()]
    assert lines[:3] == ["dX/dt = -r*X*(1 - lagged#1)", "lagged#1 = X(t - 2)", "X(t) = 1 + t, before the start"]


@pytest.mark.parametrize(
    ("equations", "options", "message"),
    [
        ({"dX/dt": "-X"}, {}, "'dX/dt' cannot stand in an expression"),
        ({"X": "-k X"}, {}, "equation X = '-k X': it cannot be read"),
        ({"X": "-k(1 - X)"}, {}, r"A product is k\*\(\.\.\.\)"),
        ({"X": "-q*X"}, {}, "equation X = .*unknown name 'q'"),
        ({"X": "-X(t + 1)"}, {}, "must not be negative"),
        ({"X": "-X(t - X)"}, {}, "depends on the compartment X"),
        ({"X": "-X(t - t/2)"}, {}, "varies in time"),
        ({"X": "-after(3)"}, {}, "write this model as flows"),
        ({"X": "-X"}, {"past": {"X": 1}}, "the model has none"),
        ({"X": "-X(t - 1)"}, {"past": {"Y": 1}}, "past: unknown compartment 'Y'"),
        ({"X": "-X(t - 1)"}, {"past": {"X": "X"}}, "the past of X = 'X': unknown name"),
        ({"X": "-X(t - 1)"}, {"past": {"X": "table"}}, "uses table, which must be a number or an expression"),
        ({"X": "-X(t - 1)"}, {"past": {"X": math.cos}}, "must be an expression"),
        ({"X": "-lagged(X, exponential(2))"}, {"past": {"X": "t"}}, "needs a constant past"),
        ({"X": "-X"}, {"compartments": ["X", "Y"]}, "there are equations for"),
        ({"X": "-X"}, {"flows": {}}, "give either"),
        ({}, {}, "at least one compartment"),
        ("X' = -X", {}, "must be a dict"),
    ],
)
def test_bad_equations_are_explained(equations, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        from_equations(equations, {"k": 1, "table": fs.Steps([1], [1, 2])}, **options)


def test_a_product_too_large_to_multiply_out_still_solves():
    text = "*".join(f"(a{k} + X)" for k in range(30))
    model = from_equations({"X": f"-{text}"}, {f"a{k}": 1 for k in range(30)})
    assert model.solve((0, 1), [0], rtol=1e-10).y[0, -1] == pytest.approx(30 ** (-1 / 29) - 1, rel=1e-8)


def test_new_words_stay_free_as_names(tmp_path):
    values = {"past": 1.0, "equations": 2.0, "to_toml": 3.0, "from_equations": 4.0, "model": 5.0}
    model = fs.CompartmentModel(["X"], {"X ->": "past*X"}, values)
    assert {name: getattr(model, name) for name in values} == values
    assert model.replace(past=7).past == 7
    fs.Model.to_toml(model, tmp_path / "model.toml")
    assert fs.read_model(tmp_path / "model.toml") == (model, None)


def written_models():
    from scipy.sparse import csr_array

    rates = {"β": fs.Steps([1], [2, 1e-30]), "line": fs.Linear([0, 1], [1, 2]), "f": "1 + t", "g": [1, 2]}
    rates |= {"dense": np.eye(2), "sparse": csr_array([[0, 1.0], [0, 0]])}
    yield fs.CompartmentModel(["infected", "I"], {"infected -> I": "β*I"}, rates, groups=['a "1"\n\\😀', 7])
    yield from_equations(
        HUTCHINSON, {"r": -1, "tau": 1}, past={"X": 2}, alpha=[0.5, 1], derivative=DERIVATIVES[2:]
    )
    yield from_equations(
        {"X": "-infections*X"}, {"infections": [1, 2]}, groups=["5\N{NO-BREAK SPACE}ans", "old"]
    )
    yield from_equations({"infected": "-infected", "flows": "infected"}, infected=["infected"])
    yield fs.CompartmentModel(
        ["S", "I"], {"I -> S": "after(3)"}, definitions={"N": "S + I"}, initial_growth={"I": 0}
    )
    yield fs.SIR(fs.Steps([1], [2, 3]), "k*exp(-t)", parameters={"k": 1}, derivative="tempered(0.1)", alpha=0.9)
    yield from (fs.MittagLefflerSIR(4, 7, alpha=0.9), fs.CaputoFabrizioSIS(0.7, 0.2, alpha=0.5))


@pytest.mark.parametrize("model", list(written_models()))
def test_files_and_pickles_give_the_model_back(model, tmp_path):
    y0 = np.random.default_rng(0).random(len(model.compartments) * len(getattr(model, "groups", None) or [0]))
    model.to_toml(tmp_path / "model.toml", y0)
    assert fs.read_model(tmp_path / "model.toml") == (model, y0.tolist())
    assert pickle.loads(pickle.dumps(model)) == model == model.replace()


def test_what_a_file_cannot_hold_leaves_no_file(tmp_path):
    with pytest.raises(TypeError, match="beta is a Python function"):
        fs.SIR(math.exp, 0.2).to_toml(tmp_path / "model.toml")
    large = fs.CompartmentModel(["X"], {"-> X": "C @ X"}, {"C": np.full((500, 500), 1 / 3)}, groups=500)
    with pytest.raises(ValueError, match="the limit is"):
        large.to_toml(tmp_path / "model.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("model", "version"),
    [
        (fs.CompartmentModel(["X"], {"X ->": "X"}), 1),
        (fs.CompartmentModel(["X"], {"X ->": "lagged(X, 1)"}), 3),
        (fs.CompartmentModel(["X"], {"X ->": "X(t - 1)"}), 4),
        (from_equations({"X": "-X"}), 4),
        (fs.SIR(0.6, 0.3), 4),
    ],
)
def test_a_file_has_the_lowest_version_that_holds_it(model, version, tmp_path):
    model.to_toml(tmp_path / "model.toml")
    assert (tmp_path / "model.toml").read_text().startswith(f"format_version = {version}\n")


def test_the_samples_of_version_4_open():
    model, y0 = fs.read_model(SAMPLES / "version4.toml")
    assert model == from_equations({"X": "-k*X(t - tau)"}, {"k": 1, "tau": 1}, past={"X": "1 + t"})
    assert model.solve((0, 1), y0).y[0, -1] == pytest.approx(0.5, rel=1e-8)
    assert fs.read_model(SAMPLES / "version4-built-in.toml")[0] == fs.SIR(0.6, 0.3, alpha=0.9)
    assert fs.FitResult.from_json(SAMPLES / "version4.json").model.k == pytest.approx(1, rel=0.05)
    stored, solution = pickle.loads((SAMPLES / "equations-2.pickle").read_bytes())
    assert stored == model
    assert solution.cumulative("X ->")[-1] == pytest.approx(0.5, rel=1e-7)
    stepper = fs.Stepper.load(SAMPLES / "version4.stepper")
    stepper.advance_to(1)
    assert (stepper.model, stepper["X"]) == (model, pytest.approx(0.5, abs=0.03))


def test_the_command_takes_a_file_of_equations(tmp_path, capsys):
    from fracsir_fast.cli import main

    path = tmp_path / "sis.toml"
    path.write_text('infected = ["I"]\ny0 = [0.9, 0.1]\n[equations]\nS = "I - 3*S*I"\nI = "(3*S - 1)*I"')
    assert not main(["analyze", str(path)])
    assert not main(["solve", str(path), "--t-end", "99", "--derivative", "caputo-fabrizio", "--alpha", "0.9"])
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("R0: 3", "  S -> I: 3*I*S", "0.66666"))


def test_numbers_at_the_ends_of_the_floats_give_no_infinite_flow():
    assert dict(from_equations({"X": "-X/10/1e308"}).flows) == {"X ->": "1e-309*X"}
    with pytest.raises(ValueError, match="overflow when it is multiplied out"):
        from_equations({"X": "-1e200*X*(1e200*X + X**2)"})


def test_the_file_of_a_built_in_model_takes_orders_by_name(tmp_path):
    (tmp_path / "sis.toml").write_text('model = "SIS"\nbeta = 0.7\ngamma = 0.2\nalpha = { I = 0.8, S = 0.5 }')
    assert fs.read_model(tmp_path / "sis.toml")[0] == fs.SIS(0.7, 0.2, alpha=(0.5, 0.8))
