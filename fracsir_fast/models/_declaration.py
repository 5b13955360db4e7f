"""The structure of a model, apart from its numbers, and the programs compiled from it."""

import functools
import graphlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .._checks import brief, unknown_name
from .._kernels import Program
from ._compiler import Compiler
from ._expression import Tree, add, check_names, factors_of, names_in, operands_of, parse

PLAIN, DERIVATIVE, FADE = range(3)  # RowKind in _core/equations.pxd

# How a parameter that is not a number is given: as one of these, or as the text of an expression.
STEPS, CALLABLE, SEVERAL = range(3)
Shape = tuple[tuple[str, int | str], ...]


class Flow(NamedTuple):
    """People moving between two compartments, or into or out of the model."""

    source: str | None
    target: str | None
    rate: Tree
    text: str


class Row(NamedTuple):
    """One equation. Its order is the parameter ``order`` (that ``entry``, if it has several), or 1."""

    name: str
    slope: Tree
    order: str | None = None
    entry: int = 0
    kind: int = PLAIN


@dataclass(frozen=True, eq=False)
class Declaration:
    """Equations in terms of named parameters. It is hashed by identity, so keep one per structure."""

    compartments: tuple[str, ...]
    parameters: tuple[str, ...]  # the orders too
    flows: Mapping[str, Flow]
    rows: tuple[Row, ...]  # the compartments, then auxiliary rows
    non_negative: frozenset[str]
    positive: frozenset[str]

    def flow_name(self, name: str) -> str:
        """The declared spelling of a flow's name."""
        spelled = name_flow(*split_flow(name, self.compartments))
        if spelled not in self.flows:
            raise ValueError(unknown_name("flow", name, self.flows))
        return spelled


class Compiled(NamedTuple):
    """A program, and where its numbers come from."""

    program: Program
    names: tuple[str, ...]  # of the rows shown: compartments, then totals
    rows: tuple[Row, ...]  # those, then auxiliary rows
    inputs: tuple[str, ...]  # parameters; callables come first
    varying: int
    constants: tuple[float, ...]  # the remaining inputs
    guards: tuple[str, ...]


def split_flow(name: str, compartments: Collection[str]) -> tuple[str | None, str | None]:
    """The source and the target of a flow such as "S -> I", "-> S" or "S ->"."""
    if not isinstance(name, str):
        raise TypeError(f"a flow is named by text such as 'S -> I', not {brief(name)}")
    ends = [end.strip() for end in name.replace("\N{RIGHTWARDS ARROW}", "->").split("->")]
    if len(ends) != 2 or ends[0] == ends[1]:
        raise ValueError(f"flow {brief(name)} must be like 'S -> I', '-> S' or 'S ->', with two different ends")
    for end in ends:
        if end and end not in compartments:
            raise ValueError(f"flow {brief(name)}: {unknown_name('compartment', end, compartments)}")
    return ends[0] or None, ends[1] or None


def name_flow(source: str | None, target: str | None) -> str:
    """The standard spelling of a flow."""
    return f"{source or ''} -> {target or ''}".strip()


def read_flows(
    texts: Iterable[tuple[str, str]], compartments: Collection[str], names: Collection[str]
) -> dict[str, Flow]:
    """Parse pairs of a flow's name and its rate, in which the compartments and ``names`` may occur."""
    flows: dict[str, Flow] = {}
    for given, text in texts:
        source, target = split_flow(given, compartments)
        name = name_flow(source, target)
        if name in flows:
            raise ValueError(f"flow {name!r} is given twice; add its rates in one expression")
        flows[name] = Flow(source, target, parse(text, f"flow {name!r}"), text)
        check_names(flows[name].rate, [*compartments, *names], f"flow {name!r} = {brief(text)}")
    return flows


def net_flow(compartment: str, flows: Mapping[str, Flow]) -> Tree:
    """What enters a compartment less what leaves it.

    Two opposite flows enter both their compartments as one difference. Its rounding error then moves
    people and does not create them, which matters when the exchange is fast.
    """
    terms = []
    for flow in flows.values():
        if compartment not in (flow.source, flow.target):
            continue
        sign = 1 if flow.target == compartment else -1
        back = flows.get(name_flow(flow.target, flow.source))
        if back is None or flow.source is None or flow.target is None:
            terms.append((sign, flow.rate))
        elif flow.source < flow.target:
            terms.append((sign, add([(1, flow.rate), (-1, back.rate)])))
    return add(terms)


