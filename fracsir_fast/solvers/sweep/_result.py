"""The result of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import plotting
from ..._checks import as_floats, brief, unknown_name
from ..._optional import axes_types, pandas_types
from ..._pickling import pickled_as
from ..._types import FloatArray
from ...plotting._figures import as_text
from ...system._groups import GroupedNames
from .._by_group import as_dataset, as_table, drawn, pick


@pickled_as("Sweep")
class Sweep:
    """Many trajectories at the same times, from ``model.sweep``, ``sweep_chunks`` or ``simulate``.

    ``runs["I"]`` is one compartment, with shape ``(members, times)``, and ``len(runs)`` counts the members.
    With groups it is ``(members, groups, times)``, and ``"I[65+]"`` and ``"sum(I)"`` are names too.

    Attributes
    ----------
    t : ndarray, shape (times,)
    y : ndarray, shape (members, compartments, times)
        The states. A member that failed is NaN from there on.
    compartments : sequence of str
        As in a `Solution`.
    members : range
        The members' numbers in the whole sweep.
    parameters : dict of ndarray
        What was swept, with a value per member. Initial values are named like ``"y0[I]"``.
    success : ndarray of bool, shape (members,)
        Which members reached the end.
    failures : dict of int to SolverError
        Why each of the others did not, by its number in the whole sweep.
    turned_negative : ndarray of bool, shape (members,)
        Which members reached the end, but fell below 0 at some step of a fixed-step method.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> runs = fs.SIR(0.6, 0.3).sweep((0, 100), [0.99, 0.01, 0], {"alpha": [0.8, 0.9, 1]}, t_eval=[50, 100])
    >>> runs["I"][1].round(5)
    array([0.01326, 0.00166])
    """

    __iter__ = None  # or Python would iterate through __getitem__

    def __init__(
        self,
        t: FloatArray,
        y: FloatArray,
        compartments: Sequence[str],
        members: range,
        parameters: dict[str, NDArray[Any]],
        failures: dict[int, Exception],
        turned_negative: NDArray[np.bool_],
    ) -> None:
        self.t, self.y, self.compartments, self.members = t, y, compartments, members
        self.parameters, self.failures, self.turned_negative = parameters, failures, turned_negative
        self.success = np.ones(len(members), dtype=bool)
        self.success[[member - members.start for member in failures]] = False

    def __len__(self) -> int:
        return len(self.members)

    def __repr__(self) -> str:
        failed = f", {len(self.failures):,} failed" if self.failures else ""
        return f"<Sweep of {len(self):,} members at {len(self.t):,} times{failed}>"

    def __getitem__(self, compartment: str) -> FloatArray:
        if not isinstance(compartment, str):
            raise TypeError(f"a sweep is indexed by a compartment, not {brief(compartment)}; members are in .y")
        if isinstance(names := self.compartments, GroupedNames):
            return pick(names, compartment, lambda whole: self.y[:, names.block(whole)])
        if compartment not in self.compartments:
            raise KeyError(unknown_name("compartment", compartment, self.compartments))
        return self.y[:, self.compartments.index(compartment)]

    def quantiles(self, q: ArrayLike = (0.025, 0.5, 0.975), compartment: str | None = None) -> FloatArray:
        """Compute quantiles across the members that succeeded, at each time.

        Parameters
        ----------
        q : float or array_like
            Probabilities from 0 to 1. The default gives the median within a 95% band.
        compartment : str, optional
            Only this one; all by default.

        Returns
        -------
        ndarray, shape (len(q), compartments, times)
            Without the first axis for a single ``q``, and without the second for one compartment.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> runs = fs.SIR(0.6, 0.3).sweep((0, 100), [0.99, 0.01, 0], {"beta": [0.5, 0.6, 0.7]})
        >>> low, median, high = runs.quantiles([0.05, 0.5, 0.95], "I")
        >>> bool((median[:20] == runs["I"][1, :20]).all())
        True
        """
        levels = as_floats("q", q)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"q must be from 0 to 1, not {brief(q)}")
        if not self.success.any():
            raise ValueError("every member failed, so there are no quantiles; see .failures")
        if compartment is None:
            if isinstance(names := self.compartments, GroupedNames):
                return np.concatenate([self.quantiles(levels, name) for name in names.wholes], axis=-2)
            return np.stack([self.quantiles(levels, name) for name in names], axis=-2)
        # NumPy sorts contiguous rows several times faster than it selects along the first axis.
        by_time = np.ascontiguousarray(np.moveaxis(self[compartment][self.success], 0, -1))
        by_time.sort()
        return np.quantile(by_time, levels, axis=-1, overwrite_input=True)

    def to_pandas(self) -> pandas_types.DataFrame:
        """Give a table with a column per compartment, indexed by member, by any group, and by time.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIS(0.7, 0.2).sweep((0, 10), [[8, 2], [9, 1]], t_eval=[0]).to_pandas()
                      S    I
        member t
        0      0.0  8.0  2.0
        1      0.0  9.0  1.0
        """
        return as_table(self.compartments, self.y, {"member": self.members}, self.t)

    def to_xarray(self) -> Any:
        """Give a dataset with a variable per compartment, over ``member``, any ``group``, and ``t``.

        Returns
        -------
        xarray.Dataset
            What was swept is among its coordinates.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> runs = fs.SIS(0.7, 0.2).sweep((0, 10), [8, 2], {"beta": [0.5, 0.7]}).to_xarray()
        >>> runs["I"].dims, runs["beta"].values
        (('member', 't'), array([0.5, 0.7]))
        """
        dataset = as_dataset(self.compartments, self.y, {"member": self.members}, self.t)
        swept = {name: ("member", column) for name, column in self.parameters.items()}
        return dataset.assign_coords({name: one for name, one in swept.items() if name not in dataset.dims})

    def plot(
        self,
        compartments: str | Sequence[str] | None = None,
        *,
        bands: ArrayLike = (0.5, 0.95),
        ax: axes_types.Axes | None = None,
    ) -> axes_types.Axes:
        """Draw the median of compartments against time, within quantile bands.

        Parameters
        ----------
        compartments : str or sequence of str, optional
            Which to draw; all by default. Groups are shown as by `Solution.plot`.
        bands : float or array_like
            The share of the members within each central band.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> runs = fs.SIR(0.6, 0.3).sweep((0, 100), [0.99, 0.01, 0], {"beta": [0.5, 0.6, 0.7]})
        >>> len(runs.plot("I").collections)
        2
        """
        shares = as_floats("bands", bands).ravel()
        if not ((shares > 0) & (shares <= 1)).all():
            raise ValueError(f"bands must be in (0, 1], not {brief(bands)}")
        names = drawn(self.compartments, compartments)
        curves = [self.quantiles([0.5, *(1 - shares) / 2, *(1 + shares) / 2], name) for name in names]
        ax = plotting.time_series(self.t, [curve[0] for curve in curves], labels=[*map(as_text, names)], ax=ax)
        for line, curve in zip(ax.lines[-len(names) :], curves, strict=True):
            for low, high in zip(*np.split(curve[1:], 2), strict=True):
                ax.fill_between(self.t, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        return ax
