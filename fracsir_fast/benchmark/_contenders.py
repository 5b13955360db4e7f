"""The solvers that are timed on the reference problems: this package's own, and its peers."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import odeint, solve_ivp
from scipy.sparse.linalg import spsolve

from .._types import FloatArray
from ..solvers._fde import solve_fde
from ..solvers._problem import ADAPTIVE
from ..solvers._systems import CAPUTO_METHODS, KERNEL_METHODS
from ._problems import Problem
from ._scoring import attempt
from ._timing import cpu_clock

OWN_PACKAGE = "fracsir-fast"
_TOLERANCES = tuple(float(f"1e-{digits}") for digits in range(3, 14))
_MAX_COMPILED_DOUBLINGS = 19
_MAX_PYTHON_DOUBLINGS = 14


class Entry(NamedTuple):
    """One solver, set up for one problem. ``solve(level, problem)`` does all the work, set-up included."""

    settings: str
    solve: Callable[[Any, Problem], Any]
    levels: Sequence[float]  # from the cheapest to the most accurate
    knob: str  # what a level is: "rtol" or "steps"
    sums_directly: bool = False  # so that its time grows faster than its steps


class Contender(NamedTuple):
    """A solver by name. ``enter(problem, quick)`` gives None if the problem is not of its kind."""

    name: str
    package: str
    enter: Callable[[Problem, bool], Entry | None]


def _step_counts(problem: Problem, doublings: int) -> list[int]:
    """Numbers of even steps that land on every scored time."""
    return [(len(problem.t) - 1) << doubling for doubling in range(1, doublings + 1)]


def own_contenders(methods: Iterable[str]) -> list[Contender]:
    """The default method on a model and on a function; each fixed-step one on the model if there is one."""
    choices = {f"{ADAPTIVE}-model": (ADAPTIVE, True, False), f"{ADAPTIVE}-python": (ADAPTIVE, False, True)}
    choices |= {method: (method, True, True) for method in methods if method != ADAPTIVE}
    return [Contender(name, OWN_PACKAGE, partial(_own, *choice)) for name, choice in choices.items()]


def _own(method: str, takes_model: bool, takes_function: bool, problem: Problem, quick: bool) -> Entry | None:
    if takes_model and problem.model:
        settings, solve, doublings = "model", _solve_model, _MAX_COMPILED_DOUBLINGS
        methods = problem.model.methods
    elif takes_function and problem.rhs:
        settings, solve, doublings = "Python function", _solve_function, _MAX_PYTHON_DOUBLINGS
        methods = CAPUTO_METHODS if problem.is_caputo else KERNEL_METHODS
    else:
        return None
    if method not in methods:
        return None
    if method == ADAPTIVE:  # which treats a tolerance above 1e-4 as that
        return Entry(settings, lambda rtol, problem: solve(problem, rtol=rtol), _TOLERANCES[1:], "rtol")
    return Entry(
        settings,
        lambda steps, problem: solve(problem, method=method, dt=problem.t[-1] / steps),
        _step_counts(problem, doublings),
        "steps",
    )


def _solve_model(problem: Any, **options: Any) -> Any:
    model = problem.model.replace()  # built anew, so that this is timed too
    return model.solve(problem.t_span, problem.y0, problem.t, **options)


def _solve_function(problem: Problem, **options: Any) -> Any:
    if not problem.is_caputo:
        options |= {"derivative": problem.derivative, "lags": problem.lag}
    elif problem.jac_sparsity is None:
        options["jac"] = problem.jac
    else:
        options["jac_sparsity"] = problem.jac_sparsity
    options |= {"t_eval": problem.t, "dy0": problem.dy0, "breakpoints": problem.breakpoints}
    return solve_fde(problem.rhs, problem.t_span, problem.y0, problem.alpha, **options)


# Other packages' solvers, each with the settings that suit it best

# Its second-order methods. The others are of lower order and cost as much a step.
_PYCAPUTO_METHODS: dict[str, dict[str, Any]] = {
    "ExplicitTrapezoidal": {},
    "ModifiedPECE": {"corrector_iterations": 1},
    "PECE": {"corrector_iterations": 2},
    "Trapezoidal": {},
}


def _pycaputo(gradings: tuple[float, ...], problem: Problem, quick: bool) -> Entry | None:
    """The method and mesh that win a short trial, whose time is not counted."""
    if not problem.is_caputo:
        return None
    import_module("pycaputo.fode.caputo")  # before any clock starts
    steps, gradings = (80, (1, 2)) if quick else (320, gradings)
    costs: dict[tuple[str, float], float] = {}
    large = problem.jac_sparsity is not None  # and stiff, so that the explicit methods would only waste time
    for method in ["Trapezoidal"] if large else _PYCAPUTO_METHODS:
        trials = {r: attempt(partial(_solve_pycaputo, method, r, steps), problem, cpu_clock) for r in gradings}
        seconds = min((trial.seconds for trial in trials.values() if trial.status == "ok"), default=math.inf)
        # The error falls as 1/steps^2 and the time grows as steps^2, so their product ranks the choices.
        costs |= {(method, r): trial.error * seconds for r, trial in trials.items()}
    method, grading = min(costs, key=costs.__getitem__)
    settings = f"{method}, {'even mesh' if grading == 1 else f'mesh graded by {grading}'}"
    settings += ", sparse solves" * large
    counts = _step_counts(problem, _MAX_PYTHON_DOUBLINGS)[1:]
    return Entry(settings, partial(_solve_pycaputo, method, grading), counts, "steps", sums_directly=True)


def _solve_pycaputo(method: str, grading: float, steps: int, problem: Problem) -> tuple[FloatArray, Any]:
    from pycaputo.controller import GivenStepController
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.fode import caputo
    from pycaputo.stepping import evolve

    mesh = graded_mesh(problem, steps, grading)
    options = _PYCAPUTO_METHODS[method]
    if method == "Trapezoidal":  # its root finder for one equation wants a vector
        options = {"source_jac": problem.jac if len(problem.y0) > 1 else lambda t, y: problem.jac(t, y)[0]}
    control = GivenStepController(tstart=mesh[0], tfinal=None, nsteps=len(mesh) - 1, timesteps=np.diff(mesh))
    kind = getattr(caputo, method)
    if problem.jac_sparsity is not None:
        kind = type(method, (kind,), {"solve": staticmethod(_linear_step(problem))})
    solver = kind(
        ds=tuple(map(CaputoDerivative, problem.alpha)),
        control=control,
        source=_on_time(problem),
        y0=(problem.y0,) if problem.dy0 is None else (problem.y0, problem.dy0),
        **options,
    )
    # Without dtinit it guesses a first step of its own, and so ends early.
    return mesh, np.array([event.y for event in evolve(solver, dtinit=control.dtinit)])


def _linear_step(problem: Problem) -> Any:
    """For a sparse linear problem, a direct solve to override pycaputo's dense root finder."""
    matrix = sparse.csr_array(problem.jac(problem.t[0], problem.y0))
    identity = sparse.eye_array(len(problem.y0), format="csr")
    return lambda t, guess, weights, known: spsolve(identity - weights[0] * matrix, known)


