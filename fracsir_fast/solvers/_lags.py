"""Constant lags in `solve_fde`. Each lag adds a hidden copy of the equations, which replays their past."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._bindings.system import Form, Kernel
from .._checks import as_real_or_complex, as_vector, brief
from .._pickling import pickled_as
from .._types import FloatArray
from ..expressions.tracing._symbols import Symbol
from ._events import like_event
from ._problem import Event, Options
from ._solution import Interpolant, Solution

MAX_LAGGED_VALUES = 100_000


class Lags:
    """The lags of ``size`` equations that start at ``options.t0``."""

    def __init__(self, lags: Any, past: Any, size: int, options: Options) -> None:
        self._is_single = not np.iterable(lags)
        self._lags = as_vector("lags", [lags] if self._is_single else lags, least=0)
        self._size, self._t0, self.copies = size, options.t0, 1 + len(self._lags)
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

    def function(self, fun: Callable[..., Any]) -> Callable[..., Any]:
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

    def memories(self) -> list[tuple[Kernel, Form, tuple[float, ...]]]:
        """Those of the copies."""
        return [(Kernel.DELAY, Form.LAGGED, (lag,)) for lag in np.repeat(self._lags, self._size).tolist()]

    def options(self, options: Options) -> Options:
        """The options for the equations and their copies."""
        atol = None if options.atol is None else np.tile(options.atol, self.copies)
        return dataclasses.replace(options, atol=atol, events=tuple(map(self._event, options.events)))

    def _event(self, event: Event) -> Event:
        return like_event(event, lambda t, rows, *args: event(t, rows[: self._size], *args))


def hide_copies(solution: Solution, size: int) -> None:
    """Leave only the first ``size`` rows of a solution."""
    solution.y, solution.compartments = solution.y[:size].copy(), solution.compartments[:size]
    solution.y_events = [states[:, :size] for states in solution.y_events]
    solution._interpolant = FirstRows(solution._interpolant, size)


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
