"""Formulas in the solver's output and the free numbers, laid out for compiled code.

Each name in a formula is a *line*: a constant plus some *terms*, each a factor times an entry of the output y
or of the free numbers p. So a derivative, forward or in reverse, is one pass over the terms.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._bindings.system import CompiledSystem
from .._types import FloatArray, Indices
from ..expressions._compiler import compile_formula
from ..expressions._trees import Tree, names_in


class Line(NamedTuple):
    """A name's values at some points. Each part is one number, or one for each point."""

    constant: Any
    terms: Sequence[tuple[Any, Any]] = ()  # indices and factors. Index k is y[k], and index -1 - k is p[k]


class Formulas(NamedTuple):
    """``size`` values. Each is its one line, unless a program makes it of several."""

    indices: Indices  # by term
    lines: Indices
    factors: FloatArray
    constants: FloatArray  # by line
    owners: Indices  # the value that it enters
    size: int
    # With its first line, its first value and its count of values. Its lines are by name, then by value.
    programs: tuple[tuple[CompiledSystem, int, int, int], ...] = ()

    def latest_first(self, times: int) -> "Formulas":
        """With the terms in the order of a reverse sweep, if y has so many times to a row; those of p last."""
        order = np.where(self.indices < 0, 1, -(self.indices % max(times, 1))).argsort(kind="stable")
        return Formulas(self.indices[order], self.lines[order], self.factors[order], *self[3:])


def sums(indices: Indices, lines: Indices, factors: FloatArray, size: int) -> Formulas:
    """Values that are plain sums of terms."""
    return Formulas(indices, lines, factors, np.zeros(size), np.arange(size), size)


NO_FORMULAS = sums(np.arange(0), np.arange(0), np.empty(0), 0)


def lay_out(formulas: Iterable[tuple[Tree, int, Mapping[str, Line], Collection[str]]]) -> Formulas:
    """Each is a tree, its count of values, its names, and those of them that cannot be negative."""
    terms, lines, programs, size, first = [NO_FORMULAS[:3]], [NO_FORMULAS[3:5]], [], 0, 0
    for tree, count, known, people in formulas:
        names, points = tuple(name for name in dict.fromkeys(names_in(tree)) if name in known), np.arange(count)
        if tree not in names:
            program = compile_formula(tree, names, frozenset(names).intersection(people))
            programs.append((program, first, size, count))
        for constant, own in [known[name] for name in names] or [Line(0.0)]:
            terms += [(np.full(count, k), first + points, np.full(count, factor)) for k, factor in own]
            lines.append((np.full(count, constant), size + points))
            first += count
        size += count
    parts: list[Any] = [np.concatenate(part) for each in (terms, lines) for part in zip(*each, strict=True)]
    return Formulas._make([*parts, size, tuple(programs)]) if size else NO_FORMULAS
