"""Calling a function on symbols.

``np.zeros(3)`` is not told of the symbols, and makes an array that cannot hold them. Nor can a sparse matrix
multiply them. So a function that fails is tried again as a copy, whose globals, closure and arguments have
stand-ins for those. The original and its module are not touched, and other threads may go on using them.
"""

import contextlib
import functools
import operator
import sys
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from ._symbols import Symbol, SymbolArray, as_array, tape_in, times_matrix
from ._tape import LIBRARIES, Tape, UntraceableError, package_of, refusal

Caller = Callable[[Callable[..., Any], Symbol, Any, tuple[Any, ...]], Any]


def record(caller: Caller, fun: Callable[..., Any], args: tuple[Any, ...], rows: int) -> tuple[Tape, Any]:
    """A tape of ``caller(fun, t, rows, args)``, and its result. Whatever goes wrong is an UntraceableError."""
    try:
        return _record_once(caller, fun, args, rows)
    except UntraceableError:
        stand_ins = StandIns()
    return _record_once(caller, stand_ins.of_callable(fun), tuple(map(stand_ins, args)), rows)


def _record_once(caller: Caller, fun: Callable[..., Any], args: tuple[Any, ...], rows: int) -> tuple[Tape, Any]:
    tape = Tape(rows)
    state = np.fromiter((Symbol(tape, node) for node in range(1, 1 + rows)), object, rows)
    try:
        with np.errstate(all="ignore"):
            result = caller(fun, Symbol(tape, 0), as_array(state), args)
    except Exception as error:
        if tape.refused or isinstance(error, UntraceableError):
            raise tape.refused or error from None
        words = (
            f"on symbols it raises {type(error).__name__} ({error}). Write this with NumPy's arithmetic, pass "
            "a sparse matrix in args, or use vectorized=True"
        )
        raise refusal(words, error) from error
    finally:
        tape.is_open = False
    if tape.refused:  # and the function caught it
        raise tape.refused
    return tape, result


# ---- A copy of a function that sees another NumPy.

_LEFT_ALONE = sys.stdlib_module_names.union(LIBRARIES)


def _maker(make: Callable[..., Any], is_empty: bool = False) -> Callable[..., Any]:
    """Stands in for np.zeros and the like: its arrays of floats can take symbols."""

    def stand_in(*args: Any, **options: Any) -> Any:
        array = make(*args, **options)
        if not isinstance(array, np.ndarray) or array.dtype not in (float, object):
            return array
        return as_array(np.empty(array.shape, object) if is_empty else array)

    return stand_in


def _converter(convert: Callable[..., Any]) -> Callable[..., Any]:
    """Stands in for np.array and the like: ``dtype=float`` lets symbols through."""

    def stand_in(values: Any, dtype: Any = None, **options: Any) -> Any:
        is_traced = isinstance(values, SymbolArray) or tape_in(values)
        if not is_traced or (dtype is not None and np.dtype(dtype) != float):
            return _maker(convert)(values, dtype, **options)
        array = as_array(convert(values, object, **options))
        return array if dtype is None or convert is not np.array else array.astype(float)

    return stand_in


_MAKERS = {
    name: _maker(getattr(np, name), name.startswith("empty"))
    for name in ("zeros", "ones", "empty", "eye", "identity", "diag", "zeros_like", "ones_like", "empty_like")
}
_MAKERS |= {name: _converter(getattr(np, name)) for name in ("array", "asarray", "asanyarray")}
_MAKERS["full"] = lambda shape, fill_value, dtype=None: _MAKERS["array"](
    np.broadcast_to(_MAKERS["asarray"](fill_value), shape), dtype
)


