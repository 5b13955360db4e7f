import enum
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._types import FloatArray, Indices, Mask

class Fault(enum.IntEnum):
    OUT_OF_RANGE = -1
    UNREADABLE = -2
    REFUSED = -3

_Hook = Callable[[Run, FloatArray], Exception | None] | None

class Run:
    numbers: FloatArray
    by_inputs: FloatArray
    by_orders: FloatArray
    by_starts: FloatArray
    units: FloatArray
    records: FloatArray
    refusal: Exception
    steps: int
    def __init__(
        self,
        layout: Any,
        formulas: tuple[Any, ...],
        times: FloatArray,
        t1: float,
        settings: tuple[float, FloatArray | None, float, int, float],
        forward: Sequence[int],
        blocks: Sequence[int],
        swept: Mask | None,
        keeps_records: bool,
    ) -> None: ...
    def solve(self, p: ArrayLike, before: _Hook) -> tuple[FloatArray, dict[str, Any] | None]: ...
    def pull(self, out: FloatArray, weights: FloatArray) -> FloatArray | None: ...
    def sweep(
        self, times: FloatArray, weights: FloatArray, components: Indices, along: ArrayLike, sizes: ArrayLike
    ) -> FloatArray | None: ...
    def lay_out(self, p: ArrayLike) -> FloatArray: ...
