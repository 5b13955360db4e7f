"""Importing the libraries that belong to an extra."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import ``module``, or say which extra provides it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"this needs {module.partition('.')[0]}, which comes with the '{extra}' extra of fracsir-fast: "
            f"run pip install '.[{extra}]' in the project's folder",
            name=error.name,
        ) from error
