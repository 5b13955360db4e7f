"""R0 over a grid of two numbers."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import as_count, as_range, as_within, brief
from .._optional import axes_types
from .._pickling import pickled_as
from ..plotting import _figures as figures
from ..solvers._errors import warn
from ..solvers._progress import progress_bar
from ..system._system import FlowSystem, State
from ._r0_family import R0Family
from ._varied import check_varied

MAP_POINTS, _MOST_POINTS = 41, 1000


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
        points = as_count("points", points, 2, _MOST_POINTS)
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

        def at(cell: int) -> FlowSystem:
            values = self.x[cell % points].item(), self.y[cell // points].item()
            return system.replace(**dict(zip(ranges, values, strict=True)))

        def typical() -> Iterator[tuple[FlowSystem, Any]]:
            for cell in np.random.default_rng(0).permutation(cells).tolist():
                with contextlib.suppress(ValueError):  # a rule may tie the two together
                    yield at(cell), start
            at(0)  # it says why, if no cell is allowed

        cells = points**2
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
                f"R0 is NaN at {len(reasons):,} of {cells:,} points. The first is {self.parameters[0]} = "
                f"{self.x[column]:.6g}, {self.parameters[1]} = {self.y[row]:.6g}: {reasons[cell]}"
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
