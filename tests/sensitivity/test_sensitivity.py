"""Global sensitivity against Ishigami's indices, SciPy's estimator, and PRCC by its definition."""

import csv
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import fracsir_fast as fs
from fracsir_fast.cli import main

SIR, SPAN, Y0 = fs.SIR(0.6, 0.3, alpha=0.9), (0, 60), [0.99, 0.01, 0]
RANGES = {"beta": (0.5, 0.9), "gamma": stats.lognorm(0.1, scale=0.25)}
ISHIGAMI = "sin(a) + 7*sin(b)**2 + 0.1*c**4*sin(a) + 20"
ignoring_turns = pytest.mark.filterwarnings("ignore:.*not monotone")


def of_formula(formula, ranges, **options):
    model = fs.CompartmentModel(["X"], {"-> X": formula}, dict.fromkeys(ranges, 0.5))
    return fs.global_sensitivity(model, (0, 1), [0], ranges, "final(X)", **options)


def members(model, study):
    rows = zip(*study.inputs.values(), strict=True)
    return [model.replace(**dict(zip(study.inputs, row, strict=True))) for row in rows]


def test_the_indices_of_ishigami():
    study = of_formula(ISHIGAMI, dict.fromkeys("abc", (-np.pi, np.pi)), method="sobol", samples=4000)
    first, second, mixed = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    exact = np.array([[first, second, 0], [first + mixed, second, mixed]]) / (first + second + mixed)
    for found, intervals, wanted in zip(
        (study.indices, study.total), (study.intervals, study.total_intervals), exact, strict=True
    ):
        assert [*found.values()] == pytest.approx(wanted, abs=0.015)
        assert all(
            low < one < high < low + 0.12 for one, (low, high) in zip(wanted, intervals.values(), strict=True)
        )
    a, b, *swapped = study.outputs.reshape(5, 1, 4096).copy()
    theirs = stats.sobol_indices(func={"f_A": a, "f_B": b, "f_AB": np.array(swapped)}, n=4096)
    assert [*study.indices.values(), *study.total.values()] == pytest.approx(
        [*theirs.first_order, *theirs.total_order], abs=1e-12
    )


def test_prcc_is_the_correlation_of_what_the_other_ranks_leave():
    study = fs.global_sensitivity(SIR, SPAN, Y0, RANGES | {"y0[I]": (0.01, 0.02)}, "final(R)", samples=200)
    assert sorted(((study.inputs["beta"] - 0.5) * 500).astype(int)) == list(range(200))
    ranks, target = stats.rankdata([*study.inputs.values()], axis=1), stats.rankdata(study.outputs)
    for k, name in enumerate(study.inputs):
        others = np.vstack([np.ones(200), np.delete(ranks, k, axis=0)]).T
        r = stats.pearsonr(*(v - others @ np.linalg.lstsq(others, v)[0] for v in (ranks[k], target)))[0]
        assert study.indices[name] == pytest.approx(r, abs=1e-9)
        assert study.p_values[name] == pytest.approx(
            2 * stats.t.sf(abs(r) * (196 / (1 - r * r)) ** 0.5, 196), rel=1e-6
        )
        assert study.intervals[name][0] < r < study.intervals[name][1]


def test_the_intervals_hold_a_strong_prcc():
    ranges, formula = dict.fromkeys("abc", (0, 1)), "exp(2*a)*(1 + b)/(1 + 0.3*c)"
    exact = {"a": 0.99677, "b": 0.97005, "c": -0.83507}  # from 300,000 random points
    studies = [of_formula(formula, ranges, samples=200, seed=seed).intervals for seed in range(10)]
    assert sum(low < exact[name] < high for one in studies for name, (low, high) in one.items()) >= 27


def test_an_input_that_explains_all_leaves_nothing_to_the_others():
    study = of_formula("exp(a) + 0*b", dict.fromkeys("ab", (0, 1)), samples=50)
    assert study.indices == pytest.approx({"a": 1, "b": 0}, abs=1e-6)


