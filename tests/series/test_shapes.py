"""JSON, lists of cases, times without their year, totals among parts, and files that are not text."""

import json

import numpy as np
import pandas as pd
import pytest

DATES = ["2020-03-01", "2020-03-02", "2020-03-03"]
COUNTS = [5, 1.234, None]
RECORDS = [{"date": date, "cases": count} for date, count in zip(DATES, COUNTS, strict=True)]
FRAME = pd.DataFrame(RECORDS)


def days(series):
    return series.dates.astype(str).tolist()


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=1),
        "\n".join(map(json.dumps, RECORDS)),
        f"// made today\n{json.dumps(RECORDS)}",
        json.dumps({"meta": {"rows": 3}, "result": {"data": RECORDS}}),
        json.dumps({"features": [{"attributes": record} for record in RECORDS]}),
        json.dumps({"date": DATES, "cases": COUNTS}),
        json.dumps({"timeline": {"cases": dict(zip(DATES, COUNTS, strict=True))}}),
        json.dumps([["date", "cases"], *zip(DATES, COUNTS, strict=True)]),
        *(FRAME.to_json(orient=orient) for orient in ("columns", "index", "split", "table")),
        FRAME.set_index(pd.to_datetime(FRAME["date"]))[["cases"]].to_json(date_format="iso"),
    ],
)
def test_json(read, text):
    series = read(text, "cases")
    assert days(series) == DATES
    np.testing.assert_array_equal(series["cases"], [5, 1.234, np.nan])


def test_json_with_several_tables(read):
    text = json.dumps({"Chad": {"data": RECORDS}, "Peru": {"data": RECORDS[:2]}})
    with pytest.raises(ValueError, match=r"set sheet to one of 'Chad\.data', 'Peru\.data'"):
        read(text)
    assert days(read(text, sheet="peru")) == DATES[:2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(RECORDS)[:-9], "cut short"),
        ('{"2020-03-01": 1, "2020-03-01": 2}', "'2020-03-01' twice"),
        ('{"date": ["2020-03-01"], "cases": [1, 2]}', "differ in length"),
        ('{"status": "error"}', "holds no list of records"),
        ("[" * 200_000, "nested too deeply"),
        (np.random.default_rng(0).bytes(3000), "a binary file"),
        (np.arange(500.0).tobytes(), "a binary file"),
        (b"SQLite format 3\0", "an SQLite database"),
    ],
    ids=range(8),
)
def test_what_is_no_table_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("titles", "cells"), [(",age,sex", ",33,M"), (",id,age", ",7,33"), (",sex", ",F"), ("", "")]
)
def test_a_list_of_cases(read, titles, cells):
    text = f"onset{titles}\n" + "".join(f"2031-03-0{day}{cells}\n" for day in (6, 4, 7, 6))
    with pytest.raises(ValueError, match="list of single cases, set repeated to 'count'"):
        read(text)
    series = read(text, repeated="count")
    assert (series["cases"].tolist(), series.counts) == ([1, 0, 2, 1], {"cases": "new"})


def test_cases_are_chosen_and_those_without_a_date_are_noted(read):
    series = read("week,sex\n2020-W52,F\n,F\n2020-W53,M\n2021-W01,F\n", repeated="count", where="sex=F")
    assert (series["cases"].tolist(), series.period) == ([1, 0, 1], "week")
    assert "Not counted, for having no time: 1 row (line 3)." in series.notes
    with pytest.raises(ValueError, match=r"'2020-02-30' \(line 3\)"):
        read("onset,age\n2020-02-28,3\n2020-02-30,4\n", repeated="count")


