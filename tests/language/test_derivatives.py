"""Symbolic derivatives of trees, against mpmath."""

import functools
import math

import mpmath as mp
import pytest

from fracsir_fast.expressions._compiler import evaluate
from fracsir_fast.expressions._derivatives import derivative
from fracsir_fast.expressions._functions import FUNCTIONS
from fracsir_fast.expressions._parser import parse

OWN = {"min": min, "max": max, "abs": abs, "mod": mp.fmod, "Gamma": mp.gamma}


def value(tree, **numbers):
    return evaluate(tree, numbers)[0]


def check(text, exact):
    first = derivative(parse(text, "f"), {"x": 1.0})
    second = derivative(first, {"x": 2.0, "y": "y"}, two_sided=True)
    with mp.workdps(30):
        by_x, by_xx, by_xy = (float(mp.diff(exact, (0.6, 0.7), n)) for n in ((1, 0), (2, 0), (1, 1)))
    assert value(first, x=0.6, y=0.7) == pytest.approx(by_x, rel=1e-13, abs=1e-20)
    assert value(second, x=0.6, y=0.7) == pytest.approx(2 * by_xx + 0.7 * by_xy, rel=1e-12, abs=1e-20)


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_every_function_twice(name):
    function = OWN.get(name) or getattr(mp, name.replace("arc", "a"))
    if FUNCTIONS[name].selects or FUNCTIONS[name].arguments > 1:
        check(f"{name}(x*y, x*x/2)", lambda x, y: function(x * y, x * x / 2))
    else:
        check(f"{name}(x*y)", lambda x, y: function(x * y))


def test_powers_quotients_and_conditions():
    check("x**y/(1 + x*y) - y**x*x**3", lambda x, y: x**y / (1 + x * y) - y**x * x**3)
    check("where(x > y or not y < 1, x, -x*x*y)", lambda x, y: -x * x * y)


@pytest.mark.parametrize(
    ("text", "up", "down"),
    [
        ("abs(x)", 1, 1),
        ("max(x, 0, 2*x)", 2, 0),
        ("min(x, 0)", 0, -1),
        ("where(x > 0, 1, x)", 1, -1),
        ("floor(x)", 0, 0),
    ],
)
def test_a_kink_has_two_sides(text, up, down):
    tree = parse(text, "f")
    assert [value(derivative(tree, {"x": way}), x=0.0) for way in (1.0, -1.0)] == [up, down]
    assert math.isnan(value(derivative(tree, {"x": 1.0}, two_sided=True), x=0.0))


@pytest.mark.parametrize("text", ["sqrt(x)", "x**0.3", "x**y", "arcsin(1 - x)"])
def test_what_does_not_move_has_no_effect(text):
    assert value(derivative(parse(text, "f"), {"x": "rate", "y": 1.0}), x=0.0, y=0.5, rate=0.0) == 0


@pytest.mark.parametrize("layer", ["sqrt(y + {})", "max(x*x/9, y*{})", "abs(x - {})", "(x + {})**y"])
def test_deep_nests_whose_derivatives_repeat_their_parts(layer):
    text = functools.reduce(lambda inner, _: layer.format(inner), range(23), "x*y")
    step = {
        "sqrt": lambda x, y, z: mp.sqrt(y + z),
        "max(": lambda x, y, z: max(x * x / 9, y * z),
        "abs(": lambda x, y, z: abs(x - z),
        "(x +": lambda x, y, z: (x + z) ** y,
    }[layer[:4]]
    check(text, lambda x, y: functools.reduce(lambda z, _: step(x, y, z), range(23), x * y))
