"""Find R0, its elasticities, equilibria and their stability; draw diagrams; analyse the memoryless map."""

import argparse
import json
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .._files import for_json
from ..analysis._diagrams import CRITICAL_ORDER
from ..analysis._elasticities import Elasticities, names_r0
from ..analysis._infections import declared_infections
from ..analysis.maps._step_map import StepMap
from ..models._compartment import CompartmentModel
from ..models._model import Model
from ..plotting._figures import bars_size
from ..solvers._errors import SolverError
from ..system._evaluation import require_constant_rates, varying_rate
from ..system._system import system_of
from ._flags import (
    add_flag,
    add_repeated,
    add_shared,
    add_switch,
    check_points,
    given,
    read_range,
    split_setting,
)
from ._model_flags import (
    MODEL_FLAGS,
    add_model_flags,
    missing_rates,
    model_from_flags,
    model_title,
    require_start,
)
from ._output import check_writable, complain, new_figure, save_figure, write_columns

Report = dict[str, Any]

_BIFURCATION_POINTS = 1000
_LABELS = {
    "r0": "R0",
    "infections": "counted as new infections",
    "lyapunov": "Lyapunov exponent",
    "r0_map": "map of R0",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    add_switch(parser, "--json", "print JSON, with every digit")
    add_flag(parser, "--elasticities OF", "add those of a quantity at the endemic equilibrium, such as I")
    group = parser.add_argument_group("map", "x + K*f(x), K = h^alpha / Gamma(1 + alpha). It has no memory.")
    add_flag(group, "--h H", "its step; with --y0, the period and the exponent are found too", float)
    add_flag(group, "--max-period N", "follow flips to this period", int, default=1)
    diagram = parser.add_argument_group(
        "diagrams",
        "One --vary follows the equilibria, and two make a map of R0. With --h, one is about the memoryless "
        "map, whose diagram needs --y0. Without any, --plot and --output take the elasticities.",
    )
    add_repeated(diagram, "--vary NAME=LOW,HIGH", "a parameter, alpha or h")
    add_shared(diagram, "--output --plot")
    add_flag(diagram, "--compartment NAME", "the one to draw (default: I)")
    add_flag(diagram, "--against R0", "draw the equilibria against R0")
    add_flag(diagram, "--points N", "values of each (default: 101; 41 for R0; 1000 with --h)", int)


def run(arguments: argparse.Namespace) -> None:
    settings = (split_setting("--vary", text, "NAME=LOW,HIGH") for text in arguments.vary)
    ranges = [(name, read_range("--vary", name, text)) for name, text in settings]
    name, span = ranges[-1] if ranges else ("", [])
    is_of_map = arguments.h is not None or name == "h"
    # The report is for the middle of a range only if the number has no value otherwise.
    has_value = MODEL_FLAGS.keys() - missing_rates(arguments)
    middles = {each: sum(ends) / 2 for each, ends in ranges if each not in has_value}
    model, start = model_from_flags(arguments, middles)
    system = system_of(model)
    h = span[0] if arguments.h is None and is_of_map else arguments.h
    wants_files = arguments.plot is not None or arguments.output is not None
    if wants_files and is_of_map and not name:
        raise ValueError("with --h, --plot and --output are for a bifurcation diagram, which needs --vary")
    if is_of_map and len(ranges) > 1:
        complain("warning", f"a map follows one --vary, so only that of {name} is used")
    if arguments.against is not None and (is_of_map or len(ranges) != 1):
        raise ValueError("--against is for a diagram of equilibria, which needs one --vary and no --h")
    if arguments.output == "-" and arguments.json:
        raise ValueError("--output - and --json cannot both use standard output")
    check_writable(arguments.output, arguments.plot, inputs=[arguments.model])
    if start is not None:
        system.read_state(start)
    step_map = None if h is None else model.discretize(h)
    if step_map is None or start is None:  # only an orbit can be analysed while rates vary
        require_constant_rates(system, "the analysis")
    report = _model_report(model, start)
    if (of := arguments.elasticities) is not None and not names_r0(system, of):
        found = model.elasticities(of, start)
        report["endemic_elasticities"] = {"of": of, "value": found.value, "elasticities": found}
    if step_map:
        if arguments.h is not None:
            report["map"] = _map_report(step_map, start)
        if name and not (wants_files and varying_rate(system)):
            points = step_map.bifurcation_points(name, span, start, max_period=arguments.max_period)
            report["bifurcations"] = [{"parameter": name} | point._asdict() for point in points]
        if wants_files:
            _save_bifurcation_diagram(arguments, step_map, name, span, require_start(model, start))
    elif len(ranges) == 1:
        report["thresholds"] = _follow_equilibria(arguments, model, name, span, start)
    elif len(ranges) == len(dict(ranges)) == 2:
        report["r0_map"] = _map_r0(arguments, model, dict(ranges), start)
    elif ranges:
        raise ValueError("--vary takes one parameter for a diagram, or two different ones for a map of R0")
    elif wants_files:
        _save_elasticities(arguments, model.elasticities(of, start))
    if arguments.json:
        print(json.dumps(for_json({"version": 1} | report, _plain), indent=2))
    elif arguments.output != "-":
        print(model_title(arguments, model))
        print(*_lines(report, ""), sep="\n")


def _attempt(key: str, compute: Callable[[], Any]) -> Report:
    """An entry, or the reason why there is none."""
    try:
        return {key: compute()}
    except (ValueError, SolverError) as error:
        return {key: None, f"why_no_{key}": str(error)}


def _model_report(model: Model, start: Any) -> Report:
    declaration = system_of(model).declaration
    report = _attempt("r0", lambda: model.r0 if start is None else model.reproduction_number(start))
    if declaration.equations:
        report["flows"] = dict(model.flows)
    if type(model) is CompartmentModel and model.infected:
        report["infections"] = declared_infections(declaration)
    if report["r0"] is not None:
        report |= _attempt("elasticities", lambda: model.elasticities(None, start))
    fields = "eigenvalues", "stable", "critical_order", "note"
    return report | _attempt("equilibria", lambda: _points(model, model.equilibria(start), fields))


def _map_report(step_map: StepMap, start: Any) -> Report:
    fields = "eigenvalues", "kind", "stable", "jury", "largest_step"
    report = {"h": step_map.h, "K": step_map.K, "positivity": step_map.positivity(start)}
    report |= _attempt("equilibria", lambda: _points(step_map.model, step_map.equilibria(start), fields))
    if start is not None:
        report |= _attempt("period", lambda: step_map.period(start))
        report |= _attempt("lyapunov", lambda: step_map.lyapunov(start))
    return report


def _points(model: Model, points: Iterable[Any], fields: Iterable[str]) -> list[Report]:
    return [
        {"name": point.name, "state": _by_name(model, point.state)}
        | {key: getattr(point, key) for key in fields}
        for point in points
    ]


def _by_name(model: Model, state: Any) -> Report:
    return dict(zip(system_of(model).names, state.tolist(), strict=True))


def _plain(value: Any) -> Any:
    """As JSON has it: a complex number is a pair, and infinity is text."""
    if hasattr(value, "_asdict"):
        return value._asdict()
    if isinstance(value, complex):
        return [value.real, value.imag]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _lines(report: Report, indent: str, of: str = "R0") -> Iterator[str]:
    for key, value in report.items():
        label = indent + _LABELS.get(key, key.replace("_", " "))
        if key.startswith("why_no_") or (key in ("note", "critical_order") and not value and value != 0):
            continue
        if f"why_no_{key}" in report:
            yield f"{label}: no answer; {report[f'why_no_{key}']}"
        elif key == "elasticities":
            yield f"{label} of {of}:"
            width = max(map(len, value), default=0)
            yield from (f"{indent}  {name:<{width}}  {number: .7g}" for name, number in value.items())
        elif key == "flows":
            yield from ["flows found:", *(f"  {name}: {rate}" for name, rate in value.items())]
        elif key == "endemic_elasticities":
            yield f"{value['of']} at the endemic equilibrium: {_text(value['value'])}"
            yield from _lines({"elasticities": value["elasticities"]}, indent, value["of"])
        elif key in ("map", "r0_map") or hasattr(value, "_asdict"):
            yield f"{label}:"
            yield from _lines(value if isinstance(value, dict) else value._asdict(), indent + "  ")
        elif isinstance(value, list) and value:
            yield f"{label}:"
            for entry in map(dict, value):
                title = entry.pop("name", "")
                if "parameter" in entry:
                    where = f"{entry.pop('kind')} at {entry.pop('parameter')} = {entry.pop('value'):.12g}"
                    title = f"{where}, {title}" if title else where
                yield f"{indent}  {title}"
                yield from _lines(entry, indent + "    ")
        else:
            yield f"{label}: {'undecided' if key == 'stable' and value is None else _text(value)}"


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(map(_text, value)) or "none"
    if isinstance(value, complex):
        return f"{value.real:.7g}{value.imag:+.7g}i" if value.imag else f"{value.real:.7g}"
    return "none" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)


