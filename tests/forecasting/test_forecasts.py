"""Forecasts and back-tests, against closed forms, the package's solver and the published score."""

import csv
import dataclasses
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import fracsir_fast as fs
from fracsir_fast.cli import main
from fracsir_fast.forecasting._backtest import LEVELS, interval_scores, no_change
from fracsir_fast.forecasting._counts import read_counts
from fracsir_fast.forecasting._posterior import CountNoise, draw_jumps
from fracsir_fast.forecasting._renewal import daily_weights, growth_rates, memoryless

WEEKDAYS = np.array([1.3, 1.2, 1.1, 1, 1, 0.8, 0.6])
FALLING = [90, 71, 78, 60, 52, 57, 41, 44, 30, 33]
ILL = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]


def r_of_growth(rate, mean=5):
    """For a gamma generation time of shape 4."""
    return (1 + rate * mean / 4) ** 4


@pytest.fixture(scope="module")
def growing():
    days = np.arange(56)
    means = 300 * np.exp(0.05 * days) * WEEKDAYS[days % 7]
    counts = np.random.default_rng(0).poisson(means[:42]).astype(float)
    counts[[9, 10, 20, 33, 38]] = np.nan, np.nan, -40, 0, 6 * counts[38]
    return fs.forecast(pd.Series(counts, pd.date_range("2021-03-01", periods=42)), 1e9, 5), means[42:]


def test_growth_and_weekdays_are_found_despite_faulty_reports(growing):
    outlook, means = growing
    assert outlook.r_now[0] < r_of_growth(0.05) < outlook.r_now[2] < outlook.r_now[0] + 0.25
    assert outlook.doubling_time == pytest.approx(np.log(2) / 0.05, rel=0.2)
    assert outlook.quantiles[:, 11] == pytest.approx(means, rel=0.2)
    assert str(outlook.times[0]) == "2021-04-12"
    assert "1 negative count" in outlook.summary()
    assert "the counts of 2021-04-08. Check" in outlook.notes[-1]
    widths = outlook.r[2] - outlook.r[0]
    assert widths[-1] > 1.5 * widths[41]  # transmission goes on drifting


def test_an_outlook_is_pickled_without_naming_modules(growing):
    data = pickle.dumps(growing[0])
    assert re.findall(rb"fracsir_fast\.[\w.]+", data) == []
    assert pickle.loads(data).to_pandas().equals(growing[0].to_pandas())


def test_the_peak_of_the_solvers_renewal_equation_is_foreseen():
    flows = {"S -> I": "1.8*S/1e6*aged(I, gamma(mean=5, sd=2.5))"}
    model = fs.CompartmentModel(["S", "I"], flows, infected=["I"], initial_growth="auto")
    run = model.solve((0, 70), [1e6 - 500, 500], np.arange(71))
    cases = 0.5 * np.diff(run["I"])
    cut = cases.argmax() - 4
    outlook = fs.forecast(cases[:cut].round(), 1e6, 5, 12, counts="new", reporting=0.5)
    assert outlook.r_now[1] == pytest.approx(1.8 * run["S"][cut - 1] / 1e6, rel=0.05)
    assert abs(outlook.quantiles[:, 11].argmax() - 4) <= 2
    assert outlook.quantiles[:, 11] == pytest.approx(cases[cut : cut + 12], rel=0.25)


def test_a_long_run_of_zeros_forecasts_none():
    outlook = fs.forecast([3, 5, 2, 1, 0, 1] + [0] * 40, 500, 4, 5)
    assert not outlook.quantiles[:, :18].any()
    assert "rests on these assumptions" in outlook.notes[-1]


@pytest.mark.parametrize(
    "law", ["gamma(mean=5, sd=2.5)", "exponential(mean=5)", "lognormal(mean=5, sd=2)", "5"]
)
def test_daily_weights_keep_the_mean(law):
    weights = daily_weights(law, 200)
    assert [weights[0], weights.sum(), weights @ np.arange(201)] == pytest.approx([0, 1, 5], abs=1e-4)


