"""Solve a model, and summarise, save or draw the solution."""

import argparse
import math

import numpy as np

from .._checks import as_span, check_output_size
from ..solvers._by_group import MOST_LINES
from ..solvers._problem import ADAPTIVE, DEFAULT_RTOL
from ..solvers._solution import Solution
from ..system._groups import GroupedNames
from ..system._system import system_of
from ._model_arguments import add_model_arguments, model_from_flags, read_numbers, require_start
from ._output import check_writable, new_figure, save_figure, write_csv

_DEFAULT_POINTS = 201
_ROWS_AT_ONCE = 10_000


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    solver = parser.add_argument_group("solver")
    solver.add_argument("--t-end", type=float, required=True, metavar="T", help="the end of the span")
    solver.add_argument("--t-start", type=float, default=0.0, metavar="T", help="its start (default: 0)")
    solver.add_argument("--method", default=ADAPTIVE, help="radau (the default), or a fixed-step scheme")
    solver.add_argument("--rtol", type=float, default=DEFAULT_RTOL, help="relative tolerance (default: 1e-8)")
    solver.add_argument("--atol", type=float, help="absolute tolerance (default: none)")
    solver.add_argument("--max-step", type=float, default=math.inf, metavar="H", help="the longest step")
    solver.add_argument("--breakpoints", metavar="T,...", help="times at which an expression has a kink")
    solver.add_argument("--dt", type=float, help="the step of a fixed-step scheme")
    solver.add_argument("--history", default="auto", choices=["auto", "direct"], help="how it sums the past")
    output = parser.add_argument_group("output", "Without --output or --plot, a summary is printed.")
    output.add_argument("--output", "-o", metavar="FILE", help="write CSV; - is standard output")
    output.add_argument(
        "--points",
        type=int,
        default=_DEFAULT_POINTS,
        metavar="N",
        help="its evenly spaced times (default: 201)",
    )
    output.add_argument("--plot", metavar="FILE", help="draw to a PNG, PDF or SVG file")


def run(arguments: argparse.Namespace) -> None:
    model, start = model_from_flags(arguments)
    span = as_span((arguments.t_start, arguments.t_end))
    if arguments.points < 2:
        raise ValueError(f"--points must be at least 2, not {arguments.points}")
    check_output_size(arguments.points * len(system_of(model).names), "lower --points")
    check_writable(arguments.output, arguments.plot, inputs=[arguments.model])
    figure = None if arguments.plot is None else new_figure(arguments.plot)
    solution = model.solve(
        span,
        require_start(model, start),
        np.linspace(*span, arguments.points),
        arguments.rtol,
        arguments.atol,
        method=arguments.method,
        dt=arguments.dt,
        history=arguments.history,
        max_step=arguments.max_step,
        breakpoints=arguments.breakpoints and read_numbers("--breakpoints", arguments.breakpoints),
    )
    if arguments.output is not None:
        defined, groups = system_of(model).declaration.definitions, system_of(model).groups
        table = np.vstack([solution.t, solution.y, *(solution[name] for name in defined)]).T
        chunks = (
            table[first : first + _ROWS_AT_ONCE].tolist() for first in range(0, len(table), _ROWS_AT_ONCE)
        )
        header = ["t", *solution.compartments, *(GroupedNames((*defined,), groups) if groups else defined)]
        write_csv(arguments.output, header, (row for chunk in chunks for row in chunk))
    if figure is not None:
        solution.plot(ax=figure.subplots()).set_title(f"{type(model).__name__}, alpha = {model.alpha}")
        save_figure(figure, arguments.plot)
    if arguments.output is None and figure is None:
        print(repr(model) if len(repr(model)) < 200 else arguments.model)
        print(_summary(solution))


def _summary(solution: Solution) -> str:
    names = solution.compartments
    if isinstance(names, GroupedNames):
        names = [
            *(f"sum({name})" for name in names.wholes),
            *(names if len(names.groups) <= MOST_LINES else ()),
        ]
    width = max(map(len, names))
    lines = [
        f"t from {solution.t_span[0]:g} to {solution.t_span[1]:g} in {solution.steps:,} steps",
        " " * width + "".join(f"{title:>15}" for title in ("start", "end", "peak", "at t")),
    ]
    for name in names:
        values, (when, peak) = solution[name], solution.peak(name)
        lines.append(f"{name:<{width}}{values[0]:15.7g}{values[-1]:15.7g}{peak:15.7g}{when:15.6g}")
    return "\n".join(lines)
