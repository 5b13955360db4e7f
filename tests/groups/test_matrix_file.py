"""Contact matrices as R, pandas and spreadsheets save them."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fracsir_fast as fs

GROUPS = ["0-17", "18-64", "65+"]
MATRIX = [[8, 5, 0.5], [2, 9, 1], [0.6, 3, 2]]
BARE = "8,5,0.5\n2,9,1\n0.6,3,2\n"
LABELLED = "age,0-17,18-64,65+\n0-17,8,5,0.5\n18-64,2,9,1\n65+,0.6,3,2\n"
LONG = "".join(f"{GROUPS[i]},{GROUPS[j]},{MATRIX[i][j]}\n" for j in range(3) for i in range(3))


@pytest.fixture
def read(tmp_path):
    def read(table, groups=GROUPS):
        (tmp_path / "c.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
        lines = f'groups = {groups}\ncompartments = ["X"]\nflows."X ->" = "c @ X"\nparameters.c.csv = "c.csv"'
        (tmp_path / "model.toml").write_text(lines, encoding="utf-8")
        return fs.read_model(tmp_path / "model.toml")[0].parameters["c"].tolist()

    return read


@pytest.mark.parametrize(
    "table",
    [
        BARE,
        BARE.replace(",", "  "),
        BARE.replace(",", "\t").replace(".", ","),
        LABELLED.replace("\n", ",\r\n"),
        LABELLED.replace("-", "\u2013").encode("utf-16"),
        "".join(f",{line}\n" for line in LABELLED.splitlines()),
        f"Wave,2\n\n{LABELLED}\nSource: a survey of 2008\n",
        "sep=;\nMean contacts;;;\n;;;\n" + LABELLED.replace(",", ";").replace(".", ","),
        "# 65+,0-17,18-64\n2,0.6,3\n0.5,8,5\n1,2,9\n",
        '"X0.17" "X18.64" "X65."\n"65+" 0.6 3 2\n"0-17" 8 5 0.5\n"18-64" 2 9 1\n',
        LABELLED.replace("\n", "\nparticipant,,,\n", 1),
        LONG,
        "age,contact,n,setting\n" + LONG.replace("\n", ",home\n"),
        "65+,0-17,18-64,age,note\n0.5,8,5,0-17,\n1,2,9,18-64,few\n2,0.6,3,65+,\n",
        "age,contact_age,n\n" + "".join(f"{k},{line}\n" for k, line in enumerate(LONG.splitlines())),
    ],
)
def test_the_same_matrix(read, table):
    assert read(table) == MATRIX


def test_a_workbook(read):
    book = openpyxl.Workbook()
    for row in [["Contacts"], [], [None, *GROUPS], *([g, *r] for g, r in zip(GROUPS, MATRIX, strict=True))]:
        book.active.append(row)
    book.save(stream := io.BytesIO())
    assert read(stream.getvalue()) == MATRIX


def test_the_groups_settle_the_code_page(read):
    assert read("Děti,Dospělí\n1,2\n3,4\n".encode("cp1250"), ["Dospělí", "Děti"]) == [[4, 3], [2, 1]]


@pytest.mark.parametrize(
    ("table", "note"),
    [
        (pd.DataFrame(MATRIX).to_csv(), "numbered"),
        (pd.DataFrame(MATRIX).to_csv(index=False), "columns are numbered"),
        (pd.DataFrame(MATRIX).stack().to_csv(), "numbered"),
        ('"","V1","V2","V3"\n"1",8,5,0.5\n"2",2,9,1\n"3",0.6,3,2\n', "numbered"),
        ('"","65+","0-17","18-64"\n"1",2,0.6,3\n"2",0.5,8,5\n"3",1,2,9\n', "rows are numbered"),
        ("contact_age,age,n\n" + re.sub("(.*),(.*),", r"\2,\1,", LONG), "'age' gives the row"),
    ],
)
def test_what_is_assumed_is_said(read, table, note):
    with pytest.warns(UserWarning, match=note):
        assert read(table) == MATRIX


def test_a_sign_that_may_group_thousands(read):
    assert read("1.234;0,5\n2;3\n", 2) == [[1234, 0.5], [2, 3]]
    with pytest.warns(UserWarning, match="'1,234' .line 1, column A. was read as 1.234"):
        assert read("1,234;5\n2;3\n", 2) == [[1.234, 5], [2, 3]]


def test_a_header_that_has_lost_one_of_two_labels_is_no_title(read):
    with pytest.raises(ValueError, match="the columns lack the group 'young'"):
        read("old\n1,2\n3,4\n", ["young", "old"])


def test_a_lone_decimal_comma_is_not_taken_for_a_label_and_a_number(read):
    for table in ("0,65\n", '"0,65"\n', "0\n0,65\n"):
        with pytest.raises(ValueError, match="'0,65' may be one number"):
            read(table, 1)
    assert read(",0\n0,65\n", 1) == [[65]]
    assert read("0,0.65\n", 1) == read("0;0,65\n", 1) == [[0.65]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (LABELLED.replace(",9,", ",x,"), "c.csv: line 3, column C holds 'x'"),
        (LABELLED.replace(",9,", ",,"), "line 3, column C holds ''"),
        (LABELLED.replace(",9,", ",nan,"), "line 3, column C holds 'nan'"),
        (LABELLED.replace(",3,2", ",3"), "line 4, column D holds ''"),
        (LABELLED.replace("0.6", "0,6"), "line 4 must have 4 cells, not 5"),
        (LONG.replace("0.6", "0,6"), "line 3 must have 3 cells, not 4"),
        (LONG.replace(",8", ","), "line 1, column C holds ''"),
        (LABELLED.replace("\n18-64", "\nadult"), "line 3, column A: unknown group 'adult'"),
        (LABELLED.replace("age,0-17", "age,65+"), "'65.' comes twice .line 1, column B and line 1, column D"),
        (LABELLED + "Total,10.6,17,3.5\n", "each of 3 groups, but has 4 rows"),
        (LABELLED + LABELLED, "each of 3 groups, but has 7 rows"),
        ("a,b,c\n" + BARE, "line 1, column A: unknown group 'a'"),
        (BARE.replace("\n", ",1,1\n"), "line 1 has 5 cells"),
        (LONG.replace(",8", ",NA"), "line 1, column C holds 'NA'"),
        (LONG + "65+,65+,4\n", "lines 9 and 10 are for the same pair"),
        (LONG.partition("\n")[2], "no line has the pair '0-17', '0-17'"),
    ],
)
def test_a_bad_table_is_refused(read, table, message):
    with pytest.raises(ValueError, match=message):
        read(table)


@pytest.mark.parametrize("header", ["", "a b\n"])
def test_decimal_commas_between_spaces(read, header):
    assert read(f"{header}2,5 1,25\n1,5 3,75\n", ["a", "b"]) == [[2.5, 1.25], [1.5, 3.75]]


@pytest.mark.parametrize("seed", range(40))
def test_whatever_pandas_writes(read, seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 7)
    labels = [[f"{5 * k}-{5 * k + 4}", 5 * k + 5, f"age {k}"][seed % 3] for k in range(count)]
    matrix = rng.uniform(0, 9, (count, count)).round(rng.choice([0, 2, 5]))
    order = rng.permutation(count)
    frame = pd.DataFrame(matrix, labels, labels).iloc[order, order]
    separator, mark = [",.", ";,", "\t.", "\t,"][rng.integers(4)]
    index, header = [(True, True), (True, False), (False, True)][rng.integers(3)]
    if rng.random() < 0.3:
        frame, index = frame.stack().rename("n").rename_axis(["from", "to"]), True
    table = frame.to_csv(sep=separator, decimal=mark, index=index, header=header)
    assert read(table, labels) == matrix.tolist()
