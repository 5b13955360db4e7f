"""Numbers, conditions and arrays that depend on t or y, and what NumPy's functions make of them.

NumPy does the indexing, broadcasting and reshaping, on arrays of objects.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._assembler import ADD, SUBTRACT
from .._compiler import MAX_MULTIPLIED_POWER, OPERATIONS
from ._tape import AS_EQUAL, AS_INTEGER, AS_NUMBER, AS_TRUTH, KEPT, Advice, Tape, unknown

_NUMBERS = (float, int, np.floating, np.integer, np.bool_)


def _operators(ufunc: np.ufunc) -> tuple[Any, Any]:
    """An operator of `Symbol`, and its reflection. Between scalars they skip the ufunc's slow dispatch."""
    name = ufunc.__name__

    def method(self: Symbol, other: Any, *, is_reflected: bool = False) -> Any:
        pair = (other, self) if is_reflected else (self, other)
        if isinstance(other, _SCALARS):
            return RULES[name](self.tape, *pair)
        return ufunc(*pair) if isinstance(other, np.ndarray | list | tuple) else NotImplemented

    return method, lambda self, other: method(self, other, is_reflected=True)


def _refusing(advice: Advice) -> Callable[..., NoReturn]:
    return lambda symbol, *_: _refuse(advice, symbol.tape)


