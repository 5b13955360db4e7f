"""Speed targets against NumPy, SciPy and our own other ways. Each yields ratios of times taken in one run."""

import itertools
import time
from collections.abc import Callable
from functools import partial, reduce
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import least_squares

from .._types import FloatArray
from ..control._costs import cost_gradient
from ..control._optimal import optimal_control
from ..fitting import fit
from ..function._function import ModelFunction
from ..memory._caputo_memory import CaputoMemory
from ..models._compartment import CompartmentModel
from ..models._sir import SEIR, SIR
from ..operators import caputo_derivative
from ..solvers._fde import solve_fde
from ..solvers._sweeps import usable_cores
from ..system._rates import Linear, Steps
from ._statements import second_difference
from ._timing import Figure, Figures, compared_seconds, cpu_clock, peak_megabytes

# The endemic SIR that most targets are timed on

RATES: dict[str, Any] = {"beta": 0.6, "gamma": 0.3, "birth": 0.025, "death": 0.03}
START = [0.95, 0.03, 0.02]
SPAN = (0.0, 200.0)
DAYS = np.arange(201.0)
_RATES_OF_CHANGE = np.empty(3)
_CELLS: Any = _RATES_OF_CHANGE.data  # a memoryview takes a float faster than its array does


def field(y: FloatArray, t: float) -> FloatArray:
    """The right-hand side as fast as plain Python makes it: on floats, into an array that the peer copies."""
    s, i, r = y.tolist()
    new = 0.6 * s * i
    _CELLS[0] = 0.025 - new - 0.03 * s
    _CELLS[1] = new - 0.33 * i
    _CELLS[2] = 0.3 * i - 0.03 * r
    return _RATES_OF_CHANGE


_FLOWS = {"S -> I": "beta*S*I", "I -> R": "gamma*I", "-> S": "birth"} | {f"{c} ->": f"death*{c}" for c in "SIR"}


def solve(quick: bool) -> Figures:
    """Speed of the default solver."""
    rounds = 3 if quick else 41
    orders = itertools.cycle(np.random.default_rng(0).uniform(0.895, 0.905, 10**5).tolist())
    built_in, declared, ordinary = compared_seconds(
        lambda: SIR(**RATES, alpha=next(orders)).solve(SPAN, START, DAYS, rtol=1e-10),
        lambda: CompartmentModel(list("SIR"), _FLOWS, RATES, alpha=next(orders)).solve(
            SPAN, START, DAYS, 1e-10
        ),
        lambda: odeint(field, START, DAYS, rtol=1e-10, atol=1e-12),
        rounds=rounds,
    )
    yield Figure("endemic SIR built and solved at rtol 1e-10, microseconds", 1e6 * built_in)
    yield Figure("the same, times faster than odeint at order 1", ordinary / built_in, at_least=3)
    yield Figure("a user's CompartmentModel, time over the built-in model's", declared / built_in, at_most=1.1)
    seasonal = SEIR("0.8*(1 + 0.3*cos(2*pi*t/50))", 0.25, 0.2, birth=0.01, death=0.01, alpha=0.9)
    solves = (partial(seasonal.solve, (0, end), [0.99, 0.005, 0.005, 0]) for end in (2000, 20_000))
    short, long = compared_seconds(*solves, rounds=rounds)
    yield Figure("seasonal SEIR, time for ten times the horizon", long / short, at_most=13)


_NOISE = 0.05  # of a ratio between two equal times


def tolerance(quick: bool) -> Figures:
    """A looser tolerance should never be dearer."""
    digits = range(4, 13, 2 if quick else 1)
    for order in (0.9, 1):
        model = SIR(**RATES, alpha=order)
        solves = [partial(model.solve, SPAN, START, DAYS, rtol=10.0**-count) for count in digits]
        times = compared_seconds(*solves, rounds=1 if quick else 11, clock=cpu_clock)
        worst = max(looser / tighter for looser, tighter in itertools.combinations(times, 2))
        label = f"endemic SIR of order {order}, the most that a looser rtol costs over a tighter one"
        yield Figure(label, worst, at_most=1 + _NOISE)
        yield Figure("the same, time at rtol 1e-4 over that at 1e-10", times[0] / times[digits.index(10)])


def _seasonal(t: Any, y: FloatArray) -> FloatArray:
    s, i, r = y
    new = 0.6 * (1 + 0.2 * np.cos(t / 10)) * s * i
    return np.array([0.025 - new - 0.03 * s, new - 0.33 * i, 0.3 * i - 0.03 * r])


