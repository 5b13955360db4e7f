"""The result of a solve, its dense output, and reading results by name."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .. import plotting
from .._bindings.integrator import divide_steps, interpolate
from .._checks import as_floats, as_names, check_output_size, unknown_name, within_span
from .._optional import axes_types, pandas_types, require
from .._pickling import pickled_as
from .._types import FloatArray
from ..plotting._figures import as_text
from ..system._groups import GroupedNames
from ..system._names import split_name, summed

_COMPARED_AT_ONCE = 2**22  # values
_NOISE = 1e-12  # a relative gain too small to move a peak off an end of the span, or along a flat curve
_MAX_RIVALS = 64  # local maxima that are refined in search of a peak
_ZOOMS, _ZOOM_POINTS = 4, 65  # they narrow a peak to a millionth of the spacing, where it is flat to rounding


class Interpolant(Protocol):
    """What a method supplies for the times between its steps."""

    def __call__(self, times: FloatArray) -> FloatArray: ...
    def peak(self, row: int) -> tuple[float, float]: ...
    def drawing_times(self) -> FloatArray: ...


class Source(Protocol):
    """What a solution came from. It can solve again, more accurately, up to the time ``end``."""

    def refined(self, end: float, times: FloatArray) -> Solution: ...


@runtime_checkable
class ModelSource(Protocol):
    """The source of a model's solution also gives its definitions, and the totals of its flows."""

    @property
    def definitions(self) -> Collection[str]: ...
    def read(self, name: str, solution: Solution) -> FloatArray: ...
    def total(self, flow: str, solution: Solution) -> FloatArray: ...


@pickled_as("Peak")
class Peak(NamedTuple):
    """When a compartment is largest, and its size then, as ``sol.peak`` gives them.

    Attributes
    ----------
    t, value : float
        The time and the size.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> round(fs.SIR(0.6, 0.3).solve((0, 100), [0.99, 0.01, 0]).peak("I").t, 3)
    14.596
    """

    t: float
    value: float


def search_peak(curve: Callable[[FloatArray], FloatArray], times: FloatArray) -> tuple[float, float]:
    """The time and the value of the maximum of a curve that ``times`` resolve.

    The highest sample need not lie on the highest crest, so each crest that might rise above it is refined too.
    """
    values = curve(times)
    padded, highest = np.pad(values, 1, mode="edge"), int(values.argmax())
    neighbours = np.array([padded[:-2], padded[2:]])
    bounds = 2 * values - neighbours.min(axis=0)  # of a crest that is concave between its neighbours
    floor = values[highest] + _NOISE * abs(values[highest])
    rivals = np.flatnonzero((values >= neighbours.max(axis=0)) & (bounds > floor))
    peak = times[highest], values[highest]
    for top in sorted({highest, *rivals[np.argsort(-bounds[rivals])[:_MAX_RIVALS]]}):
        near = times
        for _ in range(_ZOOMS):
            near = np.linspace(near[max(top - 1, 0)], near[min(top + 1, len(near) - 1)], _ZOOM_POINTS)
            top = np.argmax(heights := curve(near))
            if heights[top] > max(peak[1], floor):
                peak = near[top], heights[top]
    return float(peak[0]), float(peak[1])


