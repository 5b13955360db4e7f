"""Everyday models in the loop that fits and samplers run (new numbers, solve, read), against heyoka.

heyoka has no memory. It solves each model at order 1, with its ``ordinary`` flows in place of lags and stays.
"""

import itertools
import json
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from importlib import resources
from importlib.util import find_spec
from statistics import geometric_mean
from typing import Any

import numpy as np

from .._types import FloatArray
from ..expressions._parser import parse
from ..expressions._trees import Tree
from ..models._compartment import CompartmentModel
from ..system._rates import Steps
from ._timing import Figure, Figures, compared_seconds, cpu_clock

Case = dict[str, Any]  # an entry of everyday.json, with the arrays "y0", "values" and "times"
Run = Callable[[Any, Any], Any]  # takes the first two parameters, and gives states with time on the last axis
Solver = Callable[[float], Run]  # by its tolerance

_AIMS = {"with memory": (2, 5), "at order 1": (1.7, 4), "with stays": (10, 25)}  # the mean, and the worst
_TOLERANCES = (10 ** -np.arange(3, 14, 0.5)).tolist()
_FINEST = 1e-14
_SWEPT, _MEMBERS = 5, 64  # the first so many models


def everyday_cases() -> list[Case]:
    """The models, each with its start, its days and the orders at which it is timed."""
    cases: list[Case] = json.loads(resources.files(__package__).joinpath("everyday.json").read_bytes())
    for case in cases:
        case["y0"], case["values"] = (np.fromiter(case[key].values(), float) for key in ("start", "parameters"))
        case["times"] = np.arange(0.0, case["days"] + 1, case.get("every", 1))
    return cases


def _own(case: Case, order: Any, is_sweep: bool, rtol: float) -> Run:
    parameters = case["parameters"] | ({"c": Steps(*case["steps"])} if "steps" in case else {})
    model = CompartmentModel(
        list(case["start"]), case["flows"], parameters, definitions=case.get("definitions"), alpha=order
    )
    first, second, *_ = parameters
    span, y0, times = (0, case["days"]), case["y0"], case["times"]
    if is_sweep:
        return lambda a, b: (
            model.sweep(span, y0, {first: a, second: b}, times, rtol, workers=1, progress=False).y
        )
    return lambda a, b: model.replace(**{first: a, second: b}).solve(span, y0, times, rtol).y


def _symbolic(tree: Tree, names: dict[str, Any]) -> Any:
    if not isinstance(tree, tuple):
        return names[tree] if isinstance(tree, str) else tree
    name, *operands = tree
    if name == "+":
        return reduce(operator.add, (sign * _symbolic(term, names) for sign, term in operands))
    if name == "*":
        above, below = (math.prod(_symbolic(x, names) for k, x in operands if k == side) for side in (1, -1))
        return above / below
    return names[name](_symbolic(operands[0], names))


def _taylor_system(case: Case) -> list[tuple[Any, Any]]:
    import heyoka

    state = dict(zip(case["start"], heyoka.make_vars(*case["start"]), strict=True))
    names = state | {name: heyoka.par[k] for k, name in enumerate([*case["parameters"], "c"])}
    names |= {"t": heyoka.time, "cos": heyoka.cos, "pi": math.pi}
    for name, text in case.get("definitions", {}).items():
        names[name] = _symbolic(parse(text, name), names)
    terms: dict[str, list[Any]] = {name: [] for name in ("", *state)}
    for route, text in (case["flows"] | case.get("ordinary", {})).items():
        source, target = map(str.strip, route.split("->"))
        terms[target].append(rate := heyoka.expression(_symbolic(parse(text, route), names)))
        terms[source].append(-rate)
    return [(variable, heyoka.sum(terms[name])) for name, variable in state.items()]


def _taylor(case: Case, tolerance: float) -> Run:
    import heyoka

    start, times = case["y0"], case["times"]
    solver = heyoka.taylor_adaptive(_taylor_system(case), start, tol=tolerance, fast_math=True)
    state, numbers = solver.state, solver.pars
    numbers[:] = np.resize(case["values"], len(numbers))  # a last one, for c, is set in each run
    breaks, levels = case.get("steps", ([], []))
    grids = [
        times[(a <= times) & (times <= b)].tolist() for a, b in itertools.pairwise([0, *breaks, times[-1]])
    ]

    def run(a: float, b: float) -> Any:
        solver.time, state[:], numbers[0], numbers[1] = 0.0, start, a, b
        if not breaks:
            return solver.propagate_grid(grids[0])[-1].T
        parts: list[FloatArray] = []
        for grid, level in zip(grids, levels, strict=True):
            numbers[-1] = level
            parts.append(solver.propagate_grid(grid)[-1][bool(parts) :])
        return np.concatenate(parts).T

    return run


