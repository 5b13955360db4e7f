"""Each count is matched with the time that it covers. The true counts come from SciPy's solver."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fracsir_fast as fs
from fracsir_fast.cli import main
from fracsir_fast.forecasting._counts import read_counts

MONDAY = np.datetime64("2021-01-04")
DAY = np.timedelta64(1, "D")


def infected_so_far(t, beta=0.25):
    def rates(_, y):
        return [-beta * y[0] * y[1] / 1e6, beta * y[0] * y[1] / 1e6 - 0.2 * y[1]]

    return 999_900 - solve_ivp(rates, (0, 400), [999_900, 100], rtol=1e-11, dense_output=True).sol(t)[0]


def table(title, labels, values):
    return f"{title},cases\n" + "".join(f"{label},{x:.6f}\n" for label, x in zip(labels, values, strict=True))


def estimates(data, series, t0=0):
    start = {"S": "population - I", "I": 50}
    model = fs.SIR(0.3, 0.2, population=1e6)
    result = fs.fit(model, None, {series: data}, start, free=["beta", "y0[I]"], t0=t0, starts=1)
    return list(result.parameters.values())


@pytest.mark.parametrize("series", ["new(S -> I)", "cumulative(S -> I)"])
@pytest.mark.parametrize("counts", ["new", "cumulative"])
@pytest.mark.parametrize("unit", ["week", "month"])
def test_named_periods_run_from_their_dates(read, unit, counts, series):
    if unit == "week":
        labels, edges = [f"2021-W{week:02}" for week in range(1, 9)], 7 * np.arange(9)
    else:
        labels, edges = [f"{month} 2021" for month in ("Jan", "Feb", "Mar", "Apr")], [0, 31, 59, 90, 120]
    totals = infected_so_far(edges)
    data = read(table("when", labels, np.diff(totals) if counts == "new" else totals[1:]), counts=counts)
    assert data.period == unit
    np.testing.assert_array_equal(data.periods(), [edges[:-1], edges[1:]])
    assert estimates(data, series) == pytest.approx([0.25, 100], rel=1e-4)


def test_a_missing_report_is_not_covered_by_the_next(read):
    days = np.delete(np.arange(20), [5, 6, 11])
    data = read(
        table("date", MONDAY + DAY * days, infected_so_far(days + 1) - infected_so_far(days)), counts="new"
    )
    assert (data.period, data.usual_start()) == ("day", -1)
    assert estimates(data, "new(S -> I)", t0=-1) == pytest.approx([0.25, 100], rel=1e-4)
    with pytest.raises(ValueError, match=r"covers t = -1 to 0, .* set t0 to -1"):
        estimates(data, "new(S -> I)")


@pytest.mark.parametrize(
    ("title", "dates", "options", "starts", "ends"),
    [
        ("date", ["2021-01-04", "2021-01-11", "2021-01-25", "2021-02-01"], {}, [-7, 0, 14, 21], [0, 7, 21, 28]),
        ("week starting", ["2021-01-04", "2021-01-11"], {}, [0, 7], [7, 14]),
        ("date", ["2021-01-04", "2021-01-11"], {"dated_by": "start"}, [0, 7], [7, 14]),
        ("date", ["2021-01-01", "2021-02-01"], {}, [0, 31], [31, 59]),
        ("date", ["2021-02-01", "2021-03-01"], {"dated_by": "end"}, [-31, 0], [0, 28]),
        ("date", ["2021-01-31", "2021-02-28", "2021-03-31"], {}, [-31, 0, 28], [0, 28, 59]),
        ("day", [2, 4, 9, 10], {}, [0, 2, 4, 9], [2, 4, 9, 10]),
    ],
)
def test_periods_of_plain_dates(read, title, dates, options, starts, ends):
    data = read(table(title, dates, range(len(dates))), counts="new", **options)
    np.testing.assert_array_equal(data.periods(), [starts, ends])


def test_months_ahead_follow_the_calendar(read):
    assert read("month,n\n2019-12,1\n2020-01,2\n").periods(ahead=40)[1].tolist() == [31, 62, 91, 122]


def test_one_odd_date_leaves_a_series_weekly(read):
    data = read(table("date", np.datetime64("2018-03-25") + DAY * np.array([0, 7, 10, 21, 28, 35]), range(6)))
    assert data.period == "week"
    assert data.periods()[1].tolist() == [0, 7, 14, 21, 28, 35]
    assert len(data.notes) == 1
    assert "2018-04-04 for 2018-04-08" in data.notes[0]


@pytest.mark.parametrize("series", ["new(S -> I)", "cumulative(S -> I)"])
@pytest.mark.parametrize("origin", [None, str(MONDAY)])
def test_a_total_is_counted_from_the_start_of_the_model(read, series, origin):
    days = np.array([-90, 0, 4, 8, 12, 16, 20, 24])
    text = table("date", MONDAY + DAY * days, 5000 + infected_so_far(np.maximum(days, 0)))
    data = read(text, counts="cumulative", start=MONDAY + DAY * (12 if origin else 0), origin=origin)
    assert estimates(data, series) == pytest.approx([0.25, 100], rel=1e-4)
    assert estimates(data.to_new(), series) == pytest.approx([0.25, 100], rel=1e-4)


def test_a_total_called_new_is_noted_but_a_growing_outbreak_is_not(read):
    days = np.arange(0, 100, 5)
    assert (
        "set counts to 'cumulative'"
        in read(table("t", days, infected_so_far(days, 0.5)), counts="new").notes[0]
    )
    assert read(table("t", days, np.exp(days / 10)), counts="new").notes == ()


def test_each_row_of_a_forecast_covers_its_own_period(tmp_path, capsys):
    totals = infected_so_far(np.arange(15))
    rows = "".join(f"{day},{'' if day % 3 else totals[day]}\n" for day in range(1, 13))
    (tmp_path / "totals.csv").write_text("day,total\n" + rows)
    flags = (
        "--counts cumulative --y0 999900,100,0 --gamma 0.2 --beta 0.3 --population 1e6 --free beta --forecast 2"
    )
    assert main(["fit", "sir", str(tmp_path / "totals.csv"), "--observe", "new(S -> I)", *flags.split()]) == 0
    printed = [
        float(line.split()[3]) for line in capsys.readouterr().out.splitlines() if line.startswith("t = ")
    ]
    assert printed == pytest.approx(np.diff(totals)[-2:], rel=1e-4)


def test_the_command_fits_a_week_over_its_own_days(tmp_path, capsys):
    weeks = [f"2021-W{week:02}" for week in range(1, 7)]
    (tmp_path / "weeks.csv").write_text(table("week", weeks, np.diff(infected_so_far(7 * np.arange(7)))))
    flags = "--counts new --gamma 0.2 --population 1e6 --free beta,y0[I] --starts 1 --json -"
    assert main(["fit", "sir", str(tmp_path / "weeks.csv"), *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"]["y0[I]"] == pytest.approx(100, rel=1e-4)


@pytest.mark.parametrize("version", [1, 2])
def test_stored_series_keep_their_earlier_total(version):
    data = pickle.loads((Path(__file__).parent / "samples" / f"series-{version}.pickle").read_bytes())
    assert data.to_new()["total"].tolist() == [5, 18]
    assert data.observed()[1].tolist() == [5, 23]


SCHEDULES = {
    "twice a week": np.flatnonzero(np.isin(np.arange(57) % 7, [0, 4])),
    "weekdays": np.flatnonzero(np.arange(57) % 7 < 5)[1:],
    "daily, then weekly": np.r_[1:29, 35:57:7],
    "weekly, then daily": np.r_[7:22:7, 22:57],
}


@pytest.mark.parametrize("filler", [None, "", "0"])
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_batches_cover_the_days_since_the_report_before(read, schedule, filler):
    days = SCHEDULES[schedule][SCHEDULES[schedule] > 0]
    batches = dict(zip(days, np.diff(infected_so_far(np.append(0, days))), strict=True))
    listed = days if filler is None else range(days[0], days[-1] + 1)
    text = "date,cases\n" + "".join(f"{MONDAY + DAY * day},{batches.get(day, filler)}\n" for day in listed)
    data = read(text, counts="new", origin=MONDAY)
    times, values = data.observed("new", t0=0)
    assert times[~np.isnan(values)].tolist() == days.tolist()
    assert not np.isnan(values[1:]).any()
    assert "all the time since the report before" in data.notes[-1]
    counts, _ = read_counts(data, None)
    assert counts.lengths[1:].tolist() == np.diff(days).tolist()
    if filler is None and schedule != "weekly, then daily":  # else the first period is a guess
        assert estimates(data, "new(S -> I)") == pytest.approx([0.25, 100], rel=1e-4)


@pytest.mark.parametrize("lost", [0.05, 0.4])
def test_lost_reports_are_told_from_batches_in_noisy_counts(lost):
    right = 0
    for seed in range(50):
        rng = np.random.default_rng(seed)
        daily = rng.poisson(80 * np.exp(np.sin(np.arange(90) / 15)) * rng.gamma(30, 1 / 30, 90))
        days = np.flatnonzero(rng.random(90) > lost)
        right += read_counts((days, daily[days]), "new")[0].lengths.max() == 1
        right += read_counts((days, np.diff(daily.cumsum()[days], prepend=0)), "new")[0].lengths.max() > 1
    assert right >= 92


@pytest.mark.parametrize(
    ("gaps", "times", "values"),
    [
        ("since", [1, 2, 5, 7], [4, 5, 6, 7]),
        ("unknown", [1, 2, 4, 5, 6, 7], [4, 5, np.nan, 6, np.nan, 7]),
        ("zero", range(1, 8), [4, 5, 0, 0, 6, 0, 7]),
    ],
)
def test_gaps_may_be_stated(read, gaps, times, values):
    data = read("day,n\n1,4\n2,5\n5,6\n6,\n7,7\n", counts="new", gaps=gaps)
    np.testing.assert_array_equal(data.observed(), [times, values])
    model, pair = fs.SIR(0.3, 0.2, population=1e3), (data.t, data["n"])
    fits = [
        fs.fit(model, None, {"new(S -> I)": each}, [980, 20, 0], free=["beta"], starts=1, **more)
        for each, more in ((data, {}), (pair, {"gaps": gaps}))
    ]
    assert fits[0].parameters == fits[1].parameters
    assert read_counts(pair, "new", gaps)[0].days.tolist() == np.array(times)[~np.isnan(values)].tolist()


def test_weekly_counts_on_wandering_days_are_not_taken_for_single_days():
    days = np.cumsum([7, 5, 9, 6, 8, 7, 4, 10, 7, 6, 8])
    assert read_counts((days, [700] * 11), "new")[0].lengths[1:].tolist() == np.diff(days).tolist()


def test_zeros_are_real_among_small_counts_and_at_the_end_of_an_outbreak():
    for values in ([2, 0, 0, 3, 0, 1, 0, 0, 4], [90, 60, 30, 12, 0, 0, 0]):
        assert read_counts(values, "new")[0].values.tolist() == values
    waiting, _ = read_counts([50, 50, 0, 0, 150, 50, 0, 0], "new")
    assert (waiting.lengths.tolist(), waiting.last_day) == ([1, 1, 3, 1], 7)


def test_a_stored_series_keeps_its_gaps():
    data = pickle.loads((Path(__file__).parent / "samples" / "series-3.pickle").read_bytes())
    assert data.observed()[1].tolist() == [4, 0, 6, 5]
