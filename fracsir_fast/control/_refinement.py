"""What more knots would gain, and how the cost bends at each.

A small change d(t) in a control changes the cost by about the integral of s d + c d^2 / 2. Here s is the slope
of Pontryagin's Hamiltonian, which the gradient on halved intervals gives. And c is its curvature, which shows
in the response to a zigzag, as the state hardly follows one. The best d within the bounds gives the gain.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from .._types import FloatArray, Mask
from ..solvers._errors import SolverError
from ._problem import Checks, Plan, Precision, Trial

_ZIGZAG = 1e-3  # of a control's largest value
_SAMPLES = (np.arange(8) + 0.5) / 8  # within an interval
_LEAST_CURVATURE = 1e-2  # as if that share of the cost were the mean square of the control over its size


class Survey(NamedTuple):
    """Of a plan, on its intervals halved."""

    knots: FloatArray
    gains: FloatArray  # by interval of the plan itself
    bends: FloatArray  # by control and knot, per unit of time: c, or if more what takes s to a bound in a step

    def curvatures(self, plan: Plan, least: FloatArray) -> FloatArray:
        """Of the cost by each value of a plan, roughly."""
        widths = np.diff(plan.knots, prepend=plan.knots[0]) + np.diff(plan.knots, append=plan.knots[-1])
        return np.maximum(Plan(self.knots, self.bends).on(plan.knots).values, least) * widths / 2


def halved(knots: FloatArray) -> FloatArray:
    """The knots and the points between them."""
    return np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)


def reach_of(trial: Trial) -> FloatArray:
    """How far each control is likely to move: its range, unless it keeps to a small part of that."""
    problem, largest = trial.problem, np.abs(trial.plan.values).max(axis=1, keepdims=True)
    return np.minimum(problem.high - problem.low, np.where(largest > 0, 4 * largest, np.inf))


def least_bends(trial: Trial, scale: float) -> FloatArray:
    """For a control that the cost is linear in."""
    return _LEAST_CURVATURE * scale / np.ptp(trial.plan.knots) / reach_of(trial) ** 2


def survey(trial: Trial, binding: Checks, weights: FloatArray, precision: Precision) -> Survey:
    """``weights`` are the multipliers of the checks that bind."""
    problem, plan, reach = trial.problem, trial.plan.on(halved(trial.plan.knots)), reach_of(trial)
    gradient = Trial(problem, plan, precision).gradient(binding, weights)
    slopes = _density(plan.knots, _without_impulse(plan.knots, gradient))
    zigzag = _ZIGZAG * reach * (-1) ** np.arange(len(plan.knots))
    moved = Plan(plan.knots, np.clip(plan.values + zigzag, problem.low, problem.high))
    try:
        change = Trial(problem, moved, precision).gradient(binding, weights) - gradient
        response = _density(plan.knots, _without_impulse(plan.knots, change))
    except SolverError:
        response = np.zeros_like(slopes)
    bends = np.maximum(np.diff(response) / np.diff(moved.values - plan.values), 1e-300)[:, :, None]
    slope, value = (part[:, :-1, None] + np.diff(part)[:, :, None] * _SAMPLES for part in (slopes, plan.values))
    with np.errstate(over="ignore"):
        change = np.clip(-slope / bends, problem.low[:, None] - value, problem.high[:, None] - value)
    freedom = _freedom(
        trial, binding, bends.reshape(len(reach), -1, 2).max(axis=2) < least_bends(trial, precision.scale)
    )
    change = np.clip(change, *np.multiply.outer([-1, 1], freedom.repeat(2, axis=1)[:, :, None]))
    gains = -(change * (slope + bends * change / 2)).mean(axis=2).sum(axis=0) * np.diff(plan.knots)
    sides = np.pad(bends[:, :, 0], ((0, 0), (1, 1)), mode="edge")
    at_knots = np.maximum((sides[:, :-1] + sides[:, 1:]) / 2, np.abs(slopes) / reach)
    found = Survey(plan.knots, gains.reshape(-1, 2).sum(axis=1), at_knots)
    return found._replace(gains=found.gains + _left_over(trial, binding, weights, found, precision.scale))


def _left_over(trial: Trial, binding: Checks, weights: FloatArray, found: Survey, scale: float) -> FloatArray:
    """By interval, what the present knots still promise: nothing, unless the optimiser is stuck."""
    problem, values, gradient = trial.problem, trial.plan.values, trial.gradient(binding, weights)
    curvatures = found.curvatures(trial.plan, least_bends(trial, scale))
    change = np.clip(-gradient / curvatures, problem.low - values, problem.high - values)
    gains = -(change * (gradient + curvatures * change / 2)).sum(axis=0)
    return (gains[:-1] + gains[1:]) / 2


def _freedom(trial: Trial, binding: Checks, is_linear: Mask) -> FloatArray:
    """By control and interval, how far it can be from the optimum, where c does not tell.

    That is where the state holds it between its bounds: along a cap, or on a singular arc. It is then off by no
    more than a straight line is from a curve through its values.
    """
    problem, (knots, values) = trial.problem, trial.plan
    widths = np.diff(knots)
    turns = np.pad(np.abs(np.diff(np.diff(values) / widths)) / (widths[:-1] + widths[1:]), ((0, 0), (1, 1)))
    is_inside = (problem.low < values) & (values < problem.high)
    is_cap = np.array([not problem.limits[k].is_budget for k in binding.limits], bool)
    touches = np.bincount(knots.searchsorted(binding.times[is_cap]), minlength=len(knots) + 1) > 0
    is_held = (is_linear | touches[:-2] | touches[1:-1] | touches[2:]) & is_inside[:, :-1] & is_inside[:, 1:]
    return np.where(is_held, np.maximum(turns[:, :-1], turns[:, 1:]) * widths**2 / 2, np.inf)


def _without_impulse(knots: FloatArray, gradient: FloatArray) -> FloatArray:
    """A final cost may answer at once to the last value. In a density that would ring along the knots."""
    most = 4 * np.abs(gradient[:, -2]) * (knots[-1] - knots[-2]) / (knots[-1] - knots[-3])
    return np.column_stack([gradient[:, :-1], np.clip(gradient[:, -1], -most, most)])


def _density(knots: FloatArray, gradient: FloatArray) -> FloatArray:
    """The function, straight between knots, whose integrals against their hats are the gradient."""
    before, after = np.diff(knots, prepend=knots[0]), np.diff(knots, append=knots[-1])
    return solve_banded((1, 1), np.array([before, 2 * (before + after), after]) / 6, gradient.T).T
