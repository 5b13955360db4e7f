import numpy as np
import pytest


def table(*cells, separator=";"):
    return f"t{separator}n\n" + "".join(f'{time}{separator}"{cell}"\n' for time, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "1.234", "1.234,5"], [1.5, 1234, 1234.5]),
        (["1.5", "1,234", "1,234.5"], [1.5, 1234, 1234.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1\u00a0234", "12\u202f345,5", "1'234"], [1234, 12345.5, 1234]),
        (["12,34,567", "1,234"], [1234567, 1234]),
        (["1.5e3", "2,5E+01", "+3", "\u22124", "\uff11\uff12", "12.0"], [1500, 25, 3, -4, 12, 12]),
        (["12*", "13[a]", "14 †"], [12, 13, 14]),
    ],
)
def test_spellings(read, cells, expected):
    assert read(table(*cells))["n"].tolist() == expected


@pytest.mark.parametrize(("cell", "separator"), [("1.234", ","), ("1.234", ";"), ("1,234", ";")])
def test_a_doubtful_mark_needs_the_option(read, cell, separator):
    text = table("987", cell, separator=separator)
    with pytest.raises(ValueError, match=rf"'{cell}' \(line 3, column 'n'\) could be .* set decimal"):
        read(text)
    assert read(text, decimal=cell[1])["n"][1] == 1.234
    assert read(text, decimal=".,".replace(cell[1], ""))["n"][1] == 1234


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (table("987", "1,234", separator=","), 1234),
        (table("9.870", "1.234", separator=","), 1.234),
        ("t;n;rate\n1;987;0,5\n2;1.234;0,7\n", 1234),
    ],
)
def test_a_likely_mark_is_reported(read, text, expected):
    series = read(text, "n")
    assert series["n"][1] == expected
    assert "set decimal if that is wrong" in series.notes[0]


def test_blanks_stay_nan_and_are_reported(read):
    series = read(table("1", "", "n/a", "-", "<5", "-999", "-2"), missing=["<5", "-999"])
    np.testing.assert_array_equal(series["n"], [1, *[np.nan] * 5, -2])
    assert series.notes == (
        "'n': read as blank: 'n/a', '-', '<5', '-999'.",
        "'n': 5 blanks, kept as NaN: t = 1, t = 2, t = 3, t = 4, t = 5.",
        "'n': 1 negative value, kept as written: -2 at t = 6.",
    )


@pytest.mark.parametrize(
    "cell", ["<5", "about 3", "inf", "1e999", "12²", "12%", "1,23,4", "1_000", "#DIV/0!", "3-5"]
)
def test_other_text_is_refused(read, cell):
    with pytest.raises(ValueError, match=r"\(line 3, column 'n'\) is not a finite number.*set missing"):
        read(table("1", cell, "3"))


def test_two_decimal_marks_are_refused(read):
    with pytest.raises(ValueError, match="'1.5' .* and '2,5' .* need different decimal marks"):
        read(table("1.5", "2,5"))
    with pytest.raises(ValueError, match="'1.5' .* when decimal is ','"):
        read(table("1.5"), decimal=",")


def test_faults_outside_the_selection_do_not_matter(read):
    assert read(table("bad", "2", "3"), start=1)["n"].tolist() == [2, 3]
