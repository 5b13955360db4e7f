"""Stiff networks of mass action, most of whose species start at 0."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fracsir_fast as fs


class Network:
    """Complexes bind, part and convert at rates over many decades. `masses` are conserved."""

    def __init__(self, seed, size, fastest=4):
        random = np.random.default_rng(seed)
        masses, reactions = [1] * (size // 4), []
        while len(masses) < size - 1:
            new = len(masses)
            one, other = random.integers(new, size=2).tolist()
            reactions += [([one, other], [new], -1, fastest), ([new], [one, other], -2, fastest - 1)]
            reactions += [([new], [one, new + 1], -2, 2), ([new + 1], [other], -3, 1)]
            masses += [masses[one] + masses[other], masses[other]]
        self.masses, self.changes = np.array(masses), np.zeros((len(masses), len(reactions)))
        self.start = np.where(np.arange(len(masses)) < size // 4, 10 ** random.uniform(-2, 1, len(masses)), 0)
        self.constants = np.array([10 ** random.uniform(*decades) for _, _, *decades in reactions])
        self.reactants = np.array([[*used, -1][:2] for used, *_ in reactions]).T
        for k, (used, made, *_) in enumerate(reactions):
            np.add.at(self.changes[:, k], used, -1)
            np.add.at(self.changes[:, k], made, 1)

    def field(self, t, y):
        return self.changes @ (self.constants * np.append(y, 1)[self.reactants].prod(axis=0))

    def model(self, order):
        rates = [
            f"k{k}*x{one}" + f"*x{other}" * (other >= 0)
            for k, (one, other) in enumerate(self.reactants.T.tolist())
        ]
        equations = {
            f"x{row}": " + ".join(
                f"({count})*({rate})" for count, rate in zip(counts, rates, strict=True) if count
            )
            or "0"
            for row, counts in enumerate(self.changes)
        }
        constants = {f"k{k}": constant for k, constant in enumerate(self.constants)}
        return fs.CompartmentModel.from_equations(equations, constants, alpha=order)


TIMES = np.geomspace(0.01, 100, 9)


def error_over_peak(values, want):
    return (np.abs(values - want).max(axis=1) / (want.max(axis=1) + 1e-9)).max()


@pytest.mark.parametrize("size", [12, 38, 44, 80])
def test_against_an_ordinary_solver(size):
    network = Network(size, size)
    want = solve_ivp(network.field, (0, 100), network.start, "LSODA", TIMES, rtol=1e-11, atol=1e-20).y
    for rtol in (1e-4, 1e-7):
        solution = network.model(1).solve((0, 100), network.start, TIMES, rtol=rtol)
        assert error_over_peak(solution.y, want) < rtol
        assert solution.steps < 60


@pytest.mark.parametrize("order", [0.9, 0.5])
@pytest.mark.parametrize("size", [12, 60])
def test_with_memory_against_the_function_and_the_total(size, order):
    network = Network(size, size)
    want = fs.solve_fde(network.field, (0, 100), network.start, order, t_eval=TIMES, rtol=1e-9).y
    solution = network.model(order).solve((0, 100), network.start, TIMES, rtol=1e-6)
    assert error_over_peak(solution.y, want) < 1e-6
    assert network.masses @ solution.y == pytest.approx(network.masses @ network.start, rel=1e-11)


def test_an_exchange_at_the_limit_of_stiffness_takes_long_steps():
    flows = {"A -> B": "1e13*(A*E - 2*B)", "B -> C": "B", "E ->": "0.3*E", "-> E": "0.1"}
    slow = {"A -> C": "A*E/(2 + E)", "E ->": "0.3*E", "-> E": "0.1"}
    solution = fs.CompartmentModel(list("ABCE"), flows, alpha=0.9).solve((0, 20), [2, 1, 0, 1], [20])
    want = fs.CompartmentModel(list("ACE"), slow, alpha=0.9).solve((0, 20), [3, 0, 1], [20], rtol=1e-11)
    assert solution["C"] == pytest.approx(want["C"], rel=1e-8)
    assert solution.steps < 60


def test_sweeps_that_diverge_are_not_taken_for_noise():
    flows = {"A -> B": "0.01*A", "B -> C": "1000*B*K", "J -> K": "0.2*J*(B + C)", "K -> J": "0.05*K"}
    model, start = fs.CompartmentModel(list("ABCJK"), flows), [20, 0, 0, 3, 0]

    def field(t, y):
        made, bound, active = 0.01 * y[0], 1000 * y[1] * y[4], 0.2 * y[3] * (y[1] + y[2]) - 0.05 * y[4]
        return [-made, made - bound, bound, -active, active]

    want = solve_ivp(field, (0, 100), start, "LSODA", TIMES, rtol=1e-11, atol=1e-20).y
    assert error_over_peak(model.solve((0, 100), start, TIMES, rtol=1e-6).y, want) < 1e-6
