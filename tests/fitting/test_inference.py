"""Likelihoods, intervals and the test for memory, against SciPy and against their stated frequencies."""

import numpy as np
import pytest
from outbreaks import (
    DAYS,
    ILL,
    RATES_AND_ORDER,
    SCHOOL,
    TOWN,
    TOWN_START,
    fit_influenza,
    fit_town,
    solved,
    with_noise,
)
from scipy import optimize, stats

import fracsir_fast as fs
from fracsir_fast.function._prepared import Prepared

LOSSES = ["squares", "poisson", "negative-binomial"]


def log_likelihood(loss, values, mean, noise):
    if loss == "poisson":
        return stats.poisson.logpmf(values, mean).sum()
    if loss == "squares":
        return stats.norm.logpdf(values, mean, noise).sum()
    return stats.nbinom.logpmf(values, noise, noise / (noise + mean)).sum()


@pytest.mark.parametrize("loss", LOSSES)
def test_the_estimate_has_the_greatest_likelihood(loss):
    values = with_noise(solved()["I"], loss, 0)
    result = fit_town({"I": values}, loss=loss)

    def misfit(logs):
        beta, gamma, alpha, noise = np.exp(logs)
        mean = solved(TOWN.replace(beta=beta, gamma=gamma, alpha=alpha))["I"]
        return -log_likelihood(loss, values, mean, noise)

    theirs = optimize.minimize(misfit, np.log([0.6, 0.2, 0.85, 30]), method="Nelder-Mead", tol=1e-5)
    assert result.log_likelihood == pytest.approx(-theirs.fun, abs=1e-4)
    assert list(result.parameters.values()) == pytest.approx(np.exp(theirs.x[:3]), rel=1e-3)
    assert result.aic == pytest.approx(2 * theirs.fun + 2 * (3 if loss == "poisson" else 4), abs=1e-3)
    assert result.residuals["I"] == pytest.approx(values - solved(result.model)["I"], abs=1e-3)
    dispersion = {"I": np.exp(theirs.x[3])} if loss == "negative-binomial" else {}
    assert result.dispersion == pytest.approx(dispersion, rel=1e-2)


def test_a_linear_model_has_the_interval_and_bands_of_regression():
    t = np.arange(1.0, 13)
    values = np.random.default_rng(0).normal(50 + 3 * t, 2)
    model = fs.CompartmentModel(["N"], {"-> N": "rate"}, {"rate": 1})
    result, line = fs.fit(model, t, {"N": values}, [30], free=["rate", "y0[N]"]), stats.linregress(t, values)
    for level in (0.5, 0.95):
        reach = stats.t.interval(level, 10)[1] * np.array([-1, 1])
        assert np.subtract(result.interval("rate", level), line.slope) == pytest.approx(
            reach * line.stderr, 2e-3
        )
    forecast = result.forecast([20], draws=1000)
    leverage, variance = 1 / 12 + (20 - t.mean()) ** 2 / (12 * t.var()), result.sse / 10
    for band, share in ((forecast.confidence, leverage), (forecast.prediction, 1 + leverage)):
        offsets = band["N"][:, 0] - (line.intercept + 20 * line.slope)
        assert offsets == pytest.approx(reach * (share * variance) ** 0.5, rel=0.15)


def test_a_refit_at_the_end_of_an_interval_is_just_significantly_worse():
    result = fit_influenza(loss="poisson")
    for end in result.interval("gamma"):
        refit = fit_influenza(SCHOOL.replace(gamma=end), free=["beta", "alpha"], loss="poisson")
        assert 2 * (result.log_likelihood - refit.log_likelihood) == pytest.approx(
            stats.chi2.ppf(0.95, 1), 5e-3
        )


@pytest.mark.parametrize("loss", LOSSES)
def test_intervals_cover_the_truth(loss):
    """The quick form of bench/fit_coverage.py. Half-way intervals also show any that are too wide."""
    mean, hits = solved()["I"], {0.95: 0, 0.5: 0}
    for seed in range(40):
        result = fit_town({"I": with_noise(mean, loss, seed)}, loss=loss)
        name = list(result.parameters)[seed % 3]
        for level in hits:
            low, high = result.interval(name, level)
            hits[level] += low <= getattr(TOWN, name) <= high
    for level, count in hits.items():
        assert stats.binomtest(count, 40, level).pvalue > 0.01


