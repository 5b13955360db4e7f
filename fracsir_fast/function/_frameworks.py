"""A `ModelFunction` as an operation of JAX or PyTensor.

A framework holds only arrays between a value and its gradient, so the gradient is a second call that solves
again. But with few numbers, JAX gets the series and the Jacobian from one call.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._optional import require

_NEEDS_X64 = (
    "JAX has 64-bit numbers turned off, and 32 bits would lose the solver's accuracy: call "
    "jax.config.update('jax_enable_x64', True) or numpyro.enable_x64() first"
)


def _pull(f: Any, p: Any, weights: Any) -> Any:
    return f.vjp(p)[1](weights)


def jax_function(f: Any) -> Callable[[Any], Any]:
    """For `ModelFunction.to_jax`."""
    jax, jnp = require("jax", "jax"), require("jax.numpy", "jax")
    if not jax.config.jax_enable_x64:
        raise RuntimeError(_NEEDS_X64)
    shape, count = (len(f.series), len(f.t)), len(f.names)

    def call(function: Callable[..., Any], each: tuple[int, ...], p: Any, *others: Any) -> Any:
        result = jax.ShapeDtypeStruct(p.shape[:-1] + each, np.float64)
        if jax.default_backend() != "cpu":
            return jax.pure_callback(function, result, p, *others, vmap_method="broadcast_all")

        def write(_: Any, out: Any, *arrays: Any) -> None:
            np.asarray(out)[...] = function(*map(np.asarray, arrays))

        # It takes a twentieth of the time of pure_callback, but needs the arrays in this process's memory.
        in_place = require("jax.experimental.buffer_callback", "jax").buffer_callback
        return in_place(write, result, vmap_method="broadcast_all")(p, *others)

    def values(p: Any) -> Any:
        return call(f, shape, p)

    def push(primals: Any, tangents: Any) -> Any:
        out = call(f._with_slopes, (1 + count, *shape), *primals)
        return out[..., 0, :, :], (out[..., 1:, :, :] * tangents[0][..., None, None]).sum(axis=-3)

    if f._sweeps:
        operation, pull = jax.custom_vjp(values), functools.partial(_pull, f)
        operation.defvjp(lambda p: (values(p), p), lambda p, weights: (call(pull, (count,), p, weights),))
    else:
        operation = jax.custom_jvp(values)
        operation.defjvp(push)
    compiled = jax.jit(operation)  # or each call outside a jit would compile a callback of its own

    def function(p: Any) -> Any:
        if not jax.config.jax_enable_x64:
            raise RuntimeError(_NEEDS_X64)
        p = jnp.asarray(p)
        f._read(np.broadcast_to(np.zeros((), p.dtype), p.shape))
        return compiled(p.astype(np.float64))

    return function


def pytensor_function(f: Any) -> Callable[[Any], Any]:
    """For `ModelFunction.to_pytensor`."""
    pt, graph = require("pytensor.tensor", "pytensor"), require("pytensor.graph", "pytensor")
    base: Any = graph.Op
    series, numbers = pt.TensorType("float64", (len(f.series), len(f.t))), pt.TensorType("float64", f.p0.shape)

    class Pull(base):
        def make_node(self, p: Any, weights: Any) -> Any:
            return graph.Apply(self, [p, weights], [numbers()])

        def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
            outputs[0][0] = _pull(f, *inputs)

    class Series(base):
        def make_node(self, p: Any) -> Any:
            p = pt.as_tensor_variable(p).astype("float64")
            if p.ndim != 1 or p.type.shape[0] not in (None, len(f.names)):
                raise ValueError(f"p must be a vector of {len(f.names)} numbers, not of shape {p.type.shape}")
            return graph.Apply(self, [p], [series()])

        def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
            outputs[0][0] = f(*inputs)

        def pullback(self, inputs: Any, outputs: Any, weights: Any) -> list[Any]:
            return [Pull()(*inputs, *weights)]

        if not hasattr(base, "pullback"):  # its name before PyTensor 3
            L_op = pullback

    return Series()
