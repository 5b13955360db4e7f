"""Caputo equations with a right-hand side of the user's own."""

import math
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats, as_orders, as_vector, brief
from .._kernels import SIGNATURES, System
from .._types import FloatArray
from ._dispatch import CAPUTO_METHODS, solve
from ._problem import ADAPTIVE, DEFAULT_RTOL, Event, Options, Problem, read_breakpoints, read_options
from ._solution import Solution

MOST_EQUATIONS = 100_000


def solve_fde(
    fun: Callable[..., ArrayLike] | Any,
    t_span: ArrayLike,
    y0: ArrayLike,
    alpha: ArrayLike,
    *,
    t_eval: ArrayLike | None = None,
    args: Sequence[Any] | None = (),
    jac: Callable[..., ArrayLike] | ArrayLike | Any = None,
    dy0: ArrayLike | None = None,
    breakpoints: ArrayLike = (),
    events: Event | Sequence[Event] | None = None,
    method: str = ADAPTIVE,
    rtol: float = DEFAULT_RTOL,
    atol: ArrayLike | None = None,
    max_step: float = math.inf,
    dt: float | None = None,
    history: str = "auto",
) -> Solution:
    """Solve the Caputo equations ``D^alpha y = fun(t, y)``, with memory from the start of the span.

    Parameters
    ----------
    fun : callable or scipy.LowLevelCallable
        ``fun(t, y, *args)`` returns one value per equation. A compiled function has the signature
        ``int (double t, double *y, double *out, void *user_data)`` and returns 0 for success; it may
        also return nothing, or omit the last argument. It runs without the GIL.
    t_span : pair of float
        The start and the end.
    y0 : array_like
        The state at the start: at most 100,000 values.
    alpha : float or array_like
        The order in (0, 2], or one per equation.
    t_eval : array_like, optional
        Sorted output times.
    args : tuple, optional
        Further arguments of ``fun``, ``jac`` and the events.
    jac : callable, scipy.LowLevelCallable or array_like, optional
        The Jacobian ``d fun[i] / d y[j]``, called like ``fun`` (compiled: row by row), or a constant
        matrix. It serves stiff steps, which otherwise take finite differences.
    dy0 : array_like, optional
        The slope at the start. Needed if an order is above 1, and used only for those equations.
    breakpoints : array_like, optional
        Times at which ``fun`` jumps or has a kink. Declaring them saves many steps.
    events : callable or sequence of callable, optional
        Functions ``event(t, y, *args)`` whose sign changes are located, with the optional attributes
        ``terminal`` and ``direction`` of `scipy.integrate.solve_ivp`.
    method : {"radau", "glm", "l1", "grunwald", "pece"}
        The default is adaptive; the others take the fixed step ``dt``.
    rtol : float
        The tolerance, from 1e-14 to 0.1.
    atol : float or array_like, optional
        An error that is small enough whatever the size of the solution. By default each
        component is held to ``rtol`` of its own size.
    max_step : float, optional
        The longest step. Set it to about the width of a brief pulse that could be stepped over.
    dt : float, optional
        The step of a fixed-step method.
    history : {"auto", "direct"}
        How a fixed-step method sums the past: in constant time a step, or term by term.

    Returns
    -------
    Solution

    Raises
    ------
    SolverError
        If the end cannot be reached. It holds the solution so far.

    Examples
    --------
    Fractional relaxation of order 1/2 is ``exp(t) * erfc(sqrt(t))``:

    >>> import fracsir_fast as fs
    >>> sol = fs.solve_fde(lambda t, y: -y, (0, 1), [1.0], alpha=0.5, rtol=1e-12)
    >>> print(f"{sol(1.0)[0]:.11f}")
    0.42758357616
    """
    start = _read_vector("y0", y0)
    size = len(start)
    if not 0 < size <= MOST_EQUATIONS:
        raise ValueError(f"y0 must have from 1 to {MOST_EQUATIONS:,} values, not {size:,}")
    options = read_options(
        size, CAPUTO_METHODS, t_span, t_eval, method, rtol, atol, max_step, dt, history, events
    )
    if args is not None and not isinstance(args, tuple | list):
        raise TypeError(f"args must be a tuple, as in args=({brief(args)},)")
    extra = tuple(args or ())
    orders = np.full(size, as_orders(alpha, size, highest=2))
    extra_rows = _split_orders(orders, dy0)
    system = System.from_function(
        _read_function("fun", fun, extra),
        None if jac is None else _read_jacobian(jac, size, extra),
        extra,
        np.append(orders, [row.order for row in extra_rows]),
        read_breakpoints(breakpoints),
        [row.feeds for row in extra_rows],
        [row.drift for row in extra_rows],
    )
    names = tuple(f"y{row}" for row in range(size))
    if options.method == ADAPTIVE and not _is_compiled(fun):
        _refuse_randomness(fun, extra, start, options)
    starts = np.append(start, [row.start for row in extra_rows])
    return solve(Problem(system, starts, names, args=extra), options)


