"""R0, equilibria and stability under derivatives other than Caputo's."""

import math

import numpy as np
import pytest
from derivative_cases import KINDS

import fracsir_fast as fs
from fracsir_fast.analysis._conservation import no_laws
from fracsir_fast.analysis._stability import stability


@pytest.mark.parametrize("kind", KINDS)
def test_an_open_population_keeps_r0_and_its_equilibria(kind):
    ordinary, derivative = fs.SIR(0.6, 0.3, birth=0.03, death=0.03), kind(np.random.default_rng(0), 0.8)[0]
    built_in = ordinary.replace(derivative=derivative, alpha=1 if derivative.own_order else 0.8)
    declared = fs.CompartmentModel(
        list("SIR"),
        built_in.flows,
        built_in.parameters,
        alpha=built_in.alpha,
        derivative=derivative,
        infected=["I"],
    )
    for model in (built_in, declared):
        free, endemic = model.equilibria()
        assert model.r0 == pytest.approx(0.6 / 0.33)
        assert (free.stable, endemic.stable) == (False, True)
        assert model.solve((0, 1e12), [0.9, 0.1, 0], [1e12]).y[:, 0] == pytest.approx(endemic.state, abs=1e-3)


@pytest.mark.parametrize("seed", range(40))
def test_bounded_kernels_agree_with_the_equivalent_system(seed):
    """With K = c + d/s^p, the values of s^p at the zeros are the eigenvalues of (I - c J)^-1 d J."""
    rng = np.random.default_rng(seed)
    jacobian, scales = (
        rng.normal(size=(3, 3)) - 0.8 * np.eye(3),
        rng.uniform(1, 3, 3) if seed % 4 else np.ones(3),
    )
    kind, orders = (
        (fs.CaputoFabrizio, rng.uniform(0.5, 1, 3)) if seed % 2 else (fs.AtanganaBaleanu, np.full(3, 0.7))
    )
    instant, gain = ((1 - orders) / scales)[:, None], (orders / scales)[:, None]
    angles = np.abs(
        np.angle(np.linalg.eigvals(np.linalg.solve(np.eye(3) - instant * jacobian, gain * jacobian)))
    )
    verdict = stability(jacobian, [*zip(map(kind, scales), orders, strict=True)], no_laws(3), 1)
    assert verdict.stable == (angles.min() > (1 if seed % 2 else 0.7) * math.pi / 2)


@pytest.mark.parametrize("derivative", ["caputo", "caputo-fabrizio", "atangana-baleanu"])
@pytest.mark.parametrize(("order", "stable"), [(0.8, True), (0.97, False)])
def test_memory_damps_a_cycle(derivative, order, stable):
    flows = {"-> X": "1 + X**2*Y", "X ->": "X", "X -> Y": "2.3*X", "Y ->": "X**2*Y"}  # the Brusselator
    model = fs.CompartmentModel(["X", "Y"], flows, alpha=order, derivative=derivative)
    (rest,) = model.equilibria()
    assert rest.stable is stable
    late = model.solve((0, 600), [1.01, 2.3], np.linspace(550, 600, 99))["X"]
    assert (np.abs(late - 1).max() < 0.01) == stable


@pytest.mark.parametrize(
    ("derivative", "alpha"),
    [
        (["caputo-fabrizio", "caputo"], (0.5, 1)),
        (["caputo-fabrizio(2, jump)", "caputo-fabrizio"], (0.9, 0.6)),
        (["atangana-baleanu(start=continuous)", "caputo"], 0.8),
        ([fs.GeneralDerivative(lambda s: s**1.6 + 2 * s**0.8), "caputo"], 0.8),
        ("caputo-fabrizio", 0.6),
    ],
)
def test_a_closed_population_settles_where_the_analysis_says(derivative, alpha):
    built_in = fs.SIS(0.7, 0.2, alpha=alpha, derivative=derivative)
    declared = fs.CompartmentModel(
        ["S", "I"], built_in.flows, built_in.parameters, alpha=alpha, derivative=derivative, infected=["I"]
    )
    end = 1e4 if "fabrizio" in str(derivative) else 1e7
    limit = built_in.solve((0, end), [6, 4], [end]).y[:, 0]
    for model in (built_in, declared):
        free, endemic = model.equilibria([6, 4])
        assert (free.stable, endemic.stable) == (False, True)
        assert endemic.state == pytest.approx(limit, rel=1e-4)


def test_a_state_with_no_solution_near_it_is_not_stable():
    free = fs.SIR(5, 0.3, birth=0.03, death=0.03, alpha=0.5, derivative="caputo-fabrizio").equilibria()[0]
    assert free.stable is False
    assert "no sound solution" in free.note


@pytest.mark.parametrize(("lag", "stable"), [(1.5, True), (3, False)])
def test_a_lag_under_a_bounded_kernel(lag, stable):
    """The border is where |0.2 + 0.8/s| = 1 on the imaginary axis, at a lag of 2.17."""
    model = fs.CompartmentModel(
        ["X"], {"-> X": 1, "X ->": f"lagged(X, {lag})"}, alpha=0.8, derivative="caputo-fabrizio"
    )
    assert model.equilibria()[0].stable is stable
    late = model.solve((0, 60), [1.01], np.linspace(50, 60, 50), rtol=1e-6)["X"]
    assert (np.abs(late - 1).max() < 0.01) == stable
