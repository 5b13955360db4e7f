import pickle
import re
import tracemalloc

import numpy as np
import pytest

import fracsir_fast as fs

MODEL = fs.SIR(0.6, 0.3, birth=0.025, death=0.03, alpha=0.9)
START = [0.95, 0.03, 0.02]


@pytest.mark.parametrize(
    ("span", "dt", "steps"),
    [((0, 1), 0.3, 4), ((0, 0.3), 0.1, 3), ((0, 2.1), 0.3, 7), ((0, 1), 5, 1), ((1e9, 1e9 + 0.7), 0.1, 7)],
)
def test_the_grid_ends_at_the_end_of_the_span(span, dt, steps):
    sol = MODEL.solve(span, START, method="glm", dt=dt)
    assert (sol.steps, sol.t[0], sol.t[-1], sol.t_span) == (steps, *span, span)
    np.testing.assert_allclose(sol.t, np.linspace(*span, steps + 1), rtol=1e-15)
    np.testing.assert_allclose(sol.y, MODEL.solve((0, span[1] - span[0]), START, method="glm", dt=dt + 1e-6).y)


@pytest.mark.parametrize("steps", [7, 30_000, 1_500_000])
def test_output_times_and_the_interpolant_are_linear_between_steps(steps):
    times = np.array([0, 0.01, 0.01, 3.3, 3.4, 10, 19.999, 20])
    full = MODEL.solve((0, 20), START, method="glm", dt=20 / steps)
    sparse = MODEL.solve((0, 20), START, times, method="glm", dt=20 / steps)
    want = np.array([np.interp(times, full.t, row) for row in full.y])
    np.testing.assert_allclose(sparse.y, want, rtol=1e-13)
    assert sparse.peak("I") == (full.t[full["I"].argmax()], full["I"].max())
    full.y[:] = 0
    np.testing.assert_allclose(full(times), want, rtol=1e-13)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(sparse))(times[::-1]), want[:, ::-1], rtol=1e-13)


@pytest.mark.parametrize("method", ["glm", "grunwald"])
def test_a_flow_that_reads_the_time_sees_every_step(method):
    model = fs.CompartmentModel(["X"], {"X ->": "min(X, t)"}, alpha=0.7)
    got = model.solve((0, 3), [1], [1.5, 3], method=method, dt=0.01)
    want = fs.solve_fde(lambda t, y: -np.minimum(y, t), (0, 3), [1], 0.7, method=method, dt=0.01)
    np.testing.assert_allclose(got.y, want.y[:, [150, 300]], rtol=1e-14)
    assert got.nfev == want.nfev == 300


def test_an_empty_t_eval():
    assert MODEL.solve((0, 1), START, [], method="pece", dt=0.1).y.shape == (3, 0)


def test_a_plot_of_many_steps_shows_the_peak():
    sol = MODEL.solve((0, 200), START, [200], method="glm", dt=0.002)
    assert sol.plot("I").lines[0].get_ydata().max() == sol.peak("I").value


def test_memory_does_not_grow_with_the_steps():
    tracemalloc.start()
    MODEL.solve((0, 200), START, np.arange(201), method="glm", dt=2e-4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000


def test_a_function_that_has_changed_is_not_solved_again_in_silence():
    rates = np.ones(100)
    sol = fs.solve_fde(lambda t, y: -rates * y, (0, 1), np.ones(100), 0.5, t_eval=[1], method="glm", dt=1e-3)
    rates *= 2
    with pytest.raises(RuntimeError, match="has changed since"):
        sol(0.5)
    rates /= 2
    assert pickle.loads(pickle.dumps(sol))(0.5)[0] == pytest.approx(fs.mittag_leffler(-(0.5**0.5), 0.5), 1e-3)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (model, method)
        for model in (MODEL, fs.SqrtSIR(0.3, 0.1, death=0.1, alpha=0.7), fs.MittagLefflerSIR(3, 7, alpha=0.8))
        for method in model.methods[1:]
    ],
)
def test_the_totals_of_flows_add_up_to_the_change(model, method):
    sol = model.solve((0, 20), START, method=method, dt=0.1)
    balance = sol.cumulative("S -> I") - sol.cumulative("I -> R") - sol.cumulative("I ->")
    np.testing.assert_allclose(balance, sol["I"] - START[1], rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", MODEL.methods[1:])
def test_a_jump_acts_from_the_nearest_grid_time(method):
    def run(beta, **options):
        return MODEL.replace(beta=beta).solve((0, 2), START, method=method, dt=0.1, **options).y

    want = run(fs.Steps([0.3], [2, 0.5]))
    np.testing.assert_array_equal(want[:, :4], run(2)[:, :4])
    assert want[1, 4] < run(2)[1, 4]
    for jump in (0.26, 0.1 * 3, 0.34):
        np.testing.assert_array_equal(run(fs.Steps([-5, jump, 9], [7, 2, 0.5, 7])), want)
    for rate in (lambda t: 2 if t < 0.3 else 0.5, lambda t: 2 if t <= 0.3 else 0.5):
        np.testing.assert_allclose(run(rate, breakpoints=[0.3]), want, rtol=1e-14)


def test_a_negative_value_warns_at_the_callers_line():
    model = fs.SIS(0.1, 2, alpha=(0.5, 0.2))
    with pytest.warns(RuntimeWarning, match="I fell to -1.30859 at t = 0.1 with dt = 0.1. Any dt") as caught:
        sol = model.solve((0, 0.1), [2, 8], method="glm", dt=0.1)
    assert sol["I"][1] == pytest.approx(-1.30858874434, rel=1e-11)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("model", "start", "method"),
    [
        (fs.SIS(0.1, 2, alpha=(0.5, 0.7)), [2, 8], "glm"),
        (fs.SIS(9, 0.2, alpha=0.6), [2, 8], "grunwald"),
        (fs.SIR(fs.Steps([1], [5, 8]), 0.3, birth=0.2, death=0.1, alpha=0.8), [0.5, 0.5, 0], "glm"),
        (fs.SEIR(1, 4, 0.3, population=100, alpha=0.7), [90, 10, 0, 0], "grunwald"),
        (fs.MittagLefflerSIR(0, 0.1, alpha=0.5, death=0.004), [1, 1, 0], "l1"),
    ],
)
def test_the_step_that_a_warning_names_is_safe(model, start, method):
    with pytest.warns(RuntimeWarning) as caught:
        model.solve((0, 2), start, method=method, dt=1)
    safe = float(re.search(r"dt <= ([\d.e+-]+)", str(caught[0].message))[1])
    assert model.solve((0, 500 * safe), start, method=method, dt=safe).y.min() >= 0


