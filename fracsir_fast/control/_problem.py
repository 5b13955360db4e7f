"""A problem of optimal control, checked, and its cost and constraints for piecewise linear controls."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._bindings.system import Form, Kernel
from .._checks import as_number, as_range, brief
from .._types import FloatArray, Indices
from ..expressions._parser import parse
from ..expressions._trees import Tree, names_in, operands_of, operation_of
from ..function._layout import Layout
from ..function._numbers import Start
from ..function._prepared import Prepared, Settings, Terms, Trajectory
from ..solvers._adaptive import MAX_STEPS
from ..system._evaluation import read_parameter
from ..system._names import split_name
from ..system._rates import Linear
from ..system._system import FlowSystem
from ._costs import WHOLE_SEGMENT, Costs

_NONSMOOTH = "min", "max", "abs", "where", "sqrt", "floor", "ceil"
_NON_SINGULAR = Kernel.CAPUTO_FABRIZIO, Kernel.ATANGANA_BALEANU


class Limit(NamedTuple):
    """A budget, which is an upper bound on a row at the end, or a cap, which is one at all times."""

    text: str
    is_budget: bool
    row: int
    bound: float


class Constraints(NamedTuple):
    """Point constraints: each is a limit, by its index, at one time."""

    limits: Indices
    times: FloatArray

    def join(self, other: "Constraints") -> "Constraints":
        limits, times = np.unique(np.hstack([self, other]), axis=1)
        return Constraints(limits.astype(np.intp), times)

    def select(self, chosen: Any) -> "Constraints":
        return Constraints(self.limits[chosen], self.times[chosen])


class Plan(NamedTuple):
    """Controls that are linear between shared knots."""

    knots: FloatArray
    values: FloatArray  # (controls, knots)

    def on(self, knots: FloatArray) -> "Plan":
        return Plan(knots, np.array([np.interp(knots, self.knots, row) for row in self.values]))


class Precision(NamedTuple):
    """The tolerance of the solves, and the size of the cost. With a scale of 0 they give no gradients."""

    rtol: float
    scale: float = 0
    steps: int = 10**6  # that a solve is known to take, apart from those that knots add


class ControlProblem:
    """The model, the controls' ranges, the cost and the limits."""

    def __init__(
        self, system: FlowSystem, start: FloatArray, costs: Costs, controls: Any, budget: Any, cap: Any
    ) -> None:
        if system.declaration.memory_changes:
            raise ValueError(
                "optimal control is not offered for VariableOrder and Piecewise, which have no reverse sweep "
                "(adjoint). The gradient of a cost is: use cost_gradient, or --gradient"
            )
        self.system, self.start, self.costs, self.span = system, start, costs, costs.span
        ranges = {name: _read_range(system, name, pair) for name, pair in _items("controls", controls)}
        if not ranges:
            raise ValueError("controls must name at least one parameter, as in {'u': (0, 1)}")
        self.names = tuple(ranges)
        self.low, self.high = np.array([*ranges.values()]).T[:, :, None]
        self.limits = [
            Limit(text, True, costs.integral("budget", text), as_number(f"the budget for {text}", bound))
            for text, bound in _items("budget", budget)
        ]
        for text, bound in _items("cap", cap):
            rows, bound = costs.curves("cap", text).tolist(), as_number(f"the cap on {text}", bound)
            labels = [f" in group {one}" for one in system.groups.texts] if system.groups and rows[1:] else [""]
            self.limits += [Limit(text + at, False, row, bound) for at, row in zip(labels, rows, strict=True)]
        self.rows = np.array([limit.row for limit in self.limits], np.intp)
        self.bounds = np.array([limit.bound for limit in self.limits])
        self.is_budget = np.array([limit.is_budget for limit in self.limits], bool)
        self.sizes = np.where(self.bounds != 0, np.abs(self.bounds), 1)
        self._before = self._values_before()
        self.acts_at_once = any(row.memory.kernel in _NON_SINGULAR for row in system.compiled.rows)
        # Whether the final cost depends on the controls' values at the very end, however briefly they hold.
        self.ends_on_a_value = costs.final is not None and (
            self.acts_at_once or not self._names_used([costs.final]).isdisjoint(self.names)
        )
        self._check_effects()
        self._prepared: dict[tuple[bytes, bytes, Precision], Prepared] = {}

    def constraints(self, times_of: Callable[[Limit], FloatArray]) -> Constraints:
        """Each budget at the end, and each cap at the times that a function gives for it."""
        times = [self.span[1:] if limit.is_budget else times_of(limit) for limit in self.limits]
        return Constraints(np.arange(len(times)).repeat([*map(len, times)]), np.concatenate([[], *times]))

    def _names_used(self, trees: list[Tree]) -> set[str]:
        """The names that the trees use, also by way of parameters that are expressions."""
        used: set[str] = set()
        while trees:
            for name in set(names_in(trees.pop())) - used:
                used.add(name)
                if isinstance(value := self.system.values.get(name), str) and name not in self.names:
                    trees.append(parse(value, name))
        return used

    def _values_before(self) -> dict[str, float]:
        """The model's own starting values of the controls that a lag or an initial growth reads before t0.

        They are held fixed, or the search could change the past at no cost.
        """
        system = self.system
        rows = system.compiled.rows
        if not system.declaration.growth:
            rows = tuple(row for row in rows if row.memory.form in (Form.LAGGED, Form.CONTINUOUS))
        used = self._names_used([row.slope for row in rows])
        return {
            name: float(np.clip(read_parameter(system, name, np.array(self.span[:1])), low, high)[0])
            for name, low, high in zip(self.names, self.low, self.high, strict=True)
            if name in used
        }

    def _check_effects(self) -> None:
        system = self.system
        for ends in (self.low, self.high):
            try:
                system.replace(**self.rates(Plan(np.array(self.span), ends.repeat(2, axis=1))))
            except ValueError as error:
                raise ValueError(f"a control varies in time over its whole range, but {error}") from None
        used = self._names_used([row.slope for row in system.compiled.rows] + self.costs.trees)
        for name in sorted(set(self.names) - used):
            raise ValueError(f"the control {name} has no effect: no flow, cost or limit uses it")
        for limit in self.limits:
            if not limit.is_budget and limit.row < len(self.start) and self.start[limit.row] > limit.bound:
                raise ValueError(
                    f"the cap of {limit.bound:g} on {limit.text} cannot be met: it starts at "
                    f"{self.start[limit.row]:g}"
                )

    def may_be_nonsmooth(self) -> bool:
        """Whether a flow, the cost or a limit has a function that lacks a derivative somewhere."""
        trees = [row.slope for row in self.system.compiled.rows] + self.costs.trees
        trees += [parse(value, name) for name, value in self.system.values.items() if isinstance(value, str)]
        return any(map(_is_nonsmooth, trees))

    def jump_width(self, t: Any) -> Any:
        """The width of the ramp that stands for a jump. In a steeper one the rounding of t would be noise."""
        length = self.span[1] - self.span[0]
        return np.clip(2e-7 * np.abs(t), 1e-10 * length, 1e-4 * length)

    def rates(self, plan: Plan) -> dict[str, Linear]:
        """The controls as rates. One whose start is held fixed has an extra first value, before the plan's."""
        knots, rates = plan.knots, {}
        soon = knots[0] + min(self.jump_width(knots[0]), (knots[1] - knots[0]) / 2)
        for name, row in zip(self.names, np.clip(plan.values, self.low, self.high), strict=True):
            if name in self._before:
                rates[name] = Linear(np.insert(knots, 1, soon), np.append(self._before[name], row))
            else:
                rates[name] = Linear(knots, row)
        return rates

    def prepared(self, plan: Plan, precision: Precision) -> Prepared:
        """The solve as a function of the values on a plan's knots. The latest few are kept."""
        key = plan.knots.tobytes(), self.sizes.tobytes(), precision
        if key not in self._prepared:
            rates, count = self.rates(plan), len(plan.knots)
            free = [(name, k) for name, rate in rates.items() for k in range(len(rate.values))[-count:]]
            system, start = self.system.replace(**rates), Start(self.start, {})
            layout = Layout(system, start, free, self.span[0], self.costs.added)
            steps = 2000 + 20 * precision.steps + 100 * count  # a search may stray where solves take very long
            atol = self._atol(precision, len(layout.problem.start))
            settings = Settings(precision.rtol, atol, max_steps=min(steps, MAX_STEPS), opening=WHOLE_SEGMENT)
            self._prepared = dict([*self._prepared.items()][-1:]) | {
                key: Prepared(layout, self.span[1], settings)
            }
        return self._prepared[key]

    def _atol(self, precision: Precision, rows: int) -> FloatArray:
        """Absolute tolerances for the added rows, which may start from 0 and need only be accurate in total."""
        count, atol = self.system.group_count, np.zeros(rows)
        sizes = dict.fromkeys(self.costs.terms.rows.tolist(), precision.scale)
        for row, size in (sizes | dict(zip(self.rows.tolist(), self.sizes, strict=True))).items():
            if row >= len(self.start):
                atol[row - row % count :][:count] = 1e-2 * precision.rtol * size
        return atol


