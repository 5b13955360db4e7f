"""What was observed: expressions of compartments and counted flows, their data, and how they are reported.

With groups, each name in the tree of a series stands for one curve, as "I[65+]" and "sum(I)" do. A count that
is reported late is read from a lagged copy of its flow's total, which `with_delays` adds to the model.
"""

import dataclasses
import functools
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._bindings.system import Form, Kernel
from .._checks import Range, as_vector, brief, read_values, with_gaps
from .._pickling import pickled_as
from .._types import FloatArray
from ..expressions._parser import MEMORY_FUNCTIONS, check_names, parse
from ..expressions._text import spell
from ..expressions._trees import Tree, add, names_in, substitute, transform
from ..memory._stay_laws import read_law
from ..models._model import Model
from ..series import CaseSeries
from ..series._periods import local_date
from ..solvers._problem import ADAPTIVE
from ..solvers._systems import program_for
from ..system._declaration import Declaration, Definition, Row, RowMemory, write_out
from ..system._groups import Groups
from ..system._names import Name
from ..system._program import BY_GROUP, Shape
from ..system._stays import MemoryTerms
from ..system._system import FlowSystem, bind, system_of

MAX_OBSERVATIONS = 1_000_000
_COUNT = re.compile(r"\b(new|cumulative)\s*\(([^(),]*)(?:,([^()]*))?\)")

_LABELLED = re.compile(r"(\w+)\[(.+?)\](?!\])")
_ALL_LABELLED = re.compile(r"\s*\((.*)\)\[(.+)\]\s*")
_ONE_TERM = re.compile(r"\w+|(new|cumulative)\s*\([^()]*\)")

_DAYS = ("Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed")  # from NumPy's day 0
_MIN_FACTOR = 0.05  # as a starting value, so that the search can move the factor of a day without reports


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
    is_total: bool  # it is a running total, such as a cumulative count or the number of dead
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
    def periods(self) -> FloatArray:
        return self.t - self.previous

    @property
    def usual_period(self) -> float:
        """The median time that a value covers. Of two in the middle it is the shorter."""
        return float(np.quantile(self.periods, 0.5, method="lower"))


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
            tree=_in_curves(quantity.tree, system.groups, {*state, *quantity.counts}, vectors)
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
        tree = write_out(_parse_labelled(arithmetic, groups), plain)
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
            case (str(function), *_) if function in MEMORY_FUNCTIONS:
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
        given = [one for each in given for one in _each_group(*each, groups)]
    series = tuple(
        _read_series(read_quantity(name, model, fractions), t, data, t0, weight, gaps, weekday)
        for name, data, weight in given
    )
    if len({one.name for one in series}) < len(series):
        raise ValueError("observed has a group's series twice: alone, and among all the groups")
    if (total := sum(len(one.t) for one in series)) > MAX_OBSERVATIONS:
        raise ValueError(f"observed holds {total:,} values; the limit is {MAX_OBSERVATIONS:,}")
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


def _parse_labelled(text: str, groups: Groups) -> Tree:
    """The tree of an expression, with ``("[]", tree, label)`` for each part that names its group."""
    if whole := _ALL_LABELLED.fullmatch(text):
        return ("[]", _parse_labelled(whole[1], groups), float(groups.place(whole[2], "series")))
    parts: dict[str, Tree] = {}

    def stand_in(match: re.Match[str]) -> str:
        name = f"part_{len(parts)}_"
        while name in text:
            name += "_"
        parts[name] = ("[]", match[1], float(groups.place(match[2], match[0])))
        return name

    return substitute(parse(_LABELLED.sub(stand_in, text), "series"), parts)


def _in_curves(
    tree: Tree, groups: Groups, rows: Collection[str], vectors: Collection[str], group: int | None = None
) -> Tree:
    """Rewrite a tree so that each name is one curve or number. ``rows`` and ``vectors`` differ by group."""

    def within(part: Tree, place: int | None = group) -> Tree:
        return _in_curves(part, groups, rows, vectors, place)

    match tree:
        case str() if tree in rows or tree in vectors:
            if group is None:
                raise ValueError(
                    f"it differs by group, so give data of shape (groups, times), or name one group, as in "
                    f"'I[{groups.labels[0]}]', or their sum, as in 'sum(I)'"
                )
            return str(Name(tree, groups.texts[group]))
        case ("[]", part, place):
            return within(part, int(place))
        case ("sum", str(name)) if name in rows:
            return f"sum({name})"
        case ("sum", part):
            return add((1, within(part, place)) for place in range(len(groups)))
        case ("@", *_):
            raise ValueError("@ cannot stand in a series: give the product a name in definitions")
        case ("+" | "*" as operation, *parts):
            return (operation, *((sign, within(part)) for sign, part in parts))
        case (operation, *parts):
            return (operation, *map(within, parts))
    return tree


def _each_group(name: Any, data: Any, weight: Any, groups: Groups) -> Iterator[tuple[Any, Any, Any]]:
    """A series with its data and its weights; or one for each group, if the data are by group."""
    is_pair = isinstance(data, tuple) and len(data) == 2 and np.iterable(data[0])
    columns = _by_place(name, data[1] if is_pair else data, groups)
    if columns is None or not isinstance(name, str):
        yield name, data, weight
        return
    weights = _by_place(f"the weights of {name}", weight, groups)
    for place, values in columns.items():
        if weights is not None and place not in weights:
            raise ValueError(f"the weights of {name} leave out the group {groups.texts[place]!r}")
        text = f"{name if _ONE_TERM.fullmatch(name) else f'({name})'}[{groups.texts[place]}]"
        yield text, (data[0], values) if is_pair else values, weight if weights is None else weights[place]


