"""A model as a function, against closed forms, complex steps and plain solves."""

import gzip
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import ROOT, error_over_peak

import fracsir_fast as fs
from fracsir_fast.function import _function, _prepared

DAYS, Y0, NEW = np.arange(1.0, 15), [0.98, 0.02, 0], "new(S -> I)"
SIR = fs.SIR(0.9, 0.3, alpha=0.9)
FLOWS = {"S -> I": "beta*S*I", "I -> R": "gamma*I"}
RATES = {"beta": fs.Linear([0, 4, 9, 12], [0.9, 0.5, 0.8, 0.4]), "gamma": 0.3, "k": 3}


def declared(flows=None, rates=None, **options):
    return fs.CompartmentModel(list("SIR"), FLOWS | (flows or {}), RATES | (rates or {}), **options)


@pytest.fixture(params=["forward", "reverse"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(_prepared, "_FEWEST_SWEPT", (-9, -9) if request.param == "reverse" else (99, 99))


def assert_pulls_like(f, p, jacobian, rel=1e-6):
    weights = np.random.default_rng(0).normal(size=jacobian.shape[:2])
    y, pull = f.vjp(p)
    assert error_over_peak(y, f(p)) < 1e-7
    sizes = np.tensordot(np.abs(weights), np.abs(jacobian), 2)
    assert (np.abs(pull(weights) - np.tensordot(weights, jacobian, 2)) <= rel * sizes + 1e-12).all()


@pytest.mark.usefixtures("either_way")
def test_expressions_in_the_start_and_the_series_match_a_complex_step():
    def exact(beta, gamma, size, seed, rho):
        def field(t, y):
            return [-(new := beta * y[0] * y[1] / size), new - gamma * y[1]]

        start = np.array([size - seed - 10 * rho, seed], complex)
        s, i = solve_ivp(field, (0, 14), start, "DOP853", np.arange(15.0), rtol=1e-13, atol=1e-30).y
        return np.array(
            [
                -rho * np.diff(s),
                np.sqrt(i[1:] / size) + gamma * DAYS,
                s[np.maximum(np.arange(14) - 2, 0)] - s[1:],
            ]
        )

    f = fs.SIR(1, 1, population=100).function(
        DAYS,
        {"S": "population - I - 10*rho", "I": 1},
        ["beta", "gamma", "population", "y0[I]", "rho"],
        observe=[f"rho*{NEW}", "sqrt(I/population) + gamma*t", "new(S -> I, 3)"],
        reporting={"rho": 0.5},
        rtol=1e-10,
    )
    p = np.array([1.7, 0.45, 763, 2, 0.3])
    jacobian = np.stack([exact(*p + 1e-30j * unit).imag / 1e-30 for unit in np.eye(5)], axis=-1)
    assert error_over_peak(f(p), exact(*p).real) < 1e-9
    assert error_over_peak(f.jacobian(p).swapaxes(1, 2), jacobian.swapaxes(1, 2)) < 1e-7
    assert_pulls_like(f, p, jacobian)


@pytest.mark.usefixtures("either_way")
def test_a_fractional_decay_has_the_closed_form():
    f = fs.CompartmentModel(["X"], {"X ->": "k*X"}, {"k": 1}).function(DAYS, [1], ["k", "y0", "alpha"], t0=1)

    def exact(k, start, alpha):
        return start * fs.mittag_leffler(-k * (DAYS[None] - 1) ** alpha, alpha)

    p = np.array([0.4, 3, 0.7])
    jacobian = np.stack([(exact(*p + step) - exact(*p - step)) / 2e-5 for step in 1e-5 * np.eye(3)], axis=-1)
    assert (f.names, f.series, f.p0.tolist()) == (("k", "y0[X]", "alpha"), ("X",), [1, 1, 1])
    assert error_over_peak(f(p), exact(*p)) < 1e-8
    np.testing.assert_allclose(f.jacobian(p), jacobian, rtol=1e-6, atol=1e-9)
    assert_pulls_like(f, p, jacobian)


STAY = {"I -> R": "after(gamma(mean=1/gamma, shape=k))"}
MODELS = {
    "own orders": (declared(alpha=(0.7, 0.9, 0.8)), ["alpha[I]", "alpha[S]"]),
    "Atangana-Baleanu": (declared(alpha=0.8, derivative=fs.AtanganaBaleanu(1.1)), ["derivative.normalization"]),
    "tempered": (declared(alpha=0.8, derivative=fs.Tempered(0.1)), ["alpha", "derivative.rate"]),
    "stay": (declared(STAY), ["k"]),
    "growing start": (declared(STAY, initial_growth="auto", infected=["I"]), []),
    "lag": (declared({"S -> I": "beta*S*lagged(I, k/2.3)"}), ["k"]),
    "switch": (declared({"I -> R": "gamma*I*where(R > 0.2, 2, 1)"}), []),
    "function of time": (declared({"I -> R": "gamma*k*I"}, {"k": lambda t: 1 + t / 20}), []),
}


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("kind", MODELS)
def test_each_memory_matches_plain_solves(kind):
    model, more = MODELS[kind]
    f = model.function(DAYS, Y0, ["y0[I]", "beta", "gamma", *more], observe=["I", NEW], rtol=1e-10)

    def solved(p):
        changed = model.replace(**dict(zip(f.names[1:], p[1:].tolist(), strict=True)))
        sol = changed.solve((0, 14), [0.98, p[0], 0], DAYS, rtol=1e-12)
        return np.array([sol["I"], np.diff(sol.cumulative("S -> I"), prepend=0)])

    p, direction = f.p0 * np.random.default_rng(0).uniform(0.9, 1, (2, len(f.p0)))
    f.jacobian(f.p0)  # so that the integrator has been used
    change = (solved(p + 1e-5 * direction) - solved(p - 1e-5 * direction)) / 2e-5
    assert error_over_peak(f(p), solved(p)) < 1e-8
    jacobian = f.jacobian(p)
    assert error_over_peak(jacobian @ direction, change) < 1e-5
    assert_pulls_like(f, p, jacobian, 1e-5)


@pytest.mark.parametrize(("free", "most"), [(["beta", "gamma", "y0[I]"], 11), (["alpha"], 14)])
def test_derivatives_take_no_graded_steps_after_each_knot(free, most):
    f = declared(alpha=0.9).function(DAYS, Y0, free)
    f.vjp(f.p0)
    assert f._prepared.steps <= most


def test_a_small_jump_at_a_switch_is_not_taken_for_the_error_of_a_loose_sweep():
    model = declared({"I -> R": "gamma*I*where(R > 0.2, 1.02, 1)"})
    loose, tight = (model.function(DAYS, Y0, ["beta", "gamma", "k"], rtol=rtol) for rtol in (1e-4, 1e-10))
    weights = np.outer([0, 0, 1], DAYS == 14)
    assert loose.vjp(loose.p0)[1](weights) == pytest.approx(tight.jacobian(tight.p0)[2, -1], rel=2e-4)


@pytest.mark.usefixtures("either_way")
def test_a_series_by_group_stands_for_each():
    rates = {"beta": 0.5, "gamma": [0.2, 0.4], "contacts": [[1, 0.3], [0.5, 2]]}
    model = declared({"S -> I": "beta*S*(contacts @ I)"}, rates, groups=["young", "old"], alpha=0.9)
    y0 = {"S": 0.98, "I": [0.02, 0]}
    f = model.function(DAYS, y0, ["gamma", "y0[I[old]]"], observe=["gamma*I", "sum(R)"])
    assert f.series == ("(gamma*I)[young]", "(gamma*I)[old]", "sum(R)")
    sol = model.solve((0, 14), y0, DAYS, 1e-11, sensitivities=f.names)
    by = np.stack([sol.sensitivities[name] for name in f.names], axis=-1)
    jacobian = np.array([0.2 * by[2], 0.4 * by[3], by[4] + by[5]])
    jacobian[[0, 1], :, [0, 1]] += sol["I"]
    assert error_over_peak(f(f.p0), [*sol["I"] * [[0.2], [0.4]], sol["R"].sum(axis=0)]) < 1e-7
    assert_pulls_like(f, f.p0, jacobian)
    assert np.array_equal(pickle.loads(pickle.dumps(f))(f.p0), f(f.p0))
    assert error_over_peak(model.function(DAYS, y0, [])([]), sol.y) < 1e-7


@pytest.mark.usefixtures("either_way")
def test_batches_and_threads_give_the_very_same_numbers():
    f = SIR.function(DAYS, Y0, ["beta", "gamma", "alpha"], workers=3)
    p = np.random.default_rng(0).uniform(0.3, 1, (5, 12, 3))
    p[1, 3, 2], weights = 1.5, np.random.default_rng(1).normal(size=(5, 12, 3, 14))
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(f, p.reshape(-1, 3)))
        pulled = list(pool.map(lambda p, w: f.vjp(p)[1](w), p.reshape(-1, 3), weights.reshape(-1, 3, 14)))
    np.testing.assert_array_equal(f(p), np.reshape(values, (5, 12, 3, 14)))
    np.testing.assert_allclose(f.vjp(p)[1](weights), np.reshape(pulled, p.shape), rtol=1e-13)
    np.testing.assert_array_equal(f.jacobian(p)[4, 7], f.jacobian(p[4, 7]))
    assert np.argwhere(np.isnan(f(p)).any(axis=(2, 3))).tolist() == [[1, 3]]
    assert f(p[:0]).shape == f.vjp(p[:0])[0].shape == (0, 12, 3, 14)


@pytest.mark.usefixtures("either_way")
def test_a_pull_outlives_later_calls():
    f = SIR.function(DAYS, Y0, ["beta", "gamma"])
    p = f.p0.copy()
    pull = f.vjp(p)[1]
    first, p[0] = pull(1), 2
    f.vjp(p)[1](1)
    assert np.array_equal(pull(1), first)


SHARES = declared(
    {"I -> R": "k*after(2)", "I ->": "gamma*after(3)", "I -> S": "(1 - k - gamma)*after(4)"}, {"k": 0.5}
)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    ("model", "y0", "name", "value", "reason"),
    [
        (SIR, Y0, "alpha", 0, r"alpha must be in \(0, 1\]"),
        (SIR, Y0, "beta", -1, "beta must not be negative"),
        (SIR, Y0, "beta", np.nan, "beta must be finite"),
        (SIR, Y0, "y0[I]", -1, r"y0\[I\] is -1"),
        (SIR, ["1 - I", 0.02, 0], "y0[I]", 3, r"y0\[S\] = '1 - I' is -2"),
        (SIR, Y0, "y0[I]", 0, r"'log\(I\)' or its derivative is not finite at t = 1"),
        (declared(STAY), Y0, "gamma", 0, "mean"),
        (SHARES, Y0, "k", 0.8, "must not be negative"),
        (declared({"-> I": "k*I*I"}, {"k": 0}), Y0, "k", 9, "the solve stopped"),
        (declared(rates={"gamma": "k - t/9"}), Y0, "k", 1, "gamma is -"),
        (fs.MittagLefflerSIR(2, 5, alpha=0.7, alpha_infectivity=0.9), Y0, "alpha", 0.95, "not be above"),
    ],
)
def test_a_point_that_fails_gives_nan_and_its_reason(model, y0, name, value, reason):
    f = model.function(DAYS, y0, name, observe="log(I)")
    before = f(f.p0)
    assert f.failure is None
    for call in (f, f.jacobian, lambda p: f.vjp(p)[0], lambda p: f.vjp(p)[1](1)):
        f.failure = None
        assert np.isnan(call([value])).all()
        with pytest.raises(fs.SolverError, match=reason):
            raise f.failure
    assert np.array_equal(f(f.p0), before)


