import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gamma

import fracsir_fast as fs


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


def relax(matrix, start, order, dt, steps):
    """The implicit L1 scheme for D y = matrix @ y."""
    weights = np.diff(np.arange(steps + 1.0) ** (1 - order))
    ys = [np.array(start, float)]
    for n in range(steps):
        base = ys[-1] - weights[n:0:-1] @ np.diff(ys, axis=0)
        ys.append(np.linalg.solve(np.eye(len(start)) - gamma(2 - order) * dt**order * matrix, base))
    return np.transpose(ys)


@pytest.mark.parametrize("rate", [-1e12, -1e4, -3, 2.5, 40])
@pytest.mark.parametrize("exact_jacobian", [False, True])
def test_a_stiff_linear_equation(rate, exact_jacobian):
    jac = [[rate]] if exact_jacobian else None
    sol = fs.solve_fde(lambda t, y: rate * y, (0, 2), [1], 0.7, jac=jac, method="l1", dt=0.1)
    np.testing.assert_allclose(sol.y, relax(np.array([[rate]]), [1], 0.7, 0.1, 20), rtol=1e-10)


def test_diffusion_keeps_its_jacobian_between_steps():
    matrix = 3600 * (np.eye(60, k=1) - 2 * np.eye(60) + np.eye(60, k=-1))
    start = np.sign(np.arange(60) - 29.5)
    sol = fs.solve_fde(lambda t, y: matrix @ y, (0, 1), start, 0.6, method="l1", dt=0.01)
    np.testing.assert_allclose(sol.y, relax(matrix, start, 0.6, 0.01, 100), rtol=0, atol=1e-12)
    assert sol.nfev < 10 * sol.steps


def test_stiffness_that_passes():
    def fun(t, y):
        return -1e9 * (y - 1) if t < 0.105 else -1e-7 * y

    sol = fs.solve_fde(fun, (0, 0.5), [1], 1, method="l1", dt=0.01)
    assert 1 - sol.y[0, -1] == pytest.approx(40e-9, rel=1e-5, abs=0)


def test_robertson_kinetics_with_long_steps():
    def fun(t, y):
        slow, back, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [back - slow, slow - back - fast, fast]

    got = fs.solve_fde(fun, (0, 400), [1, 0, 0], 0.9, method="l1", dt=1).y
    assert got.min() >= 0
    with np.errstate(all="ignore"):
        exact = fs.solve_fde(fun, (0, 400), [1, 0, 0], 0.9).y[:, -1]
    np.testing.assert_allclose(got[:, -1], exact, rtol=2e-3)


def test_a_function_on_which_plain_newton_diverges():
    y = fs.solve_fde(lambda t, y: -1e3 * np.arctan(y), (0, 1), [10], 1, method="l1", dt=1).y[0, 1]
    assert y + 1e3 * np.arctan(y) == pytest.approx(10, rel=1e-13)


def test_a_function_in_single_precision():
    sol = fs.solve_fde(lambda t, y: -y.astype(np.float32), (0, 2), [1], 0.7, method="l1", dt=0.01)
    np.testing.assert_allclose(sol.y, relax(-np.eye(1), [1], 0.7, 0.01, 200), rtol=1e-6)


def test_more_equations_than_newton_takes():
    rates = np.linspace(0, 3, 5000)
    sol = fs.solve_fde(lambda t, y: -rates * y, (0, 1), np.ones(5000), 0.7, method="l1", dt=0.1)
    np.testing.assert_allclose(sol.y[-1:], relax(-3 * np.eye(1), [1], 0.7, 0.1, 10), rtol=1e-12)
    with pytest.raises(fs.SolverError, match="up to 4,000 equations"):
        fs.solve_fde(lambda t, y: -100 * rates * y, (0, 1), np.ones(5000), 0.7, method="l1", dt=0.1)


def test_a_step_without_a_root():
    with pytest.raises(fs.SolverError, match="no solution that the iteration can find") as caught:
        fs.solve_fde(lambda t, y: y**2, (0, 2), [1], 1, method="l1", dt=0.01)
    assert 0.9 < caught.value.t < 1


def test_an_outbreak_within_one_step_takes_the_positive_root():
    def fun(t, y):
        return [-50 * y[0] * y[1], (50 * y[0] - 1) * y[1], y[1]]

    start = [1, 1e-9, 0]
    infected = np.roots([100, 2 - 50 - 50e-9, -1e-9]).max()
    for sol in (
        fs.SIR(50, 1).solve((0, 1), start, method="l1", dt=1),
        fs.solve_fde(fun, (0, 1), start, 1, method="l1", dt=1),
    ):
        assert sol.y[1, 1] == pytest.approx(infected, rel=1e-13, abs=0)


@pytest.mark.parametrize(("model", "dt"), [(fs.SqrtSIR(0.5, 0.1), 0.1), (fs.SIR(0.27, 0.57), 7.5)])
def test_a_root_that_underflows_is_not_negative(model, dt):
    assert model.solve((0, 1000 * dt), [1, 1e-3, 0], method="l1", dt=dt).y.min() == 0


@given(
    st.sampled_from([fs.SIR, fs.SqrtSIR, fs.SEIR, fs.SIS]),
    st.tuples(powers(-2, 4), powers(-2, 3), powers(-2, 3)),
    st.floats(0.1, 1) | st.just(1.0),
    powers(-30, 0) | st.just(0),
    powers(-2, 3),
)
def test_models_stay_non_negative_and_conserved_at_any_step(kind, rates, order, infected, dt):
    model = kind(*rates[: 3 if kind is fs.SEIR else 2], alpha=order)
    sol = model.solve((0, 30 * dt), {"S": 1, "I": infected}, method="l1", dt=dt)
    assert sol.y.min() >= 0
    np.testing.assert_allclose(sol.y.sum(axis=0), 1 + infected, rtol=1e-8)
    assert sol["I"].any() == (infected > 0)


@pytest.mark.parametrize("groups", [None, 3])
@pytest.mark.parametrize("recovery", [10, 23.7, 300])
def test_a_compartment_that_dies_out_keeps_its_digits_beside_large_ones(recovery, groups):
    """At order 1 the step is backward Euler's, in which I is divided by a known factor."""
    flows = {"S -> I": "0.5*S*I", "I -> R": f"{recovery}*I", "R -> S": "0.1*R"}
    model = fs.CompartmentModel(list("SIR"), flows, groups=groups)
    start = {"S": 0.6, "I": 1e-3, "R": 0.4}
    stepper = model.stepper(start, 5)
    for _ in range(60):
        before = stepper["I"]
        stepper.step()
        np.testing.assert_allclose(stepper["I"], before / (1 + 5 * (recovery - 0.5 * stepper["S"])), rtol=1e-13)
    assert model.solve((0, 300), start, method="l1", dt=5).y[:, -1] == pytest.approx(stepper.y, abs=1e-14)
