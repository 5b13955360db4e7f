"""The structure of a model, apart from its numbers: its flows, definitions, rows and derivatives."""

import functools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

from .._bindings.system import Form, Kernel
from .._checks import POSITIVE, Range, brief, unknown_name
from .._types import FloatArray
from ..expressions._parser import MAX_PARTS
from ..expressions._trees import Tree, add, difference, fits_within, multiply, names_in, substitute, transform
from ..memory._derivative import Caputo, Derivative, as_derivative
from ._groups import Groups, departures
from ._names import derivative_number
from ._stays import ORDER_ONE_ONLY, Aged, Condition, Lagged, Stay

Values = Mapping[str, Any]  # by name: the parameters, then the orders


class Flow(NamedTuple):
    """People moving between two compartments, or into or out of the model."""

    source: str | None
    target: str | None
    rate: Tree  # with the name of a term of the declaration in place of each after, aged and lagged
    text: str


class Definition(NamedTuple):
    """A named expression, in terms of compartments, parameters and memory terms alone."""

    tree: Tree
    text: str


class RowMemory(NamedTuple):
    """The memory kernel of a row. _core/program.pxd describes the kernels and the forms."""

    kernel: Kernel = Kernel.POWER_LAW
    form: Form = Form.INTEGRAL
    arguments: tuple[Tree, ...] = ()  # free of t and the state
    fade: str | None = None  # the HAZARD row of the competing outflows that discount this memory
    growth: Tree | None = None  # of the inflow before the start; the row's own start is then that inflow


CAPUTO = RowMemory()
ALGEBRAIC = RowMemory(Kernel.IDENTITY)  # the row equals its right-hand side


class Row(NamedTuple):
    """One component of the system that the core solves, with ``slope`` as its right-hand side.

    Its order is the parameter ``order`` (that ``entry``, if it has several), or 1.
    """

    name: str
    slope: Tree
    order: str | None = None
    entry: int = 0
    memory: RowMemory = CAPUTO
    start_of: str | None = None  # the compartment whose people an auxiliary row holds, and starts with


class DerivativeUse(NamedTuple):
    """A compartment's derivative, apart from its numbers, and for each of those the parameter that holds it."""

    kind: Derivative
    names: tuple[tuple[str, str], ...] = ()


class OwnScheme(NamedTuple):
    """A fixed-step scheme that belongs to one model, and the equations in the form that it takes."""

    scheme: str  # as the solvers call it
    declaration: "Declaration"
    limiting_order: str | None = None  # the one that its convergence depends on, if not the lowest


