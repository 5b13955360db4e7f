"""Pickles of every release load, and new ones do not depend on the layout of the package."""

import copy
import gzip
import pickle
import re
import sys
from pathlib import Path

import pytest
from pickled import Y0, make_objects, used
from support import run_python

import fracsir_fast as fs

SAMPLES = Path(__file__).parent / "samples"


def read_sample(name):
    return pickle.loads(gzip.decompress((SAMPLES / name).read_bytes()))


@pytest.mark.parametrize("sample", ["module-names.pickle.gz", "labels-1.pickle.gz"])
def test_stored_pickles_load_and_work(sample):
    pickles, numbers = read_sample(sample)
    assert len(pickles) >= 25
    for name, data in pickles.items():
        again = pickle.dumps(pickle.loads(data))
        assert b"_released_pickles" not in again
        for each in (data, again):
            assert list(used(name, pickle.loads(each))) == pytest.approx(numbers[name], rel=1e-6, abs=1e-9), (
                name
            )


@pytest.mark.parametrize(
    ("sample", "name"), [("module-names", "sweep"), ("module-names", "memory test"), ("labels-1", "fit")]
)
def test_a_pickle_imports_what_it_needs(sample, name, tmp_path):
    (tmp_path / "one").write_bytes(read_sample(f"{sample}.pickle.gz")[0][name])
    script = f"import pickle; print(type(pickle.load(open({str(tmp_path / 'one')!r}, 'rb'))).__name__)"
    assert run_python("-c", script).strip() in fs.__all__


def test_new_pickles_name_no_module_of_the_package():
    objects = make_objects()
    objects["names"] = [getattr(fs, name) for name in fs.__all__ if name not in ("benchmark", "plotting")]
    if "tblib" in sys.modules:  # Dask has it take over the pickling of every exception
        del objects["errors"], objects["sweep"]
    objects["complex"] = fs.solve_fde(lambda t, y: 1j * y, (0, 1), [1 + 0j], 0.5)
    for name, item in objects.items():
        assert re.findall(rb"fracsir_fast\.[\w.]+", pickle.dumps(item)) == [], name
        assert type(copy.deepcopy(item)) is type(copy.copy(item)) is type(item)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_every_name_that_a_released_pickle_can_hold_is_found(release):
    """Each line has a module and a name, as pickle writes them, and the name of what they lead to."""
    script = """if True:
        import pickle, sys
        for module, name, wanted in map(str.split, open(sys.argv[1])):
            found = pickle.loads(f"c{module}\\n{name}\\n.".encode())
            assert wanted in ("-", found.__name__), (module, name, found)
    """
    run_python("-c", script, str(SAMPLES / f"names-{release}.txt"))


def test_a_released_module_finds_what_has_left_it():
    assert pickle.loads(b"cfracsir_fast.solvers._solution\nfit\n.") is fs.fit
    assert pickle.loads(b"cfracsir_fast.benchmark._scoring\nProblem\n.") is fs.benchmark.Problem
    with pytest.raises(AttributeError, match="Nothing"):
        pickle.loads(b"cfracsir_fast.models._base\nNothing\n.")
    with pytest.raises(ModuleNotFoundError):
        pickle.loads(b"cfracsir_fast.models._nothing\nSIR\n.")


def test_a_pickle_of_a_later_release_is_refused():
    data = pickle.dumps(fs.Steps([1], [2, 3]), protocol=0)
    with pytest.raises(ValueError, match="this Steps was pickled by a later release"):
        pickle.loads(data.replace(b"I1\n", b"I2\n", 1))


class Mine(fs.SIR):
    pass


def test_a_subclass_stays_itself_in_a_pickle_and_is_its_base_in_any_file(tmp_path):
    model = Mine(0.6, 0.3, alpha=0.9)
    assert pickle.loads(pickle.dumps(model)) == model != fs.SIR(0.6, 0.3, alpha=0.9)
    assert type(model.replace(beta=1)) is Mine
    model.stepper(Y0, 0.1).save(tmp_path / "run")
    assert fs.Stepper.load(tmp_path / "run").model == fs.SIR(0.6, 0.3, alpha=0.9)
    fit = fs.fit(model, [1, 2, 3], {"I": [0.013, 0.017, 0.022]}, y0=Y0, free=["beta"], starts=1)
    assert type(fs.FitResult.from_json(fit.to_json()).model) is fs.SIR


def test_stored_studies_and_groups_load_and_work():
    stored = read_sample("studies-1.pickle.gz")
    assert stored["outlook"].r_now == pytest.approx((1.57755, 1.85386, 2.13873), rel=1e-5)
    assert list(stored["backtest"].origins) == [14]
    assert stored["grouped"](3.0) == pytest.approx([3, 4])
    assert "X" in stored["equations"].latex
    assert stored["derived"].estimates["R0"] == pytest.approx(3.764, rel=1e-3)


def test_stored_sensitivities_and_diagrams_load_and_work():
    stored = read_sample("sensitivity-1.pickle.gz")
    assert (stored["elasticities"], stored["elasticities"].value) == ({"beta": 1, "gamma": -1}, 4)
    study = stored["study"]
    assert study.outputs == pytest.approx(study.inputs["beta"] / study.inputs["gamma"])
    assert repr(study).startswith("PRCC of R0, from 8 members")
    assert stored["diagram"].thresholds[0].value == pytest.approx(0.2)
    assert stored["diagram"]["I"].max() == pytest.approx(10 / 3)
    assert stored["map"].r0.ravel() == pytest.approx([4, 10, 2, 5])
