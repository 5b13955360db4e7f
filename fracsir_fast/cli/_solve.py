"""Solve a model, and summarise, save or draw the solution."""

import argparse

import numpy as np

from .._checks import as_span
from ..solvers._solution import MAX_LINES, Solution
from ..system._groups import GroupedNames
from ..system._system import system_of
from ._flags import add_flag, add_shared, check_points, given, read_breakpoints
from ._model_flags import add_model_flags, model_from_flags, model_title, require_start
from ._output import check_writable, new_figure, save_figure, write_columns


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    solver = parser.add_argument_group("solver")
    add_shared(solver, "--t-end", required=True)
    add_shared(solver, "--t-start --rtol --atol --max-step --breakpoints")
    add_flag(solver, "--method METHOD", "radau (the default), or a fixed-step scheme")
    add_flag(solver, "--dt DT", "the step of a fixed-step scheme", float)
    solver.add_argument("--history", choices=["auto", "direct"], help="how it sums the past")
    output = parser.add_argument_group("output", "Without --output or --plot, a summary is printed.")
    add_shared(output, "--output --points --plot")


def run(arguments: argparse.Namespace) -> None:
    model, start = model_from_flags(arguments, {})
    system, span = system_of(model), as_span((arguments.t_start, arguments.t_end))
    check_points(arguments.points, len(system.names))
    check_writable(arguments.output, arguments.plot, inputs=[arguments.model])
    figure = new_figure(arguments.plot)
    solution = model.solve(
        span,
        require_start(model, start),
        np.linspace(*span, arguments.points),
        breakpoints=read_breakpoints(arguments),
        **given(arguments, "rtol", "atol", "method", "dt", "history", "max_step"),
    )
    if arguments.output is not None:
        defined, groups = system.declaration.definitions, system.groups
        header = ["t", *solution.compartments, *(GroupedNames((*defined,), groups) if groups else defined)]
        table = np.vstack([solution.t, solution.y, *(solution[name] for name in defined)])
        write_columns(arguments.output, header, table)
    if figure is not None:
        order = "memory that changes in time" if system.declaration.memory_changes else f"alpha = {model.alpha}"
        solution.plot(ax=figure.subplots()).set_title(f"{type(model).__name__}, {order}")
        save_figure(figure, arguments.plot)
    if arguments.output is None and figure is None:
        print(model_title(arguments, model))
        print(_summary(solution))


def _summary(solution: Solution) -> str:
    names = solution.compartments
    if isinstance(names, GroupedNames):
        names = [
            *(f"sum({name})" for name in names.wholes),
            *(names if len(names.groups) <= MAX_LINES else ()),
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
