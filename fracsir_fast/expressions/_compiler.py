"""Compiling trees into a register program."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._bindings.analysis import evaluate_states
from .._bindings.system import CompiledSystem
from .._core.program import Op
from .._types import FloatArray
from ._assembler import (
    ADD,
    FIXED,
    NOTHING,
    STATEFUL,
    SUBTRACT,
    SWITCHES,
    TIMED,
    Assembler,
    Instruction,
    Listing,
    Memory,
)
from ._functions import ACROSS_GROUPS, CONSTANTS
from ._trees import Tree, factors_of, names_in, operands_of, operation_of, shared_in, substitute, terms_of
from ._widening import PRODUCT, SUM

# The instruction for a function or an operator.
OPERATIONS = {name.lower(): int(op) for name, op in Op.__members__.items()} | {"@": PRODUCT, "sum": SUM}
OPERATIONS |= {"min": int(Op.MINIMUM), "max": int(Op.MAXIMUM), "Gamma": int(Op.GAMMA_FUNCTION)}
MAX_MULTIPLIED_POWER = 8


class Compiler(Assembler):
    """Builds one program. Equal subexpressions are computed once.

    ``people`` are the rows that cannot be negative but for the solver's error. ``formulas`` are named
    expressions, each after those that it uses. If the model ``has_groups``, the program is that of one group.
    """

    def __init__(
        self,
        rows: Sequence[str],
        people: Iterable[str],
        inputs: Sequence[str] = (),
        formulas: Iterable[tuple[str, Tree]] = (),
        varying: int = 0,
        has_groups: bool = False,
    ) -> None:
        super().__init__(len(rows), len(inputs), varying)
        self._has_groups = has_groups
        self._clamps: dict[str, Tree] = {name: ("max", name, 0.0) for name in people}
        self._levels: dict[Tree, int] = {}
        self._nodes: dict[Tree, int] = {name: k for k, name in enumerate(["t", *rows])}
        self._nodes |= {name: k for k, name in enumerate(inputs, 1 + 2 * len(rows))}
        for name, tree in formulas:
            self._nodes[name] = self.value(tree)

    def value(self, tree: Tree) -> int:
        """The node that holds a tree's value."""
        if tree not in self._nodes:
            self._nodes[tree] = self._compile(tree)
        return self._nodes[tree]

    def finish(
        self, slopes: Iterable[Tree], shown: int, guards: Iterable[Tree] = (), memories: Iterable[Memory] = ()
    ) -> Listing:
        """The program for these right-hand sides, which watches that the guards stay non-negative.

        The arguments of the memories are trees, or None for those that are left out.
        """
        guarded = [*map(self.value, guards)]
        memories = [
            (kernel, form, [NOTHING if tree is None else self.value(tree) for tree in arguments], fade, source)
            for kernel, form, arguments, fade, source in memories
        ]
        for row, slope in enumerate(slopes):
            for part in shared_in(slope).values():  # from the leaves up, which keeps the recursion shallow
                self._level(part)
                self.value(part)
            self.set_right_hand_side(row, self._last_of_sum(slope))
        listing = self.listing(self.instructions, shown, memories, guarded)
        timed = (node for node in self.instructions if self.depends[node] == TIMED)
        needed = self.needed_for(node for node in timed if self.instructions[node][0] in SWITCHES)
        listing.switching_inputs = tuple(k for k in range(self.inputs) if 1 + 2 * self.rows + k in needed)
        return listing

    def _level(self, tree: Tree) -> int:
        """The section of the code that a tree belongs in."""
        if (level := self._levels.get(tree)) is None:
            if isinstance(tree, tuple):
                level = max(map(self._level, operands_of(tree)), default=FIXED)
            else:
                level = min(self.depends[self.value(tree)], STATEFUL)
            self._levels[tree] = level
        return level

    def _apply(self, op: int, a: int, b: int | None = None) -> int:
        return self.emit(op, a, self.zero if b is None else b, self.zero)

    def _compile(self, tree: Tree) -> int:
        if isinstance(tree, str):
            return self.constant(CONSTANTS[tree])
        if isinstance(tree, float):
            return self.constant(tree)
        name, *operands = tree
        if name in ACROSS_GROUPS and not self._has_groups:
            raise ValueError(f"{name} works across groups, so it needs a model with groups")
        if name == "+":
            return self.emit(*self._last_of_sum(tree))
        if name == "*":
            return self._apply(ADD, *self._two_factors(operands))
        if name == "**":
            return self._power(*operands)
        if name == "where":
            return self._select(operands[0], *map(self.value, operands[1:]))
        if name in ("floor", "ceil", "mod"):
            return self._round(name, *map(self.value, operands))
        result = self.value(self._radicand(operands[0]) if name == "sqrt" else operands[0])
        for operand in operands[1:]:
            result = self._apply(OPERATIONS[name], result, self.value(operand))
        return result if operands[1:] else self._apply(OPERATIONS[name], result)

    def _round(self, name: str, x: int, divisor: int | None = None) -> int:
        """Each is made of x // divisor, a switch that the solver locates. So ceil(x) is -(x // -1)."""
        if divisor is None:
            divisor = self.constant(1.0 if name == "floor" else -1.0)
        whole = self._apply(Op.WHOLE, self._apply(Op.FLOOR_DIVIDE, x, divisor))
        return self.emit(SUBTRACT, divisor, whole, x) if name == "mod" else self._apply(ADD, divisor, whole)

    def _select(self, condition: Any, yes: int, no: int) -> int:
        """Any condition is a nest of choices by <. So, as in Python, "and" and "or" guard what follows them."""
        match condition:
            case ("not", part):
                return self._select(part, no, yes)
            case ("and", *parts):
                for part in reversed(parts):
                    yes = self._select(part, yes, no)
                return yes
            case ("or", *parts):
                for part in reversed(parts):
                    no = self._select(part, yes, no)
                return no
            case ("==", a, b):
                return self._select(("!=", a, b), no, yes)
            case ("!=", a, b):
                return self._select(("or", ("<", a, b), (">", a, b)), yes, no)
        name, *sides = condition
        answer = self._apply(Op.BELOW, *map(self.value, sides if name in ("<", ">=") else sides[::-1]))
        return self.emit(Op.SELECT, answer, *((yes, no) if name in ("<", ">") else (no, yes)))

    def _radicand(self, tree: Tree) -> Tree:
        """What stands under a root, which counts as 0 if it is negative only because a compartment is.

        A trial value may lie just below 0. But net rates can take it far below, as in sqrt(X**2 + Y**2).
        """
        clamped = substitute(tree, self._clamps)
        is_product = not any(isinstance(factor, tuple) for _, factor in factors_of(tree))
        return clamped if is_product or clamped == tree else ("max", tree, ("min", clamped, 0.0))

    def _power(self, base: Tree, exponent: Tree) -> int:
        if exponent == 0.5:
            return self.value(("sqrt", base))
        if not (isinstance(exponent, float) and exponent.is_integer()):
            base = self._radicand(base)
        elif abs(exponent) <= MAX_MULTIPLIED_POWER:
            return self.value(("*", *[(1 if exponent > 0 else -1, base)] * int(abs(exponent))))
        return self._apply(Op.POWER, self.value(base), self.value(exponent))

    def _two_factors(self, factors: Sequence[tuple[int, Tree]]) -> tuple[int, int]:
        """A product, all but its last multiplication, which a sum can fuse with an addition."""
        ordered = sorted(factors, key=self._slowest_first)
        last = next((k for k in reversed(range(len(ordered))) if ordered[k][0] == 1), None)
        product = final = self.one
        if last is not None and self._level(ordered[last][1]) == self._level(ordered[-1][1]):
            final = self.value(ordered.pop(last)[1])
        for exponent, factor in ordered:
            product = self._apply(ADD if exponent == 1 else Op.DIVIDE, product, self.value(factor))
        return product, final

    def _slowest_first(self, part: tuple[int, Tree]) -> tuple[int, int]:
        """Orders terms or factors so that those which change least are joined in an earlier section."""
        sign, tree = part
        return self._level(tree), -sign

    def _terms(self, tree: Tree) -> list[tuple[int, Tree]]:
        """The signed terms of a sum, with those that differ only in a coefficient made one."""
        if operation_of(tree) != "+":
            return [(1, tree)]
        level = self._level(tree)
        groups: dict[Tree, list[tuple[int, Tree]]] = {}
        for sign, term in terms_of(tree):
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
        return sorted(terms, key=self._slowest_first)

    def _last_of_sum(self, tree: Tree) -> Instruction:
        """Emit a sum, all but its last instruction."""
        pending = ADD, self.zero, self.one, self.zero
        for sign, term in self._terms(tree):
            total = self.emit(*pending)
            pending = ADD if sign == 1 else SUBTRACT, *self._two_factors(factors_of(term)), total
        return pending


# ---- A lone expression, as a program like that of a model's rates.


@functools.lru_cache(maxsize=256)
def compile_formula(tree: Tree, names: tuple[str, ...], people: frozenset[str]) -> CompiledSystem:
    """Equations with a row for each name, whose first right-hand side is the tree."""
    rows = names or ("#",)
    compiler = Compiler(rows, people)
    program = compiler.finish([tree] + [0.0] * (len(rows) - 1), len(rows)).program()
    return CompiledSystem.from_program(program, np.ones(len(rows)), [*compiler.constants], np.empty(0), ())


def evaluate(tree: Tree, known: Mapping[str, Any], people: Iterable[str] = (), points: int = 1) -> FloatArray:
    """A tree's values, as a model computes them, given a number or one for each point by name.

    ``people`` count as 0 under a root if they round below it. Outside a domain, a value is not finite.
    """
    names = tuple(name for name in dict.fromkeys(names_in(tree)) if name in known)
    states = np.zeros((points, len(names) or 1))
    for column, name in enumerate(names):
        states[:, column] = known[name]
    system = compile_formula(tree, names, frozenset(names).intersection(people))
    return evaluate_states(system, (), 0, states, False)[0][:, 0].copy()
