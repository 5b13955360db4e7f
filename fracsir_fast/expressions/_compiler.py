"""Compiling trees into a register program. _core/program.pxd describes the instructions.

Work is done as early as it can be: once per segment if it depends on parameters alone, once per
step if also on time, and only the rest in every iteration.
"""

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._bindings.analysis import evaluate_states
from .._bindings.system import CompiledSystem, Form, Kernel, Program
from .._core.program import Op
from ._functions import ACROSS_GROUPS, CONSTANTS, FUNCTIONS
from ._trees import Tree, factors_of, names_in, operands_of, shared_in, substitute
from ._widening import PRODUCT, SUM, Template

OPERATIONS: dict[str, int] = {"@": PRODUCT, "sum": SUM}
OPERATIONS |= {"add": Op.MULTIPLY_ADD, "subtract": Op.MULTIPLY_SUBTRACT, "/": Op.DIVIDE, "**": Op.POWER}
OPERATIONS |= {name: function.instruction for name, function in FUNCTIONS.items() if function.instruction}
OPERATIONS |= {"<": Op.BELOW, "where": Op.SELECT, "//": Op.FLOOR_DIVIDE, "whole": Op.WHOLE}
OPERATIONS |= {"polygamma": Op.POLYGAMMA}  # of x and an order: derivatives of Gamma need it
FIXED, TIMED, STATEFUL = range(3)
MAX_MULTIPLIED_POWER = 8

Register = tuple[str, int]  # its kind and its place there


class MemoryPlan(NamedTuple):
    """A RowMemory of _core/program.pxd, with expressions in place of its four registers."""

    kernel: Kernel
    form: Form
    arguments: tuple[Tree | None, ...]
    fade: int
    source: int


