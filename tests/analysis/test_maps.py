import math
import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fracsir_fast as fs

START = [0.95, 0.03, 0.02]
rates = st.floats(-2, 1).map(lambda x: 10**x)
orders = st.floats(0.3, 1)


@pytest.mark.parametrize(
    ("alpha", "gain", "modulus", "state"),
    [
        (0.80, 0.0269694030514, 0.9799353265006, [0.7510188036045, 0.1459264390972, 0.1030547572983]),
        (0.85, 0.02110024040274, 0.9842737726573, [0.8019587107203, 0.1203099174006, 0.07773137187912]),
        (0.90, 0.01647899249361, 0.9877009002999, [0.8439235215984, 0.09690810883086, 0.05916836957078]),
        (0.95, 0.01284774232616, 0.9904006517534, [0.8748343228933, 0.07860691160433, 0.04655876550239]),
    ],
)
def test_mccollum_and_tai(alpha, gain, modulus, state):
    step_map = fs.SIR(3, 1, birth=1, death=1, alpha=alpha).discretize(0.01)
    assert_allclose(step_map.K, gain, rtol=1e-11)
    assert_allclose(step_map.iterate(START, 100)[:, -1], state, rtol=1e-11)
    assert_allclose(abs(step_map.equilibria()[1].eigenvalues), [modulus, modulus, 1 - gain], rtol=1e-11)
    assert_allclose(step_map.model.discretize(step_map.largest_stable_step()).K, 1.5)


def test_the_map_does_not_converge_to_the_caputo_solution():
    model = fs.SIR(3, 1, birth=1, death=1, alpha=0.8)
    assert model.discretize(1e-5).iterate(START, 100_000)[0, -1] == pytest.approx(0.666840, abs=1e-6)
    assert model.solve((0, 1), START)["S"][-1] == pytest.approx(0.885559194514)


@pytest.mark.parametrize(
    ("numbers", "jury", "bound", "state"),
    [
        (
            (0.1, 0.2, 0.02, 0.02),
            [1.076547520735e-7, -7.916403821279, -0.9791454232403],
            16.66666666667,
            [0.9944010046568, 2.83923748556e-9, 0.00559899250392],
        ),
        (
            (0.1, 0.2, 0.02, 0.03),
            [3.296926782252e-7, -7.883431427503, -0.9709492770444],
            12.24489795918,
            [0.6717420669562, 2.980649890567e-11, 0.001442118112745],
        ),
        (
            (0.6, 0.3, 0.025, 0.03),
            [3.431495222344e-7, -7.960713971916, -0.9902336099146],
            8.91265597148,
            [0.5342199872232, 0.02554466593599, 0.2768274393902],
        ),
    ],
)
def test_selvam_and_vianny(numbers, jury, bound, state):
    beta, gamma, birth, death = numbers
    step_map = fs.SIR(beta, gamma, birth=birth, death=death, alpha=0.9).discretize(0.1)
    point = step_map.equilibria()[-1]
    assert (point.kind, point.stable, point.jury.stable) == ("sink", True, True)
    assert_allclose(point.jury[:3], jury, rtol=1e-11)
    assert_allclose(np.polyval(step_map.characteristic_polynomial(point.state), [1, -1, 0]), jury, rtol=1e-7)
    assert_allclose(step_map.model.discretize(point.largest_step).K, bound, rtol=1e-11)
    assert_allclose(step_map.iterate(START, 1000)[:, -1], state, rtol=1e-11)


@pytest.mark.parametrize(
    ("h", "kind"), [(1, "sink"), (4, "non-hyperbolic"), (5, "saddle"), (20, "non-hyperbolic"), (21, "source")]
)
def test_kinds(h, kind):
    (only,) = fs.SIR(0.1, 0.5, birth=0.1, death=0.1).discretize(h).equilibria()  # 1 - h/10 twice, 1 - h/2
    assert only.kind == kind
    assert only.jury.stable == (kind == "sink")
    assert only.stable == {1: True, 4: None}.get(h, False)


@given(rates, rates, rates, rates, orders, st.floats(-8, 2))
def test_jury_agrees_with_the_eigenvalues(beta, sigma, gamma, death, alpha, magnitude):
    step_map = fs.SEIR(beta, sigma, gamma, birth=death, death=death, alpha=alpha).discretize(10**magnitude)
    for point in step_map.equilibria():
        radius = np.abs(np.linalg.eigvals(step_map.jacobian(point.state))).max()
        assume(abs(radius - 1) > 1e-13)
        assert point.jury.stable == (radius < 1) == (point.kind == "sink")


