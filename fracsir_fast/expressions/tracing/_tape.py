"""The record of a traced call, the program made of it, and the advice for what cannot be traced.

A node is a number: 0 is t, then come the state and its derivatives, as in a program's registers. Nothing is
regrouped or fused, so the program rounds as the function does.
"""

import linecache
import re
import sys
import traceback
from collections.abc import Iterable, Sequence
from types import FrameType
from typing import Any

import numpy as np

from ..._bindings.system import Program
from ..._core.program import Op
from ..._types import FloatArray
from .._widening import lay_out_matrix

LIBRARIES = ("numpy", "scipy", "fracsir_fast")

# Each has patterns of the user's line with their advice, and last the advice for any other line.
Advice = tuple[tuple[str, str], ...]
_INTERPOLATION = (
    r"interp|[Ss]pline",
    "interpolation looks t or y up in a table. Write a broken line as "
    "v[0] + np.diff(v) @ np.clip((t - times[:-1]) / np.diff(times), 0, 1), or use vectorized=True",
)
_LINE_ONLY = "Write it with arithmetic and np.exp, log, sqrt, sin, cos, tan, tanh, abs, minimum, maximum, where"
AS_TRUTH: Advice = (
    (
        r"(?<![\w.])(max|min|sorted)\(",
        "max() and min() branch on their values. Write np.maximum(a, b) or np.minimum(a, b), or np.max(y)",
    ),
    _INTERPOLATION,
    (
        "",
        "this needs the truth of something that depends on t or y, and would keep one branch for the whole "
        "solve. Write np.where(condition, a, b); join conditions by & and |, as in (0 < t) & (t < 5)",
    ),
)
AS_NUMBER: Advice = (
    _INTERPOLATION,
    (r"\bc?math\.", "the math module takes plain numbers only. Write np.exp for math.exp, and so on"),
    (r"\bfloat(64|32)?\(", "float() needs a plain number. Leave it out"),
    (r"\bprint\(", "t and y have no values to print. Leave that out"),
    (
        r"\]\s*[-+*/]?=(?!=)|[-+*/]=|\bout=",
        "an array of floats cannot hold what depends on t or y. Make the array inside the function, "
        "by np.zeros_like(y) or np.zeros_like(y, shape=...), or return a list",
    ),
    (
        "",
        "this needs t or y as a plain number. Write NumPy's functions for those of math, leave float() out, "
        "and make arrays that are assigned into by np.zeros_like(y); or use vectorized=True",
    ),
)
AS_INTEGER: Advice = (
    (
        "",
        "t and y cannot become integers, or serve as an index or a key. Write np.floor(t), "
        "or for a table, v[0] + np.diff(v) @ (t >= times[1:])",
    ),
)
AS_EQUAL: Advice = (
    ("", "== and != hold at single points, which a solver steps over. Write np.where(x > 0, a, b) or the like"),
)
AS_MASK: Advice = (
    ("", "a condition on t or y cannot pick elements. Write np.where(condition, a, b) for the whole array"),
)
SUM_OF_CONDITIONS: Advice = (
    ("", "Python adds two conditions as numbers, and NumPy as truths. Write a | b, or 1.0*a + 1.0*b"),
)
COMPLEX: Advice = (("", "a traced function computes with real numbers. Write both parts, or use vectorized"),)
KEPT: Advice = (("", "this uses a value kept from an earlier call. Compute it from t and y at every call"),)


def unknown(what: str) -> Advice:
    """For an operation that programs lack."""
    return _INTERPOLATION, ("", f"{what} has no compiled form. {_LINE_ONLY}, or use vectorized=True")


def package_of(names: dict[str, Any]) -> str:
    """That of a function's globals."""
    return str(names.get("__name__")).partition(".")[0]


class UntraceableError(TypeError):
    """A function that cannot be compiled from one call."""


def refusal(advice: Advice, cause: BaseException | None = None) -> UntraceableError:
    """The error for the user's innermost line: that which is running, or that which raised ``cause``."""
    frames: Iterable[tuple[FrameType, int]] = traceback.walk_stack(sys._getframe())
    if cause is not None:
        frames = [*reversed([*traceback.walk_tb(cause.__traceback__)]), *frames]
    place, text = "", ""
    for frame, line in frames:
        if package_of(frame.f_globals) not in LIBRARIES:
            text = linecache.getline(frame.f_code.co_filename, line).strip()
            place = f" at {frame.f_code.co_filename}, line {line}"
            break
    words = next(words for pattern, words in advice if re.search(pattern, text))
    return UntraceableError(f"fun cannot be traced{place}: {words}" + (f"\n    {text}" if text else ""))


# ---- The record of a traced call, and the program that is made of it.

MAX_OPERATIONS = 2_000_000  # each takes 256 bytes in a solve, and about as many here
ADD, SUBTRACT, MAXIMUM, BELOW, SELECT = map(
    int, (Op.MULTIPLY_ADD, Op.MULTIPLY_SUBTRACT, Op.MAXIMUM, Op.BELOW, Op.SELECT)
)
_DOT = int(Op.DOT)
_TIME, _STATE = 1, 2
_SECTIONS = (0, 1, 2, 2)  # of the code, by what an instruction depends on

Instruction = tuple[int, int, int, int]  # the operation and its operands, as in _core/program.pxd


