"""Reading and checking the text of a model, and making it a declaration with Caputo derivatives."""

import functools
import keyword
import math
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Literal

from .._checks import Range, brief, unknown_name
from ..expressions._functions import rates_in
from ..expressions._parser import blaming, has_time_arguments, parse
from ..expressions._terms import are_equal, find_flows
from ..expressions._text import spell
from ..expressions._trees import Tree, factors_of, holds, in_dependency_order
from ._declaration import Declaration, Definition, Flow, Row, name_flow, net_flow, split_flow, write_out
from ._groups import MAX_EQUATIONS, Groups, departures
from ._lowering import lower
from ._stays import Condition, Lagged, MemoryTerms, margin_at, margins_of

Texts = tuple[tuple[str, str], ...]  # expressions by name, in a form that can be hashed
Growth = float | str | tuple[tuple[str, float | str], ...]  # for all compartments, or by name
OWN_GROWTH = "auto"
MAX_COMPARTMENTS = 500
MAX_FLOWS = 10_000
MAX_PARAMETERS = 10_000
MAX_TOTAL_CHARACTERS = 1_000_000


@functools.lru_cache(maxsize=256)
def declare(
    compartments: tuple[str, ...],
    texts: Texts,
    parameters: tuple[str, ...],
    infected: tuple[str, ...] = ("I",),
    infections: tuple[str, ...] | None = None,
    initial_growth: Growth | None = None,
    defined: Texts = (),
    groups: Groups | None = None,
    past: Texts = (),
    form: Literal["built-in", "flows", "equations"] = "built-in",
) -> Declaration:
    """The declaration of a Caputo model. ``texts`` are its flows, or its equations by compartment."""
    if not compartments:
        raise ValueError("compartments must name at least one compartment")
    for what, count, limit in (
        ("compartments", len(compartments), MAX_COMPARTMENTS),
        ("flows", len(texts), MAX_FLOWS),
        ("parameters", len(parameters), MAX_PARAMETERS),
        ("definitions", len(defined), MAX_PARAMETERS),
        (f"characters in its {form}", sum(len(x) for _, x in texts + defined + past), MAX_TOTAL_CHARACTERS),
    ):
        if count > limit:
            raise ValueError(f"the model has {count:,} {what}; the limit is {limit:,}")
    check_declared_names(compartments, (*parameters, *(name for name, _ in defined)))
    reader = _Reader(compartments, parameters, dict(defined))
    if form == "equations":
        slopes, flows = reader.equations(texts)
    else:
        flows = reader.flows(texts, groups is not None)
        slopes = {name: net_flow(name, flows) for name in compartments}
    # An inflow is a net rate, and an equation is solved as it stands. Other flows must not run backwards.
    one_way = [flow for flow in flows.values() if form == "built-in" or (form == "flows" and flow.source)]
    non_negative = reader.scales_of(one_way)
    divisors = {factor for flow in flows.values() for power, factor in factors_of(flow.rate) if power < 0}
    for name in infected:
        if name not in compartments:
            raise ValueError(f"infected: {unknown_name('compartment', name, compartments)}")
    declaration = Declaration(
        compartments,
        (*parameters, "alpha"),
        flows,
        tuple(Row(name, slopes[name], "alpha", k) for k, name in enumerate(compartments)),
        non_negative=non_negative,
        positive=frozenset(parameters) & divisors,
        infected=tuple(name for name in compartments if name in infected),
        definitions=reader.definitions,
        groups=groups,
        equations=dict(texts) if form == "equations" else None,
        net_rates=reader.scales_of(flows.values()) - non_negative,
    )
    if past or any(has_time_arguments(text) for _, text in texts + defined):
        declaration = replace(declaration, past=reader.past(past))
    if reader.terms or initial_growth is not None:
        declaration = _with_memory(declaration, reader, initial_growth)
    if groups and (equations := len(groups) * len(declaration.rows)) > MAX_EQUATIONS:
        raise ValueError(
            f"{len(groups):,} groups of {len(declaration.rows)} equations make {equations:,}; "
            f"the limit is {MAX_EQUATIONS:,}"
        )
    if infections is None:
        return declaration
    return replace(declaration, infections=_read_infections(infections, declaration))


