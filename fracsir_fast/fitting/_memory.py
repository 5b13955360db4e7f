"""The likelihood-ratio test for memory.

The null model is the fit with its free orders at 1 or, for a model with stays, with exponential sojourn times.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ..expressions._parser import parse
from ..expressions._text import spell
from ..expressions._trees import Tree, names_in, transform
from ..memory._stay_laws import read_law
from ..system._declaration import write_out
from ..system._names import START, split_name
from ..system._program import formulas_behind
from ..system._saving import keywords_of
from ..system._system import FlowSystem, system_of
from ._diagnostics import NoiseFault
from ._objective import Objective, Optimum, Space, constraints_on
from ._search import USUAL_STARTS, search
from ._setup import Setup

SIGNIFICANCE = 0.05  # by convention


def null_fit(objective: Objective, best: Optimum) -> tuple[Objective, list[Optimum]] | None:
    """The null model and the ends of its searches, or None if the fit has none."""
    setup = objective.setup
    without = None if setup.smooth else _with_exponential_stays(setup) or _at_order_one(setup)
    if without is None:
        return None
    null, estimates = Objective(without, objective.resources), best.x[np.isin(setup.names, without.names)]
    if _is_at_order_one(objective, best):
        return null, search(null, [estimates], 1)
    # A poor refit would look like evidence of memory, so there are many starts.
    return null, search(null, [estimates, null.given], max(setup.starts or 0, USUAL_STARTS))


def likelihood_ratio_test(
    objective: Objective, best: Optimum, null: Optimum, faults: Sequence[NoiseFault]
) -> tuple[str, float, float]:
    """The verdict, the p-value and the statistic of a fit against the best fit of the null model.

    Each of the k numbers that the null model lacks is a degree of freedom. For stays the statistic is then
    chi-square. That is exact for the shape of a gamma or Weibull law, and conservative where the exponential
    law is at the edge of a family or outside it.

    Order 1 is on the boundary, where the statistic is a mixture of chi-squares with 0 to k degrees of freedom
    (Self and Liang 1987). Equal parts of k - 1 and k are exact for one order, and the worst case for several
    (Kodde and Palm 1986). Where the dispersion is estimated, the F test's beta distributions replace them.
    """
    statistic = 0.0 if _is_at_order_one(objective, best) else max(null.neg2ll - best.neg2ll, 0.0)
    k, count, parts = max(len(best.x) - len(null.x), 1), len(objective.loss.y), 2 if objective.orders else 1
    degrees = np.arange(max(k + 1 - parts, 1), k + 1)  # the part with no degree of freedom has no tail

    def p_value(statistic: float) -> float:
        if statistic <= 0:
            return 1.0
        if not objective.loss.noise_parameters:
            return float(special.chdtrc(degrees, statistic).sum() / parts)
        freedom = count - len(best.x) + k - degrees
        return float(special.betainc(freedom / 2, degrees / 2, math.exp(-statistic / count)).sum() / parts)

    verdict = "no evidence"
    if p_value(statistic) < SIGNIFICANCE:
        discounted = statistic / math.prod(fault.inflation for fault in faults)
        verdict = "evidence" if null.converged and p_value(discounted) < SIGNIFICANCE else "inconclusive"
    return verdict, p_value(statistic), statistic


def _is_at_order_one(objective: Objective, best: Optimum) -> bool:
    return bool(objective.orders and (best.x[objective.orders] == 1).all())


def has_order_below_one(setup: Setup) -> bool:
    """Whether a derivative of the model has memory."""
    return any(np.min(setup.system.values[name]) < 1 for name in setup.system.declaration.order_names)


def _at_order_one(setup: Setup) -> Setup | None:
    """The same fit with the free orders at 1. None if none is free, or if memory is left in the model."""
    orders = {unknown.name for unknown in setup.unknowns if unknown.is_order}
    declaration = setup.system.declaration
    if declaration.symbols or declaration.memory_changes or not orders:
        return None
    idle = {
        name
        for kind, names in declaration.derivatives
        for number, name in names
        if number in kind.idle_at_order_one
    }
    others = tuple(unknown for unknown in setup.unknowns if not (unknown.is_order or unknown.name in idle))
    numbers = np.array([1.0 if unknown.is_order else unknown.start for unknown in setup.unknowns])
    for constraint in constraints_on(setup):
        for place in (place for place, name in constraint.names.items() if name not in orders):
            limit, is_ceiling = constraint.limit(numbers, place)
            numbers[place] = (min if is_ceiling else max)(numbers[place], limit)
    try:
        null = replace(setup, model=setup.model_at(numbers), unknowns=others)
        Space(null)  # it checks the bounds
    except ValueError:  # the model's conditions rule order 1 out, or leave no room within the bounds
        return None
    return None if has_order_below_one(null) else null


def _with_exponential_stays(setup: Setup) -> Setup | None:
    """The same fit with an exponential stay for each that has a free number. None if that changes nothing."""
    system, free = setup.system, {split_name(name).parameter for name in setup.names}
    declaration = system.declaration
    if not declaration.stays:
        return None

    def to_exponential(tree: Tree) -> Tree:
        match tree:
            case ("after" | "aged", *start, given):
                law = read_law(given)
                if law.name != "exponential" and not free.isdisjoint(_used(system, [given])):
                    return (tree[0], *start, ("exponential(mean)", law.time_scale))
        return tree

    def rewritten(text: str) -> str:
        tree = parse(text, "a flow", is_flow=True)
        return text if (changed := transform(tree, to_exponential)) == tree else spell(changed)

    keywords = keywords_of(declaration, system.values)
    texts = {key: keywords[key] for key in ("flows", "equations", "definitions") if key in keywords}
    changed = {key: {name: rewritten(text) for name, text in table.items()} for key, table in texts.items()}
    if changed == texts:
        return None
    model = type(setup.model)(**keywords | changed)
    trees = [parse(text, name, is_flow=True) for name, text in model.flows.items()]
    trees += [one.quantity.tree for one in setup.series] + [tree for _, tree in setup.start.formulas.values()]
    trees += [tree for tree in declaration.growth.values() if tree is not None]
    used = _used(system_of(model), [*trees, *setup.delays]) | {START, "weekday"}
    unknowns = tuple(unknown for unknown in setup.unknowns if split_name(unknown.name).parameter in used)
    return replace(setup, model=model, unknowns=unknowns)


def _used(system: FlowSystem, trees: Collection[Tree]) -> set[str]:
    """The names in some trees, and in the definitions and the formulas of parameters that those lead to."""
    names = {name for tree in trees for name in names_in(write_out(tree, system.declaration.definitions))}
    return names.union(*map(names_in, formulas_behind(system.shape, names).values()))
