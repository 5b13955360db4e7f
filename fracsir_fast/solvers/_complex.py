"""Complex equations, solved as twice as many real ones.

The solver holds each row to its own size, and a real or imaginary part may be nothing but rounding noise.
So the rows are ``Re y + c Im y`` and ``Re y - c Im y``, which both have the size of the modulus except at
phases that no equation singles out. For a real y they are equal, and for an imaginary one opposite.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import plotting
from .._checks import brief
from .._optional import axes_types
from .._pickling import pickled_as
from .._types import FloatArray
from ..plotting._figures import as_text
from ._events import like_event
from ._problem import Event, Options
from ._solution import Interpolant, Solution

_SLANT = 0.8414709848078965  # c: near 1, and not the tangent of a notable angle
_TO_ROWS = np.array([[1, _SLANT], [1, -_SLANT]])
TIMES_I = _TO_ROWS @ np.array([[0, -1], [1, 0]]) @ np.linalg.inv(_TO_ROWS)
_MAX_REFINED = 64  # crests that `peak` looks at closely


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


def real_function(fun: Callable[..., Any], size: int) -> Callable[..., FloatArray]:
    """The right-hand side of the real rows, at one point or at a column for each."""

    def on_rows(t: float, rows: FloatArray, *args: Any) -> FloatArray:
        values = _read_result("fun", fun(t, from_rows(rows), *args), (size, *rows.shape[1:]))
        return to_rows(values)

    return on_rows


def real_jacobian(jac: Callable[..., Any], size: int) -> Callable[..., FloatArray]:
    """The Jacobian of the real rows, from the complex derivative."""

    def on_rows(t: float, rows: FloatArray, *args: Any) -> Any:
        result = jac(t, from_rows(rows), *args)
        matrix = _read_result("jac", result.toarray() if hasattr(result, "toarray") else result, (size, size))
        return np.kron(np.eye(2), matrix.real) + np.kron(TIMES_I, matrix.imag)

    return on_rows


def real_options(options: Options) -> Options:
    """The options for the real rows."""
    atol = None if options.atol is None else np.tile(options.atol, 2)
    return replace(options, atol=atol, events=tuple(map(_real_event, options.events)))


def _read_result(name: str, result: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    values = np.asarray(result)
    if values.dtype.kind not in "biufc":
        raise TypeError(f"{name} must return numbers, not {brief(result)}")
    if values.shape != shape and not (values.size == shape[0] and values.size == np.prod(shape)):
        raise ValueError(f"{name} must return shape {shape}, not {values.shape}")
    return values.astype(complex, copy=False).reshape(shape)


def _real_event(event: Event) -> Event:
    def on_rows(t: float, rows: FloatArray, *args: Any) -> float:
        value = event(t, from_rows(rows), *args)
        if np.iscomplexobj(value):
            raise TypeError(f"an event must return a real number, such as y[0].real, not {value}")
        return value

    return like_event(event, on_rows)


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
        """The time and the value of the largest modulus, by closing in on the highest crests."""
        times = self.drawing_times()
        moduli = np.abs(self(times)[row])
        padded = np.pad(moduli, 1)
        crests = np.flatnonzero((moduli >= padded[:-2]) & (moduli >= padded[2:]))
        crests = crests[np.argsort(-moduli[crests], kind="stable")[:_MAX_REFINED]]
        best, each = times[crests], np.arange(len(crests))
        low, high = times[np.maximum(crests - 1, 0)], times[np.minimum(crests + 1, len(times) - 1)]
        for _ in range(14):  # each narrows by 4, and a crest is flat to rounding within 1e-8 of its width
            trials = np.concatenate((np.linspace(low, best, 5), np.linspace(best, high, 5)[1:]))
            moduli = np.abs(self(trials.ravel())[row]).reshape(trials.shape)
            top = moduli.argmax(axis=0)
            low, best, high = (trials[np.clip(top + shift, 0, len(trials) - 1), each] for shift in (-1, 0, 1))
        return float(best[moduli.max(axis=0).argmax()]), float(moduli.max())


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
        if compartments is None:
            compartments = self.compartments
        rows = [self._row(name) for name in ([compartments] if isinstance(compartments, str) else compartments)]
        times = self._interpolant.drawing_times()
        curves = [part for states in self._interpolant(times)[rows] for part in (states.real, states.imag)]
        labels = [f"{part} {as_text(self.compartments[row])}" for row in rows for part in ("Re", "Im")]
        return plotting.time_series(times, curves, labels=labels, ax=ax)
