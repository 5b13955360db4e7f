import numpy as np
import pytest

PLACES = {"Kärnten": [1, 2, 3], "Wien": [10, 20, 30], "Land": [11, 22, 33]}
LONG = "Time;Region;Id;New Cases\n" + "".join(
    f"{day + 26}.02.2020 00:00:00;{place};0{code};{counts[day]}\n"
    for day in range(3)
    for code, (place, counts) in enumerate(PLACES.items(), 1)
)
WIDE = """Province/State,Country/Region,Lat,1/30/20,1/31/20,2/1/20
,Italy,43.0,0,2,2
North,France,3.9,1,1,4
,France,46.2,5,5,6
,"Korea, South",36.0,4,11,12
"""


@pytest.mark.parametrize(
    "where", [{"Region": "Kärnten"}, "region=KARNTEN", {"Id": 1}, ["Id=01", "Region=Kärnten"]]
)
def test_one_region(read, where):
    assert read(LONG, "new_cases", where=where)["New Cases"].tolist() == [1, 2, 3]


def test_a_code_that_was_saved_as_a_decimal(read):
    text = "day,id,n\n1,9.0,4\n1,90.0,7\n2,9.0,5\n2,90.0,8\n"
    assert read(text, "n", where={"id": 9})["n"].tolist() == [4, 5]


def test_rows_without_names(read):
    with pytest.raises(ValueError, match="none is labelled 'Italy'; the rows have no names"):
        read("Country,1/30/20,1/31/20,2/1/20\n,0,2,2\n,1,1,4\n", "Italy")


def test_several_regions_need_a_choice(read):
    with pytest.raises(
        ValueError, match="comes 3 times.*'Region'.*'Wien'.*where, as in 'Region=Kärnten'.*repeated"
    ):
        read(LONG, "New Cases")
    with pytest.raises(ValueError, match="no row has 'Graz'.*'Kärnten', 'Wien'"):
        read(LONG, "New Cases", where="Region=Graz")


def test_a_total_is_not_added_to_its_parts(read):
    with pytest.raises(ValueError, match="line 4 already holds the total"):
        read(LONG, "New Cases", repeated="sum")
    series = read(LONG, "New Cases", where=["Region=Wien", "Region=Kärnten"], repeated="sum")
    assert series["New Cases"].tolist() == PLACES["Land"]


@pytest.mark.parametrize(
    ("how", "expected"),
    [("sum", [1, 6, np.nan]), ("mean", [1, 3, np.nan]), ("first", [1, 2, 5]), ("last", [1, 4, np.nan])],
)
def test_repeated_times(read, how, expected):
    text = "t,n\n1,1\n2,2\n2,4\n3,5\n3,\n"
    with pytest.raises(ValueError, match=r"'2' comes 2 times \(line 3, 4\); set repeated"):
        read(text)
    series = read(text, repeated=how)
    np.testing.assert_array_equal(series["n"], expected)
    assert f"took the {how} of the rows at 2 repeated times" in series.notes[0]


def test_a_label_written_once_for_a_block(read):
    text = "place,day,n\nA,1,5\n,2,6\n,3,7\nB,1,8\n,2,9\n,3,10\n"
    series = read(text, where="place=B")
    assert series["n"].tolist() == [8, 9, 10]
    assert "carried down" in series.notes[0]


def test_regions_that_share_no_date_are_reported(read):
    assert "differ in 'place' ('A', 'B')" in read("day,place,n\n1,A,1\n2,A,5\n3,B,1\n4,B,2\n").notes[0]


def test_dates_as_columns(read):
    series = read(WIDE, ["italy", "Korea, South"])
    assert {name: column.tolist() for name, column in series.values.items()} == {
        "Italy": [0, 2, 2],
        "Korea, South": [4, 11, 12],
    }
    assert series.dates.astype(str).tolist() == ["2020-01-30", "2020-01-31", "2020-02-01"]


def test_a_country_split_by_province(read):
    with pytest.raises(ValueError, match="told apart by 'Province/State'"):
        read(WIDE, "France")
    assert read(WIDE, "France", repeated="sum")["France"].tolist() == [6, 6, 10]
    assert read(WIDE, "France", where="Province/State=")["France"].tolist() == [5, 5, 6]
    assert read(WIDE, where={"Country/Region": "Italy"})["Italy"].tolist() == [0, 2, 2]
    with pytest.raises(ValueError, match="none is labelled 'Korea'.*'Korea, South'"):
        read(WIDE, "Korea")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"column": 1}, TypeError, "column must be text"),
        ({"column": "deaths"}, ValueError, "no column is called 'deaths'.*'New Cases'"),
        ({"column": "Time", "where": "Id=1"}, ValueError, "'Time' holds the time"),
        ({"where": "Wien"}, ValueError, "COLUMN=VALUE"),
        ({"where": {"Region": []}}, ValueError, "at least one value"),
        ({"counts": "daily"}, ValueError, "counts must be one of"),
        ({"counts": {"x": "new"}, "where": "Id=1"}, ValueError, "counts names 'x'"),
        ({"repeated": "add"}, ValueError, "repeated must be one of"),
        ({"decimal": ";"}, ValueError, "decimal must be one of"),
        ({"date_format": "dmy"}, ValueError, "date_format must be one of"),
        ({"date_format": "%Y-%W"}, ValueError, "no weekday"),
        ({"separator": ";;"}, ValueError, "separator must be one character"),
        ({"header": -1}, ValueError, "header must be a line number"),
        ({"header": 99}, ValueError, "header is 99"),
        ({"encoding": "latin-99"}, ValueError, "encoding must be"),
        ({"sheet": "Data"}, ValueError, "no sheets"),
    ],
)
def test_bad_options(read, options, error, message):
    with pytest.raises(error, match=message):
        read(LONG, **options)
