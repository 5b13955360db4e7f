"""What was observed: expressions of compartments and of counted flows, with their data."""

import functools
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_vector, brief
from .._gaps import read_values, with_gaps
from .._pickling import pickled_as
from .._types import FloatArray
from ..expressions._parser import RECALLS, check_names, parse
from ..expressions._trees import Tree, names_in, transform
from ..models._model import Model
from ..series import CaseSeries
from ..system._declaration import Declaration
from ..system._definitions import write_out
from ..system._program import BY_GROUP, Shape
from ..system._system import system_of
from ._by_group import each_group, in_curves, parse_labelled

MOST_OBSERVATIONS = 1_000_000
_COUNT = re.compile(r"\b(new|cumulative)\s*\(([^(),]*)(?:,([^()]*))?\)")


@pickled_as("FitResult.Count")
class Count(NamedTuple):
    """The people that a flow moves: since t0, or if ``new`` in a period or since the previous time."""

    flow: str
    new: bool
    period: float | None
    delay: Tree | None = None  # the law of the time until it is reported


@pickled_as("FitResult.Quantity")
class Quantity(NamedTuple):
    """An observable expression, in whose tree each count stands as a name."""

    text: str
    tree: Tree
    counts: Mapping[str, Count]
    is_total: bool  # it only adds up the past, as a cumulative count or the number of dead does
    is_prevalence: bool  # it shows a compartment that people enter from another and leave again

    @property
    def kind(self) -> str | None:
        """The word "new" or "cumulative", if it holds counts of that kind alone."""
        kinds = {"new" if count.new else "cumulative" for count in self.counts.values()}
        return kinds.pop() if len(kinds) == 1 else None

    @property
    def follows_times(self) -> bool:
        """Whether it counts from one time of the data to the next."""
        return any(count.new and count.period is None for count in self.counts.values())


@pickled_as("FitResult.Series")
class Series(NamedTuple):
    """A quantity at the times where it has a value, each with the time listed before it."""

    quantity: Quantity
    t: FloatArray
    previous: FloatArray
    values: FloatArray
    weights: FloatArray

    @property
    def name(self) -> str:
        return self.quantity.text

    @property
    def usual_period(self) -> float:
        """The median time that a value covers. Of two in the middle it is the shorter."""
        return float(np.quantile(self.t - self.previous, 0.5, method="lower"))


def holds_count(text: str) -> bool:
    """Whether an observed expression counts a flow."""
    return bool(_COUNT.search(text))


def read_quantity(text: Any, model: Model, fractions: Collection[str]) -> Quantity:
    """Parse an observed expression, in which the reporting ``fractions`` may occur."""
    if not isinstance(text, str):
        raise TypeError(f"a series is named by text such as 'I' or 'new(S -> I)', not {brief(text)}")
    system = system_of(model)
    quantity = _parse_quantity(text, system.declaration, system.shape)
    where = f"series {brief(text)}"
    if text in model.compartments and not system.groups:
        return quantity
    state = [*model.compartments, *system.declaration.definitions]
    try:
        check_names(quantity.tree, [*state, *system.values, *fractions, *quantity.counts], where)
    except ValueError as error:
        raise ValueError(f"{error}. A reporting fraction is declared in reporting") from None
    used = set(names_in(quantity.tree))
    vectors = {name for name, kind in system.shape if kind == BY_GROUP}
    system.plain_numbers(where, *(name for name in system.values if name in used - vectors))
    if not quantity.counts and used.isdisjoint(state):
        raise ValueError(f"{where} holds no compartment and no count of a flow")
    if system.groups is None:
        return quantity
    try:
        return quantity._replace(
            tree=in_curves(quantity.tree, system.groups, {*state, *quantity.counts}, vectors)
        )
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None


@functools.lru_cache(maxsize=256)
def _parse_quantity(text: str, declaration: Declaration, shape: Shape) -> Quantity:
    counts: dict[str, Count] = {}

    def stand_in(match: re.Match[str]) -> str:
        kind, flow, period = match.groups()
        name = f"{kind}_{len(counts) + 1}"
        while name in text:
            name += "_"
        counts[name] = Count(declaration.flow_name(flow), kind == "new", _read_period(match[0], kind, period))
        return name

    arithmetic = _COUNT.sub(stand_in, text)
    if "->" in arithmetic or "\N{RIGHTWARDS ARROW}" in arithmetic:
        flow = text.strip() if text.strip() in declaration.flows else next(iter(declaration.flows), "S -> I")
        raise ValueError(
            f"series {brief(text)}: write 'new({flow})' for a flow's count in each interval, "
            f"or 'cumulative({flow})' for its running total"
        )
    # A definition that needs more than the state and plain numbers stays a name, and gets a row of its own.
    varying = {*declaration.terms, *dict(shape)}
    plain = {
        name: one for name, one in declaration.definitions.items() if varying.isdisjoint(names_in(one.tree))
    }
    if groups := declaration.groups:
        tree = write_out(parse_labelled(arithmetic, groups), plain)
    else:
        tree = write_out(_take_delays(parse(arithmetic, "series", is_flow=True), counts), plain)
    shown = set(names_in(tree)).intersection(declaration.compartments)
    drained = shown.intersection(flow.source for flow in declaration.flows.values())
    is_total = any(not count.new for count in counts.values()) or bool(shown and not drained)
    entered = {flow.target for flow in declaration.flows.values() if flow.source is not None}
    return Quantity(text, tree, counts, is_total, not counts and not drained.isdisjoint(entered))


