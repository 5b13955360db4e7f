"""From the flags of ``fracsir fit`` to the arguments of `fit`, with a guess for each that is left out."""

import argparse
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_positive, check_output_size
from .._types import FloatArray
from ..expressions._functions import calculate
from ..expressions._parser import parse
from ..expressions._trees import names_in
from ..function._series import Quantity, holds_count, read_quantity
from ..models._compartment import CompartmentModel
from ..models._model import Model
from ..series import CaseSeries, read_series
from ..series._text import matches
from ..system._names import START, split_name
from ..system._rates import Linear
from ..system._system import system_of
from ._arguments import (
    MODEL_FLAGS,
    model_from_flags,
    one_number,
    read_numbers,
    read_settings,
    reader_options,
    require_start,
    split_setting,
    with_flags,
)

_MAIN_RATES = ("beta", "sigma", "gamma", "omega", "tau")
_MAX_KNOTS = 40  # unless asked for: each adds a copy of the equations to every solve


def read_problem(
    arguments: argparse.Namespace, data: CaseSeries, expressions: dict[str, str]
) -> tuple[Model, dict[str, Any], list[str]]:
    """The model, the keywords of `fit`, and remarks on what was assumed."""
    model, y0, guessed = _read_start(arguments, data)
    fractions = _numbers_by_name("--reporting", arguments.reporting)
    observed, weights, t0, remarks = _read_observed(arguments, data, expressions, model, fractions)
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
        declaration = system_of(model).declaration
        takes_order = not declaration.memory_changes or any(row.order for row in declaration.rows)
        free = [
            *rates,
            *declaration.order_names * takes_order,
            *guessed,
            *fractions,
            *declaration.own_parameters,
        ]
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
        "bounds": _read_bounds(arguments.bounds),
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
    rows = max(min(7, len(data.t) // 4), math.ceil(span / spacing / _MAX_KNOTS), 2)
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
        y0 = _read_named_state(arguments.y0)
    if type(model) is CompartmentModel or "population" not in model.parameters:
        return model, require_start(model, y0), []
    guessed = []
    first, values = next(iter(data.values.items()))
    values = values[values > 0]
    if not len(values):
        raise ValueError(f"{first!r} has no value above 0")
    if not _is_given(arguments, "population"):
        entries = y0.values() if by_name else y0
        if y0 is None or any(isinstance(entry, str) for entry in entries):
            size = 2 * values.sum() if data.counts[first] == "new" else 3 * values.max()
            model, guessed = model.replace(population=float(size)), ["population"]
        elif not _is_given(arguments, "beta"):
            model = model.replace(population=sum(entries))
    if y0 is None:
        infected = min(
            float(values[0]), system_of(model).plain_numbers("a start without --y0", "population")[0] / 100
        )
        y0, guessed = {"S": "population - I", "I": infected}, [*guessed, "y0[I]"]
    return model, y0, guessed


def _refuse_guesses_held_fixed(arguments: argparse.Namespace, model: Model, free: list[str]) -> None:
    for name in _MAIN_RATES if type(model) is not CompartmentModel else ():
        if name in model.parameters and name not in free and not _is_given(arguments, name):
            raise ValueError(f"give --{name}, or name {name} in --free")


# The text of the flags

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
    fractions = _numbers_by_name("--reporting", arguments.reporting)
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


def _is_given(arguments: argparse.Namespace, name: str) -> bool:
    settings = (split_setting("--set", setting)[0] for setting in arguments.set)
    return getattr(arguments, name) is not None or name in settings


def _numbers_by_name(flag: str, settings: list[str]) -> dict[str, float]:
    """A later setting of a name overrides an earlier one."""
    return {name: one_number(flag, text) for name, text in (split_setting(flag, each) for each in settings)}


def _read_named_state(text: str) -> dict[str, float | str]:
    state: dict[str, Any] = read_settings("--y0", re.split(r",(?=\s*\w+\s*=)", text))
    for name, value in state.items():
        with suppress(ValueError):  # the rest are expressions
            state[name] = float(value)
    return state


def _read_bounds(settings: list[str]) -> dict[str, tuple[float | None, float | None]]:
    bounds = {}
    for name, text in (split_setting("--bounds", setting) for setting in settings):
        try:
            low, high = (float(end) if end.strip() else None for end in re.split("[:,]", text))
        except ValueError:
            raise ValueError(f"--bounds takes NAME=LOW:HIGH, not {name}={text}") from None
        bounds[name] = low, high
    return bounds


# The columns of the file, and the rows to report


def read_data(arguments: argparse.Namespace) -> tuple[CaseSeries, dict[str, str]]:
    """The file's series, and by column the expression that --observe gives it, if any."""
    named = [text.rpartition("=") for text in arguments.observe if "=" in text]
    unnamed = [text for text in arguments.observe if "=" not in text]
    kinds = {column: kind for column, _, kind in (text.rpartition("=") for text in arguments.counts)}
    if "" in kinds and len(arguments.counts) > 1:
        raise ValueError("give --counts once for all columns, or as COLUMN=KIND for each")
    columns = [*arguments.column, *(column.strip() for column, _, _ in named)]
    options = reader_options(arguments)
    try:
        data = read_series(arguments.file, columns or None, counts=kinds.get("", kinds or None), **options)
    except ValueError as error:
        raise ValueError(with_flags(str(error))) from None
    if len(data.t) < 2:
        raise ValueError(f"{arguments.file} has only one time, and a fit needs more")
    expressions = {_find_column(data, column): text.strip() for column, _, text in named}
    others = [column for column in data if column not in expressions]
    if len(expressions) < len(named) or (unnamed and len(unnamed) != len(others)):
        raise ValueError(f"give --observe once for each of the columns {', '.join(data)}, as COLUMN=SERIES")
    return data, expressions | dict(zip(others, unnamed, strict=False))


def _find_column(data: CaseSeries, name: str) -> str:
    found = matches(name.strip(), data.values)
    if len(found) != 1:
        raise ValueError(f"{name!r} is not one of the columns that were read: {', '.join(data)}")
    return found[0]


def _read_observed(
    arguments: argparse.Namespace,
    data: CaseSeries,
    expressions: dict[str, str],
    model: Model,
    fractions: dict[str, float],
) -> tuple[dict[str, Any], dict[str, float], float, list[str]]:
    """The arguments ``observed``, ``weights`` and ``t0`` of `fit`, and remarks on what was assumed."""
    find_pauses = not arguments.weekday  # its factors explain the zeros of a weekend
    names = {
        column: expressions.get(column) or _usual_series(model, data, column, fractions, find_pauses)
        for column in data
    }
    quantities = {column: read_quantity(text, system_of(model), fractions) for column, text in names.items()}
    t0 = _read_t0(arguments, data, any(quantity.counts for quantity in quantities.values()))
    observed, remarks = {}, []
    for column, text in names.items():
        if arguments.delay is not None:
            text = names[column] = _delayed(text, arguments.delay)
        if text in observed:
            raise ValueError(f"two columns are both {text!r}; say what each is with --observe COLUMN=SERIES")
        remarks.append(f"{column!r} is fitted as {text!r}.")
        times, values = _observations(
            data.only(column), quantities[column], column in expressions, find_pauses, t0, remarks
        )
        if (negative := values < 0).any() and arguments.drop_negative:
            values = np.where(negative, np.nan, values)
            remarks.append(f"{column!r}: {negative.sum()} negative left out.")
        elif negative.any() and arguments.loss != "squares":
            raise ValueError(
                f"{column!r} is {values[negative][0]:g} at t = {times[negative][0]:g}, and a count cannot be "
                "negative: leave such values out with --drop-negative, or use --loss squares"
            )
        observed[text] = times, values
    remarks.append(
        ("" if data.origin is None else f"t counts days from {data.origin}. ") + f"y0 is at t = {t0:g}."
    )
    weights = {
        names[_find_column(data, k)]: v for k, v in _numbers_by_name("--weight", arguments.weight).items()
    }
    return observed, weights, t0, remarks


def _usual_series(
    model: Model, data: CaseSeries, column: str, fractions: dict[str, float], find_pauses: bool
) -> str:
    """What a column of cases is in a model that has an I."""
    kind, onsets = data.counts[column], [flow for flow in model.flows if flow.endswith(" -> I")]
    if kind is None:
        raise ValueError(
            f"say what {column!r} holds: --counts new, cumulative or current, or a series of the model "
            "such as --observe I"
        )
    if "I" not in model.compartments or len(fractions) > 1 or (kind != "current" and len(onsets) != 1):
        raise ValueError(
            f"say what {column!r} is in this model, as in --observe '{column}={model.compartments[-1]}'"
        )
    factor = "".join(f"{name}*" for name in fractions)
    if kind == "current":
        return f"{factor}I"
    starts, ends, *_ = data._reports(column, find_pauses)
    lengths = ends - starts
    even = kind == "new" and np.allclose(lengths, lengths[0])
    return f"{factor}{kind}({onsets[0]}{f', {lengths[0]:.10g}' if even else ''})"


def _delayed(series: str, law: str) -> str:
    delayed, count = re.subn(r"\b(new|cumulative)\s*\([^()]*\)", lambda m: f"lagged({m[0]}, {law})", series)
    if not count:
        raise ValueError(f"--delay is for new or cumulative counts, and {series!r} holds none")
    return delayed


def _observations(
    data: CaseSeries, quantity: Quantity, is_own: bool, find_pauses: bool, t0: float, remarks: list[str]
) -> tuple[FloatArray, FloatArray]:
    """A column's times and values, made new or cumulative if the file holds the other kind."""
    ((column, held),) = data.counts.items()
    wanted, as_listed = quantity.kind, not data._gaps and np.array_equal(data.periods()[1], data.t)
    if is_own and quantity.follows_times and held != "cumulative" and as_listed:
        return data.t, data[column]  # --observe 'new(S -> I)' asks for the time since the row before
    try:
        times, values = data._observed(wanted, t0, find_pauses and (quantity.follows_times or not is_own))
    except ValueError as error:
        raise ValueError(with_flags(str(error))) from None
    if wanted and held not in (None, "current", wanted):
        remarks.append(f"{column!r} is turned into {wanted} counts.")
        converted = data.to_new() if wanted == "new" else data.to_cumulative()
        remarks += [note for note in converted.notes if note not in data.notes]
    if held == "cumulative":
        totals = data.observed(held, t0)[1]
        first, last = totals[~np.isnan(totals)][[0, -1]]
        if earlier := np.nanmax(data[column] - totals):
            remarks.append(
                f"{column!r} is counted from t = {t0:g}: the {earlier:.10g} before that are taken off."
            )
        elif first > 0.2 * last and len(totals) > 10:
            remarks.append(
                f"{column!r} starts at {first:.10g}, all of which the model must count since t = {t0:g}. If "
                "they came earlier, set --start to the second time, or --origin to the outbreak's start."
            )
    return times, values


def _read_t0(arguments: argparse.Namespace, data: CaseSeries, counts_flows: bool) -> float:
    if arguments.t0 is not None:
        return arguments.t0
    first, last = data.t[0], data.t[-1]
    if first < 0 or (arguments.origin is None and first > last - first):
        raise ValueError(f"the times run from {first:g} to {last:g}; give the time of y0 with --t0")
    return min(data.usual_start(), 0.0) if counts_flows and first == 0 else 0.0


class ReportTimes(NamedTuple):
    """The rows of a table of fitted and forecast values."""

    t: FloatArray
    periods: FloatArray  # what a new count at each time covers
    dated: FloatArray  # the time by which the file would date each row
    last_observed: float


def report_times(data: CaseSeries, series: Iterable[str], t0: float, horizon: float) -> ReportTimes:
    """The file's own periods, and more of the same to the horizon."""
    starts, ends = data.periods()
    check_output_size(1000 * horizon / np.median(ends - starts), "shorten --forecast")
    from_start, limit = np.median(ends - data.t) > 0, ends[-1] + horizon
    starts, ends = data.periods(horizon)
    dated = starts if from_start else np.minimum(ends, limit)
    t = ends if from_start and any(map(holds_count, series)) else dated
    kept = t >= t0
    return ReportTimes(t[kept], (ends - starts)[kept], dated[kept], t[len(data.t) - 1])


# Advice


def better_flags(arguments: argparse.Namespace, data: CaseSeries, model: Model, free: list[str]) -> str:
    """A sentence with the flags that mend the usual poor fit of reported cases, if any are left to try."""
    onsets = [flow for flow in model.flows if flow.endswith(" -> I")]
    kinds = set(data.counts.values())
    if not (
        onsets and {"beta", "gamma", "population"} <= model.parameters.keys() and kinds & {"new", "cumulative"}
    ):
        return ""
    usual = {"sigma": "1/LATENT_TIME", "gamma": "1/INFECTIOUS_TIME", "alpha": 1}
    known = [f"{name}={value}" for name, value in usual.items() if name in free]
    start = _better_start(data)

    def has_corrections(column: str) -> bool:
        values = data[column][~np.isnan(data[column])]
        return bool(((np.diff(values) if data.counts[column] == "cumulative" else values) < 0).any())

    wanted = {
        "--population PEOPLE": "population" in free,
        f"--fix {','.join(known)}": bool(known),
        "--smooth beta": not arguments.smooth,
        "--loss negative-binomial": arguments.loss != "negative-binomial",
        f"--observe 'new({onsets[0]})'": "cumulative" in kinds and not arguments.observe,
        "--drop-negative": not arguments.drop_negative and any(map(has_corrections, data)),
        f"--start {start}": bool(start) and arguments.start is None,
    }
    flags = " ".join(flag for flag, is_wanted in wanted.items() if is_wanted)
    return flags and (
        f"For reported cases, try: {flags}\n"
        "For R and a forecast alone, use fracsir forecast, which needs only a population and a generation time."
    )


def _better_start(data: CaseSeries) -> str:
    """The date after a long run of zeros, or after a first total that holds the cases of a longer time."""
    column, values = next(iter(data.values.items()))
    known, first = np.flatnonzero(~np.isnan(values)), int(np.argmax(values > 0))
    if data.dates is None or len(known) < 3:
        return ""
    if data.counts[column] == "cumulative" and values[known[0]] > 5 * max(np.median(np.diff(values[known])), 1):
        return str(data.dates[known[1]].astype("M8[D]"))
    return str(data.dates[first].astype("M8[D]")) if first > 7 else ""
