"""Values of the function, against mpmath, closed forms and identities."""

import cmath
import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mittag_leffler_oracle import error, reference
from scipy import special

from fracsir_fast.special import mittag_leffler, mittag_leffler_derivative


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


decay_orders = st.floats(0.05, 1) | powers_of_ten(-15, -1).map(lambda gap: 1 - gap)
radii = powers_of_ten(-2, 1.7) | powers_of_ten(3.4, 4)
angles = st.floats(-math.pi, math.pi)


def scale_at(z, *parameters):
    return np.maximum(abs(mittag_leffler(z, *parameters)), abs(z * mittag_leffler_derivative(z, *parameters)))


@pytest.mark.parametrize("z", [-3.5, -900.0, 2 + 9j, 30.0])
def test_the_oracle_agrees_with_a_closed_form(z):
    with mp.workdps(40):
        assert abs(reference(z, 0.5)[0] / (mp.exp(mp.mpc(z) ** 2) * mp.erfc(-z)) - 1) < 1e-25
        assert abs(reference(z, 1, 2.5, 1.25)[0] * mp.gamma(2.5) / mp.hyp1f1(1.25, 2.5, z) - 1) < 1e-25


@given(decay_orders, st.floats(0, 1), powers_of_ten(-3, 2) | powers_of_ten(2, 12))
def test_decay(alpha, share, x):
    beta = alpha + share * (1 - alpha)
    assert error(mittag_leffler(-x, alpha, beta), -x, alpha, beta) < 1e-14


@settings(max_examples=40)
@given(st.floats(0.2, 10) | st.floats(0.2, 2), st.floats(-5, 10), radii, angles)
def test_two_parameters(alpha, beta, radius, angle):
    for z in (cmath.rect(radius**alpha, angle), math.copysign(radius**alpha, angle)):
        assert error(mittag_leffler(z, alpha, beta), z, alpha, beta) < 1e-13


@settings(max_examples=25)
@given(st.floats(0.2, 1), st.floats(1e-6, 5), st.floats(1e-6, 5), radii, angles)
def test_three_parameters(alpha, beta, gamma, radius, angle):
    z = cmath.rect(radius**alpha, angle) if gamma <= 3 else math.copysign(radius**alpha, angle)
    assert error(mittag_leffler(z, alpha, beta, gamma), z, alpha, beta, gamma) < 1e-12


@settings(max_examples=25)
@given(st.floats(0.2, 3), st.floats(-2, 5), radii, angles)
def test_derivative(alpha, beta, radius, angle):
    z = cmath.rect(radius**alpha, angle)
    assert error(mittag_leffler_derivative(z, alpha, beta), z, alpha, beta, derivative=True) < 1e-13


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((-27, 0.5), 0.02088160799042094),
        ((-30, 0.5), 0.0187958888614167515),
        ((-1, 0.125), 0.48195208153504835),
        ((-1 + 1e-12, 0.125), 0.4819520815352996),
        ((1, 3), (math.e + 2 * math.exp(-0.5) * math.cos(math.sqrt(0.75))) / 3),
        ((0, 1, 2), 1),
        ((0, 2, 2), 1),
        ((1e-12, 1, 2), 1.0000000000005),
        ((0, 0.5, -3), 0),
        ((7, 0.5, 4, 0), 1 / 6),
    ],
)
def test_inputs_that_broke_other_libraries(arguments, expected):
    assert mittag_leffler(*arguments) == pytest.approx(expected, rel=2e-15, abs=0)


HARD_CASES = {
    "tail with beta = alpha": (-1e9, 0.9, 0.9, 1),
    "huge argument": (-1e150, 0.9, 0.9, 1),
    "pole within rounding of the cut": (-3 + 1.5e-15j, 1, 2, 1),
    "double pole within rounding of the cut": (-3.252314108697 + 1.8426e-15j, 1 - 1e-12, 1 - 1e-12, 2),
    "branch point within rounding of the cut": (-2.61827687794 + 1.4834e-15j, 1, 1, 3.9970768998437487),
    "pole on the cut": (3j, 0.5, 1, 1),
    "crest of a fast wave": (-((25000 * math.pi) ** 2), 2, 1, 1),
    "crest of a nearly undamped wave": (-213038528.55318323, 1.9999999999999882, 1.9999999999999882, 1),
    "small alpha near -1": (-1.001, 0.002, 0.002, 1),
    "tiny alpha": (-1.0, 1e-11, 0, 2),
    "large alpha": (-1e80, 40.5, 1, 1),
    "large beta": (-60.0, 0.9, 120, 1),
    "very negative beta": (-2.9, 0.48, -82.1, 1),
    "zero beta": (-12.0, 0.8, 0, 1),
    "large whole gamma": (-1.267 + 4e-7j, 1, 80, 79),
    "large gamma": (-2.897 + 1e-14j, 1, 31.125, 30.125),
    "small beta and gamma": (-1.52, 0.22, 3.4e-7, 6.5e-7),
    "beta = alpha gamma": (-22.54, 0.96, 0.96 * 0.023, 0.023),
    "polynomial": (59 + 33j, 0.75, 0.06, -16),
    "overflow beside a ray of slow growth": (-2.364e32 + 1.287e48j, 3, 1, 1),
}


