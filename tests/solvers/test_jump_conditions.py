"""Sensitivities by what moves a discontinuity: a fixed lag, a fixed stay, or a switch."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import fracsir_fast as fs

TIMES = np.linspace(0.37, 29.9, 41)


def slopes(flows, parameters, start, times, name, rtol=1e-9, t0=0, **options):
    model = fs.CompartmentModel(list("XYZ"[: len(start)]), flows, parameters, **options)
    return model.solve((t0, times[-1]), start, times, rtol=rtol, sensitivities=name).sensitivities[name]


@pytest.mark.parametrize("order", [0.1, 0.5, 0.9, 1])
def test_a_switch_in_time_leaves_a_singular_term(order):
    t = 30 + np.array([1e-6, 1e-3, 0.02, 1, 30])
    flows = {"-> X": "where(t < T, 1, 3)", "X ->": "0.2*X"}
    exact = -2 * (t - 30) ** (order - 1) * fs.mittag_leffler(-0.2 * (t - 30) ** order, order, order)
    assert slopes(flows, {"T": 30}, [1], t, "T", alpha=order)[0] == pytest.approx(exact, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("order", [0.4, 0.8])
def test_a_switch_of_the_state_leaves_one_too(order):
    switch = (2 * math.gamma(1 + order)) ** (1 / order)
    t = switch + np.array([0.01, 1, 9])
    exact = -2 * (t - switch) ** (order - 1) / math.gamma(order) * switch / (2 * order)
    twice = "1 + where(X > c, 1, 0) + where(c - X > 0, 0, 1)"  # two switches that must flip together
    for rate in ("where(X < c, 1, 3)", twice):
        assert slopes({"-> X": rate}, {"c": 2}, [0], t, "c", alpha=order)[0] == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(("level", "order"), [(0, 0.6), (1, 0.95)])
def test_a_switch_that_a_jump_sets_off_moves_with_it(level, order):
    flows = {"-> X": "where(t > T, 0.1, 0)", "-> Y": f"where(X > {level}, 2, 0)"}
    found = slopes(flows, {"T": 1}, [level, 0], [5], "T", alpha=order)
    assert found[:, 0] == pytest.approx(-np.array([0.1, 2]) * 4 ** (order - 1) / math.gamma(order), rel=1e-8)


def test_a_switch_is_approached_closely_enough_for_its_velocity():
    for level in np.linspace(0.15, 0.7, 12):
        time = brentq(lambda t, level=level: fs.mittag_leffler(-(t**0.7), 0.7) - level, 0, 20, xtol=1e-14)
        pace = time**-0.3 * fs.mittag_leffler(-(time**0.7), 0.7, 0.7)
        flows = {"X ->": "X", "-> Y": "where(X < c, 1, 0)"}
        found = slopes(flows, {"c": level}, [1, 0], [20], "c", rtol=1e-6, alpha=0.7)
        assert found[1, 0] == pytest.approx((20 - time) ** -0.3 / math.gamma(0.7) / pace, rel=1e-6)


@pytest.mark.parametrize("gap", [1e-10, 1e-9])
def test_a_switch_just_after_a_break_keeps_its_velocity(gap):
    switch = math.gamma(1.6) ** (1 / 0.6)
    flows = {"-> X": "1", "-> Y": "where(X > c, 1, 0)"}
    model = fs.CompartmentModel(["X", "Y"], flows, {"c": 1}, alpha=0.6)
    sol = model.solve((0, 5), [0, 0], [5], rtol=1e-12, sensitivities="c", breakpoints=[switch - gap])
    assert sol.sensitivities["c"][1] == pytest.approx(
        -((5 - switch) ** -0.4) / math.gamma(1.6) * switch, rel=1e-8
    )


def test_few_steps_follow_singular_terms_and_jumps_that_die_out():
    weekly = fs.CompartmentModel(
        ["X"], {"-> X": "where(t % 7 < T, 1, 0)", "X ->": "0.1*X"}, {"T": 2}, alpha=0.6
    )
    assert weekly.solve((0, 70), [1], rtol=1e-6, sensitivities="T").steps < 330
    options = {"alpha": 0.9, "derivative": fs.CaputoFabrizio(start="jump")}
    neutral = fs.CompartmentModel(["X"], {"-> X": "1", "X ->": "5*lagged(X, d)"}, {"d": 0.01}, **options)
    assert neutral.solve((0, 50), [0], rtol=1e-4, sensitivities="d").steps < 65


def test_kinks_that_stays_pass_on_leave_the_tolerance_whole():
    flows = {"S -> E": "0.83*S*I", "E -> I": "after(weibull(shape=1.4, scale=5))"}
    model = fs.CompartmentModel(list("SEIR"), flows | {"I -> R": "after(a)", "R -> S": "after(9)"}, {"a": 3.69})

    def solve(a, **options):
        return model.replace(a=a).solve((0, 30), [0.95, 0.02, 0.03, 0], TIMES, **options)

    exact = (solve(3.69 + 1e-5, rtol=1e-13).y - solve(3.69 - 1e-5, rtol=1e-13).y) / 2e-5
    for rtol in (1e-5, 1e-6, 1e-7):
        found = solve(3.69, rtol=rtol, sensitivities="a").sensitivities["a"]
        assert found == pytest.approx(exact, abs=rtol * np.abs(exact).max())


def test_an_empty_compartment_under_a_continuous_start():
    flows = {"X -> Y": "0.7*X*lagged(Z, d)", "Y -> Z": "0.3*Y", "Z ->": "0.2*Z"}
    for order in np.linspace(0.7, 0.9, 8):
        options = {"alpha": order, "derivative": fs.CaputoFabrizio()}
        assert slopes(flows, {"d": 4}, [0.95, 0, 0.03], [3], "d", **options) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("rate", ["1 + 0*sqrt(c - X)", "1 + 0*sqrt(c - t)"])
def test_the_old_branch_need_not_be_finite_past_its_switch(rate):
    flows = {"-> X": f"where({rate[-2]} < 2*k, {rate.replace('c', '2*k')}, 3)"}
    assert slopes(flows, {"k": 1}, [0], [5], "k")[0] == pytest.approx([-4], rel=1e-7)


@pytest.mark.parametrize("order", [0.15, 0.7, 1])
@pytest.mark.parametrize("lag", [0.3, 1.1])
def test_a_linear_delay_equation(order, lag):
    t, k = np.array([0.2, 0.31, 0.65, 1.11, 2.3, 4.1]), 0.6
    exact = sum(  # by the method of steps
        -n * (-k) ** (n + 1) * np.where(t > n * lag, abs(t - n * lag) ** ((n + 1) * order - 1), 0)
        / math.gamma((n + 1) * order)
        for n in range(1, 15)
    )  # fmt: skip
    found = slopes({"X ->": f"{k}*lagged(X, d)"}, {"d": lag}, [1], t, "d", alpha=order)[0]
    assert found == pytest.approx(exact, abs=2e-8)


@pytest.mark.parametrize("t0", [0, 7e5])
def test_a_lag_of_zero_has_its_derivative_from_above(t0):
    t = np.array([0.5, 3])
    found = slopes({"X ->": "0.6*lagged(X, d)"}, {"d": 0}, [1], t0 + t, "d", t0=t0)[0]
    assert found == pytest.approx(-0.36 * t * np.exp(-0.6 * t), rel=1e-7)


@pytest.mark.parametrize("lag", [0, 1e-13])
def test_a_tiny_lag_does_not_loosen_its_sensitivity(lag):
    t = np.array([0.5, 3])
    found = slopes({"X ->": "0.6*lagged(X, d)"}, {"d": lag}, [1], t, "d", alpha=0.8)[0]
    assert found == pytest.approx(-0.36 * t**0.6 * fs.mittag_leffler(-0.6 * t**0.8, 0.8, 1.6, 2), rel=1e-6)


def test_ties_at_the_start_are_broken_upwards():
    assert slopes({"-> X": "where(t > T, 1, 0)"}, {"T": 0}, [0], [1], "T")[0] == pytest.approx([-1])
    assert slopes({"X ->": "X(t - d)"}, {"d": 0}, [1], [2], "d", past={"X": 0})[0] == pytest.approx(
        -math.exp(-2)
    )
    assert slopes({"-> X": "m + where(X > 0, X, 0)"}, {"m": 0}, [0], [1], "m")[0] == pytest.approx([math.e - 1])


def test_stiff_rates():
    flows = {"-> X": "1e7*(1 + t)", "X ->": "1e7*X", "-> Y": "where(X > c, 1, 0)"}
    assert slopes(flows, {"c": 2}, [1, 0], [3], "c")[1] == pytest.approx([-1], rel=1e-9)
    flows = {"X -> Y": "X*Y*where(t > T, 0.5, 1)", "Y ->": "200*Y"}
    options = {"alpha": 0.8, "derivative": fs.AtanganaBaleanu()}
    alone = slopes(flows, {"T": 5}, [0.9, 0.1], [20], "T", **options)
    many = fs.CompartmentModel(["X", "Y"], flows, {"T": 5}, groups=40, **options)
    found = many.solve((0, 20), {"X": 0.9, "Y": 0.1}, [20], sensitivities="T").sensitivities["T"]
    assert found[::40] == pytest.approx(alone, rel=1e-6)


@pytest.mark.parametrize(("name", "exact"), [("a", [-1, -1]), ("b", [0, -2]), ("d", [-4, -4])])
def test_jumps_at_one_time_keep_their_own_velocities(name, exact):
    rate = "where(t > a, 1, 0) + lagged(where(t > b, 2, 0), 4) + lagged(step, d) + step"
    parameters = {"a": 5, "b": 3, "d": 2, "step": fs.Steps([3, 5], [0, 4, 4])}
    assert slopes({"-> X": rate}, parameters, [0], [6, 8], name)[0] == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("name", ["a", "b"])
def test_lumps_at_one_time_keep_their_own_velocities(name):
    flows = {"X -> Z": "after(a)", "Y -> Z": "after(b)", "Y ->": "0.1*Y", "Z ->": "0.2*Z"}
    model = fs.CompartmentModel(["X", "Y", "Z"], flows, {"a": 4, "b": 4})
    sol = model.solve((0, 9), [1, 2, 0], [4, 9], sensitivities=name)
    assert sol["Z"][0] == pytest.approx(1 + 2 * math.exp(-0.4))
    exact = 0.2 if name == "a" else 0.2 * math.exp(-0.4)
    assert sol.sensitivities[name][2, 1] == pytest.approx(exact * math.exp(-1), rel=1e-8)


@pytest.mark.parametrize("shape", [0.7, 1, 1.05, 1.5, 4])
def test_a_lump_that_moves_into_a_law_of_stay(shape):
    t = 4 + np.array([0.01, 1, 9])
    flows = {"X -> Y": "after(d)", "Y -> Z": f"after(gamma(shape={shape}, scale=2))"}
    density = stats.gamma.pdf(t - 4, shape, scale=2)
    found = slopes(flows, {"d": 4}, [1, 0, 0], t, "d")
    assert found[1:] == pytest.approx(np.array([density, -density]), rel=1e-7, abs=1e-8)


def test_a_steep_law_costs_such_a_lump_digits_and_says_so():
    flows = {"X -> Y": "after(d)", "Y -> Z": "after(gamma(shape=0.4, scale=2))"}
    with pytest.warns(RuntimeWarning, match="too noisy"):
        found = slopes(flows, {"d": 4}, [1, 0, 0], [5], "d")
    assert found[2] == pytest.approx(-stats.gamma.pdf([1], 0.4, scale=2), rel=1e-5)


@pytest.mark.parametrize("law", ["a", "gamma(mean=3, shape=2)"])
def test_lumps_that_are_a_hazard_of_a_stay(law):
    flows = {"-> X": "0.1", "X -> Y": "20*X*aged(Y, d)", "X -> Z": f"after({law})", "Y -> Z": "after(4.3)"}
    model = fs.CompartmentModel(["X", "Y", "Z"], flows | {"Z -> X": "0.1*Z"}, {"d": 2.1, "a": 3.3})

    def solve(step, **options):
        return model.replace(d=2.1 + step, a=3.3 + step).solve((0, 9), [0.9, 0.1, 0], TIMES[:12], **options)

    exact = (solve(1e-6, rtol=1e-12).y - solve(-1e-6, rtol=1e-12).y) / 2e-6
    found = solve(0, rtol=1e-7, sensitivities=["d", "a"]).sensitivities
    assert found["d"] + found["a"] == pytest.approx(exact, abs=2e-7)


def test_a_switch_on_a_python_function():
    parameters = {"c": 0.5, "wave": lambda t: 1 - math.cos(t) + 0 * hash(t)}
    found = slopes({"-> X": "where(wave > c, 1, 0)"}, parameters, [0], [2], "c")
    assert found[0] == pytest.approx([-1 / math.sin(math.pi / 3)], rel=1e-8)


def outbreak(seed):
    """A model with a lag, a switch in time and one of the state, and either stays or some memory."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    ranges = {"d": (3, 6), "T": (5, 12), "c": (0.1, 0.3), "a": (2, 5), "b": (3, 7)}
    parameters = {name: random.uniform(*limits) for name, limits in ranges.items()}
    parameters["w"] = fs.Steps([random.uniform(3, 15)], [0.8, 0.6])
    force = pick("lagged(w*I, d)", "w*lagged(lagged(S*I, d), 4)", "w*I(t - d)")
    timed = pick("where(T < t < T + 6, 0.5, 1)", "where(t % T < 2.5, 0.6, 1)", "(1 - floor(t/T)/20)")
    switch = pick("where(R > c, 0.7, 1)", "where(lagged(I, d) > c/3, 1.2, 1)", "(1 + floor(R/c)/9)")
    flows = {"S -> E": f"{timed}*{switch}*S*{force}", "E -> I": "E/a", "I -> R": "I/b"}
    if seed % 2:
        flows |= {"E -> I": "after(a)", "I ->": "0.05*I*(1 + R)"}
        flows["I -> R"] = pick("after(b)", "0.9*after(b)", "after(gamma(mean=4, shape=2.5)) + I/b")
        flows["S -> E"] += pick("", " + 0.5*S*(1 + sin(t)/2)*aged(I, 4)")
        options = pick({}, {}, {"initial_growth": 0.1})
    else:
        derivative = pick(fs.Caputo(), fs.CaputoFabrizio(), fs.AtanganaBaleanu(), fs.Tempered(0.1))
        options = {"alpha": random.uniform(0.7, 1), "derivative": derivative}
    if seed % 5 == 0:
        parameters["c"], options["groups"] = [parameters["c"]] * 2, 2
    names = [*"dTab", "c[1]" if seed % 5 == 0 else "c"]
    values = [*map(parameters.get, "dTab"), np.ravel(parameters["c"])[0]]
    return fs.CompartmentModel(list("SEIR"), flows, parameters, **options), dict(
        zip(names, values, strict=True)
    )


