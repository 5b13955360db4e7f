"""Making the program of one group into that of many.

A register that differs between groups becomes a run of consecutive ones, and its instruction is repeated.
The others, such as t and most parameters, stay single. The inputs with a value for each group follow the rest.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._bindings.system import Program
from .._checks import MAX_OUTPUT_VALUES
from .._core.program import Op
from .._types import FloatArray
from ._assembler import NOTHING, SWITCHES, Listing

PRODUCT, SUM = -1, -2  # operations in the program of one group: a @ b, and the sum of a over the groups
_SPARSE_SHARE = 0.25  # of a matrix's entries, below which its zeros are worth skipping
_MAX_REGISTERS = 2**26  # each takes 256 bytes in a solve, and the core counts their doubles in an int


# The number that the first group has, and the stride to the next: 1, or 0 if all share it.
Run = tuple[int, int]


class Widening:
    """``vectors`` are the inputs with a value for each group. ``matrices`` has a name and a value by input."""

    def __init__(
        self, template: Listing, count: int, vectors: Sequence[int], matrices: Mapping[int, tuple[str, Any]]
    ) -> None:
        self._template, self._count, self._each = template, count, np.arange(count, dtype=np.intc)[:, None]
        self._first_input = first_input = 1 + 2 * template.rows
        self._matrices = {first_input + k: matrix for k, matrix in matrices.items()}
        self._entries: list[FloatArray] = []
        self._products: dict[tuple[int, bool, int], tuple[Any, ...]] = {}
        self._runs: dict[int, Run] = {NOTHING: (NOTHING, 0)}  # by register of the template
        self._used = 0
        for register in range(first_input + template.inputs):
            self._allot(register, 0 < register < first_input)
        for k in vectors:
            self._allot(first_input + k, 1)
        self._inputs = range(1 + 2 * template.rows * count, self._used)

    def program(self) -> tuple[Program, list[int]]:
        """The program, and how many guards each of the template's has become."""
        template, count = self._template, self._count
        blocks = [self._widen(*instruction) for instruction in template.code]
        guards = [self._registers(guard) for guard in template.guards]
        switching = [self._registers(self._first_input + k) for k in template.switching_inputs]
        ends = [0, *accumulate(map(len, blocks))]
        if sum(map(len, self._entries)) > MAX_OUTPUT_VALUES:
            raise ValueError(f"the matrices hold more than the limit of {MAX_OUTPUT_VALUES:,} numbers")
        program = Listing(
            _joined(blocks),
            _joined([*map(self._memory, template.memories)]),
            _joined(guards),
            template.rows * count,
            template.shown * count,
            self._used,
            ends[template.time_code],
            ends[template.state_code],
            len(self._inputs),
            template.varying,
            _joined(self._entries),
            switching_inputs=tuple((_joined(switching) - self._inputs.start).tolist()),
        ).program()
        program.set_groups(count, *self._one_group())
        return program, [len(guard) for guard in guards]

    def _one_group(self) -> tuple[Program, list[tuple[int, int, int]], bool]:
        """The code that a group can run alone, where it finds its numbers, and whether it needs the others."""
        template = self._template
        whole, rows = template.code[template.state_code :], template.rows
        code = [instruction for instruction in whole if instruction[0] not in (PRODUCT, SUM)]
        given = {k for _, _, *operands in code for k in operands}
        given -= {*range(1, 1 + rows), *(instruction[1] for instruction in code)}
        given |= {k for op, k, *_ in code if op in SWITCHES}  # a switch may be held
        alone = Listing(
            code, (), (), rows, rows, template.registers, time_code=0, state_code=0, inputs=0, varying=0
        )
        return alone.program(), [(k, *self._runs[k]) for k in given], len(code) < len(whole)

    def _allot(self, register: int, stride: int) -> None:
        self._runs[register] = self._used, stride
        self._used += self._count if stride else 1
        if self._used > _MAX_REGISTERS:
            raise ValueError(
                f"the flows of all groups take more than the limit of {_MAX_REGISTERS:,} operations"
            )

    def _registers(self, register: int) -> NDArray[np.intc]:
        return self._repeat(self._runs[register])[:, 0]

    def _repeat(self, *runs: Run) -> NDArray[np.intc]:
        """A row of numbers for each group, or one row if all groups share them."""
        firsts, strides = zip(*runs, strict=True)
        first = np.array([firsts], np.intc)
        return first + self._each * np.array(strides, np.intc) if any(strides) else first

    def _memory(self, memory: Sequence[int]) -> NDArray[np.intc]:
        kernel, form, *arguments, fade, source = memory
        self._refuse_matrices(arguments)
        rows = [(NOTHING, 0) if row < 0 else (row * self._count, 1) for row in (fade, source)]
        repeated = self._repeat((kernel, 0), (form, 0), *(self._runs[k] for k in arguments), *rows)
        return repeated.repeat(self._count // len(repeated), axis=0)

    def _refuse_matrices(self, registers: Sequence[int]) -> None:
        for name, _ in (self._matrices[k] for k in registers if k in self._matrices):
            raise ValueError(
                f"{name} is a matrix, so it must stand alone on one side of @, as in 'beta*S*({name} @ I)'. "
                "Mind the brackets, and write (A + u*B) @ I as A @ I + u*(B @ I)"
            )

    def _widen(self, op: int, target: int, *operands: int) -> NDArray[np.intc]:
        if op in (PRODUCT, SUM):
            return self._across(op == PRODUCT, target, *operands[:2])
        self._refuse_matrices(operands)
        runs = [self._runs[k] for k in operands]
        if target >= self._first_input:
            self._allot(target, max(stride for _, stride in runs))
        return self._repeat((op, 0), self._runs[target], *runs)

    def _across(self, is_product: bool, target: int, left: int, right: int) -> NDArray[np.intc]:
        """An instruction for each row of a matrix. A sum over the groups is one row of ones."""
        is_turned = is_product and left not in self._matrices
        matrix, vector = (left, right) if is_product and not is_turned else (right, left)
        self._refuse_matrices([vector])
        if is_product and matrix not in self._matrices:
            raise ValueError("@ needs a parameter that is a matrix on one side; for two vectors write sum(a*b)")
        first, stride = self._runs[vector]
        if (key := (matrix, is_turned, stride)) not in self._products:
            weights = self._matrices[matrix][1] if is_product else np.ones((1, self._count))
            weights = weights.T if is_turned else weights
            if not stride:
                weights = np.reshape(weights.sum(axis=1), (-1, 1))
            self._products[key] = lay_out_matrix(weights, self._entries)
        op, starts, counts = self._products[key]
        self._allot(target, is_product)
        code = self._repeat((op, 0), self._runs[target], (first, 0), (0, 0), (0, 0))
        code[:, 3], code[:, 4] = starts, counts
        return code


def _joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate(parts) if parts else np.arange(0)


def lay_out_matrix(matrix: Any, entries: list[FloatArray]) -> tuple[int, Any, Any]:
    """Add a matrix to a program's entries. Gives the operation for its rows, and each row's start and count."""
    start = sum(map(len, entries))
    if not isinstance(matrix, np.ndarray):
        matrix = matrix.tocsr()
        weights, columns, ends = matrix.data, matrix.indices, matrix.indptr
    elif np.count_nonzero(matrix) < _SPARSE_SHARE * matrix.size:
        rows, columns = np.nonzero(matrix)
        weights, ends = matrix[rows, columns], rows.searchsorted(np.arange(len(matrix) + 1))
    else:
        entries.append(matrix.ravel())
        return Op.DOT, start + np.arange(len(matrix)) * matrix.shape[1], matrix.shape[1]
    entries.append(np.column_stack([weights, columns]).ravel())
    return Op.SPARSE_DOT, start + 2 * ends[:-1], np.diff(ends)
