"""Large stiff systems, against the closed forms of their modes."""

import numpy as np
import pytest
from scipy import sparse
from scipy.fft import dst, idst
from scipy.integrate import solve_ivp
from scipy.special import gamma

import fracsir_fast as fs

SPAN = (0, 0.1)


def laplacian(size):
    return (
        sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsr() * (size + 1) ** 2
    )


def grid(size):
    return np.arange(1, size + 1) / (size + 1)


def waves(size):
    return np.sin(np.pi * grid(size)) + np.sin(2 * np.pi * grid(size)) / 4


def diffused(start, relax):
    """The end of diffusion, given what is left of a mode by its rate."""
    size = len(start)
    return idst(dst(start, 1) * relax((2 * (size + 1) * np.sin(np.pi * grid(size) / 2)) ** 2), 1)


def caputo(order):
    return lambda rates: fs.mittag_leffler(-rates * SPAN[1] ** order, order)


def linear(matrix, start, order, span=SPAN, **options):
    return fs.solve_fde(lambda t, y: matrix @ y, span, start, order, t_eval=span[1:], **options)


def network(random, size, links=2):
    """Exchange along random links, at rates over six decades. It is symmetric, so its modes are accurate."""
    ends = random.integers(size, size=(2, links * size))
    weights = sparse.coo_array((10 ** random.uniform(-1, 5, links * size), ends), (size, size))
    weights = weights + weights.T
    return (weights - sparse.diags_array(weights.sum(axis=0) + random.uniform(0, 3, size))).tocsr()


@pytest.mark.parametrize("hint", [None, "jac", "jac_sparsity"])
def test_the_steps_do_not_depend_on_the_grid(hint):
    steps = []
    for size in (100, 1500):
        matrix, start = laplacian(size), waves(size)
        solution = linear(matrix, start, 0.8, **({hint: matrix} if hint else {}))
        assert solution.y[:, 0] == pytest.approx(diffused(start, caputo(0.8)), rel=1e-7)
        steps.append(solution.steps)
    assert steps[1] <= steps[0] + 2 <= 16


