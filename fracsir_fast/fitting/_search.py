"""The global search: multistart, early stopping of doubtful fits, and the choice of how smooth a rate is."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from .._types import FloatArray
from ..solvers._errors import SolverError
from ._diagnostics import autocorrelation, diagnose, is_strong, orders_and_stays, set_by_penalty
from ._likelihoods import Logarithms
from ._marquardt import APPROACH, PRECISE, SCOUTING, approach, descend
from ._objective import Objective, Optimum, Space
from ._predictor import KeptJacobian
from ._setup import Setup

# A doubtful search stops after this many solver steps, or about a second. A timer would not be reproducible.
_MAX_DOUBTFUL_STEPS = 10_000

USUAL_STARTS = 16  # finds a basin that draws a quarter of the starts 99 times in 100
_DRAWS_PER_START = 8  # a draw costs one plain solve, and a start tens with derivatives
_BY_FIT = attrgetter("neg2ll")
_ROUND = 4  # searches between two checks for early stopping
_TIE = 1e-5  # in -2 log L: above what a precise search leaves, and far below any significance
_START_FACTOR = 30  # a random start is within this factor of the given one, as a month is of a day
_LEFT_UNEXPLAINED = 0.1  # of a series' variance, by a first search that is trusted

_MAX_DRIFT_UPDATES = 12
_SETTLED = 0.05  # the relative change of a drift that ends the updates
_REFUSED_ERROR = 0.25  # the relative standard error, by the data alone, of an order or stay beside such a rate
_DRIFTS = 0.01, 30  # the limits on how far a rate's logarithm wanders over the whole of the data


class DoubtfulFitError(ValueError):
    """A strict fit is doubtful."""


@dataclass
class EarlyStopping:
    """Ends a doubtful fit's search. It raises the findings if ``strict``, and logs them unless ``quiet``."""

    objective: Objective
    strict: bool
    quiet: bool

    def __call__(self, at: Optimum) -> bool:
        """Whether to search no further from the best point so far. A given number of starts is always run."""
        objective = self.objective
        may_stop = self.strict or objective.setup.starts is None
        return (
            may_stop
            and objective.predict.function.steps > _MAX_DOUBTFUL_STEPS
            and bool(diagnose(objective, at))
        )

    def report(self, best: Optimum) -> None:
        """Raise or log what is doubtful about the best point so far."""
        if (self.strict or not self.quiet) and (found := " ".join(diagnose(self.objective, best))):
            if self.strict:
                raise DoubtfulFitError(found)
            logging.getLogger("fracsir_fast").warning("After the first searches: %s", found)


def search(
    objective: Objective,
    first: Sequence[FloatArray],
    starts: int | None,
    stopping: EarlyStopping | None = None,
    kept: KeptJacobian | None = None,
) -> list[Optimum]:
    """The ends of searches from the ``first`` points and from random ones, best first.

    Without a number of ``starts``, random ones are used only if the first end is not convincing.
    """
    ends: list[Optimum] = []
    failure = None
    for x in first:
        try:
            near = approach(objective, x, APPROACH, None, kept)
            ends.append(descend(objective, near, PRECISE, None, stopping, kept))
        except SolverError as error:
            failure = failure or error
    if starts is None:
        is_enough = ends and (objective.setup.smooth or _is_convincing(objective, ends[0]))
        starts = 1 if is_enough else USUAL_STARTS
    if starts > 1 and len(objective.space.moving):
        others = sorted(_other_ends(objective, first[0], starts - 1, ends, stopping), key=_BY_FIT)
        for end in others[:2]:
            with suppress(SolverError):
                ends.append(descend(objective, end.x, PRECISE, end.dispersion, stopping))
        for end in others[2:] if ends else ():  # these are too rough to come first, but may be rivals
            end.neg2ll = max(end.neg2ll, min(other.neg2ll for other in ends) + 10 * _TIE)
            ends.append(end)
    if not ends:
        tried = "the starting values" + (" or any others tried" if starts > 1 else "")
        raise SolverError(
            f"the model cannot be solved from {tried}: {failure}", failure.t if failure else np.nan
        )
    # Of equally good ends the earliest is kept, so that numbers the data leave open stay where they were given.
    least = min(end.neg2ll for end in ends)
    return sorted(ends, key=lambda end: (max(end.neg2ll, least + _TIE), not end.converged))


def _is_convincing(objective: Objective, end: Optimum) -> bool:
    """Whether a fit is close, with nothing but noise left, no number stuck and no second minimum likely."""
    loss, space = objective.loss, objective.space
    if not end.converged:
        return False
    if loss.is_met_by(end.mean):
        return True
    # Counts of infections alone often have two local minima, at order 1 and at the true order.
    if objective.orders and not any(one.quantity.is_prevalence for one in objective.setup.series):
        return False
    errors = loss.y - end.mean
    stuck = (end.x <= space.low) | (end.x >= space.high)
    stuck[objective.orders] &= end.x[objective.orders] < 1
    effects = np.abs(end.gradients).max(axis=1) * np.hypot(end.x, space.scale)
    if stuck.any() or effects.min(initial=np.inf) < np.abs(errors).mean():
        return False
    scaled = errors / objective.deviations(end)
    return all(
        errors[part] @ errors[part] <= _LEFT_UNEXPLAINED * loss.y[part].var() * len(errors[part])
        and not is_strong(autocorrelation(scaled[part]), len(errors[part]))
        for part in loss.parts
    )


