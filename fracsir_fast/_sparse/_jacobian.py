"""Sparse Jacobians: where their entries are, and their values by groups of columns."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._types import FloatArray
from . import JacobianHint

# ---- What the compiled code lends to this folder.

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


# ---- Sparse Jacobians: where their entries are, and their values by groups of columns.

MAX_ENTRIES = 2**24
MAX_SURVEYED = 20_000  # equations: a survey calls the function once for each, so its time is quadratic
_MAX_GROUPING = 1e9  # the sum of the rows' squared lengths, which the search for groups takes
# Larger than a dense Jacobian's. On a fine grid the slow modes are small differences of large entries, which
# the entries' rounding errors spoil and their truncation errors do not.
_DIFFERENCE_STEP = 2.0**-20
_SURVEY_STEP = 1e-3


class SparseJacobian:
    """From the user's function, a program's tangents, or differences on a given or surveyed pattern."""

    def __init__(self, size: int, hint: JacobianHint | None) -> None:
        self._size, (self._function, self._given) = size, hint or JacobianHint()
        self.pattern: Matrix = None
        self.cost = 0.0  # of one
        self._has_looked = False
        self._groups: list[tuple[np.ndarray, np.ndarray]] = []  # the columns of each, and their entries
        self._random = np.random.default_rng(0)
        self._patience, self._misses = 1, 0

    def find_pattern(self, probe: Probe, state: FloatArray, sizes: FloatArray) -> bool:
        """Whether there is one that can be held."""
        if not self._has_looked:
            self._has_looked = True
            if self._function is not None:
                self.pattern = self._function(float(probe.t[-1]), state)
                self.cost = probe.cost + 20 * NANOSECOND * self.pattern.nnz
            elif probe.is_program:
                traced = probe.trace(MAX_ENTRIES)
                if traced is not None:
                    self._adopt(probe, sparse.csr_array((np.ones(len(traced[0]), bool), *traced), self._shape))
            elif self._given is not None:
                self._adopt(probe, self._given)
            else:
                self._adopt(probe, self._survey(probe, self._nearby(probe, state), sizes))
        return self.pattern is not None

    def at(self, probe: Probe, nodes: Sequence[int], sizes: FloatArray) -> list[Matrix]:
        """One for each of those nodes, in compressed columns. An entry with no finite value is 0."""
        if self._function is not None:
            matrices = [compressed(self._function(float(probe.t[k]), probe.x[:, k].copy())) for k in nodes]
        elif probe.is_program:
            matrices = self._tangents(probe, nodes)
        else:
            matrices = [self._differences(probe, node, sizes) for node in nodes]
        for matrix in matrices:
            matrix.data[~np.isfinite(matrix.data)] = 0
        return matrices

    def repair(self, probe: Probe, sizes: FloatArray) -> None:
        """When Newton's method is slow: add what the pattern lacks here, ever more seldom."""
        if self._function is not None or probe.is_program or self._size > MAX_SURVEYED:
            return
        x, f, (matrix,) = probe.x[:, -1].copy(), probe.f[:, -1], self.at(probe, [NODES - 1], sizes)
        step = _DIFFERENCE_STEP * np.maximum(np.abs(x), sizes) * self._random.uniform(0.5, 1, self._size)
        gap = np.abs(probe.call(NODES - 1, x + step) - f - matrix @ step)
        self._misses += bool((gap > 1e-3 * (abs(matrix) @ step) + 1e-13 * np.abs(f)).any())
        if self._misses >= self._patience:
            self._misses, self._patience = 0, 4 * self._patience
            found = self._survey(probe, x, sizes)
            if found is not None:
                self._adopt(probe, found + self.pattern)

    @property
    def _shape(self) -> tuple[int, int]:
        return self._size, self._size

    def _nearby(self, probe: Probe, state: FloatArray) -> FloatArray:
        """A state with no zeros and no equal values, which would hide entries, if the function takes it."""
        small = _SURVEY_STEP * (np.abs(state).max() or 1)
        moved = state + self._random.uniform(0.5, 1, self._size) * np.where(
            np.abs(state) > small, -_SURVEY_STEP * state, np.where(state < 0, -small, small)
        )
        return moved if np.isfinite(probe.call(NODES - 1, moved)).all() else state.copy()

    def _survey(self, probe: Probe, state: FloatArray, sizes: FloatArray) -> Matrix:
        """The rows that change as each value does. The state is used as scratch."""
        if self._size > MAX_SURVEYED:
            return None
        base, columns, starts = probe.call(NODES - 1, state), [], [0]
        steps = _SURVEY_STEP * np.where(state == 0, sizes, -state)
        for column, (value, step) in enumerate(zip(state.tolist(), steps.tolist(), strict=True)):
            state[column] = value + step
            columns.append(np.flatnonzero(probe.call(NODES - 1, state) != base).astype(np.intc))
            state[column] = value
            starts.append(starts[-1] + len(columns[-1]))
            if starts[-1] > MAX_ENTRIES:
                return None
        return sparse.csc_array((np.ones(starts[-1], bool), np.concatenate(columns), starts), self._shape)

    def _adopt(self, probe: Probe, pattern: Matrix) -> None:
        if pattern is None:
            return
        pattern = self.pattern = compressed(
            sparse.csc_array(pattern + sparse.eye_array(self._size, dtype=bool))
        )
        by_rows = compressed(pattern.tocsr())
        is_dense = (np.diff(by_rows.indptr).astype(float) ** 2).sum() > _MAX_GROUPING
        groups = np.arange(self._size) if is_dense else probe.group_columns(pattern, by_rows)
        self._column_of = np.repeat(np.arange(self._size, dtype=np.intc), np.diff(pattern.indptr))
        self._groups = list(zip(_members(groups), _members(groups[self._column_of]), strict=True))
        each = 2 * probe.cost if probe.is_program else probe.cost / NODES
        self.cost = len(self._groups) * (each + NANOSECOND * (1e4 + 5 * self._size)) + 200 * pattern.nnz

    def _filled(self, values: FloatArray) -> Matrix:
        return sparse.csc_array((values, self.pattern.indices, self.pattern.indptr), self._shape)

    def _tangents(self, probe: Probe, nodes: Sequence[int]) -> list[Matrix]:
        values = np.empty((len(nodes), self.pattern.nnz))
        for columns, entries in self._groups:
            direction = np.zeros(self._size)
            direction[columns] = 1
            values[:, entries] = probe.tangent(direction)[np.ix_(self.pattern.indices[entries], nodes)].T
        return [self._filled(row) for row in values]

    def _differences(self, probe: Probe, node: int, sizes: FloatArray) -> Matrix:
        x, f, values = probe.x[:, node].copy(), probe.f[:, node].copy(), np.empty(self.pattern.nnz)
        moved = x + _DIFFERENCE_STEP * np.maximum(np.abs(x), sizes)
        for columns, entries in self._groups:
            state = x.copy()
            state[columns] = moved[columns]
            rows = self.pattern.indices[entries]
            values[entries] = probe.call(node, state)[rows] - f[rows]
        return self._filled(values / (moved - x)[self._column_of])


def _members(labels: np.ndarray) -> list[np.ndarray]:
    """The places of each label from 0 up."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
