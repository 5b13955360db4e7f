"""Speed targets. Each module has ``measure(quick)``, which yields ratios of times taken in one run."""

import pkgutil
from collections.abc import Callable, Iterator
from importlib import import_module

from .._timing import Figure

Measure = Callable[[bool], Iterator[Figure]]


def discover() -> dict[str, Measure]:
    """Each module's ``measure``, by the name that users know it by. Some modules only hold shared data."""
    modules = {
        found.name.strip("_").replace("_", "-"): import_module(f".{found.name}", __name__)
        for found in pkgutil.iter_modules(__path__)
    }
    return {name: module.measure for name, module in modules.items() if hasattr(module, "measure")}
