"""Where the free numbers p go in a model's compiled equations, and which values they may take.

The numbers x are p, and then those that are derived from it: the starts that are expressions, and whatever
must stay within limits for the laws and the shares to make sense. Each x has a range, and some places among the
equations' values, their orders and the start.
"""

import functools
import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._bindings.system import CompiledSystem, Form
from .._checks import SCALES, Range, brief
from .._types import FloatArray, Indices, Mask
from ..expressions._trees import Tree, names_in, substitute
from ..solvers._systems import make_problem
from ..system._names import START, Name, split_name
from ..system._program import Totals, formulas_behind
from ..system._rates import Table, entries_at, entries_read
from ..system._stays import ORDER_ONE_ONLY, ROUNDING, Condition
from ..system._system import NO_BREAKS, FlowSystem, locate
from ._formulas import NO_FORMULAS, Line, lay_out
from ._numbers import Address, Start, name_of

_LARGEST = sys.float_info.max


class Layout:
    """A model's problem with rows for the ``totals``, made once for all values of the ``free`` numbers."""

    def __init__(
        self,
        system: FlowSystem,
        start: Start,
        free: Sequence[Address],
        t0: float,
        totals: Totals = (),
        fractions: Mapping[str, float] | None = None,
        breaks: FloatArray = NO_BREAKS,
    ) -> None:
        self.system, self.start, self.free, self.t0, self.fractions = system, start, free, t0, fractions or {}
        self.problem = problem = make_problem(system, start.state, breaks, totals=totals, t0=t0)
        assert problem.compiled is not None
        self._compiled, self._inputs = problem.compiled, problem.system.values.size
        self.numbers = np.concatenate([problem.system.values.ravel(), problem.system.orders, problem.start])
        self.given, self.typical, self.low, self.high = np.empty((4, len(free)))  # `given` is the model's own p
        self.families = np.arange(len(free))  # the knots of one rate share a size
        # Whether the reverse sweep can give the gradient by it.
        self.is_swept = np.full(len(free), not system.declaration.memory_changes)
        self._places: list[tuple[Indices, Indices]] = [NO_FORMULAS[:2]]
        entries: dict[str, dict[Any, int]] = {}
        for k, (parameter, entry) in enumerate(free):
            entries.setdefault(parameter, {})[entry] = k
        for parameter, own in entries.items():
            self._place(parameter, own)
        self.derived, self._conditions = NO_FORMULAS, list[Condition]()
        if start.formulas or self._compiled.conditions:
            self._derive()
        self.has_swept = bool(self.is_swept.any())
        self.sources, self.targets = map(np.concatenate, zip(*self._places, strict=True))

    @functools.cached_property
    def names(self) -> dict[str, int]:
        """Of the free numbers, with their places."""
        return {name_of(self.system, address): k for k, address in enumerate(self.free)}

    def _place(self, parameter: str, own: dict[Any, int]) -> None:
        """Set the ranges, sizes and places of a parameter's free entries, which ``own`` maps to places in p."""
        system, declaration, compiled = self.system, self.system.declaration, self._compiled
        value, sources, entries = system.values.get(parameter), np.array([*own.values()]), [*own]
        low, high, excludes_low = Range(0.0) if value is None else declaration.range_of(parameter)
        self.low[sources] = math.nextafter(low, math.inf) if excludes_low else max(low, -_LARGEST)
        self.high[sources] = min(high, _LARGEST if parameter.isidentifier() else SCALES.high)
        if parameter in self.fractions:
            self.given[sources] = self.typical[sources] = self.fractions[parameter]
            return
        if parameter == "alpha" and declaration.stays:
            raise ValueError(f"there is no sensitivity to alpha: {ORDER_ONE_ONLY}")
        width, columns = self._inputs // (len(self.problem.system.breaks) + 1), []
        if parameter == START:
            values = self.start.state
            self._places.append((sources, len(self.numbers) - len(self.problem.start) + np.array(entries)))
            self.is_swept[sources] = self._has_plain_start[entries]
        elif isinstance(value, Table):
            values, owners = np.array(value.values), np.full(len(value.values), -1)
            owners[entries], self.families[sources] = sources, sources[0]
            for part, read in entries_read(parameter, value, self.problem.system.breaks).items():
                segments = np.flatnonzero(owners[read] >= 0)
                columns.append(compiled.inputs.index(part))
                self._places.append((owners[read[segments]], segments * width + columns[-1]))
            if declaration.growth:  # the ages at the start follow from the rates then
                first = owners[entries_at(value, self.t0)]
                self.is_swept[first[first >= 0]] = False
        elif (isinstance(value, float) and entries == [None]) or parameter in compiled.by_group:
            values, entries = np.array(value, ndmin=1), [entry or 0 for entry in entries]
            if parameter in compiled.inputs:
                columns = [compiled.columns(parameter).start + entry for entry in entries]
                targets = np.add.outer(columns, np.arange(0, self._inputs, width))
                self._places.append((sources.repeat(targets.shape[1]), targets.ravel()))
            if declaration.growth:
                self.is_swept[sources] = False
            if parameter in declaration.order_names:
                orders = np.array([row.order == parameter for row in compiled.rows]).repeat(
                    compiled.group_count
                )
                self._places.append((sources.repeat(orders.sum()), self._inputs + orders.nonzero()[0]))
        else:  # one compartment's order; anything else is refused here
            names = [name_of(system, (parameter, entry)) for entry in entries]
            values = np.array([system.number_at(name, self.start.state) for name in names])
            entries = [*range(len(names))]
            for k, name in zip(sources, names, strict=True):
                at = np.concatenate(locate(system, compiled, self.problem.system, name), axis=None).nonzero()[0]
                self._places.append((np.full(len(at), k), at))
        given = self.given[sources] = values[entries]
        self.typical[sources] = np.where(given != 0, np.abs(given), np.abs(values).max() or 1.0)
        if self._shapes_memory(parameter, columns):
            self.is_swept[sources] = False

    def _shapes_memory(self, parameter: str, columns: list[int]) -> bool:
        """Whether a parameter shapes a kernel or moves a jump, which the reverse sweep cannot follow."""
        program = self._compiled.program
        trees = [tree for row in self._compiled.rows for tree in row.memory.arguments]
        trees += formulas_behind(
            self.system.shape, [name for tree in trees for name in names_in(tree)]
        ).values()
        return (
            parameter in self.system.declaration.order_names
            or any(parameter in names_in(tree) for tree in trees)
            or not set(program.switching_inputs).isdisjoint(columns)
        )

    @functools.cached_property
    def _has_plain_start(self) -> Mask:
        """By row of the state: whether its start is a plain term of it, and of no other row."""
        system, rows = self.system, self._compiled.rows
        held = {row.start_of for row in rows}
        held |= {row.name for row in rows if row.memory.form not in (Form.INTEGRAL, Form.CONTINUOUS)}
        is_plain = [name not in held and not system.declaration.growth for name in system.compartments]
        return np.repeat(is_plain, system.group_count)

    def _derive(self) -> None:
        """Add the numbers x that follow from p: the starts that are expressions, and the model's conditions."""
        compartments, formulas, ranges = self.system.compartments, [], list[tuple[float, float]]()
        for name, (_, tree) in self.start.formulas.items():
            row, known = compartments.index(name), self.lines_of(tree)
            known |= {one: self._line(str(Name(START, one))) for one in names_in(tree) if one in compartments}
            target = len(self.numbers) - len(self.problem.start) + row
            self._places.append((np.array([len(self.free) + len(ranges)]), np.array([target])))
            formulas.append((tree, 1, known, compartments))
            ranges.append((0.0, _LARGEST))
            if not self._has_plain_start[row]:
                self.is_swept[[-1 - k for line in known.values() for k, _ in line.terms]] = False
        for condition, tree in self._conditions_on_free():
            formulas.append((tree, 1, self.lines_of(tree), ()))
            self._conditions.append(condition)
            low, high = (0.0, _LARGEST) if condition.allows_zero else SCALES[:2]
            slack = ROUNDING * (condition.most == 1 + ROUNDING)  # a share such as 1 - p - q may round below 0
            ranges.append((max(low, condition.least) - slack, min(high, condition.most)))
        self.derived, (lows, highs) = lay_out(formulas), np.reshape(ranges, (-1, 2)).T
        self.low, self.high = np.append(self.low, lows), np.append(self.high, highs)

    def _conditions_on_free(self) -> Iterator[tuple[Condition, Tree]]:
        """The model's conditions that a free number enters, written out in plain numbers for each group."""
        groups = self.system.groups
        for condition, formulas in self._compiled.conditions:
            tree = condition.tree
            for name, formula in reversed(formulas):
                tree = substitute(tree, {name: formula})
            vectors = {*names_in(tree)}.intersection(self._compiled.by_group)
            for label in groups.texts if groups and vectors else [None]:
                own = substitute(tree, {name: str(Name(name, label)) for name in vectors})
                if not self.names.keys().isdisjoint(names_in(own)):
                    yield condition, own

    def lines_of(self, tree: Tree) -> dict[str, Line]:
        """The numbers that a tree names."""
        numbers = self.system.values.keys() | self.fractions.keys()
        return {name: self._line(name) for name in names_in(tree) if split_name(name).parameter in numbers}

    def _line(self, name: str) -> Line:
        if name in self.names:
            return Line(0.0, [(-1 - self.names[name], 1.0)])
        return Line(self.fractions.get(name) or self.system.number_at(name, self.start.state))

    def is_solved_with(self, k: int) -> bool:
        """Whether the solution depends on a free number, and not only the series."""
        return self.free[k][0] not in self.fractions or -1 - k in self.derived.indices

    def split(self, numbers: FloatArray) -> tuple[CompiledSystem, FloatArray]:
        """The equations and the start, for some values of `numbers`."""
        old, (orders, start) = self.problem.system, numbers[self._inputs :].reshape(2, -1)
        made = orders, numbers[: self._inputs], old.breaks, old.callables, old.symbols
        return CompiledSystem.from_program(self._compiled.program, *made), start

    def system_at(self, p: FloatArray) -> FlowSystem:
        """It raises ValueError if the model refuses these numbers."""
        numbers = zip(self.names, self.free, p.tolist(), strict=True)
        return self.system.replace(**{name: x for name, (own, _), x in numbers if own in self.system.values})

    def why_outside(self, p: FloatArray, place: int, value: float) -> str:
        """What is wrong with one of the numbers x."""
        try:
            self.system_at(p)
        except ValueError as error:
            return str(error)
        starts = [f"y0[{name}] = {brief(text)}" for name, (text, _) in self.start.formulas.items()]
        what = [*self.names, *starts, *(one.what for one in self._conditions)][place]
        return f"{what} has no finite value or derivative" if math.isnan(value) else f"{what} is {value:g}"
