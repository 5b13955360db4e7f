"""The built-in SIR, SEIR and SqrtSIR with their closed forms, and what other built-in models share with them.

SIR is the model of McCollum and Tai, and of Selvam and Vianny; SqrtSIR that of Seo, Zeb, Zaman and Jung.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._types import FloatArray
from ..analysis._conservation import ConservationLaws, no_laws
from ..analysis._equilibria import DISEASE_FREE, ENDEMIC, ONE_OF_MANY, Steady, Theory
from ..expressions._parser import parse
from ..solvers._systems import CAPUTO_METHODS
from ..system._declaration import Declaration, OwnScheme, Row, Values
from ..system._declaring import declare
from ..system._evaluation import constants
from ..system._rates import Rate, extremes
from ..system._saving import savable
from ._compartment import CompartmentModel, Derivatives, Orders


def declare_flows(compartments: str, flows: dict[str, str], *parameters: str) -> Declaration:
    """The Caputo model of some flows, whose compartments are single letters."""
    return declare(tuple(compartments), tuple(flows.items()), parameters)


def vital_flows(compartments: str, birth: str = "birth") -> dict[str, str]:
    """Births into S, and one death rate."""
    return {"-> S": birth} | {f"{name} ->": f"death*{name}" for name in compartments}


def ratio(gain: float, loss: float) -> float:
    """New cases per case; infinite if a case never ends."""
    return 0.0 if gain == 0 else math.inf if loss == 0 else gain / loss


def one_total(size: int) -> ConservationLaws:
    """The conservation law of a closed population."""
    return ConservationLaws(np.ones((1, size)), [0])


class ClosedForm(Theory):
    """A model whose R0 is the same from any start, unless a subclass says otherwise."""

    def r0_is_long_run(self, r0: float) -> bool:
        return False

    def r0_at_start(self) -> float:
        return self.r0()

    def reproduction_number(self) -> float:
        return self.r0()


class VitalTheory(ClosedForm):
    """A model with an inflow of susceptibles and one death rate."""

    @functools.cached_property
    def laws(self) -> ConservationLaws:
        size = len(self.system.compartments)
        return no_laws(size) if any(constants(self.system, "birth", "death")) else one_total(size)

    def capacity(self) -> float:
        """S at the disease-free state."""
        birth, death = constants(self.system, "birth", "death")
        if birth or death:
            return ratio(birth, death)
        if self.start is not None:
            return float(self.start.sum())
        if "population" in self.system.values:
            return constants(self.system, "population")[0]
        return float(self.require_start().sum())

    def endemic(self) -> list[float] | None:
        """The endemic state, if there is one, given births and deaths."""
        raise NotImplementedError

    def states(self, guesses: Sequence[FloatArray] = ()) -> list[Steady]:
        birth, death, gamma = constants(self.system, "birth", "death", "gamma")
        if birth and not death:
            return []
        size, capacity = len(self.system.compartments), self.capacity()
        steady = [Steady(DISEASE_FREE, np.eye(size)[0] * capacity, "" if death else ONE_OF_MANY)]
        if birth and (state := self.endemic()):
            steady.append(Steady(ENDEMIC, np.array(state)))
        elif not death and not gamma and capacity:  # nobody ever leaves I
            steady.append(Steady(ENDEMIC, np.eye(size)[-2] * capacity, ONE_OF_MANY))
        return steady


def mass_action_losses(values: Values, start: FloatArray, exits: Sequence[str]) -> list[float]:
    """`Declaration.loss_rates` for a chain from S, where ``exits`` lead out of the middle ones."""
    if np.ptp(values["alpha"]) > 0:  # nothing bounds the population
        return []
    birth, (least_death, death) = extremes(values["birth"])[1], extremes(values["death"])
    smallest = extremes(values["population"])[0]
    if not smallest or (birth and not least_death):
        return []
    force = extremes(values["beta"])[1] * max(float(start.sum()), birth and birth / least_death) / smallest
    return [force + death, *(extremes(values[name])[1] + death for name in exits), death]


def nsfd(scheme: str, declaration: Declaration, beta: str, incidence: str) -> OwnScheme:
    """An SIR model for NSFD: see _core/fixed_step.pxd. The ``incidence`` uses S and last_I."""
    rates = {"last_I": beta, "recovery": "gamma", "inflow": "birth", "outflow": "death"}
    rows = (
        *(row._replace(slope=0.0) for row in declaration.rows),
        *(Row(name, parse(rate, name)) for name, rate in rates.items()),
    )
    flows = dict(declaration.flows)
    flows["S -> I"] = flows["S -> I"]._replace(rate=parse(incidence, "the incidence"))
    return OwnScheme(scheme, replace(declaration, rows=rows, flows=flows))


# ---- The Caputo SIR model of McCollum and Tai, and of Selvam and Vianny.

_SIR_FLOWS = {"S -> I": "beta*S*I/population", "I -> R": "gamma*I"} | vital_flows("SIR")
_SIR_EQUATIONS = declare_flows("SIR", _SIR_FLOWS, "beta", "gamma", "birth", "death", "population")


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

    def r0_is_long_run(self, r0: float) -> bool:
        return r0 == 0 < self._among(1)

    def r0_at_start(self) -> float:
        return self._among(float(self.require_start().sum()))

    def reproduction_number(self) -> float:
        return self.r0() if all(constants(self.system, "birth", "death")) else self.r0_at_start()

    def endemic(self) -> list[float] | None:
        gamma, birth, death = constants(self.system, "gamma", "birth", "death")
        r0, (sigma, share) = self.r0(), self.exposure()
        if r0 <= 1 + 4 * math.ulp(1):
            return None
        incidence = birth * (r0 - 1) / r0
        infected = incidence * share / (gamma + death)
        exposed = [incidence / (sigma + death)] if sigma < math.inf else []
        return [birth / death / r0, *exposed, infected, gamma * infected / death]


_SIR = replace(
    _SIR_EQUATIONS,
    name="SIR",
    closed_forms=SIRTheory,
    methods=(*CAPUTO_METHODS, "nsfd"),
    own_schemes={
        "nsfd": nsfd("mass-action NSFD", _SIR_EQUATIONS, "beta/population", "beta*S*last_I/population")
    },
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

    methods = _SIR.methods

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
        self._bind(_SIR, rates | {"alpha": alpha}, derivative, own=parameters)


# ---- The Caputo SEIR model.

_SEIR_FLOWS = {"S -> E": "beta*S*I/population", "E -> I": "sigma*E", "I -> R": "gamma*I"} | vital_flows("SEIR")


class SEIRTheory(SIRTheory):
    def exposure(self) -> tuple[float, float]:
        sigma, death = constants(self.system, "sigma", "death")
        return sigma, ratio(sigma, sigma + death)


_SEIR = replace(
    declare_flows("SEIR", _SEIR_FLOWS, "beta", "sigma", "gamma", "birth", "death", "population"),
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
        self._bind(_SEIR, rates | {"population": population, "alpha": alpha}, derivative, own=parameters)


# ---- The SIR model with square-root incidence of Seo, Zeb, Zaman and Jung.

# Each compartment has its own root, as S*I could underflow.
_SQRT_FLOWS = {"S -> I": "beta*sqrt(S)*sqrt(I)", "I -> R": "gamma*I"} | vital_flows("SIR")
_SQRT_EQUATIONS = declare_flows("SIR", _SQRT_FLOWS, "beta", "gamma", "birth", "death")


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


_SQRT_SIR = replace(
    _SQRT_EQUATIONS,
    name="SqrtSIR",
    closed_forms=SqrtSIRTheory,
    methods=(*CAPUTO_METHODS, "nsfd"),
    own_schemes={"nsfd": nsfd("square-root NSFD", _SQRT_EQUATIONS, "beta", "beta*sqrt(S)*sqrt(last_I)")},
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

    methods = _SQRT_SIR.methods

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
        values = {"beta": beta, "gamma": gamma, "birth": birth, "death": death, "alpha": alpha}
        self._bind(_SQRT_SIR, values, derivative, own=parameters)
