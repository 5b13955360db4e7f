"""What a solver is asked: the method, the equations with their start, and the caller's options."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._bindings.system import CompiledSystem
from .._checks import as_number, as_positive, as_span, as_vector, brief, check_output_size, within_span
from .._core.fixed_step import StepRule
from .._pickling import pickled_as
from .._types import FloatArray
from ..system._program import Compiled
from ..system._system import NO_BREAKS, FlowSystem

# ---- The fixed-step schemes by name, and the grid of a span.

MAX_FIXED_STEPS = 10**9
MAX_DIRECT_STEPS = 10**6  # the work grows with the square

pickled_as("StepRule")(StepRule)


class Scheme(NamedTuple):
    """A rule, and the power of dt in its error at a fixed time, given the order that limits it."""

    rule: StepRule
    convergence: Callable[[float], float] = lambda order: 1.0


CAPUTO_SCHEMES = {
    "glm": Scheme(StepRule.EXPLICIT_L1),
    "l1": Scheme(StepRule.IMPLICIT_L1),
    "grunwald": Scheme(StepRule.GRUNWALD_LETNIKOV),
    "pece": Scheme(StepRule.PECE, lambda order: 1 + order),
}
PRODUCT = "product"
SCHEMES = CAPUTO_SCHEMES | {PRODUCT: Scheme(StepRule.PRODUCT, lambda order: 1 + order)}
OWN_SCHEMES = {  # a built-in model may declare one of these
    "mass-action NSFD": Scheme(StepRule.NSFD_MASS_ACTION),
    "square-root NSFD": Scheme(StepRule.NSFD_SQUARE_ROOT),
    "tempered L1": Scheme(StepRule.TEMPERED, lambda order: min(1.0, 2 * order)),
}


def rounding_in_steps(t0: float, t: float, dt: float) -> float:
    """How far from a whole number ``(t - t0) / dt`` may be, if t is meant to be a time of the grid."""
    return min(1e-9 * max(abs(t - t0) / dt, 1) + 4 * math.ulp(max(abs(t0), abs(t))) / dt, 0.01)


def check_resolution(dt: float, t: float) -> None:
    """Refuse a step that the times near t cannot show."""
    if dt < 4 * math.ulp(t):
        raise ValueError(f"dt = {dt} is lost in the rounding of times near {t:g}: count time from the start")


def divide_span(t0: float, t1: float, dt: float, history: str) -> tuple[int, float]:
    """The number of steps, and the longest step up to ``dt`` that divides the span evenly."""
    ratio, limit = (t1 - t0) / dt, MAX_DIRECT_STEPS if history == "direct" else MAX_FIXED_STEPS
    if ratio > limit + 0.01:
        remedy = " with history='direct': raise dt, or use 'auto'" if history == "direct" else ": raise dt"
        raise ValueError(f"dt = {dt} needs {ratio:.4g} steps, and the limit is {limit:,}{remedy}")
    steps = max(math.ceil(ratio - rounding_in_steps(t0, t1, dt)), 1)
    check_resolution(min(dt, t1 - t0), max(abs(t0), abs(t1)))
    return steps, dt if abs(ratio - steps) <= 1e-15 * steps else (t1 - t0) / steps


# ---- What a solver is asked: the equations with their start, and the caller's options.

ADAPTIVE = "radau"
DEFAULT_RTOL = 1e-8
MIN_RTOL, MAX_RTOL = 1e-14, 0.1

Args = tuple[Any, ...]  # the further arguments of a user's functions
Event = Callable[..., float]
Move = tuple[int, int, float]  # as _core/integrator.pxd has it
Pause = tuple[float, FlowSystem | None, tuple[Move, ...]]  # when actions changed the parameters, or the state


class Directions(NamedTuple):
    """The derivatives of a problem's numbers by some parameters. See _core/integrator.pxd."""

    inputs: FloatArray
    orders: FloatArray
    starts: FloatArray
    units: FloatArray


@dataclass(slots=True)
class Problem:
    """Equations and their start. Rows past the named ones are auxiliary."""

    system: CompiledSystem
    start: FloatArray
    names: Sequence[str]
    guards: tuple[str, ...] = ()  # what each guarded rate is called
    compiled: Compiled | None = None  # a model's program
    args: Args = ()  # of solve_fde, for its events
    varied: tuple[str, ...] = ()  # the parameters of `directions`
    directions: Directions | None = None
    progress: Callable[[float], None] | None = None  # is told how much of the span is done
    recipe: Callable[[], "Problem"] | None = None  # makes it again, for a solution that does not keep its steps
    # A model's problem for a fixed-step method has these two.
    rule: StepRule | None = None
    advice: Callable[[StepRule, float], str] | None = None  # given dt, what to do about a negative state
    # For actions, a model's problem has the model, and can give its equations for other values.
    model: FlowSystem | None = None
    remake: Callable[[FlowSystem], "Problem"] | None = None
    replayed: Sequence[Pause] = ()  # what the actions of an earlier solve did, to be done again