class _Reader(MemoryTerms):
    """Parses the expressions of one model. Definitions are written out wherever they are used."""

    def __init__(
        self, compartments: tuple[str, ...], parameters: tuple[str, ...], defined: dict[str, str]
    ) -> None:
        super().__init__(compartments)
        self._parameters = *parameters, "alpha"
        self._known = dict.fromkeys([*compartments, *self._parameters, *defined])
        trees = {
            name: parse(text, f"definition {name}", self._known, is_flow=True) for name, text in defined.items()
        }
        self._written: dict[str, Definition] = {}  # with aged and lagged still in them
        for name, tree in in_dependency_order(trees, "the definitions go").items():
            with blaming(f"definition {name}", defined[name]):
                self._written[name] = Definition(write_out(tree, self._written), defined[name])
        self.definitions = {}
        for name, text in defined.items():
            with blaming(f"definition {name}", text):
                self.definitions[name] = Definition(self.read_definition(self._written[name].tree), text)

    def flows(self, texts: Texts, has_groups: bool) -> dict[str, Flow]:
        """From each flow's name and rate."""
        flows = {}
        for given, text in texts:
            source, target = split_flow(given, self.compartments, has_groups)
            name = name_flow(source, target)
            if name in flows:
                raise ValueError(f"flow {name!r} is given twice; add its rates in one expression")
            rate = parse(text, where := f"flow {name!r}", self._known, is_flow=True)
            with blaming(where, text):
                rate = self.read(name, source, write_out(rate, self._written))
                if source and isinstance(rate, float) and rate < 0:
                    raise ValueError(
                        "it must not be negative. Only an inflow, such as '-> S', can be a net rate"
                    )
                if source and source == target:
                    departures(rate, source)  # it checks the form
            flows[name] = Flow(source, target, rate, text)
        return flows

    def equations(self, texts: Texts) -> tuple[dict[str, Tree], dict[str, Flow]]:
        """Each compartment's right-hand side, and the flows that add up to them."""
        typed, whole, slopes, flows = {}, {}, {}, {}
        for name, text in texts:
            typed[name] = parse(text, where := f"equation {name}", self._known, is_flow=True)
            with blaming(where, text):
                if holds(typed[name], ["after"]):
                    raise ValueError("after needs the source of a flow, so write this model as flows")
                whole[name] = write_out(typed[name], self._written)
                slopes[name] = self.read_definition(whole[name])
        # Definitions can hide terms that match, so they are written out. A flow's text keeps them where it can.
        short = find_flows(typed, self._written) if typed != whole else {}
        for ends, rate in find_flows(whole).items():
            is_short = ends in short and are_equal(rate, write_out(short[ends], self._written))
            name = name_flow(*ends)
            flows[name] = Flow(*ends, self.read(name, ends[0], rate), spell(short[ends] if is_short else rate))
        return slopes, flows

    def past(self, texts: Texts) -> dict[str, Definition]:
        """By compartment, what lags read before the start."""
        past = {}
        for name, text in texts:
            if name not in self.compartments:
                raise ValueError(f"past: {unknown_name('compartment', name, self.compartments)}")
            past[name] = Definition(parse(text, f"the past of {name}", self._parameters), text)
        if past and not any(isinstance(term, Lagged) for term in self.terms.values()):
            raise ValueError(
                "past is what a lag reads before the start, but the model has none, such as X(t - tau)"
            )
        return past

    def scales_of(self, flows: Iterable[Flow]) -> frozenset[str]:
        """The parameters that scale these flows, also from within a lag."""
        names = {name for flow in flows for name in rates_in(flow.rate)}
        for name, term in reversed(self.terms.items()):
            if isinstance(term, Lagged) and name in names:
                names.update(rates_in(term.expression))
        return frozenset(self._parameters[:-1]) & names


