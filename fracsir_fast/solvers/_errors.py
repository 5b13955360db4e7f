"""How a solve fails or warns."""

import math
import sys
import warnings
from typing import Any, Protocol, Self

from .._bindings.system import ComplexResult
from .._checks import brief
from .._core.program import Status
from .._pickling import pickled_as, restore_pickled
from .._types import FloatArray
from ._solution import Solution

_DOMAIN_ERRORS = (ValueError, ZeroDivisionError, OverflowError, FloatingPointError)


@pickled_as("SolverError")
class SolverError(RuntimeError):
    """A solve could not reach the end of its span.

    Attributes
    ----------
    t : float
        The time reached.
    solution : Solution or None
        The solution up to that time; None if there is no trajectory to give.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> try:
    ...     fs.solve_fde(lambda t, y: y**2, (0, 2), [1], alpha=1)
    ... except fs.SolverError as error:
    ...     print(round(error.t, 6), error.solution(0.5).round(6))
    1.0 [2.]
    """

    def __init__(self, message: str, t: float = math.nan, solution: Solution | None = None) -> None:
        super().__init__(message)
        self.t, self.solution = t, solution

    def __reduce__(self) -> tuple[Any, ...]:
        return self.__restore__, (self.args[0], self.t, self.solution)

    @classmethod
    def __restore__(cls, *arguments: Any) -> Self:
        return cls(*arguments)


@pickled_as("RateError")
class RateError(SolverError, ValueError):
    """A rate that varies in time turned negative or not finite: bad input, found during the solve."""


def _trial_error(kind: type[Exception]) -> type[SolverError]:
    """A SolverError that those who catch their function's own exception also catch."""
    members = {
        "__module__": "fracsir_fast",
        "__reduce__": lambda e: (restore_pickled, ("SolverError", 1, e.args[0], e.t, e.solution)),
    }
    return type("SolverError", (SolverError, kind), members)


_TRIAL_ERRORS: dict[type, type[SolverError]] = {k: _trial_error(k) for k in (TypeError, *_DOMAIN_ERRORS)}


def trial_failure(error: Exception, t: float, state: FloatArray, solution: Solution) -> Exception:
    """The exception for a function that kept failing at the states that the solver tried."""
    reached = solution.t_span[1]
    where = (
        f"at t = {t:.10g} and y = {brief(state.tolist())}. That state is a trial of the solver's, near the "
        "solution but not on it, and shorter steps failed too"
    )
    kind = TypeError if isinstance(error, ComplexResult) else type(error)
    if not isinstance(error, ComplexResult) and kind not in _DOMAIN_ERRORS:
        error.add_note(f"Raised {where}.")
        return error
    advice = "If a value has only just left the function's domain, clamp it there, as in max(y, 0)"
    message = f"the solve stopped at t = {reached:.10g}: fun raised {kind.__name__} ({error}) {where}. {advice}"
    failed = _TRIAL_ERRORS[kind](message, reached, solution)
    failed.__cause__ = error
    return failed


class Ending(Protocol):
    """How a run of a kernel ended."""

    status: int
    t: float
    size: float
    bad_guard: int
    bad_time: float
    bad_value: float


CAUSES = {
    Status.CALLBACK_FAILED: "the compiled right-hand side returned a non-zero status",
    Status.NOT_FINITE: "the right-hand side is not finite there. Check it for overflow, a division by zero, "
    "or the root or logarithm of a negative number",
    Status.NO_CONVERGENCE: "the equations of a step have no solution that the iteration can find. The solution "
    "may blow up here, or the right-hand side may be discontinuous in the state",
    Status.STEP_TOO_SMALL: "the step fell to the spacing of floating-point times. The solution probably blows "
    "up here; if a rate jumps instead, list the time in breakpoints",
    Status.ORDER_TOO_SMALL: "the order is so small, for rates this large, that the solution moves too far "
    "within the shortest step there is. Raise the order, or use a shorter unit of time",
    Status.TOO_MANY_STEPS: "the span needs more steps than the limit allows. Shorten it, raise rtol, or list "
    "the times of jumps in breakpoints",
    Status.TOO_NOISY: "the right-hand side has noise above the tolerance, as from rounding in a difference of "
    "large terms, or it jumps at this state. Raise rtol, give atol, or smooth the jump",
    Status.NO_SOLUTION: "the equations have no solution past this point. A non-singular derivative lets the "
    "state respond at once, by (1 - alpha)/normalization times its rate, and that factor times a growth rate "
    "has reached 1. Raise the order or the normalization, or use a shorter unit of time",
    Status.SLIDES: "a comparison of the state in where switches back and forth without end, as each side "
    "pushes the state back to the threshold. Below order 1, any jump that opposes the crossing does. Smooth "
    "the switch, as with tanh, or use events with an action, which can begin and end a measure at different "
    "thresholds",
    Status.SINGULAR: "the right-hand side has no bound here. Either a term in t has no finite integral, or "
    "too much of it lies within the spacing of floating-point times, which is least at t = 0. Cap that term",
    Status.UNBOUNDED_JUMP: "the right-hand side has no bound here, as a fractal factor t**(b - 1) has none at "
    "t = 0. A non-singular derivative passes that on to the state at once, so no tolerance can be met. Start "
    'the span a little later, or use method="product", whose even steps pass over this time',
    Status.BLOWS_UP: "the right-hand side has no bound here: it keeps growing as the steps collapse. The "
    "solution blows up, or a term in t does. End the span earlier, or cap that term",
    Status.TOO_STIFF: "the equations are stiff, and too many for a dense Jacobian. Give solve_fde jac_sparsity "
    "or a sparse jac. If nearly every equation depends on every other, use fewer of them",
    Status.NO_SENSITIVITY: "a number that is varied moves a jump here. A VariableOrder has no sensitivity to "
    "that if its order jumps too, or is below 1/2 in the derivative form. Smooth the jump, as with tanh",
    Status.CHATTER: "step after step is tiny and hard to solve, as where the right-hand side switches at a "
    "value of the state and holds the state there. Smooth the switch, or use a method with a fixed step",
}


def warn(message: str) -> None:
    """Warn at the line that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("fracsir_fast."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def warn_of_noise(asked: float, used: float) -> None:
    """The integrator has had to loosen its tolerance."""
    warn(
        f"the right-hand side is too noisy for rtol = {asked:g} (the usual cause is rounding, "
        f"in a difference of large terms or in times far from 0), so {used:g} was used instead"
    )


def failure(ending: Ending, guards: tuple[str, ...], solution: Solution | None) -> Exception:
    """The exception for a run that did not end well. ``guards`` names the guarded rates."""
    if ending.status == Status.NO_MEMORY:
        return MemoryError(f"the solver ran out of memory at t = {ending.t:.10g}")
    if ending.status == Status.BAD_RATE:
        time = round(ending.bad_time, 250)  # the first point lies an instant after the start
        if ending.bad_guard < 0:
            cause = f"the order is {ending.bad_value:.15g} at t = {time:.6g}; it must be in (0, 1]"
            return RateError(cause, ending.t, solution)
        cause = f"is {ending.bad_value:.6g} at t = {time:.6g}; it must be finite and not negative"
        return RateError(f"{guards[ending.bad_guard]} {cause}", ending.t, solution)
    where = f"the solve stopped at t = {ending.t:.10g}, where the largest value is {ending.size:.3g}"
    return SolverError(f"{where}: {CAUSES[Status(ending.status)]}", ending.t, solution)
