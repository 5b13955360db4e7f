"""solve_fde with complex states, against closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy import sparse

import fracsir_fast as fs
from fracsir_fast import mittag_leffler

T = np.linspace(0, 4, 21)


def spiral(**options):
    return fs.solve_fde(lambda t, y, rate: rate * y, (0, 4), [1 + 0j], 0.8, args=(2j,), **options)


def exact_spiral(t):
    return mittag_leffler(2j * t**0.8, 0.8)


@pytest.mark.parametrize("seed", range(20))
def test_random_linear_systems(seed):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    order, rates, modes = rng.uniform(0.5, 4), draw(3, 1) / 2, np.linalg.qr(draw(3, 3))[0]
    matrix, starts = modes @ (rates * modes.conj().T), draw(math.ceil(order), 3)
    exact = modes @ sum(
        (modes.conj().T @ start)[:, None] * T**j * mittag_leffler(rates * T**order, order, j + 1)
        for j, start in enumerate(starts)
    )
    dy0 = starts[1:] if order > 1 else None
    sol = fs.solve_fde(lambda t, y: matrix @ y, (0, 4), starts[0], order, dy0=dy0, t_eval=T)
    assert (abs(sol.y - exact).max(axis=1) < 1e-8 * abs(exact).max(axis=1)).all()


@pytest.mark.parametrize("start", [1 + 0j, 1j, 1 + 1j, 1 - 1j])
def test_a_part_that_is_rounding_noise_costs_no_steps(start):
    def fun(t, y):
        return -y * np.exp(1j * t) * np.exp(-1j * t / 3) ** 3

    sol = fs.solve_fde(fun, (0, 4), [start], 0.7, t_eval=T, rtol=1e-11)
    np.testing.assert_allclose(sol.y[0], start * mittag_leffler(-(T**0.7), 0.7), rtol=1e-11)
    assert sol.steps <= fs.solve_fde(lambda t, y: -y, (0, 4), [1], 0.7, rtol=1e-11).steps + 3


def test_a_real_solution_stays_real_to_rounding():
    assert abs(fs.solve_fde(lambda t, y: -y, (0, 4), [1 + 0j], 0.7).y.imag).max() < 1e-15


@pytest.mark.parametrize("form", [None, np.array, sparse.csr_array, lambda matrix: lambda t, y: matrix])
def test_a_stiff_system(form):
    rates = np.array([-1e5 + 3e5j, 1j])
    jac = form and form(np.diag(rates))
    sol = fs.solve_fde(lambda t, y: rates * y, (0, 4), [1j, 1], 0.7, jac=jac, t_eval=T, atol=[1e-13, 1e-12])
    np.testing.assert_allclose(sol.y, [[1j], [1]] * mittag_leffler(rates[:, None] * T**0.7, 0.7), rtol=1e-6)
    assert sol.steps < 100


@pytest.mark.parametrize(("options", "error"), [({}, 1e-8), ({"method": "pece", "dt": 1e-3}, 1e-4)])
def test_dense_output_tables_plots_and_pickles(options, error):
    sol = pickle.loads(pickle.dumps(spiral(t_eval=T, **options)))
    assert isinstance(sol, fs.Solution)
    np.testing.assert_allclose(sol(T[:-1] + 0.0123)[0], exact_spiral(T[:-1] + 0.0123), atol=error)
    np.testing.assert_allclose(sol.to_pandas()["y0"], exact_spiral(T), atol=error)
    real, imaginary = sol.plot().lines
    assert (real.get_label(), imaginary.get_label()) == ("Re y0", "Im y0")
    np.testing.assert_allclose(imaginary.get_ydata(), exact_spiral(imaginary.get_xdata()).imag, atol=error)


def test_the_peak_is_that_of_the_modulus():
    sol = fs.solve_fde(lambda t, y: (1.234 - t + 5j) * y, (0, 4), [1j], 1, rtol=1e-12)
    assert sol.peak(0) == (pytest.approx(1.234, abs=1e-6), pytest.approx(math.exp(1.234**2 / 2), rel=1e-11))
    assert spiral().peak("y0") == (0, 1)


def test_events():
    def turned(t, y, rate):
        return y[0].real

    turned.terminal, turned.direction = True, 1
    sol = fs.solve_fde(lambda t, y, rate: rate * y, (0, 9), [1 + 0j], 1, args=(1j,), events=turned)
    assert sol.terminated
    np.testing.assert_allclose(sol.t_events[0], [1.5 * math.pi])
    np.testing.assert_allclose(sol.y_events[0], [[-1j]])
    with pytest.raises(TypeError, match="an event must return a real number"):
        spiral(events=lambda t, y, rate: y[0])


def test_a_failure_holds_the_complex_solution():
    with pytest.raises(fs.SolverError) as caught:
        fs.solve_fde(lambda t, y: abs(y) * y, (0, 2), [1j], 1)
    np.testing.assert_allclose(caught.value.solution(0.5), [2j])


@pytest.mark.parametrize("options", [{}, {"method": "l1", "dt": 0.1}])
def test_a_real_start_is_told_what_to_write(options):
    with pytest.raises(TypeError, match=r"np.asarray\(y0, complex\)"):
        fs.solve_fde(lambda t, y: 1j * y, (0, 1), [1], 0.5, **options)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"fun": lambda t, y: [1j, 2]}, ValueError, r"fun must return shape \(1,\)"),
        ({"fun": lambda t, y: None}, TypeError, "fun must return numbers"),
        ({"y0": [complex(0, math.inf)]}, ValueError, "y0 must be finite"),
        ({"jac": np.eye(2)}, ValueError, "1 x 1 matrix"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        fs.solve_fde(**{"fun": lambda t, y: y, "t_span": (0, 1), "y0": [1j], "alpha": 0.5} | change)
