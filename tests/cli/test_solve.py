"""fracsir solve."""

import os
import shlex
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, run_python

import fracsir_fast as fs
from fracsir_fast.cli import main

pytestmark = pytest.mark.usefixtures("in_temporary_folder")

ENDEMIC = "sir --beta 0.6 --gamma 0.3 --birth 0.025 --death 0.03 --alpha 0.9 --y0 0.95,0.03,0.02 --t-end 200"
SAMPLE = shlex.quote(str(ROOT / "tests" / "models" / "samples" / "version1.toml"))


def solve(line):
    return main(["solve", *shlex.split(line)])


def table(line):
    assert solve(f"{line} --output run.csv") == 0
    return np.loadtxt("run.csv", delimiter=",", skiprows=1).T


def test_a_table_and_a_plot(capsys):
    last = table(f"{ENDEMIC} --plot run.png")[:, -1]
    assert last == pytest.approx([200, 0.5483970731558305, 0.026821078818585652, 0.268585585035661], rel=1e-8)
    assert Path("run.csv").read_text().startswith("t,S,I,R\n0.0,0.95,0.03,0.02\n1.0,")
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    assert capsys.readouterr().out == ""


def test_without_a_file_it_prints_a_summary():
    lines = run_python("-m", "fracsir_fast", "solve", *ENDEMIC.split()).splitlines()
    assert lines[-2].split()[:3] == ["I", "0.03", "0.02682108"]


@pytest.mark.parametrize(
    ("line", "model", "y0", "options"),
    [
        (
            "seir --beta 0.8*exp(-t/9) --sigma 1 --gamma 0.2 --y0 S=1,E=2",
            fs.SEIR("0.8*exp(-t/9)", 1, 0.2),
            [1, 2, 0, 0],
            {},
        ),
        (
            "sis --beta 0.7,5:0.1 --gamma 0.2 --alpha 0.5,0.8 --y0 8,2",
            fs.SIS(fs.Steps([5], [0.7, 0.1]), 0.2, alpha=(0.5, 0.8)),
            [8, 2],
            {},
        ),
        (
            "SqrtSIR --beta 1 --gamma 2 --y0 9,1,0 --method nsfd --dt 0.5",
            fs.SqrtSIR(1, 2),
            [9, 1, 0],
            {"method": "nsfd", "dt": 0.5},
        ),
        (
            "caputo-fabrizio-sis --beta 0.7 --gamma 0.2 --normalization 2 --y0 6,4",
            fs.CaputoFabrizioSIS(0.7, 0.2, normalization=2),
            [6, 4],
            {},
        ),
        (
            "mittag-leffler-sir --omega 4 --tau 7 --alpha 0.7 --alpha-infectivity 0.9 --y0 9,1,0",
            fs.MittagLefflerSIR(4, 7, alpha=0.7, alpha_infectivity=0.9),
            [9, 1, 0],
            {},
        ),
    ],
)
def test_every_model_is_reachable(line, model, y0, options):
    t, *y = table(f"{line} --t-start 2 --t-end 12 --points 6")
    np.testing.assert_array_equal(y, model.solve((2, 12), y0, t, **options).y)


def test_flags_override_a_model_file():
    assert table(f"{SAMPLE} --t-end 5")[1:, 0].tolist() == [990, 10, 0]
    t, s, i, _ = table(f"{SAMPLE} --t-end 5 --set season=0 --gamma 1 --alpha 1 --y0 1,2,3")
    np.testing.assert_allclose([s, i], [1 + t / 2, 2 * np.exp(-t)], rtol=1e-7)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sqrt-sri --t-end 1", "Did you mean 'sqrt-sir'"),
        ("absent.toml --t-end 1", "absent.toml"),
        ("sir --beta 1 --t-end 1", "sir needs --gamma"),
        ("sir --beta 1 --gamma 1 --t-end 1", "give the initial state with --y0"),
        (f"{ENDEMIC} --tau 3", "sir has no --tau"),
        (f"{ENDEMIC} --set beta=1", "beta is given twice"),
        (f"{ENDEMIC} --y0 1,x,0", "numbers separated by commas"),
        (f"{ENDEMIC} --beta 1,2:", "steps of beta are written"),
        (f"{ENDEMIC} --points 1", "at least 2"),
        (f"{ENDEMIC} --points 999999999999", "the limit is"),
        (f"{ENDEMIC} --output nowhere/run.csv", "does not exist"),
        (f"{ENDEMIC} --output run.csv --plot run.xyz", "must end in one of"),
        (f"{SAMPLE} --t-end 1 --output {SAMPLE}", "would overwrite"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(line, message, capsys):
    assert solve(line) == 2
    (complaint,) = capsys.readouterr().err.splitlines()
    assert message in complaint
    assert os.listdir() == []


def test_a_failed_solve_leaves_an_older_file_alone(capsys):
    Path("run.csv").write_text("older")
    Path("blow.toml").write_text('compartments = ["X"]\n[flows]\n"-> X" = "X*X"')
    assert solve("blow.toml --y0 1 --t-end 2 --output run.csv") == 1
    assert "blow" in capsys.readouterr().err
    assert Path("run.csv").read_text() == "older"
