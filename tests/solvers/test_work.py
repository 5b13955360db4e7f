"""Budgets of work, which the rules that only save time must keep. Counts do not depend on the machine's speed.

Rounding changes some steps. So a budget is 5% above the most that any instruction set needed, plus the spread
between them or 2%. Run this file to print the counts.
"""

import numpy as np
import pytest
import scipy.sparse

import fracsir_fast as fs
from fracsir_fast._bindings.integrator import Integrator
from fracsir_fast.system._system import system_of

SIRS = {"-> S": "0.01", "S -> I": "0.5*S*I", "I -> R": "0.2*I", "S ->": "0.01*S", "I ->": "0.01*I"}
SEIR = {"S -> E": "0.6*S*I", "E -> I": "0.3*E", "I -> R": "0.2*I"}
ROBERTSON = {"A -> B": "0.04*A", "B -> A": "1e4*B*C", "B -> C": "3e7*B*B"}
WITHIN_HOST = {"-> T": "1e4 - 0.01*T", "T -> I": "2e-7*T*V", "I ->": "0.7*I", "-> V": "100*I", "V ->": "13*V"}


def model(flows, start, days, orders=(1, 0.9, 0.6), parameters=None, t0=0, **options):
    def solves():
        for alpha in orders:
            built = fs.CompartmentModel(list(start), flows, parameters, alpha=alpha, **options)
            for rtol in np.geomspace(1e-5, 1e-11, 7):
                yield built.solve((t0, t0 + days), start, rtol=rtol)

    return solves


def function(field, start, days, orders=(1, 0.8), tolerances=(1e-5, 1e-7, 1e-9, 1e-11), t0=0, **options):
    def solves():
        for alpha in orders:
            for rtol in tolerances:
                yield fs.solve_fde(field, (t0, t0 + days), start, alpha, rtol=rtol, **options)

    return solves


def outbreak(changes=None, days=150, **options):
    return model(SEIR | (changes or {}), {"S": 1, "E": 0, "I": 1e-4, "R": 0}, days, **options)


def endemic(changes=None, days=730, **options):
    return model(SIRS | (changes or {}), {"S": 0.9, "I": 1e-3, "R": 0}, days, **options)


def chain(length, fastest, **options):
    rates = np.geomspace(fastest, 0.1, length - 1)
    flows = {f"X{k} -> X{k + 1}": f"{rate}*X{k}" for k, rate in enumerate(rates)}
    return model(flows, {f"X{k}": float(k == 0) for k in range(length)}, 50, **options)


def diffusion(size, spread, orders=(1, 0.8), has_pattern=True):
    matrix = spread * scipy.sparse.diags([1.0, -2, 1], [-1, 0, 1], (size, size), format="csr")
    start = 0.1 + 0.05 * np.sin(np.linspace(0, 7, size))

    def field(t, y):
        return matrix @ y + y * (1 - y)

    pattern = matrix if has_pattern else None
    return function(field, start, 5, orders, (1e-6,), jac_sparsity=pattern, vectorized=True)


def sensitivities():
    for alpha in (1, 0.9, 0.6):
        built = fs.SIR(beta=0.6, gamma=0.3, birth=0.025, death=0.03, alpha=alpha)
        for rtol in (1e-6, 1e-8, 1e-10):
            yield built.solve((0, 200), [0.99, 0.01, 0], rtol=rtol, sensitivities=["beta", "alpha", "y0[R]"])


def capped(t, y):
    return [0.01 - 0.5 * y[0] * y[1] - 0.01 * y[0], 0.5 * y[0] * y[1] - 0.1 * y[1] - 0.1 * min(y[1], 0.03)]


def van_der_pol(t, y):
    return [y[1], 100 * (1 - y[0] ** 2) * y[1] - y[0]]


def oregonator(t, y):
    a, b, c = y
    return [77.27 * (b + a * (1 - 8.375e-6 * a - b)), (c - (1 + a) * b) / 77.27, 0.161 * (a - c)]


