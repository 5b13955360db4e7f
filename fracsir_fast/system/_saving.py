"""The one way to take a model apart and to build it again.

`ARGUMENTS` serves replace, repr, equality, pickles, model files, stepper files and saved fits. So a new
argument of the constructors is one more entry there. The classes, which lie above, sign up in `MODELS`.
"""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from .._checks import brief, table_in, unknown_name
from .._pickling import pickled_as
from .._types import FloatArray
from ._declaration import Declaration, Values, derivative_argument
from ._groups import Groups, is_matrix, read_groups, read_sparse, spell_matrix
from ._rates import Linear, Steps, Table

MODELS: dict[str, Any] = {}
TABLES = ("flows", "equations", "definitions", "parameters", "past")  # of a model file
MAX_FILE_BYTES = 4 * 2**20
_Class = TypeVar("_Class", bound=type)


class Argument(NamedTuple):
    """An argument of `CompartmentModel`."""

    read: Callable[[Declaration, Values], Any]  # its value, or None to leave it out
    built_in: bool = False  # whether the built-in models take it too, and replace can change it
    since: int = 1  # the version that a file of any format has at least if it holds this argument
    write: Callable[[Any], Any] | None = None  # a form that files can hold, and the constructors take too


def _plain(values: Values) -> dict[str, Any]:
    """The values without the derivative's numbers, which it holds itself."""
    return {name: value for name, value in values.items() if name.isidentifier()}


def _texts(expressions: Mapping[str, Any]) -> dict[str, str]:
    return {name: one.text for name, one in expressions.items()}


def _spell_derivatives(given: Any) -> str | list[str]:
    return [one.spell() for one in given] if isinstance(given, tuple) else given.spell()


def _as_given(value: Any) -> Any:
    return dict(value) if isinstance(value, tuple) else value


ARGUMENTS = {
    "compartments": Argument(lambda declaration, _: declaration.compartments),
    "flows": Argument(lambda declaration, _: None if declaration.equations else _texts(declaration.flows)),
    "equations": Argument(
        lambda declaration, _: declaration.equations and dict(declaration.equations), since=4
    ),
    "parameters": Argument(
        lambda _, values: {k: v for k, v in _plain(values).items() if k != "alpha"},
        write=lambda values: {name: spell_matrix(v) if is_matrix(v) else v for name, v in values.items()},
    ),
    "definitions": Argument(lambda declaration, _: _texts(declaration.definitions) or None, since=3),
    "past": Argument(lambda declaration, _: _texts(declaration.past or {}) or None, since=4),
    "groups": Argument(lambda declaration, _: declaration.groups and declaration.groups.argument, since=3),
    "alpha": Argument(lambda _, values: values["alpha"], built_in=True),
    "derivative": Argument(derivative_argument, built_in=True, since=3, write=_spell_derivatives),
    "infected": Argument(lambda declaration, _: declaration.infected),
    "infections": Argument(lambda declaration, _: declaration.infections or None, since=2),
    "initial_growth": Argument(lambda declaration, _: _as_given(declaration.initial_growth), since=3),
}
LATEST_VERSION = 4
_NEW_WORDS = {  # of the rate language, by the version that brought them
    3: re.compile(r"\^|\blambda\b|\bwhere[\s)]*\("),
    4: re.compile(r"%|\b(mod|floor|ceil|Gamma|erf|arcsin|arccos|arctan|sinh|cosh)[\s)]*\("),
}


def savable(kind: _Class) -> _Class:
    """Let files and pickles hold a class of models by its name."""
    MODELS[kind.__name__] = kind
    return pickled_as(kind.__name__, 2 if kind.__name__ == Declaration.name else 1)(kind)  # 2: equations, past


def keywords_of(declaration: Declaration, values: Values) -> dict[str, Any]:
    """The keywords that build the model with this declaration and these values."""
    keywords = _plain(values) if declaration.is_built_in else {}
    if declaration.own_parameters:
        keywords["parameters"] = {name: keywords.pop(name) for name in declaration.own_parameters}
    for name, (read, built_in, *_) in ARGUMENTS.items():
        if (built_in or not declaration.is_built_in) and (value := read(declaration, values)) is not None:
            keywords[name] = value
    return keywords