@pickled_as("Options")
@dataclass(slots=True)
class Options:
    """The checked arguments of a solve."""

    t0: float
    t1: float
    t_eval: FloatArray | None
    method: str
    rtol: float
    atol: FloatArray | None
    max_step: float
    dt: float | None
    history: str
    events: tuple[Event, ...]


def read_options(
    size: int,
    methods: Sequence[str],
    t_span: Any,
    t_eval: Any = None,
    method: str = ADAPTIVE,
    rtol: Any = DEFAULT_RTOL,
    atol: Any = None,
    max_step: Any = math.inf,
    dt: Any = None,
    history: str = "auto",
    events: Any = None,
) -> Options:
    """Check the arguments of a solve of ``size`` equations. Of several ``methods``, the first is adaptive."""
    t0, t1 = as_span(t_span)
    if t_eval is not None:
        t_eval = as_vector("t_eval", t_eval, ascending=True)
        check_output_size(size * len(t_eval), "ask for fewer times in t_eval")
        t_eval = within_span("t_eval", t_eval, t0, t1)
    if not isinstance(method, str) or method not in methods:
        raise ValueError(f"method {brief(method)} does not apply here; these do: {', '.join(methods)}")
    rtol, atol = read_tolerances(rtol, atol, size)
    max_step, dt = read_max_step(max_step), None if dt is None else as_positive("dt", dt)
    events = () if events is None else _read_events(events)
    options = Options(t0, t1, t_eval, method, rtol, atol, max_step, dt, history, events)
    if method != ADAPTIVE:
        _check_fixed_step(options)
    elif dt is not None or history != "auto":
        if len(methods) == 1:
            raise ValueError(f"dt and history are for fixed steps, but only method {ADAPTIVE!r} applies here")
        name, others = "history" if dt is None else "dt", ", ".join(methods[1:])
        raise ValueError(f"{name} is for the fixed-step methods ({others}); method {ADAPTIVE!r} takes rtol")
    return options


def read_tolerances(rtol: Any, atol: Any, size: int) -> tuple[float, FloatArray | None]:
    """Check them, for ``size`` equations."""
    if not MIN_RTOL <= (rtol := as_number("rtol", rtol)) <= MAX_RTOL:
        raise ValueError(f"rtol must be from {MIN_RTOL} to {MAX_RTOL}, not {rtol}")
    if atol is None:
        return rtol, None
    values = as_vector("atol", atol if np.iterable(atol) else [atol] * size, least=0)
    if len(values) != size:
        raise ValueError(f"atol must be one number or {size} of them, not {len(values)}")
    return rtol, values


def read_max_step(max_step: Any) -> float:
    """A positive number. None and infinity set no limit."""
    if max_step is None or (isinstance(max_step, float) and max_step == math.inf):
        return math.inf
    return as_positive("max_step", max_step)


def _read_events(events: Any) -> tuple[Event, ...]:
    functions = tuple(events) if isinstance(events, list | tuple) else (events,)
    for function in functions:
        if not callable(function):
            raise TypeError(f"an event must be a function of (t, y), not {brief(function)}")
    return functions


def action_of(event: Event) -> Callable[[Any], Any] | None:
    """What an event does when it occurs, if anything."""
    action = getattr(event, "action", None)
    return action if callable(action) else None


def _check_fixed_step(options: Options) -> None:
    if options.dt is None:
        raise ValueError(f"method {options.method!r} needs a step: give dt")
    if not isinstance(options.history, str) or options.history not in ("auto", "direct"):
        raise ValueError(f"history must be 'auto' or 'direct', not {brief(options.history)}")
    adaptive_only = {
        "rtol": options.rtol != DEFAULT_RTOL,
        "atol": options.atol is not None,
        "max_step": options.max_step != math.inf,
        "events": bool(options.events),
    }
    for name, given in adaptive_only.items():
        if given:
            raise ValueError(f"{name} is for method {ADAPTIVE!r}; method {options.method!r} takes a fixed dt")
    divide_span(options.t0, options.t1, options.dt, options.history)


def read_breakpoints(breakpoints: Any) -> FloatArray:
    """Times of jumps, sorted and without repeats."""
    if breakpoints is None:
        return NO_BREAKS
    return np.unique(as_vector("breakpoints", breakpoints if np.iterable(breakpoints) else [breakpoints]))
