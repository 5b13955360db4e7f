"""Expressions and files that are malformed, extreme or very large get an answer or a clear refusal."""

import functools
import hashlib
import io
import json
import math
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import fracsir_fast as fs
from fracsir_fast.models._model_file import read_model

TESTS, START = Path(__file__).parents[1], [0.9, 0.1, 0]


def sir(infection="beta*S*I", recovery="gamma*I", parameters=(), **options):
    rates = {"beta": 0.6, "gamma": 0.3, **dict(parameters)}
    flows = {"S -> I": infection, "I -> R": recovery}
    return fs.CompartmentModel(["S", "I", "R"], flows, rates, infected=["I"], **options)


def nested(pattern, depth):
    return functools.reduce(lambda inner, _: pattern.format(inner), range(depth), "S")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sir(nested("where(0 < {} < 2, 1, beta)", 24)), "over 20,000 parts"),
        (lambda: sir("S*\udcc9"), "is not arithmetic"),
        (lambda: sir(recovery="after(mittag_leffler(0.8, 1e300))"), r"scale of .* at most 1e\+100"),
        (lambda: sir(recovery="after(exponential(m))", parameters={"m": 5e-324}), "mean of .* at least 1e-100"),
        (lambda: fs.MittagLefflerSIR(2, 1e-300, alpha=0.8), "tau must be at least 1e-250"),
        (lambda: fs.Tempered(1e300), r"rate of Tempered must be at most 1e\+100"),
    ],
)
def test_what_would_never_finish_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("tau", [1e-250, 1e300])
def test_an_extreme_time_to_recovery(tau):
    """Nearly all or nearly none have recovered, by the leading term of the survival function."""
    _, ill, recovered = fs.MittagLefflerSIR(0, tau, alpha=0.7).solve((0, 50), [0, 1, 0]).y[:, -1]
    power = (50 / tau) ** 0.7
    want = (1, power / math.gamma(1.7)) if tau > 1 else (1 / power / math.gamma(0.3), 1)
    assert (ill, recovered) == pytest.approx(want, rel=1e-7)


def test_a_chain_of_parameters_may_be_longer_than_the_stack():
    chain = {f"p{k}": f"p{k + 1}" for k in range(1100)} | {"p1100": "beta"}
    model = sir("p0*S*I", parameters=chain, definitions={"force": "p0*I"})
    solution = model.solve((0, 1), START)
    np.testing.assert_allclose(solution["force"], 0.6 * solution["I"], rtol=1e-14)
    assert model.reproduction_number(START) == pytest.approx(2, rel=1e-12)
    assert model.elasticities(y0=START, parameters=["beta"])["beta"] == pytest.approx(1, rel=1e-12)
    assert model.discretize(0.5).positivity(START).losses["S"] == pytest.approx(0.3, rel=1e-12)
    with pytest.raises(ValueError, match="p0 varies in time"):
        model.replace(beta="1 + t").reproduction_number(START)


def test_the_bounds_of_nested_shares():
    model = sir("beta*S*" + nested("I/(I + {} - t)", 24))
    assert not model.discretize(0.5).positivity(START).holds


def test_positivity_sees_a_compartment_in_each_branch():
    model = sir(recovery="where(t < 5, gamma*I, I**2)")
    assert model.discretize(0.5).positivity(START).losses["I"] == pytest.approx(0.5, rel=1e-12)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (f"t,n\n1,15\n{'9' * 400},20\n3,19\n4,40\n", {}, r"\(line 3\) is not a number"),
        ("-1e308,3\n0,4\n1e308,5\n2,1\n", {"time": "A"}, "'1e308'|'-1e308'"),
        ("t,n\n1,1e308\n1,1e308\n2,1\n2,3\n", {"repeated": "sum"}, r"\(line 2, column 'n'\) is not a finite"),
        ("day\n1e18\n1e18\n", {"repeated": "count"}, "too many digits"),
        ("date\n1000\n2900000\n", {"repeated": "count", "date_format": "spreadsheet"}, "1,000,000 rows"),
    ],
)
def test_extreme_numbers_in_a_table(content, options, message, tmp_path):
    (tmp_path / "cases.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        fs.read_series(tmp_path / "cases.csv", **options)


@pytest.mark.parametrize(
    ("old", "new"),
    [(b'<row r="2"', b'<row r="99999999999"'), (b'r="A2"', b'r="2"'), (b"<v>7</v>", b"<v>seven</v>")],
)
def test_a_damaged_sheet(old, new, tmp_path):
    book = openpyxl.Workbook()
    for row in (["day", "cases"], [1, 5], [2, 7]):
        book.active.append(row)
    book.save(whole := io.BytesIO())
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(tmp_path / "cases.xlsx", "w") as damaged:
        for name in source.namelist():
            damaged.writestr(name, source.read(name).replace(old, new))
    with pytest.raises(ValueError, match="the workbook is damaged"):
        fs.read_series(tmp_path / "cases.xlsx")


@pytest.mark.parametrize(
    ("rate", "message"),
    [(f'{{csv = "{"x" * 5000}"}}', "there is no file"), ('{"<steps>" = 1, breaks = 2}', "are written")],
    ids=["long name", "steps"],
)
def test_an_odd_rate_in_a_model_file(rate, message, tmp_path):
    head = 'compartments = ["S"]\ngroups = 2\nflows = {"S ->" = "k*S"}\n'
    (tmp_path / "model.toml").write_text(f"{head}parameters = {{k = {rate}}}")
    with pytest.raises(ValueError, match=message):
        read_model(tmp_path / "model.toml")


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ([], r"it is \[\]"),
        ({"model": "SIR"}, "it has no 'arguments'"),
        ({"model": {}, "arguments": {}}, "unknown model"),
        ({"model": "SIR", "arguments": 1}, "arguments must be a table"),
        ({"model": "SIR", "arguments": {"beta": {"<steps>": 1}, "gamma": 1}}, "steps of beta are written"),
        ({"model": "CompartmentModel", "arguments": {"parameters": "k"}}, "parameters must be a table"),
    ],
)
def test_an_odd_header_of_a_stepper(header, message, tmp_path):
    text = json.dumps(header).encode()
    content = b"\x89fracsir stepper\r\n\x1a\n" + struct.pack("<IQQ", 1, len(text), 0) + text
    (tmp_path / "run").write_bytes(content + hashlib.sha256(content).digest())
    with pytest.raises(ValueError, match=message):
        fs.Stepper.load(tmp_path / "run")


@pytest.mark.parametrize(
    "path", ["arguments", "arguments/model", "arguments/model/parameters", "arguments/observed", "parameters"]
)
def test_a_saved_fit_names_the_part_that_is_no_table(path):
    document = json.loads((TESTS / "fitting/samples/version1.json").read_text())
    *outer, key = path.split("/")
    functools.reduce(dict.get, outer, document)[key] = ["x"]
    with pytest.raises(ValueError, match=f"{key} must be a table"):
        fs.FitResult.from_json(json.dumps(document))


def test_a_result_file_that_starts_with_an_empty_cell(tmp_path):
    (tmp_path / "relaxation.csv").write_text('"\n5,0.1,\n')
    score = fs.benchmark.score_csv(tmp_path / "relaxation.csv")["relaxation"]
    assert score.status == "failed"
    assert score.reason.startswith(("relaxation.csv", "no value"))
