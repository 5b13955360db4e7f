"""The figures and tables of ``fracsir analyze`` for the model itself: elasticities, equilibria and R0."""

import argparse
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..analysis._elasticities import Elasticities
from ..analysis._equilibrium_diagram import CRITICAL_ORDER, DIAGRAM_POINTS, EquilibriumDiagram
from ..analysis._r0_map import MAP_POINTS, R0Map
from ..plotting._figures import bars_size
from ..system._system import FlowSystem
from ._output import new_figure, save_figure, write_csv


def save_elasticities(arguments: argparse.Namespace, found: Elasticities) -> None:
    """Write and draw them, as asked."""
    figure = _figure(arguments, bars_size(len(found)))
    if figure is not None:
        found.plot(ax=figure.subplots())
    _save(arguments, figure, ["parameter", "elasticity"], found.items())


def follow_ranges(
    arguments: argparse.Namespace, system: FlowSystem, start: Any, ranges: list[tuple[str, list[float]]]
) -> dict[str, Any]:
    """Make the diagram of one range or the map of two, and give what the report says of it."""
    if len(ranges) > 2 or len(dict(ranges)) < len(ranges):
        raise ValueError("--vary takes one parameter for a diagram, or two different ones for a map of R0")
    return (_diagram if len(ranges) == 1 else _map)(arguments, system, start, dict(ranges))


def _diagram(arguments: argparse.Namespace, system: FlowSystem, start: Any, ranges: Any) -> dict[str, Any]:
    ((name, span),) = ranges.items()
    figure = _figure(arguments, (5.6, 3.8))
    points = DIAGRAM_POINTS if arguments.points is None else arguments.points
    diagram = EquilibriumDiagram(system, name, span, start, points)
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
    header = ["branch", name, "R0", "stable", "critical_order", *system.names]
    _save(arguments, figure, header, zip(*(column.tolist() for column in columns), strict=True))
    return {
        "thresholds": [
            {"parameter": name, "kind": kind, "value": value, "r0": None if np.isnan(r0) else r0}
            | {"state": dict(zip(system.names, state.tolist(), strict=True))}
            for kind, value, r0, state in diagram.thresholds
        ]
    }


def _map(arguments: argparse.Namespace, system: FlowSystem, start: Any, ranges: Any) -> dict[str, Any]:
    figure = _figure(arguments, (5.4, 4.0))
    found = R0Map(system, ranges, start, MAP_POINTS if arguments.points is None else arguments.points)
    if figure is not None:
        found.plot(ax=figure.subplots())
    table = np.array([*np.meshgrid(found.x, found.y), found.r0]).reshape(3, -1).T
    _save(arguments, figure, [*ranges, "R0"], table.tolist())
    ends = {"lowest": float(np.nanmin(found.r0)), "highest": float(np.nanmax(found.r0))}
    return {"r0_map": {"parameters": found.parameters} | ends}


def _figure(arguments: argparse.Namespace, size: tuple[float, float]) -> Any:
    return None if arguments.plot is None else new_figure(arguments.plot, figsize=size)


def _save(arguments: argparse.Namespace, figure: Any, header: list[str], rows: Iterable[Sequence[Any]]) -> None:
    if arguments.output is not None:
        write_csv(arguments.output, header, rows)
    if figure is not None:
        save_figure(figure, arguments.plot)
