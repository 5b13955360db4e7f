"""Testing whether the data need a law of stay other than the exponential one."""

import dataclasses
import math
from collections.abc import Collection, Sequence

import numpy as np
from scipy import special

from ..expressions._parser import parse
from ..expressions._plain import spell
from ..expressions._trees import Tree, names_in, transform
from ..memory._stay_laws import read_law
from ..system._definitions import write_out
from ..system._names import START, split_name
from ..system._program import formulas_behind
from ..system._saving import keywords_of
from ..system._system import FlowSystem, system_of
from ._crew import Crew
from ._descent import Optimum
from ._objective import Objective
from ._order_one import verdict_of
from ._residuals import NoiseFault
from ._search import USUAL_STARTS, search
from ._setup import Setup


def exponential_objective(setup: Setup, crew: Crew) -> Objective | None:
    """The same fit with an exponential stay for each that has a free number. None if that changes nothing."""
    system, free = system_of(setup.model), {split_name(name).parameter for name in setup.names}
    declaration = system.declaration
    if not declaration.stays:
        return None

    def flatten(tree: Tree) -> Tree:
        match tree:
            case ("after" | "aged", *start, given):
                law = read_law(given)
                if law.name != "exponential" and not free.isdisjoint(_used(system, [given])):
                    return (tree[0], *start, ("exponential(mean)", law.time_scale))
        return tree

    def flattened(text: str) -> str:
        tree = parse(text, "a flow", is_flow=True)
        return text if (flat := transform(tree, flatten)) == tree else spell(flat)

    keywords = keywords_of(declaration, system.values)
    texts = {key: keywords[key] for key in ("flows", "equations", "definitions") if key in keywords}
    changed = {key: {name: flattened(text) for name, text in table.items()} for key, table in texts.items()}
    if changed == texts:
        return None
    model = type(setup.model)(**keywords | changed)
    trees = [parse(text, name, is_flow=True) for name, text in model.flows.items()]
    trees += [one.quantity.tree for one in setup.series] + [tree for _, tree in setup.start.formulas.values()]
    trees += [tree for tree in declaration.growth.values() if tree is not None]
    used = _used(system_of(model), [*trees, *setup.delays]) | {START, "weekday"}
    unknowns = tuple(unknown for unknown in setup.unknowns if split_name(unknown.name).parameter in used)
    return Objective(dataclasses.replace(setup, model=model, unknowns=unknowns), crew)


def _used(system: FlowSystem, trees: Collection[Tree]) -> set[str]:
    """The names in some trees, and in the definitions and the formulas of parameters that those lead to."""
    names = {name for tree in trees for name in names_in(write_out(tree, system.declaration.definitions))}
    return names.union(*map(names_in, formulas_behind(system.shape, names).values()))


def refit_exponential(general: Objective, best: Optimum, exponential: Objective) -> list[Optimum]:
    """The ends of the searches with exponential stays. A poor one would feign memory, so there are many."""
    estimates = best.x[np.isin(general.setup.names, exponential.setup.names)]
    starts = max(general.setup.starts or 0, USUAL_STARTS)
    return search(exponential, exponential.space, [estimates, exponential.given], starts)


def judge(
    objective: Objective, best: Optimum, exponential: Optimum, faults: Sequence[NoiseFault]
) -> tuple[str, float, float]:
    """The verdict, the p-value and the statistic of a fit against its refit.

    Each number that the refit lacks is a degree of freedom. That is exact for the shape of a gamma or Weibull
    law. It errs on the side of caution where the exponential law is at the edge of a family, or outside it.
    """
    degrees, count = max(len(best.x) - len(exponential.x), 1), len(objective.loss.y)

    def p_value(statistic: float) -> float:
        if not objective.loss.estimates_noise:
            return float(special.chdtrc(degrees, statistic))
        return float(special.betainc((count - len(best.x)) / 2, degrees / 2, math.exp(-statistic / count)))

    return verdict_of(max(exponential.misfit - best.misfit, 0.0), p_value, exponential, faults)
