"""The laws' means and transforms, against SciPy's distributions and mpmath."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from fracsir_fast.expressions._functions import calculate
from fracsir_fast.expressions._parser import parse
from fracsir_fast.expressions._text import spell
from fracsir_fast.memory._stay_laws import Distribution, read_law

SIGMA = math.sqrt(math.log(1.25))
LAWS = {
    "exponential(4)": stats.expon(scale=4),
    "gamma(mean=6, sd=2)": stats.gamma(9, scale=2 / 3),
    "gamma(6, shape=1.5)": stats.gamma(1.5, scale=4),
    "gamma(scale=2, shape=3)": stats.gamma(3, scale=2),
    "weibull(1.6, 6)": stats.weibull_min(1.6, scale=6),
    "weibull(shape=20, scale=3)": stats.weibull_min(20, scale=3),
    "lognormal(mean=4, sd=2)": stats.lognorm(SIGMA, scale=4 / math.sqrt(1.25)),
}


def distribution(text):
    law = read_law(parse(f"after({text})", "", is_flow=True)[1])
    return Distribution(law.kernel, tuple(calculate(tree, {}) for tree in law.arguments))


@pytest.mark.parametrize("text", LAWS)
def test_transforms_are_those_of_the_distribution(text):
    ours, theirs = distribution(text), LAWS[text]
    assert ours.mean == pytest.approx(theirs.mean(), rel=1e-13)
    roots = np.linspace(0, math.sqrt(theirs.isf(1e-16)), 20_001)  # of the age, which smooths the start
    for s in (0, 1e-9, 0.3, 0.1 + 1j, 2j):
        survival = integrate.simpson(2 * roots * theirs.sf(roots**2) * np.exp(-s * roots**2), x=roots)
        assert ours.transforms(s) == pytest.approx((1 - s * survival, survival), abs=1e-10)


def test_a_weibull_law_that_is_singular_at_zero():
    for s in (1e-4j, 0.5, 1 + 2j, 300j):
        root = mpmath.sqrt(4 * s)
        exact = mpmath.sqrt(mpmath.pi) / root * mpmath.exp(1 / root**2) * mpmath.erfc(1 / root)
        assert distribution("weibull(0.5, 1)").transforms(s)[0] == pytest.approx(complex(exact), rel=1e-11)


@pytest.mark.parametrize(
    "text", ["-a*(b - c)/(d*e) - (f + 2)", "a**-2**b + (a**b)**c", "p*after(gamma(3, sd=max(a, 1e-07)))"]
)
def test_spelling_gives_the_tree_back(text):
    tree = parse(text, "", is_flow=True)
    assert parse(spell(tree), "", is_flow=True) == tree
