"""Runs of a model's equations with white noise, as the members of a sweep."""

import dataclasses
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._bindings.sweep import FixedStep
from .._checks import as_number, brief, unknown_name
from .._types import FloatArray
from ..expressions._parser import blaming, parse
from ..expressions._trees import Tree
from ..system._declaration import Declaration, write_out
from ..system._program import compile_with
from ..system._system import FlowSystem, row_orders
from ._fixed_step import check_dirac_masses, lay_grid
from ._members import Alike, Job
from ._problem import Problem
from ._systems import make_problem

_ADVICE = (
    "Noise is never clipped. If it shrinks with its compartment, as 'sigma*I' does, lower dt. Other noise "
    "crosses 0 at any dt: to keep the flows from running backwards there, write them with max(I, 0)"
)

Ends = tuple[str | None, str | None]  # the compartments that lose and gain


@dataclasses.dataclass
class NoisyRuns(Job):
    """Consecutive runs, whose streams are as for `Runs`. The sizes of the noise are guards of the program."""

    key: tuple[int, ...]
    noise: dict[str, tuple[Ends, Tree]]  # by the guard's name

    def member(self, row: int) -> tuple[FlowSystem, FloatArray]:
        system, start = super().member(row)
        if system.declaration.memory_changes:
            raise ValueError("noise needs even steps, which a VariableOrder and a Piecewise do not take")
        orders, derivatives = row_orders(system, system.compiled), system.derivatives
        for what, (ends, _) in self.noise.items():
            for name in filter(None, ends):
                order = round(orders[system.compartments.index(name)], 12)  # a symbol's is measured
                if derivatives[system.rows_of(name).start].instant_share(order):
                    raise ValueError(
                        f"{what} has no meaning: a derivative with a bounded kernel passes a share of the "
                        f"right-hand side to {name} at once, and white noise has no value at an instant"
                    )
                if order <= 0.5:
                    raise ValueError(
                        f"{what} needs an order above 1/2, but that of {name} is {order}: "
                        "its variance would be infinite"
                    )
        sizes = tuple((what, size) for what, (_, size) in self.noise.items())
        compiled = compile_with(system.declaration, system.shape, (), system.values, sizes)
        return dataclasses.replace(system, compiled=compiled), start

    def lay_out(self, system: FlowSystem, start: FloatArray) -> Problem:
        problem = make_problem(system, start, t0=self.options.t0)
        problem.advice = lambda rule, dt: _ADVICE
        return problem

    def method(self, alike: Alike) -> FixedStep:
        """The kernel for some of these runs. Each key has a W in each group."""
        grid, guards = lay_grid(alike.problem, self.options), np.array(alike.problem.guards)
        processes = [np.empty((0, 3))]
        for what, (ends, _) in self.noise.items():
            rows = [np.r_[self.system.rows_of(name)] if name else -1 for name in ends]
            processes.append(np.column_stack(np.broadcast_arrays(np.flatnonzero(guards == what), *rows)))
        places = np.rint(grid.places(self.times))  # a line between two steps would have too little variance
        return FixedStep(grid, places, np.vstack(processes), self.key, self.members.start)


def add_noise(job: Job, noise: Any) -> NoisyRuns:
    """The checked members, with the argument ``noise``."""
    if not isinstance(noise, Mapping):
        raise TypeError(
            f"noise must be a dict such as {{'I': 'sigma*I', 'S -> I': '0.05*S*I'}}, not {brief(noise)}"
        )
    model = job.system.declaration
    check_dirac_masses(model, can_move=False)
    terms: dict[str, tuple[Ends, Tree]] = {}
    for key in sorted(noise, key=str):  # so that equal dicts give the same runs
        what, text = f"the noise on {brief(key)}", noise[key]
        if not isinstance(text, str | Real):
            raise TypeError(f"{what} must be an expression or a number, not {brief(text)}")
        text = text if isinstance(text, str) else repr(as_number(what, text))
        size = parse(text, what, (*model.compartments, *model.parameters, *model.definitions))
        with blaming(what, text):  # W is symmetric, so the sign is of no account
            terms[what] = _ends_of(key, model), ("abs", write_out(size, model.definitions))
    checked = NoisyRuns(**vars(job), key=(), noise=terms)
    checked.check()
    return checked


def _ends_of(key: Any, model: Declaration) -> Ends:
    if key in model.compartments:
        source, target = None, key
    elif ">" in str(key).replace("\N{RIGHTWARDS ARROW}", "->"):
        source, target, *_ = model.flows[model.flow_name(key)]
    else:
        raise ValueError(unknown_name("compartment or flow", key, [*model.compartments, *model.flows]))
    if source == target:
        raise ValueError("a flow between groups takes no noise, as each pair of groups would need its own W")
    for row in model.rows:
        if row.start_of and row.start_of in (source, target):
            raise ValueError(f"{row.start_of} has times of stay, and noise does not say of what ages it takes")
    return source, target