def _take_delays(tree: Tree, counts: dict[str, Count]) -> Tree:
    """The tree with each ``lagged(count, law)`` as the count alone, which is given the law."""

    def take(part: Tree) -> Tree:
        match part:
            case ("lagged", str(name), law) if name in counts and counts[name].delay is None:
                counts[name] = counts[name]._replace(delay=law)
                return name
            case (str(function), *_) if function in RECALLS:
                raise ValueError(
                    "a series can lag one count, as in 'rho*lagged(new(S -> I), gamma(mean=5, sd=2))'; any "
                    f"other use of {function} belongs in the definitions of a CompartmentModel"
                )
        return part

    return transform(tree, take)


def _read_period(call: str, kind: str, text: str | None) -> float | None:
    if text is None:
        return None
    period = parse(text, "the period of a count")
    if kind != "new" or not isinstance(period, float) or period <= 0:
        raise ValueError(f"{brief(call)}: only new takes a period, a positive number, as in 'new(S -> I, 7)'")
    return period


def read_observed(
    model: Model,
    t: Any,
    observed: Any,
    t0: float,
    fractions: Collection[str],
    weights: Any,
    gaps: Any,
    weekday: bool,
) -> tuple[Series, ...]:
    """Check the data of a fit."""
    for argument, value in (("observed", observed), ("weights", {} if weights is None else weights)):
        if not hasattr(value, "keys"):
            raise TypeError(f"{argument} must be a dict by series, such as {{'I': ...}}, not {brief(value)}")
    observed, weights = dict(observed), {} if weights is None else dict(weights)
    if not observed:
        raise ValueError("observed must hold at least one series, such as {'I': counts}")
    for name in weights.keys() - observed.keys():
        raise ValueError(f"weights names {brief(name)}, which is not among the series {brief([*observed])}")
    given = [(name, data, weights.get(name)) for name, data in observed.items()]
    if groups := system_of(model).groups:
        given = [one for each in given for one in each_group(*each, groups)]
    series = tuple(
        _read_series(read_quantity(name, model, fractions), t, data, t0, weight, gaps, weekday)
        for name, data, weight in given
    )
    if len({one.name for one in series}) < len(series):
        raise ValueError("observed has a group's series twice: alone, and among all the groups")
    if (total := sum(len(one.t) for one in series)) > MOST_OBSERVATIONS:
        raise ValueError(f"observed holds {total:,} values; the limit is {MOST_OBSERVATIONS:,}")
    if max(one.t[-1] for one in series) == t0:
        raise ValueError(f"every value is at t0 = {t0:g}; a fit needs later ones")
    return series


def read_times(t: Any, t0: float) -> FloatArray:
    """Sorted times, none before the start."""
    if np.asarray(t[:1] if isinstance(t, list | tuple) else t).dtype.kind in "Mm":
        raise TypeError("t must hold numbers, not dates: use the days since t0, as read_series gives them")
    times = as_vector("t", t, ascending=True)
    if len(times) and times[0] < t0:
        raise ValueError(f"t starts at {times[0]:g}, before t0 = {t0:g}, the time of y0")
    return times


def _read_series(
    quantity: Quantity, t: Any, data: Any, t0: float, weight: Any, gaps: Any, weekday: bool
) -> Series:
    name = f"series {brief(quantity.text)}"
    # Zeros stay as written where the period is stated, or where weekday factors explain them.
    find_pauses = quantity.follows_times and not weekday
    if isinstance(data, CaseSeries):
        t, data = replace(data, _gaps=gaps or data._gaps)._observed(quantity.kind, t0, find_pauses)
        gaps = None
    elif isinstance(data, tuple) and len(data) == 2 and np.iterable(data[0]):
        t, data = data
    elif t is None:
        raise ValueError(f"t is None, so {name} must be a pair (times, values)")
    times, values = read_times(t, t0), read_values(name, data)
    if values.shape != times.shape:
        raise ValueError(f"{name} must have one value for each of {len(times)} times, not shape {values.shape}")
    if gaps is not None and quantity.kind == "new" and not np.isnan(values).all():
        if (np.diff(times) == 0).any():
            raise ValueError(f"{name} lists a time twice, so gaps cannot apply to it")
        rows = CaseSeries(times, None, None, {name: values}, {name: "new"}, _gaps=gaps)
        times, values = rows._observed("new", t0, find_pauses)
    weights = np.ones(len(times)) if weight is None else _read_weights(name, weight, values)
    previous = np.concatenate(([t0], times[:-1]))
    kept = ~np.isnan(values)
    if any(count.new for count in quantity.counts.values()):
        empty = kept & (times == (previous if quantity.follows_times else t0))
        if values[empty].any():
            when = times[empty][np.flatnonzero(values[empty])[0]]
            remedy = "set t0 to when its interval starts" if when == t0 else "that time is listed twice"
            raise ValueError(f"{name}: the new count at t = {when:g} covers no time; {remedy}")
        kept &= ~empty
    if not kept.any():
        raise ValueError(f"{name} has no values")
    return Series(quantity, times[kept], previous[kept], values[kept], weights[kept])


def _read_weights(name: str, weight: Any, values: FloatArray) -> FloatArray:
    weights = with_gaps(f"the weights of {name}", weight)
    if weights.shape not in ((), values.shape):
        raise ValueError(f"{name} takes one weight or {len(values)} of them, not shape {weights.shape}")
    if not ((weights > 0) & np.isfinite(weights) | np.isnan(values)).all():
        raise ValueError(f"the weights of {name} must be positive and finite, not {brief(weight)}")
    return np.broadcast_to(weights, values.shape)
