"""Doubts about a fit, derived numbers, and who makes the refits."""

import numpy as np
import pytest
from outbreaks import ILL
from scipy import optimize

import fracsir_fast as fs
from fracsir_fast.fitting import _diagnostics, _objective, _search

DAYS = np.arange(1.0, 31)


def flu(**options):
    model = fs.SIR(1, 0.3, population=763)
    return fs.fit(model, range(1, 15), {"I": ILL}, [762, 1, 0], free=["beta", "gamma"], **options)


def test_growth_alone_does_not_determine_both_rates(caplog):
    counts = {"new(S -> I)": np.random.default_rng(1).poisson(10 * np.exp(0.1 * DAYS))}
    arguments = fs.SIR(0.3, 0.2, population=1e9), DAYS, counts, {"S": "population - I", "I": 30}
    options = {"free": ["beta", "gamma", "y0[I]"], "loss": "poisson"}
    with pytest.raises(ValueError, match="do not determine beta.*Fix gamma at"):
        fs.fit(*arguments, **options, strict=True)
    assert fs.fit(*arguments, **options, starts=2).is_doubtful
    assert "Fix gamma at" in caplog.text
    assert not fs.fit(*arguments, free=["beta", "y0[I]"], loss="poisson", strict=True).is_doubtful


def test_a_stay_of_minutes_is_implausible_and_gives_no_verdict():
    model, start = fs.SIR(100.5, 100, population=1e7), [1e7 - 1, 1, 0]
    counts = np.diff(model.solve((0, 30), start, DAYS).cumulative("S -> I"), prepend=0)
    result = fs.fit(model, DAYS, {"new(S -> I)": counts}, start, free=["gamma", "alpha"], starts=1)
    assert "implausible, with a stay in I of 0.01" in result.first_warnings[0]
    assert result.memory.verdict == "inconclusive"
    assert "implausible" in str(result.memory)


def test_a_wrong_loss_gives_no_verdict():
    model, start = fs.SIR(0.8, 0.2, population=1e6, alpha=0.8), [1e6 - 100, 100, 0]
    noisy = model.solve((0, 30), start, DAYS)["I"] * np.random.default_rng(0).gamma(400, 1 / 400, 30)
    result = fs.fit(model, DAYS, {"I": noisy.round()}, start, free=["beta", "alpha"], loss="poisson", starts=1)
    assert result.memory.verdict == "inconclusive"
    assert "loss" in result.memory.reason


def test_bands_of_counts_are_never_negative():
    band = flu().forecast([14, 25], draws=40).prediction["I"]
    assert band[0].tolist() == [0, 0]
    assert (band[1] > 20).all()


def test_derived_numbers_match_the_closed_forms_of_sir():
    result = flu()
    derived = result.derived([0, 7], draws=40)
    r0 = np.append(derived.draws["beta"] / derived.draws["gamma"], result.model.r0)
    found = {name: np.append(derived.draws[name], [value], axis=0) for name, value in derived.estimates.items()}
    left = [optimize.brentq(lambda s, r=r: np.log(s / 762) + r * (1 - s / 763), 1e-9, 700) for r in r0]
    assert found["R0"] == pytest.approx(r0)
    assert found["peak size"] == pytest.approx(763 - 763 / r0 * (1 + np.log(r0 * 762 / 763)), rel=1e-4)
    assert found["final size"] == pytest.approx(762 - np.array(left), rel=1e-4)
    run = result.model.solve((0, 14), [762, 1, 0], [0, 7])
    assert derived.estimates["R(t)"] == pytest.approx(r0[-1] * run["S"] / 763, rel=1e-5)
    peak = result.model.solve((0, 14), [762, 1, 0]).peak("I")
    assert derived.estimates["peak time"] == pytest.approx(peak.t, abs=0.01)
    assert derived.intervals["R0"].tolist() == pytest.approx([r0[:-1].min(), r0[:-1].max()], rel=0.01)


