from numpy.typing import ArrayLike

from ._kernels import System
from ._types import FloatArray

NEWTON_LIMIT: int

class Run:
    status: int
    t: float
    size: float
    steps: int
    evaluations: int
    outputs: int
    bad_guard: int
    bad_time: float
    bad_value: float
    negative_row: int
    negative_time: float
    negative_value: float
    y: FloatArray
    grid: FloatArray | None
    peaks: FloatArray
    peak_steps: FloatArray
    last: FloatArray

def march(
    system: System,
    scheme: int,
    t0: float,
    dt: float,
    steps: int,
    start: ArrayLike,
    places: ArrayLike,
    direct: bool,
    keep_grid: bool,
) -> Run: ...
