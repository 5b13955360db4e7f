"""Linearising at a state with empty compartments, where min, max, abs or where may be at a tie.

At I = 0 the two arguments of ``max(0, b*S*I)`` are equal, and the Jacobian of a program takes either. A
compartment can only fill, so the branch that counts is the one that holds with a few people in it.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from .._types import FloatArray, Mask
from ..expressions._derivatives import derivative
from ..expressions._functions import COMPARISONS
from ..expressions._trees import Tree, names_in, operands_of, product_of, share, substitute, sum_of, transform
from ._declaration import Declaration
from ._evaluation import Evaluator, drivers_of
from ._stays import Lagged
from ._system import FlowSystem, bind

_FEW = 1e-60  # people: below any threshold of a model, and its cube does not underflow
_TRIALS = 3  # pairs of opposite mixes of the few


class TieError(ValueError):
    """No one Jacobian holds for a few people in the empty compartments."""


def break_ties(system: FlowSystem, mix: FloatArray | None = None) -> FlowSystem:
    """The system whose switches are decided as if each empty row held a few people, in these proportions."""
    declaration = _with_ties_broken(system.declaration)
    if declaration is system.declaration:
        return system
    weights = (np.ones(len(system.names)) if mix is None else mix).reshape(len(system.compartments), -1)
    values = weights.tolist() if system.groups else weights[:, 0].tolist()
    return bind(declaration, system.values | dict(zip(map(_weight, system.compartments), values, strict=True)))


def break_ties_at(system: FlowSystem, state: FloatArray, rows: Mask, t: float = 0) -> FlowSystem:
    """`break_ties`, after checking that it linearises these rows at a state, whoever the few are."""
    resolved = break_ties(system)
    if resolved is system or state.all():
        return resolved

    evaluator = functools.partial(Evaluator, forever=1.0)
    jacobian = evaluator(resolved).jacobian(state, t)[np.ix_(rows, rows)]
    values, unresolved = (evaluator(each)(state[None], t)[0, rows] for each in (resolved, system))
    if (np.abs(values - unresolved) > 1e-12 * (np.abs(values) + np.abs(jacobian) @ state[rows])).any():
        raise TieError("a flow jumps as soon as there is a case, and does not shrink with their number")
    switches = _switches_in(resolved.declaration)
    branches = evaluator(resolved, switches)(state[None], t)
    mixes = 10 ** np.random.default_rng(0).uniform(-6, 6, (_TRIALS, len(state)))
    for mixed in (break_ties(system, mix) for mix in (*mixes, *1 / mixes)):
        if (evaluator(mixed, switches)(state[None], t) != branches).any() and not np.allclose(
            evaluator(mixed).jacobian(state, t)[np.ix_(rows, rows)], jacobian, 1e-12, 0, equal_nan=True
        ):
            raise TieError(
                "the branch that a min, max, abs or where takes depends on the mix of the first cases"
            )
    return resolved


def _switches_in(declaration: Declaration) -> list[Tree]:
    """Trees whose values tell which branches the rates take, at far less cost than their Jacobian."""
    switches: dict[Tree, None] = {}

    def note(part: Tree) -> Tree:
        match part:
            case ("where", condition, _, _):
                switches["where", condition, 1.0, 0.0] = None
            case ("floor" | "ceil", _):
                switches[part] = None
        return part

    for tree in (*(flow.rate for flow in declaration.flows.values()), *drivers_of(declaration)):
        transform(tree, note)
    return [*switches]


def _weight(compartment: str) -> str:
    """The parameter that holds a compartment's share of the few."""
    return f"few#{compartment}"


def one_sided(declaration: Declaration, tree: Any) -> Tree:
    """A tree of a declaration, for the system that `break_ties` gives."""
    if not (operands_of(tree) and _reads_state(declaration, tree)):
        return tree
    resolve = functools.partial(one_sided, declaration)
    match tree:
        case ("+" | "*" as name, *parts):
            return name, *((sign, resolve(part)) for sign, part in parts)
        case ("abs", x):
            return "*", (1, resolve(x)), (1, ("where", resolve((">=", x, 0.0)), 1.0, -1.0))
        case ("min" | "max" as name, *parts):
            a, b = ((name, *half) if half[1:] else half[0] for half in (parts[::2], parts[1::2]))
            return resolve(("where", (">=" if name == "max" else "<=", a, b), a, b))
        case ("floor" | "ceil" as name, x):
            return name, _with_few(declaration, x)[0]
        case (word, a, b) if word in COMPARISONS:
            # Rounding can swallow the few, as in 1 - exp(-I). The derivatives then decide.
            sides = _with_few(declaration, a), _with_few(declaration, b)
            return word, *(("where", ("!=", sides[0][0], sides[1][0]), *side) for side in sides)
    return tree[0], *map(resolve, tree[1:])


def _reads_state(declaration: Declaration, tree: Tree) -> bool:
    return any(name in declaration.compartments for name in declaration.names_behind(tree))


def _with_few(declaration: Declaration, tree: Tree) -> tuple[Tree, Tree]:
    """A tree's value with the few added, and its derivative in that direction."""
    tree, seeds = declaration.without_lags(tree), dict[str, Tree]()
    for name in names_in(tree):
        (home,) = declaration.names_behind(name)  # an aged term has the sign of its compartment
        if home in declaration.compartments:
            seeds[name] = ("where", ("==", home, 0.0), _weight(home), 0.0)
    nearby = {name: sum_of(name, product_of(_FEW, seed)) for name, seed in seeds.items()}
    return share(substitute(tree, nearby)), derivative(tree, seeds)


@functools.lru_cache(maxsize=256)
def _with_ties_broken(declaration: Declaration) -> Declaration:
    """The same declaration if no switch reads the state."""
    resolve = functools.partial(one_sided, declaration)
    flows = {name: flow._replace(rate=resolve(flow.rate)) for name, flow in declaration.flows.items()}
    terms = {
        name: term._replace(expression=resolve(term.expression)) if isinstance(term, Lagged) else term
        for name, term in declaration.terms.items()
    }
    if flows == declaration.flows and terms == declaration.terms:
        return declaration
    stays = {
        name: stay._replace(
            inflow=resolve(stay.inflow), hazards=tuple((k, resolve(x)) for k, x in stay.hazards)
        )
        for name, stay in declaration.stays.items()
    }
    return dataclasses.replace(
        declaration,
        parameters=(*declaration.parameters, *map(_weight, declaration.compartments)),
        rows=tuple(row._replace(slope=resolve(row.slope)) for row in declaration.rows),
        flows=flows,
        terms=terms,
        stays=stays,
    )
