"""fracsir bench, and the arithmetic that turns runs into a time at equal error."""

import json
import shutil
from pathlib import Path

import pytest
import run as page_script
from support import ROOT

from fracsir_fast import benchmark
from fracsir_fast.benchmark import _everyday, _report
from fracsir_fast.benchmark._contenders import PEERS, graded_mesh
from fracsir_fast.benchmark._work_precision import Curve, Point, cost_at
from fracsir_fast.cli import main

pytestmark = pytest.mark.usefixtures("in_temporary_folder")

# Second order, and a time that grows as the square of the steps.
QUADRATIC = Curve("", "steps", True, [Point(n, 1 / n**2, n**2 / 1e6) for n in (10, 100, 1000)], "")


def bench(line):
    return main(["bench", *line.split()])


@pytest.mark.parametrize(
    ("error", "seconds", "extrapolated"), [(0.5, 1e-4, False), (1e-5, 0.1, False), (1e-8, 100, True)]
)
def test_the_time_at_equal_error(error, seconds, extrapolated):
    assert cost_at(QUADRATIC, error) == (pytest.approx(seconds), extrapolated)


def test_no_figure_is_given_without_ground():
    assert cost_at(QUADRATIC, 1e-13) is None
    assert cost_at(QUADRATIC._replace(knob="rtol"), 1e-8) is None
    assert cost_at(QUADRATIC._replace(points=[*QUADRATIC.points, Point(1e4, 1e-5, 100)]), 1e-8) is None


def test_a_graded_mesh_passes_through_every_scored_time():
    problem = benchmark.problems()["sir-lockdown"]
    assert set(problem.t) <= set(graded_mesh(problem, 100, 2))


@pytest.mark.parametrize("peer", PEERS, ids=lambda peer: peer.name)
def test_each_peer_converges_to_the_reference(peer):
    pytest.importorskip(peer.package)
    name = "sir-classical" if peer.package in ("scipy", "heyoka") else "sqrt-sir"
    entry = peer.enter(benchmark.problems()[name], True)
    coarse, fine = (benchmark.score(lambda p, k=k: entry.solve(entry.levels[k], p), name)[name] for k in (0, 2))
    assert fine.error < coarse.error / 3 < 0.1


def test_heyoka_gets_the_same_everyday_models():
    pytest.importorskip("heyoka")
    for case in _everyday.everyday_cases():
        if "ordinary" not in case:
            numbers = list(case["parameters"].values())[:2]
            ours, theirs = _everyday._own(case, 1, False, 1e-11), _everyday._taylor(case, 1e-15)
            assert ours(*numbers) == pytest.approx(theirs(*numbers), rel=1e-7, abs=1e-9), case["name"]


def test_a_run_gives_a_table_json_a_plot_and_the_manuals_page(capsys):
    line = (
        "--quick --problems sir-endemic --solvers radau-model,pece --targets solve --json r.json --plot r.png"
    )
    assert bench(line) == 0
    assert "times faster than odeint" in capsys.readouterr().out
    report = json.loads(Path("r.json").read_text())
    adaptive, fixed = report["curves"]
    assert min(point["error"] for point in adaptive["points"]) <= 1e-12
    assert (fixed["solver"], fixed["costs"][0]["extrapolated"]) == ("pece", False)
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    Path("images").mkdir()
    page_script.main(["--report", "r.json", "--page", shutil.copy(ROOT / "docs" / "benchmarks.md", ".")])
    assert "| Problem | radau-model | pece |\n" in Path("benchmarks.md").read_text(encoding="utf-8")
    assert "| `odeint` at order 1 |" in page_script.headlines(report)
    page_script.main(["--report", "r.json", "--page", "benchmarks.md", "--targets", "bifurcation"])
    updated = json.loads(Path("r.json").read_text())
    assert updated["figures"][2:] == report["figures"]
    assert "| bifurcation diagram" in Path("benchmarks.md").read_text(encoding="utf-8")


def test_a_solver_that_cannot_take_a_problem_is_named(capsys):
    assert bench("--quick --problems sir-tempered --solvers radau-model,odeint,glm") == 0
    assert "cannot take it: odeint, glm" in capsys.readouterr().out


def test_the_readme_leads_with_the_everyday_models_and_says_each_direction():
    values = {
        "the same, times faster than odeint at order 1": 4.16,
        "everyday models with memory, time over heyoka's, at worst (a lag)": 3.51,
        "everyday models with memory, time over heyoka's, on average": 1.02,
        "a stochastic event of a Markov SIR, time over rebop's": 0.5,
    }
    figures = [{"label": label, "value": value, "extrapolated": False} for label, value in values.items()]
    rows = page_script.headlines({"figures": figures}).splitlines()[2:]
    verdicts = ["as fast", "3.5 times **slower**", "2 times faster", "4.2 times faster"]
    assert [row.split("|")[3].strip() for row in rows] == verdicts


@pytest.mark.parametrize(("version", "row"), [(1, "| relaxation | 1.17 ms |"), (2, " | n/a |\n")])
def test_a_report_of_each_version_fills_in_the_page(version, row):
    sample = Path(__file__).parent / "samples" / f"report-{version}.json"
    Path("images").mkdir()
    page_script.main(["--report", str(sample), "--page", shutil.copy(ROOT / "docs" / "benchmarks.md", ".")])
    assert row in Path("benchmarks.md").read_text(encoding="utf-8").partition("generated: times")[2][:300]


@pytest.mark.parametrize("name", _report.TARGETS)
def test_each_target_gives_positive_figures(name):
    report = _report.new_report(quick=True)
    _report.measure_target(report, name)
    assert report["failures"] == []
    assert all(figure["value"] > 0 for figure in report["figures"])


def test_an_absent_peer_is_left_out_unless_it_is_asked_for(monkeypatch, capsys):
    monkeypatch.setattr(_report, "find_spec", lambda package: None)
    assert {solver.package for solver in _report.contenders()} == {"fracsir-fast"}
    assert bench("--solvers pycaputo") == 2
    assert "'peers' extra" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--problems stif", "Did you mean 'stiff'"),
        ("--targets slove", "Did you mean 'solve'"),
        ("--list --quick", "is for measuring"),
        ("--list --json r.json", "is for measuring and for --score"),
        ("--at-end", "goes with --score"),
        ("--targets solve --plot r.png", "needs --problems"),
        ("--problems stiff --solvers nsfd", "none of the chosen solvers"),
    ],
)
def test_bad_options(line, message, capsys):
    assert bench(line) == 2
    assert message in capsys.readouterr().err
