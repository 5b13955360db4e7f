import csv
import json

import pytest
from matplotlib.figure import Figure

from fracsir_fast._papers import PAPERS
from fracsir_fast.cli import main

ENDEMIC = "analyze sir --beta 0.6 --gamma 0.3 --birth 0.025 --death 0.03 --alpha 0.9"
CIRCLE = "analyze sir --beta 0.45 --gamma 0.24 --birth 1.2 --death 0.4 --alpha 0.7 --y0 0.94,0.04,0.02"

pytestmark = pytest.mark.usefixtures("in_temporary_folder")


def read_table(path):
    with open(path, newline="") as stream:
        return list(csv.DictReader(stream))


def test_analyze_prints_the_model_and_its_map(capsys):
    assert main(f"{ENDEMIC} --h 0.1".split()) == 0
    out = capsys.readouterr().out
    for line in (
        "R0: 1.515152",
        "S = 0.55, I = 0.02575758",
        "kind: sink",
        "at one: 3.431495e-07",
        "holds: yes",
    ):
        assert line in out


def test_analyze_says_why_there_is_no_answer(capsys):
    command = "analyze sqrt-sir --beta 0.05 --gamma 0.03 --birth 1 --death 0.04 --h 1 --y0 10,1,0 --json"
    assert main(command.split()) == 0
    report = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert report["r0"] is None
    assert "no derivative" in report["why_no_r0"]
    assert report["equilibria"][1]["state"]["S"] == pytest.approx(700 / 53)
    assert (report["map"]["period"], report["map"]["positivity"]["losses"]["S"]) == (1, "inf")


def test_analyze_locates_and_draws(capsys, tmp_path):
    assert main(f"{CIRCLE} --vary h=4,5 --points 11 --plot h.png --output h.csv".split()) == 0
    assert "Neimark-Sacker at h = 4.13165304898" in capsys.readouterr().out
    assert (tmp_path / "h.png").read_bytes().startswith(b"\x89PNG")
    assert [row["period"] for row in read_table("h.csv")][::5] == ["1", "7", "0"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{ENDEMIC} --vary beta=0,1 --plot a.png -o a.csv --compartment X", "Known: S, I, R"),
        (f"{ENDEMIC} --vary beta=0,1 --vary beta=0,2", "two different"),
        (f"{ENDEMIC} --vary alpha=0.5,1 --against R0 --plot a.png", "does not change with alpha"),
        (f"{ENDEMIC} --elasticities J", "unknown quantity"),
        (f"{ENDEMIC} --h 1 --vary beta=1", "NAME=LOW,HIGH"),
        (f"{ENDEMIC} --h 1 --vary bta=0,1", "Did you mean 'beta'"),
        (f"{ENDEMIC} --h 1 --vary alpha=0.5,2", "alpha must be in"),
        (f"{ENDEMIC} --h 1 --plot a.png", "needs --vary"),
        (f"{ENDEMIC} --vary h=1,2 --plot a.png", "--y0"),
        (f"{ENDEMIC} --y0 1,0", "y0 must have 3"),
        (f"{CIRCLE} --vary h=1,2 --plot a.png --compartment X", "one of S, I, R"),
        ("analyze sir --beta 0.6*exp(-t) --gamma 0.3", "varies in time"),
        ("reproduce smith --output out", "unknown paper"),
    ],
)
def test_bad_input_writes_nothing(command, message, capsys, tmp_path):
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_reproduce_writes_pictures_and_a_table(capsys, tmp_path):
    assert main(["reproduce", "McCollum", "--output", "new/folder"]) == 0
    assert "Chosen here" in capsys.readouterr().out
    folder = tmp_path / "new/folder"
    assert sorted(path.name for path in folder.iterdir()) == ["comparison.csv", "mccollum-tai-fig02-05.png"]
    assert read_table(folder / "comparison.csv")[0] == {
        "paper": "mccollum-tai",
        "subject": "R0",
        "printed": "1.5",
        "ours": "1.5",
        "verdict": "agrees",
    }


@pytest.mark.parametrize(
    ("name", "figures", "errata"),
    [
        ("mccollum-tai", range(2, 6), {"yes": "no", "0.6668397": "0.8855592"}),
        ("selvam-vianny", range(1, 6), {"2.3708e-5": "3.431495e-07", "0.79": "0.7848105"}),
        ("seo", range(1, 9), {"52.87797": "25", "-0.00265": "-0.09285714"}),
        ("balzotti", range(1, 9), {"0.5515924": "0.5", "5.76": "8.96", "0.3494167": "0.1077364"}),
        ("monteiro-mazorche", range(1, 39), {"0.195332": "0.8164135", "279.6715": "334.1079"}),
    ],
)
def test_each_paper_has_all_its_figures_and_its_known_errata(name, figures, errata):
    paper = PAPERS[name]
    assert [k for sheet in paper.sheets for k in range(sheet.first, sheet.last + 1)] == list(figures)
    for sheet in paper.sheets:
        figure = Figure()
        sheet.draw(figure)
        assert all(ax.lines for ax in figure.axes)
    differing = {(claim.printed, claim.ours) for claim in paper.claims() if claim.verdict == "differs"}
    assert differing >= errata.items()


def test_the_chosen_parameters_move_the_peak_as_monteiro_and_mazorche_say():
    peaks = [claim for claim in PAPERS["monteiro-mazorche"].claims() if "the peak" in claim.subject]
    assert [claim.verdict for claim in peaks] == ["agrees"] * 5


def test_a_map_says_which_of_several_ranges_it_follows(capsys):
    assert main(f"{ENDEMIC} --h 1 --vary gamma=0.2,0.4 --vary beta=0.5,0.7".split()) == 0
    assert "only that of beta is used" in capsys.readouterr().err