@settings(max_examples=20)
@given(rates, rates, rates, st.one_of(orders, st.tuples(orders, orders, orders)))
def test_the_largest_stable_step_is_the_edge(beta, gamma, death, alpha):
    model = fs.SIR(beta, gamma, birth=death, death=death, alpha=alpha)
    assume(abs(model.r0 - 1) > 1e-3)
    edge = model.discretize(1).largest_stable_step()
    assert [model.discretize(edge * factor).equilibria()[-1].stable for factor in (0.999, 1.001)] == [
        True,
        False,
    ]


@given(rates, rates, rates, orders, st.floats(0, 1), st.floats(0, 1), st.sampled_from([1, 1e9]))
def test_the_positivity_conditions_keep_the_map_in_the_simplex(beta, gamma, death, alpha, s, i, size):
    model = fs.SIR(beta, gamma, birth=death * size, death=death, population=size, alpha=alpha)
    step_map = model.discretize(0.999 * model.discretize(1).positivity().largest_step)
    conditions = step_map.positivity()
    assert conditions.holds
    assert not model.discretize(1.01 * step_map.h).positivity().holds
    assert_allclose(list(conditions.losses.values()), step_map.K * (death + np.array([beta, gamma, 0])))
    orbit = step_map.iterate(size * np.array([s, (1 - s) * i, (1 - s) * (1 - i)]), 300)
    assert orbit.min() >= 0
    assert_allclose(orbit.sum(axis=0), size, rtol=1e-11)


@given(rates, rates, st.tuples(orders, orders, orders, orders), st.floats(0.1, 30))
def test_positivity_with_mixed_orders_and_seasons(beta, death, alpha, size):
    model = fs.SEIR(f"{beta}*(1 + 0.5*cos(t))", fs.Steps([3], [1, 2]), 0.5, birth=0.3, death=death, alpha=alpha)
    y0 = [size, 0, size, 0]
    step_map = next(m for k in range(200) if (m := model.discretize(0.7**k)).positivity(y0).holds or k == 199)
    assume(step_map.positivity(y0).holds)
    orbit = step_map.iterate(y0, 500)
    assert 0 <= orbit.min() <= orbit.max() <= step_map.positivity(y0).population * (1 + 1e-12)


def test_positivity_of_other_incidences():
    assert fs.SIS(4, 2).discretize(0.25).positivity([1e9, 1])[:2] == (True, {"S": 1, "I": 0.5})
    root = fs.SqrtSIR(0.05, 0.03, birth=1, death=0.04).discretize(0.01).positivity()
    assert (root.holds, root.losses["S"], root.largest_step) == (False, math.inf, 0)
    assert not fs.SIR(lambda t: 0.1, 0.1).discretize(0.01).positivity().holds


@pytest.mark.parametrize(
    ("beta", "at"),
    [
        ("0.5 + 0.2*sin(t)", lambda t: 0.5 + 0.2 * math.sin(t)),
        ("t", lambda t: t),
        (fs.Steps([1, 2.2], [0.6, 0.1, 0.4]),) * 2,
        (lambda t: math.exp(-t),) * 2,
    ],
)
def test_varying_rates_and_mixed_orders_follow_the_formula(beta, at):
    step_map = fs.SIS(beta, 0.2, alpha=(0.5, 0.8)).discretize(0.25)
    states = [np.array([8.0, 2.0])]
    for n in range(16):
        s, i = states[-1]
        gains = np.array([-(0.25**0.5) / math.gamma(1.5), 0.25**0.8 / math.gamma(1.8)])
        states.append(states[-1] + gains * (at(n / 4) * s / (s + i) - 0.2) * i)
    assert_allclose(step_map.iterate([8, 2], 16).T, states, rtol=1e-13)
    diagram = step_map.bifurcation("h", [0.1, 0.25, 0.2], [8, 2], steps=16, keep=17)
    assert_allclose(diagram.states[:, 1].T, states, rtol=1e-13)