@dataclass(frozen=True, eq=False)
class Declaration:
    """Equations in terms of named parameters. It is hashed by identity, so keep one per structure."""

    compartments: tuple[str, ...]
    parameters: tuple[str, ...]  # the orders too
    flows: Mapping[str, Flow]
    rows: tuple[Row, ...]  # the compartments, then auxiliary rows
    non_negative: frozenset[str]  # parameters that scale a one-way flow
    positive: frozenset[str]  # those that a flow is divided by
    infected: tuple[str, ...] = ("I",)
    infections: tuple[str, ...] = ()  # the flows that make new cases, if the user has named them
    definitions: Mapping[str, Definition] = field(default_factory=dict)  # flows hold them in full
    groups: Groups | None = None  # each has all the rows
    equations: Mapping[str, str] | None = None  # by compartment, if the flows were found from these
    net_rates: frozenset[str] = frozenset()  # parameters that scale only inflows or equations: of either sign

    # Only a model with another derivative than Caputo's sets these.
    derivatives: tuple[DerivativeUse, ...] = ()  # by compartment
    derivative_per_compartment: bool = False  # whether they were given so
    symbols: tuple[Callable[[FloatArray], FloatArray], ...] = ()  # the kernels that the core asks for

    # Only flows with after, aged or lagged set these.
    terms: Mapping[str, Aged | Lagged] = field(default_factory=dict)
    stays: Mapping[str, Stay] = field(default_factory=dict)  # by compartment
    conditions: tuple[Condition, ...] = ()
    readings: Mapping[str, Tree] = field(default_factory=dict)  # terms and compartments, from rows
    initial_growth: Any = None  # the argument, with a mapping as its items
    growth: Mapping[str, Tree | None] = field(default_factory=dict)  # None is the model's own rate
    derived: tuple[str, ...] = ()  # inputs of the program that depend on the start
    past: Mapping[str, Definition] | None = None  # by compartment. With None, lags read the start, t included

    # Only a built-in model sets the rest.
    name: str = "CompartmentModel"  # of the class, in files and pickles
    closed_forms: Any = None  # a subclass of the analysis's Theory
    own_parameters: tuple[str, ...] = ()  # those that the user adds, for its rates to be expressions of
    order_names: tuple[str, ...] = ("alpha",)
    order_per_compartment: bool = True
    divides_by_total: bool = False  # so that y0 must not be all zero
    totals_like: str | None = None  # the compartment whose memory all totals of flows have, if not their source
    methods: tuple[str, ...] = ()  # if not just those of any Caputo equations
    own_schemes: Mapping[str, OwnScheme] = field(default_factory=dict)
    # If the rows are not the flows' own: a declaration whose flows say who moves. It refuses values with none.
    as_flows: Callable[[Values], "Declaration"] | None = None
    check: Callable[[dict[str, Any]], None] | None = None  # refuses or converts values, beyond their signs
    # Where the flows do not tell them: each equation as text, and as LaTeX.
    own_equations: tuple[tuple[str, str], ...] = ()
    ranges: Mapping[str, Range] = field(default_factory=dict)  # those that `check` enforces
    # For each rule that ties parameters together, how far the values are within it; 0 is allowed. A margin
    # is plain arithmetic, and linear in each parameter taken alone.
    margins: Callable[[Values], list[Any]] = lambda values: []
    # For each compartment, a bound on its net outflow per head from a start; empty if not known.
    loss_rates: Callable[[Values, FloatArray], list[float]] = lambda values, start: []

    @property
    def is_built_in(self) -> bool:
        return self.closed_forms is not None

    @property
    def derivative_numbers(self) -> set[str]:
        """The parameters that the argument ``derivative`` stands for."""
        return {name for use in self.derivatives for _, name in use.names if not name.isidentifier()}

    @property
    def memory_changes(self) -> bool:
        """Whether a derivative changes in time, as a VariableOrder or a Piecewise does."""
        return any(use.kind.changes for use in self.derivatives)

    def range_of(self, name: str) -> Range:
        """The range of a parameter or an order."""
        if name in self.ranges:
            return self.ranges[name]
        if name in self.order_names:
            return Range(0.0, 1.0, excludes_low=True)
        return POSITIVE if name in self.positive else Range(0.0) if name in self.non_negative else Range()

    def names_behind(self, tree: Tree) -> Iterator[str]:
        """The names in a tree, with those that a memory term looks back on in place of its own."""
        for name in names_in(tree):
            term = self.terms.get(name)
            if isinstance(term, Lagged):
                yield from self.names_behind(term.expression)
            else:
                yield name if term is None else term.compartment

    def without_lags(self, tree: Tree) -> Tree:
        """A tree with each lagged expression at its present value, as it is at an equilibrium."""
        lags = {name: term for name in names_in(tree) if isinstance(term := self.terms.get(name), Lagged)}
        return substitute(tree, {name: self.without_lags(term.expression) for name, term in lags.items()})

    def flow_name(self, name: str) -> str:
        """The declared spelling of a flow's name."""
        spelled = name_flow(*split_flow(name, self.compartments, self.groups is not None))
        if spelled not in self.flows:
            raise ValueError(unknown_name("flow", name, self.flows))
        return spelled


def split_flow(
    name: str, compartments: Collection[str], grouped: bool = False
) -> tuple[str | None, str | None]:
    """The source and the target of a flow such as "S -> I", "-> S" or "S ->"."""
    if not isinstance(name, str):
        raise TypeError(f"a flow is named by text such as 'S -> I', not {brief(name)}")
    ends = [end.strip() for end in name.replace("\N{RIGHTWARDS ARROW}", "->").split("->")]
    if len(ends) != 2 or (ends[0] == ends[1] and not (grouped and ends[0])):
        raise ValueError(f"flow {brief(name)} must be like 'S -> I', '-> S' or 'S ->', with two different ends")
    for end in ends:
        if end and end not in compartments:
            raise ValueError(f"flow {brief(name)}: {unknown_name('compartment', end, compartments)}")
    return ends[0] or None, ends[1] or None


def name_flow(source: str | None, target: str | None) -> str:
    """The standard spelling of a flow."""
    return f"{source or ''} -> {target or ''}".strip()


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
        if flow.source == flow.target:
            terms += [(1, flow.rate), (-1, departures(flow.rate, compartment))]
        elif back is None or flow.source is None or flow.target is None:
            terms.append((sign, flow.rate))
        elif flow.source < flow.target:
            terms.append((sign, difference(flow.rate, back.rate)))
    return add(terms)


# ---- Named expressions of the state. Each is written out wherever it is used, so nothing further on knows it.

MAX_WRITTEN_DEPTH = 100  # of an expression with its definitions written out


