"""R0 is above 1 exactly when a few cases grow, and is the same in every spelling of a model."""

import math

import numpy as np
import pytest

import fracsir_fast as fs

GUARDS = ["max(0, {})", "max({}, 0)", "abs({})", "where(I + A > 0, {}, 0)", "min(9, {})", "-min(0, -{})"]


def living(flows, parameters, names="SIR", **options):
    turnover = {"-> S": "mu"} | {f"{name} ->": f"mu*{name}" for name in names}
    options.setdefault("infected", [name for name in names if name in "EIA"])
    return fs.CompartmentModel(list(names), flows | turnover, {"mu": 0.01} | parameters, **options)


def random_flows(rng):
    """SEIAR with optional features, as flows with each stay at a rate or fixed, and R0 worked out by hand."""
    names = "b", "k", "p", "q", "s", "g", "w", "mu", "T", "U"
    low, high = [0.02, 0, 0, 0.2, 0.1, 0.1, 0, 0.005, 2, 3], [0.5, 1, 0.5, 0.8, 0.5, 0.3, 0.05, 0.03, 5, 8]
    v = dict(zip(names, rng.uniform(low, high).tolist(), strict=True))
    v["mu"] *= bool(has_deaths := rng.random() < 0.6)
    b, k, p, q, s, g, _, mu, latency, illness = v.values()
    is_fast, fixed_e, fixed_i = rng.random(3) < 0.5
    force = "b*S*(I + k*A)" + str(rng.choice(["", "/(1 + I)", "/(S + E + I + A + R)"]))
    flows = {"S -> E": f"(1 - p)*{force}", "S -> I": f"p*{force}"} if is_fast else {"S -> E": force}
    onset = "after(T)" if fixed_e else "s*E"
    flows |= {"E -> I": f"q*{onset}", "E -> A": f"(1 - q)*{onset}", "A -> R": "g*A"}
    flows |= {"I -> R": "after(U)" if fixed_i else "g*I"} | ({"R -> S": "w*R"} if rng.random() < 0.5 else {})
    if has_deaths:
        flows |= {"-> S": "mu"} | {f"{name} ->": f"mu*{name}" for name in "SEIAR"}
    p, survives = p * is_fast, math.exp(-mu * latency) if fixed_e else s / (s + mu)
    time = 1 / (g + mu) if not fixed_i else -math.expm1(-mu * illness) / mu if mu else illness
    return flows, v, b * ((p + (1 - p) * survives * q) * time + k * (1 - p) * survives * (1 - q) / (g + mu))


def with_lags(flows):
    """Each fixed stay as a lagged copy of its inflow."""
    flows = dict(flows)
    for home, lag in (("E", "T"), ("I", "U")):
        inflow = " + ".join(rate for name, rate in flows.items() if name.endswith(f"> {home}"))
        copy = f"exp(-mu*{lag})*lagged({inflow}, {lag})"
        flows = {name: rate.replace(f"after({lag})", copy) for name, rate in flows.items()}
    return flows


def as_equations(flows):
    signs = {name: {"+": name.split("->")[1].strip(), "-": name.split("->")[0].strip()} for name in flows}
    return {
        x: " ".join(f"{sign} {flows[name]}" for name in flows for sign, end in signs[name].items() if end == x)
        for x in "SEIAR"
    }


def spellings(flows, values, rng):
    options = {"infected": list("EIA"), "parameters": values}
    guard = str(rng.choice(GUARDS))
    guarded = {name: guard.format(rate) if "b*S" in rate else rate for name, rate in flows.items()}
    order = rng.permutation(list("SEIAR")).tolist()
    for each in (flows, guarded, with_lags(flows), with_lags(guarded)):
        yield fs.CompartmentModel(order, each, **options)
    for each in (with_lags(flows), with_lags(guarded)):
        equations = as_equations(each)
        yield fs.CompartmentModel(order, {f"-> {x}": rate for x, rate in equations.items()}, **options)
    yield fs.CompartmentModel.from_equations(as_equations(with_lags(flows)), **options)


