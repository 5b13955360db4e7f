"""Run `fracsir bench`, and rewrite the generated parts of docs/benchmarks.md and the README from its output.

    python bench/run.py                  # a few minutes; use an idle machine
    python bench/run.py --report FILE    # from a saved `fracsir bench --json FILE` instead

The report of a run is kept in build/benchmarks.json.
"""

import argparse
import json
import re
import subprocess
import sys
from pathlib import Path

from fracsir_fast import benchmark
from fracsir_fast._files import atomic_writer
from fracsir_fast.benchmark import _plot, _report, _tables
from fracsir_fast.cli._output import new_figure, save_figure

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
# The README's rows: the task, the rival, and words that first occur in the label of their figure.
HEADLINES = [
    ("Build and solve a fractional SIR at `rtol=1e-10`", "SciPy's `odeint` at order 1", "than odeint"),
    ("Solve it to an error of 1e-7", "pycaputo", "built-in model, times faster than pycaputo"),
    ("The same, from a Python function", "pycaputo", "right-hand side, times faster than pycaputo"),
    ("Mittag-Leffler of a million negative reals", "pymittagleffler", "than pymittagleffler"),
    ("Fit a fractional SIR to an outbreak", "`least_squares` and `odeint` at order 1", "than least_squares"),
]


def markdown(table):
    rows = [table[0], ["---"] * len(table[0]), *table[1:]]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows)


def problem_table():
    rows = [["Name", "Problem", "Orders", "End", "Reference", "Uncertainty"]]
    for problem in benchmark.problems().values():
        orders = ", ".join(f"{order:g}" for order in dict.fromkeys(problem.alpha)) if problem.is_caputo else ""
        source = re.split(r",? (?:in mpmath|on a graded mesh)", problem.source)[0]
        description = problem.description.partition(":")[0].rstrip(".")
        end, uncertainty = f"{problem.t_span[1]:g}", f"{problem.uncertainty:.0e}"
        rows.append([f"`{problem.name}`", description, orders, end, source, uncertainty])
    return markdown(rows)


def by_problem(report, solvers, cell):
    rows = [["Problem", *solvers]]
    for name in dict.fromkeys(curve["problem"] for curve in report["curves"]):
        cells = {curve["solver"]: cell(curve) for curve in _report.curves_of(report, name)}
        rows.append([name, *(cells.get(solver, "") for solver in solvers)])
    return markdown(rows)


def time_tables(report):
    """A table for each error, with this package's methods to the left of its peers."""
    solvers = list(_plot.styles(report))
    parts = []
    for index, error in enumerate(report["errors"]):
        parts.append(f"### Time to an error of {_tables.power_of_ten(error)}")
        parts.append(by_problem(report, solvers, lambda curve, at=index: _tables.duration(curve["costs"][at])))
    if "pycaputo" in solvers:
        parts += [
            "### The settings that won pycaputo's trial",
            by_problem(report, ["pycaputo"], lambda curve: curve["settings"]),
        ]
    return "\n\n".join(parts)


def sections(report):
    command = "fracsir bench" + " --quick" * report["quick"]
    return {
        "machine": f"From `{command}` on {report['date']}: {_tables.machine(report)}",
        "targets": markdown(_tables.figure_table("Figure", report["figures"])),
        "times": time_tables(report),
        "problems": problem_table(),
    }


def headlines(report):
    rows = [["Task", "Against", "Times faster"]]
    for task, rival, words in HEADLINES:
        figure = next((figure for figure in report["figures"] if words in figure["label"]), None)
        if figure is not None:
            rows.append([task, rival, _tables.number(figure["value"], figure["extrapolated"])])
    return markdown(rows)


def fill(page, parts):
    """Replace what stands between each pair of markers."""
    text = page.read_text(encoding="utf-8")
    for name, content in parts.items():
        found = re.search(rf"<!-- generated: {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if found is None:
            sys.exit(f"{page} has no markers for the part called {name}")
        text = f"{text[: found.start(1)]}\n{content}\n\n{text[found.end(1) :]}"
    with atomic_writer(page) as stream:
        stream.write(text.encode())


def rewrite(page, report):
    """Fill in the page, and redraw the plot beside it."""
    if report.get("format") != _report.FORMAT:
        sys.exit(f"the report is in format {report.get('format')}, not {_report.FORMAT}")
    if report["failures"] or not report["curves"]:
        sys.exit(f"the report is not whole: {'; '.join(report['failures']) or 'it has no curves'}")
    fill(page, sections(report))
    plot = str(page.parent / "images" / "work-precision.png")
    figure = new_figure(plot)
    _plot.draw(figure, report)
    save_figure(figure, plot)
    if page == PAGE:
        fill(ROOT / "README.md", {"headlines": headlines(report)})


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--quick", action="store_true", help="run `fracsir bench --quick`")
    source.add_argument("--report", type=Path, metavar="FILE", help="use this report, and run nothing")
    parser.add_argument("--page", type=Path, default=PAGE, help="rewrite this copy, and leave the README")
    arguments = parser.parse_args(argv)
    saved = arguments.report or ROOT / "build" / "benchmarks.json"
    if arguments.report is None:
        saved.parent.mkdir(exist_ok=True)
        command = [sys.executable, "-m", "fracsir_fast", "bench", "--json", str(saved)]
        if status := subprocess.call(command + ["--quick"] * arguments.quick):
            sys.exit(status)
    rewrite(arguments.page, json.loads(saved.read_text()))


if __name__ == "__main__":
    main()
