"""Epidemic models with memory, solved fast to a stated accuracy.

Examples
--------
>>> import fracsir_fast as fs
>>> model = fs.SIR(beta=0.6, gamma=0.3, alpha=0.9)
>>> model.solve((0, 100), [0.99, 0.01, 0]).peak("I")
Peak(t=16.598..., value=0.148096...)
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from . import plotting
from ._include import get_include
from ._version import __version__
from .models._caputo_fabrizio import CaputoFabrizioSIS
from .models._compartment import CompartmentModel
from .models._diagram import BifurcationDiagram
from .models._equilibria import Equilibrium
from .models._fixed_points import FixedPoint
from .models._mittag_leffler_sir import MittagLefflerSIR
from .models._rates import Steps
from .models._seir import SEIR
from .models._sir import SIR
from .models._sis import SIS
from .models._sqrt_sir import SqrtSIR
from .models._step_map import StepMap
from .models._stepper import Stepper
from .operators import (
    caputo_derivative,
    caputo_fabrizio_derivative,
    fractional_integral,
    riemann_liouville_derivative,
)
from .solvers._errors import SolverError
from .solvers._fde import solve_fde
from .solvers._memory import CaputoMemory
from .solvers._solution import Solution
from .solvers._sweep._result import Sweep
from .special import mittag_leffler, mittag_leffler_derivative

if _TYPE_CHECKING:
    from . import benchmark
    from ._distribution import mittag_leffler_distribution
    from .fitting import FitResult, fit
    from .series import CaseSeries, read_series

# These are slow to import, so each loads on first use.
_LAZY = {
    "benchmark": ".benchmark",
    "CaseSeries": ".series",
    "FitResult": ".fitting",
    "fit": ".fitting",
    "mittag_leffler_distribution": "._distribution",
    "read_series": ".series",
}

__all__ = [
    "SEIR",
    "SIR",
    "SIS",
    "BifurcationDiagram",
    "CaputoFabrizioSIS",
    "CaputoMemory",
    "CaseSeries",
    "CompartmentModel",
    "Equilibrium",
    "FitResult",
    "FixedPoint",
    "MittagLefflerSIR",
    "Solution",
    "SolverError",
    "SqrtSIR",
    "StepMap",
    "Stepper",
    "Steps",
    "Sweep",
    "__version__",
    "benchmark",
    "caputo_derivative",
    "caputo_fabrizio_derivative",
    "fit",
    "fractional_integral",
    "get_include",
    "mittag_leffler",
    "mittag_leffler_derivative",
    "mittag_leffler_distribution",
    "plotting",
    "read_series",
    "riemann_liouville_derivative",
    "solve_fde",
]


def __getattr__(name: str) -> _Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _import_module(_LAZY[name], __name__)
    value = globals()[name] = module if _LAZY[name] == f".{name}" else getattr(module, name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
