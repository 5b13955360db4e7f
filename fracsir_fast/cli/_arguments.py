"""The flags that subcommands share: the model, the span, the output, and how to read a file of counts."""

import argparse
import inspect
import math
import re
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import Any

from .._checks import check_output_size, unknown_name
from ..memory._derivative import kind_names
from ..models._compartment import CompartmentModel
from ..models._model import Model
from ..models._model_file import read_model
from ..solvers._problem import DEFAULT_RTOL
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


_SHARED_FLAGS: dict[str, dict[str, Any]] = {
    "--t-end": {"type": float, "required": True, "metavar": "T", "help": "the end of the span"},
    "--t-start": {"type": float, "default": 0.0, "metavar": "T", "help": "its start (default: 0)"},
    "--rtol": {"type": float, "default": DEFAULT_RTOL, "help": "relative tolerance (default: 1e-8)"},
    "--atol": {"type": float, "help": "absolute tolerance (default: none)"},
    "--max-step": {"type": float, "metavar": "H", "help": "the solver's longest step"},
    "--breakpoints": {"metavar": "T,...", "help": "times at which an expression has a kink"},
    "--points": {"type": int, "default": 201, "metavar": "N", "help": "evenly spaced times (default: 201)"},
    "--seed": {"type": int, "default": 0, "metavar": "N", "help": "of the random draws (default: 0)"},
    "--level": {"type": float, "default": 0.95, "help": "of intervals and bands (default: 0.95)"},
    "--output -o": {"metavar": "FILE", "help": "write the numbers as CSV; - is standard output"},
    "--plot": {"metavar": "FILE", "help": "draw to a PNG, PDF or SVG file"},
}


def add_shared(group: argparse._ActionsContainer, flags: str, **changes: Any) -> None:
    """Add those of the flags that mean the same in several subcommands."""
    for names, options in _SHARED_FLAGS.items():
        if names.split()[0] in flags.split():
            group.add_argument(*names.split(), **options | changes)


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


def one_number(flag: str, text: str) -> float:
    number, *more = read_numbers(flag, text)
    if more:
        raise ValueError(f"{flag} takes one number, not {text!r}")
    return number


def read_range(name: str, text: str) -> list[float]:
    """The two ends that --vary gives for a name."""
    ends = read_numbers(f"the range of {name}", text)
    if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
        raise ValueError(f"--vary takes NAME=LOW,HIGH with LOW below HIGH, not '{name}={text}'")
    return ends


def check_points(points: int, numbers_each: int) -> None:
    if points < 2:
        raise ValueError(f"--points must be at least 2, not {points}")
    check_output_size(points * numbers_each, "lower --points")


def model_title(arguments: argparse.Namespace, model: Model) -> str:
    return repr(model) if len(repr(model)) < 200 else arguments.model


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


def split_setting(flag: str, setting: str, form: str = "NAME=VALUE") -> tuple[str, str]:
    name, equals, text = setting.partition("=")
    if not equals:
        raise ValueError(f"{flag} takes {form}, not {setting!r}")
    return name.strip(), text


def read_settings(flag: str, settings: Iterable[str], form: str = "NAME=VALUE") -> dict[str, str]:
    """The text of each NAME=VALUE, by name."""
    texts: dict[str, str] = {}
    for name, text in (split_setting(flag, setting, form) for setting in settings):
        if name in texts:
            raise ValueError(f"{flag} names {name} twice")
        texts[name] = text
    return texts


def _read_state(flag: str, text: str) -> list[float] | dict[str, float]:
    if "=" not in text:
        return read_numbers(flag, text)
    return {name: one_number(flag, value) for name, value in read_settings(flag, text.split(",")).items()}


def _read_derivative(text: str) -> str | list[str] | dict[str, str]:
    depths = accumulate((letter == "(") - (letter == ")") for letter in text)
    parts = "".join("\0" if (x, depth) == (",", 0) else x for x, depth in zip(text, depths, strict=True)).split(
        "\0"
    )
    if "=" not in parts[0].partition("(")[0]:
        return parts if len(parts) > 1 else text
    return read_settings("--derivative", parts)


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


# The flags that say how to read a file of counts

_FLAGS = {
    "time": ("COLUMN", "the column of times; repeat it for a date split over columns"),
    "where": ("COLUMN=VALUE", "the rows to keep; may be repeated"),
    "missing": ("TEXT", "a text that means a blank; may be repeated"),
    "start": ("DATE", "the first time to keep"),
    "end": ("DATE", "the last time to keep"),
    "origin": ("DATE", "the time of t = 0 (default: the first date kept)"),
    "repeated": ("HOW", "merge the rows of one date: sum, mean, first, last, or count for a list of cases"),
    "date_format": ("FORMAT", "day-first, month-first, iso-week, ... or a strptime pattern"),
    "decimal": ("MARK", "the decimal mark"),
    "header": ("LINE", "the line of the column names, or 0 for none"),
    "separator": ("CHARACTER", "or tab, or space"),
    "encoding": ("NAME", "such as cp1250"),
    "sheet": ("NAME", "of a workbook, or the key of a table in JSON"),
    "year": ("YEAR", "of the earliest date, if the dates have none"),
    "dated_by": ("END", "start or end: which end of its week or month a date is"),
    "gaps": ("HOW", "since: a count after a gap covers it too; unknown or zero: it covers only its own day"),
}


def add_reader_arguments(group: argparse._ArgumentGroup) -> None:
    for name, (metavar, description) in _FLAGS.items():
        group.add_argument(
            _flag(name),
            action="append" if name in ("time", "where", "missing") else "store",
            type=int if name in ("header", "year") else str,
            metavar=metavar,
            help=description,
        )


def reader_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keywords of `read_series`."""
    return {name: getattr(arguments, name) for name in _FLAGS}


def with_flags(message: str) -> str:
    """A message of the reader, with its options spelled as flags."""
    options = "|".join(["t0", "column", "counts", *_FLAGS])
    return re.sub(rf"\b([Ss]et\s+)({options})\b", lambda m: m[1] + _flag(m[2]), message)
