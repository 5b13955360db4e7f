import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st


def table(*stamps, title="date"):
    return f"{title};cases\n" + "".join(f"{stamp};{count}\n" for count, stamp in enumerate(stamps))


def days(series):
    return series.dates.astype(str).tolist()


PATTERNS = [
    *(
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d-%m-%Y",
        "%m/%d/%y",
        "%d.%m.%y",
    ),
    *("%d %b %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%a, %d %b %Y", "%A %d %B %Y", "%G-W%V-%u"),
    *("%Y-%m-%dT18:00:00", "%Y-%m-%d 23:30:00+01:00", "%d.%m.%Y 00:00:00", "%m/%d/%Y 12:00:00 AM"),
    *(
        "%Y-%m-%dT00:00:00.000Z",
        "%a %b %d %Y 17:10:44 GMT-0400 (Eastern Daylight Time)",
        "%Y/%m/%d 00:00:00+00",
    ),
]


@given(st.dates(dt.date(1970, 1, 1), dt.date(2060, 1, 1)), st.sampled_from(PATTERNS))
def test_a_month_of_dates_in_any_spelling(read, first, pattern):
    dates = [first + dt.timedelta(day) for day in range(35)]
    assert read(table(*(date.strftime(pattern) for date in dates))).dates.tolist() == dates


@pytest.mark.parametrize(
    "stamp",
    [
        *(dt.date(2020, 3, 22).strftime(pattern) for pattern in PATTERNS if "%y" not in pattern),
        *("Mar 22nd, 2020", "22. März 2020", "22 de marzo de 2020", "22 mars 2020", "2020年3月22日"),
        *("So, 22.03.2020", "2020-03-22*", "43912", "1584835200", "1584835200000", "2020. 3. 22."),
    ],
)
def test_one_date(read, stamp):
    assert days(read(table(stamp))) == ["2020-03-22"]


def test_day_and_month_are_not_guessed(read):
    text = table("03/03/2020", "03/04/2020")
    with pytest.raises(
        ValueError, match=r"'03/04/2020' \(line 3\).*date_format to 'day-first' or 'month-first'"
    ):
        read(text)
    assert days(read(text, date_format="day-first"))[1] == "2020-04-03"
    assert days(read(text, date_format="month-first"))[1] == "2020-03-04"
    assert days(read(text, date_format="%m/%d/%Y"))[1] == "2020-03-04"


def test_rows_left_out_still_settle_the_order(read):
    text = "date,place,n\n03/04/2020,A,1\n13/04/2020,B,2\n"
    assert days(read(text, where="place=A")) == ["2020-04-03"]


def test_two_digit_years(read):
    assert days(read(table("20-03-30", "20-03-31", "20-04-01")))[0] == "2020-03-30"
    with pytest.raises(ValueError, match="'year-first'"):
        read(table("31/12/15", "31/12/16", "31/12/17"))
    assert days(read(table("13-03-20", "14-03-20", "15-03-20")))[0] == "2020-03-13"
    assert "read as 1978" in read(table("22-Jan-78", "23-Jan-78")).notes[0]


def test_own_pattern(read):
    assert days(read(table("2020#082", "2020#083"), date_format="%Y#%j")) == ["2020-03-22", "2020-03-23"]


@pytest.mark.parametrize("pattern", ["{}-W{:02}", "{}W{}", "{}-{:02}", "KW {1}/{0}", "{}{:02}", "{} week {}"])
def test_iso_weeks_across_week_53(read, pattern):
    series = read(table(*(pattern.format(*week) for week in [(2020, 52), (2020, 53), (2021, 2)]), title="week"))
    assert days(series) == ["2020-12-21", "2020-12-28", "2021-01-11"]
    assert series.notes[-1] == "1 missing week: 2021-01-04."


def test_year_and_week_in_two_columns(read):
    # 2014 has 53 MMWR weeks but 52 ISO weeks.
    text = "YEAR,WEEK,ILI\n2014,52,1\n2014,53,2\n2015,1,3\n"
    series = read(text)
    assert days(series) == ["2014-12-21", "2014-12-28", "2015-01-04"]
    assert "MMWR" in series.notes[0]
    with pytest.raises(ValueError, match=r"'2014 53' \(line 3\)"):
        read(text, date_format="iso-week")


