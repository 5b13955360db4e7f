"""The Caputo SIR model of McCollum and Tai, and of Selvam and Vianny."""

from .._types import FloatArray
from ..solvers._schemes import Kernel
from ._closed_forms import SIRTheory
from ._compartment import BuiltInModel, Orders, declare
from ._rates import Rate
from ._schemes import mass_action_losses, nsfd

_FLOWS = {
    "S -> I": "beta*S*I/population",
    "I -> R": "gamma*I",
    "-> S": "birth",
    "S ->": "death*S",
    "I ->": "death*I",
    "R ->": "death*R",
}
_DECLARATION = declare(
    ("S", "I", "R"), tuple(_FLOWS.items()), ("beta", "gamma", "birth", "death", "population")
)
_SCHEMES = {"nsfd": nsfd(Kernel.NSFD_MASS_ACTION, _DECLARATION, "beta/population", "beta*S*last_I/population")}


class SIR(BuiltInModel):
    """Susceptible, infected, recovered, with Caputo derivatives.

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

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.SIR(beta=1.669226, gamma=0.44345, population=763, alpha=0.9)
    >>> model.solve((0, 14), [762, 1, 0]).peak("I")
    Peak(t=6.284..., value=274.29...)
    """

    _theory = SIRTheory

    methods = (*BuiltInModel.methods, *_SCHEMES)
    _own_schemes = _SCHEMES

    def __init__(
        self,
        beta: Rate,
        gamma: Rate,
        *,
        birth: Rate = 0,
        death: Rate = 0,
        population: Rate = 1,
        alpha: Orders = 1,
    ) -> None:
        rates = {"beta": beta, "gamma": gamma, "birth": birth, "death": death, "population": population}
        self._declare(_DECLARATION, rates, alpha)

    def _loss_rates(self, start: FloatArray) -> list[float]:
        return mass_action_losses(self, start, "gamma")
