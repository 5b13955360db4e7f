"""Reading case counts from the files in which they are published."""

from ._read import read_series
from ._result import CaseSeries

__all__ = ["CaseSeries", "read_series"]