def functions(quick: bool) -> Figures:
    """Speed of a right-hand side in Python, when it is vectorized or traced."""
    call = partial(solve_fde, _seasonal, SPAN, START, 0.9, t_eval=DAYS, rtol=1e-10)
    plain, vectorized, traced = compared_seconds(
        call, partial(call, vectorized=True), partial(call, trace=True), rounds=2 if quick else 21
    )
    yield Figure("seasonal SIR in Python, a call a point, milliseconds", 1e3 * plain)
    yield Figure("the same with vectorized=True, times faster", plain / vectorized, at_least=2.5)
    yield Figure("the same with trace=True, tracing included, times faster", plain / traced, at_least=15)


def _endemic(derivative: str) -> object:
    return SIR(**RATES, alpha=0.9, derivative=derivative).solve(SPAN, START, DAYS, rtol=1e-10)


def kinds_of_memory(quick: bool) -> Figures:
    """Speed of the other derivatives."""
    kinds = "Atangana-Baleanu", "Caputo-Fabrizio", "tempered(0.05)"
    calls = [partial(_endemic, text.lower()) for text in ("Caputo", *kinds)]
    caputo, *others = compared_seconds(*calls, rounds=3 if quick else 21)
    for text, seconds in zip(kinds, others, strict=True):
        name = text.partition("(")[0]
        yield Figure(f"endemic SIR, {name} derivative, time over Caputo's", seconds / caputo, at_most=2.5)


_SEIR_FLOWS = {"S -> E": "0.6*S*(contacts @ (I/N))", "E -> I": "E/4", "I -> R": "gamma*I"}
_YEAR = np.arange(366.0)


def _grouped_seir(contacts: Any, gamma: FloatArray) -> CompartmentModel:
    return CompartmentModel(
        list("SEIR"),
        _SEIR_FLOWS,
        {"contacts": contacts, "gamma": gamma},
        definitions={"N": "S + E + I + R"},
        groups=len(gamma),
        alpha=0.9,
        infected=["E", "I"],
    )


def solve_places(count: int) -> None:
    """A chain of places, each in touch with its two neighbours, with monthly output."""
    links = sparse.diags_array([0.01, 0.98, 0.01], offsets=[-1, 0, 1], shape=(count, count))
    start = {"S": np.full(count, 1e4), "I": 1.0 + np.arange(count) % 7}
    _grouped_seir(links, np.full(count, 0.2)).solve((0, 365), start, _YEAR[::30])


def groups(quick: bool) -> Figures:
    """Speed and memory of an SEIR with age groups or places."""
    ages, places, rounds = (20, 30, 1) if quick else (100, 2000, 7)
    random = np.random.default_rng(0)
    contacts = random.uniform(0.2, 1, (ages, ages)) + 3 * np.eye(ages)
    contacts /= contacts.sum(axis=1).mean()
    start = np.zeros((4, ages))
    start[0], start[2, 0], gamma = random.uniform(1e4, 1e5, ages), 10, random.uniform(0.15, 0.3, ages)

    def field(y: FloatArray, t: float) -> FloatArray:
        s, e, i, r = y.reshape(4, -1)
        new = 0.6 * s * (contacts @ (i / (s + e + i + r)))
        return np.concatenate([-new, new - e / 4, e / 4 - gamma * i, gamma * i])

    ours, theirs, r0 = compared_seconds(
        lambda: _grouped_seir(contacts, gamma).solve((0, 365), start, _YEAR),
        lambda: odeint(field, start.ravel(), _YEAR, rtol=1e-8, atol=1e-8),
        lambda: _grouped_seir(contacts, gamma).reproduction_number(start),
        rounds=rounds,
    )
    yield Figure(f"SEIR with {ages} age groups built and solved, milliseconds", 1e3 * ours)
    yield Figure("the same, time over odeint's at order 1", ours / theirs, at_most=1.5)
    yield Figure("its R0, time over a solve's", r0 / ours, at_most=3)
    few, many = compared_seconds(
        lambda: solve_places(places), lambda: solve_places(10 * places), rounds=min(rounds, 3)
    )
    yield Figure(f"SEIR in {10 * places:,} places, seconds", many)
    yield Figure(f"the same, time over that of {places:,} places", many / few, at_most=14)
    for count in () if quick else (places, 10 * places):
        yield from peak_megabytes(f"SEIR in {count:,} places", solve_places, count)


