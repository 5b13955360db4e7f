"""Models with groups, against the same models written out, and against closed forms."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from grouped_models import MEMORIES, random_pair
from scipy import linalg, sparse

import fracsir_fast as fs

DAYS = np.arange(16.0)


def assert_near(got, want, limit):
    assert np.shape(got) == np.shape(want)
    assert np.abs(np.subtract(got, want)).max() <= limit * np.abs(want).max()


@pytest.mark.parametrize(("seed", "memory"), list(enumerate(MEMORIES)))
def test_every_memory_solves_as_the_model_written_out(seed, memory):
    model, twin, start = random_pair(seed + 12, memory)
    assert_near(model.solve((0, 15), start, DAYS).y, twin.solve((0, 15), start.ravel(), DAYS).y, 1e-8)
    steps = {"method": model.methods[-1], "dt": 0.25}
    assert_near(model.solve((0, 5), start, **steps).y, twin.solve((0, 5), start.ravel(), **steps).y, 1e-12)


@pytest.mark.parametrize(("seed", "memory"), [(25, "caputo"), (140, "stay"), (154, "renewal")])
def test_analysis_is_that_of_the_model_written_out(seed, memory):
    model, twin, start = random_pair(seed, memory, steady=True)
    assert model.r0 == pytest.approx(twin.r0, rel=1e-10)
    assert model.reproduction_number(start) == pytest.approx(twin.r0, rel=1e-10)
    for ours, theirs in zip(model.equilibria(), twin.equilibria(), strict=True):
        assert (ours.name, ours.stable) == (theirs.name, theirs.stable)
        assert_near(ours.state, theirs.state, 1e-10)


def test_sensitivities_and_totals_are_by_group():
    model, twin, start = random_pair(140, "stay", steady=True)
    ours = model.solve((0, 15), start, DAYS, sensitivities=["b[1]", "time[2]", "y0[I[0]]"])
    theirs = twin.solve((0, 15), start.ravel(), DAYS, sensitivities=["b_1", "time_2", "y0[I_0]"])
    for got, want in zip(ours.sensitivities.values(), theirs.sensitivities.values(), strict=True):
        assert_near(got, want, 1e-6)
    assert_near(ours.cumulative("S -> I"), [theirs.cumulative(f"S_{k} -> I_{k}") for k in range(3)], 1e-8)


def test_r0_is_the_radius_of_the_next_generation_matrix():
    random = np.random.default_rng(0)
    contacts, gamma, sizes = random.random((30, 30)), random.uniform(2, 4, 30), random.uniform(1, 9, 30)
    flows = {"S -> I": "S*(contacts @ I)", "I -> R": "gamma*I"}
    model = fs.CompartmentModel(
        list("SIR"), flows, {"contacts": contacts, "gamma": gamma}, groups=30, infected=["I"]
    )
    radius = np.abs(np.linalg.eigvals(sizes[:, None] * contacts / gamma)).max()
    assert model.reproduction_number({"S": sizes - 0.5, "R": 0.5}) == pytest.approx(radius, rel=1e-12)


@pytest.mark.parametrize("kind", [np.array, sparse.coo_matrix])
def test_movement_follows_its_generator_and_conserves_people(kind):
    rates, appeal, start = np.array([[0.7, 0.2, 0], [0, 0, 0.5], [0.1, 0.3, 0]]), np.array([1, 2, 3]), [5, 0, 1]
    flows = {"X -> X": "appeal*(X @ rates)"}
    model = fs.CompartmentModel(["X"], flows, {"rates": kind(rates), "appeal": appeal}, groups=3)
    generator = rates * appeal - np.diag(rates @ appeal)
    assert_near(model.solve((0, 2), [start], [2], 1e-11)["X"][:, 0], start @ linalg.expm(2 * generator), 1e-11)
    assert model.replace(alpha=0.6).solve((0, 50), [start])["sum(X)"] == pytest.approx(6, rel=1e-12)


def test_a_pulse_through_a_matrix_is_not_missed():
    flows = {"-> X": "spread @ exp(-((t - when)/0.01)**2)"}
    model = fs.CompartmentModel(["X"], flows, {"spread": [[1, 2], [0, 3]], "when": [300, 700]}, groups=2)
    assert model.solve((0, 1000), [1])["X"][:, -1] == pytest.approx(1 + 0.03 * np.pi**0.5, rel=1e-8)


def test_a_large_solve_keeps_no_steps_and_still_reads_between_its_outputs(capsys):
    rates = np.linspace(1, 2, 2100)
    model = fs.CompartmentModel(["A", "B"], {"A -> B": "k*A", "B ->": "B/2"}, {"k": rates}, groups=len(rates))
    sol = model.solve((0, 3), {"A": 1}, [3], 1e-6, progress=True)
    assert "100%" in capsys.readouterr().err
    stored = pickle.dumps(sol)
    assert len(stored) < 200_000
    assert_near(pickle.loads(stored)([2, 1])[:2100], np.exp(-np.outer(rates, [2, 1])), 1e-6)
    assert sol.peak("B[0]") == pytest.approx((2 * np.log(2), 0.5), rel=1e-5)


def test_a_sample_stepper_goes_on():
    stepper = fs.Stepper.load(Path(__file__).parent / "samples" / "version3.stepper")
    stepper.step(10)
    fresh = stepper.model.solve((0, 2), {"S": [900, 400], "I": [10, 0]}, [2], method="l1", dt=0.1)
    assert_near(stepper["I"], fresh["I"][:, 0], 1e-9)


def test_movement_on_a_grid_converges_to_diffusion_between_closed_ends():
    errors = []
    for cells in (10, 20):
        line, wave = (
            sparse.eye(cells, k=1) + sparse.eye(cells, k=-1),
            np.cos(np.pi * (np.arange(cells) + 0.5) / cells),
        )
        flows = {"U -> U": "D/dx**2*(U @ line)"}
        model = fs.CompartmentModel(
            ["U"], flows, {"D": 0.1, "dx": 1 / cells, "line": line}, groups=cells, alpha=0.8
        )
        exact = 1 + wave * fs.mittag_leffler(-0.1 * np.pi**2, 0.8)
        errors.append(np.abs(model.solve((0, 1), {"U": 1 + wave}, [1])["U"][:, 0] - exact).max())
    assert errors[0] == pytest.approx(4 * errors[1], rel=0.02)
