"""What the closed forms and the fixed-step schemes of several built-in models share."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from ..._types import FloatArray
from ...analysis._laws import Laws, no_laws
from ...analysis._theory import DISEASE_FREE, ENDEMIC, ONE_OF_MANY, Steady, Theory
from ...expressions._parser import parse
from ...system._declaration import Declaration, OwnScheme, Row, Values
from ...system._evaluation import constants
from ...system._rates import extremes


def vital_flows(compartments: str) -> dict[str, str]:
    """Births into S, and one death rate."""
    return {"-> S": "birth"} | {f"{name} ->": f"death*{name}" for name in compartments}


def ratio(gain: float, loss: float) -> float:
    """New cases per case; infinite if a case never ends."""
    return 0.0 if gain == 0 else math.inf if loss == 0 else gain / loss


def one_total(size: int) -> Laws:
    return Laws(np.ones((1, size)), [0])


class ClosedForm(Theory):
    """A model whose R0 is the same from any start, unless a subclass says otherwise."""

    def r0_is_remote(self, r0: float) -> bool:
        return False

    def take_off(self) -> float:
        return self.r0()

    def reproduction_number(self) -> float:
        return self.r0()


class VitalTheory(ClosedForm):
    """A model with an inflow of susceptibles and one death rate."""

    @functools.cached_property
    def laws(self) -> Laws:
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

    def states(self, hints: Sequence[FloatArray] = ()) -> list[Steady]:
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
    return OwnScheme(scheme, dataclasses.replace(declaration, rows=rows, flows=flows))