def _diffusion(side: int, dimensions: int, hint: str) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """Our solve at order 0.8, and SciPy's at order 1. ``hint`` is the option that gets the matrix."""
    x, line = np.arange(1, side + 1) / (side + 1), second_difference(side)
    matrix = (line if dimensions == 1 else sparse.kronsum(line, line)).tocsc()
    first, second = (reduce(np.kron, [np.sin(k * np.pi * x)] * dimensions) for k in (1, 2))
    problem: tuple[Any, Any, Any] = lambda t, y: matrix @ y, (0, 0.1), first + second / 4
    options: dict[str, Any] = {"t_eval": [0.1], "rtol": 1e-7, "atol": 1e-9} | ({hint: matrix} if hint else {})
    return (
        partial(solve_fde, *problem, 0.8, **options),
        partial(solve_ivp, *problem, method="Radau", **options),
    )


def solve_diffusion(side: int, dimensions: int, hint: str) -> None:
    _diffusion(side, dimensions, hint)[0]()


def stiff(quick: bool) -> Figures:
    """Speed and memory on large stiff systems: diffusion on a grid."""
    cases = [(100, 1, "")] if quick else [(400, 1, ""), (10_000, 1, "jac_sparsity"), (100, 2, "jac")]
    for side, dimensions, hint in cases:
        label = f"diffusion, {side**dimensions:,} unknowns in {dimensions}-D with {hint or 'no hint'}"
        solves = _diffusion(side, dimensions, hint)
        ours, theirs = compared_seconds(*solves, rounds=1 if quick else 3, clock=cpu_clock)
        yield Figure(f"{label}, time over SciPy's Radau at order 1", ours / theirs, at_most=3)
        if not quick:
            yield from peak_megabytes("the same", solve_diffusion, side, dimensions, hint)
    coarse, fine = (_diffusion(side, 1, "jac")[0]().steps for side in (100, 1000 if quick else 10_000))
    yield Figure("diffusion, steps on the finest grid over those on 100 points", fine / coarse, at_most=1.5)


def sweep(quick: bool) -> Figures:
    """Speed of sweeps."""
    members, rng = 500 if quick else 4000, np.random.default_rng(0)
    grid = {"beta": rng.uniform(0.4, 0.9, members), "alpha": rng.uniform(0.6, 1, members)}
    model = SIR(**RATES)
    singles = [model.replace(beta=beta, alpha=alpha) for beta, alpha in zip(*grid.values(), strict=True)]

    def solve_each() -> None:
        for single in singles:
            single.solve(SPAN, START, DAYS)

    sweeps = (partial(model.sweep, SPAN, START, grid, DAYS, workers=count, progress=False) for count in (1, 2))
    apart, one, two = compared_seconds(solve_each, *sweeps, rounds=3 if quick else 7)
    yield Figure("a sweep member on one thread, microseconds", 1e6 * one / members)
    yield Figure("a sweep member, time over a single solve's", one / apart, at_most=1)
    if usable_cores() > 1:
        yield Figure("a sweep on two threads, times faster than on one", one / two, at_least=1.7)


_MODEL = SIR(**RATES, alpha=0.9)
_PEER_STEPS = 4000
_CALLS = range(1000)


def _solve_in_steps(steps: int, history: str = "auto") -> None:
    _MODEL.solve(SPAN, START, DAYS, method="glm", dt=SPAN[1] / steps, history=history)


def _direct_sum(steps: int, rounds: int) -> Figure:
    weights, samples = np.ones(steps), np.ones((len(START), steps))

    def dot_products() -> None:
        for count in range(1, steps + 1):
            np.dot(samples[0, :count], weights[-count:])
            np.dot(samples[1, :count], weights[-count:])
            np.dot(samples[2, :count], weights[-count:])

    def matrix_products() -> None:
        for count in range(1, steps + 1):
            samples[:, :count] @ weights[-count:]

    ours, *theirs = compared_seconds(
        lambda: _solve_in_steps(steps, history="direct"), dot_products, matrix_products, rounds=rounds
    )
    label = f"direct sum over {steps:,} steps, times faster than the better of NumPy's dot and matmul"
    return Figure(label, min(theirs) / ours, at_least=1)


