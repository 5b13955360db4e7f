"""A model's equations, written out so that they can be checked against a paper."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

from .._pickling import pickled_as
from ..expressions._parser import parse
from ..expressions._text import latex, spell, words
from ..expressions._trees import Tree, add, names_in, terms_of
from ..memory._derivative import Caputo
from ..memory._stay_laws import Law
from ._declaration import derivatives_of
from ._groups import departures, is_matrix
from ._rates import Table, knots_of
from ._stays import Aged, Lagged, MemoryTerms
from ._system import FlowSystem

Line = tuple[str, str]  # the two sides of an equation

_MAX_SHOWN = 6  # numbers of a parameter


@pickled_as("Equations")
class Equations(str):
    """The text of a model's equations. ``latex`` has them as LaTeX, which a notebook draws."""

    latex: str

    def __new__(cls, text: str, latex: str = "") -> Self:
        equations = super().__new__(cls, text)
        equations.latex = latex
        return equations

    def __repr__(self) -> str:
        return str(self)

    def _repr_latex_(self) -> str:
        return f"$${self.latex}$$"


class Notation(NamedTuple):
    """How to write a tree and plain words, and the templates of all else."""

    tree: Callable[[Tree], str]
    words: Callable[[str], str]
    ordinary: str
    fractional: str
    at: str
    fade: str
    cohort: str
    integral: str
    density: str
    spike: str
    start: str
    infinity: str


_TEXT = Notation(
    spell,
    str,
    ordinary="d{name}/dt",
    fractional="D{order} {name}",
    at="[{value}]({time})",
    fade="*exp(-integral of {hazard} du from {since} to t)",
    cohort="{name}(t0)*g{number}(t - t0){fade}",
    integral="integral of g{number}(t - s)*{value}{fade} ds from {since} to t",
    density="g{number}",
    spike="delta({})",
    start="t0",
    infinity="-infinity",
)
_LATEX = Notation(
    latex,
    words,
    ordinary=r"\frac{{d{name}}}{{dt}}",
    fractional=r"D{order} {name}",
    at=r"\left[{value}\right]({time})",
    fade=r"\,e^{{-\int_{{{since}}}^{{t}} {hazard}\,du}}",
    cohort=r"{name}(t_0)\,g_{{{number}}}(t - t_0){fade}",
    integral=r"\int_{{{since}}}^{{t}} g_{{{number}}}(t - s)\,{value}{fade}\,ds",
    density=r"g_{{{number}}}",
    spike=r"\delta({})",
    start="t_0",
    infinity=r"-\infty",
)


def equations_of(system: FlowSystem) -> Equations:
    """The equations, then what each name in them stands for."""
    lines, formulas = (list(_Writer(system, notation).lines()) for notation in (_TEXT, _LATEX))
    width = min(max(len(left) for left, _ in lines), 24)
    text = "\n".join(f"{left:>{width}} = {right}" if left else right for left, right in lines)
    rows = (f"{left} &= {right}" if left else f"& {right}" for left, right in formulas)
    return Equations(text, "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}")


