"""The model that MODEL and its flags describe: a built-in one, or a model file with changes."""

import argparse
import inspect
import re
from pathlib import Path
from typing import Any

from .._checks import unknown_name
from ..memory._derivative import kind_names
from ..models._compartment import CompartmentModel
from ..models._model import Model
from ..models._model_file import read_model
from ..system._rates import Linear, Steps
from ..system._saving import MODELS, keywords_of
from ..system._system import system_of
from ._flags import add_flag, add_repeated, flag_for, given, read_numbers, read_settings

# By the names on the command line, such as sqrt-sir.
_BUILT_IN = {
    re.sub("(?<=[a-z])(?=[A-Z])", "-", name).lower(): MODELS[name]
    for name in sorted(MODELS, key=len)
    if name != CompartmentModel.__name__
}
MODEL_FLAGS = {
    "beta": "transmission rate",
    "gamma": "recovery rate",
    "sigma": "rate of becoming infectious (seir)",
    "birth": "inflow of susceptibles",
    "death": "death rate per head",
    "population": "what the incidence is divided by (sir, seir)",
    "alpha": "the order, or one per compartment: 0.9,0.8,0.9",
    "normalization": "M(alpha) (caputo-fabrizio-sis)",
    "omega": "extrinsic infectivity (mittag-leffler-sir)",
    "tau": "time scale of recovery (mittag-leffler-sir)",
    "alpha_infectivity": "order of infectivity (mittag-leffler-sir)",
}


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    """Add MODEL, its parameters and --y0."""
    add_flag(parser, "model MODEL", f"{', '.join(_BUILT_IN)}, or a TOML file")
    group = parser.add_argument_group(
        "model",
        "A rate is a number, an expression of t such as '0.6*exp(-t/50)', or steps: "
        "0.6,20:0.1,60:0.4 is 0.6, then 0.1 from t = 20, then 0.4 from t = 60. "
        "With a time for every value, as in 20:0.6,60:0.1, they are joined by straight lines.",
    )
    for name, description in MODEL_FLAGS.items():
        add_flag(group, f"{flag_for(name)} X", description)
    add_flag(
        group,
        "--derivative KIND",
        f"{', '.join(kind_names())}; or one per compartment, separated by commas. Arguments go in brackets: "
        "'variable-order(1 - t/500, form=integral)', or 'piecewise([20], [None, caputo])' with None for the "
        "ordinary derivative",
    )
    add_repeated(group, "--set NAME=X", "any number by name, such as k or derivative.times[0]; may be repeated")
    add_flag(group, "--y0 X,...", "the initial state: 0.99,0.01,0 or S=0.99,I=0.01")


def model_settings(arguments: argparse.Namespace) -> dict[str, str]:
    """The text of each parameter that its own flag or --set gives."""
    flags, settings = given(arguments, *MODEL_FLAGS), read_settings("--set", arguments.set)
    for name in flags.keys() & settings:
        raise ValueError(f"{name} is given twice")
    return flags | settings


def missing_rates(arguments: argparse.Namespace) -> list[str]:
    """The rates that a built-in model needs and that no flag gives. A model file lacks none."""
    kind = _built_in(arguments.model)
    parameters = inspect.signature(kind).parameters.values() if kind else ()
    settings = model_settings(arguments)
    return [one.name for one in parameters if one.default is one.empty and one.name not in settings]


