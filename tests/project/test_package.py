"""The shape of the package: what it exports, what it loads, and which way its imports run."""

import ast
import inspect
import re

import pytest
from support import ROOT, run_python

import fracsir_fast as fs

FLOORS = [
    r"_types|_version|_optional|_files|_include",
    r"_kernels\w*|_c_api",
    r"_checks",
    r"special|_distribution\w*|operators|_sample_sums|plotting|analysis",
    r"solvers",
    r"models",
    r"fitting|series",
    r"benchmark|_papers",
    r"cli",
    r"__init__|__main__",
]


def floor_of(name):
    (floor,) = (number for number, names in enumerate(FLOORS) if re.fullmatch(names, name))
    return floor


def test_imports_run_down_the_floors():
    package, upward = ROOT / "fracsir_fast", []
    for path in package.glob("**/*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                upward += [(path, name) for name in names if floor_of(name) > floor_of(parts[0])]
    assert upward == []


def test_importing_and_solving_load_nothing_heavy():
    script = "import sys, fracsir_fast as fs; fs.SIR(0.6, 0.3).solve((0, 9), [1, 0.1, 0]); print(*sys.modules)"
    assert {"matplotlib", "pandas", "dask", "scipy.stats"}.isdisjoint(run_python("-c", script).split())


@pytest.mark.parametrize("name", [name for name in fs.__all__ if name != "__version__"])
def test_every_public_name_has_an_example(name):
    public = getattr(fs, name)
    for item in [getattr(public, inner) for inner in public.__all__] if inspect.ismodule(public) else [public]:
        assert ">>> " in item.__doc__


def test_the_citation_names_this_version():
    assert f"\nversion: {fs.__version__}\n" in (ROOT / "CITATION.cff").read_text()
