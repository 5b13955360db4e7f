"""Solving by a scheme with a fixed step: the grid, the run, and advice when it fails."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._bindings.system import Kernel
from .._checks import check_output_size
from .._core.program import Status
from .._kernels import NEWTON_LIMIT, Run, run_scheme
from .._pickling import pickled_as
from .._types import FloatArray
from ..expressions._trees import names_in
from ..system._declaration import Declaration
from ..system._groups import GroupedNames
from ..system._rates import extremes
from ..system._stays import Aged, Lagged
from ..system._system import FlowSystem, row_orders
from ._errors import Ending, SolverError, failure, warn
from ._problem import ADAPTIVE, SCHEMES, Options, Problem, StepRule, divide_span
from ._solution import Solution

# ---- The states of a fixed-step solve between its output times.

_MAX_CACHED = 2**22  # values, or 32 MiB
_MAX_DRAWN = 20_000
_NO_PLACES = np.empty(0)


@pickled_as("StepGrid")
@dataclass(frozen=True, slots=True)
class StepGrid:
    """Evenly spaced times, and how a scheme is run on them."""

    t0: float
    t1: float
    steps: int
    dt: float
    rule: StepRule
    direct: bool

    def places(self, times: FloatArray) -> FloatArray:
        """Times, counted in steps from the start. One within rounding of a step's end is that end."""
        places = (times - self.t0) / self.dt
        whole = np.rint(places)
        slack = min(4e-16 * (abs(self.t0) + abs(self.t1)) / self.dt, 0.01)
        return np.minimum(np.where(np.abs(places - whole) <= slack, whole, places), self.steps)

    def times(self, places: Any) -> Any:
        """The times at these counts of steps."""
        return np.where(places == self.steps, self.t1, self.t0 + places * self.dt)

    def run(self, problem: Problem, places: FloatArray = _NO_PLACES, *, keep: bool = False) -> Run:
        """Solve for the states at ascending ``places``, and with ``keep`` at every step."""
        return run_scheme(
            problem.system, self.rule, self.t0, self.dt, self.steps, problem.start, places, self.direct, keep
        )


@pickled_as("PiecewiseLinear")
class PiecewiseLinear:
    """Straight lines between the steps. States that were not kept are found by solving again."""

    def __init__(self, problem: Problem, grid: StepGrid, run: Run, states: FloatArray | None) -> None:
        self.problem: Problem | None = problem if states is None else None
        self.grid, self.states, self.done, self.last = grid, states, run.steps, run.last
        self.peaks, self.peak_steps = run.peaks, run.peak_steps

    def __call__(self, times: FloatArray) -> FloatArray:
        places = np.minimum(self.grid.places(times), self.done)
        if self.states is None and len(self.last) * self.grid.steps <= _MAX_CACHED:
            self.states = self._all_states()
        if self.states is None:
            order = np.argsort(places)
            return self._again(places[order]).y[:, np.argsort(order)]
        before, after = np.floor(places).astype(np.intp), np.ceil(places).astype(np.intp)
        share = places - before
        return self.states[:, before] * (1 - share) + self.states[:, after] * share

    def peak(self, row: int) -> tuple[float, float]:
        """The time and the value of a row's maximum."""
        return float(self.grid.times(self.peak_steps[row])), float(self.peaks[row])

    def drawing_times(self) -> FloatArray:
        """Every step, or as many as a plot can show, with the peaks."""
        places = np.rint(np.linspace(0, self.done, min(self.done, _MAX_DRAWN) + 1))
        return self.grid.times(np.union1d(places, self.peak_steps))

    def _again(self, places: FloatArray = _NO_PLACES, *, keep: bool = False) -> Run:
        assert self.problem is not None
        run = self.grid.run(self.problem, places, keep=keep)
        if run.steps != self.done or not np.allclose(run.last, self.last, rtol=1e-9, atol=0):
            raise RuntimeError(
                "the states between the times of t_eval were not kept, and solving again gave another "
                "result: the right-hand side has changed since. Put the times that you need in t_eval"
            )
        return run

    def _all_states(self) -> FloatArray:
        check_output_size(len(self.last) * (self.grid.steps + 1), "pickle sol.t and sol.y instead")
        states = self._again(keep=True).grid
        assert states is not None
        return states[:, : self.done + 1]

    def __getstate__(self) -> dict[str, Any]:
        if self.problem is not None and self.problem.recipe is not None:
            return self.__dict__ | {"problem": self.problem.recipe, "states": None}
        return self.__dict__ | {
            "problem": None,
            "states": self._all_states() if self.states is None else self.states,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, problem=state["problem"] and state["problem"]())


