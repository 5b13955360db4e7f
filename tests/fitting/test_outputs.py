"""Forecasts, the summary, the plot and the saved form."""

import json
import pickle
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from outbreaks import DAYS, ILL, SCHOOL, TOWN, TOWN_START, fit_influenza, fit_town, solved, with_noise

import fracsir_fast as fs

SAMPLE = Path(__file__).parent / "samples" / "version1.json"
NEW = "new(S -> I)"


@pytest.fixture(scope="module")
def town():
    solution = solved()
    new = np.diff(solution.cumulative("S -> I"), prepend=0)
    observed = {"I": with_noise(solution["I"], "poisson", 0), NEW: with_noise(new, "poisson", 1)}
    return fit_town({name: values[:25] for name, values in observed.items()}, t=DAYS[:25], loss="poisson")


def test_a_forecast_runs_the_fitted_model_on(town):
    forecast, solution = town.forecast([30, 40], ["I", NEW, "R"]), solved(town.model)
    assert forecast.expected["R"] == pytest.approx(solution["R"][[29, 39]], rel=1e-7)
    assert forecast.expected[NEW] == pytest.approx(-np.diff(solution["S"])[[28, 38]], rel=1e-6)
    (low, high), (lower, higher) = forecast.confidence["I"], forecast.prediction["I"]
    assert (np.diff([lower, low, solved()["I"][[29, 39]], high, higher], axis=0) > 0).all()
    assert not (forecast.prediction[NEW] % 1).any()
    assert "R" not in forecast.prediction
    table = forecast.to_pandas()
    assert table.loc[40, "I prediction high"] == higher[1]


def test_a_forecast_is_seeded(town):
    first, again, other = (town.forecast(30, draws=40, seed=seed).confidence["I"] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t": [-1]}, "before t0"),
        ({"t": []}, "at least one time"),
        ({"level": 95}, "level must be between 0 and 1"),
        ({"draws": 10}, "draws must be at least 40"),
        ({"series": "Q"}, "'Q'"),
    ],
)
def test_a_bad_forecast(town, options, message):
    with pytest.raises(ValueError, match=message):
        town.forecast(**{"t": [30]} | options)


def test_the_summary():
    rows = [line.split() for line in fit_influenza().summary().splitlines()]
    assert ["beta", "1.6692", "1.613", "to", "1.728"] in rows
    assert ["R0", "(derived)", "3.764"] in rows
    assert ["order", "1", "17.159", "-59.66", "125.32"] in rows


@pytest.mark.parametrize(
    "beta", ["0.6*exp(-(t - 2)/90)", fs.Steps([1, 30], [9, 0.6, 0.5]), lambda t: 0.3 * min(t, 2)]
)
def test_the_summary_has_r0_at_the_start_if_rates_vary(beta):
    truth = TOWN.replace(beta=beta)
    values = truth.solve((2, 42), TOWN_START, DAYS + 2)["I"] + (-1) ** DAYS / 100
    result = fs.fit(truth, DAYS + 2, {"I": values}, TOWN_START, t0=2, free=["gamma"])
    assert "R0 at t = 2 (derived) 3 " in " ".join(result.summary().split())


def test_the_plot_has_a_panel_for_each_series(town):
    top, bottom = town.plot(40)
    lines = {line.get_label(): line for line in top.lines}
    assert lines["data"].get_ydata() == pytest.approx(town.fitted["I"] + town.residuals["I"])
    assert lines["fit"].get_xydata()[-1] == pytest.approx([40, solved(town.model)["I"][-1]])
    assert lines["order 1"].get_ydata()[-1] == pytest.approx(solved(town.memory.ordinary.model)["I"][-1])
    assert [band.get_label() for band in bottom.collections] == ["95% confidence", "95% prediction"]
    pyplot.close(top.figure)


def test_a_plot_with_dates_on_given_axes():
    figure, given = pyplot.subplots()
    result = fit_influenza()
    assert result.plot(level=None, origin="1978-01-21", ax=given) is given
    assert given.lines[0].get_xdata()[0] == np.datetime64("1978-01-22")
    assert not given.collections
    for options, message in (({"until": 3}, "until"), ({"origin": 5}, "origin"), ({"ax": [given] * 2}, "ax")):
        with pytest.raises(ValueError, match=f"{message} must"):
            result.plot(level=None, **options)
    pyplot.close(figure)


