"""Measure error against time for every method and installed peer, or score a solver of your own."""

import argparse
import json
from pathlib import Path
from typing import Any

from .._checks import unknown_name
from .._files import text_writer
from ..solvers._errors import SolverError
from ._flags import add_flag, add_switch
from ._output import check_writable, new_figure, save_figure

_NONE = "none"
_MEASURING_OPTIONS = ("quick", "solvers", "targets", "plot")


def configure(parser: argparse.ArgumentParser) -> None:
    add_switch(parser, "--quick", "short runs: half a minute, not five")
    choice = parser.add_argument_group(
        "what to measure",
        "Everything by default. Naming problems or solvers leaves out the targets, and naming only targets "
        "leaves out the problems.",
    )
    add_flag(choice, "--problems NAME,...", "reference problems", _names)
    add_flag(choice, "--solvers NAME,...", "methods and peers to run on them", _names)
    add_flag(choice, "--targets NAME,...", "speed targets, or all, or none", _names)
    output = parser.add_argument_group("output", "Tables are printed as well.")
    add_flag(output, "--json FILE", "save the runs or scores; - is standard output, without tables")
    add_flag(output, "--plot FILE", "draw error against time to a PNG, PDF or SVG file")
    other = parser.add_argument_group("instead of measuring").add_mutually_exclusive_group()
    add_switch(other, "--list", "name the problems, solvers and targets")
    add_flag(other, "--export FOLDER", "write the problems and their solutions as CSV")
    add_flag(other, "--score PATH", "score a folder of PROBLEM.csv files, or one file")
    add_switch(parser, "--at-end", "with --score: only the last time, for a solver on its own mesh")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def run(arguments: argparse.Namespace) -> None:
    # The benchmark is imported in each function, as the other subcommands should not wait for it.
    from .. import benchmark

    if arguments.at_end and arguments.score is None:
        raise ValueError("--at-end goes with --score")
    if not arguments.list and arguments.export is None and arguments.score is None:
        _measure(arguments)
    elif stray := [name for name in _MEASURING_OPTIONS if getattr(arguments, name)]:
        raise ValueError(f"--{stray[0]} is for measuring, and does not go with --list, --export or --score")
    elif arguments.score is not None:
        _score(arguments)
    elif arguments.json is not None:
        raise ValueError("--json is for measuring and for --score, and does not go with --list or --export")
    elif arguments.list:
        _list(arguments.problems)
    else:
        benchmark.export_csv(arguments.export, arguments.problems)


def _list(names: list[str] | None) -> None:
    from ..benchmark import _display, _report, problems

    rows = [[f"  {problem.name}", problem.description] for problem in problems(names).values()]
    print(_display.as_text([["problems:", ""], *rows]))
    print("solvers:", ", ".join(solver.name for solver in _report.contenders()))
    print("targets:", ", ".join(_report.TARGETS))


def _score(arguments: argparse.Namespace) -> None:
    from ..benchmark import _display, _report
    from ..benchmark._csv import score_csv

    given = Path(arguments.score)
    tables = (
        [str(file) for file in given.iterdir() if file.suffix != ".json"] if given.is_dir() else [str(given)]
    )
    check_writable(arguments.json, inputs=tables)
    scores = score_csv(given, arguments.problems, at_end=arguments.at_end)
    if arguments.json != "-":
        print(_display.as_text(_display.score_table(scores, arguments.at_end)))
    _write_json(arguments.json, _report.score_report(scores, arguments.at_end))
    allowed = ("ok", "skipped") if arguments.problems is None else ("ok",)
    if failed := [name for name, score in scores.items() if score.status not in allowed]:
        raise SolverError(f"no usable solution of {', '.join(failed)}")


def _measure(arguments: argparse.Namespace) -> None:
    from ..benchmark import _display, _report, problems

    narrowed = arguments.problems is not None or arguments.solvers is not None
    with_problems = narrowed or arguments.targets in (None, [_NONE])
    chosen = problems(arguments.problems) if with_problems else {}
    solvers = _report.contenders(arguments.solvers)
    targets = arguments.targets or [_NONE if narrowed else "all"]
    targets = {(_NONE,): (), ("all",): _report.TARGETS}.get(tuple(targets), dict.fromkeys(targets))
    for name in targets:
        if name not in _report.TARGETS:
            raise ValueError(unknown_name("target", name, _report.TARGETS))
    check_writable(arguments.json, arguments.plot)
    if arguments.plot is not None and not chosen:
        raise ValueError("--plot draws the problems, so it needs --problems beside --targets")
    figure = new_figure(arguments.plot)

    def show(text: str) -> None:
        if arguments.json != "-":
            print(text, end="\n\n", flush=True)

    report = _report.new_report(arguments.quick)
    show(f"{_display.machine(report)}\n{_display.LEGEND}")
    for name, problem in chosen.items():
        _report.measure_curves(report, problem, solvers)
        declined = ", ".join(_report.declined_by(report, name))
        show(
            _display.as_text(_display.curve_table(report, name))
            + (declined and f"\ncannot take it: {declined}")
        )
    if chosen and not report["curves"] and not report["failures"]:
        raise ValueError(f"none of the chosen solvers can take {' or '.join(chosen)}")
    for name in targets:
        _report.measure_target(report, name)
        if figures := [record for record in report["figures"] if record["target"] == name]:
            show(_display.as_text(_display.figure_table(name, figures)))
    _write_json(arguments.json, report)
    if figure is not None and report["curves"]:
        _display.draw(figure, report)
        save_figure(figure, arguments.plot)
    if report["failures"]:
        raise SolverError(f"could not measure {'; '.join(report['failures'])}")


def _write_json(path: str | None, report: dict[str, Any]) -> None:
    if path is not None:
        with text_writer(path) as stream:
            print(json.dumps(report, indent=1, allow_nan=False), file=stream)
