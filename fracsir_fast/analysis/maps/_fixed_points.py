"""The fixed points of a map: their multipliers, their stability and the Jury test.

With a short step every multiplier is near 1, so it is held as its shift from 1, which keeps its digits.
"""

import decimal
import functools
import math
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._pickling import pickled_as
from ..._types import ComplexArray, FloatArray
from ...system._system import FlowSystem, State
from .._conservation import ConservationLaws
from .._equilibria import theory_of, with_reason
from .._stability import BORDER, spectrum, with_neutral, without_jacobian


def gains_of(h: float | FloatArray, orders: FloatArray) -> FloatArray:
    """``K = h**order / Gamma(1 + order)``."""
    distinct, places = np.unique(orders, return_inverse=True)
    return h**orders / np.array([math.gamma(1 + order) for order in distinct])[places].reshape(orders.shape)


def step_of(gain: float, order: float) -> float:
    """The h that gives this K."""
    with np.errstate(over="ignore"):
        return float(np.float64(gain * math.gamma(1 + order)) ** (1 / order))


def shifts_of(jacobian: FloatArray, gains: FloatArray, laws: ConservationLaws, rate: float) -> ComplexArray:
    """The multipliers less 1 of ``x + gains*f``, but for the 0 that each law gives."""
    return spectrum(gains[:, None] * jacobian, laws.per_gain(gains), rate * gains.min())


def excess(shifts: ComplexArray) -> FloatArray:
    """``|multiplier|**2 - 1``."""
    return 2 * shifts.real + np.abs(shifts) ** 2


def sides(shifts: ComplexArray) -> NDArray[np.int_]:
    """For each multiplier, -1 inside the unit circle, 0 on it and 1 outside."""
    beyond = excess(shifts)
    return np.where(np.abs(beyond) <= BORDER * np.abs(shifts) ** 2, 0, np.sign(beyond)).astype(int)


def kind_of(shifts: ComplexArray) -> str:
    """Sink, source, saddle or non-hyperbolic."""
    found = set(sides(shifts).tolist())
    if 0 in found:
        return "non-hyperbolic"
    if len(found) > 1:
        return "saddle"
    return "source" if 1 in found else "sink"


def attracts(shifts: ComplexArray) -> bool | None:
    """Whether nearby orbits return; None if a multiplier on the circle leaves that open."""
    worst = sides(shifts).max(initial=-1)
    return None if worst == 0 else bool(worst < 0)


def largest_step(jacobian: FloatArray, orders: FloatArray, laws: ConservationLaws, rate: float) -> float | None:
    """The h above which a fixed point is never stable: 0 if it never is, None if that is left open."""
    values = spectrum(jacobian, laws, rate)
    if not len(values):
        return math.inf
    if np.ptp(orders) == 0:
        if not values.all():
            return 0.0 if (values.real > 0).any() else None
        return step_of(max(0.0, float(np.min(-2 * values.real / np.abs(values) ** 2))), orders[0])
    if not values.all():
        return None

    from scipy.optimize import bisect

    def sign(log_h: float) -> int:
        return -1 if (excess(shifts_of(jacobian, gains_of(math.exp(log_h), orders), laws, 0)) < 0).all() else 1

    # The gains' ratios change with h, so there is no formula: walk down from where no step is stable.
    sizes = np.abs(values)
    top = min((math.log(1e3 / sizes.min()) / orders).max(), 300)
    bottom = max((math.log(1e-4 / sizes.max()) / orders).min(), -300)
    grid = np.linspace(top, bottom, 300)
    first = next((k for k, log_h in enumerate(grid) if sign(log_h) < 0), None)
    if not first:
        return 0.0 if first is None else None
    return math.exp(bisect(sign, grid[first], grid[first - 1], xtol=1e-15, rtol=1e-15))


@pickled_as("Jury")
class Jury(NamedTuple):
    """The Jury test of a characteristic polynomial.

    That is ``P(x) = x^n + a1 x^(n-1) + ... + an``.

    Attributes
    ----------
    at_one, at_minus_one : float
        P(1), which must be positive, and P(-1), which must have the sign of (-1)^n.
    constant : float
        The coefficient an.
    margins : tuple of float
        What else must be positive, one for each row of the table. For a cubic they are ``1 - |a3|``
        and ``1 - a3^2 - |a2 - a1*a3|``.
    stable : bool
        Whether all this holds, which is when every root lies inside the unit circle.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.SIR(3, 1, birth=1, death=1).discretize(0.01).equilibria()[1].jury.stable
    True
    """

    at_one: float
    at_minus_one: float
    constant: float
    margins: tuple[float, ...]
    stable: bool