def _other_ends(
    objective: Objective, first: FloatArray, count: int, ends: list[Optimum], stopping: EarlyStopping | None
) -> list[Optimum]:
    """Rough searches from other points. While the best end is doubtful, they go a few at a time."""
    guide = objective.replace(loss=Logarithms(objective.setup))
    points = [first, first, *_promising(guide, count * _DRAWS_PER_START)][:count]

    def scout(number: int) -> Optimum | None:
        x = points[number]
        with suppress(SolverError):
            if number % 2 == 0:
                x = approach(guide, x, APPROACH)
            elif number % 4 == 1:  # by way of the best fit at order 1, which the fit must be as good as
                x = _with_highest_orders(objective, x)
            return descend(objective, x, SCOUTING)
        return None

    def scouted(numbers: range) -> list[Optimum]:
        return [end for end in objective.map("searches", scout, numbers, ends[0] if ends else None) if end]

    left = range(len(points))
    found: list[Optimum] = []
    while left and stopping and ends and diagnose(objective, min(ends + found, key=_BY_FIT)):
        found += scouted(left[:_ROUND])
        best = min(ends + found, key=_BY_FIT)
        if left.start == 0:  # not sooner, as a poor start can end on a plateau that says nothing of the data
            stopping.report(best)
        if (left := left[_ROUND:]) and stopping(best):
            return found
    return found + scouted(left)


def _with_highest_orders(objective: Objective, x: FloatArray) -> FloatArray:
    space = objective.space
    pinned = {k: space.high[k] for k in range(len(x)) if k in objective.orders or k not in space.moving}
    try:
        return approach(objective.replace(space=Space(objective.setup, pinned)), x, APPROACH)
    except ValueError:  # the model's conditions rule that corner out
        return x


def _promising(objective: Objective, count: int) -> list[FloatArray]:
    """Seeded random points, with those that come closest to the data first."""
    rng, space, loss = np.random.default_rng(objective.setup.seed), objective.space, objective.loss
    columns = []
    for unknown, low, high in zip(objective.setup.unknowns, space.low, space.high, strict=True):
        if unknown.is_order:
            columns.append(rng.uniform(max(low, high / 2), high, count))
        elif unknown.low < 0:
            reach = np.inf if unknown.high - unknown.low < np.inf else 3 * unknown.typical
            ends = np.clip([unknown.start - reach, unknown.start + reach], low, high)
            columns.append(rng.uniform(ends[0], ends[1], count))
        else:
            least = unknown.typical / _START_FACTOR
            most = unknown.high if unknown.high < np.inf else unknown.typical * _START_FACTOR
            # Half the draws stay nearer, as the given values are seldom far off.
            exponents = rng.uniform(np.log(max(low, least)), np.log(max(most, low, least)), count)
            exponents[::2] = (exponents[::2] + np.log(unknown.typical)) / 2
            columns.append(np.exp(exponents))
    scored = []
    with np.errstate(all="ignore"):
        for draw in np.transpose(columns):
            with suppress(SolverError):
                x = space.numbers(space.coordinates(draw))[0]
                mean = objective.predict(x, derivatives=False, rtol=APPROACH.rtol)[0]
                residuals = loss.residuals(mean, loss.first_dispersion)[0]
                scored.append((residuals @ residuals, x))
    return [x for _, x in sorted(scored, key=lambda pair: pair[0])]


def choose_drifts(setup: Setup, kept: KeptJacobian | None = None) -> tuple[Setup, FloatArray]:
    """Estimate each drift that was not given. Return the setup with them, and numbers to search from.

    The update is that of MacKay, "Bayesian interpolation" (1992), for the marginal likelihood times the drift.
    Without that factor noisy data often give no drift at all, and so intervals that are far too narrow.
    """
    unit = (setup.end - setup.t0) ** -0.5
    chosen = [name for name, drift in setup.smooth if math.isnan(drift)]
    drifts = dict(setup.smooth) | dict.fromkeys(chosen, unit)
    objective = Objective(replace(setup, smooth=tuple(drifts.items())))
    # The logarithms of the counts are nearly linear in the rates, so this finds every wave from a poor start.
    x = approach(objective.replace(loss=Logarithms(objective.setup)), objective.given, APPROACH, None, kept)
    if setup.starts is None and orders_and_stays(objective):
        # The search, and each refit for a band, would take minutes to reach numbers that mean nothing.
        with np.errstate(all="ignore"):
            near = objective.optimum_at(x, objective.predict(x, rtol=SCOUTING.rtol))
        for finding in set_by_penalty(objective, near, _REFUSED_ERROR):
            raise ValueError(f"{finding} To search all the same, give starts.")
    dispersion = None
    for _ in range(_MAX_DRIFT_UPDATES if chosen else 0):
        end, penalty = descend(objective, x, SCOUTING, dispersion, None, kept), objective.loss.penalty
        assert penalty is not None
        x, dispersion, before = end.x, end.dispersion, dict(drifts)
        from_data = 1 - objective.penalty_leverages(end)
        for name in chosen:
            own = np.equal(penalty.rates, name)
            factor = math.sqrt((1 + (penalty.residuals(x)[own] ** 2).sum()) / max(from_data[own].sum(), 1e-9))
            drifts[name] = float(np.clip(drifts[name] * factor, *np.multiply(_DRIFTS, unit)))
        objective = Objective(replace(setup, smooth=tuple(drifts.items())))
        if all(math.isclose(drifts[name], before[name], rel_tol=_SETTLED) for name in chosen):
            break
    return objective.setup, x