def check_random_model(seed):
    flows, values, want = random_flows(rng := np.random.default_rng(seed))
    start, first = {"S": 0.7, "I": 0.1, "R": 0.2}, None
    for model in spellings(flows, values, rng):
        assert model.reproduction_number(start) == pytest.approx(want, rel=1e-11)
        first = first or model.elasticities(y0=start)
        assert model.elasticities(y0=start) == pytest.approx(first, abs=1e-10)
    assert first["b"] == pytest.approx(1)
    if values["mu"]:
        assert model.equilibria()[0].stable == (want < 1)
    if abs(want - 1) > 0.1:
        model = next(spellings(flows, values, rng))
        cases = model.solve((0, 90), {"S": 1, "A": 1e-15}, [70, 90], rtol=1e-4, atol=1e-30)["A"]
        assert (cases[1] > cases[0]) == (want > 1)


@pytest.mark.parametrize("seed", range(6))
def test_random_models_in_several_spellings(seed):
    check_random_model(seed)


@pytest.mark.parametrize(
    ("recovery", "mean"),
    [
        ("lagged(b*S*I, 4)", 4),
        ("b*lagged(S, 4)*lagged(I, 4)", 4),
        ("0.3*lagged(b*S*I, 2) + 0.7*lagged(b*I*S, gamma(mean=6, sd=2))", 4.8),
        ("lagged(lagged(b*S*I, 1), lognormal(3, 1))", 4),
        ("0.9*lagged(b*S*I, 4)", math.inf),
    ],
)
@pytest.mark.parametrize("b", [0.1, 0.6])
def test_recovery_as_a_lagged_infection_rate(recovery, mean, b):
    model = fs.CompartmentModel(list("SIR"), {"S -> I": "b*S*I", "I -> R": recovery}, {"b": b}, infected=["I"])
    assert model.reproduction_number([0.9, 0.1, 0]) == pytest.approx(b * mean, rel=1e-13)


def test_a_late_recovery_at_a_rate_is_no_copy():
    flows = {"-> I": "b*I*(1 - I)", "I ->": "g*lagged(I, 1)"}
    assert fs.CompartmentModel(["I"], flows, {"b": 0.3, "g": 0.1}, infected=["I"]).r0 == pytest.approx(3)


def test_lags_by_group():
    flows = {"S -> I": "S*max(0, C @ I)", "I -> R": "lagged(S*(C @ I), T)"}
    contacts, values = np.array([[0.3, 0.1], [0.2, 0.4]]), {"T": [3, 5]}
    model = fs.CompartmentModel(list("SIR"), flows, values | {"C": contacts}, infected=["I"], groups=2)
    stays = fs.CompartmentModel(
        list("SIR"), flows | {"I -> R": "after(T)"}, model.parameters, infected=["I"], groups=2
    )
    start = {"S": [1, 2]}
    want = np.linalg.eigvals([[1], [2]] * contacts * [3, 5]).max()
    assert model.reproduction_number(start) == pytest.approx(want, rel=1e-13)
    assert model.elasticities(y0=start) == pytest.approx(stays.elasticities(y0=start))


def test_a_share_that_must_stay_whole_has_no_elasticity():
    flows = {"S -> I": "b*S*I", "I -> R": "p*lagged(b*S*I, T)"}
    model = fs.CompartmentModel(list("SIR"), flows, {"b": 0.5, "p": 1, "T": 4}, infected=["I"])
    with pytest.warns(RuntimeWarning, match="no derivative by p:"):
        assert model.elasticities(y0=[1, 0, 0]) == pytest.approx({"b": 1, "T": 1})