class Symbol:
    """A real number whose value is not known. Whatever would need the value is refused."""

    __slots__ = ("node", "tape")
    shape, ndim, size, imag, dtype = (), 0, 1, 0.0, np.dtype(object)

    def __init__(self, tape: Tape, node: int) -> None:
        self.tape, self.node = tape, node

    __add__, __radd__ = _operators(np.add)
    __sub__, __rsub__ = _operators(np.subtract)
    __mul__, __rmul__ = _operators(np.multiply)
    __truediv__, __rtruediv__ = _operators(np.divide)
    __pow__, __rpow__ = _operators(np.power)
    __mod__, __rmod__ = _operators(np.remainder)
    __floordiv__, __rfloordiv__ = _operators(np.floor_divide)
    __lt__, __gt__ = _operators(np.less)
    __le__, __ge__ = _operators(np.less_equal)
    __and__, __rand__ = _operators(np.bitwise_and)
    __or__, __ror__ = _operators(np.bitwise_or)
    __xor__, __rxor__ = _operators(np.bitwise_xor)
    __eq__, __ne__ = _operators(np.equal)  # which `RULES` refuses
    __bool__ = _refusing(AS_TRUTH)
    __float__ = __complex__ = _refusing(AS_NUMBER)
    __int__ = __index__ = __round__ = __hash__ = _refusing(AS_INTEGER)

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return "<traced>"

    def __neg__(self) -> Symbol:
        return _subtract(self.tape, 0.0, self)

    def __abs__(self) -> Symbol:
        return _apply("abs", self.tape, self)

    def __floor__(self) -> Symbol:
        return self // 1

    def __ceil__(self) -> Symbol:
        return -(self // -1)

    def __trunc__(self) -> Symbol:
        return where(self < 0, self.__ceil__(), self // 1)

    def __divmod__(self, other: Any) -> tuple[Symbol, Symbol]:
        return self // other, self % other

    def _itself(self, *_: Any) -> Symbol:
        return self

    __pos__ = __copy__ = __deepcopy__ = copy = item = sum = squeeze = _itself
    real = property(_itself)

    def astype(self, dtype: Any) -> Symbol:
        if np.dtype(dtype) != float:
            raise self.tape.refuse(AS_INTEGER)
        return Symbol(self.tape, self.node)

    def __getattr__(self, name: str) -> Any:
        """On a plain array of objects, a ufunc calls the elements' method of its name."""
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in RULES:
            raise self.tape.refuse(unknown(name))
        return functools.partial(RULES[name], self.tape, self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options and all(isinstance(one, _SCALARS) for one in inputs):
            return on_scalars(ufunc, *inputs)
        return as_array(self).__array_ufunc__(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return as_array(self).__array_function__(function, types, args, options)


class Condition(Symbol):
    """A truth that is not known. In arithmetic it is 0 or 1.

    It holds if all its ``parts`` do, or if it ``is_negated``, unless they do. A part is another Condition, or
    the node of a comparison.
    """

    __slots__ = ("is_negated", "parts")

    def __init__(self, tape: Tape, parts: tuple[Condition | int, ...], is_negated: bool = False) -> None:
        self.tape, self.parts, self.is_negated = tape, parts, is_negated

    @property
    def node(self) -> int:  # type: ignore[override]
        return self.select(self.tape.one, self.tape.zero)

    def select(self, yes: int, no: int) -> int:
        """The node of a choice. Each comparison stays a switch of its own, which the solver locates."""
        if self.is_negated:
            yes, no = no, yes
        for part in reversed(self.parts):
            yes = (
                self.tape.emit(OPERATIONS["select"], part, yes, no)
                if isinstance(part, int)
                else part.select(yes, no)
            )
        return yes

    def __invert__(self) -> Condition:
        return Condition(self.tape, self.parts, not self.is_negated)

    def astype(self, dtype: Any) -> Symbol:
        return self if np.dtype(dtype) == bool else Symbol(self.tape, self.node)


_SCALARS = (Symbol, *_NUMBERS, complex, np.complexfloating)


def node_of(tape: Tape, value: Any) -> int:
    """The node of a symbol or of a number."""
    if isinstance(value, Symbol):
        if value.tape is not tape:
            value.tape.refuse(KEPT)
            raise tape.refuse(KEPT)
        return value.node
    if isinstance(value, _NUMBERS):
        return tape.constant(float(value))
    if isinstance(value, np.ndarray) and value.size == 1:  # as assigned to an element
        return node_of(tape, value.item())
    if isinstance(value, complex | np.complexfloating):
        raise tape.refuse("a traced function computes with real numbers. Write both parts, or use vectorized")
    what = "an element that was never assigned" if value is None else f"a {type(value).__name__}"
    raise tape.refuse(f"{what} is no number. Give every element a number")


def on_scalars(ufunc: np.ufunc, *values: Any) -> Any:
    """A ufunc of symbols or numbers."""
    for value in values:
        if isinstance(value, Symbol):
            if ufunc.__name__ not in RULES:
                raise value.tape.refuse(unknown(ufunc.__name__))
            return RULES[ufunc.__name__](value.tape, *values)
    return ufunc(*values)


def where(condition: Any, yes: Any, no: Any) -> Any:
    """`np.where` of symbols or numbers."""
    if not isinstance(condition, Symbol):
        return yes if condition else no
    tape = condition.tape
    return Symbol(tape, _truth(tape, condition).select(node_of(tape, yes), node_of(tape, no)))


def _apply(name: str, tape: Tape, a: Any, b: Any = 0.0) -> Symbol:
    return Symbol(tape, tape.emit(OPERATIONS[name], node_of(tape, a), node_of(tape, b), tape.zero))


def _add(tape: Tape, a: Any, b: Any) -> Symbol:
    if isinstance(a, _TRUTHS) and isinstance(b, _TRUTHS):
        raise tape.refuse(
            "Python adds two conditions as numbers, and NumPy as truths. Write a | b, or 1.0*a + 1.0*b"
        )
    first, second = node_of(tape, a), node_of(tape, b)
    return Symbol(tape, first if second == tape.zero else tape.emit(ADD, second, tape.one, first))


def _subtract(tape: Tape, a: Any, b: Any) -> Symbol:
    return Symbol(tape, tape.emit(SUBTRACT, node_of(tape, b), tape.one, node_of(tape, a)))


def _multiply(tape: Tape, a: Any, b: Any) -> Any:
    if isinstance(a, _TRUTHS) and isinstance(b, _TRUTHS):
        return _both(tape, a, b)
    return Symbol(tape, tape.emit(ADD, node_of(tape, a), node_of(tape, b), tape.zero))


def _maximum(tape: Tape, a: Any, b: Any) -> Symbol:
    """The core takes max(y, 0), in that order, for a root's argument, and relaxes the tolerance on y near 0.

    So it is recorded as max(0, y), until `_under_root` turns it round.
    """
    return _apply("max", tape, *((a, b) if node_of(tape, b) != tape.zero else (b, a)))


def _under_root(tape: Tape, base: Any) -> Any:
    op, a, b, _ = tape.instructions.get(node_of(tape, base), (ADD, 0, 0, 0))
    return _apply("max", tape, Symbol(tape, b), 0.0) if (op, a) == (OPERATIONS["max"], tape.zero) else base


def _power(tape: Tape, base: Any, exponent: Any) -> Any:
    if not isinstance(exponent, _NUMBERS):
        return _apply("power", tape, base, exponent)
    exponent = float(exponent)
    if exponent == 0.5:
        return _apply("sqrt", tape, _under_root(tape, base))
    if exponent.is_integer() and abs(exponent) <= MAX_MULTIPLIED_POWER:
        product = math.prod([base] * int(abs(exponent)), start=1.0)
        return product if exponent >= 0 else 1 / product
    return _apply("power", tape, _under_root(tape, base) if 0 < exponent < 1 else base, exponent)


def _extreme(rule: Callable[..., Symbol], neutral: float) -> Callable[..., Symbol]:
    """An infinite limit is left out, as it would spoil the bounds."""

    def extreme(tape: Tape, a: Any, b: Any) -> Symbol:
        for one, other in ((a, b), (b, a)):
            if not isinstance(one, Symbol) and one == neutral:
                return other
        return rule(tape, a, b)

    return extreme


def _below(tape: Tape, a: Any, b: Any) -> Condition:
    return Condition(tape, (_apply("below", tape, a, b).node,))


def _truth(tape: Tape, value: Any) -> Condition:
    if not isinstance(value, Symbol):
        return Condition(tape, (), not value)
    if value.tape is not tape:
        raise tape.refuse(KEPT)
    if not isinstance(value, Condition):
        raise tape.refuse(AS_EQUAL)
    return value


def _both(tape: Tape, a: Any, b: Any) -> Condition:
    pair = _truth(tape, a), _truth(tape, b)
    return Condition(tape, sum(((one,) if one.is_negated else one.parts for one in pair), ()))


def _either(tape: Tape, a: Any, b: Any) -> Condition:
    return ~_both(tape, ~_truth(tape, a), ~_truth(tape, b))


def _log1p(x: Any) -> Any:
    """The second term makes up for the rounding of 1 + x."""
    return np.log(1 + x) + (x - ((1 + x) - 1)) / (1 + x)


def _refuse(advice: Advice, tape: Tape, *_: Any) -> NoReturn:
    raise tape.refuse(advice)


def _of_values(formula: Callable[..., Any]) -> Callable[..., Any]:
    return lambda _, *values: formula(*values)


_TRUTHS = (Condition, bool, np.bool_)
_INSTRUCTIONS = (
    "divide",
    "exp",
    "log",
    "erf",
    "sin",
    "cos",
    "tan",
    "arcsin",
    "arccos",
    "arctan",
    "sinh",
    "cosh",
    "tanh",
)
# Ufuncs in terms of others. Each keeps its relative accuracy near 0.
_FORMULAS: dict[str, Callable[..., Any]] = {
    "absolute": abs,
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "sqrt": lambda x: x**0.5,
    "cbrt": lambda x: np.sign(x) * abs(x) ** (1 / 3),
    "hypot": lambda x, y: (x * x + y * y) ** 0.5,
    "exp2": lambda x: 2.0**x,
    "expm1": lambda x: np.tanh(x / 2) * (np.exp(x) + 1),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "log1p": _log1p,
    "logaddexp": lambda x, y: np.maximum(x, y) + _log1p(np.exp(-abs(x - y))),
    "floor": math.floor,
    "ceil": math.ceil,
    "trunc": math.trunc,
    "remainder": lambda x, y: x - y * (x // y),
    "fmod": lambda x, y: x - y * math.trunc(x / y),
    "arctanh": lambda x: (_log1p(x) - _log1p(-x)) / 2,
    "expit": lambda x: 1 / (1 + np.exp(np.minimum(-x, 700))),
    "deg2rad": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "sign": lambda x: where(x > 0, 1.0, where(x < 0, -1.0, 0.0)),
    "heaviside": lambda x, middle: where(x > 0, 1.0, where(x < 0, 0.0, middle)),
}
_ALIASES = {
    "fabs": "absolute",
    "fmin": "minimum",
    "fmax": "maximum",
    "float_power": "power",
    "radians": "deg2rad",
    "degrees": "rad2deg",
    "not_equal": "equal",
    "invert": "logical_not",
    **{f"bitwise_{word}": f"logical_{word}" for word in ("and", "or", "xor")},
}
# By a ufunc's name, its result for a tape and operands of which one at least is a symbol.
RULES: dict[str, Callable[..., Any]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "power": _power,
    "minimum": _extreme(functools.partial(_apply, "min"), math.inf),
    "maximum": _extreme(_maximum, -math.inf),
    "floor_divide": lambda tape, a, b: _apply("whole", tape, _apply("floor_divide", tape, a, b)),
    "gamma": functools.partial(_apply, "Gamma"),
    "clip": lambda _, x, low, high: on_scalars(np.minimum, on_scalars(np.maximum, x, low), high),
    "rint": functools.partial(_refuse, AS_INTEGER),
    "equal": functools.partial(_refuse, AS_EQUAL),
    "less": _below,
    "greater": lambda tape, a, b: _below(tape, b, a),
    "less_equal": lambda tape, a, b: ~_below(tape, b, a),
    "greater_equal": lambda tape, a, b: ~_below(tape, a, b),
    "logical_and": _both,
    "logical_or": _either,
    "logical_not": lambda tape, a: ~_truth(tape, a),
    "logical_xor": lambda tape, a, b: _both(tape, _either(tape, a, b), ~_both(tape, a, b)),
}
RULES |= {name: functools.partial(_apply, name) for name in _INSTRUCTIONS}
RULES |= {name: _of_values(formula) for name, formula in _FORMULAS.items()}
RULES |= {alias: RULES[name] for alias, name in _ALIASES.items()}


# ---- Arrays of symbols.

_LEAST_MATRIX = 64  # entries, from which a product is recorded by rows and not by terms
_IDENTITIES = {"add": 0.0, "multiply": 1.0, "logical_and": True, "logical_or": False}
_WHERE = np.frompyfunc(where, 3, 1)
_AS_NUMBER = np.frompyfunc(lambda x: 1.0 * x if isinstance(x, _TRUTHS) else x, 1, 1)


class SymbolArray(np.ndarray):
    """An array of symbols and numbers, which stands for one of floats."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        targets = options.pop("out", ())
        if ufunc.signature is not None or ufunc.nout > 1:
            if ufunc is not np.matmul or options:
                return _on_numbers(getattr(ufunc, method), ufunc.__name__, inputs, options)
            result = _product(np.matmul, *inputs)
        else:
            operands = [*map(_objects, inputs)]
            if method == "at":
                operands[1] = inputs[1]  # the indices
                _check_target(inputs[0], inputs)
            elif method != "__call__" and ufunc is np.add:
                operands[0] = _numbers(operands[0])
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
            value = _AS_NUMBER(_objects(value))
        super().__setitem__(key, value)

    def __bool__(self) -> bool:
        if tape := tape_in(self):
            raise tape.refuse(AS_TRUTH)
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


def _numbers(values: Any) -> NDArray[Any]:
    """An array of objects, with each truth as 0 or 1."""
    return _objects(_AS_NUMBER(_objects(values)))


@functools.cache
def _elementwise(ufunc: np.ufunc) -> np.ufunc:
    rule = functools.partial(on_scalars, ufunc)
    return np.frompyfunc(rule, ufunc.nin, 1, identity=_IDENTITIES.get(ufunc.__name__))


def _check_key(key: Any) -> None:
    if not isinstance(key, int | slice) and (tape := tape_in(key)):
        raise tape.refuse(
            "a condition on t or y cannot pick elements. Write np.where(condition, a, b) for the whole array"
        )


def _check_target(target: Any, values: Any) -> None:
    if target.dtype != object and (tape := tape_in(values)):
        raise tape.refuse(AS_NUMBER)


def _on_numbers(function: Callable[..., Any], name: str, args: Any, options: dict[str, Any]) -> Any:
    """Call what has no compiled form, if all that it is given is constant."""
    if tape := tape_in([args, list(options.values())]):
        raise tape.refuse(unknown(name))
    return function(*map(_floats, args), **{key: _floats(value) for key, value in options.items()})


def _floats(value: Any) -> Any:
    return _objects(value).astype(float) if isinstance(value, SymbolArray) else value


def _product(function: Callable[..., Any], left: Any, right: Any) -> Any:
    for matrix, other, is_turned in ((left, right, False), (right, left, True)):
        is_large = np.ndim(matrix) == 2 and np.size(matrix) >= _LEAST_MATRIX and not np.iscomplexobj(matrix)
        if is_large and np.ndim(other) in (1, 2) and tape_in(other) and not tape_in(matrix):
            weights = np.asarray(matrix).astype(float, copy=False)
            return times_matrix(weights.T, _objects(other).T).T if is_turned else times_matrix(weights, other)
    return function(_numbers(left), _numbers(right))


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
    array[...] = _numbers(fill_value)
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
