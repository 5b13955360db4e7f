"""Compiled code against the same code in Python. Numba finds the package by its entry point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import wofz

import fracsir_fast as fs

numba = pytest.importorskip("numba")


def test_the_mittag_leffler_function():
    @numba.njit
    def values(z, alpha):
        return fs.mittag_leffler(z, alpha), fs.mittag_leffler(1j * z[1], 0.5), fs.mittag_leffler(2, 1, beta=2)

    z = np.array([-30.0, 0.5])
    half, wave, ratio = values(z, 0.5)
    assert_allclose([*half, wave, ratio], [*wofz(-1j * z), wofz(0.5), np.expm1(2) / 2], rtol=1e-13)
    with pytest.raises(ValueError, match="out of range"):
        values(z, -1.0)


def control(stepper, name):
    for day in range(1, 30):
        stepper.advance_to(day, np.array([0, 1e-4, 0]))
        stepper.set(δ=0.2, beta=0.15 if stepper[name] > 0.05 else 0.6)
        stepper.move("S", "R", fraction=0.01)
    stepper.move("S", "R", 0.01)
    stepper.step(2)
    return stepper.t, stepper.y


def test_a_stepper():
    model = fs.CompartmentModel(list("SΨR"), {"S -> Ψ": "beta*S*Ψ", "Ψ -> R": "δ*Ψ"}, {"beta": 1, "δ": 1})
    compiled = numba.njit(control, nogil=True)
    for dt in None, 0.25:
        got, want = (run(model.stepper([0.99, 0.01, 0], dt), "Ψ") for run in (compiled, control))
        assert (got[0], got[1].tolist()) == (want[0], want[1].tolist())
    with pytest.raises(ValueError, match="no compartment Ω"):
        compiled(model.stepper([0.99, 0.01, 0]), "Ω")
    with pytest.raises(fs.SolverError, match="stopped at"):
        compiled(fs.CompartmentModel(list("SIR"), {"-> S": "S^2"}).stepper([9, 0, 0]), "I")


def treat(stepper):
    for agent in range(20):
        stepper.set(drug=stepper["V"] / 2)
        stepper.step()
        stepper.reset(agent, (2.0, 0.0))
        stepper.move(f"V[{19 - agent}]", f"W[{agent}]", fraction=0.5)
    return stepper.y


def test_agents():
    model = fs.CompartmentModel(["V", "W"], {"V -> W": "drug*V"}, {"drug": np.zeros(20)}, groups=20, alpha=0.7)
    got, want = (run(model.stepper({"V": 1}, 0.1)) for run in (numba.njit(treat), treat))
    assert got.tolist() == want.tolist()
