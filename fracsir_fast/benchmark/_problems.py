"""The reference problems: each statement joined to its solution, which bench/references computes."""

import functools
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import resources
from typing import Any, NoReturn

import numpy as np

from .._checks import as_names, brief, unknown_name
from .._types import FloatArray
from ..memory._derivative import Caputo, Derivative
from ..models._model import Model
from ._statements import STATEMENTS, Function

SET_FORMAT = 2  # the version of the set, and of its files


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """The equations ``D^alpha y = fun(t, y)`` with their solution, as `problems` gives them.

    Attributes
    ----------
    name, description : str
    components : tuple of str
        The names of the rows of ``y``.
    equations : tuple of str
        The right-hand sides as text, in the arithmetic that R, MATLAB and Julia share.
    fun, jac : callable
        ``fun(t, y)`` and its Jacobian, each returning an array.
    is_caputo : bool
        False if there is another derivative, a lag or a stay. The ``description`` then states the problem,
        and ``fun`` and ``jac`` raise NotImplementedError, so that `score` skips it for a Caputo solver.
    rhs : callable or None
        The right-hand side under any derivative: ``rhs(t, y)``, or ``rhs(t, y, y(t - lag))``. It is None
        if the equations hold integrals over the past, and ``alpha`` is then all ones.
    derivative : derivative
        As `solve_fde` takes it. A `GeneralDerivative` has its orders in its symbol, and ``alpha`` is all ones.
    lag : float or None
        The delay, if any. Before the start, y is ``y0``.
    jac_sparsity : sparse array or None
        For a large system, where its Jacobian is not 0.
    alpha, y0 : ndarray, shape (components,)
        The orders, and the state at the start.
    dy0 : ndarray or None
        The slope at the start, if an order is above 1.
    breakpoints : tuple of float
        The times at which ``fun`` jumps or has a kink.
    model : model or None
        The same problem as a model of this package, if it is one of flows.
    t : ndarray, shape (21,)
        The evenly spaced times that are scored, with both ends and every breakpoint among them.
    y : ndarray, shape (components, 21)
        The reference solution.
    uncertainty : float
        Its estimated error, rounding included, measured like `Score.error`.
    source : str
        How it was obtained.

    Examples
    --------
    >>> from fracsir_fast import benchmark
    >>> problem = benchmark.problems()["relaxation"]
    >>> problem.equations, problem.alpha, problem.t_span
    (('-10*y',), array([0.8]), (0.0, 5.0))
    """

    name: str
    description: str
    components: tuple[str, ...]
    equations: tuple[str, ...]
    fun: Function
    jac: Function
    is_caputo: bool
    alpha: FloatArray
    y0: FloatArray
    dy0: FloatArray | None
    breakpoints: tuple[float, ...]
    model: Model | None
    t: FloatArray
    y: FloatArray
    uncertainty: float
    source: str
    rhs: Callable[..., FloatArray] | None = None
    derivative: Derivative = Caputo()  # noqa: RUF009 (it is immutable)
    lag: float | None = None
    jac_sparsity: Any = None

    def __repr__(self) -> str:
        return f"Problem(name={self.name!r}, description={self.description!r})"

    @property
    def t_span(self) -> tuple[float, float]:
        """The start and the end."""
        return float(self.t[0]), float(self.t[-1])


def problems(names: str | Iterable[str] | None = None) -> dict[str, Problem]:
    """Get the reference problems.

    Parameters
    ----------
    names : str or sequence of str, optional
        Which ones; all by default.

    Returns
    -------
    dict of Problem
        By name. The arrays are new copies at each call.

    Examples
    --------
    >>> from fracsir_fast import benchmark
    >>> list(benchmark.problems())
    ['relaxation', 'diethelm-ford-freed', 'stiff', 'kink', 'oscillator', 'sir-endemic', ...]
    """
    if names is not None and not isinstance(names, Iterable):
        raise TypeError(f"names must be the names of problems, not {brief(names)}")
    if not (chosen := as_names(names, STATEMENTS)):
        raise ValueError("names is empty: name at least one problem, or leave it out for all")
    for name in chosen:
        if not isinstance(name, str) or name not in STATEMENTS:
            raise ValueError(unknown_name("problem", name, STATEMENTS))
    return {name: _build(name) for name in chosen}


@functools.cache
def _references() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("references.json").read_bytes())["problems"]


def _build(name: str) -> Problem:
    statement, reference = STATEMENTS[name], _references()[name]
    is_caputo = statement.fun is not None and statement.derivative == Caputo() and statement.lag is None
    return Problem(
        name=name,
        description=statement.description,
        components=tuple(statement.equations),
        equations=tuple(statement.equations.values()),
        fun=(is_caputo and statement.fun) or _not_caputo,
        jac=(is_caputo and statement.jac) or _not_caputo,
        is_caputo=is_caputo,
        alpha=np.full(len(statement.y0), statement.alpha, float),
        y0=np.array(statement.y0, float),
        dy0=None if statement.dy0 is None else np.array(statement.dy0, float),
        breakpoints=statement.breakpoints,
        model=statement.model,
        t=np.array(reference["t"]),
        y=np.array(reference["y"]),
        uncertainty=reference["uncertainty"],
        source=reference["source"],
        rhs=statement.fun,
        derivative=statement.derivative,
        lag=statement.lag,
        jac_sparsity=None if statement.jac_sparsity is None else statement.jac_sparsity.copy(),
    )


def _not_caputo(t: float, y: Any) -> NoReturn:
    raise NotImplementedError("not a Caputo system")