class Trial:
    """The solve of one plan. It raises SolverError if that fails."""

    def __init__(self, problem: ControlProblem, plan: Plan, precision: Precision) -> None:
        self.problem, self.plan = problem, plan
        p = np.clip(plan.values, problem.low, problem.high).ravel()
        self._solve = Trajectory(problem.prepared(plan, precision), p, sweeps=precision.scale != 0)
        parts = problem.costs.parts(self._solve)
        self.cost, self.size = float(parts.sum()), float(np.abs(parts).sum())

    @property
    def steps(self) -> int:
        return len(self._solve.dense.records)

    def violation(self, constraints: Constraints) -> FloatArray:
        """The violation of each constraint, relative to its bound. It is negative where there is room."""
        problem = self.problem
        limits, times = constraints
        values = self._solve.dense(times)[problem.rows[limits], np.arange(len(times))]
        return (values - problem.bounds[limits]) / problem.sizes[limits]

    def gradient(self, constraints: Constraints, weights: FloatArray, of_cost: float = 1) -> FloatArray:
        """Of a weighted sum of the cost and the violations, by the values of the plan."""
        own = self.problem.costs.terms
        terms = own._replace(weights=of_cost * own.weights).join(self._terms(constraints, weights, 0))
        return self._solve.gradients(terms).reshape(self.plan.values.shape)

    def gradients(self, constraints: Constraints) -> FloatArray:
        """Of the cost and then of each violation, with a row each."""
        violations = self._terms(constraints, 1.0, 1 + np.arange(len(constraints.times)))
        return self._solve.gradients(self.problem.costs.terms.join(violations))

    def _terms(self, constraints: Constraints, weights: Any, numbers: Any) -> Terms:
        rows, sizes = self.problem.rows[constraints.limits], self.problem.sizes[constraints.limits]
        return Terms(numbers + np.zeros_like(rows), rows, constraints.times, weights / sizes)

    def size_zero_limits(self) -> None:
        """Scale a limit whose bound is 0 by the largest magnitude of its row in this solve."""
        problem = self.problem
        largest = np.abs(self._solve.dense(self.plan.knots)[problem.rows]).max(axis=1)
        problem.sizes = np.where((problem.bounds == 0) & (largest > 0), largest, problem.sizes)

    def peaks(self) -> Constraints:
        """Each budget at the end, and each cap at every local maximum."""
        problem = self.problem
        times = np.empty(0) if problem.is_budget.all() else self._solve.dense.drawing_times()
        soon = problem.span[0] + problem.jump_width(problem.span[0])  # an added row is 0 at the very start
        times = np.append(soon, times[times > soon])
        curves = self._solve.dense(times)
        return problem.constraints(lambda limit: self._maxima(limit.row, times, curves))

    def _maxima(self, row: int, times: FloatArray, curves: FloatArray) -> FloatArray:
        """The times of all local maxima of a row, from samples that are refined three times about each."""
        padded = np.pad(curves[row], 1, constant_values=-np.inf)
        tops = np.flatnonzero((padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:]))
        beside = np.array([[-1], [0], [1]])
        grid = times.take(tops + beside, mode="clip")
        for _ in range(3):
            closer = np.vstack([np.linspace(grid[0], grid[1], 9), np.linspace(grid[1], grid[2], 9)[1:]])
            best = self._solve.dense(closer.T.ravel())[row].reshape(len(tops), -1).argmax(axis=1)
            grid = np.take_along_axis(closer, np.clip(best + beside, 0, 16), axis=0)
        return grid[1]


