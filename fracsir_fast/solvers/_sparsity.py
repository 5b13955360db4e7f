"""What `solve_fde` is told of its Jacobian, carried over to the rows that the solver sees."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks import brief
from .._sparse import JacobianHint
from .._types import FloatArray
from ._complex import TIMES_I, from_rows
from ._high_orders import ExtraRow


def read_matrix(name: str, given: Any, size: int, is_complex: bool, verb: str = "be") -> Any:
    """A square matrix in compressed columns, which shares nothing with the one given."""
    from scipy import sparse

    wanted = f"{name} must {verb} a {size} x {size} matrix of {'' if is_complex else 'real '}numbers"
    try:
        matrix: Any = given if sparse.issparse(given) else np.atleast_2d(given)
    except ValueError:
        raise ValueError(f"{wanted}, not {brief(given)}") from None
    if matrix.dtype.kind not in ("biufc" if is_complex else "biuf"):
        raise TypeError(f"{wanted}, not {brief(given)}")
    if matrix.shape != (size, size):
        raise ValueError(f"{wanted}, not one of shape {matrix.shape}")
    return sparse.csc_array(matrix.astype(complex if is_complex else float))


def function_hint(
    jac: Callable[..., Any], args: tuple[Any, ...], size: int, is_complex: bool, extra: Sequence[ExtraRow]
) -> JacobianHint:
    """From the user's Jacobian."""

    def on_rows(t: float, rows: FloatArray) -> Any:
        from scipy import sparse

        y = from_rows(rows[: 2 * size]) if is_complex else rows[:size].copy()
        matrix = read_matrix("jac", jac(t, y, *args), size, is_complex, "return")
        if is_complex:
            matrix = sparse.kron(np.eye(2), matrix.real, "csc") + sparse.kron(TIMES_I, matrix.imag, "csc")
        return _with_extra_rows(matrix, extra)

    return JacobianHint(function=on_rows)


def pattern_hint(
    given: Any, size: int, copies: int, is_complex: bool, extra: Sequence[ExtraRow]
) -> JacobianHint:
    """From ``jac_sparsity``. Lags make ``copies`` of the equations, and it covers y and its lags alike."""
    from scipy import sparse

    pattern = read_matrix("jac_sparsity", given, size, True) != 0
    if copies > 1:
        reads, feeds = np.zeros((2, copies, copies))
        reads[0], feeds[1:, 0] = 1, 1
        pattern = sparse.kron(reads, pattern, "csc") + sparse.kron(feeds, sparse.eye_array(size), "csc")
    if is_complex:
        pattern = sparse.kron(np.ones((2, 2)), pattern, "csc")
    return JacobianHint(pattern=_with_extra_rows(pattern, extra) != 0)


def _with_extra_rows(matrix: Any, extra: Sequence[ExtraRow]) -> Any:
    """As `external_jacobian` in _core/program/external.pxi does for a dense one."""
    from scipy import sparse

    if not extra:
        return matrix
    size, entries = matrix.shape[0], matrix.tocoo()
    total = size + len(extra)
    holder = np.arange(size)  # the row that ends up with each equation's f
    origin: dict[int, int] = {}  # the equation of each extra row
    for row, (feeds, *_, drift) in enumerate(extra, size):
        if drift == 0:
            origin[row] = origin.get(feeds, feeds)
            holder[origin[row]] = row
    rows = np.concatenate([holder[entries.row], [row.feeds for row in extra]])
    columns = np.concatenate([entries.col, np.arange(size, total)])
    return sparse.csc_array((np.append(entries.data, np.ones(len(extra))), (rows, columns)), (total, total))
