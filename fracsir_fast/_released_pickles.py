"""Opening the pickles of 0.1.0 and 0.2.0, which name a class or a function by its private module.

Each such module stays importable, as an empty one if its file is gone. Asked for a name that it lacks, it
finds that name wherever it is defined today. So moving a definition needs no change here. Renaming one that a
released pickle can name needs a line in ``_RENAMED``.
"""

import operator
import sys
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from .analysis.maps._orbits import OrbitFamily
from .solvers._problem import Problem
from .solvers._systems import SystemSource, make_problem
from .system._system import system_of

# What the two releases' pickles can name, by folder. This is history, so it never changes.
_FOLDERS = {
    "": "_distribution _include studies",
    "analysis.": "_crossings _elasticities _equilibria _equilibrium_diagram _jury _r0_map maps",
    "analysis.maps.": "_crossings _diagram _fixed_points _jury _positivity _step_map",
    "benchmark.": "_csv _epidemics _problem _problems _scoring",
    "fitting.": "_derived _descent _estimate _fit _forecast _memory _observed _result _setup _start _unknowns",
    "memory.": """_atangana_baleanu _caputo _caputo_fabrizio _caputo_memory _derivative _general _non_singular
        _tempered""",
    "models.": """_base _caputo_fabrizio _compartment _diagram _equilibria _fixed_points _mittag_leffler_sir
        _model _orbits _positivity _rates _seir _sir _sis _solving _sqrt_sir _step_map _stepper builtin""",
    "models.builtin.": "_caputo_fabrizio _mittag_leffler_sir _seir _sir _sis _sqrt_sir",
    "series.": "_read _result",
    "solvers.": "_adaptive _dense _errors _fde _grid _memory _problem _schemes _solution _stepper _sweep sweep",
    "solvers._sweep.": "_result",
    "solvers.sweep.": "_result",
    "studies.": "_backtest _forecast _outlook _sensitivity _sensitivity_result control",
    "studies.control.": "_gradient _optimal _result",
    "system.": "_rates",
}
_MODULES = {f"{__package__}.{folder}{name}" for folder, names in _FOLDERS.items() for name in names.split()}

# A released module and name, and today's name for the same thing.
_RENAMED = {
    "_distribution._MittagLefflerDistribution": "mittag_leffler_distribution.__class__",
    "models._equilibria.equilibria": "Model.equilibria",
    "models._orbits.Family": "_Family",
    "models._solving.pose": "_pose",
    "models._solving.solve": "Model.solve",
    "solvers._grid.Grid": "StepGrid",
    "solvers._schemes.Kernel": "StepRule",
}


def _find(released: str, name: str) -> Any:
    """Today's object for a name in a released module: the public one, or else one from the nearest folder."""
    package = sys.modules[__package__]
    path = _RENAMED.get(f"{released.partition('.')[2]}.{name}", name)
    first = path.partition(".")[0]
    if not first.startswith("__"):  # tools probe every module for such names
        if first in package.__all__:
            return operator.attrgetter(path)(package)
        homes = [
            home
            for home, module in sys.modules.copy().items()
            if home.startswith(f"{__package__}.") and callable(vars(module).get(first))
        ]
        if homes:
            nearest = max(homes, key=lambda home: len({*home.split(".")} & {*released.split(".")[:-1]}))
            return operator.attrgetter(path)(sys.modules[nearest])
    raise AttributeError(f"module {released!r} has no attribute {name!r}")


class _Importer:
    """Imports a released module, from its file if it still has one, with `_find` as its ``__getattr__``."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name not in _MODULES:
            return None
        spec: Any = PathFinder.find_spec(name, path)
        if spec is None or spec.loader is None:  # a folder with only a __pycache__ has no loader
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        spec.loader.create_module = self.create_module
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _with_fallback(ModuleType(spec.name))

    def exec_module(self, module: ModuleType) -> None:
        pass


def _with_fallback(module: ModuleType) -> ModuleType:
    if "._" in module.__name__:  # a public folder must go on finding its own files by name
        vars(module)["__getattr__"] = partial(_find, module.__name__)
    return module


def install() -> None:
    """Let pickle find the released names."""
    sys.meta_path.insert(0, _Importer())
    for name in _MODULES & sys.modules.keys():
        _with_fallback(sys.modules[name])


# In 0.1.0 these three held a model where their successors hold its system.


def _pose(model: Any, *arguments: Any, **keywords: Any) -> Problem:
    return make_problem(system_of(model), *arguments, **keywords)


class _Totals(SystemSource):
    __slots__ = ()

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        slots = state[1]
        super().__init__(system_of(slots.pop("model")), **slots)
        object.__setattr__(self, "__class__", SystemSource)


class _Family(OrbitFamily):
    def __setstate__(self, state: dict[str, Any]) -> None:
        system, extremes = system_of(state.pop("model")), list(map(system_of, state["extremes"]))
        vars(self).update(state, system=system, extremes=extremes)
        object.__setattr__(self, "__class__", OrbitFamily)