def test_a_closed_population_is_judged_at_its_own_total():
    step_map = fs.SIS(0.7, 0.2, alpha=(0.5, 0.8)).discretize(0.5)
    endemic = step_map.equilibria([8, 2])[1]
    assert (endemic.kind, endemic.stable) == ("non-hyperbolic", True)
    assert_allclose(step_map.iterate([8, 2], 1000)[:, -1], endemic.state)
    assert step_map.lyapunov([8, 2]) == pytest.approx(math.log(abs(endemic.eigenvalues[1])))


def test_no_jacobian_without_infection():
    step_map = fs.SqrtSIR(0.05, 0.03, birth=1, death=0.04).discretize(1)
    free = step_map.equilibria()[0]
    assert (free.kind, free.jury, free.stable) == (None, None, False)
    with pytest.raises(ValueError, match="no Jacobian"):
        step_map.jacobian(free.state)
    with pytest.raises(fs.SolverError, match="without a Jacobian"):
        step_map.lyapunov([10, 0, 0])


def test_negative_and_diverging_orbits_are_reported():
    model, y0 = fs.SIR(0.85, 0.1, birth=0.8, death=0.2, alpha=0.5), [0.94, 0.04, 0.02]
    with pytest.warns(RuntimeWarning, match="S turns negative at step 8"):
        orbit = model.discretize(1).iterate(y0, 1000)
    assert_allclose(sorted(orbit[0, -2:]), [-0.0388224019639, 0.980515168667], rtol=1e-10)
    wild = model.replace(beta=1).discretize(1)
    for ask in (lambda: wild.iterate(y0, 1000), lambda: wild.lyapunov(y0)):
        with pytest.raises(fs.SolverError, match="diverges"):
            ask()
    with pytest.warns(RuntimeWarning, match="diverges"):
        assert wild.period(y0) is None


def test_a_bad_rate_and_a_failing_callable_are_raised():
    with pytest.raises(ValueError, match="beta is -1 at t = 2"):
        fs.SIS("1 - t", 0.2).discretize(1).iterate([8, 2], 5)
    with pytest.raises(ZeroDivisionError):
        fs.SIS(lambda t: 1 / t, 0.2).discretize(1).iterate([8, 2], 5)


def test_a_map_is_a_value():
    step_map = fs.SIS(0.7, 0.2).discretize(1)
    assert pickle.loads(pickle.dumps(step_map)) == step_map != step_map.model.discretize(2)


MAP = fs.SIR(0.6, 0.3).discretize(1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: MAP.model.discretize(0), ValueError, "h must be positive"),
        (lambda: fs.CaputoFabrizioSIS(1, 1).discretize(1), TypeError, "Caputo models"),
        (lambda: fs.MittagLefflerSIR(1, 1).discretize(1), TypeError, "Caputo models"),
        (lambda: MAP.iterate(START, -1), ValueError, "steps must be from 0"),
        (lambda: MAP.iterate(START, 2.5), TypeError, "steps must be an integer"),
        (lambda: MAP.iterate(START, 10**9), ValueError, "limit"),
        (lambda: MAP.iterate([1, 0], 1), ValueError, "y0 must have 3"),
        (lambda: MAP.jacobian([1, 0]), ValueError, "state must have 3"),
        (MAP.largest_stable_step, ValueError, "no largest stable step"),
        (lambda: MAP.bifurcation("bta", [1], START), ValueError, "Did you mean 'beta'"),
        (lambda: MAP.bifurcation("beta", [], START), ValueError, "empty"),
        (lambda: MAP.bifurcation("beta", [1, -1], START), ValueError, "beta must not be negative"),
        (lambda: MAP.bifurcation("alpha", [0.5, 1.5], START), ValueError, "alpha must be in"),
        (lambda: MAP.bifurcation("h", [0, 1], START), ValueError, "h must be positive"),
        (lambda: MAP.bifurcation("y0[I]", [-1, 1], START), ValueError, "y0 must not be negative"),
        (lambda: MAP.bifurcation("h", [1], START, steps=20, keep=50), ValueError, "keep must be"),
        (lambda: MAP.bifurcation_points("h", (2, 1)), ValueError, "low < high"),
        (lambda: MAP.bifurcation_points("y0[I]", (0, 1)), ValueError, "not in y0"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_jacobian_takes_a_negative_state_by_name_too():
    jacobian = fs.SIR(2, 0.5).discretize(1).jacobian({"S": -1, "I": 3})
    assert jacobian.tolist() == [[-5, 2, 0], [6, -1.5, 0], [0, 0.5, 1]]
