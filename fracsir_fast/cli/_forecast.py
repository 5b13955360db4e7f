"""Estimate R and forecast the counts in a file, from a population and a generation time."""

import argparse
import sys

from ._flags import add_flag, add_reader_flags, add_shared, given, reader_options, with_flags
from ._output import check_writable, new_figure, save_figure, write_columns


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Example: fracsir forecast cases.csv --population 1e6 --generation-time 5 --plot forecast.png"
    )
    add_flag(parser, "file FILE", "daily or weekly counts, as they were published")
    add_flag(parser, "--population N", "susceptible at the start", float, required=True)
    add_flag(
        parser,
        "--generation-time DAYS",
        "the mean time from one infection to the next, or a law such as 'lognormal(mean=5, sd=2)'",
        required=True,
    )
    add_flag(parser, "--horizon STEPS", "days or weeks ahead (default: 14 or 4)", int)
    add_flag(parser, "--reporting SHARE", "of infections that are counted (default: 1)", float)
    add_shared(parser, "--seed")
    data = parser.add_argument_group("data")
    add_flag(data, "--column NAME", "to forecast, if the file has several")
    add_flag(data, "--counts KIND", "what the file holds: new (the default) or cumulative")
    add_reader_flags(data)
    output = parser.add_argument_group("output", "A summary is printed too.")
    add_flag(output, "--quantiles FILE", "write the forecast hubs' CSV; - is standard output")
    add_flag(output, "--location CODE", "for that CSV: the hub's code, such as 06")
    add_flag(output, "--target NAME", "for that CSV, such as 'wk inc flu hosp'")
    add_flag(output, "--reference-date DATE", "from which its horizons count")
    add_shared(output, "--plot")
    add_flag(
        output,
        "--backtest ORIGINS",
        "score forecasts from earlier dates (default: 8) beside order 1 and beside no change",
        int,
        nargs="?",
        const=8,
    )


def run(arguments: argparse.Namespace) -> None:
    # The other subcommands should not wait for these imports.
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
    data = read_series(arguments.file, arguments.column, counts=arguments.counts, **reader_options(arguments))
    outlook = forecast(
        data, **given(arguments, "population", "generation_time", "horizon", "reporting", "seed")
    )
    columns = outlook._columns(*hub)
    print(with_flags(outlook.summary()), file=stream)
    if data.notes:
        print("\nIn the file", *map(with_flags, data.notes), sep="\n- ", file=stream)
    write_columns(arguments.quantiles, columns, columns.values())
    if figure is not None:
        outlook.plot(figure.subplots(2, sharex=True, height_ratios=PANEL_HEIGHTS))
        save_figure(figure, arguments.plot)
    if arguments.backtest is not None:
        from ..forecasting._backtest import backtest

        stream.flush()
        print(f"\n{backtest(outlook, origins=arguments.backtest).summary()}", file=stream)
