"""``step_map.iterate``, ``step_map.period`` and ``step_map.lyapunov``."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from .._checks import check_output_size
from .._types import FloatArray
from ..solvers._errors import SolverError
from ._equilibria import Start
from ._orbits import LEAST_STEPS, Tail, as_count

if TYPE_CHECKING:
    from ._step_map import StepMap

MOST_PERIOD = 4096


def iterate(self: StepMap, y0: Start, steps: int) -> FloatArray:
    """Compute an orbit.

    Parameters
    ----------
    y0 : array_like or mapping
        The start.
    steps : int

    Returns
    -------
    ndarray, shape (compartments, steps + 1)
        Negative values are kept, with a RuntimeWarning.

    Raises
    ------
    SolverError
        If the orbit overflows.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.SIS(0.5, 0.25).discretize(1).iterate([0.75, 0.25], 1)
    array([[0.75   , 0.71875],
           [0.25   , 0.28125]])
    """
    steps = as_count("steps", steps, 0)
    check_output_size((steps + 1) * len(self.model.compartments), "take fewer steps")
    states, lowest, _ = self._family(y0).follow(0, steps + 1)
    orbit = states[:, 0]
    if not np.isfinite(orbit[:, -1]).all():
        step = int(np.argmin(np.isfinite(orbit).all(axis=0)))
        raise SolverError(f"the orbit diverges: it is not finite at step {step:,}. Lower h", step * self.h)
    if lowest[0] < 0:
        step = int(np.argmax((orbit < 0).any(axis=0)))
        _warn(f"{self.model.compartments[orbit[:, step].argmin()]} turns negative at step {step:,}")
    return orbit


def period(self: StepMap, y0: Start, *, steps: int = 1_000_000, max_period: int = 256) -> int | None:
    """Find the period of the cycle that an orbit settles on.

    Parameters
    ----------
    y0 : array_like or mapping
        The start.
    steps : int
        How long the orbit has to settle. A very small h needs more.
    max_period : int
        The longest period sought; at most 4,096.

    Returns
    -------
    int or None
        1 for an equilibrium. None in chaos, on a torus, or if the orbit has yet to settle. An
        orbit that diverges (None) or turns negative gives a RuntimeWarning.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.SIR(0.8, 0.1, birth=0.8, death=0.2, alpha=0.5).discretize(1).period([0.4, 2.4, 1.2])
    2
    """
    keep = 2 * as_count("max_period", max_period, 1, MOST_PERIOD)
    tail = self._family(y0).tail(as_count("steps", steps, LEAST_STEPS) + keep, max(keep, LEAST_STEPS))
    if trouble := _trouble(tail):
        _warn(trouble)
    return int(tail.periods[0]) if 0 < tail.periods[0] <= max_period else None


def lyapunov(self: StepMap, y0: Start, *, steps: int = 200_000, whole: bool = False) -> float:
    """Estimate an orbit's largest Lyapunov exponent, which is positive in chaos.

    Two kinds of direction would hide how strongly the epidemic's cycle attracts, and are left out:
    a change in a conserved total, whose exponent is 0, and a compartment that acts on no other and
    only decays, such as R, whose exponent is ``log|1 - K*death|``.

    Parameters
    ----------
    y0 : array_like or mapping
        The start.
    steps : int
        How many are averaged over, after as many in which the orbit settles.
    whole : bool
        Count those directions too.

    Returns
    -------
    float
        Per step. An orbit that turns negative gives a RuntimeWarning.

    Raises
    ------
    SolverError
        If the orbit diverges, or meets a state without a Jacobian.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> round(fs.SIS(0.75, 0.25).discretize(1).lyapunov([0.9, 0.1]), 6)
    -0.693147
    """
    steps, family = as_count("steps", steps, LEAST_STEPS), self._family(y0)
    tail = family.tail(steps, LEAST_STEPS)
    exponent = float(family.exponents(tail.states[:, :, -1].T, steps, steps, whole)[0])
    if tail.diverged[0] or np.isnan(exponent):
        cause = "diverges" if tail.diverged[0] else "diverges or meets a state without a Jacobian"
        raise SolverError(f"there is no Lyapunov exponent: the orbit {cause}")
    if trouble := _trouble(tail):
        _warn(trouble)
    return exponent


def _trouble(tail: Tail) -> str:
    if tail.diverged[0]:
        return "the orbit diverges"
    return f"the orbit turns negative, down to {tail.lowest[0]:.3g}" if tail.lowest[0] < 0 else ""


def _warn(message: str) -> None:
    warnings.warn(f"{message}; see step_map.positivity(y0) for a safe step", RuntimeWarning, stacklevel=3)
