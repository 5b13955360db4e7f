"""Fractional equations with a right-hand side of the user's own."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._bindings.system import CompiledSystem
from .._checks import as_orders, as_real_or_complex, brief
from .._types import FloatArray
from ..memory._derivative import Caputo, Derivative
from ..system._declaration import read_derivatives
from ..system._system import OWN_ORDERS
from ._adaptive import solve_again
from ._errors import SolverError
from ._problem import ADAPTIVE, DEFAULT_RTOL, Event, Options, Problem, read_breakpoints, read_options
from ._reformulation import HIGHEST_ORDER, Lags, RowMemories, Rows, arrange_derivatives
from ._solution import Solution
from ._systems import CAPUTO_METHODS, KERNEL_METHODS, solve_problem
from ._user_functions import (
    Traced,
    Vectorized,
    check_ways_of_calling,
    first_value,
    read_function,
    read_jacobian,
    refuse_randomness,
    shaped,
)

MAX_EQUATIONS = 1_000_000
_MAX_RECORDED = 100_000  # equations, whose steps a solution keeps


def solve_fde(
    fun: Callable[..., ArrayLike] | Any,
    t_span: ArrayLike,
    y0: ArrayLike,
    alpha: ArrayLike | None = None,
    *,
    derivative: Derivative | str | Sequence[Derivative | str] | None = None,
    t_eval: ArrayLike | None = None,
    args: Sequence[Any] | None = (),
    jac: Callable[..., ArrayLike] | ArrayLike | Any = None,
    jac_sparsity: ArrayLike | Any = None,
    dy0: ArrayLike | None = None,
    lags: ArrayLike | None = None,
    past: Callable[[float], ArrayLike] | ArrayLike | None = None,
    breakpoints: ArrayLike = (),
    events: Event | Sequence[Event] | None = None,
    method: str = ADAPTIVE,
    rtol: float = DEFAULT_RTOL,
    atol: ArrayLike | None = None,
    max_step: float = math.inf,
    dt: float | None = None,
    history: str = "auto",
    vectorized: bool = False,
    trace: bool = False,
) -> Solution:
    """Solve the equations ``D^alpha y = fun(t, y)``, with memory from the start of the span.

    Parameters
    ----------
    fun : callable or scipy.LowLevelCallable
        ``fun(t, y, *args)`` returns one value per equation. A compiled function has the signature
        ``int (double t, double *y, double *out, void *user_data)`` and returns 0 for success; it may
        also return nothing, or omit the last argument. It runs without the GIL.
    t_span : pair of float
        The start and the end.
    y0 : array_like
        The state at the start: at most 1,000,000 values. If one is complex, so are the equations, and the
        tolerances apply to the modulus.
    alpha : float or array_like
        The order in (0, 10], or one per equation. A `GeneralDerivative` and a `VariableOrder` need none.
    derivative : derivative or sequence, optional
        `Caputo` (the default), `CaputoFabrizio`, `AtanganaBaleanu`, `Tempered`, `GeneralDerivative`,
        `VariableOrder` or `Piecewise`, or one per equation. Orders above 1 are for Caputo's.
    t_eval : array_like, optional
        Sorted output times.
    args : tuple, optional
        Further arguments of ``fun``, ``jac`` and the events.
    jac : callable, scipy.LowLevelCallable or array_like, optional
        The Jacobian ``d fun[i] / d y[j]``, called like ``fun`` (compiled: row by row), or a constant
        matrix. It serves stiff steps, which otherwise take finite differences. The matrix may be sparse.
    jac_sparsity : array_like or sparse matrix, optional
        Not 0 wherever ``fun[i]`` may depend on ``y[j]``, or on its lags. A few calls of ``fun`` then give a
        whole Jacobian. A stiff system of over 20,000 equations needs this or a sparse ``jac``.
    dy0 : array_like, optional
        The derivatives at the start, which an order above 1 needs: every one below the order. Up to order 2
        these are the slopes, shaped like ``y0``. Above it the shape is (derivatives, equations), or a flat
        list for one equation, from the first derivative on. ``dy0=0`` sets them all to 0. An equation
        ignores those that its order does not need.
    lags : float or array_like, optional
        Constant delays, not negative. ``fun`` is then called as ``fun(t, y, lagged, *args)``, where ``lagged``
        is ``y(t - lags)``: shaped like ``y`` for one number, and with a column for each lag of a list.
    past : callable or array_like, optional
        What the lags read before the start: ``past(t)``, or constant values. It is ``y0`` by default.
    breakpoints : array_like, optional
        Times at which ``fun`` jumps or has a kink. Declaring them saves many steps.
    events : callable or sequence of callable, optional
        Functions ``event(t, y, *args)`` whose sign changes are located, with the optional attributes
        ``terminal`` and ``direction`` of `scipy.integrate.solve_ivp`. A third, ``action``, is called as
        ``action(run)`` at each occurrence. It may read ``run.t`` and assign ``run.y``, and the solve goes on.
    method : {"radau", "glm", "l1", "grunwald", "pece", "product"}
        The default is adaptive; the others take the fixed step ``dt``. The last is for other derivatives than
        Caputo's.
    rtol : float
        The tolerance, from 1e-14 to 0.1.
    atol : float or array_like, optional
        An error that is small enough whatever the size of the solution. By default each
        component is held to ``rtol`` of its own size.
    max_step : float, optional
        The longest step. ``fun`` is also called at the output times and at 200 more, to find pulses; for one
        that is briefer than their spacing, set this to about its width.
    dt : float, optional
        The step of a fixed-step method.
    history : {"auto", "direct"}
        How a fixed-step method sums the past: in constant time a step, or term by term.
    vectorized : bool
        Whether ``fun`` takes many points at once: ``t`` of shape (k,) and ``y`` of shape (n, k), for a result
        shaped like ``y``. ``lagged`` gains that last axis too. ``jac``, ``past`` and events take one point.
    trace : bool
        Whether to call ``fun`` on symbols, and compile what it does to them, as a model is compiled. It then
        runs without Python, with exact Jacobians, so ``jac`` and ``jac_sparsity`` are not used. It must be
        NumPy's arithmetic on real numbers, with `numpy.where` for branches.

    Returns
    -------
    Solution

    Raises
    ------
    SolverError
        If the end cannot be reached. It holds the solution so far.
    TypeError
        If ``fun`` cannot be traced. It names the line, and what to write there.

    Examples
    --------
    Fractional relaxation of order 1/2 is ``exp(t) * erfc(sqrt(t))``:

    >>> import fracsir_fast as fs
    >>> sol = fs.solve_fde(lambda t, y: -y, (0, 1), [1.0], alpha=0.5, rtol=1e-12)
    >>> print(f"{sol(1.0)[0]:.11f}")
    0.42758357616
    >>> sol = fs.solve_fde(lambda t, y: y, (0, 1), [1], alpha=5.5, dy0=0, rtol=1e-12)
    >>> print(f"{sol(1.0)[0]:.11f}")
    1.00347363095
    >>> sol = fs.solve_fde(lambda t, y: 1j * y, (0, 1), [1 + 0j], alpha=0.5)
    >>> print(f"{sol(1.0)[0]:.6f}")
    0.367879+0.607158j
    >>> sol = fs.solve_fde(lambda t, y: [y[1], -y[0]], (0, 1), [1, 0], alpha=1, trace=True)
    >>> print(f"{sol(1.0)[0]:.7f}")
    0.5403023
    """
    start = np.atleast_1d(_read_finite("y0", y0))
    if start.ndim != 1:
        raise ValueError(f"y0 must be one-dimensional, not of shape {start.shape}")
    size = len(start)
    if not 0 < size <= MAX_EQUATIONS:
        raise ValueError(f"y0 must have from 1 to {MAX_EQUATIONS:,} values, not {size:,}")
    given = read_derivatives(derivative, size)
    kinds = given if isinstance(given, tuple) else (given,) * size if given else ()
    own = RowMemories(kinds)
    methods = KERNEL_METHODS if kinds or lags is not None else CAPUTO_METHODS
    methods = (ADAPTIVE,) if own.changes else methods
    options = read_options(size, methods, t_span, t_eval, method, rtol, atol, max_step, dt, history, events)
    if own.is_opaque:  # its nodes are then as close as the points at which fun is searched for pulses
        options.max_step = min(options.max_step, (options.t1 - options.t0) / 20)
    if args is not None and not isinstance(args, tuple | list):
        raise TypeError(f"args must be a tuple, as in args=({brief(args)},)")
    if past is not None and lags is None:
        raise ValueError("past is what a lag reads before the start: give lags too")
    args, orders = tuple(args or ()), _read_orders(alpha, size, kinds)
    derivatives = arrange_derivatives(None if dy0 is None else _read_finite("dy0", dy0), orders)
    delays = None if lags is None else Lags(lags, past, size, options.t0)
    rows = Rows(start, orders, derivatives, own.memories, delays)
    options, breaks = rows.options(options), read_breakpoints(breakpoints)
    if own.changes or delays:
        breaks = np.unique([*breaks, *own.breaks, *(delays.breaks if delays else ())])

    function = read_function("fun", fun, args)
    check_ways_of_calling(fun, jac, vectorized, trace, rows)
    function = rows.function(shaped(function) if vectorized else function)
    jacobian = None if jac is None else read_jacobian(jac, size, args, rows.is_complex)
    hint = None if jac_sparsity is None else rows.sparsity(jac_sparsity)
    if callable(jacobian):
        hint, jacobian = functools.partial(rows.sparse_jacobian, jacobian, args), rows.jacobian(jacobian)
    traced = batch = None
    if trace:
        traced = Traced(fun, args, vectorized, rows, options, breaks, own.symbols)
        traced.watch_actions(options)
        system = traced.system
    else:
        if vectorized:
            columns = Vectorized(function, args)
            function, batch = columns.at_point, columns.at_points
            columns.check(rows.start, size, options)
        if callable(function) and options.method == ADAPTIVE:
            refuse_randomness(function, args, rows.start, options)
        feeds, drifts = [row.feeds for row in rows.extra], [row.drift for row in rows.extra]
        system = CompiledSystem.from_function(
            function,
            jacobian,
            args,
            rows.orders,
            breaks,
            feeds,
            drifts,
            rows.memories,
            own.symbols,
            hint,
            batch,
        )

    names = tuple(f"y{row}" for row in range(len(rows.start)))
    problem = Problem(system, np.append(rows.start, [row.start for row in rows.extra]), names, args=args)
    if size > _MAX_RECORDED and options.method == ADAPTIVE:
        problem.recipe = _Again(problem)
    source = _Equations(problem, options, rows, traced)
    try:
        solution = solve_problem(problem, options)
    except SolverError as error:
        if error.solution is not None and error.solution._total_of is None:  # not that of a solve within fun
            error.solution = source.present(error.solution)
        raise
    except TypeError:  # only now is fun probed at a fixed step, which may draw on a seeded stream
        if callable(function) and options.method != ADAPTIVE:
            first_value(function, args, rows.start, options)
        raise
    return source.present(solution)


def _read_orders(alpha: Any, size: int, kinds: Sequence[Derivative]) -> FloatArray:
    needs_alpha = not kinds or any(kind.own_order is None for kind in kinds)
    if alpha is None and needs_alpha:
        raise TypeError("solve_fde needs alpha, the order of the derivative")
    orders = np.full(size, as_orders(1.0 if alpha is None else alpha, size, highest=HIGHEST_ORDER))
    if not needs_alpha and (orders != 1).any():
        raise ValueError(f"alpha is {brief(alpha)}, but {OWN_ORDERS}: leave alpha out")
    for row, kind in enumerate(kinds):
        orders[row] = kind.own_order or orders[row]
        if orders[row] > 1 and kind != Caputo():
            raise ValueError(f"alpha must be in (0, 1] for {kind}, not {orders[row]}")
    return orders


@dataclass(slots=True)
class _Equations:
    """The source of a solution of `solve_fde`."""

    problem: Problem
    options: Options
    rows: Rows
    traced: Traced | None

    def present(self, of_rows: Solution) -> Solution:
        if self.traced is not None:
            self.traced.check(of_rows)
        solution = self.rows.present(of_rows)
        solution._total_of = self
        return solution

    def refined(self, end: float, times: FloatArray) -> Solution:
        return self.rows.present(solve_again(self.problem, self.options, end, times))

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, ("", "source", None)  # None: a solution pickles even if its function does not


@dataclass(slots=True)
class _Again:
    """Lets a solution that is too large to keep its steps solve again."""

    problem: Problem

    def __call__(self) -> Problem:
        return self.problem

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError(f"a solution of over {_MAX_RECORDED:,} equations cannot be pickled: save its t and y")


def _read_finite(name: str, values: ArrayLike) -> NDArray[Any]:
    array = as_real_or_complex(name, values)
    finite = np.isfinite(array)
    if not finite.all():
        at = ", ".join(map(str, np.argwhere(np.atleast_1d(~finite))[0]))
        raise ValueError(f"{name} must be finite, but {name}[{at}] is {array[~finite][0]}")
    return array
