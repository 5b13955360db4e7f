"""Optimal control, against problems with known answers."""

import csv
import gzip
import math
import pickle
import runpy
import shlex
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import simpson, solve_ivp
from support import ROOT

import fracsir_fast as fs
from fracsir_fast.cli import main
from fracsir_fast.control import _search

Y0 = [0.99, 0.01, 0]
SIR = fs.SIR("0.5*(1 - u)", 0.2, parameters={"u": 0})


def filled(alpha=1, outflow="0*X", **options):
    return fs.CompartmentModel(["X"], {"-> X": "u", "X ->": outflow}, {"u": 0}, alpha=alpha, **options)


def test_a_linear_quadratic_problem_follows_riccati():
    model = fs.CompartmentModel(
        ["A", "B"], {"A -> B": "0.7*A", "B ->": "0.2*B + v", "A ->": "u"}, {"u": 0, "v": 0}
    )
    a, q, r = np.array([[-0.7, 0], [0.7, -0.2]]), np.diag([1, 2]), np.diag([3, 5])

    def riccati(t, flat):
        p = flat.reshape(2, 2)
        return (p @ np.linalg.solve(r, p) - a.T @ p - p @ a - q).ravel()

    p = (
        solve_ivp(riccati, (4, 0), [0, 0, 0, 1.5], rtol=1e-12, atol=1e-14, method="DOP853")
        .y[:, -1]
        .reshape(2, 2)
    )
    start, controls, cost = np.array([2, 1]), {"u": (0, 9), "v": (0, 9)}, "A^2 + 2*B^2 + 3*u^2 + 5*v^2"
    best = fs.optimal_control(model, (0, 4), start, controls, cost, final_cost="1.5*B^2", rtol=1e-8)
    assert best.converged
    assert best.cost == pytest.approx(start @ p @ start, rel=2e-8)
    assert [best.controls[name](0) for name in "uv"] == pytest.approx(np.linalg.solve(r, p @ start), rel=1e-3)


@pytest.mark.parametrize("alpha", [1, 0.6])
def test_a_bang_bang_control_switches_where_it_should(alpha):
    """A unit of u at the age s before the end adds k(s) to X there, and pays while k is above its price."""
    price, decay = (0.4, "X") if alpha == 1 else (0.8, "0*X")
    age = -math.log(price) if alpha == 1 else (price * math.gamma(alpha)) ** (1 / (alpha - 1))
    gain = 1 - price if alpha == 1 else age**alpha / math.gamma(1 + alpha)
    best = fs.optimal_control(filled(alpha, decay), (0, 3), [0], {"u": (0, 1)}, f"{price}*u", final_cost="-X")
    assert best.converged
    assert best.cost == pytest.approx(price * age - gain, abs=1e-6 * (price * age + gain))
    assert [best.controls["u"](t) for t in (0, 2.99 - age, 3.01 - age, 3)] == [0, 0, 1, 1]


def test_a_singular_arc():
    best = fs.optimal_control(filled(outflow="X"), (0, 5), [0], {"u": (0, 2)}, "(X - 1)**2")
    assert best.cost == pytest.approx(math.log(2) - 0.5, rel=2e-6)
    assert [best.controls["u"](t) for t in (0.3, 2, 4)] == pytest.approx([2, 1, 1], abs=0.01)


def test_a_budget_is_spent_in_proportion_to_the_kernel():
    """By Cauchy and Schwarz."""
    model = filled(0.8, derivative=fs.CaputoFabrizio(start="jump"))
    best = fs.optimal_control(model, (0, 2), [0], {"u": (0, 9)}, "-X", budget={"u**2": 3})
    norm = math.sqrt((1.8**3 - 0.2**3) / 2.4)  # of 0.2 + 0.8 (2 - t)
    assert best.cost == pytest.approx(-math.sqrt(3) * norm, rel=1e-6)
    assert best.spent == pytest.approx({"u**2": 3}, rel=1e-6)


def test_a_cap_is_ridden():
    """X rises as fast as it can and then stays at the cap, for which u is 1."""
    best = fs.optimal_control(filled(outflow="X"), (0, 3), [0], {"u": (0, 2)}, "-X", cap={"X": 1}, rtol=1e-5)
    assert best.converged
    assert best.cost == pytest.approx(-(2 + math.log(2)), rel=2e-5)
    assert best.solution.peak("X").value <= 1 + 1e-5


def test_a_floor_is_a_cap_on_the_negative():
    best = fs.optimal_control(filled(outflow="X"), (0, 3), [2], {"u": (0, 2)}, "u", cap={"-X": -1}, rtol=1e-4)
    assert best.cost == pytest.approx(3 - math.log(2), rel=3e-4)


