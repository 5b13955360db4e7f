"""The checked arguments of a fit: the initial state, the free numbers with their bounds, and the options."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_count, as_names, as_number, as_positive, as_seed, as_span, brief, unknown_name
from .._pickling import pickled_as
from .._types import FloatArray
from ..expressions._functions import rates_in
from ..expressions._parser import parse
from ..expressions._trees import Tree, names_in
from ..function._numbers import Start, addresses_of, name_of, read_fractions, read_free, read_start
from ..function._series import with_delays
from ..models._model import Model
from ..solvers._problem import MIN_RTOL, read_breakpoints, read_max_step
from ..system._names import START, split_name
from ..system._rates import Table
from ..system._system import FlowSystem, system_of
from ._observed import Series, Week, read_observed, read_week

MAX_UNKNOWNS = 200  # each adds a copy of the equations to every solve
_USUAL_MIN_ORDER = 0.05  # the default bound: below it t**alpha is nearly a jump at t0
_MIN_ORDER = 0.01
_REACH = 1e12  # how many times its starting value a number without bounds may grow or shrink

LOSSES = "squares", "poisson", "negative-binomial"
MAX_STARTS = 10_000
_MAX_RTOL = 1e-4

Bounds = tuple[float | None, float | None]  # None leaves an end as usual
Drifts = tuple[tuple[str, float], ...]  # each smoothed rate, and its drift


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


def _read_unknowns(
    system: FlowSystem, start: Start, fractions: Mapping[str, float], free: Any, bounds: Any, span: float
) -> tuple[Unknown, ...]:
    """Check ``free`` and ``bounds``. ``span`` is the time that the data cover."""
    names = [name_of(system, one) for one in read_free(system, start, fractions, free)]
    if len(names) > MAX_UNKNOWNS:
        raise ValueError(f"free names {len(names):,} numbers; the limit is {MAX_UNKNOWNS}")
    limits = {} if bounds is None else _read_bounds(system, fractions, names, bounds)
    unknowns, people = [], start.state[start.state > 0]
    for name in names:
        parameter, given = split_name(name).parameter, limits.get(name)
        value = fractions[name] if name in fractions else system.number_at(name, start.state)
        is_order = parameter in system.declaration.order_names
        domain = usual = _domain(system, parameter, value)
        if is_order:
            usual = max(min(value, _USUAL_MIN_ORDER), domain[0]), domain[1]
            domain = max(min(value, _MIN_ORDER), domain[0]), domain[1]
        elif name in fractions:
            domain, usual = (0.0, math.inf), (0.0, max(value, 1.0))
        low, high = (usual[side] if end is None else end for side, end in enumerate(given or usual))
        low, high = float(max(low, domain[0])), float(min(high, domain[1]))
        if not low < high:
            raise ValueError(
                f"the bounds of {name}, {given}, must be (low, high) and leave it room within "
                f"({domain[0]:.3g}, {domain[1]:g}); to hold it fixed, leave it out of free"
            )
        first = min(max(value, low), high)
        typical = abs(first or value) or (min(people, default=1) if parameter == START else 1 / span)
        unknowns.append(Unknown(name, first, low, high, float(typical), is_order))
    return tuple(unknowns)


def _read_bounds(
    system: FlowSystem, fractions: Mapping[str, float], free: list[str], bounds: Any
) -> dict[str, Bounds]:
    if not hasattr(bounds, "keys"):
        raise TypeError(f"bounds must be a dict such as {{'beta': (0, 5)}}, not {brief(bounds)}")
    limits: dict[str, Bounds] = {}
    for given in sorted(bounds.keys(), key=lambda name: bool(split_name(name).entry)):  # entries override
        pair = bounds[given]
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise TypeError(f"the bounds of {given} must be a pair (low, high), not {brief(pair)}")
        low, high = (
            end if end in (None, -math.inf, math.inf) else as_number(f"a bound of {given}", end) for end in pair
        )
        entries = [name_of(system, one) for one in addresses_of(system, given, fractions)]
        chosen = [name for name in free if name in entries or split_name(name).parameter in entries]
        if not chosen:
            raise ValueError(f"bounds names {given}, which is not in free")
        limits |= dict.fromkeys(chosen, (low, high))
    return limits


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


@pickled_as("FitResult.Setup")
@dataclass(frozen=True, eq=False)
class Setup:
    """Everything that defines a fit. The model, the start and the fractions hold the starting values."""

    model: Model
    start: Start
    t0: float
    fractions: Mapping[str, float]
    series: tuple[Series, ...]
    unknowns: tuple[Unknown, ...]
    loss: str
    starts: int | None
    seed: int
    rtol: float
    breakpoints: FloatArray
    max_step: float
    week: Week | None = None  # its factors are the last six unknowns
    smooth: Drifts = ()

    @property
    def names(self) -> list[str]:
        return [unknown.name for unknown in self.unknowns]

    @property
    def system(self) -> FlowSystem:
        return system_of(self.model)

    @property
    def end(self) -> float:
        """The time of the last observation."""
        return max(one.t[-1] for one in self.series)

    def by_name(self, x: FloatArray) -> dict[str, float]:
        """The free numbers. ``x`` may end with weekday factors that this setup lacks."""
        return dict(zip(self.names, x.tolist(), strict=False))

    def model_at(self, x: FloatArray) -> Model:
        """The model with those of the free numbers that belong to it."""
        others = {*self.fractions, *(self.week.names if self.week else ())}
        own = {k: v for k, v in self.by_name(x).items() if k not in others and split_name(k).parameter != START}
        return self.model.replace(**own)

    def without_week(self) -> "Setup":
        """The fit with no weekday pattern."""
        return dataclasses.replace(self, unknowns=self.unknowns[:-6], week=None) if self.week else self

    @property
    def delays(self) -> list[Tree]:
        """The laws of the counts that are reported late."""
        return [c.delay for one in self.series for c in one.quantity.counts.values() if c.delay is not None]


def read_setup(
    model: Any,
    t: Any,
    observed: Any,
    *,
    y0: Any,
    free: Any,
    t0: Any,
    loss: Any,
    bounds: Any,
    reporting: Any,
    weights: Any,
    starts: Any,
    seed: Any,
    rtol: Any,
    breakpoints: Any,
    max_step: Any,
    weekday: Any = False,
    gaps: Any = None,
    smooth: Any = None,
) -> Setup:
    """Check the arguments of `fit`."""
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model with starting values, such as SIR(1, 0.3), not {brief(model)}")
    if not isinstance(loss, str) or loss not in LOSSES:
        raise ValueError(unknown_name("loss", loss, LOSSES))
    if weights is not None and loss != "squares":
        raise ValueError(f"weights are for the loss 'squares'; {loss!r} weighs each count by its variance")
    t0, rtol = as_number("t0", t0), as_number("rtol", rtol)
    if not MIN_RTOL <= rtol <= _MAX_RTOL:
        raise ValueError(f"rtol must be from {MIN_RTOL} to {_MAX_RTOL} in a fit, not {rtol}")
    system = system_of(model)
    fractions = read_fractions(system, reporting)
    start = read_start(system, y0, fractions)
    has_weekdays = weekday is not False and weekday is not np.False_
    series = read_observed(system, t, observed, t0, fractions, weights, gaps, has_weekdays)
    _, end = as_span((t0, max(one.t[-1] for one in series)))
    reported = with_delays(system, (count for one in series for count in one.quantity.counts.values()))
    unknowns = _read_unknowns(reported, start, fractions, free, bounds, end - t0)
    drifts = () if smooth is None else _read_smoothing(system, [u.name for u in unknowns], smooth)
    week = None
    if has_weekdays:
        week, factors = read_week(weekday, series)
        unknowns += tuple(Unknown(n, x, 0.0, 7.0, 1.0, False) for n, x in zip(week.names, factors, strict=True))
    for name in fractions:
        if not any(name in names_in(one.quantity.tree) for one in series):
            raise ValueError(f"reporting names {name}, which no series uses; write '{name}*{series[0].name}'")
    if (count := sum(len(one.t) for one in series)) <= len(unknowns):
        raise ValueError(f"{len(unknowns)} free numbers need more than the {count} values observed")
    return Setup(
        model,
        start,
        t0,
        fractions,
        series,
        unknowns,
        loss,
        None if starts is None else as_count("starts", starts, 1, MAX_STARTS),
        as_seed(seed),
        rtol,
        read_breakpoints(breakpoints),
        read_max_step(max_step),
        week,
        drifts,
    )


def _read_smoothing(system: FlowSystem, names: Sequence[str], smooth: Any) -> Drifts:
    """Check ``smooth``. NaN stands for a drift that is yet to be estimated."""
    if not hasattr(smooth, "__iter__"):
        raise TypeError(f"smooth must name rates, as in ['beta'] or {{'beta': 0.05}}, not {brief(smooth)}")
    if not hasattr(smooth, "keys"):
        smooth = dict.fromkeys(as_names(smooth))
    for name in dict(smooth):
        values = rate.values if isinstance(rate := system.values.get(name), Table) else ()
        if len(values) < 3 or min(values) < 0:
            raise ValueError(
                f"smooth needs {brief(name)} to be a rate of the model given as Linear or Steps, with three "
                "values or more and none negative"
            )
        if not all(f"{name}[{k}]" in names for k in range(len(values))):
            raise ValueError(f"smooth needs every value of {name} to be free: name {name} in free")
    return tuple(
        (name, math.nan if drift is None else as_positive(f"smooth[{name!r}]", drift))
        for name, drift in smooth.items()
    )
