"""Finding the zeros of event functions on the dense output, one step at a time.

An event function is interpolated at Chebyshev points, on pieces of a step that are halved until the series
has converged. Between those points and the turning points of the series it is monotone, so it crosses zero
only where two neighbours differ in sign.
"""

import math
from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._bindings.integrator import interpolate
from .._checks import as_number
from .._types import FloatArray
from ._errors import warn
from ._problem import Args, Event, action_of
from ._solution import DEGREE, grading

_NODES = chebyshev.chebpts2(DEGREE + 1)
_FRACTIONS = (_NODES + 1) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
_TO_SLOPE = chebyshev.chebder(np.eye(DEGREE + 1))

_PIECES_OF_SPAN = 21  # at least: samples are then under 1/200 of the span apart, however long the steps
_MAX_PIECES = 4096  # of one step
_MAX_HALVINGS = 40
# A series has converged if its last terms are below the rounding of the function, or these shares of:
_OF_CLEARANCE = 1e-6  # its distance from zero. Small, so that the foot of a narrow pulse gives it away
_OF_SIZE = 1e-10  # its largest value
_STATE_ROUNDING = 1e-13
_TOGETHER = 1e-10  # of a step: events this close to one with an action occur with it


class EventWatcher:
    """Looks at each step's record, and lists the ``times`` of the events.

    As in SciPy, an event's ``terminal`` attribute is how many occurrences end the solve, and its
    ``direction`` picks rising or falling crossings. A zero at the very start is not a crossing.
    One with an action sets ``pause`` to its time, and ``due`` to the events that occur then. Nothing later
    counts until `resume`.
    """

    def __init__(self, events: tuple[Event, ...], args: Args, rows: int, t0: float, t1: float) -> None:
        self.events, self.rows, self.span_end = events, rows, t1
        self.limits = [_occurrences(getattr(event, "terminal", False)) for event in events]
        self.times: list[list[float]] = [[] for _ in events]
        self.end, self.pause = t1, math.inf
        self.due: list[int] = []
        self._longest = (t1 - t0) / _PIECES_OF_SPAN
        self._searches = [_Search(event, args, rows) for event in events]

    def look(self, record: FloatArray) -> bool:
        """Find the events within a step, and say whether a terminal one has occurred."""
        origin, offset, length = record[0, :3].tolist()
        count = math.ceil(length / self._longest) or 1
        edges = [min(origin + (offset + length * (k / count)), self.span_end) for k in range(count + 1)]
        if (power := grading(record)) > 1:  # the first piece's points are graded, so it must be shorter
            edges.insert(1, edges[0] + (edges[1] - edges[0]) / power)
        found, failures = [], []
        for index, search in enumerate(self._searches):
            try:
                for seen, time in enumerate(search.crossings(record, edges), len(self.times[index]) + 1):
                    found.append((time, index))
                    if seen == self.limits[index] or action_of(search.event):
                        break
            except Exception as error:  # a function need not be defined after a terminal event
                failures.append((search.reached, error))
        failed_at, failure = min(failures, key=lambda each: each[0], default=(math.inf, None))
        pause = min((time for time, index in found if action_of(self.events[index])), default=math.inf)
        for time, index in sorted(found):
            if time > min(self.end, failed_at, pause + _TOGETHER * length):
                break
            if time >= pause - _TOGETHER * length and index not in self.due:
                self.due.append(index)
            self.times[index].append(time)
            if len(self.times[index]) == self.limits[index]:
                self.end = time
        if self.due and pause < failed_at and not self.stopped:
            self.pause, self._interpolated = pause, interpolate(record, self.rows, [pause])[:, 0]
        elif failure is not None and not self.stopped:
            raise failure
        return self.stopped

    def resume(self, t: float, state: FloatArray) -> None:
        """Start afresh after a pause, which the solver reached with that state."""
        for index, search in enumerate(self._searches):
            reached = search.value(t, state.copy())
            expected = 0 if index in self.due else search.value(self.pause, self._interpolated.copy())
            search.restart(2 * abs(reached - expected))
        for index in self.due:
            self.times[index][-1] = t
        self.pause, self.due = math.inf, []

    @property
    def stopped(self) -> bool:
        """Whether a terminal event has occurred."""
        return any(len(found) >= limit for found, limit in zip(self.times, self.limits, strict=True))


