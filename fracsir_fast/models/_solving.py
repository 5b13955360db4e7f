"""``model.solve``."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_output_size
from .._types import FloatArray
from ..solvers import _dispatch
from ..solvers._errors import SolverError
from ..solvers._problem import ADAPTIVE, DEFAULT_RTOL, Event, Options, Problem, read_breakpoints, read_options
from ..solvers._solution import Solution
from ._numbers import build_system, directions
from ._schemes import advise, program_for, scheme_of

if TYPE_CHECKING:
    from ._base import Model

_NO_BREAKS = np.empty(0)


def solve(
    self: Model,
    t_span: ArrayLike,
    y0: ArrayLike | Mapping[str, float],
    t_eval: ArrayLike | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: ArrayLike | None = None,
    *,
    method: str = ADAPTIVE,
    dt: float | None = None,
    history: str = "auto",
    events: Event | Sequence[Event] | None = None,
    breakpoints: ArrayLike | None = None,
    max_step: float = math.inf,
    sensitivities: str | Sequence[str] | None = None,
) -> Solution:
    """Solve the model, with memory from the start of the span.

    Parameters
    ----------
    t_span : pair of float
        The start and the end.
    y0 : array_like or mapping
        The compartments at the start, in order or by name. A name left out starts at 0.
    t_eval : array_like, optional
        Sorted output times.
    rtol : float
        The tolerance, from 1e-14 to 0.1.
    atol : float or array_like, optional
        An error that is small enough whatever the size of a compartment. By default each is held
        to ``rtol`` of its own size, so that one case in a billion still counts.
    method : str
        ``"radau"`` is adaptive. The others in ``model.methods`` take the fixed step ``dt``.
    dt : float, optional
        The step of a fixed-step method.
    history : {"auto", "direct"}
        How a fixed-step method sums the past: in constant time a step, or term by term.
    events : callable or sequence of callable, optional
        Functions ``event(t, y)`` whose sign changes are located, with the optional attributes
        ``terminal`` and ``direction`` of `scipy.integrate.solve_ivp`.
    breakpoints : array_like, optional
        Times at which an expression or a callable jumps or has a kink. Those of `Steps` are known.
    max_step : float, optional
        The longest step. Set it to about the width of a brief pulse that could be stepped over.
    sensitivities : sequence of str, optional
        Numbers to differentiate the solution by: ``"beta"``, ``"alpha"``, one compartment's order
        ``"alpha[I]"``, one value of `Steps` ``"beta[1]"``, or an initial value ``"y0[I]"``.

    Returns
    -------
    Solution

    Raises
    ------
    SolverError
        If the end cannot be reached. It holds the solution so far.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.SIR(beta=0.6, gamma=0.3, birth=0.025, death=0.03, alpha=0.9)
    >>> sol = model.solve((0, 200), [0.95, 0.03, 0.02], rtol=1e-12, sensitivities=["alpha"])
    >>> print(f"{sol['I'][-1]:.11f}")
    0.02682107882
    >>> sol.sensitivities["alpha"].shape == sol.y.shape
    True
    """
    start = self._read_state(y0)
    options = read_options(
        len(start), self.methods, t_span, t_eval, method, rtol, atol, max_step, dt, history, events
    )
    breaks = _NO_BREAKS if breakpoints is None else read_breakpoints(breakpoints)
    varied = () if sensitivities is None else _read_varied(sensitivities, options, len(start))
    totals = _Totals(self, start, breaks, options)
    try:
        solution = _dispatch.solve(pose(self, start, breaks, varied=varied, method=method), options)
    except SolverError as error:
        if error.solution is not None and error.solution._total_of is None:
            error.solution._total_of = totals
        raise
    solution._total_of = totals
    return solution


def _read_varied(names: Any, options: Options, size: int) -> tuple[str, ...]:
    varied = (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))
    if varied and options.method != ADAPTIVE:
        raise ValueError(f"sensitivities are for method {ADAPTIVE!r}, not {options.method!r}")
    if options.t_eval is not None:
        check_output_size(size * len(options.t_eval) * (1 + len(varied)), "ask for fewer times in t_eval")
    return varied


def pose(
    model: Model,
    start: FloatArray,
    breaks: FloatArray = _NO_BREAKS,
    *,
    totals: tuple[str, ...] = (),
    varied: tuple[str, ...] = (),
    method: str = ADAPTIVE,
) -> Problem:
    """The model as a solver takes it, with rows for the ``totals`` of flows and derivatives by ``varied``."""
    compiled = program_for(model, method, totals)
    system = build_system(model, compiled, breaks)
    given = start
    if len(compiled.rows) > len(start):
        start = np.append(start, np.zeros(len(compiled.rows) - len(start)))
    problem = Problem(system, start, compiled.names, compiled.guards)
    if varied:
        problem.varied, problem.directions = varied, directions(model, compiled, system, varied, start)
    if method != ADAPTIVE:
        problem.kernel = scheme_of(model, method).kernel
        problem.advice = None if totals else functools.partial(advise, model, given)  # it has warned already
        problem.recipe = functools.partial(pose, model, given, breaks, totals=totals, method=method)
    return problem


class _Totals:
    """Solves a model again for the running total of a flow. A class, so that a Solution can be pickled."""

    __slots__ = ("breaks", "model", "options", "start")

    def __init__(self, model: Model, start: FloatArray, breaks: FloatArray, options: Options) -> None:
        self.model, self.start, self.breaks, self.options = model, start, breaks, options

    def __call__(self, flow: str, end: float, times: FloatArray) -> FloatArray:
        totals = (self.model._declaration.flow_name(flow),)
        problem = pose(self.model, self.start, self.breaks, totals=totals, method=self.options.method)
        if end == self.options.t0:
            return np.zeros(len(times))
        options = dataclasses.replace(self.options, t_eval=times, events=())
        if options.method == ADAPTIVE:
            options.t1 = end
        try:
            return _dispatch.solve(problem, options).y[-1]
        except SolverError as error:  # as the first solve did, perhaps a little sooner
            if error.solution is None or len(error.solution.t) < len(times):
                raise
            return error.solution.y[-1]
