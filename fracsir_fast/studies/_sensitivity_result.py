"""The result of a global sensitivity analysis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._optional import axes_types
from .._pickling import pickled_as
from .._types import FloatArray
from ..plotting import _figures as figures

PRCC, SOBOL = "prcc", "sobol"
Series = dict[str, tuple[dict[str, Any], dict[str, tuple[Any, Any]]]]


@pickled_as("GlobalSensitivity")
@dataclass(frozen=True, eq=False, repr=False)
class GlobalSensitivity:
    """How much each input matters to an output, as returned by `global_sensitivity`. It prints as a table.

    Each dict is by input. Its numbers are floats, or for a curve arrays over ``t``.

    Attributes
    ----------
    method, output : str
        What was asked for.
    indices : dict
        The partial rank correlation coefficients, or the first-order Sobol indices.
    intervals : dict of pairs
        Their confidence intervals, at the probability ``level``.
    total, total_intervals : dict or None
        The total Sobol indices, which count an input's interactions too.
    p_values : dict or None
        For PRCC, of the test that it is 0.
    non_monotone : tuple of str
        The inputs that were seen both to raise and to lower the output, so that PRCC understates them.
    t : ndarray or None
        The times of a curve.
    inputs : dict of ndarray
        Each member's values.
    outputs : ndarray, shape (members,) or (members, times)
        NaN for a member that failed.
    failures : dict of int to SolverError
        Why each of those did.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> ranges = {"beta": (0.4, 0.8), "gamma": (0.2, 0.3)}
    >>> print(fs.global_sensitivity(fs.SIR(0.6, 0.3), None, None, ranges, "R0", samples=200))
    PRCC of R0, from 200 members
                PRCC       95% interval   p-value
    beta       0.9...
    gamma     -0.9...
    """

    method: str
    output: str
    level: float
    indices: dict[str, Any]
    intervals: dict[str, tuple[Any, Any]]
    total: dict[str, Any] | None
    total_intervals: dict[str, tuple[Any, Any]] | None
    p_values: dict[str, Any] | None
    non_monotone: tuple[str, ...]
    t: FloatArray | None
    inputs: dict[str, FloatArray]
    outputs: FloatArray
    failures: dict[int, Exception]

    def _series(self) -> Series:
        if self.total is None or self.total_intervals is None:
            return {"PRCC": (self.indices, self.intervals)}
        return {"first order": (self.indices, self.intervals), "total": (self.total, self.total_intervals)}

    def __repr__(self) -> str:
        series, width = self._series(), max(map(len, self.indices))
        failed = f", of which {len(self.failures):,} failed" if self.failures else ""
        what = "PRCC" if self.method == PRCC else "Sobol indices"
        title = f"{what} of {self.output}, from {len(self.outputs):,} members{failed}"
        header = " " * width + "".join(f"{name:>12}{f'{100 * self.level:g}% interval':>19}" for name in series)
        lines = [title if self.t is None else f"{title}; each input where it matters most"]
        lines.append(header + "   p-value" * bool(self.p_values) + "      at t" * (self.t is not None))
        for name, ranking in (self.total or self.indices).items():
            at, line = np.argmax(np.abs(ranking)), f"{name:<{width}}"
            for values, intervals in series.values():
                value, low, high = np.reshape([values[name], *intervals[name]], (3, -1))[:, at]
                line += f"{value:z12.3f}{f'{low:z.3f} to {high:z.3f}':>19}"
            if self.p_values:
                p = np.ravel(self.p_values[name])[at]
                line += f"{'< 1e-16' if p < 1e-16 else f'{p:.2g}':>10}"
            line += "" if self.t is None else f"{self.t[at]:10.4g}"
            lines.append(line + "  not monotone" * (name in self.non_monotone))
        return "\n".join(lines)

    def plot(self, *, ax: axes_types.Axes | None = None) -> axes_types.Axes:
        """Draw the indices with their intervals: as bars, or for a curve against time.

        Over time, the Sobol indices drawn are the total ones. The largest 30 bars or 10 curves are shown.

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
        >>> ranges = {"beta": (0.4, 0.8), "alpha": (0.8, 1)}
        >>> study = fs.global_sensitivity(fs.SIR(0.6, 0.3), (0, 9), [0.99, 0.01, 0], ranges, "R", samples=64)
        >>> study.plot().get_ylabel()
        'PRCC of R'
        """
        output = figures.R0 if self.output == "R0" else figures.as_text(self.output)
        series = {key: ([*one.values()], [*ends.values()]) for key, (one, ends) in self._series().items()}
        names = [
            name + " (not monotone)" * (name in self.non_monotone and self.t is None) for name in self.indices
        ]
        if self.t is None:
            return figures.bars(
                names, series, f"{'PRCC' if self.method == PRCC else 'Sobol index'} of {output}", ax
            )
        label = f"{'PRCC' if self.method == PRCC else 'Total Sobol index'} of {output}"
        values, intervals = (np.array(part, dtype=float) for part in [*series.values()][-1])
        varies = np.any(values != 0, axis=0)  # the start, for one, depends on no parameter
        return figures.bands(self.t[varies], names, values[:, varies], intervals[..., varies], label, ax)
