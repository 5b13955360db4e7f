"""The survival function, removal density and infectivity of MittagLefflerSIR."""

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special

import fracsir_fast as fs

TAU = 7
AGES = np.geomspace(1e-6, 1e6, 25)
METHODS = ["survival", "removal_density", "infectivity"]


def model(alpha, alpha_infectivity=1, omega=4.5, **rest):
    return fs.MittagLefflerSIR(omega, TAU, alpha=alpha, alpha_infectivity=alpha_infectivity, **rest)


def test_order_one_is_the_classical_model():
    ages = np.array([0, 1, 50, 3000, np.inf])
    np.testing.assert_allclose(model(1).survival(ages), np.exp(-ages / TAU), rtol=1e-15)
    np.testing.assert_allclose(model(1).removal_density(ages), np.exp(-ages / TAU) / TAU, rtol=1e-15)
    np.testing.assert_array_equal(model(1).infectivity(ages), 1 / TAU)


def test_survival_at_order_one_half_is_erfcx():
    np.testing.assert_allclose(model(0.5).survival(AGES), special.erfcx(np.sqrt(AGES / TAU)), rtol=3e-15)


@pytest.mark.parametrize(("alpha", "beta"), [(0.3, 0.3), (0.7, 0.9), (0.9, 1), (1 - 1e-6, 1 - 1e-7)])
@pytest.mark.parametrize("age", [1e-3, 10, 1e5])
def test_against_their_laplace_transforms(alpha, beta, age):
    def kernel(order):
        """The inverse of (tau s)^(alpha - order) / (1 + (tau s)^alpha)."""
        return mp.invertlaplace(lambda s: (TAU * s) ** (alpha - mp.mpf(order)) / (1 + (TAU * s) ** alpha), age)

    with mp.workdps(30):
        survival = TAU * kernel(1)
        expected = [float(value) for value in (survival, kernel(alpha), kernel(beta) / survival)]
    found = [getattr(model(alpha, beta), name)(age) for name in METHODS]
    assert found == pytest.approx(expected, rel=1e-14, abs=0)


def test_the_density_integrates_to_the_fall_in_survival():
    built = model(0.6)
    removed = integrate.quad(built.removal_density, 1, 30)[0]
    assert removed == pytest.approx(built.survival(1) - built.survival(30), rel=1e-11)


def test_they_match_the_distribution():
    built, waiting = model(0.8, 0.8), fs.mittag_leffler_distribution(0.8, scale=TAU)
    np.testing.assert_allclose(built.survival(AGES), waiting.sf(AGES), rtol=1e-14)
    np.testing.assert_allclose(built.removal_density(AGES), waiting.pdf(AGES), rtol=1e-14)
    np.testing.assert_allclose(built.infectivity(AGES), waiting.pdf(AGES) / waiting.sf(AGES), rtol=1e-14)


def test_a_cohort_that_infects_nobody_follows_the_survival():
    built = model(0.7, omega=0, death=0.004)
    solution = built.solve((0, 100), [0, 1, 0], t_eval=[1, 10, 100], rtol=1e-10)
    np.testing.assert_allclose(solution["I"], built.survival(solution.t) * np.exp(-0.004 * solution.t), 1e-8)


def test_r0_is_the_infectivity_summed_over_a_life():
    built = model(0.7, 0.9, death=0.004)

    def infections(log_age):
        age = np.exp(log_age)
        return 4.5 * built.infectivity(age) * built.survival(age) * np.exp(-0.004 * age) * age

    assert integrate.quad(infections, -40, 10)[0] == pytest.approx(8.503828010582, rel=1e-9)


def test_the_ends_of_the_range():
    built = model(0.5, 0.7).replace(tau=1e-3)
    np.testing.assert_array_equal(built.survival([0, np.inf]), [1, 0])
    np.testing.assert_array_equal(built.removal_density([0, np.inf]), [np.inf, 0])
    np.testing.assert_array_equal(built.infectivity([0, np.inf]), [np.inf, 0])
    assert 0 <= built.survival(1e308) < 1e-150


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("alpha_infectivity", [0.9, 1])
def test_shapes_and_bad_ages(name, alpha_infectivity):
    function = getattr(model(0.7, alpha_infectivity), name)
    assert isinstance(function(3), float)
    assert function([[1, 2, 3]]).shape == (1, 3)
    for age in (-1, [1, np.nan]):
        with pytest.raises(ValueError, match="age must not be negative or NaN"):
            function(age)
    with pytest.raises(TypeError, match="age must hold real numbers"):
        function("3")