@pytest.mark.parametrize(("formula", "names"), [("(a - 1)**2 + b", ("a",)), ("(a - 0.7)*(b + 1) + 3", ("b",))])
def test_prcc_warns_of_a_turn_and_of_a_sign_that_another_input_sets(formula, names):
    with pytest.warns(RuntimeWarning, match=f"not monotone in {names[0]}:"):
        assert of_formula(formula, dict.fromkeys("ab", (0, 2)), samples=100).non_monotone == names


AGED = fs.CompartmentModel(
    ["S", "I", "R"],
    {"S -> I": "beta*S*sum(I)", "I -> R": "after(gamma(mean=stay, shape=2))"},
    {"beta": 0.6, "stay": [3, 5]},
    definitions={"load": "-I*R - 1"},
    groups=["a", "b"],
    infected=["I"],
)


@ignoring_turns
@pytest.mark.parametrize(
    ("output", "exact"),
    [
        ("peak(I[b])", lambda sol: sol.peak("I[b]").value),
        ("peak_time(sum(I))", lambda sol: sol.peak("sum(I)").t),
        ("final(sum(R))", lambda sol: sol["sum(R)"][-1]),
        ("final(S -> I[a])", lambda sol: 0.5 - sol["S[a]"][-1]),
        ("load[b]", lambda sol: sol["load[b]"]),
        ("I[a]", lambda sol: sol["I[a]"]),
    ],
)
def test_each_output_is_that_of_the_members_own_solve(output, exact):
    problem, times = ((0, 20), {"S": 0.5, "I": 0.01}), [0, 7, 20]
    ranges = {"beta[b]": (0.5, 0.9), "stay[a]": (2, 4)}
    study = fs.global_sensitivity(AGED, *problem, ranges, output, samples=6, t_eval=times)
    wanted = [exact(model.solve(*problem, times)) for model in members(AGED, study)]
    assert study.outputs == pytest.approx(np.array(wanted), rel=1e-6)


def test_the_peak_is_the_highest_of_waves_that_are_nearly_alike():
    model = fs.CompartmentModel(["X"], {"-> X": "2 + cos(w*t) + 1e-7", "X ->": "2"}, {"w": 1})
    study = fs.global_sensitivity(model, (0, 30), [5], {"w": (1, 1.2)}, "peak(X)", samples=20, rtol=1e-11)
    exact = [member.solve((0, 30), [5], rtol=1e-11).peak("X").value for member in members(model, study)]
    assert study.outputs == pytest.approx(exact, rel=1e-12)


def test_r0_follows_the_disease_free_state():
    flows = {"-> S": "L", "S -> I": "b*S*I", "S -> V": "v*S", "I ->": "I", "S ->": "mu*S", "V ->": "mu*V"}
    model = fs.CompartmentModel(["S", "I", "V"], flows, {"L": 1, "b": 1, "v": 1, "mu": 1}, infected=["I"])
    ranges = {"L": stats.loguniform(1e-3, 1e6), "v": (0, 1), "mu": (0.01, 0.1)}
    study = fs.global_sensitivity(model, None, None, ranges, "R0", samples=10)
    assert study.outputs == pytest.approx(
        study.inputs["L"] / (study.inputs["v"] + study.inputs["mu"]), rel=1e-12
    )
    with pytest.warns(RuntimeWarning, match="for the population of y0|for the size"):
        study = fs.global_sensitivity(model, None, [1, 0, 0], ranges, "R0", samples=10)
    assert study.outputs == pytest.approx(study.inputs["L"] / study.inputs["mu"], rel=1e-12)


def test_functions_executors_and_the_progress_bar(capsys):
    plain = fs.global_sensitivity(SIR, SPAN, Y0, RANGES, "R", samples=20, t_eval=[0, 9, 60])
    assert plain.indices["beta"][0] == 0 < plain.indices["beta"][1]
    with ThreadPoolExecutor(2) as pool:
        for options in ({"executor": pool}, {"progress": True}):
            own = fs.global_sensitivity(
                SIR, SPAN, Y0, RANGES, lambda sol: sol["R"], samples=20, t_eval=plain.t, **options
            )
            assert (own.outputs == plain.outputs).all()
    assert "60/60" in capsys.readouterr().err
    own = fs.global_sensitivity(SIR, None, None, RANGES, lambda model: model.beta / model.gamma, samples=20)
    assert own.indices == fs.global_sensitivity(SIR, None, None, RANGES, "R0", samples=20).indices