def awkward_fit():
    """One with most of what the saved form can hold."""
    flows = {"S -> I": "beta*S*I/763", "I -> R": "gamma*I"}
    model = fs.CompartmentModel(list("SIR"), flows, {"beta": fs.Steps([6], [1.7, 1.7]), "gamma": 0.4})
    observed = {"rho*I": ILL, NEW: ([2, 3, 4, 6], [8, np.nan, 60, 430])}
    options = {"bounds": {"rho": (0.5, 2)}, "reporting": {"rho": 1}, "weights": {NEW: 0.5}, "starts": 1}
    return fit_influenza(
        model, observed=observed, y0=["763 - I", 1, 0], free=["beta", "alpha", "rho"], **options
    )


@pytest.mark.parametrize("make", [awkward_fit, lambda: fit_influenza(loss="negative-binomial", starts=1)])
def test_a_result_survives_json_and_pickle(make, tmp_path):
    result, path = make(), tmp_path / "fit.json"
    text = result.to_json(path)
    for copy in (
        fs.FitResult.from_json(path),
        fs.FitResult.from_json(text),
        pickle.loads(pickle.dumps(result)),
    ):
        assert (copy.model, copy.parameters) == (result.model, result.parameters)
        assert copy.aic == pytest.approx(result.aic)
        assert copy.summary() == result.summary()


def test_the_sample_of_version_1_opens():
    result, saved = fs.FitResult.from_json(SAMPLE), json.loads(SAMPLE.read_text())
    assert saved["format_version"] == 1
    assert result.parameters == saved["parameters"]
    assert result.sse == pytest.approx(saved["sse"], rel=1e-6)
    assert result.interval("rho") == pytest.approx(saved["intervals"]["rho"], rel=1e-3)
    assert json.loads(result.to_json()).keys() >= saved.keys()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 5', "format_version is 5, and this release reads up to 4"),
        ("fracsir-fast fit", "other", "its format is not"),
        ('"arguments"', '"other"', "it has no 'arguments'"),
        ("CompartmentModel", "Model", "'Model'"),
        ("gamma*I", "open(I)", "open"),
        ('"rival"', "", "cannot be read as a saved fit"),
    ],
)
def test_a_faulty_file(old, new, message):
    with pytest.raises(ValueError, match=message):
        fs.FitResult.from_json(SAMPLE.read_text().replace(old, new))


def test_a_python_function_is_named_but_not_restored():
    text = fit_influenza(SCHOOL.replace(gamma=lambda t: 0.44, alpha=1), free=["beta"]).to_json()
    with pytest.raises(ValueError, match="gamma was a Python function"):
        fs.FitResult.from_json(text)


@pytest.mark.parametrize(
    "origin",
    [
        "1978-01-21T00:00+09:00",
        datetime.fromisoformat("1978-01-21T00:00+09:00"),
        datetime.fromisoformat("1978-01-21T23:30:00.5-08:00"),
        np.datetime64("1978-01-21", "ns"),
    ],
)
def test_an_origin_keeps_the_date_of_its_own_time_zone(origin):
    result = fit_influenza(SCHOOL.replace(beta=fs.Steps([5], [1, 1])), free=["beta", "gamma"], starts=1)
    assert "beta[1] from 1978-01-26" in result.summary(intervals=False, origin=origin)


def test_a_saved_fit_keeps_an_infinite_bound_where_the_usual_one_is_finite():
    model, y0, t = fs.SIR(0.6, 0.3), [0.99, 0.01, 0], np.arange(1, 20)
    seen = 2 * model.solve((0, 19), y0, t)["I"] * np.random.default_rng(0).lognormal(0, 0.02, 19)
    options = {"reporting": {"rho": 0.5}, "bounds": {"rho": (0, np.inf)}}
    result = fs.fit(model, t, {"rho*I": seen}, y0, free=["beta", "rho"], **options)
    low, high = fs.FitResult.from_json(result.to_json()).interval("beta")
    assert low < 0.6 < high
    assert (low, high) == pytest.approx(result.interval("beta"))


def test_a_new_count_covers_the_usual_period_where_times_are_repeated():
    model, y0, t = fs.SIR(0.6, 0.3), [0.99, 0.01, 0], np.repeat([2, 4, 6, 8], 2)
    solution = model.solve((0, 8), y0, t)
    result = fs.fit(model, t, {"I": solution["I"]}, y0, free=["beta"])
    (count,) = result.expected([5], "new(S -> I)").values()
    assert count == pytest.approx([solution(3)[0] - solution(5)[0]], rel=1e-6)
    with pytest.raises(ValueError, match="origin must be a date"):
        result.summary(origin="")
    with pytest.raises(TypeError, match="a name or a list of names, not 3"):
        result.expected([5], 3)
