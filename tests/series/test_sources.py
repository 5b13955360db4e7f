import datetime as dt
import gzip
import io
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from fracsir_fast.series import read_series
from fracsir_fast.series._table_file import read_grids


def table(title):
    return f"day;{title}\n1;5\n2;7\n"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return stream.getvalue()


SHEET = [
    ["Title"],
    [],
    [None, "Date", "Rate"],
    [None, dt.date(2020, 3, 4), 1.234],
    [None, dt.date(2020, 3, 5), 12],
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode(read, encoding):
    series = read(table("Fälle").encode(encoding))
    assert (series["Fälle"].tolist(), series.notes) == ([5, 7], ())


@pytest.mark.parametrize(("title", "encoding"), [("Décès", "cp1252"), ("Число заболевших за сутки", "cp1251")])
@pytest.mark.parametrize("rows", [0, 300])
def test_a_guessed_code_page_is_reported(read, title, encoding, rows):
    series = read((table(title) + "".join(f"{k + 3};{3 * k}\r\n" for k in range(rows))).encode(encoding))
    assert list(series.values) == [title]
    assert f"read as {encoding}" in series.notes[0]


@pytest.mark.parametrize(
    ("title", "encoding"),
    [("Případy", "cp1250"), ("确诊", "gbk"), ("感染者", "cp932"), ("Fälle", "mac-roman")],
)
def test_a_name_or_the_option_settles_the_code_page(read, title, encoding):
    content = table(title).encode(encoding)
    assert list(read(content, title).values) == list(read(content, encoding=encoding).values) == [title]


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_a_name_is_found_in_utf8_with_a_stray_byte(read, mark):
    assert list(read(mark + table("Fälle über Größe").encode() + b"caf\xe9\n", "Fälle über Größe")) == [
        "Fälle über Größe"
    ]


def test_an_unknown_name_comes_with_the_encoding(read):
    with pytest.raises(ValueError, match="no column is called 'Cas'.*read as cp1252"):
        read(table("Décès").encode("cp1252"), "Cas")


@pytest.mark.parametrize(
    "content", [b"BMI;day\n5;1\n7;2\n", b"day;BMI\n1;5\n2;7\n" + bytes(99), b"day;BMI;\xe9\n1;5\n2;7\n\x1a"]
)
def test_text_that_looks_binary(read, content):
    assert read(content, "BMI")["BMI"].tolist() == [5, 7]


def test_a_label_far_down_a_long_file_is_found(read):
    rows = "".join(f"{day},Wien,1\n" for day in range(30_000)) + "1,Kärnten,5\n2,Kärnten,7\n"
    assert read(f"day,land,n\n{rows}".encode("cp1252"), where="land=Kärnten")["n"].tolist() == [5, 7]


def test_a_wrong_encoding_is_refused(read):
    with pytest.raises(ValueError, match=r"line 1 is not utf-8 \(byte 0xe4\)"):
        read(table("Fälle").encode("cp1252"), encoding="utf-8")


def test_compressed_files(read):
    assert read(gzip.compress(table("n").encode()))["n"].tolist() == [5, 7]
    assert read(zipped(cases=table("n")))["n"].tolist() == [5, 7]


def test_workbook(read):
    series = read(workbook(Notes=[["Made on", dt.date(2021, 1, 1)]], Data=SHEET))
    assert series["Rate"].tolist() == [1.234, 12]
    assert series.dates.astype(str).tolist() == ["2020-03-04", "2020-03-05"]


def test_several_sheets_need_a_choice(read):
    content = workbook(One=SHEET, Two=[["t", "n"], [1, 2]])
    with pytest.raises(ValueError, match="set sheet to one of 'One', 'Two'"):
        read(content)
    with pytest.raises(ValueError, match="no sheet 'Three'"):
        read(content, sheet="Three")
    assert read(content, sheet="two")["n"].tolist() == [2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(Data=SHEET)[:2000], "damaged"),
        (zipped(**{"xl/workbook.xml": "<"}), "damaged"),
        (gzip.compress(b"t,n\n1,2\n")[:-6], "damaged"),
        (zipped(a="1", b="2"), "zip of one text file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
        (b"%PDF-1.4", "PDF"),
    ],
    ids=range(6),
)
def test_other_content_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_the_size_limit(tmp_path):
    with (path := tmp_path / "large.csv").open("wb") as stream:
        stream.truncate(50_000_001)
    with pytest.raises(ValueError, match="limit of 50 MB"):
        read_series(path)


def test_the_size_limit_holds_after_unpacking(tmp_path):
    for content in (gzip.compress(b"1,2\n" * 300), zipped(cases="1,2\n" * 300)):
        (tmp_path / "packed").write_bytes(content)
        with pytest.raises(ValueError, match="past the limit"):
            read_grids(tmp_path / "packed", [], max_bytes=1000)


@pytest.mark.parametrize(
    "text", ["1,2\n" * 1_000_001, "," * 30_000 + "x\n" + "1,2\n" * 700], ids=["rows", "cells"]
)
def test_the_limits_on_shape(read, text):
    with pytest.raises(ValueError, match="1,000,000 rows or 20,000,000 cells"):
        read(text)


def test_paths(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_series(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="local file"):
        read_series(tmp_path.as_uri())
    with pytest.raises(TypeError, match="path must be"):
        read_series(3)


def test_the_extras_are_imported_late():
    extras = {"pandas", "openpyxl", "chardet"}
    code = f"import sys, fracsir_fast.series; print({extras} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("never", [dt.date(9999, 12, 31), dt.datetime(9999, 12, 31, 23, 59, 59, 900_000)])
def test_a_workbook_with_the_last_date_there_is(read, never):
    rows = [["Date", "Cases", "Valid until"], [dt.date(2020, 3, 4), 5, never], [dt.date(2020, 3, 5), 7, never]]
    assert read(workbook(Sheet=rows), "Cases", end="9999-W52")["Cases"].tolist() == [5, 7]
    with pytest.raises(ValueError, match="9999-12-31.* is not a date"):
        read(workbook(Sheet=[*rows, [never, 9, never], [dt.date(2020, 3, 6), 8, never]]), "Cases")
