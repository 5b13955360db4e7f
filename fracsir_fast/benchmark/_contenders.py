"""The solvers that are timed on the reference problems: what one is, and this package's own."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from ..solvers._dispatch import CAPUTO_METHODS
from ..solvers._fde import solve_fde
from ..solvers._problem import ADAPTIVE
from ._problem import Problem

TOLERANCES = tuple(float(f"1e-{digits}") for digits in range(3, 14))
_MOST_COMPILED_DOUBLINGS = 19
MOST_PYTHON_DOUBLINGS = 14


class Entry(NamedTuple):
    """One solver, set up for one problem. ``solve(level)`` does all the work, set-up included."""

    settings: str
    solve: Callable[[Any], Any]
    levels: Sequence[float]  # from the cheapest to the most accurate
    knob: str  # what a level is: "rtol" or "steps"


class Contender(NamedTuple):
    """A solver by name. ``enter(problem, quick)`` gives None if the problem is not of its kind."""

    name: str
    package: str
    enter: Callable[[Problem, bool], Entry | None]


def step_counts(problem: Problem, doublings: int) -> list[int]:
    """Numbers of even steps that land on every scored time."""
    return [(len(problem.t) - 1) << doubling for doubling in range(1, doublings + 1)]


def own_contenders(methods: Sequence[str]) -> Iterator[Contender]:
    """The default method both ways, and each fixed-step one the faster way that a problem allows."""
    yield Contender(f"{ADAPTIVE}-model", "fracsir-fast", partial(_with_model, ADAPTIVE))
    yield Contender(f"{ADAPTIVE}-python", "fracsir-fast", partial(_with_function, ADAPTIVE))
    for method in methods:
        if method != ADAPTIVE:
            yield Contender(method, "fracsir-fast", partial(_with_either, method))


def _with_model(method: str, problem: Problem, quick: bool) -> Entry | None:
    model = problem.model
    if model is None or method not in model.methods:
        return None

    def solve(**options: Any) -> Any:  # replace() builds the model anew
        return model.replace().solve(problem.t_span, problem.y0, problem.t, method=method, **options)

    return _entry("built-in model", solve, method, problem, _MOST_COMPILED_DOUBLINGS)


def _with_function(method: str, problem: Problem, quick: bool) -> Entry | None:
    if not problem.is_caputo or method not in CAPUTO_METHODS:
        return None
    if method != ADAPTIVE and problem.dy0 is not None:
        return None
    solve = partial(
        solve_fde,
        *(problem.fun, problem.t_span, problem.y0, problem.alpha),
        t_eval=problem.t,
        jac=problem.jac,
        dy0=problem.dy0,
        breakpoints=problem.breakpoints,
        method=method,
    )
    return _entry("Python function", solve, method, problem, MOST_PYTHON_DOUBLINGS)


def _with_either(method: str, problem: Problem, quick: bool) -> Entry | None:
    return (_with_function if problem.model is None else _with_model)(method, problem, quick)


def _entry(settings: str, solve: Callable[..., Any], method: str, problem: Problem, doublings: int) -> Entry:
    if method == ADAPTIVE:
        return Entry(settings, lambda rtol: solve(rtol=rtol), TOLERANCES, "rtol")
    end = problem.t_span[1]
    return Entry(settings, lambda steps: solve(dt=end / steps), step_counts(problem, doublings), "steps")
