"""Redraw the figures of the five papers, and compare their printed values with ours."""

import argparse
import textwrap
from pathlib import Path

from .._checks import unknown_name
from .._optional import require
from .._papers import PAPERS
from .._papers._paper import Claim, Paper
from ._flags import add_flag
from ._output import check_writable, new_figure, save_figure, write_csv

_TABLE = "comparison.csv"


def configure(parser: argparse.ArgumentParser) -> None:
    add_flag(parser, "paper PAPER", f"{', '.join(PAPERS)} (default: all)", nargs="?", default="all")
    add_flag(parser, "--output -o DIR", f"for the pictures and {_TABLE}", required=True)
    parser.add_argument("--format", default="png", choices=["png", "pdf", "svg"], help="(default: png)")


def run(arguments: argparse.Namespace) -> None:
    from tqdm import tqdm

    papers = _choose(arguments.paper)
    require("matplotlib", "plot")
    folder = Path(arguments.output)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--output must be a folder, and {folder} is a file")
    folder.mkdir(parents=True, exist_ok=True)
    table = str(folder / _TABLE)
    check_writable(table)
    sheets = [(name, paper, sheet) for name, paper in papers.items() for sheet in paper.sheets]
    for name, paper, sheet in tqdm(sheets, desc="drawing", unit="picture", leave=False, disable=None):
        path = str(folder / f"{name}-{sheet.name}.{arguments.format}")
        figure = new_figure(path)
        sheet.draw(figure)
        numbers = f"Fig. {sheet.first}" if sheet.first == sheet.last else f"Figs {sheet.first}-{sheet.last}"
        figure.suptitle(f"{paper.authors}, {numbers}: {sheet.title}")
        save_figure(figure, path)
    claims = {name: list(paper.claims()) for name, paper in papers.items()}
    rows = [(name, *claim) for name in papers for claim in claims[name]]
    write_csv(table, ["paper", *Claim._fields], rows)
    for name, paper in papers.items():
        print(_report(paper, claims[name]), end="\n\n")
    print(f"Wrote {len(sheets)} picture{'s' * (len(sheets) > 1)} and {_TABLE} to {folder}")


def _choose(given: str) -> dict[str, Paper]:
    """The paper of that name, or of which it names the first author."""
    author = given.lower().replace("_", "-").partition("-")[0]
    chosen = {name: paper for name, paper in PAPERS.items() if name.partition("-")[0] == author}
    if not chosen and given != "all":
        raise ValueError(unknown_name("paper", given, PAPERS))
    return chosen or PAPERS


def _report(paper: Paper, claims: list[Claim]) -> str:
    rows = [Claim("", *Claim._fields[1:]), *claims]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    chosen = [
        textwrap.fill(line, 110, initial_indent="  - ", subsequent_indent="    ") for line in paper.chosen
    ]
    return "\n".join([paper.authors, *table, "  Chosen here, where the paper is silent:", *chosen])
