from numpy.typing import ArrayLike

from .._types import FloatArray
from .system import CompiledSystem

def run_back(
    system: CompiledSystem,
    records: FloatArray,
    t0: float,
    t1: float,
    rtol: float,
    numbers: int,
    times: ArrayLike,
    weights: ArrayLike,
    components: ArrayLike,
    count: int,
    columns: ArrayLike,
    owners: ArrayLike,
) -> tuple[FloatArray, FloatArray] | None: ...
