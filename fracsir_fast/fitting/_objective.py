"""The objective of a fit: its likelihood, its predictor, and the coordinates in which a search moves.

A free number is ``scale*sinh(u)``: logarithmic for a rate, yet able to reach 0. Where a constraint of the model
ties free numbers together, the range of one is rescaled to lie between the limits that the others set. So the
feasible region is always a box in ``u``.
"""

import copy
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from .._pickling import pickled_as
from .._types import FloatArray
from ..solvers._errors import SolverError
from ..solvers._sweeps import Resources, read_resources
from ..solvers._threads import map_on_threads
from ..system._system import FlowSystem
from ._likelihoods import LIKELIHOODS
from ._observed import Series
from ._predictor import Predictor
from ._setup import Setup

_PRIOR_INFORMATION = 1e-10  # on each relative change, so that an undetermined number has a finite variance
# Only the solver runs without the GIL, so threads are slower for solves that take fewer seconds than this.
_MIN_THREADED_SOLVE = 4e-4
_PICKLED_FIELDS = "x", "mean", "gradients", "spread", "misfit", "converged"  # of an Optimum, as released


class Constraint(NamedTuple):
    """An inequality ``margin >= 0`` of the model, and the free numbers in it, by their place."""

    system: FlowSystem
    margin: int
    names: dict[int, str]

    def _line(self, x: FloatArray, place: int) -> complex:
        """The margin where one number is 0, plus i times its derivative by that number.

        This complex step is exact, since a margin is linear in each number.
        """
        values = {name: 1j if k == place else float(x[k]) for k, name in self.names.items()}
        return complex(self.system.declaration.margins({**self.system.values, **values})[self.margin])

    def derivative(self, x: FloatArray, place: int) -> float:
        """The derivative of the margin by one of its numbers."""
        return self._line(x, place).imag

    def limit(self, x: FloatArray, place: int) -> tuple[float, bool]:
        """How far one number may go beside the others, and whether that is a ceiling."""
        line = self._line(x, place)
        return (0 - line.real / line.imag, line.imag < 0) if line.imag else (math.inf, True)

    def widest(self, low: FloatArray, high: FloatArray, place: int) -> tuple[float, float]:
        """The range of one number that some point of a box allows. The extremes lie at its corners."""
        least, most, others, x = math.inf, -math.inf, [k for k in self.names if k != place], low.copy()
        for corner in product(*((low[k], high[k]) for k in others)):
            x[others] = corner
            limit, is_ceiling = self.limit(x, place)
            first, last = (low[place], limit) if is_ceiling else (limit, high[place])
            if max(first, low[place]) <= min(last, high[place]):
                least, most = min(least, first), max(most, last)
        return max(least, low[place]), min(most, high[place])


def constraints_on(setup: Setup) -> list[Constraint]:
    """The model's constraints. Each depends on the free numbers that make it NaN when they are NaN."""
    system = setup.system
    margins = system.declaration.margins
    constraints = [Constraint(system, k, {}) for k in range(len(margins(system.values)))]
    for place, name in enumerate(setup.names if constraints else ()):
        for constraint, margin in zip(constraints, margins({**system.values, name: math.nan}), strict=True):
            if math.isnan(margin):
                constraint.names[place] = name
    return constraints