@pytest.mark.parametrize(("method", "output"), [("prcc", "final(X)"), ("sobol", "peak(X)")])
def test_failures_are_reported(method, output):
    model = fs.CompartmentModel(["X"], {"-> X": "a*X**2"}, {"a": 1})
    with pytest.warns(RuntimeWarning, match="members failed.*see .failures"):
        study = fs.global_sensitivity(model, (0, 1), [1], {"a": (0, 1.1)}, output, method=method, samples=16)
    assert (
        list(study.failures)
        == [*np.flatnonzero(study.inputs["a"] > 1)]
        == [*np.flatnonzero(np.isnan(study.outputs))]
    )
    assert np.isfinite(study.indices["a"])
    assert "failed" in repr(pickle.loads(pickle.dumps(study)))
    with pytest.raises(fs.SolverError, match="too few"):
        fs.global_sensitivity(model, (0, 1), [1], {"a": (2, 3)}, output, method=method, samples=5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"bta": (0, 1)}}, "Did you mean 'beta'"),
        ({"parameters": {"beta": (1, 1)}}, "range of beta is empty"),
        ({"parameters": {"beta": 1}}, "needs a range"),
        ({"parameters": {}}, "parameters is empty"),
        ({"parameters": {"beta": stats.norm()}}, "values that the model refuses"),
        ({"parameters": {"beta": stats.gamma}}, "needs its arguments"),
        ({"parameters": {"beta": stats.norm(1, -1)}}, "no spread"),
        ({"parameters": {"alpha": (0.5, 1)}, "output": "R0"}, "does not depend on alpha"),
        ({"parameters": {"y0[S]": (0.5, 1)}, "output": "R0", "y0": None}, "needs y0"),
        ({"output": "peak(J)"}, "Known: S, I, R"),
        ({"output": "max(I)"}, "output must be"),
        ({"output": lambda sol: sol.y}, "one number or a value for each"),
        ({"t_span": None}, "needs t_span"),
        ({"method": "morris"}, "'prcc' or 'sobol'"),
        ({"samples": 3}, "samples must be from 6"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_input(changes, message):
    arguments = {"t_span": SPAN, "y0": Y0, "parameters": RANGES, "output": "peak(I)", "samples": 16}
    with pytest.raises((TypeError, ValueError), match=message):
        fs.global_sensitivity(SIR, **arguments | changes)


def test_the_bars_are_the_indices():
    study = fs.global_sensitivity(SIR, None, None, RANGES, "R0", method="sobol", samples=16)
    ax = study.plot(ax=Figure().subplots())
    assert [bar.get_width() for bar in ax.patches] == [*study.indices.values(), *study.total.values()]


@pytest.mark.usefixtures("in_temporary_folder")
def test_the_command(capsys):
    command = "sensitivity sir --alpha 0.9 --vary beta=0.5,0.9 --samples 20 --vary "
    assert main(f"{command} gamma=lognorm(0.1,scale=0.25) --y0 0.99,0.01,0 --t-end 60 -o a.csv".split()) == 0
    assert "PRCC of peak(I)" in capsys.readouterr().out
    with open("a.csv") as stream:
        written = {row["input"]: float(row["prcc"]) for row in csv.DictReader(stream)}
    assert written == fs.global_sensitivity(SIR, SPAN, Y0, RANGES, "peak(I)", samples=20).indices
    for rest, message in {
        "gamma=2,1": "LOW below",
        "gamma=norm(x)": "norm(loc, scale)",
        "gamma=bell(1)": "no distr",
        "gamma=0,1 --of I": "--t-end",
    }.items():
        assert main((command + rest).split()) == 2
        assert message in capsys.readouterr().err
