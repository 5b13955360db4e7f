"""What `solve_fde` does with a user's function: checking it, tracing it, and calling it on many points."""

import ctypes
import functools
import re
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._bindings.analysis import evaluate_states
from .._bindings.system import SIGNATURES, CompiledSystem
from .._checks import as_floats, as_real_or_complex, brief
from .._types import FloatArray
from ..expressions.tracing._recording import record
from ..expressions.tracing._symbols import Symbol, node_of
from ..expressions.tracing._tape import UntraceableError
from ._events import like_event
from ._problem import ADAPTIVE, Args, Event, Options, action_of
from ._reformulation import Function, Rows, read_matrix, read_result
from ._solution import Solution


def is_compiled(function: object) -> bool:
    """Whether it is a `scipy.LowLevelCallable`."""
    scipy = sys.modules.get("scipy")  # whoever holds a LowLevelCallable has imported it
    return scipy is not None and isinstance(function, scipy.LowLevelCallable)


def read_function(name: str, function: Any, args: Args) -> Any:
    """A Python function, or the capsule of a compiled one with the number of its signature."""
    if not is_compiled(function):
        if not callable(function):
            raise TypeError(f"{name} must be a function of (t, y), not {brief(function)}")
        return function
    signature = re.sub(r"\bconst\b|\s", "", function.signature).replace("int32_t", "int")
    if ctypes.sizeof(ctypes.c_long) == ctypes.sizeof(ctypes.c_int):  # then ctypes calls an int a long
        signature = re.sub(r"^long\(", "int(", signature)
    known = {re.sub(r"\s", "", text): number for text, number in SIGNATURES.items()}
    if signature not in known:
        raise ValueError(f"{name} has the signature {function.signature!r}; it must be one of {(*SIGNATURES,)}")
    if args:
        raise ValueError(f"args cannot reach a compiled {name}: give the LowLevelCallable user_data instead")
    return tuple.__getitem__(function, 0), known[signature]


def read_jacobian(jac: Any, size: int, args: Args, is_complex: bool) -> Any:
    """The same for ``jac``, which may also be a constant matrix."""
    if callable(jac) or is_compiled(jac):
        return read_function("jac", jac, args)
    if hasattr(jac, "toarray"):
        matrix = read_matrix("jac", jac, size, is_complex) if jac.shape == (size, size) else jac.tocsc()
        values = matrix.data
    else:
        matrix = values = (as_real_or_complex if is_complex else as_floats)("jac", jac)
    if matrix.shape != (size, size) or not np.isfinite(values).all():
        raise ValueError(f"jac must be a function or a finite {size} x {size} matrix, not {brief(jac)}")
    return lambda *_: matrix


def check_ways_of_calling(fun: Any, jac: Any, vectorized: Any, trace: Any, rows: Rows) -> None:
    """Refuse the arguments of `solve_fde` that do not go together."""
    for name, value in (("vectorized", vectorized), ("trace", trace)):
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {brief(value)}")
        if value and is_compiled(fun):
            raise ValueError(f"{name} is for a Python function, and fun is compiled already: leave it out")
    if rows.lags is not None and (is_compiled(fun) or jac is not None):
        raise ValueError("lags need fun to be a Python function, and take no jac")
    if rows.is_complex and (is_compiled(fun) or is_compiled(jac)):
        raise TypeError("a compiled function takes real states: give each complex equation as two real ones")
    if rows.is_complex and trace:
        raise TypeError(
            "trace takes real states: give each complex equation as two real ones, or use vectorized"
        )


def first_value(fun: Any, args: Args, start: FloatArray, options: Options) -> FloatArray | None:
    """What fun gives just after the start, or None if it is of a kind that the solver will refuse."""
    result = fun(options.t0 + 1e-9 * (options.t1 - options.t0), start.copy(), *args)
    try:
        values = np.array(result)
        if values.dtype.kind != "c":
            return values.astype(float, casting="same_kind").reshape(start.shape)
    except (TypeError, ValueError):
        return None
    raise TypeError(
        f"y0 is real, but fun returns the complex {brief(values.tolist())} there. "
        "For complex equations make y0 complex, as in np.asarray(y0, complex)"
    )