def test_threads_change_no_number(monkeypatch, capsys):
    monkeypatch.setattr(_objective, "_MIN_THREADED_SOLVE", -1)
    alone, together = flu(workers=1, starts=4), flu(workers=3, starts=4, progress=True)
    assert alone.summary() == together.summary()
    bands = [result.forecast([15], draws=40).confidence["I"] for result in (alone, together)]
    assert np.array_equal(*bands)
    assert "intervals" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("model", "free", "has_reproduction"),
    [
        (fs.MittagLefflerSIR(2.5, 5, alpha=0.9), "omega", False),
        (fs.SEIR(0.9, 0.5, 0.2, population=1e4), "beta", True),
        (fs.SqrtSIR(0.1, 0.2), "beta", False),
        (fs.CaputoFabrizioSIS(0.5, 0.2, alpha=0.9), "beta", None),
    ],
)
def test_a_sound_fit_of_any_built_in_model_has_derived_numbers(model, free, has_reproduction):
    start = {"S": 9990, "I": 10}
    ill = model.solve((0, 30), start, DAYS)["I"]
    result = fs.fit(model, DAYS, {"I": ill}, start, free=[free], starts=1, loss="poisson")
    derived = result.derived(until=30, draws=3, level=0.5)
    assert not result.is_doubtful
    assert derived.estimates.get("peak size", ill[-1]) == pytest.approx(ill.max(), rel=0.01)
    assert has_reproduction in (None, "R(t)" in derived.estimates)


def two_waves(seed=0):
    days = np.arange(1.0, 201)
    mean = 20 + 900 * np.exp(-(((days - 50) / 15) ** 2)) + 1000 * np.exp(-(((days - 150) / 15) ** 2))
    counts = {"new(S -> I)": np.random.default_rng(seed).poisson(mean)}
    return fs.SIR(0.3, 0.2, population=1e5), days, counts, {"S": "population - I", "I": 30}


def test_one_wave_fitted_to_two_is_doubtful_even_with_plausible_numbers():
    options = {"free": ["beta", "y0[I]"], "loss": "negative-binomial"}
    with pytest.raises(ValueError, match="misses the shape.*let transmission change"):
        fs.fit(*two_waves(), **options, strict=True)
    model, days, counts, start = two_waves()
    drifting = model.replace(beta=fs.Linear(np.arange(0, 201, 20), [0.25] * 11), population=1e7)
    assert not fs.fit(drifting, days, counts, start, **options, smooth=["beta"]).is_doubtful


def test_noise_is_not_taken_for_a_missed_shape():
    rng, days = np.random.default_rng(0), np.arange(1.0, 201)
    (series,) = fs.fit(*two_waves(), free=["beta"], starts=1)._setup.series
    for _ in range(300):
        mean = rng.uniform(1, 100) * np.exp(rng.uniform(0, 3) * np.sin(days / 30))
        size, pattern = rng.uniform(0.5, 20), rng.dirichlet([5] * 7)[days.astype(int) % 7] * 7
        values = rng.poisson(mean * pattern * rng.gamma(size, 1 / size, len(days)))
        assert _diagnostics.missed_share(series._replace(values=values), mean) < 0.2


@pytest.mark.filterwarnings("ignore:The search ended")
def test_a_doubtful_search_is_cut_short_unless_starts_is_given(monkeypatch):
    monkeypatch.setattr(_search, "_MAX_DOUBTFUL_STEPS", 0)
    short, whole = (fs.fit(*two_waves(), free=["beta", "y0[I]"], starts=starts) for starts in (None, 16))
    assert short.is_doubtful
    assert (len(short._ends), len(whole._ends)) == (5, 16)


@pytest.mark.parametrize("kind", [fs.Linear, fs.Steps])
def test_a_smoothed_rate_goes_on_drifting_beyond_the_data(kind):
    knots = [0, 10, 20, 30] if kind is fs.Linear else [8, 15, 22]
    model, start = fs.SIR(kind(knots, [0.25] * 4), 0.2, population=1e15), [1e15, 1e6, 0]
    counts = np.diff(model.solve((0, 30), start, DAYS).cumulative("S -> I"), prepend=0).round()
    result = fs.fit(
        model, DAYS, {"new(S -> I)": counts}, start, free=["beta"], smooth={"beta": 0.02}, loss="poisson"
    )
    # With these many cases the walk is the only doubt. The integral of one has the variance t**3/3.
    low, high = result.forecast([50], series="I").confidence["I"][:, 0]
    assert np.log(high / low) == pytest.approx(2 * 1.96 * 0.25 * 0.02 * (20**3 / 3) ** 0.5, rel=0.2)
    derived = result.derived([29, 55], draws=100)
    assert np.log(derived.draws["R(t)"]).std(axis=0) == pytest.approx([0, 0.02 * 5], abs=0.02)
    assert derived.estimates["final size"] == pytest.approx(counts.sum())
    assert "infections up to t = 30" in str(derived)


def test_short_waves_are_a_missed_shape():
    (series,) = fs.fit(*two_waves(), free=["beta"], starts=1)._setup.series
    waves = series._replace(values=100 + 90 * np.sin(series.t / 3))
    assert _diagnostics.missed_share(waves, np.full(200, 100.0)) == pytest.approx(np.cos(1 / 3), abs=0.02)
