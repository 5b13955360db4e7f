"""One derivative after another, against separate solves of the pieces."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fracsir_fast as fs
from fracsir_fast.cli import main

Y0, DAYS = [0.99, 0.01, 0], np.arange(1.0, 41)
PIECES = [
    None,
    fs.Caputo(),
    fs.CaputoFabrizio(),
    fs.CaputoFabrizio(1.2, "jump"),
    fs.AtanganaBaleanu(),
    fs.AtanganaBaleanu(1.1, "continuous"),
    fs.Tempered(0.1),
    fs.VariableOrder("0.9 - t/200", "integral"),
    fs.VariableOrder("0.9 - t/200", "derivative"),
    fs.GeneralDerivative(lambda s: s**0.9 + 0.3 * s**0.4),
]
SEASONAL = "0.6 + 0.1*sin(t/5)"


def sir(derivative, alpha=0.8, beta=SEASONAL):
    takes_alpha = derivative is not None and derivative.own_order is None
    return fs.SIR(beta, 0.2, alpha=alpha if takes_alpha else 1, derivative=derivative)


def chained(times, pieces, **how):
    state, parts = Y0, []
    for piece, start, end in zip(pieces, [0, *times], [*times, 40], strict=True):
        sol = sir(piece, **how).solve((start, end), state, rtol=1e-12)
        state = sol(end)
        parts.append(sol(DAYS[(start < DAYS) & (end >= DAYS)]))
    return np.hstack(parts)


@settings(max_examples=20)
@given(st.sampled_from(PIECES), st.floats(0.6, 1), st.sampled_from([-5, 0, 40, 99, None]))
def test_one_piece_is_its_own_derivative(piece, alpha, time):
    others = [] if time is None else [fs.Tempered(1)]
    pieces = [*others, piece] if time in (-5, 0) else [piece, *others]
    found = sir(fs.Piecewise([time] * len(others), pieces), alpha).solve((0, 40), Y0, DAYS, rtol=1e-9).y
    np.testing.assert_allclose(found, chained([], [piece], alpha=alpha), rtol=1e-8)


@settings(max_examples=25)
@given(st.lists(st.sampled_from(PIECES), min_size=3, max_size=3), st.floats(1, 15), st.floats(16, 39))
def test_each_piece_starts_afresh(pieces, first, second):
    found = sir(fs.Piecewise([first, second], pieces)).solve((0, 40), Y0, DAYS, rtol=1e-9).y
    np.testing.assert_allclose(found, chained([first, second], pieces), rtol=1e-8)


@pytest.mark.parametrize("trace", [False, True])
def test_solve_fde_takes_all_the_kinds(trace):
    def slopes(t, y):
        return [-0.6 * y[0] * y[1], (0.6 * y[0] - 0.2) * y[1], 0.2 * y[1]]

    times = np.arange(4.0, 40, 4)
    sol = fs.solve_fde(
        slopes, (0, 40), Y0, 0.8, derivative=fs.Piecewise(times, PIECES), t_eval=DAYS, trace=trace
    )
    np.testing.assert_allclose(sol.y, chained(times, PIECES, beta=0.6), rtol=1e-7)


@pytest.mark.parametrize("piece", PIECES)
@pytest.mark.parametrize("name", ["derivative.times[0]", "derivative.times[1]", "alpha"])
def test_sensitivities_are_the_limit_of_differences(piece, name):
    model = sir(fs.Piecewise([10.5, 20.5], [fs.Caputo(), piece, fs.AtanganaBaleanu(start="continuous")]))
    value, step = {"alpha": (0.8, 1e-3), "derivative.times[0]": (10.5, 2e-3)}.get(name, (20.5, 2e-3))
    runs = model.sweep((0, 40), Y0, {name: value + step * np.array([-2, -1, 1, 2])}, DAYS, rtol=1e-13).y
    want = np.tensordot([1, -8, 8, -1], runs, 1) / (12 * step)
    found = model.solve((0, 40), Y0, DAYS, rtol=1e-8, sensitivities=[name]).sensitivities[name]
    assert np.abs(found - want).max() < 1e-7 * np.abs(want).max()


def test_a_rate_may_jump_as_a_piece_begins():
    beta, pieces = fs.Steps([20], [0.6, 0.3]), [fs.AtanganaBaleanu(), fs.CaputoFabrizio()]
    model, want = sir(fs.Piecewise([20], pieces), beta=beta), chained([20], pieces, beta=beta)
    for varied in ([], ["gamma"]):
        np.testing.assert_allclose(model.solve((0, 40), Y0, DAYS, sensitivities=varied).y, want, rtol=1e-7)


def test_a_fit_finds_a_time_and_a_number_of_a_piece():
    def model(time, rate):
        return sir(fs.Piecewise([time, 30], [None, fs.Tempered(rate), None]))

    cases, free = (
        model(10.5, 0.1).solve((0, 40), Y0, DAYS)["I"],
        ["derivative.times[0]", "derivative.derivatives[1].rate"],
    )
    fit = fs.fit(model(12, 0.2), DAYS, {"I": cases}, Y0, free=free, starts=1)
    assert [fit.parameters[name] for name in free] == pytest.approx([10.5, 0.1], rel=1e-4)


@pytest.mark.parametrize("pause", [0, 5, 10, 15, 20])
def test_a_stepper_is_saved_and_goes_on(pause):
    pieces = [fs.Caputo(), PIECES[8], fs.CaputoFabrizio()]
    stepper = sir(fs.Piecewise([10, 20], pieces)).stepper(Y0, rtol=1e-10)
    stepper.advance_to(pause)
    stepper = pickle.loads(pickle.dumps(stepper))
    stepper.advance_to(40)
    np.testing.assert_allclose(stepper.y, chained([10, 20], pieces)[:, -1], rtol=1e-9)


def test_files_pickles_and_the_command_hold_the_pieces(tmp_path):
    model = sir(fs.Piecewise(np.arange(4.0, 36, 4), PIECES[:-1]))
    model.to_toml(tmp_path / "model.toml")
    assert fs.read_model(tmp_path / "model.toml")[0] == model == pickle.loads(pickle.dumps(model))
    flags = "solve sir --beta 0.6 --gamma 0.2 --alpha 0.8 --y0 0.99,0.01,0 --t-end 40 --output"
    assert not main(
        [
            *flags.split(),
            str(tmp_path / "run.csv"),
            "--derivative",
            "piecewise([10, 20], [None, tempered(0.1), caputo-fabrizio])",
        ]
    )
    last = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)[-1]
    np.testing.assert_allclose(
        last[1:], chained([10, 20], [None, PIECES[6], PIECES[2]], beta=0.6)[:, -1], rtol=1e-7
    )


def test_a_function_fails_for_times_out_of_order():
    f = sir(fs.Piecewise([10, 20], [None, fs.Caputo(), None])).function([30], Y0, "derivative.times[0]")
    assert np.isnan(f([25.0])).all()
    assert "must increase" in str(f.failure)


def test_a_first_piece_may_leave_rows_empty_while_it_acts_at_once():
    pieces = fs.Piecewise([20], [fs.AtanganaBaleanu(start="continuous"), None])
    model = fs.SEIR(0.58, 0.5, 0.2, birth=0.01, death=0.01, alpha=0.47, derivative=pieces)
    plain, varied = (
        model.solve((0, 100), [0.999, 0, 0.001, 0], [100], sensitivities=x).y for x in ([], "beta")
    )
    np.testing.assert_allclose(varied, plain, rtol=1e-7)


def test_the_stored_samples_open():
    samples = Path(__file__).parents[1] / "models" / "samples"
    order = fs.VariableOrder(fs.Steps([25], [0.9, 0.7]), "derivative")
    model = sir(fs.Piecewise([10, 20], [None, fs.Tempered(0.1), order]))
    assert fs.read_model(samples / "version4-changing.toml")[0] == model
    assert pickle.loads((samples / "changing-1.pickle").read_bytes()) == model


def test_the_last_piece_decides_stability():
    flows = {"-> X": "0.2*X - Y + 1", "-> Y": "X + 0.2*Y - 1.4"}  # a spiral, which memory calms
    for pieces, stable in (([None, fs.Caputo()], True), ([fs.Caputo(), None], False)):
        model = fs.CompartmentModel(["X", "Y"], flows, alpha=0.7, derivative=fs.Piecewise([9], pieces))
        assert [one.stable for one in model.equilibria()] == [stable]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: fs.Piecewise([20, 10], [None] * 3), "must increase, but 10.0 follows 20.0"),
        (lambda model: fs.Piecewise([10], [None]), "a list of 2 derivatives"),
        (lambda model: fs.Piecewise([5], [None, model.derivative]), "cannot be Piecewise"),
        (
            lambda model: model.sweep(
                (0, 9), Y0, {"derivative.times[0]": [5, 15, 18], "derivative.times[1]": [11, 12, 30]}
            ),
            "member 1",
        ),
        (
            lambda model: sir(fs.Piecewise([3], [None, fs.VariableOrder("log(t - 5)", "integral")])).solve(
                (0, 9), Y0
            ),
            "the order is nan at t = 3",
        ),
        (lambda model: model.replace(derivative="piecewise([5], [ordinary, caputo])"), "None as a piece"),
        (lambda model: model.solve((0, 9), Y0, method="product", dt=0.1), "these do: radau"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(sir(fs.Piecewise([10, 20], [None, fs.Caputo(), None])))
