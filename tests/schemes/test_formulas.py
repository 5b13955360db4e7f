"""Each scheme against its published formula, summed term by term in plain Python."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import fixed_point
from scipy.special import binom, gamma
from support import run_python

import fracsir_fast as fs

ORDERS = np.array([0.45, 0.8, 1.0])
START = np.array([0.9, 0.08, 0.02])
DT, STEPS = 0.25, 60
RATES = {"beta": "0.8 + 0.3*cos(t)", "gamma": 0.3, "birth": 0.025, "death": 0.03}
CAPUTO = ["glm", "l1", "grunwald", "pece"]


def field(t, y):
    new = (0.8 + 0.3 * math.cos(t)) * y[0] * y[1]
    return np.array([0.025 - new - 0.03 * y[0], new - 0.33 * y[1], 0.3 * y[1] - 0.03 * y[2]])


def l1_history(ys, a):
    def g(r):
        return r ** (1 - a) - (r - 1) ** (1 - a) if r > 1 else 1

    n = len(ys)
    return g(n) * ys[0] + sum((g(n - j) - g(n - j + 1)) * ys[j] for j in range(1, n))


def glm(ys, a=ORDERS):
    return l1_history(ys, a) + gamma(2 - a) * DT**a * field((len(ys) - 1) * DT, ys[-1])


def l1(ys, a=ORDERS):
    base = l1_history(ys, a)
    return fixed_point(
        lambda y: base + gamma(2 - a) * DT**a * field(len(ys) * DT, y), ys[-1], xtol=1e-14, method="iteration"
    )


def grunwald(ys, a=ORDERS):
    past = sum((-1) ** j * binom(a, j) * (ys[-j] - ys[0]) for j in range(1, len(ys) + 1))
    return ys[0] - past + DT**a * field((len(ys) - 1) * DT, ys[-1])


def pece(ys, a=ORDERS):
    n, fs_ = len(ys) - 1, [field(j * DT, y) for j, y in enumerate(ys)]
    rectangles = sum(((n + 1 - j) ** a - (n - j) ** a) * f for j, f in enumerate(fs_))
    predicted = ys[0] + DT**a / gamma(1 + a) * rectangles
    total = field((n + 1) * DT, predicted) + (n ** (a + 1) - (n - a) * (n + 1) ** a) * fs_[0]
    for j in range(1, n + 1):
        total += ((n - j + 2) ** (a + 1) + (n - j) ** (a + 1) - 2 * (n - j + 1) ** (a + 1)) * fs_[j]
    return ys[0] + DT**a / gamma(2 + a) * total


def nsfd(ys, square_root, a=ORDERS):
    k = gamma(2 - a) * DT**a
    x = (0.03 * k) ** (1 / a)
    phi, (s, i, r) = k / (1 - a + a * x / np.expm1(x)), l1_history(ys, a)
    beta, last = 0.8 + 0.3 * math.cos((len(ys) - 1) * DT), ys[-1][1]
    if square_root:
        s = np.roots([1 + phi[0] * 0.03, phi[0] * beta * last**0.5, -s - phi[0] * 0.025]).max() ** 2
    else:
        s = (s + phi[0] * 0.025) / (1 + phi[0] * (0.03 + beta * last))
    i = (i + phi[1] * beta * (s * last) ** (0.5 if square_root else 1)) / (1 + phi[1] * 0.33)
    return np.array([s, i, (r + phi[2] * 0.3 * i) / (1 + phi[2] * 0.03)])


def iterate(step, *args):
    ys = [START]
    for _ in range(STEPS):
        ys.append(step(ys, *args))
    return np.transpose(ys)


@pytest.mark.parametrize("history", ["auto", "direct"])
@pytest.mark.parametrize("step", [glm, l1, grunwald, pece])
def test_caputo_schemes_follow_their_formulas(step, history):
    options = {"method": step.__name__, "dt": DT, "history": history}
    want = iterate(step)
    np.testing.assert_allclose(fs.SIR(**RATES, alpha=ORDERS).solve((0, 15), START, **options).y, want, 1e-11)
    np.testing.assert_allclose(fs.solve_fde(field, (0, 15), START, ORDERS, **options).y, want, 1e-11)


@pytest.mark.parametrize("history", ["auto", "direct"])
@pytest.mark.parametrize("kind", [fs.SIR, fs.SqrtSIR])
def test_nsfd_follows_its_formula(kind, history):
    got = kind(**RATES, alpha=ORDERS).solve((0, 15), START, method="nsfd", dt=DT, history=history).y
    np.testing.assert_allclose(got, iterate(nsfd, kind is fs.SqrtSIR), rtol=1e-12)


@pytest.mark.parametrize("history", ["auto", "direct"])
def test_monteiro_mazorche_scheme_with_varying_rates(history):
    def death(t):
        return 0.05 * (1 + math.sin(t))

    def memory(c, j, infected):
        weights = [(j - k + 1) ** c - 2 * (j - k) ** c + (j - k - 1) ** c for k in range(j)]
        past = sum(w * math.exp(dead[k] - dead[j]) * infected[k] for k, w in enumerate(weights))
        return (DT / 7) ** c / gamma(1 + c) * (infected[j] + past)

    def step(ys):
        j, (s, i, r), infected = len(ys) - 1, ys[-1], [y[1] for y in ys]
        new, gone = 4 * math.exp(-j * DT / 20) * s * memory(0.9, j, infected), memory(0.6, j, infected)
        return ys[-1] + [-new, new - gone, gone] + DT * death(j * DT) * np.array([1 - s, -i, -r])

    dead = [quad(death, 0, j * DT)[0] for j in range(STEPS)]
    for rate in (death, "0.05*(1 + sin(t))"):
        model = fs.MittagLefflerSIR("4*exp(-t/20)", 7, alpha=0.6, alpha_infectivity=0.9, death=rate)
        got = model.solve((0, 15), START, method="l1", dt=DT, history=history).y
        np.testing.assert_allclose(got, iterate(step), rtol=1e-12)


@pytest.mark.parametrize(
    ("orders", "susceptible", "infected"),
    [
        ((0.9, 0.9), 125288.303318, 408559.222688),
        ((0.7, 0.9), 247901.339088, 408914.779982),
        ((0.9, 1), 426015.110165, 369156.658006),
        ((1, 1), 322380.983428, 426996.568252),
    ],
)
def test_monteiro_mazorche_reference_values(orders, susceptible, infected):
    model = fs.MittagLefflerSIR(4.5, 7, alpha=orders[0], alpha_infectivity=orders[1], death=0.004)
    sol = model.solve((0, 100), [999_999, 1, 0], method="l1", dt=0.1)
    np.testing.assert_allclose(sol.y[:2, 300], [susceptible, infected], rtol=1e-11)
    if orders == (0.9, 0.9):
        np.testing.assert_allclose(sol["I"][1:3], [1.07910783099, 1.15382915656], rtol=1e-11)
        np.testing.assert_allclose(sol.peak("I"), [27.6, 444171.586156], rtol=1e-11)


@pytest.mark.parametrize(
    ("alpha", "states"),
    [
        (0.9, [[999640.678867, 185694.918528], [279.671497407, 19359.5617839]]),
        (0.7, [[999779.709855, 76224.5421205], [157.372471037, 93400.9800019]]),
    ],
)
def test_monteiro_mazorche_reference_values_early_and_late(alpha, states):
    model = fs.MittagLefflerSIR(4.5, 7, alpha=alpha, alpha_infectivity=0.9, death=0.004)
    sol = model.solve((0, 100), [999_999, 1, 0], [10, 100], method="l1", dt=0.1)
    np.testing.assert_allclose(sol.y[:2], states, rtol=1e-11)


@pytest.mark.parametrize(
    ("omega", "orders", "infected"),
    [
        (0, (0.3, 1), 0.412342820694),
        (0, (0.5, 1), 0.3647053056946),
        (0, (0.9, 1), 0.2587590744024),
        (4.5, (0.9, 0.9), 334.3067383819),
        (4.5, (0.7, 0.9), 179.4257825083),
    ],
)
def test_monteiro_mazorche_scheme_tends_to_the_solutions_of_the_linear_model(omega, orders, infected):
    model = fs.MittagLefflerSIR(omega, 7, alpha=orders[0], alpha_infectivity=orders[1], death=0.004)
    coarse, fine = (model.solve((0, 10), [1e15, 1, 0], [10], method="l1", dt=dt).y[1, 0] for dt in (1e-3, 5e-4))
    assert 2 * fine - coarse == pytest.approx(infected, rel=1e-5)


def test_monteiro_mazorche_scheme_tends_to_the_final_size_relation():
    model = fs.MittagLefflerSIR(3, 7, alpha=0.8, alpha_infectivity=0.8)
    s, _, r = model.solve((0, 50), START, method="l1", dt=1e-3).y
    np.testing.assert_allclose(s, START[0] * np.exp(-3 * (r - START[2])), rtol=2e-4)


def test_monteiro_mazorche_scheme_of_order_one_is_eulers():
    got = fs.MittagLefflerSIR(3, 7).solve((0, 50), START, method="l1", dt=0.5).y
    np.testing.assert_allclose(got, fs.SIR(3 / 7, 1 / 7).discretize(0.5).iterate(START, 100), rtol=1e-13)


@pytest.mark.parametrize(
    ("model", "fall"),
    [
        (fs.MittagLefflerSIR(0, 0.1, alpha=0.5, death=0.004), "I fell to -0.128779 at t = 0.1 "),
        (fs.MittagLefflerSIR(100, 7, alpha=0.9, alpha_infectivity=0.9, death=0.004), "S fell .* at t = 1.3 "),
    ],
)
def test_monteiro_mazorche_scheme_can_turn_negative(model, fall):
    with pytest.warns(RuntimeWarning, match=fall):
        model.solve((0, 2), [999_999, 1, 0], method="l1", dt=0.1)


def test_monteiro_mazorche_scheme_outlasts_the_overflow_of_the_survival():
    model = fs.MittagLefflerSIR(4.5, 1, alpha=0.8, alpha_infectivity=0.9, death=0.5)
    sol = model.solve((0, 3000), [0.99, 0.01, 0], [3000], method="l1", dt=0.002)
    x = 0.5  # tau * death
    susceptible = (x**0.1 + x**0.9) / 4.5
    np.testing.assert_allclose(sol.y[:2, 0], [susceptible, (1 - susceptible) / (1 + x**-0.8)], rtol=2e-3)


def test_nsfd_reference_values_and_exact_population():
    sol = fs.SqrtSIR(0.05, 0.03, birth=1, death=0.04).solve((0, 50), [10, 1, 0], method="nsfd", dt=1)
    np.testing.assert_allclose(sol.y[:, 1], [10.42986877343, 1.087109450006, 0.03196962842815], rtol=1e-12)
    np.testing.assert_allclose(sol.y[:, 50], [14.51779057921, 5.739630409869, 2.847885045606], rtol=1e-12)
    np.testing.assert_allclose(sol.y.sum(axis=0), 25 - 14 * np.exp(-0.04 * sol.t), rtol=1e-14)


@pytest.mark.parametrize(("order", "dt", "error"), [(0.1, 0.01, 0.08), (0.1, 1, 0.08), (0.5, 0.01, 0.01)])
def test_nsfd_keeps_the_slow_tail_of_a_low_order(order, dt, error):
    sol = fs.SIR(0, 0, death=2, alpha=order).solve((0, 10), [1, 0, 0], method="nsfd", dt=dt)
    assert sol["S"][-1] == pytest.approx(fs.mittag_leffler(-2 * 10**order, order), rel=error)


def test_nsfd_stays_at_no_infection_but_grows_from_any():
    model = fs.SqrtSIR(0.05, 0.03, birth=1, death=0.04)
    none, some = (model.solve((0, 1), [25, i, 0], method="nsfd", dt=0.001)["I"][-1] for i in (0, 1e-300))
    assert none == 0
    assert some == pytest.approx(0.01476, rel=1e-3)


MODELS = {
    "SIR": (fs.SIR(0.6, 0.3, birth=0.025, death=0.03, alpha=0.8), START),
    "lockdown": (fs.SIR(fs.Steps([2, 6], [0.9, 0.1, 0.5]), 0.3, alpha=0.8), START),
    "SEIR": (fs.SEIR("0.8*(1 + 0.3*cos(t))", 0.5, 0.2, alpha=0.9), [0.9, 0.05, 0.05, 0]),
    "SqrtSIR": (fs.SqrtSIR(0.05, 0.03, birth=1, death=0.04, alpha=0.75), [10, 1, 0]),
    "SIS": (fs.SIS(0.7, 0.2, alpha=(0.5, 0.8)), [8, 2]),
    "CaputoFabrizioSIS": (fs.CaputoFabrizioSIS(0.7, 0.2, alpha=0.5), [6, 4]),
    "MittagLefflerSIR": (fs.MittagLefflerSIR(3, 7, alpha=0.7, alpha_infectivity=0.9, death=0.01), START),
    "flows": (
        fs.CompartmentModel(
            list("SIR"), {"S -> I": "S*I/(1 + I)", "I -> R": "I/4", "R -> S": "R/9"}, alpha=0.7
        ),
        START,
    ),
    "low orders": (fs.MittagLefflerSIR(2, 7, alpha=0.3, alpha_infectivity=0.3), [0.7, 0.3, 0]),
}


@pytest.mark.parametrize(
    ("name", "method"), [(name, method) for name, case in MODELS.items() for method in case[0].methods[1:]]
)
def test_the_declared_order_of_convergence_is_the_observed_one(name, method):
    model, start = MODELS[name]
    exact = model.solve((0, 10), start, [1, 4, 10], rtol=1e-13).y
    coarse, fine = (
        np.abs(model.solve((0, 10), start, [1, 4, 10], method=method, dt=dt).y - exact).max()
        for dt in (4e-4, 1e-4)
    )
    assert math.log(coarse / fine, 4) == pytest.approx(model.convergence_order(method), abs=0.15)


@pytest.mark.parametrize("method", CAPUTO)
@pytest.mark.parametrize("order", [1.3, 1.8, 2])
def test_orders_above_one_converge(method, order):
    sol = fs.solve_fde(lambda t, y: -y, (0, 2), [1], order, dy0=[0.5], method=method, dt=1e-3)
    exact = fs.mittag_leffler(-(2**order), order) + fs.mittag_leffler(-(2**order), order, 2)
    assert sol.y[0, -1] == pytest.approx(exact, abs=5e-5 if method == "pece" else 3e-3)


orders = st.floats(0.3, 1) | st.just(1.0)


@st.composite
def runs(draw):
    model, start = MODELS[draw(st.sampled_from(list(MODELS)[:-1]))]
    return model, start, draw(st.sampled_from(model.methods[1:]))


@given(runs(), orders)
def test_fast_history_equals_direct_and_conserves_what_the_model_does(run, order):
    model, start, method = run
    model = model.replace(alpha=min(order, getattr(model, "alpha_infectivity", 1)))
    fast, direct = (
        model.solve((0, 15), start, method=method, dt=0.01, history=h).y for h in ("auto", "direct")
    )
    np.testing.assert_allclose(fast, direct, rtol=0, atol=1e-11 * sum(start))
    if isinstance(model, fs.CaputoFabrizioSIS):
        np.testing.assert_allclose(model.invariant(fast), model.invariant(start), rtol=1e-3)
    elif not model.parameters.get("birth"):
        np.testing.assert_allclose(fast.sum(axis=0), sum(start), rtol=1e-12)


@given(runs())
def test_an_order_near_one_gives_the_classical_scheme(run):
    model, start, method = run
    near, classical = (
        model.replace(**dict.fromkeys(model.__system__.declaration.order_names, order))
        .solve((0, 15), start, method=method, dt=0.05)
        .y
        for order in (1 - 1e-10, 1)
    )
    np.testing.assert_allclose(near, classical, rtol=0, atol=1e-8 * sum(start))


def test_the_portable_instructions_agree():
    call = "fs.SIS(0.7, 0.2, alpha=(0.5, 0.8)).solve((0, 10), [8, 2], method='glm', dt=0.01).y[1, -1]"
    portable = run_python("-c", f"import fracsir_fast as fs; print({call})", FRACSIR_FAST_SIMD="baseline")
    direct = MODELS["SIS"][0].solve((0, 10), [8, 2], method="glm", dt=0.01, history="direct")
    assert float(portable) == pytest.approx(direct.y[1, -1], rel=1e-13, abs=0)


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@given(
    st.sampled_from([fs.SIR, fs.SqrtSIR]),
    st.tuples(*[powers(-6, 6) | st.just(0)] * 4),
    st.tuples(*[st.floats(1e-3, 1)] * 3) | orders,
    st.tuples(*[powers(-100, 12) | st.just(0)] * 3),
    powers(-9, 100),
)
def test_nsfd_is_non_negative_at_any_step(kind, rates, alpha, start, dt):
    model = kind(*rates[:2], birth=rates[2], death=rates[3], alpha=alpha)
    states = model.solve((0, 200 * dt), start, method="nsfd", dt=dt).y
    assert np.isfinite(states).all()
    assert states.min() >= 0


def test_grunwald_with_a_step_of_1_is_the_fractional_difference_equation():
    states, slopes = [START], []
    for n in range(1, STEPS + 1):
        s, i, _ = states[-1]
        new = (0.5 + 0.1 * math.cos(n - 1)) * s * i
        slopes.append([-new, new - 0.3 * i, 0.3 * i])
        ages = np.arange(n, 0, -1)[:, None]
        states.append(START + (gamma(ages - 1 + ORDERS) / gamma(ages) / gamma(ORDERS) * slopes).sum(axis=0))
    sol = fs.SIR("0.5 + 0.1*cos(t)", 0.3, alpha=ORDERS).solve((0, STEPS), START, method="grunwald", dt=1)
    assert np.abs(sol.y.T - states).max() < 1e-12
