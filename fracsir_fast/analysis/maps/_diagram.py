"""A bifurcation diagram."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ... import plotting
from ..._checks import unknown_name
from ..._optional import axes_types
from ..._pickling import pickled_as
from ..._types import FloatArray
from ...plotting._figures import as_text
from ._orbits import OrbitFamily

LEAST_TAIL = 128  # states in which a period is sought, however few are kept


@pickled_as("BifurcationDiagram")
class BifurcationDiagram:
    """Where a map's orbit ends up, for each value of one number.

    ``diagram["I"]`` is one compartment's part of ``states``.

    Attributes
    ----------
    parameter : str
        The number's name.
    values : ndarray, shape (values,)
    compartments : tuple of str
    states : ndarray, shape (compartments, values, keep)
        The last states of each orbit; NaN for those that diverged.
    periods : ndarray of int
        0 where no period was found: in chaos, on a torus, or in an orbit that has yet to settle.
    diverged : ndarray of bool
        Which orbits left every bound.
    negative : ndarray of bool
        Which had a negative compartment at some step. Their states are kept.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> step_map = fs.SIR(0.7, 0.1, birth=0.8, death=0.2, alpha=0.5).discretize(1)
    >>> diagram = step_map.bifurcation("beta", [0.7, 0.85, 0.92, 1], [0.94, 0.04, 0.02])
    >>> diagram.periods.tolist(), diagram.diverged.tolist()
    ([1, 2, 4, 0], [False, False, False, True])
    """

    def __init__(self, family: OrbitFamily, steps: int, keep: int) -> None:
        tail = family.tail(steps, min(max(keep, LEAST_TAIL), steps + 1))
        tail.states[:, tail.diverged] = np.nan
        self.parameter, self.values, self.compartments = family.name, family.values, family.system.compartments
        self.states, self.periods = tail.states[:, :, -keep:], tail.periods
        self.diverged, self.negative = tail.diverged, tail.lowest < 0
        self._family, self._steps = family, steps

    def __repr__(self) -> str:
        return (
            f"<BifurcationDiagram over {len(self.values):,} values of {self.parameter}: "
            f"{self.diverged.sum():,} diverged, {self.negative.sum():,} went negative>"
        )

    def __getitem__(self, compartment: str) -> FloatArray:
        if compartment not in self.compartments:
            raise KeyError(unknown_name("compartment", compartment, self.compartments))
        return self.states[self.compartments.index(compartment)]

    @functools.cached_property
    def lyapunov(self) -> FloatArray:
        """Each orbit's exponent, as `StepMap.lyapunov` finds it over as many steps again, or NaN."""
        return self._family.exponents(self.states[:, :, -1].T, self._steps, self._steps)

    def plot(
        self, compartment: str | None = None, *, ax: Sequence[axes_types.Axes] | None = None
    ) -> tuple[axes_types.Axes, axes_types.Axes]:
        """Draw the diagram, with the Lyapunov exponent under it.

        Parameters
        ----------
        compartment : str, optional
            Which to draw; I by default, or else the first.
        ax : pair of matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        pair of matplotlib.axes.Axes

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> diagram = fs.SIS(3, 0.5).discretize(1).bifurcation("h", [0.5, 0.9, 1.1], [0.9, 0.1])
        >>> diagram.plot()[1].get_xlabel()
        'h'
        """
        if compartment is None:
            compartment = "I" if "I" in self.compartments else self.compartments[0]
        return plotting.bifurcation_diagram(
            self.values,
            self[compartment],
            self.lyapunov,
            negative=self.negative,
            names=(as_text(self.parameter), as_text(compartment)),
            ax=ax,
        )
