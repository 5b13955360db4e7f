"""The first step of a segment in fractional powers, against Mittag-Leffler functions and power series."""

import gzip
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import fracsir_fast as fs

NEAR = np.geomspace(1e-14, 1, 60)  # the times since a start or a jump


def relaxation(order, inflow=0):
    return fs.CompartmentModel(["X"], {"-> X": "inflow", "X ->": "0.3*X"}, {"inflow": inflow}, alpha=order)


def response(order, since):
    """To a unit step of the inflow."""
    return since**order * fs.mittag_leffler(-0.3 * since**order, order, order + 1)


@pytest.mark.parametrize("rtol", [1e-5, 1e-9, 1e-13])
@pytest.mark.parametrize("order", [0.1, 0.35, 0.6, 0.9, 0.995])
def test_a_start_takes_a_step_or_two_and_holds_at_every_scale(order, rtol):
    solution = relaxation(order).solve((0, 1), [1], NEAR, rtol)
    assert solution["X"] == pytest.approx(fs.mittag_leffler(-0.3 * NEAR**order, order), rel=rtol)
    assert solution.steps <= 2
    assert solution(0) == 1


@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize("order", [0.3, 0.6, 0.8, 0.9, 0.97])
def test_each_jump_takes_a_few_steps_and_enters_the_past(order, rtol):
    inflow = fs.Steps(np.arange(1.0, 9), [0, 1, 0.2, 0.7, 0, 0.4, 1, 0.1, 0.5])
    t = np.unique([*np.add.outer(inflow.breaks, NEAR).ravel(), 30])
    exact = fs.mittag_leffler(-0.3 * t**order, order)
    for time, rise in zip(inflow.breaks, np.diff(inflow.values), strict=True):
        exact += rise * response(order, np.maximum(t - time, 0))
    solution = relaxation(order, inflow).solve((0, 30), [1], t, rtol)
    assert solution["X"] == pytest.approx(exact, rel=rtol)
    assert solution.steps <= 9 * (2 if rtol > 1e-6 else 7)


@pytest.mark.parametrize("rtol", [1e-5, 1e-11])
def test_a_row_that_rises_from_nothing_keeps_its_own_digits(rtol):
    model = fs.CompartmentModel(list("XYZ"), {"-> X": "1", "-> Y": "X", "-> Z": "Y"}, alpha=[0.9, 0.7, 0.8])
    t = np.geomspace(0.1, 100, 40)
    exact = [t**power / math.gamma(1 + power) for power in (0.9, 1.6, 2.4)]
    assert model.solve((0, 100), [0, 0, 0], t, rtol).y == pytest.approx(np.array(exact), rel=rtol)


@pytest.mark.parametrize("rtol", [1e-5, 1e-11])
@pytest.mark.parametrize("order", [0.5, 0.9])
def test_a_lag_plays_back_a_step_in_powers(order, rtol):
    model = fs.CompartmentModel(["X"], {"-> X": "0.2*lagged(X, 1.3)"}, alpha=order)
    t = np.unique(1.3 * np.arange(6)[:, None] + NEAR)
    powers = order * np.arange(1, 8)[:, None]
    terms = (0.2 ** np.arange(1, 8) / np.vectorize(math.gamma)(1 + powers[:, 0]))[:, None]
    exact = 1 + (terms * np.maximum(t - 1.3 * np.arange(7)[:, None], 0) ** powers).sum(axis=0)
    assert model.solve((0, t[-1]), [1], t, rtol)["X"] == pytest.approx(exact, rel=rtol)


def test_a_peak_and_an_event_within_a_step_in_powers():
    model = fs.CompartmentModel(
        ["X"], {"-> X": "1 - t"}, alpha=0.6
    )  # t^a / Gamma(1 + a) - t^(1+a) / Gamma(2 + a)
    level = 1 + 1e-3**0.6 / math.gamma(1.6) - 1e-3**1.6 / math.gamma(2.6)
    solution = model.solve((0, 1), [1], rtol=1e-7, events=lambda t, y: y[0] - level)
    assert solution.peak("X").t == pytest.approx(0.6, rel=1e-6)
    assert solution.t_events[0] == pytest.approx([1e-3], rel=1e-6)


def test_a_row_follows_the_basis_when_another_rows_order_changes():
    pieces = fs.Piecewise([1, 2, 3], [fs.Caputo(), None, fs.Caputo(), None])
    flows, derivatives = {"X ->": "0.3*X", "Y ->": "0.01*Y"}, {"X": fs.Caputo(), "Y": pieces}
    model = fs.CompartmentModel(["X", "Y"], flows, alpha=[0.9, 0.6], derivative=derivatives)
    t = np.linspace(0, 4, 41)
    assert model.solve((0, 4), [1, 1], t, 1e-5)["X"] == pytest.approx(
        fs.mittag_leffler(-0.3 * t**0.9, 0.9), 1e-5
    )


def test_a_solve_does_not_depend_on_those_before_it():
    flows = {"S -> I": "c*S*I", "I -> R": "0.2345*I"}  # a program that no other test has used
    model = fs.CompartmentModel(list("SIR"), flows, {"c": fs.Steps([7, 14], [0.6, 0.2, 0.5])}, alpha=0.8)
    t = np.arange(40.0)
    first = model.solve((0, 40), [0.9, 0.1, 0], t).y
    for alpha, end, rtol in ((0.4, 400, 1e-12), (1, 9.3, 1e-5), (0.8, 17.7, 1e-8)):
        model.replace(alpha=alpha).solve((0, end), [5, 1, 1], rtol=rtol)
        assert np.array_equal(model.solve((0, 40), [0.9, 0.1, 0], t).y, first)


def test_a_stored_solution_with_steps_in_powers():
    sample = Path(__file__).parents[1] / "project" / "samples" / "solution-2.pickle.gz"
    solution = pickle.loads(gzip.decompress(sample.read_bytes()))
    t = np.append(NEAR, 1 + NEAR)
    exact = fs.mittag_leffler(-0.3 * t**0.8, 0.8) + response(0.8, np.maximum(t - 1, 0))
    assert solution(t)[0] == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_an_empty_row_whose_jump_cancels_under_a_varied_lag(rtol):
    flows = {"S -> I": "beta*S*lagged(I, k)", "I -> R": "gamma*I", "R -> S": "0.02*R"}
    for beta, gamma, alpha, cases in np.random.default_rng(0).uniform(
        [0.4, 0.1, 0.6, 0], [0.8, 0.3, 1, 0.1], (30, 4)
    ):
        numbers, start = {"beta": beta, "gamma": gamma, "k": 2}, [0.9, cases, 0]
        model = fs.CompartmentModel(list("SIR"), flows, numbers, alpha=alpha, derivative=fs.CaputoFabrizio())
        slope = model.solve((0, 9), start, [9], rtol, sensitivities="k").sensitivities["k"]
        above, below = (model.replace(k=k).solve((0, 9), start, [9], 1e-12).y for k in (2 + 1e-4, 2 - 1e-4))
        assert slope == pytest.approx((above - below) / 2e-4, abs=rtol + 1e-8)
