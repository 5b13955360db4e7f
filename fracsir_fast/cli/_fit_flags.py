"""Reading the text of the flags of ``fracsir fit``: dates, settings by name, and bounds."""

import argparse
import re

import numpy as np

from ..expressions._functions import calculate
from ..expressions._parser import parse
from ..expressions._trees import names_in
from ..series import CaseSeries
from ..system._names import START, split_name
from ._model_arguments import MODEL_FLAGS, read_numbers, split_setting

_DATE = re.compile(r"(?<![\w.])\d{4}-\d\d-\d\d(?![\w.])")


def with_times(arguments: argparse.Namespace, data: CaseSeries) -> argparse.Namespace:
    """The flags with the days since t = 0 in place of each date, and with what --fix sets among the others."""

    def days(match: re.Match[str]) -> str:
        if data.origin is None:
            raise ValueError(f"{match[0]} is a date, but the times of {arguments.file} are plain numbers")
        return f"{(np.datetime64(match[0]) - data.origin) / np.timedelta64(1, 'D'):.12g}"

    flags = dict(vars(arguments))
    flags["knots_are_dates"] = bool(_DATE.search(arguments.knots or ""))
    for name in (*MODEL_FLAGS, "t0", "breakpoints", "knots"):
        flags[name] = flags[name] and _DATE.sub(days, flags[name])
    flags["t0"] = flags["t0"] and one_number("--t0", flags["t0"])
    flags["set"], flags["fix"] = [_DATE.sub(days, setting) for setting in arguments.set], {}
    fractions = numbers_by_name("--reporting", arguments.reporting)
    # A comma also separates steps, and the orders of compartments.
    for setting in (
        part for text in arguments.fix for part in re.split(r",(?=\s*[A-Za-z_][^,:(]*(?:,|$))", text)
    ):
        name, equals, text = (part.strip() for part in _DATE.sub(days, setting).partition("="))
        if name in flags["fix"]:
            raise ValueError(f"--fix names {name} twice")
        flags["fix"][name] = text = _calculated(text)
        if equals and name in fractions:
            flags["reporting"] = [*flags["reporting"], f"{name}={text}"]
        elif equals and split_name(name).parameter != START:
            flags["set"].append(f"{name}={text}")
    return argparse.Namespace(**flags)


def _calculated(text: str) -> str:
    """A number in place of arithmetic such as 1/5."""
    try:
        tree = parse(text, "--fix")
    except ValueError:  # steps, or several orders
        return text
    return text if any(names_in(tree)) else repr(float(calculate(tree, {})))


def is_given(arguments: argparse.Namespace, name: str) -> bool:
    settings = (split_setting("--set", setting)[0] for setting in arguments.set)
    return getattr(arguments, name) is not None or name in settings


def one_number(flag: str, text: str) -> float:
    number, *more = read_numbers(flag, text)
    if more:
        raise ValueError(f"{flag} takes one number, not {text!r}")
    return number


def numbers_by_name(flag: str, settings: list[str]) -> dict[str, float]:
    numbers = {}
    for name, text in (split_setting(flag, setting) for setting in settings):
        numbers[name], *more = read_numbers(flag, text)
        if more:
            raise ValueError(f"{flag} takes one number for {name}, not {text!r}")
    return numbers


def read_named_state(text: str) -> dict[str, float | str]:
    state: dict[str, float | str] = {}
    for setting in re.split(r",(?=\s*\w+\s*=)", text):
        name, value = split_setting("--y0", setting)
        if name in state:
            raise ValueError(f"--y0 names a compartment twice: {text!r}")
        try:
            state[name] = float(value)
        except ValueError:
            state[name] = value
    return state


def read_bounds(settings: list[str]) -> dict[str, tuple[float | None, float | None]]:
    bounds = {}
    for name, text in (split_setting("--bounds", setting) for setting in settings):
        try:
            low, high = (float(end) if end.strip() else None for end in re.split("[:,]", text))
        except ValueError:
            raise ValueError(f"--bounds takes NAME=LOW:HIGH, not {name}={text}") from None
        bounds[name] = low, high
    return bounds
