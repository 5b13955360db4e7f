"""The Caputo history of an array, for a host that has its own equations and its own loop."""

import math
import os
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._bindings.arguments import scan
from .._checks import as_floats, as_number, as_order, as_positive, brief
from .._core.sums import Rule
from .._kernels import ArrayHistory
from .._pickling import pickled_as
from .._types import FloatArray

_RULES = {"l1": Rule.RECTANGLE, "grunwald": Rule.GRUNWALD}
MAX_STEPS = 2**40  # twelve days at a million steps a second
FINEST_TOLERANCE = 1e-13
_LARGEST = 1e300  # leaves room for sums of differences
_LAYOUT = 1  # the version of a pickled state


class _Settings(NamedTuple):
    alpha: float
    dt: float
    method: str
    horizon: float | None
    tolerance: float


@pickled_as("CaputoMemory")
class CaputoMemory:
    """The Caputo derivative of an array that you advance in steps of ``dt``, at a constant cost a step.

    If the array becomes ``y`` at the next step, its derivative there is ``weight * (y - baseline)``.
    Choose ``y`` by your own equations, calling `evaluate` as often as you like, and then `commit` it.

    Parameters
    ----------
    y0 : array_like
        The values at the start, of any shape.
    alpha : float
        The order, in (0, 1].
    dt : float
        The step.
    method : {"l1", "grunwald"}
        The L1 formula, of order 2 - alpha for smooth values, or Grunwald-Letnikov's, of order 1.
    horizon : float, optional
        The longest time that it will run for. None is needed, but a known one saves space and time.
    tolerance : float
        The relative error of the weight given to each past step, from 1e-13 to 0.01. Looser is cheaper.

    Examples
    --------
    The relaxation ``D^0.5 y = -y``, by implicit steps:

    >>> import fracsir_fast as fs
    >>> memory = fs.CaputoMemory([1.0, 2.0], alpha=0.5, dt=0.001)
    >>> for _ in range(1000):
    ...     memory.commit(memory.weight * memory.baseline / (memory.weight + 1))
    >>> memory.t, memory.y.round(3)
    (1.0, array([0.428, 0.855]))
    """

    __slots__ = ("__weakref__", "_history", "_max_steps", "_settings", "_weight")

    def __init__(
        self,
        y0: ArrayLike,
        alpha: float,
        dt: float,
        *,
        method: str = "l1",
        horizon: float | None = None,
        tolerance: float = 1e-13,
    ) -> None:
        start = _as_values("y0", y0)
        self._prepare(start.size, _read_settings(alpha, dt, method, horizon, tolerance))
        self._history.restore(np.zeros(self._history.state_size), 0, start, start)

    def _prepare(self, cells: int, settings: _Settings) -> None:
        alpha, dt, method, horizon, tolerance = self._settings = settings
        if cells == 0:
            raise ValueError("y0 must hold at least one value")
        self._max_steps = steps_within(horizon, dt)
        self._history = ArrayHistory(cells, _RULES[method], alpha, self._max_steps + 1, tolerance)
        self._weight = self._history.newest * dt**-alpha
        if 8 * self._history.state_size > _installed_bytes():
            raise MemoryError(
                f"the memory of {cells:,} values takes {8e-9 * self._history.state_size:.3g} GB, more than "
                "this machine has: give a horizon or a looser tolerance"
            )

    def _next_values(self, y: ArrayLike) -> FloatArray:
        values = _as_values("y", y)
        if values.shape != self._history.shape:
            raise ValueError(f"y must have the shape {self._history.shape} of y0, not {values.shape}")
        return values

    def evaluate(self, y: ArrayLike) -> FloatArray:
        """Compute the derivative at ``t + dt`` if the values were ``y`` then. Nothing changes.

        Parameters
        ----------
        y : array_like
            Of the shape of ``y0``.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.CaputoMemory([0, 0], alpha=0.9, dt=0.6).evaluate([0.6, 0]).round(12).tolist()
        [0.998790610785, 0.0]
        """
        values = self._next_values(y)
        values -= self.baseline
        values *= self._weight
        return values[()]

    def commit(self, y: ArrayLike) -> None:
        """Take ``y`` as the values at ``t + dt``, and move on to that time.

        Parameters
        ----------
        y : array_like
            Finite, and of the shape of ``y0``. If it is refused, the memory stays as it was.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> memory = fs.CaputoMemory([0, 0], alpha=0.9, dt=0.5)
        >>> memory.commit([1, 2])
        >>> memory.t, memory.y
        (0.5, array([1., 2.]))
        """
        values = self._next_values(y)
        if self._history.steps >= self._max_steps:
            raise ValueError(
                f"the memory has passed its horizon, at t = {self.t:g}: make one with a longer horizon, or none"
            )
        self._history.commit(values)

    def copy(self) -> Self:
        """Make an independent memory that goes on bit for bit like this one.

        Returns
        -------
        CaputoMemory

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> memory = fs.CaputoMemory(1.0, alpha=0.9, dt=0.5)
        >>> memory.copy().commit(2.0)
        >>> memory.steps
        0
        """
        twin = object.__new__(type(self))
        twin._prepare(math.prod(self._history.shape), self._settings)
        twin._history.restore(*self._history.snapshot())
        return twin

    __copy__ = copy

    def __deepcopy__(self, seen: object) -> Self:
        return self.copy()

    def __getstate__(self) -> tuple[Any, ...]:
        return _LAYOUT, tuple(self._settings), *self._history.snapshot()

    def __setstate__(self, saved: tuple[Any, ...]) -> None:
        if saved[0] != _LAYOUT:
            raise ValueError(f"this memory was pickled in layout {saved[0]}, and this version reads {_LAYOUT}")
        _, settings, state, steps, y, baseline = saved
        self._prepare(y.size, _Settings(*settings))
        # An unpickled array may share a buffer with its sender.
        state, y, baseline = (np.array(part, np.float64, order="C") for part in (state, y, baseline))
        self._history.restore(state, steps, y, baseline)

    def __repr__(self) -> str:
        return f"<CaputoMemory of shape {self._history.shape} and order {self.alpha:g} at t = {self.t:g}>"

    @property
    def baseline(self) -> FloatArray:
        """The next values that would have a derivative of 0: a weighted mean of the past. Read-only."""
        return self._history.baseline

    @property
    def weight(self) -> float:
        """The slope of `evaluate` in each value, for a Jacobian. It never changes."""
        return self._weight

    @property
    def y(self) -> FloatArray:
        """The values last committed. Read-only."""
        return self._history.y

    @property
    def steps(self) -> int:
        """How many steps have been committed."""
        return self._history.steps

    @property
    def t(self) -> float:
        """The time since the start."""
        return self._history.steps * self._settings.dt

    @property
    def alpha(self) -> float:
        """The order."""
        return self._settings.alpha

    @property
    def dt(self) -> float:
        """The step."""
        return self._settings.dt

    @property
    def nbytes(self) -> int:
        """The space that its arrays take, which does not grow."""
        return 8 * self._history.state_size + 16 * math.prod(self._history.shape)


