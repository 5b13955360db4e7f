"""The equations of the reference problems: as text, as plain functions for any solver, and as our models."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._types import FloatArray
from ..memory._derivative import AtanganaBaleanu, Caputo, CaputoFabrizio, Derivative, Tempered
from ..memory._general import GeneralDerivative
from ..models._compartment import CompartmentModel
from ..models._mittag_leffler_sir import MittagLefflerSIR
from ..models._model import Model
from ..models._sir import SEIR, SIR, SqrtSIR
from ..models._sis import SIS, CaputoFabrizioSIS
from ..system._rates import Steps

Function = Callable[[float, Any], FloatArray]
_CAPUTO = Caputo()


class Statement(NamedTuple):
    """A problem without its solution. ``equations`` maps each component to its right-hand side."""

    description: str
    equations: dict[str, str]
    alpha: float | tuple[float, ...]
    y0: list[float]
    fun: Callable[..., FloatArray] | None = None  # None if the equations hold integrals over the past
    jac: Function | None = None
    dy0: list[float] | None = None
    breakpoints: tuple[float, ...] = ()
    model: Model | None = None
    derivative: Derivative = _CAPUTO
    lag: float | None = None
    jac_sparsity: Any = None


def second_difference(points: int) -> Any:
    """The sparse Laplacian on so many points within (0, 1), with 0 at both ends."""
    return (points + 1) ** 2 * sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(points, points))


# Equations with a solution in closed form

_EIGHTH_POWER = 40320 / math.gamma(8.5)
_MIDDLE_POWER = 3 * math.gamma(5.25) / math.gamma(4.75)
_CONSTANT = 2.25 * math.gamma(1.5)
_POINTS = 500
_SECOND_DIFFERENCE = second_difference(_POINTS).tocsr()
_GRID = ["0", *(f"u{j}" for j in range(1, _POINTS + 1)), "0"]


def _diethelm_ford_freed(t: float, y: Any) -> FloatArray:
    forcing = _EIGHTH_POWER * t**7.5 - _MIDDLE_POWER * t**3.75 + _CONSTANT + (1.5 * t**0.25 - t**4) ** 3
    return np.array([forcing - abs(y[0]) ** 1.5])


def _stiff(t: float, y: Any) -> FloatArray:
    exchange = 5000 * (y[1] - y[0])
    return np.array([exchange - y[0], -exchange - y[1]])


# Epidemics


def _floats(y: Any) -> Any:
    """Python's floats, whose arithmetic is several times faster than that of NumPy's scalars."""
    return y.tolist() if isinstance(y, np.ndarray) and y.ndim == 1 else y


def _sir(
    beta: Callable[[float], float], gamma: float, birth: float = 0, death: float = 0, imports: float = 0
) -> tuple[Function, Function]:
    def fun(t: float, y: Any) -> FloatArray:
        s, i, r = _floats(y)
        new = (beta(t) * i + imports) * s
        return np.array([birth - new - death * s, new - (gamma + death) * i, gamma * i - death * r])

    def jac(t: float, y: Any) -> FloatArray:
        by_s, by_i = beta(t) * y[1] + imports, beta(t) * y[0]
        return np.array([[-by_s - death, -by_i, 0], [by_s, by_i - gamma - death, 0], [0, gamma, -death]])

    return fun, jac


def _closed_sir(infection: str, recovery: str = "0.2*I") -> dict[str, str]:
    return {"S": f"-{infection}", "I": f"{infection} - {recovery}", "R": recovery}


def _endemic(description: str, alpha: float, derivative: Derivative = _CAPUTO) -> Statement:
    return Statement(
        description,
        {"S": "0.025 - 0.6*S*I - 0.03*S", "I": "0.6*S*I - 0.33*I", "R": "0.3*I - 0.03*R"},
        alpha,
        [0.95, 0.03, 0.02],
        *_sir(lambda t: 0.6, 0.3, birth=0.025, death=0.03),
        model=SIR(0.6, 0.3, birth=0.025, death=0.03, alpha=alpha, derivative=derivative),
        derivative=derivative,
    )


def _two_terms(s: Any) -> Any:
    return s**0.9 + 0.3 * s**0.4


def _seasonal_beta(t: float) -> float:
    return 0.8 * (1 + 0.3 * math.cos(2 * math.pi * t / 50))


def _seir(t: float, y: Any) -> FloatArray:
    s, e, i, r = _floats(y)
    new = _seasonal_beta(t) * s * i
    return np.array([0.01 - new - 0.01 * s, new - 0.26 * e, 0.25 * e - 0.21 * i, 0.2 * i - 0.01 * r])


def _seir_jacobian(t: float, y: Any) -> FloatArray:
    by_s, by_i = _seasonal_beta(t) * y[2], _seasonal_beta(t) * y[0]
    return np.array(
        [[-by_s - 0.01, 0, -by_i, 0], [by_s, -0.26, by_i, 0], [0, 0.25, -0.21, 0], [0, 0, 0.2, -0.01]]
    )


def _sqrt_sir(t: float, y: Any) -> FloatArray:
    s, i, r = _floats(y)
    new = 0.05 * math.sqrt(s * i)
    return np.array([1 - new - 0.04 * s, new - 0.07 * i, 0.03 * i - 0.04 * r])


def _sqrt_sir_jacobian(t: float, y: Any) -> FloatArray:
    by_s, by_i = 0.025 * math.sqrt(y[1] / y[0]), 0.025 * math.sqrt(y[0] / y[1])
    return np.array([[-by_s - 0.04, -by_i, 0], [by_s, by_i - 0.07, 0], [0, 0.03, -0.04]])


def _sis(t: float, y: Any) -> FloatArray:
    s, i = _floats(y)
    net = 0.7 * s * i / (s + i) - 0.2 * i
    return np.array([-net, net])


def _sis_jacobian(t: float, y: Any) -> FloatArray:
    s, i = _floats(y)
    by_s, by_i = 0.7 * (i / (s + i)) ** 2, 0.7 * (s / (s + i)) ** 2 - 0.2
    return np.array([[-by_s, -by_i], [by_s, by_i]])


def _caputo_fabrizio(t: float, y: Any) -> FloatArray:
    s, i = _floats(y)
    share = i / (s + i)
    net = 0.7 * s * share - 0.2 * i
    return np.array([-net * (0.4 + 0.35 * (1 - share) ** 2) / (1 + 0.35 * share**2), net])


def _caputo_fabrizio_jacobian(t: float, y: Any) -> FloatArray:
    s, i = _floats(y)
    share = i / (s + i)
    below = 1 + 0.35 * share**2
    ratio = (0.4 + 0.35 * (1 - share) ** 2) / below
    ratio_gradient = -0.7 * (1 - share + ratio * share) / below * np.array([-share, 1 - share]) / (s + i)
    net, net_gradient = _sis(t, y)[1], _sis_jacobian(t, y)[1]
    return np.array([-net_gradient * ratio - net * ratio_gradient, net_gradient])


_SEASONAL = "0.8*(1 + 0.3*cos(2*pi*t/50))"
_PULSE = "(0.15 + 8*exp(-16*(t - 32.3)^2))"
_SIS_NET = "0.7*S*I/(S + I) - 0.2*I"
_AGED_INCIDENCE = "4.5*S/1000000*L(0.9, I)/7^0.9"

_SEEDED = "(0.6*I + 1e-9)*S"
_STAYS = {
    "S -> E": "0.5*S*I",
    "E -> I": "after(lognormal(mean=latent, sd=2.8))",
    "I -> R": "after(gamma(mean=5, shape=2.5))",
}

# A new problem goes last, so that each keeps its place.
STATEMENTS = {
    "relaxation": Statement(
        "Linear relaxation at rate 10, with a t^0.8 singularity at the start and an algebraic tail.",
        {"y": "-10*y"},
        0.8,
        [1],
        lambda t, y: np.array([-10.0 * y[0]]),
        lambda t, y: np.array([[-10.0]]),
    ),
    "diethelm-ford-freed": Statement(
        "The nonlinear problem of Diethelm, Ford and Freed, whose right-hand side is smooth on the solution.",
        {
            "y": "40320/gamma(8.5)*t^7.5 - 3*gamma(5.25)/gamma(4.75)*t^3.75 + 2.25*gamma(1.5)"
            " + (1.5*t^0.25 - t^4)^3 - abs(y)^1.5"
        },
        0.5,
        [0],
        _diethelm_ford_freed,
        lambda t, y: np.array([[-1.5 * math.copysign(abs(y[0]) ** 0.5, y[0])]]),
    ),
    "stiff": Statement(
        "A stiff linear system, with the eigenvalues -1 and -10001.",
        {"u": "5000*(v - u) - u", "v": "5000*(u - v) - v"},
        0.6,
        [3, 1],
        _stiff,
        lambda t, y: np.array([[-5001.0, 5000.0], [5000.0, -5001.0]]),
    ),
    "kink": Statement(
        "Relaxation under a forcing with a kink at t = 1.",
        {"y": "abs(t - 1) - y"},
        0.6,
        [0],
        lambda t, y: np.array([abs(t - 1.0) - y[0]]),
        lambda t, y: np.array([[-1.0]]),
        breakpoints=(1.0,),
    ),
    "oscillator": Statement(
        "An oscillator of order 1.8 with an initial slope, damped by its memory alone.",
        {"y": "-y"},
        1.8,
        [1],
        lambda t, y: np.array([-1.0 * y[0]]),
        lambda t, y: np.array([[-1.0]]),
        dy0=[0.5],
    ),
    "sir-endemic": _endemic("An SIR with births and deaths that spirals in to its endemic state.", 0.9),
    "sir-classical": _endemic("The endemic SIR at order 1, which ordinary solvers can take too.", 1),
    "sir-mixed-orders": Statement(
        "An SIR with a different order for each compartment.",
        _closed_sir("0.4*S*I", "0.04*I"),
        (0.9, 0.6, 0.7),
        [0.9, 0.1, 0],
        *_sir(lambda t: 0.4, 0.04),
        model=SIR(0.4, 0.04, alpha=(0.9, 0.6, 0.7)),
    ),
    "sir-lockdown": Statement(
        "An SIR whose transmission rate jumps twice, which makes the solution singular again each time.",
        _closed_sir("(0.6 - 0.5*(t >= 20) + 0.3*(t >= 60))*S*I"),
        0.85,
        [0.999, 0.001, 0],
        *_sir(lambda t: 0.6 if t < 20 else 0.1 if t < 60 else 0.4, 0.2),
        breakpoints=(20.0, 60.0),
        model=SIR(Steps([20, 60], [0.6, 0.1, 0.4]), 0.2, alpha=0.85),
    ),
    "seir-seasonal": Statement(
        "An SEIR with births, deaths and four seasons of transmission.",
        {
            "S": f"0.01 - {_SEASONAL}*S*I - 0.01*S",
            "E": f"{_SEASONAL}*S*I - 0.26*E",
            "I": "0.25*E - 0.21*I",
            "R": "0.2*I - 0.01*R",
        },
        0.9,
        [0.99, 0.005, 0.005, 0],
        _seir,
        _seir_jacobian,
        model=SEIR(_SEASONAL, 0.25, 0.2, birth=0.01, death=0.01, alpha=0.9),
    ),
    "sqrt-sir": Statement(
        "The SIR with square-root incidence of Seo, Zeb, Zaman and Jung.",
        {"S": "1 - 0.05*sqrt(S*I) - 0.04*S", "I": "0.05*sqrt(S*I) - 0.07*I", "R": "0.03*I - 0.04*R"},
        0.75,
        [10, 1, 0],
        _sqrt_sir,
        _sqrt_sir_jacobian,
        model=SqrtSIR(0.05, 0.03, birth=1, death=0.04, alpha=0.75),
    ),
    "sis-mixed-orders": Statement(
        "The SIS with two orders of Balzotti, D'Ovidio, Lai and Loreti.",
        {"S": f"-({_SIS_NET})", "I": _SIS_NET},
        (0.5, 0.8),
        [8, 2],
        _sis,
        _sis_jacobian,
        model=SIS(0.7, 0.2, alpha=(0.5, 0.8)),
    ),
    "caputo-fabrizio-sis": Statement(
        "The Caputo-Fabrizio SIS of Balzotti et al. at order 0.5, reduced to ordinary equations.",
        {"S": f"-({_SIS_NET})*(0.4 + 0.35*(S/(S + I))^2)/(1 + 0.35*(I/(S + I))^2)", "I": _SIS_NET},
        1,
        [6, 4],
        _caputo_fabrizio,
        _caputo_fabrizio_jacobian,
        model=CaputoFabrizioSIS(0.7, 0.2, alpha=0.5),
    ),
    "mittag-leffler-sir": Statement(
        "The SIR of Monteiro and Mazorche, which is not a Caputo system: L(c, I) is exp(-0.004*t) times the "
        "Riemann-Liouville derivative of order 1 - c of exp(0.004*t)*I.",
        {
            "S": f"0.004*(I + R) - {_AGED_INCIDENCE}",
            "I": f"{_AGED_INCIDENCE} - L(0.7, I)/7^0.7 - 0.004*I",
            "R": "L(0.7, I)/7^0.7 - 0.004*R",
        },
        1,
        [999_999, 1, 0],
        model=MittagLefflerSIR(4.5, 7, alpha=0.7, alpha_infectivity=0.9, death=0.004),
    ),
    "sir-caputo-fabrizio": _endemic(
        "The endemic SIR under the Caputo-Fabrizio derivative, with a continuous start: "
        "y = y0 + 0.2*(f - f(0, y0)) + 0.8*(the integral of f), where f is the right-hand side.",
        0.8,
        CaputoFabrizio(),
    ),
    "sir-atangana-baleanu": _endemic(
        "The endemic SIR under the Atangana-Baleanu derivative, with a jump at the start: y is y0 at t = 0, "
        "and then y0 + (0.2*f + 0.8*(the integral of order 0.8 of f))/(0.2 + 0.8/gamma(0.8)), "
        "where f is the right-hand side.",
        0.8,
        AtanganaBaleanu(),
    ),
    "sir-tempered": _endemic(
        "The endemic SIR under a tempered derivative: Caputo's, with its kernel times exp(-0.05*age).",
        0.8,
        Tempered(0.05),
    ),
    "sir-two-term": _endemic(
        "The endemic SIR under the symbol s^0.9 + 0.3*s^0.4: "
        "Caputo's derivative of order 0.9, plus 0.3 times that of order 0.4.",
        1,
        GeneralDerivative(_two_terms),
    ),
    "seir-stays": Statement(
        "An SEIR with a lognormal and a gamma stay: onsets is 0.5*S*I convolved with the lognormal density "
        "of mean 5.2 and standard deviation 2.8; recoveries is onsets convolved with the gamma density of "
        "mean 5 and shape 2.5, plus 0.001 times that density at t.",
        {"S": "-0.5*S*I", "E": "0.5*S*I - onsets", "I": "onsets - recoveries", "R": "recoveries"},
        1,
        [0.999, 0, 0.001, 0],
        model=CompartmentModel(list("SEIR"), _STAYS, {"latent": 5.2}),
    ),
    "lag": Statement(
        "Relaxation with a delay of 1.3, which repeats the singularity of the start: "
        "y_lagged is y(t - 1.3), and y is 0 before the start.",
        {"y": "1 - y_lagged"},
        0.8,
        [0],
        lambda t, y, lagged: np.array([1.0 - lagged[0]]),
        lag=1.3,
        model=CompartmentModel(["y"], {"-> y": "1", "y ->": "lagged(y, 1.3)"}, alpha=0.8),
    ),
    "sir-from-zero": Statement(
        "An SIR that starts with no one infected, and is seeded by imports of one in a billion.",
        _closed_sir(_SEEDED),
        0.9,
        [1, 0, 0],
        *_sir(lambda t: 0.6, 0.2, imports=1e-9),
        model=CompartmentModel(list("SIR"), {"S -> I": _SEEDED, "I -> R": "0.2*I"}, alpha=0.9),
    ),
    "sir-pulse": Statement(
        "An SIR with a brief, smooth pulse of transmission between two scored times, which is not announced.",
        _closed_sir(f"{_PULSE}*S*I"),
        0.8,
        [0.99, 0.01, 0],
        *_sir(lambda t: 0.15 + 8 * math.exp(-16 * (t - 32.3) ** 2), 0.2),
        model=SIR(_PULSE, 0.2, alpha=0.8),
    ),
    "diffusion": Statement(
        "A large stiff system, with eigenvalues down to -1e6, from diffusion on 500 points between two sinks.",
        {
            here: f"{_POINTS + 1}^2*({left} - 2*{here} + {right})"
            for left, here, right in zip(_GRID, _GRID[1:], _GRID[2:], strict=False)
        },
        0.5,
        [1] * _POINTS,
        lambda t, y: _SECOND_DIFFERENCE @ y,
        lambda t, y: _SECOND_DIFFERENCE.toarray(),
        jac_sparsity=_SECOND_DIFFERENCE != 0,
    ),
}
