"""Threads that share models and objects. On a free-threaded Python they truly run at once."""

import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support import run_python

import fracsir_fast as fs


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="this Python has a GIL")
def test_no_module_turns_the_gil_on():
    package = Path(fs.__file__).parent
    paths = [
        path.relative_to(package.parent) for path in package.rglob("*.*") if path.suffix in (".so", ".pyd")
    ]
    names = [".".join(path.parts).split(".cp")[0] for path in paths]
    assert len(names) > 10
    assert run_python("-c", f"import sys, {', '.join(names)}; print(sys._is_gil_enabled())") == "False\n"
    assert not sys._is_gil_enabled()


def test_threads_share_a_model_and_a_function():
    flows = {"S -> I": "beta*S*I", "I -> R": "after(gamma(mean=4, shape=2))"}
    model = fs.CompartmentModel(list("SIR"), flows, {"beta": 0.5})
    start = [0.99, 0.01, 0]
    function = model.function([5, 20], start, ["beta"], observe="I")

    def work(beta):
        stepper = model.replace(beta=beta).stepper(start, 0.5)
        stepper.step(20)
        solved = model.replace(beta=beta).solve((0, 20), start, [20]).y
        return [*stepper.y, *solved[:, 0], *function.vjp([beta])[1](1), fs.mittag_leffler(-beta, 0.7)]

    rates = np.linspace(0.3, 0.9, 60).tolist()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, rates)) == list(map(work, rates))


def test_calls_that_overlap_are_refused_whole():
    stepper = fs.SIR(0.6, 0.3, alpha=0.9).stepper([0.99, 0.01, 0], 0.01)
    memory = fs.CaputoMemory(np.zeros(600), 0.5, 1)
    twins = stepper.copy(), memory.copy()

    def work(_):
        done = np.zeros(2, int)
        for _ in range(1000):
            with suppress(RuntimeError):
                stepper.step()
                done[0] += 1
            with suppress(RuntimeError):
                memory.commit(np.ones(600))
                done[1] += 1
                assert np.ptp(memory.baseline) == 0
        return done

    with ThreadPoolExecutor(4) as pool:
        steps, commits = sum(pool.map(work, range(4)))
    twins[0].step(int(steps))
    for _ in range(commits):
        twins[1].commit(np.ones(600))
    assert np.array_equal(stepper.y, twins[0].y)
    assert np.array_equal(memory.baseline, twins[1].baseline)
