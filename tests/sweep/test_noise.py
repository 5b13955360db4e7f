"""Runs with white noise, against closed forms. Seeds are fixed, and each check allows 4.5 standard errors."""

import math
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

import fracsir_fast as fs

RUNS = 20_000
START = [0.9, 0.1, 0]
FLOWS = {"S -> I": "beta*S*I", "I -> R": "0.2*I"}
SIR = fs.CompartmentModel(list("SIR"), FLOWS, {"beta": 0.6, "sigma": 0.1}, alpha=0.8)
PLACES = fs.CompartmentModel(
    list("SIR"),
    FLOWS | {"S -> S": "S @ travel"},
    {"beta": [0.6, 0.4], "sigma": [0.1, 0.05], "travel": [[0, 0.1], [0.2, 0]]},
    groups=2,
    alpha=0.8,
)
STAYS = fs.CompartmentModel(list("SIRV"), FLOWS | {"I -> R": "after(3)", "S -> V": "0.1*S"}, {"beta": 0.6})
SHAKE = {"S -> I": "sigma*S*I"}
orders = st.floats(0.6, 1)
signed = pytest.mark.filterwarnings("ignore:.*turned negative")


def ends(model, y0, noise, dt=0.1, **more):
    return model.simulate((0, 1), y0, t_eval=[1], noise=noise, dt=dt, **{"runs": RUNS, "seed": 1} | more)


def assert_mean(samples, exact):
    assert abs(samples.mean() - exact) < 4.5 * samples.std() / math.sqrt(samples.size)


def squared_integral(smooth, order):
    """Over (0, 1), of the square of u^(order - 1) times a function."""
    return integrate.quad(lambda u: smooth(u) ** 2, 0, 1, weight="alg", wvar=(2 * order - 2, 0))[0]


@signed
@pytest.mark.parametrize("order", [0.55, 0.7, 0.9, 1])
def test_additive_noise_on_a_decay_has_the_exact_mean_and_variance(order):
    x = ends(fs.CompartmentModel(["X"], {"X ->": "X"}, alpha=order), [1], {"X": -0.5}, dt=0.05)["X"]
    mean = fs.mittag_leffler(-1, order)
    assert_mean(x, mean)
    variance = squared_integral(lambda u: fs.mittag_leffler(-(u**order), order, order) / 2, order)
    assert_mean((x - mean) ** 2, variance)