@pytest.mark.parametrize("alpha", [0.5, 0.8])
@pytest.mark.parametrize("lag", [0.1, 4])
def test_a_fractional_stay_has_r0_only_where_that_tells_whether_cases_grow(alpha, lag):
    """The modes solve s**alpha = b*(1 - exp(-s*lag)), and first cross the axis at s = i*pi*(1 - alpha)/lag."""
    threshold = (math.pi * (1 - alpha) / lag) ** alpha / 2 / math.cos(math.pi * alpha / 2)
    flows = {"S -> I": "b*S*I", "I -> R": f"lagged(b*S*I, {lag})"}
    for b in np.outer([threshold, 1 / lag], [0.95, 1.05]).ravel():
        model = fs.CompartmentModel(list("SIR"), flows, {"b": b}, alpha=alpha, infected=["I"])
        if (b > threshold) == (b * lag > 1):
            assert model.reproduction_number([1, 0, 0]) == pytest.approx(b * lag)
        else:
            with pytest.raises(ValueError, match="but a few cases " + ("grow" if b > threshold else "die out")):
                model.reproduction_number([1, 0, 0])


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ({"I -> R": "lagged(b*S*I, 4)"}, "gives 0, but a few cases grow"),
        ({"I -> R": "0.7*lagged(I, 9)"}, "but a few cases grow"),
        ({"I -> R": "0.2*I + where(I > 0, 0.001, 0)"}, "jumps as soon as there is a case"),
        ({"S -> I": "b*S*max(I, A)", "I -> A": "0.1*I", "A -> R": "0.1*A"}, "depends on the mix"),
        (
            {"I -> A": "0.1*I", "A -> R": "0.3*lagged(I, 2)", "S -> A": "0.1*S*A"},
            "people that it does not hold",
        ),
    ],
)
def test_what_cannot_be_told_is_refused(flows, message):
    model = living({"S -> I": "b*S*I"} | flows, {"b": 0.6}, "SIAR")
    with pytest.raises(ValueError, match=message):
        _ = model.r0
    assert model.equilibria()[0].stable is not True


@pytest.mark.parametrize(
    "incidence",
    [
        "max(0, S*(1 - exp(-b*I)))",
        "where(I == 0, 0, b*S*I)",
        "where(0 < I < 0.1 and S > 0, b*S*I, 0)",
        "b*S*min(max(0, I), 1, 2*I)",
        "b*S*max(I*I, I)",
        "b*S*max(0, lagged(max(0, I), 2))",
        "-b*S*(0 - abs(-I))",
    ],
)
def test_a_tie_takes_the_branch_of_a_few_cases(incidence):
    model = living({"S -> I": incidence, "I -> R": "g*I"}, {"b": 0.6, "g": 0.19})
    assert model.r0 == pytest.approx(3, rel=1e-13)
    assert model.elasticities() == pytest.approx({"b": 1, "g": -0.95, "mu": -0.05})
    assert model.equilibria()[0].stable is False
    assert model.replace(b=0.1).equilibria()[0].stable is True


def test_the_growth_of_a_start_takes_that_branch_too():
    def solve(incidence):
        flows = {
            "S -> E": incidence,
            "E -> I": f"lagged({incidence}, 2)",
            "I -> R": "after(gamma(mean=5, sd=2))",
        }
        model = fs.CompartmentModel(list("SEIR"), flows, infected=["E", "I"], initial_growth="auto")
        return model.solve((0, 10), [0.99, 0.01, 0.001, 0], [5, 10]).y

    assert solve("max(0, 0.6*S*I)") == pytest.approx(solve("0.6*S*I"), rel=1e-6)


def test_an_infection_typed_in_halves_and_named_net_rates():
    flows = {
        "S ->": "b*S*I + S",
        "-> S": "1",
        "-> E": "b*S*I/2",
        "E ->": "2*E",
        "-> I": "b*S*I/2 + E",
        "I ->": "I",
    }
    model = fs.CompartmentModel(list("SEI"), flows, {"b": 4}, infected=["E", "I"])
    assert (model.r0, model.infections) == (pytest.approx(3), ("-> E", "-> I"))
    named = fs.CompartmentModel(list("SEI"), flows, {"b": 4}, infected=["E", "I"], infections=model.infections)
    assert named.r0 == pytest.approx(3)


