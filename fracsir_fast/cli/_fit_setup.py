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
from ._flags import one_number, read_numbers, reader_options, split_setting
from ._model_flags import MODEL_FLAGS, missing_rates, model_from_flags, model_settings, require_start

_MAIN_RATES = ("beta", "sigma", "gamma", "omega", "tau")
_MAX_KNOTS = 40  # unless asked for: each adds a copy of the equations to every solve


def read_problem(
    arguments: argparse.Namespace, data: CaseSeries, expressions: dict[str, str]
) -> tuple[Model, dict[str, Any], list[str]]:
    """The model, the keywords of `fit`, and remarks on what was assumed."""
    _rewrite_flags(arguments, data)
    model, y0, guessed = _read_start(arguments, data)
    observed, weights, t0, remarks = _read_observed(arguments, data, expressions, model)
    model, smooth = _with_smoothed_rates(arguments, model, data, t0)
    free = _read_free(arguments, model, guessed)
    free, y0 = _without_fixed(arguments, model, free + [name for name in smooth if name not in free], y0)
    for name in guessed:
        if name in free:
            continue
        if name != "y0[I]":
            raise ValueError(f"give --{name}, or name {name} in --free")
        if not arguments.fix.get(name):
            y0["I"] = 1
            remarks.append("y0 has 1 infected.")
    keywords = {
        "observed": observed,
        "y0": y0,
        "free": free,
        "t0": t0,
        "bounds": _read_bounds(arguments.bounds),
        "smooth": smooth or None,
        "weekday": arguments.weekday and (True if data.origin is None else data.origin),
        "reporting": arguments.reporting or None,
        "weights": weights or None,
    }
    return model, keywords, remarks


def _read_free(arguments: argparse.Namespace, model: Model, guessed: list[str]) -> list[str]:
    """The names in --free. Without it, a built-in model's rates, orders and own parameters, and all guesses."""
    if free := [name.strip() for text in arguments.free for name in text.split(",")]:
        for name in arguments.fix.keys() & free:
            raise ValueError(f"{name} is in both --free and --fix")
        return free
    system = system_of(model)
    declaration = system.declaration
    numbers = [name for name, value in system.values.items() if not isinstance(value, str)]
    if declaration.memory_changes and not any(row.order for row in declaration.rows):
        numbers.remove("alpha")  # a VariableOrder has an order of its own
    if not declaration.is_built_in:
        raise ValueError(
            f"say what to estimate with --free, from {', '.join([*numbers, *arguments.reporting])}"
        )
    usual = [name for name in (*_MAIN_RATES, *declaration.order_names) if name in numbers]
    return [*dict.fromkeys([*usual, *guessed, *arguments.reporting, *declaration.own_parameters])]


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
    arguments: argparse.Namespace, model: Model, free: list[str], y0: Any
) -> tuple[list[str], Any]:
    """The free numbers less those that --fix names, and y0 with any entry that it sets."""
    system = system_of(model)
    for name, text in arguments.fix.items():
        parameter, entry = (name, None) if name in arguments.reporting else system.address(name)
        if parameter == START and text:
            y0 = dict(y0) if hasattr(y0, "keys") else dict(zip(model.compartments, y0, strict=True))
            y0[split_name(name).entry] = one_number("--fix", text)
        elif entry is not None and parameter in free:
            place = free.index(parameter)
            free[place : place + 1] = [f"{parameter}[{each}]" for each in system.entries(parameter)]
    return [name for name in free if arguments.fix.keys().isdisjoint((name, split_name(name).parameter))], y0


def _read_start(arguments: argparse.Namespace, data: CaseSeries) -> tuple[Model, Any, list[str]]:
    """The model, y0, and the names of the numbers in them that had to be guessed."""
    gamma = 15 / (data.t[-1] - data.t[0])  # an outbreak lasts some fifteen infectious periods
    rates = {"beta": 2.5 * gamma, "gamma": gamma, "sigma": 2 * gamma, "omega": 2.5, "tau": 1 / gamma}
    if arguments.smooth:  # several waves have no one time scale, so start from what is known
        with suppress(ValueError):
            gamma = float(arguments.fix.get("gamma") or arguments.gamma or gamma)
        rates["beta"] = 1.2 * gamma
    guessed = missing_rates(arguments)
    model, y0 = model_from_flags(arguments, {name: rates[name] for name in guessed})
    if type(model) is CompartmentModel or "population" not in model.parameters:
        return model, require_start(model, y0), guessed
    first, values = next(iter(data.values.items()))
    values = values[values > 0]
    if not len(values):
        raise ValueError(f"{first!r} has no value above 0")
    # A population of 1 in a model file is only the default, which to_toml writes too.
    if model.parameters["population"] == 1 and "population" not in model_settings(arguments):
        entries = y0.values() if isinstance(y0, dict) else y0
        if y0 is None or any(isinstance(entry, str) for entry in entries):
            size = 2 * values.sum() if data.counts[first] == "new" else 3 * values.max()
            model, guessed = model.replace(population=float(size)), ["population", *guessed]
        elif "beta" in guessed:
            model = model.replace(population=sum(entries))
    if y0 is None:
        infected = min(
            float(values[0]), system_of(model).plain_numbers("a start without --y0", "population")[0] / 100
        )
        y0, guessed = {"S": "population - I", "I": infected}, [*guessed, "y0[I]"]
    return model, y0, guessed


