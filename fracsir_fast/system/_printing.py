"""A model's equations, written out so that they can be checked against a paper."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

from .._pickling import pickled_as
from ..expressions._parser import parse
from ..expressions._text import latex, spell, words
from ..expressions._trees import Tree, add, difference, names_in, terms_of
from ..memory._derivative import Caputo
from ..memory._stay_laws import Law
from ._declaration import derivatives_of
from ._groups import departures, is_matrix
from ._rates import Table, knots_of
from ._stays import Aged, Lagged, MemoryTerms
from ._system import FlowSystem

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


class Printed(NamedTuple):
    """The same thing as plain text and as LaTeX."""

    text: str
    latex: str

    def fill(self, **parts: "Printed") -> "Printed":
        """For a pair of templates: each with the parts in its own notation."""
        return Printed(*(self[k].format(**{key: part[k] for key, part in parts.items()}) for k in range(2)))


Line = tuple[Printed, Printed]  # the two sides of an equation; a remark has nothing on the left

_NOTHING = Printed("", "")
_ORDINARY = Printed("d{name}/dt", r"\frac{{d{name}}}{{dt}}")
_FRACTIONAL = Printed("D^{order} {name}", "D^{{{order}}} {name}")
_AT = Printed("[{value}]({time})", r"\left[{value}\right]({time})")
_FADE = Printed(
    "*exp(-integral of {hazard} du from {since} to t)", r"\,e^{{-\int_{{{since}}}^{{t}} {hazard}\,du}}"
)
_COHORT = Printed("{name}(t0)*{density}(t - t0){fade}", r"{name}(t_0)\,{density}(t - t_0){fade}")
_CONVOLUTION = Printed(
    "integral of {density}(t - s)*{value}{fade} ds from {since} to t",
    r"\int_{{{since}}}^{{t}} {density}(t - s)\,{value}{fade}\,ds",
)
_START, _EVER = Printed("t0", "t_0"), Printed("-infinity", r"-\infty")


def equations_of(system: FlowSystem) -> Equations:
    """The equations, then what each name in them stands for."""
    lines = list(_Writer(system).lines())
    width = min(max(len(left.text) for left, _ in lines), 24)
    text = "\n".join(
        f"{left.text:>{width}} = {right.text}" if left.text else right.text for left, right in lines
    )
    rows = (f"{left.latex} &= {right.latex}" if left.text else f"& {right.latex}" for left, right in lines)
    return Equations(text, "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}")


class _Writer(MemoryTerms):
    """Reads the flows again, so that they keep the names of definitions."""

    def __init__(self, system: FlowSystem) -> None:
        super().__init__(system.compartments)
        self.values = system.values
        self.declaration = declaration = system.declaration
        self.rates = {
            name: self.read(name, flow.source, parse(flow.text, name, is_flow=True))
            for name, flow in declaration.flows.items()
            if declaration.stays or not declaration.equations
        }
        self.slopes = {name: self._read(text) for name, text in (declaration.equations or {}).items()}
        self.definitions = {name: self._read(one.text) for name, one in declaration.definitions.items()}
        self.ends = defaultdict[str | None, list[tuple[int, str]]](list)  # by compartment: flows in and out
        for name, flow in declaration.flows.items():
            self.ends[flow.target].append((1, name))
            if flow.source and flow.source == flow.target:  # between groups
                is_written_out = not self.definitions.keys().isdisjoint(names_in(self.rates[name]))
                leaving = departures(flow.rate if is_written_out else self.rates[name], flow.source)
                self.rates[name := f"{name}, leaving"] = leaving
            self.ends[flow.source].append((-1, name))

    def _read(self, text: str) -> Tree:
        return self.read_definition(parse(text, "", is_flow=True))

    def lines(self) -> Iterator[Line]:
        for text, formula in self.declaration.own_equations:
            left, right = map(Printed, text.split(" = "), formula.split(" = "))
            yield left, right
        if not self.declaration.own_equations:
            yield from self._balances()
        for name, tree in self.definitions.items():
            yield _print(name), _print(tree)
        for name, term in self.terms.items():
            number = name.partition("#")[2]
            density = Printed(f"g{number}", f"g_{{{number}}}")
            if isinstance(term, Aged):
                yield from self._aged(name, term, density)
            else:
                yield from self._lagged(name, term, density)
        for name, (tree, _) in (self.declaration.past or {}).items():
            yield self._at(name, "t"), _join(_print(tree), _words(", before the start"))
        yield from self._parameters()
        if groups := self.declaration.groups:
            yield (
                _NOTHING,
                _words(f"Each equation holds in each of the {len(groups):,} groups {_few(groups.labels)}"),
            )

    def _balances(self) -> Iterator[Line]:
        kinds, orders = defaultdict(list), self.values["alpha"]
        for row, derivative in zip(
            self.declaration.rows, derivatives_of(self.declaration, self.values), strict=False
        ):
            order, value = (
                (f"alpha_{row.name}", orders[row.entry]) if isinstance(orders, tuple) else ("alpha", orders)
            )
            template = _ORDINARY
            if derivative != Caputo() or (row.order and value != 1):
                template = _FRACTIONAL if row.order else Printed("D {name}", "D {name}")
                kinds[repr(derivative).removesuffix("()")].append(row.name)
            balance = ((sign, self.rates[flow]) for sign, flow in self.ends[row.name])
            slope = self.slopes[row.name] if self.slopes else _sum(balance)
            yield template.fill(name=_print(row.name), order=_print(order)), _print(slope)
        for kind, names in kinds.items():
            owners = f" for {', '.join(names)}" if len(kinds) > 1 else ""
            yield _print("D"), _words(f"the derivative {kind}{owners}")

    def _aged(self, name: str, term: Aged, density: Printed) -> Iterator[Line]:
        home = term.compartment
        inflow = _sum((1, self.rates[flow]) for sign, flow in self.ends[home] if sign > 0)
        hazard = _sum((1, self.hazard(flow, home)) for sign, flow in self.ends[home] if sign < 0)

        def fade(since: Printed) -> Printed:
            return _NOTHING if hazard == 0 else _FADE.fill(hazard=self._at(hazard, "u"), since=since)

        has_grown = home in self.declaration.growth
        cohort = _COHORT.fill(name=_print(home), density=density, fade=fade(_START))
        entered = _CONVOLUTION.fill(
            density=density,
            value=self._at(inflow, "s"),
            fade=fade(_print("s")),
            since=_EVER if has_grown else _START,
        )
        if has_grown:
            yield _print(name), entered
        else:
            yield _print(name), cohort if inflow == 0 else _join(cohort, Printed(" + ", " + "), entered)
        yield density, _density_of(term.law)
        if has_grown:
            rate = self.declaration.growth[home]
            pace = _words("the model's own rate") if rate is None else _print(rate)
            yield _NOTHING, _join(_words(f"Before the start, the inflow to {home} grew at "), pace)

    def _lagged(self, name: str, term: Lagged, density: Printed) -> Iterator[Line]:
        expression, law = term
        held = _words(", with the first value before the start") if self.declaration.past is None else _NOTHING
        if law.name:
            value = _CONVOLUTION.fill(
                density=density, value=self._at(expression, "s"), fade=_NOTHING, since=_EVER
            )
            yield _print(name), _join(value, held)
            yield density, _density_of(law)
        else:
            yield _print(name), _join(self._at(expression, difference("t", law.arguments[0])), held)

    def _at(self, tree: Tree, time: Tree) -> Printed:
        """A tree at another time, which a constant does not show."""
        if isinstance(tree, tuple):
            return _AT.fill(value=_print(tree), time=_print(time))
        if isinstance(self.values.get(str(tree), tree), float):
            return _print(tree)
        return _join(_print(tree), _bracketed(time))

    def _parameters(self) -> Iterator[Line]:
        for name, value in self.values.items():
            if name == "alpha" and isinstance(value, tuple):
                for compartment, order in zip(self.compartments, value, strict=True):
                    yield _print(f"alpha_{compartment}"), _print(order)
            elif name.isidentifier() and (name != "alpha" or value != 1 or self.declaration.own_equations):
                tree = parse(value, name) if isinstance(value, str) else value
                yield _print(name), _print(tree) if isinstance(value, str | float) else _words(_describe(value))


def _print(tree: Tree) -> Printed:
    return Printed(spell(tree), latex(tree))


def _bracketed(tree: Tree) -> Printed:
    return Printed(f"({spell(tree)})", f"({latex(tree)})")


def _words(text: str) -> Printed:
    return Printed(text, words(text))


def _join(*parts: Printed) -> Printed:
    return Printed(*map("".join, zip(*parts, strict=True)))


def _density_of(law: Law) -> Printed:
    if not law.name:
        return _join(Printed("delta", r"\delta"), _bracketed(difference("age", law.arguments[0])))
    keywords, numbers = zip(*law.given, strict=True)
    return _join(_words("the density of "), _print((f"{law.name}({','.join(keywords)})", *numbers)))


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
