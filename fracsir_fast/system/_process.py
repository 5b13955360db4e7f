"""A model as a random process of whole people: whether it is one, and its program."""

import functools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .._bindings.system import Kernel
from ..expressions._compiler import Compiler
from ..expressions._trees import Tree, factors_of, names_in, product_of
from ._declaration import Declaration, Row
from ._program import CALLABLE, Compiled, Shape, compile_model, order_formulas
from ._stays import Aged
from ._system import FlowSystem

_NO_PROCESS = (
    "a fractional derivative, such as Caputo's, describes no process of whole people, so there is nothing to "
    "simulate. Give noise and dt; or use ordinary derivatives, and put the memory in the time of stay, as in "
    "'I -> R': 'after(mittag_leffler(order=0.8, scale=5))'"
)


class Process(NamedTuple):
    """What _core/stochastic.pxd takes. ``compiled.guards`` names the flow of each move."""

    compiled: Compiled
    moves: tuple[tuple[int, int], ...]  # source and target
    exits: tuple[tuple[int, int, int], ...]  # and the law's kernel


def flows_of(system: FlowSystem) -> Declaration:
    """The declaration whose flows move the people. A model that is no such process is refused."""
    declaration, values = system.declaration, system.values
    if declaration.groups:
        raise ValueError("simulate takes groups only with noise: for whole people, write each group out")
    if declaration.as_flows is not None:
        declaration = declaration.as_flows(values)
    elif np.min(values["alpha"]) < 1:
        raise ValueError(f"alpha is {values['alpha']}, but {_NO_PROCESS}")
    elif declaration.derivatives:
        raise ValueError(f"this model has a derivative with memory, but {_NO_PROCESS}")
    if declaration.growth:
        raise ValueError(
            "simulate cannot take initial_growth: everyone present at the start of a run has just entered. "
            "Leave it out, and start earlier, from the first few cases"
        )
    for name, kind in system.shape:
        if kind == CALLABLE:
            raise ValueError(
                f"simulate cannot take a Python function for {name}: exact runs need a bound on each rate "
                "between events. Give it as an expression of t, such as '0.5*(1 + 0.2*cos(t))', or as Steps"
            )
    _rates(declaration)  # it refuses aged and lagged
    return declaration


def process_of(system: FlowSystem, swept: Collection[str]) -> Process:
    """The process, without the flows that a parameter turns off, unless that is among the ``swept``."""
    zeros = frozenset(name for name, value in system.values.items() if isinstance(value, float) and value == 0)
    return _compile(system.declaration, flows_of(system), system.shape, zeros.difference(swept))


@functools.lru_cache(maxsize=256)
def _rates(declaration: Declaration) -> dict[str, Tree]:
    """By flow, the part that goes at a rate."""
    flows, stays = declaration.flows, declaration.stays
    rates = {name: flow.rate for name, flow in flows.items() if flow.source not in stays}
    for source, stay in stays.items():
        rates |= {name: product_of(hazard, source) for name, hazard in stay.hazards}
    for name, rate in rates.items():
        for term in filter(None, map(declaration.terms.get, names_in(rate))):
            word = "aged" if isinstance(term, Aged) else "lagged"
            raise ValueError(
                f"simulate takes rates and after, but flow {name!r} uses {word}, which does not say what each "
                "person does. Write it as stages that people pass through, such as a latent one with "
                "'E -> I': 'after(law)' and an infectious one"
            )
    return {name: rates[name] for name in flows if name in rates}


@functools.lru_cache(maxsize=256)
def _compile(own: Declaration, flows: Declaration, shape: Shape, zeros: frozenset[str]) -> Process:
    names, solved = own.compartments, compile_model(own, shape, ())
    places = {name: k for k, name in enumerate((*names, None))}
    ends = {name: (places[flow.source], places[flow.target]) for name, flow in flows.flows.items()}
    rates = {
        name: rate
        for name, rate in _rates(flows).items()
        if not any(power == 1 and factor in zeros for power, factor in factors_of(rate))
    }
    exits = [one for stay in flows.stays.values() for one in stay.exits]
    numbers = [tree for one in exits for tree in (one.share, *one.law.arguments, 0.0)[:3]]
    compiler = Compiler(names, names, solved.inputs, order_formulas(own, shape).items())
    program = compiler.finish((), len(names), [*rates.values(), *numbers]).program()
    compiled = solved._replace(
        program=program,
        rows=tuple(Row(name, 0.0) for name in names),
        constants=tuple(compiler.constants),
        guards=tuple(rates),
    )
    laws = tuple((*ends[one.flow], int(Kernel[one.law.kernel.name])) for one in exits)
    return Process(compiled, tuple(ends[name] for name in rates), laws)
