"""Epidemic models with memory, solved fast to a stated accuracy.

Examples
--------
>>> import fracsir_fast as fs
>>> model = fs.SIR(beta=0.6, gamma=0.3, alpha=0.9)
>>> model.solve((0, 100), [0.99, 0.01, 0]).peak("I")
Peak(t=16.598..., value=0.148096...)
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from . import _pickling, _released_pickles, plotting
from ._files import get_include
from ._pickling import restore_pickled as restore_pickled
from ._version import __version__
from .analysis._diagrams import EquilibriumDiagram, R0Map
from .analysis._elasticities import Elasticities
from .analysis._equilibria import Equilibrium
from .analysis.maps._bifurcations import BifurcationPoint
from .analysis.maps._fixed_points import FixedPoint, Jury
from .analysis.maps._orbits import BifurcationDiagram
from .analysis.maps._positivity import Positivity
from .analysis.maps._step_map import StepMap
from .function._function import ModelFunction
from .memory._caputo_memory import CaputoMemory
from .memory._derivative import AtanganaBaleanu, Caputo, CaputoFabrizio, Tempered
from .memory._general import GeneralDerivative
from .memory._piecewise import Piecewise
from .memory._variable_order import VariableOrder
from .models._compartment import CompartmentModel
from .models._mittag_leffler_sir import MittagLefflerSIR
from .models._model import Model
from .models._sir import SEIR, SIR, SqrtSIR
from .models._sis import SIS, CaputoFabrizioSIS
from .operators import (
    atangana_baleanu_derivative,
    caputo_derivative,
    caputo_fabrizio_derivative,
    fractional_integral,
    riemann_liouville_derivative,
    tempered_derivative,
)
from .solvers._errors import SolverError
from .solvers._fde import solve_fde
from .solvers._solution import Peak, Solution
from .solvers._stepper import Stepper
from .solvers._sweeps import Sweep
from .special import mittag_leffler, mittag_leffler_derivative
from .system._rates import Linear, Steps

if _TYPE_CHECKING:
    from . import benchmark
    from .control._costs import cost_gradient
    from .control._optimal import OptimalControl, optimal_control
    from .fitting import Derived, FitResult, Forecast, fit
    from .fitting._result import MemoryTest
    from .forecasting._backtest import Backtest, backtest
    from .forecasting._forecast import Outlook, forecast
    from .models._model_file import read_model
    from .sensitivity._study import GlobalSensitivity, global_sensitivity
    from .series import CaseSeries, read_series
    from .special._distribution import mittag_leffler_distribution

# These are slow to import, so each loads on first use.
_LAZY = {
    "benchmark": ".benchmark",
    "CaseSeries": ".series",
    "Derived": ".fitting",
    "FitResult": ".fitting",
    "Forecast": ".fitting",
    "MemoryTest": ".fitting",
    "fit": ".fitting",
    "mittag_leffler_distribution": ".special._distribution",
    "read_model": ".models._model_file",
    "read_series": ".series",
    "Backtest": ".forecasting._backtest",
    "Outlook": ".forecasting._forecast",
    "backtest": ".forecasting._backtest",
    "forecast": ".forecasting._forecast",
    "GlobalSensitivity": ".sensitivity._study",
    "global_sensitivity": ".sensitivity._study",
    "OptimalControl": ".control._optimal",
    "cost_gradient": ".control._costs",
    "optimal_control": ".control._optimal",
}

__all__ = [
    "SEIR",
    "SIR",
    "SIS",
    "AtanganaBaleanu",
    "Backtest",
    "BifurcationDiagram",
    "BifurcationPoint",
    "Caputo",
    "CaputoFabrizio",
    "CaputoFabrizioSIS",
    "CaputoMemory",
    "CaseSeries",
    "CompartmentModel",
    "Derived",
    "Elasticities",
    "Equilibrium",
    "EquilibriumDiagram",
    "FitResult",
    "FixedPoint",
    "Forecast",
    "GeneralDerivative",
    "GlobalSensitivity",
    "Jury",
    "Linear",
    "MemoryTest",
    "MittagLefflerSIR",
    "Model",
    "ModelFunction",
    "OptimalControl",
    "Outlook",
    "Peak",
    "Piecewise",
    "Positivity",
    "R0Map",
    "Solution",
    "SolverError",
    "SqrtSIR",
    "StepMap",
    "Stepper",
    "Steps",
    "Sweep",
    "Tempered",
    "VariableOrder",
    "__version__",
    "atangana_baleanu_derivative",
    "backtest",
    "benchmark",
    "caputo_derivative",
    "caputo_fabrizio_derivative",
    "cost_gradient",
    "fit",
    "forecast",
    "fractional_integral",
    "get_include",
    "global_sensitivity",
    "mittag_leffler",
    "mittag_leffler_derivative",
    "mittag_leffler_distribution",
    "optimal_control",
    "plotting",
    "read_model",
    "read_series",
    "riemann_liouville_derivative",
    "solve_fde",
    "tempered_derivative",
]

_released_pickles.install()
for _name in globals().keys() & __all__:
    _pickling.publish(globals()[_name])


def __getattr__(name: str) -> _Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _import_module(_LAZY[name], __name__)
    for lazy, home in _LAZY.items():  # with the name come the classes of its results
        module = _sys.modules.get(__name__ + home)
        if lazy == name or lazy in getattr(module, "__dict__", ()):
            globals()[lazy] = module if home == f".{lazy}" else getattr(module, lazy)
            _pickling.publish(globals()[lazy])
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