def _refuse_randomness(fun: Any, args: tuple[Any, ...], start: FloatArray, options: Options) -> None:
    """Step control would chase random values with millions of tiny steps."""
    span = options.t1 - options.t0
    t = options.t0 + 1e-9 * span
    values = []
    for _ in range(2):
        result = fun(t, start.copy(), *args)
        try:
            values.append(np.array(result).astype(float, casting="same_kind").reshape(start.shape))
        except (TypeError, ValueError):
            return  # the solver says what is wrong with it
    if np.array_equal(values[0], values[1]) or not np.isfinite(values).all():
        return
    if np.abs(values[0] - values[1]).max() > 1e-6 * (np.abs(values).max() + np.abs(start).max() / span):
        raise ValueError(
            f"fun gave {brief(values[0].tolist())} and then {brief(values[1].tolist())} for the same t and y. "
            "Draw random inputs before the solve, or use a method with a fixed step"
        )


def _read_vector(name: str, values: ArrayLike) -> FloatArray:
    return as_vector(name, np.atleast_1d(as_floats(name, values)))


class _ExtraRow(NamedTuple):
    feeds: int
    order: float
    start: float = 0
    drift: float = 0


def _split_orders(orders: FloatArray, dy0: ArrayLike | None) -> list[_ExtraRow]:
    """Lower the orders above 1 in place, as _core/external.pxd describes. No new order is below 1/4."""
    rows = np.flatnonzero(orders > 1).tolist()
    if dy0 is None:
        if rows:
            raise ValueError(f"alpha = {orders[rows[0]]} is above 1, so the initial slope is needed: give dy0")
        return []
    slopes = _read_vector("dy0", dy0)
    if len(slopes) != len(orders):
        raise ValueError(f"dy0 must have {len(orders)} values, like y0, not {len(slopes)}")
    if not rows:
        raise ValueError("dy0 is for orders above 1; at lower orders the equation sets the slope")
    forced, drifting = [], []
    for row in rows:
        if orders[row] >= 1.5:
            forced.append(_ExtraRow(row, orders[row] - 1, start=slopes[row]))
            orders[row] = 1
            continue
        orders[row] /= 2
        forced.append(_ExtraRow(row, orders[row]))
        if slopes[row] != 0:
            drifting.append(_ExtraRow(row, 1 - orders[row], drift=slopes[row]))
    return forced + drifting


def _is_compiled(function: object) -> bool:
    scipy = sys.modules.get("scipy")  # whoever holds a LowLevelCallable has imported it
    return scipy is not None and isinstance(function, scipy.LowLevelCallable)


def _read_function(name: str, function: Any, args: tuple[Any, ...]) -> object:
    if not _is_compiled(function):
        if not callable(function):
            raise TypeError(f"{name} must be a function of (t, y), not {brief(function)}")
        return function
    signature = re.sub(r"\bconst\b|\s", "", function.signature).replace("int32_t", "int")
    known = [re.sub(r"\s", "", allowed) for allowed in SIGNATURES]
    if signature not in known:
        raise ValueError(f"{name} has the signature {function.signature!r}; it must be one of {SIGNATURES}")
    if args:
        raise ValueError(f"args cannot reach a compiled {name}: give the LowLevelCallable user_data instead")
    return tuple.__getitem__(function, 0), known.index(signature)


def _read_jacobian(jac: Any, size: int, args: tuple[Any, ...]) -> object:
    if callable(jac) or _is_compiled(jac):
        return _read_function("jac", jac, args)
    matrix = as_floats("jac", jac.toarray() if hasattr(jac, "toarray") else jac)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise ValueError(f"jac must be a function or a finite {size} x {size} matrix, not {brief(jac)}")
    return lambda *_: matrix
