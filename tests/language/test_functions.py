"""The special functions of the rate language, and those that jump."""

import mpmath
import numpy as np
import pytest
from scipy import special

import fracsir_fast as fs

SMOOTH = {
    "arcsin": (np.arcsin, mpmath.asin),
    "arccos": (np.arccos, mpmath.acos),
    "arctan": (np.arctan, mpmath.atan),
    "sinh": (np.sinh, mpmath.sinh),
    "cosh": (np.cosh, mpmath.cosh),
    "erf": (special.erf, mpmath.erf),
    "Gamma": (special.gamma, mpmath.gamma),
}


def counter(rate, parameters=None, **more):
    return fs.CompartmentModel(["X"], {"-> X": rate}, parameters, **more)


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_functions_and_their_derivatives(name):
    ufunc, exact = SMOOTH[name]
    want = float(mpmath.quad(lambda t: exact(0.5 + 0.4 * mpmath.sin(t)), [0, 3, 6, 9]))
    slope = mpmath.quad(lambda t: mpmath.diff(exact, 0.5 + 0.4 * mpmath.sin(t)), [0, 3, 6, 9])
    sol = counter(f"{name}(a + 0.4*sin(t))", {"a": 0.5}).solve((0, 9), [0], rtol=1e-11, sensitivities=["a"])
    traced = fs.solve_fde(lambda t, y: [ufunc(0.5 + 0.4 * np.sin(t))], (0, 9), [0], 1, rtol=1e-11, trace=True)
    assert [sol.y[0, -1], traced.y[0, -1]] == pytest.approx([want, want], rel=1e-11)
    assert sol.sensitivities["a"][0, -1] == pytest.approx(float(slope), rel=1e-9)


@pytest.mark.parametrize(("low", "high"), [(0.2, 4), (-0.9, -0.1), (-1.8, -1.2)])
def test_gamma_passes_its_extremum_in_few_steps(low, high):
    sol = counter("abs(Gamma(t))").solve((low, high), [1], rtol=1e-11)
    assert sol.y[0, -1] - 1 == pytest.approx(float(abs(mpmath.quad(mpmath.gamma, [low, high]))), rel=1e-10)
    assert sol.steps < 25


def test_a_narrow_pulse_of_erf_is_not_missed():
    sol = counter("erf(1e3*(t - 61.3)) - erf(1e3*(t - 61.31))").solve((0, 100), [1], rtol=1e-9)
    assert sol.y[0, -1] == pytest.approx(1.02, rel=1e-8)


STAIRCASES = {
    "floor(t/7)": lambda t: np.floor(t / 7),
    "ceil(t/7)": lambda t: np.ceil(t / 7),
    "ceil(12 - t/3.5)": lambda t: np.ceil(12 - t / 3.5),
    "where(t % 7 < 5, 1, 0)": lambda t: 1.0 * (t % 7 < 5),
    "mod(floor(2*t), 3)": lambda t: np.floor(2 * t) % 3,
    "-(floor(t) % -4)": lambda t: -(np.floor(t) % -4),
}


@pytest.mark.parametrize("alpha", [1, 0.7])
@pytest.mark.parametrize("rate", STAIRCASES)
def test_jumps_in_time_are_located(rate, alpha):
    edges, times = np.arange(0, 35, 0.5), np.linspace(0.3, 35, 30)
    jumps = np.diff(STAIRCASES[rate](edges + 0.25), prepend=0)
    want = np.maximum(times[:, None] - edges, 0) ** alpha @ jumps / special.gamma(1 + alpha)
    sol = counter(rate, alpha=alpha).solve((0, 35), [1], times, rtol=1e-11)
    traced = fs.solve_fde(
        lambda t, y: [STAIRCASES[rate](t)], (0, 35), [1], alpha, t_eval=times, rtol=1e-11, trace=True
    )
    levels = {"r": fs.Steps(edges[1:], STAIRCASES[rate](edges + 0.25))}
    declared = counter("r", levels, alpha=alpha).solve((0, 35), [1], rtol=1e-11)
    for found in (sol, traced):
        assert found.y[0] == pytest.approx(1 + want, rel=1e-10)
        assert found.steps <= 2 * declared.steps


def test_a_brief_visit_to_the_next_whole_number_is_found():
    sol = counter("floor(1.000001*exp(-(t - 40.2)**2))").solve((0, 100), [1], rtol=1e-10)
    assert sol.y[0, -1] == pytest.approx(1 + 2 * np.sqrt(np.log(1.000001)), rel=1e-9)


@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-11])
def test_jumps_in_the_state_are_located(rtol):
    """From k to k + 1 takes 1/k on the way up, and 1/(k + 1) on the way down."""
    time = (1 / np.arange(1, 20)).sum()
    up = counter("floor(X)").solve((0, time + 0.025), [1], rtol=rtol)
    down = fs.CompartmentModel(["X"], {"X ->": "ceil(X)"}).solve((0, time - 0.5), [19], rtol=rtol)
    assert [up.y[0, -1], down.y[0, -1]] == pytest.approx([20.5, 0.5], rel=40 * rtol)
    assert up.steps < 50


def test_a_sawtooth_has_a_derivative_by_its_period():
    sol = counter("t % p", {"p": 3.0}).solve((0, 10), [0], sensitivities=["p"], rtol=1e-10)
    assert sol.y[0, -1] == pytest.approx(14, rel=1e-10)
    assert sol.sensitivities["p"][0, -1] == pytest.approx(3 * 3 - 3 * 1, rel=1e-5)


def test_they_work_with_groups_lags_and_whole_people():
    by_group = counter("lagged(floor(t/p), 2)", {"p": [1.0, 2.0]}, groups=2).solve((0, 8), {"X": 1})
    assert by_group["X"][:, -1] == pytest.approx([16, 7], rel=1e-8)
    runs = counter("100*(t % 2) + 100*floor(t)*erf(9)").simulate((0, 4), [0], runs=200, seed=1)
    assert runs.y[:, 0, -1].mean() == pytest.approx(1000, abs=4 * np.sqrt(1000 / 200))


def test_their_names_stay_free_for_parameters():
    model = counter("floor + Gamma*floor(erf)", {"floor": 1, "Gamma": 2, "erf": 3.5})
    assert model.solve((0, 1), [0]).y[0, -1] == pytest.approx(7, rel=1e-12)


def test_a_blow_up_at_order_one_is_not_blamed_on_the_derivative():
    with pytest.raises(fs.SolverError, match="blows up") as caught:
        fs.solve_fde(lambda t, y: y**2, (0, 2), [1], alpha=1)
    assert "non-singular" not in str(caught.value)


def test_a_fractal_factor_under_a_non_singular_derivative_is_sent_to_a_scheme_that_solves_it():
    model = fs.CompartmentModel(["X"], {"X ->": "t**-0.1*X"}, alpha=0.9, derivative=fs.AtanganaBaleanu())
    with pytest.raises(fs.SolverError, match='method="product"'):
        model.solve((0, 5), [1])
    assert 0 < model.solve((0, 5), [1], method="product", dt=0.01).y[0, -1] < 1