# The text of the flags

_DATE = re.compile(r"(?<![\w.])\d{4}-\d\d-\d\d(?![\w.])")


def _rewrite_flags(arguments: argparse.Namespace, data: CaseSeries) -> None:
    """Put the days since t = 0 in place of each date, and pass the values in --fix on to the other flags.

    ``arguments.fix`` and ``arguments.reporting`` become dicts by name.
    """

    def days(match: re.Match[str]) -> str:
        if data.origin is None:
            raise ValueError(f"{match[0]} is a date, but the times of {arguments.file} are plain numbers")
        return f"{(np.datetime64(match[0]) - data.origin) / np.timedelta64(1, 'D'):.12g}"

    flags = vars(arguments)
    arguments.knots_are_dates = _DATE.search(arguments.knots or "")
    for name in (*MODEL_FLAGS, "t0", "breakpoints", "knots"):
        flags[name] = flags[name] and _DATE.sub(days, flags[name])
    arguments.set = [_DATE.sub(days, setting) for setting in arguments.set]
    arguments.reporting = _numbers_by_name("--reporting", arguments.reporting)
    # Only a comma before a name starts a new setting. Others separate steps, or the orders of compartments.
    settings = [part for text in arguments.fix for part in re.split(r",(?=\s*[A-Za-z_][^,:(]*(?:,|$))", text)]
    arguments.fix = {}
    for setting in settings:
        name, equals, text = map(str.strip, _DATE.sub(days, setting).partition("="))
        if name in arguments.fix:
            raise ValueError(f"--fix names {name} twice")
        arguments.fix[name] = text = _calculated(text)
        if equals and name in arguments.reporting:
            arguments.reporting[name] = one_number("--fix", text)
        elif equals and split_name(name).parameter != START:
            arguments.set.append(f"{name}={text}")


def _calculated(text: str) -> str:
    """A number in place of arithmetic such as 1/5."""
    try:
        tree = parse(text, "--fix")
    except ValueError:  # steps, or several orders
        return text
    return text if any(names_in(tree)) else repr(float(calculate(tree, {})))


def _numbers_by_name(flag: str, settings: list[str]) -> dict[str, float]:
    """A later setting of a name overrides an earlier one."""
    return {name: one_number(flag, text) for name, text in (split_setting(flag, each) for each in settings)}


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
    counts = kinds.get("", kinds or None)
    data = read_series(arguments.file, columns, counts=counts, **reader_options(arguments))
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
    arguments: argparse.Namespace, data: CaseSeries, expressions: dict[str, str], model: Model
) -> tuple[dict[str, Any], dict[str, float], float, list[str]]:
    """The arguments ``observed``, ``weights`` and ``t0`` of `fit`, and remarks on what was assumed."""
    fractions = arguments.reporting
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
    kind, onsets = data.counts[column], _onsets(model)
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


def _onsets(model: Model) -> list[str]:
    return [flow for flow in model.flows if flow.endswith(" -> I")]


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
    times, values = data._observed(wanted, t0, find_pauses and (quantity.follows_times or not is_own))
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
        return one_number("--t0", arguments.t0)
    first, last = data.t[0], data.t[-1]
    if first < 0 or (arguments.origin is None and first > last - first):
        raise ValueError(f"the times run from {first:g} to {last:g}; give the time of y0 with --t0")
    return min(data.usual_start(), 0.0) if counts_flows and first == 0 else 0.0


class ReportTimes(NamedTuple):
    """The rows of a table of fitted and forecast values."""

    t: FloatArray
    periods: FloatArray  # what a new count at each time covers
    dated: FloatArray  # the time by which the file would date each row
    ahead: np.ndarray  # the rows after the last observation


def report_times(data: CaseSeries, series: Iterable[str], t0: float, horizon: float) -> ReportTimes:
    """The file's own periods, and more of the same to the horizon."""
    starts, ends = data.periods()
    check_output_size(1000 * horizon / np.median(ends - starts), "shorten --forecast")
    from_start, limit = np.median(ends - data.t) > 0, ends[-1] + horizon
    starts, ends = data.periods(horizon)
    dated = starts if from_start else np.minimum(ends, limit)
    t = ends if from_start and any(map(holds_count, series)) else dated
    kept = t >= t0
    return ReportTimes(
        t[kept], (ends - starts)[kept], dated[kept], np.flatnonzero(t[kept] > t[len(data.t) - 1])
    )


# Advice


def better_flags(arguments: argparse.Namespace, data: CaseSeries, model: Model, free: list[str]) -> str:
    """A sentence with the flags that mend the usual poor fit of reported cases, if any are left to try."""
    onsets, kinds = _onsets(model), set(data.counts.values())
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
