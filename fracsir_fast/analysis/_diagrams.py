"""Diagrams of the equilibria along one number, and of R0 over two."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_count, as_range, as_within, brief
from .._optional import axes_types
from .._pickling import pickled_as
from .._types import FloatArray
from ..plotting import _figures as figures
from ..solvers._errors import warn
from ..solvers._solution import pick
from ..solvers._threads import progress_bar
from ..system._groups import is_matrix
from ..system._names import START
from ..system._system import FlowSystem, State
from ._branches import Branches, Slice, even_values
from ._equilibria import DISEASE_FREE, R0Family, theory_of
from ._next_generation import r0_at_state


def check_varied(system: FlowSystem, name: str, may_be_start: bool = False) -> None:
    """Refuse a name that is not one number of the model."""
    parameter, _ = system.address(name)
    if parameter == START and not may_be_start:
        raise ValueError(f"a diagram varies a parameter or an order, not {name}")
    if is_matrix(system.values.get(parameter)):
        raise ValueError(f"{name} is a matrix, and not a number: scale it by a parameter in the flow")


CRITICAL_ORDER = "critical order"
DIAGRAM_POINTS, _MAX_DIAGRAM_POINTS = 101, 100_000


def _r0_at(here: Slice) -> float:
    """At the largest disease-free state, so that it is 1 where that one turns unstable."""
    system, free = here.theory.system, [x.state for x in here.nodes if x.steady.name == DISEASE_FREE]
    with contextlib.suppress(ValueError):
        if system.declaration.is_built_in:
            return here.theory.r0()
        if free:
            return r0_at_state(system, free[0])
    return math.nan


@pickled_as("Threshold")
class Threshold(NamedTuple):
    """A value at which the equilibria change, as listed in `EquilibriumDiagram`."""

    kind: str
    value: float
    r0: float
    state: FloatArray


@pickled_as("EquilibriumDiagram")
class EquilibriumDiagram:
    """The equilibria along a range of one number, as returned by ``model.equilibrium_diagram``.

    The arrays have an entry for each equilibrium at each value, one branch after another. ``diagram["I"]`` is
    one compartment's; with groups, ``"I[65+]"`` and ``"sum(I)"`` are names too.

    Attributes
    ----------
    parameter : str
        The number's name.
    thresholds : list of named tuples
        By rising ``value``, each with its ``r0``, its ``state`` and its ``kind``: ``"transcritical"`` (two
        branches cross), ``"fold"`` (two meet and vanish) or ``"Hopf"`` (an oscillation begins to grow).
    values, r0 : ndarray, shape (entries,)
        R0 is NaN where there is none.
    compartments : sequence of str
    states : ndarray, shape (compartments, entries)
    branch : ndarray of int
        The number of the branch that each entry is on.
    stable, unstable : ndarray of bool
        Neither holds where the linearisation cannot tell.
    critical_order : ndarray
        As in `Equilibrium`, with NaN for None.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.SIR(0.6, 0.3, birth=0.03, death=0.03).equilibrium_diagram("beta", (0, 1))
    <EquilibriumDiagram of 2 branches along beta: transcritical at 0.33>
    """

    def __init__(self, system: FlowSystem, name: str, span: Any, y0: State | None, points: int) -> None:
        check_varied(system, name)
        (low, high), count = as_range(name, span), as_count("points", points, 2, _MAX_DIAGRAM_POINTS)
        found = Branches(
            name,
            lambda value: theory_of(system.replace(**{name: value}), "a diagram", y0),
            (high - low) / (count - 1),
        )
        found.scan(even_values(low, high, count))
        if not (curves := found.curves()):
            raise ValueError(f"the model has no equilibrium for any {name} in {brief(span)}")
        slices, nodes = zip(*(entry for curve in curves for entry in curve), strict=True)
        self.parameter, self.compartments, r0 = name, system.names, functools.cache(_r0_at)
        self.thresholds = [Threshold(kind, at.value, r0(at), state) for kind, at, state, _ in found.points]
        self.values, self.r0 = np.array([(each.value, r0(each)) for each in slices]).T
        self.states = np.array([node.state for node in nodes]).T
        self.branch = np.repeat(range(len(curves)), [len(curve) for curve in curves])
        self.stable = np.array([node.verdict.stable is True for node in nodes])
        self.unstable = np.array([node.verdict.stable is False for node in nodes])
        self.critical_order = np.array([node.verdict.critical_order for node in nodes], dtype=float)
        usual = "I" if "I" in system.compartments else (system.declaration.infected or system.compartments)[-1]
        self._usual = f"sum({usual})" if system.groups else usual

    def __repr__(self) -> str:
        listed = ", ".join(f"{each.kind} at {each.value:.6g}" for each in self.thresholds) or "no threshold"
        count = self.branch[-1] + 1
        return f"<EquilibriumDiagram of {count} branch{'es' * int(count > 1)} along {self.parameter}: {listed}>"

    def __getitem__(self, compartment: str) -> FloatArray:
        return pick(self.compartments, compartment, self.states)

    def plot(
        self, compartment: str | None = None, *, against: str | None = None, ax: axes_types.Axes | None = None
    ) -> axes_types.Axes:
        """Draw the branches, solid where they are stable and dashed where not, and mark the thresholds.

        Parameters
        ----------
        compartment : str, optional
            Which to draw; I by default. ``"critical order"`` draws the order at which oscillation begins.
        against : str, optional
            ``"R0"``, in place of the parameter.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIS(0.7, 0.2).equilibrium_diagram("beta", (0, 1), [9, 1]).plot(against="R0").get_ylabel()
        'I at equilibrium'
        """
        by_r0 = against not in (None, self.parameter)
        if by_r0 and str(against).upper() != "R0":
            raise ValueError(f"against must be 'R0' or {self.parameter!r}, not {brief(against)}")
        x, label = (self.r0, figures.R0) if by_r0 else (self.values, figures.as_text(self.parameter))
        if not len(known := x[np.isfinite(x)]) or math.isclose(known.min(), known.max(), rel_tol=1e-9):
            raise ValueError(f"R0 is missing, or does not change with {self.parameter}: draw against that")
        if compartment in (CRITICAL_ORDER, "critical_order") and compartment not in self.compartments:
            if not (self.critical_order > 0).any():
                raise ValueError(
                    "no equilibrium here has a critical order, which is for one Caputo order without stays or "
                    "lags. A diagram along 'alpha' shows where oscillation begins under any memory"
                )
            return figures.critical_orders(x, self.critical_order, self.branch, label, ax)
        name = self._usual if compartment is None else compartment
        name = name if self[name].ndim == 1 else f"sum({name})"
        marks = [
            (kind, r0 if by_r0 else value, pick(self.compartments, name, state[:, None])[0])
            for kind, value, r0, state in self.thresholds
        ]
        verdicts = self.stable.astype(int) - self.unstable
        return figures.branches(
            x, self[name], self.branch, verdicts, marks, (label, f"{figures.as_text(name)} at equilibrium"), ax
        )


MAP_POINTS, _MAX_MAP_POINTS = 41, 1000


@pickled_as("R0Map")
class R0Map:
    """R0 over the ranges of two parameters, as returned by ``model.r0_map``.

    Attributes
    ----------
    parameters : pair of str
        The names of x and of y.
    x, y : ndarray, shape (points,)
    r0 : ndarray, shape (points, points)
        With a row for each y, as ``contour`` takes it. It is NaN, with a warning, where there is none.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.SIR(0.6, 0.3).r0_map({"beta": (0.5, 1), "gamma": (0.25, 0.5)}, points=2).r0
    array([[2., 4.],
           [1., 2.]])
    """

    def __init__(self, system: FlowSystem, ranges: Any, y0: State | None, points: int) -> None:
        if not hasattr(ranges, "keys") or len(ranges := dict(ranges)) != 2:
            raise ValueError(
                f"a map needs two ranges, as in {{'beta': (0.1, 1), 'gamma': (0.1, 0.5)}}, not {brief(ranges)}"
            )
        points = as_count("points", points, 2, _MAX_MAP_POINTS)
        cells = points**2
        start = None if y0 is None else system.read_state(y0)
        for name, ends in ranges.items():
            check_varied(system, name)
            for end in as_range(name, ends):
                as_within(name, end, system.declaration.range_of(system.address(name)[0]))
        self.parameters = tuple(ranges)
        self.x, self.y = (np.linspace(*as_range(name, ends), points) for name, ends in ranges.items())
        self.r0, self._own = np.full((points, points), np.nan), None
        with contextlib.suppress(ValueError):  # a value may be an expression, or differ by group
            self._own = [system.number_at(name, np.empty(0)) for name in ranges]

        first, second = ranges

        def at(cell: int) -> FlowSystem:
            return system.replace(**{first: self.x.item(cell % points), second: self.y.item(cell // points)})

        def typical() -> Iterator[tuple[FlowSystem, Any]]:
            for cell in np.random.default_rng(0).permutation(cells).tolist():
                with contextlib.suppress(ValueError):  # a rule may tie the two together
                    yield at(cell), start
            at(0)  # it says why, if no cell is allowed

        family, reasons = R0Family.among(typical(), y0 is not None), {}
        with progress_bar(cells, None, desc="R0") as show:
            for cell in range(cells):
                try:
                    self.r0.flat[cell] = family(at(cell), start)
                except ValueError as error:
                    reasons[cell] = str(error)
                if show is not None:
                    show(cell + 1)
        if reasons:
            row, column = divmod(cell := min(reasons), points)
            warn(
                f"R0 is NaN at {len(reasons):,} of {cells:,} points. The first is {first} = "
                f"{self.x[column]:.6g}, {second} = {self.y[row]:.6g}: {reasons[cell]}"
            )

    def __repr__(self) -> str:
        ends = f"{np.nanmin(self.r0):.4g} to {np.nanmax(self.r0):.4g}"
        return f"<R0Map over {' and '.join(self.parameters)}: {ends}>"

    def plot(self, *, ax: axes_types.Axes | None = None) -> axes_types.Axes:
        """Draw the contours, with a heavy line at R0 = 1 and a dot at the model's own values.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIR(0.6, 0.3).r0_map({"beta": (0.1, 1), "gamma": (0.1, 0.5)}).plot().get_ylabel()
        'gamma'
        """
        return figures.r0_contours(self.x, self.y, self.r0, self.parameters, self._own, ax)