def _by_place(name: Any, data: Any, groups: Groups) -> dict[int, Any] | None:
    """The data by the index of their group, or None if they are not given by group."""
    if isinstance(data, dict) or hasattr(data, "columns"):
        columns = {groups.place(label, f"series {brief(name)}"): values for label, values in data.items()}
        if len(columns) < len(data.keys()):
            raise ValueError(f"series {brief(name)} has a group twice")
        return columns
    if not (getattr(data, "ndim", 0) > 1 or (isinstance(data, list | tuple) and data and np.iterable(data[0]))):
        return None
    if len(data) != len(groups):
        raise ValueError(
            f"series {brief(name)} must have shape (groups, times), with {len(groups)} rows, not {len(data)}"
        )
    return dict(enumerate(data))


class _Reported(Model):
    """Stands in for a model while a fit solves it."""

    def __init__(self, system: FlowSystem) -> None:
        self.__dict__["__system__"] = system

    def replace(self, /, **changes: Any) -> Self:
        return type(self)(system_of(self).replace(**changes))


def row_of(count: Count) -> str:
    """The name of the total that a count reads."""
    return count.flow if count.delay is None else f"lagged({count.flow}, {spell(count.delay)})"


def with_delays(model: Model, counts: Iterable[Count]) -> Model:
    """The model with a definition for each delayed count. Nothing is counted before the start."""
    delayed = {row_of(count): count for count in counts if count.delay is not None}
    if not delayed:
        return model
    system = system_of(model)
    declaration, memory_terms = system.declaration, MemoryTerms(system.compartments)
    rows, definitions = {row.name: row for row in declaration.rows}, dict(declaration.definitions)
    for name, count in delayed.items():
        assert count.delay is not None
        total, late, law = f"total#{count.flow}", f"late#{name}", read_law(count.delay)
        memory_terms.read_definition(("lagged", total, count.delay))  # it collects the law's conditions
        for _, tree in law.given:
            check_names(tree, declaration.parameters, f"the delay {law}")
        own = next(row for row in program_for(system, ADAPTIVE, (count.flow,)).rows if row.name == count.flow)
        rows[total] = own._replace(name=total)
        rows[late] = Row(late, total, memory=RowMemory(Kernel[law.kernel.name], Form.LAGGED, law.arguments))
        definitions[name] = Definition(tree=late, text=name)
    ranges = {
        condition.tree: Range(0.0, 1.0 if condition.most == 1 else float("inf"), not condition.allows_zero)
        for condition in memory_terms.conditions
        if isinstance(condition.tree, str)
    }
    extended = dataclasses.replace(
        declaration,
        rows=tuple(rows.values()),
        definitions=definitions,
        conditions=(*declaration.conditions, *memory_terms.conditions),
        ranges={**ranges, **declaration.ranges},
    )
    return _Reported(bind(extended, dict(system.values)))


@pickled_as("FitResult.Week")
class Week(NamedTuple):
    """Day-of-week effects on daily counts. Six factors are free, and the ``busiest`` day's makes the mean 1."""

    given: bool | str  # True, or the date of t = 0
    labels: tuple[str, ...]  # by t modulo 7
    busiest: int
    series: tuple[str, ...]  # those that have the pattern

    @property
    def names(self) -> list[str]:
        return [f"weekday[{label}]" for day, label in enumerate(self.labels) if day != self.busiest]

    def factors(self, free: FloatArray) -> FloatArray:
        """All seven, from the six."""
        return np.insert(free, self.busiest, 7 - free.sum())

    @property
    def jacobian(self) -> FloatArray:
        """The derivatives of the seven factors, with a row for each of the six free ones."""
        return np.insert(np.eye(6), self.busiest, -1, axis=1)


def days_of(t: FloatArray) -> Any:
    """The place in the week of each time."""
    return np.floor(t + 0.5).astype(int) % 7


def read_week(weekday: Any, series: Sequence[Series]) -> tuple[Week, list[float]]:
    """Check the argument ``weekday``, and give the starting values of the free factors."""
    given, labels = _read_labels(weekday)
    daily = [one for one in series if _is_daily(one)]
    if not daily:
        raise ValueError("weekday needs a series of new counts that each cover one day, as 'new(S -> I, 1)'")
    days = np.concatenate([days_of(one.t) for one in daily])
    seen = np.bincount(days, minlength=7)
    if seen.min() < 2:
        raise ValueError(
            f"weekday needs two values or more for every day of the week; day {labels[seen.argmin()]} has "
            f"{seen.min()}"
        )
    means = np.bincount(days, np.concatenate([one.values for one in daily])) / seen
    shares = np.maximum(means / (means.mean() or 1), _MIN_FACTOR)
    week = Week(given, labels, int(means.argmax()), tuple(one.name for one in daily))
    return week, np.delete(shares / shares.mean(), week.busiest).tolist()


def _read_labels(weekday: Any) -> tuple[bool | str, tuple[str, ...]]:
    if isinstance(weekday, bool | np.bool_):
        return True, tuple(map(str, range(7)))
    try:
        if isinstance(weekday, int | float) or np.isnat(date := local_date(weekday)):
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(f"weekday must be True, or the date of t = 0, not {brief(weekday)}") from None
    return str(date), tuple(_DAYS[(date.astype(int) + day) % 7] for day in range(7))


def _is_daily(one: Series) -> bool:
    counts = one.quantity.counts.values()
    if one.quantity.follows_times and not np.allclose(one.periods, 1):
        return False
    return one.quantity.kind == "new" and all(math.isclose(count.period or 1, 1) for count in counts)
