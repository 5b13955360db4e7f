import re
import shutil
import sysconfig

import pytest
from support import ROOT, run_python

import fracsir_fast as fs

EXAMPLES = ROOT / "examples"


def run(folder, *arguments):
    return run_python(*arguments, folder=folder, CFLAGS="-O0", CXXFLAGS="-O0").splitlines()


def build_and_run(name, compiler, tmp_path):
    if shutil.which((sysconfig.get_config_var(compiler) or "cl").split()[0]) is None:
        pytest.skip("no compiler")
    folder = shutil.copytree(EXAMPLES / name, tmp_path / name)
    run(folder, "setup.py", "build_ext", "--inplace")
    return run(folder, "run.py")


def numbers(line):
    return [float(number) for number in re.findall(r"\d+\.\d+", line)]


def test_the_cython_extension(tmp_path):
    pytest.importorskip("Cython")
    relaxation, nsfd, control = map(numbers, build_and_run("cython_extension", "CC", tmp_path))
    assert relaxation == pytest.approx([fs.mittag_leffler(-(5**0.7), 0.7)] * 2, abs=1e-4)
    assert nsfd[0] == nsfd[1]
    assert control == pytest.approx([0.05], abs=1e-3)


def test_the_cpp_extension(tmp_path):
    assert build_and_run("cpp_extension", "CXX", tmp_path)[-1] == "the same as from Python: True"


def test_the_numba_right_hand_side():
    pytest.importorskip("numba")
    compiled, declared = map(numbers, run(EXAMPLES, "numba_right_hand_side.py"))
    assert compiled == pytest.approx(declared, rel=1e-4)


def test_the_metapopulation():
    *days, total = run(EXAMPLES, "metapopulation.py")
    reached = [int(line.split()[-3]) for line in days]
    assert 0 < reached[0] < reached[1] < reached[-1]
    assert total == "population: 10,000,000.000"
