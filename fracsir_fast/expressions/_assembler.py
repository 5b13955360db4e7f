"""Assembling a register program, for the compiler and the tracer. _core/program.pxd describes the instructions.

A value is a *node*, which is a number: 0 is t, then come the state, its right-hand sides and the inputs, as in
a program's registers. Constants and the results of instructions follow, in the order in which they are made.

Work is done as early as it can be: once per segment if it depends on parameters alone, once per
step if also on time, and only the rest in every iteration.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

from .._bindings.system import Program
from .._core.program import Op

ADD, SUBTRACT, DOT = map(int, (Op.MULTIPLY_ADD, Op.MULTIPLY_SUBTRACT, Op.DOT))  # plain ints compare faster
SWITCHES = Op.BELOW, Op.FLOOR_DIVIDE  # the operations whose jumps the solver locates
FIXED, TIMED, STATEFUL = range(3)  # the sections of the code. As flags, they say what a node depends on
NOTHING = -1  # in place of a register or a row

Instruction = tuple[int, int, int, int]  # the operation and its operands
# A RowMemory of _core/program.pxd: kernel, form, up to four arguments, and the rows of its fade and its source.
Memory = tuple[int, int, Sequence[Any], int, int]


@dataclass
class Listing:
    """The arguments of a `Program`, which can still be read and rewritten."""

    code: Any
    memories: Any
    guards: Any
    rows: int
    shown: int
    registers: int
    time_code: int
    state_code: int
    inputs: int
    varying: int
    entries: Any = ()
    is_signed: bool = False
    switching_inputs: tuple[int, ...] = ()  # those that move a switch in time

    def program(self) -> Program:
        arguments = dict(vars(self))
        switching_inputs = arguments.pop("switching_inputs")
        program = Program(**arguments)
        program.switching_inputs = switching_inputs
        return program


class Assembler:
    """Collects instructions, of which equal ones are kept once. The first ``varying`` inputs change in time."""

    def __init__(self, rows: int, inputs: int = 0, varying: int = 0) -> None:
        self.rows, self.inputs, self.varying = rows, inputs, varying
        self.instructions: dict[int, Instruction] = {}  # by the node of the result
        self.constants: dict[float, int] = {}
        self.depends = [TIMED] + [STATEFUL] * (2 * rows) + [TIMED] * varying + [FIXED] * (inputs - varying)
        self.vectors: dict[int, range] = {}  # the nodes that the rows of a matrix read, by the first of them
        self._known: dict[Instruction, int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def constant(self, value: float) -> int:
        """The node of a number."""
        if value not in self.constants:
            self.constants[value] = len(self.depends)
            self.depends.append(FIXED)
        return self.constants[value]

    def emit(self, op: int, a: int, b: int, c: int) -> int:
        """The node of an instruction's result."""
        if op == ADD and c == self.zero and self.one in (a, b):
            return b if a == self.one else a
        key = op, a, b, c
        node = self._known.get(key)
        if node is None:
            depends = self.depends
            node = self._known[key] = self.append(key, depends[a] | depends[b] | depends[c])
        return node

    def append(self, instruction: Instruction, depends: int) -> int:
        """A new node, even if an equal one exists."""
        node = len(self.depends)
        self.instructions[node] = instruction
        self.depends.append(depends)
        return node

    def set_right_hand_side(self, row: int, instruction: Instruction) -> None:
        """Solvers overwrite a right-hand side, so it has an instruction of its own, which nothing reads."""
        self.instructions[1 + self.rows + row] = instruction

    def needed_for(self, results: Iterable[int]) -> set[int]:
        """These nodes, and all that they are computed from."""
        needed = set(results)
        for node, (op, a, b, c) in reversed(self.instructions.items()):
            if node not in needed:
                continue
            if op < DOT:
                needed.update((a, b, c))
            elif a not in needed:
                needed.update(self.vectors[a])
        return needed

    def listing(
        self, kept: Collection[int], shown: int, memories: Iterable[Memory], guards: Iterable[int] = ()
    ) -> Listing:
        """The program of the ``kept`` instructions. A negative argument of a memory is passed on as it is."""
        given = range(1 + 2 * self.rows + self.inputs)
        registers = dict(zip(dict.fromkeys([*given, *self.constants.values(), *kept]), count()))
        fixed, timed, stateful = list[Any](), list[Any](), list[Any]()
        sections = fixed, timed, stateful, stateful  # by what a node depends on
        for node in kept:
            op, a, b, c = self.instructions[node]
            if op < DOT:  # the last operands of a matrix's row are no nodes
                b, c = registers[b], registers[c]
            sections[self.depends[node]].append((op, registers[node], registers[a], b, c))
        table = [
            [kernel, form, *map(registers.get, arguments, arguments), *[NOTHING] * (4 - len(arguments)), *rows]
            for kernel, form, arguments, *rows in memories
        ]
        return Listing(
            fixed + timed + stateful,
            table,
            [registers[node] for node in guards],
            self.rows,
            shown,
            len(registers),
            time_code=len(fixed),
            state_code=len(fixed) + len(timed),
            inputs=self.inputs + len(self.constants),
            varying=self.varying,
        )