class Space:
    """The free numbers of a fit, less those ``pinned`` to a value by their place."""

    def __init__(self, setup: Setup, pinned: Mapping[int, float] | None = None) -> None:
        unknowns = setup.unknowns
        # A rate is logarithmic down to a thousandth of its size; a number of either sign is linear within it.
        self.scale = np.array([u.typical * (1 if u.low < 0 else 1e-3) for u in unknowns])
        self.low, self.high = np.array([unknown.reach for unknown in unknowns]).reshape(-1, 2).T
        self._rescaled: dict[int, list[Constraint]] = {}  # by place, each after the numbers that limit it
        for place, value in (pinned or {}).items():
            self.low[place] = self.high[place] = value
        if constraints := constraints_on(setup):
            self._apply(constraints, setup)
        self.moving = np.flatnonzero(self.low < self.high)
        self._scale, self._low, self._high = (part[self.moving] for part in (self.scale, self.low, self.high))
        self.lower, self.upper = np.arcsinh(self._low / self._scale), np.arcsinh(self._high / self._scale)
        self._selection = np.eye(len(unknowns))[self.moving]

    def _apply(self, constraints: list[Constraint], setup: Setup) -> None:
        """Narrow each range to the feasible values, and choose the number that each constraint rescales."""
        low, high, names = self.low, self.high, setup.names
        orders = [names.index(name) for name in setup.system.declaration.order_names if name in names]
        ranked = [k for k in dict.fromkeys([*orders, *range(len(names))]) if low[k] < high[k]]
        for place in ranked:
            for constraint in (constraint for constraint in constraints if place in constraint.names):
                low[place], high[place] = constraint.widest(low, high, place)
                if low[place] > high[place]:
                    model = type(setup.model).__name__
                    raise ValueError(f"the bounds leave no values that {model} allows together")
        for place in reversed(ranked):
            for constraint in constraints:
                moving = [k for k in ranked if k in constraint.names and low[k] < high[k]]
                if len(moving) > 1 and moving[0] == place:
                    self._rescaled.setdefault(place, []).append(constraint)

    def _limits(self, x: FloatArray, place: int) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest value of a rescaled number beside the others, and their derivatives."""
        ends, jacobian, at = np.array([self.low[place], self.high[place]]), np.zeros((2, len(x))), x.copy()
        for constraint in self._rescaled[place]:
            at[place], is_ceiling = constraint.limit(x, place)
            side = int(is_ceiling)
            if at[place] <= ends[side] if is_ceiling else at[place] >= ends[side]:
                ends[side], jacobian[side] = at[place], 0
                for other in constraint.names.keys() - {place}:
                    jacobian[side, other] = -constraint.derivative(at, other) / constraint.derivative(at, place)
        return ends, jacobian

    def numbers(self, u: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The numbers at a point of the box, and a row of their derivatives for each coordinate."""
        inner = self._scale * np.sinh(u)
        x = self.low.copy()
        x[self.moving] = np.where(u <= self.lower, self._low, np.where(u >= self.upper, self._high, inner))
        jacobian = self._selection * np.hypot(inner, self._scale)[:, None]
        for place in self._rescaled:
            (floor, ceiling), of_limits = self._limits(x, place)
            if floor > ceiling + 1e-15:
                raise SolverError("the numbers cannot meet the model's conditions together")
            width = self.high[place] - self.low[place]
            share = (x[place] - self.low[place]) / width
            x[place] = min(floor * (1 - share) + ceiling * share, ceiling)
            through_limits = jacobian @ (of_limits[0] * (1 - share) + of_limits[1] * share)
            jacobian[:, place] = jacobian[:, place] * (ceiling - floor) / width + through_limits
        return x, jacobian

    def boxed(self, u: FloatArray) -> FloatArray:
        """The nearest point of the box."""
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def coordinates(self, x: FloatArray) -> FloatArray:
        """The point of the box for some numbers, or for allowed ones close to them."""
        x = x.clip(self.low, self.high)
        for place in reversed(self._rescaled):
            floor, ceiling = self._limits(x, place)[0]
            share = min(max((x[place] - floor) / (ceiling - floor), 0), 1) if ceiling > floor else 1
            x[place] = self.low[place] * (1 - share) + self.high[place] * share
        return np.arcsinh(x[self.moving] / self._scale)

    def bound_reached(self, x: FloatArray, place: int) -> str | None:
        """What stops one of the numbers from moving both ways, if anything does."""
        for side, end in (("lower", self.low[place]), ("upper", self.high[place])):
            if math.isclose(x[place], end, rel_tol=1e-12, abs_tol=1e-6 * self.scale[place] * (end == 0)):
                return f"its {side} bound, {end:.6g}"
        for constraint in self._rescaled.get(place, ()):
            if math.isclose(x[place], constraint.limit(x, place)[0], rel_tol=1e-12):
                others = " with ".join(name for other, name in constraint.names.items() if other != place)
                return f"the limit that {others} sets in this model"
        return None


