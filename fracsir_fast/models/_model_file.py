"""Reading a model from a TOML file. docs/command-line.md describes the format."""

import os
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from .._checks import brief, unknown_name
from .._files import CODE_PAGES, decode, encoding_note, read_within
from ..system._groups import read_groups
from ..system._saving import ARGUMENTS, LATEST_VERSION, MAX_FILE_BYTES, TABLES, rebuild
from ..system._system import system_of
from ._matrix_file import read_matrix
from ._model import Model

_KEYS = ("format_version", "model", *ARGUMENTS, "y0")
_LISTS = ("compartments", "infected", "infections", "groups", "derivative")


def read_model(path: str | os.PathLike[str]) -> tuple[Model, Any]:
    """Read a model file, as the command does.

    Parameters
    ----------
    path : str or path
        A TOML file with a model's equations or flows, or one that `Model.to_toml` wrote.

    Returns
    -------
    model : Model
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
        text, encoding = decode(read_within(path, MAX_FILE_BYTES))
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


def _build(document: dict[str, Any], folder: Path) -> tuple[Model, Any]:
    version = _unquote(document.get("format_version", 1))
    if version not in range(1, LATEST_VERSION + 1):
        raise ValueError(f"format_version is {brief(version)}, and this release reads up to {LATEST_VERSION}")
    for table in TABLES:
        if not isinstance(document.get(table, {}), dict):
            raise ValueError(f"{table} must be a table, headed [{table}]")
        for key, value in document.get(table, {}).items():
            if _is_misplaced(key, value, document):
                raise ValueError(f"{key} is inside [{table}]: move it above the first [table]")
    if "model" not in document:  # a built-in model's constructor checks its own keys
        for key in (key for key in document if key not in _KEYS):
            raise ValueError(unknown_name("key", key, _KEYS))
        for key in ("equations",) if "equations" in document else ("compartments", "flows"):
            if not document.get(key):
                raise ValueError(f"the file gives no {key}. It needs [equations], or compartments and [flows]")
    keywords = {key: value for key, value in document.items() if key not in ("format_version", "model", "y0")}
    for name, value in (rates := keywords.get("parameters", {})).items():
        if isinstance(value, dict):
            is_csv = value.keys() == {"csv"}
            rates[name] = (
                _read_beside(folder, name, value["csv"], document.get("groups")) if is_csv else _unquote(value)
            )
    keywords |= {"alpha": _unquote(keywords["alpha"])} if "alpha" in keywords else {}
    model = rebuild(document.get("model", "CompartmentModel"), keywords)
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


def _is_misplaced(key: str, value: Any, document: dict[str, Any]) -> bool:
    """Whether an entry of a table is meant as a key of the file. A rate may have the name of most keys."""
    is_list = key in _LISTS and isinstance(value, list) and all(isinstance(x, str | int) for x in value)
    return key in ("alpha", "y0") or (key not in document and (is_list or key == "format_version"))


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
