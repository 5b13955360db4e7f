"""The numbers that a fit may change: their names, starting values and ranges."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._checks import as_number, brief, unknown_name
from .._pickling import pickled_as
from ..expressions._bounds import rates_in
from ..expressions._parser import parse
from ..system._conditions import ORDER_ONE_ONLY
from ..system._names import START, Name, split_name
from ..system._rates import Table
from ..system._system import FlowSystem
from ._start import Start

MOST_UNKNOWNS = 200  # each adds a copy of the equations to every solve
_LOWEST_ORDER = 0.05  # unless bounds or the start go lower: t**alpha is then all but a jump at t0
_LOWEST_BOUND_OF_ORDER = 0.01
_REACH = 1e12  # how many times its starting value a number without bounds may grow or shrink


@pickled_as("FitResult.Unknown")
class Unknown(NamedTuple):
    """A free number. ``typical`` is its size, even if it starts at 0."""

    name: str
    start: float
    low: float
    high: float
    typical: float
    is_order: bool

    @property
    def reach(self) -> tuple[float, float]:
        """The range that is searched, which is finite."""
        far = _REACH * self.typical
        return -far if self.low == -math.inf else self.low, far if self.high == math.inf else self.high


def read_unknowns(
    system: FlowSystem, start: Start, fractions: Mapping[str, float], free: Any, bounds: Any, span: float
) -> tuple[Unknown, ...]:
    """Check ``free`` and ``bounds``. ``span`` is the time that the data cover."""
    if isinstance(free, Mapping) or not hasattr(free, "__iter__"):
        raise TypeError(f"free must be a list of names such as ['beta', 'alpha'], not {brief(free)}")
    listed = [free] if isinstance(free, str) else sorted(free) if isinstance(free, set) else free
    names = [entry for name in listed for entry in _entries(system, fractions, name)]
    if len(names) > MOST_UNKNOWNS:
        raise ValueError(f"free names {len(names):,} numbers; the limit is {MOST_UNKNOWNS}")
    for place, name in enumerate(names):
        if name in names[:place] or (split_name(name).entry and split_name(name).parameter in names):
            raise ValueError(f"free names {name} twice: {brief(free)}")
    limits = {} if bounds is None else _read_bounds(system, fractions, names, bounds)
    return tuple(_unknown(system, start, fractions, name, limits.get(name), span) for name in names)


def _entries(system: FlowSystem, fractions: Mapping[str, float], name: Any) -> list[str]:
    """The standard name of a number, or those of all the entries of a parameter that has several."""
    if isinstance(name, str) and name in fractions:
        return [name]
    if isinstance(name, str) and name in system.compartments:
        raise ValueError(f"{name} is a compartment; its initial value is called 'y0[{name}]'")
    if isinstance(name, str) and fractions and not split_name(name).entry and name not in system.values:
        raise ValueError(unknown_name("parameter", name, [*system.values, *fractions]))
    parameter, entry = system.address(name)
    value = system.values.get(parameter)
    if entry is None and not isinstance(value, Table | tuple):
        return [parameter]
    labels = system.entries(parameter)
    return [str(Name(parameter, label)) for k, label in enumerate(labels) if entry in (None, k)]


def _read_bounds(
    system: FlowSystem, fractions: Mapping[str, float], free: list[str], bounds: Any
) -> dict[str, tuple[float | None, float | None]]:
    if not hasattr(bounds, "keys"):
        raise TypeError(f"bounds must be a dict such as {{'beta': (0, 5)}}, not {brief(bounds)}")
    limits: dict[str, tuple[float | None, float | None]] = {}
    for given in sorted(bounds.keys(), key=lambda name: bool(split_name(name).entry)):  # an entry's own win
        pair = bounds[given]
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise TypeError(f"the bounds of {given} must be a pair (low, high), not {brief(pair)}")
        low, high = (
            end if end in (None, -math.inf, math.inf) else as_number(f"a bound of {given}", end) for end in pair
        )
        entries = _entries(system, fractions, given)
        chosen = [name for name in free if name in entries or split_name(name).parameter in entries]
        if not chosen:
            raise ValueError(f"bounds names {given}, which is not in free")
        limits |= dict.fromkeys(chosen, (low, high))
    return limits


def _unknown(
    system: FlowSystem,
    start: Start,
    fractions: Mapping[str, float],
    name: str,
    bounds: tuple[float | None, float | None] | None,
    span: float,
) -> Unknown:
    parameter, entry = split_name(name)
    if parameter == START and entry and entry in start.formulas:
        raise ValueError(f"{name} cannot be free, as y0 gives it as {start.formulas[entry][0]!r}")
    if parameter == "alpha" and system.declaration.stays:
        raise ValueError(f"{name} cannot be free: {ORDER_ONE_ONLY}")
    value = fractions[name] if name in fractions else system.number_at(name, start.state)
    typical = abs(value) or (min(start.state[start.state > 0], default=1) if parameter == START else 1 / span)
    is_order = parameter in system.declaration.order_names
    domain = usual = _domain(system, parameter, value)
    if is_order:
        usual = max(min(value, _LOWEST_ORDER), domain[0]), domain[1]
        domain = max(min(value, _LOWEST_BOUND_OF_ORDER), domain[0]), domain[1]
    elif name in fractions:
        domain, usual = (0.0, math.inf), (0.0, max(value, 1.0))
    low, high = (usual[side] if end is None else end for side, end in enumerate(bounds or usual))
    low, high = float(max(low, domain[0])), float(min(high, domain[1]))
    if not low < high:
        raise ValueError(
            f"the bounds of {name}, {bounds}, must be (low, high) and leave it room within "
            f"({domain[0]:.3g}, {domain[1]:g}); to hold it fixed, leave it out of free"
        )
    value = min(max(value, low), high)
    return Unknown(name, value, low, high, abs(value) or float(typical), is_order)


def _domain(system: FlowSystem, parameter: str, value: float) -> tuple[float, float]:
    """The range that the model allows, closed just short of an end that it excludes."""
    low, high, excludes_low = system.declaration.range_of(parameter)
    if excludes_low:
        return low + (value - low) / _REACH, high
    # beta0 in beta = "beta0*exp(-k*t)" is a rate too, while k may have either sign.
    rates = system.declaration.non_negative | system.declaration.net_rates
    formulas = [text for name, text in system.shape if name in rates and isinstance(text, str)]
    rates |= {name for text in formulas for name in rates_in(parse(text, ""))}
    return max(low, 0.0) if parameter == START or (parameter in rates and value >= 0) else low, high