def test_the_problem_of_agrawal():
    model = fs.CompartmentModel(["X"], {"X ->": "X + u"}, {"u": 0}, alpha=0.8)
    best = fs.optimal_control(model, (0, 1), [1], {"u": (0, 5)}, "(X**2 + u**2)/2")
    assert best.cost == pytest.approx(0.16707684, rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": (0.7, 0.9, 1)},
        {"alpha": 0.8, "derivative": fs.Tempered(0.2)},
        {"recovery": "after(gamma(mean=5, shape=3))"},
        {"infectious": "lagged(I, 1.5)", "alpha": 0.9},
        {"groups": 2},
    ],
)
def test_the_cost_is_that_of_the_controls_and_no_nearby_one_is_less(options):
    options = dict(options)
    flows = {
        "S -> I": f"0.5*(1 - u)*S*{options.pop('infectious', 'I')}",
        "I -> R": options.pop("recovery", "I/5"),
    }
    model = fs.CompartmentModel(list("SIR"), flows, {"u": 0}, **options)
    ill, start = "sum(I)" if "groups" in options else "I", {"S": 0.99, "I": 0.01}
    best = fs.optimal_control(model, (0, 40), start, {"u": (0, 0.9)}, f"{ill} + u**2", rtol=1e-5)
    t, rate = np.linspace(0, 40, 4097), best.controls["u"]

    def cost(change):
        values = np.clip(np.array(rate.values) + change(np.array(rate.times)), 0, 0.9)
        sol = model.replace(u=fs.Linear(rate.times, values)).solve((0, 40), start, t)
        return simpson(sol[ill] + np.interp(t, rate.times, values) ** 2, x=t)

    assert best.cost == pytest.approx(cost(np.zeros_like), rel=1e-6)
    assert best.cost < min(cost(lambda t, k=k: 0.01 * np.cos(k * t / 9 + k)) for k in range(6))
    assert best.cost < best.uncontrolled_cost


def test_caps_by_group():
    model = filled(outflow="X/2", groups=["a", "b"])
    arguments = model, (0, 1), {"X": [0.2, 0.6]}, {"u": (0, 1)}
    for cap, most in (("X", 0.7), ("X[a]", 0.5), ("sum(X)", 1.1)):
        best = fs.optimal_control(*arguments, "u**2", final_cost="-sum(X)", cap={cap: most}, rtol=1e-4)
        assert best.solution[cap].max() == pytest.approx(most, rel=1e-4)
        assert sum(len(line.get_xdata()) > 0 for line in best.plot()[1].lines) == (5 if cap == "X" else 3)
    plt.close("all")
    with pytest.raises(ValueError, match="has a value for each group"):
        fs.optimal_control(*arguments, "X + u")


def test_the_search_starts_from_a_rate_that_varies():
    for side in (0.1, 1.9):
        model = filled().replace(u=f"{side} + t/100")
        best = fs.optimal_control(model, (0, 1), [0], {"u": (0, 2)}, "1 + (u - 0.5)**2*(u - 1.5)**2")
        assert best.controls["u"](0.5) == pytest.approx(0.5 if side < 1 else 1.5, abs=0.01)


def test_a_lagged_control_cannot_change_the_past():
    model = fs.CompartmentModel(["X"], {"-> X": "lagged(u, 1)"}, {"u": 0.25})
    best = fs.optimal_control(model, (0, 3), [0], {"u": (0, 1)}, "1 + u**2", final_cost="-X")
    assert best.cost == pytest.approx(3 - 0.25 - 2 * 0.25, rel=2e-6)
    assert [best.controls["u"](t) for t in (0, 1e-3, 1.9, 2.1)] == pytest.approx([0.25, 0.5, 0.5, 0], abs=0.01)


def test_a_cost_with_no_gradient_is_reported():
    with pytest.warns(RuntimeWarning, match="keep a control under a root above 0"):
        assert not fs.optimal_control(SIR, (0, 60), Y0, {"u": (0, 0.8)}, "I + sqrt(u)").converged


def test_a_model_that_blows_up_without_control():
    model = fs.CompartmentModel(["X"], {"-> X": "X**2", "X ->": "u*X"}, {"u": 0})
    best = fs.optimal_control(model, (0, 3), [1], {"u": (0, 4)}, "X + u**2")
    assert (best.converged, best.uncontrolled, math.isnan(best.uncontrolled_cost)) == (True, None, True)


