"""Teaches Numba `mittag_leffler` and the methods of a `Stepper`, by way of the C interface.

Numba imports this through the package's entry point. Arrays go to C as arguments of `_c`, which keeps them
alive during the call.
"""

import inspect
import operator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import (
    NativeValue,
    get_cython_function_address,
    intrinsic,
    lower_builtin,
    models,
    overload,
    overload_attribute,
    overload_method,
    register_jitable,
    register_model,
    typeof_impl,
    unbox,
)

from . import _c_api
from .solvers._errors import SolverError
from .solvers._stepper import Stepper
from .special import mittag_leffler
from .system._system import system_of

_BUSY, _FAILED, _NO_MEMORY = 2, 3, 12  # as in the header
_RESULTS = {
    "mittag_leffler_real": types.float64,
    "mittag_leffler_pair": types.void,
    "last_error_text": types.CPointer(types.uint8),
}


def register() -> None:
    """By name, compiled code that Numba has cached finds these in another process."""
    for name in _c_api.__pyx_capi__:
        binding.add_symbol(f"fracsir_{name}", get_cython_function_address(_c_api.__name__, name))


@intrinsic(prefer_literal=True)
def _c(_: Any, name: Any, *given: Any) -> Any:
    """Call the C interface. An array stands for the address of its data, and None for NULL."""
    if not isinstance(name, types.StringLiteral):
        return None
    kinds, result = [*map(types.unliteral, given)], _RESULTS.get(name.literal_value, types.intc)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = cgutils.unpack_tuple(builder, arguments[1])
        for k, kind in enumerate(kinds):
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, values[k]).data
                values[k] = builder.bitcast(data, cgutils.voidptr_t)
            elif kind == types.none:
                values[k] = cgutils.voidptr_t(None)
        returned = ir.VoidType() if result == types.void else context.get_value_type(result)
        form = ir.FunctionType(returned, [value.type for value in values])
        value = builder.call(
            cgutils.get_or_insert_function(builder.module, form, f"fracsir_{name.literal_value}"), values
        )
        return context.get_dummy_value() if result == types.void else value

    return result(name, types.StarArgTuple(kinds)), generate


# ---- The Mittag-Leffler function.


def _at_point(z: Any, alpha: Any, beta: Any, gamma: Any) -> Any:
    """Only for compiled code."""


@overload(_at_point)
def _(z: Any, alpha: Any, beta: Any, gamma: Any) -> Any:
    def real(z: Any, alpha: Any, beta: Any, gamma: Any) -> Any:
        return _c("mittag_leffler_real", np.float64(z), np.float64(alpha), np.float64(beta), np.float64(gamma))

    def pair(z: Any, alpha: Any, beta: Any, gamma: Any) -> Any:
        both = np.full(1, np.complex128(z))
        _c("mittag_leffler_pair", both, np.float64(alpha), np.float64(beta), np.float64(gamma), both)
        return both[0]

    return pair if isinstance(z, types.Complex) else real


@overload(mittag_leffler)
def _(z: Any, alpha: Any, beta: Any = 1.0, gamma: Any = 1.0) -> Any:
    kind = np.complex128 if isinstance(getattr(z, "dtype", z), types.Complex) else np.float64

    def of_numbers(z: Any, alpha: Any, beta: Any = 1.0, gamma: Any = 1.0) -> Any:
        value = _at_point(z, alpha, beta, gamma)
        if np.isnan(value) and np.isfinite(z) and not np.isnan(alpha + beta + gamma):
            raise ValueError("mittag_leffler: a parameter is out of range, or the error would be above 1e-12")
        return value

    def of_arrays(z: Any, alpha: Any, beta: Any = 1.0, gamma: Any = 1.0) -> Any:
        zs, alphas, betas, gammas = np.broadcast_arrays(z, alpha, beta, gamma)
        out = np.empty(zs.shape, kind)
        for at in np.ndindex(zs.shape):
            out[at] = mittag_leffler(zs[at], alphas[at], betas[at], gammas[at])
        return out

    return of_arrays if any(isinstance(one, types.Array) for one in (z, alpha, beta, gamma)) else of_numbers


