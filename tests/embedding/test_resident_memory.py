import contextlib
import mmap
import os
from pathlib import Path

import pytest

import fracsir_fast as fs

STATUS = Path("/proc/self/statm")
MODEL, START = fs.SIR(0.6, 0.3, birth=0.025, death=0.03, alpha=0.9), [0.95, 0.03, 0.02]

pytestmark = pytest.mark.skipif(
    not STATUS.exists() or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="needs Linux, and an allocator that reuses memory",
)


def growth(work, repeats):
    """The bytes that stay resident, after a tenth of the repeats has warmed up the allocators."""
    sizes = []
    for count in (repeats // 10, repeats):
        for _ in range(count):
            work()
        sizes.append(int(STATUS.read_text().split()[1]) * mmap.PAGESIZE)
    return sizes[1] - sizes[0]


def test_ten_million_steps():
    stepper = MODEL.stepper(START, 0.001, "glm")

    def work():
        stepper.step(99)
        stepper.step(1, stepper.y * 1e-9)

    assert growth(work, 100_000) < 2**20


def test_a_hundred_thousand_solves():
    classical = MODEL.replace(alpha=1)

    def work():
        classical.solve((0, 1), START, [1], rtol=1e-4)
        MODEL.solve((0, 1), START, method="l1", dt=0.5)

    assert growth(work, 50_000) < 2**20


def test_steppers_that_are_changed_copied_and_fail():
    def work():
        stepper = MODEL.stepper(START, 5)
        stepper.set(beta="6 - t")
        stepper.step()
        with contextlib.suppress(fs.SolverError):
            stepper.copy().step(2)

    assert growth(work, 2000) < 2**19