def write_out(tree: Tree, definitions: Mapping[str, Definition]) -> Tree:
    """The tree as if each definition in it had been typed there."""
    used = {name: definitions[name].tree for name in names_in(tree) if name in definitions}
    if not used:
        return tree
    tree = substitute(tree, used)
    if not fits_within(tree, MAX_PARTS, MAX_WRITTEN_DEPTH):  # each definition could double the size of the last
        raise ValueError(
            f"with its definitions written out it has over {MAX_PARTS:,} parts, or {MAX_WRITTEN_DEPTH} levels"
        )
    return transform(tree, _flattened)


def _flattened(tree: Tree) -> Tree:
    return multiply(tree[1:]) if isinstance(tree, tuple) and tree[0] == "*" else tree


# ---- Giving the compartments of a declaration other derivatives than Caputo's.

_CAPUTO_DERIVATIVE = Caputo()
Derivatives = Derivative | tuple[Derivative, ...]


def read_derivatives(given: Any, count: int) -> Derivatives | None:
    """One derivative or ``count`` of them; None if all are Caputo's."""
    if not isinstance(given, list | tuple):
        return None if given is None or (one := as_derivative(given)) == _CAPUTO_DERIVATIVE else one
    if len(given) != count:
        raise ValueError(f"derivative must be one derivative or {count} of them, not {len(given)}")
    several = tuple(map(as_derivative, given))
    return None if all(one == _CAPUTO_DERIVATIVE for one in several) else several


def with_derivatives(declaration: Declaration, given: Derivatives, values: dict[str, Any]) -> Declaration:
    """A Caputo model's declaration with these derivatives. Their numbers are added to ``values``."""
    if declaration.stays:
        raise ValueError(f"derivative is {given}, but {ORDER_ONE_ONLY}")
    labelled = (
        zip(declaration.compartments, given, strict=True) if isinstance(given, tuple) else [(None, given)]
    )
    uses = []
    for compartment, one in labelled:
        names = {number: derivative_number(number, compartment) for number in one.numbers}
        values.update({names[number]: value for number, value in one.numbers.items()})
        uses.append(DerivativeUse(one.without_numbers(), tuple(names.items())))
    return _declare_derivatives(declaration, tuple(uses), isinstance(given, tuple))


@functools.lru_cache(maxsize=256)
def _declare_derivatives(
    declaration: Declaration, uses: tuple[DerivativeUse, ...], one_each: bool
) -> Declaration:
    ranges = {name: use.kind.ranges[number] for use in uses for number, name in use.names}
    pieces = [  # the times of a Piecewise must stay in order
        Condition(difference(later, earlier), "the length of a piece", "")
        for use in uses
        for earlier, later in pairwise(name for number, name in use.names if number.startswith("times"))
    ]
    changed = replace(
        declaration,
        parameters=(*declaration.parameters, *ranges),
        ranges={**declaration.ranges, **ranges},
        derivative_per_compartment=one_each,
        conditions=(*declaration.conditions, *pieces),
        methods=("radau",) if any(use.kind.changes for use in uses) else (),
        own_schemes={},
    )
    return apply_derivatives(changed, uses if one_each else uses * len(declaration.compartments))


def apply_derivatives(declaration: Declaration, uses: tuple[DerivativeUse, ...]) -> Declaration:
    """The declaration with a derivative on each compartment's row."""
    symbols = symbols_of([use.kind for use in uses])

    def changed(row: Row, use: DerivativeUse) -> Row:
        arguments = use.kind.arguments(symbols, [name for _, name in use.names])
        row = row._replace(memory=RowMemory(use.kind.kernel, use.kind.row_form, arguments))
        return row if use.kind.own_order is None else row._replace(order=None)

    rows = (*map(changed, declaration.rows, uses), *declaration.rows[len(uses) :])
    return replace(declaration, rows=rows, derivatives=uses, symbols=symbols)


def symbols_of(derivatives: Sequence[Derivative]) -> tuple[Callable[[FloatArray], FloatArray], ...]:
    """The kernels that the core has to ask for."""
    return tuple(dict.fromkeys(one.own_kernel for each in derivatives for one in each.parts if one.own_kernel))


def derivatives_of(declaration: Declaration, values: Values) -> tuple[Derivative, ...]:
    """Each compartment's derivative, with its numbers checked."""
    if not declaration.derivatives:
        return (_CAPUTO_DERIVATIVE,) * len(declaration.compartments)
    made = {
        use: use.kind.with_numbers({number: values[name] for number, name in use.names})
        for use in set(declaration.derivatives)
    }
    return tuple(made[use] for use in declaration.derivatives)


def derivative_argument(declaration: Declaration, values: Values) -> Derivatives | None:
    """What the model's constructor was given; None for Caputo's, or if it takes no derivative."""
    if not (declaration.derivatives and declaration.order_per_compartment):
        return None
    each = derivatives_of(declaration, values)
    return each if declaration.derivative_per_compartment else each[0]
