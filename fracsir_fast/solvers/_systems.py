"""Solving by a method's name, and making a solver's problem of a model."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from .._bindings.system import CompiledSystem
from .._checks import as_names, brief, check_output_size
from .._pickling import pickled_as
from .._types import FloatArray
from ..system._evaluation import just_after, looks_back, read_definition
from ..system._growth import GrowingStart
from ..system._names import split_name
from ..system._program import Compiled, Totals, compile_model, compile_with
from ..system._stays import ORDER_ONE_ONLY
from ..system._system import NO_BREAKS, FlowSystem, build_system, locate, row_orders
from ._adaptive import solve_adaptive, solve_again, states_at
from ._errors import SolverError
from ._fixed_step import advise, check_dirac_masses, solve_fixed_step
from ._problem import (
    ADAPTIVE,
    CAPUTO_SCHEMES,
    OWN_SCHEMES,
    PRODUCT,
    SCHEMES,
    Directions,
    Options,
    Pause,
    Problem,
    Scheme,
)
from ._solution import Solution

# ---- Choosing the solver for a method's name.

CAPUTO_METHODS: tuple[str, ...] = (ADAPTIVE, *CAPUTO_SCHEMES)
KERNEL_METHODS: tuple[str, ...] = (ADAPTIVE, PRODUCT)  # those that take any kernel


def solve_problem(problem: Problem, options: Options) -> Solution:
    """Solve by the method that the options name."""
    if options.method == ADAPTIVE:
        return solve_adaptive(problem, options)
    return solve_fixed_step(problem, options)


# ---- Solving a system: the problem that a solver takes, and solving it again.


def solve_system(
    system: FlowSystem,
    start: FloatArray,
    options: Options,
    breaks: FloatArray,
    sensitivities: Any,
    progress: Callable[[float], None] | None = None,
) -> Solution:
    """Solve from a checked start."""
    varied = () if sensitivities is None else _read_varied(sensitivities, options, len(start))
    source = SystemSource(system, start, breaks, options)
    problem = source.problem((), varied)
    problem.progress = progress
    if options.events:
        source.options = dataclasses.replace(options, events=())  # they need not pickle
        problem.model, problem.remake = system, functools.partial(source.remake, ())
    try:
        solution = solve_problem(problem, options)
    except SolverError as error:
        if system.groups and error.t == options.t0:
            for empty in np.flatnonzero(~start.reshape(-1, system.group_count).any(axis=0))[:1]:
                hint = "is empty: divide by max(N, 1e-9) in place of N"
                error.args = (f"{error}. The group {system.groups.labels[empty]!r} {hint}",)
        if error.solution is not None and error.solution._total_of is None:  # not that of a solve within a rate
            error.solution._total_of = source
        raise
    solution._total_of = source
    return solution


def program_for(system: FlowSystem, method: str, totals: Totals = ()) -> Compiled:
    """The model's program for a method, with a row for the running total of each flow in ``totals``."""
    if method in system.declaration.own_schemes:
        return compile_model(system.declaration.own_schemes[method].declaration, system.shape, totals)
    return compile_with(system.declaration, system.shape, totals, system.values) if totals else system.compiled


def methods_of(system: FlowSystem) -> tuple[str, ...]:
    """The methods that apply to a model; the first is the adaptive one."""
    declaration = system.declaration
    return declaration.methods or (
        KERNEL_METHODS if declaration.derivatives or declaration.terms else CAPUTO_METHODS
    )


def scheme_of(system: FlowSystem, method: str) -> Scheme:
    """The fixed-step scheme that a name stands for in this model."""
    methods, own = methods_of(system)[1:], system.declaration.own_schemes
    if not methods:
        raise ValueError(
            f"a memory that changes in time takes no fixed step: use method {ADAPTIVE!r}, without dt"
        )
    if not isinstance(method, str) or method not in methods:
        known = ", ".join(methods)
        raise ValueError(f"method {brief(method)} is not a fixed-step method of this model; these are: {known}")
    check_dirac_masses(system.declaration, can_move=False)
    return (SCHEMES | OWN_SCHEMES)[own[method].scheme if method in own else method]


def convergence_of(system: FlowSystem, method: str) -> float:
    """The power of dt in a fixed-step method's error."""
    scheme = scheme_of(system, method)
    if (own := system.declaration.own_schemes.get(method)) and own.limiting_order:
        return scheme.convergence(system.values[own.limiting_order])
    if system.declaration.terms:  # the order that holds for every law, and for a Dirac mass
        return 1.0
    return scheme.convergence(min(row_orders(system, program_for(system, method))))


def _read_varied(names: Any, options: Options, size: int) -> tuple[str, ...]:
    varied = tuple(dict.fromkeys(as_names(names)))
    if varied and options.method != ADAPTIVE:
        raise ValueError(f"sensitivities are for method {ADAPTIVE!r}, not {options.method!r}")
    if options.t_eval is not None:
        check_output_size(size * len(options.t_eval) * (1 + len(varied)), "ask for fewer times in t_eval")
    return varied