# ---- A stepper is its handle, which is good while the call that was given it lasts.


class _StepperType(types.Type):
    def __init__(self, has_groups: bool) -> None:
        super().__init__(f"Stepper({'groups' * has_groups})")
        self.has_groups = has_groups


register_model(_StepperType)(models.OpaqueModel)
_TYPES = _StepperType(False), _StepperType(True)
typeof_impl.register(Stepper)(lambda stepper, _: _TYPES[system_of(stepper._model).groups is not None])


@unbox(_StepperType)
def _(kind: Any, stepper: Any, c: Any) -> Any:
    form = ir.FunctionType(cgutils.voidptr_t, [stepper.type])
    stepper_of = cgutils.get_or_insert_function(c.builder.module, form, "fracsir_stepper_of")
    handle = c.builder.call(stepper_of, [stepper])
    return NativeValue(handle, is_error=cgutils.is_null(c.builder, handle))


@register_jitable
def _encoded(text: str) -> Any:
    """As UTF-8, with a closing 0."""
    out, used = np.zeros(4 * len(text) + 1, np.uint8), 0
    for character in text:
        code = ord(character)
        more = int(code >= 0x80) + int(code >= 0x800) + int(code >= 0x10000)
        out[used] = (0, 0xC0, 0xE0, 0xF0)[more] | code >> 6 * more
        for k in range(more):
            out[used + more - k] = 0x80 | code >> 6 * k & 0x3F
        used += 1 + more
    return out


@register_jitable
def _error_text() -> str:
    """Apart from the ``raise``: under AddressSanitizer, Numba loses a text that is built beside one."""
    given, text, code, more = _c("last_error_text"), "", 0, 0
    for k in range(1000):  # back from UTF-8
        byte = int(given[k])
        if byte == 0:
            break
        if more:
            code, more = code << 6 | byte & 0x3F, more - 1
        else:
            more = int(byte >= 0xC0) + int(byte >= 0xE0) + int(byte >= 0xF0)
            code = byte & 0x3F >> more if more else byte
        if not more:
            text += chr(code)
    return text


@register_jitable
def _check(status: int) -> None:
    if status == 0:
        return
    status, text = _c("last_error"), _error_text()
    if status == _FAILED:
        raise SolverError(text)
    if status == _BUSY:
        raise RuntimeError(text)
    if status == _NO_MEMORY:
        raise MemoryError(text)
    raise ValueError(text)


@register_jitable
def _vector(values: Any, size: int) -> Any:
    vector = np.asarray(values, np.float64).ravel()
    if len(vector) != size:
        raise ValueError(f"{size} values are needed, not {len(vector)}")
    return vector


@register_jitable
def _find(stepper: Any, name: str) -> tuple[Any, Any]:
    found = np.empty(2, np.intc)
    _check(_c("stepper_find", stepper, _encoded(name), found, found[1:]))
    return found[0], found[1]


@register_jitable
def _read(stepper: Any, first: int, count: int) -> Any:
    y = np.empty(count)
    _check(_c("stepper_read_rows", stepper, np.intc(first), np.intc(count), y))
    return y


@overload_attribute(_StepperType, "t")
def _(stepper: Any) -> Any:
    def time(stepper: Any) -> Any:
        t = np.empty(1)
        _check(_c("stepper_read", stepper, t, None))
        return t[0]

    return time


@overload_attribute(_StepperType, "y")
def _(stepper: Any) -> Any:
    def state(stepper: Any) -> Any:
        return _read(stepper, 0, _c("stepper_size", stepper))

    return state


@overload(operator.getitem)
def _(stepper: Any, name: Any) -> Any:
    def by_group(stepper: Any, name: Any) -> Any:
        return _read(stepper, *_find(stepper, name))

    def alone(stepper: Any, name: Any) -> Any:
        return _read(stepper, *_find(stepper, name))[0]

    return (by_group if stepper.has_groups else alone) if isinstance(stepper, _StepperType) else None


