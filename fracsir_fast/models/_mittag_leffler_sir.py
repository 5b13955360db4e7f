"""The SIR model with Mittag-Leffler infectious periods of Monteiro and Mazorche."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._bindings.system import Form, Kernel
from .._checks import POSITIVE, Range, as_floats, as_positive, as_within, brief
from .._types import FloatArray
from ..analysis._equilibria import CLOSED, DISEASE_FREE, ENDEMIC, ONE_OF_MANY, Steady
from ..analysis._stability import BORDER, Verdict
from ..expressions._parser import parse
from ..solvers._problem import ADAPTIVE
from ..special import mittag_leffler
from ..system._declaration import ALGEBRAIC, Declaration, OwnScheme, Row, RowMemory, Values, net_flow
from ..system._evaluation import constants
from ..system._rates import Rate
from ..system._saving import savable
from ._model import Model
from ._sir import ClosedForm, declare_flows, ratio, vital_flows

_TAU = Range(1e-250)  # below it, people recover at ages too near the least double for the solver to follow

_INCIDENCE = "omega*S/(S + I + R) * infectivity"
_DEATHS = Row("deaths", "death", memory=RowMemory(Kernel.HAZARD))


def _with_flows(infection: str, recovery: str, *names: str) -> Declaration:
    """The declaration of these two flows, in which further ``names`` may occur, and of births and deaths."""
    flows = {"S -> I": infection, "I -> R": recovery} | vital_flows("SIR", birth="death*(S + I + R)")
    return declare_flows("SIR", flows, "omega", "tau", "death", *names)


def _by_age(name: str, form: Form, *second_order: str) -> Row:
    memory = RowMemory(Kernel.MITTAG_LEFFLER, form, ("alpha", "tau", *second_order), "deaths")
    return Row(name, parse(_INCIDENCE, name), memory=memory, start_of="I")


# `infectivity` and `recovery` weigh the infected by their age, and are read times exp(-deaths).
_NAMES = "alpha_infectivity", "infectivity", "recovery", "deaths"
_FLOWS = _with_flows(f"{_INCIDENCE}*exp(-deaths)", "recovery*exp(-deaths)", *_NAMES).flows
_EQUATIONS = Declaration(
    ("S", "I", "R"),
    ("omega", "tau", "death", "alpha", "alpha_infectivity"),
    _FLOWS,
    (
        Row("S", parse(f"death*(I + R) - {_FLOWS['S -> I'].text}", "S")),  # its own births and deaths cancel
        Row("I", parse("infected*exp(-deaths)", "I"), memory=ALGEBRAIC),
        Row("R", net_flow("R", _FLOWS)),
        _by_age("infected", Form.SURVIVAL),
        _by_age("infectivity", Form.DENSITY, "alpha_infectivity"),
        _by_age("recovery", Form.DENSITY),
        _DEATHS,
    ),
    non_negative=frozenset({"omega", "death"}),
    positive=frozenset(),
)


def _for_scheme() -> Declaration:
    """The form of Monteiro and Mazorche, with fractional derivatives of I. A stepper can change its tau."""
    flows = _with_flows(f"{_INCIDENCE}/tau**alpha_infectivity", "recovery/tau**alpha", *_NAMES).flows
    derivative = RowMemory(form=Form.DERIVATIVE, fade="deaths")
    rows = (
        *(Row(name, net_flow(name, flows)) for name in "SIR"),
        Row("infectivity", "I", "alpha_infectivity", memory=derivative, start_of="I"),
        Row("recovery", "I", "alpha", memory=derivative, start_of="I"),
        _DEATHS,
    )
    return replace(_EQUATIONS, flows=flows, rows=rows)


def _check(values: dict[str, Any]) -> None:
    if values["alpha"] > values["alpha_infectivity"]:
        raise ValueError(
            f"alpha = {values['alpha']} must not be above alpha_infectivity = {values['alpha_infectivity']}: "
            "the infectivity would turn negative late in an infection"
        )
    values["tau"] = as_within("tau", as_positive("tau", values["tau"]), _TAU)


def _as_flows(values: Values) -> Declaration:
    if values["alpha_infectivity"] < 1:
        raise ValueError(
            f"simulate needs alpha_infectivity = 1, not {values['alpha_infectivity']}: below it, a new case is "
            "infinitely infectious, and exact runs need a bound on each rate. alpha may be any order"
        )
    return _with_flows("omega/tau*S*I/(S + I + R)", "after(mittag_leffler(order=alpha, scale=tau))")


_R0 = "omega/((tau*death)**(alpha_infectivity - alpha) + (tau*death)**alpha_infectivity)"


class MittagLefflerTheory(ClosedForm):
    """A renewal equation, which has no Jacobian.

    With k the transform of its non-negative kernel and z = s + death, the characteristic equations are
    ``R0*k(z)/k(death) = 1`` without infection and ``k(z)/k(death) = 1 + death*(R0 - 1)/z`` with it.
    For Re s >= 0, ``|k(z)| <= k(death)``: so the first has a root there only if R0 >= 1, the second never.
    """

    formulas: ClassVar[dict[str, str]] = {
        "R0": _R0,
        "S": f"(S + I + R)/({_R0})",
        "I": f"(S + I + R)*(1 - 1/({_R0}))/(1 + (tau*death)**-alpha)",
        "R": f"(S + I + R)*(1 - 1/({_R0}))/(1 + (tau*death)**alpha)",
    }

    def r0(self) -> float:
        omega, tau, death = constants(self.system, "omega", "tau", "death")
        recovery, infectivity = constants(self.system, "alpha", "alpha_infectivity")
        return ratio(omega, (tau * death) ** (infectivity - recovery) + (tau * death) ** infectivity)

    def states(self, guesses: Sequence[FloatArray] = ()) -> list[Steady]:
        tau, death = constants(self.system, "tau", "death")
        total, r0 = self.require_start().sum(), self.r0()
        steady = [Steady(DISEASE_FREE, np.array([total, 0, 0]), CLOSED if death else ONE_OF_MANY)]
        if death and r0 > 1:
            odds = (tau * death) ** self.system.values["alpha"]  # of dying before recovering
            recovered = total * (1 - 1 / r0) / (1 + odds)
            steady.append(Steady(ENDEMIC, np.array([total / r0, odds * recovered, recovered]), CLOSED))
        return steady

    def stability_of(self, steady: Steady) -> Verdict:
        r0 = self.r0()
        if abs(r0 - 1) <= BORDER or (r0 < 1 and steady.note == ONE_OF_MANY):
            return Verdict(None, None)
        return Verdict(None, steady.name == ENDEMIC or r0 < 1)


_PRINTED = (
    ("dS/dt = death*(I + R) - q", r"\frac{dS}{dt} = \mathrm{death}\,(I + R) - q"),
    ("dI/dt = q - L(alpha) - death*I", r"\frac{dI}{dt} = q - L(\alpha) - \mathrm{death}\,I"),
    ("dR/dt = L(alpha) - death*R", r"\frac{dR}{dt} = L(\alpha) - \mathrm{death}\,R"),
    (
        "q = omega*S/(S + I + R)*L(alpha_infectivity)",
        r"q = \frac{\omega\,S}{S + I + R}\,L(\alpha_{\mathrm{infectivity}})",
    ),
    (
        "L(c) = theta/tau**c*D^(1 - c) [I/theta]",
        r"L(c) = \frac{\theta}{\tau^{c}}\,D^{1 - c} \left[\frac{I}{\theta}\right]",
    ),
    ("theta = exp(-integral of death from t0 to t)", r"\theta = e^{-\int_{t_0}^{t} \mathrm{death}}"),
    ("D = the derivative of Riemann and Liouville", r"D = \text{the derivative of Riemann and Liouville}"),
)

_DECLARATION = replace(
    _EQUATIONS,
    name="MittagLefflerSIR",
    closed_forms=MittagLefflerTheory,
    order_names=("alpha", "alpha_infectivity"),
    order_per_compartment=False,
    divides_by_total=True,
    methods=(ADAPTIVE, "l1"),
    own_schemes={"l1": OwnScheme("tempered L1", _for_scheme(), "alpha_infectivity")},
    as_flows=_as_flows,
    own_equations=_PRINTED,
    check=_check,
    ranges={"tau": POSITIVE},
    margins=lambda values: [values["alpha_infectivity"] - values["alpha"]],
)


@savable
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
    parameters : mapping, optional
        Numbers of your own for the rates to use, as ``{"k": 0.01}`` for the rate ``"0.6*exp(-k*t)"``.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.MittagLefflerSIR(omega=4.5, tau=7, alpha=0.9, alpha_infectivity=0.9, death=0.004)
    >>> model.solve((0, 100), [999_999, 1, 0]).peak("I")
    Peak(t=26.969..., value=440671.5...)
    """

    methods = _DECLARATION.methods

    def __init__(
        self,
        omega: Rate,
        tau: float,
        *,
        alpha: float = 1,
        alpha_infectivity: float = 1,
        death: Rate = 0,
        parameters: Mapping[str, Rate] | None = None,
    ) -> None:
        rates = {"omega": omega, "tau": tau, "death": death}
        self._bind(
            _DECLARATION, rates | {"alpha": alpha, "alpha_infectivity": alpha_infectivity}, own=parameters
        )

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