# ---- Solving by a scheme with a fixed step.

_KEPT_UNASKED = 2**16  # values; with t_eval, a longer run keeps only what was asked for


class SchemeEnding(Ending, Protocol):
    """How some steps of a scheme ended, and where a compartment first turned negative."""

    negative_row: int
    negative_time: float
    negative_value: float


def lay_grid(problem: Problem, options: Options) -> StepGrid:
    """The grid of a solve, if it is within the limits."""
    assert options.dt is not None
    steps, dt = divide_span(options.t0, options.t1, options.dt, options.history)
    if options.t_eval is None:
        check_output_size((len(problem.names) + 1) * (steps + 1), "raise dt, or give t_eval")
    if options.history == "direct":
        check_output_size(2 * len(problem.start) * steps, "history='direct' keeps every step, so use 'auto'")
    rule = SCHEMES[options.method].rule if problem.rule is None else problem.rule
    return StepGrid(options.t0, options.t1, steps, dt, rule, options.history == "direct")


def solve_fixed_step(problem: Problem, options: Options) -> Solution:
    """Solve, or raise a SolverError that holds the solution so far."""
    grid, t = lay_grid(problem, options), options.t_eval
    small = len(problem.names) * grid.steps <= _KEPT_UNASKED
    run = grid.run(problem, keep=True) if t is None else grid.run(problem, grid.places(t), keep=small)
    states = None if run.grid is None else run.grid[:, : run.steps + 1]
    if t is not None:
        t, y = t[: run.outputs], run.y[:, : run.outputs]
    else:
        assert states is not None
        t, y = grid.times(np.arange(run.steps + 1.0)), states
        # The caller may scale sol.y in place, so the interpolant cannot share it.
        states = states.copy() if small or problem.system.needs_gil else None
    end = options.t1 if run.status == Status.OK else run.t
    dense = PiecewiseLinear(problem, grid, run, states)
    solution = Solution(t, y, problem.names, (options.t0, end), dense, run.steps, run.evaluations)
    if run.status != Status.OK:
        raise scheme_failure(run, problem, grid.rule, grid.dt, solution)
    if run.negative_row >= 0:
        warn_of_negative(run, problem, grid.rule, grid.dt)
    return solution


def scheme_failure(
    ending: SchemeEnding, problem: Problem, rule: StepRule, dt: float, solution: Solution | None
) -> Exception:
    """The exception for a step that failed."""
    if ending.status == Status.TOO_NOISY:
        cause = "the kernel of the symbol oscillates or is rough at long ages, which a fixed step cannot follow"
        return SolverError(f"{cause}: use solve, by {ADAPTIVE!r}", ending.t, solution)
    if ending.status not in (Status.NOT_FINITE, Status.NO_CONVERGENCE):
        return failure(ending, problem.guards, solution)
    if rule in (StepRule.NSFD_MASS_ACTION, StepRule.NSFD_SQUARE_ROOT):
        cause = "an outflow would take more than a compartment holds, or a value overflows"
    elif ending.status == Status.NO_CONVERGENCE:
        cause = f"the equations of a step of {dt:g} have no solution that the iteration can find. "
        if len(problem.start) > NEWTON_LIMIT and not isinstance(problem.names, GroupedNames):
            cause += f"Newton's method, for stiff steps, takes up to {NEWTON_LIMIT:,} equations: lower dt"
        else:
            cause += "Lower dt, unless the solution blows up here or the right-hand side is not finite"
    elif rule == StepRule.PRODUCT:
        cause = "an outflow would take more than a compartment with stays holds, the solution blows up here, "
        cause += "or the right-hand side is not finite"
    else:
        cause = f"the next value is not finite. Either a step of {dt:g} is unstable, the solution blows up "
        cause += "here, or the right-hand side is not finite. " + _advice(problem, rule, dt)
    if (
        isinstance(problem.names, GroupedNames)
        and ending.status == Status.NO_CONVERGENCE
        and ending.bad_guard > 0
    ):
        cause = f"in the group {problem.names.groups.labels[ending.bad_guard - 1]!r}, {cause}"
    where = f"the solve stopped at t = {ending.t:.10g}, where the largest value is {ending.size:.3g}"
    return SolverError(f"{where}: {cause}", ending.t, solution)


