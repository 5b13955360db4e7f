"""Pickles that outlive the layout of the package.

An instance of a marked class is pickled as a call of ``fracsir_fast.restore_pickled`` with a label and a
version, followed by its state. A label never changes. Raise the version when the state does, and let
``__setstate__`` read the older ones. A ``__reduce__`` of its own gives the arguments of its ``__restore__``.

Pickle names a class or a function by its ``__module__``, so `publish` makes that the public one.
"""

import copyreg
import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeVar, get_type_hints

# The module that defines each published object. The doctests and the API reference look for it there.
HOMES: dict[Any, str] = {}
_CLASSES: dict[str, tuple[Any, int]] = {}
_Class = TypeVar("_Class", bound=type)


def pickled_as(label: str, version: int = 1) -> Callable[[_Class], _Class]:
    """Mark a class whose instances a user may store, or that are part of one."""

    def reduce(instance: Any) -> tuple[Any, ...]:
        make, arguments, *state = instance.__reduce_ex__(2)
        if make.__name__ == "__newobj__":  # its first argument is the class
            arguments = arguments[1:]
        return restore_pickled, (label, version, *arguments), *state

    def mark(kind: _Class) -> _Class:
        _CLASSES[label] = kind, version
        copyreg.pickle(kind, reduce)
        return kind

    return mark


def restore_pickled(label: str, version: int, *arguments: Any) -> Any:
    """Make the object that a pickle goes on to fill. Only pickles call this."""
    if label not in _CLASSES:  # a class that loads on first use has a label that starts with a public name
        getattr(sys.modules[__package__], label.partition(".")[0], None)
    kind, known = _CLASSES.get(label, (None, 0))
    if version > known:
        raise ValueError(f"this {label} was pickled by a later release of fracsir_fast, in version {version}")
    return kind.__restore__(*arguments) if hasattr(kind, "__restore__") else kind.__new__(kind, *arguments)


def publish(item: Any, module: str = __package__) -> None:
    """Set the ``__module__`` of a function, of a class and its methods, or of the public names of a module."""
    if inspect.ismodule(item):
        for name in item.__all__:
            publish(getattr(item, name), item.__name__)
    elif (inspect.isclass(item) or inspect.isfunction(item)) and item not in HOMES:
        if inspect.isclass(item):
            if inspect.get_annotations(item):  # those that are text can be read only in the defining module
                item.__annotations__ = get_type_hints(item)
            for member in vars(item).values():
                if inspect.isfunction(member) and member.__module__ == item.__module__:
                    publish(member, module)
        HOMES[item], item.__module__ = item.__module__, module


publish(restore_pickled)