def test_a_search_that_falls_short_says_so(monkeypatch):
    monkeypatch.setattr(_search, "MAX_VALUES", 18)
    with pytest.warns(RuntimeWarning, match="did not converge: the cost may yet fall"):
        best = fs.optimal_control(SIR, (0, 60), Y0, {"u": (0, 0.5)}, "I + 0.1*u")
    assert not best.converged
    assert str(best).startswith("Not converged")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controls": {"w": (0, 1)}}, "unknown parameter 'w'"),
        ({"controls": {"I": (0, 1)}}, "is a compartment"),
        ({"controls": {"alpha": (0.5, 1)}}, "cannot be a control"),
        ({"controls": {"u": (1, 0)}}, "is empty"),
        ({"controls": {"u": (0, math.inf)}}, "range of the control u must be finite"),
        ({"controls": {"gamma": (-1, 1)}}, "gamma must not be negative"),
        ({"controls": {}}, "at least one"),
        ({"controls": {"u": 1}}, "needs a range"),
        ({"controls": ["u"]}, "must be a dict"),
        ({"controls": {"u": (0, 1), "beta": (0, 1)}, "cost": "I"}, "u has no effect"),
        ({"cost": "J"}, "unknown name 'J'"),
        ({"cost": lambda t, y: 0}, "must be an expression"),
        ({"cap": {"H": 1}}, "unknown name 'H'"),
        ({"cap": {"I": 0.005}}, "starts at 0.01"),
        ({"cap": {"I": 0.05}, "controls": {"u": (0, 0.2)}}, "cannot be met.*I reaches 0.158"),
        ({"cap": {"I": 0.05}, "budget": {"u": 5}}, "cannot be met.*over its budget of 5"),
        ({"rtol": 0}, "rtol must be at least"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fs.optimal_control(SIR, (0, 60), Y0, **({"controls": {"u": (0, 0.8)}, "cost": "I + u**2"} | changes))


def test_a_stored_result_loads_and_works():
    data = gzip.decompress((ROOT / "tests/project/samples/control-1.pickle.gz").read_bytes())
    for each in (data, pickle.dumps(pickle.loads(data))):
        assert b"fracsir_fast." not in each
        best = pickle.loads(each)
        assert (best.controls["u"](0.5), best.solution(1)[0], best.cost) == pytest.approx((0.25, 0.25, -0.1875))
        assert "u from 0.25 to 0.25" in str(best)


def test_the_example_runs(capsys):
    with warnings.catch_warnings(action="ignore"), plt.rc_context():  # there is no window for the figure
        found = runpy.run_path(str(ROOT / "examples" / "vector_host.py"))
    plt.close("all")
    assert f"R0 = {0.4 * math.sqrt(0.4 * 0.5 * 2 / (0.14 * 0.1)):.3f}" in capsys.readouterr().out
    assert found["fit"].parameters == pytest.approx({"bites": 0.4, "alpha": 0.9}, rel=0.02)
    assert found["best"].converged
    assert found["best"].solution.peak("I").value == pytest.approx(4000, rel=1e-4)


@pytest.mark.usefixtures("in_temporary_folder")
def test_the_command(capsys):
    common = "control sir --beta '0.5*(1 - u)' --gamma 0.2 --y0 0.99,0.01,0 --t-end 60 --cost 'I + u**2' "
    search = "--control u=0,0.8 --cap I=0.15 --budget u=9 --rtol 1e-3 -o out.csv --plot out.png"
    assert main(shlex.split(common + search)) == 0
    best = fs.optimal_control(
        SIR, (0, 60), Y0, {"u": (0, 0.8)}, "I + u**2", cap={"I": 0.15}, budget={"u": 9}, rtol=1e-3
    )
    assert capsys.readouterr().out.strip() == str(best)
    header, *rows = csv.reader(Path("out.csv").read_text().splitlines())
    assert header == ["t", "u", "S", "I", "R"]
    assert [float(row[1]) for row in rows] == pytest.approx([best.controls["u"](float(row[0])) for row in rows])
    assert Path("out.png").stat().st_size

    assert main(shlex.split(common + "--set u=0,20:0.3 --gradient u,gamma -o -")) == 0
    slopes = fs.cost_gradient(SIR.replace(u=fs.Steps([20], [0, 0.3])), (0, 60), Y0, ["u", "gamma"], "I + u**2")[
        1
    ]
    table = dict(list(csv.reader(capsys.readouterr().out.splitlines()))[1:])
    assert [*table] == ["u[0]", "u[1]", "gamma"]
    assert [*map(float, table.values())] == [*slopes["u"], slopes["gamma"]]
    for wrong in ("--control u=1", "--control u=0,1 --cap I", "--set u=0 --gradient u --cap I=1"):
        assert main(shlex.split(common + wrong)) == 2
