"""The shape of the package: what it exports, what it loads, and which way its imports run."""

import graphlib
import importlib
import inspect
import re
import shutil
import subprocess
import sys
import tomllib
import typing
from functools import cached_property
from pathlib import Path

import pytest
from support import ROOT, run_python

import fracsir_fast as fs

PACKAGE = Path(fs.__file__).parent  # an installed one has all but the .pyx files
LAYERS = [
    r"_types|_version|_optional|_files|_pickling",
    r"_core",
    r"_bindings",
    r"_kernels|_checks",
    r"special|operators|plotting|series",
    r"expressions",
    r"memory",
    r"system",
    r"solvers",
    r"analysis|function",
    r"models",
    r"fitting",
    r"forecasting|sensitivity|control",
    r"benchmark|_papers",
    r"cli|_released_pickles|_c_api|_numba",
    r"__init__|__main__",
]
CORE_LAYERS = [
    *["simd", "linear", "special", "mittag_leffler", "program", "stochastic", "memory", "sums"],
    *["maps", "fixed_step", "integrator", "adjoint", "stepper", "__init__"],
]
# Cython has no parser to borrow, so one pattern reads both languages.
IMPORT = re.compile(r"^ *(?:from ([\w.]+) c?import (\([^)]*\)|.*)|c?import ([\w.]+))", re.MULTILINE)


def layer_of(module):
    (layer,) = (number for number, names in enumerate(LAYERS) if re.fullmatch(names, module[0]))
    return layer, CORE_LAYERS.index(module[1]) if module[0] == "_core" else 0


def read_imports(package):
    """For each module, as the parts of its path, the package's modules that its sources import."""
    sources = [path for path in package.rglob("*") if path.suffix in (".py", ".pyi", ".pyx", ".pxd")]
    graph = {path.relative_to(package).with_suffix("").parts: set() for path in sources}
    for path in sources:
        module = path.relative_to(package).with_suffix("").parts
        for source, names, whole in IMPORT.findall(path.read_text(encoding="utf-8")):
            dotted = (source or whole).lstrip(".")
            dots, parts = len(source or whole) - len(dotted), tuple(filter(None, dotted.split(".")))
            if not dots and parts[0] != package.name:
                continue
            base = (*module[:-dots], *parts) if dots else parts[1:]
            for name in re.findall(r"(\w+)(?: as \w+)?", names) or ["__init__"]:
                choices = [(*base, name), (*base, name, "__init__"), base, (*base, "__init__")]
                graph[module] |= {next(choice for choice in choices if choice in graph)} - {module}
    return graph


def test_imports_run_down_the_layers():
    graph = read_imports(PACKAGE)
    assert sum(map(len, graph.values())) > 500
    assert [(user, used) for user in graph for used in graph[user] if layer_of(used) > layer_of(user)] == []
    graphlib.TopologicalSorter(graph).prepare()  # its error names the files of a circle


def test_a_circle_is_seen_in_any_kind_of_source(tmp_path):
    (tmp_path / "a.py").write_text("if TYPE_CHECKING:\n    from .b import B\n")
    (tmp_path / "b.pyx").write_text("from . cimport (\n    c,\n)\n")
    (tmp_path / "c.pxd").write_text(f"cimport {tmp_path.name}.a\n")
    assert read_imports(tmp_path) == {("a",): {("b",)}, ("b",): {("c",)}, ("c",): {("a",)}}


@pytest.mark.parametrize("stub", sorted((PACKAGE / "_core").rglob("*.pyi")), ids=lambda path: path.stem)
def test_the_stubs_of_enums_list_their_members(stub):
    module = importlib.import_module(".".join(stub.relative_to(PACKAGE.parent).with_suffix("").parts))
    for name, body in re.findall(r"class (\w+)\(enum.*\n((?:    .*\n)+)", stub.read_text()):
        assert re.findall(r"\w+", body) == list(getattr(module, name).__members__)


def test_importing_and_solving_load_nothing_heavy():
    script = "import sys, fracsir_fast as fs; fs.SIR(0.6, 0.3).solve((0, 9), [1, 0.1, 0]); print(*sys.modules)"
    assert {"matplotlib", "pandas", "dask", "scipy"}.isdisjoint(run_python("-c", script).split())


@pytest.mark.parametrize("name", [name for name in fs.__all__ if name != "__version__"])
def test_every_public_name_has_an_example(name):
    public = getattr(fs, name)
    for item in [getattr(public, inner) for inner in public.__all__] if inspect.ismodule(public) else [public]:
        assert ">>> " in item.__doc__


def public_hints(item, found):
    """Gather the hints of an item, its public members, and the package's classes that those give."""
    if isinstance(item, property | cached_property):
        item = item.fget if isinstance(item, property) else item.func
    if inspect.ismodule(item):
        inner = [getattr(item, name) for name in item.__all__]
    elif typing.get_origin(item):
        inner = typing.get_args(item)
    elif not (getattr(item, "__module__", None) or "").startswith("fracsir_fast"):
        return
    elif inspect.isclass(item) or inspect.isroutine(item):
        if item in found:
            return
        found[item] = typing.get_type_hints(item)
        if inspect.isclass(item):
            members = [*inspect.getmembers(item), *found[item].items()]
            inner = [value for name, value in members if not re.match("_[^_]", name)]
        else:
            inner = [found[item].get("return")]
    else:
        inner = [type(item)]
    for value in inner:
        public_hints(value, found)


def test_every_public_annotation_can_be_read():
    import pandas as pd
    from matplotlib.axes import Axes

    public_hints(fs, found := {})
    assert len(found) > 150
    assert found[fs.Solution.to_pandas]["return"] is pd.DataFrame
    assert found[fs.Sweep.plot]["ax"] == Axes | None
    assert found[fs.SIR.solve]["return"] is fs.Solution


def test_annotations_can_be_read_without_the_extras():
    script = "import sys, typing; sys.modules['pandas'] = None; import fracsir_fast as fs; "
    assert "Any" in run_python("-c", script + "print(typing.get_type_hints(fs.Solution.to_pandas))")


def test_nothing_installs_this_package_by_name():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert set(extras["all"]) == set().union(*map(extras.get, ("plot", "data", "xarray", "dask")))
    assert set(extras["all"]) <= set(extras["test"])
    for path in [*ROOT.glob("Makefile"), *ROOT.glob("*.toml"), *ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        assert not re.search(r"fracsir.fast\[|install ['\"]?fracsir", path.read_text(encoding="utf-8")), path


def test_the_citation_names_this_version():
    assert f"\nversion: {fs.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_sources_that_are_not_compiled_say_so(tmp_path):
    compiled = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(PACKAGE, tmp_path / "fracsir_fast", ignore=compiled)
    done = subprocess.run([sys.executable, "-c", "import fracsir_fast"], cwd=tmp_path, capture_output=True)
    assert b"where its kernels are not compiled" in done.stderr
