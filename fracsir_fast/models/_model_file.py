"""Reading a CompartmentModel from a TOML file. docs/command-line.md describes the format."""

import os
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from .._checks import brief, unknown_name
from .._files import CODE_PAGES, decode, encoding_note, read_within
from ..system._groups import read_groups
from ..system._saving import ARGUMENTS, LATEST_VERSION, rebuild
from ..system._system import system_of
from ._compartment import CompartmentModel
from ._matrix_file import read_matrix

MOST_BYTES = 4 * 2**20
_KEYS = ("format_version", *ARGUMENTS, "y0")


def read_model(path: str | os.PathLike[str]) -> tuple[CompartmentModel, Any]:
    """Read a model file, as the command does.

    Parameters
    ----------
    path : str or path
        A TOML file with a model's equations or flows.

    Returns
    -------
    model : CompartmentModel
    y0 : list of float or None
        The initial state, if the file has one.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import fracsir_fast as fs
    >>> path = pathlib.Path(tempfile.mkdtemp(), "decay.toml")
    >>> _ = path.write_text('compartments = ["X"]\\ny0 = [2]\\nflows = {"X ->" = "0.1*X"}')
    >>> model, y0 = fs.read_model(path)
    >>> model.compartments, y0
    (('X',), [2.0])
    """
    note = ""
    try:
        text, encoding = decode(read_within(path, MOST_BYTES))
        note = f". {encoding_note(encoding)}" * (encoding in CODE_PAGES)
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)  # the fences of a block copied from a page
        return _build(tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " ")), Path(path).parent)
    except tomllib.TOMLDecodeError as error:
        hint = 'Names of flows and expressions need straight quotes, as in "S -> I" = "beta*S*I"'
        raise ValueError(f"{path} is not valid TOML: {error}. {hint}{note}") from None
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply to be a model") from None
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}{note}") from None


def _build(document: dict[str, Any], folder: Path) -> tuple[CompartmentModel, Any]:
    version = _unquote(document.get("format_version", 1))
    if version not in range(1, LATEST_VERSION + 1):
        raise ValueError(f"format_version is {brief(version)}, and this release reads up to {LATEST_VERSION}")
    for key in document:
        if key not in _KEYS:
            raise ValueError(unknown_name("key", key, _KEYS))
    for table in ("flows", "parameters", "definitions"):
        if not isinstance(document.get(table, {}), dict):
            raise ValueError(f"{table} must be a table, headed [{table}]")
        for key, value in document.get(table, {}).items():
            if key in _KEYS and not _may_be_a_rate(key, value):
                raise ValueError(f"{key} is inside [{table}]: move it above the first [table]")
    for key in ("compartments", "flows"):
        if not document.get(key):
            raise ValueError(f"the file gives no {key}")
    keywords = {key: document[key] for key in ARGUMENTS if key in document}
    rates = {k: _unquote(v) if isinstance(v, dict) else v for k, v in document.get("parameters", {}).items()}
    for name, value in document.get("parameters", {}).items():
        if isinstance(value, dict) and value.keys() == {"csv"}:
            rates[name] = _read_beside(folder, name, value["csv"], document.get("groups"))
    model = rebuild(
        "CompartmentModel", keywords | {"parameters": rates, "alpha": _unquote(document.get("alpha", 1))}
    )
    return model, system_of(model).read_state(_unquote(document["y0"])).tolist() if "y0" in document else None


def _read_beside(folder: Path, name: str, file: Any, groups: Any) -> Any:
    """A model file may come from anywhere, so it can name only what lies in its own folder or below."""
    if groups is None:
        raise ValueError(f"{name} is a matrix between groups, but the file gives no groups")
    path = Path(os.path.normpath(str(file)))
    if path.anchor or ".." in path.parts or not os.path.isfile(folder / path):
        raise ValueError(f"{name}: there is no file {brief(file)} beside the model file")
    matrix, notes = read_matrix(folder / path, read_groups(groups))
    for note in notes:
        warnings.warn(note, stacklevel=4)
    return matrix


def _may_be_a_rate(key: str, value: Any) -> bool:
    """Earlier files were free to give a rate the name of a later key."""
    return key in ARGUMENTS and ARGUMENTS[key].since > 1 and not isinstance(value, list)


def _unquote(value: Any) -> Any:
    """The value, with the numbers in it that were written in quotes read as numbers."""
    if isinstance(value, dict):
        return {key: _unquote(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unquote(item) for item in value]
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value
