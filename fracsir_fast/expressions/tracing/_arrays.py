"""Arrays of symbols. NumPy does the indexing, broadcasting and reshaping, on arrays of objects."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _refusals as refusals
from ._scalars import Condition, Symbol, node_of, on_scalars, where
from ._tape import Tape

_LEAST_MATRIX = 64  # entries, from which a product is recorded by rows and not by terms
_IDENTITIES = {"add": 0.0, "multiply": 1.0, "logical_and": True, "logical_or": False}
_WHERE = np.frompyfunc(where, 3, 1)


class SymbolArray(np.ndarray):
    """An array of symbols and numbers, which stands for one of floats."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        targets = options.pop("out", ())
        if ufunc.signature is not None or ufunc.nout > 1:
            if ufunc is not np.matmul or options:
                return _on_numbers(getattr(ufunc, method), ufunc.__name__, inputs, options)
            result = _product(np.matmul, *inputs)
        else:
            operands = [one if method == "at" and k == 1 else _objects(one) for k, one in enumerate(inputs)]
            if method == "at" and not (isinstance(inputs[0], np.ndarray) and inputs[0].dtype == object):
                _check_target(inputs[0], inputs)
            if method != "__call__" and ufunc is np.add and method != "at":
                operands[0] = _objects(_as_numbers(operands[0]))
            mask = options.pop("where", True)
            if mask is not True and (method != "__call__" or not targets):
                return _on_numbers(getattr(ufunc, method), "where=", inputs, options | {"where": mask})
            options.pop("dtype", None)
            result = getattr(_elementwise(ufunc), method)(*operands, **options)
            if mask is not True:
                result = _WHERE(_objects(mask), result, _objects(targets[0]))
        if not targets:
            return _wrapped(result)
        _check_target(targets[0], result)
        np.asarray(targets[0])[...] = result
        return targets[0]

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in _FUNCTIONS:
            return _wrapped(_FUNCTIONS[function](*args, **options))
        if function is np.interp or function.__module__.startswith(("numpy.linalg", "numpy.fft")):
            return _on_numbers(function, function.__name__, args, options)
        args = tuple(as_array(one) if isinstance(one, Symbol) else one for one in args)
        return _wrapped(super().__array_function__(function, (np.ndarray,), args, options))

    def __getitem__(self, key: Any) -> Any:
        _check_key(key)
        return super().__getitem__(key)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.tolist()) if self.ndim == 1 else super().__iter__()

    def __setitem__(self, key: Any, value: Any) -> None:
        if (
            isinstance(key, np.ndarray)
            and key.dtype == object
            and key.shape == self.shape
            and np.ndim(value) == 0
        ):
            key, value = ..., np.where(key, value, self)  # as in y[y < 0] = 0
        _check_key(key)
        if isinstance(value, Symbol | np.ndarray):
            value = _as_numbers(_objects(value))
        super().__setitem__(key, value)

    def __bool__(self) -> bool:
        if tape := tape_in(self):
            raise tape.refuse(refusals.AS_TRUTH)
        return super().__bool__()

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        if np.dtype(dtype) in (float, object) or tape_in(self):
            cast = np.frompyfunc(lambda x: x.astype(dtype) if isinstance(x, Symbol) else float(x), 1, 1)
            return self.copy() if np.dtype(dtype) == object else as_array(cast(_objects(self)))
        return _objects(self).astype(dtype, *args, **options)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other)


def as_array(values: Any) -> SymbolArray:
    """Symbols or numbers as an array that can take more of them. An array of objects is not copied."""
    return _objects(values).view(SymbolArray)


Symbol.as_array = as_array


def tape_in(values: Any) -> Tape | None:
    """That of the first symbol in a nest of lists and arrays."""
    if isinstance(values, Symbol):
        return values.tape
    if isinstance(values, np.ndarray):
        values = values.flat if values.dtype == object else ()
    elif not isinstance(values, list | tuple):
        return None
    return next(filter(None, map(tape_in, values)), None)


def times_matrix(matrix: Any, values: Any) -> SymbolArray:
    """``matrix @ values``, for a dense or sparse matrix of floats and one or two dimensions of symbols."""
    tape, columns = tape_in(values), _objects(values)
    assert tape is not None
    if columns.ndim not in (1, 2) or len(columns) != matrix.shape[1]:
        raise ValueError(f"a matrix of shape {matrix.shape} cannot multiply the shape {columns.shape}")
    products = [
        [Symbol(tape, row) for row in tape.times_matrix(matrix, [node_of(tape, one) for one in column])]
        for column in columns.reshape(len(columns), -1).T
    ]
    return as_array(_objects(products).T.reshape(-1, *columns.shape[1:]))