class Compiler:
    """Builds one program. Equal subexpressions are computed once.

    ``people`` are the rows that cannot be negative but for the solver's error; by default, all.
    """

    result: Any = Program

    def __init__(
        self, rows: Sequence[str], inputs: Sequence[str], varying: int, people: Collection[str] | None = None
    ) -> None:
        self.rows, self.inputs, self.varying = len(rows), len(inputs), varying
        self.constants: list[float] = []
        people = rows if people is None else people
        self._clamps: dict[str, Tree] = {name: ("max", name, 0.0) for name in people}
        self._code: tuple[list[tuple[int, Register, Register, Register, Register]], ...] = ([], [], [])
        self._emitted: dict[tuple[str, Register, Register, Register], Register] = {}
        self._values: dict[Tree, Register] = {"t": ("t", 0)}
        self._levels: dict[Register, int] = {("t", 0): TIMED}
        self._tree_levels: dict[Tree, int] = {}
        for k, name in enumerate(rows):
            self._values[name], self._levels["x", k] = ("x", k), STATEFUL
        for k, name in enumerate(inputs):
            self._values[name], self._levels["input", k] = ("input", k), TIMED if k < varying else FIXED
        self._zero, self._one = self.value(0.0), self.value(1.0)

    def define(self, name: str, tree: Tree) -> None:
        """Give an expression a name that later ones may use."""
        self._values[name] = self.value(tree)

    def value(self, tree: Tree) -> Register:
        """The register that holds a tree's value."""
        if tree not in self._values:
            self._values[tree] = self._compile(tree)
        return self._values[tree]

    def finish(
        self, slopes: Sequence[Tree], shown: int, guards: Sequence[Tree], memories: Sequence[MemoryPlan] = ()
    ) -> Program:
        """The program for these right-hand sides, which watches that the guards stay non-negative."""
        guarded = [self.value(guard) for guard in guards]
        arguments = [
            [tree if tree is None else self.value(tree) for tree in plan.arguments] for plan in memories
        ]
        for row, slope in enumerate(slopes):
            for part in shared_in(slope).values():  # from the leaves up, which keeps the recursion shallow
                self._level(part)
                self.value(part)
            # Solvers overwrite f, so it is always written afresh and never read.
            name, a, b, c = self._last_of_sum(self._terms(slope))
            self._code[STATEFUL].append((OPERATIONS[name], ("f", row), a, b, c))
        inputs = self.inputs + len(self.constants)
        bases = {"t": 0, "x": 1, "f": 1 + self.rows, "input": 1 + 2 * self.rows}
        bases["temporary"] = bases["input"] + inputs
        code = [
            [op, *(bases[kind] + k for kind, k in registers)]
            for section in self._code
            for op, *registers in section
        ]
        numbered = [[-1 if at is None else bases[at[0]] + at[1] for at in row] for row in arguments]
        program = self.result(
            code,
            [[*plan[:2], *row, plan.fade, plan.source] for plan, row in zip(memories, numbered, strict=True)],
            [bases[kind] + k for kind, k in guarded],
            rows=self.rows,
            shown=shown,
            registers=bases["temporary"] + len(self._emitted),
            time_code=len(self._code[FIXED]),
            state_code=len(self._code[FIXED]) + len(self._code[TIMED]),
            inputs=inputs,
            varying=self.varying,
        )
        switches = [
            key for key, at in self._emitted.items() if key[0] in ("<", "//") and self._levels[at] > FIXED
        ]
        program.switching_inputs = self._inputs_of(self._emitted[key] for key in switches)
        return program

    def _inputs_of(self, registers: Iterable[Register]) -> tuple[int, ...]:
        """The parameters that registers are computed from, by way of t but not of the state."""
        needed = set(registers)
        for _, target, *operands in reversed(self._code[FIXED] + self._code[TIMED] if needed else ()):
            needed.update(operands if target in needed else ())
        return tuple(sorted(k for kind, k in needed if kind == "input" and k < self.inputs))

    def _level(self, tree: Tree) -> int:
        if not isinstance(tree, tuple):
            return self._levels[self.value(tree)]
        if tree not in self._tree_levels:
            self._tree_levels[tree] = max(map(self._level, operands_of(tree)), default=FIXED)
        return self._tree_levels[tree]

    def _emit(self, name: str, a: Register, b: Register | None = None, c: Register | None = None) -> Register:
        b, c = b or self._zero, c or self._zero
        if name == "add" and c == self._zero and self._one in (a, b):
            return b if a == self._one else a
        if (name, a, b, c) not in self._emitted:
            target = self._emitted[name, a, b, c] = ("temporary", len(self._emitted))
            self._levels[target] = max(self._levels[a], self._levels[b], self._levels[c])
            self._code[self._levels[target]].append((OPERATIONS[name], target, a, b, c))
        return self._emitted[name, a, b, c]

    def _compile(self, tree: Tree) -> Register:
        if isinstance(tree, str):
            return self.value(CONSTANTS[tree])
        if isinstance(tree, float):
            register = ("input", self.inputs + len(self.constants))
            self.constants.append(tree)
            self._levels[register] = FIXED
            return register
        name, *operands = tree
        if name in ACROSS_GROUPS and self.result is Program:
            raise ValueError(f"{name} works across groups, so it needs a model with groups")
        if name == "+":
            return self._emit(*self._last_of_sum(self._terms(tree)))
        if name == "*":
            return self._emit("add", *self._two_factors(operands))
        if name == "**":
            return self._power(*operands)
        if name == "where":
            return self._select(operands[0], *map(self.value, operands[1:]))
        if name in ("floor", "ceil", "mod"):
            return self._round(name, *map(self.value, operands))
        result = self.value(self._radicand(operands[0]) if name == "sqrt" else operands[0])
        for operand in operands[1:]:
            result = self._emit(name, result, self.value(operand))
        return result if operands[1:] else self._emit(name, result)

    def _round(self, name: str, x: Register, divisor: Register | None = None) -> Register:
        """Each is made of x // divisor, a switch that the solver locates. So ceil(x) is -(x // -1)."""
        divisor = divisor or self.value(1.0 if name == "floor" else -1.0)
        whole = self._emit("whole", self._emit("//", x, divisor))
        return self._emit("subtract", divisor, whole, x) if name == "mod" else self._emit("add", divisor, whole)

    def _select(self, condition: Any, yes: Register, no: Register) -> Register:
        """Any condition is a nest of choices by <. So, as in Python, "and" and "or" guard what follows them."""
        name, *parts = condition
        if name == "not":
            return self._select(parts[0], no, yes)
        if name in ("and", "or"):
            for part in reversed(parts):
                chosen = self._select(part, yes, no)
                yes, no = (chosen, no) if name == "and" else (yes, chosen)
            return chosen
        if name in ("==", "!="):
            unequal = ("or", ("<", *parts), (">", *parts))
            return self._select(unequal if name == "!=" else ("not", unequal), yes, no)
        answer = self._emit("<", *map(self.value, parts if name in ("<", ">=") else parts[::-1]))
        return self._emit("where", answer, *((yes, no) if name in ("<", ">") else (no, yes)))

    def _radicand(self, tree: Tree) -> Tree:
        """What stands under a root, which counts as 0 if it is negative only because a compartment is.

        A trial value may lie just below 0. But net rates can take it far below, as in sqrt(X**2 + Y**2).
        """
        clamped = substitute(tree, self._clamps)
        is_product = not any(isinstance(factor, tuple) for _, factor in factors_of(tree))
        return clamped if is_product or clamped == tree else ("max", tree, ("min", clamped, 0.0))

    def _power(self, base: Tree, exponent: Tree) -> Register:
        if exponent == 0.5:
            return self.value(("sqrt", base))
        if not (isinstance(exponent, float) and exponent.is_integer()):
            base = self._radicand(base)
        elif abs(exponent) <= MAX_MULTIPLIED_POWER:
            return self.value(("*", *[(1 if exponent > 0 else -1, base)] * int(abs(exponent))))
        return self._emit("**", self.value(base), self.value(exponent))

    def _two_factors(self, factors: Sequence[tuple[int, Tree]]) -> tuple[Register, Register]:
        """A product, all but its last multiplication, which a sum can fuse with an addition."""
        ordered = sorted(factors, key=lambda factor: (self._level(factor[1]), -factor[0]))
        last = next((k for k in reversed(range(len(ordered))) if ordered[k][0] == 1), None)
        final = self._one
        if last is not None and self._level(ordered[last][1]) == self._level(ordered[-1][1]):
            final = self.value(ordered.pop(last)[1])
        product = self._one
        for exponent, factor in ordered:
            product = self._emit("add" if exponent == 1 else "/", product, self.value(factor))
        return product, final

    def _terms(self, tree: Tree) -> list[tuple[int, Tree]]:
        """The signed terms of a sum, with those that differ only in a coefficient made one."""
        if not (isinstance(tree, tuple) and tree[0] == "+"):
            return [(1, tree)]
        level = self._level(tree)
        groups: dict[Tree, list[tuple[int, Tree]]] = {}
        for sign, term in tree[1:]:
            factors = factors_of(term)
            slow = [factor for factor in factors if self._level(factor[1]) < level]
            fast = [factor for factor in factors if self._level(factor[1]) == level]
            groups.setdefault(("*", *fast), []).append((sign, ("*", *slow)))
        terms: list[tuple[int, Tree]] = []
        for shared, members in groups.items():
            sign, slow_part = members[0]
            if len(members) > 1 and level > FIXED:
                slow_part = ("+", *((sign * other, coefficient) for other, coefficient in members))
                members = [(sign, slow_part)]
            terms += [(sign, ("*", *factors_of(part), *factors_of(shared))) for sign, part in members]
        return sorted(terms, key=lambda term: (self._level(term[1]), -term[0]))

    def _last_of_sum(self, terms: list[tuple[int, Tree]]) -> tuple[str, Register, Register, Register]:
        """A sum, all but its last instruction."""
        pending = ("add", self._zero, self._one, self._zero)
        for sign, term in terms:
            total = self._emit(*pending)
            pending = ("add" if sign == 1 else "subtract", *self._two_factors(factors_of(term)), total)
        return pending


