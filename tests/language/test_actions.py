"""Events that change a parameter or the state, and go on."""

import math
import pickle

import numpy as np
import pytest

import fracsir_fast as fs

START, DAYS = [0.99, 0.01, 0], np.arange(101.0)


def event(function, action, **attributes):
    vars(function).update(action=action, **attributes)
    return function


def measures():
    return [
        event(lambda t, y: y[1] - 0.08, lambda run: run.set(beta=0.1), direction=1),
        event(lambda t, y: y[1] - 0.03, lambda run: run.set(beta=0.6), direction=-1),
    ]


@pytest.mark.parametrize("order", [1, 0.8])
def test_lockdowns_are_steps_at_their_times(order):
    flows = {"S -> I": "force*S", "I -> R": "I/5"}
    defined = {"force": "beta*I", "late": "lagged(force, 2.5)"}
    model = fs.CompartmentModel(list("SIR"), flows, {"beta": 0.6}, definitions=defined, alpha=order)
    sol = pickle.loads(pickle.dumps(model.solve((0, 100), START, DAYS, rtol=1e-10, events=measures())))
    times = np.sort(np.concatenate(sol.t_events))[: 2 * len(sol.t_events[0])]  # a last wave may stay low
    same = model.replace(beta=fs.Steps(times, np.resize([0.6, 0.1], len(times) + 1)))
    other = same.solve((0, 100), START, DAYS, rtol=1e-11)
    assert len(times) >= 4
    assert other(times)[1] == pytest.approx(np.resize([0.08, 0.03], len(times)), rel=1e-8)
    assert sol.y == pytest.approx(other.y, rel=1e-8)
    assert sol.cumulative("S -> I") == pytest.approx(0.99 - sol["S"], abs=1e-9)
    for name in defined:
        assert sol[name] == pytest.approx(other[name], rel=1e-7)
    with pytest.raises(ValueError, match="smaller rtol"):
        sol.error_estimate()


def test_an_action_may_set_any_kind_of_rate():
    def lock(run):
        run.set(beta=f"where(t < {run.t + 30}, 0.1, 0.5)", gamma=fs.Linear([run.t, run.t + 5], [0.2, 0.3]))

    sol = fs.SIR(0.6, 0.2).solve((0, 100), START, DAYS, events=event(lambda t, y: y[2] - 0.05, lock))
    ((when,),) = sol.t_events
    same = fs.SIR(fs.Steps([when, when + 30], [0.6, 0.1, 0.5]), fs.Linear([when, when + 5], [0.2, 0.3]))
    assert sol.y == pytest.approx(same.solve((0, 100), START, DAYS).y, rel=1e-7)


@pytest.mark.parametrize(
    ("order", "derivative"),
    [(1, None), (0.6, None), (0.995, None), ((0.9, 0.8, 0.7), None), (0.8, "caputo-fabrizio")],
)
def test_a_move_is_that_of_a_stepper(order, derivative):
    model = fs.SIR(0.6, 0.2, alpha=order, derivative=derivative)
    pulses = event(lambda t, y: (t - 5) * (t - 12), lambda run: run.move("S", "R", fraction=0.3))
    sol = model.solve((0, 20), START, events=pulses)
    ends = []
    for dt in (0.002, 0.001):
        stepper = model.stepper(START, dt)
        for time in (5, 12):
            stepper.advance_to(time)
            stepper.move("S", "R", fraction=0.3)
        stepper.advance_to(20)
        ends.append(stepper.y)
    assert np.abs(sol.y[:, -1] - ends[1]).max() <= 2 * np.abs(ends[1] - ends[0]).max() + 1e-8 < 1e-3
    before = np.searchsorted(sol.t, sol.t_events[0][0])
    assert sol.y[:, before] == pytest.approx(sol.y_events[0][0], rel=1e-14)
    assert derivative or sol["S"][before + 1] == pytest.approx(0.7 * sol["S"][before], rel=1e-7)


def test_totals_after_a_move():
    cull = event(lambda t, y: t - 5, lambda run: run.__setitem__("I", run["I"] / 4))
    sol = fs.SIR(0.6, 0.2).solve((0, 100), START, DAYS, events=cull)
    assert sol.cumulative("I -> R") == pytest.approx(sol["R"], abs=1e-8)
    assert sol.y[:, -1].sum() == pytest.approx(1 - 0.75 * sol["I"][5], rel=1e-10)
    with pytest.raises(ValueError, match="no total"):
        fs.SIR(0.6, 0.2, alpha=0.9).solve((0, 9), START, events=cull).cumulative("I -> R")


def test_a_reset_of_a_fractional_equation_adds_a_constant():
    order = 0.7
    reset = event(lambda t, y: y[0] - 1, lambda run: run.__setitem__(0, -1))
    sol = fs.solve_fde(lambda t, y: [1], (0, 30), [0], order, events=reset, rtol=1e-10)
    assert sol.t_events[0] == pytest.approx(
        (np.arange(1, 12, 2) * math.gamma(1 + order)) ** (1 / order), rel=1e-9
    )


def test_a_ball_bounces_until_its_bounces_pile_up():
    def bounce(run):
        run.y = [0, -0.8 * run.y[1]]

    with pytest.raises(fs.SolverError, match="pile up") as caught:
        fs.solve_fde(lambda t, y: [y[1], -2], (0, 20), [1, 0], 1, events=event(lambda t, y: y[0], bounce))
    times = caught.value.solution.t_events[0]
    assert times == pytest.approx(9 - 8 * 0.8 ** np.arange(len(times)), rel=1e-9)
    assert caught.value.t == pytest.approx(9, rel=1e-5)


def test_events_at_one_time_all_act_once_and_terminal_still_counts():
    calls = []
    events = [event(lambda t, y, k=k: k * (y[1] - 0.05), lambda run, k=k: calls.append(k)) for k in (1, 3)]
    events.append(event(lambda t, y: math.sin(t / 9), lambda run: calls.append(0), terminal=2))
    sol = fs.SIR(0.6, 0.2).solve((0, 100), START, events=events)
    assert sorted(calls) == [0, 1, 1, 3, 3]
    assert sol.terminated
    assert sol.t[-1] == pytest.approx(18 * math.pi)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda run: run.set(stay=3), "stay cannot change"),
        (lambda run: run.set(beta=-1), "not be negative"),
        (lambda run: run.move("S", "R", 5), "amount must be from 0"),
        (lambda run: run.__setitem__("S", -1), "not be negative"),
        (lambda run: [1, 0, 0], "works through its argument"),
    ],
)
def test_bad_actions_are_refused(action, message):
    flows = {"S -> I": "beta*S*I", "I -> R": "after(gamma(mean=stay, shape=2))"}
    model = fs.CompartmentModel(list("SIR"), flows, {"beta": 0.6, "stay": 5})
    with pytest.raises((ValueError, TypeError), match=message):
        model.solve((0, 9), START, events=event(lambda t, y: t - 2, action))


def test_what_cannot_follow_an_action_says_so():
    with pytest.raises(ValueError, match="sensitivities do not follow"):
        fs.SIR(0.6, 0.2).solve((0, 9), START, events=measures(), sensitivities="gamma")
    with pytest.raises(ValueError, match="takes no action"):
        fs.CaputoFabrizioSIS(0.7, 0.2, alpha=0.5).solve((0, 9), [6, 4], events=measures())
    with pytest.raises(ValueError, match="real equations"):
        fs.solve_fde(lambda t, y: y, (0, 1), [1j, 1j], 1, events=measures())
