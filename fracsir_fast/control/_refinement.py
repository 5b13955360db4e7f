"""Mesh refinement: how much more knots would lower the cost, and its curvature for scaling the search.

A small change d(t) in a control changes the cost by about the integral of s d + c d^2 / 2. Here s is the
derivative of Pontryagin's Hamiltonian by the control, which the gradient on halved intervals gives. And c is
its second derivative, which a finite difference along a zigzag gives, as the state hardly follows one. The
best d within the bounds gives the gain.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from .._types import FloatArray, Mask
from ..solvers._errors import SolverError
from ._problem import Constraints, Plan, Precision, Trial

_ZIGZAG = 1e-3  # of a control's largest value
_SAMPLES = (np.arange(8) + 0.5) / 8  # within an interval
_MIN_CURVATURE = 1e-2  # relative to the cost, for a control that moves by its whole range


class ErrorEstimate(NamedTuple):
    """The error estimate of a plan, made on its intervals halved."""

    gains: FloatArray  # by interval of the plan itself
    hessians: Plan  # c, raised so that a Newton step stays within the range

    def curvatures(self, plan: Plan, least: FloatArray) -> FloatArray:
        """Roughly, the diagonal of the cost's Hessian by the values of a plan."""
        widths = np.add(*_widths_beside(plan.knots))
        return np.asarray(np.maximum(self.hessians.on(plan.knots).values, least) * widths / 2)


def _widths_beside(knots: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Of the interval before each knot and of that after it, which are 0 beyond the ends."""
    widths = np.pad(np.diff(knots), 1)
    return widths[:-1], widths[1:]


def halved(knots: FloatArray) -> FloatArray:
    """The knots and the points between them."""
    return np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)


def _likely_range(trial: Trial) -> FloatArray:
    """How far each control is likely to move: its range, unless it keeps to a small part of that."""
    problem, largest = trial.problem, np.abs(trial.plan.values).max(axis=1, keepdims=True)
    return np.minimum(problem.high - problem.low, np.where(largest > 0, 4 * largest, np.inf))


def min_hessians(trial: Trial, scale: float) -> FloatArray:
    """A floor on c, for a control in which the cost is linear."""
    return _MIN_CURVATURE * scale / np.ptp(trial.plan.knots) / _likely_range(trial) ** 2


def estimate_error(
    trial: Trial, active: Constraints, weights: FloatArray, precision: Precision
) -> ErrorEstimate:
    """``weights`` are Lagrange's multipliers of the active constraints."""
    problem, plan, reach = trial.problem, trial.plan.on(halved(trial.plan.knots)), _likely_range(trial)
    gradient = Trial(problem, plan, precision).gradient(active, weights)
    derivatives = _density(plan.knots, gradient)
    zigzag = _ZIGZAG * reach * (-1) ** np.arange(len(plan.knots))
    moved = Plan(plan.knots, np.clip(plan.values + zigzag, problem.low, problem.high))
    try:
        change = Trial(problem, moved, precision).gradient(active, weights) - gradient
        response = _density(plan.knots, change)
    except SolverError:
        response = np.zeros_like(derivatives)
    hessians = np.maximum(np.diff(response) / np.diff(moved.values - plan.values), 1e-300)[:, :, None]
    derivative, value = (
        part[:, :-1, None] + np.diff(part)[:, :, None] * _SAMPLES for part in (derivatives, plan.values)
    )
    with np.errstate(over="ignore"):
        change = np.clip(-derivative / hessians, problem.low[:, None] - value, problem.high[:, None] - value)
    least = min_hessians(trial, precision.scale)
    freedom = _interpolation_error(trial, active, hessians.reshape(len(reach), -1, 2).max(axis=2) < least)
    change = np.clip(change, *np.multiply.outer([-1, 1], freedom.repeat(2, axis=1)[:, :, None]))
    gains = -(change * (derivative + hessians * change / 2)).mean(axis=2).sum(axis=0) * np.diff(plan.knots)
    sides = np.pad(hessians[:, :, 0], ((0, 0), (1, 1)), mode="edge")
    at_knots = np.maximum((sides[:, :-1] + sides[:, 1:]) / 2, np.abs(derivatives) / reach)
    found = ErrorEstimate(gains.reshape(-1, 2).sum(axis=1), Plan(plan.knots, at_knots))

    # A Newton step on the present knots gains nothing, unless the optimiser has stalled.
    values, gradient = trial.plan.values, trial.gradient(active, weights)
    curvatures = found.curvatures(trial.plan, least)
    step = np.clip(-gradient / curvatures, problem.low - values, problem.high - values)
    stalled = -(step * (gradient + curvatures * step / 2)).sum(axis=0)
    return found._replace(gains=found.gains + (stalled[:-1] + stalled[1:]) / 2)


def _interpolation_error(trial: Trial, active: Constraints, is_linear: Mask) -> FloatArray:
    """By control and interval, a bound on the distance from the optimum, where c gives none.

    That is on a boundary arc, along a cap, or on a singular arc. The bound is the error of linear
    interpolation, from second differences of the values.
    """
    problem, (knots, values) = trial.problem, trial.plan
    widths = np.diff(knots)
    turns = np.pad(np.abs(np.diff(np.diff(values) / widths)) / (widths[:-1] + widths[1:]), ((0, 0), (1, 1)))
    is_inside = (problem.low < values) & (values < problem.high)
    is_cap = ~problem.is_budget[active.limits]
    touches = np.bincount(knots.searchsorted(active.times[is_cap]), minlength=len(knots) + 1) > 0
    is_held = (is_linear | touches[:-2] | touches[1:-1] | touches[2:]) & is_inside[:, :-1] & is_inside[:, 1:]
    return np.where(is_held, np.maximum(turns[:, :-1], turns[:, 1:]) * widths**2 / 2, np.inf)


def _density(knots: FloatArray, gradient: FloatArray) -> FloatArray:
    """The piecewise linear function whose integrals against the hat functions are the gradient."""
    before, after = _widths_beside(knots)
    # A final cost may put a Dirac mass on the last value, which would make the density oscillate.
    most = 4 * np.abs(gradient[:, -2]) * before[-1] / (knots[-1] - knots[-3])
    clipped = np.vstack([gradient.T[:-1], np.clip(gradient[:, -1], -most, most)])
    return solve_banded((1, 1), np.array([before, 2 * (before + after), after]) / 6, clipped).T
