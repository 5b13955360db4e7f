"""Fitting laws, shares and lags, the test against the exponential law, and files that hold the language."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fracsir_fast as fs
from fracsir_fast.cli import main
from fracsir_fast.models._model_file import read_model

SAMPLES = Path(__file__).parent / "samples"
DAYS, START = np.arange(1.0, 41), [990, 10, 0]
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]


def sir(recovery, parameters, incidence="beta*S*I/1000", **keywords):
    flows = {"S -> I": incidence, "I -> R": recovery}
    return fs.CompartmentModel(list("SIR"), flows, parameters, infected=["I"], **keywords)


def observed(model):
    return {"I": model.solve((0, 40), START, DAYS, rtol=1e-10)["I"]}


@pytest.mark.parametrize(
    ("model", "guess"),
    [
        (sir("after(lognormal(m, sd))", {"beta": 0.6, "m": 5, "sd": 2}), {"beta": 0.5, "m": 4, "sd": 3}),
        (sir("after(mittag_leffler(a, 4))", {"beta": 0.6, "a": 0.8}), {"a": 1}),
        (
            sir("I/4", {"beta": 0.9, "lag": 1.7}, "beta*S*lagged(I, lag)/1000", alpha=0.9),
            {"lag": 0.5, "alpha": 1},
        ),
        (sir("p*after(3) + q*after(exponential(8))", {"beta": 0.6, "p": 0.3, "q": 0.7}), {"p": 0.5, "q": 0.1}),
        (sir("after(gamma(m, sd=2))", {"beta": 0.6, "m": 5}, initial_growth="auto"), {"beta": 0.5, "m": 4.5}),
    ],
    ids=["law", "order of a law", "lag", "shares", "growing start"],
)
def test_a_fit_finds_the_numbers_that_made_the_data(model, guess):
    result = fs.fit(model.replace(**guess), DAYS, observed(model), START, free=list(guess), starts=1)
    assert result.parameters == pytest.approx({name: getattr(model, name) for name in guess}, rel=1e-4)


def test_a_narrow_law_beats_the_exponential_one():
    model = sir("after(gamma(mean=m, sd=sd))", {"beta": 0.6, "m": 5, "sd": 2})
    noisy = observed(model)["I"] + np.random.default_rng(0).normal(0, 3, 40)
    result = fs.fit(model, DAYS, {"I": noisy}, START, free=["beta", "m", "sd"], starts=1, rtol=1e-6)
    assert result.memory.verdict == "evidence"
    assert result.memory.ordinary.model.flows["I -> R"] == "after(exponential(mean=m))"
    assert "better than an exponential stay" in str(result.memory)


def test_the_boarding_school_is_tested_against_its_published_sir_fit():
    model = sir("after(weibull(k, days))", {"beta": 1.5, "days": 3, "k": 2}, "beta*S*I/763")
    result = fs.fit(model, range(1, 15), {"I": IN_BED}, [762, 1, 0], free=["beta", "days", "k"], starts=1)
    refit = result.memory.ordinary
    assert refit.sse == pytest.approx(4121.94, abs=0.01)
    assert result.memory.p_value == pytest.approx(stats.f.sf((refit.sse / result.sse - 1) * 11, 1, 11))
    assert pickle.loads(pickle.dumps(result.memory)).verdict == "no evidence"


@pytest.mark.parametrize(
    ("incidence", "recovery", "definitions"),
    [
        ("force*S", "after(weibull(k, days))", {"force": "beta*I/763"}),
        ("beta*S*I/763", "after(weibull(form, span))", {"form": "k", "span": "days"}),
        ("force*S", "after(exponential(days))", {"force": "3*beta*aged(I, weibull(k, days))/763"}),
    ],
    ids=["a rate", "the numbers of a law", "a law"],
)
def test_the_exponential_refit_sees_through_definitions(incidence, recovery, definitions):
    model = sir(recovery, {"beta": 1.5, "days": 3, "k": 2}, incidence, definitions=definitions)
    result = fs.fit(model, range(1, 15), {"I": IN_BED}, [762, 1, 0], free=["beta", "days", "k"], starts=1)
    refit = result.memory.ordinary
    assert set(refit.parameters) == {"beta", "days"}
    assert refit.sse == pytest.approx(4121.94, abs=0.01)


def test_the_samples_of_version_3_open(capsys):
    model, y0 = read_model(SAMPLES / "version3.toml")
    values = {"beta": 0.5, "lag": 1, "days": 4, "N": 1000}
    flows = ("after(gamma(mean=days, shape=3))", values, "beta*S*lagged(I, lag)/N")
    assert (model, y0) == (sir(*flows, initial_growth={"I": "auto"}), START)
    result = fs.FitResult.from_json(SAMPLES / "version3.json")
    saved = json.loads((SAMPLES / "version3.json").read_text())
    assert saved["format_version"] == 3
    assert result.model == model.replace(**saved["parameters"])
    assert result.sse == pytest.approx(saved["sse"], rel=1e-4)
    assert main(["analyze", str(SAMPLES / "version3.toml"), "--set", "days=6", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["r0"] == pytest.approx(3)
