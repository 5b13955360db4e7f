"""The mixed-order Caputo SIS model of Balzotti, D'Ovidio, Lai and Loreti."""

import math
from typing import Any

from numpy.typing import ArrayLike

from .._types import FloatArray
from ._closed_forms import SISTheory
from ._compartment import BuiltInModel, Orders, declare
from ._rates import Rate
from ._schemes import extremes

SIS_FLOWS = {"S -> I": "beta*S*I/(S + I)", "I -> S": "gamma*I"}
_DECLARATION = declare(("S", "I"), tuple(SIS_FLOWS.items()), ("beta", "gamma"))


class SIS(BuiltInModel):
    """Susceptible, infected, susceptible again, with Caputo derivatives that may differ in order.

    ::

        D^alpha[S] S = -F,   D^alpha[I] I = F,   F = beta*S*I/(S + I) - gamma*I

    With two different orders S + I is not conserved, and S can grow without bound.

    Parameters
    ----------
    beta, gamma : rate
        Of transmission and of recovery: a number, an expression of ``t``, `Steps` or a function of ``t``.
    alpha : float or pair
        The order in (0, 1], or the orders of S and of I.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.SIS(beta=0.7, gamma=0.2, alpha=(0.5, 0.8)).solve((0, 10), [8, 2]).y[:, -1].round(6)
    array([5.236082, 7.473491])
    """

    _theory = SISTheory

    def __init__(self, beta: Rate, gamma: Rate, *, alpha: Orders = 1) -> None:
        self._declare(_DECLARATION, {"beta": beta, "gamma": gamma}, alpha)

    def _read_state(self, y0: Any) -> FloatArray:
        return populated(super()._read_state(y0))

    def _loss_rates(self, start: FloatArray) -> list[float]:
        beta, (least_gamma, gamma) = extremes(self, "beta")[1], extremes(self, "gamma")
        return [max(math.sqrt(beta) - math.sqrt(least_gamma), 0) ** 2, gamma]

    def existence_time(self, y0: ArrayLike) -> float:
        """Find how long the fixed-point argument of Balzotti et al. guarantees a solution.

        It is a lower bound, and a cautious one: the solution exists for all time.

        Parameters
        ----------
        y0 : array_like
            S and I at the start, with S positive. The rates must be numbers, with beta > gamma.

        Returns
        -------
        float

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> round(fs.SIS(0.7, 0.2, alpha=(0.5, 0.8)).existence_time([8, 2]), 10)
        0.1077363736
        """
        susceptible, infected = self._read_state(y0).tolist()
        beta, gamma = self._constants("existence_time", "beta", "gamma")
        if not beta > gamma:
            raise ValueError(f"the existence time is known for beta > gamma, not for {beta} and {gamma}")
        if susceptible == 0:
            raise ValueError("the existence time is known only for a positive S in y0")
        margin = 0.5 if susceptible >= infected else susceptible / (2 * infected)
        reach = margin / ((1 + margin) * (beta + gamma))
        orders = self.alpha if isinstance(self.alpha, tuple) else (self.alpha,)
        exponent = min(math.log(reach * math.gamma(1 + order)) / order for order in orders)
        return math.exp(exponent) if exponent < 709 else math.inf


def populated(state: FloatArray) -> FloatArray:
    """The state, which a model that divides by its total needs to be not all zero."""
    if not state.any():
        raise ValueError("y0 must not be all zero, as the incidence is divided by the population")
    return state
