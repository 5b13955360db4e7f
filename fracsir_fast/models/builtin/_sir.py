"""The Caputo SIR model of McCollum and Tai, and of Selvam and Vianny."""

import dataclasses
import functools
import math
from collections.abc import Mapping

from ...solvers._dispatch import CAPUTO_METHODS
from ...system._declaring import declare
from ...system._evaluation import constants
from ...system._rates import Rate
from ...system._saving import savable
from .._compartment import CompartmentModel, Derivatives, Orders
from ._shared import VitalTheory, mass_action_losses, nsfd, ratio, vital_flows

_FLOWS = {"S -> I": "beta*S*I/population", "I -> R": "gamma*I"} | vital_flows("SIR")
_EQUATIONS = declare(("S", "I", "R"), tuple(_FLOWS.items()), ("beta", "gamma", "birth", "death", "population"))


class SIRTheory(VitalTheory):
    def exposure(self) -> tuple[float, float]:
        """The rate at which the infected become infectious, and the share of them that live to."""
        return math.inf, 1

    def r0(self) -> float:
        capacity = self.capacity()
        if capacity == math.inf:
            raise ValueError(
                "there is no R0: with births and no deaths the population grows without bound, and has no "
                "disease-free equilibrium"
            )
        return self._among(capacity)

    def _among(self, susceptible: float) -> float:
        beta, gamma, death, population = constants(self.system, "beta", "gamma", "death", "population")
        return ratio(beta * (susceptible / population) * self.exposure()[1], gamma + death)

    def r0_is_remote(self, r0: float) -> bool:
        return r0 == 0 < self._among(1)

    def take_off(self) -> float:
        return self._among(float(self.require_start().sum()))

    def reproduction_number(self) -> float:
        return self.r0() if all(constants(self.system, "birth", "death")) else self.take_off()

    def endemic(self) -> list[float] | None:
        gamma, birth, death = constants(self.system, "gamma", "birth", "death")
        r0, (sigma, share) = self.r0(), self.exposure()
        if r0 <= 1 + 4 * math.ulp(1):
            return None
        incidence = birth * (r0 - 1) / r0
        infected = incidence * share / (gamma + death)
        exposed = [incidence / (sigma + death)] if sigma < math.inf else []
        return [birth / death / r0, *exposed, infected, gamma * infected / death]


_DECLARATION = dataclasses.replace(
    _EQUATIONS,
    name="SIR",
    closed_forms=SIRTheory,
    methods=(*CAPUTO_METHODS, "nsfd"),
    own_schemes={"nsfd": nsfd("mass-action NSFD", _EQUATIONS, "beta/population", "beta*S*last_I/population")},
    loss_rates=functools.partial(mass_action_losses, exits=["gamma"]),
)


@savable
class SIR(CompartmentModel):
    """Susceptible, infected, recovered, by default with Caputo derivatives.

    ::

        D^alpha S = birth - beta*S*I/population - death*S
        D^alpha I = beta*S*I/population - (gamma + death)*I
        D^alpha R = gamma*I - death*R

    Each rate is a number, an expression of ``t``, `Steps` or a function of ``t``, per time^alpha.

    Parameters
    ----------
    beta, gamma : rate
        Of transmission and of recovery.
    birth : rate
        An inflow of people, not a rate per head.
    death : rate
        Per head, in every compartment.
    population : float
        What the incidence is divided by: 1 for fractions, the head count for counts.
    alpha : float or sequence
        The order in (0, 1], or one per compartment.
    derivative : derivative or sequence, optional
        Another than `Caputo`, or one per compartment, as for `CompartmentModel`.
    parameters : mapping, optional
        Numbers of your own for the rates to use, as ``{"k": 0.01}`` for the rate ``"0.6*exp(-k*t)"``.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.SIR(beta=1.669226, gamma=0.44345, population=763, alpha=0.9)
    >>> model.solve((0, 14), [762, 1, 0]).peak("I")
    Peak(t=6.284..., value=274.29...)
    """

    methods = _DECLARATION.methods

    def __init__(
        self,
        beta: Rate,
        gamma: Rate,
        *,
        birth: Rate = 0,
        death: Rate = 0,
        population: Rate = 1,
        alpha: Orders = 1,
        derivative: Derivatives = None,
        parameters: Mapping[str, Rate] | None = None,
    ) -> None:
        rates = {"beta": beta, "gamma": gamma, "birth": birth, "death": death, "population": population}
        self._bind(_DECLARATION, rates | {"alpha": alpha}, derivative, own=parameters)