def _on_time(problem: Problem) -> Any:
    """``fun``, for a solver whose sum of steps may fall short of a jump by rounding."""
    return (lambda t, y: problem.fun(t * (1 + 1e-12), y)) if problem.breakpoints else problem.fun


def graded_mesh(problem: Problem, steps: int, grading: float) -> FloatArray:
    """About ``steps`` steps through every scored time, graded afresh after each breakpoint."""
    span, pieces = problem.t[-1] - problem.t[0], [problem.t]
    for start, end in itertools.pairwise([problem.t[0], *problem.breakpoints, problem.t[-1]]):
        inside = problem.t[(start <= problem.t) & (problem.t <= end)]
        for left, right in itertools.pairwise(((inside - start) / (end - start)) ** (1 / grading)):
            count = max(round((right - left) * steps * (end - start) / span), 1)
            pieces.append(start + (end - start) * np.linspace(left, right, count + 1)[1:-1] ** grading)
    # A very short step into each jump keeps a trapezoidal rule at second order.
    pieces.append(np.array(problem.breakpoints) - span / steps**2 / 8)
    return np.unique(np.concatenate(pieces))


def _fodeint(problem: Problem, quick: bool) -> Entry | None:
    import fodeint

    order = problem.alpha[0]
    if not problem.is_caputo or order >= 1 or (problem.alpha != order).any():
        return None

    def solve(steps: int, problem: Problem) -> tuple[FloatArray, FloatArray]:
        mesh = problem.t[-1] * np.arange(steps + 1) / steps
        return mesh, fodeint.caputoEuler(order, lambda y, t: problem.fun(t, y), problem.y0, mesh)

    counts = _step_counts(problem, _MAX_PYTHON_DOUBLINGS)
    return Entry("caputoEuler, its only method", solve, counts, "steps", sums_directly=True)


def _is_ordinary(problem: Problem) -> bool:
    return problem.is_caputo and bool((problem.alpha == 1).all())


def _heyoka(problem: Problem, quick: bool) -> Entry | None:
    if not _is_ordinary(problem):
        return None
    import heyoka

    variables = heyoka.make_vars(*problem.components)
    system = list(zip(variables, problem.fun(heyoka.time, variables), strict=True))
    levels, solvers = _TOLERANCES[:: 2 if quick else 1], {}
    for tolerance in levels:
        integrator = heyoka.taylor_adaptive(system, problem.y0, tol=tolerance, fast_math=True)
        solvers[tolerance] = integrator, integrator.state
    grid = problem.t.tolist()  # heyoka converts an array one number at a time, which can add 40% to a solve

    def solve(tolerance: float, problem: Problem) -> FloatArray:
        integrator, state = solvers[tolerance]
        integrator.time, state[:] = grid[0], problem.y0
        return integrator.propagate_grid(grid)[-1]

    return Entry("fast math, compiled before the clock starts", solve, levels, "rtol")


def _scipy(method: str, problem: Problem, quick: bool) -> Entry | None:
    if not _is_ordinary(problem):
        return None

    def solve(rtol: float, problem: Problem) -> Any:
        fun: Any = problem.fun
        if method == "LSODA":
            return odeint(fun, problem.y0, problem.t, rtol=rtol, atol=rtol / 100, tfirst=True)
        return solve_ivp(fun, problem.t_span, problem.y0, "DOP853", problem.t, rtol=rtol, atol=rtol / 100)

    return Entry(f"{method}, atol = rtol/100", solve, _TOLERANCES, "rtol")


# On a mesh graded by 3, rounding in its weights makes the error grow again from about 2,500 steps.
PYCAPUTO_FOR_LONG_RUNS = Contender("pycaputo", "pycaputo", partial(_pycaputo, (1, 1.5, 2)))
PEERS = (
    Contender("pycaputo", "pycaputo", partial(_pycaputo, (1, 1.5, 2, 3))),
    Contender("fodeint", "fodeint", _fodeint),
    Contender("odeint", "scipy", partial(_scipy, "LSODA")),
    Contender("solve_ivp", "scipy", partial(_scipy, "DOP853")),
    Contender("heyoka", "heyoka", _heyoka),
)
