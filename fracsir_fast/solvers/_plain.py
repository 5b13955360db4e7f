"""The short way through an ordinary solve, whose general checks and layers would take as long as its steps."""

import math
from typing import Any

import numpy as np

from .._bindings.adaptive import integrate, interpolate
from .._bindings.arguments import plain_request
from ..system._system import NO_BREAKS, FlowSystem, build_system
from ._adaptive import LOOSEST_RTOL, NO_TIMES, step_limit
from ._dense import PiecewisePolynomial
from ._problem import ADAPTIVE, AUTOMATIC, LEAST_RTOL, MOST_RTOL, Options
from ._solution import Solution
from ._systems import SystemSource

_MOST_ROWS = 1000


class PlainSolver:
    """Gives what `solve_system` gives without options, from equations that it keeps."""

    __slots__ = ("equations", "hidden", "most_steps", "names", "size", "system")

    def __init__(self, system: FlowSystem) -> None:
        compiled = system.compiled
        self.system, self.names, self.size = system, compiled.names, len(compiled.names)
        self.hidden, self.most_steps = len(compiled.rows) - self.size, step_limit(self.size)
        is_plain = not (system.groups or system.declaration.growth or compiled.varying)
        is_plain &= system.declaration.past is None
        self.equations = build_system(system, compiled) if is_plain and self.size <= _MOST_ROWS else None

    def solve(self, t_span: Any, y0: Any, t_eval: Any, rtol: Any) -> Solution | None:
        """None leaves all that is unusual to the general way: other kinds of argument, and failures."""
        equations, size = self.equations, self.size
        if equations is None or not isinstance(rtol, float) or not LEAST_RTOL <= rtol <= MOST_RTOL:
            return None
        request = plain_request(t_span, y0, t_eval, size)
        if request is None:
            return None
        t0, t1, start, times = request
        run = integrate(
            equations,
            t0,
            t1,
            np.append(start, np.zeros(self.hidden)) if self.hidden else start,
            NO_TIMES if times is None else times,
            rtol if rtol < LOOSEST_RTOL else LOOSEST_RTOL,
            None,
            math.inf,
            self.most_steps,
        )
        if run.status:
            return None
        dense = PiecewisePolynomial(run.records, size, t1)
        t = dense.output_times() if times is None else times
        y = interpolate(run.records, size, t) if times is None else run.y
        solution = Solution(t, y, self.names, (t0, t1), dense, run.steps, run.evaluations)
        options = Options(t0, t1, times, ADAPTIVE, rtol, None, math.inf, None, AUTOMATIC, ())
        solution._total_of = SystemSource(self.system, start, NO_BREAKS, options)
        return solution
