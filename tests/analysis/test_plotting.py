import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fracsir_fast as fs
from fracsir_fast import plotting


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def drawn(ax):
    return [line.get_xydata().tolist() for line in ax.lines]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def test_time_series():
    ax = plotting.time_series(range(2), [[1, 2], [3, 4]], labels=["S", "I"])
    assert drawn(ax) == [[[0, 1], [1, 2]], [[0, 3], [1, 4]]]
    assert legend_of(ax) == ["S", "I"]


def test_order_series_differ_in_grey_print():
    ax = Figure().subplots()
    assert plotting.order_series([0, 1], [[1, 2], [3, 4]], [0.5, (0.5, 1)], name="I", ax=ax) is ax
    assert drawn(ax) == [[[0, 1], [1, 2]], [[0, 3], [1, 4]]]
    assert legend_of(ax) == [r"$\alpha$ = 0.5", r"$\alpha$ = 0.5, 1"]
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()
    assert not plt.get_fignums()


def test_a_phase_portrait_marks_its_start_and_the_equilibria():
    ax = Figure().subplots()
    assert plotting.phase_portrait([1, 2], [3, 4], names=("I", "R"), equilibria=[2, 5], ax=ax) is ax
    assert drawn(ax) == [[[1, 3], [2, 4]]]
    assert [marks.get_offsets().tolist() for marks in ax.collections] == [[[1, 3]], [[2, 5]]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("I", "R")


def test_a_diagram_tells_negative_and_diverging_orbits_apart():
    step_map = fs.SIR(0.7, 0.1, birth=0.8, death=0.2, alpha=0.5).discretize(1)
    diagram = step_map.bifurcation("beta", [1, 0.85, 0.7], [0.94, 0.04, 0.02], keep=4)
    top, bottom = Figure().subplots(2)
    assert diagram.plot("S", ax=(top, bottom)) == (top, bottom)
    assert [line.get_xdata().tolist() for line in top.lines[:2]] == [[0.7] * 4, [0.85] * 4]
    assert_allclose(top.lines[0].get_ydata(), 0.3 / 0.7)
    assert legend_of(top) == ["orbit turns negative", "orbit diverges"]
    assert_allclose(bottom.lines[-1].get_ydata(), diagram.lyapunov[::-1])


def test_a_diagram_in_which_every_orbit_diverges_is_all_shade():
    top, _ = plotting.bifurcation_diagram([1, 2], np.full((2, 3), np.nan), [np.nan, np.nan])
    assert (drawn(top), legend_of(top)) == ([[], []], ["orbit diverges"])
    assert_allclose(top.get_xlim(), [1, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plotting.time_series([0, 1], [1, 2, 3]), "y must have shape"),
        (lambda: plotting.time_series([0, 1], [1, 2], labels="I"), "labels must be a list of 1"),
        (lambda: plotting.order_series([0, 1], [1, 2], [0.5, 1]), "orders must have 1"),
        (lambda: plotting.order_series([0, 1], [1, 2], ["half"]), "orders must"),
        (lambda: plotting.phase_portrait([0, 1], [1, 2, 3]), "same shape"),
        (lambda: plotting.phase_portrait([0, 1], [1, 2], equilibria=[1, 2, 3]), "equilibria must have shape"),
        (lambda: plotting.bifurcation_diagram([1, 2], [[1], [2]], [0]), "must each have 2 rows"),
        (lambda: plotting.bifurcation_diagram([1], [[1]], [0], ax=Figure().subplots()), "pair of axes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_name_with_a_leading_underscore_is_in_every_legend():
    model = fs.CompartmentModel(["S", "_I"], {"S -> _I": "0.5*S*_I"})
    ax = model.solve((0, 9), [1, 0.1]).plot()
    assert legend_of(ax) == ["S", "_I"]
    assert legend_of(model.sweep((0, 9), [[1, 0.1], [1, 0.2]]).plot("_I", ax=ax)) == ["S", "_I", "_I"]
    assert len(ax.legend().texts) == 3
    ax.figure.canvas.draw()
    assert legend_of(plotting.phase_portrait([1, 2], [3, 4], labels=["_a"])) == ["_a"]


def written(axes):
    """The plain texts of the figure: in an SVG, mathematics is split into single letters."""
    with plt.rc_context({"svg.fonttype": "none"}):
        np.ravel(axes)[0].figure.savefig(stream := io.StringIO(), format="svg")
    return "\n".join(re.findall(r"<text[^>]*>([^<]*)</text>", stream.getvalue()))


START, SPAN = {"S": 0.99, "I": 0.01}, (0, 10)
PLOTS = {
    "solution": lambda model, g: model.solve(SPAN, START).plot("I"),
    "sweep": lambda model, g: model.sweep(SPAN, START, {"beta": [0.5, 0.6]}).plot("I"),
    "elasticities": lambda model, g: model.elasticities(f"I[{g}]", START).plot(),
    "equilibria": lambda model, g: model.equilibrium_diagram(f"gamma[{g}]", (0.1, 0.3), START).plot(f"I[{g}]"),
    "R0": lambda model, g: model.r0_map({"beta": (0.1, 1), f"gamma[{g}]": (0.1, 0.3)}, START).plot(),
    "sensitivity": lambda model, g: fs.global_sensitivity(
        model, SPAN, START, {"beta": (0.4, 1), f"gamma[{g}]": (0.1, 0.3)}, f"peak(I[{g}])", samples=32
    ).plot(),
    "control": lambda model, g: fs.optimal_control(model, SPAN, START, {"u": (0, 1)}, "sum(I) + u**2").plot(
        f"I[{g}]"
    ),
    "fit": lambda model, g: fs.fit(
        model, range(1, 6), {f"I[{g}]": [0.02, 0.03, 0.04, 0.06, 0.1]}, START, free=["beta"], starts=1
    ).plot(level=None),
}


@pytest.mark.parametrize("label", ["$5_a_b$", "$0-$25k"])
@pytest.mark.parametrize("kind", PLOTS)
def test_a_groups_label_is_text(kind, label):
    flows = {"S -> I": "beta*S*sum(I)/2", "I -> S": "(gamma + u)*I"}
    rates = {"beta": 0.6, "gamma": [0.2, 0.25], "u": 0}
    model = fs.CompartmentModel(["S", "I"], flows, rates, groups=[label, "b"], infected=["I"])
    assert f"[{label}]" in written(PLOTS[kind](model, label))


def test_a_callers_own_label_may_be_mathematics():
    texts = written(plotting.time_series([0, 1], [[1, 2], [3, 4]], labels=[r"$\alpha$", "$5_a_b$"]))
    assert "$5_a_b$" in texts
    assert "alpha" not in texts


def test_latex_keeps_the_signs_of_a_label():
    model = fs.CompartmentModel(["X"], {"X ->": "X"}, groups=["$5_a$", "9% & {~}"])
    signs = r"{\$}\text{5}{\_}\text{a}{\$}\text{, 9}{\%}\text{ }{\&}\text{ }{\{}{\sim}{\}}"
    assert signs in model.equations().latex


@pytest.mark.parametrize("count", [12, 35])
def test_many_compartments_have_distinct_lines(count):
    model = fs.CompartmentModel([f"X{k}" for k in range(count)], {"X0 -> X1": "X0"})
    lines = model.solve((0, 1), np.ones(count)).plot().lines
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in lines}) == count
