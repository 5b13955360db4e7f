"""Which members a sweep has, and that each is its own solve."""

import math
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracsir_fast as fs

SPAN, TIMES, START = (0, 40), np.linspace(0, 40, 21), [0.95, 0.03, 0.02]
SIR = fs.SIR(0.6, 0.3, birth=0.025, death=0.03, alpha=0.9)
LOCKDOWN = fs.Steps([10, 20], [0.6, 0.1, 0.4])
BUILT = fs.MittagLefflerSIR(4.5, 7, alpha=0.7, alpha_infectivity=0.9, death=0.004)
FADING = fs.CaputoFabrizioSIS(0.7, 0.2, alpha=0.5)
SEASONAL = fs.CompartmentModel(
    ["S", "I"],
    {"S -> I": "beta**alpha*S*I", "I -> S": "I/period"},
    {"beta": "0.8*(1 + swing*cos(t + phase))", "swing": 0.3, "phase": 0, "period": 4},
    alpha=0.8,
)
CASES = {
    "rates and order": (SIR, START, {"beta": [0.4, 0, 30], "alpha": [0.3, 1, 0.75]}),
    "SEIR": (fs.SEIR(0.8, 0.25, 0.2), [0.99, 0, 0.01, 0], {"sigma": [0.1, 0.5], "population": [1, 2]}),
    "square root": (fs.SqrtSIR(0.05, 0.03, birth=1, alpha=0.75), [10, 1, 0], {"death": [0, 0.04]}),
    "one order": (fs.SIS(0.7, 0.2, alpha=0.5), [8, 2], {"alpha[I]": [0.5, 0.8, 1]}),
    "mixed orders made one": (fs.SIS(0.7, 0.2, alpha=(0.5, 0.8)), [8, 2], {"alpha": [0.6, 0.9]}),
    "all orders, then one": (SIR, START, {"alpha[R]": [0.5, 0.6], "alpha": [0.8, 0.9]}),
    "Caputo-Fabrizio": (FADING, [6, 4], {"alpha": [0.2, 1], "normalization": [0.75, 1]}),
    "Mittag-Leffler": (
        BUILT,
        [999, 1, 0],
        {"alpha": [0.95, 0.4], "alpha_infectivity": [1, 0.5], "tau": [7, 3]},
    ),
    "one of Steps": (
        SIR.replace(beta=LOCKDOWN, gamma=fs.Steps([15], [0.3, 0.4])),
        START,
        {"beta[1]": [0, 0.3]},
    ),
    "beside Steps": (SIR.replace(beta=LOCKDOWN), START, {"gamma": [0.1, 0.3]}),
    "in place of Steps": (SIR.replace(beta=LOCKDOWN), START, {"beta": [0.5, 0.7]}),
    "in expressions": (SEASONAL, [0.9, 0.1], {"swing": [0, 0.9], "phase": [-1, 2], "alpha": [0.6, 1]}),
    "in place of an expression": (SEASONAL, [0.9, 0.1], {"beta": [0.5, 0.7]}),
    "beside a function": (SIR.replace(beta=lambda t: 0.6 + 0.1 * math.sin(t)), START, {"gamma": [0.1, 0.3]}),
    "forms of a rate": (
        SIR,
        START,
        {"beta": [LOCKDOWN, 0.5, "exp(-t/9)", math.atan, LOCKDOWN], "gamma": [0.1, 0.2, 0.3, 0.4, 0.5]},
    ),
}


@pytest.mark.parametrize(("model", "y0", "columns"), CASES.values(), ids=CASES)
def test_each_member_is_its_own_solve(model, y0, columns):
    runs = model.sweep(SPAN, y0, columns, TIMES, rtol=1e-9)
    assert runs.y.shape == (len(next(iter(columns.values()))), len(y0), len(TIMES))
    for member, y in enumerate(runs.y):
        single = model.replace(**{name: column[member] for name, column in columns.items()})
        np.testing.assert_array_equal(y, single.solve(SPAN, y0, TIMES, rtol=1e-9).y)


