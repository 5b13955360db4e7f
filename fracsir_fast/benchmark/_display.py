"""A report as tables, which are rows of text with the headings first, and as a work-precision plot."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ._contenders import OWN_PACKAGE
from ._report import Record, curves_of
from ._scoring import Score

Table = list[list[str]]

LEGEND = "~ extrapolated beyond the longest run; - not reached, and too far or too irregular to extrapolate"
_UNITS = ((3600, "h"), (1, "s"), (1e-3, "ms"), (1e-6, "us"))


def number(value: float, extrapolated: bool = False) -> str:
    """Three significant digits, or two and a mark, written out where that is short."""
    rounded = float(f"{value:.{2 if extrapolated else 3}g}")
    return "~" * extrapolated + (f"{rounded:,.0f}" if 1000 <= rounded < 1e9 else f"{rounded:g}")


def power_of_ten(value: float) -> str:
    """Such as 1e-7."""
    return f"{value:.0e}".replace("e-0", "e-")


def duration(cost: Record | None) -> str:
    """A time in a fitting unit, marked if it is extrapolated."""
    if cost is None:
        return "-"
    size, unit = next((pair for pair in _UNITS if cost["seconds"] >= pair[0]), _UNITS[-1])
    return f"{number(cost['seconds'] / size, cost['extrapolated'])} {unit}"


def machine(report: Record) -> str:
    """The hardware and the versions, in two sentences."""
    hardware, versions = report["hardware"], report["versions"]
    load = "" if hardware["load"] is None else f", load average {hardware['load']} at the start"
    installed = ", ".join(f"{name} {version}" for name, version in versions.items() if version)
    absent = ", ".join(name for name, version in versions.items() if not version)
    return (
        f"{hardware['processor']}, {hardware['cores']} cores, {hardware['instructions']}, "
        f"{hardware['system']}{load}.\n{installed}{absent and '; not installed: '}{absent}."
    )


def curve_table(report: Record, problem: str) -> Table:
    """For each solver of one problem, the time to each error."""
    rows = [[problem, *(f"to {power_of_ten(error)}" for error in report["errors"]), "least error", "settings"]]
    for curve in curves_of(report, problem):
        least = f"{min(point['error'] for point in curve['points']):.1e}" if curve["points"] else "-"
        failure = curve["failure"].partition(", where")[0].removeprefix("SolverError: ")[:80]
        settings = f"{curve['settings']}; {failure}" if failure else curve["settings"]
        rows.append([curve["solver"], *map(duration, curve["costs"]), least, settings])
    return rows


def figure_table(title: str, figures: Iterable[Record]) -> Table:
    """Each figure beside its aim."""
    rows = [[title, "measured", "aim"]]
    for figure in figures:
        value = "-" if figure["value"] is None else number(figure["value"], figure["extrapolated"])
        bounds = [key for key in ("at_least", "at_most") if figure[key] is not None]
        aim = " and ".join(f"{key.replace('_', ' ')} {number(figure[key])}" for key in bounds)
        rows.append([figure["label"], value, aim + (": missed" if figure["met"] is False else "")])
    return rows


def score_table(scores: Mapping[str, Score], at_end: bool) -> Table:
    """The error on each problem, with what limits it or why there is none."""
    rows = [
        [name, f"{score.error:.2e}" if score.status == "ok" else score.status, score.reason]
        for name, score in scores.items()
    ]
    return [["problem", "error at the end" if at_end else "error", ""], *rows]


def as_text(table: Table) -> str:
    """Aligned columns: the first and the last to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = (
        "  ".join([first.ljust(widths[0]), *map(str.rjust, middle, widths[1:]), last]).rstrip()
        for first, *middle, last in table
    )
    return "\n".join(lines)


_MAX_COLUMNS = 4
_PANEL_INCHES = (3.6, 2.7)
_COLOURS = ("#000000", "#0072b2", "#56b4e9", "#009e73", "#7f7f7f", "#7b3294", "#999933", "#332288")
_PEER_COLOURS = ("#d55e00", "#e69f00", "#cc79a7", "#882255", "#e41a1c")


def draw(figure: Any, report: Record) -> None:
    """One panel a problem, on shared axes. Only measured runs are drawn."""
    names = list(dict.fromkeys(curve["problem"] for curve in report["curves"]))
    columns = min(len(names), _MAX_COLUMNS)
    rows = math.ceil(len(names) / columns)
    figure.set_size_inches(max(columns * _PANEL_INCHES[0], 6.4), max(rows * _PANEL_INCHES[1], 3.8) + 1)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    looks, lines = styles(report), {}
    for ax, name in zip(panels, names, strict=False):
        ax.set(title=name, xscale="log", yscale="log", ylim=(1e-16, 1))
        ax.grid(alpha=0.25)
        ax.tick_params(labelbottom=True)
        for curve in curves_of(report, name):
            seconds, errors = ([point[key] for point in curve["points"]] for key in ("seconds", "error"))
            (lines[curve["solver"]],) = ax.plot(seconds, errors, **looks[curve["solver"]])
    for ax in panels[len(names) :]:
        ax.remove()
    for ax in panels[: len(names) : columns]:
        ax.set_ylabel("error over peak")
    for ax in panels[len(names) - columns : len(names)]:
        ax.set_xlabel("seconds")
    handles = [lines[solver] for solver in looks]
    figure.legend(handles, list(looks), loc="outside upper center", ncols=max(2 * columns, 4), frameon=False)


def styles(report: Record) -> dict[str, dict[str, Any]]:
    """Solid lines in cool colours for this package, and dashed ones in warm colours for its peers."""
    solvers = {curve["solver"]: curve["package"] for curve in report["curves"]}
    ours = [solver for solver, package in solvers.items() if package == OWN_PACKAGE]
    ours.sort(key=lambda solver: (not solver.startswith("radau"), solver))
    peers = sorted((solver for solver in solvers if solver not in ours), key=lambda name: name != "pycaputo")
    looks = {}
    for group, colours, dashes, marker in ((ours, _COLOURS, "-", "o"), (peers, _PEER_COLOURS, "--", "s")):
        for index, solver in enumerate(group):
            colour = colours[index % len(colours)]
            looks[solver] = {"color": colour, "ls": dashes, "marker": marker, "ms": 2.5, "lw": 1.2}
    return looks