@signed
@pytest.mark.parametrize(
    ("derivative", "alpha"), [(fs.Tempered(2), 0.6), (fs.GeneralDerivative(lambda s: s / (s + 2) ** 0.4), 1)]
)
def test_the_variance_under_another_derivative_is_that_of_its_kernel(derivative, alpha):
    model = fs.CompartmentModel(["X"], {}, alpha=alpha, derivative=derivative, groups=RUNS // 2)
    x = ends(model, {}, {"X": 1}, dt=0.02, runs=1)["X"]

    def smooth(u):
        return math.exp(-2 * u) / math.gamma(0.6) + (2 * u) ** 0.4 * special.gammainc(0.6, 2 * u)

    assert_mean(x**2, squared_integral(smooth, 0.6))


@signed
@pytest.mark.parametrize("rate", [10, 100])
def test_the_variance_is_right_where_tempering_acts_within_a_step(rate):
    model = fs.CompartmentModel(["X"], {}, alpha=0.55, derivative=fs.Tempered(rate), groups=RUNS)
    x = ends(model, {}, {"X": 1}, dt=0.5, runs=1)["X"]

    def smooth(u):
        return math.exp(-rate * u) / math.gamma(0.55) + (rate * u) ** 0.45 * special.gammainc(0.55, rate * u)

    assert_mean(x**2, squared_integral(smooth, 0.55))


def advised_step(model, y0, noise, dt):
    with pytest.warns(RuntimeWarning, match="too long for the model's fastest rate in 2 of 2 runs") as caught:
        ends(model, y0, noise, dt, runs=2)
    return float(re.search("dt <= (.*)", str(caught[-1].message))[1])


@signed
@pytest.mark.parametrize(("order", "rate"), [(0.55, 4), (0.6, 5), (0.8, 12), (0.9, 20), (1, 20)])
def test_a_step_too_long_for_a_decay_is_reported_with_one_that_gives_its_variance(order, rate):
    model = fs.CompartmentModel(["X"], {"X ->": f"{rate}*X"}, alpha=order)
    dt = advised_step(model, [0], {"X": 1}, 1)
    assert 0.8 < dt / (0.4 * math.gamma(2 + order) / rate) ** (1 / order) <= 1
    exact = squared_integral(lambda u: fs.mittag_leffler(-rate * u**order, order, order), order)
    assert_mean(ends(model, [0], {"X": 1}, dt)["X"] ** 2, exact)


@signed
@pytest.mark.parametrize(
    ("flows", "more", "rate"),
    [
        ({"X -> Y": "15*X", "Y -> X": "25*Y"}, {}, 40),
        ({"X ->": "X", "-> Y": "1e6*X", "Y ->": "20*Y"}, {}, 20),
        ({"X ->": "k*X"}, {"parameters": {"k": [1] * 29 + [30]}, "groups": 30}, 30),
        ({"X ->": "k*X"}, {"parameters": {"k": fs.Steps([0.7, 0.8], [1, 50, 1])}}, 50),
    ],
)
def test_the_fastest_rate_is_an_eigenvalue_at_any_step(flows, more, rate):
    model = fs.CompartmentModel(["X", "Y"], flows, **more)
    dt = advised_step(model, {"X": 1}, {"X": "0.1*X"}, 0.1)
    assert 0.85 < dt * rate / 0.8 <= 1
    ends(model, {"X": 1}, {"X": "0.1*X"}, dt, runs=2)


@signed
def test_a_large_entry_of_the_jacobian_is_no_fast_rate():
    flows = {"X ->": "X + 1e-6*Y", "-> Y": "1e6*X", "Y ->": "Y"}
    assert ends(fs.CompartmentModel(["X", "Y"], flows, groups=3), {"X": 1}, {"X": 1}, runs=50).success.all()


@signed
@pytest.mark.parametrize("a", [0.6, 0.8, 1])
def test_noise_in_proportion_is_itos(a):
    x = ends(fs.CompartmentModel(["X"], {}, alpha=a), [1], {"X": "0.25*X"})["X"]
    assert_mean(x, 1)
    growth = math.gamma(2 * a - 1) / (4 * math.gamma(a)) ** 2
    assert_mean((x - 1) ** 2, fs.mittag_leffler(growth, 2 * a - 1) - 1)


@signed
@pytest.mark.parametrize("a", [0.55, 0.75])
def test_a_curved_rate_feels_the_whole_variance(a):
    y = ends(fs.CompartmentModel(["X", "Y"], {"-> Y": "X*X"}, alpha=a), [0, 0], {"X": 1})["Y"]
    assert_mean(y, math.gamma(2 * a - 1) / math.gamma(a) ** 2 / math.gamma(3 * a))


@signed
def test_each_key_has_its_own_w_in_each_group():
    model = fs.CompartmentModel(["X", "Y"], {"X -> Y": "0*X"}, {"size": [1, 2]}, groups=2)
    y = ends(model, {}, {"X": 1, "X -> Y": "size"}, dt=0.5).y[..., 0]
    exact = [[2, 0, -1, 0], [0, 5, 0, -4], [-1, 0, 1, 0], [0, -4, 0, 4]]
    for (i, j), covariance in np.ndenumerate(exact):
        assert_mean(y[:, i] * y[:, j], covariance)


@signed
def test_an_output_between_steps_keeps_its_variance():
    model = fs.CompartmentModel(["X"], {}, alpha=0.6)
    x = model.simulate((0, 2), [0], t_eval=[0.96, 1, 1.04], noise={"X": 1}, dt=0.1, runs=3)["X"]
    assert (x == x[:, :1]).all()
    assert x.std() > 0


@pytest.mark.filterwarnings("ignore:dt = .* is too long")
@given(
    orders,
    st.floats(0.1, 2),
    st.sampled_from([0.5, 0.1, 0.03]),
    st.sampled_from([{}, {"S": 0, "S -> I": "0*I"}]),
    st.sampled_from([None, fs.Tempered(0.3), fs.AtanganaBaleanu(start="continuous")]),
    st.sampled_from([None, 3]),
)
def test_no_noise_is_the_fixed_step_solve(alpha, beta, dt, noise, other, groups):
    flows = FLOWS | {"R -> S": "0.1*lagged(R, 1)"}  # a lag gives Caputo's derivative the method "product"
    derivative = other and [fs.Caputo(), fs.Tempered(0.1), other]
    model = fs.CompartmentModel(
        list("SIR"), flows, {"beta": beta}, alpha=alpha, derivative=derivative, groups=groups
    )
    start = {"S": 0.9, "I": 0.1}
    runs = model.simulate((0, 6), start, t_eval=[0, 3, 6], noise=noise, dt=dt, runs=2)
    assert (runs.y == model.solve((0, 6), start, [0, 3, 6], method="product", dt=dt).y).all()


@signed
@given(orders, st.floats(0, 0.2), st.sampled_from([None, fs.Tempered(0.2)]), st.booleans(), st.integers(0, 99))
def test_noise_on_flows_keeps_the_population(alpha, sigma, derivative, grouped, seed):
    model = (PLACES if grouped else SIR).replace(alpha=alpha, derivative=derivative, sigma=sigma + 0.01)
    noise = SHAKE | {"I -> R": "sigma*I*cos(t)"}
    runs = model.simulate((0, 10), {"S": 0.9, "I": 0.1}, noise=noise, dt=0.1, runs=3, seed=seed)
    assert np.abs(runs.y.sum(axis=1) - (1 + grouped)).max() < 1e-13
    assert runs["R"][..., -1].std(axis=0).all()


@signed
@pytest.mark.parametrize("groups", [None, 20])
def test_noise_carries_a_run_to_and_fro_across_a_switch(groups):
    """The stationary density is exp(-2|x|), under which |x| has the mean 1/2."""
    model = fs.CompartmentModel(["X"], {"-> X": "where(X > 0, -1, 1)"}, groups=groups)
    runs = model.simulate((0, 8), {}, t_eval=[8], noise={"X": 1}, dt=0.02, runs=2000 // (groups or 1), seed=1)
    assert_mean(abs(runs["X"]), 0.5)


def test_noise_acts_beside_stays_and_reads_lags_from_the_start():
    runs = STAYS.simulate((0, 9), [*START, 0.1], noise={"S -> V": "0.05*S*I"}, dt=0.1, runs=5, seed=1)
    assert np.abs(runs.y.sum(axis=1) - 1.1).max() < 1e-13
    model = fs.CompartmentModel(["X"], {}, definitions={"old": "lagged(X, 5)"})
    lagged, plain = (ends(model, [20], {"X": size}, runs=5).y for size in ("old/10", 2))
    assert lagged == pytest.approx(plain, rel=1e-13)


@pytest.mark.parametrize("model", [SIR, PLACES])
def test_one_seed_gives_the_same_runs_however_the_work_is_divided(model):
    def run(runs=9, seed=4, noise=SHAKE | {"S": "0.01*S"}, **how):
        swept = {"alpha": np.linspace(0.7, 1, 9)[:runs], "sigma": np.linspace(0.1, 0.2, 9)[:runs]}
        return model.simulate((0, 5), {"S": 0.9, "I": 0.1}, swept, noise=noise, dt=0.1, seed=seed, **how).y

    alone = run(workers=1)
    assert (run(workers=3, noise={"S": "0.01*S"} | SHAKE) == alone).all()
    assert (run(runs=4) == alone[:4]).all()
    assert (run(seed=5) != alone)[..., -1].all()
    with ThreadPoolExecutor(2) as pool:
        for size in (1, 4, None):
            assert (run(executor=pool, chunk_size=size) == alone).all()
    if model is PLACES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            assert (run(executor=pool, chunk_size=5) == alone).all()


def test_a_swept_number_reaches_the_noise():
    runs = ends(SIR, START, SHAKE, parameters={"sigma": [0, 0, 0.1]}, runs=None)
    assert (runs.y[0] == runs.y[1]).all()
    assert (runs.y[2] == ends(SIR, START, SHAKE, runs=3).y[2]).all()
    assert (runs.y[2] != runs.y[1]).all()


def test_a_run_that_turns_negative_goes_on_and_is_marked():
    with pytest.warns(RuntimeWarning, match="members turned negative.* X fell to .*never clipped"):
        runs = fs.CompartmentModel(["X"], {}).simulate((0, 1), [1], noise={"X": 1}, dt=0.01, runs=50, seed=1)
    assert runs.success.all()
    assert 0 < runs.turned_negative.sum() < 50
    assert (runs.turned_negative == (runs["X"].min(axis=1) < 0)).all()


def test_noise_that_is_not_finite_fails_the_run_by_name():
    with pytest.warns(RuntimeWarning, match="2 of 2 members failed.*the noise on 'R' is inf at t = 0;"):
        runs = ends(SIR, START, {"I": "I", "R": "1/R"}, runs=2)
    assert np.isnan(runs.y).all()


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (SIR.replace(alpha=0.5), {}, "above 1/2, but that of I is 0.5"),
        (SIR, {"parameters": {"alpha[S]": [1, 0.4, 0.9]}, "noise": SHAKE}, "that of S is 0.4"),
        (SIR.replace(alpha=1, derivative=fs.GeneralDerivative(lambda s: s**0.5)), {}, "above 1/2"),
        (SIR.replace(derivative=fs.AtanganaBaleanu()), {}, "no meaning.*bounded kernel"),
        (SIR.replace(derivative=fs.CaputoFabrizio()), {}, "no meaning"),
        (fs.CaputoFabrizioSIS(0.7, 0.2, alpha=0.8), {"noise": {"S -> I": 1}}, "to S at once"),
        (fs.MittagLefflerSIR(3, 4, alpha=0.8), {}, "I has times of stay"),
        (STAYS, {"noise": {"S -> I": 1}}, "I has times of stay"),
        (PLACES, {"noise": {"S -> S": 1}}, "between groups"),
        (PLACES, {"noise": {"S": "travel"}}, "travel is a matrix"),
        (SIR.replace(alpha=[1, 0.9, 1]), {"noise": {"I": "alpha"}}, "must then be one order"),
        (SIR, {"noise": {"X": 1}}, "unknown compartment or flow 'X'"),
        (SIR, {"noise": {"S -> R": 1}}, "unknown flow"),
        (SIR, {"noise": {"I": "sigm*I"}}, "noise on 'I'.*unknown name 'sigm'"),
        (SIR, {"noise": {"I": "lagged(I, 1)"}}, "flows or definitions"),
        (SIR, {"noise": {"I": math.nan}}, "must be finite"),
        (SIR, {"noise": {"I": abs}}, "must be an expression or a number"),
        (SIR, {"noise": "I"}, "noise must be a dict"),
        (SIR, {"noise": None}, "noise and dt go together"),
        (SIR, {"dt": None}, "noise and dt go together"),
        (SIR, {"dt": 0}, "dt must be"),
        (SIR, {"dt": 1e-12}, "raise dt"),
    ],
)
def test_bad_input_is_refused(model, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.simulate((0, 1), {"S": 9, "I": 1}, **{"noise": {"I": "0.1*I"}, "dt": 0.1} | changes)
