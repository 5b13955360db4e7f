"""Reading a model's rates as new infections and transitions, in whichever way they are spelt.

The split is that of van den Driessche and Watmough: an infected compartment changes by its new infections,
whose Jacobian is F, and by all other transitions, whose Jacobian is -V. It takes three steps: `one_way_flows`
takes net rates apart, `new_infections` picks those that make cases, and `split_rates` gives the two trees.

A *counter* is a compartment that no rate depends on, such as the dead. The *spreading* compartments are the
infected that are not counters. A *reservoir* is one of those that is shed into, such as virus.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from ..expressions._derivatives import derivative
from ..expressions._functions import ACROSS_GROUPS, FUNCTIONS, bounds
from ..expressions._terms import Ends, find_flows, signed_terms
from ..expressions._trees import (
    Tree,
    add,
    difference,
    factors_of,
    holds,
    names_in,
    operation_of,
    product_of,
    substitute,
    terms_of,
)
from ..system._declaration import Declaration, Flow, name_flow, net_flow
from ..system._stays import Lagged
from ..system._ties import one_sided

Terms = list[tuple[int, Tree]]  # each with its sign


def _people_in(declaration: Declaration, tree: Tree) -> set[str]:
    """The compartments that a tree reads."""
    return set(declaration.names_behind(tree)).intersection(declaration.compartments)


def _is_loss_per_head(declaration: Declaration, sign: int, term: Tree, compartment: str | None) -> bool:
    """Whether a term is negative, and reads just this compartment, once."""
    read = [name for name in declaration.names_behind(term) if name in declaration.compartments]
    return sign < 0 and read == [compartment]


def _expanded(declaration: Declaration, tree: Tree, more: Collection[str] = ()) -> Terms:
    """A rate multiplied out into terms, as far as it holds the state or ``more`` names."""
    return signed_terms(tree, {*declaration.compartments, *declaration.terms, *more})


@functools.lru_cache(maxsize=256)
def counters_in(declaration: Declaration) -> frozenset[str]:
    """The compartments that no rate depends on."""
    used = {name for flow in declaration.flows.values() for name in declaration.names_behind(flow.rate)}
    return frozenset(declaration.compartments) - used


def spreading_in(declaration: Declaration) -> list[str]:
    """The infected compartments, less those such as isolated cases, who infect nobody."""
    return [name for name in declaration.infected if name not in counters_in(declaration)]


@functools.lru_cache(maxsize=256)
def one_way_flows(declaration: Declaration) -> Mapping[str, Flow]:
    """The flows, with net rates taken apart and their terms matched as in `find_flows`."""
    kept: dict[Ends, Terms] = defaultdict(list)
    unmatched: dict[str, Terms] = {name: [] for name in declaration.compartments}
    is_net = False

    def keep(ends: Ends, term: Tree, is_backwards: bool) -> None:
        nonlocal is_net
        is_backwards = ends[0] != ends[1] and (is_backwards or _is_never_positive(term))
        kept[ends[::-1] if is_backwards else ends].append((-1 if is_backwards else 1, term))
        is_net |= is_backwards

    for flow in declaration.flows.values():
        source, target = ends = flow[:2]
        for sign, term, is_whole in _gains_and_losses(declaration, flow):
            is_own = _people_in(declaration, term) == {target}
            # Matching would cancel a gain of 0.3*I against a loss of 0.1*I.
            if (source and target) or is_whole or (is_own and sign > 0):
                keep(ends, add([(sign, term)]), is_own and sign < 0)
            else:
                unmatched[source or str(target)].append((-sign if source else sign, term))
                is_net |= sign < 0
    net_rates = {name: add(terms) for name, terms in unmatched.items()}
    for ends, rate in find_flows(net_rates, declaration.terms).items():
        keep(ends, rate, False)
        # An infection may also be typed in halves, as "S ->" and "-> I".
        is_net |= ends[0] not in (None, *declaration.infected) and ends[1] in declaration.infected
    flows = {name_flow(*ends): Flow(*ends, add(terms), "") for ends, terms in kept.items()}
    return flows if is_net else declaration.flows


def _is_never_positive(term: Tree) -> bool:
    """Whether a product has a hidden minus sign, as in ``log(1 - p)*S*I``."""
    if holds(term, ACROSS_GROUPS):
        return False
    negative = []
    for _, factor in factors_of(term):
        tree, top = (factor[1], 1) if isinstance(factor, tuple) and factor[0] == "log" else (factor, 0)
        if bounds(tree, lambda name: (0, math.inf))[1] <= top:
            negative.append(factor)
    return len(negative) % 2 == 1 and any(operation_of(factor) in FUNCTIONS for factor in negative)


def _gains_and_losses(declaration: Declaration, flow: Flow) -> Iterator[tuple[int, Tree, bool]]:
    """A rate's terms, each with its sign and whether it must be left as it is.

    ``I*(b*S - g)`` is multiplied out, as it holds a loss per head. ``(b - k*M)*S*I`` is one infection rate.
    """
    terms = [add([term]) for term in terms_of(flow.rate)]
    # Terms such as those of S - S*exp(-I) vanish without cases only together.
    is_difference = flow.target in declaration.infected and any(
        _people_in(declaration, term).isdisjoint(declaration.infected) for term in terms
    )
    for term in terms:
        if isinstance(term, tuple) and term[0] == "where":  # a guard on a whole net rate
            for side in (2, 3):
                parts = _expanded(declaration, term[side])
                for loss in [part for part in parts if _is_loss_per_head(declaration, *part, flow.target)]:
                    parts.remove(loss)
                    term = (*term[:side], add(parts), *term[side + 1 :])
                    yield -1, ("where", term[1], *((loss[1], 0.0) if side == 2 else (0.0, loss[1]))), False
        parts = _expanded(declaration, term)
        losses = [part for part in parts if part[0] < 0]
        has_own_loss = any(_is_loss_per_head(declaration, *loss, flow.target) for loss in losses)
        if has_own_loss or (losses and losses == parts and not is_difference):
            yield from ((*part, False) for part in parts)
        else:
            yield 1, term, is_difference or bool(losses)


def entering(declaration: Declaration, infected: Collection[str]) -> dict[str, Flow]:
    """The one-way flows into some compartments from elsewhere."""
    flows = one_way_flows(declaration).items()
    return {name: flow for name, flow in flows if flow.target in infected and flow.source not in infected}


@functools.lru_cache(maxsize=256)
def new_infections(declaration: Declaration) -> dict[str, Flow]:
    """The one-way flows that make new cases, as opposed to moving cases on or shedding into a reservoir."""
    flows = one_way_flows(declaration)
    spreading = spreading_in(declaration)
    inflows = entering(declaration, spreading)
    if named := declaration.infections:
        found = {name: flow for name, flow in inflows.items() if _as_declared(declaration, name) in named}
        return found | {name: flows[name] for name in named if name in flows}
    reads = {name: _people_in(declaration, flow.rate) for name, flow in inflows.items()}
    # A contact takes people from outside the spreading compartments, or depends on those there.
    contacts = [flow for name, flow in inflows.items() if flow.source or not reads[name].issubset(spreading)]
    targets = {flow.target for flow in contacts}
    # What comes from a latent compartment is progression, even if no loss matches it term by term.
    terms = (term for flow in contacts for _, term in terms_of(flow.rate))
    latent = targets.difference(*(_people_in(declaration, _numerator(term)) for term in terms))
    # Nor is travel an infection, when it is typed as an inflow such as I @ rates.
    travel = {k for k, flow in inflows.items() if reads[k] == {flow.target} and holds(flow.rate, ACROSS_GROUPS)}
    return {
        name: flow
        for name, flow in inflows.items()
        if not contacts
        or flow in contacts
        or (flow.target in targets and name not in travel and not reads[name] <= latent - {flow.target})
    }


@functools.lru_cache(maxsize=256)
def local_flows(declaration: Declaration) -> list[Flow]:
    """`one_way_flows`, in which arrivals that are typed as an inflow, such as ``S @ rates``, are travel."""
    flows = []
    for flow in one_way_flows(declaration).values():
        if flow.source or not holds(flow.rate, ACROSS_GROUPS):
            flows.append(flow)
            continue
        parts = defaultdict[str | None, Terms](list)
        for sign, term in _expanded(declaration, flow.rate):
            sums = [x for n, x in factors_of(term) if n > 0 and operation_of(x) in ACROSS_GROUPS]
            movers = {name for x in sums for name in _people_in(declaration, x)}
            is_travel = movers == _people_in(declaration, term) == {flow.target}
            is_travel &= sum(bool(_people_in(declaration, x)) for _, x in factors_of(term)) == 1
            parts[flow.target if is_travel else None].append((sign, term))
        flows += [Flow(source, flow.target, add(terms), "") for source, terms in parts.items()]
    return flows


def reservoirs_in(declaration: Declaration) -> set[str]:
    """The infected compartments that are shed into, such as virus, and so hold no people.

    Equations with numbers for rates can match a part of the shedding with a loss, which then looks like a move.
    """
    return _not_newly_infected(declaration) & {x.target for x in local_flows(declaration) if not x.source}


def _not_newly_infected(declaration: Declaration) -> set[str]:
    return set(spreading_in(declaration)) - {flow.target for flow in new_infections(declaration).values()}


@functools.lru_cache(maxsize=256)
def doubtful_moves(declaration: Declaration) -> list[tuple[str, str, set[str]]]:
    """The moves that were found by their numbers alone, and might as well be shedding.

    Each is its source, its target, and the counters that would otherwise get its people.

    ``0.1*I`` may be a loss of ``0.1*I``, half of ``0.2*I``, or neither. A compartment is known to hold people
    if they go on to be uninfected, or if a rate adds it to the uninfected, as in ``S + E + I``.
    """
    flows, uninfected = local_flows(declaration), set(declaration.compartments) - set(declaration.infected)
    people = set(uninfected)
    for flow in flows:
        for _, factor in (x for _, term in _expanded(declaration, flow.rate) for x in factors_of(term)):
            if uninfected & (summed := {x for _, x in terms_of(factor) if isinstance(x, str)}):
                people |= summed
    while more := {flow.source for flow in flows if flow.source and flow.target in people} - people:
        people |= more

    def is_bare(move: Flow) -> bool:
        return any({*names_in(term)} == {move.source} for _, term in _expanded(declaration, move.rate))

    def rivals(move: Flow) -> set[str]:
        inflows = (x for x in flows if not x.source and {*names_in(x.rate)} == {move.source})
        return {str(x.target) for x in inflows} & counters_in(declaration)

    unknown = _not_newly_infected(declaration) - reservoirs_in(declaration) - people
    return [
        (str(move.source), str(move.target), rivals(move))
        for move in flows
        if move.target in unknown
        and move.source != move.target
        and (declaration.equations or name_flow(*move[:2]) not in declaration.flows)
        and is_bare(move)
    ]


def _as_declared(declaration: Declaration, name: str) -> str:
    """The name of the declared flow that holds a one-way flow."""
    source, target = one_way_flows(declaration)[name][:2]
    spellings = name, name_flow(None, target), name_flow(target, source), name_flow(target, None)
    return next(each for each in spellings if each in declaration.flows)


def declared_infections(declaration: Declaration) -> tuple[str, ...]:
    """The names of the declared flows that hold the new infections."""
    held = (_as_declared(declaration, name) for name in new_infections(declaration))
    return declaration.infections or tuple(dict.fromkeys(held))


def counted_infections(declaration: Declaration) -> tuple[str, ...]:
    """`declared_infections`, if their totals count the cases. That of a net rate does not."""
    names = declared_infections(declaration)
    terms = [(1, declaration.flows[name].rate) for name in names]
    terms += [(-1, flow.rate) for flow in new_infections(declaration).values()]
    return () if _expanded(declaration, add(terms)) else names


class Split(NamedTuple):
    """For each spreading compartment, trees of the system that `break_ties` gives."""

    infections: tuple[Tree, ...]
    transitions: tuple[Tree, ...]
    # The rest are empty unless one of these compartments has a lagged outflow.
    lagged_losses: tuple[Tree, ...] = ()
    # If all who enter leave by lags, both parts above vanish at an equilibrium, and these stand in for them.
    infections_by_sojourn: tuple[Tree, ...] = ()
    transitions_by_sojourn: tuple[Tree, ...] = ()


@functools.lru_cache(maxsize=256)
def split_rates(declaration: Declaration, forever: float) -> Split:
    """The new infections and the transitions. A lag with no finite mean is taken to last ``forever``.

    A lagged copy of an infection rate moves the same people on, so it counts with the new infections at both
    its ends. So does a loss that does not depend on who is there, which can only be a cut in an inflow.
    """
    new, spreading, lags = new_infections(declaration), spreading_in(declaration), _Lags(declaration, forever)
    rates = {name: lags.mark(flow.rate) for name, flow in one_way_flows(declaration).items()}
    originals = [product_of(lags.unmark(rates[name])) for name in new]
    gains, drains, lagged = (defaultdict[str | None, Terms](list) for _ in range(3))
    others = {}
    for name, flow in one_way_flows(declaration).items():
        source, target = flow[:2]
        if name in new:
            drains[source].append((-1, rates[name]))  # a source may be infected, as in superinfection
            for term in (add([term]) for term in terms_of(rates[name])):
                if _people_in(declaration, lags.unmark(term)) == {target}:
                    # Only the values tell whether a term such as (1 - k)*I is a gain or a loss.
                    is_loss = "<", substitute(derivative(term, {str(target): 1.0}), {str(target): 0.0}), 0.0
                    drains[target].append((1, ("where", is_loss, term, 0.0)))
                    term = "where", is_loss, 0.0, term
                gains[target].append((1, term))
            continue
        moving, terms = [], _expanded(declaration, rates[name], lags.marks) if source != target else []
        for sign, term in terms:
            if (now := lags.unmark(term)) != term:
                lagged[source].append((1, term))
                is_infection = _is_share_of(declaration, now, originals)
            else:
                is_infection = source in spreading and target not in spreading
                is_infection &= source not in _people_in(declaration, _numerator(term))
            if is_infection:
                gains[target].append((sign, term))
                gains[source].append((-sign, term))
            else:
                moving.append((sign, term))
        others[name] = flow._replace(rate=rates[name] if len(moving) == len(terms) else add(moving))
    parts = [
        [add(gains[name]) for name in spreading],
        [add([(1, net_flow(name, others)), *drains[name]]) for name in spreading],
    ]
    if any(lagged[name] for name in spreading):
        # A row that reads s*x = f(s), with f(0) = 0, becomes x = f'(0) as the growth rate s tends to 0.
        new_cases, moves = ([*map(lags.by_growth, part)] for part in parts)
        moves = [*map(difference, moves, spreading)]
        parts += [[add(lagged[name]) for name in spreading], new_cases, moves]
    return Split(*(tuple(map(lags.unmark, part)) for part in parts))


def _numerator(term: Tree) -> Tree:
    return ("*", *(factor for factor in factors_of(term) if factor[0] > 0))


def _is_share_of(declaration: Declaration, term: Tree, infections: list[Tree]) -> bool:
    """Whether a term is a share of some infection rate, as opposed to a recovery such as g*I."""
    if not _people_in(declaration, _numerator(term)).issubset(declaration.infected):
        read = {name for rate in infections for name in _people_in(declaration, rate)}
        return _people_in(declaration, term) <= read
    for _, part in (part for rate in infections for part in _expanded(declaration, rate)):
        factors = {factor for factor in factors_of(part) if not isinstance(factor[1], float)}
        # A share changes the number in front, but that is all that tells 0.3*I from a recovery at 0.1*I.
        if set(factors if len(factors) > 1 else factors_of(part)).issubset(factors_of(term)):
            return True
    return False


class _Lags:
    """Writes out lagged terms, with a name of its own for each infected compartment within each lag."""

    def __init__(self, declaration: Declaration, forever: float) -> None:
        self._declaration, self._forever = declaration, forever
        self.marks: dict[str, tuple[str, Tree]] = {}  # what each name stands for, and its mean lag

    def mark(self, tree: Tree) -> Tree:
        """A declared tree with its ties broken and its lags written out."""
        tree, written = one_sided(self._declaration, tree), dict[str, Tree]()
        for lag in set(names_in(tree)):
            if isinstance(term := self._declaration.terms.get(lag), Lagged):
                expression, renamed = self.mark(term.expression), dict[str, Tree]()
                length = "where", ("<", term.law.mean, math.inf), term.law.mean, self._forever
                for name in set(names_in(expression)):
                    original, mean = self.marks.get(name, (name, 0.0))
                    if _people_in(self._declaration, original).intersection(self._declaration.infected):
                        renamed[name] = f"{name}#{lag}"
                        self.marks[f"{name}#{lag}"] = original, ("+", (1, mean), (1, length))
                written[lag] = substitute(expression, renamed)
        return substitute(tree, written)

    def unmark(self, tree: Tree) -> Tree:
        """A marked tree as it is at an equilibrium, where a lag changes nothing."""
        return substitute(tree, {name: original for name, (original, _) in self.marks.items()})

    def by_growth(self, tree: Tree) -> Tree:
        """The derivative by s at s = 0, when the infected grow like exp(s*t)."""
        return derivative(tree, {k: product_of(-1.0, mean, x) for k, (x, mean) in self.marks.items()})