@pickled_as("FitResult.Optimum")
@dataclass(eq=False)
class Optimum:
    """Where a search ended."""

    x: FloatArray
    mean: FloatArray
    gradients: FloatArray  # of the mean: (numbers, observations)
    dispersion: FloatArray
    neg2ll: float  # -2 log L, plus any penalty
    converged: bool

    def __getstate__(self) -> dict[str, Any]:
        return dict(zip(_PICKLED_FIELDS, vars(self).values(), strict=True))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Optimum(*(state[name] for name in _PICKLED_FIELDS))))


class Objective:
    """The loss, the coordinates and the predictor of a setup."""

    def __init__(self, setup: Setup, resources: Resources | None = None) -> None:
        self.setup, self.resources = setup, resources or read_resources(-1, None, None, None)
        self.loss, self.space = LIKELIHOODS[setup.loss](setup), Space(setup)
        self.predict = Predictor(setup, [(one.quantity, one.t, one.previous) for one in setup.series])
        self.given = np.array([unknown.start for unknown in setup.unknowns])
        self.orders = [place for place, unknown in enumerate(setup.unknowns) if unknown.is_order]
        self._workers = 0  # until a solve has been timed

    def replace(self, **changes: Any) -> Self:
        """A copy with another ``loss`` or ``space``. It shares the predictor."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def by_series(self, values: FloatArray) -> list[tuple[Series, FloatArray]]:
        """Each series, with its part of an array that has an entry for each observation."""
        return [(one, values[part]) for one, part in zip(self.setup.series, self.loss.parts, strict=True)]

    def optimum_at(self, x: FloatArray, expected: FloatArray, converged: bool = False) -> Optimum:
        """Describe a point, given what the predictor returns there."""
        loss, mean = self.loss, expected[0]
        dispersion = loss.best_dispersion(mean)
        roughness = 0.0 if loss.penalty is None else float((loss.penalty.residuals(x) ** 2).sum())
        return Optimum(x, mean, expected[1:], dispersion, loss.neg2ll(mean, dispersion) + roughness, converged)

    def deviations(self, at: Optimum) -> FloatArray:
        """The standard deviation of each observation."""
        return np.sqrt(self.loss.variance(at.mean, at.dispersion))

    def sensitivities(self, at: Optimum) -> FloatArray:
        """The Jacobian of the standardised residuals and any penalty, by relative changes of the numbers."""
        rows = at.gradients / self.deviations(at)
        if self.loss.penalty is not None:
            rows = np.hstack([rows, self.loss.penalty.gradients(at.x)])
        return np.hypot(at.x, self.space.scale)[:, None] * rows

    def covariance(self, at: Optimum) -> FloatArray:
        """The covariance of the numbers in the normal approximation: the inverse of Fisher's information."""
        sizes = np.hypot(at.x, self.space.scale)
        return inverse_information(self.sensitivities(at)) * sizes * sizes[:, None]

    def penalty_leverages(self, at: Optimum) -> FloatArray:
        """For each residual of the penalty, the share of a degree of freedom that it takes from the data."""
        if self.loss.penalty is None:
            return np.empty(0)
        rows = self.loss.penalty.gradients(at.x)
        return (rows * (self.covariance(at) @ rows)).sum(axis=0)

    def effective_count(self, at: Optimum) -> float:
        """The effective number of parameters."""
        return len(at.x) - float(self.penalty_leverages(at).sum())

    def map(
        self, label: str, work: Callable[[Any], Any], tasks: Iterable[Any], near: Optimum | None
    ) -> list[Any]:
        """The results of independent refits, in order. They run on threads if a solve at ``near`` is slow."""
        system = self.setup.system
        calls_python = system.compiled.varying or system.declaration.symbols  # which need not be thread-safe
        if near and not self._workers and not calls_python:
            began = time.thread_time()
            with np.errstate(all="ignore"):
                self.predict(near.x)
            self._workers = self.resources.workers if time.thread_time() - began > _MIN_THREADED_SOLVE else 1
        return map_on_threads(work, tasks, self._workers or 1, self.resources.progress, label)


def inverse_information(rows: FloatArray) -> FloatArray:
    """The covariance of the relative changes, from some rows of `Objective.sensitivities`."""
    vectors, values, _ = np.linalg.svd(rows, full_matrices=False)
    return (vectors / (values**2 + _PRIOR_INFORMATION)) @ vectors.T