def test_growth_rates_match_the_closed_form():
    rates = np.array([-0.15, -0.02, 0.03, 0.2])
    found = growth_rates(daily_weights("gamma(mean=5, sd=2.5)", 200), r_of_growth(rates))
    assert found == pytest.approx(rates, rel=0.01)


def test_the_law_without_memory_is_exponential():
    assert memoryless("weibull(shape=0.5, scale=3)") == "exponential(mean=6)"
    assert memoryless("mittag_leffler(order=0.7, scale=4)") == "exponential(mean=4)"
    assert memoryless("exponential(mean=4)") is None


def test_the_noise_is_a_mixture_of_negative_binomials():
    def exact(log_mean):
        parts = [stats.nbinom.pmf(9, k, k / (k + np.exp(log_mean))) for k in (25, 1 / 1.04)]
        return np.log(0.98 * parts[0] + 0.02 * parts[1])

    (here, slope, _), (there, _, _) = (CountNoise(np.array([9.0]), 0.2).expand(np.array([x])) for x in (3, 1))
    assert here - there == pytest.approx(exact(3) - exact(1))
    assert slope[0] == pytest.approx((exact(3 + 1e-5) - exact(3 - 1e-5)) / 2e-5)


def test_an_increase_of_a_total_covers_the_days_since_the_last():
    counts, _ = read_counts(([0, 1, 2, 5, 6, 7, 8], [4, 6, np.nan, 18, 17, 20, 25]), "cumulative")
    assert np.array_equal(
        [counts.days, counts.lengths, counts.values], [[1, 5, 7, 8], [1, 4, 1, 1], [2, 12, 3, 5]]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": [1, 2]}, "at least 3 counts"),
        ({"data": [0] * 9}, "no count above 0"),
        ({"data": [0.1, 0.3, 0.2, 0.1]}, "not shares"),
        ({"data": np.arange(100, 400, 10)}, "running total"),
        ({"data": ([0, 30, 61, 91], [5, 9, 4, 3])}, "daily or weekly"),
        ({"data": ([0, 1, 2, 3, 500], [5, 9, 4, 3, 2])}, "in the last 112 days"),
        ({"population": 100}, "imply 556 infections"),
        ({"generation_time": 0.3}, "too short"),
        ({"generation_time": "gama(mean=5, sd=2)"}, "generation_time must be"),
        ({"reporting": 30}, "at most 1"),
        ({"horizon": 0}, "horizon must be"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        fs.forecast(**{"data": FALLING, "population": 1e6, "generation_time": 5} | change)


@pytest.mark.parametrize("seen", [0, 45, 400])
def test_the_score_is_that_of_bracher_and_others(seen):
    logs, y = stats.norm.ppf(LEVELS, 4, 0.5), np.log1p(seen)
    total = abs(y - logs[11]) / 2
    for low, high, alpha in zip(logs[:11], logs[:11:-1], 2 * LEVELS, strict=False):
        total += alpha / 2 * (high - low + 2 / alpha * (max(low - y, 0) + max(y - high, 0)))
    assert interval_scores(np.expm1([logs]), np.array([seen])) == pytest.approx(total / 11.5)


def test_no_change_repeats_the_latest_known_weekday():
    past = np.tile(100 * WEEKDAYS, 4)
    past[21] = np.nan
    assert [no_change(past, ahead, 7)[11] for ahead in range(1, 15)] == pytest.approx(
        np.tile(100 * WEEKDAYS, 2)
    )


def test_a_backtest_sees_only_the_past():
    scores = fs.backtest(fs.forecast(FALLING, 1e6, "exponential(mean=4)", 2), origins=1).scores
    earlier = fs.forecast(FALLING[:8], 1e6, "exponential(mean=4)", 2)
    assert list(scores) == ["model", "no change"]
    assert scores["model"] == pytest.approx(interval_scores(earlier.quantiles, np.array(FALLING[8:])).mean())


def test_a_backtest_of_a_fit_finds_real_memory():
    model, days = fs.SIR(0.9, 0.3, population=1e5, alpha=0.7), np.arange(1, 41)
    ill = np.random.default_rng(0).poisson(model.solve((0, 40), [99_900, 100, 0], days)["I"])
    result = fs.fit(model, days, {"I": ill}, [99_900, 100, 0], free=["beta", "gamma"], loss="poisson", starts=1)
    test = fs.backtest(result, 4, origins=2)
    assert test.scores["model"].mean() < test.scores["order 1"].mean() / 3
    assert test.coverage["model"][95] >= 0.75 > test.coverage["order 1"][95]


@pytest.mark.usefixtures("in_temporary_folder")
def test_the_command_writes_the_hubs_format_for_named_weeks(capsys):
    with open("weeks.csv", "w") as file:
        file.write(
            "week,cases\n" + "".join(f"2021-W{k + 1:02},{9000 * 0.7**k:.0f}\n" for k in range(8) if k != 3)
        )
    line = (
        "forecast weeks.csv --population 1e8 --generation-time 5 --horizon 2 --quantiles out.csv --plot out.svg"
    )
    assert main(line.split()) == 0
    r = float(re.search(r"R on 2021-02-28 is (\S+)", capsys.readouterr().out)[1])
    assert r == pytest.approx(r_of_growth(np.log(0.7) / 7), abs=0.05)
    with open("out.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["output_type_id"]) for row in rows] == [*LEVELS, *LEVELS]
    assert float(rows[11].pop("value")) == pytest.approx(9000 * 0.7**8, rel=0.1)
    assert rows[11] == {
        "reference_date": "2021-02-28",
        "target": "cases",
        "horizon": "1",
        "target_end_date": "2021-03-07",
        "output_type": "quantile",
        "output_type_id": "0.5",
    }


@pytest.mark.usefixtures("in_temporary_folder")
def test_the_fit_command_backtests_as_far_as_it_forecasts(capsys):
    with open("ill.csv", "w") as file:
        file.write("t,ill\n" + "".join(f"{t + 1},{ill}\n" for t, ill in enumerate(ILL)))
    line = "fit sir ill.csv --counts current --population 763 --y0 762,1,0 --fix alpha=1 --starts 1"
    assert main(f"{line} --no-intervals --forecast 3 --backtest 1".split()) == 0
    printed = capsys.readouterr().out
    assert "Back-test from 1 origin, 11 to 11" in printed
    assert "no memory to remove" in printed


def test_counts_that_outrun_the_generation_time_are_not_quietly_taken_for_noise():
    counts = [3, 10, 29, 76, 221, 291, 257, 235, 189, 125, 70, 29, 14, 6]
    with pytest.warns(RuntimeWarning, match="does not follow the counts"):
        assert "do not rely" in fs.forecast(counts, 1e7, 5).notes[-1]
    assert fs.forecast(counts, 1e7, 2).r_now[2] < 1


def test_jumps_have_the_variance_of_fading_shot_noise():
    jumps = draw_jumps(np.random.default_rng(0), 40, 20_000, generation=5)
    assert jumps[-1].var() == pytest.approx(0.05 * 0.4**2 * 4 * (1 - np.exp(-2)), rel=0.1)


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Los_Angeles"])
@pytest.mark.parametrize("spell", [pd.Series, list, lambda times: [time.isoformat() for time in times]])
def test_dates_stay_in_their_time_zone(zone, spell):
    for start in ("2024-03-01", "2024-03-01 23:00"):
        times = pd.date_range(start, periods=10, tz=zone)
        for data in ((spell(times), FALLING), pd.Series(FALLING, times)):
            counts, _ = read_counts(data, None)
            assert str(counts.label(counts.last_day)) == "2024-03-10"


def test_bands_keep_to_the_scale_of_earlier_waves_but_not_of_a_first_one():
    weeks = np.arange(150)
    counts = np.random.default_rng(0).poisson(20 + 1000 * np.exp(-(((weeks % 52 - 45) / 4) ** 2)))
    rising = slice(104 + 43)  # two weeks before the third peak, which is at about 1,000 too
    seasonal = fs.forecast((7 * weeks[rising], counts[rising]), 1e8, 3)
    assert seasonal.quantiles[-1, 1] < 20 + 1000 * np.exp(-0.25) < seasonal.quantiles[-1, -2] < 15_000
    # A first wave has no such scale, so its growth may go on.
    means = 20 * np.exp(0.15 * np.arange(42))
    first = fs.forecast(np.random.default_rng(0).poisson(means[:28]), 1e8, 5, counts="new")
    assert means[-1] / 3 < first.quantiles[-1, 11] < means[-1] < first.quantiles[-1, -2]


@pytest.fixture(scope="module")
def twice_weekly():
    days = np.flatnonzero(np.isin(np.arange(50) % 7, [0, 3]))
    return fs.forecast(
        (np.datetime64("2024-01-02") + days.astype("m8[D]"), 50 * np.diff(days, prepend=-4)), 1e9, 5, 7
    )


def test_batches_are_forecast_by_the_day_and_scored_by_the_batch(twice_weekly):
    assert twice_weekly.quantiles[:, 11] == pytest.approx(np.full(7, 50), rel=0.15)
    test = fs.backtest(twice_weekly, origins=1)
    assert test.coverage["model"][50] == 1
    assert test.count_scores["no change"] == pytest.approx([0], abs=1e-9)
    # Near a count of 175, the two scales differ by that factor.
    assert test.count_scores["model"] / test.scores["model"] == pytest.approx([175], rel=0.2)
    assert "of counts" in test.summary()


def test_a_stored_backtest_keeps_both_scales_and_an_outlook_its_last_day():
    outlook, test = pickle.loads((Path(__file__).parent / "samples" / "forecasts-2.pickle").read_bytes())
    assert outlook.to_pandas().reference_date[0] == 12
    assert list(test.count_scores) == list(test.scores)


def test_zeros_that_await_a_report_do_not_end_the_outbreak():
    outlook = fs.forecast([50, 50, 50, 50, 50, 0, 0, 150] * 3 + [0, 0], 1e9, 5, 3)
    assert outlook.times.tolist() == [26, 27, 28]
    assert outlook.quantiles[:, 11] == pytest.approx([50] * 3, rel=0.2)


@pytest.mark.usefixtures("in_temporary_folder")
def test_the_command_writes_what_flusight_takes(capsys):
    Path("flu.csv").write_text("date,n\n2025-01-04,310\n2025-01-11,420\n2025-01-18,390\n2025-01-25,350\n")
    line = ["forecast", "flu.csv", "--population", "1e7", "--generation-time", "3", "--quantiles", "out.csv"]
    line += ["--location", "06", "--target", "wk inc flu hosp", "--reference-date"]
    assert main([*line, "2025-02-01"]) == 0
    header, first, *_, last = Path("out.csv").read_text().splitlines()
    assert header == "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"
    assert first.startswith("2025-02-01,wk inc flu hosp,0,2025-02-01,06,quantile,0.01,")
    assert last.startswith("2025-02-01,wk inc flu hosp,3,2025-02-22,06,quantile,0.99,")
    for date, cause in (("2025-01-29", "whole number of weeks"), ("20250201", "must be like")):
        assert main([*line, date]) != 0
        assert cause in capsys.readouterr().err


@pytest.mark.parametrize(("factor", "scale"), [(np.geomspace(0.1, 10, 23), "linear"), (100, "symlog")])
def test_the_bands_do_not_flatten_the_data(twice_weekly, factor, scale):
    wide = dataclasses.replace(twice_weekly, quantiles=twice_weekly.quantiles * factor * 0.7)
    top = wide.plot(Figure().subplots(2))[0]
    assert top.get_yscale() == scale
    assert (top.transScale + top.transLimits).transform((0, 50))[1] > 0.3 or top.get_ylim()[0] > 20