def warn_of_negative(ending: SchemeEnding, problem: Problem, rule: StepRule, dt: float) -> None:
    """Tell the caller that a compartment has fallen below 0."""
    if problem.advice is None:
        return
    fall = f"fell to {ending.negative_value:.6g} at t = {ending.negative_time:.10g} with dt = {dt:g}"
    warn(f"{problem.names[ending.negative_row]} {fall}. {_advice(problem, rule, dt)}")


def _advice(problem: Problem, rule: StepRule, dt: float) -> str:
    if problem.advice is not None:
        return problem.advice(rule, dt)
    return "Lower dt, or use method " + ("'radau'" if rule == StepRule.IMPLICIT_L1 else "'l1' or 'radau'")


# ---- Advice on a fixed-step run that turned negative or unstable.


def advise(system: FlowSystem, start: FloatArray, rule: StepRule, dt: float) -> str:
    """What to do about a run that turned negative or unstable."""
    if rule == StepRule.IMPLICIT_L1:
        return "Check for an outflow that goes on when its compartment is empty"
    if rule == StepRule.PRODUCT:
        return "Lower dt, and check for an outflow that goes on when its compartment is empty"
    if rule == StepRule.TEMPERED:
        limit = _tempered_limit(system)
        if 0 < limit < dt:
            return f"Lower dt: even without infection, I stays non-negative only for dt <= {round_down(limit)}"
        return "Lower dt, or use method 'radau'"
    others = " or ".join(
        repr(name) for name in ("nsfd", "l1") if name in (system.declaration.methods or ("l1",))
    )
    limit = _explicit_limit(system, start, rule)
    if 0 < limit < dt:
        return f"Any dt <= {round_down(limit)} is safe, as is method {others} at any step"
    return f"Lower dt, or use method {others}"


def _explicit_limit(system: FlowSystem, start: FloatArray, rule: StepRule) -> float:
    """A step up to which each new value is a sum of non-negative terms; 0 if none is known."""
    losses = system.declaration.loss_rates(system.values, start)
    if rule == StepRule.PECE or not losses or not all(map(math.isfinite, losses)):
        return 0
    logarithms = [700.0]
    for order, loss in zip(row_orders(system, system.compiled), losses, strict=True):
        # The weight of the last value in the history, over the scheme's factor of dt^order.
        room = -2 * math.expm1(-order * math.log(2)) / math.gamma(2 - order)
        if loss:
            logarithms.append(
                (math.log(room if rule == StepRule.EXPLICIT_L1 else order) - math.log(loss)) / order
            )
    return math.exp(min(logarithms))


def _tempered_limit(system: FlowSystem) -> float:
    """The root of (dt / tau)^alpha / Gamma(1 + alpha) + death * dt = 1, or 0 if the deaths are unbounded."""
    from scipy.optimize import brentq

    tau, alpha = system.values["tau"], system.values["alpha"]
    death, scale = extremes(system.values["death"])[1] * tau, math.gamma(1 + alpha)
    if not math.isfinite(death):
        return 0
    return tau * brentq(lambda x: x**alpha / scale + death * x - 1, 0, 2, xtol=1e-300, maxiter=2000)


def round_down(step: float) -> str:
    """Three digits, rounded down so that the step named is safe too."""
    unit = 10.0 ** (math.floor(math.log10(step)) - 2)
    return f"{math.floor(step / unit) * unit if unit else step:.3g}"


# ---- Models with a Dirac mass of people, which a fixed step cannot follow.


def check_dirac_masses(declaration: Declaration, *, can_move: bool) -> None:
    """Refuse a rate that reads a Dirac mass by ``aged``. All of it acts within one step, however short.

    People reach a fixed age together if they start together, or if a stepper moves them.
    """
    fixed = {
        name: term.compartment
        for name, term in declaration.terms.items()
        if isinstance(term, Aged) and term.law.kernel.name == Kernel.DELAY.name
    }
    if not can_move and all(compartment in declaration.growth for compartment in fixed.values()):
        return
    rates = [flow.rate for flow in declaration.flows.values() if flow.source not in declaration.stays]
    rates += [stay.hazard for stay in declaration.stays.values()]
    rates += [term.expression for term in declaration.terms.values() if isinstance(term, Lagged)]
    for name in (name for rate in rates for name in names_in(rate) if name in fixed):
        raise ValueError(
            f"no fixed step can follow aged({fixed[name]}, time) with a plain time, as people who reach that "
            f"age together act in an instant. Write a narrow gamma law, or use solve, by {ADAPTIVE!r}"
        )