def _objects(values: Any) -> NDArray[Any]:
    return np.asarray(values, dtype=object)


def _wrapped(result: Any) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(map(_wrapped, result))
    if not isinstance(result, np.ndarray) or result.dtype != object:
        return result
    if result.ndim == 0:
        return result.item()
    if result.size and all(isinstance(one, bool | np.bool_) for one in result.flat):
        return np.asarray(result).astype(bool)  # a mask of constants
    return result.view(SymbolArray)


_as_numbers = np.frompyfunc(lambda x: 1.0 * x if isinstance(x, Condition | bool | np.bool_) else x, 1, 1)


@functools.cache
def _elementwise(ufunc: np.ufunc) -> np.ufunc:
    rule = functools.partial(on_scalars, ufunc)
    return np.frompyfunc(rule, ufunc.nin, 1, identity=_IDENTITIES.get(ufunc.__name__))


def _check_key(key: Any) -> None:
    if not isinstance(key, int | slice) and (tape := tape_in(key)):
        raise tape.refuse(refusals.AS_MASK)


def _check_target(target: Any, values: Any) -> None:
    if target.dtype != object and (tape := tape_in(values)):
        raise tape.refuse(refusals.AS_NUMBER)


def _on_numbers(function: Callable[..., Any], name: str, args: Any, options: dict[str, Any]) -> Any:
    """Call what has no compiled form, if all that it is given is constant."""
    if tape := tape_in([args, list(options.values())]):
        raise tape.refuse(refusals.unknown(name))
    return function(*map(_floats, args), **{key: _floats(value) for key, value in options.items()})


def _floats(value: Any) -> Any:
    return _objects(value).astype(float) if isinstance(value, SymbolArray) else value


def _product(function: Callable[..., Any], left: Any, right: Any) -> Any:
    for matrix, other, is_turned in ((left, right, False), (right, left, True)):
        is_large = np.ndim(matrix) == 2 and np.size(matrix) >= _LEAST_MATRIX and not np.iscomplexobj(matrix)
        if is_large and np.ndim(other) in (1, 2) and tape_in(other) and not tape_in(matrix):
            weights = np.asarray(matrix).astype(float, copy=False)
            return times_matrix(weights.T, _objects(other).T).T if is_turned else times_matrix(weights, other)
    return function(*(_objects(_as_numbers(_objects(one))) for one in (left, right)))


def _where(condition: Any, *choices: Any) -> Any:
    if len(choices) == 2:
        return _WHERE(*map(_objects, (condition, *choices)))
    _check_key(condition)
    return np.where(_floats(condition), *choices)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed([*zip(condlist, choicelist, strict=True)]):
        default = _where(condition, choice, default)
    return default


def _like(filler: Any) -> Callable[..., Any]:
    return lambda model, dtype=None, **options: _full_like(model, filler, dtype, **options)


def _full_like(model: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None, **_: Any) -> Any:
    shape = _objects(model).shape if shape is None else shape
    if dtype is not None and np.dtype(dtype) not in (float, object):
        return np.full(shape, 0 if fill_value is None else fill_value, dtype)
    array = np.empty(shape, object)
    array[...] = _objects(_as_numbers(_objects(fill_value)))
    return array


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = as_array(x)
    if ord is not None and ((x.ndim != 1 and not isinstance(axis, int)) or ord not in (1, 2, np.inf)):
        return _on_numbers(np.linalg.norm, "this norm", (x, ord, axis, keepdims), {})
    if ord in (None, 2):
        return np.sqrt(np.sum(x * x, axis, keepdims=keepdims))
    return (np.sum if ord == 1 else np.max)(abs(x), axis, keepdims=keepdims)


def _solve(matrix: Any, values: Any) -> Any:
    inverse = _on_numbers(np.linalg.inv, "solving with a matrix that depends on t or y", (matrix,), {})
    return _product(np.matmul, inverse, values)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.real: lambda values: values,
    np.imag: lambda values: np.zeros(np.shape(values)),
    np.select: _select,
    np.dot: functools.partial(_product, np.dot),
    np.zeros_like: _like(0.0),
    np.ones_like: _like(1.0),
    np.empty_like: _like(None),
    np.full_like: _full_like,
    np.linalg.norm: _norm,
    np.linalg.solve: _solve,
}
