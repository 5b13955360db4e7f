"""Find the controls that make a cost least, or the cost's gradient by any parameters."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import as_span
from ..models._model import Model
from ..system._names import Name
from ..system._system import system_of
from ._arguments import (
    add_model_arguments,
    add_shared,
    check_points,
    model_from_flags,
    read_numbers,
    require_start,
)
from ._output import check_writable, new_figure, save_figure, write_columns, write_csv


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    problem = parser.add_argument_group(
        "problem", "A control of a built-in model needs no value of its own: it then rests at its lower bound."
    )
    task = problem.add_mutually_exclusive_group(required=True)
    task.add_argument(
        "--control", action="append", metavar="NAME=LOW,HIGH", help="a parameter and its bounds; repeat it"
    )
    task.add_argument("--gradient", metavar="NAME,...", help="give the cost's derivatives by these instead")
    problem.add_argument("--cost", metavar="X", help="an expression to integrate, such as 'I + 0.5*u**2'")
    problem.add_argument("--final-cost", metavar="X", help="an expression to add at the end")
    for flag, what in (("--budget", "the integral of an expression"), ("--cap", "a compartment or expression")):
        problem.add_argument(
            flag, action="append", default=[], metavar="X=MOST", help=f"limit {what}; repeat it"
        )
    add_shared(problem, "--t-end --t-start")
    problem.add_argument("--rtol", type=float, help="relative tolerance (default: 1e-6; of a gradient, 1e-8)")
    add_shared(parser.add_argument_group("output", "The CSV has the knots too."), "--output --points --plot")


def run(arguments: argparse.Namespace) -> None:
    controls = _read_settings("--control", arguments.control or (), "NAME=LOW,HIGH", 2)
    if not Path(arguments.model).exists():
        given = {setting.partition("=")[0].strip() for setting in arguments.set}
        arguments.set += [
            f"{name}={low!r}"
            for name, (low, _) in controls.items()
            if name not in given and getattr(arguments, name, None) is None
        ]
    model, start = model_from_flags(arguments)
    problem = model, as_span((arguments.t_start, arguments.t_end)), require_start(model, start)
    options = {name: getattr(arguments, name) for name in ("cost", "final_cost", "rtol")}
    options = {name: value for name, value in options.items() if value is not None}
    check_writable(arguments.output, arguments.plot, inputs=[arguments.model])
    if controls:
        _optimize(arguments, problem, controls, options)
    elif arguments.budget or arguments.cap or arguments.plot:
        raise ValueError("--budget, --cap and --plot go with --control, and not with --gradient")
    else:
        _differentiate(arguments, problem, options)


def _read_settings(flag: str, settings: Sequence[str], form: str, count: int) -> dict[str, Any]:
    read: dict[str, Any] = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.rpartition("="))
        if not name or len(numbers := read_numbers(f"{flag} {name}", text)) != count:
            raise ValueError(f"{flag} takes {form}, not {setting!r}")
        if name in read:
            raise ValueError(f"{flag} has {name} twice")
        read[name] = numbers if count > 1 else numbers[0]
    return read


def _optimize(
    arguments: argparse.Namespace, problem: tuple[Model, Any, Any], controls: Any, options: dict[str, Any]
) -> None:
    from ..control._optimal import optimal_control

    for name in ("budget", "cap"):
        options[name] = _read_settings(f"--{name}", getattr(arguments, name), "EXPRESSION=MOST", 1)
    check_points(points := arguments.points, len(system_of(problem[0]).names))
    figure = new_figure(arguments.plot)
    best = optimal_control(*problem, controls, **options)
    if arguments.output is not None:
        rates = best.controls.values()
        t = np.unique(
            np.concatenate([np.linspace(*best.solution.t_span, points), *(rate.times for rate in rates)])
        )
        table = t, *(np.interp(t, rate.times, rate.values) for rate in rates), *best.solution(t)
        header = ["t", *best.controls, *best.solution.compartments]
        write_columns(arguments.output, header, table)
    if figure is not None:
        best.plot(ax=figure.subplots(2, sharex=True))
        save_figure(figure, arguments.plot)
    if arguments.output != "-":
        print(best)


def _differentiate(arguments: argparse.Namespace, problem: tuple[Model, Any, Any], options: Any) -> None:
    from ..control._costs import cost_gradient

    cost, gradient = cost_gradient(
        *problem, [name.strip() for name in arguments.gradient.split(",")], **options
    )
    rows = []
    for name, slope in gradient.items():
        labels = [None] if isinstance(slope, float) else system_of(problem[0]).entries(name)
        rows += [(str(Name(name, label)), float(np.ravel(slope)[k])) for k, label in enumerate(labels)]
    if arguments.output is not None:
        write_csv(arguments.output, ["parameter", "derivative"], rows)
    if arguments.output != "-":
        width = max(len(name) for name, _ in rows)
        print(f"cost {cost:.8g}, with the derivatives", *(f"{n:<{width}} {x:15.8g}" for n, x in rows), sep="\n")
