"""What may change in a run that is under way, whose memory is already built."""

import numpy as np

from ..expressions._trees import names_in
from ._program import formulas_behind
from ._stays import Lagged
from ._system import FlowSystem


def shaping_parameters(system: FlowSystem) -> list[str]:
    """The parameters that fix the memory: of laws, lags, shares, the initial growth and the past."""
    declaration = system.declaration
    trees = [tree for term in declaration.terms.values() for tree in term.law.arguments]
    trees += [one.share for stay in declaration.stays.values() for one in stay.exits]
    trees += [tree for tree in declaration.growth.values() if tree is not None]
    if declaration.past:  # see Past._distributed
        trees += [one.tree for one in declaration.past.values()]
        trees += [
            one.expression for one in declaration.terms.values() if isinstance(one, Lagged) and one.law.name
        ]
    trees += formulas_behind(system.shape, [name for tree in trees for name in names_in(tree)]).values()
    return list(dict.fromkeys(name for tree in trees for name in names_in(tree) if name in system.values))


def check_change(old: FlowSystem, new: FlowSystem, remedy: str) -> None:
    """Refuse new values that would need another memory."""
    for name in new.declaration.order_names:
        if np.any(np.not_equal(new.values[name], old.values[name])):
            raise ValueError(f"{name} cannot change, as the memory is of that order: {remedy}")
    if new.derivatives != old.derivatives and new.declaration.order_per_compartment:
        raise ValueError(f"the derivative cannot change, as the memory is of that kind: {remedy}")
    if [row.name for row in new.compiled.rows] != [row.name for row in old.compiled.rows]:
        raise ValueError(
            f"a rate within a lag cannot change to or from an expression of t, given a past: {remedy}"
        )
    for name in shaping_parameters(old):
        if new.values[name] != old.values[name]:
            raise ValueError(
                f"{name} cannot change, as the memory is built for its stays, shares and lags: {remedy}"
            )