# The diagrams, each drawn and written as asked


def _save_elasticities(arguments: argparse.Namespace, found: Elasticities) -> None:
    figure = new_figure(arguments.plot, figsize=bars_size(len(found)))
    if figure is not None:
        found.plot(ax=figure.subplots())
    _save(arguments, figure, ["parameter", "elasticity"], [np.array([*found]), np.array([*found.values()])])


def _save_bifurcation_diagram(
    arguments: argparse.Namespace, step_map: StepMap, name: str, span: Any, start: Any
) -> None:
    compartments = step_map.model.compartments
    if arguments.compartment not in (None, *compartments):
        raise ValueError(
            f"--compartment must be one of {', '.join(compartments)}, not {arguments.compartment!r}"
        )
    points = _BIFURCATION_POINTS if arguments.points is None else arguments.points
    check_points(points, 128 * len(compartments))
    figure = new_figure(arguments.plot, figsize=(7, 5.5))
    diagram = step_map.bifurcation(name, np.linspace(span[0], span[1], points), start)
    columns = diagram.values, diagram.periods, diagram.lyapunov, diagram.negative, diagram.diverged
    if figure is not None:
        diagram.plot(arguments.compartment, ax=figure.subplots(2, sharex=True, height_ratios=(3, 1)))
    _save(arguments, figure, [diagram.parameter, "period", "lyapunov", "negative", "diverged"], columns)


