"""The SIR model with square-root incidence of Seo, Zeb, Zaman and Jung."""

import dataclasses
from collections.abc import Mapping

from ...solvers._dispatch import CAPUTO_METHODS
from ...system._declaring import declare
from ...system._evaluation import constants
from ...system._rates import Rate
from ...system._saving import savable
from .._compartment import CompartmentModel, Derivatives, Orders
from ._shared import VitalTheory, nsfd, vital_flows

_FLOWS = {"S -> I": "beta*sqrt(S)*sqrt(I)", "I -> R": "gamma*I"} | vital_flows("SIR")  # S*I could underflow
_EQUATIONS = declare(("S", "I", "R"), tuple(_FLOWS.items()), ("beta", "gamma", "birth", "death"))


class SqrtSIRTheory(VitalTheory):
    def r0(self) -> float:
        raise ValueError(
            "SqrtSIR has no R0: its incidence has no derivative at I = 0, and a small infection always grows"
        )

    def endemic(self) -> list[float] | None:
        beta, gamma, birth, death = constants(self.system, "beta", "gamma", "birth", "death")
        leaving = gamma + death
        susceptible = birth * leaving / (death * leaving + beta**2)
        infected = (beta / leaving) ** 2 * susceptible
        return [susceptible, infected, gamma * infected / death] if beta else None


_DECLARATION = dataclasses.replace(
    _EQUATIONS,
    name="SqrtSIR",
    closed_forms=SqrtSIRTheory,
    methods=(*CAPUTO_METHODS, "nsfd"),
    own_schemes={"nsfd": nsfd("square-root NSFD", _EQUATIONS, "beta", "beta*sqrt(S)*sqrt(last_I)")},
)


@savable
class SqrtSIR(CompartmentModel):
    """`SIR` with the incidence ``beta*sqrt(S*I)``.

    The square root is not Lipschitz at I = 0, so from there the equations have two solutions: I stays
    at 0, or an epidemic starts from nothing. This model stays at 0, since nobody is there to infect.
    Any positive start, however small, follows the other one.

    Parameters
    ----------
    beta, gamma, birth, death, alpha, derivative
        As for `SIR`.
    parameters : mapping, optional
        Numbers of your own for the rates to use, as ``{"k": 0.01}`` for the rate ``"0.6*exp(-k*t)"``.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.SqrtSIR(beta=0.05, gamma=0.03, birth=1, death=0.04, alpha=0.75)
    >>> model.solve((0, 50), [10, 1, 0]).y[:, -1].round(6)
    array([13.977737,  3.266971,  1.007992])
    """

    methods = _DECLARATION.methods

    def __init__(
        self,
        beta: Rate,
        gamma: Rate,
        *,
        birth: Rate = 0,
        death: Rate = 0,
        alpha: Orders = 1,
        derivative: Derivatives = None,
        parameters: Mapping[str, Rate] | None = None,
    ) -> None:
        self._bind(
            _DECLARATION,
            {"beta": beta, "gamma": gamma, "birth": birth, "death": death, "alpha": alpha},
            derivative,
            own=parameters,
        )