PROBLEMS = {
    "outbreak": outbreak(),
    "small orders": outbreak(orders=(0.3, 0.1, 0.03)),
    "endemic": endemic(),
    "long": endemic(days=36500),
    "seasons": endemic({"S -> I": "0.5*(1 + 0.2*cos(t/58))*S*I"}, 3650),
    "campaign": endemic({"S -> R": "v*S"}, parameters={"v": fs.Steps([100, 130, 400], [0, 0.02, 0, 0.005])}),
    "ramp": outbreak({"-> E": "1e-4*max(0, 1 - abs(t - 40)/9)"}),
    "switch": endemic({"I -> R": "where(I > 0.05, 0.18, 0.2)*I"}),
    "kink": endemic({"I -> R": "0.1*I + 0.1*min(I, 0.03)"}),
    "rectified": endemic({"S -> I": "0.5*abs(sin(t/30))*S*I"}),
    "lag": endemic({"S -> I": "0.5*S*lagged(I, 3)"}, 300),
    "brief lag": endemic({"S -> I": "0.5*S*lagged(I, 1e-3)"}, 30, orders=(1,)),
    "gamma stay": outbreak({"E -> I": "after(gamma(mean=4, sd=2))"}, orders=(1,)),
    "two stays": outbreak(
        {"E -> I": "after(lognormal(mean=4, sd=2))", "I -> R": "after(gamma(mean=5, sd=1))"}, orders=(1,)
    ),
    "fixed stays": outbreak({"E -> I": "after(3.3)", "I -> R": "after(5)"}, orders=(1,)),
    "Atangana-Baleanu": endemic(orders=(0.9, 0.7), derivative=fs.AtanganaBaleanu()),
    "Caputo-Fabrizio": endemic(orders=(0.9, 0.7), derivative=fs.CaputoFabrizio()),
    "tempered": endemic(orders=(0.8,), derivative=fs.Tempered(0.05)),
    "Robertson": model(ROBERTSON, {"A": 1, "B": 0, "C": 0}, 1e4),
    "Robertson at rest": model(ROBERTSON, {"A": 1, "B": 0, "C": 0}, 1e8, (1,)),
    "Mackey-Glass": model({"-> X": "2*X(t - 1.1)/(1 + X(t - 1.1)**8)", "X ->": "X"}, {"X": 0.5}, 40, (1, 0.9)),
    "strong jump": model({"X ->": "0.5*X*X"}, {"X": 1}, 50, (0.5,), derivative=fs.CaputoFabrizio()),
    "touching": model({"-> X": "cos(t)", "-> Z": "where(X > 1, 1, 0)"}, {"X": 0, "Z": 1}, 30, (1,)),
    "within host": model(WITHIN_HOST, {"T": 1e6, "I": 0, "V": 1e-3}, 200),
    "long chain": chain(30, 0.5, orders=(1, 0.9)),
    "stiff chain": chain(12, 1e4, orders=(1, 0.9)),
    "decay": model({"X ->": "X"}, {"X": 1}, 1000),
    "emptying": model({"X ->": "sqrt(X)"}, {"X": 1}, 5, (1, 0.9)),
    "from nothing": model({"-> X": "t**3", "X -> Y": "X", "Y ->": "Y*Y"}, {"X": 0, "Y": 0}, 10),
    "rounding in t": model({"-> X": "1 + tanh(t - 30)", "X ->": "0.1*X"}, {"X": 0}, 60),
    "late kink": model({"-> X": "max(0, t - 700003)**1.5 - X"}, {"X": 0}, 10, (0.8,), t0=7e5),
    "sensitivities": sensitivities,
    "logistic function": function(lambda t, y: 3 * y * (1 - y), [1e-3], 1000, (1,), (1e-4,)),
    "kinked function": function(capped, [0.9, 1e-3], 400, (1, 0.9)),
    "stepped function": function(lambda t, y: [np.floor(t / 3.1) % 2 - y[0]], [1], 10),
    "rounding function": function(lambda t, y: [1 - np.cos(t) - y[0]], [0], 10),
    "late function": function(lambda t, y: [np.sin(t) - y[0]], [0], 10, t0=1e6, tolerances=(1e-6, 1e-9)),
    "noisy function": function(lambda t, y: [(1e6 + np.cos(t) - y[0]) - 1e6], [1], 7, (1,), (1e-8, 1e-9)),
    "cusps": function(lambda t, y: [abs(np.sin(t)) ** 0.5 - y[0]], [1], 7, tolerances=(1e-6, 1e-10)),
    "oscillator": function(lambda t, y: [y[1], -y[0]], [1, 0], 60, (1, 0.95)),
    "van der Pol": function(van_der_pol, [2, 0], 200, (1,), (1e-6, 1e-9), vectorized=True),
    "late ramp": function(lambda t, y: [1 + np.tanh(1.4 * (t - 2032.66)) - 4 * y[0]], [0], 50, t0=2020),
    "late wave": function(lambda t, y: [1 - np.cos(t - 2020) - 8.5 * y[0]], [0], 53, t0=2020),
    "smooth pulse": function(lambda t, y: [np.exp(-(((t - 42.34) / 0.26) ** 2)) - 0.12 * y[0]], [0], 74),
    "huge cohort": model({"A -> B": "after(gamma(mean=1, sd=0.33))"}, {"A": 1e200, "B": 0}, 480, (1,)),
    "Oregonator": function(oregonator, [1.5, 2, 3], 200, (0.9,), (1e-4, 3e-5, 1e-5, 3e-6), trace=True),
    "mild diffusion": diffusion(300, 3),
    "unsurveyed diffusion": diffusion(1100, 2, (0.8,), False),
    "stiff diffusion": diffusion(300, 3e3),
}

