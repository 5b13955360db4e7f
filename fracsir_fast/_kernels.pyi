from numpy.typing import ArrayLike

from ._bindings.mittag_leffler import at_plain_numbers as at_plain_numbers
from ._bindings.mittag_leffler import mittag_leffler as mittag_leffler
from ._bindings.mittag_leffler import mittag_leffler_derivative as mittag_leffler_derivative
from ._bindings.system import CompiledSystem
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

def run_scheme(
    system: CompiledSystem,
    scheme: int,
    t0: float,
    dt: float,
    steps: int,
    start: ArrayLike,
    places: ArrayLike,
    direct: bool,
    keep_grid: bool,
) -> Run: ...
def exact_weights(rule: int, order: float, lags: ArrayLike) -> FloatArray: ...
def modes(rule: int, order: float, horizon: float, tolerance: float = 0) -> tuple[FloatArray, FloatArray]: ...

class ArrayHistory:
    shape: tuple[int, ...]
    y: FloatArray
    baseline: FloatArray
    steps: int
    newest: float
    state_size: int
    def __init__(self, cells: int, rule: int, order: float, horizon: float, tolerance: float) -> None: ...
    def restore(self, state: FloatArray, steps: int, y: FloatArray, baseline: FloatArray) -> None: ...
    def snapshot(self) -> tuple[FloatArray, int, FloatArray, FloatArray]: ...
    def commit(self, y: FloatArray) -> None: ...
