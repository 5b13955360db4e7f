import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fracsir_fast as fs

pytestmark = pytest.mark.filterwarnings("ignore:the orbit turns negative")

START = [0.94, 0.04, 0.02]
FLIPS = fs.SIR(0.7, 0.1, birth=0.8, death=0.2, alpha=0.5).discretize(1)  # Selvam and Vianny, Fig. 4
CIRCLE = fs.SIR(0.45, 0.24, birth=1.2, death=0.4, alpha=0.7).discretize(4)  # Fig. 5


def changed(step_map, name, value):
    if name == "h":
        return step_map.model.discretize(value)
    return step_map.model.replace(**{name: value}).discretize(step_map.h)


def declared(step_map):
    model = step_map.model
    arguments = model.compartments, dict(model.flows), dict(model.parameters)
    return fs.CompartmentModel(*arguments, alpha=model.alpha, infected=["I"]).discretize(step_map.h)


@pytest.mark.parametrize(
    ("step_map", "name", "values", "periods", "exponents", "negative"),
    [
        (FLIPS, "beta", [0.7, 0.85, 0.92, 0.95], [1, 2, 4, 0], [-0.3, -0.264, -0.383, 0.174], [0, 1, 1, 1]),
        (CIRCLE, "h", [4, 4.2, 4.5], [1, 0, 7], [-0.028, 0, -0.158], [0, 0, 0]),
        (CIRCLE, "h", [4.66, 4.9], [14, 0], [-0.049, 0.173], [1, 1]),
    ],
)
def test_periods_and_exponents(step_map, name, values, periods, exponents, negative):
    maps = [changed(step_map, name, value) for value in values]
    assert [each.period(START) for each in maps] == [period or None for period in periods]
    assert_allclose([each.lyapunov(START) for each in maps], exponents, atol=0.004)
    diagram = step_map.bifurcation(name, values, START, steps=100_000)
    assert (diagram.periods.tolist(), diagram.negative.tolist()) == (periods, negative)
    assert_allclose(diagram.lyapunov, exponents, atol=0.005)


def test_the_whole_exponent_counts_the_decay_of_r_and_a_conserved_total():
    largest = abs(FLIPS.equilibria()[1].eigenvalues[0])
    assert_allclose([FLIPS.lyapunov(START, whole=True)] * 2, np.log([largest, 1 - 0.2 * FLIPS.K]), rtol=1e-9)
    assert fs.SIS(2, 1).discretize(0.5).lyapunov([9, 1], whole=True) == pytest.approx(0, abs=1e-12)


def test_the_sis_map_is_the_logistic_map():
    logistic = fs.SIS(2, 1).discretize(1)  # of growth rate 1 + h
    points = logistic.bifurcation_points("h", (1, 2.56), [0.9, 0.1], max_period=4)
    assert_allclose([point.value for point in points], [2, math.sqrt(6), 2.544090359552], rtol=1e-10)
    assert changed(logistic, "h", 2.835).period([0.9, 0.1]) == 3
    assert changed(logistic, "h", 3 - 1e-9).lyapunov([0.9, 0.1]) == pytest.approx(math.log(2), abs=1e-3)


def test_a_slow_approach_is_not_a_longer_cycle():
    values = 0.7848105014534 - np.geomspace(1e-4, 1e-2, 300)
    assert set(FLIPS.bifurcation("beta", values, START).periods) == {0, 1}


def test_one_case_in_a_trillion_is_not_an_equilibrium():
    step_map = fs.SIR(0.31, 0.29, birth=1e10, death=0.01, population=1e12).discretize(0.1)
    assert step_map.period([1e12, 1, 0], steps=100) is None
    assert step_map.period([1e12, 1, 0]) == 1
    assert changed(step_map, "beta", 0.2).period([1e12, 1, 0], steps=10_000) == 1


def test_seasons_set_the_period():
    assert fs.SIS("0.6 + 0.2*cos(2*pi*t/12)", 0.2).discretize(0.5).period([8, 2], steps=5000) == 24


