"""The arguments that describe a model, shared by the subcommands."""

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

# By the names on the command line, such as sqrt-sir.
BUILT_IN = {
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


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """Add MODEL, its parameters and --y0."""
    parser.add_argument("model", metavar="MODEL", help=f"{', '.join(BUILT_IN)}, or a TOML file")
    group = parser.add_argument_group(
        "model",
        "A rate is a number, an expression of t such as '0.6*exp(-t/50)', or steps: "
        "0.6,20:0.1,60:0.4 is 0.6, then 0.1 from t = 20, then 0.4 from t = 60. "
        "With a time for every value, as in 20:0.6,60:0.1, they are joined by straight lines.",
    )
    for name, description in MODEL_FLAGS.items():
        group.add_argument(_flag(name), metavar="X", help=description)
    group.add_argument(
        "--derivative",
        metavar="KIND",
        help=f"{', '.join(kind_names())}, with any arguments as in 'caputo-fabrizio(start=jump)'; or one per "
        "compartment, separated by commas",
    )
    group.add_argument(
        "--set", action="append", default=[], metavar="NAME=X", help="any parameter by name; may be repeated"
    )
    group.add_argument("--y0", metavar="X,...", help="the initial state: 0.99,0.01,0 or S=0.99,I=0.01")


def model_from_flags(
    arguments: argparse.Namespace, defaults: dict[str, Any] | None = None
) -> tuple[Model, list[float] | dict[str, float] | None]:
    """The model, and the initial state if one was given. ``defaults`` stand in for missing flags."""
    texts = {name: text for name in MODEL_FLAGS if (text := getattr(arguments, name)) is not None}
    for setting in arguments.set:
        name, text = split_setting("--set", setting)
        if name in texts:
            raise ValueError(f"{name} is given twice")
        texts[name] = text
    given = {name: _read_value(name, text) for name, text in texts.items()}
    start = None if arguments.y0 is None else _read_state("--y0", arguments.y0)
    spelled = {name.replace("-", ""): cls for name, cls in BUILT_IN.items()}
    cls = spelled.get(arguments.model.lower().replace("-", "").replace("_", ""))
    text = arguments.derivative
    derivative: dict[str, Any] = {} if text is None else {"derivative": _read_derivative(text)}
    if cls is not None:
        delay = getattr(arguments, "delay", None)
        return _build(cls, arguments.model, given | derivative, defaults or {}, delay), start
    if not Path(arguments.model).exists() and not Path(arguments.model).suffix:
        raise ValueError(f"{unknown_name('model', arguments.model, BUILT_IN)}, or the path of a TOML file")
    model, stored_start = read_model(arguments.model)
    if derivative:  # replace would take it for a parameter of that name, if the file has one
        system = system_of(model)
        model = type(model)(**keywords_of(system.declaration, system.values) | derivative)
    return model.replace(**given), stored_start if start is None else start


def require_start(model: Model, start: Any) -> Any:
    """The initial state, which must have been given."""
    if start is None:
        raise ValueError(f"give the initial state with --y0, as values for {','.join(model.compartments)}")
    return start


def read_numbers(flag: str, text: str) -> list[float]:
    """Numbers separated by commas."""
    try:
        return [float(part) for part in text.strip().strip("[]()").split(",")]
    except ValueError:
        raise ValueError(f"{flag} must be numbers separated by commas, not {text!r}") from None


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _build(
    cls: type[Model], label: str, given: dict[str, Any], defaults: dict[str, Any], also_used: str | None
) -> Model:
    accepted = dict(inspect.signature(cls).parameters)
    own = {}
    if accepted.pop("parameters", None):  # --set gives those that an expression uses
        texts = " ".join(value for value in (*given.values(), also_used) if isinstance(value, str))
        own = {k: v for k, v in given.items() if k not in accepted and k in re.findall(r"\w+", texts)}
        given = {k: v for k, v in given.items() if k not in own}
    entries = {name: value for name, value in given.items() if not name.isidentifier()}
    whole = {k: v for k, v in defaults.items() if k in accepted} | {k: given[k] for k in given.keys() - entries}
    for name in whole:
        if name not in accepted:
            raise ValueError(f"{label} has no {_flag(name)}; it takes {', '.join(map(_flag, accepted))}")
    missing = [_flag(name) for name, p in accepted.items() if p.default is p.empty and name not in whole]
    if missing:
        raise ValueError(f"{label} needs {' and '.join(missing)}")
    return cls(**whole, **({"parameters": own} if own else {})).replace(**entries)


def split_setting(flag: str, setting: str) -> tuple[str, str]:
    name, equals, text = setting.partition("=")
    if not equals:
        raise ValueError(f"{flag} takes NAME=VALUE, not {setting!r}")
    return name.strip(), text


def _read_state(flag: str, text: str) -> list[float] | dict[str, float]:
    if "=" not in text:
        return read_numbers(flag, text)
    settings = [split_setting(flag, part) for part in text.split(",")]
    if len(dict(settings)) < len(settings):
        raise ValueError(f"{flag} names a compartment twice: {text!r}")
    return {name: read_numbers(flag, value)[0] for name, value in settings}


def _read_derivative(text: str) -> str | list[str] | dict[str, str]:
    parts = re.split(r",(?![^()]*\))", text)  # at the commas outside brackets
    if "=" not in parts[0].partition("(")[0]:
        return parts if len(parts) > 1 else text
    settings = dict(split_setting("--derivative", part) for part in parts)
    if len(settings) < len(parts):
        raise ValueError(f"--derivative names a compartment twice: {text!r}")
    return settings


def _read_value(name: str, text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        pass
    if name == "alpha":
        return _read_state("--alpha", text)
    if ":" not in text:
        return text
    try:
        parts = text.split(",")
        values = [] if ":" in parts[0] else [float(parts.pop(0))]
        points = [(float(time), float(value)) for time, value in (part.split(":") for part in parts)]
    except ValueError:
        raise ValueError(
            f"steps of {name} are written VALUE,TIME:VALUE,TIME:VALUE, and straight lines "
            f"TIME:VALUE,TIME:VALUE, not {text!r}"
        ) from None
    return (Steps if values else Linear)([time for time, _ in points], values + [value for _, value in points])
