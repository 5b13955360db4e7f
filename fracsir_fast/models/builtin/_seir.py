"""The Caputo SEIR model."""

import dataclasses
import functools
from collections.abc import Mapping

from ...system._declaring import declare
from ...system._evaluation import constants
from ...system._rates import Rate
from ...system._saving import savable
from .._compartment import CompartmentModel, Derivatives, Orders
from ._shared import mass_action_losses, ratio, vital_flows
from ._sir import SIRTheory

_FLOWS = {"S -> E": "beta*S*I/population", "E -> I": "sigma*E", "I -> R": "gamma*I"} | vital_flows("SEIR")
_EQUATIONS = declare(
    ("S", "E", "I", "R"), tuple(_FLOWS.items()), ("beta", "sigma", "gamma", "birth", "death", "population")
)


class SEIRTheory(SIRTheory):
    def exposure(self) -> tuple[float, float]:
        sigma, death = constants(self.system, "sigma", "death")
        return sigma, ratio(sigma, sigma + death)


_DECLARATION = dataclasses.replace(
    _EQUATIONS,
    name="SEIR",
    closed_forms=SEIRTheory,
    infected=("E", "I"),
    loss_rates=functools.partial(mass_action_losses, exits=["sigma", "gamma"]),
)


@savable
class SEIR(CompartmentModel):
    """`SIR` with an exposed stage E between infection and infectiousness.

    ::

        D^alpha S = birth - beta*S*I/population - death*S
        D^alpha E = beta*S*I/population - (sigma + death)*E
        D^alpha I = sigma*E - (gamma + death)*I
        D^alpha R = gamma*I - death*R

    Parameters
    ----------
    beta, sigma, gamma : rate
        Of transmission, of becoming infectious and of recovery.
    birth, death, population, alpha, derivative
        As for `SIR`.
    parameters : mapping, optional
        Numbers of your own for the rates to use, as ``{"k": 0.01}`` for the rate ``"0.6*exp(-k*t)"``.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> seasonal = fs.SEIR("0.8*(1 + 0.3*cos(2*pi*t/50))", sigma=0.25, gamma=0.2, alpha=0.9)
    >>> seasonal.solve((0, 100), {"S": 0.99, "E": 0.01}).y.shape[0]
    4
    """

    def __init__(
        self,
        beta: Rate,
        sigma: Rate,
        gamma: Rate,
        *,
        birth: Rate = 0,
        death: Rate = 0,
        population: Rate = 1,
        alpha: Orders = 1,
        derivative: Derivatives = None,
        parameters: Mapping[str, Rate] | None = None,
    ) -> None:
        rates = {"beta": beta, "sigma": sigma, "gamma": gamma, "birth": birth, "death": death}
        self._bind(_DECLARATION, rates | {"population": population, "alpha": alpha}, derivative, own=parameters)