def _taylor_batches(case: Case, width: int, tolerance: float) -> Run:
    import heyoka

    start, values, grid = (case[key][:, None].repeat(width, axis=1) for key in ("y0", "values", "times"))
    solver = heyoka.taylor_adaptive_batch(_taylor_system(case), start, tol=tolerance, fast_math=True)
    state, numbers = solver.state, solver.pars
    numbers[:] = values

    def batch(a: FloatArray, b: FloatArray) -> Any:
        solver.set_time(0.0)
        state[:], numbers[0], numbers[1] = start, a, b
        return solver.propagate_grid(grid)[-1].transpose(2, 1, 0)

    return lambda a, b: [*map(batch, a.reshape(-1, width), b.reshape(-1, width))]


def _loosest(solver: Solver, numbers: Sequence[Any], error: float) -> float:
    """The loosest tolerance at which each component is within ``error`` of its peak, at every output."""
    exact = np.array(solver(_FINEST)(*numbers))
    allowed = error * np.abs(exact).max(axis=-1, keepdims=True)
    for tolerance in _TOLERANCES:
        if (np.abs(np.array(solver(tolerance)(*numbers)) - exact) <= allowed).all():
            return tolerance
    raise ArithmeticError(f"no tolerance gives an error of {error:g}")


def _ratios(
    ours: Sequence[Solver], theirs: Sequence[Solver], draws: Sequence[Sequence[Any]], quick: bool
) -> Iterator[list[float]]:
    """For each error, the time of each of our solvers over the best of theirs. The calls cycle the draws."""

    def looped(run: Run) -> Callable[[], Any]:
        numbers = itertools.cycle(draws)
        return lambda: run(*next(numbers))

    for error in (1e-6,) if quick else (1e-6, 1e-10):
        runs = [solver(_loosest(solver, draws[0], error)) for solver in ours]
        loosest = _loosest(theirs[0], draws[0], error)
        # A tighter tolerance raises heyoka's order, which can be cheaper.
        runs += [solver(loosest * factor) for solver in theirs for factor in ((1,) if quick else (1, 0.1))]
        seconds = compared_seconds(*map(looped, runs), rounds=1 if quick else 5, clock=cpu_clock)
        yield [own / min(seconds[len(ours) :]) for own in seconds[: len(ours)]]


def against_heyoka(quick: bool) -> Figures:
    """The default solver against heyoka, the fastest ordinary solver that we know, at equal error."""
    if find_spec("heyoka") is None:
        return
    import heyoka

    cases = everyday_cases()
    found: dict[str, list[tuple[float, str]]] = {kind: [] for kind in _AIMS}
    for case in (cases[0], cases[-1]) if quick else cases:
        values = case["values"][:2]
        draws = [values.tolist(), *(values * np.random.default_rng(0).uniform(0.99, 1.01, (996, 2))).tolist()]
        ours = [partial(_own, case, order, False) for order in case["orders"]]
        for ratios in _ratios(ours, [partial(_taylor, case)], draws, quick):
            for order, ratio in zip(case["orders"], ratios, strict=True):
                has_stays = "after" in str(case["flows"])
                kind = "with stays" if has_stays else "at order 1" if order == 1 else "with memory"
                found[kind].append((ratio, case["name"]))
    for kind, (mean, worst) in _AIMS.items():
        label, (ratio, name) = f"everyday models {kind}, time over heyoka's", max(found[kind])
        yield Figure(f"{label}, on average", geometric_mean(ratio for ratio, _ in found[kind]), at_most=mean)
        yield Figure(f"{label}, at worst ({name})", ratio, at_most=worst)

    swept = []
    widths = [heyoka.recommended_simd_size() * factor for factor in ((1,) if quick else (1, 2))]
    for case in cases[: 1 if quick else _SWEPT]:
        # In rising order, so that the members of a batch need about as many steps as each other.
        members = np.outer(case["values"][:2], np.linspace(0.9, 1.1, _MEMBERS))
        batches = [partial(_taylor_batches, case, width) for width in widths]
        swept += [
            ratios[0] for ratios in _ratios([partial(_own, case, 0.9, True)], batches, [[*members]], quick)
        ]
    label = "a sweep's member of order 0.9, time over that of heyoka's batches, on average"
    yield Figure(label, geometric_mean(swept), at_most=3)