class _TakingLists:
    """NumPy does not look into a list for symbols, as in np.max([t, 1])."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._function(*(as_array(one) if _is_flat(one) else one for one in args), **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)


def _is_flat(values: Any) -> bool:
    return isinstance(values, list | tuple) and bool(tape_in(values)) and not any(map(np.ndim, values))


class _NumPy(SimpleNamespace):
    def __getattr__(self, name: str) -> Any:
        value = getattr(np, name)
        return _TakingLists(value) if isinstance(value, np.ufunc | type(np.sum)) else value


def _on_matrix(operation: Callable[[Any, Any], Any]) -> Any:
    """An operator of `_SparseMatrix` that takes constants only, and leaves them to SciPy."""
    return lambda self, other: _stand_for_sparse(operation(self._matrix, _plain(other)))


class _SparseMatrix:
    """Stands in for a sparse matrix, and records its products with symbols."""

    __array_ufunc__ = None  # so that an array on the left defers to it

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def __matmul__(self, other: Any) -> Any:
        if tape_in(other) and self._matrix.dtype.kind != "c":
            return times_matrix(self._matrix.tocsr().astype(float), other)
        return _stand_for_sparse(self._matrix @ _plain(other))

    def __rmatmul__(self, other: Any) -> Any:
        return (self.T @ (other.T if isinstance(other, np.ndarray) else np.transpose(other))).T

    dot = __matmul__

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray) and sys.modules["scipy.sparse"].isspmatrix(self._matrix):
            return self @ other
        return _stand_for_sparse(self._matrix * _plain(other))

    __rmul__, __truediv__ = _on_matrix(lambda matrix, other: other * matrix), _on_matrix(operator.truediv)
    __add__, __sub__ = _on_matrix(operator.add), _on_matrix(operator.sub)

    def __neg__(self) -> Any:
        return _SparseMatrix(-self._matrix)

    def __getattr__(self, name: str) -> Any:
        return _stand_for_sparse(getattr(self._matrix, name))


def _plain(value: Any) -> Any:
    if isinstance(value, _SparseMatrix):
        return value._matrix
    return np.asarray(value, float) if isinstance(value, SymbolArray) or tape_in(value) else value


def _stand_for_sparse(value: Any) -> Any:
    sparse = sys.modules.get("scipy.sparse")  # whoever holds a sparse matrix has imported it
    return _SparseMatrix(value) if sparse is not None and sparse.issparse(value) else value


class StandIns:
    """Gives what stands in for a value: the value itself, unless it leads to NumPy or to a sparse matrix."""

    def __init__(self) -> None:
        self._made: dict[int, Any] = {id(getattr(np, name)): maker for name, maker in _MAKERS.items()}
        self._made[id(np)] = _NumPy(**_MAKERS)
        self._globals: dict[int, dict[str, Any]] = {}
        self._cells: dict[int, CellType] = {}  # functions that share one must go on sharing it

    def __call__(self, value: Any) -> Any:
        if id(value) in self._made:
            return self._made[id(value)]
        if isinstance(value, FunctionType):
            return value if package_of(value.__globals__) in _LEFT_ALONE else self._copy(value)
        if isinstance(value, MethodType):
            return MethodType(self(value.__func__), value.__self__)
        if isinstance(value, functools.partial):
            keywords = {key: self(one) for key, one in value.keywords.items()}
            return functools.partial(self(value.func), *map(self, value.args), **keywords)
        return _stand_for_sparse(value)

    def of_callable(self, function: Any) -> Any:
        """For what will only be called, which may then be an instance of the user's class."""
        method = type(function).__call__
        return MethodType(self(method), function) if isinstance(method, FunctionType) else self(function)

    def _copy(self, function: FunctionType) -> FunctionType:
        source, cells = function.__globals__, function.__closure__ or ()
        if id(source) not in self._globals:
            self._globals[id(source)] = dict(source)
        names = self._globals[id(source)]
        copies = tuple(self._cells.setdefault(id(cell), CellType()) for cell in cells)
        copy = self._made[id(function)] = FunctionType(function.__code__, names, None, None, copies)
        copy.__defaults__ = tuple(map(self, function.__defaults__ or ()))
        copy.__kwdefaults__, copy.__dict__ = function.__kwdefaults__, function.__dict__
        for name in source.keys() & _names_in(function.__code__):
            names[name] = self(source[name])
        for cell, fresh in zip(cells, copies, strict=True):
            with contextlib.suppress(ValueError):  # it may be unassigned yet
                fresh.cell_contents = self(cell.cell_contents)
        return copy


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
