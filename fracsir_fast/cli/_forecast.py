"""Estimate R and forecast the counts in a file, from a population and a generation time."""

import argparse
import sys
import warnings

from ._arguments import (
    add_reader_arguments,
    add_shared,
    reader_options,
    with_flags,
)
from ._output import check_writable, new_figure, save_figure, write_columns

_USUAL_ORIGINS = 8


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Example: fracsir forecast cases.csv --population 1e6 --generation-time 5 --plot forecast.png"
    )
    parser.add_argument("file", metavar="FILE", help="daily or weekly counts, as they were published")
    parser.add_argument("--population", type=float, required=True, metavar="N", help="susceptible at the start")
    parser.add_argument(
        "--generation-time",
        required=True,
        metavar="DAYS",
        help="the mean time from one infection to the next, or a law such as 'lognormal(mean=5, sd=2)'",
    )
    parser.add_argument("--horizon", type=int, metavar="STEPS", help="days or weeks ahead (default: 14 or 4)")
    parser.add_argument(
        "--reporting",
        type=float,
        default=1,
        metavar="SHARE",
        help="of infections that are counted (default: 1)",
    )
    add_shared(parser, "--seed")
    data = parser.add_argument_group("data")
    data.add_argument("--column", metavar="NAME", help="to forecast, if the file has several")
    data.add_argument("--counts", metavar="KIND", help="what the file holds: new (the default) or cumulative")
    add_reader_arguments(data)
    output = parser.add_argument_group("output", "A summary is printed too.")
    output.add_argument(
        "--quantiles", metavar="FILE", help="write the forecast hubs' CSV; - is standard output"
    )
    output.add_argument("--location", metavar="CODE", help="for that CSV: the hub's code, such as 06")
    output.add_argument("--target", metavar="NAME", help="for that CSV, such as 'wk inc flu hosp'")
    output.add_argument("--reference-date", metavar="DATE", help="from which its horizons count")
    add_shared(output, "--plot")
    output.add_argument(
        "--backtest",
        type=int,
        nargs="?",
        const=_USUAL_ORIGINS,
        metavar="ORIGINS",
        help="score forecasts from earlier dates (default: 8) beside order 1 and beside no change",
    )


def run(arguments: argparse.Namespace) -> None:
    # These load pandas, which the other subcommands should not wait for.
    from ..forecasting._forecast import FIGURE_SIZE, PANEL_HEIGHTS, forecast
    from ..series import read_series

    hub = arguments.location, arguments.target, arguments.reference_date
    if any(hub) and arguments.quantiles is None:
        raise ValueError(
            "--location, --target and --reference-date describe the file of --quantiles; give that too"
        )
    check_writable(arguments.quantiles, arguments.plot, inputs=[arguments.file])
    figure = new_figure(arguments.plot, figsize=FIGURE_SIZE)
    stream = sys.stderr if arguments.quantiles == "-" else sys.stdout
    try:
        data = read_series(
            arguments.file, arguments.column, counts=arguments.counts, **reader_options(arguments)
        )
        with warnings.catch_warnings(record=True) as doubts:
            question = arguments.population, arguments.generation_time, arguments.horizon
            outlook = forecast(data, *question, reporting=arguments.reporting, seed=arguments.seed)
    except ValueError as error:
        raise ValueError(with_flags(str(error)).replace("generation_time m", "--generation-time m")) from None
    columns = outlook._columns(*hub)
    for doubt in doubts:
        warnings.warn(with_flags(str(doubt.message)), doubt.category, stacklevel=1)
    print(with_flags(outlook.summary()), file=stream)
    if data.notes:
        print("\nIn the file", *map(with_flags, data.notes), sep="\n- ", file=stream)
    write_columns(arguments.quantiles, [*columns], columns.values())
    if figure is not None:
        outlook.plot(figure.subplots(2, sharex=True, height_ratios=PANEL_HEIGHTS))
        save_figure(figure, arguments.plot)
    if arguments.backtest is not None:
        from ..forecasting._backtest import backtest

        stream.flush()
        print(f"\n{backtest(outlook, origins=arguments.backtest).summary()}", file=stream)