def _stepper_call(rounds: int) -> Figure:
    vector = np.array(START)

    def steps() -> None:
        stepper = _MODEL.stepper(START, 0.01)  # afresh, as a step at an equilibrium is cheaper
        for _ in _CALLS:
            stepper.step()

    def additions() -> None:
        for _ in _CALLS:
            np.add(vector, vector)

    ours, theirs = compared_seconds(steps, additions, rounds=rounds)
    return Figure("implicit L1 step from Python, time over np.add on 3-vectors", ours / theirs, at_most=3)


def schemes(quick: bool) -> Figures:
    """Speed of the fixed-step schemes and of a stepper."""
    rounds, steps = (2, 10**5) if quick else (5, 10**6)
    short, long = compared_seconds(
        lambda: _solve_in_steps(steps), lambda: _solve_in_steps(10 * steps), rounds=rounds
    )
    yield Figure(f"GLM step at {steps:,} steps, nanoseconds", 1e9 * short / steps)
    yield Figure("GLM, time for ten times the steps", long / short, at_most=13)
    if not quick and find_spec("fodeint"):
        from fodeint import caputoEuler

        times = np.linspace(*SPAN, _PEER_STEPS + 1)
        ours, theirs = compared_seconds(
            lambda: _solve_in_steps(steps),
            lambda: caputoEuler(0.9, field, np.array(START), times),
            rounds=rounds,
        )
        ratio = theirs / _PEER_STEPS / (ours / steps)
        yield Figure("GLM step, times faster than fodeint's at 4,000 steps", ratio, at_least=300)
    yield _direct_sum(4000 if quick else 40_000, rounds)
    yield _stepper_call(rounds)


_BLOCK = 8  # every eighth commit visits the modes, so the mean over eight is the cost of one