@pytest.mark.parametrize("count", [1, 5, 70])
@pytest.mark.parametrize("name", ["beta", "h", "alpha", "alpha[I]", "y0[I]", "gamma[1]"])
def test_a_diagram_holds_each_value_s_own_orbit(name, count):
    model = fs.SqrtSIR(0.5, fs.Steps([4], [0.1, 0.2]), birth=0.3, death=0.2, alpha=0.7)
    values = np.linspace(0.3, 0.9, count)
    diagram = model.discretize(0.5).bifurcation(name, values, START, steps=40, keep=7)
    for k, value in list(enumerate(values))[:: -count // 3]:
        step_map = model.discretize(0.5) if name == "y0[I]" else changed(model.discretize(0.5), name, value)
        orbit = step_map.iterate([0.94, value, 0.02] if name == "y0[I]" else START, 40)
        assert_allclose(diagram.states[:, k], orbit[:, -7:], rtol=1e-12)


def test_a_diverging_orbit_spoils_nothing_else():
    diagram = FLIPS.bifurcation("beta", [0.7, 1, 0.92], START)
    assert diagram.diverged.tolist() == np.isnan(diagram.lyapunov).tolist() == [False, True, False]
    assert np.isnan(diagram["S"][1]).all()
    cycle = [-0.20480272277, -0.0213680014006, 0.950964347823, 1.39881430569]
    assert_allclose(sorted(diagram["S"][2, -4:]), cycle, rtol=1e-10)


def test_slow_growth_diverges_but_a_large_limit_does_not():
    flows = {"-> X": "0.01*X", "X ->": "crowding*X**2"}
    step_map = fs.CompartmentModel(["X"], flows, {"crowding": 0}).discretize(1)
    assert step_map.bifurcation("crowding", [0, 1e-11], [1], steps=2500).diverged.tolist() == [True, False]


def test_the_period_doubling_cascade():
    points = FLIPS.bifurcation_points("beta", (0.65, 1), max_period=16)
    want = [0.7848105014534, 0.8977019790904, 0.9294282481317, 0.9350330575434, 0.9363374861921]
    assert_allclose([point.value for point in points], want, rtol=1e-11)
    assert [(point.kind, point.period) for point in points] == [("flip", 2**k) for k in range(5)]


@pytest.mark.parametrize("step_map", [FLIPS, declared(FLIPS)])
def test_the_threshold_and_the_first_flip(step_map):
    threshold, flip = step_map.bifurcation_points("beta", (0, 0.85))
    assert (threshold.kind, threshold.name, flip.kind, flip.name) == (
        "transcritical",
        "disease-free",
        "flip",
        "endemic",
    )
    assert_allclose([threshold.value, flip.value], [0.075, 0.7848105014534], rtol=1e-10)


def test_the_neimark_sacker_point():
    (point,) = CIRCLE.bifurcation_points("h", (4, 5))
    assert (point.kind, point.changes_stability) == ("Neimark-Sacker", True)
    assert_allclose([point.value, np.angle(point.multiplier)], [4.131653048982, 1.826958497888], rtol=1e-11)
    assert changed(CIRCLE, "h", point.value).equilibria()[1].kind == "non-hyperbolic"


def test_a_point_in_the_order():
    (point,) = CIRCLE.bifurcation_points("alpha", (0.5, 1))
    assert_allclose(changed(CIRCLE, "alpha", point.value).K, 2.970950704225, rtol=1e-11)


def test_a_backward_bifurcation_has_a_fold():
    flows = {"S -> I": "beta*S*I*(1 + 10*I)", "I -> S": "I"}
    model = fs.CompartmentModel(["S", "I"], flows, {"beta": 1}, infected=["I"])
    points = model.discretize(0.1).bifurcation_points("beta", (0.1, 1.5), [0.9, 0.1])
    assert [point.kind for point in points] == ["fold", "transcritical"]
    assert_allclose([point.value for point in points], [40 / 121, 1], rtol=1e-9)
