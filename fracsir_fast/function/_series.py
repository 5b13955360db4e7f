"""The series that can be read from a solve: expressions of compartments and of counted flows.

With groups, each name in the tree of a series stands for one curve, as "I[65+]" and "sum(I)" do. A count that
is reported late is read from a lagged copy of its flow's total, which `with_delays` adds to the model.
"""

import dataclasses
import functools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._bindings.system import Form, Kernel
from .._checks import Range, as_vector, brief
from .._pickling import pickled_as
from .._types import FloatArray
from ..expressions._parser import MEMORY_FUNCTIONS, check_names, parse
from ..expressions._text import spell
from ..expressions._trees import Tree, add, names_in, substitute, transform
from ..memory._stay_laws import read_law
from ..solvers._problem import ADAPTIVE
from ..solvers._systems import program_for
from ..system._declaration import Declaration, Definition, Row, RowMemory, write_out
from ..system._evaluation import just_after
from ..system._groups import GroupedNames, Groups
from ..system._names import Name, split_name, summed
from ..system._program import BY_GROUP, Shape
from ..system._stays import MemoryTerms
from ..system._system import FlowSystem, bind
from ._formulas import Formulas, Line, lay_out
from ._layout import Layout
from ._numbers import Address, Start
from ._prepared import Prepared, Settings

_COUNT = re.compile(r"\b(new|cumulative)\s*\(([^(),]*)(?:,([^()]*))?\)")

_LABELLED = re.compile(r"(\w+)\[(.+?)\](?!\])")
_ALL_LABELLED = re.compile(r"\s*\((.*)\)\[(.+)\]\s*")
_ONE_TERM = re.compile(r"\w+|(new|cumulative)\s*\([^()]*\)")


class ByGroupError(ValueError):
    """A series has a curve for each group, where one is needed."""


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


def holds_count(text: str) -> bool:
    """Whether an observed expression counts a flow."""
    return bool(_COUNT.search(text))


def read_quantity(text: Any, system: FlowSystem, fractions: Collection[str]) -> Quantity:
    """Parse an observed expression, in which the reporting ``fractions`` may occur."""
    if not isinstance(text, str):
        raise TypeError(f"a series is named by text such as 'I' or 'new(S -> I)', not {brief(text)}")
    quantity = _parse_quantity(text, system.declaration, system.shape)
    where = f"series {brief(text)}"
    if text in system.compartments and not system.groups:
        return quantity
    state = [*system.compartments, *system.declaration.definitions]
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
        raise type(error)(f"{where}: {error}") from None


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


def read_times(t: Any, t0: float) -> FloatArray:
    """Sorted times, none before the start."""
    if np.asarray(t[:1] if isinstance(t, list | tuple) else t).dtype.kind in "Mm":
        raise TypeError("t must hold numbers, not dates: use the days since t0, as read_series gives them")
    times = as_vector("t", t, ascending=True)
    if len(times) and times[0] < t0:
        raise ValueError(f"t starts at {times[0]:g}, before t0 = {t0:g}, the time of y0")
    return times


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
                raise ByGroupError(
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


def in_group(text: str, label: str) -> str:
    """A series of one group."""
    return f"{text if _ONE_TERM.fullmatch(text) else f'({text})'}[{label}]"


def row_of(count: Count) -> str:
    """The name of the total that a count reads."""
    return count.flow if count.delay is None else f"lagged({count.flow}, {spell(count.delay)})"


def with_delays(system: FlowSystem, counts: Iterable[Count]) -> FlowSystem:
    """The model with a definition for each delayed count. Nothing is counted before the start."""
    delayed = {row_of(count): count for count in counts if count.delay is not None}
    if not delayed:
        return system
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
    return bind(extended, dict(system.values))


# ---- Where series are found in the solver's output.

Request = tuple[Quantity, FloatArray, FloatArray]  # with its times, and the time before each


def prepare_series(
    system: FlowSystem,
    start: Start,
    free: Sequence[Address],
    fractions: Mapping[str, float],
    requests: Sequence[Request],
    span: tuple[float, float],
    breaks: FloatArray,
    settings: Settings,
) -> Prepared:
    """The requests' values, end to end, as a function of the free numbers. ``system`` is `with_delays`."""
    quantities = [quantity for quantity, _, _ in requests]
    layout = Layout(system, start, free, span[0], _totals_for(system, quantities), fractions, breaks)

    def describe(place: int) -> tuple[str, float]:
        for quantity, t, _ in requests:
            if (place := place - len(t)) < 0:
                return f"series {brief(quantity.text)}", float(t[place])
        raise IndexError(place)

    return Prepared(layout, span[1], settings, *_locate(layout, requests, span[1]), describe)


def _totals_for(system: FlowSystem, quantities: Sequence[Quantity]) -> tuple[str, ...]:
    """The rows to add: for the flows that are counted, and the definitions named."""
    named = {_whole(name) for one in quantities for name in names_in(one.tree)}
    flows = dict.fromkeys(row_of(count) for one in quantities for count in one.counts.values())
    return (*flows, *(name for name in system.declaration.definitions if name in named))


def _whole(name: str) -> str:
    return summed(name) or split_name(name).parameter


def _locate(layout: Layout, requests: Sequence[Request], end: float) -> tuple[Formulas, FloatArray]:
    """The formulas for the requests, end to end, and the times of the output that they read."""
    names, definitions = layout.problem.names, layout.system.declaration.definitions
    shown = names.wholes if isinstance(names, GroupedNames) else names
    found = []  # by request and name: the row that it reads, when, and from when it counts
    for quantity, t, previous in requests:
        found.append(own := dict[str, tuple[str, list[FloatArray]]]())
        for name in names_in(quantity.tree):
            count = quantity.counts.get(_whole(name))
            if (row := _whole(name) if count is None else row_of(count)) in shown:
                own[name] = row, [just_after(t, end) if row in definitions else t]
            if count is not None and count.new:
                since = previous if count.period is None else t - count.period
                own[name][1].append(np.maximum(since, layout.t0))
    times = np.unique(np.concatenate([t for own in found for _, each in own.values() for t in each]))
    formulas = []
    for (quantity, t, _), own in zip(requests, found, strict=True):
        known = layout.lines_of(quantity.tree) | {"t": Line(t)}
        for name, (row, each) in own.items():
            columns = [*zip(map(times.searchsorted, each), (1.0, -1.0), strict=False)]
            rows = _rows(names, name, row)
            known[name] = Line(0.0, [(k * len(times) + at, sign) for k in rows for at, sign in columns])
        people = [name for name, (row, _) in own.items() if row not in definitions]
        formulas.append((quantity.tree, len(t), known, people))
    return lay_out(formulas), times


def _rows(names: Sequence[str], name: str, whole: str) -> Sequence[int]:
    """Of a compartment, a total or a definition: its row, that of the group in the name, or all to sum."""
    if not isinstance(names, GroupedNames):
        return [names.index(whole)]
    rows = range(len(names))[names.block(whole)]
    return rows if summed(name) else [rows[names.groups.place(split_name(name).entry, name)]]
