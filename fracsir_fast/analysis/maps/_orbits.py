"""Orbits of a model's map, for one value of a number or for many at once."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._bindings.analysis import find_periods, follow_orbits
from ..._checks import as_positive, brief
from ..._pickling import pickled_as
from ..._types import FloatArray, Mask
from ...expressions._trees import factors_of, names_in
from ...system._evaluation import varying_rate
from ...system._system import FlowSystem, build_system, locate
from .._laws import Laws, find_laws, no_laws
from .._slopes import Slopes
from ._multipliers import gains_of

STEP = "h"
LEAST_STEPS, MOST_STEPS = 16, 10**11  # the most is over all the orbits of one call
_RUNAWAY = 1e6  # times its start, beyond which an orbit that still speeds up counts as diverging


class Tail(NamedTuple):
    """The last states of some orbits."""

    states: FloatArray  # (compartments, members, kept)
    lowest: FloatArray  # the least value on the whole way, or 0
    diverged: Mask
    periods: NDArray[np.intp]  # 0 for none


def as_name(parameter: Any) -> str:
    """The name of the number to vary."""
    if not isinstance(parameter, str) or not parameter:
        raise TypeError(f"parameter must be a name such as 'beta', not {brief(parameter)}")
    return parameter


def check_name(system: FlowSystem, name: str) -> bool:
    """Refuse a name that is not that of one number of the model's map. True if it is the step's."""
    if name == STEP and STEP in system.values:
        raise ValueError("'h' names both the step and a parameter of this model: rename the parameter")
    if name != STEP:
        try:
            system.address(name)
        except ValueError as error:
            raise ValueError(f"{error}, and the step h") from None
        system.number_at(name, np.zeros(len(system.compartments)))
    return name == STEP


@pickled_as("OrbitFamily")
class OrbitFamily:
    """A model's map from ``start``, once for each of the ``values`` of the number called ``name``."""

    def __init__(
        self, system: FlowSystem, h: float, start: FloatArray, name: str = "", values: FloatArray | None = None
    ) -> None:
        self.system, self.name = system, name
        self.values = np.zeros(1) if values is None else values
        column = self.values[:, None]
        self.spacings, orders = np.full(len(column), h), np.tile(system.orders, (len(column), 1))
        self.starts = np.tile(start, (len(column), 1))
        equations = build_system(system, system.compiled)
        self.places, self.extremes = np.zeros(equations.values.size), [system]
        if name and check_name(system, name):
            as_positive(STEP, self.values.min())
            self.spacings = self.values
        elif name:
            where = locate(system, system.compiled, equations, name)
            self.places = where.inputs.astype(float)
            orders, self.starts = np.where(where.orders, column, orders), np.where(where.starts, column, start)
            if where.starts.any():
                system.read_state(self.starts[self.values.argmin()])
            else:
                ends = (self.values.min(), self.values.max())
                self.extremes = [system.replace(**{name: float(value)}) for value in ends]
        self.gains = gains_of(self.spacings[:, None], orders)

    def follow(
        self,
        skip: int,
        keep: int,
        starts: FloatArray | None = None,
        first: int = 0,
        laws: Laws | None = None,
        settle: int = 0,
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The kept states, the lowest values and, given ``laws``, the growth of a displacement."""
        compiled = self.system.compiled
        numbers = self.starts if starts is None else starts, self.gains, self.spacings, self.values
        equations = build_system(self.system, compiled)
        return follow_orbits(equations, compiled.guards, *numbers, self.places, first, skip, keep, laws, settle)

    def tail(self, steps: int, keep: int) -> Tail:
        """The last ``keep`` states of so many steps, which must be at least 4, and what became of each."""
        states, lowest, _ = self.follow(steps + 1 - keep, keep)
        sizes = np.abs(self.starts).max(axis=1)
        periods = find_periods(states, sizes)
        last = np.abs(states[:, :, -1]).max(axis=0)
        diverged = ~np.isfinite(last)
        suspects = np.flatnonzero(~diverged & (last > _RUNAWAY * sizes) & (periods == 0))
        lengths = np.abs(states[:, suspects]).max(axis=0)
        rises = lengths[:, 2:] - lengths[:, :-2]
        diverged[suspects] = (rises > 0).all(axis=1) & (rises[:, -1] > rises[:, (keep - 3) % 2])
        periods[diverged] = 0
        return Tail(states, lowest, diverged, periods)

    def exponents(self, starts: FloatArray, first: int, steps: int, whole: bool = False) -> FloatArray:
        """The largest Lyapunov exponents from step ``first`` on. They are NaN where there is none."""
        settle = steps // 5  # for the displacement to turn into the direction of fastest growth
        laws = no_laws(starts.shape[1]) if whole else self._laws(first + steps)
        states, _, growth = self.follow(settle + steps, 1, starts, first, laws, settle)
        return np.where(np.isfinite(states).all(axis=(0, 2)) & (growth < np.inf), growth / steps, np.nan)

    def _laws(self, steps: int) -> Laws:
        """What a displacement leaves alone: the followers, and the totals that every member conserves."""
        times = [0.0]
        if varying_rate(self.system):
            end = steps * self.spacings.max()
            breaks = build_system(self.system, self.system.compiled).breaks
            times += [*end * np.geomspace(1e-4, 0.987, 9), *breaks[:: len(breaks) // 50 + 1]]
        samples = [each.samples(t) for each in map(Slopes, self.extremes) for t in times]
        slopes, traffic = map(np.vstack, zip(*samples, strict=True))
        followers = _followers(self.system)
        return find_laws(slopes if followers.all() else np.where(followers, 0, slopes), traffic)


def _followers(system: FlowSystem) -> Mask:
    """The compartments that act on no other and only decay, as R does in the SIR model."""
    names, acting = set(system.compartments), set()
    for flow in system.declaration.flows.values():
        used = [name for name in names_in(flow.rate) if name in names]
        if flow.target or used != [flow.source] or (1, flow.source) not in factors_of(flow.rate):
            acting.update(used)
    return np.array([name not in acting for name in system.compartments])
