"""The values of a model's definitions along a trajectory."""

from typing import Any

import numpy as np

from .._checks import as_number
from .._types import FloatArray
from ..expressions._formula import Formula
from ..expressions._trees import Tree, names_in
from ._declaration import Declaration
from ._evaluation import Evaluator
from ._program import formulas_behind
from ._system import FlowSystem

_INSTANT = 1e-300  # longer than the solver's step across a jump; added to any time but 0, it rounds away


def looks_back(declaration: Declaration, name: str) -> bool:
    """Whether a definition holds aged or lagged, so that the present state does not tell its value."""
    return not declaration.terms.keys().isdisjoint(names_in(declaration.definitions[name].tree))


def just_after(times: FloatArray, end: float) -> FloatArray:
    """Times for reading a definition's row, which is continuous from the left at the start and at jumps."""
    return np.minimum(np.nextafter(times + _INSTANT, np.inf), end)


def read_definition(system: FlowSystem, name: str, times: FloatArray, states: FloatArray) -> FloatArray:
    """A definition that does not look back, given the states at some times as (compartments, times)."""
    if system.groups:
        evaluator = Evaluator(system, [system.declaration.definitions[name].tree])
        values = np.empty_like(states[: system.group_count])
        for column, t in enumerate(times.tolist()):
            values[:, column] = evaluator.directly(states[None, :, column], t)[0]
        return values
    known = {"t": times} | dict(zip(system.compartments, states, strict=True))
    return _along(system, system.declaration.definitions[name].tree, known)


def read_parameter(system: FlowSystem, name: str, times: FloatArray) -> FloatArray:
    """A parameter that is one rate, at some times."""
    return _along(system, name, {"t": times})


def _along(system: FlowSystem, tree: Tree, known: dict[str, Any]) -> FloatArray:
    """A tree's values at the times ``known["t"]``, after those of the formulas that it needs."""
    times = known["t"]
    for target, formula in [*formulas_behind(system.shape, names_in(tree)).items(), ("", tree)]:
        for name in set(names_in(formula)).intersection(system.values).difference(known):
            if callable(value := system.values[name]):
                known[name] = np.array([as_number(name, value(t)) for t in times.tolist()])
            else:
                known[name] = system.plain_numbers("a definition", name)[0]
        duals = {name: (known[name], 0.0) for name in names_in(formula) if name in known}
        known[target] = Formula(formula, known, system.compartments)(duals, len(times))[0]
    return np.array(np.broadcast_to(known[""], len(times)))
