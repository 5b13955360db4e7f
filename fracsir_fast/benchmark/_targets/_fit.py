"""Speed of a fit."""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares

from ..._types import FloatArray
from ...fitting import FitResult, fit
from ...models._sir import SIR
from .._timing import Figure, compared_seconds

# Boys in bed with influenza on days 1 to 14 (BMJ 1978;1:587, as tabulated by De Vries et al. 2006).
_ILL = np.array([3.0, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
_DAYS = np.arange(15.0)
_START = [762.0, 1.0, 0.0]


def _field(y: FloatArray, t: float, beta: float, gamma: float) -> list[float]:
    susceptible, infected, _ = y
    new = beta * susceptible * infected / 763
    return [-new, new - gamma * infected, gamma * infected]


def _fit_ordinary() -> float:
    """The usual recipe, with SciPy's defaults. It gives the squared error."""

    def errors(rates: FloatArray) -> FloatArray:
        return odeint(_field, _START, _DAYS, args=(rates[0], rates[1]))[1:, 1] - _ILL

    return 2 * least_squares(errors, [1.0, 0.3]).cost


def _fit_fractional() -> FitResult:
    model = SIR(1.0, 0.3, population=763, alpha=0.9)
    return fit(model, _DAYS[1:], {"I": _ILL}, y0=_START, free=["beta", "gamma", "alpha"])


def measure(quick: bool) -> Iterator[Figure]:
    fractional, ordinary = compared_seconds(_fit_fractional, _fit_ordinary, rounds=3 if quick else 25)
    yield Figure("fractional influenza fit of three parameters, milliseconds", 1e3 * fractional)
    label = "the same, times faster than least_squares with odeint fitting two at order 1"
    yield Figure(label, ordinary / fractional, at_least=3)
    yield Figure("its squared error over theirs", _fit_fractional().sse / _fit_ordinary(), at_most=1.00001)
