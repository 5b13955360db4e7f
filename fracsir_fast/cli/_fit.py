"""Fit a model to the counts in a file, test for memory, and forecast."""

import argparse
import functools
import logging
import math
import sys
import textwrap

import numpy as np

from .._checks import as_level, as_positive
from .._types import FloatArray
from ..solvers._errors import SolverError
from ._flags import (
    add_flag,
    add_reader_flags,
    add_repeated,
    add_shared,
    add_switch,
    given,
    read_breakpoints,
    with_flags,
)
from ._model_flags import add_model_flags
from ._output import check_writable, complain, new_figure, save_figure, write_columns

_MAX_PRINTED_ROWS = 15
_DOUBTFUL = "This fit is doubtful: see the warnings, and do not rely on its numbers."
_SKIPPED = "\nIts intervals, bands and test for memory were skipped; --intervals makes them."
_EXAMPLE = (
    "fracsir fit sir cases.csv --counts new --population 8.6e6 --fix gamma=0.2,alpha=1 --smooth beta "
    "--loss negative-binomial --forecast 14"
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    add_flag(parser, "file FILE", "a text table or an xlsx workbook, as it was published")
    parser.epilog = (
        "The model's values are where the search starts, and rates that are not given are guessed. "
        "Without --y0, sir and seir start with everyone susceptible but y0[I], which is estimated, as is the "
        "population if it is not given. A time may be a date, as in --beta 0.4,2020-03-17:0.15. Example: "
        f"{_EXAMPLE}"
    )
    data = parser.add_argument_group("data")
    add_repeated(data, "--column NAME", "to fit; may be repeated")
    add_repeated(
        data,
        "--counts [COLUMN=]KIND",
        "what the file holds: new or cumulative cases, or the current number infected",
    )
    add_repeated(
        data,
        "--observe [COLUMN=]SERIES",
        "what a column is in the model, such as 'I + H' or 'rho*new(S -> I)'; may be repeated",
    )
    add_switch(data, "--drop-negative", "leave out negative values (corrections)")
    add_reader_flags(data)
    search = parser.add_argument_group("fit")
    add_repeated(
        search,
        "--free NAME,...",
        "what to estimate, such as beta,alpha,y0[I] (default: a built-in model's rates and orders)",
    )
    add_repeated(
        search, "--fix NAME=X,...", "what is known and is not to be estimated, such as gamma=0.2,alpha=1"
    )
    add_repeated(
        search,
        "--smooth RATE[=DRIFT]",
        "let a rate change smoothly in time, as transmission does over one wave or several",
    )
    add_flag(search, "--knots T,...", "the times or dates of its values, or the time between them")
    add_switch(search, "--weekday", "estimate a factor for each day of the week")
    add_flag(search, "--delay LAW", "from a case to its report: a time, or a law such as 'gamma(mean=5, sd=2)'")
    add_switch(search, "--strict", "stop with an error as soon as the fit is found doubtful")
    add_flag(search, "--workers N", "threads (default: one per core)", int)
    add_flag(search, "--loss LOSS", "squares (the default), poisson or negative-binomial", default="squares")
    add_repeated(search, "--bounds NAME=LOW:HIGH", "of a free number; either may be left out")
    add_repeated(search, "--reporting NAME=X", "a reporting fraction and its value")
    add_repeated(search, "--weight COLUMN=X", "a factor on a column's squared errors")
    add_flag(search, "--t0 T", "the time of y0 (default: 0, or an interval before a count at 0)")
    add_flag(search, "--starts N", "the number of searches (default: up to 16)", int)
    add_shared(search, "--seed --rtol --max-step --breakpoints")
    output = parser.add_argument_group("output", "A summary is printed, unless a file goes to standard output.")
    add_flag(output, "--forecast T", "how far to go past the last observation", float)
    output.add_argument(
        "--intervals",
        action=argparse.BooleanOptionalAction,
        help="make or skip the refits for intervals, bands and the test for memory (default: make them, unless "
        "the fit is doubtful and neither --output nor --json is given)",
    )
    add_flag(output, "--backtest ORIGINS", "score refits to earlier data on what came next", int)
    add_shared(output, "--level --output --plot")
    add_flag(output, "--json FILE", "write the whole result; - is standard output")


def run(arguments: argparse.Namespace) -> None:
    # The other subcommands should not wait for these imports.
    from ..fitting import _display, _forecast, fit
    from ..fitting._search import DoubtfulFitError
    from ._fit_setup import better_flags, read_data, read_problem, report_times

    level = as_level(arguments.level)
    horizon = 0.0 if arguments.forecast is None else as_positive("--forecast", arguments.forecast)
    check_writable(arguments.output, arguments.json, arguments.plot, inputs=[arguments.model, arguments.file])
    if arguments.output == arguments.json == "-":
        raise ValueError("only one of --output and --json can go to standard output")
    piped = "-" in (arguments.output, arguments.json)
    say = functools.partial(print, file=sys.stderr if piped else sys.stdout, flush=True)
    figure = new_figure(arguments.plot)

    data, expressions = read_data(arguments)
    model, keywords, remarks = read_problem(arguments, data, expressions)
    for remark in (*map(with_flags, data.notes), *remarks):
        say(remark)
    rows = report_times(data, keywords["observed"], keywords["t0"], horizon)
    advice = better_flags(arguments, data, model, keywords["free"])
    logger, findings = logging.getLogger("fracsir_fast"), _Findings()
    keywords |= given(arguments, "loss", "starts", "seed", "rtol", "max_step", "strict", "workers")
    logger.addHandler(findings)
    try:
        result = fit(model, None, **keywords, breakpoints=read_breakpoints(arguments))
    except DoubtfulFitError as error:
        raise ValueError(f"{error}\n{advice}".strip()) from None
    finally:
        logger.removeHandler(findings)
    refits, draws = arguments.intervals, {"draws": _forecast.draws_for(level), "seed": arguments.seed}
    if refits is None:  # a program that reads one of the files expects its bands
        refits = not result.is_doubtful or arguments.output is not None or arguments.json is not None
    if piped:
        for warning in result.warnings if refits else result.first_warnings:
            complain("warning", warning)
    else:
        if refits and not result.drift:  # a smoothed fit has its intervals at once
            found = ", ".join(f"{name}={value:.5g}" for name, value in result.parameters.items())
            print(f"\n{textwrap.fill(f'Estimates: {found}.', 100)}")
            slow = ", which are slow for a doubtful fit like this" * result.is_doubtful
            say(f"Intervals follow{slow}; --no-intervals skips them.")
        say(f"\n{result.summary(level, intervals=refits, origin=data.origin)}")
    if arguments.json == "-":
        sys.stdout.write(result.to_json(intervals=refits))
    elif arguments.json is not None:
        result.to_json(arguments.json, intervals=refits)
    if refits and not piped and not result.is_doubtful:
        try:
            say(f"\n{result.derived(level=level, **draws).describe(data.origin)}")
        except (SolverError, ValueError) as error:
            complain("warning", f"no derived numbers: {error}")
    if arguments.output is not None or (horizon and not piped):
        times = labels = rows.t
        forecast = result.forecast(times, level=level, period=rows.periods, **draws) if refits else None
        expected = forecast.expected if forecast else result.expected(times, period=rows.periods)
        confidence, prediction = (forecast.confidence, forecast.prediction) if forecast else ({}, {})
        columns = {"t": times}
        if data.origin is not None:
            columns["date"] = labels = _display.as_dates(rows.dated, data.origin)
        columns |= _forecast.band_columns(expected, confidence, prediction)
        write_columns(arguments.output, columns, columns.values())
        if horizon and not piped:
            for name, curve in expected.items():
                print(f"\nForecast of {name!r}" + f", with its {100 * level:g}% prediction band" * refits)
                _print_rows(labels, curve, prediction.get(name), rows.ahead)
    if figure is not None:
        figure.set_size_inches(_display.figure_size(len(result.fitted)))
        axes = figure.subplots(len(result.fitted), sharex=True)
        result.plot(
            rows.t[-1],
            level=level if refits else None,
            seed=arguments.seed,
            origin=data.origin,
            ax=axes,
            memory=refits,
        )
        save_figure(figure, arguments.plot)
    if result.is_doubtful:
        skipped = _SKIPPED if arguments.intervals is None and not refits else ""
        say(f"\n{_DOUBTFUL}{skipped}\n{advice}".rstrip())
    elif advice and any("strongly autocorr" in text for text in result.first_warnings):
        say(f"\n{advice}")
    if arguments.backtest is not None:
        from ..forecasting._backtest import backtest

        test = backtest(result, len(rows.ahead) if horizon else None, origins=arguments.backtest)
        say(f"\n{test.summary()}")


class _Findings(logging.Handler):
    """Prints what `fit` finds out on the way."""

    def emit(self, record: logging.LogRecord) -> None:
        complain("warning", f"{record.getMessage()} --strict stops here.")


def _print_rows(labels: np.ndarray, expected: FloatArray, band: FloatArray | None, rows: np.ndarray) -> None:
    stride = math.ceil(len(rows) / _MAX_PRINTED_ROWS)
    for row in rows[(len(rows) - 1) % stride :: stride]:
        label = f"t = {labels[row]:g}" if labels.dtype.kind == "f" else str(labels[row])
        limits = "" if band is None else f"   {band[0, row]:.6g} to {band[1, row]:.6g}"
        print(f"{label:<14}{expected[row]:12.6g}{limits}")
