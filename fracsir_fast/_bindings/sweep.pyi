from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._types import FloatArray
from .system import CompiledSystem

ENDING: np.dtype[np.void]

class Control:
    def stop(self) -> None: ...
    @property
    def done(self) -> int: ...

class Method: ...

class Adaptive(Method):
    def __init__(
        self,
        t0: float,
        t1: float,
        times: ArrayLike,
        rtol: float,
        atol: ArrayLike | None,
        max_step: float,
        max_steps: int,
    ) -> None: ...

class FixedStep(Method):
    def __init__(self, grid: Any, places: ArrayLike, *noise: Any) -> None: ...

class Stochastic(Method):
    def __init__(
        self,
        t0: float,
        t1: float,
        times: ArrayLike,
        moves: ArrayLike,
        exits: ArrayLike,
        max_events: int,
        key: tuple[int, ...],
        first: int,
    ) -> None: ...

class Batch:
    def __init__(
        self,
        system: CompiledSystem,
        start: FloatArray,
        members: NDArray[np.intp],
        places: dict[int, int],
        table: FloatArray,
        method: Method,
        y: FloatArray,
        endings: NDArray[Any],
    ) -> None: ...
    def drain(self, control: Control) -> None: ...