def _read_settings(alpha: Any, dt: Any, method: Any, horizon: Any, tolerance: Any) -> _Settings:
    if np.iterable(alpha) and not isinstance(alpha, str):
        raise TypeError(f"alpha must be one order, not {brief(alpha)}: keep a memory for each")
    order, step = as_order("alpha", alpha), as_positive("dt", dt)
    if not 1 / _LARGEST <= step <= _LARGEST:
        raise ValueError(f"dt must be from {1 / _LARGEST:g} to {_LARGEST:g}, not {step}")
    if not isinstance(method, str) or method not in _RULES:
        raise ValueError(f"method must be 'l1' or 'grunwald', not {brief(method)}")
    return _Settings(order, step, method, *read_reach(horizon, tolerance, step))


def read_reach(horizon: Any, tolerance: Any, dt: float) -> tuple[float | None, float]:
    """How far back a memory of even steps must reach, and how exactly."""
    if horizon is not None and (horizon := as_positive("horizon", horizon)) / dt > MAX_STEPS:
        raise ValueError(f"horizon = {horizon} is more than the limit of {MAX_STEPS:,} steps of {dt}")
    tolerance = as_number("tolerance", tolerance)
    if not FINEST_TOLERANCE <= tolerance <= 0.01:
        raise ValueError(f"tolerance must be from 1e-13 to 0.01, not {tolerance}")
    return horizon, tolerance


def steps_within(horizon: float | None, dt: float) -> int:
    """The extra step is for a loop whose own clock falls short of the horizon by rounding."""
    return MAX_STEPS if horizon is None else math.ceil(horizon / dt) + 1


def _as_values(name: str, values: Any) -> FloatArray:
    array = as_floats(name, values)
    least, largest, _ = scan(array)
    if not (least >= -_LARGEST and largest <= _LARGEST):
        at = np.unravel_index(np.argmin(abs(array) <= _LARGEST), array.shape)
        where = f"{name}[{', '.join(map(str, at))}]" if at else name
        raise ValueError(f"{name} must be finite and at most {_LARGEST:g} in size, but {where} is {array[at]}")
    return array


def _installed_bytes() -> float:
    """Pages are granted only on first use, so asking for too many would end the process some steps later."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return math.inf