def _follow_equilibria(
    arguments: argparse.Namespace, model: Model, name: str, span: Any, start: Any
) -> list[Report]:
    """Make the diagram of equilibria, and give its thresholds."""
    figure = new_figure(arguments.plot, figsize=(5.6, 3.8))
    diagram = model.equilibrium_diagram(name, span, start, **given(arguments, "points"))
    orders = diagram.critical_order
    if figure is not None:
        panels = [arguments.compartment]
        if ((orders > 0) & (orders < 1)).any() and name != "alpha" and panels != [CRITICAL_ORDER]:
            panels.append(CRITICAL_ORDER)
            figure.set_size_inches(5.6, 5.4)
        axes = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=(2, 1)[: len(panels)])
        for panel, (ax,) in zip(panels, axes, strict=True):
            try:
                diagram.plot(panel, against=arguments.against, ax=ax).label_outer()
            except KeyError as error:
                raise ValueError(f"--compartment: {error.args[0]}") from None
    stable = np.where(diagram.stable, "yes", np.where(diagram.unstable, "no", "undecided"))
    columns = diagram.branch, diagram.values, diagram.r0, stable, orders, *diagram.states
    _save(
        arguments, figure, ["branch", name, "R0", "stable", "critical_order", *system_of(model).names], columns
    )
    return [
        {
            "parameter": name,
            "kind": kind,
            "value": value,
            "r0": None if np.isnan(r0) else r0,
            "state": _by_name(model, state),
        }
        for kind, value, r0, state in diagram.thresholds
    ]


def _map_r0(arguments: argparse.Namespace, model: Model, ranges: Any, start: Any) -> Report:
    """Make the map of R0 over two ranges, and give its extremes."""
    figure = new_figure(arguments.plot, figsize=(5.4, 4.0))
    found = model.r0_map(ranges, start, **given(arguments, "points"))
    if figure is not None:
        found.plot(ax=figure.subplots())
    table = np.array([*np.meshgrid(found.x, found.y), found.r0]).reshape(3, -1)
    _save(arguments, figure, [*ranges, "R0"], table)
    return {"parameters": found.parameters, "lowest": np.nanmin(found.r0), "highest": np.nanmax(found.r0)}


def _save(arguments: argparse.Namespace, figure: Any, header: list[str], columns: Iterable[Any]) -> None:
    write_columns(arguments.output, header, columns)
    if figure is not None:
        save_figure(figure, arguments.plot)
