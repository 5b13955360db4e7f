"""The rows that the compiled core solves for a model with stays or lags."""

import dataclasses
from collections.abc import Collection, Mapping

from .._bindings.system import Form, Kernel
from ..expressions._functions import CONSTANTS
from ..expressions._trees import (
    Tree,
    add,
    dependents_of,
    difference,
    names_in,
    names_needed,
    product_of,
    substitute,
    sum_of,
)
from ..memory._stay_laws import Law
from ._declaration import ALGEBRAIC, Declaration, Row, RowMemory
from ._stays import Aged, Lagged

START_TIME = "start#time"  # an input of the program of a model with a past


def growth_input(compartment: str) -> str:
    """The name of the decay rate of a compartment's initial age distribution: its growth plus its hazard."""
    return f"growth#{compartment}"


def remainder_row(compartment: str) -> str:
    """The name of the row of those in a compartment who have no exit by after."""
    return f"remainder#{compartment}"


def lower(declaration: Declaration) -> Declaration:
    """The declaration with rows for its terms, and with how to read terms and compartments from rows."""
    rows = {row.name: row._replace(order=None) if declaration.stays else row for row in declaration.rows}
    readings: dict[str, Tree] = {}
    for compartment in declaration.stays:
        _lower_stay(declaration, compartment, rows, readings)
    for name, term in declaration.terms.items():
        if isinstance(term, Lagged):
            rows[name] = Row(name, term.expression, memory=_memory(term.law, Form.LAGGED))
            if term.expression not in declaration.compartments:  # nothing reads it, but steps must resolve it
                rows[f"now#{name}"] = Row(f"now#{name}", term.expression, memory=ALGEBRAIC)
    derived = tuple(map(growth_input, declaration.growth))
    return dataclasses.replace(declaration, rows=tuple(rows.values()), readings=readings, derived=derived)


def _memory(law: Law, form: Form, fade: str | None = None, growth: str | None = None) -> RowMemory:
    return RowMemory(Kernel[law.kernel.name], form, law.arguments, fade, growth)


def _lower_stay(declaration: Declaration, name: str, rows: dict[str, Row], readings: dict[str, Tree]) -> None:
    """Add the convolutions of a compartment's inflow with its laws, discounted by its hazards."""
    stay = declaration.stays[name]
    fade = f"hazard#{name}" if stay.hazards else None
    growth = growth_input(name) if name in declaration.growth else None
    if fade:
        rows[fade] = Row(fade, stay.hazard, memory=RowMemory(Kernel.HAZARD))

    def remember(row: str, law: Law, form: Form) -> Tree:
        inflow = product_of(stay.inflow, ("exp", fade)) if fade else stay.inflow
        rows[row] = Row(row, inflow, memory=_memory(law, form, fade, growth), start_of=name)
        return product_of(row, ("exp", add([(-1, fade)]))) if fade else row

    for row, term in declaration.terms.items():
        if isinstance(term, Aged) and term.compartment == name:
            readings[row] = remember(row, term.law, Form.DENSITY)
    if not stay.exits:
        return
    # The compartment is its survivors. Inflow less outflow would lose a deep trough in rounding.
    if len({one.term for one in stay.exits}) == 1 and stay.remainder == 0 and not fade and not growth:
        rows[name] = Row(name, stay.inflow, memory=_memory(stay.exits[0].law, Form.SURVIVAL))
        return
    parts = [product_of(one.share, remember(f"left#{one.term}", one.law, Form.SURVIVAL)) for one in stay.exits]
    if stay.remainder != 0:
        row = remainder_row(name)
        slope = difference(stay.inflow, product_of(stay.hazard, row))
        rows[row] = Row(row, slope, memory=RowMemory(growth=growth), start_of=name)
        parts.append(product_of(stay.remainder, row))
    readings[name] = sum_of(*parts)
    rows[name] = Row(name, name, memory=ALGEBRAIC)


class Past:
    """The rows, readings and formulas of a model whose lags read a given past, or initial function.

    Before the start, a lag's row in the core has its first value. So a fixed lag is read as
    ``where(t < t0 + lag, its expression at t - lag, its row)``. In that expression, a name that has no past
    is read from a lagged row of its own, which then has its first value.

    ``varying`` are the parameters that a program knows at the present time only.
    """

    def __init__(
        self,
        model: Declaration,
        formulas: Mapping[str, Tree],
        varying: Collection[str],
        matrices: Collection[str],
    ) -> None:
        self.rows = {row.name: row for row in model.rows}
        self.readings, self.formulas = dict(model.readings), dict(formulas)
        self._lags = {name: term for name, term in model.terms.items() if isinstance(term, Lagged)}
        self._past = {name: one.tree for name, one in (model.past or {}).items()}
        self._holdable = {*model.compartments, *model.parameters, *model.terms}.difference(matrices)
        self._varying = dependents_of(varying, formulas)
        self._timed = dependents_of(["t"], formulas).difference(varying)
        self._constant = {*model.parameters, *CONSTANTS} - {*self._timed, *self._varying, *model.compartments}
        for name, tree in self._past.items():
            for used in sorted(self._varying.intersection(names_in(tree))):
                raise ValueError(
                    f"the past of {name} uses {used}, which must be a number or an expression of t"
                )
        for name, term in self._lags.items():
            used_names = set(model.names_behind(term.expression))
            if term.law.name and not used_names.isdisjoint(self._past):
                self._distributed(name, term)
            elif not term.law.name and not used_names.isdisjoint({*self._past, *self._timed}):
                end = sum_of(START_TIME, term.law.arguments[0])
                self.readings[name] = ("where", ("<", "t", end), self._at(name, "t", term.law), name)

    def _distributed(self, name: str, term: Lagged) -> None:
        """With a constant past c, the lag of e is c plus the convolution of e - c since the start."""
        level = substitute(term.expression, self._past)
        if not self._constant.issuperset(names_in(level)):
            raise ValueError(
                f"a lag by {term.law} weighs all of the past, so all that it reads needs a constant past. "
                "Give each of its compartments a number in past, and keep rates that vary outside it"
            )
        self.rows[name] = Row(name, difference(term.expression, level), memory=_memory(term.law, Form.DENSITY))
        self.readings[name] = sum_of(level, name)

    def _at(self, name: str, time: Tree, lag: Law) -> Tree:
        """The value of a name at a time before the start, which is at least ``lag`` ago."""
        if name in self._past or name in self._timed:
            return self._formula_at(self._past.get(name, name), time, lag)
        if name in self._lags and not self._lags[name].law.name:
            expression, law = self._lags[name]
            earlier = difference(time, law.arguments[0])
            return substitute(
                expression, {x: self._at(x, earlier, lag) for x in dict.fromkeys(names_in(expression))}
            )
        if name not in self._holdable:
            return name
        row = f"first#{name}#{lag}"
        self.rows[row] = Row(row, name, memory=_memory(lag, Form.LAGGED))
        return row

    def _formula_at(self, tree: Tree, time: Tree, lag: Law) -> Tree:
        """Likewise for an expression of t and parameters."""
        needed, shifted = names_needed(tree, self.formulas), {"t": time}
        shifted |= {name: self._at(name, time, lag) for name in sorted(needed & self._varying - self._timed)}
        for name in [name for name in self.formulas if name in needed and name in self._timed]:
            shifted[name] = copy = f"{name}#{len(self.formulas)}"
            self.formulas[copy] = substitute(self.formulas[name], shifted)
        return substitute(tree, shifted)
