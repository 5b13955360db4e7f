from numpy.typing import ArrayLike

from ._types import FloatArray

RECTANGLE: int
TRAPEZOID: int
GRUNWALD: int
DIFFERENCE: int

def exact_weights(rule: int, order: float, lags: ArrayLike) -> FloatArray: ...
def modes(rule: int, order: float, horizon: float, tolerance: float = 0) -> tuple[FloatArray, FloatArray]: ...
