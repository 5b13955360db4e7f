import re
import shutil
import sysconfig
from pathlib import Path

import pytest
from support import ROOT, run_python

import fracsir_fast as fs

EXAMPLES = ROOT / "examples"


def run(folder, *arguments):
    return run_python(*arguments, folder=folder, CFLAGS="-O0", CXXFLAGS="-O0").splitlines()


def copy_example(name, compiler, tmp_path):
    if shutil.which((sysconfig.get_config_var(compiler) or "cl").split()[0]) is None:
        pytest.skip("no compiler")
    return shutil.copytree(EXAMPLES / name, tmp_path / name)


def build_and_run(name, compiler, tmp_path):
    folder = copy_example(name, compiler, tmp_path)
    run(folder, "setup.py", "build_ext", "--inplace")
    return run(folder, "run.py")


def numbers(line):
    return [float(number) for number in re.findall(r"-?\d+\.\d+", line)]


def test_the_cython_extension(tmp_path):
    pytest.importorskip("Cython")
    relaxation, nsfd, control = map(numbers, build_and_run("cython_extension", "CC", tmp_path))
    assert relaxation == pytest.approx([fs.mittag_leffler(-(5**0.7), 0.7)] * 2, abs=1e-4)
    assert nsfd[0] == nsfd[1]
    assert control == pytest.approx([0.05], abs=1e-3)


def test_the_cpp_extension(tmp_path):
    assert build_and_run("cpp_extension", "CXX", tmp_path)[-1] == "the same as from Python: True"


def test_the_c_program(tmp_path):
    folders = [Path(sysconfig.get_config_var(name) or "") for name in ("LIBDIR", "LIBPL")]
    library = f"libpython{sysconfig.get_config_var('LDVERSION')}.*"
    if not any(path for folder in folders for path in folder.glob(library)):
        pytest.skip("this Python has no library to embed")
    folder = copy_example("c_program", "CC", tmp_path)
    run(folder, "build.py")
    launch = "import os; os.execl('outbreak', 'outbreak', 'outbreak.toml')"  # in the environment of `run`
    recovered, refusal, gradient = run(folder, "-c", launch)
    model, start = fs.read_model(folder / "outbreak.toml")
    stepper = model.stepper(start, rtol=1e-10)
    for day in range(1, 101):
        stepper.advance_to(day)
        stepper.set(beta=0.15 if stepper["I"] > 0.05 else 0.6)
    assert numbers(recovered)[0] == pytest.approx(stepper["R"], rel=1e-6)
    assert fs.Stepper.load(folder / "outbreak.stepper").y == pytest.approx(stepper.y, rel=1e-6)
    assert refusal.endswith("the stepper is at 100")
    sol = model.solve((0, 30), start, [10, 20, 30], sensitivities=["beta", "alpha"])
    error = sol["I"] - [0.02, 0.15, 0.12]
    want = [error @ error, *(2 * error @ slopes[1] for slopes in sol.sensitivities.values())]
    assert numbers(gradient) == pytest.approx(want, abs=1e-7)


def test_the_numba_right_hand_side():
    pytest.importorskip("numba")
    compiled, declared = map(numbers, run(EXAMPLES, "numba_right_hand_side.py"))
    assert compiled == pytest.approx(declared, rel=1e-4)


def test_the_metapopulation():
    *days, total = run(EXAMPLES, "metapopulation.py")
    reached = [int(line.split()[-3]) for line in days]
    assert 0 < reached[0] < reached[1] < reached[-1]
    assert total == "population: 10,000,000.000"
