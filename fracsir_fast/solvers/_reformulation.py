"""Higher orders, complex states and lags in `solve_fde`, as more real rows of order at most 1."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import plotting
from .._bindings.system import Form, Kernel
from .._checks import as_number, as_real_or_complex, as_vector, brief
from .._optional import axes_types
from .._pickling import pickled_as
from .._types import FloatArray, Indices
from ..expressions._functions import calculate
from ..expressions._parser import parse
from ..expressions._trees import Tree, names_in
from ..expressions.tracing._symbols import Symbol
from ..memory._derivative import Derivative
from ..plotting._figures import as_text
from ..system._declaration import symbols_of
from ..system._rates import Table, knots_of
from ._events import like_event
from ._problem import Args, Event, Options, action_of
from ._solution import Interpolant, Solution, drawn, search_peak

Function = Callable[..., Any]
Memory = tuple[Kernel, Form, tuple[float, ...]]  # of a row, as `CompiledSystem.from_function` takes it
_CAPUTO: Memory = Kernel.POWER_LAW, Form.INTEGRAL, ()

# ---- Equations of order above 1, as chains of rows of lower order. See _core/program.pxd.

HIGHEST_ORDER = 10


class ExtraRow(NamedTuple):
    """A row that the user does not see, whose value is part of the right-hand side of the row it feeds."""

    feeds: int
    order: float
    start: float = 0
    drift: float = 0


def arrange_derivatives(dy0: NDArray[Any] | None, orders: FloatArray) -> NDArray[Any]:
    """The derivatives at the start, from the first on, with shape (derivatives, equations)."""
    size, highest = len(orders), orders.max()
    needed = math.ceil(highest) - 1
    wanted = "the initial slope is" if needed == 1 else f"the first {needed} derivatives at the start are"
    if dy0 is None:
        if needed:
            raise ValueError(f"alpha = {highest} is above 1, so {wanted} needed: give dy0 (0 for all zero)")
        return np.empty((0, size))
    if not needed:
        raise ValueError("dy0 is for orders above 1; at lower orders the equation sets the slope")
    if dy0.shape in ((), (size,)) and not dy0.any():
        return np.zeros((needed, size))
    is_flat = 1 in (needed, size) and dy0.size == max(dy0.shape, default=1) == needed * size
    if is_flat or dy0.shape == (needed, size):
        return dy0.reshape(needed, size)
    if needed == 1:
        form = f"{size} values, like y0"
    else:
        form = f"{needed} values" if size == 1 else f"shape ({needed}, {size}), a row for each derivative"
    raise ValueError(f"dy0 must have {form}, not shape {dy0.shape}: at order {highest} {wanted} needed")


def split_orders(orders: FloatArray, derivatives: FloatArray) -> tuple[list[float], list[ExtraRow], Indices]:
    """The orders of all rows, the rows that this adds, and the row that has each equation's right-hand side.

    No order is above 1, and no new one is below 1/4.
    """
    lowered, holders = orders.tolist(), np.arange(len(orders))
    forced, drifting = [], []
    for equation in np.flatnonzero(orders > 1).tolist():
        row = equation
        for slope in derivatives[: math.ceil(orders[equation]) - 1, equation]:
            order = lowered[row]
            lowered[row] = 1 if order >= 1.5 else order / 2
            forced.append(ExtraRow(row, order - lowered[row], start=slope if order >= 1.5 else 0))
            if order < 1.5 and slope != 0:
                drifting.append(ExtraRow(row, 1 - lowered[row], drift=slope))
            row = holders[equation] = len(lowered)
            lowered.append(forced[-1].order)
    return lowered + [row.order for row in drifting], forced + drifting, holders


# ---- Complex equations, solved as twice as many real ones.
#
# The solver holds each row to its own size, and a real or imaginary part may be nothing but rounding noise.
# So the rows are ``Re y + c Im y`` and ``Re y - c Im y``, which both have the size of the modulus except at
# phases that no equation singles out. For a real y they are equal, and for an imaginary one opposite.

_SLANT = 0.8414709848078965  # c: near 1, and not the tangent of a notable angle
_TO_ROWS = np.array([[1, _SLANT], [1, -_SLANT]])
_TIMES_I = _TO_ROWS @ np.array([[0, -1], [1, 0]]) @ np.linalg.inv(_TO_ROWS)


def to_rows(values: NDArray[Any]) -> FloatArray:
    """The real rows of complex values, along the first axis."""
    slanted = _SLANT * values.imag
    return np.concatenate((values.real + slanted, values.real - slanted))


def from_rows(rows: FloatArray) -> NDArray[Any]:
    """The complex values of real rows, along the first axis."""
    plus, minus = rows[: len(rows) // 2], rows[len(rows) // 2 :]
    values = np.empty(plus.shape, complex)
    values.real, values.imag = (plus + minus) / 2, (plus - minus) / (2 * _SLANT)
    return values


def read_result(name: str, result: Any, shape: tuple[int, ...], is_complex: bool) -> NDArray[Any]:
    """What a user's function returned, as numbers of a shape."""
    values = np.asarray(result)
    if values.dtype.kind not in ("biufc" if is_complex else "biuf"):
        raise TypeError(f"{name} must return {'' if is_complex else 'real '}numbers, not {brief(result)}")
    if values.shape != shape and not values.size == shape[0] == math.prod(shape):
        raise ValueError(f"{name} must return shape {shape}, not {values.shape}")
    return values.astype(complex if is_complex else float, copy=False).reshape(shape)


