"""Fitting models to observed series."""

from ._fit import fit
from ._forecast import Forecast
from ._memory import MemoryTest
from ._result import FitResult

__all__ = ["FitResult", "Forecast", "MemoryTest", "fit"]