def keeps_sign(tree: Tree) -> bool:
    """Whether a tree is non-negative wherever all its names are."""
    if not isinstance(tree, tuple):
        return isinstance(tree, str) or tree >= 0
    if tree[0] in ("sqrt", "exp", "abs"):
        return True
    if tree[0] == "**":
        return keeps_sign(tree[1])
    if tree[0] == "+" and any(sign < 0 for sign, _ in tree[1:]):
        return False
    return tree[0] in ("+", "*", "min", "max") and all(map(keeps_sign, operands_of(tree)))


def rates_in(tree: Tree) -> Iterable[str]:
    """The names that scale a flow or a positive term of it, as opposed to phases, exponents and the like."""
    if isinstance(tree, str):
        yield tree
    elif isinstance(tree, tuple) and (tree[0] == "*" or (tree[0] == "+" and keeps_sign(tree))):
        for operand in operands_of(tree):
            yield from rates_in(operand)


@functools.lru_cache(maxsize=256)
def compile_model(declaration: Declaration, shape: Shape, totals: tuple[str, ...]) -> Compiled:
    """The program of a model, with a row added for the running total of each flow in ``totals``."""
    given = dict(shape)
    formulas = _order_formulas(declaration, {k: v for k, v in shape if isinstance(v, str)})
    callables = [name for name, kind in shape if kind == CALLABLE]
    inputs = callables + [name for name in declaration.parameters if given.get(name, STEPS) == STEPS]
    count = len(declaration.compartments)
    rows = (
        *declaration.rows[:count],
        *(_total(declaration, flow) for flow in totals),
        *declaration.rows[count:],
    )
    for tree in (*formulas.values(), *(row.slope for row in rows)):
        for name in names_in(tree):
            if given.get(name) == SEVERAL:
                raise ValueError(f"an expression uses {name}, which must then be one order and not several")
    compiler = Compiler([row.name for row in rows], inputs, len(callables))
    for name, tree in formulas.items():
        compiler.define(name, tree)
    guards: dict[str, Tree] = {n: n for n in (*callables, *formulas) if n in declaration.non_negative}
    guards |= _signed_coefficients(declaration)
    shown = count + len(totals)
    program = compiler.finish(
        [row.slope for row in rows], [row.kind for row in rows], shown, [*guards.values()]
    )
    names = tuple(row.name for row in rows[:shown])
    return Compiled(
        program, names, rows, tuple(inputs), len(callables), tuple(compiler.constants), tuple(guards)
    )


def _total(declaration: Declaration, name: str) -> Row:
    flow = declaration.flows[name]
    like = next(row for row in declaration.rows if row.name == (flow.source or flow.target))
    return like._replace(name=name, slope=flow.rate)


def _order_formulas(declaration: Declaration, texts: dict[str, str]) -> dict[str, Tree]:
    """The parameters that are expressions, each after those that it uses."""
    trees = {name: parse(text, name) for name, text in texts.items()}
    for name, tree in trees.items():
        where = f"{name} = {brief(texts[name])}"
        for used in names_in(tree):
            if used in declaration.compartments:
                raise ValueError(f"{where}: a parameter cannot depend on the compartment {used}; a flow can")
        check_names(tree, declaration.parameters, where)
    graph = {name: [used for used in names_in(tree) if used in trees] for name, tree in trees.items()}
    try:
        return {name: trees[name] for name in graphlib.TopologicalSorter(graph).static_order()}
    except graphlib.CycleError as error:
        raise ValueError(f"parameters are defined in a circle: {' uses '.join(error.args[1][::-1])}") from None


def _signed_coefficients(declaration: Declaration) -> dict[str, Tree]:
    """For each flow whose sign is that of a factor free of the state, such as cos(t): that factor."""
    state = {row.name for row in declaration.rows}
    guards: dict[str, Tree] = {}
    for name, flow in declaration.flows.items():
        doubtful = [(exponent, factor) for exponent, factor in factors_of(flow.rate) if not keeps_sign(factor)]
        if doubtful and all(state.isdisjoint(names_in(factor)) for _, factor in doubtful):
            guards[f"the coefficient of flow {name!r}"] = ("*", *doubtful)
    return guards
