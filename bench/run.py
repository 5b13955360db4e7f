"""Run `fracsir bench`, and rewrite the generated parts of docs/benchmarks.md and the README from its output.

    python bench/run.py                  # several minutes; use an idle machine
    python bench/run.py --targets A,B    # measure only these again, and keep the rest of the last run
    python bench/run.py --report FILE    # from a saved `fracsir bench --json FILE` instead

The report of a run is kept in build/benchmarks.json.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from fracsir_fast import GeneralDerivative, benchmark
from fracsir_fast._files import atomic_writer
from fracsir_fast.benchmark import _display, _report
from fracsir_fast.cli._output import new_figure, save_figure

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
LAST_REPORT = ROOT / "build" / "benchmarks.json"
# The README's rows: the task, the rival, and a pattern for the labels of their figures. The worst counts.
HEADLINES = [
    *(
        (f"Everyday models {kind}, {which}", "heyoka", f"everyday models {kind}, .* {which}")
        for kind in ("with memory", "at order 1", "with stays")
        for which in ("on average", "at worst")
    ),
    ("A sweep's member of order 0.9, on average", "heyoka's batches", r"member of order 0\.9"),
    ("An event of a stochastic SIR", "rebop", "time over rebop's"),
    ("Stiff diffusion of order 0.8, up to 10,000 unknowns", "SciPy's Radau at order 1", "over SciPy's Radau"),
    ("Fit a fractional SIR to an outbreak", "`least_squares` and `odeint` at order 1", "than least_squares"),
    ("Build and solve an SIR of order 0.9 at `rtol=1e-10`", "`odeint` at order 1", "than odeint at order 1"),
    ("SIR of order 0.9 from a Python function, at equal error", "pycaputo", "side, times faster than pycaputo"),
]


def markdown(table):
    rows = [table[0], ["---"] * len(table[0]), *table[1:]]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows)


def problem_table():
    rows = [["Name", "Problem", "Orders", "End", "Reference", "Uncertainty"]]
    for problem in benchmark.problems().values():
        has_orders = problem.rhs is not None and not isinstance(problem.derivative, GeneralDerivative)
        orders = ", ".join(f"{order:g}" for order in dict.fromkeys(problem.alpha)) if has_orders else ""
        source = re.split(r",? (?:in mpmath|on a graded mesh)", problem.source)[0]
        description = problem.description.partition(":")[0].rstrip(".")
        end, uncertainty = f"{problem.t_span[1]:g}", f"{problem.uncertainty:.0e}"
        rows.append([f"`{problem.name}`", description, orders, end, source, uncertainty])
    return markdown(rows)


def by_problem(report, solvers, cell):
    rows = [["Problem", *solvers]]
    for name in dict.fromkeys(curve["problem"] for curve in report["curves"]):
        cells = {curve["solver"]: cell(curve) for curve in _report.curves_of(report, name)}
        cells |= dict.fromkeys(_report.declined_by(report, name), "n/a")
        rows.append([name, *(cells.get(solver, "") for solver in solvers)])
    return markdown(rows)


def time_tables(report):
    """A table for each error, with this package's methods to the left of its peers."""
    solvers = list(_display.styles(report))
    parts = []
    for index, error in enumerate(report["errors"]):
        parts.append(f"### Time to an error of {_display.power_of_ten(error)}")
        parts.append(by_problem(report, solvers, lambda curve, at=index: _display.duration(curve["costs"][at])))
    if "pycaputo" in solvers:
        parts += [
            "### The settings that won pycaputo's trial",
            by_problem(report, ["pycaputo"], lambda curve: curve["settings"]),
        ]
    return "\n\n".join(parts)


def sections(report):
    command = "fracsir bench" + " --quick" * report["quick"]
    return {
        "machine": f"From `{command}` on {report['date']}: {_display.machine(report)}",
        "targets": markdown(_display.figure_table("Figure", report["figures"])),
        "times": time_tables(report),
        "problems": problem_table(),
    }


def time_over_rivals(figure):
    return 1 / figure["value"] if "times faster" in figure["label"] else figure["value"]


def verdict(ratio, extrapolated):
    """Our time over a rival's, in words."""
    factor = _display.number(float(f"{max(ratio, 1 / ratio):.2g}"), extrapolated)
    return (
        "as fast" if factor == "1" else f"{factor} times **slower**" if ratio > 1 else f"{factor} times faster"
    )


def headlines(report):
    rows = []
    for task, rival, pattern in HEADLINES:
        figures = [figure for figure in report["figures"] if re.search(pattern, figure["label"])]
        if figures:
            worst = max(figures, key=time_over_rivals)
            rows.append([task, rival, verdict(time_over_rivals(worst), worst["extrapolated"])])
        else:
            print(f"no figure for the README's row: {task}, against {rival}", file=sys.stderr)
    return markdown([["Task", "Against", "fracsir_fast is"], *rows])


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
    if report.get("format") not in range(1, _report.FORMAT + 1):
        sys.exit(f"the report is in format {report.get('format')}, not 1 to {_report.FORMAT}")
    if report["failures"] or not report["curves"]:
        sys.exit(f"the report is not whole: {'; '.join(report['failures']) or 'it has no curves'}")
    fill(page, sections(report))
    plot = str(page.parent / "images" / "work-precision.png")
    figure = new_figure(plot)
    _display.draw(figure, report)
    save_figure(figure, plot)
    if page == PAGE:
        fill(ROOT / "README.md", {"headlines": headlines(report)})


def measure(saved, *options):
    if status := subprocess.call([sys.executable, "-m", "fracsir_fast", "bench", "--json", saved, *options]):
        sys.exit(status)


def measure_again(saved, targets):
    """Replace some targets' figures in a saved report, and any note that they failed."""
    if not saved.exists():
        sys.exit(f"there is no {saved} to update; `fracsir bench --targets {targets}` prints the figures alone")
    report = json.loads(saved.read_text())
    with tempfile.TemporaryDirectory() as folder:
        measure(part := Path(folder, "part.json"), "--targets", targets, *["--quick"] * report["quick"])
        fresh = json.loads(part.read_text())["figures"]
    names = {figure["target"] for figure in fresh}
    kept = [figure for figure in report["figures"] if figure["target"] not in names]
    report["figures"] = sorted(kept + fresh, key=lambda figure: figure["target"])
    mended = tuple(f"the target {name}:" for name in names)
    report["failures"] = [failure for failure in report["failures"] if not failure.startswith(mended)]
    with atomic_writer(saved) as stream:
        stream.write(json.dumps(report, indent=1).encode())


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="run `fracsir bench --quick`")
    parser.add_argument("--report", type=Path, metavar="FILE", help="use this report, in place of a new run")
    parser.add_argument("--targets", metavar="NAME,...", help="measure only these, and update the report")
    parser.add_argument("--page", type=Path, default=PAGE, help="rewrite this copy, and leave the README")
    arguments = parser.parse_args(argv)
    if arguments.quick and (arguments.report or arguments.targets):
        parser.error("--quick is for a new run, and does not go with --report or --targets")
    saved = arguments.report or LAST_REPORT
    if arguments.targets:
        measure_again(saved, arguments.targets)
    elif arguments.report is None:
        saved.parent.mkdir(exist_ok=True)
        measure(saved, *["--quick"] * arguments.quick)
    rewrite(arguments.page, json.loads(saved.read_text()))


if __name__ == "__main__":
    main()