@pickled_as("ComplexInterpolant")
class ComplexInterpolant:
    """The complex states between the steps."""

    def __init__(self, rows: Interpolant) -> None:
        self.rows = rows

    def __call__(self, times: FloatArray) -> NDArray[Any]:
        return from_rows(self.rows(times))

    def drawing_times(self) -> FloatArray:
        """Times close enough to show everything that a step holds."""
        return self.rows.drawing_times()

    def peak(self, row: int) -> tuple[float, float]:
        """The time and the value of the largest modulus."""
        return search_peak(lambda times: np.abs(self(times)[row]), self.drawing_times())


@pickled_as("ComplexSolution")
class ComplexSolution(Solution):
    """A `Solution` with complex states. `peak` finds the largest modulus, and `plot` draws both parts."""

    def __init__(self, rows: Solution) -> None:
        names, dense = rows.compartments[: len(rows.compartments) // 2], ComplexInterpolant(rows._interpolant)
        super().__init__(rows.t, from_rows(rows.y), names, rows.t_span, dense, rows.steps, rows.nfev)
        self.t_events, self.terminated = rows.t_events, rows.terminated
        self.y_events = [from_rows(states.T).T for states in rows.y_events]

    def plot(
        self, compartments: str | Sequence[str] | None = None, *, ax: axes_types.Axes | None = None
    ) -> axes_types.Axes:
        """Draw the real and imaginary parts of compartments against time, over the whole span."""
        rows = [self._row(name) for name in drawn(self.compartments, compartments)]
        times = self._interpolant.drawing_times()
        curves = [part for states in self._interpolant(times)[rows] for part in (states.real, states.imag)]
        labels = [f"{part} {as_text(self.compartments[row])}" for row in rows for part in ("Re", "Im")]
        return plotting.time_series(times, curves, labels=labels, ax=ax)


# ---- Constant lags in `solve_fde`. Each lag adds a hidden copy of the equations, which replays their past.

MAX_LAGGED_VALUES = 100_000


class Lags:
    """The lags of ``size`` equations that start at ``t0``."""

    def __init__(self, lags: Any, past: Any, size: int, t0: float) -> None:
        self._is_single = not np.iterable(lags)
        self._lags = as_vector("lags", [lags] if self._is_single else lags, least=0)
        self._size, self._t0, self.copies = size, t0, 1 + len(self._lags)
        if not 0 < size * len(self._lags) <= MAX_LAGGED_VALUES:
            raise ValueError(f"lags times equations must be from 1 to {MAX_LAGGED_VALUES:,}")
        self._past = past if past is None or callable(past) else lambda _: past
        # Up to these times a lag reads the given past, which need not join the solution.
        self.breaks = np.empty(0) if past is None else self._t0 + self._lags
        if past is not None:
            self._recall(self._t0)

    def _recall(self, t: float) -> NDArray[Any]:
        values = np.atleast_1d(as_real_or_complex("past", self._past(t)))
        if values.shape != (self._size,) or not np.isfinite(values).all():
            raise ValueError(
                f"past must give {self._size} finite values, but gives {brief(values)} at t = {t:g}"
            )
        return values

    def function(self, fun: Function) -> Function:
        """The right-hand side of the equations and their copies: at a point, at columns, or on symbols."""

        def widened(t: Any, rows: NDArray[Any], *args: Any) -> Any:
            y = rows[: self._size]
            lagged = rows[self._size :].reshape(-1, *y.shape).swapaxes(0, 1).copy()
            if isinstance(t, Symbol):
                self._trace_past(t, lagged)
            elif y.ndim == 1:
                self._read_past(t, lagged)
            elif len(self.breaks):
                for point in np.flatnonzero(t <= self.breaks.max()):
                    self._read_past(float(t[point]), lagged[..., point])
            slopes = np.atleast_1d(fun(t, y.copy(), lagged[:, 0] if self._is_single else lagged, *args))
            if slopes.size != y.size:
                raise ValueError(f"fun must return {self._size} values, not shape {slopes.shape}")
            return np.concatenate([slopes.reshape(y.shape), *[y] * len(self._lags)])

        return widened

    def _read_past(self, t: float, lagged: NDArray[Any]) -> None:
        for k in np.flatnonzero((t <= self.breaks) & (self.breaks > self._t0)):
            earlier = self._recall(min(t - self._lags[k], self._t0))
            if np.iscomplexobj(earlier) and not np.iscomplexobj(lagged):
                raise TypeError("past is complex, so y0 must be too, as in np.asarray(y0, complex)")
            lagged[:, k] = earlier

    def _trace_past(self, t: Any, lagged: NDArray[Any]) -> None:
        for k in np.flatnonzero(self.breaks > self._t0):
            earlier = self._past(np.minimum(t - self._lags[k], self._t0))
            lagged[:, k] = np.where(t <= self.breaks[k], earlier, lagged[:, k])

    def pad(self, values: NDArray[Any], filler: float) -> NDArray[Any]:
        """Values by equation, along the last axis, with one number for all the copies."""
        return np.concatenate([values, *[np.full_like(values, filler)] * len(self._lags)], axis=-1)

    def memories(self) -> list[Memory]:
        """Those of the copies."""
        return [(Kernel.DELAY, Form.LAGGED, (lag,)) for lag in np.repeat(self._lags, self._size).tolist()]


@pickled_as("FirstRows")
@dataclasses.dataclass
class FirstRows:
    """Some rows of another interpolant."""

    whole: Interpolant
    size: int

    def __call__(self, times: FloatArray) -> FloatArray:
        return self.whole(times)[: self.size]

    def peak(self, row: int) -> tuple[float, float]:
        return self.whole.peak(row)

    def drawing_times(self) -> FloatArray:
        return self.whole.drawing_times()


# ---- All three together.


def read_matrix(name: str, given: Any, size: int, is_complex: bool, verb: str = "be") -> Any:
    """A square matrix in compressed columns, which shares nothing with the one given."""
    from scipy import sparse

    wanted = f"{name} must {verb} a {size} x {size} matrix of {'' if is_complex else 'real '}numbers"
    try:
        matrix: Any = given if sparse.issparse(given) else np.atleast_2d(given)
    except ValueError:
        raise ValueError(f"{wanted}, not {brief(given)}") from None
    if matrix.dtype.kind not in ("biufc" if is_complex else "biuf"):
        raise TypeError(f"{wanted}, not {brief(given)}")
    if matrix.shape != (size, size):
        raise ValueError(f"{wanted}, not one of shape {matrix.shape}")
    matrix = sparse.csc_array(matrix.astype(complex if is_complex else float))
    matrix.check_format()  # the core trusts its indices
    matrix.sum_duplicates()
    return matrix


class Rows:
    """The rows that the solver sees for ``size`` equations, and the user's functions carried over to them.

    Lags add their copies, a complex state doubles those, and the ``extra`` rows of orders above 1 come last.
    ``start`` leaves the extra rows out, as do the arguments of the functions.
    """

    def __init__(
        self,
        start: NDArray[Any],
        orders: FloatArray,
        derivatives: NDArray[Any],
        memories: list[Memory],
        lags: Lags | None,
    ) -> None:
        self.size, self.lags = len(start), lags
        self.is_complex = np.iscomplexobj(start) or np.iscomplexobj(derivatives)
        if lags is not None:
            start, orders, derivatives = (
                np.tile(start, lags.copies),
                lags.pad(orders, 1),
                lags.pad(derivatives, 0),
            )
            memories = (memories or [_CAPUTO] * self.size) + lags.memories()
        if self.is_complex:
            start, orders, derivatives = to_rows(start), np.tile(orders, 2), to_rows(derivatives.T).T
            memories = memories * 2
        self.orders, self.extra, self.holders = split_orders(orders, derivatives)
        self.start, self.memories = start, memories and memories + [_CAPUTO] * len(self.extra)

    def _state(self, rows: FloatArray) -> NDArray[Any]:
        return (from_rows(rows) if self.is_complex else rows)[: self.size]

    def function(self, fun: Function) -> Function:
        """The right-hand side, at one point or at a column for each."""
        whole = fun if self.lags is None else self.lags.function(fun)

        def on_real_rows(t: float, rows: FloatArray, *args: Any) -> FloatArray:
            shape = (y := from_rows(rows)).shape
            return to_rows(read_result("fun", whole(t, y, *args), shape, True))

        return on_real_rows if self.is_complex else whole

    def options(self, options: Options) -> Options:
        """The tolerance and the events."""
        if (copies := len(self.start) // self.size) == 1:
            return options
        atol = None if options.atol is None else np.tile(options.atol, copies)
        return dataclasses.replace(options, atol=atol, events=tuple(map(self._event, options.events)))

    def _event(self, event: Event) -> Event:
        if action_of(event):
            raise ValueError("an event with an action needs real equations without lags")

        def on_rows(t: float, rows: FloatArray, *args: Any) -> float:
            value = event(t, self._state(rows), *args)
            if self.is_complex and np.iscomplexobj(value):
                raise TypeError(f"an event must return a real number, such as y[0].real, not {value}")
            return value

        return like_event(event, on_rows)

    def jacobian(self, jac: Function) -> Function:
        """A dense one. The core adds the extra rows to it."""

        def on_real_rows(t: float, rows: FloatArray, *args: Any) -> FloatArray:
            result = jac(t, from_rows(rows), *args)
            dense = result.toarray() if hasattr(result, "toarray") else result
            matrix = read_result("jac", dense, (self.size, self.size), True)
            return np.kron(np.eye(2), matrix.real) + np.kron(_TIMES_I, matrix.imag)

        return on_real_rows if self.is_complex else jac

    def sparse_jacobian(self, jac: Function, args: Args, t: float, rows: FloatArray) -> Any:
        """That of all the rows, which the core asks for if they are many."""
        from scipy import sparse

        y = self._state(rows[: len(self.start)])
        matrix = read_matrix("jac", jac(t, y, *args), self.size, self.is_complex, "return")
        if self.is_complex:
            matrix = sparse.kron(np.eye(2), matrix.real, "csc") + sparse.kron(_TIMES_I, matrix.imag, "csc")
        return self._with_extra_rows(matrix)

    def sparsity(self, given: Any) -> Any:
        """The pattern of that, from ``jac_sparsity``, which covers y and its lags alike."""
        from scipy import sparse

        pattern = read_matrix("jac_sparsity", given, self.size, True) != 0
        if self.lags is not None:
            reads, feeds = np.zeros((2, self.lags.copies, self.lags.copies))
            reads[0], feeds[1:, 0] = 1, 1
            pattern = sparse.kron(reads, pattern, "csc") + sparse.kron(
                feeds, sparse.eye_array(self.size), "csc"
            )
        if self.is_complex:
            pattern = sparse.kron(np.ones((2, 2)), pattern, "csc")
        return sparse.csc_array(self._with_extra_rows(pattern) != 0)

    def _with_extra_rows(self, matrix: Any) -> Any:
        """As `external_jacobian` in _core/program/external.pxi does for a dense one."""
        from scipy import sparse

        if not self.extra:
            return matrix
        entries, total = matrix.tocoo(), len(self.orders)
        rows = np.append(self.holders[entries.row], [row.feeds for row in self.extra])
        columns = np.append(entries.col, np.arange(len(self.start), total))
        values = np.append(entries.data, np.ones(len(self.extra)))
        return sparse.csc_array((values, (rows, columns)), (total, total))

    def present(self, rows: Solution) -> Solution:
        """The solution of the user's equations, from that of the rows."""
        solution, size = ComplexSolution(rows) if self.is_complex else rows, self.size
        if self.lags is not None:
            solution.y, solution.compartments = solution.y[:size].copy(), solution.compartments[:size]
            solution.y_events = [states[:, :size] for states in solution.y_events]
            solution._interpolant = FirstRows(solution._interpolant, size)
        return solution


# ---- Derivatives as the core takes them, with functions for the arguments that depend on t.


class RowMemories:
    """The ``memories`` of rows with these derivatives, and the ``symbols``: the functions that those call.

    The ``breaks`` are where a memory is known to jump or to bend. An order that is a formula or a function
    ``is_opaque``, as it may do so anywhere.
    """

    def __init__(self, kinds: Sequence[Derivative]) -> None:
        made: dict[Derivative, Any] = dict.fromkeys(kinds)
        self.symbols, self.breaks = symbols_of([*made]), list[float]()
        self.changes, self.is_opaque = any(one.changes for one in made), False
        for one in made:
            numbers = {name: self._rate(value) for name, value in one.numbers.items()}
            self.breaks += getattr(one, "times", ())
            trees = one.arguments(self.symbols, [*numbers])
            made[one] = one.kernel, one.row_form, tuple(self._argument(tree, numbers) for tree in trees)
        self.memories = [made[one] for one in kinds]

    def _rate(self, value: Any) -> Any:
        """A number, or a function of an array of times."""
        if isinstance(value, Table):
            self.breaks += knots_of(value)
        self.is_opaque |= not isinstance(value, float | Table)
        if isinstance(value, str):
            tree = parse(value, "the order of VariableOrder", ())
            return lambda times: calculate(tree, {"t": times})
        if callable(value):
            return lambda times: np.array([as_number("the order", value(t)) for t in times.tolist()])
        return value

    def _argument(self, tree: Tree, numbers: dict[str, Any]) -> float | int:
        """A constant, or the negative number by which the core finds a function of t among the symbols."""
        used = {name: numbers.get(name) for name in names_in(tree)}
        if all(isinstance(value, float) for value in used.values()):
            return float(calculate(tree, used))

        def at(times: FloatArray) -> FloatArray:
            known = {name: value(times) if callable(value) else value for name, value in used.items()}
            return calculate(tree, known | {"t": times}) + np.zeros(len(times))

        self.symbols += (at,)
        return -1 - len(self.symbols)
