"""Factors of I - diag(shifts) J, for one sparse J and several vectors of complex shifts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph, linalg

from .._types import ComplexArray
from ._probe import NANOSECOND, Matrix, Probe, compressed

Solve = Callable[[ComplexArray], ComplexArray]

_WIDEST_BAND = 12  # on each side; beyond it SuperLU is as fast
_MAX_FILL = 10_000_000  # entries of L. A step's eight pairs of factors then take 3 GB
_MAX_WORK = 5000  # multiply-adds of an elimination an entry of J; beyond it incomplete factors are cheaper
# Pivots stay on the diagonal. That keeps the fill as counted, and a shorter step mends a small one.
_DIAGONAL_PIVOTS: dict[str, Any] = {
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True, "Equil": False},
}


class Elimination:
    """The order and the kind of factors for a pattern: banded, sparse, or incomplete if those would fill in."""

    def __init__(self, probe: Probe, pattern: Matrix) -> None:
        size, self.entries = pattern.shape[0], pattern.nnz
        graph = sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
        graph = compressed(graph + graph.T + sparse.eye_array(size, format="csr"))
        self.order, self.is_exact = np.arange(size), True
        if _bandwidth(graph) > _WIDEST_BAND:
            self.order = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
        width = _bandwidth(self.permuted(graph))
        self.is_banded = width <= _WIDEST_BAND
        # Fitted to timings: of one factorisation, and of one solve.
        factoring, solving = size * (100 + 30 * width + width**2), size * (60 + 6 * width)
        if not self.is_banded:
            self.order = _minimum_degree(graph)
            counts = probe.count_fill(compressed(self.permuted(graph)), _MAX_FILL)
            work = np.inf if counts is None else (counts.astype(float) ** 2).sum()
            self.is_exact = work <= _MAX_WORK * graph.nnz
            fill = int(counts.sum()) if self.is_exact and counts is not None else 5 * graph.nnz
            factoring, solving = 700 * size + 120 * fill + (work if self.is_exact else 0), 60 * size + 8 * fill
        self.factor_cost, self.solve_cost = NANOSECOND * (1e5 + factoring), NANOSECOND * (2e4 + solving)

    def permuted(self, matrix: Matrix) -> Matrix:
        """With its rows and columns in this order."""
        return matrix[self.order][:, self.order]

    def permuted_all(self, matrices: list[Matrix]) -> list[Matrix]:
        """Likewise, but finding the new places once for each run of matrices with one pattern."""
        results, last, places = [], None, matrices[0]
        for matrix in matrices:
            if last is None or not has_same_pattern(matrix, last):
                numbers = np.arange(matrix.nnz), matrix.indices, matrix.indptr
                last, places = matrix, compressed(self.permuted(sparse.csc_array(numbers, matrix.shape)))
            results.append(
                sparse.csc_array((matrix.data[places.data], places.indices, places.indptr), matrix.shape)
            )
        return results

    def factorize(self, jacobian: Matrix, shifts: list[ComplexArray]) -> list[Solve] | None:
        """A solver for each vector of shifts, or None if one is singular. All are in this order already."""
        if self.is_banded and _bandwidth(jacobian) <= _WIDEST_BAND:
            return _factorize_bands(jacobian, shifts)
        identity = sparse.eye_array(jacobian.shape[0], format="csc")
        solvers: list[Callable[[ComplexArray], ComplexArray]] = []
        for shift in shifts:
            values = shift[jacobian.indices] * jacobian.data
            matrix = compressed(
                identity - sparse.csc_array((values, jacobian.indices, jacobian.indptr), identity.shape)
            )
            try:
                if self.is_exact:
                    factors = linalg.splu(matrix, permc_spec="NATURAL", **_DIAGONAL_PIVOTS)
                else:
                    factors = linalg.spilu(matrix, 1e-3, 10, permc_spec="NATURAL", **_DIAGONAL_PIVOTS)
            except RuntimeError as error:
                if "singular" not in str(error):
                    raise MemoryError from error
                return None
            solvers.append(factors.solve)
        return solvers


def has_same_pattern(one: Matrix, other: Matrix) -> bool:
    """Of two matrices with sorted indices."""
    return np.array_equal(one.indptr, other.indptr) and np.array_equal(one.indices, other.indices)


def _majors(matrix: Matrix) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _bandwidth(matrix: Matrix) -> int:
    return int(np.abs(matrix.indices - _majors(matrix)).max(initial=0))


def _minimum_degree(graph: Matrix) -> np.ndarray:
    """SuperLU's order (Liu 1985), which comes with factors that are here all dropped.

    Rows that touch very many others would make it quadratic, and go last (Amestoy, Davis and Duff 2004).
    """
    degrees = np.diff(graph.indptr)
    is_hub = degrees > 10 * np.sqrt(len(degrees))
    rest = np.flatnonzero(~is_hub)
    if len(rest):
        dominant = graph[rest][:, rest] + 1e3 * sparse.diags_array(degrees[rest].astype(float))
        factors = linalg.spilu(
            compressed(dominant.tocsc()), 1, 1, permc_spec="MMD_AT_PLUS_A", **_DIAGONAL_PIVOTS
        )
        rest = rest[np.argsort(factors.perm_c)]
    return np.concatenate([rest, np.flatnonzero(is_hub)])


def _factorize_bands(jacobian: Matrix, shifts: list[ComplexArray]) -> list[Solve] | None:
    rows, columns = jacobian.indices, _majors(jacobian)
    below, above = int((rows - columns).max(initial=0)), int((columns - rows).max(initial=0))
    height = 2 * below + above + 1
    places, solvers = columns * height + (below + above + rows - columns), []
    for shift in shifts:
        bands = np.zeros((len(shift), height), complex)
        bands.ravel()[places] = -shift[rows] * jacobian.data
        bands[:, below + above] += 1
        factors, pivots, failed = lapack.zgbtrf(bands.T, below, above, overwrite_ab=True)
        if failed:
            return None
        solvers.append(_band_solver(factors, pivots, below, above))
    return solvers


def _band_solver(factors: ComplexArray, pivots: np.ndarray, below: int, above: int) -> Solve:
    return lambda right: lapack.zgbtrs(factors, below, above, right, pivots)[0]
