"""Solutions with stays, against rates, chains, closed forms and the built-in model."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import fracsir_fast as fs

SPAN, TIMES, START = (0, 60), np.linspace(0, 60, 31), [0.99, 0.01, 0]
few = settings(max_examples=15, deadline=None, derandomize=True)
betas, means, hazards = st.floats(0.1, 1.5), st.floats(1, 10), st.floats(0, 0.3)
laws = st.one_of(
    st.builds("gamma(mean={}, shape={})".format, means, st.floats(0.3, 100)),
    st.builds("weibull(shape={}, scale={})".format, st.floats(0.5, 8), means),
    st.builds("lognormal(mean={}, sd={})".format, means, st.floats(0.5, 5)),
    st.builds("mittag_leffler(order={}, scale={})".format, st.floats(0.4, 1), means),
    means.map(str),
)


def solve(flows, names="SIR", y0=START, **keywords):
    return fs.CompartmentModel(list(names), flows, **keywords).solve(SPAN, y0, TIMES, rtol=1e-10)


@few
@given(betas, means, hazards, st.sampled_from(["exponential({})", "weibull(1, {})", "mittag_leffler(1, {})"]))
def test_an_exponential_stay_is_a_rate(beta, mean, hazard, law):
    common = {"S -> I": f"{beta}*S*I", "I -> S": f"{hazard}*I*(R + sin(t)**2)"}
    ours = solve(common | {"I -> R": f"after({law.format(mean)})"})
    assert ours.y == pytest.approx(solve(common | {"I -> R": f"I/{mean}"}).y, abs=1e-9)


@few
@given(betas, means, hazards, st.integers(1, 6), st.floats(0, 1))
def test_a_whole_gamma_shape_is_a_chain(beta, mean, hazard, shape, share):
    stages, kept = [f"I{k}" for k in range(shape)], "K"
    ill = f"({' + '.join([*stages, kept])})"
    chain = {"S -> I0": f"{share}*{beta}*S*{ill}", "S -> K": f"{1 - share}*{beta}*S*{ill}"}
    chain |= {f"{a} -> {b}": f"{a}*{shape / mean}" for a, b in zip(stages, [*stages[1:], "R"], strict=True)}
    chain |= {f"{name} -> S": f"{hazard}*{name}*{ill}" for name in [*stages, kept]}
    y = solve(chain, ["S", *stages, kept, "R"], {"S": 0.99, "I0": 0.01 * share, "K": 0.01 * (1 - share)}).y
    stay = f"{share}*after(gamma(mean={mean}, shape={shape}))"
    ours = solve({"S -> I": f"{beta}*S*I", "I -> R": stay, "I -> S": f"{hazard}*I**2"})
    assert ours.y == pytest.approx(np.array([y[0], y[1:-1].sum(axis=0), y[-1]]), abs=1e-9)


@few
@given(betas, means, st.floats(0.3, 1), st.floats(0, 0.05))
def test_the_mittag_leffler_stay_is_the_built_in_model(beta, scale, order, death):
    flows = {"S -> I": f"{beta}*S*I", "I -> R": f"after(mittag_leffler({order}, {scale}))", "-> S": death}
    built = fs.MittagLefflerSIR(beta * scale, scale, alpha=order, death=death)
    ours = solve(flows | {f"{name} ->": f"{death}*{name}" for name in "SIR"})
    assert ours.y == pytest.approx(built.solve(SPAN, START, TIMES, rtol=1e-10).y, abs=2e-9)


@few
@given(betas, laws, laws, laws, st.floats(0, 1), hazards)
def test_people_are_conserved_and_counts_never_fall(beta, first, second, waning, share, hazard):
    flows = {
        "S -> I": f"{beta}*S*I",
        "I -> R": f"{share}*after({first}) + {hazard}*I*R",
        "I -> S": f"{1 - share}*after({second})",
        "R -> S": f"after({waning})",
    }
    sol = solve(flows)
    assert sol.y.sum(axis=0) == pytest.approx(1, abs=2e-9)
    counts = {flow: sol.cumulative(flow) for flow in flows}
    assert np.diff(list(counts.values())).min() > -1e-9
    assert counts["I -> R"] - counts["R -> S"] == pytest.approx(sol["R"], abs=1e-8)


@few
@given(st.floats(1.5, 4), st.floats(0.3, 60), st.sampled_from(["gamma", "lognormal", "weibull", "fixed"]))
def test_the_final_size_depends_only_on_the_mean(r0, shape, family):
    law = {
        "gamma": f"gamma(mean=5, shape={shape})",
        "lognormal": f"lognormal(mean=5, sd={3 / math.sqrt(1 + shape)})",
        "weibull": f"weibull({1 + shape / 6}, {5 / math.gamma(1 + 1 / (1 + shape / 6))})",
        "fixed": "5",
    }[family]
    model = fs.CompartmentModel(list("SIR"), {"S -> I": f"{r0 / 5}*S*I", "I -> R": f"after({law})"})
    left = optimize.brentq(lambda s: s - 0.99 * math.exp(-r0 * (1 - s)), 0, 0.99, xtol=1e-15)
    assert model.solve((0, 1500), START, [1500], rtol=1e-10)["S"][0] == pytest.approx(left, abs=1e-9)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        ("weibull(0.4, 5)", stats.weibull_min(0.4, scale=5)),
        ("gamma(mean=20, shape=100)", stats.gamma(100, scale=0.2)),
        ("lognormal(exp(2.5), exp(2.5)*sqrt(e - 1))", stats.lognorm(1, scale=math.exp(2))),
    ],
)
def test_a_cohort_follows_its_survival_function(law, exact):
    sol = solve({"I -> R": f"after({law})", "I ->": "0.02*I"}, "IR", [1, 0])
    assert sol["I"] == pytest.approx(exact.sf(TIMES) * np.exp(-0.02 * TIMES), abs=1e-9)


@pytest.mark.parametrize("law", ["gamma(mean=5, sd=2)", "4", "weibull(0.7, 3)", "mittag_leffler(0.7, 3)"])
@pytest.mark.parametrize("recovery", ["after({})", "0.6*after({}) + 0.05*I"])
def test_a_start_in_the_models_own_growth_grows_exponentially(law, recovery):
    flows = {"-> I": "0.6*I", "I ->": recovery.format(law)}
    model = fs.CompartmentModel(["I"], flows, infected=["I"], initial_growth="auto")
    cases = model.solve((0, 12), [2], np.arange(13), rtol=1e-10)["I"]
    assert cases == pytest.approx(2 * (cases[1] / 2) ** np.arange(13), rel=1e-8)


def test_growth_by_age_of_infection_is_that_of_euler_and_lotka():
    flows = {"-> I": "r*aged(I, gamma(shape=4, scale=1.5))"}
    model = fs.CompartmentModel(["I"], flows, {"r": 2}, infected=["I"], initial_growth="auto")
    runs = model.sweep((0, 10), {"I": [1, 3]}, {"r": [2, 5]}, [10], rtol=1e-11)
    rates = (np.array([2, 5]) ** 0.25 - 1) / 1.5
    assert runs["I"][:, 0] == pytest.approx([1, 3] * np.exp(10 * rates), rel=1e-9)
    slopes = model.solve((0, 10), [1], [10], rtol=1e-11, sensitivities=["r", "y0[I]"]).sensitivities
    assert slopes["r"][0, 0] == pytest.approx(math.exp(10 * rates[0]) * 10 * 2**-0.75 / 6, rel=1e-6)
    assert slopes["y0[I]"][0, 0] == pytest.approx(math.exp(10 * rates[0]), rel=1e-6)


def test_a_start_at_rest_stays_at_an_equilibrium():
    flows = {"S -> I": "beta*S*I", "I -> R": "after(lognormal(5, 2)) + I*I", "R -> S": "after(weibull(2, 30))"}
    model = fs.CompartmentModel(
        list("SIR"), flows, {"beta": 1}, infected=["I"], initial_growth={"I": 0, "R": 0}
    )
    model = pickle.loads(pickle.dumps(model)).replace(beta=0.4)
    state = model.equilibria(START)[-1].state
    assert np.abs(model.solve(SPAN, state, TIMES, rtol=1e-10).y.T - state).max() < 1e-9


def test_sweeps_and_sensitivities_follow_laws_shares_and_starts():
    flows = {"S -> I": "0.5*S*lagged(I, lag)", "I -> R": "p*after(gamma(mean=m, sd=2)) + 0.01*I"}
    values = {"lag": 1.5, "p": 0.8, "m": 5.0}
    model = fs.CompartmentModel(list("SIR"), flows, values)
    slopes = model.solve(SPAN, START, TIMES, rtol=1e-11, sensitivities=[*values, "y0[I]"]).sensitivities
    for name, value in (values | {"y0[I]": 0.01}).items():
        pair = model.sweep(SPAN, START, {name: [value * (1 - 1e-5), value * (1 + 1e-5)]}, TIMES, rtol=1e-12).y
        assert slopes[name] == pytest.approx((pair[1] - pair[0]) / (2e-5 * value), abs=1e-5)
    member = model.sweep(SPAN, [[0.9, 0.1, 0]], {"m": [7]}, TIMES).y[0]
    assert np.array_equal(member, model.replace(m=7).solve(SPAN, [0.9, 0.1, 0], TIMES).y)


def test_a_stay_that_is_empty_at_first_counts_those_who_come_later():
    flows = {"-> X": "inflow", "X -> Y": "after(gamma(mean=6, shape=2))"}
    model = fs.CompartmentModel(["X", "Y"], flows, {"inflow": fs.Steps([5], [0, 1])})
    since = np.array([1.0, 5, 25])
    want = 6 - (6 + since) * np.exp(-since / 3)  # the integral of the survival function
    assert model.solve((0, 30), [0, 0], 5 + since, 1e-10)["X"] == pytest.approx(want, rel=1e-9)


@pytest.mark.parametrize("hazard", [0.01, 3, 300])
def test_a_steady_inflow_under_a_hazard_far_faster_than_the_steps(hazard):
    sol = solve({"-> I": "1", "I -> R": "after(gamma(shape=2, scale=5))", "I ->": f"{hazard}*I"}, "IR", [0, 0])
    rate = hazard + 0.2
    gone = -np.expm1(-rate * TIMES) / rate
    assert sol["I"] == pytest.approx(gone + 0.2 * (gone - TIMES * np.exp(-rate * TIMES)) / rate, rel=1e-10)


@pytest.mark.parametrize("shape", [0.011, 0.03])
def test_a_law_that_is_spread_over_all_the_floats(shape):
    model = fs.CompartmentModel(["I", "R"], {"I -> R": f"after(weibull({shape}, 5))"})
    staying = math.exp(-(8**shape))
    error = 1e-13 if shape > 0.02 else 1e-4  # of those who leave sooner than the least float
    assert model.solve((0, 40), [1, 0], [40], rtol=1e-13).y[:, 0] == pytest.approx(
        [staying, 1 - staying], abs=error
    )


@pytest.mark.parametrize(
    "recovery", ["after(gamma(mean=5, shape=3))", "after(gamma(mean=5, shape=2.5)) + 0.1*I"]
)
def test_long_steps_down_a_trough_do_not_collapse(recovery):
    model = fs.CompartmentModel(list("SIR"), {"S -> I": "beta*S*I", "I -> R": recovery}, {"beta": 0.5})
    runs = [
        model.replace(beta=b).solve((0, 200), [0.999, 0.001, 0], rtol=1e-4) for b in np.linspace(0.5, 0.9, 9)
    ]
    assert np.median([run.steps for run in runs]) < 20


def test_the_foot_of_a_narrow_law_is_not_taken_for_stiffness():
    flows = {"E -> I": "after(gamma(mean=4, shape=40))", "I -> R": "after(lognormal(mean=5, sd=0.5))"}
    model = fs.CompartmentModel(list("SEIR"), {"S -> E": "0.6*S*I/1e6"} | flows)
    assert model.solve((0, 200), [999900, 100, 0, 0], rtol=1e-4).steps < 23


def test_a_fixed_stay_plays_back_the_foot_of_a_law_in_few_steps():
    flows = {"A -> B": "after(lognormal(mean=1, sd=0.5))", "B -> C": "after(1)"}
    sol = solve(flows, "ABC", [1, 0, 0])
    assert sol(2.5)[2] == pytest.approx(1 - sol(1.5)[0], rel=1e-9)
    assert sol.steps < 150


def test_at_the_end_of_a_fixed_stay_people_have_left():
    model, start = fs.CompartmentModel(["I", "R"], {"I -> R": "after(2)", "I ->": "m*I"}, {"m": 0.1}), [1, 0]
    left = np.exp(-0.2)
    for end in (2, 3):
        sol = model.solve((0, end), start, [1, 2], sensitivities=["m", "y0[I]"])
        swept = model.sweep((0, end), start, {"m": [0.1]}, [1, 2])
        for state in (sol.y[:, 1], sol(2.0), model.solve((0, end), start)(2.0), swept.y[0, :, 1]):
            assert state == pytest.approx([0, left], abs=1e-9)
        assert sol(2 - 1e-12) == pytest.approx([left, 0], abs=1e-9)
        assert sol.sensitivities["m"][:, 1] == pytest.approx([0, -2 * left], abs=1e-8)
        assert sol.sensitivities["y0[I]"][:, 1] == pytest.approx([0, left], abs=1e-8)
    cost, slopes = fs.cost_gradient(model, (0, 2), start, ["m", "y0[I]"], "I", final_cost="R + 5*I")
    assert cost == pytest.approx(10 * (1 - left) + left)
    assert slopes == pytest.approx({"m": 20 * left - 100 * (1 - left) - 2 * left, "y0[I]": cost})


def test_a_lag_and_a_stay_of_one_law_are_two_things():
    flows = {"I -> R": "after(2)", "-> X": "lagged(I, 2)"}
    sol = fs.CompartmentModel(["I", "R", "X"], flows).solve((0, 5), [1, 0, 0], [1, 3, 5])
    assert sol.y == pytest.approx(np.array([[1, 0, 0], [0, 1, 1], [1, 3, 4]]), abs=1e-9)