@pytest.mark.parametrize("spelling", ["%d %B ", "%b %d", "%d/%m", "%m/%d", "%d.%m.", "%d.%m", "%m-%d", "%d-%b"])
@pytest.mark.parametrize("direction", [1, -1])
def test_dates_without_a_year(read, spelling, direction):
    dates = pd.date_range("2019-11-20", "2021-01-20", freq="5D")
    text = "Date,cases\n" + "".join(f"{date:{spelling}},1\n" for date in dates[::direction])
    assert days(read(text, year=2019)) == [f"{date:%F}" for date in dates]
    with pytest.raises(ValueError, match="no year; set year"):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("week,n\n52,1\n1,2\n", {}, ["2019-12-23", "2019-12-30"]),
        ("place,30/12,31/12,1/1\nX,1,2,3\n", {}, ["2019-12-30", "2019-12-31", "2020-01-01"]),
        ("month,n\nDec,1\nJan,2\n", {}, ["2019-12-01", "2020-01-01"]),
        ("date,n\n3#2,1\n4#2,2\n", {"date_format": "%d#%m"}, ["2019-02-03", "2019-02-04"]),
        ("date,n\n2 Jan,1\n30 Dec,2\n1 Jan,3\n", {}, ["2019-12-30", "2020-01-01", "2020-01-02"]),
        (
            "place,date,n\n" + "".join(f"{x},{day},1\n" for x in "AB" for day in ("1 Jan", "1 May", "1 Sep")),
            {"where": "place=B"},
            ["2019-01-01", "2019-05-01", "2019-09-01"],
        ),
    ],
)
def test_other_times_without_a_year(read, text, options, expected):
    assert days(read(text, year=2019, **options)) == expected


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("first", ["2018-10-01", "2020-12-14", "2021-08-30"])
@pytest.mark.parametrize(
    "titles", ["year,weekofyear", "Year,Week of year", "season,week", "calendar year,week"]
)
def test_weeks_run_on_through_new_year(read, titles, first, direction):
    mondays, rows = pd.date_range(first, periods=40 if "12" in first else 70, freq="7D"), []
    opening = mondays[0].week
    for monday in mondays[::direction]:
        year, week, _ = monday.isocalendar()
        if "season" in titles:
            year -= week < opening
            year = f"{year}/{year - 1999}"
        elif "calendar" in titles:
            year = (monday + pd.Timedelta(days=6 * (week > 1))).year
        rows.append(f"{year},{week},1\n")
    assert days(read(f"{titles},cases\n" + "".join(rows))) == [f"{monday:%F}" for monday in mondays]


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ({"World": [12, 21, 33], "Europe": [10, 20, 30], "Chad": [2, 1, 3]}, "'World', 'Europe'"),
        ({"Total": [11, 22, 31]}, "'Total'"),
    ],
)
def test_totals_among_parts_are_named(read, more, named):
    places = {"Spain": [6, 12, 19], "France": [4, 8, 11]} | more
    rows = (f"{place},{DATES[day]},{counts[day]}\n" for day in range(3) for place, counts in places.items())
    text = "location,date,cases\n" + "".join(rows)
    with pytest.raises(ValueError, match=f"'location' is {named}"):
        read(text, repeated="sum")
    assert read(text, repeated="sum", where={"location": ["Spain", "France"]})["cases"].tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("title", "encoding", "asked"),
    [("Nakažení", "cp1250", "NAKAŽENÍ"), ("Léčených", "cp1250", "lecenych"), ("Больные", "koi8-r", "больные")],
)
def test_a_loosely_spelled_name_settles_the_code_page(read, title, encoding, asked):
    assert list(read(f"t,{title}\n1,5\n2,7\n".encode(encoding), asked)) == [title]


def test_weeks_saved_as_floats_above_a_total(read):
    series = read("season,week,cases\n2018/19,52.0,1\n2018/19,1.0,2\nTotal,,3\n")
    assert days(series) == ["2018-12-24", "2018-12-31"]


@pytest.mark.parametrize("seed", range(12))
def test_a_total_is_found_among_subtotals_and_other_places(read, seed):
    rng = np.random.default_rng(seed)
    parts = rng.poisson(np.geomspace(5, 900, 25)[:, None] * rng.uniform(1, 40, 12))
    columns = [*parts.T, parts[:, :9].sum(axis=1), parts[:, :4].sum(axis=1), parts[:, 4:9].sum(axis=1)]
    rows = "".join(f"{day},p{k},{n}\n" for k, column in enumerate(columns) for day, n in enumerate(column))
    with pytest.raises(ValueError, match="'place' is .*'p12'"):
        read(f"day,place,n\n{rows}", "n", repeated="sum")


@pytest.mark.parametrize("title", ["epiweek", "Epi week", "MMWRweek", "week"])
@pytest.mark.parametrize("tail", ["", ".0"])
def test_six_digit_weeks_with_a_week_that_only_mmwr_has(read, title, tail):
    series = read(f"{title},cases\n202552{tail},45\n202553{tail},40\n202601{tail},52\n")
    assert (days(series), series.period) == (["2025-12-21", "2025-12-28", "2026-01-04"], "week")


@pytest.mark.parametrize(("title", "first"), [("epiweek", "2020-03-15"), ("yearweek", "2020-03-16")])
@pytest.mark.parametrize("week", ["2020-W12", "202012"])
def test_the_title_says_which_weeks_are_meant_in_start_and_end_too(read, title, first, week):
    assert days(read(f"{title},cases\n202011,4\n202012,5\n202013,6\n", start=week, end=week)) == [first]
