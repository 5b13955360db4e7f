"""Testing whether the data need an order below 1."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ._descent import Optimum
from ._residuals import Doubt
from ._search import USUAL_STARTS, Objective, search
from ._setup import Setup
from ._unknowns import links_of

if TYPE_CHECKING:
    from ._result import FitResult

SIGNIFICANCE = 0.05


@dataclasses.dataclass(frozen=True)
class MemoryTest:
    """The likelihood-ratio test of a fit against its refit at order 1, as given by ``result.memory``.

    Attributes
    ----------
    verdict : str
        ``"no evidence"`` if ``p_value`` is 0.05 or more. ``"evidence"`` if it is less. ``"inconclusive"`` if
        it is less, but the residuals break the test's assumptions enough to explain that.
    p_value : float
        It allows for order 1 being the edge of the range. With several free orders it is an upper bound.
    statistic : float
        Twice the gain in log-likelihood over order 1.
    ordinary : FitResult
        The best fit with every order at 1.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> ill = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    >>> model = fs.SIR(1, 0.3, population=763, alpha=0.9)
    >>> result = fs.fit(model, range(1, 15), {"I": ill}, y0=[762, 1, 0], free=["beta", "gamma", "alpha"])
    >>> result.memory.verdict, result.memory.p_value
    ('no evidence', 1.0)
    """

    verdict: str
    p_value: float
    statistic: float
    ordinary: FitResult

    def __str__(self) -> str:
        chance = "p < 1e-12" if self.p_value < 1e-12 else f"p = {self.p_value:.2g}"
        if self.verdict == "no evidence":
            return f"The data give no evidence of memory: order 1 fits about as well or better ({chance})."
        if self.verdict == "inconclusive":
            return (
                f"The test for memory is inconclusive. An order below 1 fits better (nominally {chance}), "
                "but the residuals are not the noise that the test assumes: see the warnings."
            )
        return (
            f"The data give evidence of memory: an order below 1 fits better than order 1 ({chance}). "
            "Something else that the model lacks, such as a changing contact rate, can look the same."
        )


def ordinary_objective(setup: Setup) -> Objective | None:
    """The same fit with the free orders at 1. None if none is free, or if memory is left in the model."""
    orders = {unknown.name: 1.0 for unknown in setup.unknowns if unknown.is_order}
    others = tuple(unknown for unknown in setup.unknowns if not unknown.is_order)
    starts = {unknown.name: unknown.start for unknown in others}
    for link in links_of(setup.model):
        if link.is_ceiling and link.partner in starts:
            starts[link.partner] = max(starts[link.partner], link.inverse(1.0))
    try:
        model = setup.model_at(starts | orders)
        if not orders or any(np.min(model._arguments[name]) < 1 for name in model._order_names):
            return None
        return Objective(dataclasses.replace(setup, model=model, unknowns=others))
    except ValueError:  # the model's conditions rule order 1 out
        return None


def refit_ordinary(fractional: Objective, best: Optimum, ordinary: Objective) -> list[Optimum]:
    """The ends of the searches at order 1. A poor one would feign memory, so many starts are used."""
    estimates = np.delete(best.x, fractional.orders)
    if (best.x[fractional.orders] == 1).all():
        return search(ordinary, ordinary.space, [estimates], 1)
    starts = max(fractional.setup.starts or 0, USUAL_STARTS)
    return search(ordinary, ordinary.space, [estimates, ordinary.given], starts)


def judge(objective: Objective, best: Optimum, ordinary: FitResult, doubts: Sequence[Doubt]) -> MemoryTest:
    """Compare a fit with its refit."""
    at_one = (best.x[objective.orders] == 1).all()
    statistic = 0.0 if at_one else max(ordinary._best.misfit - best.misfit, 0.0)
    p_value = boundary_p_value(objective, statistic)
    verdict = "no evidence"
    if p_value < SIGNIFICANCE:
        discounted = statistic / math.prod(doubt.inflation for doubt in doubts)
        trusted = ordinary.converged and boundary_p_value(objective, discounted) < SIGNIFICANCE
        verdict = "evidence" if trusted else "inconclusive"
    return MemoryTest(verdict, p_value, statistic, ordinary)


def boundary_p_value(objective: Objective, statistic: float) -> float:
    """The chance of so large a statistic if every order is 1.

    With k orders, the statistic is a mixture of chi-squares with 0 to k degrees of freedom. Equal parts of
    k - 1 and k are exact for one order, and the worst case for several. Where the size of the noise is
    estimated, the beta distributions of the F test take their place.
    """
    if statistic <= 0:
        return 1.0
    orders, count = len(objective.orders), len(objective.loss.y)
    degrees = np.arange(max(orders - 1, 1), orders + 1)
    if not objective.loss.estimates_noise:
        return float(special.chdtrc(degrees, statistic).sum() / 2)
    freedom = count - (len(objective.given) - orders) - degrees
    return float(special.betainc(freedom / 2, degrees / 2, math.exp(-statistic / count)).sum() / 2)
