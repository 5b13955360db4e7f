"""From the flags of ``fracsir fit`` to the arguments of `fit`, with a guess for each that is left out."""

import argparse
import math
from contextlib import suppress
from typing import Any

import numpy as np

from .._checks import as_positive
from ..models._compartment import CompartmentModel
from ..models._model import Model
from ..series import CaseSeries
from ..system._names import START, split_name
from ..system._rates import Linear
from ..system._system import system_of
from ._fit_data import read_observed
from ._fit_flags import is_given, numbers_by_name, one_number, read_bounds, read_named_state
from ._model_arguments import model_from_flags, read_numbers, require_start

_MAIN_RATES = ("beta", "sigma", "gamma", "omega", "tau")
_MOST_KNOTS = 40  # unless asked for: each adds a copy of the equations to every solve


def read_problem(
    arguments: argparse.Namespace, data: CaseSeries, expressions: dict[str, str]
) -> tuple[Model, dict[str, Any], list[str]]:
    """The model, the keywords of `fit`, and remarks on what was assumed."""
    model, y0, guessed = _read_start(arguments, data)
    fractions = numbers_by_name("--reporting", arguments.reporting)
    observed, weights, t0, remarks = read_observed(arguments, data, expressions, model, fractions)
    model, smooth = _with_smoothed_rates(arguments, model, data, t0)
    if arguments.free is not None:
        free = [name.strip() for text in arguments.free for name in text.split(",")]
        for name in arguments.fix.keys() & free:
            raise ValueError(f"{name} is in both --free and --fix")
    elif type(model) is CompartmentModel:
        raise ValueError(
            f"say what to estimate with --free, from {', '.join([*system_of(model).values, *fractions])}"
        )
    else:
        rates = [name for name in _MAIN_RATES if not isinstance(system_of(model).values.get(name, ""), str)]
        free = [*rates, *system_of(model).declaration.order_names, *guessed, *fractions]
        free += system_of(model).declaration.own_parameters
    free += [name for name in smooth if name not in free]
    free, y0 = _without_fixed(arguments, model, free, y0, fractions)
    if "population" in guessed and "population" not in free:
        raise ValueError("give --population, or name population in --free")
    if "y0[I]" in guessed and "y0[I]" not in free and not arguments.fix.get("y0[I]"):
        y0["I"] = 1
        remarks.append("y0 has 1 infected.")
    _refuse_guesses_held_fixed(arguments, model, free)
    keywords = {
        "observed": observed,
        "y0": y0,
        "free": free,
        "t0": t0,
        "bounds": read_bounds(arguments.bounds),
        "smooth": smooth or None,
        "weekday": arguments.weekday and (True if data.origin is None else data.origin),
    }
    return model, keywords | {"reporting": fractions or None, "weights": weights or None}, remarks


def _with_smoothed_rates(
    arguments: argparse.Namespace, model: Model, data: CaseSeries, t0: float
) -> tuple[Model, dict[str, float | None]]:
    """The model with knots for each constant rate that --smooth names, and the drifts of all that it names."""
    settings = (text.partition("=") for text in arguments.smooth)
    smooth = {name.strip(): one_number("--smooth", text) if text else None for name, _, text in settings}
    if arguments.knots is not None and not smooth:
        raise ValueError("--knots needs a rate to give them to, as in --smooth beta")
    for name in smooth:
        system_of(model).address(name)
        if isinstance(value := model.parameters.get(name), float):
            knots = _read_knots(arguments, data, t0)
            model = model.replace(**{name: Linear(knots, [value] * len(knots))})
    return model, smooth


def _read_knots(arguments: argparse.Namespace, data: CaseSeries, t0: float) -> list[float]:
    starts, ends = data.periods()
    span, spacing = ends[-1] - t0, float(np.median(ends - starts))
    given = [] if arguments.knots is None else read_numbers("--knots", arguments.knots)
    if len(given) > 1 or arguments.knots_are_dates:
        return given
    # By default a week apart in daily data. They are counted back from the last value, which matters most.
    rows = max(min(7, len(data.t) // 4), math.ceil(span / spacing / _MOST_KNOTS), 2)
    gap = as_positive("--knots", given[0]) if given else spacing * rows
    if span / gap > 1000:
        raise ValueError(f"--knots {gap:g} gives over 1,000 values to estimate")
    return (ends[-1] - gap * np.arange(max(round(span / gap), 2), -1, -1)).tolist()


def _without_fixed(
    arguments: argparse.Namespace, model: Model, free: list[str], y0: Any, fractions: dict[str, float]
) -> tuple[list[str], Any]:
    """The free numbers less those that --fix names, and y0 with any entry that it sets."""
    system = system_of(model)
    for name, text in arguments.fix.items():
        parameter, entry = (name, None) if name in fractions else system.address(name)
        if parameter == START and text:
            y0 = dict(y0) if hasattr(y0, "keys") else dict(zip(model.compartments, y0, strict=True))
            y0[split_name(name).entry] = one_number("--fix", text)
        elif entry is not None and parameter in free:
            place = free.index(parameter)
            free = [
                *free[:place],
                *(f"{parameter}[{k}]" for k in system.entries(parameter)),
                *free[place + 1 :],
            ]
    return [name for name in free if arguments.fix.keys().isdisjoint((name, split_name(name).parameter))], y0


def _read_start(arguments: argparse.Namespace, data: CaseSeries) -> tuple[Model, Any, list[str]]:
    """The model, y0, and which of the population and y0[I] had to be guessed."""
    gamma = 15 / (data.t[-1] - data.t[0])  # an outbreak lasts some fifteen infectious periods
    rates = {"beta": 2.5 * gamma, "gamma": gamma, "sigma": 2 * gamma, "omega": 2.5, "tau": 1 / gamma}
    if arguments.smooth:  # several waves have no one time scale, so start from what is known
        with suppress(ValueError):
            gamma = float(arguments.fix.get("gamma") or arguments.gamma or gamma)
        rates["beta"] = 1.2 * gamma
    by_name = "=" in (arguments.y0 or "")
    y0: Any
    model, y0 = model_from_flags(
        argparse.Namespace(**vars(arguments) | {"y0": None}) if by_name else arguments, rates
    )
    if by_name:
        y0 = read_named_state(arguments.y0)
    if type(model) is CompartmentModel or "population" not in model.parameters:
        return model, require_start(model, y0), []
    guessed = []
    first, values = next(iter(data.values.items()))
    values = values[values > 0]
    if not len(values):
        raise ValueError(f"{first!r} has no value above 0")
    if not is_given(arguments, "population"):
        entries = y0.values() if by_name else y0
        if y0 is None or any(isinstance(entry, str) for entry in entries):
            size = 2 * values.sum() if data.counts[first] == "new" else 3 * values.max()
            model, guessed = model.replace(population=float(size)), ["population"]
        elif not is_given(arguments, "beta"):
            model = model.replace(population=sum(entries))
    if y0 is None:
        infected = min(
            float(values[0]), system_of(model).plain_numbers("a start without --y0", "population")[0] / 100
        )
        y0, guessed = {"S": "population - I", "I": infected}, [*guessed, "y0[I]"]
    return model, y0, guessed


def _refuse_guesses_held_fixed(arguments: argparse.Namespace, model: Model, free: list[str]) -> None:
    for name in _MAIN_RATES if type(model) is not CompartmentModel else ():
        if name in model.parameters and name not in free and not is_given(arguments, name):
            raise ValueError(f"give --{name}, or name {name} in --free")
