"""Making the program of one group into that of many.

A register that differs between groups becomes a run of consecutive ones, and its instruction is repeated.
The others, such as t and most parameters, stay single. The inputs with a value for each group follow the rest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._bindings.system import Program
from .._checks import MAX_OUTPUT_VALUES
from .._core.program import Op
from .._types import FloatArray

PRODUCT, SUM = int(Op.DOT), -1  # in a Template: a @ b, and the sum of a over the groups
_SPARSE_SHARE = 0.25  # of a matrix's entries, below which its zeros are worth skipping
_MAX_REGISTERS = 2**26  # each takes 256 bytes in a solve, and the core counts their doubles in an int


@dataclass
class Template:
    """The arguments and the attributes of a Program, for one group."""

    code: Sequence[Sequence[int]]
    memories: Sequence[Sequence[int]]
    guards: Sequence[int]
    rows: int
    shown: int
    registers: int
    time_code: int
    state_code: int
    inputs: int
    varying: int
    switching_inputs: tuple[int, ...] = ()


class Widening:
    """``vectors`` are the inputs with a value for each group. ``matrices`` has a name and a value by input."""

    def __init__(
        self, template: Template, count: int, vectors: Sequence[int], matrices: Mapping[int, tuple[str, Any]]
    ) -> None:
        self._template, self._count, self._each = template, count, np.arange(count, dtype=np.intc)
        self._first_input = first_input = 1 + 2 * template.rows
        self._matrices = {first_input + k: matrix for k, matrix in matrices.items()}
        self._entries: list[FloatArray] = []
        self._products: dict[tuple[int, bool, int], tuple[Any, ...]] = {}
        # By register of the template: the first that it becomes, and 1 if each group has its own.
        self._firsts = [0, *range(1, 1 + 2 * template.rows * count, count)]
        self._strides = [0] + [1] * (2 * template.rows)
        self._firsts += range(start := 1 + 2 * template.rows * count, start + template.inputs)
        self._strides += [0] * (template.registers - first_input)
        self._firsts += [0] * (template.registers - len(self._firsts))
        self._used = start + template.inputs
        for k in vectors:
            self._allot(first_input + k, 1)
        self._inputs = self._used - start

    def program(self) -> tuple[Program, list[int]]:
        """The program, and how many guards each of the template's has become."""
        template, count = self._template, self._count
        blocks = [self._widen(*instruction) for instruction in template.code]
        guards = [self._registers(guard) for guard in template.guards]
        ends = np.cumsum([0, *map(len, blocks)]).tolist()
        if sum(map(len, self._entries)) > MAX_OUTPUT_VALUES:
            raise ValueError(f"the matrices hold more than the limit of {MAX_OUTPUT_VALUES:,} numbers")
        program = Program(
            np.concatenate(blocks),
            np.vstack([*map(self._memory, template.memories)]).copy("C") if template.memories else (),
            np.concatenate(guards) if guards else (),
            rows=template.rows * count,
            shown=template.shown * count,
            registers=self._used,
            time_code=ends[template.time_code],
            state_code=ends[template.state_code],
            inputs=self._inputs,
            varying=template.varying,
            entries=np.concatenate(self._entries) if self._entries else (),
        )
        program.switching_inputs = self._columns(template.switching_inputs)
        program.set_groups(count, *self._one_group())
        return program, [len(guard) for guard in guards]

    def _one_group(self) -> tuple[Program, list[tuple[int, int, int]], bool]:
        """The code that a group can run alone, where it finds its numbers, and whether it needs the others."""
        template = self._template
        whole, rows = template.code[template.state_code :], template.rows
        code = [instruction for instruction in whole if instruction[0] not in (PRODUCT, SUM)]
        given = {k for _, _, *operands in code for k in operands}
        given -= {*range(1, 1 + rows), *(instruction[1] for instruction in code)}
        given |= {k for op, k, *_ in code if op in (Op.BELOW, Op.FLOOR_DIVIDE)}  # a switch may be held
        sections: Any = dict.fromkeys(("time_code", "state_code", "inputs", "varying"), 0)
        program = Program(code, (), (), rows=rows, shown=rows, registers=template.registers, **sections)
        return program, [(k, self._firsts[k], self._strides[k]) for k in given], len(code) < len(whole)

    def _allot(self, register: int, stride: int) -> None:
        self._firsts[register], self._strides[register] = self._used, stride
        self._used += self._count if stride else 1
        if self._used > _MAX_REGISTERS:
            raise ValueError(
                f"the flows of all groups take more than the limit of {_MAX_REGISTERS:,} operations"
            )

    def _registers(self, register: int) -> NDArray[np.intc]:
        return self._firsts[register] + self._each[: None if self._strides[register] else 1]

    def _columns(self, inputs: Sequence[int]) -> tuple[int, ...]:
        first = 1 + 2 * self._template.rows * self._count
        return tuple(k for one in inputs for k in (self._registers(self._first_input + one) - first).tolist())

    def _repeat(self, firsts: Sequence[int], strides: Sequence[int]) -> NDArray[np.intc]:
        each = self._each[: None if any(strides) else 1, None]
        return np.array(firsts, np.intc) + each * np.array(strides, np.intc)

    def _memory(self, memory: Sequence[int]) -> NDArray[np.intc]:
        kernel, form, *arguments, fade, source = memory
        self._refuse_matrices(arguments)
        firsts = [-1 if k < 0 else self._firsts[k] for k in arguments]
        firsts += [-1 if row < 0 else row * self._count for row in (fade, source)]
        strides = [0, 0, *(k >= 0 and self._strides[k] for k in arguments), fade >= 0, source >= 0]
        return np.broadcast_to(self._repeat([kernel, form, *firsts], strides), (self._count, len(memory)))

    def _refuse_matrices(self, registers: Sequence[int]) -> None:
        for name, _ in (self._matrices[k] for k in registers if k in self._matrices):
            raise ValueError(
                f"{name} is a matrix, so it must stand alone on one side of @, as in 'beta*S*({name} @ I)'. "
                "Mind the brackets, and write (A + u*B) @ I as A @ I + u*(B @ I)"
            )

    def _widen(self, op: int, target: int, *operands: int) -> NDArray[np.intc]:
        if op in (PRODUCT, SUM):
            return self._across(op, target, *operands[:2])
        self._refuse_matrices(operands)
        if target >= self._first_input:
            self._allot(target, max(self._strides[k] for k in operands))
        registers = target, *operands
        return self._repeat(
            [op, *(self._firsts[k] for k in registers)], [0, *(self._strides[k] for k in registers)]
        )

    def _across(self, op: int, target: int, left: int, right: int) -> NDArray[np.intc]:
        matrix, vector = (left, right) if left in self._matrices else (right, left)
        self._refuse_matrices([left if op == SUM else vector])
        if op == PRODUCT and matrix not in self._matrices:
            raise ValueError("@ needs a parameter that is a matrix on one side; for two vectors write sum(a*b)")
        key = matrix if op == PRODUCT else SUM, matrix == right, self._strides[vector]
        if key not in self._products:
            weights = self._matrices[matrix][1] if op == PRODUCT else np.ones((1, self._count))
            weights = weights.T if op == PRODUCT and matrix == right else weights
            if not self._strides[vector]:
                weights = np.reshape(weights.sum(axis=1), (-1, 1))
            kind, entries, starts, counts = lay_out_matrix(weights)
            self._products[key] = kind, starts + sum(map(len, self._entries)), counts
            self._entries.append(entries)
        kind, starts, counts = self._products[key]
        self._allot(target, op == PRODUCT)
        code = self._repeat(
            [kind, self._firsts[target], self._firsts[vector], 0, 0], [0, op == PRODUCT, 0, 0, 0]
        )
        code[:, 3], code[:, 4] = starts, counts
        return code


def lay_out_matrix(matrix: Any) -> tuple[int, FloatArray, Any, Any]:
    """The instruction for a matrix's rows, its entries as that takes them, and each row's start and count."""
    if not isinstance(matrix, np.ndarray):
        matrix = matrix.tocsr()
        weights, columns, ends = matrix.data, matrix.indices, matrix.indptr
    elif np.count_nonzero(matrix) < _SPARSE_SHARE * matrix.size:
        rows, columns = np.nonzero(matrix)
        weights, ends = matrix[rows, columns], rows.searchsorted(np.arange(len(matrix) + 1))
    else:
        return Op.DOT, matrix.ravel(), np.arange(len(matrix)) * matrix.shape[1], matrix.shape[1]
    return Op.SPARSE_DOT, np.column_stack([weights, columns]).ravel(), 2 * ends[:-1], np.diff(ends)