def make_problem(
    system: FlowSystem,
    start: FloatArray,
    breaks: FloatArray = NO_BREAKS,
    *,
    totals: Totals = (),
    varied: tuple[str, ...] = (),
    method: str = ADAPTIVE,
    t0: float = 0,
    under_way: bool = False,
) -> Problem:
    """The model as a solver takes it, with rows for the ``totals`` of flows and derivatives by ``varied``.

    For a run that is ``under_way``, ``initial_growth`` is left out, as its state already holds what that gave.
    """
    is_plain = method == ADAPTIVE and not totals
    compiled, given = system.compiled if is_plain else program_for(system, method, totals), start
    if (rows := len(compiled.rows) * compiled.group_count) > len(start):
        start = np.zeros(rows)
        start[: len(given)] = given
    if system.declaration.growth:
        growing = GrowingStart(system.declaration, compiled, t0)
        fadings = np.zeros(len(growing.columns))
        if not under_way:
            fadings, start[growing.rows] = growing.numbers(system, given)
        rates = map(tuple, fadings.reshape(-1, system.group_count)) if system.groups else fadings.tolist()
        values = system.values | dict(zip(system.declaration.derived, rates, strict=True))
        equations = build_system(dataclasses.replace(system, values=values), compiled, breaks, t0)
    else:
        kept = system.equations() if is_plain and not len(breaks) else None
        equations = kept or build_system(system, compiled, breaks, t0)
    problem = Problem(equations, start, compiled.names, compiled.guards, compiled)
    if varied:
        problem.varied, problem.directions = varied, _directions(system, compiled, equations, varied, start)
        if system.declaration.growth:
            follow_growth(growing, system, given, varied, problem.directions)
    if method != ADAPTIVE:
        problem.rule = scheme_of(system, method).rule
        problem.advice = None if totals else functools.partial(advise, system, given)  # it has warned already
    return problem


def follow_growth(
    growing: GrowingStart, system: FlowSystem, start: FloatArray, names: Sequence[str], directions: Directions
) -> None:
    """Add to each direction how it changes the ages of those present at the start."""
    for k, name in enumerate(names):
        own = name if split_name(name).parameter in system.values else None
        slopes = growing.slopes(system, start, own, directions.starts[k, : len(start)], 1 / directions.units[k])
        directions.inputs[:, k, growing.columns], directions.starts[k, growing.rows] = slopes


def _directions(
    system: FlowSystem, compiled: Compiled, equations: CompiledSystem, names: Sequence[str], start: FloatArray
) -> Directions:
    """What the solver needs to carry derivatives with respect to the named numbers."""
    if system.declaration.stays and any(split_name(name).parameter == "alpha" for name in names):
        raise ValueError(f"there is no sensitivity to alpha: {ORDER_ONE_ONLY}")
    sizes = [abs(system.number_at(name, start)) for name in names]
    places = [locate(system, compiled, equations, name) for name in names]
    return Directions(
        np.stack([place.inputs for place in places], axis=1).astype(float),
        np.array([place.orders for place in places], dtype=float),
        np.array([place.starts for place in places], dtype=float),
        np.array([1 / size if size > 1e-100 else 1.0 for size in sizes]),
    )


@pickled_as("SystemSource")
class SystemSource:
    """What a model's solution came from. It solves again for a total, a definition or the error."""

    __slots__ = ("breaks", "options", "start", "system")

    def __init__(self, system: FlowSystem, start: FloatArray, breaks: FloatArray, options: Options) -> None:
        self.system, self.start, self.breaks, self.options = system, start, breaks, options

    def problem(self, totals: Totals = (), varied: tuple[str, ...] = ()) -> Problem:
        system, method, t0 = self.system, self.options.method, self.options.t0
        problem = make_problem(
            system, self.start, self.breaks, totals=totals, varied=varied, method=method, t0=t0
        )
        if method != ADAPTIVE or system.declaration.groups:
            problem.recipe = functools.partial(self.problem, totals)
        return problem

    def remake(self, totals: Totals, changed: FlowSystem) -> Problem:
        """The problem after an action has changed the parameters."""
        return make_problem(changed, self.start, self.breaks, totals=totals, t0=self.options.t0, under_way=True)

    def refined(self, end: float, times: FloatArray) -> Solution:
        problem = make_problem(self.system, self.start, self.breaks, t0=self.options.t0)
        problem.recipe = self.problem if self.system.groups else None
        return solve_again(problem, self.options, end, times)

    @property
    def definitions(self) -> Collection[str]:
        return self.system.declaration.definitions

    def read(self, name: str, solution: Solution) -> FloatArray:
        if looks_back(self.system.declaration, name):
            end = solution.t_span[1] if solution.t_span[1] > self.options.t0 else self.options.t1
            return self._added_row(name, end, just_after(solution.t, end), solution._pauses)
        changes = [(t, model) for t, model, _ in solution._pauses if model is not None]
        cuts = np.searchsorted(solution.t, [t for t, _ in changes], side="right")
        models = [self.system, *(model for _, model in changes)]
        pieces = zip(models, np.split(solution.t, cuts), np.split(solution.y, cuts, axis=1), strict=True)
        return np.concatenate([read_definition(model, name, t, y) for model, t, y in pieces], axis=-1)

    def total(self, flow: str, solution: Solution) -> FloatArray:
        declaration = self.system.declaration
        name, end = declaration.flow_name(flow), solution.t_span[1]
        has_memory = self.system.orders.min() < 1 or declaration.symbols or declaration.memory_changes
        if has_memory and any(moves for _, _, moves in solution._pauses):
            raise ValueError(
                "below order 1, people whom an action moves take their past along, so a flow has no total. "
                "Count them in a compartment of their own"
            )
        if end == self.options.t0:
            return np.zeros((self.system.group_count, len(solution.t)))[self._last_rows]
        return self._added_row(name, end, solution.t, solution._pauses)

    @property
    def _last_rows(self) -> int | slice:
        return slice(-self.system.group_count, None) if self.system.groups else -1

    def _added_row(self, name: str, end: float, times: FloatArray, pauses: Sequence[Pause]) -> FloatArray:
        problem = self.problem((name,))
        problem.replayed, problem.remake = pauses, functools.partial(self.remake, (name,))
        options = dataclasses.replace(self.options, t1=end) if self.options.method == ADAPTIVE else self.options
        return states_at(times, problem, options, solve_problem)[self._last_rows]