class GroupCompiler(Compiler):
    """Builds the template of a program for many groups."""

    result = Template


# ---- The value of a lone expression and its derivatives, from a compiled program like that of a model's rates.

# A value, and its derivatives with one row for each free number. A plain 0.0 stands for none.
Dual = tuple[Any, Any]

_JACOBIAN_VALUES = 2**20  # held at once


class Formula:
    """A tree in the ``known`` names, of which ``people`` count as 0 under a root if they round below it."""

    def __init__(self, tree: Tree, known: Collection[str], people: Collection[str]) -> None:
        self.tree = tree
        self._names = tuple(name for name in dict.fromkeys(names_in(tree)) if name in known)
        self._people = frozenset(name for name in self._names if name in people)

    def __call__(self, known: Mapping[str, Dual], points: int = 1, directions: int = 0) -> Dual:
        """Values (points,) and derivatives (directions, points). Outside a domain they are not finite."""
        if self.tree in self._names:
            return known[self._names[0]]
        system = compile_formula(self.tree, self._names, self._people)
        states = np.zeros((points, system.rows))
        for column, name in enumerate(self._names):
            states[:, column] = known[name][0]
        values, gradients = np.empty(points), np.empty((system.rows, points))
        batch = 1 + _JACOBIAN_VALUES // system.rows**2
        for first in range(0, points, batch):
            part = slice(first, first + batch)
            results, jacobians = evaluate_states(system, (), 0, states[part], directions > 0)
            values[part] = results[:, 0]
            if directions:
                gradients[:, part] = jacobians[:, 0].T
        slopes = np.zeros((directions, points))
        for name, gradient in zip(self._names if directions else (), gradients, strict=False):
            tangent = known[name][1]
            slopes += np.where(tangent != 0, gradient, 0) * tangent  # a root has no slope at a fixed 0
        return values, slopes


@functools.lru_cache(maxsize=256)
def compile_formula(tree: Tree, names: tuple[str, ...], people: frozenset[str]) -> CompiledSystem:
    """Equations with a row for each name, whose first slope is the tree."""
    rows = names or ("#",)
    compiler = Compiler(rows, (), 0, people)
    program = compiler.finish([tree] + [0.0] * (len(rows) - 1), len(rows), ())
    return CompiledSystem.from_program(program, np.ones(len(rows)), compiler.constants, np.empty(0), ())
