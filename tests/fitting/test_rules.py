"""A fit keeps to the ranges and margins that a model declares, whatever its parameters are called."""

import dataclasses

import numpy as np
import pytest
from outbreaks import DAYS, solved
from scipy.optimize import minimize_scalar

import fracsir_fast as fs
from fracsir_fast._checks import Range
from fracsir_fast.fitting._objective import Space
from fracsir_fast.system._system import system_of

RATES = {"a": 0.02, "b": 0.03, "c": 0.01}
START = [1, 0, 0, 0]


def branching(**description):
    """Three ways out of X, with a description that no built-in model has."""
    model = fs.CompartmentModel(list("XABC"), {f"X -> {name.upper()}": f"{name}*X" for name in RATES}, RATES)
    system = system_of(model)
    declaration = dataclasses.replace(system.declaration, **description)
    object.__setattr__(model, "__system__", dataclasses.replace(system, declaration=declaration))
    return model


def fitted(model, free, **truth):
    solution = solved(model.replace(**truth), START)
    return fs.fit(model, DAYS, {name: solution[name] for name in "ABC"}, START, free=free)


def test_a_range_bounds_the_estimate():
    assert fitted(branching(ranges={"a": Range(0, 0.05)}), ["a"], a=0.2).parameters == {"a": 0.05}


@pytest.mark.parametrize("free", ["ab", "ba", "abc"])
def test_a_margin_that_binds(free):
    model = branching(margins=lambda v: [0.1 - v["a"] - v["b"] - v["c"]])
    result = fitted(model, list(free), a=0.08, b=0.08)

    def squares(c):  # a and b are alike in the data, so they share what c leaves
        rates = np.array([[0.1 - c], [0.1 - c], [2 * c]]) / 2
        data = np.array([[0.08], [0.08], [0.01]]) / 0.17 * -np.expm1(-0.17 * DAYS)
        return ((rates / 0.1 * -np.expm1(-0.1 * DAYS) - data) ** 2).sum()

    c = minimize_scalar(squares, bounds=(0, 0.1), options={"xatol": 1e-10}).x if "c" in free else 0.01
    best = {"a": (0.1 - c) / 2, "b": (0.1 - c) / 2, "c": c}
    assert result.parameters == pytest.approx({name: best[name] for name in free}, rel=1e-4)


def test_the_box_of_chained_rules_holds_only_allowed_numbers():
    model = branching(margins=lambda v: [v["b"] - v["a"] * (1 + v["b"]), 0.05 - v["b"] - v["c"]])
    space = Space(fitted(model, list(RATES))._setup)
    for u in np.random.default_rng(0).uniform(space.lower + 0.01, space.upper - 0.01, (50, 3)):
        x, slopes = space.numbers(u)
        assert min(system_of(model).declaration.margins(dict(zip(RATES, x, strict=True)))) >= 0
        assert space.coordinates(x) == pytest.approx(u)
        differences = [(space.numbers(u + h)[0] - space.numbers(u - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
        assert slopes == pytest.approx(np.array(differences), rel=1e-5, abs=1e-10)