def refuse_randomness(fun: Any, args: Args, start: FloatArray, options: Options) -> None:
    """Step control would chase random values with millions of tiny steps."""
    first, second = (first_value(fun, args, start, options) for _ in range(2))
    if (
        first is None
        or second is None
        or np.array_equal(first, second)
        or not np.isfinite([first, second]).all()
    ):
        return
    size = np.abs([first, second]).max() + np.abs(start).max() / (options.t1 - options.t0)
    if np.abs(first - second).max() > 1e-6 * size:
        raise ValueError(
            f"fun gave {brief(first.tolist())} and then {brief(second.tolist())} for the same t and y. "
            "Draw random inputs before the solve, or use a method with a fixed step"
        )


# ---- Whether a faster way of evaluating a right-hand side gives what a call at one point does.

_ROUNDING = 1e-12  # of a slope
_NUDGE = 1e-11  # of t and y: a difference that so small a change can cause also counts as rounding
_GOLDEN = 0.6180339887498949


@functools.lru_cache(maxsize=16)
def _scattered(count: int) -> FloatArray:
    """Numbers in (0, 1) without a pattern that a function could share."""
    return np.asarray(np.arange(1, count + 1) ** 2 * _GOLDEN % 1, float)


def trial_points(t0: float, t1: float, start: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Times across a span, and a column of states for each: the start, and others near it."""
    shares = np.arange(count) / count + 1e-9
    shares[1:] += _scattered(count - 1) / count
    scatter = _scattered(len(start) * count).reshape(-1, count)
    states = start[:, None] * (1 - 0.2 * scatter) + 1e-3 * (np.abs(start).max() or 1) * scatter
    states[:, 0] = start
    return t0 + (t1 - t0) * np.minimum(shares, 1), states


def first_difference(plain: Function, t: FloatArray, y: FloatArray, slopes: FloatArray) -> str | None:
    """Where columns of slopes first differ from plain calls, in words. Points outside the domain are passed."""
    with np.errstate(all="ignore"):
        wanted = _at_points(plain, t, y)
        gaps = np.abs(slopes - wanted)
        differs = gaps > _ROUNDING * np.abs(wanted)
        if not differs.any():
            return None
        for k in np.flatnonzero(differs.any(axis=0)).tolist():
            nudges = 1 + _NUDGE * (2 * _scattered(6 * (len(y) + 1)).reshape(-1, 6) - 1)
            nudged = _at_points(plain, t[k] * nudges[0], y[:, k, None] * nudges[1:])
            noise = np.fmax.reduce(np.abs(nudged - wanted[:, k, None]), axis=1, initial=0)
            # A function with a state of its own is noisy without any nudge.
            noise[_at_points(plain, t[k, None], y[:, k, None])[:, 0] != wanted[:, k]] = 0
            for row in np.flatnonzero(differs[:, k] & (gaps[:, k] > noise))[:1].tolist():
                return f"at t = {t[k]:.6g}, slope {row} is {slopes[row, k]:.15g} and not {wanted[row, k]:.15g}"
    return None


def _at_points(plain: Function, t: FloatArray, y: FloatArray) -> FloatArray:
    slopes = np.full(y.shape[::-1], np.nan)
    for k, (time, state) in enumerate(zip(t.tolist(), y.T.copy(), strict=True)):
        try:
            slopes[k] = plain(time, state)
        except Exception:
            continue
    return slopes.T


# ---- A right-hand side that is traced into a program, and checked against plain calls.

_TRIAL_POINTS = 12  # before the solve
_SOLUTION_POINTS = 24  # after it
_CHECKED_VALUES = 100_000  # which a large system keeps to, by taking fewer points


class Traced:
    """The right-hand side of some rows as a program, which is the ``system`` for the core."""

    def __init__(
        self,
        fun: Function,
        args: Args,
        vectorized: bool,
        rows: Rows,
        options: Options,
        breaks: FloatArray,
        symbols: tuple[Any, ...],
    ) -> None:
        self._fun, self._args, self._vectorized, self._rows = fun, args, vectorized, rows
        self._function, self._size, self._keeps_symbols = self._on_rows(fun), len(rows.start), False
        t, y = self._trials = trial_points(options.t0, options.t1, rows.start, self._at_most(_TRIAL_POINTS))
        self._plain(float(t[0]), y[:, 0].copy())  # what fails here is no fault of tracing
        self._tape, slopes = record(self._slope_nodes, fun, args, len(rows.orders))
        program, inputs = self._tape.program(slopes, self._size, rows.memories)
        values = inputs * (len(breaks) + 1)
        self.system = CompiledSystem.from_program(program, rows.orders, values, breaks, (), symbols)
        self._compare(t, y)

    def watch_actions(self, options: Options) -> None:
        """Add a check after each action of an event, which may have changed what the function reads."""
        options.events = tuple(self._watched(event) if action_of(event) else event for event in options.events)

    def check(self, rows: Solution) -> None:
        """Compare with plain calls along a solution."""
        count = min(len(rows.t), self._at_most(_SOLUTION_POINTS))
        columns = len(rows.t) - 1 - np.arange(count) * len(rows.t) // max(count, 1)
        self._compare(rows.t[columns], rows.y[: self._size, columns])

    def _at_most(self, points: int) -> int:
        return max(min(points, _CHECKED_VALUES // self._size), 2)

    def _on_rows(self, fun: Function) -> Function:
        """The user's function, or the tracer's stand-in for it, as one of all the rows at one point."""

        def at_point(t: Any, y: Any, *args: Any) -> Any:
            args = args if self._rows.lags is None else (args[0][..., None], *args[1:])
            return as_columns(fun(np.reshape(t, 1), y[:, None], *args), (len(y), 1))[:, 0]

        return self._rows.function(at_point if self._vectorized else fun)

    def _slope_nodes(self, fun: Function, t: Symbol, rows: Any, args: Args) -> list[int]:
        """The extra rows are as _core/program.pxd has them."""
        slopes = [*_elements(self._on_rows(fun)(t, rows[: self._size].copy(), *args))]
        if len(slopes) != self._size:
            raise ValueError(f"it returns {len(slopes)} values and not {self._size}")
        for added, (row, _, _, drift) in enumerate(self._rows.extra, self._size):
            slopes.append(drift or slopes[row])
            slopes[row] = rows[added] + slopes[row] if drift else rows[added]
        return [node_of(t.tape, slope) for slope in slopes]

    def _plain(self, t: float, y: FloatArray) -> FloatArray:
        slopes = np.asarray(result := self._function(t, y, *self._args))
        if slopes.dtype == object and any(isinstance(slope, Symbol) for slope in slopes.flat):
            self._keeps_symbols = True
        return read_result("fun", result, y.shape, False)

    def _compare(self, t: FloatArray, y: FloatArray) -> None:
        states = np.zeros((len(t), self.system.rows))
        states[:, : self._size] = y.T
        slopes = np.empty_like(states)
        for k, time in enumerate(t.tolist()):
            slopes[k] = evaluate_states(self.system, (), time, states[k : k + 1], False)[0]
        difference = first_difference(self._plain, t, y, slopes.T[self._rows.holders])
        if self._keeps_symbols or self._tape.refused:
            difference = "a value is kept from the traced call"
        if difference:
            raise UntraceableError(
                f"{_name_of(self._fun)} cannot be traced, as its trace differs from a plain call: "
                f"{difference}. It must depend on t, y and constants alone: not on earlier calls, on random "
                "numbers, on what an event changes, or on the types of its arguments"
            )

    def _watched(self, event: Any) -> Event:
        def action(run: Any) -> None:
            event.action(run)
            self._compare(np.array([run.t]), run.y[:, None])
            self._compare(*self._trials)

        watched = like_event(event, functools.partial(event))
        watched.action = action
        return watched


def _elements(result: Any) -> Iterator[Any]:
    if isinstance(result, np.ndarray):
        yield from np.asarray(result).ravel().tolist()
    elif isinstance(result, list | tuple):
        for part in result:
            yield from _elements(part)
    else:
        yield result


def _name_of(fun: Any) -> str:
    code = getattr(fun, "__code__", None)
    return "fun" if code is None else f"fun at {code.co_filename}, line {code.co_firstlineno},"


# ---- A right-hand side that takes many points in one call.

_CHECK_PERIOD = 29  # calls, of which a step takes about 15. One point of that call is then taken alone too
_CONVENTION = "With vectorized=True, t has shape (k,) and y has shape (n, k): a point is a column"


def as_columns(result: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """What a vectorized function returned, with the ``shape`` of its y. A row in a list may be a constant."""
    if isinstance(result, np.ndarray) and result.shape == shape:
        return np.asarray(result)
    size, count = shape
    if isinstance(result, list | tuple) and len(result) == size:
        rows = [np.asarray(row) for row in result]
        if all(row.shape in ((), (count,), (1, count)) for row in rows):
            columns = np.empty(shape, np.result_type(*{row.dtype for row in rows}))
            for k, row in enumerate(rows):
                columns[k] = row
            return columns
        given = f"rows of shapes {brief([row.shape for row in rows])}"
    elif isinstance(result, list | tuple):
        given = f"{len(result)} rows"
    elif size == 1 and np.shape(result) in ((), (count,)):
        return np.broadcast_to(result, shape)
    else:
        given = f"shape {np.shape(result)}"
    raise ValueError(f"fun must return shape {shape}, like the y that it was given, not {given}")


def shaped(fun: Function) -> Function:
    """The function with the shape of its result checked."""

    def checked(t: FloatArray, y: NDArray[Any], *args: Any) -> NDArray[Any]:
        result = fun(t, y, *args) if args else fun(t, y)
        return result if type(result) is np.ndarray and result.shape == y.shape else as_columns(result, y.shape)

    return checked


class Vectorized:
    """The core's two ways of calling a function of real columns, with checks that columns do not mix."""

    def __init__(self, function: Function, args: Args) -> None:
        self._function, self._args, self._calls = function, args, 0

    def at_point(self, t: float, y: FloatArray, *_: Any) -> Any:
        """As an ordinary function."""
        return self._function(np.array([t]), y[:, None], *self._args)[:, 0]

    def at_points(self, t: FloatArray, y: FloatArray) -> FloatArray | None:
        """The slopes, or None if they must be taken one by one, which tells a bad state from a bad function."""
        self._calls += 1
        kept = None
        if self._calls % _CHECK_PERIOD == 1:
            column = slice(k := self._calls // _CHECK_PERIOD % len(t), k + 1)
            kept = t[column].copy(), y[:, column].copy()
        try:
            slopes = self._function(t, y, *self._args) if self._args else self._function(t, y)
        except Exception:
            if self._attempt(t, y) is not None:  # it was a timeout or the like, and not the states' fault
                raise
            return None
        if slopes.dtype.kind not in "biuf":
            return None
        if kept is not None:
            slopes = slopes.copy()  # the function may fill the same array again
            alone = self._attempt(*kept)
            if alone is None or alone.tobytes() != slopes[:, column].tobytes():  # the cheapest test comes first
                self._compare(*kept, slopes[:, column])
        return slopes

    def check(self, start: FloatArray, size: int, options: Options) -> None:
        """Refuse a function that is not vectorized. The count of points is never the ``size``."""
        if options.method != ADAPTIVE:  # a fixed step takes single points, and may draw on a seeded stream
            return
        t, y = trial_points(options.t0, options.t1, start, 7 if size == 5 else 5)
        try:
            with np.errstate(all="ignore"):
                self.at_point(t[0], start.copy())
                if self._attempt(t, y) is None:  # trial points may be outside its domain, but not the first
                    t[:], y[:] = t[0], y[:, :1]
                slopes = np.array(self._function(t.copy(), y.copy(), *self._args))
        except Exception as error:
            error.add_note(f"{_CONVENTION}. A vector by equation needs the shape (n, 1), as in rates[:, None].")
            raise
        if slopes.dtype.kind in "biuf":
            self._compare(t, y, slopes)

    def _attempt(self, t: FloatArray, y: FloatArray) -> FloatArray | None:
        """The slopes, or None if the function raises an exception."""
        try:
            return self._function(t.copy(), y.copy(), *self._args)
        except Exception:
            return None

    def _compare(self, t: FloatArray, y: FloatArray, slopes: FloatArray) -> None:
        if difference := first_difference(self.at_point, t, y, slopes):
            raise ValueError(
                f"fun gives a point other slopes among several than alone: {difference}. {_CONVENTION}. "
                "Give sum, mean, max, norm, roll and the like axis=0, and keep nothing between calls"
            )