@overload_method(_StepperType, "step")
def _(stepper: Any, n: Any = 1, inflow: Any = None) -> Any:
    def step(stepper: Any, n: Any = 1, inflow: Any = None) -> None:
        if inflow is None:
            _check(_c("stepper_step", stepper, np.int64(n), None))
        else:
            _check(_c("stepper_step", stepper, np.int64(n), _vector(inflow, _c("stepper_size", stepper))))

    return step if isinstance(n, int | types.Integer | types.Omitted) else None


@overload_method(_StepperType, "advance_to")
def _(stepper: Any, t: Any, inflow: Any = None) -> Any:
    def advance_to(stepper: Any, t: Any, inflow: Any = None) -> None:
        if inflow is None:
            _check(_c("stepper_advance", stepper, np.float64(t), None))
        else:
            _check(_c("stepper_advance", stepper, np.float64(t), _vector(inflow, _c("stepper_size", stepper))))

    return advance_to


@overload_method(_StepperType, "move")
def _(stepper: Any, source: Any, target: Any, amount: Any = None, fraction: Any = None) -> Any:
    sizes = [isinstance(size, types.Number) for size in (amount, fraction)]

    def move(stepper: Any, source: Any, target: Any, amount: Any = None, fraction: Any = None) -> None:
        (old, count), (new, other) = _find(stepper, source), _find(stepper, target)
        if count > 1 or other > 1:
            raise ValueError("compiled code moves people in one group at a time: name it, as in 'S[17]'")
        if fraction is not None:
            if not 0 <= fraction <= 1:
                raise ValueError("fraction must be from 0 to 1")
            size = fraction * max(_read(stepper, old, 1)[0], 0.0)
        if amount is not None:
            size = np.float64(amount)
        _check(_c("stepper_move", stepper, old, new, size))

    return move if sum(sizes) == 1 else None


@overload_method(_StepperType, "reset")
def _(stepper: Any, groups: Any, y0: Any) -> Any:
    def reset(stepper: Any, groups: Any, y0: Any) -> None:
        count = _c("stepper_groups", stepper)
        if not 0 <= groups < count:
            raise ValueError("there is no such group")
        _check(_c("stepper_reset", stepper, np.intc(groups), _vector(y0, _c("stepper_size", stepper) // count)))

    return reset if isinstance(groups, types.Integer) else None


def _set_number(stepper: Any, name: Any, value: Any) -> None:
    _check(_c("stepper_set", stepper, name, np.float64(value)))


def _set_array(stepper: Any, name: Any, values: Any) -> None:
    count = _c("stepper_groups", stepper)
    _check(_c("stepper_set_groups", stepper, name, np.intc(0), count, _vector(values, count)))


@templates.infer_getattr
class _Setting(templates.AttributeTemplate):
    """An overload cannot take ``**changes``, so each call of ``set`` gets a signature with its own names.

    Only its types reach the lowering, so that of its result carries them.
    """

    key = _StepperType

    @templates.bound_function("fracsir_fast.set")
    def resolve_set(self, _: Any, given: Any, changes: Any) -> Any:
        if given or not all(isinstance(kind, types.Number | types.Array) for kind in changes.values()):
            return None
        names = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in changes]
        result = types.literal(" ".join(changes))
        return templates.signature(result, *changes.values()).replace(pysig=inspect.Signature(names))


@lower_builtin("fracsir_fast.set", _StepperType, types.VarArg(types.Any))
def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    names = signature.return_type.literal_value.split()
    for name, kind, value in zip(names, signature.args[1:], arguments[1:], strict=True):
        text = context.insert_const_bytes(builder.module, name.encode() + b"\0")
        setter = _set_array if isinstance(kind, types.Array) else _set_number
        form = types.none(signature.args[0], types.voidptr, kind)
        context.compile_internal(builder, setter, form, [arguments[0], text, value])
    return context.get_dummy_value()