class _Search:
    """Follows the sign of one event function from step to step."""

    def __init__(self, event: Event, args: Args, rows: int) -> None:
        self.event, self.args, self.rows = event, args, rows
        self.direction = as_number("an event's direction", getattr(event, "direction", 0))
        self.reached = -math.inf  # the time of the latest call
        self._sign: int | None = None
        self._resolvable = True
        # A function that starts at 0 has the sign of the solver's error until it passes this time and size.
        self._departure: tuple[float, float] | None = None
        self._error: float | None = None

    def restart(self, error: float) -> None:
        """Forget the sign. A first value within ``error`` of 0 is that zero, and not one to come."""
        self._sign, self._departure, self._error = None, None, error

    def crossings(self, record: FloatArray, edges: list[float]) -> Iterator[float]:
        """The crossings within one step, in order."""
        before = edges[0]
        for times, values in self._pieces(record, edges):
            if self._sign is None:
                self._sign = (values[0] > 0) - (values[0] < 0)
                if self._error is not None:
                    size = self._error + self._rounding(record, before, values[0])
                    if abs(values[0]) <= size:
                        self._sign, self._departure = 0, (before, size)
                elif not self._sign:
                    self._departure = before + (edges[1] - before) / DEGREE, self._rounding(record, before, 0)
            if (min(values) if self._sign > 0 else max(values)) * self._sign <= 0:
                for after, value in zip(times[1:], values[1:], strict=True):
                    if self._departure and (after <= self._departure[0] or abs(value) <= self._departure[1]):
                        continue
                    old, self._sign, self._departure = self._sign, (value > 0) - (value < 0), None
                    if old not in (0, self._sign) and self.direction * old <= 0:
                        yield self._root(record, before, after, old)
                    before = after
            before = times[-1]

    def _pieces(self, record: FloatArray, edges: list[float]) -> Iterator[tuple[list[float], list[float]]]:
        """Runs of times, with the function's values, between which it does not cross zero twice."""
        pending = [(edges[k - 1], edges[k], 0) for k in range(len(edges) - 1, 0, -1)]
        budget, least_size = _MAX_PIECES, 0.0
        while pending:
            low, high, halvings = pending.pop()
            power = grading(record) if low == edges[0] else 1
            grid = low + (high - low) * (_FRACTIONS if power == 1 else _FRACTIONS**power)
            grid[-1] = high
            times, states = grid.tolist(), interpolate(record, self.rows, grid).T.copy()
            values: list[float] = []
            try:
                values.extend(map(_checked, times, map(self.event, times, states, *map(repeat, self.args))))
            except Exception:
                if values:
                    yield times[: len(values)], values
                self.reached = times[len(values)]
                raise
            size = max(least_size, *map(abs, values)) or 1
            if power > 1:  # the start of such a step has the rounding of all of it
                least_size = size
            series = _TO_SERIES.dot(values) / size
            if halvings < _MAX_HALVINGS and self._needs_halving(record, times, values, series, size):
                if budget := budget - 1:
                    middle = (low + high) / 2
                    pending += [(middle, high, halvings + 1), (low, middle, halvings + 1)]
                    continue
                self._resolvable = False
                warn(
                    f"an event function varies too fast near t = {low:g}, so crossings may be "
                    "missed from there on: give a smaller max_step"
                )
            if turns := [min(low + (high - low) * share**power, high) for share in _turning_points(series)]:
                points = [*zip(times, values, strict=True), *((t, self._value_at(t, record)) for t in turns)]
                times, values = map(list, zip(*sorted(points), strict=True))
            yield times, values

    def _needs_halving(
        self, record: FloatArray, times: list[float], values: list[float], series: FloatArray, size: float
    ) -> bool:
        tail, least, most = size * max(map(abs, series[-3:].tolist())), min(values), max(values)
        if not self._resolvable or tail <= max(_OF_CLEARANCE * max(least, -most), _OF_SIZE * size):
            return False
        if tail * (times[-1] - times[0]) <= 16 * (most - least) * math.ulp(max(-times[0], times[-1])):
            return False  # the rounding of t
        return tail > self._rounding(record, times[DEGREE // 2], values[DEGREE // 2])

    def _rounding(self, record: FloatArray, t: float, value: float) -> float:
        """The function's response to the rounding of the state, which is all there is to a conserved total."""
        state = interpolate(record, self.rows, [t])[:, 0]
        state *= 1 - _STATE_ROUNDING * np.cos(np.arange(self.rows)) ** 2  # unevenly, or it could cancel
        try:
            return abs(self.value(t, state) - value)
        except Exception:  # the solution lies on the edge of the function's domain
            return 0

    def value(self, t: float, state: FloatArray) -> float:
        self.reached = t
        return _checked(t, self.event(t, state, *self.args))

    def _value_at(self, t: float, record: FloatArray) -> float:
        return self.value(t, interpolate(record, self.rows, [t])[:, 0])

    def _root(self, record: FloatArray, before: float, after: float, sign: float) -> float:
        from scipy.optimize import brentq

        if sign * self._value_at(before, record) <= 0:  # it crossed between two steps, by rounding or at a jump
            return before
        if sign * self._value_at(after, record) >= 0:
            return after
        return brentq(self._value_at, before, after, (record,), 1e-16 * (after - before) + 5e-324, maxiter=500)


def _checked(t: float, value: Any) -> float:
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    is_single = isinstance(value, np.ndarray) and value.size == 1
    return as_number(f"an event's value at t = {t:g}", value.item() if is_single else value)


def like_event(event: Event, stand_in: Any) -> Any:
    """A function that takes an event's place, with its ``terminal`` and ``direction``."""
    stand_in.terminal, stand_in.direction = getattr(event, "terminal", False), getattr(event, "direction", 0)
    return stand_in


def _turning_points(series: FloatArray) -> list[float]:
    """Where in (0, 1) a series may turn. None are needed if it is sure to keep its sign or its direction."""
    sizes = np.abs(series).tolist()
    if sizes[0] > 1.01 * sum(sizes[1:]):  # with room for the error of the series
        return []
    slope = _TO_SLOPE.dot(series)
    sizes = np.abs(slope).tolist()
    if sizes[0] >= sum(sizes[1:]):
        return []
    roots = chebyshev.chebroots(chebyshev.chebtrim(slope, 1e-14 * max(sizes)))
    return ((roots.real[(np.abs(roots.real) < 1) & (np.abs(roots.imag) < 0.01)] + 1) / 2).tolist()


def _occurrences(terminal: Any) -> float:
    if terminal is None or isinstance(terminal, bool | np.bool_):
        return 1 if terminal else math.inf
    count = as_number("an event's terminal", terminal)
    if count < 0 or count != int(count):
        raise ValueError(f"an event's terminal must be true, false or a number of occurrences, not {terminal}")
    return count or math.inf
