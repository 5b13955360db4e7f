"""Finding the zeros of event functions on the dense output, one step at a time."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from .._checks import as_number
from .._kernels_adaptive import interpolate
from .._types import FloatArray
from ._dense import DEGREE
from ._problem import Event

_FRACTIONS = np.linspace(0, 1, DEGREE + 1)[1:]


class EventWatcher:
    """Called with each step's record; true once a terminal event has occurred.

    As in SciPy, an event's ``terminal`` attribute is how many occurrences end the solve, and its
    ``direction`` picks rising or falling crossings. A zero at the very start is not a crossing.
    """

    def __init__(self, events: tuple[Event, ...], args: tuple[Any, ...], rows: int, end: float) -> None:
        self.events, self.args, self.rows, self.span_end = events, args, rows, end
        self.directions = [as_number("an event's direction", getattr(e, "direction", 0)) for e in events]
        self.limits = [_occurrences(getattr(event, "terminal", False)) for event in events]
        self._reset()

    def _reset(self) -> None:
        self.times: list[list[float]] = [[] for _ in self.events]
        self.end = self.span_end
        self.signs = [0.0] * len(self.events)

    def __call__(self, record: FloatArray, number: int) -> bool:
        origin, offset, length = record[0, :3]
        times = np.minimum(origin + (offset + length * np.append(0, _FRACTIONS)), self.span_end).tolist()
        states = interpolate(record, self.rows, times).T
        if number == 0:
            self._reset()
            self.signs = [np.sign(self._value(event, times[0], states[0])) for event in self.events]
        for (before, after), state in zip(pairwise(times), states[1:], strict=True):
            for time, index in sorted(self._crossings(record, before, after, state)):
                if time > self.end:
                    break
                self.times[index].append(time)
                if len(self.times[index]) == self.limits[index]:
                    self.end = time
            if self.stopped:
                return True
        return False

    @property
    def stopped(self) -> bool:
        """Whether a terminal event has occurred."""
        return any(len(found) >= limit for found, limit in zip(self.times, self.limits, strict=True))

    def _value(self, event: Event, t: float, state: FloatArray) -> float:
        value = event(t, state.copy(), *self.args)
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, float) and math.isfinite(value):
            return value
        return as_number(f"an event's value at t = {t:g}", value)

    def _crossings(
        self, record: FloatArray, before: float, after: float, state: FloatArray
    ) -> list[tuple[float, int]]:
        found = []
        for index, event in enumerate(self.events):
            value, old = self._value(event, after, state), self.signs[index]
            self.signs[index] = (value > 0) - (value < 0) if type(value) is float else np.sign(value)
            if old != 0 and old * value <= 0 and self.directions[index] * old <= 0:
                found.append((self._root(event, record, before, after, old), index))
        return found

    def _root(self, event: Event, record: FloatArray, before: float, after: float, sign: float) -> float:
        from scipy.optimize import brentq

        def value_at(t: float) -> float:
            return self._value(event, t, interpolate(record, self.rows, [t])[:, 0])

        if sign * value_at(before) <= 0:  # it crossed between two steps, by rounding or at a jump
            return before
        if sign * value_at(after) >= 0:
            return after
        return brentq(value_at, before, after, xtol=1e-16 * (after - before) + 5e-324, maxiter=500)


def _occurrences(terminal: Any) -> float:
    if terminal is None or isinstance(terminal, bool | np.bool_):
        return 1 if terminal else math.inf
    count = as_number("an event's terminal", terminal)
    if count < 0 or count != int(count):
        raise ValueError(f"an event's terminal must be true, false or a number of occurrences, not {terminal}")
    return count or math.inf
