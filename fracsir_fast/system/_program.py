"""The program of a declaration, compiled once for each way of giving its parameters."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from .._bindings.system import Form, Kernel, Program
from .._checks import brief
from ..expressions._assembler import NOTHING, Memory
from ..expressions._compiler import Compiler
from ..expressions._functions import keeps_sign
from ..expressions._parser import check_names, parse
from ..expressions._trees import Tree, factors_of, in_dependency_order, names_in, substitute
from ..expressions._widening import Widening
from ._declaration import ALGEBRAIC, CAPUTO, Declaration, Row, Values
from ._groups import GroupedNames
from ._lowering import START_TIME, Past
from ._rates import line_formula, line_inputs
from ._stays import Condition, in_numbers

# A model's Shape lists each parameter that is not a plain number: with one of these kinds, or with the text
# of its expression. Models of one declaration and one shape share a program.
STEPS, CALLABLE, SEVERAL, LINEAR = range(4)
BY_GROUP, MATRIX = -1, -2
Shape = tuple[tuple[str, int | str], ...]
Totals = tuple[str | Row, ...]  # rows to add: for a flow's total, for a definition, or as they are given
Sizes = tuple[tuple[str, Tree], ...]  # of noise: guards to add, which may read the state


class Compiled(NamedTuple):
    """A program, and where its numbers come from."""

    program: Program
    names: Sequence[str]  # of the rows shown: compartments, then totals
    rows: tuple[Row, ...]  # those, then auxiliary rows
    inputs: tuple[str, ...]  # parameters; callables come first
    varying: int  # how many those are
    constants: tuple[float, ...]  # the remaining inputs
    guards: tuple[str, ...]  # for an error: what each value is that must not turn negative
    conditions: tuple[tuple[Condition, tuple[tuple[str, Tree], ...]], ...]  # with the formulas that each needs
    # With groups, `rows` are those of one, and the values of these inputs follow all the others.
    by_group: tuple[str, ...] = ()
    group_count: int = 1

    def columns(self, name: str) -> slice:
        """Where the values of an input are."""
        if name not in self.by_group:
            return slice(self.inputs.index(name), self.inputs.index(name) + 1)
        first = len(self.inputs) + len(self.constants) + self.by_group.index(name) * self.group_count
        return slice(first, first + self.group_count)


def compile_with(
    declaration: Declaration, shape: Shape, totals: Totals, values: Values, sizes: Sizes = ()
) -> Compiled:
    """`compile_model`, for all the groups if there are any. Such a program holds the matrices in ``values``."""
    compiled = compile_model(declaration, shape, totals, sizes)
    if declaration.groups is None:
        return compiled
    template: Any = compiled.program
    by_group = (*(name for name, kind in shape if kind == BY_GROUP), *declaration.derived)
    matrices = {compiled.inputs.index(name): (name, values[name]) for name, kind in shape if kind == MATRIX}
    count = len(declaration.groups)
    program, widths = Widening(template, count, [*map(compiled.inputs.index, by_group)], matrices).program()
    return compiled._replace(
        program=program,
        names=GroupedNames(tuple(compiled.names), declaration.groups),
        guards=sum(((name,) * width for name, width in zip(compiled.guards, widths, strict=True)), ()),
        by_group=by_group,
        group_count=count,
    )


@functools.lru_cache(maxsize=256)
def compile_model(declaration: Declaration, shape: Shape, totals: Totals, sizes: Sizes = ()) -> Compiled:
    """The program of a model, with a row added for each of ``totals``. With groups, one group's Listing."""
    given = dict(shape)

    def of_kind(*kinds: int) -> list[str]:
        return [name for name, kind in shape if kind in kinds]

    callables, varying = of_kind(CALLABLE), of_kind(STEPS, CALLABLE, LINEAR)
    inputs = callables + [
        name for name in declaration.parameters if given.get(name, STEPS) in (STEPS, BY_GROUP, MATRIX)
    ]
    inputs += [part for name in of_kind(LINEAR) for part in line_inputs(name)]
    inputs += declaration.derived
    formulas = order_formulas(declaration, shape)
    conditions = in_numbers(declaration.conditions, formulas, varying)
    watched = [name for name in (*callables, *formulas) if given[name] != LINEAR]
    own_rows, readings = declaration.rows, declaration.readings
    if declaration.past is not None:
        past = Past(declaration, formulas, varying, of_kind(MATRIX))
        own_rows, readings, formulas = tuple(past.rows.values()), past.readings, past.formulas
        inputs.append(START_TIME)

    rows, count = list(own_rows), len(declaration.compartments)
    rows[count:count] = [total if isinstance(total, Row) else _total(declaration, total) for total in totals]
    # Nothing reads these rows, but steps must resolve an order that varies.
    orders = dict.fromkeys(
        row.memory.arguments[0] for row in rows if row.memory.kernel >= Kernel.VARIABLE_INTEGRAL
    )
    for k, order in enumerate(tree for tree in orders if any(name in given for name in names_in(tree))):
        rows.append(Row(f"order#{k}", order, memory=ALGEBRAIC))
    if readings:
        rows = [row._replace(slope=substitute(row.slope, readings)) for row in rows]
    names, slopes = [row.name for row in rows], [row.slope for row in rows]
    for name in of_kind(SEVERAL):
        if any(name in names_in(tree) for tree in (*formulas.values(), *slopes, *dict(sizes).values())):
            raise ValueError(f"an expression uses {name}, which must then be one order and not several")

    people = [row.name for row in rows if _is_never_negative(row) and row.name not in declaration.definitions]
    guards: dict[str, Tree] = {name: name for name in watched if name in declaration.non_negative}
    guards |= _signed_coefficients(declaration) | {name: substitute(size, readings) for name, size in sizes}
    compiler = Compiler(names, people, inputs, formulas.items(), len(callables), bool(declaration.groups))
    listing = compiler.finish(slopes, count + len(totals), guards.values(), _memories_of(rows))
    return Compiled(
        listing if declaration.groups else listing.program(),  # type: ignore[arg-type]
        tuple(names[: listing.shown]),
        tuple(rows),
        tuple(inputs),
        len(callables),
        tuple(compiler.constants),
        tuple(guards),
        conditions,
    )


