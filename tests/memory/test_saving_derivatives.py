"""Derivatives in copies, pickles, files and the command."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fracsir_fast as fs
from fracsir_fast.cli import main
from fracsir_fast.models._model_file import read_model

TESTS = Path(__file__).parents[1]
TOML = TESTS / "models" / "samples" / "version3-derivative.toml"
MODEL = fs.SIR(0.8, 0.3, alpha=0.8, derivative=fs.AtanganaBaleanu(1.25, "continuous"))
PAIR = fs.CaputoFabrizio(1.5, "jump"), fs.AtanganaBaleanu()


@pytest.mark.parametrize(
    "model", [MODEL, fs.SIS(0.7, 0.2, derivative=PAIR), fs.SqrtSIR(1, 2, derivative=PAIR[0])]
)
def test_copies_are_equal(model):
    for copy in (pickle.loads(pickle.dumps(model)), model.replace(), eval(repr(model), vars(fs).copy())):
        assert (copy, hash(copy), copy.derivative) == (model, hash(model), model.derivative)
    plain = model.replace(derivative=fs.Caputo())
    assert plain != model
    assert (plain.derivative, plain.parameters, plain.methods) == (
        fs.Caputo(),
        model.parameters,
        type(model).methods,
    )
    assert "derivative" not in repr(plain)


def test_a_derivative_and_its_number_change_together():
    changed = MODEL.replace(derivative="caputo-fabrizio", **{"derivative.normalization": 2})
    assert changed.derivative == fs.CaputoFabrizio(2)


def test_the_samples_open():
    model, y0 = read_model(TOML)
    assert model.derivative == 0.2
    assert model.replace(derivative=0.3).parameters == {"beta": 0.7, "derivative": 0.3}
    expected = fs.SIS(0.7, 0.2, alpha=(0.5, 0.9), derivative=PAIR).solve((0, 5), y0, [5]).y
    assert model.solve((0, 5), y0, [5]).y == pytest.approx(expected)

    fit = fs.FitResult.from_json(TESTS / "fitting" / "samples" / "version3-derivative.json")
    assert fit.model.derivative == fs.AtanganaBaleanu(fit.parameters["derivative.normalization"], "continuous")
    assert fit.parameters == pytest.approx({"beta": 0.8, "derivative.normalization": 1.25}, rel=0.01)
    assert json.loads(fit.to_json())["format_version"] == 3

    stored = pickle.loads((TESTS / "project" / "samples" / "derivatives-1.pickle").read_bytes())
    assert stored == [MODEL, fs.Caputo(), fs.CaputoFabrizio(2), fs.GeneralDerivative(np.sqrt)]


@pytest.mark.parametrize(
    ("arguments", "derivative"),
    [
        (["sis", "--gamma", "0.2", "--derivative", "atangana-baleanu"], PAIR[1]),
        (["sis", "--gamma", "0.2", "--derivative", "caputo-fabrizio(1.5, start=jump),AtanganaBaleanu()"], PAIR),
        (
            ["sis", "--gamma=0.2", "--derivative=caputo-fabrizio", "--set=derivative.normalization=2"],
            "caputo-fabrizio(2)",
        ),
        ([str(TOML), "--derivative", "I=caputo-fabrizio(1.5, jump),S=atangana-baleanu"], PAIR[::-1]),
    ],
)
def test_the_command(arguments, derivative, tmp_path):
    common = [
        "--beta",
        "0.7",
        "--alpha",
        "0.8",
        "--y0",
        "6,4",
        "--t-end",
        "5",
        "--output",
        str(tmp_path / "a.csv"),
    ]
    assert main(["solve", *arguments, *common]) == 0
    expected = fs.SIS(0.7, 0.2, alpha=0.8, derivative=derivative).solve((0, 5), [6, 4])(5.0)
    assert np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)[-1, 1:] == pytest.approx(expected)