def describe(declaration: Declaration, values: Values) -> tuple[str, dict[str, Any], int]:
    """What a file holds of a model: a name in `MODELS`, the keywords, and the version that they need.

    A model of a user's subclass is described as one of the class that it derives from.
    """
    keywords = keywords_of(declaration, values)
    for name in keywords.keys() & ARGUMENTS.keys():
        if write := ARGUMENTS[name].write:
            keywords[name] = write(keywords[name])
    versions = [ARGUMENTS[k].since for k in keywords if k in ARGUMENTS]
    return declaration.name, keywords, max(*versions, _language_version(declaration, values))


def _language_version(declaration: Declaration, values: Values) -> int:
    """The lowest that has all that the flows and the rates use."""
    texts = [*_texts(declaration.flows).values(), *_texts(declaration.definitions).values(), *values]
    texts += [str(declaration.initial_growth), *(value for value in values.values() if isinstance(value, str))]
    has_lines = any(isinstance(value, Linear) for value in values.values())
    versions = [version for version, words in _NEW_WORDS.items() if any(map(words.search, texts))]
    versions += [3] if declaration.terms or declaration.own_parameters or has_lines else []
    return 4 if declaration.past is not None or declaration.memory_changes else max(versions, default=1)


def rebuild(name: Any, keywords: Mapping[str, Any]) -> Any:
    """The model that a file describes."""
    if not isinstance(name, str) or name not in MODELS:
        raise ValueError(unknown_name("model", name, MODELS))
    groups = read_groups(keywords["groups"]) if "groups" in keywords else None

    def read(key: str, value: Any) -> Any:
        return _read_rate(key, value, groups) if isinstance(value, dict) else value

    arguments = {key: value if key in ARGUMENTS else read(key, value) for key, value in keywords.items()}
    if "parameters" in keywords:
        arguments["parameters"] = {key: read(key, x) for key, x in table_in(keywords, "parameters").items()}
    return MODELS[name](**arguments)


def as_toml(declaration: Declaration, values: Values, start: FloatArray | None) -> bytes:
    """The content of a model file."""
    name, keywords, version = describe(declaration, values)
    head = {"format_version": 4, "model": name} if declaration.is_built_in else {"format_version": version}
    if start is not None:
        rows = start.reshape(len(declaration.compartments), -1) if declaration.groups else start
        keywords["y0"] = dict(zip(declaration.compartments, rows.tolist(), strict=True))
    tables = {key: keywords.pop(key) for key in TABLES if key in keywords}
    lines = _toml_pairs(head | keywords)
    for key, table in tables.items():
        lines += ["", f"[{key}]", *_toml_pairs(table)]
    content = "\n".join([*lines, ""]).encode()
    if len(content) > MAX_FILE_BYTES:
        raise ValueError(
            f"the file would have {len(content):,} bytes, and the limit is {MAX_FILE_BYTES:,}. "
            "A file that you write yourself can name a CSV file for a large matrix"
        )
    return content


def _toml_pairs(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{k if k.isascii() and k.isidentifier() else _toml(k, k)} = {_toml(k, v)}" for k, v in table.items()
    ]


def _toml(name: str, value: Any) -> str:
    if isinstance(value, dict | Table):
        return f"{{ {', '.join(_toml_pairs(value if isinstance(value, dict) else vars(value)))} }}"
    if callable(value):
        raise TypeError(
            f"{name} is a Python function, which a file cannot hold: use an expression, Steps or Linear"
        )
    # TOML spells the rest as JSON does. It forbids DEL, and `read_model` takes a no-break space for a space.
    return json.dumps(value, ensure_ascii=False).translate({0x7F: r"\u007f", 0xA0: r"\u00a0"})


def _read_rate(name: str, table: dict[str, Any], groups: Groups | None) -> Any:
    """A parameter that a file gives as a table: Steps, Linear, a sparse matrix, or values by group."""
    match table:
        case {"<steps>": [breaks, values], **others} if not others:  # as a stepper file spells it
            return Steps(breaks, values)
    if table.keys() == {"function"}:
        raise ValueError(f"{name} was a Python function, which a file cannot hold; use an expression")
    if groups and table.keys() == {"rows", "columns", "values"}:
        return read_sparse(name, table, len(groups))
    if table.keys() == {"times", "values"}:
        try:
            return Linear(**table)
        except ValueError as error:
            raise ValueError(f"{name}: {error}. For jumps, steps of {name} are written with breaks") from None
    if table.keys() != {"breaks", "values"}:
        if groups and "breaks" not in table:
            return table  # by label
        raise ValueError(
            f"steps of {name} are written {{ breaks = [...], values = [...] }}, and straight lines "
            f"{{ times = [...], values = [...] }}, not {brief(table)}"
        )
    return Steps(**table)
