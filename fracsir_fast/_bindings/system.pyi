import enum
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._types import FloatArray

class Kernel(enum.IntEnum):
    POWER_LAW = 0
    CAPUTO_FABRIZIO = 1
    ATANGANA_BALEANU = 2
    TEMPERED_POWER = 3
    SYMBOL = 4
    GAMMA = 5
    WEIBULL = 6
    LOGNORMAL = 7
    MITTAG_LEFFLER = 8
    DELAY = 9
    IDENTITY = 10
    HAZARD = 11
    VARIABLE_INTEGRAL = 12
    VARIABLE_DERIVATIVE = 13
    PIECEWISE = 14

class Form(enum.IntEnum):
    INTEGRAL = 0
    CONTINUOUS = 1
    DENSITY = 2
    SURVIVAL = 3
    LAGGED = 4
    DERIVATIVE = 5

SIGNATURES: dict[str, int]
INSTRUCTION_SET: str

class Program:
    switching_inputs: tuple[int, ...]
    def __init__(
        self,
        code: ArrayLike,
        memories: ArrayLike,
        guards: ArrayLike,
        *,
        rows: int,
        shown: int,
        registers: int,
        time_code: int,
        state_code: int,
        inputs: int,
        varying: int,
        entries: ArrayLike = (),
        is_signed: bool = False,
    ) -> None: ...
    def set_groups(self, count: int, group: Program, loads: ArrayLike, is_coupled: bool) -> None: ...

class CompiledSystem:
    program: Program | None
    orders: FloatArray
    values: FloatArray
    breaks: FloatArray
    callables: tuple[Callable[[float], float], ...]
    symbols: tuple[Callable[[FloatArray], ArrayLike], ...]
    needs_gil: bool
    @staticmethod
    def from_program(
        program: Program,
        orders: ArrayLike,
        values: ArrayLike,
        breaks: ArrayLike,
        callables: tuple[Callable[[float], float], ...],
        symbols: tuple[Callable[[FloatArray], ArrayLike], ...] = (),
    ) -> CompiledSystem: ...
    @staticmethod
    def from_function(
        function: object,
        jacobian: object,
        args: tuple[Any, ...],
        orders: ArrayLike,
        breaks: ArrayLike,
        split_rows: ArrayLike,
        drifts: ArrayLike,
        memories: Sequence[tuple[Kernel, Form, tuple[float, ...]]] | None = None,
        symbols: tuple[Callable[[FloatArray], ArrayLike], ...] = (),
        hint: Any = None,
        batch: Callable[[FloatArray, FloatArray], FloatArray | None] | None = None,
    ) -> CompiledSystem: ...
    @property
    def rows(self) -> int: ...
    @property
    def shown(self) -> int: ...
    def with_inputs(self, numbers: dict[str, float], columns: dict[str, int]) -> CompiledSystem: ...

class ComplexResult(TypeError): ...