@pytest.mark.filterwarnings("ignore:.*fell to")
@pytest.mark.parametrize("history", ["auto", "direct"])
@pytest.mark.parametrize(("model", "y0", "columns"), CASES.values(), ids=CASES)
def test_each_member_is_its_own_fixed_step_solve(model, y0, columns, history):
    for method in model.methods[1:]:
        options = {"t_eval": [0, 0.017, 12, 24], "method": method, "dt": 0.07, "history": history}
        with warnings.catch_warnings(action="ignore"):
            runs = model.sweep((0, 24), y0, columns, **options)
        for member, y in enumerate(runs.y):
            single = model.replace(**{name: column[member] for name, column in columns.items()})
            try:
                expected, message = single.solve((0, 24), y0, **options).y, "None"
            except fs.SolverError as error:
                expected, message = error.solution.y, str(error)
            assert str(runs.failures.get(member)) == message
            np.testing.assert_array_equal(y[:, : expected.shape[1]], expected)
            assert np.isnan(y[:, expected.shape[1] :]).all()


@pytest.mark.parametrize("pooled", [False, True])
def test_members_that_turn_negative_are_reported(pooled):
    model, options = fs.SIS(0.1, 2, alpha=(0.5, 0.2)), {"method": "glm", "dt": 0.1}
    warns = pytest.warns(RuntimeWarning, match="1 of 3 members turned.*member 2: I fell to -1.30859.*safe")
    with ThreadPoolExecutor(2) as pool, warns as caught:
        runs = model.sweep(
            (0, 0.2), [2, 8], {"gamma": [0, 0.1, 2]}, executor=pool if pooled else None, **options
        )
    assert runs.turned_negative.tolist() == [False, False, True]
    assert caught[0].filename == __file__


def test_decay_follows_the_mittag_leffler_function():
    orders, rates = np.linspace(0.2, 1, 9), np.linspace(2, 0.1, 9)
    runs = fs.SIR(0, 1).sweep(SPAN, [0, 1, 0], {"alpha": orders, "gamma": rates}, TIMES, rtol=1e-11)
    exact = fs.mittag_leffler(-rates[:, None] * TIMES ** orders[:, None], orders[:, None])
    np.testing.assert_allclose(runs["I"], exact, atol=1e-10)


@given(st.lists(st.tuples(st.floats(0, 5), st.floats(0.3, 1)), min_size=1, max_size=12), st.integers(2, 5))
def test_neither_workers_nor_neighbours_matter(members, workers):
    beta, alpha = np.array(members).T
    alone = SIR.sweep(SPAN, START, {"beta": beta, "alpha": alpha}, TIMES, workers=1)
    shared = SIR.sweep(SPAN, START, {"beta": beta[::-1], "alpha": alpha[::-1]}, TIMES, workers=workers)
    np.testing.assert_array_equal(alone.y, shared.y[::-1])


def test_options_reach_every_member():
    options = {"atol": 1e-5, "max_step": 3.0, "breakpoints": [7.5]}
    runs = BUILT.sweep((2, 30), [999, 1, 0], {"omega": [2, 3]}, **options)
    np.testing.assert_array_equal(runs.t, np.linspace(2, 30, 201))
    single = BUILT.replace(omega=3).solve((2, 30), [999, 1, 0], runs.t, **options)
    np.testing.assert_array_equal(runs.y[1], single.y)


@pytest.mark.parametrize(
    ("y0", "parameters"),
    [
        ([[0.9, 0.1, 0], [0.9, 0.2, 0]], {"beta": [0.5, 0.7], "gamma": 0.1}),
        ({"I": [0.1, 0.2], "S": 0.9}, pd.DataFrame({"beta": [0.5, 0.7], "gamma": 0.1}, index=[5, 3])),
        (pd.DataFrame({"I": [0.1, 0.2], "S": 0.9}), [{"beta": 0.5, "gamma": 0.1}, {"gamma": 0.1, "beta": 0.7}]),
        ([{"S": 0.9, "I": 0.1}, {"S": 0.9, "I": 0.2, "R": 0}], {"beta": (0.5, 0.7), "gamma": "0.1"}),
        (
            pd.Series({"I": 5, "S": 0.9}),
            {"beta": np.array([0.5, 0, 0.7])[::2], "y0[I]": [0.1, 0.2], "gamma": 0.1},
        ),
    ],
)
def test_ways_to_give_members(y0, parameters):
    runs = SIR.sweep(SPAN, y0, parameters, TIMES)
    single = SIR.replace(beta=0.7, gamma=0.1).solve(SPAN, [0.9, 0.2, 0], TIMES)
    np.testing.assert_array_equal(runs.y[1], single.y)
    assert runs.parameters["beta"].tolist() == [0.5, 0.7]
    assert runs.parameters["y0[I]"].tolist() == [0.1, 0.2]


