"""Fits with many knots: gradients from the adjoint, and numbers that a smoothed rate leaves open."""

import numpy as np
import pytest

import fracsir_fast as fs
from fracsir_fast.fitting import _predictor
from fracsir_fast.function import _prepared

NEW = "new(S -> I)"


def fit_waves(knots, free=(), series=(NEW,), alpha=1, **options):
    end, rng = 4 * (knots - 1), np.random.default_rng(0)
    days = np.arange(1, end + 1)
    truth = fs.SIR("0.21*exp(0.3*cos(t/12))", 0.2, population=1e8, alpha=alpha)
    waves = truth.solve((0, end), [1e8 - 3000, 3000, 0], days)
    means = {NEW: np.diff(waves.cumulative("S -> I"), prepend=0), "I": waves["I"]}
    counts = {name: rng.negative_binomial(30, 30 / (30 + means[name])) for name in series}
    model = truth.replace(beta=fs.Linear(np.arange(0, end + 1, 4), [0.21] * knots))
    options = {"smooth": {"beta": 0.05}, "loss": "negative-binomial", "workers": 1} | options
    return fs.fit(
        model, days, counts, {"S": "population - I", "I": 2000}, free=["beta", "y0[I]", *free], **options
    )


@pytest.fixture
def solves(monkeypatch):
    """For each solve, whether it had every sensitivity."""
    found, solve = [], _prepared.Prepared.solve

    def counted(self, run, p, forward):
        found.append(forward == self.everything)
        return solve(self, run, p, forward)

    monkeypatch.setattr(_prepared.Prepared, "solve", counted)
    return found


@pytest.mark.parametrize(
    "options",
    [{}, {"weekday": True, "loss": "squares"}, {"free": ["alpha"], "series": [NEW, "I"], "alpha": 0.95}],
)
def test_the_adjoint_saves_jacobians_and_reaches_the_same_fit(monkeypatch, solves, options):
    quick = fit_waves(40, **options)
    jacobians = sum(solves)
    solves.clear()
    monkeypatch.setattr(_predictor, "FEWEST_KNOTS", 1000)
    plain = fit_waves(40, **options)
    assert quick.converged
    assert not quick.is_doubtful
    assert jacobians < 0.6 * sum(solves)
    assert quick.parameters == pytest.approx(plain.parameters, rel=1e-4)
    assert quick.aic == pytest.approx(plain.aic, abs=1e-3)


def test_refits_by_the_adjoint_give_the_same_bands(monkeypatch, solves):
    results = fit_waves(40), fit_waves(40)
    solves.clear()
    quick = results[0].forecast([100, 160], level=0.5, draws=8)
    assert sum(solves) < 8
    monkeypatch.setattr(_predictor, "FEWEST_KNOTS", 1000)
    plain = results[1].forecast([100, 160], level=0.5, draws=8)
    np.testing.assert_allclose(quick.confidence[NEW], plain.confidence[NEW], rtol=5e-3)


def test_a_fit_goes_on_if_the_sweep_fails(monkeypatch):
    sound = fit_waves(40)
    monkeypatch.setattr(_prepared.Trajectory, "pull", lambda *given: None)
    assert fit_waves(40).parameters == pytest.approx(sound.parameters, rel=1e-4)


def test_few_knots_need_no_adjoint(monkeypatch):
    monkeypatch.delattr(_prepared.Trajectory, "pull")
    assert fit_waves(39).converged


@pytest.mark.parametrize("name", ["alpha", "gamma"])
def test_one_series_cannot_tell_an_order_or_a_stay_beside_a_smoothed_rate(name):
    with pytest.raises(ValueError, match=f"do not determine {name} beside a smoothed rate.*give starts"):
        fit_waves(20, [name], ["I"])
    assert fit_waves(20, [name], [NEW, "I"]).parameters[name] == pytest.approx(
        {"alpha": 1, "gamma": 0.2}[name], rel=0.05
    )


def test_given_starts_such_a_fit_is_made_and_doubted():
    result = fit_waves(8, ["alpha"], ["I"], starts=1)
    assert result.is_doubtful
    assert any("beside a smoothed rate" in text for text in result.warnings)
