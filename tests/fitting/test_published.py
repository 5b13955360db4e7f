"""Fits to real outbreaks, against published results and SciPy."""

import numpy as np
import pytest
from outbreaks import ILL, SCHOOL, SCHOOL_DAYS, fit_influenza
from scipy.integrate import odeint
from scipy.optimize import least_squares

import fracsir_fast as fs

# Daily new cases of COVID-19 in Portugal from JHU CSSE (CC BY 4.0), cleaned and modelled as by Khalighi,
# Benedetti and Lahti (arXiv:2212.12550).
PORTUGAL = [
    0, 3, 3, 5, 7, 10, 0, 11, 18, 0, 53, 57, 76, 86, 117, 0, 337, 235, 260, 320, 460, 302, 633, 549, 724, 902,
    792, 446, 1035, 808, 783, 852, 638, 754, 452, 712, 699, 815, 815, 515, 598, 349, 514, 643, 750, 181, 663,
    521, 657, 516, 603, 371, 444, 595, 472, 163, 295, 183, 540, 306, 0, 92, 242, 178, 480, 533, 553, 138, 175,
    98, 234, 219, 187, 264, 227, 226,
]  # fmt: skip
COVID_FLOWS = {
    "S -> E": "(beta*I + 1.56*beta*H + 7.65*P) * S / size",
    "E -> I": "0.25*0.58*E",
    "E -> P": "0.25*0.001*E",
    "E ->": "0.25*0.419*E",
    "I -> H": "0.94*I",
    "P -> H": "0.94*P",
    "I ->": "(0.27 + 1/23)*I",
    "P ->": "(0.27 + 1/23)*P",
    "H ->": "(0.5 + 1/23)*H",
}


def test_influenza_is_at_order_one_with_no_evidence_of_memory():
    def field(y, t, beta, gamma):
        return [-beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - gamma * y[1]]

    def errors(rates):
        return odeint(field, [762, 1], [0, *SCHOOL_DAYS], tuple(rates), rtol=1e-11, atol=1e-11)[1:, 1] - ILL

    theirs, result = least_squares(errors, [1, 0.3]), fit_influenza()
    assert result.parameters["alpha"] == 1
    assert [result.model.beta, result.model.gamma] == pytest.approx(theirs.x, rel=1e-5)
    assert result.sse == pytest.approx(2 * theirs.cost, rel=1e-7)
    assert (result.memory.verdict, result.memory.p_value) == ("no evidence", 1)
    assert result.aic == pytest.approx(result.memory.ordinary.aic + 2)
    assert "no evidence of memory" in result.summary()


@pytest.mark.parametrize("guess", [(0.02, 0.01, 1), (50, 0.01, 0.3), (0.1, 8, 0.6), (30, 25, 0.1), (0, 0, 0.9)])
def test_influenza_from_a_poor_guess(guess):
    result = fit_influenza(SCHOOL.replace(beta=guess[0], gamma=guess[1], alpha=guess[2]))
    assert result.sse == pytest.approx(4121.9415, rel=1e-7)


@pytest.mark.parametrize(("beta", "alpha"), [(2, 0.9), (0.1, 0.3)])
def test_portugal_needs_an_order_below_one(beta, alpha):
    size = 10_280_000 / 875
    model = fs.CompartmentModel(list("SEIPH"), COVID_FLOWS, {"beta": beta, "size": size}, alpha=alpha)
    result = fs.fit(model, range(76), {"I + P + H": PORTUGAL}, [size - 5, 0, 4, 1, 0], free=["beta", "alpha"])
    assert result.parameters["alpha"] == pytest.approx(0.7754, abs=5e-5)
    assert [result.rmse, result.memory.ordinary.rmse] == pytest.approx([137.44, 264.69], abs=5e-3)
    assert result.memory.verdict == "evidence"
    assert np.ptp(result.interval("alpha")) < 0.1