# Steps, and evaluations of f.
BUDGETS = {
    "outbreak": (155, 50_664),
    "small orders": (42, 17_417),
    "endemic": (258, 81_992),
    "long": (466, 151_381),
    "seasons": (1156, 327_460),
    "campaign": (394, 112_687),
    "ramp": (300, 80_042),
    "switch": (379, 165_608),
    "kink": (1075, 554_951),
    "rectified": (1139, 425_789),
    "lag": (486, 114_813),
    "brief lag": (52, 15_793),
    "gamma stay": (114, 18_914),
    "two stays": (156, 19_789),
    "fixed stays": (810, 119_861),
    "Atangana-Baleanu": (177, 57_780),
    "Caputo-Fabrizio": (233, 71_902),
    "tempered": (232, 47_927),
    "Robertson": (605, 102_726),
    "Robertson at rest": (326, 44_041),
    "Mackey-Glass": (956, 172_143),
    "strong jump": (37, 16_128),
    "touching": (53, 25_739),
    "within host": (480, 226_143),
    "long chain": (225, 56_203),
    "stiff chain": (4376, 457_428),
    "decay": (1358, 199_534),
    "emptying": (334, 159_229),
    "from nothing": (241, 105_551),
    "rounding in t": (318, 67_664),
    "late kink": (65, 11_263),
    "sensitivities": (130, 24_389),
    "logistic function": (11, 1_452),
    "kinked function": (372, 149_467),
    "stepped function": (121, 54_911),
    "rounding function": (49, 9_566),
    "late function": (20, 4_113),
    "noisy function": (9, 2_249),
    "cusps": (252, 101_230),
    "oscillator": (124, 16_858),
    "van der Pol": (137, 32_778),
    "late ramp": (200, 101_017),
    "late wave": (134, 16_806),
    "smooth pulse": (249, 36_734),
    "huge cohort": (773, 48_739),
    "Oregonator": (160, 41_790),
    "mild diffusion": (19, 5_235),
    "unsurveyed diffusion": (13, 2_646),
    "stiff diffusion": (32, 3_328),
}


def work(name):
    return np.sum([(solution.steps, solution.nfev) for solution in PROBLEMS[name]()], axis=0)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_work_is_within_its_budget(name):
    steps, evaluations = work(name)
    assert steps <= BUDGETS[name][0]
    assert evaluations <= BUDGETS[name][1]


@pytest.mark.parametrize("alpha", [1, 0.9])
def test_a_few_seasons_are_not_worth_newtons_method(alpha):
    flows = SEIR | {"S -> E": "0.4*(1 + 0.2*cos(t/58))*S*I", "R -> S": "0.005*R"}
    system = system_of(fs.CompartmentModel(list("SEIR"), flows, alpha=alpha)).equations()
    runs = [
        Integrator(system, 0, 1820, [1, 0, 1e-4, 0], [], rtol, None, np.inf, 1000).advance(1820)
        for rtol in np.geomspace(1e-5, 1e-11, 7)
    ]
    assert not any(run.status for run in runs)
    assert 20 * sum(run.newton_tries for run in runs) < sum(run.steps for run in runs)


def test_a_large_system_with_few_steps_left_is_not_factorised():
    rates = 3 * scipy.sparse.diags([1.0, 1.0], [-1, 1], (400, 400), format="csr")
    places = fs.CompartmentModel(["U"], {"-> U": "U*(1 - U)", "U -> U": "U @ m"}, {"m": rates}, groups=400)
    start = 0.1 + 0.05 * np.sin(np.linspace(0, 7, 400))
    run = Integrator(system_of(places).equations(), 0, 50, start, [], 1e-6, None, np.inf, 1000).advance(50)
    assert (run.status, run.newton_tries) == (0, 0)


if __name__ == "__main__":
    for name in PROBLEMS:
        print(f'    "{name}": {tuple(work(name).tolist())},')