def test_memory_is_seldom_reported_where_there_is_none():
    mean = solved(TOWN.replace(alpha=1))["I"]
    tests = [fit_town({"I": with_noise(mean, "poisson", seed)}, loss="poisson").memory for seed in range(20)]
    assert sum(test.verdict == "evidence" for test in tests) <= 3
    inside = [test for test in tests if test.statistic > 0]
    assert 5 <= len(inside) <= 15  # half the estimates lie on the boundary
    assert [test.p_value for test in inside] == pytest.approx(
        [stats.chi2.sf(t.statistic, 1) / 2 for t in inside]
    )


@pytest.mark.parametrize("series", ["new(S -> I)", "S"])
def test_a_close_fit_at_order_one_does_not_hide_memory(series):
    left = solved()["S"]
    values = with_noise(left if series == "S" else -np.diff(left, prepend=TOWN_START[0]), "poisson", 3)
    guess = TOWN.replace(beta=1, gamma=0.4, alpha=1)
    trapped, result = (
        fs.fit(guess, DAYS, {series: values}, TOWN_START, free=RATES_AND_ORDER, loss="poisson", starts=starts)
        for starts in (1, None)
    )
    assert trapped.parameters["alpha"] == 1
    assert result.parameters["alpha"] == pytest.approx(TOWN.alpha, abs=0.05)


def test_with_unknown_noise_the_test_for_memory_is_half_an_f_test():
    result = fit_town({"I": with_noise(solved(TOWN.replace(alpha=0.98))["I"], "squares", 1)})
    ratio = (result.memory.ordinary.sse / result.sse - 1) * 37
    assert result.memory.p_value == pytest.approx(stats.f.sf(ratio, 1, 37) / 2)


def test_a_running_total_cannot_give_evidence_of_memory():
    new = with_noise(np.diff(solved().cumulative("S -> I"), prepend=0), "poisson", 0)
    result = fit_town({"cumulative(S -> I)": new.cumsum()})
    assert result.memory.p_value < 0.05
    assert result.memory.verdict == "inconclusive"
    assert "Fit the new counts instead" in " ".join(result.warnings)


def test_a_compartment_that_only_rises_is_not_taken_for_a_running_total():
    truth, t = fs.SIS(0.7, 0.2, alpha=0.7), np.arange(1.0, 21)
    values = np.random.default_rng(0).normal(solved(truth, [990, 10], t)["I"], 0.5)
    assert (np.diff(values) > 0).all()
    assert fs.fit(truth, t, {"I": values}, [990, 10], free=["beta", "alpha"]).memory.verdict == "evidence"


def test_memory_is_not_tested_if_the_order_is_fixed():
    result = fit_influenza(free=["beta", "gamma"])
    assert result.memory is None
    assert "Memory was not tested" in result.summary()


def test_a_weight_counts_like_a_repeated_value():
    t, weights = np.arange(1, 15), np.array([1, 3] * 7)
    repeated = fit_influenza(t=t.repeat(weights), observed={"I": ILL.repeat(weights)})
    assert fit_influenza(weights={"I": weights}).parameters == pytest.approx(repeated.parameters, rel=1e-4)


def test_the_seed_fixes_the_result():
    first, second = (fit_influenza(SCHOOL.replace(beta=0.01), starts=6, seed=3) for _ in range(2))
    assert first.parameters == second.parameters


def test_a_long_curved_valley_is_followed_in_few_solves(monkeypatch):
    solves, real = [], Prepared.solve
    monkeypatch.setattr(Prepared, "solve", lambda *given: solves.append(1) or real(*given))
    total = solved(TOWN.replace(alpha=0.6)).cumulative("S -> I")
    y0, free = {"S": "population - I", "I": 50}, ["beta", "gamma", "alpha", "population", "y0[I]"]
    guess = fs.SIR(1, 0.4, population=3 * total[-1])
    result = fs.fit(guess, DAYS, {"cumulative(S -> I)": total}, y0, free=free, starts=1)
    assert result.y0 == pytest.approx(TOWN_START, rel=1e-3, abs=0)
    assert len(solves) < 150