def test_a_row_of_orders_per_member():
    runs = fs.SIS(0.7, 0.2).sweep((0, 10), [8, 2], {"alpha": [(0.5, 0.8), (0.8, 0.5)]}, [10], rtol=1e-12)
    published = [[5.23608202569, 7.47349110386], [3.37743910291, 4.2439736715]]
    np.testing.assert_allclose(runs.y[..., 0], published, rtol=1e-10)


def test_nothing_swept_is_one_member():
    np.testing.assert_array_equal(SIR.sweep(SPAN, START, t_eval=TIMES).y, [SIR.solve(SPAN, START, TIMES).y])


@pytest.mark.parametrize(
    ("model", "y0", "parameters", "message"),
    [
        (SIR, START, {"beta": [0.5, -0.1, 0.7]}, "member 1: beta must not be negative"),
        (SIR, START, {"beta": [0.5, 0.1, math.nan, 0.7]}, "member 2: beta must be finite"),
        (SIR, START, {"gamma": [0.5, math.inf]}, "member 1: gamma must be finite"),
        (SIR, START, {"population": [1, 0]}, "member 1: population must be positive"),
        (SIR, START, {"alpha": [0.5, 1.01, 1]}, r"member 1: alpha must be in \(0, 1\]"),
        (SIR, START, {"alpha[I]": [0.5, 0]}, r"member 1: alpha\[1\] must be in"),
        (SIR, START, {"beta": [0.5, "0.5*", LOCKDOWN]}, "member 1: .*beta"),
        (SIR.replace(beta=LOCKDOWN), START, {"beta[1]": [0.5, -1]}, "member 1: beta must not be negative"),
        (SIR, [START, [1, -1, 0]], None, "member 1: y0 must not be negative"),
        (fs.SIS(1, 1), [[0, 2], [2, 0], [0, 0]], None, "member 2: y0 must not be all zero"),
        (BUILT, START, {"alpha": [0.1, 0.6, 0.9], "alpha_infectivity": [0.2, 0.5, 1]}, "member 1: alpha = 0.6"),
        (FADING, [6, 4], {"alpha": [0.2, 0.3, 0.9], "gamma": [0.1, 0.5, 2]}, r"member 1: condition \(14\)"),
        (
            FADING,
            [6, 4],
            {"alpha": [0.2, 0.6, 1], "normalization": [0.3, 0.5, 1]},
            r"member 1: condition \(15\)",
        ),
        (SEASONAL, [1, 1], {"alpha[I]": [0.5]}, "must then be one order"),
        (SIR, START, {"Beta": [0.5]}, "Did you mean 'beta'"),
        (SIR, START, {"beta[1]": [0.5]}, "no entries"),
        (SIR, START, {"beta": [1, 2, 3], "gamma": [1, 2]}, "beta has 3 and gamma has 2"),
        (SIR, [START] * 2, {"beta": [1, 2, 3]}, r"beta has 3 and y0\[S\] has 2"),
        (SIR, [START] * 2, {"y0[I]": [1, 2]}, "swept twice"),
        (SIR, START, {"beta": []}, "at least one member"),
        (SIR, START, {"beta": np.ones((2, 2))}, "ravel"),
        (SIR, START, {"alpha": np.ones((2, 2))}, r"\(members, 3\)"),
        (SIR, START, [{"beta": 1}, {"gamma": 1}], "member 1 names"),
        (SIR, np.ones((3, 5)), None, r"\(members, 3\)"),
        (SIR, {"X": [1, 2]}, None, "unknown compartment"),
    ],
)
def test_invalid_members_are_refused_before_any_is_solved(model, y0, parameters, message):
    with pytest.raises(ValueError, match=message):
        model.sweep_chunks(SPAN, y0, parameters)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"workers": 0}, ValueError, "workers"),
        ({"workers": 1.5}, TypeError, "workers"),
        ({"chunk_size": 0}, ValueError, "chunk_size"),
        ({"executor": "dask"}, TypeError, "executor"),
        ({"progress": "no"}, TypeError, "progress"),
        ({"t_eval": []}, ValueError, "t_eval"),
        ({"max_step": 1e-9}, ValueError, "max_step"),
        ({"parameters": [0.5]}, TypeError, "parameters"),
        ({"parameters": {"beta": [0.5, None]}}, TypeError, "beta"),
        ({"parameters": {"beta": [1j]}}, TypeError, "beta"),
        ({"parameters": {"beta": np.ones(10**6)}}, ValueError, "sweep_chunks"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        SIR.sweep(SPAN, START, **arguments)


@pytest.fixture
def with_failure():
    growth = fs.CompartmentModel(["X"], {"-> X": "rate*X**2"}, {"rate": 1})
    with pytest.warns(RuntimeWarning, match="1 of 4 members failed.*member 1: the solve stopped") as caught:
        runs = growth.sweep((0, 2), [1], {"rate": [0.1, 0.8, 0.2, 0.3]}, [0, 1, 1.5, 2])
    assert caught[0].filename == __file__
    return runs


def test_a_failed_member_costs_only_its_own_future(with_failure):
    exact = 1 / (1 - with_failure.parameters["rate"][:, None] * with_failure.t)
    np.testing.assert_allclose(with_failure["X"], np.where(exact > 0, exact, np.nan), rtol=1e-7)
    assert with_failure.success.tolist() == [True, False, True, True]
    assert isinstance(with_failure.failures[1], fs.SolverError)
    assert with_failure.failures[1].t == pytest.approx(1.25)
    assert repr(pickle.loads(pickle.dumps(with_failure))) == "<Sweep of 4 members at 4 times, 1 failed>"


def test_quantiles_leave_failed_members_out(with_failure):
    levels = [0, 0.3, 0.5, 1]
    np.testing.assert_array_equal(
        with_failure.quantiles(levels), np.quantile(with_failure.y[[0, 2, 3]], levels, 0)
    )
    np.testing.assert_array_equal(with_failure.quantiles(0.5), with_failure.y[2])
    with pytest.raises(ValueError, match="from 0 to 1"):
        with_failure.quantiles(95)


def test_a_rate_that_turns_negative_fails_its_member():
    with pytest.warns(RuntimeWarning, match="member 1: beta is -"):
        runs = SIR.replace(beta="0.6 - death*t").sweep(SPAN, START, {"death": [0.01, 0.02]})
    assert list(runs.failures) == [1]


def test_an_exception_in_a_rate_function_is_raised():
    with pytest.raises(ValueError, match="math domain|nonnegative"):
        SIR.replace(beta=lambda t: math.sqrt(5 - t)).sweep(SPAN, START, {"gamma": [0.1, 0.2]}, progress=False)


def test_table_and_plot():
    from matplotlib.figure import Figure

    runs = SIR.sweep(SPAN, START, {"beta": [0.5, 0.6, 0.7]}, TIMES)
    np.testing.assert_array_equal(runs.to_pandas().loc[2], runs.y[2].T)
    ax = runs.plot(["I", "R"], bands=1, ax=Figure().subplots())
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), np.median(runs["R"], axis=0))
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == runs["I"].max()


@pytest.mark.parametrize("rates", [{"1": 0.5, "2": 0.6}, iter(["1", "2"])])
def test_rates_that_would_be_misread_are_refused(rates):
    with pytest.raises(TypeError, match="beta must be a real number"):
        fs.SIR(0.6, 0.3).sweep((0, 1), [0.99, 0.01, 0], {"beta": rates})


def test_the_values_of_a_dict_are_a_column():
    scenarios = {"flat": "0.6", "falling": "0.6*exp(-t)"}
    runs = fs.SIR(0.6, 0.3).sweep((0, 1), [0.99, 0.01, 0], {"beta": scenarios.values()})
    assert list(runs.parameters["beta"]) == list(scenarios.values())