@pytest.mark.parametrize("seed", range(6))
def test_random_networks(seed):
    random = np.random.default_rng(seed)
    size, order = int(random.integers(60, 160)), [1, 0.9, 0.6][seed // 2]
    matrix, start = network(random, size), random.uniform(0.5, 1, size)
    hint = [{}, {"jac": lambda t, y: matrix}, {"jac_sparsity": matrix.toarray() != 0}][seed % 3]
    rates, modes = np.linalg.eigh(-matrix.toarray())
    want = modes @ (caputo(order)(rates) * (start @ modes))
    assert linear(matrix, start, order, **hint).y[:, 0] == pytest.approx(want, rel=1e-7)


@pytest.mark.parametrize(("dimensions", "side"), [(2, 24), (3, 7), (4, 8)])
def test_grids_with_whole_and_incomplete_factors(dimensions, side):
    matrix, mode = laplacian(side), np.sin(np.pi * grid(side))
    start = mode
    for _ in range(dimensions - 1):
        matrix, start = sparse.kronsum(matrix, laplacian(side)), np.kron(start, mode)
    rate = dimensions * (2 * (side + 1) * np.sin(np.pi / (side + 1) / 2)) ** 2
    solution = linear(matrix, start, 0.8, (0, 100), jac=matrix)
    assert solution.y[:, 0] == pytest.approx(fs.mittag_leffler(-rate * 100**0.8, 0.8) * start, rel=1e-7)
    assert solution.steps < 40


@pytest.mark.parametrize("order", [0.7, 0.79, 0.8, 0.81, 0.85])
@pytest.mark.parametrize("size", [5, 7, 21, 301])
def test_a_value_that_is_zero_by_symmetry(size, order):
    start = np.sin(2 * np.pi * grid(size))
    solution = linear(laplacian(size), start, order)
    assert solution.y[:, 0] == pytest.approx(diffused(start, caputo(order)), abs=1e-10)
    assert solution.steps < 30


def test_a_start_that_is_zero_on_most_of_the_grid():
    start = np.maximum(0, 1 - (5 * grid(300) - 2.5) ** 2) ** 4
    solution = linear(laplacian(300), start, 0.8)
    assert solution.y[:, 0] == pytest.approx(diffused(start, caputo(0.8)), rel=1e-7)
    assert solution.steps < 60


@pytest.mark.parametrize("kinds", [2, 12])
def test_mixed_orders(kinds):
    """The forcing makes y = start (1 + t^2) the solution at any orders."""
    matrix, start = laplacian(120), waves(120)
    orders = np.resize(np.linspace(0.4, 1, kinds), 120)

    def fun(t, y):
        return matrix @ (y - start * (1 + t**2)) + 2 * start * t ** (2 - orders) / gamma(3 - orders)

    solution = fs.solve_fde(fun, (0, 1), start, orders, jac_sparsity=matrix)
    assert solution.y[:, -1] == pytest.approx(2 * start, rel=1e-7)
    assert solution.steps < 30


@pytest.mark.parametrize("hint", ["jac", "jac_sparsity"])
@pytest.mark.parametrize(("order", "factor"), [(1.3, 1), (0.8, 1 + 1j)])
def test_high_orders_and_complex_states(hint, order, factor):
    matrix, start = factor * laplacian(400), factor * np.sin(np.pi * grid(400))
    rate = factor * (802 * np.sin(np.pi / 802)) ** 2
    solution = linear(matrix, start, order, dy0=start if order > 1 else None, **{hint: matrix})
    left = caputo(order)(rate) + (order > 1) * 0.1 * fs.mittag_leffler(-rate * 0.1**order, order, 2)
    assert solution.y[:, 0] == pytest.approx(left * start, rel=1e-7)
    assert solution.steps < 50


def test_a_non_singular_derivative():
    def relax(rates):
        damped = 1 + 0.2 * rates
        return fs.mittag_leffler(-0.8 * rates / damped * 0.1**0.8, 0.8) / damped

    solution = linear(laplacian(300), waves(300), 0.8, derivative=fs.AtanganaBaleanu(normalization=1))
    assert solution.y[:, 0] == pytest.approx(diffused(waves(300), relax), rel=1e-7)


def test_a_large_system_does_not_open_beyond_a_fold():
    with pytest.raises(fs.SolverError):
        fs.solve_fde(lambda t, y: 9 * y, SPAN, np.ones(70), 0.8, derivative=fs.AtanganaBaleanu())


def test_lags():
    matrix, start = laplacian(200), np.sin(np.pi * grid(200))
    rate, options = (402 * np.sin(np.pi / 402)) ** 2, {"lags": 0.04, "t_eval": [0.1]}
    mode = fs.solve_fde(lambda t, y, old: 3 * old - rate * y, SPAN, [1], 0.9, rtol=1e-11, **options)
    solution = fs.solve_fde(
        lambda t, y, old: 3 * old + matrix @ y, SPAN, start, 0.9, jac_sparsity=matrix, **options
    )
    assert solution.y[:, 0] == pytest.approx(mode.y[0, 0] * start, rel=1e-7)
    assert solution.steps < 100


@pytest.mark.parametrize("pattern", [None, sparse.eye_array(150)])
def test_a_nonlinear_system_whose_pattern_is_hidden_or_wrong(pattern):
    matrix, start = laplacian(150), waves(150)

    def fun(t, y):
        return min(max(t - 0.02, 0), 0.01) * 100 * (matrix @ y) + 30 * y * (start - y**2)

    want = solve_ivp(fun, SPAN, start, "Radau", rtol=1e-10, atol=1e-12, jac_sparsity=matrix).y[:, -1]
    solution = fs.solve_fde(fun, SPAN, start, 1, jac_sparsity=pattern, breakpoints=[0.02, 0.03])
    assert solution.y[:, -1] == pytest.approx(want, rel=1e-7)
    assert solution.steps < 80


def test_a_model_uses_its_own_structure_for_sensitivities_too():
    random = np.random.default_rng(1)
    links = network(random, 1200, 1)
    links.setdiag(0)
    leaving = links.sum(axis=0)
    flows = {"-> X": "links @ X", "X ->": "(leaving + death)*X"}
    parameters = {"links": links, "leaving": leaving, "death": 2.0}
    model = fs.CompartmentModel(["X"], flows, parameters, groups=1200, alpha=0.9)
    solution = model.solve((0, 1), {"X": np.ones(1200)}, [1], sensitivities=["death"])
    assert solution.y[:, 0] == pytest.approx(fs.mittag_leffler(-2, 0.9), rel=1e-7)
    assert solution.sensitivities["death"][:, 0] == pytest.approx(
        -fs.mittag_leffler(-2, 0.9, 0.9) / 0.9, rel=1e-6
    )
    assert solution.steps < 20


def test_a_system_too_large_to_survey_is_asked_for_its_pattern():
    with pytest.raises(fs.SolverError, match="jac_sparsity") as caught:
        linear(laplacian(20_001), waves(20_001), 0.8, vectorized=True)
    assert caught.value.solution.steps < 30


def test_a_stiff_transient_needs_no_pattern():
    def fading(t, y):
        return 3000 * np.exp(-((30 * t) ** 2)) * (1 - y)

    solution = fs.solve_fde(fading, (0, 2e5), np.zeros(20_001), 1, t_eval=[2e5], rtol=1e-4, vectorized=True)
    assert solution.y[:, 0] == pytest.approx(1, rel=1e-4)


def test_a_pattern_is_asked_for_only_if_stiffness_lasts(monkeypatch):
    monkeypatch.setattr("fracsir_fast.solvers._fde._MAX_RECORDED", 0)  # or its records would limit the steps

    def briefly_stiff(t, y):
        return (1 - y) * 3 * np.exp(-((t - 5) ** 2)) + 1e-5 * np.sin(t / 1e5)

    options = {"rtol": 1e-4, "vectorized": True, "t_eval": [5e5]}
    passing = fs.solve_fde(briefly_stiff, (0, 5e5), np.ones(20_001) / 2, 1, breakpoints=[5, 10], **options)
    assert passing.y[:, 0] == pytest.approx(2 - np.cos(5) - np.exp(-3 * np.sqrt(np.pi)) / 2, rel=1e-4)
    with pytest.raises(fs.SolverError, match="jac_sparsity"):  # it would take tens of thousands of steps
        fs.solve_fde(lambda t, y: 1 - y, (0, 5e5), np.zeros(20_001), 1, **options)


def test_a_system_too_large_to_keep_its_steps(monkeypatch):
    monkeypatch.setattr("fracsir_fast.solvers._fde._MAX_RECORDED", 5000)
    solution = linear(-sparse.eye_array(5001), np.ones(5001), 1)
    assert solution(0.05) == pytest.approx(np.exp(-0.05), rel=1e-8)


@pytest.mark.parametrize(
    ("hint", "kind", "message"),
    [
        ({"jac_sparsity": np.ones((3, 3))}, ValueError, "jac_sparsity must be a 100 x 100"),
        ({"jac_sparsity": "banded"}, TypeError, "jac_sparsity must be"),
        ({"jac": lambda t, y: sparse.eye_array(3)}, ValueError, "jac must return"),
        ({"jac": np.nan * laplacian(100)}, ValueError, "finite"),
        ({"jac": lambda t, y: 1 / 0}, ZeroDivisionError, "division"),
    ],
)
def test_bad_hints(hint, kind, message):
    with pytest.raises(kind, match=message):
        linear(laplacian(100), waves(100), 0.8, **hint)