@pytest.mark.parametrize(
    ("equations", "want"),
    [
        ({"S": "-2*S*W", "I": "2*S*W - 0.2*I", "W": "10*I - 5*W"}, 20),
        ({"S": "-2*S*W", "I": "S*W - k*I", "W": "S*W + s*I - 5*W"}, 0.3),
        ({"S": "-2*S*I", "I": "where(I > 0, 2*S*I - 0.2*I, 0) - 0.3*I", "W": "-W"}, 4),
        ({"S": "0", "I": "0.6*I*(1 - I) - 0.54*I(t - 4)*(1 - I(t - 4)) - 0.03*I", "W": "-W"}, 2),
    ],
)
def test_equations_whose_terms_match_only_in_part(equations, want):
    model = fs.CompartmentModel.from_equations(equations, {"k": 0.4, "s": 0.2}, infected=["I", "W"])
    start = {"S": 1, "W": 3 * (want == 20)}  # W is then virus, and not people
    assert model.reproduction_number(start) == pytest.approx(want)


def test_the_endemic_state_has_elasticities_beside_a_counter_of_deaths():
    flows, values = {"S -> I": "b*S*I", "I -> R": "g*I"}, {"b": 0.6, "g": 0.2, "d": 0.05, "mu": 0.01}
    plain = living(flows | {"I -> S": "0*I"}, values).flows | {"I ->": "(mu + d)*I"}
    want = fs.CompartmentModel(list("SIR"), plain, values, infected=["I"]).elasticities("I")
    model = fs.CompartmentModel(list("SIRD"), plain | {"I ->": "mu*I", "I -> D": "d*I"}, values, infected=["I"])
    assert model.elasticities("I") == pytest.approx(want)
    with pytest.raises(ValueError, match="D keeps growing"):
        model.elasticities("D")


@pytest.mark.parametrize("layer", ["max(0, {})", "abs({})", "min(9, {})", "where({} > 0, b*S*I, 0)"])
def test_deeply_nested_ties(layer):
    incidence = "b*S*I"
    for _ in range(24):
        incidence = layer.format(incidence)
    model = living({"S -> I": incidence, "I -> R": "g*I"}, {"b": 0.6, "g": 0.19})
    assert model.r0 == pytest.approx(3, rel=1e-13)
    assert model.elasticities() == pytest.approx({"b": 1, "g": -0.95, "mu": -0.05})
    assert model.elasticities("I") == pytest.approx({"b": 0.5, "g": -1.425, "mu": 0.925})


@pytest.mark.parametrize("b", [0.1, 0.6])
@pytest.mark.parametrize("spelling", ["after({law})", "lagged({inflow}, {law})"])
def test_a_stay_with_no_finite_mean(spelling, b):
    def r0(names, flows, order):
        stay = spelling.format(inflow=next(iter(flows.values())), law=f"mittag_leffler({order}, 4)")
        flows = {name: rate or stay for name, rate in flows.items()}
        model = fs.CompartmentModel(list(names), flows, {"b": b}, infected=list(names[1:-1]))
        return model.reproduction_number({"S": 1})

    recovery = {"S -> I": "b*S*I", "I -> R": None}
    assert (r0("SIR", recovery, 0.7), r0("SIR", recovery, 1)) == (math.inf, pytest.approx(4 * b))
    for incidence in ("b*S*I", "b*S*I/(S + E + I + R)"):
        latency = {"S -> E": incidence, "E -> I": None, "I -> R": "0.2*I"}
        assert r0("SEIR", latency, 0.7) == pytest.approx(5 * b)
