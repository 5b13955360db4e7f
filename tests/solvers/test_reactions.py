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


def test_steps_are_not_lengthened_until_newtons_method_fails():
    network = Network(5, 44, 7)
    models = [network.model(order) for order in (1, 0.9)]
    work = [model.solve((0, 100), network.start, rtol=rtol).nfev for model in models for rtol in (1e-4, 1e-6)]
    assert sum(work) < 17_863  # a budget, as in test_work.py


@pytest.mark.parametrize("rtol", np.geomspace(1e-7, 1e-9, 11))
def test_an_exchange_at_the_limit_of_stiffness_takes_long_steps(rtol):
    flows = {"A -> B": "1e13*(A*E - 2*B)", "B -> C": "B", "E ->": "0.3*E", "-> E": "0.1"}
    slow = {"A -> C": "A*E/(2 + E)", "E ->": "0.3*E", "-> E": "0.1"}
    solution = fs.CompartmentModel(list("ABCE"), flows, alpha=0.9).solve((0, 20), [2, 1, 0, 1], [20], rtol)
    want = fs.CompartmentModel(list("ACE"), slow, alpha=0.9).solve((0, 20), [3, 0, 1], [20], rtol=1e-11)
    assert solution["C"] == pytest.approx(want["C"], rel=rtol)
    assert solution.steps < 60


@pytest.mark.parametrize("rtol", np.geomspace(1e-7, 1e-9, 7))
def test_quick_sweeps_of_a_fast_exchange_give_way_to_newtons_method(rtol):
    flows = {"A -> B": "1e11*(A*E - 2*B)", "B -> C": "B", "E ->": "0.3*E", "-> E": "0.1"}
    solution = fs.CompartmentModel(list("ABCE"), flows, alpha=0.9).solve((0, 20), [2, 1, 0, 1], [20], rtol)
    assert solution["A"] * solution["E"] == pytest.approx(2 * solution["B"], rel=rtol)
    assert solution.steps < 100


@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_sweeps_that_diverge_are_not_taken_for_noise(rtol):
    """The HIRES problem, with memory."""
    equations = {
        "A": "0.0007 - 1.71*A + 0.43*B + 8.32*C",
        "B": "1.71*A - 8.75*B",
        "D": "8.32*B + 1.71*C - 1.12*D",
        "C": "-10.03*C + 0.43*D + 0.035*E",
        "F": "0.69*D + 1.71*E - 0.43*F - 280*F*H + 0.69*G",
        "E": "-1.745*E + 0.43*F + 0.43*G",
        "H": "-280*F*H + 1.81*G",
        "G": "280*F*H - 1.81*G",
    }
    model = fs.CompartmentModel.from_equations(equations, alpha=0.9)
    solution = model.solve((0, 321.8), {"A": 1, "H": 0.0057}, rtol=rtol)
    assert solution["G"] + solution["H"] == pytest.approx(0.0057, rel=1e-10)
    assert solution.steps < 50