def model_from_flags(arguments: argparse.Namespace, defaults: dict[str, float]) -> tuple[Model, Any]:
    """The model, and the initial state or None.

    ``defaults`` stand in for numbers that the model takes or an expression uses, and that neither a flag nor
    the model file gives.
    """
    if missing := [flag_for(name) for name in missing_rates(arguments) if name not in defaults]:
        raise ValueError(f"{arguments.model} needs {' and '.join(missing)}")
    kind, keywords, start = _find_model(arguments.model)
    accepted = ["alpha", "parameters"] if kind is CompartmentModel else [*inspect.signature(kind).parameters]
    own, settings, used = keywords.get("parameters", {}), model_settings(arguments), []
    if "parameters" in accepted:  # the model can gain those that an expression on the command line uses
        accepted.remove("parameters")
        texts = *settings.values(), arguments.derivative, getattr(arguments, "delay", None)
        used = re.findall(r"\w+", " ".join(filter(None, texts)))
    if kind is not CompartmentModel:
        for name in given(arguments, "derivative", *MODEL_FLAGS).keys() - {*accepted, *own, *used}:
            takes = ", ".join(map(flag_for, accepted))
            raise ValueError(f"{arguments.model} has no {flag_for(name)}; it takes {takes}")

    values = {name: value for name, value in defaults.items() if name not in keywords | own}
    values |= {name: _read_value(name, text) for name, text in settings.items()}
    changes = {}  # entries such as alpha[I], and unknown names, which replace refuses
    for name, value in values.items():
        if name in accepted:
            keywords[name] = value
        elif name in own or name in used:
            keywords["parameters"] = own = own | {name: value}
        elif name in settings:
            changes[name] = value
    if arguments.derivative is not None:
        keywords["derivative"] = _read_derivative(arguments.derivative)
    if arguments.y0 is not None:
        start = _read_by_compartment("--y0", arguments.y0)
    return kind(**keywords).replace(**changes), start


def require_start(model: Model, start: Any) -> Any:
    """The initial state, which must have been given."""
    if start is None:
        raise ValueError(f"give the initial state with --y0, as values for {','.join(model.compartments)}")
    return start


def model_title(arguments: argparse.Namespace, model: Model) -> str:
    return repr(model) if len(repr(model)) < 200 else arguments.model


def _built_in(name: str) -> Any:
    """The class that a name such as sqrt-sir or SqrtSIR stands for, or None."""
    return {kind.__name__.lower(): kind for kind in _BUILT_IN.values()}.get(re.sub("[-_]", "", name.lower()))


def _find_model(name: str) -> tuple[Any, dict[str, Any], Any]:
    """The class of MODEL, with the keywords and the initial state that its file holds."""
    if kind := _built_in(name):
        return kind, {}, None
    if not Path(name).exists() and not Path(name).suffix:
        raise ValueError(f"{unknown_name('model', name, _BUILT_IN)}, or the path of a TOML file")
    model, start = read_model(name)
    system = system_of(model)
    return type(model), keywords_of(system.declaration, system.values), start


def _split_list(text: str) -> list[str]:
    """Split at the commas that are not within round brackets."""
    parts: list[str] = []
    for piece in text.split(","):
        if parts and parts[-1].count("(") > parts[-1].count(")"):
            parts[-1] += "," + piece
        else:
            parts.append(piece)
    return parts


def _read_by_compartment(flag: str, text: str) -> list[float] | dict[str, Any]:
    """Numbers in order, or values by name. The y0 of a fit may have expressions among those."""
    if "=" not in text:
        return read_numbers(flag, text)
    return {name: _read_value(name, value) for name, value in read_settings(flag, _split_list(text)).items()}


def _read_derivative(text: str) -> str | list[str] | dict[str, str]:
    parts = _split_list(text)
    if "=" in parts[0].partition("(")[0]:
        return read_settings("--derivative", parts)
    return parts if len(parts) > 1 else text


def _read_value(name: str, text: str) -> Any:
    """A number, several orders, the text of an expression, steps, or straight lines."""
    try:
        return float(text)
    except ValueError:
        pass
    if name == "alpha":
        return _read_by_compartment("--alpha", text)
    if ":" not in text:
        return text
    try:
        parts = text.split(",")
        first = [] if ":" in parts[0] else [float(parts.pop(0))]
        times, values = zip(*(map(float, part.split(":")) for part in parts), strict=True)
    except ValueError:
        raise ValueError(
            f"steps of {name} are written VALUE,TIME:VALUE,TIME:VALUE, and straight lines "
            f"TIME:VALUE,TIME:VALUE, not {text!r}"
        ) from None
    return Steps(times, [*first, *values]) if first else Linear(times, values)
