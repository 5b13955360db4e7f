"""The count of growing modes, against equations whose zeros are known."""

import math

import numpy as np
import pytest
from scipy.special import lambertw

from fracsir_fast.analysis._stability import count_growing_modes


@pytest.mark.parametrize("seed", range(20))
def test_a_power_kernel_follows_matignon(seed):
    rng = np.random.default_rng(seed)
    jacobian, order = rng.normal(size=(4, 4)), rng.uniform(0.3, 1)
    expected = (np.abs(np.angle(np.linalg.eigvals(jacobian))) < order * math.pi / 2).sum()
    assert (
        count_growing_modes(lambda s: np.eye(4) - s[:, None, None] ** -order * jacobian, 1e-12, 1e9) == expected
    )


@pytest.mark.parametrize("lag", [0.3, 1.57, 1.571, 8, 100])
def test_a_delay_equation_has_the_zeros_of_lambert(lag):
    expected = sum(lambertw(-lag, branch).real > 0 for branch in range(-99, 99))
    assert count_growing_modes(lambda s: (1 + np.exp(-s * lag) / s)[:, None], 1e-6, 3, lag) == expected


@pytest.mark.parametrize(("growth", "expected"), [(1e-7, 4), (0, None), (-1e-7, 0)])
def test_double_zeros_beside_the_axis(growth, expected):
    jacobian = np.kron(np.eye(2), [[growth, 1.3], [-1.3, growth]])
    assert count_growing_modes(lambda s: np.eye(4) - jacobian / s[:, None, None], 1e-3, 1e3) == expected
