"""A right-hand side that is traced into a program, and checked against plain calls."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._bindings.analysis import evaluate_states
from .._bindings.system import CompiledSystem, Form, Kernel
from .._types import FloatArray
from ..expressions.tracing._recording import record
from ..expressions.tracing._symbols import Symbol, node_of
from ..expressions.tracing._tape import UntraceableError
from ._agreement import first_difference, trial_points
from ._events import like_event
from ._high_orders import ExtraRow
from ._problem import Event, Options, action_of
from ._solution import Solution

_TRIAL_POINTS = 12  # before the solve
_SOLUTION_POINTS = 24  # after it
_CHECKED_VALUES = 100_000  # which a large system keeps to, by taking fewer points
# Makes the user's function, or its stand-in, one of all the rows at one point.
Adapter = Callable[[Callable[..., Any]], Callable[..., Any]]


class Traced:
    """``adapt(fun)`` on the rows of ``start``, followed by the ``extra`` rows of orders above 1."""

    def __init__(
        self,
        fun: Callable[..., Any],
        adapt: Adapter,
        args: tuple[Any, ...],
        start: FloatArray,
        extra: Sequence[ExtraRow],
        options: Options,
    ) -> None:
        self._fun, self._adapt, self._function, self._args = fun, adapt, adapt(fun), args
        self._size, self._extra, self._keeps_symbols = len(start), extra, False
        self._holders = list(range(len(start)))  # the row that has each equation's f
        self._trials = trial_points(options.t0, options.t1, start, self._at_most(_TRIAL_POINTS))

    def compile(
        self,
        orders: Sequence[float],
        breaks: FloatArray,
        memories: Sequence[tuple[Kernel, Form, tuple[float, ...]]],
        symbols: tuple[Any, ...],
    ) -> CompiledSystem:
        """The equations for the core."""
        t, y = self._trials
        self._plain(float(t[0]), y[:, 0].copy())  # what fails here is no fault of tracing
        self._tape, slopes = record(self._slope_nodes, self._fun, self._args, len(orders))
        program, inputs = self._tape.program(slopes, self._size, memories)
        values = inputs * (len(breaks) + 1)
        self._system = CompiledSystem.from_program(program, orders, values, breaks, (), symbols)
        self._compare(t, y)
        return self._system

    def watch_actions(self, options: Options) -> Options:
        """The options, with a check after each action, which may have changed what the function reads."""
        if not any(map(action_of, options.events)):
            return options
        events = tuple(self._watched(event) if action_of(event) else event for event in options.events)
        return dataclasses.replace(options, events=events)

    def check(self, rows: Solution) -> None:
        """Compare with plain calls along a solution."""
        count = min(len(rows.t), self._at_most(_SOLUTION_POINTS))
        columns = len(rows.t) - 1 - np.arange(count) * len(rows.t) // max(count, 1)
        self._compare(rows.t[columns], rows.y[: self._size, columns])

    def _at_most(self, points: int) -> int:
        return max(min(points, _CHECKED_VALUES // self._size), 2)

    def _slope_nodes(self, fun: Callable[..., Any], t: Symbol, rows: Any, args: tuple[Any, ...]) -> list[int]:
        """The extra rows are as _core/program.pxd has them."""
        slopes = [*_elements(self._adapt(fun)(t, rows[: self._size].copy(), *args))]
        if len(slopes) != self._size:
            raise ValueError(f"it returns {len(slopes)} values and not {self._size}")
        equations = list(range(self._size))
        for added, (row, _, _, drift) in enumerate(self._extra, self._size):
            slopes.append(drift or slopes[row])
            slopes[row] = rows[added] + slopes[row] if drift else rows[added]
            equations.append(equations[row])
            if not drift:
                self._holders[equations[row]] = added
        return [node_of(t.tape, slope) for slope in slopes]

    def _plain(self, t: float, y: FloatArray) -> FloatArray:
        slopes = np.asarray(self._function(t, y, *self._args))
        if slopes.dtype.kind not in "biuf":
            if slopes.dtype == object and any(isinstance(slope, Symbol) for slope in slopes.flat):
                self._keeps_symbols = True
            raise TypeError(f"fun must return real numbers, not {slopes.tolist()!r:.200}")
        if slopes.size != self._size:
            raise ValueError(f"fun must return shape {(self._size,)}, not {slopes.shape}")
        return slopes.ravel()

    def _compare(self, t: FloatArray, y: FloatArray) -> None:
        states = np.zeros((len(t), self._system.rows))
        states[:, : self._size] = y.T
        slopes = np.empty_like(states)
        for k, time in enumerate(t.tolist()):
            slopes[k] = evaluate_states(self._system, (), time, states[k : k + 1], False)[0]
        difference = first_difference(self._plain, t, y, slopes.T[self._holders])
        if self._keeps_symbols or self._tape.refused:
            difference = "a value is kept from the traced call"
        if difference:
            raise UntraceableError(
                f"{_name_of(self._fun)} cannot be traced, as its trace differs from a plain call: "
                f"{difference}. It must depend on t, y and constants alone: not on earlier calls, on random "
                "numbers, on what an event changes, or on the types of its arguments"
            )

    def _watched(self, event: Any) -> Event:
        def watched(*args: Any) -> float:
            return event(*args)

        def action(run: Any) -> None:
            event.action(run)
            self._compare(np.array([run.t]), run.y[:, None])
            self._compare(*self._trials)

        vars(watched).update(action=action)
        return like_event(event, watched)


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
