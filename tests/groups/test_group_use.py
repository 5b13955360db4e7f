"""What goes into a model with groups, and what comes out."""

import pickle
import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import ROOT

import fracsir_fast as fs
from fracsir_fast.cli import main
from fracsir_fast.models._model_file import read_model

SAMPLES = Path(__file__).parent / "samples"
AGES, CONTACTS, DAYS = ["0-64", "65+"], [[2.0, 0.5], [1.0, 1.5]], np.arange(31.0)
START = {"S": [900, 400], "I": [10, 0]}


def outbreak(flows=(), groups=AGES, **parameters):
    return fs.CompartmentModel(
        list("SIR"),
        {"S -> I": "beta*S*(contacts @ (I/N))", "I -> R": "gamma*I"} | dict(flows),
        {"beta": 0.2, "contacts": CONTACTS, "gamma": [0.2, 0.1]} | parameters,
        definitions={"N": "S + I + R"},
        groups=groups,
        alpha=0.9,
        infected=["I"],
    )


def test_labels_decide_and_not_positions():
    contacts = pd.DataFrame(CONTACTS, AGES, AGES).iloc[::-1]
    model = outbreak(contacts=contacts, gamma=pd.Series({"65+": 0.1, "0-64": 0.2}))
    assert model == outbreak() == pickle.loads(pickle.dumps(model)) != outbreak(contacts=np.eye(2))
    assert hash(model) == hash(outbreak())
    assert model.groups == tuple(AGES)
    want = model.solve((0, 9), START).y
    for start in (
        pd.DataFrame(START, AGES).iloc[::-1],
        {"S": {"65+": 400, "0-64": 900}, "I[0-64]": 10},
        [[900, 400], [10, 0], 0],
        want[:, 0],
    ):
        assert np.array_equal(model.solve((0, 9), start).y, want)
    assert model.replace(**{"gamma[65+]": 0.3, "beta[0-64]": 0.1}) == outbreak(
        gamma=[0.2, 0.3], beta=[0.1, 0.2]
    )


def test_a_solution_is_read_by_group():
    sol = outbreak().solve((0, 90), START, np.linspace(0, 90, 9001))
    assert sol.compartments[2:4] == ("I[0-64]", "I[65+]")
    assert np.array_equal(sol["I"], sol.y[2:4])
    assert np.array_equal(sol["I[65+]"], sol.y[3])
    assert sol["N[65+]"] == pytest.approx(400, rel=1e-12)
    assert sol.peak("sum(I)") == pytest.approx((sol.t[sol["sum(I)"].argmax()], sol["sum(I)"].max()), rel=5e-4)
    assert np.array_equal(sol.to_pandas().loc["65+", "I"], sol.y[3])
    assert np.array_equal(sol.to_xarray()["I"].sel(group="65+"), sol.y[3])
    assert [line.get_label() for line in sol.plot().lines] == ["sum(S)", "sum(I)", "sum(R)"]
    assert [line.get_label() for line in sol.plot("I").lines] == ["I[0-64]", "I[65+]"]
    with pytest.raises(KeyError, match="unknown group '66'"):
        sol["I[66]"]


def test_each_member_of_a_sweep_is_its_own_solve():
    model, seeds = outbreak(), np.array([[1, 2], [3, 4]])
    for columns in (
        {"beta": [0.1, 0.3], "gamma[65+]": [0.4, 0.5]},
        {"gamma": [[0.1, 0.2], [0.3, 0.4]], "beta[65+]": [0.4, 0.5]},
        {"gamma": [0.1, 0.2], "contacts": [np.eye(2), sparse.csr_array(CONTACTS)]},
    ):
        runs = model.sweep((0, 30), {"S": [900, 400], "I": seeds}, columns, DAYS)
        for k in range(2):
            own = model.replace(**{name: column[k] for name, column in columns.items()})
            assert np.array_equal(runs.y[k], own.solve((0, 30), START | {"I": seeds[k]}, DAYS).y)
    assert np.array_equal(runs.to_pandas().loc[(1, "65+"), "I"], runs["I[65+]"][1])
    assert runs.to_xarray()["I"].dims == ("member", "group", "t")
    assert runs.quantiles(0.5) == pytest.approx(runs.y.mean(axis=0), rel=1e-14)
    assert len(runs.plot().lines) == 3


def test_a_stepper_moves_people_by_group(tmp_path):
    stepper = outbreak(contacts=sparse.csr_array(CONTACTS)).stepper(START, 0.1)
    stepper.move("S", "R", fraction={"65+": 0.25})
    stepper.move("S[0-64]", "S[65+]", 50)
    assert (stepper["S"].tolist(), stepper["R[65+]"], stepper["sum(I)"]) == ([850, 350], 100, 10)
    stepper.set(beta=0.3, gamma=[0.3, 0.2])
    stepper.save(tmp_path / "run")
    loaded = fs.Stepper.load(tmp_path / "run")
    for one in stepper, loaded:
        one.step(20, inflow={"I": [0, 1]})
    assert np.array_equal(loaded.y, stepper.y)
    assert loaded.model == outbreak(contacts=sparse.csr_array(CONTACTS), beta=0.3, gamma=[0.3, 0.2])


