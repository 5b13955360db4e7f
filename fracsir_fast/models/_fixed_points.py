"""``step_map.equilibria`` and ``step_map.largest_stable_step``."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .._types import FloatArray
from ..analysis._jury import Jury, jury_test
from ..analysis._multipliers import attracts, kind_of, largest_step, shifts_of
from ..analysis._stability import ComplexArray, with_neutral, without_jacobian
from ._equilibria import Start, theory_of, with_reason
from ._field import orders_of

if TYPE_CHECKING:
    from ._step_map import StepMap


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


def equilibria(self: StepMap, y0: Start | None = None) -> list[FixedPoint]:
    """Find the non-negative fixed points, which are the model's equilibria, and their nature.

    Parameters
    ----------
    y0 : array_like or mapping, optional
        The start, which a closed population needs.

    Returns
    -------
    list of FixedPoint

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> [each.kind for each in fs.SIR(3, 1, birth=1, death=1).discretize(0.01).equilibria()]
    ['saddle', 'sink']
    """
    model, gains = self.model, self._gains
    theory = theory_of(model, "equilibria", y0, gains)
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
        step = largest_step(jacobian, orders_of(model), theory.laws, rate)
        note = with_reason(note, True, stable)
        points.append(FixedPoint(name, state, eigenvalues, kind_of(shifts), stable, step, note, shifts))
    return points


def largest_stable_step(self: StepMap, y0: Start | None = None) -> float:
    """Find the h above which no equilibrium is stable.

    Parameters
    ----------
    y0 : array_like or mapping, optional
        The start, which a closed population needs.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If no equilibrium is known to be stable at any step.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> round(fs.SIR(3, 1, birth=1, death=1).discretize(0.01).largest_stable_step(), 12)
    1.5
    """
    step = max((point.largest_step or 0 for point in self.equilibria(y0)), default=0)
    if step == 0:
        raise ValueError("there is no largest stable step: no equilibrium of this map attracts at any h")
    return step
