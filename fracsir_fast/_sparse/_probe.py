"""What the compiled code lends to this folder."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._types import FloatArray

Indices = NDArray[np.intc]
Matrix = Any  # of scipy.sparse, in compressed form
NODES = 16
NANOSECOND = 5  # in multiply-adds of a fixed-point iteration, the unit of all costs


class Probe(Protocol):
    """Equations, as evaluated at the nodes of a step. Its arrays are the core's own, and last for one call."""

    is_program: bool
    cost: float  # of evaluating them at all the nodes
    t: FloatArray
    x: FloatArray  # (rows, nodes)
    f: FloatArray

    def call(self, node: int, state: FloatArray) -> FloatArray:
        """A function's f at another state."""

    def tangent(self, direction: FloatArray) -> FloatArray:
        """The derivative of a program's f in a direction, at every node."""

    # _core/program.pxd describes these three. None means that there are too many entries.
    def trace(self, most: int) -> tuple[Indices, Indices] | None: ...
    def group_columns(self, columns: Matrix, rows: Matrix) -> Indices: ...
    def count_fill(self, symmetric: Matrix, most: int) -> Indices | None: ...


def compressed(matrix: Matrix) -> Matrix:
    """The same matrix, with sorted indices of the type that the core reads."""
    matrix.sum_duplicates()
    matrix.indices, matrix.indptr = (
        np.ascontiguousarray(part, np.intc) for part in (matrix.indices, matrix.indptr)
    )
    return matrix
