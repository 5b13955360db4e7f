"""The SIR model with square-root incidence of Seo, Zeb, Zaman and Jung."""

from ..solvers._schemes import Kernel
from ._closed_forms import SqrtSIRTheory
from ._compartment import BuiltInModel, Orders, declare
from ._rates import Rate
from ._schemes import nsfd

_FLOWS = {
    "S -> I": "beta*sqrt(S)*sqrt(I)",  # S*I could underflow
    "I -> R": "gamma*I",
    "-> S": "birth",
    **{f"{name} ->": f"death*{name}" for name in "SIR"},
}
_DECLARATION = declare(("S", "I", "R"), tuple(_FLOWS.items()), ("beta", "gamma", "birth", "death"))
_SCHEMES = {"nsfd": nsfd(Kernel.NSFD_SQUARE_ROOT, _DECLARATION, "beta", "beta*sqrt(S)*sqrt(last_I)")}


class SqrtSIR(BuiltInModel):
    """`SIR` with the incidence ``beta*sqrt(S*I)``.

    The square root is not Lipschitz at I = 0, so from there the equations have two solutions: I stays
    at 0, or an epidemic starts from nothing. This model stays at 0, since nobody is there to infect.
    Any positive start, however small, follows the other one.

    Parameters
    ----------
    beta, gamma, birth, death, alpha
        As for `SIR`.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.SqrtSIR(beta=0.05, gamma=0.03, birth=1, death=0.04, alpha=0.75)
    >>> model.solve((0, 50), [10, 1, 0]).y[:, -1].round(6)
    array([13.977737,  3.266971,  1.007992])
    """

    _theory = SqrtSIRTheory

    methods = (*BuiltInModel.methods, *_SCHEMES)
    _own_schemes = _SCHEMES

    def __init__(self, beta: Rate, gamma: Rate, *, birth: Rate = 0, death: Rate = 0, alpha: Orders = 1) -> None:
        self._declare(_DECLARATION, {"beta": beta, "gamma": gamma, "birth": birth, "death": death}, alpha)