def jury_test(shifts: ComplexArray) -> Jury:
    """The test of the real polynomial whose roots are ``1 + shifts``.

    With roots near 1 its sums cancel by many digits for each root, so it is carried out in long decimals.
    """
    digits = 60 + 20 * min(len(shifts), 50)
    with decimal.localcontext(decimal.Context(prec=digits, traps=[])):
        row, at_one, at_minus_one = [Decimal(1)], Decimal(1), Decimal(1)
        for shift in shifts[shifts.imag >= 0]:  # a real factor for each root, or for each conjugate pair
            real, imag = Decimal(shift.real), Decimal(shift.imag)
            factor = [1, -2 * (1 + real), (1 + real) ** 2 + imag**2] if imag else [1, -1 - real]
            row = np.convolve(np.array(row), np.array(factor)).tolist()
            at_one *= real**2 + imag**2 if imag else -real
            at_minus_one *= (2 + real) ** 2 + imag**2 if imag else -2 - real
        constant, margins = row[-1], []
        while len(row) > 2:
            margins.append(row[0] - abs(row[-1]))
            if row[0] == 0:
                break
            row = [entry / row[0] for entry in row]
            row = [entry - row[-1] * mirrored for entry, mirrored in zip(row[:-1], row[:0:-1], strict=True)]
        stable = at_one > 0 and at_minus_one * (-1) ** len(shifts) > 0 and all(m > 0 for m in margins)
    return Jury(float(at_one) + 0, float(at_minus_one), float(constant), tuple(map(float, margins)), stable)


@pickled_as("FixedPoint")
@dataclass(frozen=True, eq=False)
class FixedPoint:
    """An equilibrium of a map, as returned by ``step_map.equilibria``.

    Where there is no Jacobian, what depends on it is None.

    Attributes
    ----------
    name, state, note
        As for `Equilibrium`.
    eigenvalues : ndarray
        Of the map's Jacobian, by falling modulus.
    kind : str
        ``"sink"``, ``"source"``, ``"saddle"``, or ``"non-hyperbolic"`` if any eigenvalue has modulus 1,
        as one always has in a closed population.
    stable : bool or None
        Whether nearby orbits return; in a closed population, those with the same total. None if the
        eigenvalues cannot tell.
    largest_step : float or None
        The h at which it stops being stable; 0 if no h makes it stable.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> endemic = fs.SIR(0.6, 0.3, birth=0.025, death=0.03, alpha=0.9).discretize(0.1).equilibria()[1]
    >>> endemic.kind, f"{endemic.jury.at_one:.6e}"
    ('sink', '3.431495e-07')
    """

    name: str
    state: FloatArray
    eigenvalues: ComplexArray | None
    kind: str | None
    stable: bool | None
    largest_step: float | None
    note: str
    _shifts: ComplexArray | None = field(default=None, repr=False)

    @functools.cached_property
    def jury(self) -> Jury | None:
        """The Jury test: ``at_one``, ``at_minus_one``, ``constant``, ``margins`` and ``stable``."""
        if self._shifts is None:
            return None
        test = jury_test(self._shifts)
        return test._replace(stable=False) if self.kind == "non-hyperbolic" else test


def find_fixed_points(system: FlowSystem, gains: FloatArray, y0: State | None) -> list[FixedPoint]:
    """The fixed points of the map with these gains."""
    theory = theory_of(system, "equilibria", y0, gains)
    points = []
    for name, state, note in theory.states():
        jacobian, rate = theory.linearize(state)
        if not np.isfinite(jacobian).all():
            stable = without_jacobian(jacobian)
            note = with_reason(note, False, stable)
            points.append(FixedPoint(name, state, None, None, stable, None if stable is None else 0.0, note))
            continue
        within = shifts_of(jacobian, gains, theory.laws, rate)
        shifts, stable = with_neutral(within, theory.laws), attracts(within)
        eigenvalues = 1 + shifts[np.argsort(-np.abs(1 + shifts), kind="stable")]
        step = largest_step(jacobian, system.orders, theory.laws, rate)
        note = with_reason(note, True, stable)
        points.append(FixedPoint(name, state, eigenvalues, kind_of(shifts), stable, step, note, shifts))
    return points
