import mpmath
import numpy as np
import pytest

from fracsir_fast._core.sums import Rule
from fracsir_fast._kernels import exact_weights, modes

RULES = RECTANGLE, TRAPEZOID, GRUNWALD, DIFFERENCE = tuple(Rule.__members__.values())
ORDERS = [0, 1e-12, 0.01, 0.1, 0.5, 0.9, 0.999, 1 - 1e-12, 1]


def defined_weight(rule, order, lag):
    c, m = mpmath.mpf(order), mpmath.mpf(lag)

    def ramp(x, power):
        return x**power / mpmath.gamma(1 + power) if x > 0 else 0

    if rule == GRUNWALD:
        return mpmath.binomial(m + c - 1, m) if order else lag == 0
    if rule == RECTANGLE:
        return ramp(m + 1, c) - ramp(m, c)
    power = 1 + c if rule == TRAPEZOID else c
    return ramp(m + 1, power) - 2 * ramp(m, power) + ramp(m - 1, power)


def from_modes(losses, weights, lags):
    return np.exp(np.outer(lags - 2, np.log1p(-np.minimum(losses, 1 - 1e-16)))) @ weights


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("order", ORDERS)
def test_exact_weights_match_their_definitions(rule, order):
    lags = [0, 1, 2, 3, 10, 29, 30, 31, 1000, 10**6, 10**12]
    with mpmath.workdps(80):
        want = [float(defined_weight(rule, order, lag)) for lag in lags]
    np.testing.assert_allclose(exact_weights(rule, order, lags), want, rtol=1e-14, atol=1e-60)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("horizon", [2, 100, 1e6, 2**40, 2**60])
@pytest.mark.parametrize("tolerance", [0, 1e-10, 1e-6, 1e-3])
def test_modes_match_exact_weights_up_to_the_horizon(rule, horizon, tolerance):
    lags = np.unique(np.geomspace(2, horizon, 300).round())
    for order in ORDERS:
        got = from_modes(*modes(rule, order, horizon, tolerance), lags)
        np.testing.assert_allclose(got, exact_weights(rule, order, lags), rtol=max(tolerance, 2e-13))


def test_whole_orders_need_at_most_one_mode():
    assert [len(modes(RECTANGLE, order, 1e6)[0]) for order in (0, 1)] == [0, 1]
