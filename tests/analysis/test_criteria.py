import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fracsir_fast as fs
from fracsir_fast.analysis._conservation import ConservationLaws, no_laws
from fracsir_fast.analysis._stability import count_zeros as count_with_memories
from fracsir_fast.analysis.maps._fixed_points import jury_test

seeds = st.integers(0, 10**6)


def count_zeros(jacobian, orders, totals):
    return count_with_memories(jacobian, [(fs.Caputo(), order) for order in orders], totals)


def roots_on_the_principal_sheet(jacobian, numerators, denominator):
    """The roots in w = s**(1/denominator), as eigenvalues of the equivalent system of one order."""
    firsts = np.cumsum([0, *numerators[:-1]])
    lasts = np.cumsum(numerators) - 1
    companion = np.eye(sum(numerators), k=1)
    companion[lasts] = 0
    companion[np.ix_(lasts, firsts)] = jacobian
    roots = np.linalg.eigvals(companion)
    return np.abs(np.angle(roots)) * denominator / (np.pi / 2), np.abs(roots)


@settings(max_examples=20)
@given(seeds, st.lists(st.integers(1, 10), min_size=2, max_size=5), st.floats(-4, 4))
def test_mixed_orders_agree_with_the_equivalent_system_of_one_order(seed, numerators, magnitude):
    size = len(numerators)
    jacobian = np.random.default_rng(seed).normal(size=(size, size)) * 10**magnitude
    angles, _ = roots_on_the_principal_sheet(jacobian, numerators, 10)
    assume(np.abs(angles - 1).min() > 1e-6)
    assert count_zeros(jacobian, np.array(numerators) / 10, no_laws(size)) == (angles < 1).sum()


@given(seeds, st.permutations([1, 3, 4, 5]))
def test_mixed_orders_with_a_conserved_total(seed, numerators):
    jacobian = np.random.default_rng(seed).normal(size=(4, 4))
    jacobian -= jacobian.mean(axis=0)
    angles, sizes = roots_on_the_principal_sheet(jacobian, numerators, 5)
    counted = count_zeros(jacobian, np.array(numerators) / 5, ConservationLaws(np.ones((1, 4)), [0]))
    assert counted == (angles[sizes > 1e-9] < 1).sum()


def test_a_zero_on_the_axis_is_undecided():
    # s**(1/2) * s**(1/2) * s + 1 vanishes at s = i.
    cycle = np.array([[0, 1, 0], [0, 0, 1], [-1, 0, 0]], dtype=float)
    assert count_zeros(cycle, np.array([0.5, 0.5, 1]), no_laws(3)) is None


@pytest.mark.parametrize("seed", range(6))
def test_tiny_orders_have_zeros_beyond_the_range_of_floats(seed):
    jacobian = np.random.default_rng(seed).normal(size=(3, 3)) * 1e-3
    angles, _ = roots_on_the_principal_sheet(jacobian, [1, 2, 7], 500)
    assert count_zeros(jacobian, np.array([1, 2, 7]) / 500, no_laws(3)) == (angles < 1).sum()


def test_tiny_orders_do_not_overflow():
    assert count_zeros(np.array([[-1e6, 1e5], [1e5, -1e6]]), np.array([1e-3, 1]), no_laws(2)) == 0


@given(seeds, st.integers(1, 9), st.floats(-9, 0))
def test_jury_agrees_with_the_eigenvalues(seed, size, magnitude):
    matrix = np.random.default_rng(seed).normal(size=(size, size)) / size**0.5 - 0.9 * np.eye(size)
    shifts = np.linalg.eigvals(matrix * 10**magnitude).astype(complex)
    assert jury_test(shifts).stable == (2 * shifts.real + np.abs(shifts) ** 2 < 0).all()


def test_jury_values_of_a_cubic():
    roots = np.array([0.5, 0.2 + 0.9j, 0.2 - 0.9j])
    _, a1, a2, a3 = np.poly(roots)
    test = jury_test(roots - 1)
    assert test[:3] == pytest.approx((1 + a1 + a2 + a3, -1 + a1 - a2 + a3, a3))
    assert test.margins == pytest.approx((1 - abs(a3), 1 - a3**2 - abs(a2 - a1 * a3)))
