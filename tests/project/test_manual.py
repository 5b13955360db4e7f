"""Every code block of the manual runs, and every link in it leads somewhere.

A page's blocks run in order, in one namespace and one empty folder. A block with title="NAME" is saved as that
file. Of a shell block, the `fracsir` commands run; the rest install and build, which CI does. The calls in
the tables of porting.md run too.
"""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from support import ROOT

from fracsir_fast.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
CALL_IN_TABLE = re.compile(r"\| `(fs\..*)` \|$", re.MULTILINE)
MARKS = {"sampling.md": [pytest.mark.frameworks, pytest.mark.filterwarnings("ignore")]}
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=MARKS.get(page.name, ())) for page in PAGES]
)
@pytest.mark.usefixtures("in_temporary_folder")
@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_the_code_runs(page):
    text, namespace = page.read_text(encoding="utf-8"), {}
    blocks = BLOCK.findall(text)
    assert 2 * len(blocks) == text.count("```")
    for language, title, body in blocks:
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "python":
            Path("block.py").write_text(body, encoding="utf-8")
            namespace = runpy.run_path("block.py", namespace, "__main__")
        elif language == "sh":
            for line in re.findall(r"^fracsir (.*)", body.replace("\\\n", " "), re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line
    for call in CALL_IN_TABLE.findall(text) if page.name == "porting.md" else ():
        Path("block.py").write_text(f"assert {call} is not None", encoding="utf-8")
        runpy.run_path("block.py", namespace)
    plt.close("all")


@every_page
def test_the_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]


def test_the_readme_lists_every_page():
    listed = re.findall(r"\| \[.*\]\(docs/(.*)\) \|", PAGES[0].read_text(encoding="utf-8"))
    assert sorted(listed) == [page.name for page in PAGES[1:]]