def test_where_no_bound_is_known_the_warning_names_other_methods():
    with pytest.warns(RuntimeWarning, match="Lower dt, or use method 'nsfd' or 'l1'"):
        fs.SqrtSIR(5, 0.1).solve((0, 2), [1, 1, 0], method="glm", dt=1)


def test_rounding_alone_does_not_warn():
    assert abs(fs.SIR(3, 1).solve((0, 5000), [0.7, 0.3, 0], method="pece", dt=0.05)["I"][-1]) < 1e-10


@pytest.mark.parametrize("method", ["glm", "grunwald", "pece"])
@pytest.mark.parametrize("t_eval", [None, np.arange(100.0)])
def test_a_blow_up_raises_with_the_solution_so_far(method, t_eval):
    with pytest.raises(fs.SolverError, match="not finite.*Lower dt|not finite.*is safe") as caught:
        fs.SIR(60, 0.3, alpha=0.9).solve((0, 100), START, t_eval, method=method, dt=0.5)
    sol = caught.value.solution
    assert 0 < sol.t[-1] <= sol.t_span[1] == caught.value.t < 100
    assert np.isfinite(sol.y).all()
    np.testing.assert_array_equal(sol(sol.t), sol.y)


def test_a_bad_rate_and_an_exception_in_a_callback_come_through():
    with pytest.raises(ValueError, match="beta is -0.1 at t = 1.1"):
        MODEL.replace(beta="1 - t").solve((0, 2), START, method="nsfd", dt=0.1)
    with pytest.raises(ZeroDivisionError):
        fs.solve_fde(lambda t, y: [1 / (t - 1)], (0, 2), [0], 0.5, method="l1", dt=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": None}, "needs a step"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": 1e-320}, "limit is 1,000,000,000"),
        ({"dt": 1e-8}, "raise dt, or give t_eval"),
        ({"dt": 1e-7, "history": "direct"}, "limit is 1,000,000 with"),
        ({"history": "fast"}, "history must be"),
        ({"rtol": 1e-3}, "rtol is for method 'radau'"),
        ({"t_span": (1e15, 1e15 + 1)}, "lost in the rounding"),
        ({"method": "euler"}, "these do: radau, glm, l1, grunwald, pece, nsfd"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        MODEL.solve(**{"t_span": (0, 1), "y0": START, "method": "glm", "dt": 0.1} | options)


def test_a_method_of_another_model_is_refused():
    with pytest.raises(ValueError, match="these do: radau, l1$"):
        fs.MittagLefflerSIR(2, 7).solve((0, 1), START, method="glm", dt=0.1)
    with pytest.raises(ValueError, match="these are: l1, pece"):
        fs.CaputoFabrizioSIS(0.7, 0.2).convergence_order("radau")


@pytest.mark.parametrize(("history", "dt"), [("auto", 1e-9), ("direct", 1e-6)])
@pytest.mark.parametrize("method", ["glm", "l1"])
@pytest.mark.usefixtures("ctrl_c_in_a_kernel")
def test_an_interrupt_stops_a_long_solve(method, history, dt):
    with pytest.raises(KeyboardInterrupt):
        MODEL.solve((0, 1), START, [1], method=method, dt=dt, history=history)


@pytest.mark.parametrize("method", ["glm", "grunwald"])
@pytest.mark.parametrize("alpha", [0.7, 1])
def test_explicit_steps_do_not_depend_on_how_they_are_divided_among_calls(method, alpha):
    flows = {"S -> I": "0.6*S*I/(S + I + R)*(1 + 0.1*sin(S))", "I -> R": "0.2*I"}
    model = fs.CompartmentModel(list("SIR"), flows, alpha=alpha)
    whole, parts = (model.stepper([9, 1, 0], 0.1, method) for _ in range(2))
    whole.step(210)
    for count in range(21):
        parts.step(count)
    assert whole.y.tolist() == parts.y.tolist()
