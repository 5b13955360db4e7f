"""The SIR model with Mittag-Leffler infectious periods of Monteiro and Mazorche."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats, as_order, as_positive, brief
from .._types import FloatArray
from ..solvers._problem import ADAPTIVE
from ..solvers._schemes import Kernel, Scheme
from ..special import mittag_leffler
from ._base import Model
from ._closed_forms import MittagLefflerTheory
from ._declaration import DERIVATIVE, FADE, Declaration, Row, net_flow, read_flows
from ._expression import parse
from ._rates import Rate
from ._schemes import OwnScheme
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
        Row(
            "infectivity",
            parse("I*exp(deaths)/tau**alpha_infectivity", ""),
            "alpha_infectivity",
            0,
            DERIVATIVE,
        ),
        Row("recovery", parse("I*exp(deaths)/tau**alpha", ""), "alpha", 0, DERIVATIVE),
        Row("deaths", "death", kind=FADE),
    ),
    non_negative=frozenset({"omega", "death"}),
    positive=frozenset(),
)


def _for_scheme() -> Declaration:
    """The same equations with a memory of I alone, so that a stepper can change tau."""
    rates = _RATES | {
        "S -> I": "omega*S/(S + I + R) * infectivity/tau**alpha_infectivity",
        "I -> R": "recovery/tau**alpha",
    }
    flows = read_flows(rates.items(), ("S", "I", "R"), (*_PARAMETERS, "infectivity", "recovery"))
    slopes = (*(net_flow(name, flows) for name in "SIR"), "I", "I", "death")
    rows = tuple(row._replace(slope=slope) for row, slope in zip(_DECLARATION.rows, slopes, strict=True))
    return dataclasses.replace(_DECLARATION, flows=flows, rows=rows)


_SCHEMES = {"l1": OwnScheme(Scheme(Kernel.TEMPERED, lambda order: min(1.0, 2 * order)), _for_scheme())}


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
    Peak(t=26.969..., value=440671.5...)
    """

    methods = (ADAPTIVE, *_SCHEMES)
    _own_schemes = _SCHEMES
    _order_names = ("alpha", "alpha_infectivity")
    _order_per_compartment = False
    _theory = MittagLefflerTheory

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

    def _margins(self, values: dict[str, Any]) -> list[Any]:
        return [values["alpha_infectivity"] - values["alpha"]]

    def _read_state(self, y0: Any) -> FloatArray:
        return populated(super()._read_state(y0))

    def survival(self, age: ArrayLike) -> Any:
        """Compute phi, the chance of not having recovered by an age of infection, deaths aside.

        Parameters
        ----------
        age : array_like
            Times since infection, not negative.

        Returns
        -------
        float or ndarray
            ``E_alpha(-(age/tau)**alpha)``.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.MittagLefflerSIR(4.5, tau=7, alpha=0.5).survival([0, 7]).round(6)
        array([1.      , 0.427584])
        """
        return mittag_leffler(-(self._scaled(age) ** self.alpha), self.alpha)

    def removal_density(self, age: ArrayLike) -> Any:
        """Compute psi, the probability density of the age at recovery: minus the slope of `survival`.

        Parameters
        ----------
        age : array_like
            Times since infection, not negative. Below order 1 the density is infinite at 0.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> print(fs.MittagLefflerSIR(4.5, tau=2).removal_density(2).round(6))
        0.18394
        """
        return self._kernel(age, self.alpha)

    def infectivity(self, age: ArrayLike) -> Any:
        """Compute rho, the intrinsic infectivity of someone still infected at an age of infection.

        Parameters
        ----------
        age : array_like
            Times since infection, not negative. If ``alpha_infectivity`` is below 1, rho is infinite at 0.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.MittagLefflerSIR(4.5, tau=4, alpha=0.7).infectivity([1, 100])
        array([0.25, 0.25])
        """
        if self.alpha_infectivity == 1:
            return np.full_like(self._scaled(age), 1 / self.tau)[()]
        weighted, survival = self._kernel(age, self.alpha_infectivity), self.survival(age)
        return weighted / np.where(survival > 0, survival, 1)  # both are 0 at an infinite age

    def _kernel(self, age: ArrayLike, order: float) -> Any:
        """age^(order - 1) / tau^order * E_{alpha, order}(-(age/tau)^alpha)."""
        scaled = self._scaled(age)
        with np.errstate(divide="ignore", over="ignore"):
            return scaled ** (order - 1) * mittag_leffler(-(scaled**self.alpha), self.alpha, order) / self.tau

    def _scaled(self, age: ArrayLike) -> FloatArray:
        """Ages of infection in units of tau."""
        ages = as_floats("age", age)
        if not (ages >= 0).all():
            raise ValueError(f"age must not be negative or NaN, but is {brief(age)}")
        with np.errstate(over="ignore"):
            return ages / self.tau