def test_date_in_three_columns(read):
    assert days(read("day,month,year,n\n3,4,2020,1\n4,4,2020,2\n")) == ["2020-04-03", "2020-04-04"]
    assert days(read("a,b,c,n\n3,4,2020,1\n", time=["c", "a", "b"])) == ["2020-03-04"]


@pytest.mark.parametrize("stamps", [("2019-12", "2020-01", "2020-03"), ("Dec 2019", "Jan 2020", "March 2020")])
def test_months(read, stamps):
    series = read(table(*stamps))
    assert series.t.tolist() == [0, 31, 91]
    assert series.notes[-1] == "1 missing month: 2020-02."


def test_the_hour_of_a_daily_report_is_dropped(read):
    assert read(table("2020-03-01T18:00:00", "2020-03-02T17:00:00")).t.tolist() == [0, 1]


def test_several_times_a_day(read):
    text = table("2020-03-01 06:00", "2020-03-01 6:00 PM", "2020-03-02 06:00")
    assert read(text).t.tolist() == [0, 0.5, 1]
    assert read(text, end="2020-03-01").t.tolist() == [0, 0.5]
    assert read(text, repeated="last")["cases"].tolist() == [1, 2]


def test_regions_that_report_at_other_hours_are_not_interleaved(read):
    rows = [f"2020-03-0{day} {hour}:00,{place},1\n" for day in (1, 2) for hour, place in ((10, "A"), (11, "B"))]
    with pytest.raises(ValueError, match="told apart by 'place'"):
        read("date,place,n\n" + "".join(rows))


def test_a_mistyped_year_is_pointed_at(read):
    assert (
        "'2020-01-01' (line 4)" in read(table("2020-12-30", "2020-12-31", "2020-01-01", "2021-01-02")).notes[0]
    )


@pytest.mark.parametrize("kind", [str, dt.date.fromisoformat, dt.datetime.fromisoformat, np.datetime64])
def test_start_end_and_origin(read, kind):
    text = table(*(f"2020-03-0{day}T18:00" for day in range(1, 6)))
    series = read(text, start=kind("2020-03-02"), end=kind("2020-03-04"))
    assert (series.t.tolist(), series["cases"].tolist()) == ([0, 1, 2], [1, 2, 3])
    series = read(text, origin=kind("2020-02-28"))
    assert (series.t[0], series.origin) == (2, np.datetime64("2020-02-28"))


def test_start_end_and_origin_of_numeric_times(read):
    assert read(table(1, 2, 3, 4, title="t"), start="2", end=3, origin=0.5).t.tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("stamps", "options", "message"),
    [
        (
            ["13/01/2020", "01/14/2020"],
            {},
            r"\(line 2\) is day-first, but '01/14/2020' \(line 3\) is month-first",
        ),
        (["13/01/2020"], {"date_format": "month-first"}, "not a date in the date_format 'month-first'"),
        (["2020-03", "2020-04"], {}, "'month' or 'iso-week'"),
        (["202003", "202004"], {}, "weeks, months or plain numbers"),
        (["22 Mar", "23 Mar"], {}, "no year"),
        (["22.03.", "23.03."], {}, "no year"),
        (["22.03", "23.03"], {}, "no year"),
        (["2021-02-28", "2021-02-29"], {}, r"'2021-02-29' \(line 3\)"),
        (["2020-03-01"], {"start": "03/04/2020"}, "start must be one, as in '2020-03-31'"),
        (["2020-03-01"], {"start": "2021-01-01"}, "no row lies between start and end"),
        (["2020-03-01"], {"start": "2021-01-01", "end": "2020-01-01"}, "is after end"),
        ([1, 2], {"origin": "2020-03-01"}, "origin must be a number"),
    ],
)
def test_doubtful_times_are_refused(read, stamps, options, message):
    with pytest.raises(ValueError, match=message):
        read(table(*stamps), **options)


def test_weeks_that_start_again_are_not_sorted(read):
    with pytest.raises(ValueError, match=r"from '52' to '1' \(line 4\)"):
        read(table(51, 52, 1, 2, title="week"))
    assert read(table(1, 12, 20, title="week")).notes[0] == "The times are the numbers in 'week', not days."
