"""The two SIS models of Balzotti, D'Ovidio, Lai and Loreti: mixed Caputo orders, and Caputo-Fabrizio."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._checks import POSITIVE, as_floats, as_positive, brief
from .._types import FloatArray
from ..analysis._conservation import ConservationLaws, effective_start
from ..analysis._equilibria import CLOSED, DISEASE_FREE, ENDEMIC, ONE_OF_MANY, Steady
from ..analysis._stability import Verdict
from ..expressions._parser import parse
from ..memory._derivative import Caputo, CaputoFabrizio
from ..solvers._problem import ADAPTIVE
from ..system._declaration import DerivativeUse, OwnScheme, Row, Values, apply_derivatives
from ..system._evaluation import Evaluator, constants
from ..system._rates import Rate, as_rate, extremes
from ..system._saving import savable
from ._compartment import CompartmentModel, Derivatives, Orders
from ._model import Model
from ._sir import ClosedForm, declare_flows, one_total, ratio

_SIS_EQUATIONS = declare_flows("SI", {"S -> I": "beta*S*I/(S + I)", "I -> S": "gamma*I"}, "beta", "gamma")


class SISTheory(ClosedForm):
    @functools.cached_property
    def laws(self) -> ConservationLaws:
        return one_total(2)

    def r0(self) -> float:
        return ratio(*constants(self.system, "beta", "gamma"))

    def place(self, direction: FloatArray) -> FloatArray | None:
        """The point on a ray of equilibria that the start can reach."""
        start, weights = self.require_start(), self.level.weights[0]
        total = weights @ effective_start(self.system, start)
        if weights @ direction == 0:
            return start if total == 0 else None
        return direction * total / (weights @ direction) if total > 0 else None

    def states(self, guesses: Sequence[FloatArray] = ()) -> list[Steady]:
        beta, gamma = constants(self.system, "beta", "gamma")
        if beta == gamma == 0:
            start = self.require_start()
            return [Steady(ENDEMIC if start[1] else DISEASE_FREE, start, ONE_OF_MANY)]
        rays = {DISEASE_FREE: [1.0, 0.0]} | ({ENDEMIC: [gamma, beta - gamma]} if beta > gamma else {})
        points = {name: self.place(np.array(ray)) for name, ray in rays.items()}
        return [Steady(name, state, CLOSED) for name, state in points.items() if state is not None]


def _loss_rates(values: Values, start: FloatArray) -> list[float]:
    """`Declaration.loss_rates`. With x = I/S, S loses ``beta*x/(1 + x) - gamma*x`` per head."""
    beta, (least_gamma, gamma) = extremes(values["beta"])[1], extremes(values["gamma"])
    return [max(math.sqrt(beta) - math.sqrt(least_gamma), 0) ** 2, gamma]


_SIS = replace(
    _SIS_EQUATIONS, name="SIS", closed_forms=SISTheory, divides_by_total=True, loss_rates=_loss_rates
)


@savable
class SIS(CompartmentModel):
    """Susceptible, infected, susceptible again, with Caputo derivatives that may differ in order.

    ::

        D^alpha[S] S = -F,   D^alpha[I] I = F,   F = beta*S*I/(S + I) - gamma*I

    With two different orders S + I is not conserved, and S can grow without bound.

    Parameters
    ----------
    beta, gamma : rate
        Of transmission and of recovery: a number, an expression of ``t``, `Steps` or a function of ``t``.
    alpha : float or pair
        The order in (0, 1], or the orders of S and of I.
    derivative : derivative or sequence, optional
        Another than `Caputo`, or one per compartment, as for `CompartmentModel`.
    parameters : mapping, optional
        Numbers of your own for the rates to use, as ``{"k": 0.01}`` for the rate ``"0.6*exp(-k*t)"``.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.SIS(beta=0.7, gamma=0.2, alpha=(0.5, 0.8)).solve((0, 10), [8, 2]).y[:, -1].round(6)
    array([5.236082, 7.473491])
    """

    def __init__(
        self,
        beta: Rate,
        gamma: Rate,
        *,
        alpha: Orders = 1,
        derivative: Derivatives = None,
        parameters: Mapping[str, Rate] | None = None,
    ) -> None:
        self._bind(_SIS, {"beta": beta, "gamma": gamma, "alpha": alpha}, derivative, own=parameters)

    def existence_time(self, y0: ArrayLike) -> float:
        """Find how long the fixed-point argument of Balzotti et al. guarantees a solution.

        It is a lower bound, and a cautious one: the solution exists for all time.

        Parameters
        ----------
        y0 : array_like
            S and I at the start, with S positive. The rates must be numbers, with beta > gamma.

        Returns
        -------
        float

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> round(fs.SIS(0.7, 0.2, alpha=(0.5, 0.8)).existence_time([8, 2]), 10)
        0.1077363736
        """
        if self.__system__.declaration.derivatives:
            raise ValueError(f"the existence time is known for Caputo's derivative, not for {self.derivative}")
        susceptible, infected = self.__system__.read_state(y0).tolist()
        beta, gamma = self.__system__.plain_numbers("existence_time", "beta", "gamma")
        if not beta > gamma:
            raise ValueError(f"the existence time is known for beta > gamma, not for {beta} and {gamma}")
        if susceptible == 0:
            raise ValueError("the existence time is known only for a positive S in y0")
        margin = 0.5 if susceptible >= infected else susceptible / (2 * infected)
        reach = margin / ((1 + margin) * (beta + gamma))
        orders = self.alpha if isinstance(self.alpha, tuple) else (self.alpha,)
        exponent = min(math.log(reach * math.gamma(1 + order)) / order for order in orders)
        return math.exp(exponent) if exponent < 709 else math.inf


# ---- The Caputo-Fabrizio SIS model of Balzotti, D'Ovidio, Lai and Loreti.

# The fixed-step schemes take ordinary equations: the time derivative of the conserved quantity, solved for S'.
_S_SLOPE = (
    "(gamma*I - beta*S*I/(S + I)) * (alpha + (1 - alpha)*(beta*(S/(S + I))**2 - gamma))"
    " / (normalization + (1 - alpha)*beta*(I/(S + I))**2)"
)
_I_ROW = Row("I", _SIS_EQUATIONS.rows[1].slope)  # of order 1
_ORDINARY = replace(
    _SIS_EQUATIONS,
    parameters=("beta", "gamma", "normalization", "alpha"),
    rows=(Row("S", parse(_S_SLOPE, "S")), _I_ROW),
)
_EQUATIONS = apply_derivatives(
    replace(_ORDINARY, rows=(_SIS_EQUATIONS.rows[0], _I_ROW)),
    (DerivativeUse(CaputoFabrizio(), (("normalization", "normalization"),)), DerivativeUse(Caputo())),
)


def _check(values: dict[str, Any]) -> None:
    order, scale = values["alpha"], as_positive("normalization", values["normalization"])
    for name in ("beta", "gamma"):
        rate = values[name] = as_rate(name, values[name])
        if not isinstance(rate, float):
            raise ValueError(
                f"{name} must be constant in CaputoFabrizioSIS, whose invariant needs that, not {rate!r}"
            )
    if not values["gamma"] * (1 - order) < order:
        raise ValueError(
            f"condition (14) of Balzotti et al. needs gamma < alpha/(1 - alpha) = "
            f"{order / (1 - order):.6g}, but gamma is {values['gamma']:.15g}: lower gamma or raise alpha"
        )
    if scale < order:
        raise ValueError(
            f"condition (15) of Balzotti et al. needs normalization >= alpha = {order}, but it is {scale}"
        )


def _margins(values: Values) -> list[Any]:
    order = values["alpha"]
    shy = 1 - 1e-9  # condition (14) is strict
    return [shy * order - values["gamma"] * (1 - order), values["normalization"] - order]


def _invariant(values: Values, states: FloatArray) -> Any:
    susceptible, infected = states
    net = (values["beta"] * susceptible / (susceptible + infected) - values["gamma"]) * infected
    return values["normalization"] * susceptible + values["alpha"] * infected + (1 - values["alpha"]) * net


_SIZE = (
    "(normalization*S + alpha*I + (1 - alpha)*(beta*S/(S + I) - gamma)*I)"
    "/(normalization*gamma + alpha*(beta - gamma))"
)


class CaputoFabrizioTheory(SISTheory):
    """On its invariant curve the model is one ordinary equation, so the order has no say in stability."""

    formulas: ClassVar[dict[str, str]] = {"S": f"gamma*{_SIZE}", "I": f"(beta - gamma)*{_SIZE}"}

    def place(self, direction: FloatArray) -> FloatArray:
        values = self.system.values
        return direction * _invariant(values, self.require_start()) / _invariant(values, direction)

    def stability_of(self, steady: Steady) -> Verdict:
        jacobian = Evaluator(self.system, [row.slope for row in _ORDINARY.rows]).jacobian(steady.state)
        slope = 0.0 if self.system.values["beta"] == self.system.values["gamma"] else float(np.trace(jacobian))
        return Verdict(np.sort(np.array([slope, 0], dtype=complex))[::-1], slope < 0 if slope else None)


_CAPUTO_FABRIZIO = replace(
    _EQUATIONS,
    name="CaputoFabrizioSIS",
    closed_forms=CaputoFabrizioTheory,
    order_per_compartment=False,
    divides_by_total=True,
    methods=(ADAPTIVE, "l1", "pece"),
    own_schemes={name: OwnScheme(name, _ORDINARY) for name in ("l1", "pece")},
    totals_like="I",
    check=_check,
    ranges={"normalization": POSITIVE},
    margins=_margins,
)


@savable
class CaputoFabrizioSIS(Model):
    """SIS in which S has a Caputo-Fabrizio derivative, whose memory fades exponentially.

    ::

        I' = F = beta*S*I/(S + I) - gamma*I
        M*(S - S0) = -(1 - alpha)*(F - F0) - alpha * integral of F

    The Caputo-Fabrizio derivative of a regular function is 0 at the start, so ``D S = -F`` has no
    regular solution unless F0 = 0. Like Balzotti et al., this model keeps S(0) = S0, and so solves
    ``D S = -F + F0*exp(-alpha*t/(1 - alpha))``. The other convention lets S jump at the start.

    Parameters
    ----------
    beta, gamma : float
        The rates of transmission and of recovery. The paper's condition (14) needs
        ``gamma < alpha/(1 - alpha)``.
    alpha : float
        The order, in (0, 1].
    normalization : float
        M(alpha). The paper's condition (15) needs ``normalization >= alpha``.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.CaputoFabrizioSIS(beta=0.7, gamma=0.2, alpha=0.5)
    >>> model.solve((0, 5), [6, 4]).y[:, -1].round(6)
    array([4.456177, 7.512174])
    """

    methods = _CAPUTO_FABRIZIO.methods

    def __init__(self, beta: float, gamma: float, *, alpha: float = 1, normalization: float = 1) -> None:
        self._bind(
            _CAPUTO_FABRIZIO, {"beta": beta, "gamma": gamma, "normalization": normalization, "alpha": alpha}
        )

    def invariant(self, y: ArrayLike) -> Any:
        """Compute the conserved quantity ``P = M*S + alpha*I + (1 - alpha)*F``.

        Parameters
        ----------
        y : array_like, shape (2,) or (2, times)
            S and I.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> print(round(fs.CaputoFabrizioSIS(0.7, 0.2, alpha=0.5).invariant([6, 4]), 12))
        8.44
        """
        states = as_floats("y", y)
        if states.shape[:1] != (2,) or not np.isfinite(states).all() or not (states.sum(axis=0) > 0).all():
            raise ValueError(f"y must hold finite S and I with a positive sum, not {brief(y)}")
        return _invariant(self.__system__.values, states)

    def susceptible(self, infected: ArrayLike, y0: ArrayLike) -> Any:
        """Compute ``S = g(I)``, the curve that the solution from ``y0`` stays on.

        Parameters
        ----------
        infected : array_like
            Values of I, from 0 to where S reaches 0.
        y0 : array_like
            S and I at the start.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> print(fs.CaputoFabrizioSIS(0.7, 0.2, alpha=0.5).susceptible(7.512174476619, [6, 4]).round(9))
        4.456177249
        """
        total, scale, rest = self.invariant(self.__system__.read_state(y0)), self.normalization, 1 - self.alpha
        share = as_floats("infected", infected) / total
        cost = self.alpha - rest * self.gamma
        if not ((share >= 0) & (share * cost <= 1 + 1e-14)).all():
            raise ValueError(
                f"infected must be from 0 to {total / cost:.6g}, where S is 0, not {brief(infected)}"
            )
        # The positive root of scale*s^2 + 2*half*s = spare, in whichever form does not cancel.
        half = ((cost + scale + rest * self.beta) * share - 1) / 2
        spare = share * np.maximum(1 - cost * share, 0)
        far = np.sqrt(half**2 + scale * spare) + np.abs(half)
        return total * np.where(half > 0, spare / far, far / scale)[()]

    def limit(self, y0: ArrayLike) -> FloatArray:
        """Compute the state that the solution from ``y0`` tends to.

        Parameters
        ----------
        y0 : array_like
            S and I at the start.

        Returns
        -------
        ndarray, shape (2,)

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.CaputoFabrizioSIS(0.7, 0.2, alpha=0.4).limit([6, 4]).round(9)
        array([ 4.064, 10.16 ])
        """
        start = self.__system__.read_state(y0)
        total, growth = self.invariant(start), self.beta - self.gamma
        if self.beta == self.gamma == 0:
            return start
        if growth <= 0 or start[1] == 0:
            return np.array([total / self.normalization, 0])
        return np.array([self.gamma, growth]) * total / (self.alpha * growth + self.normalization * self.gamma)

    def order_from_population(self, y0: ArrayLike, final_population: float) -> float:
        """Recover the order from the population that the solution tends to.

        The model's rates and normalization are used, and its own order is not.

        Parameters
        ----------
        y0 : array_like
            S and I at the start.
        final_population : float
            The limit of S + I.

        Returns
        -------
        float

        Raises
        ------
        ValueError
            If no order that meets conditions (14) and (15) gives that population, or every order does.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> round(fs.CaputoFabrizioSIS(0.7, 0.2).order_from_population([6, 4], 4.064 + 10.16), 12)
        0.4
        """
        susceptible, infected = self.__system__.read_state(y0).tolist()
        final = as_positive("final_population", final_population)
        net = (self.beta * susceptible / (susceptible + infected) - self.gamma) * infected
        if abs(net) <= 1e-14 * (self.beta + self.gamma) * infected:
            raise ValueError("y0 is an equilibrium, so every order gives the same final population")
        final_infected = final * (1 - self.gamma / self.beta) if self.beta > self.gamma else 0
        # The invariant is the same at the start and in the limit, where F = 0, and is linear in the order.
        gain = self.normalization * (final - final_infected - susceptible) - net
        slope = infected - final_infected - net
        order = gain / slope if slope else np.inf
        order = min(order, 1.0) if order < 1 + 1e-12 else order
        try:
            return self.replace(alpha=order).alpha
        except ValueError as error:
            raise ValueError(f"no allowed order gives the final population {final}: {error}") from None
