"""The file of ``fracsir fit``: what each column is in the model, and the rows to report."""

import argparse
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._checks import check_output_size
from .._types import FloatArray
from ..fitting._observed import Quantity, holds_count, read_quantity
from ..models._model import Model
from ..series import CaseSeries, read_series
from ..series._text import matches
from ._fit_flags import numbers_by_name
from ._reader_arguments import reader_options, with_flags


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
    expressions = {find_column(data, column): text.strip() for column, _, text in named}
    others = [column for column in data if column not in expressions]
    if len(expressions) < len(named) or (unnamed and len(unnamed) != len(others)):
        raise ValueError(f"give --observe once for each of the columns {', '.join(data)}, as COLUMN=SERIES")
    return data, expressions | dict(zip(others, unnamed, strict=False))


def find_column(data: CaseSeries, name: str) -> str:
    found = matches(name.strip(), data.values)
    if len(found) != 1:
        raise ValueError(f"{name!r} is not one of the columns that were read: {', '.join(data)}")
    return found[0]


def read_observed(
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
    quantities = {column: read_quantity(text, model, fractions) for column, text in names.items()}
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
    weights = {names[find_column(data, k)]: v for k, v in numbers_by_name("--weight", arguments.weight).items()}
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