def memory(quick: bool) -> Figures:
    """Speed of the memory of a grid."""
    side, rounds = (200, 2) if quick else (1000, 4)
    grids = np.random.default_rng(0).random((2, side, side))
    memory = CaputoMemory(grids[0], 0.8, 0.01)
    state, slowest = np.ones(memory.nbytes // 8), []

    def block() -> None:
        for step in range(_BLOCK):
            start = time.perf_counter()
            memory.commit(grids[step % 2])
        slowest.append(time.perf_counter() - start)

    block()
    steps, touch = compared_seconds(block, lambda: np.negative(state, out=state), rounds=rounds)
    what = f"memory of {side**2:,} cells"
    yield Figure(f"{what}, nanoseconds a cell and step", 1e9 * steps / _BLOCK / side**2)
    yield Figure(f"{what}, a step over reading and writing its state", steps / _BLOCK / touch, at_most=2)
    yield Figure(f"{what}, the same for the slowest step in eight", min(slowest) / touch)


def agents(quick: bool) -> Figures:
    """Speed of a stepper with a group for each of many agents."""
    count, rounds = (10_000, 2) if quick else (50_000, 9)
    k, doses = np.linspace(1, 3, count), np.random.default_rng(0).uniform(0, 0.5, (_BLOCK, count))
    flows = {"T -> I": "k*T*V", "I ->": "0.5*I", "-> V": "3*(1 - drug)*I", "V ->": "2*V"}
    model = CompartmentModel(list("TIV"), flows, {"k": k, "drug": doses[0]}, groups=count, alpha=0.85)
    start = np.repeat([[1], [0], [1e-3]], count, axis=1)
    stepper = model.stepper(start, 0.1, horizon=365, tolerance=1e-6)
    past = CaputoMemory(start, 0.85, 0.1, horizon=365, tolerance=1e-6)

    def implicit() -> None:
        for dose in doses:
            stepper.set(drug=dose)
            stepper.step()

    def explicit() -> None:
        for dose in doses:
            t, i, v = past.y
            slopes = np.array([-k * t * v, k * t * v - 0.5 * i, 3 * (1 - dose) * i - 2 * v])
            past.commit(past.baseline + slopes / past.weight)

    ours, by_hand = compared_seconds(implicit, explicit, rounds=rounds)
    yield Figure(f"implicit step of {count:,} agents, nanoseconds each", 1e9 * ours / _BLOCK / count)
    yield Figure("the same, time over an explicit step in NumPy on CaputoMemory", ours / by_hand, at_most=3)


def operators(quick: bool) -> Figures:
    """Speed of the operators on samples."""
    count = 10**5 if quick else 10**7
    graded = np.linspace(0, 1, count) ** 3
    y = np.sin(graded)
    for grid, t, fewer in (("even", None, None), ("graded", graded, graded[::10].copy())):
        whole, tenth = compared_seconds(
            partial(caputo_derivative, y, 0.9, t=t),
            partial(caputo_derivative, y[::10].copy(), 0.9, t=fewer),
            rounds=3,
        )
        yield Figure(f"Caputo derivative of {count:,} {grid} samples, seconds", whole)
        yield Figure(f"the same, time over that of a tenth of the {grid} samples", whole / tenth, at_most=15)


_MAP_START, _VALUES, _STEPS, _KEEP = (0.94, 0.04, 0.02), 2000, 5000, 128


def _numpy_diagram(gain: float, betas: FloatArray) -> FloatArray:
    """The map of Figure 4 of Selvam and Vianny, in the fewest operations and without temporary arrays."""
    contact, births, recover = gain * betas, 0.8 * gain, 0.1 * gain
    stay, stay_infected = 1 - 0.2 * gain, 1 - 0.3 * gain
    s, i, r = state = np.outer(_MAP_START, np.ones(_VALUES))
    moved, kept = np.empty(_VALUES), np.empty((_KEEP, 3, _VALUES))
    for number in range(_KEEP - _STEPS, _KEEP):
        r *= stay
        r += np.multiply(i, recover, moved)
        np.multiply(contact, s, moved)
        moved *= i
        s *= stay
        s += births
        s -= moved
        i *= stay_infected
        i += moved
        if number >= 0:
            kept[number] = state
    return kept


def bifurcation(quick: bool) -> Figures:
    """Speed of a bifurcation diagram."""
    step_map = SIR(0.7, 0.1, birth=0.8, death=0.2, alpha=0.5).discretize(1)
    gain, betas = float(step_map.K), np.linspace(0.65, 0.97, _VALUES)
    ours, theirs = compared_seconds(
        lambda: step_map.bifurcation("beta", betas, _MAP_START, steps=_STEPS, keep=_KEEP),
        lambda: _numpy_diagram(gain, betas),
        rounds=2 if quick else 15,
    )
    yield Figure("bifurcation diagram of 2,000 values by 5,000 steps, milliseconds", 1e3 * ours)
    yield Figure("the same, times faster than NumPy vectorised over the values", theirs / ours, at_least=2)


# Boys in bed with influenza on days 1 to 14 (BMJ 1978;1:587, as tabulated by De Vries et al. 2006).
_ILL = np.array([3.0, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
_DAYS_FROM_0, _SCHOOL_DAYS = np.arange(15.0), np.arange(1.0, 15)
_SCHOOL_START = [762.0, 1.0, 0.0]
_SCHOOL_RATES = np.empty(2)
_SCHOOL_CELLS: Any = _SCHOOL_RATES.data


def _school_field(y: FloatArray, t: float, contact: float, gamma: float) -> FloatArray:
    """Written like the endemic one, and without R, which the fit does not need."""
    susceptible, infected = y.tolist()
    new = contact * susceptible * infected
    _SCHOOL_CELLS[0] = -new
    _SCHOOL_CELLS[1] = new - gamma * infected
    return _SCHOOL_RATES


def _fit_ordinary() -> float:
    """The usual recipe, with the fastest method of least_squares. It gives the squared error."""

    def errors(rates: FloatArray) -> FloatArray:
        beta, gamma = rates.tolist()
        return odeint(_school_field, _SCHOOL_START[:2], _DAYS_FROM_0, args=(beta / 763, gamma))[1:, 1] - _ILL

    return 2 * least_squares(errors, [1.0, 0.3], method="lm").cost


def _fit_fractional() -> float:
    model = SIR(1.0, 0.3, population=763, alpha=0.9)
    return fit(model, _SCHOOL_DAYS, {"I": _ILL}, y0=_SCHOOL_START, free=["beta", "gamma", "alpha"]).sse


def fit_speed(quick: bool) -> Figures:
    """Speed of a fit."""
    fractional, ordinary = compared_seconds(_fit_fractional, _fit_ordinary, rounds=3 if quick else 25)
    yield Figure("fractional influenza fit of three parameters, milliseconds", 1e3 * fractional)
    label = "the same, times faster than least_squares with odeint fitting two at order 1"
    yield Figure(label, ordinary / fractional, at_least=2)
    yield Figure("its squared error over theirs", _fit_fractional() / _fit_ordinary(), at_most=1.00001)


def _value_and_gradient(f: ModelFunction) -> tuple[Callable[[], FloatArray], Callable[[], FloatArray]]:
    """Each call is at a new point, as a sampler's are, so that no table of an order serves twice."""
    points = itertools.cycle(f.p0 * np.random.default_rng(0).uniform(0.999, 1, (101, len(f.p0))))

    def pull_back() -> FloatArray:
        y, pull = f.vjp(next(points))
        return pull(y)

    return lambda: f(next(points)), pull_back


def gradient(quick: bool) -> Figures:
    """Speed of a model as a function: of its value, and of its gradient."""
    compare = partial(compared_seconds, rounds=3 if quick else 21, clock=cpu_clock)
    school = SIR(1.7, 0.45, population=763, alpha=0.95)
    f = school.function(_SCHOOL_DAYS, _SCHOOL_START, ["beta", "gamma"], observe="I")
    value, solve = compare(
        _value_and_gradient(f)[0], lambda: school.solve((0, 14), _SCHOOL_START, _SCHOOL_DAYS)
    )
    yield Figure("fractional influenza model as a function, microseconds", 1e6 * value)
    yield Figure("the same, time over a solve's", value / solve, at_most=1.1)
    flows = {"S -> I": "beta*S*I/763", "I -> R": "after(gamma(mean=days, shape=shape))"}
    stay = CompartmentModel(list("SIR"), flows, {"beta": 1.3, "days": 2.4, "shape": 3.5})
    weekly = school.replace(beta=Linear(np.arange(0, 365, 7), 0.25 + 0.05 * np.sin(np.arange(53))), gamma=0.2)
    for label, model, free, t, most in (
        ("two rates and the order", school, ["beta", "gamma", "alpha"], _SCHOOL_DAYS, 3.5),
        ("a rate and a gamma stay's two numbers", stay, ["beta", "days", "shape"], _SCHOOL_DAYS, 5),
        ("53 knots", weekly, ["beta"], np.arange(1.0, 365), 4),
    ):
        f = model.function(t, _SCHOOL_START, free, observe=["I", "new(S -> I)"])
        value, both = compare(*_value_and_gradient(f))
        yield Figure(f"gradient by {label}, time over a value's", both / value, at_most=most)


def _respiratory_virus(alpha: float) -> CompartmentModel:
    """Rosa and Torres, Mathematics 11 (2023) 1511, with treatment as the control."""
    flows = {"-> S": "mu*season", "S -> E": "beta*season*S*I", "E -> I": "eps*E", "I -> R": "(nu + u)*I"}
    flows |= {"R -> S": "waning*R"} | {f"{name} ->": f"mu*{name}" for name in "SEIR"}
    rates = {"mu": 0.0113, "nu": 36, "eps": 91, "waning": 1.8, "beta": 85}
    parameters = {name: rate**alpha for name, rate in rates.items()}
    season = "1 + 0.167*cos(2*pi*t + pi/2)"
    return CompartmentModel(list("SEIR"), flows, {**parameters, "u": 0, "season": season}, alpha=alpha)


def control(quick: bool) -> Figures:
    """Speed of gradients and of optimal control, in solves."""
    problem, levels = ((0, 180), [0.99, 0.01, 0]), [f"beta[{k}]" for k in range(30)]
    for alpha in (0.9, 1):
        model = SIR(Steps(6 * np.arange(1, 30), 0.4 + 0.1 * np.sin(np.arange(30))), 0.3, alpha=alpha)
        solve, adjoint, forward = compared_seconds(
            partial(model.solve, *problem),
            partial(cost_gradient, model, *problem, levels, "I"),
            partial(model.solve, *problem, sensitivities=levels),
            rounds=3 if quick else 15,
            clock=cpu_clock,
        )
        yield Figure(
            f"gradient by 30 parameters at order {alpha}, time over one solve's", adjoint / solve, at_most=6
        )
        yield Figure("the same by forward sensitivities", forward / solve)
    virus, start = _respiratory_virus(0.995), [0.426282, 0.0109566, 0.0275076, 0.535254]
    best = partial(optimal_control, virus, (0, 5), start, {"u": (0, 1)}, "I + 0.001*u**2")
    solve, search = compared_seconds(
        lambda: virus.solve((0, 5), start), best, rounds=1 if quick else 5, clock=cpu_clock
    )
    yield Figure("optimal control of Rosa and Torres, time over one solve's", search / solve, at_most=1000)
