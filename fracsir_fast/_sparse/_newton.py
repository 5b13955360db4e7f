"""The linear system of a Newton iteration, (I - M J) z = r, for a sparse J: see _core/integrator.pxd.

In the real Schur basis of M it is block triangular, and each block of two nodes is one complex system
I - shift J (Butcher 1976; Bartels and Stewart 1972). The eigenvectors of M are too ill-conditioned to use. That
solves it outright if all rows have one M and all nodes one J. Otherwise it preconditions GMRES, with the mean J
and with what is triangular of each M in the basis of a typical one. Rows are scaled by their tolerance.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, schur
from scipy.sparse import csgraph, linalg
from scipy.sparse.linalg import LinearOperator, gmres

from .._types import ComplexArray, FloatArray
from . import JacobianHint
from ._jacobian import NANOSECOND, NODES, Indices, Matrix, Probe, SparseJacobian, compressed

# ---- Factors of I - diag(shifts) J, for one sparse J and several vectors of complex shifts.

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


# ---- The Newton iteration's system.

_PAIRS = NODES // 2
_KRYLOV_TOLERANCE = 1e-7  # two iterations of Newton's method then reach rounding
_KRYLOV_STEPS = 64  # a step that needs more is better shortened
_KRYLOV_VALUES = 2**27  # in its basis, which is then 1 GiB
_MAX_NOISE_COST = 1000  # of a Jacobian that only measures noise, in evaluations


class SparseNewton:
    """Arrays of the nodes' values are (nodes, rows) here, with the rows in the order of elimination."""

    def __init__(self, size: int, hint: JacobianHint | None) -> None:
        self._size, self._jacobian = size, SparseJacobian(size, hint)
        self._elimination: Elimination | None = None
        self._solvers: list[Solve] = []

    def plan(self, probe: Probe, state: FloatArray, sizes: FloatArray) -> float:
        """The cost of a step."""
        with np.errstate(all="ignore"):
            if not self._jacobian.find_pattern(probe, state.copy(), sizes):
                return math.inf
        elimination = self._elimination_for(probe, self._jacobian.pattern)
        solves = 3 if elimination.is_exact and not probe.is_program else 15
        each = _PAIRS * elimination.solve_cost + 300 * NANOSECOND * self._size
        return self._jacobian.cost + _PAIRS * elimination.factor_cost + solves * each

    def last_jacobian(self, probe: Probe, sizes: FloatArray) -> tuple[Indices, Indices, FloatArray] | None:
        """In compressed columns, unless it is dear."""
        with np.errstate(all="ignore"):
            if not self._jacobian.find_pattern(probe, probe.x[:, -1].copy(), sizes):
                return None
            if self._jacobian.cost > _MAX_NOISE_COST * probe.cost and self._elimination is None:
                return None
            matrix = compressed(self._jacobian.at(probe, [NODES - 1], sizes)[0])
        return matrix.indptr, matrix.indices, np.ascontiguousarray(matrix.data)

    def linearize(
        self,
        probe: Probe,
        matrices: FloatArray,
        kinds: np.ndarray,
        scales: FloatArray,
        sizes: FloatArray,
        every_node: bool,
    ) -> bool:
        """Row i has the M ``matrices[kinds[i]]``. False if the system is singular."""
        self._solvers = []  # before their successors take as much room
        with np.errstate(all="ignore"):
            if every_node:
                self._jacobian.repair(probe, sizes)
            found = self._jacobian.at(probe, range(NODES) if every_node else [NODES - 1], sizes)
            if all(np.array_equal(m.data, found[0].data) and has_same_pattern(m, found[0]) for m in found[1:]):
                found = found[:1]
            elimination = self._elimination_for(probe, found[-1])
            self._order = elimination.order
            self._scales, kinds = scales[self._order], kinds[self._order]
            self._jacobians = [_scaled(matrix, self._scales) for matrix in elimination.permuted_all(found)]
            mean = compressed(sum(self._jacobians[1:], self._jacobians[0]) / len(found))
            is_triangular = self._choose_basis(matrices, kinds, _typical(matrices, kinds, mean))
            self._is_direct = is_triangular and len(found) == 1 and elimination.is_exact
            self._solvers = elimination.factorize(mean, self._shifts) or []
        return bool(self._solvers)

    def correct(self, residual: FloatArray, rates: FloatArray) -> bool:
        """Turn the residual into z, and add J z to the rates. Both are the core's: (rows, nodes)."""
        with np.errstate(all="ignore"):
            z = self._precondition(np.divide(residual[self._order].T, self._scales, order="C"))
            solved = z if self._is_direct else self._refine(z)
            if solved is None:
                return False
            residual[self._order] = (solved * self._scales).T
            rates[self._order] += (self._rates(solved) * self._scales).T
        return True

    def _elimination_for(self, probe: Probe, pattern: Matrix) -> Elimination:
        """The entries of a user's Jacobian may grow in number, as a front spreads."""
        if self._elimination is None or pattern.nnz > 1.2 * self._elimination.entries:
            self._elimination = Elimination(probe, pattern)
        return self._elimination

    def _choose_basis(self, matrices: FloatArray, kinds: np.ndarray, typical: FloatArray) -> bool:
        """Whether every M is triangular in it."""
        try:
            form, basis, _ = schur(typical, sort=lambda _, imaginary: imaginary != 0)
        except np.linalg.LinAlgError:  # a tiny step of a non-singular derivative: M is c I, to rounding
            form = basis = np.eye(NODES)
        stretch = np.ones(NODES)  # gives each block the form [[a, -b], [b, a]] of a complex number
        for k in range(0, NODES, 2):
            if form[k + 1, k] != 0:
                stretch[k + 1] = math.sqrt(abs(form[k + 1, k] / form[k, k + 1]))
        self._basis, self._inverse = basis * stretch, (basis / stretch).T
        forms = self._inverse @ matrices @ self._basis
        even, odd = np.arange(0, NODES, 2), np.arange(1, NODES, 2)
        real, imaginary = forms[:, even, even] + forms[:, odd, odd], forms[:, odd, even] - forms[:, even, odd]
        shifts = (real + 1j * imaginary) / 2
        kept = np.where(np.arange(NODES)[:, None] // 2 < np.arange(NODES) // 2, forms, 0)
        self._matrices, self._upper = _RowMatrices(matrices, kinds), _RowMatrices(kept.copy(), kinds)
        self._shifts = [shift[kinds] for shift in shifts.T]
        self._inverse_shifts = [shift[kinds] for shift in np.where(np.abs(shifts) > 1e-305, 1 / shifts, 0).T]
        kept[:, even, even] = kept[:, odd, odd] = shifts.real
        kept[:, odd, even], kept[:, even, odd] = shifts.imag, -shifts.imag
        return bool((np.abs(forms - kept).max(axis=(1, 2)) <= 1e-12 * np.abs(forms).max(axis=(1, 2))).all())

    def _precondition(self, residual: FloatArray) -> FloatArray:
        z, rates = _times(self._inverse, residual), np.empty_like(residual)
        for pair in reversed(range(_PAIRS)):
            nodes, later = slice(2 * pair, 2 * pair + 2), slice(2 * pair + 2, NODES)
            z[nodes] += self._upper.times(rates[later], nodes, later)
            right = z[2 * pair] + 1j * z[2 * pair + 1]
            solved = self._solvers[pair](right)
            rate = (solved - right) * self._inverse_shifts[pair]  # J z, by the equation just solved
            z[nodes], rates[nodes] = (solved.real, solved.imag), (rate.real, rate.imag)
        return _times(self._basis, z)

    def _rates(self, z: FloatArray) -> FloatArray:
        jacobians = self._jacobians * (NODES // len(self._jacobians))
        return np.array([jacobian @ values for jacobian, values in zip(jacobians, z, strict=True)])

    def _refine(self, first: FloatArray) -> FloatArray | None:
        """Solve the preconditioned system, whose right side is ``first``."""

        def product(vector: FloatArray) -> FloatArray:
            z = vector.reshape(NODES, -1)
            return self._precondition(z - self._matrices.times(self._rates(z))).ravel()

        size = np.abs(first).max()
        if not 0 < size < math.inf:
            return first if size == 0 else None
        right, steps = first.ravel() / size, min(_KRYLOV_STEPS, max(_KRYLOV_VALUES // first.size, 8))
        operator = LinearOperator((first.size, first.size), product, dtype=float)
        z, failed = gmres(
            operator, right, rtol=_KRYLOV_TOLERANCE, restart=steps, maxiter=_KRYLOV_STEPS // steps
        )
        if failed and not np.linalg.norm(product(z) - right) <= 1e-3 * np.linalg.norm(right):
            return None
        return size * z.reshape(NODES, -1)


class _RowMatrices:
    """A matrix for each row, of which few are distinct as a rule."""

    _FEW = 8

    def __init__(self, matrices: FloatArray, kinds: np.ndarray) -> None:
        self._is_shared = len(matrices) <= self._FEW
        self._matrices = matrices if self._is_shared else matrices[kinds]
        self._others = [kinds == kind for kind in range(1, len(matrices))] if self._is_shared else []

    def times(self, values: FloatArray, out: slice = slice(None), taken: slice = slice(None)) -> FloatArray:
        """The product with a block of each matrix."""
        blocks = self._matrices[:, out, taken]
        if not self._is_shared:
            return np.einsum("rij,jr->ir", blocks, values)
        result = _times(blocks[0], values)
        for block, rows in zip(blocks[1:], self._others, strict=True):
            np.copyto(result, _times(block, values), where=rows)
        return result


def _typical(matrices: FloatArray, kinds: np.ndarray, jacobian: Matrix) -> FloatArray:
    """A mean of their shapes, in which each counts by its stiffest row. Orders far apart gain most from it."""
    sizes, stiffness = np.abs(matrices).sum(axis=2).max(axis=1), np.zeros(len(matrices))
    np.maximum.at(stiffness, kinds, abs(jacobian).sum(axis=1) * sizes[kinds])
    weights = np.minimum(stiffness, 1) + 1e-3
    return np.tensordot(np.where(sizes > 1e-305, weights / sizes, 0), matrices, 1)


def _times(matrix: FloatArray, values: FloatArray) -> FloatArray:
    """In pieces too small for OpenBLAS to start threads on, which is slow when every core is busy."""
    result = np.empty((len(matrix), values.shape[1]))
    for start in range(0, values.shape[1], 1024):
        np.matmul(matrix, values[:, start : start + 1024], out=result[:, start : start + 1024])
    return result


def _scaled(matrix: Matrix, scales: FloatArray) -> Matrix:
    matrix.data *= np.repeat(scales, np.diff(matrix.indptr))
    matrix.data /= scales[matrix.indices]
    matrix.data[~np.isfinite(matrix.data)] = 0
    return matrix
