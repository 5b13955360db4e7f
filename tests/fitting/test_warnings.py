"""Each warning appears when it should, and none for a sound fit."""

import numpy as np
import pytest
from outbreaks import DAYS, ILL, SCHOOL, TOWN, TOWN_START, fit_influenza, fit_town, solved, with_noise

import fracsir_fast as fs
from fracsir_fast.fitting import _search


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("loss", ["squares", "poisson", "negative-binomial"])
def test_a_sound_fit_has_none(loss):
    assert fit_town({"I": with_noise(solved()["I"], loss, 0)}, loss=loss).warnings == ()


def test_a_number_at_its_bound():
    result = fit_influenza(bounds={"gamma": (None, 0.4)})
    assert result.parameters["gamma"] == result.interval("gamma")[1] == 0.4
    assert "gamma is at its upper bound, 0.4." in result.warnings


def test_an_interval_that_a_bound_cuts():
    assert "The interval of gamma is cut off by its bound, 0.45" in said(
        fit_influenza(bounds={"gamma": (0, 0.45)})
    )


def test_an_order_at_the_limit_that_the_model_sets():
    truth, y0 = fs.MittagLefflerSIR(3, 5, alpha=0.9, alpha_infectivity=0.9), [990, 10, 0]
    observed = {"I": solved(truth, y0)["I"]}
    result = fs.fit(
        truth.replace(alpha=0.5, alpha_infectivity=0.8), DAYS, observed, y0, free=["alpha"], starts=1
    )
    assert result.parameters == {"alpha": 0.8}
    assert "alpha is at its upper bound, 0.8." in result.warnings


def test_a_number_without_effect():
    result = fit_influenza(free=["beta", "gamma", "y0[R]"], starts=1)
    assert "y0[R] is not identifiable: it has no effect" in said(result)
    assert result.interval("y0[R]") == (0, np.inf)


def test_numbers_that_make_up_for_each_other():
    result = fit_influenza(SCHOOL.replace(alpha=1), free=["beta", "gamma", "population"])
    assert "beta, population are not identifiable" in said(result)
    assert result.interval("beta")[1] == np.inf
    assert result.interval("gamma") == pytest.approx((0.41, 0.48), abs=0.01)


def test_a_rate_that_the_data_would_make_infinite():
    observed = {"I": with_noise(solved(TOWN.replace(alpha=1))["I"], "squares", 0)}
    model = fs.SEIR(0.6, 1, 0.2, population=10_000)
    result = fs.fit(model, DAYS, observed, [9990, 0, 10, 0], free=["beta", "sigma"], starts=1)
    assert result.converged
    assert "sigma is not identifiable from these data, which set it no upper limit." in result.warnings


def test_two_separate_answers():
    model = fs.CompartmentModel(["I"], {"I ->": "(1 + (k - 3)**2)*I/50"}, {"k": 4.5})
    values = np.random.default_rng(0).normal(100 * np.exp(-DAYS / 10), 1)
    result = fs.fit(model, DAYS, {"I": values}, [100], free=["k"], starts=8)
    assert "the answer is not unique" in said(result)
    low, high = result.interval("k")
    assert low < 1.1
    assert low + high == pytest.approx(6, abs=1e-3)  # k = 1 and k = 5 mirror each other about 3
    assert said(fs.FitResult.from_json(result.to_json())) == said(result)


@pytest.mark.parametrize(
    ("noise", "loss", "text"),
    [
        ("negative-binomial", "poisson", "times the variance that a Poisson loss allows"),
        ("negative-binomial", "squares", "The larger values scatter"),
    ],
)
def test_noise_that_the_loss_does_not_allow(noise, loss, text):
    assert text in said(fit_town({"I": with_noise(solved()["I"], noise, 0)}, loss=loss))


def test_series_with_unequal_noise():
    solution, rng = solved(), np.random.default_rng(0)
    observed = {"I": rng.normal(solution["I"], 2), "R": rng.normal(solution["R"], 50)}
    assert "'R' scatters" in said(fit_town(observed))
    assert "scatters" not in said(fit_town(observed, weights={"I": 625}))


def test_a_pattern_that_the_model_misses():
    assert "strongly autocorrelated" in said(fit_town({"I": solved()["I"] * (1 + 0.2 * np.sin(DAYS / 3))}))


def test_a_missing_row_among_new_counts():
    new = with_noise(np.diff(solved().cumulative("S -> I"), prepend=0), "poisson", 0)
    result = fit_town({"new(S -> I)": np.delete(new, 5)}, t=np.delete(DAYS, 5))
    assert "write 'new(S -> I, 1)'" in said(result)


def test_a_flow_that_memory_makes_negative():
    t = np.arange(5.0, 200, 5)
    total = TOWN.solve((0, 200), TOWN_START, t).cumulative("S -> I")
    assert "is negative at t =" in said(fit_town({"new(S -> I)": np.diff(total, prepend=0)}, t=t))


def test_counts_that_are_not_whole_or_not_possible():
    assert "not whole" in said(fit_influenza(observed={"I": ILL + 0.5}, loss="poisson"))
    observed = {"I": ILL, "R": ([0], [2])}
    assert "expects no 'R' at t = 0" in said(fit_influenza(observed=observed, loss="poisson", starts=1))


def test_a_search_that_is_cut_short(monkeypatch):
    for name in ("APPROACH", "PRECISE"):
        monkeypatch.setattr(_search, name, _search.PRECISE._replace(evaluations=0))
    with pytest.warns(RuntimeWarning, match="ended before it reached a minimum"):
        result = fit_influenza(starts=1)
    assert not result.converged
    assert "A refit came upon a better fit" in said(result)


@pytest.mark.parametrize(("population", "is_noted"), [(1000, True), (763, False)])
def test_a_start_that_is_not_the_population(population, is_noted):
    model = fs.SIR(1.5, 0.45, population=population)
    result = fs.fit(model, [1, 2, 3, 4], {"I": [3, 8, 26, 76]}, [762, 1, 0], free=["beta"], starts=1)
    assert any("y0 sums to 763, but the population is 1000" in text for text in result.warnings) == is_noted


def test_a_count_that_turns_negative_after_the_data():
    model, days = fs.SEIR(3, 1, 1, population=1000, alpha=0.95), np.arange(1, 13)
    counts = np.diff(model.solve((0, 12), [995, 0, 5, 0], days).cumulative("E -> I"), prepend=0).round()
    result = fs.fit(model, days, {"new(E -> I)": counts}, [995, 0, 5, 0], free=["beta"], starts=1)
    with pytest.warns(RuntimeWarning, match="is negative at t = 25"):
        result.forecast([13, 25], draws=39)
