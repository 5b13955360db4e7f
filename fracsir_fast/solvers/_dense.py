"""The adaptive solver's dense output. _core/integrator.pxd describes a record."""

import numpy as np
from numpy.polynomial import chebyshev

from .._bindings.integrator import divide_steps, interpolate
from .._pickling import pickled_as
from .._types import FloatArray

DEGREE = 16
HEADER = 3
_NODES = chebyshev.chebpts2(2 * DEGREE + 1)
_SMOOTH_POINTS = 200


def record_size(lines: int) -> int:
    """How many numbers one step takes."""
    return HEADER + lines * (1 + DEGREE)


@pickled_as("PiecewisePolynomial")
class PiecewisePolynomial:
    """One polynomial per step for each of ``rows`` rows, valid up to the time ``end``."""

    def __init__(self, records: FloatArray, rows: int, end: float) -> None:
        self.records, self.rows, self.end = records, rows, end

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
        origins, offsets, lengths = self.records[:, :HEADER].T
        series = self.records[:, record_size(row) : record_size(row + 1)].T.copy()
        series[0] -= (-1.0) ** np.arange(1, DEGREE + 1) @ series[1:]
        last = np.minimum(2 * (self.end - origins - offsets) / lengths - 1, 1)  # an event may cut a step short
        samples = np.minimum(_NODES[:, None], last)
        best = np.argmax(chebyshev.chebval(samples, series, tensor=False), axis=0)
        low = np.minimum(_NODES[np.maximum(best - 1, 0)], last)
        high = np.minimum(_NODES[np.minimum(best + 1, len(_NODES) - 1)], last)
        slope = chebyshev.chebder(series)
        for _ in range(54):
            middle = (low + high) / 2
            rising = chebyshev.chebval(middle, slope, tensor=False) > 0
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        edges = self.edges()
        sides = np.append(edges, np.minimum(np.nextafter(edges, np.inf), self.end))  # of a jump
        times = np.union1d(sides, np.clip(origins + (offsets + lengths * (low + 1) / 2), edges[0], self.end))
        values = interpolate(self.records, row + 1, times)[row]
        top = np.argmax(values)
        return float(times[top]), float(values[top])
