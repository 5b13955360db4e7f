"""The SIR model with Mittag-Leffler infectious periods of Monteiro and Mazorche."""

from typing import Any

from .._checks import as_order, as_positive
from .._types import FloatArray
from ..solvers._problem import ADAPTIVE
from ._base import Model
from ._declaration import DERIVATIVE, FADE, Declaration, Row, net_flow, read_flows
from ._expression import parse
from ._rates import Rate
from ._sis import populated

# With the survival exp(-deaths), the rows `infectivity` and `recovery` show the Riemann-Liouville
# derivatives of I/survival. The solver keeps `deaths` small: see _core/equations.pxd.
_PARAMETERS = ("omega", "tau", "death", "alpha", "alpha_infectivity")
_RATES = {
    "S -> I": "omega*S/(S + I + R) * infectivity*exp(-deaths)",
    "I -> R": "recovery*exp(-deaths)",
    "-> S": "death*(S + I + R)",
    **{f"{name} ->": f"death*{name}" for name in "SIR"},
}
_FLOWS = read_flows(_RATES.items(), ("S", "I", "R"), (*_PARAMETERS, "infectivity", "recovery", "deaths"))
_DECLARATION = Declaration(
    ("S", "I", "R"),
    _PARAMETERS,
    _FLOWS,
    (
        Row("S", parse(f"death*(I + R) - {_RATES['S -> I']}", "S")),  # its own births and deaths cancel
        Row("I", net_flow("I", _FLOWS)),
        Row("R", net_flow("R", _FLOWS)),
        Row("infectivity", parse("I*exp(deaths)/tau**alpha_infectivity", ""), "alpha_infectivity", 0, DERIVATIVE),
        Row("recovery", parse("I*exp(deaths)/tau**alpha", ""), "alpha", 0, DERIVATIVE),
        Row("deaths", "death", kind=FADE),
    ),
    non_negative=frozenset({"omega", "death"}),
    positive=frozenset(),
)


class MittagLefflerSIR(Model):
    """SIR in which the infectious period has a Mittag-Leffler distribution.

    The memory is derived from the age of infection, so the population N = sum(y0) is conserved and
    the parameters keep their units. With L_c the Riemann-Liouville derivative of order 1 - c,
    tempered by the deaths::

        q  = omega * S/N * L_alpha_infectivity I / tau^alpha_infectivity
        S' = death*(N - S) - q
        I' = q - L_alpha I / tau^alpha - death*I
        R' = L_alpha I / tau^alpha - death*R

    Everyone in I at the start is newly infected then.

    Parameters
    ----------
    omega : rate
        The extrinsic infectivity, which has no unit: a number, an expression of ``t``, `Steps` or a
        function of ``t``.
    tau : float
        The time scale of the infectious period.
    alpha : float
        The order of recovery, in (0, 1].
    alpha_infectivity : float
        The order of infectivity, from ``alpha`` to 1. Monteiro and Mazorche call it beta.
    death : rate
        Of death, and of birth to match. They call it gamma.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.MittagLefflerSIR(omega=4.5, tau=7, alpha=0.9, alpha_infectivity=0.9, death=0.004)
    >>> model.solve((0, 100), [999_999, 1, 0]).peak("I")
    Peak(t=26.9..., value=440671.6...)
    """

    methods = (ADAPTIVE,)
    _order_names = ("alpha", "alpha_infectivity")
    _order_per_compartment = False

    def __init__(
        self, omega: Rate, tau: float, *, alpha: float = 1, alpha_infectivity: float = 1, death: Rate = 0
    ) -> None:
        recovery, infectivity = as_order("alpha", alpha), as_order("alpha_infectivity", alpha_infectivity)
        if recovery > infectivity:
            raise ValueError(
                f"alpha = {recovery} must not be above alpha_infectivity = {infectivity}: "
                "the infectivity would turn negative late in an infection"
            )
        parameters = {"omega": omega, "tau": as_positive("tau", tau), "death": death}
        self._bind(_DECLARATION, parameters, alpha=recovery, alpha_infectivity=infectivity)

    def _read_state(self, y0: Any) -> FloatArray:
        return populated(super()._read_state(y0))
