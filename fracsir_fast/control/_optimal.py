"""``optimal_control``, and its result."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Range, as_names, as_span, as_within
from .._optional import axes_types
from .._pickling import pickled_as
from .._types import FloatArray
from ..function._layout import Layout
from ..function._numbers import Start
from ..function._prepared import Prepared, Settings, Trajectory
from ..models._model import Model
from ..plotting._figures import DASHES, as_text, distinct_dashes, legend, new_pair
from ..solvers._errors import SolverError, warn
from ..solvers._problem import DEFAULT_RTOL
from ..solvers._solution import Solution
from ..system._names import split_name, summed
from ..system._rates import Linear
from ..system._system import FlowSystem, State, system_of
from ._costs import Costs
from ._problem import ControlProblem
from ._search import Search

_SMOOTH_IT = (
    ". The optimum may lie on a kink, a jump or the root of 0, where the cost has no gradient. Write "
    "max(I - beds, 0)**2 or give a cap in place of max(I - beds, 0), and keep a control under a root above 0"
)


@pickled_as("OptimalControl")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class OptimalControl:
    """The result of `optimal_control`. Print it for a summary.

    Attributes
    ----------
    controls : dict of Linear
        Each control as a rate, so that ``model.replace(**best.controls)`` is the controlled model. A jump is a
        steep line.
    solution, uncontrolled : Solution
        Of that model, and of the model as it was given. The second is None if it cannot be solved.
    cost, uncontrolled_cost : float
        Likewise, from tight solves of their own. The second may be NaN.
    spent : dict of float
        For each budget, the integral of its expression.
    converged : bool
        Whether the tolerance was met. The optimum is a local one even so.
    message : str
        That in words, or what fell short.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.SIR(0.5, "0.2 + u", alpha=0.9, parameters={"u": 0})
    >>> best = fs.optimal_control(model, (0, 60), [0.99, 0.01, 0], {"u": (0, 0.2)}, "I", budget={"u": 3})
    >>> round(best.spent["u"], 4), best.message
    (3.0, 'Converged to a local optimum, within 1e-06.')
    """

    controls: dict[str, Linear]
    solution: Solution
    cost: float
    uncontrolled: Solution | None
    uncontrolled_cost: float
    spent: dict[str, float]
    converged: bool
    message: str
    _caps: dict[str, float]  # of those that a solution can show
    _infected: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [self.message, f"cost {self.cost:.7g}, and {self.uncontrolled_cost:.7g} without control"]
        if self.uncontrolled is not None:
            passed = [name for name, most in self._caps.items() if self.uncontrolled[name].max() > most]
            lines[-1] += f", which passes the cap on {' and '.join(passed)}" if passed else ""
        for name, rate in self.controls.items():
            mean = np.trapezoid(rate.values, rate.times) / np.ptp(rate.times)
            lines.append(f"{name} from {min(rate.values):.4g} to {max(rate.values):.4g}, with mean {mean:.4g}")
        lines += [f"the integral of {text} is {amount:.7g}" for text, amount in self.spent.items()]
        return "\n".join(lines)

    def plot(
        self, compartments: str | Sequence[str] | None = None, *, ax: Sequence[axes_types.Axes] | None = None
    ) -> tuple[axes_types.Axes, axes_types.Axes]:
        """Draw the controls, and compartments with and without them.

        Parameters
        ----------
        compartments : str or sequence of str, optional
            Which to draw, with their caps. By default those that have a cap, or else the infected, or else all.
        ax : pair of matplotlib.axes.Axes, optional
            Where to draw; by default a new figure, with one above the other.

        Returns
        -------
        pair of matplotlib.axes.Axes

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> model = fs.SIR(0.5, "0.2 + u", parameters={"u": 0})
        >>> best = fs.optimal_control(model, (0, 60), [0.99, 0.01, 0], {"u": (0, 1)}, "I + u**2")
        >>> [ax.get_ylabel() for ax in best.plot()]
        ['u', 'I']
        """
        top, bottom = new_pair(ax, "for the controls and for the compartments")
        self._draw_controls(top)
        self._draw_states(bottom, compartments)
        if top.get_shared_x_axes().joined(top, bottom):
            top.label_outer()
        return top, bottom

    def _draw_controls(self, ax: axes_types.Axes) -> None:
        names, lines = [*map(as_text, self.controls)], []
        for k, rate in enumerate(self.controls.values()):
            color = "k" if len(names) == 1 else f"C{(4 + k) % 10}"
            lines += ax.plot(
                rate.times, rate.values, color=color, linestyle=DASHES[(k + k // 10) % len(DASHES)]
            )
        ax.set(xlabel="t", ylabel="control" if len(names) > 1 else names[0], xlim=self.solution.t_span)
        if len(names) > 1:
            legend(ax, lines, names)

    def _draw_states(self, ax: axes_types.Axes, chosen: str | Sequence[str] | None) -> None:
        with_groups = getattr(self.solution.compartments, "wholes", ())
        names = as_names(chosen, [*self._caps] or self._infected or with_groups or self.solution.compartments)
        # A cap holds in each group, so then each is drawn.
        names = [f"sum({name})" if name in with_groups and name not in self._caps else name for name in names]
        keys: list[Any] = []
        for k, name in enumerate(names):
            color, is_alone = f"C{k % 10}", len(names) == 1
            line = _draw(ax, self.solution, name, color=color, **distinct_dashes(k))
            keys.append((line, "with control" if is_alone else as_text(name)))
            if self.uncontrolled is not None:
                _draw(ax, self.uncontrolled, name, color="0.45" if is_alone else color, linestyle="--", lw=1)
            if name in self._caps:
                ax.axhline(self._caps[name], color="k" if is_alone else color, linestyle=":", lw=1)
        if self.uncontrolled is not None:
            keys.append((*ax.plot([], [], color="0.45", linestyle="--", lw=1), "without control"))
        if not self._caps.keys().isdisjoint(names):
            keys.append((*ax.plot([], [], color="k", linestyle=":", lw=1), "cap"))
        legend(ax, *zip(*keys, strict=True))
        ax.set(xlabel="t", ylabel=as_text(names[0]) if len(names) == 1 else "", xlim=self.solution.t_span)


def _draw(ax: axes_types.Axes, solution: Solution, name: str, **style: Any) -> Any:
    return ax.plot(solution.t, solution[name].T, **style)[0]


def optimal_control(
    model: Model,
    t_span: ArrayLike,
    y0: State,
    controls: Mapping[str, tuple[float, float]],
    cost: str | None = None,
    *,
    final_cost: str | None = None,
    budget: Mapping[str, float] | None = None,
    cap: Mapping[str, float] | None = None,
    rtol: float = 1e-6,
) -> OptimalControl:
    """Find how some parameters should vary in time to make a cost least.

    The optimum is local. The search starts from the best of a few constant controls, or from the model's own
    rates if those vary in time: so give other rates to look for another optimum.

    Parameters
    ----------
    model : Model
        With any memory but a `VariableOrder` or a `Piecewise`.
    t_span, y0
        As for ``model.solve``.
    controls : mapping
        For each parameter that is a control, its lower and upper bound.
    cost : str, optional
        An expression in the compartments, parameters, definitions and ``t``. Its ordinary integral over the
        span is taken, whatever the model's order. With groups it must be one number, such as ``"sum(I)"``.
    final_cost : str, optional
        Another, whose value at the end is added.
    budget : mapping, optional
        For each such expression, the most that its integral may be.
    cap : mapping, optional
        For each compartment or expression, the most that it may be at any time. With groups, ``"I"`` caps every
        group, ``"I[65+]"`` one, and ``"sum(I)"`` their total.
    rtol : float
        From 1e-10 to 1e-2. Knots are added until the cost is estimated to be within this share of the
        optimum's, and no limit is passed by more than this share of itself.

    Returns
    -------
    OptimalControl

    Raises
    ------
    ValueError
        If no control is found that meets the limits.

    Warns
    -----
    RuntimeWarning
        If the search ends before it meets the tolerance.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.SIR("0.5*(1 - u)", 0.2, alpha=0.9, parameters={"u": 0})
    >>> best = fs.optimal_control(model, (0, 60), [0.99, 0.01, 0], {"u": (0, 0.8)}, "I + 0.2*u**2")
    >>> best.converged, round(best.cost, 3), round(best.uncontrolled_cost, 3)
    (True, 3.982, 5.825)
    >>> round(best.controls["u"](10), 2)
    0.57
    """
    system = system_of(model)
    start, span = system.read_state(y0), as_span(t_span)
    rtol = as_within("rtol", rtol, Range(1e-10, 1e-2))
    problem = ControlProblem(system, start, Costs(system, span, cost, final_cost), controls, budget, cap)
    plan, shortfall = Search(problem, rtol).run()
    if shortfall:
        shortfall += _SMOOTH_IT if problem.may_be_nonsmooth() else ""
        warn(f"the search for a control did not converge: {shortfall}")
    rates = {name: _trimmed(rate) for name, rate in problem.rates(plan).items()}
    tight = min(max(rtol / 1e3, 1e-12), 1e-10)
    solution, ends = _solve_tightly(model.replace(**rates), y0, problem, tight)
    try:
        uncontrolled, ends_before = _solve_tightly(model, y0, problem, tight)
    except SolverError:  # it may take a control to keep the solution finite
        uncontrolled, ends_before = None, np.full(len(ends), np.nan)
    rows = problem.costs.terms.rows
    return OptimalControl(
        rates,
        solution,
        float(ends[rows].sum()),
        uncontrolled,
        float(ends_before[rows].sum()),
        {limit.text: float(ends[limit.row]) for limit in problem.limits if limit.is_budget},
        not shortfall,
        f"Not converged: {shortfall}." if shortfall else f"Converged to a local optimum, within {rtol:g}.",
        {name: float(bound) for name, bound in (cap or {}).items() if _can_show(system, name)},
        system.declaration.infected,
    )


def _solve_tightly(
    model: Model, y0: State, problem: ControlProblem, rtol: float
) -> tuple[Solution, FloatArray]:
    """The solution, and at the end the rows of the state, the cost and the limits."""
    try:
        layout = Layout(system_of(model), Start(problem.start, {}), (), problem.span[0], problem.costs.added)
        solve = Trajectory(Prepared(layout, problem.span[1], Settings(rtol)), layout.given)
        return model.solve(problem.span, y0, rtol=rtol), solve.dense(np.array(problem.span[1:]))[:, 0]
    except SolverError:  # a steep line may be too noisy for that tolerance
        if rtol > DEFAULT_RTOL / 2:
            raise
        return _solve_tightly(model, y0, problem, 10 * rtol)


def _can_show(system: FlowSystem, name: str) -> bool:
    whole = summed(name) or split_name(name).parameter
    return whole in system.compartments or whole in system.declaration.definitions


def _trimmed(rate: Linear) -> Linear:
    """Without the knots inside a constant stretch."""
    changes = np.diff(rate.values) != 0
    kept = np.append(True, changes) | np.append(changes, True)
    return Linear(np.array(rate.times)[kept], np.array(rate.values)[kept])
