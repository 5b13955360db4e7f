"""The record of a traced call, the program made of it, and the advice for what cannot be traced.

Nothing is regrouped or fused, so the program rounds as the function does.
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
from ..._types import FloatArray
from .._assembler import ADD, NOTHING, Assembler, Instruction
from .._widening import lay_out_matrix

LIBRARIES = ("numpy", "scipy", "fracsir_fast")
MAX_OPERATIONS = 2_000_000  # each takes 256 bytes in a solve, and about as many here

# What to write instead. A table goes by the first pattern that is found in the user's line.
Advice = str | dict[str, str]
_INTERPOLATION = {
    r"interp|[Ss]pline": "interpolation looks t or y up in a table. Write a broken line as "
    "v[0] + np.diff(v) @ np.clip((t - times[:-1]) / np.diff(times), 0, 1), or use vectorized=True"
}
AS_TRUTH = {
    r"(?<![\w.])(max|min|sorted)\(": "max() and min() branch on their values. "
    "Write np.maximum(a, b) or np.minimum(a, b), or np.max(y)",
    **_INTERPOLATION,
    "": "this needs the truth of something that depends on t or y, and would keep one branch for the whole "
    "solve. Write np.where(condition, a, b); join conditions by & and |, as in (0 < t) & (t < 5)",
}
AS_NUMBER = _INTERPOLATION | {
    r"\bc?math\.": "the math module takes plain numbers only. Write np.exp for math.exp, and so on",
    r"\bfloat(64|32)?\(": "float() needs a plain number. Leave it out",
    r"\bprint\(": "t and y have no values to print. Leave that out",
    r"\]\s*[-+*/]?=(?!=)|[-+*/]=|\bout=": "an array of floats cannot hold what depends on t or y. Make the "
    "array inside the function, by np.zeros_like(y) or np.zeros_like(y, shape=...), or return a list",
    "": "this needs t or y as a plain number. Write NumPy's functions for those of math, leave float() out, "
    "and make arrays that are assigned into by np.zeros_like(y); or use vectorized=True",
}
AS_INTEGER = (
    "t and y cannot become integers, or serve as an index or a key. Write np.floor(t), "
    "or for a table, v[0] + np.diff(v) @ (t >= times[1:])"
)
AS_EQUAL = "== and != hold at single points, which a solver steps over. Write np.where(x > 0, a, b) or the like"
KEPT = "this uses a value kept from an earlier call. Compute it from t and y at every call"


def unknown(what: str) -> Advice:
    """For an operation that programs lack."""
    return _INTERPOLATION | {
        "": f"{what} has no compiled form. Write it with arithmetic and np.exp, log, sqrt, sin, cos, tan, "
        "tanh, abs, minimum, maximum, where, or use vectorized=True"
    }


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
    if isinstance(advice, dict):
        advice = next(words for pattern, words in advice.items() if re.search(pattern, text))
    return UntraceableError(f"fun cannot be traced{place}: {advice}" + (f"\n    {text}" if text else ""))


class Tape(Assembler):
    """The instructions that a function's call has made."""

    def __init__(self, rows: int) -> None:
        super().__init__(rows)
        self.refused: UntraceableError | None = None
        self.is_open = True
        self._entries: list[FloatArray] = []

    def refuse(self, advice: Advice) -> UntraceableError:
        """An error to raise. The first is kept, since the function may catch it."""
        error = refusal(advice)
        self.refused = self.refused or error
        return error

    def append(self, instruction: Instruction, depends: int) -> int:
        node = len(self.depends)
        if not self.is_open:
            raise self.refuse(KEPT)
        if node > MAX_OPERATIONS:
            raise self.refuse(f"it takes over {MAX_OPERATIONS:,} operations. Use vectorized=True")
        self.instructions[node] = instruction  # without super(), as every traced operation passes here
        self.depends.append(depends)
        return node

    def times_matrix(self, matrix: Any, vector: Sequence[int]) -> list[int]:
        """The nodes of ``matrix @ vector``, for a dense or sparse matrix of floats."""
        kinds = np.array([self.depends[node] for node in vector])
        totals = [self.zero] * matrix.shape[0]
        for depends in np.unique(kinds).tolist():  # the core takes a vector's registers to depend on the same
            columns = np.flatnonzero(kinds == depends)
            part = matrix if len(columns) == len(vector) else matrix[:, columns]
            rows = self._rows_of(part, [vector[k] for k in columns.tolist()], depends)
            totals = [self.emit(ADD, row, self.one, total) for row, total in zip(rows, totals, strict=True)]
        return totals

    def _rows_of(self, matrix: Any, vector: list[int], depends: int) -> list[int]:
        run = range(vector[0], vector[0] + len(vector))
        if vector != list(run) or run[-1] > self.rows:
            copies = [self.append((ADD, node, self.one, self.zero), depends) for node in vector]
            run = range(copies[0], copies[-1] + 1)
        op, starts, counts = lay_out_matrix(matrix, self._entries)
        self._entries[-1] = self._entries[-1].copy()  # the function may go on to change its matrix
        self.vectors[run[0]] = run
        rows = zip(starts.tolist(), np.broadcast_to(counts, len(starts)).tolist(), strict=True)
        return [self.append((int(op), run[0], *row), depends) for row in rows]

    def program(
        self, slopes: Sequence[int], shown: int, memories: Sequence[tuple[int, int, Sequence[float]]]
    ) -> tuple[Program, list[float]]:
        """The program of what the slopes need, and its inputs. ``memories`` are as a function's."""
        table = [
            (kernel, form, [x if type(x) is int else self.constant(x) for x in values], NOTHING, NOTHING)
            for kernel, form, values in memories
        ]
        for row, node in enumerate(slopes):
            self.set_right_hand_side(row, (ADD, node, self.one, self.zero))
        needed = self.needed_for(range(1 + 2 * self.rows))  # an unused comparison would still cut steps
        listing = self.listing([node for node in self.instructions if node in needed], shown, table)
        listing.entries = np.concatenate([*self._entries, [0.0]]) if self._entries else ()
        listing.is_signed = True
        return listing.program(), list(self.constants)