def test_an_exception_in_a_rate_is_not_hidden():
    f = SIR.replace(gamma=lambda t: [0.3][int(t > 5)]).function(DAYS, Y0, "beta")
    with pytest.raises(IndexError):
        f([[0.5]] * 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t": [0]}, "a time after t0"),
        ({"t": [2, 1]}, "must be sorted"),
        ({"free": ["beta", "beta"]}, "twice"),
        ({"free": "betta"}, "Did you mean 'beta'"),
        ({"observe": []}, "at least one"),
        ({"observe": {"I": 1}}, "a list of series"),
        ({"observe": "S -> I"}, "write 'new"),
        ({"rtol": 1}, "rtol must be"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SIR.function(**{"t": DAYS, "y0": Y0, "free": "beta"} | changes)


def test_labelled_points_are_read_by_name():
    f = SIR.function(DAYS, Y0, ["beta", "gamma"])
    draws = pd.DataFrame({"gamma": [0.2, 0.3], "other": 0, "beta": 0.8})
    assert np.array_equal(f(draws), f([[0.8, 0.2], [0.8, 0.3]]))
    assert np.array_equal(f(draws.iloc[1]), f(pd.Series([0.8, 0.3])))
    with pytest.raises(ValueError, match="has no .'gamma'"):
        f({"beta": 1})


def test_bad_points_and_weights():
    f = SIR.function(DAYS, Y0, ["beta", "gamma"])
    with pytest.raises(ValueError, match="2 numbers along its last axis"):
        f([1, 2, 3])
    with pytest.raises(TypeError, match="real numbers"):
        f([1j, 2])
    with pytest.raises(ValueError, match=r"shape of the series, \(3, 14\)"):
        f.vjp([1, 2])[1](np.ones(3))


def test_a_stored_function_loads_and_pickles_again():
    stored = pickle.loads(gzip.decompress((ROOT / "tests/project/samples/function-1.pickle.gz").read_bytes()))
    assert b"fracsir_fast." not in (again := pickle.dumps(stored))
    sol = SIR.solve((1, 14), [0.97, 0.03, 0], DAYS[1:])
    assert error_over_peak(pickle.loads(again)([0.9, 0.03, 0.5]), [0.5 * sol["I"]]) < 1e-7


def test_a_parameter_may_be_called_function():
    assert declared(rates={"function": 2}).function == 2


@pytest.mark.parametrize("count", [0, 1, 5])
def test_a_batch_survives_a_thread_that_is_held_up_before_its_first_point(monkeypatch, count):
    f = SIR.function(DAYS, Y0, ["beta"])
    points = np.linspace(0.5, 1, count)[:, None]
    monkeypatch.setattr(_function, "time", SimpleNamespace(perf_counter=itertools.count().__next__))
    np.testing.assert_array_equal(f(points), np.reshape([f(p) for p in points], (count, 3, len(DAYS))))
