"""What must hold for any rates, orders and start."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import error_over_peak

import fracsir_fast as fs

TIMES = np.linspace(0, 30, 31)
SPAN = (0, 30)

rates = st.floats(0.02, 2)
small_rates = st.just(0.0) | st.floats(0.001, 0.1)
orders = st.floats(0.05, 1)
sizes = st.floats(1e-4, 1)


@st.composite
def caputo_runs(draw, mixed=False):
    kind = draw(st.sampled_from([fs.SIR, fs.SEIR, fs.SqrtSIR, fs.SIS]))
    count = {fs.SEIR: 4, fs.SIS: 2}.get(kind, 3)
    vital = {} if kind is fs.SIS else {"birth": draw(small_rates), "death": draw(small_rates)}
    alpha = draw(st.tuples(*[orders] * count) if mixed else orders)
    model = kind(*(draw(rates) for _ in range(3 if kind is fs.SEIR else 2)), **vital, alpha=alpha)
    return model, np.array(draw(st.tuples(*[sizes] * count)))


@st.composite
def caputo_fabrizio_runs(draw):
    order = draw(st.floats(0.3, 1))
    scale = draw(st.floats(order, 2))
    model = fs.CaputoFabrizioSIS(draw(rates), draw(st.floats(0.02, 0.4)), alpha=order, normalization=scale)
    return model, np.array([draw(sizes), draw(sizes)])


@st.composite
def mittag_leffler_runs(draw):
    low, high = sorted(draw(st.tuples(st.floats(0.2, 1), st.floats(0.2, 1))))
    omega, tau, death = draw(st.floats(0.1, 5)), draw(st.floats(2, 10)), draw(small_rates)
    model = fs.MittagLefflerSIR(omega, tau, alpha=low, alpha_infectivity=high, death=death)
    return model, np.array(draw(st.tuples(sizes, sizes, sizes)))


any_runs = caputo_runs() | caputo_runs(mixed=True) | caputo_fabrizio_runs() | mittag_leffler_runs()


def classical(model):
    """The textbook equations that the model becomes at order 1."""

    def fun(t, y):
        if isinstance(model, fs.SIS | fs.CaputoFabrizioSIS):
            net = model.beta * y[0] * y[1] / y.sum() - model.gamma * y[1]
            return [-net, net]
        s, i = y[0], y[-2]
        if isinstance(model, fs.MittagLefflerSIR):
            flows = [model.death * y.sum(), model.omega / model.tau * s * i / y.sum(), i / model.tau]
        else:
            new = model.beta * (np.sqrt(max(s * i, 0)) if isinstance(model, fs.SqrtSIR) else s * i)
            flows = [model.birth, new, *([model.sigma * y[1]] if len(y) == 4 else []), model.gamma * i]
        return -np.diff([*flows, 0]) - model.death * y

    return fun


@given(any_runs, st.sampled_from([1e-5, 1e-9]))
def test_no_compartment_is_negative_beyond_the_tolerance(run, rtol):
    model, y0 = run
    y = model.solve(SPAN, y0, rtol=rtol).y
    assert (y >= -rtol * y.max(axis=1, keepdims=True)).all()


@given(caputo_runs())
def test_equal_orders_balance_the_population(run):
    model, y0 = run
    birth, death = (model.parameters.get(name, 0) for name in ("birth", "death"))
    scaled = TIMES**model.alpha
    change = (
        (birth - death * y0.sum()) * scaled * fs.mittag_leffler(-death * scaled, model.alpha, 1 + model.alpha)
    )
    assert error_over_peak(model.solve(SPAN, y0, TIMES, 1e-10).y.sum(axis=0), y0.sum() + change) < 1e-9


@given(caputo_fabrizio_runs())
def test_the_caputo_fabrizio_invariant_holds_along_its_curve(run):
    model, y0 = run
    y = model.solve(SPAN, y0, TIMES, 1e-11).y
    np.testing.assert_allclose(model.invariant(y), model.invariant(y0), rtol=1e-9)
    np.testing.assert_allclose(model.susceptible(y[1], y0), y[0], atol=1e-8 * y.max())


@given(mittag_leffler_runs())
def test_the_mittag_leffler_sir_conserves_its_population(run):
    model, y0 = run
    np.testing.assert_allclose(model.solve(SPAN, y0, TIMES).y.sum(axis=0), y0.sum(), rtol=1e-8)


@given(any_runs, st.sampled_from([0, 1e-12, 1e-9, 1e-7]))
def test_an_order_near_one_approaches_solve_ivp(run, gap):
    model, y0 = run
    changes = {"normalization": 1, "alpha_infectivity": 1 - gap, "alpha": 1 - gap}
    model = model.replace(**{name: value for name, value in changes.items() if hasattr(model, name)})
    expected = solve_ivp(classical(model), (0, 10), y0, "LSODA", TIMES[:11], rtol=1e-11, atol=1e-15).y
    assert error_over_peak(model.solve((0, 10), y0, TIMES[:11], 1e-10).y, expected) < 2e-8 + 1e3 * gap


@given(any_runs, st.sampled_from([1e-30, 763, 8e9, 1e40]))
def test_the_unit_of_population_does_not_matter(run, unit):
    model, y0 = run
    scaled = model.replace(**{k: v * unit for k, v in model.parameters.items() if k in ("birth", "population")})
    assert error_over_peak(scaled.solve(SPAN, y0 * unit, TIMES).y / unit, model.solve(SPAN, y0, TIMES).y) < 3e-8


@given(caputo_runs(mixed=True))
def test_a_loose_solve_is_within_its_tolerance_of_a_tight_one(run):
    model, y0 = run
    assert error_over_peak(model.solve(SPAN, y0, TIMES, 1e-6).y, model.solve(SPAN, y0, TIMES, 1e-11).y) < 1e-5