def _is_nonsmooth(tree: Tree) -> bool:
    match tree:
        case ("**", _, exponent) if not isinstance(exponent, float) or exponent < 1:
            return True
    return operation_of(tree) in _NONSMOOTH or any(map(_is_nonsmooth, operands_of(tree)))


def _items(what: str, given: Any) -> list[tuple[Any, Any]]:
    if given is None and what != "controls":
        return []
    if not isinstance(given, Mapping):
        example = {"controls": "{'u': (0, 1)}", "budget": "{'u*S': 0.3}", "cap": "{'I': 0.1}"}[what]
        raise TypeError(f"{what} must be a dict such as {example}, not {brief(given)}")
    return list(given.items())


def _read_range(system: FlowSystem, name: Any, pair: Any) -> tuple[float, float]:
    if name in system.compartments:
        raise ValueError(f"a control must be a parameter of the model, but {name} is a compartment")
    if system.groups and (split_name(name).entry is not None or isinstance(system.values.get(name), tuple)):
        raise ValueError(
            f"the control {name} must be one rate for all groups. For one group alone, multiply it in the flow "
            "by a parameter that is 1 there and 0 elsewhere"
        )
    parameter, entry = system.address(name)
    if entry is not None or parameter in system.declaration.order_names or not parameter.isidentifier():
        raise ValueError(f"{name} cannot be a control, which must be a whole parameter that may vary in time")
    return as_range(f"the control {name}", pair)