@pickled_as("Solution")
class Solution:
    """A trajectory, as returned by ``model.solve`` and `solve_fde`.

    ``sol["I"]`` is one compartment or definition at the times ``sol.t``, and ``sol(t)`` the state at any time.
    With groups, ``sol["I"]`` has shape (groups, times), and ``sol["I[65+]"]`` and ``sol["sum(I)"]`` are curves.

    Attributes
    ----------
    t : ndarray, shape (times,)
        ``t_eval`` if it was given. Otherwise the ends of the steps, and for the default method
        enough points between them for a smooth plot.
    y : ndarray, shape (compartments, times)
        The states.
    compartments : sequence of str
        The names of the rows of ``y``. `solve_fde` calls them y0, y1, ... With groups they are like
        ``"I[65+]"``, and all the groups of one compartment come before those of the next.
    t_span : tuple of float
        The span covered. It ends early after a terminal event or a failure.
    t_events, y_events : list of ndarray
        For each event function, the times of its zeros and the states there, one row a time.
    terminated : bool
        Whether a terminal event ended the solve.
    sensitivities : dict of ndarray
        For each parameter asked for, the derivative of ``y`` with respect to it.
    steps, nfev : int
        The steps taken, and the evaluations of the right-hand side.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> sol = fs.SIR(0.6, 0.3, alpha=0.9).solve((0, 100), [0.99, 0.01, 0], t_eval=[0, 50, 100])
    >>> sol["I"].round(5)
    array([0.01   , 0.01326, 0.00166])
    >>> sol(3.7).round(5)
    array([0.95441, 0.02725, 0.01833])
    """

    terminated = False
    _pauses: tuple[Any, ...] = ()  # what the actions of events changed
    _total_of: Source | None = None  # the source, under the name that released pickles give it

    def __init__(
        self,
        t: FloatArray,
        y: FloatArray,
        compartments: Sequence[str],
        t_span: tuple[float, float],
        interpolant: Interpolant,
        steps: int,
        nfev: int,
    ) -> None:
        self.t, self.y, self.compartments, self.t_span = t, y, compartments, t_span
        self.steps, self.nfev = steps, nfev
        self.t_events: list[FloatArray] = []
        self.y_events: list[FloatArray] = []
        self.sensitivities: dict[str, FloatArray] = {}
        self._interpolant = interpolant

    def __repr__(self) -> str:
        names = ", ".join(self.compartments[:8]) + (", ..." if len(self.compartments) > 8 else "")
        return f"<Solution of {names} on ({self.t_span[0]:g}, {self.t_span[1]:g}) at {len(self.t)} times>"

    def _row(self, compartment: str | int) -> int:
        count = len(self.compartments)
        if isinstance(compartment, int | np.integer):
            if not -count <= compartment < count:
                raise IndexError(f"there is no row {compartment} among {count}")
            return int(compartment) % count
        if compartment not in self.compartments:
            _refuse(compartment, self.compartments)
        return self.compartments.index(compartment)

    def __getitem__(self, compartment: str | int) -> FloatArray:
        if isinstance(compartment, str):
            return pick(self.compartments, compartment, self.y, self._definition)
        return self.y[self._row(compartment)]

    def _definition(self, name: str, compartments: Sequence[str]) -> FloatArray:
        source = self._total_of
        if not (isinstance(source, ModelSource) and source.definitions):
            _refuse(name, compartments)
        if name not in source.definitions:
            _refuse(name, [*compartments, *source.definitions], "compartment or definition")
        return source.read(name, self)

    def __call__(self, t: ArrayLike) -> FloatArray:
        """The state at any times within the span, with shape ``(compartments, *shape(t))``."""
        times = as_floats("t", t)
        check_output_size(len(self.compartments) * times.size, "ask for fewer times at once")
        states = self._interpolant(within_span("t", times.ravel(), *self.t_span))
        return states.reshape(len(self.compartments), *times.shape)

    def peak(self, compartment: str | int) -> Peak:
        """Find the maximum of a compartment over the whole span, between the output times too.

        Parameters
        ----------
        compartment : str or int
            Its name or row. With groups, a name is like ``"I[65+]"`` or ``"sum(I)"``.

        Returns
        -------
        t, value : float
            A named pair.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> t, value = fs.SIR(0.6, 0.3).solve((0, 100), [0.99, 0.01, 0]).peak("I")
        >>> round(t, 3), round(value, 6)
        (14.596, 0.158452)
        """
        names = self.compartments
        if isinstance(names, GroupedNames) and isinstance(compartment, str) and compartment not in names:
            if compartment in names.wholes:
                one = names[names.block(compartment).start]
                raise ValueError(f"{compartment} has groups: ask for 'sum({compartment})', or for one: {one!r}")
            times = self._interpolant.drawing_times()
            return Peak(*search_peak(lambda at: pick(names, compartment, self._interpolant(at)), times))
        return Peak(*self._interpolant.peak(self._row(compartment)))

    def cumulative(self, flow: str) -> FloatArray:
        """Count the people that a flow has moved by each of the times ``t``.

        In a Caputo model this is the flow's fractional integral, of the order of the compartment
        that it leaves (for an inflow, enters). So a compartment's totals add up to its change.
        Each call solves the model again with that total added.

        Parameters
        ----------
        flow : str
            One of ``model.flows``, such as ``"S -> I"``.

        Returns
        -------
        ndarray, shape (times,) or (groups, times)
            For movement between groups, it counts the arrivals.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> sol = fs.SIR(0.6, 0.3, alpha=0.8).solve((0, 50), [0.99, 0.01, 0])
        >>> bool(abs(sol.cumulative("S -> I") - (0.99 - sol["S"])).max() < 1e-8)
        True
        """
        if not isinstance(self._total_of, ModelSource):
            raise ValueError("this solution has no flows: cumulative needs one from model.solve")
        return self._total_of.total(flow, self)

    def error_estimate(self) -> FloatArray:
        """Estimate each compartment's largest error over the span, from a second solve.

        That solve takes the default method, a tolerance a hundred times tighter, and other steps. So the
        estimate includes what the equations magnify, and serves the fixed-step methods too.

        Returns
        -------
        ndarray, shape (compartments,)
            In the compartments' own units.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> model, y0 = fs.SIR(0.6, 0.3, alpha=0.9), [0.99, 0.01, 0]
        >>> bool(model.solve((0, 100), y0).error_estimate().max() < 1e-8)
        True
        >>> model.solve((0, 100), y0, method="glm", dt=0.1).error_estimate().round(3)
        array([0.007, 0.002, 0.006])
        """
        if self._pauses:
            raise ValueError(
                "error_estimate does not follow the action of an event: solve again with a smaller rtol, "
                "and compare the states and t_events"
            )
        if self._total_of is None:
            raise ValueError("a pickle leaves the function of solve_fde behind, so this cannot be solved again")
        if self.t_span[0] == self.t_span[1]:
            return np.zeros(len(self.compartments))
        second = self._total_of.refined(self.t_span[1], self.t)
        times = np.union1d(self._interpolant.drawing_times(), second._interpolant.drawing_times())
        blocks = np.array_split(times, 1 + len(times) * len(self.compartments) // _COMPARED_AT_ONCE)
        return np.max([np.abs(self(block) - second(block)).max(axis=1) for block in blocks], axis=0)

    def to_pandas(self) -> pandas_types.DataFrame:
        """Give a table with a column per compartment, indexed by time, or by group and time.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> list(fs.SIS(0.7, 0.2).solve((0, 10), [8, 2]).to_pandas().columns)
        ['S', 'I']
        """
        return as_table(self.compartments, self.y, {}, self.t)

    def to_xarray(self) -> Any:
        """Give a dataset with a variable per compartment, over ``t`` and any ``group``.

        Returns
        -------
        xarray.Dataset

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIS(0.7, 0.2).solve((0, 10), [8, 2]).to_xarray()["I"].dims
        ('t',)
        """
        return as_dataset(self.compartments, self.y, {}, self.t)

    def plot(
        self, compartments: str | Sequence[str] | None = None, *, ax: axes_types.Axes | None = None
    ) -> axes_types.Axes:
        """Draw compartments against time, over the whole span.

        Parameters
        ----------
        compartments : str or sequence of str, optional
            Which to draw; all by default. With groups each is drawn as its sum, but a lone one by group if
            there are at most ten. Names such as ``"I[65+]"`` and ``"sum(I)"`` choose otherwise.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> ax = fs.SIR(0.6, 0.3, alpha=0.9).solve((0, 100), [0.99, 0.01, 0]).plot()
        >>> len(ax.lines)
        3
        """
        chosen, times = drawn(self.compartments, compartments), self._interpolant.drawing_times()
        labels = [name if isinstance(name, str) else self.compartments[self._row(name)] for name in chosen]
        states = self._interpolant(times)
        curves = [pick(self.compartments, name, states) for name in labels]
        return plotting.time_series(times, curves, labels=[*map(as_text, labels)], ax=ax)


# ---- The adaptive solver's dense output. _core/integrator.pxd describes a record.

DEGREE = 16
HEADER = 5
_SHARES = np.sin(np.linspace(0, np.pi / 2, 2 * DEGREE + 1)) ** 2  # of a step: Chebyshev points
_SMOOTH_POINTS = 200


def record_size(components: int) -> int:
    """How many numbers one step takes."""
    return HEADER + components * (1 + DEGREE)


def grading(record: FloatArray) -> float:
    """A step is nearly a polynomial in x, where x to this power is the share of its length."""
    return (2.5 if record.item(4) else 1) / (record.item(3) or 1)


@pickled_as("PiecewisePolynomial", 2)
class PiecewisePolynomial:
    """One series per step for each of ``rows`` rows, valid up to the time ``end``."""

    def __init__(self, records: FloatArray, rows: int, end: float) -> None:
        self.records, self.rows, self.end = records, rows, end

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.records.shape[1] % (1 + DEGREE) != HEADER:  # version 1 had only polynomials, and named no basis
            self.records = np.insert(self.records, [3, 3], 0, axis=1)

    def __call__(self, times: FloatArray) -> FloatArray:
        return interpolate(self.records, self.rows, times)

    def edges(self) -> FloatArray:
        """Where each step starts, and then the end."""
        return np.minimum(np.append(self.records[:, 0] + self.records[:, 1], self.end), self.end)

    def output_times(self) -> FloatArray:
        """The ends of the steps, with long steps divided so that a plot looks smooth."""
        return divide_steps(self.records, self.end, _SMOOTH_POINTS, 1)

    def drawing_times(self) -> FloatArray:
        """Times close enough to show everything that a step holds."""
        return np.union1d(self.output_times(), divide_steps(self.records, self.end, 0, DEGREE))

    def peak(self, row: int) -> tuple[float, float]:
        """The time and the value of a row's maximum."""
        own = np.hstack([self.records[:, :HEADER], self.records[:, record_size(row) : record_size(row + 1)]])

        def curve(times: FloatArray) -> FloatArray:
            return interpolate(own, 1, np.clip(times, edges[0], self.end)).reshape(times.shape)

        edges, steps = self.edges(), np.arange(len(own))
        powers = np.array([grading(record) for record in own])
        samples = edges[:-1, None] + np.diff(edges)[:, None] * _SHARES ** powers[:, None]
        best = np.argmax(curve(samples), axis=1)
        low, high = (samples[steps, np.clip(best + shift, 0, len(_SHARES) - 1)] for shift in (-1, 1))
        # Bisect on a central difference: values would place a peak only to the square root of their rounding.
        sides = np.array([-5e-5, 5e-5]) * (high - low)[:, None]
        for _ in range(40):
            middle = (low + high) / 2
            rising = curve(middle[:, None] + sides) @ [-1, 1] > 0
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        after = np.minimum(np.nextafter(edges, np.inf), self.end)  # where the state lands after a jump
        values = curve(times := np.unique(np.concatenate([edges, after, low])))
        top = np.argmax(values)
        if values[top] - values[0] <= _NOISE * abs(values[0]):
            top = np.intp(0)
        return float(times[top]), float(values[top])


# ---- Reading results by name, with groups or without, and handing them to pandas and xarray.

MAX_LINES = 10  # of one compartment's groups in a plot: the colours repeat beyond that


def _refuse(name: object, known: Sequence[str], what: str = "compartment") -> NoReturn:
    raise KeyError(unknown_name(what, name, known[:1000]))


def pick(
    names: Sequence[str],
    name: str,
    y: FloatArray,
    otherwise: Callable[[str, Sequence[str]], FloatArray] = _refuse,
) -> FloatArray:
    """The values of "I", "I[65+]" or "sum(I)" in ``y``, whose last axes are (rows, times).

    ``otherwise`` gives the values of a name that is not among the compartments, which it is told too.
    """
    if not isinstance(names, GroupedNames):
        return y[..., names.index(name), :] if name in names else otherwise(name, names)
    total = summed(name)
    whole, label = split_name(total or name)
    values = y[..., names.block(whole), :] if whole in names.wholes else otherwise(whole, names.wholes)
    if label is None:
        return values.sum(axis=-2) if total else values
    try:
        return values[..., names.groups.place(label, name), :]
    except ValueError as error:
        raise KeyError(str(error)) from None


def drawn(names: Sequence[str], asked: str | Sequence[str] | None) -> list[str]:
    """The names of a plot's lines. One compartment is shown by group, if they are few, and several as sums."""
    if not isinstance(names, GroupedNames):
        return as_names(asked, names)
    chosen = as_names(asked, names.wholes)
    if len(chosen) == 1 and chosen[0] in names.wholes and len(names.groups) <= MAX_LINES:
        return list(names[names.block(chosen[0])])
    return [f"sum({name})" if name in names.wholes else name for name in chosen]


def _labelled(
    names: Sequence[str], y: FloatArray, before: Mapping[str, Any], t: FloatArray
) -> tuple[dict[str, FloatArray], dict[str, Any]]:
    """Each compartment's values, and the labels of their axes. ``y`` ends in (rows, times)."""
    if not isinstance(names, GroupedNames):
        return {name: y[..., row, :] for row, name in enumerate(names)}, {**before, "t": t}
    axes = {**before, "group": list(names.groups.labels), "t": t}
    return {name: y[..., names.block(name), :] for name in names.wholes}, axes


def as_table(names: Sequence[str], y: FloatArray, before: Mapping[str, Any], t: FloatArray) -> Any:
    """A DataFrame with a column for each compartment, and a level of its index for each axis."""
    pd = require("pandas", "data")
    columns, axes = _labelled(names, y, before, t)
    levels = [*axes.values()]
    index = pd.MultiIndex.from_product(levels, names=[*axes]) if len(axes) > 1 else pd.Index(t, name="t")
    return pd.DataFrame({name: values.flatten() for name, values in columns.items()}, index)


def as_dataset(names: Sequence[str], y: FloatArray, before: Mapping[str, Any], t: FloatArray) -> Any:
    """A Dataset with a variable for each compartment."""
    xr = require("xarray", "xarray")
    columns, axes = _labelled(names, y, before, t)
    for name in axes.keys() & columns.keys():
        raise ValueError(f"to_xarray has a dimension called {name}, so a compartment cannot have that name")
    variables = {name: (tuple(axes), values.copy()) for name, values in columns.items()}
    return xr.Dataset(variables, {name: np.array(labels) for name, labels in axes.items()})
