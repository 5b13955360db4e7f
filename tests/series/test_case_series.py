import pickle

import numpy as np
import pytest

TOTALS = """Date,Cases,Beds
22 Mar 2014,49,7
24 Mar 2014,86,9
25 Mar 2014,,3
26 Mar 2014,84,2
27 Mar 2014,103,1
"""


def test_faults_are_reported_and_kept(read):
    series = read(TOTALS, "Cases", counts="cumulative")
    np.testing.assert_array_equal(series["Cases"], [49, 86, np.nan, 84, 103])
    assert series.notes == (
        "1 missing day: 2014-03-23.",
        "'Cases': 1 blank, kept as NaN: 2014-03-25.",
        "'Cases': the cumulative count falls 1 time, kept as written: 86 to 84 at 2014-03-26.",
    )


def test_a_fall_is_reported_only_where_the_count_looks_cumulative(read):
    def notes(*counts):
        return read("t,n\n" + "".join(f"{time},{count}\n" for time, count in enumerate(counts))).notes

    assert "looks cumulative but falls 1 time" in notes(1, 5, 20, 19, 40)[0]
    assert notes(1, 5, 20, 40, 19, 3) == ()


def test_to_new_and_back(read):
    series = read(TOTALS, ["Cases", "Beds"], counts={"cases": "cumulative", "Beds": "current"})
    new = series.to_new()
    np.testing.assert_array_equal(new["Cases"], [49, 37, np.nan, -2, 19])
    assert new["Beds"].tolist() == [7, 9, 3, 2, 1]
    assert new.counts == {"Cases": "new", "Beds": "current"}
    assert "-2 at 2014-03-26" in new.notes[-1]
    np.testing.assert_array_equal(new.to_new()["Cases"], new["Cases"])
    np.testing.assert_array_equal(new.to_cumulative()["Cases"], [49, 86, np.nan, 84, 103])
    assert series["Cases"][1] == 86


def test_the_first_new_count_after_start_is_an_increase(read):
    new = read(TOTALS, "Cases", counts="cumulative", start="2014-03-26").to_new()
    assert new["Cases"].tolist() == [-2, 19]
    assert new.to_cumulative()["Cases"].tolist() == [84, 103]


def test_conversion_needs_the_kind_of_count(read):
    with pytest.raises(ValueError, match="set counts to 'cumulative', 'new' or 'current'"):
        read(TOTALS, "Cases").to_new()


def test_to_pandas(read):
    frame = read(TOTALS, ["Beds", "Cases"]).to_pandas()
    assert list(frame.columns) == ["Beds", "Cases"]
    assert frame.loc["2014-03-24", "Cases"] == 86
    assert read("t,n\n0.5,1\n1.5,2\n").to_pandas().loc[1.5, "n"] == 2


def test_names_pickling_and_repr(read):
    series = pickle.loads(pickle.dumps(read(TOTALS, "Beds")))
    assert repr(series) == "<CaseSeries of 'Beds': 5 times, 2014-03-22 to 2014-03-27, 1 note>"
    assert list(series) == ["Beds"]
    with pytest.raises(KeyError, match="there is 'Beds'"):
        series["Cases"]
