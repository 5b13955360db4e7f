"""Checking a list of flows, and making it the declaration of a Caputo model."""

import dataclasses
import functools
import keyword
import math
import unicodedata
from collections.abc import Collection, Iterable
from typing import Literal

from .._checks import Range, brief, unknown_name
from ..expressions._functions import rates_in
from ..expressions._parser import blaming, has_time_arguments, parse
from ..expressions._trees import Tree, factors_of
from ._declaration import (
    Declaration,
    Definition,
    Flow,
    Row,
    net_flow,
    read_definitions,
    read_equations,
    read_flows,
)
from ._groups import MAX_EQUATIONS, Groups
from ._lowering import lower
from ._stays import Condition, Lagged, MemoryTerms, margin_at, margins_of

Growth = float | str | tuple[tuple[str, float | str], ...]  # for all compartments, or by name
OWN_GROWTH = "auto"
MAX_COMPARTMENTS = 500
MAX_FLOWS = 10_000
MAX_PARAMETERS = 10_000
MAX_TOTAL_CHARACTERS = 1_000_000


@functools.lru_cache(maxsize=256)
def declare(
    compartments: tuple[str, ...],
    texts: tuple[tuple[str, str], ...],
    parameters: tuple[str, ...],
    infected: tuple[str, ...] = ("I",),
    infections: tuple[str, ...] | None = None,
    initial_growth: Growth | None = None,
    defined: tuple[tuple[str, str], ...] = (),
    groups: Groups | None = None,
    past: tuple[tuple[str, str], ...] = (),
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
    memory_terms = MemoryTerms(compartments)
    written = read_definitions(defined, (*compartments, *parameters, "alpha"))
    definitions = {name: _with_terms(name, definition, memory_terms) for name, definition in written.items()}
    if form == "equations":
        slopes, flows = read_equations(dict(texts), (*parameters, "alpha"), memory_terms, written)
    else:
        flows = read_flows(
            texts, compartments, (*parameters, "alpha"), memory_terms, written, groups is not None
        )
        slopes = {name: net_flow(name, flows) for name in compartments}
    # An inflow is a net rate, and an equation is solved as it stands. Other flows must not run backwards.
    one_way = [flow for flow in flows.values() if form == "built-in" or (form == "flows" and flow.source)]
    non_negative = _scales_of(one_way, memory_terms).intersection(parameters)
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
        definitions=definitions,
        groups=groups,
        equations=dict(texts) if form == "equations" else None,
        net_rates=_scales_of(flows.values(), memory_terms).intersection(parameters) - non_negative,
    )
    if past or any(has_time_arguments(text) for _, text in texts + defined):
        declaration = dataclasses.replace(declaration, past=_read_past(past, declaration, memory_terms))
    if memory_terms.terms or initial_growth is not None:
        declaration = _with_memory(declaration, memory_terms, initial_growth)
    if groups and (equations := len(groups) * len(declaration.rows)) > MAX_EQUATIONS:
        raise ValueError(
            f"{len(groups):,} groups of {len(declaration.rows)} equations make {equations:,}; "
            f"the limit is {MAX_EQUATIONS:,}"
        )
    if infections is None:
        return declaration
    return dataclasses.replace(declaration, infections=_read_infections(infections, declaration))


def _scales_of(flows: Iterable[Flow], memory_terms: MemoryTerms) -> frozenset[str]:
    """The names that scale these flows, also from within a lag."""
    names = {name for flow in flows for name in rates_in(flow.rate)}
    for name, term in reversed(memory_terms.terms.items()):
        names.update(rates_in(term.expression) if isinstance(term, Lagged) and name in names else ())
    return frozenset(names)


def _read_past(
    texts: Iterable[tuple[str, str]], model: Declaration, memory_terms: MemoryTerms
) -> dict[str, Definition]:
    past = {}
    for name, text in texts:
        if name not in model.compartments:
            raise ValueError(f"past: {unknown_name('compartment', name, model.compartments)}")
        past[name] = Definition(parse(text, f"the past of {name}", model.parameters), text)
    if past and not any(isinstance(term, Lagged) for term in memory_terms.terms.values()):
        raise ValueError(
            "past is what a lag reads before the start, but the model has none, such as X(t - tau)"
        )
    return past


def _with_terms(name: str, definition: Definition, memory_terms: MemoryTerms) -> Definition:
    with blaming(f"definition {name}", definition.text):
        return definition._replace(tree=memory_terms.read_definition(definition.tree))


def _with_memory(
    declaration: Declaration, memory_terms: MemoryTerms, initial_growth: Growth | None
) -> Declaration:
    stays = memory_terms.stays(declaration.flows)
    growth = {} if initial_growth is None else _read_growth(initial_growth, stays, declaration)
    for tree in (tree for tree in growth.values() if tree is not None):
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
    described = dataclasses.replace(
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
        return dataclasses.replace(one, parameters=(*one.parameters, *names), own_parameters=names)

    schemes = {
        k: own._replace(declaration=extend(own.declaration)) for k, own in declaration.own_schemes.items()
    }
    as_flows = declaration.as_flows
    return dataclasses.replace(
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