def _is_never_negative(row: Row) -> bool:
    return row.memory.kernel != Kernel.HAZARD and (row.memory.form != Form.LAGGED or keeps_sign(row.slope))


def _total(declaration: Declaration, name: str) -> Row:
    """The row that gives a definition's value, or a flow's total with the memory of its compartment."""
    if name in declaration.definitions:
        return Row(name, declaration.definitions[name].tree, memory=ALGEBRAIC)
    flow = declaration.flows[name]
    home = declaration.totals_like or flow.source or flow.target
    like = next(row for row in declaration.rows if row.name == home)
    is_integral = like.memory.form in (Form.INTEGRAL, Form.CONTINUOUS) and like.memory.kernel != Kernel.IDENTITY
    return Row(name, flow.rate, like.order, like.entry, like.memory if is_integral else CAPUTO)


def _memories_of(rows: list[Row]) -> list[Memory]:
    """Empty if all the rows are Caputo's, which is all that some schemes take."""
    if all(row.memory == CAPUTO and row.start_of is None for row in rows):
        return []
    places: dict[str | None, int] = {None: NOTHING} | {row.name: k for k, row in enumerate(rows)}
    memories: list[Memory] = []
    for row in rows:
        kernel, form, arguments, fade, growth = row.memory
        with_growth = (*(*arguments, None, None, None)[:3], growth) if growth else arguments  # it comes fourth
        memories.append((kernel, form, with_growth, places[fade], places[row.start_of]))
    return memories


def order_formulas(declaration: Declaration, shape: Shape) -> dict[str, Tree]:
    """The parameters that are expressions or Linear, each after those that it uses."""
    trees = {}
    for name, text in shape:
        if isinstance(text, str):
            trees[name], where = parse(text, name), f"{name} = {brief(text)}"
            for used in filter(declaration.compartments.__contains__, names_in(trees[name])):
                raise ValueError(f"{where}: a parameter cannot depend on the compartment {used}; a flow can")
            check_names(trees[name], declaration.parameters, where)
    trees |= {name: line_formula(name) for name, kind in shape if kind == LINEAR}
    return in_dependency_order(trees, "parameters are defined")


def formulas_behind(shape: Shape, names: Iterable[str]) -> dict[str, Tree]:
    """Of these names and all that they use, those that are expressions, each after those that it uses."""
    texts = {name: kind for name, kind in shape if isinstance(kind, str)}
    trees, pending = dict[str, Tree](), list(names)
    for name in pending:  # it grows, where recursion would not reach the end of a long chain
        if name in texts and name not in trees:
            trees[name] = parse(texts[name], name)
            pending += names_in(trees[name])
    return in_dependency_order(trees, "parameters are defined") if len(trees) > 1 else trees


def _signed_coefficients(declaration: Declaration) -> dict[str, Tree]:
    """For each flow whose sign is that of a factor free of the state, such as cos(t): that factor.

    Inflows and the terms of equations are net rates, which may have either sign.
    """
    state = {row.name for row in declaration.rows}.union(declaration.terms)
    guards: dict[str, Tree] = {}
    for name, flow in declaration.flows.items():
        doubtful = [(exponent, factor) for exponent, factor in factors_of(flow.rate) if not keeps_sign(factor)]
        is_net = flow.source is None or declaration.equations
        if doubtful and not is_net and all(state.isdisjoint(names_in(factor)) for _, factor in doubtful):
            guards[f"the coefficient of flow {name!r}"] = ("*", *doubtful)
    return guards