class _Writer:
    """Reads the flows again, so that they keep the names of definitions."""

    def __init__(self, system: FlowSystem, notation: Notation) -> None:
        self.system, self.declaration, self.write = system, system.declaration, notation
        self.memory_terms = memory_terms = MemoryTerms(system.compartments)
        self.rates = {
            name: memory_terms.read(name, flow.source, parse(flow.text, name, is_flow=True))
            for name, flow in self.declaration.flows.items()
            if self.declaration.stays or not self.declaration.equations
        }
        self.slopes = {
            name: memory_terms.read_definition(parse(text, name, is_flow=True))
            for name, text in (self.declaration.equations or {}).items()
        }
        self.definitions = {
            name: memory_terms.read_definition(parse(one.text, name, is_flow=True))
            for name, one in self.declaration.definitions.items()
        }
        self.ends: dict[str | None, list[tuple[int, str]]] = {}
        for name, flow in self.declaration.flows.items():
            self.ends.setdefault(flow.target, []).append((1, name))
            if flow.source and flow.source == flow.target:  # between groups
                is_written_out = not self.definitions.keys().isdisjoint(names_in(self.rates[name]))
                leaving = departures(flow.rate if is_written_out else self.rates[name], flow.source)
                self.rates[name := f"{name}, leaving"] = leaving
            self.ends.setdefault(flow.source, []).append((-1, name))

    def lines(self) -> Iterator[Line]:
        if self.declaration.own_equations:
            yield from (pair[self.write is _LATEX] for pair in self.declaration.own_equations)
        else:
            yield from self._balances()
        yield from ((self.write.tree(name), self.write.tree(tree)) for name, tree in self.definitions.items())
        for name, term in self.memory_terms.terms.items():
            yield from self._aged(name, term) if isinstance(term, Aged) else self._lagged(name, term)
        for name, (tree, _) in (self.declaration.past or {}).items():
            yield self._at(name, "t"), self.write.tree(tree) + self.write.words(", before the start")
        yield from self._parameters()
        if groups := self.system.groups:
            yield (
                "",
                self.write.words(
                    f"Each equation holds in each of the {len(groups):,} groups {_few(groups.labels)}"
                ),
            )

    def _balances(self) -> Iterator[Line]:
        kinds: dict[str, list[str]] = {}
        orders = self.system.values["alpha"]
        derivatives = derivatives_of(self.declaration, self.system.values)
        for row, derivative in zip(self.declaration.rows[: len(derivatives)], derivatives, strict=True):
            value = orders[row.entry] if isinstance(orders, tuple) else orders
            order = "" if row.order is None else f"alpha_{row.name}" if isinstance(orders, tuple) else "alpha"
            template = self.write.ordinary
            if derivative != Caputo() or (order and value != 1):
                template = self.write.fractional
                kinds.setdefault(repr(derivative).removesuffix("()"), []).append(row.name)
            power = order and (f"^{{{latex(order)}}}" if self.write is _LATEX else f"^{order}")
            left = template.format(name=self.write.tree(row.name), order=power)
            balance = ((sign, self.rates[flow]) for sign, flow in self.ends.get(row.name, ()))
            yield left, self.write.tree(self.slopes[row.name] if self.slopes else _sum(balance))
        for kind, names in kinds.items():
            owners = f" for {', '.join(names)}" if len(kinds) > 1 else ""
            yield "D", self.write.words(f"the derivative {kind}{owners}")

    def _aged(self, name: str, term: Aged) -> Iterator[Line]:
        write, number, home = self.write, name.partition("#")[2], term.compartment
        ends = self.ends.get(home, ())
        inflow = _sum((1, self.rates[flow]) for sign, flow in ends if sign > 0)
        hazard = _sum((1, self.memory_terms.hazard(flow, home)) for sign, flow in ends if sign < 0)

        def fade(since: str) -> str:
            return "" if hazard == 0 else write.fade.format(hazard=self._at(hazard, "u"), since=since)

        has_grown = home in self.declaration.growth
        since = write.infinity if has_grown else write.start
        parts = [write.cohort.format(name=write.tree(home), number=number, fade=fade(since))] * (not has_grown)
        if inflow != 0 or has_grown:
            parts.append(
                write.integral.format(number=number, value=self._at(inflow, "s"), fade=fade("s"), since=since)
            )
        yield write.tree(name), " + ".join(parts)
        yield self._law(number, term.law)
        if has_grown:
            rate = self.declaration.growth[home]
            pace = write.words("the model's own rate") if rate is None else write.tree(rate)
            yield "", write.words(f"Before the start, the inflow to {home} grew at ") + pace

    def _lagged(self, name: str, term: Lagged) -> Iterator[Line]:
        write, number = self.write, name.partition("#")[2]
        held = write.words(", with the first value before the start") if self.declaration.past is None else ""
        if not term.law.name:
            yield (
                write.tree(name),
                self._at(term.expression, ("+", (1, "t"), (-1, term.law.arguments[0]))) + held,
            )
            return
        value = self._at(term.expression, "s")
        yield (
            write.tree(name),
            write.integral.format(number=number, value=value, fade="", since=write.infinity) + held,
        )
        yield self._law(number, term.law)

    def _at(self, tree: Tree, time: Tree) -> str:
        value = self.write.tree(tree)
        if not isinstance(tree, tuple) and isinstance(self.system.values.get(str(tree), tree), float):
            return value
        template = "{value}({time})" if isinstance(tree, str) else self.write.at
        return template.format(value=value, time=self.write.tree(time))

    def _law(self, number: str, law: Law) -> Line:
        left = self.write.density.format(number=number)
        if not law.name:
            return left, self.write.spike.format(self.write.tree(("+", (1, "age"), (-1, law.arguments[0]))))
        call = (f"{law.name}({','.join(key for key, _ in law.given)})", *(tree for _, tree in law.given))
        return left, self.write.words("the density of ") + self.write.tree(call)

    def _parameters(self) -> Iterator[Line]:
        write = self.write
        for name, value in self.system.values.items():
            if name == "alpha" and isinstance(value, tuple):
                names = (f"alpha_{compartment}" for compartment in self.system.compartments)
                yield from zip(map(write.tree, names), map(write.tree, value), strict=True)
            elif name.isidentifier() and (name != "alpha" or value != 1 or self.declaration.own_equations):
                is_tree = isinstance(value, str | float)
                tree = parse(value, name) if isinstance(value, str) else value
                yield write.tree(name), write.tree(tree) if is_tree else write.words(_describe(value))


def _sum(terms: Iterable[tuple[int, Tree]]) -> Tree:
    """One flat sum, without its zeros."""
    return add((sign * inner, term) for sign, tree in terms for inner, term in terms_of(tree) if term != 0)


def _describe(value: Any) -> str:
    if isinstance(value, Table):
        if len(value.values) <= _MAX_SHOWN:
            return repr(value)
        times = knots_of(value)
        return (
            f"{type(value).__name__} with {len(value.values):,} values, from t = {times[0]:g} to {times[-1]:g}"
        )
    if is_matrix(value):
        return f"a {value.shape[0]:,} x {value.shape[1]:,} matrix"
    return "a Python function of t" if callable(value) else f"{_few(value)} by group"


def _few(values: Sequence[Any]) -> str:
    return f"({', '.join(map(str, values[:_MAX_SHOWN]))}{', ...' * (len(values) > _MAX_SHOWN)})"