@pytest.mark.parametrize("seed", range(10))
def test_random_models_against_differences(seed):
    (model, values), start = outbreak(seed), {"S": 0.95, "E": 0.02, "I": 0.03}
    weights = np.random.default_rng(seed).normal(size=len(values))

    def moved(step):
        numbers = {name: x + step * w for (name, x), w in zip(values.items(), weights, strict=True)}
        return model.replace(**numbers).solve((0, 30), start, TIMES, rtol=1e-12).y

    near, far = ((moved(step) - moved(-step)) / (2 * step) for step in (2e-6, 4e-6))
    is_smooth = np.abs(near - far).max(axis=0) < 1e-6
    assert is_smooth.mean() > 0.7
    for rtol in (1e-4, 1e-7):
        found = model.solve((0, 30), start, TIMES, rtol=rtol, sensitivities=[*values]).sensitivities
        errors = np.tensordot(weights, [*found.values()], 1) - (4 * near - far) / 3
        assert np.abs(errors[:, is_smooth]).max() < 3 * rtol


def test_a_gradient_follows_a_switch_of_the_state():
    model = fs.CompartmentModel(["X"], {"-> X": "where(X < 5, a, b)"}, {"a": 2, "b": 0.5})
    gradient = fs.cost_gradient(model, (0, 6), [1], ["a", "b", "y0[X]"], final_cost="X")[1]
    assert [*gradient.values()] == pytest.approx([0.5, 4, 0.25], rel=1e-9)


def test_a_short_lag_at_a_small_order_keeps_the_digits_of_its_sensitivity():
    flows = {"S -> I": "0.5*S*I", "I -> R": "0.2*I", "R -> S": "0.1*lagged(I, d)"}
    model = fs.CompartmentModel(list("SIR"), flows, {"d": 0.75}, alpha=0.5)
    problem = (0, 130), [0.99, 0.01, 0], np.linspace(0.013, 130, 37)
    found = model.solve(*problem, 1e-8, sensitivities=["d"]).sensitivities["d"]
    states = [model.replace(d=0.75 + 2e-3 * k).solve(*problem, 1e-13).y for k in (-2, -1, 1, 2)]
    differences = np.tensordot([1, -8, 8, -1], states, 1) / (12 * 2e-3)
    assert (np.abs(found - differences).max(axis=1) < 3e-8 * np.abs(differences).max(axis=1)).all()