class Tape:
    """Instructions on ``rows`` states, of which equal ones are recorded once."""

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.refused: UntraceableError | None = None
        self.is_open = True
        self.instructions: dict[int, Instruction] = {}
        self._uses = [_TIME] + [_STATE] * (2 * rows)  # by node
        self._known: dict[Instruction, int] = {}
        self._constants: dict[float, int] = {}
        self._entries: list[FloatArray] = []
        self._vectors: dict[int, range] = {}  # that each row of a matrix reads
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def refuse(self, advice: Advice) -> UntraceableError:
        """An error to raise. The first is kept, since the function may catch it."""
        error = refusal(advice)
        self.refused = self.refused or error
        return error

    def constant(self, value: float) -> int:
        """The node of a number."""
        if value not in self._constants:
            self._constants[value] = len(self._uses)
            self._uses.append(0)
        return self._constants[value]

    def emit(self, op: int, a: int, b: int, c: int) -> int:
        """The node of an instruction's result."""
        if op == ADD and c == self.zero and self.one in (a, b):
            return b if a == self.one else a
        key = op, a, b, c
        node = self._known.get(key)
        if node is None:
            uses = self._uses
            node = self._known[key] = self._append(key, uses[a] | uses[b] | uses[c])
        return node

    def _append(self, instruction: Instruction, uses: int) -> int:
        node = len(self._uses)
        if not self.is_open:
            raise self.refuse(KEPT)
        if node > MAX_OPERATIONS:
            raise self.refuse((("", f"it takes over {MAX_OPERATIONS:,} operations. Use vectorized=True"),))
        self.instructions[node] = instruction
        self._uses.append(uses)
        return node

    def times_matrix(self, matrix: Any, vector: Sequence[int]) -> list[int]:
        """The nodes of ``matrix @ vector``, for a dense or sparse matrix of floats."""
        kinds = np.array([self._uses[node] for node in vector])
        totals = [self.zero] * matrix.shape[0]
        for uses in np.unique(kinds).tolist():  # the core takes a vector's registers to depend on the same
            columns = np.flatnonzero(kinds == uses)
            part = matrix if len(columns) == len(vector) else matrix[:, columns]
            rows = self._rows_of(part, [vector[k] for k in columns.tolist()], uses)
            totals = [self.emit(ADD, row, self.one, total) for row, total in zip(rows, totals, strict=True)]
        return totals

    def _rows_of(self, matrix: Any, vector: list[int], uses: int) -> list[int]:
        run = range(vector[0], vector[0] + len(vector))
        if vector != list(run) or run[-1] > self.rows:
            copies = [self._append((ADD, node, self.one, self.zero), uses) for node in vector]
            run = range(copies[0], copies[-1] + 1)
        op, entries, starts, counts = lay_out_matrix(matrix)
        starts = (starts + sum(map(len, self._entries))).tolist()
        self._entries.append(np.array(entries, float))
        counts = np.broadcast_to(counts, len(starts)).tolist()
        rows = [self._append((int(op), run[0], *row), uses) for row in zip(starts, counts, strict=True)]
        self._vectors.update(dict.fromkeys(rows, run))
        return rows

    def program(
        self, slopes: Sequence[int], shown: int, memories: Sequence[tuple[int, int, Sequence[float]]]
    ) -> tuple[Program, list[float]]:
        """The program of what the slopes need, and its inputs. ``memories`` are as a function's."""
        arguments = [[x if type(x) is int else self.constant(x) for x in values] for *_, values in memories]
        first_input = 1 + 2 * self.rows
        places = {node: place for place, node in enumerate([*range(first_input), *self._constants.values()])}
        needed = self._needed(slopes)
        places.update((node, place) for place, node in enumerate(needed, len(places)))
        sections: tuple[list[Sequence[int]], ...] = [], [], []
        for node in needed:
            op, a, b, c = self.instructions[node]
            operands = (places[a], b, c) if op >= _DOT else (places[a], places[b], places[c])
            sections[_SECTIONS[self._uses[node]]].append((op, places[node], *operands))
        for row, node in enumerate(slopes, 1 + self.rows):  # solvers overwrite f, so it is never read
            sections[2].append((ADD, row, places[node], places[self.one], places[self.zero]))
        table = [
            [kernel, form, *(places.get(node, node) for node in nodes), *[-1] * (6 - len(nodes))]
            for (kernel, form, _), nodes in zip(memories, arguments, strict=True)
        ]
        program = Program(
            sections[0] + sections[1] + sections[2],
            table,
            (),
            rows=self.rows,
            shown=shown,
            registers=len(places),
            time_code=len(sections[0]),
            state_code=len(sections[0]) + len(sections[1]),
            inputs=len(self._constants),
            varying=0,
            entries=np.concatenate([*self._entries, [0.0]]) if self._entries else (),
            is_signed=True,
        )
        return program, list(self._constants)

    def _needed(self, results: Sequence[int]) -> list[int]:
        """The instructions that the results depend on, in order. An unused comparison would still cut steps."""
        wanted, vectors, needed = set(results), set(), []
        for node, (op, a, b, c) in reversed(self.instructions.items()):
            if node not in wanted:
                continue
            needed.append(node)
            if op < _DOT:
                wanted.update((a, b, c))
            elif self._vectors[node] not in vectors:
                vectors.add(self._vectors[node])
                wanted.update(self._vectors[node])
        return needed[::-1]