@pytest.mark.parametrize("series", ["I", "I[65+]", "sum(I)", "I/N", "sum(gamma*I)", "sum(new(S -> I))"])
def test_a_fit_recovers_the_rates(series):
    sol = outbreak().solve((0, 30), START, DAYS, rtol=1e-11)
    values = {
        "I/N": pd.DataFrame((sol["I"] / sol["N"]).T, columns=AGES).iloc[:, ::-1],
        "sum(gamma*I)": [0.2, 0.1] @ sol["I"],
        "sum(new(S -> I))": np.append(0, -np.diff(sol["sum(S)"])),
    }
    data = {series: values[series] if series in values else sol[series]}
    found = fs.fit(
        outbreak(beta=0.25, gamma=[0.2, 0.15]), DAYS, data, START, free=["beta", "gamma[65+]"], starts=1
    )
    assert found.parameters == pytest.approx({"beta": 0.2, "gamma[65+]": 0.1}, rel=1e-5)


def test_a_sample_fit_opens():
    found = fs.FitResult.from_json(SAMPLES / "version3.json")
    assert list(found.fitted) == ["new(S -> I)[0-64]", "new(S -> I)[65+]"]
    assert found.model.gamma == pytest.approx((0.20683, 0.07288), rel=1e-4)
    assert "R0" in found.summary()


def test_a_file_takes_its_matrix_from_a_table(capsys):
    model, start = read_model(SAMPLES / "version3.toml")
    assert model == outbreak({"S -> S": "S @ ageing"}, ageing=[[0, 0.001], [0, 0]])
    assert start == [900, 400, 10, 0, 0, 0]
    main(["solve", str(SAMPLES / "version3.toml"), "--t-end", "3", "--points", "2", "--output", "-"])
    assert capsys.readouterr().out.startswith("t,S[0-64],S[65+],I[0-64],I[65+],R[0-64],R[65+],N[0-64],N[65+]")


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: outbreak(gamma=[1, 2, 3]), "each of 2 groups, not 3"),
        (lambda: outbreak(gamma=pd.Series([1, 2])), "unknown group 0.*Labels must match"),
        (lambda: outbreak(gamma={"65+": 1}), "no value for the group '0-64'"),
        (lambda: outbreak(gamma=[1, -2]), "gamma must not be negative"),
        (lambda: outbreak(gamma=[1, fs.Steps([1], [1, 2])]), "differs by group and in time"),
        (lambda: outbreak(contacts=[[1, np.nan], [1, 1]]), "must be finite"),
        (lambda: outbreak(contacts=[[1, 1], [-1, 1]]), r"row '65\+' and column '.*', must not be negative"),
        (lambda: outbreak(contacts=sparse.csr_array([[1, -1], [0, 1]])), r"column '65\+', must not be neg"),
        (lambda: outbreak(contacts=[[-1, 1], [1, -1]]), "no Laplacian.*'S @ rates'"),
        (lambda: outbreak(contacts=sparse.csr_array([[1, -1], [-1, -1]])), "no Laplacian"),
        (lambda: outbreak(contacts=np.eye(3)), "a row and a column"),
        (lambda: outbreak(contacts=[1, 2]), "needs a parameter that is a matrix"),
        (lambda: outbreak({"S -> I": "beta*S*contacts @ I"}), "Mind the brackets"),
        (lambda: outbreak({"S -> S": "beta*S"}), "S @ rates"),
        (lambda: outbreak({"I -> I": "I @ contacts", "I -> R": "after(3)"}), "age of stay"),
        (lambda: outbreak(groups=["a", "a"]), "'a' twice"),
        (lambda: outbreak(groups=700_000), "the limit is 2,000,000"),
        (lambda: fs.CompartmentModel(["X"], {"X ->": "sum(X)"}), "needs a model with groups"),
        (lambda: outbreak().solve((0, 1), [1, 2]), r"shape \(3, 2\)"),
        (lambda: outbreak().solve((0, 1), {"S": [1, -2]}), r"y0\[S\[65\+\]\] must not be negative"),
        (lambda: outbreak().solve((0, 1), START, sensitivities="beta[65+]"), "one number in this model"),
        (lambda: outbreak().solve((0, 1), START).peak("I"), r"sum\(I\)"),
        (lambda: outbreak().solve((0, 1), {"S": [9, 0]}), "'65\\+' is empty"),
        (lambda: outbreak().discretize(0.1), "does not take groups"),
        (lambda: fs.fit(outbreak(), DAYS, {"I": DAYS}, START, free=["beta"]), "differs by group"),
    ],
)
def test_what_cannot_be_meant_is_refused(attempt, message):
    with pytest.raises((ValueError, TypeError, fs.SolverError), match=message):
        attempt()


def test_the_example_runs(capsys):
    with warnings.catch_warnings(action="ignore"):  # there is no window to show the figure in
        admissions = runpy.run_path(str(ROOT / "examples" / "vaccination_by_age.py"))["admissions"].sum()
    assert "R0 = 1.84" in capsys.readouterr().out
    assert admissions["oldest first"] < admissions["most contacts first"] < admissions["no vaccine"]


def test_the_peak_of_a_sum_is_on_the_highest_of_many_crests():
    wave = "exp(t/1e5)*(cos(t) + sin(t)/1e5)"  # each crest is 0.006% above the one before
    model = fs.CompartmentModel(["X"], {"-> X": wave}, groups=2)
    t, value = model.solve((0, 100), {"X": 2}, rtol=1e-11).peak("sum(X)")
    assert t == pytest.approx(30.5 * np.pi + 1e-5, abs=1e-4)
    assert value == pytest.approx(4 + 2 * np.exp(t / 1e5), rel=1e-9)
