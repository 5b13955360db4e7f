"""Steppers with many groups, against a stepper for each and against the equations of a step."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import fracsir_fast as fs

INFECTION = {"T -> I": "k*T*V", "I ->": "0.5*I", "-> V": "3*(1 - drug)*I", "V ->": "2*V"}
START, NEWBORN = {"T": 1, "V": 1e-3}, {"T": 0.8, "I": 0.1, "V": 0.05}
KINDS = {
    "orders": (INFECTION, {"alpha": [0.85, 0.85, 0.6]}),
    "ordinary": (INFECTION | {"V ->": "where(V > 0.1, 2*V - 0.05, 1.5*V)*(1 + sin(t)/2)"}, {}),
    "stay": (INFECTION | {"I ->": "after(gamma(mean=2, shape=3))", "I -> T": "0.1*I"}, {}),
    "lag": (INFECTION | {"-> V": "3*(1 - drug)*lagged(I + 0.01, 0.75)"}, {"alpha": 0.9}),
    "tempered": (INFECTION, {"alpha": 0.8, "derivative": fs.Tempered(0.3)}),
    "bounded": (INFECTION, {"alpha": 0.95, "derivative": fs.AtanganaBaleanu()}),
    "continuous": (INFECTION, {"alpha": 0.95, "derivative": fs.CaputoFabrizio(start="continuous")}),
}


def crowd(k, kind="orders"):
    flows, options = KINDS[kind]
    groups = len(k) if np.ndim(k) else None
    return fs.CompartmentModel(list("TIV"), flows, {"k": k, "drug": 0 * k}, groups=groups, **options)


def of_group(stepper, group):
    return stepper.y.reshape(3, -1)[:, group]


@pytest.mark.parametrize("count", [3, 19])
@pytest.mark.parametrize(
    ("kind", "method"),
    [("orders", name) for name in ("l1", "glm", "grunwald", "pece")]
    + [("ordinary", "l1")]
    + [(kind, "product") for kind in list(KINDS)[2:]]
    + [(kind, "radau") for kind in ("orders", "stay", "tempered", "bounded")],
)
def test_an_agent_follows_a_stepper_of_its_own_through_doses_moves_and_a_reset(kind, method, count):
    k, doses = np.linspace(1, 3, count), np.random.default_rng(0).uniform(0, 0.5, (8, count))
    options = {"rtol": 1e-11} if method == "radau" else {"dt": 0.05, "method": method}
    many = crowd(k, kind).stepper(START, **options)
    own = {group: crowd(k[group], kind).stepper(START, **options) for group in (0, 1, count - 1)}
    for day, dose in enumerate(doses):
        if day == 3:
            many.reset([count - 1], NEWBORN)
            own[count - 1] = crowd(k[-1], kind).stepper(NEWBORN, t0=day, **options)
        many.set(drug=dose)
        for group, stepper in own.items():
            stepper.set(drug=dose[group])
            if day == 5 and group:
                many.move(f"T[{group}]", f"I[{group}]", fraction=0.2)
                many.move("V", "T", fraction={group: 0.5})
                stepper.move("T", "I", fraction=0.2)
                stepper.move("V", "T", fraction=0.5)
        many = pickle.loads(pickle.dumps(many))
        many.advance_to(day + 1, {"T": 0.01} if day == 6 else None)
        for group, stepper in own.items():
            stepper.advance_to(day + 1, {"T": 0.01} if day == 6 else None)
            assert_allclose(of_group(many, group), stepper.y, rtol=1e-8 if method == "radau" else 1e-10)


@pytest.mark.parametrize("dt", [1, 30])
def test_long_steps_succeed_as_they_do_for_one_agent(dt):
    k = np.geomspace(0.1, 1000, 1500)
    many = crowd(k).stepper({"T": 1, "V": 1e-3 * (np.arange(1500) % 7 > 0)}, dt)
    many.step(6)
    for group in range(0, 1500, 50):
        one = crowd(k[group]).stepper({"T": 1, "V": 1e-3 * (group % 7 > 0)}, dt)
        one.step(6)
        assert_allclose(of_group(many, group), one.y, rtol=1e-10)


@pytest.mark.parametrize(("beta", "speed"), [(0.1, 0), (6, 0), (6, 30)])
def test_coupled_groups_solve_the_equations_of_a_long_step(beta, speed):
    count, rng = 1500, np.random.default_rng(1)
    ring = sparse.csr_array(sparse.eye(count, k=1) + sparse.eye(count, k=-1) + sparse.eye(count, k=1 - count))
    gamma = rng.uniform(0.1, 20, count)
    flows = {"S -> I": "beta*S*(ring @ I + sum(I)/1500)", "I -> R": "gamma*I", "I -> I": "speed*(I @ ring)"}
    numbers = {"beta": beta, "gamma": gamma, "speed": speed, "ring": ring}
    stepper = fs.CompartmentModel(list("SIR"), flows, numbers, groups=count).stepper({"S": 1, "I[7]": 0.01}, 1)
    for _ in range(2):
        before = stepper.y.reshape(3, -1)
        stepper.step()
        s, i, _ = after = stepper.y.reshape(3, -1)
        new, moved = beta * s * (ring @ i + i.mean()), speed * (i @ ring - i * ring.sum(axis=1))
        assert after.min() >= 0
        assert_allclose(after - before, [-new, new - gamma * i + moved, gamma * i], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("kind", "method"), [("orders", "l1"), ("orders", "pece"), ("lag", "product")])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
def test_a_horizon_and_a_tolerance(kind, method, tolerance):
    model = crowd(np.linspace(1, 3, 16), kind)
    lean = model.stepper(START, 0.1, method, horizon=100, tolerance=tolerance)
    lean.advance_to(100)
    exact = model.solve((0, 100), START, [100], method=method, dt=0.1, history="direct").y[:, 0]
    assert_allclose(lean.y, exact, atol=tolerance, rtol=0)
    with pytest.raises(ValueError, match="its horizon of 100"):
        lean.copy().step(2)


def test_a_failed_step_names_its_group_and_changes_nothing():
    model = fs.CompartmentModel(["X"], {"-> X": "k*X*X"}, {"k": np.eye(40)[33]}, groups=40, alpha=0.9)
    stepper = model.stepper({"X": 1}, 0.01)
    twin = stepper.copy()
    with pytest.raises(fs.SolverError, match="in the group 33"):
        stepper.step(200, {"X": 1})
    for one in stepper, twin:
        one.step(20)
    assert np.array_equal(stepper.y, twin.y)


def test_every_form_of_a_change_is_that_of_replace():
    model = crowd(np.linspace(1, 3, 3)).replace(drug=0.1)
    stepper = model.stepper(START, 0.1)
    for change in [
        {"drug": np.array([0.1, 0.2, 0.3])},
        {"drug": np.arange(6)[::2] / 10, "k": [1, 2, 2]},
        {"drug[1]": 0.7, "drug": 0.5},
        {"drug": 0.25},
        {"k": {2: 1.5, 1: 2, 0: 1}},
        {"k": "1 + t"},
    ]:
        stepper.set(**change)
        model = model.replace(**change)
        assert stepper.model == model
    for bad, message in [({"drug": np.zeros(4)}, "each of 3"), ({"drug": np.full(3, np.nan)}, "finite")]:
        with pytest.raises(ValueError, match=message):
            stepper.set(**bad)
    assert stepper.model == model


def test_groups_are_reset_by_label_or_by_mask():
    model = fs.CompartmentModel(["X", "Y"], {"X -> Y": "X"}, groups=["a", "b", "c"])
    stepper = model.stepper({"X": 1}, 0.1)
    stepper.reset(["c", "a"], {"X": [3, 4], "Y[a]": 5})
    stepper.reset(np.array([False, True, False]), [6, 7])
    stepper.reset([], {})
    for groups, start, message in [
        ("d", [1, 1], "group"),
        (["a", "a"], [1, 1], "'a' twice"),
        ([True], [1, 1], "each of 3"),
        (["a", "b"], {"X": [1, -1]}, r"X\[b\]\] must not be negative"),
        ("a", {"X": [1, 2]}, "each of 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            stepper.reset(groups, start)
    assert stepper.y.tolist() == [4, 6, 3, 5, 7, 0]


def test_what_cannot_be_reset():
    with_past = fs.CompartmentModel(["X"], {"X ->": "X(t - 1)"}, past={"X": 2}, groups=2)
    for stepper, message in [
        (crowd(1.0).stepper(START, 0.1), "a model with groups"),
        (crowd(np.ones(2), "lag").stepper(START), "only with even steps"),
        (with_past.stepper({"X": 1}, 0.1), "no past"),
    ]:
        with pytest.raises(ValueError, match=message):
            stepper.reset(0, {})
    with pytest.raises(ValueError, match="for even steps"):
        crowd(np.ones(2)).stepper(START, horizon=10)


@pytest.mark.parametrize(("kind", "method"), [("orders", "l1"), ("stay", "product")])
def test_the_samples_of_agents_go_on(kind, method):
    """Each was saved at t = 3, two days after its last group was reset."""
    stepper = fs.Stepper.load(Path(__file__).parent / "samples" / f"version4-agents-{method}.stepper")
    own = crowd(3.0, kind).stepper(NEWBORN, 0.1, method, t0=1)
    for one in stepper, own:
        one.advance_to(10)
    assert_allclose(of_group(stepper, -1), own.y, rtol=1e-6)
