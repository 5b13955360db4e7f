"""`ModelFunction`, which ``model.function`` gives."""

import math
import time
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._bindings.integrator import LOOSEST_RTOL
from .._checks import as_number, as_span, brief, check_output_size
from .._pickling import pickled_as
from .._types import FloatArray
from ..solvers._errors import SolverError
from ..solvers._problem import DEFAULT_RTOL, read_breakpoints, read_max_step, read_tolerances
from ..solvers._sweeps import read_resources
from ..solvers._threads import map_on_threads
from ..system._system import FlowSystem, system_of
from ._frameworks import jax_function, pytensor_function
from ._numbers import read_fractions, read_free, read_start
from ._prepared import Places, Settings
from ._series import ByGroupError, Quantity, in_group, prepare_series, read_quantity, read_times, with_delays

_TASK_SECONDS = 1e-3  # of work for a thread at a time. Starting one takes a tenth of that


@pickled_as("ModelFunction")
class ModelFunction:
    """A model's series as a function of some of its numbers. ``model.function`` makes one.

    Its argument ``p`` has an entry for each of `names`, in order or by name. Any axes before the last are a
    batch, which runs on threads. Numbers outside their domain and failed solves give NaN, and `failure` keeps
    the reason. It pickles, and many threads may call it at once.

    Attributes
    ----------
    names : tuple of str
        The free numbers, with each entry of one that has several.
    series : tuple of str
        The rows of a value.
    t : ndarray
        Its columns.
    p0 : ndarray
        The model's own values of the free numbers.
    failure : SolverError or None
        Why it last gave NaN.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> f = fs.SIR(0.6, 0.3, alpha=0.9).function([10, 20, 30], [0.99, 0.01, 0], ["beta", "alpha"])
    >>> f(f.p0).shape, f([[0.5, 0.9]] * 100).shape
    ((3, 3), (100, 3, 3))
    >>> f([0.6, 1.5])[0], f.failure
    (array([nan, nan, nan]), SolverError('alpha must be in (0, 1], not 1.5'))
    """

    names: tuple[str, ...]
    series: tuple[str, ...]
    t: FloatArray
    p0: FloatArray
    failure: Exception | None

    def __init__(
        self,
        model: Any,
        t: Any,
        y0: Any,
        free: Any,
        *,
        observe: Any = None,
        t0: Any = 0,
        rtol: Any = DEFAULT_RTOL,
        reporting: Any = None,
        breakpoints: Any = None,
        max_step: Any = None,
        workers: Any = -1,
    ) -> None:
        system, t0 = system_of(model), as_number("t0", t0)
        self.t = t = read_times(t if np.iterable(t) else [t], t0).copy()
        if not len(t) or t[-1] == t0:
            raise ValueError(f"t needs a time after t0 = {t0:g}")
        fractions = read_fractions(system, reporting)
        start = read_start(system, y0, fractions)
        quantities = _read_series(system, observe, fractions)
        check_output_size(len(quantities) * len(t), "ask for fewer series or times")
        system = with_delays(system, (count for one in quantities for count in one.counts.values()))
        addresses = read_free(system, start, fractions, free)
        breaks = read_breakpoints(breakpoints)
        rtol = read_tolerances(rtol, None, 0)[0]
        longest = read_max_step(max_step)
        requests = [(one, t, np.append(t0, t[:-1])) for one in quantities]
        span, settings = as_span((t0, t[-1])), Settings(min(rtol, LOOSEST_RTOL), max_step=longest)
        self._prepared = prepare_series(system, start, addresses, fractions, requests, span, breaks, settings)
        self._workers = read_resources(workers, None, None, None).workers
        if system.compiled.varying or system.declaration.symbols:  # Python, which need not be thread-safe
            self._workers = 1
        self.names, self.series = tuple(self._prepared.layout.names), tuple(one.text for one in quantities)
        self.p0, self.failure = self._prepared.layout.given.copy(), None
        self._shape, self._point = (len(quantities), len(t)), (len(addresses),)
        self._sweeps = self._prepared.unswept != self._prepared.everything  # for a gradient
        t.flags.writeable = False
        y0 = [
            start.formulas.get(name, [x])[0] for name, x in zip(system.names, start.state.tolist(), strict=True)
        ]
        options = {"observe": self.series, "t0": t0, "rtol": rtol, "reporting": fractions or None}
        options |= {"breakpoints": breaks, "max_step": longest, "workers": workers}
        self._arguments = model, t, y0, self.names, options

    def __call__(self, p: ArrayLike) -> FloatArray:
        """Give the series, with shape (series, times)."""
        p = self._read(p)
        return self._solve(p, ()).reshape(p.shape[:-1] + self._shape)

    def jacobian(self, p: ArrayLike) -> FloatArray:
        """Give the derivatives of the series, with shape (series, times, numbers).

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> f = fs.SIR(0.6, 0.3, alpha=0.9).function([10], [0.99, 0.01, 0], ["beta", "gamma"], observe="I")
        >>> f.jacobian(f.p0).round(3)
        array([[[ 0.619, -0.743]]])
        """
        return np.moveaxis(self._with_slopes(p)[..., 1:, :, :], -3, -1)

    def vjp(self, p: ArrayLike) -> tuple[FloatArray, Callable[[ArrayLike], FloatArray]]:
        """Give the series, and a function from weights on them to the gradient of their weighted sum.

        With the derivatives of a loss by the series as weights, that is the gradient of the loss. It costs a
        few values, however many the numbers are.

        Returns
        -------
        y : ndarray
            As a call gives it.
        pull : callable
            It takes weights of that shape, and gives an array of the shape of ``p``.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> f = fs.SIR(0.6, 0.3, alpha=0.9).function([10, 20], [0.99, 0.01, 0], ["beta", "gamma"], observe="I")
        >>> y, pull = f.vjp(f.p0)
        >>> pull(2 * (y - [0.1, 0.1])).round(4)  # of the sum of squares
        array([ 0.0056, -0.05  ])
        """
        p, prepared = self._read(p), self._prepared
        shape = p.shape[:-1] + self._shape
        if not self._sweeps:
            out = self._solve(p, prepared.everything)
            if p.ndim == 1:  # a sampler's call, for which the general form is a tenth slower
                return out[0].reshape(shape), lambda w: out[1:].dot(_read_weights(w, shape).ravel())
            y, slopes = out[..., 0, :].reshape(shape), out[..., 1:, :].reshape(p.shape + self._shape)
            return y, lambda w: np.einsum("...kst,...st", slopes, _read_weights(w, shape))
        size = prepared.formulas.size
        points = p.reshape(-1, p.shape[-1]).copy()
        y, pulls = np.full((len(points), size), np.nan), dict[int, Callable[[FloatArray], FloatArray]]()

        def solve(k: int) -> None:
            y[k], pulls[k] = prepared.vjp(points[k])

        def pull(weights: ArrayLike) -> FloatArray:
            rows, gradients = _read_weights(weights, shape).reshape(-1, size), np.full(points.shape, np.nan)

            def sweep(k: int) -> None:
                if k in pulls and np.isfinite(rows[k]).all():
                    gradients[k] = pulls[k](rows[k])

            self._each(sweep, len(points))
            return gradients.reshape(p.shape)

        self._each(solve, len(points))
        return y.reshape(shape), pull

    def to_jax(self) -> Callable[[Any], Any]:
        """Give the function for JAX, in which it works under ``jit``, ``vmap`` and ``grad``.

        It needs the extra ``jax``, with 64-bit numbers turned on. It has no second derivatives.
        """
        return jax_function(self)

    def to_pytensor(self) -> Callable[[Any], Any]:
        """Give the function for PyTensor and PyMC, from a vector to a matrix.

        It needs the extra ``pytensor``.
        """
        return pytensor_function(self)

    def _with_slopes(self, p: Any) -> FloatArray:
        """The series, and then their derivatives by each number."""
        p = self._read(p)
        return self._solve(p, self._prepared.everything).reshape(
            *p.shape[:-1], 1 + len(self.names), *self._shape
        )

    def _read(self, p: Any) -> FloatArray:
        if (
            type(p) is not np.ndarray
            and hasattr(p, "keys")
            and any(isinstance(key, str) for key in [*p.keys()])
        ):
            if missing := [name for name in self.names if name not in p]:
                raise ValueError(f"p is given by name, but has no {brief(missing)}")
            p = np.stack(np.broadcast_arrays(*(p[name] for name in self.names)), axis=-1)
        points = np.asarray(p)
        if points.dtype.kind not in "fiu":
            raise TypeError(f"p must hold real numbers, for {brief(self.names)}, not {brief(p)}")
        if points.shape[-1:] != self._point:
            raise ValueError(
                f"p must have {len(self.names)} numbers along its last axis, for {brief(self.names)}, "
                f"not shape {points.shape}"
            )
        return points if points.dtype == float else points.astype(float)

    def _solve(self, p: FloatArray, forward: Places) -> FloatArray:
        if p.ndim == 1:
            return self._run(p, forward)
        points = p.reshape(math.prod(p.shape[:-1]), p.shape[-1])
        each = 1 + len(forward), math.prod(self._shape)
        check_output_size(len(points) * math.prod(each), "use a smaller batch")
        out = np.empty((len(points), *each))

        def work(part: slice) -> None:
            out[part] = self._run(points[part], forward)

        self._spread(work, len(points))
        return out.reshape(p.shape[:-1] + each)

    def _run(self, p: FloatArray, forward: Places) -> FloatArray:
        out, error = self._prepared(p, forward)
        if error is not None:
            self.failure = error
        return out

    def _each(self, work: Callable[[int], None], count: int) -> None:
        """Do some work for each point of a batch. A point that fails only sets `failure`."""

        def attempt(part: slice) -> None:
            for k in range(count)[part]:
                try:
                    work(k)
                except SolverError as error:
                    self.failure = error.with_traceback(None)

        self._spread(attempt, count)

    def _spread(self, work: Callable[[slice], None], count: int) -> None:
        """Work through a batch. The time that its first points take tells how to share out the rest."""
        began, done = time.perf_counter(), 1
        work(slice(1))
        while done < count and time.perf_counter() - began < _TASK_SECONDS / 2:
            work(slice(done, 2 * done))
            done *= 2
        if done < count:
            tasks = [slice(first, first + done) for first in range(done, count, done)]
            map_on_threads(work, tasks, self._workers, False, "")

    def __reduce__(self) -> tuple[Any, ...]:
        return self.__restore__, self._arguments

    @classmethod
    def __restore__(cls, model: Any, t: Any, y0: Any, free: Any, options: dict[str, Any]) -> Self:
        return cls(model, t, y0, free, **options)

    def __repr__(self) -> str:
        return f"<ModelFunction from {brief(self.names)} to {brief(self.series)} at {len(self.t):,} times>"


def _read_series(system: FlowSystem, observe: Any, fractions: dict[str, float]) -> list[Quantity]:
    if observe is not None and (
        hasattr(observe, "keys") or isinstance(observe, set) or not np.iterable(observe)
    ):
        raise TypeError(f"observe must be a list of series such as ['I', 'new(S -> I)'], not {brief(observe)}")
    quantities = []
    for text in system.compartments if observe is None else [observe] if isinstance(observe, str) else observe:
        try:
            quantities.append(read_quantity(text, system, fractions))
        except ByGroupError:
            assert system.groups is not None
            quantities += [read_quantity(in_group(text, one), system, fractions) for one in system.groups.texts]
    if not quantities:
        raise ValueError("observe must name at least one series")
    return quantities


def _read_weights(weights: Any, shape: tuple[int, ...]) -> FloatArray:
    given = np.asarray(weights)
    if given.dtype.kind not in "fiub":
        raise TypeError(f"the weights must be real numbers, not {brief(weights)}")
    if given.shape != shape:
        try:
            given = np.broadcast_to(given, shape)
        except ValueError:
            raise ValueError(
                f"the weights must have the shape of the series, {shape}, not {given.shape}"
            ) from None
    return given