def _with_memory(
    declaration: Declaration, memory_terms: MemoryTerms, initial_growth: Growth | None
) -> Declaration:
    """The declaration with its stays and lags, the limits that they set on parameters, and their rows."""
    stays = memory_terms.stays(declaration.flows)
    growth = {} if initial_growth is None else _read_growth(initial_growth, stays, declaration)
    for tree in growth.values():
        if tree is not None:
            memory_terms.require(
                Condition(tree, "initial_growth", "Give it in constant parameters", allows_zero=True)
            )
    ranges: dict[str, Range] = {}
    for tree, _, _, allows_zero, most, _ in memory_terms.conditions:
        if isinstance(tree, str):
            _, high, excludes = ranges.get(tree, Range(excludes_low=tree in declaration.positive))
            ranges[tree] = Range(
                0.0, min(high, 1.0 if math.isclose(most, 1) else math.inf), excludes or not allows_zero
            )
    margins = margins_of(memory_terms.conditions)
    described = replace(
        declaration,
        terms=memory_terms.terms,
        stays=stays,
        conditions=tuple(memory_terms.conditions),
        initial_growth=initial_growth,
        growth=growth,
        ranges=ranges,
        margins=lambda values: [margin_at(margin, values) for margin in margins],
    )
    return lower(described)


def _read_growth(given: Growth, stays: Collection[str], declaration: Declaration) -> dict[str, Tree | None]:
    if not stays:
        raise ValueError("initial_growth sets the ages of stay at the start, but no flow has after or aged")
    if given == OWN_GROWTH and declaration.infected:
        given = tuple((name, OWN_GROWTH) for name in stays if name in declaration.infected)
        if not given:
            raise ValueError("initial_growth='auto' is for the infected, and none of them has after or aged")
    growth: dict[str, Tree | None] = {}
    for name, rate in given if isinstance(given, tuple) else ((name, given) for name in stays):
        if name not in stays:
            raise ValueError(f"initial_growth: {unknown_name('compartment with after or aged', name, stays)}")
        if rate != OWN_GROWTH:
            growth[name] = parse(str(rate), "initial_growth", declaration.compartments + declaration.parameters)
        elif declaration.infected:
            growth[name] = None
        else:
            raise ValueError("initial_growth='auto' needs the infected compartments: give infected=['I', ...]")
    return growth


@functools.lru_cache(maxsize=256)
def with_parameters(declaration: Declaration, names: tuple[str, ...]) -> Declaration:
    """A built-in model's declaration with parameters of the user's own."""
    taken = [name for name in declaration.parameters if name != "alpha"]
    taken += [row.name for row in declaration.rows[len(declaration.compartments) :] if row.name.isidentifier()]
    check_declared_names(
        declaration.compartments, (*dict.fromkeys([*taken, "parameters", "derivative"]), *names)
    )

    def extend(one: Declaration) -> Declaration:
        return replace(one, parameters=(*one.parameters, *names), own_parameters=names)

    schemes = {
        k: own._replace(declaration=extend(own.declaration)) for k, own in declaration.own_schemes.items()
    }
    as_flows = declaration.as_flows
    return replace(
        extend(declaration),
        own_schemes=schemes,
        as_flows=as_flows and (lambda values: extend(as_flows(values))),
    )


def check_declared_names(compartments: tuple[str, ...], parameters: tuple[str, ...]) -> None:
    """Refuse a name that an expression could not use."""
    seen = set()
    reserved = {"t": "the time", "alpha": "the order, which has its own argument", "y0": "the initial state"}
    for name in (*compartments, *parameters):
        if not isinstance(name, str):
            raise TypeError(f"a compartment or a parameter is named by text, not {brief(name)}")
        if not name.isidentifier() or (keyword.iskeyword(name) and name != "lambda"):
            raise ValueError(f"the name {brief(name)} cannot stand in an expression: use a word such as I_2")
        if unicodedata.normalize("NFKC", name) != name:  # Python's parser would change it
            raise ValueError(f"write the name {name!r} as {unicodedata.normalize('NFKC', name)!r}")
        if name in reserved:
            raise ValueError(f"the name {name!r} is reserved for {reserved[name]}")
        if name in seen:
            raise ValueError(
                f"the name {name!r} is used twice among the compartments, parameters and definitions"
            )
        seen.add(name)


def _read_infections(infections: tuple[str, ...], declaration: Declaration) -> tuple[str, ...]:
    try:
        named = {declaration.flow_name(name) for name in infections}
    except ValueError as error:
        raise ValueError(f"infections: {error}") from None
    if not named:
        raise ValueError("infections must name at least one flow; leave it out to have them chosen")
    infected = list(declaration.infected)
    for name in sorted(named):
        if declaration.flows[name].target not in infected:
            raise ValueError(f"infections: flow {name!r} must lead into one of infected = {infected}")
    return tuple(name for name in declaration.flows if name in named)
