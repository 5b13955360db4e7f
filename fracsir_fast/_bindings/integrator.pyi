from collections.abc import Sequence
from typing import Self

from numpy.typing import ArrayLike

from .._types import FloatArray
from .system import CompiledSystem

LOOSEST_RTOL: float

class Integrator:
    status: int
    t: float
    size: float
    rtol: float
    outputs: int
    steps: int
    newton_tries: int
    evaluations: int
    has_flipped: bool
    bad_guard: int
    bad_time: float
    bad_value: float
    y: FloatArray
    records: FloatArray
    last_record: FloatArray | None
    last_failure: tuple[Exception, float, FloatArray] | None
    def __init__(
        self,
        system: CompiledSystem,
        t0: float,
        t1: float,
        start: ArrayLike,
        times: ArrayLike,
        rtol: float,
        atol: ArrayLike | None,
        max_step: float,
        max_steps: int,
        directions: Sequence[FloatArray] | None = None,
        keeps_records: bool = True,
        opening: float = 0,
        shows_all: bool = False,
        may_loosen: bool = False,
    ) -> None: ...
    def advance(self, stop: float) -> Self: ...
    def step(self, stop: float) -> FloatArray | None: ...
    def retract(self) -> None: ...
    def settle(self) -> FloatArray: ...
    def change(self, system: CompiledSystem | None, moves: Sequence[tuple[int, int, float]]) -> None: ...

def interpolate(records: FloatArray, components: int, times: ArrayLike) -> FloatArray: ...
def divide_steps(records: FloatArray, end: float, pieces: int, least: int) -> FloatArray: ...
