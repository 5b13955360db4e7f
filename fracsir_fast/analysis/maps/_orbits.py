"""Orbits of a model's map, for one value of a number or for many at once, and their bifurcation diagram."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import plotting
from ..._bindings.analysis import find_periods, follow_orbits
from ..._checks import as_positive
from ..._optional import axes_types
from ..._pickling import pickled_as
from ..._types import FloatArray, Indices, Mask
from ...expressions._trees import factors_of, names_in
from ...plotting._figures import as_text
from ...solvers._solution import pick
from ...system._evaluation import varying_rate
from ...system._system import FlowSystem, build_system, locate
from .._conservation import ConservationLaws, RightHandSide, find_laws, no_laws
from ._fixed_points import gains_of

STEP = "h"
MIN_STEPS, MAX_STEPS = 16, 10**11  # the most is over all the orbits of one call
_RUNAWAY = 1e6  # times its start, beyond which an orbit that still speeds up counts as diverging


class Tail(NamedTuple):
    """The last states of some orbits."""

    states: FloatArray  # (compartments, members, kept)
    lowest: FloatArray  # the least value on the whole way, or 0
    diverged: Mask
    periods: Indices  # 0 for none


def check_name(system: FlowSystem, name: str) -> bool:
    """Refuse a name that is not that of one number of the model's map. True if it is the step's."""
    if name == STEP and STEP in system.values:
        raise ValueError("'h' names both the step and a parameter of this model: rename the parameter")
    if name != STEP:
        try:
            system.address(name)
        except ValueError as error:
            raise ValueError(f"{error}, and the step h") from None
        system.number_at(name, np.zeros(len(system.compartments)))
    return name == STEP


@pickled_as("OrbitFamily")
class OrbitFamily:
    """A model's map from ``start``, once for each of the ``values`` of the number called ``name``."""

    def __init__(
        self, system: FlowSystem, h: float, start: FloatArray, name: str = "", values: FloatArray | None = None
    ) -> None:
        self.system, self.name = system, name
        self.values = np.zeros(1) if values is None else values
        column = self.values[:, None]
        self.spacings, orders = np.full(len(column), h), np.tile(system.orders, (len(column), 1))
        self.starts = np.tile(start, (len(column), 1))
        equations = build_system(system, system.compiled)
        self.places, self.extremes = np.zeros(equations.values.size), [system]
        if values is not None and check_name(system, name):
            as_positive(STEP, self.values.min())
            self.spacings = self.values
        elif values is not None:
            where = locate(system, system.compiled, equations, name)
            self.places = where.inputs.astype(float)
            orders, self.starts = np.where(where.orders, column, orders), np.where(where.starts, column, start)
            if where.starts.any():
                system.read_state(self.starts[self.values.argmin()])
            else:
                ends = (self.values.min(), self.values.max())
                self.extremes = [system.replace(**{name: float(value)}) for value in ends]
        self.gains = gains_of(self.spacings[:, None], orders)

    def follow(
        self,
        skip: int,
        keep: int,
        starts: FloatArray | None = None,
        first: int = 0,
        laws: ConservationLaws | None = None,
        settle: int = 0,
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The kept states, the lowest values and, given ``laws``, the growth of a displacement."""
        compiled = self.system.compiled
        numbers = self.starts if starts is None else starts, self.gains, self.spacings, self.values
        equations = build_system(self.system, compiled)
        return follow_orbits(equations, compiled.guards, *numbers, self.places, first, skip, keep, laws, settle)

    def tail(self, steps: int, keep: int) -> Tail:
        """The last ``keep`` states of so many steps, which must be at least 4, and what became of each."""
        states, lowest, _ = self.follow(steps + 1 - keep, keep)
        sizes = np.abs(self.starts).max(axis=1)
        periods = find_periods(states, sizes)
        last = np.abs(states[:, :, -1]).max(axis=0)
        diverged = ~np.isfinite(last)
        suspects = np.flatnonzero(~diverged & (last > _RUNAWAY * sizes) & (periods == 0))
        lengths = np.abs(states[:, suspects]).max(axis=0)
        rises = lengths[:, 2:] - lengths[:, :-2]
        diverged[suspects] = (rises > 0).all(axis=1) & (rises[:, -1] > rises[:, (keep - 3) % 2])
        periods[diverged] = 0
        return Tail(states, lowest, diverged, periods)

    def exponents(self, starts: FloatArray, first: int, steps: int, whole: bool = False) -> FloatArray:
        """The largest Lyapunov exponents from step ``first`` on. They are NaN where there is none."""
        settle = steps // 5  # for the displacement to turn into the direction of fastest growth
        laws = no_laws(starts.shape[1]) if whole else self._laws(first + steps)
        states, _, growth = self.follow(settle + steps, 1, starts, first, laws, settle)
        return np.where(np.isfinite(states).all(axis=(0, 2)) & (growth < np.inf), growth / steps, np.nan)

    def _laws(self, steps: int) -> ConservationLaws:
        """What a displacement leaves alone: the followers, and the totals that every member conserves."""
        times = [0.0]
        if varying_rate(self.system):
            end = steps * self.spacings.max()
            breaks = build_system(self.system, self.system.compiled).breaks
            times += [*end * np.geomspace(1e-4, 0.987, 9), *breaks[:: len(breaks) // 50 + 1]]
        samples = [each.samples(t) for each in map(RightHandSide, self.extremes) for t in times]
        rates, gross_flow = np.hstack(samples)
        followers = _followers(self.system)
        return find_laws(rates if followers.all() else np.where(followers, 0, rates), gross_flow)


def _followers(system: FlowSystem) -> Mask:
    """The compartments that act on no other and only decay, as R does in the SIR model."""
    names, acting = set(system.compartments), set()
    for flow in system.declaration.flows.values():
        used = [name for name in names_in(flow.rate) if name in names]
        if flow.target or used != [flow.source] or (1, flow.source) not in factors_of(flow.rate):
            acting.update(used)
    return np.array([name not in acting for name in system.compartments])


MIN_TAIL = 128  # states in which a period is sought, however few are kept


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
        tail = family.tail(steps, min(max(keep, MIN_TAIL), steps + 1))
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
        return pick(self.compartments, compartment, self.states.swapaxes(0, 1))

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