@pytest.mark.parametrize("arguments", HARD_CASES.values(), ids=HARD_CASES)
def test_hard_cases(arguments):
    assert error(mittag_leffler(*arguments), *arguments) < 3e-14


def test_closed_forms():
    x = np.geomspace(1e-8, 25, 500)
    np.testing.assert_allclose(mittag_leffler(-(x**4), 0.5), special.erfcx(x**4), rtol=3e-15)
    np.testing.assert_allclose(mittag_leffler(-x, 1, 2), -np.expm1(-x) / x, rtol=2e-15)
    np.testing.assert_allclose(mittag_leffler(-(x**2), 2), np.cos(x), rtol=0, atol=1e-14)
    z = x[:, None] / 5 * np.exp(1j * np.linspace(-np.pi, np.pi, 41))
    np.testing.assert_allclose(mittag_leffler(z, 0.5), special.wofz(-1j * z), rtol=2e-13)


@settings(max_examples=300)
@given(st.floats(0.05, 5), st.floats(-4, 4), powers_of_ten(-2, 2.5), angles)
def test_recurrence_in_beta(alpha, beta, radius, angle):
    alpha, beta = round(alpha * 2**40) / 2**40, round(beta * 2**40) / 2**40  # so that their sum is exact
    z = cmath.rect(radius**alpha, angle)
    residual = (
        mittag_leffler(z, alpha, beta) - special.rgamma(beta) - z * mittag_leffler(z, alpha, alpha + beta)
    )
    assert abs(residual) <= 1e-13 * (scale_at(z, alpha, beta) + abs(z) * scale_at(z, alpha, alpha + beta))


@given(decay_orders, st.floats(0, 2), powers_of_ten(-1, 2))
def test_complete_monotonicity(alpha, excess, start):
    differences = mittag_leffler(-start * (1 + 0.25 * np.arange(12)), alpha, alpha + excess)
    for _ in range(6):
        assert np.all(differences > 0)
        differences = -np.diff(differences)


@settings(max_examples=25)
@given(st.floats(0.1, 2.5), st.floats(-2, 6), st.sampled_from([1, 1, 2]), angles | st.just(math.pi))
def test_no_jump_along_a_ray(alpha, beta, gamma, angle):
    """Each short step, wherever the methods change, is the integral of the derivative over it."""
    gamma = gamma if alpha <= 1 and 0 < beta <= 4 else 1
    lengths = np.geomspace(min(0.1, 0.1**alpha), max(3, 60**alpha), 1500)
    z = -lengths if angle == math.pi else lengths * cmath.exp(1j * angle)
    assert_steps_match_derivative(z[lengths ** (1 / alpha) < 100], alpha, beta, gamma)


@settings(max_examples=15)
@given(st.floats(0.3, 2.5), st.floats(-2, 6), powers_of_ten(0, 1.8))
def test_no_jump_round_a_circle(alpha, beta, radius):
    assert_steps_match_derivative(radius**alpha * np.exp(1j * np.linspace(-3.3, 3.3, 1500)), alpha, beta, 1)


def assert_steps_match_derivative(z, *parameters):
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(z) / 2
    slopes = mittag_leffler_derivative((z[:-1] + half)[:, None] + half[:, None] * nodes, *parameters)
    scale = scale_at(z, *parameters)
    jumps = np.diff(mittag_leffler(z, *parameters)) - half * (slopes @ weights)
    assert np.max(abs(jumps) / np.maximum(scale[1:], scale[:-1])) < 1e-13


@given(powers_of_ten(-16, -4), st.sampled_from([-1, 1]), st.complex_numbers(max_magnitude=5))
def test_alpha_near_one_gives_exp(gap, side, z):
    assert abs(mittag_leffler(z, 1 + side * gap) - cmath.exp(z)) < (20 * gap + 1e-14) * max(1, math.exp(z.real))


def test_alpha_one_is_exp_to_the_end_of_the_range():
    x = np.linspace(-700, 700, 57)
    np.testing.assert_allclose(mittag_leffler(x, 1), np.exp(x), rtol=3e-16)


@pytest.mark.parametrize(
    "arguments",
    [
        (2 + 5j, 0.5, 1, 45.2),
        (-1.305706233747175e59 - 2.456601398462708e59j, 1.3110117245098833, 1.3110117245098833, 1),
        (1.0000000066345787 + 2.707058946438682e-09j, 1.7223133830943242e-09, 3.93, 2),  # 1e10 terms
    ],
)
def test_a_point_out_of_reach_is_refused(arguments):
    with pytest.raises(ValueError, match="cannot be computed to 1e-12 at z="):
        mittag_leffler(*arguments)
