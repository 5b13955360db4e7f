"""Find the controls that make a cost least, or the cost's gradient by any parameters."""

import argparse
from typing import Any

import numpy as np

from .._checks import as_span
from ..models._model import Model
from ..system._names import Name
from ..system._system import system_of
from ._flags import (
    add_flag,
    add_repeated,
    add_shared,
    check_points,
    given,
    one_number,
    read_range,
    read_settings,
)
from ._model_flags import add_model_flags, model_from_flags, require_start
from ._output import check_writable, new_figure, save_figure, write_columns, write_csv


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    problem = parser.add_argument_group(
        "problem", "A control needs no value of its own: it then rests at its lower bound."
    )
    task = problem.add_mutually_exclusive_group(required=True)
    add_repeated(task, "--control NAME=LOW,HIGH", "a parameter and its bounds; repeat it")
    add_flag(task, "--gradient NAME,...", "give the cost's derivatives by these instead")
    add_flag(problem, "--cost X", "an expression to integrate, such as 'I + 0.5*u**2'")
    add_flag(problem, "--final-cost X", "an expression to add at the end")
    add_repeated(problem, "--budget X=MOST", "limit the integral of an expression; repeat it")
    add_repeated(problem, "--cap X=MOST", "limit a compartment or expression; repeat it")
    add_shared(problem, "--t-end", required=True)
    add_shared(problem, "--t-start")
    add_flag(problem, "--rtol RTOL", "relative tolerance (default: 1e-6; of a gradient, 1e-8)", float)
    add_shared(parser.add_argument_group("output", "The CSV has the knots too."), "--output --points --plot")


def run(arguments: argparse.Namespace) -> None:
    ranges = read_settings("--control", arguments.control, "NAME=LOW,HIGH")
    controls = {name: read_range("--control", name, text) for name, text in ranges.items()}
    model, start = model_from_flags(arguments, {name: low for name, (low, _) in controls.items()})
    problem = {"t_span": as_span((arguments.t_start, arguments.t_end)), "y0": require_start(model, start)}
    problem |= given(arguments, "cost", "final_cost", "rtol")
    check_writable(arguments.output, arguments.plot, inputs=[arguments.model])
    if controls:
        report = _optimize(arguments, model, problem | {"controls": controls})
    elif arguments.budget or arguments.cap or arguments.plot:
        raise ValueError("--budget, --cap and --plot go with --control, and not with --gradient")
    else:
        report = _differentiate(arguments, model, problem)
    if arguments.output != "-":
        print(report)


def _read_limits(flag: str, settings: list[str]) -> dict[str, float]:
    texts = read_settings(flag, settings, "EXPRESSION=MOST", str.rpartition)  # an expression may hold "="
    return {expression: one_number(flag, text) for expression, text in texts.items()}


def _optimize(arguments: argparse.Namespace, model: Model, problem: dict[str, Any]) -> str:
    from ..control._optimal import optimal_control

    budget, cap = _read_limits("--budget", arguments.budget), _read_limits("--cap", arguments.cap)
    check_points(arguments.points, len(system_of(model).names))
    figure = new_figure(arguments.plot)
    best = optimal_control(model, **problem, budget=budget, cap=cap)
    if arguments.output is not None:
        rates = best.controls.values()
        even = np.linspace(*best.solution.t_span, arguments.points)
        t = np.unique(np.concatenate([even, *(rate.times for rate in rates)]))
        table = t, *(np.interp(t, rate.times, rate.values) for rate in rates), *best.solution(t)
        header = ["t", *best.controls, *best.solution.compartments]
        write_columns(arguments.output, header, table)
    if figure is not None:
        best.plot(ax=figure.subplots(2, sharex=True))
        save_figure(figure, arguments.plot)
    return str(best)


def _differentiate(arguments: argparse.Namespace, model: Model, problem: dict[str, Any]) -> str:
    from ..control._costs import cost_gradient

    names = [name.strip() for name in arguments.gradient.split(",")]
    cost, gradient = cost_gradient(model, parameters=names, **problem)
    rows: list[tuple[str, float]] = []
    for name, derivative in gradient.items():
        entries = [None] if isinstance(derivative, float) else system_of(model).entries(name)
        rows += zip((str(Name(name, entry)) for entry in entries), np.ravel(derivative).tolist(), strict=True)
    write_csv(arguments.output, ["parameter", "derivative"], rows)
    width = max(len(name) for name, _ in rows)
    lines = (f"{name:<{width}} {derivative:15.8g}" for name, derivative in rows)
    return "\n".join([f"cost {cost:.8g}, with the derivatives", *lines])
