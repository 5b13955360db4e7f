"""A stepper that chooses its own steps, and the actions of events, which change a solve in the same way."""

import contextlib
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import error_over_peak

import fracsir_fast as fs

SAMPLES, START = Path(__file__).parent / "samples", {"S": 0.9, "I": 0.1}


def sirs(infection="beta*S*I", recovery="g*I", **options):
    flows = {"S -> I": infection, "I -> R": recovery, "R -> S": "0.05*R", "-> I": "u"}
    return fs.CompartmentModel(list("SIR"), flows, {"beta": 0.8, "g": 0.2, "u": 0.0}, infected=["I"], **options)


def two_terms(s):
    return s**0.9 + 0.3 * s**0.4


MODELS = {
    "ordinary": sirs("beta*S*I*where(R > 0.2, 1.2, 1)*(1 + floor(t/2)/10)"),
    "Caputo": sirs(alpha=0.7),
    "near 1": sirs(alpha=0.995),
    "Caputo-Fabrizio": sirs(alpha=0.8, derivative=fs.CaputoFabrizio()),
    "Atangana-Baleanu": sirs(alpha=0.8, derivative=fs.AtanganaBaleanu()),
    "tempered": sirs(alpha=0.8, derivative=fs.Tempered(0.1)),
    "tempered by a table": sirs(alpha=0.8, derivative=fs.Tempered(20)),
    "symbol": sirs(derivative=fs.GeneralDerivative(two_terms)),
    "mixed": sirs(alpha=[0.9, 0.7, 0.8], derivative=[fs.Caputo(), fs.Tempered(0.1), fs.AtanganaBaleanu()]),
    "lag": sirs("beta*S*I(t - 1.3)", alpha=0.9, past={"I": "0.05 + 0.02*sin(t)"}),
    "distributed lag": sirs("beta*S*lagged(I, gamma(mean=2, shape=3))"),
    "stay": sirs(recovery="after(gamma(mean=2, shape=2.5))"),
    "grown stays": sirs(
        recovery="0.3*after(1.3) + 0.7*after(lognormal(mean=2, sd=1)) + g*I", initial_growth="auto"
    ),
    "fixed stay": sirs(recovery="after(1.3) + g*I"),
    "groups": sirs("beta*S*(I + sum(I)/20)", "after(weibull(shape=1.6, scale=2)) + g*I", groups=14),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
CHANGES = {
    0.5: lambda run: run.move("S", "I", fraction=0.2),
    1.0: lambda run: run.set(beta=0.3),
    2.0: lambda run: (run.move("I", "R", fraction=0.5), run.move("R", "S", fraction=0.1)),
    3.0: lambda run: run.set(beta="0.6 + 0.2*cos(t)", g=fs.Linear([3, 4], [0.2, 0.4])),
    4.5: lambda run: run.move("I", "S", fraction=1),
    6.0: lambda run: None,
}


def changed(stepper, inflow=None):
    """The states before each of the changes that are still to come."""
    states = []
    for time, change in CHANGES.items():
        if time > stepper.t:
            stepper.advance_to(time, inflow)
            states.append(stepper.y)
            change(stepper)
    return np.transpose(states)


@each_model
@pytest.mark.parametrize("t0", [0, -7, 2e6])
def test_new_rates_and_inflows_are_those_of_a_solve_that_knew_them(model, t0):
    betas, imports = np.random.default_rng(0).uniform(0.2, 1, (2, 12)) * [[1], [0.01]]
    betas[0], imports[0] = 0.8, 0
    days, stepper, states = t0 + np.arange(1.0, 13), model.stepper(START, t0=t0, rtol=1e-7), []
    for day, beta, rate in zip(days, betas, imports, strict=True):
        stepper.set(beta=beta)
        stepper.advance_to(day, {"I": rate})
        states.append(stepper.y)
    known = model.replace(beta=fs.Steps(days[:-1], betas), u=fs.Steps(days[:-1], imports))
    loose, tight = (known.solve((t0, t0 + 12), START, days, rtol=rtol) for rtol in (1e-7, 1e-9))
    assert error_over_peak(np.transpose(states), tight.y.reshape(-1, 12)) < 1e-6
    assert stepper.steps < 1.5 * loose.steps


@pytest.mark.parametrize(
    "model",
    [MODELS["Caputo-Fabrizio"], sirs("S*lagged(beta*I, 2)"), sirs("lagged(beta*S*I, gamma(mean=2, shape=2))")],
)
@pytest.mark.parametrize("beta", [0.3, "0.3 + t/10"])
def test_changes_before_the_first_step_make_the_start(model, beta):
    stepper = model.stepper(START)
    stepper.move("S", "I", 0.1)
    stepper.set(beta=beta)
    assert stepper.steps == 0
    stepper.advance_to(3)
    assert stepper.y == pytest.approx(model.replace(beta=beta).solve((0, 3), [0.8, 0.2, 0]).y[:, -1], rel=1e-7)


@each_model
def test_moves_are_the_limit_of_even_steps(model):
    exact = changed(model.stepper(START))
    method = "product" if "product" in model.methods else "l1"
    coarse, fine = (np.abs(changed(model.stepper(START, dt, method)) - exact).max() for dt in (0.01, 0.00125))
    assert fine < min(coarse / 3, 1e-3)
    if model is not MODELS["mixed"]:
        assert exact.sum(axis=0) == pytest.approx(model.stepper(START).y.sum(), rel=1e-8)


@each_model
def test_each_action_runs_once_and_does_what_a_stepper_does(model):
    calls, events = [], [lambda t, y, time=time: t - time for time in CHANGES]
    for event, change in zip(events, CHANGES.values(), strict=True):
        event.action = lambda run, change=change: (change(run), calls.append(run.t))[1]
    sol = model.solve((0, 7), START, events=events)
    assert calls == pytest.approx(list(CHANGES))
    states = np.reshape(sol.y_events, (len(CHANGES), -1)).T
    assert error_over_peak(states, changed(model.stepper(START, rtol=1e-10))) < 1e-7


@each_model
def test_where_the_host_stops_does_not_matter(model):
    stepper = model.stepper(START)
    for time in (1e-100, 1e-13, 1e-13, 0.3, math.nextafter(1.3, 0), 1.3, 1.3 + 1e-9, 2.9):
        stepper.advance_to(time)
        assert stepper.t == time
    stepper.step(3)
    assert stepper.y == pytest.approx(model.solve((0, stepper.t), START).y[..., -1].ravel(), abs=1e-7)


@each_model
@pytest.mark.parametrize("time", [0, 1.3, 3.2])
def test_copies_pickles_and_files_go_on_bit_for_bit(model, time, tmp_path):
    stepper = model.stepper(START, atol=1e-14 if time else None)
    stepper.set(beta=0.7)
    stepper.advance_to(time, {"S": 0.01})
    stepper.move("S", "I", fraction=0.1)
    twins = [stepper.copy(), pickle.loads(pickle.dumps(stepper))]
    if model is not MODELS["symbol"]:
        stepper.save(tmp_path / "run")
        twins.append(fs.Stepper.load(tmp_path / "run"))
    want = changed(stepper, {"S": 0.01})
    for twin in twins:
        assert np.array_equal(changed(twin, {"S": 0.01}), want)


def sampled():
    """The steppers of the samples, as they were when saved."""
    flows = {
        "S -> I": "beta*S*I(t - 1)*where(R > 0.2, 1.2, 1)",
        "I -> R": "after(gamma(mean=2, shape=2.5)) + I/9",
    }
    stays = fs.CompartmentModel(list("SIR"), flows | {"R -> S": "after(3)"}, {"beta": 0.8})
    steppers = [model.stepper(START, t0=-2, rtol=1e-9) for model in (stays, MODELS["mixed"])]
    for stepper in steppers:
        stepper.advance_to(0.25, {"S": 0.01})
        stepper.move("S", "I", 0.1)
    return steppers


def test_stored_files_and_pickles_go_on():
    files = [fs.Stepper.load(SAMPLES / f"version4-{name}.stepper") for name in ("stays", "derivatives")]
    for stored in (files, pickle.loads((SAMPLES / "steppers-4.pickle").read_bytes())):
        for stepper, fresh in zip(stored, sampled(), strict=True):
            assert (stepper.model, stepper.t, stepper.rtol, stepper.dt) == (fresh.model, 0.25, 1e-9, None)
            for each in (stepper, fresh):
                each.advance_to(8)
            assert stepper.y == pytest.approx(fresh.y, rel=1e-8)


@pytest.mark.parametrize("which", [0, 1])
def test_a_damaged_state_is_refused_or_harmless(which):
    restore, (*before, state, rtol, atol, _, _) = sampled()[which].__reduce__()
    time = np.arange(len(state)) == list(state).index(0.25)
    for spoiled in (state[:-1], np.append(state, 0), state * np.nan, -state, state + time, state - time):
        with pytest.raises(ValueError, match="not that of this model"):
            restore(*before, spoiled, rtol, atol)
    for place in [*range(60), *range(60, len(state), 23), *range(-90, 0)]:
        for value in (np.nan, -1, 3e9):
            spoiled = state.copy()
            spoiled[place] = value
            with contextlib.suppress(ValueError, fs.SolverError):
                stepper = restore(*before, spoiled, rtol, atol)
                stepper.step(2)
                assert np.isfinite(stepper.y).all()


@each_model
@pytest.mark.parametrize("error", [fs.SolverError, KeyboardInterrupt])
def test_a_failed_call_changes_nothing(model, error):
    def rate(t):
        if t > 4 and error is KeyboardInterrupt:
            raise KeyboardInterrupt
        return 0.2 if t <= 4 else math.nan

    stepper = model.stepper(START)
    stepper.advance_to(1)
    stepper.set(beta=rate)
    twin = stepper.copy()
    with pytest.raises(error):
        stepper.advance_to(5, {"S": 0.1})
    assert (stepper.t, stepper.steps) == (1, twin.steps)
    assert np.array_equal(changed(stepper), changed(twin))


def test_each_of_many_orders_keeps_its_own_past():
    orders = np.linspace(0.3, 1, 70)
    names = [f"X{k}" for k in range(70)]
    stepper = fs.CompartmentModel(names, {"X0 ->": "0*X0"}, alpha=orders).stepper(np.ones(70))
    stepper.advance_to(1, np.ones(70))
    stepper = stepper.copy()
    stepper.advance_to(3, np.full(70, -0.1))
    want = 1 + (3**orders - 1.1 * 2**orders) / [math.gamma(1 + order) for order in orders]
    assert stepper.y == pytest.approx(want, rel=1e-7)


def leaving(law, rate=""):
    return fs.CompartmentModel(list("SIR"), {"I -> R": f"after({law}){rate}"}, {"g": 0.0} if rate else {})


def test_people_leave_from_all_ages_and_arrive_at_age_zero():
    model, left = leaving("gamma(mean=5, shape=2.5)"), stats.gamma(2.5, scale=2).sf
    stepper = model.stepper([1, 1, 0])
    stepper.move("S", "I", 0.25)
    stepper.advance_to(2)
    stepper.move("I", "S", fraction=0.4)
    stepper.move("S", "I", 0.5)
    stepper.advance_to(6)
    assert stepper["I"] == pytest.approx(0.75 * left(6) + 0.5 * left(4), rel=1e-8)

    def event(t, y):
        return (t - 1) * (t - 2)

    event.action = lambda run: run.__setitem__("I", run["I"] / 2 if run.t < 1.5 else run["I"] + 3)
    assert model.solve((0, 6), [1, 1, 0], events=event)["I"][-1] == pytest.approx(left(6) / 2 + 3 * left(4))


def test_a_move_at_the_end_of_a_fixed_stay_comes_after_it():
    stepper = leaving(2).stepper([1, 1, 0])
    for time, want in ((2, [1, 0, 1]), (3.999, [0.5, 0.5, 1]), (4, [0.25, 0.25, 1.5]), (6, [0.125, 0, 1.875])):
        stepper.advance_to(time)
        assert stepper.y == pytest.approx(want, abs=1e-12)
        stepper.move("S", "I", fraction=0.5)


def test_a_fixed_stay_may_empty_as_a_power_of_the_time():
    flows = {"S -> E": "0.8*S*I", "E -> I": "after(2)", "I -> R": "after(0.25)"}
    model = fs.CompartmentModel(list("SEIR"), flows, initial_growth={"I": 0.2})
    stepper = model.stepper({"S": 0.5, "I": 0.05}, rtol=1e-11)
    stepper.advance_to(4.46875)
    stepper.move("S", "R", fraction=0.1)
    stepper.advance_to(stepper.t + 0.55)
    assert stepper.steps < 200
    assert (stepper["I"], stepper.y.sum()) == pytest.approx((0, 0.55), abs=1e-11)


def test_an_outflow_takes_from_all_ages_and_cannot_overdraw():
    stepper = leaving("exponential(mean=2)", " + g*I").stepper([0, 1, 0])
    stepper.advance_to(1, {"I": -0.2})
    assert stepper["I"] == pytest.approx(1.4 * math.exp(-0.5) - 0.4, rel=1e-8)
    with pytest.raises(fs.SolverError, match=r"may have overdrawn I. The stepper is still at t = 1$"):
        stepper.advance_to(9, {"I": -0.2})
    stepper = leaving(2).stepper([0, 1, 0])
    with pytest.raises(ValueError, match="needs an outflow from it at a rate"):
        stepper.advance_to(1, {"I": -0.2})
    stepper.advance_to(1)
    assert stepper["I"] == pytest.approx(1)


def test_moves_keep_the_ages_of_infection():
    def run(*dt):
        stepper = fs.MittagLefflerSIR(0.8, 3, alpha=0.7, death=0.02).stepper(START, *dt)
        for time, source, target in ((1, "S", "I"), (2, "I", "R"), (3, "R", "S")):
            stepper.advance_to(time, {"I": 0.01 * (3 - time)})
            stepper.move(source, target, fraction=0.3)
        return stepper.y

    coarse, fine = (np.abs(run(dt) - run()).max() for dt in (0.01, 0.0001))
    assert fine < min(coarse / 10, 1e-3)


@pytest.mark.parametrize("name", ["Caputo", "tempered", "lag", "fixed stay", "stay"])
def test_a_day_costs_no_more_steps_or_space_later(name):
    stepper, marks = MODELS[name].stepper(START, rtol=1e-6), []
    for day in range(1, 2001):
        stepper.set(beta=0.8 + 0.1 * (day % 3))
        stepper.advance_to(day)
        if day % 1000 == 0:
            marks.append((stepper.steps, len(pickle.dumps(stepper))))
    assert marks[1][0] < 2.2 * marks[0][0]
    assert marks[1][1] < 1.2 * marks[0][1]


def test_the_limits_of_time():
    model = MODELS["Caputo"]
    stepper = model.stepper(START)
    with pytest.raises(ValueError, match="would pass the limit of 1e"):
        stepper.step(1000)
    stepper.advance_to(1e12)
    assert stepper.y == pytest.approx([0.25, 0.15, 0.6], rel=1e-6)
    for time, message in ((1, "in the past"), (2e12, "more than the limit")):
        with pytest.raises(ValueError, match=message):
            stepper.advance_to(time)
    with pytest.raises(ValueError, match="too coarse"):
        model.stepper(START, t0=1.7e18)
    with pytest.raises(ValueError, match="no rtol"):
        model.stepper(START, 0.1, rtol=1e-6)
